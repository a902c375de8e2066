"""The table of edges, with a row for each participant and session: what `--save-edges` writes and Python returns."""

from collections.abc import Iterator
from itertools import combinations

import pandas as pd

from bids_clustcorr._arrays import Floats, defined_mean
from bids_clustcorr._outputs.group_files import SAMPLE_KEYS
from bids_clustcorr._study.run_table import RUN_LABELS, with_text_columns
from bids_clustcorr._study.samples import Sample, StoredMatrix, mean_edges, session_of


def session_rows(sample: Sample) -> pd.DataFrame:
    """The labels and covariates of a sample whose repeats are sessions."""
    rows = []
    for (participant, label), parts in sample.parts.items():
        row = {
            **{key: sample.entities.get(key) for key in SAMPLE_KEYS},
            "participant_id": participant,
            "session": session_of(label),
            "volumes_kept": sum(int(part.volumes.volumes_kept) for part in parts),
            "mean_fd": defined_mean([part.record.metrics["mean_fd"] for part in parts]),
            "neighbour_r": defined_mean([part.record.metrics["neighbour_r"] for part in parts]),
        }
        rows.append(row)
    return with_text_columns(pd.DataFrame(rows), RUN_LABELS)


def edge_headings(sample: Sample) -> list[str]:
    return [f"{first} ~ {second}" for first, second in combinations(sample.common.names, 2)]


def session_edges(sample: Sample, estimator: str) -> Iterator[Floats]:
    """The edges of each of `session_rows`. A row is read when it is asked for, so the table need not fit in memory."""
    common = sample.common
    for parts in sample.parts.values():
        yield mean_edges(len(common.regions), [StoredMatrix.of(part, estimator, common) for part in parts])
