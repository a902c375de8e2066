"""The second promise, for pickles: those of a release load, and all their methods work."""

import io
import lzma
import pickle
import tarfile
from itertools import chain
from operator import attrgetter, methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bids_clustcorr
from tests.promises.record_pickles import RELEASED, objects, values_of
from tests.studies import only, read

PICKLES = sorted(RELEASED.glob("pickles-*.xz"))
# Every public member of `Results`, with each way of using it.
USES = {
    "runs": [attrgetter("runs")],
    "settings": [attrgetter("settings")],
    "regions": [methodcaller("regions", atlas) for atlas in ("test", "mesh")],
    "homogeneity": [methodcaller("homogeneity", by, atlas="test") for by in ("region", "run")],
    "matrices": [
        *(methodcaller("matrices", "regional", by, "test") for by in ("run", "session", "participant")),
        *(methodcaller("matrices", atlas="test", desc=desc) for desc in ("first70s", "se", "adjacency", "sd")),
    ],
    "timeseries": [methodcaller("timeseries", "test", clusters=clusters) for clusters in (False, True)],
    "edges": [methodcaller("edges", "regional", atlas="test")],
    "group_table": [methodcaller("group_table", name) for name in ("summary", "runs")],
    "group_matrix": [methodcaller("group_matrix", desc="icc21", atlas="test")],
}


def load(path):
    """A release's objects, and the values that they gave."""
    pickled, released = pickle.loads(lzma.decompress(path.read_bytes()))
    return pickle.loads(pickled), released


def assert_same(first, second):
    if isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second)
    elif isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(first, second)


@pytest.fixture(autouse=True)
def in_released_study(tmp_path, monkeypatch):
    with tarfile.open(RELEASED / "format-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.stem)
def test_they_give_the_released_values_and_pickle_again(path):
    loaded, released = load(path)
    for made in (loaded, pickle.loads(pickle.dumps(loaded))):
        values = values_of(made)
        assert values.pop("names") == released["names"]
        for name, value in values.items():
            np.testing.assert_allclose(value, released[name], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.stem)
def test_they_have_the_methods_that_came_later(path):
    loaded, _ = load(path)
    fresh = objects()
    assert loaded["volume"].get_params() == fresh["volume"].get_params()
    assert_same(loaded["surface"].region_names_, fresh["surface"].region_names_)
    np.testing.assert_allclose(loaded["estimate"].p_values(), fresh["estimate"].p_values(), atol=1e-6)


@pytest.mark.parametrize("path", PICKLES[1:], ids=lambda path: path.stem)  # version 0.1 had no Results
def test_every_member_of_results_gives_what_the_folder_does(path):
    assert USES.keys() == {name for name in vars(bids_clustcorr.Results) if not name.startswith("_")}
    loaded = load(path)[0]["results"]
    fresh = bids_clustcorr.Results(Path("out"))
    for results in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert repr(results) == repr(fresh)
        for use in chain(*USES.values()):
            assert_same(use(results), use(fresh))

    stored = read(only(Path("out/sub-03/ses-1"), "*_regions.tsv"))
    by_run = loaded.homogeneity("run", atlas="test").query("participant_id == 'sub-03' and session == 'ses-1'")
    columns = ["index", "n_voxels", "coverage", "n_clusters", "intra_region_r", "intra_cluster_r"]
    np.testing.assert_allclose(by_run[columns], stored[columns])


def test_todays_pickles_hold_public_names_alone():
    named = set()

    class Listening(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Listening(io.BytesIO(pickle.dumps([objects(), bids_clustcorr.concordance, bids_clustcorr.estimate]))).load()
    ours = {(module, name) for module, name in named if module.startswith("bids_clustcorr")}
    assert len(ours) == 5 and ours <= {("bids_clustcorr", name) for name in bids_clustcorr.__all__}
