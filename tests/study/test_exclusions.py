"""An exclusion follows the person and the scan, and what is out of date says so."""

import json
import os
import re
import shutil
import tarfile
import warnings

import numpy as np
import pytest

from bids_clustcorr import read_results
from bids_clustcorr._errors import DataError
from bids_clustcorr._study.exclusion_table import read_exclusions
from tests.group.helpers import retested, sidecar, table
from tests.promises.record_release import RELEASED
from tests.studies import LABELS, bold, command, contents, only, read, save

AHEAD = ("--accept", "exclusions_unmatched")  # for rules about scans that are yet to come


def excluding(study, *rows):
    (study.root / "out.csv").write_text("\n".join(["participant_id,session", *rows]))
    return "--exclude", study.root / "out.csv"


def counted(study):
    with warnings.catch_warnings(action="ignore"):
        runs = read_results(study.out).runs
    return {(row.participant_id[4:], row.session[4:]) for row in runs[runs.included].itertuples()}


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_calls_counts_whom_a_simple_model_does(study, monkeypatch, seed):
    rng, scans, rules, is_current = np.random.default_rng(seed), {(p, s) for p in "012" for s in "ab"}, [], None
    retested(study, 3)
    study.run().expect(0)
    for step in range(14):
        action = rng.choice(["add", "replace", "exclude", "exclude", "narrow", "interrupt", "plain", "atlas"])
        person, session = str(rng.integers(1, 5)), str(rng.choice(["a", "b", "c"]))
        asked = [f"{person},{rng.choice([session, ''])}", f"{rng.integers(1, 5)},"]
        if action in ("add", "replace"):
            person, session = sorted(scans)[rng.integers(len(scans))] if action == "replace" else (person, session)
            study.add(f"sub-{person}_ses-{session}_task-rest", seed=1000 + step)
            study.run().expect(0)
            scans.add((person, session))
            is_current = is_current and ("narrowed" if is_current == "narrowed" and person != "0" else False)
        elif action == "atlas":
            study.run("--atlas", save(study.root / f"other{step}.nii", LABELS), "--participant-label", "0").expect(0)
            is_current = is_current and False
        elif action == "interrupt":
            with monkeypatch.context() as patch:
                patch.setattr(
                    "bids_clustcorr._group.level.record_call", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt)
                )
                study.group(*excluding(study, *asked), *AHEAD).expect(130)
        else:
            options = () if action == "plain" else (*excluding(study, *asked), *AHEAD)
            study.group(*options, *(["--participant-label", "0"] if action == "narrow" else [])).expect(0)
            rules, is_current = asked if options else rules, "narrowed" if action == "narrow" else True
        assert counted(study) == {(p, s) for p, s in scans if f"{p}," not in rules and f"{p},{s}" not in rules}
        if is_current is not None:
            with warnings.catch_warnings(record=True, action="always") as caught:
                read_results(study.out).group_table()
            assert bool(caught) != bool(is_current)


def test_a_call_that_lifts_the_rules_says_whom_it_brings_back(study):
    retested(study, 3)
    study.run().expect(0)
    study.group(*excluding(study, "1,")).expect(0)
    assert table(study, "runs").cause.dropna().tolist() == ["excluded"] * 2
    assert re.search(r"4 runs\D+4 sessions\D+2 participants\D+2 runs", sidecar(study)["Methods"])
    study.group(*excluding(study), "--participant-label", 0, 2).expect(0, "[exclusions_lifted]", "2 runs", "sub-1")
    assert ("1", "a") in counted(study)


def test_exclusions_outlive_the_groups_tables(study):
    retested(study, 3)
    study.run().expect(0), study.group(*excluding(study, "1,")).expect(0)
    study.run("--overwrite", "--denoise", "motion").expect(0)
    assert not (study.out / "group/runs.tsv").exists() and {person for person, _ in counted(study)} == {"0", "2"}


