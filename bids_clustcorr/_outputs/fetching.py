"""An output folder as a DataLad or Git LFS dataset, in which a file may be there although its content is not."""

import os
from contextlib import suppress
from io import BufferedReader
from pathlib import Path

from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._io.files import open_file
from bids_clustcorr._io.folders import names_in

is_there = os.path.lexists  # `Path.exists` takes a link that is not fetched for no file


def open_own(path: Path) -> BufferedReader:
    """Open one of our files. One that is not fetched is unavailable, and one that is absent a FileNotFoundError."""
    path.lstat()
    try:
        return open_file(path)
    except UnavailableError as error:
        raise error.reworded(f"In {path.parent}, {error.fact}") from error


def is_unavailable(path: Path) -> bool:
    """Whether a file is there, and may be sound, but is not fetched or may not be read."""
    try:
        open_own(path).close()
    except (DataError, OSError) as error:
        return isinstance(error, UnavailableError)
    return False


def require_installed(folder: Path) -> None:
    """Refuse a folder that is empty only because it is a subdataset that is not installed."""
    with suppress(FileNotFoundError):
        if f"\tpath = {folder.name}\n" in folder.with_name(".gitmodules").read_text("utf-8") and not names_in(folder):
            raise UnavailableError(
                f"{folder.name} is a subdataset that is not fetched.", "Fetch it with `datalad get`."
            )
