"""How one participant's repeats agree, by each estimator. Only the group can tell whether that is well."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_clustcorr._arrays import defined_mean, edges_of
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs.group_call import Exclusions
from bids_clustcorr._outputs.names import HALVES
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.repeat_words import UNITS
from bids_clustcorr._reliability.concordance import Connectomes, agreement
from bids_clustcorr._reliability.summary import PARTS
from bids_clustcorr._reports.page import Column, PageTable, shown
from bids_clustcorr._study.reading import IN_THIS_PROCESS
from bids_clustcorr._study.samples import Sample, samples_of
from bids_clustcorr._study.selection import Criteria, choose_runs
from bids_clustcorr._wording import joined

_COLUMNS = (
    Column("estimator", "Estimator"),
    Column("ccc", "CCC", ".2f"),
    Column("pearson_r", "Pattern (Pearson r)", ".2f"),
    Column("bias_factor", "Strength (bias factor)", ".2f"),
    Column("weakest", "Mean edge, lowest", ".2f"),
    Column("strongest", "Mean edge, highest", ".2f"),
    Column("strongest_repeat", "Highest in"),
    Column("odd_one", "Agrees least"),
)


@dataclass(frozen=True)
class RepeatAgreement:
    sample: str
    sentence: str
    table: PageTable


def agreements(finished: list[Record]) -> Iterator[RepeatAgreement]:
    """For each task and atlas: between its sessions, or else its runs, or else their halves. Each scan counts once."""
    if not finished:
        return
    accepted = {warning.cause for record in finished for warning in record.warnings if warning.is_accepted}
    everyone = Criteria(Selection(), Exclusions(max_fd=math.inf), accepted=accepted)
    choice = choose_runs(finished, everyone, IN_THIS_PROCESS, lambda _: None)
    for sample in samples_of(choice.included, "session"):
        repeated = _with_repeats(sample)
        if repeated.included:
            with suppress(DataError):  # such as two versions of an atlas, which the group level explains
                yield from _agreement(repeated)


def _with_repeats(by_session: Sample) -> Sample:
    if len(by_session.parts) > 1:
        return by_session
    by_run = replace(by_session, retest_by="run")
    if len(by_run.parts) > 1:
        return by_run
    halved = [record for record in by_session.records if record.has_segments(HALVES)]
    return replace(by_session, records=halved, retest_by="half")


def _agreement(sample: Sample) -> Iterator[RepeatAgreement]:
    """Nothing, if the repeats share too few edges."""
    rows = [_compare(sample, estimator) for estimator in sample.estimators]
    if np.isnan(rows[0]["pearson_r"]):
        return
    n_repeats = len(sample.repeats.labels)
    cccs = joined(f"{shown(row['ccc'])} ({row['estimator']})" for row in rows)
    sentence = f"The {n_repeats} {UNITS[sample.retest_by].several} agree at a CCC of {cccs}."
    if n_repeats > 2:
        sentence += " The values are means over all pairs."
    yield RepeatAgreement(sample.name, sentence, PageTable.of("Agreement", _COLUMNS, rows, is_sortable=False))


def _compare(sample: Sample, estimator: str) -> dict[str, Any]:
    connectomes = Connectomes.of(sample.connectomes(estimator, IN_THIS_PROCESS))
    compared = agreement(connectomes, connectomes)
    strengths = connectomes.origins[:, 0]  # each repeat's mean edge
    labels = sample.repeats.labels
    odd_one = labels[int(np.nansum(compared.ccc, axis=1).argmin())]
    return {
        "estimator": estimator,
        **{part: float(defined_mean(edges_of(getattr(compared, part)))) for part in PARTS},
        "weakest": strengths.min(),
        "strongest": strengths.max(),
        "strongest_repeat": labels[int(strengths.argmax())],
        "odd_one": odd_one if len(labels) > 2 else None,
    }
