"""Edgewise ICCs with their limits, and I2C2, with any pattern of gaps.

For one edge, value = participant + session + error. Henderson's method III estimates the three variances from
residual sums of squares, and without gaps it gives Shrout and Fleiss's ICCs. Those sums are made of terms that add up
over participants, so the sample without some of them costs a subtraction, and the jackknife little more than the
estimate.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, Mapper, defined_mean, ratio
from bids_clustcorr._reliability.alignment import GAP
from bids_clustcorr._reliability.intervals import FEWEST_FOR_INTERVAL, Interval, MeanIcc

ICCS = ("icc11", "icc21", "icc31")
_MOST_LEFT_OUT_ALONE = 50
_FEWEST_FOR_EDGE = 3  # participants. A whole sample of two is judged by `check_size`
_GROUPS = 40  # a larger sample is left out in so many groups
_VALUES_AT_ONCE = 2**18
_ROUNDING = 1e-9


class _Sums(NamedTuple):
    """Sums over participants. The last axis is that of the edges, and counts that all edges share have length 1."""

    participants: Floats
    squared_sizes: Floats  # of each participant's number of repeats
    squares: Floats
    within: Floats  # squares about each participant's mean
    counts: Floats  # (n_sessions, ...)
    totals: Floats  # (n_sessions, ...)
    contrasts: Floats  # (n_sessions, ...): each session's total about the participants' means

    @property
    def session_means(self) -> Floats:
        return self.totals / np.maximum(self.counts, 1)


class _Sessions(NamedTuple):
    """The sessions' effects beside the participants'."""

    squares: Floats
    degrees: Floats
    of_plain_means: Floats  # the squares of the sessions' plain means, about each participant's mean of them


class Anova(NamedTuple):
    """Each edge's participants beside the sessions. Those of groups with sessions of their own add up."""

    between: Floats  # sums of squares
    error: Floats
    between_degrees: Floats
    error_degrees: Floats
    weight: Floats  # of the participants' variance in `between`
    sessions: Floats  # their sum of squares beside the participants
    session_degrees: Floats

    def variances(self) -> tuple[Floats, Floats]:
        """Between participants, and of the error. Both are NaN without a degree of freedom for the error."""
        error = ratio(self.error, self.error_degrees)
        return ratio(self.between - self.between_degrees * error, self.weight), error

    def within(self) -> Floats:
        """The variance within participants, which is the sessions' and the error's together."""
        variance = ratio(self.sessions + self.error, self.session_degrees + self.error_degrees)
        return np.where(self.error_degrees > 0, variance, np.nan)

    def limits(self) -> tuple[Floats, Floats]:
        """McGraw and Wong's 95% limits of ICC(2,1), which they call ICC(A,1)."""
        return self._limits(self.within(), self._satterthwaite_degrees())

    def consistency_limits(self) -> tuple[Floats, Floats]:
        """Their limits of ICC(3,1), or ICC(C,1)."""
        _, error = self.variances()
        return self._limits(error, self.error_degrees)

    def _limits(self, rest: Floats, degrees: Floats) -> tuple[Floats, Floats]:
        """A limit is the ICC that results when the participants' sum of squares is divided by a quantile of F."""
        from scipy.special import fdtri  # slow to load, and the participant level does not need it

        has_enough = self.between_degrees >= FEWEST_FOR_INTERVAL - 1
        limits = []
        for probability in (0.975, 0.025):
            quantile = np.where(has_enough, fdtri(self.between_degrees, degrees, probability), np.nan)
            between, _ = self._replace(between=self.between / quantile).variances()
            limits.append(_share(between, rest))
        return limits[0], limits[1]

    def _satterthwaite_degrees(self) -> Floats:
        """Of the mix of the sessions' and the error's mean squares that the participants' is held against."""
        between, error = self.variances()
        icc = _share(between, self.within()).clip(0)
        # Without gaps, these are the numbers of sessions and of participants.
        k = ratio(self.weight, self.between_degrees)
        n = ratio(self.session_degrees + self.error_degrees, self.session_degrees)
        of_sessions = k * icc / n * ratio(self.sessions, self.session_degrees)
        of_error = (1 - icc + k * icc * (n - 1) / n) * error
        spread = ratio(of_sessions**2, self.session_degrees) + ratio(of_error**2, self.error_degrees)
        # Repeats that are identical have no spread, and their limits are 1 at any degrees of freedom.
        return np.where(spread > 0, ratio((of_sessions + of_error) ** 2, spread), self.error_degrees)


