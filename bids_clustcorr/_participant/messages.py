"""What the participant level tells the user: before the work, after it, or instead of it."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bids_clustcorr._command import ClosingMessage
from bids_clustcorr._errors import AppError, DataError, OutputError
from bids_clustcorr._findings import Finding, by_runs, tally
from bids_clustcorr._messages import Message
from bids_clustcorr._options import OptionalOutputs
from bids_clustcorr._participant.outcomes import FAILURES, Outcome
from bids_clustcorr._participant.planning import RunPlan
from bids_clustcorr._scheduling.resources import megabytes, report_bytes
from bids_clustcorr._wording import counted, natural_order, of_runs

logger = logging.getLogger(__name__)
_MOST_NAMED = 12


def dry_run(plans: list[RunPlan], with_reports: bool) -> ClosingMessage:
    lines = []
    for plan in plans:
        lines += [plan.pair.run.name, *(f"    {role:<10} {fact}" for role, fact in _facts(plan, with_reports))]
    warnings = by_runs((plan.pair.run.name, warning) for plan in plans for warning in plan.warnings)
    lines += [f"Warning: {warning}" for warning in warnings]
    n_tasks = sum(plan.task is not None for plan in plans)
    total = _runs_or_results([plan.pair.run.name for plan in plans])
    lines.append(f"Of {total}, {n_tasks} would be computed. Nothing was written.")
    return ClosingMessage("\n".join(lines), _failure([o for plan in plans for o in plan.settled], bool(n_tasks)))


def _facts(plan: RunPlan, with_reports: bool) -> Iterator[tuple[str, str]]:
    run, volumes = plan.pair.run, plan.volumes
    for role, path in (*(("bold", path) for path in run.bold_files), ("mask", run.mask), ("confounds", run.confounds)):
        yield role, run.display_path(path) if path else "none"
    yield "TR", f"{plan.tr:g} s" if plan.tr else "unknown"
    if volumes and volumes.motion_format:
        yield "motion", f"in the order and the units of {volumes.motion_format}"
    if volumes:
        degrees = f"{volumes.degrees_of_freedom} degrees of freedom"
        yield "volumes", f"{volumes.volumes_kept} of {volumes.n_volumes} kept, {degrees}"
    settled = {outcome.paths.entities["atlas"]: outcome for outcome in plan.settled}
    for atlas in plan.pair.atlases:
        table = f", names from {atlas.table.name}" if atlas.table else ""
        yield "atlas", f"{atlas.label} ({atlas.image.name}{table})"
        if outcome := settled.get(atlas.label):
            kind = "problem" if outcome.status in FAILURES else outcome.status
            yield kind, outcome.reason.fact if outcome.reason else "up to date"
        elif plan.task and any(result.atlas == atlas and result.is_finished for result in plan.task.results):
            yield "finished", "only optional outputs would be added"
    if plan.task:
        needed = max(plan.task.size(1), report_bytes(plan.n_regions) if with_reports else 0)
        yield "memory", f"about {megabytes(needed)} MB"


def announce(plans: list[RunPlan], optional_outputs: OptionalOutputs) -> None:
    """Tell of problems before the long part."""
    found = []
    for plan in plans:
        is_finished = not plan.task and all(outcome.has_result for outcome in plan.settled)
        told = [warning for o in plan.settled for warning in o.warnings] if is_finished else list(plan.warnings)
        if len(plans) > 1:
            told += [Message("fact_of", message=o.reason) for o in plan.settled if o.status in FAILURES]
        found += [(plan.pair.run.name, message) for message in told]
    warn(by_runs(found))
    if optional_outputs.threshold:
        warn(optional_outputs.threshold.warnings)


def closing(
    outcomes: list[Outcome], root: Path | None, with_reports: bool = False, other_errors: Sequence[Exception] = ()
) -> ClosingMessage:
    """What is said at the end. `root` is the output folder, or None if it was not touched."""
    outcomes = sorted(outcomes, key=lambda outcome: natural_order(outcome.paths.name))
    written = [outcome for outcome in outcomes if outcome.status == "done" or outcome.result_is_valid]
    warn(by_runs((outcome.paths.run_name, warning) for outcome in written for warning in outcome.warnings))
    lines = [_counts(outcomes)]
    lines += [f"Excluded {reason}" for reason in by_runs(_reasons(o for o in outcomes if o.status == "excluded"))]
    if root is None:
        lines.append("The output folder is unchanged.")
    elif any(outcome.has_result for outcome in outcomes):
        reports = ", with a report for each participant (sub-*.html)" if with_reports and not other_errors else ""
        lines.append(f"The results are in {root}{reports}.")
    errors = [error for error in (_failure(outcomes), *other_errors) if error]
    others = [error.message for error in errors[1:] if isinstance(error, AppError)]
    warn(message for message, _ in tally((str(number), other) for number, other in enumerate(others)))
    return ClosingMessage("\n".join(lines), errors[0] if errors else None)


def warn(warnings: Iterable[Finding]) -> None:
    for warning in warnings:
        logger.warning(warning)


def _counts(outcomes: list[Outcome]) -> str:
    counts = Counter("failed" if o.status in FAILURES else o.status for o in outcomes if not o.result_is_valid)
    parts = [f"{counts['done']} done", f"{counts['skipped']} skipped as up to date"]
    parts += [f"{counts['excluded']} excluded", f"{counts['failed']} failed"]
    if n_lacking := sum(outcome.result_is_valid for outcome in outcomes):
        parts.append(f"{n_lacking} finished but without an optional output")
    return f"{_runs_or_results([outcome.paths.run_name for outcome in outcomes])}: {', '.join(parts)}."


def _runs_or_results(run_names: list[str]) -> str:
    """Their number. They are called results if a run has several, one for each atlas."""
    return counted(len(run_names), "run" if len(set(run_names)) == len(run_names) else "result")


def _failure(outcomes: list[Outcome], more_to_come: bool = False) -> AppError | None:
    if failures := [outcome for outcome in outcomes if outcome.status in FAILURES]:
        parts = []
        if lost := _causes(outcome for outcome in failures if not outcome.result_is_valid):
            parts.append(Message("runs_without_result", causes=lost))
        if lacking := _causes(outcome for outcome in failures if outcome.result_is_valid):
            parts.append(Message("optional_output_failed", causes=lacking))
        if any(outcome.status == "crashed" for outcome in failures):
            return AppError("runs_crashed", parts=parts)
        only_writing = all(outcome.reason and outcome.reason.cause == "cannot_write" for outcome in failures)
        return (OutputError if only_writing else DataError)("runs_failed", parts=parts)
    if not more_to_come and all(outcome.status == "excluded" for outcome in outcomes):
        return DataError("all_below_min_time")
    return None


def _causes(failures: Iterable[Outcome]) -> list[Finding]:
    return [
        Message("runs_and_cause", runs=names if len(names) <= _MOST_NAMED else [of_runs(names)], reason=reason)
        for reason, names in tally(_reasons(failures))
    ]


def _reasons(outcomes: Iterable[Outcome]) -> list[tuple[str, Finding]]:
    return [(outcome.paths.name, outcome.reason) for outcome in outcomes if outcome.reason]
