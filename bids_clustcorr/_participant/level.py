"""The participant level: find runs, check them, compute what is missing, and report."""

import itertools
import logging
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bids_clustcorr._atlases.matching import RunWithAtlases, pair_series, pair_with_atlases
from bids_clustcorr._atlases.sources import AtlasSource, parse_atlases, series_atlases
from bids_clustcorr._command import ClosingMessage, Command, ProgressBar
from bids_clustcorr._datasets.discovery import find_runs
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError, OutputError, OutputForbiddenError, UnavailableError, UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._options import OptionalOutputs
from bids_clustcorr._outputs.folder import (
    Analysis,
    check_analysis,
    check_destination,
    claim,
    contradicted,
    holds,
    require_analysis,
)
from bids_clustcorr._outputs.group_call import about_outdated, group_root, mark_outdated
from bids_clustcorr._outputs.methods import update_citation
from bids_clustcorr._outputs.names import GROUP
from bids_clustcorr._outputs.provenance import pipeline_of, record_call
from bids_clustcorr._outputs.records import read_record
from bids_clustcorr._participant import messages
from bids_clustcorr._participant.compute import RunTask
from bids_clustcorr._participant.outcomes import FAILURES, Outcome, record_outcomes, survey
from bids_clustcorr._participant.planning import (
    CheckTask,
    RunPlan,
    about_forgotten_options,
    describe_atlases,
    doubts_about_default_atlas,
    input_options,
)
from bids_clustcorr._scheduling.dask import connect
from bids_clustcorr._scheduling.local import LocalScheduler
from bids_clustcorr._scheduling.resources import MB, Resources, report_bytes
from bids_clustcorr._scheduling.workers import Scheduler, Task, ThreadShare
from bids_clustcorr._settings import Settings

logger = logging.getLogger(__name__)

# A worker process takes about a second to start. So many runs, or so much data, take longer than that.
MANY_RUNS = 32
MUCH_DATA = 32 * MB


@dataclass
class Computed:
    outcomes: list[Outcome]
    report_errors: list[Exception] = field(default_factory=list)


@dataclass(frozen=True)
class ReportTask:
    root: Path
    participant: str
    n_regions: int
    resources: Resources

    def size(self, threads: int) -> int:
        return report_bytes(self.n_regions)

    def run(self, threads: ThreadShare) -> Exception | None:
        """A report's failure is returned, so that it does not stop the runs of others."""
        from bids_clustcorr._reports.participant import write_participant_report  # not loaded with --no-reports

        try:
            self.resources.require(self.size(1), Message("a_report"))
            threads.call(write_participant_report, self.root, self.participant)
        except (UnavailableError, OutputForbiddenError) as error:
            return self.lost(error.message)
        except OutputError:
            raise
        except Exception as error:
            return error
        return None

    def lost(self, reason: Finding) -> Exception:
        return UnavailableError("report_not_written", participant=self.participant, reason=reason)


def run_participant_level(command: Command, progress: ProgressBar) -> ClosingMessage:
    for name in ("max_fd", "exclude"):
        if getattr(command, name):
            logger.warning(Message("for_group_level_only", option=name))
    bids_dir, root, selection = command.bids_dir, command.output_dir, command.selection
    settings, optional_outputs = command.settings, command.optional_outputs
    unreadable: list[Finding] = []
    sources, pairs = _find(bids_dir, selection, command, unreadable)
    errors: list[Exception] = [UnavailableError(message) for message in unreadable]
    runs = [pair.run for pair in pairs]
    settings = replace(settings, extra_confounds=runs[0].extra_confounds is not None)
    if runs[0].format == "series":
        settings, optional_outputs = _for_series(settings, optional_outputs, command)
    with scheduler_for(runs, command) as scheduler:
        entries = describe_atlases(sources, pairs, scheduler.resources)
        analysis = Analysis(settings, entries, input_options(selection, command), pipeline_of(runs[0].root))
        _check_folder(root, analysis, (bids_dir, runs[0].root), command.overwrite)
        earlier = survey(root, analysis, pairs, selection.participants)
        _warn(earlier.warnings + ([] if command.atlas else doubts_about_default_atlas(root, pairs)))
        tasks = [
            CheckTask(pair, root, analysis, optional_outputs, scheduler.resources, command.overwrite) for pair in pairs
        ]
        plans = check(tasks, scheduler, progress)
        if not command.overwrite and (refusal := about_forgotten_options(root, analysis, plans)):
            raise UsageError(refusal)
        if command.dry_run:
            _warn(unreadable)
            return messages.dry_run(plans, not command.no_reports)
        messages.announce(plans, optional_outputs)
        if nothing_to_do(plans, root, analysis):
            return messages.closing([outcome for plan in plans for outcome in plan.settled], None, other_errors=errors)
        claim(root, analysis, runs[0].root, command.overwrite)
        record_call(root, "participant", command.words, runs[0].root)
        earlier.keep()
        if any(not result.is_finished for plan in plans if plan.task for result in plan.task.results):
            mark_outdated(root)
        computed = compute(plans, root, scheduler, analysis, command, progress)
    _warn_of_outdated_group(root, computed.outcomes)
    update_citation(root, sorted({run.entities["sub"] for run in runs}))
    if runs[0].format == "series":
        logger.info(Message("only_regional"))
    return messages.closing(computed.outcomes, root, not command.no_reports, errors + computed.report_errors)


