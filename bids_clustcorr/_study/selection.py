"""Which of a folder's results count, and why each of the others is left out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from bids_clustcorr._atlases.space_names import in_asked_space
from bids_clustcorr._command import Command
from bids_clustcorr._entities import Selection, inventory
from bids_clustcorr._errors import DataError, SelectionError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._outputs.files import read_rows
from bids_clustcorr._outputs.group_call import Exclusions, MetScan
from bids_clustcorr._outputs.group_files import RunCounts, group_table
from bids_clustcorr._outputs.names import HALVES
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.duplicates import SAME_SCAN_RENAMED, Copy, find_copies, second_copies
from bids_clustcorr._study.exclusions import EXCLUDED, apply_rules
from bids_clustcorr._study.reading import Warn, Workers, participants_of, run_names
from bids_clustcorr._study.samples import Sample, sample_entities
from bids_clustcorr._study.variants import OTHER_GRID_INCLUDED, OTHER_VARIANT_INCLUDED, other_grids, other_variants
from bids_clustcorr._wording import counted, listing

ABOVE_MAX_FD = Cause(
    "above_max_fd", INFORM, "A run is left out because its mean framewise displacement is above --max-fd."
)
MOTION_UNKNOWN = Cause("motion_unknown", INFORM, "--max-fd cannot judge a run whose motion is not known, and keeps it.")
NO_HALVES = Cause(
    "no_halves", INFORM, "With --retest-by half, a run is left out because its halves were not estimated."
)
RUNS_WITHOUT_HALVES = Cause(
    "runs_without_halves", INFORM, "Some runs have halves, and others do not.", "runs.tsv says why."
)
SEGMENTS_OUTDATED = Cause(
    "segments_outdated",
    INFORM,
    "Version 0.2 denoised a run's segments with the whole run's cosines, which understates short scans.",
    "Run the participant level again, which computes them anew.",
)
SOURCES_GONE = Cause(
    "sources_gone",
    INFORM,
    "A result counts although its BOLD file is gone, as it should if the inputs were archived.",
    "If a run was withdrawn, leave it out with --exclude.",
)
LABEL_WITHOUT_RESULT = Cause(
    "label_without_result", INFORM, "A participant, session or task that was asked for has no result."
)
EXCLUSIONS_LIFTED = Cause(
    "exclusions_lifted",
    INFORM,
    "Runs that the latest group level left out with --exclude or --max-fd count again.",
    "To keep them out, give that option again.",
)
REPLACES_WIDER_RESULTS = Cause(
    "replaces_wider_results",
    INFORM,
    "The group results of a selection of runs replace those of more runs.",
    "To get those back, run the group level without the selection.",
)


class _Kind(NamedTuple):
    """A kind of reason for leaving a result out."""

    word: str  # in the column `cause` of runs.tsv
    clause: str = "without a result"  # after the number of such results


_KINDS = {
    SAME_SCAN_RENAMED.name: _Kind("duplicate", "counted under another name"),
    EXCLUDED.name: _Kind("excluded", "listed in --exclude"),
    OTHER_GRID_INCLUDED.name: _Kind("other_variant", "another resolution or echo of a run"),
    OTHER_VARIANT_INCLUDED.name: _Kind("other_variant", "another version of a scan"),
    ABOVE_MAX_FD.name: _Kind("max_fd", "above --max-fd"),
    NO_HALVES.name: _Kind("no_halves", "without halves"),
    "below_min_time": _Kind("min_time"),
    "not_finished": _Kind("unfinished"),
}
_FAILED = _Kind("failed")


@dataclass(frozen=True)
class Criteria:
    """What a run must meet."""

    selection: Selection
    exclusions: Exclusions
    needs_halves: bool = False
    are_typed: bool = True  # False if the exclusions are those that an earlier call stored


@dataclass(frozen=True)
class RunChoice:
    found: list[Record]  # all of the folder's
    records: list[Record]  # the selected ones. Each of those that must not count has its reason
    renamed: Sequence[Copy] = ()  # the results whose run is there under another name
    met: Sequence[MetScan] = ()  # by the rules of exclusion

    @property
    def included(self) -> list[Record]:
        return [record for record in self.records if record.reason is None]

    def less(self, reasons: Mapping[str, Finding]) -> "RunChoice":
        """Leave out the results that have a reason here, by their names. An earlier reason stands."""
        records = []
        for record in self.records:
            if record.reason is None and record.paths.name in reasons:
                record = replace(record, reason=reasons[record.paths.name])
            records.append(record)
        return replace(self, records=records)

    def counts(self, sample: Sample) -> RunCounts:
        n_found = sum(sample_entities(record, sample.retest_by) == sample.entities for record in self.found)
        left_out = Counter({"not selected": n_found - len(sample.records)}) + count_reasons(sample.records)
        return RunCounts(n_found, left_out, len(sample.included), len(sample.repeats.rows), len(sample.repeats.pairs))


def cause_of(record: Record) -> str | None:
    """Why a result is left out, as the word of the column `cause`."""
    return _KINDS.get(record.reason.cause, _FAILED).word if record.reason else None


def count_reasons(records: Iterable[Record]) -> Counter[str]:
    """How many results are left out for each kind of reason."""
    return Counter(_KINDS.get(record.reason.cause, _FAILED).clause for record in records if record.reason)


def reasons_in_words(records: Iterable[Record]) -> str:
    return listing(f"{number} {clause}" for clause, number in count_reasons(records).items())


def choose_runs(found: list[Record], criteria: Criteria, workers: Workers, warn: Warn) -> RunChoice:
    choice = RunChoice(found, _select(found, criteria.selection, warn))
    copies = find_copies(choice.included, found, workers)
    renamed = [copy for copy in copies if copy.record.source_gone]
    excluded, met = apply_rules(criteria.exclusions, found, renamed, warn if criteria.are_typed else None)
    choice = replace(choice, renamed=renamed, met=met)
    choice = choice.less(second_copies(copies, choice.included, warn))
    choice = choice.less(excluded)
    choice = choice.less(other_grids(choice.included))
    choice = choice.less(other_variants(choice.included, warn))
    max_fd = criteria.exclusions.max_fd
    if max_fd:
        _warn_of_unknown_motion(choice.included, warn)
        choice = choice.less(_above_max_fd(choice.included, max_fd))
    if not choice.included:
        raise SelectionError(f"No run is left: {reasons_in_words(choice.records)}.", "Leave out fewer.")
    if criteria.needs_halves:
        choice = choice.less(_without_halves(choice.included, warn))

    outdated = [record.paths.name for record in choice.included if record.segments_outdated]
    if outdated:
        warn(
            SEGMENTS_OUTDATED.found(f"{SEGMENTS_OUTDATED.meaning} These results are affected: {listing(outdated, 3)}.")
        )
    gone = [record.paths.name for record in choice.included if record.source_gone]
    if gone:
        fact = f"The participant level no longer found the BOLD file of {counted(len(gone), 'result')}"
        warn(SOURCES_GONE.found(f"{fact}: {listing(gone, 4)}. Such results still count."))
    return choice


def _select(found: list[Record], selection: Selection, warn: Warn) -> list[Record]:
    records = [record for record in found if selection.accepts(record.entities)]
    if selection.space:
        records = _in_space(records, selection.space)
    if all(record.reason for record in records):
        finished = [record.entities for record in found if record.reason is None]
        raise SelectionError(f"No finished result matches the selection. {inventory(finished)}")
    for label in selection.unmatched([record.entities for record in records]):
        warn(LABEL_WITHOUT_RESULT.found(f"No selected result has {label}."))
    return records


def _in_space(records: list[Record], space: str) -> list[Record]:
    """As at the participant level, --space narrows the atlases that have it, and leaves the others alone."""
    by_atlas = defaultdict(list)
    for record in records:
        by_atlas[record.entities["atlas"]].append(record)
    matches = [record for of_atlas in by_atlas.values() for record in in_asked_space(of_atlas, space)]
    if not matches:
        return []
    names = {record.paths.name for record in matches}
    narrowed = {record.entities["atlas"] for record in matches}
    return [record for record in records if record.paths.name in names or record.entities["atlas"] not in narrowed]


def _without_halves(records: list[Record], warn: Warn) -> dict[str, Finding]:
    lacking = [record for record in records if not record.has_segments(HALVES)]
    if 0 < len(lacking) < len(records):
        runs = run_names(lacking)
        warn(
            RUNS_WITHOUT_HALVES.found(
                f"Without halves, {counted(len(runs), 'run')} cannot be used: {listing(runs, 4)}."
            )
        )
    reasons = {}
    for record in lacking:
        failures = (facts.reason.fact for segment, facts in record.segments.items() if segment.half and facts.reason)
        why = next(failures, "Run the participant level with --retest-by half.")
        reasons[record.paths.name] = NO_HALVES.found(f"It has no halves. {why}")
    return reasons


def _above_max_fd(records: list[Record], max_fd: float) -> dict[str, Finding]:
    reasons = {}
    for record in records:
        mean_fd = record.volumes.mean_fd
        if mean_fd > max_fd:
            fact = f"Its mean framewise displacement, {mean_fd:.4g} mm, is above --max-fd {max_fd:g}."
            reasons[record.paths.name] = ABOVE_MAX_FD.found(fact)
    return reasons


def _warn_of_unknown_motion(records: list[Record], warn: Warn) -> None:
    runs = run_names(record for record in records if math.isnan(record.volumes.mean_fd))
    if runs:
        fact = f"--max-fd keeps {counted(len(runs), 'run')} whose motion is not known: {listing(runs, 4)}."
        warn(MOTION_UNKNOWN.found(fact))


def warn_of_returns(earlier: Exclusions, now: Exclusions, choice: RunChoice, warn: Warn) -> None:
    """Name those whom the latest call left out, and whom this one no longer does."""

    def left_out(exclusions: Exclusions) -> set[str]:
        listed, _ = apply_rules(exclusions, choice.found, choice.renamed, None)
        return {*listed, *_above_max_fd(choice.found, exclusions.max_fd or math.inf)}

    names = left_out(earlier) - left_out(now)
    returning = [record for record in choice.found if record.paths.name in names and not record.reason]
    if returning:
        fact = (
            f"This call, and read_results after it, count {counted(len(run_names(returning)), 'run')} that the latest "
            f"call left out with --exclude or --max-fd. They are of {listing(participants_of(returning), 30)}."
        )
        warn(EXCLUSIONS_LIFTED.found(fact))


def warn_of_wider_results(root: Path, found: list[Record], selected: list[Record], warn: Warn) -> None:
    """Say so if the tables that are there count runs which this call does not select."""
    try:
        rows = read_rows(group_table(root, "runs"))
        counted_before = {(row["run"], row["atlas"]) for row in rows if row["included"] == "true"}
    except (DataError, KeyError):
        return
    unselected = counted_before - set(map(_run_and_atlas, selected))
    lost = [record for record in found if _run_and_atlas(record) in unselected]
    if lost:
        fact = (
            "This selection replaces the group results of a wider one, "
            f"which had {counted(len(lost), 'more result')}, of {listing(participants_of(lost))}."
        )
        warn(REPLACES_WIDER_RESULTS.found(fact))


def _run_and_atlas(record: Record) -> tuple[str, str]:
    return record.paths.run_name, record.entities["atlas"]


def selection_fields(selection: Selection, command: Command) -> dict[str, Any]:
    """The options that chose the runs, for the sidecars. Empty if none was given."""
    given = {
        "ParticipantLabel": selection.participants,
        "SessionLabel": selection.sessions,
        "TaskId": selection.tasks,
        "Space": selection.space,
        "MaxFD": command.max_fd,
        "Exclude": command.exclude and command.exclude.name,
    }
    return {key: value for key, value in given.items() if value}


def selection_words(selection: Selection, command: Command) -> str | None:
    """The same for the methods text."""
    selected = []
    for key, labels in (("sub", selection.participants), ("ses", selection.sessions), ("task", selection.tasks)):
        if labels:
            selected.append(listing((f"{key}-{label}" for label in labels), 20))
    if selection.space:
        selected.append(f"the space {selection.space}")
    sentences = []
    if selected:
        sentences.append(f"Only the runs of {'; of '.join(selected)} were selected.")
    if command.max_fd:
        sentences.append(f"Any run with a mean framewise displacement above {command.max_fd:g} mm was left out.")
    if command.exclude:
        sentences.append(f"The runs listed in {command.exclude.name} were left out.")
    return " ".join(sentences) or None
