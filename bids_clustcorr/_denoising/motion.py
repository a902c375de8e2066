"""Head motion: its six parameters under --head-radius and --motion-filter, and whether a head can have moved so."""

from dataclasses import replace
from itertools import compress

import numpy as np

from bids_clustcorr._arrays import Floats, ratio
from bids_clustcorr._consequences import enforce
from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._denoising.filters import MOTION_FILTER_ORDER, aliased_band, is_low_pass
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, WITHHOLD_PART, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._settings import MOTION, Settings
from bids_clustcorr._wording import joined, option

MAX_ROTATION = 1.0  # radians; no head turns so far in a coil
_DWARFING = 12  # real rotations, as arcs, are about as large as the translations, and degrees 57 times that
_VANISHING = 0.06  # and radians that were taken for degrees a 57th
_SLOWEST_BREATHING = 4  # breaths a minute; a band below this was most likely given in Hz
_NO_DISPLACEMENT = "The framewise displacement is n/a. A run that is to be censored by it gets no result."

NO_MOTION_TO_ADJUST = Cause(
    "no_motion_to_adjust", INFORM, "--head-radius or --motion-filter was given for a run that has no motion parameters."
)
MOTION_FILTER_ALIASED = Cause(
    "motion_filter_aliased",
    INFORM,
    "Breathing is too fast for the TR, so --motion-filter removes the band that it aliases to.",
)
MOTION_FILTER_IN_HERTZ = Cause(
    "motion_filter_in_hertz",
    WITHHOLD_RUN,
    "The band of --motion-filter is slower than any breathing.",
    "It takes breaths a minute, so multiply a frequency in Hz by 60.",
)
ROTATIONS_TOO_WIDE = Cause(
    "rotations_too_wide",
    WITHHOLD_PART,
    "The rotations are too large to be in radians.",
    "If they are in degrees, call their columns rot_x_degrees, rot_y_degrees and rot_z_degrees.",
    _NO_DISPLACEMENT,
)
MOTION_INCOMPLETE = Cause(
    "motion_incomplete",
    WITHHOLD_PART,
    "Some motion parameters never change, so the displacement would be too low.",
    "Give a file that holds all six parameters of the realignment.",
    _NO_DISPLACEMENT,
)
ROTATIONS_DWARF = Cause(
    "rotations_dwarf",
    WITHHOLD_PART,
    "The rotations move the head far more than the translations do, so their unit or the head's radius is wrong.",
    "If they are in degrees, call their columns rot_x_degrees and so on. For a small head, give --head-radius.",
    _NO_DISPLACEMENT,
)
ROTATIONS_VANISH = Cause(
    "rotations_vanish",
    WITHHOLD_PART,
    "The rotations were taken as degrees, and then move the head far less than the translations do.",
    "If they are in radians, call their columns rot_x_radians, rot_y_radians and rot_z_radians.",
    _NO_DISPLACEMENT,
)


def adjust_motion(confounds: Confounds, settings: Settings, tr: float | None) -> tuple[Confounds, list[Finding]]:
    """The table under --head-radius and --motion-filter, and warnings. What derives from motion is derived afresh."""
    if not (settings.head_radius or settings.motion_filter):
        return confounds, []
    asked = option("head_radius" if settings.head_radius else "motion_filter")
    columns = dict(confounds.columns)
    if not settings.needs_confounds and not confounds.has_motion:
        # Nothing in the matrices depends on motion, but a displacement of another kind must not be reported.
        columns.pop("framewise_displacement", None)
        idle = NO_MOTION_TO_ADJUST.found(f"{asked} has no effect: there are no motion parameters.")
        return replace(confounds, columns=columns), [idle]

    motion = np.column_stack([confounds.require(name, f"{asked} needs the six motion parameters.") for name in MOTION])
    derived = confounds.matching("framewise_displacement")
    warnings: list[Finding] = []
    if settings.motion_filter:
        assert tr is not None
        if not np.isfinite(motion).all():
            raise DataError(f"{confounds.source} has motion parameters that are n/a, so they cannot be filtered.")
        motion, warnings = _without_breathing(motion, settings.motion_filter, tr)
        columns.update(zip(MOTION, motion.T, strict=True))
        for name in MOTION:
            derived += confounds.matching(f"{name}_derivative1*") + confounds.matching(f"{name}_power2*")

    unreadable = dict(confounds.unreadable)
    for name in derived:
        columns.pop(name, None)
        unreadable.pop(name, None)
    radius = settings.head_radius or confounds.head_radius
    adjusted = replace(confounds, columns=columns, unreadable=unreadable, head_radius=radius)
    # The derived columns are put back, so that globs match what they match in the file.
    for name in derived:
        values = adjusted.find(name)
        if values is not None:
            columns[name] = values
    return adjusted, enforce(warnings, settings.accept)


