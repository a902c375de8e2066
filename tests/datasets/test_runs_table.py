"""What a table of runs is read as, from names alone."""

import pytest

from bids_clustcorr._datasets.run import repetition_time, source_path
from bids_clustcorr._datasets.runs_table import listed_entities
from bids_clustcorr._errors import DataError, MissingInputError, SelectionError
from bids_clustcorr._settings import Settings
from tests.datasets.trees import assert_warns, found, plant

FILES = ["a.nii", "b.nii.gz", "Rät 1/rest.nii.gz", "Rät 1/mask.nii", "Rät 1/rest.par"]


@pytest.fixture
def root(tmp_path):
    return plant(tmp_path / "study", *FILES)


def listed(root, *lines, encoding="utf-8", **selection):
    table = root.parent / "runs.csv"
    table.write_bytes("\r\n".join(lines).encode(encoding))
    return found(root, runs_table=table, **selection)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "lines",
    [
        ["bold\tparticipant_id\trepetition_time", "Rät 1/rest.nii.gz\t007\t0.8"],
        ["sep=;", "Our rats;;", ";;", " BOLD ;Participant ID;Repetition time (s)", r"Rät 1\rest.nii.gz;sub-007;0,8"],
        ["Subject,age,TR,bold,mask", r'''="007",3,"0,8","""Rät 1\rest.nii.gz""",NA''', ",,,,"],
        ['"","bold","participant_id","TR","run"', '"1","./Rät 1/rest.nii.gz","\'007",800 ms,NaN'],
    ],
)
def test_a_table_as_people_save_it(root, lines, encoding):
    (run,) = listed(root, *lines, encoding=encoding)
    assert (run.name, run.bold, run.tr, run.mask) == ("sub-007_task-rest", root / FILES[2], 0.8, None)
    run.require_files()


@pytest.mark.parametrize(
    "cell",
    [
        r".\Rät 1\rest.nii.gz",
        r"RÄT 1\Rest.NII.GZ",
        "Ra\u0308t 1/rest.nii.gz",
        "Rät 1/rest",
        "{root}/Rät 1/rest.nii.gz",
        r"D:\data\Study\Rät 1\rest.nii.gz",
        "D:/study/Rät 1/rest.nii.gz",
        r"\\server\lab\study\Rät 1\rest.nii.gz",
    ],
)
def test_ways_to_write_a_path(root, cell):
    (run,) = listed(root, "bold;participant_id", f"{cell.format(root=root)};1")
    assert (run.bold, run.problem) == (root / FILES[2], None)


@pytest.mark.parametrize(
    ("cells", "name"),
    [
        ("rat_01;day 2;resting-state;02;", "sub-rat01_ses-day2_task-restingstate_run-02"),
        ("SUB-Zoë;ses-1;task-x;Run 3;space-T1w", "sub-Zoe_ses-1_task-x_run-3_space-T1w"),
        ("12.0;1,0;;2.0;", "sub-12_ses-1_task-rest_run-2"),
        ("../../x;2024-01-05;n/a;-;", "sub-x_ses-20240105_task-rest"),
        ("1;;;;MNIPediatricAsym:cohort-2:res-1", "sub-1_cohort-2_task-rest_space-MNIPediatricAsym_res-1"),
        ("1;;;;MNIInfant+3", "sub-1_task-rest_space-MNIInfant+3"),
    ],
)
def test_labels_are_made_valid(root, cells, name):
    (run,) = listed(root, "bold;participant_id;session;task;run;space", f"a.nii;{cells}")
    assert run.name == name
    assert listed_entities(root.parent / "runs.csv") == [run.entities]


@pytest.mark.parametrize(
    ("rows", "phrase"),
    [
        (
            ["a.nii;rat1_2;1", "b.nii.gz;rat12;2"],
            "line 2.*line 3.*sub-rat",
        ),
        (["a.nii;Rat;1", "b.nii.gz;rat;2"], "line 2.*line 3.*sub-rat"),
        (["a.nii;1", "b.nii.gz;sub-1"], "2 and 3.*sub-1_task-rest"),
        (["a.nii;1;;1", "b.nii.gz;1;;01"], "2 and 3.*sub-1_task-rest"),
        (["a.nii;1;1", "../study/a.nii;1;2"], "2 and 3.*a.nii"),
        (["a.nii;鼠"], "line 2: .* no BIDS label"),
        (["a.nii;1,23E+11"], "line 2.*1,23E"),
        (["a.nii;1;1;first"], "line 2.*whole numbers"),
        (["a.nii;1;1;1.5"], "line 2.*whole numbers"),
        (["a.nii;NA"], "line 2.*participant_id"),
        (["a.nii;1;#REF!"], "spreadsheet's error"),
        (["a.nii;1;1;1;2"], "line 2.* 5"),
        ([], "no runs"),
    ],
)
def test_a_table_that_would_mix_up_runs_is_refused(root, rows, phrase):
    with pytest.raises(DataError, match=phrase):
        listed(root, "bold;participant_id;session;run", *rows, participants=("1",))


def test_a_table_that_is_not_there(root):
    with pytest.raises(MissingInputError, match="--runs.*absent.tsv"):
        found(root, runs_table=root / "absent.tsv")


def test_changed_labels_and_lost_zeros_are_pointed_out(root, caplog):
    runs = listed(root, "bold;sub;ses", "a.nii;01;day_1", "b.nii.gz;1", "a.nii;01;day_1")
    assert [run.name for run in runs] == ["sub-01_ses-day1_task-rest", "sub-1_task-rest"]
    assert_warns(runs[1], "[label_lost_zeros]")
    assert "day_1 as ses-day1" in caplog.text


