"""The opening of the group's report: how reliable a sample is, which estimator suits it, and who needs a look."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bids_clustcorr._arrays import defined_mean, defined_median
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.group_files import GroupCall, GroupResult, Row
from bids_clustcorr._reliability.qc import MEANINGS, without_symptoms
from bids_clustcorr._reliability.summary import PARTS
from bids_clustcorr._reports.comparison import about_comparison
from bids_clustcorr._reports.group_figures import SMALL_SAMPLE, Unit, column, flags_of
from bids_clustcorr._reports.page import Column, PageTable, is_known, shown
from bids_clustcorr._reports.participant import flag_in_words, flag_with_value
from bids_clustcorr._reports.repeats import pattern_or_strength
from bids_clustcorr._wording import counted, listing

# Cicchetti's bands, each by its lowest ICC, and what it allows.
_BANDS = {
    "poor": (-np.inf, "Single edges are too unreliable for individual differences, though not for a group's mean."),
    "fair": (0.4, "Single edges can show individual differences, but their effects will be much attenuated."),
    "good": (0.6, "Single edges can be used to study individual differences."),
    "excellent": (0.75, "Single edges can be used to study individual differences."),
}
_TIE = 0.02  # in a large sample, a lead in CCC can be sure and still not matter
_LEAST_MOTION_R, _MOTION_APART = 0.05, 0.1  # the second in mm, between the means of two sites or groups
_SMALL_REGION, _HOMOGENEOUS = 30, 0.05  # voxels, and heterogeneity
_NEIGHBOUR_R_APART = 0.05  # between the means of two sites or groups
_SOME_RUNS, _NEARLY_ALL = 0.1, 0.8  # shares
_COUNTED_FLAGS = ("low_ccc", *(flag for flag in MEANINGS if flag.startswith(("low_", "high_")) and flag != "low_ccc"))


@dataclass(frozen=True)
class Opening:
    sentences: list[str]  # the first is the headline
    estimators: PageTable | None
    advice: str
    points: list[tuple[str, str]]  # each with the topic that tells more


def opening_of(result: GroupResult, call: GroupCall, unit: Unit) -> Opening:
    measured = {name: r.measures for name, r in result.estimators.items() if is_known(r.measures["ccc_mean"])}
    suited, advice = suited_estimator(result, call) if "clustered" in result.estimators else ("regional", "")
    if not measured:
        return Opening(_without_reliability(result, unit), None, advice, _points(result))
    name = suited if suited in measured else next(iter(measured))
    sentences = [*_reliability(result, name, unit), *about_comparison(result, call)]
    if len(measured) == 1:
        return Opening(sentences, None, advice, _points(result))
    return Opening(
        sentences, _side_by_side(result, measured), f"{advice} {_about_lead(result, measured)}", _points(result)
    )


def _without_reliability(result: GroupResult, unit: Unit) -> list[str]:
    cause = "no two repeats share two edges" if result.repeats.pairs else f"no participant has two {unit.several}"
    sentences = [
        f"Reliability cannot be measured here, since {cause if result.estimators else 'every run is left out'}."
    ]
    if result.estimators and not result.repeats.pairs and unit.one != "half":
        sentences.append("With --retest-by half at both levels, the halves of each run give a split-half reliability.")
    return sentences


def _with_interval(measures: Mapping[str, float], name: str, form: str, words: str = "") -> str:
    low, high = (measures.get(f"{name}_ci_{end}") for end in ("low", "high"))
    interval = f" ({words}{shown(low, form)} to {shown(high, form)})" if is_known(low) else ""
    return shown(measures.get(f"{name}_mean", measures.get(name)), form) + interval


def _reliability(result: GroupResult, name: str, unit: Unit) -> list[str]:
    measures, (icc, icc_name) = result.estimators[name].measures, result.main_icc
    headline = (
        f"Across the {unit.several} of {counted(int(measures['n_participants']), 'participant')}, {name} has a mean "
        f"CCC of {_with_interval(measures, 'ccc', '.3f', '95% interval ')}"
    )
    if not is_known(measures[f"{icc}_mean"]):
        return [f"{headline}.", "An ICC needs several participants with repeats."]
    low, band, high = (_band(measures.get(f"{icc}_{key}", np.nan)) for key in ("ci_low", "mean", "ci_high"))
    reach = f", and its interval runs from {low} to {high}" if low != high else ""
    meaning = [f"By convention that ICC is {band}{reach}."]
    if measures[f"{icc}_mean"] == measures.get(f"{icc}_ci_low") != measures.get(f"{icc}_ci_high"):
        meaning.append("The interval starts at it, since it corrects for a small sample's ICC being too low.")
    if inflated := result.estimators[name].about_levels:
        band = _band(min(message.values["within"] for message in inflated))
        meaning += [*map(str, inflated), f"That is {band}."]
    meaning.append(_BANDS[band][1])
    if is_known(between := measures["ccc_between"]):
        meaning.append(
            f"Different participants agree at a CCC of {shown(between)}, so only what lies above that is individual. "
            f"Fingerprinting identifies {shown(measures['identification_accuracy'], '.0%')} of the {unit.several}, "
            f"where chance is {shown(100 * measures['identification_chance'], '.2g')}%."
        )
    levels = [row for row in result.tables["subgroups"] if row["estimator"] == name]
    for variable in dict.fromkeys(row["variable"] for row in levels):
        own = [f"{shown(row['ccc_mean'])} for {row['level']}" for row in levels if row["variable"] == variable]
        meaning.append(f"By {variable}, the CCC is {listing(own, 6)}.")
    headline += f" and a mean edgewise {icc_name} of {_with_interval(measures, icc, '.2f')}."
    return [headline, " ".join(meaning)]


def _band(icc: float) -> str:
    return next((name for name, (lowest, _) in reversed(_BANDS.items()) if round(icc, 2) >= lowest), "")


def _side_by_side(result: GroupResult, measured: Mapping[str, Mapping[str, float]]) -> PageTable:
    icc, icc_name = result.main_icc
    headings = {"ccc": "CCC", icc: icc_name, "i2c2": "I2C2"}
    rows = [
        {"estimator": name, "edge_mean": own["edge_mean"]}
        | {key: _with_interval(own, key, ".3f") for key in headings if is_known(own.get(f"{key}_mean", own.get(key)))}
        for name, own in measured.items()
    ]
    columns = [Column("estimator", "Estimator"), *(Column(*pair) for pair in headings.items())]
    return PageTable.of("The estimators", [*columns, Column("edge_mean", "Mean edge", ".3f")], rows, is_sortable=False)


def suited_estimator(result: GroupResult, call: GroupCall) -> tuple[str, str]:
    """The estimator that the guide's rules choose, and why. Reliability has no say."""
    means, used = result.region_means, _used(result)
    size, heterogeneity = defined_median(means["n_voxels"]), float(defined_mean(means["heterogeneity"]))
    shares = {flag: n / len(used) for flag, n in Counter(chain.from_iterable(map(flags_of, used))).items()}
    is_uneven = max(shares.get(f"{how}_neighbour_r", 0) for how in ("unusual", "changing")) > _SOME_RUNS
    is_uneven |= any(warning.cause == "reliability_of_noise" for warning in result.warnings)
    against = {
        "the data look smoothed": shares.get("smoothed", 0) > _SOME_RUNS,
        "the runs are on different grids": "other_voxel_size" in shares,
        "the runs differ in their noise or smoothness": is_uneven,
        **dict.fromkeys(_about_sites(result, call.sites), True),
        f"the regions are small, with a median of {shown(size, ',.0f')} voxels": size < _SMALL_REGION,
        "the regions are homogeneous, which leaves clustering little to do": heterogeneity < _HOMOGENEOUS,
    }
    if reasons := [reason for reason, holds in against.items() if holds]:
        return "regional", (
            f"Report regional, since {', and '.join(reasons)}. It depends least on single voxels. Give "
            "clustered beside it, as a check."
        )
    unknown = np.isnan(column(used, "neighbour_r")).all()
    smoothness = (
        "Their smoothness is not known: if they were smoothed, report regional" if unknown else "They look unsmoothed"
    )
    return "clustered", (
        f"Report clustered, with regional beside it. These data have large, heterogeneous regions (a median of "
        f"{shown(size, ',.0f')} voxels, and a heterogeneity of {shown(heterogeneity)}), where regional overestimates. "
        f"{smoothness}{', and alike at all sites' if call.sites else ''}."
    )