@pytest.mark.parametrize("old_results_are_deleted", [False, True])
def test_a_spreadsheet_that_drops_a_zero_brings_nobody_back(study, old_results_are_deleted):
    def listed(*rows):
        (study.root / "runs.csv").write_text("\n".join(["bold,subject,session", *rows]))
        study.run("--runs", study.root / "runs.csv").expect(0)

    for seed in range(5):
        save(study.root / f"{seed}.nii", bold(seed))
    others = ["2.nii,7,a", "3.nii,7,b"]
    listed("0.nii,01,a", "1.nii,01,b", *others)
    study.group(*excluding(study, "sub-01,")).expect(0)
    if old_results_are_deleted:
        shutil.rmtree(study.out / "sub-01")
    listed("0.nii,1,a", "1.nii,1,b", "4.nii,1,c", *others)
    for _ in range(2):
        assert counted(study) == {("7", "a"), ("7", "b")}
        study.group(*excluding(study, "sub-01,")).expect(0)


def test_a_renamed_file_stays_out(study):
    retested(study, 2, "abc")
    study.run().expect(0), study.group(*excluding(study, "1,c")).expect(0)
    shutil.rmtree(study.root / "sub-1/ses-c")
    study.add("sub-1_ses-late_task-rest", seed=12)
    study.run().expect(0, "[group_outdated]")
    assert {session for person, session in counted(study) if person == "1"} == {"a", "b"}


@pytest.mark.parametrize("then", ["delete", "overwrite"])
def test_a_renamed_participant_stays_out_without_the_old_results(study, then):
    retested(study, 3, "ab")
    study.run().expect(0), study.group(*excluding(study, "1,")).expect(0)
    for path in [path for path in (study.root / "sub-1").rglob("*") if path.is_file()]:
        os.renames(path, study.root / str(path.relative_to(study.root)).replace("sub-1", "sub-101"))
    shutil.rmtree(study.out / "sub-1")
    study.run(*(["--overwrite", "--low-pass", 0.1] if then == "overwrite" else [])).expect(0)
    assert {person for person, _ in counted(study)} == {"0", "2"}


def test_a_copy_counts_though_its_excluded_twin_is_deleted(study):
    retested(study, 2, "ab")
    study.add("sub-9_ses-a_task-rest", seed=10)
    study.run().expect(0), study.group(*excluding(study, "9,")).expect(0)
    shutil.rmtree(study.root / "sub-9"), shutil.rmtree(study.out / "sub-9")
    assert len(counted(study)) == 4


def test_a_corrected_swap_says_whom_an_exclusion_has_followed(study):
    def listed(*owners):
        rows = [f"{seed}.nii,{owner},{'ab'[seed % 2]}" for seed, owner in enumerate(owners)]
        (study.root / "runs.csv").write_text("\n".join(["bold,subject,session", *rows]))
        study.run("--runs", study.root / "runs.csv").expect(0)

    for seed in range(6):
        save(study.root / f"{seed}.nii", bold(seed))
    listed(1, 2, 2, 1, 3, 3), study.group(*excluding(study, "1,")).expect(0)
    listed(1, 1, 2, 2, 3, 3)
    study.group(*excluding(study, "1,")).expect(0, "[excluded_by_earlier_name]", "sub-2_ses-b_task-rest")
    study.group(*excluding(study)).expect(0)
    assert not study.group(*excluding(study, "1,")).expect(0).tells("[excluded_by_earlier_name]")
    assert counted(study) == {(person, session) for person in "23" for session in "ab"}


@pytest.mark.parametrize("delimiter", "\t;")
def test_ditto_marks_swallow_no_row_and_two_sessions_are_not_a_third(study, delimiter):
    retested(study, 5, ["1", "2", "12"])
    rows = ["participant_id\tsession\treason", "0\t\tmoved", '1\t\t"', '2\t\t"', "3\t1, 2\t"]
    (study.root / "out.tsv").write_text("\n".join(rows).replace("\t", delimiter))
    study.run().expect(0), study.group("--exclude", study.root / "out.tsv").expect(2, "line 5 (3 1, 2)")
    study.group("--exclude", study.root / "out.tsv", *AHEAD).expect(0, "[exclusions_unmatched]")
    assert counted(study) == {(person, session) for person in "34" for session in ("1", "2", "12")}


