"""Label tables without a header: look-up tables, lists of names, and the XML of FSL, SPM and AFNI.

    1  Front_L  255 0 0 0             FreeSurfer, 3D Slicer, Brainnetome; a ctab may add a tissue type
    1  F.L  Front_L  255 0 0 255      MRtrix
    1  1.0 0.0 0.0  Front left        FSLeyes
    1  255 0 0  1 1 1  "Front left"   ITK-SNAP
    1  Front_L  2001                  MRIcron, with AAL's code
    1  Front left                     DSI Studio, and many more

A name may hold numbers too, so where it starts and ends is decided from all the lines together.
"""

import html
import re
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path
from xml.etree import ElementTree

from bids_clustcorr._atlases.headed_tables import NAME_COLUMNS, header_keys
from bids_clustcorr._atlases.label_rules import (
    NUMERAL,
    LabelFile,
    LabelTable,
    are_short_and_long,
    by_value,
    distinct,
    is_background,
    label_value,
    most,
    unquoted,
)
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.files import MAX_ROWS, check_limit, open_file
from bids_clustcorr._io.tables import WHITESPACE, TableRow, is_comment, is_error_cell, split_rows, whole_number
from bids_clustcorr._messages import Message

_SPACED = re.compile(r"\s*+(\S+?)(?:\s*+[:=]\s*+|\s++-\s++(?=[^\W\d]|\d+[^\W\d])|\)?(?:\s++|$))(.*)")
_SMALLEST_AAL_CODE = 1000
_ALPHAS = {"0", "255"}
_ENDS_IN_NUMBERS = re.compile(r"[,;|]\s?[-\d.]+$|(\s[-\d.]+){3}$")
_VALUE_AND_COLOUR = re.compile(r"(-?\d{1,15})(?:[\s,;]+\d[\d.]*){4}")
_BINARY_SIZES = (768, 800, 1024)  # 256 colours: bare, behind ImageJ's header, or with opacity
_LARGEST = 2**16
_NAMED_ROW = re.compile(r"^\W*\d+[ \t,;].*[^\W\d]", re.MULTILINE)
_TEXT_ROW = re.compile(r"[*#].*|index\s+red\s+green\s+blue|S(\s+\d+){4}|[\d.]+([\s,]+[\d.]+){2}|\d+(\s+\d+){3}", re.I)

# Attributes or child elements, in order of preference. A region with none of these names has its name as its text.
_VALUES = ("index", "number", "key", "grayvalue", "value", "id")
_NAMES = ("name", "fullname")
_QUOTED = r"""("[^"]*+"|'[^']*+')"""


@dataclass(frozen=True)
class _Entry:
    line: int
    value: str
    fields: list[str]  # words, unless a delimiter keeps cells apart
    spaced: str | None = None  # all that follows the value, if only spaces split it


