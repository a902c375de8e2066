"""The rules of `--exclude`. A rule leaves out every run that has all its labels, or had them under an earlier name."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from bids_clustcorr._entities import (
    ACQUISITION,
    Entities,
    KnownLabels,
    acquisition_entities,
    acquisition_name,
    join,
    parse,
    without,
)
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._outputs.group_call import RULE_COLUMNS, ExclusionRule, Exclusions, MetScan
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.duplicates import Copy
from bids_clustcorr._study.reading import Warn, run_names
from bids_clustcorr._wording import listing

ANY = "*"

EXCLUDED = Cause("excluded", INFORM, "A run is left out because the table of --exclude lists it.")
EXCLUDED_BY_EARLIER_NAME = Cause(
    "excluded_by_earlier_name",
    INFORM,
    "A row of --exclude leaves out a scan that had the row's labels before another scan took them.",
    "If that scan should count, run group once with an empty file for --exclude, and then with the table.",
)


class _Name(NamedTuple):
    """Entities that a result has, or once had."""

    entities: Entities
    record: Record

    @property
    def is_present(self) -> bool:
        return acquisition_name(self.entities) == acquisition_name(self.record.entities)


def matching(rules: Iterable[ExclusionRule], runs: Sequence[Entities]) -> Iterator[list[int]]:
    """For each rule, the places of the runs that have all its labels."""
    by_participant = defaultdict(list)
    for place, run in enumerate(runs):
        by_participant[run["sub"]].append(place)
    participants = KnownLabels("sub", by_participant)
    for rule in rules:
        cell = rule.cells["participant_id"]
        labels = by_participant if cell == ANY else participants.meant(cell)
        matches = {place: runs[place] for label in labels for place in by_participant[label]}
        for column in rule.cells.keys() - {"participant_id"}:
            matches = _having(matches, RULE_COLUMNS[column], rule.cells[column])
        yield list(matches)


def _match_results(
    exclusions: Exclusions, found: list[Record], renamed: Sequence[Copy]
) -> Iterator[tuple[ExclusionRule, list[_Name]]]:
    if not exclusions.rules:
        return
    names = list(_all_names(found, renamed, exclusions.met))
    matches = matching(exclusions.rules, [name.entities for name in names])
    for rule, places in zip(exclusions.rules, matches, strict=True):
        yield rule, [names[place] for place in places]


def apply_rules(
    exclusions: Exclusions, found: list[Record], renamed: Sequence[Copy]
) -> tuple[dict[str, Finding], list[MetScan]]:
    """Why each result is left out, by its name, and the scans that the rules have met."""
    reasons: dict[str, Finding] = {}
    met = {}
    for rule, names in _match_results(exclusions, found, renamed):
        for entities, record in names:
            reasons.setdefault(record.paths.name, EXCLUDED.found(rule.reason))
            for source in _sources(record):
                met[source, join(entities)] = MetScan(source, dict(entities))
    # A copy that counts must not be taken for the excluded scan, once that has been deleted.
    counting = {record.source_digest for record in found if record.paths.name not in reasons}
    return reasons, [scan for scan in met.values() if scan.source not in counting]


def check_rules(
    exclusions: Exclusions, found: list[Record], renamed: Sequence[Copy], warn: Warn
) -> list[ExclusionRule]:
    """Refuse a rule that could mean two participants, and warn of one that matches more than it says.

    Return those that match no result.
    """
    old_results = {copy.record.paths.name for copy in renamed}
    present = KnownLabels("sub", (record.entities["sub"] for record in found if record.paths.name not in old_results))
    in_use = {acquisition_name(record.entities) for record in found if not record.source_gone}
    unmatched = []
    for rule, names in _match_results(exclusions, found, renamed):
        present.one_meant(rule.cells["participant_id"], rule.file, rule.line)
        if not names:
            unmatched.append(rule)
        # These match only by an earlier name which another scan has taken, as after a swap was put right.
        named_directly = {name.record.paths.name for name in names if name.is_present}
        displaced = run_names(
            record
            for entities, record in names
            if record.paths.name not in named_directly and acquisition_name(entities) in in_use
        )
        if displaced:
            fact = (
                f"Line {rule.line} of {rule.file} also leaves out {listing(displaced, 4)}, "
                "whose scan had that line's labels before another scan took them."
            )
            warn(EXCLUDED_BY_EARLIER_NAME.found(fact))
    return unmatched


def _sources(record: Record) -> list[str]:
    """What a result's scan is known by: its BOLD file, and that file's digest."""
    sources = list(record.sources[:1])
    if record.source_digest:
        sources.append(record.source_digest)
    return sources


def _all_names(found: list[Record], renamed: Sequence[Copy], met: Sequence[MetScan]) -> Iterator[_Name]:
    """Each result under its own entities, and under those that its scan or its participant has had."""
    former = _former_names(found, met) + [_Name(old.entities, new) for old, new in renamed]
    in_use = {record.entities["sub"] for record in found if not record.source_gone}
    earlier_labels = defaultdict(set)
    for name in former:
        if name.is_present:
            continue
        entities, record = name
        yield _Name(without(record.entities, *ACQUISITION) | acquisition_entities(entities), record)
        # A label that has passed to another as a whole names the same person. One that is still in use may not.
        if entities["sub"] not in in_use:
            earlier_labels[record.entities["sub"]].add(entities["sub"])
    for record in found:
        for label in (record.entities["sub"], *earlier_labels[record.entities["sub"]]):
            yield _Name({**record.entities, "sub": label}, record)


def _former_names(found: list[Record], met: Sequence[MetScan]) -> list[_Name]:
    """The entities under which each result's BOLD file, or that file's content, has been seen."""
    seen = [*met, *(MetScan(record.sources[0], dict(record.entities)) for record in found if record.sources)]
    # Content that still has its old name has been copied, and not renamed.
    unmoved = {(record.source_digest, acquisition_name(record.entities)) for record in found if not record.source_gone}
    by_source = defaultdict(list)
    for scan in seen:
        if (scan.source, acquisition_name(scan.entities)) not in unmoved:
            by_source[scan.source].append(scan.entities)
    names = []
    for record in found:
        for source in _sources(record):
            names += [_Name(entities, record) for entities in by_source[source]]
    return names


def _having(runs: dict[int, Entities], key: str, cell: str) -> dict[int, Entities]:
    if cell == ANY:
        return runs
    if key == "run" and cell.startswith("sub-"):  # a run's whole name, as in runs.tsv
        acquisition = acquisition_entities(parse(f"{cell}_")[0])
        for entity, label in acquisition.items():
            runs = _having(runs, entity, f"{entity}-{label}")
        return {place: run for place, run in runs.items() if acquisition_entities(run).keys() == acquisition.keys()}
    labels = {place: {"space": "native", **run}.get(key) for place, run in runs.items()}
    meant = KnownLabels(key, filter(None, labels.values())).meant(cell)
    return {place: run for place, run in runs.items() if labels[place] in meant}
