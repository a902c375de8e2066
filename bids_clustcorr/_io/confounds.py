"""Reading confounds: fMRIPrep's three generations of table, other programs' motion files, and extra regressors."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_clustcorr._denoising.confounds import Confounds, modern_name
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.motion_files import as_motion, convention_by_headings, convention_by_name, with_motion
from bids_clustcorr._io.number_tables import NumberTable, read_numbers
from bids_clustcorr._io.text import lookup, read_json
from bids_clustcorr._settings import MOTION
from bids_clustcorr._wording import counted, listing

HCP_MOVEMENT = "Movement_Regressors.txt"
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
    """The confounds, and every column of another table, to be regressed out with them."""
    numbers = read_numbers(path)
    if numbers.header:  # the headings are the user's own words: x may be a gaze, and not fMRIPrep's old trans_x
        extra = _by_name(numbers, ["_".join(heading.lower().split()) for heading in numbers.header])
    else:
        extra = _as_confounds(numbers, path)
    check_length(extra, confounds.n_volumes)

    for column, heading in enumerate(numbers.header[1:], 1):  # a first column without a heading counts the rows
        if not heading and np.isfinite(numbers.values[:, column]).any():
            raise DataError(
                f"Column {column + 1} of {path.name} has values, but no heading.", "Give it a name, or remove it."
            )
    for name in (*extra.columns, *extra.unreadable):
        gaps = np.flatnonzero(~np.isfinite(extra.require(name, _FILL_OR_REMOVE)[1:]))
        if gaps.size:
            raise DataError(f"{path.name}: column {name} is n/a or infinite at volume {gaps[0] + 2}.", _FILL_OR_REMOVE)
    clashing = sorted(extra.columns.keys() & {*confounds.columns, *confounds.unreadable})
    if clashing:
        raise DataError(
            f"{path.name} and {confounds.source} both have the columns {listing(clashing)}.",
            f"Rename them in {path.name}, or remove them.",
        )
    return replace(confounds, columns={**confounds.columns, **extra.columns}, extra=tuple(extra.columns))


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
    for name in ("", *unreadable):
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
