"""Opening a user's file, which may not have been fetched, and telling its versions apart."""

import hashlib
import io
import os
from pathlib import Path

from bids_clustcorr._errors import DataError, UnavailableError

_POINTERS = {b"version https://git-lfs": "a Git LFS pointer", b"/annex/objects/": "a git-annex pointer"}
_FETCH = "Fetch it with `datalad get` or `git lfs pull`."
_SAMPLES = 61  # a prime, so as not to meet each volume at the same voxel
_SAMPLE_BYTES = 2**12


def open_file(path: Path) -> io.BufferedReader:
    """Open a file that holds real content."""
    try:
        if path.is_symlink() and not path.exists():
            raise UnavailableError(f"{path.name} is a link to content that is not fetched.", _FETCH)
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise UnavailableError(f"{path.name} cannot be read: {error.strerror}.") from error
    if not start:
        raise DataError(f"{path.name} is empty.", "Copy or fetch it again.")
    for magic, pointer in _POINTERS.items():
        if start.startswith(magic):
            raise UnavailableError(f"{path.name} is {pointer}: its content is not fetched.", _FETCH)
    return path.open("rb")


def is_absent(path: Path) -> bool:
    """Whether a file is known not to be there. One in a folder that may not be entered is not."""
    try:
        path.lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def stamp(path: Path) -> str:
    """Tells versions of a large file apart without reading it all. A gzip's end holds its checksum."""
    with open_file(path) as file:
        status = os.fstat(file.fileno())
        start = file.read(2**16)
        file.seek(max(status.st_size - 2**16, 0))
        return f"{status.st_size} {status.st_mtime_ns} {hashlib.sha256(start + file.read()).hexdigest()}"


def content_digest(path: Path) -> str:
    """Tells a large file by a sample of its content, whatever its name and its time. Its ends alone may be all zero."""
    with open_file(path) as file:
        size = os.fstat(file.fileno()).st_size
        digest = hashlib.sha256(str(size).encode())
        for number in range(_SAMPLES + 1):
            file.seek(max(size - _SAMPLE_BYTES, 0) * number // _SAMPLES)
            digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()
