"""Tables of numbers with a row for each volume, as confounds, motion files and time series are."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile
from pathlib import Path

import msgspec
import numpy as np

from bids_clustcorr._arrays import Floats
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cells import describe_bad_cell, is_error_cell, number, whole_number
from bids_clustcorr._io.limits import CONFOUNDS
from bids_clustcorr._io.rows import TITLE_ROWS, WHITESPACE, Row, Table, split_rows, split_table
from bids_clustcorr._io.text import read_text

_HASH = re.compile(r"_hash-[0-9A-Za-z+]+$")  # it ends every heading in XCP-D's multiverse layout
_DECIMALS = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")
_JSON_ROW = msgspec.json.Decoder(list[float | None])
_THOUSANDS = re.compile(r"[-+]?[1-9]\d?[.,]\d{3}")


@dataclass(frozen=True)
class NumberTable:
    table: Table
    header: list[str]  # empty if there is none
    values: Floats  # (n_rows, n_columns), with NaN for a cell that is missing or bad
    lines: list[int]  # of the rows
    faults: dict[int, str]  # by column: what its first bad cell holds, and where
    has_thousands: bool = False  # whole numbers such as 1,003

    @property
    def comments_above(self) -> list[str]:
        return [text for line, text in self.table.comments if line < self.lines[0]]

    @property
    def commented_header(self) -> list[str]:
        """The comment above the values, if it has a cell for each column, as those of C-PAC and of NumPy have.

        3dROIstats -1Dformat puts one more comment between the two.
        """
        comments = self.comments_above
        for comment in [comment for comment in comments if "Mean_" in comment] + comments[-1:]:
            for row in split_rows([(0, comment.replace("#", ""))], self.table.delimiter):
                if len(row.cells) == self.values.shape[1] > 1:
                    return [cell.removesuffix(",") for cell in row.cells]
        return []

    def rows(self) -> Iterator[Row]:
        """The rows of values, as they are written."""
        lines = set(self.lines)
        return (row for row in self.table.rows() if row.line in lines)


def read_numbers(path: Path, check_size: Callable[[Path, list[str], int], None] | None = None) -> NumberTable:
    """`check_size` is given the header and the number of columns before the values are parsed."""
    table = _without_fsls_header(split_table(read_text(path, CONFOUNDS)))
    rows = table.rows()
    header, first_rows = _read_start(table, rows)
    header = [_HASH.sub("", heading) for heading in header]
    first = first_rows[0]
    if header and _lacks_heading_of_index(header, first_rows):
        header.insert(0, "")
    # A first row may end with empty cells, and so may all rows, where a spreadsheet has padded them.
    n_columns = len(header) or min(first.width, max(len(row.cells) for row in first_rows))
    if check_size:
        check_size(path, header, n_columns)

    with suppress(ValueError):  # several times as fast, but it reads only plain numbers and names no line
        body = {line: text for line, text in table.lines if line >= first.line}
        values = _plain_numbers(list(body.values()), table.delimiter)
        return _with_thousands(NumberTable(table, header, values.reshape(len(body), n_columns), list(body), {}), ".")
    numbers = _read_cells(table, header, chain(first_rows, rows), n_columns)
    return _with_thousands(_with_thousands(numbers, ","), ".")


def _without_fsls_header(table: Table) -> Table:
    """A design.mat states its size above the line /Matrix."""
    for place, (_, text) in enumerate(table.lines[:-1][:TITLE_ROWS]):
        if text.strip() == "/Matrix":
            return replace(table, lines=table.lines[place + 1 :])
    return table


def _lacks_heading_of_index(header: list[str], rows: list[Row]) -> bool:
    """R and pandas can number the rows, and give that column no heading."""
    if not all(row.width == len(header) + 1 and row.cells[0].isdecimal() for row in rows):
        return False
    return _are_labels(np.array([row.cells[0] for row in rows], float))


def _plain_numbers(lines: list[str], delimiter: str) -> Floats:
    """NumPy is slow on numbers of 17 digits, as pandas writes them. As JSON, they are read three times as fast."""
    with suppress(ValueError):
        return np.array([_as_json(line, delimiter) for line in lines])
    lines = [line.replace("n/a", "nan") for line in lines]
    return np.loadtxt(
        lines, delimiter=None if delimiter == WHITESPACE else delimiter, comments=None, max_rows=len(lines)
    )


def _as_json(line: str, delimiter: str) -> Floats:
    if delimiter != "," and "," in line:
        raise ValueError("JSON has no decimal commas")
    if "/" in line:  # far faster than looking for three characters
        line = line.replace("n/a", "null")
    cells = _JSON_ROW.decode("[" + line.replace(delimiter, ",") + "]")
    values = np.fromiter(cells, float, len(cells))
    if not values.all():
        raise ValueError("JSON loses the sign of -0")
    return values


def _with_thousands(numbers: NumberTable, mark: str) -> NumberTable:
    """Take 1,003 for a whole number if the table has numbers such as 997, and no cell has decimals after that mark."""
    sizes = np.abs(numbers.values)
    is_large = (sizes[:-1] >= 100) & (sizes[1:] < sizes[:-1])  # a column that only counts the rows never falls
    if not (is_large.any() and (sizes < 100).any()):
        return numbers
    ends_with_mark = re.compile(rf"[{mark}]\d*([eE].*)?$")
    is_grouped = np.zeros(sizes.shape, dtype=bool)
    for i, row in enumerate(numbers.rows()):
        for j, cell in enumerate(row.cells):
            if ends_with_mark.search(cell) and np.isfinite(sizes[i, j]):
                if not _THOUSANDS.fullmatch(cell):
                    return numbers
                is_grouped[i, j] = True
    numbers.values[is_grouped] = np.rint(1000 * numbers.values[is_grouped])
    return replace(numbers, has_thousands=True) if is_grouped.any() else numbers


def _read_start(table: Table, rows: Iterator[Row]) -> tuple[list[str], list[Row]]:
    """The header, and the first rows of values, which are taken from `rows`."""
    last_rows = split_rows(table.lines[-3:], table.delimiter)
    n_numbers = max(map(_count_numbers, last_rows), default=0)
    above = []
    for first in islice(rows, TITLE_ROWS):
        if 2 * _count_numbers(first) > n_numbers or all(map(_is_value, first.cells)):
            break
        above.append(first)
    else:
        raise DataError(f"{table.source} has no rows of numbers.", "It needs a row of numbers for each volume.")
    body = [first, *islice(rows, 20)]

    header = _find_header(table, above, first)
    if header:
        # A row of units may follow the header. It has no number, and does not start as the volumes' rows do.
        between = above[above.index(header) + 1 :]
        return header.cells, [row for row in between if _count_numbers(row) or row.cells[0] == first.cells[0]] + body
    labels = _header_of_labels(first, body[1]) if body[1:] else []
    if labels:
        return labels, body[1:]
    return [], body


def _is_value(cell: str) -> bool:
    return number(cell) is not None or is_error_cell(cell)


def _count_numbers(row: Row) -> int:
    return sum(map(_is_value, filter(None, row.cells)))


def _find_header(table: Table, above: list[Row], first: Row) -> Row | None:
    """Of the rows above the first row of numbers, the last with the most headings."""

    def n_headings(row: Row) -> int:
        return len({cell for cell in row.cells if not _DECIMALS.fullmatch(cell)})

    header = max(reversed(above), key=n_headings, default=None)
    if header is None or len(header.cells) == 1 < len(first.cells):  # a lone cell above several columns is a title
        return None
    rival = max(above, key=n_headings)
    may_be_title = len(rival.cells) == 1 or table.delimiter == WHITESPACE
    if rival.cells != header.cells and not may_be_title:
        raise DataError(
            f"{table.source}: either line {rival.line} or line {header.line} may name the columns.",
            "Leave only one of them above the numbers.",
        )
    return header


def _header_of_labels(first: Row, second: Row) -> list[str]:
    """The first row, if its numbers are label values or count the columns, as pandas' do. Else nothing."""
    corner = list(takewhile(lambda cell: not cell or not _is_value(cell), first.cells))  # as over a column of times
    labels = np.array(list(map(number, first.cells[len(corner) :])), float)
    below = np.array(list(map(number, second.cells)), float)
    if _are_labels(labels):
        is_header = bool(corner) or not _are_labels(below)
    else:  # unless the labels ascend, only the decimals beneath them tell
        is_header = len(labels) > 2 and _are_labels(np.sort(labels)) and bool(np.mean(np.modf(below)[0] != 0) > 0.5)
    if not is_header or (not corner and _resembles(labels, second)):
        return []
    return corner + [f"{label:.0f}" for label in labels]


