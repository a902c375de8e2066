"""What a Python caller passes: X, and its images, confounds and sample masks, as paths or as objects."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.filebasedimages import FileBasedImage
from nibabel.spatialimages import SpatialImage

from bids_clustcorr._arrays import Bools
from bids_clustcorr._denoising.confounds import Confounds, modern_name
from bids_clustcorr._errors import DataError, MissingInputError, UsageError
from bids_clustcorr._io.confounds import read_confounds
from bids_clustcorr._io.images import Image, load_image
from bids_clustcorr._io.in_memory import ImageInMemory
from bids_clustcorr._io.motion_files import with_motion
from bids_clustcorr._wording import counted


@dataclass
class RunInput:
    image: Any
    confounds: Any = None
    sample_mask: Any = None
    is_paired: bool = False  # its confounds came within X


def inputs_of(X: Any, confounds: Any = None, sample_mask: Any = None) -> list[RunInput]:
    runs = [_input(item) for item in _items_of(X)]
    images = counted(len(runs), "image")
    if confounds is not None:
        tables = listed(confounds) if _is_image(X) else confounds
        is_list = hasattr(tables, "__len__") and not (is_path(tables) or hasattr(tables, "columns"))
        if not is_list or len(tables) != len(runs):
            raise UsageError(f"confounds must be a list with an entry for each image, and X has {images}.")
        for run, table in zip(runs, tables, strict=True):
            if not run.is_paired:
                run.confounds = table
    if sample_mask is not None:
        masks = list(sample_mask) if isinstance(sample_mask, Iterable) else [sample_mask]
        if len(runs) == 1 and masks and np.isscalar(masks[0]):
            masks = [sample_mask]
        if len(masks) != len(runs) or any(map(np.isscalar, masks)):
            raise UsageError(f"sample_mask must be a list with an entry for each image, and X has {images}.")
        for run, mask in zip(runs, masks, strict=True):
            run.sample_mask = mask
    return runs


def listed(confounds: Any) -> list[Any]:
    return list(confounds) if isinstance(confounds, list | tuple) else [confounds]


def _items_of(X: Any) -> list[Any]:
    """The items of X. Those of a table are its rows."""
    if _is_image(X):
        return [X]
    rows = X.to_numpy() if hasattr(X, "columns") else X
    ndim = getattr(rows, "ndim", 1)
    if ndim == 2 and rows.dtype.kind in "OU":
        return list(rows[:, 0] if rows.shape[1] == 1 else map(tuple, rows))
    if ndim != 1 or not isinstance(rows, Iterable):
        raise UsageError(
            f"X must be a list of images or of their paths, not {type(X).__name__}.",
            "For an array of signals, use bids_clustcorr.estimate.",
        )
    return list(rows)


def _input(item: Any) -> RunInput:
    if not isinstance(item, tuple | list):
        return RunInput(item)
    if len(item) in (2, 3):
        run = RunInput(*item)
        run.is_paired = True
        is_image = isinstance(item[1], FileBasedImage) or str(item[1]).endswith((".gii", ".nii", ".nii.gz"))
        if not is_image:
            return run
    raise UsageError(
        "An item of X must be an image or a pair (image, confounds). Of GIFTI, give one hemisphere's path."
    )


def _is_image(value: Any) -> bool:
    return is_path(value) or isinstance(value, FileBasedImage)


def as_image(source: Any, role: str = "The image") -> Image:
    """`role` is the image's name in messages, if it has no file."""
    if is_path(source):
        return load_image(existing(source))
    if isinstance(source, SpatialImage | Cifti2Image):
        return ImageInMemory(source, role)
    raise DataError(
        f"{role} must be a path, a nibabel volume or a nibabel CIFTI image, not {type(source).__name__}.",
        "Of GIFTI, give one hemisphere's path.",
    )


def as_confounds(source: Any, n_volumes: int, with_compcor: bool) -> Confounds:
    if source is None:
        return Confounds("The image", n_volumes)
    if is_path(source):
        return read_confounds(existing(source), with_compcor)
    values = np.asarray(source)
    if values.ndim not in (1, 2):
        raise DataError(f"Confounds must have the shape (n_volumes, n_confounds), not {values.shape}.")
    columns = values.reshape(len(values), -1).T
    headings = getattr(source, "columns", range(len(columns)))
    numbers = {}
    unreadable = {}
    for place, column in enumerate(columns):
        name = modern_name(str(headings[place]))
        if name in numbers or name in unreadable:
            name = f"{name}.{place}"
        try:
            numbers[name] = np.array([np.nan if str(cell) == "<NA>" else cell for cell in column], dtype=float)
        except (TypeError, ValueError):
            unreadable[name] = "holds values that are not numbers."
    return with_motion(Confounds("The table of confounds", len(values), numbers, unreadable))


def volumes_outside(sample_mask: Any, n_volumes: int) -> Bools | None:
    """The volumes that a mask leaves out. As in nilearn, it lists those to keep, or has a truth for each."""
    if sample_mask is None:
        return None
    mask = np.asarray(sample_mask)
    if mask.dtype == bool and mask.shape == (n_volumes,):
        return ~mask
    if mask.dtype.kind in "iu" and mask.size:
        inside = np.isin(np.arange(n_volumes), mask)
        if np.array_equal(np.flatnonzero(inside), mask):
            return ~inside
    raise UsageError(
        f"A sample_mask must hold ascending numbers of volumes from 0 to {n_volumes - 1}, "
        f"or {n_volumes} truths, not {sample_mask!r:.60}."
    )


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def existing(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (Path.expanduser raises for an unknown user)
    if not os.path.lexists(path):
        raise MissingInputError(f"There is no file {source}.")
    return path


def path_of(source: Any) -> Path | None:
    """A path, or the file that an image was loaded from."""
    path = source.get_filename() if isinstance(source, FileBasedImage) else source
    if not (is_path(path) and path):
        return None
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111
