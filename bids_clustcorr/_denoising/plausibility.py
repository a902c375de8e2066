"""Whether a run's values look like a brain's signals. Each check names what it saw, and `repairs.py` acts on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_clustcorr._arrays import SD_PER_MAD, Bools, Floats, Ints, column_medians, defined_mean, ratio
from bids_clustcorr._denoising.design import orthonormal_basis
from bids_clustcorr._denoising.excursions import fits, running_sums
from bids_clustcorr._findings import REPAIR, WITHHOLD_PART, Cause, Finding
from bids_clustcorr._wording import counted, listing, which_volumes

_FEWEST_VOLUMES = 20
_FEWEST_FOR_ONE_REGION = 40
# On sound real runs, the heaviest 3% of the volumes held up to 0.34 of the weight, and on bad ones 0.58 or more.
_HEAVIEST = 0.03
_RULING_SHARE = 0.4
_LEAST_PEAK = 50
_NAMED_WEIGHT = 9  # robustly standardised, so three SDs
_NAMED_IN_ONE_REGION = 25  # and five
# In no region of 131 sound real runs was a volume 9 SDs out, nor did jumps of 6 SDs make a tenth of the variance.
_PEAK_SDS = 12
_JUMP_SDS = 6
_JUMP_SDS_IN_ONE_REGION = 10
_JUMPS_SHARE = 0.2
_FEW = 0.2  # of the volumes. More than that are a level of their own
_WINDOW = 10
_EXCURSION_SDS = 7.5  # the most in a sound real run was 7.2, in a phantom, and 5.8 in a brain
_OTHER_AMPLITUDE = 4  # times the SD on the other side of a step
_DARK = 0.1  # of the usual region's brightness. Air has less, and brain with dropout more
_RULING_VOXEL = 30  # times the SD of the region's usual voxel
_VOXELS_FOR_EACH_RULING = 8
_BRIGHT_SDS = 5  # a voxel that lies so far above 0 does not reach it by chance. Air lies 2 SDs above
_WHOLE_BRAIN = "the whole brain"

VOLUMES_RULE = Cause(
    "volumes_rule",
    REPAIR,
    "A few volumes are outliers that would dominate the correlations.",
    action="These volumes are censored.",
)
SIGNAL_STEPS = Cause(
    "signal_steps",
    REPAIR,
    "The signal steps to another level during the run.",
    "If the file joins several runs, it is better to split it.",
    "Each step is regressed out.",
)
VOLUMES_ARE_COPIES = Cause(
    "volumes_are_copies",
    REPAIR,
    "Some volumes are exact copies of earlier ones, as when a run is padded.",
    action="These volumes are censored.",
)
REGIONS_DARK = Cause(
    "regions_dark",
    WITHHOLD_PART,
    "Some regions are less than a tenth as bright as the others, so they probably lie outside the brain.",
    "Check the registration.",
    "Their edges are n/a.",
)
VOXELS_RULE = Cause(
    "voxels_rule",
    REPAIR,
    "A voxel varies so much that it would dominate its region's mean, as after dividing by a mean near 0.",
    action="Such voxels are left out.",
)
VOXELS_VANISH = Cause(
    "voxels_vanish",
    REPAIR,
    "Some voxels fall to 0 in some volumes, as when the head moves them out of the field of view.",
    action="Such voxels are left out.",
)


@dataclass(frozen=True)
class RegionMeans:
    """The regions' mean signals before denoising, in the volumes that are used."""

    series: Floats  # (n, n_regions)
    names: Sequence[str]
    regressors: Floats  # (n, n_regressors)
    volumes: Ints  # counted from 0

    @cached_property
    def residuals(self) -> Floats:
        return self.regressed(self.series)

    @property
    def n_free(self) -> int:
        return len(self.series) - self.regressors.shape[1]

    @cached_property
    def basis(self) -> Floats:
        """Of the regressors and a trend. The filter is left out, since it would smear what is looked for."""
        columns = np.column_stack([np.ones(len(self.volumes)), self.volumes, self.regressors])
        return orthonormal_basis(columns / np.linalg.norm(columns, axis=0))

    def regressed(self, signals: Floats) -> Floats:
        return signals - self.basis @ (self.basis.T @ signals)


def check_volumes(means: RegionMeans) -> list[Finding]:
    """The first fault that shows. Any other may be its symptom, so it is sought only after a repair."""
    if means.n_free < _FEWEST_VOLUMES:
        return []
    fault = _copies(means) or _heavy_volumes(means) or _jumps(means) or _peaks_in_regions(means)
    return [fault] if fault else _excursion(means)