def _about_sites(result: GroupResult, sites: list[str]) -> list[str]:
    """Sites count against `clustered` unless they are seen to be alike, and other groups if their voxels differ."""
    levels = defaultdict(list)
    for row in (row for row in result.tables["subgroups"] if row["estimator"] == "clustered"):
        levels[row["variable"]].append(row)
    reasons = [
        f"sites are pooled (--group-by {site} tests whether they differ)" for site in sites if site not in levels
    ]
    for variable, rows in levels.items():
        neighbour_r = column(rows, "neighbour_r")
        if (np.subtract.outer(neighbour_r, neighbour_r) > _NEIGHBOUR_R_APART).any():
            reasons.append(f"the voxels' noise or smoothness differs by {variable}")
        elif variable in sites and any(map(_edges_differ, rows)):
            reasons.append(f"clustered edges differ by {variable}")
        elif variable in sites and np.isnan(column(rows, "edge_difference_ci_low")).any():
            reasons.append("sites are pooled that are too small to be compared")
    return reasons


def _edges_differ(level: Row) -> bool:
    return bool(level["edge_difference_ci_low"] * level["edge_difference_ci_high"] > 0)


def _about_lead(result: GroupResult, measured: Mapping[str, Mapping[str, float]]) -> str:
    best, second, *_ = sorted(measured, key=lambda name: -measured[name]["ccc_mean"])
    row = next(row for row in result.tables["differences"] if {row["first"], row["second"]} == {best, second})
    sign = 1 if row["first"] == best else -1
    lead, (low, high) = sign * row["ccc_difference"], sorted((sign * row["ci_low"], sign * row["ci_high"]))
    if lead < _TIE:
        return f"In CCC, {best} and {second} tie for any purpose: they differ by {shown(lead, '.3f')}."
    interval = f"95% interval {shown(low, '.3f')} to {shown(high, '.3f')}" if is_known(low) else "no interval"
    judgement = "That does not decide, since a bias repeats too" if low > 0 else "That may be chance"
    return f"In CCC, {best} leads {second} by {shown(lead, '.3f')} ({interval}). {judgement}."


