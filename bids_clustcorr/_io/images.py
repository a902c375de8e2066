"""Images of any format, in their roles as runs, atlases and masks."""

import re
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.cifti import cifti_file, is_cifti
from bids_clustcorr._io.gifti import GiftiPair, is_gifti
from bids_clustcorr._io.grids import Grid, Voxels, resample
from bids_clustcorr._io.nifti import VolumeFile, open_nifti, volume_file
from bids_clustcorr._io.signals import Source

_MOST_MASK_VALUES = 4
# By the end of a name: what the file is, and how to convert it.
_OTHER_FORMATS = (
    (r"\+(?:orig|acpc|tlrc)\.?$|\.(?:head|brik)(?:\.gz|\.bz2)?$", "an AFNI dataset", "`3dAFNItoNIFTI`"),
    (
        r"\.(?:hdr|img)(?:\.gz)?$",
        "half of a .hdr/.img pair",
        "`fslchfiletype NIFTI_GZ`, and join volumes with `fslmerge -tr` or SPM's 3D to 4D File Conversion",
    ),
    (r"\.mg[hz]$", "a FreeSurfer image", "`mri_convert`, to .nii.gz or, for a surface, .func.gii"),
    (r"\.mnc(?:\.gz)?$", "a MINC image", "`mnc2nii`"),
    (r"\.dset$", "a SUMA dataset", "`ConvertDset -o_gii`"),
    (r"\.(?:dcm|ima|par|rec)$|^2dseq$", "the scanner's own file", "`dcm2niix` or `brkraw`, and preprocess it"),
)

MASK_NOT_BINARY = Cause(
    "mask_not_binary",
    WITHHOLD_RUN,
    "A brain mask has many values, and not just one for inside and one for outside.",
    "Threshold it, so that it is 1 in the brain and 0 elsewhere.",
)
MASK_OBLIQUE = Cause(
    "mask_oblique",
    WITHHOLD_RUN,
    "A brain mask's grid is tilted against its run's, so the mask is probably still in the scanner's space.",
    "Give the mask that is in the run's space. FEAT's mask.nii.gz must be warped as the run was.",
)


class Image(Source, Protocol):
    """A source that may also be an atlas or a mask."""

    label_names: dict[int, str] | None  # a dlabel's own table

    def read_only_volume(self) -> NDArray[Any]:
        """The flat, scaled values of an image that has one volume."""


def load_image(path: Path) -> VolumeFile | GiftiPair:
    """Open a NIfTI or CIFTI file by its header alone, or read both hemispheres of a GIFTI run."""
    check_image_format(path.name)
    if is_gifti(path):
        return GiftiPair(path)
    with open_nifti(path) as (header, stream):
        if is_cifti(header):
            return cifti_file(path, header, stream)
        return volume_file(path, header, stream)


def check_image_format(name: str) -> None:
    """Refuse a file whose name shows a format that is not read, and say how to convert it."""
    for pattern, kind, tool in _OTHER_FORMATS:
        if re.search(pattern, name, re.IGNORECASE):
            raise DataError(f"{name} is {kind}, which is not read.", f"Convert it with {tool}.")


def check_time_series(image: Image) -> None:
    if image.n_volumes == 1 or image.label_names is not None:
        raise DataError(f"{image.name} is a single 3D volume or map, not a 4D time series.")


def read_map(image: Image, role: str) -> NDArray[Any]:
    """The flat values of an atlas or a mask."""
    if image.n_volumes != 1:
        raise DataError(
            f"{image.name} has {image.n_volumes} volumes or maps, but {role} must have one.",
            "A 4D or probabilistic image must first be reduced to one label a voxel.",
        )
    return image.read_only_volume()


def read_mask(image: Image, grid: Grid) -> tuple[Bools, list[Finding]]:
    """The positive part of a mask on a run's grid, and what is doubtful about the mask."""
    values = read_map(image, "a mask")
    if not (isinstance(image.grid, Voxels) and isinstance(grid, Voxels)):
        raise DataError(f"The mask {image.name} and its run must both be NIfTI volumes.")
    inside = values > 0
    try:
        mask = resample(inside.view(np.uint8), image.grid, grid).view(bool)
    except DataError as error:
        raise error.reworded(f"The mask {image.name} does not fit the run. {error.fact}") from error
    if not mask.any():
        raise DataError(f"The mask {image.name} is empty on the run's grid: it has no voxel in the brain.")

    warnings = list(image.warnings)
    against_run = Voxels(grid.shape, np.linalg.solve(grid.affine, image.grid.affine))
    if against_run.is_oblique and image.grid.is_oblique:
        fact = f"The mask {image.name} is tilted by {against_run.tilt:.0f}° against its run."
        warnings.append(MASK_OBLIQUE.found(fact))
    positive = values[inside]
    sample = positive[:: 1 + positive.size // 5000]
    if len(np.unique(sample)) > _MOST_MASK_VALUES:
        fact = f"The mask {image.name} has many values, from {positive.min():.2g} to {positive.max():.2g}."
        warnings.append(MASK_NOT_BINARY.found(fact))
    return mask, warnings
