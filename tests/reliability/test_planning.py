"""Projections against simulated studies that really have more data, and sample sizes against pingouin's power."""

import numpy as np
import pandas as pd
import pingouin
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr._reliability.alignment import GAP
from bids_clustcorr._reliability.icc import edgewise_icc
from bids_clustcorr._reliability.planning import (
    correlations,
    difference_of_halves,
    plans,
    projected_icc,
    sample_sizes,
    share_from_halves,
    share_from_runs,
)

pytestmark = pytest.mark.filterwarnings("error")
N = 200


def icc_of(values):
    """Of an array (n_participants, 2, n_edges)."""
    return edgewise_icc(np.concatenate(values), np.arange(2 * len(values)).reshape(-1, 2))


@pytest.fixture(scope="module")
def runs():
    """(participant, day, run, half, edge). A participant, a day and a run's noise each have the variance 1."""
    rng = np.random.default_rng(0)
    people = rng.normal(size=(N, 1, 1, 1, 60))
    days = rng.normal(size=(N, 4, 1, 1, 60))
    return people + days + np.sqrt(2) * rng.normal(size=(N, 4, 4, 2, 60))


@pytest.mark.parametrize("n_runs", [1, 2])
def test_a_projection_is_what_a_study_with_that_much_data_measures(runs, n_runs):
    pilot = runs[:, :2, :n_runs]
    icc = icc_of(pilot.mean(axis=(2, 3)))
    share = share_from_halves(icc, np.diff(pilot, axis=3).reshape(-1, 60), n_runs)
    assert share == pytest.approx(1 / (1 + n_runs), abs=0.02)
    longer = runs[:, :, : 2 * n_runs].mean(axis=(2, 3))
    designs = {
        (1, 0.5): pilot[:, :, :, 0].mean(axis=2),
        (1, 2): longer[:, :2],
        (2, 2): (longer[:, :2] + longer[:, 2:]) / 2,
    }
    for (sessions, multiple), values in designs.items():
        measured = icc_of(values).means["icc21"].value
        assert projected_icc(icc, share, sessions, multiple) == pytest.approx(measured, abs=0.02)


def test_both_shares_allow_for_sessions_with_fewer_runs_and_for_a_runs_position(runs):
    halves = runs[:, :2, :3].reshape(2 * N, 3, 2, 60)
    table = np.arange(6 * N).reshape(2 * N, 3)
    table[:N, 1:] = GAP
    has = table != GAP
    whole = halves.mean(axis=2)
    icc = icc_of(whole.mean(axis=1, where=has[:, :, None]).reshape(N, 2, 60))
    noise = (1 + 1 / 3) / 2
    drifting = np.concatenate(whole + np.arange(3)[:, None])
    assert share_from_runs(icc, drifting, table) == pytest.approx(noise / (1 + noise), abs=0.02)
    sizes = np.repeat(has.sum(axis=1), has.sum(axis=1))
    differences = 1 + np.diff(halves[has], axis=1)[:, 0]
    assert share_from_halves(icc, differences, sizes) == pytest.approx(noise / (1 + noise), abs=0.02)
    assert share_from_runs(icc, drifting, table[:, :1]) == 1
    assert share_from_halves(icc, 10 * differences, sizes) == 1


def test_edges_without_variance_between_people_keep_their_icc():
    noise = np.random.default_rng(0).normal(size=(12, 2, 30))
    icc = icc_of(noise - 0.8 * noise.mean(axis=1, keepdims=True))
    assert projected_icc(icc, 0.5, 4, 4) == pytest.approx(icc.means["icc21"].value)
    assert np.isnan([row["n_correlation"] for row in plans(icc, 0.5, 1)]).all()


def test_halves_are_correlated_alone_and_a_flat_region_has_no_edges():
    series = np.random.default_rng(0).normal(100, 1, (40, 4))
    series[:20, 3] = 0.1
    first, second = (pd.DataFrame(half).corr().to_numpy()[np.triu_indices(4, 1)] for half in (series[:20], series[20:]))
    assert_allclose(correlations(series[20:]), second)
    assert_allclose(difference_of_halves(series), first - second)


@pytest.mark.parametrize(("icc", "n_tests"), [(0.3, 1), (0.7, 1), (0.5, 2278)])
def test_sample_sizes_give_eighty_percent_power(icc, n_tests):
    for_correlation, per_group = sample_sizes(icc, n_tests)
    alpha = 0.05 / n_tests
    assert pingouin.power_corr(r=0.2 * icc**0.5, n=for_correlation, alpha=alpha) == pytest.approx(0.8, abs=0.005)
    assert pingouin.power_ttest(d=0.5 * icc**0.5, n=per_group, alpha=alpha) == pytest.approx(0.8, abs=0.015)


def test_the_plan_of_the_pilots_own_design_is_what_it_measured(runs):
    icc = icc_of(runs[:12, :2, 0, 0] + np.array([[0], [1]]))
    table = pd.DataFrame(plans(icc, 0.4, 0.9)).set_index(["sessions", "multiple"])
    measured = icc.means["icc21"].value
    assert len(table) == 16
    assert_allclose(table.loc[1, 1], [measured, measured, *sample_sizes(measured), *sample_sizes(measured, 60)])
    longest = table.loc[4, 4]
    assert longest.icc21_longer_runs < longest.icc21_more_runs
    assert longest.n_correlation == sample_sizes(longest.icc21_longer_runs)[0]
