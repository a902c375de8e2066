"""Surface atlases and FreeSurfer's formats: .label.gii, .annot and .mgz files, and the names of a dlabel's regions."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHError, MGHHeader, header_dtype
from nibabel.spatialimages import HeaderDataError

from bids_clustcorr._arrays import Ints
from bids_clustcorr._atlases.atlas_datasets import inherited_table
from bids_clustcorr._atlases.label_rules import BACKGROUND, LabelTable, doubt_about_names
from bids_clustcorr._atlases.labels import read_label_table
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.files import open_file
from bids_clustcorr._io.gifti import gifti_metadata, read_gifti
from bids_clustcorr._io.grids import Grayordinates, Voxels, surface_grid
from bids_clustcorr._io.hemispheres import both_hemispheres, hemisphere_of
from bids_clustcorr._io.limits import MAX_POINTS, MAX_VERTICES
from bids_clustcorr._io.nifti import VolumeFile, check_affine
from bids_clustcorr._io.streams import open_image
from bids_clustcorr._wording import option

TABLE_NUMBERS_OTHERWISE = doubt_about_names(
    "table_numbers_otherwise",
    "A table numbers the regions differently from its dlabel file.",
    "Give a table that numbers them as the dlabel does, or do without a table.",
)

MAX_BYTES = 2**24
_NO_REGION = re.compile(
    rf"((ctx[-_])?(lh?|rh?|left|right)[-_. ])?({BACKGROUND}|corpus.?callosum)"
    r"([-_. ](lh?|rh?|left|right))?|.*medial.?wall.*",
    re.IGNORECASE,
)
_OPPOSITE_STRUCTURE = {"L": "CortexRight", "R": "CortexLeft"}


@dataclass(frozen=True)
class Hemisphere:
    values: Ints  # of each vertex; 0 for none
    names: dict[int, str]

    @property
    def present(self) -> list[int]:
        return _present(self.values)


@dataclass(frozen=True)
class Surfaces:
    left: Hemisphere
    right: Hemisphere
    offset: int  # added to the right hemisphere's values

    @property
    def grid(self) -> Grayordinates:
        return surface_grid(len(self.left.values), len(self.right.values))

    @property
    def values(self) -> Ints:
        return np.concatenate([self.left.values, self.right.values + self.offset * (self.right.values != 0)])


def _present(values: Ints) -> list[int]:
    return [value for value in np.unique(values).tolist() if value]


def read_surfaces(image: Path, is_individual: bool) -> Surfaces:
    """Where both hemispheres use the same values, the right's are numbered on from the left's."""
    sides = [_read_hemisphere(path) for path in both_hemispheres(image)]
    if _is_annot(image):  # its first entry is a region like any other, unless its name says otherwise
        first = int(any(side.names.get(0) and not _NO_REGION.fullmatch(side.names[0]) for side in sides))
        sides = [_counted_from(side, first) for side in sides]
    left, right = map(_without_wall, sides)
    if set(left.present).isdisjoint(right.present):
        return Surfaces(left, right, 0)
    offset = max(*left.present, *left.names, 0) - min(right.present[0] - 1, 0)
    if is_individual:  # one participant may lack the last left region, and their right regions must not move for that
        offset = 10 ** max(3, len(str(offset)))
    return Surfaces(left, right, offset)


def _is_annot(path: Path) -> bool:
    return path.suffix.lower() == ".annot"


def _counted_from(side: Hemisphere, first: int) -> Hemisphere:
    return Hemisphere(np.maximum(side.values + first, 0), {key + first: name for key, name in side.names.items()})


def _without_wall(side: Hemisphere) -> Hemisphere:
    wall = {key for key, name in side.names.items() if _NO_REGION.fullmatch(name.strip())}
    wall |= {-1} - side.names.keys()  # what nibabel's users get for the unlabelled vertices of an annotation
    names = {key: name for key, name in side.names.items() if key not in wall}
    return Hemisphere(np.where(np.isin(side.values, list(wall)), 0, side.values), names)


def _read_hemisphere(path: Path) -> Hemisphere:
    with open_file(path) as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise DataError(f"{path.name} is larger than {MAX_BYTES >> 20} MB, too large for one hemisphere's labels.")
    if _is_annot(path):
        return Hemisphere(*parse_annot(content, path.name))

    image = read_gifti(path)
    structure = gifti_metadata(image, "AnatomicalStructurePrimary")
    if structure == _OPPOSITE_STRUCTURE.get(hemisphere_of(path.name) or ""):
        raise DataError(f"{path.name} says that it holds {structure}, against its name.", "Were the files swapped?")
    if len(image.darrays) != 1:
        raise DataError(f"{path.name} has {len(image.darrays)} maps, and an atlas has one.")
    values = np.nan_to_num(np.squeeze(image.darrays[0].data).astype(float))
    if values.ndim != 1 or values.size > MAX_VERTICES:
        raise DataError(f"{path.name} does not hold one label for each of at most {MAX_VERTICES:,} vertices.")
    if (values != np.rint(values)).any() or (np.abs(values) >= 2**31).any():
        raise DataError(f"{path.name} is not an atlas, because its values are not all whole numbers.")
    names = {label.key: (getattr(label, "label", None) or "").strip() for label in image.labeltable.labels}
    return Hemisphere(values.astype(int), names)


def surface_table(surfaces: Surfaces, image: Path, table: Path | None, dataset: Path | None) -> LabelTable:
    """The files' own names come before a table that is merely found: it may number the hemispheres another way."""
    if table:
        given = read_label_table(table)
        return _from_tables(surfaces, given, given)
    embedded = _joined(
        surfaces, LabelTable(image.name, surfaces.left.names), LabelTable(image.name, surfaces.right.names)
    )
    has_names = any(name for value, name in embedded.names.items() if value)
    left, right = (inherited_table(path, dataset) for path in both_hemispheres(image))
    if left and right:
        try:
            found = _from_tables(surfaces, read_label_table(left), read_label_table(right))
            if not has_names or found.names == embedded.names:  # then its other columns are of these regions too
                return found
        except DataError:
            if not has_names:
                raise
    if has_names:
        return replace(embedded, source=f"The label table in {image.name}")
    return embedded


