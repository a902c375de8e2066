"""Which runs `read_results` counts, and what it says when it needs a choice or cannot go on."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import read_results
from tests.group.helpers import retested
from tests.studies import LABELS, MOTION, confounds, contents, expected, only, save


def test_atlases_tasks_and_spaces_are_never_mixed(study):
    data = study.add("sub-01_task-motor", space="space-A", seed=1)
    study.add(space="space-A")
    study.add(space="space-B", seed=2)
    other = save(study.atlas.with_name("atlas-other_dseg.nii.gz"), LABELS % 4)
    for space in "AB":
        study.run("--atlas", study.atlas, other, "--space", space).expect(0)
    results = read_results(study.out)
    assert len(results.runs) == 6 and results.runs.session.isna().all()
    for call, said in [
        (results.matrices, "atlas= one of 'other', 'test'; task= one of 'motor', 'rest'; space= one of 'A', 'B'"),
        (results.regions, "'other', 'test'"),
        (lambda: results.matrices(atlas="test", task="rest"), "with space= one of 'A', 'B'"),
        (lambda: results.timeseries("Test"), "(?s)atlas='Test'.*'other', 'test'"),
        (lambda: results.matrices(task="motor", space="B"), "(?s)task='motor' and space='B'.*'A'"),
    ]:
        with pytest.raises(ValueError, match=said):
            call()
    assert len(results.regions("other")) == 3
    matrices, rows = results.matrices("clustered", "session", "test", "motor")
    assert_allclose(matrices, [expected(data).clustered], atol=1e-6)
    assert rows.session.isna().all()
    with pytest.raises(FileNotFoundError, match="no group results"):
        results.group_table()


def test_the_group_levels_exclusions_hold_unless_they_are_undone(study, tmp_path):
    retested(study, 3)
    study.add("sub-2_ses-b_task-rest", seed=9, table=confounds()[MOTION] * 20)
    study.run().expect(0)
    (table := tmp_path / "exclude.tsv").write_text("participant_id\tsession\treason\nsub-1\tses-a\tAsleep\n")
    study.group("--exclude", table, "--max-fd", 0.5, "--save-sessions").expect(0)
    table.unlink()
    results = read_results(study.out)
    assert results.runs.reason.equals(results.group_table("runs").reason)
    assert len(results.matrices(by="session")[0]) == len(list(study.out.glob("group/sessions/*clustered*.tsv"))) == 4
    assert "1 listed in --exclude, 1 above --max-fd" in repr(results)
    assert len(read_results(study.out, keep_excluded=True).matrices()[0]) == 6
    (study.out / "group/call.json").write_text("{")
    with pytest.raises(ValueError, match="keep_excluded=True"):
        read_results(study.out).matrices()
    table.write_text("")
    study.group("--participant-label", "0", "--exclude", table, "--max-fd", "inf").expect(0)
    assert len(read_results(study.out).matrices()[0]) == 6


def test_a_scan_counts_once(study):
    for seed, run in enumerate(["sub-01_task-rest_rec-a", "sub-01_task-rest_rec-b"]):
        study.add(run, seed=seed)
    study.run().expect(0)
    with pytest.warns(UserWarning, match="variants_left_out"):
        assert read_results(study.out).matrices()[1].run.tolist() == ["sub-01_task-rest_rec-a"]


def test_own_atlases_are_matched_by_label_value(study, tmp_path):
    retested(study, 2)
    for participant, absent in (("0", 2), ("1", 4)):
        save(tmp_path / f"own/sub-{participant}_dseg.nii.gz", np.where(absent == LABELS, 0, LABELS))
    study.run("--atlas", f"own={tmp_path}/own/sub-{{subject}}_dseg.nii.gz", "--space", "native").expect(0)
    study.group("--participant-label", "0").expect(0)
    results = read_results(study.out)
    assert results.regions()["index"].tolist() == [1, 2, 3, 4]
    people, _ = results.matrices(by="participant")
    assert [np.flatnonzero(np.isnan(matrix.diagonal())).tolist() for matrix in people] == [[1], [3]]
    assert_allclose(results.group_matrix(), people[0], atol=1e-6)
    assert_allclose([table.corr() for table in results.timeseries()[0]], results.matrices("regional")[0], atol=1e-5)


def test_nothing_is_written_and_no_matrix_is_read_before_it_is_asked_for(full, tmp_path):
    copy = shutil.copytree(full, tmp_path / "moved")
    only(copy, "sub-2_*stat-clustered_relmat.tsv").write_text("Node\n")
    before, results = contents(copy), read_results(copy)
    assert len(results.runs) == 7 and len(results.matrices("regional")[0]) == 6
    with pytest.raises(ValueError, match="sub-2_.*relmat.tsv"):
        results.matrices()
    assert contents(copy) == before


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda results: results.matrices("partial"), "'clustered', 'regional', 'voxelwise'"),
        (lambda results: results.matrices(by="subject"), "'run', 'session', 'participant'"),
        (lambda results: results.matrices(desc="std"), "'sd'"),
        (lambda results: results.matrices(desc="first60s"), "(?s)first120s.*--durations"),
        (lambda results: results.matrices(by="session", desc="p"), "(?s)desc='p'.*by='run'"),
        (lambda results: results.matrices("regional", desc="sd"), "desc='sd'.*'clustered'"),
        (lambda results: results.group_table("sumary"), "'summary'"),
        (lambda results: results.group_table("comparison"), "--compare"),
        (lambda results: results.group_matrix(desc="icc"), "'icc21'"),
    ],
)
def test_a_wrong_request_is_told_the_choices(full, call, said):
    with pytest.raises((ValueError, FileNotFoundError), match=said):
        call(read_results(full))


def test_folders_that_cannot_be_read(full, tmp_path):
    for absent in (tmp_path / "absent", full / "group.html"):
        with pytest.raises(FileNotFoundError, match=absent.name):
            read_results(absent)
    for wrong in (full / "group", full.parent, full.parent / "fmriprep"):
        with pytest.raises(ValueError, match=f"(?s){wrong.name}.*OUTPUT_DIR"):
            read_results(wrong)
    shutil.copytree(full / "logs", tmp_path / "started/logs")
    with pytest.raises(ValueError, match="(?s)started.*participant level"):
        read_results(tmp_path / "started")
    record = only(copy := shutil.copytree(full, tmp_path / "later"), "sub-2_*regions.json")
    record.write_text(json.dumps(json.loads(record.read_text("utf-8")) | {"FormatVersion": 99}))
    with pytest.raises(ValueError, match="regions.json.*99"):
        read_results(copy)
