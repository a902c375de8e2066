"""The one path from an opened run to a connectome and its findings, for the command and the transformer alike.

1. `prepare_run` decides the denoising and reads the mask, and `mask_atlas` places an atlas. Neither reads a signal.
2. `read_run` reads the signals once for all atlases. It repairs the design, and reads again, until they are sound.
3. `make_connectome` estimates with one atlas, and checks the values. Every finding about a result passes through it.
"""

from collections.abc import Sequence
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
from bids_clustcorr._consequences import enforce
from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._denoising.design import Chain, Design, build_chain, chain_bytes, make_design
from bids_clustcorr._denoising.plausibility import RegionMeans, check_volumes, check_voxels, has_ruling_voxel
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
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.grids import Grid, Parcels, Voxels
from bids_clustcorr._io.images import Image, read_mask
from bids_clustcorr._io.signals import BATCH_VOLUMES, Signals, Source
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._scheduling.workers import ThreadShare
from bids_clustcorr._settings import ESTIMATORS, Settings
from bids_clustcorr._wording import counted, listing, option

# Double precision is nearly free up to this size. Above it, single precision halves the dominant cost.
LARGEST_DOUBLE_REGION = 1000
_LEAST_TILT = 1  # degrees
_SCALED_EXTENT = 5  # one grid is this many times as wide as the other
_SCALED_VOXELS = 2  # and so are its voxels, by this many
_LEAST_OVERLAP = 0.25
_ROWS_AT_ONCE = 64  # few enough for their neighbours' copies to stay in the core's cache

SCALES_DIFFER = Cause(
    "scales_differ",
    INFORM,
    "The atlas is several times as large or as small as the run, both in its voxels and in its field of view.",
    "If one header was scaled, as a rodent's often is by 10, scale both alike.",
)
RUN_OBLIQUE = Cause(
    "run_oblique",
    INFORM,
    "The atlas is in a template's space, but the run's grid is tilted as a scanner's is.",
    "Use the run in the atlas's space, or bring the atlas into the run's.",
)
EMPTY_VOLUMES = Cause("empty_volumes", INFORM, "Volumes that hold nothing but zeros were censored.")
REGIONS_LOST = Cause("regions_lost", INFORM, "Some regions have too few usable voxels, so their edges are n/a.")
REGIONS_WITHOUT_SERIES = Cause(
    "regions_without_series", INFORM, "A table has no usable time series for some regions, so their edges are n/a."
)


@dataclass(frozen=True)
class PreparedRun:
    """A run that is ready to be read."""

    source: Source
    design: Design
    mask: Bools | None
    warnings: list[Finding]


@dataclass(frozen=True)
class MaskedRegion:
    points: Ints  # its positions on the grid
    share_per_point: float  # of the whole region, including what lies outside the mask or the field of view

    @property
    def precision(self) -> type[np.float32] | type[np.float64]:
        return np.float64 if len(self.points) <= LARGEST_DOUBLE_REGION else np.float32


@dataclass(frozen=True)
class MaskedAtlas:
    """An atlas on one run's grid, inside its mask."""

    atlas: Atlas
    label: str  # its name in messages
    regions: list[MaskedRegion]
    grid: Grid
    has_mask: bool
    warnings: list[Finding]  # of its fit to the run

    def refusal(self, fact: str, remedy: str) -> DataError:
        """An error about the atlas's fit, with the voxel sizes if they may be its cause."""
        scales = SCALES_DIFFER.among(self.warnings)
        if scales:
            return DataError(f"{fact} {scales[0].fact}", scales[0].remedy)
        return DataError(fact, remedy)

    def require_overlap(self, brain: Bools | None) -> None:
        """Refuse an atlas that has little to do with the brain or, if that is not known yet, misses the grid."""
        if brain is None:
            sizes = np.array([len(region.points) for region in self.regions])
            of_brain = 1.0
        else:
            sizes = np.array([brain[region.points].sum() for region in self.regions])
            of_brain = sizes.sum() / brain.sum()
        of_atlas = np.mean(sizes * [region.share_per_point for region in self.regions])
        # A small atlas covers little of the brain, and a thin slab little of the atlas. Both at once is a misfit.
        if not sizes.any() or max(of_atlas, of_brain) < _LEAST_OVERLAP:
            raise self.refusal(
                f"{self.atlas.source} barely overlaps the brain: on average, {of_atlas:.0%} of a region lies in it.",
                f"The atlas and the run are probably in different spaces: see {option('space')}.",
            )


