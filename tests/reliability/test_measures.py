import numpy as np
import pandas as pd
import pingouin
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from bids_clustcorr import concordance
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.group import Covariates, measure_estimator
from bids_clustcorr._reliability.intervals import mean_interval, welch_interval
from bids_clustcorr._reliability.summary import paired_difference, shared_cccs
from tests import reference


def assessed(values, motion=None, seed=0):
    """Measure an array (n_participants, n_sessions, n_edges)."""
    n, k, _ = values.shape
    repeats = Repeats([f"sub-{i}" for i in range(n) for _ in range(k)], [f"ses-{j}" for j in range(k)] * n)
    covariates = Covariates(np.full(n, np.nan) if motion is None else motion, np.full(n, np.nan), {})
    return measure_estimator(values.reshape(n * k, -1), repeats, covariates, seed)


def test_intervals_are_students_and_welchs():
    result, shifted = assessed(values := sample(7, 2, 50)), assessed(values + np.array([[0], [0.05]]))
    ours, theirs = shared_cccs([result.assessed, shifted.assessed])
    assert_allclose(mean_interval(ours), stats.ttest_1samp(ours, 0).confidence_interval())
    paired = paired_difference(ours, theirs)
    assert_allclose([paired["ci_low"], paired["ci_high"]], stats.ttest_rel(ours, theirs).confidence_interval())
    assert_allclose(
        welch_interval(ours, theirs[:4]), stats.ttest_ind(ours, theirs[:4], equal_var=False).confidence_interval()
    )
    assert mean_interval(np.array([0.2, 0.9, 0.99]))[1] == 1


def test_random_motion_passes_the_upper_limit_of_chance_once_in_twenty_times():
    rng, passed = np.random.default_rng(0), []
    for seed in range(200):
        values = sample(20, 2, 30, seed=seed) + rng.normal(0, 0.1, (20, 1, 1))  # edges that move together
        measures = assessed(values, rng.lognormal(-2, 0.5, 20), seed).measures
        passed.append(measures["motion_r_median_abs"] > measures["motion_r_chance_high"])
    assert 0.015 < np.mean(passed) < 0.1


def sample(n, k, n_edges, shared=0.1, own=0.1, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0, shared, n_edges) + rng.normal(0, own, (n, 1, n_edges)) + rng.normal(0, noise, (n, k, n_edges))


def test_concordance_of_a_case_worked_out_on_paper():
    # Means 2.5 and 4, variances 1.25 and 1.5, covariance 1.25: 2 × 1.25 / (1.25 + 1.5 + 1.5²).
    assert concordance([1, 2, 3, 4], [2, 4, 5, 5]) == pytest.approx(0.5)
    assert concordance([1, 2, np.nan, 3, 4, 9], [2, 4, 7, 5, 5, np.nan]) == pytest.approx(0.5)


@given(st.integers(0, 1000), st.integers(3, 9), st.sampled_from([0, 1e6]))
def test_concordance_of_matrices_is_that_of_their_upper_edges(seed, n, offset):
    first, second = np.random.default_rng(seed).standard_normal((2, n, n))
    upper = np.triu_indices(n, 1)
    assert concordance(first + offset, second + offset) == pytest.approx(
        reference.lins_ccc(first[upper], second[upper]), abs=1e-8
    )


def test_concordance_that_is_undefined_or_misused():
    assert np.isnan([concordance([1], [2]), concordance([], []), concordance([0.1] * 3, [0.1] * 3)]).all()
    assert concordance([1, 1, 1], [1, 2, 3]) == 0
    for first, second in [([1, 2], [1, 2, 3]), (np.ones((2, 3)), np.ones((2, 3))), ([1, np.inf], [1, 2])]:
        with pytest.raises(ValueError, match="first and second must"):
            concordance(first, second)


