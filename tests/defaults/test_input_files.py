"""Runs whose headers, masks, names or motion cannot be right, each beside its sound twin."""

import json

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import ClusteredConnectivity, read_results
from tests.studies import AFFINE, LABELS, MOTION, bold, confounds, expected, save

BOLD = "desc-preproc_bold.nii.gz"
SIDECAR = "desc-preproc_bold.json"
FILTER = ("--high-pass", 0.01)


def assert_sound(study, *options):
    study.out = study.out.with_name(f"{study.out.name}1")
    assert "Warning" not in study.run(*options).expect(0, "1 done").text
    return study.matrix()


def assert_withheld(study, cause, *options):
    """The run fails, in a dry run too, until the cause is accepted. Returns what it gives then."""
    study.out = study.out.with_name("faulty")
    study.run(*options, "--dry-run").expect(65, f"[{cause}]")
    study.run(*options).expect(65, f"[{cause}]", f"--accept {cause}")
    assert not list(study.out.rglob("*relmat.tsv"))
    study.run(*options, "--accept", cause).expect(0, "1 done")
    return study.matrix()


def mirror_qform(study):
    image = nb.Nifti1Image(bold(), AFFINE)
    image.header.set_qform(np.diag([-1, 1, 1, 1]) @ AFFINE, 1)
    image.to_filename(study.path(BOLD))


def blur_mask(study):
    save(study.path("desc-brain_mask.nii.gz"), np.linspace(0.01, 1, LABELS.size).reshape(LABELS.shape))


def time_unevenly(study):
    times = np.cumsum([1, 3] * 50).tolist()
    study.path(SIDECAR).write_text(json.dumps({"RepetitionTime": 2, "VolumeTiming": times}))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(mirror_qform, "affines_mirrored"), (blur_mask, "mask_not_binary"), (time_unevenly, "timing_uneven")],
)
def test_a_doubtful_file_withholds_the_run(study, spoil, cause):
    study.add(mask=np.ones(LABELS.shape))
    sound = assert_sound(study, *FILTER)
    spoil(study)
    assert_allclose(assert_withheld(study, cause, *FILTER), sound)


def test_the_transformer_withholds_what_the_command_does(study):
    study.add()
    mirror_qform(study)
    with pytest.raises(ValueError, match=r"accept='affines_mirrored'"):
        ClusteredConnectivity(study.atlas).fit_transform([study.path(BOLD)])
    with pytest.warns(UserWarning, match="affines_mirrored"):
        (matrix,) = ClusteredConnectivity(study.atlas, accept="affines_mirrored").fit_transform([study.path(BOLD)])
    assert_allclose(matrix, expected(bold()).clustered, atol=1e-6)

    study.add()
    study.add("sub-02_task-rest")
    others = study.path("desc-confounds_timeseries.tsv", "sub-02_task-rest")
    with pytest.raises(ValueError, match=r"(?s)sub-02.*sub-01.*name_disagrees"):
        ClusteredConnectivity(study.atlas, denoise="motion").fit_transform([(study.path(BOLD), others)])


@pytest.mark.parametrize("options", [FILTER, ("--max-time", 80), ("--min-time", 10), ("--durations", 40)])
def test_a_placeholder_tr_is_not_used(study, options):
    study.add(tr=1)
    vouched_for = assert_sound(study, *options)
    study.path(SIDECAR).unlink()
    assert_allclose(assert_withheld(study, "tr_from_header", *options), vouched_for)


@pytest.mark.parametrize("tr", [0, 0.002, 1])
def test_nothing_is_said_of_a_tr_that_nothing_uses(study, tr):
    data = study.add(data=bold(0, 50), tr=tr)  # by its header, it would be too short
    study.path(SIDECAR).unlink()
    assert_sound(study)
    study.assert_gives(expected(data))
    assert study.sidecar().get("RepetitionTime") is None
    study.run("--durations", 40).expect(65, "RepetitionTime")
    assert not list(study.out.rglob("*first40s*")) and len(read_results(study.out).matrices()[0]) == 1


@pytest.mark.parametrize("cause", ["tr_from_header", "tr_contradicted"])
def test_durations_are_added_to_a_result_only_once_its_tr_is_accepted(study, cause):
    data = study.add(tr=2)
    options = ["--runs", study.root / "runs.csv"]
    options[1].write_text(f"bold,subject,tr\n{study.path(BOLD)},01,{1 if cause == 'tr_contradicted' else ''}")
    if cause == "tr_from_header":
        study.add(tr=1)
        study.path(SIDECAR).unlink()
    assert_sound(study, *options)
    study.run(*options, "--durations", 40).expect(65, f"[{cause}]")
    assert not list(study.out.rglob("*first40s*"))
    study.run(*options, "--durations", 40, "--accept", cause).expect(0)
    (first,), _ = read_results(study.out).matrices(desc="first40s")
    assert_allclose(first, expected(data[..., :40]).clustered, atol=1e-6)


