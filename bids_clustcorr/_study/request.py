"""The runs that a call of the group level asks for, with the exclusions that its folder already has.

Rules and `--max-fd` last until a call gives new ones.
"""

import math
import re
from contextlib import suppress
from typing import Any

from bids_clustcorr._command import Command
from bids_clustcorr._datasets.discovery import runs_of_others
from bids_clustcorr._entities import Entities, KnownLabels, label_as_written
from bids_clustcorr._errors import AppError, DataError, UnavailableError, UsageError
from bids_clustcorr._findings import INFORM, STOP, Cause
from bids_clustcorr._outputs.folder import Inputs
from bids_clustcorr._outputs.group_call import ExclusionRule, Exclusions, logged_exclusions, read_call
from bids_clustcorr._study.exclusion_table import read_exclusions, tools_task
from bids_clustcorr._study.exclusions import ANY, EXCLUDED, apply_rules, check_rules, matching
from bids_clustcorr._study.motion import DEFAULT_MAX_FD, HIGH_MOTION, MOTION_UNKNOWN, movers, of_unknown_motion
from bids_clustcorr._study.phenotypes import participants_listed
from bids_clustcorr._study.reading import Warn, WarningLog, Workers, participants_of, read_folder, run_names
from bids_clustcorr._study.selection import Criteria, RunChoice, choose_runs
from bids_clustcorr._wording import counted, listing

EXCLUSIONS_UNMATCHED = Cause(
    "exclusions_unmatched",
    STOP,
    "A new row of --exclude matches no run, so a label may be mistyped and someone may count who should not.",
    "Compare the labels with those in runs.tsv, and correct or delete the row.",
)
EXCLUSIONS_LIFTED = Cause(
    "exclusions_lifted",
    INFORM,
    "Runs that the folder's earlier rules or --max-fd left out count under the new ones.",
    "To keep them out, list them in the table of --exclude.",
)
EXCLUSIONS_DAMAGED = Cause(
    "exclusions_damaged",
    INFORM,
    "The folder's stored exclusions cannot be read, and those of this call replace them.",
    "If the folder had a limit, give --max-fd again.",
)


def choose_as_asked(command: Command, inputs: Inputs, workers: Workers, warn: WarningLog) -> RunChoice:
    """Choose the runs, and end the call if the user must decide about any."""
    found = read_folder(command.output_dir, workers)
    earlier = _earlier_exclusions(command, warn)
    rules = read_exclusions(command.exclude, warn) if command.exclude else earlier.rules
    warn.stop_if_needed(UsageError)

    exclusions = Exclusions(rules, command.max_fd or earlier.max_fd, earlier.met)
    criteria = Criteria(command.selection, exclusions, command.retest_by == "half", command.settings.accept)
    choice = choose_runs(found, criteria, workers, warn)
    if command.exclude:
        unmatched = check_rules(exclusions, found, choice.renamed, warn)
        _check_unmatched(unmatched, earlier, choice, command, inputs, warn)
    misused = [*EXCLUSIONS_UNMATCHED.among(warn.messages), *MOTION_UNKNOWN.among(warn.messages)]
    warn.stop_if_needed(UsageError if any(finding.acts for finding in misused) else DataError)
    if exclusions != earlier:
        _warn_of_returns(earlier, choice, warn)
    return choice


def _earlier_exclusions(command: Command, warn: Warn) -> Exclusions:
    try:
        return read_call(command.output_dir).exclusions
    except DataError as error:
        if not command.exclude or isinstance(error, UnavailableError):
            raise
    warn(EXCLUSIONS_DAMAGED.found(EXCLUSIONS_DAMAGED.meaning))
    return logged_exclusions(command.output_dir)


def _check_unmatched(
    rules: list[ExclusionRule], earlier: Exclusions, choice: RunChoice, command: Command, inputs: Inputs, warn: Warn
) -> None:
    """A rule without a result is no mistake if the folder has it already, or if BIDS_DIR has what it names.

    Nor is it one if a program has listed a run of a task that this study leaves aside.
    """
    stored = [rule.cells for rule in earlier.rules]
    rules = [rule for rule in rules if rule.cells not in stored]
    if not rules:
        return
    runs: list[Entities] = []
    with suppress(AppError, OSError):  # the inputs may be gone by now
        runs = runs_of_others(command.bids_dir, command.selection.runs_table or inputs.runs, ())
    labels = [run["sub"] for run in runs]
    labels += [path.stem.removeprefix("sub-") for path in command.bids_dir.glob("sub-*")]
    labels += participants_listed(command.bids_dir)
    labels += [label_as_written("sub", cells["participant_id"]) for cells in stored]
    labels += [record.entities["sub"] for record in choice.found]
    known = KnownLabels("sub", labels)
    with_results = KnownLabels("sub", (record.entities["sub"] for record in choice.found))
    tasks = KnownLabels("task", (record.entities.get("task", "") for record in choice.found))

    mistyped = []
    for rule, matches in zip(rules, matching(rules, runs), strict=True):
        participant = rule.cells["participant_id"]
        has_results = participant == ANY or bool(with_results.meant(participant))
        task = tools_task(rule)
        if task and not tasks.meant(task):
            has_results = False
        if not matches and (has_results or not known.meant(participant)):
            place = "entry" if rule.file.lower().endswith(".json") else "line"
            mistyped.append(f"{place} {rule.line} ({' '.join(rule.cells.values())})")
    if mistyped:
        fact = f"No run matches {counted(len(mistyped), 'row')} of {rule.file}: {listing(mistyped, 20)}."
        warn(EXCLUSIONS_UNMATCHED.found(fact))


