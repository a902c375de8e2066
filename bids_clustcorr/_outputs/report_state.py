"""Whether a participant's report still shows their results. One that does not is drawn again or removed."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import remove
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.verdicts import judged_today, read_judged


def results_mark(records: Sequence[Record]) -> str:
    """The word in a report's head that tells which judged results it shows. It must not change between releases."""
    facts = [
        (record.paths.name, record.reason.cause if record.reason else record.fingerprint, record.revision)
        for record in records
    ]
    return f"results-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"


def remove_outdated_reports(root: Path, records: Sequence[Record], accepted: Collection[str]) -> None:
    """Remove the reports that show other results than these, as after folders were merged or results deleted."""
    by_participant: dict[str, list[Record]] = defaultdict(list)
    for name in names_in(root / names.LOCKS):  # of all who have had a result
        by_participant[name.removeprefix("sub-")] = []
    for record in records:
        by_participant[record.paths.participant].append(judged_today(record, accepted))
    for participant, judged in by_participant.items():
        if _mark_in(root, participant) not in (None, results_mark(judged)):
            remove_outdated_report(root, participant, accepted)


def remove_outdated_report(root: Path, participant: str, accepted: Collection[str]) -> None:
    """A report without a mark cannot be judged, and nor can one whose results cannot be read."""
    if _mark_in(root, participant):
        with locked(root, participant), suppress(DataError):
            if _mark_in(root, participant) != results_mark(read_judged(root, participant, accepted)):
                remove([root / names.participant_report(participant)])


def head_of(report: Path) -> str:
    """The start of a report, which holds its state. Empty if it cannot be read."""
    with suppress(OSError), report.open("rb") as file:
        return file.read(1000).decode(errors="replace")
    return ""


def _mark_in(root: Path, participant: str) -> str | None:
    mark = re.search(r"results-[0-9a-f]{16}", head_of(root / names.participant_report(participant)))
    return mark[0] if mark else None
