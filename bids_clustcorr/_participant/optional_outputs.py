"""The optional outputs: files that are added to a result, and cost nothing until they are asked for.

Each is made by a function that `add_optional_outputs` calls, and has its memory in `memory_for`. It adds to the
result's `Material` once nothing more can fail, and never writes anything.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, edges_of, matrix_of
from bids_clustcorr._connectome import Connectome, RegionEstimate, estimate_connectome
from bids_clustcorr._denoising.design import FEW_DEGREES, LONGEST_FOR_A_MATRIX, Design
from bids_clustcorr._errors import AppError, DataError
from bids_clustcorr._estimator.estimators import (
    SPREAD_BYTES,
    STATISTICS,
    cluster_means,
    cluster_scores,
    profiles_of,
    spread_row,
)
from bids_clustcorr._estimator.uncertainty import Edges, Sampling, sampling_bytes, unevenness
from bids_clustcorr._findings import INFORM, WITHHOLD_PART, Cause, Finding
from bids_clustcorr._options import ONE_R_FOR_ALL, OptionalOutputs, Threshold
from bids_clustcorr._outputs.files import MatrixLines, array_lines, parse_matrix
from bids_clustcorr._outputs.meanings import ESTIMATOR_MEANINGS
from bids_clustcorr._outputs.names import HALVES, Segment
from bids_clustcorr._outputs.records import Record, SegmentRecord, VolumeMetrics, with_new_findings
from bids_clustcorr._outputs.run_files import ResultFile, cluster_names
from bids_clustcorr._participant.outcomes import explained
from bids_clustcorr._reliability.overlap import discoveries, strongest
from bids_clustcorr._scheduling.workers import ThreadShare

SEGMENT_LEFT_OUT = Cause(
    "segment_left_out", INFORM, "A half of a run, or one of its --durations, could not be estimated."
)
FEW_DEGREES_IN_SEGMENT = Cause(
    "few_degrees_in_segment",
    INFORM,
    "Denoising leaves few degrees of freedom in a half of a run, or in one of its --durations.",
)
UNCERTAINTY_AFTER_DENOISING = Cause(
    "uncertainty_after_denoising",
    WITHHOLD_PART,
    "Another program has denoised the run, so its standard errors and p-values would be too small.",
    "To test single edges, give this app the preprocessed data with their confounds, and let it denoise them.",
    "No standard errors, p-values or FDR networks are written.",
)

_UNCERTAINTY_MEANINGS = {
    "se": "The standard error of each {} edge. It covers sampling error, and not the estimator's bias.",
    "p": "The two-sided p-value of each {} edge against 0, not corrected for multiple tests.",
}


@dataclass
class Material:
    """A result that is yet to be written: what its optional outputs are made from, and what they have added."""

    record: Record
    wanted: OptionalOutputs
    threads: ThreadShare
    estimates: Connectome | None = None  # None if nothing that is wanted needs the signals
    main_files: list[ResultFile] = field(default_factory=list)
    was_denoised: bool = False  # by another program

    added_files: list[ResultFile] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)  # that the checks before the work could not give
    segments: dict[Segment, SegmentRecord] = field(default_factory=dict)
    threshold: Threshold | None = None

    @property
    def connectome(self) -> Connectome:
        assert self.estimates is not None
        return self.estimates

    def table(self, estimator: str, desc: str | None = None) -> Floats:
        """One of the result's matrices, with the digits that its file has or will have."""
        path = self.record.paths.matrix(estimator, desc)
        for file in (*self.main_files, *self.added_files):
            if file.path == path and isinstance(file.content, MatrixLines):
                return parse_matrix("".join(file.content).encode(), self.record.region_names)
        return self.record.matrix(estimator, desc)

    def file(self, estimator: str, desc: str, matrix: Floats, about: dict[str, Any], form: str = "%.8f") -> ResultFile:
        lines = MatrixLines(self.record.region_names, matrix, form)
        return ResultFile(self.record.paths.matrix(estimator, desc), lines, about)

    def added_to(self, record: Record) -> Record:
        """A record that also tells of what was added."""
        warnings = list(with_new_findings(record.warnings, self.warnings))
        if self.segments:
            record = replace(record, segments={**record.segments, **self.segments}, segments_outdated=None)
        if self.threshold:
            record = replace(record, threshold=self.threshold)
            warnings = [warning for warning in warnings if warning.cause != ONE_R_FOR_ALL.name]
            warnings += self.threshold.warnings
        return replace(record, warnings=tuple(warnings))


class RunSize(NamedTuple):
    n_points: int
    n_volumes: int
    n_regions: int


