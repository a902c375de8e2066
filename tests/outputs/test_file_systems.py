"""Cluster file systems, which colleagues share, and which may have no locks and may not sync."""

import errno
import fcntl
import os
import socket
import threading
from contextlib import ExitStack

import pytest

from bids_clustcorr._errors import OutputError
from bids_clustcorr._outputs.files import write_file
from bids_clustcorr._outputs.leftovers import job_tag
from bids_clustcorr._outputs.locks import locked, take_lock


def refusal(code):
    def refuse(*_):
        raise OSError(code, "not here")

    return refuse


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL, errno.EIO, 524])
def test_work_goes_on_without_locks(study, monkeypatch, code):
    study.add()
    (study.out / "logs").mkdir(parents=True)
    (study.out / "logs/.lock").write_text("left by a killed job")
    monkeypatch.setattr(fcntl, "flock", refusal(code))
    study.run().expect(0, "1 done")


@pytest.mark.parametrize(("code", "exit_code"), [(errno.EINVAL, 0), (errno.ENOTSUP, 0), (errno.EIO, 73)])
def test_a_mount_that_cannot_sync_is_told_from_one_that_fails(study, monkeypatch, code, exit_code):
    study.add()
    monkeypatch.setattr(os, "fsync", refusal(code))
    study.run().expect(exit_code)


def test_a_job_waits_for_the_lock(study):
    study.add()
    job = threading.Thread(target=study.run)
    with locked(study.out):
        job.start()
        job.join(0.5)
        assert job.is_alive() and not (study.out / "logs/analysis.json").exists()
    job.join()
    assert study.sidecar()["VolumesKept"] == 100


def mount(monkeypatch, kind):
    """SMB answers EACCES where a lock is busy. NFS gives an exclusive lock only on a file that is open for writing."""
    flock = fcntl.flock

    def answer(file, operation):
        is_read_only = fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
        if kind == "nfs" and operation & fcntl.LOCK_EX and is_read_only:
            raise OSError(errno.EBADF, "Bad file descriptor")
        try:
            flock(file, operation)
        except BlockingIOError:
            raise OSError(errno.EACCES if kind == "smb" else errno.EAGAIN, "busy") from None

    monkeypatch.setattr(fcntl, "flock", answer)


def as_a_colleagues(monkeypatch, path):
    """Refuse to open this very file for writing, as permissions would for a user who is not root."""
    os.link(path, path.with_name("kept"))  # so that no new file gets its inode
    inode, original = path.stat().st_ino, os.open

    def guarded(name, flags, *arguments, **keywords):
        if flags & os.O_ACCMODE and path.exists() and str(name) == str(path) and path.stat().st_ino == inode:
            raise PermissionError(errno.EACCES, "Permission denied")
        return original(name, flags, *arguments, **keywords)

    monkeypatch.setattr(os, "open", guarded)


@pytest.mark.parametrize("kind", ["local", "smb", "nfs"])
@pytest.mark.parametrize("file", ["own", "colleague's", "link"])
def test_a_lock_keeps_a_second_job_out(tmp_path, monkeypatch, kind, file):
    path = tmp_path / ".lock"
    mount(monkeypatch, kind)
    if file == "link":
        path.symlink_to("not-fetched")
    for _ in range(2):  # the second holder meets the colleague's file
        with ExitStack() as holder:
            assert take_lock(path, 0, holder)
            if file == "colleague's" and not path.with_name("kept").exists():
                as_a_colleagues(monkeypatch, path)
            with pytest.raises(TimeoutError), ExitStack() as other:
                take_lock(path, 0, other)
    assert not (tmp_path / "not-fetched").exists()


def test_a_write_sweeps_only_what_dead_jobs_left(tmp_path, monkeypatch):
    machine, _, token = job_tag().split("-")
    no_process = 2**22 + 1
    dead = [f"{machine}-{no_process}-{token}", f"00000000-1-{token}"]
    spared = [job_tag(), "notes"]
    monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
    spared.append(f"{job_tag().split('-')[0]}-{no_process}-{token}")
    monkeypatch.undo()
    for tag in dead + spared:
        (tmp_path / f".a.html.{tag}.part").touch()
    for tag in (dead[1], "notes"):
        os.utime(tmp_path / f".a.html.{tag}.part", (0, 0))
    write_file(tmp_path / "a.html", "new")
    assert {path.name for path in tmp_path.glob(".*")} == {f".a.html.{tag}.part" for tag in spared}


def test_a_write_whose_file_is_taken_away_fails(tmp_path):
    def lines():
        yield "new"
        next(tmp_path.glob(".*.part")).unlink()

    with pytest.raises(OutputError, match=r"a\.html"):
        write_file(tmp_path / "a.html", lines())
