"""The quick ways of comparing scans decide as the exact one does."""

from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr._reliability import concordance, identity
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.summary import assess
from tests import reference


def near_twins(rng):
    """Twelve people who are two, but for the last digits that single precision holds."""
    people = rng.normal(0.2, 0.2, (2, 3, 500))
    return np.tile(people, (6, 1, 1)).reshape(36, -1) + rng.normal(0, 3e-8, (36, 500))


def strangers(rng):
    """Each is taken for one of two others, who are nearly the same."""
    values = rng.normal(0.2, 0.2, (18, 500))
    return np.vstack([values, values + rng.normal(0, 3e-8, values.shape)])


def sharing_little(rng):
    """Half of the scans have only the edges in which the others hardly vary."""
    values = rng.normal(0.5, 1e-4, (36, 60))
    values[::2, 30:] = np.nan
    values[1::2, 30:] = rng.normal(-0.3, 0.2, (18, 30))
    return values


@pytest.mark.parametrize("tile", [7, 512])
@pytest.mark.parametrize("scans", [near_twins, strangers, sharing_little])
def test_single_precision_makes_the_same_matches_as_double(scans, tile, monkeypatch):
    monkeypatch.setattr(identity, "TILE", tile)
    values = scans(np.random.default_rng(0)).astype(np.float32)
    repeats = Repeats([f"sub-{i // 3:02d}" for i in range(36)], "abc" * 12)
    single, double = (assess(each, repeats).identity for each in (values, values.astype(float)))
    assert double.best_match
    assert astuple(single)[1:] == astuple(double)[1:]
    assert single.between == pytest.approx(double.between, abs=1e-6)


def test_scans_that_each_lack_other_edges_are_compared_on_those_that_they_share():
    rng = np.random.default_rng(0)
    values = rng.normal(0.2, 0.2, (120, 200))
    values[rng.random(values.shape) < 0.03] = np.nan
    scans = concordance.Connectomes.of(values)
    found = concordance.agreement(scans, concordance.Connectomes.of(values, range(119, -1, -1)))
    pairs = [values[[i, 119 - i % 7]] for i in range(120)]
    shared = [pair[:, ~np.isnan(pair).any(axis=0)] for pair in pairs]
    places = np.arange(120), np.arange(120) % 7
    assert_allclose(found.ccc[places], [reference.lins_ccc(*pair) for pair in shared], atol=1e-12)
    assert found.n_edges[places].tolist() == [pair.shape[1] for pair in shared]
