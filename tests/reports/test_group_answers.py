"""The questions that a reader brings to the group's report, against the tables that answer them."""

import json
import re

import numpy as np
import pytest

from tests.reports.pages import figure, number, words
from tests.studies import Study, command, only, read

NAMES = [f"7Networks_{side}_{network}_{i}" for side in ("LH", "RH") for network in ("Vis", "Default") for i in (1, 2)]


def add_series(study, person, visit, run=1, n_regions=8, atlas="Toy", noise=0.0, like=None):
    """Two minutes of regions that share signals by weights that are everyone's, and the person's own."""
    rng = np.random.default_rng([person, visit, run])
    weights = np.random.default_rng(0).normal(0.4, 0.7, (n_regions, 4)) + rng.normal(0, noise, (n_regions, 4))
    weights += np.random.default_rng([like or person, 1]).normal(0, 0.3, (n_regions, 4))
    values = rng.standard_normal((120, 4)) @ weights.T + rng.standard_normal((120, n_regions))
    name = f"sub-{person:02}_ses-{visit}_task-rest_run-{run}"
    path = study.path(f"atlas-{atlas}_stat-mean_timeseries.tsv", name)
    header = NAMES if n_regions == len(NAMES) else [f"region{i}" for i in range(n_regions)]
    np.savetxt(path, values, "%.3f", "\t", header="\t".join(header), comments="")
    path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 2}))


def analyse(study, *options):
    command(study.root, study.out, "participant", "--no-reports", "--nprocs", 1, *options).expect(0)
    command(study.root, study.out, "group", "--nprocs", 1, *options).expect(0)
    return study.out / "group.html"


def answer(page, question):
    found = re.search(rf">{question}</a></dt>\s*<dd>(.*?)</dd>", page.read_text("utf-8"), re.DOTALL)
    return re.sub(r"<[^>]*>", "", found[1]).replace("&#39;", "'")


def numbers(text):
    return [number(each) for each in re.findall(r"[−+-]?\d+\.\d+", text)]


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    """Two sessions of two runs, at two like sites. sub-07 misses ses-2, and sub-03 then has sub-09's connectome."""
    study = Study(tmp_path_factory.mktemp("pilot"))
    for person, visit, run in np.ndindex(14, 2, 2):
        if (person + 1, visit + 1) != (7, 2):
            add_series(study, person + 1, visit + 1, run + 1, like=9 if (person + 1, visit + 1) == (3, 2) else None)
    sites = "".join(f"sub-{i:02}\t{'ab'[i % 2]}\n" for i in range(1, 15))
    (study.root / "participants.tsv").write_text(f"participant_id\tsite\n{sites}")
    return analyse(study, "--group-by", "site", "--durations", 120)


def table(page, name):
    return read(page.parent / f"group/{name}.tsv")


def test_the_bands_are_the_shares_of_the_edges(pilot):
    iccs = read(only(pilot.parent, "*reliability_edges.tsv")).icc21
    wanted = np.histogram(iccs, [-np.inf, 0.4, 0.6, 0.75, np.inf])[0] / len(iccs)
    shares = {band: int(share) / 100 for share, band in re.findall(r"(\d+)% (\w+)", answer(pilot, "Single edges"))}
    assert [shares[band] for band in ("poor", "fair", "good", "excellent")] == pytest.approx(wanted, abs=0.0051)


def test_the_best_edges_are_ranked_by_their_lower_limit_and_the_reader_gives_the_limits(pilot, visit):
    page = visit(pilot)
    best = read(only(pilot.parent, "*reliability_edges.tsv")).nlargest(6, "icc21_ci_low")
    rows = page.get_by_role("region", name="The most reliable edges").locator("tbody tr").all_inner_texts()
    assert [row.split()[:3:2] for row in rows] == best[["first", "second"]].to_numpy().tolist()
    wanted = best[["icc21", "icc21_ci_low", "icc21_ci_high", "sdc"]]
    np.testing.assert_allclose(list(map(numbers, rows)), wanted, atol=0.0051)
    reader = page.locator("figure", has_text="Edgewise ICC(2,1)").locator(".edge")
    for box, name in zip(reader.locator("input").all(), best.iloc[0][["first", "second"]], strict=True):
        box.fill(name)
    line = reader.locator("p", has_text="ICC(2,1)").inner_text()
    assert numbers(line) == pytest.approx(wanted.iloc[0, :3].tolist(), abs=0.0051)


def test_it_names_who_missed_a_visit_and_who_was_taken_for_whom(pilot):
    assert set(re.findall(r"(?:sub|ses)-\d+", answer(pilot, "Missing sessions"))) == {"sub-07", "ses-2"}
    assert "sub-03 is taken for sub-09" in answer(pilot, "Telling people apart")


def test_like_sites_differ_within_chance_and_the_interval_is_given(pilot):
    text = answer(pilot, "Sites and groups")
    levels = table(pilot, "subgroups").set_index("level")
    level, difference = re.search(r"That of (\w) differs from the rest by (.*)", text).groups()
    assert numbers(difference) == pytest.approx(levels.filter(like="ccc_difference").loc[level].tolist(), abs=5.01e-4)
    assert "within chance" in difference and "is more than chance" not in text


