"""Deciding from cheap checks whether a run is computed, added to, skipped, excluded or failed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bids_clustcorr._atlases.loading import label_images, load_atlas
from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._atlases.sources import AtlasFiles
from bids_clustcorr._command import Command
from bids_clustcorr._connectome import Footprint, MaskedAtlas, footprint, image_bytes, points_of
from bids_clustcorr._errors import AppError, DataError
from bids_clustcorr._findings import INFORM, Finding
from bids_clustcorr._options import OptionalOutputs
from bids_clustcorr._outputs.folder import Analysis
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._outputs.records import VolumeMetrics
from bids_clustcorr._outputs.verdicts import DOUBTFUL_UNCERTAINTY, judged_today
from bids_clustcorr._participant.checks import (
    CheckedRun,
    below_min_time,
    check_atlas,
    check_durations,
    check_run,
    known_tr,
)
from bids_clustcorr._participant.compute import AddOutputs, Compute, RunTask, Work
from bids_clustcorr._participant.optional_outputs import RunSize, allowed_outputs, check_uncertainty, memory_for
from bids_clustcorr._participant.outcomes import Exclude, Fail, Incomplete, Outcome, Postpone, Skip, explained, failure
from bids_clustcorr._participant.staleness import Stored, check_stored, fingerprint
from bids_clustcorr._scheduling.resources import MB, Resources
from bids_clustcorr._scheduling.workers import ThreadShare

Plan = Compute | AddOutputs | Skip | Exclude | Fail
_USUAL_CHECK_BYTES = 50 * MB  # a mask and an atlas on the run's grid


@dataclass
class RunPlan:
    pair: RunWithAtlases
    results: Sequence[Work | Outcome] = ()  # one for each of its atlases
    task: RunTask | None = None  # does the work among them
    volumes: VolumeMetrics | None = None  # None if the run could not be checked
    tr: float | None = None
    region_counts: dict[str, int] = field(default_factory=dict)  # by the label of the atlas
    warnings: list[Finding] = field(default_factory=list)
    stored_findings: list[Finding] = field(default_factory=list)  # of its results that are up to date

    @property
    def n_regions(self) -> int:
        """Of its largest atlas."""
        return max(self.region_counts.values(), default=0)

    @property
    def settled(self) -> list[Outcome]:
        """The results that need no work, or can have none."""
        return [result for result in self.results if isinstance(result, Outcome)]


@dataclass(frozen=True)
class CheckTask:
    """Find out what a run lacks, whether that can be made, and in how much memory."""

    pair: RunWithAtlases
    command: Command
    analysis: Analysis
    resources: Resources

    def size(self, threads: int) -> int:
        return _USUAL_CHECK_BYTES

    def run(self, threads: ThreadShare) -> RunPlan:
        try:
            return threads.call(self._plan_run)
        except Exception as error:
            return self.lost(explained(error))

    def lost(self, error: AppError) -> RunPlan:
        return RunPlan(self.pair, [Postpone(self._paths(files), error) for files in self.pair.atlases])

    def _paths(self, files: AtlasFiles) -> ResultPaths:
        return ResultPaths.of(self.command.output_dir, self.pair.run.entities, files.label)

    def _plan_run(self) -> RunPlan:
        run = self.pair.run
        try:
            checked = check_run(run, self.command.settings, self.resources)
        except DataError as error:
            failures = [failure(self._paths(files), error) for files in self.pair.atlases]
            clues = [warning for warning in run.warnings if warning.consequence is INFORM]
            return RunPlan(self.pair, failures, tr=known_tr(run), warnings=clues)

        plan = RunPlan(self.pair, volumes=VolumeMetrics.of(checked.design), tr=checked.design.tr)
        atlases: dict[AtlasFiles, MaskedAtlas] = {}
        plan.results = [self._plan_result(checked, files, plan, atlases) for files in self.pair.atlases]
        plan.region_counts = {files.label: len(atlas.regions) for files, atlas in atlases.items()}

        work = tuple(result for result in plan.results if isinstance(result, Work))
        if work:
            try:
                needed = self._footprint(checked, work, atlases)
                plan.task = RunTask(self.pair, work, self.analysis, self.resources, needed, tuple(plan.stored_findings))
            except DataError as error:
                plan.results = [*plan.settled, *(result.failure(error) for result in work)]
        return plan

    def _plan_result(
        self, checked: CheckedRun, files: AtlasFiles, run_plan: RunPlan, atlases: dict[AtlasFiles, MaskedAtlas]
    ) -> Plan:
        """The plan for one result. Its warnings are added to the run's, and its atlas to `atlases`."""
        paths = self._paths(files)
        accepted = self.command.settings.accept
        reason = below_min_time(checked.design)
        if reason:
            return Exclude(paths, reason, VolumeMetrics.of(checked.design))

        try:
            run_plan.warnings += checked.warnings
            run_plan.warnings += checked.design.check()
            if files.source.is_individual:
                require_room(files, self.resources)
            atlas = load_atlas(files, accepted)
            stored = Stored()
            if not self.command.overwrite:
                stored = check_stored(paths, fingerprint(checked, atlas), atlas.groupings_digest, accepted)
            atlases[files] = check_atlas(checked, files, self.pair, is_finished=stored.record is not None)
        except DataError as error:
            return failure(paths, error, run_plan.volumes)
        run_plan.warnings += atlases[files].warnings
        if files.source.is_individual:  # a shared atlas's warnings come once, before the checks
            run_plan.warnings += atlas.warnings

        wanted = self.command.optional_outputs
        try:
            run_plan.warnings += check_durations(checked, wanted.durations)
        except DataError as error:
            if stored.record:
                return Incomplete(paths, explained(error))
            return failure(paths, error, run_plan.volumes)
        if self.command.dry_run:  # otherwise the work tells of it
            run_plan.warnings += check_uncertainty(wanted, checked.was_denoised, accepted)
        if stored.record is None:
            return Compute(paths, files, wanted | stored.stale_outputs, self.command.overwrite)
        run_plan.stored_findings += stored.record.warnings
        lacking = (wanted - stored.record.optional_outputs) | stored.stale_outputs
        if any(finding.cause == DOUBTFUL_UNCERTAINTY for finding in judged_today(stored.record, accepted).warnings):
            lacking = allowed_outputs(lacking, was_denoised=True, accepted=accepted)
        if lacking:
            return AddOutputs(paths, files, lacking)
        return Skip(paths, stored.is_all_here)

    def _footprint(
        self, checked: CheckedRun, work: Sequence[Work], atlases: dict[AtlasFiles, MaskedAtlas]
    ) -> Footprint:
        wanted = OptionalOutputs()
        for result in work:
            wanted |= result.optional_outputs
        to_read = [atlases[result.atlas] for result in work if result.needs_signals]
        size = RunSize(
            n_points=len(points_of(to_read)) if to_read else 0,
            n_volumes=int(checked.design.used.sum()),
            n_regions=max(len(atlases[result.atlas].regions) for result in work),
        )
        once, for_each_thread = memory_for(wanted, size)
        if not to_read:
            return Footprint(once)
        return footprint(checked.source, checked.design, to_read, (once, for_each_thread), self.resources)


def require_room(files: AtlasFiles, resources: Resources) -> None:
    """Refuse an atlas whose image does not fit in memory."""
    for image in label_images(files):
        resources.require(image_bytes(image) // 4, image.name)
