"""Reading spheres: from a user's table of coordinates, and from the published sets that come with nilearn."""

import math
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from bids_clustcorr._atlases.atlas import ONE_REGION
from bids_clustcorr._atlases.catalogue import SPHERE_SETS
from bids_clustcorr._atlases.headed_tables import NAME_HEADINGS, find_name_column, letters_of
from bids_clustcorr._atlases.labels import unique_names
from bids_clustcorr._atlases.networks import hemispheres_in, is_grouping, networks_in
from bids_clustcorr._atlases.spheres import Spheres
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cells import describe_bad_cell, is_empty, number
from bids_clustcorr._io.limits import MAX_REGIONS, check_limit
from bids_clustcorr._io.rows import TITLE_ROWS, WHITESPACE, Row, Table, split_table
from bids_clustcorr._io.tables import check_comments
from bids_clustcorr._io.text import read_text
from bids_clustcorr._wording import option

DEFAULT_RADIUS = 5.0  # mm
_FARTHEST = 1000  # mm
_TYPESET_MINUS = re.compile(r"^[-\u2010-\u2014\u2212]\s*")  # hyphens, dashes and the minus sign

# Headings, as `letters_of` gives them.
_AXIS_HEADING = "(mni)?{}(mni|mm|coord|coordinate)*"
_RADIUS_HEADING = "radius(mm)?"
_OTHER_SIZE_HEADING = "(r|rad.{0,4}|size)(mm)?|.*(radi[ui]|diam).*"


def read_sphere_table(path: Path) -> Spheres:
    """The rows are numbered from 1, and those numbers are their label values."""
    text = read_text(path)
    table, header = _find_header(split_table(text))
    axes = _axis_columns(path.name, header)
    radius_column = _radius_column(path.name, header)
    rows = [row for row in table.rows() if row.line > header.line and row.cells != header.cells]
    if not rows:
        raise DataError(f"{path.name} has no row below its header.")
    check_limit(path.name, len(rows), MAX_REGIONS, "spheres")
    rows = [_fitted(table, header, row) for row in rows]

    lines: dict[tuple[float, ...], int] = {}  # by centre
    for row in rows:
        centre = tuple(_millimetres(path.name, header, row, column) for column in axes)
        if lines.setdefault(centre, row.line) != row.line:
            raise DataError(
                f"{path.name} has the same centre on lines {lines[centre]} and {row.line}.",
                "A voxel belongs to one sphere only, so remove one. Was a minus sign lost?",
            )

    def cells_of(column: int) -> dict[int, str]:
        return {value: row.cell(column) for value, row in enumerate(rows, 1)}

    name_column, _ = find_name_column(path.name, header, rows, axes[0])  # names are optional, so it need not warn
    names = cells_of(name_column)
    if is_grouping(header.cell(name_column)):
        names = dict.fromkeys(names, "")
    warnings = check_comments(table, header) + text.check_encoding("".join(names.values()))
    if len(rows) == 1:
        remedy = f"Join it with another atlas, as in Schaefer200+{path.name}."
        warnings.append(ONE_REGION.found(f"{path.name} has only one sphere, and so no edge.", remedy))
    columns = {heading: cells_of(column) for column, heading in enumerate(header.cells) if is_grouping(heading)}
    return Spheres(
        source=path.name,
        names=unique_names(names),
        warnings=warnings,
        networks=networks_in(columns),
        hemispheres=hemispheres_in(columns),
        centres=np.array(list(lines)),
        radii=np.array([_radius(path.name, header, row, radius_column) for row in rows]),
    )


def _headed(header: Row, pattern: str) -> list[int]:
    return [column for column, heading in enumerate(header.cells) if re.fullmatch(pattern, letters_of(heading))]


def _find_header(table: Table) -> tuple[Table, Row]:
    """The table, split at the delimiter that gives it the headings x, y and z, and the row that has them."""
    for delimiter in (table.delimiter, WHITESPACE):  # in `PCC 0, -52, 26` the commas are only punctuation
        split = replace(table, delimiter=delimiter)
        header = None
        for row in islice(split.rows(), TITLE_ROWS):
            if all(_headed(row, _AXIS_HEADING.format(axis)) for axis in "xyz"):
                header = row  # unless it is a title, and the next row has them too
            elif header:
                break
        if header:
            return split, header
    raise DataError(
        f"{table.source} has no header with the columns x, y and z. It starts with {table.lines[0][1][:100]!r}.",
        "A table that is given as an atlas lists the centres of spheres, under headings such as name, x, y and z. "
        f"One that names an image's regions belongs to {option('atlas_labels')}.",
    )