def _resembles(first: Floats, second: Row) -> bool:
    """Whether whole numbers that do not count are a volume like the next, and so only happen to look like labels."""
    below = np.array([whole_number(cell.replace(".", ",")) for cell in second.cells], float)
    counts = (np.diff(first) == 1).all()
    return not counts and first.shape == below.shape and np.allclose(first, below, rtol=0.1)


def _are_labels(row: Floats) -> bool:
    """Whether there are several numbers, which are whole and ascend from 0 or more."""
    if len(row) < 2 or not np.isfinite(row).all():
        return False
    return bool(row[0] >= 0 and (row % 1 == 0).all() and (row[1:] > row[:-1]).all())


def _read_cells(table: Table, header: list[str], rows: Iterable[Row], n_columns: int) -> NumberTable:
    values = array("d")
    lines = []
    faults: dict[int, str] = {}
    for row in rows:
        # A row that has lost a cell, and not just emptied it, has shifted its values.
        if not len(row.cells) <= n_columns <= row.width:
            raise table.wrong_width(row, n_columns)
        lines.append(row.line)
        for column, cell in enumerate(row.cells):
            value = number(cell)
            if value is None and column not in faults:
                faults[column] = describe_bad_cell(cell, f"on line {row.line}")
            values.append(np.nan if value is None else value)
        values.extend([np.nan] * (n_columns - len(row.cells)))
    return NumberTable(table, header, np.frombuffer(values).reshape(-1, n_columns), lines, faults)
