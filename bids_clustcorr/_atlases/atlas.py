"""An atlas in memory: reading it in any format, checking its values, and carrying its regions to a run's grid."""

import hashlib
import re
from collections import Counter
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from bids_clustcorr._arrays import Floats, Ints, positions_by_label, ratio
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.label_rules import LabelTable, distinct, network_and_hemisphere
from bids_clustcorr._atlases.labels import name_regions, read_label_table
from bids_clustcorr._atlases.sources import AtlasFiles
from bids_clustcorr._atlases.space_rule import leading
from bids_clustcorr._atlases.surfaces import dlabel_table, read_mgh_header, read_surfaces, surface_table
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import MAX_REGIONS
from bids_clustcorr._io.grids import Grayordinates, Grid, Parcels, Voxels, both_hemispheres, carry
from bids_clustcorr._io.images import Header, read_header, read_map
from bids_clustcorr._io.series import RegionalSeries, read_regional_series
from bids_clustcorr._messages import Message

_COUNTED = re.compile(r"(?:2018)?(\d+)_?(networks|parcels)", re.IGNORECASE)  # a label may be Schaefer2018100Parcels

_GRIDS_KEPT = 8
_VOXELS_JUDGED = 100_000
# Of the voxels of Schaefer's atlases at 2 to 6 mm, under 1% are stray, and over 20% after linear interpolation.
_MOST_STRAY, _LEAST_SOLID = 0.1, 0.1  # regions that are solid nowhere are scattered by design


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
        return hashlib.sha256(f"{self.grid.key} {self.names}".encode() + self.labels.tobytes()).hexdigest()

    @cached_property
    def groupings_digest(self) -> str:
        """A digest of the table's networks and hemispheres, which `digest` predates and no matrix depends on."""
        groupings = [sorted(column.items()) for column in (self.networks, self.hemispheres)]
        return hashlib.sha256(ascii(groupings).encode()).hexdigest()[:16]

    @cached_property
    def region_facts(self) -> dict[int, dict[str, Any]]:
        """Each label value's network and hemisphere (L or R) or None, and its centroid's x, y and z in mm or NaN."""
        return region_facts(self.grid, self.labels, self.names, self.networks, self.hemispheres)


@dataclass(frozen=True, eq=False)
class Placement:
    """An atlas on one run's grid."""

    regions: list[Ints]  # each region's positions on the grid
    in_view: Floats  # the share of each region that lies in the grid's field of view


# Kept only as long as their atlas is, since a cohort may have an atlas for each participant.
_placements = WeakKeyDictionary[Atlas, dict[Grid, Placement]]()


def load_atlas(files: AtlasFiles) -> Atlas:
    """Read an atlas, or recall it if its files have not changed."""
    _require_present(files)
    images = both_hemispheres(files.image) if files.format == "gifti" else (files.image,)
    paths = [path for path in (*images, files.table) if path and path.exists()]
    recall = _recall_own if files.source.is_individual else _recall_shared
    return recall(files, tuple((stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, paths)))


def atlas_header(files: AtlasFiles) -> Header | None:
    """Read the atlas image's header, to estimate memory before the labels are loaded. A pair of surfaces has none."""
    _require_present(files)
    if files.format in ("gifti", "series"):
        return None
    is_mgh = files.image.name.lower().endswith((".mgz", ".mgh"))
    return read_mgh_header(files.image) if is_mgh else read_header(files.image)


def meshes_of(files: AtlasFiles) -> set[int | None]:
    """The sizes of a surface atlas's meshes. None are known of one that cannot be read."""
    try:
        grid = load_atlas(files).grid
    except DataError:
        return set()
    return set(grid.axis.nvertices.values()) if isinstance(grid, Grayordinates) else set()


def _require_present(files: AtlasFiles) -> None:
    if files.problem:
        raise UnavailableError(files.problem)


