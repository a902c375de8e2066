import os
import shutil

import numpy as np
import pytest

from tests import reference
from tests.group.helpers import edges, kept_warnings, left_out, retested, table
from tests.studies import bold, confounds

SECOND = "sub-0_ses-b_task-rest"


def delete(study, run):
    for path in list(study.root.rglob(f"{run}_[ds]*")):
        path.unlink()


@pytest.mark.parametrize("key", ["reg", "rec", "pipeline"])
def test_versions_of_a_scan_are_neither_averaged_nor_repeats(study, key):
    for seed, (session, version) in enumerate(["1a", "1b", "2b"]):
        study.add(f"sub-0_ses-{session}_task-rest_{key}-{version}", seed=seed)
    study.run().expect(0, "3 done")
    for unit in ("session", "run"):
        study.group("--retest-by", unit).expect(0, f"{key}-b is used and {key}-a is left out")
        first, second = (edges(study.out, f"sub*ses-{s}*{key}-b*clustered_relmat.tsv") for s in "12")
        assert table(study, "concordance", "clustered").ccc.tolist() == [
            pytest.approx(reference.lins_ccc(first, second), abs=1e-5)
        ]
    assert list(left_out(study)) == [f"sub-0_ses-1_task-rest_{key}-a"]
    assert "Versions of one scan" in kept_warnings(study)


def test_another_version_can_be_chosen_and_a_mixture_stops_the_call(study, tmp_path):
    for seed, (session, version) in enumerate(["1a", "1b", "2b"]):
        study.add(f"sub-0_ses-{session}_task-rest_reg-{version}", seed=seed)
    study.run().expect(0)
    (tmp_path / "out.csv").write_text("participant_id,session,reg\n*,1,b\n")
    study.group("--exclude", tmp_path / "out.csv").expect(65, "[runs_processed_differently]", "reg-a, reg-b")
    study.group("--exclude", tmp_path / "out.csv", "--accept", "runs_processed_differently").expect(0)
    assert list(left_out(study)) == ["sub-0_ses-1_task-rest_reg-b"]


def test_a_session_that_mixes_acquisitions_is_averaged_with_a_warning(study):
    for seed, scan in enumerate(["1_task-rest_acq-fast", "1_task-rest_acq-slow", "2_task-rest_acq-fast"]):
        study.add(f"sub-0_ses-{scan}", seed=seed)
    study.run().expect(0)
    study.group().expect(0, "different acquisitions (acq-fast, acq-slow) for sub-0")
    assert not left_out(study)
    assert "acquisitions" not in study.group("--retest-by", "run").expect(0).text


@pytest.mark.parametrize(
    "new", [f"{SECOND}_run-1", "sub-0_ses-c_task-rest", "sub-7_ses-b_task-rest", "sub-0_ses-b_task-movie"]
)
def test_a_renamed_run_counts_once_under_its_new_name(study, new):
    retested(study, 2)
    study.run().expect(0)
    delete(study, SECOND)
    study.add(new, seed=1)
    study.run().expect(0, "1 done")
    study.group().expect(0, f"{SECOND} is {new}")
    assert left_out(study) == {SECOND: f"Its source is gone or renamed, and it is the same scan as {new}."}
    study.group("--task-id", "rest", "--participant-label", 0, 1).expect(0)
    assert list(left_out(study)) == [SECOND]


def test_a_scan_that_was_preprocessed_again_is_recognised_and_a_shared_drift_is_not(study):
    drift = 1000 * np.linspace(0, 1, 100, dtype=np.float32) + 3000 * (np.arange(100) == 0)
    for seed in range(3):
        study.add(f"sub-0_ses-{seed}_task-rest", bold(seed) + drift.astype(np.float32) / 5)
    study.run().expect(0)
    again = bold(1) + drift / 5 + np.random.default_rng(0).normal(0, 2, bold().shape)
    study.add("sub-0_ses-new_task-rest", again.astype(np.float32))
    for seed in (1, 2):
        delete(study, f"sub-0_ses-{seed}_task-rest")
    study.run().expect(0)
    study.group().expect(0, "no longer found the BOLD file of 1 result: sub-0_ses-2")
    assert list(left_out(study)) == ["sub-0_ses-1_task-rest"]


def test_archived_inputs_change_no_value_and_of_two_gone_copies_the_later_counts(study):
    retested(study, 3)
    study.run().expect(0)
    study.group().expect(0)
    before = (study.out / "group/summary.tsv").read_bytes()
    study.add("sub-0_ses-old_task-rest", seed=1)
    study.run().expect(0)
    os.utime(next(study.out.rglob("*ses-old*regions.json")), (0, 0))
    for participant in (0, 1):
        shutil.rmtree(study.root / f"sub-{participant}")
    study.run().expect(0)
    shutil.rmtree(study.root)
    for path in study.out.rglob("*timeseries.tsv"):
        path.unlink()
    study.group().expect(0)
    assert (study.out / "group/summary.tsv").read_bytes() == before
    assert list(left_out(study)) == ["sub-0_ses-old_task-rest"]
    assert "BOLD file of 4 results" in kept_warnings(study)


@pytest.mark.parametrize("new", ["sub-0_ses-c_task-rest", "sub-7_ses-b_task-rest"])
def test_a_renamed_run_is_recognised_though_it_was_cut_and_censored_otherwise(study, new):
    retested(study, 2)
    study.run("--fd-threshold", 1).expect(0)
    delete(study, SECOND)
    study.add(
        new, bold(1)[..., 7:90], table=confounds(1, 83).assign(framewise_displacement=np.arange(83) % 20 // 19 * 2)
    )
    study.run("--fd-threshold", 1).expect(0, "1 done")
    study.group("--fd-threshold", 1).expect(0, f"{SECOND} is {new}")
    assert list(left_out(study)) == [SECOND]
    assert table(study, "runs").volumes_kept.min() == 79
