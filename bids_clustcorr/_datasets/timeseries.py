"""Regional time series in the folders of XCP-D, giga_connectome and HALFpipe, and what those apps knew of each run."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Bools
from bids_clustcorr._datasets.fmriprep import BidsFile, Fmriprep, files_in, most_specific_first
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._datasets.source_steps import N_SCRUBBED, stated_by_source
from bids_clustcorr._datasets.xcp_d import SERIES_ENDINGS, with_xcp_d_tables, without_concatenations
from bids_clustcorr._entities import as_label, atlas_of, join, without
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cells import number
from bids_clustcorr._io.cifti import read_parcel_series
from bids_clustcorr._io.confounds import read_confounds
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._io.series import RegionalSeries
from bids_clustcorr._io.streams import plausible_tr

_APPS = ("xcp_d", "xcp_d-*", "giga_connectome", "halfpipe")
# giga_connectome 0.5.0 began `desc` with the version of the atlas, and ended it with the name of a strategy.
_SIZED_ATLAS = re.compile(
    r"(Schaefer2018\w*?-\d+Parcels|DiFuMo-\d+dimensions|MIST-(?:\d+|ROI|ATOM)|HarvardOxford\w*-th\d+"
    r"|\w+-(?!denoise).+?(?=Simple|Scrubbing|Acompcor|Icaaroma))(.*)"
)
_OF_TABLE = ("atlas", "seg", "stat", "desc")


@dataclass(frozen=True)
class TimeSeries(Fmriprep):
    """Its participants' folders are as fMRIPrep's, but HALFpipe has one more for each task."""

    @staticmethod
    def roots(bids_dir: Path) -> Iterator[Path]:
        """`BIDS_DIR` itself, and then an app's folder in it. The user must choose between two apps."""
        yield bids_dir
        outputs: list[Path] = []
        for app in _APPS:
            outputs += [*bids_dir.glob(f"{app}/"), *bids_dir.glob(f"derivatives/{app}/")]
        if len(outputs) == 1:
            yield outputs[0]

    def runs(self, participant: str) -> list[Run]:
        runs = []
        for func in self._functional_folders(participant):
            tasks = [func / name for name in names_in(func) if name.startswith("task-")]
            for folder in (func, *tasks):
                runs += self._runs_in(folder, participant)
        return runs

    def choose(self, runs: list[Run], space: str | None) -> list[Run]:
        return runs

    def _runs_in(self, folder: Path, participant: str) -> list[Run]:
        files = files_in(folder)
        tables = [file for file in files if file.entities.get("sub") == participant and _is_regional_mean(file)]
        tables.sort(key=lambda table: (not table.path.exists(), SERIES_ENDINGS.index(table.ending)))
        runs: dict[tuple[str, str | None], Run] = {}
        for table in tables:
            run = self._run_of(table, files)
            # XCP-D gives `den` to a .ptseries.nii, but not to the TSV of the same values. The run has one name.
            scan = join(without(run.entities, "den")), run.atlas
            preferred = runs.get(scan, run)
            runs[scan] = replace(preferred, entities=run.entities | preferred.entities)
        return without_concatenations(list(runs.values()))

    def _run_of(self, table: BidsFile, files: list[BidsFile]) -> Run:
        atlas = atlas_of(table.entities)
        desc = table.entities.get("desc", "")
        sized = _SIZED_ATLAS.fullmatch(f"{atlas}-{desc}")
        if sized and "atlas" in table.entities:
            atlas, desc = sized.groups()
        entities = without(table.entities, *_OF_TABLE)
        if desc:  # results use `desc` for their own ends. As `proc`, it makes two denoisings variants of one scan
            entities["proc"] = entities.get("proc", "") + as_label(desc)

        candidates = most_specific_first(files + self._shared_sidecars)
        sidecars = [file.path for file in candidates if file.ending == "timeseries.json" and file.applies_to(table)]
        run = Run(entities, self.root, table.path, sidecars=tuple(sidecars), atlas=as_label(atlas))
        scan = without(table.scan, *_OF_TABLE)
        return with_xcp_d_tables(run, [file.path for file in files if file.scan == scan])


def _is_regional_mean(file: BidsFile) -> bool:
    if file.ending not in SERIES_ENDINGS or file.entities.get("desc") in ("clusters", "confounds"):
        return False
    return file.entities.get("stat", "mean") == "mean" and bool(atlas_of(file.entities))


def stated_number(stated: dict[str, Any], *keys: str) -> float | None:
    """The first of these fields that holds a finite number, 0 or more."""
    for key in keys:
        value = number(str(stated.get(key)))
        if value is not None and 0 <= value < np.inf:
            return value
    return None


def series_tr(run: Run, series: RegionalSeries) -> float | None:
    """The TR that stands in for an image header's."""
    stated = stated_by_source(run)
    # HALFpipe gives RepetitionTime, and a SamplingFrequency that is no frequency.
    if series.tr or "RepetitionTime" in stated:
        return series.tr
    if frequency := stated_number(stated, "SamplingFrequency"):
        return plausible_tr(1 / frequency)
    for twin in run.bold.parent.glob(f"{run.bold.stem.replace('_stat-', '*_stat-')}.ptseries.nii"):
        with suppress(DataError):
            return read_parcel_series(twin)[2]
    return None


def censored_by_source(run: Run, n_rows: int) -> Bools | None:
    """The volumes that XCP-D censored. It has either interpolated them, or left only the others."""
    if run.outliers is None:
        return None
    table = read_confounds(run.outliers)
    censored = np.zeros(table.n_volumes, dtype=bool)
    for column in table.matching("*"):
        # The columns exact_N mark sound volumes, which it left out at random to give some matrices one length.
        if not column.startswith("exact_"):
            censored |= table.require(column, "Copy it again from the app that wrote it.") > 0
    n_kept = (~censored).sum()
    if n_rows not in (table.n_volumes, n_kept):
        raise DataError(
            f"{run.outliers.name} has {table.n_volumes} rows, of which {n_kept} are kept, but {run.bold.name} has "
            f"{n_rows} volumes.",
            "They must come from one run of XCP-D.",
        )
    return censored


def lacks_volumes(run: Run, series: RegionalSeries) -> bool:
    """Whether censored volumes were dropped, and no table says which."""
    if run.outliers:
        return False
    return series.has_gaps or bool(stated_number(stated_by_source(run), N_SCRUBBED))
