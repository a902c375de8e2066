"""What every format of label table shares: its input, its result, and how networks and hemispheres are told."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from unicodedata import normalize

from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import MAX_ROWS, Text, check_limit
from bids_clustcorr._io.tables import (
    Line,
    Table,
    is_empty,
    is_error_cell,
    number,
    split_table,
    whole_number,
    why_no_number,
)
from bids_clustcorr._messages import Message

NUMERAL = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
BACKGROUND = r"\?+|unknown|background|unlabell?ed|unassigned|unclassified|undefined|clear label"

_FIRST_COLUMN = Message("by_first_column")
_BEFORE_MARKUP = re.compile(r"(?:\s*+#[^\r\n]*+)*+\s*+(?=<(?:\?xml|!|[A-Za-z_]\w*+(?:\s++[\w:]++\s*+=|\s*+>\s*+<)))")
Columns = Mapping[str, Mapping[int, str]]

# Headers in order of preference, in lower case and without punctuation.
_NETWORK_HEADINGS = (
    "network",
    "network(name|label)",
    "networks|net|rsn|community|(functional)?system|functionalnetwork",
    r"(community|network)?yeo\d*(networks?)?(name|label)?",
    r"\d+networks?|network(name|label)?\d+(networks?)?(name|label)?",
    "network(id|index|number)",
)
_HEMISPHERE_HEADINGS = ("hemisphere|hemi", "hemi(sphere)?(name|label)|hem|side|laterality|lr|leftright")
_SIDE = re.compile(r"(?:ciftistructure)?(?:cortex)?(?:(l|lh|left)|r|rh|right)(?:hemi|hemisphere)?")
_YEO = "(?:Vis|VisCent|VisPeri|SomMot|DorsAttn|SalVentAttn|Limbic|Cont|Default|TempPar)[ABC]?"
_GORDON = (
    "Default|SMhand|SMmouth|Visual|FrontoParietal|Auditory|CinguloParietal|MedialParietal|RetrosplenialTemporal|"
    "ParietoOccip|CinguloOperc|VentralAttn|Salience|DorsalAttn"
)
_NETWORKS = (
    r"(?:.*[\W_])?\d+[Nn]etworks_[LR]H_([A-Za-z]+)(?:_.*)?",  # Schaefer, Kong and Yan: 7Networks_LH_Vis_1
    rf"[LR]H_({_YEO})_.*",  # XCP-D's 4S: LH_Vis_1
    rf"(?:\d+_)?[LR]_({_GORDON})(?:_\d+)?",  # Gordon: L_Default_1
    r"([A-Z][A-Za-z-]+[12]?)-\d+_(?:L|R|LR)-[A-Za-z]+",  # Cole-Anticevic: Visual1-04_L-Ctx
)

# The surest first. In lower case, a lone letter after a hyphen may stand for lateral or rostral.
_SIDES = (
    r"(?<![A-Za-z])((?i:left|right))(?![a-z])",
    r"(?<![A-Za-z0-9])(lh|rh)(?![A-Za-z0-9])",
    r"(?:^|[Nn]etworks_)([LR])H[-_](?![LR]$)|_([LR])H$",
    r"^(?:\d+_)?([LR])[\W_]|[\W_]([LR])\)?(?:(?:_\d+)*|-[A-Z][a-z]+)$|^([lr])_|_([lr])$",
)


@dataclass(frozen=True)
class LabelTable:
    """One reading of a table. Where a file allows several, the image decides: see `fitted`."""

    source: str | Finding
    names: dict[int, str]
    is_lookup: bool = False  # a colour table, which may serve many atlases
    serves_a_cohort: bool = False  # it names each participant's own atlas, and none need have all its labels
    guessed_encoding: bool = False
    columns: Mapping[str, Mapping[int, str]] = field(default_factory=dict)  # the others, by header and label value
    basis: Finding = _FIRST_COLUMN  # what gave the label values, for messages
    is_counted: bool = False  # the file has no label values, and its lines were counted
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
        wanted = set(values)
        return [
            table
            for table in (self, *self.alternatives)
            if (wanted == table.names.keys() - {0} if table.is_counted else wanted <= table.names.keys())
        ]

    def fitted(self, values: Sequence[int]) -> "LabelTable":
        """The reading that gives an image's regions their names, and whose `columns` are theirs."""
        return next(iter(self.fitting(values)), self)


