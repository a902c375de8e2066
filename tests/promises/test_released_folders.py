"""The second promise: the output folder of every release opens whole."""

import json
import shutil
import tarfile
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
import pytest

from tests.promises.corrections import CORRECTED_COLUMNS, with_iccs_clipped, without_leading_estimator
from tests.promises.record_release import RELEASED
from tests.studies import command, contents, read

SCRIPT_GLOBS = ("sub-*_stat-clustered_relmat.tsv", "*_regions.tsv")
SENTENCE_COLUMNS = ["reason", "notes"]  # which may be reworded
# Those that docs/outputs.md names
SIDECAR_KEYS = {
    *("FormatVersion", "GeneratedBy", "Settings", "Sources", "Atlas", "RepetitionTime", "VoxelSize", "MotionFormat"),
    *("NumberOfVolumes", "VolumesKept", "DegreesOfFreedom", "DegreesOfFreedomLost", "MeanFramewiseDisplacement"),
    *("Pieces", "Threshold", "Warnings", "WarningCauses"),
}
OUT, STORED = Path("out"), Path("stored")


@pytest.fixture(params=sorted(RELEASED.glob("format-*.tar.xz")), ids=lambda path: path.name.partition(".")[0])
def run(request, tmp_path, monkeypatch):
    """Unpack a released folder as `out` and as `stored`, and give a function that repeats its command."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(OUT, STORED)
    options = json.loads(Path("options.json").read_text())
    if "--group-by" in options:  # each site has two participants
        options += ["--accept", "small_levels", "level_few_retested", "two_participants"]
    return lambda level, *more, without=(): command(
        "fmriprep", OUT, level, *(option for option in options if option not in without), *more
    )


def assert_same_tables(folder):
    """Each stored table is there, with the same values under the same headings."""
    paths = list((STORED / folder).rglob("*.tsv"))
    assert paths
    for path in paths:
        stored, present = with_iccs_clipped(read(path), path), read(OUT / path.relative_to(STORED))
        stored, present = map(without_leading_estimator, (stored, present))
        corrected = stored.columns.intersection(CORRECTED_COLUMNS + SENTENCE_COLUMNS)
        assert present[corrected].isna().equals(stored[corrected].isna())
        stored[corrected] = present[corrected]
        pd.testing.assert_frame_equal(present[stored.columns], stored, rtol=1e-5, atol=2e-6, obj=path.name)


def results_in(folder):
    return {name: data for name, data in contents(folder).items() if name.startswith("sub-") and "/" in name}


def test_group_reads_it_whole_and_gives_the_stored_values(run):
    shutil.rmtree("fmriprep")
    shutil.rmtree(OUT / "group")
    run("group", without=["--no-reports"]).expect(0)
    assert_same_tables("group")
    runs = read(OUT / "group/runs.tsv")
    assert (
        runs.included.sum() == len(list(STORED.rglob("*_regions.tsv"))) and runs.reason.str.contains("--min-time").any()
    )
    assert results_in(OUT) == results_in(STORED) and (OUT / "group.html").exists()


def test_participant_finds_its_runs_finished_and_can_report_them(run):
    n_results = len(list(STORED.rglob("*_regions.tsv")))
    run("participant").expect(0, f"0 done, {n_results} skipped")
    run("participant", "--participant-label", "01", without=["--no-reports"]).expect(0, " 0 done")
    assert results_in(OUT) == results_in(STORED) and (OUT / "sub-01.html").exists()


def test_a_participant_can_be_added(run):
    for path in Path("fmriprep/sub-03").rglob("*.*"):
        twin = Path(str(path).replace("sub-03", "sub-99"))
        twin.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, twin)
    run("participant").expect(0, f"{len(list(STORED.rglob('sub-03*_regions.tsv')))} done")
    assert results_in(STORED).items() <= results_in(OUT).items()
    run("group").expect(65, "[identical_results]")
    run("group", "--accept", "identical_results").expect(0)
    ccc = read(OUT / "group/participants.tsv").set_index("participant_id").ccc_clustered
    np.testing.assert_allclose(ccc["sub-99"], ccc["sub-03"], atol=1e-6)


def test_its_command_lines_write_the_same_names_columns_and_values(run):
    shutil.rmtree(OUT)
    run("participant").expect(0)
    run("group").expect(0)
    assert_same_tables(".")
    for pattern in SCRIPT_GLOBS:
        assert {path.name for path in OUT.rglob(pattern)} == {path.name for path in STORED.rglob(pattern)}
    for path in STORED.glob("sub-*/**/*.json"):
        stored, present = (json.loads(p.read_text("utf-8")) for p in (path, OUT / path.relative_to(STORED)))
        assert stored.keys() & SIDECAR_KEYS <= present.keys(), path
    for path in STORED.rglob("*.nii*"):
        assert np.array_equal(nb.load(path).dataobj, nb.load(OUT / path.relative_to(STORED)).dataobj)
