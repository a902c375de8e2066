"""What the group level says on the terminal, beside its figures."""

import re
import shlex

import pytest

from tests.group.helpers import kept_warnings, retested
from tests.studies import LABELS, bold, command, save


def test_a_sound_study_gets_its_figures_alone(study):
    for session in (1, 2):
        study.add(f"sub-01_ses-{session}_task-rest", bold() + 0.1 * bold(session))
    study.run().expect(0)
    text = study.group().expect(0, "Mean CCC").text
    assert "Warning" not in text and "[" not in text and "ICC(2,1)" not in text


@pytest.mark.parametrize(("n_regions", "said"), [(2, "more than 1 of the atlas's 6 edges"), (3, None)])
def test_a_ccc_of_few_edges_says_so(study, n_regions, said):
    for session in (1, 2):
        study.add(f"sub-01_ses-{session}_task-rest", seed=session, mask=n_regions >= LABELS)
    study.run().expect(0)
    text = study.group().expect(0).text
    assert (said in text and "low_coverage (2 runs)" in text) if said else "No two repeats" not in text


def test_the_table_of_durations_is_pointed_to(study):
    retested(study, 2)
    study.run("--durations", 60, 120).expect(0)
    study.group().expect(0, "durations.tsv gives the reliability of the first 60, 120 s")


def test_a_length_that_was_a_mistake_can_be_forgotten(study):
    retested(study, 2)
    study.run("--durations", 2).expect(0)
    study.group().expect(0, "lacks 2 s", "with --overwrite")
    study.run("--durations", 120, "--overwrite").expect(0)
    assert "lacks" not in study.group().expect(0).text


def test_runs_without_a_session_beside_runs_with_one(study):
    retested(study, 2)
    study.add("sub-0_task-rest", seed=7)
    study.add("sub-9_task-rest", seed=8)
    study.run().expect(0)
    study.group().expect(65, "[some_without_session]")
    study.group("--accept", "some_without_session").expect(0)
    assert re.search(r"sub-0 .*\[some_without_session]", kept_warnings(study))


def test_optional_outputs_that_no_run_has_are_named(study):
    retested(study, 1)
    study.run("--durations", 60, "--save-distributions", "--threshold", "r=0.2").expect(0)
    assert "Warning" not in study.group("--durations", 60, "--save-distributions", "--threshold", "r=0.2").text
    ended = study.group("--durations", 60, 70, "--save-uncertainty", "--threshold", "density=0.1")
    ended.expect(0, "--durations 70", "--save-uncertainty", "--threshold density=0.1")


def test_suggested_commands_run_as_a_shell_splits_them(study):
    save(study.root / "scan.nii", bold())
    (study.root / "runs.csv").write_text("bold,participant_id\nscan.nii,O'Neil 2\n")
    options = ["--runs", study.root / "runs.csv", "--participant-label", "O'Neil 2"]
    study.run(*options).expect(0)
    lines = [line for line in study.group(*options).expect(0).text.splitlines() if line.endswith("--retest-by half")]
    assert len(lines) == 2
    for line in lines:
        command(*shlex.split(line)[1:], "--no-reports").expect(0)


def test_a_column_of_phenotypes_is_quoted_for_the_shell_and_stays_text_in_markdown(study):
    retested(study, 4)
    column = "<script>O'Neil's site"
    rows = "".join(f"sub-{i}\t{'ab'[i % 2]}\n" for i in range(4))
    (study.root / "participants.tsv").write_text(f"participant_id\t{column}\n{rows}")
    study.run().expect(0)
    study.group().expect(0, f"--group-by {shlex.quote(column)}")
    study.group("--group-by", column).expect(0)
    citation = (study.out / "logs/CITATION.md").read_text("utf-8")
    assert "Neil" in citation and not re.search(r"(?<!\\)<script", citation)
