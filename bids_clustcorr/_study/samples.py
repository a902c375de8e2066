"""Samples, each of one task, space and atlas: their common regions, their repeats and the repeats' matrices."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, defined_mean, edges_of
from bids_clustcorr._entities import SPATIAL, fields_apart, join, without
from bids_clustcorr._errors import DataError
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.files import read_matrix, read_upper_triangle
from bids_clustcorr._outputs.group_files import SAMPLE_KEYS
from bids_clustcorr._outputs.names import HALVES, Segment
from bids_clustcorr._outputs.records import Record, VolumeMetrics
from bids_clustcorr._outputs.run_files import StoredRegion, read_regions
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.edgewise import fisher_mean
from bids_clustcorr._settings import ESTIMATORS
from bids_clustcorr._study.reading import Workers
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
class CommonRegions:
    regions: list[StoredRegion]  # by ascending label value
    # Only where the atlas is each participant's own, or comes at several resolutions:
    places: dict[str, Ints] = field(default_factory=dict)  # of each result's regions among them
    aliases: dict[int, list[str]] = field(default_factory=dict)  # the names of a label value that has several

    @property
    def n_edges(self) -> int:
        return len(self.regions) * (len(self.regions) - 1) // 2

    def places_of(self, record: Record) -> Ints | None:
        return self.places.get(record.paths.name)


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
        held = {tuple(record.estimators) for record in self.included}
        return [name for name in ESTIMATORS if held and all(name in own for own in held)]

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

    def participant_means(self, metric: str) -> Floats:
        """Each participant's mean of one of the runs' metrics, in the order of `repeats.rows`."""
        values = defaultdict(list)
        for record in self.included:
            values[record.participant].append(record.metrics[metric])
        return np.array([defined_mean(values[participant]) for participant in self.repeats.rows])

    def connectomes(self, estimator: str, workers: Workers) -> Floats:
        """Each repeat's edges (n_repeats, n_edges), read afresh, so that only one estimator's are ever in memory."""
        return read_edges(list(self.parts.values()), estimator, self.common, workers)


@dataclass(frozen=True)
class StoredMatrix:
    """All that a worker needs to read a part."""

    path: Path
    names: Sequence[str]
    places: Ints | None  # of its regions among the common ones, unless they are the same
    weight: float
    checksum: str | None

    @classmethod
    def of(cls, part: RunPart, estimator: str, common: CommonRegions, desc: str | None = None) -> "StoredMatrix":
        record = part.record
        path = record.paths.matrix(estimator, part.segment.name if part.segment else desc)
        weight, checksum = part.volumes.volumes_kept, record.checksums.get(path.name)
        return cls(path, record.region_names, common.places_of(record), weight, checksum)

    def read(self, n_regions: int) -> Floats:
        """The matrix on the common regions, of which it may lack some."""
        matrix = read_matrix(self.path, self.names, self.checksum)
        if self.places is None:
            return matrix
        placed = np.full((n_regions, n_regions), np.nan)
        placed[np.ix_(self.places, self.places)] = matrix
        return placed

    def edges(self, n_regions: int) -> Floats:
        """The upper triangle of what `read` gives."""
        if self.places is None:
            return read_upper_triangle(self.path, self.names, self.checksum)
        return edges_of(self.read(n_regions))


def sample_entities(record: Record, retest_by: str = "session") -> dict[str, str]:
    entities = {**record.entities, "task": ALL_TASKS} if retest_by == "task" else record.entities
    return {key: entities[key] for key in SAMPLE_KEYS if key in entities}


def by_sample(records: Iterable[Record], retest_by: str = "session") -> list[list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[tuple(sample_entities(record, retest_by).items())].append(record)
    return [groups[key] for key in sorted(groups)]


def samples_of(records: list[Record], retest_by: str) -> list[Sample]:
    return [Sample(sample_entities(own[0], retest_by), own, retest_by) for own in by_sample(records, retest_by)]


def form_repeats(
    records: list[Record], retest_by: str, segment: Segment | None = None
) -> dict[tuple[str, str], list[RunPart]]:
    """The parts of each repeat, in order of participant and label."""
    keys = {"run", *_distinguishing_keys(records)} if retest_by == "run" else {"task" if retest_by == "task" else "ses"}
    scans = defaultdict(list)
    for record, entities in zip(records, fields_apart([r.entities for r in records]), strict=True):
        if retest_by == "half":
            for half in HALVES:
                scans[record.participant, f"half-{half.half}"].append(RunPart(record, half))
        else:
            named = entities if retest_by == "session" else record.entities
            label = join({key: value for key, value in named.items() if key in keys})
            scans[record.participant, label or f"no-{retest_by}"].append(RunPart(record, segment))
    return {scan: scans[scan] for scan in sorted(scans, key=lambda scan: list(map(natural_order, scan)))}


def _distinguishing_keys(records: list[Record]) -> set[str]:
    """The entities in which two runs of one participant differ."""
    firsts: dict[str, dict[str, str]] = {}
    keys: set[str] = set()
    for record in records:
        entities = without(record.entities, *SPATIAL)
        keys |= {key for key, _ in firsts.setdefault(record.participant, entities).items() ^ entities.items()}
    return keys


def mean_edges(n_regions: int, matrices: Sequence[StoredMatrix]) -> Floats:
    """The Fisher-z mean (n_edges,), weighted by volumes kept."""
    edges = [matrix.edges(n_regions) for matrix in matrices]
    return fisher_mean(np.array(edges), [matrix.weight for matrix in matrices]) if len(edges) > 1 else edges[0]


def read_edges(scans: Sequence[Sequence[RunPart]], estimator: str, common: CommonRegions, workers: Workers) -> Floats:
    """Every scan's edges (n_scans, n_edges). Single precision holds the digits that matter, in half the room."""
    stored = [[StoredMatrix.of(part, estimator, common) for part in parts] for parts in scans]
    n_regions = len(common.regions)

    edges = np.empty((len(scans), common.n_edges), dtype=np.float32)
    means = workers.in_threads(partial(mean_edges, n_regions), stored, f"Reading {estimator}", are_small=True)
    for row, mean in zip(edges, means, strict=True):
        row[:] = mean
    return edges


