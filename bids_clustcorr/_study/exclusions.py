"""The rules of `--exclude`. A rule leaves out every run that has all its labels, or had them under an earlier name."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bids_clustcorr._entities import (
    ACQUISITION,
    LABEL_ALIASES,
    LABEL_COLUMNS,
    PROCESSING,
    Entities,
    KnownLabels,
    acquisition_entities,
    acquisition_name,
    join,
    parse,
    without,
)
from bids_clustcorr._errors import MissingInputError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.cells import is_comment
from bids_clustcorr._io.tables import Entry, read_named_columns
from bids_clustcorr._io.text import read_text
from bids_clustcorr._outputs.group_call import ExclusionRule, Exclusions, MetScan
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.duplicates import Copy
from bids_clustcorr._study.reading import Warn, run_names
from bids_clustcorr._wording import counted, listing

_ANY = "*"
_ENTITIES = LABEL_COLUMNS | {key: key for key in (*ACQUISITION, *PROCESSING, "atlas") if key not in ("sub", "ses")}
_ALIASES = LABEL_ALIASES | {"acquisition": "acq", "direction": "dir", "reconstruction": "rec"}
_REMARKS = re.compile(r"(?i)(note|comment|remark)s?")
_LABEL = re.compile(r"(?i)sub-\w+|[\w-]*\d[\w-]*")  # every label has a digit or its prefix, and no heading has

EXCLUDED = Cause("excluded", INFORM, "A run is left out because the table of --exclude lists it.")
EXCLUSIONS_EMPTY = Cause("exclusions_empty", INFORM, "The table of --exclude lists nobody.")
EXCLUSION_COLUMNS_UNUSED = Cause(
    "exclusion_columns_unused", INFORM, "The table of --exclude has columns that are not used."
)
EXCLUSIONS_UNMATCHED = Cause(
    "exclusions_unmatched", INFORM, "A row of --exclude matches no run.", "Compare the labels with those in runs.tsv."
)
EXCLUDED_BY_EARLIER_NAME = Cause(
    "excluded_by_earlier_name",
    INFORM,
    "A row of --exclude leaves out a scan that had the row's labels before another scan took them.",
    "If that scan should count, run group once without --exclude, and then with it.",
)


class _Name(NamedTuple):
    """Entities that a result has, or once had."""

    entities: Entities
    record: Record

    @property
    def is_present(self) -> bool:
        return acquisition_name(self.entities) == acquisition_name(self.record.entities)


def read_exclusions(path: Path, warn: Warn) -> tuple[ExclusionRule, ...]:
    if not (path.is_file() or path.is_symlink()):
        raise MissingInputError(f"--exclude: there is no file {path}.")
    entries = _read_bare_list(path)
    if entries is None:
        entries = _read_table(path, warn)
    if not entries:
        warn(EXCLUSIONS_EMPTY.found(f"{path.name} lists nobody, so --exclude leaves nothing out."))
    rules = []
    for entry in entries:
        labels = dict(entry.cells)
        reason = f"It is listed on line {entry.line} of {path.name} (--exclude)"
        if "reason" in labels:
            reason += f": {labels.pop('reason').rstrip('.')}"
        rules.append(ExclusionRule(labels, f"{reason}.", path.name, entry.line))
    return tuple(rules)


def _read_table(path: Path, warn: Warn) -> list[Entry]:
    required, *optional = _ENTITIES
    table = read_named_columns(path, [required], [*optional, "reason"], _ALIASES)
    for warning in table.warnings:
        warn(warning)
    unused = [heading for heading in table.other_columns if not _REMARKS.fullmatch(heading)]
    if unused:
        fact = f"Every row of {path.name} leaves runs out, whatever it has under {listing(unused)}."
        warn(EXCLUSION_COLUMNS_UNUSED.found(fact))
    return table.entries


def _read_bare_list(path: Path) -> list[Entry] | None:
    """The rows of a file that has a participant on each line and no header. None if it is not such a file."""
    if path.exists() and path.stat().st_size == 0:
        return []
    entries = []
    for number, line in read_text(path).lines():
        if is_comment(line):
            continue
        label = line.strip().rstrip(",;")
        if not _LABEL.fullmatch(label):
            return None
        entries.append(Entry(number, {"participant_id": label}))
    return entries


def apply_rules(
    exclusions: Exclusions, found: list[Record], renamed: Sequence[Copy], warn: Warn | None
) -> tuple[dict[str, Finding], list[MetScan]]:
    """Why each result is left out, by its name, and the scans that the rules have met.

    Rules that were just typed come with `warn`, and are checked.
    """
    if not exclusions.rules:
        return {}, []
    by_participant = defaultdict(list)
    for name in _all_names(found, renamed, exclusions.met):
        by_participant[name.entities["sub"]].append(name)
    participants = KnownLabels("sub", by_participant)

    matched = []
    for rule in exclusions.rules:
        cell = rule.cells["participant_id"]
        labels = by_participant if cell == _ANY else participants.meant(cell)
        names = [name for label in labels for name in by_participant[label]]
        for column in rule.cells.keys() - {"participant_id"}:
            names = _having(names, _ENTITIES[column], rule.cells[column])
        matched.append((rule, names))
    if warn:
        _check_rules(matched, found, renamed, warn)

    reasons: dict[str, Finding] = {}
    met = {}
    for rule, names in matched:
        for entities, record in names:
            reasons.setdefault(record.paths.name, EXCLUDED.found(rule.reason))
            for source in _sources(record):
                met[source, join(entities)] = MetScan(source, dict(entities))
    # A copy that counts must not be taken for the excluded scan, once that has been deleted.
    counting = {record.source_digest for record in found if record.paths.name not in reasons}
    return reasons, [scan for scan in met.values() if scan.source not in counting]


def _check_rules(
    matched: list[tuple[ExclusionRule, list[_Name]]], found: list[Record], renamed: Sequence[Copy], warn: Warn
) -> None:
    """Refuse a rule that could mean two participants, and warn of one that matches nothing or more than it says."""
    old_results = {copy.record.paths.name for copy in renamed}
    present = KnownLabels("sub", (record.entities["sub"] for record in found if record.paths.name not in old_results))
    in_use = {acquisition_name(record.entities) for record in found if not record.source_gone}
    unmatched = []
    for rule, names in matched:
        present.one_meant(rule.cells["participant_id"], rule.file, rule.line)
        if not names:
            unmatched.append(f"line {rule.line} ({' '.join(rule.cells.values())})")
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
    if unmatched:
        fact = f"No run matches {counted(len(unmatched), 'row')} of {rule.file}: {listing(unmatched, 20)}."
        warn(EXCLUSIONS_UNMATCHED.found(f"{fact} Such a row leaves nothing out."))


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


def _having(names: list[_Name], key: str, cell: str) -> list[_Name]:
    if cell == _ANY:
        return names
    if key == "run" and cell.startswith("sub-"):  # a run's whole name, as in runs.tsv
        acquisition = acquisition_entities(parse(f"{cell}_")[0])
        return [name for name in names if acquisition_entities(name.entities) == acquisition]
    by_label = defaultdict(list)
    for name in names:
        entities = {"space": "native", **name.entities}
        if key in entities:
            by_label[entities[key]].append(name)
    return [name for label in KnownLabels(key, by_label).meant(cell) for name in by_label[label]]
