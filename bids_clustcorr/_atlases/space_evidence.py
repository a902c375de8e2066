"""What is known of an image's space: from its path, its sidecar, its header and its grid."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath

from bids_clustcorr._atlases.space_names import (
    ANY_TEMPLATE,
    FSL,
    SURFACES,
    Confidence,
    Space,
    SpaceHint,
    entities_of,
    hints_of_path,
    read_label,
    scan_of,
    spaces_in,
    stated,
    stem_of,
)
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._entities import Entities, parse
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.folders import names_in, read_folder
from bids_clustcorr._io.grids import Voxels
from bids_clustcorr._io.images import load_image
from bids_clustcorr._io.text import lookup, read_json

# NIfTI's codes 1 (scanner) and 2 (aligned) say nothing: ANTs and FreeSurfer write 1, and SPM and nibabel 2, in any
# space. Code 4 means MNI152, but NiPreps write it for every template.
_CODES = {3: "Talairach", 4: ANY_TEMPLATE, 5: ANY_TEMPLATE}
_VOLUME_OF = {"fsLR": FSL, "fsaverage": "MNI305"}  # BIDS defines these two as both a surface and a volume

# The field of view in mm of MNI152's grids, as SPM, FSL and McGill have them. A participant's image may have one too.
_MNI_BOXES = ((181, 217, 181), (157, 189, 156), (193, 229, 193), (197, 233, 189))


@dataclass(frozen=True)
class Evidence:
    hints: tuple[SpaceHint, ...] = ()
    grid: str | None = None  # the key of a volume's grid, where it was read
    is_on_mni_grid: bool = False
    participant: str | None = None  # whose own atlas this is known to be
    # Only of a run in its participant's own space:
    folder: Path | None = None  # the participant's
    references: Sequence[Entities] = ()  # the anatomical or BOLD images that its space could mean
    has_other_participants: bool = False


def label_evidence(*labels: str, surface: bool = False) -> Evidence:
    """The evidence of an image that is known to be in a space, or of an atlas that is available in several."""
    hints = [SpaceHint(read_label(label), Confidence.HIGH) for label in labels]
    return Evidence(_bearing_on(hints, surface))


def grid_evidence(grid: object) -> Evidence:
    if not isinstance(grid, Voxels):
        return Evidence()
    is_on_mni_grid = (abs(grid.sides * grid.shape - _MNI_BOXES) <= grid.sides).all(axis=1).any()
    hints: tuple[SpaceHint, ...] = ()
    if grid.space_code in _CODES:
        hints = (SpaceHint(read_label(_CODES[grid.space_code]), Confidence.LOW, "header"),)
    return Evidence(hints, grid.key, bool(is_on_mni_grid))


def file_evidence(path: Path, surface: bool, participant: str | None = None, bids_path: Path | None = None) -> Evidence:
    """The evidence of an image that is not a dataset's run, such as an atlas. `bids_path` stands in for its path."""
    by_path = hints_of_path(bids_path or path)
    by_sidecar = _sidecar_hints(sidecars_beside(path), surface)
    individual = [hint for hint in by_path if hint.space.is_individual]
    if individual:
        by_sidecar = _of_scan(by_sidecar, individual[0].space.scan)
    if by_sidecar and stated(entities_of(path)) is None:  # the participant's own space was only a default
        by_path = [hint for hint in by_path if hint not in individual]
    header = Evidence() if surface else _header_evidence(path)
    hints = _bearing_on([*by_path, *by_sidecar, *header.hints], surface)
    return replace(header, hints=hints, participant=participant)


def run_evidence(run: Run) -> Evidence:
    surface = run.format != "nifti"
    if run.from_table and stated(run.entities) is None:
        return _weak_evidence(run.bold, surface)
    by_sidecar = _sidecar_hints(run.sidecars or (), surface)
    evidence = _evidence_of_space(run, by_sidecar, surface)
    if evidence.hints[0].space.is_individual and "sub" in run.entities:
        return _with_references(evidence, run, by_sidecar)
    return evidence


def _weak_evidence(bold: Path, surface: bool) -> Evidence:
    """For a run that the user has listed without a space. Nothing is then sure enough to refuse an atlas on."""
    for hint in file_evidence(bold, surface).hints:
        if hint.space.name not in ("anat", "boldref"):
            return Evidence((replace(hint, confidence=Confidence.LOW),))
    return Evidence()


def _evidence_of_space(run: Run, by_sidecar: list[SpaceHint], surface: bool) -> Evidence:
    """A run's space by its name, else by its sidecar, its format or its folder. There is always at least one hint."""
    space = stated(run.entities)
    scan = scan_of(run.entities)
    hints = _of_scan(by_sidecar, scan)
    header = Evidence()
    if space:
        hints.insert(0, SpaceHint(replace(space, kind_is_guessed=False), Confidence.HIGH).of_scan(scan))
    elif hints:
        hints = [replace(hint, confidence=Confidence.HIGH) for hint in hints]
    elif surface:
        hints = [SpaceHint(read_label(ANY_TEMPLATE), Confidence.LOW, "format")]
    elif re.search("_space-|_boldref|_xfm", " ".join(names_in(run.bold.parent))):
        # A pipeline that names its other spaces means it when it names none. A dataset made by hand may not.
        hints = [SpaceHint(Space("bold", "boldref", scan=scan), Confidence.HIGH)]
    else:
        header = _header_evidence(run.bold)
        hints = [SpaceHint(Space("bold", "boldref", scan=scan), Confidence.MEDIUM), *header.hints]
    return replace(header, hints=_bearing_on(hints, surface) or (hints[0],))