def are_dark(series: Floats) -> Bools:
    """Which regions are far darker than the others, by their mean signals (n, n_regions) before denoising."""
    levels = column_medians(series)
    # Signals without their means, as other pipelines leave them, have no brightness.
    has_brightness = np.median(levels) > 10 * np.median(series.std(axis=0)) and levels.min() > 0
    return np.asarray(has_brightness & (levels < _DARK * np.median(levels)))


def are_vanishing(signals: Floats, zeros: Floats) -> Bools:
    """Which of a region's voxels are bright in some volumes, and in others no higher than their `zeros`.

    None are if most would be, since the fault is then that of the volumes.
    """
    vanishes = signals.min(axis=1) <= zeros
    if vanishes.any():
        heights = signals[vanishes] - zeros[vanishes, None]
        is_above = heights > 0
        n_above = is_above.sum(axis=1)
        means = ratio(np.sum(heights, axis=1, where=is_above), n_above)
        variances = ratio(np.sum(np.square(heights - means[:, None]), axis=1, where=is_above), n_above)
        vanishes[vanishes] = means > _BRIGHT_SDS * np.sqrt(variances)
    return np.asarray(vanishes & (vanishes.sum() <= len(signals) / 2))


def are_ruling(norms: Floats) -> Bools:
    """Which few of a region's voxels dominate its mean, by the lengths of their signals."""
    is_large = norms > _RULING_VOXEL * np.median(norms)
    are_few = _VOXELS_FOR_EACH_RULING * is_large.sum() <= len(norms)
    dominate = norms[is_large].sum() > norms.sum() / 4
    return np.asarray(is_large & are_few & dominate)


def _heavy_volumes(means: RegionMeans) -> Finding | None:
    weights = _weights(means.residuals)
    heaviest = np.sort(weights)[::-1][: math.ceil(_HEAVIEST * len(weights))]
    share = float(heaviest.sum() / weights.sum())
    if share >= _RULING_SHARE and heaviest[0] > _LEAST_PEAK * np.median(weights):
        return _ruling(means, _outliers(means.series, weights), share, _WHOLE_BRAIN)
    return None


def _jumps(means: RegionMeans) -> Finding | None:
    """Sudden changes of level that the regression leaves.

    They are sought before it, since regressors that fit a part of a stretch spread it over the whole run.
    """
    changes = np.diff(means.series, axis=0)
    in_sds = np.nan_to_num(ratio(changes, _spread(changes)))
    rates = in_sds / np.sqrt(np.diff(means.volumes))[:, None]  # a signal wanders further across censored volumes
    of_brain = rates.mean(axis=1, keepdims=True)
    is_jump = ratio(np.abs(of_brain), _spread(of_brain)) > _JUMP_SDS
    if means.n_free >= _FEWEST_FOR_ONE_REGION:
        is_jump = is_jump | (np.abs(rates) > _JUMP_SDS_IN_ONE_REGION)
    if not is_jump.any():
        return None

    levels = running_sums(changes * is_jump)
    shares = np.nan_to_num(1 - ratio(means.regressed(means.series - levels).var(axis=0), means.residuals.var(axis=0)))
    ruled = np.flatnonzero((shares >= _RULING_SHARE) | (np.median(shares) >= _JUMPS_SHARE))
    if not ruled.size:
        return None

    where = _some_of(means.names, ruled)
    jumps = (in_sds * is_jump)[:, ruled]
    levels = running_sums(jumps)
    distances = np.abs(levels - column_medians(levels)).mean(axis=1)
    is_far = distances > distances.max() / 4
    if is_far.mean() <= _FEW:
        return _ruling(means, is_far, float(np.median(shares[ruled])), where)
    sizes = np.abs(jumps).mean(axis=1)
    return _steps(means, 1 + np.flatnonzero(sizes > sizes.max() / 4), where)