@pytest.mark.parametrize(
    ("lines", "phrase"),
    [
        (["bold;sub;sesion", "a.nii;1;1"], "[heading_misspelt]"),
        (["bold;sub;age;sex", "a.nii;1;3;F"], None),
        (["bold;sub;mask", "a.nii;1", f"b.nii.gz;2;{FILES[3]}"], "[no_mask]"),
        (["bold;sub;mask", f"a.dtseries.nii;1;{FILES[3]}"], "[mask_unused]"),
        (["bold;sub;confounds", f"a.nii;1;{FILES[4]}", f"b.nii.gz;2;{FILES[4]}"], "[confounds_shared]"),
        (["bold;sub;space;confounds", f"a.nii;1;A;{FILES[4]}", f"b.nii.gz;1;B;{FILES[4]}"], None),
    ],
)
def test_doubts_go_with_the_run(root, lines, phrase):
    assert_warns(listed(root, *lines)[0], phrase)


@pytest.mark.parametrize(
    ("cells", "phrase"),
    [
        ("absent.nii", "starts at BIDS_DIR"),
        ("x" * 5000, "bold file is missing"),
        ("a.nii;absent.nii", "mask file is missing"),
        ("a.nii;;absent.par", "confounds file is missing"),
        (r"D:\elsewhere\a.nii", "D:/elsewhere/a.nii"),
        ("Rät 1", "Rät 1 is a folder"),
        ("errts.1+tlrc.HEAD", "3dAFNItoNIFTI"),
        ("errts.1+tlrc.BRIK.gz", "3dAFNItoNIFTI"),
        ("a.nii;full_mask+orig", "3dAFNItoNIFTI"),
        ("swrest.img", "fslchfiletype"),
        ("swrest_*.nii", "wildcard"),
        ("a.nii,1", "volume numbers"),
        ("a.nii[2..$]", "volume numbers"),
        ("fmcpr.mgz", "mri_convert"),
        ("pb04.lh.niml.dset", "ConvertDset"),
        ("a.nii;;;2000", "repetition_time on line 2"),
        ("a.nii;;;fast", "repetition_time on line 2"),
        ("lh.alone.func.gii", "rh.alone.func.gii"),
        ("both.func.gii", "both.func.gii.*hemisphere"),
    ],
    ids=lambda text: str(text)[:30],
)
def test_a_rows_problem_is_its_own(root, cells, phrase):
    plant(root, "lh.alone.func.gii", "both.func.gii")
    bad, good = listed(root, "sub;bold;mask;confounds;tr", f"1;{cells}", "2;b.nii.gz")
    good.require_files()
    with pytest.raises(DataError, match=phrase):
        bad.require_files()


@pytest.mark.parametrize("rows", [["lh.a.gii;1"], ["rh.a.gii;1"], ["rh.a.gii;1", "lh.a.gii;1"]])
def test_either_hemisphere_names_the_run(root, rows):
    (run,) = listed(plant(root, "lh.a.gii", "rh.a.gii"), "bold;sub", *rows)
    assert (run.format, run.bold_files) == ("gifti", (root / "lh.a.gii", root / "rh.a.gii"))


@pytest.mark.parametrize(
    ("table", "sidecar", "header", "tr", "phrase"),
    [
        ("0,8", None, None, 0.8, None),
        ("0.8", None, 1.0, 0.8, None),
        ("0.8", None, 2.0, 0.8, "[tr_disagrees]"),
        ("0.8", '{"RepetitionTime": 2}', 0.8, 0.8, "[tr_contradicted]"),
        ("0.8", "junk", 0.8, 0.8, None),
        ("", '{"RepetitionTime": 2}', 2.0, 2.0, None),
        ("", None, 1.0, 1.0, "[tr_from_header]"),
        ("", None, None, None, None),
    ],
)
def test_the_tr(root, table, sidecar, header, tr, phrase):
    if sidecar:
        (root / "b.json").write_text(sidecar)
    (run,) = listed(root, "bold;sub;tr", f"b.nii.gz;1;{table}")
    used, warnings = repetition_time(run, header, Settings(high_pass=0.01))
    assert used == tr
    assert_warns(run.warned(*warnings), phrase)


def test_selection(root):
    lines = ["bold;sub;ses;run", "a.nii;rat_1;day 1;1", "b.nii.gz;rat_1;day 2;2", "c.nii;rat_2;day 1;1"]
    for selection, wanted in [
        ({"participants": ("rat1",)}, "ab"),
        ({"participants": ("rat_1",), "sessions": ("day 2",)}, "b"),
        ({"query": {"run": 1}, "tasks": ("rest",)}, "ac"),
    ]:
        assert "".join(run.bold.name[0] for run in listed(root, *lines, **selection)) == wanted
    with pytest.raises(SelectionError, match="participants: rat1, rat2"):
        listed(root, *lines, participants=("rat3",))


@pytest.mark.parametrize("cell", ["../other/50% é.nii", "{top}/other/50% é.nii"])
def test_a_source_outside_the_dataset_is_a_relative_uri_that_leads_back(root, tmp_path, cell):
    outside = plant(tmp_path, "other/50% é.nii") / "other/50% é.nii"
    (run,) = listed(root, "bold;sub", f"{cell.format(top=tmp_path)};1")
    assert run.source_uri(run.bold) == "bids:preprocessed:../other/50%25%20%C3%A9.nii"
    assert source_path(run.source_uri(run.bold), root).samefile(outside)
