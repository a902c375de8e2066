"""The lines with which the group level ends: who was analysed, and the main results."""

import math
from collections.abc import Iterator

import pandas as pd

from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE
from bids_clustcorr._study.samples import Sample
from bids_clustcorr._wording import counted, listing


def census(samples: list[Sample]) -> Iterator[str]:
    for sample in samples:
        repeats = sample.repeats
        counts = f"{counted(len(sample.included), 'run')} of {counted(len(repeats.rows), 'participant')}"
        if sample.retest_by == "half":
            yield f"{sample.name}: {counts}, each run in two halves."
        else:
            yield f"{sample.name}: {counts}, {len(repeats.pairs):,} with two {sample.retest_by}s or more."
        single = [participant for participant in repeats.rows if participant not in repeats.pairs]
        if single:
            yield f"  With one {sample.retest_by}, and so no CCC: {listing(single, 20)}."
        left_out = [record.paths.run_name for record in sample.records if record.reason]
        if left_out:
            yield f"  Left out (runs.tsv says why): {listing(left_out, 4)}."
        if all(record.paths.left_out.exists() and not record.paths.record.exists() for record in sample.records):
            notes = sample.records[0].paths.left_out.parents[1]
            yield f"  None has a result. If they were tried by mistake, delete their files in {notes}."


def headlines(results: list[GroupResult], call: GroupCall) -> Iterator[str]:
    for result in results:
        if result.repeats.pairs:
            yield from _reliability(result)
    if call.unit.one == "half":
        yield HALVES_OVERESTIMATE
    yield from call.cautions
    yield from call.interventions


def _reliability(result: GroupResult) -> Iterator[str]:
    summary = result.tables["summary"].set_index("estimator")
    measure = "split-half CCC" if result.unit.one == "half" else "CCC"
    yield f"Mean {measure} of {result.name}: {_values(summary.ccc_mean)}."
    if len(result.repeats.pairs) > 1:
        icc, icc_name = result.main_icc
        yield f"  Mean {icc_name}: {_values(summary[f'{icc}_mean'])}."
    for remark in _beside_the_mean(result):
        yield f"  {remark}"


def _beside_the_mean(result: GroupResult) -> Iterator[str]:
    """What a reader of the terminal alone would otherwise miss."""
    n_edges = math.comb(len(result.regions), 2)
    n_shared = result.tables["concordance"].n_edges.max()
    if n_shared < max(n_edges / 2, 2):
        advice = "A CCC needs two." if n_shared == n_edges else "Check that the atlas fits the runs."
        yield f"No two repeats share more than {n_shared:,} of the atlas's {counted(n_edges, 'edge')}. {advice}"

    flags = result.included_runs["flags"].explode().value_counts()
    if len(flags):
        counts = [f"{flag} ({counted(number, 'run')})" for flag, number in flags.items()]
        yield f"Flagged in runs.tsv: {listing(counts)}."

    estimator = result.main_estimator
    for variable, levels in result.levels(estimator):
        cccs = [
            f"{row.level} {_number(row.ccc_mean)} (mean edge {_number(row.edge_mean)})" for row in levels.itertuples()
        ]
        yield f"CCC of {estimator} by {variable}: {listing(cccs, 6)}. subgroups.tsv has more."
        within = levels.icc31_within.iloc[0]
        if "icc31_mean" in result.estimators[estimator].assessed.withheld and not math.isnan(within):
            yield f"The ICC(3,1) of {estimator} is {within:.2f} within the levels of {variable}."
    yield from map(str, result.estimators[estimator].check_levels())

    folders = result.rows("comparison", estimator).set_index("analysis")
    if len(folders):
        yield f"CCC of {estimator} by folder: {_values(folders.ccc_mean)}. comparison.tsv has more."

    lengths = [f"{seconds:g}" for seconds in result.rows("durations", estimator).seconds]
    if lengths:
        yield f"durations.tsv gives the reliability of the first {listing(lengths)} s."


def _values(values: pd.Series) -> str:
    return listing([f"{name} {_number(value)}" for name, value in values.items()], 6)


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3f}"