@dataclass(frozen=True)
class RunVoxels:
    """A run's signals in memory, with their denoising."""

    signals: Signals
    design: Design
    chain: Chain
    known_warnings: Sequence[Finding] = ()  # from before it was read
    repairs: Sequence[Finding] = ()  # what was changed in the design after reading

    def segment(self, first: int, stop: int) -> "RunVoxels":
        """The used volumes from number `first` up to `stop`, with a denoising of their own. No signal is copied."""
        design = self.design.segment(first, stop)
        design.check()
        batches = []
        start = 0
        for batch in self.signals.batches:
            part = batch[:, max(first - start, 0) : max(stop - start, 0)]
            if part.shape[1]:
                batches.append(part)
            start += batch.shape[1]
        signals = replace(self.signals, batches=batches)
        return RunVoxels(signals, design, build_chain(design, self.chain.factor is not None))


@dataclass(frozen=True)
class RegionEstimate:
    masked: MaskedRegion
    points: Ints  # those that are usable
    summary: RegionSummary | None = None  # None if too few are
    mean_series: Floats | None = None
    raw_series: Floats | None = None  # the mean before denoising, in the volumes that are used
    neighbour_r: float = np.nan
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
    matrices: dict[str, Floats]  # by each estimator that the signals allow
    findings: tuple[Finding, ...] = ()  # all that concern it
    value_findings: tuple[Finding, ...] = ()  # those of them that only the signals could show

    @property
    def names(self) -> list[str]:
        return list(self.atlas.atlas.names.values())

    @property
    def estimators(self) -> tuple[str, ...]:
        return tuple(self.matrices)

    @property
    def has_voxels(self) -> bool:
        """Whether it comes from an image, and not from regional time series."""
        return "clustered" in self.matrices

    @property
    def voxel_sides(self) -> list[float] | None:
        """In mm, if the run is a volume."""
        grid = self.atlas.grid
        return grid.sides.round(4).tolist() if isinstance(grid, Voxels) else None

    @property
    def lost_regions(self) -> list[str]:
        """The names of those that could not be estimated."""
        return list(compress(self.names, np.isnan(self.matrices[self.estimators[0]].diagonal())))

    @property
    def mean_series(self) -> Floats:
        """Each region's mean denoised signal (n_kept, n_regions)."""
        series = np.full((self.voxels.design.kept.sum(), len(self.regions)), np.nan)
        for column, region in enumerate(self.regions):
            if region.summary:
                series[:, column] = region.mean_series
        return series

    @cached_property
    def clusters(self) -> Ints | None:
        """Each point's cluster, counted from 1 through the regions in order. None if the signals are regional."""
        if not self.has_voxels:
            return None
        clusters = np.zeros(self.atlas.grid.size, dtype=np.int32)
        n_clusters = 0
        for region in self.regions:
            if region.summary:
                clusters[region.points] = n_clusters + 1 + region.summary.clusters
                n_clusters += region.summary.n_clusters
        return clusters


def prepare_run(
    source: Source,
    confounds: Confounds,
    settings: Settings,
    *,
    tr: float | None,
    censored: Bools | None,
    mask_image: Image | None,
    warnings: list[Finding],
) -> PreparedRun:
    """`censored` are the volumes to leave out whatever the settings, and `warnings` what the caller has found."""
    design = make_design(confounds, settings, tr, censored)
    warnings = [*warnings, *source.warnings]
    if mask_image is None:
        return PreparedRun(source, design, None, enforce(warnings, settings.accept))
    mask, mask_warnings = read_mask(mask_image, source.grid)
    return PreparedRun(source, design, mask, enforce(warnings + mask_warnings, settings.accept))


