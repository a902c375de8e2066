"""Runs on a Dask cluster."""

import json
import subprocess
import sys

import dask
import pytest
from distributed import Client, LocalCluster

from bids_clustcorr._participant import level
from tests.resuming import prepared, wait_for
from tests.studies import COMMAND, contents

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


def test_dask_gives_the_same_files_although_a_worker_is_killed(study):
    wanted = prepared(study, 10)
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster) as client:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        workers = [subprocess.Popen([*start, "--nthreads", "1", "--no-nanny", "--no-dashboard"]) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            job = subprocess.Popen([*COMMAND, *study.arguments("--scheduler", cluster.scheduler_address)])
            wait_for(lambda: len(list(study.out.glob("sub-*/*/func/*regions.json"))) > 2)
            assert all(client.processing().values())
            workers[0].kill()
            assert job.wait(120) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert contents(study.out) == wanted


def test_a_scheduler_that_ends_in_mid_run_is_no_fault_of_ours(study):
    wanted = prepared(study, 6)
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        arguments = study.arguments("--scheduler", cluster.scheduler_address)
        job = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
        wait_for(lambda: any(study.out.glob("sub-*/*/func/*regions.json")))
        cluster.sync(cluster.scheduler.close)
    said = job.communicate(timeout=120)[1]
    assert job.returncode == 66 and "Traceback" not in said, said
    study.run().expect(0)
    assert contents(study.out) == wanted


@pytest.mark.parametrize("schedulers_limit", [None, "0.1s"])
def test_a_call_whose_workers_have_all_gone_ends_and_keeps_its_results(study, monkeypatch, schedulers_limit):
    wanted = prepared(study, 2)
    setting = "distributed.scheduler.no-workers-timeout"
    record_outcome = level.record_outcome
    monkeypatch.setattr("bids_clustcorr._scheduling.dask._POLL_SECONDS", 0.2)
    with dask.config.set({setting: schedulers_limit}):
        cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK)

    def end_workers(*arguments):
        for worker in list(cluster.workers.values()):
            cluster.sync(worker.close)
        record_outcome(*arguments)

    with cluster, monkeypatch.context() as patch, dask.config.set({setting: "1h" if schedulers_limit else "0.1s"}):
        patch.setattr(level, "record_outcome", end_workers)
        study.run("--scheduler", cluster.scheduler_address).expect(66, "workers have gone", "0.1 s")
    assert any(study.out.glob("sub-*/*/func/*regions.json"))
    study.run().expect(0)
    assert contents(study.out) == wanted


def test_runs_on_one_dask_worker_share_its_memory(study):
    study.add()
    with LocalCluster(n_workers=1, threads_per_worker=8, memory_limit="800MiB", **LOOPBACK) as cluster:
        study.run("--scheduler", cluster.scheduler_address).expect(65, "95 MB", "--mem-mb")


def test_without_the_dask_extra_the_error_says_what_to_install(study, monkeypatch):
    study.add()
    monkeypatch.setitem(sys.modules, "distributed", None)
    study.run("--scheduler", "tcp://127.0.0.1:1").expect(2, "bids-clustcorr[dask]")


def without_the_package(module, *arguments):
    """Start one of Dask's programs in an interpreter that cannot import bids_clustcorr."""
    code = (
        f"import runpy, sys; sys.modules['bids_clustcorr'] = None; runpy.run_module('distributed.cli.{module}', "
        f"run_name='__main__')"
    )
    return subprocess.Popen(
        [
            sys.executable,
            "-c",
            code,
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ],
        stderr=subprocess.DEVNULL,
    )


def test_only_the_workers_need_the_package_and_they_draw_the_reports(study, tmp_path, monkeypatch):
    study.add()
    monkeypatch.setitem(sys.modules, "bids_clustcorr._reports.participant", None)  # this process cannot draw them
    card = tmp_path / "scheduler.json"
    programs = [without_the_package("dask_scheduler", "--port", "0", "--scheduler-file", card)]
    try:
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        options = [address, "--nthreads", "1", "--no-nanny"]
        programs.append(without_the_package("dask_worker", *options))
        study.run("--scheduler", address).expect(2, "same version of bids-clustcorr")
        programs[1].kill()
        programs.append(
            subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "distributed.cli.dask_worker",
                    *options,
                    "--host",
                    "127.0.0.1",
                    "--no-dashboard",
                    "--dashboard-address",
                    "127.0.0.1:0",
                ]
            )
        )
        study.run("--scheduler", address, reports=True).expect(0, "1 done")
    finally:
        for program in programs:
            program.kill()
            program.wait()
    assert (study.out / "sub-01.html").exists()
