"""The optional outputs: files that are added to a result, and cost nothing until they are asked for.

Each is a `Maker` in `MAKERS`. It gets the result's `Material` and returns an `Addition`, and never writes anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, edges_of, matrix_of
from bids_clustcorr._connectome import Connectome, RegionEstimate, estimate_connectome
from bids_clustcorr._denoising.design import FEW_DEGREES, Design
from bids_clustcorr._errors import DataError
from bids_clustcorr._estimator.estimators import (
    SPREAD_BYTES,
    STATISTICS,
    cluster_means,
    cluster_scores,
    profiles_of,
    spread_row,
)
from bids_clustcorr._estimator.uncertainty import Edges, Sampling, sampling_bytes, unevenness
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._options import OptionalOutputs, Threshold
from bids_clustcorr._outputs.files import MatrixLines, array_lines, read_matrix
from bids_clustcorr._outputs.names import HALVES, Segment
from bids_clustcorr._outputs.records import ESTIMATOR_MEANINGS, Record, SegmentRecord, VolumeMetrics
from bids_clustcorr._outputs.run_files import ResultFile, cluster_names
from bids_clustcorr._reliability.overlap import discoveries, strongest
from bids_clustcorr._scheduling.workers import ThreadShare

_UNCERTAINTY_MEANINGS = {
    "se": "The standard error of each {} edge. It covers sampling error, and not the estimator's bias.",
    "p": "The two-sided p-value of each {} edge against 0, not corrected for multiple tests.",
}


@dataclass(frozen=True)
class Material:
    """What an optional output is made from."""

    record: Record
    wanted: OptionalOutputs
    threads: ThreadShare
    estimates: Connectome | None  # None if nothing that is wanted needs the signals
    unwritten: list[ResultFile]  # the result's new files so far
    was_denoised: bool = False  # by another program

    @property
    def connectome(self) -> Connectome:
        assert self.estimates is not None
        return self.estimates

    def table(self, estimator: str, desc: str | None = None) -> Floats:
        """One of the result's matrices, with the digits that its file has or will have."""
        path = self.record.paths.matrix(estimator, desc)
        lines = next((file.content for file in self.unwritten if file.path == path), None)
        return read_matrix(path, self.record.region_names, unwritten=lines if isinstance(lines, MatrixLines) else None)

    def file(self, estimator: str, desc: str, matrix: Floats, about: dict[str, Any], form: str = "%.8f") -> ResultFile:
        lines = MatrixLines(self.record.region_names, matrix, form)
        return ResultFile(self.record.paths.matrix(estimator, desc), lines, about)


@dataclass(frozen=True)
class Addition:
    files: list[ResultFile]
    warnings: list[Finding] = field(default_factory=list)
    amend: Callable[[Record], Record] = lambda record: record  # what the record says of it beyond its files


class RunSize(NamedTuple):
    n_points: int
    n_volumes: int
    n_regions: int


class Maker(NamedTuple):
    is_wanted: Callable[[OptionalOutputs], object]
    add: Callable[[Material], Addition]
    memory: Callable[[OptionalOutputs, RunSize], tuple[int, int]]  # in bytes: once, and for each thread
    needs_signals: bool = True


def _add_distributions(material: Material) -> Addition:
    """The clusters' time series, and the spread of their correlations."""
    connectome, threads = material.connectome, material.threads
    run = connectome.voxels

    def series_and_scores(region: RegionEstimate) -> tuple[Floats, Floats] | tuple[None, None]:
        if region.summary is None:
            return None, None
        raw, clusters = region.raw(run), region.summary.clusters
        series = run.chain.denoise(cluster_means(raw, clusters)) * run.signals.slope
        return series.astype(np.float32), cluster_scores(run.chain.coordinates(raw), clusters).astype(np.float32)

    series, scores = zip(*threads.map(series_and_scores, connectome.regions, size=lambda r: len(r.points)), strict=True)
    names = cluster_names(connectome.names, [0 if block is None else len(block) for block in series])
    table = array_lines(names, np.concatenate([block for block in series if block is not None]).T)
    meaning = "Each cluster's mean denoised signal, with one row for each kept volume."
    files = [ResultFile(material.record.paths.cluster_series, table, {"Description": meaning})]
    upper = np.stack(threads.map(partial(spread_row, scores), range(len(scores)), size=lambda row: -row), axis=1)
    for statistic, matrix in zip(STATISTICS, np.fmax(upper, upper.mT), strict=True):
        meaning = f"The {statistic} of each edge's cluster-level correlations: a spread, not an uncertainty."
        files.append(material.file("clustered", statistic, matrix, {"Description": meaning}))
    return Addition(files)


