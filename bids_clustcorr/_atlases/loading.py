"""Reading an atlas's files, in any format, and remembering what has been read."""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bids_clustcorr._atlases.atlas import Atlas, LabelAtlas, make_atlas
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.joining import join_atlases
from bids_clustcorr._atlases.label_rules import LabelTable
from bids_clustcorr._atlases.labels import LABELS_ABSENT, read_label_table
from bids_clustcorr._atlases.series_regions import series_regions
from bids_clustcorr._atlases.sources import AtlasFiles, not_a_dlabel
from bids_clustcorr._atlases.space_rule import leading
from bids_clustcorr._atlases.spheres import Spheres
from bids_clustcorr._atlases.surfaces import dlabel_table, load_mgh, read_surfaces, surface_table
from bids_clustcorr._consequences import enforce
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import INFORM, Cause
from bids_clustcorr._io.grids import Grayordinates, Parcels
from bids_clustcorr._io.hemispheres import both_hemispheres
from bids_clustcorr._io.images import Image, load_image, read_map

REGIONS_NUMBERED = Cause(
    "regions_numbered",
    INFORM,
    "A table beside the atlas does not fit it, so the regions have no names.",
    "Give the atlas its own table.",
)


def load_atlas(files: AtlasFiles, accepted: Collection[str] = ()) -> Atlas:
    """Read an atlas, or recall it if its files have not changed, and hold it to its findings."""
    if not files.parts:
        return judged(_recall(files), accepted)
    parts = tuple((part.label, load_atlas(part, accepted)) for part in files.parts)
    return _recall_joined(files.label, parts)


@lru_cache(maxsize=4)
def _recall_joined(label: str, parts: tuple[tuple[str, Atlas], ...]) -> Atlas:
    return join_atlases(label, dict(parts))


def judged(atlas: Atlas, accepted: Collection[str]) -> Atlas:
    """Refuse an atlas whose regions are spoilt, and withhold doubtful names, unless the cause is accepted."""
    if not any(warning.acts for warning in atlas.warnings):
        return atlas
    return _judged(atlas, frozenset(accepted))


@lru_cache(maxsize=4)  # the places of a new copy would have to be found again for every run
def _judged(atlas: Atlas, accepted: frozenset[str]) -> Atlas:
    warnings = enforce(atlas.warnings, accepted)
    if not any(warning.acts for warning in warnings):
        return replace(atlas, warnings=warnings)
    numbers = {value: str(value) for value in atlas.names}
    return replace(atlas, warnings=warnings, names=numbers, networks={}, hemispheres={})


def _recall(files: AtlasFiles) -> Atlas:
    _require_present(files)
    images = both_hemispheres(files.image) if files.source.format == "gifti" else (files.image,)
    stats = [path.stat() for path in (*images, files.table) if path and path.exists()]
    recall = _recall_individual if files.source.is_individual else _recall_shared
    return recall(files, tuple((stat.st_size, stat.st_mtime_ns) for stat in stats))


def label_images(files: AtlasFiles) -> list[Image]:
    """The images that `load_atlas` would read, to estimate memory from their headers. Small files are not listed."""
    _require_present(files)
    if files.parts:
        return [image for part in files.parts for image in label_images(part)]
    if files.source.format in ("gifti", "series") or files.source.holds_spheres:
        return []
    if files.image.suffix.lower() in (".mgz", ".mgh"):
        return [load_mgh(files.image)]
    return [load_image(files.image)]


def meshes_of(files: AtlasFiles) -> set[int | None]:
    """The sizes of a surface atlas's meshes. None are known of one that cannot be read."""
    try:
        atlas = _recall(files)
    except DataError:
        return set()
    if isinstance(atlas, LabelAtlas) and isinstance(atlas.grid, Grayordinates):
        return set(atlas.grid.axis.nvertices.values())
    return set()


def _require_present(files: AtlasFiles) -> None:
    if files.problem:
        raise UnavailableError(files.problem.fact, files.problem.remedy)


def _load(files: AtlasFiles, _versions: object) -> Atlas:
    atlas = _read(files)
    subject = {"subject": files.label}  # it keeps the findings about different atlases apart
    warnings = [replace(warning, values=warning.values | subject) for warning in (*files.warnings, *atlas.warnings)]
    credits = atlas.credits
    if files.source.format != "series":
        credits = files.source.credits(files)
        credits = replace(credits, space=credits.space or _space_label(files))
    if isinstance(atlas, Spheres):
        credits = replace(credits, construction=atlas.construction(files.label))
    atlas = replace(atlas, warnings=warnings, credits=credits)
    atlas.warnings.extend(atlas.check_sides(files.evidence))
    return atlas


def _read(files: AtlasFiles) -> Atlas:
    if files.source.holds_spheres:
        return files.source.read_spheres(files)
    if files.source.format == "series":
        return _from_series(files)
    if files.source.format == "gifti":
        return _from_surfaces(files)
    return _from_image(files)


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
    return make_atlas(files.image.name, surfaces.grid, surfaces.values, table)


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