def add_optional_outputs(material: Material) -> list[AppError]:
    """Make those that are wanted, and return the errors of any that fail."""
    accepted = material.estimates.voxels.design.settings.accept if material.estimates else ()
    material.warnings += check_uncertainty(material.wanted, material.was_denoised, accepted)
    wanted = allowed_outputs(material.wanted, material.was_denoised, accepted)
    steps = (
        (wanted.save_distributions, _add_distributions),
        (_segments(wanted), _add_segments),
        (wanted.save_uncertainty, _add_uncertainty),
        (wanted.threshold, _add_binary_networks),  # last, since it may test the p-values
    )
    errors = []
    for is_wanted, add in steps:
        try:
            if is_wanted:
                add(material)
        except Exception as error:
            errors.append(explained(error))
    return errors


def check_uncertainty(wanted: OptionalOutputs, was_denoised: bool, accepted: Collection[str]) -> list[Finding]:
    """The finding about p-values that cannot be trusted, if any are wanted."""
    if not was_denoised or wanted == _without_uncertainty(wanted):
        return []
    fact = (
        "The run seems to have been denoised before. Standard errors and p-values cannot allow for the regressors "
        "that were removed then, which makes them too small."
    )
    return [UNCERTAINTY_AFTER_DENOISING.found(fact).unless_accepted(accepted)]


def allowed_outputs(wanted: OptionalOutputs, was_denoised: bool, accepted: Collection[str]) -> OptionalOutputs:
    """Those of the wanted ones that are not withheld."""
    if any(finding.acts for finding in check_uncertainty(wanted, was_denoised, accepted)):
        return _without_uncertainty(wanted)
    return wanted


def _without_uncertainty(wanted: OptionalOutputs) -> OptionalOutputs:
    if wanted.threshold and wanted.threshold.kind == "fdr":
        wanted = replace(wanted, threshold=None)
    return replace(wanted, save_uncertainty=False)


def needs_signals(wanted: OptionalOutputs) -> bool:
    """Whether the run must be read. Binary networks alone are made from the tables."""
    return bool(replace(wanted, threshold=None))


def memory_for(wanted: OptionalOutputs, size: RunSize) -> tuple[int, int]:
    """The bytes that they take: once, and for each thread."""
    n_points, n_volumes, n_regions = size
    once = 0
    for_each_thread = 0
    if wanted.save_distributions:  # at worst every voxel is a cluster, and has a time series and a score
        once += 3 * 4 * n_points * n_volumes + 64 * n_regions**2
        for_each_thread = SPREAD_BYTES
    if _segments(wanted):  # one segment's denoising and regions at a time, and the matrices of all
        matrices = 3 * (len(_segments(wanted)) + 2) * n_regions**2
        once += 8 * (min(n_volumes, LONGEST_FOR_A_MATRIX) ** 2 + 4 * n_regions * n_volumes + matrices) + 64 * n_points
    if wanted.save_uncertainty:
        once += sampling_bytes(n_volumes, n_regions) + 8 * 20 * n_regions**2
    if wanted.threshold:  # a matrix as text and as numbers
        once += 100 * n_regions**2
    return once, for_each_thread


def _add_distributions(material: Material) -> None:
    """The clusters' time series, and the spread of their correlations."""
    connectome = material.connectome
    threads = material.threads
    run = connectome.voxels

    def series_and_scores(region: RegionEstimate) -> tuple[Floats, Floats] | tuple[None, None]:
        if region.summary is None:
            return None, None
        raw = region.raw(run)
        series = run.chain.denoise(cluster_means(raw, region.summary.clusters)) * run.signals.slope
        scores = cluster_scores(run.chain.coordinates(raw), region.summary.clusters)
        return series.astype(np.float32), scores.astype(np.float32)

    by_region = threads.map(series_and_scores, connectome.regions, size=lambda region: len(region.points))
    series, scores = zip(*by_region, strict=True)
    names = cluster_names(connectome.names, [0 if block is None else len(block) for block in series])
    table = array_lines(names, np.concatenate([block for block in series if block is not None]).T)
    meaning = "Each cluster's mean denoised signal, with one row for each kept volume."
    files = [ResultFile(material.record.paths.cluster_series, table, {"Description": meaning})]

    upper = np.stack(threads.map(partial(spread_row, scores), range(len(scores)), size=lambda row: -row), axis=1)
    for statistic, matrix in zip(STATISTICS, np.fmax(upper, upper.mT), strict=True):
        meaning = f"The {statistic} of each edge's cluster-level correlations: a spread, not an uncertainty."
        files.append(material.file("clustered", statistic, matrix, {"Description": meaning}))
    material.added_files += files


def _segments(wanted: OptionalOutputs) -> list[Segment]:
    halves = HALVES if wanted.halves else ()
    return [*halves, *(Segment(seconds=seconds) for seconds in wanted.durations)]