def read_lookup_table(file: LabelFile) -> LabelTable | None:
    rows = file.table.rows
    entries = [_entry(row, file.table.delimiter) for row in rows]
    start = next((i for i, e in enumerate(entries) if e.fields and whole_number(e.value) is not None), None)
    if start is None:
        return None
    # Above the first value may stand a title, but not the first row with a spreadsheet's error in its place.
    while start and is_error_cell(entries[start - 1].value):
        start -= 1
    entries = entries[start:]
    before = leading_colour_fields([entry.fields for entry in entries])
    above = rows[start - 1].cells if start else []
    if (
        len(above) > 1
        and not before
        and whole_number(rows[start].cells[min(1, len(rows[start].cells) - 1)]) is not None
    ):
        return None  # columns of numbers under a header that does not say which is the index
    values = [label_value(file.name, entry.value, entry.line) for entry in entries]
    if before:
        names = [unquoted(" ".join(entry.fields[before:])) for entry in entries]
        return LabelTable(file.name, by_value(file.name, zip(values, names, strict=True)), is_lookup=True)
    after = trailing_colour_fields([entry.fields if entry.spaced else [] for entry in entries])
    names = [_name(entry, n) for entry, n in zip(entries, after, strict=True)]
    codes, whole = _codes(file.name, values, entries), names
    if codes:
        names = [entry.fields[0] if entry.fields else "" for entry in entries]
    elif all(after):
        names = _mrtrix_names(values, names)
    table = LabelTable(file.name, by_value(file.name, zip(values, map(unquoted, names), strict=True)), is_lookup=True)
    cut = [
        (own.split()[0], name)
        for own, name in zip(whole, names, strict=True)
        if not codes and len(own.split()) > len(name.split())
    ]
    if cut and not most(_abbreviates(short, name) for short, name in cut):
        table = replace(
            table, warnings=(Message("first_word_dropped", file=file.name, short=cut[0][0], name=cut[0][1]),)
        )
    if codes and min(codes) >= _SMALLEST_AAL_CODE:
        by_code = {code: table.names[value] for code, value in codes.items()}
        return replace(table, alternatives=(replace(table, names=by_code, basis=Message("by_third_column")),))
    return table


def _entry(row: TableRow, delimiter: str) -> _Entry:
    first, *rest = row.cells
    is_mixed = len(rest) == 1 and delimiter == "\t" and ends_in_rgba(rest[0])
    if delimiter != WHITESPACE and rest and not is_mixed and (whole_number(first) is not None or " " not in first):
        fields = [
            cell.split() if all(map(NUMERAL.fullmatch, cell.split())) and i < 3 else [] for i, cell in enumerate(rest)
        ]
        return _Entry(
            row.line,
            first,
            [f for cell, words in zip(rest, fields, strict=True) for f in (words if len(words) > 2 else [cell])],
        )
    text = row.text.strip().rstrip(delimiter) if rest or delimiter == WHITESPACE else first
    match = _SPACED.match(text)
    value, spaced = (unquoted(match[1]), without_remark(match[2])) if match else (first, "")
    return _Entry(row.line, value, re.findall(r'"(?:[^"]|"")*+"(?!\S)|\S+', spaced), spaced)


def _name(entry: _Entry, n_after: int) -> str:
    if entry.spaced is None:
        return entry.fields[0]
    return entry.spaced.rsplit(None, n_after)[0] if n_after else entry.spaced


def _codes(source: str, values: list[int], entries: list[_Entry]) -> dict[int, int]:
    """MRIcron's third column, with each code's value; nothing if the numbers are part of the names, as in `Area 17`."""
    rows = [(value, entry.fields) for value, entry in zip(values, entries, strict=True) if value]
    coded = [(v, fields) for v, fields in rows if len(fields) == 2 and re.fullmatch(r"\d{1,9}", fields[1])]
    codes = {int(fields[1]): value for value, fields in coded}
    if any(len(fields) != 1 for _, fields in rows if len(fields) != 2) or len(codes) != sum(
        len(f) == 2 for _, f in rows
    ):
        return {}
    if not most(len(fields) == 2 for _, fields in rows) or not distinct([fields[0] for _, fields in rows]):
        return {}
    repeat_the_value = all(code == value for code, value in codes.items()) and most("_" in f[0] for _, f in rows)
    return codes if source.lower().endswith(".nii.txt") or min(codes) >= _SMALLEST_AAL_CODE or repeat_the_value else {}


def _abbreviates(short: str, name: str) -> bool:
    """Whether a short name is like MRtrix's own, as L.FG for ctx-lh-fusiform, or all its letters
    are in the long one.
    """
    return short.startswith(("L.", "R.")) or set(re.sub("[^a-z0-9]", "", short.lower())) <= set(name.lower())


