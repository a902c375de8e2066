"""Fingerprinting: whether connectomes resemble their own participant more than others, and whom else if not.

Every connectome is compared with every other, one tile of that table at a time, so that the table is never in memory.
A tile is computed in the precision of the connectomes, and whatever rounding could decide is settled in double.
Identification and the baseline take each two aligned repeats, with the participants who have both.
"""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, Mapper, defined_mean, ratio
from bids_clustcorr._reliability.alignment import GAP, Repeats
from bids_clustcorr._reliability.concordance import Agreement, Connectomes, agreement
from bids_clustcorr._reliability.intervals import FEW_EDGES
from bids_clustcorr._reliability.swaps import Mistakes, Swap, find_swaps

TILE = 512  # connectomes along a side
_TIE = 1e-12  # correlations that differ by less are equal
_NEAR_TIE = 1e-5  # over ten times what single precision errs by
_DISTANCE_DIGITS = 9


@dataclass(frozen=True)
class Identity:
    between: float = np.nan  # the mean CCC of different repeats of different participants
    identification: float = np.nan  # how often the best match in another repeat is one's own participant
    chance: float = np.nan
    discriminability: float = np.nan  # the chance of being nearer to one's own repeat than to anyone else's
    by_pair: dict[tuple[int, int], float] = field(default_factory=dict)  # identification, between two aligned repeats
    best_match: dict[str, str] = field(default_factory=dict)  # of those who are taken for someone else
    swaps: list[Swap] = field(default_factory=list)


@dataclass(frozen=True)
class _SelfMatches:
    """What each connectome's matches with other participants are held against. NaN pads the rows."""

    participant: Ints  # (n,)
    repeat: Ints  # (n,): its column among the aligned repeats, or GAP
    has: Bools  # (n, n_aligned + 1): the repeats of its participant. The last column, that of GAP, is false
    pearson_r: Floats  # (n, n_aligned): with its participant's other repeats
    distance: Floats  # (n, most repeats of a participant): to those


@dataclass(frozen=True)
class _Tally:
    """Each connectome's matches with other participants."""

    ccc: Floats  # (2, n): their sum and their number
    ties: Floats  # (n, n_aligned): those that are as good as its own match
    lead: Floats  # (n, n_aligned): that of the best, over its own match
    rival: Ints  # (n, n_aligned): the best one's row
    farther: Floats  # (n, most repeats of a participant): those farther than each own match. Ties count half
    n_distances: Floats  # (n,)
    nearest_r: Floats  # (n,): the best of all, whichever repeats the two participants have
    nearest: Ints  # (n,): that one's row

    @classmethod
    def empty(cls, n: int, matches: _SelfMatches) -> "_Tally":
        by_repeat = (n, matches.pearson_r.shape[1])
        return cls(
            ccc=np.zeros((2, n)),
            ties=np.zeros(by_repeat),
            lead=np.full(by_repeat, -np.inf),
            rival=np.zeros(by_repeat, int),
            farther=np.zeros((n, matches.distance.shape[1])),
            n_distances=np.zeros(n),
            nearest_r=np.full(n, -np.inf),
            nearest=np.zeros(n, int),
        )

    def add(self, rows: slice, part: "_Tally") -> None:
        self.ccc[:, rows] += part.ccc
        self.ties[rows] += part.ties
        self.rival[rows] = np.where(part.lead > self.lead[rows], part.rival, self.rival[rows])
        self.lead[rows] = np.maximum(part.lead, self.lead[rows])
        self.farther[rows] += part.farther
        self.n_distances[rows] += part.n_distances
        self.nearest[rows] = np.where(part.nearest_r > self.nearest_r[rows], part.nearest, self.nearest[rows])
        self.nearest_r[rows] = np.maximum(part.nearest_r, self.nearest_r[rows])


