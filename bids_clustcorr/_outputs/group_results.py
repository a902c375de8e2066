"""The group level's results, and writing them. A table is a DataFrame, and becomes text only in `write_table`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats, edges_of, matrix_of
from bids_clustcorr._entities import Entities, join
from bids_clustcorr._findings import Finding
from bids_clustcorr._outputs.files import column_lines, json_text, matrix_lines, write_file
from bids_clustcorr._outputs.group_files import (
    EDGE_COLUMNS,
    GROUP_COLUMNS,
    GROUP_MATRICES,
    MATRIX_MEANINGS,
    RunCounts,
    edge_sidecar,
    edge_table,
    group_matrix,
    group_table,
)
from bids_clustcorr._outputs.meanings import described
from bids_clustcorr._outputs.names import sidecar_of
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.repeat_words import Unit
from bids_clustcorr._outputs.run_files import StoredRegion
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.confounding import COLUMNS_ENTANGLED
from bids_clustcorr._reliability.group import EstimatorResult
from bids_clustcorr._reliability.summary import FEW_PARTICIPANTS
from bids_clustcorr._settings import Settings

_WRITTEN_WITHOUT_REPEATS = ("summary", "participants", "runs", "networks", "subgroups", "homogeneity")


@dataclass(frozen=True)
class GroupResult:
    """The measures of one task, space and atlas."""

    entities: dict[str, str]
    regions: list[StoredRegion]
    records: list[Record]  # one for each row of the table of runs
    repeats: Repeats
    unit: Unit
    estimators: dict[str, EstimatorResult]  # empty if no run has a result
    tables: dict[str, pd.DataFrame]  # all of GROUP_COLUMNS, though some may have no row. Flags are lists
    whole_runs: pd.DataFrame  # as the table of durations, for the same runs at their full length
    region_means: pd.DataFrame  # as the table of homogeneity, but of time series too, where only `coverage` is known
    warnings: list[Finding]  # without the sample's name
    cautions: list[Finding]  # of its design
    main_estimator: str  # the one that leads every flag, sentence and figure
    advice: str  # why it leads; empty if there is no choice
    why_no_plan: str  # a sentence, if there are repeats and the table for planning has no row

    @property
    def name(self) -> str:
        return join(self.entities)

    @property
    def region_names(self) -> list[str]:
        return [region.name for region in self.regions]

    @property
    def runs(self) -> pd.DataFrame:
        return self.tables["runs"]

    @property
    def included_runs(self) -> pd.DataFrame:
        return self.runs[self.runs.included]

    @property
    def entangled(self) -> set[str]:
        """The columns of --group-by whose raw differences may be those of another column."""
        return {column for finding in COLUMNS_ENTANGLED.among(self.warnings) for column in finding.values["columns"]}

    @property
    def main_icc(self) -> tuple[str, str]:
        """The ICC to report, by its key and its name. ICC(1,1) alone needs no order of the visits."""
        if self.repeats.order_is_sure:
            return "icc21", "ICC(2,1)"
        return "icc11", "ICC(1,1)"

    def rows(self, table: str, estimator: str) -> pd.DataFrame:
        """One estimator's part of a table."""
        rows = self.tables[table]
        return rows[rows.estimator == estimator]

    def edge_table(self, estimator: str) -> pd.DataFrame:
        """A row for each edge, in the order of the upper triangle."""
        edges = self.estimators[estimator].edges
        names = np.array(self.region_names, dtype=object)
        networks = np.array([region.network or None for region in self.regions], dtype=object)
        first, second = np.triu_indices(len(names), 1)
        labels = {
            "first": names[first],
            "second": names[second],
            "first_network": networks[first],
            "second_network": networks[second],
        }
        return as_table({**labels, **edges, "r_mean": edges["mean"]}, self.entities, EDGE_COLUMNS)

    def levels(self, estimator: str) -> Iterable[tuple[str, pd.DataFrame]]:
        """Each column of --group-by, with a row for each of its levels."""
        return list(self.rows("subgroups", estimator).groupby("variable", sort=False))


