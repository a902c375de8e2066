"""What the participant level tells the user: before the work, after it, or instead of it."""

import logging
import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._command import ClosingMessage, Command
from bids_clustcorr._errors import AppError, DataError, OutputError
from bids_clustcorr._findings import Finding, by_runs, tally
from bids_clustcorr._outputs.records import Record, read_record
from bids_clustcorr._outputs.treatments import cases_in, treatments_of
from bids_clustcorr._outputs.verdicts import judged_today
from bids_clustcorr._participant.compute import AddOutputs
from bids_clustcorr._participant.disk import bytes_to_write
from bids_clustcorr._participant.outcomes import (
    CrashError,
    Done,
    Exclude,
    Fail,
    Incomplete,
    Outcome,
    Skip,
    has_result,
    keeps_earlier_result,
)
from bids_clustcorr._participant.planning import RunPlan
from bids_clustcorr._scheduling.resources import megabytes, report_bytes
from bids_clustcorr._wording import counted, listing, natural_order, of_runs

logger = logging.getLogger(__name__)
_MOST_NAMED = 12  # runs with the same fault
_MOST_IN_FULL = 3  # runs, in a dry run
_FEW_ATLASES = 3


def dry_run(plans: list[RunPlan], command: Command) -> ClosingMessage:
    lines = []
    in_full = plans if command.verbose or len(plans) <= _MOST_IN_FULL else plans[:1]
    for plan in in_full:
        lines += _block(plan.pair.run.name, _facts(plan, command))
    if len(in_full) < len(plans):
        lines += _block(
            f"That is the first run, and --verbose shows each. All {len(plans):,}:", _summary(plans, command)
        )

    warnings = []
    exclusions = []
    for plan in plans:
        warnings += [(plan.pair.run.name, warning) for warning in plan.warnings]
        exclusions += [(result.paths.name, result.reason) for result in plan.results if isinstance(result, Exclude)]
    lines += [f"Warning: {warning}" for warning in by_runs(warnings)]
    lines += [f"Would exclude {reason}" for reason in by_runs(exclusions)]
    lines += _disk(plans, command)

    n_tasks = sum(plan.task is not None for plan in plans)
    total = _runs_or_results([plan.pair.run.name for plan in plans])
    lines.append(f"Of {total}, {n_tasks} would be computed. Nothing was written.")
    return ClosingMessage("\n".join(lines), _closing_error([result for plan in plans for result in plan.results]))


def _block(heading: str, facts: Iterator[tuple[str, str]]) -> list[str]:
    return [heading, *(f"    {role:<10} {fact}" for role, fact in facts)]


def _summary(plans: list[RunPlan], command: Command) -> Iterator[tuple[str, str]]:
    """The lines of a dry run about all runs, each as a heading and a fact."""
    runs = [plan.pair.run for plan in plans]
    yield "people", counted(len({run.entities["sub"] for run in runs}), "participant")
    for role, key in (("sessions", "ses"), ("tasks", "task"), ("spaces", "space")):
        if any(key in run.entities for run in runs):
            yield role, _shares(run.entities.get(key, "none") for run in runs)
    yield "mask", _shares("found" if run.mask else "none" for run in runs)
    yield "confounds", _shares("found" if run.confounds else "none" for run in runs)
    yield "TR", _shares(map(_tr, plans))
    kept = [plan.volumes.volumes_kept for plan in plans if plan.volumes]
    if kept:
        yield "volumes", f"at least {min(kept)} kept, and at most {max(kept)}"
    yield "atlas", _shares(atlas.label for plan in plans for atlas in plan.pair.atlases)
    n_skipped = sum(isinstance(result, Skip) for plan in plans for result in plan.results)
    if n_skipped:
        yield "skipped", f"{counted(n_skipped, 'result')}, as up to date"
    needed = [_memory(plan, command) for plan in plans if plan.task]
    if needed:
        yield "memory", f"about {max(needed)} MB for the largest run"


