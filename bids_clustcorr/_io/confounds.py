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
from bids_clustcorr._io.row_labels import labels_rows
from bids_clustcorr._io.text import lookup, read_json
from bids_clustcorr._settings import MOTION
from bids_clustcorr._wording import counted, listing

HCP_MOVEMENT = "Movement_Regressors.txt"
_SIGNAL = "signal__"
_TREND = re.compile("trend|lin|drift|poly|ramp")  # it may count the rows, and be meant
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
    numbers = read_numbers(path)
    _check_rows(numbers, confounds.n_volumes)
    extra = _extra_columns(numbers, path)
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


def _check_rows(numbers: NumberTable, n_volumes: int) -> None:
    """Refuse a table of another length than the run's, and say what may have made it so."""
    n_rows, n_columns = numbers.values.shape
    try:
        check_length(Confounds(numbers.table.source, n_rows), n_volumes)
    except DataError as error:
        above = [(line, text) for line, text in numbers.table.lines if line < numbers.lines[0]]
        if n_columns == n_volumes:
            raise error.reworded(f"{error.fact} It has a column for each volume.", "Transpose it.") from None
        if above and n_rows == n_volumes - 1:
            line, text = above[-1]
            fact = f"{error.fact} Line {line}, {text[:60]!r}, was not read as a volume, since it is not all numbers."
            raise error.reworded(fact, f"If it is the first volume, correct it. {error.remedy}") from None
        raise


def _extra_columns(numbers: NumberTable, path: Path) -> Confounds:
    """The columns but for an index. Headings are the user's own words: x may be a gaze, and not fMRIPrep's trans_x."""
    names = ["_".join(heading.lower().split()) for heading in numbers.header]
    _refuse_all_components(names, path)
    if not names:
        with suppress(DataError):  # what is no motion file holds regressors without names, as PhysIO's does
            return _as_confounds(numbers, path)
        names = [f"regressor_{column + 1}" for column in range(numbers.values.shape[1])]

    for column, heading in enumerate(numbers.header):
        if labels_rows(numbers, column, heading):
            names[column] = ""
        elif column and not heading:
            raise DataError(
                f"Column {column + 1} of {path.name} has values, but no heading.", "Give it a name, or remove it."
            )
    first = numbers.values[:, 0]
    counts_rows = first[0] in (0, 1) and (np.diff(first) == 1).all()
    if counts_rows and not _TREND.search(names[0]):
        names[0] = ""
    return _by_name(numbers, names)


def _refuse_all_components(names: list[str], path: Path) -> None:
    """An ICA's mixing matrix holds the signal too. tedana numbers its columns from 0, and MELODIC gives no header."""
    components = [int(name[4:]) for name in names if re.fullmatch(r"[ip]ca_\d+", name)]
    is_tedanas = len(components) > 2 and components == list(range(len(components)))
    has_signals = any(name.startswith(_SIGNAL) for name in names)
    if (is_tedanas and not has_signals) or (not names and re.search(r"(?i)_mix(ing)?$", path.stem)):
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
