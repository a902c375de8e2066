"""What the participant level says, and what it keeps of that."""

import json
import re

import numpy as np
import pytest

from bids_clustcorr._outputs.records import read_records
from tests.studies import LABELS, bold, command, contents, save


def test_a_warning_that_many_runs_share_is_given_once_with_their_count(study):
    for number in range(6):
        study.add(f"sub-{number}_task-rest", bold(number, 20 + number), mask=LABELS < 4, tr=3.0)
    for options in (["--dry-run"], []):
        text = study.run(*options).expect(0, "and 5 other runs", "19 degrees").text
        assert text.count("[few_degrees]") == 1
    assert text.count("[regions_lost]") == 1
    assert all(len(record.warnings) == 2 for record in read_records(study.out, "012345"))


def test_merged_messages_keep_their_subjects_and_say_whose_figures_they_give(study):
    for number in range(4):
        study.add(f"sub-{number}_task-rest", bold(number, 40 + number))
    text = study.run("--durations", 100, 200, 300, 400).expect(0, "first run's").text
    assert [text.count(f"no result for the first {seconds} s") for seconds in (100, 200, 300, 400)] == [1] * 4


def test_an_error_that_many_runs_share_is_given_once(study):
    for number in range(14):
        study.add(f"sub-{number}_task-rest")
    assert study.run("--confounds", "absent").expect(65, "and 13 other runs").text.count("absent") == 2


def test_a_fault_in_many_listed_runs_is_given_once(study, tmp_path):
    rows = [f"rat{number}_rest.nii,{number}" for number in range(30)]
    for number in range(30):
        save(study.root / f"rat{number}_rest.nii", bold(n_volumes=1))
    table = tmp_path / "runs.csv"
    table.write_text("\n".join(["bold,subject", *rows]))
    text = study.run("--runs", table).expect(65, "30 failed", "and 29 other runs").text
    assert text.count("_rest.nii") == 2  # before the work, and at the end


def test_a_note_gives_the_latest_reason(study):
    study.add()
    study.add("sub-02_task-rest")
    for ending in ("desc-brain_mask.nii.gz", "desc-preproc_bold.nii.gz"):
        study.path(ending).write_text("junk")
        study.run().expect(65)
        assert ending in read_records(study.out, ["01"])[0].reason.fact


def test_a_dry_run_gives_the_header_s_tr_even_for_a_run_with_a_problem(study):
    study.add(tr=1.5)
    study.path("desc-preproc_bold.json").unlink()
    study.run("--dry-run").expect(0, "TR         1.5 s")
    study.run("--dry-run", "--confounds", "absent").expect(65, "TR         1.5 s")


def test_warnings_that_an_earlier_release_kept_in_a_note_are_read_once(study):
    study.add(mask=LABELS < 4)
    study.run().expect(0)
    causes = ["regions_lost", "tr_from_header"]
    note = {"FormatVersion": 3, "Warnings": ["a", "b"], "WarningCauses": [{"Cause": c, "Values": {}} for c in causes]}
    path = study.out / "logs/later-warnings/sub-01/sub-01_task-rest_atlas-test_status.json"
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps(note))
    assert [warning.cause for warning in read_records(study.out, ["01"])[0].warnings] == causes


def test_the_warnings_of_a_participant_s_own_atlas_are_given(study, tmp_path):
    study.add(space="space-T1w")
    save(tmp_path / "parcels/01.nii.gz", LABELS).with_name("01_label.txt").write_text("a\nb\nc\n")
    text = study.run("--atlas", f"own={tmp_path}/parcels/{{subject}}.nii.gz").expect(0).text
    assert study.sidecar()["Warnings"] and all(warning in text for warning in study.sidecar()["Warnings"])


def test_a_source_is_marked_as_gone_until_it_is_back(study):
    study.add()
    study.add("sub-02_task-rest")
    study.run().expect(0)
    path = study.path("desc-preproc_bold.nii.gz")
    away = path.rename(study.root.parent / "away")
    for options, gone in ((["--dry-run"], False), (["--participant-label", "02"], False), ([], True)):
        study.run(*options).expect(0)
        assert read_records(study.out, ["01"])[0].source_gone == gone
    away.rename(path)
    study.run().expect(0, "2 skipped")
    assert not read_records(study.out, ["01"])[0].source_gone


def test_the_group_s_ways_of_leaving_out_say_that_they_do_nothing_here(study):
    study.add()
    study.run("--max-fd", 0.001).expect(0, "--max-fd leaves runs out at the group level only", "1 done")


def test_a_dry_run_of_many_runs_is_a_summary_with_the_problems(study):
    for participant in range(12):
        study.add(f"sub-{participant}_task-rest", seed=participant, tr=3.0 if participant == 9 else 2.0)
    study.path("desc-preproc_bold.nii.gz", "sub-7_task-rest").write_bytes(b"")
    summary = study.run("--dry-run").expect(65, "sub-7_task-rest", "3 s (1 run)", "12 participants", "11 would be")
    assert len(summary.text.splitlines()) < 30 and "sub-5" not in summary.text
    assert study.run("--dry-run", "--verbose").tells("sub-5_task-rest")


def test_a_dry_run_foretells_the_disk_and_names_the_option_for_many_atlases(study):
    rng = np.random.default_rng(0)
    for n_regions in (100, 150, 200, 250):
        header = "\t".join(f"area{i}x" for i in range(n_regions))
        path = study.path(f"atlas-Toy{n_regions}_timeseries.tsv")
        np.savetxt(path, rng.standard_normal((150, n_regions)), delimiter="\t", header=header, comments="")
    words = [study.root, study.out, "participant", "--retest-by", "half"]
    assert not command(*words, "--dry-run", "--atlas", "Toy100").expect(0).tells("--atlas")
    foretold = re.search(r"(\d+) MB of disk", command(*words, "--dry-run").expect(0, "--atlas", "4 atlases").text)[1]
    command(*words).expect(0)
    assert sum(map(len, contents(study.out).values())) == pytest.approx(1e6 * int(foretold), rel=0.25)
