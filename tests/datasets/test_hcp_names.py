"""The names of HCP's studies and releases."""

import numpy as np
import pytest

from tests.datasets.trees import assert_warns, found, plant
from tests.studies import LABELS, bold, expected, save

ACQUISITION, MASK, MOTION = "rfMRI_REST1_LR", "brainmask_fs.2.nii.gz", "Movement_Regressors.txt"
CLEAN, TCLEAN, CIFTI = "_hp2000_clean", "_hp2000_clean_rclean_tclean", ".dtseries.nii"


def scan(root, name=ACQUISITION, *endings, folder="100307", others=(MASK, MOTION)):
    images = [name + ending for ending in endings or [f"{CLEAN}.nii.gz"]]
    return plant(root / folder / "MNINonLinear/Results" / name, *images, *others)


def names(root, *query, **selection):
    return sorted(run.acquisition().replace("_task-rest", "") for run in found(root, *query, **selection))


@pytest.mark.parametrize(
    ("best", "others", "warning"),
    [
        (f"{TCLEAN}.nii.gz", [".nii.gz"], None),
        (f"_Atlas_MSMAll{TCLEAN}{CIFTI}", [f"_Atlas_MSMAll{CIFTI}"], None),
        (f"{TCLEAN}.nii.gz", [f"{CLEAN}_rclean.nii.gz", f"{TCLEAN}_vn.nii.gz"], None),
        (f"{CLEAN}.nii.gz", [f"{CLEAN}_rclean.nii.gz"], '"desc": "rclean"'),
        (f"_Atlas{CLEAN}{CIFTI}", [f"_Atlas_MSMAll{TCLEAN}{CIFTI}"], '"desc": "tclean"'),
        ("_hp0_clean_tclean.nii.gz", ["_hp0_clean.nii.gz"], None),
        ("_hp0_clean.nii.gz", [".nii.gz", "_hp0.nii.gz", "_hp0_clean_vn.nii.gz", "_SBRef.nii.gz"], None),
        ("_hppd2_clean.nii.gz", [".nii.gz"], None),
        (f"{CLEAN}.nii.gz", ["_hp0_clean.nii.gz", f"{CLEAN}.nii"], None),
        (f"{CLEAN}.nii", [".nii.gz"], None),
        (f"_Atlas{CLEAN}{CIFTI}", [f"_Atlas_MSMAll{CIFTI}"], None),
        (f"_Atlas_MSMAll_hp0_clean{CIFTI}", [f"_Atlas_hp0_clean{CIFTI}", "_Atlas_hp0_clean_vn.dscalar.nii"], None),
        (f"_Atlas_1.6mm_MSMAll{CLEAN}{CIFTI}", [f"_Atlas_1.6mm{CLEAN}{CIFTI}", f"_Atlas_1.6mm_MSMAll{CIFTI}"], None),
        (".nii.gz", ["_hp2000.nii.gz"], "[hcp_uncleaned]"),
        (f"_Atlas_MSMAll{CIFTI}", [f"_Atlas{CIFTI}"], "[hcp_uncleaned]"),
    ],
)
def test_the_most_cleaned_image_is_used(tmp_path, best, others, warning):
    scan(tmp_path, ACQUISITION, best, *others)
    (run,) = found(tmp_path)
    assert run.bold.name == ACQUISITION + best
    assert_warns(run, warning)


@pytest.mark.parametrize(
    ("good", "poor", "warning"),
    [
        (
            f"{TCLEAN}.nii.gz",
            f"{CLEAN}.nii.gz",
            "[hcp_less_cleaned]",
        ),
        (f"_Atlas{CLEAN}{CIFTI}", ".nii.gz", "[hcp_uncleaned]"),
        (f"_Atlas_MSMAll{CLEAN}{CIFTI}", f"_Atlas{CLEAN}{CIFTI}", "[hcp_not_msmall]"),
    ],
)
def test_a_run_that_falls_short_of_the_others_says_so(tmp_path, good, poor, warning):
    scan(tmp_path, ACQUISITION, good)
    scan(tmp_path, ACQUISITION, poor, folder="100408")
    first, second = found(tmp_path)
    assert_warns(first, None)
    assert_warns(second, warning)


