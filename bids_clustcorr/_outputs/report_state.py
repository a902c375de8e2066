"""Whether a participant's report still shows their results. One that does not is drawn again or removed."""

import hashlib
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import remove
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.verdicts import read_judged


def results_mark(records: Sequence[Record]) -> str:
    """The word in a report's head that tells which judged results it shows. It must not change between releases."""
    facts = [
        (record.paths.name, record.reason.cause if record.reason else record.fingerprint, record.revision)
        for record in records
    ]
    return f"results-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"


def remove_outdated_report(root: Path, participant: str, accepted: Collection[str]) -> None:
    """Remove a report that was drawn from other results, as after two folders were merged.

    A report without a mark, and one whose results cannot be read, cannot be judged.
    """
    path = root / names.participant_report(participant)

    def is_outdated() -> bool:
        with suppress(OSError, DataError), path.open("rb") as file:
            mark = re.search(rb"results-[0-9a-f]{16}", file.read(1000))
            if mark:
                return mark[0].decode() != results_mark(read_judged(root, participant, accepted))
        return False

    if is_outdated():
        with locked(root, participant):
            if is_outdated():  # another job may have been drawing it
                remove([path])
