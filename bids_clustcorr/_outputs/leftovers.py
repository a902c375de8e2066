"""Temporary files and folders, whose names tell whether the job that made them may still be running."""

import hashlib
import os
import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path

import psutil

JOB_TAG = r"(?:[0-9a-f]{8}-\d+-)?[0-9a-f]{8}"  # versions up to 0.3 gave files only the last part
_LONGEST_PAUSE = 7 * 24 * 3600  # seconds; after that, a job on another machine is taken to have died


def job_tag() -> str:
    """A word that no other job makes, and that names this machine and this process."""
    return f"{_machine()}-{os.getpid()}-{secrets.token_hex(4)}"


def is_abandoned(path: Path) -> bool:
    """Whether the job whose tag ends this name, but for any `.part`, is certainly dead."""
    tag = path.name.removesuffix(".part").rpartition(".")[2]
    if tag.startswith(f"{_machine()}-") and _has_ended(int(tag.split("-")[1])):
        return True
    with suppress(FileNotFoundError):
        return time.time() - path.lstat().st_mtime > _LONGEST_PAUSE
    return False


def _has_ended(process: int) -> bool:
    try:
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _machine() -> str:
    """The same for jobs that see each other's processes. Containers on one host, and different users, may not."""
    identity = socket.gethostname()
    with suppress(OSError):
        identity += f" {Path('/proc/self/ns/pid').readlink()} {os.getuid()}"
    return hashlib.sha256(identity.encode()).hexdigest()[:8]
