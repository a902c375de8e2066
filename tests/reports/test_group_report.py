import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from bids_clustcorr._reports.page import shown
from tests.reports.pages import HOSTILE, figure, images, number, words
from tests.studies import AFFINE, LABELS, bold, only, read, save


def advised(study):
    return re.search(r"Which estimator Report (\w+)", words(study.out / "group.html"))[1]


def test_it_opens_with_the_answer_and_what_to_look_at(reported):
    top = words(reported.out / "group.html").partition("An edge is")[0]
    best = read(reported.out / "group/summary.tsv").set_index("estimator").loc[advised(reported)]
    found = re.search(r"ICC\(2,1\) of (\S+) \((\S+) to (\S+)\)", top).groups()
    assert list(map(number, found)) == pytest.approx(
        best[["icc21_mean", "icc21_ci_low", "icc21_ci_high"]].tolist(), abs=0.0051
    )
    found = re.search(r"mean CCC of (\S+) \(95% interval (\S+) to (\S+)\)", top).groups()
    assert list(map(number, found)) == pytest.approx([best.ccc_mean, best.ccc_ci_low, best.ccc_ci_high], abs=5.01e-4)
    assert "Much head motion: 1 of 10 runs." in top and "1 region of test cannot be estimated" in top
    row = read(reported.out / "group/comparison.tsv").set_index(["estimator", "analysis"]).loc[best.name, "motion"]
    pattern = (
        rf"“motion” \(--denoise motion\) (.*?): the {best.name} CCC changes by (\S+) \(95% interval (\S+) to (\S+)\)"
    )
    verdict, *found = re.search(pattern, top).groups()
    assert list(map(number, found)) == pytest.approx([row.ccc_difference, row.ci_low, row.ci_high], abs=5.01e-4)
    assert ("chance" in verdict) == (row.ci_low < 0 < row.ci_high)


def test_each_figure_is_a_file_with_its_tables(reported):
    page, files = (reported.out / "group.html").read_text("utf-8"), list(reported.out.glob("group/figures/*.svg"))
    assert {re.search(r"desc-(\w+)_figure", path.name)[1] for path in files} == {
        *("concordance", "durations", "comparison", "repeats", "similarity", "overlap", "mean", "icc21", "icc31"),
        *("networkStrength", "networkReliability", "regionIcc", "regionCoverage", "strongest", "quality", "motion"),
        *("homogeneity", "regionHeterogeneity", "estimators", "networkMeanIcc"),
    }
    assert page.count("<figure") == len(files)
    for path in files:
        root, about = ElementTree.parse(path).getroot(), json.loads(path.with_suffix(".json").read_text("utf-8"))
        assert about["Tables"] and all(
            len(read(reported.out / name)) and f'href="{name}"' in page for name in about["Tables"]
        )
        assert path.with_suffix(".tsv").exists() or all(name.endswith("_relmat.tsv") for name in about["Tables"])
        assert not any("nan" in value for e in root.iter() for key, value in e.attrib.items() if key != "href")
    texts = set(ElementTree.parse(only(reported.out, "*desc-mean_figure.svg")).getroot().itertext())
    assert "NA" in texts and any(text.startswith("</scr") for text in texts)


def test_a_small_matrix_is_sharp_in_a_program_that_blurs_what_it_enlarges(reported):
    source = only(reported.out, "*desc-networkStrength_figure.svg").read_text("utf-8")
    box = next(element for element in ElementTree.fromstring(source).iter() if element.tag.endswith("image"))
    assert len(images(source)[0]) >= float(box.get("height"))


def test_the_regions_values_are_the_means_of_the_results(reported):
    icc = read(only(reported.out, "*regional_desc-icc21_relmat.tsv")).iloc[:, 1:].to_numpy()
    table = read(only(reported.out, "*regionIcc_figure.tsv"))
    assert table.name.tolist() == HOSTILE
    np.testing.assert_allclose(table.icc21_regional, (icc.sum(axis=1) - 1) / 3, atol=1e-6)
    np.testing.assert_allclose(read(only(reported.out, "*regionCoverage_figure.tsv")).coverage, [0.9, 1, 1, 1])
    mean = read(only(reported.out, f"*{advised(reported)}_desc-mean_relmat.tsv"), index_col=0)
    (edge,) = read(only(reported.out, "*strongest_figure.tsv")).itertuples()
    assert edge.r_mean == pytest.approx(mean.loc[edge.first, edge.second]) == np.triu(mean, 1).max()


