"""Stored results are held to today's rules, and the folder says what was repaired, withheld and accepted."""

import json

import numpy as np
import pytest

from bids_clustcorr import read_results
from tests.studies import LABELS, bold, contents, expected, only, read, save

SPIKE = 40  # counted from 0
ONLY = ("--participant-label", "01")


def spiked(seed=0, where=...):
    data = bold(seed)
    data[where, SPIKE] += 600
    return data


def as_format_3(path, cause=None, **keys):
    """Rewrite a record as version 0.3 wrote it, with one further warning."""
    content = json.loads(path.read_text("utf-8")) | {"FormatVersion": 3} | keys
    causes = [each["Cause"] for each in content["WarningCauses"]] + [cause] * bool(cause)
    content["WarningCauses"] = [{"Cause": name, "Values": {}} for name in causes]
    content["Warnings"] = ["An old sentence."] * len(causes)
    path.write_text(json.dumps(content), "utf-8")


def results_in(study, participant="sub-"):
    return {name: data for name, data in contents(study.out).items() if name.startswith(participant) and "/" in name}


def included(study):
    return read_results(study.out).runs.included.tolist()


def citation(study):
    return (study.out / "logs/CITATION.md").read_text("utf-8")


@pytest.fixture
def pair(study):
    """Two sound participants."""
    study.add()
    study.add("sub-02_task-rest", seed=1)
    return study


@pytest.mark.filterwarnings("ignore:.*volumes_rule")
@pytest.mark.parametrize("is_in_note", [False, True])
def test_an_old_result_with_a_spike_is_left_out_until_it_is_computed_again(pair, is_in_note):
    data = pair.add(data=spiked())
    pair.run("--accept", "volumes_rule").expect(0)
    (pair.out / "logs/accepted.json").unlink()
    record = only(pair.out, "sub-01*_regions.json")
    as_format_3(record)
    if is_in_note:
        note = pair.out / "logs/later-warnings/sub-01/sub-01_task-rest_atlas-test_status.json"
        note.parent.mkdir(parents=True)
        content = json.loads(record.read_text("utf-8"))
        note.write_text(json.dumps({key: content[key] for key in ("FormatVersion", "Warnings", "WarningCauses")}))
        as_format_3(record, WarningCauses=[])
    before, sound = results_in(pair), results_in(pair, "sub-02")

    assert included(pair) == [False, True]
    assert pair.group().tells("[volumes_rule]") and pair.read("runs.tsv").included.tolist() == [False, True]
    assert results_in(pair) == before

    pair.run().expect(0, "1 done, 1 skipped")
    pair.assert_gives(expected(np.delete(data, SPIKE, axis=-1)), "01_")
    assert results_in(pair, "sub-02") == sound and results_in(pair).keys() == before.keys()
    pair.group()
    assert included(pair) == [True, True]


def test_an_old_result_that_is_accepted_counts_as_it_is(pair):
    pair.run().expect(0)
    as_format_3(only(pair.out, "sub-01*_regions.json"), "run_oblique")
    before = results_in(pair)
    pair.run("--accept", "run_oblique").expect(0, "2 skipped", "Accepted: 1 run [run_oblique]")
    assert included(pair) == [True, True] and results_in(pair) == before
    assert "--accept run_oblique" in citation(pair)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("options", "cause", "keys", "counts"),
    [
        ([], "empty_volumes", {}, True),
        ([], "rotations_too_wide", {}, True),
        ([], "few_degrees", {"DegreesOfFreedom": 15}, True),
        ([], "few_degrees", {"DegreesOfFreedom": 14}, False),
        ([], None, {"VolumesKept": 30}, True),
        ([], None, {"VolumesKept": 29}, False),
        (["--min-time", 20], None, {"VolumesKept": 29}, True),
        (["--max-time", 50], None, {}, True),
        ([], "tr_from_header", {"RepetitionTime": 1}, True),
        (["--high-pass", 0.01], "tr_from_header", {}, True),
        (["--high-pass", 0.01], "tr_from_header", {"RepetitionTime": 1}, False),
        (["--denoise", "simple"], "further_processed", {}, False),
        (["--confounds", "csf"], "further_processed", {}, True),
        (["--fd-threshold", 5], "rotations_dwarf", {}, False),
        ([], "regions_dark", {}, False),
    ],
)
def test_an_old_record_is_judged_by_its_causes_and_numbers(pair, options, cause, keys, counts):
    pair.run(*options).expect(0)
    as_format_3(only(pair.out, "sub-01*_regions.json"), cause, **keys)
    assert included(pair) == [counts, True]
    pair.run(*options).expect(0, f"{int(not counts)} done")


