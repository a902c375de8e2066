"""A run and the files that go with it, whose names keep different entities."""

import numpy as np
import pytest

from tests.datasets.trees import assert_warns, found, plant
from tests.studies import LABELS, RUN, confounds, expected, save

BOLD, MASK, TABLE = "desc-preproc_bold.nii.gz", "desc-brain_mask.nii.gz", "desc-confounds_timeseries.tsv"
CIFTI = "space-fsLR_den-91k_bold.dtseries.nii"


def run_among(root, bold, *others):
    plant(root / "sub-01/func", *(f"{RUN}_{name}" for name in (bold, *others) if name))
    (run,) = (run for run in found(root) if run.bold.name == f"{RUN}_{bold}")
    return run


def ending(path):
    return path and path.name.removeprefix(f"{RUN}_")


@pytest.mark.parametrize(
    ("bold", "table", "others", "warning"),
    [
        (CIFTI, f"part-mag_{TABLE}", [f"part-phase_{TABLE}", f"part-mag_space-S_{BOLD}"], None),
        (CIFTI, TABLE, [f"part-mag_{TABLE}"], None),
        (CIFTI, None, [f"part-phase_{TABLE}"], None),
        ("bold.dtseries.nii", "desc-confounds_regressors.tsv", [], None),
        (f"part-mag_space-S_{BOLD}", TABLE, [], None),
        (f"part-mag_space-S_{BOLD}", None, [TABLE, f"space-S_{BOLD}"], None),
        (f"space-S_cohort-2_res-1_{BOLD}", TABLE, [], None),
        (f"space-S_{BOLD}", f"space-S_{TABLE}", [f"space-T_{TABLE}"], None),
        (f"echo-2_part-mag_{BOLD}", f"part-mag_{TABLE}", [], None),
        (f"echo-2_{BOLD}", f"echo-2_{TABLE}", [TABLE, f"echo-1_{TABLE}"], None),
        (f"echo-2_{BOLD}", None, [f"echo-1_{TABLE}"], None),
        (f"space-S_{BOLD}", f"echo-1_{TABLE}", [], None),
        (f"run-1_{BOLD}", f"run-01_{TABLE}", [f"run-10_{TABLE}"], None),
        (f"run-1_{BOLD}", None, [f"run-01_{TABLE}", f"run-01_{BOLD}"], "[run_index_namesake]"),
        (f"reg-a_{BOLD}", f"reg-a_{TABLE}", [TABLE], "--denoise none"),
        (f"reg-a_{BOLD}", None, [f"reg-b_{TABLE}"], "--denoise none"),
        *((f"{key}-a_{BOLD}", None, [TABLE, f"{key}-b_{TABLE}"], None) for key in ("acq", "rec", "dir", "hash")),
    ],
)
def test_the_table(tmp_path, bold, table, others, warning):
    run = run_among(tmp_path, bold, table, *others)
    assert ending(run.confounds) == table
    assert_warns(run, warning)


@pytest.mark.parametrize(
    ("bold", "mask", "others", "warning"),
    [
        (f"space-S_res-1_{BOLD}", f"space-S_res-1_{MASK}", [f"space-S_{MASK}", f"space-S_res-2_{MASK}"], None),
        (f"space-S_res-1_{BOLD}", None, [MASK, f"space-S_res-2_{MASK}"], "[no_mask]"),
        (f"space-S_cohort-1_{BOLD}", f"space-S_cohort-1_{MASK}", [f"space-S_{MASK}"], None),
        (f"space-S_cohort-1_{BOLD}", None, [f"space-S_cohort-2_{MASK}"], "[no_mask]"),
        (f"space-S_{BOLD}", None, [MASK, f"space-T1w_{MASK}"], "[no_mask]"),
        (f"run-1_{BOLD}", None, [f"run-2_{MASK}"], "[no_mask]"),
        (f"echo-1_part-mag_{BOLD}", MASK, [f"part-phase_{MASK}"], None),
        (BOLD, f"space-bold_{MASK}", [], None),
        (f"space-S_reg-36Parameter_{BOLD}", "space-S_desc-bold_mask.nii.gz", [], "--denoise none"),
        (CIFTI, None, [MASK], None),
    ],
)
def test_the_mask(tmp_path, bold, mask, others, warning):
    run = run_among(tmp_path, bold, mask, *others)
    assert ending(run.mask) == mask
    assert_warns(run, warning)


