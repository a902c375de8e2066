"""The bytes of an image, which may be compressed."""

import io
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from isal import igzip, isal_zlib

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.files import open_file

T = TypeVar("T")
_BEST_GZIP_RATIO = 1032


class _GzipFile(igzip.IGzipFile):
    """A gzip that may be followed by stray bytes. isal fails on them just as it does on a broken stream."""

    def __init__(self, file: io.BufferedReader) -> None:
        super().__init__(fileobj=file)  # type: ignore[no-untyped-call]
        self._file = file

    def fileno(self) -> int:
        return self._file.fileno()

    def read(self, size: int | None = -1) -> bytes:
        return self._despite_stray_bytes(lambda: self._buffer.read(size))

    def readinto(self, buffer: Any) -> int:
        """Inflate straight into the buffer. The inherited method would copy."""
        return self._despite_stray_bytes(lambda: self._buffer.readinto(buffer))

    def _despite_stray_bytes(self, read: Callable[[], T]) -> T:
        position = self.tell()
        try:
            return read()
        except (EOFError, igzip.BadGzipFile):
            complete = io.BytesIO(_first_gzip(self._file))
            super().__init__(mode="rb", fileobj=complete)  # type: ignore[no-untyped-call]
            if self.seek(position) != position:  # type: ignore[no-untyped-call]
                raise
            return read()


def _first_gzip(file: io.BufferedReader) -> bytes:
    """The file as far as the end of its first gzip, whose checksum is verified."""
    file.seek(0)
    inflater = isal_zlib.decompressobj(16 + isal_zlib.MAX_WBITS)
    while not inflater.eof:
        block = file.read(2**14)
        if not block:
            raise EOFError("its compressed data end too soon")
        inflater.decompress(block)
    length = file.tell() - len(inflater.unused_data)
    file.seek(0)
    return file.read(length)


@contextmanager
def open_image(path: Path) -> Iterator[io.BufferedIOBase]:
    """An image's bytes, decompressed if need be. A broken stream becomes an error that names the file."""
    with open_file(path) as file:
        try:
            if file.peek(2).startswith(b"\x1f\x8b"):
                yield _GzipFile(file)
            else:
                yield file
        except (EOFError, OSError, isal_zlib.error) as error:  # type: ignore[misc]
            raise DataError(f"{path.name} is truncated or corrupt ({error}).", "Copy or fetch it again.") from error


def check_room(stream: io.BufferedIOBase, claimed: int) -> None:
    """Refuse, within `open_image`, more bytes than the file can hold."""
    stored = os.fstat(stream.fileno()).st_size
    ratio = _BEST_GZIP_RATIO if isinstance(stream, igzip.IGzipFile) else 1
    if claimed > stored * ratio:
        raise EOFError(f"its header claims {claimed:,} bytes, which a file of {stored:,} cannot hold")


def plausible_tr(step: float) -> float | None:
    """A header's time step in seconds. One of 50 or more is in milliseconds, whatever unit it claims."""
    if not 0 < step < math.inf:
        return None
    return step / 1000 if step >= 50 else step
