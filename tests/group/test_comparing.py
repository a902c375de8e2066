import shutil

import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.group.helpers import retested, sidecar, table
from tests.studies import LABELS, command, contents, read, save


def analysed(study, folder, *options):
    """Run the participant level into another folder."""
    own, study.out = study.out, folder
    study.run(*options).expect(0)
    study.out = own
    return folder


def test_haxby_uncleaned_against_motion_gives_the_difference_of_their_own_tables(real_data, tmp_path):
    def run(denoise, level, *more):
        options = ["--atlas", real_data / "atlases/atlas-tiles_dseg.nii.gz", "--retest-by", "run", "--no-reports"]
        command(real_data / "haxby", tmp_path / denoise, level, "--denoise", denoise, *options, *more).expect(0)

    for denoise in ("none", "motion"):
        run(denoise, "participant")
    run("motion", "group")
    run("none", "group", "--compare", tmp_path / "motion")
    own, other = (read(tmp_path / name / "group/summary.tsv") for name in ("none", "motion"))
    compared = read(tmp_path / "none/group/comparison.tsv")
    assert compared.analysis.tolist() == ["none", "motion"] * 3
    assert_allclose(compared.ccc_difference[1::2], other.ccc_mean - own.ccc_mean, atol=1e-7)
    assert compared.ccc_difference[::2].tolist() == [0] * 3 and compared.ccc_difference[1::2].abs().min() > 0.01
    assert compared.degrees_of_freedom_mean.tolist() == [120, 113] * 3
    for name in ("none", "motion"):
        assert read(tmp_path / name / "group/runs.tsv").comparability_flags.isna().all()


def test_a_scan_that_was_replaced_in_one_folder_alone_is_named(study, tmp_path):
    retested(study, 3, "ab")
    other = analysed(study, tmp_path / "other", "--low-pass", 0.1)
    study.run().expect(0)
    assert not study.group("--compare", other).expect(0).tells("[compared_other_files]")
    study.add("sub-1_ses-a_task-rest", seed=99), study.run().expect(0)
    study.group("--compare", other).expect(0, "[compared_other_files]", "1 run: sub-1_ses-a_task-rest")
    assert set(table(study, "comparison").n_participants) == {2}
    study.group("--compare", other, "--accept", "compared_other_files").expect(0)
    assert set(table(study, "comparison").n_participants) == {3}


def test_only_shared_runs_are_compared_and_the_other_folder_is_only_read(study, tmp_path):
    retested(study, 7)
    other = analysed(study, tmp_path / "cleaned/out", "--denoise", "motion", "--participant-label", *range(1, 7))
    study.add("sub-1_ses-a_task-rest_run-2", seed=99)
    study.run().expect(0)
    before = contents(other)
    study.group("--compare", other, other).expect(0, "[compared_on_fewer_runs]", "12 of 15")
    assert contents(other) == before
    compared = table(study, "comparison", "clustered")
    names = [f"{tmp_path.name}/out", "cleaned/out"]
    assert compared.analysis.tolist() == names and table(study, "summary").n_participants[0] == 7
    assert sidecar(study)["Compared"] == {names[0]: [], names[1]: ["--denoise is motion there, and none here"]}

    for path in list(study.out.rglob("*run-2*")):
        path.unlink()
    cccs = []
    for row, folder in zip(compared.itertuples(), (study.out, other), strict=True):
        study.out = folder
        study.group("--participant-label", *range(1, 7)).expect(0)
        cccs.append(table(study, "participants").ccc_clustered.to_numpy())
        summary = table(study, "summary", "clustered").iloc[0]
        for column in ("n_participants", "ccc_mean", "icc21_mean", "identification_accuracy", "motion_r_median_abs"):
            assert getattr(row, column) == pytest.approx(summary[column])
    gaps = cccs[1] - cccs[0]
    assert_allclose([row.ci_low, row.ci_high], stats.ttest_1samp(gaps, 0).confidence_interval(), atol=1e-6)
    assert row.icc21_difference == pytest.approx(compared.icc21_mean.diff()[1], abs=1e-6)
    assert row.icc21_difference_ci_low < row.icc21_difference_ci_high


def test_folders_that_cannot_be_compared_leave_the_results_alone(study, tmp_path):
    retested(study, 2)
    study.run("--retest-by", "half").expect(0)
    study.group().expect(0)
    before = contents(study.out)
    renamed = analysed(study, tmp_path / "renamed", "--atlas", f"other={study.atlas}")
    single = analysed(study, tmp_path / "single", "--session-label", "a")
    study.group("--compare", tmp_path / "absent").expect(66, "--compare", "absent")
    study.group("--compare", study.out / ".." / "out").expect(2, "OUTPUT_DIR itself")
    study.group("--compare", renamed).expect(18, "atlas-other", "atlas-test")
    study.group("--compare", single).expect(18, "out, single")
    study.group("--compare", single, "--retest-by", "half").expect(18, "single", "--retest-by half")
    assert contents(study.out) == before


def test_another_atlas_under_the_same_label_is_a_difference(study, tmp_path):
    retested(study, 1)
    study.run().expect(0)
    coarse = analysed(study, tmp_path / "coarse", "--atlas", f"test={save(tmp_path / 'a.nii.gz', LABELS.clip(0, 3))}")
    study.group("--compare", coarse, shutil.copytree(study.out, tmp_path / "copy")).expect(
        0, "[compared_same_settings]", "Warning: copy "
    )
    assert sidecar(study)["Compared"] == {
        "out": [],
        "coarse": ["the atlas test is another there than here"],
        "copy": [],
    }
    study.group().expect(0)
    assert not list(study.out.glob("group/comparison.*"))