def test_a_participant_without_masks_among_others_with_them(tmp_path):
    plant(tmp_path / "sub-02/func", f"sub-02_task-rest_{BOLD}", f"sub-02_task-rest_{MASK}")
    assert_warns(run_among(tmp_path, BOLD), "[no_mask]")


def test_another_image_of_the_scan_gives_the_tr_last(tmp_path):
    own, volumes = CIFTI.replace(".nii", ".json"), "part-mag_space-S_desc-preproc_bold.json"
    plant(tmp_path, "task-rest_bold.json", "task-other_bold.json")
    run = run_among(tmp_path, CIFTI, own, volumes, "run-2_desc-preproc_bold.json")
    assert list(map(ending, run.sidecars)) == [own, "task-rest_bold.json", volumes]


def test_a_cifti_file_and_a_magnitude_volume_are_one_scan(tmp_path):
    run_among(tmp_path, CIFTI, f"part-mag_space-S_{BOLD}")
    assert {run.acquisition() for run in found(tmp_path)} == {RUN}


@pytest.mark.parametrize(
    ("combined", "space", "query", "wanted"),
    [
        (f"space-T1w_{BOLD}", None, None, [None]),
        (BOLD, "native", None, [None]),
        (CIFTI, None, None, ["1", "2", None]),
        (f"space-S_{BOLD}", None, {"echo": 2}, ["2"]),
        (f"space-S_{BOLD}", None, {"echo": ["2", None]}, [None]),
    ],
)
def test_single_echoes_serve_where_nothing_else_does(tmp_path, combined, space, query, wanted):
    run_among(tmp_path, combined, f"echo-1_{BOLD}", f"echo-2_{BOLD}")
    runs = found(tmp_path, query, space=space)
    assert sorted((run.entities.get("echo") for run in runs), key=str) == wanted
    for run in runs:
        assert_warns(run, "single echo" if "echo" in run.entities else None)


def test_the_echoes_are_found_in_native_space(study):
    study.add(space="space-MNI152NLin2009cAsym")
    echoes = {echo: study.add(space=f"echo-{echo}", seed=echo) for echo in (1, 2)}
    study.run("--space", "native").expect(0, "2 done", "[single_echo]")
    for echo, data in echoes.items():
        study.assert_gives(expected(data), f"echo-{echo}")


def test_aromas_image_is_used_when_a_filter_names_it(study, tmp_path):
    plain = study.add(space="space-S_res-2", mask=LABELS != 4)
    save(study.path("space-S_desc-smoothAROMAnonaggr_bold.nii.gz"), denoised := plain[..., ::-1] ** 2)
    (tmp_path / "filter.json").write_text('{"bold": {"desc": "smoothAROMAnonaggr"}}')
    study.run("--bids-filter-file", tmp_path / "filter.json").expect(0, "1 done", "1 done")
    study.run().expect(0, "1 done")
    inside = (LABELS != 4)[..., None]
    study.assert_gives(expected(denoised * inside), "rest_proc-smoothAROMAnonaggr_space")
    study.assert_gives(expected(plain * inside), "rest_space")


@pytest.mark.parametrize(
    ("glob", "code"),
    [
        *((glob, 0) for glob in ("motion_outlier*", "motion_outlier_??", "*outlier*", "non_steady_state*")),
        *((glob, 0) for glob in ("NonSteadyStateOutlier*", "cosine0[0-9]")),
        *((glob, 65) for glob in ("motion_outliers*", "motoin_outlier*", "motion*", "motion_outlier00", "cosin_*")),
    ],
)
def test_a_glob_may_match_nothing_only_where_a_run_needs_no_such_column(study, glob, code):
    study.add(table=confounds().drop(columns="cosine00"))
    study.run("--confounds", "csf", glob).expect(code, *([glob] if code else []))
    assert code or study.sidecar()["DegreesOfFreedomLost"]["regressors"] == 1


def test_outlier_columns_are_used_where_a_run_has_them(study):
    study.add(table=confounds().assign(motion_outlier00=np.eye(100)[9]))
    study.run("--confounds", "csf", "motion_outlier*").expect(0)
    assert study.sidecar()["DegreesOfFreedomLost"]["regressors"] == 2


def test_a_table_of_motion_alone_does_not_pass_for_a_calm_run(study):
    study.add(table=confounds().iloc[:, :6])
    study.run("--confounds", "trans_?", "motion_outlier*").expect(65, "motion_outlier*")
