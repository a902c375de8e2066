"""Scans that were stored under two names, because they were copied or renamed.

Two results are of one scan if they have the same matrices or if, at some shift in time, their signals rise and fall
together from nearly every volume to the next. Unlike a correlation, that is not reached by the drift, the task or the
first volume's spike that two scans may share.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Ints
from bids_clustcorr._entities import acquisition_entities
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, STOP, Cause, Finding
from bids_clustcorr._outputs.files import read_array, read_columns
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.reading import Warn, Workers
from bids_clustcorr._wording import counted, listing

Steps = NDArray[np.int8]  # (n_volumes, _N_SIGNALS): 1 for a rise, -1 for a fall, and 0 where it is not known

# Likeness is the share of steps that agree, less the share that do not. Real scans of one task reached 0.32 at most,
# and one scan that was cut or censored in two ways 0.80 at least.
_LEAST_LIKENESS = 0.8
_LEAST_WITHIN_PARTICIPANT = 0.7  # a participant has few runs to match by chance
_LEAST_SDS = 7  # above chance, which rules out a likeness that rests on a few steps
_N_VOLUMES = 400
_N_SIGNALS = 16
_N_OPENING_STEPS = 64
_MOST_PAIRS = 20_000  # beyond this, other participants' results are tried only if they open alike
_SECONDS_A_RESULT = 0.01

SAME_SCAN_RENAMED = Cause("same_scan_renamed", INFORM, "A result is left out because its scan counts under a new name.")
RENAMED_LEFT_OUT = Cause(
    "renamed_left_out",
    INFORM,
    "Runs were renamed, so the results under their earlier names are left out.",
    "You may delete the files of such an earlier result.",
)
IDENTICAL_RESULTS = Cause(
    "identical_results",
    STOP,
    "Two runs have identical results, so one scan was copied or renamed, and would count twice.",
    "Leave one out with --exclude. After a renaming, run the participant level on everyone, "
    "and it finds the old name gone.",
)


class Copy(NamedTuple):
    """A result that is of the same scan as another."""

    record: Record
    kept: Record


def find_renamed(found: list[Record], workers: Workers) -> list[Copy]:
    """The results whose source is gone, and whose scan has another result."""
    if not any(record.source_gone for record in found):
        return []
    # A run may have been renamed to one that is not selected, and may have been processed anew since.
    ranked = sorted((record for record in found if record.reason is None), key=_rank)
    copies = [copy for copy in _with_same_matrices(ranked) if copy.record.source_gone]
    settled = {copy.record.paths.name for copy in copies}
    unsettled = [record for record in ranked if record.paths.name not in settled]
    return [*copies, *_with_same_signals(unsettled, workers)]


def earlier_names(renamed: list[Copy], selected: list[Record], warn: Warn) -> dict[str, Finding]:
    """The reasons to leave out those of the selected results that were renamed."""
    names = {record.paths.name for record in selected}
    reasons = {}
    pairs = set()
    for record, kept in renamed:
        if record.paths.name in names:
            fact = f"Its source is gone or renamed, and it is the same scan as {kept.paths.run_name}."
            reasons[record.paths.name] = SAME_SCAN_RENAMED.found(fact)
            pairs.add(f"{record.paths.run_name} is {kept.paths.run_name}")
    if pairs:
        fact = f"The results of {counted(len(pairs), 'renamed run')} are left out: {listing(sorted(pairs), 4)}."
        warn(RENAMED_LEFT_OUT.found(fact))
    return reasons


def check_identical(included: list[Record], warn: Warn) -> None:
    twins = set()
    for record, other in _with_same_matrices(included):
        if not _have_same_labels(record, other):
            twins.add(f"{other.paths.run_name} and {record.paths.run_name}")
    if twins:
        fact = (
            f"The results are identical in {counted(len(twins), 'pair')} of runs: {listing(sorted(twins), 20)}. "
            "One scan was copied or renamed, which distorts every measure."
        )
        warn(IDENTICAL_RESULTS.found(fact))


def _rank(record: Record) -> tuple[bool, float]:
    """A sort key for results of one scan: the one with a source comes first, or else the later one."""
    if record.source_gone:
        return True, -record.paths.record.stat().st_mtime
    return False, 0


def _have_same_labels(first: Record, second: Record) -> bool:
    return acquisition_entities(first.entities) == acquisition_entities(second.entities)


def _with_same_matrices(ranked: list[Record]) -> Iterator[Copy]:
    """Each result whose matrices are those of an earlier one. They are read only if the two have the same metrics."""
    originals: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in ranked:
        summary = _summary(record)
        if summary is None:
            continue
        candidates = originals[record.entities["atlas"], summary]
        for candidate in candidates:
            if _have_same_matrices(record, candidate):
                yield Copy(record, candidate)
                break
        else:
            candidates.append(record)


def _summary(record: Record) -> str | None:
    """Something in the record that copies share, and that other results hardly ever do."""
    regions = record.regions
    if np.isnan(regions.intra_region_r):  # without voxels, only the tables tell the runs apart
        return record.checksums.get(record.paths.matrix("regional").name)
    return f"{record.volumes.volumes_kept:.0f} {regions.intra_region_r:.6f} {regions.intra_cluster_r:.6f}"


def _have_same_matrices(first: Record, second: Record) -> bool:
    try:
        a = np.array(list(map(first.matrix, first.estimators)))
        b = np.array(list(map(second.matrix, second.estimators)))
    except DataError:  # a damaged matrix is named if it is used
        return False
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-6, equal_nan=True)


def _with_same_signals(ranked: list[Record], workers: Workers) -> Iterator[Copy]:
    """Each result whose source is gone, and whose signals are those of an earlier one with other labels."""
    groups = defaultdict(list)
    for record in ranked:
        groups[record.entities["atlas"], record.space].append(record)
    for records in groups.values():
        if len(records) > 1 and any(record.source_gone for record in records):
            steps = list(workers.in_processes(_read_steps, records, len(records) * _SECONDS_A_RESULT, "Matching"))
            yield from _match_steps(records, steps)


def _match_steps(records: list[Record], steps: list[Steps]) -> Iterator[Copy]:
    gone = np.flatnonzero([record.source_gone for record in records])
    participants = np.array([record.participant for record in records])
    openings = np.array([each[:_N_OPENING_STEPS].ravel() for each in steps], dtype=np.float32)
    openings /= np.linalg.norm(openings, axis=1, keepdims=True).clip(1)
    tries_all = len(gone) * len(records) <= _MOST_PAIRS
    for place in gone:
        same_participant = participants[:place] == participants[place]
        opens_alike = np.abs(openings[:place] @ openings[place]) >= _LEAST_WITHIN_PARTICIPANT
        for other in np.flatnonzero(same_participant | opens_alike | tries_all):
            if _have_same_labels(records[place], records[other]):
                continue
            least = _LEAST_WITHIN_PARTICIPANT if same_participant[other] else _LEAST_LIKENESS
            if _likeness(steps[place], steps[other]) >= least:
                yield Copy(records[place], records[other])
                break


def _likeness(first: Steps, second: Steps) -> float:
    """At the best of the shifts that leave them half of the shorter one's steps in common."""
    agreeing = _product_at_each_shift(first, second)
    shared = _product_at_each_shift(np.abs(first), np.abs(second))
    fewest = max(1, min(np.count_nonzero(first), np.count_nonzero(second)) / 2)
    enough = (shared >= fewest) & (agreeing**2 >= _LEAST_SDS**2 * shared)
    # The sign is left open, since format 1 holds wavelet coefficients with the opposite one.
    return float(np.abs(agreeing[enough] / shared[enough]).max(initial=0))


