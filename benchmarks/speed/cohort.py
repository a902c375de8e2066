"""An output folder of many participants, made without their BOLD: one real result's record, and simulated matrices."""

import json
import shutil
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from isal import isal_zlib

from benchmarks.speed.data import Recipe, make_dataset
from benchmarks.speed.timing import ours
from bids_clustcorr._outputs.edge_copies import write_copy
from bids_clustcorr._outputs.files import MatrixLines
from bids_clustcorr._outputs.names import ResultPaths, results_of
from bids_clustcorr._outputs.records import Record

_SCALES = {"clustered": 0.8, "regional": 1.0, "voxelwise": 0.4}
_SHARE_INCOMPLETE = 0.1  # of scans, which lack a region, as where the field of view or the mask cuts one off
_N_VOLUMES = 150
_SPACE = "MNI152NLin2009cAsym"  # as in most studies, so the report draws a brain
_OPENINGS = np.array([b"\t0.", b"\t1.", b"\t-0.", b"\t-1."])
_FOUR_DIGITS = np.array([b"%04d" % number for number in range(10_000)])


@dataclass(frozen=True)
class Cohort:
    n_participants: int
    n_sessions: int = 2
    n_regions: int = 200
    n_sites: int = 3
    share_missed: float = 0  # of the sessions


def cohort_in(work: Path, cohort: Cohort, checkout: Path | None = None) -> Path:
    """An output folder in the format of `checkout`, which is made only once."""
    name = "-".join(map(str, astuple(cohort)))
    root = work / (f"cohort-{name}-released" if checkout else f"cohort-{name}")
    if not (root / "participants.tsv").exists():
        shutil.rmtree(root, ignore_errors=True)
        make_cohort(root, make_model(work / f"regions-{cohort.n_regions}", cohort.n_regions, checkout), cohort)
    return root


def make_cohort(root: Path, model: Path, cohort: Cohort) -> None:
    """Write the cohort's results, after the first one in the output folder `model`, and their participants.tsv."""
    rng = np.random.default_rng(0)
    source = results_of(model, "1")[0]
    record = json.loads(source.record.read_text("utf-8"))
    regions = source.regions.read_bytes()
    names = record["RegionNames"]
    shared = rng.standard_normal((len(names), 7)) + 0.5
    sites = ["participant_id\tsite\n"]
    for participant in range(1, cohort.n_participants + 1):
        loadings = np.hstack([shared, rng.standard_normal((len(names), 5))])
        sites.append(f"sub-{participant:03d}\tsite{participant % cohort.n_sites}\n")
        for session in range(1, cohort.n_sessions + 1):
            if rng.random() < cohort.share_missed:
                continue
            entities = {"sub": f"{participant:03d}", "ses": str(session), "space": _SPACE}
            paths = ResultPaths(root, {**source.entities, **entities})
            noise = 3 * rng.standard_normal((len(names), _N_VOLUMES), dtype=np.float32)
            correlations = np.corrcoef(loadings @ rng.standard_normal((loadings.shape[1], _N_VOLUMES)) + noise)
            lost = rng.integers(len(names), size=int(rng.random() < _SHARE_INCOMPLETE))
            correlations[lost] = correlations[:, lost] = np.nan
            matrices = {}
            for estimator, scale in _SCALES.items():
                matrix = scale * correlations + (1 - scale) * np.eye(len(names))
                matrices[paths.matrix(estimator)] = MatrixLines(names, matrix)
            tables = {path: _matrix_text(names, lines.matrix) for path, lines in matrices.items()}
            tables[paths.regions] = regions
            checksums = {path.name: f"{isal_zlib.crc32(text):08x}" for path, text in tables.items()}
            checksums[paths.mean_series.name] = record["Checksums"][source.mean_series.name]
            facts = {
                "MeanFramewiseDisplacement": rng.lognormal(-2, 0.4),
                "MeanIntraRegionR": rng.normal(0.3, 0.03),
                "MeanIntraClusterR": rng.normal(0.5, 0.03),
                "RegionsMissing": len(lost),
                "Checksums": checksums,
            }
            paths.record.parent.mkdir(parents=True, exist_ok=True)
            for path, text in tables.items():
                path.write_bytes(text)
            paths.mean_series.hardlink_to(source.mean_series)  # planning reads some
            if source.edge_copy.exists():
                write_copy(Record(paths, estimators=record["Estimators"]), matrices, checksums)
            paths.record.write_text(json.dumps(record | facts), "utf-8")
    (root / "participants.tsv").write_text("".join(sites), "utf-8")


def _matrix_text(names: list[str], matrix: np.ndarray) -> bytes:
    """What the participant level would write. Looking the digits up is several times as fast as formatting them."""
    units = np.rint(np.abs(np.nan_to_num(matrix)) * 1e8).astype(np.int32)
    cells = np.empty((*matrix.shape, 3), dtype="S4")  # the padding of a short text is zeros
    cells[..., 0] = _OPENINGS.take(2 * (matrix < 0) + units // 10**8)
    cells[..., 1] = _FOUR_DIGITS.take(units // 10**4 % 10**4)
    cells[..., 2] = _FOUR_DIGITS.take(units % 10**4)
    cells[np.isnan(matrix)] = [b"\tn/a", b"", b""]
    rows = [name.encode() + row.tobytes() for name, row in zip(names, cells, strict=True)]
    return b"\n".join(["\t".join(["Node", *names]).encode(), *rows, b""]).translate(None, b"\0")


def make_model(work: Path, n_regions: int, checkout: Path | None = None) -> Path:
    """An output folder with the result of one small run."""
    side = int(np.ceil((4 * 20 * n_regions) ** (1 / 3)))
    ours(
        make_dataset(work / "data", Recipe((side,) * 3, 100, 2.0, (20,) * n_regions)), work / "model", checkout=checkout
    )
    return work / "model"