def common_regions(records: Sequence[Record]) -> CommonRegions:
    """One atlas file's regions or, where the label stands for several files, every label value that any has."""
    if not records:
        return CommonRegions([])
    if records[0].atlas.credits.matched_by:
        return _regions_by_name(records)
    _check_versions(records)
    by_digest = defaultdict(list)
    for record in records:
        by_digest[record.atlas.digest].append(record)
    if len(by_digest) == 1:
        return CommonRegions(_regions_of_any(records))
    described: dict[int, Counter[tuple[str, str | None, str | None]]] = defaultdict(Counter)
    centroids: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
    labels: dict[str, Ints] = {}
    for alike in by_digest.values():
        own = _regions_of_any(alike)
        labels |= dict.fromkeys((record.paths.name for record in alike), np.array([region.index for region in own]))
        for region in own:
            described[region.index][region.name, region.network, region.hemisphere] += 1
            centroids[region.index].append((region.x, region.y, region.z))
    values = sorted(described)
    regions = [
        StoredRegion(v, *described[v].most_common(1)[0][0], *defined_mean(centroids[v], 0).tolist()) for v in values
    ]
    names = {value: sorted({name for name, _, _ in described[value]}) for value in values}
    places: dict[str, Ints] = {name: np.searchsorted(values, own) for name, own in labels.items()}
    return CommonRegions(regions, places, {value: own for value, own in names.items() if len(own) > 1})


def _regions_by_name(records: Sequence[Record]) -> CommonRegions:
    """The regions of time series, whose tables may lack some, or have them in another order."""
    by_names = defaultdict(list)
    for record in sorted(records, key=lambda record: -len(record.region_names)):
        by_names[tuple(record.region_names)].append(record)
    (names, fullest), *others = by_names.items()
    regions = {region.name: region for region in _regions_of_any(fullest)}
    for own, alike in others:
        by_place = any(record.atlas.credits.matched_by == "place" for record in (*fullest, *alike))
        if by_place or 2 * len(set(own) & set(names)) < len(own):
            first, second = (record.paths.run_name for record in (fullest[0], alike[0]))
            raise DataError("series_regions_differ", first=first, names=names, second=second, others=own)
        for region in _regions_of_any(alike):
            is_taken = any(region.index == each.index for each in regions.values())
            index = max(each.index for each in regions.values()) + 1 if is_taken else region.index
            regions.setdefault(region.name, replace(region, index=index))
    ordered = sorted(regions.values(), key=lambda region: region.index)
    place_of = {region.name: place for place, region in enumerate(ordered)}
    places: dict[str, Ints] = {
        r.paths.name: np.array([place_of[name] for name in r.region_names]) for r in records if others
    }
    return CommonRegions(ordered, places)


def _regions_of_any(records: Sequence[Record]) -> list[StoredRegion]:
    """The region table with most columns. Results of one atlas file have the same regions, so one is enough."""
    *preferred, last = sorted(records, key=lambda record: -len(record.region_columns))
    for record in preferred:
        with suppress(DataError):
            return read_regions(record)
    return read_regions(last)


def _check_versions(records: Sequence[Record]) -> None:
    firsts: dict[str, Record] = {}
    for record in records:
        first = firsts.setdefault(record.atlas.file, record)
        if not (_go_together(records[0], record) and _go_together(first, record)):
            other = first if _go_together(records[0], record) else records[0]
            gone = [each.paths.run_name for each in (other, record) if each.source_gone]
            note = Message("exclude_result_without_source", run=gone[0]) if gone else None
            raise DataError("atlas_versions_differ", first=other.paths.name, second=record.paths.name, note=note)


def _go_together(*pair: Record) -> bool:
    """Atlases may differ if they are participants' own, or different files of an atlas dataset."""
    first, second = (record.atlas for record in pair)
    return bool(
        first.digest == second.digest
        or (first.credits.is_individual and second.credits.is_individual)
        or (first.credits.dataset and second.credits.dataset and first.file != second.file)
    )