def _mrtrix_names(values: list[int], names: list[str]) -> list[str]:
    """The names in MRtrix's table, without abbreviations. It lists a value twice where FreeSurfer renamed it."""
    first: dict[int, str] = {}
    for value, name in zip(values, names, strict=True):
        first.setdefault(value, name)
    names = [first[v] if name.startswith(first[v] + "-") else name for v, name in zip(values, names, strict=True)]
    if are_short_and_long([name for value, name in first.items() if value]):
        return [name.split()[-1] for name in names]
    return names


def leading_colour_fields(rows: list[list[str]]) -> int:
    """The same for every row. What follows is the name, even if that starts with a number."""
    rows = [row for row in rows if len(row) > 1]
    counts = [_numerals(row[:-1]) for row in rows]
    if not most(count >= 3 for count in counts):
        return 0
    rows = [row for row, count in zip(rows, counts, strict=True) if count >= 3]
    count = min(count for count in counts if count >= 3)

    def are_fractions(start: int, stop: int) -> bool:
        return all(0 <= float(field.replace(",", ".")) <= 1 for row in rows for field in row[start:stop])

    if count >= 6 and are_fractions(3, 6):  # ITK-SNAP's opacity and two switches
        return 6
    if are_fractions(0, 3):
        return 4 if count >= 4 and are_fractions(3, 4) else 3
    # With nothing but numbers, the first is the name: `1  17  255 0 0 0`.
    return 0 if all(NUMERAL.fullmatch(row[-1]) for row in rows) else count


def trailing_colour_fields(rows: list[list[str]]) -> list[int]:
    """How many of each row's last fields are a colour. Some rows have none."""
    counts = [_numerals(row[:0:-1]) for row in rows]
    coloured = [row for row, count in zip(rows, counts, strict=True) if count >= 3]

    def tell_apart(width: int) -> bool:
        return distinct([tuple(row[:-width]) for row in coloured])

    def is_alpha(column: int) -> bool:
        return {row[column] for row in coloured} <= _ALPHAS

    present = [count for count in counts if count >= 3]
    if present and min(present) >= 5 and len({row[-2] for row in coloured}) == 1 and is_alpha(-2) and tell_apart(5):
        width = 5  # a tissue type follows the colour
    elif most(count == 3 for count in present) or not (tell_apart(4) or is_alpha(-1) or not tell_apart(3)):
        width = 3
    else:
        width = 4
    is_hex = [len(row) > 1 and bool(re.fullmatch("#[0-9a-fA-F]{6}", row[-1])) for row in rows]
    return [min(count, width) if count >= 3 else int(ends) for count, ends in zip(counts, is_hex, strict=True)]


def ends_in_rgba(text: str) -> bool:
    words = text.rsplit(None, 4)
    return len(words) == 5 and all(map(str.isdecimal, words[1:]))


def without_remark(text: str) -> str:
    """A line without the comment after its colour."""
    before, mark, _ = text.partition("#")
    return before.rstrip() if mark and ends_in_rgba(before) else text


def _numerals(fields: list[str]) -> int:
    return sum(1 for _ in takewhile(NUMERAL.fullmatch, fields))


def read_names_first(file: LabelFile) -> LabelTable | None:
    delimiter = file.table.delimiter
    if delimiter == WHITESPACE:
        return _spaced(file)
    rows = file.table.rows
    rows = rows[next((i for i, row in enumerate(rows) if len(row.cells) > 1), 0) :]  # below a title
    width = len(rows[0].cells)
    if width not in (2, 3, 4) or any(len(row.cells) != width for row in rows):
        return None
    # A name may start with a #.
    hashed = list(split_rows((line for line in file.lines if line[1][0] == "#"), delimiter))
    hashed = [row for row in hashed if len(row.cells) == width and whole_number(row.cells[-1]) is not None]
    columns = list(zip(*(row.cells for row in rows), strict=True))
    # With a second column of numbers, nothing says which holds the values.
    numeric = [j for j, column in enumerate(columns) if all(whole_number(cell) is not None for cell in column)]
    if numeric != [width - 1] and (numeric or not most(whole_number(cell) is not None for cell in columns[-1])):
        return None
    if whole_number(columns[-1][0]) is None or most(whole_number(cell) is not None for cell in columns[0]):
        return None
    name = max(range(width - 1), key=lambda j: (len(set(columns[j])), sum(map(len, columns[j]))))
    entries = ((label_value(file.name, row.cells[-1], row.line), row.cells[name]) for row in rows)
    table = LabelTable(file.name, by_value(file.name, entries), basis=Message("by_last_column"))
    spare = {label_value(file.name, row.cells[-1], row.line): row.cells[name] for row in hashed}
    return replace(table, alternatives=(replace(table, names=spare | table.names),)) if spare else table