def identity(connectomes: Floats, repeats: Repeats, within: dict[str, Agreement], mapper: Mapper = map) -> Identity:
    """Compare everyone with everyone. `within` holds the agreement among each retested participant's connectomes."""
    if not within or len(repeats.rows) < 2:
        return Identity()
    matches = _self_matches(repeats, within)
    total = _tally_all(connectomes, matches, mapper)
    candidates = np.zeros((matches.has.shape[1], matches.pearson_r.shape[1]))
    for (a, b), both in repeats.column_pairs.items():
        candidates[a, b] = candidates[b, a] = both.sum()
    is_tried = ~np.isnan(matches.pearson_r) & (candidates[matches.repeat] > 1)
    is_beaten = is_tried & (total.lead > _TIE)
    credit = np.where(is_tried, ~is_beaten / (1 + total.ties), np.nan)
    shares = np.where(np.isnan(matches.distance), np.nan, ratio(total.farther, total.n_distances[:, None]))
    by_pair = {}
    for (a, b), both in repeats.column_pairs.items():
        first, second = repeats.aligned[both][:, [a, b]].T
        by_pair[a, b] = float(defined_mean([credit[first, b], credit[second, a]]))
    mistaken = sorted(map(tuple, np.argwhere(is_beaten)), key=lambda place: total.lead[place])
    rivals = {(int(row), int(column)): int(total.rival[row, column]) for row, column in mistaken}
    is_possible = matches.has[:, :-1] & (candidates[matches.repeat] > 1)
    strays = np.flatnonzero(total.nearest_r - np.fmax.reduce(matches.pearson_r, axis=1) > _TIE)
    swaps = []
    # Over fewer edges, people match each other by chance in up to a third of sound studies.
    if max(compared.n_edges.max() for compared in within.values()) >= FEW_EDGES:
        swaps = find_swaps(repeats, Mistakes(credit, rivals, strays, total.nearest))
    return Identity(
        between=float(ratio(*total.ccc.sum(axis=1))),
        identification=float(defined_mean(credit)),
        chance=float(defined_mean(1 / candidates[matches.repeat][is_possible])),
        discriminability=float(defined_mean(shares)),
        by_pair=by_pair,
        best_match={repeats.participants[row]: repeats.participants[rival] for (row, _), rival in rivals.items()},
        swaps=swaps,
    )


def _self_matches(repeats: Repeats, within: dict[str, Agreement]) -> _SelfMatches:
    n = len(repeats.participants)
    n_aligned = repeats.aligned.shape[1]
    repeat = np.full(n, GAP)
    has = np.zeros((n, n_aligned + 1), dtype=bool)
    pearson_r = np.full((n, n_aligned), np.nan)
    distance = np.full((n, max(map(len, repeats.rows.values()))), np.nan)
    for (participant, compared), line in zip(within.items(), repeats.aligned, strict=True):
        rows = np.array(repeats.rows[participant])
        columns = np.flatnonzero(line != GAP)
        columns = columns[np.argsort(line[columns])]
        repeat[rows] = columns
        has[np.ix_(rows, columns)] = True
        itself = np.eye(len(rows), dtype=bool)
        pearson_r[np.ix_(rows, columns)] = np.where(itself, np.nan, compared.pearson_r)
        distance[rows, : len(rows)] = np.where(itself, np.nan, compared.distance).round(_DISTANCE_DIGITS)
    return _SelfMatches(np.unique(repeats.participants, return_inverse=True)[1], repeat, has, pearson_r, distance)


def _tally_all(connectomes: Floats, matches: _SelfMatches, mapper: Mapper) -> _Tally:
    sides = [slice(start, start + TILE) for start in range(0, len(connectomes), TILE)]
    prepared = [Connectomes.of(connectomes[side]) for side in sides]

    def tally_side(compared: Agreement, rows: slice, columns: slice) -> tuple[slice, _Tally]:
        tally = _tally(compared, rows, columns, matches)
        if connectomes.dtype == np.float64:
            return rows, tally
        first, second = map(np.unique, np.nonzero(_in_doubt(compared, tally, rows, columns, matches)))
        if not first.size:
            return rows, tally
        settled = agreement(
            Connectomes.of(connectomes, rows.start + first), Connectomes.of(connectomes, columns.start + second)
        )
        compared.put(first, second, settled)
        return rows, _tally(compared, rows, columns, matches)

    def tally_tile(tile: tuple[int, int]) -> list[tuple[slice, _Tally]]:
        i, j = tile
        compared = agreement(prepared[i], prepared[j], connectomes.dtype)
        tallies = [tally_side(compared, sides[i], sides[j])]
        if i != j:
            tallies.append(tally_side(compared.transposed(), sides[j], sides[i]))
        return tallies

    total = _Tally.empty(len(connectomes), matches)
    for parts in mapper(tally_tile, list(combinations_with_replacement(range(len(sides)), 2))):
        for rows, part in parts:
            total.add(rows, part)
    return total