def _load(files: AtlasFiles, _versions: tuple[tuple[int, int], ...]) -> Atlas:
    if files.format == "series":
        return _of_series(files)
    if header := atlas_header(files):
        try:
            atlas = _from_image(files, header)
        except DataError as error:
            if not files.table_is_optional:
                raise
            atlas = _from_image(replace(files, table=None), header)
            atlas = replace(atlas, warnings=[Message("regions_numbered", error=error)])
        atlas = replace(atlas, warnings=[*header.warnings, *atlas.warnings])
    else:
        surfaces = read_surfaces(files.image, files.source.is_individual)
        table = surface_table(surfaces, files.image, files.table, files.dataset)
        atlas = make_atlas(files.image.name, surfaces.grid, surfaces.values, table)
        if np.median(list(atlas.names)) > 2**16:
            atlas = replace(atlas, warnings=[*atlas.warnings, Message("keys_are_colours", file=files.image.name)])
    warnings = [files.source.in_general(warning, files) for warning in (*files.warnings, *atlas.warnings)]
    return replace(atlas, warnings=warnings, credits=replace(files.source.credits(files), space=_space(files)))


def _of_series(files: AtlasFiles) -> Atlas:
    """A table's columns as an atlas, in which each region is one point."""
    series, source = read_regional_series(files.image), files.image.name
    table, warnings = None, []
    with suppress(DataError) if files.table_is_optional else nullcontext():
        table = read_label_table(files.table) if files.table else None
    values, matched_by = _label_values(files, series, table)
    if series.names and not all(map(str.isdecimal, series.names)):
        own = dict(zip(values, series.names, strict=True))
        is_described = table and set(series.names) <= {*table.names.values(), *table.columns.get("label", {}).values()}
        if files.table and not (files.table_is_optional or is_described):
            warnings.append(Message("series_labels_unused", table=files.table.name, file=source))
        table = LabelTable(source, own, columns=table.columns if table and is_described else {})
    elif table:
        matched_by = "name"
    elif size := _size_in(files.label, values):
        table = LabelTable(source, dict.fromkeys(range(1, size + 1), ""))
    atlas = make_atlas(source, Parcels(len(values)), np.array(values), table and replace(table, serves_a_cohort=True))
    warnings += [warning for warning in atlas.warnings if warning.cause != "labels_absent"]  # they are told as lost
    return replace(atlas, warnings=warnings, credits=AtlasCredits(matched_by=matched_by))


def _label_values(files: AtlasFiles, series: RegionalSeries, table: LabelTable | None) -> tuple[list[int], str]:
    """Each column's label value, and whether that identifies its region or only gives its place."""
    n, names = series.values.shape[1], series.names
    places = list(range(1, n + 1))
    if names:
        if repeated := [name for name, count in Counter(names).items() if count > 1 or not name]:
            raise DataError("series_names_repeat", file=files.image.name, names=repeated)
        by_name = {
            name: value
            for column in ((table.names, table.columns.get("label", {})) if table else ())
            for value, name in column.items()
        }
        values = [int(name) if re.fullmatch("[0-9]{1,9}", name) else by_name.get(name, 0) for name in names]
        return (values if all(values) and distinct(values) else places), "name"
    if "_feature-" in files.image.name:  # HALFpipe's column j is label j
        return places, "name"
    if files.labels_image:  # giga_connectome drops the regions that a participant lacks
        present = np.unique(read_map(read_header(files.labels_image), "an atlas"))
        if len(values := [round(value) for value in present.tolist() if value > 0]) == n and distinct(values):
            return values, "name"
    size = _size_in(files.label, places) or (table and len(table.names.keys() - {0}))
    if size and size != n:
        raise DataError("series_lacks_columns", file=files.image.name, n=n, size=size)
    if table:
        return sorted(table.names.keys() - {0}), "name"
    return places, "name" if size else "place"


def _size_in(label: str, values: list[int]) -> int | None:
    """The number of regions that an atlas's label states, if these label values are among them."""
    sizes = (int(number) for number, noun in _COUNTED.findall(label) if noun == "Parcels")
    return next((size for size in sizes if max(values) <= size <= MAX_REGIONS), None)