def _warn_of_returns(earlier: Exclusions, choice: RunChoice, warn: Warn) -> None:
    """Name those whom the folder's exclusions left out, and whom the new ones do not."""

    def left_out(exclusions: Exclusions) -> set[str]:
        listed, _ = apply_rules(exclusions, choice.found, choice.renamed)
        return {*listed, *movers(choice.found, exclusions.max_fd or math.inf, ())}

    still_out = {record.paths.name for record in choice.records if record.reason}
    names = left_out(earlier) - left_out(choice.criteria.exclusions) - still_out
    returning = [record for record in choice.found if record.paths.name in names and not record.reason]
    if returning:
        fact = (
            f"The new exclusions count {counted(len(run_names(returning)), 'run')} that the earlier ones left out. "
            f"They are of {listing(participants_of(returning), 30)}."
        )
        warn(EXCLUSIONS_LIFTED.found(fact))


def exclusions_line(choice: RunChoice, will_last: bool) -> list[str]:
    """A line on the exclusions that hold, if the folder has any."""
    exclusions = choice.exclusions
    holding = []
    if exclusions.rules:
        n_runs = len(_left_out_for(EXCLUDED, choice))
        holding.append(f"{counted(len(exclusions.rules), 'rule')} of --exclude ({counted(n_runs, 'run')} left out)")
    if exclusions.max_fd:
        holding.append(f"--max-fd {exclusions.max_fd:g}")
    if not holding:
        return []
    if not will_last:
        return [f"Applied in this call only, and not stored for later ones: {' and '.join(holding)}."]
    return [f"In force until a call gives new ones: {' and '.join(holding)}."]


def selection_sidecar(choice: RunChoice) -> dict[str, Any]:
    """What chose the runs, for the sidecars. Empty if nothing did."""
    selection = choice.criteria.selection
    rules = choice.exclusions.rules
    fields = {
        "ParticipantLabel": selection.participants,
        "SessionLabel": selection.sessions,
        "TaskId": selection.tasks,
        "Space": selection.space,
        "SelectedBy": _selecting_files(choice),
        "MaxFD": DEFAULT_MAX_FD if _left_out_for(HIGH_MOTION, choice) else choice.exclusions.max_fd,
        "Exclude": _file_of_rules(choice),
        "ExclusionRules": len(rules),
    }
    return {key: value for key, value in fields.items() if value}


def selection_methods(choice: RunChoice) -> str | None:
    """The same for the methods text."""
    selection = choice.criteria.selection
    selected = []
    for key, labels in (("sub", selection.participants), ("ses", selection.sessions), ("task", selection.tasks)):
        if labels:
            selected.append(listing((f"{key}-{label}" for label in labels), 20))
    if selection.space:
        selected.append(f"the space {selection.space}")
    selected += _selecting_files(choice)

    sentences = []
    if selected:
        sentences.append(f"Only the runs of {'; of '.join(selected)} were selected.")
    max_fd = choice.exclusions.max_fd or math.inf
    if max_fd < math.inf:
        sentences.append(f"Any run with a mean framewise displacement above {max_fd:g} mm was left out.")
        unknown = of_unknown_motion(choice.included)
        if unknown:
            sentences.append(f"That could not be judged for {counted(len(unknown), 'run')} of unknown motion.")
    if _left_out_for(HIGH_MOTION, choice):
        sentences.append(
            f"Any run with a mean framewise displacement above {DEFAULT_MAX_FD} mm was left out, unless it was "
            "censored by motion."
        )
    if _left_out_for(EXCLUDED, choice):
        file = _file_of_rules(choice) or "a table of exclusions"
        sentences.append(f"The runs listed in {file} were left out.")
    return " ".join(sentences) or None


def _file_of_rules(choice: RunChoice) -> str:
    """Its name, without any participant's label, which would stay in the results after they have withdrawn."""
    rules = choice.exclusions.rules
    return re.sub(r"sub-[A-Za-z0-9]+", "sub-X", rules[0].file) if rules else ""


def _selecting_files(choice: RunChoice) -> list[str]:
    selection = choice.criteria.selection
    if len(choice.records) == len(choice.found):
        return []
    return [path.name for path in (selection.filter_file, selection.runs_table) if path]


def _left_out_for(cause: Cause, choice: RunChoice) -> list[str]:
    return run_names(record for record in choice.records if record.reason and record.reason.cause == cause.name)
