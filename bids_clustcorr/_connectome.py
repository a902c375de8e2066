"""From a run's signals and an atlas to a connectome: mask, read, denoise, cluster and correlate, in known memory."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bids_clustcorr._arrays import Bools, Floats, Ints, defined_mean, ratio
from bids_clustcorr._atlases.atlas import Atlas, place
from bids_clustcorr._atlases.space_evidence import grid_evidence
from bids_clustcorr._atlases.space_names import read_label
from bids_clustcorr._denoising.design import Chain, Design, build_chain, chain_bytes
from bids_clustcorr._denoising.plausibility import RegionMeans, about_volumes
from bids_clustcorr._errors import DataError
from bids_clustcorr._estimator.estimators import (
    RegionSummary,
    connectome,
    load_libraries,
    row_norms,
    summarise_region,
    summarise_signal,
)
from bids_clustcorr._estimator.ward import tree_bytes
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.grids import Grid, Voxels, about_scales
from bids_clustcorr._io.images import BATCH_VOLUMES, Header, Signals
from bids_clustcorr._messages import Message
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._scheduling.workers import ThreadShare
from bids_clustcorr._settings import ESTIMATORS

# Double precision is nearly free up to this size. Above it, single precision halves the dominant cost.
LARGEST_DOUBLE_REGION = 1000
_LEAST_TILT = 1  # degrees
_DARK = 0.1  # of the usual region's brightness. Air has less, and brain with dropout more
_RULING_VOXEL, _FEWEST_VOXELS = 30, 8  # times the SD of the region's usual voxel

_LEAST_OVERLAP = 0.25
Reader = Callable[[Ints, Bools, Executor], Signals]  # of some points, in the volumes that are used
_ROWS_AT_ONCE = 64  # few enough for their neighbours' copies to stay in the core's cache


@dataclass(frozen=True)
class MaskedRegion:
    points: Ints  # its positions on the grid
    share_per_point: float  # of the whole region, including what lies outside the mask or the field of view

    @property
    def precision(self) -> type[np.float32] | type[np.float64]:
        return np.float64 if len(self.points) <= LARGEST_DOUBLE_REGION else np.float32


@dataclass(frozen=True)
class MaskedAtlas:
    atlas: Atlas
    regions: list[MaskedRegion]
    grid: Grid
    has_mask: bool

    @property
    def warnings(self) -> list[Finding]:
        """Where the atlas's header and the run's tell against each other."""
        own, run = self.atlas.grid, self.grid
        found = list(filter(None, [about_scales(own, run)]))
        if isinstance(own, Voxels) and isinstance(run, Voxels) and run.tilt > _LEAST_TILT > own.tilt:
            space = self.atlas.credits.space
            if grid_evidence(own).is_on_mni_grid or (space and not read_label(space).is_individual):
                found.append(Message("run_oblique", degrees=run.tilt, atlas=self.atlas.source))
        return found

    def refusal(self, cause: str, **values: object) -> DataError:
        """An error about the atlas's fit, with the voxel sizes if they may be its cause."""
        error = DataError(cause, file=self.atlas.source, **values)
        scales = about_scales(self.atlas.grid, self.grid)
        return error.within("misfit_by_scale", scales=scales) if scales else error

    def require_overlap(self, brain: Bools | None) -> None:
        """Refuse an atlas that has little to do with the brain or, if that is not known yet, misses the grid."""
        sizes = np.array([len(r.points) if brain is None else brain[r.points].sum() for r in self.regions])
        of_atlas = np.mean(sizes * [region.share_per_point for region in self.regions])
        of_brain = 1 if brain is None else sizes.sum() / max(brain.sum(), 1)
        # A small atlas covers little of the brain, and a thin slab little of the atlas. Both at once is a misfit.
        if not sizes.any() or max(of_atlas, of_brain) < _LEAST_OVERLAP:
            raise self.refusal("atlas_misses_brain", share=of_atlas)