@pytest.mark.filterwarnings("ignore")
def test_doubtful_p_values_and_motion_are_withheld_from_a_connectome_that_counts(pair):
    pair.run("--threshold", "fdr=0.05").expect(0)
    for cause in ("uncertainty_after_denoising", "rotations_dwarf"):
        as_format_3(only(pair.out, "sub-01*_regions.json"), cause)
    before = results_in(pair)
    pair.run("--threshold", "fdr=0.05").expect(0, "2 skipped", "[uncertainty_after_denoising]")
    results = read_results(pair.out)
    assert results.runs.included.all() and results.runs.mean_fd.isna().tolist() == [True, False]
    for desc in ("se", "p", "adjacency"):
        assert results.matrices(desc=desc)[1].participant_id.tolist() == ["sub-02"]
    assert results_in(pair) == before


def test_accepting_a_cause_and_taking_that_back_compute_only_its_results_again(pair):
    data = pair.add(data=spiked())
    pair.run().expect(0, "2 done")
    pair.run("--accept", "volumes_rule").expect(0, "1 done, 1 skipped")
    pair.assert_gives(expected(data), "01_")
    pair.run().expect(0, "2 skipped")
    pair.run("--accept", "none").expect(0, "1 done, 1 skipped")
    pair.assert_gives(expected(np.delete(data, SPIKE, axis=-1)), "01_")
    assert "--accept" not in citation(pair)


def test_the_terminal_the_report_and_the_methods_give_the_same_counts(study, tmp_path):
    study.add("sub-01_task-rest_run-1", spiked())
    study.add("sub-01_task-rest_run-2", spiked(1))
    study.add("sub-01_task-rest_run-3", bold(2, 25))
    atlases = ["--atlas", study.atlas, save(tmp_path / "twin.nii.gz", LABELS)]
    lines = ["Repaired: 2 runs (2 volumes) [volumes_rule]", "Withheld: 1 run [too_short]"]
    study.run(*atlases, reports=True).expect(65, *lines)
    report = (study.out / "sub-01.html").read_text("utf-8")
    assert all(line in report for line in lines) and "--accept too_short" in report
    assert all(fact in citation(study) for fact in ("volumes_rule", "2 runs (2 volumes)", "too_short", "1 run."))
    assert "the source had censored" not in citation(study)
    note = json.loads(only(study.out, "*atlas-twin_status.json").read_text("utf-8"))
    assert note["ReasonCause"]["Cause"] == "too_short"
    design = read(only(study.out, "*run-1_design.tsv"))
    assert np.flatnonzero(design.kept == 0).tolist() == [SPIKE]


def test_a_call_that_withholds_every_run_can_be_repeated_with_accept(study):
    data = study.add(data=bold(0, 25))
    study.run().expect(65, "[too_short]", "--accept too_short")
    study.run("--accept", "too_short").expect(0, "1 done")
    study.assert_gives(expected(data))


def test_an_atlas_that_is_added_later_touches_no_finished_result(study, tmp_path):
    outside = np.where(LABELS == 0, 1 + np.indices(LABELS.shape)[0] // 2, 0).astype("i2")
    data = study.add(data=spiked(where=LABELS == 0))
    study.run().expect(0)
    before = results_in(study)
    atlases = ["--atlas", study.atlas, save(tmp_path / "outside.nii.gz", outside)]
    study.run(*atlases).expect(0, "1 done, 1 skipped", "[volumes_rule]")
    assert before.items() <= results_in(study).items()
    study.assert_gives(expected(np.delete(data, SPIKE, axis=-1), outside), "outside")
    for atlas, n_volumes in (("test", 100), ("outside", 99)):
        (series,), _ = read_results(study.out).timeseries(atlas=atlas)
        assert len(series) == n_volumes and (SPIKE in series.index) == (atlas == "test")


def test_an_optional_output_has_the_repairs_that_another_atlas_showed(study, tmp_path):
    outside = np.where(LABELS == 0, 1 + np.indices(LABELS.shape)[0] // 2, 0).astype("i2")
    data = study.add(data=spiked(where=LABELS == 0))
    study.run("--atlas", study.atlas, save(tmp_path / "outside.nii.gz", outside)).expect(0)
    study.run("--save-distributions").expect(0, "1 done")
    study.assert_gives(expected(np.delete(data, SPIKE, axis=-1)), "test")
    assert len(study.read("*clusters_timeseries.tsv")) == 99
