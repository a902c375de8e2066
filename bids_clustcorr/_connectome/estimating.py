"""From a run's signals to its connectome with one atlas, without faulty voxels and dark regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, defined_mean
from bids_clustcorr._atlases.small_regions import check_region_sizes
from bids_clustcorr._connectome.placing import MaskedAtlas, MaskedRegion
from bids_clustcorr._connectome.reading import RunVoxels
from bids_clustcorr._consequences import enforce
from bids_clustcorr._denoising.plausibility import REGIONS_DARK, VOXELS_RULE, VOXELS_VANISH, are_dark, are_ruling
from bids_clustcorr._errors import DataError
from bids_clustcorr._estimator.estimators import (
    RegionSummary,
    connectome,
    row_norms,
    summarise_region,
    summarise_signals,
)
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.grids import Grid, Parcels, Voxels
from bids_clustcorr._scheduling.workers import ThreadShare
from bids_clustcorr._settings import ESTIMATORS
from bids_clustcorr._wording import counted, listing, option

_ROWS_AT_ONCE = 64  # few enough for their neighbours' copies to stay in the core's cache

REGIONS_LOST = Cause("regions_lost", INFORM, "Some regions have too few usable voxels, so their edges are n/a.")
REGIONS_WITHOUT_SERIES = Cause(
    "regions_without_series", INFORM, "A table has no usable time series for some regions, so their edges are n/a."
)


@dataclass(frozen=True)
class RegionEstimate:
    masked: MaskedRegion
    points: Ints  # those that are usable
    summary: RegionSummary | None = None  # None if too few are
    mean_series: Floats | None = None
    raw_series: Floats | None = None  # the mean before denoising, in the volumes that are used
    neighbour_r: float = np.nan
    n_faulty: Mapping[Cause, int] = field(default_factory=dict)  # its voxels with each fault, left out or accepted

    @property
    def coverage(self) -> float:
        return self.masked.coverage_of(len(self.points))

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


def make_connectome(voxels: RunVoxels, atlas: MaskedAtlas, threads: ThreadShare) -> Connectome:
    """A run's connectome with every finding about it. A result that must not be given out is refused here."""
    accepted = voxels.design.settings.accept
    n_known = len(atlas.warnings)
    reference = voxels.signals.reference
    if isinstance(atlas.grid, Voxels) and not atlas.has_mask and reference is not None:
        # Without a mask, the brain is wherever the first volume is not 0, unless all of it is.
        brain = np.nan_to_num(reference) != 0
        if brain.any():
            atlas = atlas.in_brain(brain, accepted)

    regions = _estimate_regions(voxels, atlas, threads, checks_voxels=True)
    faulty = _check_voxels(atlas, regions)
    regions, dark = _without_dark_regions(voxels, atlas, regions)
    # A segment of the run is estimated from this atlas, and so lacks the same voxels and regions.
    atlas = replace(atlas, regions=[region.masked for region in regions])
    estimated = _connectome_of(voxels, atlas, regions, threads)

    lost = _check_lost_regions(estimated, [*atlas.warnings, *dark])
    value_findings = (*atlas.warnings[n_known:], *lost, *_check_sizes(estimated), *voxels.repairs, *faulty, *dark)
    findings = (*voxels.known_warnings, *voxels.design.check(), *atlas.atlas.warnings, *atlas.warnings, *value_findings)
    return replace(
        estimated,
        findings=tuple(dict.fromkeys(enforce(findings, accepted))),
        value_findings=tuple(enforce(value_findings, accepted)),
    )


def estimate_connectome(voxels: RunVoxels, atlas: MaskedAtlas, threads: ThreadShare) -> Connectome:
    """The estimates alone, with no findings, as for a segment of a run that has been checked as a whole."""
    return _connectome_of(voxels, atlas, _estimate_regions(voxels, atlas, threads, checks_voxels=False), threads)


def _estimate_regions(
    voxels: RunVoxels, atlas: MaskedAtlas, threads: ThreadShare, checks_voxels: bool
) -> list[RegionEstimate]:
    if isinstance(atlas.grid, Parcels):
        return threads.call(_estimate_parcels, voxels, atlas.regions)
    estimate = partial(_estimate_region, voxels, atlas.grid, checks_voxels)
    return threads.map(estimate, atlas.regions, size=lambda region: len(region.points))


def _connectome_of(
    voxels: RunVoxels, atlas: MaskedAtlas, regions: list[RegionEstimate], threads: ThreadShare
) -> Connectome:
    estimators = ["regional"] if isinstance(atlas.grid, Parcels) else ESTIMATORS
    summaries = [region.summary for region in regions]
    if not any(summaries):
        best = max(region.coverage for region in regions)
        raise DataError(
            f"No region of {atlas.atlas.source} can be estimated: the best has {best:.0%} of its voxels usable (in the "
            f"mask, finite and not constant), and {option('min_coverage')} is {voxels.design.settings.min_coverage:g}.",
            "Check that the atlas is in the run's space, and that the run holds data. "
            f"Lower {option('min_coverage')} only if the scan covers little of the brain.",
        )
    matrices = {estimator: threads.call(connectome, summaries, estimator) for estimator in estimators}
    return Connectome(voxels, atlas, regions, matrices)


