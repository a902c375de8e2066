"""A sample as the pilot of a larger study: the rows of planning.tsv, from the stored time series."""

from dataclasses import replace
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Floats, defined_median
from bids_clustcorr._errors import AppError
from bids_clustcorr._outputs.files import damaged, read_array
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._reliability import planning
from bids_clustcorr._reliability.alignment import GAP
from bids_clustcorr._reliability.icc import Anova, EdgewiseIcc
from bids_clustcorr._reliability.summary import FEW_PARTICIPANTS
from bids_clustcorr._study.samples import Sample

_FEWEST_VOLUMES = 40  # in a run, each half of which must give correlations
_FEWEST_SECONDS = 120  # in a session
# The shares are means over participants and edges, for which so many are enough.
_MOST_PARTICIPANTS = 36
_MOST_EDGES = 20_000


def plan_from(sample: Sample, icc: EdgewiseIcc) -> tuple[list[dict[str, Any]], str]:
    """The rows for the ICCs of `regional`, or else the reason why there are none."""
    obstacle = _obstacle(sample, icc)
    if obstacle:
        return [], f"There is no planning.tsv, since {obstacle}."
    try:
        shares = _shares(sample, icc)
    except AppError:
        return [], "There is no planning.tsv, since a run's stat-mean_timeseries.tsv is missing or has changed."
    if np.isnan(shares).any():
        return [], "There is no planning.tsv, since the sessions or the halves of the runs do not vary."
    minutes = session_seconds(sample) / 60
    rows = planning.plans(icc, *shares)
    return [{"estimator": "regional", "minutes": minutes * row["multiple"], **row} for row in rows], ""


def session_seconds(sample: Sample) -> float:
    """The median time that is kept in a whole repeat, of the participants who have two."""
    totals = []
    for (participant, _), parts in sample.parts.items():
        if participant in sample.repeats.pairs:
            totals.append(sum(part.volumes.seconds_kept for part in parts))
    return defined_median(np.array(totals))


def _obstacle(sample: Sample, icc: EdgewiseIcc) -> str:
    n_retested = len(sample.repeats.pairs)
    if sample.retest_by != "session":
        return "only repeats that are sessions show how much people vary between days"
    if n_retested < FEW_PARTICIPANTS:
        return f"a projection needs {FEW_PARTICIPANTS} participants with two sessions, and this pilot has {n_retested}"
    if np.isnan(icc.means["icc21"].value):
        return "the ICC(2,1) of regional is n/a"
    volumes = np.median([record.volumes.volumes_kept for record in sample.included])
    if volumes < _FEWEST_VOLUMES or session_seconds(sample) < _FEWEST_SECONDS:
        return (
            f"the pilot is too short: a projection needs {_FEWEST_SECONDS // 60} minutes in a session and "
            f"{_FEWEST_VOLUMES} volumes in a run"
        )
    return ""


def _shares(sample: Sample, icc: EdgewiseIcc) -> tuple[float, float]:
    """The shares of the variance within participants that longer runs, and more runs, would average away."""
    retested = list(sample.repeats.pairs)
    places = np.linspace(0, len(retested) - 1, _MOST_PARTICIPANTS).round().astype(int)
    chosen = {retested[place] for place in places}
    sessions = [parts for (participant, _), parts in sample.parts.items() if participant in chosen]
    edges = slice(None, None, 1 + sample.common.n_edges // _MOST_EDGES)

    runs: list[Floats] = []
    differences = []
    runs_in_session = []
    table = np.full((len(sessions), max(map(len, sessions))), GAP)
    for row, parts in zip(table, sessions, strict=True):
        for position, part in enumerate(parts):
            series = _series(sample, part.record)
            row[position] = len(runs)
            if table.shape[1] > 1:  # or no session has runs to compare
                runs.append(planning.correlations(series)[edges].astype(np.float32))
            differences.append(planning.difference_of_halves(series)[edges].astype(np.float32))
            runs_in_session.append(len(parts))

    icc = replace(icc, is_averaged=icc.is_averaged[edges], anova=Anova(*(field[edges] for field in icc.anova)))
    of_longer_runs = planning.share_from_halves(icc, np.array(differences), runs_in_session)
    return of_longer_runs, planning.share_from_runs(icc, np.array(runs), table)


def _series(sample: Sample, record: Record) -> Floats:
    """A run's denoised time series (n_volumes, n_regions), on the sample's regions."""
    path = record.verified(record.paths.mean_series)
    stored = read_array(path)
    places = sample.common.places_of(record)
    if stored.shape != (record.volumes.volumes_kept, len(places)):
        raise damaged(path, "it has other volumes or regions than its result")
    series = np.full((len(stored), len(sample.common.regions)), np.nan)
    series[:, places] = stored
    return series
