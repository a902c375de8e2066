"""One atlas for each participant, under one label."""

import json

import nibabel as nb
import numpy as np
import pytest

from bids_clustcorr import ClusteredConnectivity
from tests.studies import AFFINE, LABELS, NAMES, expected, only, read, save

APARC = "sub-{subject}/anat/sub-{subject}_desc-aparcaseg_dseg.nii.gz"
MNI = "space-MNI152NLin2009cAsym"


def add(study, subject, space="space-T1w", session=""):
    return study.add(f"sub-{subject}{session and '_ses-'}{session}_task-rest", space=space, seed=int(subject))


def record(study, run):
    return json.loads(only(study.out, f"{run}*_regions.json").read_text())


def test_each_participant_gets_their_own_and_one_without_fails_alone(study):
    own = {"01": LABELS, "02": LABELS[::-1] % 4}
    data = {subject: add(study, subject) for subject in ("01", "02", "03", "04")}
    for subject in data:
        add(study, subject, MNI)
    for subject, labels in own.items():
        save(study.root / APARC.format(subject=subject), labels)
    save(study.root / APARC.format(subject="04"), LABELS).write_text("broken")
    (study.root / "dataset_description.json").write_text("{}")
    (study.root / "desc-aparcaseg_dseg.tsv").write_bytes(study.table.read_bytes())
    options = "--atlas", f"aparc={study.root / APARC}"
    study.run(*options).expect(65, "2 done", APARC.format(subject="03"), "sub-04_desc-aparcaseg_dseg.nii.gz")
    study.assert_gives(expected(data["01"]), "01")
    lacking = study.matrix(run="02")
    assert lacking.index.tolist() == NAMES and lacking.delta.isna().all()
    np.testing.assert_allclose(lacking.iloc[:3, :3], expected(data["02"], own["02"]).clustered, atol=1e-6)
    about = record(study, "sub-01")["Atlas"]
    assert (about["Individual"], about["Source"], about["Space"]) == (True, APARC.rpartition("/")[2], "T1w")
    assert record(study, "sub-01")["Warnings"] == []
    study.run(*options, "--participant-label", "02").expect(0, "1 skipped")
    study.run(*options, "--participant-label", "03").expect(65, APARC.format(subject="03"))
    study.run("--atlas", f"aparc={study.atlas}", "--space", "T1w").expect(2, "aparc", "--overwrite")


@pytest.mark.parametrize("space", ["space-T1w", MNI, ""])
def test_a_pattern_needs_no_bids_names(study, tmp_path, space):
    own = {"01": LABELS, "02": LABELS[:, ::-1]}
    data = {subject: add(study, subject, space) for subject in own}
    for subject, labels in own.items():
        save(tmp_path / f"parcels_{subject}.nii", labels)
        (tmp_path / f"names{subject}.txt").write_text(
            "".join(f"{i} {name}{subject}\n" for i, name in enumerate(NAMES, 1))
        )
    study.run("--atlas", tmp_path / "parcels_{subject}.nii", "--atlas-labels", tmp_path / "names{subject}.txt").expect(
        0
    )
    for subject, labels in own.items():
        study.assert_gives(expected(data[subject], labels), subject)
        assert study.matrix(run=subject).index[0] == f"alpha{subject}"
    assert (record(study, "sub-02")["Atlas"]["Label"], record(study, "sub-02")["Warnings"]) == ("parcels", [])


def test_each_session_may_have_its_own(study):
    pattern = study.root / "sub-{subject}/ses-{session}/anat/sub-{subject}_ses-{session}_atlas-own_dseg.nii.gz"
    own = {"1": LABELS, "2": LABELS[::-1]}
    for session, labels in own.items():
        data = add(study, "01", session=session)
        save(study.root / str(pattern).format(subject="01", session=session), labels)
    add(study, "02")
    study.run("--atlas", pattern).expect(65, "2 done", "sub-02", "{session}")
    for session, labels in own.items():
        study.assert_gives(expected(data, labels), f"ses-{session}")


@pytest.mark.parametrize(
    ("parameters", "code", "said"),
    [
        ("1 0 0 0 1 0 0 0 1 0 0 0.01", 0, None),
        (None, 0, "may differ by a rigid move"),
        ("1 0 0 0 1 0 0 0 1 0 1 0", 0, "up to 1.0 mm"),
        ("0.995 -0.1 0 0.1 0.995 0 0 0 1 0 0 0", 65, "desc-aparcaseg"),
    ],
)
def test_freesurfers_volume_is_used_where_it_coincides_with_the_t1w(study, tmp_path, parameters, code, said):
    data, path = add(study, "01"), tmp_path / "freesurfer/sub-01/mri/aparc+aseg.mgz"
    conformed = nb.Nifti1Image(LABELS, AFFINE).as_reoriented([[0, -1], [2, 1], [1, -1]])
    path.parent.mkdir(parents=True)
    nb.MGHImage(np.asarray(conformed.dataobj, dtype="i4"), conformed.affine).to_filename(path)
    if parameters:
        (study.root / "sub-01/anat").mkdir()
        transform = f"#Insight Transform File V1.0\nParameters: {parameters}\nFixedParameters: 0 0 0\n"
        (study.root / "sub-01/anat/sub-01_from-fsnative_to-T1w_mode-image_xfm.txt").write_text(transform)
    study.run("--atlas", str(path).replace("sub-01", "sub-{subject}")).expect(code, said or "1 done")
    if not code:
        study.assert_gives(expected(data))
        assert len(study.sidecar()["Warnings"]) == bool(said) and study.sidecar()["Atlas"]["Label"] == "aparcaseg"


@pytest.mark.parametrize("content", [b"short", b"\0" * 400, b"\xff" * 400])
def test_a_broken_freesurfer_volume(study, tmp_path, content):
    study.add()
    (tmp_path / "toy.mgz").write_bytes(content)
    study.run("--atlas", tmp_path / "toy.mgz").expect(65, "toy.mgz is not a FreeSurfer volume")


def test_patterns_that_cannot_be_filled_in(study):
    add(study, "01")
    study.run("--atlas", "own=sub-{sub}.nii").expect(2, "{sub}", "{subject}")
    with pytest.raises(ValueError, match="is a pattern"):
        ClusteredConnectivity("sub-{subject}.nii").fit()


def test_the_group_level_matches_regions_by_value(study):
    for subject, labels in (("01", LABELS), ("02", np.where(LABELS == 2, 0, LABELS)), ("03", LABELS[::-1])):
        save(study.root / APARC.format(subject=subject), labels)
        for session in "12":
            study.add(f"sub-{subject}_ses-{session}_task-rest", space="space-T1w", seed=int(subject + session))
    study.run("--atlas", f"own={study.root / APARC}").expect(0, "6 done")
    assert "selects nothing" not in study.group("--atlas", f"own={study.root / APARC}").expect(0).text
    assert study.matrix(run="02_ses-1").index.tolist() == [1, 3, 4]
    means = list((study.out / "group").glob("*stat-clustered*_relmat.tsv"))
    assert means and all(read(path, index_col=0).columns.tolist() == list("1234") for path in means)
