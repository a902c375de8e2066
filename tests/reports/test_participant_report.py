import re
import shutil
import subprocess
import sys

import numpy as np

from bids_clustcorr._reports.participant import write_participant_report
from tests.reports.pages import figure, images, number, words
from tests.studies import ESTIMATORS, LABELS, bold, confounds, only, read, save


def test_it_opens_with_each_runs_verdict_by_the_groups_rules(reported):
    top = words(reported.out / "sub-0.html").partition("Volumes kept")[0]
    assert "Flagged ses-0 task-rest Much head motion: mean displacement (mm) is 0.93, above 0.50." in top
    assert "1 region of test cannot be estimated" in top
    assert "head motion" not in top.partition("ses-1")[2].partition(":")[0]
    assert "high_motion" in read(reported.out / "group/runs.tsv")["flags"][0]


def test_it_names_the_pieces_and_the_extras(reported):
    text = words(reported.out / "sub-1.html")
    assert "the first half (50 volumes)" in text and "the first 60 s (30 volumes)" in text
    assert "The first 2 s is left out." in text
    assert "Also saved: standard errors and p-values; a binary network (density=0.5)." in text


def test_alike_warnings_come_once_with_their_count(study):
    for run in range(3):
        study.add(f"sub-01_task-rest_run-{run}", mask=LABELS != 1)
    study.run("--nprocs", 1, reports=True).expect(0)
    top = words(study.out / "sub-01.html").partition("Volumes kept")[0]
    assert top.count("cannot be estimated") == 1 and "task-rest run-0 and 2 other runs:" in top


def test_the_carpet_shows_an_artefact_before_cleaning_and_not_after(study):
    data, table = bold(), confounds().assign(spike=0.0, framewise_displacement=0.1)
    table.loc[40, "spike"], table.loc[70, "framewise_displacement"] = 1, 2
    data[..., 40] += 300
    study.add(data=data, table=table)
    study.run("--confounds", "spike", "--fd-threshold", 1, "--dummy-scans", 3, reports=True).expect(0)
    before, after = images(figure(study.out / "sub-01.html", "Motion and signals"))
    assert before.shape == after.shape == ((LABELS > 0).sum(), 100, 3)
    assert (before[:, 40] == 255).all() and abs(after[:, 40] - 128).max() <= 1
    for carpet in (before, after):
        assert np.flatnonzero(np.ptp(carpet, axis=2).any(axis=0)).tolist() == [0, 1, 2, 70]


def test_the_carpet_of_a_long_run_of_noise_has_no_bands(study):
    study.add(data=np.random.default_rng(0).normal(1000, 10, (*LABELS.shape, 1300)).astype("f4"))
    study.run(reports=True).expect(0)
    contrast = images(figure(study.out / "sub-01.html", "Motion and signals"))[0][..., 0].std(axis=0)
    assert len(contrast) < 1300 and contrast.std() < 0.1 * contrast.mean()


def test_weak_edges_show_their_pattern_as_strong_ones_do(copied):
    def drawn():
        (copied.out / "sub-1.html").unlink()
        write_participant_report(copied.out, "1")
        return images(figure(copied.out / "sub-1.html", "The three connectomes"))

    strong, strong_bar, *_ = drawn()
    path = only(copied.out, "sub-1_ses-0*stat-clustered_relmat.tsv")
    header, *lines = path.read_text("utf-8").splitlines()
    rows = [[name, *(str(float(r) / 20) for r in values)] for name, *values in (line.split("\t") for line in lines)]
    path.write_text("\n".join([header, *map("\t".join, rows)]), "utf-8")
    weak, weak_bar, *_ = drawn()
    assert abs(weak - strong).max() < 12 and np.ptp(weak, axis=2).max() > 90
    assert abs(weak_bar - strong_bar).max() > 100  # their size shows on the axis that the three share


def test_it_needs_no_plotting_library(copied):
    (copied.out / "sub-1.html").unlink()
    script = (
        "import pathlib, sys; from bids_clustcorr._reports.participant import write_participant_report as write; "
        "write(pathlib.Path(sys.argv[1]), '1'); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, copied.out], text=True).split()
    assert (copied.out / "sub-1.html").exists() and not {"matplotlib", "nilearn", "pandas"} & set(modules)


def test_reports_of_one_region_one_run_and_a_failure(study):
    save(study.atlas, (LABELS > 0).astype("u1"))
    study.table.unlink()
    study.add()
    study.path("run-2_desc-preproc_bold.nii").touch()
    study.run(reports=True).expect(65)
    report = study.out / "sub-01.html"
    assert re.search("No result task-rest run-2 .* is empty", words(report))
    drawn = report.stat().st_mtime_ns
    study.run(reports=True).expect(65)
    assert report.stat().st_mtime_ns == drawn
    study.group(reports=True).expect(0)
    assert "run-2" in words(study.out / "group.html") and "CCC" not in words(study.out / "group.html")


def test_a_run_with_schaefer200_takes_under_a_megabyte(real_data, study, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(real_data / "templateflow"))
    study.root = real_data / "lemon"
    study.run("--atlas", "Schaefer200", "--min-coverage", 0, reports=True).expect(0)
    report = study.out / "sub-010188.html"
    assert report.stat().st_size < 1e6
    assert figure(report, "The three connectomes").count('class="block"') == 3 * (7 + 14)
    assert "Schaefer" in words(report).partition("References")[2] and "licence: MIT" in words(report)


def test_it_opens_with_how_the_repeats_agree_as_the_group_measures_it(reported):
    row, text = read(reported.out / "group/participants.tsv").iloc[3], words(reported.out / "sub-3.html")
    for estimator in ESTIMATORS:
        found = re.search(rf" {estimator} (\S+) (\S+) (\S+) \S+ \S+ ses-", text).groups()
        wanted = row[[f"{part}_{estimator}" for part in ("ccc", "pearson_r", "bias_factor")]].astype(float)
        np.testing.assert_allclose(list(map(number, found)), wanted, atol=0.0051)


def test_ten_runs_of_a_thousand_regions_can_be_mailed(study):
    labels = np.arange(1, 1001, dtype="i2").repeat(2).reshape(20, 10, 10)
    save(study.atlas, labels)
    study.table.unlink()
    for run in range(10):
        table = confounds(run, 40).assign(framewise_displacement=0.9 if run == 7 else 0.1)
        study.add(f"sub-01_task-rest_run-{run}", bold(run, 40, labels), table=table)
    study.run("--nprocs", 1, reports=True).expect(0)
    page = (study.out / "sub-01.html").read_text("utf-8")
    assert len(page) < 8e6 and page.count("<h3>Motion and signals") == 10
    assert "The three connectomes" in next(
        part for part in page.split("<section") if part.startswith(' id="sub-01_task-rest_run-7')
    )


def test_a_renamed_scan_is_not_compared_with_itself(study):
    study.add("sub-01_ses-1_task-rest")
    study.run().expect(0)
    shutil.rmtree(study.root / "sub-01")
    study.add("sub-01_ses-01_task-rest")
    study.run(reports=True).expect(0)
    assert "CCC of" not in words(study.out / "sub-01.html")