@pytest.mark.parametrize(
    ("files", "mask", "motion", "warning"),
    [
        ([MASK, f"{ACQUISITION}_finalmask.nii.gz", MOTION, "Movement_Regressors_dt.txt"], MASK, MOTION, None),
        (["brainmask_fs.1.60.nii.gz", MOTION], "brainmask_fs.1.60.nii.gz", MOTION, None),
        (["brainmask_fs.2.4.nii", MOTION], "brainmask_fs.2.4.nii", MOTION, None),
        (
            [f"{ACQUISITION}_finalmask.nii.gz", f"{ACQUISITION}_fovmask.nii.gz", MOTION],
            f"{ACQUISITION}_finalmask.nii.gz",
            MOTION,
            None,
        ),
        ([f"{ACQUISITION}_brain_mask.nii.gz", MOTION], f"{ACQUISITION}_brain_mask.nii.gz", MOTION, None),
        ([f"{ACQUISITION}_fovmask.nii.gz", MOTION], None, MOTION, "[no_mask]"),
        ([MASK, "Movement_Regressors_dt.txt"], MASK, "Movement_Regressors_dt.txt", "detrended"),
        ([MASK, "Movement_Regressors_demean.txt"], MASK, "Movement_Regressors_demean.txt", "demeaned"),
        ([MASK, "Movement_Regressors_hp0_clean.txt"], MASK, None, "[hcp_motion_unknown]"),
    ],
)
def test_masks_and_motion_files(tmp_path, files, mask, motion, warning):
    scan(tmp_path, others=files)
    (run,) = found(tmp_path)
    assert [path and path.name for path in (run.mask, run.confounds)] == [mask, motion]
    assert_warns(run, warning)


@pytest.mark.parametrize(
    ("folder", "name", "wanted"),
    [
        ("HCA0000001_V1_MR", "rfMRI_REST1_AP", "sub-HCA0000001_ses-V1REST1_dir-AP"),
        ("HCD0000001_V2_MR", "rfMRI_REST2b_PA", "sub-HCD0000001_ses-V2REST2_dir-PA_run-2"),
        ("HCA0000001_V3", "rfMRI_REST1_AP", "sub-HCA0000001_ses-V3REST1_dir-AP"),
        ("1001_01_MR", "rfMRI_REST2_AP", "sub-1001_ses-01REST2_dir-AP"),
        ("BANDA001_MR", "rfMRI_REST1_AP", "sub-BANDA001_ses-1_dir-AP"),
        ("100307_retest", ACQUISITION, "sub-100307_ses-retestREST1_dir-LR"),
        ("100307_3T", ACQUISITION, "sub-100307_ses-1_dir-LR"),
        ("sub-01_ses-b", ACQUISITION, "sub-01_ses-bREST1_dir-LR"),
        ("100307", "rfMRI_REST_AP", "sub-100307_dir-AP"),
        ("100307", "rfMRI_REST3_7T_PA", "sub-100307_ses-3_acq-7T_dir-PA"),
    ],
)
def test_participants_visits_and_sessions(tmp_path, folder, name, wanted):
    scan(tmp_path, name, folder=folder)
    assert names(tmp_path) == names(tmp_path, participants=(wanted.split("_")[0][4:],)) == [wanted]


def test_a_folder_that_may_be_a_copy_is_left_out_and_named(tmp_path, caplog):
    scan(tmp_path)
    scan(tmp_path, folder="100307_old")
    assert names(tmp_path) == ["sub-100307_ses-1_dir-LR"]
    assert "No run was found in 100307_old" in caplog.text


@pytest.mark.parametrize(
    ("joined", "part"),
    [
        ("rfMRI_REST", "rfMRI_REST1a_AP"),
        ("rfMRI_REST1", ACQUISITION),
        ("rfMRI_REST1_LR_RL", ACQUISITION),
        ("rfMRI_REST_7T", "rfMRI_REST1_7T_PA"),
    ],
)
def test_a_joined_run_is_used_only_without_its_parts(tmp_path, joined, part):
    for name in (joined, "fMRI_CONCAT_ALL", "tfMRI_WM_LR"):
        scan(tmp_path, name)
    plant(tmp_path / "100307/MNINonLinear/Results" / part, MOTION)
    (run,) = found(tmp_path)
    assert run.bold.parent.name == joined
    assert_warns(run, "[hcp_joined_runs]")
    scan(tmp_path, part)
    (run,) = found(tmp_path)
    assert run.bold.parent.name == part
    assert_warns(run, None)


