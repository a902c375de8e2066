"""Reading confounds: fMRIPrep's three generations of table, other programs' motion files, and extra regressors."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_clustcorr._denoising.confounds import Confounds, modern_name
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.motion_files import as_motion, convention_by_headings, convention_by_name, with_motion
from bids_clustcorr._io.number_tables import NumberTable, read_numbers
from bids_clustcorr._io.row_labels import labels_rows, rises_evenly
from bids_clustcorr._io.text import lookup, read_json
from bids_clustcorr._settings import MOTION
from bids_clustcorr._wording import counted, listing

HCP_MOVEMENT = "Movement_Regressors.txt"
_SIGNAL = "signal__"
_TREND = re.compile("trend|lin|drift|poly|ramp")  # it may count the rows, and be meant
_SMALLEST_STEP = 0.1  # of a column of times, in seconds. A line from 0 to 1 is a trend
_NAMED_AS_MIXING = re.compile(r"(?i)(_|desc-|melodic)mix(ing)?(_timeseries)?$")
_FILL_OR_REMOVE = "Every column of the table is regressed out, so fill it or remove it."


def read_confounds(path: Path, with_compcor: bool = False) -> Confounds:
    """Read a table, and with `with_compcor` also the sidecar that describes its components."""
    return _as_confounds(read_numbers(path), path, with_compcor)


def _as_confounds(numbers: NumberTable, path: Path, with_compcor: bool = False) -> Confounds:
    names = list(map(modern_name, numbers.header)) or _commented_motion_header(numbers)
    if not names:
        convention, order = convention_by_name(path, numbers.values.shape[1])
        return as_motion(_by_name(numbers, order), convention)
    sidecar = path.with_suffix(".json")
    confounds = with_motion(_by_name(numbers, names), sidecar)
    if with_compcor:
        return replace(confounds, compcor_masks=_compcor_masks(sidecar, names))
    return confounds


def with_extra(confounds: Confounds, path: Path) -> Confounds:
    """The confounds, and the regressors of another table, to be regressed out with them."""
    numbers = _with_true_header(read_numbers(path), confounds.n_volumes)
    _check_rows(numbers, confounds.n_volumes)
    extra = _extra_columns(numbers, path, confounds.has_motion)
    for name in (*extra.columns, *extra.unreadable):
        values = extra.require(name, _FILL_OR_REMOVE)
        is_gap = ~np.isfinite(values)
        is_gap[0] = np.isinf(values[0])  # a difference has no first value
        if is_gap.any():
            row = is_gap.argmax()
            raise DataError(
                f"{path.name}: column {name} is n/a or infinite at volume {row + 1}, on line {numbers.lines[row]}.",
                _FILL_OR_REMOVE,
            )
    extra = _without_signals(extra)
    if not extra.columns:
        raise DataError(f"{path.name} has no column to regress out: it holds only signals, or labels of its rows.")
    clashing = sorted(extra.columns.keys() & {*confounds.columns, *confounds.unreadable})
    if clashing:
        raise DataError(
            f"{path.name} and {confounds.source} both have the columns {listing(clashing)}.",
            f"Rename them in {path.name}, or remove them.",
        )
    return replace(confounds, columns={**confounds.columns, **extra.columns}, extra=tuple(extra.columns))


def _with_true_header(numbers: NumberTable, n_volumes: int) -> NumberTable:
    """A first row such as 0 1 looks like pandas' header, but may be a volume. NumPy's header looks like a comment."""
    if len(numbers.values) == n_volumes - 1 and numbers.header and all(map(str.isdecimal, numbers.header)):
        first = np.array(numbers.header, float)
        if (numbers.values == first).any():
            values = np.vstack([first, numbers.values])
            return replace(numbers, header=[], values=values, lines=[numbers.lines[0] - 1, *numbers.lines])
    if not numbers.header and _SIGNAL in "".join(numbers.comments_above).lower():
        if not numbers.commented_header:
            raise DataError(
                f"{numbers.table.source} names {_SIGNAL} columns in a comment, which does not fit its columns.",
                "Give it a header, with the same separator as its numbers.",
            )
        return replace(numbers, header=numbers.commented_header)
    return numbers


def _check_rows(numbers: NumberTable, n_volumes: int) -> None:
    """Refuse a table of another length than the run's, and say what may have made it so."""
    n_rows, n_columns = numbers.values.shape
    try:
        check_length(Confounds(numbers.table.source, n_rows), n_volumes)
    except DataError as error:
        above = [(line, text) for line, text in numbers.table.lines if line < numbers.lines[0]]
        if n_columns == n_volumes:
            raise error.reworded(f"{error.fact} It has a column for each volume.", "Transpose it.") from None
        empty = [line for line in numbers.table.empty_rows if line < numbers.lines[-1]]
        if empty and n_rows < n_volumes:
            fact = f"{error.fact} Line {empty[0]} has only empty cells, and was skipped."
            raise error.reworded(fact, f"If it is a volume, write n/a in its cells. {error.remedy}") from None
        if not numbers.header and n_rows == n_volumes + 1:
            remedy = f"If line {numbers.lines[0]} is a header, give the columns names and not numbers. {error.remedy}"
            raise error.reworded(error.fact, remedy) from None
        if above and n_rows == n_volumes - 1:
            line, text = above[-1]
            fact = f"{error.fact} Line {line}, {text[:60]!r}, was not read as a volume, since it is not all numbers."
            raise error.reworded(fact, f"If it is the first volume, correct it. {error.remedy}") from None
        raise


