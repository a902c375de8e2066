"""Whatever goes wrong while an extra is added, the result stands, and no file is stale or someone else's."""

import errno
import itertools
import json
import os
import shutil
import threading

import pytest

from bids_clustcorr._errors import DataError
from bids_clustcorr._estimator.uncertainty import Edges
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.records import read_records
from bids_clustcorr._participant import compute as run_task
from bids_clustcorr._participant import level
from tests.studies import LABELS, contents, expected, only, save


def record(study):
    return read_records(study.out, ["01"])[0]


def raising(error):
    def fail(*_):
        raise error

    return fail


def after_the_checks(monkeypatch, action):
    """Do something once, between a command's checks and its work."""

    def claim(*arguments):
        monkeypatch.undo()
        level.claim(*arguments)
        action()

    monkeypatch.setattr(level, "claim", claim)


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(("error", "code"), [(DataError("No TR."), 65), (MemoryError(), 65), (ZeroDivisionError(), 1)])
def test_an_extra_that_fails_costs_nothing_else(study, monkeypatch, error, code, finished):
    data, options = study.add(), ["--save-uncertainty", "--durations", 100, "--threshold", "density=0.5"]
    if finished:
        study.run().expect(0)
    with monkeypatch.context() as patch:
        patch.setattr(Edges, "of", raising(error))
        ended = study.run(*options)
    assert ended.code == code and "which stand" in ended.text and "no result" not in ended.text
    extras = record(study).optional_outputs
    assert record(study).reason is None and extras.durations and extras.threshold and not extras.save_uncertainty
    study.assert_gives(expected(data))
    study.run(*options).expect(0, "1 done")
    assert record(study).optional_outputs.save_uncertainty


@pytest.mark.parametrize("step", ["compute.read_run", "optional_outputs.discoveries"])
def test_a_result_stands_if_its_extra_cannot_read(study, monkeypatch, step):
    study.add()
    study.run().expect(0)
    monkeypatch.setattr(f"bids_clustcorr._participant.{step}", raising(DataError("No TR.")))
    study.run("--threshold", "fdr=0.05").expect(65, "1 finished but without", "No TR.")
    assert record(study).reason is None


def test_a_fault_with_one_atlas_leaves_the_other_s_result(study, tmp_path, monkeypatch):
    study.add()
    other, estimate = save(tmp_path / "other.nii", LABELS % 4), run_task.make_connectome
    monkeypatch.setattr(run_task, "make_connectome", lambda *a: estimate(*a) if len(a[1].regions) == 4 else 1 / 0)
    assert study.run("--atlas", study.atlas, other).code == 1
    assert [found.reason is None for found in read_records(study.out, ["01"])] == [False, True]


def test_an_input_that_changes_after_the_checks_does_not_leave_old_matrices_as_new(study, monkeypatch):
    study.add()
    study.run().expect(0)
    after_the_checks(monkeypatch, lambda: study.add(seed=1))
    study.run("--save-uncertainty").expect(65, "changed meanwhile")
    study.run("--save-uncertainty").expect(0, "1 done")
    study.assert_gives(expected(study.add(seed=1)))


def test_two_jobs_that_start_together_keep_each_other_s_extras(study, monkeypatch):
    study.add()
    after_the_checks(monkeypatch, lambda: study.run("--durations", 100, "--threshold", "r=0.1").expect(0))
    study.run("--save-uncertainty").expect(0)
    study.run("--save-uncertainty", "--durations", 100, "--threshold", "r=0.1").expect(0, "1 skipped")


@pytest.mark.parametrize("extra", [["--save-uncertainty"], ["--threshold", "r=0.1"]])
def test_jobs_take_turns_at_a_result(study, extra):
    study.add()
    study.run().expect(0)
    job = threading.Thread(target=study.run, args=extra)
    with locked(study.out, "01"):
        job.start()
        job.join(0.5)
        assert not list(study.out.rglob("*_desc-*relmat.*"))
    job.join()
    assert record(study).optional_outputs


def test_a_disk_that_fills_at_any_write_leaves_the_result_and_no_network_under_a_wrong_name(
    study, tmp_path, monkeypatch
):
    study.add()
    study.run("--threshold", "density=1").expect(0)
    shutil.copytree(study.out, tmp_path / "before")
    options = ["--durations", 100, "--threshold", "density=0.5"]
    study.run(*options).expect(0)
    wanted = contents(study.out)
    for n_writes in itertools.count():
        shutil.rmtree(study.out)
        shutil.copytree(tmp_path / "before", study.out)
        room, full = iter(range(n_writes)), raising(OSError(errno.ENOSPC, "No space left"))
        monkeypatch.setattr(os, "fsync", lambda _, room=room, full=full: next(room, None) is None and full())
        if study.run(*options).code == 0:
            break
        assert record(study).reason is None
        for table in study.out.rglob("*adjacency*.tsv"):
            rule = json.loads(table.with_suffix(".json").read_text("utf-8"))["Threshold"]
            assert table.read_text().count("1") == {"density=1": 12, "density=0.5": 6}[rule]
            assert study.sidecar().get("Threshold", rule) == rule
        monkeypatch.setattr(os, "fsync", lambda _: None)
        study.run(*options).expect(0)
        assert contents(study.out) == wanted
    assert n_writes > 15


def test_a_result_whose_record_is_lost_keeps_its_extras(study):
    study.add()
    study.run("--save-distributions", "--retest-by", "half", "--durations", 100, "--threshold", "fdr=0.1").expect(0)
    before = contents(study.out)
    only(study.out, "*regions.json").unlink()
    study.run().expect(0, "1 done")
    assert contents(study.out) == before


def test_a_user_s_table_that_is_named_like_an_extra_is_not_removed(study):
    study.add()
    study.run("--durations", 100).expect(0)
    table = only(study.out, "*clustered_relmat.tsv")
    only(study.out, "*clustered_desc-first100s_relmat.json").unlink()
    theirs = {table.with_name(table.name.replace("_relmat", f"_desc-{desc}_relmat")) for desc in ("p", "half1")}
    for path in theirs:
        path.write_text("mine")
    for options in ([], ["--denoise", "motion"]):
        study.run("--overwrite", *options).expect(0)
        assert set(study.out.rglob("*_desc-*relmat.*")) == theirs
