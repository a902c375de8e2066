"""What a table's cell holds: a number, nothing, or a spreadsheet's error value."""

import math
import re

NUMERAL = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")

# Thousands are grouped for certain where another mark starts the decimals, or by a mark that never does.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\s])\d{3}(\1\d{3})*((?!\1)[.,]\d+|(?<=['\xa0\u202f]\d{3}))")
_GROUPED_WHOLE = re.compile(r"[1-9]\d{0,2}([, \xa0\u202f]\d{3}){1,4}")
_LARGEST_EXACT = 2**53
_EMPTY = {"", "-", "n/a", "na", "nan", "null", "none", "<na>"}

_FORMULA_ERROR = r"#[¡¿]?[A-ZÀ-ÞĀ-ſΆ-ΫЁА-Я][A-ZÀ-ÞĀ-ſΆ-ΫЁА-Я0/_.]{1,24}[!?]"  # as #REF!, #¡VALOR! and #ИМЯ?
_NOT_AVAILABLE = r"#(?:N/[ABD]|NV|I/T|Н/Д|Δ/Υ|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|GETTING_DATA)"  # noqa: RUF001
# LibreOffice numbers some of its errors, and a column that is too narrow is copied as ####.
_ERROR_CELL = re.compile(rf"{_FORMULA_ERROR}|{_NOT_AVAILABLE}|(?:Err|Fehler) ?:5\d\d|#{{3,}}")
_REMARK = "#(?:TODO|FIXME|NOTE|IMPORTANT|WARNING|ATTENTION|ACHTUNG)"
_ERROR_STARTS_ROW = re.compile(
    rf"#N/A|#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)|#{{3,}}[\t;,|]+[-\d]"
    rf"|(?!{_REMARK})(?:{_FORMULA_ERROR}|{_NOT_AVAILABLE})(?:[\t;,|]| +[-#\d]|$)"
)


def number(cell: str) -> float | None:
    """A cell's number, with a decimal point or comma; NaN if it is marked as missing; else None."""
    if "_" in cell:  # float() takes 1_0 for 10
        return None
    try:
        return float(cell)
    except ValueError:
        if cell == "-":  # accountants' formats show 0 as a dash
            return None
    if is_empty(cell) or cell.lower() == "#n/a":
        return math.nan
    cell = cell.removeprefix("'").replace("−", "-")
    grouped = _GROUPED.fullmatch(cell)
    if grouped:
        cell = cell.replace(grouped[1], "")
    if NUMERAL.fullmatch(cell):
        return float(cell.replace(",", "."))
    return None


def whole_number(cell: str) -> int | None:
    if _GROUPED_WHOLE.fullmatch(cell):
        return int(re.sub(r"\D", "", cell))
    value = number(cell)
    if value is None or not value.is_integer() or abs(value) >= _LARGEST_EXACT:
        return None
    return int(value)


def is_whole(cell: str) -> bool:
    return whole_number(cell) is not None


def is_empty(cell: str) -> bool:
    """Whether a cell is left empty, as people, BIDS, R, MATLAB, pandas and databases write that."""
    return cell.lower() in _EMPTY


def is_error_cell(cell: str) -> bool:
    return bool(_ERROR_CELL.fullmatch(cell))


def is_comment(line: str) -> bool:
    """Whether a line starts with a #, and not because its first cell is an error value."""
    line = line.lstrip()
    return line.startswith("#") and not _ERROR_STARTS_ROW.match(line)


def unquoted(cell: str) -> str:
    if re.fullmatch(r'"(?:[^"]|"")*+"', cell):
        return cell[1:-1].replace('""', '"')
    return cell


def describe_bad_cell(cell: str, place: str, wanted: str = "a number") -> str:
    """The words that follow a column's name in an error. The cell's `place` is a phrase such as "on line 3"."""
    if is_error_cell(cell):
        return f"holds {cell!r} {place}, which is a spreadsheet's error value. Fix the formula, and save it again."
    return f"holds {cell[:60]!r} {place}, which is not {wanted}."
