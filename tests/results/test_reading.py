"""What `read_results` gives, against the files and the group level."""

import pickle
import re
import subprocess
import sys
import tarfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bids_clustcorr import read_results
from tests.promises.record_release import RELEASED
from tests.results.conftest import NAMES
from tests.studies import ESTIMATORS, only, read


def stored(folder, pattern):
    return read(only(folder, pattern), index_col=0).to_numpy()


def fisher_mean(matrices, weights=None):
    z = np.ma.masked_invalid(np.arctanh(np.clip(matrices, -1 + 1e-12, 1 - 1e-12)))
    return np.tanh(np.ma.average(z, axis=0, weights=weights).filled(np.nan))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_runs_sessions_and_participants_are_the_group_levels(full, estimator):
    results = read_results(str(full))
    matrices, rows = results.matrices(estimator)
    assert len(rows) == 6
    assert_array_equal(matrices, [stored(full, f"{run}_atlas-100_stat-{estimator}_relmat.tsv") for run in rows.run])
    sessions, rows = results.matrices(estimator, by="session")
    names = rows.participant_id + "_" + rows.session
    assert_allclose(sessions, [stored(full / "group", f"{name}_*{estimator}*.tsv") for name in names], atol=1e-8)
    assert_allclose(sessions[0], fisher_mean(matrices[:2], [98, 48]))
    assert (rows.n_runs.tolist(), rows.volumes_kept[0], "run" in rows) == ([2, 1, 1, 1, 1], 146, False)
    people, rows = results.matrices(estimator, by="participant")
    assert rows.participant_id.tolist() == ["sub-01", "sub-2", "sub-NA"] and "session" not in rows
    assert_allclose(fisher_mean(people), stored(full, f"task-*{estimator}_desc-mean_relmat.tsv"), atol=1e-6)


def test_the_table_of_runs_is_the_group_levels(full):
    results = pickle.loads(pickle.dumps(read_results(full)))
    runs = results.runs
    pd.testing.assert_frame_equal(runs, results.group_table("runs")[list(runs)], check_dtype=False)
    (left_out,) = runs[~runs.included].itertuples()
    assert left_out.run == "sub-2_ses-2_task-01" and "--min-time" in left_out.reason
    assert len(results.matrices()[1].merge(runs, on=["run", "task", "space", "atlas"])) == 6
    assert results.settings["dummy_scans"] == 2


def test_labels_stay_text(full):
    results = read_results(full)
    regions = results.regions(atlas=100, task="01", space="native")
    assert list(regions) == ["index", "name", "network", "hemisphere", "x", "y", "z"]
    assert (regions["index"].tolist(), regions.name.tolist()) == ([1, 2, 3, 4], NAMES)
    assert regions.loc[0, ["x", "y", "z"]].tolist() == [-6, -7.5, -2]
    for path in (full / "group").glob("[!t]*.tsv"):
        table, numbers = results.group_table(path.stem), read(path).drop(columns=["task", "atlas"])
        assert (set(table.task), set(table.atlas)) == ({"01"}, {"100"})
        numbers = numbers.select_dtypes("number").dropna(axis=1, how="all")
        pd.testing.assert_frame_equal(table[list(numbers)], numbers)


@pytest.mark.parametrize("desc", ["mean", "icc21", "icc31", "motion"])
def test_the_groups_matrices(full, desc):
    matrix = read_results(full).group_matrix("regional", desc)
    assert_allclose(matrix, stored(full, f"task-*regional_desc-{desc}_relmat.tsv"))


@pytest.mark.parametrize("desc", ["half1", "half2", "se", "p", "adjacency", "sd", "q1", "median", "q3"])
def test_extras(full, desc):
    matrices, rows = read_results(full).matrices(desc=desc)
    assert_array_equal(matrices, [stored(full, f"{run}_atlas*clustered_desc-{desc}_relmat.tsv") for run in rows.run])


def test_pieces_are_averaged_and_a_run_without_one_is_named(full):
    results = read_results(full)
    halves, _ = results.matrices(desc="half2")
    assert_allclose(results.matrices(by="session", desc="half2")[0][0], fisher_mean(halves[:2], [49, 24]))
    with pytest.warns(UserWarning, match="sub-01_ses-1_task-01_run-2") as caught:
        _, rows = results.matrices(by="session", desc="first120s")
    assert rows.volumes_kept.tolist() == [60] * 5 and caught[0].filename == __file__


def test_time_series(full):
    results = read_results(full)
    (series, rows), (regional, _) = results.timeseries(), results.matrices("regional")
    assert list(series[1]) == NAMES and series[1].index.tolist() == list(range(2, 50))
    assert_allclose([table.corr() for table in series], regional, atol=1e-5)
    clusters = results.timeseries(clusters=True)[0][1]
    assert_allclose(clusters, read(only(full, f"{rows.run[1]}_*clusters_timeseries.tsv")))
    assert clusters.columns[0] == "NA_c1"


def test_it_describes_itself(full):
    text = repr(read_results(full))
    for phrase in (
        "atlas='100', task='01', space='native': 3 participants, 5 sessions, 6 runs, 4 regions",
        *("Left out: 1 without a result", "dummy_scans=2", "adjacency, first120s, half1", "summary"),
    ):
        assert phrase in text


@pytest.mark.parametrize("path", sorted(RELEASED.glob("format-*.tar.xz")), ids=lambda path: path.name)
def test_a_released_folder(path, tmp_path):
    with tarfile.open(path) as archive:
        archive.extractall(tmp_path, filter="data")
    results = read_results(tmp_path / "out")
    assert results.runs.included.tolist().count(False) == results.group_table("runs").included.tolist().count(False) > 0
    atlases = {re.search("_atlas-([^_]+)", path.name)[1] for path in tmp_path.glob("out/sub-*/**/*_regions.tsv")}
    assert set(results.runs.atlas) == atlases > {"test"}
    for atlas in atlases:
        people, _ = results.matrices(by="participant", atlas=atlas)
        assert_allclose(fisher_mean(people), results.group_matrix(atlas=atlas), atol=1e-6)
        assert results.matrices(atlas=atlas, desc="sd")[0].shape[1] == len(results.regions(atlas))
        for clusters in (False, True):
            series, rows = results.timeseries(atlas, clusters=clusters)
            assert list(map(len, series)) == rows.volumes_kept.tolist()


def test_only_read_results_imports_pandas():
    script = (
        "import sys; from bids_clustcorr import estimate, pybids_config;"
        "assert 'pandas' not in sys.modules; from bids_clustcorr import read_results;"
        "assert not {'sklearn', 'matplotlib', 'nilearn', 'bids'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
