"""The limits of single edges and of means, against pingouin and literal references."""

import warnings

import numpy as np
import pandas as pd
import pingouin
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bids_clustcorr import reliability
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.group import Covariates, measure_estimator
from bids_clustcorr._reliability.icc import edgewise_icc
from bids_clustcorr._reliability.intervals import ccc_interval
from bids_clustcorr._reliability.trust import edge_summary, icc_of_means, network_means
from tests import reference
from tests.reliability.test_api import cohort

pytestmark = pytest.mark.filterwarnings("error")


def aligned(people, sessions):
    return Repeats(list(map(str, people)), list(sessions)).aligned


def limits_of(summary, name):
    return [summary[f"{name}_ci_low"], summary[f"{name}_ci_high"]]


@pytest.fixture
def pingouins(monkeypatch):
    """ICC(2,1) and ICC(3,1) of one edge, each with its two limits."""
    monkeypatch.setitem(pingouin.options, "round.column.CI95", None)

    def measure(edge, people, sessions):
        table = pd.DataFrame({"value": edge, "person": people, "session": sessions})
        with warnings.catch_warnings(action="ignore"):  # of its use of pandas
            rows = pingouin.intraclass_corr(table, targets="person", raters="session", ratings="value")[1:3]
        return np.column_stack([rows.ICC, np.stack(rows.CI95)])

    return measure


def mcgraw_and_wong(edge, people, sessions):
    """The limits of ICC(A,1) as they print them, with the mean squares of method III from explicit hat matrices."""
    has = ~np.isnan(edge)
    has &= np.array([has[people == person].sum() > 1 for person in people])
    y = edge[has]
    p, s = ((labels[has, None] == np.unique(labels[has])).astype(float) for labels in (people, sessions))

    def unexplained(columns):
        return np.eye(len(y)) - columns @ np.linalg.pinv(columns, rcond=1e-10)

    residual = unexplained(np.hstack([p, s]))

    def factor(columns, others):
        gained = unexplained(others) - residual
        degrees = np.trace(gained)
        return y @ gained @ y / degrees, degrees, np.trace(columns.T @ gained @ columns) / degrees

    msr, df_rows, k = factor(p, s)
    msc, df_columns, n = factor(s, p)
    mse = y @ residual @ y / np.trace(residual)
    rho = max((msr - mse) / (msr + (k - 1) * mse + k * (msc - mse) / n), 0)
    a = k * rho / (n * (1 - rho))
    b = 1 + k * rho * (n - 1) / (n * (1 - rho))
    v = (a * msc + b * mse) ** 2 / ((a * msc) ** 2 / df_columns + (b * mse) ** 2 / np.trace(residual))
    f_low = stats.f.ppf(0.975, df_rows, v)
    f_high = stats.f.ppf(0.975, v, df_rows)
    low = n * (msr - f_low * mse) / (f_low * (k * msc + (k * n - k - n) * mse) + n * msr)
    high = n * (f_high * msr - mse) / (k * msc + (k * n - k - n) * mse + n * f_high * msr)
    return np.clip([low, high], -1, 1)


@pytest.mark.parametrize("visits", ["ab", "abc"])
def test_without_gaps_an_edges_limits_are_pingouins(visits, pingouins):
    values, people, sessions = cohort(12, list(visits), n_edges=3)
    result = reliability(values, people, sessions)
    expected = [pingouins(edge, people, sessions)[0] for edge in values.T]
    assert_allclose(np.column_stack([result.icc21, result.icc21_low, result.icc21_high]), expected, atol=1e-9)


@pytest.mark.parametrize("own", [0.1, 0.01])
def test_with_gaps_an_edges_limits_are_those_of_method_iii(own):
    values, people, sessions = cohort(12, list("abcd"), n_edges=10, missing=0.25, own=own)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    result = reliability(values, people, sessions, accept=["scans_swapped"])
    expected = [mcgraw_and_wong(edge, people, sessions) for edge in values.T]
    assert_allclose(np.column_stack([result.icc21_low, result.icc21_high]), expected, atol=1e-8)
    assert result.icc21.min() < 0 < result.icc21.max()  # a negative ICC is clipped for the degrees of freedom


def test_limits_of_edges_that_are_perfect_constant_or_rare():
    values, people, sessions = cohort(6, list("ab"), n_edges=4)
    values[:, 0] = people / 8
    values[:, 1] = 0.3
    values[people > 1, 2] = np.nan
    values[people > 2, 3] = np.nan
    result = reliability(values, people, sessions)
    assert_allclose([result.icc21_low[0], result.icc21_high[0], result.sdc[0]], [1, 1, 0], atol=1e-7)
    assert np.isnan([result.icc21_low[1:3], result.icc21_high[1:3]]).all()
    assert result.icc21_low[3] < result.icc21[3] < result.icc21_high[3]


def test_the_mean_of_one_edge_has_that_edges_limits(pingouins):
    values, people, sessions = cohort(10, n_edges=2)
    values[:, 0] = np.nan
    summary = reliability(values, people, sessions).summary
    expected = pingouins(values[:, 1], people, sessions)[:, 1:]
    assert_allclose([limits_of(summary, "icc21"), limits_of(summary, "icc31")], expected, atol=1e-9)