def _distributions_memory(wanted: OptionalOutputs, size: RunSize) -> tuple[int, int]:
    """The memory for the distributions. At worst every voxel is a cluster, and has a time series and a score."""
    return 3 * 4 * size.n_points * size.n_volumes + 64 * size.n_regions**2, SPREAD_BYTES


def _add_segments(material: Material) -> Addition:
    """The connectomes of a run's halves and first seconds. One that cannot be estimated costs the others nothing."""
    files, warnings, records = [], [], {}
    for segment in _segments(material.wanted):
        try:
            records[segment], written = _estimate_segment(segment, material)
        except DataError as error:
            records[segment] = SegmentRecord(reason=error.message)
            warnings.append(Message("segment_left_out", segment=segment.words, reason=error))
            continue
        files += written
        if (left := records[segment].volumes.degrees_of_freedom) < FEW_DEGREES:
            warnings.append(Message("few_degrees_in_segment", left=left, segment=segment.words))
    return Addition(
        files, warnings, lambda record: replace(record, segments={**record.segments, **records}, segments_outdated=None)
    )


def _segments(wanted: OptionalOutputs) -> list[Segment]:
    return [*(HALVES if wanted.halves else ()), *(Segment(seconds=seconds) for seconds in wanted.durations)]


def _estimate_segment(segment: Segment, material: Material) -> tuple[SegmentRecord, list[ResultFile]]:
    whole, threads = material.connectome, material.threads
    run = threads.call(whole.voxels.segment, *_bounds(segment, whole.voxels.design))
    used = np.flatnonzero(run.design.used)
    facts = SegmentRecord(int(used[0]) + 1, int(used[-1]) + 1, VolumeMetrics.of(run.design))
    source = f"It is from the {segment.words} of the run alone."
    if segment.half:
        source += " Halves give split-half reliability, which overestimates: they share a day and a head position."
    files = []
    for estimator, matrix in estimate_connectome(run, whole.atlas, threads).matrices.items():
        about = {"Description": f"{ESTIMATOR_MEANINGS[estimator]} {source}", **facts.to_json()}
        files.append(material.file(estimator, segment.name, matrix, about))
    return facts, files


def _bounds(segment: Segment, design: Design) -> tuple[int, int]:
    """Where a segment starts and stops, among the volumes that are used."""
    n_used = int(design.used.sum())
    if segment.seconds is None:
        half = n_used // 2
        return (0, half) if segment.half == 1 else (half, 2 * half)
    if (stop := design.volumes_in(segment.seconds)) > n_used:
        raise DataError("run_shorter_than_segment", needed=stop, kept=n_used)
    return 0, stop


def _segments_memory(wanted: OptionalOutputs, size: RunSize) -> tuple[int, int]:
    """One segment's denoising and regions at a time, and the matrices of all."""
    matrices = 3 * (len(_segments(wanted)) + 2) * size.n_regions**2
    return 8 * (2 * size.n_volumes**2 + 4 * size.n_regions * size.n_volumes + matrices) + 64 * size.n_points, 0


