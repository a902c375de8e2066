"""What the participant level says, and what it keeps of that."""

import json

from bids_clustcorr._findings import tally
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.records import read_records
from tests.messages import Cause
from tests.studies import LABELS, bold, only, save


def test_a_warning_that_many_runs_share_is_given_once_with_their_count(study):
    for number in range(6):
        study.add(f"sub-{number}_task-rest", bold(number, 20 + number), mask=LABELS < 4)
    for options in (["--dry-run"], []):
        text = study.run(*options).expect(0, "and 5 other runs: Only 19 degrees").text
        assert text.count("degrees of freedom are left") == 1
    assert text.count("cannot be estimated") == 1
    assert all(len(record.warnings) == 2 for record in read_records(study.out, "012345"))


def test_merged_messages_keep_their_subjects_and_say_whose_figures_they_give(study):
    for number in range(4):
        study.add(f"sub-{number}_task-rest", bold(number, 40 + number))
    text = study.run("--durations", 100, 200, 300, 400).expect(0, Cause("first_of_many")).text
    assert [text.count(f"no result for the first {seconds} s") for seconds in (100, 200, 300, 400)] == [1] * 4
    lost = [
        (f"sub-{i}", Message("regions_lost", regions=["a"] * i, label=f"S{size}"))
        for size in (100, 200)
        for i in range(5)
    ]
    assert [message.values["message"].values["label"] for message, _ in tally(lost)] == ["S100", "S200"]


def test_an_error_that_many_runs_share_is_given_once(study):
    for number in range(14):
        study.add(f"sub-{number}_task-rest")
    assert study.run("--confounds", "absent").expect(65, "and 13 other runs").text.count("has no column") == 2


def test_a_dry_run_gives_the_header_s_tr_even_for_a_run_with_a_problem(study):
    study.add(tr=1.5)
    study.path("desc-preproc_bold.json").unlink()
    study.run("--dry-run").expect(0, "TR         1.5 s")
    study.run("--dry-run", "--confounds", "absent").expect(65, "TR         1.5 s")


def test_a_finished_result_gains_a_warning_that_it_lacks(study):
    study.add()
    study.run().expect(0)
    record = only(study.out, "*regions.json").read_bytes()
    sidecar = study.path("desc-preproc_bold.json")
    sidecar.unlink()
    study.run().expect(0, "1 skipped", Cause("tr_from_header"))
    assert read_records(study.out, ["01"])[0].warnings[-1].cause == "tr_from_header"
    sidecar.write_text(json.dumps({"RepetitionTime": 2}))
    study.run().expect(0, "1 skipped")
    assert read_records(study.out, ["01"])[0].warnings == []
    assert only(study.out, "*regions.json").read_bytes() == record


def test_the_warnings_of_a_participant_s_own_atlas_are_given(study, tmp_path):
    study.add(space="space-T1w")
    save(tmp_path / "parcels/01.nii.gz", LABELS).with_name("01_label.txt").write_text("a\nb\nc\n")
    text = study.run("--atlas", f"own={tmp_path}/parcels/{{subject}}.nii.gz").expect(0).text
    assert study.sidecar()["Warnings"] and all(warning in text for warning in study.sidecar()["Warnings"])


def test_a_motion_filter_that_looks_given_in_hertz_is_queried(study):
    study.add()
    study.run("--motion-filter", 0.31, 0.43, "--dry-run").expect(0, "multiply a frequency in Hz by 60")
    assert "Hz" not in study.run("--motion-filter", 6, 9, "--dry-run").text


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
