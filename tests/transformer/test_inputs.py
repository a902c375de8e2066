"""The atlases, settings and images in memory that the transformer takes."""

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from bids_clustcorr import ClusteredConnectivity, estimate
from tests.atlases.test_datasets import FINE, FSL, MNI, Dataset
from tests.atlases.test_surface_atlases import JOINED, pair
from tests.cifti import DTSERIES, GRID_LABELS, save_series
from tests.gifti import save_pair
from tests.studies import AFFINE, LABELS, MOTION, NAMES, bold, confounds, expected, save

ATLAS = nb.Nifti1Image(LABELS, AFFINE)


def connectome(image, atlas=ATLAS, table=None, **options):
    return ClusteredConnectivity(atlas, **options).fit_transform([(image, table)])[0]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--head-radius", 400], {"head_radius": 400}),
        (["--motion-filter", 6, 12], {"motion_filter": np.array([6, 12])}),
        (["--max-time", 120], {"max_time": 120}),
    ],
)
def test_settings_give_what_the_command_gives(study, flags, options):
    image, shared = nb.Nifti1Image(study.add(), AFFINE), {"denoise": "motion", "fd_threshold": 0.3, "t_r": 2}
    study.run("--denoise", "motion", "--fd-threshold", 0.3, *flags).expect(0)
    assert_allclose(connectome(image, table=confounds(), **shared, **options), study.matrix(), atol=1e-7)
    assert not np.allclose(connectome(image, table=confounds(), **shared), study.matrix(), atol=1e-4)


def test_a_motion_filter_drops_no_column_that_was_passed(study):
    table = confounds()[MOTION].assign(trans_x_power2=lambda table: table.trans_x**2)
    image = nb.Nifti1Image(study.add(table=table), AFFINE)
    study.run("--confounds", *table, "--motion-filter", 6, 12).expect(0)
    assert_allclose(connectome(image, table=table, motion_filter=(6, 12), t_r=2), study.matrix(), atol=1e-7)


def test_motion_files(tmp_path):
    image, table = nb.Nifti1Image(bold(), AFFINE), confounds()[MOTION]
    options = {"denoise": "motion", "fd_threshold": 0.07}
    wanted = connectome(image, table=table, **options)
    assert not np.allclose(wanted, connectome(image, table=table, denoise="motion"))
    degrees = np.column_stack(
        [np.degrees(table[["rot_z", "rot_x", "rot_y"]]), table[["trans_z", "trans_x", "trans_y"]]]
    )
    for name, values in (("mc.par", table[MOTION[3:] + MOTION[:3]]), ("rp_run.txt", table), ("motion.1D", degrees)):
        np.savetxt(tmp_path / name, values)
        assert_allclose(connectome(image, table=tmp_path / name, **options), wanted, atol=1e-7)


@pytest.mark.parametrize("name", ["hemi-@_dseg.label.gii", "@.toy.annot"])
def test_surfaces(tmp_path, name):
    signals = np.random.default_rng(0).standard_normal((50, 80)).astype("f4")
    matrix = connectome(save_pair(tmp_path, signals, 40)[1], pair(tmp_path / name)[0])
    assert_allclose(matrix, estimate(signals, JOINED).clustered, atol=1e-6)


def test_each_image_gets_its_file_from_the_datasets(study, tmp_path):
    toys, swapped = Dataset(tmp_path / "toys", study), np.array([0, 2, 1, 3, 4], "i2")[LABELS]
    toys.volume(MNI, "_res-3")
    toys.volume(MNI, "_res-1", swapped, FINE)
    toys.volume(FSL, "_res-3", LABELS[::-1])
    data, names = bold(), [f"space-{MNI}", f"space-{FSL}", f"space-{MNI}_res-1"]
    for name, affine in zip(names, (AFFINE, AFFINE, FINE), strict=True):
        study.add(data=data, space=name, affine=affine)
    paths = [study.path(f"{name}_desc-preproc_bold.nii.gz") for name in names]
    wanted = [expected(data, labels).clustered for labels in (LABELS, LABELS[::-1], swapped)]
    measure = ClusteredConnectivity("Toy", datasets=toys.root)
    assert measure.fit().region_names_ == NAMES
    assert_allclose(measure.transform([*paths, *map(nb.load, paths)]), wanted * 2, atol=1e-6)
    nameless = nb.Nifti1Image(data, FINE)
    assert_allclose(connectome(nameless, "Toy", datasets=[toys.root], space=MNI), wanted[2], atol=1e-6)
    with pytest.raises(ValueError, match=f"{MNI}, {FSL}"):
        connectome(nameless, "Toy", datasets=toys.root)
    with pytest.raises(ValueError, match="MNIColin27"):
        connectome(nameless, "Toy", datasets=toys.root, space="MNIColin27")


