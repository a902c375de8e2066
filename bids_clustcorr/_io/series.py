"""Tables of regional time series, with a row for each volume: TSV, CSV, AFNI's .1D, and CIFTI's .ptseries.nii."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from bids_clustcorr._arrays import Floats, ratio
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cifti import read_parcel_series
from bids_clustcorr._io.files import stamp
from bids_clustcorr._io.limits import MAX_REGIONS, MAX_VOLUMES, check_limit
from bids_clustcorr._io.number_tables import NumberTable, read_numbers
from bids_clustcorr._io.rows import split_rows

_SAYS_WHEN = re.compile(r"(?i)|unnamed: ?0|(time(point)?|volume|frame|index|tr?)( ?\(s\))?|file|sub-brick")
_SAYS_WHOSE = re.compile(r"(?i)(sub(ject)?|participant|ses(sion)?|run)(_id)?")
_DEFAULT_HEADINGS = ("V", "Var", "X", "Column")  # R, MATLAB and Excel count unnamed columns after these
_VISUAL_AREAS = 8  # so V1 to V8 are names


@dataclass(frozen=True)
class RegionalSeries:
    values: Floats  # (n_volumes, n_regions), with NaN for what is missing
    names: tuple[str, ...] | None = None  # None if the columns are known only by their places
    tr: float | None = None
    has_gaps: bool = False  # by its column of times or of volumes' numbers

    @property
    def may_be_transposed(self) -> bool:
        """Whether a table without names looks as if time ran along its rows.

        Neighbours in time resemble each other, and regions differ in brightness far more than volumes do.
        """
        if self.names and not all(map(str.isdecimal, self.names)):
            return False
        values = self.values[np.isfinite(self.values).any(axis=1)]
        values = values[:, np.isfinite(values).all(axis=0)]
        if min(values.shape) < 3:
            return False

        row_step = np.median(np.abs(np.diff(values.mean(axis=1))))
        column_levels = np.median(values, axis=0)
        values = values - column_levels
        values -= np.median(values, axis=1, keepdims=True)
        values = values.clip(*np.quantile(values, [0.01, 0.99]))  # or one bad volume would decide
        if row_step > 5 * max(values.std(), column_levels.std()):
            return True

        down = _autocorrelation(values)
        across = _autocorrelation(values.T)
        is_wide = len(values) < values.shape[1]
        return across > max(down + 0.3, 2 * down) or (is_wide and down < max(across, 0.1))


def _autocorrelation(values: Floats) -> float:
    """Between each row and the next."""
    return float(ratio((values[1:] * values[:-1]).sum(), (values * values).sum()))


def read_regional_series(path: Path) -> RegionalSeries:
    """A run's table. Its check asks for it several times, so the latest are kept."""
    return _read(path, stamp(path))


@lru_cache(maxsize=2)
def _read(path: Path, _version: str) -> RegionalSeries:
    if path.name.lower().endswith((".nii.gz", ".gii")):
        raise DataError(
            f"{path.name} is an image, and neither a table of time series nor a .ptseries.nii.",
            "List images under bold.",
        )
    if path.name.lower().endswith(".nii"):
        series = RegionalSeries(*read_parcel_series(path))
    else:
        series = _series_in(read_numbers(path), path.name)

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


def _series_in(numbers: NumberTable, source: str) -> RegionalSeries:
    header = numbers.header or _commented_header(numbers)
    values = _with_empty_volumes(numbers)
    regions = _region_columns(header, values, numbers.faults)

    for column, fault in numbers.faults.items():
        if column == regions[0] == 0 and np.isnan(values[:, 0]).all():
            raise DataError(
                f"{source}: column 1 {fault} If the rows start with names, the table is transposed, or is a matrix.",
                "Give a table with a row for each volume, and a column for each region.",
            )
        if column in regions:
            raise DataError(f"{source}: column {column + 1} {fault}")

    has_gaps = any(map(_skips_volumes, np.delete(values, regions, axis=1).T))
    names = tuple(header[column] for column in regions) if header else None
    if names and _are_placeholders(names):
        names = None
    if names and "0" in names and all(map(str.isdecimal, names)):
        raise DataError(
            f"The header of {source} has the number 0, which is no label value, and does not count its columns.",
            "Remove the background's column, or head each column with its region's label value or name.",
        )
    return RegionalSeries(values[:, regions], names, has_gaps=has_gaps)


def _commented_header(numbers: NumberTable) -> list[str]:
    """The comment above the values, if it has a cell for each column, as those of C-PAC and of NumPy have."""
    for comment in numbers.comments_above[-1:]:
        for row in split_rows([(0, comment.replace("#", ""))], numbers.table.delimiter):
            if len(row.cells) == numbers.values.shape[1] > 1:
                return row.cells
    return []


def _with_empty_volumes(numbers: NumberTable) -> Floats:
    """A row of empty cells between two others is a volume without values."""
    between = [line for line in numbers.table.empty_rows if numbers.lines[0] < line < numbers.lines[-1]]
    if not between:
        return numbers.values
    return np.insert(numbers.values, np.searchsorted(numbers.lines, between), np.nan, axis=0)


def _region_columns(header: list[str], values: Floats, faults: dict[int, str]) -> list[int]:
    """The columns that do not merely say when a volume was taken, or whose it is, as those of 3dROIstats do."""
    regions: list[int] = []
    for column, signal in enumerate(values.T):
        heading = header[column] if header else "no heading"
        if _SAYS_WHEN.fullmatch(heading) and _ascends(signal):
            continue
        if not regions and _is_row_label(heading, signal, column in faults):
            continue
        regions.append(column)
    return regions or [values.shape[1] - 1]


def _is_row_label(heading: str, values: Floats, has_text: bool) -> bool:
    """Whether a column before the regions counts the rows, or names their file or participant."""
    if _SAYS_WHOSE.fullmatch(heading) and (has_text or (values == values[0]).all()):
        return True
    if has_text:
        return bool(heading and _SAYS_WHEN.fullmatch(heading))
    return _ascends(values) and np.allclose(np.diff(values), values[1] - values[0], rtol=0.02, atol=0)


def _ascends(values: Floats) -> bool:
    """Whether they may be times, with gaps or rounded."""
    return len(values) > 3 and bool(np.isfinite(values).all() and (values[1:] > values[:-1]).all())


def _skips_volumes(times: Floats) -> bool:
    return _ascends(times) and np.diff(times).max() > 1.5 * np.diff(times).min()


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
