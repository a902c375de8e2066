"""NIfTI, CIFTI and GIFTI images. Headers are checked first, and values read in one forward pass: no 4D array exists."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2BrainModel, Cifti2HeaderError
from nibabel.cifti2.cifti2_axes import BrainModelAxis, LabelAxis, SeriesAxis
from nibabel.cifti2.parse_cifti2 import Cifti2Extension
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import (
    CONFOUNDS,
    MAX_GRAYORDINATES,
    MAX_POINTS,
    MAX_VOLUMES,
    check_limit,
    check_room,
    open_image,
    plausible_tr,
    stamp,
)
from bids_clustcorr._io.gifti import GiftiSeries, is_gifti, read_pair, read_vertices
from bids_clustcorr._io.grids import Grayordinates, Grid, Voxels, surface_grid
from bids_clustcorr._messages import Message

MAX_HEADER_MB = 64
_SECONDS = {16: 1e-3, 24: 1e-6}  # by NIfTI's code for the unit of time

# nibabel's parser checks little, so faulty XML ends in any of these.
_MALFORMED = (
    *(HeaderDataError, Cifti2HeaderError, ExpatError),
    *(ValueError, LookupError, TypeError, OverflowError, AttributeError, AssertionError),
)
# By the end of a name: what the file is, and how to convert it.
_OTHER_FORMATS = (
    (r"\+(?:orig|acpc|tlrc)\.?$|\.(?:head|brik)(?:\.gz|\.bz2)?$", "an AFNI dataset", "`3dAFNItoNIFTI`"),
    (r"\.(?:hdr|img)(?:\.gz)?$", "half of a .hdr/.img pair", Message("convert_and_merge")),
    (r"\.mg[hz]$", "a FreeSurfer image", "`mri_convert`, to .nii.gz or, for a surface, .func.gii"),
    (r"\.mnc(?:\.gz)?$", "a MINC image", "`mnc2nii`"),
    (r"\.dset$", "a SUMA dataset", "`ConvertDset -o_gii`"),
    (r"\.(?:dcm|ima|par|rec)$|^2dseq$", "the scanner's own file", "`dcm2niix` or `brkraw`, and preprocess it"),
)

_PARCEL_SERIES = 3004  # NIfTI's intent code

MAX_TAGS = 500_000
_BLOCK_VOXELS = 2**17  # few enough to be still in the core's cache when they are picked from
BATCH_VOLUMES = 32


@dataclass(frozen=True)
class Header:
    """What is needed to stream an image's values."""

    path: Path
    grid: Grid
    n_volumes: int
    dtype: np.dtype[Any]
    offset: int
    slope: float
    intercept: float
    tr: float | None  # in seconds, if the header gives a positive one
    label_names: dict[int, str] | None = None  # a dlabel's own table
    hemispheres: tuple[GiftiSeries, ...] = ()  # of GIFTI, whose left file is `path`
    warnings: tuple[Finding, ...] = ()  # where it contradicts itself

    def stamp(self) -> str:
        """Tells versions of the image apart, whichever of its files has changed."""
        files = [path for series in self.hemispheres for path in (series.path, series.storage.external) if path]
        return " ".join(map(stamp, files or [self.path]))


