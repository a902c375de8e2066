"""What the group's report asks its reader to look at: unusual participants, flagged runs, and effects of motion."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_clustcorr._outputs.group_results import GroupResult
from bids_clustcorr._reliability.qc import without_symptoms
from bids_clustcorr._reports.group_figures import SMALL_SAMPLE, all_flags
from bids_clustcorr._reports.page import shown
from bids_clustcorr._reports.participant import flag_in_words, flag_with_value
from bids_clustcorr._reports.repeats import pattern_or_strength
from bids_clustcorr._wording import counted

_LEAST_MOTION_R = 0.05
_MOTION_APART = 0.1  # in mm, between the means of two sites or groups
_NEARLY_ALL = 0.8  # of the runs
# The other flags come with a warning, which tells of them.
_COUNTED_FLAGS = (
    "low_ccc",
    "high_motion",
    "low_coverage",
    "low_intra_r",
    "high_intra_r",
    "low_heterogeneity",
    "high_heterogeneity",
)


def telling_flags(result: GroupResult) -> pd.Series:
    """Each run's reasons for a look. A smoothness that nearly all share sets no run apart."""
    flags = all_flags(result.runs).map(without_symptoms)
    n_smoothed = result.included_runs.comparability_flags.explode().eq("smoothed").sum()
    if n_smoothed < _NEARLY_ALL * len(result.included_runs):
        return flags
    return flags.map(lambda found: [flag for flag in found if flag != "smoothed"])


def participants_worst_first(result: GroupResult) -> pd.DataFrame:
    """The table of participants by their labels, with those who have no included run, and with `why` to look."""
    examples: dict[str, dict[str, Any]] = defaultdict(dict)  # by participant and flag: a run that has it
    for run in _by_flag(result.runs, telling_flags(result)).to_dict("records"):
        examples[run["participant_id"]][run["flag"]] = run
    estimator = result.main_estimator
    partners = {}
    if result.estimators:
        for swap in result.estimators[estimator].assessed.identity.swaps:
            partners[swap.first] = swap.second
            partners[swap.second] = swap.first

    table = result.tables["participants"].set_index("participant_id").reindex(result.runs.participant_id.unique())
    parts = table[[f"ccc_{estimator}", f"pearson_r_{estimator}", f"bias_factor_{estimator}"]]
    reasons = []
    ranks = {}
    for participant, ccc, pearson_r, bias_factor in parts.itertuples():
        flags = examples[participant]
        sentences = []
        if participant in partners:
            sentences.append(f"A scan may be swapped with one of {partners[participant]}.")
        if "low_ccc" in flags:
            sentences.append(f"The {estimator} CCC is {shown(ccc)}. {pattern_or_strength(pearson_r, bias_factor)}")
        sentences += [flag_with_value(flag, flags[flag]) for flag in without_symptoms(flags) if flag != "low_ccc"]
        reasons.append(" ".join(sentences))
        ranks[participant] = (participant not in partners, "low_ccc" not in flags, not flags, np.nan_to_num(ccc, nan=2))
    return table.assign(why=reasons).loc[sorted(ranks, key=ranks.__getitem__)]


def points_to_look_at(result: GroupResult) -> Iterator[tuple[str, str]]:
    """Sentences, each with the topic of the page that tells more."""
    runs = result.runs
    flagged = _by_flag(runs, all_flags(runs).map(without_symptoms))
    for flag in _COUNTED_FLAGS:
        column, item = ("participant_id", "participant") if flag == "low_ccc" else ("run", "run")
        n_flagged = flagged[column][flagged.flag == flag].nunique()
        if n_flagged:
            total = counted(result.included_runs[column].nunique(), item)
            yield f"{flag_in_words(flag)}: {n_flagged:,} of {total}.", f"{item}s"
    if not runs.included.all():
        yield f"Left out: {sum(~runs.included):,} of {counted(len(runs), 'run')}.", "runs"
    for sentence in _differences_between_levels(result):
        yield sentence, "subgroups"

    # In a small sample, one participant can make every edge follow motion.
    if len(result.repeats.pairs) >= SMALL_SAMPLE:
        main = result.tables["summary"].iloc[0]
        if main.motion_r_median_abs > np.maximum(main.motion_r_chance_high, _LEAST_MOTION_R):
            sentence = (
                f"{main.estimator.capitalize()} edges follow head motion (QC-FC): a median |r| of "
                f"{shown(main.motion_r_median_abs)}, where chance gives up to {shown(main.motion_r_chance_high)}."
            )
            yield sentence, "quality"


def edges_differ(levels: pd.DataFrame) -> pd.Series:
    """Whether each level's mean edge differs from the other levels' by more than chance."""
    return (levels.edge_difference_ci_low > 0) | (levels.edge_difference_ci_high < 0)


def _differences_between_levels(result: GroupResult) -> Iterator[str]:
    estimator = result.main_estimator
    for variable, levels in result.levels(estimator):
        by_level = levels.set_index("level")
        gaps = by_level.edge_difference[edges_differ(by_level)]
        if len(gaps):
            level = gaps.abs().idxmax()
            gap = shown(gaps[level], "+.3f")
            yield f"The mean {estimator} edge of {variable} {level} differs from the others' by {gap}."
        motion = by_level.mean_fd
        if motion.max() - motion.min() > _MOTION_APART:
            yield (
                f"Head motion differs by {variable}: the mean displacement is {shown(motion.min())} mm for "
                f"{motion.idxmin()} and {shown(motion.max())} mm for {motion.idxmax()}."
            )


def _by_flag(runs: pd.DataFrame, flags: pd.Series) -> pd.DataFrame:
    """The included runs, with a row for each of their flags."""
    return runs.assign(flag=flags)[runs.included].explode("flag", ignore_index=True).dropna(subset="flag")