def _product_at_each_shift(first: Steps, second: Steps) -> Ints:
    length = len(first) + len(second)
    spectrum = np.fft.rfft(first, length, axis=0) * np.fft.rfft(second, length, axis=0).conj()
    return np.fft.irfft(spectrum.sum(axis=1)).round().astype(int)


def _read_steps(record: Record) -> Steps:
    """The rises and falls of regions spread over the atlas, from the first kept volume on."""
    try:
        series = read_array(record.paths.mean_series, _N_VOLUMES)
        (is_kept,) = read_columns(record.design, "kept")
    except DataError:  # no measure needs these files, so they may have been deleted
        return np.zeros((_N_OPENING_STEPS, _N_SIGNALS), dtype=np.int8)
    n_regions = series.shape[1]
    chosen = np.linspace(0, n_regions - 1, min(n_regions, _N_SIGNALS)).round().astype(int)
    # Each row goes to its volume, so that what one result censored does not put it out of step with the other.
    volumes = np.flatnonzero(is_kept)[: len(series)]
    volumes -= volumes[0]
    signals = np.full((max(volumes[-1], _N_OPENING_STEPS) + 1, _N_SIGNALS), np.nan)
    signals[volumes, : len(chosen)] = series[: len(volumes), chosen]
    return np.sign(np.nan_to_num(np.diff(signals, axis=0))).astype(np.int8)
