"""Splitting a table into rows and cells, however it was saved. Every table that users bring is read through this."""

import csv
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cells import is_comment, number, unquoted
from bids_clustcorr._io.limits import MAX_COLUMNS, MAX_ROWS, check_limit
from bids_clustcorr._io.text import Line, Text

WHITESPACE = " "
TITLE_ROWS = 100  # the most that may stand above a header

_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)  # commas come late, since names and decimals hold them too
_DECLARATION = re.compile(r'"?sep=([^"])"?\s*')  # a first line that Excel understands
_QUOTED_CELL = re.compile(r'"(?<![^\s;,|]")(?:[^"\t]|"")*+"(?![^\s;,|])')
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**15
_LINES_IN_A_CELL = 30


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]  # stripped, and without empty ones at the end
    width: int  # the number of cells as written
    text: str

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """A table's lines and their delimiter. Titles and headers are the caller's to recognise."""

    source: str
    lines: list[Line]
    comments: list[Line]
    empty_rows: list[int]  # the numbers of the lines that hold only delimiters
    delimiter: str

    def rows(self) -> Iterator[Row]:
        """The rows that have a cell that is not empty."""
        rows = split_rows(self.lines, self.delimiter)
        start = list(islice(rows, 10))
        if not start:
            raise DataError(f"{self.source} has no rows.")
        # R's write.table starts each row with its quoted number, and gives that column no heading.
        if start[1:] and all(row.width == start[0].width + 1 and re.match(r'"\d+"', row.text) for row in start[1:]):
            start[0] = replace(start[0], cells=["", *start[0].cells], width=start[1].width)
        return chain(start, rows)

    def wrong_width(self, row: Row, n_columns: int) -> DataError:
        return DataError(
            f"{self.source}: the table has {n_columns} columns, but line {row.line} has {row.width}.",
            "Every row needs one cell for each column. Put quotes around a cell that holds a comma or a space.",
        )


def split_table(text: Text, heading_keys: Container[str] = ()) -> Table:
    """Find a table's delimiter, and hold the table to the limits. The `heading_keys` are those that it may have."""
    lines = []
    comments = []
    for line, content in text.lines():
        if "#" in content and is_comment(content):
            comments.append((line, content))
        else:
            lines.append((line, content))
    if not lines:
        raise DataError(f"{text.source} has no rows.")

    declared = _DECLARATION.fullmatch(lines[0][1])
    if declared:
        delimiter = declared[1]
        del lines[0]
    else:
        longest = max(len(content) for _, content in lines[:_SAMPLE_LINES])
        n_lines = min(_SAMPLE_LINES, 5 + _SAMPLE_CHARACTERS // longest)
        delimiter = _find_delimiter(lines[:n_lines], heading_keys)

    padding = f"{delimiter} "
    filled = [(line, content) for line, content in lines if content.strip(padding)]
    _check_size(text, filled, delimiter)
    return Table(text.source, filled, comments, _empty_rows(text, delimiter), delimiter)


def _empty_rows(text: Text, delimiter: str) -> list[int]:
    if delimiter == WHITESPACE:
        return []
    lines = enumerate(text.content.split("\n"), start=1)
    return [line for line, content in lines if delimiter in content and not content.strip(f"{delimiter} ")]


def heading_key(heading: str) -> str:
    """A heading without its case, its punctuation, and a unit as in `Repetition time (s)`."""
    return re.sub(r"[(\[](s|sec|seconds)[)\]]|[-_.: \xa0]", "", heading.lower())


def count_headings(row: Row, heading_keys: Container[str]) -> int:
    return sum(heading_key(cell) in heading_keys for cell in row.cells)


def most(truths: Iterable[object]) -> bool:
    """Whether more than half are true."""
    votes = list(map(bool, truths))
    return 2 * sum(votes) > len(votes)


def _find_delimiter(sample: list[Line], heading_keys: Container[str]) -> str:
    """The delimiter that lays bare the most known headings, or else the first that splits most rows."""
    if heading_keys:  # most rows of a typed table may fill only one cell, and a path may hold any mark
        n_known = dict.fromkeys(_DELIMITERS, 0)
        for delimiter in _DELIMITERS:
            # Spaces also split a heading such as `run quality`, so they beat a tab only if every word is known.
            must_know_all = delimiter == WHITESPACE and any(n_known.values())
            for row in split_rows(sample, delimiter):
                n_headings = count_headings(row, heading_keys)
                if n_headings == len(row.cells) or not must_know_all:
                    n_known[delimiter] = max(n_known[delimiter], n_headings)
        if any(n_known.values()):
            return max(n_known, key=n_known.__getitem__)

    sample = [(line, _QUOTED_CELL.sub("text", text)) for line, text in sample]  # a mark in quotes splits nothing
    for delimiter in _DELIMITERS:
        rows = list(split_rows(sample, delimiter))
        if most(row.cells[1:] for row in rows) and not _breaks_numbers(rows, delimiter):
            return delimiter
    return "\t"


def _breaks_numbers(rows: list[Row], delimiter: str) -> bool:
    """Whether the rows are numbers between spaces, in which this mark is a decimal comma or just another space."""
    body = rows[1:6]
    words = [row.text.split() for row in body]
    if delimiter == "\t" and words == [row.cells for row in body]:  # the usual table, whose cells need no parsing
        return False
    if len(set(map(len, words))) != 1 or None in map(number, chain(*words)):
        return False
    if delimiter == "," and rows[0].width == 1:  # one column of decimal commas, under its heading
        return True
    return any(None in map(number, row.cells) for row in body)


def _check_size(text: Text, lines: list[Line], delimiter: str) -> None:
    if delimiter == WHITESPACE:
        widths = [len(content.split()) for _, content in lines]
    else:
        widths = [content.rstrip(delimiter).count(delimiter) + 1 for _, content in lines]
    check_limit(text.source, max(widths, default=0), MAX_COLUMNS, "columns")
    check_limit(text.source, len(widths), MAX_ROWS, "rows")
    check_limit(text.source, sum(widths), text.limit.cells, "cells")


def split_rows(lines: Sequence[Line], delimiter: str) -> Iterator[Row]:
    """The rows that have a cell that is not empty. A quoted cell may go on over several lines."""
    position = 0
    while position < len(lines):
        line, text = lines[position]
        written = _trimmed(text, delimiter).split(delimiter)
        n_lines = 1
        if '"' in text:
            try:
                written, n_lines = _quoted_row(lines[position : position + _LINES_IN_A_CELL], delimiter)
            except csv.Error:  # a quote is a character, as in `"Broca" area`
                written = [unquoted(cell.strip()) for cell in written]
        position += n_lines

        cells = list(map(str.strip, written))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells, len(written), text)


def _trimmed(text: str, delimiter: str) -> str:
    if delimiter == WHITESPACE:
        return " ".join(text.split())
    if delimiter == "\t":
        return text.rstrip(" ")
    return text.rstrip()


def _quoted_row(lines: Sequence[Line], delimiter: str) -> tuple[list[str], int]:
    """The cells of the first row, and the number of lines that it takes."""
    texts = (_trimmed(text, delimiter) + "\n" for _, text in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    cells = next(reader)
    n_lone_quotes = sum(text.split(delimiter).count('"') for _, text in lines[: reader.line_num])
    if n_lone_quotes > 1:
        raise csv.Error("These are ditto marks, and all that lies between them is not one cell.")
    return cells, reader.line_num
