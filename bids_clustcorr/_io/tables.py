"""The one reader for the tables that users bring, however they were saved."""

import csv
import math
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from itertools import chain, islice
from pathlib import Path

from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import MAX_COLUMNS, MAX_ROWS, Text, check_limit, open_text
from bids_clustcorr._messages import Message

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2**20
_DECLARATION = re.compile(r'"?sep=([^"])"?\s*')
_TITLE_ROWS = 100
WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_LINES_IN_A_CELL = 30
_QUOTED_WORD_IN_A_CELL = re.compile(r'(?:^|\t)"[^"\t]*" *[^\s"]')
_QUOTED = re.compile(r'(?<![^\s;,|])"(?:[^"\t]|"")*+"(?![^\s;,|])')
Line = tuple[int, str]
_EMPTY = frozenset(("", "-", "n/a", "na", "nan", "null", "none", "<na>"))

_LARGEST_EXACT = 2**53
_SHOUTED = r"#[¡¿]?[A-ZÀ-ÞĀ-ſΆ-ΫЁА-Я][A-ZÀ-ÞĀ-ſΆ-ΫЁА-Я0/_.]{1,24}[!?]"  # REF!, #¡VALOR!, #ИМЯ?
_NOT_AVAILABLE = r"#(?:N/[ABD]|NV|I/T|Н/Д|Δ/Υ|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|GETTING_DATA)"  # noqa: RUF001

# LibreOffice numbers some of its errors, and a column that is too narrow is copied as ####.
_CELL = re.compile(rf"{_SHOUTED}|{_NOT_AVAILABLE}|(?:Err|Fehler) ?:5\d\d|#{{3,}}")
_REMARK = "#(?:TODO|FIXME|NOTE|IMPORTANT|WARNING|ATTENTION|ACHTUNG)"
_ROW = re.compile(
    rf"#N/A|#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|(?:{_SHOUTED}|{_NOT_AVAILABLE})(?:[\t;,|]| +[-#\d])"
    rf"|#{{3,}}[\t;,|]+[-\d]|{_NOT_AVAILABLE}$|(?!{_REMARK}){_SHOUTED}$"
)


@dataclass(frozen=True, slots=True)
class TableRow:
    line: int
    cells: list[str]  # stripped, and without empty ones at the end
    width: int = 0  # the number of cells as written
    text: str = ""


@dataclass(frozen=True)
class Table:
    """A file's rows, less comments and empty ones. Titles and headers are the caller's to recognise."""

    rows: list[TableRow]
    delimiter: str
    guessed_encoding: bool


@dataclass(frozen=True)
class Entry:
    line: int
    cells: dict[str, str]  # by the names that were asked for; a cell that is empty is absent


@dataclass(frozen=True)
class NamedColumns:
    entries: list[Entry]
    columns: list[str]  # those that were asked for and are there
    other_columns: list[str]  # as they are written
    warnings: list[Finding]


def split_table(text: Text, with_comments: bool = False) -> Table:
    """A text's rows. `with_comments` takes the lines that start with # for rows too."""
    delimiter, rows = scan_table(text, with_comments)
    return Table(list(rows), delimiter, text.encoding == "cp1252")


def find_delimiter(sample: list[Line]) -> str:
    """The first that splits most rows. Commas come late, since names and decimals hold them too."""
    sample = [(i, _QUOTED.sub('"text"', line)) for i, line in sample]  # a mark in quotes splits nothing
    for delimiter in DELIMITERS:
        widths = Counter(len(row.cells) > 1 for row in split_rows(sample, delimiter))
        if widths[True] > widths[False] and not (delimiter == "," and _only_decimal_commas(sample)):
            return delimiter
    return "\t"


def scan_table(
    text: Text, with_comments: bool = False, find: Callable[[list[Line]], str] = find_delimiter
) -> tuple[str, Iterator[TableRow]]:
    """The delimiter, which `find` tells from the first lines, and at least one row.

    The limits are checked first, and no row is kept.
    """
    declared = next((_DECLARATION.fullmatch(line) for _, line in text.lines()), None)

    def lines() -> Iterator[Line]:
        everything = islice(text.lines(), bool(declared), None)
        return (line for line in everything if with_comments or not is_comment(line[1]))

    def rows() -> Iterator[TableRow]:
        try:
            yield from split_rows(lines(), delimiter)
        except csv.Error as error:
            raise DataError("table_unreadable", file=text.source, detail=error) from error

    try:
        delimiter = declared[1] if declared else find(_sample(lines()))
    except csv.Error as error:
        raise DataError("table_unreadable", file=text.source, detail=error) from error
    _check_size(text, lines(), delimiter)
    rest = rows()
    start = list(islice(rest, 10))
    if not start:
        raise DataError("table_without_rows", file=text.source)
    head, *body = start
    # R's write.table starts each row with its quoted number, and gives that column no header.
    if body and all(row.width == head.width + 1 and re.match(r'"\d+"', row.text) for row in body):
        numbered = (row for row in chain(body, rest) if row.cells[1:])
        return delimiter, chain(
            [head], (TableRow(row.line, row.cells[1:], row.width - 1, row.text) for row in numbered)
        )
    return delimiter, chain(start, rest)