def _check_lost_regions(estimated: Connectome, findings: Sequence[Finding]) -> list[Finding]:
    """The regions that are n/a, but for those that one of the `findings` has withheld."""
    withheld = {name for finding in findings if finding.acts for name in finding.values.get("regions", ())}
    lost = [name for name in estimated.lost_regions if name not in withheld]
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


def _check_voxels(atlas: MaskedAtlas, regions: list[RegionEstimate]) -> list[Finding]:
    findings = []
    for cause in (VOXELS_VANISH, VOXELS_RULE):
        counts = [region.n_faulty.get(cause, 0) for region in regions]
        names = list(compress(atlas.atlas.names.values(), counts))
        if names:
            fact = f"{cause.meaning} That concerns {counted(sum(counts), 'voxel')} of {listing(names)}."
            findings.append(cause.found(fact, regions=names, n_voxels=sum(counts)))
    return findings


def _check_sizes(estimated: Connectome) -> list[Finding]:
    if not estimated.has_voxels:
        return []
    names = list(compress(estimated.names, [region.summary for region in estimated.regions]))
    sizes = [len(region.points) for region in estimated.regions if region.summary]
    return check_region_sizes(estimated.atlas.label, names, sizes)


def _without_dark_regions(
    voxels: RunVoxels, atlas: MaskedAtlas, regions: list[RegionEstimate]
) -> tuple[list[RegionEstimate], list[Finding]]:
    series = {place: region.raw_series for place, region in enumerate(regions) if region.raw_series is not None}
    if not series:
        return regions, []
    places = list(compress(series, are_dark(np.array(list(series.values())).T)))
    if not places:
        return regions, []

    names = list(atlas.atlas.names.values())
    dark = [names[place] for place in places]
    fact = f"These regions are less than a tenth as bright as the others: {listing(dark)}."
    finding = REGIONS_DARK.found(fact, regions=dark).unless_accepted(voxels.design.settings.accept)
    regions = regions.copy()
    if finding.acts:
        for place in places:
            nothing = regions[place].masked.emptied()
            regions[place] = RegionEstimate(nothing, nothing.points)
    return regions, [finding]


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
    raw[usable] += voxels.signals.first_values(points[usable])[:, None]
    summaries = iter(summarise_signals(denoised[usable]))
    estimates = []
    row = 0
    for region in regions:
        if region.points.size and usable[row]:
            estimates.append(RegionEstimate(region, region.points, next(summaries), denoised[row], raw[row]))
        else:
            estimates.append(RegionEstimate(region, region.points[:0]))
        row += len(region.points)
    return estimates


def _estimate_region(voxels: RunVoxels, grid: Grid, checks_voxels: bool, region: MaskedRegion) -> RegionEstimate:
    """Denoise a region's voxels, leave out those that cannot be correlated, and cluster the rest."""
    settings = voxels.design.settings
    raw, denoised, norms, usable = _denoise(voxels, region.points, region.precision)
    faults = _faulty_voxels(voxels, region.points, raw, norms, usable) if checks_voxels else {}
    n_faulty = {cause: int(is_faulty.sum()) for cause, is_faulty in faults.items()}
    is_sound = np.ones_like(usable)
    for cause, is_faulty in faults.items():
        if cause.name not in settings.accept:
            is_sound &= ~is_faulty
    usable &= is_sound
    points = region.points[usable]
    if not is_sound.all():
        region = replace(region, points=region.points[is_sound])
    lost = RegionEstimate(region, points, n_faulty=n_faulty)
    if not usable.any() or lost.coverage < settings.min_coverage:
        return lost
    if not usable.all():
        raw = raw[usable]
        denoised = denoised[usable]
        norms = norms[usable]
    raw_series = raw.mean(axis=0, dtype=float)
    del raw
    mean_series = voxels.chain.denoise(raw_series[None])[0] * voxels.signals.slope
    raw_series += voxels.first_level(points)
    neighbours = neighbour_r(denoised, norms, points, grid.shape) if isinstance(grid, Voxels) else np.nan
    summary = summarise_region(denoised, settings.cut_height)
    return RegionEstimate(region, points, summary, mean_series, raw_series, neighbours, n_faulty)


def _faulty_voxels(voxels: RunVoxels, points: Ints, raw: Floats, norms: Floats, usable: Bools) -> dict[Cause, Bools]:
    vanishes = usable & voxels.vanishing(points, raw)
    others = usable & ~vanishes
    rules = np.zeros_like(usable)
    if others.any():
        rules[others] = are_ruling(norms[others])
    return {VOXELS_VANISH: vanishes, VOXELS_RULE: rules}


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
