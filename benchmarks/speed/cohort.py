"""An output folder of many participants, made without their BOLD: one real result's record, and simulated matrices."""

import json
import zlib
from pathlib import Path

import numpy as np

from benchmarks.speed.data import Recipe, make_dataset
from benchmarks.speed.timing import ours
from bids_clustcorr._outputs.files import matrix_lines
from bids_clustcorr._outputs.names import ResultPaths, results_of

_SCALES = {"clustered": 0.8, "regional": 1.0, "voxelwise": 0.4}
_SHARE_INCOMPLETE = 0.1  # of scans, which lack a region, as where the field of view or the mask cuts one off


def make_cohort(root: Path, model: Path, n_participants: int, share_missed: float = 0) -> None:
    """Write two sessions for each participant, after the first result in the output folder `model`.

    `share_missed` of the sessions are left out. participants.tsv puts the participants at three sites.
    """
    rng, source = np.random.default_rng(0), results_of(model, "1")[0]
    record, regions = json.loads(source.record.read_text("utf-8")), source.regions.read_bytes()
    names = record["RegionNames"]
    shared = rng.standard_normal((len(names), 7)) + 0.5
    for participant in range(1, n_participants + 1):
        own = np.hstack([shared, rng.standard_normal((len(names), 5))])
        for session in (session for session in "12" if rng.random() >= share_missed):
            paths = ResultPaths(root, {**source.entities, "sub": f"{participant:03d}", "ses": session})
            paths.record.parent.mkdir(parents=True, exist_ok=True)
            lost = rng.integers(len(names), size=int(rng.random() < _SHARE_INCOMPLETE))
            for estimator, scale in _SCALES.items():
                series = own @ rng.standard_normal((own.shape[1], 150)) + 3 * rng.standard_normal((len(names), 150))
                matrix = scale * np.corrcoef(series) + (1 - scale) * np.eye(len(names))
                matrix[lost] = matrix[:, lost] = np.nan
                paths.matrix(estimator).write_text("".join(matrix_lines(names, matrix)), "utf-8")
            paths.regions.write_bytes(regions)
            quality = {
                "MeanFramewiseDisplacement": rng.lognormal(-2, 0.4),
                "MeanIntraRegionR": rng.normal(0.3, 0.03),
                "MeanIntraClusterR": rng.normal(0.5, 0.03),
                "RegionsMissing": len(lost),
            }
            tables = (paths.regions, *map(paths.matrix, _SCALES))
            quality["Checksums"] = {path.name: f"{zlib.crc32(path.read_bytes()):08x}" for path in tables}
            paths.record.write_text(json.dumps(record | quality), "utf-8")
    sites = [f"sub-{participant:03d}\t{'ABC'[participant % 3]}\n" for participant in range(1, n_participants + 1)]
    (root / "participants.tsv").write_text("".join(["participant_id\tsite\n", *sites]), "utf-8")


def make_model(work: Path, n_regions: int, checkout: Path | None = None) -> Path:
    """An output folder with the result of one small run."""
    side = int(np.ceil((4 * 20 * n_regions) ** (1 / 3)))
    ours(
        make_dataset(work / "data", Recipe((side,) * 3, 100, 2.0, (20,) * n_regions)), work / "model", checkout=checkout
    )
    return work / "model"


def cohort_in(
    work: Path, name: str, n_participants: int, share_missed: float = 0, checkout: Path | None = None
) -> Path:
    """A cohort of 200 regions in the format of `checkout`, which is made only once."""
    root = work / name
    if not (root / "participants.tsv").exists():
        make_cohort(root, make_model(work / "small", 200, checkout), n_participants, share_missed)
    return root
