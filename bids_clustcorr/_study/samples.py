"""Samples, each of one task, space and atlas: their repeats, and the repeats' matrices."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from pathlib import Path

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, defined_mean, edges_of, matrix_of
from bids_clustcorr._entities import SPATIAL, fields_apart, join, without
from bids_clustcorr._outputs.edge_copies import read_copy
from bids_clustcorr._outputs.files import read_matrix, read_table_bytes, read_upper_triangle
from bids_clustcorr._outputs.group_files import SAMPLE_KEYS
from bids_clustcorr._outputs.names import HALVES, Segment
from bids_clustcorr._outputs.records import Record, VolumeMetrics
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.edgewise import fisher_mean
from bids_clustcorr._settings import ESTIMATORS
from bids_clustcorr._study.reading import Workers
from bids_clustcorr._study.regions import CommonRegions, common_regions
from bids_clustcorr._wording import natural_order

ALL_TASKS = "all"  # the task of a sample whose repeats are tasks


@dataclass(frozen=True)
class RunPart:
    """What one run gives to a scan: all of it, or a segment."""

    record: Record
    segment: Segment | None = None

    @property
    def volumes(self) -> VolumeMetrics:
        return self.record.segments[self.segment].volumes if self.segment else self.record.volumes


@dataclass(frozen=True)
class Sample:
    entities: dict[str, str]
    records: list[Record]
    retest_by: str
    segment: Segment | None = None  # what is taken of each run, if not the whole

    @property
    def name(self) -> str:
        return join(self.entities)

    @cached_property
    def included(self) -> list[Record]:
        return [record for record in self.records if record.reason is None]

    @cached_property
    def estimators(self) -> list[str]:
        """Those that every included result holds."""
        if not self.included:
            return []
        return [name for name in ESTIMATORS if all(name in record.estimators for record in self.included)]

    @cached_property
    def common(self) -> CommonRegions:
        return common_regions(self.included)

    @cached_property
    def parts(self) -> dict[tuple[str, str], list[RunPart]]:
        """What makes each scan, by participant and label."""
        return form_repeats(self.included, self.retest_by, self.segment)

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats([participant for participant, _ in self.parts], [label for _, label in self.parts])

    def network_pairs(self) -> tuple[Ints, list[tuple[str, str]]]:
        """Each edge's place among the pairs of networks, or -1 if it is in none; and those pairs."""
        of_regions = [region.network for region in self.common.regions]
        networks = list(dict.fromkeys(filter(None, of_regions)))
        codes = np.array([networks.index(name) if name else -1 for name in of_regions], dtype=int)
        first, second = np.triu_indices(len(networks))
        places = np.full((len(networks) + 1, len(networks) + 1), -1)  # the last row and column serve the code -1
        places[first, second] = np.arange(len(first))
        places[second, first] = np.arange(len(first))
        rows, columns = np.triu_indices(len(codes), 1)
        return places[codes[rows], codes[columns]], list(combinations_with_replacement(networks, 2))

    def participant_means(self, metric: str) -> Floats:
        """Each participant's mean of one of the runs' metrics, in the order of `repeats.rows`."""
        values = defaultdict(list)
        for record in self.included:
            values[record.participant].append(record.metrics[metric])
        return np.array([defined_mean(values[participant]) for participant in self.repeats.rows])

    def connectomes(self, estimator: str, workers: Workers) -> Floats:
        """Each repeat's edges (n_repeats, n_edges), read afresh, so that only one estimator's are ever in memory."""
        scans = [[StoredMatrix.of(part, estimator, self.common) for part in parts] for parts in self.parts.values()]
        # Single precision holds the digits that matter, in half the room.
        edges = np.empty((len(scans), self.common.n_edges), dtype=np.float32)

        def read_scan(row: int) -> None:
            edges[row] = mean_edges(len(self.common.regions), scans[row])

        list(workers.in_threads(read_scan, range(len(scans)), f"Reading {estimator}", are_small=True))
        return edges


