import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import reference
from tests.group.helpers import retested
from tests.studies import LABELS, as_if_written, bold, confounds, contents, only, read

UPPER = np.triu_indices(4, 1)


def test_unequal_sessions_runs_and_missing_regions(study):
    scans = {
        "1_ses-a": [100, 40],
        "1_ses-b": [100],
        "2_ses-a": [100],
        "2_ses-b": [60],
        "2_ses-c": [80],
        "3_ses-a": [100],
    }
    for i, (scan, lengths) in enumerate(scans.items()):
        for run, n in enumerate(lengths):
            lost = 4 if scan == "2_ses-c" else 9
            study.add(f"sub-{scan}_task-rest_run-{run}", bold(10 * i + run, n), mask=lost != LABELS)
    study.run().expect(0, "delta")
    shutil.rmtree(study.root)
    study.group().expect(0, "With one session, and so no CCC: sub-3")

    edges = {}
    for scan, lengths in scans.items():
        runs = [study.matrix(run=f"{scan}*run-{run}").to_numpy()[UPPER] for run in range(len(lengths))]
        edges[scan] = np.tanh(np.average(np.arctanh(runs), axis=0, weights=lengths))
    table = study.read("concordance.tsv").query("estimator == 'clustered'")
    assert table.n_edges.tolist() == [6, 6, 3, 3]
    for row in table.itertuples():
        x, y = (edges[f"{row.participant_id[4:]}_{session}"] for session in (row.first, row.second))
        x, y = x[~np.isnan(x + y)], y[~np.isnan(x + y)]
        wanted = [reference.lins_ccc(x, y), np.corrcoef(x, y)[0, 1], row.ccc]
        assert_allclose([row.ccc, row.pearson_r, row.pearson_r * row.bias_factor], wanted, atol=1e-5)
    summary, means = study.read("summary.tsv").iloc[0], table.groupby("participant_id").ccc.mean()
    assert_allclose(
        [summary.n_participants, summary.ccc_mean, summary.ccc_variance], [2, means.mean(), means.var()], atol=1e-7
    )
    assert summary.aligned_repeats == "ses-a, ses-b, ses-c"
    assert np.isnan(summary.ccc_ci_low) and "3 participants" in summary.notes
    z = [np.nanmean([np.arctanh(e) for scan, e in edges.items() if scan[0] == who], axis=0) for who in "123"]
    mean = read(study.out / "group/task-rest_atlas-test_stat-clustered_desc-mean_relmat.tsv", index_col=0)
    assert_allclose(mean.to_numpy()[UPPER], np.tanh(np.mean(z, axis=0)), atol=1e-6)


def test_a_single_participant_has_a_ccc_and_reasons_for_the_rest(study):
    retested(study, 1)
    study.run().expect(0)
    study.group().expect(0)
    summary = study.read("summary.tsv")
    assert summary.ccc_mean.notna().all()
    for measure in ("ccc_variance", "ccc_between", "identification_accuracy", "discriminability", "icc21_mean"):
        assert summary[measure].isna().all() and measure in summary.notes[0]


def test_sessions_named_by_date_are_aligned_in_order(study):
    for i in range(3):
        for j in (9, 10):
            study.add(f"sub-{i}_ses-{i}day{j}_task-rest", seed=20 * i + j)
    study.run().expect(0)
    study.group().expect(0)
    assert study.read("concordance.tsv")["first"][0] == "ses-0day9"
    assert study.read("summary.tsv").icc31_mean.notna().all()


def test_runs_that_differ_in_other_entities_are_repeats_too(study):
    for seed, run in enumerate(["ses-1_task-rest_dir-LR", "ses-1_task-rest_dir-RL", "ses-1_task-other_dir-LR"]):
        study.add(f"sub-01_{run}", seed=seed)
    study.run().expect(0)
    study.group("--retest-by", "session").expect(18, "two sessions", "tasks: other, rest", "--retest-by run")
    assert not (study.out / "group/concordance.tsv").exists()
    study.group("--retest-by", "run").expect(0)
    assert study.read("concordance.tsv").loc[0, ["task", "first", "second"]].tolist() == ["rest", "dir-LR", "dir-RL"]
    before = contents(study.out)
    study.group().expect(18)
    assert contents(study.out) == before


