"""Permissions, streams, signals and other jobs: none is a traceback, and none costs a sound result."""

import errno
import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks.speed.timing import python
from bids_clustcorr import read_results
from bids_clustcorr._participant import compute, planning
from tests.group.helpers import retested
from tests.studies import COMMAND, LABELS, bold, contents, save


def forbid(monkeypatch, owner, name, part):
    """Refuse a call on any path that holds `part`, as permissions would for a user who is not root."""
    original = getattr(owner, name)

    def guarded(path, *arguments, **keywords):
        if part in str(path):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return original(path, *arguments, **keywords)

    monkeypatch.setattr(owner, name, guarded)


def test_an_unreadable_participant_costs_only_that_one(study, monkeypatch):
    retested(study, 3)
    forbid(monkeypatch, os, "listdir", "fmriprep/sub-1")
    study.run().expect(65, "4 done", "fmriprep/sub-1", "Permission denied")


def test_an_unwritable_participant_costs_only_that_one(study, monkeypatch):
    retested(study, 3)
    forbid(monkeypatch, Path, "mkdir", "/out/sub-1")
    study.run().expect(73, "4 done", "2 failed", "out/sub-1", "Permission denied")


@pytest.mark.parametrize("part", ["regions.json", "clustered_relmat.tsv"])
def test_a_result_that_may_not_be_read_is_not_called_damaged(study, monkeypatch, part):
    retested(study, 2)
    study.run().expect(0)
    forbid(monkeypatch, Path, "open", f"sub-1_ses-a_task-rest_atlas-test_{'' if 'json' in part else 'stat-'}{part}")
    assert not study.group().expect(65, part, "Permission denied").tells("damaged")


def test_a_fault_in_one_runs_check_costs_no_other_run_nor_its_own_result(study, monkeypatch):
    retested(study, 1)
    study.run().expect(0)
    study.add("sub-1_task-rest")
    check = planning.check_run
    monkeypatch.setattr(planning, "check_run", lambda run, *rest: 1 / 0 if "ses-a" in run.name else check(run, *rest))
    ended = study.run()
    assert ended.code == 1 and "1 done, 1 skipped" in ended.text and read_results(study.out).runs.included.all()


def test_a_forgotten_option_withdraws_nothing(study, tmp_path):
    study.add(space="space-MNI152NLin2009cAsym")
    atlas = ["--atlas", save(tmp_path / "tpl-MNI152NLin6Asym_dseg.nii.gz", LABELS), "--atlas-labels", study.table]
    study.run(*atlas, "--space", "MNI152NLin2009cAsym").expect(0)
    study.run(*atlas).expect(0, "1 skipped")
    study.run(*atlas, "--save-uncertainty").expect(0, "1 done")
    before = contents(study.out)
    study.run(*atlas[:2]).expect(2, f"--atlas-labels {study.table}")
    assert contents(study.out) == before and read_results(study.out).runs.included.all()


@pytest.mark.parametrize("step", ["make_connectome", "write_result"])
def test_a_job_whose_analysis_is_replaced_stops(study, monkeypatch, step):
    retested(study, 2)
    original = getattr(compute, step)

    def overtaken(*arguments):
        monkeypatch.undo()
        other = study.arguments("--overwrite", "--denoise", "motion", "--participant-label", "1")
        subprocess.run([*COMMAND, *other], check=True, capture_output=True)
        return original(*arguments)

    monkeypatch.setattr(compute, step, overtaken)
    study.run("--nprocs", 1).expect(2, "Another job", str(study.out))
    results = read_results(study.out)
    assert results.settings["denoise"] == "motion" and set(results.runs.participant_id) == {"sub-1"}


@pytest.mark.parametrize("streams", ["<&- >&- 2>&-", ">/dev/full 2>/dev/full"])
def test_the_work_needs_no_listener(study, streams):
    study.add()
    assert subprocess.run(["sh", "-c", f'"$@" {streams}', "sh", *COMMAND, *study.arguments()]).returncode == 0
    assert read_results(study.out).runs.included.all()


def test_ctrl_c_is_quiet_while_libraries_load(study):
    study.add()
    for module in ("bids_clustcorr._settings", "numpy._core", "nibabel.nifti1"):
        job = subprocess.Popen(
            [COMMAND[0], "-X", "importtime", *COMMAND[1:], *study.arguments()],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
        )
        next(line for line in job.stderr if module in line)
        job.send_signal(signal.SIGINT)
        assert "Traceback" not in job.communicate()[1] and job.returncode == 130


def test_the_memory_that_a_dry_run_asks_for_holds_for_the_report(study):
    labels = np.arange(1, 1501, dtype="i2").repeat(2).reshape(30, 10, 10)
    study.add(data=bold(0, 60, labels)), save(study.atlas, labels), study.table.unlink()
    asked = int(re.search(r"about (\d+) MB", study.run("--dry-run", reports=True).text)[1])
    assert python(*COMMAND[1:], *study.arguments("--mem-mb", asked, reports=True)).megabytes < asked


def test_each_call_is_recorded_with_what_made_its_input(study):
    retested(study, 2)
    made = [{"Name": "fMRIPrep", "Version": "25.1.0"}]
    (study.root / "dataset_description.json").write_text(json.dumps({"GeneratedBy": made}))
    for label in "01":
        study.run("--participant-label", label).expect(0)
    study.run("--dry-run").expect(0), study.group().expect(0)
    calls = [json.loads(path.read_text()) for path in (study.out / "logs/provenance").iterdir()]
    assert sorted(call["Command"].split()[3] for call in calls) == ["group", "participant", "participant"]
    assert all(call["InputGeneratedBy"] == made and call["Versions"]["numpy"] == np.__version__ for call in calls)
    assert calls[0]["Date"][:4] == time.strftime("%Y", time.gmtime())
    assert "fMRIPrep 25.1.0" in (study.out / "logs/CITATION.md").read_text("utf-8")
