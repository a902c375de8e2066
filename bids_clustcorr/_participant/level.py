"""The participant level: find runs, check them, compute what is missing, and report."""

import hashlib
import logging
import os
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bids_clustcorr._atlases.arguments import parse_atlases, series_atlases
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.loading import load_atlas
from bids_clustcorr._atlases.matching import RunWithAtlases, pair_series, pair_with_atlases
from bids_clustcorr._command import ClosingMessage, Command, ProgressBar
from bids_clustcorr._datasets.discovery import find_runs
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._errors import AppError, DataError, OutputError, OutputForbiddenError, UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._outputs.accepted import accepted_causes, keep_accepted
from bids_clustcorr._outputs.description import remove_old_paths
from bids_clustcorr._outputs.folder import (
    Analysis,
    Inputs,
    check_analysis,
    check_destination,
    claim,
    contradicted,
    holds,
    require_analysis,
)
from bids_clustcorr._outputs.group_call import check_outdated, group_root, mark_outdated
from bids_clustcorr._outputs.methods import update_citation
from bids_clustcorr._outputs.names import GROUP
from bids_clustcorr._outputs.provenance import pipeline_of, record_call
from bids_clustcorr._outputs.records import AtlasEntry, read_record
from bids_clustcorr._outputs.report_state import remove_outdated_report
from bids_clustcorr._participant import messages
from bids_clustcorr._participant.checks import check_listed_runs
from bids_clustcorr._participant.compute import Compute, RunTask
from bids_clustcorr._participant.earlier_results import check_earlier_results
from bids_clustcorr._participant.forgotten_options import check_forgotten_options, warn_of_default_atlas
from bids_clustcorr._participant.outcomes import (
    Fail,
    Outcome,
    Skip,
    keeps_earlier_result,
    record_outcome,
    warn_of_unfetched,
)
from bids_clustcorr._participant.planning import CheckTask, RunPlan, require_room
from bids_clustcorr._scheduling.dask import connect
from bids_clustcorr._scheduling.local import LocalScheduler
from bids_clustcorr._scheduling.resources import MB, Resources, report_bytes
from bids_clustcorr._scheduling.workers import Scheduler, Task, ThreadShare
from bids_clustcorr._settings import Settings
from bids_clustcorr._wording import flag

logger = logging.getLogger(__name__)

# A worker process takes about a second to start. So many runs, or so much data, take longer than that.
MANY_RUNS = 32
MUCH_DATA = 32 * MB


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
            self.resources.require(self.size(1), "Without --no-reports, it")
            threads.call(write_participant_report, self.root, self.participant)
        except (UnavailableError, OutputForbiddenError) as error:
            return self.lost(error)
        except OutputError:
            raise
        except Exception as error:
            return error
        return None

    def lost(self, error: AppError) -> Exception:
        return UnavailableError(f"The report of sub-{self.participant} was not written. {error.fact}", error.remedy)


