"""Whose repeat each connectome is, and which repeats of different participants belong together.

Labels that name a study's visits are aligned by label, whoever missed one. Labels that are each participant's own, as
dates are, can only be aligned by their order.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, compress

import numpy as np

from bids_clustcorr._arrays import Bools, Ints
from bids_clustcorr._wording import natural_order

GAP = -1
_NUMBER = re.compile(r"\d+")
_QUANTITY = re.compile(r"-?(0|[1-9]\d{0,4})(\.\d+)?")  # an age or a day, which `reliability` sorts by its value
_MONTH, _DAY = "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_DATE = rf"(19|20)\d\d-?{_MONTH}-?{_DAY}"
# The numbers whose order is that of time: a count, or a date as YYYYMMDD with or without its hour.
_IN_ORDER = re.compile(rf"\d{{1,5}}|{_DATE}(\d{{4}}|\d{{6}})?")
_WITHOUT_YEAR = (_DAY + _MONTH, _MONTH + _DAY)


@dataclass(frozen=True)
class Repeats:
    """Each connectome's participant and label. A participant's connectomes are in the order of their labels."""

    participants: Sequence[str]
    labels: Sequence[str]

    @cached_property
    def rows(self) -> dict[str, list[int]]:
        """The connectomes of each participant."""
        rows: dict[str, list[int]] = {}
        for row, participant in enumerate(self.participants):
            rows.setdefault(participant, []).append(row)
        return rows

    @cached_property
    def pairs(self) -> dict[str, list[tuple[int, int]]]:
        """Every two connectomes of each participant who has two. These participants are the retested ones."""
        return {participant: list(combinations(own, 2)) for participant, own in self.rows.items() if len(own) > 1}

    @cached_property
    def by_label(self) -> bool:
        """Whether the labels name visits: they are few, and most of them are someone else's too."""
        counts = Counter(label for own in self._own_labels for label in own)
        most = max(map(len, self._own_labels), default=0)
        shared = sum(count for count in counts.values() if count > 1)
        if len(counts) == most:
            return True
        # People who are scanned in batches share dates, but one's second day may be another's first.
        are_dates = self._all_hold(rf"{_DATE}|\d{{8}}")
        return not are_dates and len(counts) <= 2 * most + 2 and 2 * shared > counts.total()

    @cached_property
    def order_is_sure(self) -> bool:
        """Whether the alignment can be trusted to put the same visit of everyone together."""
        if self.by_label:
            return True
        may_lack_years = any(self._all_hold(rf"(?<!\d){form}(?!\d)") for form in _WITHOUT_YEAR)
        return (self._all_hold(_DATE) or not may_lack_years) and all(map(_are_in_time_order, self._own_labels))

    @property
    def labels_alike(self) -> list[str]:
        """Some labels of visits that differ only in case or in leading zeros."""
        spellings = defaultdict(list)
        for label in self.aligned_labels if self.by_label else ():
            spellings[tuple(natural_order(label.casefold()))].append(label)
        return next((alike for alike in spellings.values() if len(alike) > 1), [])

    @cached_property
    def aligned_labels(self) -> list[str]:
        if self.by_label:
            return sorted({label for own in self._own_labels for label in own}, key=natural_order)
        return [f"repeat {number + 1}" for number in range(max(map(len, self._own_labels)))]

    @cached_property
    def aligned(self) -> Ints:
        """The table (n_retested, n_aligned_labels) of connectomes, with `GAP` for a repeat that someone lacks."""
        table = np.full((len(self.pairs), len(self.aligned_labels)), GAP)
        columns = {label: column for column, label in enumerate(self.aligned_labels)}
        for line, participant in zip(table, self.pairs, strict=True):
            for place, row in enumerate(self.rows[participant]):
                line[columns[self.labels[row]] if self.by_label else place] = row
        return table

    @cached_property
    def column_pairs(self) -> dict[tuple[int, int], Bools]:
        """Every two aligned repeats that anyone has, with the retested participants who have both."""
        has = self.aligned.T != GAP
        return {(a, b): both for a, b in combinations(range(len(has)), 2) if (both := has[a] & has[b]).any()}

    @property
    def main_pair(self) -> tuple[int, int]:
        """The two aligned repeats that most participants have, for pictures that have room for only two."""
        return max(self.column_pairs, key=lambda pair: int(self.column_pairs[pair].sum()))

    @property
    def main_labels(self) -> tuple[str, str]:
        return self.aligned_labels[self.main_pair[0]], self.aligned_labels[self.main_pair[1]]

    @property
    def with_main_pair(self) -> list[str]:
        """The participants who have those two."""
        return list(compress(self.pairs, self.column_pairs[self.main_pair]))

    def _all_hold(self, pattern: str) -> bool:
        return all(re.search(pattern, label) for own in self._own_labels for label in own)

    @cached_property
    def _own_labels(self) -> list[list[str]]:
        return [[self.labels[row] for row in self.rows[participant]] for participant in self.pairs]


def _are_in_time_order(labels: list[str]) -> bool:
    """Whether one participant's labels differ only in numbers, and those are counts or dates that sort rightly."""
    if all(map(_QUANTITY.fullmatch, labels)):
        return True
    numbers = [_NUMBER.findall(label) for label in labels]
    if len({_NUMBER.sub("#", label) for label in labels}) > 1:
        return False
    is_short_date = any(re.fullmatch(r"([a-z]+-)?\d\d?\D{1,3}\d\d?\D{1,3}\d{2,4}(\D.*)?", label) for label in labels)
    return not is_short_date and all(_IN_ORDER.fullmatch(number) for own in numbers for number in own)
