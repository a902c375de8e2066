"""Label tables whose header names their columns: BIDS, CAT12, 3D Slicer's CSV and others."""

import re
from contextlib import suppress
from dataclasses import replace

from bids_clustcorr._atlases.label_rules import NUMERAL, LabelFile, LabelTable, by_value, distinct, label_value, most
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.tables import (
    WHITESPACE,
    TableRow,
    is_comment,
    is_empty,
    is_error_cell,
    split_table,
    whole_number,
)
from bids_clustcorr._messages import Message

_TITLE_ROWS = 100

# Headers in order of preference, in lower case and without punctuation.
VOXEL_VALUES = ("keyvalue", "voxelvalue", "grayvalue", "greyvalue", "graylevel", "greylevel")
_INDEX_COLUMNS = (
    *VOXEL_VALUES,
    *("index", "id", "value", "labelvalue", "labelid", "roiid", "roilabel", "regionid", "parcelid"),
    *("number", "nodenumber", "no", "code", "key", "idx", "label", "roi", "region", "parcel"),
)
_OTHER_INDEX_COLUMN = re.compile(r"intensity|(label|roi|region|parcel|structure|node)(index|idx|id|number|num|no)")
NAME_COLUMNS = (
    *("name", "labelname", "roiname", "regionname", "parcelname"),
    *("label", "region", "roi", "parcel", "node", "abbreviation", "noml"),
)
_OTHER_NAME_COLUMN = re.compile(r".*(name|label)s?|.*abbr.*|acronym|structure|area|description")
_NO_NAMES = re.compile(r"(hex)?colou?r.*|rgba?|hex|hemi(sphere)?|side|lr|lobe|network.*")
_COLOUR = re.compile(r"#[0-9a-fA-F]{6,8}|\d+([ ,]+\d+){2,3}")
_WIDEST, _SAMPLE_ROWS = 100, 10_000  # what is looked at, to choose


def read_headed_table(file: LabelFile) -> LabelTable | None:
    rows, is_spaced = file.table.rows, file.table.delimiter == WHITESPACE
    table = _read(file.name, rows, is_spaced)
    if not any(line.startswith("#") for _, line in file.lines) or (table is None and len(rows) > 1):
        return table
    # A row may start with a # because its name or its colour does. It counts only if the image needs it.
    header = rows[_find_header(rows, is_spaced) or 0]
    with suppress(DataError):
        below = [row for row in split_table(file.text, with_comments=True).rows if row.line > header.line]
        kept = [row for row in below if not is_comment(row.text) or row.width >= len(header.cells)]
        if fuller := _read(file.name, [header, *kept], is_spaced):
            return replace(table, alternatives=(*table.alternatives, fuller)) if table else fuller
    return table


def _find_header(rows: list[TableRow], is_spaced: bool) -> int | None:
    """The last of the first rows to name an index column, since a title may hold the same words."""
    found = None
    for i, row in enumerate(rows[:_TITLE_ROWS]):
        if whole_number(row.cells[0]) is not None and len(row.cells) > 1:
            break
        if len(row.cells) > 1 and whole_number(row.cells[0]) is None and index_columns(row, rows[i + 1 : i + 200]):
            found = i
        elif found is not None:
            break
    if found is not None and is_spaced and most(r.width < rows[found].width for r in rows[found + 1 :]):
        # `No. Label Name R G B A`: a heading of two words has put the rest over the wrong columns.
        keys = header_keys(rows[found].cells)
        if "name" in keys and most(map(NUMERAL.fullmatch, cells_of(rows[found + 1 :], keys.index("name")))):
            return None
    return found


def _read(source: str, rows: list[TableRow], is_spaced: bool) -> LabelTable | None:
    start = _find_header(rows, is_spaced)
    if start is None:
        return None
    header = rows[start]
    body = [row for row in rows[start + 1 :] if row.cells != header.cells]
    if not (indices := index_columns(header, body)):
        return None
    first = _by_column(source, header, body, indices[0], is_spaced)
    # A first choice that only counts rows may not be what the image holds, and nor may a voxel value beside an index.
    counts_rows = list(first.names) in (list(range(len(body))), list(range(1, len(body) + 1)))
    others = []
    for index in indices[1:4] if counts_rows or header_keys(header.cells)[indices[0]] in VOXEL_VALUES else ():
        with suppress(DataError):
            if distinct(cells_of(body, index)):
                others.append(_by_column(source, header, body, index, is_spaced))
    return replace(first, alternatives=tuple(others))