def mask_atlas(run: PreparedRun, atlas: Atlas, label: str, space_warnings: Sequence[Finding] = ()) -> MaskedAtlas:
    grid = run.source.grid
    placement = place(atlas, grid)
    shares = np.nan_to_num(ratio(placement.in_view, list(map(len, placement.regions))))
    regions = []
    for points, share in zip(placement.regions, shares.tolist(), strict=True):
        inside = points if run.mask is None else points[run.mask[points]]
        regions.append(MaskedRegion(inside, share))
    warnings = enforce([*space_warnings, *_check_grids(atlas, grid)], run.design.settings.accept)
    masked = MaskedAtlas(atlas, label, regions, grid, run.mask is not None, warnings)
    masked.require_overlap(run.mask)
    return masked


def read_run(run: PreparedRun, atlases: Sequence[MaskedAtlas], threads: ThreadShare) -> RunVoxels:
    """Read once for all the atlases, which share one design. Another thread builds the denoising meanwhile.

    Where the signals show that the design must change, it is repaired, and the run is read and checked again.
    """
    design = run.design
    repairs: list[Finding] = []
    while True:
        design.check()
        reading = threads.submit(run.source.read, points_of(atlases), design.used, threads.pool)
        chain = threads.call(_chain_for, design, run.source.grid)
        signals = reading.result()
        repair = _censor_empty_volumes(signals, design)
        if repair is None:
            return RunVoxels(signals, design, chain, run.warnings, repairs)
        design, finding = repair
        repairs.append(finding)
        del reading, signals  # there may be no room for two readings


def make_connectome(voxels: RunVoxels, atlas: MaskedAtlas, threads: ThreadShare) -> Connectome:
    """A run's connectome with every finding about it. A result that must not be given out is refused here."""
    reference = voxels.signals.reference
    if isinstance(atlas.grid, Voxels) and not atlas.has_mask and reference is not None:
        # Without a mask, the brain is wherever the first volume is not 0, unless all of it is.
        brain = np.nan_to_num(reference) != 0
        if brain.any():
            atlas.require_overlap(brain)
    estimated = estimate_connectome(voxels, atlas, threads)
    value_findings = (*_check_lost_regions(estimated), *voxels.repairs, *threads.call(_check_values, estimated))
    findings = (*voxels.known_warnings, *voxels.design.check(), *atlas.atlas.warnings, *atlas.warnings, *value_findings)
    accepted = voxels.design.settings.accept
    return replace(
        estimated,
        findings=tuple(dict.fromkeys(enforce(findings, accepted))),
        value_findings=tuple(enforce(value_findings, accepted)),
    )


def estimate_connectome(voxels: RunVoxels, atlas: MaskedAtlas, threads: ThreadShare) -> Connectome:
    """The estimates alone, with no findings, as for a segment of a run that has been checked as a whole."""
    if isinstance(atlas.grid, Parcels):
        estimators: Sequence[str] = ["regional"]
        regions = threads.call(_estimate_parcels, voxels, atlas.regions)
    else:
        estimators = ESTIMATORS
        estimate = partial(_estimate_region, voxels, atlas.grid)
        regions = threads.map(estimate, atlas.regions, size=lambda region: len(region.points))
    summaries = [region.summary for region in regions]
    if not any(summaries):
        best = max(region.coverage for region in regions)
        raise atlas.refusal(
            f"No region of {atlas.atlas.source} can be estimated: the best has {best:.0%} of its voxels usable (in the "
            f"mask, finite and not constant), and {option('min_coverage')} is {voxels.design.settings.min_coverage:g}.",
            "Check that the atlas is in the run's space, and that the run holds data. "
            f"Lower {option('min_coverage')} only if the scan covers little of the brain.",
        )
    matrices = {estimator: threads.call(connectome, summaries, estimator) for estimator in estimators}
    return Connectome(voxels, atlas, regions, matrices)


