"""NIfTI files, and the NIfTI container of CIFTI files. Values are read in one forward pass: no 4D array exists."""

import io
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2HeaderError
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.grids import Grid, Voxels
from bids_clustcorr._io.limits import MAX_POINTS, MAX_VOLUMES, check_limit
from bids_clustcorr._io.signals import Signals, gather
from bids_clustcorr._io.streams import check_room, open_image, plausible_tr

MAX_HEADER_MB = 64
_SECONDS = {16: 1e-3, 24: 1e-6}  # by NIfTI's code for the unit of time
_TIME_UNIT_BITS = 56

# nibabel's parsers check little, so a faulty header ends in any of these.
MALFORMED = (
    HeaderDataError,
    Cifti2HeaderError,
    ExpatError,
    ParseError,
    ValueError,
    LookupError,
    TypeError,
    OverflowError,
    AttributeError,
    AssertionError,
)

AFFINES_MIRRORED = Cause(
    "affines_mirrored",
    WITHHOLD_RUN,
    "The two affines in an image's header disagree about left and right.",
    "Check which is right, and copy it to the other, for example with fslorient.",
)


@dataclass
class VolumeFile:
    """An image whose file stores one volume after another."""

    path: Path
    grid: Grid
    n_volumes: int
    dtype: np.dtype[Any]
    offset: int
    slope: float = 1.0
    intercept: float = 0.0
    tr: float | None = None
    warnings: tuple[Finding, ...] = ()
    label_names: dict[int, str] | None = None
    held_bytes: int = 0

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def files(self) -> list[Path]:
        return [self.path]

    def read(self, points: Ints, volumes: Bools, pool: Executor) -> Signals:
        zero = stored_zero(self.dtype, self.slope, self.intercept)
        with open_values(self.path, self.offset) as stream:
            return gather(self._volumes(stream, volumes), int(volumes.sum()), points, pool, self.slope, zero)

    def read_only_volume(self) -> NDArray[Any]:
        with open_values(self.path, self.offset) as stream:
            values = fill(np.empty(self.grid.size, self.dtype), stream)
        if self.slope == 1 and self.intercept == 0:
            return values.astype(self.dtype.newbyteorder("="), copy=False)
        return values * self.slope + self.intercept

    def _volumes(self, stream: io.BufferedIOBase, wanted: Bools) -> Iterator[NDArray[Any]]:
        """Each wanted volume, in one buffer. nibabel would scale it, and 16-bit integers would grow fourfold."""
        buffer = np.empty(self.grid.size, self.dtype)
        for is_wanted in wanted:
            fill(buffer, stream)
            if is_wanted:
                yield buffer


@contextmanager
def open_values(path: Path, offset: int) -> Iterator[io.BufferedIOBase]:
    """A file's stream, at its first value."""
    with open_image(path) as stream:
        stream.seek(offset)
        yield stream
        while stream.read(2**20):  # gzip verifies its checksum only at the end
            pass


def fill(block: NDArray[Any], stream: io.BufferedIOBase) -> NDArray[Any]:
    """The block, with the stream's next values in it."""
    if stream.readinto(block.view(np.uint8).data.cast("B")) < block.nbytes:
        raise EOFError("it ends before the last volume that its header claims")
    return block


def stored_zero(dtype: np.dtype[Any], slope: float, intercept: float) -> float:
    """The stored value that stands for 0."""
    zero = -intercept / slope
    # Never Python's int: NumPy 2.0 can crash when it compares an array with one that its type cannot hold.
    return zero if dtype.kind == "f" else float(np.rint(zero))


@contextmanager
def open_nifti(path: Path) -> Iterator[tuple[Nifti1Header, io.BufferedIOBase]]:
    """A file's header and its stream. Whatever nibabel then raises about the header names the file."""
    with open_image(path) as stream:
        try:
            yield _read_header(path, stream), stream
        except DataError:
            raise
        except MALFORMED as error:
            raise DataError(f"{path.name} has a malformed header ({error}).", "Copy or fetch it again.") from error


