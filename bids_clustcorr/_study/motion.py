"""The limit of `--max-fd`, and its default."""

import math
from collections.abc import Collection

from bids_clustcorr._findings import INFORM, STOP, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.reading import Warn, run_names
from bids_clustcorr._wording import counted, listing

DEFAULT_MAX_FD = 0.5

ABOVE_MAX_FD = Cause(
    "above_max_fd", INFORM, "A run is left out because its mean framewise displacement is above --max-fd."
)
HIGH_MOTION = Cause(
    "high_motion",
    WITHHOLD_RUN,
    f"A run was not censored by motion, and its mean framewise displacement is above {DEFAULT_MAX_FD} mm.",
    "Censor its volumes with --fd-threshold at the participant level, or set another limit with --max-fd.",
    "The group level leaves such a run out.",
)
MOTION_UNKNOWN = Cause(
    "motion_unknown",
    STOP,
    "--max-fd cannot judge a run whose motion is not known.",
    "Give the participant level these runs' motion, leave them out with --exclude, or lift the limit with "
    "--max-fd inf.",
)


def movers(records: list[Record], max_fd: float | None, accepted: Collection[str]) -> dict[str, Finding]:
    """The reasons to leave out the results above the limit. Without a `max_fd`, that is the default."""
    if max_fd is None and HIGH_MOTION.name in accepted:
        return {}
    reasons = {}
    for record in records:
        mean_fd = record.volumes.mean_fd
        start = f"Its mean framewise displacement, {mean_fd:.4g} mm, is above"
        if max_fd and mean_fd > max_fd:
            reasons[record.paths.name] = ABOVE_MAX_FD.found(f"{start} --max-fd {max_fd:g}.")
        elif not max_fd and mean_fd > DEFAULT_MAX_FD and not _was_censored(record):
            reasons[record.paths.name] = HIGH_MOTION.found(f"{start} the default of --max-fd, {DEFAULT_MAX_FD}.")
    return reasons


def check_motion(records: list[Record], max_fd: float | None, warn: Warn) -> None:
    """Name the runs that the default limit applies to, or those that another limit cannot judge."""
    if max_fd is None:
        above = movers(records, None, ())
        runs = run_names(record for record in records if record.paths.name in above)
        if runs:
            fact = f"The mean framewise displacement is above {DEFAULT_MAX_FD} mm in {counted(len(runs), 'run')}"
            warn(HIGH_MOTION.found(f"{fact}: {listing(runs, 4)}."))
    elif max_fd < math.inf:
        runs = of_unknown_motion(records)
        if runs:
            fact = f"--max-fd {max_fd:g} cannot judge {counted(len(runs), 'run')} whose motion is not known"
            warn(MOTION_UNKNOWN.found(f"{fact}: {listing(runs, 4)}."))


def of_unknown_motion(records: list[Record]) -> list[str]:
    return run_names(record for record in records if math.isnan(record.volumes.mean_fd))


def _was_censored(record: Record) -> bool:
    """By motion, here or by the app that made its time series."""
    by_source = bool(record.volumes.n_marked) and not record.has_voxels
    return by_source or record.settings.fd_limit < math.inf
