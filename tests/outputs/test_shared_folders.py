"""An output folder that is a DataLad dataset, is merged from several nodes, or is written by several jobs."""

import multiprocessing
import os
import shutil

import pytest

from bids_clustcorr import read_results
from bids_clustcorr._group import level
from tests.group.helpers import left_out, retested
from tests.studies import LABELS, bold, contents, only, save


def annex(folder, missing, how="link"):
    """Make every file a link to read-only content, as git-annex does. Those that match a pattern are not fetched."""
    store = folder.with_name("objects")
    store.mkdir()
    absent = {path for pattern in missing for path in folder.rglob(pattern)}
    for number, path in enumerate([path for path in folder.rglob("*") if path.is_file()]):
        content = path.rename(store / str(number))
        content.chmod(0o444)
        if path in absent and how == "pointer":
            path.write_text(f"/annex/objects/MD5E-s1--{number}\n")
        else:
            path.symlink_to(store / "absent" if path in absent else content)
    return store


@pytest.fixture
def finished(study):
    retested(study, 3)
    study.run().expect(0), study.group().expect(0)
    return study


@pytest.mark.parametrize(
    ("ending", "how", "code"),
    [("regions.json", "link", 65), ("stat-regional_relmat.tsv", "pointer", 0), ("regions.tsv", "link", 0)],
)
def test_a_result_that_is_not_fetched_is_named_and_kept(finished, how, ending, code):
    name = "sub-1_ses-a_task-rest"
    annex(finished.out, [f"{name}_atlas-test_{ending}", ".lock"], how)
    before = contents(finished.out)
    finished.group().expect(65, name, "not fetched")
    finished.run().expect(code, name, "not fetched", "0 done")
    assert contents(finished.out) == before


def test_a_clone_takes_a_new_participant_without_the_others_files(finished):
    citation = (finished.out / "logs/CITATION.md").read_text("utf-8")
    store = annex(finished.out, ["sub-*", ".lock", ".bidsignore", "atlas-*", "methods.json"])
    before = contents(store)
    finished.add("sub-3_ses-a_task-rest")
    finished.run("--participant-label", 3).expect(0, "1 done")
    assert contents(store) == before and (finished.out / "logs/CITATION.md").read_text("utf-8") == citation
    assert (finished.out / ".bidsignore").is_symlink() and (finished.out / "atlas-test_description.json").is_symlink()


def test_group_replaces_tables_that_are_not_fetched_but_needs_its_exclusions(finished):
    store = annex(finished.out, ["summary.*", "*desc-mean*", ".lock"])
    before = contents(store)
    with pytest.raises(ValueError, match="not fetched"):
        read_results(finished.out).group_table()
    finished.group().expect(0)
    assert contents(store) == before and read_results(finished.out).group_table().n_participants.eq(3).all()
    (finished.out / "group/call.json").unlink()
    (finished.out / "group/call.json").symlink_to("absent")
    finished.group().expect(65, "call.json", "not fetched")


def test_a_subdataset_that_is_not_installed_does_not_shrink_the_group(finished):
    shutil.rmtree(finished.out / "sub-1")
    (finished.out / "sub-1").mkdir()
    (finished.out / ".gitmodules").write_text('[submodule "sub-1"]\n\tpath = sub-1\n\turl = ./sub-1\n')
    finished.group().expect(65, "sub-1", "not fetched")


def test_a_finished_result_outranks_another_nodes_failure_but_not_a_later_one(study, tmp_path):
    retested(study, 3)
    run = "sub-1_ses-a_task-rest"
    image = study.path("desc-preproc_bold.nii.gz", run)
    study.run().expect(0)
    sound = study.out.rename(tmp_path / "other-node")
    image.write_bytes(image.read_bytes()[:500])
    study.run().expect(65)
    shutil.copytree(sound, study.out, dirs_exist_ok=True)
    study.group().expect(0)
    assert not left_out(study)
    study.run().expect(65), study.group().expect(0)
    assert list(left_out(study)) == [run]


def test_a_report_that_shows_other_results_is_removed(study, tmp_path):
    retested(study, 2, "a")
    report, untouched = study.out / "sub-0.html", study.out / "sub-1.html"
    study.run(reports=True).expect(0), study.run().expect(0)
    earlier = report.read_bytes()
    study.add("sub-0_ses-a_task-rest", bold(7))
    study.run().expect(0, "1 done")
    assert not report.exists()
    for call in (study.run, study.group):
        report.write_bytes(earlier)  # as a copy from another node would
        call()
        assert not report.exists() and untouched.exists()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_jobs_on_one_participant_leave_a_report_of_all_their_atlases(study, tmp_path):
    study.add()
    labels = ("first", "second", "third")

    def job(label):
        atlas = save(tmp_path / f"atlas-{label}_dseg.nii.gz", LABELS)
        os._exit(study.run("--atlas", atlas, reports=True).code)

    jobs = [multiprocessing.get_context("fork").Process(target=job, args=(label,)) for label in labels]
    for each in jobs:
        each.start()
    for each in jobs:
        each.join()
    page = (study.out / "sub-01.html").read_text("utf-8")
    assert not any(each.exitcode for each in jobs) and all(f"atlas-{label}" in page for label in labels)


def test_the_methods_text_has_the_atlases_of_all_merged_folders(study, tmp_path):
    retested(study, 3)
    study.run("--atlas", save(tmp_path / "atlas-other_dseg.nii.gz", LABELS)).expect(0)
    other = study.out.rename(tmp_path / "other-node")
    study.run().expect(0)
    shutil.copytree(other, study.out, dirs_exist_ok=True)
    study.group().expect(0)
    assert "source of other, test" in (study.out / "logs/CITATION.md").read_text("utf-8")


def test_a_participant_who_was_deleted_from_the_input_alone_counts_with_a_warning(finished):
    assert not finished.group().tells("[sources_gone]")
    shutil.rmtree(finished.root / "sub-1")
    finished.group().expect(0, "[sources_gone]", "sub-1_ses-a")
    assert not left_out(finished)


@pytest.mark.parametrize("change", ["removed", "replaced"])
def test_a_table_that_another_job_is_replacing_is_not_to_be_deleted(finished, monkeypatch, change):
    table = only(finished.out, "sub-1_ses-a*stat-clustered_relmat.tsv")
    samples_of = level.samples_of

    def overtaken(*arguments):
        table.unlink(missing_ok=True)
        if change == "replaced":
            shutil.copy(only(finished.out, "sub-2_ses-a*stat-clustered_relmat.tsv"), table)
        return samples_of(*arguments)

    monkeypatch.setattr(level, "samples_of", overtaken)
    assert not finished.group().expect(65, table.name, "another job").tells("Delete")
