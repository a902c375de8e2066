"""Deciding from cheap checks whether a run is computed, added to, skipped, excluded or failed."""

import hashlib
import logging
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from pathlib import Path

from bids_clustcorr._atlases.atlas import atlas_header, load_atlas
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._atlases.sources import AtlasFiles, AtlasSource
from bids_clustcorr._command import DEFAULT_ATLAS, Command
from bids_clustcorr._connectome import Footprint, MaskedAtlas, footprint, image_bytes, points_of
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._options import OptionalOutputs
from bids_clustcorr._outputs.folder import Analysis, read_analysis, stored_analysis
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._outputs.records import AtlasEntry, VolumeMetrics
from bids_clustcorr._participant.checks import (
    CheckedRun,
    below_min_time,
    check_atlas,
    check_run,
    known_tr,
)
from bids_clustcorr._participant.compute import MissingResult, RunTask
from bids_clustcorr._participant.optional_outputs import RunSize, makers_of
from bids_clustcorr._participant.outcomes import Outcome, failure
from bids_clustcorr._participant.staleness import earlier_outputs, fingerprint, finished_record
from bids_clustcorr._scheduling.resources import MB, Resources
from bids_clustcorr._scheduling.workers import ThreadShare
from bids_clustcorr._settings import command_words

_NAMING_OPTIONS = ("--atlas-labels", "--runs", "--datasets")  # without one, a result's name may stand for other inputs

_USUAL_CHECK_BYTES = 50 * MB  # a mask and an atlas on the run's grid
logger = logging.getLogger(__name__)


@dataclass
class RunPlan:
    pair: RunWithAtlases
    task: RunTask | None = None  # for the atlases that are still to do
    settled: list[Outcome] = field(default_factory=list)  # for the others
    volumes: VolumeMetrics | None = None  # None if the run could not be checked
    tr: float | None = None
    n_regions: int = 0  # of its largest atlas
    warnings: list[Finding] = field(default_factory=list)


@dataclass(frozen=True)
class CheckTask:
    """Find out what a run lacks, whether that can be made, and in how much memory."""

    pair: RunWithAtlases
    output_dir: Path
    analysis: Analysis
    optional_outputs: OptionalOutputs
    resources: Resources
    overwrite: bool

    @property
    def results(self) -> list[ResultPaths]:
        return [ResultPaths.of(self.output_dir, self.pair.run.entities, atlas.label) for atlas in self.pair.atlases]

    def size(self, threads: int) -> int:
        return _USUAL_CHECK_BYTES

    def run(self, threads: ThreadShare) -> RunPlan:
        try:
            return threads.call(self._plan)
        except Exception as error:  # it says nothing of the data, so an earlier result stands
            return RunPlan(
                self.pair, settled=[replace(failure(paths, error), spares_result=True) for paths in self.results]
            )

    def lost(self, reason: Finding) -> RunPlan:
        return RunPlan(self.pair, settled=[failure(paths, UnavailableError(reason)) for paths in self.results])

    def _plan(self) -> RunPlan:
        plan = RunPlan(self.pair)
        try:
            checked = check_run(self.pair.run, self.analysis.settings, self.resources)
            plan.volumes, plan.tr = VolumeMetrics.of(checked.design), checked.design.tr
            if reason := below_min_time(checked.design):
                plan.settled = [Outcome(paths, "excluded", reason, volumes=plan.volumes) for paths in self.results]
                return plan
            plan.warnings = checked.warnings + checked.design.check()
        except DataError as error:
            plan.warnings = list(self.pair.run.warnings)  # they may hold the cause
            plan.settled = [replace(failure(paths, error), volumes=plan.volumes) for paths in self.results]
            plan.tr = plan.tr or known_tr(self.pair.run)
            return plan
        self._plan_atlases(plan, checked)
        return plan

    def _plan_atlases(self, plan: RunPlan, checked: CheckedRun) -> None:
        to_do = {}
        for files, paths in zip(self.pair.atlases, self.results, strict=True):
            try:
                if files.source.is_individual:
                    require_room(files, self.resources)
                atlas = load_atlas(files)
                record = (
                    None
                    if self.overwrite
                    else finished_record(paths, fingerprint(checked, atlas), atlas.groupings_digest)
                )
                masked, warnings = check_atlas(checked, files, self.pair, is_finished=record is not None)
            except DataError as error:
                plan.settled.append(failure(paths, error))
                continue
            plan.warnings += warnings
            plan.n_regions = max(plan.n_regions, len(atlas.names))
            if files.source.is_individual:  # a shared atlas's warnings come once, before the checks
                plan.warnings += atlas.warnings
            if self.overwrite:
                to_do[MissingResult(files, paths, self.optional_outputs, overwrite=True)] = masked
            elif record is None:
                to_do[MissingResult(files, paths, self.optional_outputs | earlier_outputs(paths))] = masked
            else:
                lacking, held = self.optional_outputs - record.optional_outputs, record.optional_outputs
                if record.segments_outdated:
                    lacking |= OptionalOutputs(halves=held.halves, durations=held.durations)
                if lacking:
                    to_do[MissingResult(files, paths, lacking, is_finished=True)] = masked
                else:
                    plan.settled.append(Outcome(paths, "skipped"))
        if to_do:
            try:
                needed = self._footprint(checked, to_do)
                plan.task = RunTask(self.pair, tuple(to_do), self.analysis, self.resources, needed)
            except DataError as error:
                plan.settled += [result.failure(error) for result in to_do]

    def _footprint(self, checked: CheckedRun, to_do: dict[MissingResult, MaskedAtlas]) -> Footprint:
        atlases = [atlas for result, atlas in to_do.items() if result.needs_signals]
        n_regions = max(len(atlas.regions) for atlas in to_do.values())
        size = RunSize(len(points_of(atlases)) if atlases else 0, int(checked.design.used.sum()), n_regions)
        wanted = reduce(or_, (result.optional_outputs for result in to_do))
        needs = [maker.memory(wanted, size) for maker in makers_of(wanted)]
        optional = sum(once for once, _ in needs), max((each for _, each in needs), default=0)
        if not atlases:
            return Footprint(optional[0])
        return footprint(checked.header, checked.design, atlases, optional, self.resources)


