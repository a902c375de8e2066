"""Reading confounds: fMRIPrep's three generations of table, and the motion files of other programs.

Signs stay as they are. Programs disagree on them, and neither a regression nor a displacement depends on them.
"""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np

from bids_clustcorr._denoising.confounds import Confounds, modern_name
from bids_clustcorr._denoising.plausibility import about_motion
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import CONFOUNDS, Text, lookup, open_text, read_json
from bids_clustcorr._io.tables import (
    WHITESPACE,
    Line,
    TableRow,
    find_delimiter,
    is_error_cell,
    number,
    scan_table,
    split_rows,
    why_no_number,
)
from bids_clustcorr._messages import Message
from bids_clustcorr._settings import MOTION

HCP_MOVEMENT = "Movement_Regressors.txt"
_ROWS_ABOVE_THE_NUMBERS = 1000
_COUNTER = "volume"
_TRANSLATIONS, _ROTATIONS = MOTION[:3], MOTION[3:]
_VOLREG = ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y")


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
_BY_NAME = {
    r".*movement_regressors(_dt|_demean)?\.txt": _HCP,
    r".*\.par": _FSL,
    r"rp_.*\.txt": _SPM,
    r"(?!rp_).*\.1d": _AFNI,
}
_WITH_UNIT = re.compile(r"((?:trans|rot)_[xyz])_?[(\[]?(mm|deg(?:rees)?|rad(?:ians)?)[)\]]?")

_BY_HEADINGS = (_AFNI, _ALLINEATE, _RABIES)


def read_confounds(path: Path, with_compcor: bool = False) -> Confounds:
    """Read a table, and with `with_compcor` also the sidecar that describes its components."""
    with open_text(path, CONFOUNDS) as text:
        _, rows = scan_table(text, find=numbers_delimiter)
        header, first = _header_and_first_row(path.name, rows)
        rows = chain([first], rows)
        names = [modern_name(cell) for cell in header.cells] if header else _commented_header(text, first)
        if names is None:
            convention, names = convention_of(path, len(first.cells))
            return as_motion(_columns(path.name, names, rows), convention)
        confounds = with_motion(_columns(path.name, names, rows), partial(_sidecar_says_degrees, path))
    return replace(confounds, compcor_masks=_compcor_masks(path, names)) if with_compcor else confounds


def with_extra(confounds: Confounds, path: Path) -> Confounds:
    """The confounds, and every column of another table, to be regressed out with them."""
    extra = read_confounds(path)
    check_length(extra, confounds.n_volumes)
    if extra.unnamed:
        raise DataError("extra_column_unnamed", file=path.name, column=extra.unnamed[0])
    for name in (*extra.columns, *extra.unreadable):
        extra.require(name, Message("remove_column"))
    if clashing := sorted(extra.columns.keys() & {*confounds.columns, *confounds.unreadable}):
        raise DataError("extra_columns_clash", file=path.name, other=confounds.source, columns=clashing)
    for name, values in extra.columns.items():
        if (gaps := np.flatnonzero(~np.isfinite(values[1:]))).size:
            raise DataError(
                "regressor_gap", file=path.name, column=name, volume=gaps[0] + 2, advice=Message("remove_column")
            )
    return replace(confounds, columns={**confounds.columns, **extra.columns}, extra=tuple(extra.columns))


def check_length(confounds: Confounds, n_volumes: int) -> None:
    if confounds.n_volumes != n_volumes:
        raise DataError("confounds_length", file=confounds.source, n_rows=confounds.n_volumes, n_volumes=n_volumes)


def numbers_delimiter(sample: list[Line]) -> str:
    """The delimiter of a table of numbers.

    Spaces may stand between decimal commas, or be mixed with tabs, and then neither of those splits the numbers.
    """
    usual, body = find_delimiter(sample), sample[1:10]
    words = [line.split() for _, line in body]
    if len(set(map(len, words))) != 1 or any(number(word) is None for line in words for word in line):
        return usual
    return WHITESPACE if any(number(cell) is None for row in split_rows(body, usual) for cell in row.cells) else usual


