"""Python's objects as inputs: images, atlases and confounds, from a path or as they are in memory."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.cifti2.cifti2_axes import BrainModelAxis, LabelAxis
from nibabel.filebasedimages import FileBasedImage
from nibabel.nifti1 import Nifti1Pair
from nibabel.spatialimages import SpatialImage
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Ints
from bids_clustcorr._atlases.atlas import Atlas, load_atlas, make_atlas
from bids_clustcorr._atlases.labels import read_label_table
from bids_clustcorr._atlases.sources import SERVED, AtlasSource, DatasetAtlas, Target, parse_atlases, voxel_size_of
from bids_clustcorr._atlases.space_evidence import (
    Evidence,
    file_evidence,
    grid_evidence,
    label_evidence,
    run_evidence,
    sidecars_beside,
)
from bids_clustcorr._atlases.space_names import Confidence, entities_of, hints_of_path, stated
from bids_clustcorr._atlases.space_rule import Fit, judge, leading, participant_of
from bids_clustcorr._atlases.surfaces import dlabel_table
from bids_clustcorr._datasets.run import Run, format_of_run
from bids_clustcorr._denoising.confounds import Confounds, modern_name
from bids_clustcorr._entities import parse, without
from bids_clustcorr._errors import DataError, MissingInputError, UsageError
from bids_clustcorr._findings import Finding, warn_caller
from bids_clustcorr._io.confounds import read_confounds, with_motion
from bids_clustcorr._io.grids import Grayordinates, Grid, Voxels, about_mask, carry_mask
from bids_clustcorr._io.images import Signals, about_affines, check_affine, gather, read_header, read_map, read_signals
from bids_clustcorr._messages import Message

_USUAL_VOXEL_SIZE = 2.0  # mm; for a `fit` without images


class RunInput(NamedTuple):
    image: Any
    confounds: Any
    is_paired: bool  # its confounds came within X
    sample_mask: Any = None


@dataclass(frozen=True)
class Image:
    """A file that can be streamed, or an image in memory."""

    name: str
    grid: Grid
    n_volumes: int
    signals: Callable[[Ints, Bools, Executor], Signals]  # of some points, in the volumes that are used
    single_map: Callable[[str], NDArray[Any]]  # given its role, for messages
    label_names: dict[int, str] | None = None  # a dlabel's own table
    warnings: tuple[Finding, ...] = ()  # about its header

    def mask_on(self, grid: Grid) -> tuple[Bools, list[Finding]]:
        values = self.single_map("a mask")
        return carry_mask(values, self.grid, grid, self.name), [*self.warnings, *about_mask(values, self.name)]


def inputs_of(X: Any, confounds: Any = None, sample_mask: Any = None) -> list[RunInput]:
    runs = _with_confounds(X, confounds)
    if sample_mask is None:
        return runs
    masks = list(sample_mask) if isinstance(sample_mask, Iterable) else [sample_mask]
    if len(runs) == 1 and masks and np.isscalar(masks[0]):
        masks = [sample_mask]
    if len(masks) != len(runs) or any(map(np.isscalar, masks)):
        raise UsageError("sample_mask_for_each_image", n_images=len(runs))
    return [run._replace(sample_mask=mask) for run, mask in zip(runs, masks, strict=True)]


def volumes_outside(sample_mask: Any, n_volumes: int) -> Bools | None:
    """The volumes that a mask leaves out. As in nilearn, it lists those to keep, or has a truth for each."""
    if sample_mask is None:
        return None
    mask, outside = np.asarray(sample_mask), np.ones(n_volumes, dtype=bool)
    are_numbers = mask.dtype.kind in "iu" and mask.size and mask.min() >= 0 and mask.max() < n_volumes
    if mask.ndim != 1 or not (
        len(mask) == n_volumes if mask.dtype == bool else are_numbers and (np.diff(mask.astype(int)) > 0).all()
    ):
        raise UsageError("sample_mask_invalid", n_volumes=n_volumes, given=f"{sample_mask!r:.60}")
    outside[mask] = False
    return outside


def _with_confounds(X: Any, confounds: Any) -> list[RunInput]:
    items = items_of(X)
    if confounds is None:
        return [_input(item, None) for item in items]
    tables = listed(confounds) if _is_image(X) else confounds
    if is_path(tables) or hasattr(tables, "columns") or not hasattr(tables, "__len__") or len(tables) != len(items):
        raise UsageError("confounds_for_each_image", n_images=len(items))
    return [_input(item, table) for item, table in zip(items, tables, strict=True)]


def items_of(X: Any) -> list[Any]:
    """The items of X. Those of a table are its rows."""
    if _is_image(X):
        return [X]
    rows = X.to_numpy() if hasattr(X, "columns") else X
    if getattr(rows, "ndim", 1) == 2 and rows.dtype.kind in "OU":
        return [row[0] if len(row) == 1 else tuple(row) for row in rows]
    if not isinstance(rows, Iterable) or getattr(rows, "ndim", 1) != 1:
        raise UsageError("x_not_images", kind=type(X).__name__)
    return list(rows)


def listed(confounds: Any) -> list[Any]:
    return list(confounds) if isinstance(confounds, list | tuple) else [confounds]


def _input(item: Any, table: Any) -> RunInput:
    if not isinstance(item, tuple | list):
        return RunInput(item, table, False)
    if (
        len(item) not in (2, 3)
        or isinstance(item[1], FileBasedImage)
        or str(item[1]).endswith((".gii", ".nii", ".nii.gz"))
    ):
        raise UsageError("x_item_invalid")
    return RunInput(item[0], item[1], True, *item[2:])


def _is_image(value: Any) -> bool:
    return is_path(value) or isinstance(value, FileBasedImage)


def as_image(source: Any, role: str = "The image") -> Image:
    """A path or a nibabel image as an `Image`. `role` is its name in messages, if it has no file."""
    if is_path(source):
        header = read_header(existing(source))
        readers = partial(read_signals, header), partial(read_map, header)
        return Image(header.path.name, header.grid, header.n_volumes, *readers, header.label_names, header.warnings)
    if not isinstance(source, SpatialImage | Cifti2Image):
        hint = Message("give_hemisphere_path") if type(source).__name__ == "GiftiImage" else None
        raise DataError("not_an_image_object", role=role, kind=type(source).__name__, hint=hint)
    name = Path(source.get_filename() or role).name
    if isinstance(source, Cifti2Image):
        grid, label_names = _cifti_axes(source, name)
        return _in_memory(name, grid, source.shape[0], lambda: _values(source, name), label_names)
    if len(source.shape) not in (3, 4):
        raise DataError("image_shape", file=name, shape=source.shape)
    shape = (*source.shape, 1)[:4]
    image = _in_memory(
        name, _voxels(source, name), shape[3], lambda: np.moveaxis(_values(source, name).reshape(shape), 3, 0)
    )
    return replace(image, warnings=about_affines(source.header, name)) if isinstance(source, Nifti1Pair) else image


def _in_memory(
    name: str, grid: Grid, n_volumes: int, volumes: Callable[[], NDArray[Any]], names: dict[int, str] | None = None
) -> Image:
    def signals(points: Ints, used: Bools, pool: Executor) -> Signals:
        values = volumes()
        chosen = (values[number].ravel(order="F")[points] for number in np.flatnonzero(used))
        reference = values[used.argmax()].ravel(order="F").astype(float) if isinstance(grid, Voxels) else None
        return Signals(gather(chosen, int(used.sum()), len(points), values.dtype, pool), points, 1.0, reference)

    def single_map(role: str) -> NDArray[Any]:
        if n_volumes != 1:
            raise DataError("several_volumes", file=name, n_volumes=n_volumes, role=role)
        return volumes()[0].ravel(order="F")

    return Image(name, grid, n_volumes, signals, single_map, names)


def _values(source: SpatialImage | Cifti2Image, name: str) -> NDArray[Any]:
    """What `get_fdata` gives, edits included, but with no copy in double precision where there is none yet."""
    # No public call tells whether nibabel keeps such an array, or in which precision.
    kept, stored = getattr(source, "_fdata_cache", None), source.dataobj
    if kept is None or kept is stored:
        return np.asarray(stored)
    if isinstance(stored, np.ndarray) and not np.array_equal(kept, stored.astype(kept.dtype), equal_nan=True):
        warn_caller(Message("image_array_edited", file=name))
    return kept


def _voxels(source: SpatialImage, name: str) -> Voxels:
    affine = np.array(check_affine(source.affine, name))  # a copy, which later edits do not reach
    is_guessed = (
        isinstance(source, Nifti1Pair)
        and not (source.header["sform_code"] or source.header["qform_code"])
        and np.allclose(affine, source.header.get_best_affine())
    )
    return Voxels(source.shape[:3], affine, 0 if is_guessed else 2)


def _cifti_axes(source: Cifti2Image, name: str) -> tuple[Grid, dict[int, str] | None]:
    axes = [source.header.get_axis(number) for number in range(source.ndim)]
    if len(axes) != 2 or not isinstance(axes[1], BrainModelAxis) or tuple(map(len, axes)) != source.shape:
        raise DataError("cifti_not_dense_in_memory", file=name)
    table = axes[0].label[0] if isinstance(axes[0], LabelAxis) else None
    return Grayordinates(axes[1]), table and {int(value): str(text) for value, (text, _) in table.items()}


def as_atlas(
    source: Any,
    table: str | Path | None,
    space: str | None,
    insist: bool,
    datasets: Sequence[str] = (),
    image: Any = None,
) -> Atlas:
    """The atlas for images in `space`, as `named_space` gives it. A mismatch is refused, unless the caller insists.

    Of the files that `datasets` have, the one that suits `image` is taken.
    """
    labels = existing(table) if table else None
    if not is_path(source):
        return _from_memory(source, labels, space, insist)
    (atlas,) = parse_atlases([os.fspath(source)], labels, datasets)
    target = _target(image, space, atlas)
    form = min(atlas.forms(), key=lambda form: (target.format not in SERVED[form.format], form.format != target.format))
    if isinstance(form, DatasetAtlas):
        spaces = {named.label for file in form.offered if (named := stated(entities_of(file.image)))}
        if image is not None and "space" not in target.entities and len(spaces) > 1:
            raise DataError("dataset_space_unclear", label=form.label, spaces=sorted(spaces))
    # A catalogue's atlas is fetched only once it is known to fit.
    evidence = form.evidence_for(target) if form.entry else form.files_for(target).evidence
    is_picked = isinstance(form, DatasetAtlas) or bool(form.entry and form.entry.templateflow_spaces)
    warnings = check_space(f"The atlas {form.label}", evidence, form.format != "nifti", space, insist, is_picked)
    return _warned(load_atlas(form.files_for(target)), warnings)


def _from_memory(source: Any, labels: Path | None, space: str | None, insist: bool) -> Atlas:
    name = "The atlas"
    image, path = as_image(source, name), path_of(source)
    surface = not isinstance(image.grid, Voxels)
    evidence = file_evidence(path, surface) if path else Evidence()
    if not path and isinstance(source, Nifti1Pair):
        code = int(source.header["sform_code"] or source.header["qform_code"])
        evidence = grid_evidence(Voxels(source.shape[:3], source.affine, code))
    warnings = check_space(name, evidence, surface, space, insist)
    table = read_label_table(labels) if labels else None
    if image.label_names:
        table = dlabel_table(name, image.label_names, table)
    return _warned(make_atlas(name, image.grid, image.single_map("an atlas"), table), [*warnings, *image.warnings])


def _warned(atlas: Atlas, warnings: list[Finding]) -> Atlas:
    return replace(atlas, warnings=[*warnings, *atlas.warnings]) if warnings else atlas


def _target(image: Any, space: str | None, atlas: AtlasSource) -> Target:
    """What an atlas is wanted for. Only a dataset's atlas has several files, so only then is the image looked at."""
    path, kind, size = path_of(image), atlas.format, _USUAL_VOXEL_SIZE
    entities = parse(path.name)[0] if path else {}
    if isinstance(atlas, DatasetAtlas):
        grid = None if image is None or is_path(image) else as_image(image).grid
        if isinstance(grid, Voxels):
            kind, size = "nifti", grid.voxel_size
        elif grid:
            kind = "cifti"
        else:
            kind, size = (format_of_run(path), voxel_size_of(path)) if path else ("nifti", size)
    label = label_of_space(space, kind != "nifti")
    if label not in (None, "native"):
        entities = without(entities, "cohort") | {"space": str(label)}
    evidence = label_evidence(label, surface=kind != "nifti") if label else Evidence()
    return Target(kind, entities, lambda: evidence, lambda: size)


