"""Exclusions last, a mistyped one stops the call, and faulty runs do not count."""

import json
import shutil

import numpy as np
import pytest

from bids_clustcorr import read_results
from tests.group.helpers import left_out, retested, sidecar, table
from tests.studies import Study, command, confounds, contents, only

WITHDRAWN = ["sub-1_ses-a_task-rest", "sub-1_ses-b_task-rest"]
RULES = "participant_id,reason\nsub-1,Epilepsy\n"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("finished"))
    retested(study, 4)
    study.run().expect(0)
    return study


@pytest.fixture
def cohort(finished, tmp_path):
    shutil.copytree(finished.root.parent, tmp_path / "copy")
    study = Study.__new__(Study)
    vars(study).update(vars(finished), root=tmp_path / "copy/fmriprep", out=tmp_path / "copy/out")
    return study


def excluding(study, text, *options, **keywords):
    (study.root / "out.csv").write_text(text)
    return study.group("--exclude", study.root / "out.csv", *options, **keywords)


def moving(study, run, seed, mean_fd):
    jerks = np.where(np.arange(100) % 10 == 5, 10 * mean_fd, 0)
    study.add(run, seed=seed, table=confounds(seed).assign(framewise_displacement=jerks))


def test_rules_and_the_limit_last_until_they_are_lifted(cohort):
    text = excluding(cohort, RULES, "--max-fd", 0.3).expect(0).text
    assert text.count("Warning") == text.count("[noise_differs]")  # which one study in twenty gets by chance
    first = (cohort.out / "group/summary.tsv").read_bytes()
    for loses_tables in (False, True):
        if loses_tables:
            shutil.rmtree(cohort.out / "group")
        cohort.group().expect(0, "1 rule", "--max-fd 0.3")
        assert list(left_out(cohort)) == WITHDRAWN and "Epilepsy" in left_out(cohort)[WITHDRAWN[0]]
        assert (cohort.out / "group/summary.tsv").read_bytes() == first
        assert "0.3 mm" in sidecar(cohort)["Methods"] and "out.csv" in sidecar(cohort)["Methods"]
    excluding(cohort, "").expect(0, "[exclusions_lifted]", "sub-1")
    assert not left_out(cohort) and sidecar(cohort)["Selection"] == {"MaxFD": 0.3}
    cohort.group("--max-fd", "inf").expect(0)
    assert "0.3 mm" not in sidecar(cohort)["Methods"] and "out.csv" not in sidecar(cohort)["Methods"]


def test_the_reason_is_only_in_runs_tsv_and_the_logs(cohort):
    excluding(cohort, RULES, reports=True).expect(0)
    holders = {name for name, content in contents(cohort.out).items() if b"Epilepsy" in content}
    assert holders == {"group/runs.tsv", "logs/exclusions.json"}


@pytest.mark.parametrize("damage", ["{", '{"Rules": [{"Cells": {}}], "MaxFD": null, "Met": []}'])
def test_damaged_rules_stop_the_call_until_they_are_replaced(cohort, damage):
    excluding(cohort, RULES, "--max-fd", 0.3).expect(0)
    (cohort.out / "group/call.json").write_text(damage)
    cohort.group().expect(65, "call.json", "--exclude")
    excluding(cohort, RULES).expect(0, "[exclusions_damaged]", "--max-fd 0.3")
    assert list(left_out(cohort)) == WITHDRAWN


@pytest.mark.parametrize("row", ["sub-l,,,", "sub-01,,,", "1,c,,", "1,,rset,", "*,,,tset"])
def test_a_mistyped_label_stops_the_call(cohort, row):
    before = contents(cohort.out)
    excluding(cohort, f"participant_id,session,task,atlas\n{row}\n").expect(2, "[exclusions_unmatched]", "line 2")
    assert contents(cohort.out) == before


def test_a_rule_needs_no_result_if_the_dataset_or_the_folder_knows_it(cohort):
    cohort.add("sub-0_ses-later_task-rest", seed=99)
    (cohort.root / "sub-8/anat").mkdir(parents=True)
    (cohort.root / "participants.tsv").write_text("participant_id\nsub-9\n")
    rules = "participant_id,session\n0,later\n8,\n9,\n1,\n"
    excluding(cohort, rules).expect(0)
    shutil.rmtree(cohort.root / "sub-1"), shutil.rmtree(cohort.out / "sub-1")
    assert not excluding(cohort, f"{rules}sub-1,a\n").expect(0, "5 rules").tells("[exclusions_unmatched]")


@pytest.mark.parametrize(("first", "second"), [("yes", "no"), ("1", "0"), ("TRUE", "FALSE"), ("x", "")])
def test_a_column_of_answers_stops_the_call(cohort, first, second):
    rows = f"participant_id,exclude\n1,{first}\n2,{second}\n"
    excluding(cohort, rows).expect(2, "[exclusions_with_answers]", "under exclude")
    assert not (cohort.out / "group").exists()


def test_identical_results_stop_the_call_while_both_count(cohort):
    cohort.group().expect(0)
    cohort.add(WITHDRAWN[0], seed=1)
    cohort.run().expect(0)
    before = contents(cohort.out)
    for options in ([], ["--dry-run"]):
        cohort.group(*options).expect(65, "[identical_results]", "sub-0_ses-b_task-rest", WITHDRAWN[0])
    assert contents(cohort.out) == before
    with pytest.warns(UserWarning, match="identical_results"):
        read_results(cohort.out).matrices()
    assert not excluding(cohort, "participant_id,session\n1,a\n").expect(0).tells("[identical_results]")
    excluding(cohort, "", "--accept", "identical_results").expect(0)
    assert not left_out(cohort)


