"""`--save-uncertainty`, through the command."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bids_clustcorr._arrays import edges_of
from tests.studies import ESTIMATORS, LABELS, NAMES, bold, confounds, expected, only, read, save


def written(study, estimator, kind):
    return read(only(study.out, f"*stat-{estimator}*desc-{kind}_relmat.tsv"), index_col=0)


def test_the_files_hold_what_python_gives_and_keep_tiny_p_values(study):
    data = bold(n_volumes=400)
    data += 30 * np.random.default_rng(1).standard_normal(400).astype(np.float32)
    data[LABELS == 4] = 5
    result = expected(study.add(data=data))
    assert "[few_effective_degrees]" not in study.run("--save-uncertainty").expect(0).text
    for estimator in ESTIMATORS:
        assert list(written(study, estimator, "se")) == NAMES
        assert_allclose(written(study, estimator, "se"), result.standard_errors(estimator), rtol=1e-4)
        assert_allclose(written(study, estimator, "p"), result.p_values(estimator), rtol=1e-4)
        assert 0 < written(study, estimator, "p").loc["alpha", "beta"] < 1e-50


def test_large_regions_are_sampled_as_in_python(study, tmp_path):
    labels = np.repeat([1, 2], 400).reshape(20, 20, 2).astype(np.int16)
    result = expected(study.add(data=bold(labels=labels)).transpose(2, 1, 0, 3), labels.T)  # in the file's order
    study.run("--save-uncertainty", "--atlas", save(tmp_path / "large.nii.gz", labels)).expect(0)
    for estimator in ESTIMATORS:
        assert_allclose(written(study, estimator, "se"), result.standard_errors(estimator), rtol=1e-5)


def test_it_is_written_only_when_asked_for_and_changes_no_estimate(study):
    study.add()
    study.run().expect(0)
    before = study.matrix()
    assert not list(study.out.rglob("*desc-se_*"))
    study.run("--save-uncertainty").expect(0)
    assert written(study, "clustered", "se").shape == (4, 4)
    assert study.matrix().equals(before)


@pytest.mark.parametrize("options", [(), ("--high-pass", 0.01, "--low-pass", 0.1), ("--wavelet-scale", 2)])
def test_unrelated_regions_pass_at_the_nominal_rate_after_cleaning(study, tmp_path, options):
    rng, table = np.random.default_rng(0), confounds(n_volumes=300)
    table["std_dvars"] = np.where(np.arange(300) % 15 > 11, 2.0, 1.0)
    study.add(data=lfilter([1], [1, -0.7], rng.standard_normal((*LABELS.shape, 300))) + 100, table=table)
    atlas = save(tmp_path / "pairs.nii.gz", (1 + np.arange(LABELS.size, dtype=np.int16) // 2).reshape(LABELS.shape))
    study.run("--save-uncertainty", "--atlas", atlas, "--denoise", "scrubbing", *options).expect(0)
    for estimator in ESTIMATORS:
        assert 0.03 < np.mean(edges_of(written(study, estimator, "p").to_numpy()) < 0.05) < 0.075


def test_a_long_but_slow_run_gets_a_warning(study):
    study.add(data=bold(n_volumes=200).cumsum(axis=-1) - 1000 * np.arange(200, dtype=np.float32))
    study.run("--save-uncertainty").expect(0, "[few_effective_degrees]")
    assert "few_effective_degrees" in [warning["Cause"] for warning in study.sidecar()["WarningCauses"]]
    sidecar = json.loads(only(study.out, "*stat-regional*desc-p_relmat.json").read_text("utf-8"))
    assert sidecar["MedianEffectiveDegreesOfFreedom"] < 20
