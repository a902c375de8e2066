"""What a participant's report says of their place in the group."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.reports.pages import number, words
from tests.studies import Study, command, read


def level(study, name, *options):
    return command(study.root, study.out, name, "--nprocs", 1, *options).expect(0)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Time series of 12 regions. sub-5 missed a visit, sub-6 is half like sub-1 in one, and sub-7 is someone else."""
    study = Study(tmp_path_factory.mktemp("cohort"))
    rng = np.random.default_rng(0)
    mixings = rng.standard_normal((9, 4, 12))
    visits = {(i, session): mixings[i] for i in range(8) for session in (1, 2)}
    del visits[5, 2]
    visits[6, 2] = np.vstack([mixings[6], 1.15 * mixings[1]])
    visits[7, 2] = mixings[8]
    for (i, session), mixing in visits.items():
        values = rng.standard_normal((300, len(mixing))) @ mixing + rng.standard_normal((300, 12))
        path = study.path("atlas-Toy_timeseries.tsv", f"sub-{i}_ses-{session}_task-rest")
        pd.DataFrame(values, columns=list("abcdefghijkl")).to_csv(path, sep="\t", index=False)
    level(study, "participant")
    study.before = (study.out / "sub-6.html").read_text("utf-8")
    level(study, "group", "--no-reports")
    return study


@pytest.fixture
def own(cohort, tmp_path):
    study = Study(tmp_path)
    shutil.copytree(cohort.root, study.root, dirs_exist_ok=True)
    shutil.copytree(cohort.out, study.out)
    return study


def test_a_page_has_the_rank_the_range_and_the_baseline_of_the_leading_estimator(reported):
    summary = read(reported.out / "group/summary.tsv").query("leads").iloc[0]
    cccs = read(reported.out / "group/participants.tsv").set_index("participant_id")[f"ccc_{summary.estimator}"]
    pattern = rf"(\S+) {summary.estimator} CCC between sessions (\d) of 5 .*? (\S+) to (\S+) the group's \D+? (−?\d\S+)"
    for participant, ccc in cccs.items():
        found = re.search(pattern, words(reported.out / f"{participant}.html")).groups()
        wanted = [ccc, (cccs >= ccc).sum(), cccs.min(), cccs.max(), summary.ccc_between]
        np.testing.assert_allclose(list(map(number, found)), wanted, atol=0.0051)


def test_the_verdicts_come_from_the_comparison(cohort):
    pages = [(cohort.out / f"sub-{i}.html").read_text("utf-8") for i in range(8)]
    assert [i for i, page in enumerate(pages) if "poorly" in page] == [7]
    assert [i for i, page in enumerate(pages) if "missed ses-2" in page] == [5]
    assert [i for i, page in enumerate(pages) if "badge fine" in page] == [0, 1, 2, 3, 4]
    assert "Taken for sub-1" in pages[6]


def test_the_group_changes_one_part_and_a_page_drawn_later_is_the_same(cohort, own):
    page = own.out / "sub-6.html"
    updated = page.read_text("utf-8")
    assert re.split("<!-- /?group -->", updated)[::2] == re.split("<!-- /?group -->", cohort.before)[::2]
    page.unlink()
    level(own, "participant")
    assert page.read_text("utf-8") == updated


def test_a_withdrawn_label_leaves_every_page_and_a_page_without_marks_stays(own):
    (own.out / "sub-0.html").write_text("<p>Of an earlier release</p>")
    shutil.rmtree(own.out / "sub-1")
    (own.out / "sub-1.html").unlink()
    level(own, "group", "--no-reports", "--participant-label", 0, 2, 3)
    assert not any("sub-1" in words(page) for page in own.out.glob("sub-*.html"))
    assert (own.out / "sub-0.html").read_text() == "<p>Of an earlier release</p>"


def test_a_page_of_newer_results_has_no_place_among_the_older(own):
    path = own.path("atlas-Toy_timeseries.tsv", "sub-6_ses-2_task-rest")
    read(path)[:200].to_csv(path, sep="\t", index=False)
    level(own, "participant", "--participant-label", 6)
    assert "rank" not in words(own.out / "sub-6.html")


def test_a_single_matrix_uses_the_width_of_the_page(cohort, visit):
    page = visit(cohort.out / "sub-0.html", viewport={"width": 1280, "height": 800})
    assert page.locator(".cells").first.bounding_box()["width"] > 800