def test_a_selection_is_at_the_top_and_runs_are_counted_down_to_participants(copied):
    copied.group("--participant-label", 0, 1, 2, 3, "--max-fd", 0.5, reports=True).expect(0)
    text = words(copied.out / "group.html")
    assert text.index("Only the runs of sub-0, sub-1, sub-2, sub-3") < text.index(
        "Across the sessions of 3 participants"
    )
    assert re.search(r"10 runs found −2 not selected −1 above --max-fd 7 runs used 4 participants 3 compared", text)
    assert not list(copied.out.rglob("*comparison_figure*"))


def test_halves_are_called_split_half_and_said_to_overestimate(copied):
    copied.group("--retest-by", "half", reports=True).expect(0)
    top = words(copied.out / "group.html").partition("An edge is")[0]
    assert (
        "Split-half reliability overestimates" in top and "Across the halves of 5" in top and "Test-retest" not in top
    )


def test_the_figure_of_one_pair_among_many_says_so(study):
    for run in range(1, 5):
        study.add(f"sub-01_task-rest_run-{run}", seed=run)
    study.run("--nprocs", 1).expect(0)
    study.group("--retest-by", "run", reports=True).expect(0)
    assert "in run-1 against run-2: one pair of runs, where the measures use all 6" in words(study.out / "group.html")


def test_without_an_interval_there_is_no_winner(copied):
    copied.group("--participant-label", 1, 2, reports=True).expect(0)
    text = words(copied.out / "group.html")
    assert "95% interval" not in text.partition("An edge is")[0]
    assert "Bars are" not in text
    assert text.count("withheld [two_participants]") >= 6 * 3 and "most reliable edges" not in text


def test_a_damaged_table_of_regions_costs_only_its_coverage(copied):
    before = (copied.out / "group/summary.tsv").read_bytes()
    damaged = sorted(copied.out.rglob("sub-*_regions.tsv"))[:3]
    for path, text in zip(damaged, ["", "index\tcoverage\n9\t1\n", "\0"], strict=True):
        path.write_text(text)
    copied.group(reports=True).expect(0)
    assert (copied.out / "group/summary.tsv").read_bytes() == before
    assert all(path.name in words(copied.out / "group.html") for path in damaged)
    assert read(only(copied.out, "*regionCoverage_figure.tsv")).coverage.tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize("winner", ["clustered", "voxelwise"])
def test_the_highest_ccc_does_not_choose_the_estimator(reported, copied, winner):
    for path in copied.out.rglob(f"sub-*ses-1*{winner}_relmat.tsv"):
        shutil.copy(str(path).replace("ses-1", "ses-0"), path)
    copied.group(reports=True).expect(0)
    assert read(copied.out / "group/summary.tsv").set_index("estimator").ccc_mean.idxmax() == winner
    assert advised(copied) == advised(reported)


LARGE = np.arange(1, 5, dtype="i2").repeat(64).reshape(16, 4, 4)


@pytest.mark.parametrize(
    ("case", "estimator"),
    [("plain", "clustered"), ("like sites", "clustered")]
    + [(case, "regional") for case in ("smoothed", "grids", "untested sites", "noisy site", "homogeneous")],
)
def test_the_advice_follows_the_guides_rules(study, case, estimator):
    save(study.atlas, LARGE)
    for i, session in np.ndindex(6, 2):
        rng = np.random.default_rng([i, session])
        data = bold(10 * i + session, labels=LARGE)
        if case == "smoothed":
            data = gaussian_filter(data, (1.5, 1.5, 1.5, 0))
        elif case == "homogeneous":
            data = 1000 + rng.standard_normal((5, 100))[LARGE] + rng.standard_normal(data.shape)
        elif case == "noisy site" and i % 2:
            data = data + 15 * rng.standard_normal(data.shape)
        affine = AFFINE * [1, 1, 0.9, 1] if case == "grids" and i == 0 else AFFINE
        study.add(f"sub-{i}_ses-{session}_task-rest", data.astype("f4"), affine=affine)
    if "site" in case:
        (study.root / "participants.tsv").write_text(
            "participant_id\tsite\n" + "".join(f"sub-{i}\t{'ab'[i % 2]}\n" for i in range(6))
        )
    study.run("--nprocs", 1).expect(0)
    study.group(*(["--group-by", "site"] if case in ("like sites", "noisy site") else []), reports=True).expect(0)
    assert advised(study) == estimator


