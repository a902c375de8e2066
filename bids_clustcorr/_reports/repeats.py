"""How one participant's repeats agree, and whether their pattern or their strength differs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bids_clustcorr._arrays import defined_mean, edges_of
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs.group_call import Exclusions
from bids_clustcorr._outputs.group_files import Row
from bids_clustcorr._outputs.group_methods import plural
from bids_clustcorr._outputs.names import HALVES
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._reliability.concordance import Connectomes, agreement
from bids_clustcorr._reliability.summary import PARTS
from bids_clustcorr._reports.page import Column, PageTable, shown
from bids_clustcorr._study.reading import IN_THIS_PROCESS
from bids_clustcorr._study.samples import Sample, samples_of
from bids_clustcorr._study.selection import Criteria, choose_runs

_WELL = 0.8
_COLUMNS = (
    Column("estimator", "Estimator"),
    Column("ccc", "CCC", ".2f"),
    Column("pearson_r", "Pattern (Pearson r)", ".2f"),
    Column("bias_factor", "Strength (bias factor)", ".2f"),
    Column("weakest", "Mean edge, lowest", ".2f"),
    Column("strongest", "highest", ".2f"),
)


@dataclass(frozen=True)
class RepeatAgreement:
    sample: str
    headline: str
    details: str
    table: PageTable


def pattern_or_strength(pearson_r: float, bias_factor: float) -> str:
    """Which part of a CCC lowers it."""
    values = f"r is {shown(pearson_r)}, and the bias factor {shown(bias_factor)}"
    if min(pearson_r, bias_factor) >= _WELL:
        return f"Both the pattern of the edges and their strength repeat: {values}."
    return f"Mostly the {'strength' if bias_factor < pearson_r else 'pattern'} of the edges differs: {values}."


def agreements(finished: list[Record]) -> Iterator[RepeatAgreement]:
    """For each task and atlas: between its sessions, or else its runs, or else their halves. Each scan counts once."""
    if not finished:
        return
    everyone = Criteria(Selection(), Exclusions(), are_typed=False)
    for sample in samples_of(choose_runs(finished, everyone, IN_THIS_PROCESS, lambda _: None).included, "session"):
        with_halves = [record for record in sample.records if record.has_segments(HALVES)]
        ways = (sample, Sample(sample.entities, sample.records, "run"), Sample(sample.entities, with_halves, "half"))
        if repeated := next((way for way in ways if len(way.parts) > 1), None):
            with suppress(DataError):  # such as two versions of an atlas, which the group level explains
                yield from filter(None, [_agreement(repeated)])


def _agreement(sample: Sample) -> RepeatAgreement | None:
    labels, rows = sample.repeats.labels, list[Row]()
    for estimator in sample.estimators:
        own = Connectomes.of(sample.connectomes(estimator, IN_THIS_PROCESS))
        compared, strengths = agreement(own, own), own.origins[:, 0]
        row: Row = {part: float(defined_mean(edges_of(getattr(compared, part)))) for part in PARTS}
        ends = {"weakest": strengths.min(), "strongest": strengths.max(), "strengths": strengths}
        rows.append(row | ends | {"estimator": estimator, "of_repeats": np.nansum(compared.ccc, axis=1)})
    if np.isnan((main := rows[0])["pearson_r"]):
        return None
    extremes = sorted(np.argsort(main["strengths"])[[0, -1]])
    change = " to ".join(f"{shown(main['strengths'][i])} in {labels[i]}" for i in extremes)
    details = f"{pattern_or_strength(main['pearson_r'], main['bias_factor'])} The mean edge goes from {change}."
    if len(labels) > 2:
        details += (
            f" These are means over all pairs, and {labels[main['of_repeats'].argmin()]} agrees least with the others."
        )
    headline = (
        f"The {len(labels)} {plural(sample.retest_by)} agree at a {main['estimator']} CCC of {shown(main['ccc'])}."
    )
    return RepeatAgreement(sample.name, headline, details, PageTable.of("Agreement", _COLUMNS, rows, is_sortable=False))
