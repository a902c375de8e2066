"""The group's report: each sample's topics and tables, and what was run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bids_clustcorr._arrays import means_by_region
from bids_clustcorr._findings import Finding
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._outputs.provenance import participant_commands, versions
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE
from bids_clustcorr._outputs.sharing import without_folders
from bids_clustcorr._reliability.summary import missing
from bids_clustcorr._reports import group_figures as figures
from bids_clustcorr._reports.brain import (
    Brain,
    brain_of,
    coverage_map,
    heterogeneity_map,
    reliability_map,
    strongest_edges_figure,
)
from bids_clustcorr._reports.charts import Figure
from bids_clustcorr._reports.comparison import comparison_figure
from bids_clustcorr._reports.concerns import participants_worst_first, points_to_look_at, telling_flags
from bids_clustcorr._reports.group_figures import GroupFigure, as_url, page_table, write_figure
from bids_clustcorr._reports.homogeneity import REGION_MEANS, atlases_side_by_side, homogeneity_figure
from bids_clustcorr._reports.matrices import region_table
from bids_clustcorr._reports.opening import Opening, opening_of
from bids_clustcorr._reports.page import Column, Link, PageTable, credits, shown, write_page
from bids_clustcorr._reports.participant import RUN_COLUMNS, flag_in_words
from bids_clustcorr._wording import listing, natural_order

_TOPICS = {
    "concordance": "CCC",
    "subgroups": "Subgroups",
    "pairs": "Pairs of repeats",
    "icc": "Edgewise ICC",
    "fingerprinting": "Fingerprinting",
    "durations": "Scan length",
    "comparison": "Comparison",
    "connectome": "Connectome",
    "homogeneity": "Homogeneity",
    "quality": "Quality and QC-FC",
}
# The figures that few readers need.
_FOLDED = (
    "repeats",
    "overlap",
    "icc31",
    "regionIcc",
    "networkReliability",
    "networkStrength",
    "strongest",
    "regionCoverage",
)
_MOST_NAMED = 5
_MOST_COMMANDS = 4
_MEASURES = {
    "ccc_mean": "CCC within participants, mean",
    "ccc_ci_low": "Its 95% interval",
    "ccc_variance": "Its variance over participants",
    "pearson_r_mean": "Precision (Pearson r)",
    "bias_factor_mean": "Bias factor",
    "ccc_between": "CCC between participants (the baseline)",
    "identification_accuracy": "Identification accuracy",
    "discriminability": "Discriminability",
    "icc11_mean": "ICC(1,1), mean over edges",
    "icc21_mean": "ICC(2,1), mean over edges",
    "icc21_ci_low": "Its 95% interval",
    "icc31_mean": "ICC(3,1), mean over edges",
    "icc31_ci_low": "Its 95% interval",
    "i2c2": "I2C2",
    "i2c2_ci_low": "Its 95% interval",
    "between_variance": "Variance between participants, mean over edges",
    "within_variance": "Variance within participants, mean over edges",
    "edge_mean": "Mean edge",
    "motion_r_median_abs": "QC-FC: median |r| of edges with head motion",
    "motion_r_chance_high": "Its upper limit by chance",
    "motion_distance_r": "Distance dependence of QC-FC",
}
# A measure that is n/a for the same reason as another.
_LACKS_AS = {
    "icc21_ci_low": "ccc_ci_low",
    "icc31_ci_low": "ccc_ci_low",
    "i2c2_ci_low": "ccc_ci_low",
    "icc11_mean": "icc21_mean",
    "i2c2": "icc21_mean",
    "between_variance": "icc21_mean",
    "within_variance": "icc21_mean",
    "motion_r_chance_high": "motion_r_median_abs",
}


class Answer(NamedTuple):
    """What the top of the page says of a sample."""

    result: GroupResult
    opening: Opening
    worst: list[tuple[Link, str]]  # participants, each with the reasons to look at them
    n_more: int  # participants with such reasons
    points: list[tuple[str, str]]  # each with the topic that tells more


class Shown(NamedTuple):
    figure: Figure
    files: list[Link]
    table: PageTable | None
    is_folded: bool


class Measure(NamedTuple):
    label: str
    values: list[str]  # one for each estimator
    why: str | None  # if no estimator has it


@dataclass(frozen=True)
class SampleSection:
    figures: dict[str, list[Shown]]  # by topic; only those that have any
    measures: list[Measure]
    sessions: PageTable
    regions: PageTable | None
    lacks_geometry: bool
    runs: PageTable
    participants: PageTable


def write_group_report(root: Path, aside: Path, results: Sequence[GroupResult], call: GroupCall) -> None:
    """Write group.html and group/figures into `aside`, from where they go into the output folder `root`."""
    commands = participant_commands(root)
    estimators = list(dict.fromkeys(name for result in results for name in result.estimators))
    libraries = dict(versions())
    if "clustered" not in estimators:
        libraries.pop("fastcluster", None)
    retested_first = sorted(results, key=lambda result: not result.repeats.pairs)
    write_page(
        aside / names.GROUP_REPORT,
        "group.html",
        title=call.unit.title,
        state="",
        call=call,
        topics=_TOPICS,
        as_url=as_url,
        estimators=estimators,
        overestimates=HALVES_OVERESTIMATE,
        answers=[_answer(root, result, call) for result in retested_first],
        warnings=_warnings_once(results, call),
        atlases=atlases_side_by_side(results),
        # Called as the page is written, so that only one sample's figures are ever in memory.
        section_of=partial(_section, root, aside, call),
        methods=call.methods,
        credits=credits([record for result in results for record in result.records], call.methods),
        commands=[*commands[-_MOST_COMMANDS:], call.command],
        has_more_commands=len(commands) > _MOST_COMMANDS,
        versions=libraries,
    )


def _answer(root: Path, result: GroupResult, call: GroupCall) -> Answer:
    reasons = participants_worst_first(result).why
    worst = [(_link(root, participant), why) for participant, why in reasons.items() if why]
    points = list(points_to_look_at(result))
    return Answer(result, opening_of(result, call), worst[:_MOST_NAMED], len(worst[_MOST_NAMED:]), points)


def _warnings_once(results: Sequence[GroupResult], call: GroupCall) -> list[Finding]:
    """Those about the samples first. One that several samples share is given once, with all their names."""
    samples = defaultdict(list)
    others = list(call.warnings)
    for result in results:
        for warning in dict.fromkeys(result.warnings):
            samples[warning].append(result.name)
            others.remove(warning.about(result.name))
    shared = [warning.about(listing(having_it, 4)) for warning, having_it in samples.items()]
    return [
        replace(each, fact=without_folders(each.fact), remedy=without_folders(each.remedy))
        for each in shared + others + call.run_warnings
    ]


def _section(root: Path, aside: Path, call: GroupCall, result: GroupResult) -> SampleSection:
    """Draw the sample's figures, and write their files."""
    regions = None
    brain = None
    if result.estimators:
        values = result.region_means.copy()
        columns = [RUN_COLUMNS["coverage"], *REGION_MEANS]
        for name, each in result.estimators.items():
            values[f"icc21_{name}"] = means_by_region(each.assessed.icc.averaged("icc21"), len(values))
            columns.append(Column(f"icc21_{name}", f"Mean ICC, {name}", ".2f"))
        regions = region_table(result.regions, {column: values[column.key].to_numpy() for column in columns})
        if "clustered" in result.estimators:
            brain = brain_of(result, values)

    by_topic = {}
    for topic, drawn in _draw(result, call, brain).items():
        written = [Shown(f.figure, write_figure(aside, result, f), f.beneath, f.name in _FOLDED) for f in drawn]
        if written:
            by_topic[topic] = sorted(written, key=lambda each: each.is_folded)
    participants = participants_worst_first(result)
    return SampleSection(
        by_topic,
        list(_measures(result)) if "concordance" in by_topic else [],
        _sessions_table(result),
        regions,
        brain is not None and not brain.can_be_drawn,
        _unusual_runs(root, result, participants),
        _participants_table(root, result, participants),
    )