def _spaced(file: LabelFile) -> LabelTable | None:
    """A table of names and then numbers. In a mere list of names, such as `Area 1`, one or the other repeats."""
    pairs = [row.text.rsplit(None, 1) for row in file.table.rows]
    if any(
        len(pair) != 2 or whole_number(pair[1]) is None or whole_number(pair[0].split()[0]) is not None
        for pair in pairs
    ):
        return None
    if most(NUMERAL.fullmatch(name.split()[-1]) for name, _ in pairs):
        return None
    names = [unquoted(name.strip()) for name, _ in pairs]
    values = [label_value(file.name, value, name) for name, value in pairs]
    if not (distinct(names) and distinct(values)):
        return None
    names = [name.split()[1] for name in names] if are_short_and_long(names) else names
    return LabelTable(file.name, dict(zip(values, names, strict=True)), basis=Message("by_last_number"))


def read_name_list(file: LabelFile) -> LabelTable | None:
    lines = [line for _, line in file.lines]
    names = [unquoted(line) for line in lines if not is_comment(line)]
    if not names or not _are_names(names):
        return None
    table = _counted(file.name, names)
    with_hashes = [unquoted(line) for line in lines if not is_comment(line) or re.match(r"#[^\s#]", line)]
    if len(with_hashes) == len(names):
        return table
    warning = Message("hash_lines_counted", file=file.name)
    return replace(table, alternatives=(replace(_counted(file.name, with_hashes), warnings=(warning,)),))


def _are_names(lines: list[str]) -> bool:
    """Whether there is no header, no second column and no column of numbers, any of which may say something else."""
    if any(key.removesuffix("s") in ("index", *NAME_COLUMNS) for key in _heading_keys(lines[0])):
        return False
    if lines[0].startswith(("{", "[")) and lines[-1].endswith(("}", "]")) and any('"' in line for line in lines):
        return False
    if any("\t" in line for line in lines) or most(_ENDS_IN_NUMBERS.search(line[-100:]) for line in lines):
        return False
    return not most(NUMERAL.fullmatch(re.split(r"[\s,;|:=]", line, maxsplit=1)[0]) for line in lines)


def _heading_keys(line: str) -> list[str]:
    return header_keys([cell for cell in re.split("[,;|]", line)[:100] if not re.search(r"\d", cell)])


def _counted(source: str, names: list[str]) -> LabelTable:
    first = 0 if is_background(names[0]) else 1
    return LabelTable(source, dict(enumerate(names, first)), basis=Message("by_line_order"), is_counted=True)


def read_workbench_list(file: LabelFile) -> LabelTable | None:
    following = [bool(_VALUE_AND_COLOUR.fullmatch(text)) for _, text in file.lines[1:]]
    pairs = zip(file.lines, [*following, False], strict=False)
    lines = [line for line, is_name in pairs if is_name or not is_comment(line[1])]
    matches = [_VALUE_AND_COLOUR.fullmatch(text) for _, text in lines]
    if not any(matches[1:3]) or (matches[0] and matches[1]) or most(matches[1:][1::2]) == most(matches[1:][::2]):
        return None
    start = 0 if matches[1] else 1  # below a title
    entries = []
    for i in range(start, len(lines), 2):
        match = matches[i + 1] if i + 1 < len(lines) else None
        if match is None:
            raise DataError("workbench_list_broken", file=file.name, line=lines[i][0])
        entries.append((int(match[1]), unquoted(lines[i][1])))
    return LabelTable(file.name, by_value(file.name, entries), is_lookup=True)