def test_7t_runs_keep_their_names_and_say_when_3t_runs_are_beside_them(tmp_path):
    for name in (ACQUISITION, "rfMRI_REST1_7T_PA"):
        scan(tmp_path, name)
    assert names(tmp_path) == ["sub-100307_ses-1_acq-7T_dir-PA", "sub-100307_ses-1_dir-LR"]
    for run in found(tmp_path):
        assert_warns(run, "3T and 7T" if "acq" in run.entities else None)
    for field in ("7T", None):
        assert_warns(*found(tmp_path, {"acq": field}), None)


def test_a_filter_file_picks_the_image_that_is_cleaned_further(tmp_path):
    scan(tmp_path, ACQUISITION, f"{CLEAN}.nii.gz", f"{TCLEAN}.nii.gz")
    (run,) = found(tmp_path, {"desc": "tclean"})
    assert (run.bold.name, run.entities["proc"]) == (f"{ACQUISITION}{TCLEAN}.nii.gz", "tclean")
    assert_warns(run, None)


def test_a_filter_file_picks_the_finer_mesh(tmp_path):
    scan(tmp_path, "rfMRI_REST1_7T_PA", f"_Atlas{CLEAN}{CIFTI}", f"_Atlas_1.6mm{CLEAN}{CIFTI}")
    (run,) = found(tmp_path, {"den": "170k", "extension": CIFTI})
    assert "1.6mm" in run.bold.name


@pytest.mark.parametrize(
    ("folder", "scans", "sessions"),
    [
        ("100307", [ACQUISITION, "rfMRI_REST1_7T_PA"], ["1", "7T1"]),
        ("HCA0000001_V1_MR", ["rfMRI_REST1_AP", "rfMRI_REST2_AP", "rfMRI_REST"], ["V1REST1", "V1REST2"]),
    ],
)
def test_sessions_reach_the_group_level_apart(study, folder, scans, sessions):
    for seed, name in enumerate(scans):
        place = scan(study.root, name, ".nii.gz", folder=folder)
        save(place / f"{name}_hp0_clean.nii.gz", bold(seed, 60))
        save(place / MASK, (LABELS > 0).astype("f4"))
        np.savetxt(place / MOTION, np.zeros((60, 12)))
    study.run().expect(0, "2 done")
    study.group().expect(0)
    study.assert_gives(expected(bold(0, 60)), f"ses-{sessions[0]}_task-rest_dir")
    assert study.read("concordance.tsv")[["first", "second"]].iloc[0].tolist() == [f"ses-{s}" for s in sessions]


@pytest.mark.parametrize("name", [MOTION, "Movement_Regressors_dt.txt", "Movement_Regressors_demean.txt"])
def test_every_motion_file_has_its_rotations_in_degrees(study, name):
    place = scan(study.root, others=())
    save(place / f"{ACQUISITION}{CLEAN}.nii.gz", bold())
    motion = np.random.default_rng(0).normal(0, 0.02, (100, 12))
    np.savetxt(place / name, motion)
    study.run("--denoise", "motion").expect(0)
    displacement = np.abs(np.diff(motion[:, :6], axis=0)) @ np.repeat([1, 50 * np.pi / 180], 3)
    assert study.sidecar()["MeanFramewiseDisplacement"] == pytest.approx(displacement.mean(), rel=1e-4)


def test_a_fallback_is_kept_with_the_result(study):
    save(scan(study.root, ACQUISITION, ".nii.gz", others=()) / f"{ACQUISITION}.nii.gz", bold())
    study.run("--accept", "hcp_uncleaned").expect(0)
    assert "uncleaned" in str(study.sidecar()) and "No brain mask" in str(study.sidecar())


@pytest.mark.parametrize(
    ("name", "ending", "is_told"),
    [
        ("rfMRI_REST1_RL_2", ".nii.gz", True),
        ("rfMRI_REST_AP_run2", f"_Atlas{CIFTI}", True),
        ("rfMRI_REST(QC", ".png", False),
    ],
)
def test_a_resting_scan_whose_name_is_not_read_is_told_of(tmp_path, name, ending, is_told):
    scan(tmp_path), scan(tmp_path, name, ending)
    (run,) = found(tmp_path)
    assert_warns(run, is_told and name)
