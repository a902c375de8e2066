"""One run's files for one atlas: writing them, and reading its regions and its report's arrays."""

import colorsys
import hashlib
import io
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from isal import igzip
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.cifti2.cifti2_axes import LabelAxis
from nibabel.nifti1 import Nifti1Image
from nibabel.nifti2 import Nifti2Image
from numpy.typing import NDArray

from bids_clustcorr._arrays import Ints
from bids_clustcorr._denoising.design import Design
from bids_clustcorr._io.grids import Grayordinates, Grid, Voxels
from bids_clustcorr._options import OUTPUT_KINDS
from bids_clustcorr._outputs import legacy
from bids_clustcorr._outputs.edge_copies import write_copy
from bids_clustcorr._outputs.fetching import is_there, open_own
from bids_clustcorr._outputs.files import (
    Content,
    array_lines,
    column_lines,
    damaged,
    has_text,
    json_text,
    read_rows,
    reading,
    remove,
    write_file,
    write_if_changed,
)
from bids_clustcorr._outputs.meanings import CLUSTER_COLUMNS, described
from bids_clustcorr._outputs.names import ResultPaths, desc_of, results_of, sidecar_of
from bids_clustcorr._outputs.records import Record

_GOLDEN_RATIO = 0.618034  # as a step in hue, it keeps neighbouring numbers far apart
# The `desc` of the tables from which the group level takes nothing.
_NOT_FOR_THE_GROUP = {"clusters", *OUTPUT_KINDS["save_uncertainty"].descs, *OUTPUT_KINDS["save_distributions"].descs}

# Arrays by name:
#   displacement, dummies, censored, trimmed     one value a volume
#   carpet_before, carpet_after         standardised signals (n_voxels, n_columns), in CARPET_UNITs
#   pair                                the places of two regions in the atlas; absent if there are not two
#   linkage_a, linkage_b                the top of their trees, as SciPy's linkage matrices
#   voxel_r_a, voxel_r_b                correlations among an even sample of their voxels, in cluster order
#   voxel_clusters_a, voxel_clusters_b  the clusters of those voxels
#   cross_r                             for each sampled voxel of a and of b, the correlation of their clusters
#   counts, bin_edges                   the histogram of all the pair's cluster-level correlations
#   brain, clusters, regions            NIfTI: slices (n_slices, height, width), with positions, axis and aspect
#   structures, structure_counts        surfaces: names, and counts of used, unusable and unlabelled grayordinates
#   mesh_left, mesh_right               on fsaverage: the label value of each vertex of fsaverage5
ReportArrays = dict[str, NDArray[Any]]
CARPET_UNIT = 0.25  # standard deviations
NO_SAMPLE = -128  # in a carpet, where a volume was left out
FSAVERAGE5_VERTICES = 10_242


class ResultFile(NamedTuple):
    path: Path
    content: Content
    about: dict[str, Any] | None = None  # what its sidecar says of it; None if it has no sidecar of its own


@dataclass(frozen=True)
class StoredRegion:
    index: int  # its label value
    name: str
    network: str | None = None
    hemisphere: str | None = None  # L or R
    x: float = np.nan  # its centroid, in mm
    y: float = np.nan
    z: float = np.nan


def write_design(record: Record, design: Design, renewed: Collection[str]) -> list[ResultFile]:
    """Write the design that a run's atlases share. `renewed` names the results that are being computed with it.

    An atlas that is added later may need other repairs. If finished results rest on another design, that one stays,
    and this one is returned as a file of the result's own.
    """
    paths = record.paths
    columns = design.regressors | {"constant": np.ones(len(design.kept)), "kept": design.kept}
    about = {
        "Description": "The regressors, before any filter, with one row for each volume of the source run.",
        **described({"kept": "1 if the volume has a sample after denoising, else 0."}),
    }
    values = np.column_stack(list(columns.values()))
    text = "".join(array_lines(list(columns), values, "%.12g"))
    if is_there(paths.design) and not has_text(paths.design, text) and _design_serves_others(paths, renewed):
        return [ResultFile(paths.own_design, text, about)]
    write_if_changed(paths.design, text)
    write_if_changed(sidecar_of(paths.design), json_text(about | record.run_sidecar()))
    return []


def _design_serves_others(paths: ResultPaths, renewed: Collection[str]) -> bool:
    for other in results_of(paths.root, paths.participant):
        is_other_atlas = other.run_name == paths.run_name and other.name not in renewed
        if is_other_atlas and is_there(other.record) and not is_there(other.own_design):
            return True
    return False


def write_result(record: Record, files: Sequence[ResultFile]) -> None:
    """Write each file after its sidecar, and last the record, which marks the result as finished.

    `record.files` are those that stand, if a finished result is being added to.
    """
    paths = record.paths
    sidecar = record.sidecar()
    contents: dict[Path, Content] = {}
    for path, content, about in files:
        if about is not None:
            contents[sidecar_of(path)] = json_text(about | sidecar | about)  # its own keys come first, and prevail
        contents[path] = content
    if not record.files:
        remove(path for path in paths.own_files() if path not in contents)  # the record first

    sizes = dict(record.files)
    checksums = dict(record.checksums)
    for path, content in contents.items():
        written = write_file(path, content)
        sizes[paths.listed(path)] = written.size
        if path.suffix == ".tsv":
            checksums[path.name] = written.checksum
    write_copy(record, contents, checksums)
    _write_record(record, sizes, checksums)


