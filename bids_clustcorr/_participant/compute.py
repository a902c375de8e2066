"""The work on one run: read it once, then estimate, add the optional outputs and write, for each of its atlases."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_clustcorr._arrays import defined_mean
from bids_clustcorr._atlases.atlas import place
from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._atlases.sources import AtlasFiles
from bids_clustcorr._connectome import Connectome, Footprint, MaskedAtlas, RunVoxels, make_connectome, read_run
from bids_clustcorr._denoising.repairs import repairs_in
from bids_clustcorr._errors import AppError, UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import content_digest
from bids_clustcorr._options import OptionalOutputs
from bids_clustcorr._outputs.files import MatrixLines, array_lines, remove, table_lines
from bids_clustcorr._outputs.folder import Analysis, holds, require_analysis
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.meanings import ESTIMATOR_MEANINGS, REGION_COLUMNS, SERIES_COLUMNS
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._outputs.records import (
    AtlasRecord,
    Record,
    RegionMetrics,
    VolumeMetrics,
    read_result,
    with_new_findings,
)
from bids_clustcorr._outputs.run_files import (
    ResultFile,
    cluster_files,
    remove_replaced,
    report_arrays_bytes,
    write_design,
    write_result,
)
from bids_clustcorr._participant.checks import CheckedRun, below_min_time, check_atlas, check_run
from bids_clustcorr._participant.optional_outputs import Material, add_optional_outputs, needs_signals
from bids_clustcorr._participant.outcomes import Done, Exclude, Fail, Incomplete, Outcome, explained, failure
from bids_clustcorr._participant.report_data import choose_report_arrays
from bids_clustcorr._participant.staleness import check_stored, fingerprint
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._scheduling.workers import ThreadShare


@dataclass(frozen=True)
class Work:
    """What a run still lacks with one atlas."""

    paths: ResultPaths
    atlas: AtlasFiles
    optional_outputs: OptionalOutputs

    @property
    def needs_signals(self) -> bool:
        return isinstance(self, Compute) or needs_signals(self.optional_outputs)

    def failure(self, error: Exception) -> Fail:
        if isinstance(self, Compute):
            return failure(self.paths, error)
        return Incomplete(self.paths, explained(error))


@dataclass(frozen=True)
class Compute(Work):
    """The whole result is to be made."""

    overwrite: bool  # nothing is kept of a result that another job finishes meanwhile


class AddOutputs(Work):
    """The result is finished, but for some optional outputs."""


@dataclass(frozen=True)
class RunTask:
    """The results to make of one run. It holds no arrays, so that thousands can wait, or be sent to other processes."""

    pair: RunWithAtlases
    work: tuple[Work, ...]
    analysis: Analysis
    resources: Resources
    footprint: Footprint
    stored_findings: tuple[Finding, ...] = ()  # the repairs among them hold for this work too

    def size(self, threads: int) -> int:
        return self.footprint.size(threads)

    def run(self, threads: ThreadShare) -> list[Outcome]:
        """An error costs only the results or the optional outputs that it touches, unless it is a failure to write."""
        from_signals = [work for work in self.work if work.needs_signals]
        outcomes = self._from_signals(from_signals, threads) if from_signals else []
        return outcomes + [self._from_tables(work, threads) for work in self.work if not work.needs_signals]

    def lost(self, error: AppError) -> list[Outcome]:
        return [work.failure(error) for work in self.work]

    def _from_signals(self, to_do: list[Work], threads: ThreadShare) -> list[Outcome]:
        try:
            checked = threads.call(check_run, self.pair.run, self.analysis.settings, self.resources)
            atlases = [
                threads.call(check_atlas, checked, work.atlas, self.pair, isinstance(work, AddOutputs))
                for work in to_do
            ]
            voxels = read_run(checked, atlases, threads, self.stored_findings)
        except Exception as error:
            return [work.failure(error) for work in to_do]
        reason = below_min_time(voxels.design)  # again, since its empty volumes are known by now
        if reason:
            return [Exclude(work.paths, reason, VolumeMetrics.of(voxels.design)) for work in to_do]
        return [
            self._estimate(work, checked, voxels, atlas, threads) for work, atlas in zip(to_do, atlases, strict=True)
        ]

    def _estimate(
        self, work: Work, checked: CheckedRun, voxels: RunVoxels, atlas: MaskedAtlas, threads: ThreadShare
    ) -> Outcome:
        try:
            connectome = make_connectome(voxels, atlas, threads)
            rows = _region_rows(connectome)
            record = threads.call(_record_of, work, checked, connectome, rows)
            if isinstance(work, AddOutputs):
                work = _afresh_if_repairs_differ(work, record)
            files = threads.call(_files_of, record, connectome, rows)
            material = Material(record, work.optional_outputs, threads, connectome, files, checked.was_denoised)
            material.warnings += connectome.value_findings
            return self._finish(work, material)
        except Exception as error:
            return work.failure(error)

    def _from_tables(self, work: Work, threads: ThreadShare) -> Outcome:
        """Add to a finished result what needs only its files."""
        try:
            return self._finish(work, Material(read_result(work.paths), work.optional_outputs, threads))
        except Exception as error:
            return work.failure(error)

    def _finish(self, work: Work, material: Material) -> Outcome:
        """Make the optional outputs, and write. Of their errors the first is told, since it may cause the others."""
        errors = add_optional_outputs(material)
        material.threads.call(self._save, work, material)
        if errors:
            return Incomplete(work.paths, errors[0], warnings=tuple(material.warnings))
        return Done(work.paths, tuple(material.warnings))

    def _save(self, work: Work, material: Material) -> None:
        """Write a result, or add to it. Hours may have passed since the check, and other jobs may have written."""
        paths = work.paths
        record = material.record
        files = material.main_files
        with locked(paths.root, paths.participant):
            require_analysis(paths.root, self.analysis)
            earlier = None
            if not (isinstance(work, Compute) and work.overwrite):
                accepted = self.analysis.settings.accept
                earlier = check_stored(paths, record.fingerprint, record.atlas.groupings_digest, accepted).record

            remove([paths.report])  # first, so that no interruption leaves it beside other results
            if earlier:
                record = _continued(record, remove_replaced(earlier, material.added_files))
                # What stands is left as it is, but for the two files to which a later format may have added.
                files = [file for file in files if file.path in (paths.regions, paths.report_arrays)]
            elif isinstance(work, Compute):
                renewed = {paths.name} | {each.paths.name for each in self.work if isinstance(each, Compute)}
                files = files + write_design(record, material.connectome.voxels.design, renewed)
            else:
                raise UnavailableError(
                    "Its inputs or its files changed meanwhile.", "Run the same command again to bring it up to date."
                )
            write_result(material.added_to(record), files + material.added_files)

            if not holds(paths.root, self.analysis):  # the job that replaced it may have swept before this write
                remove(paths.own_files())
                require_analysis(paths.root, self.analysis)


def _afresh_if_repairs_differ(work: AddOutputs, record: Record) -> Work:
    """Another atlas, or a sharper check, may show a further fault. A result's files must all have one design."""
    stored = read_result(work.paths)
    if repairs_in(stored.warnings) == repairs_in(record.warnings):
        return work
    return Compute(work.paths, work.atlas, work.optional_outputs | stored.optional_outputs, overwrite=True)


