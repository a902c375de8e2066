"""Tables of regional time series: TSV, CSV, AFNI's .1D and .netts, and CIFTI's .ptseries.nii."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from string import digits

import numpy as np

from bids_clustcorr._arrays import Floats, ratio
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.cifti import read_parcel_series
from bids_clustcorr._io.files import stamp
from bids_clustcorr._io.halfpipe import used_labels
from bids_clustcorr._io.limits import MAX_REGIONS, MAX_VOLUMES, check_limit
from bids_clustcorr._io.number_tables import NumberTable, read_numbers
from bids_clustcorr._io.row_labels import (
    NAMES_A_SCAN,
    ascends,
    counts_twice,
    is_label_heading,
    labels_rows,
    rises_evenly,
)
from bids_clustcorr._io.rows import heading_key, most

MAY_BE_TRANSPOSED = Cause(
    "may_be_transposed",
    WITHHOLD_RUN,
    "A table of time series looks as if its regions and volumes had changed places.",
    "Give it a row for each volume, under a header with the regions' names, and do not call it .netts.",
)
CELLS_MISSING = Cause(
    "cells_missing",
    WITHHOLD_RUN,
    "In a table of time series, a region lacks a value in a volume in which other regions have one.",
    "Fill the cell in. To do without the volume or the region, write n/a in all its cells.",
)

_NAMES_A_VOLUME = re.compile(r"(?i)(tr?|time(point)?|vol(ume)?|frame|scan)[ _.-]?\d+")
_NAMES_A_REGION = re.compile(r"(?i)roi|region|parcel|label|node|area")
# CSF in capitals is one of FreeSurfer's regions.
_CONFOUND = re.compile(
    r"(?i)(framewise[_ .]?displacement|fd|rmsd|(std_)?dvars|global[_ .]?signal|(trans|rot)_[xyz]"
    r"|(?-i:csf|white_matter|csf_wm|tcompcor)|([acetw]|edge)_comp(_cor)?_\d+|cosine_?\d+)(_derivative1)?(_power2)?"
)
_STATISTIC = re.compile(r"((?:NZ)?(?:Mean|Med|Mode|Sigma|Min|Max|Sum|count))_(.+)")  # 3dROIstats' headings
_AVERAGES = ("Mean", "NZMean", "Med", "NZMed")  # in order of preference
_DEFAULT_HEADINGS = ("V", "Var", "X", "Column")  # R, MATLAB and Excel count unnamed columns after these
_VISUAL_AREAS = 8  # so V1 to V8 are names
_FEWEST_VOLUMES = 30  # few runs are shorter


@dataclass(frozen=True)
class RegionalSeries:
    values: Floats  # (n_volumes, n_regions), with NaN for what is missing
    names: tuple[str, ...] | None = None  # None if the columns are known only by their places
    tr: float | None = None
    has_gaps: bool = False  # by its column of times or of volumes' numbers
    states_orientation: bool = False  # by its format or its headings
    warnings: tuple[Finding, ...] = ()
    correction: str = ""  # for its fingerprint, if releases up to 0.3 read other values from the same file

    def check_orientation(self, source: str) -> list[Finding]:
        if not self.may_be_transposed:
            return []
        n_volumes, n_regions = self.values.shape
        fact = f"{source} may be transposed: it would be read as {n_volumes} volumes of {n_regions} regions."
        return [MAY_BE_TRANSPOSED.found(fact)]

    @property
    def may_be_transposed(self) -> bool:
        """Whether the values leave it in doubt that time runs as it was read.

        Names settle that, unless they are one word with numbers, such as col_1, and so could be those of volumes.
        """
        word, *other_words = {name.rstrip(digits) for name in self.names or [""]}
        if other_words or _NAMES_A_REGION.search(word):
            return False
        values = self.values[np.isfinite(self.values).any(axis=1)]
        values = values[:, np.isfinite(values).all(axis=0)]
        if min(values.shape) < 3:
            return False
        by_columns = _has_regions_levels(values)
        by_rows = _has_regions_levels(values.T)
        if by_columns != by_rows:
            return by_rows

        # Neighbours in time resemble each other. So may neighbouring regions, and then nothing is certain.
        residuals = _residuals(values)
        down = _autocorrelation(residuals)
        across = _autocorrelation(residuals.T)
        if across > max(down + 0.3, 2 * down):
            return True
        if self.states_orientation:
            return False
        if max(down, across) > 0.15 and abs(down - across) < 0.3:
            # Regions that were centred before volumes were cut have means that differ only by chance. The means of
            # volumes differ by more, because the regions share a global signal.
            of_columns = _spread_of_means(values)
            of_rows = _spread_of_means(values.T)
            if min(of_columns, of_rows) < 2 and max(of_columns, of_rows) > 3:
                return of_columns > of_rows
        if word:  # the signs that remain are too weak to overrule a header
            return False
        n_volumes, n_regions = values.shape
        if n_regions >= _FEWEST_VOLUMES and across > max(down - 0.1, 0.2):
            return True
        return n_volumes < n_regions and (n_volumes < _FEWEST_VOLUMES or down < max(across, 0.1))


def _has_regions_levels(values: Floats) -> bool:
    """Whether the columns' means are those of regions: far apart in raw signals, and all the same in centred ones."""
    steps = np.abs(np.diff(values.mean(axis=0)))
    are_apart = np.median(steps) > 5 * max(_residuals(values).std(), np.median(values, axis=1).std())
    are_centred = len(values) >= _FEWEST_VOLUMES and _spread_of_means(values) < 0.1
    return bool(are_apart or are_centred)


