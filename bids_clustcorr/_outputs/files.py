"""Our own files: tables and JSON, each written whole or not at all."""

import csv
import errno
import io
import json
import math
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from bids_clustcorr._arrays import Floats, edges_of
from bids_clustcorr._errors import DataError, OutputError, OutputForbiddenError, UnavailableError
from bids_clustcorr._outputs.digits import MISSING, correlations_in
from bids_clustcorr._outputs.fetching import open_own
from bids_clustcorr._outputs.leftovers import JOB_TAG, is_abandoned, job_tag
from bids_clustcorr._outputs.names import FORMAT_VERSION
from bids_clustcorr._outputs.number_text import number_lines

Content = bytes | str | Iterable[str]
_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)  # as some mounts answer
_FLOAT_FORM = "%.8g"
_ROWS_AT_ONCE = 2**12
FORMULA_GUARD = re.compile("^'(?=[=+@-])")
_AFTER_OTHER_JOBS = (
    "If another job is computing this result, wait for it to end. If not, run the participant level again."
)


class Written(NamedTuple):
    size: int
    checksum: str  # CRC-32


@dataclass(frozen=True)
class MatrixLines:
    """The lines of a matrix that is yet to be written. They are made anew for each reader, and never held."""

    names: Sequence[str]
    matrix: Floats
    form: str = "%.8f"

    def __iter__(self) -> Iterator[str]:
        return matrix_lines(self.names, self.matrix, self.form)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to change `path` into our own error."""
    try:
        yield
    except OSError as error:
        kind = OutputForbiddenError if isinstance(error, PermissionError) else OutputError
        raise kind(
            f"{path} cannot be written: {error.strerror or error}.",
            "Finished results are intact. Fix the cause, and run the same command again to go on.",
        ) from error


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read or to understand one of our files into our own error."""
    try:
        yield
    except DataError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error) as error:
        raise damaged(path, error) from error


def damaged(path: Path, cause: object) -> DataError:
    """The error for one of our files that cannot be used. One that merely cannot be read here may be sound."""
    if isinstance(cause, DataError):
        return cause
    if isinstance(cause, FileNotFoundError):
        return DataError(f"{path.name} is missing.", _AFTER_OTHER_JOBS)
    if isinstance(cause, OSError) and cause.errno is not None:
        return UnavailableError(
            f"{path} cannot be read: {cause.strerror}.",
            "It may be sound. Check its permissions and its disk, and run the same command again.",
        )
    return DataError(f"{path.name} is damaged ({cause}).", "Delete it, and run the participant level again.")


def write_file(path: Path, content: Content, sweep: bool = True, like: Path | None = None) -> Written:
    """Write a file whole, with the mode and the group of the one that it replaces, or of the one that it is `like`.

    Sweeping lists its folder, which is too slow among thousands of files.
    """
    partial = path.with_name(f".{path.name}.{job_tag()}.part")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            written = _write_to_disk(partial, content)
            keep_access(like or path, partial)
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()
        if sweep:
            _sweep(path, _partial_files(path.parent))
    return written


def keep_access(earlier: Path, new: Path) -> None:
    """Give a new file the mode and the group of the one that it replaces, as far as the system allows."""
    with suppress(OSError):
        status = earlier.lstat()
        if stat.S_ISREG(status.st_mode):
            new.chmod(stat.S_IMODE(status.st_mode))
            if new.stat().st_gid != status.st_gid:
                os.chown(new, -1, status.st_gid)


def _write_to_disk(path: Path, content: Content) -> Written:
    chunks = [content] if isinstance(content, bytes | str) else content
    checksum = 0
    with path.open("xb", buffering=2**20) as file:
        for data in map(_encoded, chunks):
            file.write(data)
            checksum = isal_zlib.crc32(data, checksum)
        file.flush()
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise
        return Written(file.tell(), f"{checksum:08x}")


def _encoded(text: str | bytes) -> bytes:
    """UTF-8. A byte of a file's name that is not UTF-8 becomes an escape, which JSON reads back as that byte."""
    if isinstance(text, bytes):
        return text
    return text.encode(errors="backslashreplace")


