"""What XCP-D writes beside its denoised images and time series: tables of motion, and concatenated runs."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._datasets.run import Run
from bids_clustcorr._entities import SPATIAL, join, parse, without


def with_xcp_d_tables(run: Run, files_of_scan: list[Path]) -> Run:
    """The run with XCP-D's tables of motion and of censored volumes."""
    for path in files_of_scan:
        if path.name.endswith("_motion.tsv") and not run.confounds:
            run = replace(run, confounds=path)
        if path.name.endswith("_outliers.tsv") and not run.outliers:
            run = replace(run, outliers=path)
    return run


def outliers_beside(path: Path) -> Path | None:
    """XCP-D's table of censored volumes, if it lies beside one of its denoised images or time series."""
    entities = parse(path.name)[0]
    is_series = path.name.endswith(("_timeseries.tsv", "_timeseries.ptseries.nii"))
    is_denoised = entities.get("desc", "").startswith(("denoised", "interpolated"))
    scan = join(without(entities, *SPATIAL, "atlas", "seg", "stat"))
    table = path.parent / f"{scan}_outliers.tsv"
    if (is_series or is_denoised) and os.path.lexists(table):
        return table
    return None


def without_concatenations(runs: list[Run]) -> list[Run]:
    """One folder's runs, less any that joins others. XCP-D names that as its parts, without their `run` and `dir`."""
    return [run for run in runs if not _is_concatenation(run, runs)]


def _is_concatenation(run: Run, runs: list[Run]) -> bool:
    parts = [other for other in runs if _could_be_part(other, run)]
    numbers = [part.entities.get("run", "").lstrip("0") for part in parts]
    # Without a run-1 beside it, it may be the first run itself. A table's first volume tells which.
    if parts and "1" not in numbers and _first_volume(run):
        return _first_volume(run) in map(_first_volume, parts)
    return len(numbers) > 1 or numbers in (["1"], [""])


def _could_be_part(part: Run, whole: Run) -> bool:
    if part.atlas != whole.atlas or not whole.entities.items() < part.entities.items():
        return False
    return part.entities.keys() - whole.entities.keys() <= {"run", "dir"}


def _first_volume(run: Run) -> bytes:
    """The line below a table's header. Empty for an image, and for a file that cannot be read."""
    if run.bold.suffix == ".tsv":
        with suppress(OSError), run.bold.open("rb") as file:
            file.readline()
            return file.readline()
    return b""