def _used(result: GroupResult) -> list[Row]:
    return [run for run in result.tables["runs"] if not run["reason"]]


def _points(result: GroupResult) -> list[tuple[str, str]]:
    """What else to look at. Flags that come with a warning are left to it."""
    runs, used, points = result.tables["runs"], _used(result), []
    for flag in _COUNTED_FLAGS:
        key, item = ("participant_id", "participant") if flag == "low_ccc" else ("run", "run")
        if flagged := {run[key] for run in used if flag in without_symptoms(flags_of(run))}:
            share = f"{len(flagged):,} of {counted(len({run[key] for run in used}), item)}"
            points.append((f"{flag_in_words(flag)}: {share}.", f"{item}s"))
    if n_left_out := len(runs) - len(used):
        points.append((f"Left out: {n_left_out:,} of {counted(len(runs), 'run')}.", "runs"))
    if not result.estimators:
        return points
    name = result.main_estimator
    apart = [row for row in result.tables["subgroups"] if row["estimator"] == name and _edges_differ(row)]
    for variable in dict.fromkeys(row["variable"] for row in apart):
        row = max((row for row in apart if row["variable"] == variable), key=lambda row: abs(row["edge_difference"]))
        gap = f"differs from the others' by {shown(row['edge_difference'], '+.3f')}"
        points.append((f"The mean {name} edge of {variable} {row['level']} {gap}.", "subgroups"))
    levels = [row for row in result.tables["subgroups"] if row["estimator"] == name and is_known(row["mean_fd"])]
    for variable in dict.fromkeys(row["variable"] for row in levels):
        own = sorted((row for row in levels if row["variable"] == variable), key=lambda row: row["mean_fd"])
        if own[-1]["mean_fd"] - own[0]["mean_fd"] > _MOTION_APART:
            ends = " and ".join(f"{shown(row['mean_fd'])} mm for {row['level']}" for row in (own[0], own[-1]))
            points.append((f"Head motion differs by {variable}: the mean displacement is {ends}.", "subgroups"))
    # In a small sample, one participant can make every edge follow motion.
    found, chance = (result.estimators[name].measures[f"motion_r_{key}"] for key in ("median_abs", "chance_high"))
    if len(result.repeats.pairs) >= SMALL_SAMPLE and found > np.maximum(chance, _LEAST_MOTION_R):
        size = f"a median |r| of {shown(found)}, where chance gives up to {shown(chance)}"
        points.append((f"{name.capitalize()} edges follow head motion (QC-FC): {size}.", "quality"))
    return points