def _spread_of_means(values: Floats) -> float:
    """The SD of the columns' means, as a multiple of what independent noise would give."""
    by_chance = _residuals(values).std() / np.sqrt(len(values))
    return float(values.mean(axis=0).std() / by_chance) if by_chance else np.inf


def _residuals(values: Floats) -> Floats:
    """The values without the levels of their rows and columns."""
    values = values - np.median(values, axis=0)
    values -= np.median(values, axis=1, keepdims=True)
    return values.clip(*np.quantile(values, [0.01, 0.99]))  # or one bad volume would decide


def _autocorrelation(values: Floats) -> float:
    """Between each row and the next."""
    return float(ratio((values[1:] * values[:-1]).sum(), (values * values).sum()))


def read_regional_series(path: Path) -> RegionalSeries:
    """A run's table. Its check asks for it several times, so the latest are kept."""
    return _read(path, stamp(path))


@lru_cache(maxsize=2)
def _read(path: Path, _version: str) -> RegionalSeries:
    is_image = path.name.lower().endswith((".nii", ".nii.gz", ".gii"))
    series = RegionalSeries(*read_parcel_series(path)) if is_image else _series_in_table(path)

    n_volumes, n_regions = series.values.shape
    check_limit(path.name, n_volumes, MAX_VOLUMES, "volumes")
    check_limit(path.name, n_regions, MAX_REGIONS, "regions")
    if n_volumes == n_regions > 2 and np.allclose(series.values, series.values.T, atol=1e-5, equal_nan=True):
        raise DataError(
            f"{path.name} is a symmetric matrix of {n_regions} rows, such as a connectome, and not a time series.",
            "Give the table with a row for each volume. For matrices, there is reliability() in Python.",
        )
    if n_volumes < 2 or not np.isfinite(series.values).any():
        raise DataError(f"{path.name} holds no time series: it needs a row of numbers for each volume.")
    return series


def _series_in_table(path: Path) -> RegionalSeries:
    labels = used_labels(path)
    numbers = read_numbers(path, None if labels else _check_width)
    if labels and labels[-1] <= numbers.values.shape[1]:  # HALFpipe has a column for every number up to the highest
        columns = [label - 1 for label in labels]
        warnings = _check_cells(numbers, columns, path.name)
        return RegionalSeries(numbers.values[:, columns], tuple(map(str, labels)), warnings=warnings)
    if _has_regions_in_rows(path, numbers.header):
        return replace(_series_in_rows(numbers, path.name), correction="+")
    series = _series_in_columns(numbers, path.name)
    has_rows_of_tabs = numbers.table.delimiter == "\t" and len(series.values) > len(numbers.values)
    return replace(series, correction="+" if numbers.has_thousands or has_rows_of_tabs else "")