def _extra_columns(numbers: NumberTable, path: Path, has_motion: bool) -> Confounds:
    """The columns but for an index. Headings are the user's own words: x may be a gaze, and not fMRIPrep's trans_x."""
    names = ["_".join(heading.lower().split()) for heading in numbers.header]
    _refuse_all_components(names, path)
    if not names and not has_motion:
        with suppress(DataError):
            return _as_confounds(numbers, path)
    if not names:  # what is no motion file holds regressors without names, as PhysIO's does
        names = [f"regressor_{column + 1}" for column in range(numbers.values.shape[1])]

    for column, heading in enumerate(numbers.header):
        if labels_rows(numbers, column, heading):
            names[column] = ""
        elif column and not heading:
            raise DataError(
                f"Column {column + 1} of {path.name} has values, but no heading.", "Give it a name, or remove it."
            )
    for column, values in enumerate(numbers.values.T):
        counts_rows = rises_evenly(values) and values[0] >= 0 and values[1] - values[0] >= _SMALLEST_STEP
        if counts_rows and (numbers.header or column == 0) and not _TREND.search(names[column]):
            names[column] = ""
    return _by_name(numbers, names)


def _refuse_all_components(names: list[str], path: Path) -> None:
    """An ICA's mixing matrix holds the signal too. tedana numbers its columns from 0, and MELODIC gives no header."""
    components = [int(name[4:]) for name in names if re.fullmatch(r"[ip]ca_\d+", name)]
    is_tedanas = len(components) > 2 and components == list(range(len(components)))
    has_signals = any(name.startswith(_SIGNAL) for name in names)
    numerals = [int(match[1]) for name in names if (match := re.fullmatch(r"(?:[ip]ca?_?|v|var|)(\d{1,9})", name))]
    lacks_none = not names or (len(numerals) > 2 and numerals[0] <= 1 and (np.diff(numerals) == 1).all())
    if not has_signals and (is_tedanas or (lacks_none and _NAMED_AS_MIXING.search(path.stem))):
        raise DataError(
            f"{path.name} is a whole mixing matrix, whose components hold the signal as well as the noise.",
            f"Keep only the rejected components, or put {_SIGNAL} before the headings of the accepted ones. "
            "If all are noise, head them noise_1, noise_2 and so on.",
        )


def _without_signals(extra: Confounds) -> Confounds:
    """As in XCP-D, columns that are marked as signal are not regressors, and the others are made orthogonal to them."""
    signals = [values for name, values in extra.columns.items() if name.startswith(_SIGNAL)]
    if not signals:
        return extra
    design = np.column_stack([np.ones(extra.n_volumes), *signals])
    columns = {}
    for name, values in extra.columns.items():
        if not name.startswith(_SIGNAL):
            known = np.isfinite(values) & np.isfinite(design).all(axis=1)
            columns[name] = values - design @ np.linalg.lstsq(design[known], values[known])[0]
    return replace(extra, columns=columns)


def check_length(confounds: Confounds, n_volumes: int) -> None:
    if confounds.n_volumes != n_volumes:
        raise DataError(
            f"{confounds.source} has {counted(confounds.n_volumes, 'row')}, but the run has "
            f"{counted(n_volumes, 'volume')}.",
            "The table needs one row for each volume. If volumes were cut from the run, cut their rows too.",
        )


def _commented_motion_header(numbers: NumberTable) -> list[str]:
    """A comment's words, if they name the motion columns, as those of 3dAllineate and of NumPy's savetxt do."""
    for comment in numbers.comments_above:
        names = list(map(modern_name, re.findall(r"[^#\s,;$]+", comment)))
        names_motion = set(MOTION) <= set(names) or convention_by_headings(set(names))
        if names_motion and len(names) == numbers.values.shape[1]:
            return names
    return []


def _by_name(numbers: NumberTable, names: Sequence[str]) -> Confounds:
    """The columns of numbers that have a name, and what is wrong with each of the others."""
    columns = {}
    unreadable = {}
    for column, name in enumerate(names):
        values = numbers.values[:, column]
        if column in numbers.faults:
            unreadable[name] = numbers.faults[column]
        elif name not in columns:
            columns[name] = values
        elif not np.array_equal(columns[name], values, equal_nan=True):
            unreadable[name] = f"stands {names.count(name)} times, with different values."
    for name in ("", "unnamed:_0", *unreadable):  # pandas' index has no heading, or that one
        columns.pop(name, None)
    unreadable.pop("", None)
    return Confounds(numbers.table.source, len(numbers.values), columns, unreadable)


def _compcor_masks(sidecar: Path, names: list[str]) -> dict[str, str] | None:
    """The mask that each CompCor component comes from, or None if that is unknown."""
    if sidecar.exists() or sidecar.is_symlink():
        masks = {}
        for key, entry in read_json(sidecar).items():
            name = modern_name(key)
            if isinstance(entry, dict) and (name in names or lookup(entry, "Retained") is True):
                masks[name] = str(lookup(entry, "Mask")).strip().lower()
        return masks
    # fMRIPrep before 1.4 wrote no sidecar, and only the combined mask's six components.
    components = [name for name in names if name.startswith("a_comp_cor_")]
    if len(components) > 6 or any(name.endswith("_derivative1") for name in names):
        return None
    return dict.fromkeys(components, "combined")