def _with_references(evidence: Evidence, run: Run, by_sidecar: list[SpaceHint]) -> Evidence:
    """For a run in its participant's own space, add the images that this space could mean."""
    kind = evidence.hints[0].space.kind
    folder = run.root / f"sub-{run.entities['sub']}"
    references = [hint.space.scan for hint in by_sidecar if hint.space.scan and hint.space.kind == kind]
    return replace(
        evidence,
        folder=folder,
        references=references or _reference_scans(folder, kind),
        has_other_participants=run.root.is_dir() and _is_cohort(run.root, run.root.stat().st_mtime_ns),
    )


def sidecars_beside(image: Path) -> list[Path]:
    """The sidecar of the same name, and those that BIDS lets the image inherit in its folder."""
    try:
        folder = read_folder(image.parent)
    except DataError:
        return []
    stem = stem_of(image)
    entities, suffix = parse(stem)
    names = [stem + ending for ending in (".dlabel.json", ".dtseries.json", ".json", ".label.json")]
    names += folder.applying_to(entities, f"{suffix}.json")
    return [image.with_name(name) for name in names if name in folder.names]


def _of_scan(by_sidecar: list[SpaceHint], scan: Entities) -> list[SpaceHint]:
    """The hints of the sidecar of a participant's image. A word like "orig" adds nothing to what its path says."""
    return [hint.of_scan(scan) for hint in by_sidecar if not hint.space.kind_is_guessed]


def _bearing_on(hints: Iterable[SpaceHint], surface: bool) -> tuple[SpaceHint, ...]:
    """The hints that bear on a surface, or on a volume. The rest tell where an atlas was first drawn."""
    counterparts = {FSL: "fsLR"} if surface else _VOLUME_OF
    kept = []
    for hint in hints:
        space = hint.space
        is_stated = hint.confidence == Confidence.HIGH
        # In a volume's sidecar, fsLR means the volume. In a loose file name, it tells where the atlas was drawn.
        describes_the_volume = not surface and hint.source != "name"
        is_of_this_format = (space.name in SURFACES) == surface
        suits_any_format = space.kind == "custom" or space.name == ANY_TEMPLATE
        if space.name in counterparts and (is_stated or describes_the_volume):
            kept.append(replace(hint, space=replace(space, name=counterparts[space.name])))
        elif surface and space.is_individual:
            if space.name == "fsnative" and hint.confidence > Confidence.LOW:
                kept.append(hint)
        elif is_stated or is_of_this_format or suits_any_format:
            kept.append(hint)
    return tuple(kept)


def _header_evidence(path: Path) -> Evidence:
    try:
        return grid_evidence(load_image(path).grid)
    except DataError:  # reported when the image is loaded
        return Evidence()


def _sidecar_hints(sidecars: Sequence[Path], surface: bool) -> list[SpaceHint]:
    """The hints of the first sidecar that has any.

    BIDS has SpatialReference, C-PAC writes Template, and atlases often have Space.
    """
    hints: list[SpaceHint] = []
    for sidecar in sidecars:
        try:
            content = read_json(sidecar)
        except DataError:  # a run's is reported when its TR is read, and an atlas needs none
            continue
        references = _references_for(lookup(content, "SpatialReference"), surface)
        for value in (*references, lookup(content, "Space"), lookup(content, "Template")):
            if isinstance(value, str):
                hints += [SpaceHint(space, Confidence.MEDIUM, "sidecar") for space in _referred_to(value[:1000])]
        if hints:
            break
    return hints


def _references_for(reference: object, surface: bool) -> list[object]:
    """The SpatialReference of a CIFTI file has one entry for its volume, and one for each surface."""
    if not isinstance(reference, dict):
        return [reference]
    if surface:
        return [value for key, value in reference.items() if key != "VolumeReference"]
    return [reference.get("VolumeReference")]


def _referred_to(text: str) -> list[Space]:
    """The spaces of a sidecar's value, which is a label, a sentence, or the path or address of an image."""
    space = read_label(text)
    if space.kind != "custom":
        return [space]
    if not re.search(r"\.(nii|gii|mgz)", text):
        return [space for space in spaces_in(text) if not space.is_individual]
    path = PurePosixPath(re.sub("^bids:[^:]*:", "", text.strip()))
    spaces = [hint.space for hint in hints_of_path(path) if hint.confidence > Confidence.LOW]
    spaces.sort(key=lambda space: space.kind == "family")
    space = spaces[0] if spaces else Space("custom", stem_of(path))
    if space.kind == "custom":
        space = replace(space, reference=path.name)
    return [space]


def _reference_scans(participant: Path, kind: str) -> list[Entities]:
    """The participant's anatomical images, or their runs. A session's transform alone is no image of its own."""
    pattern = "anat/sub-*.nii*" if kind == "anatomy" else "func/sub-*_bold*.nii*"
    images = [*participant.glob(pattern), *participant.glob(f"ses-*/{pattern}")]
    if kind == "anatomy":
        images = [image for image in images if read_label(entities_of(image).get("space", "anat")).kind == kind]
        images = [image for image in images if re.search(r"_T[12]w[._]", image.name)] or images
    return [scan_of(entities_of(image)) for image in images]


@lru_cache(maxsize=4)
def _is_cohort(root: Path, _version: int) -> bool:
    """Whether the dataset's folder holds more than one participant.

    The selection is ignored, so that a job for one participant gives the same warnings as a call for all of them.
    """
    with suppress(DataError):
        return sum(name.startswith("sub-") and "." not in name for name in names_in(root)) > 1
    return False