def points_of(atlases: Sequence[MaskedAtlas]) -> Ints:
    """The ascending positions that any region holds."""
    is_held = np.zeros(atlases[0].grid.size, dtype=bool)
    for atlas in atlases:
        for region in atlas.regions:
            is_held[region.points] = True
    return np.flatnonzero(is_held)


def _check_grids(atlas: Atlas, grid: Grid) -> list[Finding]:
    """Where the atlas's header and the run's tell against each other."""
    if not (isinstance(atlas.grid, Voxels) and isinstance(grid, Voxels)):
        return []
    findings = []
    small, large = sorted([atlas.grid, grid], key=lambda each: each.extent)
    if large.extent > _SCALED_EXTENT * small.extent and large.voxel_size > _SCALED_VOXELS * small.voxel_size:
        fact = (
            f"The atlas's voxels are {atlas.grid.voxel_size:.3g} mm and the run's {grid.voxel_size:.3g} mm, "
            "and their fields of view differ as much."
        )
        findings.append(SCALES_DIFFER.found(fact))
    if grid.tilt > _LEAST_TILT > atlas.grid.tilt:
        space = atlas.credits.space
        if grid_evidence(atlas.grid).is_on_mni_grid or (space and not read_label(space).is_individual):
            fact = (
                f"The run's grid is tilted by {grid.tilt:.0f}°, as a scanner's is and a template's is not, "
                f"so it may never have been warped to the space of {atlas.source}."
            )
            findings.append(RUN_OBLIQUE.found(fact))
    return findings


def _censor_empty_volumes(signals: Signals, design: Design) -> tuple[Design, Finding] | None:
    """A run in which every volume is empty is left to fail for having no usable region."""
    volumes = np.flatnonzero(design.used)
    zeros, gaps = signals.empty_volumes()
    if 0 < len(gaps) < len(volumes):
        raise DataError(
            f"No voxel has a value in volume {listing(volumes[gaps] + 1)}, counted from 1.",
            f"Set such volumes to 0, and they are censored. If they are the first ones, give {option('dummy_scans')}.",
        )
    if not 0 < len(zeros) < len(volumes):
        return None
    fact = (
        "Volumes with nothing but zeros, as AFNI leaves for censored ones, are censored. "
        f"Counted from 1, they are {listing(volumes[zeros] + 1)}."
    )
    return design.without(volumes[zeros]), EMPTY_VOLUMES.found(fact)


def _check_lost_regions(estimated: Connectome) -> list[Finding]:
    lost = estimated.lost_regions
    if not lost:
        return []
    label = estimated.atlas.label
    which = f"{counted(len(lost), 'region')} of {label}"
    if not estimated.has_voxels:
        fact = f"There is no usable time series for {which} (n/a): {listing(lost)}."
        return [REGIONS_WITHOUT_SERIES.found(fact, subject=label)]
    fact = (
        f"{which} cannot be estimated (n/a): {listing(lost)}. Too few of their voxels are in the mask, finite and "
        f"not constant, and {option('min_coverage')} is {estimated.voxels.design.settings.min_coverage:g}."
    )
    return [REGIONS_LOST.found(fact, subject=label)]


def _check_values(estimated: Connectome) -> list[Finding]:
    """Volumes, regions and voxels that do not look like brain signal."""
    design = estimated.voxels.design
    signals = estimated.voxels.signals
    regions = [region for region in estimated.regions if region.summary]
    names = list(compress(estimated.names, [region.summary for region in estimated.regions]))
    series = np.array([region.raw_series for region in regions]).T
    means = RegionMeans(series, names, design.matrix, np.flatnonzero(design.used), design.tr)
    if not estimated.has_voxels:
        return check_volumes(means)
    offsets = np.array([signals.first_values(region.points).mean(dtype=float) for region in regions]) - signals.zero
    return check_volumes(means) + check_voxels(means, offsets, [region.has_ruling_voxel for region in regions])


