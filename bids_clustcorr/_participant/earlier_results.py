"""The results in the folder that this command does not make: those that it removes, and those whose run is gone."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._command import Command
from bids_clustcorr._datasets.run import Run, source_path
from bids_clustcorr._datasets.xcp_d import CONCATENATION, was_concatenation
from bids_clustcorr._errors import DataError, UnavailableError, UsageError
from bids_clustcorr._findings import INFORM, Cause
from bids_clustcorr._io.files import is_absent
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import remove
from bids_clustcorr._outputs.folder import Analysis, contradicted
from bids_clustcorr._outputs.names import ResultPaths, participants_in, results_of
from bids_clustcorr._outputs.records import mark_left_out, mark_source_gone, read_record, read_result
from bids_clustcorr._wording import counted, listing

logger = logging.getLogger(__name__)

RESULTS_WITHOUT_SOURCE = Cause(
    "results_without_source",
    INFORM,
    "The folder holds results whose run was deleted or given another name.",
    "The group level will say so, and will count each unless the same scan is there under another name. "
    "To withdraw one, give the group level --exclude, or delete its files.",
)


@dataclass(frozen=True)
class EarlierResults:
    with_source: list[ResultPaths] = field(default_factory=list)
    without_source: list[ResultPaths] = field(default_factory=list)  # their run was deleted, or given another name
    concatenations: list[ResultPaths] = field(default_factory=list)  # of runs that have their own results

    def write_notes(self) -> None:
        """Leave what was found beside the results, for the reports and the group level."""
        remove(paths.source_gone for paths in self.with_source if is_there(paths.source_gone))
        for paths in self.without_source:
            mark_source_gone(paths)
        for paths in self.concatenations:
            reason = CONCATENATION.found("It was made from XCP-D's concatenation of other runs.")
            mark_left_out(paths, read_result(paths).settings, reason, None)


def check_earlier_results(command: Command, analysis: Analysis, pairs: Sequence[RunWithAtlases]) -> EarlierResults:
    """Warn of the results that --overwrite removes, and of those whose run is gone."""
    runs = [pair.run for pair in pairs]
    removed = contradicted(command.output_dir, analysis)
    _require_selected(removed, pairs, command.output_dir)
    if removed:
        participants = dict.fromkeys(f"sub-{paths.participant}" for paths in removed)
        logger.warning(
            f"--overwrite removes {counted(len(removed), 'result')} of the earlier analysis, of "
            f"{listing(participants)}, unless no run passes the checks."
        )

    earlier = _sort_by_source(command, runs, {paths.name for paths in removed})
    orphans = [paths.name for paths in earlier.without_source]
    if orphans:
        fact = (
            f"The folder holds {counted(len(orphans), 'result')} whose run is no longer in {runs[0].root}, "
            f"or now has another name: {listing(orphans, 4)}."
        )
        logger.warning(RESULTS_WITHOUT_SOURCE.found(fact))
    return earlier


def _require_selected(removed: Sequence[ResultPaths], pairs: Sequence[RunWithAtlases], root: Path) -> None:
    """Refuse to remove a finished result that this command would not make again."""
    selected = {ResultPaths.of(root, pair.run.entities, files.label).name for pair in pairs for files in pair.atlases}
    lost = [paths.name for paths in removed if paths.name not in selected and is_there(paths.record)]
    if lost:
        raise UsageError(
            f"A folder holds one analysis, so --overwrite would remove {counted(len(lost), 'result')} that this "
            f"command does not select: {listing(lost, 4)}.",
            "Choose another OUTPUT_DIR for the new analysis. To replace the old one, select all of its runs and "
            "atlases, or delete its folder yourself.",
        )


def _sort_by_source(command: Command, runs: Sequence[Run], removed: set[str]) -> EarlierResults:
    """The selected participants' results, but for those that are to be `removed`."""
    root = command.output_dir
    run_names = {ResultPaths.of(root, run.entities, "").run_name for run in runs}
    bold_files = {run.source_uri(run.bold) for run in runs}

    def is_gone(paths: ResultPaths) -> bool:
        if paths.run_name in run_names or paths.name in removed:
            return False
        try:
            bold_file = read_record(paths).sources[0]
        except (DataError, LookupError):  # without a readable record there is no result to count
            return False
        is_renamed = bold_file in bold_files
        return is_renamed or is_absent(source_path(bold_file, runs[0].root))

    def is_concatenation(paths: ResultPaths) -> bool:
        if paths.run_name not in run_names and paths.name not in removed:
            with suppress(DataError, LookupError):
                source = source_path(read_result(paths).sources[0], runs[0].root)
                return was_concatenation(paths.entities, source, runs)
        return False

    earlier = EarlierResults()
    for participant in command.selection.participants or participants_in(root):
        with suppress(UnavailableError):  # a colleague's folder, perhaps
            for paths in results_of(root, participant):
                if is_concatenation(paths):
                    earlier.concatenations.append(paths)
                elif is_gone(paths):
                    earlier.without_source.append(paths)
                else:
                    earlier.with_source.append(paths)
    return earlier