def _peaks_in_regions(means: RegionMeans) -> Finding | None:
    """The regions in which a few volumes lie far out, and hold half of the variance."""
    deviations = means.residuals - column_medians(means.residuals)
    usual = np.quantile(np.abs(deviations), 1 - _FEW, axis=0) / 1.28  # the SD, if they were normal
    has_peak = np.abs(deviations).max(axis=0) > _PEAK_SDS * usual
    ruled = np.flatnonzero(has_peak & (2 * usual**2 < deviations.var(axis=0)))
    if means.n_free < _FEWEST_FOR_ONE_REGION or not ruled.size:
        return None
    weights = _weights(deviations[:, ruled])
    share = float(weights[_are_far(deviations[:, ruled])].sum() / weights.sum())
    where = _some_of(means.names, ruled)
    return _ruling(means, _outliers(means.series[:, ruled], weights), share, where)


def _excursion(means: RegionMeans) -> list[Finding]:
    """Spikes, a dip or a step that no one volume or jump shows, since they are small, or were smoothed by a filter."""
    if means.n_free < _FEWEST_FOR_ONE_REGION:
        return []
    best = max(fits(means.residuals, means.basis), key=lambda fit: fit.sds, default=None)
    if best is None or best.sds < _EXCURSION_SDS:
        return []
    _, censored, step = best.excursion
    where = f"at least {_some_of(means.names, best.regions)}"
    findings = []
    if censored.size:
        is_far = np.isin(np.arange(len(means.series)), censored)
        findings.append(_ruling(means, is_far, best.share, where))
    if step is not None:
        findings.append(_steps(means, np.array([step]), where))
    return findings


def _copies(means: RegionMeans) -> Finding | None:
    """Volumes that equal an earlier one, as padding does, or a mean in the place of censored volumes."""
    seen = set()
    copies = []
    for volume, row in zip(means.volumes, means.series, strict=True):
        if row.tobytes() in seen:
            copies.append(int(volume) + 1)
        seen.add(row.tobytes())
    if not copies:
        return None
    # A few regions that take few values can repeat by chance.
    combinations = math.prod(len(np.unique(signal)) for signal in means.series.T)
    if combinations < 100 * len(means.series) ** 2:
        return None
    fact = f"Some volumes are exact copies of earlier ones. {which_volumes(copies)}"
    return VOLUMES_ARE_COPIES.found(fact, volumes=copies)


def _weights(residuals: Floats) -> Floats:
    """Each volume's weight in the regions' correlations."""
    return defined_mean(ratio(residuals, residuals.std(axis=0)) ** 2, axis=1)


def _are_far(series: Floats) -> Bools:
    """The volumes that lie far from the others."""
    weights = defined_mean(ratio(series - column_medians(series), _spread(series)) ** 2, axis=1)
    return weights > max(_NAMED_WEIGHT, _NAMED_IN_ONE_REGION / series.shape[1])


def _outliers(series: Floats, weights: Floats) -> Bools:
    """The heaviest volume, and those that lie far out. If many do, there is a step as well, so only the heavy count."""
    is_far = _are_far(series)
    if is_far.mean() > _FEW:
        return weights > weights.max() / 4
    is_far[weights.argmax()] = True
    return is_far


def _ruling(means: RegionMeans, is_far: Bools, share: float, where: str) -> Finding:
    volumes = (means.volumes[is_far] + 1).tolist()
    fact = (
        f"A few volumes are outliers that would dominate the correlations of {where}, "
        f"with {share:.0%} of their weight. {which_volumes(volumes)}"
    )
    return VOLUMES_RULE.found(fact, volumes=volumes)


def _steps(means: RegionMeans, places: Ints, where: str) -> Finding:
    """The finding about steps. It has no volumes to repair if a region's signal also grows or fades there."""
    volumes = (means.volumes[places] + 1).tolist()
    fact = f"The signal of {where} steps to another level at volume {listing(volumes, 4)}, counted from 1."
    stretches = [stretch for stretch in np.split(means.series, places) if len(stretch) > 2 * _WINDOW]
    amplitudes = np.array([_spread(np.diff(stretch, axis=0)) for stretch in stretches])
    if stretches and (amplitudes.max(axis=0) > _OTHER_AMPLITUDE * amplitudes.min(axis=0)).any():
        return SIGNAL_STEPS.found(f"{fact} Its amplitude changes several times over, too.", volumes=[])
    return SIGNAL_STEPS.found(fact, volumes=volumes)


def _some_of(names: Sequence[str], places: Ints) -> str:
    if len(places) == len(names):
        return _WHOLE_BRAIN
    return f"{counted(len(places), 'region')} ({listing(np.array(names)[places], 3)})"


def _spread(values: Floats) -> Floats:
    """An SD that a few values cannot move."""
    return SD_PER_MAD * column_medians(np.abs(values - column_medians(values)))