def describe_atlases(
    sources: Sequence[AtlasSource], pairs: list[RunWithAtlases], resources: Resources
) -> dict[str, AtlasEntry]:
    """Each atlas as logs/analysis.json has it. A shared one is loaded now, since a broken one would fail every run."""
    by_label, entries, warnings = {source.label: source for source in sources}, dict[str, AtlasEntry](), []
    for files in dict.fromkeys(files for pair in pairs for files in pair.atlases):
        source = by_label[files.label]
        if source.is_individual:  # it is loaded with its participant's runs, so that it can fail only those
            digest = hashlib.sha256(os.fsencode(source.origin)).hexdigest()
            entry = AtlasEntry(
                source.origin,
                source.argument,
                digest,
                credits=AtlasCredits(is_individual=source.format != "series" or None),
            )
        else:
            require_room(files, resources)
            atlas = load_atlas(files)
            warnings += atlas.warnings
            credits = AtlasCredits(
                name=atlas.credits.name, citation=atlas.credits.citation, licence=atlas.credits.licence
            )
            entry = AtlasEntry(source.origin, source.argument, atlas.digest, len(atlas.names), credits)
        entries.setdefault(source.label, entry)
    for warning in dict.fromkeys(warnings):
        logger.warning(warning)
    return entries


def doubts_about_default_atlas(root: Path, pairs: list[RunWithAtlases]) -> list[Finding]:
    """Signs that --atlas was forgotten."""
    if pairs[0].run.format == "series":
        return []
    held = read_analysis(root)
    if held and held.atlases and DEFAULT_ATLAS not in held.atlases:
        own = shlex.join(filter(None, map(held.argument, held.atlases)))
        return [Message("atlas_forgotten", default=DEFAULT_ATLAS, held=list(held.atlases), arguments=own)]
    if any(pair.run.from_table and "space" not in pair.run.entities for pair in pairs):
        return [Message("default_atlas_may_misfit", default=DEFAULT_ATLAS)]
    return []


def about_forgotten_options(root: Path, analysis: Analysis, plans: list[RunPlan]) -> Finding | None:
    """The refusal of a command that would replace or withdraw finished results, and lacks an option that made them."""
    earlier = stored_analysis(root)
    lacking = [
        flag
        for flag in _NAMING_OPTIONS
        if earlier and flag in earlier.input_options and flag not in analysis.input_options
    ]
    failed = [outcome.paths for plan in plans for outcome in plan.settled if outcome.status == "failed"]
    redone = [r.paths for plan in plans if plan.task for r in plan.task.results if not r.is_finished]
    if not (earlier and lacking and (finished := [paths.name for paths in failed + redone if paths.record.exists()])):
        return None
    return Message("options_forgotten", flags=lacking, results=finished, words=shlex.join(earlier.input_options))


def require_room(files: AtlasFiles, resources: Resources) -> None:
    if header := atlas_header(files):
        resources.require(image_bytes(header) // 4, header.path.name)


def input_options(selection: Selection, options: Command) -> tuple[str, ...]:
    """The flags that a later command needs to find the same runs and atlases."""
    given = {
        "--atlas-labels": options.atlas_labels,
        "--runs": selection.runs_table,
        "--bids-filter-file": selection.filter_file,
        "--space": selection.space,
        "--datasets": options.datasets,
        "--extra-confounds": selection.extra_confounds,
    }
    return tuple(command_words({flag: value or None for flag, value in given.items()}))
