"""An atlas in memory: reading it in any format, checking its values, and carrying its regions to a run's grid."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from bids_clustcorr._arrays import Floats, Ints, positions_by_label, ratio
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.label_rules import LabelTable
from bids_clustcorr._atlases.labels import LABELS_ABSENT, name_regions, read_label_table
from bids_clustcorr._atlases.networks import network_and_hemisphere
from bids_clustcorr._atlases.series_regions import series_regions
from bids_clustcorr._atlases.sources import AtlasFiles, not_a_dlabel
from bids_clustcorr._atlases.space_rule import leading
from bids_clustcorr._atlases.surfaces import dlabel_table, load_mgh, read_surfaces, surface_table
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.grids import Grayordinates, Grid, Parcels, Voxels, both_hemispheres, carry
from bids_clustcorr._io.images import Image, load_image, read_map
from bids_clustcorr._io.limits import MAX_REGIONS
from bids_clustcorr._wording import option

_RESAMPLE_AGAIN = "Resample the original again, with nearest neighbours."
REGIONS_NUMBERED = Cause(
    "regions_numbered", INFORM, "A table beside the atlas does not fit it, so the regions have no names."
)
KEYS_ARE_COLOURS = Cause(
    "keys_are_colours",
    INFORM,
    "A GIFTI atlas has packed colours for its label values.",
    "Match regions by name, or use the .annot.",
)
LABELS_ROUNDED = Cause(
    "labels_rounded",
    INFORM,
    "An atlas stores large label values in single precision, so regions may have merged.",
    "Make it again from its source, as whole numbers.",
)
ONE_REGION = Cause(
    "one_region",
    INFORM,
    "An atlas has only one region.",
    "An atlas is one image in which each region has its own value. Merge separate masks into one.",
)
LABELS_INTERPOLATED = Cause(
    "labels_interpolated", INFORM, "Interpolation has added regions to an atlas.", _RESAMPLE_AGAIN
)
LABELS_SCATTERED = Cause("labels_scattered", INFORM, "Interpolation has scattered an atlas's regions.", _RESAMPLE_AGAIN)
ATLAS_NAME_DISAGREES = Cause("atlas_name_disagrees", INFORM, "An atlas and its table are named for different versions.")

_COUNTED = re.compile(r"(?:2018)?(\d+)_?(networks|parcels)", re.IGNORECASE)  # a label may be Schaefer2018100Parcels
_GRIDS_KEPT = 8
_VOXELS_JUDGED = 100_000
# Of the voxels of Schaefer's atlases at 2 to 6 mm, under 1% are stray, and over 20% after linear interpolation.
_MOST_STRAY = 0.1
_LEAST_SOLID = 0.1  # regions that are solid nowhere are scattered by design


@dataclass(frozen=True, eq=False)
class Placement:
    """An atlas on one run's grid."""

    regions: list[Ints]  # each region's positions on the grid
    in_view: Floats  # the share of each region that lies in the grid's field of view