def _has_regions_in_rows(path: Path, header: list[str]) -> bool:
    """3dNetCorr writes them so, and so does whoever heads the columns t1, t2 and so on."""
    names_volumes = len(header) > _VISUAL_AREAS and all(map(_NAMES_A_VOLUME.fullmatch, header[1:]))
    return names_volumes or path.suffix.lower() == ".netts"


def _check_width(path: Path, header: list[str], n_columns: int) -> None:
    if not _has_regions_in_rows(path, header):
        check_limit(path.name, n_columns - sum(map(is_label_heading, header)), MAX_REGIONS, "regions")


def _series_in_rows(numbers: NumberTable, source: str) -> RegionalSeries:
    """A row may start with its region's name, or with its label value, as after 3dNetCorr's -ts_label."""
    check_limit(source, len(numbers.lines), MAX_REGIONS, "regions")
    starts = [row.cells[0] for row in numbers.rows()]
    first = numbers.values[:, 0]
    are_labels = all(map(str.isdecimal, starts)) and (np.diff(first) > 0).all()
    has_names = bool(are_labels or (0 in numbers.faults and np.isnan(first).all()))
    if numbers.header and not _NAMES_A_VOLUME.fullmatch(numbers.header[0]):
        has_names = True
    columns = list(range(has_names, numbers.values.shape[1]))
    warnings = _check_cells(numbers, columns, source)
    names = _region_names(starts if has_names else [], source)
    return RegionalSeries(numbers.values[:, columns].T, names, states_orientation=True, warnings=warnings)


def _series_in_columns(numbers: NumberTable, source: str) -> RegionalSeries:
    numbers = replace(numbers, header=numbers.header or numbers.commented_header)
    _require_one_scan(numbers, source)
    regions = _region_columns(numbers)
    values = _with_empty_volumes(numbers)
    has_gaps = any(map(_skips_volumes, np.delete(values, regions, axis=1).T))
    if regions[0] == 0 and 0 in numbers.faults and np.isnan(values[:, 0]).all():
        raise DataError(
            f"{source}: column 1 {numbers.faults[0]} If the rows start with names, the table is transposed, "
            "or is a matrix.",
            "Give a table with a row for each volume, and a column for each region. "
            "If that column only names the volumes, give it the heading volume.",
        )

    headings = {column: numbers.header[column] for column in regions if numbers.header}
    averages = _averages(headings, source)
    regions = list(averages) or regions
    warnings = _check_cells(numbers, regions, source)
    names = _region_names(list((averages or headings).values()), source)
    return RegionalSeries(values[:, regions], names, None, has_gaps, bool(averages), warnings)


def _averages(headings: dict[int, str], source: str) -> dict[int, str]:
    """If the headings are those of 3dROIstats, the label in each column that holds a region's average."""
    statistics: dict[str, dict[int, str]] = {}
    for column, heading in headings.items():
        match = _STATISTIC.fullmatch(heading)
        if not match:
            return {}
        statistics.setdefault(match[1], {})[column] = match[2]
    for average in _AVERAGES:
        if average in statistics:
            return statistics[average]
    if statistics:
        raise DataError(f"{source} holds statistics of regions, but no means.", "Run 3dROIstats without -nomeanout.")
    return {}


def _region_names(headings: list[str], source: str) -> tuple[str, ...] | None:
    names = tuple(headings)
    if not names or _are_placeholders(names):
        return None
    if "0" in names and all(map(str.isdecimal, names)):
        raise DataError(
            f"The header of {source} has the number 0, which is no label value, and does not count its columns.",
            "Remove the background's column, or head each column with its region's label value or name.",
        )
    return names


