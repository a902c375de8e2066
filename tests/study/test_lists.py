"""Phenotypes and exclusions, as laboratories and other tools keep them."""

import json
import shutil

import pytest

from bids_clustcorr._errors import AppError
from bids_clustcorr._study.phenotypes import read_levels
from tests.group.helpers import left_out
from tests.studies import Study

PEOPLE = [f"sub-{n}" for n in range(8)]
RUNS = [f"sub-0{person}_ses-{session}_task-rest_run-1" for person in "123" for session in "12"]
HALFPIPE = [
    {"sub": "01", "type": "t1_norm_rpt", "rating": "good"},
    {"sub": "01", "ses": "1", "task": "rest", "run": "01", "type": "tsnr_rpt", "rating": "uncertain"},
    {"sub": "01", "ses": "2", "task": "rest", "run": "01", "type": "tsnr_rpt", "rating": "good"},
    {"sub": "01", "ses": "2", "task": "rest", "run": "01", "type": "bold_conf", "rating": "bad"},
    {"sub": "02", "task": "faces", "type": "bold_conf", "rating": "bad"},
    {"sub": "03", "type": "skull_strip_report", "rating": "bad"},
]


def levels_in(tmp_path, text):
    (tmp_path / "people.tsv").write_text(text, "utf-8")
    findings = []
    levels = read_levels(tmp_path / "people.tsv", ["group"], PEOPLE, findings.append)["group"]
    return "|".join(levels.get(person, "") for person in PEOPLE), [finding.cause for finding in findings]


def column(cells, header="participant_id\tgroup"):
    return "\n".join([header, *(f"{n}\t{cell}" for n, cell in enumerate(cells.split("|")))])


@pytest.mark.parametrize(
    ("cells", "levels", "causes"),
    [
        ("+|+|+|+|-|-|\u2212|-", "+|+|+|+|-|-|-|-", []),
        ("A+|a+|A+|A+|A-|A-|A-|a -", "A+|A+|A+|A+|A-|A-|A-|A-", []),
        ("AA|Aa|aa|AA|aA|aa|AA|Aa", "AA|Aa|aa|AA|Aa|aa|AA|Aa", []),
        ("Site A|site_a|SITE-A|siteA|Site B|site b|Site B.|Site B", "|".join(["Site A"] * 4 + ["Site B"] * 4), []),
        ("1|1.0|01|1|-1|-1.0|-1|-1", "1|1|1|1|-1|-1|-1|-1", []),
        ("1.5T|1.5 T|1.5t|1.5T|15T|15T|15T|15T", "1.5T|1.5T|1.5T|1.5T|15T|15T|15T|15T", []),
        ("R|R|L|L|-9999|-|#N/A|-1", "R|R|L|L||||", ["phenotype_lacking"]),
        ("1|1|2|2|-9999.0|999|.|", "1|1|2|2||||", ["phenotype_lacking"]),
        ("F|F|female|female|M|M|M|M", "F|F|female|female|M|M|M|M", ["levels_alike"]),
    ],
)
def test_levels_as_people_write_them(tmp_path, cells, levels, causes):
    assert levels_in(tmp_path, column(cells)) == (levels, causes)


def test_rows_and_columns_of_no_concern_change_nothing(tmp_path):
    rows = [f"x{n}\t{n}\t{'ab'[n // 4]}\t#REF!" for n in range(8)]
    others = ["x\t77\t#DIV/0!\t", "x\t77\tc\t", "\t\t8 people\t"]
    text = "\n".join(["subject_id\tparticipant_id\tGroup\tage", *rows, *others])
    assert levels_in(tmp_path, text) == ("a|a|a|a|b|b|b|b", [])
    assert levels_in(tmp_path, column("a|a|a|a|b|b|b|b", "SUB_ID\tgroup")) == ("a|a|a|a|b|b|b|b", [])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (column("|n/a||||||"), "column group of people.tsv is empty"),
        (column("a|a|#REF!|b"), "#REF!.* line 4"),
        ("participant_id\tgroup\n77\ta\n", "no row .*sub-0"),
        ("participant_id\tGroup\tGROUP\n1\ta\tb\n", "Group, GROUP"),
    ],
)
def test_what_is_wrong_with_a_column_is_named(tmp_path, text, named):
    with pytest.raises(AppError, match=named):
        levels_in(tmp_path, text)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("finished"))
    for seed, run in enumerate(RUNS):
        study.add(run, seed=seed)
    study.run().expect(0)
    return study


@pytest.fixture
def excluding(study, finished):
    def call(name, text):
        (study.root / name).write_text(text)
        return study.group("--exclude", study.root / name)

    shutil.copytree(finished.out, study.out)
    return call


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("exclude.json", json.dumps(HALFPIPE, indent=2)),
        (
            "group_bold.tsv",
            "bids_name\tdummy_trs\tspacing_tr\nsub-01_ses-2_task-rest_run-01_bold\t0\t1.0\n"
            f"sub-02_ses-1_task-faces_bold\t1\t1.0\n{RUNS[4]}_echo-1_bold\t0\t1.0\n{RUNS[5]}_bold\t0\t1.0\n",
        ),
        ("list.txt", f"/data/sub-01/ses-2/func/{RUNS[1]}_bold.nii.gz\nsub-03_ses-1\n{RUNS[5]}\n"),
        ("lab.csv", "subject_id,participant_id,ses,exclude,notes\n7,01,2,yes,#REF!\n8,03,,Yes,\n,,,,checked in May\n"),
    ],
)
def test_exclusions_as_tools_and_laboratories_write_them(study, excluding, name, text):
    assert not excluding(name, text).expect(0).tells("[exclusion")
    assert list(left_out(study)) == [RUNS[1], *RUNS[4:]]


@pytest.mark.parametrize(
    ("name", "text", "code", "named"),
    [
        ("rated.json", '{"subject": "sub-01", "rating": "1"}', 65, "JSON"),
        ("unrated.json", '[{"sub": "01"}]', 65, "rating"),
        ("exclude.json", '[{"sub": "01", "ses": "3", "rating": "bad"}]', 2, "entry 1"),
        ("list.txt", "sub-01_ses-1_T1w.nii.gz\n", 2, "sub-01_ses-1_T1w"),
        ("merged.csv", "participant_id,session\n01,1\n,2\n", 65, "line 3"),
    ],
)
def test_an_exclusion_that_is_ambiguous_is_named(excluding, name, text, code, named):
    excluding(name, text).expect(code, name, named)