def own_flags(result: GroupResult) -> list[list[str]]:
    """Each run's reasons for a look. A smoothness that nearly all share sets no run apart."""
    used = _used(result)
    is_shared = sum("smoothed" in flags_of(run) for run in used) >= _NEARLY_ALL * len(used)
    flags = (without_symptoms(flags_of(run)) for run in result.tables["runs"])
    return [[flag for flag in own if not (is_shared and flag == "smoothed")] for own in flags]


def concerns(result: GroupResult) -> dict[str, str]:
    """Every participant, the worst first, with the reasons to look at them."""
    flags: dict[str, dict[str, Row]] = {}  # each with one run that has it
    for run, of_run in zip(result.tables["runs"], own_flags(result), strict=True):
        flags.setdefault(run["participant_id"], {}).update(dict.fromkeys(() if run["reason"] else of_run, run))
    name = next(iter(result.estimators), "")
    swaps = result.estimators[name].assessed.identity.swaps if name else []
    partners = {swap.first: swap.second for swap in swaps} | {swap.second: swap.first for swap in swaps}
    measured, reasons, ranks = {row["participant_id"]: row for row in result.tables["participants"]}, {}, {}
    for participant, own in flags.items():
        row, found = measured.get(participant, {}), []
        ccc, pearson_r, bias_factor = (row.get(f"{part}_{name}", np.nan) for part in PARTS)
        if participant in partners:
            found.append(f"A scan may be swapped with one of {partners[participant]}.")
        if "low_ccc" in own:
            found.append(f"The {name} CCC is {shown(ccc)}. {pattern_or_strength(pearson_r, bias_factor)}")
        found += [flag_with_value(flag, own[flag]) for flag in without_symptoms(own) if flag != "low_ccc"]
        reasons[participant] = " ".join(found)
        ranks[participant] = (participant not in partners, "low_ccc" not in own, not own, np.nan_to_num(ccc, nan=2))
    return {participant: reasons[participant] for participant in sorted(flags, key=ranks.__getitem__)}


def warnings_once(call: GroupCall) -> list[Finding]:
    """Those about the measures first. One that several samples share is given once, with all their names."""
    samples: dict[Finding, list[str]] = {}
    for warning in sorted(call.warnings, key=lambda warning: warning.cause != "in_sample"):
        shared = warning
        if "sample" in warning.values and hasattr(warning, "plain"):  # CATALOGUE
            shared = Message(warning.cause, **(warning.values | {"sample": ""}))
        samples.setdefault(shared, []).append("" if shared is warning else warning.values["sample"])
    named = [
        Message(w.cause, **(w.values | {"sample": listing(own, 4)})) if any(own) else w for w, own in samples.items()
    ]
    return named + call.run_warnings