def test_the_tr_of_hcps_7t_runs_is_no_placeholder(study):
    folder = study.root / "100307/MNINonLinear/Results/rfMRI_REST1_7T_PA"
    save(folder / "rfMRI_REST1_7T_PA_hp2000_clean.nii.gz", bold(), tr=1)
    save(folder / "brainmask_fs.1.60.nii.gz", (LABELS > 0).astype("u1"))
    assert_sound(study, *FILTER)
    assert study.sidecar()["RepetitionTime"] == 1


def test_a_table_that_contradicts_the_sidecar_on_the_tr(study):
    study.add(tr=2.5)
    table = study.root / "runs.csv"
    table.write_text(f"bold,subject,tr\n{study.path(BOLD)},01,2.5\n")
    sound = assert_sound(study, "--runs", table, *FILTER)
    study.path(SIDECAR).write_text('{"RepetitionTime": 2}')
    assert_sound(study, "--runs", table)
    assert_allclose(assert_withheld(study, "tr_contradicted", "--runs", table, *FILTER), sound)


@pytest.mark.parametrize(
    ("scan", "ending", "cause"),
    [("rfMRI_REST1_LR", "", "hcp_uncleaned"), ("rfMRI_REST", "_hp0_clean", "hcp_joined_runs")],
)
def test_an_hcp_image_that_is_not_one_cleaned_run(study, scan, ending, cause):
    save(study.root / "100307/MNINonLinear/Results" / scan / f"{scan}{ending}.nii.gz", bold())
    assert_allclose(assert_withheld(study, cause), expected(bold()).clustered, atol=1e-6)


def test_a_denoised_image_is_not_given_a_whole_strategy(study):
    study.add()
    sound = assert_sound(study, "--denoise", "motion")
    study.path(BOLD).rename(study.path("desc-smoothAROMAnonaggr_bold.nii.gz"))
    query = study.root / "filter.json"
    query.write_text('{"bold": {"desc": "smoothAROMAnonaggr"}}')
    options = ("--bids-filter-file", query, "--denoise", "motion")
    assert_allclose(assert_withheld(study, "further_processed", *options), sound)
    assert_sound(study, "--bids-filter-file", query, "--confounds", "csf")


def test_one_scan_under_two_spellings_of_its_index_does_not_count_twice(study):
    study.add("sub-01_task-rest_run-1")
    study.add("sub-01_task-rest_run-01")
    study.run().expect(65, "2 failed", "[run_index_namesake]")
    study.run("--accept", "run_index_namesake").expect(0, "2 done")


def test_a_motion_filter_in_hertz(study):
    study.add(tr=0.8)
    assert_sound(study, "--denoise", "motion", "--motion-filter", 18.6, 25.8)
    assert_withheld(study, "motion_filter_in_hertz", "--denoise", "motion", "--motion-filter", 0.31, 0.43)


@pytest.mark.parametrize(
    ("cause", "factor", "unit"),
    [
        (None, 1, ""),
        ("rotations_dwarf", 180 / np.pi, ""),
        ("rotations_too_wide", 1000, ""),
        ("motion_incomplete", 0, ""),
        ("rotations_vanish", 1, "_degrees"),
    ],
)
def test_a_displacement_that_cannot_be_right_is_not_given(study, cause, factor, unit):
    motion = confounds()[MOTION] * [1, 1, 1, factor, factor, factor]
    study.add(table=motion.rename(columns={name: name + unit for name in MOTION[3:]}))
    arc = 50 * np.pi / 180 if unit else 50
    as_written = (motion.diff().abs() @ [1, 1, 1, arc, arc, arc]).mean()
    if cause:
        study.run("--fd-threshold", 1000).expect(65, f"[{cause}]")
        study.run().expect(0, f"[{cause}]")
        assert np.isnan(read_results(study.out).runs.mean_fd[0])
        study.assert_gives(expected(bold()))
        study.run("--accept", cause).expect(0, "1 done")
    else:
        assert_sound(study)
    assert read_results(study.out, keep_excluded=True).runs.mean_fd[0] == pytest.approx(as_written, rel=1e-4)


def test_a_filter_file_that_would_select_nothing_is_refused(study):
    study.add()
    query = study.root / "filter.json"
    query.write_text('{"runs": {"task": "other"}}')
    study.run("--bids-filter-file", query).expect(2, "runs", "bold")