def test_a_length_is_that_of_a_whole_session(pilot):
    assert re.findall(r"at (\S+) min", answer(pilot, "Shorter scans")) == ["4", "8"]


def test_the_plan_is_the_tables_and_its_figure_marks_what_was_measured(pilot):
    plans = table(pilot, "planning").set_index(["sessions", "multiple"])
    text = answer(pilot, "The next study")
    assert "8 minutes" in text and numbers(text)[0] == pytest.approx(plans.icc21_longer_runs[2, 1], abs=0.0051)
    source = figure(pilot, "Planning the next study")
    across, up = map(float, re.search(r'<g fill="#1c2430"><path d="M([\d.]+) ([\d.]+)', source).groups())
    one_session = re.search(r'points="(.*?)"', source)[1].split()
    assert one_session[1] == one_session[-2] == f"{across},{up}"  # both projections pass through the measured ICC
    assert plans.icc21_longer_runs[1, 1] == pytest.approx(table(pilot, "summary").icc21_mean.item(), abs=1e-5)


def test_one_estimator_leads_until_the_switch_shows_the_others(reported, visit):
    page = visit(reported.out / "group.html")
    leader = read(reported.out / "group/summary.tsv").query("leads").estimator.item()

    def estimators_shown():
        return {each.get_attribute("data-estimator") for each in page.locator("[data-estimator]:visible").all()}

    assert estimators_shown() == {leader}
    for question in ("Single edges", "Telling people apart", "Other settings", "Shorter scans"):
        assert set(re.findall("clustered|regional|voxelwise", answer(reported.out / "group.html", question))) == {
            leader
        }
    worst_first = read(reported.out / "group/participants.tsv").sort_values(f"ccc_{leader}").participant_id.tolist()
    marks = page.locator(f"figure [data-estimator={leader}]").first.locator("path title").all_text_contents()
    assert [mark.partition(":")[0] for mark in marks] == worst_first
    assert page.get_by_role("region", name="Participants").locator("td:first-child").all_inner_texts() == worst_first
    page.get_by_label("Show all estimators").check()
    assert estimators_shown() == {"clustered", "regional", "voxelwise"}


@pytest.mark.parametrize(("like", "is_poor"), [(None, False), (40, True)])
def test_poorly_is_for_those_near_the_baseline(study, like, is_poor):
    for person, visit in np.ndindex(8, 2):
        is_odd = (person, visit) == (0, 1)
        add_series(study, person + 1, visit, n_regions=24, noise=0.35 * is_odd, like=like if is_odd else None)
    text = answer(analyse(study), "What to look at")
    assert text.count("sub-01") == 1 and ("poorly" in text) == is_poor


def test_a_study_of_one_edge_has_its_icc_and_limits_in_the_headline(study):
    for person, visit in np.ndindex(6, 2):
        add_series(study, person + 1, visit, n_regions=2)
    text = words(analyse(study))
    wanted = table(study.out / "group.html", "summary")[["icc21_mean", "icc21_ci_low", "icc21_ci_high"]].iloc[0]
    headline = re.search(r"of 6 participants, regional has .*?\)\.", text)[0]
    assert numbers(headline) == pytest.approx(wanted.tolist(), abs=0.0051) and "cannot be measured" not in text


def test_a_study_without_repeats_opens_with_its_connectome_and_explains_no_reliability(study):
    for person in range(8):
        study.add(f"sub-{person}_task-rest", seed=person)
    groups = "".join(f"sub-{i}\t{'ab'[i % 2]}\n" for i in range(8))
    (study.root / "participants.tsv").write_text(f"participant_id\tgroup\n{groups}")
    study.run("--nprocs", 1).expect(0)
    study.group("--group-by", "group", reports=True).expect(0)
    page = study.out / "group.html"
    titles = re.findall(r"<figcaption>\s*<h3>(.*?)</h3>", page.read_text("utf-8"))
    assert titles[0] == "The mean connectome"
    assert {"Results by group", "Quality of the runs", "Regional homogeneity"} <= set(titles)
    assert "QC-FC and its distance dependence" in titles and "chance" in answer(page, "Head motion")
    assert not re.search("CCC|ICC", words(page)) and "--retest-by half" in words(page)


def test_atlases_beyond_the_pages_room_keep_their_figures_as_files(study, monkeypatch):
    monkeypatch.setattr("bids_clustcorr._reports.group._MOST_EDGES_IN_FULL", 100)
    for person, visit in np.ndindex(4, 2):
        add_series(study, person + 1, visit, n_regions=24, atlas="Large")
        add_series(study, person + 1, visit, atlas="Small")
    large, small = analyse(study).read_text("utf-8").split("<section")[1:]
    assert "data-matrix=" in small.partition("<h2 id")[0] and "application/json" not in large
    assert "<h3>The mean connectome" in large and "<h3>Edgewise ICC(3,1)" not in large
    assert all((study.out / name).exists() for name in re.findall(r'href="(group/[^"]*)"', large))
    assert "desc-icc31_figure.svg" in large
