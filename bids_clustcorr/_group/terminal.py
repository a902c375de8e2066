"""The lines with which the group level ends: who was analysed, and the main results."""

import math
from collections.abc import Iterator

import pandas as pd

from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._outputs.group_sentences import bands_sentence, level_sentences, planning_sentence
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE
from bids_clustcorr._study.samples import Sample
from bids_clustcorr._wording import counted, listing


def census(samples: list[Sample]) -> Iterator[str]:
    for sample in samples:
        repeats = sample.repeats
        counts = f"{counted(len(sample.included), 'run')} of {counted(len(repeats.rows), 'participant')}"
        if sample.retest_by == "half":
            yield f"{sample.name}: {counts}, each run in two halves."
        elif not repeats.pairs:
            yield f"{sample.name}: {counts}."
        else:
            yield f"{sample.name}: {counts}, {len(repeats.pairs):,} with two {sample.retest_by}s or more."
        single = repeats.not_retested
        if single and repeats.pairs:
            yield f"  With one {sample.retest_by}, and so no CCC: {listing(single, 20)}."
        left_out = [record.paths.run_name for record in sample.records if record.reason]
        if left_out:
            yield f"  Left out (runs.tsv says why): {listing(left_out, 4)}."
        if all(record.paths.left_out.exists() and not record.paths.record.exists() for record in sample.records):
            notes = sample.records[0].paths.left_out.parents[1]
            yield f"  None has a result. If they were tried by mistake, delete their files in {notes}."


def headlines(results: list[GroupResult], call: GroupCall) -> Iterator[str]:
    for result in results:
        if result.estimators:
            headline, *remarks = filter(None, _answers(result))
            yield headline
            yield from (f"  {remark}" for remark in remarks)
    if call.unit.one == "half":
        yield HALVES_OVERESTIMATE
    yield from call.cautions
    yield from call.interventions


def _answers(result: GroupResult) -> Iterator[str]:
    """A sample's main results, with the leading estimator first. Some may be empty."""
    estimator = result.main_estimator
    summary = result.tables["summary"].sort_values("leads", ascending=False, kind="stable").set_index("estimator")
    if result.repeats.pairs:
        yield from _reliability(result, summary)
    else:
        yield f"Mean edge of {result.name}: {_values(summary.edge_mean)}."
    if len(summary) > 1:
        yield f"The flags and the report follow {estimator}."

    main = summary.iloc[0]
    if not result.repeats.pairs and not math.isnan(main.motion_r_chance_high):
        yield (
            f"QC-FC of {estimator}: edges correlate with motion at a median |r| of {main.motion_r_median_abs:.2f}, "
            f"where chance gives up to {main.motion_r_chance_high:.2f}."
        )
    flags = result.included_runs["flags"].explode().value_counts()
    if len(flags):
        counts = [f"{flag} ({counted(number, 'run')})" for flag, number in flags.items()]
        yield f"Flagged in runs.tsv: {listing(counts)}."

    for variable, levels in result.levels(estimator):
        sizes = [f"{row.level} {row.n_included:,}" for row in levels.itertuples()]
        yield f"Participants by {variable}: {listing(sizes, 6)}. subgroups.tsv has more."
    yield from level_sentences(result)
    if result.repeats.pairs:
        yield from _reliability_of_parts(result)


def _reliability(result: GroupResult, summary: pd.DataFrame) -> Iterator[str]:
    n_edges = math.comb(len(result.regions), 2)
    icc, icc_name = result.main_icc
    iccs = _values(summary[f"{icc}_mean"])
    if n_edges == 1:
        yield f"{icc_name} of the one edge of {result.name}: {iccs}. A CCC needs two edges."
    else:
        measure = "split-half CCC" if result.unit.one == "half" else "CCC"
        yield f"Mean {measure} of {result.name}: {_values(summary.ccc_mean)}."
        if len(result.repeats.pairs) > 1:
            yield f"Mean {icc_name}: {iccs}."
    n_shared = result.tables["concordance"].n_edges.max()
    if n_shared < max(n_edges / 2, min(n_edges, 2)):
        yield (
            f"No two repeats share more than {n_shared:,} of the atlas's {counted(n_edges, 'edge')}. "
            "Check that the atlas fits the runs."
        )
    yield bands_sentence(result, result.main_estimator)
    yield planning_sentence(result)


def _reliability_of_parts(result: GroupResult) -> Iterator[str]:
    """By level, by folder and by length."""
    estimator = result.main_estimator
    for variable, levels in result.levels(estimator):
        if variable not in result.entangled and levels.ccc_mean.count():
            yield f"CCC of {estimator} by {variable}: {_values(levels.set_index('level').ccc_mean)}."
    for variable, levels in result.levels("clustered"):
        within = levels.icc31_within.iloc[0]
        if "icc31_mean" in result.estimators["clustered"].assessed.withheld and not math.isnan(within):
            yield f"The ICC(3,1) of clustered is {within:.2f} within the levels of {variable}."
    yield from (str(finding.about(estimator)) for finding in result.estimators[estimator].check_levels())

    folders = result.rows("comparison", estimator).set_index("analysis")
    if len(folders):
        yield f"CCC of {estimator} by folder: {_values(folders.ccc_mean)}. comparison.tsv has more."

    lengths = [f"{seconds:g}" for seconds in result.rows("durations", estimator).seconds]
    if lengths:
        yield f"durations.tsv gives the reliability of the first {listing(lengths)} s of each run."


def _values(values: pd.Series) -> str:
    return listing([f"{name} {_number(value)}" for name, value in values.items()], 6)


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3f}"
