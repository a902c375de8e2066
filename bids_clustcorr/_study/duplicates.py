"""Counting each acquisition once, though it has several variants or was stored under two names.

Two results are of one scan if, at some shift in time, their signals rise and fall together from nearly every volume to
the next. Unlike a correlation, that is not reached by the drift, the task or the first volume's spike that two scans
may share.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Ints
from bids_clustcorr._entities import (
    GRID,
    acquisition_entities,
    fields_apart,
    join,
    preference,
    variant_entities,
    without,
)
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.files import read_array
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.run_files import read_report_arrays
from bids_clustcorr._study.reading import Warn, Workers
from bids_clustcorr._study.samples import Sample, by_sample
from bids_clustcorr._wording import natural_order

_GRID_KEYS = (*GRID, "echo")
Steps = NDArray[np.int8]  # (n_volumes, _SIGNALS): 1 for a rise, -1 for a fall, and 0 where it is not known

# The share of steps that agree, less that of those that do not. A participant has few runs to match by chance.
# Real scans of one task reached 0.32 at most, and one scan that was cut or censored in two ways 0.80 at least.
_LEAST_LIKENESS, _LEAST_OWN_LIKENESS = 0.8, 0.7
_LEAST_SDS = 7  # above chance, which rules out a likeness that rests on a few steps
_VOLUMES, _SIGNALS, _OPENING = 400, 16, 64
_MOST_PAIRS = 20_000  # beyond this, other participants' results are tried only if they open alike
_SECONDS_A_RESULT = 0.01


def other_grids(records: list[Record]) -> dict[str, Finding]:
    """The reasons to leave out all but one of each run's resolutions and echoes."""
    chosen: dict[str, Record] = {}
    reasons = {}
    for record in sorted(records, key=lambda r: ("echo" in r.entities, preference(r.entities))):
        first = chosen.setdefault(join(without(record.entities, *_GRID_KEYS)), record)
        if first is not record:
            reasons[record.paths.name] = Message("other_grid_included", run=first.paths.run_name)
    return reasons


def other_variants(records: list[Record], warn: Warn) -> dict[str, Finding]:
    """The reasons to leave out all but one version of each scan. The one that most scans have is kept."""
    reasons = {}
    for sample in by_sample(records):
        scans = defaultdict(list)
        for record in sample:
            entities = record.entities
            scans[join(without(entities, *_GRID_KEYS, *variant_entities(entities)))].append(record)
        frequency = Counter(map(_variant, sample))
        used, unused = [], []
        for variants in (own for own in scans.values() if len(own) > 1):
            kept, *others = sorted(
                variants, key=lambda r: (r.source_gone, -frequency[_variant(r)], natural_order(_variant(r)))
            )
            used.append(_words(kept))
            for other in others:
                unused.append(_words(other))
                reasons[other.paths.name] = Message("other_variant_included", run=kept.paths.run_name)
        if used:
            warn(Message("variants_left_out", scans=used, kept=sorted({*used}), dropped=sorted({*unused})))
    return reasons


def warn_of_mixtures(sample: Sample, warn: Warn) -> None:
    """Warn of runs that are compared or averaged although they were labelled, processed or acquired differently."""
    variants, acquisitions = defaultdict(set), defaultdict(set)
    apart = fields_apart([record.entities for record in sample.included])
    for record, entities in zip(sample.included, apart, strict=True):
        variants[record.participant].add(_words(record))
        session = () if sample.retest_by == "half" else (entities.get("ses"),)
        acquisitions[record.participant, *session].add(f"acq-{entities['acq']}" if "acq" in entities else "no acq")
    if unlabelled := [
        participant
        for participant, label in sample.parts
        if label == "no-session" and participant in sample.repeats.pairs
    ]:
        warn(Message("some_without_session", sample=sample.name, participants=unlabelled))
    kinds = sorted(set().union(*variants.values()))
    if mixed := [participant for participant, own in variants.items() if len(own) > 1]:
        warn(Message("runs_processed_differently", sample=sample.name, participants=mixed, variants=kinds))
    elif len(kinds) > 1:
        warn(Message("participants_processed_differently", sample=sample.name, variants=kinds))
    if sample.retest_by != "run" and (sessions := {key: own for key, own in acquisitions.items() if len(own) > 1}):
        warn(
            Message(
                "acquisitions_averaged",
                sample=sample.name,
                retest_by=sample.retest_by,
                acquisitions=sorted(set().union(*sessions.values())),
                participants=dict.fromkeys(k[0] for k in sessions),
            )
        )


def _variant(record: Record) -> str:
    return join(without(variant_entities(record.entities), *_GRID_KEYS))


def _words(record: Record) -> str:
    return _variant(record) or "the unlabelled version"


def copies(selected: list[Record], found: list[Record], workers: Workers) -> list[tuple[Record, Record]]:
    """Each result that is of the same scan as another, with the one to keep."""
    any_gone = any(record.source_gone for record in found)
    ranked = sorted((record for record in (found if any_gone else selected) if record.reason is None), key=_claim)
    pairs = list(_identical(ranked))
    if any_gone:
        settled = {copy.paths.name for copy, _ in pairs if copy.source_gone}
        pairs += same_signals([record for record in ranked if record.paths.name not in settled], workers)
    return pairs