@dataclass(frozen=True, eq=False)
class Atlas:
    source: str
    grid: Grid
    labels: Ints  # flat: each point's region, counted from 1 in the order of `names`; 0 for none
    names: dict[int, str]  # by ascending label value
    warnings: list[Finding]
    networks: dict[int, str] = field(default_factory=dict)  # by label value, as far as the table gives them
    hemispheres: dict[int, str] = field(default_factory=dict)
    credits: AtlasCredits = field(default_factory=AtlasCredits)

    @cached_property
    def digest(self) -> str:
        """Output folders hold it, so what it is made of must not change."""
        return hashlib.sha256(f"{self.grid.key} {self.names}".encode() + self.labels.tobytes()).hexdigest()

    @cached_property
    def groupings_digest(self) -> str:
        """A digest of the table's networks and hemispheres, on which no matrix depends."""
        groupings = [sorted(self.networks.items()), sorted(self.hemispheres.items())]
        return hashlib.sha256(ascii(groupings).encode()).hexdigest()[:16]

    @cached_property
    def region_facts(self) -> dict[int, dict[str, Any]]:
        """Each label value's network and hemisphere (L or R) or None, and its centroid's x, y and z in mm or NaN.

        The table comes first, then the structure that holds a region, and then its name.
        """
        facts = {}
        for (value, name), centroid, side in zip(self.names.items(), self._centroids(), self._sides(), strict=True):
            network, named_side = network_and_hemisphere(name)
            facts[value] = {
                "network": self.networks.get(value, network),
                "hemisphere": self.hemispheres.get(value, side or named_side),
                **dict(zip("xyz", centroid.tolist(), strict=True)),
            }
        return facts

    def carry_to(self, grid: Grid) -> Placement:
        """Its regions on another grid. `place` remembers them."""
        if type(self.grid) is not type(grid):
            raise DataError(f"{self.source} does not fit the run: one is CIFTI or GIFTI, and the other a NIfTI volume.")
        try:
            labels, inside = carry(self.labels, self.grid, grid)
        except DataError as error:
            fact = f"{self.source} does not fit the run. {error.fact}"
            raise error.reworded(fact, "Use an atlas on the run's own grid.") from error
        in_view = self._mean_by_region(inside)
        return Placement(positions_by_label(labels, len(self.names)), np.nan_to_num(in_view))

    def _mean_by_region(self, values: NDArray[Any]) -> Floats:
        """The mean in each region of a value that each labelled point has."""
        regions = self.labels[self.labels != 0] - 1
        return ratio(np.bincount(regions, values, len(self.names)), np.bincount(regions, minlength=len(self.names)))

    def _centroids(self) -> Floats:
        """(n_regions, 3), in mm. Vertices have none, and nor has a volume whose header gives no orientation."""
        grid = self.grid
        points = np.flatnonzero(self.labels)
        if isinstance(grid, Voxels) and grid.space_code:
            affine = grid.affine
            voxels = np.unravel_index(points, grid.shape, order="F")
        elif isinstance(grid, Grayordinates) and grid.axis.affine is not None:
            affine = grid.axis.affine
            voxels = tuple(np.where(grid.axis.volume_mask[points], grid.axis.voxel[points].T, np.nan))
        else:
            return np.full((len(self.names), 3), np.nan)
        centroids: Floats = apply_affine(affine, np.transpose([self._mean_by_region(axis) for axis in voxels]))
        return centroids.round(4) + 0.0

    def _sides(self) -> list[str | None]:
        """The side of each region that lies wholly in the left structures, or wholly in the right."""
        found: list[set[str | None]] = [set() for _ in range(len(self.names) + 1)]
        if isinstance(self.grid, Grayordinates):
            for structure, points in self.grid.structures.items():
                for region in np.unique(self.labels[points]):
                    found[region].add(network_and_hemisphere(structure)[1])
        return [sides.pop() if len(sides) == 1 else None for sides in found[1:]]


# Kept only as long as their atlas is, since a cohort may have an atlas for each participant.
_placements = WeakKeyDictionary[Atlas, dict[Grid, Placement]]()


def place(atlas: Atlas, grid: Grid) -> Placement:
    """Carry the atlas to a run's grid. The BOLD is never resampled."""
    known = _placements.get(atlas, {})
    placement = known.get(grid) or atlas.carry_to(grid)
    latest = list((known | {grid: placement}).items())[-_GRIDS_KEPT:]
    _placements[atlas] = dict(latest)  # a new dict, since other threads may be reading the old one
    return placement


def load_atlas(files: AtlasFiles) -> Atlas:
    """Read an atlas, or recall it if its files have not changed."""
    _require_present(files)
    images = both_hemispheres(files.image) if files.source.format == "gifti" else (files.image,)
    stats = [path.stat() for path in (*images, files.table) if path and path.exists()]
    recall = _recall_individual if files.source.is_individual else _recall_shared
    return recall(files, tuple((stat.st_size, stat.st_mtime_ns) for stat in stats))


def label_images(files: AtlasFiles) -> list[Image]:
    """The images that `load_atlas` would read, to estimate memory from their headers. Small files are not listed."""
    _require_present(files)
    if files.source.format in ("gifti", "series"):
        return []
    if files.image.suffix.lower() in (".mgz", ".mgh"):
        return [load_mgh(files.image)]
    return [load_image(files.image)]


def meshes_of(files: AtlasFiles) -> set[int | None]:
    """The sizes of a surface atlas's meshes. None are known of one that cannot be read."""
    try:
        grid = load_atlas(files).grid
    except DataError:
        return set()
    return set(grid.axis.nvertices.values()) if isinstance(grid, Grayordinates) else set()


def _require_present(files: AtlasFiles) -> None:
    if files.problem:
        raise UnavailableError(files.problem.fact, files.problem.remedy)


