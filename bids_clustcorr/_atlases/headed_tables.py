"""Label tables whose header names their columns: BIDS, CAT12, 3D Slicer's CSV and others."""

import re
from contextlib import suppress
from dataclasses import replace

from bids_clustcorr._atlases.label_rules import LabelTable, by_value, distinct
from bids_clustcorr._atlases.networks import is_grouping
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.cells import NUMERAL, is_empty, is_error_cell, is_whole, whole_number
from bids_clustcorr._io.rows import TITLE_ROWS, WHITESPACE, Row, Table, most

NAMES_FROM_COLUMN = Cause(
    "names_from_column",
    INFORM,
    "An atlas's table has no column of names, so another was used.",
    "Add a column called name.",
)
NAME_COLUMN_EMPTY = Cause("name_column_empty", INFORM, "An atlas's column of names is empty, so another was used.")

# Headings in order of preference, as `letters_of` gives them.
_VOXEL_VALUE_HEADINGS = ("keyvalue", "voxelvalue", "grayvalue", "greyvalue", "graylevel", "greylevel")
_INDEX_HEADINGS = (
    *_VOXEL_VALUE_HEADINGS,
    *("index", "id", "value", "labelvalue", "labelid", "roiid", "roilabel", "regionid", "parcelid"),
    *("number", "nodenumber", "no", "nr", "num", "code", "key", "idx", "label", "roi", "region", "parcel"),
)
NAME_HEADINGS = (
    *("name", "labelname", "roiname", "regionname", "parcelname"),
    *("label", "region", "roi", "parcel", "node", "seed", "abbreviation", "noml"),
)
_OTHER_INDEX_HEADING = re.compile(r"intensity|(label|roi|region|parcel|structure|node)(index|idx|id|number|num|no)")
_SIDE_INDEX_HEADING = "(?:{0})(?:label|index|id|value)|(?:label|index|id|value)(?:{0})"
_OTHER_NAME_HEADING = re.compile(r".*(name|label)s?|.*abbr.*|acronym|structure|area|description")
_NO_NAME_HEADING = re.compile(r"(hex)?colou?r.*|rgba?|hex|lobe|network.*")
_NUMBER_OR_COLOUR = re.compile(rf"{NUMERAL.pattern}|#[0-9a-fA-F]{{6,8}}|[\W\d]+(mm)?")

# Columns are chosen by this much of a table.
_SAMPLE_COLUMNS = 100
_SAMPLE_ROWS = 10_000


def read_headed_table(table: Table) -> list[LabelTable]:
    """A reading for each column that may hold the label values, the likeliest first."""
    rows = list(table.rows())
    header = _find_header(rows)
    if header is None:
        return []
    body = [row for row in rows if row.line > header.line and row.cells != header.cells]
    headings = list(map(letters_of, header.cells))

    # In `No. Label Name R G B A`, a heading of two words has put the rest over the wrong columns.
    is_too_wide = table.delimiter == WHITESPACE and most(row.width < header.width for row in body)
    if is_too_wide and "name" in headings and most(NUMERAL.fullmatch(row.cell(headings.index("name"))) for row in body):
        return []

    indices = _index_columns(header, body)
    if not indices:
        return []
    readings = [_read_by_index(table, header, body, indices[0])]
    # A first choice that only counts rows may not be what the image holds, and nor may a voxel value beside an index.
    counts_rows = list(readings[0].names) in (list(range(len(body))), list(range(1, len(body) + 1)))
    if counts_rows or headings[indices[0]] in _VOXEL_VALUE_HEADINGS:
        for index in indices[1:4]:
            if distinct([row.cell(index) for row in body]):
                with suppress(DataError):
                    readings.append(_read_by_index(table, header, body, index))
    return readings


def read_two_sided_table(table: Table) -> list[LabelTable]:
    """A table with a row for each structure, and a column of label values for each side, as mouse atlases have."""
    rows = list(table.rows())
    for i, header in enumerate(rows[:TITLE_ROWS]):
        left = _side_column(header, "left|lh?")
        right = _side_column(header, "right|rh?")
        if left is not None and right is not None:
            body = rows[i + 1 :]
            if most(is_whole(row.cell(left)) or is_whole(row.cell(right)) for row in body):
                return [_read_by_sides(table, header, body, left, right)]
    return []


def _side_column(header: Row, side: str) -> int | None:
    for column, heading in enumerate(header.cells[:_SAMPLE_COLUMNS]):
        if re.fullmatch(_SIDE_INDEX_HEADING.format(side), letters_of(heading)):
            return column
    return None


