"""The group's report: each sample's topics and tables, and what was run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from bids_clustcorr._arrays import defined_mean
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.group_files import GroupCall, GroupResult, Row
from bids_clustcorr._outputs.provenance import participant_commands, versions
from bids_clustcorr._reliability.summary import missing
from bids_clustcorr._reports.brain import mean_iccs, on_the_brain
from bids_clustcorr._reports.charts import Figure
from bids_clustcorr._reports.comparison import comparison_figure
from bids_clustcorr._reports.group_figures import (
    UNITS,
    GroupFigure,
    column,
    concordance_figure,
    durations_figure,
    edge_icc_figures,
    fingerprinting_figure,
    mean_connectome_figure,
    network_figures,
    overlap_figure,
    qc_fc_figure,
    quality_figure,
    repeat_pairs_figure,
    repeat_scatter_figure,
    subgroup_figures,
    variance_figure,
    write_figure,
)
from bids_clustcorr._reports.homogeneity import REGION_MEANS, atlases_side_by_side, homogeneity_figure
from bids_clustcorr._reports.matrices import region_table
from bids_clustcorr._reports.opening import concerns, opening_of, own_flags, warnings_once
from bids_clustcorr._reports.page import Column, Link, PageTable, credits, is_known, shown, write_page
from bids_clustcorr._reports.participant import RUN_COLUMNS, flag_in_words
from bids_clustcorr._wording import natural_order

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
_FOLDED = (
    "repeats",
    "overlap",
    "icc31",
    "regionIcc",
    "networkReliability",
    "networkStrength",
    "strongest",
    "regionCoverage",
)  # few need them
_MOST_NAMED, _MOST_COMMANDS = 5, 4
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
_NEEDS = {
    **dict.fromkeys(("icc21_ci_low", "icc31_ci_low", "i2c2_ci_low"), "ccc_ci_low"),
    **dict.fromkeys(("icc11_mean", "i2c2", "between_variance", "within_variance"), "icc21_mean"),
    "motion_r_chance_high": "motion_r_median_abs",
}  # each lacks what another measure does


class Shown(NamedTuple):
    figure: Figure
    files: list[Link]
    table: PageTable | None
    is_folded: bool


class Measure(NamedTuple):
    label: str
    values: list[str]  # one for each estimator
    need: str | None  # what it lacks, if no estimator has it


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
    unit, commands = UNITS[call.retest_by], participant_commands(root)
    estimators = list(dict.fromkeys(name for result in results for name in result.estimators))
    retested_first = sorted(results, key=lambda result: not result.repeats.pairs)
    write_page(
        aside / names.GROUP_REPORT,
        "group.html",
        title=unit.title,
        state="",
        call=call,
        unit=unit,
        topics=_TOPICS,
        estimators=estimators,
        overestimates=Message("halves_overestimate") if call.retest_by == "half" else None,
        answers=[(r, opening_of(r, call, unit), *_to_look_at(root, r)) for r in retested_first],
        warnings=warnings_once(call),
        cautions=list(dict.fromkeys(caution for result in results for caution in result.cautions)),
        atlases=atlases_side_by_side(results),
        # Called as the page is written, so that only one sample's figures are ever in memory.
        section_of=partial(sample_section, root, aside, call),
        methods=[paragraph for paragraph in call.methods if paragraph],
        credits=credits([record for result in results for record in result.records], call.methods),
        commands=[*commands[-_MOST_COMMANDS:], call.command],
        has_more_commands=len(commands) > _MOST_COMMANDS,
        versions={
            name: number for name, number in versions().items() if name != "fastcluster" or "clustered" in estimators
        },
    )


def _to_look_at(root: Path, result: GroupResult) -> tuple[list[tuple[Link, str]], int]:
    """The worst participants with their reasons, and how many more there are."""
    found = [(participant, why) for participant, why in concerns(result).items() if why]
    return [(Link(name, _address(root, name)), why) for name, why in found[:_MOST_NAMED]], len(found[_MOST_NAMED:])


def sample_section(root: Path, aside: Path, call: GroupCall, result: GroupResult) -> SampleSection:
    """Draw the sample's figures, and write their files."""
    unit, regions, brain = UNITS[call.retest_by], None, {}
    topics: dict[str, list[GroupFigure | None]] = {topic: [] for topic in _TOPICS}
    if retested := any(reliability.measures["n_participants"] for reliability in result.estimators.values()):
        topics["concordance"] += [
            concordance_figure(result, unit),
            repeat_scatter_figure(result, unit),
            overlap_figure(result, unit),
        ]
        topics["subgroups"] += subgroup_figures(result, unit)
        topics["pairs"] += [repeat_pairs_figure(result, unit)]
        topics["fingerprinting"] += [fingerprinting_figure(result)]
        topics["durations"] += [durations_figure(result, unit)]
        topics["comparison"] += [comparison_figure(result, call)]
    if result.estimators:
        values = result.region_means | mean_iccs(result)
        iccs = [Column(f"icc21_{name}", f"Mean ICC, {name}", ".2f") for name in result.estimators]
        regions = region_table(
            result.regions, {c: values[c.key] for c in (RUN_COLUMNS["coverage"], *REGION_MEANS, *iccs)}
        )
        if "clustered" in result.estimators:
            brain = {each.name: each for each in on_the_brain(result, values)}
            topics["homogeneity"] += [homogeneity_figure(result), brain.get("regionHeterogeneity")]
        networks = {each.name: each for each in network_figures(result)}
        topics["icc"] += [*edge_icc_figures(result, unit), variance_figure(result)]
        topics["icc"] += [networks.get("networkReliability"), brain.get("regionIcc")]
        topics["connectome"] += [
            mean_connectome_figure(result, unit),
            networks.get("networkStrength"),
            brain.get("strongest"),
        ]
        topics["quality"] += [qc_fc_figure(result)]
    topics["quality"] += [quality_figure(result), brain.get("regionCoverage")]
    figures = {
        topic: [Shown(f.figure, write_figure(aside, result, f), f.beneath, f.name in _FOLDED) for f in own if f]
        for topic, own in topics.items()
        if any(own)
    }
    return SampleSection(
        {topic: sorted(own, key=lambda each: each.is_folded) for topic, own in figures.items()},
        measure_rows(result) if retested else [],
        sessions_table(result),
        regions,
        "clustered" in result.estimators and not brain,
        unusual_runs(root, result),
        participants_table(root, result),
    )


