"""Each edge's mean, and its correlation with head motion (QC-FC). NaN marks an edge that a connectome lacks."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Bools, Floats, column_medians, defined_mean, ratio
from bids_clustcorr._reliability.intervals import fisher_z, students_t

FEWEST_FOR_MOTION = 4
N_PERMUTATIONS = 1000
_VALUES_AT_ONCE = 2**17


def fisher_mean(connectomes: Floats, weights: ArrayLike = 1) -> Floats:
    """The weighted mean of correlations (n_scans, n_edges), taken on Fisher's z scale."""
    weights = np.broadcast_to(np.asarray(weights, float), len(connectomes))
    means = []
    for block in edge_blocks(connectomes):
        z = fisher_z(block)
        lacking = np.isnan(z)
        if lacking.any():
            z[lacking] = 0
            means.append(ratio(weights @ z, weights @ ~lacking))
        else:
            means.append(ratio(weights @ z, weights.sum()))
    return np.tanh(np.concatenate(means))


def correlation_with(covariate: Floats, connectomes: Floats) -> Floats:
    """Each edge's Pearson correlation with one value a scan."""
    known = ~np.isnan(covariate)
    correlations = []
    for block in edge_blocks(connectomes):
        values = block[known]
        defined = _defined(values)
        x = _centred(np.where(defined, covariate[known, None], np.nan))
        y = _centred(values)
        r = ratio((x * y).sum(axis=0), np.sqrt((x * x).sum(axis=0) * (y * y).sum(axis=0)))
        correlations.append(np.where(defined.sum(axis=0) >= FEWEST_FOR_MOTION, r, np.nan))
    return np.clip(np.concatenate(correlations), -1, 1)


def median_r_by_chance(n: int) -> float:
    """The median of |r| between n independent Gaussian pairs."""
    if n < FEWEST_FOR_MOTION:
        return np.nan
    t = students_t(n - 2, 0.75)
    return float(t / np.sqrt(t**2 + n - 2))


def highest_median_r_by_chance(covariate: Floats, blocks: Iterable[Floats], seed: int) -> float:
    """The 95th percentile of the median of |r| over edges, when the covariate is permuted. `blocks` hold them.

    Edges move together, so their median scatters far more than that of independent ones would.
    """
    known = ~np.isnan(covariate)
    x = np.random.default_rng(seed).permuted(np.tile(_centred(covariate[known]), (N_PERMUTATIONS, 1)), axis=1)
    x = x.astype(np.float32)  # enough, beside the Monte Carlo error
    squares = x**2
    by_chance = []
    for block in blocks:
        y = _centred(block[known]).astype(np.float32)
        has = _defined(block[known]).astype(np.float32)
        spread = squares @ has - (x @ has) ** 2 / has.sum(axis=0)
        scales = np.nan_to_num(ratio(1, np.sqrt(spread.clip(0) * (y * y).sum(axis=0)))).astype(y.dtype)
        by_chance.append(np.abs(x @ y) * scales)
    return float(np.percentile(column_medians(np.hstack(by_chance).T), 95))


def edge_blocks(connectomes: Floats) -> list[Floats]:
    """Views that split the last axis, each small enough for several double-precision copies."""
    return np.array_split(connectomes, 1 + connectomes.size // _VALUES_AT_ONCE, axis=-1)


def _defined(block: Floats) -> Bools:
    """Which values are not NaN. If all are, one column stands for every edge, which saves most of the work."""
    defined = ~np.isnan(block)
    return defined[:, :1] if defined.all() else defined


def _centred(values: Floats) -> Floats:
    """Deviations from each column's mean, with 0 for NaN and for what is only rounding."""
    deviations = values - defined_mean(values, axis=0)
    return np.where(np.abs(deviations) > 1e-12, deviations, 0)