def write_if_changed(path: Path, text: str) -> None:
    if not has_text(path, text):
        write_file(path, text)


def has_text(path: Path, text: str) -> bool:
    with suppress(OSError):
        return path.read_bytes() == _encoded(text)
    return False


def remove(paths: Iterable[Path]) -> None:
    partial_files = cache(_partial_files)
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)
            _sweep(path, partial_files(path.parent))


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _partial_files(folder: Path) -> list[Path]:
    return list(folder.glob(".*.part"))


def _sweep(path: Path, partial_files: list[Path]) -> None:
    """Remove what killed writers of this file have left."""
    for leftover in partial_files:
        if re.fullmatch(rf"\.{re.escape(path.name)}\.{JOB_TAG}\.part", leftover.name) and is_abandoned(leftover):
            with suppress(OSError):  # it may be a colleague's
                leftover.unlink()


def json_text(content: Mapping[str, Any]) -> str:
    """Strict JSON, in which NaN is null and infinity is "inf"."""
    return json.dumps(_strict(content), indent=2, ensure_ascii=False) + "\n"


def _strict(value: Any) -> Any:
    match value:
        case Mapping():
            return {key: _strict(item) for key, item in value.items()}
        case list() | tuple():
            return list(map(_strict, value))
        case float() if math.isnan(value):
            return None
        case float() if math.isinf(value):
            return str(value)
        case Path():
            return str(value)
    return value


def read_own_json(path: Path) -> dict[str, Any]:
    """One of our JSON files. That of a later release's format is refused."""
    with reading(path), open_own(path) as file:
        content: dict[str, Any] = json.load(file)
        version = int(content["FormatVersion"])
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has the output format {version}, and this release reads formats up to {FORMAT_VERSION}.",
            "Upgrade bids-clustcorr.",
        )
    return content


def table_lines(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> Iterator[str]:
    yield _line(columns)
    for row in rows:
        yield _line(map(row.get, columns))


def column_lines(columns: Mapping[str, NDArray[Any]]) -> Iterator[str]:
    """What `table_lines` gives for a table's columns, several times as fast, and many lines at a time."""
    yield _line(columns)
    for start in range(0, max(map(len, columns.values()), default=0), _ROWS_AT_ONCE):
        cells = [_cells(values[start : start + _ROWS_AT_ONCE]) for values in columns.values()]
        yield "\n".join(map("\t".join, zip(*cells, strict=True))) + "\n"


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "f":
        (line,) = number_lines(values[None], _FLOAT_FORM)
        return line.split()
    if values.dtype.kind in "iu":
        return list(map(str, values.tolist()))
    if set(map(type, values)) == {str}:  # as the regions' names in a table of edges are
        return list(map(_text_cell, values))
    return list(map(_cell, values))


def array_lines(columns: Sequence[str], values: Floats, form: str = "%.7g") -> Iterator[str]:
    """An array (n_rows, n_columns) under its header."""
    yield _line(columns)
    yield from number_lines(values, form)


def matrix_lines(names: Sequence[str], matrix: Floats, form: str = "%.8f") -> Iterator[str]:
    yield _line(["Node", *names])
    for name, numbers in zip(names, number_lines(matrix, form), strict=True):
        yield f"{_cell(name)}\t{numbers}"


def _line(values: Iterable[object]) -> str:
    return "\t".join(map(_cell, values)) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, float | np.floating):
        return (_FLOAT_FORM % value).replace("nan", MISSING)
    return MISSING if value is None else str(value)


@lru_cache(maxsize=1024)  # a long table repeats its labels
def _text_cell(value: str) -> str:
    text = " ".join(value.split()) or MISSING
    if text[0] in "=+@-" and not re.fullmatch(r"-\d+", text):
        text = "'" + text  # or a spreadsheet would run it as a formula
    if '"' in text:
        text = '"' + text.replace('"', '""') + '"'
    return text


