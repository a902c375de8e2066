"""A pair of GIFTI files is one run."""

import gzip
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.grids import surface_grid
from bids_clustcorr._io.images import load_image
from bids_clustcorr._outputs.run_files import cluster_image
from tests.atlases.test_surface_atlases import pair
from tests.cifti import surface
from tests.gifti import ENCODINGS, LAYOUTS, save_gifti, save_pair

SIGNALS = np.random.default_rng(0).normal(1000, 100, (7, 50)).astype("f4")


def read(path, points=None, used=None):
    header = load_image(path)
    points = np.arange(header.grid.size) if points is None else points
    used = np.ones(header.n_volumes, bool) if used is None else used
    with ThreadPoolExecutor(1) as pool:
        return header.read(points, used, pool).values.T


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_each_encoding_and_layout(tmp_path, encoding, layout):
    points, used = np.array([0, 3, 19, 20, 21, 49]), np.array([0, 1, 1, 0, 1, 1, 0], bool)
    for dtype in ("<f4", ">f4", ">i4", "<f8"):
        signals = SIGNALS.astype(dtype)
        left, right = save_pair(tmp_path, signals, 20, encoding=encoding, layout=layout)
        if (encoding, layout) == ("ASCII", "ColumnMajorOrder"):
            with pytest.raises(DataError, match="ColumnMajorOrder"):
                load_image(left)
            continue
        assert_array_equal(read(left, points, used), signals[used][:, points])
        assert_array_equal(read(right), signals)
        assert_array_equal(np.column_stack([a.data for a in nb.load(left).darrays]), signals[:, :20].T)


@pytest.mark.parametrize("encoding", ENCODINGS[:3])
@pytest.mark.parametrize("shape", [(3, 90_001), (5, 60_001, 1)])
def test_arrays_that_nibabel_wrote_in_many_pieces(tmp_path, encoding, shape):
    signals = np.random.default_rng(1).integers(-999, 999, shape[:2]).astype("f4")
    arrays = [signals.T] if len(shape) == 3 else signals
    image = nb.GiftiImage(darrays=[nb.gifti.GiftiDataArray(array, encoding=encoding) for array in arrays])
    image.to_filename(tmp_path / "lh.rest.gii")
    save_gifti(tmp_path / "rh.rest.gii", np.zeros((shape[0], 400_000), "i4"), layout="RowMajorOrder")
    points = np.arange(0, shape[1], 7)
    assert_array_equal(read(tmp_path / "lh.rest.gii", points), signals[:, points])


def test_the_header_covers_both_hemispheres_left_first(tmp_path):
    left, right = save_pair(tmp_path, SIGNALS, 20, TimeStep="720.000000")  # FreeSurfer's are milliseconds
    header = load_image(right)
    assert (header.name, header.n_volumes, header.tr) == (left.name, 7, 0.72)
    assert header.grid.axis == surface("left", range(20), 20) + surface("right", range(30), 30)


def test_files_that_are_compressed_as_a_whole(tmp_path):
    for path in save_pair(tmp_path, SIGNALS, 20, name="{}.rest.gii.gz"):
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(read(path), SIGNALS)


def test_a_change_to_any_file_is_computed_again(study, tmp_path):
    folder = study.path("bold.func.gii").parent
    left, right = save_pair(folder, np.random.default_rng(0).normal(size=(40, 80)), 40, encoding="ExternalFileBinary")
    atlas = pair(tmp_path / "@.toy.annot")[0]
    study.run("--atlas", atlas, "--space", "fsaverage5").expect(0, "1 done")
    study.run("--atlas", atlas, "--space", "fsaverage5").expect(0, "1 skipped")
    for path in (left, right.with_suffix(".dat")):
        path.write_bytes(path.read_bytes() + b"\n")
        study.run("--atlas", atlas, "--space", "fsaverage5").expect(0, "1 done")


def test_hemispheres_that_do_not_belong_together(tmp_path):
    left, right = save_pair(tmp_path, SIGNALS, 25)
    save_gifti(right, SIGNALS[1:, 25:])
    with pytest.raises(DataError, match=r"has 7 volumes, but .*hemi-R.* has 6"):
        load_image(left)
    save_gifti(right, SIGNALS[:, 25:], AnatomicalStructurePrimary="CortexLeft")
    with pytest.raises(DataError, match="Cortex(Left|Right) by its own metadata"):
        load_image(left)
    right.unlink()
    with pytest.raises(DataError, match=right.name):
        load_image(left)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</GIFTI>", "", "corrupt"),
        ('Arrays="7"', 'Arrays="8"', "8 != 7"),
        ('Arrays="7"', 'Arrays="6"', "6 != 7"),
        ('Dim0="25"', 'Dim0="24"', "corrupt"),
        ('Dim0="25"', 'Dim0="999999"', "corrupt"),
        ('ity="1" Dim0="25"', 'ity="2" Dim0="5" Dim1="5"', r"7 arrays of the shape \(5, 5\)"),
        ("TIME_SERIES", "POINTSET", "mesh"),
        ("TIME_SERIES", "LABEL", "labels"),
        ("TIME_SERIES", "NODE_INDEX", "list of vertices"),
        ("FLOAT32", "RGBA32", "not real numbers"),
        ("<Data>eJ", "<Data>eK", "corrupt"),
        ("GIFTI", "html", "not GIFTI"),
    ],
)
def test_a_file_that_is_no_whole_series_is_refused(tmp_path, old, new, message):
    for path in save_pair(tmp_path, SIGNALS, 25):
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(DataError, match=message):
        read(path)


def test_a_run_is_not_opened_if_its_files_outgrow_the_memory(study, tmp_path):
    for path in save_pair(study.path("bold.func.gii").parent, np.ones((30, 80), "f4"), 40):
        os.truncate(path, 400 * 2**20)
    atlas = pair(tmp_path / "@.toy.annot")[0]
    study.run("--atlas", atlas, "--space", "fsaverage5", "--mem-mb", 1000).expect(65, "func.gii", "--mem-mb")


@pytest.mark.skipif(not shutil.which("wb_command"), reason="Connectome Workbench is not installed")
def test_workbench_opens_the_clusters_and_writes_runs_that_are_read(tmp_path):
    def workbench(*arguments):
        subprocess.run(["wb_command", *arguments], cwd=tmp_path, check=True)

    clusters = np.arange(50) % 3
    extension, content = cluster_image(surface_grid(20, 30), clusters, ["a_c1", "a_c2"])
    (tmp_path / f"clusters{extension}").write_bytes(content)
    workbench("-cifti-separate", f"clusters{extension}", "COLUMN", "-label", "CORTEX_RIGHT", "R.label.gii")
    assert_array_equal(nb.load(tmp_path / "R.label.gii").agg_data(), clusters[20:])
    left, right = save_pair(tmp_path, SIGNALS, 20)
    workbench("-set-structure", left, "CORTEX_LEFT")
    workbench("-set-structure", right, "CORTEX_RIGHT")
    assert_array_equal(read(left), SIGNALS)
    workbench("-set-structure", left, "CORTEX_RIGHT")
    with pytest.raises(DataError, match="Cortex(Left|Right) by its own metadata"):
        read(left)
