"""Reading our own matrices by looking up their digits, two at a time.

The group level reads thousands of matrices. This gives the same values as `np.loadtxt`, several times as fast.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Floats, Ints

MISSING = "n/a"
_READ_AT_ONCE = 2**16  # cells
_WIDTH = len("\t-0.12345678")
_PLACES = np.array([1e6, 1e4, 100, 1])  # of the four pairs of decimals


def _meanings(of_pairs: dict[bytes, int]) -> Floats:
    """A table in which any two characters can be looked up. Those that mean nothing give NaN."""
    table = np.full(2**16, np.nan, dtype=np.float32)
    table[np.frombuffer(b"".join(of_pairs), np.uint16)] = list(of_pairs.values())
    return table


_SIGNS = _meanings({b"\t-": -1} | {b"%c\t" % character: 1 for character in range(256)})
_WHOLES = _meanings({b"0.": 0, b"1.": 10**8})
_DECIMALS = _meanings({b"%02d" % number: number for number in range(100)})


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

    stops = cells(ends[1:, 1:])
    blocks = [stops[start : start + _READ_AT_ONCE] for start in range(0, len(stops), _READ_AT_ONCE)]
    try:
        return np.concatenate([_numbers(data, block) for block in blocks])
    except ValueError:
        return None


def _numbers(data: bytes, stops: Ints) -> Floats:
    """The numbers of the cells that end at `stops`. A cell in another form is a ValueError."""
    signs, wholes = _pairs_before(data, stops - 8, 2).T
    units = _WHOLES.take(wholes) + _DECIMALS.take(_pairs_before(data, stops, 4)) @ _PLACES
    values = _SIGNS.take(signs) * units / 1e8
    others = stops[~(np.abs(values) <= 1)]
    if _pairs_before(data, others, 2).tobytes() != f"\t{MISSING}".encode() * len(others):
        raise ValueError
    return values


def _pairs_before(data: bytes, stops: Ints, n_pairs: int) -> Ints:
    """The last characters before each stop, two to a number: (n_stops, n_pairs)."""
    size = 2 * n_pairs
    windows = np.ndarray(len(data) - size + 1, f"u{size}", data, strides=(1,))
    return windows[stops - size].view(np.uint16).reshape(-1, n_pairs)
