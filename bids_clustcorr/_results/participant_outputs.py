"""What the participant level wrote, for Python: the runs' matrices and time series, with a table of whose they are."""

from collections import defaultdict

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats, matrix_of
from bids_clustcorr._errors import DataError, UsageError
from bids_clustcorr._estimator.estimators import STATISTICS
from bids_clustcorr._findings import warn_caller
from bids_clustcorr._options import OUTPUT_KINDS
from bids_clustcorr._outputs.files import damaged, read_array, read_columns
from bids_clustcorr._outputs.group_files import SAMPLE_KEYS
from bids_clustcorr._outputs.names import Segment
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.run_files import cluster_names
from bids_clustcorr._reliability.edgewise import fisher_mean
from bids_clustcorr._results.choices import check_choice, check_estimator, quoted
from bids_clustcorr._study.regions import CommonRegions
from bids_clustcorr._study.run_table import RUN_LABELS, run_table, with_text_columns
from bids_clustcorr._study.samples import RunPart, Sample, StoredMatrix, form_repeats, mean_edges, session_of
from bids_clustcorr._wording import natural_order, of_runs

# By `desc`, the option that writes it. Any other segment is one of --durations.
_WRITTEN_BY = {"half1": "--retest-by half", "half2": "--retest-by half"}
_WRITTEN_BY |= {desc: kind.option for kind in OUTPUT_KINDS.values() for desc in kind.descs}


def read_matrices(sample: Sample, estimator: str, by: str, desc: str | None) -> tuple[Floats, pd.DataFrame]:
    check_estimator(sample, estimator)
    check_choice("by", by, ("run", "session", "participant"))
    records = sample.included
    segment = None
    if desc is not None:
        segment = Segment.named(str(desc))
        _check_desc(desc, segment, estimator, by)
        what = f"desc={desc!r} (the runs have {quoted(descs_of(records))})"
        having = [record for record in records if desc in record.descs]
        records = _with_output(sample, having, what, _WRITTEN_BY.get(desc, "--durations"))
    if by != "run":
        return _read_means(form_repeats(records, "session", segment), estimator, by, sample.common)

    parts = [RunPart(record, segment) for record in records]
    n_regions = len(sample.common.regions)
    matrices = np.empty((len(parts), n_regions, n_regions))
    for matrix, part in zip(matrices, parts, strict=True):
        matrix[:] = StoredMatrix.of(part, estimator, sample.common, desc).read(n_regions)
    return matrices, _rows_of(parts)


def read_timeseries(sample: Sample, clusters: bool) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    records = sample.included
    if clusters:
        having = [record for record in records if record.has_file(record.paths.cluster_series)]
        records = _with_output(sample, having, "the time series of clusters", "--save-distributions")
    series = [_read_series(record, sample.common, clusters) for record in records]
    return series, _rows_of(list(map(RunPart, records)))


def descs_of(records: list[Record]) -> list[str]:
    """The values of `desc` that any of the records has."""
    return sorted({desc for record in records for desc in record.descs}, key=natural_order)


def _check_desc(desc: str, segment: Segment | None, estimator: str, by: str) -> None:
    if segment:
        return
    check_choice("desc, unless it is a duration such as 'first120s',", desc, _WRITTEN_BY)
    if by != "run":
        raise UsageError(f"desc={desc!r} is not a connectome, so it cannot be averaged.", "Give by='run'.")
    if desc in STATISTICS and estimator != "clustered":
        raise UsageError(f"desc={desc!r} describes the correlations between clusters, so only 'clustered' has it.")


def _with_output(sample: Sample, having: list[Record], what: str, flag: str) -> list[Record]:
    """Return the runs that have an optional output, after a warning of those that lack it."""
    remedy = f"The participant level adds it with {flag}, to the runs that allow it."
    if not having:
        raise DataError(f"No run has {what}.", remedy)
    names = {record.paths.name for record in having}
    lacking = [record.paths.run_name for record in sample.included if record.paths.name not in names]
    if lacking:
        warn_caller(f"Left out for lack of {what}: {of_runs(lacking)}. {remedy}")
    return having


def _read_means(
    sessions: dict[tuple[str, str], list[RunPart]], estimator: str, by: str, common: CommonRegions
) -> tuple[Floats, pd.DataFrame]:
    """The mean matrix of each session, or of each participant's sessions."""
    units = defaultdict(list)
    for (participant, label), parts in sessions.items():
        units[participant, label if by == "session" else ""].append(parts)

    n_regions = len(common.regions)
    matrices = np.empty((len(units), n_regions, n_regions))
    all_parts = []
    unit_of_part = []
    for number, unit in enumerate(units.values()):
        means = []
        for parts in unit:
            means.append(mean_edges(n_regions, [StoredMatrix.of(part, estimator, common) for part in parts]))
            all_parts += parts
            unit_of_part += [number] * len(parts)
        matrices[number] = matrix_of(fisher_mean(np.array(means)), n_regions)

    summaries = dict.fromkeys(("participant_id", *SAMPLE_KEYS), "first")
    summaries |= {"n_runs": "sum", "volumes_kept": "sum", "mean_fd": "mean"}
    rows = _rows_of(all_parts).groupby(np.array(unit_of_part)).agg(summaries).reset_index(drop=True)
    if by == "session":
        rows.insert(1, "session", [session_of(label) for _, label in units])
    return matrices, with_text_columns(rows, RUN_LABELS)


def _rows_of(parts: list[RunPart]) -> pd.DataFrame:
    runs = run_table(part.record for part in parts)
    volumes_kept = [int(part.volumes.volumes_kept) for part in parts]
    return runs[list(RUN_LABELS)].assign(n_runs=1, volumes_kept=volumes_kept, mean_fd=runs["mean_fd"])


def _read_series(record: Record, common: CommonRegions, clusters: bool) -> pd.DataFrame:
    """A row for each kept volume, under its number in the source run."""
    paths = record.paths
    path = paths.mean_series
    columns = [common.regions[place].name for place in common.places_of(record)]
    if clusters:
        path = paths.cluster_series
        (n_clusters,) = read_columns(paths.regions, "n_clusters")
        columns = cluster_names(columns, n_clusters.astype(int).tolist())
    values = read_array(record.verified(path))
    volumes = np.flatnonzero(read_columns(record.design, "kept")[0])
    if values.shape != (len(volumes), len(columns)):
        raise damaged(path, f"it should have {len(volumes)} rows and {len(columns)} columns")
    series = pd.DataFrame(values, pd.Index(volumes, name="volume"), columns)
    if common.places and not clusters:
        return series.reindex(columns=common.names)
    return series
