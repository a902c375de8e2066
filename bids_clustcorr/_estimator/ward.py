"""Ward's tree of a region's voxels, and its cut.

Ward's linkage is reducible: a merge never brings a cluster nearer to a third one than the nearer of its
two parts was. Two things follow. Clusters that are each other's nearest neighbours can be merged in any
order, many at a time. And when a cluster's neighbour is merged away, its old cost remains a lower bound,
so the search for a new neighbour can wait until it is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import numpy as np

from bids_clustcorr._arrays import Floats, Ints
from bids_clustcorr._settings import CutHeight, multiple_of_max

# Above this size the distance matrix (256 MB here) is never built. The choice rests on the region alone,
# so that the memory budget and the number of threads cannot touch a result, even in its rounding.
LARGEST_DENSE_REGION = 8000
HAS_FASTCLUSTER = find_spec("fastcluster") is not None  # it has no wheel for some Pythons
_BLOCK = 512
SEARCH_BATCH = 128
_UNKNOWN = -1


@dataclass(frozen=True)
class Tree:
    """A dendrogram: SciPy's linkage matrix, and the largest distance between two voxels."""

    linkage: Floats
    diameter: float
    resolution: float  # distances below this are rounding error, and are raised to it

    def height(self, cut_height: CutHeight) -> float:
        if isinstance(cut_height, str):
            return multiple_of_max(cut_height) * self.diameter
        return float(cut_height)

    def cut(self, cut_height: CutHeight) -> Ints:
        """Each voxel's cluster, numbered from 0 in order of first appearance."""
        # The slack keeps merges that are at the cut in exact arithmetic, such as that of only two voxels.
        threshold = max(self.height(cut_height), self.resolution) * (1 + 1e-9)
        # Merges are in order of height. This is SciPy's fcluster, which spends most of its time checking the tree.
        n_voxels = len(self.linkage) + 1
        n_merges = int((self.linkage[:, 2] <= threshold).sum())
        roots = np.arange(n_voxels + n_merges)
        roots[self.linkage[:n_merges, :2].astype(int)] = n_voxels + np.arange(n_merges)[:, None]
        for _ in range(n_merges.bit_length()):  # each pass doubles how far up a node looks
            roots = roots[roots]
        _, first, inverse = np.unique(roots[:n_voxels], return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[inverse]


class _Forest:
    """The clusters so far, one to a row. A cost is a squared Ward height."""

    def __init__(self, scores: Floats, floor: float) -> None:
        n_voxels = len(scores)
        self.n_voxels = n_voxels
        self.floor = floor
        # Distances do not depend on the origin, and this one loses the fewest digits.
        self.centroids = np.ascontiguousarray(scores - scores.mean(axis=0))
        self.squares = np.einsum("ij,ij->i", self.centroids, self.centroids)  # infinite once merged away
        self.sizes = np.ones(n_voxels, dtype=scores.dtype)
        self.nodes = np.arange(n_voxels)
        self.heights = np.zeros(n_voxels)
        self.neighbours = np.full(n_voxels, _UNKNOWN)
        self.costs = np.zeros(n_voxels)  # to the neighbour; a lower bound while that is unknown
        self.merges: list[tuple[float, float, float, float]] = []

    def search(self, rows: Ints, farthest: bool = False) -> float:
        """Find the nearest neighbours of `rows`. With `farthest`, return the largest cost met."""
        largest = self.floor
        half_inverse = 0.5 / self.sizes
        for start in range(0, len(rows), SEARCH_BATCH):
            batch = rows[start : start + SEARCH_BATCH]
            costs = (-2 * self.centroids[batch]) @ self.centroids.T
            costs += self.squares
            costs += self.squares[batch, None]
            if self.merges:
                costs /= half_inverse[batch, None] + half_inverse
            if farthest:
                largest = max(largest, float(costs.max()))
            in_batch = np.arange(len(batch))
            costs[in_batch, batch] = np.inf
            nearest = costs.argmin(axis=1)
            self.neighbours[batch] = nearest
            self.costs[batch] = np.maximum(costs[in_batch, nearest], self.floor)
        return largest

    def reciprocal_pairs(self) -> tuple[Ints, Ints]:
        """Disjoint pairs in which neither cluster has a nearer neighbour.

        Comparing costs as well as neighbours breaks the cycles that ties and rounding can make.
        """
        rows = np.flatnonzero(self.neighbours != _UNKNOWN)
        others = self.neighbours[rows]
        mutual = (self.neighbours[others] == rows) | (self.costs[rows] <= self.costs[others])
        taken: set[int] = set()
        pairs = []
        for pair in zip(rows[mutual].tolist(), others[mutual].tolist(), strict=True):
            if taken.isdisjoint(pair):
                taken.update(pair)
                pairs.append(pair)
        first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return first, second

    def merge(self, first: Ints, second: Ints) -> None:
        """Merge each cluster of `second` into its partner in `first`."""
        sizes = self.sizes[first] + self.sizes[second]
        step = self.centroids[second] - self.centroids[first]
        costs = np.einsum("ij,ij->i", step, step) * (2.0 * self.sizes[first] * self.sizes[second] / sizes)
        heights = np.sqrt(np.maximum(costs, self.floor))
        # Rounding must not put a merge below one of its parts.
        heights = np.maximum(heights, np.maximum(self.heights[first], self.heights[second]))
        nodes = self.n_voxels + len(self.merges) + np.arange(len(first))
        self.merges.extend(zip(self.nodes[first], self.nodes[second], heights, sizes, strict=True))

        step *= (self.sizes[second] / sizes)[:, None]
        step += self.centroids[first]
        self.centroids[first] = step
        self.squares[first] = np.einsum("ij,ij->i", step, step)
        self.sizes[first] = sizes
        self.nodes[first] = nodes
        self.heights[first] = heights
        self.squares[second] = self.costs[second] = np.inf
        changed = np.concatenate([first, second])
        self.neighbours[np.isin(self.neighbours, changed)] = _UNKNOWN
        self.neighbours[changed] = _UNKNOWN
        self._drop_merged_rows()

    def most_needed(self) -> Ints:
        """The clusters to search next: those that others wait for, and then those with the lowest bounds."""
        unknown = (self.neighbours == _UNKNOWN) & np.isfinite(self.squares)
        awaited = np.zeros_like(unknown)
        awaited[self.neighbours[self.neighbours != _UNKNOWN]] = True
        rest = np.flatnonzero(unknown & ~awaited)
        lowest = rest[np.argsort(self.costs[rest], kind="stable")[:SEARCH_BATCH]]
        return np.concatenate([np.flatnonzero(unknown & awaited), lowest])

    def _drop_merged_rows(self) -> None:
        alive = np.isfinite(self.squares)
        if alive.mean() > 0.9:
            return
        new_rows = np.cumsum(alive) - 1
        self.neighbours = np.where(self.neighbours == _UNKNOWN, _UNKNOWN, new_rows[self.neighbours])[alive]
        self.centroids = self.centroids[alive]
        self.squares = self.squares[alive]
        self.sizes = self.sizes[alive]
        self.nodes = self.nodes[alive]
        self.heights = self.heights[alive]
        self.costs = self.costs[alive]


def ward_tree(scores: Floats) -> Tree:
    """Link the rows of `scores` (n_voxels, n_coordinates), which have unit length."""
    # Identical voxels then stand at exactly equal distances, and always share a cluster.
    floor = 64 * float(np.finfo(scores.dtype).eps)
    resolution = floor**0.5
    if len(scores) == 1:
        return Tree(np.empty((0, 4)), 0.0, resolution)
    if len(scores) > LARGEST_DENSE_REGION:
        return Tree(*ward_from_centroids(scores, floor), resolution)
    distances, diameter = _condensed_distances(scores, floor)
    return Tree(ward_linkage()(distances), diameter, resolution)


def ward_linkage() -> Callable[[Floats], Floats]:
    """fastcluster's, or SciPy's where that is not installed. They give the same tree, but SciPy's is slower."""
    if HAS_FASTCLUSTER:
        import fastcluster

        return partial(fastcluster.linkage, method="ward", preserve_input=False)
    from scipy.cluster.hierarchy import linkage

    return partial(linkage, method="ward")


def tree_bytes(n_voxels: int) -> int:
    """The memory that `ward_tree` needs, beyond copies of its input."""
    if n_voxels > LARGEST_DENSE_REGION:
        return 16 * SEARCH_BATCH * n_voxels
    bytes_per_cell = 4 if HAS_FASTCLUSTER else 9  # SciPy checks and copies the distances
    return bytes_per_cell * n_voxels**2 + 16 * _BLOCK * n_voxels


def _condensed_distances(scores: Floats, floor: float) -> tuple[Floats, float]:
    """√(2 − 2r) for every pair, and its maximum. A block at a time, so that no square matrix exists."""
    n_voxels = len(scores)
    condensed = np.empty(n_voxels * (n_voxels - 1) // 2)
    buffer = np.empty(min(_BLOCK, n_voxels) * n_voxels, dtype=scores.dtype)
    filled = 0
    diameter = 0.0
    for start in range(0, n_voxels - 1, _BLOCK):
        current = scores[start : start + _BLOCK]
        later = scores[start + _BLOCK :]
        n_rows = len(current)
        block = buffer[: n_rows * (n_voxels - start)].reshape(n_rows, -1)
        np.matmul(current, current.T, out=block[:, :n_rows])  # apart, since BLAS does a symmetric product twice as fast
        np.matmul(current, later.T, out=block[:, n_rows:])
        pairs = np.concatenate([block[row, row + 1 :] for row in range(n_rows)])
        pairs *= -2
        pairs += 2
        pairs.clip(floor, 4, out=pairs)
        distances = np.sqrt(pairs, out=condensed[filled : filled + len(pairs)], dtype=pairs.dtype)
        filled += len(pairs)
        diameter = max(diameter, float(distances.max()))
    return condensed, diameter


def ward_from_centroids(scores: Floats, floor: float) -> tuple[Floats, float]:
    """SciPy's linkage matrix for the rows of `scores`, and the largest distance between two of them.

    Squared heights below `floor` are raised to it.
    """
    forest = _Forest(scores, floor)
    everyone = np.arange(len(scores))
    diameter = np.sqrt(forest.search(everyone, farthest=True))
    while len(forest.merges) < len(scores) - 1:
        forest.merge(*forest.reciprocal_pairs())
        forest.search(forest.most_needed())
    return _in_height_order(np.array(forest.merges)), float(diameter)


def _in_height_order(merges: Floats) -> Floats:
    """Sort merges by height and renumber their nodes to match, as SciPy expects."""
    n_voxels = len(merges) + 1
    order = np.argsort(merges[:, 2], kind="stable")
    numbers = np.concatenate([np.arange(n_voxels), n_voxels + np.argsort(order)])
    linkage = merges[order]
    linkage[:, :2] = np.sort(numbers[linkage[:, :2].astype(np.intp)], axis=1)
    return linkage