@dataclass(frozen=True)
class GroupCall:
    """What holds for all the results of one call."""

    unit: Unit
    methods: list[str]  # paragraphs
    selection: str | None  # a sentence; None if nothing was selected or excluded
    cautions: list[str]
    warnings: list[Finding]
    run_warnings: list[Finding]  # those that the participant level stored. Alike ones come once, with their count
    counts: dict[str, RunCounts]  # by the name of the result
    differences: dict[str, list[str]]  # of each compared folder from the first, which is the output folder itself
    settings: dict[str, Settings]  # of each compared folder
    sites: list[str]  # the phenotypes' columns that tell sites or scanners apart
    command: str
    interventions: list[str]  # sentences on what was repaired, withheld and accepted
    on_repeats: list[str]  # how to get reliability; empty if there are repeats


def cautions_of(results: Sequence[GroupResult]) -> list[str]:
    """What limits the measures, though nothing is wrong with the input."""
    found = []
    for result in results:
        found += [caution.sentences for caution in result.cautions]
        for variable, levels in result.levels(result.main_estimator):
            sizes = levels.n_participants[levels.icc21_mean.notna()]
            if sizes.min() < 2 * FEW_PARTICIPANTS and sizes.max() >= 2 * sizes.min():
                found.append(
                    f"The levels of {variable} differ much in size. A smaller level's mean ICC tends to be lower for "
                    "that reason alone, so compare their CCCs."
                )
    return list(dict.fromkeys(found))


def edge_lengths(regions: Sequence[StoredRegion]) -> Floats:
    """The distance in mm between each edge's two centroids; NaN where one is not known."""
    axes = centroids_of(regions).T
    return np.sqrt(np.sum([edges_of(np.subtract.outer(axis, axis)) ** 2 for axis in axes], axis=0))


def centroids_of(regions: Sequence[StoredRegion]) -> Floats:
    return np.array([[region.x, region.y, region.z] for region in regions]).reshape(-1, 3)


def as_table(rows: Any, entities: Entities, columns: Iterable[str]) -> pd.DataFrame:
    """A sample's rows, or its DataFrame, with exactly these columns. Those that it lacks are n/a."""
    return pd.DataFrame(rows).assign(**entities).reindex(columns=list(columns))


def whole_table(results: Sequence[GroupResult], name: str) -> pd.DataFrame:
    """One table, with the rows of all the samples."""
    parts = [result.tables[name] for result in results]
    filled = [part for part in parts if len(part)]  # an empty part has no types, and would spoil the others'
    return pd.concat(filled or parts, ignore_index=True)


def write_table(path: Path, table: pd.DataFrame) -> None:
    table = table.copy()
    for column in table.select_dtypes(bool):
        table[column] = table[column].map({True: "true", False: "false"})
    for column in table.filter(["flags", "comparability_flags"]):
        table[column] = table[column].map(", ".join)
    write_file(path, column_lines({column: table[column].to_numpy() for column in table}))


def write_group(root: Path, results: Sequence[GroupResult], sidecar: Mapping[str, Any]) -> None:
    """Write the group's results. A table without rows is not written, nor one that needs absent repeats."""
    retested = any(result.repeats.pairs for result in results)
    for result in results:
        _write_matrices(root, result, GROUP_MATRICES if retested else ("mean", "motion"), sidecar)
        if result.repeats.pairs:
            _write_edge_tables(root, result, sidecar)
    for name in GROUP_COLUMNS if retested else _WRITTEN_WITHOUT_REPEATS:
        table = whole_table(results, name)
        if len(table):
            path = group_table(root, name)
            write_file(sidecar_of(path), json_text({**described(GROUP_COLUMNS[name]), **sidecar}))
            write_table(path, table)


def _write_edge_tables(root: Path, result: GroupResult, sidecar: Mapping[str, Any]) -> None:
    for estimator in result.estimators:
        path = edge_table(root, result.entities, estimator, "reliability")
        write_file(sidecar_of(path), json_text({**edge_sidecar(EDGE_COLUMNS), **sidecar}))
        write_table(path, result.edge_table(estimator))


def _write_matrices(root: Path, result: GroupResult, kinds: Sequence[str], sidecar: Mapping[str, Any]) -> None:
    for estimator, reliability in result.estimators.items():
        for kind in kinds:
            path = group_matrix(root, result.entities, estimator, kind)
            edges = reliability.edges[kind]
            about = {"Description": MATRIX_MEANINGS[kind]}
            if np.isnan(edges).all():
                about["Notes"] = result.rows("summary", estimator).notes.item()
            write_file(sidecar_of(path), json_text({**about, **sidecar}))
            write_file(path, matrix_lines(result.region_names, matrix_of(edges, len(result.regions))))
