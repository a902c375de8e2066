"""Choosing, while a run is in memory, the few small arrays that its report will show."""

import math

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from bids_clustcorr._arrays import Bools, Floats, Ints, ratio
from bids_clustcorr._atlases.atlas import place
from bids_clustcorr._connectome import Connectome
from bids_clustcorr._estimator.estimators import cluster_means, row_norms
from bids_clustcorr._io.grids import CORTICES, Grayordinates, Voxels
from bids_clustcorr._outputs.run_files import CARPET_UNIT, FSAVERAGE5_VERTICES, NO_SAMPLE, ReportArrays

_VOXELS_SHOWN = 120
_MERGES_SHOWN = 300
_SLICES_SHOWN = 6
_CLUSTERS_AT_ONCE = 128
_CARPET_ROWS = 120
_CARPET_COLUMNS = 1000
_FSAVERAGE_SIZES = (FSAVERAGE5_VERTICES, 40_962, 163_842)


def choose_report_arrays(connectome: Connectome) -> ReportArrays:
    design = connectome.voxels.design
    arrays = {name: getattr(design, name) for name in ("displacement", "dummies", "censored", "trimmed")}
    arrays |= _carpets(connectome)
    if connectome.clusters is not None:
        arrays |= _anatomy(connectome, connectome.clusters) | _pair(connectome)
    return arrays


def _anatomy(connectome: Connectome, clusters: Ints) -> ReportArrays:
    atlas = connectome.atlas.atlas
    grid = connectome.atlas.grid
    regions = np.zeros(grid.size, dtype=np.int16)
    for number, points in enumerate(place(atlas, grid).regions, start=1):
        regions[points] = number
    if isinstance(grid, Grayordinates):
        return _structures(grid, clusters, regions) | _meshes(grid, regions, list(atlas.names))
    brain = connectome.voxels.signals.reference
    assert isinstance(grid, Voxels) and brain is not None
    return _slices(grid, brain, clusters, regions)


def _carpets(connectome: Connectome) -> ReportArrays:
    """An even sample of the usable voxels, region by region, before and after denoising."""
    run = connectome.voxels
    points = np.concatenate([region.points for region in connectome.regions if region.summary])
    raw = run.signals.rows(_evenly(points, _CARPET_ROWS), np.float64)
    return {
        "carpet_before": _carpet(raw, run.design.used),
        "carpet_after": _carpet(run.chain.denoise(raw), run.design.kept),
    }


def _carpet(signals: Floats, volumes: Bools) -> Ints:
    """A carpet plot's values.

    `signals` have a sample for each of the `volumes`. In a long run, a column is the mean of a few volumes.
    """
    standardised = np.zeros((len(signals), len(volumes)))
    standardised[:, volumes] = _unit(signals - signals.mean(axis=1, keepdims=True)) * np.sqrt(volumes.sum())
    width = math.ceil(len(volumes) / _CARPET_COLUMNS)  # unequal columns would look like bands
    starts = np.arange(0, len(volumes), width)
    means = ratio(np.add.reduceat(standardised, starts, axis=1), np.add.reduceat(volumes.astype(int), starts))
    return np.nan_to_num(np.rint(means.clip(-2, 2) / CARPET_UNIT), nan=NO_SAMPLE).astype(np.int8)


