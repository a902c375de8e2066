"""Scan lengths and plans in a study whose sessions have several runs."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests import reference
from tests.group.helpers import REGIONS, fisher_mean, scan, table
from tests.studies import save

FEW_VOXELS = np.s_[:, :2, :4]
UPPER = np.triu_indices(8, 1)


def add_sessions(study, n_people, n_runs, n_volumes):
    """Write two sessions of each person, and return the regions' means (person, session, run, region, volume)."""
    save(study.atlas, REGIONS[FEW_VOXELS].astype("u1"))
    study.name_regions("abcdefgh")
    means = np.empty((n_people, 2, n_runs, 8, n_volumes))
    for person, visit in product(range(n_people), range(2)):
        day = scan(person, visit, drift=0.2, n_volumes=n_runs * n_volumes)[FEW_VOXELS]
        for run, data in enumerate(np.split(day, n_runs, axis=-1)):
            study.add(f"sub-{person}_ses-{visit}_task-rest_run-{run}", data)
            means[person, visit, run] = data.mean(axis=(1, 2), dtype=float)
    return means


def correlations(means):
    return np.vectorize(lambda run: np.corrcoef(run)[UPPER], signature="(r,t)->(e)")(means)


def test_a_session_holds_each_length_once_for_each_of_its_runs(study):
    means = add_sessions(study, n_people=2, n_runs=3, n_volumes=60)
    study.add("sub-0_ses-0_task-rest_run-3", scan(0, 5, n_volumes=35)[FEW_VOXELS])  # too short to count
    study.run("--durations", 60, 100).expect(0)
    study.group().expect(0, "[durations_on_fewer_runs]")
    curve = table(study, "durations", "regional")
    assert curve[["seconds", "session_seconds"]].to_numpy().tolist() == [[60, 180], [100, 300]]
    for row in curve.itertuples():
        runs = correlations(means[..., : row.seconds // 2])
        cccs = [reference.lins_ccc(*map(fisher_mean, sessions)) for sessions in runs]
        assert row.ccc_mean == pytest.approx(np.mean(cccs), abs=1e-5)


def test_the_plan_of_a_pilot_with_two_runs_in_a_session(study):
    means = add_sessions(study, n_people=10, n_runs=2, n_volumes=65)[..., 5:]
    study.run("--dummy-scans", 5).expect(0)
    study.group().expect(0)

    runs = correlations(means)
    first, second = fisher_mean(runs.transpose(2, 1, 0, 3))
    error = (first - second).var(axis=0, ddof=1) / 2
    between = ((first + second) / 2).var(axis=0, ddof=1) - error / 2
    within = ((first - second) ** 2).mean(axis=0) / 2

    halves = correlations(means[..., :30]) - correlations(means[..., 30:])
    of_longer_runs = halves.var(axis=(0, 1, 2), ddof=1).mean() / 4 / 2 / within.mean()
    between_runs = (runs[:, :, 0] - runs[:, :, 1]).var(axis=(0, 1), ddof=1) / 2
    of_more_runs = between_runs.mean() / 2 / within.mean()
    assert max(of_longer_runs, of_more_runs) < 0.9  # so neither is cut to 1

    plans = table(study, "planning")
    assert list(zip(plans.sessions, plans.multiple, strict=True)) == list(product([1, 2, 3, 4], [0.5, 1, 2, 4]))
    assert_allclose(plans.minutes, 4 * plans.multiple)
    k, m = plans.sessions.to_numpy()[:, None], plans.multiple.to_numpy()[:, None]
    for column, share in (("icc21_longer_runs", of_longer_runs), ("icc21_more_runs", of_more_runs)):
        projected = between / (between + within * (1 - share * (1 - 1 / m)) / k)
        iccs = np.where(between > 0, projected, between / (between + within))
        assert_allclose(plans[column], iccs.mean(axis=1), atol=1e-5)

    attenuation = np.sqrt(plans.icc21_longer_runs)
    for suffix, n_tests in (("", 1), ("_bonferroni", 28)):
        z = norm.isf(0.025 / n_tests) + 0.84
        assert_allclose(plans[f"n_correlation{suffix}"], np.ceil((z / np.arctanh(0.2 * attenuation)) ** 2 + 3))
        assert_allclose(plans[f"n_per_group{suffix}"], np.ceil(2 * (z / (0.5 * attenuation)) ** 2))
