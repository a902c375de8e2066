"""The work on one run: read it once, then estimate, add the optional outputs and write, for each of its atlases."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bids_clustcorr._arrays import defined_mean
from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._atlases.sources import AtlasFiles
from bids_clustcorr._connectome import Connectome, Footprint, MaskedAtlas, RunVoxels, estimate_connectome, read_voxels
from bids_clustcorr._errors import UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import content_digest
from bids_clustcorr._io.grids import Voxels
from bids_clustcorr._messages import Message
from bids_clustcorr._options import OptionalOutputs
from bids_clustcorr._outputs.files import MatrixLines, array_lines, locked, remove, table_lines
from bids_clustcorr._outputs.folder import Analysis, holds, require_analysis
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._outputs.records import (
    ESTIMATOR_MEANINGS,
    REGION_COLUMNS,
    SERIES_COLUMNS,
    AtlasRecord,
    Record,
    RegionMetrics,
    VolumeMetrics,
    read_result,
    with_new_causes,
)
from bids_clustcorr._outputs.run_files import (
    ResultFile,
    cluster_files,
    disown,
    report_arrays_bytes,
    write_design,
    write_result,
)
from bids_clustcorr._participant.checks import (
    CheckedRun,
    below_min_time,
    check_atlas,
    check_run,
)
from bids_clustcorr._participant.optional_outputs import Addition, Material, makers_of
from bids_clustcorr._participant.outcomes import Outcome, failure
from bids_clustcorr._participant.report_data import choose_report_arrays
from bids_clustcorr._participant.staleness import fingerprint, finished_record
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._scheduling.workers import ThreadShare


@dataclass(frozen=True)
class MissingResult:
    """What a run still lacks with one atlas: its whole result, or only some optional outputs."""

    atlas: AtlasFiles
    paths: ResultPaths = field(compare=False)
    optional_outputs: OptionalOutputs
    overwrite: bool = False  # nothing of an earlier result is kept
    is_finished: bool = False  # but for the optional outputs

    @property
    def needs_signals(self) -> bool:
        return not self.is_finished or any(maker.needs_signals for maker in makers_of(self.optional_outputs))

    def failure(self, error: Exception) -> Outcome:
        return failure(self.paths, error, result_is_valid=self.is_finished)


@dataclass(frozen=True)
class RunTask:
    """The results to make of one run. It holds no arrays, so that thousands can wait, or be sent to other processes."""

    pair: RunWithAtlases
    results: tuple[MissingResult, ...]
    analysis: Analysis
    resources: Resources
    footprint: Footprint

    def size(self, threads: int) -> int:
        return self.footprint.size(threads)

    def run(self, threads: ThreadShare) -> list[Outcome]:
        """An error costs only the results or the optional outputs that it touches, unless it is a failure to write."""
        from_signals = [result for result in self.results if result.needs_signals]
        outcomes = self._from_signals(from_signals, threads) if from_signals else []
        others = [result for result in self.results if not result.needs_signals]
        return outcomes + [
            _attempt(result, partial(_add_to_tables, result, self.analysis, threads)) for result in others
        ]

    def lost(self, reason: Finding) -> list[Outcome]:
        return [result.failure(UnavailableError(reason)) for result in self.results]

    def _from_signals(self, results: list[MissingResult], threads: ThreadShare) -> list[Outcome]:
        try:
            checked = threads.call(check_run, self.pair.run, self.analysis.settings, self.resources)
            atlases = [
                threads.call(check_atlas, checked, result.atlas, self.pair, result.is_finished) for result in results
            ]
            voxels = read_voxels(checked.read, [atlas for atlas, _ in atlases], checked.design, threads)
        except Exception as error:
            return [result.failure(error) for result in results]
        if reason := below_min_time(voxels.design):  # now that its empty volumes are known
            return [Outcome(r.paths, "excluded", reason, volumes=VolumeMetrics.of(voxels.design)) for r in results]
        return [
            _attempt(result, partial(_estimate, result, self.analysis, checked, voxels, atlas, warnings, threads))
            for result, (atlas, warnings) in zip(results, atlases, strict=True)
        ]


def _attempt(result: MissingResult, work: Callable[[], Outcome]) -> Outcome:
    try:
        return work()
    except Exception as error:
        return result.failure(error)


def _estimate(
    result: MissingResult,
    analysis: Analysis,
    checked: CheckedRun,
    voxels: RunVoxels,
    atlas: MaskedAtlas,
    warnings: list[Finding],
    threads: ThreadShare,
) -> Outcome:
    """Estimate and write one result. `warnings` are those about the atlas on this run."""
    connectome = estimate_connectome(voxels, atlas, threads)
    rows = _region_rows(connectome)
    record = threads.call(_record_of, result, checked, connectome, rows)
    lost = _about_lost_regions(connectome, record) + threads.call(connectome.about_values)
    known = (*checked.warnings, *voxels.design.check(), *atlas.atlas.warnings, *warnings, *lost)
    record = replace(record, own_warnings=tuple(dict.fromkeys(known)))
    files = threads.call(_files_of, record, connectome, rows)
    material = Material(record, result.optional_outputs, threads, connectome, files, checked.was_denoised)
    outcome = _finish(result, analysis, material)
    return replace(outcome, warnings=(*lost, *outcome.warnings))


def _add_to_tables(result: MissingResult, analysis: Analysis, threads: ThreadShare) -> Outcome:
    """Add to a finished result what needs only its files."""
    record = read_result(result.paths)
    return _finish(result, analysis, Material(record, result.optional_outputs, threads, None, []))


def _finish(result: MissingResult, analysis: Analysis, material: Material) -> Outcome:
    """Make the optional outputs, and write. Of their failures the first is told, since it may cause the others."""
    own, additions, failures = list(material.unwritten), [], []
    for maker in makers_of(material.wanted):
        try:
            additions.append(maker.add(material))
            material.unwritten.extend(additions[-1].files)
        except Exception as error:
            failures.append(failure(result.paths, error, result_is_valid=True))
    material.threads.call(_save, result, analysis, material, own, additions)
    outcome = failures[0] if failures else Outcome(result.paths, "done")
    return replace(outcome, warnings=tuple(warning for addition in additions for warning in addition.warnings))


def _save(
    result: MissingResult, analysis: Analysis, material: Material, own: list[ResultFile], additions: list[Addition]
) -> None:
    """Write a result, or add to it. Hours may have passed since the check, and other jobs may have written."""
    paths, record = result.paths, material.record
    added = [file for addition in additions for file in addition.files]
    with locked(paths.root, paths.entities["sub"]):
        require_analysis(paths.root, analysis)
        earlier = (
            None if result.overwrite else finished_record(paths, record.fingerprint, record.atlas.groupings_digest)
        )
        if earlier:
            earlier = disown(earlier, added)
            warnings = (*earlier.own_warnings, *with_new_causes(record.own_warnings, earlier.own_warnings))
            record = replace(
                record,
                files=earlier.files,
                checksums=earlier.checksums,
                segments=earlier.segments,
                segments_outdated=earlier.segments_outdated,
                threshold=earlier.threshold,
                own_warnings=warnings,
            )
            # What stands is left as it is, but for the two files to which a later format may have added.
            own = [file for file in own if file.path in (paths.regions, paths.report_arrays)]
        elif result.is_finished:
            raise UnavailableError("changed_meanwhile")
        else:
            write_design(paths, material.connectome.voxels.design, record.run_sidecar())
        for addition in additions:
            warnings = tuple(dict.fromkeys((*record.own_warnings, *addition.warnings)))
            record = addition.amend(replace(record, own_warnings=warnings))
        write_result(record, own + added)
        if not holds(paths.root, analysis):  # the job that replaced it may have swept this folder before the write
            remove(paths.own_files())
            require_analysis(paths.root, analysis)


def _region_rows(connectome: Connectome) -> list[dict[str, Any]]:
    """The rows of regions.tsv."""
    atlas, rows = connectome.atlas.atlas, []
    for (index, name), region in zip(atlas.names.items(), connectome.regions, strict=True):
        summary = region.summary
        rows.append(
            {
                "index": index,
                "name": name,
                "n_voxels": len(region.points),
                "coverage": region.coverage,
                "n_clusters": summary.n_clusters if summary else 0,
                "cut_height": summary.cut_height if summary else np.nan,
                "intra_region_r": summary.intra_region_r if summary else np.nan,
                "intra_cluster_r": summary.intra_cluster_r if summary else np.nan,
                **atlas.region_facts[index],
                "neighbour_r": region.neighbour_r,
            }
        )
    return rows


def _record_of(
    result: MissingResult, checked: CheckedRun, connectome: Connectome, rows: list[dict[str, Any]]
) -> Record:
    run, grid, design, atlas = checked.run, checked.header.grid, connectome.voxels.design, connectome.atlas.atlas
    columns = ("coverage", "intra_region_r", "intra_cluster_r", "neighbour_r")
    means = {column: float(defined_mean([row[column] for row in rows])) for column in columns}
    return Record(
        result.paths,
        settings=design.settings,
        volumes=VolumeMetrics.of(design),
        regions=RegionMetrics(**means, n_regions_missing=len(connectome.lost_regions)),
        atlas=AtlasRecord(result.atlas.label, atlas.source, atlas.digest, atlas.groupings_digest, atlas.credits),
        sources=[
            run.source_uri(path)
            for path in (*run.bold_files, run.mask, run.confounds, *(run.extra_confounds or ()))
            if path
        ],
        source_digest=content_digest(run.bold),
        has_mask=checked.mask is not None,
        n_cosines=sum(
            "cosine" in name and bool(values[design.used].any()) for name, values in design.regressors.items()
        ),
        extra_confounds=design.confounds.extra or None,
        voxel_size=grid.sides.round(4).tolist() if isinstance(grid, Voxels) and not grid.is_regional else None,
        estimators=connectome.estimators,
        region_names=connectome.names,
        region_columns=list(SERIES_COLUMNS if grid.is_regional else REGION_COLUMNS),
        source_steps=checked.source_steps,
        fingerprint=fingerprint(checked, atlas),
    )


def _about_lost_regions(connectome: Connectome, record: Record) -> list[Finding]:
    if not (lost := connectome.lost_regions):
        return []
    if not record.has_voxels:
        return [Message("regions_without_series", regions=lost, label=record.atlas.label)]
    return [Message("regions_lost", regions=lost, label=record.atlas.label, min_coverage=record.settings.min_coverage)]


def _files_of(record: Record, connectome: Connectome, rows: list[dict[str, Any]]) -> list[ResultFile]:
    """The files that every result has."""
    paths, names = record.paths, record.region_names
    files = [
        ResultFile(paths.matrix(estimator), MatrixLines(names, matrix), {"Description": ESTIMATOR_MEANINGS[estimator]})
        for estimator, matrix in connectome.matrices.items()
    ]
    meaning = "Each region's mean denoised signal, with one row for each kept volume."
    files.append(ResultFile(paths.mean_series, array_lines(names, connectome.mean_series), {"Description": meaning}))
    if connectome.clusters is not None:
        files += cluster_files(record, connectome.atlas.grid, connectome.clusters, rows)
    files.append(ResultFile(paths.regions, table_lines(record.region_columns, rows)))
    return [*files, ResultFile(paths.report_arrays, report_arrays_bytes(choose_report_arrays(connectome)))]
