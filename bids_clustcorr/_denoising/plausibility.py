"""Whether a run's signals and motion look like a brain's and a head's.

Each check names what it saw, and changes nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bids_clustcorr._arrays import SD_PER_MAD, Bools, Floats, Ints, column_medians, defined_mean, ratio
from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._settings import MOTION

_FEWEST_VOLUMES, _FEWEST_FOR_ONE_REGION = 20, 40
# On sound real runs, the heaviest 3% of the volumes held up to 0.34 of the weight, and on bad ones 0.58 or more.
_HEAVIEST, _RULING_SHARE, _LEAST_PEAK = 0.03, 0.4, 50
_NAMED_WEIGHT, _NAMED_IN_ONE_REGION = 9, 25  # robustly standardised, so three SDs and five
# In no region of 131 sound real runs was a volume 9 SDs out, nor did jumps of 6 SDs make a tenth of the variance.
_PEAK_SDS, _JUMP_SDS, _JUMP_SDS_IN_ONE_REGION, _JUMPS_SHARE = 12, 6, 10, 0.2
_FEW = 0.2  # of the volumes. More than that are a level of their own
_WINDOW, _STEP_SDS = 10, 8
_WIDEST_TURN = 1.0  # radians; no head turns so far in a coil
_DWARFING = 12  # real rotations, as arcs, are about as large as the translations, and degrees 57 times that
_VANISHING = 0.06  # and radians that were taken for degrees a 57th


@dataclass(frozen=True)
class RegionMeans:
    """The regions' mean signals before denoising, in the volumes that are used."""

    series: Floats  # (n, n_regions)
    names: Sequence[str]
    regressors: Floats  # (n, n_regressors)
    volumes: Ints  # counted from 0
    tr: float | None

    @cached_property
    def residuals(self) -> Floats:
        return self.regressed(self.series)

    @property
    def n_free(self) -> int:
        return len(self.series) - self.regressors.shape[1]

    def regressed(self, signals: Floats) -> Floats:
        """Without the regressors and a trend. The filter is left out, since it would smear what is looked for."""
        basis = np.column_stack([np.ones(len(signals)), self.volumes / self.volumes[-1], self.regressors])
        return signals - basis @ np.linalg.lstsq(basis, signals)[0]


def about_volumes(means: RegionMeans) -> list[Finding]:
    """Warnings about volumes that are copies, or that rule the correlations of the whole brain or of some regions."""
    if means.n_free < _FEWEST_VOLUMES:
        return []
    ruling = _heavy_volumes(means) or _jumps(means) or _peaks_in_regions(means) or _gradual_step(means)
    return list(filter(None, [ruling, _copies(means)]))


def _heavy_volumes(means: RegionMeans) -> Finding | None:
    weights = _weights(means.residuals)
    heaviest = np.sort(weights)[::-1][: math.ceil(_HEAVIEST * len(weights))]
    share = float(heaviest.sum() / weights.sum())
    if share >= _RULING_SHARE and heaviest[0] > _LEAST_PEAK * np.median(weights):
        return _ruling(means, _are_far(means.series), int(weights.argmax()), share, Message("whole_brain"))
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

    levels = np.pad(np.cumsum(changes * is_jump, axis=0), ((1, 0), (0, 0)))
    shares = np.nan_to_num(1 - ratio(means.regressed(means.series - levels).var(axis=0), means.residuals.var(axis=0)))
    ruled = np.arange(len(shares)) if np.median(shares) >= _JUMPS_SHARE else np.flatnonzero(shares >= _RULING_SHARE)
    if not ruled.size:
        return None
    where, jumps = _some_of(means.names, ruled), (in_sds * is_jump)[:, ruled]
    levels = np.pad(np.cumsum(jumps, axis=0), ((1, 0), (0, 0)))
    distances, sizes = np.abs(levels - column_medians(levels)).mean(axis=1), np.abs(jumps).mean(axis=1)
    if (is_far := distances > distances.max() / 4).mean() <= _FEW:
        return _ruling(means, is_far, int(distances.argmax()), float(np.median(shares[ruled])), where)
    return Message("signal_steps", volumes=means.volumes[1:][sizes > sizes.max() / 4] + 1, where=where)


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
    return _ruling(means, _are_far(means.series[:, ruled]), int(weights.argmax()), share, where)


