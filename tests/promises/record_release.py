"""Record a release's output folder: `python -m tests.promises.record_release CHECKOUT`.

CHECKOUT holds the released code. This writes `released/format-N.tar.xz`, with a simulated study and the output
folder that the release makes of it. An archive that exists is never written again.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from tests.cifti import DTSERIES, save_dlabel, save_series
from tests.studies import LABELS, Study, bold, confounds, save

RELEASED = Path(__file__).with_name("released")
SPACE = "space-MNI152NLin6Asym_res-2"
N_VOLUMES = 48
# Results recognise their runs by the time of modification too, and an archive keeps whole seconds.
MODIFIED = 1_700_000_000
_SHARED = [
    *("--denoise", "motion", "--fd-threshold", "0.5", "--dvars-threshold", "inf", "--high-pass", "0.01"),
    *("--min-time", "60", "--save-distributions", "--no-reports"),
]
# Each format is recorded with its new settings and its new kinds of file, in a folder of under 1 MB.
OPTIONS = {
    1: [
        *("--atlas", "atlases/atlas-test_dseg.nii.gz", "atlases/atlas-rows_dseg.nii.gz", "atlas-mesh_dseg.dlabel.nii"),
        *_SHARED,
    ],
    2: [
        *("--atlas", "atlases/atlas-test_dseg.nii.gz", "atlas-mesh_dseg.dlabel.nii", *_SHARED),
        *("--head-radius", "45", "--max-time", "90", "--durations", "70", "--save-uncertainty"),
        *("--threshold", "density=0.5"),
    ],
    3: [
        *("--atlas", "atlases/atlas-test_dseg.nii.gz", "atlas-mesh_dseg.dlabel.nii", *_SHARED),
        *("--cut-height", "1.2max", "--durations", "70", "--group-by", "site", "--phenotypes", "sites.tsv"),
    ],
    4: [
        *("--atlas", "atlases/atlas-test_dseg.nii.gz", "joined=atlases/atlas-test_dseg.nii.gz+seeds.tsv", *_SHARED),
        *("--save-edges", "--max-fd", "5", "--accept", "scans_swapped"),
    ],
}
_FORMAT_VERSION = "from bids_clustcorr._outputs.names import FORMAT_VERSION; print(FORMAT_VERSION)"


def simulate(folder):
    """Four participants with two sessions, a censored volume, a spike, a lost region, a CIFTI run and a short run."""
    study = Study(folder)
    save(study.atlas.with_name("atlas-rows_dseg.nii.gz"), (10 + 10 * (np.indices(LABELS.shape)[1] // 3)).astype("i2"))
    save_dlabel(folder).rename(folder / "atlas-mesh_dseg.dlabel.nii")
    for seed, scan in enumerate(f"sub-0{i}_ses-{j}_task-rest" for i in (1, 2, 3, 4) for j in (1, 2)):
        table, mask = confounds(seed, N_VOLUMES), (4 if seed == 3 else -1) != LABELS
        table.loc[20 + seed :, "trans_x"] += 1
        signals = bold(seed, N_VOLUMES)
        if seed == 5:
            signals[..., 10] *= 1.5
        study.add(scan, signals.round().astype("i2"), table=table.round(6), mask=mask, space=SPACE)
    save_series(study.path(DTSERIES, "sub-01_ses-1_task-rest"), n_volumes=N_VOLUMES)
    study.path(DTSERIES.replace("dtseries.nii", "json"), "sub-01_ses-1_task-rest").write_text('{"RepetitionTime": 2}')
    study.add("sub-02_ses-1_task-rest_run-2", bold(9, 25).round().astype("i2"), space=SPACE)
    (folder / "seeds.tsv").write_text("name\tx\ty\tz\nseed\t-3\t-6\t0\n")
    (folder / "sites.tsv").write_text("participant_id\tsite\nsub-01\ta\nsub-02\ta\nsub-03\tb\nsub-04\tb\n")
    for path in folder.rglob("*"):
        os.utime(path, (MODIFIED, MODIFIED))


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=MODIFIED, deep=False)


def record(checkout):
    def python(*arguments, cwd):
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        return subprocess.check_output([sys.executable, *arguments], cwd=cwd, env=environment, text=True)

    with tempfile.TemporaryDirectory(prefix="study-") as scratch:
        folder = Path(scratch)
        simulate(folder)
        options = OPTIONS[int(python("-c", _FORMAT_VERSION, cwd=folder))]
        (folder / "options.json").write_text(json.dumps(options))
        for level in ("participant", "group"):
            print(python("-m", "bids_clustcorr", "fmriprep", "out", level, *options, cwd=folder))
        shutil.rmtree(folder / "out/logs/provenance", ignore_errors=True)  # its names are those of one call
        description = json.loads((folder / "out/dataset_description.json").read_text("utf-8"))
        archive = RELEASED / f"format-{description['FormatVersion']}.tar.xz"
        if not archive.exists():
            with tarfile.open(archive, "x:xz") as file:
                file.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
