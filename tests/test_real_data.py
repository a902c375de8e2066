"""Real BOLD against the values of a separate double-precision implementation."""

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose

from tests.studies import ESTIMATORS, command, only, read

SCHAEFER = "tpl-MNI152NLin6Asym_atlas-Schaefer2018v0143_res-02_desc-100Parcels17Networks_dseg.nii.gz"


def assert_expected(folder, pattern, prefix):
    for estimator in ESTIMATORS:
        ours = read(only(folder, f"{pattern}_stat-{estimator}_relmat.tsv"), index_col=0)
        theirs = read(f"{prefix}_stat-{estimator}_relmat.tsv", index_col=0)
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-4, rtol=0)


def test_haxby_at_both_levels(real_data, tmp_path):
    options = ["--atlas", real_data / "atlases/atlas-tiles_dseg.nii.gz", "--denoise", "none", "--no-reports"]
    for level in ("participant", "group"):
        command(real_data / "haxby", tmp_path, level, *options, "--retest-by", "run").expect(0)
    assert_expected(tmp_path, "*run-01*", real_data / "expected/haxby_run-01")
    keys = ["estimator", "first", "second"]
    ours = read(tmp_path / "group/concordance.tsv").set_index(keys).ccc.sort_index()
    theirs = read(real_data / "expected/haxby_concordance.tsv").set_index(keys).ccc.sort_index()
    pd.testing.assert_series_equal(ours, theirs, atol=1e-4, rtol=0)


def test_lemon(real_data, tmp_path):
    options = ["--atlas", real_data / "atlases" / SCHAEFER, "--denoise", "none", "--min-coverage", 0]
    command(real_data / "lemon", tmp_path, "participant", *options, "--no-reports").expect(0)
    assert_expected(tmp_path, "*", real_data / "expected/lemon")


def test_regional_agrees_with_nilearns_masker(real_data, tmp_path):
    atlas, run = real_data / "atlases/atlas-tiles_dseg.nii.gz", real_data / "haxby"
    options = ["--denoise", "motion", "--high-pass", 0.01, "--low-pass", 0.1, "--no-reports"]
    command(run, tmp_path, "participant", "--atlas", atlas, *options).expect(0)
    image = nb.load(only(run, "*run-01*bold.nii.gz"))
    regressors = read(only(run, "*run-01*timeseries.tsv")).assign(trend=np.arange(image.shape[3]))
    masker = NiftiLabelsMasker(
        atlas, mask_img=only(run, "*run-01*mask.nii.gz"), high_pass=0.01, low_pass=0.1, t_r=2.5, standardize=None
    )
    series = masker.fit_transform(nb.Nifti1Image(image.get_fdata(), image.affine), confounds=regressors)
    assert_allclose(read(only(tmp_path, "*run-01*regional_relmat.tsv"), index_col=0), np.corrcoef(series.T), atol=1e-6)


@pytest.mark.parametrize(
    ("image", "table", "n_regions", "first"),
    [
        ("AAL.nii.gz", None, 116, "Precentral_L"),
        ("AAL_89_regions.nii.gz", None, 89, "2001"),
        ("Schaefer2018_100Parcels_7Networks_order_FSLMNI152_2mm.nii.gz", None, 100, "7Networks_LH_Vis_1"),
        ("AAL.nii.gz", "AAL.xml", 116, "Precentral_L"),
    ],
)
def test_real_atlases(real_data, tmp_path, image, table, n_regions, first):
    from nilearn.image import resample_to_img

    atlas = real_data / "atlases" / image
    labels = ["--atlas-labels", atlas.with_name(table)] if table else []
    options = ["--denoise", "none", "--min-coverage", 0, "--no-reports"]
    command(real_data / "lemon", tmp_path, "participant", "--atlas", atlas, *labels, *options).expect(0)
    regions = read(only(tmp_path, "*regions.tsv"), dtype={"name": str})
    assert (len(regions), regions.name[0]) == (n_regions, first)
    mask, source = nb.load(only(real_data / "lemon", "*mask.nii.gz")), nb.load(atlas)
    native = nb.Nifti1Image(source.get_fdata(), source.affine)
    placed = resample_to_img(native, mask, interpolation="nearest").get_fdata()[mask.get_fdata() > 0]
    assert regions.n_voxels.tolist() == [(placed == index).sum() for index in regions["index"]]


def test_a_table_that_counts_rows_and_not_labels_is_refused(real_data, tmp_path):
    atlas = real_data / "atlases/AAL_89_regions.nii.gz"
    options = ["--atlas", atlas, "--atlas-labels", atlas.with_name("AAL_89_regions_list.csv")]
    command(real_data / "lemon", tmp_path, "participant", *options).expect(
        65, "AAL_89_regions_list.csv", "88", "2001", "9100"
    )


def test_sherlock_at_both_levels(real_data, tmp_path):
    options = ["--atlas", real_data / "atlases/atlas-pmctiles_dseg.nii.gz", "--denoise", "none", "--no-reports"]
    for level in ("participant", "group"):
        command(real_data / "sherlock", tmp_path, level, *options).expect(0)
    keys = ["estimator", "participant_id"]
    ours = read(tmp_path / "group/concordance.tsv").set_index(keys).ccc.sort_index()
    theirs = read(real_data / "expected/sherlock_concordance.tsv").query("repeats == 'session'")
    assert len(ours) == 3 * 17
    pd.testing.assert_series_equal(ours, theirs.set_index(keys).ccc.sort_index(), atol=1e-4, rtol=0)
