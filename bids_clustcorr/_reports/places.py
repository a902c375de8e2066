"""A participant's place in the group: one marked part of their report, which is drawn from the group's tables."""

import logging
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_clustcorr._entities import join
from bids_clustcorr._errors import DataError, OutputError
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import is_true, read_own_json, read_rows, write_file
from bids_clustcorr._outputs.group_call import check_outdated, reading_group
from bids_clustcorr._outputs.group_files import SAMPLE_KEYS, group_table
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.repeat_words import UNITS, Unit
from bids_clustcorr._reliability.qc import MEANINGS, without_symptoms
from bids_clustcorr._reports.page import Verdict, rendered, shown
from bids_clustcorr._wording import counted, joined, listing

logger = logging.getLogger(__name__)
Row = dict[str, str | None]
_START = "<!-- group -->"
_END = "<!-- /group -->"
_FAR_BELOW = 0.1  # in CCC, from the group's median
_NEAR_BASELINE = 0.2  # of the way from the baseline to 1


class Rank(NamedTuple):
    place: int  # 1 for the highest CCC
    n_ranked: int
    lowest: float
    highest: float
    baseline: float


class Place(NamedTuple):
    """What the group's results say of one participant, for one task, space and atlas."""

    sample: str
    verdict: Verdict
    measure: str  # with its estimator
    ccc: float
    rank: Rank | None
    notes: list[str]


@dataclass
class StoredSample:
    """The rows of one task, space and atlas in the group's tables."""

    name: str
    unit: Unit
    summary: Row  # of the leading estimator
    participants: dict[str, Row]
    runs: dict[str, list[Row]]  # by participant

    @property
    def estimator(self) -> str:
        return str(self.summary.get("estimator"))

    def value(self, participant: str, measure: str) -> float:
        return _number(self.participants.get(participant, {}), f"{measure}_{self.estimator}")

    @cached_property
    def cccs(self) -> list[float]:
        """From the lowest to the highest."""
        cccs = [self.value(participant, "ccc") for participant in self.participants]
        return sorted(ccc for ccc in cccs if not math.isnan(ccc))

    @cached_property
    def median(self) -> float:
        return float(np.median(self.cccs))

    @cached_property
    def attendance(self) -> Counter[str]:
        """How many participants have each visit. Dates, and the halves of a run, are no visits."""
        visits = _items(self.summary, "aligned_repeats")
        return Counter(visit for runs in self.runs.values() for visit in visits if _runs_of(visit, runs))


def is_near_baseline(ccc: float, baseline: float) -> bool:
    """Whether repeats agree hardly better than different people do. Only then do they agree poorly."""
    return ccc - baseline < _NEAR_BASELINE * (1 - baseline)


def place_in_group(root: Path, participant: str, records: Sequence[Record]) -> str:
    """The marked part, for a report that is being drawn."""
    samples: list[StoredSample] = []
    is_outdated = check_outdated(root, records, are_all=False) is not None
    if not is_outdated:
        # There may be no group results, or those of an earlier release.
        with suppress(DataError, LookupError, OSError), reading_group(root) as holder:
            stored = group_table(holder, "runs").stat()
            samples = _cached_samples(holder, (stored.st_ino, stored.st_mtime_ns))
    return _marked_part(root, f"sub-{participant}", samples, is_outdated)


def update_places(root: Path) -> None:
    """Replace the marked part of every participant's report. Those of earlier releases have none."""
    samples = _read_samples(root)
    unwritten = []
    for path in sorted(root.glob(names.participant_report("*").name)):
        try:
            with locked(root, path.stem.removeprefix("sub-")):
                _replace_part(path, _marked_part(root, path.stem, samples))
        except OutputError:
            unwritten.append(path.name)
    if unwritten:
        logger.warning(
            f"These reports cannot be written, and keep an earlier place in the group: {listing(unwritten)}."
        )


def _replace_part(path: Path, part: str) -> None:
    try:
        page = path.read_bytes()
    except OSError:  # such as a link whose file DataLad has not fetched
        return
    before, _, rest = page.partition(_START.encode())
    _, end, after = rest.partition(_END.encode())
    updated = before + part.encode(errors="backslashreplace") + after
    if end and updated != page:
        write_file(path, updated, sweep=False)


def _marked_part(root: Path, participant: str, samples: list[StoredSample], is_outdated: bool = False) -> str:
    places = [_place(root, participant, sample) for sample in samples if participant in sample.runs]
    places.sort(key=lambda place: place.rank is None)
    text = rendered("place.html", places=places, has_group=bool(samples), is_outdated=is_outdated)
    return _START + text + _END


@lru_cache(maxsize=1)  # a worker draws many reports
def _cached_samples(root: Path, version: object) -> list[StoredSample]:
    return _read_samples(root)


def _read_samples(root: Path) -> list[StoredSample]:
    unit = UNITS[read_own_json(names.sidecar_of(group_table(root, "runs")))["RetestBy"]]
    summaries = _rows_by_sample(root, "summary")
    participants = _rows_by_sample(root, "participants")
    samples = []
    for name, rows in _rows_by_sample(root, "runs").items():
        runs = defaultdict(list)
        for row in rows:
            runs[str(row["participant_id"])].append(row)
        by_label = {str(row["participant_id"]): row for row in participants[name]}
        leading = next((row for row in summaries[name] if is_true(row["leads"])), {})
        samples.append(StoredSample(name, unit, leading, by_label, runs))
    return samples


