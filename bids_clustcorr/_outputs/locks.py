"""The locks under which jobs take turns. They are the system's, so a killed job leaves none behind."""

import errno
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import writing

logger = logging.getLogger(__name__)
_LONGEST_WAIT = 600  # seconds


@contextmanager
def locked(root: Path, participant: str | None = None) -> Iterator[None]:
    """Lock the folder's own files, or one participant's results and report.

    Work goes on without the lock on a file system that has none, and when a lost node never gives it back. Writes are
    atomic even so, and each result names its own settings.
    """
    path = root / (names.participant_lock(participant) if participant else names.LOCK)
    with ExitStack() as stack:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                take_lock(path, _LONGEST_WAIT, stack)
            except TimeoutError:
                logger.warning(f"{path} has been locked for {_LONGEST_WAIT // 60} minutes, so this job goes on.")
        yield


def take_lock(path: Path, seconds: float, stack: ExitStack) -> bool:
    """Hold a lock until `stack` closes. False if the file system has no locks, and a TimeoutError if it stays busy."""
    from filelock import FileLock  # it takes 40 ms to load, which those who only read are spared

    if path.is_symlink():  # git-annex has saved the empty file
        path.unlink(missing_ok=True)
    try:
        stack.enter_context(FileLock(path, seconds, mode=0o666, fallback_to_soft=False))  # colleagues must open it
    except PermissionError:
        if not path.exists():
            raise
        return _take_colleagues_lock(path, seconds, stack)
    except TimeoutError:
        raise
    except OSError:  # ENOLCK, EOPNOTSUPP, ENOSYS and others, by the mount
        return False
    return True


def _take_colleagues_lock(path: Path, seconds: float, stack: ExitStack) -> bool:
    """Lock a file that may only be read, as a copy or a checkout leaves it."""
    import fcntl

    file = stack.enter_context(path.open("rb"))
    try:
        _wait_for(file, fcntl.LOCK_EX, seconds)
        return True
    except TimeoutError:
        raise
    except OSError as error:
        if error.errno != errno.EBADF:
            return False

    # NFS gives a reader only a shared lock. That shows that no job is at work, so the file can make way for a new one.
    _wait_for(file, fcntl.LOCK_SH, seconds)
    with suppress(FileNotFoundError):
        if os.path.samestat(path.stat(), os.fstat(file.fileno())):
            path.unlink()
    file.close()
    return take_lock(path, seconds, stack)


def _wait_for(file: BinaryIO, kind: int, seconds: float) -> None:
    import fcntl

    deadline = time.monotonic() + seconds
    while True:
        with suppress(BlockingIOError, PermissionError):  # SMB tells of a busy lock by EACCES
            return fcntl.flock(file, kind | fcntl.LOCK_NB)
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.05)
