import json
import shutil

import pytest

from bids_clustcorr._outputs.group_files import RunCounts
from tests.group.helpers import left_out, retested, sidecar, table
from tests.studies import LABELS, Study, confounds, contents, save

RUNS = [f"sub-{p}_ses-{s}_task-rest_run-0{r}" for p in ("01", "02", "03") for s in "12" for r in "12"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Three participants with two sessions of two runs. The nth run moves n tenths of a millimetre."""
    study = Study(tmp_path_factory.mktemp("finished"))
    for n, run in enumerate(RUNS):
        study.add(run, seed=n, table=confounds(n).assign(framewise_displacement=n / 10))
    study.run().expect(0)
    study.group("--max-fd", "inf").expect(0)
    return study


@pytest.fixture
def study(study, finished):
    shutil.copytree(finished.out, study.out)
    return study


def excluding(study, text, encoding="utf-8"):
    path = study.root / "excluded.csv"
    path.write_text(text, encoding)
    return study.group("--exclude", path)


def test_movers_are_left_out_as_if_their_results_were_not_there(study):
    study.group("--max-fd", 0.85).expect(0)
    assert list(left_out(study)) == RUNS[9:]
    assert "0.9 mm, is above --max-fd 0.85" in left_out(study)[RUNS[9]]
    assert sidecar(study)["Selection"] == {"MaxFD": 0.85} and "above 0.85 mm" in sidecar(study)["Methods"]
    with_option = table(study, "summary")
    for path in [path for run in RUNS[9:] for path in study.out.rglob(f"{run}*")]:
        path.unlink()
    study.group("--max-fd", "inf").expect(0)
    assert table(study, "summary").equals(with_option)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("participant_id\tsession\trun\nsub-01\tses-2\trun-01\nsub-03\tn/a\tn/a\n", "utf-8"),
        ("Participant_ID;Session;Run;Notes\r\n1;2;1;éveillé\r\n3;;;\r\n;;;\r\n", "utf-8-sig"),
        ("Left out\nSubject,ses,task,run\n01,2.0,rest,1.0\nSUB-03,,task-rest,\n", "utf-16"),
        ('"","participant_id","session","run"\n"1","sub-01",2,1\n"2","sub-03",NA,NA\n', "utf-8"),
        (f"participant_id\trun\nsub-01\t{RUNS[2]}\nsub-03\n", "utf-8"),
    ],
)
def test_an_exclusion_table_as_people_save_it(study, text, encoding):
    assert "Warning" not in excluding(study, text, encoding).expect(0).text
    assert list(left_out(study)) == [RUNS[2], *RUNS[8:]]
    assert table(study, "summary").n_participants.tolist() == [2] * 3


def test_exclusions_that_cannot_be_followed_change_nothing(study):
    study.group().expect(0)
    before = contents(study.out)
    study.group("--exclude", study.root / "absent.tsv").expect(66, "--exclude", "absent.tsv")
    excluding(study, "name,run\nsub-01,1\n").expect(65, "participant_id")
    excluding(study, "participant_id\n*\n").expect(18, "No run is left: 12 listed in --exclude")
    assert contents(study.out) == before


def test_a_number_that_could_be_two_participants_is_refused(study):
    study.add("sub-1_task-rest", seed=99)
    study.run().expect(0)
    excluding(study, "participant_id\n1\n").expect(65, "excluded.csv", "sub-01", "sub-1")
    excluding(study, "participant_id\nsub-1\n").expect(0)
    assert list(left_out(study)) == ["sub-1_task-rest"]


def test_unknown_motion_stops_a_typed_limit_and_stored_warnings_come_once(tmp_path):
    (tmp_path / "other").mkdir()
    study = Study(tmp_path / "other")
    for seed, session in enumerate("abc"):
        run = f"sub-0_ses-{session}_task-rest"
        study.add(run, seed=seed, mask=LABELS != 4)
        study.path("desc-confounds_timeseries.tsv", run).unlink()
    study.run().expect(0)
    assert not study.group().expect(0).tells("[motion_unknown]")
    study.group("--max-fd", 0.1).expect(2, "[motion_unknown]", "3 runs")
    study.group("--max-fd", 0.1, "--accept", "motion_unknown").expect(0)
    assert not left_out(study) and "3 runs of unknown motion" in sidecar(study)["Methods"]
    (lost,) = (warning for warning in sidecar(study)["RunWarnings"] if "delta" in warning)
    assert "and 2 other runs" in lost


def test_the_counts_lead_from_the_runs_found_to_the_participants_analysed(study, monkeypatch):
    calls = []
    monkeypatch.setattr("bids_clustcorr._reports.group.write_group_report", lambda *given: calls.append(given[-1]))
    (study.root / "out.csv").write_text("participant_id,session\n02,1\n")
    options = ["--participant-label", "01", "02", "--exclude", study.root / "out.csv", "--max-fd", 0.65]
    study.group(*options, reports=True).expect(0)
    causes = {"not selected": 4, "listed in --exclude": 2, "above --max-fd": 1}
    assert calls[0].counts == {"task-rest_atlas-test": RunCounts(12, causes, included=5, participants=2, retested=1)}


def test_a_selection_is_recorded_and_replacing_a_wider_one_is_told(study):
    shutil.rmtree(study.out / "group")
    assert "wider" not in study.group("--participant-label", "01", "02").expect(0).text
    assert "wider" not in study.group().expect(0).text
    assert sidecar(study)["Selection"] == {"MaxFD": "inf"}
    runs = study.out / "group/runs.tsv"
    runs.write_text(runs.read_text("utf-8").replace("\ttrue\t", "\tTRUE\t"), "utf-8")  # as a spreadsheet saves it
    study.group("--participant-label", "01", "02").expect(0, "[replaces_wider_results]", "4 more", "sub-03")
    for path in set((study.out / "group").glob("*.json")) - {study.out / "group/call.json"}:
        assert json.loads(path.read_text("utf-8"))["Selection"] == {"ParticipantLabel": ["01", "02"], "MaxFD": "inf"}
    assert "Only the runs of sub-01, sub-02 were selected" in (study.out / "logs/CITATION.md").read_text("utf-8")


def test_a_filter_file_and_a_table_of_runs_select(study):
    query = study.root / "filter.json"
    query.write_text(json.dumps({"bold": {"run": 1}}))
    study.group("--bids-filter-file", query).expect(0)
    assert table(study, "runs").run.tolist() == RUNS[::2] and "filter.json" in sidecar(study)["Methods"]
    listed = study.root / "runs.csv"
    listed.write_text("bold,participant_id,session,task,run\na.nii,01,1,rest,01\nb.nii,01,2,rest,02\n")
    study.group("--runs", listed).expect(0)
    assert table(study, "runs").run.tolist() == [RUNS[0], RUNS[3]]


def test_another_atlas_is_told_and_can_be_left_out_as_told(tmp_path):
    (tmp_path / "other").mkdir()
    study = Study(tmp_path / "other")
    retested(study, 1)
    second = save(tmp_path / "coarse.nii.gz", LABELS.clip(0, 3))
    study.run("--atlas", study.atlas, second).expect(0)
    for path in (study.atlas, second):
        path.unlink()
    assert "Warning" not in study.group("--atlas", study.atlas, second).expect(0).text
    study.group().expect(0, "--atlas", "coarse")
    assert "Warning" not in excluding(study, "participant_id,atlas\n*,coarse\n").expect(0).text
    assert set(table(study, "summary").atlas) == {"test"}


def test_the_methods_tell_only_what_was_computed(study):
    def citation(*options):
        study.group(*options).expect(0)
        return (study.out / "logs/CITATION.md").read_text("utf-8")

    shutil.rmtree(study.out / "group")
    assert "CCC" not in citation("--session-label", 1)
    alone, everyone = citation("--participant-label", "01"), citation()
    assert "Lin LI (1989)" in alone and "Fisher-z mean of its runs" in alone
    for words in ("Shrout PE", "Finn ES", "Bridgeford EW", "jackknife"):
        assert words in everyone and words not in alone
    for words in ("framewise displacement across", "halves", "atlas's networks", "start of each run"):
        assert words not in everyone
