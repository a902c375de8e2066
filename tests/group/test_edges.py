"""The tables for statistics: --save-edges, and Results.edges."""

import json
import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from bids_clustcorr import read_results
from tests.group.helpers import edges, fisher_mean
from tests.studies import ESTIMATORS, LABELS, Study, bold, command, contents, only, read

NAMES = ["NA", "01", "Zoë", "lost"]
HEADINGS = [f"{first} ~ {second}" for first, second in combinations(NAMES, 2)]
OURS = ["task", "space", "atlas", "participant_id", "session", "volumes_kept", "mean_fd", "neighbour_r"]
LENGTHS = {
    "sub-01_ses-1_task-rest_run-1": 100,
    "sub-01_ses-1_task-rest_run-2": 70,
    "sub-01_ses-1_task-rest_run-3": 80,
    "sub-01_ses-2_task-rest": 100,
    "sub-02_ses-1_task-rest": 100,
    "sub-02_ses-2_task-rest": 90,
    "sub-03_ses-1_task-rest": 100,
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """sub-03 and one run of sub-01 are excluded. Another run of sub-01, and a session of sub-02, lack a region."""
    study = Study(tmp_path_factory.mktemp("edges"))
    rows = zip(range(1, 5), NAMES, "ABAB", strict=True)
    study.table.write_text("index,name,network\n" + "".join(f"{i},{n},{net}\n" for i, n, net in rows), "utf-8")
    for seed, (run, length) in enumerate(LENGTHS.items()):
        study.add(run, bold(seed, length), seed=seed, mask=LABELS != 4 if seed in (1, 5) else None)
    study.run().expect(0)
    (study.root / "participants.tsv").write_text(
        "participant_id\tsite\tsecret\n01\tA\tgout\n02\tB\tgout\n03\tB\tgout\n"
    )
    (study.root / "out.csv").write_text("participant_id,session,run\n03,,\n01,1,3\n")
    study.group("--exclude", study.root / "out.csv", "--save-edges").expect(0)
    return study


@pytest.fixture
def study(finished, tmp_path):
    study = Study(tmp_path)
    study.root = finished.root
    shutil.copytree(finished.out, study.out)
    return study


def saved(folder, estimator="clustered"):
    return read(only(folder, f"*_stat-{estimator}_desc-values_edges.tsv"))


def with_phenotypes(study, text, *options):
    path = study.out.with_name("people.csv")
    path.write_text(text, "utf-8")
    return study.group("--save-edges", "--phenotypes", path, *options)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_tables_equal_the_stored_matrices(finished, estimator):
    runs = [edges(finished.out, f"{run}_*stat-{estimator}_relmat.tsv") for run in LENGTHS]
    first_session = np.where(np.isnan(runs[1]), runs[0], fisher_mean(runs[:2], [100, 70]))
    table = saved(finished.out, estimator)
    assert list(table) == OURS + HEADINGS
    assert list(table.participant_id + table.session) == ["sub-01ses-1", "sub-01ses-2", "sub-02ses-1", "sub-02ses-2"]
    assert list(table.volumes_kept) == [170, 100, 100, 90]
    assert table[HEADINGS].isna().sum(axis=1).tolist() == [0, 0, 0, 3]
    np.testing.assert_allclose(table[HEADINGS], [first_session, *runs[3:6]], atol=1e-8)

    results = read_results(finished.out)
    quality = results.group_table("runs").query("included").groupby(["participant_id", "session"])
    np.testing.assert_allclose(table[OURS[-2:]], quality[OURS[-2:]].mean(), atol=1e-7)
    pd.testing.assert_frame_equal(results.edges(estimator), table, check_dtype=False, atol=1e-7)

    means = results.group_table("network_means").query("estimator == @estimator")
    blocks = {"AA": ["NA ~ Zoë"], "AB": ["NA ~ 01", "NA ~ lost", "01 ~ Zoë", "Zoë ~ lost"], "BB": ["01 ~ lost"]}
    assert len(means) == 4 * 3
    for pair, columns in blocks.items():
        rows = means[means["first"] + means["second"] == pair]
        assert list(rows.participant_id + rows.session) == list(table.participant_id + table.session)
        np.testing.assert_allclose(rows.r_mean, table[columns].mean(axis=1), atol=1e-7)


def test_only_the_phenotypes_asked_for_are_copied_and_they_go_with_the_option(study):
    (study.out / "group/my_edges.tsv").write_text("mine")
    study.group("--save-edges", "--group-by", "site").expect(0)
    table = saved(study.out)
    assert list(table) == [*OURS, "site", *HEADINGS]
    assert list(table.site) == list(read_results(study.out).edges().site) == list("AABB")
    assert not any(b"gout" in data for data in contents(study.out).values())
    assert "tabulated" in json.loads((study.out / "group/network_means.json").read_text("utf-8"))["Methods"]

    study.group("--group-by", "site").expect(0)
    assert [name for name in contents(study.out) if "values" in name or "network_means" in name] == []
    assert (study.out / "group/my_edges.tsv").exists()
    pd.testing.assert_frame_equal(
        read_results(study.out).edges(), table.drop(columns="site"), check_dtype=False, atol=1e-7
    )


def test_a_named_table_is_copied_whole_as_a_spreadsheet_saves_it(study):
    text = "Subject;score;mean_fd;phenotype_mean_fd;a ~ b;amyloid\n1;-1,5;7;8;x;+\n2;n/a;9;10;y;-\n3;#REF!;;;;\n"
    assert "--phenotypes" not in with_phenotypes(study, text).expect(0).text
    table = read_results(study.out).edges()
    added = ["score", "phenotype_phenotype_mean_fd", "phenotype_mean_fd", "a - b", "amyloid"]
    assert list(table) == list(saved(study.out)) == OURS + added + HEADINGS
    assert table[added].iloc[0].tolist() == [-1.5, 7, 8, "x", "+"]
    np.testing.assert_array_equal(saved(study.out).score, [-1.5, -1.5, np.nan, np.nan])
    assert (table.mean_fd < 1).all()
    assert set(OURS[3:] + added) <= set(
        json.loads(only(study.out, "*clustered_desc-values_edges.json").read_text("utf-8"))
    )


def test_phenotypes_may_differ_between_sessions(study):
    ended = with_phenotypes(study, "participant_id,session_id,age\nsub-01,ses-2,31\nsub-01,1,30\nsub-02,1,40\n")
    ended.expect(0, "[phenotype_lacking]", "sub-02_ses-2")
    assert list(saved(study.out)) == [*OURS, "age", *HEADINGS]
    np.testing.assert_array_equal(saved(study.out).age, [30, 31, 40, np.nan])


@pytest.mark.parametrize("rows", ["01;30\n01;31\n", "01;1,500\n02;950\n", "01;#REF!\n"])
def test_a_value_that_is_in_doubt_stops_the_call(study, rows):
    before = contents(study.out)
    with_phenotypes(study, f"participant_id;dose\n{rows}").expect(65, "people.csv", "dose")
    assert contents(study.out) == before


def test_time_series_of_one_scan_each(study, tmp_path):
    for seed, person in enumerate("abc"):
        study.root = tmp_path / "fmriprep"
        study.add(f"sub-{person}_task-rest", seed=seed)
    study.out = tmp_path / "xcp_d"
    study.run().expect(0)
    out = tmp_path / "series"
    command(study.out, out, "participant", "--no-reports").expect(0)
    command(study.out, out, "group", "--no-reports", "--save-edges").expect(0)
    table = read(only(out, "*_desc-values_edges.tsv"))
    assert table[["session", "neighbour_r"]].isna().all(axis=None)
    expected = [edges(study.out, f"sub-{person}_*stat-regional_relmat.tsv") for person in "abc"]
    np.testing.assert_allclose(table.filter(like=" ~ "), expected, atol=1e-5)
    np.testing.assert_allclose(read_results(out).edges("regional")[table.columns[8:]], expected, atol=1e-5)


def test_a_number_among_the_others_is_no_code_and_a_level_holds_in_all_sessions(study):
    rows = ["01,1,ill,850,999", "01,2,,999,31", "02,1,well,1200,45", "02,2,,-99,46"]
    with_phenotypes(study, "\n".join(["participant_id,session,dx,time,age", *rows]), "--group-by", "dx").expect(0)
    table = saved(study.out)
    assert list(table.dx) == ["ill", "ill", "well", "well"]
    np.testing.assert_array_equal(table[["time", "age"]].T, [[850, 999, 1200, np.nan], [np.nan, 31, 45, 46]])