@pytest.mark.parametrize(("n_edges", "scale", "back"), [(19, np.arctanh, np.tanh), (20, np.array, np.array)])
def test_i2c2_and_the_jackknife_are_as_defined(n_edges, scale, back):
    values, people, sessions = cohort(9, n_edges=n_edges, missing=0.15, seed=3)
    twice = np.bincount(people)[people] > 1
    summary = reliability(values, people, sessions).summary

    def measures(rows):
        iccs = np.mean([reference.henderson(edge, people[rows], sessions[rows]) for edge in values[rows].T], axis=0)
        return np.array([iccs[1], iccs[2], reference.i2c2(values[rows], people[rows], sessions[rows])])

    whole = measures(twice)
    assert_allclose([summary[name] for name in ("icc21_mean", "icc31_mean", "i2c2")], whole)
    without = scale([measures(twice & (people != person)) for person in np.unique(people[twice])])
    n = len(without)
    centre = n * scale(whole) - (n - 1) * without.mean(axis=0)
    low, high = back(stats.t.interval(0.95, n - 1, centre, np.sqrt((n - 1) * without.var(axis=0))))
    low = low / (low + (1 - low) * (n + 9) / (n + 1))  # n people with a variance of 1, and one with 9
    assert_allclose([limits_of(summary, name) for name in ("icc21", "icc31", "i2c2")], np.column_stack([low, high]))


def test_the_allowance_counts_participants_and_leaves_a_negative_limit_alone():
    values, people, sessions = cohort(120)
    mean = edgewise_icc(values, aligned(people, sessions), jackknife=True).means["icc21"]
    low, high = mean.interval()
    assert len(mean.without_each) < 120
    assert_allclose(mean.limits(), [low / (low + (1 - low) * 129 / 121), high])

    values, people, sessions = cohort(8, own=0)
    mean = edgewise_icc(values, aligned(people, sessions), jackknife=True).means["icc21"]
    assert mean.limits() == mean.interval() and mean.limits()[0] < 0


def test_the_lower_limit_of_the_mean_ccc_allows_for_someone_who_repeats_like_a_stranger():
    values, people, sessions = cohort(7, list("ab"))
    summary = reliability(values, people, sessions).summary
    cccs = [reference.lins_ccc(*values[people == person]) for person in range(7)]
    low, _ = stats.ttest_1samp([*cccs, summary["ccc_between"]], 0).confidence_interval()
    plain_low, high = stats.ttest_1samp(cccs, 0).confidence_interval()
    assert low < plain_low - 0.05
    assert_allclose(limits_of(summary, "ccc"), [low, high])
    assert_allclose(ccc_interval(np.array(cccs), np.mean(cccs)), [plain_low, high])  # it never narrows
    assert np.isnan(ccc_interval(np.array(cccs[:2]), 0.1)).all()


def test_the_smallest_detectable_change_counts_a_shift_between_sessions():
    values, people, sessions = cohort(10, list("ab"), shift=0.2)
    changes = values[1::2] - values[::2]
    assert_allclose(reliability(50 * values, people, sessions).sdc, 50 * 1.96 * np.sqrt((changes**2).mean(axis=0)))


def test_the_bands_hold_the_edges_that_enter_the_mean():
    values, people, sessions = cohort(10, n_edges=200)
    values[people > 3, :20] = np.nan
    icc = edgewise_icc(values, aligned(people, sessions))
    icc.edges["icc21"][20:24] = [0.4, 0.6, 0.75, 1]
    bands = pd.cut(icc.edges["icc21"][20:], [-1, 0.4, 0.6, 0.75, 2], right=False).value_counts() / 180
    summary = edge_summary(icc)
    assert_allclose([summary[f"icc21_share_{band}"] for band in ("poor", "fair", "good", "excellent")], bands)
    assert summary["sdc_median"] == np.median(icc.sdc[20:])
    assert np.isnan(list(edge_summary(edgewise_icc(values, np.empty((0, 2), int))).values())).all()


def test_a_networks_mean_has_the_icc_and_limits_of_one_measurement(pingouins):
    values, people, sessions = cohort(12, n_edges=9)
    networks = np.array([0, 2, 0, -1, 2, 2, 0, 0, -1])
    means = network_means(values, networks, 3, values.mean(axis=0))
    found = pd.DataFrame(icc_of_means(means, aligned(people, sessions)))
    for network in (0, 2):
        assert_allclose(means[:, network], values[:, networks == network].mean(axis=1))
        assert_allclose(found.loc[network], pingouins(means[:, network], people, sessions)[0])
    assert found.loc[1].isna().all()


def test_people_who_lack_a_strong_edge_do_not_make_a_network_reliable():
    values, people, sessions = cohort(40, n_edges=5, own=0, shift=0)
    values[:, 0] += 0.6
    values[people % 2 == 0, 0] = np.nan
    table = aligned(people, sessions)
    means = network_means(values, np.zeros(5, int), 1, np.nanmean(values, axis=0))
    assert abs(icc_of_means(means, table)["icc21_of_mean"][0]) < 0.2
    assert icc_of_means(np.nanmean(values, axis=1, keepdims=True), table)["icc21_of_mean"][0] > 0.6


def test_subgroups_and_pairs_of_repeats_make_the_same_allowance():
    values, people, sessions = cohort(12)
    unknown = np.full(12, np.nan)
    sites = {"site": {str(person): "north" if person < 6 else "south" for person in range(12)}}
    repeats = Repeats(list(map(str, people)), list(sessions))
    result = measure_estimator(values, repeats, Covariates(unknown, unknown, sites), seed=0)
    first_pair = [reference.lins_ccc(*values[people == person][:2]) for person in range(12)]
    north = result.assessed.of_participants["ccc"][:6]
    for table, cccs in {"repeat_pairs": first_pair, "subgroups": north}.items():
        low, _ = stats.ttest_1samp([*cccs, result.measures["ccc_between"]], 0).confidence_interval()
        assert result.tables[table][0]["ccc_ci_low"] == pytest.approx(low)