def _check_cells(numbers: NumberTable, columns: list[int], source: str) -> tuple[Finding, ...]:
    """Refuse a cell that is no number. A whole region may be missing, or a whole volume, but not a cell alone."""
    for column, fault in numbers.faults.items():
        if column in columns:
            raise DataError(f"{source}: column {column + 1} {fault}")
    has_value = np.isfinite(numbers.values[:, columns])
    is_volume = has_value.any(axis=1, keepdims=True)
    is_region = has_value.sum(axis=0) > is_volume.sum() / 2
    holes = np.argwhere(is_volume & is_region & ~has_value)
    if not holes.size:
        return ()
    row, place = holes[0]
    column = columns[place]
    heading = f" ({numbers.header[column]})" if numbers.header else ""
    fact = f"{source}: the cell on line {numbers.lines[row]} in column {column + 1}{heading} is empty, n/a or infinite."
    return (CELLS_MISSING.found(fact),)


def _require_one_scan(numbers: NumberTable, source: str) -> None:
    for column, heading in enumerate(numbers.header):
        if not is_label_heading(heading):
            continue
        if NAMES_A_SCAN.fullmatch(heading_key(heading)):
            labels = {row.cell(column) for row in numbers.rows()} - {""}
            if 1 < len(labels) <= len(numbers.lines) / 10:
                raise DataError(
                    f"{source} holds several scans: its column {heading} has {len(labels)} values.",
                    "Give each scan a table of its own.",
                )
        elif counts_twice(numbers.values[:, column], heading):
            raise DataError(
                f"{source} has several rows for one volume: column {column + 1} counts, but repeats its values.",
                "Give each scan a table of its own, with one row for each volume and one column for each region.",
            )


def _with_empty_volumes(numbers: NumberTable) -> Floats:
    """A row of empty cells between two others is a volume without values."""
    between = [line for line in numbers.table.empty_rows if numbers.lines[0] < line < numbers.lines[-1]]
    if not between:
        return numbers.values
    return np.insert(numbers.values, np.searchsorted(numbers.lines, between), np.nan, axis=0)


def _region_columns(numbers: NumberTable) -> list[int]:
    """The columns that do not count the rows, say whose they are, flag them, or hold confounds."""
    values = numbers.values
    others = set()
    for column in np.flatnonzero((values[1:] > values[:-1]).all(axis=0)).tolist():
        if len(values) >= _FEWEST_VOLUMES or rises_evenly(values[:, column]):  # no signal rises for so long
            others.add(column)
    is_flag = ((values == 0) | (values == 1)).all(axis=0) & (values != values[0]).any(axis=0)
    for column, heading in enumerate(numbers.header):
        names_blocks = is_label_heading(heading) and most(values[1:, column] == values[:-1, column])
        if labels_rows(numbers, column, heading) or names_blocks or is_flag[column] or _CONFOUND.fullmatch(heading):
            others.add(column)
    is_afnis = numbers.table.source.lower().endswith(".1d") and not numbers.header
    if is_afnis and all(text.startswith("\t") for _, text in numbers.table.lines) and np.isnan(values[:, 0]).all():
        others.add(0)  # 3dROIstats -quiet puts a tab before every value
    regions = [column for column in range(values.shape[1]) if column not in others]
    if not regions:
        raise DataError(f"{numbers.table.source} has no column that holds a region's signal.")
    return regions


def _skips_volumes(times: Floats) -> bool:
    return ascends(times) and np.diff(times).max() > 1.5 * np.diff(times).min()


def _are_placeholders(names: tuple[str, ...]) -> bool:
    """Whether a header is a program's default. Counting from 0 gives no labels, since 0 is background."""
    if names == tuple(map(str, range(len(names)))):
        return True
    word = counted_word(names)
    return word in _DEFAULT_HEADINGS and (word != "V" or len(names) > _VISUAL_AREAS)


def counted_word(names: Sequence[str]) -> str | None:
    """The word that is followed by 1, 2, 3 and so on in these names, which may be empty. None if they do not count."""
    word = names[0].removesuffix("1")
    if all(name == f"{word}{number}" for number, name in enumerate(names, start=1)):
        return word
    return None
