import gzip

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr._io import nifti
from tests.studies import AFFINE, LABELS, bold, confounds, expected, only, save

BOLD = "desc-preproc_bold.nii.gz"


@pytest.mark.parametrize(
    ("kind", "order", "dtype", "extension", "offset"),
    [
        (nb.Nifti1Image, "<", "i2", ".nii.gz", 0),
        (nb.Nifti1Image, ">", "f4", ".nii.gz", -1000),
        (nb.Nifti1Image, ">", "u1", ".nii", 0),
        (nb.Nifti2Image, "<", "f8", ".nii", 1e9),
        (nb.Nifti2Image, ">", "i4", ".nii.gz", 0),
    ],
)
def test_however_the_values_are_stored(study, kind, order, dtype, extension, offset):
    path = study.path(f"desc-preproc_bold{extension}")
    image = kind(bold().astype(float) + offset, AFFINE, kind.header_class(endianness=order), dtype=np.dtype(dtype))
    image.header.extensions.append(nb.nifti1.Nifti1Extension("comment", b"x" * 100))
    image.to_filename(path)
    study.run().expect(0)
    data = nb.load(path).get_fdata()
    study.assert_gives(expected(data))
    mean = data[LABELS == 1].mean(axis=0)
    assert_allclose(study.read("*mean_timeseries.tsv").alpha, mean - mean.mean(), atol=1e-4)


def test_voxels_that_cannot_be_correlated_are_left_out_and_counted(study):
    data, mask, table = bold(), LABELS > 0, confounds()
    mask[0, 0, 0] = False
    data[1, 0, 0, 5], data[2, 0, 0, 0], data[0, 1, 0], data[1, 1, 0] = np.nan, np.inf, 0, 1234.5
    data[2, 1, 0] = 9000 + 3 * (table.csf - 500)  # constant once it is cleaned
    study.add(data=data, mask=mask, table=table)
    study.run("--confounds", "csf").expect(0)
    with_all = study.matrix()
    assert study.read("*regions.tsv").loc[0, ["n_voxels", "coverage"]].tolist() == [18, 0.75]
    mask[:3, :2, 0] = False
    study.add(mask=mask, table=table)
    study.run("--confounds", "csf").expect(0, "1 done")
    assert_allclose(with_all, study.matrix(), atol=1e-7)


def test_tiny_regions_identical_voxels_and_a_single_slice(study):
    labels = np.array([[1, 2, 2, 3], [3, 3, 3, 4], [4, 4, 4, 4]], dtype="i2")[..., None]
    data = bold(labels=labels)
    data[labels == 3] = data[0, 3, 0]
    save(study.atlas, labels)
    study.add(data=data)
    study.run(reports=True).expect(0)
    study.assert_gives(expected(data, labels))
    assert study.read("*regions.tsv").n_clusters[:3].tolist() == [1, 1, 1]


def test_a_run_with_nothing_usable_fails(study):
    study.add(data=np.ones_like(bold()))
    study.run().expect(65, "0%", "--min-coverage")
    study.add(mask=LABELS < 0)
    study.run().expect(65, "mask", "is empty")


def claiming(**fields):
    def change(content):
        raw = gzip.decompress(content)
        header = nb.Nifti1Header(raw[:348])
        for name, value in fields.items():
            header[name] = value
        return gzip.compress(header.binaryblock + raw[348:])

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content[: len(content) // 2], "truncated"),
        (lambda content: content[:-4], "truncated"),
        (lambda content: content[:30], "truncated"),
        (lambda content: content[:-8] + bytes(4) + content[-4:], "truncated"),
        (lambda content: content[:9000] + bytes(9) + content[9009:], "truncated"),
        (lambda content: gzip.compress(gzip.decompress(content)[:-100]), "truncated"),
        (lambda content: gzip.decompress(content)[:-100], "truncated"),
        (lambda content: b"", "is empty"),
        (lambda content: b"<html>Not found</html>", "not a NIfTI"),
        (lambda content: b"version https://git-lfs.example/spec/v1\n", "LFS pointer"),
        (claiming(dim=[3, 6, 8, 3, 1, 1, 1, 1]), "3D"),
        (claiming(dim=[5, 6, 8, 3, 50, 2, 1, 1]), "(6, 8, 3, 50, 2)"),
        (claiming(dim=[4, 30000, 30000, 30000, 100, 1, 1, 1]), "268,435,456 voxels"),
        (claiming(dim=[4, 600, 600, 600, 30000, 1, 1, 1]), "cannot hold"),
        (claiming(dim=[4, -6, 8, 3, 100, 1, 1, 1]), "(-6, 8, 3, 100)"),
        (claiming(datatype=32), "complex64"),
        (claiming(datatype=999), "malformed"),
        (claiming(vox_offset=np.nan), "malformed"),
        (claiming(srow_x=[0, 0, 0, 0]), "affine"),
    ],
)
def test_a_broken_run_fails_and_the_others_finish(study, change, message):
    study.add()
    data = study.add("sub-02_task-rest", seed=1)
    study.path(BOLD).write_bytes(change(study.path(BOLD).read_bytes()))
    study.run().expect(65, study.path(BOLD).name, message, "1 done", "1 failed")
    study.assert_gives(expected(data))


def test_a_run_is_read_once_for_all_its_atlases(study, monkeypatch):
    opened, original = [], nifti.open_values
    monkeypatch.setattr(nifti, "open_values", lambda path, *rest: opened.append(path.name) or original(path, *rest))
    data = study.add()
    other = save(study.atlas.with_name("halves.nii"), (np.indices(LABELS.shape)[1] // 4 + 1).astype("u1"))
    study.run("--atlas", study.atlas, other).expect(0, "2 done")
    assert opened.count(study.path(BOLD).name) == 1
    study.assert_gives(expected(data), "atlas-test")
    study.assert_gives(expected(data, nb.load(other).get_fdata()), "atlas-halves")
    assert only(study.out, "*design.tsv")


def test_regions_all_over_a_large_grid(study):
    rng = np.random.default_rng(0)
    labels = np.zeros((70, 70, 60), dtype="i2")
    labels.flat[rng.choice(labels.size, 400, replace=False)] = np.arange(400) % 4 + 1
    labels[0, 0, 0] = labels[-1, -1, -1] = 1
    data = np.zeros((*labels.shape, 40), dtype="f4")
    data[labels > 0] = 1000 + rng.standard_normal(((labels > 0).sum(), 40)) + rng.standard_normal(40)
    save(study.atlas, labels)
    study.add(data=data)
    study.run("--dummy-scans", 3).expect(0)
    study.assert_gives(expected(data[..., 3:], labels))
