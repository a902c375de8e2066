"""Which of a folder's results count, and why each of the others is left out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from bids_clustcorr._atlases.space_names import in_asked_space
from bids_clustcorr._entities import Selection, inventory
from bids_clustcorr._errors import DataError, SelectionError
from bids_clustcorr._findings import INFORM, WITHHOLD_PART, WITHHOLD_RUN, Cause, Finding, by_runs
from bids_clustcorr._io.series import counted_word
from bids_clustcorr._outputs.files import is_true, read_rows
from bids_clustcorr._outputs.group_call import Exclusions, MetScan
from bids_clustcorr._outputs.group_files import RunCounts, group_table
from bids_clustcorr._outputs.names import HALVES, Segment, desc_of
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.verdicts import judged_today
from bids_clustcorr._study.duplicates import SAME_SCAN_RENAMED, Copy, check_identical, earlier_names, find_renamed
from bids_clustcorr._study.exclusions import EXCLUDED, apply_rules
from bids_clustcorr._study.motion import ABOVE_MAX_FD, HIGH_MOTION, check_motion, movers
from bids_clustcorr._study.reading import Warn, Workers, participants_of, run_names
from bids_clustcorr._study.samples import Sample, sample_entities, samples_of
from bids_clustcorr._study.selecting_files import listed_in, passing_filter
from bids_clustcorr._study.variants import OTHER_GRID_INCLUDED, OTHER_VARIANT_INCLUDED, other_grids, other_variants
from bids_clustcorr._wording import counted, listing, of_runs

REGIONS_ONLY_COUNTED = Cause(
    "regions_only_counted",
    WITHHOLD_RUN,
    "A time series lacks some regions, and its header does not tell which.",
    "Head the columns with the regions' names or label values.",
    "The group level leaves such a run out.",
)
NO_HALVES = Cause(
    "no_halves", INFORM, "With --retest-by half, a run is left out because its halves were not estimated."
)
RUNS_WITHOUT_HALVES = Cause(
    "runs_without_halves", INFORM, "Some runs have halves, and others do not.", "runs.tsv says why."
)
SEGMENTS_OUTDATED = Cause(
    "segments_outdated",
    WITHHOLD_PART,
    "Version 0.2 denoised a run's segments with the whole run's cosines, which understates short scans.",
    "Run the participant level again, which computes them anew.",
    "These segments are not used, and nor is a result that --max-time cut short.",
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
    HIGH_MOTION.name: _Kind("max_fd", "above --max-fd"),
    REGIONS_ONLY_COUNTED.name: _Kind("regions", "with regions that cannot be matched"),
    NO_HALVES.name: _Kind("no_halves", "without halves"),
    "below_min_time": _Kind("min_time"),
    "not_finished": _Kind("unfinished"),
}
_FAILED = _Kind("failed")
_OUTDATED = _Kind("outdated", "out of date")


@dataclass(frozen=True)
class Criteria:
    """What a run must meet."""

    selection: Selection
    exclusions: Exclusions
    needs_halves: bool = False
    accepted: Collection[str] = ()


@dataclass(frozen=True)
class RunChoice:
    criteria: Criteria
    found: list[Record]  # all of the folder's
    records: list[Record]  # the selected ones. Each of those that must not count has its reason
    renamed: Sequence[Copy] = ()  # the results whose run is there under another name
    met: Sequence[MetScan] = ()  # by the rules of exclusion

    @property
    def exclusions(self) -> Exclusions:
        """Those that hold from now on."""
        return replace(self.criteria.exclusions, met=tuple(self.met))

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
        left_out = Counter({"not selected": n_found - len(sample.records)}) + _count_reasons(sample.records)
        return RunCounts(n_found, left_out, len(sample.included), len(sample.repeats.rows), len(sample.repeats.pairs))


def cause_of(record: Record) -> str | None:
    """Why a result is left out, as the word of the column `cause`."""
    return _kind_of(record, record.reason).word if record.reason else None


def _count_reasons(records: Iterable[Record]) -> Counter[str]:
    """How many results are left out for each kind of reason."""
    return Counter(_kind_of(record, record.reason).clause for record in records if record.reason)


def _kind_of(record: Record, reason: Finding) -> _Kind:
    has_result = bool(record.estimators)
    return _KINDS.get(reason.cause, _OUTDATED if has_result else _FAILED)


def reasons_in_words(records: Iterable[Record]) -> str:
    return listing(f"{number} {clause}" for clause, number in _count_reasons(records).items())


def choose_runs(found: list[Record], criteria: Criteria, workers: Workers, warn: Warn) -> RunChoice:
    selected = _select(found, criteria.selection, warn)
    renamed = find_renamed(found, workers)
    excluded, met = apply_rules(criteria.exclusions, found, renamed)
    choice = RunChoice(criteria, found, selected, renamed, met)
    choice = choice.less(earlier_names(renamed, choice.included, warn))
    choice = choice.less(excluded)
    choice = _by_todays_rules(choice, warn)
    choice = choice.less(other_grids(choice.included))
    choice = choice.less(other_variants(choice.included, warn))
    choice = choice.less(_only_counted(choice.included, criteria.accepted, warn))
    check_motion(choice.included, criteria.exclusions.max_fd, warn)
    choice = choice.less(movers(choice.included, criteria.exclusions.max_fd, criteria.accepted))
    if not choice.included:
        remedy = "An empty file for --exclude lifts the folder's rules, and --max-fd inf its limit."
        if _OUTDATED.word in map(cause_of, choice.records):
            remedy = "Run the participant level again."
        raise SelectionError(f"No run is left: {reasons_in_words(choice.records)}.", remedy)
    if criteria.needs_halves:
        choice = choice.less(_without_halves(choice.included, warn))

    check_identical(choice.included, warn)
    gone = [record.paths.name for record in choice.included if record.source_gone]
    if gone:
        fact = f"The participant level no longer found the BOLD file of {counted(len(gone), 'result')}"
        warn(SOURCES_GONE.found(f"{fact}: {listing(gone, 4)}. Such results still count."))
    return choice


def _select(found: list[Record], selection: Selection, warn: Warn) -> list[Record]:
    records = [record for record in found if selection.accepts(record.entities)]
    if selection.filter_file:
        records = passing_filter(selection.filter_file, records)
    if selection.runs_table:
        records = listed_in(selection.runs_table, records)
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


def _by_todays_rules(choice: RunChoice, warn: Warn) -> RunChoice:
    """Withhold what was stored despite a fault that would be repaired or withheld today."""
    accepted = choice.criteria.accepted
    records = []
    findings = []
    for stored in choice.records:
        record = judged_today(stored, accepted)
        if record.reason and not stored.reason:
            findings.append((record.paths.run_name, record.reason))
        if record.segments_outdated and not record.reason:
            finding = SEGMENTS_OUTDATED.found(SEGMENTS_OUTDATED.meaning).unless_accepted(accepted)
            findings.append((record.paths.run_name, finding))
            if finding.acts:
                record = _without_segments(record, finding)
        records.append(record)
    for finding in by_runs(findings):
        warn(finding)
    return replace(choice, records=records)


def _without_segments(record: Record, reason: Finding) -> Record:
    if record.volumes.is_cut_short:  # the result is itself a segment
        return replace(record, reason=reason)
    files = {name: size for name, size in record.files.items() if not Segment.named(desc_of(name))}
    return replace(record, segments={}, files=files)


def _only_counted(records: list[Record], accepted: Collection[str], warn: Warn) -> dict[str, Finding]:
    """The reasons to leave out the time series that lack regions, and whose headings only count to their number."""
    short = []
    for sample in samples_of(record for record in records if not record.has_voxels):
        most = max(len(record.region_names) for record in sample.records)
        for record in sample.records:
            is_counted = record.atlas.credits.matched_by != "place" and counted_word(record.region_names) is not None
            if is_counted and len(record.region_names) < most:
                short.append(record)
    if not short:
        return {}
    reason = REGIONS_ONLY_COUNTED.found(
        "Its time series has fewer regions than others, and its header only counts them."
    )
    warn(reason.about(of_runs(run_names(short))))
    if REGIONS_ONLY_COUNTED.name in accepted:
        return {}
    return {record.paths.name: reason for record in short}


def warn_of_wider_results(root: Path, found: list[Record], selected: list[Record], warn: Warn) -> None:
    """Say so if the tables that are there count runs which this call does not select."""
    try:
        rows = read_rows(group_table(root, "runs"))
        counted_before = {(row["run"], row["atlas"]) for row in rows if is_true(row["included"])}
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
