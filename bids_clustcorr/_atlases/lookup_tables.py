"""Look-up tables: no header, and on each line a label value, a name and perhaps a colour.

    1  Front_L  255 0 0 0             FreeSurfer, 3D Slicer, Brainnetome; a ctab may add a tissue type
    1  F.L  Front_L  255 0 0 255      MRtrix
    1  1.0 0.0 0.0  Front left        FSLeyes
    1  255 0 0  1 1 1  "Front left"   ITK-SNAP
    1  Front_L  2001                  MRIcron, with AAL's code
    1  Front left                     DSI Studio, and many more

A name may hold numbers too, so where it starts and ends is decided from all the lines together.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from bids_clustcorr._atlases.label_rules import LabelTable, by_value, distinct, doubt_about_names
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cells import NUMERAL, is_error_cell, is_whole, unquoted, whole_number
from bids_clustcorr._io.files import open_file
from bids_clustcorr._io.rows import WHITESPACE, Row, Table, most

FIRST_WORD_DROPPED = doubt_about_names(
    "first_word_dropped",
    "A look-up table has two words for each region, and the first may be an abbreviation or a part of the name.",
    "Join the two words with an underscore, or remove the abbreviations.",
)

# A value, then a space, a colon, an equals sign, a dash or a bracket, and then the rest.
_VALUE_AND_REST = re.compile(r"\s*+(\S+?)(?:\s*+[:=]\s*+|\s++-\s++(?=[^\W\d]|\d+[^\W\d])|\)?(?:\s++|$))(.*)")
_WORD = re.compile(r'"(?:[^"]|"")*+"(?!\S)|\S+')
_SMALLEST_AAL_CODE = 1000

_PALETTE_SIZES = (768, 800, 1024)  # 256 colours as bytes: bare, behind ImageJ's header, or with opacity
_LARGEST_PALETTE = 2**16
_NAMED_LINE = re.compile(r"^\W*\d+[ \t,;].*[^\W\d]", re.MULTILINE)
_PALETTE_LINE = re.compile(
    r"(?i)|[*#].*|index\s+red\s+green\s+blue|S(\s+\d+){4}|[\d.]+([\s,]+[\d.]+){2}|\d+(\s+\d+){3}"
)


@dataclass(frozen=True)
class _Entry:
    line: int
    value: str
    fields: list[str]  # all that follows the value: words, unless a delimiter keeps cells apart
    spaced: str = ""  # the same as it is written, if only spaces split it


def read_lookup_table(table: Table) -> list[LabelTable]:
    entries = _entries(table)
    if not entries:
        return []

    def reading(names: Iterable[str]) -> LabelTable:
        named = [(entry.value, unquoted(name), entry.line) for entry, name in zip(entries, names, strict=True)]
        return LabelTable(table.source, by_value(table.source, named), is_lookup=True)

    n_before = _count_leading_colour(entries)
    if n_before:
        return [reading(" ".join(entry.fields[n_before:]) for entry in entries)]

    values_by_code = _mricron_codes(table.source, entries)
    if values_by_code:
        by_index = reading("".join(entry.fields[:1]) for entry in entries)
        if min(values_by_code) < _SMALLEST_AAL_CODE:
            return [by_index]
        by_code = {code: by_index.names[value] for code, value in values_by_code.items()}
        return [by_index, replace(by_index, names=by_code, basis="its third column")]

    n_after = _count_trailing_colours(entries)
    names = list(map(_name, entries, n_after))
    if not all(n_after):
        return [reading(names)]
    return [_without_abbreviations(reading(_first_spellings(entries, names)))]


def _entries(table: Table) -> list[_Entry]:
    """The rows below any title. None at all if they are columns of numbers under a header that says no more."""
    rows = list(table.rows())
    entries = [_entry(row, table.delimiter) for row in rows]
    start = next((i for i, entry in enumerate(entries) if entry.fields and is_whole(entry.value)), None)
    if start is None:
        return []
    while start and is_error_cell(entries[start - 1].value):  # that is a spoilt row, and no title
        start -= 1
    has_header = start > 0 and len(rows[start - 1].cells) > 1
    if has_header and is_whole(rows[start].cell(1)) and not _count_leading_colour(entries[start:]):
        return []
    return entries[start:]


def _entry(row: Row, delimiter: str) -> _Entry:
    value, *cells = row.cells
    only_value_is_apart = delimiter == "\t" and len(cells) == 1 and _ends_in_rgba(cells[0])
    value_is_apart = is_whole(value) or " " not in value
    if delimiter != WHITESPACE and cells and value_is_apart and not only_value_is_apart:
        fields = []
        for cell in cells:
            words = cell.split()
            is_colour = len(words) > 2 and _count_numerals(words) == len(words)
            fields += words if is_colour else [cell]
        return _Entry(row.line, value, fields)

    match = _VALUE_AND_REST.match(row.text.strip().rstrip(delimiter) if cells else value)
    if not match:
        return _Entry(row.line, value, [])
    rest = match[2]
    before_remark = rest.partition("#")[0].rstrip()
    if _ends_in_rgba(before_remark):
        rest = before_remark
    return _Entry(row.line, unquoted(match[1]), _WORD.findall(rest), rest)


def _ends_in_rgba(text: str) -> bool:
    words = text.rsplit(None, 4)
    return len(words) == 5 and all(map(str.isdecimal, words[1:]))


def _count_numerals(fields: list[str]) -> int:
    """How many there are before the first other field."""
    return len(list(takewhile(NUMERAL.fullmatch, fields)))


def _count_final_numerals(fields: list[str]) -> int:
    """How many end a row. The first field is not counted, since it belongs to the name even if it is a number."""
    return _count_numerals(fields[1:][::-1])


def _count_leading_colour(entries: list[_Entry]) -> int:
    """How many fields of every row come before the name, which may itself start with a number."""
    rows = [entry.fields for entry in entries if len(entry.fields) > 1]
    coloured = [row for row in rows if _count_numerals(row[:-1]) >= 3]
    if 2 * len(coloured) <= len(rows):
        return 0
    count = min(_count_numerals(row[:-1]) for row in coloured)
    are_fractions = [all(0 <= float(row[j].replace(",", ".")) <= 1 for row in coloured) for j in range(min(count, 6))]
    if count >= 6 and all(are_fractions[3:]):  # ITK-SNAP's opacity and two switches
        return 6
    if all(are_fractions[:3]):  # FSLeyes, which may add an opacity
        return sum(are_fractions[:4])
    if all(NUMERAL.fullmatch(row[-1]) for row in coloured):  # the first number is the name: `1  17  255 0 0 0`
        return 0
    return count


def _count_trailing_colours(entries: list[_Entry]) -> list[int]:
    """How many of each row's last words are a colour. Some rows have none."""
    rows = [entry.fields if entry.spaced else [] for entry in entries]
    width = _colour_width([row for row in rows if _count_final_numerals(row) >= 3])
    counts = []
    for row in rows:
        n_numerals = _count_final_numerals(row)
        if n_numerals >= 3:
            counts.append(min(n_numerals, width))
        elif len(row) > 1 and re.fullmatch("#[0-9a-fA-F]{6}", row[-1]):
            counts.append(1)
        else:
            counts.append(0)
    return counts