def test_renamed_copies_of_the_groups_files_are_kept(study):
    retested(study, 3)
    study.run().expect(0), study.group(reports=True).expect(0)
    ours = [only(study.out, "*regional_desc-mean_relmat.tsv"), only(study.out, "*desc-mean_figure.svg")]
    copies = [shutil.copy(path, path.with_name(f"group-controls_{path.name}")) for path in ours]
    study.group().expect(0)
    assert all(path.exists() for path in copies)


def test_a_replaced_scan_outdates_the_group_and_an_optional_output_does_not(study):
    retested(study, 2)
    study.run().expect(0), study.group().expect(0)
    assert not study.run("--save-uncertainty").tells("[group_outdated]")
    study.add("sub-1_ses-b_task-rest", seed=99)
    study.run().expect(0, "[group_outdated]", "(sub-1_ses-b_task-rest_atlas-test)")
    for reading in (read_results(study.out).group_table, read_results(study.out).group_matrix):
        with pytest.warns(UserWarning, match="sub-1_ses-b.*group_outdated"):
            reading()


def test_the_exclusions_that_version_0_3_stored_hold(tmp_path):
    with tarfile.open(RELEASED / "format-3.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    rule = {
        "Cells": {"participant_id": "sub-02", "session": "2"},
        "Reason": "It is listed on line 2 of x.tsv (--exclude): Asleep.",
        "ReasonCause": {"Cause": "excluded", "Values": {"file": "x.tsv", "line": 2, "why": ": Asleep"}},
    }
    path = tmp_path / "out/group/call.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"Rules": [rule], "MaxFD": "inf"}))
    excluded = read_results(tmp_path / "out").runs.query("cause == 'excluded'")
    assert excluded[["participant_id", "session", "reason"]].values.tolist() == [["sub-02", "ses-2", rule["Reason"]]]


def test_a_released_folder_is_outdated_too(tmp_path, monkeypatch):
    with tarfile.open(RELEASED / "format-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    only(tmp_path / "fmriprep/sub-03/ses-1", "*bold.nii.gz").touch()
    options = json.loads((tmp_path / "options.json").read_text())
    command("fmriprep", "out", "participant", *options).expect(0, "[group_outdated]")
    with pytest.warns(UserWarning, match="group_outdated"):
        read_results("out").group_table()


@pytest.mark.parametrize("edit", ["rounded", "one digit"])
def test_an_edited_table_is_named_and_restored(study, edit):
    retested(study, 2)
    study.run().expect(0)
    before, path = contents(study.out), only(study.out / "sub-1/ses-a", "*regional_relmat.tsv")
    if edit == "rounded":
        read(path).round(2).to_csv(path, sep="\t", index=False)
    else:
        path.write_text(path.read_text().replace("1.00000000", "0.90000000", 1))
    study.group().expect(65, path.name)
    with pytest.raises(ValueError, match=path.name):
        read_results(study.out).matrices("regional")
    study.run().expect(0, "1 done, 3 skipped")
    assert contents(study.out) == before


def test_a_participant_whose_task_never_ran_is_named(study):
    retested(study, 3)
    (study.root / "sub-anatonly/anat").mkdir(parents=True)
    study.run("--participant-label", 0, 2).expect(0)
    absent = "[participants_without_result]"
    assert not study.group().expect(0, absent, "sub-1").tells("anatonly")
    assert not study.group("--participant-label", 0, 2).tells(absent)
    shutil.rmtree(study.root)
    assert not study.group().expect(0).tells(absent)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_an_open_quote_swallows_no_row(tmp_path, delimiter):
    path = tmp_path / "exclude.csv"
    path.write_text('participant_id,reason\nP01,"asleep\nP02,moved"\n'.replace(",", delimiter))
    with pytest.raises(DataError, match="line 2"):
        read_exclusions(path, pytest.fail)
    path.write_text('participant_id,reason\nP01,"asleep\nand moved"\nP02,moved\n'.replace(",", delimiter))
    assert [rule.cells["participant_id"] for rule in read_exclusions(path, pytest.fail)] == ["P01", "P02"]
