"""`reliability`, against literal references and its own properties."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bids_clustcorr import reliability
from bids_clustcorr._outputs.group_files import GROUP_COLUMNS
from tests import reference

EDGEWISE = ("icc11", "icc21", "icc31", "between_variance", "within_variance")
pytestmark = pytest.mark.filterwarnings("error")


def cohort(n=24, sessions=("1", "2", "3"), n_edges=40, missing=0.0, seed=0, own=0.1, shift=0.05):
    rng = np.random.default_rng(seed)
    values = rng.normal(0.3, own, (n, 1, n_edges)) + rng.normal(0, 0.073, (n, len(sessions), n_edges))
    values += shift * np.arange(len(sessions))[:, None]
    kept = rng.random(n * len(sessions)) >= missing
    return values.reshape(-1, n_edges)[kept], np.repeat(np.arange(n), len(sessions))[kept], np.tile(sessions, n)[kept]


def numbers(result):
    return [value for value in result.summary.values() if not isinstance(value, str)]


@given(st.integers(0, 10_000), st.integers(8, 12), st.integers(2, 4), st.sampled_from([0, 0.1, 0.5]))
def test_with_any_gaps_the_iccs_are_hendersons(seed, n, k, lost):
    values, people, sessions = cohort(n, list("abcd"[:k]), 6, missing=0.2, seed=seed)
    values[np.random.default_rng(seed).random(values.shape) < lost] = np.nan
    result = reliability(values, people, sessions, accept=["scans_swapped", "two_participants"])
    literal = np.transpose([reference.henderson(edge, people, sessions) for edge in values.T])
    n_having = np.array([(np.bincount(people, ~np.isnan(edge)) > 1).sum() for edge in values.T])
    literal[:, n_having < min(3, (np.bincount(people) > 1).sum())] = np.nan
    assert_allclose([getattr(result, name) for name in EDGEWISE], literal, atol=1e-8)


@pytest.mark.parametrize("lost", [0, 0.3])
def test_many_sessions_of_a_few_people_give_hendersons_iccs(lost):
    values, people, sessions = cohort(4, list("abcdefghi"), 6, missing=0.2, seed=1)
    values[np.random.default_rng(1).random(values.shape) < lost] = np.nan
    result = reliability(values, people, sessions, accept="scans_swapped")
    literal = np.transpose([reference.henderson(edge, people, sessions) for edge in values.T])
    assert_allclose([getattr(result, name) for name in EDGEWISE], literal, atol=1e-8)


@given(st.integers(0, 10_000), st.sampled_from([12, 70]))
def test_the_order_of_rows_does_not_matter(seed, n):
    given = cohort(n, missing=0.2, seed=seed)
    order = np.random.default_rng(seed).permutation(len(given[0]))
    first, second = reliability(*given), reliability(*(each[order] for each in given))
    assert_allclose(numbers(first), numbers(second), rtol=1e-12)


@given(st.integers(0, 10_000), st.floats(0.2, 3))
def test_a_constant_added_to_one_session_lowers_only_agreement(seed, constant):
    values, people, sessions = cohort(missing=0.2, seed=seed, shift=0)
    before, after = (reliability(v, people, sessions) for v in (values, values + constant * (sessions == "2")[:, None]))
    assert_allclose(after.icc31, before.icc31, atol=1e-9)
    assert after.summary["icc21_mean"] < before.summary["icc21_mean"] - 0.1


@pytest.mark.parametrize("unit", [1e-15, 1e9])
def test_the_unit_changes_only_what_has_one(unit):
    values, people, sessions = cohort(own=0.02, n_edges=8)
    with warnings.catch_warnings(action="ignore"):
        plain, scaled = reliability(values, people, sessions), reliability(unit * values, people, sessions)
    assert_allclose(scaled.between_variance, unit**2 * plain.between_variance)
    for name in ("discriminability", "identification_accuracy", "icc21_mean", "ccc_mean"):
        assert scaled.summary[name] == pytest.approx(plain.summary[name])


def test_matrices_give_matrices_and_the_summary_has_the_tables_names():
    values, people, _ = cohort(6, n_edges=10)
    matrices, upper = np.zeros((len(values), 5, 5)), np.triu_indices(5, 1)
    matrices[:, *upper] = values
    result = pickle.loads(pickle.dumps(reliability(list(matrices + matrices.mT + np.eye(5)), map(str, people))))
    assert_allclose(result.icc21.T[upper], reliability(values, people).icc21)
    assert result.summary.keys() == GROUP_COLUMNS["summary"].keys() - {"task", "space", "atlas", "estimator", "leads"}
    assert result.cautions and not reliability(*cohort(10)).cautions


def test_an_edge_that_few_people_have_enters_no_mean():
    values, people, sessions = cohort()
    values[people > 3, 0] = np.nan
    result = reliability(values, people, sessions)
    assert np.isfinite(result.icc21[0]) and result.summary["icc21_mean"] == pytest.approx(result.icc21[1:].mean())


def test_visits_with_two_spellings_are_not_mixed_up():
    values, people, sessions = cohort(sessions=("baseline", "month6"), shift=0.2)
    sessions[(sessions == "month6") & (people % 2 == 0)] = "6mo"
    assert reliability(values, people, sessions).summary["icc31_mean"] == pytest.approx(0.65, abs=0.05)


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y-%m-%d", "d%j"])
def test_own_labels_that_sort_by_time_are_aligned_by_order(form):
    values, people, sessions = cohort(sessions=(0, 1), shift=0.2)
    dates = (pd.Timestamp("2010-01-01") + pd.to_timedelta(3 * people + 107 * sessions, "D")).strftime(form)
    assert_allclose(reliability(values, people, dates).icc31, reliability(values, people, sessions).icc31)


@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%y", "%d%b%Y", "%d-%m-%Y", "%d%m", "%m%d", "%d/%m/%Y %H:%M"])
def test_own_labels_in_another_order_are_said_to_be_so(form):
    values, people, sessions = cohort(sessions=(0, 1), shift=0.2)
    dates = (pd.Timestamp("2020-01-01") + pd.to_timedelta(3 * people + 107 * sessions, "D")).strftime(form)
    with pytest.warns(UserWarning, match="order_unsure"):
        result = reliability(values, people, dates)
    assert "ICC(2,1)" in result.summary["notes"]
    assert_allclose(result.icc11, reliability(values, people, sessions).icc11)


def test_dates_that_batches_of_people_share_are_aligned_by_order():
    values, people, sessions = cohort(sessions=(0, 1), shift=0.2)
    mondays = pd.Timestamp("2023-01-09") + pd.to_timedelta(7 * (people % 5 + sessions), "D")
    by_date = reliability(values, people, mondays.strftime("%Y%m%d"))
    assert_allclose(numbers(by_date), numbers(reliability(values, people, sessions)))
    with pytest.warns(UserWarning, match="order_unsure"):
        reliability(values, people, mondays.strftime("%d%m%Y"))


def test_ages_are_in_the_order_of_their_values():
    values, people, sessions = cohort(sessions=(0, 1), shift=0.2)
    ages = 20.25 + 1.25 * people + 0.25 * sessions
    assert_allclose(reliability(values, people, ages).icc31, reliability(values, people, sessions).icc31)


def test_own_labels_cannot_tell_which_visit_was_missed():
    values, people, sessions = cohort(sessions=(0, 1, 2))
    days = 100 * sessions + people
    assert not reliability(values, people, days).cautions
    assert not reliability(values[1:], people[1:], sessions[1:]).cautions
    assert len(reliability(values[1:], people[1:], days[1:]).cautions) == 1


@pytest.mark.parametrize("labels", [("1", "01"), ("Pre", "pre")])
def test_a_visit_that_is_spelled_in_two_ways_gets_a_warning(labels):
    values, people, sessions = cohort(sessions=(0, 1))
    with pytest.warns(UserWarning, match="labels_alike"):
        reliability(values, people, np.where(sessions, "2", np.take(labels, people % 2)))


def test_pandas_objects_are_taken_unless_their_orders_differ():
    values, people, sessions = cohort(sessions=(0, 1))
    values[0, 0] = np.nan
    frame, wanted = pd.DataFrame(values).convert_dtypes(), reliability(values, people, sessions).icc21
    for given_values in (frame, pd.Series(list(values))):
        assert_allclose(reliability(given_values, pd.Series(people), pd.Series(sessions)).icc21, wanted)
    with pytest.raises(ValueError, match="rows.*order"):
        reliability(frame[::-1], pd.Series(people))
    matrix = pd.DataFrame(values[1:, :4], columns=list("abcd")).corr()
    with pytest.raises(ValueError, match="regions.*order"):
        reliability([matrix, matrix.iloc[::-1, ::-1]], ["a", "a"])


def test_either_triangle_and_nullable_frames_give_the_values_of_whole_matrices():
    rng = np.random.default_rng(0)
    people = np.arange(4).repeat(2)
    matrices = np.array([np.corrcoef(rng.standard_normal((5, 20))) for _ in people])
    matrices[0, [0, 1], [1, 0]] = np.nan
    wanted = reliability(matrices, people).icc21
    frames = [pd.DataFrame(matrix).astype("Float64") for matrix in matrices]
    for stack in (np.triu(matrices), np.tril(matrices), np.where(np.tri(5), matrices, np.nan), frames):
        assert_allclose(reliability(stack, people).icc21, wanted)


def test_a_swap_is_named_between_people_who_share_only_that_visit():
    values, people, sessions = cohort()
    kept = ~np.isin(np.arange(len(values)), [2, 3])  # the first misses the last visit, and the second the first
    reliability(values[kept], people[kept], sessions[kept])
    values[[1, 4]] = values[[4, 1]]
    with pytest.warns(UserWarning, match=r"^0 and 1 .* in 2,.*scans_swapped"):
        reliability(values[kept], people[kept], sessions[kept])


def test_a_swap_is_named_between_people_who_were_at_different_visits():
    values, people, sessions = cohort()
    values[[2, 3]] = values[[3, 2]]  # the first's last visit, and the second's first
    with pytest.warns(UserWarning, match=r"^0 and 1 .* in 3 or 1,.*scans_swapped"):
        reliability(values, people, sessions)


def test_two_swaps_are_named_and_people_who_do_not_differ_raise_none():
    values, people, sessions = cohort()
    values[[2, 5, 30, 60]] = values[[5, 2, 60, 30]]
    with pytest.warns(UserWarning, match="scans_swapped") as caught:
        reliability(values, people, sessions)
    assert len(caught) == 2
    assert re.match("0 and 1 .* in 3,", str(caught[0].message))
    for seed in range(40):
        reliability(*cohort(8, own=0, seed=seed))


@pytest.mark.parametrize(
    ("arguments", "fact"),
    [
        ((np.ones((4, 3, 2)), "aabb"), "(4, 3, 2)"),
        ((np.ones(4), list("aabb")), "(4,)"),
        (([np.eye(3), np.eye(4)], list("aa")), "(3, 3), (4, 4)"),
        (([["a"], ["b"]], list("aa")), "'a'"),
        ((np.ones((4, 3)), list("aab")), "participants has 3"),
        ((np.ones((4, 3)), list("aabb"), [1, 2]), "sessions has 2"),
        ((np.ones((4, 3)), list("aabb"), [1, 2, 1, 1]), "b has session 1"),
        ((np.ones((4, 3)), [1, 1, np.nan, None]), "rows 2, 3"),
        ((np.ones((4, 3)), list("abcd")), "no repeats"),
        (([[1, 2], [np.inf, 1]], list("aa")), "rows 1"),
        ((np.arange(18).reshape(2, 3, 3), list("aa")), "0 is not symmetric"),
    ],
)
def test_wrong_input_is_quoted(arguments, fact):
    with pytest.raises(ValueError, match=re.escape(fact)):
        reliability(*arguments)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_discriminability_is_the_one_that_rex_publishes(real_data):
    table = pd.read_csv(real_data / "rex/edges.csv")
    summary = reliability(table.iloc[:, 2:], table.subID, table.visit).summary
    assert summary["discriminability"] == pytest.approx(0.7223118, abs=5e-8)
