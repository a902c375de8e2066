"""Tables of regional time series, with a row for each volume: TSV, CSV, AFNI's .1D, and CIFTI's .ptseries.nii."""

import re
from array import array
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, ratio
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.confounds import numbers_delimiter
from bids_clustcorr._io.files import CONFOUNDS, MAX_REGIONS, MAX_VOLUMES, Text, check_limit, open_text, stamp
from bids_clustcorr._io.images import Signals, read_parcel_series
from bids_clustcorr._io.tables import WHITESPACE, TableRow, is_comment, is_error_cell, number, scan_table, why_no_number

_NOT_REGIONS = re.compile(r"(?i)|unnamed: ?0|(time(point)?|volume|frame|index|tr?)( ?\(s\))?|file|sub-brick")
_WHOSE = re.compile(r"(?i)(sub(ject)?|participant|ses(sion)?|run)(_id)?")
_DEFAULT_HEADINGS = ("V", "Var", "X", "Column")  # R, MATLAB and Excel count unnamed columns after these
_VISUAL_AREAS = 8  # so V1 to V8 are names
_TITLE_ROWS = 20


@dataclass(frozen=True)
class RegionalSeries:
    values: Floats  # (n_volumes, n_regions), with NaN for what is missing
    names: tuple[str, ...] | None = None  # None if the columns are known only by their places
    tr: float | None = None
    has_gaps: bool = False  # by its column of times or of volumes' numbers

    def signals(self, points: Ints, used: Bools, _pool: Executor) -> Signals:
        return Signals([np.ascontiguousarray(self.values[used][:, points].T)], points, 1.0)

    @property
    def may_be_transposed(self) -> bool:
        """Whether a table without names looks as if time ran along its rows.

        Neighbours in time resemble each other, and regions differ in brightness far more than volumes do.
        """
        values = self.values[np.isfinite(self.values).any(axis=1)]
        values = values[:, np.isfinite(values).all(axis=0)]
        if (self.names and not all(map(str.isdecimal, self.names))) or min(values.shape) < 3:
            return False
        of_rows, of_columns = values.mean(axis=1, keepdims=True), np.median(values, axis=0)
        values = values - of_columns
        values -= np.median(values, axis=1, keepdims=True)
        values = values.clip(*np.quantile(values, [0.01, 0.99]))  # or one bad volume would decide
        if np.median(np.abs(np.diff(of_rows, axis=0))) > 5 * max(values.std(), of_columns.std()):
            return True
        down, across = (float(ratio((v[1:] * v[:-1]).sum(), (v * v).sum())) for v in (values, values.T))
        return across > max(down + 0.3, 2 * down) or (len(values) < values.shape[1] and down < max(across, 0.1))


def read_regional_series(path: Path) -> RegionalSeries:
    """A run's table. Its check asks for it several times, so the latest are kept."""
    return _read(path, stamp(path))


@lru_cache(maxsize=2)
def _read(path: Path, _version: str) -> RegionalSeries:
    series = RegionalSeries(*read_parcel_series(path)) if path.name.lower().endswith(".nii") else _read_table(path)
    (n_volumes, n_regions), values = series.values.shape, series.values
    check_limit(path.name, n_volumes, MAX_VOLUMES, "volumes")
    check_limit(path.name, n_regions, MAX_REGIONS, "regions")
    if n_volumes == n_regions > 2 and np.allclose(values, values.T, atol=1e-5, equal_nan=True):
        raise DataError("series_is_matrix", file=path.name, n=n_regions)
    if n_volumes < 2 or not np.isfinite(values).any():
        raise DataError("series_without_values", file=path.name)
    return series


def _read_table(path: Path) -> RegionalSeries:
    if re.search(r"(?i)\.(nii\.gz|gii)$", path.name):
        raise DataError("cifti_not_parcels", file=path.name)
    with open_text(path, CONFOUNDS) as text:
        header, rows, values = _plain(text) or _as_saved(text)
    width = values.shape[1]
    if header is None and len(values) > 2 and _is_header_of_labels(values):
        header, values = [f"{label:.0f}" for label in values[0]], values[1:]
    elif header is None and width > 2 and np.isnan(values[0, 0]) and _are_labels(values[0, 1:]):  # as pandas writes
        header, values = ["", *(f"{label:.0f}" for label in values[0, 1:])], values[1:]
    first = 0
    while first < width - 1 and _is_no_region(header and header[first], values[:, first], first in rows):
        first += 1
    # Further on, only a heading can say that a column is no region.
    regions = [
        column
        for column in range(first, width)
        if not (header and _NOT_REGIONS.fullmatch(header[column]) and _ascends(values[:, column]))
    ] or [first]
    if unreadable := [(column, place) for column, place in rows.items() if column >= first]:
        column, (line, cell) = unreadable[0]
        if column == 0 and np.isnan(values[:, 0]).all():
            raise DataError("series_names_in_rows", file=path.name, line=line, cell=cell)
        raise DataError(
            "series_cell", file=path.name, line=line, column=column + 1, cell=cell, what=why_no_number(cell)
        )
    names = tuple(header[column] for column in regions) if header else None
    others = np.delete(values, regions, axis=1).T
    has_gaps = any(_ascends(times) and np.diff(times).max() > 1.5 * np.diff(times).min() for times in others)
    if not names or _gives_places(names):
        return RegionalSeries(values[:, regions], has_gaps=has_gaps)
    if "0" in names and all(map(str.isdecimal, names)):
        raise DataError("series_has_label_0", file=path.name)
    return RegionalSeries(values[:, regions], names, has_gaps=has_gaps)