def _read_by_sides(table: Table, header: Row, body: list[Row], left: int, right: int) -> LabelTable:
    """A structure that has one value for both sides lies on the midline, and keeps its bare name."""
    name_column, warnings = find_name_column(table.source, header, body[:_SAMPLE_ROWS], left)
    entries = []
    columns: dict[str, dict[int, str]] = {}
    for row in body:
        if len(row.cells) > len(header.cells):
            raise table.wrong_width(row, len(header.cells))
        sides = {"_L": row.cell(left), "_R": row.cell(right)}
        name = row.cell(name_column)
        is_on_midline = is_whole(row.cell(left)) and whole_number(row.cell(left)) == whole_number(row.cell(right))
        if is_on_midline:
            sides = {"": row.cell(left)}
        for ending, index in sides.items():
            if not is_empty(index) and index != "0":
                entries.append((index, name and name + ending, row.line))
                for heading, cell in zip(header.cells, row.cells, strict=False):
                    columns.setdefault(heading, {})[whole_number(index) or 0] = cell
    basis = f"its columns {header.cells[left]} and {header.cells[right]}"
    return LabelTable(table.source, by_value(table.source, entries), columns=columns, basis=basis, warnings=warnings)


def letters_of(heading: str) -> str:
    if is_error_cell(heading):  # #NAME? is no heading
        return ""
    return re.sub("[^a-z]", "", heading.lower())


def _find_header(rows: list[Row]) -> Row | None:
    """The last of the first rows to name an index column, since a title may hold the same words."""
    header = None
    for i, row in enumerate(rows[:TITLE_ROWS]):
        has_columns = len(row.cells) > 1
        if has_columns and is_whole(row.cells[0]):
            break
        if has_columns and _index_columns(row, rows[i + 1 : i + 200]):
            header = row
        elif header:
            break
    return header


def _index_columns(header: Row, body: list[Row]) -> list[int]:
    """Those that are headed like an index and hold whole numbers, the likeliest first."""
    headings = list(map(letters_of, header.cells))
    wanted = [*_INDEX_HEADINGS, *filter(_OTHER_INDEX_HEADING.fullmatch, headings[:_SAMPLE_COLUMNS])]
    if "noml" in headings:  # AAL's table, in which the grey level is called color
        wanted.append("color")
    present = [heading for heading in wanted if heading in headings]
    columns = []
    for column in dict.fromkeys(map(headings.index, present)):
        cells = [row.cells[column] for row in body if column < len(row.cells)]
        if most(is_whole(cell) or is_error_cell(cell) for cell in cells):
            columns.append(column)
    return columns


def _read_by_index(table: Table, header: Row, body: list[Row], index: int) -> LabelTable:
    name_column, warnings = find_name_column(table.source, header, body[:_SAMPLE_ROWS], index)
    n_columns = len(header.cells)
    entries = []
    columns: dict[str, dict[int, str]] = {}
    for row in body:
        if table.delimiter == WHITESPACE and name_column == n_columns - 1:  # a name at the end may have several words
            row = replace(row, cells=[*row.cells[:name_column], " ".join(row.cells[name_column:])])
        if len(row.cells) > n_columns:
            raise table.wrong_width(row, n_columns)
        entries.append((row.cell(index), row.cell(name_column), row.line))
        value = whole_number(row.cell(index)) or 0
        for column, cell in enumerate(row.cells):
            if cell and header.cells[column] and column != index:
                columns.setdefault(header.cells[column], {})[value] = cell
    names = by_value(table.source, entries)
    return LabelTable(
        table.source, names, columns=columns, basis=f"its column {header.cells[index]}", warnings=warnings
    )


def find_name_column(source: str, header: Row, body: list[Row], index: int) -> tuple[int, tuple[Finding, ...]]:
    """The column of names, and a warning if it is a makeshift. If there is none, the empty one after the last."""
    headings = list(map(letters_of, header.cells))

    def is_filled(column: int) -> bool:
        return not all(is_empty(row.cell(column)) for row in body)

    def holds_text(column: int) -> bool:
        return not most(_NUMBER_OR_COLOUR.fullmatch(row.cell(column)) for row in body if row.cell(column))

    def is_makeshift(column: int) -> bool:
        return is_grouping(header.cells[column]) or bool(_NO_NAME_HEADING.fullmatch(headings[column]))

    named = [headings.index(heading) for heading in NAME_HEADINGS if heading in headings and heading != headings[index]]
    others = []
    for column, heading in enumerate(headings[:_SAMPLE_COLUMNS]):
        if column != index and (heading or is_filled(column)):
            others.append(column)
    others.sort(key=is_makeshift)
    choices = named if "name" in headings else [*filter(holds_text, named + others), *named]
    if not choices:
        return len(headings), ()

    first = choices[0]
    if is_filled(first):
        if not is_makeshift(first):
            return first, ()
        fact = f"{source} has no column of names, so the regions are called after its column {header.cells[first]}."
        return first, (NAMES_FROM_COLUMN.found(fact),)
    for column in named + others:
        is_name_like = column in named or _OTHER_NAME_HEADING.fullmatch(headings[column])
        if is_name_like and is_filled(column) and holds_text(column):
            fact = (
                f"{source} has nothing in its column {header.cells[first]}, so {header.cells[column]} gives the names."
            )
            return column, (NAME_COLUMN_EMPTY.found(fact),)
    return len(headings), ()