def _rows_by_sample(root: Path, table: str) -> dict[str, list[Row]]:
    """A table without rows has no file."""
    rows = defaultdict(list)
    if group_table(root, table).exists():
        for row in read_rows(group_table(root, table)):
            rows[join({key: str(row[key]) for key in SAMPLE_KEYS if row[key]})].append(row)
    return rows


def _number(row: Row, column: str) -> float:
    return float(row.get(column) or "nan")


def _items(row: Row, column: str) -> list[str]:
    return [item for item in (row.get(column) or "").split(", ") if item]


def _runs_of(visit: str, runs: list[Row]) -> list[Row]:
    return [run for run in runs if set(visit.split("_")) <= set(str(run["run"]).split("_"))]


def _place(root: Path, participant: str, sample: StoredSample) -> Place:
    ccc = sample.value(participant, "ccc")
    rank = None
    notes = [*_missed_visits(participant, sample), *_run_notes(participant, sample)]
    if math.isnan(ccc):
        verdict = Verdict("plain", "No rank", f"{participant} has fewer than two {sample.unit.several} to compare.")
        if participant in sample.participants and _number(sample.participants[participant], "n_repeats") > 1:
            verdict = Verdict("plain", "No rank", f"The group's results have no CCC for {participant}.")
    elif len(sample.cccs) == 1:
        verdict = Verdict("plain", "No rank", f"Nobody else has two {sample.unit.several} to compare.")
    else:
        cccs = sample.cccs
        n_higher = len(cccs) - bisect_right(cccs, ccc)
        rank = Rank(n_higher + 1, len(cccs), cccs[0], cccs[-1], _number(sample.summary, "ccc_between"))
        verdict = _verdict(participant, sample)
        notes = [*_identity(root, participant, sample), *_weaker_part(participant, sample), *notes]
    return Place(sample.name, verdict, f"{sample.estimator} {sample.unit.ccc}", ccc, rank, notes)


def _verdict(participant: str, sample: StoredSample) -> Verdict:
    row = sample.participants[participant]
    repeats = f"The {sample.unit.several} of {participant}"
    if is_near_baseline(sample.value(participant, "ccc"), _number(sample.summary, "ccc_between")):
        return Verdict("flagged", "Poor", f"{repeats} agree poorly: little or no better than different people do.")
    if _is_far_below(participant, sample):
        return Verdict("warned", "Low", f"{repeats} agree clearly less than most participants' do.")
    if row.get("best_match"):
        return Verdict("warned", "Mistaken", f"{repeats} agree as usual, but one is more like someone else's.")
    return Verdict("fine", "Usual", f"{repeats} agree about as well as most participants' do, or better.")


def _is_far_below(participant: str, sample: StoredSample) -> bool:
    return sample.value(participant, "ccc") < sample.median - _FAR_BELOW


def _identity(root: Path, participant: str, sample: StoredSample) -> Iterator[str]:
    other = sample.participants[participant].get("best_match")
    if other:
        if not (root / other).exists():  # they may have withdrawn
            other = "another participant"
        yield (
            f"Taken for {other}: by the Pearson r of the {sample.estimator} edges, a connectome of {participant} is "
            f"more like one of {other} than like its own repeat."
        )
    elif sample.summary.get("identification_accuracy"):
        yield f"By the Pearson r of the {sample.estimator} edges, {participant} was taken for nobody else."


def _weaker_part(participant: str, sample: StoredSample) -> Iterator[str]:
    """A CCC is the product of two parts. For a low one, which of them falls further short of the group's."""
    parts = {"pattern": ("pearson_r", "Pearson r"), "strength": ("bias_factor", "bias factor")}
    own = {part: sample.value(participant, key) for part, (key, _) in parts.items()}
    usual = {part: _number(sample.summary, f"{key}_mean") for part, (key, _) in parts.items()}
    part = max(parts, key=lambda part: usual[part] - own[part])
    if _is_far_below(participant, sample) and own[part] < usual[part]:
        yield (
            f"Mostly the {part} of the edges differs: the {sample.estimator} {parts[part][1]} is {shown(own[part])}, "
            f"where the group's mean is {shown(usual[part])}."
        )


def _missed_visits(participant: str, sample: StoredSample) -> Iterator[str]:
    for visit, n_attended in sample.attendance.items():
        if not _runs_of(visit, sample.runs[participant]):
            total = counted(len(sample.runs), "participant")
            yield f"{participant} missed {visit}, which {n_attended:,} of the {total} have."


def _run_notes(participant: str, sample: StoredSample) -> Iterator[str]:
    """The reason for leaving a run out is not given, since it may be medical."""
    left_out = []
    flagged = defaultdict(list)
    for run in sample.runs[participant]:
        words = [word for word in str(run["run"]).split("_")[1:] if word not in sample.name.split("_")]
        name = " ".join(words) or "the run"
        if not is_true(run["included"]):
            left_out.append(name)
            continue
        for flag in without_symptoms(_items(run, "flags") + _items(run, "comparability_flags")):
            flagged[flag].append(name)
    if left_out:
        yield f"The group's results leave out {joined(left_out)}."
    for flag, runs in flagged.items():
        if flag != "low_ccc":
            yield f"The group level flags {listing(runs, 4)}: {MEANINGS.get(flag, flag)}."