def _gives_places(names: tuple[str, ...]) -> bool:
    """Whether a header is a program's default. Counting from 0 gives no labels, since 0 is background."""
    if names == tuple(map(str, range(len(names)))):
        return True
    word = counted_word(names)
    return word in _DEFAULT_HEADINGS and (word != "V" or len(names) > _VISUAL_AREAS)


def counted_word(names: Sequence[str]) -> str | None:
    """The word that is followed by 1, 2, 3 and so on in these names, which may be empty. None if they do not count."""
    word = names[0].removesuffix("1")
    return word if all(name == f"{word}{number}" for number, name in enumerate(names, start=1)) else None


Parsed = tuple[
    list[str] | None, dict[int, tuple[int, str]], Floats
]  # the header, each column's first bad cell, the values


def _plain(text: Text) -> Parsed | None:
    """A table as the apps write it, with tabs and nothing else to decide. NumPy reads that several times as fast."""
    first, _, rest = text.content.encode().partition(b"\n")
    if not text.content.encode().isascii() or b"\t" not in first or re.search(rb'["#,]', first):
        return None
    check_limit(text.source, text.content.encode().count(b"\t"), text.limit.cells, "cells")
    cells = [cell.strip() for cell in first.decode().split("\t")]
    header = None if all(number(cell) is not None for cell in cells) else cells
    with suppress(ValueError):
        lines = (rest if header else text.content.encode()).decode().replace("n/a", "nan").splitlines()
        if any(lines) and (values := np.loadtxt(lines, delimiter="\t", comments=None, ndmin=2)).shape[1] == len(cells):
            return (header, {}, values) if all(cells) and (not header or _is_header(cells)) else None
    return None


def _as_saved(text: Text) -> Parsed:
    delimiter, rows = scan_table(text, find=numbers_delimiter)
    start = list(islice(rows, _TITLE_ROWS))
    widest = max(len(row.cells) for row in start)
    while len(start) > 1 and len(start[0].cells) == 1 < widest and number(start[0].cells[0]) is None:  # a title
        del start[0]
    header = start.pop(0).cells if _is_header(start[0].cells) else _commented_header(text, start[0], delimiter)
    width = max(len(header or ()), *(len(row.cells) for row in start), 1) if start else 1
    flat, unreadable, line = array("d"), dict[int, tuple[int, str]](), 0
    blank = (
        {place for place, content in text.lines() if not content.strip(f"{delimiter} ")}
        if delimiter != WHITESPACE
        else set()
    )
    for row in chain(start, rows):
        if len(row.cells) > width or row.width < width or (header and len(header) < width):
            raise DataError(
                "row_width", file=text.source, line=row.line, n_cells=row.width, width=len(header or ()) or width
            )
        # A row of empty cells between two others is a volume without values.
        flat.fromlist([np.nan] * width * len(blank.intersection(range(line + 1, row.line) if line else ())))
        numbers, line = list(map(number, row.cells)), row.line
        for column in (column for column, value in enumerate(numbers) if value is None):
            unreadable.setdefault(column, (row.line, row.cells[column][:60]))
        flat.fromlist([np.nan if value is None else value for value in numbers] + [np.nan] * (width - len(numbers)))
    return header, unreadable, np.frombuffer(flat).reshape(-1, width)


def _is_header(cells: list[str]) -> bool:
    """Whether a row names columns. A row of values has at most a few cells of text, which say whose they are."""
    texts = [number(cell) is None and not is_error_cell(cell) for cell in cells]
    return 2 * sum(texts) >= len(cells) or (
        any(texts) and _are_labels(np.array([number(cell) for cell in cells[1:]], float))
    )


def _commented_header(text: Text, first: TableRow, delimiter: str) -> list[str] | None:
    """The comment above the values, if it has a word for each column, as those of C-PAC and of NumPy have."""
    above = [line for place, line in islice(text.lines(), _TITLE_ROWS) if place < first.line and is_comment(line)]
    words = above[-1].replace("#", "").strip().split(None if delimiter == WHITESPACE else delimiter) if above else []
    return [word.strip() for word in words] if len(words) == len(first.cells) > 1 else None


def _is_header_of_labels(values: Floats) -> bool:
    """Whether the first row holds label values. Unless they ascend, only decimals beneath them tell so."""
    if _are_labels(values[0]):
        return not _are_labels(values[1])
    with np.errstate(invalid="ignore"):
        return values.shape[1] > 2 and _are_labels(np.sort(values[0])) and bool(np.mean(values[1:] % 1 > 0) > 0.5)


def _are_labels(row: Floats) -> bool:
    """Whether a row's numbers are whole, and ascend from 0 or more."""
    with np.errstate(invalid="ignore"):
        return len(row) > 1 and bool((row % 1 == 0).all() and row[0] >= 0 and (np.diff(row) > 0).all())


def _is_no_region(heading: str | list[str] | None, values: Floats, has_text: bool) -> bool:
    """Whether a leading column only counts the volumes, or says whose they are, as AFNI's 3dROIstats does."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values)
        counts = len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0)
    is_named_so = heading is not None and _NOT_REGIONS.fullmatch(str(heading))
    says_whose = _WHOSE.fullmatch(str(heading)) and (has_text or (values == values[0]).all())
    return bool(counts or says_whose or (is_named_so and (_ascends(values) or (has_text and heading))))


def _ascends(values: Floats) -> bool:
    """Whether they may be times, with gaps or rounded."""
    return len(values) > 3 and bool(np.isfinite(values).all() and (values[1:] > values[:-1]).all())
