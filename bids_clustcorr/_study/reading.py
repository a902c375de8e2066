"""Reading a whole output folder: its records, the workers that share the reading, and the warnings that arise."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeVar

from bids_clustcorr._command import ProgressBar
from bids_clustcorr._errors import AppError, DataError, MissingInputError, SelectionError
from bids_clustcorr._findings import STOP, Finding
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.folder import is_other_dataset
from bids_clustcorr._outputs.records import Record, read_records
from bids_clustcorr._scheduling.resources import BASELINE_BYTES, MB, Resources
from bids_clustcorr._scheduling.workers import map_in_processes
from bids_clustcorr._settings import Settings, setting_differences
from bids_clustcorr._wording import natural_order

logger = logging.getLogger(__name__)
T = TypeVar("T")
R = TypeVar("R")

_SECONDS_A_PARTICIPANT = 0.001
_WORKER_BYTES = 160 * MB  # a process that reads, or a thread that compares one tile of scans
_SECONDS_TO_START = 2.0  # less work than this is done before new processes would be ready
_SECONDS_A_BATCH = 0.1
_THREADED_BATCHES = 200  # each wakes the main thread, which takes the interpreter's lock from the others
_FEWEST_SHOWN = 200  # fewer small files take no time even on a slow disk, and their bars would only be clutter
Warn = Callable[[Finding], None]


@dataclass(frozen=True)
class Workers:
    number: int
    progress: ProgressBar

    @classmethod
    def within(cls, resources: Resources, progress: ProgressBar, reserved: int = 0, each: int = 0) -> "Workers":
        """As many workers as fit beside `reserved` bytes, if each needs `each` bytes for its own arrays."""
        spare = resources.memory - BASELINE_BYTES - reserved
        return cls(max(1, min(resources.threads, spare // (_WORKER_BYTES + each))), progress)

    def in_processes(self, function: Callable[[T], R], items: Sequence[T], seconds: float, doing: str) -> Iterator[R]:
        """Map work that holds the interpreter's lock, such as parsing. `seconds` is the rough cost of it all."""
        is_quick = seconds < _SECONDS_TO_START
        if is_quick and len(items) < _FEWEST_SHOWN:
            return map(function, items)
        if is_quick or self.number == 1:
            return self._shown(map(function, items), len(items), doing)
        batches = _in_batches(items, len(items) * _SECONDS_A_BATCH / seconds)
        results = map_in_processes(partial(_each, function), batches, self.number)
        return self._shown(chain.from_iterable(results), len(items), doing)

    def in_threads(
        self, function: Callable[[T], R], items: Sequence[T], doing: str, are_small: bool = False
    ) -> Iterator[R]:
        """Map arithmetic on arrays that all the threads share."""
        pool = ThreadPoolExecutor(self.number)
        try:
            batches = _in_batches(items, len(items) / _THREADED_BATCHES)
            results = chain.from_iterable(pool.map(partial(_each, function), batches))
            if are_small and len(items) < _FEWEST_SHOWN:
                yield from results
            else:
                yield from self._shown(results, len(items), doing)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _shown(self, results: Iterable[R], total: int, doing: str) -> Iterator[R]:
        if total > 1:
            results = self.progress(results, total, doing)
        yield from results


# For a user's script, which new processes would import again, and for work that is itself in a worker.
IN_THIS_PROCESS = Workers(1, lambda items, _total, _doing: items)


class WarningLog:
    """Tells each finding once, and keeps it for the sidecars and the report. Those that stop the call end it."""

    def __init__(self, accepted: Sequence[str] = ()) -> None:
        self.accepted = accepted
        self.messages: list[Finding] = []

    def __call__(self, finding: Finding) -> None:
        finding = finding.unless_accepted(self.accepted)
        if finding not in self.messages:
            self.messages.append(finding)
            if not _stops(finding):
                logger.warning(finding)

    def stop_if_needed(self, kind: type[AppError] = DataError) -> None:
        """End the call if any finding so far needs the user's decision. All of them are told at once."""
        stops = [str(finding) for finding in self.messages if _stops(finding)]
        if stops:
            raise kind("\n".join(stops), "Nothing was written, and the group's earlier results are kept.")


def _stops(finding: Finding) -> bool:
    return finding.acts and finding.consequence is STOP


def read_folder(root: Path, workers: Workers) -> list[Record]:
    """Every record, in order of name."""
    if not root.is_dir():
        raise MissingInputError(f"{root} is not a folder.", "Run the participant level first.")
    if is_other_dataset(root):
        raise SelectionError(
            f"{root} is another program's output, and not this app's.",
            "Give it as BIDS_DIR, with a new OUTPUT_DIR, first to participant and then to group.",
        )
    labels = names.participants_in(root)
    found = workers.in_processes(partial(_records_of, root), labels, len(labels) * _SECONDS_A_PARTICIPANT, "Finding")
    records = list(map(_sharing_names, chain.from_iterable(found)))
    if all(record.reason for record in records):
        raise SelectionError(f"{root} holds no finished result.", "Run the participant level first.")
    return sorted(records, key=lambda record: natural_order(record.paths.name))


def common_settings(records: list[Record]) -> Settings:
    """The settings that the results share. Different ones are never mixed."""
    first, *others = (record for record in records if record.reason is None)
    for other in others:
        if other.settings != first.settings:
            differences = "; ".join(map(str, setting_differences(first.settings, other.settings)))
            raise DataError(
                f"{first.paths.name} (there) and {other.paths.name} (here) are of different analyses: {differences}.",
                "Keep one analysis in each folder.",
            )
    return first.settings


def run_names(records: Iterable[Record]) -> list[str]:
    """Each run once, however many atlases it has results for."""
    return list(dict.fromkeys(record.paths.run_name for record in records))


def participants_of(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(record.participant for record in records))


def _records_of(root: Path, participant: str) -> list[Record]:
    return read_records(root, [participant])


def _sharing_names(record: Record) -> Record:
    """The record with its regions' names interned, since thousands of records have the same."""
    return replace(record, region_names=list(map(sys.intern, record.region_names)))


def _in_batches(items: Sequence[T], rough_size: float) -> list[Sequence[T]]:
    size = max(1, int(rough_size))
    return [items[start : start + size] for start in range(0, len(items), size)]


def _each(function: Callable[[T], R], batch: Sequence[T]) -> list[R]:
    return list(map(function, batch))
