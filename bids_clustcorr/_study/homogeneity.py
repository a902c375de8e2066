"""How alike each region's voxels are, in each run and on average, from the runs' tables of regions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats, ratio
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import INFORM, Cause
from bids_clustcorr._outputs.files import damaged, read_columns
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.reading import Warn, Workers
from bids_clustcorr._study.run_table import RUN_LABELS, run_table, with_text_columns
from bids_clustcorr._study.samples import Sample
from bids_clustcorr._wording import listing

_STORED = ["n_voxels", "coverage", "n_clusters", "intra_region_r", "intra_cluster_r"]
_MEASURES = [*_STORED, "heterogeneity"]
_REGION_LABELS = ["index", "name", "network"]
_SECONDS_A_REGION = 2e-6

REGION_TABLES_DAMAGED = Cause(
    "region_tables_damaged",
    INFORM,
    "A run's table of regions is damaged, so homogeneity.tsv leaves that run out.",
    "To restore such a table, delete it and run the participant level again.",
)


@dataclass(frozen=True)
class Homogeneity:
    table: pd.DataFrame  # each region's means over the included runs. Of time series, only `coverage` is known
    voxels_averaged: dict[str, float]  # by estimator: how many voxels make one of the signals that it correlates


def region_table(sample: Sample) -> pd.DataFrame:
    """The sample's regions, in the order of its matrices."""
    table = pd.DataFrame(sample.common.regions, columns=[*_REGION_LABELS, "hemisphere", "x", "y", "z"])
    return with_text_columns(table, ["name", "network", "hemisphere"])


def homogeneity_of(sample: Sample, workers: Workers, warn: Warn) -> Homogeneity:
    """No measure of reliability needs the runs' tables, so one that cannot be read is left out, with a warning."""
    table = region_table(sample)[_REGION_LABELS].copy()
    sums = np.zeros((len(_MEASURES), len(table)))
    counts = np.zeros_like(sums)
    n_runs = np.zeros(len(table), dtype=int)
    total_voxels = 0.0
    total_clusters = 0.0
    unread = []

    records = sample.included
    seconds = len(records) * len(table) * _SECONDS_A_REGION
    of_runs = workers.in_processes(_read_if_sound, records, seconds, "Reading regions")
    for record, values in zip(records, of_runs, strict=True):
        if values is None:
            unread.append(record.paths.regions.name)
            continue
        places = sample.common.places_of(record)
        sums[:, places] += np.nan_to_num(values)
        counts[:, places] += ~np.isnan(values)
        n_voxels, _, n_clusters, *_ = values
        is_estimated = n_clusters > 0
        n_runs[places] += is_estimated
        total_voxels += n_voxels[is_estimated].sum()
        total_clusters += n_clusters[is_estimated].sum()
    if unread:
        fact = f"Homogeneity and the regions' coverage leave out these damaged tables: {listing(unread, 4)}."
        warn(REGION_TABLES_DAMAGED.found(f"{fact} No measure of reliability needs them."))

    table["n_runs"] = n_runs
    table[_MEASURES] = ratio(sums, counts).T
    n_signals = {"clustered": total_clusters, "regional": n_runs.sum(), "voxelwise": total_voxels}
    return Homogeneity(table, {estimator: float(ratio(total_voxels, n)) for estimator, n in n_signals.items()})


def homogeneity_by_run(sample: Sample) -> pd.DataFrame:
    """A row for each included run and each of its regions."""
    records = sample.included
    places = [sample.common.places_of(record) for record in records]
    runs = run_table(records)[list(RUN_LABELS)]
    runs = runs.loc[runs.index.repeat(list(map(len, places)))].reset_index(drop=True)
    regions = region_table(sample).loc[np.concatenate(places), _REGION_LABELS].reset_index(drop=True)
    table = runs.join(regions)
    table[_MEASURES] = np.hstack([_read_measures(record) for record in records]).T
    return table


def _read_measures(record: Record) -> Floats:
    """The numbers (n_measures, n_regions) of one run's regions.tsv, in the order of its matrices."""
    path = record.paths.regions
    stored = _STORED if record.has_voxels else ["coverage"]
    labels, *columns = read_columns(path, "index", *stored, checksum=record.checksums.get(path.name))
    if len(labels) != len(record.region_names):
        raise damaged(path, f"it has {len(labels)} rows for {len(record.region_names)} regions")
    values = dict.fromkeys(_MEASURES, labels * np.nan)
    values.update(zip(stored, columns, strict=True))
    values["heterogeneity"] = values["intra_cluster_r"] - values["intra_region_r"]
    return np.array(list(values.values()))[:, np.argsort(labels)]


def _read_if_sound(record: Record) -> Floats | None:
    try:
        return _read_measures(record)
    except UnavailableError:  # it may be sound, and the means must not shrink for that
        raise
    except DataError:
        return None
