"""CIFTI files: dense time series, dense labels, and time series of parcels."""

import io
import math
import re
import warnings
from concurrent.futures import Executor
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2MatrixIndicesMap
from nibabel.cifti2.cifti2_axes import BrainModelAxis, LabelAxis, SeriesAxis
from nibabel.cifti2.parse_cifti2 import Cifti2Extension
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.grids import Grayordinates
from bids_clustcorr._io.limits import CONFOUNDS, MAX_GRAYORDINATES, check_limit
from bids_clustcorr._io.nifti import (
    VolumeFile,
    check_layout,
    fill,
    header_tr,
    open_nifti,
    open_values,
    scaling,
    stored_zero,
)
from bids_clustcorr._io.signals import Signals

MAX_TAGS = 500_000
_CIFTI_INTENTS = range(3000, 3100)
_PLACES = re.compile(rb"<(?:VertexIndices|VoxelIndicesIJK)[^>]*>([^<]*)")
_VALUES_AT_ONCE = 2**17


class CiftiFile(VolumeFile):
    """A dense CIFTI file, which stores each grayordinate's series in one stretch."""

    def read(self, points: Ints, volumes: Bools, pool: Executor) -> Signals:
        values = np.empty((len(points), volumes.sum()), self.dtype.newbyteorder("="))
        step = _VALUES_AT_ONCE // self.n_volumes
        buffer = np.empty((step, self.n_volumes), self.dtype)
        with open_values(self.path, self.offset) as stream:
            for start in range(0, self.grid.size, step):
                block = fill(buffer[: self.grid.size - start], stream)
                first, last = np.searchsorted(points, [start, start + step])
                values[first:last] = block[points[first:last] - start][:, volumes]
        return Signals(values, points, self.slope, stored_zero(self.dtype, self.slope, self.intercept))


def is_cifti(header: Nifti1Header) -> bool:
    """By its intent code or, since writers may leave that unset, by its shape."""
    shape = header.get_data_shape()
    return int(header["intent_code"]) in _CIFTI_INTENTS or (len(shape) == 6 and shape[:4] == (1, 1, 1, 1))


def cifti_file(path: Path, header: Nifti1Header, stream: io.BufferedIOBase) -> CiftiFile:
    shape = header.get_data_shape()
    n_volumes = math.prod(shape[:5])
    n_points = math.prod(shape[5:])
    check_limit(path.name, n_points, MAX_GRAYORDINATES, "grayordinates")
    offset = check_layout(path, header, stream, n_points, shape[:5])
    with warnings.catch_warnings(action="ignore"):
        rows, grid = _parse_axes(_read_xml(stream, offset), n_points)
    if grid is None or not isinstance(rows, SeriesAxis | LabelAxis):
        raise DataError(f"{path.name} is CIFTI, but neither a dense time series nor a dense label file.")
    if len(rows) != n_volumes:
        raise ValueError(f"it holds {n_volumes} volumes, but describes {len(rows)}")
    tr = header_tr(rows.step) if isinstance(rows, SeriesAxis) else None
    dtype = header.get_data_dtype()
    return CiftiFile(path, grid, n_volumes, dtype, offset, *scaling(header), tr, label_names=label_names(rows))


def label_names(rows: object) -> dict[int, str] | None:
    """The table of a dlabel's first map, if these rows are a dlabel's."""
    if not isinstance(rows, LabelAxis):
        return None
    return {int(key): str(name) for key, (name, _) in rows.label[0].items()}