def _sample(lines: Iterable[Line]) -> list[Line]:
    sample, length = [], 0
    for line in islice(lines, _SAMPLE_LINES):
        sample.append(line)
        length += len(line[1])
        if length > _SAMPLE_CHARACTERS:
            break
    return sample


def _check_size(text: Text, lines: Iterable[Line], delimiter: str) -> None:
    n_rows = n_cells = 0
    for _, line in lines:
        # A spreadsheet pads its rows with empty cells, and may go on for a million rows of nothing else.
        if line := line.rstrip(delimiter):
            width = len(line.split()) if delimiter == WHITESPACE else line.count(delimiter) + 1
            n_rows, n_cells = n_rows + 1, n_cells + width
            check_limit(text.source, width, MAX_COLUMNS, "columns")
            check_limit(text.source, n_rows, MAX_ROWS, "rows")
            check_limit(text.source, n_cells, text.limit.cells, "cells")


def read_named_columns(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    none_is_a_value: bool = False,
) -> NamedColumns:
    """A typed table's columns, by their headings.

    Every entry has the `required` cells, and cells stay text. `aliases` maps other headings to these names.
    """
    names = {_key(heading): name for heading, name in (aliases or {}).items()}
    names |= {_key(name): name for name in (*required, *optional)}
    with open_text(path) as text:
        delimiter, scanned = scan_table(text, find=partial(_delimiter, names))
        rows = list(scanned)
        header = max(rows[:_TITLE_ROWS], key=lambda row: (_n_known(row, names), len(row.cells)))
        places = _places(path.name, header, names, required)
        body = [row for row in rows if row.line > header.line and row.cells != header.cells]
        for row in body:
            _check_width(path.name, row, header, delimiter)
        entries = [_entry(path.name, row, places, required, none_is_a_value) for row in body]
    others = [heading for heading in header.cells if heading and _key(heading) not in names]
    absent = [name for name in optional if name not in places]
    warnings = [
        Message("heading_misspelt", file=path.name, heading=heading, near=near)
        for heading in others
        for near in get_close_matches(heading.lower(), absent, n=1, cutoff=0.7)
    ]
    if numbered := [
        number
        for number, line in text.lines()
        if number > header.line and re.match(r"\s*#\d", line) and delimiter in line
    ]:
        warnings.append(Message("rows_like_comments", file=path.name, lines=numbered))
    if text.encoding == "cp1252" and not all(cell.isascii() for entry in entries for cell in entry.cells.values()):
        warnings.append(Message("encoding_guessed", file=path.name))
    return NamedColumns(entries, list(places), others, warnings)


def _key(heading: str) -> str:
    """A heading without its case, its punctuation, and a unit as in `Repetition time (s)`."""
    return re.sub(r"[(\[](s|sec|seconds)[)\]]|[-_.: \xa0]", "", heading.lower())


def _n_known(row: TableRow, names: Mapping[str, str]) -> int:
    return len({names[key] for key in map(_key, row.cells) if key in names})


def _delimiter(names: Mapping[str, str], sample: list[Line]) -> str:
    """The delimiter that splits the header, since most rows may fill only one cell, and a path may hold any mark."""
    known = {
        delimiter: max((_n_known(row, names) for row in islice(split_rows(sample, delimiter), _TITLE_ROWS)), default=0)
        for delimiter in DELIMITERS
    }
    return max(known, key=known.__getitem__) if any(known.values()) else find_delimiter(sample)


