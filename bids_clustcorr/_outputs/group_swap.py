"""Replacing `group/`: a call makes its results in a working folder, and swaps them in whole."""

import errno
import hashlib
import os
import secrets
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from bids_clustcorr._errors import OutputError
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import locked, writing
from bids_clustcorr._outputs.group_call import EARLIER, OUTDATED_MARK, keep_exclusions
from bids_clustcorr._outputs.group_files import group_files

_WAITING_REPORT = names.GROUP / ".report.html"
_LONGEST_CALL = 7 * 24 * 3600  # seconds; after that, a call on another machine is taken to have died


@contextmanager
def replacing_group(root: Path) -> Iterator[Path]:
    """Give an empty folder to write `group/` and the report into. If all goes well, they replace the present ones."""
    host = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
    aside = root / f".group.{host}-{os.getpid()}-{secrets.token_hex(4)}"
    try:
        with writing(root / names.GROUP):
            if (root / names.GROUP).is_file():  # the user's own, which the swap would remove
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
            (aside / EARLIER).mkdir(parents=True)
        yield aside
        with locked(root), writing(root / names.GROUP):
            _swap(root, aside)
            for folder in root.glob(".group.*"):
                with suppress(OSError):  # another call may be clearing it too
                    if _is_abandoned(folder, host):
                        _clear(root, folder)
            keep_exclusions(root)
    finally:
        with suppress(OSError, OutputError):
            _clear(root, aside, is_this_call=True)


def _swap(root: Path, aside: Path) -> None:
    """Each rename is atomic, and between any two the folder holds one call's results or, for a moment, none.

    The report waits inside `group/`, so that whichever of two calls without a lock comes last brings its own.
    """
    earlier = aside / EARLIER
    if (aside / names.GROUP_REPORT).exists():
        (aside / names.GROUP_REPORT).replace(aside / _WAITING_REPORT)
    while (aside / names.GROUP).exists():
        for name in (names.GROUP_REPORT, names.GROUP):
            with suppress(FileNotFoundError):
                (root / name).replace(earlier / name)
        try:
            (aside / names.GROUP).rename(root / names.GROUP)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
            earlier = earlier / EARLIER  # another call has just put its own there
            earlier.mkdir()
    with suppress(FileNotFoundError):
        (root / _WAITING_REPORT).replace(root / names.GROUP_REPORT)


def _clear(root: Path, folder: Path, is_this_call: bool = False) -> None:
    """Remove a working folder. What it moved away goes back if nothing took its place, as the user's files do."""
    earlier = folder / EARLIER
    if (folder / names.GROUP).exists():  # it never swapped
        if (earlier / names.GROUP).exists() and not (root / names.GROUP).exists():
            (earlier / names.GROUP).rename(root / names.GROUP)
        # A dead call's report is of results that a later call has replaced.
        if is_this_call and (earlier / names.GROUP_REPORT).exists() and not (earlier / names.GROUP).exists():
            (earlier / names.GROUP_REPORT).rename(root / names.GROUP_REPORT)
    while earlier.exists():
        written = {*group_files(earlier), earlier / OUTDATED_MARK, earlier / _WAITING_REPORT}
        for path in list((earlier / names.GROUP).rglob("*")):
            is_folder = path.is_dir() and not path.is_symlink()
            if is_folder or path in written or path.suffix == ".part":
                continue
            target = root / path.relative_to(earlier)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
        earlier = earlier / EARLIER
    shutil.rmtree(folder)


def _is_abandoned(folder: Path, host: str) -> bool:
    its_host, process, *_ = [*folder.suffix[1:].split("-"), ""]
    if its_host == host and process.isdecimal() and not psutil.pid_exists(int(process)):
        return True
    return time.time() - folder.stat().st_mtime > _LONGEST_CALL