def _tally(compared: Agreement, rows: slice, columns: slice, matches: _SelfMatches) -> _Tally:
    tally = _Tally.empty(len(compared.ccc), matches)
    others = matches.participant[rows, None] != matches.participant[columns]
    first = matches.repeat[rows]
    second = matches.repeat[columns]
    have_both = others & (first[:, None] != second) & matches.has[rows][:, second] & matches.has[columns][:, first].T

    counted = have_both & ~np.isnan(compared.ccc)
    tally.ccc[0] = np.where(counted, compared.ccc, 0).sum(axis=1)
    tally.ccc[1] = counted.sum(axis=1)
    for repeat in np.unique(second[second != GAP]):
        places = np.flatnonzero(second == repeat)
        leads = compared.pearson_r[:, places] - matches.pearson_r[rows, repeat, None]
        leads[~have_both[:, places] | np.isnan(leads)] = -np.inf
        tally.ties[:, repeat] = (np.abs(leads) <= _TIE).sum(axis=1)
        tally.lead[:, repeat] = leads.max(axis=1)
        tally.rival[:, repeat] = columns.start + places[leads.argmax(axis=1)]
    r = np.where(others & ~np.isnan(compared.pearson_r), compared.pearson_r, -np.inf)
    tally.nearest_r[:] = r.max(axis=1)
    tally.nearest[:] = columns.start + r.argmax(axis=1)
    distances = np.sort(np.where(others, compared.distance, np.nan).round(_DISTANCE_DIGITS))  # NaN sorts last
    tally.n_distances[:] = (~np.isnan(distances)).sum(axis=1)
    for row, own in enumerate(matches.distance[rows]):
        n_nearer = (distances[row].searchsorted(own, "left") + distances[row].searchsorted(own, "right")) / 2
        tally.farther[row] = tally.n_distances[row] - n_nearer
    return tally


def _in_doubt(compared: Agreement, tally: _Tally, rows: slice, columns: slice, matches: _SelfMatches) -> Bools:
    """The pairs for which single precision is not enough.

    These are the best matches, unless a connectome's own is clearly better; those about as far apart as two of its
    participant's repeats; and those that it gave no value for.
    """
    r = compared.pearson_r
    own_r = matches.pearson_r[rows]
    second = matches.repeat[columns]
    leads = r - own_r[:, second]
    is_rival = (leads >= -_NEAR_TIE) & (np.abs(leads - tally.lead[:, second]) <= _NEAR_TIE)
    is_nearest = r >= np.maximum(tally.nearest_r, np.fmax.reduce(own_r, axis=1))[:, None] - _NEAR_TIE

    # A squared distance errs in proportion to the denominator of the CCC.
    squared = compared.distance**2
    slack = _NEAR_TIE * ratio(squared, 1 - compared.ccc) + 2 * compared.distance * 10**-_DISTANCE_DIGITS
    is_as_far = np.empty(r.shape, dtype=bool)
    for row, own in enumerate(np.sort(matches.distance[rows]) ** 2):
        is_as_far[row] = own.searchsorted(squared[row] - slack[row]) != own.searchsorted(squared[row] + slack[row])

    is_unknown = np.isnan(r + slack) & (compared.n_edges > 1)
    others = matches.participant[rows, None] != matches.participant[columns]
    return others & (is_rival | is_nearest | is_as_far | is_unknown)
