"""The order, the headings and the units in which programs write head motion.

Signs stay as they are. Programs disagree on them, and neither a regression nor a displacement depends on them.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._denoising.motion import MAX_ROTATION, rotation_span
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.text import lookup, read_json
from bids_clustcorr._settings import MOTION
from bids_clustcorr._wording import counted, joined

_COUNTER = "volume"
_TRANSLATIONS = MOTION[:3]
_ROTATIONS = MOTION[3:]
_VOLREG = ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y")
_WITH_UNIT = re.compile(r"((?:trans|rot)_[xyz])_?[(\[]?(mm|deg(?:rees)?|rad(?:ians)?)[)\]]?")
_ADD_HEADER = f"add a first row that names the columns ({', '.join(MOTION)}), with rotations in radians."


@dataclass(frozen=True)
class Convention:
    program: str
    orders: Sequence[Sequence[str]]  # of each file that the program writes; "" for a column of no use
    in_degrees: bool = False
    headings: Sequence[str] = ()  # the program's own words for the first order


_FSL = Convention("FSL", [(*_ROTATIONS, *_TRANSLATIONS)])
_SPM = Convention("SPM", [MOTION])
_HCP = Convention("HCP", [MOTION, (*MOTION, *(f"{name}_derivative1" for name in MOTION))], in_degrees=True)
# 3dvolreg's -1Dfile, and its -dfile without and with two columns of residuals.
_AFNI = Convention(
    "AFNI",
    [_VOLREG, (_COUNTER, *_VOLREG), (_COUNTER, *_VOLREG, "", "")],
    in_degrees=True,
    headings=("roll", "pitch", "yaw", "ds", "dl", "dp"),
)
_ALLINEATE = Convention(
    "AFNI",
    [(*_TRANSLATIONS, *_VOLREG[:3])],
    in_degrees=True,
    headings=("x-shift", "y-shift", "z-shift", "z-angle", "x-angle", "y-angle"),
)
_RABIES = Convention("RABIES", [MOTION], headings=("mov1", "mov2", "mov3", "rot1", "rot2", "rot3"))

# By a file's folder and name, in lower case. The first that matches counts.
_BY_NAME = {
    r"motioncorrection/(?!rp_).*_mc\.par": _HCP,  # its pipelines reorder MCFLIRT's output
    r".*movement_regressors(_dt|_demean)?\.txt": _HCP,
    r".*/(?!rp_).*\.par": _FSL,
    r".*/rp_.*\.txt": _SPM,
    r".*/(?!rp_).*\.1d": _AFNI,
}


def convention_by_name(path: Path, width: int) -> tuple[Convention, Sequence[str]]:
    """The convention that the name of a file without a header stands for, and the names of its columns."""
    name = f"{path.parent.name}/{path.name}".lower()
    convention = next((known for pattern, known in _BY_NAME.items() if re.fullmatch(pattern, name)), None)
    if convention is None:
        raise DataError(
            f"{path.name} has no header, and its name does not tell the order and units of its columns.",
            f"Name it as its program does (FSL's *.par, SPM's rp_*.txt, AFNI's *.1D), or {_ADD_HEADER} "
            "A table of other regressors, such as PhysIO's, goes in the column extra_confounds of --runs.",
        )
    if convention is _AFNI and re.search(r"(?<!sub-)(?<![a-z])(deriv|aff12|param\.1d)", path.name.lower()):
        raise DataError(
            f"{path.name} has no header, and its name says that it holds derivatives, matrices or the parameters "
            "of 3dAllineate.",
            f"Give the file of 3dvolreg -1Dfile, or {_ADD_HEADER}",
        )
    orders = {len(order): order for order in convention.orders}
    if width not in orders:
        raise DataError(
            f"{path.name} has {counted(width, 'column')}, where {convention.program}'s motion file has "
            f"{joined(orders, 'or')}.",
            f"Give the file as the program wrote it, or {_ADD_HEADER}",
        )
    return convention, orders[width]


def as_motion(table: Confounds, convention: Convention) -> Confounds:
    """A file without a header, whose columns `convention_by_name` has named, in millimetres and radians."""
    columns = dict(table.columns)
    counter = columns.pop(_COUNTER, np.empty(0))
    if _COUNTER in table.unreadable or (np.diff(counter) != 1).any():
        raise DataError(
            f"{table.source} has more than 6 columns, and the first does not count the volumes, as that of "
            "3dvolreg -dfile does.",
            f"Give the file of 3dvolreg -1Dfile, or {_ADD_HEADER}",
        )
    table = replace(table, columns=columns, compcor_masks={}, motion_format=convention.program)
    if convention.in_degrees:
        table = _in_radians(table, [name for name in columns if name.startswith("rot")])

    # Only the name has told the order and the units, so values that contradict it are an error.
    span = rotation_span(table)
    if span > MAX_ROTATION:
        raise DataError(
            f"{table.source} is {convention.program}'s by its name, but then its rotations span {span:.3g} radians.",
            f"If it is in degrees or in another order, {_ADD_HEADER}",
        )
    return table


def with_motion(table: Confounds, sidecar: Path | None = None) -> Confounds:
    """A table with a header, whose motion has the usual names and units, wherever it is certain which it has."""
    usual_names = {}
    in_degrees = []
    for heading in table.columns:
        match = _WITH_UNIT.fullmatch(heading)
        if match and match[1] not in table.columns:
            usual_names[heading] = match[1]
            if match[2].startswith("deg"):
                in_degrees.append(match[1])
    if set(_ROTATIONS) <= table.columns.keys() and _is_said_to_be_in_degrees(table, sidecar):
        in_degrees = list(_ROTATIONS)
    if in_degrees:
        table = replace(table, motion_format="their table (rotations in degrees)")

    headings = {*table.columns, *table.unreadable}
    convention = convention_by_headings(headings)
    if convention and not usual_names and headings.isdisjoint(MOTION):
        usual_names = dict(zip(convention.headings, convention.orders[0], strict=True))
        table = replace(table, motion_format=convention.program)
        if convention.in_degrees:
            in_degrees = list(_ROTATIONS)

    columns = dict(table.columns)
    unreadable = dict(table.unreadable)
    for heading, name in usual_names.items():
        if heading in columns:
            columns[name] = columns[heading]
        else:
            unreadable[name] = unreadable[heading]
    return _in_radians(replace(table, columns=columns, unreadable=unreadable), in_degrees)


def convention_by_headings(headings: set[str]) -> Convention | None:
    for convention in (_AFNI, _ALLINEATE):
        if headings.issuperset(convention.headings):
            return convention
    # With tissue signals in the table the order is unknown: before RABIES 0.4.8, mov1 to mov3 were the rotations.
    if headings.issuperset(_RABIES.headings) and "wm_signal" not in headings:
        return _RABIES
    return None


def _is_said_to_be_in_degrees(table: Confounds, sidecar: Path | None) -> bool:
    if "t_indx" in table.columns:  # the mark of ABCD's tables, which hold 3dvolreg's output
        return True
    # fMRIPrep's own tables, which have DVARS, are in radians, and their sidecars are large.
    if sidecar and "std_dvars" not in table.columns:
        with suppress(DataError):
            description = lookup(read_json(sidecar), "rot_x")
            return isinstance(description, dict) and str(lookup(description, "Units")).lower().startswith("deg")
    return False


def _in_radians(table: Confounds, in_degrees: Iterable[str]) -> Confounds:
    for name in table.columns.keys() & in_degrees:
        columns = {**table.columns, name: np.radians(table.columns[name])}
        table = replace(table, columns=columns, was_in_degrees=True)
    return table