@dataclass(frozen=True)
class RunVoxels:
    signals: Signals
    design: Design
    chain: Chain
    warnings: tuple[Finding, ...] = ()  # of what reading has shown

    def segment(self, first: int, stop: int) -> "RunVoxels":
        """The used volumes from number `first` up to `stop`, with a denoising of their own. No signal is copied."""
        design, batches, start = self.design.segment(first, stop), [], 0
        design.check()
        for batch in self.signals.batches:
            batches.append(batch[:, max(first - start, 0) : max(stop - start, 0)])
            start += batch.shape[1]
        signals = replace(self.signals, batches=[batch for batch in batches if batch.shape[1]], reference=None)
        return RunVoxels(signals, design, build_chain(design, self.chain.factor is not None))


@dataclass(frozen=True)
class RegionEstimate:
    masked: MaskedRegion
    points: Ints  # those that are usable
    summary: RegionSummary | None = None  # None if too few are
    mean_series: Floats | None = None
    neighbour_r: float = np.nan
    raw_series: Floats | None = None  # the mean before denoising, in the volumes that are used
    has_ruling_voxel: bool = False

    @property
    def coverage(self) -> float:
        return round(len(self.points) * self.masked.share_per_point, 12)

    def raw(self, voxels: RunVoxels) -> Floats:
        """The usable voxels' signals (n_points, n_used_volumes), before denoising."""
        return voxels.signals.rows(self.points, self.masked.precision)


@dataclass(frozen=True)
class Connectome:
    """One run's estimates with one atlas, and the voxels that they come from."""

    voxels: RunVoxels
    atlas: MaskedAtlas
    regions: list[RegionEstimate]

    @cached_property
    def names(self) -> list[str]:
        return list(self.atlas.atlas.names.values())

    @property
    def estimators(self) -> tuple[str, ...]:
        """Those that the signals allow."""
        return ("regional",) if self.atlas.grid.is_regional else ESTIMATORS

    @cached_property
    def matrices(self) -> dict[str, Floats]:
        summaries = [region.summary for region in self.regions]
        return {estimator: connectome(summaries, estimator) for estimator in self.estimators}

    @property
    def lost_regions(self) -> list[str]:
        """The names of those that could not be estimated."""
        return [self.names[i] for i in np.flatnonzero(np.isnan(self.matrices[self.estimators[0]].diagonal()))]

    def about_values(self) -> list[Finding]:
        """Warnings about volumes, regions and voxels that do not look like brain signal."""
        design, signals = self.voxels.design, self.voxels.signals
        usable = {name: region for name, region in zip(self.names, self.regions, strict=True) if region.summary}
        series = np.array([region.raw_series for region in usable.values()]).T
        warnings = [
            *self.voxels.warnings,
            *about_volumes(RegionMeans(series, list(usable), design.matrix, np.flatnonzero(design.used), design.tr)),
        ]
        if self.atlas.grid.is_regional:
            return warnings
        firsts = [signals.batches[0][np.searchsorted(signals.points, region.points), 0] for region in usable.values()]
        levels = np.array([first.mean(dtype=float) for first in firsts]) - signals.zero + np.median(series, axis=0)
        # Signals without their means, as other pipelines leave them, have no brightness.
        has_brightness = np.median(levels) > 10 * np.median(series.std(axis=0)) and levels.min() > 0
        if has_brightness and (dark := list(compress(usable, levels < _DARK * np.median(levels)))):
            warnings.append(Message("regions_dark", regions=dark))
        if ruled := [name for name, region in usable.items() if region.has_ruling_voxel]:
            warnings.append(Message("voxels_rule", regions=ruled))
        return warnings

    @property
    def mean_series(self) -> Floats:
        """Each region's mean denoised signal (n_kept, n_regions)."""
        lost = np.full(int(self.voxels.design.kept.sum()), np.nan)
        return np.column_stack([lost if region.mean_series is None else region.mean_series for region in self.regions])

    @cached_property
    def clusters(self) -> Ints | None:
        """Each point's cluster, counted from 1 through the regions in order. None if the signals are regional."""
        if "clustered" not in self.estimators:
            return None
        clusters, n_clusters = np.zeros(self.atlas.grid.size, dtype=np.int32), 0
        for region in self.regions:
            if region.summary:
                clusters[region.points] = n_clusters + 1 + region.summary.clusters
                n_clusters += region.summary.n_clusters
        return clusters


