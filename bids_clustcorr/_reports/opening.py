"""The opening of the group's report: how reliable a sample is, and which estimator suits it."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._reliability.withholding import RELIABILITY_OF_NOISE
from bids_clustcorr._reports.comparison import comparison_sentences, interval_words
from bids_clustcorr._reports.concerns import edges_differ
from bids_clustcorr._reports.group_figures import all_flags
from bids_clustcorr._reports.page import Column, PageTable, is_known, shown
from bids_clustcorr._wording import counted, listing

# Cicchetti's bands, each by its lowest ICC, and what it allows.
_BANDS = {
    "poor": (-np.inf, "Single edges are too unreliable for individual differences, though not for a group's mean."),
    "fair": (0.4, "Single edges can show individual differences, but their effects will be much attenuated."),
    "good": (0.6, "Single edges can be used to study individual differences."),
    "excellent": (0.75, "Single edges can be used to study individual differences."),
}
_TIE = 0.02  # in a large sample, a lead in CCC can be sure and still not matter
_SMALL_REGION = 30  # voxels
_HOMOGENEOUS = 0.05  # heterogeneity
_NEIGHBOUR_R_APART = 0.05  # between the means of two sites or groups
_SOME_RUNS = 0.1  # their share


@dataclass(frozen=True)
class Opening:
    sentences: list[str]  # the first is the headline
    estimators: PageTable | None
    advice: str


def opening_of(result: GroupResult, call: GroupCall) -> Opening:
    estimator, advice = suited_estimator(result, call.sites)
    cccs = result.tables["summary"].set_index("estimator").ccc_mean.dropna()
    if cccs.empty:
        return Opening(list(_without_reliability(result)), None, advice)
    if estimator not in cccs:
        estimator = cccs.index[0]
    sentences = [*_reliability(result, estimator), *comparison_sentences(result, call)]
    if len(cccs) == 1:
        return Opening(sentences, None, advice)
    return Opening(sentences, _side_by_side(result, list(cccs.index)), f"{advice} {_lead_in_ccc(result, cccs)}")


def _without_reliability(result: GroupResult) -> Iterator[str]:
    start = "Reliability cannot be measured here, since"
    if not result.estimators:
        yield f"{start} every run is left out."
    elif result.repeats.pairs:
        yield f"{start} no two repeats share two edges."
    else:
        yield f"{start} no participant has two {result.unit.several}."
        yield "With --retest-by half at both levels, the halves of each run give a split-half reliability."


def _with_interval(measures: Mapping[str, float], column: str, form: str, words: str = "") -> str:
    """A measure and, in brackets after `words`, its interval. Empty if the measure is not known."""
    if not is_known(measures[column]):
        return ""
    text = shown(measures[column], form)
    low, high = _interval(measures, column)
    if is_known(low):
        text += f" ({words}{shown(low, form)} to {shown(high, form)})"
    return text


def _interval(measures: Mapping[str, float], column: str) -> tuple[float, float]:
    name = column.removesuffix("_mean")
    return measures.get(f"{name}_ci_low", np.nan), measures.get(f"{name}_ci_high", np.nan)


def _reliability(result: GroupResult, estimator: str) -> list[str]:
    """The headline, and what it means."""
    measures = result.estimators[estimator].measures
    icc, icc_name = result.main_icc
    headline = (
        f"Across the {result.unit.several} of {counted(int(measures['n_participants']), 'participant')}, {estimator} "
        f"has a mean CCC of {_with_interval(measures, 'ccc_mean', '.3f', '95% interval ')}"
    )
    icc_text = _with_interval(measures, f"{icc}_mean", ".2f")
    if not icc_text:
        return [f"{headline}.", "An ICC needs three participants with repeats."]
    meaning = " ".join(_meaning(result, estimator, f"{icc}_mean"))
    return [f"{headline} and a mean edgewise {icc_name} of {icc_text}.", meaning]


def _meaning(result: GroupResult, estimator: str, icc: str) -> Iterator[str]:
    measures = result.estimators[estimator].measures
    band = _band(measures[icc])
    low, high = _interval(measures, icc)
    if _band(low) == _band(high):
        yield f"By convention that ICC is {band}."
    else:
        yield f"By convention that ICC is {band}, and its interval runs from {_band(low)} to {_band(high)}."
    if measures[icc] == low != high:
        yield "The interval starts at it, since it corrects for a small sample's ICC being too low."
    inflated = result.estimators[estimator].check_levels()
    if inflated:
        band = _band(min(finding.values["within"] for finding in inflated))
        yield from (finding.sentences for finding in inflated)
        yield f"That is {band}."
    yield _BANDS[band][1]
    if is_known(measures["ccc_between"] + measures["identification_accuracy"]):
        yield (
            f"Different participants agree at a CCC of {shown(measures['ccc_between'])}, so only what lies above that "
            f"is individual. Fingerprinting identifies {shown(measures['identification_accuracy'], '.0%')} of the "
            f"{result.unit.several}, where chance is {shown(100 * measures['identification_chance'], '.2g')}%."
        )
    for variable, levels in result.levels(estimator):
        cccs = [f"{shown(row.ccc_mean)} for {row.level}" for row in levels.itertuples()]
        yield f"By {variable}, the CCC is {listing(cccs, 6)}."


def _band(icc: float) -> str:
    for name, (lowest, _) in reversed(_BANDS.items()):
        if round(icc, 2) >= lowest:
            return name
    return ""


def _side_by_side(result: GroupResult, estimators: list[str]) -> PageTable:
    icc, icc_name = result.main_icc
    intervals = [Column("ccc_mean", "CCC"), Column(f"{icc}_mean", icc_name), Column("i2c2", "I2C2")]
    rows = []
    for name in estimators:
        measures = result.estimators[name].measures
        texts = {column.key: _with_interval(measures, column.key, ".3f") for column in intervals}
        texts |= dict.fromkeys(texts.keys() & result.estimators[name].assessed.withheld, "withheld")
        rows.append({"estimator": name, **measures, **texts})
    columns = [Column("estimator", "Estimator"), *intervals, Column("edge_mean", "Mean edge", ".3f")]
    return PageTable.of("The estimators", columns, rows, is_sortable=False)


def _lead_in_ccc(result: GroupResult, cccs: pd.Series) -> str:
    best, second = cccs.nlargest(2).index
    differences = result.tables["differences"].set_index(["first", "second"])[["ccc_difference", "ci_low", "ci_high"]]
    by_pair = differences.T
    if (best, second) in by_pair:
        lead, low, high = by_pair[best, second]
    else:
        lead, high, low = -by_pair[second, best]
    if lead < _TIE:
        return f"In CCC, {best} and {second} tie for any purpose: they differ by {shown(lead, '.3f')}."
    judgement = "That does not decide, since a bias repeats too" if low > 0 else "That may be chance"
    return f"In CCC, {best} leads {second} by {shown(lead, '.3f')} ({interval_words(low, high, '.3f')}). {judgement}."


def suited_estimator(result: GroupResult, sites: list[str]) -> tuple[str, str]:
    """The estimator that the guide's rules choose, and why. Reliability has no say."""
    if "clustered" not in result.estimators:
        return "regional", ""
    size = result.region_means.n_voxels.median()
    heterogeneity = result.region_means.heterogeneity.mean()
    reasons = [*_runs_against_clustered(result), *_sites_against_clustered(result, sites)]
    if size < _SMALL_REGION:
        reasons.append(f"the regions are small, with a median of {shown(size, ',.0f')} voxels")
    if heterogeneity < _HOMOGENEOUS:
        reasons.append("the regions are homogeneous, which leaves clustering little to do")
    if reasons:
        return "regional", (
            f"Report regional, since {', and '.join(dict.fromkeys(reasons))}. It depends least on single voxels. Give "
            "clustered beside it, as a check."
        )
    smoothness = "Their smoothness is not known: if they were smoothed, report regional"
    if result.included_runs.neighbour_r.count():
        smoothness = "They look unsmoothed"
    if sites:
        smoothness += ", and alike at all sites"
    return "clustered", (
        f"Report clustered, with regional beside it. These data have large, heterogeneous regions (a median of "
        f"{shown(size, ',.0f')} voxels, and a heterogeneity of {shown(heterogeneity)}), where regional overestimates. "
        f"{smoothness}."
    )


