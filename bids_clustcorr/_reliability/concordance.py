"""Lin's concordance correlation coefficient (CCC) and its parts, between vectors of edges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Bools, Floats, Ints, defined_mean, edges_of, ratio
from bids_clustcorr._errors import UsageError
from bids_clustcorr._pickles import public

_VALUES_AT_ONCE = 2**19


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


@dataclass(frozen=True)
class Connectomes:
    """Scans made ready to be compared with many others."""

    edges: Floats  # (n, n_edges), in which NaN marks an undefined edge
    rows: Ints  # (n_scans,): the scans among those, which are not copied
    origins: Floats  # (n_scans, 1): their means. Moments about these lose no digits
    # Most scans lack the same edges, or none, so sums over the defined ones are taken once for each pattern.
    patterns: Bools  # (n_patterns, n_edges): the edges that are defined
    pattern_of: Ints  # (n_scans,)

    @classmethod
    def of(cls, edges: Floats, rows: ArrayLike | None = None) -> "Connectomes":
        """Some rows of `edges`, or all."""
        chosen = np.arange(len(edges)) if rows is None else np.asarray(rows)
        numbers: dict[bytes, int] = {}
        patterns: list[Bools] = []
        pattern_of = []
        means = []
        for row in chosen:
            is_defined = ~np.isnan(edges[row])
            number = numbers.setdefault(np.packbits(is_defined).tobytes(), len(numbers))
            if number == len(patterns):
                patterns.append(is_defined)
            pattern_of.append(number)
            means.append(defined_mean(edges[row]))
        return cls(edges, chosen, np.nan_to_num(means)[:, None], np.array(patterns), np.array(pattern_of))

    def block(self, columns: slice) -> tuple[Floats, Floats]:
        """Some edges in double precision, centred and with 0 for NaN; and the patterns as 0 and 1."""
        values = self.edges[self.rows, columns] - self.origins
        defined = self.patterns[:, columns]
        if not defined.all():
            values[np.isnan(values)] = 0
        return values, defined.astype(float)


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


def agreement(first: Connectomes, second: Connectomes) -> Agreement:
    """Compare each of the first scans with each of the second."""
    counts = np.zeros((len(first.patterns), len(second.patterns)))
    products = np.zeros((len(first.rows), len(second.rows)))
    x_moments = np.zeros((2, len(first.rows), len(second.patterns)))
    y_moments = np.zeros((2, len(second.rows), len(first.patterns)))
    width = max(1, _VALUES_AT_ONCE // sum(products.shape))
    for start in range(0, first.edges.shape[1], width):
        columns = slice(start, start + width)
        x, x_defined = block = first.block(columns)
        y, y_defined = block if second is first else second.block(columns)
        counts += x_defined @ y_defined.T
        products += x @ y.T  # BLAS takes half the time if they are one array
        moments = (x @ y_defined.T, x**2 @ y_defined.T)
        x_moments += moments
        y_moments += moments if second is first else (y @ x_defined.T, y**2 @ x_defined.T)
    counts = counts[np.ix_(first.pattern_of, second.pattern_of)]
    n = np.where(counts > 1, counts, np.nan)
    x_means, x_variances = _mean_and_variance(x_moments[:, :, second.pattern_of] / n)
    y_means, y_variances = _mean_and_variance(y_moments[:, :, first.pattern_of].transpose(0, 2, 1) / n)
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


def _mean_and_variance(moments: Floats) -> tuple[Floats, Floats]:
    means, squares = moments
    variances = squares - means**2
    variances[variances < 1e-12 * squares] = 0  # constant, but for rounding
    return means, variances