def _shares(values: Iterable[str]) -> str:
    """Each value with its number of runs, the commonest first."""
    return listing(f"{value} ({counted(number, 'run')})" for value, number in Counter(values).most_common())


def _disk(plans: list[RunPlan], command: Command) -> Iterator[str]:
    n_bytes = bytes_to_write(plans, with_reports=not command.no_reports)
    if not n_bytes:
        return
    size = f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{math.ceil(n_bytes / 1e6)} MB"
    yield f"The new results would take roughly {size} of disk."
    if command.optional_outputs.save_distributions:
        yield "The clusters' signals of --save-distributions come on top, and can take several times as much."
    labels = sorted({atlas.label for plan in plans for atlas in plan.pair.atlases}, key=natural_order)
    if len(labels) > _FEW_ATLASES and not command.atlas:
        yield (
            f"The folder holds {len(labels)} atlases, and all would be used. To save time and disk, choose some with "
            f"--atlas: {listing(labels, 20)}."
        )


def _tr(plan: RunPlan) -> str:
    return f"{plan.tr:g} s" if plan.tr else "unknown"


def _memory(plan: RunPlan, command: Command) -> int:
    """In MB."""
    assert plan.task is not None
    if command.no_reports:
        return megabytes(plan.task.size(1))
    return megabytes(max(plan.task.size(1), report_bytes(plan.n_regions)))


def _facts(plan: RunPlan, command: Command) -> Iterator[tuple[str, str]]:
    """The lines of a dry run about one run, each as a heading and a fact."""
    run = plan.pair.run
    for path in run.bold_files:
        yield "bold", run.display_path(path)
    yield "mask", run.display_path(run.mask) if run.mask else "none"
    yield "confounds", run.display_path(run.confounds) if run.confounds else "none"
    yield "TR", _tr(plan)

    volumes = plan.volumes
    if volumes:
        if volumes.motion_format:
            yield "motion", f"in the order and the units of {volumes.motion_format}"
        degrees = f"{volumes.degrees_of_freedom} degrees of freedom"
        yield "volumes", f"{volumes.volumes_kept} of {volumes.n_volumes} kept, {degrees}"

    results = {result.paths.entities["atlas"]: result for result in plan.results}
    for atlas in plan.pair.atlases:
        table = f", names from {atlas.table.name}" if atlas.table else ""
        yield "atlas", f"{atlas.label} ({atlas.image.name}{table})"
        match results[atlas.label]:
            case Skip():
                yield "skipped", "up to date"
            case AddOutputs():
                yield "finished", "only optional outputs would be added"
            case Exclude(reason=reason):
                yield "excluded", reason.fact
            case Fail(error=error):
                yield "problem", error.fact

    if plan.task:
        yield "memory", f"about {_memory(plan, command)} MB"


def announce(plans: list[RunPlan], command: Command) -> None:
    """Tell of problems before the long part. Remedies for failures wait until the end."""
    found = []
    for plan in plans:
        if all(isinstance(result, Skip) for result in plan.results):
            continue
        findings = list(plan.warnings)
        if len(plans) > 1:
            findings += [replace(result.reason, remedy="") for result in plan.results if isinstance(result, Fail)]
        found += [(plan.pair.run.name, finding) for finding in findings]
    _warn(by_runs(found))
    if command.optional_outputs.threshold:
        _warn(command.optional_outputs.threshold.warnings)


