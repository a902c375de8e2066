"""Cluster file systems, which may have no locks and may not sync."""

import errno
import fcntl
import os
import threading

import pytest

from bids_clustcorr._outputs.locks import locked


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