def _from_tables(surfaces: Surfaces, left: LabelTable, right: LabelTable) -> LabelTable:
    """One table numbers the joined regions. Or each hemisphere has its own, or the same, for its file's values."""
    left_readings = left.fitting(surfaces.left.present)
    right_readings = right.fitting(surfaces.right.present)
    fits_each = left_readings and right_readings
    fits_both = left.fitting(_present(surfaces.values))
    if left == right and (fits_both or not fits_each):
        return left  # if it does not fit, it is refused as any such table is
    if not fits_each:
        raise DataError(f"{left.source} and {right.source} do not name all the labels of their hemispheres.")
    return _joined(surfaces, left_readings[0], right_readings[0])


def _joined(surfaces: Surfaces, left: LabelTable, right: LabelTable) -> LabelTable:
    """One table for both hemispheres. If they share a name, all names get L_ or R_ before them."""
    left_names = _of_present(left.names, surfaces.left)
    right_names = _of_present(right.names, surfaces.right, surfaces.offset)
    if any(set(left_names.values()) & set(right_names.values())):
        left_names = {value: name and f"L_{name}" for value, name in left_names.items()}
        right_names = {value: name and f"R_{name}" for value, name in right_names.items()}
    columns = {}
    for header in [*left.columns, *right.columns]:
        columns[header] = _of_present(left.columns.get(header, {}), surfaces.left)
        columns[header] |= _of_present(right.columns.get(header, {}), surfaces.right, surfaces.offset)
    background = {0: left.names.get(0) or right.names.get(0, "")}
    return LabelTable(left.source, background | left_names | right_names, columns=columns, warnings=left.warnings)


def _of_present(cells: Mapping[int, str], side: Hemisphere, offset: int = 0) -> dict[int, str]:
    return {value + offset: cells.get(value, "") for value in side.present}


def dlabel_table(source: str, embedded: dict[int, str], table: LabelTable | None) -> LabelTable:
    """A table that serves a volume too need not number the regions as the dlabel does.

    XCP-D's tables therefore have a column cifti_label, with each region's name in the dlabel.
    """
    names = {key: name for key, name in embedded.items() if key}
    if table is None:
        return LabelTable(f"The label table in {source}", names, is_lookup=True)
    cifti_labels = table.columns.get("cifti_label")
    keys = {name: key for key, name in names.items()}
    moves = {}
    for index, name in (cifti_labels or table.names).items():
        if index and name in keys and name != names.get(index):
            moves[index] = keys[name]
    if not moves:
        return table

    def moved(cells: Mapping[int, str]) -> dict[int, str]:
        return {moves.get(index, index): cell for index, cell in cells.items()}

    if cifti_labels and len(moved(table.names)) == len(table.names):
        columns = {header: moved(cells) for header, cells in table.columns.items()}
        return replace(table, names=moved(table.names), columns=columns, alternatives=())
    index, key = min(moves.items())
    clash = TABLE_NUMBERS_OTHERWISE.found(
        f"{table.source} gives {names[key]} the index {index}, but {source} gives it {key}.",
        f"Give {option('atlas_labels')} a table that numbers them as the dlabel does.",
    )
    return replace(table, warnings=(*table.warnings, clash))