def run_participant_level(command: Command, progress: ProgressBar) -> ClosingMessage:
    for name in ("max_fd", "exclude"):
        if getattr(command, name):
            logger.warning(f"{flag(name)} leaves runs out at the group level only. This level computes them all.")
    root = command.output_dir
    command = command.accepting(accepted_causes(root, command.accept))
    unreadable: list[Finding] = []
    pairs = _pair_with_atlases(find_runs(command.bids_dir, command.selection, unreadable), command)
    errors: list[Exception] = [UnavailableError(folder.fact, folder.remedy) for folder in unreadable]
    runs = [pair.run for pair in pairs]
    source = runs[0].root
    check_listed_runs(runs, command)
    command = _suited_to(runs[0], command)

    with _scheduler_for(runs, command) as scheduler:
        atlases = _describe_atlases(pairs, command.settings.accept, scheduler.resources)
        analysis = Analysis(command.settings, atlases, Inputs.of(command), pipeline_of(source))
        check_destination(root, command.bids_dir)
        check_destination(root, source)
        if not command.overwrite:
            check_analysis(root, analysis)
        earlier = check_earlier_results(command, analysis, pairs)
        warn_of_default_atlas(command, runs)

        plans = _check(pairs, command, analysis, scheduler, progress)
        check_forgotten_options(command, plans)
        if command.dry_run:
            for error in errors:
                logger.warning(error)
            return messages.dry_run(plans, command)
        messages.announce(plans, command)
        outcomes = [outcome for plan in plans for outcome in plan.settled]
        warn_of_unfetched(outcomes)
        if not any(plan.task for plan in plans) and _must_leave_folder(outcomes, root, analysis):
            return messages.closing(outcomes, errors, command.settings.accept)

        remove_old_paths(root)
        claim(root, analysis, source, command.overwrite)
        keep_accepted(root, command.accept)
        record_call(root, "participant", command.words, source)
        earlier.write_notes()
        if any(isinstance(result, Compute) for plan in plans for result in plan.results):
            mark_outdated(root)
        for outcome in outcomes:
            record_outcome(outcome, command)
        computed, report_errors = _compute(plans, command, scheduler, progress)

    outcomes += computed
    participants = sorted({run.entities["sub"] for run in runs})
    if command.no_reports or report_errors:
        for participant in participants:
            remove_outdated_report(root, participant, command.settings.accept)
    _warn_of_outdated_group(root, outcomes)
    update_citation(root, participants)
    if runs[0].format == "series":
        logger.info("These runs are regional time series, so they give regional alone: clustered needs the images.")
    return messages.closing(
        outcomes, errors + report_errors, command.settings.accept, root, with_reports=not command.no_reports
    )


def _pair_with_atlases(runs: list[Run], command: Command) -> list[RunWithAtlases]:
    """The runs that an atlas applies to, each with its atlases."""
    for label in command.selection.unmatched([run.entities for run in runs]):
        logger.warning(f"No selected run has {label}.")
    if runs[0].format == "series":
        atlases = series_atlases(runs, command.atlas, command.atlas_labels)
        pairs, warnings = pair_series(runs, atlases, command.selection.space)
    else:
        atlases = parse_atlases(command.atlases, command.atlas_labels, command.datasets)
        pairs, warnings = pair_with_atlases(runs, atlases, command.selection.space)
    for warning in warnings:
        logger.warning(warning)
    return pairs


def _suited_to(run: Run, command: Command) -> Command:
    """The command with the settings and the optional outputs that apply to runs of this kind.

    Time series are denoised already, unless the user says otherwise, and have no voxels for some options to act on.
    """
    settings = replace(command.settings, extra_confounds=run.extra_confounds is not None)
    if run.format != "series":
        return replace(command, settings=settings)
    idle = [name for name in ("cut_height", "min_coverage") if getattr(settings, name) != getattr(Settings, name)]
    if command.optional_outputs.save_distributions:
        idle.append("save_distributions")
    for name in idle:
        logger.warning(f"{flag(name)} has no effect on regional time series.")
    settings = replace(
        settings, denoise=command.denoise or "none", cut_height=Settings.cut_height, min_coverage=Settings.min_coverage
    )
    outputs = replace(command.optional_outputs, save_distributions=False)
    return replace(command, settings=settings, optional_outputs=outputs)


def _scheduler_for(runs: Sequence[Run], command: Command) -> AbstractContextManager[Scheduler]:
    if command.scheduler and not command.dry_run:
        limits = [limit for limit in (command.omp_nthreads, command.nprocs) if limit]
        return connect(command.scheduler, min(limits, default=None), command.mem_mb)
    resources = Resources.granted(command.nprocs, command.mem_mb)
    is_long = len(runs) >= MANY_RUNS or sum(_file_size(path) for run in runs for path in run.bold_files) >= MUCH_DATA
    return closing(LocalScheduler(resources, command.omp_nthreads or resources.threads, use_processes=is_long))


def _file_size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