def _runs_against_clustered(result: GroupResult) -> Iterator[str]:
    runs = result.included_runs
    shares = all_flags(runs).explode().value_counts() / len(runs)
    common = set(shares.index[shares > _SOME_RUNS])
    if "smoothed" in common:
        yield "the data look smoothed"
    if "other_voxel_size" in shares:
        yield "the runs are on different grids"
    if common & {"unusual_neighbour_r", "changing_neighbour_r"} or RELIABILITY_OF_NOISE.among(result.warnings):
        yield "the runs differ in their noise or smoothness"


def _sites_against_clustered(result: GroupResult, sites: list[str]) -> Iterator[str]:
    """Sites count against `clustered` unless they are seen to be alike, and other groups if their voxels differ."""
    tested = dict(result.levels("clustered"))
    for site in sites:
        if site not in tested:
            yield f"sites are pooled (--group-by {shlex.quote(site)} tests whether they differ)"
    for variable, levels in tested.items():
        if levels.neighbour_r.max() - levels.neighbour_r.min() > _NEIGHBOUR_R_APART:
            yield f"the voxels' noise or smoothness differs by {variable}"
        elif variable in sites and edges_differ(levels).any():
            yield f"clustered edges differ by {variable}"
        elif variable in sites and levels.edge_difference_ci_low.hasnans:
            yield "sites are pooled that are too small to be compared"
