import nibabel as nb
import numpy as np
import pytest

from tests.studies import AFFINE, LABELS, NAMES, bold, expected, only, save

CODES = np.array([0, 2001, 2002, 4011, 9170])


@pytest.mark.parametrize("dtype", [">i2", "<f4", ">f8", "u8"])
def test_a_region_is_its_label_value(study, dtype):
    header = nb.Nifti1Header(endianness=">" if dtype[0] == ">" else "<")
    values = CODES[LABELS] if "f" not in dtype else np.where(LABELS, CODES[LABELS] + 1e-4, np.nan)
    nb.Nifti1Image(values.astype(dtype)[..., None], AFFINE, header, dtype=np.dtype(dtype)).to_filename(study.atlas)
    study.table.unlink()
    data = study.add()
    study.run().expect(0)
    study.assert_gives(expected(data))
    assert list(study.matrix()) == ["2001", "2002", "4011", "9170"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.random.default_rng(0).uniform(size=LABELS.shape), "whole numbers"),
        (np.stack([LABELS == 1, LABELS == 2], axis=3).astype("f4"), "2 volumes"),
        (np.arange(8000, dtype="i2").reshape(20, 20, 20), "7,999"),
        (0 * LABELS, "are 0"),
    ],
)
def test_what_is_no_label_image_is_refused(study, values, message):
    study.add()
    save(study.atlas, values)
    study.run().expect(65, study.atlas.name, message)


def test_the_atlas_is_placed_by_its_affine_on_each_runs_grid(study):
    finer = AFFINE @ np.array([[0.5, 0, 0, -0.25], [0, 0.5, 0, -0.25], [0, 0, 0.5, -0.25], [0, 0, 0, 1]])
    image = nb.Nifti1Image(np.kron(LABELS, np.ones((2, 2, 2), "i2")), finer)
    image.as_reoriented([[1, -1], [0, 1], [2, -1]]).to_filename(study.atlas)
    data = study.add("sub-01_task-a")
    study.add("sub-01_task-b", affine=AFFINE @ np.diag([1, 1, 3.99 / 3.992, 1]))
    turned = nb.Nifti1Image(data, AFFINE).as_reoriented([[2, 1], [0, -1], [1, -1]])
    study.add("sub-01_task-c", np.asarray(turned.dataobj), affine=turned.affine)
    save(study.path("desc-brain_mask.nii.gz", "sub-01_task-c"), (LABELS > 0).astype("u1"))
    study.run().expect(0)
    for task in "abc":
        study.assert_gives(expected(data), f"task-{task}")
    assert np.allclose(nb.load(only(study.out, "*task-c*dseg.nii.gz")).affine, turned.affine)


def test_lost_regions_stay_in_the_matrix_and_are_listed(study):
    data = study.add(data=bold()[:, :5], mask=(LABELS != 2)[:, :5])
    study.run().expect(0, "beta, gamma, delta")
    assert study.matrix().shape == (4, 4) and study.matrix().notna().to_numpy().sum() == 1
    assert study.read("*regions.tsv").coverage.tolist() == pytest.approx([1, 0, 1 / 3, 1 / 3])
    study.run("--min-coverage", 0.3, "--overwrite").expect(0)
    study.assert_gives(expected(np.where(LABELS[:, :5, :, None] == 2, 0, data), LABELS[:, :5]))


def test_a_region_that_resampling_loses_is_na(study):
    labels = np.kron(LABELS, np.ones((3, 3, 3), "i2"))
    labels[0, 0, 0] = 9
    save(study.atlas, labels, AFFINE @ nb.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3))
    study.table.unlink()
    study.add()
    study.run().expect(0, "(n/a): 9")
    assert study.matrix()["9"].isna().all() and study.matrix().notna().to_numpy().sum() == 16


@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize("shift", [15, 500])
def test_an_atlas_that_barely_overlaps_the_brain_is_refused(study, shift, masked):
    study.add(mask=LABELS > 0 if masked else None)
    save(study.atlas, LABELS, AFFINE + shift * np.outer([1, 0, 0, 0], [0, 0, 0, 1]))
    study.run().expect(65, study.atlas.name, "brain")


def test_an_atlas_of_another_space_needs_insisting_on(study):
    data = study.add(space="space-T1w")
    atlas = study.atlas.rename(study.atlas.with_name("tpl-MNI152NLin6Asym_atlas-test_dseg.nii.gz"))
    study.run("--atlas", atlas).expect(65, "MNI152NLin6Asym", "T1w", "--space")
    study.run("--atlas", atlas, "--space", "T1w").expect(0, "Warning", "[space_mismatch]")
    study.assert_gives(expected(data))
    assert list(study.matrix()) == NAMES


def test_two_atlases_never_share_a_label(study, tmp_path):
    data = study.add()
    other = save(tmp_path / "other" / "atlas-TEST_dseg.nii.gz", (LABELS + 1) // 2)
    study.run("--atlas", study.atlas, other).expect(2, "LABEL=PATH")
    study.run("--atlas", f"a_b={other}").expect(2, "a_b=")
    study.run("--atlas", study.atlas, f"two={other}", "--atlas-labels", study.table).expect(2, "--atlas-labels")
    study.run().expect(0)
    study.run("--atlas", f"test={other}").expect(2, "test", "--overwrite")
    study.run("--atlas", study.atlas, f"two={other}").expect(0, "1 done, 1 skipped")
    study.assert_gives(expected(data), "atlas-test")
    study.assert_gives(expected(data, (LABELS + 1) // 2), "atlas-two")


def test_a_missing_atlas_or_table(study):
    study.add()
    study.run("--atlas", "Schafer200").expect(66, "Did you mean Schaefer200")
    study.run("--atlas-labels", "absent.tsv").expect(66, "absent.tsv")


def test_an_image_with_no_orientation_is_never_placed_by_guess(study):
    data, mask = study.add(), study.path("desc-brain_mask.nii.gz")
    nb.Nifti1Image(np.ones(LABELS.shape, "u1"), None).to_filename(mask)
    study.run().expect(65, mask.name, "orientation")
    nb.Nifti1Image(data, None).to_filename(study.path("desc-preproc_bold.nii.gz"))
    study.run().expect(65, study.atlas.name, "orientation")
    nb.Nifti1Image(LABELS, None).to_filename(study.atlas)
    study.run().expect(0)  # on one grid, there is nothing to guess
    study.assert_gives(expected(data))


def test_labels_stored_as_scaled_integers(study):
    nb.Nifti1Image(CODES[LABELS].astype(float), AFFINE, dtype="i2").to_filename(study.atlas)
    assert np.abs(nb.load(study.atlas).get_fdata() - CODES[LABELS]).max() > 0.02
    study.table.unlink()
    data = study.add()
    study.run().expect(0)
    study.assert_gives(expected(data))
    assert list(study.matrix()) == ["2001", "2002", "4011", "9170"]


def test_a_participants_own_atlas_stays_in_their_own_brain(study):
    atlas = study.atlas.rename(study.atlas.with_name("sub-01_desc-aseg_dseg.nii.gz"))
    study.add(space="space-MNI152NLin2009cAsym")
    study.run("--atlas", atlas).expect(65, "is in space T1w")
    data = study.add(space="space-T1w", seed=1)
    study.add("sub-02_task-rest", space="space-T1w")
    study.run("--atlas", atlas, "--participant-label", "02").expect(18, "sub-01", "{subject}")
    study.run("--atlas", atlas).expect(0, "1 run: 1 done", "[atlas_is_own]")
    study.assert_gives(expected(data))
