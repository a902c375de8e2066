"""Whose repeat each connectome is, and which repeats of different participants belong together.

Labels that name a study's visits are aligned by label, whoever missed one. Labels that are each participant's own, as
dates are, can only be aligned by their order.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations, compress

import numpy as np

from bids_clustcorr._arrays import Bools, Ints
from bids_clustcorr._wording import natural_order

GAP = -1
_NUMBER = re.compile(r"\d+")
_QUANTITY = re.compile(r"-?(0|[1-9]\d{0,4})(\.\d+)?")  # an age or a day, which `reliability` sorts by its value
_MONTH = "(0[1-9]|1[0-2])"
_DAY = r"(0[1-9]|[12]\d|3[01])"
_DATE = rf"(19|20)\d\d-?{_MONTH}-?{_DAY}"
# The numbers whose order is that of time: a count, or a date as YYYYMMDD with or without its hour.
_IN_ORDER = re.compile(rf"\d{{1,5}}|{_DATE}(\d{{4}}|\d{{6}})?")
_SHORT_DATE = re.compile(r"([a-z]+-)?\d\d?\D{1,3}\d\d?\D{1,3}\d{2,4}(\D.*)?")  # such as 1/2/20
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
        return {name: list(combinations(rows, 2)) for name, rows in self.rows.items() if len(rows) > 1}

    @property
    def not_retested(self) -> list[str]:
        """The participants who have only one connectome."""
        return [name for name in self.rows if name not in self.pairs]

    @cached_property
    def by_label(self) -> bool:
        """Whether the labels name visits: they are few, and most of them are someone else's too."""
        counts = Counter(chain(*self._label_lists))
        most = max(map(len, self._label_lists), default=0)
        if len(counts) == most:
            return True
        # People who are scanned in batches share dates, but one's second day may be another's first.
        if self._all_hold(rf"{_DATE}|\d{{8}}"):
            return False
        n_shared = sum(count for count in counts.values() if count > 1)
        return len(counts) <= 2 * most + 2 and 2 * n_shared > counts.total()

    @cached_property
    def order_is_sure(self) -> bool:
        """Whether the alignment can be trusted to put the same visit of everyone together."""
        if self.by_label:
            return True
        may_lack_years = any(self._all_hold(rf"(?<!\d){form}(?!\d)") for form in _WITHOUT_YEAR)
        if may_lack_years and not self._all_hold(_DATE):
            return False
        return all(map(_are_in_time_order, self._label_lists))

    @property
    def labels_alike(self) -> list[str]:
        """Some labels of visits that differ only in case or in leading zeros."""
        spellings = defaultdict(list)
        for label in self.aligned_labels:
            spellings[tuple(natural_order(label.casefold()))].append(label)
        return next((alike for alike in spellings.values() if len(alike) > 1), [])

    @cached_property
    def aligned_labels(self) -> list[str]:
        if self.by_label:
            return sorted(set(chain(*self._label_lists)), key=natural_order)
        return [f"repeat {number + 1}" for number in range(max(map(len, self._label_lists)))]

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
        pairs = {(a, b): has[a] & has[b] for a, b in combinations(range(len(has)), 2)}
        return {pair: have_both for pair, have_both in pairs.items() if have_both.any()}

    @property
    def main_pair(self) -> tuple[int, int]:
        """The two aligned repeats that most participants have, for pictures that have room for only two."""
        return max(self.column_pairs, key=lambda pair: int(self.column_pairs[pair].sum()))

    @property
    def main_labels(self) -> tuple[str, str]:
        first, second = self.main_pair
        return self.aligned_labels[first], self.aligned_labels[second]

    @property
    def with_main_pair(self) -> list[str]:
        """The participants who have those two."""
        return list(compress(self.pairs, self.column_pairs[self.main_pair]))

    def _all_hold(self, pattern: str) -> bool:
        return all(re.search(pattern, label) for label in chain(*self._label_lists))

    @cached_property
    def _label_lists(self) -> list[list[str]]:
        """The labels of each retested participant."""
        return [[self.labels[row] for row in self.rows[participant]] for participant in self.pairs]


def _are_in_time_order(labels: list[str]) -> bool:
    """Whether one participant's labels differ only in numbers, and those are counts or dates that sort rightly."""
    if all(map(_QUANTITY.fullmatch, labels)):
        return True
    forms = {_NUMBER.sub("#", label) for label in labels}
    if len(forms) > 1 or any(map(_SHORT_DATE.fullmatch, labels)):
        return False
    return all(map(_IN_ORDER.fullmatch, _NUMBER.findall(" ".join(labels))))