def _by_column(source: str, header: TableRow, body: list[TableRow], index: int, is_spaced: bool) -> LabelTable:
    name, warnings = name_column(source, header, body, index)
    width = len(header.cells)
    if is_spaced and name == width - 1:
        body = [TableRow(row.line, [*row.cells[:name], " ".join(row.cells[name:])]) for row in body]
    for row in body:
        if len(row.cells) > width:
            raise DataError("row_too_wide", file=source, line=row.line, n_cells=len(row.cells), width=width)
    values = [label_value(source, c, row.line) for row, c in zip(body, cells_of(body, index), strict=True)]
    names = by_value(source, zip(values, [""] * len(body) if name is None else cells_of(body, name), strict=True))
    columns: dict[str, dict[int, str]] = {}
    for value, row in zip(values, body, strict=True):
        for j, (heading, cell) in enumerate(zip(header.cells, row.cells, strict=False)):
            if heading and cell and j not in (index, name):
                columns.setdefault(heading, {})[value] = cell
    return LabelTable(
        source, names, columns=columns, basis=Message("by_column", heading=header.cells[index]), warnings=warnings
    )


def header_keys(cells: list[str]) -> list[str]:
    return ["" if is_error_cell(cell) else re.sub("[^a-z]", "", cell.lower()) for cell in cells]


def cells_of(body: list[TableRow], column: int) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for row in body]


def index_columns(header: TableRow, body: list[TableRow]) -> list[int]:
    """Those that are named like an index and hold whole numbers, the likeliest first."""
    keys = header_keys(header.cells)
    wanted = [*_INDEX_COLUMNS, *filter(_OTHER_INDEX_COLUMN.fullmatch, keys[:_WIDEST])]
    wanted += ["color"] if "noml" in keys else []  # AAL's word for the grey level
    columns = dict.fromkeys(keys.index(key) for key in wanted if key in keys)
    return [j for j in columns if most(_is_index(row.cells[j]) for row in body if j < len(row.cells))]


def name_column(
    source: str, header: TableRow, body: list[TableRow], index: int
) -> tuple[int | None, tuple[Finding, ...]]:
    """The column of names, if there is one, and a warning if the first choice is empty."""
    keys, body = header_keys(header.cells), body[:_SAMPLE_ROWS]

    def is_unfilled(column: int) -> bool:
        return all(map(is_empty, cells_of(body, column)))

    def holds_text(column: int) -> bool:
        return not most(NUMERAL.fullmatch(cell) or _COLOUR.fullmatch(cell) for cell in cells_of(body, column) if cell)

    named = [keys.index(key) for key in NAME_COLUMNS if key in keys and keys.index(key) != index]
    others = sorted(
        (j for j in range(len(keys[:_WIDEST])) if j != index), key=lambda j: bool(_NO_NAMES.fullmatch(keys[j]))
    )
    others = [j for j in others if keys[j] or not is_unfilled(j)]
    name_like = [*named, *(j for j in others if _OTHER_NAME_COLUMN.fullmatch(keys[j]))]
    texts = [keys.index("name")] if "name" in keys else filter(holds_text, (*named, *others))
    first = next(iter(texts), named[0] if named else None)
    if first is not None and _NO_NAMES.fullmatch(keys[first]) and not is_unfilled(first):
        return first, (Message("names_from_column", file=source, used=header.cells[first]),)
    if first is None or not is_unfilled(first):
        return first, ()
    second = next((j for j in name_like if not is_unfilled(j) and holds_text(j)), None)
    if second is None:
        return None, ()
    return second, (Message("name_column_empty", file=source, empty=header.cells[first], used=header.cells[second]),)


def _is_index(cell: str) -> bool:
    return whole_number(cell) is not None or is_error_cell(cell)
