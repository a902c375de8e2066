"""What can be known of a run without its BOLD values: its headers and its tables."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_clustcorr._arrays import Bools
from bids_clustcorr._atlases.atlas import load_atlas, place
from bids_clustcorr._atlases.matching import RunWithAtlases
from bids_clustcorr._atlases.sources import AtlasFiles
from bids_clustcorr._connectome import MaskedAtlas, Reader, image_bytes, mask_atlas
from bids_clustcorr._datasets.run import Run, about_timing, repetition_time
from bids_clustcorr._datasets.timeseries import (
    censored_by_source,
    lacks_volumes,
    series_tr,
    source_steps,
    stated_by_source,
    stated_number,
)
from bids_clustcorr._denoising.confounds import DUMMY_COLUMNS, Confounds
from bids_clustcorr._denoising.design import Design, make_design
from bids_clustcorr._entities import parse
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.confounds import check_length, read_confounds, with_extra
from bids_clustcorr._io.grids import Parcels, about_mask, carry_mask
from bids_clustcorr._io.images import Header, read_header, read_map, read_signals
from bids_clustcorr._io.series import read_regional_series
from bids_clustcorr._messages import Message
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._settings import Settings


@dataclass(frozen=True)
class CheckedRun:
    """A run that is ready to be read."""

    run: Run
    header: Header
    mask: Bools | None
    design: Design
    warnings: list[Finding]
    stamp: str  # of the BOLD file, before it is read
    read: Reader
    source_steps: Sequence[str] | None = None

    @property
    def was_denoised(self) -> bool:
        """Whether its name or its sidecars say that another program has denoised it."""
        return bool(self.source_steps) or self.run.is_further_processed


def check_run(run: Run, settings: Settings, resources: Resources) -> CheckedRun:
    run.require_files()
    header, read, marked, warnings = _open_series(run, settings) if run.format == "series" else _open_image(run)
    resources.require(image_bytes(header), Message("one_volume_of", file=run.bold.name))
    tr, about_tr = repetition_time(run, header.tr)
    # That an image may be denoised already matters only if it is to be denoised again.
    regresses = settings.confounds or settings.strategy.columns
    warnings[:0] = [*(each for each in run.warnings if regresses or each.cause != "further_processed"), *about_tr]
    warnings += about_timing(run) if settings.filtered or settings.motion_filter else ()
    confounds, steps = _confounds(run, header.n_volumes, settings, warnings), None
    if run.format == "series":
        stated = stated_by_source(run)
        confounds = replace(confounds, mean_fd=stated_number(stated, "MeanFramewiseDisplacement", "FDMean"))
        steps = source_steps(stated)
    if run.extra_confounds is not None:
        if len(tables := run.extra_confounds) != 1:
            names = map(run.display_path, tables)
            raise DataError("several_extra_tables" if tables else "no_extra_table", file=run.bold.name, tables=names)
        confounds = with_extra(confounds, tables[0])
    design = make_design(confounds, settings, tr, marked)
    return CheckedRun(
        run, header, _mask(run, header, resources, warnings), design, warnings, header.stamp(), read, steps
    )


def _open_image(run: Run) -> tuple[Header, Reader, Bools | None, list[Finding]]:
    """A run's header, the reader of its signals, the volumes that its source censored, and warnings."""
    header = read_header(run.bold)
    if header.n_volumes == 1 or header.label_names is not None:
        raise DataError("not_a_time_series", file=run.bold.name)
    marked = censored_by_source(run, header.n_volumes)
    if marked is not None and len(marked) > header.n_volumes:  # they are gone already
        marked = None
    return header, partial(read_signals, header), marked, list(header.warnings)


def _open_series(run: Run, settings: Settings) -> tuple[Header, Reader, Bools | None, list[Finding]]:
    """As `_open_image`. Volumes that the source dropped get their places back, so that filters and motion fit."""
    series = read_regional_series(run.bold)
    warnings = []
    # XCP-D names its columns, so a table with its `stat` and without names is the user's own, as a listed one is.
    if (run.from_table or "stat" in parse(run.bold.name)[0]) and series.may_be_transposed:
        warnings.append(Message("may_be_transposed", file=run.bold.name, shape=series.values.shape))
    if settings.filtered and lacks_volumes(run, series):
        warnings.append(Message("volumes_dropped", file=run.bold.name))
    marked, values = censored_by_source(run, len(series.values)), series.values
    if marked is not None and len(marked) > len(values):
        values = np.full((len(marked), values.shape[1]), np.nan)
        values[~marked] = series.values
    lacking = np.asarray(np.isnan(values).all(axis=1))
    header = Header(run.bold, Parcels(values.shape[1]), len(values), values.dtype, 0, 1, 0, series_tr(run, series))
    return header, replace(series, values=values).signals, lacking if marked is None else lacking | marked, warnings


def below_min_time(design: Design) -> Finding | None:
    """The reason to exclude a run that keeps too little time."""
    seconds, min_time = design.seconds_available, design.settings.min_time
    return (
        Message("below_min_time", seconds=seconds, min_time=min_time)
        if seconds is not None and seconds < min_time
        else None
    )


def known_tr(run: Run) -> float | None:
    """The TR that a run would be denoised with, whatever else is wrong with it."""
    with suppress(DataError):
        return repetition_time(run, read_header(run.bold).tr)[0]
    return None


def check_atlas(
    checked: CheckedRun, files: AtlasFiles, pair: RunWithAtlases, is_finished: bool = False
) -> tuple[MaskedAtlas, list[Finding]]:
    """The atlas on the run's grid, and warnings about their spaces. For a finished result, nobody need insist again."""
    atlas = load_atlas(files)
    place(atlas, checked.header.grid)  # another mesh says more than another name of a space
    try:
        warnings = pair.check_space(files)
    except DataError:
        if not is_finished:
            raise
        warnings = replace(pair, space_was_asked_for=True).check_space(files)
    masked = mask_atlas(atlas, checked.header.grid, checked.mask)
    return masked, [*warnings, *masked.warnings]


def _confounds(run: Run, n_volumes: int, settings: Settings, warnings: list[Finding]) -> Confounds:
    """The run's table. One that denoising does not need only tells motion, so its faults are warnings."""
    absent = Confounds("The run", n_volumes)
    if run.confounds is None:
        if settings.needs_confounds:
            raise DataError("no_confounds", file=run.bold.name)
        return absent
    confounds = absent
    try:
        confounds = read_confounds(run.confounds, bool(settings.strategy.compcor) and not settings.confounds)
        check_length(confounds, n_volumes)
    except DataError as error:
        may_flag_dummies = confounds is absent or confounds.matching(DUMMY_COLUMNS)
        if settings.needs_confounds:
            raise
        if settings.dummy_scans == "auto" and may_flag_dummies:
            raise error.within("or_give_dummy_scans") from error
        warnings.append(Message("confounds_unused", error=error))
        return absent
    # XCP-D censors by the displacement without breathing, if it has made one.
    filtered = confounds.columns.get("framewise_displacement_filtered")
    if filtered is not None and run.outliers and not run.from_table:
        return replace(confounds, columns={**confounds.columns, "framewise_displacement": filtered})
    return confounds


def _mask(run: Run, bold: Header, resources: Resources, warnings: list[Finding]) -> Bools | None:
    if run.mask is None:
        return None
    header = read_header(run.mask)
    resources.require(image_bytes(header), run.mask.name)
    values = read_map(header, "a mask")
    warnings += [*header.warnings, *about_mask(values, run.mask.name)]
    return carry_mask(values, header.grid, bold.grid, run.mask.name)