def test_one_run_at_two_resolutions_is_no_repeat(study, tmp_path):
    for resolution in (1, 2):
        study.add(space=f"space-X_res-{resolution}")
        (tmp_path / "filter.json").write_text(json.dumps({"bold": {"res": resolution}}))
        study.run("--bids-filter-file", tmp_path / "filter.json").expect(0, "1 done")
    study.group("--retest-by", "run").expect(18)
    assert study.read("runs.tsv").included.tolist() == [False, True]


def test_unusual_runs_are_flagged(study):
    retested(study, 5)
    study.add("sub-0_ses-a_task-rest", np.random.default_rng(0).standard_normal((*LABELS.shape, 100)))
    study.add("sub-1_ses-a_task-rest", table=confounds().assign(framewise_displacement=0.8))
    study.add("sub-2_ses-a_task-rest", mask=np.indices(LABELS.shape)[0] % 3 > 0)
    study.add("sub-3_ses-a_task-rest", bold() + 5 * bold(1)[0, 0, 0])
    study.path("desc-preproc_bold.nii.gz", "sub-4_ses-b_task-rest").write_bytes(b"")
    study.run().expect(65)
    study.group().expect(0)
    runs = study.read("runs.tsv").fillna({"flags": ""})
    for row, flag in enumerate(["low_intra_r", "high_motion", "low_coverage", "high_intra_r"]):
        assert np.flatnonzero(runs["flags"].str.contains(flag)).tolist() == [2 * row]
    assert "low_ccc" in study.read("participants.tsv")["flags"][0]
    assert "is empty" in runs.reason[9]


def test_every_column_is_described_and_the_seed_decides_only_the_permutations(study):
    retested(study, 8)
    study.run().expect(0)
    study.group().expect(0)
    first = contents(study.out / "group")
    for path in (study.out / "group").glob("*.tsv"):
        sidecar = json.loads(path.with_suffix(".json").read_text("utf-8"))
        in_name = {"task", "space", "atlas"} if "_edges" in path.name else set()  # pybids refuses these keys there
        described = [sidecar] if "relmat" in path.name else [sidecar[column] for column in set(read(path)) - in_name]
        assert all(entry["Description"] for entry in described)
    study.group().expect(0)
    assert contents(study.out / "group") == first
    study.group("--random-seed", 1).expect(0)
    again = contents(study.out / "group")
    assert [name for name in first if name.endswith(".tsv") and again[name] != first[name]] == ["summary.tsv"]
    study.group("--participant-label", "sub-1", "2").expect(0)
    assert study.read("summary.tsv").n_participants.tolist() == [2] * 3


def test_results_of_different_settings_are_never_mixed(study, tmp_path):
    retested(study, 2)
    study.run().expect(0)
    shutil.move(study.out / "sub-0", tmp_path / "kept")
    study.run("--cut-height", 1, "--overwrite", "--participant-label", 1).expect(0)
    shutil.move(tmp_path / "kept", study.out / "sub-0")
    study.group().expect(65, "--cut-height", "1.0", "max")


@pytest.mark.parametrize("pattern", ["*regional_relmat.tsv", "*regions.json"])
def test_a_damaged_result_is_named_and_a_rerun_mends_it(study, pattern):
    retested(study, 1)
    study.run().expect(0)
    path = next(study.out.rglob(pattern))
    path.write_bytes(path.read_bytes()[:-20])
    study.group().expect(65, path.name)
    study.run().expect(0, "1 done, 1 skipped")
    study.group().expect(0)


def test_group_without_results(study):
    study.group().expect(66, "participant level first")
    study.out.mkdir()
    study.group().expect(18, "participant level first")


def test_echoes_are_no_repeats(study):
    for echo in (1, 2):
        study.add(f"sub-01_task-rest_echo-{echo}", seed=echo)
    study.run().expect(0, "2 done")
    study.group("--retest-by", "run").expect(18, "two runs", "--retest-by half")
    assert study.read("runs.tsv").included.tolist() == [True, False]


def test_a_reordered_matrix_is_refused(study):
    for session in (1, 2):
        study.add(f"sub-01_ses-{session}_task-rest", seed=session)
    study.run().expect(0)
    assert "takes its settings" not in study.group().expect(0).text
    study.group("--denoise", "36p").expect(0, "--denoise is none", "36p")
    as_if_written(study.out)
    path = only(study.out, "*ses-2*regional_relmat.tsv")
    read(path, index_col=0).iloc[::-1, ::-1].to_csv(path, sep="\t")
    study.group().expect(65, path.name, "in their order")
