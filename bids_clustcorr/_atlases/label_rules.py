"""What reading a table of region names gives, and the rules that all its formats share."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from bids_clustcorr._atlases.networks import Columns, hemispheres_in, networks_in
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import WITHHOLD_PART, Cause, Finding
from bids_clustcorr._io.cells import describe_bad_cell, whole_number

BACKGROUND = r"\?+|unknown|background|unlabell?ed|unassigned|unclassified|undefined|clear label"

# A label value as it is written, its region's name, and its line. XML has no lines, and gives None.
LabelEntry = tuple[str, str, int | None]


def doubt_about_names(name: str, meaning: str, remedy: str) -> Cause:
    """A cause after which a table's names may be those of other regions. No correlation depends on it."""
    action = "The regions are called by their label values, and the table gives them no network or hemisphere."
    return Cause(name, WITHHOLD_PART, meaning, remedy, action)


@dataclass(frozen=True)
class LabelTable:
    """One reading of a table. Where a file allows several, the image decides: see `fitted`."""

    source: str
    names: dict[int, str]
    is_lookup: bool = False  # a colour table, which may serve many atlases
    serves_a_cohort: bool = False  # it names each participant's own atlas, and none need have all its labels
    columns: Columns = field(default_factory=dict)  # those besides the value and the name
    basis: str = "its first column"  # what gave the label values, for messages
    is_counted: bool = False  # the file has no label values, and its lines were counted
    lacks_header: bool = False  # so the column of names had to be guessed
    warnings: tuple[Finding, ...] = ()
    alternatives: tuple["LabelTable", ...] = ()

    @property
    def networks(self) -> dict[int, str]:
        """The network of each label value to which a column gives one."""
        return networks_in(self.columns)

    @property
    def hemispheres(self) -> dict[int, str]:
        """L or R by label value, for the regions to which a column gives one."""
        return hemispheres_in(self.columns)

    def fitting(self, values: Sequence[int]) -> list["LabelTable"]:
        """The readings that name all of an image's values, the likeliest first."""
        return [reading for reading in (self, *self.alternatives) if reading._fits(set(values))]

    def fitted(self, values: Sequence[int]) -> "LabelTable":
        """The reading that gives an image's regions their names, and whose `columns` are theirs."""
        return next(iter(self.fitting(values)), self)

    def _fits(self, values: set[int]) -> bool:
        if self.is_counted:
            return values == self.names.keys() - {0}
        return values <= self.names.keys()


def by_value(source: str, entries: Iterable[LabelEntry]) -> dict[int, str]:
    """The names by label value. A value must be a whole number, and have one name."""
    names: dict[int, str] = {}
    for cell, name, line in entries:
        value = whole_number(cell.strip())
        if value is None:
            place = f"on line {line}" if line else f"for {name[:60]!r}"
            raise DataError(f"{source}: the index {describe_bad_cell(cell, place, 'a whole number')}")
        if names.setdefault(value, name) != name:
            raise DataError(f"{source} gives the index {value} two names: {names[value]!r} and {name!r}.")
    return names


def distinct(items: Sequence[object]) -> bool:
    return len(set(items)) == len(items)


def is_background(name: str) -> bool:
    """Whether a label's name says that it is no region."""
    return bool(re.fullmatch(BACKGROUND, name, re.IGNORECASE))
