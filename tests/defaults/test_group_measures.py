"""The group's measures that a finding makes wrong are withheld everywhere, or the call stops."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import read_results, reliability
from tests import reference
from tests.group.helpers import REGIONS, edges, scan, sidecar, table
from tests.reports.pages import words
from tests.studies import AFFINE, contents, only, read, save

TWO_WAY = ["icc21_mean", "icc21_ci_low", "icc31_mean", "icc31_ci_high", "i2c2", "between_variance"]
POOLED = [*TWO_WAY, "icc11_mean", "identification_accuracy", "discriminability"]


@pytest.fixture
def study(study):
    save(study.atlas, REGIONS.astype("u1"))
    study.table.write_text("index\tname\tnetwork\n" + "".join(f"{i}\tr{i}\t{'XY'[i % 2]}\n" for i in range(1, 9)))
    return study


def add(study, person, label, data, **options):
    study.add(f"sub-p{person}_ses-{label}_task-rest", data, **options)


def cohort(study, n, visits=(1, 2)):
    for person in range(n):
        for visit in visits:
            add(study, person, visit, scan(person, visit))


def write_levels(study, column, levels):
    rows = "".join(f"sub-p{person}\t{level}\n" for person, level in enumerate(levels))
    (study.root / "participants.tsv").write_text(f"participant_id\t{column}\n{rows}")


def literal_icc21(study, n_visits=2):
    matrices, rows = read_results(study.out).matrices(by="session")
    visits = np.arange(len(rows)) % n_visits
    values = matrices[:, *np.triu_indices(8, 1)]
    return np.mean([reference.henderson(edge, rows.participant_id, visits)[1] for edge in values.T])


def test_a_swap_stops_the_call_until_it_is_mended_or_accepted(study):
    cohort(study, 6)
    study.run().expect(0)
    assert "Warning" not in study.group().expect(0).text
    assert not sidecar(study)["Warnings"] and table(study, "summary")[POOLED].notna().all(axis=None)

    add(study, 1, 2, scan(4, 2))
    add(study, 4, 2, scan(1, 2))
    study.run().expect(0)
    before = contents(study.out / "group")
    study.group("--dry-run").expect(0, "swapped")
    study.group().expect(65, "[scans_swapped]", "sub-p1 and sub-p4", "ses-2", "--exclude", "--accept scans_swapped")
    assert contents(study.out / "group") == before

    study.group("--accept", "scans_swapped").expect(0)
    summary = table(study, "summary").iloc[0]
    assert summary.n_participants == 6 and summary.icc21_mean == pytest.approx(literal_icc21(study), abs=1e-6)
    assert "scans_swapped" in sidecar(study)["Methods"]
    (study.root / "out.csv").write_text("participant_id,session\np1,2\np4,2")
    study.group("--accept", "none", "--exclude", study.root / "out.csv").expect(0)
    assert table(study, "summary").n_participants[0] == 4


def test_a_swap_in_a_compared_folder_stops_the_call_too(study, tmp_path):
    for person, visit in np.ndindex(6, 2):
        whose = {1: 4, 4: 1}.get(person, person) if visit else person
        add(study, person, visit + 1, scan(whose, visit + 1) + 1)
    study.run().expect(0)
    other = study.out.rename(tmp_path / "other")
    cohort(study, 6)
    study.run().expect(0)
    study.group("--compare", other).expect(65, "[scans_swapped]", "in other", "sub-p1 and sub-p4")
    assert not (study.out / "group").exists()
    study.group("--compare", other, "--accept", "scans_swapped").expect(0)
    sound, swapped = table(study, "comparison", "regional").icc21_mean
    assert swapped < sound - 0.1


def test_without_a_sure_order_only_what_needs_none_is_given(study):
    for person in range(4):
        for visit in (1, 2, 3):
            add(study, person, f"{(7 * person + 13 * visit) % 28 + 1:02d}0{visit}2020", scan(person, visit))
    write_levels(study, "site", "AAAA")
    study.run("--durations", 200).expect(0)
    study.group("--dry-run").expect(0, "[order_unsure]")
    ended = study.group("--group-by", "site", reports=True).expect(0, "[order_unsure]", "Mean ICC(1,1)")
    summary = table(study, "summary")
    assert summary[[*TWO_WAY, "identification_accuracy", "ccc_between"]].isna().all(axis=None)
    assert summary.notes.str.contains("order_unsure").all() and "Mean ICC(2,1)" not in ended.text
    for name in ("networks", "durations", "repeat_pairs", "subgroups"):
        assert table(study, name).filter(like="icc").isna().all(axis=None), name
    assert np.isnan(edges(study.out, "*regional_desc-icc31_relmat.tsv")).all()
    assert not list(study.out.glob("group/figures/*desc-icc*"))
    assert "mean edgewise ICC(1,1)" in words(study.out / "group.html")
    assert "ICC(2,1)" not in sidecar(study)["Methods"] and "ICC(1,1)" in sidecar(study)["Methods"]

    study.group("--accept", "order_unsure").expect(0)
    accepted = table(study, "summary")
    assert_allclose(
        accepted[["icc11_mean", "ccc_mean", "ccc_ci_low"]], summary[["icc11_mean", "ccc_mean", "ccc_ci_low"]]
    )
    assert summary.icc11_mean.notna().all() and accepted.icc21_mean[0] == pytest.approx(
        literal_icc21(study, 3), abs=1e-6
    )


@pytest.mark.parametrize("cause", ["reliability_of_noise", "voxel_sizes_differ"])
def test_sites_that_differ_in_their_voxels_keep_regional_and_the_levels(study, tmp_path, cause):
    for person in range(10):
        for visit in (1, 2):
            if cause == "reliability_of_noise":
                add(study, person, visit, scan(person, visit, own=0, noise=1 if person < 5 else 2.5))
            else:
                add(study, person, visit, scan(person, visit), affine=AFFINE * [1, 1, 1 if person < 5 else 0.95, 1])
    write_levels(study, "site\tsex\tage", map("\t".join, zip("AAAAABBBBB", "FMFMFMFMFM", "YYYOOOOOOO", strict=True)))
    study.run("--durations", 200).expect(0)
    options = ["--group-by", "site", "sex", "age", "--compare", shutil.copytree(study.out, tmp_path / "copy")]
    ended = study.group(*options, reports=True).expect(0, f"[{cause}]", f"--accept {cause}", "clustered n/a")
    withheld = {name: table(study, name) for name in ("summary", "networks", "durations", "comparison", "subgroups")}
    assert np.isnan(edges(study.out, "*clustered_desc-icc21_relmat.tsv")).all()
    of_edges = read(only(study.out, "*clustered_desc-reliability_edges.tsv"))
    assert of_edges[["icc21", "icc21_ci_low", "sdc"]].isna().all(axis=None) and of_edges.r_mean.notna().all()
    assert read(only(study.out, "*similarity_figure.tsv")).filter(like="clustered").empty
    assert cause in sidecar(study)["Methods"] and cause in withheld["summary"].notes[0]
    assert f"{withheld['subgroups'].icc31_within[0]:.2f} within" in ended.text
    assert "within the levels of sex" not in ended.text

    study.group(*options, "--accept", cause).expect(0)
    assert table(study, "summary").icc21_mean[0] == pytest.approx(literal_icc21(study), abs=1e-6)
    levels = table(study, "subgroups")
    assert levels.filter(like="icc").notna().all(axis=None)
    of_voxels = levels.estimator != "regional"
    levels.loc[of_voxels & levels.level.isin(["F", "M", "O"]), ["icc21_mean", "icc31_mean"]] = np.nan
    levels.loc[of_voxels & (levels.variable != "site"), "icc31_within"] = np.nan
    assert withheld.pop("subgroups").equals(levels)
    for name, rows in withheld.items():
        pooled = rows.columns.intersection(POOLED)
        accepted = table(study, name)
        is_regional = rows.estimator == "regional"
        assert rows[pooled][~is_regional].isna().all(axis=None) and accepted[pooled].notna().all(axis=None), name
        assert_allclose(rows[pooled][is_regional], accepted[pooled][is_regional])
        assert_allclose(rows.filter(like="ccc"), accepted.filter(like="ccc"))


def test_another_grid_of_someone_without_repeats_withholds_nothing(study):
    cohort(study, 3)
    add(study, 3, 1, scan(3, 1), affine=AFFINE * [1, 1, 0.95, 1])
    study.run().expect(0)
    study.group().expect(0, "[voxel_size_unusual]")
    assert table(study, "summary").icc21_mean.notna().all()


def test_two_participants_have_a_ccc_and_no_icc(study):
    cohort(study, 2, visits=(1, 2, 3))
    study.run().expect(0)
    assert "Warning" not in study.group(reports=True).expect(0, "--accept two_participants").text
    summary = table(study, "summary")
    assert summary.ccc_mean.notna().all() and summary[[*TWO_WAY, "icc11_mean"]].isna().all(axis=None)
    assert table(study, "repeat_pairs").icc21_mean.isna().all() and "ICC(" not in sidecar(study)["Methods"]
    study.group("--accept", "two_participants").expect(0)
    assert table(study, "summary").icc21_mean[0] == pytest.approx(literal_icc21(study, 3), abs=1e-6)
    assert table(study, "repeat_pairs").icc21_mean.notna().all()


def test_a_small_level_has_no_value_and_is_in_no_difference(study):
    cohort(study, 9)
    write_levels(study, "diagnosis", "AAABBBCDD")
    study.run().expect(0)
    ended = study.group("--group-by", "diagnosis", reports=True).expect(0, "[small_levels]")
    cccs = table(study, "participants").ccc_clustered
    assert f"C {cccs[6]:.3f}" not in ended.text
    for rows in (table(study, "subgroups"), read(only(study.out, "*subgroups1_figure.tsv"))):
        small = rows[rows.level.isin(["C", "D"])].select_dtypes(float)
        assert small.drop(columns=["space", "icc31_within"]).isna().all(axis=None)
        assert rows.n_participants[:4].tolist() == [3, 3, 1, 2]
        assert rows.ccc_difference[0] == pytest.approx(cccs[:3].mean() - cccs[3:6].mean(), abs=1e-6)
        assert rows.edge_difference[0] == pytest.approx(rows.edge_mean[0] - rows.edge_mean[1], abs=1e-6)
    study.group("--group-by", "diagnosis", "--accept", "small_levels").expect(0)
    rows = table(study, "subgroups")
    assert rows.ccc_mean[2] == pytest.approx(cccs[6]) and np.isfinite(rows.icc21_mean[3])
    assert rows.ccc_difference[0] == pytest.approx(cccs[:3].mean() - cccs[3:].mean(), abs=1e-6)


@pytest.mark.parametrize(("names", "code"), [("abcdefgh", 0), ("bacdefgh", 65)])
def test_own_atlases_that_number_a_region_differently_stop_the_call(study, tmp_path, names, code):
    cohort(study, 2)
    for person, own_names in enumerate(["abcdefgh", names]):
        labels = REGIONS.astype("u1")
        labels[0, 0, person] = 0
        save(tmp_path / f"p{person}_dseg.nii.gz", labels)
        rows = "".join(f"{value}\t{name}\n" for value, name in enumerate(own_names, start=1))
        (tmp_path / f"p{person}_dseg.tsv").write_text(f"index\tname\n{rows}")
    atlas = ["--atlas", f"Own={tmp_path}/{{subject}}_dseg.nii.gz"]
    study.run(*atlas).expect(0)
    assert study.group(*atlas).expect(code).tells("[regions_numbered_differently]") == bool(code)
    study.group(*atlas, "--accept", "regions_numbered_differently").expect(0)
    assert table(study, "summary").n_participants[0] == 2


def test_what_was_repaired_is_counted_and_nothing_private_is_shared(study, tmp_path):
    cohort(study, 5)
    spiked = scan(0, 1)
    spiked[..., 50] += 50
    add(study, 0, 1, spiked)
    study.run("--participant-label", "p0", "p1", "p2", "p3", "p4").expect(0)
    shutil.rmtree(study.out / "sub-p4")
    (study.root / "out.csv").write_text("participant_id,reason\np3,a tumour")
    ended = study.group("--exclude", study.root / "out.csv", reports=True).expect(0, "sub-p4")
    for text in (ended.text, words(study.out / "group.html").partition("Across the")[0]):
        assert "1 run (1 volume) [volumes_rule]" in text
    shared = {"group.html": (study.out / "group.html").read_bytes(), **contents(study.out / "group")}
    assert [name for name, content in shared.items() if b"tumour" in content] == ["runs.tsv"]
    for private in (str(tmp_path), "sub-p4", " p4"):
        assert not [name for name, content in shared.items() if private.encode() in content]


def test_people_who_match_by_chance_over_few_edges_are_not_taken_for_swapped():
    people = np.arange(12).repeat(3)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        values = rng.standard_normal((12, 8))[people] + 0.7 * rng.standard_normal((36, 8))
        assert reliability(values, people).summary["icc21_mean"] > 0.4


def test_python_withholds_the_same_and_takes_accept():
    rng = np.random.default_rng(0)
    people = np.arange(6).repeat(2)
    values = rng.standard_normal((6, 40))[people] + 0.3 * rng.standard_normal((12, 40))
    assert reliability(values, people).summary["icc21_mean"] > 0.8
    with pytest.warns(UserWarning, match=r"accept='two_participants'"):
        two = reliability(values[:4], people[:4])
    assert np.isnan([two.icc11, two.icc21, two.icc21_low]).all() and two.summary["ccc_mean"] > 0.8

    values[[1, 3]] = values[[3, 1]]
    with pytest.warns(UserWarning, match=r"accept='scans_swapped'"):
        swapped = reliability(values, people)
    assert np.isnan([swapped.summary[name] for name in (*POOLED, "ccc_mean")]).all() and np.isnan(swapped.sdc).all()
    literal = [reference.henderson(edge, people, np.arange(12) % 2)[1] for edge in values.T]
    assert_allclose(reliability(values, people, accept=["scans_swapped"]).icc21, literal)
    with pytest.raises(ValueError, match="scans_swapped"):
        reliability(values, people, accept="scan_swapped")