def read_table_bytes(path: Path, checksum: str | None) -> bytes:
    """A stored table, which must be as it was written, but for its line ends. Older results have no `checksum`."""
    with suppress(OSError):  # nearly every table is sound, and the group level reads thousands
        data = path.read_bytes()
        if checksum == _checksum_of(data):
            return data
    with reading(path), open_own(path) as file:
        data = file.read()
    if b"\r" in data:  # as Git may check text out on Windows
        data = data.replace(b"\r\n", b"\n")
    if checksum not in (None, _checksum_of(data)):
        raise DataError(
            f"{path.name} has changed since it was written, as when a spreadsheet saves it.", _AFTER_OTHER_JOBS
        )
    return data


def _checksum_of(data: bytes) -> str:
    return f"{isal_zlib.crc32(data):08x}"


def read_matrix(path: Path, names: Sequence[str], checksum: str | None = None) -> Floats:
    """A table of correlations or p-values."""
    with reading(path):
        return parse_matrix(read_table_bytes(path, checksum), names)


def parse_matrix(data: bytes, names: Sequence[str]) -> Floats:
    """The values in a matrix's text. A ValueError says why it is no matrix of these regions."""
    n_regions = len(names)
    labels = _labels(tuple(names))
    values = correlations_in(data, labels)
    if values is not None:
        return values.reshape(n_regions, n_regions)

    header, *lines = data.rstrip(b"\n").split(b"\n")
    rows = [line.partition(b"\t") for line in lines]
    numbers = [cells.decode().replace(MISSING, "nan") for _, _, cells in rows]
    if len(numbers) != n_regions or not all(numbers):
        raise ValueError(f"it has {len(numbers)} rows for {n_regions} regions")
    if header.split(b"\t")[1:] != labels or [label for label, _, _ in rows] != labels:
        raise ValueError("its regions are not the atlas's, in their order")
    matrix = np.loadtxt(numbers, delimiter="\t", ndmin=2)
    if matrix.shape != (n_regions, n_regions) or (np.abs(matrix) > 1).any():
        raise ValueError(f"it is not a correlation matrix of {n_regions} regions")
    return matrix


def read_upper_triangle(path: Path, names: Sequence[str], checksum: str | None) -> Floats:
    """A matrix's edges. If a checksum vouches for the rest of the table, that need not be parsed."""
    if checksum:
        edges = correlations_in(read_table_bytes(path, checksum), _labels(tuple(names)), edges_of)
        if edges is not None:
            return edges
    return edges_of(read_matrix(path, names, checksum))


@lru_cache(maxsize=4)  # the group level reads thousands of matrices of one atlas
def _labels(names: tuple[str, ...]) -> list[bytes]:
    return [_encoded(_cell(name)) for name in names]


def read_columns(path: Path, *columns: str, checksum: str | None = None) -> list[Floats]:
    """Some of a table's columns of numbers."""
    with reading(path):
        header, *lines = read_table_bytes(path, checksum).decode().rstrip("\n").split("\n")
        places = list(map(header.split("\t").index, columns))
        return list(_parse_numbers(lines, places).T)


def read_array(path: Path, n_rows: int | None = None) -> Floats:
    """What `array_lines` wrote, or its first rows."""
    with reading(path), io.TextIOWrapper(open_own(path), "utf-8") as file:
        file.readline()
        return _parse_numbers(list(islice(file, n_rows)))


def _parse_numbers(lines: list[str], columns: list[int] | None = None) -> Floats:
    if not lines:
        raise ValueError("it has no rows")
    lines = [line.replace(MISSING, "nan") for line in lines]
    return np.loadtxt(lines, delimiter="\t", comments=None, usecols=columns, ndmin=2)


def read_rows(path: Path) -> list[dict[str, str | None]]:
    """A table's cells as text, with None for n/a."""
    with reading(path), io.TextIOWrapper(open_own(path), "utf-8-sig", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t")
        return [{column: _text_in(cell) for column, cell in row.items()} for row in rows]


def is_true(cell: str | None) -> bool:
    """What a cell of `read_rows` says. A spreadsheet saves true as TRUE."""
    return str(cell).lower() == "true"


def _text_in(cell: str | None) -> str | None:
    """What `_cell` was given."""
    if not isinstance(cell, str) or cell == MISSING:
        return None
    return FORMULA_GUARD.sub("", cell)
