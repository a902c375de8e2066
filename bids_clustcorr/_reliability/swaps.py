"""Scans that seem to have been swapped between two participants, as told by the mistakes of fingerprinting."""

from collections import Counter, defaultdict
from itertools import chain, product
from statistics import multimode
from typing import NamedTuple

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, defined_mean
from bids_clustcorr._reliability.alignment import GAP, Repeats

# Where the others are often mistaken, two people also match each other by chance. One crossing, which is two mistakes,
# counts only where errors are few.
_FEWEST_OTHERS = 2
_MOST_ERRORS = 0.4
_FEW_ERRORS = 0.1
_Suspects = dict[tuple[str, str], list[int]]  # by two participants, the connectomes that may have been swapped


class Swap(NamedTuple):
    """Two participants who match each other better than themselves."""

    first: str
    second: str
    labels: tuple[str, ...]  # the repeat that sets them apart, or those among which it is


class Mistakes(NamedTuple):
    credit: Floats  # (n, n_aligned): 1 where a connectome finds its participant in that repeat, and 0 where not
    rivals: dict[tuple[int, int], int]  # by a connectome and an aligned repeat, the wrong one that it finds there
    strays: Ints  # the connectomes that are nearer to someone else's than to any of their participant's
    nearest: Ints  # (n,): each connectome's nearest among other participants


def find_swaps(repeats: Repeats, mistakes: Mistakes) -> list[Swap]:
    """The pairs whose matches cross, and not by chance. The others tell how often fingerprinting errs here."""
    suspects = _exchanged(repeats, mistakes) | _crossed(repeats, mistakes)
    suspected = set(chain(*suspects))
    others = [repeats.rows[name] for name in repeats.pairs if name not in suspected]
    error_rate = 1 - defined_mean(mistakes.credit[list(chain(*others))])
    if len(others) < _FEWEST_OTHERS or not error_rate <= _MOST_ERRORS:
        return []
    names = repeats.participants
    n_mistakes = Counter(frozenset((names[row], names[rival])) for (row, _), rival in mistakes.rivals.items())
    swaps = []
    for pair, rows in sorted(suspects.items()):
        if error_rate <= _FEW_ERRORS or n_mistakes[frozenset(pair)] != 2:
            labels = dict.fromkeys(repeats.labels[row] for row in rows)
            swaps.append(Swap(*pair, tuple(labels)))
    return swaps


def _crossed(repeats: Repeats, mistakes: Mistakes) -> _Suspects:
    """The pairs of participants whose connectomes of one repeat are each taken for the other's in a second repeat."""
    names = repeats.participants
    repeat_of = {int(row): column for (_, column), row in np.ndenumerate(repeats.aligned) if row != GAP}
    taken_for = {(names[row], repeat_of[row], column): names[rival] for (row, column), rival in mistakes.rivals.items()}
    crossings = defaultdict(set)
    for (participant, a, b), other in taken_for.items():
        if participant < other and taken_for.get((other, a, b)) == participant:
            crossings[participant, other].add(frozenset((a, b)))
    suspects = {}
    for (first, second), crossed in crossings.items():
        # The swapped repeat is the one that takes part in most crossings.
        columns = multimode(chain(*crossed))
        rows = repeats.rows[first] + repeats.rows[second]
        suspects[first, second] = [row for row in rows if repeat_of[row] in columns]
    return suspects


def _exchanged(repeats: Repeats, mistakes: Mistakes) -> _Suspects:
    """The pairs who each have a connectome that is nearest to another of the other's, whatever its repeat.

    This finds a swap between people who share only one repeat, or who were at different visits on that day.
    """
    names = repeats.participants
    nearest = mistakes.nearest
    strays = defaultdict(list)
    for row in mistakes.strays:
        strays[names[row], names[nearest[row]]].append(row)
    suspects = {}
    for (first, second), rows in strays.items():
        candidates = product(rows, strays.get((second, first), ()))
        # Two connectomes that are only each other's nearest are one likeness, which chance gives too.
        pairs = [(i, j) for i, j in candidates if nearest[i] != j and nearest[j] != i]
        likelier = [(i, j) for i, j in pairs if repeats.labels[i] == repeats.labels[j]]
        if first < second and pairs:
            suspects[first, second] = sorted(chain(*(likelier or pairs)))
    return suspects
