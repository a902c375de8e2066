"""Planning a study: the mean ICC that other amounts of data would give, and the participants that it would then need.

An edge varies between participants and within them. Averaging sessions divides all of the variance within. More data
in one session divides only a share of it, the sampling noise, since the rest is the state of that day. The halves of a
run tell that share for longer runs, and the runs of a session tell it for more runs. The truth tends to lie between
the two. This holds for Pearson's r of two signals, which is `regional`.
"""

from collections.abc import Iterator
from itertools import product
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Floats, Ints, defined_mean, edges_of, ratio
from bids_clustcorr._reliability.alignment import GAP
from bids_clustcorr._reliability.icc import EdgewiseIcc, edgewise_icc

SESSIONS = (1, 2, 3, 4)
MULTIPLES = (0.5, 1, 2, 4)  # of the data in one of the pilot's sessions
TRUE_CORRELATION = 0.2  # of an edge with a trait that is measured without error
TRUE_DIFFERENCE = 0.5  # between two groups, in SDs
_Z_OF_POWER = 0.84  # for 80%


def correlations(series: Floats) -> Floats:
    """The edges of a time series (n_volumes, n_regions). A region that is constant or NaN has none."""
    centred = series - series[0]  # which is exactly 0 for a constant
    centred = centred - centred.mean(axis=0)
    scores = ratio(centred, np.linalg.norm(centred, axis=0))
    return edges_of(scores.T @ scores)


def difference_of_halves(series: Floats) -> Floats:
    """Each edge in the first half of a run (n_volumes, n_regions), less that in the second."""
    first, second = np.array_split(series, 2)
    return correlations(first) - correlations(second)


def share_from_halves(icc: EdgewiseIcc, differences: Floats, runs_in_session: ArrayLike = 1) -> float:
    """The share of the variance within participants that longer runs average away.

    `differences` (n_runs, n_edges) are from `difference_of_halves`, and a few dozen participants' runs are enough.
    `runs_in_session` gives for each run the number of runs in its session.
    """
    # A session of j runs has j such differences, each of which adds a quarter of its variance, divided by j².
    sizes = np.broadcast_to(runs_in_session, len(differences))
    n = (~np.isnan(differences)).sum(axis=0)
    squares = np.nansum((differences - defined_mean(differences, axis=0)) ** 2, axis=0)
    n_sessions = (1 / sizes).sum()
    return _share_of_within(icc, ratio(squares, n - 1) / 4 * (1 / sizes**2).sum() / n_sessions)


def share_from_runs(icc: EdgewiseIcc, runs: Floats, table: Ints) -> float:
    """The share of the variance within participants that more runs in a session average away.

    `table` (n_sessions, n_positions) gives the rows of `runs` (n_runs, n_edges) that each session of each participant
    has, and `GAP` where it has fewer. Without two sessions of several runs the share is unknown, and is taken as 1.
    """
    sizes = (table != GAP).sum(axis=1)
    if (sizes > 1).sum() < 2:
        return 1.0
    between_runs = edgewise_icc(runs, table).edges["within_variance"]  # without each position's mean
    return _share_of_within(icc, between_runs * np.mean(1 / sizes))


def projected_icc(icc: EdgewiseIcc, share: float, sessions: int, multiple: float) -> float:
    """The mean ICC(2,1) of the average of some sessions, each of which has a multiple of the pilot's data."""
    between = icc.edges["between_variance"]
    within = icc.anova.within() * (1 - share * (1 - 1 / multiple)) / sessions
    projected = np.where(between > 0, ratio(between, between + within), icc.edges["icc21"])
    return float(defined_mean(projected[icc.is_averaged]))


def sample_sizes(icc: float, n_tests: int = 1) -> tuple[float, float]:
    """The participants for `TRUE_CORRELATION`, and those in each group for `TRUE_DIFFERENCE`. NaN if none would do.

    The power is 80%, at a two-sided 5% that Bonferroni's rule divides among the tests.
    """
    if not icc > 0:
        return np.nan, np.nan
    z = NormalDist().inv_cdf(1 - 0.025 / n_tests) + _Z_OF_POWER
    attenuation = np.sqrt(icc)
    for_correlation = (z / np.arctanh(TRUE_CORRELATION * attenuation)) ** 2 + 3
    per_group = 2 * (z / (TRUE_DIFFERENCE * attenuation)) ** 2
    return float(np.ceil(for_correlation)), float(np.ceil(per_group))


def plans(icc: EdgewiseIcc, of_longer_runs: float, of_more_runs: float) -> Iterator[dict[str, float]]:
    """A row for each design, from the two shares. Sample sizes take the cautious ICC, which is that of longer runs."""
    n_edges = icc.means["icc21"].n_edges
    for sessions, multiple in product(SESSIONS, MULTIPLES):
        cautious = projected_icc(icc, of_longer_runs, sessions, multiple)
        row = {
            "sessions": sessions,
            "multiple": multiple,
            "icc21_longer_runs": cautious,
            "icc21_more_runs": projected_icc(icc, of_more_runs, sessions, multiple),
        }
        row["n_correlation"], row["n_per_group"] = sample_sizes(cautious)
        row["n_correlation_bonferroni"], row["n_per_group_bonferroni"] = sample_sizes(cautious, n_edges)
        yield row


def _share_of_within(icc: EdgewiseIcc, noise: Floats) -> float:
    """One number for all edges: a ratio of means, and at most 1."""
    within = icc.anova.within()
    has_both = icc.is_averaged & ~np.isnan(noise + within)
    return float(np.minimum(ratio(noise[has_both].sum(), within[has_both].sum()), 1))
