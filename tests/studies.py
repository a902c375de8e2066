"""A small simulated study on disk, and the command run on it."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import nibabel as nb
import numpy as np
import pandas as pd

from bids_clustcorr import estimate
from bids_clustcorr._cli.main import main

ESTIMATORS = ("clustered", "regional", "voxelwise")
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
AFFINE = np.array([[3, 0, 0, -9], [0, 3, 0, -12], [0, 0, 4, -4], [0, 0, 0, 1.0]])
LABELS = np.zeros((6, 8, 3), dtype=np.int16)
LABELS[:3, :4, :2], LABELS[3:, :4, :2], LABELS[:3, 4:7, :2], LABELS[3:, 4:7, 1:] = 1, 2, 3, 4
NAMES = ["alpha", "beta", "gamma", "delta"]
RUN = "sub-01_task-rest"
COMMAND = [sys.executable, "-m", "bids_clustcorr"]


@dataclass
class Ended:
    code: int
    text: str

    def expect(self, code, *expected):
        """Each of `expected` is a fact in the text, or a finding's cause in brackets."""
        assert self.code == code, self.text
        assert "Traceback" not in self.text
        for each in expected:
            assert self.tells(each), f"{each!r} is not in: {self.text}"
        return self

    def tells(self, expected):
        return expected in self.text


def command(*arguments):
    """Run the command in this process."""
    text = io.StringIO()
    with redirect_stdout(text), redirect_stderr(text):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    return Ended(code, text.getvalue())


def process(*arguments, **options):
    """Run the command as a process of its own."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    return Ended(done.returncode, done.stdout + done.stderr)


def bold(seed=0, n_volumes=100, labels=LABELS):
    """Signals shared by the brain, by each region and by each row of voxels, plus noise."""
    rng = np.random.default_rng(seed)
    regions = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
    shared = rng.standard_normal(n_volumes) + rng.standard_normal((regions.max() + 1, n_volumes))[regions]
    rows = 1.5 * rng.standard_normal((*labels.shape[:2], 1, n_volumes))
    return (1000 + 10 * (shared + rows + rng.standard_normal(shared.shape))).astype(np.float32)


def confounds(seed=0, n_volumes=100):
    rng = np.random.default_rng(seed + 1000)
    motion = rng.standard_normal((n_volumes, 6)).cumsum(axis=0) * ([0.01] * 3 + [0.0002] * 3)
    table = pd.DataFrame(motion, columns=MOTION)
    table[["white_matter", "csf", "global_signal"]] = 500 + rng.standard_normal((n_volumes, 3))
    table["cosine00"] = np.cos(np.pi * (np.arange(n_volumes) + 0.5) / n_volumes)
    table["std_dvars"] = [np.nan] + [1.0] * (n_volumes - 1)
    return table


def expected(data, labels=LABELS):
    return estimate(data.reshape(-1, data.shape[-1]).T, labels.ravel())


def save(path, values, affine=AFFINE, tr=2.0):
    image = nb.Nifti1Image(values, affine, dtype=values.dtype)
    image.header["pixdim"][4] = tr
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    return path


def read(path, **options):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False, **options)


def only(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def as_if_written(folder):
    """Have a folder's results vouch for none of their tables, as version 0.2's do, so that a test can plant values."""
    for path in folder.rglob("*_regions.json"):
        path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | {"Checksums": {}}), "utf-8")


def contents(folder):
    """Every file, hidden ones too, by relative name. Only locks and the log of calls are left out."""
    files = (p for p in folder.rglob("*") if p.is_file() and p.name != ".lock" and p.parent.name != "provenance")
    return {str(p.relative_to(folder)): p.read_bytes() for p in files}


class Study:
    def __init__(self, folder):
        self.root, self.out = folder / "fmriprep", folder / "out"
        self.atlas = save(folder / "atlases" / "atlas-test_dseg.nii.gz", LABELS)
        self.table = self.atlas.with_name("atlas-test_dseg.tsv")
        self.name_regions(NAMES)
        self.root.mkdir()

    def name_regions(self, names):
        self.table.write_text("index\tname\n" + "".join(f"{i}\t{n}\n" for i, n in enumerate(names, 1)), "utf-8")

    def path(self, ending, run=RUN):
        folders = [part for part in run.split("_") if part.startswith(("sub-", "ses-"))]
        folder = self.root.joinpath(*folders, "func")
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"{run}_{ending}"

    def add(self, run=RUN, data=None, *, seed=0, table=None, mask=None, space="", affine=AFFINE, tr=2.0):
        """Write a run with its sidecar and confounds, and return its data."""
        data, space = bold(seed) if data is None else data, space and space + "_"
        save(self.path(f"{space}desc-preproc_bold.nii.gz", run), data, affine, tr)
        self.path(f"{space}desc-preproc_bold.json", run).write_text(json.dumps({"RepetitionTime": tr}))
        if mask is not None:
            save(self.path(f"{space}desc-brain_mask.nii.gz", run), mask.astype(np.uint8), affine)
        table = confounds(seed, data.shape[-1]) if table is None else table
        table.to_csv(self.path("desc-confounds_timeseries.tsv", run), sep="\t", index=False, na_rep="n/a")
        return data

    def arguments(self, *options, level="participant", reports=False):
        atlas = [] if "--atlas" in options else ["--atlas", self.atlas]
        quiet = [] if reports else ["--no-reports"]
        return list(map(str, [self.root, self.out, level, "--denoise", "none", *atlas, *quiet, *options]))

    def run(self, *options, **keywords):
        return command(*self.arguments(*options, **keywords))

    def group(self, *options, **keywords):
        return self.run(*options, level="group", **keywords)

    def matrix(self, estimator="clustered", run=""):
        return read(only(self.out, f"sub-*{run}*_stat-{estimator}_relmat.tsv".replace("**", "*")), index_col=0)

    def sidecar(self):
        return json.loads(only(self.out, "*_regions.json").read_text("utf-8"))

    def read(self, pattern):
        return read(only(self.out, pattern))

    def assert_gives(self, result, run="", atol=1e-6):
        for estimator in ESTIMATORS:
            np.testing.assert_allclose(self.matrix(estimator, run), getattr(result, estimator), atol=atol)