def named_space(source: Any) -> str | None:
    """An image's space: a template's label or, where no label says it all, the path of the image itself."""
    path = path_of(source)
    if path is None:
        return None
    evidence = _image_evidence(path)
    if [(hint.space.kind, hint.confidence) for hint in evidence.hints] == [("template", Confidence.HIGH)]:
        return evidence.hints[0].space.label
    return str(path) if evidence.hints else None


def label_of_space(space: str | None, surface: bool) -> str | None:
    """The label of what `named_space` gave."""
    image = _evidence_of(space, surface)
    if not image.hints:
        return None
    ours = leading(image)[-1].space
    return "native" if ours.kind == "bold" else ours.label


def check_space(
    name: str, atlas: Evidence, surface: bool, space: str | None, insist: bool, is_picked: bool = False
) -> list[Finding]:
    """Refuse as the command does, or return its warnings.

    Where the space has picked among an atlas's files, it cannot also mean that a mismatch is wanted.
    """
    image, label = _evidence_of(space, surface), label_of_space(space, surface)
    if label is None:
        return []
    judgement, ours, how = judge(atlas, image), leading(image)[-1], Message("with_space", space=label)
    # Outside a dataset, images are often in a template's space without saying so.
    unnamed = ours.space.kind == "bold" and ours.confidence < Confidence.HIGH and participant_of(atlas) is None
    if judgement.fit == Fit.MISMATCH and not unnamed and (is_picked or not insist):
        advice = Message("give_atlas_in_space") if is_picked else Message("insist_on_space", space=label)
        raise DataError(judgement.refusal(name, advice))
    return judgement.warnings(name, how, insist)


