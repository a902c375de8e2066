"""The rule on spaces, as the command and the transformer apply it to whole runs."""

import warnings

import nibabel as nb
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import ClusteredConnectivity
from tests.studies import AFFINE, LABELS, expected, save

MNI, FSL, CHILD = "MNI152NLin2009cAsym", "MNI152NLin6Asym", "MNIPediatricAsym"
OWN = "sub-01/anat/sub-01_desc-aparcaseg_dseg.nii.gz"
COHORT = f"tpl-{CHILD}_cohort-1_atlas-toy_dseg.nii.gz"
PLAIN = "Toy2020_4Parcels_order_FSLMNI152_2mm.nii.gz"


def with_mni_code():
    image = nb.Nifti1Image(LABELS, AFFINE)
    image.set_sform(AFFINE, "mni")
    return image


def add(study, space, run="sub-01_task-rest", seed=0):
    data = study.add(run, space=space and f"space-{space}", seed=seed)
    return data, study.path(f"{space and f'space-{space}_'}desc-preproc_bold.nii.gz", run)


@pytest.mark.parametrize(("atlas", "space", "asked"), [(COHORT, f"{CHILD}_cohort-5", CHILD), (OWN, "", "native")])
def test_a_known_mismatch_is_refused_unless_asked_for(study, atlas, space, asked):
    (data, path), atlas = add(study, space), save(study.root / atlas, LABELS)
    study.run("--atlas", atlas).expect(65, f"--space {asked}")
    study.run("--atlas", atlas, "--space", asked).expect(0)
    study.assert_gives(expected(data))
    assert any("misplaced" in text for text in study.sidecar()["Warnings"])
    with pytest.raises(ValueError, match=f"space='{asked}"):
        ClusteredConnectivity(atlas).fit_transform([path])
    with pytest.warns(UserWarning, match="space_mismatch"):
        ClusteredConnectivity(atlas, space=space or asked).fit_transform([path])


def test_a_header_alone_can_show_a_likely_mismatch(study):
    paths = [add(study, "T1w", f"sub-0{number}_task-rest")[1] for number in (1, 2)]
    with_mni_code().to_filename(atlas := study.atlas.with_name("toy.nii.gz"))
    study.run("--atlas", atlas).expect(65, "2 failed", "by its header")
    for given in (atlas, with_mni_code()):
        with pytest.raises(ValueError, match="by its header"):
            ClusteredConnectivity(given).fit_transform(paths)


@pytest.mark.parametrize(("atlas", "space"), [(PLAIN, FSL), (f"tpl-{FSL}_atlas-toy_dseg.nii.gz", "MNI152NLin6ASym")])
def test_the_matching_run_gives_the_values(study, atlas, space):
    (data, path), (_, other) = add(study, space), add(study, MNI, seed=1)
    atlas = save(study.atlas.with_name(atlas), LABELS)
    study.run("--atlas", atlas).expect(0, "1 done")
    study.assert_gives(expected(data))
    assert study.sidecar()["Warnings"] == []
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_allclose(ClusteredConnectivity(atlas).fit_transform([path])[0], expected(data).clustered, atol=1e-6)
    for given, images in ((atlas, [path, other]), (nb.load(atlas), [other])):
        with pytest.raises(ValueError, match=f"{FSL}.*{MNI}"):
            ClusteredConnectivity(given).fit_transform(images)


def test_the_transformer_keeps_an_own_atlas_to_its_participant(study):
    paths = [add(study, "T1w", f"sub-0{number}_task-rest")[1] for number in (1, 2)]
    fitted = ClusteredConnectivity(save(study.root / OWN, LABELS)).fit(paths)
    assert fitted.transform(paths[:1]).shape == (1, 4, 4)
    with pytest.raises(ValueError, match="space of sub-01"):
        fitted.transform(paths)


def test_the_transformer_takes_an_image_that_names_no_space_if_its_header_says_mni(study):
    data, path = add(study, "")
    transformer = ClusteredConnectivity(save(study.root / f"tpl-{FSL}_dseg.nii.gz", LABELS))
    with pytest.raises(ValueError, match="space_mismatch"):
        transformer.fit([path])
    image = nb.Nifti1Image(data, AFFINE)
    image.set_sform(AFFINE, "mni")
    image.to_filename(path)
    with pytest.warns(UserWarning, match="space_unsure"):
        (matrix,) = transformer.fit_transform([path])
    assert_allclose(matrix, expected(data).clustered, atol=1e-6)


@pytest.mark.parametrize(
    ("atlas", "file", "said"),
    [
        ("toy.nii.gz", "rest.nii.gz", None),
        (OWN, "rest.nii.gz", None),
        (PLAIN, "rest.nii.gz", "a space column"),
        (PLAIN, f"rest_{FSL}.nii.gz", None),
    ],
)
def test_a_table_of_runs_that_names_no_space_refuses_no_atlas(study, atlas, file, said):
    data, path = add(study, "")
    path.rename(study.root / file)
    (table := study.root / "runs.csv").write_text(f"bold,participant_id,repetition_time\n{file},01,2\n")
    study.run("--atlas", save(study.root / atlas, LABELS), "--runs", table).expect(0)
    study.assert_gives(expected(data))
    assert [said in text for text in study.sidecar()["Warnings"] if "space" in text] == [True] * bool(said)
