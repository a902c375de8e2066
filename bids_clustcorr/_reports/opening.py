"""The opening of the group's report: a headline, and a plain answer to each question that the study can answer."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._outputs.group_sentences import bands_sentence, level_sentences, planning_sentence, runs_by_cause
from bids_clustcorr._reports.comparison import comparison_sentences
from bids_clustcorr._reports.concerns import missed_repeats
from bids_clustcorr._reports.group_figures import scan_lengths
from bids_clustcorr._reports.group_tables import with_interval
from bids_clustcorr._reports.page import is_known, shown
from bids_clustcorr._wording import counted, joined, listing

_MOST_NAMED = 5
_MOTION_APART = 0.1  # in mm, between the means of two sites or groups


class Answer(NamedTuple):
    question: str
    topic: str  # of the page, which tells more
    text: str


def headline(result: GroupResult) -> str:
    if not result.estimators:
        return "Nothing can be measured here, since every run is left out."
    estimator = result.main_estimator
    measures = result.estimators[estimator].measures
    icc, icc_name = result.main_icc
    values = {
        "a mean CCC": with_interval(measures, "ccc_mean", ".3f", "95% interval "),
        f"a mean edgewise {icc_name}": with_interval(measures, f"{icc}_mean", ".2f"),
    }
    known = [f"{name} of {value}" for name, value in values.items() if value]
    if known:
        participants = counted(len(result.repeats.pairs), "participant")
        return f"Across the {result.unit.several} of {participants}, {estimator} has {joined(known)}."
    participants = counted(len(result.repeats.rows), "participant")
    return f"In {participants}, the mean {estimator} edge is {shown(measures['edge_mean'])}."


def answers(result: GroupResult, call: GroupCall) -> list[Answer]:
    """Those that have something to say."""
    questions = [("Left out", "runs", _left_out(result))]
    if result.estimators:
        questions = [
            ("Single edges", "planning", _single_edges(result)),
            ("Telling people apart", "concordance", _individuality(result)),
            ("Sites and groups", "subgroups", _subgroups(result)),
            ("Other settings", "comparison", comparison_sentences(result, call)),
            ("Shorter scans", "durations", _shorter_scans(result)),
            ("The next study", "planning", iter([planning_sentence(result)])),
            ("Head motion", "quality", _motion(result)),
            (f"Missing {result.unit.several}", "participants", _missed(result)),
            *questions,
            ("Which estimator", "edges", iter([result.advice])),
        ]
    given = [Answer(question, topic, " ".join(sentences).strip()) for question, topic, sentences in questions]
    return [answer for answer in given if answer.text]


def _single_edges(result: GroupResult) -> Iterator[str]:
    estimator = result.main_estimator
    yield bands_sentence(result, estimator)
    networks = result.rows("networks", estimator)
    iccs = networks.icc21_of_mean[networks["first"] == networks["second"]].dropna()
    if len(iccs) > 1:
        yield f"The mean edge within a network has an ICC(2,1) of {shown(iccs.min())} to {shown(iccs.max())}."
    for finding in result.estimators[estimator].check_levels():
        yield finding.sentences


def _individuality(result: GroupResult) -> Iterator[str]:
    estimator = result.main_estimator
    measures = result.estimators[estimator].measures
    participants = result.tables["participants"].set_index("participant_id")
    if is_known(measures["ccc_between"]):
        cccs = participants[f"ccc_{estimator}"]
        yield (
            f"Different people agree at a {estimator} CCC of {shown(measures['ccc_between'])}, so only what lies above "
            f"that is individual. The lowest CCC within a person is {cccs.idxmin()}'s, {shown(cccs.min())}."
        )
    if is_known(measures["identification_accuracy"]):
        yield (
            f"Fingerprinting identifies {shown(measures['identification_accuracy'], '.0%')} of the "
            f"{result.unit.several}, where chance is {shown(100 * measures['identification_chance'], '.2g')}%."
        )
    mistakes = [f"{who} is taken for {other}" for who, other in participants.best_match.dropna().items()]
    if mistakes:
        yield f"Some scans resemble someone else's more than their own repeat: {listing(mistakes, _MOST_NAMED)}."


def _subgroups(result: GroupResult) -> Iterator[str]:
    yield from level_sentences(result)
    for variable, levels in result.levels(result.main_estimator):
        levels = levels.set_index("level")
        if variable in result.entangled:
            yield f"A difference by {variable} cannot be told from that by another column, with which it is entangled."
        elif levels.ccc_difference_ci_low.count():
            yield _ccc_by_level(result.main_estimator, variable, levels)
        motion = levels.mean_fd
        if motion.max() - motion.min() > _MOTION_APART:
            yield (
                f"The mean displacement of the head is {shown(motion.min())} mm for {motion.idxmin()} and "
                f"{shown(motion.max())} mm for {motion.idxmax()}."
            )


def _ccc_by_level(estimator: str, variable: str, levels: pd.DataFrame) -> str:
    """The CCCs, and the level whose interval lies furthest from no difference."""
    cccs = [f"{shown(ccc)} for {level}" for level, ccc in levels.ccc_mean.dropna().items()]
    margins = pd.concat([levels.ccc_difference_ci_low, -levels.ccc_difference_ci_high]).round(9)
    level = margins.idxmax()
    difference = with_interval(levels.loc[level], "ccc_difference", "+.3f", "95% interval ")
    verdict = "more than chance" if margins.max() > 0 else "within chance"
    if margins.max() > 0 and len(cccs) > 2:
        verdict += f" for one comparison, though it is the clearest of {len(cccs)}"
    return (
        f"By {variable}, the {estimator} CCC is {listing(cccs, 6)}. That of {level} differs from the rest by "
        f"{difference}, which is {verdict}."
    )


def _shorter_scans(result: GroupResult) -> Iterator[str]:
    lengths = scan_lengths(result).dropna(subset="ccc_mean")
    lengths = lengths[lengths.estimator == result.main_estimator]
    steps = [f"{shown(row.ccc_mean)} at {round(row.minutes, 1):g} min" for row in lengths.itertuples()]
    if steps:
        yield f"By the data in a whole {result.unit.one}, the {result.main_estimator} CCC is {listing(steps, 12)}."


def _motion(result: GroupResult) -> Iterator[str]:
    measures = result.estimators[result.main_estimator].measures
    median = measures["motion_r_median_abs"]
    chance = measures["motion_r_chance_high"]
    if is_known(median + chance):
        verdict = "more than chance" if median > chance else "within chance"
        yield (
            f"The median |r| of the {result.main_estimator} edges with head motion (QC-FC) is {shown(median)}. That "
            f"is {verdict}, which gives up to {shown(chance)} in this sample."
        )


def _missed(result: GroupResult) -> Iterator[str]:
    by_labels = defaultdict(list)
    for participant, labels in missed_repeats(result).items():
        by_labels[listing(labels, 3)].append(participant)
    gaps = [f"{labels} for {listing(participants, _MOST_NAMED)}" for labels, participants in by_labels.items()]
    if gaps:
        yield f"There is no usable {'; no '.join(gaps[:_MOST_NAMED])}."
    if gaps[_MOST_NAMED:]:
        yield "The table of participants has the other gaps."
    repeats = result.repeats
    single = repeats.not_retested
    if single and repeats.pairs:
        yield f"Reliability needs two {result.unit.several}, so it is measured without {listing(single, _MOST_NAMED)}."


def _left_out(result: GroupResult) -> Iterator[str]:
    runs = result.runs[~result.runs.included]
    if len(runs):
        yield f"The results leave out {runs_by_cause(runs)}: {listing(runs.run, 3)}."
