"""Tables of runs and of time series that cannot be right, each beside its sound twin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr._io.tables import read_named_columns
from tests import reference
from tests.studies import NAMES, bold, command, confounds, expected, save


def listed(study, text):
    """Write a table whose rows are parted by spaces."""
    path = study.root / "runs.csv"
    path.write_text(text.replace(" ", "\n"))
    return "--runs", path


def series(seed=0):
    return pd.DataFrame(bold(seed)[::3, ::4, 1].reshape(4, -1).T.astype(float), columns=NAMES)


def run_series(study, table, *options):
    return command(study.root, study.out, "participant", "--no-reports", *listed(study, table), *options)


@pytest.mark.parametrize(
    ("cause", "faulty", "sound"),
    [
        ("heading_misspelt", "bold,sub,sesion a.nii,1,1 b.nii,2,1", "bold,sub,lesion a.nii,1,1 b.nii,2,1"),
        ("label_lost_zeros", "bold,sub a.nii,01 b.nii,1", "bold,sub a.nii,01 b.nii,2"),
        ("cells_forgotten", "bold,sub,ses a.nii,1,x b.nii,1,", "bold,sub,ses a.nii,1,x b.nii,2,"),
        ("cells_forgotten", "bold,sub,task a.nii,1,x b.nii,1,", "bold,sub,task a.nii,1,x b.nii,2,"),
        (
            "visit_column_unused",
            "bold,sub,run,visit a.nii,1,1,pre b.nii,1,2,post",
            "bold,sub,run,visit a.nii,1,1,pre b.nii,1,2,pre",
        ),
        (
            "rows_of_one_scan",
            "bold,sub,ses sub-1_desc-a_bold.nii,1,1 sub-1_desc-b_bold.nii,1,2",
            "bold,sub,ses sub-1_desc-a_bold.nii,1,1 b.nii,1,2",
        ),
    ],
)
def test_a_doubt_about_the_labels_stops_the_call(study, cause, faulty, sound):
    for seed, name in enumerate(["a.nii", "b.nii", "sub-1_desc-a_bold.nii", "sub-1_desc-b_bold.nii"]):
        save(study.root / name, bold(seed))
    assert "Warning" not in study.run(*listed(study, sound), "--dry-run").expect(0, "2 would be").text
    study.run(*listed(study, faulty)).expect(65, f"[{cause}]", f"--accept {cause}")
    assert not study.out.exists()
    study.run(*listed(study, faulty), "--accept", cause).expect(0, "2 done")
    assert any(cause in path.read_text("utf-8") for path in study.out.rglob("*_regions.json"))
    study.run(*listed(study, faulty)).expect(0, "2 skipped")


def test_a_doubt_about_other_rows_does_not_stop_a_participants_job(study):
    save(study.root / "c.nii", bold())
    runs = listed(study, "bold,sub a.nii,01 b.nii,1 c.nii,2")
    assert "Warning" not in study.run(*runs, "--participant-label", 2).expect(0, "1 done").text


def test_a_run_that_is_commented_out_is_only_mentioned(study):
    save(study.root / "a.nii", bold())
    study.run(*listed(study, "sub,bold 1,a.nii #2,b.nii")).expect(0, "1 done", "[rows_skipped]")


@pytest.mark.parametrize(
    ("text", "stops"),
    [("subject,reason\n1,x\n#2,y\n", True), ("subject\n1\n#2\n", True), ("subject,reason\n1,x\n# 2,y\n", False)],
)
def test_in_other_tables_such_a_row_needs_a_decision(tmp_path, text, stops):
    (tmp_path / "t.csv").write_text(text)
    findings = read_named_columns(tmp_path / "t.csv", ["subject"]).warnings
    assert [finding.cause for finding in findings if finding.acts] == ["rows_like_comments"] * stops


@pytest.mark.parametrize(
    ("cause", "rows"),
    [
        ("confounds_shared", "a.nii,1,m.tsv b.nii,2,m.tsv"),
        ("name_disagrees", "a.nii,1,sub-2_motion.tsv b.nii,2,sub-1_motion.tsv"),
    ],
)
def test_another_scans_confounds_withhold_only_the_runs_concerned(study, cause, rows):
    for seed, name in enumerate(["a.nii", "b.nii", "c.nii"]):
        save(study.root / name, bold(seed))
    for name in ("m", "sub-1_motion", "sub-2_motion", "sub-3_motion"):
        confounds().to_csv(study.root / f"{name}.tsv", sep="\t", index=False, na_rep="n/a")
    runs = listed(study, f"bold,sub,confounds {rows} c.nii,3,sub-3_motion.tsv")
    study.run(*runs).expect(65, "2 failed", "1 done", f"[{cause}]")
    study.assert_gives(expected(bold(2)))
    study.run(*runs, "--accept", cause).expect(0, "2 done")
    study.assert_gives(expected(bold(0)), "1_task")


def test_series_with_confounds_need_a_strategy(study):
    series().to_csv(study.root / "a.csv", index=False)
    confounds().to_csv(study.root / "m.csv", index=False)
    table = "timeseries,sub,confounds a.csv,1,m.csv"
    run_series(study, table).expect(2, "--denoise")
    assert not study.out.exists()
    assert "Warning" not in run_series(study, table, "--denoise", "none").expect(0).text
    assert_allclose(study.matrix("regional"), series().corr(), atol=1e-6)
    run_series(study, table, "--confounds", "csf", "--overwrite").expect(0)
    assert_allclose(study.matrix("regional"), reference.residuals(series(), confounds().csf).corr(), atol=1e-6)


def test_a_transposed_table_gives_no_connectome_of_volumes(study):
    values = np.random.default_rng(0).standard_normal((60, 40)).cumsum(axis=0)
    table = "timeseries,sub a.txt,1"
    np.savetxt(study.root / "a.txt", values)
    assert not run_series(study, table, "--dry-run").expect(0).tells("[may_be_transposed]")
    np.savetxt(study.root / "a.txt", values.T)
    run_series(study, table).expect(65, "[may_be_transposed]")
    assert not list(study.out.rglob("*relmat.tsv"))
    run_series(study, table, "--accept", "may_be_transposed").expect(0)
    assert_allclose(study.matrix("regional"), np.corrcoef(values), atol=1e-6)