@dataclass(frozen=True)
class Footprint:
    """Bytes, beyond those of an idle process."""

    shared: int = 0
    workspaces: tuple[int, ...] = (0,)  # of the largest regions, largest first

    def size(self, threads: int) -> int:
        return self.shared + sum(self.workspaces[:threads])


def mask_atlas(atlas: Atlas, grid: Grid, mask: Bools | None) -> MaskedAtlas:
    placement = place(atlas, grid)
    shares = np.nan_to_num(ratio(placement.in_view, [len(points) for points in placement.regions]))
    inside = [points if mask is None else points[mask[points]] for points in placement.regions]
    masked = MaskedAtlas(atlas, list(map(MaskedRegion, inside, shares.tolist())), grid, mask is not None)
    masked.require_overlap(mask)
    return masked


def points_of(atlases: Sequence[MaskedAtlas]) -> Ints:
    """The ascending positions that any region holds."""
    return np.flatnonzero(np.bincount(np.concatenate([r.points for atlas in atlases for r in atlas.regions])))


def read_voxels(read: Reader, atlases: Sequence[MaskedAtlas], design: Design, threads: ThreadShare) -> RunVoxels:
    """Read once for all the atlases. Another thread builds the denoising meanwhile.

    Volumes that turn out to be all zero are censored, and the run is read again without them.
    """
    empty = np.zeros_like(design.used)
    while True:
        reading = threads.submit(read, points_of(atlases), design.used, threads.pool)
        chain, signals = threads.call(_prepare, design, not atlases[0].grid.is_regional), reading.result()
        volumes, (zeros, gaps) = np.flatnonzero(design.used), signals.empty_volumes()
        if gaps.any() and not gaps.all():
            raise DataError("volumes_not_finite", volumes=volumes[gaps] + 1)
        if zeros.all() or not zeros.any():
            warnings = (Message("empty_volumes", volumes=np.flatnonzero(empty) + 1),) if empty.any() else ()
            return RunVoxels(signals, design, chain, warnings)
        del reading, signals
        empty[volumes[zeros]] = True
        design = design.without(empty)
        design.check()


def _prepare(design: Design, has_voxels: bool) -> Chain:
    if not has_voxels:
        return build_chain(design, has_voxels=False)
    load_libraries()
    with threadpool_limits(1):  # SciPy has a BLAS of its own, which may have been loaded only now
        return build_chain(design)


def estimate_connectome(voxels: RunVoxels, atlas: MaskedAtlas, threads: ThreadShare) -> Connectome:
    # Without a mask, the brain is wherever a volume is not 0, unless the whole volume is.
    volume = voxels.signals.reference
    if not atlas.has_mask and volume is not None and (brain := np.nan_to_num(volume) != 0).any():
        atlas.require_overlap(brain)
    if atlas.grid.is_regional:
        regions = threads.call(_estimate_parcels, voxels, atlas.regions)
    else:
        estimate = partial(_estimate_region, voxels, atlas.grid)
        regions = threads.map(estimate, atlas.regions, size=lambda region: len(region.points))
    if not any(region.summary for region in regions):
        raise atlas.refusal(
            "no_region_usable",
            best=max(region.coverage for region in regions),
            min_coverage=voxels.design.settings.min_coverage,
        )
    return Connectome(voxels, atlas, regions)


def _denoise(
    voxels: RunVoxels, points: Ints, precision: type[np.floating[Any]]
) -> tuple[Floats, Floats, Floats, Bools]:
    """Some points' raw and denoised signals, the lengths of the latter, and which can be correlated."""
    raw = voxels.signals.rows(points, precision)
    with np.errstate(invalid="ignore", over="ignore"):  # a voxel that is not finite spoils its own row only
        denoised = voxels.chain.coordinates(raw)
        # What is left of a constant voxel, or of one that is all confound, is the rounding of arithmetic or storage.
        rounding = np.maximum(1e-5 * np.sqrt(np.einsum("ij,ij->i", raw, raw)), voxels.signals.rounding(points))
        norms = row_norms(denoised)
        return raw, denoised, norms, np.isfinite(norms) & (norms > rounding)


