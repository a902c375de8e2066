import json
import logging
import os
import subprocess
import sys

import pytest

from bids_clustcorr import read_results
from bids_clustcorr._outputs.names import results_of
from bids_clustcorr._outputs.records import read_record
from tests.group.helpers import retested
from tests.studies import LABELS, contents, expected, only, save


def test_a_rerun_does_only_what_has_changed(study):
    study.add()
    study.add("sub-02_task-rest")
    study.run("--participant-label", "01").expect(0, "1 done")
    written = {
        path: path.stat().st_mtime_ns for path in study.out.rglob("*.*") if path.name not in (".lock", "methods.json")
    }
    study.run().expect(0, "1 done, 1 skipped")
    assert {path: path.stat().st_mtime_ns for path in written} == written
    data = study.add(seed=5)
    study.run().expect(0, "1 done, 1 skipped")
    study.assert_gives(expected(data), "01_")
    only(study.out, "sub-02*mean_timeseries.tsv").unlink()
    study.run().expect(0, "1 done, 1 skipped")
    study.name_regions("abcd")
    study.run().expect(0, "2 done")
    study.run("--save-distributions").expect(0, "2 done")
    study.run("--nprocs", 1).expect(0, "2 skipped")


def test_results_of_an_edited_atlas_are_not_mixed_with_the_old(study):
    study.add()
    study.add("sub-02_task-rest")
    study.run().expect(0)
    save(study.atlas, LABELS[::-1])
    study.run("--participant-label", "01").expect(0, "1 done")
    study.group().expect(65, "sub-01", "sub-02", "atlas")


def test_other_settings_need_overwrite_which_removes_only_our_results(study):
    study.add()
    study.add("sub-02_ses-1_task-rest", seed=2)
    study.add("sub-02_ses-2_task-rest", seed=1)
    study.run("--save-distributions").expect(0)
    study.group().expect(0)
    theirs = ["notes.txt", "group/plot.tsv", "sub-02/ses-1/func/sub-02_ses-1_task-rest_atlas-test_stat-mine_relmat.tsv"]
    for name in theirs:
        (study.out / name).write_text("mine")
    before, inputs = contents(study.out), contents(study.root)
    study.run("--denoise", "motion").expect(2, "--denoise is none there, and motion here", "--overwrite")
    study.run("--confounds", "absent", "--overwrite").expect(65)
    assert contents(study.out) == before
    study.run("--denoise", "motion", "--overwrite").expect(0, "3 done")
    after = contents(study.out)
    assert [after[name] for name in theirs] == [b"mine"] * 3
    assert [name for name in after if name.startswith("group")] == ["group/plot.tsv"]
    assert not list(study.out.rglob("*desc-sd*")) and contents(study.root) == inputs


def test_a_run_that_breaks_later_is_left_out_until_it_is_mended(study):
    for session in "123":
        study.add(f"sub-01_ses-{session}_task-rest", seed=int(session))
    study.run().expect(0)
    study.path("desc-preproc_bold.nii.gz", "sub-01_ses-3_task-rest").write_text("junk")
    for code, included in ((65, False), (0, True)):
        study.run().expect(code)
        study.group().expect(0)
        assert study.read("runs.tsv").included.tolist() == [True, True, included]
        study.add("sub-01_ses-3_task-rest", seed=3)


def test_folders_that_are_not_ours_to_write(study, tmp_path):
    study.add()
    (tmp_path / "file").touch()
    (tmp_path / "dataset_description.json").write_text('{"Name": "another"}')
    for out, code in [(study.root, 2), (study.root / "sub-01", 2), (tmp_path / "file/out", 73), (tmp_path, 73)]:
        study.out, before = out, contents(tmp_path)
        study.run("--overwrite").expect(code)
        assert contents(tmp_path) == before


def test_a_later_format_is_refused(study):
    study.add()
    study.run().expect(0)
    for path in study.out.rglob("*.json"):
        path.write_text(path.read_text("utf-8").replace('"FormatVersion": 4', '"FormatVersion": 99'), "utf-8")
    study.run("--overwrite").expect(65, "format 99")
    study.group().expect(65, "format 99")


def test_overwrite_says_what_it_removes_and_removes_nothing_in_vain(study):
    study.add()
    study.add("sub-02_task-rest")
    study.run().expect(0)
    before = contents(study.out)
    changed = ["--overwrite", "--min-time"]
    study.run(*changed, 10, "--dry-run").expect(0, "--overwrite removes 2 results", "sub-02")
    study.run(*changed, 9999).expect(65, "unchanged")
    assert contents(study.out) == before