def remove_replaced(record: Record, files: Sequence[ResultFile]) -> Record:
    """Remove a result's files that are to be replaced, so that after an interruption none passes for the old."""
    replaced = [path for file in files for path in (file.path, sidecar_of(file.path)) if record.has_file(path)]
    if not replaced:
        return record
    sizes = dict(record.files)
    checksums = dict(record.checksums)
    for path in replaced:
        sizes.pop(record.paths.listed(path), None)
        checksums.pop(path.name, None)
        if desc_of(path.name) == "adjacency":
            record = replace(record, threshold=None)
    record = _write_record(record, sizes, checksums)
    remove(replaced)
    return record


def _write_record(record: Record, sizes: dict[str, int], checksums: dict[str, str]) -> Record:
    """Write a record that lists these files, and return it."""
    checksums = dict(sorted(checksums.items()))
    for_the_group = [checksum for name, checksum in checksums.items() if desc_of(name) not in _NOT_FOR_THE_GROUP]
    revision = hashlib.sha256("".join(for_the_group).encode()).hexdigest()[:16]
    record = replace(record, files=sizes, checksums=checksums, revision=revision)
    write_file(record.paths.record, json_text(record.to_json()))
    return record


def cluster_files(record: Record, grid: Grid, clusters: Ints, regions: list[dict[str, Any]]) -> list[ResultFile]:
    """The image and the table of a result's clusters. `clusters` is flat on the grid, and counts from 1."""
    counts = [region["n_clusters"] for region in regions]
    names = cluster_names(record.region_names, counts)
    columns = {
        "index": np.arange(1, len(names) + 1),
        "name": np.array(names, dtype=object),
        "region_index": np.repeat([region["index"] for region in regions], counts),
        "region_name": np.array(record.region_names, dtype=object).repeat(counts),
        "n_voxels": np.bincount(clusters[clusters > 0])[1:],
    }
    about = {
        "Description": "The Ward clusters of each region.",
        **_sampling(record.paths, grid),
        "SpatialReference": record.sources[0],
        **described(CLUSTER_COLUMNS),
    }
    extension, image = cluster_image(grid, clusters, names)
    return [
        ResultFile(record.paths.clusters(extension), image, about),
        ResultFile(record.paths.clusters(".tsv"), column_lines(columns), about),
    ]


def cluster_names(regions: Sequence[str], n_clusters: list[int]) -> list[str]:
    return [f"{region}_c{i + 1}" for region, count in zip(regions, n_clusters, strict=True) for i in range(count)]


def _sampling(paths: ResultPaths, grid: Grid) -> dict[str, str]:
    """What BIDS requires beside a `res` or a `den` entity."""
    if isinstance(grid, Voxels):
        words = " × ".join(f"{size:.4g}" for size in grid.sides) + " mm, as the source run"
    else:
        words = f"{grid.size} grayordinates, as the source run"
    return {field: words for key, field in (("res", "Resolution"), ("den", "Density")) if key in paths.entities}


def cluster_image(grid: Grid, clusters: Ints, names: Sequence[str]) -> tuple[str, bytes]:
    """The extension and the content of the file. `clusters` is flat, and counts `names` from 1."""
    if isinstance(grid, Voxels):
        return ".nii.gz", _volume(grid, clusters)
    assert isinstance(grid, Grayordinates)
    return ".dlabel.nii", _dlabel(grid, clusters, names)


def _volume(grid: Voxels, clusters: Ints) -> bytes:
    kind = Nifti1Image if max(grid.shape) < 2**15 else Nifti2Image
    volume = clusters.astype(np.int32, copy=False).reshape(grid.shape, order="F")
    image = kind(volume, grid.affine)  # type: ignore[no-untyped-call]
    image.set_sform(grid.affine, grid.space_code)
    image.set_qform(grid.affine, grid.space_code)
    image.header.set_xyzt_units("mm")
    image.header.set_intent("label")
    return igzip.compress(image.to_bytes(), mtime=0)  # with no time in it, a rerun gives the same bytes


def _dlabel(grid: Grayordinates, clusters: Ints, names: Sequence[str]) -> bytes:
    table = {0: ("???", (1.0, 1.0, 1.0, 0.0))}
    for key, name in enumerate(names, start=1):
        red, green, blue = (round(c, 3) for c in colorsys.hsv_to_rgb(key * _GOLDEN_RATIO % 1, 0.7, 0.9))
        table[key] = (name, (red, green, blue, 1.0))
    image = Cifti2Image(clusters[None].astype(np.float32), (LabelAxis(["clusters"], [table]), grid.axis))
    image.nifti_header.set_intent("ConnDenseLabel", name="ConnDenseLabel")
    return image.to_bytes()


def read_regions(record: Record) -> list[StoredRegion]:
    """One result's regions."""
    path = record.paths.regions
    with reading(path):
        rows = sorted(read_rows(record.verified(path)), key=lambda row: int(row["index"] or ""))
        if len(rows) != len(record.region_names):
            raise ValueError(f"it has {len(rows)} rows for {len(record.region_names)} regions")
        return [_region(row, name) for row, name in zip(rows, record.region_names, strict=True)]


def _region(row: dict[str, str | None], name: str) -> StoredRegion:
    row = legacy.upgraded_region(row, name)
    x, y, z = (float(row.get(axis) or "nan") for axis in "xyz")
    return StoredRegion(int(row["index"] or ""), name, row["network"], row.get("hemisphere"), x, y, z)


def report_arrays_bytes(arrays: ReportArrays) -> bytes:
    """The content of an .npz file."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def read_report_arrays(path: Path) -> ReportArrays:
    try:
        with open_own(path) as stream, np.load(stream) as file:
            return legacy.upgraded_report_arrays(dict(file))
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
        raise damaged(path, error) from error