@dataclass(frozen=True)
class LabelFile:
    """A file, split only as far as a format asks."""

    text: Text

    @property
    def name(self) -> str:
        return self.text.source

    @cached_property
    def markup(self) -> str:
        """The text from its first tag on, if it is XML or the like; else nothing."""
        whole = self.text.content
        start = _BEFORE_MARKUP.match(whole)
        if not start:
            return ""
        check_limit(self.name, whole.count("<") + whole.count("="), self.text.limit.cells, "tags and attributes")
        return whole[start.end() :]

    @cached_property
    def lines(self) -> list[Line]:
        """Those that hold more than a spreadsheet's padding, without it."""
        trimmed = ((number, line.strip().rstrip(",;\t")) for number, line in self.text.lines())
        lines = list(islice((line for line in trimmed if line[1]), MAX_ROWS + 1))
        check_limit(self.name, len(lines), MAX_ROWS, "rows")
        return lines

    @cached_property
    def table(self) -> Table:
        return split_table(self.text)


def label_value(source: str, cell: str, place: int | str) -> int:
    """A cell's label value. `place` is the cell's line, or else the name of its region."""
    value = whole_number(cell.strip())
    if value is None:
        where = Message("at_line", line=place) if isinstance(place, int) else Message("of_name", name=place[:60])
        raise DataError("index_invalid", file=source, where=where, cell=cell[:60], what=why_no_number(cell, whole=True))
    return value


def by_value(source: str, entries: Iterable[tuple[int, str]]) -> dict[int, str]:
    names: dict[int, str] = {}
    for value, name in entries:
        if names.setdefault(value, name) != name:
            raise DataError("index_named_twice", file=source, value=value, first=names[value], second=name)
    return names


def unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if re.fullmatch(r'"(?:[^"]|"")*+"', name) else name


def most(truths: Iterable[object]) -> bool:
    """Whether more than half are true."""
    return sum(1 if truth else -1 for truth in truths) > 0


def distinct(items: Sequence[object]) -> bool:
    return len(set(items)) == len(items)


def are_short_and_long(names: Sequence[str]) -> bool:
    """Whether each is an abbreviation and then a name, like `L.CU  ctx-lh-cuneus`, and not one name of two words."""
    pairs = [name.split() for name in names]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        return False
    if not (distinct([short for short, _ in pairs]) and distinct([long for _, long in pairs])):
        return False
    aligned = most(re.search(r"\s\s|\t", name) for name in names)
    return aligned or most(
        len(short) < len(long) and re.search("[-_]", long) and not re.fullmatch("[A-Z]?[a-z]+", short)
        for short, long in pairs
    )


def networks_in(columns: Columns) -> dict[int, str]:
    """Each label value's network, from the likeliest column that names them, or else from one that numbers them."""
    candidates = [cells for cells in _under(columns, _NETWORK_HEADINGS) if cells]
    named = (cells for cells in candidates if any(number(cell) is None for cell in cells.values()))
    networks = next(named, candidates[0] if candidates else {})
    first: dict[str, str] = {}  # `Default` and `default` are one network, as it is first spelled
    return {value: first.setdefault(normalize("NFKC", name).casefold(), name) for value, name in networks.items()}


def hemispheres_in(columns: Columns) -> dict[int, str]:
    """L or R. A region in both or neither has no entry. Nor has one whose side is a number, which may be either."""
    for cells in _under(columns, _HEMISPHERE_HEADINGS):
        matches = {value: _SIDE.fullmatch(_plain(cell)) for value, cell in cells.items()}
        if sides := {value: "L" if match[1] else "R" for value, match in matches.items() if match}:
            return sides
    return {}


def _under(columns: Columns, headings: tuple[str, ...]) -> Iterator[dict[int, str]]:
    for pattern in headings:
        for heading, cells in columns.items():
            if re.fullmatch(pattern, _plain(heading)):
                yield {
                    value: " ".join(cell.split()) for value, cell in cells.items() if value and _says_something(cell)
                }


def _says_something(cell: str) -> bool:
    """Whether a cell gives a network or a side. Gordon's atlas has a network that is called None."""
    return cell.lower() == "none" or not (is_empty(cell) or is_error_cell(cell))


def is_background(name: str) -> bool:
    """Whether a label's name says that it is no region."""
    return bool(re.fullmatch(BACKGROUND, name, re.IGNORECASE))


def _plain(text: str) -> str:
    return re.sub("[^a-z0-9]", "", text.lower())


def network_and_hemisphere(name: str) -> tuple[str | None, str | None]:
    """The network, and "L" or "R". Each is None where the name does not tell."""
    network = next((match[1] for scheme in _NETWORKS if (match := re.fullmatch(scheme, name))), None)
    for scheme in _SIDES:
        if sides := {"".join(match.groups(""))[0].upper() for match in re.finditer(scheme, name)}:
            return network, sides.pop() if len(sides) == 1 else None
    return network, None
