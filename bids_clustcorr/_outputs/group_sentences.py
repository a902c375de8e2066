"""The answers that the group's report shares with the terminal or the methods text."""

import math

import pandas as pd

from bids_clustcorr._outputs.group_results import GroupResult
from bids_clustcorr._reliability.planning import TRUE_CORRELATION
from bids_clustcorr._reliability.subgroups import edge_differs
from bids_clustcorr._reliability.trust import BANDS
from bids_clustcorr._wording import counted, joined

_LEFT_OUT = {
    "failed": "that could not be processed",
    "unfinished": "without a finished result",
    "min_time": "with too little usable time",
    "excluded": "on the list of exclusions",
    "max_fd": "with too much head motion",
    "duplicate": "counted under another name",
    "other_variant": "of which another variant was used",
    "no_halves": "without halves",
    "outdated": "whose results an earlier version made from faulty data",
    "regions": "whose regions could not be matched with the others'",
}


def runs_by_cause(left_out: pd.DataFrame) -> str:
    """Such as "2 runs with too much head motion and 1 run without halves"."""
    return joined(f"{counted(n, 'run')} {_LEFT_OUT[cause]}" for cause, n in left_out.cause.value_counts().items())


def bands_sentence(result: GroupResult, estimator: str) -> str:
    """How many edges can be trusted, and what change is real. Empty without ICCs."""
    measures = result.estimators[estimator].measures
    if math.isnan(measures["icc21_share_poor"]):
        return ""
    shares = {band: measures[f"icc21_share_{band}"] for band in reversed(BANDS)}
    change = f"{measures['sdc_median']:.2f}"
    if result.estimators[estimator].assessed.icc.means["icc21"].n_edges == 1:
        band = max(shares, key=shares.__getitem__)
        return f"The ICC(2,1) of the one {estimator} edge is {band}, and its smallest detectable change is {change}."
    return (
        f"By their ICC(2,1), the {estimator} edges are {joined(f'{n:.0%} {band}' for band, n in shares.items())}. "
        f"Their median smallest detectable change is {change}."
    )


def planning_sentence(result: GroupResult) -> str:
    """What a grant could quote, or why the pilot allows no projection. Empty without repeats."""
    plans = result.tables["planning"]
    if plans.empty:
        return result.why_no_plan
    plan = plans[(plans.sessions == 2) & (plans.multiple == 1)].iloc[0]
    length = "this length" if math.isnan(plan.minutes) else f"{plan.minutes:.0f} minutes"
    sentence = (
        f"By projection, the average of two sessions of {length} would give regional a mean ICC(2,1) of about "
        f"{plan.icc21_longer_runs:.2f}."
    )
    if math.isnan(plan.n_correlation):
        return sentence
    return (
        f"{sentence} With that, {plan.n_correlation:,.0f} participants would give 80% power for a true correlation of "
        f"{TRUE_CORRELATION} between a trait and one edge that was chosen beforehand."
    )


def level_sentences(result: GroupResult) -> list[str]:
    """Whether the mean edge differs by each column of --group-by. A column that goes with another gets no answer."""
    estimator = result.main_estimator
    sentences = []
    for variable, levels in result.levels(estimator):
        if variable in result.entangled or not levels.edge_difference_ci_low.count():
            continue
        margins = levels.edge_difference.abs() / (levels.edge_difference_ci_high - levels.edge_difference_ci_low)
        clearest = margins.round(6).fillna(-1).idxmax()
        row = levels.loc[clearest]
        verdict = "more than chance" if edge_differs(levels)[clearest] else "within chance"
        sentences.append(
            f"The mean {estimator} edge of {variable} {row.level} differs from the others' by "
            f"{row.edge_difference:+.3f} (95% interval {row.edge_difference_ci_low:+.3f} to "
            f"{row.edge_difference_ci_high:+.3f}), which is {verdict}."
        )
    return sentences