def second_copies(pairs: list[tuple[Record, Record]], selected: list[Record], warn: Warn) -> dict[str, Finding]:
    """The reasons to leave out the selected results whose source is gone, and whose scan has another result."""
    names = {record.paths.name for record in selected}
    pairs = [(copy, kept) for copy, kept in pairs if copy.paths.name in names]
    renamed = [(copy, kept) for copy, kept in pairs if copy.source_gone]
    if named := dict.fromkeys((copy.paths.run_name, kept.paths.run_name) for copy, kept in renamed):
        warn(
            Message("renamed_left_out", n_runs=len(named), pairs=[Message("run_is", run=a, other=b) for a, b in named])
        )
    twins = [
        Message("two_runs", first=kept.paths.run_name, second=copy.paths.run_name)
        for copy, kept in pairs
        if not copy.source_gone
        and acquisition_entities(copy.paths.entities) != acquisition_entities(kept.paths.entities)
    ]
    if twins := list(dict.fromkeys(twins)):
        warn(Message("identical_results", pairs=twins))
    return {copy.paths.name: Message("same_scan_renamed", run=kept.paths.run_name) for copy, kept in renamed}


def _claim(record: Record) -> tuple[bool, float]:
    """A sort key for results of one acquisition: the one with a source comes first, or else the later one."""
    return record.source_gone, -record.paths.record.stat().st_mtime if record.source_gone else 0


def _identical(ranked: list[Record]) -> Iterator[tuple[Record, Record]]:
    """Each result with an earlier one that has its matrices. Only those with the same figures are read."""
    originals: dict[str, list[Record]] = defaultdict(list)
    for record in ranked:
        metrics = record.metrics
        alike = [f"{metrics[name]:.6f}" for name in ("volumes_kept", "intra_region_r", "intra_cluster_r")]
        if np.isnan(metrics["intra_region_r"]):  # without voxels, only the tables tell the runs apart
            if not (checksum := record.checksums.get(record.paths.matrix("regional").name)):
                continue
            alike.append(checksum)
        candidates = originals[" ".join([record.entities["atlas"], *alike])]
        if original := next((other for other in candidates if _have_same_matrices(record, other)), None):
            yield record, original
        else:
            candidates.append(record)


def _have_same_matrices(*pair: Record) -> bool:
    with suppress(DataError):  # a damaged matrix is named if it is used
        first, second = ([r.matrix(e) for e in r.estimators] for r in pair)
        return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=0, atol=1e-6, equal_nan=True)
    return False


def same_signals(ranked: list[Record], workers: Workers) -> Iterator[tuple[Record, Record]]:
    """Each result whose source is gone, with an earlier one in `ranked` of the same scan under another name."""
    groups = defaultdict(list)
    for record in ranked:
        groups[record.entities["atlas"], record.space].append(record)
    for records in groups.values():
        if len(records) > 1 and any(record.source_gone for record in records):
            paths = [record.paths for record in records]
            steps = list(workers.in_processes(_steps, paths, len(paths) * _SECONDS_A_RESULT, "Matching"))
            yield from _matches(records, steps)


def _matches(records: list[Record], steps: list[Steps]) -> Iterator[tuple[Record, Record]]:
    gone = [place for place, record in enumerate(records) if record.source_gone]
    participants = np.array([record.participant for record in records])
    openings = np.array([own[:_OPENING].ravel() for own in steps], dtype=np.float32)
    openings /= np.linalg.norm(openings, axis=1, keepdims=True).clip(1)
    tries_all = len(gone) * len(records) <= _MOST_PAIRS
    for place in gone:
        is_own, scan = participants[:place] == participants[place], acquisition_entities(records[place].paths.entities)
        opens_alike = np.abs(openings[:place] @ openings[place]) >= _LEAST_OWN_LIKENESS
        for other in np.flatnonzero(is_own | opens_alike | tries_all):
            least = _LEAST_OWN_LIKENESS if is_own[other] else _LEAST_LIKENESS
            if (
                acquisition_entities(records[other].paths.entities) != scan
                and _likeness(steps[place], steps[other]) >= least
            ):
                yield records[place], records[other]
                break


def _likeness(first: Steps, second: Steps) -> float:
    """At the best of the shifts that leave them half of the shorter one's steps in common."""

    def at_each_shift(*pair: Steps) -> Ints:
        a, b = (np.fft.rfft(steps, len(first) + len(second), axis=0) for steps in pair)
        return np.fft.irfft((a * b.conj()).sum(axis=1)).round().astype(int)

    agreeing, shared = at_each_shift(first, second), at_each_shift(np.abs(first), np.abs(second))
    fewest = max(1, min(np.count_nonzero(first), np.count_nonzero(second)) / 2)
    enough = (shared >= fewest) & (agreeing**2 >= _LEAST_SDS**2 * shared)
    # The sign is left open, since format 1 holds wavelet coefficients with the opposite one.
    return float(np.abs(agreeing[enough] / shared[enough]).max(initial=0))


def _steps(paths: ResultPaths) -> Steps:
    """The rises and falls of regions spread over the atlas, from the first kept volume on."""
    try:
        kept = read_array(paths.mean_series, _VOLUMES)
    except DataError:  # no measure needs the signals, so they may have been deleted
        return np.zeros((_OPENING, _SIGNALS), dtype=np.int8)
    chosen = np.linspace(0, kept.shape[1] - 1, min(kept.shape[1], _SIGNALS)).round().astype(int)
    times = _times(paths, len(kept))
    signals = np.full((max(times[-1], _OPENING) + 1, _SIGNALS), np.nan)
    signals[times, : len(chosen)] = kept[:, chosen]
    return np.sign(np.nan_to_num(np.diff(signals, axis=0))).astype(np.int8)


def _times(paths: ResultPaths, n_rows: int) -> Ints:
    """The volume of each row, so that what one result censored does not put it out of step with the other."""
    with suppress(DataError, KeyError):
        arrays = read_report_arrays(paths.report_arrays)
        if len(times := np.flatnonzero(~(arrays["dummies"] | arrays["censored"]))) >= n_rows:
            return times[:n_rows] - times[0]
    return np.arange(n_rows)
