"""Nobody's results go by accident, shared files name no folder, and a deleted participant leaves no trace."""

import json
import re
import shutil
import tarfile

import pytest

from bids_clustcorr._outputs.provenance import record_call
from bids_clustcorr._outputs.sharing import without_folders
from tests.promises.record_release import RELEASED
from tests.studies import LABELS, Study, bold, command, contents, save

# A label that no number or picture holds by chance, and one that starts with it.
GONE, SIMILAR = "01qzx", "01qzxb"


def files_with(pattern, folder):
    """Those whose name or content matches, folders and hidden files included."""
    found = []
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        text = path.read_bytes().decode("latin-1") if path.is_file() else ""
        if re.search(pattern, f"{name} {text}"):
            found.append(name)
    return found


def shared_files_with(pattern, folder):
    return [name for name in files_with(pattern, folder) if not name.startswith("logs/") or "CITATION" in name]


def delete(folder, label):
    shutil.rmtree(folder / f"sub-{label}", ignore_errors=True)
    (folder / f"sub-{label}.html").unlink(missing_ok=True)


def test_overwrite_removes_no_result_that_it_does_not_select(study, tmp_path):
    for run in ("sub-01_ses-1_task-rest", "sub-01_ses-2_task-rest", "sub-02_ses-1_task-film"):
        study.add(run)
    atlases = ["--atlas", study.atlas, save(tmp_path / "twin.nii.gz", LABELS)]
    study.run(*atlases).expect(0)
    before = contents(study.out)
    (tmp_path / "filter.json").write_text('{"bold": {"session": "1"}}')
    changed = [*atlases, "--denoise", "motion", "--overwrite"]
    for selection, n_lost in [
        (["--participant-label", "01"], 2),
        (["--session-label", "2"], 4),
        (["--task-id", "rest"], 2),
        (["--bids-filter-file", tmp_path / "filter.json"], 2),
    ]:
        study.run(*changed, *selection).expect(2, f"{n_lost} results")
    study.run("--denoise", "motion", "--overwrite").expect(2, "3 results", "atlas-twin")
    assert contents(study.out) == before
    study.run(*atlases, "--overwrite", "--participant-label", "02").expect(0, "2 done")
    study.run(*changed, "--participant-label", "01", "02").expect(0, "6 done")


def test_no_shared_file_names_a_folder(tmp_path):
    home = tmp_path / "Ann Secret"
    home.mkdir()
    study = Study(home)
    for label in "123":
        save(home / f"own/sub-{label}/parcels.nii.gz", LABELS)
        for session in "ab":
            study.add(f"sub-{label}_ses-{session}_task-rest", seed=int(label + session, 16))
    study.add("sub-4_ses-a_task-rest")  # fails for want of its own atlas, with a message that names the path
    options = ["--atlas", study.atlas, f"own={home}/own/sub-{{subject}}/parcels.nii.gz"]
    study.run(*options, "--participant-label", "1", "2", "3").expect(0)
    study.run(*options, "--participant-label", "4", reports=True).expect(65, "Secret")
    (home / "excluded.tsv").write_text("participant_id\nsub-4\n")
    study.group(*options, f"--exclude={home}/excluded.tsv", reports=True).expect(0)
    assert shared_files_with(f"Secret|{tmp_path.name}", study.out) == []
    link = json.loads((study.out / "dataset_description.json").read_text("utf-8"))["DatasetLinks"]["preprocessed"]
    assert (study.out / link).resolve() == study.root.resolve()


@pytest.mark.parametrize(
    ("text", "shared"),
    [
        ("/home/ann/a.tsv has n/a in 1/2 of its rows.", "a.tsv has n/a in 1/2 of its rows."),
        ("It is in '/home/ann/x', not (/data/y).", "It is in 'x', not (y)."),
        ("See https://example.org/a/b, func/x.tsv and r / 2.", "See https://example.org/a/b, func/x.tsv and r / 2."),
    ],
)
def test_only_absolute_paths_are_shortened(text, shared):
    assert without_folders(text) == shared


@pytest.fixture(params=[1, 3])
def released(request, tmp_path, monkeypatch):
    """A function that repeats the command of a released folder, which is `out`."""
    with tarfile.open(RELEASED / f"format-{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    options = json.loads((tmp_path / "options.json").read_text())
    return lambda level: command("fmriprep", "out", level, *options)


@pytest.mark.parametrize("level", ["participant", "group"])
def test_an_old_folder_loses_its_paths(released, tmp_path, level):
    out = tmp_path / "out"
    (out / "sub-01.html").write_text("<script>a = /b/ / c</script><pre>bids-clustcorr /tmp/study-x/in</pre>")
    assert len(shared_files_with("/study-", out)) > 1
    released(level).expect(0)
    assert shared_files_with("study-", out) == []
    assert (out / "sub-01.html").read_text() == "<script>a = /b/ / c</script><pre>bids-clustcorr in</pre>"


def test_a_participant_is_removed_from_an_old_folder(released, tmp_path):
    delete(tmp_path / "out", "02")  # who also has a note on a short run
    released("group").expect(0)
    assert files_with(r'sub-02|"02"| 02 ', tmp_path / "out") == []


def test_a_deleted_participant_leaves_no_trace(study):
    for seed, label in enumerate([GONE, SIMILAR, "3", "4"]):
        for session in (1, 2):
            study.add(f"sub-{label}_ses-{session}_task-rest", seed=10 * seed + session)
    study.add(f"sub-{GONE}_ses-3_task-rest", bold(0, 25))
    study.add("sub-failed_ses-1_task-rest", bold(0, 25))
    study.run("--participant-label", f"sub-{GONE}").expect(65)
    study.run(f"--participant_label={SIMILAR},{GONE}").expect(65)
    study.path("desc-preproc_bold.nii.gz", f"sub-{GONE}_ses-2_task-rest").unlink()
    study.run().expect(65)
    study.group("--save-sessions", "--participant-label", GONE, SIMILAR, "3", "4").expect(0)
    record_call(study.out, "participant", ["in", "out", "participant", "--participant-label", "running"], study.root)
    trace = f"{GONE}(?!b)"

    delete(study.out, GONE)
    before = files_with(trace, study.out)
    study.group("--dry-run").expect(0)
    assert files_with(trace, study.out) == before
    study.group(reports=True).expect(0)
    assert files_with(trace, study.out) == []
    logs = study.out / "logs"
    assert len(files_with(SIMILAR, logs / "provenance")) == 2 and files_with("running", logs / "provenance")
    assert "sub-failed" in study.read("runs.tsv").participant_id.tolist()


def test_a_compared_folder_does_not_bring_back_a_deleted_participant_s_label(study, tmp_path):
    for seed, label in enumerate([GONE, "2", "3"]):
        for session in (1, 2):
            study.add(f"sub-{label}_ses-{session}_task-rest", seed=10 * seed + session)
    study.run().expect(0)
    other = shutil.copytree(study.out, tmp_path / "other")
    assert not study.group("--compare", other).expect(0).tells("[compared_on_fewer_runs]")
    delete(study.out, GONE)
    study.group("--compare", other).expect(0, "[compared_on_fewer_runs]")
    assert files_with(GONE, study.out) == []
    assert set(study.read("comparison.tsv").n_participants) == {2}


def test_someone_whose_runs_all_failed_is_removed_with_their_report(study):
    study.add()
    study.run().expect(0)
    study.add(f"sub-{GONE}_task-rest", bold(0, 25))
    study.run("--participant-label", GONE, reports=True).expect(65)
    delete(study.out, GONE)
    study.group()
    assert files_with(GONE, study.out) == []