def closing(
    outcomes: list[Outcome],
    other_errors: Sequence[Exception],
    accepted: Sequence[str],
    root: Path | None = None,
    with_reports: bool = False,
) -> ClosingMessage:
    """What is said at the end. `root` is the output folder, or None if it was not touched."""
    outcomes = sorted(outcomes, key=lambda outcome: natural_order(outcome.paths.name))
    warnings = []
    exclusions = []
    for outcome in outcomes:
        if isinstance(outcome, Done | Incomplete):
            warnings += [(outcome.paths.run_name, warning) for warning in outcome.warnings]
        elif isinstance(outcome, Exclude):
            exclusions.append((outcome.paths.name, outcome.reason))
    _warn(by_runs(warnings))

    lines = [_counts(outcomes)]
    lines += map(str, treatments_of(cases_in(_records_of(outcomes, accepted))))
    lines += [f"Excluded {reason}" for reason in by_runs(exclusions)]
    if root is None:
        lines.append("The output folder is unchanged.")
    elif any(map(has_result, outcomes)):
        reports = ", with a report for each participant (sub-*.html)" if with_reports and not other_errors else ""
        lines.append(f"The results are in {root}{reports}.")

    errors = [error for error in (_closing_error(outcomes), *other_errors) if error]
    further = [(error.fact, error.reason) for error in errors[1:] if isinstance(error, AppError)]
    _warn([reason for reason, _ in tally(further)])
    return ClosingMessage("\n".join(lines), errors[0] if errors else None)


def _records_of(outcomes: list[Outcome], accepted: Sequence[str]) -> Iterator[Record]:
    """Of the results that were up to date too, so that the counts are those of all the selected runs."""
    for outcome in outcomes:
        if has_result(outcome):
            with suppress(DataError):  # another job may be replacing it
                yield judged_today(read_record(outcome.paths), accepted)
        elif isinstance(outcome, Fail):
            yield Record(outcome.paths, outcome.reason)


def _warn(findings: list[Finding]) -> None:
    for finding in findings:
        logger.warning(finding)


def _counts(outcomes: list[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    text = (
        f"{_runs_or_results([outcome.paths.run_name for outcome in outcomes])}: {counts[Done.status]} done, "
        f"{counts[Skip.status]} skipped as up to date, {counts[Exclude.status]} excluded, {counts[Fail.status]} failed"
    )
    if counts[Incomplete.status]:
        text += f", {counts[Incomplete.status]} finished but without an optional output"
    return f"{text}."


def _runs_or_results(run_names: list[str]) -> str:
    """Their number. They are called results if a run has several, one for each atlas."""
    return counted(len(run_names), "run" if len(set(run_names)) == len(run_names) else "result")


def _closing_error(results: Sequence[object]) -> AppError | None:
    """The error that the command ends with, given the plans or the outcomes of all its results."""
    if all(isinstance(result, Exclude) for result in results):
        return DataError("--min-time excludes every run, so there is no result.")
    failures = [result for result in results if isinstance(result, Fail)]
    if not failures:
        return None
    lost = [failure for failure in failures if not has_result(failure) and not keeps_earlier_result(failure)]
    kept = [failure for failure in failures if keeps_earlier_result(failure)]
    incomplete = [failure for failure in failures if has_result(failure)]
    text = "\n".join(
        _failure_lines("There is no result for these runs:", lost)
        + _failure_lines("These results are kept, but could not be checked or brought up to date:", kept)
        + _failure_lines("An optional output could not be added to these results, which stand:", incomplete)
    )
    if any(isinstance(failure.error, CrashError) for failure in failures):
        return AppError(f"A fault in bids-clustcorr has occurred, which we ask you to report.\n{text}")
    if all(isinstance(failure.error, OutputError) for failure in failures):
        return OutputError(text)
    return DataError(text)


def _failure_lines(heading: str, failures: list[Fail]) -> list[str]:
    """Each fault once, below the results that it cost."""
    if not failures:
        return []
    lines = [heading]
    for reason, names in tally((failure.paths.name, failure.reason) for failure in failures):
        lines += names if len(names) <= _MOST_NAMED else [of_runs(names)]
        text = f"{reason.fact}\n{reason.remedy}".strip()
        if reason.acts:
            text += f" [{reason.cause}]"
        lines.append(textwrap.indent(text, "    "))
    return lines
