"""A binary copy of a result's edges, which spares the group level from parsing thousands of matrices.

The tables are the results. A copy is used only if it matches its table, so it may be missing, stale or damaged.
It has a block for each estimator: the edges in units of the table's last decimal, and then their seal.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from isal import isal_zlib

from bids_clustcorr._arrays import Floats, edges_of
from bids_clustcorr._outputs.files import Content, MatrixLines, write_file
from bids_clustcorr._outputs.records import Record

_UNIT = np.dtype("<i4")
_UNITS_IN_ONE = 1e8
_MISSING = np.iinfo(_UNIT).min
_SEAL_BYTES = 4


def write_copy(record: Record, contents: Mapping[Path, Content], checksums: Mapping[str, str]) -> None:
    """Copy a result's matrices, if they are among the `contents` that have just been written."""
    blocks = []
    for path in map(record.paths.matrix, record.estimators):
        table = contents.get(path)
        if not isinstance(table, MatrixLines):
            return
        units = np.rint(edges_of(table.matrix).astype(float) * _UNITS_IN_ONE)
        data = np.nan_to_num(units, nan=_MISSING).astype(_UNIT).tobytes()
        blocks.append(data + _seal(data, table.names, checksums[path.name]))
    write_file(record.paths.edge_copy, b"".join(blocks))


def read_copy(path: Path, block: int, names: Sequence[str], checksum: str) -> Floats | None:
    """The edges of the table that has this `checksum`, or None if the copy does not hold them."""
    size = _UNIT.itemsize * len(names) * (len(names) - 1) // 2
    with suppress(OSError), path.open("rb") as file:
        file.seek(block * (size + _SEAL_BYTES))
        data = file.read(size)
        if file.read(_SEAL_BYTES) == _seal(data, names, checksum):
            units = np.frombuffer(data, _UNIT)
            edges = units / _UNITS_IN_ONE
            edges[units == _MISSING] = np.nan
            return edges
    return None


def _seal(data: bytes, names: Sequence[str], checksum: str) -> bytes:
    """A CRC-32 that changes with the copied edges, with the regions and with the table."""
    of_table = isal_zlib.crc32("\t".join([checksum, *names]).encode(errors="backslashreplace"))
    return isal_zlib.crc32(data, of_table).to_bytes(_SEAL_BYTES)