def _draw(result: GroupResult, call: GroupCall, brain: Brain | None) -> dict[str, list[GroupFigure]]:
    """The figures of each topic, in the order of the page."""
    topics: dict[str, list[GroupFigure]] = {topic: [] for topic in _TOPICS}
    if result.tables["summary"].ccc_mean.count():
        topics["concordance"] += figures.concordance_figure(result)
        topics["concordance"] += figures.repeat_scatter_figure(result)
        topics["concordance"] += figures.overlap_figure(result)
        topics["subgroups"] += figures.subgroup_figures(result)
        topics["pairs"] += figures.repeat_pairs_figure(result)
        topics["fingerprinting"] += figures.fingerprinting_figure(result)
        topics["durations"] += figures.durations_figure(result)
        topics["comparison"] += comparison_figure(result, call)
    topics["icc"] += figures.edge_icc_figures(result)
    topics["icc"] += figures.variance_figure(result)
    topics["icc"] += figures.network_reliability_figure(result)
    topics["connectome"] += figures.mean_connectome_figure(result)
    topics["connectome"] += figures.network_strength_figure(result)
    topics["homogeneity"] += homogeneity_figure(result)
    topics["quality"] += figures.qc_fc_figure(result)
    topics["quality"] += figures.quality_figure(result)
    if brain and brain.can_be_drawn:
        with_icc = result.tables["summary"].dropna(subset="icc21_mean").estimator
        topics["icc"] += reliability_map(brain, next(iter(with_icc), result.main_estimator))
        topics["connectome"] += strongest_edges_figure(result, brain)
        topics["homogeneity"] += heterogeneity_map(brain)
        topics["quality"] += coverage_map(brain)
    return topics


