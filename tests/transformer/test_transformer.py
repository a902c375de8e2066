import pickle

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from bids_clustcorr import ClusteredConnectivity
from tests.studies import AFFINE, ESTIMATORS, LABELS, MOTION, NAMES, bold, confounds, expected, save

ATLAS = nb.Nifti1Image(LABELS, AFFINE)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_it_gives_what_the_command_gives(study, kind):
    study.add(mask=np.indices(LABELS.shape)[0] > 0)
    study.run("--denoise", "simple", "--high-pass", 0.01).expect(0)
    mask = study.path("desc-brain_mask.nii.gz")
    measure = ClusteredConnectivity(
        study.atlas, mask_img=mask, kind=kind, denoise="simple", high_pass=0.01, t_r=2, n_jobs=2
    )
    image, table = study.path("desc-preproc_bold.nii.gz"), study.path("desc-confounds_timeseries.tsv")
    matrices = measure.fit_transform([image, nb.load(image)], confounds=[table, confounds()])
    assert_allclose(matrices, [study.matrix(kind)] * 2, atol=1e-7)
    assert measure.region_names_ == NAMES


def test_without_a_strategy_every_column_is_regressed(study):
    image, table = nb.Nifti1Image(study.add(), AFFINE), confounds()[MOTION]
    study.run("--confounds", *MOTION).expect(0)
    matrices = ClusteredConnectivity(ATLAS).fit_transform([(image, table), (image, table.to_numpy()), image])
    assert_allclose(matrices, [study.matrix(), study.matrix(), expected(bold()).clustered], atol=1e-7)


def test_it_is_at_home_in_a_pipeline():
    classes, images = np.arange(12) % 2, []
    for seed, coupled in enumerate(classes):
        data = bold(seed)
        data[LABELS == 2] += 3 * coupled * data[LABELS == 1]
        images.append(nb.Nifti1Image(data, AFFINE))
    pipeline = make_pipeline(ClusteredConnectivity(ATLAS, vectorize=True), LogisticRegression(C=100))
    assert cross_val_score(pipeline, images, classes, cv=3).mean() == 1
    fitted = clone(pipeline).fit(images, classes, clusteredconnectivity__confounds=[None] * 12)
    assert (pickle.loads(pickle.dumps(fitted)).predict(images) == classes).all()


def test_misuse_is_explained():
    image = nb.Nifti1Image(bold(), AFFINE)
    with pytest.raises(NotFittedError):
        ClusteredConnectivity(ATLAS).transform([image])
    for options, tables, message in [
        ({"kind": "partial"}, None, "kind must be"),
        ({"low_pass": 0.1}, None, "t_r"),
        ({"denoise": "simple"}, None, "need confounds"),
        ({"denoise": "simpel"}, None, "Did you mean simple"),
        ({}, [None, None], "entry for each"),
        ({}, [np.zeros((99, 2))], "99 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            ClusteredConnectivity(ATLAS, **options).fit_transform([image], confounds=tables)


def test_the_space_is_that_of_the_file_names(study, tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    images, wanted = [], []
    for space, labels in (("MNI152NLin6Asym", LABELS[::-1]), ("MNI152NLin2009cAsym", LABELS)):
        ending, folder = "atlas-Schaefer2018_desc-100Parcels7Networks_dseg", tmp_path / f"tpl-{space}"
        atlas = save(folder / f"tpl-{space}_res-01_{ending}.nii.gz", labels)
        (folder / f"tpl-{space}_{ending}.tsv").write_bytes(study.table.read_bytes())
        wanted.append(expected(study.add(space=f"space-{space}"), labels).clustered)
        images.append(study.path(f"space-{space}_desc-preproc_bold.nii.gz"))
    assert_allclose(ClusteredConnectivity("Schaefer100").fit_transform(images), wanted, atol=1e-7)
    with pytest.raises(ValueError, match="MNI152NLin6Asym"):
        ClusteredConnectivity(atlas).fit_transform(images[::-1])
    insisting = ClusteredConnectivity(atlas, space="MNI152NLin6Asym")
    with pytest.warns(UserWarning, match="misplaced"):
        assert_allclose(insisting.fit_transform(images[0])[0], wanted[1], atol=1e-7)


def test_confounds_given_to_fit_are_never_dropped_in_silence():
    image, table = nb.Nifti1Image(bold(), AFFINE), confounds()
    fitted = ClusteredConnectivity(ATLAS, denoise="motion", n_jobs=None).fit([image], confounds=[table])
    with pytest.raises(ValueError, match="given to fit"):
        fitted.transform([image])
    untidy = table.convert_dtypes().assign(remark="text")
    assert_allclose(fitted.transform([(image, untidy)]), fitted.transform(image, confounds=table))
