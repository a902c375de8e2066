"""The table of edges can be had from the folder of every release."""

import tarfile

import numpy as np
import pytest

from bids_clustcorr import read_results
from tests.promises.record_release import RELEASED
from tests.studies import command, read


@pytest.mark.parametrize("archive", sorted(RELEASED.glob("format-*.tar.xz")), ids=lambda path: path.name)
def test_a_released_folder_gives_its_edges(archive, tmp_path):
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    out = tmp_path / "out"
    results = read_results(out)
    atlas, task = results.runs.query("included").iloc[0][["atlas", "task"]]
    matrices, rows = results.matrices(by="session", atlas=atlas, task=task)
    before = results.edges(atlas=atlas, task=task)
    command(tmp_path / "fmriprep", out, "group", "--save-edges", "--no-reports").expect(0)
    (path,) = out.glob(f"group/task-{task}_*atlas-{atlas}_stat-clustered_desc-values_edges.tsv")
    first, second = np.triu_indices(matrices.shape[1], 1)
    for table in (before, read(path)):
        np.testing.assert_allclose(table.filter(like=" ~ "), matrices[:, first, second], atol=1e-8)
        np.testing.assert_allclose(table[["volumes_kept", "mean_fd"]], rows[["volumes_kept", "mean_fd"]], atol=1e-7)
