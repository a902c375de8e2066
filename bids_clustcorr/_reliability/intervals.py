"""95% intervals, with participants as the independent units. Edges are not, so Lin's own interval does not apply.

A mean over participants gets Student's t, and two groups get Welch's. A measure of the whole sample, such as a mean
ICC, gets the jackknife. `benchmarks/intervals.py` measures how often each covers the truth.

A small study often holds none of the few people who repeat badly, and nothing in its data tells of them. So the lower
limits of the mean CCC, the mean ICCs and I2C2 allow for one further participant. Those of differences do not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Floats

FEWEST_FOR_INTERVAL = 3
FEW_EDGES = 20  # the mean ICC of fewer is too skewed for a symmetric interval
_FURTHER_NOISE = 3  # the further participant's noise, as a multiple of the others' SD
Interval = tuple[float, float]
_ALMOST_ONE = 1 - 1e-12
_NONE = (np.nan, np.nan)


@dataclass(frozen=True)
class Jackknife:
    """A measure of the whole sample, and of the sample without each participant or group of them in turn."""

    value: float
    without_each: Floats

    def __sub__(self, other: "Jackknife") -> "Jackknife":
        """The difference between two measures of the same participants."""
        return Jackknife(self.value - other.value, self.without_each - other.without_each)

    def interval(self, limit: float = 1) -> Interval:
        """Centred on the estimate less its bias, which matters in small samples. It always holds the estimate too."""
        n = len(self.without_each)
        return self._widened(*mean_interval(n * self.value - (n - 1) * self.without_each, -limit, limit))

    def _widened(self, low: float, high: float) -> Interval:
        return float(np.minimum(low, self.value)), float(np.maximum(high, self.value))


@dataclass(frozen=True)
class MeanIcc(Jackknife):
    """A mean ICC over edges, or I2C2."""

    n_participants: int
    n_edges: int
    of_only_edge: Interval | None = None  # the limits of the edge, if the mean is of one

    def limits(self) -> Interval:
        """The jackknife's interval, with a lower limit that allows for one further, noisy participant."""
        if self.of_only_edge:
            return self._widened(*self.of_only_edge)
        low, high = self._interval_by_arctanh() if self.n_edges < FEW_EDGES else self.interval()
        if low > 0:
            noise = 1 + (_FURTHER_NOISE**2 - 1) / (self.n_participants + 1)
            low = low / (low + (1 - low) * noise)
        return low, high

    def _interval_by_arctanh(self) -> Interval:
        z = Jackknife(float(fisher_z(self.value)), fisher_z(self.without_each))
        return self._widened(*np.tanh(z.interval(limit=np.inf)))


def ccc_interval(cccs: Floats, between: float) -> Interval:
    """The interval of the mean CCC. The further participant has the CCC `between` different people."""
    low, high = mean_interval(cccs)
    low_with_further, _ = mean_interval(np.append(cccs, between))
    return float(np.minimum(low, low_with_further)), high


def mean_interval(values: Floats, lowest: float = -1, highest: float = 1, alpha: float = 0.05) -> Interval:
    """The interval of the mean of the values that are not NaN, within the measure's range. NaN if they are too few."""
    values = values[~np.isnan(values)]
    if len(values) < FEWEST_FOR_INTERVAL:
        return _NONE
    return _around(values.mean(), values.var(ddof=1) / len(values), len(values) - 1, lowest, highest, alpha)


def welch_interval(first: Floats, second: Floats, alpha: float = 0.05) -> Interval:
    """The interval of the difference between two groups' mean correlations, whose variances may differ."""
    groups = [values[~np.isnan(values)] for values in (first, second)]
    sizes = np.array(list(map(len, groups)))
    if sizes.min() < FEWEST_FOR_INTERVAL:
        return _NONE
    variances = np.array([values.var(ddof=1) for values in groups]) / sizes
    degrees = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum() if variances.any() else 1
    return _around(groups[0].mean() - groups[1].mean(), variances.sum(), degrees, -2, 2, alpha)


def students_t(degrees: float, probability: float) -> float:
    """A quantile of Student's t."""
    from scipy.special import stdtrit  # slow to load, and the participant level does not need it

    return float(stdtrit(degrees, probability))


def fisher_z(correlations: ArrayLike) -> Floats:
    """arctanh, in double precision, and finite at ±1."""
    return np.arctanh(np.clip(correlations, -_ALMOST_ONE, _ALMOST_ONE, dtype=float))


def ends(name: str, interval: Interval) -> dict[str, float]:
    """An interval as two columns."""
    return {f"{name}_low": interval[0], f"{name}_high": interval[1]}


def _around(centre: float, variance: float, degrees: float, lowest: float, highest: float, alpha: float) -> Interval:
    reach = students_t(degrees, 1 - alpha / 2) * np.sqrt(variance)
    low, high = np.clip([centre - reach, centre + reach], lowest, highest)
    return float(low), float(high)
