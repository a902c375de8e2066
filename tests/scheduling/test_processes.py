"""Worker processes: the same results, within the same limits, and none left behind."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from bids_clustcorr._participant import level as computing
from bids_clustcorr._scheduling import local
from bids_clustcorr._scheduling.workers import map_in_processes
from tests.resuming import assert_resumes, prepared, wait_for
from tests.studies import contents

# The command, but with worker processes however small the study is.
IN_PROCESSES = (
    "from bids_clustcorr._participant import level; level.MANY_RUNS = 0; from bids_clustcorr._cli.main import "
    "run; run()"
)


@pytest.fixture
def started(monkeypatch):
    """The workers that commands in this process start."""
    workers, original = [], local.Worker
    monkeypatch.setattr(computing, "MANY_RUNS", 0)
    monkeypatch.setattr(local, "Worker", lambda: workers.append(original()) or workers[-1])
    return workers


@contextmanager
def at_work(study):
    """A job in the middle of its work, and the processes below it."""
    arguments = [sys.executable, "-c", IN_PROCESSES, *study.arguments("--nprocs", 2)]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background shell ignores it)
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=restore,
        start_new_session=True,
    ) as job:
        wait_for(lambda: any(study.out.glob("sub-1/*/func/*relmat.tsv")))
        yield job, psutil.Process(job.pid).children(recursive=True)


def is_over(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("options", "n_workers"), [((2,), 2), ((3, "--mem-mb", 750), 2), ((3, "--mem-mb", 300), 0), ((1,), 0)]
)
def test_the_limits_bound_the_workers_and_change_no_byte(study, started, options, n_workers):
    wanted = prepared(study, 2)
    study.run("--nprocs", *options).expect(0)
    assert contents(study.out) == wanted
    assert len(started) == n_workers and not any(worker.is_alive for worker in started)


def test_a_lone_run_stays_in_threads(study, started):
    study.add()
    study.run("--nprocs", 2).expect(0)
    assert not started


def test_workers_draw_each_report(study, started, monkeypatch):
    prepared(study, 2)
    monkeypatch.setitem(sys.modules, "bids_clustcorr._reports.participant", None)  # this process cannot
    study.run("--nprocs", 2, reports=True).expect(0)
    for participant in "01":
        assert f"sub-{participant}_ses-b" in (study.out / f"sub-{participant}.html").read_text("utf-8")


def test_a_killed_worker_fails_only_its_own_run(study, started, monkeypatch):
    wanted, kills, start = prepared(study, 3), [], local.answered

    def kill_one(running):
        for worker, (task, *_) in running.items():
            if isinstance(task, computing.RunTask) and task.pair.run.name.startswith("sub-1_ses-a") and not kills:
                kills.append(os.kill(worker._process.pid, signal.SIGKILL))
        return start(running)

    with monkeypatch.context() as patch:
        patch.setattr(local, "answered", kill_one)
        study.run("--nprocs", 2).expect(65, "5 done", "1 failed", "sub-1_ses-a", "code -9", "--mem-mb")
    study.run("--nprocs", 1).expect(0, "1 done, 5 skipped")
    assert contents(study.out) == wanted


@pytest.mark.parametrize(
    ("send", "stop", "code"),
    [
        (os.kill, signal.SIGKILL, -9),
        (os.kill, signal.SIGTERM, 143),
        (os.killpg, signal.SIGTERM, 143),
        (os.killpg, signal.SIGINT, 130),
    ],
    ids=["killed parent", "SIGTERM", "time limit", "Ctrl-C"],
)
def test_a_stopped_job_leaves_no_worker_and_resumes(study, send, stop, code):
    wanted = prepared(study, 8)
    with at_work(study) as (job, below):
        assert len(below) >= 2
        send(job.pid, stop)
        assert "Traceback" not in job.stdout.read()
    assert job.returncode == code
    wait_for(lambda: all(map(is_over, below)))
    assert_resumes(study, wanted)


def test_a_map_keeps_its_order_and_passes_errors_on():
    results = map_in_processes(int, "31415x", 2)
    assert [next(results) for _ in range(5)] == [3, 1, 4, 1, 5]
    with pytest.raises(ValueError, match="'x'"):
        next(results)