@dataclass(frozen=True)
class StoredMatrix:
    """All that a worker needs to read a part."""

    path: Path
    names: Sequence[str]
    places: Ints | None  # of its regions among the common ones, unless they are the same
    weight: float
    checksum: str | None
    copy: tuple[Path, int] | None  # the file that may hold its edges in binary, and their block in it

    @classmethod
    def of(cls, part: RunPart, estimator: str, common: CommonRegions, desc: str | None = None) -> "StoredMatrix":
        record = part.record
        path = record.paths.matrix(estimator, part.segment.name if part.segment else desc)
        places = common.places.get(record.paths.name)
        checksum = record.checksums.get(path.name)
        copy = None
        if not (part.segment or desc):
            copy = record.paths.edge_copy, record.estimators.index(estimator)
        return cls(path, record.region_names, places, part.volumes.volumes_kept, checksum, copy)

    def read(self, n_regions: int) -> Floats:
        """The matrix on the common regions, of which it may lack some."""
        return self._placed(read_matrix(self.path, self.names, self.checksum), n_regions)

    def edges(self, n_regions: int) -> Floats:
        """The upper triangle of what `read` gives."""
        edges = None
        if self.copy and self.checksum:
            edges = read_copy(*self.copy, self.names, self.checksum)
        if edges is None:
            edges = read_upper_triangle(self.path, self.names, self.checksum)
        else:
            read_table_bytes(self.path, self.checksum)  # which refuses a table that has been edited
        if self.places is None:
            return edges
        return edges_of(self._placed(matrix_of(edges, len(self.names)), n_regions))

    def _placed(self, matrix: Floats, n_regions: int) -> Floats:
        if self.places is None:
            return matrix
        placed = np.full((n_regions, n_regions), np.nan)
        placed[np.ix_(self.places, self.places)] = matrix
        return placed


def sample_entities(record: Record, retest_by: str = "session") -> dict[str, str]:
    entities = dict(record.entities)
    if retest_by == "task":
        entities["task"] = ALL_TASKS
    return {key: entities[key] for key in SAMPLE_KEYS if key in entities}


def samples_of(records: Iterable[Record], retest_by: str = "session") -> list[Sample]:
    groups = defaultdict(list)
    for record in records:
        groups[tuple(sample_entities(record, retest_by).items())].append(record)
    return [Sample(dict(entities), groups[entities], retest_by) for entities in sorted(groups)]


def form_repeats(
    records: list[Record], retest_by: str, segment: Segment | None = None
) -> dict[tuple[str, str], list[RunPart]]:
    """The parts of each repeat, in order of participant and label."""
    scans = defaultdict(list)
    if retest_by == "half":
        for record, half in product(records, HALVES):
            scans[record.participant, f"half-{half.half}"].append(RunPart(record, half))
    else:
        for record, label in zip(records, _repeat_labels(records, retest_by), strict=True):
            scans[record.participant, label or f"no-{retest_by}"].append(RunPart(record, segment))
    return {scan: scans[scan] for scan in sorted(scans, key=lambda scan: list(map(natural_order, scan)))}


def session_of(label: str) -> str | None:
    """The session that a repeat's label names, as the tables give it. Runs may name none."""
    return label if label.startswith("ses-") else None


def _repeat_labels(records: list[Record], retest_by: str) -> list[str]:
    """For each run, the entities that tell its repeat from the participant's others, such as ses-1."""
    runs = [record.entities for record in records]
    if retest_by == "session":
        runs = list(fields_apart(runs))
        keys = {"ses"}
    elif retest_by == "task":
        keys = {"task"}
    else:
        keys = {"run"} | _distinguishing_keys(records)
    return [join(without(entities, *entities.keys() - keys)) for entities in runs]


def _distinguishing_keys(records: list[Record]) -> set[str]:
    """The entities in which two runs of one participant differ."""
    first_runs: dict[str, dict[str, str]] = {}
    keys: set[str] = set()
    for record in records:
        entities = without(record.entities, *SPATIAL)
        first_run = first_runs.setdefault(record.participant, entities)
        keys.update(key for key, _ in first_run.items() ^ entities.items())
    return keys


def mean_edges(n_regions: int, matrices: Sequence[StoredMatrix]) -> Floats:
    """The Fisher-z mean (n_edges,), weighted by volumes kept."""
    edges = [matrix.edges(n_regions) for matrix in matrices]
    if len(edges) == 1:
        return edges[0]
    return fisher_mean(np.array(edges), [matrix.weight for matrix in matrices])
