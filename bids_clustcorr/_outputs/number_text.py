"""Writing arrays of numbers, by arithmetic on their digits.

Formatting them one by one would take most of the participant level's time on regional time series. This gives the same
text, about three times as fast.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats, Ints
from bids_clustcorr._outputs.digits import MISSING

_WRITTEN_AT_ONCE = 2**13  # cells
_GROUP = 10**4  # digits are looked up four at a time
_POWERS = 10 ** np.arange(13)
_Texts = NDArray[np.bytes_]


def number_lines(values: Floats, form: str) -> Iterator[str]:
    """The lines that `np.savetxt` would write, with n/a for NaN."""
    split = {"%.8f": _eight_decimals, "%.7g": _seven_digits}.get(form, _left_to_python)
    n_rows = 1 + _WRITTEN_AT_ONCE // (1 + values.shape[1])
    for start in range(0, len(values), n_rows):
        block = np.asarray(values[start : start + n_rows], dtype=float, order="C")
        wholes, decimals, is_left = split(block)
        cells = np.empty(block.shape, [("whole", wholes.dtype), ("decimals", decimals.dtype), ("end", "S1")])
        cells["whole"] = wholes
        cells["decimals"] = decimals
        cells[is_left] = ("", form, "")
        cells["end"] = b"\t"
        cells["end"][:, -1] = b"\n"
        text = cells.tobytes().translate(None, b"\0").decode() % tuple(block[is_left].tolist())
        if np.isnan(block).any():
            text = text.replace("nan", MISSING)
        yield from text.splitlines(keepends=True)


def _eight_decimals(values: Floats) -> tuple[_Texts, _Texts, Bools]:
    """Each value's text up to its point, its decimals, and whether it must be left to Python instead."""
    is_plain = np.abs(values) < 9
    units, is_tie = _rounded(np.where(is_plain, np.abs(values), 0) * 1e8)
    wholes, decimals = _split(units, np.signbit(values), n_groups=2)
    return wholes.astype("S3"), decimals, is_tie | ~is_plain


def _seven_digits(values: Floats) -> tuple[_Texts, _Texts, Bools]:
    """As `_eight_decimals`."""
    sizes = np.abs(values)
    is_plain = (sizes >= 1e-4) & (sizes < _GROUP - 1)
    sizes[~is_plain] = 1
    n_decimals = 6 - np.floor(np.log10(sizes)).astype(int)
    units, is_tie = _rounded(sizes * _POWERS[n_decimals])
    wholes, decimals = _split(units * _POWERS[12 - n_decimals], values < 0, n_groups=3)
    decimals = np.strings.rstrip(decimals, b"0")
    return wholes.astype("S6"), decimals, is_tie | ~is_plain | (decimals == b"")


def _left_to_python(values: Floats) -> tuple[_Texts, _Texts, Bools]:
    nothing = np.zeros(values.shape, "S8")
    return nothing, nothing, np.ones(values.shape, dtype=bool)


def _rounded(products: Floats) -> tuple[Ints, Bools]:
    """The nearest whole numbers, and which lie so near a tie that the product's own rounding could decide."""
    nearest = np.rint(products)
    return nearest.astype(np.int64), np.abs(products - nearest) > 0.4999


def _split(units: Ints, is_negative: Bools, n_groups: int) -> tuple[_Texts, _Texts]:
    """The texts before and after the point, which stands before the last groups of digits."""
    wholes, groups = _digit_tables()
    decimals = np.empty((*units.shape, n_groups), groups.dtype)
    for place in reversed(range(n_groups)):
        higher = units // _GROUP
        decimals[..., place] = groups.take(units - higher * _GROUP)
        units = higher
    return wholes.take(units + _GROUP * is_negative), decimals.view(f"S{4 * n_groups}")[..., 0]


@cache
def _digit_tables() -> tuple[_Texts, _Texts]:
    """From "0." to "9999." and on from "-0." to "-9999.", and from "0000" to "9999"."""
    wholes = [f"{sign}{number}." for sign in ("", "-") for number in range(_GROUP)]
    return np.array(wholes, "S8"), np.array([f"{number:04}" for number in range(_GROUP)], "S4")
