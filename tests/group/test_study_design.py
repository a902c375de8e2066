"""Studies as they really come: missed visits, swapped scans, several sites, patients, and unequal runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bids_clustcorr import read_results, reliability
from tests import reference
from tests.group.helpers import REGIONS, edges, scan, sidecar, table
from tests.studies import command, save


@pytest.fixture
def study(study):
    save(study.atlas, REGIONS.astype("u1"))
    study.table.unlink()
    return study


def analyse(study, scans):
    for (person, label), data in scans.items():
        study.add(f"sub-{person:02d}_{label if 'task' in label else f'ses-{label}_task-rest'}", data)
    study.run().expect(0)


def two_sites(study, sizes, **second):
    site = "A" * sizes[0] + "B" * sizes[1]
    common = {key: second.pop(key) for key in list(second) if key == "own"}
    analyse(
        study,
        {(p, str(v)): scan(p, v, **common, **(second if s == "B" else {})) for p, s in enumerate(site) for v in (1, 2)},
    )
    rows = "".join(f"sub-{p:02d}\t{s}\t{20 + 1.5 * p}\n" for p, s in enumerate(site))
    (study.root / "participants.tsv").write_text(f"participant_id\tsite\tage\n{rows}")


def test_everyone_keeps_the_visit_that_someone_missed(study):
    visits, missed = ("pre", "post", "followup"), {(0, "pre"), (1, "post"), (2, "followup")}
    analyse(study, {(p, v): scan(p, i) for p in range(8) for i, v in enumerate(visits) if (p, v) not in missed})
    assert "Warning" not in study.group(reports=True).expect(0).text
    matrices, rows = read_results(study.out).matrices(by="session")
    values = matrices[:, *np.triu_indices(8, 1)]
    literal = np.array([reference.henderson(edge, rows.participant_id, rows.session) for edge in values.T])
    assert_allclose(edges(study.out, "*clustered_desc-icc21_relmat.tsv"), literal[:, 1], atol=1e-6)
    summary, in_python = (
        table(study, "summary").iloc[0],
        reliability(matrices, rows.participant_id, rows.session).summary,
    )
    assert summary.aligned_repeats == "ses-followup, ses-post, ses-pre"
    for name, value in in_python.items():
        assert isinstance(value, str) or np.isnan(value) or summary[name] == pytest.approx(value, abs=1e-6), name
    pairs, cccs = table(study, "repeat_pairs", "clustered"), table(study, "concordance", "clustered")
    assert pairs.n_participants.tolist() == [6, 6, 6]
    for pair in pairs.itertuples():
        own = cccs[(cccs["first"] == pair.first) & (cccs["second"] == pair.second)]
        both = rows.participant_id.isin(own.participant_id) & rows.session.isin([pair.first, pair.second])
        iccs = [reference.henderson(edge, rows.participant_id[both], rows.session[both])[1] for edge in values[both].T]
        assert_allclose([pair.ccc_mean, pair.icc21_mean], [own.ccc.mean(), np.mean(iccs)], atol=1e-6)
    assert "Henderson" in sidecar(study)["Methods"]


def test_a_swap_at_the_third_visit_is_named(study):
    swapped = {(1, 3): 4, (4, 3): 1}
    analyse(study, {(p, str(v)): scan(swapped.get((p, v), p), v) for p in range(8) for v in (1, 2, 3)})
    study.group("--accept", "scans_swapped", reports=True).expect(0, "[scans_swapped]", "sub-01 and sub-04", "ses-3")
    assert table(study, "summary").identification_accuracy[0] == pytest.approx(40 / 48)
    assert table(study, "participants").best_match.dropna().to_dict() == {1: "sub-04", 4: "sub-01"}
    assert "sub-01 and sub-04" in (study.out / "group.html").read_text("utf-8")


def test_a_column_of_visits_that_is_not_read_is_named(study):
    for run in (1, 2):
        save(study.root / f"{run}.nii", scan(0, run))
    (study.root / "runs.csv").write_text("bold,subject,visit,run\n1.nii,a,pre,1\n2.nii,a,post,2\n")
    study.run("--runs", study.root / "runs.csv").expect(65, "[visit_column_unused]")


def test_tasks_as_repeats(study):
    analyse(study, {(p, f"task-rest{v}"): scan(p, v) for p in range(3) for v in (1, 2)})
    study.group().expect(0, "--retest-by task")
    study.group("--retest-by", "task", "--save-sessions", reports=True).expect(0)
    row, results = table(study, "concordance", "clustered").iloc[0], read_results(study.out)
    assert row[["task", "first", "second"]].tolist() == ["all", "task-rest1", "task-rest2"]
    pair = (edges(study.out / "sub-00", f"*rest{v}*clustered_relmat.tsv") for v in (1, 2))
    assert row.ccc == pytest.approx(reference.lins_ccc(*pair), abs=1e-6)
    assert results.group_matrix(desc="icc21", task="all").shape == (8, 8)
    assert len(list(study.out.glob("group/sessions/*clustered*.tsv"))) == 6


@pytest.mark.parametrize("sizes", [(9, 10), (11, 9)])
def test_a_noisy_site_passes_neither_for_individuality_nor_for_outliers(study, sizes):
    two_sites(study, sizes, own=0, noise=1.7)
    ended = study.group(reports=True).expect(0, "[reliability_of_noise]", "ICC(3,1) of clustered")
    ended.expect(0, "[runs_in_groups]", "--group-by site")
    assert not table(study, "runs")["flags"].astype(str).str.contains("intra_r").any()
    assert "No run is flagged" not in (study.out / "group.html").read_text("utf-8")
    ended = study.group("--group-by", "site").expect(0, "[noise_differs]")
    assert f"{table(study, 'subgroups', 'clustered').icc31_within[0]:.2f} within" in ended.text
    study.group("--group-by", "site", "--accept", "reliability_of_noise").expect(0)
    summary, sites = table(study, "summary").iloc[0], table(study, "subgroups", "clustered")
    assert summary.icc31_mean > 0.35 and summary.neighbour_fc_r > 0.8 and abs(sites.icc31_within[0]) < 0.15
    assert sites.edge_difference_ci_low[0] > 0 > sites.edge_difference_ci_high[1]


def test_a_small_site_is_judged_among_its_own_runs(study):
    two_sites(study, (9, 3), noise=1.7)
    study.group("--group-by", "site").expect(0)
    assert not table(study, "runs")["flags"].astype(str).str.contains("intra_r").any()
    (study.root / "out.csv").write_text("participant_id,session\n09,2\n10,2")
    study.group("--group-by", "site", "--exclude", study.root / "out.csv").expect(
        0, "[level_few_retested]", "1 participant "
    )
    levels = table(study, "subgroups", "clustered")
    assert levels.ccc_mean.isna().tolist() == [False, True] and levels.ccc_difference.isna().all()
    assert levels.edge_mean.notna().all()


def test_levels_are_held_against_the_people_who_have_them(study):
    analyse(study, {(p, str(v)): scan(p, v, own=3 if p < 6 else 0.15) for p in range(14) for v in (1, 2)})
    rows = "".join(f"sub-{p:02d}\t{'n/a' if p < 6 else 'AB'[p % 2]}\n" for p in range(14))
    (study.root / "participants.tsv").write_text(f"participant_id\tdrug\n{rows}")
    ended = study.group("--group-by", "drug").expect(0)
    matrices, rows = read_results(study.out).matrices("regional", by="session")
    treated = reliability(matrices[12:], rows.participant_id[12:]).summary["icc31_mean"]
    assert table(study, "summary", "regional").icc31_mean[0] > treated + 0.3 and f"{treated:.2f} across" in ended.text


def test_patients_and_controls_each_get_their_own_reliability(study):
    two_sites(study, (6, 5), drift=0.7)  # so much that two patients match each other by chance
    study.group("--group-by", "site", "--accept", "scans_swapped", reports=True).expect(0)
    levels, cccs = table(study, "subgroups", "clustered"), table(study, "participants").ccc_clustered
    assert_allclose(levels.ccc_mean, [cccs[:6].mean(), cccs[6:].mean()], atol=1e-6)
    welch = stats.ttest_ind(cccs[:6], cccs[6:], equal_var=False).confidence_interval()
    assert_allclose(levels.loc[0, ["ccc_difference_ci_low", "ccc_difference_ci_high"]].tolist(), welch, atol=1e-6)
    matrices, rows = read_results(study.out).matrices(by="session")
    values, site = matrices[:, *np.triu_indices(8, 1)], np.repeat(["A", "B"], [12, 10])
    within = [reference.henderson(edge, rows.participant_id, rows.session + site)[2] for edge in values.T]
    assert_allclose(levels.icc31_within, np.mean(within), atol=1e-6)
    assert_allclose(levels.edge_mean, [values[:12].mean(), values[12:].mean()], atol=1e-6)
    assert f"{levels.ccc_mean[1]:.2f} for B" in (study.out / "group.html").read_text("utf-8")


def test_a_table_of_participants_as_people_keep_it(study, tmp_path):
    two_sites(study, (3, 4))
    study.group("--group-by", "age").expect(2, "age", "participants.tsv")
    study.group("--group-by", "sight").expect(2, "sight", "site")
    study.group("--group-by", "site", "--phenotypes", tmp_path / "absent.csv").expect(66)
    path, rows = (
        tmp_path / "people.csv",
        ["Subject;Diagnosis", "0;none", "1;None", "2;none ", "3;MDD", "4;mdd", "5;BD", "6;NA"],
    )
    path.write_text("\r\n".join(["Our study;", *rows, ";"]), "utf-16")
    ended = study.group("--group-by", "diagnosis", "--phenotypes", path)
    ended.expect(0, "[phenotype_lacking]", "sub-06", "[small_levels]", "BD, MDD")
    levels = read_results(study.out).group_table("subgroups")[:3]
    assert dict(zip(levels.level, levels.n_participants, strict=True)) == {"BD": 1, "MDD": 2, "none": 3}
    path.write_text("\n".join([*rows, "1;MDD"]))
    study.group("--group-by", "diagnosis", "--phenotypes", path).expect(65, "people.csv", "sub-01")
    study.root.rename(tmp_path / "archived")
    study.group().expect(0)


def test_runs_of_another_length_or_tr_are_flagged(study):
    for person in range(3):
        for visit in (1, 2):
            data = scan(person, visit, n_volumes=35 if (person, visit) == (0, 1) else 400 if person == 2 else 240)
            study.add(f"sub-{person}_ses-{visit}_task-rest", data, tr=0.8 if person == 2 else 2)
    study.run().expect(0)
    study.group().expect(0, "[lengths_differ]", "[trs_differ]", "0.8, 2 s")
    flags = table(study, "runs")["flags"].fillna("")
    assert [list(flags.index[flags.str.contains(flag)]) for flag in ("other_length", "other_tr")] == [[0], [4, 5]]


def test_sherlock_has_neither_noise_nor_swaps_to_warn_of(real_data, tmp_path):
    options = ["--atlas", real_data / "atlases/atlas-pmctiles_dseg.nii.gz", "--denoise", "none", "--no-reports"]
    command(real_data / "sherlock", tmp_path, "participant", *options).expect(0)
    ended = command(real_data / "sherlock", tmp_path, "group", *options).expect(0)
    assert not any(ended.tells(cause) for cause in ("[reliability_of_noise]", "[scans_swapped]", "[runs_in_groups]"))
