"""The tables of runs and of participants, with a flag for whatever is unusual. A flag leaves no run out."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Bools
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._reliability import qc
from bids_clustcorr._reliability.group import EstimatorResult
from bids_clustcorr._reliability.summary import PARTS
from bids_clustcorr._reliability.withholding import VOXEL_SIZES_DIFFER
from bids_clustcorr._study.phenotypes import Levels
from bids_clustcorr._study.run_table import run_table
from bids_clustcorr._study.samples import Sample, form_repeats
from bids_clustcorr._wording import counted, listing

LENGTHS_DIFFER = Cause("lengths_differ", INFORM, "Some runs are much shorter or longer than the others.")
TRS_DIFFER = Cause("trs_differ", INFORM, "The runs differ in their repetition time.")
VOXEL_SIZE_UNUSUAL = Cause(
    "voxel_size_unusual", INFORM, "The runs differ in voxel size, though not those of participants with repeats."
)
NEIGHBOUR_R_UNUSUAL = Cause("neighbour_r_unusual", INFORM, "Some runs are much smoother or noisier than the others.")
NEIGHBOUR_R_CHANGES = Cause(
    "neighbour_r_changes", INFORM, "A participant's repeats differ in their smoothness or noise."
)
LOOKS_SMOOTHED = Cause(
    "looks_smoothed",
    INFORM,
    "Runs look smoothed, or resampled to a finer grid.",
    "Use unsmoothed data if you have them.",
)
RUNS_IN_GROUPS = Cause(
    "runs_in_groups",
    INFORM,
    "The runs fall into groups by their homogeneity, as those of two sites do.",
    "If a column of participants.tsv tells them apart, give it to --group-by.",
)

_QUALITY = ("mean_fd", "coverage", "intra_region_r", "heterogeneity")  # what the column `flags` judges of a run
_CHANGES_NOISE = "That changes how noisy an edge is."
_MOVES_CLUSTERED = (
    "The clustered estimate depends on the grid, the smoothness and the noise of the voxels, so such runs cannot be "
    "compared."
)


class _Check(NamedTuple):
    """A flag that comes with a warning."""

    flag: str
    hits: Bools  # for each included run
    cause: Cause
    fact: str


def participants_table(sample: Sample, estimators: Mapping[str, EstimatorResult], leading: str) -> pd.DataFrame:
    """A row for each participant with an included run. `add_flags` gives it the flags of their runs."""
    rows = sample.repeats.rows
    table = pd.DataFrame({"participant_id": list(rows), "n_repeats": list(map(len, rows.values()))})
    for name, result in estimators.items():
        for part in PARTS:
            table[f"{part}_{name}"] = result.assessed.of_participants[part]
    if estimators:
        table["best_match"] = table.participant_id.map(estimators[leading].assessed.identity.best_match)
        table["leading_estimator"] = leading
    return table


def flagged_runs(sample: Sample, levels: Levels) -> tuple[pd.DataFrame, list[Finding]]:
    """The table of runs, and the warnings that come with its flags."""
    runs = run_table(sample.records)
    metrics = {column: runs[column].to_numpy(float) for column in _QUALITY}
    peers = [[by_participant.get(name, "") for name in runs.participant_id] for by_participant in levels.values()]
    runs["flags"] = qc.flags(metrics, peers)
    runs["comparability_flags"] = [[] for _ in sample.records]

    warnings: list[Finding] = []
    if sample.included:
        included = runs[runs.included]
        _add_flag(included.comparability_flags[_on_other_grids(sample.included)], "other_voxel_size")
        warnings += _apply(_comparability_checks(sample, included), included, "comparability_flags")
        warnings += _apply(_timing_checks(sample, included), included, "flags")
        if not levels:
            warnings += _check_groups(included)
    for flags, record in zip(runs["flags"], sample.records, strict=True):
        flags += record.flags
    return runs, warnings


def add_flags(participants: pd.DataFrame, runs: pd.DataFrame, leading: str) -> None:
    """Flag the runs of those whose CCC is low, and give each participant the flags of all their runs."""
    if len(participants):
        is_low = qc.RULES["low_ccc"].applies(participants[f"ccc_{leading}"].to_numpy())
        _add_flag(runs["flags"][runs.participant_id.isin(participants.participant_id[is_low])], "low_ccc")
    gathered = runs.groupby("participant_id")[["flags", "comparability_flags"]].sum().loc[participants.participant_id]
    participants["flags"] = [[flag for flag in qc.MEANINGS if flag in flags] for flags in gathered["flags"]]
    participants["comparability_flags"] = [sorted(set(flags)) for flags in gathered.comparability_flags]


def _add_flag(lists: pd.Series, flag: str) -> None:
    """A part of a table shares its lists with the whole, so the whole gets the flag."""
    for flags in lists:
        flags.append(flag)


def _apply(checks: Iterator[_Check], runs: pd.DataFrame, column: str) -> Iterator[Finding]:
    for flag, hits, cause, fact in checks:
        if hits.any():
            _add_flag(runs[column][hits], flag)
            names = runs.run[hits]
            yield cause.found(f"{fact} runs.tsv flags {counted(len(names), 'run')} as {flag}: {listing(names, 2)}.")


def _timing_checks(sample: Sample, runs: pd.DataFrame) -> Iterator[_Check]:
    trs = np.array([record.volumes.tr for record in sample.included], dtype=float)
    volumes = runs.volumes_kept.to_numpy(float)
    lengths = volumes if np.isnan(trs).any() else volumes * trs
    fact = f"The runs differ much in length ({volumes.min():.0f} to {volumes.max():.0f} volumes are kept)."
    yield _Check("other_length", qc.other_length(lengths), LENGTHS_DIFFER, f"{fact} {_CHANGES_NOISE}")

    known = [f"{tr:g}" for tr in np.unique(trs[~np.isnan(trs)])]
    fact = f"The runs differ in their TR ({listing(known)} s). {_CHANGES_NOISE}"
    yield _Check("other_tr", qc.other_tr(trs), TRS_DIFFER, fact)


def check_voxel_sizes(sample: Sample) -> list[Finding]:
    """Only the runs of participants with repeats enter an ICC."""
    retested = [record for record in sample.included if record.participant in sample.repeats.pairs]
    for records, cause in ((retested, VOXEL_SIZES_DIFFER), (sample.included, VOXEL_SIZE_UNUSUAL)):
        is_other = _on_other_grids(records)
        if is_other.any():
            runs = run_table(records)
            fact = (
                f"The runs differ in voxel size ({listing(runs.voxel_size.dropna().unique())} mm), on which clustered "
                f"and voxelwise depend. Of another size than most: {listing(runs.run[is_other], 2)}."
            )
            return [cause.found(fact)]
    return []


def _on_other_grids(records: list[Record]) -> Bools:
    sizes = [record.voxel_size or [np.nan] * 3 for record in records]
    return qc.other_voxel_size(np.reshape(sizes, (-1, 3)))


def _comparability_checks(sample: Sample, runs: pd.DataFrame) -> Iterator[_Check]:
    neighbour_r = runs.neighbour_r.to_numpy(float)
    fact = f"In some runs, neighbour_r is far from that of the others. {_MOVES_CLUSTERED}"
    yield _Check("unusual_neighbour_r", qc.unlike_the_rest(neighbour_r), NEIGHBOUR_R_UNUSUAL, fact)

    changing = runs.participant_id.isin(_changing_participants(sample)).to_numpy()
    fact = f"neighbour_r differs between a participant's repeats. {_MOVES_CLUSTERED}"
    yield _Check("changing_neighbour_r", changing, NEIGHBOUR_R_CHANGES, fact)

    rule = qc.RULES["smoothed"]
    fact = (
        f"The data look smoothed, or resampled to a finer grid: neighbouring voxels correlate above {rule.limit:g}. "
        "That changes the clustered estimate."
    )
    yield _Check("smoothed", rule.applies(neighbour_r), LOOKS_SMOOTHED, fact)


def _changing_participants(sample: Sample) -> list[str]:
    # Both halves of a run have the run's value, so there the sessions are compared.
    retest_by = "session" if sample.retest_by == "half" else sample.retest_by
    repeats = defaultdict(list)
    for (participant, _), parts in form_repeats(sample.included, retest_by).items():
        repeats[participant].append(np.array([part.record.regions.neighbour_r for part in parts]))
    return [participant for participant, values in repeats.items() if qc.repeats_differ(values)]


def _check_groups(runs: pd.DataFrame) -> Iterator[Finding]:
    """Many runs that stand apart together get no flag, and the user may not know of them."""
    homogeneity = runs.intra_region_r
    for flag in ("low_intra_r", "high_intra_r"):
        apart = qc.RULES[flag].is_of_a_group(homogeneity.to_numpy(float))
        if apart.any():
            yield RUNS_IN_GROUPS.found(
                f"The runs fall into groups, as those of two sites do. In {counted(apart.sum(), 'run')} "
                f"({listing(runs.run[apart], 3)}), the voxels of a region correlate at "
                f"{homogeneity[apart].median():.2f}, and in the others at {homogeneity[~apart].median():.2f}. "
                "That changes the clustered and voxelwise estimates."
            )