def _header_and_first_row(source: str, rows: Iterator[TableRow]) -> tuple[TableRow | None, TableRow]:
    """The header, which is the widest row above the numbers, and the first row of those."""
    header, widest = None, 0
    for row in islice(rows, _ROWS_ABOVE_THE_NUMBERS):
        filled = [cell for cell in row.cells if cell]
        if 2 * sum(number(cell) is not None or is_error_cell(cell) for cell in filled) > len(filled):
            # A lone cell above several columns is a title.
            return None if header and len(header.cells) == 1 < len(row.cells) else header, row
        if len(set(row.cells)) >= widest:
            header, widest = row, len(set(row.cells))
    raise DataError("confounds_without_numbers", file=source)


def _commented_header(text: Text, first: TableRow) -> list[str] | None:
    above = takewhile(lambda line: line[0] < first.line, text.lines())
    return next(filter(None, (headings_in(line, len(first.cells)) for _, line in above)), None)


def _columns(source: str, names: list[str], rows: Iterable[TableRow]) -> Confounds:
    """The columns of numbers, and what is wrong with each of the others."""
    flat = array("d")
    unreadable: dict[str, Finding] = {}
    for row in rows:
        # A row that has lost a cell, and not just emptied it, has shifted its values.
        if len(row.cells) > len(names) or row.width < len(names):
            if is_error_cell(row.cells[0]):
                raise DataError("row_is_error_value", file=source, line=row.line, cell=row.cells[0])
            raise DataError("confounds_row_width", file=source, line=row.line, n_cells=len(row.cells), columns=names)
        flat.fromlist(_numbers(row, names, unreadable) + [np.nan] * (len(names) - len(row.cells)))
    values = np.frombuffer(flat).reshape(-1, len(names))
    first: dict[str, int] = {}
    for j, name in enumerate(names):
        if first.setdefault(name, j) != j and not np.array_equal(values[:, first[name]], values[:, j], equal_nan=True):
            unreadable[name] = unreadable.get(name) or Message("stands_twice", times=names.count(name))
    columns = {name: values[:, j] for name, j in first.items() if name and name not in unreadable}
    unnamed = [j + 1 for j, name in enumerate(names) if j and not name and np.isfinite(values[:, j]).any()]
    return Confounds(source, len(values), columns, unreadable, tuple(unnamed))


def _numbers(row: TableRow, names: list[str], unreadable: dict[str, Finding]) -> list[float]:
    """A row's numbers. A cell that is none gives NaN, and its column is noted as `unreadable`."""
    if "_" not in row.text:  # float() would take 1_0 for 10
        with suppress(ValueError):
            return list(map(float, row.cells))
    numbers = []
    for name, cell in zip(names, row.cells, strict=False):
        value = None if name in unreadable else number(cell)
        if value is None and name not in unreadable:
            unreadable[name] = Message("holds_cell", cell=cell[:60], line=row.line, what=why_no_number(cell))
        numbers.append(np.nan if value is None else value)
    return numbers


def _compcor_masks(path: Path, names: list[str]) -> dict[str, str] | None:
    sidecar = path.with_suffix(".json")
    if sidecar.exists() or sidecar.is_symlink():
        present = set(names)
        entries = {modern_name(k): entry for k, entry in read_json(sidecar).items() if isinstance(entry, dict)}
        return {
            name: str(lookup(entry, "Mask")).strip().lower()
            for name, entry in entries.items()
            if name in present or lookup(entry, "Retained") is True
        }
    # fMRIPrep before 1.4 wrote no sidecar, and only the combined mask's six components.
    components = [name for name in names if name.startswith("a_comp_cor_")]
    has_expansions = any(name.endswith("_derivative1") for name in names)
    return dict.fromkeys(components, "combined") if len(components) <= 6 and not has_expansions else None


def headings_in(comment: str, width: int) -> list[str] | None:
    """A comment's words, if they name the motion columns, as those of 3dAllineate and of NumPy's savetxt do."""
    names = [modern_name(word) for word in re.findall(r"[^#\s,;$]+", comment)]
    return names if len(names) == width and (set(MOTION) <= set(names) or _by_headings(names)) else None


