"""What XCP-D writes beside its denoised images and time series: tables of volumes, and concatenated runs."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_clustcorr._arrays import Floats
from bids_clustcorr._datasets.listed_files import sidecars_of
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._entities import SPATIAL, Entities, parse, without
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, Cause
from bids_clustcorr._io.folders import read_folder
from bids_clustcorr._io.number_tables import read_numbers
from bids_clustcorr._io.series import read_regional_series
from bids_clustcorr._io.text import read_json

SERIES_ENDINGS = ("timeseries.tsv", "timeseries.ptseries.nii")  # the preferred first
_OF_PRODUCT = (*SPATIAL, "atlas", "seg", "stat")  # the entities in which one scan's files differ
_SAME_SIGNAL = 0.999  # a correlation that only rounding keeps from 1

CONCATENATION = Cause("concatenation", INFORM, "A stored result is left out, since its time series joins other runs.")


def with_xcp_d_tables(run: Run, files_of_scan: list[Path]) -> Run:
    """The run with XCP-D's tables of motion, of censored volumes and of regressors.

    A time series also gets the sidecars of the images that it was made from, after its own.
    """
    for path in files_of_scan:
        ending = parse(path.name)[1]
        if ending == "motion.tsv" and not run.confounds:
            run = replace(run, confounds=path)
        elif ending == "outliers.tsv" and not run.outliers:
            run = replace(run, outliers=path)
        elif ending == "design.tsv":
            run = replace(run, source_design=path)
        elif run.atlas and re.fullmatch(r"bold\..*json", ending):
            run = replace(run, sidecars=(*(run.sidecars or ()), path))
    return run


def files_beside(path: Path) -> list[Path]:
    """The other files of its scan, if a listed file is named as XCP-D's denoised images or time series are.

    A listed image takes its motion from the table of runs alone, since a result's fingerprint holds its motion.
    """
    entities, ending = parse(path.name)
    is_series = ending in SERIES_ENDINGS
    is_denoised = entities.get("desc", "").startswith(("denoised", "interpolated"))
    if "sub" not in entities or not (is_series or is_denoised):
        return []
    scan = without(entities, *_OF_PRODUCT)
    with suppress(DataError):
        names = sorted(name for name in read_folder(path.parent).names if name.startswith(f"sub-{scan['sub']}_"))
        of_scan = [name for name in names if without(parse(name)[0], *_OF_PRODUCT) == scan]
        return [path.with_name(name) for name in of_scan if is_series or not name.endswith("_motion.tsv")]
    return []


def without_concatenations(runs: list[Run]) -> list[Run]:
    """One folder's runs, less any that joins others. XCP-D names that as its parts, without their `run` and `dir`."""
    return [run for run in runs if not _is_concatenation(run, runs)]


def was_concatenation(entities: Entities, source: Path, runs: Sequence[Run]) -> bool:
    """Whether a stored result, which has these entities, was made from a time series that joins some of the runs."""
    stored = Run(without(entities, "atlas"), source.parent, source, atlas=entities["atlas"])
    return _is_concatenation(stored, [run for run in runs if not run.from_table])


def _is_concatenation(run: Run, runs: list[Run]) -> bool:
    if run.atlas and re.search("_(desc|feature)-", run.bold.name):  # giga_connectome and HALFpipe join no runs
        return False
    parts = [other for other in runs if _could_be_part(other, run)]
    if not parts:
        return False
    if any(part.entities.get("run", "").lstrip("0") == "1" for part in parts):
        return True
    # Without a run-1 beside it, it may be the first run itself. Its sources or its values tell which.
    with suppress(DataError):
        sources = str([read_json(sidecar).get("Sources") for sidecar in sidecars_of(run.bold)])
        if any(part.bold.name in sources for part in parts):
            return True
    with suppress(DataError):
        return any(_starts_or_ends_with(_volumes(run), _volumes(part)) for part in parts)
    return True


def _could_be_part(part: Run, whole: Run) -> bool:
    if part.atlas != whole.atlas or not whole.entities.items() < part.entities.items():
        return False
    return part.entities.keys() - whole.entities.keys() <= {"run", "dir"}


def _volumes(run: Run) -> Floats:
    """A row for each volume. An image is too large to read here, so its motion stands for it."""
    if run.format == "series":
        return read_regional_series(run.bold).values
    if run.confounds is None:
        raise DataError(f"{run.bold.name} has no table of motion.")
    return read_numbers(run.confounds).values


def _starts_or_ends_with(whole: Floats, part: Floats) -> bool:
    """Whatever the scale of each column, since XCP-D z-scores the parts from version 26."""
    import pandas as pd  # slow to import, and only a concatenation needs it

    for stretch in (whole[: len(part)], whole[-len(part) :]):
        with np.errstate(all="ignore"):  # a constant column has no correlation
            correlations = pd.DataFrame(stretch).corrwith(pd.DataFrame(part)).dropna()
        if (correlations > _SAME_SIGNAL).all():
            return True
    return False
