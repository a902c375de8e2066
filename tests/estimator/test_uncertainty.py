"""Standard errors and p-values against SciPy, textbook formulas and direct computation."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import pearsonr

from benchmarks.uncertainty.conditions import CLEANINGS
from bids_clustcorr import estimate
from bids_clustcorr._arrays import edges_of
from bids_clustcorr._denoising.design import build_chain
from bids_clustcorr._estimator.uncertainty import Sampling
from tests.studies import ESTIMATORS


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("n_samples", [40, 300])
def test_single_white_voxels_agree_with_pearsonr_on_average(estimator, n_samples, rng):
    signals = rng.standard_normal((n_samples, 60))
    result = estimate(signals, np.arange(1, 61))
    theirs = pearsonr(signals.T[:, None], signals.T[None], axis=-1)
    differences = edges_of(result.p_values(estimator) - theirs.pvalue)
    assert abs(differences.mean()) < 0.2 / n_samples
    assert np.abs(differences).mean() < 0.3 / np.sqrt(n_samples)
    textbook = edges_of(1 - theirs.statistic**2) / np.sqrt(n_samples - 3)
    assert np.mean(edges_of(result.standard_errors(estimator)) / textbook) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("ar", [0.0, 0.7])
@pytest.mark.parametrize("cleaning", CLEANINGS)
def test_degrees_of_freedom_are_those_of_the_true_covariance(cleaning, ar, rng):
    design = CLEANINGS[cleaning].design(560, rng)  # more cosines than one block holds
    chain = build_chain(design)
    raw = toeplitz(ar ** np.arange(560))[np.ix_(design.used, design.used)]
    covariance = chain.denoise(chain.denoise(raw).T)
    signals = unit(chain.coordinates(rng.standard_normal((150, len(raw))) @ np.linalg.cholesky(raw).T))
    ours = Sampling.denoised(design.used, chain.coordinates, chain.transposed).degrees_of_freedom(signals)
    assert np.mean(1 / edges_of(ours)) == pytest.approx(np.sum(covariance**2) / covariance.trace() ** 2, rel=0.04)


@pytest.mark.parametrize("n_voxels", [12, 300])
def test_the_error_is_the_formula_with_every_correlation_counted(n_voxels, rng):
    patches = rng.standard_normal((200, 6)) + 2 * rng.standard_normal((200, 1))
    signals = patches.repeat(n_voxels // 3, axis=1) + rng.uniform(0.2, 2, 2 * n_voxels) * rng.standard_normal(
        (200, 2 * n_voxels)
    )
    result, every = estimate(signals, np.repeat([1, 2], n_voxels)), np.corrcoef(signals.T)
    within = every[:n_voxels, :n_voxels], every[n_voxels:, n_voxels:]
    g, s, r = [block.mean() for block in within], [np.mean(block**2) for block in within], result.voxelwise[0, 1]
    profiles = unit(signals.T - signals.T.mean(axis=1, keepdims=True)).reshape(2, n_voxels, -1).mean(axis=1)
    degrees = Sampling.regular(200).degrees_of_freedom(unit(profiles))[0, 1]
    variance = (g[0] * g[1] + r**2 * (1 - 2 * sum(g) + sum(s) / 2 + r**2)) / (degrees - 2)
    tolerance = 1e-9 if n_voxels == 12 else 0.01  # a large region is sampled
    assert result.standard_errors("voxelwise")[0, 1] == pytest.approx(variance**0.5, rel=tolerance)


@pytest.mark.parametrize(("height", "other"), [(0, "voxelwise"), (np.inf, "regional")])
def test_the_extreme_cuts_give_the_other_estimators_errors(height, other, rng):
    signals = rng.standard_normal((100, 30)) + rng.standard_normal((100, 1))
    result = estimate(signals, np.repeat([1, 2, 3], 10), cut_height=height)
    assert_allclose(result.standard_errors(), result.standard_errors(other))
    assert_allclose(result.p_values(), result.p_values(other))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_diagonal_and_a_lost_region_are_nan(estimator, rng):
    signals = rng.standard_normal((80, 8))
    signals[:, :2] = 1
    result = estimate(signals, np.repeat(list("abcd"), 2))
    undefined = np.isnan(getattr(result, estimator)) | np.eye(4, dtype=bool)
    for matrix in (result.standard_errors(estimator), result.p_values(estimator)):
        assert_array_equal(np.isnan(matrix), undefined)
        assert_array_equal(matrix, matrix.T)


def test_nothing_to_correlate_gives_nan(rng):
    signal = rng.standard_normal((50, 1))
    for signals in (np.ones((50, 4)), np.hstack([signal, -signal, signal, signal])):
        result = estimate(signals, [1, 1, 2, 2])
        assert np.isnan([result.p_values("regional"), result.standard_errors("regional")]).all()


def test_identical_and_opposite_regions_are_certain(rng):
    result = estimate(rng.standard_normal((200, 1)) * [1, 2, -1], [1, 2, 3])
    assert edges_of(result.standard_errors()).max() < 1e-7
    assert edges_of(result.p_values()).max() < 1e-100


@pytest.mark.parametrize(("n_samples", "ar"), [(3, 0), (4, 0), (12, 0), (100, 0.99)])
def test_few_effective_samples_give_numbers_and_a_warning(n_samples, ar, rng):
    result = estimate(lfilter([1], [1, -ar], rng.standard_normal((n_samples, 8)), axis=0), np.arange(1, 9))
    with pytest.warns(UserWarning, match="effective degrees of freedom"):
        errors, p = edges_of(result.standard_errors()), edges_of(result.p_values())
    assert (errors > 0).all()
    assert ((p > 0) & (p <= 1)).all()


def test_a_very_long_recording_needs_no_square_matrix(rng):
    errors = estimate(rng.standard_normal((200_000, 2)), [1, 2]).standard_errors()
    assert errors[0, 1] == pytest.approx(200_000**-0.5, rel=0.01)


def test_the_manuals_example_runs():
    page, names = (Path(__file__).parents[2] / "docs/uncertainty.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    assert 0 < names["low"][0, 1] < names["high"][0, 1] < 1


def test_an_unknown_estimator_is_refused(rng):
    with pytest.raises(ValueError, match="clustered, regional, voxelwise"):
        estimate(rng.standard_normal((50, 2)), [1, 2]).p_values("pearson")
