"""Tables that users type, such as lists of runs and of phenotypes, whose columns are found by their headings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, STOP, Cause, Finding
from bids_clustcorr._io.cells import describe_bad_cell, is_empty, is_error_cell
from bids_clustcorr._io.rows import TITLE_ROWS, WHITESPACE, Row, Table, count_headings, heading_key, split_table
from bids_clustcorr._io.text import read_text
from bids_clustcorr._wording import joined, listing

HEADING_MISSPELT = Cause(
    "heading_misspelt",
    STOP,
    "A table lacks a column, and has an unknown one that is spelt almost like it.",
    "Correct the heading. If the column holds something else, give it a clearly different name.",
)
HEADING_SIMILAR = Cause(
    "heading_similar",
    INFORM,
    "A table has an unused column whose heading somewhat resembles a known one.",
    "If it is that column, rename it.",
)
ROWS_LIKE_COMMENTS = Cause(
    "rows_like_comments",
    STOP,
    "A line in a table of exclusions or phenotypes starts with # and a number, so it may be a row or a comment.",
    "If it is a row, remove the #. If it is a comment, put a space after the #.",
)

# Windows copies a path in quotes, and '01 and ="01" keep a spreadsheet from dropping zeros.
_WRAPPED = re.compile(r"""^(?:=?"(.*)"|'(.*?)'?)$""")


@dataclass(frozen=True)
class Entry:
    line: int
    cells: dict[str, str]  # by the names that were asked for; a cell that is empty is absent
    written: dict[str, str] = field(default_factory=dict)  # every cell, by that name or else by its heading


@dataclass(frozen=True)
class NamedColumns:
    entries: list[Entry]
    columns: list[str]  # those that were asked for and are there
    other_columns: list[str]  # as they are written
    warnings: list[Finding]


def read_named_columns(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> NamedColumns:
    """A typed table's columns, by their headings.

    Every entry has the `required` cells, and cells stay text. `aliases` maps other headings to these names.
    """
    names = {heading_key(heading): name for heading, name in (aliases or {}).items()}
    for name in (*required, *optional):
        names[heading_key(name)] = name

    text = read_text(path)
    table = split_table(text, names)
    rows = list(table.rows())
    header = max(rows[:TITLE_ROWS], key=lambda row: (count_headings(row, names), len(row.cells)))
    columns = _find_columns(path.name, header, names, required)
    headings = dict(enumerate(header.cells)) | {column: name for name, column in columns.items()}

    entries = []
    used_text: list[str] = []
    for row in rows:
        if row.line <= header.line or row.cells == header.cells:
            continue
        # Where only spaces split the cells, nothing tells which one a short row lacks.
        if len(row.cells) > header.width or (table.delimiter == WHITESPACE and row.width < header.width):
            raise table.wrong_width(row, len(header.cells))
        cells = _cells(path.name, row, columns, required)
        written = {heading: _WRAPPED.sub(r"\1\2", row.cell(column)) for column, heading in headings.items()}
        entries.append(Entry(row.line, cells, written))
        used_text += cells.values()

    others = [heading for heading in header.cells if heading and heading_key(heading) not in names]
    warnings = _check_spelling(path.name, others, [name for name in optional if name not in columns])
    warnings += check_comments(table, header)
    warnings += text.check_encoding("".join(used_text))
    return NamedColumns(entries, list(columns), others, warnings)


def _find_columns(source: str, header: Row, names: Mapping[str, str], required: Sequence[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    keys = list(map(heading_key, header.cells))
    for column, heading in enumerate(header.cells):
        name = names.get(keys[column])
        if name and heading_key(name) in keys and heading_key(name) != keys[column]:
            continue  # the exact heading wins over an alias
        if name in columns:
            raise DataError(
                f"{source} has two columns for {name}: {header.cells[columns[name]]} and {heading}.", "Keep one."
            )
        if name:
            columns[name] = column
    missing = [name for name in required if name not in columns]
    if missing:
        found = listing(repr(cell[:60]) for cell in header.cells)
        raise DataError(
            f"{source} has no column {listing(missing)}: line {header.line} holds {found}.",
            f"The first row must name the columns, with {joined(required)} among them.",
        )
    return columns


def _cells(source: str, row: Row, columns: Mapping[str, int], required: Sequence[str]) -> dict[str, str]:
    cells = {}
    for name, column in columns.items():
        cell = row.cell(column)
        if is_error_cell(cell):
            raise DataError(f"{source}: column {name} {describe_bad_cell(cell, f'on line {row.line}')}")
        cell = _WRAPPED.sub(r"\1\2", cell)
        may_be_label = name in required and cell.isalpha()  # NA may be someone's initials
        if not is_empty(cell) or may_be_label:
            cells[name] = cell
        elif name in required:
            raise DataError(f"{source}: line {row.line} has no {name}.", "Fill it in, or remove the row.")
    return cells


def _check_spelling(source: str, unused: list[str], absent: list[str]) -> list[Finding]:
    warnings = []
    for heading in unused:
        word = heading.lower()
        names = [name for name in absent if name[:1] == word[:1]]  # a lesion is no session
        for near in get_close_matches(word, names, n=1, cutoff=0.7):
            is_typo = sorted(word) == sorted(near) or get_close_matches(word, [near], cutoff=0.8)
            cause = HEADING_MISSPELT if is_typo else HEADING_SIMILAR
            warnings.append(cause.found(f"{source} has an unknown column {heading}. Did you mean {near}?"))
    return warnings


def check_comments(table: Table, header: Row) -> list[Finding]:
    lines = []
    for line, text in table.comments:
        has_cells = table.delimiter in text or len(text.split()) == 1
        if line > header.line and re.match(r"\s*#\d", text) and has_cells:
            lines.append(line)
    if not lines:
        return []
    fact = f"In {table.source}, line {listing(lines)} looks like a row, but starts with # as a comment does."
    return [ROWS_LIKE_COMMENTS.found(fact)]