def _evidence_of(space: str | None, surface: bool) -> Evidence:
    if space is None:
        return Evidence()
    return _image_evidence(Path(space)) if Path(space).is_absolute() else label_evidence(space, surface=surface)


def _image_evidence(path: Path) -> Evidence:
    entities = parse(path.name)[0]
    if "sub" not in entities or (
        stated(entities) is None and any(c.space.kind == "template" for c in hints_of_path(path))
    ):
        return file_evidence(path, surface=path.name.endswith((".dtseries.nii", ".gii")))
    participant = next((folder for folder in path.parents if folder.name == f"sub-{entities['sub']}"), path)
    return run_evidence(Run(entities, participant.parent, path, sidecars=tuple(sidecars_beside(path))))


def as_confounds(source: Any, n_volumes: int, with_compcor: bool) -> Confounds:
    if source is None:
        return Confounds("The image", n_volumes)
    if is_path(source):
        return read_confounds(existing(source), with_compcor)
    values = np.asarray(source)
    if values.ndim not in (1, 2):
        raise DataError("confounds_shape", shape=values.shape)
    columns = values.reshape(len(values), -1).T
    names = [modern_name(str(name)) for name in getattr(source, "columns", range(len(columns)))]
    unique = [name if name not in names[:i] else f"{name}.{i}" for i, name in enumerate(names)]
    numbers, unreadable = {}, {}
    for name, column in zip(unique, columns, strict=True):
        try:
            numbers[name] = np.array([np.nan if str(cell) == "<NA>" else cell for cell in column], dtype=float)
        except (TypeError, ValueError):
            unreadable[name] = Message("holds_no_numbers")
    return with_motion(Confounds("The table of confounds", len(values), numbers, unreadable))


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def existing(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (Path.expanduser raises for an unknown user)
    if not os.path.lexists(path):
        raise MissingInputError("no_such_file", file=source)
    return path


def path_of(source: Any) -> Path | None:
    """A path, or the file that an image was loaded from."""
    path = source.get_filename() if isinstance(source, FileBasedImage) else source
    return Path(os.path.expanduser(path)).absolute() if is_path(path) and path else None  # noqa: PTH111
