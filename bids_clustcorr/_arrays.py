"""Array types, and arithmetic in which a missing value (NaN) is ordinary."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# Applies a function to items, and gives the results in their order: `map`, or one that uses several threads.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
SD_PER_MAD = 1.4826  # of a normal distribution


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """Divide, with NaN wherever the denominator is not positive."""
    return np.asarray(numerator) / np.where(np.asarray(denominator) > 0, denominator, np.nan)


def defined_mean(values: ArrayLike, axis: int | None = None) -> Floats:
    """The mean of the values that are not NaN; NaN, with no warning, where there are none."""
    values = np.asarray(values)
    if values.size and not np.isnan(values).any():
        return np.asarray(values.mean(axis=axis, dtype=float))[()]
    return ratio(np.nansum(values, axis=axis, dtype=float), (~np.isnan(values)).sum(axis=axis))


def defined_median(values: Floats) -> float:
    """The median of the values that are not NaN, or NaN if there are none."""
    defined = values[~np.isnan(values)]
    return float(np.median(defined)) if defined.size else np.nan


def column_medians(values: Floats) -> Floats:
    """What `np.median(values, axis=0)` gives. NumPy sorts several times as fast as it finds a median."""
    ordered = np.sort(values, axis=0)
    n = len(values)
    medians = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    return np.where(np.isnan(ordered[-1]), np.nan, medians)  # NaN sorts last


def edges_of(matrix: Floats) -> Floats:
    """The upper triangle of a square matrix, without the diagonal."""
    return matrix[~np.tri(len(matrix), dtype=bool)]


def matrix_of(edges: Floats, n_regions: int) -> Floats:
    """Undo `edges_of`. The diagonal is 1 for the regions that have an edge, and NaN for the others."""
    matrix = np.full((n_regions, n_regions), np.nan)
    upper = ~np.tri(n_regions, dtype=bool)
    matrix[upper] = matrix.T[upper] = edges
    np.fill_diagonal(matrix, np.where(np.isnan(matrix).all(axis=0), np.nan, 1.0))
    return matrix


def means_by_region(edges: Floats, n_regions: int) -> Floats:
    """The mean of each region's edges."""
    matrix = matrix_of(edges, n_regions)
    np.fill_diagonal(matrix, np.nan)
    return defined_mean(matrix, axis=1)


def positions_by_label(labels: Ints, n_labels: int) -> list[Ints]:
    """For each label from 1 to `n_labels`, the ascending positions that hold it."""
    labelled = np.flatnonzero(labels)
    ordered = labelled[np.argsort(labels[labelled], kind="stable")]
    counts = np.bincount(labels[labelled], minlength=n_labels + 1)[1:]
    return list(np.split(ordered, np.cumsum(counts)[:-1]))