def test_the_datasets_have_surfaces_too_but_a_stack_has_one_set_of_regions(study, tmp_path, dlabel):
    toys = Dataset(tmp_path / "toys", study)
    toys.volume(MNI)
    toys.put(dlabel, "tpl-fsLR/tpl-fsLR_atlas-Toy_den-91k_dseg.dlabel.nii")
    (toys.root / "atlas-Toy_dseg.tsv").unlink()
    study.add(space=f"space-{MNI}")
    signals, fitted = save_series(path := study.path(DTSERIES)), ClusteredConnectivity("Toy", datasets=toys.root)
    assert_allclose(fitted.fit_transform(path)[0], estimate(signals, GRID_LABELS).clustered, atol=1e-6)
    with pytest.raises(ValueError, match="differ in the regions 4, 7"):
        fitted.transform(study.path(f"space-{MNI}_desc-preproc_bold.nii.gz"))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_values_that_were_edited_in_memory_are_used(tmp_path, dtype):
    files = {"bold": bold(), "atlas": LABELS, "mask": np.ones(LABELS.shape, "u1")}
    image, atlas, mask = (nb.load(save(tmp_path / f"{name}.nii.gz", values)) for name, values in files.items())
    image.get_fdata(dtype=dtype)[3:] = bold(1)[3:]
    atlas.get_fdata(dtype=dtype)[LABELS == 4] = 0
    mask.get_fdata(dtype=dtype)[0] = 0
    labels = np.where((LABELS == 4) | (np.indices(LABELS.shape)[0] == 0), 0, LABELS)
    wanted = expected(np.concatenate([bold()[:3], bold(1)[3:]]), labels).clustered
    assert_allclose(clone(ClusteredConnectivity(atlas, mask_img=mask)).fit_transform(image)[0], wanted, atol=1e-6)


def test_an_image_with_two_versions_of_its_values_says_which_is_used():
    image = nb.Nifti1Image(data := bold(), AFFINE)
    image.get_fdata()
    data[:] = bold(1)
    with pytest.warns(UserWarning, match="uncache"):
        assert_allclose(connectome(image), expected(bold()).clustered, atol=1e-6)
    image.uncache()
    assert_allclose(connectome(image), expected(bold(1)).clustered, atol=1e-6)


@pytest.mark.parametrize("changed", ["image", "atlas", "mask"])
def test_an_affine_that_was_changed_in_memory_is_used(tmp_path, changed):
    files = {"image": bold(), "atlas": LABELS, "mask": (np.indices(LABELS.shape)[0] > 0).astype("u1")}
    given = {name: nb.load(save(tmp_path / f"{name}.nii", values)) for name, values in files.items()}
    given[changed].affine[0] = [-3, 0, 0, 6]  # the same field of view, from right to left
    data, labels, mask = (values[::-1] if name == changed else values for name, values in files.items())
    matrix = connectome(given["image"], given["atlas"], mask_img=given["mask"])
    assert_allclose(matrix, expected(data, labels * mask).clustered, atol=1e-6)


def test_the_atlas_is_the_one_that_was_fitted():
    fitted = ClusteredConnectivity(atlas := nb.Nifti1Image(LABELS.copy(), AFFINE)).fit()
    atlas.affine[0], atlas.dataobj[:] = [-3, 0, 0, 6], 1
    assert_allclose(fitted.transform(nb.Nifti1Image(bold(), AFFINE))[0], expected(bold()).clustered, atol=1e-6)


def test_cifti_in_memory(tmp_path, dlabel):
    signals = save_series(tmp_path / "run.dtseries.nii")
    image, measure = nb.load(tmp_path / "run.dtseries.nii"), ClusteredConnectivity(nb.load(dlabel))
    image.get_fdata()[:, :20] = signals[:, :20] = signals[::-1, :20].copy()
    assert_allclose(measure.fit_transform(image)[0], estimate(signals, GRID_LABELS).clustered, atol=1e-6)
    assert measure.region_names_ == ["parcel1", "parcel2", "parcel3", "parcel7"]
