"""What became of one run with one atlas, and how the output folder is told of it."""

import copy
import logging
import traceback
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import ClassVar

from bids_clustcorr._command import Command
from bids_clustcorr._errors import (
    AnalysisReplacedError,
    AppError,
    OutputError,
    OutputForbiddenError,
    UnavailableError,
    in_users_terms,
)
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.files import is_absent
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import remove
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._outputs.records import VolumeMetrics, mark_left_out
from bids_clustcorr._wording import counted, listing

logger = logging.getLogger(__name__)

EARLIER_FILES_REMAIN = Cause(
    "earlier_files_remain",
    INFORM,
    "A run that had a result has since failed or been excluded. Its files stay, but do not count.",
)
RESULT_NOT_FETCHED = Cause(
    "result_not_fetched",
    INFORM,
    "A result is up to date, but some of its files are not fetched or may not be read. It is kept as it is.",
    "To use those files, fetch them with `datalad get` or `git lfs pull`, or check their permissions.",
)


class CrashError(AppError):
    """A fault in this program. Its traceback stands in the place of a remedy."""


@dataclass(frozen=True)
class Outcome:
    paths: ResultPaths
    status: ClassVar[str]


@dataclass(frozen=True)
class Done(Outcome):
    """The result was computed, or added to."""

    warnings: tuple[Finding, ...] = ()  # those that only the work could find
    status = "done"


@dataclass(frozen=True)
class Skip(Outcome):
    """The result is up to date."""

    is_all_here: bool = True
    status = "skipped"


@dataclass(frozen=True)
class Exclude(Outcome):
    """The run is sound, but the settings rule it out."""

    reason: Finding
    volumes: VolumeMetrics
    status = "excluded"


@dataclass(frozen=True)
class Fail(Outcome):
    """There is no result, and an earlier one no longer counts."""

    error: AppError
    volumes: VolumeMetrics | None = None
    status = "failed"

    @property
    def reason(self) -> Finding:
        return self.error.reason


class Postpone(Fail):
    """A failure that says nothing about the data, so an earlier result still counts."""


@dataclass(frozen=True)
class Incomplete(Fail):
    """Only an optional output has failed. The result stands."""

    warnings: tuple[Finding, ...] = ()
    status = "incomplete"


def has_result(outcome: Outcome) -> bool:
    return isinstance(outcome, Done | Skip | Incomplete)


def keeps_earlier_result(outcome: object) -> bool:
    return isinstance(outcome, Postpone) and not is_absent(outcome.paths.record)


def explained(error: Exception) -> AppError:
    """An error as the user is told of it. One that stops the whole command is raised again."""
    if isinstance(error, AnalysisReplacedError | CancelledError):
        raise error
    known = in_users_terms(error)
    if known is None:
        first_line = str(error).partition("\n")[0]
        return CrashError(f"{type(error).__name__}: {first_line}", "".join(traceback.format_exception(error)))
    if isinstance(known, OutputError) and not isinstance(known, OutputForbiddenError):
        raise known
    return copy.copy(known)  # without its traceback, whose frames hold the run's arrays


def failure(paths: ResultPaths, error: Exception, volumes: VolumeMetrics | None = None) -> Fail:
    """What an error means for a result that was to be computed."""
    error = explained(error)
    if isinstance(error, UnavailableError | OutputForbiddenError):
        return Postpone(paths, error, volumes)
    return Fail(paths, error, volumes)


def warn_of_unfetched(outcomes: list[Outcome]) -> None:
    names = [outcome.paths.name for outcome in outcomes if isinstance(outcome, Skip) and not outcome.is_all_here]
    if names:
        fact = f"Some files of {counted(len(names), 'finished result')} are not fetched, or may not be read"
        logger.warning(RESULT_NOT_FETCHED.found(f"{fact}: {listing(names, 4)}."))


def record_outcome(outcome: Outcome, command: Command) -> None:
    """Tell the group level whether a run has no result, and why."""
    paths = outcome.paths
    if has_result(outcome):
        if is_there(paths.left_out):
            remove([paths.report, paths.left_out])
        return
    assert isinstance(outcome, Exclude | Fail)
    if keeps_earlier_result(outcome):
        return
    if is_there(paths.record):
        crashed = isinstance(outcome, Fail) and isinstance(outcome.error, CrashError)
        if command.overwrite and not crashed:
            remove(paths.own_files())
        else:
            fact = f"{paths.name}: its earlier files remain, but the group level leaves them out."
            logger.warning(EARLIER_FILES_REMAIN.found(fact))
    mark_left_out(paths, command.settings, outcome.reason, outcome.volumes)
