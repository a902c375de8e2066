"""A command that lacks an option says which, and the advice that it gives works."""

import json
import re
import shlex
import shutil

import pytest

from tests.atlases.test_named_atlases import IMAGE, SPACE
from tests.studies import LABELS, bold, command, confounds, contents, save


@pytest.fixture
def without_atlas(study, tmp_path, monkeypatch):
    """The command without --atlas, and a stand-in for the default atlas."""
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    image = save(tmp_path / "templateflow" / IMAGE.replace("100", "200"), LABELS)
    shutil.copy(study.table, str(image).replace("_res-01", "").replace(".nii.gz", ".tsv"))
    return lambda *options: command(study.root, study.out, "participant", "--denoise", "none", "--no-reports", *options)


def test_the_default_atlas_in_a_folder_of_another(study, without_atlas):
    study.add(space=f"space-{SPACE}")
    assert "No --atlas" not in without_atlas("--dry-run").expect(0).text
    study.run().expect(0)
    advice = re.search(r"No --atlas was given.* give (--atlas .*)\.\n", without_atlas("--dry-run").expect(0).text)
    without_atlas(*shlex.split(advice[1])).expect(0, "1 skipped")
    without_atlas().expect(0, "No --atlas was given")
    assert "No --atlas" not in without_atlas().expect(0, "1 skipped").text


def test_the_default_atlas_on_listed_runs_without_a_space(study, without_atlas, tmp_path):
    save(study.root / "a.nii", bold())
    table = tmp_path / "runs.csv"
    for space, is_doubted in (("", True), (SPACE, False)):
        table.write_text(f"bold,subject,space\na.nii,1,{space}")
        text = without_atlas("--runs", table, "--dry-run").expect(0).text
        assert ("fits only human runs in MNI space" in text) == is_doubted


def test_forgotten_settings(study):
    study.add()
    study.run("--denoise", "motion", "--fd-threshold", "inf", "--motion-filter", 6, 9).expect(0)
    before = contents(study.out)
    text = study.run().expect(2, "--motion-filter", "--overwrite", "1 result").text
    study.run(*shlex.split(re.search(r"its own settings: (.*)\.\n", text)[1])).expect(0, "1 skipped")
    assert contents(study.out) == before


def test_a_first_attempt_without_a_result_can_be_replaced_and_forgotten(study):
    for session in (1, 2):
        study.add(f"sub-01_ses-{session}_task-rest", bold(session) * (LABELS > 0)[..., None], seed=session)
    outside = save(study.atlas.with_name("outside.nii.gz"), ((LABELS == 0) * [1, 2, 2]).astype("i2"))
    study.run("--atlas", outside).expect(65, "2 failed")
    study.run("--denoise", "motion").expect(2, "--denoise", "--overwrite", "no result")
    study.run().expect(0, "2 done")
    study.group(reports=True).expect(0, str(study.out / "logs/left-out"))
    assert "since every run is left out" in (study.out / "group.html").read_text("utf-8")
    for path in study.out.glob("logs/left-out/*/*_atlas-outside_*"):
        path.unlink()
    assert "outside" not in study.group().expect(0).text


def test_an_overwrite_that_can_compute_nothing_removes_nothing(study):
    study.add()
    study.run().expect(0)
    before = contents(study.out)
    study.run("--confounds", "absent", "--overwrite").expect(65, "--overwrite removes 1 result", "is unchanged")
    assert contents(study.out) == before


def test_advice_quotes_names_for_the_shell(study, tmp_path, without_atlas):
    study.add(table=confounds().rename(columns={"csf": "O'Neil 2"}), space=f"space-{SPACE}")
    atlas = save(tmp_path / "O'Neil 2" / "parcels.nii.gz", LABELS)
    labels = shutil.copy(study.table, atlas.with_name("O'Neil 2.tsv"))
    options = ["--atlas", atlas, "--atlas-labels", labels, "--confounds", "O'Neil 2"]
    study.run(*options).expect(0)
    settings = re.search(r"(--denoise .*)\.\n", study.run(*options[:4]).expect(2).text)[1]
    inputs = re.search(r"Give (--atlas-labels .*) again", study.run(*options[:2], *options[4:]).expect(2).text)[1]
    atlases = re.search(r"give (--atlas .*)\.\n", without_atlas(*options[4:], "--dry-run").expect(0).text)[1]
    without_atlas(*shlex.split(f"{settings} {inputs} {atlases}")).expect(0, "1 skipped")


def test_input_options_that_version_0_3_stored_as_words_are_known(study, tmp_path):
    study.add()
    atlas = ["--atlas", save(tmp_path / "parcels.nii.gz", LABELS)]
    study.run(*atlas, "--atlas-labels", study.table).expect(0)
    path = study.out / "logs/analysis.json"
    content = json.loads(path.read_text("utf-8"))
    assert content.pop("Inputs")["atlas_labels"] == str(study.table)
    content["InputOptions"] = ["--atlas-labels", str(study.table), "--space", "T1w", "--datasets", "a=/b c", "d"]
    path.write_text(json.dumps(content), "utf-8")
    study.run(*atlas).expect(2, shlex.join(content["InputOptions"]))
