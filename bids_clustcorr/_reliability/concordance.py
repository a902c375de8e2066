"""Lin's concordance correlation coefficient (CCC) and its parts, between vectors of edges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bids_clustcorr._arrays import Bools, Floats, Ints, edges_of, ratio
from bids_clustcorr._errors import UsageError
from bids_clustcorr._pickles import public

_VALUES_AT_ONCE = 2**19
# Beyond so many patterns, it is quicker to take the lacking edges from the sum of all, if they are this small a share.
_MANY_PATTERNS = 64
_FEW_LACKING = 0.1


@dataclass(frozen=True)
class Agreement:
    """How each of some scans agrees with each of some others, over the edges defined in both. Fields are (n, m)."""

    ccc: Floats
    pearson_r: Floats  # precision
    bias_factor: Floats  # ccc = pearson_r × bias_factor
    distance: Floats  # root mean square difference
    n_edges: Floats

    def transposed(self) -> "Agreement":
        return Agreement(self.ccc.T, self.pearson_r.T, self.bias_factor.T, self.distance.T, self.n_edges.T)

    def put(self, rows: Ints, columns: Ints, part: "Agreement") -> None:
        for name, values in vars(part).items():
            getattr(self, name)[np.ix_(rows, columns)] = values


@dataclass(frozen=True)
class Connectomes:
    """Scans made ready to be compared with many others."""

    edges: Floats  # (n, n_edges), in which NaN marks an undefined edge
    rows: Ints  # (n_scans,): the scans among those, which are not copied
    origins: Floats  # (n_scans, 1): their means, in the precision of the edges. Moments about these lose no digits
    # Most scans lack the same edges, or none, so sums over the lacking ones are taken once for each pattern.
    patterns: Bools  # (n_patterns, n_edges): the edges that are lacking. The first pattern lacks none
    pattern_of: Ints  # (n_scans,)

    @classmethod
    def of(cls, edges: Floats, rows: ArrayLike | None = None) -> "Connectomes":
        """Some rows of `edges`, or all."""
        chosen = np.arange(len(edges)) if rows is None else np.asarray(rows)
        patterns = [np.zeros(edges.shape[1], dtype=bool)]
        numbers = {np.packbits(patterns[0]).tobytes(): 0}
        pattern_of = []
        origins = np.zeros((len(chosen), 1), dtype=edges.dtype)
        for origin, row in zip(origins, chosen, strict=True):
            is_lacking = np.isnan(edges[row])
            number = numbers.setdefault(np.packbits(is_lacking).tobytes(), len(numbers))
            if number == len(patterns):
                patterns.append(is_lacking)
            pattern_of.append(number)
            defined = edges[row][~is_lacking] if number else edges[row]
            origin[:] = defined.sum() / max(len(defined), 1)
        return cls(edges, chosen, origins, np.array(patterns), np.array(pattern_of))

    def block(self, columns: slice, precision: DTypeLike) -> Floats:
        """Some edges, centred and with 0 for NaN."""
        values = self.edges[self.rows, columns].astype(precision, copy=False)
        values -= self.origins
        if self.patterns[:, columns].any():
            values[np.isnan(values)] = 0
        return values

    def sums_by_pattern(self, columns: slice, *blocks: Floats) -> list[Floats]:
        """The rows of each block of those `columns`, summed over the edges that each pattern has."""
        lacking = self.patterns[:, columns]
        precision = blocks[0].dtype
        if len(lacking) < _MANY_PATTERNS or np.count_nonzero(lacking) > _FEW_LACKING * lacking.size:
            defined = (~lacking).astype(precision)
            return [block @ defined.T for block in blocks]
        from scipy.sparse import csr_array  # slow to load, and few studies come here

        few = csr_array(lacking, dtype=precision)
        return [(block.sum(axis=1) - few @ block.T).T for block in blocks]


@public
def concordance(first: ArrayLike, second: ArrayLike) -> float:
    """Lin's concordance correlation coefficient.

    Parameters
    ----------
    first, second : array-like of shape (n_edges,) or (n_regions, n_regions)
        Two vectors, or two square matrices, of which the upper triangles without the diagonal are
        compared. Entries that are NaN in either are left out.

    Returns
    -------
    float
        From -1 to 1, where 1 means identical. NaN if fewer than two entries are defined in both, or if
        they are all the same number.

    Raises
    ------
    ValueError
        If the shapes differ or are not those of vectors or square matrices, or a value is infinite.
    """
    x: Floats = np.ma.asarray(first, dtype=float).filled(np.nan)
    y: Floats = np.ma.asarray(second, dtype=float).filled(np.nan)
    if x.shape != y.shape:
        raise UsageError(f"first and second must have the same shape, not {x.shape} and {y.shape}.")
    if x.ndim == 2 and x.shape[0] == x.shape[1]:
        x = edges_of(x)
        y = edges_of(y)
    if x.ndim != 1:
        raise UsageError(f"first and second must be vectors or square matrices, not of shape {x.shape}.")
    pair = np.array([x, y])
    if np.isinf(pair).any():
        raise UsageError("first and second must not hold infinite values.", "Mark what is missing with NaN.")
    both = Connectomes.of(pair[:, ~np.isnan(pair).any(axis=0)])
    return float(agreement(both, both).ccc[0, 1])


def agreement(first: Connectomes, second: Connectomes, precision: DTypeLike = np.float64) -> Agreement:
    """Compare each of the first scans with each of the second.

    Single precision takes half the time, and errs by less than 1e-6. It gives no r where the edges that two scans
    share hold little of either's variance, since it would err by more there.
    """
    counts = np.zeros((len(first.patterns), len(second.patterns)))
    products = np.zeros((len(first.rows), len(second.rows)))
    x_moments = np.zeros((2, len(first.rows), len(second.patterns)))
    y_moments = np.zeros((2, len(second.rows), len(first.patterns)))
    width = max(1, _VALUES_AT_ONCE // sum(products.shape))
    for start in range(0, first.edges.shape[1], width):
        columns = slice(start, start + width)
        x = first.block(columns, precision)
        y = x if second is first else second.block(columns, precision)
        products += x @ y.T  # BLAS takes half the time if they are one array
        x_defined = (~first.patterns[:, columns]).astype(precision)
        n_shared, *moments = second.sums_by_pattern(columns, x_defined, x, x**2)
        counts += n_shared
        x_moments += moments
        y_moments += moments if second is first else first.sums_by_pattern(columns, y, y**2)
    counts = counts[np.ix_(first.pattern_of, second.pattern_of)]
    n = np.where(counts > 1, counts, np.nan)
    least_share = 0.25 if precision == np.float32 else 1e-12
    x_means, x_variances = _mean_and_variance(x_moments, second.pattern_of, n, least_share)
    y_means, y_variances = (each.T for each in _mean_and_variance(y_moments, first.pattern_of, n.T, least_share))
    spreads = np.sqrt(x_variances * y_variances)
    covariances = np.clip(products / n - x_means * y_means, -spreads, spreads)
    total = x_variances + y_variances + (x_means + first.origins - (y_means + second.origins.T)) ** 2
    squared_distance = total - 2 * covariances
    squared_distance[squared_distance < 1e-13 * total] = 0  # identical, but for rounding
    return Agreement(
        ccc=ratio(2 * covariances, total),
        pearson_r=ratio(covariances, spreads),
        bias_factor=ratio(2 * spreads, total),
        distance=np.sqrt(squared_distance),
        n_edges=counts,
    )


def _mean_and_variance(moments: Floats, pattern_of: Ints, n: Floats, least_share: float) -> tuple[Floats, Floats]:
    """Over the edges that each other scan has. Less than `least_share` of the whole variance is taken for rounding."""
    means, squares = moments[:, :, pattern_of] / n
    variances = squares - means**2
    variances[variances * n < least_share * moments[1, :, :1]] = 0
    return means, variances