def read_parcel_series(path: Path) -> tuple[Floats, tuple[str, ...], float | None]:
    """The values (n_volumes, n_parcels) of a .ptseries.nii, its parcels' names, and its TR."""
    not_parcels = DataError(
        f"{path.name} is an image, and neither a table of time series nor a .ptseries.nii.", "List images under bold."
    )
    if path.suffix.lower() != ".nii":
        raise not_parcels
    with open_nifti(path) as (header, stream):
        if not is_cifti(header):
            raise not_parcels
        n_volumes, n_parcels = header.get_data_shape()[4:]
        offset = check_layout(path, header, stream, n_parcels, (n_volumes,))

        # nibabel would also parse each parcel's vertices, which are not needed and take far longer.
        root = ElementTree.fromstring(_read_xml(stream, offset).rstrip(b"\0"))
        names = tuple(parcel.attrib["Name"] for parcel in root.iter("Parcel"))
        series = root.find(".//MatrixIndicesMap[@SeriesStep]")
        if not names or series is None:
            raise not_parcels
        check_limit(path.name, n_volumes * n_parcels, CONFOUNDS.cells, "values")
        if len(names) != n_parcels:
            raise ValueError(f"it holds {n_parcels} parcels, and names {len(names)}")
        step = float(series.attrib["SeriesStep"]) * 10.0 ** int(series.get("SeriesExponent", 0))
        slope, intercept = scaling(header)
        values = fill(np.empty((n_parcels, n_volumes), header.get_data_dtype()), stream)
    return values.T.astype(float) * slope + intercept, names, header_tr(step)


def _read_xml(stream: io.BufferedIOBase, offset: int) -> bytes:
    stream.seek(0)
    with warnings.catch_warnings(action="ignore"):
        header = Nifti2Header.from_fileobj(io.BytesIO(stream.read(offset)), check=False)
    for extension in header.extensions:
        if isinstance(extension, Cifti2Extension):
            xml: bytes = extension.content
            if b"<!ENTITY" in xml or xml.count(b"<") > MAX_TAGS:
                raise ValueError(f"its XML defines entities, or is above the limit of {MAX_TAGS:,} tags")
            return xml
    raise ValueError("it lacks CIFTI's XML")


@lru_cache(maxsize=4)  # parsing takes a good part of a second, and most runs of a study share their XML
def _parse_axes(xml: bytes, n_points: int) -> tuple[object, Grayordinates | None]:
    if b"CIFTI_INDEX_TYPE_PARCELS" in xml:
        return None, None
    # nibabel would take seconds over a list that is far too long. A voxel has three numbers.
    if sum(len(places.split(maxsplit=3 * n_points)) for places in _PLACES.findall(xml)) > 3 * n_points:
        raise ValueError(f"it holds {n_points:,} grayordinates, but lists more")
    header = Cifti2Extension(Cifti2Extension.code, xml).get_object()
    columns = header.matrix.get_index_map(1)
    if columns.indices_map_to_data_type != "CIFTI_INDEX_TYPE_BRAIN_MODELS":
        return None, None
    _check_brain_models(columns, n_points)
    axis = BrainModelAxis.from_index_mapping(columns)
    if axis.affine is not None and not (np.isfinite(axis.affine).all() and np.linalg.matrix_rank(axis.affine) == 4):
        raise ValueError("its affine does not place its voxels in space")
    return header.get_axis(0), Grayordinates(axis)


def _check_brain_models(columns: Cifti2MatrixIndicesMap, n_points: int) -> None:
    """nibabel allocates what the models claim, and takes it on trust that they cover each column once."""
    end = 0
    for model in sorted(columns.brain_models, key=lambda model: model.index_offset):
        if model.index_offset != end:
            raise ValueError("its structures overlap or leave gaps")
        end += model.index_count
        if model.model_type == "CIFTI_MODEL_TYPE_SURFACE":
            places = np.array(list(model.vertex_indices))
            if places.max(initial=0) >= (model.surface_number_of_vertices or 0):
                raise ValueError(f"{model.brain_structure} has vertices that its mesh lacks")
        else:
            places = np.array(list(model.voxel_indices_ijk))
        if not model.index_count == len(places) == len(np.unique(places, axis=0)):
            raise ValueError(f"{model.brain_structure} does not list each of its grayordinates once")
    if end != n_points:
        raise ValueError(f"it holds {n_points:,} grayordinates, but describes {end:,}")
