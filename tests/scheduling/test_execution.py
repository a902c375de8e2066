"""Threads, memory, other jobs, and being stopped."""

import errno
import itertools
import os
import re
import resource
import shutil
import signal
import subprocess
import threading
from types import SimpleNamespace

import pytest

from bids_clustcorr._connectome import estimating as estimation
from bids_clustcorr._participant import compute
from bids_clustcorr._scheduling import resources
from tests.resuming import assert_resumes, prepared, wait_for
from tests.studies import COMMAND, contents, process


@pytest.mark.parametrize("nprocs", [1, 2, 5])
def test_nprocs_bounds_the_threads_and_changes_no_byte(study, monkeypatch, nprocs):
    wanted, workers, original = prepared(study, 3), set(), estimation._estimate_region

    def watched(*arguments, **keywords):
        workers.add(threading.get_ident())
        return original(*arguments, **keywords)

    monkeypatch.setattr(estimation, "_estimate_region", watched)
    study.run("--nprocs", nprocs).expect(0)
    assert contents(study.out) == wanted and 1 <= len(workers) <= nprocs


def test_what_cannot_fit_is_refused_ahead_with_the_amount_needed(study):
    study.add()
    options = ["--save-distributions", "--nprocs", 4]
    needed = int(re.search(r"needs about (\d+) MB", study.run(*options, "--mem-mb", 250).expect(65).text)[1])
    assert not study.out.exists()
    study.run(*options, "--mem-mb", needed).expect(0)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": "3145728", "job/step/memory.max": "max", "job/step/cpu.max": "50000 100000"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/",
            {
                "memory/job/memory.limit_in_bytes": "3145728",
                "cpu,cpuacct/cpu.cfs_quota_us": "100",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
            },
        ),
    ],
)
def test_the_default_limits_are_those_of_the_control_group(tmp_path, monkeypatch, own, files):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    assert resources.Resources.granted(None, None) == resources.Resources(1, 3 * 2**20)


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_job_resumes(study, stop, code):
    wanted = prepared(study, 12)
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background shell ignores it)
    with subprocess.Popen([*COMMAND, *study.arguments()], stderr=subprocess.PIPE, text=True, preexec_fn=restore) as job:
        wait_for(lambda: any(study.out.glob("sub-1/*/func/*relmat.tsv")))
        job.send_signal(stop)
        assert "Traceback" not in job.stderr.read()
    assert job.returncode == code
    assert_resumes(study, wanted)


def test_a_disk_that_fills_at_any_file_loses_nothing(study, monkeypatch):
    wanted = prepared(study, 1)
    for room in range(0, len(wanted), 2):
        written = itertools.count()

        def fsync(_, written=written, room=room):
            if next(written) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            study.run("--nprocs", 1).expect(73, "No space left")
        assert_resumes(study, wanted)
        shutil.rmtree(study.out)


def test_a_write_that_the_system_cuts_short(study):
    wanted = prepared(study, 1)
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))  # noqa: E731
    process(*study.arguments(), preexec_fn=limit, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}).expect(73)
    assert_resumes(study, wanted)


def test_eight_jobs_share_one_folder(study):
    wanted = prepared(study, 6)
    selections = [study.arguments("--participant-label", participant) for participant in "01234500"]
    jobs = [subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL) for arguments in selections]
    assert [job.wait() for job in jobs] == [0] * 8
    assert contents(study.out) == wanted


def test_a_fault_of_ours_in_one_run_spares_the_others(study, monkeypatch):
    study.add()
    study.add("sub-02_task-rest")
    original = compute.check_run
    monkeypatch.setattr(
        compute, "check_run", lambda run, *rest: 1 / 0 if "sub-01" in run.name else original(run, *rest)
    )
    ended = study.run()
    assert ended.code == 1 and "1 done" in ended.text and "ZeroDivisionError" in ended.text


@pytest.mark.parametrize(
    ("job", "cores", "megabytes"),
    [
        ({"CPUS_PER_TASK": "3", "CPUS_ON_NODE": "6", "MEM_PER_NODE": "900"}, 3, 900),
        ({"CPUS_ON_NODE": "6", "MEM_PER_CPU": "100"}, 6, 600),
        ({"CPUS_PER_TASK": "99", "MEM_PER_NODE": "0"}, 8, 5000),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "999999"}, 8, 5000),
    ],
)
def test_slurms_grant_holds_where_it_is_not_enforced(monkeypatch, tmp_path, job, cores, megabytes):
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in job.items()})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(resources.psutil, "virtual_memory", lambda: SimpleNamespace(total=5000 * 2**20))
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "none")
    assert resources.Resources.granted(None, None) == resources.Resources(cores, megabytes * 2**20)
    assert resources.Resources.granted(7, 50) == resources.Resources(7, 50 * 2**20)