def _load(files: AtlasFiles, _versions: object) -> Atlas:
    read = {"series": _from_series, "gifti": _from_surfaces}.get(files.source.format, _from_image)
    atlas = read(files)
    subject = {"subject": files.label}  # it keeps the findings about different atlases apart
    warnings = [replace(warning, values=warning.values | subject) for warning in (*files.warnings, *atlas.warnings)]
    credits = atlas.credits
    if files.source.format != "series":
        credits = replace(files.source.credits(files), space=_space_label(files))
    return replace(atlas, warnings=warnings, credits=credits)


_recall_shared = lru_cache(maxsize=16)(_load)
_recall_individual = lru_cache(maxsize=2)(_load)  # a participant's atlas is large, and soon done with


def _from_series(files: AtlasFiles) -> Atlas:
    """A table's columns as an atlas, in which each region is one point."""
    regions = series_regions(files)
    table = regions.table and replace(regions.table, serves_a_cohort=True)
    atlas = make_atlas(files.image.name, Parcels(len(regions.values)), np.array(regions.values), table)
    warnings = [warning for warning in atlas.warnings if warning.cause != LABELS_ABSENT.name]  # told as lost
    return replace(atlas, warnings=regions.warnings + warnings, credits=AtlasCredits(matched_by=regions.matched_by))


def _from_surfaces(files: AtlasFiles) -> Atlas:
    surfaces = read_surfaces(files.image, files.source.is_individual)
    table = surface_table(surfaces, files.image, files.table, files.dataset)
    atlas = make_atlas(files.image.name, surfaces.grid, surfaces.values, table)
    if np.median(list(atlas.names)) > 2**16:
        fact = (
            f"The keys of {atlas.source} look like packed colours, as older FreeSurfer writes them, "
            "so its regions are in another order than in the same atlas's .annot."
        )
        atlas.warnings.append(KEYS_ARE_COLOURS.found(fact))
    return atlas


def _from_image(files: AtlasFiles) -> Atlas:
    (image,) = label_images(files)
    if isinstance(image.grid, Grayordinates) and (files.source.format != "cifti" or image.label_names is None):
        raise not_a_dlabel(image.name)
    values = read_map(image, "an atlas")
    if files.left_out:
        values = np.where(np.isin(values, files.left_out), 0, values)
    try:
        atlas = make_atlas(image.name, image.grid, values, _table_of(files, image))
    except DataError as error:
        if not files.table_is_optional:
            raise
        atlas = make_atlas(image.name, image.grid, values, _table_of(replace(files, table=None), image))
        atlas.warnings.append(REGIONS_NUMBERED.found(f"The regions are called by number. {error.fact}", error.remedy))
    return replace(atlas, warnings=[*image.warnings, *atlas.warnings])


def _table_of(files: AtlasFiles, image: Image) -> LabelTable | None:
    table = None
    if files.table:
        table = read_label_table(files.table)
    elif files.names:
        table = LabelTable(f"nilearn's table of {files.source.origin}", dict(files.names))
    if image.label_names:
        table = dlabel_table(image.name, image.label_names, table)
    if table is None:
        return None
    names = {value: name for value, name in table.names.items() if value not in files.left_out}
    return replace(table, names=names, serves_a_cohort=files.source.is_individual)


def _space_label(files: AtlasFiles) -> str | None:
    """The label of the atlas's space, unless the evidence is weak."""
    hints = leading(files.evidence)
    if not (hints and hints[0].confidence):
        return None
    space = hints[0].space
    if space.name == "fsaverage":  # with its mesh, as in fsaverage5
        return space.written
    return "T1w" if space.name == "anat" else space.label


