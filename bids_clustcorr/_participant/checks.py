"""What can be known of a run without its BOLD values: its headers and its tables."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bids_clustcorr._arrays import Bools
from bids_clustcorr._atlases.atlas import place
from bids_clustcorr._atlases.loading import load_atlas
from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._atlases.sources import AtlasFiles
from bids_clustcorr._command import Command
from bids_clustcorr._connectome import MaskedAtlas, PreparedRun, image_bytes, mask_atlas, prepare_run
from bids_clustcorr._consequences import enforce
from bids_clustcorr._datasets.fmriprep import FURTHER_PROCESSED
from bids_clustcorr._datasets.run import Run, check_timing, repetition_time
from bids_clustcorr._datasets.source_steps import source_steps, stated_by_source
from bids_clustcorr._datasets.timeseries import (
    censored_by_source,
    lacks_volumes,
    series_tr,
    stated_number,
)
from bids_clustcorr._denoising.confounds import DUMMY_COLUMNS, Confounds
from bids_clustcorr._denoising.design import Design
from bids_clustcorr._entities import parse
from bids_clustcorr._errors import DataError, UsageError
from bids_clustcorr._findings import INFORM, STOP, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.confounds import check_length, read_confounds, with_extra
from bids_clustcorr._io.files import stamp
from bids_clustcorr._io.gifti import is_gifti, loading_bytes
from bids_clustcorr._io.images import check_time_series, load_image
from bids_clustcorr._io.series import read_regional_series
from bids_clustcorr._io.signals import SeriesTable, Source
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._settings import Settings
from bids_clustcorr._wording import listing

BELOW_MIN_TIME = Cause("below_min_time", INFORM, "A run keeps less time than --min-time asks for.")
CONFOUNDS_UNUSED = Cause(
    "confounds_unused",
    INFORM,
    "A run's confounds cannot be read. Denoising does not need them, but motion cannot be reported.",
)
VOLUMES_DROPPED = Cause(
    "volumes_dropped",
    WITHHOLD_RUN,
    "A table of time series lacks the volumes that were censored, and is to be filtered.",
    "Do without the filter, or put a row of n/a in the place of each missing volume.",
)


@dataclass(frozen=True)
class CheckedRun(PreparedRun):
    """A run of a dataset that is ready to be read."""

    run: Run
    stamp: str  # of the BOLD files, before they are read
    source_steps: Sequence[str] | None  # what the app that made a time series or a denoised image says it did

    @property
    def was_denoised(self) -> bool:
        """Whether another program has denoised it. A time series counts as denoised unless it is regressed here."""
        if self.run.format == "series" and not self.design.regressors:
            return True
        return bool(self.source_steps) or bool(FURTHER_PROCESSED.among(self.run.warnings))


def check_listed_runs(runs: Sequence[Run], command: Command) -> None:
    """End the call, before it writes anything, if the table of runs leaves a question that only the user can answer."""
    stops: dict[str, Finding] = {}  # by cause, the first
    for run in runs:
        for finding in run.warnings:
            if finding.consequence is STOP and finding.cause not in command.settings.accept:
                stops.setdefault(finding.cause, finding)
    if stops:
        raise DataError("\n".join(map(str, stops.values())), "Nothing was written.")
    has_listed_confounds = any(run.format == "series" and run.confounds_are_listed for run in runs)
    if has_listed_confounds and not (command.denoise or command.settings.confounds):
        raise UsageError(
            "The time series are listed with their confounds, but --denoise does not say what to regress out.",
            "Give a strategy, such as --denoise simple. If the series are denoised already, give --denoise none.",
        )


def check_run(run: Run, settings: Settings, resources: Resources) -> CheckedRun:
    run.require_files()
    warnings = list(run.warnings)
    if settings.confounds or not settings.strategy.columns:
        # That an image is denoised already matters only if a whole strategy is to denoise it again.
        warnings = [warning for warning in warnings if warning.cause != FURTHER_PROCESSED.name]
    if run.format == "series":
        source, censored, version = _open_series(run, settings)
    else:
        source, censored, version = _open_image(run, resources)
    resources.require(image_bytes(source), f"Opening {source.name}")

    tr, tr_warnings = repetition_time(run, source.tr, settings)
    warnings += tr_warnings
    if settings.filtered or settings.motion_filter:
        warnings += check_timing(run)
    enforce([*warnings, *source.warnings], settings.accept)  # before the errors that they would cause

    confounds, confounds_warnings = _read_confounds(run, source.n_volumes, settings)
    warnings += confounds_warnings
    steps = None
    if run.format == "series":
        stated = stated_by_source(run)
        confounds = replace(confounds, mean_fd=stated_number(stated, "MeanFramewiseDisplacement", "FDMean"))
        steps = source_steps(run, stated)
    elif FURTHER_PROCESSED.among(run.warnings):
        steps = source_steps(run, stated_by_source(run))
    confounds = _with_extra_confounds(confounds, run)

    mask_image = None
    if run.mask is not None:
        mask_image = load_image(run.mask)
        resources.require(image_bytes(mask_image), mask_image.name)
    prepared = prepare_run(
        source, confounds, settings, tr=tr, censored=censored, mask_image=mask_image, warnings=warnings
    )
    return CheckedRun(**vars(prepared), run=run, stamp=version, source_steps=steps)


def check_atlas(checked: CheckedRun, files: AtlasFiles, pair: RunWithAtlases, is_finished: bool = False) -> MaskedAtlas:
    """The atlas on the run's grid, if their spaces agree. For a finished result, nobody need insist again."""
    atlas = load_atlas(files, checked.design.settings.accept)
    place(atlas, checked.source.grid)  # another mesh says more than another name of a space
    return mask_atlas(checked, atlas, files.label, pair.check_space(files, is_finished))