def _without_breathing(motion: Floats, band: tuple[float, ...], tr: float) -> tuple[Floats, list[Finding]]:
    from scipy.signal import butter, sosfiltfilt

    name = option("motion_filter")
    slowest, fastest = band
    nyquist = 0.5 / tr
    low, high = aliased_band(slowest / 60, fastest / 60, tr)
    aliasing = (
        f"At a TR of {tr:g} s, breathing at {slowest:g} to {fastest:g} breaths a minute passes the Nyquist frequency, "
        f"and aliases to {60 * low:.4g} to {60 * high:.4g} a minute."
    )
    if low < 1e-6 * nyquist:
        raise DataError(
            f"{aliasing} That includes the slowest changes, which are the head's real motion.",
            f"Omit {name}, or narrow its band.",
        )
    warnings = []
    if fastest / 60 > nyquist:
        warnings.append(MOTION_FILTER_ALIASED.found(f"{aliasing} {name} removes that band."))
    if fastest < _SLOWEST_BREATHING:
        warnings.append(MOTION_FILTER_IN_HERTZ.found(f"{name} {slowest:g} {fastest:g} is slower than any breathing."))

    if is_low_pass((low, high), tr):
        kind = "lowpass"
        cut_offs = [low]
    else:
        kind = "bandstop"
        cut_offs = [low, high]
    padding = 3 * (len(cut_offs) * MOTION_FILTER_ORDER + 1)
    if len(motion) <= padding:
        raise DataError(f"{name} needs more than {padding} volumes, and the run has {len(motion)}.")
    sections = butter(MOTION_FILTER_ORDER, np.squeeze(cut_offs), kind, fs=1 / tr, output="sos")
    return sosfiltfilt(sections, motion, axis=0), warnings


def rotation_span(confounds: Confounds) -> float:
    """The widest range of a rotation, or 0 if the table lacks motion."""
    motion = _finite_motion(confounds)
    if motion is None:
        return 0
    return float(np.ptp(motion[3:], axis=1).max())


def checked_displacement(confounds: Confounds, adjusted: Confounds, settings: Settings) -> tuple[Floats, list[Finding]]:
    """Each volume's framewise displacement, given the table as it was read and as `adjust_motion` left it.

    It is NaN if it would come from parameters that cannot be right. No regression depends on their units.
    """
    unknown = np.full(confounds.n_volumes, np.nan)
    findings = []
    if "framewise_displacement" not in confounds.columns or settings.head_radius or settings.motion_filter:
        findings = enforce(check_motion(confounds, adjusted.head_radius), settings.accept)
    if findings and settings.fd_limit < np.inf:
        findings = enforce([replace(findings[0], consequence=WITHHOLD_RUN)], settings.accept)
    displacement = adjusted.find("framewise_displacement")
    if displacement is None or any(finding.acts for finding in findings):
        return unknown, findings
    return np.where(np.isinf(displacement), np.nan, displacement), findings


def check_motion(confounds: Confounds, radius: float) -> list[Finding]:
    """Six motion parameters that cannot be millimetres and radians, or that are not all there."""
    motion = _finite_motion(confounds)
    if motion is None:
        return []
    file = confounds.source
    span = rotation_span(confounds)
    if span > MAX_ROTATION:
        fact = f"The rotations in {file} span {span:.2g}, which no head does in radians."
        return [ROTATIONS_TOO_WIDE.found(fact)]
    steps = np.abs(np.diff(motion)).mean(axis=1)
    if not steps.all():
        fact = f"In {file}, {joined(compress(MOTION, steps == 0))} never change."
        return [MOTION_INCOMPLETE.found(fact)]
    factor = ratio(radius * steps[3:].sum(), steps[:3].sum())
    if factor > _DWARFING:
        return [
            ROTATIONS_DWARF.found(
                f"The rotations in {file}, taken as radians, move the head {factor:.0f} times as far as its "
                "translations.",
                "If they are in degrees or in other columns, give the file a header that says so, with rot_x_degrees "
                f"and so on. For a small head, give {option('head_radius')}.",
            )
        ]
    if confounds.was_in_degrees and factor < _VANISHING:
        fact = f"The rotations in {file}, taken as degrees, move the head only {factor:.1%} as far as its translations."
        return [ROTATIONS_VANISH.found(fact)]
    return []


def _finite_motion(confounds: Confounds) -> Floats | None:
    """The parameters (6, n) in the volumes that have all six, if two or more do."""
    if not confounds.has_motion:
        return None
    motion = np.array([confounds.columns[name] for name in MOTION])
    is_known = np.isfinite(motion).all(axis=0)
    if is_known.sum() < 2:
        return None
    return motion[:, is_known]