def _estimate_parcels(voxels: RunVoxels, regions: list[MaskedRegion]) -> list[RegionEstimate]:
    """Regions that are one signal each, or none. All are denoised at once, and their coordinates are their volumes."""
    points = np.concatenate([region.points for region in regions])
    raw, denoised, _, usable = _denoise(voxels, points, np.float64)
    rows = {int(point): row for row, point in enumerate(points) if usable[row]}

    estimates = []
    for region in regions:
        if (row := rows.get(next(iter(region.points.tolist()), -1))) is None:
            estimates.append(RegionEstimate(region, region.points[:0]))
        else:
            estimates.append(
                RegionEstimate(
                    region, region.points, summarise_signal(denoised[row]), denoised[row], raw_series=raw[row]
                )
            )
    return estimates


def _estimate_region(voxels: RunVoxels, grid: Grid, region: MaskedRegion) -> RegionEstimate:
    """Denoise a region's voxels, leave out those that cannot be correlated, and cluster the rest."""
    signals, chain, settings = voxels.signals, voxels.chain, voxels.design.settings
    raw, denoised, norms, usable = _denoise(voxels, region.points, region.precision)
    lost = RegionEstimate(region, region.points[usable])
    if not usable.any() or lost.coverage < settings.min_coverage:
        return lost
    if not usable.all():
        raw, denoised, norms = raw[usable], denoised[usable], norms[usable]
    raw_series = raw.mean(axis=0, dtype=float)
    mean_series = chain.denoise(raw_series[None])[0] * signals.slope
    is_ruled = len(norms) >= _FEWEST_VOXELS and norms.max() > max(_RULING_VOXEL * np.median(norms), norms.sum() / 4)
    del raw
    neighbours = neighbour_r(denoised, norms, lost.points, grid.shape) if isinstance(grid, Voxels) else np.nan
    return RegionEstimate(
        region,
        lost.points,
        summarise_region(denoised, settings.cut_height),
        mean_series,
        neighbours,
        raw_series,
        bool(is_ruled),
    )


def neighbour_r(signals: Floats, norms: Floats, points: Ints, shape: tuple[int, ...]) -> float:
    """The mean correlation of the voxels that share a face; NaN if none do.

    `signals` (n_points, n_coordinates) are centred, with the lengths `norms`. `points` ascend, first axis fastest.
    """
    correlations, stride = [], 1
    for length in shape:
        following = np.searchsorted(points, points + stride).clip(max=len(points) - 1)
        touching = (points[following] == points + stride) & (points // stride % length < length - 1)
        blocks = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(points), _ROWS_AT_ONCE))
        products = np.concatenate([np.vecdot(signals[rows], signals[following[rows]]) for rows in blocks])
        correlations.append((products / norms / norms[following])[touching])
        stride *= length
    return float(defined_mean(np.concatenate(correlations).astype(float)))


def image_bytes(header: Header) -> int:
    """The buffers, masks and label maps that are each as large as one volume."""
    return header.grid.size * (3 * header.dtype.itemsize + 16)


def footprint(
    header: Header, design: Design, atlases: Sequence[MaskedAtlas], extra: tuple[int, int], resources: Resources
) -> Footprint:
    """Refuse a run that does not fit even with one thread. `extra` is the further bytes: once, and for each thread."""
    n_volumes, n_regions = int(design.used.sum()), max(len(atlas.regions) for atlas in atlases)
    signals = len(points_of(atlases)) * ((n_volumes + 2 * BATCH_VOLUMES) * header.dtype.itemsize + 100)
    results = 8 * n_regions * (6 * n_volumes + 6 * n_regions)
    size = image_bytes(header) + chain_bytes(design) + signals + results + extra[0]
    workspaces = [max(_workspace(region, n_volumes), extra[1]) for atlas in atlases for region in atlas.regions]
    workspaces = sorted(workspaces, reverse=True)[: resources.threads]
    resources.require(size + workspaces[0], header.path.name)
    return Footprint(size, tuple(workspaces))


def _workspace(region: MaskedRegion, n_volumes: int) -> int:
    copy = len(region.points) * n_volumes * np.dtype(region.precision).itemsize
    return 8 * copy + tree_bytes(len(region.points))