def _pair(connectome: Connectome) -> ReportArrays:
    """The strongest edge, among regions with several clusters if there are two such."""
    clustered = connectome.matrices["clustered"]
    run = connectome.voxels
    regions = connectome.regions
    several = np.array([region.summary is not None and region.summary.n_clusters > 1 for region in regions])
    merit = clustered + 4 * np.outer(several, several)  # more than any two correlations differ by
    merit[np.tril_indices(len(merit))] = np.nan
    if np.isnan(merit).all():
        return {}
    pair = np.unravel_index(np.nanargmax(merit), merit.shape)
    arrays: ReportArrays = {"pair": np.array(pair)}
    averages = []
    for side, index in zip("ab", pair, strict=True):
        region = regions[index]
        assert region.summary is not None
        denoised = run.chain.coordinates(region.raw(run))
        clusters = region.summary.clusters
        shown = _evenly(np.argsort(clusters, kind="stable"), _VOXELS_SHOWN)
        voxels = _unit(denoised[shown])
        arrays[f"voxel_r_{side}"] = (voxels @ voxels.T).astype(np.float16)
        arrays[f"voxel_clusters_{side}"] = clusters[shown]
        arrays[f"linkage_{side}"] = _top_of_tree(region.summary.tree.linkage)
        averages.append(_unit(cluster_means(denoised, clusters)))
    first, second = averages
    cross = first[arrays["voxel_clusters_a"]] @ second[arrays["voxel_clusters_b"]].T
    bin_edges = np.linspace(-1, 1, 101)
    blocks = np.array_split(first, 1 + len(first) // _CLUSTERS_AT_ONCE)
    counts = sum(np.histogram(np.clip(block @ second.T, -1, 1), bin_edges)[0] for block in blocks)
    return arrays | {"cross_r": cross.astype(np.float16), "counts": np.asarray(counts), "bin_edges": bin_edges}


def _top_of_tree(linkage: Floats) -> Floats:
    """The last merges, renumbered as a tree of their own whose leaves are the subtrees below them."""
    top = linkage[-_MERGES_SHOWN:].copy()
    _, top_numbers = np.unique(top[:, :2], return_inverse=True)  # leaves sort before the merges that are kept
    top[:, :2] = top_numbers.reshape(-1, 2)
    return top


def _slices(grid: Voxels, brain: Floats, clusters: Ints, regions: Ints) -> ReportArrays:
    """Axial slices through the atlas or, of a thin slab, slices across its short axis."""
    orientation = io_orientation(grid.affine)
    affine = grid.affine @ inv_ornt_aff(orientation, grid.shape)
    volumes = {}
    for name, values in {"brain": brain, "clusters": clusters, "regions": regions}.items():
        volumes[name] = apply_orientation(values.reshape(grid.shape, order="F"), orientation)
    shape = np.array(volumes["brain"].shape)
    is_slab = 3 * shape.min() < shape[2]
    axis = shape.argmin() if is_slab else 2
    across, up = np.delete([0, 1, 2], axis)

    filled = np.flatnonzero(volumes["regions"].any(axis=(across, up)))
    if len(filled) > _SLICES_SHOWN + 2:
        chosen = _evenly(filled, _SLICES_SHOWN + 2)[1:-1]  # the outermost hold little
    else:
        chosen = _evenly(filled, _SLICES_SHOWN)
    slices = {name: volume.transpose(axis, up, across)[chosen] for name, volume in volumes.items()}
    with np.errstate(over="ignore"):
        slices["brain"] = np.nan_to_num(slices["brain"].astype(np.float32), posinf=0, neginf=0)

    centres = np.tile([*(shape - 1) / 2, 1], (len(chosen), 1))
    centres[:, axis] = chosen
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    return slices | {"positions": centres @ affine[axis], "axis": np.array(axis), "aspect": sizes[up] / sizes[across]}


def _structures(grid: Grayordinates, clusters: Ints, regions: Ints) -> ReportArrays:
    kinds = np.where(clusters > 0, 0, np.where(regions > 0, 1, 2))
    names = [name.removeprefix("CIFTI_STRUCTURE_").replace("_", " ").lower() for name in grid.structures]
    counts = [np.bincount(kinds[positions], minlength=3) for positions in grid.structures.values()]
    return {"structures": np.array(names), "structure_counts": np.array(counts)}


def _meshes(grid: Grayordinates, regions: Ints, values: list[int]) -> ReportArrays:
    """The regions on fsaverage5, whose vertices are the first of every finer fsaverage mesh."""
    meshes = {}
    for side, name in CORTICES.items():
        if grid.axis.nvertices.get(name) in _FSAVERAGE_SIZES:
            labels = np.zeros(grid.axis.nvertices[name], dtype=np.int64)
            positions = grid.structures[name]
            labels[grid.axis.vertex[positions]] = np.array([0, *values])[regions[positions]]
            meshes[f"mesh_{side}"] = labels[:FSAVERAGE5_VERTICES]
    return meshes


def _evenly(items: Ints, most: int) -> Ints:
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _unit(signals: Floats) -> Floats:
    return signals / np.maximum(row_norms(signals), np.finfo(signals.dtype).tiny)[:, None]