def _add_segments(material: Material) -> None:
    """The connectomes of a run's halves and first seconds. One that cannot be estimated costs the others nothing."""
    files = []
    warnings = []
    records = {}
    for segment in _segments(material.wanted):
        try:
            records[segment], matrices = _estimate_segment(segment, material)
        except DataError as error:
            records[segment] = SegmentRecord(reason=error.reason)
            fact = f"There is no result for the {segment.words} of the run. {error.fact}"
            warnings.append(SEGMENT_LEFT_OUT.found(fact, segment=segment.words, subject=segment.name))
            continue
        files += matrices
        degrees = records[segment].volumes.degrees_of_freedom
        if degrees < FEW_DEGREES:
            fact = f"Only {degrees} degrees of freedom are left in the {segment.words} of the run, so its r is noisy."
            warnings.append(FEW_DEGREES_IN_SEGMENT.found(fact, segment=segment.words, subject=segment.name))
    material.added_files += files
    material.warnings += warnings
    material.segments = records


def _estimate_segment(segment: Segment, material: Material) -> tuple[SegmentRecord, list[ResultFile]]:
    whole = material.connectome
    run = material.threads.call(whole.voxels.segment, *_bounds(segment, whole.voxels.design))
    used = np.flatnonzero(run.design.used)
    facts = SegmentRecord(int(used[0]) + 1, int(used[-1]) + 1, VolumeMetrics.of(run.design))
    source = f"It is from the {segment.words} of the run alone."
    if segment.half:
        source += " Halves give split-half reliability, which overestimates: they share a day and a head position."
    files = []
    for estimator, matrix in estimate_connectome(run, whole.atlas, material.threads).matrices.items():
        about = {"Description": f"{ESTIMATOR_MEANINGS[estimator]} {source}", **facts.to_json()}
        files.append(material.file(estimator, segment.name, matrix, about))
    return facts, files


def _bounds(segment: Segment, design: Design) -> tuple[int, int]:
    """Where a segment starts and stops, among the volumes that are used."""
    n_used = int(design.used.sum())
    if segment.seconds is None:
        half = n_used // 2
        return (0, half) if segment.half == 1 else (half, 2 * half)
    n_needed = design.volumes_in(segment.seconds)
    if n_needed > n_used:
        raise DataError(f"It takes {n_needed} volumes, and the run keeps only {n_used}.")
    return 0, n_needed


def _add_uncertainty(material: Material) -> None:
    """Each edge's standard error and p-value."""
    connectome = material.connectome
    threads = material.threads
    run = connectome.voxels

    def unevenness_of(region: RegionEstimate) -> dict[str, float]:
        def signals_of(some: Ints) -> Floats:
            return run.chain.coordinates(run.signals.rows(region.points[some], region.masked.precision))

        return {estimator: unevenness(region.summary, estimator, signals_of) for estimator in connectome.estimators}

    uneven = threads.map(unevenness_of, connectome.regions, size=lambda region: len(region.points))
    sampling = threads.call(Sampling.denoised, run.design.used, run.chain.coordinates, run.chain.transposed)
    summaries = [region.summary for region in connectome.regions]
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
    material.added_files += files

    caution = min(estimates.values(), key=lambda edges: edges.median_degrees).caution()
    if caution:
        material.warnings.append(caution)


def _add_binary_networks(material: Material) -> None:
    """The binary networks, which replace earlier ones."""
    threshold = material.wanted.threshold
    assert threshold is not None
    meaning = "A binary network: 1 for an edge that is kept, 0 for one that is not, and n/a for a lost region."
    files = []
    for estimator in material.record.estimators:
        adjacency = material.threads.call(_adjacency, material, estimator, threshold)
        n_edges = int(np.nansum(edges_of(adjacency)))
        about = {"Description": meaning, "Threshold": str(threshold), "NumberOfEdges": n_edges}
        files.append(material.file(estimator, "adjacency", adjacency, about, form="%.0f"))
    material.added_files += files
    material.threshold = threshold


def _adjacency(material: Material, estimator: str, threshold: Threshold) -> Floats:
    matrix = material.table(estimator)
    edges = edges_of(matrix)
    if threshold.kind == "density":
        (kept,) = strongest(edges, [threshold.value])
    elif threshold.kind == "fdr":
        kept = discoveries(edges, edges_of(material.table(estimator, "p")), threshold.value)
    else:
        kept = edges > threshold.value
    adjacency = matrix_of(kept.astype(float), len(matrix))
    np.fill_diagonal(adjacency, 0)
    return np.where(np.isnan(matrix), np.nan, adjacency)