def _places(source: str, header: TableRow, names: Mapping[str, str], required: Sequence[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for j, heading in enumerate(header.cells):
        if (name := names.get(_key(heading))) and places.setdefault(name, j) != j:
            raise DataError("column_twice", file=source, column=name, first=header.cells[places[name]], second=heading)
    if missing := [name for name in required if name not in places]:
        cells = [cell[:60] for cell in header.cells]
        raise DataError("columns_absent", file=source, missing=missing, line=header.line, cells=cells, needed=required)
    return places


def _check_width(source: str, row: TableRow, header: TableRow, delimiter: str) -> None:
    # Where only spaces split the cells, nothing tells which one a short row lacks.
    if len(row.cells) > header.width or (delimiter == WHITESPACE and len(row.cells) < len(header.cells)):
        raise DataError("row_width", file=source, line=row.line, n_cells=len(row.cells), width=len(header.cells))


def _entry(
    source: str, row: TableRow, places: Mapping[str, int], required: Sequence[str], none_is_a_value: bool
) -> Entry:
    cells = {name: row.cells[j] for name, j in places.items() if j < len(row.cells)}
    for name, cell in cells.items():
        if is_error_cell(cell):
            raise DataError("cell_is_error_value", file=source, column=name, line=row.line, cell=cell)
    # Windows copies a path in quotes, and '01 and ="01" keep a spreadsheet from dropping zeros.
    cells = {name: re.sub(r"""^(?:=?"(.*)"|'(.*?)'?)$""", r"\1\2", cell) for name, cell in cells.items()}
    # A needed cell is taken at its word where it can be a label: NA may be someone's initials.
    cells = {
        name: cell
        for name, cell in cells.items()
        if not is_empty(cell) or (name in required and cell.isalpha()) or (none_is_a_value and cell.lower() == "none")
    }
    if missing := [name for name in required if name not in cells]:
        raise DataError("row_lacks_cell", file=source, line=row.line, column=missing[0])
    return Entry(row.line, cells)


def split_rows(lines: Iterable[Line], delimiter: str) -> Iterator[TableRow]:
    """The rows that have a cell that is not empty."""
    rest, ahead = iter(lines), deque[Line]()
    while current := ahead.popleft() if ahead else next(rest, None):
        line_number, text = current
        line = _trim(text, delimiter)
        raw = _quoted_cells(line, delimiter) if '"' in line else line.split(delimiter)
        if raw is None:
            ahead.extend(islice(rest, _LINES_IN_A_CELL - len(ahead)))
            raw = _continued_cells(line, ahead, delimiter)
        cells = list(map(str.strip, raw))
        if not line.isascii():
            cells = [cell.strip("\u200b\ufeff") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield TableRow(line_number, cells, len(raw), text)


def _trim(line: str, delimiter: str) -> str:
    if delimiter == WHITESPACE:
        return " ".join(line.split())
    return line if delimiter == "\t" else line.rstrip("\t")


def _quoted_cells(line: str, delimiter: str) -> list[str] | None:
    """The cells of a line with quotes. None if a quote is still open at its end."""
    if delimiter == "\t" and (_QUOTED_WORD_IN_A_CELL.search(line) or line.split("\t").count('"') > 1):
        return line.split(delimiter)
    reader = csv.reader((line + "\n", "\n"), delimiter=delimiter, skipinitialspace=True)
    cells = next(reader)
    return cells if reader.line_num == 1 else None


def _continued_cells(line: str, ahead: deque[Line], delimiter: str) -> list[str]:
    """A row with a line break in a quoted cell. A quote that nothing closes is a character, as ditto marks are."""
    lines = (line, *(text for _, text in ahead))
    reader = csv.reader((text + "\n" for text in lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        cells = next(reader)
        if not all('"' in each.split(delimiter) for each in (line, lines[reader.line_num - 1])):
            for _ in range(reader.line_num - 1):
                ahead.popleft()
            return cells
    return line.split(delimiter)


def _only_decimal_commas(sample: list[Line]) -> bool:
    """One column of decimal commas splits too, but its header does not."""
    return "," not in sample[0][1] and all(number(line.strip()) is not None for _, line in sample[1:])


def number(cell: str) -> float | None:
    """A cell's number, with a decimal point or comma; NaN if it is marked as missing; else None."""
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        if cell.lower() == "#n/a" or (is_empty(cell) and cell != "-"):  # accountants' formats show 0 as a dash
            return math.nan
    cell = cell.removeprefix("'").replace("−", "-")
    # Thousands are grouped for certain only where another mark starts the decimals.
    if grouped := re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,'\s])\d{3}(\1\d{3})*(?!\1)[.,]\d+", cell):
        cell = cell.replace(grouped[1], "")
    if re.fullmatch(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", cell):
        return float(cell.replace(",", "."))
    return None


def whole_number(cell: str) -> int | None:
    if re.fullmatch(r"[1-9]\d{0,2}([, \xa0\u202f]\d{3}){1,4}", cell):  # with no decimals, these are thousands
        return int(re.sub(r"\D", "", cell))
    value = number(cell)
    return int(value) if value is not None and value.is_integer() and abs(value) < _LARGEST_EXACT else None


def is_error_cell(cell: str) -> bool:
    return bool(_CELL.fullmatch(cell))


def is_comment(line: str) -> bool:
    """Whether a line starts with a #, and not because its first cell is an error."""
    line = line.lstrip()
    return line.startswith("#") and not _ROW.match(line)


def why_no_number(cell: str, whole: bool = False) -> Finding:
    """What a cell is that should have held a number."""
    if is_error_cell(cell):
        return Message("is_error_value")
    return Message("is_no_whole_number") if whole else Message("is_no_number")


def is_empty(cell: str) -> bool:
    """Whether a cell is left empty, as people, BIDS, R, MATLAB, pandas and databases write that."""
    return cell.lower() in _EMPTY