def _gradual_step(means: RegionMeans) -> Finding | None:
    """A step of the whole brain that no one jump shows, since it was filtered, or lies in a long gap."""
    if len(means.series) < 6 * _WINDOW:
        return None
    of_brain = defined_mean(ratio(means.residuals, _spread(np.diff(means.residuals, axis=0))), axis=1)
    levels = sliding_window_view(of_brain, _WINDOW).mean(axis=1)
    shifts = levels[_WINDOW:] - levels[:-_WINDOW]
    if not ratio(np.abs(shifts).max(), _spread(shifts)) > _STEP_SDS:
        return None
    volume = means.volumes[_WINDOW + np.abs(shifts).argmax()]
    return Message("signal_steps", volumes=[volume + 1], where=Message("whole_brain"))


def _copies(means: RegionMeans) -> Finding | None:
    """Volumes that equal an earlier one, as padding does, or a mean in the place of censored volumes."""
    firsts: dict[bytes, int] = {}
    places = [place for place, row in enumerate(means.series) if firsts.setdefault(row.tobytes(), place) != place]
    if not places:
        return None
    # A few regions that take few values can repeat by chance.
    combinations = math.prod(len(np.unique(signal)) for signal in means.series.T)
    if combinations < 100 * len(means.series) ** 2:
        return None
    return Message("volumes_are_copies", volumes=means.volumes[places] + 1)


def _weights(residuals: Floats) -> Floats:
    """Each volume's weight in the regions' correlations."""
    return defined_mean(ratio(residuals, residuals.std(axis=0)) ** 2, axis=1)


def _are_far(series: Floats) -> Bools:
    """The volumes that lie far from the others."""
    weights = defined_mean(ratio(series - column_medians(series), _spread(series)) ** 2, axis=1)
    return weights > max(_NAMED_WEIGHT, _NAMED_IN_ONE_REGION / series.shape[1])


def _ruling(means: RegionMeans, is_far: Bools, worst: int, share: float, where: Finding) -> Finding:
    """The warning about a few volumes, with the option that removes the worst of them."""
    volumes, n = means.volumes, len(is_far)
    is_far = is_far | (np.arange(n) == worst)
    at_start, at_end = int(is_far.argmin()), int(is_far[::-1].argmin())
    if worst < at_start:
        named, advice = volumes[:at_start], Message("drop_first_volumes", n=volumes[at_start - 1] + 1)
    elif worst >= n - at_end and means.tr:
        named, advice = volumes[-at_end:], Message("drop_last_volumes", seconds=round((n - at_end) * means.tr, 4))
    else:
        named, advice = volumes[is_far], Message("censor_volumes")
    return Message("volumes_rule", volumes=named + 1, share=share, advice=advice, where=where)


def _some_of(names: Sequence[str], places: Ints) -> Finding:
    if len(places) == len(names):
        return Message("whole_brain")
    return Message("some_regions", regions=[names[place] for place in places])


def _spread(values: Floats) -> Floats:
    """An SD that a few values cannot move."""
    return SD_PER_MAD * column_medians(np.abs(values - column_medians(values)))


def about_motion(confounds: Confounds, radius: float) -> list[Finding]:
    """Warnings about six motion parameters that cannot be millimetres and radians, or that are not all there."""
    if not all(name in confounds.columns for name in MOTION):
        return []
    motion = np.array([confounds.columns[name] for name in MOTION])
    motion = motion[:, np.isfinite(motion).all(axis=0)]
    if motion.shape[1] < 2:
        return []
    spans, steps = np.ptp(motion, axis=1), np.abs(np.diff(motion)).mean(axis=1)
    if spans[3:].max() > _WIDEST_TURN:
        return [Message("rotations_too_wide", file=confounds.source, span=spans[3:].max())]
    if not spans.all():
        return [Message("motion_incomplete", file=confounds.source, columns=np.array(MOTION)[spans == 0])]
    if (factor := float(ratio(radius * steps[3:].sum(), steps[:3].sum()))) > _DWARFING:
        return [Message("rotations_dwarf", file=confounds.source, factor=factor)]
    if confounds.was_in_degrees and factor < _VANISHING:
        return [Message("rotations_vanish", file=confounds.source, factor=factor)]
    return []