def sessions_table(result: GroupResult) -> PageTable:
    """The sample, session by session."""
    by_session = defaultdict(list)
    for run in result.tables["runs"]:
        by_session[run["session"] or "No session"].append(run)
    rows = []
    for session in sorted(by_session, key=natural_order):
        used = [run for run in by_session[session] if not run["reason"]]
        rows.append(
            {"session": session, "n_participants": len({run["participant_id"] for run in used}), "n_runs": len(used)}
            | {"n_left_out": len(by_session[session]) - len(used)}
            | {key: float(defined_mean(column(used, key))) for key in ("volumes_kept", "mean_fd")}
        )
    counts = {"n_participants": "Participants", "n_runs": "Runs used", "n_left_out": "Left out"}
    columns = [Column("session", "Session"), *(Column(key, heading, ",d") for key, heading in counts.items())]
    return PageTable.of("Sessions", [*columns, RUN_COLUMNS["volumes_kept"], RUN_COLUMNS["mean_fd"]], rows)


def measure_rows(result: GroupResult) -> list[Measure]:
    rows, listed = result.tables["summary"], []
    chances = {
        "identification_accuracy": rows[0]["identification_chance"],
        "discriminability": 0.5,
        "motion_r_median_abs": rows[0]["motion_r_chance"],
    }
    needs = {"motion_distance_r": "QC-FC and the regions' centroids"} | missing(rows[0])
    for key, label in _MEASURES.items():
        if not any(is_known(row[key]) for row in rows):
            listed.append(Measure(label, [], needs.get(_NEEDS.get(key, key), "more data")))
            continue
        values = [shown(row[key], ".4f" if key.endswith("variance") else ".3f") for row in rows]
        if key.endswith("_low"):
            highs = [shown(row[key.replace("_low", "_high")], ".3f") for row in rows]
            values = [f"{low} to {high}" for low, high in zip(values, highs, strict=True)]
        if key in chances:
            label += f" (chance: {shown(chances[key], '.3g')})"
        listed.append(Measure(label, values, None))
    return listed


def unusual_runs(root: Path, result: GroupResult) -> PageTable:
    """Those that are flagged, with the worst participants' first, and then those that are left out."""
    ranks, rows = {participant: rank for rank, participant in enumerate(concerns(result))}, list[Row]()
    cccs = {row["participant_id"]: row[f"ccc_{result.main_estimator}"] for row in result.tables["participants"]}
    for row, record, flags in zip(result.tables["runs"], result.records, own_flags(result), strict=True):
        why = f"Left out. {row['reason']}" if row["reason"] else " ".join(f"{flag_in_words(flag)}." for flag in flags)
        if why:
            words = [word for word in row["run"].split("_") if word not in result.name.split("_")]
            link = Link(" ".join(words), _address(root, row["participant_id"], record.paths.name))
            rows.append(
                row | {"run": link, "why": why, "ccc": cccs.get(record.participant), "words": f"{row['run']} {why}"}
            )
    metrics = [RUN_COLUMNS[key] for key in ("mean_fd", "coverage", "intra_region_r", "neighbour_r")]
    columns = [Column("run", "Run"), Column("why", "Why"), Column("ccc", "Participant's CCC", ".2f"), *metrics]
    rows.sort(key=lambda row: (bool(row["reason"]), ranks[row["participant_id"]]))
    return PageTable.of("Runs to look at", [*columns, Column("voxel_size", "Voxels (mm)")], rows)


def participants_table(root: Path, result: GroupResult) -> PageTable:
    """Everyone who has a run in the sample, whether or not it was used, the worst first."""
    measured = {row["participant_id"]: row for row in result.tables["participants"]}
    rows = [
        measured.get(participant, {"n_repeats": 0})
        | {"participant_id": Link(participant, _address(root, participant)), "why": why}
        for participant, why in concerns(result).items()
    ]
    columns = [
        Column("participant_id", "Participant"),
        Column("why", "Why to look"),
        *(Column(f"ccc_{name}", f"CCC, {name}", ".3f") for name in result.estimators),
        Column("n_repeats", "Repeats", "d"),
        Column("best_match", "Taken for"),
    ]
    return PageTable.of("Participants", columns, rows)


def _address(root: Path, participant: str, result: str = "") -> str | None:
    """The address of a participant's report, or of one result in it, if the report exists."""
    report = names.participant_report(participant.removeprefix("sub-"))
    return quote(report.name) + (result and f"#{quote(result)}") if (root / report).exists() else None