def _describe_atlases(
    pairs: list[RunWithAtlases], accepted: tuple[str, ...], resources: Resources
) -> dict[str, AtlasEntry]:
    """Each atlas as logs/analysis.json has it. A shared one is loaded here, since a broken one would fail every run."""
    entries: dict[str, AtlasEntry] = {}
    warnings: list[Finding] = []
    for files in dict.fromkeys(files for pair in pairs for files in pair.atlases):
        source = files.source
        if source.is_individual:  # it is loaded with its participant's runs, so that it can fail only those
            digest = hashlib.sha256(os.fsencode(source.origin)).hexdigest()
            credits = AtlasCredits(is_individual=source.format != "series" or None)
            entry = AtlasEntry(source.origin, source.argument, digest, credits=credits)
        else:
            require_room(files, resources)
            atlas = load_atlas(files, accepted)
            warnings += atlas.warnings
            known = atlas.credits
            credits = AtlasCredits(name=known.name, citation=known.citation, licence=known.licence)
            entry = AtlasEntry(source.origin, source.argument, atlas.digest, len(atlas.names), credits)
        entries.setdefault(source.label, entry)
    for warning in dict.fromkeys(warnings):
        logger.warning(warning)
    return entries


def _check(
    pairs: list[RunWithAtlases], command: Command, analysis: Analysis, scheduler: Scheduler, progress: ProgressBar
) -> list[RunPlan]:
    """The plans, in the order of the runs."""
    tasks = [CheckTask(pair, command, analysis, scheduler.resources) for pair in pairs]
    plans = {id(task): plan for task, plan in progress(scheduler.run(deque(tasks)), len(tasks), "Checking")}
    return [plans[id(task)] for task in tasks]


def _must_leave_folder(outcomes: list[Outcome], root: Path, analysis: Analysis) -> bool:
    """A command that computes nothing must not replace the analysis in an old folder, nor claim one for failures."""
    all_failed = all(isinstance(outcome, Fail) for outcome in outcomes)
    return bool(contradicted(root, analysis)) or (all_failed and not holds(root, analysis))


def _compute(
    plans: list[RunPlan], command: Command, scheduler: Scheduler, progress: ProgressBar
) -> tuple[list[Outcome], list[Exception]]:
    """Do the work, and return its outcomes and the reports' errors. A participant's report follows their last run."""
    waiting = deque[Task](plan.task for plan in plans if plan.task)
    n_runs = len(waiting)
    runs_left = Counter[str]()
    for plan in plans:
        if not all(map(keeps_earlier_result, plan.results)):  # such runs are no reason to draw a report
            runs_left[plan.pair.run.entities["sub"]] += plan.task is not None
    reports = {}
    if not command.no_reports:
        n_regions = max(plan.n_regions for plan in plans)
        reports = {label: ReportTask(command.output_dir, label, n_regions, scheduler.resources) for label in runs_left}
    waiting.extend(report for participant, report in reports.items() if not runs_left[participant])

    outcomes = []
    report_errors = []
    for task, result in progress(scheduler.run(waiting), n_runs + len(reports), "Computing"):
        if isinstance(task, RunTask):
            require_analysis(command.output_dir, task.analysis)
            participant = task.pair.run.entities["sub"]
            runs_left[participant] -= 1
            for outcome in result:
                record_outcome(outcome, command)
                logger.debug("[%d/%d] %s: %s", n_runs - runs_left.total(), n_runs, outcome.paths.name, outcome.status)
            outcomes += result
            if reports and not runs_left[participant]:
                waiting.appendleft(reports[participant])
        elif result:
            report_errors.append(result)
    return outcomes, report_errors


def _warn_of_outdated_group(root: Path, outcomes: list[Outcome]) -> None:
    changed = [outcome.paths for outcome in outcomes if not isinstance(outcome, Skip)]
    if changed and (group_root(root) / GROUP).exists():
        with suppress(DataError, OSError):
            warning = check_outdated(root, map(read_record, changed), are_all=False)
            if warning:
                logger.warning(warning)