def _from_image(files: AtlasFiles, header: Header) -> Atlas:
    name, entry = header.path.name, files.source.entry
    if isinstance(header.grid, Grayordinates) and not (files.format == "cifti" and header.label_names is not None):
        raise DataError("cifti_not_dlabel", file=name)
    values, table = read_map(header, "an atlas"), None
    if files.table:
        table = read_label_table(files.table)
    elif files.names:
        table = LabelTable(Message("nilearn_table", name=files.source.origin), dict(files.names))
    if header.label_names:
        table = dlabel_table(name, header.label_names, table)
    if table and entry and entry.left_out:
        left_out = [value for value, region in files.names if re.search(entry.left_out, region)]
        values = np.where(np.isin(values, left_out), 0, values)
        table = replace(table, names={value: region for value, region in table.names.items() if value not in left_out})
    return make_atlas(name, header.grid, values, table and replace(table, serves_a_cohort=files.source.is_individual))


def _space(files: AtlasFiles) -> str | None:
    """The label of the atlas's space, if more than a hint tells it."""
    space = next((hint.space for hint in leading(files.evidence) if hint.confidence), None)
    if space is None:
        return None
    if space.name == "fsaverage":  # with its mesh, as in fsaverage5
        return space.written or space.name
    return "T1w" if space.name == "anat" else space.label


def make_atlas(source: str, grid: Grid, values: NDArray[Any], table: LabelTable | None) -> Atlas:
    labelled = np.flatnonzero((values != 0) & ~np.isnan(values))
    present = np.unique(values[labelled])
    whole = np.rint(present.astype(float))
    if not present.size:
        raise DataError("atlas_empty", file=source)
    # Storage as scaled integers moves each label a little, but as one. Interpolation scatters it.
    tolerance = 0.2 if len(np.unique(whole)) == len(present) else 0.01
    if not np.isfinite(whole).all() or np.abs(present - whole).max() > tolerance or not whole.any():
        raise DataError("atlas_not_labels", file=source, lowest=present[0], highest=present[-1])
    found = [int(value) for value in np.unique(whole) if value]
    if len(found) > MAX_REGIONS:
        raise DataError("too_many_regions", file=source, n_values=len(found), limit=MAX_REGIONS)
    table = table or LabelTable(source, dict.fromkeys(found, ""))
    rounded = (
        Message("labels_rounded", file=source, highest=found[-1])
        if values.dtype == np.float32 and found[-1] > 2**24
        else None
    )
    if rounded and not table.fitting(found):
        raise DataError(rounded)
    names, warnings = name_regions(table, found, source)
    warnings += filter(None, [rounded, _about_name(source, table, names)])
    if len(found) == 1:
        warnings.append(Message("one_region", file=source))
    numbers = np.where(whole == 0, 0, np.searchsorted(list(names), whole) + 1).astype(np.int16)
    labels = np.zeros(grid.size, dtype=np.int16)
    labels[labelled] = numbers[np.searchsorted(present, values[labelled])]
    if isinstance(grid, Voxels) and not grid.is_regional:
        warnings += _about_interpolation(source, labels, grid.shape)
    table = table.fitted(found)
    return Atlas(source, grid, labels, names, warnings, table.networks, table.hemispheres)


def _about_name(source: str, table: LabelTable, names: dict[int, str]) -> Finding | None:
    """A warning if the image's name counts its networks or parcels otherwise than its table's name
    or its regions do.
    """
    own = {noun.lower(): number for number, noun in _COUNTED.findall(source)}
    for text in (str(table.source), *list(names.values())[:1]):
        for number, noun in _COUNTED.findall(text):
            if own.get(noun.lower(), number) != number:
                return Message("atlas_name_disagrees", file=source, own=f"{own[noun.lower()]}{noun}", other=text)
    return None