def test_a_run_that_moves_much_counts_only_if_it_was_censored_or_the_limit_is_lifted(study):
    retested(study, 2)
    moving(study, WITHDRAWN[0], 10, 0.78), moving(study, WITHDRAWN[1], 11, 0.45)
    study.run().expect(0)
    with pytest.warns(UserWarning, match="high_motion"):
        assert len(read_results(study.out).matrices()[0]) == 3
    study.group().expect(0, "[high_motion]")
    assert list(left_out(study)) == WITHDRAWN[:1] and "above 0.5 mm" in sidecar(study)["Methods"]
    study.group("--accept", "high_motion").expect(0)
    assert not left_out(study)
    study.run("--fd-threshold", 0.5, "--overwrite", "--accept", "none").expect(0)
    assert not study.group("--fd-threshold", 0.5).expect(0).tells("[high_motion]") and not left_out(study)
    assert table(study, "runs").mean_fd.max() > 0.5


def test_a_run_without_a_session_beside_sessions_stops_the_call(cohort):
    cohort.add("sub-1_task-rest", seed=99)
    cohort.run().expect(0)
    cohort.group().expect(65, "[some_without_session]", "sub-1")
    with pytest.warns(UserWarning, match="some_without_session"):
        read_results(cohort.out).matrices()
    cohort.group("--accept", "some_without_session").expect(0)
    assert table(cohort, "participants").n_repeats.max() == 3


def test_an_old_result_that_would_be_repaired_today_does_not_count(cohort):
    path = only(cohort.out, f"{WITHDRAWN[0]}*_regions.json")
    finding = {"Warnings": ["A spike."], "WarningCauses": [{"Cause": "segments_outdated", "Values": {}}]}
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | finding | {"FormatVersion": 3}))
    cohort.group().expect(0, "[segments_outdated]", WITHDRAWN[0])
    assert table(cohort, "runs").set_index("run").cause.dropna().to_dict() == {WITHDRAWN[0]: "outdated"}
    with pytest.warns(UserWarning, match="segments_outdated"):
        assert len(read_results(cohort.out).matrices()[0]) == 7
    cohort.group("--accept", "segments_outdated").expect(0)
    assert not left_out(cohort)


def test_a_series_that_only_counts_its_fewer_regions_is_left_out(study):
    rows = ["timeseries,participant_id,session,atlas,tr"]
    for n in range(6):
        n_regions = 4 if n == 0 else 5
        header = ",".join(str(region + 1) for region in range(n_regions))
        series = np.random.default_rng(n).standard_normal((100, n_regions))
        np.savetxt(study.root / f"{n}.csv", series, delimiter=",", header=header, comments="")
        rows.append(f"{n}.csv,{n // 2},{n % 2},mine,2")
    (study.root / "runs.csv").write_text("\n".join(rows))
    command(study.root, study.out, "participant", "--runs", study.root / "runs.csv", "--no-reports").expect(0)
    command(study.root, study.out, "group", "--no-reports").expect(0, "[regions_only_counted]")
    assert table(study, "runs").cause.fillna("").tolist() == ["regions"] + [""] * 5
    command(study.root, study.out, "group", "--no-reports", "--accept", "regions_only_counted").expect(0)
    assert not left_out(study)


def test_accepting_one_unmatched_row_does_not_let_a_later_typing_error_pass(cohort):
    excluding(cohort, "sub-77\n", "--accept", "exclusions_unmatched").expect(0)
    excluding(cohort, "sub-77\n").expect(0)
    excluding(cohort, "sub-77\nsub-l\n").expect(2, "[exclusions_unmatched]", "line 2")


@pytest.mark.parametrize(("options", "code"), [(["--dry-run"], 0), (["--session-label", "a"], 18)])
def test_a_call_that_stores_no_exclusions_does_not_say_that_they_last(cohort, options, code):
    def line_on_rules(ended):
        return next(line for line in ended.text.splitlines() if "1 rule" in line).partition(":")[0]

    cohort.group().expect(0)
    unstored = line_on_rules(excluding(cohort, RULES, *options).expect(code))
    assert read_results(cohort.out).runs.included.all()
    assert unstored != line_on_rules(excluding(cohort, RULES).expect(0))


def test_the_name_of_the_table_does_not_keep_the_label_of_someone_who_has_withdrawn(cohort):
    (cohort.root / "withdraw_sub-1.csv").write_text(f"{RULES}sub-2,\n")
    cohort.group("--exclude", cohort.root / "withdraw_sub-1.csv").expect(0)
    shutil.rmtree(cohort.out / "sub-1")
    cohort.group().expect(0)
    holders = {name for name, content in contents(cohort.out).items() if b"sub-1" in content}
    assert holders <= {"group/call.json", "group/runs.tsv", "logs/exclusions.json"}


def test_an_earlier_copy_of_the_groups_files_brings_nobody_back(cohort, tmp_path):
    cohort.group().expect(0)
    shutil.copytree(cohort.out / "group", tmp_path / "earlier")
    excluding(cohort, RULES).expect(0)
    shutil.copytree(tmp_path / "earlier", cohort.out / "group", dirs_exist_ok=True)
    assert list(read_results(cohort.out).runs.query("not included").run) == WITHDRAWN
    cohort.group().expect(0)
    assert list(left_out(cohort)) == WITHDRAWN


def test_a_report_does_not_outlive_its_results(cohort):
    cohort.run("--participant-label", "1", reports=True).expect(0)
    shutil.copy(cohort.out / "sub-1.html", cohort.out / "sub-1old.html")
    shutil.rmtree(cohort.out / "sub-1")
    cohort.group().expect(0)
    assert [path.name for path in cohort.out.glob("*.html")] == ["sub-1old.html"]
