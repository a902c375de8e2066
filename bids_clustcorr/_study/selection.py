"""Which of a folder's results count, and why each of the others is left out."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids_clustcorr._atlases.space_names import in_asked_space
from bids_clustcorr._command import Command
from bids_clustcorr._entities import Entities, Selection, inventory
from bids_clustcorr._errors import DataError, SelectionError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.files import read_rows
from bids_clustcorr._outputs.group_call import Exclusions
from bids_clustcorr._outputs.group_files import RunCounts, group_table
from bids_clustcorr._outputs.names import HALVES
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.duplicates import copies, other_grids, other_variants, second_copies
from bids_clustcorr._study.exclusions import apply_rules
from bids_clustcorr._study.reading import Warn, Workers
from bids_clustcorr._study.samples import Sample, sample_entities
from bids_clustcorr._wording import listing

# Each reason for leaving a result out: its word in runs.tsv, and what such results are called when they are counted.
_KINDS_OF_REASON = {
    "same_scan_renamed": ("duplicate", Message("counted_under_another_name")),
    "excluded": ("excluded", Message("listed_in_exclude")),
    "other_grid_included": ("other_variant", Message("another_grid")),
    "other_variant_included": ("other_variant", Message("another_variant")),
    "above_max_fd": ("max_fd", Message("moved_too_much")),
    "no_halves": ("no_halves", Message("without_halves")),
    "below_min_time": ("min_time", Message("without_result")),
    "not_finished": ("unfinished", Message("without_result")),
}
_FAILED = "failed", Message("without_result")


@dataclass(frozen=True)
class Criteria:
    """What a run must meet."""

    selection: Selection
    exclusions: Exclusions
    needs_halves: bool = False
    are_typed: bool = True  # the exclusions, and not those that an earlier call stored


def cause_of(record: Record) -> str | None:
    """Why a result is left out, as the word of the column `cause`."""
    return _KINDS_OF_REASON.get(record.reason.cause, _FAILED)[0] if record.reason else None


@dataclass(frozen=True)
class RunChoice:
    found: list[Record]  # all of the folder's
    records: list[Record]  # the selected ones. Each of those that must not count has its reason
    renamed: Sequence[tuple[Record, Record]] = ()  # each result whose run is gone, with that run's present one
    met: Sequence[tuple[str, Entities]] = ()  # by the rules of exclusion

    @property
    def included(self) -> list[Record]:
        return [record for record in self.records if record.reason is None]

    def less(self, reasons: Mapping[str, Finding]) -> "RunChoice":
        """Leave out the results that have a reason here, by their names. An earlier reason stands."""
        records = [
            replace(record, reason=reasons[name])
            if (name := record.paths.name) in reasons and not record.reason
            else record
            for record in self.records
        ]
        return replace(self, records=records)

    def counts(self, sample: Sample) -> RunCounts:
        found = sum(sample_entities(record, sample.retest_by) == sample.entities for record in self.found)
        left_out = Counter({Message("not_selected"): found - len(sample.records)}) + count_reasons(sample.records)
        repeats = sample.repeats
        return RunCounts(found, dict(left_out), len(sample.included), len(repeats.rows), len(repeats.pairs))


def count_reasons(records: Iterable[Record]) -> Counter[Finding]:
    """How many results are left out for each kind of reason."""
    return Counter(_KINDS_OF_REASON.get(r.reason.cause, _FAILED)[1] for r in records if r.reason)


def warn_of_returns(earlier: Exclusions, now: Exclusions, choice: RunChoice, warn: Warn) -> None:
    """Name those whom the latest call left out, and whom this one no longer does."""

    def left_out(exclusions: Exclusions) -> set[str]:
        movers = {r.paths.name for r in choice.found if r.volumes.mean_fd > (exclusions.max_fd or math.inf)}
        return movers | apply_rules(exclusions, choice.found, choice.renamed, None)[0].keys()

    returning = left_out(earlier) - left_out(now)
    if records := [record for record in choice.found if record.paths.name in returning and not record.reason]:
        participants = dict.fromkeys(record.participant for record in records)
        warn(Message("exclusions_lifted", participants=participants, runs=len(_run_names(records))))


def choose_runs(found: list[Record], criteria: Criteria, workers: Workers, warn: Warn) -> RunChoice:
    choice = RunChoice(found, select(found, criteria.selection, warn))
    pairs, max_fd = copies(choice.included, found, workers), criteria.exclusions.max_fd
    renamed = [(copy, kept) for copy, kept in pairs if copy.source_gone]
    excluded, met = apply_rules(criteria.exclusions, found, renamed, warn if criteria.are_typed else None)
    choice = replace(choice, renamed=renamed, met=met).less(second_copies(pairs, choice.included, warn)).less(excluded)
    choice = choice.less(other_grids(choice.included))
    choice = choice.less(other_variants(choice.included, warn))
    if max_fd is not None:
        choice = choice.less(_movers(choice.included, max_fd, warn))
    if not choice.included:
        counts = [Message("number_of", number=n, kind=kind) for kind, n in count_reasons(choice.records).items()]
        raise SelectionError("no_run_left", counts=counts)
    if criteria.needs_halves:
        choice = choice.less(_without_halves(choice.included, warn))
    if outdated := [record.paths.name for record in choice.included if record.segments_outdated]:
        warn(Message("segments_outdated", results=outdated))
    if gone := [record.paths.name for record in choice.included if record.source_gone]:
        warn(Message("sources_gone", results=gone))
    return choice


def _without_halves(records: list[Record], warn: Warn) -> dict[str, Finding]:
    def reason(record: Record) -> Finding:
        stored = (facts.reason for segment, facts in record.segments.items() if segment.half and facts.reason)
        return Message("no_halves", why=next(stored, Message("halves_not_asked_for")))

    lacking = [record for record in records if not record.has_segments(HALVES)]
    if 0 < len(lacking) < len(records):
        warn(Message("runs_without_halves", runs=_run_names(lacking)))
    return {record.paths.name: reason(record) for record in lacking}


def _movers(records: list[Record], limit: float, warn: Warn) -> dict[str, Finding]:
    if unknown := _run_names([record for record in records if math.isnan(record.volumes.mean_fd)]):
        warn(Message("motion_unknown", runs=unknown))
    return {
        record.paths.name: Message("above_max_fd", fd=fd, limit=limit)
        for record in records
        if (fd := record.volumes.mean_fd) > limit
    }


def _run_names(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(record.paths.run_name for record in records))


def select(found: list[Record], selection: Selection, warn: Warn) -> list[Record]:
    records = [record for record in found if selection.accepts(record.entities)]
    if selection.space:
        # As at the participant level, --space narrows the atlases that have it, and leaves the others alone.
        atlases = {record.entities["atlas"] for record in records}
        of_atlas = {atlas: [r for r in records if r.entities["atlas"] == atlas] for atlas in atlases}
        asked = {atlas: in_asked_space(own, selection.space) for atlas, own in of_atlas.items()}
        kept = {record.paths.name for atlas in atlases for record in asked[atlas] or of_atlas[atlas]}
        records = [record for record in records if record.paths.name in kept] if any(asked.values()) else []
    if all(record.reason for record in records):
        finished = [record.entities for record in found if record.reason is None]
        raise SelectionError("no_result_selected", inventory=inventory(finished))
    for label in selection.unmatched([record.entities for record in records]):
        warn(Message("label_without_result", label=label))
    return records


def selection_fields(selection: Selection, options: Command) -> dict[str, Any]:
    """The options that chose the runs, for the sidecars. Empty if none was given."""
    given = {
        "ParticipantLabel": list(selection.participants),
        "SessionLabel": list(selection.sessions),
        "TaskId": list(selection.tasks),
        "Space": selection.space,
        "MaxFD": options.max_fd,
        "Exclude": options.exclude and options.exclude.name,
    }
    return {key: value for key, value in given.items() if value}


def selection_words(selection: Selection, options: Command) -> str | None:
    labels = {"sub": selection.participants, "ses": selection.sessions, "task": selection.tasks}
    taken = [listing((f"{key}-{label}" for label in own), 20) for key, own in labels.items() if own]
    taken += [f"the space {selection.space}"] if selection.space else []
    sentences = [f"Only the runs of {'; of '.join(taken)} were selected."] if taken else []
    if options.max_fd is not None:
        sentences.append(f"Any run with a mean framewise displacement above {options.max_fd:g} mm was left out.")
    if options.exclude:
        sentences.append(f"The runs listed in {options.exclude.name} were left out.")
    return " ".join(sentences) or None


def warn_of_wider_results(root: Path, found: list[Record], records: list[Record], warn: Warn) -> None:
    """Say so if the tables that are there count runs which this call does not select."""
    counted_before = set()
    with suppress(DataError, KeyError):
        rows = read_rows(group_table(root, "runs"))
        counted_before = {(row["run"], row["atlas"]) for row in rows if row["included"] == "true"}
    selected = {record.paths.name for record in records}
    unselected = [record for record in found if record.paths.name not in selected]
    if lost := [r for r in unselected if (r.paths.run_name, r.entities["atlas"]) in counted_before]:
        warn(
            Message(
                "replaces_wider_results",
                results=lost,
                participants=dict.fromkeys(record.participant for record in lost),
            )
        )
