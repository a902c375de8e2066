"""The three estimators.

A mean of correlations between two sets of signals is the dot product of two profiles, where a profile is
the mean of a set's centred, unit-length signals. So each region is reduced alone to one profile per
estimator, and no voxel-by-voxel or cluster-by-cluster matrix across regions is needed.

The spread of an edge's cluster-level correlations describes heterogeneity and noise. It is not a confidence interval
for their mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, defined_mean, ratio
from bids_clustcorr._estimator.ward import Tree, ward_linkage, ward_tree
from bids_clustcorr._settings import CutHeight

STATISTICS = ("sd", "q1", "median", "q3")
_QUARTILES = np.array([0.25, 0.5, 0.75])
_MOST_AT_ONCE = 2**21
_STEPS = 10**6  # histogram bins per unit of r: the precision of the written matrices
SPREAD_BYTES = 100 * 2**20


@dataclass(frozen=True)
class RegionSummary:
    """What is kept of one region's signals."""

    profiles: dict[str, Floats]  # by estimator; NaN where the signals cancel out
    clusters: Ints  # each voxel's, from 0
    tree: Tree
    cut_height: float
    intra_region_r: float  # the mean correlation between distinct voxels
    intra_cluster_r: float  # the same in each cluster of two voxels or more, averaged over these

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1


def load_libraries() -> None:
    """Import what clustering needs. That takes half a second, which can pass while a file is being read."""
    ward_linkage()
    import_module("scipy.sparse")


def summarise_region(signals: Floats, cut_height: CutHeight) -> RegionSummary:
    """Cluster a region's signals (n_voxels, n_coordinates), which are centred and not constant.

    Any orthonormal coordinates will do in place of time points. The work is done in the input's precision.
    """
    norms = row_norms(signals)
    scores = signals / norms[:, None]
    tree = ward_tree(scores)
    clusters = tree.cut(cut_height)
    sizes = np.bincount(clusters)
    score_means = cluster_means(scores, clusters)
    averages = cluster_scores(signals, clusters, norms)
    voxelwise = sizes @ score_means / len(scores)
    profiles = {
        "clustered": ratio(averages.sum(axis=0, dtype=float), len(averages)),
        "regional": defined_mean(cluster_scores(signals, np.zeros_like(clusters), norms), axis=0),
        "voxelwise": voxelwise,
    }
    return RegionSummary(
        profiles,
        clusters,
        tree,
        tree.height(cut_height),
        intra_region_r=float(_mean_pair_r(voxelwise[None], np.array([len(scores)]))[0]),
        intra_cluster_r=float(defined_mean(_mean_pair_r(score_means, sizes))),
    )


def summarise_signals(signals: Floats) -> list[RegionSummary]:
    """Regions of which only the mean signals (n_regions, n_coordinates) are known."""
    scores = signals / row_norms(signals)[:, None]
    clusters = np.zeros(1, dtype=int)
    tree = Tree(np.empty((0, 4)), diameter=0.0, resolution=0.0)
    return [RegionSummary({"regional": row}, clusters, tree, np.nan, np.nan, np.nan) for row in scores]


def profiles_of(regions: Sequence[RegionSummary | None], estimator: str) -> list[Floats | None]:
    return [region.profiles[estimator] if region else None for region in regions]


def connectome(regions: Sequence[RegionSummary | None], estimator: str) -> Floats:
    """One estimator's matrix (n_regions, n_regions). A region that is None has NaN in its row and column."""
    profiles = {i: region.profiles[estimator] for i, region in enumerate(regions) if region}
    stacked = np.full((len(regions), max(map(len, profiles.values()), default=1)), np.nan)
    for i, profile in profiles.items():
        stacked[i] = profile
    matrix = stacked @ stacked.T
    np.fill_diagonal(matrix, np.where(np.isnan(matrix.diagonal()), np.nan, 1))
    return matrix.clip(-1, 1, out=matrix)


def cluster_means(signals: Floats, clusters: Ints) -> Floats:
    """Average the rows of `signals` in each cluster."""
    from scipy import sparse

    weights = (1 / np.bincount(clusters))[clusters].astype(signals.dtype)
    return sparse.csc_array((weights, clusters, np.arange(len(clusters) + 1))) @ signals


def cluster_scores(signals: Floats, clusters: Ints, norms: Floats | None = None) -> Floats:
    """The clusters' averages at unit length, less any whose voxels cancel out and so correlate with nothing."""
    norms = row_norms(signals) if norms is None else norms
    means = cluster_means(signals, clusters)
    lengths = row_norms(means)
    typical = np.bincount(clusters, norms) / np.bincount(clusters)
    defined = lengths > 100 * np.finfo(signals.dtype).eps * typical
    return means[defined] / lengths[defined, None]


def row_norms(signals: Floats) -> Floats:
    return np.sqrt(np.vecdot(signals, signals))


def _mean_pair_r(score_means: Floats, sizes: Ints) -> Floats:
    """The mean correlation between the distinct voxels of each cluster.

    The squared length of a mean of unit vectors is their mean correlation, diagonal included.
    """
    return ratio(sizes * np.square(score_means, dtype=float).sum(axis=1) - 1, sizes - 1)


def spread_row(scores: Sequence[Floats | None], row: int) -> Floats:
    """`STATISTICS` (4, n_regions) of the edges from region `row` to each later region; NaN elsewhere.

    `scores` holds each region's unit-length cluster averages (n_clusters, n_coordinates).
    """
    result = np.full((len(STATISTICS), len(scores)), np.nan)
    first = scores[row]
    for column in range(row + 1, len(scores)):
        second = scores[column]
        if first is None or second is None:
            continue
        n_pairs = len(first) * len(second)
        if n_pairs > _MOST_AT_ONCE:
            result[:, column] = _by_counting(first, second)
        elif n_pairs:
            result[:, column] = _by_sorting(first, second)
    return result


def _by_sorting(first: Floats, second: Floats) -> list[float]:
    values = np.sort(first @ second.T, axis=None)
    quartiles = np.interp(_QUARTILES * (len(values) - 1), np.arange(len(values)), values)
    return [float(values.std(dtype=float)), *quartiles]


def _by_counting(first: Floats, second: Floats) -> list[float]:
    counts = np.zeros(2 * _STEPS + 1, dtype=np.int64)
    rows = max(1, _MOST_AT_ONCE // len(second))
    for start in range(0, len(first), rows):
        block = np.clip(first[start : start + rows] @ second.T, -1, 1).ravel()
        counts += np.bincount(np.rint(block * _STEPS).astype(np.intp) + _STEPS, minlength=len(counts))
    values = np.linspace(-1, 1, len(counts))
    total = counts.sum()
    sd = np.sqrt(counts @ (values - counts @ values / total) ** 2 / total)
    ranks = _QUARTILES * (total - 1)
    below, above = values[np.searchsorted(counts.cumsum(), [np.floor(ranks), np.ceil(ranks)], side="right")]
    return [float(sd), *(below + (above - below) * (ranks % 1))]
