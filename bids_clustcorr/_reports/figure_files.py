"""A figure of the group's report with the table of what it shows, and writing both to group/figures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from bids_clustcorr._outputs.files import json_text, write_file
from bids_clustcorr._outputs.group_files import SAMPLE_KEYS, group_figure, group_matrix
from bids_clustcorr._outputs.group_results import GroupResult, as_table, write_table
from bids_clustcorr._outputs.meanings import described
from bids_clustcorr._reports.charts import Figure, svg_file
from bids_clustcorr._reports.group_tables import as_url
from bids_clustcorr._reports.page import Link, PageTable


@dataclass(frozen=True)
class GroupFigure:
    """A figure with its values: `table`, which is written beside it, or else the group's matrices of one `kind`."""

    name: str  # its `desc` in file names
    figure: Figure
    table: pd.DataFrame | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # those of `table` to write, with their meanings
    beneath: PageTable | None = None  # a table that the page shows with it
    kind: str = "mean"


Figures = Iterator[GroupFigure]  # none, if the sample lacks the values


def write_figure(root: Path, result: GroupResult, drawn: GroupFigure) -> list[Link]:
    """Write the figure, its sidecar and its own table, and give the addresses that the report links to."""
    image = group_figure(root, result.entities, drawn.name, ".svg")
    # pybids refuses a whole folder if a sidecar has a key that differs from the entity of that name.
    columns = {name: meaning for name, meaning in drawn.columns.items() if name not in SAMPLE_KEYS}
    files = {"SVG": image}
    if drawn.table is None:
        for estimator in result.estimators:
            files[f"{estimator} table"] = group_matrix(root, result.entities, estimator, drawn.kind)
    else:
        files["table"] = image.with_suffix(".tsv")
        write_table(files["table"], as_table(drawn.table, result.entities, [*SAMPLE_KEYS, *columns]))
    addresses = [path.relative_to(root).as_posix() for path in files.values()]
    about = {"Description": f"{drawn.figure.title}. {drawn.figure.caption}", "Tables": addresses[1:]}
    write_file(image.with_suffix(".json"), json_text(about | described(columns)))
    write_file(image, svg_file(drawn.figure))
    return list(map(Link, files, map(as_url, addresses)))
