"""Halves, durations and --max-time, against files that were really cut."""

import json
import shutil
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr._participant import compute
from tests.promises.record_release import RELEASED
from tests.studies import ESTIMATORS, LABELS, Study, bold, command, confounds, contents, only, read, save

N, DUMMIES, CENSORED = 301, 2, [20, 21, 90, 152, 153, 154, 240, 300]
USED = np.setdiff1d(np.arange(DUMMIES, N), CENSORED)
HALF = len(USED) // 2
CUTS = {
    "half1": slice(0, USED[HALF - 1] + 1),
    "half2": slice(USED[HALF], USED[2 * HALF - 1] + 1),
    "first251s": slice(0, USED[125 - 1] + 1),
}
CLEANINGS = {
    "regressors": ["--denoise", "simple"],
    "butterworth": ["--denoise", "simple", "--high-pass", 0.01, "--low-pass", 0.2],
    "wavelet": ["--denoise", "motion", "--wavelet-scale", 1],
    "motion filter": ["--denoise", "simple", "--motion-filter", 6, 9],
}


def eventful_run():
    table = confounds(n_volumes=N).assign(non_steady_state_outlier00=np.arange(N) < DUMMIES).astype(float)
    table.loc[CENSORED, "std_dvars"] = 3
    data = bold(n_volumes=N)
    data[..., CENSORED] = 1e6
    return data, table.drop(columns="cosine00")  # a segment has cosines of its own, unlike a table that is cut


def piece(study, name, estimator="clustered"):
    return read(only(study.out, f"sub-*stat-{estimator}_desc-{name}_relmat.tsv"), index_col=0)


@pytest.mark.parametrize("cleaning", CLEANINGS.values(), ids=CLEANINGS)
def test_a_piece_is_the_run_of_files_that_were_cut_there(study, tmp_path, cleaning):
    (data, table), options = eventful_run(), [*cleaning, "--dvars-threshold", 2]
    data[0, 0, 0, 10], data[5, 0, 0, :200] = np.nan, 7  # voxels that only one half can use
    study.add(data=data, table=table)
    study.run(*options, "--retest-by", "half", "--durations", 251).expect(0)
    for name, volumes in CUTS.items():
        cut = Study(tmp_path / name)
        cut.add(data=data[..., volumes], table=table[volumes])
        cut.run(*options).expect(0)
        for estimator in ESTIMATORS:
            assert_allclose(piece(study, name, estimator), cut.matrix(estimator), atol=1e-5)
        for key in ("VolumesKept", "DegreesOfFreedom"):
            assert study.sidecar()["Pieces"][name][key] == cut.sidecar()[key]
    study.run(*options, "--max-time", 251, "--overwrite").expect(0)
    assert_allclose(study.matrix(), cut.matrix(), atol=1e-5)
    assert_allclose(study.read("*mean_timeseries.tsv"), cut.read("*mean_timeseries.tsv"), atol=1e-3)
    assert len(study.read("*design.tsv")) == N and study.read("*design.tsv").kept.sum() == cut.sidecar()["VolumesKept"]


def test_a_piece_that_is_too_short_is_left_out_with_its_reason(study):
    study.add(data=bold(n_volumes=60))
    options = ["--denoise", "simple", "--retest-by", "half", "--durations", 1, 100.5, 500]
    study.run(*options).expect(
        0,
        "[segment_left_out]",
        "first half",
        "degrees",
        "250 volumes",
    )
    assert [name for name, facts in study.sidecar()["Pieces"].items() if "Reason" not in facts] == ["first100p5s"]
    assert len(list(study.out.rglob("*stat-clustered*relmat.tsv"))) == 2
    assert sum("no result" in warning for warning in study.sidecar()["Warnings"]) == 4
    study.run(*options).expect(0, "1 skipped")


def test_min_time_judges_the_whole_run_and_a_short_run_is_told_of(study):
    study.add(data=bold(n_volumes=500), tr=0.72)
    study.add("sub-02_task-rest", tr=0.72)
    study.run("--max-time", 300, "--min-time", 300).expect(0, "1 done", "1 excluded")
    assert study.sidecar()["VolumesKept"] == 416
    study.run("--max-time", 300, "--overwrite").expect(0, "[shorter_than_max_time]", "72")
    study.run().expect(2, "--max-time is 300.0")


def test_a_run_is_read_once_for_all_its_pieces_and_atlases(study, tmp_path, monkeypatch):
    study.add()
    other, reads, original = save(tmp_path / "other.nii", LABELS[::-1]), [], compute.read_run
    monkeypatch.setattr(compute, "read_run", lambda *given: reads.append(1) or original(*given))
    study.run("--atlas", study.atlas, other, "--retest-by", "half", "--durations", 100, 120).expect(0)
    assert len(reads) == 1 and len(list(study.out.rglob("*stat-regional*relmat.tsv"))) == 10


def test_extras_that_come_one_by_one_give_the_same_folder_and_none_is_removed(study):
    study.add()
    steps = [["--save-distributions"], ["--retest-by", "half"], ["--durations", 100], ["--threshold", "density=0.5"]]
    study.run(*(word for step in steps for word in step)).expect(0)
    at_once, record = contents(study.out), study.sidecar()
    shutil.rmtree(study.out)
    for step in [[], *reversed(steps)]:
        study.run(*step).expect(0, "1 done")
    study.run().expect(0, "1 skipped")
    assert {name for name, data in contents(study.out).items() if at_once[name] != data} <= {
        str(only(study.out, "*regions.json").relative_to(study.out))
    }
    assert study.sidecar() == record

    before = piece(study, "half2")
    study.add(seed=1)
    study.run().expect(0, "1 done")
    assert contents(study.out).keys() == at_once.keys() and not np.allclose(piece(study, "half2"), before)
    study.run("--overwrite").expect(0)
    assert list(study.out.rglob("*_desc-*relmat.*")) == []


def test_extras_are_added_to_a_folder_of_format_1(tmp_path, monkeypatch):
    with tarfile.open(RELEASED / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    out, options = tmp_path / "out", json.loads((tmp_path / "options.json").read_text())
    before = {name: data for name, data in contents(out).items() if "/func/" in name and "_regions." not in name}
    options += ["--accept", "too_few_degrees"]  # the halves of these tiny runs
    command("fmriprep", out, "participant", *options, "--retest-by", "half", "--durations", 100).expect(0)
    assert before.items() <= contents(out).items()
    assert len(list(out.rglob("*clustered_desc-half2_relmat.tsv"))) == len(list(out.rglob("*_regions.tsv")))