@dataclass(frozen=True)
class Signals:
    """Some voxels of a run, in the type in which they are stored."""

    batches: list[NDArray[Any]]  # each (n_points, n_volumes), following one another in time
    points: Ints  # their ascending positions on the grid
    slope: float
    reference: Floats | None = None  # one whole volume, for drawing on
    zero: float = 0  # the stored value that stands for 0

    def empty_volumes(self) -> tuple[Bools, Bools]:
        """The volumes that are 0 at every point, and those that are not finite at any."""
        zeros, gaps = [], []
        for batch in self.batches:
            sample = batch[:: 1 + len(batch) // 64]  # it rules out nearly every volume
            is_zero, is_gap = ((sample == self.zero) | np.isnan(sample)).all(axis=0), ~np.isfinite(sample).any(axis=0)
            for column in np.flatnonzero(is_zero | is_gap):
                finite = batch[np.isfinite(batch[:, column]), column]
                is_zero[column], is_gap[column] = finite.size and (finite == self.zero).all(), not finite.size
            zeros.append(is_zero)
            gaps.append(is_gap)
        return np.concatenate(zeros), np.concatenate(gaps)

    def rows(self, points: Ints, dtype: type[np.floating[Any]]) -> Floats:
        """The signals (n_points, n_used_volumes) of some of the points, unscaled, less their first values.

        BOLD means are near 10,000, so the offset must go before any single-precision arithmetic.
        """
        places, exact = np.searchsorted(self.points, points), np.result_type(self.batches[0], dtype)
        rows = np.hstack([batch.take(places, axis=0) for batch in self.batches], dtype=exact)
        with np.errstate(invalid="ignore", over="ignore"):
            rows -= rows[:, :1].copy()
            return rows.astype(dtype, copy=False)

    def rounding(self, points: Ints) -> Floats:
        """For each point, the length of the noise that storage in floating point can have added."""
        first = self.batches[0][np.searchsorted(self.points, points), 0]
        step = np.finfo(first.dtype).eps if first.dtype.kind == "f" else 0.0
        return np.abs(first.astype(float)) * step / 2 * np.sqrt(sum(batch.shape[1] for batch in self.batches))


def read_header(path: Path) -> Header:
    """An image's header. That of a GIFTI file covers both hemispheres."""
    if problem := other_image_format(path.name):
        raise DataError(problem)
    if is_gifti(path):
        left, right = pair = read_pair(path)
        grid = surface_grid(left.n_vertices, right.n_vertices)
        dtype = np.result_type(left.storage.dtype, right.storage.dtype)
        tr = left.tr if left.tr == right.tr else None
        return Header(left.path, grid, left.n_volumes, dtype, 0, 1.0, 0.0, tr, hemispheres=pair)
    with open_image(path) as stream:
        try:
            return _parse(path, stream)
        except DataError:
            raise
        except _MALFORMED as error:
            raise DataError("header_malformed", file=path.name, detail=error) from error


def other_image_format(name: str) -> Finding | None:
    """What a file is that its name shows to be no image that is read, and how to convert it."""
    for pattern, kind, tool in _OTHER_FORMATS:
        if re.search(pattern, name, re.IGNORECASE):
            return Message("format_not_read", file=name, kind=kind, tool=tool)
    return None


def about_affines(raw: Nifti1Header, name: str) -> tuple[Finding, ...]:
    """A warning if a header's two affines disagree on left and right. They may well differ otherwise."""
    with suppress(*_MALFORMED):
        if (
            raw["sform_code"]
            and raw["qform_code"]
            and np.linalg.det(raw.get_sform()) * np.linalg.det(raw.get_qform()) < 0
        ):
            return (Message("affines_mirrored", file=name),)
    return ()


def check_affine(affine: Floats | None, source: str) -> Floats:
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise DataError("affine_invalid", file=source)
    return affine


def _volume_axes(path: Path, raw: Nifti1Header) -> tuple[Grid, float | None, None]:
    # Fixed as nibabel does when it loads an image, since the qform rests on these.
    raw["pixdim"][0] = -1 if raw["pixdim"][0] < 0 else 1
    raw["pixdim"][1:4] = np.abs(raw["pixdim"][1:4]) + (raw["pixdim"][1:4] == 0)
    code = int(raw["sform_code"] or raw["qform_code"])
    shape = tuple(map(int, (*raw.get_data_shape(), 1, 1)[:3]))
    grid = Voxels(shape, check_affine(raw.get_best_affine(), path.name), code if 0 <= code <= 5 else 2)
    step = float(f"{raw['pixdim'][4]:.6g}") * _SECONDS.get(int(raw["xyzt_units"]) & 56, 1)
    return grid, plausible_tr(step), None


def _parse(path: Path, stream: io.BufferedIOBase) -> Header:
    block = stream.read(Nifti2Header.sizeof_hdr)
    kind = next((kind for kind in (Nifti2Header, Nifti1Header) if kind.may_contain_header(block)), None)
    if kind is None:
        raise DataError("not_an_image", file=path.name)
    # Unchecked, because nibabel refuses the pixdim of 0 that real dlabel files have.
    raw = kind(block[: kind.sizeof_hdr], check=False)  # type: ignore[no-untyped-call]
    shape, dtype = tuple(map(int, raw.get_data_shape())), raw.get_data_dtype()
    offset = max(int(raw["vox_offset"]), kind.single_vox_offset)
    if dtype.kind not in "iuf":
        raise DataError("values_not_real", file=path.name, dtype=dtype)
    is_cifti = 3000 <= raw["intent_code"] < 3100
    points, volumes = (shape[5:], shape[:5]) if is_cifti else (shape[:3], shape[3:])
    n_points, n_volumes = math.prod(points), math.prod(volumes)
    most = MAX_GRAYORDINATES if is_cifti else MAX_POINTS
    if min(shape) < 1 or n_points > most or n_volumes > MAX_VOLUMES or offset > MAX_HEADER_MB * 2**20:
        raise DataError(
            "image_too_large",
            file=path.name,
            shape=shape,
            offset=offset,
            most=most,
            points="grayordinates" if is_cifti else "voxels",
            max_volumes=MAX_VOLUMES,
            max_header_mb=MAX_HEADER_MB,
        )
    if sum(size > 1 for size in volumes) > 1:
        raise DataError("image_dimensions", file=path.name, shape=shape)
    check_room(stream, offset + n_points * n_volumes * dtype.itemsize)
    stream.seek(0)
    grid, tr, names = (
        cifti_axes(path, stream.read(offset), n_volumes, n_points) if is_cifti else _volume_axes(path, raw)
    )
    slope, intercept = raw.get_slope_inter()
    return Header(
        path,
        grid,
        n_volumes,
        dtype,
        offset,
        slope or 1.0,
        intercept or 0.0,
        tr,
        names,
        warnings=() if is_cifti else about_affines(raw, path.name),
    )


def cifti_axes(
    path: Path, block: bytes, n_volumes: int, n_points: int
) -> tuple[Grid, float | None, dict[int, str] | None]:
    """The grid, and a series' TR or a label file's names, from all that stands before the values."""
    with warnings.catch_warnings(action="ignore"):
        extensions = Nifti2Header.from_fileobj(io.BytesIO(block), check=False).extensions
        xml = next((e.content for e in extensions if isinstance(e, Cifti2Extension)), None)
        rows, grid = _parse_xml(xml, n_points) if xml else (None, None)
    if grid is None or not isinstance(rows, SeriesAxis | LabelAxis):
        raise DataError("cifti_not_dense", file=path.name)
    if len(rows) != n_volumes:
        raise DataError(
            "cifti_shape", file=path.name, n_volumes=n_volumes, n_points=n_points, n_rows=len(rows), n_columns=grid.size
        )
    if isinstance(rows, LabelAxis):
        return grid, None, {int(key): str(name) for key, (name, _) in rows.label[0].items()}
    return grid, plausible_tr(float(f"{rows.step:.6g}")), None


@lru_cache(maxsize=4)  # parsing takes a good part of a second, and most runs of a study share their XML
def _parse_xml(xml: bytes, n_points: int) -> tuple[object, Grayordinates | None]:
    if b"<!ENTITY" in xml or xml.count(b"<") > MAX_TAGS:
        raise ValueError(f"its XML defines entities, or is above the limit of {MAX_TAGS:,} tags")
    header = Cifti2Extension(Cifti2Extension.code, xml).get_object()
    columns = header.matrix.get_index_map(1)
    if columns.indices_map_to_data_type != "CIFTI_INDEX_TYPE_BRAIN_MODELS":
        return None, None
    # nibabel allocates what the models claim, and takes it on trust that they cover the columns once.
    end = 0
    for start, count in sorted((model.index_offset, model.index_count) for model in columns.brain_models):
        if start != end or count < 0:
            raise ValueError("its structures overlap or leave gaps")
        end += count
    if end != n_points:
        raise ValueError(f"it holds {n_points:,} grayordinates, but describes {end:,}")
    for model in columns.brain_models:
        _check_places(model)
    axis = BrainModelAxis.from_index_mapping(columns)
    if axis.affine is not None and not (np.isfinite(axis.affine).all() and np.linalg.matrix_rank(axis.affine) == 4):
        raise ValueError("its affine does not place its voxels in space")
    return header.get_axis(0), Grayordinates(axis)


def _check_places(model: Cifti2BrainModel) -> None:
    is_surface = model.model_type == "CIFTI_MODEL_TYPE_SURFACE"
    places = np.array(list(model.vertex_indices if is_surface else model.voxel_indices_ijk))
    if len(places) != model.index_count or len(np.unique(places, axis=0)) != len(places):
        raise ValueError(f"{model.brain_structure} does not list each of its grayordinates once")
    if is_surface and places.max(initial=0) >= (model.surface_number_of_vertices or 0):
        raise ValueError(f"{model.brain_structure} has vertices that its mesh lacks")


def read_parcel_series(path: Path) -> tuple[Floats, tuple[str, ...], float | None]:
    """The values (n_volumes, n_parcels) of a .ptseries.nii, its parcels' names, and its TR."""
    with open_image(path) as stream, warnings.catch_warnings(action="ignore"):
        try:
            block = stream.read(Nifti2Header.sizeof_hdr)
            raw = Nifti2Header(block, check=False) if Nifti2Header.may_contain_header(block) else None
            if raw is None or raw["intent_code"] != _PARCEL_SERIES or raw.get_data_dtype().kind not in "iuf":
                raise DataError("cifti_not_parcels", file=path.name)
            (n_volumes, n_parcels), offset = map(int, raw.get_data_shape()[4:]), int(raw["vox_offset"])
            check_limit(path.name, offset / 2**20, MAX_HEADER_MB, "MB of header")
            check_limit(path.name, n_volumes * n_parcels, CONFOUNDS.cells, "values")
            stream.seek(0)
            extensions = Nifti2Header.from_fileobj(io.BytesIO(stream.read(max(offset, 0))), check=False).extensions
            (xml,) = (extension.content for extension in extensions if isinstance(extension, Cifti2Extension))
            if b"<!ENTITY" in xml or xml.count(b"<") > MAX_TAGS:
                raise ValueError(f"its XML defines entities, or is above the limit of {MAX_TAGS:,} tags")
            # Only the names and the step are needed, and not each parcel's vertices.
            root = ElementTree.fromstring(xml.rstrip(b"\0"))
            names = tuple(parcel.attrib["Name"] for parcel in root.iter("Parcel"))
            (axis,) = (each.attrib for each in root.iter("MatrixIndicesMap") if "SeriesStep" in each.attrib)
            step = float(axis["SeriesStep"]) * 10.0 ** int(axis.get("SeriesExponent", 0))
            if len(names) != n_parcels:
                raise ValueError(f"it holds {n_parcels} parcels, and names {len(names)}")
            values = _fill(stream, np.empty((n_parcels, n_volumes), raw.get_data_dtype()))
            slope, intercept = raw.get_slope_inter()
        except DataError:
            raise
        except (*_MALFORMED, ElementTree.ParseError) as error:
            raise DataError("header_malformed", file=path.name, detail=error) from error
        return values.T.astype(float) * (slope or 1) + (intercept or 0), names, plausible_tr(float(f"{step:.6g}"))


def read_signals(header: Header, points: Ints, used: Bools, pool: Executor) -> Signals:
    """Keep only `points` of the volumes that are `used`. An idle thread of `pool`, if there is one, helps."""
    if header.hemispheres:
        return Signals([read_vertices(header.hemispheres, points, used, header.dtype)], points, header.slope)
    if not isinstance(header.grid, Voxels):
        return Signals([_grayordinates(header, points, used)], points, header.slope)
    reference = np.empty(header.grid.size)
    batches = gather(_voxels(header, points, used, reference), int(used.sum()), len(points), header.dtype, pool)
    reference *= header.slope
    zero = -header.intercept / header.slope
    # Not Python's int: NumPy 2.0 can crash when it compares an array with one that its type cannot hold.
    return Signals(batches, points, header.slope, reference, np.rint(zero) if header.dtype.kind in "iu" else zero)


def gather(
    volumes: Iterable[NDArray[Any]], n_volumes: int, n_points: int, dtype: np.dtype[Any], pool: Executor
) -> list[NDArray[Any]]:
    """The batches of `Signals`, from each volume's points. While one is read, the one before is turned into rows."""
    values = np.empty(n_volumes * n_points, dtype=dtype.newbyteorder("="))
    filling, spare = np.empty((2, BATCH_VOLUMES, n_points), dtype=values.dtype)
    batches = []
    finish: Callable[[], None] | None = None
    for number, volume in enumerate(volumes):
        row = number % BATCH_VOLUMES
        filling[row] = volume
        if row + 1 == BATCH_VOLUMES or number + 1 == n_volumes:
            batches.append(values[(number - row) * n_points : (number + 1) * n_points].reshape(-1, row + 1))
            if finish:
                finish()
            finish = _offer(pool, partial(np.copyto, batches[-1], filling[: row + 1].T))
            filling, spare = spare, filling
    if finish:
        finish()
    return batches


def read_map(header: Header, role: str) -> NDArray[Any]:
    """The flat values of an image that has a single volume, such as an atlas or a mask."""
    if header.n_volumes != 1:
        raise DataError("several_volumes", file=header.path.name, n_volumes=header.n_volumes, role=role)
    if header.hemispheres:
        return read_vertices(header.hemispheres, np.arange(header.grid.size), np.ones(1, bool), header.dtype)[:, 0]
    with _values_of(header) as stream:
        values = _fill(stream, np.empty(header.grid.size, dtype=header.dtype))
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return values if (header.slope, header.intercept) == (1, 0) else values * header.slope + header.intercept


def _offer(pool: Executor, task: Callable[[], None]) -> Callable[[], None]:
    """Offer a task to a pool. The function returned finishes it, and never waits for a thread to become free."""
    future = pool.submit(task)
    return lambda: task() if future.cancel() else future.result()


def _voxels(header: Header, points: Ints, used: Bools, first: Floats) -> Iterator[NDArray[Any]]:
    """The `points` of each used volume, each overwritten by the next. `first` receives the whole first one."""
    size, first_number = header.grid.size, used.argmax()
    buffer, chosen = np.empty(_BLOCK_VOXELS, dtype=header.dtype), np.empty(len(points), dtype=header.dtype)
    starts = range(0, size, _BLOCK_VOXELS)
    cuts = np.searchsorted(points, starts[1:])
    chunks = list(zip(starts, np.split(points % _BLOCK_VOXELS, cuts), np.split(chosen, cuts), strict=True))
    with _values_of(header) as stream:
        for number, wanted in enumerate(used):
            for start, places, part in chunks:
                chunk = _fill(stream, buffer[: size - start])
                part[:] = chunk.take(places)
                if number == first_number:
                    first[start : start + len(chunk)] = chunk
            if wanted:
                yield chosen


def _grayordinates(header: Header, points: Ints, used: Bools) -> NDArray[Any]:
    """The signals of some grayordinates. CIFTI stores each one's series in one stretch."""
    size, n_volumes = header.grid.size, header.n_volumes
    values = np.empty((len(points), int(used.sum())), dtype=header.dtype.newbyteorder("="))
    buffer = np.empty((max(1, _BLOCK_VOXELS // n_volumes), n_volumes), dtype=header.dtype)
    with _values_of(header) as stream:
        for start in range(0, size, len(buffer)):
            block = _fill(stream, buffer[: size - start])
            first, last = np.searchsorted(points, [start, start + len(block)])
            values[first:last] = block[points[first:last] - start][:, used]
    return values


@contextmanager
def _values_of(header: Header) -> Iterator[io.BufferedIOBase]:
    with open_image(header.path) as stream:
        stream.seek(header.offset)
        yield stream
        while stream.read(2**20):  # gzip verifies its checksum only at the end
            pass


def _fill(stream: io.BufferedIOBase, block: NDArray[Any]) -> NDArray[Any]:
    if stream.readinto(block.view(np.uint8).data.cast("B")) < block.nbytes:
        raise EOFError("it ends before the last volume that its header claims")
    return block