def _axis_columns(source: str, header: Row) -> list[int]:
    x, y, z = (_headed(header, _AXIS_HEADING.format(axis)) for axis in "xyz")
    if y[0] + 1 in z:  # any other is the statistic Z
        z = [y[0] + 1]
    for axis, columns in zip("xyz", (x, y, z), strict=True):
        if len(columns) > 1:
            raise DataError(
                f"{source} has two columns for {axis}: {header.cells[columns[0]]} and {header.cells[columns[1]]}.",
                "Keep one set of coordinates, in millimetres in the runs' space, and give each sphere its own row.",
            )
    return [x[0], y[0], z[0]]


def _radius_column(source: str, header: Row) -> int | None:
    for column in _headed(header, _RADIUS_HEADING):
        return column
    for column in _headed(header, _OTHER_SIZE_HEADING):
        raise DataError(
            f"{source} has no column radius, but its column {header.cells[column]} may give the spheres' size.",
            "Give each sphere's radius in a column radius, in mm.",
        )
    return None


def _fitted(table: Table, header: Row, row: Row) -> Row:
    """A row with a cell for each column. Where spaces split the cells, a name may still have several words."""
    n_extra = len(row.cells) - header.width
    if n_extra == 0 or (n_extra < 0 and table.delimiter != WHITESPACE):
        return row
    named = [column for heading in NAME_HEADINGS for column in _headed(header, heading)]
    if table.delimiter == WHITESPACE and n_extra > 0 and named:
        start = named[0]
        end = start + n_extra + 1
        words = row.cells[start:end]
        if all(re.search(r"[^\W\d]", word) for word in words):  # a number may be a coordinate
            return replace(row, cells=[*row.cells[:start], " ".join(words), *row.cells[end:]])
    raise table.wrong_width(row, len(header.cells))


def _millimetres(source: str, header: Row, row: Row, column: int) -> float:
    cell = row.cell(column)
    if not cell:
        raise DataError(f"{source}: line {row.line} has no {header.cells[column]}.", "Fill it in, or remove the row.")
    value = number(_TYPESET_MINUS.sub("-", cell).removesuffix(",").removesuffix("mm").strip())
    if value is None or math.isnan(value) or abs(value) > _FARTHEST:
        problem = describe_bad_cell(cell, f"on line {row.line}", "a number of millimetres in a brain")
        raise DataError(f"{source}: column {header.cells[column]} {problem}")
    return value + 0.0  # -0 is 0


def _radius(source: str, header: Row, row: Row, column: int | None) -> float:
    if column is None or is_empty(row.cell(column)):
        return DEFAULT_RADIUS
    radius = _millimetres(source, header, row, column)
    if radius <= 0:
        raise DataError(f"{source}: the radius on line {row.line} is {radius:g}, and must be above 0.")
    return radius


def read_sphere_set(name: str) -> Spheres:
    """A published set, in its authors' order. A sphere's hemisphere is the side of its centre."""
    path = SPHERE_SETS[name].path
    if name == "Seitzman300":
        rows = np.loadtxt(path, dtype=str, skiprows=1)  # x, y, z, radius, the network's number, and its name
        centres = rows[:, :3].astype(float)
        radii = rows[:, 3].astype(float)
        networks = dict(enumerate(rows[:, 5].tolist(), 1))
        structures = _seitzman_structures(path.with_name("seitzman_2018_ROIs_anatomicalLabels.txt"))
        names = {value: f"{network}_{structures[value - 1]}_{value}" for value, network in networks.items()}
    else:
        centres = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
        radii = np.full(len(centres), DEFAULT_RADIUS)
        networks = {}
        names = {value: str(value) for value in range(1, len(centres) + 1)}
    sides = {value: "L" if x < 0 else "R" for value, x in zip(names, centres[:, 0], strict=True) if x}
    return Spheres(source=name, names=names, networks=networks, hemispheres=sides, centres=centres, radii=radii)


def _seitzman_structures(path: Path) -> list[str]:
    """The first line explains the codes, as in 4=amygdala, and each other line has one sphere's."""
    legend, *codes = path.read_text("utf-8").split()
    meanings = dict(pair.split("=") for pair in legend.split(","))
    return [meanings[code] for code in codes]
