"""`--save-sessions`: a matrix for each session, which is the mean of its runs."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bids_clustcorr._arrays import matrix_of
from bids_clustcorr._entities import parse, without
from bids_clustcorr._outputs.files import json_text, matrix_lines, write_file
from bids_clustcorr._outputs.group_files import MATRIX_MEANINGS, session_matrix
from bids_clustcorr._outputs.names import sidecar_of
from bids_clustcorr._study.reading import Workers
from bids_clustcorr._study.samples import Sample, StoredMatrix, mean_edges


class _SessionFile(NamedTuple):
    path: Path
    runs: list[StoredMatrix]


def save_sessions(root: Path, aside: Path, sample: Sample, provenance: dict[str, Any], workers: Workers) -> None:
    """Write the matrices of a sample whose repeats are sessions into `aside`, from where they go into `root`."""
    files = []
    for (participant, label), parts in sample.parts.items():
        entities, _ = parse(f"{participant}_{label}_")
        entities = without(entities, "no") | sample.entities  # runs without a session have the label no-session
        for estimator in sample.estimators:
            runs = [StoredMatrix.of(part, estimator, sample.common) for part in parts]
            files.append(_SessionFile(session_matrix(aside, entities, estimator), runs))
    names = sample.common.names
    seconds = len(files) * (1e-3 + 2e-7 * len(names) ** 2)
    list(workers.in_processes(partial(_write, root, names, provenance), files, seconds, "Saving sessions"))


def _write(root: Path, names: list[str], provenance: dict[str, Any], file: _SessionFile) -> None:
    sidecar = {
        "Description": MATRIX_MEANINGS["session"],
        "Sources": [f"bids::{run.path.relative_to(root).as_posix()}" for run in file.runs],
        "VolumesKept": sum(run.weight for run in file.runs),
        **provenance,
    }
    matrix = matrix_of(mean_edges(len(names), file.runs), len(names))
    write_file(sidecar_of(file.path), json_text(sidecar), sweep=False)
    write_file(file.path, matrix_lines(names, matrix), sweep=False)
