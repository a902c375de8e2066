"""Signs that a command lacks an option that its user meant to give."""

import logging
import shlex
from collections.abc import Sequence

from bids_clustcorr._command import DEFAULT_ATLAS, Command
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._errors import UsageError
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.folder import Inputs, read_analysis, stored_analysis
from bids_clustcorr._participant.compute import Compute
from bids_clustcorr._participant.outcomes import Fail
from bids_clustcorr._participant.planning import RunPlan
from bids_clustcorr._wording import counted, flag, joined, listing

logger = logging.getLogger(__name__)

_NAMING_OPTIONS = ("atlas_labels", "runs", "datasets")  # without one, a result's name may stand for other inputs


def warn_of_default_atlas(command: Command, runs: Sequence[Run]) -> None:
    """Warn if --atlas seems to have been forgotten."""
    if command.atlas or runs[0].format == "series":
        return
    held = read_analysis(command.output_dir)
    if held and held.atlases and DEFAULT_ATLAS not in held.atlases:
        arguments = shlex.join(str(held.argument(label)) for label in held.atlases)
        logger.warning(
            f"No --atlas was given, so {DEFAULT_ATLAS} is used, though the folder has {listing(held.atlases)}. "
            f"To add to that, give --atlas {arguments}."
        )
    elif any(run.from_table and "space" not in run.entities for run in runs):
        logger.warning(
            f"No --atlas was given, so {DEFAULT_ATLAS} is used. It fits only human runs in MNI space. "
            "If yours are not, give --atlas one in their space."
        )


def check_forgotten_options(command: Command, plans: Sequence[RunPlan]) -> None:
    """Refuse a command that would replace or withdraw finished results, and lacks an option that made them."""
    earlier = stored_analysis(command.output_dir)
    if command.overwrite or earlier is None:
        return
    given = Inputs.of(command)
    lacking = [flag(name) for name in _NAMING_OPTIONS if getattr(earlier.inputs, name) and not getattr(given, name)]
    if not lacking:
        return
    at_risk = []
    for plan in plans:
        for result in plan.results:
            # A failure that is a Postpone or an Incomplete leaves the earlier result as it is.
            if type(result) in (Compute, Fail) and is_there(result.paths.record):
                at_risk.append(result.paths.name)
    if at_risk:
        raise UsageError(
            f"This command lacks {joined(lacking)}, with which the folder was made, and would replace or withdraw "
            f"{counted(len(at_risk), 'finished result')}: {listing(at_risk, 3)}.",
            f"Give {shlex.join(earlier.inputs.words())} again, or --overwrite if the change is meant.",
        )
