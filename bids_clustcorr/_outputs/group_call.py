"""The record of the group level's latest call: whom it left out, and which results it found.

`group/call.json` travels with the tables, and holds their exclusions. The reasons may be medical, so only the copy in
logs/ has those. That copy outranks call.json, which a user may have replaced with an earlier or another folder's.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from bids_clustcorr._entities import ACQUISITION, LABEL_COLUMNS, PROCESSING, Selection, parse
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._outputs import legacy, names
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import json_text, read_own_json, remove, write_file, write_if_changed
from bids_clustcorr._outputs.group_files import group_table
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._wording import counted, listing

PENDING = names.GROUP / ".replacing"  # holds a call's complete results until all of them are in their place
EARLIER = "earlier"  # in a working folder of version 0.3: the results that it has moved away
OUTDATED_MARK = names.GROUP / ".outdated"  # beside the results of a release that kept no call.json
# The entity that each column of a rule stands for.
RULE_COLUMNS = LABEL_COLUMNS | {key: key for key in (*ACQUISITION, *PROCESSING, "atlas") if key not in ("sub", "ses")}

GROUP_OUTDATED = Cause(
    "group_outdated",
    INFORM,
    "The runs' results have changed since the group's results were made, which still describe the earlier ones.",
    "Run the group level again.",
)


class ExclusionRule(msgspec.Struct, frozen=True, rename="pascal", omit_defaults=True):
    """A row of `--exclude`."""

    cells: dict[str, str]
    reason: str = "It is listed among the folder's exclusions (--exclude)."
    file: str = ""
    line: int = 0

    def __post_init__(self) -> None:
        if "participant_id" not in self.cells or self.cells.keys() - RULE_COLUMNS.keys():
            raise ValueError("a rule has other columns than those of --exclude")


class MetScan(msgspec.Struct, frozen=True, rename="pascal"):
    """A scan that a rule has matched. By its source it is recognised under another name."""

    source: str  # its BOLD file, or that file's digest
    entities: dict[str, str]


@dataclass(frozen=True)
class Exclusions:
    """Whom a call leaves out, as rules, so that they hold for results that it never saw."""

    rules: tuple[ExclusionRule, ...] = ()
    max_fd: float | None = None  # None stands for the default, and infinity for no limit
    met: tuple[MetScan, ...] = ()


@dataclass(frozen=True)
class StoredCall:
    exclusions: Exclusions = field(default_factory=Exclusions)
    selection: Selection = field(default_factory=Selection)
    states: Mapping[str, str] | None = None  # of each result that it found. None if that was not kept


class _CallFile(msgspec.Struct, rename="pascal"):
    rules: tuple[ExclusionRule, ...]
    max_fd: float | None = msgspec.field(name="MaxFD")
    met: tuple[MetScan, ...]
    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    results: Mapping[str, str] | None = None
    format_version: int = names.FORMAT_VERSION


def states_of(records: Iterable[Record]) -> dict[str, str]:
    """For each finished result, a word that changes whenever what the group level takes from it does."""
    return {record.paths.name: record.state for record in records if record.reason is None}


def group_root(root: Path) -> Path:
    """The folder that holds `group/`: the output folder, unless version 0.3 was killed while renaming it."""
    if (root / names.GROUP).exists():
        return root
    moved_away = min(root.glob(f".group.*/{EARLIER}/{names.GROUP}"), default=root / names.GROUP)
    return moved_away.parent


def pending_calls(root: Path) -> list[Path]:
    return [root / PENDING / name for name in names_in(root / PENDING)]


@contextmanager
def reading_group(root: Path) -> Iterator[Path]:
    """Give the folder that holds `group/`, and refuse what is read there unless it is one call's, and whole."""
    before = _settled_call(root)
    try:
        yield group_root(root)
    finally:
        if _settled_call(root) != before:
            raise _being_replaced(root)


def _settled_call(root: Path) -> tuple[int, int] | None:
    """What tells one call.json from the next."""
    if pending_calls(root):
        raise _being_replaced(root)
    with suppress(OSError):
        status = (root / names.GROUP_CALL).lstat()
        return status.st_ino, status.st_mtime_ns
    return None


def _being_replaced(root: Path) -> UnavailableError:
    return UnavailableError(
        f"The group's results in {root} are being replaced.",
        "Try again when the group level has ended. If it was interrupted, run it again.",
    )


