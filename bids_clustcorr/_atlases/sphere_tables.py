"""Reading spheres: from a user's table of coordinates, and from the published sets that come with nilearn."""

import math
import re
from pathlib import Path

import numpy as np

from bids_clustcorr._atlases.atlas import ONE_REGION
from bids_clustcorr._atlases.catalogue import SPHERE_SETS
from bids_clustcorr._atlases.labels import unique_names
from bids_clustcorr._atlases.networks import hemispheres_in, networks_in
from bids_clustcorr._atlases.spheres import Spheres
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cells import describe_bad_cell, number
from bids_clustcorr._io.limits import MAX_REGIONS, check_limit
from bids_clustcorr._io.tables import Entry, read_named_columns
from bids_clustcorr._wording import option

DEFAULT_RADIUS = 5.0  # mm
_FARTHEST = 1000  # mm
_AXES = ("x", "y", "z")
_OTHER_HEADINGS = {
    **{form.format(axis): axis for axis in _AXES for form in ("{} (mm)", "{} mm", "MNI {}", "{} MNI", "{} (MNI)")},
    **dict.fromkeys(("radius (mm)", "radius mm"), "radius"),
    **dict.fromkeys(("hemi", "side"), "hemisphere"),
}
_NAME_HEADINGS = ("name", "region", "seed", "label", "roi")  # in order of preference
_TYPESET_MINUS = re.compile(r"^[-\u2010-\u2014\u2212]\s*")  # hyphens, dashes and the minus sign


def read_sphere_table(path: Path) -> Spheres:
    """The rows are numbered from 1, and those numbers are their label values."""
    try:
        table = read_named_columns(path, _AXES, (*_NAME_HEADINGS, "network", "hemisphere", "radius"), _OTHER_HEADINGS)
    except DataError as error:
        remedy = (
            f"{error.remedy} A table that is given as an atlas lists the centres of spheres. "
            f"One that names an image's regions belongs to {option('atlas_labels')}."
        )
        raise error.reworded(error.fact, remedy.lstrip()) from error
    for heading in table.other_columns:
        if re.search("(?i)radi[ui]|diam", heading):
            raise DataError(f"{path.name} has a column {heading}.", "Give the spheres' size in a column radius, in mm.")
    if not table.entries:
        raise DataError(f"{path.name} has no row below its header.")
    check_limit(path.name, len(table.entries), MAX_REGIONS, "spheres")

    lines: dict[tuple[float, ...], int] = {}  # by centre
    for entry in table.entries:
        centre = tuple(_millimetres(path.name, entry, axis) for axis in _AXES)
        if lines.setdefault(centre, entry.line) != entry.line:
            raise DataError(
                f"{path.name} has the same centre on lines {lines[centre]} and {entry.line}.",
                "A voxel belongs to one sphere only, so remove one. Was a minus sign lost?",
            )

    def column(heading: str) -> dict[int, str]:
        return {value: entry.cells.get(heading, "") for value, entry in enumerate(table.entries, 1)}

    warnings = list(table.warnings)
    if len(lines) == 1:
        remedy = f"Join it with another atlas, as in Schaefer200+{path.name}."
        warnings.append(ONE_REGION.found(f"{path.name} has only one sphere, and so no edge.", remedy))
    name_heading = next((heading for heading in _NAME_HEADINGS if heading in table.columns), "name")
    return Spheres(
        source=path.name,
        names=unique_names(column(name_heading)),
        warnings=warnings,
        networks=networks_in({"network": column("network")}),
        hemispheres=hemispheres_in({"hemisphere": column("hemisphere")}),
        centres=np.array(list(lines)),
        radii=np.array([_radius(path.name, entry) for entry in table.entries]),
    )


def _millimetres(source: str, entry: Entry, column: str) -> float:
    cell = entry.cells[column]
    value = number(_TYPESET_MINUS.sub("-", cell).removesuffix("mm").strip())
    if value is None or math.isnan(value) or abs(value) > _FARTHEST:
        problem = describe_bad_cell(cell, f"on line {entry.line}", "a number of millimetres in a brain")
        raise DataError(f"{source}: column {column} {problem}")
    return value + 0.0  # -0 is 0


def _radius(source: str, entry: Entry) -> float:
    if "radius" not in entry.cells:
        return DEFAULT_RADIUS
    radius = _millimetres(source, entry, "radius")
    if radius <= 0:
        raise DataError(f"{source}: the radius on line {entry.line} is {radius:g}, and must be above 0.")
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
