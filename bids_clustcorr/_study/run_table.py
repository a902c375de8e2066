"""The table of runs, which `Results.runs` returns and the group level writes as runs.tsv."""

from collections.abc import Iterable

import pandas as pd

from bids_clustcorr._outputs.group_files import SAMPLE_KEYS
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.selection import cause_of

RUN_LABELS = ("participant_id", "session", "run", *SAMPLE_KEYS)
_TEXT = pd.Series(["text"]).dtype  # which differs between pandas 2 and 3
_TEXT_COLUMNS = (*RUN_LABELS, "reason", "cause", "voxel_size")


def run_table(records: Iterable[Record]) -> pd.DataFrame:
    """A row for each record, in their order: the run's labels, whether it counts, and its metrics."""
    rows = []
    for record in records:
        session = record.entities.get("ses")
        row = {
            "participant_id": record.participant,
            "session": session and f"ses-{session}",
            "run": record.paths.run_name,
            **{key: record.entities.get(key) for key in SAMPLE_KEYS},
            "included": record.reason is None,
            "reason": record.reason and record.reason.fact,
            "cause": cause_of(record),
            **record.metrics,
            "voxel_size": record.voxel_sides,
        }
        rows.append(row)
    return with_text_columns(pd.DataFrame(rows), _TEXT_COLUMNS)


def with_text_columns(table: pd.DataFrame, columns: Iterable[str]) -> pd.DataFrame:
    """Give these columns the type of text even if they are empty, so that tables can be merged on them."""
    return table.astype(dict.fromkeys(table.columns.intersection(list(columns)), _TEXT))
