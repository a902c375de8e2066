"""GIFTI files, of which a run has one for each hemisphere. nibabel reads them, and can only read them whole."""

import warnings
import zlib
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.gifti.gifti import GiftiImage
from nibabel.gifti.util import array_index_order_codes, gifti_encoding_codes
from nibabel.nifti1 import intent_codes
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Ints
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import open_file
from bids_clustcorr._io.grids import Grid, surface_grid
from bids_clustcorr._io.hemispheres import both_hemispheres
from bids_clustcorr._io.limits import MAX_VERTICES, MAX_VOLUMES, check_limit
from bids_clustcorr._io.nifti import MALFORMED
from bids_clustcorr._io.signals import Signals, gather
from bids_clustcorr._io.streams import open_image, plausible_tr
from bids_clustcorr._wording import counted

MAX_GIFTI_MB = 4096
_NO_SERIES = {"pointset": "a mesh", "triangle": "a mesh", "label": "labels", "node index": "a list of vertices"}


class GiftiPair:
    """A run's two hemispheres, given either file. The meshes may differ in size, as a participant's own do."""

    warnings: tuple[Finding, ...] = ()
    label_names: dict[int, str] | None = None

    def __init__(self, path: Path) -> None:
        left_path, right_path = both_hemispheres(path)
        left = _Hemisphere(left_path, wrong_structure="CortexRight")
        right = _Hemisphere(right_path, wrong_structure="CortexLeft")
        if len(left.volumes) != len(right.volumes):
            raise DataError(
                f"{left_path.name} has {counted(len(left.volumes), 'volume')}, "
                f"but {right_path.name} has {len(right.volumes):,}.",
                "The two hemispheres must come from the same run.",
            )
        self._left = left.volumes
        self._right = right.volumes
        self.name = left_path.name
        self.files = left.files + right.files
        self.grid: Grid = surface_grid(len(left.volumes[0]), len(right.volumes[0]))
        self.n_volumes = len(left.volumes)
        self.tr = left.tr if left.tr == right.tr else None
        self.dtype = self._volume(0).dtype
        self.held_bytes = self.n_volumes * self.grid.size * self.dtype.itemsize

    def read(self, points: Ints, volumes: Bools, pool: Executor) -> Signals:
        numbers = np.flatnonzero(volumes).tolist()
        return gather(map(self._volume, numbers), len(numbers), points, pool)

    def read_only_volume(self) -> NDArray[Any]:
        return self._volume(0)

    def _volume(self, number: int) -> NDArray[Any]:
        return np.concatenate([self._left[number], self._right[number]])


class _Hemisphere:
    def __init__(self, path: Path, wrong_structure: str) -> None:
        image = read_gifti(path)
        self.volumes = _volumes(image, path.name)
        structure = gifti_metadata(image, "AnatomicalStructurePrimary")
        if structure.lower().replace("_", "") == wrong_structure.lower():
            raise DataError(
                f"{path.name} is {structure} by its own metadata, but the other hemisphere by its name.",
                "If the files were swapped, swap them back. If not, mend the metadata with wb_command -set-structure.",
            )
        try:
            self.tr = plausible_tr(float(gifti_metadata(image, "TimeStep")))
        except ValueError:
            self.tr = None
        self.files = [path]
        if gifti_encoding_codes.label[image.darrays[0].encoding] == "External":
            self.files.append(path.parent / image.darrays[0].ext_fname)


def is_gifti(path: Path) -> bool:
    return path.name.lower().endswith((".gii", ".gii.gz"))


def loading_bytes(path: Path) -> int:
    """About the memory that opening both hemispheres takes, from the sizes of their files."""
    return 2 * sum(map(_checked_size, both_hemispheres(path)))


def read_gifti(path: Path) -> GiftiImage:
    """A file that has at least one array of values."""
    _checked_size(path)
    with open_image(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("error", "Actual # of data arrays")  # nibabel only warns of a file that lacks some
        try:
            image = GiftiImage.from_stream(stream)
            if not image or not image.darrays or any(array.data is None for array in image.darrays):
                raise ValueError("it has no values")
        except (*MALFORMED, UserWarning, zlib.error) as error:
            fact = f"{path.name} is truncated, corrupt or not GIFTI ({error!s:.200})."
            raise DataError(fact, "Copy or fetch it again.") from error
    return image


def gifti_metadata(image: GiftiImage, name: str) -> str:
    """An entry of the first array's metadata, or else of the file's. Empty if neither has it."""
    return str(image.darrays[0].meta.get(name) or image.meta.get(name, "")).strip()


def _checked_size(path: Path) -> int:
    with open_file(path):
        size = path.stat().st_size
    check_limit(path.name, size / 2**20, MAX_GIFTI_MB, "MB")
    return size


def _volumes(image: GiftiImage, name: str) -> list[NDArray[Any]]:
    """Each volume's values, from an array for each, or from one array of vertices by volumes."""
    first = image.darrays[0]
    for array in image.darrays:
        content = _NO_SERIES.get(str(intent_codes.label[array.intent]))
        if content:
            raise DataError(f"{name} holds {content}.", "Give the run's .func.gii file, with a value for every vertex.")
        if array.data.dtype.kind not in "iuf":
            raise DataError(f"{name} holds values of type {array.data.dtype}, not real numbers.")
        if array.dims != first.dims or array.datatype != first.datatype:
            raise DataError(f"The arrays of {name} differ in their shape or type.")

    axes = [len(image.darrays), *first.dims[1:]]
    n_volumes = max(axes)
    has_one_time_axis = np.prod(axes) == n_volumes
    if not (first.dims and first.data.size and has_one_time_axis):
        raise DataError(
            f"{name} has {counted(axes[0], 'array')} of the shape {first.data.shape}.",
            "A run has one array for each volume, or a single one of vertices by volumes.",
        )
    n_vertices = len(first.data)
    check_limit(name, n_vertices, MAX_VERTICES, "vertices")
    check_limit(name, n_volumes, MAX_VOLUMES, "volumes")
    if first.data.size == n_vertices:
        return [array.data.ravel() for array in image.darrays]
    if gifti_encoding_codes.label[first.encoding] == "ASCII" and array_index_order_codes.npcode[first.ind_ord] == "F":
        raise DataError(
            f"{name} is text in ColumnMajorOrder, which nibabel writes by rows and other programs by columns.",
            "Save it in a binary encoding, or with one array for each volume.",
        )
    return list(first.data.reshape(n_vertices, -1).T)