@dataclass(frozen=True)
class EdgewiseIcc:
    edges: dict[str, Floats]  # the ICCs, between_variance and within_variance
    is_averaged: Bools  # the edges that at least half of the participants have twice, which alone enter a mean
    means: dict[str, MeanIcc]  # the mean ICCs and i2c2
    anova: Anova

    def averaged(self, name: str) -> Floats:
        """One of `edges`, with NaN for those that enter no mean."""
        return np.where(self.is_averaged, self.edges[name], np.nan)

    @property
    def sdc(self) -> Floats:
        """Each edge's smallest detectable change, which 5% of the differences between two repeats exceed."""
        return np.where(np.isnan(self.edges["within_variance"]), np.nan, 1.96 * np.sqrt(2 * self.anova.within()))

    @property
    def limits(self) -> Floats:
        """The lower and the upper limit (2, n_edges) of each ICC(2,1) that is given."""
        return np.where(np.isnan(self.edges["icc21"]), np.nan, self.anova.limits())


def edgewise_icc(connectomes: Floats, table: Ints, jackknife: bool = False, mapper: Mapper = map) -> EdgewiseIcc:
    """The ICCs of `connectomes` (n, n_edges), whose rows `table` (n_participants, n_sessions) aligns."""
    if not table.size:
        table = np.full((1, 2), GAP)
    n, k = table.shape
    n_edges = connectomes.shape[1]
    n_groups = 0
    if jackknife:
        n_groups = n if n <= _MOST_LEFT_OUT_ALONE else _GROUPS
    width = max(16, _VALUES_AT_ONCE // max(n * k // max(n_groups, 1), (n_groups + 1) * max(k, min(n, k) ** 2)))

    def measure_block(start: int) -> tuple[Floats, Bools, Floats, Ints]:
        stacked, sessions = _fit(connectomes[:, start : start + width], table, n_groups)
        measures = np.array(np.broadcast_arrays(*_measures(stacked, sessions)))
        n_having = np.broadcast_to(stacked.participants[0], measures.shape[2:])
        is_rare = n_having < min(n, _FEWEST_FOR_EDGE)
        measures[:, :, is_rare] = np.nan
        is_averaged = (2 * n_having >= n) & ~is_rare
        entering = measures[:5, :, is_averaged]
        return measures[:, 0].copy(), is_averaged, np.nansum(entering, axis=2), (~np.isnan(entering)).sum(axis=2)

    whole, averaged, sums, counts = zip(*mapper(measure_block, range(0, max(n_edges, 1), width)), strict=True)
    *iccs, within, total = ratio(sum(sums), sum(counts))
    of_samples = zip((*ICCS, "i2c2"), (*iccs, 1 - ratio(within, total)), strict=True)
    by_edge = np.concatenate(whole, axis=1)
    anova = Anova(*by_edge[5:])
    edges = dict(zip((*ICCS, "between_variance", "within_variance"), (*by_edge[:3], *anova.variances()), strict=True))
    is_averaged = np.concatenate(averaged)
    entering = np.flatnonzero(is_averaged & ~np.isnan(edges["icc21"]))
    of_only_edge = _limits_of_edge(anova, entering[0]) if len(entering) == 1 else {}
    means = {}
    for name, values in of_samples:
        means[name] = MeanIcc(float(values[0]), values[1:], n, len(entering), of_only_edge.get(name))
    return EdgewiseIcc(edges, is_averaged, means, anova)


def icc31_within(summed: Anova, is_averaged: Bools) -> float:
    """The mean ICC(3,1) within groups, whose means and session effects may all differ, from the sum of theirs."""
    between, error = summed.variances()
    return float(defined_mean(_share(between, error)[is_averaged]))


def _limits_of_edge(anova: Anova, edge: int) -> dict[str, Interval]:
    of_edge = Anova(*(field[edge] for field in anova))
    limits = {"icc21": of_edge.limits(), "icc31": of_edge.consistency_limits()}
    return {name: (float(low), float(high)) for name, (low, high) in limits.items()}


def _fit(block: Floats, table: Ints, n_groups: int) -> tuple[_Sums, _Sessions]:
    """The whole sample and that without each group, along the last axis but one."""
    n, k = table.shape
    step = max(n_groups, 1)
    groups = [table[first::step] for first in range(step)]
    # Moments about one of an edge's own values lose no digits, and are exactly 0 if it is constant.
    highest = [np.fmax.reduce(block[group.ravel()], axis=0) for group in groups]
    origin = np.nan_to_num(np.fmax.reduce(highest)).astype(float)
    of_groups, has = zip(*(_sums(block, origin, group) for group in groups), strict=True)
    sums = _Sums(*(_whole_and_without_each(parts, n_groups) for parts in zip(*of_groups, strict=True)))

    # The cost is the cube of the equations' number, so they are set up for whichever are fewer.
    if k <= n:
        return sums, _solve_for_sessions(sums, _whole_and_without_each(map(_information, has), n_groups))
    group_of = np.repeat(np.arange(step), list(map(len, groups)))
    is_in = group_of[:, None, None] != np.arange(-1, n_groups)[:, None]
    return sums, _solve_for_participants(sums, np.array(np.broadcast_arrays(*chain(*has)), dtype=float), is_in)


def _whole_and_without_each(of_groups: Iterable[Floats], n_groups: int) -> Floats:
    each = np.stack(np.broadcast_arrays(*of_groups), axis=-2)
    total = each.sum(axis=-2, keepdims=True)
    return np.concatenate([total, total - each], axis=-2) if n_groups else total


def _sums(block: Floats, origin: Floats, table: Ints) -> tuple[_Sums, Bools]:
    """The sums of some participants, and the values (n_participants, n_sessions, n_edges or 1) that count."""
    values = block[table] - origin
    has = (table != GAP)[:, :, None]
    lacking = np.isnan(values)
    if lacking.any():
        has = has & ~lacking
    has = has & (has.sum(axis=1, keepdims=True) > 1)  # an edge counts for those who have it twice
    if not has.all():
        values = np.where(has, values, 0)
    sizes = has.sum(axis=1)
    counts = has.sum(axis=0)
    totals = values.sum(axis=0)
    shares = has / np.maximum(sizes, 1)[:, None]
    participant_totals = values.sum(axis=1)
    squares = np.einsum("ijw,ijw->w", values, values)
    fitted = np.einsum("ijw,iw->jw", shares, participant_totals)
    within = squares - np.einsum("iw,iw->w", participant_totals, participant_totals / np.maximum(sizes, 1))
    return _Sums((sizes > 0).sum(axis=0), (sizes**2).sum(axis=0), squares, within, counts, totals, totals - fitted), has


def _information(has: Bools) -> Floats:
    """What the sessions' effects are estimated with: (n_sessions, n_sessions, n_edges or 1)."""
    ones = has.astype(float)
    shares = ones / np.maximum(ones.sum(axis=1, keepdims=True), 1)
    return np.asarray(np.eye(has.shape[1])[:, :, None] * ones.sum(axis=0) - np.einsum("iaw,ibw->abw", shares, ones))


def _solve_for_sessions(sums: _Sums, information: Floats) -> _Sessions:
    means = sums.session_means
    pulled = np.einsum("ab...,b...->a...", information, means)
    return _Sessions(*_explained(information, sums.contrasts), (means * pulled).sum(axis=0))


def _solve_for_participants(sums: _Sums, has: Floats, is_in: Bools) -> _Sessions:
    """The same by Woodbury's identity. `is_in` (n_participants, n_samples, 1) tells who is in each sample."""
    weights = 1 / np.maximum(sums.counts, 1)
    sizes = has.sum(axis=1)[:, None] * is_in

    def by_participant(of_sessions: Floats) -> Floats:
        return np.asarray(np.einsum("ijw,jgw->igw", has, of_sessions) * is_in)

    shared = np.array([by_participant(weights * own[:, None]) for own in has]) * is_in[:, None]
    information = np.eye(len(has))[:, :, None, None] * sizes - shared
    squares, degrees = _explained(information, by_participant(weights * sums.contrasts))
    means = sums.session_means
    return _Sessions(
        squares + (weights * sums.contrasts**2).sum(axis=0),
        degrees + (sums.counts > 0).sum(axis=0) - sums.participants,
        (sums.counts * means**2).sum(axis=0) - (by_participant(means) ** 2 / np.maximum(sizes, 1)).sum(axis=0),
    )


def _measures(sums: _Sums, sessions: _Sessions) -> list[Floats]:
    """The three ICCs, I2C2's two variances, and the fields of `Anova`."""
    n = sums.participants
    n_values = sums.counts.sum(axis=0)
    n_sessions = (sums.counts > 0).sum(axis=0)
    session_means = sums.session_means
    about_mean = sums.squares - sums.totals.sum(axis=0) ** 2 / np.maximum(n_values, 1)
    about_sessions = sums.squares - (session_means * sums.totals).sum(axis=0)
    of_sessions, rank, of_plain_means = sessions
    residual = np.maximum(sums.within - of_sessions, 0)

    two_way = Anova(
        between=about_sessions - residual,
        error=residual,
        between_degrees=n + rank - n_sessions,
        error_degrees=n_values - n - rank,
        weight=n_values - n_sessions,
        sessions=of_sessions,
        session_degrees=rank,
    )
    between, error = two_way.variances()
    weight = n_values - sums.squared_sizes / np.maximum(n_values, 1)
    one_way = Anova(
        about_mean - sums.within, sums.within, n - 1, n_values - n, weight.round(9), np.zeros(1), np.zeros(1)
    )

    # I2C2 takes the sessions' plain means out, and then the participants'.
    within = sums.within + of_plain_means - 2 * (session_means * sums.contrasts).sum(axis=0)
    i2c2 = [
        np.where(np.isnan(between), np.nan, v)
        for v in (ratio(within, n_values - n), ratio(about_sessions, n_values - 1))
    ]
    return [_share(*one_way.variances()), _share(between, two_way.within()), _share(between, error), *i2c2, *two_way]


def _explained(information: Floats, contrasts: Floats) -> tuple[Floats, Floats]:
    """The sum of squares that some effects explain, and its degrees of freedom, by Gaussian elimination."""
    explained = np.zeros(contrasts.shape[1:])
    rank = np.zeros(information.shape[2:])
    while len(information) > 1:  # the last effect follows from the others
        is_new = information[0, 0] > _ROUNDING
        inverse = is_new / np.where(is_new, information[0, 0], 1)
        explained = explained + contrasts[0] ** 2 * inverse
        rank = rank + is_new
        factors = information[1:, 0] * inverse
        contrasts = contrasts[1:] - factors * contrasts[0]
        information = information[1:, 1:] - factors[:, None] * information[0, 1:]
    return explained, rank


def _share(between: Floats, rest: Floats) -> Floats:
    """An ICC, within ±1. An estimate of a variance can be so far below 0 that the total is too."""
    return np.where((between < 0) & (between + rest <= 0), -1, np.clip(ratio(between, between + rest), -1, 1))