def _continued(record: Record, earlier: Record) -> Record:
    """A new record that takes over the files and the optional outputs of the result that stands."""
    return replace(
        record,
        files=earlier.files,
        checksums=earlier.checksums,
        segments=earlier.segments,
        segments_outdated=earlier.segments_outdated,
        threshold=earlier.threshold,
        warnings=with_new_findings(earlier.warnings, record.warnings),
    )


def _region_rows(connectome: Connectome) -> list[dict[str, Any]]:
    """The rows of regions.tsv."""
    atlas = connectome.atlas.atlas
    rows = []
    for (index, name), region in zip(atlas.names.items(), connectome.regions, strict=True):
        row = {
            "index": index,
            "name": name,
            "n_voxels": len(region.points),
            "coverage": region.coverage,
            "n_clusters": 0,
            "neighbour_r": region.neighbour_r,
            **atlas.region_facts[index],
        }
        if region.summary:
            row["n_clusters"] = region.summary.n_clusters
            row["cut_height"] = region.summary.cut_height
            row["intra_region_r"] = region.summary.intra_region_r
            row["intra_cluster_r"] = region.summary.intra_cluster_r
        rows.append(row)
    return rows


def _record_of(work: Work, checked: CheckedRun, connectome: Connectome, rows: list[dict[str, Any]]) -> Record:
    run = checked.run
    design = connectome.voxels.design
    atlas = connectome.atlas.atlas
    n_reassigned = place(atlas, connectome.atlas.grid).n_reassigned
    means = {}
    for column in ("coverage", "intra_region_r", "intra_cluster_r", "neighbour_r"):
        means[column] = float(defined_mean([row.get(column, np.nan) for row in rows]))
    inputs = (*run.bold_files, run.mask, run.confounds, *(run.extra_confounds or ()))
    cosines = [values for name, values in design.regressors.items() if "cosine" in name and values[design.used].any()]
    return Record(
        work.paths,
        settings=design.settings,
        volumes=VolumeMetrics.of(design),
        regions=RegionMetrics(**means, n_regions_missing=len(connectome.lost_regions)),
        atlas=AtlasRecord(
            work.atlas.label, atlas.source, atlas.digest, atlas.groupings_digest, atlas.credits, n_reassigned
        ),
        sources=[run.source_uri(path) for path in inputs if path],
        source_digest=content_digest(run.bold),
        has_mask=checked.mask is not None,
        n_cosines=len(cosines),
        extra_confounds=design.confounds.extra or None,
        voxel_size=connectome.voxel_sides,
        estimators=connectome.estimators,
        region_names=connectome.names,
        region_columns=list(REGION_COLUMNS if connectome.has_voxels else SERIES_COLUMNS),
        source_steps=checked.source_steps,
        fingerprint=fingerprint(checked, atlas),
        warnings=connectome.findings,
    )


def _files_of(record: Record, connectome: Connectome, rows: list[dict[str, Any]]) -> list[ResultFile]:
    """The files that every result has."""
    paths = record.paths
    names = record.region_names
    files = [
        ResultFile(paths.matrix(estimator), MatrixLines(names, matrix), {"Description": ESTIMATOR_MEANINGS[estimator]})
        for estimator, matrix in connectome.matrices.items()
    ]
    meaning = "Each region's mean denoised signal, with one row for each kept volume."
    files.append(ResultFile(paths.mean_series, array_lines(names, connectome.mean_series), {"Description": meaning}))
    if connectome.clusters is not None:
        files += cluster_files(record, connectome.atlas.grid, connectome.clusters, rows)
    files.append(ResultFile(paths.regions, table_lines(record.region_columns, rows)))
    files.append(ResultFile(paths.report_arrays, report_arrays_bytes(choose_report_arrays(connectome))))
    return files