@pytest.mark.parametrize("k", [2, 3])
def test_iccs_are_pingouins(k, monkeypatch):
    monkeypatch.setattr("bids_clustcorr._reliability.icc._VALUES_AT_ONCE", 20)
    values = sample(9, k, 20) + 0.05 * np.arange(k)[:, None]
    values[2, 1:, 17] = np.nan
    edges = assessed(values).edges
    for edge in range(14, 18):
        table = pd.DataFrame(values[..., edge]).dropna().reset_index().melt("index")
        theirs = pingouin.intraclass_corr(table, targets="index", raters="variable", ratings="value").ICC
        assert_allclose([edges[name][edge] for name in ("icc11", "icc21", "icc31")], theirs[:3], atol=1e-10)


def test_a_session_offset_lowers_agreement_and_leaves_consistency_alone():
    values = sample(20, 2, 100)
    before, after = assessed(values).measures, assessed(values + np.array([[0], [0.2]])).measures
    for measure in ("ccc_mean", "bias_factor_mean", "icc21_mean"):
        assert after[measure] < before[measure] - 0.15
    for measure in ("pearson_r_mean", "icc31_mean", "identification_accuracy"):
        assert after[measure] == pytest.approx(before[measure])


def test_a_known_reliability_is_recovered():
    measures = assessed(sample(80, 2, 3000, shared=0.1, own=0.1, noise=0.1)).measures
    found = [measures[name] for name in ("ccc_mean", "ccc_between", "icc21_mean", "icc31_mean")]
    assert_allclose(found, [2 / 3, 1 / 3, 1 / 2, 1 / 2], atol=0.02)
    assert measures["identification_accuracy"] == measures["discriminability"] == 1


def test_without_a_participant_effect_identification_is_at_chance():
    found = pd.DataFrame([assessed(sample(10, 2, 200, own=0, seed=seed)).measures for seed in range(60)]).mean()
    assert found.identification_chance == pytest.approx(0.1)
    assert_allclose(
        [found.identification_accuracy, found.discriminability, found.icc21_mean], [0.1, 0.5, 0], atol=0.035
    )
    assert found.ccc_mean == pytest.approx(found.ccc_between, abs=0.01)


def test_discriminability_and_identification_match_their_definitions():
    values = sample(6, 3, 12, own=0.06)
    scans = [(i, j) for i in range(6) for j in range(3)]
    pairs = [(a, b) for a in scans for b in scans if a != b and a[0] == b[0]]
    gap = {(a, b): np.linalg.norm(values[a] - values[b]) for a in scans for b in scans}
    nearer = [gap[a, b] < gap[a, c] for a, b in pairs for c in scans if c[0] != a[0]]
    hits = [np.corrcoef(values[a], values[:, b[1]])[0, 1:].argmax() == a[0] for a, b in pairs]
    measures = assessed(values).measures
    assert 0.2 < np.mean(hits) < 0.9
    assert_allclose(
        [measures["discriminability"], measures["identification_accuracy"]], [np.mean(nearer), np.mean(hits)]
    )


def test_a_small_studys_interval_holds_both_its_biased_estimate_and_the_truth():
    rng = np.random.default_rng(0)
    measures = assessed(0.1 * (rng.standard_normal((4, 1, 2000)) + rng.standard_normal((4, 2, 2000)))).measures
    assert measures["icc21_ci_low"] <= measures["icc21_mean"] < 0.45 and measures["icc21_ci_high"] > 0.5


def test_an_edge_that_follows_motion_is_found():
    motion, values = np.random.default_rng(1).uniform(0, 0.5, 40), sample(40, 2, 2000)
    values[:, :, 0] = values[:, :, 0] / 10 + motion[:, None]
    result = assessed(values, motion)
    means = np.tanh(np.arctanh(values).mean(axis=1))
    assert_allclose(result.edges["motion"][:5], np.corrcoef(motion, means[:, :5].T)[0, 1:])
    assert result.edges["motion"][0] > 0.95
    assert result.measures["motion_r_median_abs"] == pytest.approx(result.measures["motion_r_chance"], abs=0.01)