def _colour_width(rows: list[list[str]]) -> int:
    """3 for RGB, 4 with an opacity, and 5 with a tissue type too. A further number ends the name, as in `Area 1`."""

    def leaves_distinct_names(width: int) -> bool:
        return distinct([tuple(row[:-width]) for row in rows])

    counts = [_count_final_numerals(row) for row in rows]
    if min(counts, default=0) >= 5 and {row[-2] for row in rows} in ({"0"}, {"255"}) and leaves_distinct_names(5):
        return 5
    if most(count == 3 for count in counts):
        return 3
    ends_in_opacity = {row[-1] for row in rows} <= {"0", "255"}
    if ends_in_opacity or leaves_distinct_names(4) or not leaves_distinct_names(3):
        return 4
    return 3


def _name(entry: _Entry, n_after: int) -> str:
    if entry.spaced:
        return entry.spaced.rsplit(None, n_after)[0]
    return "".join(entry.fields[:1])


def _mricron_codes(source: str, entries: list[_Entry]) -> dict[int, int]:
    """The label value of each code in a third column. Nothing if the numbers end the names, as in `Area 17`."""
    values = {}
    names = []
    for entry in entries:
        value = whole_number(entry.value)
        if not value:
            continue
        if not entry.fields or not re.fullmatch(r"\d{0,9}", " ".join(entry.fields[1:])):
            return {}
        names.append(entry.fields[0])
        if entry.fields[1:]:
            if int(entry.fields[1]) in values:
                return {}
            values[int(entry.fields[1])] = value
    if 2 * len(values) <= len(names) or not distinct(names):
        return {}
    repeat_the_value = list(values) == list(values.values()) and most("_" in name for name in names)
    if repeat_the_value or source.lower().endswith(".nii.txt") or min(values) >= _SMALLEST_AAL_CODE:
        return values
    return {}