def test_the_curve_of_scan_lengths_ends_with_the_whole_run(reported):
    source, summary = (
        figure(reported.out / "group.html", "Reliability by scan length"),
        read(reported.out / "group/summary.tsv"),
    )
    drawn = read(only(reported.out, "*durations_figure.tsv")).drop_duplicates("estimator")
    np.testing.assert_allclose(drawn.whole_ccc_mean, summary.ccc_mean, atol=1e-6)
    assert set(drawn.whole_seconds) == {200} and f"<title>{shown(summary.ccc_mean[0], '.3f')}</title>" in source


def test_the_exported_comparison_has_the_settings_and_about_has_the_commands(reported):
    texts = " ".join(ElementTree.parse(only(reported.out, "*comparison_figure.svg")).getroot().itertext())
    assert "out: --denoise none" in texts and "motion: --denoise motion" in texts
    about = words(reported.out / "group.html").rpartition("About")[2]
    assert "--durations 2 60 120" in about and "--compare" in about and f"numpy {np.__version__}" in about


def test_a_warning_that_two_atlases_share_is_given_once(study):
    for i, session in np.ndindex(2, 2):
        study.add(f"sub-{i}_ses-{session}_task-rest", gaussian_filter(bold(2 * i + session), (2, 2, 2, 0)))
    atlases = ["--atlas", study.atlas, save(study.root.parent / "atlas-other_dseg.nii.gz", LABELS[::-1])]
    study.run(*atlases, "--nprocs", 1).expect(0)
    study.group(*atlases, reports=True).expect(0)
    text = words(study.out / "group.html")
    assert text.count("[looks_smoothed]") == 1 and "Atlases side by side" in text


def test_sherlocks_worst_participant_comes_first_and_is_explained(real_data, study):
    study.root, study.atlas = real_data / "sherlock", real_data / "atlases/atlas-pmctiles_dseg.nii.gz"
    study.run("--nprocs", 1).expect(0)
    study.group(reports=True).expect(0)
    top = words(study.out / "group.html").partition("An edge is")[0]
    wanted = read(real_data / "expected/sherlock_concordance.tsv").query(
        "repeats == 'session' & estimator == 'regional'"
    )
    worst = [(row.participant_id, f"{row.ccc:.2f}") for row in wanted.nsmallest(2, "ccc").itertuples()]
    assert re.findall(r"(sub-\d+) ?: \D+([\d.]+\d)", top) == worst
    assert advised(study) == "regional" and "low_ccc" not in words(study.out / "group.html")
    drawn = read(only(study.out, "*similarity_figure.tsv")).pivot(
        index="first", columns="second", values="pearson_r_clustered"
    )
    assert (drawn.idxmax() == drawn.index).all() and (drawn.idxmax(axis=1) == drawn.index).all()


def test_a_task_whose_runs_are_all_left_out_keeps_its_section_and_its_rows(study):
    for seed, run in enumerate(["ses-1_task-rest", "ses-2_task-rest", "ses-1_task-movie"]):
        study.add(f"sub-1_{run}", seed=seed)
    study.run("--nprocs", 1).expect(0)
    (study.root / "out.csv").write_text("participant_id,task,reason\n1,movie,asleep\n")
    study.group("--exclude", study.root / "out.csv", reports=True).expect(0)
    assert read(study.out / "group/runs.tsv").groupby("task").included.sum().to_dict() == {"movie": 0, "rest": 2}
    assert 'id="task-movie_atlas-test-runs"' in (study.out / "group.html").read_text("utf-8")