def refuse_palette(file: LabelFile) -> LabelTable | None:
    if _is_palette(file.name, file.text.content.encode()):
        raise DataError("table_is_palette", file=file.name)
    return None


def is_palette(path: Path) -> bool:
    try:
        with open_file(path) as file:
            return _is_palette(path.name, file.read(_LARGEST))
    except DataError:  # reading it as a table will say what is wrong
        return False


def _is_palette(name: str, data: bytes) -> bool:
    if not name.lower().endswith(".lut") or len(data) >= _LARGEST:
        return False
    text = data.decode("utf-8", "replace").lstrip("\ufeff")
    if len(data) in _BINARY_SIZES and (re.search(r"[\0-\x08\x0e-\x19]", text) or not _NAMED_ROW.search(text)):
        return True
    return all(_TEXT_ROW.fullmatch(line.strip()) for line in text.splitlines() if line.strip())


def read_atlas_xml(file: LabelFile) -> LabelTable | None:
    if not file.markup:
        return None
    if "<!ENTITY" in file.markup:
        raise DataError("xml_entities", file=file.name)
    try:
        root = ElementTree.fromstring(file.markup)
    except (ElementTree.ParseError, ValueError) as error:
        raise DataError("xml_invalid", file=file.name, detail=error) from error
    regions = [e for e in root.iter() if _tag(e) == "label"] or [e for e in root.iter() if _tag(e) == "structure"]
    if not regions:
        raise DataError("xml_without_labels", file=file.name)
    names = by_value(file.name, (_xml_entry(file.name, region) for region in regions))
    # FSL numbers the volumes of a probabilistic atlas from 0, and the regions of its label image from 1.
    is_probabilistic = root.findtext("{*}header/{*}type", "").strip().lower().startswith(("probab", "stat"))
    offset = is_probabilistic and (0 in names or "index" in regions[0].attrib)
    return LabelTable(file.name, {value + offset: name for value, name in names.items()})


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _xml_entry(source: str, region: ElementTree.Element) -> tuple[int, str]:
    fields = {key.lower(): text for key, text in region.items()} | {_tag(e): e.text for e in region if e.text}
    name = next((fields[key] for key in _NAMES if key in fields), region.text or "")
    value = next((fields[key] for key in _VALUES if key in fields), "")
    return label_value(source, value, name.strip()), name


def read_afni_table(file: LabelFile) -> LabelTable | None:
    if re.match("<VALUE_LABEL_DTABLE", file.markup):
        body = file.markup.partition(">")[2].partition("</VALUE_LABEL_DTABLE")[0]
        words = (match[0] for match in re.finditer(rf"{_QUOTED}|\S+", body))
        pairs = list(islice(zip(words, words, strict=False), MAX_ROWS + 1))
    elif re.match("<atlas_point", file.markup, re.IGNORECASE):
        points = [dict(re.findall(rf"\b(\w++)\s*+=\s*+{_QUOTED}", p)) for p in file.markup.split("<ATLAS_POINT")[1:]]
        pairs = [(point.get("VAL", ""), point.get("STRUCT", "")) for point in points]
    else:
        return None
    check_limit(file.name, len(pairs), MAX_ROWS, "rows")
    entries = ((label_value(file.name, _text(value), _text(name)), _text(name)) for value, name in pairs)
    return LabelTable(file.name, by_value(file.name, entries), is_lookup=True)


def _text(word: str) -> str:
    return re.sub(r"&#?\w{1,8};", lambda match: html.unescape(match[0]), word[1:-1] if word[:1] in "\"'" else word)