def _about_interpolation(source: str, labels: Ints, shape: tuple[int, ...]) -> list[Finding]:
    """A warning if the borders of regions hold the labels that lie between theirs, as interpolation leaves them.

    Where no region had those labels, they become thin shells. Otherwise they become stray voxels of other regions.
    """
    points = np.flatnonzero(labels)
    points = points[:: 1 + len(points) // _VOXELS_JUDGED]
    volume, own = labels.reshape(shape, order="F"), labels[points]
    places, last = np.array(np.unravel_index(points, shape, order="F")), np.array(shape)[:, None] - 1
    steps = np.eye(3, dtype=int)[:, :, None]
    sides = np.array([[volume[*np.clip(places + move, 0, last)] for move in (-step, step)] for step in steps])
    is_between = ((sides.min(axis=1) < own) & (own < sides.max(axis=1))).any(axis=0)

    sizes, n_alike = np.bincount(own), (sides == own).sum(axis=(0, 1))
    is_small = sizes < 0.25 * (sizes**2).sum() / sizes.sum()  # than the region of the usual voxel
    n_thin = int((is_small & (ratio(np.bincount(own, is_between), sizes) > 0.9)).sum())
    if 3 * n_thin > np.count_nonzero(sizes):
        return [Message("labels_interpolated", file=source, n_thin=n_thin, n_labels=np.count_nonzero(sizes))]
    stray = float(np.mean(is_between & (n_alike == 0)))
    if stray > _MOST_STRAY and np.mean(n_alike >= 4) > _LEAST_SOLID:
        return [Message("labels_scattered", file=source, share=stray)]
    return []


def place(atlas: Atlas, grid: Grid) -> Placement:
    """Carry the atlas to a run's grid. The BOLD is never resampled."""
    known = _placements.get(atlas, {})
    placement = known.get(grid) or _carry(atlas, grid)
    _placements[atlas] = dict([*(known | {grid: placement}).items()][-_GRIDS_KEPT:])
    return placement


def _carry(atlas: Atlas, grid: Grid) -> Placement:
    if type(atlas.grid) is not type(grid):
        raise DataError("atlas_other_format", file=atlas.source)
    try:
        labels, inside = carry(atlas.labels, atlas.grid, grid)
    except DataError as error:
        raise DataError("atlas_other_grid", file=atlas.source, error=error) from error
    regions, bins = atlas.labels[atlas.labels != 0], len(atlas.names) + 1
    in_view = ratio(np.bincount(regions[inside], minlength=bins), np.bincount(regions, minlength=bins))
    return Placement(positions_by_label(labels, len(atlas.names)), np.nan_to_num(in_view[1:]))


def region_facts(
    grid: Grid, labels: Ints, names: dict[int, str], networks: dict[int, str], hemispheres: dict[int, str]
) -> dict[int, dict[str, Any]]:
    """The table's `networks` and `hemispheres` come first, then the structure that holds a region, then its name."""
    centroids, sides = _centroids(grid, labels, len(names)), _sides(grid, labels, len(names))
    facts = {}
    for (index, name), centroid, side in zip(names.items(), centroids.tolist(), sides, strict=True):
        network, named_side = network_and_hemisphere(name)
        facts[index] = {
            "network": networks.get(index, network),
            "hemisphere": hemispheres.get(index, side or named_side),
            **dict(zip("xyz", centroid, strict=True)),
        }
    return facts


def _centroids(grid: Grid, labels: Ints, n_regions: int) -> Floats:
    """(n_regions, 3), in mm. Vertices have no coordinates, and nor has a volume whose header gives no orientation."""
    points = np.flatnonzero(labels)
    if isinstance(grid, Voxels):
        affine, voxels = grid.affine if grid.space_code else None, np.unravel_index(points, grid.shape, order="F")
    else:
        affine = grid.axis.affine
        voxels = tuple(np.where(grid.axis.volume_mask[points], grid.axis.voxel[points].T, np.nan))
    if affine is None:
        return np.full((n_regions, 3), np.nan)
    regions = labels[points] - 1
    sums = np.transpose([np.bincount(regions, axis, n_regions) for axis in voxels])
    centroids: Floats = apply_affine(affine, ratio(sums, np.bincount(regions, minlength=n_regions)[:, None]))
    return centroids.round(4) + 0.0


def _sides(grid: Grid, labels: Ints, n_regions: int) -> list[str | None]:
    """The side of each region that lies wholly in the left structures, or wholly in the right."""
    if isinstance(grid, Voxels):
        return [None] * n_regions
    found: list[set[str | None]] = [set() for _ in range(n_regions + 1)]
    for structure, points in grid.structures.items():
        for number in np.unique(labels[points]):
            found[number].add(network_and_hemisphere(structure)[1])
    return [sides.pop() if len(sides) == 1 else None for sides in found[1:]]


_recall_shared = lru_cache(maxsize=16)(_load)
_recall_own = lru_cache(maxsize=2)(_load)  # a participant's atlas is large, and soon done with