def _find(
    bids_dir: Path, selection: Selection, options: Command, unreadable: list[Finding]
) -> tuple[list[AtlasSource], list[RunWithAtlases]]:
    """The atlases, and the selected runs that they are applied to."""
    runs = find_runs(bids_dir, selection, unreadable)
    if runs[0].format == "series":
        atlases, pair = series_atlases(runs, options.atlas, options.atlas_labels), pair_series
    else:
        atlases, pair = parse_atlases(options.atlases, options.atlas_labels, options.datasets), pair_with_atlases
    pairs, warnings = pair(runs, atlases, selection.space)
    unmatched = selection.unmatched([run.entities for run in runs])
    _warn([Message("label_without_run", label=label) for label in unmatched] + warnings)
    return atlases, pairs


def _for_series(settings: Settings, wanted: OptionalOutputs, command: Command) -> tuple[Settings, OptionalOutputs]:
    """Time series are denoised already, unless the user says otherwise, and have no voxels for some
    options to act on.
    """
    defaults = Settings()
    idle = [name for name in ("cut_height", "min_coverage") if getattr(settings, name) != getattr(defaults, name)]
    _warn(
        [
            Message("needs_voxels", option=name)
            for name in (*idle, *(["save_distributions"] if wanted.save_distributions else []))
        ]
    )
    denoise = settings.denoise if command.denoise else "none"
    settings = replace(settings, denoise=denoise, cut_height=defaults.cut_height, min_coverage=defaults.min_coverage)
    return settings, replace(wanted, save_distributions=False)


def _check_folder(root: Path, analysis: Analysis, inputs: tuple[Path, ...], overwrite: bool) -> None:
    """Refuse a folder that cannot take this analysis."""
    for folder in inputs:
        check_destination(root, folder)
    if not overwrite:
        check_analysis(root, analysis)


def _warn_of_outdated_group(root: Path, outcomes: list[Outcome]) -> None:
    if (group_root(root) / GROUP).exists() and (changed := [o.paths for o in outcomes if o.status != "skipped"]):
        with suppress(DataError, OSError):
            _warn(list(filter(None, [about_outdated(root, map(read_record, changed), are_all=False)])))


def _warn(warnings: list[Finding]) -> None:
    for warning in warnings:
        logger.warning(warning)


def nothing_to_do(plans: list[RunPlan], root: Path, analysis: Analysis) -> bool:
    """A command that can do nothing must not claim a new folder, nor replace the analysis in an old one."""
    if any(plan.task for plan in plans):
        return False
    all_failed = all(outcome.status in FAILURES for plan in plans for outcome in plan.settled)
    return bool(contradicted(root, analysis)) or (all_failed and not holds(root, analysis))


def scheduler_for(runs: Sequence[Run], command: Command) -> AbstractContextManager[Scheduler]:
    if command.scheduler and not command.dry_run:
        threads = min(filter(None, (command.omp_nthreads, command.nprocs)), default=None)
        return connect(command.scheduler, threads, command.mem_mb)
    resources = Resources.granted(command.nprocs, command.mem_mb)
    is_long = len(runs) >= MANY_RUNS or sum(_file_size(path) for run in runs for path in run.bold_files) >= MUCH_DATA
    return closing(LocalScheduler(resources, command.omp_nthreads or resources.threads, use_processes=is_long))


def check(tasks: Sequence[CheckTask], scheduler: Scheduler, progress: ProgressBar) -> list[RunPlan]:
    """The plans, in the order of the tasks."""
    plans = {id(task): plan for task, plan in progress(scheduler.run(deque(tasks)), len(tasks), "Checking")}
    return [plans[id(task)] for task in tasks]


def compute(
    plans: list[RunPlan],
    root: Path,
    scheduler: Scheduler,
    analysis: Analysis,
    command: Command,
    progress: ProgressBar,
) -> Computed:
    """Do what the plans lack. A participant's report is drawn as soon as their last run has ended."""
    computed = Computed([outcome for plan in plans for outcome in plan.settled])
    record_outcomes(computed.outcomes, analysis.settings, command.overwrite)
    waiting = deque[Task](plan.task for plan in plans if plan.task)
    n_runs, runs_left = len(waiting), Counter[str]()
    for plan in plans:
        runs_left[plan.pair.run.entities["sub"]] += plan.task is not None
    n_regions = max(plan.n_regions for plan in plans)
    reports = (
        {}
        if command.no_reports
        else {label: ReportTask(root, label, n_regions, scheduler.resources) for label in runs_left}
    )
    waiting.extend(report for participant, report in reports.items() if not runs_left[participant])
    numbers = itertools.count(1)
    for task, result in progress(scheduler.run(waiting), n_runs + len(reports), "Computing"):
        if isinstance(task, RunTask):
            require_analysis(root, analysis)
            record_outcomes(result, analysis.settings, command.overwrite)
            computed.outcomes += result
            participant, number = task.pair.run.entities["sub"], next(numbers)
            for outcome in result:
                logger.info("[%d/%d] %s: %s", number, n_runs, outcome.paths.name, outcome.status)
            runs_left[participant] -= 1
            if reports and not runs_left[participant]:
                waiting.appendleft(reports[participant])
        elif result:
            computed.report_errors.append(result)
    return computed


def _file_size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0