def load_mgh(path: Path) -> VolumeFile:
    """The affine leads to the scanner's coordinates, as a NIfTI file's does, and not to those of the surfaces."""
    with open_image(path) as stream:
        block = stream.read(header_dtype.itemsize)
    try:
        is_oriented = bool(np.frombuffer(block, header_dtype)["goodRASFlag"][0] > 0)
        raw = MGHHeader(block, check=False)
        *shape, n_volumes = map(int, raw["dims"])
        dtype = raw.get_data_dtype()
        with np.errstate(all="ignore"):
            affine = raw.get_affine().astype(float)
    except (MGHError, HeaderDataError, ValueError, LookupError) as error:
        raise DataError(f"{path.name} is not a FreeSurfer volume.") from error
    if raw["version"] % 256 != 1 or min(*shape, n_volumes) < 1 or math.prod(shape) > MAX_POINTS:
        raise DataError(f"{path.name} is not a FreeSurfer volume of at most {MAX_POINTS:,} voxels.")
    grid = Voxels(tuple(shape), check_affine(affine, path.name), int(is_oriented))
    return VolumeFile(path, grid, n_volumes, dtype, DATA_OFFSET)


def parse_annot(content: bytes, source: str) -> tuple[Ints, dict[int, str]]:
    """Each vertex's entry in the colour table, or -1, and the entries' names.

    nibabel's reader drops the entries' numbers, so it misnames the regions of a table with gaps, and it gives a
    colour that the table lacks to a neighbouring entry.
    """
    stream = io.BytesIO(content)
    try:
        vertices, colours = _integers(stream, 2 * _integer(stream)).reshape(-1, 2).T
        if not len(vertices):
            raise ValueError("it has no vertices")
        if not _integer(stream):
            raise ValueError("it has no colour table")
        entries = _colour_table(stream)
        if not np.array_equal(np.sort(vertices), np.arange(len(vertices))):
            raise ValueError("it does not list each vertex once")
    except ValueError as error:
        raise DataError(f"{source} cannot be read as a FreeSurfer annotation: {error}.") from error
    names = {}
    key_of_colour: dict[int, int] = {}
    used = set(colours.tolist()) - {0}  # black is for vertices without a label
    for key, (name, colour) in entries.items():
        names[key] = name
        if colour in used and key_of_colour.setdefault(colour, key) != key:
            raise DataError(
                f"{source} gives {names[key_of_colour[colour]]} and {name} the same colour, "
                "and an annotation tells regions apart by colour alone.",
                "Make it again with a colour for each region.",
            )
    keys = [key_of_colour.get(colour, -1) for colour in colours[np.argsort(vertices)].tolist()]
    return np.array(keys), names


def _colour_table(stream: io.BytesIO) -> dict[int, tuple[str, int]]:
    """The first version starts with its length. The second starts with -2, and numbers its entries."""
    length = _integer(stream)
    is_numbered = length < 0
    if is_numbered:
        _integer(stream)
    _text(stream)
    entries = {}
    for position in range(_integer(stream) if is_numbered else length):
        key = _integer(stream) if is_numbered else position
        name = _text(stream)
        red, green, blue, _ = _integers(stream, 4).tolist()
        entries[key] = name, red + (green << 8) + (blue << 16)
    return entries


def _bytes(stream: io.BytesIO, count: int) -> bytes:
    block = stream.read(max(count, 0))
    if len(block) != count:
        raise ValueError("it ends too soon")
    return block


def _integers(stream: io.BytesIO, count: int) -> Ints:
    return np.frombuffer(_bytes(stream, 4 * count), ">i4").astype(int)


def _integer(stream: io.BytesIO) -> int:
    return int.from_bytes(_bytes(stream, 4), signed=True)


def _text(stream: io.BytesIO) -> str:
    return _bytes(stream, _integer(stream)).partition(b"\0")[0].decode(errors="replace")
