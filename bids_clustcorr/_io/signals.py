"""A run's signals: the one protocol by which they are read, and the values that reading gives."""

from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.grids import Grid, Parcels

BATCH_VOLUMES = 32


@dataclass(frozen=True)
class Signals:
    """Some points of a run, in the type in which they are stored."""

    values: NDArray[Any]  # (n_points, n_volumes)
    points: Ints  # their ascending positions on the grid
    slope: float = 1.0
    zero: float = 0  # the stored value that stands for 0
    reference: Floats | None = None  # the whole first volume, scaled

    @cached_property
    def _row_of(self) -> Ints:
        """By position on the grid."""
        rows = np.zeros(self.points.max(initial=0) + 1, dtype=np.int32)
        rows[self.points] = np.arange(len(self.points))
        return rows

    @cached_property
    def _first_volume(self) -> NDArray[Any]:
        return self.values[:, 0].copy()

    def first_values(self, points: Ints) -> NDArray[Any]:
        return self._first_volume[self._row_of[points]]

    def rows(self, points: Ints, dtype: type[np.floating[Any]]) -> Floats:
        """The signals (n_points, n_used_volumes) of some of the points, unscaled, less their first values.

        BOLD means are near 10,000, so the offset must go before any single-precision arithmetic.
        """
        exact = np.result_type(self.values, dtype)
        rows = self.values[self._row_of[points]].astype(exact, copy=False)
        with np.errstate(invalid="ignore", over="ignore"):
            rows -= rows[:, :1].copy()
            return rows.astype(dtype, copy=False)

    def rounding(self, points: Ints) -> Floats:
        """For each point, the length of the noise that storage in floating point can have added."""
        first = self.first_values(points)
        if first.dtype.kind != "f":
            return np.zeros(len(points))
        return np.abs(first.astype(float)) * np.finfo(first.dtype).eps / 2 * np.sqrt(self.values.shape[1])

    def empty_volumes(self) -> tuple[list[int], list[int]]:
        """The places of the volumes that are 0 at every point, and of those that are not finite at any."""
        zeros = []
        gaps = []
        sample = self.values[:: 1 + len(self.values) // 64]  # it rules out nearly every volume
        has_value = np.isfinite(sample) & (sample != self.zero)
        for place in np.flatnonzero(~has_value.any(axis=0)).tolist():
            volume = self.values[:, place]
            finite = volume[np.isfinite(volume)]
            if not finite.size:
                gaps.append(place)
            elif (finite == self.zero).all():
                zeros.append(place)
        return zeros, gaps


class Source(Protocol):
    """Where a run's signals come from: an image's file, an image in memory, or a table of time series."""

    grid: Grid
    n_volumes: int
    tr: float | None  # in seconds, if the source itself gives one
    dtype: np.dtype[Any]  # of the stored values
    warnings: tuple[Finding, ...]  # from opening it
    held_bytes: int  # of the values that had to be loaded in order to open it

    @property
    def name(self) -> str: ...

    def read(self, points: Ints, volumes: Bools, pool: Executor) -> Signals:
        """Keep only `points` of these `volumes`. An idle thread of `pool`, if there is one, helps."""


class SeriesTable:
    """Regional time series (n_volumes, n_regions) as a `Source`."""

    def __init__(self, name: str, values: Floats, tr: float | None, warnings: list[Finding]) -> None:
        self.name = name
        self.values = values
        self.grid: Grid = Parcels(values.shape[1])
        self.n_volumes = len(values)
        self.tr = tr
        self.dtype = values.dtype
        self.warnings = tuple(warnings)
        self.held_bytes = values.nbytes

    def read(self, points: Ints, volumes: Bools, pool: Executor) -> Signals:
        return Signals(np.ascontiguousarray(self.values[volumes][:, points].T), points)


def gather(
    volumes: Iterator[NDArray[Any]], n_volumes: int, points: Ints, pool: Executor, slope: float = 1.0, zero: float = 0
) -> Signals:
    """Collect `points` from flat volumes. While one batch is read, the one before it is turned into rows."""
    first = next(volumes)
    reference = (first.astype(float) - zero) * slope
    dtype = first.dtype.newbyteorder("=")
    volumes = chain([first], volumes)

    values = np.empty((len(points), n_volumes), dtype)
    buffers = np.empty((2, BATCH_VOLUMES, len(points)), dtype)
    turning = None
    for start in range(0, n_volumes, BATCH_VOLUMES):
        buffer = buffers[start // BATCH_VOLUMES % 2, : n_volumes - start]
        for row, volume in enumerate(islice(volumes, len(buffer))):
            # In its default mode, take would copy once more.
            volume.astype(dtype, copy=False).take(points, out=buffer[row], mode="wrap")
        if turning:
            _finish(*turning)
        batch = values[:, start : start + BATCH_VOLUMES]
        turning = pool.submit(np.copyto, batch, buffer.T), batch, buffer.T
    next(volumes, None)  # so that a file is read to its end, through any volumes that are not wanted
    assert turning
    _finish(*turning)
    return Signals(values, points, slope, zero, reference)


def _finish(copying: Future[None], target: NDArray[Any], source: NDArray[Any]) -> None:
    """Finish a copy that was offered to a pool, without waiting for a thread to become free."""
    if copying.cancel():
        np.copyto(target, source)
    else:
        copying.result()
