"""Reading a run's signals for all its atlases, with the repairs that its volumes need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from threadpoolctl import threadpool_limits

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._connectome.placing import MaskedAtlas, MaskedRegion, PreparedRun, points_of
from bids_clustcorr._denoising.design import Chain, Design, build_chain
from bids_clustcorr._denoising.plausibility import (
    RegionMeans,
    are_dark,
    are_ruling,
    are_vanishing,
    check_volumes,
)
from bids_clustcorr._denoising.repairs import EMPTY_VOLUMES, repair
from bids_clustcorr._errors import DataError
from bids_clustcorr._estimator.estimators import (
    load_libraries,
    row_norms,
)
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.grids import Grid, Parcels
from bids_clustcorr._io.signals import Signals
from bids_clustcorr._scheduling.workers import ThreadShare
from bids_clustcorr._wording import listing, option, which_volumes


@dataclass(frozen=True)
class RunVoxels:
    """A run's signals in memory, with their denoising."""

    signals: Signals
    design: Design
    chain: Chain
    known_warnings: Sequence[Finding] = ()  # from before it was read
    repairs: Sequence[Finding] = ()  # what its volumes showed, and so what was changed in the design

    def first_level(self, points: Ints) -> float:
        """The mean of some points in the first volume, which `Signals.rows` takes off."""
        return float(self.signals.first_values(points).mean(dtype=float) - self.signals.zero)

    def vanishing(self, points: Ints, raw: Floats) -> Bools:
        """Which of a region's voxels fall to 0 at times. `raw` are their `Signals.rows`."""
        first = self.signals.first_values(points)
        rounding = 0 if first.dtype.kind == "f" else 0.5  # among scaled integers, none need stand for exactly 0
        with np.errstate(invalid="ignore", over="ignore"):
            zeros = self.signals.zero + rounding - first.astype(float)
            return are_vanishing(raw, zeros.astype(raw.dtype))

    def segment(self, first: int, stop: int) -> "RunVoxels":
        """The used volumes from number `first` up to `stop`, with a denoising of their own. No signal is copied."""
        design = self.design.segment(first, stop)
        design.check()
        signals = replace(self.signals, values=self.signals.values[:, first:stop])
        return RunVoxels(signals, design, build_chain(design, has_voxels=signals.reference is not None))


def read_run(
    run: PreparedRun, atlases: Sequence[MaskedAtlas], threads: ThreadShare, earlier: Sequence[Finding] = ()
) -> RunVoxels:
    """Read once for all the atlases, which share one design. Another thread builds the denoising meanwhile.

    Where the signals show that the design must change, it is repaired, and the run is read and checked again.
    `earlier` are the findings of the run's finished results, whose repairs hold for any further one.
    """
    readings: list[RunVoxels] = []

    def read_and_check(design: Design) -> list[Finding]:
        readings.clear()  # there may be no room for two
        reading = threads.submit(run.source.read, points_of(atlases), design.used, threads.pool)
        chain = threads.call(_chain_for, design, run.source.grid)
        voxels = RunVoxels(reading.result(), design, chain, run.warnings)
        readings.append(voxels)
        findings = _check_empty_volumes(voxels)
        if findings and EMPTY_VOLUMES.name not in design.settings.accept:
            return findings
        for atlas in atlases:
            findings += _check_with(atlas, voxels, threads)
        return findings

    _, findings = repair(run.design, read_and_check, earlier)
    return replace(readings[0], repairs=findings)


def _check_empty_volumes(voxels: RunVoxels) -> list[Finding]:
    """A run in which every volume is empty is left to fail for having no usable region."""
    volumes = np.flatnonzero(voxels.design.used) + 1
    zeros, gaps = voxels.signals.empty_volumes()
    if 0 < len(gaps) < len(volumes):
        raise DataError(
            f"No voxel has a value in volume {listing(volumes[gaps])}, counted from 1.",
            f"Set such volumes to 0, and they are censored. If they are the first ones, give {option('dummy_scans')}.",
        )
    if not 0 < len(zeros) < len(volumes):
        return []
    empty = volumes[zeros].tolist()
    fact = f"Some volumes hold nothing but zeros. {which_volumes(empty)}"
    return [EMPTY_VOLUMES.found(fact, volumes=empty)]


def _check_with(atlas: MaskedAtlas, voxels: RunVoxels, threads: ThreadShare) -> list[Finding]:
    """What the regions' means show of the volumes. A region that will be n/a has no say."""
    design = voxels.design
    if isinstance(atlas.grid, Parcels):
        means = threads.call(_raw_series, voxels.signals, atlas.regions)
    else:
        means = threads.map(partial(_raw_mean, voxels), atlas.regions, size=lambda region: len(region.points))
    has_mean = [mean is not None for mean in means]
    if not any(has_mean):
        return []
    series = np.array(list(compress(means, has_mean))).T
    names = list(compress(atlas.atlas.names.values(), has_mean))
    is_bright = ~are_dark(series)
    names = list(compress(names, is_bright))
    return threads.call(
        check_volumes, RegionMeans(series[:, is_bright], names, design.matrix, np.flatnonzero(design.used))
    )


def _raw_series(signals: Signals, regions: list[MaskedRegion]) -> list[Floats | None]:
    """As `_raw_mean`, for regions that are one signal each, or none."""
    values = signals.values
    with np.errstate(invalid="ignore"):
        usable = np.isfinite(values).all(axis=1) & (np.ptp(values, axis=1) > 0)
    by_point = dict(zip(signals.points[usable].tolist(), values[usable], strict=True))
    return [by_point.get(region.points[0]) if region.points.size else None for region in regions]


def _raw_mean(voxels: RunVoxels, region: MaskedRegion) -> Floats | None:
    """The mean before denoising of the voxels that are finite, vary, and have no fault. None if too few are."""
    signals = voxels.signals
    raw = signals.rows(region.points, np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        norms = row_norms(raw)
    usable = np.isfinite(norms) & (norms > signals.rounding(region.points)) & ~voxels.vanishing(region.points, raw)
    if not usable.any() or region.coverage_of(int(usable.sum())) < voxels.design.settings.min_coverage:
        return None
    usable[usable] = ~are_ruling(norms[usable])
    if not usable.all():
        raw = raw[usable]
    return np.asarray(raw.mean(axis=0), dtype=float) + voxels.first_level(region.points[usable])


def _chain_for(design: Design, grid: Grid) -> Chain:
    if isinstance(grid, Parcels):
        return build_chain(design, has_voxels=False)
    load_libraries()
    with threadpool_limits(1):  # SciPy has a BLAS of its own, which may have been loaded only now
        return build_chain(design)