def _chain_for(design: Design, grid: Grid) -> Chain:
    if isinstance(grid, Parcels):
        return build_chain(design, has_voxels=False)
    load_libraries()
    with threadpool_limits(1):  # SciPy has a BLAS of its own, which may have been loaded only now
        return build_chain(design)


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
    estimates = []
    row = 0
    for region in regions:
        if region.points.size and usable[row]:
            summary = summarise_signal(denoised[row])
            estimates.append(RegionEstimate(region, region.points, summary, denoised[row], raw[row]))
        else:
            estimates.append(RegionEstimate(region, region.points[:0]))
        row += len(region.points)
    return estimates


def _estimate_region(voxels: RunVoxels, grid: Grid, region: MaskedRegion) -> RegionEstimate:
    """Denoise a region's voxels, leave out those that cannot be correlated, and cluster the rest."""
    settings = voxels.design.settings
    raw, denoised, norms, usable = _denoise(voxels, region.points, region.precision)
    points = region.points[usable]
    lost = RegionEstimate(region, points)
    if not usable.any() or lost.coverage < settings.min_coverage:
        return lost
    if not usable.all():
        raw = raw[usable]
        denoised = denoised[usable]
        norms = norms[usable]
    raw_series = raw.mean(axis=0, dtype=float)
    del raw
    mean_series = voxels.chain.denoise(raw_series[None])[0] * voxels.signals.slope
    neighbours = neighbour_r(denoised, norms, points, grid.shape) if isinstance(grid, Voxels) else np.nan
    summary = summarise_region(denoised, settings.cut_height)
    return RegionEstimate(region, points, summary, mean_series, raw_series, neighbours, has_ruling_voxel(norms))


def neighbour_r(signals: Floats, norms: Floats, points: Ints, shape: tuple[int, ...]) -> float:
    """The mean correlation of the voxels that share a face; NaN if none do.

    `signals` (n_points, n_coordinates) are centred, with the lengths `norms`. `points` ascend, first axis fastest.
    """
    correlations = []
    stride = 1
    for length in shape:
        following = np.searchsorted(points, points + stride).clip(max=len(points) - 1)
        touching = (points[following] == points + stride) & (points // stride % length < length - 1)
        blocks = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(points), _ROWS_AT_ONCE))
        products = np.concatenate([np.vecdot(signals[rows], signals[following[rows]]) for rows in blocks])
        correlations.append((products / norms / norms[following])[touching])
        stride *= length
    return float(defined_mean(np.concatenate(correlations).astype(float)))


@dataclass(frozen=True)
class Footprint:
    """Bytes, beyond those of an idle process."""

    shared: int = 0
    workspaces: tuple[int, ...] = (0,)  # of the largest regions, largest first

    def size(self, threads: int) -> int:
        return self.shared + sum(self.workspaces[:threads])


def image_bytes(source: Source) -> int:
    """The buffers, masks and label maps that are each as large as one volume, and what the open source holds."""
    return source.grid.size * (3 * source.dtype.itemsize + 16) + source.held_bytes


def footprint(
    source: Source, design: Design, atlases: Sequence[MaskedAtlas], extra: tuple[int, int], resources: Resources
) -> Footprint:
    """Refuse a run that does not fit even with one thread. `extra` is the further bytes: once, and for each thread."""
    extra_once, extra_per_thread = extra
    n_volumes = int(design.used.sum())
    n_regions = max(len(atlas.regions) for atlas in atlases)
    signals = len(points_of(atlases)) * ((n_volumes + 2 * BATCH_VOLUMES) * source.dtype.itemsize + 100)
    results = 8 * n_regions * (6 * n_volumes + 6 * n_regions)
    shared = image_bytes(source) + chain_bytes(design) + signals + results + extra_once

    workspaces = []
    for atlas in atlases:
        for region in atlas.regions:
            copy = len(region.points) * n_volumes * np.dtype(region.precision).itemsize
            workspaces.append(max(8 * copy + tree_bytes(len(region.points)), extra_per_thread))
    workspaces.sort(reverse=True)
    resources.require(shared + workspaces[0], source.name)
    return Footprint(shared, tuple(workspaces[: resources.threads]))
