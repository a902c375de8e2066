"""The command on runs that a table lists."""

import json

import numpy as np
import pytest

from bids_clustcorr._datasets.run import source_path
from tests.studies import LABELS, bold, confounds, expected, only, save


def table(study, *lines):
    path = study.root.parent / "runs.csv"
    path.write_text("\r\n".join(lines), "utf-8-sig")
    return "--runs", path


def test_files_inside_and_outside_the_dataset_through_reruns(study, tmp_path):
    save(study.root / "day 1/rest.nii", bold(1))
    save(study.root / "day 1/mask.nii", (LABELS != 4).astype("u1"))
    outside = save(tmp_path / "old disk/rest.nii.gz", bold(2))
    runs = table(
        study, "Bold;Participant_ID;Session;Mask;TR", r"day 1\rest.nii;a_1;1;day 1\mask.nii;2,0", f"{outside};a_1;2;;2"
    )
    study.run(*runs, "--dry-run").expect(0, " day 1/rest.nii", str(outside), "2 would be computed")
    study.run(*runs, reports=True).expect(0, "2 done")
    study.assert_gives(expected(bold(1) * (LABELS != 4)[..., None]), "a1_ses-1")
    study.assert_gives(expected(bold(2)), "a1_ses-2")
    (source,) = json.loads(only(study.out, "*ses-2*_regions.json").read_text())["Sources"]
    assert source_path(source, study.root).samefile(outside)
    assert (study.out / "sub-a1.html").exists()
    again = study.run(*runs, "--participant-label", "a_1").expect(0, "2 skipped")
    assert "is not in" not in again.text and "No selected run" not in again.text
    study.group(*runs).expect(0)
    assert set(study.read("concordance.tsv").participant_id) == {"sub-a1"}


def test_a_row_that_cannot_be_read_fails_alone(study):
    save(study.root / "good.nii", bold())
    (study.root / "errts+tlrc.HEAD").write_text("type = string-attribute")
    runs = table(study, "bold,participant_id", "absent.nii,1", "errts+tlrc.HEAD,2", "good.nii,3")
    study.run(*runs).expect(65, "1 done", "2 failed", "bold file is missing", "3dAFNItoNIFTI")
    study.assert_gives(expected(bold()), "3_task")


def test_a_row_that_is_given_another_label_does_not_count_twice(study):
    for seed in (1, 2):
        save(study.root / f"{seed}.nii", bold(seed))
    study.run(*table(study, "bold,sub,ses", "1.nii,1,a", "2.nii,1,b")).expect(0)
    study.run(*table(study, "bold,sub,ses", "1.nii,1,a", "2.nii,1,c")).expect(0, "1 done")
    study.group().expect(0)
    assert study.read("concordance.tsv")[["first", "second"]].drop_duplicates().to_numpy().tolist() == [
        ["ses-a", "ses-c"]
    ]


def test_an_atlas_in_a_template_serves_runs_whose_space_is_not_stated(study):
    save(study.root / "sub-1_bold_warped.nii", bold())
    atlas = save(study.root / "tpl-MNI152NLin6Asym_atlas-a_dseg.nii", LABELS)
    row = "sub-1_bold_warped.nii,1"
    study.run(*table(study, "bold,sub,space", f"{row},T1w"), "--atlas", atlas).expect(65, "T1w")
    study.run(*table(study, "bold,sub", row), "--atlas", atlas).expect(0, "1 done")
    save(study.root / "sub-2_bold_space-x_warped.nii", bold())
    named = table(study, "bold,sub", "sub-2_bold_space-x_warped.nii,2")
    study.run(*named, "--atlas", atlas).expect(65, "[space_mismatch]")


def test_rats_go_through_both_levels(study):
    affine, rows = np.diag([0.2, 0.2, 0.2, 1]), []
    atlas = save(study.root / "rat_regions.nii.gz", LABELS, affine)
    for seed, (rat, day) in enumerate((rat, day) for rat in (1, 2, 3) for day in (1, 2)):
        save(study.root / f"rat{rat}/day{day}.nii.gz", bold(seed, 256), affine, tr=0.5)
        motion = confounds(seed, 256).to_numpy()[:, [3, 4, 5, 0, 1, 2]]
        np.savetxt(study.root / f"rat{rat}/day{day}.par", motion)
        rows.append(rf"rat{rat}\day{day}.nii.gz;rat_{rat};{day};rat{rat}\day{day}.par;0,5")
    runs = table(study, "bold;participant_id;session;confounds;repetition_time", *rows)
    options = [*runs, "--atlas", atlas, "--denoise", "motion", "--head-radius", 5, "--wavelet-scale", 2]
    study.run(*options).expect(0, "6 done")
    sidecar = json.loads(only(study.out, "sub-rat3_ses-2*_regions.json").read_text())
    displacement = np.abs(np.diff(motion, axis=0)) @ [5, 5, 5, 1, 1, 1]
    assert sidecar["MeanFramewiseDisplacement"] == pytest.approx(displacement.mean(), rel=1e-4)
    assert sidecar["Warnings"] == []
    study.group(*options, reports=True).expect(0)
    concordance = study.read("concordance.tsv")
    assert set(concordance.participant_id) == {"sub-rat1", "sub-rat2", "sub-rat3"}
    assert concordance.ccc.notna().all() and (study.out / "group.html").exists()


@pytest.mark.parametrize("options", [(), ("--dry-run",)])
@pytest.mark.parametrize(
    ("heading", "meant"),
    [
        ("sesion,confounds", "session?"),
        ("session,confound", "confounds?"),
    ],
)
def test_a_misspelt_heading_is_named_beside_the_failure_that_it_causes(study, heading, meant, options):
    for day in (1, 2):
        save(study.root / f"{day}.nii", bold(day))
        confounds(day).to_csv(study.root / f"{day}.tsv", sep="\t", index=False)
    runs = table(study, f"bold,subject,{heading}", "1.nii,a,1,1.tsv", "2.nii,a,2,2.tsv")
    study.run(*runs, "--denoise", "motion", *options).expect(65, "[heading_misspelt]", meant)
