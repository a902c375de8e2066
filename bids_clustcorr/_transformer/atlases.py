"""The transformer's atlas: choosing its file for an image, and checking that their spaces agree."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nibabel.nifti1 import Nifti1Pair

from bids_clustcorr._atlases.arguments import parse_atlases
from bids_clustcorr._atlases.atlas import Atlas, LabelAtlas, make_atlas
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.joining import Joined
from bids_clustcorr._atlases.labels import read_label_table
from bids_clustcorr._atlases.loading import judged, load_atlas
from bids_clustcorr._atlases.sources import SERVED, AtlasSource, Target, voxel_size_of
from bids_clustcorr._atlases.space_evidence import (
    Evidence,
    file_evidence,
    grid_evidence,
    label_evidence,
    run_evidence,
    sidecars_beside,
)
from bids_clustcorr._atlases.space_names import Confidence, hints_of_path, stated
from bids_clustcorr._atlases.space_rule import Fit, judge, leading, participant_of
from bids_clustcorr._atlases.spheres import Spheres
from bids_clustcorr._atlases.surfaces import dlabel_table
from bids_clustcorr._consequences import enforce
from bids_clustcorr._datasets.run import Run, format_of
from bids_clustcorr._entities import parse, without
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.grids import Grayordinates, Voxels
from bids_clustcorr._io.images import read_map
from bids_clustcorr._transformer.inputs import as_image, existing, is_path, path_of
from bids_clustcorr._wording import listing, option

_USUAL_VOXEL_SIZE = 2.0  # mm; for a `fit` without images


def as_atlas(
    source: Any,
    table: str | Path | None,
    space: str | None,
    insist: bool,
    datasets: Sequence[str] = (),
    image: Any = None,
    accepted: Collection[str] = (),
) -> Atlas:
    """The atlas for images in `space`, as `named_space` gives it. A mismatch is refused, unless the caller insists.

    Of the files that `datasets` have, the one that suits `image` is taken.
    """
    labels = existing(table) if table else None
    if not is_path(source):
        return _from_memory(source, labels, space, insist, accepted)
    (atlas,) = parse_atlases([os.fspath(source)], labels, datasets)
    target = _target(image, space, atlas)
    form = min(atlas.forms(), key=lambda form: (target.format not in SERVED[form.format], form.format != target.format))
    warnings = []
    for part in form.parts:
        spaces = part.spaces_to_pick
        if part.has_several_files and len(spaces) > 1 and image is not None and "space" not in target.entities:
            raise DataError(
                f"The datasets have the atlas {part.label} in {listing(spaces)}, and the image names no space.",
                "Say which it is in, with the argument space.",
            )
        name = f"The atlas {part.label}"
        evidence = part.evidence_of_choice(target)
        warnings += _check_space(name, evidence, part.format != "nifti", space, insist, bool(spaces))
    warnings = enforce(warnings, accepted)  # before anything is downloaded
    return _with_warnings(load_atlas(form.files_for(target), accepted), warnings)


def atlas_from_state(state: Mapping[str, Any]) -> Atlas:
    """The atlas of a pickle, as `Atlas.to_state` has left it."""
    common = {"source": state["source"], "names": state["names"], "credits": AtlasCredits(state.get("own_space"))}
    if "parts" in state:
        return Joined(**common, parts=tuple(map(atlas_from_state, state["parts"])))
    if "centres" in state:
        return Spheres(**common, centres=state["centres"], radii=state["radii"])
    kind = Grayordinates if "axis" in state["grid"] else Voxels
    return LabelAtlas(**common, grid=kind(**state["grid"]), labels=state["labels"])


def named_space(source: Any) -> str | None:
    """An image's space: a template's label or, where no label says it all, the path of the image itself."""
    path = path_of(source)
    if path is None:
        return None
    hints = _image_evidence(path).hints
    if not hints:
        return None
    if len(hints) == 1 and hints[0].space.kind == "template" and hints[0].confidence == Confidence.HIGH:
        return hints[0].space.label
    return str(path)


def _from_memory(source: Any, labels: Path | None, space: str | None, insist: bool, accepted: Collection[str]) -> Atlas:
    name = "The atlas"
    image = as_image(source, name)
    is_surface = not isinstance(image.grid, Voxels)
    path = path_of(source)
    evidence = Evidence()
    if path:
        evidence = file_evidence(path, is_surface)
    elif isinstance(source, Nifti1Pair):
        code = int(source.header["sform_code"] or source.header["qform_code"])
        evidence = grid_evidence(Voxels(source.shape[:3], source.affine, code))
    warnings = _check_space(name, evidence, is_surface, space, insist)
    table = read_label_table(labels) if labels else None
    if image.label_names:
        table = dlabel_table(name, image.label_names, table)
    atlas = make_atlas(name, image.grid, read_map(image, "an atlas"), table)
    atlas.warnings.extend(atlas.check_sides(evidence))
    return _with_warnings(judged(atlas, accepted), enforce([*warnings, *image.warnings], accepted))


def _with_warnings(atlas: Atlas, warnings: list[Finding]) -> Atlas:
    if not warnings:
        return atlas  # and not a copy, whose places on each grid would have to be found again
    return replace(atlas, warnings=[*warnings, *atlas.warnings])


def _target(image: Any, space: str | None, atlas: AtlasSource) -> Target:
    """What an atlas is wanted for. The image is looked at only if the atlas has several files."""
    kind = atlas.format
    size = _USUAL_VOXEL_SIZE
    if atlas.has_several_files:
        kind, size = _format_and_voxel_size(image)
    path = path_of(image)
    entities = parse(path.name)[0] if path else {}
    label = _label_of(_space_evidence(space, kind != "nifti"))
    if label and label != "native":
        entities = without(entities, "cohort") | {"space": label}
    evidence = _space_evidence(label, kind != "nifti")
    return Target(kind, entities, lambda: evidence, lambda: size)


def _format_and_voxel_size(image: Any) -> tuple[Any, float]:
    if image is None:
        return "nifti", _USUAL_VOXEL_SIZE
    if is_path(image):
        path = existing(image)
        return format_of(path), voxel_size_of(path)
    grid = as_image(image).grid
    if isinstance(grid, Voxels):
        return "nifti", grid.voxel_size
    return "cifti", _USUAL_VOXEL_SIZE


def _check_space(
    name: str, of_atlas: Evidence, is_surface: bool, space: str | None, insist: bool, is_picked: bool = False
) -> list[Finding]:
    """Refuse as the command does, or return its warnings.

    Where the space has picked among an atlas's files, it cannot also mean that a mismatch is wanted.
    """
    of_image = _space_evidence(space, is_surface)
    label = _label_of(of_image)
    if label is None:
        return []
    judgement = judge(of_atlas, of_image)
    # Outside a dataset, images are often in a template's space without saying so.
    is_guess = label == "native" and leading(of_image)[-1].confidence < Confidence.HIGH
    looks_normalised = of_image.is_on_mni_grid or any(hint.source == "header" for hint in of_image.hints)
    if judgement.fit == Fit.MISMATCH and is_guess and participant_of(of_atlas) is None:
        judgement = replace(judgement, fit=Fit.UNSURE if looks_normalised else Fit.LIKELY_MISMATCH)
    how = option("space", label)
    if judgement.fit == Fit.MISMATCH:
        if is_picked:
            raise DataError(judgement.describe(name), "Give the path of an atlas in the run's space.")
        if not insist:
            raise DataError(judgement.describe(name), f"Use an atlas in the run's space, or insist with {how}.")
    return judgement.findings(name, how, insist, settled=insist)


def _label_of(evidence: Evidence) -> str | None:
    if not evidence.hints:
        return None
    space = leading(evidence)[-1].space
    return "native" if space.kind == "bold" else space.label


def _space_evidence(space: str | None, is_surface: bool) -> Evidence:
    """What a result of `named_space` stands for."""
    if space is None:
        return Evidence()
    if Path(space).is_absolute():
        return _image_evidence(Path(space))
    return label_evidence(space, surface=is_surface)


def _image_evidence(path: Path) -> Evidence:
    """A file with a BIDS name is judged as a run of a dataset, unless only the rest of its path names a template."""
    entities = parse(path.name)[0]
    names_template = any(hint.space.kind == "template" for hint in hints_of_path(path))
    if "sub" not in entities or (names_template and stated(entities) is None):
        return file_evidence(path, surface=format_of(path) != "nifti")
    participant = next((folder for folder in path.parents if folder.name == f"sub-{entities['sub']}"), path)
    return run_evidence(Run(entities, participant.parent, path, sidecars=tuple(sidecars_beside(path))))