def _measures(result: GroupResult) -> Iterator[Measure]:
    summary = result.tables["summary"]
    main = result.estimators[result.main_estimator].measures
    withheld = result.estimators[result.main_estimator].assessed.withheld
    chances = {
        "identification_accuracy": main["identification_chance"],
        "discriminability": 0.5,
        "motion_r_median_abs": main["motion_r_chance"],
    }
    needs = {"motion_distance_r": "QC-FC and the regions' centroids"} | missing(main)
    for column, label in _MEASURES.items():
        if not summary[column].count():
            why = f"needs {needs.get(_LACKS_AS.get(column, column), 'more data')}"
            if column in withheld:
                why = f"withheld [{withheld[column].cause}]"
            yield Measure(label, [], why)
            continue
        values = summary[column].map(shown, form=".4f" if column.endswith("variance") else ".3f")
        if column.endswith("_low"):
            values += " to " + summary[column.replace("_low", "_high")].map(shown, form=".3f")
            values = values.where(summary[column].notna(), "n/a")
        chance = f" (chance: {shown(chances[column], '.3g')})" if column in chances else ""
        yield Measure(label + chance, list(values), None)


def _sessions_table(result: GroupResult) -> PageTable:
    sessions = result.runs.session.fillna("No session")
    table = result.included_runs.groupby(sessions).agg(
        n_participants=("participant_id", "nunique"),
        n_runs=("run", "size"),
        volumes_kept=("volumes_kept", "mean"),
        mean_fd=("mean_fd", "mean"),
    )
    table = table.reindex(sorted(set(sessions), key=natural_order)).fillna({"n_participants": 0, "n_runs": 0})
    table["n_left_out"] = sessions.value_counts() - table.n_runs
    columns = [
        Column("session", "Session"),
        Column("n_participants", "Participants", ",.0f"),
        Column("n_runs", "Runs used", ",.0f"),
        Column("n_left_out", "Left out", ",.0f"),
        RUN_COLUMNS["volumes_kept"],
        RUN_COLUMNS["mean_fd"],
    ]
    return page_table("Sessions", columns, table.reset_index(names="session"))


def _unusual_runs(root: Path, result: GroupResult, participants: pd.DataFrame) -> PageTable:
    """Those that are flagged, with the worst participants' first, and then those that are left out."""
    runs = result.runs.assign(record=result.records)
    flagged = telling_flags(result).map(lambda flags: " ".join(f"{flag_in_words(flag)}." for flag in flags))
    # The user's reason may be medical, and the page is made to be shared.
    reasons = runs.reason.mask(runs.cause == "excluded", "It is on the list of exclusions.")
    runs["why"] = flagged.where(runs.included, reasons.map("Left out. {}".format).map(without_folders))
    runs["words"] = runs.run + " " + runs.why  # what a search finds
    runs["ccc"] = runs.participant_id.map(participants[f"ccc_{result.main_estimator}"])
    runs["place"] = participants.index.get_indexer(runs.participant_id)
    runs = runs[runs.why != ""].sort_values(["included", "place"], ascending=[False, True])
    runs["link"] = [_run_link(root, result, record) for record in runs.record]
    columns = [
        Column("link", "Run"),
        Column("why", "Why"),
        Column("ccc", "Participant's CCC", ".2f"),
        *(RUN_COLUMNS[key] for key in ("mean_fd", "coverage", "intra_region_r", "neighbour_r")),
        Column("voxel_size", "Voxels (mm)"),
    ]
    return page_table("Runs to look at", columns, runs)


def _participants_table(root: Path, result: GroupResult, participants: pd.DataFrame) -> PageTable:
    table = participants.fillna({"n_repeats": 0})
    table["link"] = [_link(root, participant) for participant in table.index]
    columns = [
        Column("link", "Participant"),
        Column("why", "Why to look"),
        *(Column(f"ccc_{name}", f"CCC, {name}", ".3f") for name in result.estimators),
        Column("n_repeats", "Repeats", ".0f"),
        Column("best_match", "Taken for"),
    ]
    return page_table("Participants", columns, table)


def _link(root: Path, participant: str) -> Link:
    """To a participant's report, if it exists."""
    report = names.participant_report(participant.removeprefix("sub-"))
    return Link(participant, as_url(report.name) if (root / report).exists() else None)


def _run_link(root: Path, result: GroupResult, record: Record) -> Link:
    """To a run in its participant's report. Its text has only what tells the run from the sample's others."""
    words = [word for word in record.paths.run_name.split("_") if word not in result.name.split("_")]
    address = _link(root, record.participant).address
    return Link(" ".join(words), address and f"{address}#{as_url(record.paths.name)}")