def test_overwrite_removes_the_result_of_a_run_that_has_broken(study):
    study.add()
    study.run().expect(0)
    study.path("desc-preproc_bold.nii.gz").write_text("junk")
    study.run().expect(65, "[earlier_files_remain]")
    assert len(list(study.out.rglob("*relmat.tsv"))) == 3
    study.run("--overwrite").expect(65)
    assert list(study.out.glob("sub-01/*/*atlas*")) == []


def test_a_result_whose_run_is_gone_is_kept_with_a_warning(study):
    study.add()
    assert "[results_without_source]" not in study.run().expect(0).text + study.run().expect(0).text
    study.path("desc-preproc_bold.nii.gz").rename(study.path("run-1_desc-preproc_bold.nii.gz"))
    study.run("--overwrite").expect(0, "[results_without_source]", "1 result", "sub-01_task-rest_atlas-test")
    assert len(list(study.out.rglob("*clustered_relmat.tsv"))) == 2


@pytest.mark.parametrize("is_released", [False, True])
def test_edited_networks_outdate_the_group_s_tables(study, is_released):
    def write_networks(networks):
        rows = [f"{i}\tregion{i}\t{network}\n" for i, network in enumerate(networks, 1)]
        study.table.write_text("index\tname\tnetwork\n" + "".join(rows))

    retested(study, 2)
    write_networks("aabb")
    study.run().expect(0)
    if is_released:  # version 0.3 wrote no revision, and knew a result by its fingerprint
        for path in study.out.rglob("*_regions.json"):
            content = json.loads(path.read_text("utf-8"))
            del content["Revision"]
            path.write_text(json.dumps(content), "utf-8")
        assert read_record(results_of(study.out, "1")[-1]).state in {
            json.loads(path.read_text("utf-8"))["Fingerprint"][:16] for path in study.out.rglob("*_regions.json")
        }
    study.group().expect(0)
    options = [] if is_released else ["--save-uncertainty", "--save-distributions"]
    assert not study.run(*options).expect(0).tells("[group_outdated]")
    write_networks("abab")
    study.run().expect(0, "4 done", "[group_outdated]")
    with pytest.warns(UserWarning, match="group_outdated"):
        read_results(study.out).group_table("networks")


@pytest.mark.parametrize(
    ("key", "value"),
    [("MeanFramewiseDisplacement", "n/a"), ("RegionNames", "alpha"), ("Files", [1]), ("Warnings", [3])],
)
def test_a_record_with_a_value_of_the_wrong_type_is_named_and_made_again(study, key, value):
    study.add()
    study.run().expect(0)
    before = contents(study.out)
    path = only(study.out, "*_regions.json")
    path.write_text(json.dumps(study.sidecar() | {key: value}), "utf-8")
    study.group().expect(65, path.name)
    with pytest.raises(ValueError, match=key):
        read_results(study.out)
    study.run().expect(0, "1 done")
    assert contents(study.out) == before


def test_file_names_in_latin_1(study, tmp_path, monkeypatch):
    # pytest's workers cannot pass on a captured line with such a name.
    monkeypatch.setattr(logging.getLogger("bids_clustcorr"), "propagate", False)
    name = os.fsdecode("café".encode("latin-1"))
    data = study.add(f"sub-01_task-rest_acq-{name}_run-1")
    atlas = save(tmp_path / name / "parcels.nii.gz", LABELS)
    study.run("--atlas", atlas, reports=True).expect(0, "1 done")
    study.assert_gives(expected(data))
    study.run("--atlas", atlas).expect(0, "1 skipped")
    assert json.loads((study.out / "logs/analysis.json").read_text("utf-8"))["Atlases"]["parcels"]["Source"] == str(
        atlas
    )
    study.add(f"sub-01_task-rest_acq-{name}_run-2", seed=1)
    study.run("--atlas", atlas).expect(0, "1 done")
    study.group("--atlas", atlas, "--retest-by", "run", reports=True).expect(0)
    assert read_results(study.out).runs.included.tolist() == [True, True]


def test_a_further_estimator_is_not_asked_of_a_result_of_format_2(study):
    study.add()
    study.run().expect(0)
    content = study.sidecar() | {"FormatVersion": 2}
    del content["Estimators"]
    only(study.out, "*_regions.json").write_text(json.dumps(content), "utf-8")
    script = (
        "import sys, pathlib, bids_clustcorr._settings as settings; settings.ESTIMATORS += ('fourth',);"
        "from bids_clustcorr._outputs.records import read_records;"
        "sys.exit(read_records(pathlib.Path(sys.argv[1]), ['01'])[0].reason)"
    )
    subprocess.run([sys.executable, "-c", script, study.out], check=True)
