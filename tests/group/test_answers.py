"""What the group level answers: whether groups can be compared, which edges to trust, and how to plan a study."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import read_results, reliability
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.confounding import check_entanglement, check_neighbour_r
from tests.group.helpers import REGIONS, scan, sidecar, table
from tests.studies import only, read, save


def analyse(study, scans, regions=REGIONS):
    save(study.atlas, regions.astype("u1"))
    rows = "".join(f"{i}\tr{i}\t{'XY'[i % 2]}\n" for i in range(1, regions.max() + 1))
    study.table.write_text(f"index\tname\tnetwork\n{rows}")
    for (person, visit), data in scans.items():
        study.add(f"sub-{person:02d}_ses-{visit}_task-rest", data, seed=person)
    study.run().expect(0)


def test_one_scan_each_with_noisier_patients(study):
    analyse(study, {(p, 1): scan(p, 1, noise=1.3 if p < 4 else 1, n_volumes=100) for p in range(8)})
    rows = "".join(f"sub-{p:02d}\t{'ill' if p < 4 else 'well'}\t{'AB'[p // 4]}\n" for p in range(8))
    (study.root / "participants.tsv").write_text(f"participant_id\tgroup\tward\n{rows}")
    ended = study.group("--group-by", "group").expect(0, "[noise_differs]", "--retest-by half", "regional edge")
    told = ended.text + sidecar(study)["Methods"]
    assert "CCC" not in told and "ICC" not in told
    summary = table(study, "summary")
    assert summary.estimator[summary.leads].tolist() == ["regional"] and summary.motion_r_median_abs.notna().all()
    assert table(study, "subgroups", "regional").n_included.tolist() == [4, 4]
    only(study.out, "*regional_desc-motion_relmat.tsv")
    assert "regional edge" not in study.group("--group-by", "group", "ward").expect(0, "[columns_entangled]").text


def test_noise_is_compared_within_people_between_visits():
    rng = np.random.default_rng(0)
    repeats = Repeats(np.repeat(list("abcdefgh"), 2).tolist(), ["ses-1", "ses-2"] * 8)
    values = rng.normal(0.4, 0.05, (8, 1)) + rng.normal(0, 0.003, (8, 2))
    assert not check_neighbour_r(values.ravel(), repeats, {})
    assert [finding.cause for finding in check_neighbour_r((values - [0, 0.02]).ravel(), repeats, {})] == [
        "noise_differs"
    ]
    crossed = {
        "site": dict(zip("abcdefgh", "AAAABBBB", strict=True)),
        "sex": dict(zip("abcdefgh", "FM" * 4, strict=True)),
    }
    assert not check_entanglement(repeats, crossed)


def test_the_edges_networks_and_plans_of_a_pilot(study):
    analyse(study, {(p, v): scan(p, v, drift=0.2, n_volumes=90) for p in range(10) for v in (1, 2)})
    ended = study.group().expect(0)
    matrices, rows = read_results(study.out).matrices("regional", by="session")
    first, second = np.triu_indices(8, 1)
    values = matrices[:, first, second]
    expected = reliability(values, rows.participant_id)
    edges = read(only(study.out, "*regional_desc-reliability_edges.tsv"))
    assert edges["second"].tolist() == [f"r{region + 1}" for region in second]
    assert_allclose(edges[["icc21", "icc21_ci_low"]].T, [expected.icc21, expected.icc21_low], atol=1e-5)
    assert_allclose(edges.sdc, 1.96 * np.sqrt(((values[::2] - values[1::2]) ** 2).mean(axis=0)), atol=1e-5)
    summary = table(study, "summary", "regional").iloc[0]
    assert summary.icc21_share_excellent == pytest.approx((edges.icc21 >= 0.75).mean())

    across = values[:, edges.first_network != edges.second_network].mean(axis=1, keepdims=True)
    networks = table(study, "networks", "regional")
    assert networks.icc21_of_mean[1] == pytest.approx(reliability(across, rows.participant_id).icc21[0], abs=1e-5)

    plans = table(study, "planning").set_index(["sessions", "multiple"])
    assert plans.minutes[1].tolist() == [1.5, 3, 6, 12] and plans.icc21_longer_runs[1].is_monotonic_increasing
    assert plans.icc21_longer_runs[1, 1] == pytest.approx(summary.icc21_mean)
    spearman_brown = np.where(edges.icc21 > 0, 2 * edges.icc21 / (1 + edges.icc21), edges.icc21).mean()
    assert plans.icc21_longer_runs[2, 1] == pytest.approx(spearman_brown) and f"{spearman_brown:.2f}" in ended.text

    study.group("--participant-label", "00", "01").expect(0, "planning.tsv")
    assert not (study.out / "group/planning.tsv").exists()
    withheld = read(only(study.out, "*regional_desc-reliability_edges.tsv")).filter(regex="icc|sdc")
    of_groups = [table(study, name).filter(regex="icc21|sdc") for name in ("summary", "networks")]
    assert pd.concat([withheld, *of_groups]).isna().all(axis=None)


def test_a_study_of_one_edge(study):
    analyse(study, {(p, v): scan(p, v, n_volumes=60) for p in range(4) for v in (1, 2)}, REGIONS * (REGIONS < 3))
    study.group().expect(0)
    summary = table(study, "summary", "regional").iloc[0]
    edge = read(only(study.out, "*regional_desc-reliability_edges.tsv")).iloc[0]
    assert summary.n_participants == 4
    assert_allclose([summary.icc21_mean, summary.icc21_ci_low], [edge.icc21, edge.icc21_ci_low])


def test_an_edge_that_only_two_people_have_gets_no_icc():
    values = np.random.default_rng(0).normal(size=(8, 3))
    values[4:, 0] = np.nan
    result = reliability(values, list("aabbccdd"))
    assert np.isnan(result.icc21).tolist() == [True, False, False]
    assert result.summary["icc21_mean"] == pytest.approx(result.icc21[1:].mean())
