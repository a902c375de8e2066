"""The table of edges, for Python."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_clustcorr._outputs.fetching import is_there, open_own
from bids_clustcorr._outputs.files import FORMULA_GUARD, read_own_json, reading
from bids_clustcorr._outputs.group_files import VALUE_COLUMNS, edge_table
from bids_clustcorr._outputs.names import sidecar_of
from bids_clustcorr._results.choices import check_estimator
from bids_clustcorr._study.edge_table import edge_headings, session_edges, session_rows
from bids_clustcorr._study.run_table import with_text_columns
from bids_clustcorr._study.samples import Sample

_KEYS = ["participant_id", "session"]


def read_edges(group_root: Path, sample: Sample, estimator: str) -> pd.DataFrame:
    check_estimator(sample, estimator)
    rows = session_rows(sample)
    saved = edge_table(group_root, sample.entities, estimator, "values")
    if is_there(saved):
        rows = rows.merge(_saved_phenotypes(saved), how="left", on=_KEYS)
    headings = edge_headings(sample)
    edges = np.fromiter(session_edges(sample, estimator), (float, (len(headings),)), len(rows))
    return pd.concat([rows, pd.DataFrame(edges, columns=headings, copy=False)], axis=1)


def _saved_phenotypes(path: Path) -> pd.DataFrame:
    """The folder holds phenotypes nowhere else, so Python sees only those that the user has chosen to save."""
    with reading(path), open_own(path) as file:
        phenotypes = read_own_json(sidecar_of(path))["Phenotypes"]
        columns = [*VALUE_COLUMNS, *phenotypes]
        table = pd.read_table(file, usecols=range(len(columns)), keep_default_na=False, na_values="n/a")
    table.columns = columns
    table = table[[*_KEYS, *phenotypes]].replace(FORMULA_GUARD, "", regex=True)
    return with_text_columns(table, _KEYS)
