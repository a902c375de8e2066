"""`--save-edges`: tables for statistics, with a row for each participant and session. They are written row by row."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bids_clustcorr._arrays import Floats, defined_mean, positions_by_label
from bids_clustcorr._command import Command, ProgressBar
from bids_clustcorr._outputs.files import array_lines, json_text, table_lines, write_file
from bids_clustcorr._outputs.group_files import (
    NETWORK_MEAN_COLUMNS,
    NETWORK_MEANS,
    VALUE_COLUMNS,
    edge_sidecar,
    edge_table,
    group_table,
)
from bids_clustcorr._outputs.meanings import described
from bids_clustcorr._outputs.names import sidecar_of
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.edge_table import edge_headings, session_edges, session_rows
from bids_clustcorr._study.phenotypes import DEFAULT_TABLE, Phenotypes, read_phenotypes
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._study.samples import Sample, samples_of

EDGES_METHODS = (
    "For statistics, each session's edges were tabulated as the Fisher-z mean of its included runs, weighted by "
    "volumes kept."
)
_DESCRIPTION = (
    "A row for each participant and session. Each column headed A ~ B is the r of the edge between the regions A and "
    "B: the Fisher-z mean of the session's included runs, weighted by volumes kept."
)


def phenotypes_to_copy(command: Command, included: list[Record], warn: Warn) -> Phenotypes:
    """Only those that the user has asked for: the columns of --group-by, or all of a table named with --phenotypes."""
    if not (command.save_edges and (command.phenotypes or command.group_by)):
        return {}
    sessions = {session for sample in samples_of(included) for session in sample.parts}
    path = command.phenotypes or command.bids_dir / DEFAULT_TABLE
    phenotypes = read_phenotypes(path, None, sessions, warn) if command.phenotypes else {}
    if command.group_by:  # a person's level holds in all their sessions, even if only one row gives it
        phenotypes |= read_phenotypes(path, command.group_by, sessions, warn)
    return phenotypes


def save_edges(
    root: Path, included: list[Record], phenotypes: Phenotypes, sidecar: dict[str, Any], progress: ProgressBar
) -> None:
    samples = samples_of(included)
    columns = _phenotype_columns(list(phenotypes))
    meanings = {column: f"The column {heading} of the table of phenotypes." for column, heading in columns.items()}
    about = {"Description": _DESCRIPTION, **edge_sidecar(VALUE_COLUMNS | meanings), "Phenotypes": list(columns)}
    for sample in samples:
        rows = session_rows(sample)
        for column, heading in columns.items():
            rows[column] = pd.Series(map(phenotypes[heading].get, sample.parts), dtype=object)
        for estimator in sample.estimators:
            path = edge_table(root, sample.entities, estimator, "values")
            edges = progress(session_edges(sample, estimator), len(rows), f"Saving {estimator}")
            write_file(sidecar_of(path), json_text(about | sidecar))
            write_file(path, _value_lines(rows, edge_headings(sample), iter(edges)))

    with_networks = [sample for sample in samples if any(region.network for region in sample.common.regions)]
    if with_networks:
        path = group_table(root, NETWORK_MEANS)
        means = (row for sample in with_networks for row in _network_means(sample, progress))
        write_file(sidecar_of(path), json_text(described(NETWORK_MEAN_COLUMNS) | sidecar))
        write_file(path, table_lines(list(NETWORK_MEAN_COLUMNS), means))


def _phenotype_columns(headings: list[str]) -> dict[str, str]:
    """The phenotypes' headings, by their names in the table. None may pass for an edge, or for one of our columns."""
    columns: dict[str, str] = {}
    for heading in headings:
        column = " ".join(heading.replace("~", "-").split())
        while column in VALUE_COLUMNS or column in columns or (column != heading and column in headings):
            column = f"phenotype_{column}"
        columns[column] = heading
    return columns


def _value_lines(rows: pd.DataFrame, headings: list[str], edges: Iterator[Floats]) -> Iterator[str]:
    yield from table_lines([*rows, *headings], [])
    _, *covariates = table_lines(list(rows), rows.to_dict("records"))
    for start, values in zip(covariates, edges, strict=True):
        _, numbers = array_lines([], values[None], "%.8f")
        yield start.replace("\n", "\t") + numbers


def _network_means(sample: Sample, progress: ProgressBar) -> Iterator[dict[str, Any]]:
    pair_of_edge, pairs = sample.network_pairs()
    edges_of_pairs = positions_by_label(pair_of_edge + 1, len(pairs))
    rows = session_rows(sample).to_dict("records")
    for estimator in sample.estimators:
        sessions = progress(session_edges(sample, estimator), len(rows), "Averaging networks")
        for row, edges in zip(rows, sessions, strict=True):
            for (first, second), places in zip(pairs, edges_of_pairs, strict=True):
                r_mean = defined_mean(edges[places])
                yield {**row, "estimator": estimator, "first": first, "second": second, "r_mean": r_mean}
