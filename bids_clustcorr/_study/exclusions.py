"""The rules of `--exclude`. A rule leaves out every run that has all its labels, or had them under an earlier name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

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
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import open_text
from bids_clustcorr._io.tables import Entry, NamedColumns, is_comment, read_named_columns
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.group_call import ExclusionRule, Exclusions
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.reading import Warn

_ANY = "*"
_ENTITIES = LABEL_COLUMNS | {key: key for key in (*ACQUISITION, *PROCESSING, "atlas") if key not in ("sub", "ses")}
_ALIASES = LABEL_ALIASES | {"acquisition": "acq", "direction": "dir", "reconstruction": "rec"}
_REMARKS = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)
Name = tuple[Entities, Record]  # a result, and the entities that it has or had


def read_exclusions(path: Path, warn: Warn) -> tuple[ExclusionRule, ...]:
    if not (path.is_file() or path.is_symlink()):
        raise MissingInputError("no_file_for_option", option="exclude", path=path)
    required, *optional = _ENTITIES
    table = _bare_list(path) or read_named_columns(path, [required], [*optional, "reason"], _ALIASES)
    for warning in table.warnings:
        warn(warning)
    if unused := [heading for heading in table.other_columns if not _REMARKS.fullmatch(heading)]:
        warn(Message("exclusion_columns_unused", file=path.name, columns=unused))
    if not table.entries:
        warn(Message("exclusions_empty", file=path.name))
    rules = []
    for entry in table.entries:
        why = f": {entry.cells['reason'].rstrip('.')}" if "reason" in entry.cells else ""
        labels = {column: cell for column, cell in entry.cells.items() if column in _ENTITIES}
        rules.append(ExclusionRule(labels, Message("excluded", line=entry.line, file=path.name, why=why)))
    return tuple(rules)


def _bare_list(path: Path) -> NamedColumns | None:
    """A file with nothing in it, or with a participant on each line and no header."""
    lines = []
    if not (path.exists() and path.stat().st_size == 0):
        with open_text(path) as text:
            lines = [(number, line.strip().rstrip(",;")) for number, line in text.lines() if not is_comment(line)]
    # Every label has a digit or its prefix, and no heading has.
    if all(re.fullmatch(r"(?i)sub-\w+|[\w-]*\d[\w-]*", line) for _, line in lines):
        return NamedColumns([Entry(number, {"participant_id": line}) for number, line in lines], [], [], [])
    return None


def apply_rules(
    exclusions: Exclusions, found: list[Record], renamed: Sequence[tuple[Record, Record]], warn: Warn | None
) -> tuple[dict[str, Finding], list[tuple[str, Entities]]]:
    """Why each result is left out, by its name, and the sources and entities that the rules have met.

    `renamed` pairs a result whose run is gone with that run's present result. Rules that were just typed come with
    `warn`: one that matches nothing gets a warning, and one that could mean two participants is an error.
    """
    by_participant: dict[str, list[Name]] = defaultdict(list)
    for name in _names(found, renamed, exclusions.met) if exclusions.rules else ():
        by_participant[name[0]["sub"]].append(name)
    reasons: dict[str, Finding] = {}
    met: dict[tuple[str, str], tuple[str, Entities]] = {}
    idle, known = [], KnownLabels("sub", by_participant)
    old_names = {old.paths.name for old, _ in renamed}
    present = KnownLabels("sub", (record.entities["sub"] for record in found if record.paths.name not in old_names))
    for rule in exclusions.rules:
        cell, values = rule.cells["participant_id"], rule.reason.values
        if warn:
            present.one_meant(cell, values["file"], values["line"])
        matches = [
            name for label in (by_participant if cell == _ANY else known.meant(cell)) for name in by_participant[label]
        ]
        for column in rule.cells.keys() - {"participant_id"}:
            matches = _having(matches, _ENTITIES[column], rule.cells[column])
        for entities, record in matches:
            reasons.setdefault(record.paths.name, rule.reason)
            met |= {(origin, join(entities)): (origin, entities) for origin in _origins(record)}
        if warn and (runs := _displaced(matches, found)):
            warn(Message("excluded_by_earlier_name", file=values["file"], line=values["line"], runs=runs))
        if warn and not matches:
            idle.append((values["file"], Message("row_of_labels", line=values["line"], labels=rule.cells.values())))
    if warn and idle:
        warn(Message("exclusions_unmatched", file=idle[0][0], rows=[row for _, row in idle]))
    # A copy that counts must not be taken for the excluded scan, once that has been deleted.
    copies = {record.source_digest for record in found if record.paths.name not in reasons}
    return reasons, [(origin, entities) for origin, entities in met.values() if origin not in copies]


def _origins(record: Record) -> list[str]:
    """What a result's scan is known by: its file, and that file's content."""
    return [*record.sources[:1], *filter(None, [record.source_digest])]


def _displaced(matches: list[Name], found: list[Record]) -> list[str]:
    """The runs that match only by an earlier name, which another scan now has, as after a swap was put right."""
    by_own_name = {
        record.paths.name
        for entities, record in matches
        if acquisition_name(entities) == acquisition_name(record.entities)
    }
    former = [(entities, record) for entities, record in matches if record.paths.name not in by_own_name]
    in_use = {acquisition_name(record.entities) for record in found if not record.source_gone} if former else set()
    return list(
        dict.fromkeys(record.paths.run_name for entities, record in former if acquisition_name(entities) in in_use)
    )


def _names(
    found: list[Record], renamed: Sequence[tuple[Record, Record]], met: Iterable[tuple[str, Entities]]
) -> Iterator[Name]:
    """Each result under its own entities, and under those that its BOLD file, its scan or its participant has had."""
    of_source = defaultdict(list)
    # Content that still has its old name has been copied, and not renamed.
    unmoved = {(record.source_digest, acquisition_name(record.entities)) for record in found if not record.source_gone}
    for origin, entities in (*met, *((source, record.entities) for record in found for source in record.sources[:1])):
        if (origin, acquisition_name(entities)) not in unmoved:
            of_source[origin].append(entities)
    former = [(entities, record) for record in found for origin in _origins(record) for entities in of_source[origin]]
    former += [(old.entities, new) for old, new in renamed]
    former = [(old, record) for old, record in former if acquisition_name(old) != acquisition_name(record.entities)]
    # A label that has passed to another as a whole names the same person. One that is still in use may not.
    in_use, earlier_labels = {record.entities["sub"] for record in found if not record.source_gone}, defaultdict(set)
    for old, record in former:
        yield {**without(record.entities, *ACQUISITION), **acquisition_entities(old)}, record
        if old["sub"] not in in_use:
            earlier_labels[record.entities["sub"]].add(old["sub"])
    for record in found:
        for label in (record.entities["sub"], *earlier_labels[record.entities["sub"]]):
            yield {**record.entities, "sub": label}, record


def _having(names: list[Name], key: str, cell: str) -> list[Name]:
    if cell == _ANY:
        return names
    if key == "run" and cell.startswith("sub-"):  # a run's whole name, as in runs.tsv
        acquisition = acquisition_entities(parse(f"{cell}_")[0])
        return [name for name in names if acquisition_entities(name[0]) == acquisition]
    labels = [entities.get(key, "native" if key == "space" else None) for entities, _ in names]
    meant = KnownLabels(key, filter(None, labels)).meant(cell)
    return [name for name, label in zip(names, labels, strict=True) if label in meant]
