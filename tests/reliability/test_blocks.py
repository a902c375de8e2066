"""The measures that are taken in blocks, against their definitions over every pair of scans."""

import tracemalloc
from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bids_clustcorr._reliability import concordance, edgewise, identity
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.overlap import overlaps, strongest
from bids_clustcorr._reliability.summary import assess
from tests import reference


def ragged(seed):
    """Participants with one to four scans, many of which lack some edges."""
    rng = np.random.default_rng(seed)
    scans = [
        (f"sub-{p}", f"ses-{s}") for p, own in enumerate(["012", "0", "0123", "13", "023", "2", "01"]) for s in own
    ]
    own = {owner: rng.normal(0, 0.06, 40) for owner, _ in scans}
    values = np.array([own[owner] + rng.normal(0.1, 0.15, 40) for owner, _ in scans])
    for scan in rng.choice(len(scans), 8):
        values[scan, rng.choice(40, rng.integers(1, 12))] = np.nan
    return values, Repeats(*zip(*scans, strict=True))


def with_both(repeats, pairing):
    """For each two sessions, the rows of the participants who have both."""
    rows = {key: row for row, key in enumerate(zip(repeats.participants, repeats.labels, strict=True))}
    pairs = [
        [(rows[p, a], rows[p, b]) for p in repeats.rows if (p, a) in rows and (p, b) in rows]
        for a, b in pairing(sorted(set(repeats.labels)), 2)
    ]
    return [np.transpose(pair) for pair in pairs if len(pair) > 1]


def measured(values, repeats):
    return assess(values, repeats).measures


@pytest.mark.parametrize("tile", [1, 4, 512])
def test_tiles_of_any_size_give_the_definitions(tile, monkeypatch):
    monkeypatch.setattr(identity, "TILE", tile)
    monkeypatch.setattr(concordance, "_VALUES_AT_ONCE", 60)
    values, repeats = ragged(tile)
    owners, scans = repeats.participants, range(len(values))

    def both(i, j):
        return values[[i, j]][:, ~np.isnan(values[i] + values[j])]

    def distance(i, j):
        return np.sqrt(np.mean(np.diff(both(i, j), axis=0) ** 2))

    across = with_both(repeats, permutations)
    between = [reference.lins_ccc(*both(i, j)) for a, b in across for i in a for j in b if owners[i] != owners[j]]
    hits = [owners[max(b, key=lambda j: np.corrcoef(both(i, j))[0, 1])] == owners[i] for a, b in across for i in a]
    nearer = [
        np.mean([distance(i, j) < distance(i, k) for k in scans if owners[k] != owners[i]])
        for i, j in permutations(scans, 2)
        if owners[i] == owners[j]
    ]
    found = measured(values, repeats)
    assert 0 < np.mean(hits) < 1
    assert_allclose(
        [found["ccc_between"], found["identification_accuracy"], found["discriminability"]],
        [np.mean(between), np.mean(hits), np.mean(nearer)],
        atol=1e-12,
    )


def test_means_and_qc_fc_are_the_same_in_blocks_of_a_few_edges(monkeypatch):
    monkeypatch.setattr(edgewise, "_VALUES_AT_ONCE", 60)
    values, _ = ragged(0)
    motion = np.random.default_rng(1).random(len(values))
    assert_allclose(edgewise.fisher_mean(values), np.tanh(np.nanmean(np.arctanh(values), axis=0)))
    r = [np.corrcoef(motion[has], edge[has])[0, 1] for edge, has in zip(values.T, ~np.isnan(values.T), strict=True)]
    assert_allclose(edgewise.correlation_with(motion, values), r)


def test_scans_that_are_all_the_same_are_at_chance(monkeypatch):
    monkeypatch.setattr(identity, "TILE", 3)
    values = np.tile(np.random.default_rng(0).normal(0.3, 0.1, 500), (10, 1))
    found = measured(values, Repeats([f"sub-{i // 2}" for i in range(10)], ["a", "b"] * 5))
    assert [found["identification_accuracy"], found["discriminability"]] == pytest.approx([1 / 5, 1 / 2])


def test_no_table_of_all_pairs_is_ever_held(monkeypatch):
    monkeypatch.setattr(identity, "TILE", 100)
    n = 1200
    values, repeats = np.random.default_rng(0).random((n, 6)), Repeats([str(i // 2) for i in range(n)], "ab" * (n // 2))
    pair = concordance.Connectomes.of(values[:2])
    within = dict.fromkeys(repeats.pairs, concordance.agreement(pair, pair))
    tracemalloc.start()
    identity.identity(values, repeats, within)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n**2 / 2


@given(st.lists(st.sampled_from([-0.2, 0.1, 0.3, np.nan]), max_size=12), st.floats(0, 1))
def test_the_strongest_edges_are_the_first_of_a_stable_sort(values, density):
    defined = [i for i, value in enumerate(values) if not np.isnan(value)]
    wanted = sorted(defined, key=lambda i: -values[i])[: round(density * len(defined))]
    assert np.flatnonzero(strongest(np.array(values), [density])[0]).tolist() == sorted(wanted)


@pytest.mark.parametrize("density", [0.1, 0.2])
def test_overlap_of_networks_of_different_sizes(density):
    values, repeats = ragged(0)
    networks = [set(np.argsort(-scan)[: round(density * (~np.isnan(scan)).sum())]) for scan in values]

    def dice(i, j):
        return 2 * len(networks[i] & networks[j]) / (len(networks[i]) + len(networks[j]))

    within = [np.mean([dice(*pair) for pair in pairs]) for pairs in repeats.pairs.values()]
    across = [(i, j) for a, b in with_both(repeats, combinations) for i in a for j in b]
    between = [dice(i, j) for i, j in across if repeats.participants[i] != repeats.participants[j]]
    by_density = {row["density"]: row for row in overlaps(values, repeats)}
    found = by_density[density]
    assert len(set(map(len, networks))) > 1
    assert_allclose([found["dice_mean"], found["dice_between"]], [np.mean(within), np.mean(between)])
    too_sparse = overlaps(values[:, :20], repeats)[0]
    assert np.isnan([too_sparse["dice_mean"], too_sparse["dice_between"]]).all()
