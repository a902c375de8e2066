"""The group's report: each sample's topics and tables, and what was run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bids_clustcorr._arrays import means_by_region
from bids_clustcorr._findings import Finding
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.group_files import edge_table
from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._outputs.provenance import participant_commands, versions
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE
from bids_clustcorr._outputs.sharing import without_folders
from bids_clustcorr._reports import group_figures as figures
from bids_clustcorr._reports import group_tables as tables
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
from bids_clustcorr._reports.concerns import flag_counts, participants_worst_first
from bids_clustcorr._reports.figure_files import GroupFigure, write_figure
from bids_clustcorr._reports.homogeneity import REGION_MEANS, atlases_side_by_side, homogeneity_figure
from bids_clustcorr._reports.matrices import region_table
from bids_clustcorr._reports.opening import Answer, answers, headline
from bids_clustcorr._reports.page import Column, Link, PageTable, credits, write_page
from bids_clustcorr._reports.participant import RUN_COLUMNS
from bids_clustcorr._wording import listing

_TOPICS = {
    "concordance": "CCC",
    "edges": "Edges",
    "planning": "Best edges, planning",
    "networks": "Networks",
    "durations": "Scan length",
    "subgroups": "Subgroups",
    "comparison": "Comparison",
    "quality": "Quality",
    "homogeneity": "Homogeneity",
}
# The figures that few readers need. A study without repeats has room for more.
_FOLDED = {
    "repeats",
    "similarity",
    "overlap",
    "icc31",
    "networkReliability",
    "strongest",
    "regionIcc",
    "regionCoverage",
}
_FOLDED_WITH_REPEATS = _FOLDED | {"estimators", "motion", "regionHeterogeneity"}
_MOST_NAMED = 5
_MOST_COMMANDS = 4
_MOST_EDGES_IN_FULL = 200_000  # of all samples and estimators. Each takes about 10 bytes of the page


class Opening(NamedTuple):
    """What the top of the page says of a sample."""

    result: GroupResult
    headline: str
    answers: list[Answer]
    worst: list[tuple[Link, str]]  # participants, each with the reasons to look at them
    n_more: int  # participants with such reasons
    flags: list[str]  # how many runs have each


class Shown(NamedTuple):
    figure: Figure
    files: list[Link]
    table: PageTable | None
    is_folded: bool


@dataclass(frozen=True)
class SampleSection:
    figures: dict[str, list[Shown]]  # by topic; only those that have any
    is_brief: bool  # single edges and regions cannot be read, and folded figures are only linked
    measures: PageTable
    best_edges: PageTable | None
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
    has_repeats = any(result.repeats.pairs for result in results)
    write_page(
        aside / names.GROUP_REPORT,
        "group.html",
        title=call.unit.title if has_repeats else "The group's connectomes",
        has_repeats=has_repeats,
        state="",
        call=call,
        topics=_TOPICS,
        as_url=tables.as_url,
        edge_table=partial(edge_table, Path()),
        estimators=estimators,
        overestimates=HALVES_OVERESTIMATE,
        openings=[_opening(root, result, call) for result in retested_first],
        warnings=_warnings_once(results, call),
        atlases=atlases_side_by_side(results),
        # Called as the page is written, so that only one sample's figures are ever in memory.
        section_of=partial(_section, root, aside, call, list(_too_large(results))),
        methods=call.methods,
        credits=credits([record for result in results for record in result.records], call.methods),
        commands=[*commands[-_MOST_COMMANDS:], call.command],
        has_more_commands=len(commands) > _MOST_COMMANDS,
        versions=libraries,
    )


def _opening(root: Path, result: GroupResult, call: GroupCall) -> Opening:
    reasons = participants_worst_first(result).why
    reasons = reasons[reasons != ""]
    worst = [(tables.participant_link(root, participant), why) for participant, why in reasons[:_MOST_NAMED].items()]
    n_more = len(reasons) - len(worst)
    return Opening(result, headline(result), answers(result, call), worst, n_more, list(flag_counts(result)))


def _too_large(results: Sequence[GroupResult]) -> Iterator[str]:
    """The samples that the page has no room to give in full. The smallest always has it."""
    n_edges = 0
    for result in sorted(results, key=lambda result: len(result.regions)):
        is_first = n_edges == 0
        n_edges += sum(len(each.mean) for each in result.estimators.values())
        if n_edges > _MOST_EDGES_IN_FULL and not is_first:
            yield result.name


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


def _section(root: Path, aside: Path, call: GroupCall, too_large: list[str], result: GroupResult) -> SampleSection:
    """Draw the sample's figures, and write their files."""
    regions = None
    best_edges = None
    brain = None
    if result.estimators:
        values = result.region_means.copy()
        columns = [RUN_COLUMNS["coverage"], *REGION_MEANS]
        for name, measured in result.estimators.items():
            values[f"icc21_{name}"] = means_by_region(measured.assessed.icc.averaged("icc21"), len(values))
            columns.append(Column(f"icc21_{name}", f"Mean ICC(2,1), {name}", ".2f"))
        regions = region_table(result.regions, {column: values[column.key].to_numpy() for column in columns})
        best_edges = tables.best_edges_table(result)
        if "clustered" in result.estimators:
            brain = brain_of(result, values)

    is_brief = result.name in too_large
    folded = _FOLDED_WITH_REPEATS if result.repeats.pairs else _FOLDED
    by_topic: dict[str, list[Shown]] = {}
    for topic, drawn in _draw(result, call, brain).items():
        for each in drawn:
            figure = replace(each.figure, cells=None) if is_brief else each.figure
            shown = Shown(figure, write_figure(aside, result, each), each.beneath, each.name in folded)
            by_topic.setdefault(topic, []).append(shown)
    return SampleSection(
        by_topic,
        is_brief,
        tables.measures_table(result),
        best_edges,
        tables.sessions_table(result),
        regions,
        brain is not None and not brain.can_be_drawn,
        tables.runs_table(root, result),
        tables.participants_table(root, result, participants_worst_first(result)),
    )


def _draw(result: GroupResult, call: GroupCall, brain: Brain | None) -> dict[str, list[GroupFigure]]:
    """The figures of each topic, in the order of the page."""
    topics: dict[str, list[GroupFigure]] = {topic: [] for topic in _TOPICS}
    if result.tables["summary"].ccc_mean.count():
        topics["concordance"] += figures.concordance_figure(result)
        topics["concordance"] += figures.repeat_pairs_figure(result)
        topics["concordance"] += figures.repeat_scatter_figure(result)
        topics["concordance"] += figures.fingerprinting_figure(result)
        topics["concordance"] += figures.overlap_figure(result)
        topics["durations"] += figures.durations_figure(result)
        topics["comparison"] += comparison_figure(result, call)
    topics["edges"] += figures.mean_connectome_figure(result)
    topics["edges"] += figures.agreement_figure(result)
    topics["edges"] += figures.consistency_figure(result)
    topics["edges"] += figures.estimators_figure(result)
    topics["networks"] += figures.network_figures(result)
    topics["planning"] += figures.planning_figure(result)
    topics["subgroups"] += figures.subgroup_figures(result)
    topics["quality"] += figures.quality_figure(result)
    topics["quality"] += figures.qc_fc_figure(result)
    topics["homogeneity"] += homogeneity_figure(result)
    if brain and brain.can_be_drawn:
        topics["edges"] += reliability_map(brain, result.main_estimator)
        topics["edges"] += strongest_edges_figure(result, brain)
        topics["quality"] += coverage_map(brain)
        topics["homogeneity"] += heterogeneity_map(brain)
    return topics
