"""nibabel's images, as they now are in memory."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.cifti2.cifti2_axes import BrainModelAxis
from nibabel.nifti1 import Nifti1Pair
from nibabel.spatialimages import SpatialImage
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Ints
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, Cause, Finding, warn_caller
from bids_clustcorr._io.cifti import label_names
from bids_clustcorr._io.grids import Grayordinates, Grid, Voxels
from bids_clustcorr._io.nifti import check_affine, check_handedness, stored_zero
from bids_clustcorr._io.signals import Signals, gather

IMAGE_ARRAY_EDITED = Cause(
    "image_array_edited",
    INFORM,
    "In Python, the array from which an image was made differs from what the image's get_fdata() gives.",
    "If it is the array that you have changed, call the image's uncache() first.",
)


class ImageInMemory:
    """A nibabel volume or dense CIFTI image. `role` is its name in messages, if it has no file."""

    grid: Grid
    n_volumes: int
    tr: float | None = None  # such a header's is too often a placeholder
    warnings: tuple[Finding, ...] = ()
    label_names: dict[int, str] | None = None
    held_bytes = 0  # the values are the caller's

    def __init__(self, image: SpatialImage | Cifti2Image, role: str) -> None:
        self._image = image
        self.name = Path(image.get_filename() or role).name
        self.dtype = np.dtype(image.get_data_dtype())
        if isinstance(image, Cifti2Image):
            self._describe_cifti(image)
        else:
            self._describe_volume(image)

    def read(self, points: Ints, volumes: Bools, pool: Executor) -> Signals:
        values = self._volumes()
        numbers = np.flatnonzero(volumes)
        signals = gather((values[number].ravel(order="F") for number in numbers), len(numbers), points, pool)
        stored = self._image.dataobj
        if isinstance(stored, ArrayProxy) and stored.inter and signals.reference is not None:
            # Scaled integers cannot hold 0 exactly, so the background comes back as the nearest value that they can.
            background = stored_zero(stored.dtype, stored.slope, stored.inter) * stored.slope + stored.inter
            signals.reference[signals.reference == values.dtype.type(background)] = 0
        return signals

    def read_only_volume(self) -> NDArray[Any]:
        return np.ravel(self._volumes()[0], order="F")

    def _describe_cifti(self, image: Cifti2Image) -> None:
        axes = [image.header.get_axis(number) for number in range(image.ndim)]
        if len(axes) != 2 or not isinstance(axes[1], BrainModelAxis) or tuple(map(len, axes)) != image.shape:
            raise DataError(f"{self.name} is not a dense CIFTI image, with a column for each of its grayordinates.")
        self.grid = Grayordinates(axes[1])
        self.n_volumes = image.shape[0]
        self.label_names = label_names(axes[0])

    def _describe_volume(self, image: SpatialImage) -> None:
        if image.ndim not in (3, 4):
            raise DataError(f"{self.name} must be 3D or 4D, and has the shape {image.shape}.")
        affine = np.array(check_affine(image.affine, self.name))  # a copy, which later edits do not reach
        space_code = 2
        if isinstance(image, Nifti1Pair):
            header = image.header
            self.warnings = check_handedness(header, self.name)
            has_orientation = header["sform_code"] or header["qform_code"]
            if not has_orientation and np.allclose(affine, header.get_best_affine()):
                space_code = 0  # the affine is only nibabel's guess
        self.grid = Voxels(image.shape[:3], affine, space_code)
        self.n_volumes = image.shape[3] if image.ndim == 4 else 1

    def _volumes(self) -> NDArray[Any]:
        """The values, with the volumes along the first axis."""
        values = self._values()
        if isinstance(self._image, Cifti2Image):
            return values
        return np.moveaxis(values.reshape(*values.shape[:3], -1), 3, 0)

    def _values(self) -> NDArray[Any]:
        """What `get_fdata` gives, edits included, but with no copy in double precision where there is none yet."""
        stored = self._image.dataobj
        cached = getattr(self._image, "_fdata_cache", None)  # no public call tells of it, or of its precision
        if cached is None or cached is stored:
            return np.asarray(stored)
        if isinstance(stored, np.ndarray) and not np.array_equal(cached, stored.astype(cached.dtype), equal_nan=True):
            fact = f"{self.name} was made from an array that now differs from its get_fdata(), which is what is used."
            warn_caller(IMAGE_ARRAY_EDITED.found(fact))
        return np.asarray(cached)