def check_durations(checked: CheckedRun, durations: tuple[float, ...]) -> list[Finding]:
    """The lengths of --durations need a TR that is beyond doubt, as that of --max-time does."""
    if not durations:
        return []
    settings = checked.design.settings
    _, doubts = repetition_time(checked.run, checked.source.tr, settings, durations)
    findings = enforce(doubts, settings.accept)
    checked.design.volumes_in(durations[0])  # which raises if there is no TR at all
    return findings


def below_min_time(design: Design) -> Finding | None:
    """The reason to exclude a run that keeps too little time."""
    seconds = design.seconds_available
    min_time = design.settings.min_time
    if seconds is None or seconds >= min_time:
        return None
    return BELOW_MIN_TIME.found(f"Only {seconds:g} s are kept, and --min-time is {min_time:g}.")


def known_tr(run: Run) -> float | None:
    """The TR that a run would be denoised with, whatever else is wrong with it."""
    with suppress(DataError):
        header_tr = None if is_gifti(run.bold) else load_image(run.bold).tr  # a GIFTI run may not fit in memory
        return repetition_time(run, header_tr, Settings())[0]
    return None


def _open_image(run: Run, resources: Resources) -> tuple[Source, Bools | None, str]:
    """A run's source, the volumes that the app which made it has censored, and the stamp of its files."""
    if is_gifti(run.bold):
        resources.require(loading_bytes(run.bold), f"Opening {run.bold.name}")
    image = load_image(run.bold)
    check_time_series(image)
    censored = censored_by_source(run, image.n_volumes)
    if censored is not None and len(censored) > image.n_volumes:  # they are gone already
        censored = None
    return image, censored, " ".join(map(stamp, image.files))


def _open_series(run: Run, settings: Settings) -> tuple[Source, Bools | None, str]:
    """As `_open_image`. Volumes that the app dropped get their places back, so that filters and motion fit."""
    name = run.bold.name
    series = read_regional_series(run.bold)
    values = series.values
    warnings = list(series.warnings)
    # XCP-D names its columns, so a table with its `stat` and without names is the user's own, as a listed one is.
    if run.from_table or "stat" in parse(name)[0]:
        warnings += series.check_orientation(name)
    if settings.filtered and lacks_volumes(run, series):
        fact = f"{name} lacks volumes that were censored, but a filter takes its rows to be evenly spaced."
        warnings.append(VOLUMES_DROPPED.found(fact))

    marked = censored_by_source(run, len(values))
    if marked is not None and len(marked) > len(values):
        values = np.full((len(marked), values.shape[1]), np.nan)
        values[~marked] = series.values
    censored = np.asarray(np.isnan(values).all(axis=1))
    if marked is not None:
        censored |= marked
    return SeriesTable(name, values, series_tr(run, series), warnings), censored, stamp(run.bold) + series.correction


def _read_confounds(run: Run, n_volumes: int, settings: Settings) -> tuple[Confounds, list[Finding]]:
    """The run's table. One that denoising does not need only tells motion, so its faults are warnings."""
    absent = Confounds("The run", n_volumes)
    if run.confounds is None:
        if settings.needs_confounds:
            raise DataError(
                f"{run.bold.name} has no confounds table.",
                "Restore the table beside it, or name it in the confounds column of --runs. "
                "If the run is already denoised, use --denoise none.",
            )
        return absent, []
    confounds = absent
    try:
        confounds = read_confounds(run.confounds, bool(settings.strategy.compcor) and not settings.confounds)
        check_length(confounds, n_volumes)
    except DataError as error:
        if settings.needs_confounds:
            raise
        may_flag_dummies = confounds is absent or confounds.matching(DUMMY_COLUMNS)
        if settings.dummy_scans == "auto" and may_flag_dummies:
            remedy = f"{error.remedy} To do without the table, give the number of --dummy-scans."
            raise error.reworded(error.fact, remedy.strip()) from error
        return absent, [CONFOUNDS_UNUSED.found(f"{error.fact} It is not needed, but motion cannot be reported.")]
    # XCP-D censors by the displacement without breathing, if it has made one.
    filtered = confounds.columns.get("framewise_displacement_filtered")
    if filtered is not None and run.outliers and not run.confounds_are_listed:
        confounds = replace(confounds, columns={**confounds.columns, "framewise_displacement": filtered})
    return confounds, []


def _with_extra_confounds(confounds: Confounds, run: Run) -> Confounds:
    tables = run.extra_confounds
    if tables is None:
        return confounds
    if not tables:
        raise DataError(
            f"There is no table of extra confounds for {run.bold.name}.",
            "Under --extra-confounds, it is a .tsv with the run's entities, such as "
            "sub-01_task-rest_desc-physio_timeseries.tsv. In --runs, it is the cell extra_confounds.",
        )
    if len(tables) > 1:
        raise DataError(
            f"Several tables of extra confounds match {run.bold.name}: {listing(map(run.display_path, tables))}.",
            "Join them into one, or move the others away.",
        )
    return with_extra(confounds, tables[0])
