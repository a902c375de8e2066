"""An input above a limit of docs/tables.md is refused, with 2 GB of memory and seconds of CPU time."""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from tests.cifti import DTSERIES, save_dlabel, save_series
from tests.gifti import save_pair
from tests.studies import RUN, Ended, Study, bold, save

ROOT = Path(__file__).parents[2]
BOLD, CONFOUNDS, SIDECAR = "desc-preproc_bold.nii.gz", "desc-confounds_timeseries.tsv", "desc-preproc_bold.json"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on the address space")


def text(file, start, repeated, times, end=b""):
    def make(study):
        path = study.path(file) if file else study.table
        path.write_bytes(start + repeated * times + end)

    return make


def size(file, megabytes):
    return lambda study: os.truncate(study.path(file) if file else study.table, megabytes * 2**20 + 1)


def header(shape, **fields):
    def make(study):
        raw = nb.Nifti2Header()
        raw.set_data_shape(shape)
        for name, value in fields.items():
            raw[name] = value
        study.path(BOLD).write_bytes(gzip.compress(raw.binaryblock + bytes(1000)))

    return make


def regions(labels, *options):
    def make(study):
        study.add(data=bold(n_volumes=30, labels=labels))
        study.table.unlink()
        save(study.atlas, labels)
        return options

    return make


def cifti_tags(study):
    save_series(study.path(DTSERIES))
    raw = nb.load(study.path(DTSERIES)).nifti_header.copy()
    raw.extensions[:], raw["vox_offset"] = [nb.nifti1.Nifti1Extension(32, b"<a/>" * 500_001)], 0
    with study.path(DTSERIES).open("wb") as file:
        raw.write_to(file)
        file.write(bytes(10**5))
    return "--atlas", save_dlabel(study.atlas.parent)


def gifti(shape=(30, 2), run_size=0, atlas_size=0):
    def make(study):
        name = RUN + "_hemi-{}_space-fsaverage5_bold.func.gii"
        for path in save_pair(study.path(BOLD).parent, np.ones(shape, "f4"), 1, name, layout="RowMajorOrder"):
            os.truncate(path, run_size or path.stat().st_size)
        for side in ("lh", "rh"):
            atlas = study.atlas.with_name(f"{side}.toy.label.gii")
            nb.GiftiImage(darrays=[nb.gifti.GiftiDataArray(np.array([1, 1, 2, 2], "i4"))]).to_filename(atlas)
            os.truncate(atlas, atlas_size or atlas.stat().st_size)
        return "--atlas", atlas

    return make


# By the row of the docs' table: what is above its limit, and what the message must say.
CASES = {
    "Voxels in a volume": (header((646, 646, 646, 10)), "268,435,456 voxels"),
    "Volumes in a run": (header((2, 2, 2, 100_001)), "100,000 volumes"),
    "Volumes in a run, as GIFTI": (gifti((100_001, 2)), "100,000 volumes"),
    "Grayordinates in a CIFTI file": (header((1, 1, 1, 1, 9, 2_000_001), intent_code=3002), "2,000,000 grayordinates"),
    "Vertices in a GIFTI run's hemisphere": (gifti((2, 1_000_002)), "1,000,000 vertices"),
    "A NIfTI or CIFTI header": (header((2, 2, 2, 9), vox_offset=2**26 + 16), "64 MB of header"),
    "Tags in a CIFTI header": (cifti_tags, "500,000 tags"),
    "A GIFTI run's file": (gifti(run_size=2**32 + 1), "4,096 MB"),
    "A surface atlas's file": (gifti(atlas_size=2**24 + 1), "16 MB"),
    "Regions in an atlas or a time series": (
        regions(np.arange(1, 5002, dtype="i2").reshape(1667, 3, 1)),
        "5,000 regions",
    ),
    "Voxels in a region": (regions(np.ones((20, 20, 20), "i2"), "--mem-mb", 300), "--mem-mb"),
    "A confounds, motion or time series file": (size(CONFOUNDS, 256), "256 MB"),
    "Cells in a confounds, motion or time series file": (
        text(CONFOUNDS, b"", b"1\t" * 999 + b"1\n", 20_001),
        "20,000,000 cells",
    ),
    "Any other text file": (size(None, 64), "64 MB"),
    "Any other text file, as JSON": (size(SIDECAR, 64), "64 MB"),
    "Cells, JSON values or XML tags in it": (text(None, b"", b"1\t" * 99 + b"a\n", 20_001), "2,000,000 cells"),
    "Cells, JSON values or XML tags in it, as JSON": (text(SIDECAR, b'{"a":[', b"[],", 10**7), "2,000,000 values"),
    "Cells, JSON values or XML tags in it, as XML": (text(None, b"<atlas>", b"<a/>", 10**7), "2,000,000 tags"),
    "Rows in a table": (text(CONFOUNDS, b"a\tb\n", b"1\t2\n", 1_999_000), "200,000 rows"),
    "Rows in a table, of names": (text(None, b"index\tname\n", b"1\ta\n", 1_999_000), "200,000 rows"),
    "Columns in a table": (text(CONFOUNDS, b"", b"1\t" * 50_000 + b"1\n", 3), "50,000 columns"),
    "Lines, with empty ones": (text(CONFOUNDS, b"a\tb\n", b"1\t2\n\n", 40 * 10**6), "2,000,000 lines"),
    "Characters in a line": (text(CONFOUNDS, b"", b"a", 10**7), "2,000,000 characters"),
}


@pytest.fixture(scope="module")
def endings(tmp_path_factory):
    commands, folder = {}, tmp_path_factory.mktemp("limits")
    for number, (name, (make, _)) in enumerate(CASES.items()):
        study = Study(folder / str(number))
        study.add()
        commands[name] = study.arguments("--nprocs", 1, *make(study) or ())
    done = subprocess.run(
        [sys.executable, "-m", "tests.capped"],
        input=json.dumps(commands),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=ROOT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    shutil.rmtree(folder)
    return json.loads(done.stdout)


@pytest.mark.parametrize("case", CASES)
def test_an_input_above_a_limit_is_refused(endings, case):
    Ended(*endings[case]).expect(65, CASES[case][1])


def test_each_limit_in_the_docs_has_a_case_with_its_number():
    section = (ROOT / "docs/tables.md").read_text("utf-8").partition("## Limits")[2]
    stated = dict(re.findall(r"^\| (.+?) \| `?([\d,]*\d|What `--mem-mb)", section, re.MULTILINE))
    assert stated.keys() == {re.sub(", (as|of) .*", "", case) for case in CASES}
    for what, limit in stated.items():
        assert CASES[what][1].split()[0] == limit.removeprefix("What `")
