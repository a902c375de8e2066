"""What the group level wrote, for Python: its tables and its matrices."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats
from bids_clustcorr._entities import parse
from bids_clustcorr._errors import DataError, MissingInputError
from bids_clustcorr._outputs.fetching import is_there, open_own
from bids_clustcorr._outputs.files import is_true, matrix_lines, read_rows
from bids_clustcorr._outputs.group_files import (
    GROUP_COLUMNS,
    GROUP_MATRICES,
    NETWORK_MEANS,
    group_matrix,
    group_table,
    is_edge_table,
)
from bids_clustcorr._outputs.names import GROUP
from bids_clustcorr._results.choices import check_choice, check_estimator
from bids_clustcorr._study.run_table import RUN_LABELS, with_text_columns
from bids_clustcorr._study.samples import Sample
from bids_clustcorr._wording import listing

_TABLES = sorted([*GROUP_COLUMNS, NETWORK_MEANS, "edges"])
# What the group level needs to write a table or a matrix, where that is not just repeats.
_NEEDS = {
    "networks": "an atlas with networks",
    NETWORK_MEANS: "--save-edges, and an atlas with networks",
    "durations": "repeats, and --durations at the participant level",
    "planning": "ten participants with two sessions",
    "comparison": "repeats, and --compare",
    "repeat_pairs": "three repeats or more",
    "subgroups": "--group-by",
    "homogeneity": "runs with voxels",
    "summary": "nothing more",
    "participants": "nothing more",
    "runs": "nothing more",
    "mean": "nothing more",
}
_TEXT_COLUMNS = (
    *RUN_LABELS,
    *("estimator", "first", "second", "analysis", "name", "network", "hemisphere", "voxel_size", "variable", "level"),
    *("best_match", "cause", "reason", "notes", "aligned_repeats", "flags", "comparability_flags"),
    *("first_network", "second_network", "leading_estimator"),
)


def tables_in(root: Path) -> list[str]:
    return [name for name in _TABLES if _files_of(root, name)]


def read_group_table(root: Path, name: str) -> pd.DataFrame:
    check_choice("name", name, _TABLES)
    paths = _files_of(root, name)
    if not paths:
        raise _not_written(root, f"{name}.tsv", name)
    rows = []
    for path in paths:
        entities, _ = parse(path.name)
        estimator = {"estimator": entities["stat"]} if name == "edges" else {}
        rows += [row | estimator for row in read_rows(path)]
    table = with_text_columns(pd.DataFrame(rows), _TEXT_COLUMNS)
    for column in table.filter(["included", "leads"]):
        table[column] = table[column].map(is_true)
    for column in table.columns.difference(_TEXT_COLUMNS):
        with suppress(ValueError, TypeError):  # a column of the user's own remarks
            table[column] = pd.to_numeric(table[column])
    return table


def read_group_matrix(root: Path, sample: Sample, estimator: str, desc: str) -> Floats:
    """A group matrix on the sample's regions. With participants' own atlases, it may have had fewer."""
    check_estimator(sample, estimator)
    check_choice("desc", desc, GROUP_MATRICES)
    path = group_matrix(root, sample.entities, estimator, desc)
    if not is_there(path):
        raise _not_written(root, path.name, desc)
    open_own(path).close()  # which tells if it is not fetched

    names = sample.common.names
    matrix = np.full((len(names), len(names)), np.nan)
    header = next(matrix_lines(names, matrix))  # the names as a file spells them
    place_of = {label: place for place, label in enumerate(header.rstrip("\n").split("\t")[1:])}
    try:
        columns, *rows = (line.split("\t") for line in path.read_text("utf-8").splitlines())
        if [row[0] for row in rows] != columns[1:]:
            raise ValueError("its rows are not its columns")
        places = [place_of[label] for label in columns[1:]]
        # Not `read_matrix`, which takes only correlations: an earlier release's ICC may lie below −1.
        for place, row in zip(places, rows, strict=True):
            matrix[place, places] = [float(cell.replace("n/a", "nan")) for cell in row[1:]]
    except (OSError, ValueError, KeyError) as error:
        raise DataError(f"{path} does not fit the runs' regions ({error}).", "Run the group level again.") from error
    return matrix


def _files_of(root: Path, name: str) -> list[Path]:
    """A table is one file, but that of the edges' reliability has one for each sample and estimator."""
    if name == "edges":
        return sorted(path for path in (root / GROUP).glob("*_desc-reliability_edges.tsv") if is_edge_table(path.name))
    path = group_table(root, name)
    return [path] if is_there(path) else []


def _not_written(root: Path, what: str, name: str) -> MissingInputError:
    present = tables_in(root)
    if not present:
        return MissingInputError(f"{root} has no group results.", "Run the group level first.")
    return MissingInputError(
        f"The group level has not written {what}. Its tables are {listing(present, 20)}.",
        f"Run it again, on all runs. For this file it needs {_NEEDS.get(name, 'repeats')}.",
    )