def _read_header(path: Path, stream: io.BufferedIOBase) -> Nifti1Header:
    block = stream.read(Nifti2Header.sizeof_hdr)
    for kind in (Nifti2Header, Nifti1Header):
        if kind.may_contain_header(block):
            # Unchecked, because nibabel refuses the pixdim of 0 that real dlabel files have.
            return kind(block[: kind.sizeof_hdr], check=False)  # type: ignore[no-untyped-call]
    raise DataError(f"{path.name} is not a NIfTI or CIFTI image.")


def check_layout(
    path: Path, header: Nifti1Header, stream: io.BufferedIOBase, n_points: int, volume_axes: tuple[int, ...]
) -> int:
    """Refuse values that are no real numbers, or that the file cannot hold. Return the byte at which they start."""
    shape = header.get_data_shape()
    dtype = header.get_data_dtype()
    offset = max(int(header["vox_offset"]), header.single_vox_offset)
    n_volumes = math.prod(volume_axes)
    if dtype.kind not in "iuf":
        raise DataError(f"{path.name} holds values of type {dtype}, not real numbers.")
    if min(shape) < 1:
        raise ValueError(f"its shape is {shape}")
    check_limit(path.name, n_volumes, MAX_VOLUMES, "volumes")
    check_limit(path.name, offset / 2**20, MAX_HEADER_MB, "MB of header")
    if n_volumes != max(volume_axes, default=1):
        raise DataError(f"{path.name} has the shape {shape}, with more dimensions than space and time.")
    check_room(stream, offset + n_points * n_volumes * dtype.itemsize)
    return offset


def scaling(header: Nifti1Header) -> tuple[float, float]:
    slope, intercept = header.get_slope_inter()
    return slope or 1.0, intercept or 0.0


def header_tr(step: float, unit: float = 1) -> float | None:
    """A header's time step in seconds, without the digits that single precision has added."""
    return plausible_tr(float(f"{step:.6g}") * unit)


def volume_file(path: Path, header: Nifti1Header, stream: io.BufferedIOBase) -> VolumeFile:
    shape = (*header.get_data_shape(), 1, 1)
    n_voxels = math.prod(shape[:3])
    check_limit(path.name, n_voxels, MAX_POINTS, "voxels")
    offset = check_layout(path, header, stream, n_voxels, shape[3:])

    # Mended as nibabel does when it loads an image, since the qform rests on these.
    pixdim = header["pixdim"]
    pixdim[0] = -1 if pixdim[0] < 0 else 1
    pixdim[1:4] = np.abs(pixdim[1:4]) + (pixdim[1:4] == 0)
    space_code = int(header["sform_code"] or header["qform_code"])
    if not 0 <= space_code <= 5:
        space_code = 2
    grid = Voxels(shape[:3], check_affine(header.get_best_affine(), path.name), space_code)

    tr = header_tr(pixdim[4], _SECONDS.get(int(header["xyzt_units"]) & _TIME_UNIT_BITS, 1))
    warnings = check_handedness(header, path.name)
    return VolumeFile(path, grid, math.prod(shape[3:]), header.get_data_dtype(), offset, *scaling(header), tr, warnings)


def check_affine(affine: Floats | None, name: str) -> Floats:
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise DataError(f"{name} has an affine that does not place its voxels in space.")
    return affine


def check_handedness(header: Nifti1Header, name: str) -> tuple[Finding, ...]:
    """Whether a header's two affines disagree on left and right. They may well differ otherwise."""
    if not (header["sform_code"] and header["qform_code"]):
        return ()
    with suppress(*MALFORMED):
        if np.linalg.det(header.get_sform()) * np.linalg.det(header.get_qform()) < 0:
            fact = f"The sform of {name} mirrors its qform, so left and right are in doubt."
            return (AFFINES_MIRRORED.found(fact),)
    return ()
