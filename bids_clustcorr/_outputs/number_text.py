"""Writing arrays of numbers, by arithmetic on their digits.

Formatting them one by one would take most of the participant level's time on regional time series. This gives the same
text, about three times as fast.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats
from bids_clustcorr._outputs.digits import MISSING

_WRITTEN_AT_ONCE = 2**13  # cells
_GROUP = 10**4  # digits are looked up four at a time
_POWERS = 10 ** np.arange(13)


def number_lines(values: Floats, form: str) -> Iterator[str]:
    """The lines that `np.savetxt` would write, with n/a for NaN."""
    n_rows = 1 + _WRITTEN_AT_ONCE // (1 + values.shape[1])
    for start in range(0, len(values), n_rows):
        block = np.asarray(values[start : start + n_rows], dtype=float, order="C")
        cells = np.zeros(block.shape, [("whole", "S8"), ("decimals", "S12"), ("end", "S1")])
        is_left = np.ones(block.shape, dtype=bool)
        if form in ("%.8f", "%.7g"):
            cells["whole"], cells["decimals"], is_left = _digits(block, form)
        cells[is_left] = (form, "", "")
        cells["end"] = b"\t"
        cells["end"][:, -1] = b"\n"
        text = cells.tobytes().translate(None, b"\0").decode() % tuple(block[is_left].tolist())
        yield from text.replace("nan", MISSING).splitlines(keepends=True)


def _digits(values: Floats, form: str) -> tuple[NDArray[np.bytes_], NDArray[np.bytes_], Bools]:
    """Each value's text up to its point, its decimals, and whether it must be left to Python instead."""
    sizes = np.abs(values)
    is_left = ~((sizes >= 1e-4) & (sizes < _GROUP - 1))
    sizes[is_left] = 1
    n_decimals = 8 if form == "%.8f" else 6 - np.floor(np.log10(sizes)).astype(int)
    scaled = sizes * _POWERS[n_decimals]
    rounded = np.rint(scaled)
    is_left |= np.abs(scaled - rounded) > 0.499  # so near a tie, the product's own rounding could decide

    wholes, groups = _digit_tables()
    rest = rounded.astype(np.int64) * _POWERS[12 - n_decimals]
    decimals = np.empty((*values.shape, 3), groups.dtype)
    for place in (2, 1, 0):
        higher = rest // _GROUP
        decimals[..., place] = groups.take(rest - higher * _GROUP)
        rest = higher
    text = decimals.view("S12")[..., 0]
    if form == "%.8f":
        text = text.astype("S8")
    else:
        text = np.strings.rstrip(text, b"0")
        is_left |= text == b""
    return wholes.take(rest + _GROUP * (values < 0)), text, is_left


@cache
def _digit_tables() -> tuple[NDArray[np.bytes_], NDArray[np.bytes_]]:
    """From "0." to "9999." and on from "-0." to "-9999.", and from "0000" to "9999"."""
    wholes = [f"{sign}{number}." for sign in ("", "-") for number in range(_GROUP)]
    return np.array(wholes, "S8"), np.array([f"{number:04}" for number in range(_GROUP)], "S4")
