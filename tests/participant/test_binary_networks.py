import json

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from bids_clustcorr._participant import compute
from tests.studies import ESTIMATORS, LABELS, only, read, save

TWELVE = (1 + np.arange(LABELS.size).reshape(LABELS.shape) // 12).astype(np.int16)
UPPER = np.triu_indices(11, 1)


@pytest.fixture
def network(study):
    """Twelve regions, of which the last is lost. The function gives one of a result's matrices."""
    rng = np.random.default_rng(0)
    latent = rng.standard_normal((13, 100)) + np.linspace(-0.6, 1, 13)[:, None] * rng.standard_normal(100)
    study.atlas = save(study.atlas.with_name("twelve.nii.gz"), TWELVE)
    study.add(
        data=(100 + latent[TWELVE] + rng.standard_normal((*TWELVE.shape, 100))).astype(np.float32), mask=TWELVE < 12
    )
    return lambda estimator, desc="": read(
        only(study.out, f"sub*stat-{estimator}{desc and '_desc-' + desc}_relmat.tsv"), index_col=0
    ).to_numpy()


def test_each_rule_keeps_its_edges_and_another_needs_no_bold(study, network, monkeypatch):
    study.run("--save-uncertainty").expect(0)
    monkeypatch.setattr(compute, "read_run", lambda *_: pytest.fail("The BOLD was read"))
    rules = {
        "density=0.2": lambda r, p: r >= np.sort(r)[-11],
        "r=0.1": lambda r, p: r > 0.1,
        "fdr=0.05": lambda r, p: (false_discovery_control(p) <= 0.05) & (r > 0),
    }
    for rule, keeps in rules.items():
        said = study.run("--threshold", rule).expect(0, "1 done").text
        for told in (said, str(study.sidecar()["WarningCauses"])):
            assert ("one_r_for_all" in told) == (rule == "r=0.1")
        for estimator in ESTIMATORS:
            adjacency, wanted = (
                network(estimator, "adjacency"),
                keeps(network(estimator)[UPPER], network(estimator, "p")[UPPER]),
            )
            assert 0 < wanted.sum() < 55 and adjacency[UPPER].tolist() == wanted.tolist()
            assert np.array_equal(adjacency, adjacency.T, equal_nan=True)
            assert np.isnan(adjacency[11]).all() and not adjacency.diagonal()[:11].any()
        assert json.loads(only(study.out, "*regional_desc-adjacency*.json").read_text("utf-8"))["Threshold"] == rule
        study.run("--threshold", rule).expect(0, "1 skipped")


def test_a_false_discovery_rate_brings_its_p_values(study, network):
    study.run().expect(0)
    study.run("--threshold", "fdr=0.05").expect(0)
    assert (network("clustered", "p")[network("clustered", "adjacency") == 1] < 0.05).all()


def test_of_tied_edges_the_earlier_are_kept(study):
    study.add(data=np.broadcast_to(np.random.default_rng(0).random(100, dtype=np.float32), (*LABELS.shape, 100)))
    study.run("--threshold", "density=0.5").expect(0)
    assert read(only(study.out, "*regional_desc-adjacency*.tsv"), index_col=0).sum().tolist() == [3, 1, 1, 1]


@pytest.mark.parametrize("rule", ["0.3", "density=10", "density=0", "fdr=1", "r=nan", "p=0.05", "r=", ""])
def test_a_rule_that_is_none_is_refused(study, rule):
    study.run("--threshold", rule).expect(2, "density=X, fdr=Q or r=R")
