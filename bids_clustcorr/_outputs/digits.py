"""Reading our own matrices by arithmetic on their digits.

The group level reads thousands of matrices. This gives the same values as `np.loadtxt`, four times as fast.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Floats, Ints

MISSING = "n/a"
_READ_AT_ONCE = 2**16  # cells
_PLACES = np.array([0, 1e8, 0, 1e7, 1e6, 1e5, 1e4, 1e3, 100, 10, 1])  # of the characters of "-0.12345678"
_WIDTH = len(_PLACES)


def correlations_in(data: bytes, labels: list[bytes], cells: Callable[[Any], Any] = np.ravel) -> Floats | None:
    """The `cells` of a matrix that is laid out just as we write it, with eight decimals, or else None."""
    side = len(labels) + 1
    breaks = np.flatnonzero(np.frombuffer(data, np.uint8) <= ord("\n"))  # tabs and line ends
    if len(breaks) != side**2 or breaks[-1] + 1 != len(data) or breaks[side] < _WIDTH:
        return None
    ends = breaks.reshape(side, side)

    column_labels = data[: ends[0, -1]].split(b"\t")[1:]
    first_cells = zip(ends[:-1, -1].tolist(), ends[1:, 0].tolist(), strict=True)
    row_labels = [data[start + 1 : stop] for start, stop in first_cells]
    if not column_labels == row_labels == labels:
        return None

    before = cells(ends[1:, :-1])
    after = cells(ends[1:, 1:])
    blocks = [slice(start, start + _READ_AT_ONCE) for start in range(0, len(after), _READ_AT_ONCE)]
    try:
        return np.concatenate([_decimals(data, before[block], after[block]) for block in blocks])
    except ValueError:
        return None


def _decimals(data: bytes, before: Ints, after: Ints) -> Floats:
    """The numbers of some cells, from the places of the tabs around each. A cell in another form is a ValueError."""
    lengths = after - before - 1
    windows = np.ndarray(len(data) - _WIDTH + 1, f"S{_WIDTH}", data, strides=(1,))
    cells = windows[after - _WIDTH]  # each number, after its sign or a tab

    missing = np.flatnonzero(lengths == len(MISSING))
    if not np.char.endswith(cells[missing], MISSING.encode()).all():
        raise ValueError
    cells[missing] = b"\t0.00000000"
    lengths[missing] = _WIDTH - 1

    is_negative = cells.view(np.uint8)[::_WIDTH] == ord("-")
    lowest = np.frombuffer(b"\t0.00000000" * len(cells), np.uint8)
    highest = np.frombuffer(b"-1.99999999" * len(cells), np.uint8)
    digits = cells.view(np.uint8) - lowest
    values = digits.reshape(-1, _WIDTH) @ _PLACES / np.where(is_negative, -1e8, 1e8)
    if (digits > highest - lowest).any() or (lengths != _WIDTH - 1 + is_negative).any() or (np.abs(values) > 1).any():
        raise ValueError
    values[missing] = np.nan
    return values