def _first_spellings(entries: list[_Entry], names: list[str]) -> list[str]:
    """MRtrix lists a value twice where FreeSurfer renamed it, as Thalamus and Thalamus-Proper."""
    first: dict[str, str] = {}
    spellings = []
    for entry, name in zip(entries, names, strict=True):
        earlier = first.setdefault(entry.value, name)
        spellings.append(earlier if name.startswith(f"{earlier}-") else name)
    return spellings


def _without_abbreviations(table: LabelTable) -> LabelTable:
    """MRtrix gives each region a short name before its long one."""
    regions = [name for value, name in table.names.items() if value]
    if not are_short_and_long(regions):
        return table
    table = replace(table, names={value: (name.split() or [""])[-1] for value, name in table.names.items()})
    if most(_abbreviates(*name.split()) for name in regions):
        return table
    fact = f"{table.source} has two words for a region, as in {regions[0]!r}. The first may be an abbreviation."
    return replace(table, warnings=(FIRST_WORD_DROPPED.found(fact),))


def _abbreviates(short: str, long: str) -> bool:
    """Whether a short name is like MRtrix's own, as L.FG for ctx-lh-fusiform, or has only letters of the long one."""
    return short.startswith(("L.", "R.")) or set(re.findall("[a-z0-9]", short.lower())) <= set(long.lower())


def are_short_and_long(names: Sequence[str]) -> bool:
    """Whether each is an abbreviation and then a name, like `L.CU  ctx-lh-cuneus`, and not one name of two words."""
    pairs = [name.split() for name in names]
    if len(pairs) < 2 or set(map(len, pairs)) != {2} or not all(map(distinct, zip(*pairs, strict=True))):
        return False
    if most(re.search(r"\s\s|\t", name) for name in names):  # they stand in columns
        return True
    return most(
        len(short) < len(long) and re.search("[-_]", long) and not re.fullmatch("[A-Z]?[a-z]+", short)
        for short, long in pairs
    )


def is_palette(path: Path) -> bool:
    """Whether a file is a .lut that holds only colours, as bytes or as text."""
    if path.suffix.lower() != ".lut":
        return False
    try:
        with open_file(path) as file:
            data = file.read(_LARGEST_PALETTE)
    except DataError:  # reading it as a table will say what is wrong
        return False
    text = data.decode("utf-8-sig", "replace")
    if len(data) in _PALETTE_SIZES and (re.search(r"[\0-\x08\x0e-\x19]", text) or not _NAMED_LINE.search(text)):
        return True
    return all(_PALETTE_LINE.fullmatch(line.strip()) for line in text.splitlines())
