"""One call of the group level: its results are made aside and swapped in whole, with a record of whom they counted.

`group/call.json` travels with the tables, so a folder's exclusions are always those of the results beside them.
"""

import errno
import hashlib
import os
import secrets
import shutil
import socket
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from bids_clustcorr._entities import Entities, Selection, parse
from bids_clustcorr._errors import DataError, OutputError, UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs import legacy, names
from bids_clustcorr._outputs.files import (
    json_text,
    locked,
    read_own_json,
    remove,
    write_file,
    write_if_changed,
    writing,
)
from bids_clustcorr._outputs.group_files import group_files, group_table
from bids_clustcorr._outputs.records import Record, reason_in, reason_json

_EARLIER = "earlier"  # in a call's own folder: the results that it has moved away
_WAITING_REPORT = names.GROUP / ".report.html"
_OUTDATED = names.GROUP / ".outdated"  # beside the results of a release that kept no call.json
_LONGEST_CALL = 7 * 24 * 3600  # seconds; after that, a call on another machine is taken to have died


@dataclass(frozen=True)
class ExclusionRule:
    """A row of `--exclude`."""

    cells: Mapping[str, str]
    reason: Finding


@dataclass(frozen=True)
class Exclusions:
    """Whom a call leaves out, as rules, so that they hold for results that it never saw."""

    rules: tuple[ExclusionRule, ...] = ()
    max_fd: float | None = None
    # The entities of each result that a rule has met, after its BOLD file and after that file's digest. By these it is
    # known under another name.
    met: tuple[tuple[str, Entities], ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "Rules": [{"Cells": dict(rule.cells), **reason_json(rule.reason)} for rule in self.rules],
            "MaxFD": self.max_fd,
            "Met": [{"Source": source, "Entities": dict(entities)} for source, entities in self.met],
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Exclusions":
        rules = tuple(ExclusionRule(rule["Cells"], reason_in(rule)) for rule in content["Rules"])
        met = tuple((each["Source"], each["Entities"]) for each in content["Met"])
        return cls(rules, content["MaxFD"] and float(content["MaxFD"]), met)


@dataclass(frozen=True)
class StoredCall:
    exclusions: Exclusions = field(default_factory=Exclusions)
    selection: Selection = field(default_factory=Selection)
    states: Mapping[str, str] | None = None  # of each result that it found. None if that was not kept

    def to_json(self) -> dict[str, Any]:
        labels = {
            "Participants": self.selection.participants,
            "Sessions": self.selection.sessions,
            "Tasks": self.selection.tasks,
        }
        return {"FormatVersion": names.FORMAT_VERSION, **self.exclusions.to_json(), **labels, "Results": self.states}


def states_of(records: Iterable[Record]) -> dict[str, str]:
    """For each finished result, a word that changes whenever what the group level takes from it does."""
    return {
        r.paths.name: f"{r.fingerprint[:16]}{' gone' if r.source_gone else ''}" for r in records if r.reason is None
    }


def group_root(root: Path) -> Path:
    """The folder that holds `group/`: the output folder, unless a call was killed between its two renames."""
    if (root / names.GROUP).exists():
        return root
    return next((path.parent for path in sorted(root.glob(f".group.*/{_EARLIER}/{names.GROUP}"))), root)


def read_call(root: Path) -> StoredCall:
    """The latest call that finished. Its exclusions outlive its tables."""
    holder = group_root(root)
    table = group_table(holder, "runs")
    path = (
        holder / names.GROUP_CALL if (holder / names.GROUP_CALL).exists() or table.exists() else root / names.EXCLUSIONS
    )
    try:
        if path.exists():
            content = read_own_json(path)
        elif table.exists():
            content = legacy.call_of(read_own_json(names.sidecar_of(table)), table)
        else:
            return StoredCall()
        participants, sessions, tasks = (tuple(content.get(key, ())) for key in ("Participants", "Sessions", "Tasks"))
        selection = Selection(participants, sessions, tasks)
        return StoredCall(Exclusions.from_json(content), selection, content.get("Results"))
    except UnavailableError:
        raise
    except (DataError, LookupError, TypeError, ValueError) as error:
        raise DataError("exclusions_unknown", table=path if path.exists() else table) from error


def keep_exclusions(root: Path) -> None:
    """Copy the latest exclusions to logs/, where they hold even if `group/` is removed."""
    with suppress(DataError):
        exclusions = read_call(root).exclusions
        if exclusions.rules or exclusions.max_fd:
            content = {"FormatVersion": names.FORMAT_VERSION, **exclusions.to_json()}
            write_if_changed(root / names.EXCLUSIONS, json_text(content))
        else:
            remove([root / names.EXCLUSIONS])


def about_outdated(root: Path, records: Iterable[Record], are_all: bool = True) -> Finding | None:
    """A warning if the group's results are not those of these records, which may be only some of the folder's."""
    holder, records = group_root(root), list(records)
    with suppress(DataError):
        if (call := read_call(root)).states is not None:
            now, present = states_of(records), {record.paths.name for record in records}
            differing = {
                name
                for name in present | (call.states.keys() if are_all else set())
                if now.get(name) != call.states.get(name)
            }
            if changed := [name for name in sorted(differing) if call.selection.accepts(parse(f"{name}_")[0])]:
                return Message("group_outdated", results=changed)
    return Message("earlier_group_outdated") if (holder / _OUTDATED).exists() else None


def mark_outdated(root: Path) -> None:
    """Note that results have changed, beside group results that cannot tell so themselves."""
    if group_table(root, "runs").exists() and not (root / names.GROUP_CALL).exists():
        write_file(root / _OUTDATED, "The participant level has changed results since these were made.\n")


@contextmanager
def replacing_group(root: Path) -> Iterator[Path]:
    """Give an empty folder to write `group/` and the report into. If all goes well, they replace the present ones."""
    host = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
    own = root / f".group.{host}-{os.getpid()}-{secrets.token_hex(4)}"
    try:
        with writing(root / names.GROUP):
            if (root / names.GROUP).is_file():  # the user's own, which the swap would remove
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
            (own / _EARLIER).mkdir(parents=True)
        yield own
        with locked(root), writing(root / names.GROUP):
            _swap(root, own)
            for folder in root.glob(".group.*"):
                with suppress(OSError):  # another call may be clearing it too
                    if _is_abandoned(folder, host):
                        _clear(root, folder)
            keep_exclusions(root)
    finally:
        with suppress(OSError, OutputError):
            _clear(root, own, is_own=True)


def _swap(root: Path, own: Path) -> None:
    """Each rename is atomic, and between any two the folder holds one call's results or, for a moment, none.

    The report waits inside `group/`, so that whichever of two calls without a lock comes last brings its own.
    """
    has_report, earlier = (own / names.GROUP_REPORT).exists(), own / _EARLIER
    if has_report:
        (own / names.GROUP_REPORT).replace(own / _WAITING_REPORT)
    while (own / names.GROUP).exists():
        for name in (names.GROUP_REPORT, names.GROUP):
            with suppress(FileNotFoundError):
                (root / name).replace(earlier / name)
        try:
            (own / names.GROUP).rename(root / names.GROUP)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
            earlier = earlier / _EARLIER  # another call has just put its own there
            earlier.mkdir()
    with suppress(FileNotFoundError):
        (root / _WAITING_REPORT).replace(root / names.GROUP_REPORT)


def _clear(root: Path, folder: Path, is_own: bool = False) -> None:
    """Remove a call's own folder. What it moved away goes back if nothing took its place, as the user's files do."""
    earlier = folder / _EARLIER
    if (folder / names.GROUP).exists():  # it never swapped
        if (earlier / names.GROUP).exists() and not (root / names.GROUP).exists():
            (earlier / names.GROUP).rename(root / names.GROUP)
        # A dead call's report is of results that a later call has replaced.
        if is_own and (earlier / names.GROUP_REPORT).exists() and not (earlier / names.GROUP).exists():
            (earlier / names.GROUP_REPORT).rename(root / names.GROUP_REPORT)
    while earlier.exists():
        ours = {*group_files(earlier), earlier / _OUTDATED, earlier / _WAITING_REPORT}
        for path in list((earlier / names.GROUP).rglob("*")):
            if path not in ours and (path.is_symlink() or not path.is_dir()) and path.suffix != ".part":
                (root / path.relative_to(earlier)).parent.mkdir(parents=True, exist_ok=True)
                path.replace(root / path.relative_to(earlier))
        earlier = earlier / _EARLIER
    shutil.rmtree(folder)


def _is_abandoned(folder: Path, host: str) -> bool:
    its_host, process, *_ = [*folder.suffix[1:].split("-"), ""]
    if its_host == host and process.isdecimal() and not psutil.pid_exists(int(process)):
        return True
    return time.time() - folder.stat().st_mtime > _LONGEST_CALL