def _add_uncertainty(material: Material) -> Addition:
    """Each edge's standard error and p-value."""
    connectome, threads = material.connectome, material.threads
    run, summaries = connectome.voxels, [region.summary for region in connectome.regions]

    def unevenness_of(region: RegionEstimate) -> dict[str, float]:
        def signals_of(some: Ints) -> Floats:
            return run.chain.coordinates(run.signals.rows(region.points[some], region.masked.precision))

        return {estimator: unevenness(region.summary, estimator, signals_of) for estimator in connectome.estimators}

    uneven = threads.map(unevenness_of, connectome.regions, size=lambda region: len(region.points))
    sampling = threads.call(Sampling.denoised, run.design.used, run.chain.coordinates)
    estimates = {name: threads.call(Edges.of, profiles_of(summaries, name), sampling) for name in connectome.estimators}
    files = []
    for estimator, edges in estimates.items():
        errors = edges.standard_errors([region[estimator] for region in uneven])
        for desc, matrix in (("se", errors), ("p", edges.p_values())):
            about = {
                "Description": _UNCERTAINTY_MEANINGS[desc].format(estimator),
                "MedianEffectiveDegreesOfFreedom": round(edges.median_degrees, 1),
            }
            files.append(material.file(estimator, desc, matrix, about, form="%.6g"))
    warnings = [Message("uncertainty_after_denoising")] if material.was_denoised else []
    if caution := min(estimates.values(), key=lambda edges: edges.median_degrees).caution():
        warnings.append(caution)
    return Addition(files, warnings)


def _uncertainty_memory(wanted: OptionalOutputs, size: RunSize) -> tuple[int, int]:
    return sampling_bytes(size.n_volumes) + 8 * 20 * size.n_regions**2, 0


def _add_binary_networks(material: Material) -> Addition:
    """The binary networks, which replace earlier ones. They are made from the tables, and need no signals."""
    threshold, files = material.wanted.threshold, []
    assert threshold is not None
    for estimator in material.record.estimators:
        adjacency = material.threads.call(_adjacency, material, estimator, threshold)
        meaning = "A binary network: 1 for an edge that is kept, 0 for one that is not, and n/a for a lost region."
        about = {
            "Description": meaning,
            "Threshold": str(threshold),
            "NumberOfEdges": int(np.nansum(edges_of(adjacency))),
        }
        files.append(material.file(estimator, "adjacency", adjacency, about, form="%.0f"))

    def amend(record: Record) -> Record:
        warnings = [warning for warning in record.own_warnings if warning.cause != "one_r_for_all"]
        return replace(record, threshold=threshold, own_warnings=(*warnings, *threshold.warnings))

    return Addition(files, amend=amend)


def _adjacency(material: Material, estimator: str, threshold: Threshold) -> Floats:
    matrix = material.table(estimator)
    edges = edges_of(matrix)
    if threshold.kind == "density":
        kept = strongest(edges, threshold.value)
    elif threshold.kind == "fdr":
        kept = discoveries(edges, edges_of(material.table(estimator, "p")), threshold.value)
    else:
        kept = edges > threshold.value
    adjacency = matrix_of(kept.astype(float), len(matrix))
    np.fill_diagonal(adjacency, 0)
    return np.where(np.isnan(matrix), np.nan, adjacency)


def _binary_networks_memory(wanted: OptionalOutputs, size: RunSize) -> tuple[int, int]:
    """A matrix as text and as numbers."""
    return 100 * size.n_regions**2, 0


# In this order, since a threshold may test the p-values.
MAKERS = (
    Maker(lambda wanted: wanted.save_distributions, _add_distributions, _distributions_memory),
    Maker(_segments, _add_segments, _segments_memory),
    Maker(lambda wanted: wanted.save_uncertainty, _add_uncertainty, _uncertainty_memory),
    Maker(lambda wanted: wanted.threshold, _add_binary_networks, _binary_networks_memory, needs_signals=False),
)


def makers_of(wanted: OptionalOutputs) -> list[Maker]:
    return [maker for maker in MAKERS if maker.is_wanted(wanted)]
