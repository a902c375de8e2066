"""What became of each run, and of the earlier results that this command does not make."""

import logging
import traceback
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._datasets.run import Run, source_path
from bids_clustcorr._errors import (
    AnalysisReplacedError,
    AppError,
    DataError,
    OutputError,
    OutputForbiddenError,
    UnavailableError,
    system_refused,
)
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import is_absent
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import remove
from bids_clustcorr._outputs.folder import Analysis, contradicted
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._outputs.records import (
    VolumeMetrics,
    mark_left_out,
    mark_source,
    read_result,
)
from bids_clustcorr._settings import Settings

logger = logging.getLogger(__name__)

# "unavailable" is a failure that says nothing about the data, and "crashed" one that is our fault.
Status = Literal["done", "skipped", "excluded", "failed", "unavailable", "crashed"]
FAILURES = ("failed", "unavailable", "crashed")


@dataclass(frozen=True)
class Outcome:
    """What became of one run with one atlas."""

    paths: ResultPaths
    status: Status
    reason: Finding | None = None
    warnings: tuple[Finding, ...] = ()
    volumes: VolumeMetrics | None = None
    result_is_valid: bool = False  # only an optional output has failed
    spares_result: bool = False  # the failure says nothing against an earlier result

    @property
    def has_result(self) -> bool:
        return self.result_is_valid or self.status in ("done", "skipped")


@dataclass(frozen=True)
class EarlierResults:
    source: Path  # the folder of the runs
    removed: list[names.ResultPaths]  # by --overwrite
    sources: list[tuple[names.ResultPaths, bool]]  # each with whether its run is gone

    @property
    def warnings(self) -> list[Finding]:
        warnings, removed = [], {paths.name for paths in self.removed}
        if removed:
            participants = list(dict.fromkeys(f"sub-{paths.entities['sub']}" for paths in self.removed))
            warnings.append(Message("overwrite_removes", results=len(removed), participants=participants))
        if orphans := [paths.name for paths, is_gone in self.sources if is_gone and paths.name not in removed]:
            warnings.append(Message("results_without_source", results=orphans, folder=self.source))
        return warnings

    def keep(self) -> None:
        """Leave what was found beside the results, for the reports and the group level."""
        for paths, is_gone in self.sources:
            mark_source(paths, is_gone and paths.record.exists())


def failure(paths: ResultPaths, error: Exception, result_is_valid: bool = False) -> Outcome:
    """What an error means for one result. One that stops the whole command is raised again."""
    if isinstance(error, OutputForbiddenError):
        error = UnavailableError(error.message)
    if isinstance(error, OutputError | AnalysisReplacedError | CancelledError):
        raise error
    if isinstance(error, OSError) and not isinstance(error, AppError):
        error = UnavailableError(system_refused(error).reason)
    if isinstance(error, MemoryError):
        error = UnavailableError("The machine ran out of memory.", "Give a lower --mem-mb.")
    if not isinstance(error, DataError):
        trace = "".join(traceback.format_exception(error))
        reason = Message("crashed", kind=type(error).__name__, detail=str(error).partition("\n")[0], trace=trace)
        return Outcome(paths, "crashed", reason, result_is_valid=result_is_valid)
    status: Status = "unavailable" if isinstance(error, UnavailableError) else "failed"
    return Outcome(paths, status, error.message, result_is_valid=result_is_valid, spares_result=status == "unavailable")


def record_outcomes(outcomes: list[Outcome], settings: Settings, overwrite: bool) -> None:
    """Tell the group level which runs have no result, and why."""
    for outcome in outcomes:
        if outcome.has_result:
            if outcome.paths.left_out.exists():
                remove([outcome.paths.left_out])
        elif not outcome.spares_result or is_absent(outcome.paths.record):
            assert outcome.reason is not None
            if outcome.paths.record.exists() and overwrite and outcome.status != "crashed":
                remove(outcome.paths.own_files())
            elif outcome.paths.record.exists():
                logger.warning(Message("earlier_files_remain", result=outcome.paths.name))
            mark_left_out(outcome.paths, settings, outcome.reason, outcome.volumes)


def survey(
    root: Path, analysis: Analysis, pairs: Sequence[RunWithAtlases], participants: tuple[str, ...]
) -> EarlierResults:
    runs = [pair.run for pair in pairs]
    sources = _sources(root, runs, participants)
    return EarlierResults(runs[0].root, contradicted(root, analysis), sources)


def _sources(root: Path, runs: Sequence[Run], participants: tuple[str, ...]) -> list[tuple[names.ResultPaths, bool]]:
    """Each result of these participants (or of all), and whether its run is gone: deleted, or given another name."""
    source, names_of = runs[0].root, dict[str, set[str]]()
    for run in runs:
        names_of.setdefault(run.source_uri(run.bold), set()).add(names.ResultPaths.of(root, run.entities, "").run_name)
    current = {name for run_names in names_of.values() for name in run_names}

    def is_gone(paths: names.ResultPaths) -> bool:
        if paths.run_name in current or paths.left_out.exists():
            return False
        with suppress(DataError, LookupError):  # without a readable record there is no result to count
            uri = read_result(paths).sources[0]
            return uri in names_of or is_absent(source_path(uri, source))
        return False

    found = []
    for participant in participants or names.participants_in(root):
        with suppress(UnavailableError):  # a colleague's folder, perhaps
            found += [(paths, is_gone(paths)) for paths in names.results_of(root, participant)]
    return found