def make_atlas(source: str, grid: Grid, values: NDArray[Any], table: LabelTable | None) -> Atlas:
    """An atlas from each point's label value. `source` names it in messages."""
    labelled = np.flatnonzero((values != 0) & ~np.isnan(values))
    present = np.unique(values[labelled])
    whole = _whole_numbers(source, present)
    found = [int(value) for value in np.unique(whole) if value]
    if len(found) > MAX_REGIONS:
        raise DataError(
            f"{source} has {len(found):,} different values, and the limit is {MAX_REGIONS:,} regions.",
            "Is it a continuous image, and not an atlas?",
        )
    table = table or LabelTable(source, dict.fromkeys(found, ""))
    rounded = []
    if values.dtype == np.float32 and found[-1] > 2**24:
        fact = (
            f"{source} stores labels up to {found[-1]:,} in single precision, which rounds those above 16,777,216, "
            "so regions may have merged."
        )
        if not table.fitting(found):
            raise DataError(fact, LABELS_ROUNDED.remedy)
        rounded.append(LABELS_ROUNDED.found(fact))
    names, warnings = name_regions(table, found, source)
    warnings += rounded + _check_version(source, table, names)
    if len(found) == 1:
        warnings.append(ONE_REGION.found(f"{source} has only one region, and so no edge."))

    numbers = np.where(whole == 0, 0, np.searchsorted(list(names), whole) + 1)
    labels = np.zeros(grid.size, dtype=np.int16)
    labels[labelled] = numbers.astype(np.int16)[np.searchsorted(present, values[labelled])]
    if isinstance(grid, Voxels):
        warnings += _check_interpolation(source, labels, grid.shape)
    table = table.fitted(found)
    return Atlas(source, grid, labels, names, warnings, table.networks, table.hemispheres)


def _whole_numbers(source: str, present: NDArray[Any]) -> Floats:
    """The label value that each of an image's distinct values stands for."""
    if not present.size:
        raise DataError(f"{source} has no region: all its values are 0.")
    whole: Floats = np.rint(present.astype(float))
    # Storage as scaled integers moves each label a little, but as one. Interpolation scatters it.
    tolerance = 0.2 if len(np.unique(whole)) == len(present) else 0.01
    if not np.isfinite(whole).all() or np.abs(present - whole).max() > tolerance or not whole.any():
        raise DataError(
            f"{source} is not a label image: its values, from {present[0]:g} to {present[-1]:g}, "
            "are not all whole numbers.",
            "Reduce a probabilistic image to one label for each voxel, and resample atlases by nearest neighbour.",
        )
    return whole


def _check_version(source: str, table: LabelTable, names: dict[int, str]) -> list[Finding]:
    """Warn if the image's name counts its networks or parcels differently from its table's name, or its regions'."""
    counts = {noun.lower(): number for number, noun in _COUNTED.findall(source)}
    for text in (table.source, names[min(names)]):
        for number, noun in _COUNTED.findall(text):
            expected = counts.get(noun.lower(), number)
            if number != expected:
                fact = f"{source} is named {expected}{noun}, but its regions' names are from {text}."
                return [ATLAS_NAME_DISAGREES.found(fact, f"Give it its own table with {option('atlas_labels')}.")]
    return []


def _check_interpolation(source: str, labels: Ints, shape: tuple[int, ...]) -> list[Finding]:
    """Warn if the borders of regions hold the labels that lie between theirs, as interpolation leaves them.

    Where no region had those labels, they become thin shells. Otherwise they become stray voxels of other regions.
    """
    points = np.flatnonzero(labels)
    points = points[:: 1 + len(points) // _VOXELS_JUDGED]
    centre = labels[points]
    voxels = np.array(np.unravel_index(points, shape, order="F"))
    is_between = np.zeros(len(points), dtype=bool)
    n_alike = np.zeros(len(points), dtype=int)
    for step in np.eye(3, dtype=int)[:, :, None]:
        before = labels[np.ravel_multi_index(tuple(voxels - step), shape, mode="clip", order="F")]
        after = labels[np.ravel_multi_index(tuple(voxels + step), shape, mode="clip", order="F")]
        is_between |= (np.minimum(before, after) < centre) & (centre < np.maximum(before, after))
        n_alike += before == centre
        n_alike += after == centre

    sizes = np.bincount(centre)
    n_labels = np.count_nonzero(sizes)
    is_small = sizes < 0.25 * sizes[centre].mean()  # than the region of the usual voxel
    n_thin = np.count_nonzero(is_small & (ratio(np.bincount(centre, is_between), sizes) > 0.9))
    ending = "between a lower and a higher label, as interpolation leaves them."
    if 3 * n_thin > n_labels:
        return [LABELS_INTERPOLATED.found(f"Of the {n_labels} labels of {source}, {n_thin} are thin shells {ending}")]
    stray = np.mean(is_between & (n_alike == 0))
    if stray > _MOST_STRAY and np.mean(n_alike >= 4) > _LEAST_SOLID:
        fact = f"In {source}, {stray:.0%} of the voxels touch no other of their region, and lie {ending}"
        return [LABELS_SCATTERED.found(fact)]
    return []