def write_call(root: Path, call: StoredCall) -> None:
    rules = tuple(ExclusionRule(rule.cells) for rule in call.exclusions.rules)
    without_reasons = replace(call, exclusions=replace(call.exclusions, rules=rules))
    write_file(root / names.GROUP_CALL, _call_text(without_reasons))


def _call_text(call: StoredCall) -> str:
    content = _CallFile(
        call.exclusions.rules,
        call.exclusions.max_fd,
        call.exclusions.met,
        call.selection.participants,
        call.selection.sessions,
        call.selection.tasks,
        call.states,
    )
    return json_text(msgspec.to_builtins(content))


def read_call(root: Path) -> StoredCall:
    """The latest call that finished. Its exclusions outlive its tables."""
    holder = group_root(root)
    for path in (holder / names.GROUP_CALL, root / names.EXCLUSIONS, group_table(holder, "runs")):
        if is_there(path):
            call = _read_call_file(path)
            logged = logged_exclusions(root)
            if logged == Exclusions() or pending_calls(root):  # a pending call has yet to make its copy
                return replace(call, exclusions=_with_reasons(call.exclusions, logged.rules))
            return replace(call, exclusions=logged)
    return StoredCall()


def logged_exclusions(root: Path) -> Exclusions:
    """The copy in logs/, if there is a sound one."""
    with suppress(DataError):
        return _read_call_file(root / names.EXCLUSIONS).exclusions
    return Exclusions()


def _read_call_file(path: Path) -> StoredCall:
    try:
        content = read_own_json(path.with_suffix(".json"))
        if path.suffix == ".tsv":  # runs.tsv, of a release that kept no call.json
            content = legacy.call_of(content, path)
        stored = msgspec.convert(content, _CallFile, strict=False)  # which reads "inf" as a number
    except UnavailableError:
        raise
    except (DataError, LookupError, msgspec.ValidationError) as error:
        raise DataError(
            f"{path} or its sidecar cannot be read, so it is not known which runs the group level left out.",
            "Run the group level with --exclude, and an empty file if nobody is to be left out. "
            "In Python, keep_excluded=True reads all runs.",
        ) from error
    exclusions = Exclusions(stored.rules, stored.max_fd, stored.met)
    return StoredCall(exclusions, Selection(stored.participants, stored.sessions, stored.tasks), stored.results)


def _with_reasons(exclusions: Exclusions, explained: Sequence[ExclusionRule]) -> Exclusions:
    by_cells = {frozenset(rule.cells.items()): rule for rule in reversed(explained)}
    rules = tuple(by_cells.get(frozenset(rule.cells.items()), rule) for rule in exclusions.rules)
    return replace(exclusions, rules=rules)


def keep_exclusions(root: Path, explained: Sequence[ExclusionRule] = ()) -> None:
    """Copy the latest exclusions to logs/, where they hold even if `group/` is removed.

    They get the reasons of the `explained` rules. The caller holds the folder's lock.
    """
    try:
        exclusions = _with_reasons(read_call(root).exclusions, explained)
    except DataError:
        if is_there(root / names.EXCLUSIONS):
            return
        raise
    if exclusions.rules or exclusions.max_fd:
        write_if_changed(root / names.EXCLUSIONS, _call_text(StoredCall(exclusions)))
    else:
        remove([root / names.EXCLUSIONS])


def check_outdated(root: Path, records: Iterable[Record], are_all: bool = True) -> Finding | None:
    """A warning if the group's results are not those of these records, which may be only some of the folder's."""
    with suppress(DataError):
        changed = _changed_results(read_call(root), list(records), are_all)
        if changed:
            return GROUP_OUTDATED.found(
                f"The group's results are out of date: {counted(len(changed), 'result')} changed, came or went "
                f"since they were made ({listing(changed, 3)})."
            )
    if is_there(group_root(root) / OUTDATED_MARK):
        return GROUP_OUTDATED.found(GROUP_OUTDATED.meaning)
    return None


def _changed_results(call: StoredCall, records: list[Record], are_all: bool) -> list[str]:
    if call.states is None:
        return []
    compared = {record.paths.name for record in records}
    if are_all:
        compared.update(call.states)
    states = states_of(records)
    changed = sorted(name for name in compared if states.get(name) != call.states.get(name))
    return [name for name in changed if call.selection.accepts(parse(f"{name}_")[0])]


def mark_outdated(root: Path) -> None:
    """Note that results have changed, beside group results that cannot tell so themselves."""
    if is_there(group_table(root, "runs")) and not is_there(root / names.GROUP_CALL):
        write_file(root / OUTDATED_MARK, "The participant level has changed results since these were made.\n")