def convention_of(path: Path, width: int) -> tuple[Convention, list[str]]:
    """The convention that the name of a file without a header stands for, and the names of its columns."""
    source, name = path.name, path.name.lower()
    convention = next((found for pattern, found in _BY_NAME.items() if re.fullmatch(pattern, name)), None)
    if path.parent.name == "MotionCorrection" and name.endswith("_mc.par"):  # HCP's pipelines reorder MCFLIRT's output
        convention = _HCP
    if convention is None or (convention is _FSL and name.startswith("rp_")):
        raise DataError("motion_format_unknown", file=source)
    if convention is _AFNI and re.search(r"(?<!sub-)(?<![a-z])(deriv|aff12|param\.1d)", name):
        raise DataError("motion_not_parameters", file=source)
    order = next((order for order in convention.orders if len(order) == width), None)
    if order is None:
        widths = map(len, convention.orders)
        raise DataError("motion_width", file=source, width=width, program=convention.program, widths=widths)
    return convention, list(order)


def as_motion(table: Confounds, convention: Convention) -> Confounds:
    """A file without a header, whose columns `convention_of` has named, in millimetres and radians."""
    columns = dict(table.columns)
    counter = columns.pop(_COUNTER, None)
    if _COUNTER in table.unreadable or (counter is not None and (np.diff(counter) != 1).any()):
        raise DataError("motion_without_counter", file=table.source)
    for name in (name for name in columns if name.startswith("rot")):
        if convention.in_degrees:
            columns[name] = np.radians(columns[name])

    table = replace(
        table, columns=columns, compcor_masks={}, motion_format=convention.program, was_in_degrees=convention.in_degrees
    )
    # Only the name has told the order and the units, so values that contradict it are an error.
    if too_wide := [doubt for doubt in about_motion(table, table.head_radius) if doubt.cause == "rotations_too_wide"]:
        raise DataError(
            "rotations_implausible", file=table.source, program=convention.program, span=too_wide[0].values["span"]
        )
    return table


def with_motion(table: Confounds, said_in_degrees: Callable[[], bool] = bool) -> Confounds:
    """A table with a header, whose motion has the usual names and units, wherever it is certain which it has."""
    table = _in_radians(table, said_in_degrees)
    names = [*table.columns, *table.unreadable]
    convention = None if set(MOTION) & set(names) else _by_headings(names)
    if convention is None:
        return table
    usual = dict(zip(convention.headings, convention.orders[0], strict=True))
    columns = {usual[name]: values for name, values in table.columns.items() if name in usual}
    if convention.in_degrees:
        columns |= {name: np.radians(columns[name]) for name in _ROTATIONS if name in columns}
    unreadable = {usual[name]: why for name, why in table.unreadable.items() if name in usual}
    return replace(
        table,
        columns={**table.columns, **columns},
        unreadable={**table.unreadable, **unreadable},
        motion_format=convention.program,
        was_in_degrees=convention.in_degrees,
    )


def _in_radians(table: Confounds, said_in_degrees: Callable[[], bool]) -> Confounds:
    """Take the unit from the headings, from the mark of ABCD's tables, which hold 3dvolreg's
    output, or from a sidecar.
    """
    units = {match[1]: match for name in table.columns if (match := _WITH_UNIT.fullmatch(name))}
    columns = {name: table.columns[match[0]] for name, match in units.items()} | dict(table.columns)
    in_degrees = [name for name, match in units.items() if match[2].startswith("deg") and name not in table.columns]
    # fMRIPrep's own tables, which have DVARS, are in radians, and their sidecars are large.
    if set(_ROTATIONS) <= table.columns.keys() and (
        "t_indx" in columns or ("std_dvars" not in columns and said_in_degrees())
    ):
        in_degrees = [*_ROTATIONS]
    if not in_degrees:
        return replace(table, columns=columns)
    columns |= {name: np.radians(columns[name]) for name in in_degrees}
    return replace(table, columns=columns, motion_format="their table (rotations in degrees)", was_in_degrees=True)


def _sidecar_says_degrees(path: Path) -> bool:
    with suppress(DataError):
        about = lookup(read_json(path.with_suffix(".json")), _ROTATIONS[0])
        return isinstance(about, dict) and str(lookup(about, "Units")).lower().startswith("deg")
    return False


def _by_headings(names: Sequence[str]) -> Convention | None:
    found = next((convention for convention in _BY_HEADINGS if set(convention.headings) <= set(names)), None)
    # With tissue signals in the table the order is unknown: before RABIES 0.4.8, mov1 to mov3 were the rotations.
    return None if found is _RABIES and "wm_signal" in names else found
