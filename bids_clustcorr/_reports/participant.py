"""A participant's report: what it says of each run, and what it shows."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bids_clustcorr._findings import tally
from bids_clustcorr._options import OUTPUT_KINDS
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import read_columns
from bids_clustcorr._outputs.methods import participant_methods
from bids_clustcorr._outputs.records import Record, read_records, stored_warnings
from bids_clustcorr._outputs.run_files import ReportArrays, read_regions, read_report_arrays
from bids_clustcorr._reliability.qc import MEANINGS, RULES, flags_alone, without_symptoms
from bids_clustcorr._reports.charts import Figure
from bids_clustcorr._reports.matrices import MOST_READABLE, connectomes, labels_of, region_table
from bids_clustcorr._reports.page import Column, Link, PageTable, credits, shown, write_page
from bids_clustcorr._reports.repeats import agreements
from bids_clustcorr._reports.run_figures import (
    anatomy,
    coverage_and_homogeneity,
    edge_by_edge,
    pair_of_regions,
    time_course,
)
from bids_clustcorr._version import __version__
from bids_clustcorr._wording import counted, listing, of_runs

RUN_COLUMNS = {
    column.key: column
    for column in (
        Column("volumes_kept", "Volumes kept", ",.0f"),
        Column("degrees_of_freedom", "Degrees of freedom", ",.0f"),
        Column("mean_fd", "Mean displacement (mm)", ".2f"),
        Column("coverage", "Coverage", ".0%"),
        Column("n_regions_missing", "Regions n/a", ".0f"),
        Column("intra_region_r", "Intra-regional r", ".2f"),
        Column("neighbour_r", "Neighbour r", ".2f"),
        Column("heterogeneity", "Heterogeneity", ".2f"),
    )
}
_BYTES_IN_FULL = 6_000_000  # for the runs that get every figure
_MOST_WITH_SIGNALS = 20  # further runs that get their motion, carpets and slices
_COLUMNS = (
    Column("n_voxels", "Voxels", ",.0f"),
    Column("coverage", "Coverage", ".0%"),
    Column("n_clusters", "Clusters", ",.0f"),
    Column("cut_height", "Cut height", ".2f"),
    Column("intra_region_r", "Intra-regional r", ".2f"),
    Column("intra_cluster_r", "Intra-cluster r", ".2f"),
    Column("neighbour_r", "Neighbour r", ".2f"),
)


@dataclass(frozen=True)
class Verdict:
    kind: str  # fine, warned, flagged or none
    headline: str
    details: str = ""


@dataclass(frozen=True)
class RunSection:
    connectomes: Figure | None  # None where the report has no room
    regions: PageTable | None
    figures: list[Figure]


def write_participant_report(root: Path, participant: str) -> None:
    """Draw the report unless it is up to date, and again if another job added results in the meantime."""
    path, drawn = root / names.participant_report(participant), None
    while True:
        records = read_records(root, [participant])
        contents = [__version__, *(replace(record, paths=replace(record.paths, root=Path())) for record in records)]
        state = hashlib.sha256(repr(contents).encode()).hexdigest()
        if state == drawn or _shows(path, state):
            return
        write_page(path, "participant.html", title=f"sub-{participant}", state=state, **_contents(root, records))
        drawn = state


def _shows(path: Path, state: str) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return state.encode() in file.read(1000)
    return False


def _contents(root: Path, records: list[Record]) -> dict[str, Any]:
    finished = [record for record in records if record.reason is None]
    methods = [participant_methods(r.settings, finished) for r in finished[:1]]
    links = _links(records)
    warnings = tally(stored_warnings(finished, lambda record: links[record.paths.name].text))
    metrics = [{"run": links[record.paths.name]} | record.metrics for record in finished]
    in_full, with_signals = _what_fits(finished)
    return {
        "agreements": list(agreements(finished)),
        "group": Link(names.GROUP_REPORT.name, names.GROUP_REPORT.name),
        "has_group": (root / names.GROUP_REPORT).exists(),
        "runs": [(record, links[record.paths.name], verdict(record)) for record in records],
        "warnings": [(of_runs(runs), message) for message, runs in warnings],
        "overview": PageTable.of("The runs' metrics", [Column("run", "Run"), *RUN_COLUMNS.values()], metrics),
        "notes": lambda record: f"{account(record)} {additions(record)}",
        # Called as the page is written, so that only one run's figures are ever in memory.
        "section_of": lambda r: run_section(r) if r.paths.name in in_full else _brief(r, r.paths.name in with_signals),
        "estimators": list(dict.fromkeys(name for record in finished for name in record.estimators)),
        "methods": methods,
        "credits": credits(finished, methods),
    }


def _what_fits(finished: list[Record]) -> tuple[set[str], set[str]]:
    """The results that are drawn in full, and those whose signals are, so that a report can be mailed.

    Those with the most flags and warnings come first.
    """
    ranked = sorted(finished, key=lambda record: -len(flags_alone(record.metrics)) - len(record.warnings))
    sizes = [300_000 + 700 * (n := len(record.region_names)) + 3 * min(n, MOST_READABLE) ** 2 for record in ranked]
    n_full = max(1, sum(total <= _BYTES_IN_FULL for total in accumulate(sizes)))
    results = [record.paths.name for record in ranked]
    return set(results[:n_full]), set(results[n_full : n_full + _MOST_WITH_SIGNALS])


def _links(records: list[Record]) -> dict[str, Link]:
    """Each result by the entities that tell it from the others, or by its session and task."""
    words = [record.paths.name.split("_")[1:] for record in records]
    common = {
        w for own in words for w in own if all(w in other for other in words) and not w.startswith(("ses-", "task-"))
    }
    return {
        record.paths.name: Link(" ".join([w for w in own if w not in common] or own), "#" + quote(record.paths.name))
        for record, own in zip(records, words, strict=True)
    }


def verdict(record: Record) -> Verdict:
    """The verdict on a run, by the group level's rules as far as they need no cohort."""
    if record.reason:
        return Verdict("none", "No result", record.reason.fact)
    metrics = record.metrics
    reasons = [flag_with_value(flag, metrics) for flag in without_symptoms(flags_alone(metrics) + record.flags)]
    kind, headline = ("flagged", "Flagged") if reasons else ("warned", "Warning")
    if record.source_gone:
        reasons.append("Its run is no longer in the dataset under this name.")
    if warnings := record.warnings:
        reasons.append(f"{counted(len(warnings), 'warning')} below.")
    return Verdict(kind, headline, " ".join(reasons)) if reasons else Verdict("fine", "No flag")


def account(record: Record) -> str:
    """Where the degrees of freedom went."""
    volumes = record.volumes
    lost = [f"{number:,} to {step}" for step, number in volumes.degrees_lost.items() if number]
    earlier = "" if record.has_voxels else " What the source's own denoising took is not counted."
    return (
        f"Of {counted(int(volumes.n_volumes), 'volume')}, {volumes.degrees_of_freedom:,} degrees of freedom are left. "
        f"The run lost {listing(lost)}.{earlier}"
    )


def additions(record: Record) -> str:
    """The segments and the other optional outputs that the result holds."""
    segments, held = record.segments.items(), vars(record.optional_outputs)
    estimated = [f"the {s.words} ({facts.volumes.volumes_kept:,} volumes)" for s, facts in segments if not facts.reason]
    sentences = [f"Also estimated alone: {listing(estimated, 20)}."] if estimated else []
    sentences += [f"The {s.words} is left out. {facts.reason.fact}" for s, facts in segments if facts.reason]
    if saved := [kind.title.format(held[name]) for name, kind in OUTPUT_KINDS.items() if held[name]]:
        sentences.append(f"Also saved: {'; '.join(saved)}.")
    return " ".join(sentences)


def flag_in_words(flag: str) -> str:
    return MEANINGS[flag][0].upper() + MEANINGS[flag][1:]


def run_section(record: Record) -> RunSection:
    paths, regions, settings = record.paths, read_regions(record), record.settings
    matrices = {estimator: record.matrix(estimator) for estimator in record.estimators}
    held = [column for column in _COLUMNS if column.key in record.region_columns]
    values = dict(zip(held, read_columns(paths.regions, *(column.key for column in held)), strict=True))
    columns = {column.key: numbers for column, numbers in values.items()}
    figures = (
        [coverage_and_homogeneity(regions, columns, settings.min_coverage), edge_by_edge(matrices)]
        if record.has_voxels
        else []
    )
    if paths.report_arrays.exists():
        arrays = read_report_arrays(paths.report_arrays)
        pair = pair_of_regions(arrays, matrices, record.region_names, columns)
        figures = [*_signals(record, arrays), *figures, pair]
    opening = "Expect a similar pattern in all three, usually strongest in regional and weakest in voxelwise."
    title, opening = ("The three connectomes", opening) if record.has_voxels else ("The connectome", "")
    return RunSection(
        connectomes(title, opening, matrices, labels_of(regions)),
        region_table(regions, values),
        [figure for figure in figures if figure],
    )


def _brief(record: Record, with_signals: bool) -> RunSection:
    path = record.paths.report_arrays
    return RunSection(None, None, _signals(record, read_report_arrays(path)) if with_signals and path.exists() else [])


def _signals(record: Record, arrays: ReportArrays) -> list[Figure]:
    course = time_course(arrays, record.settings.fd_limit, "voxel" if record.has_voxels else "region")
    return [figure for figure in (course, anatomy(arrays)) if figure]


def flag_with_value(flag: str, metrics: Mapping[str, float]) -> str:
    """A sentence on a run's flag, with the metric that raised it and any fixed limit that this passed."""
    if flag not in RULES:
        return f"{flag_in_words(flag)}."
    rule = RULES[flag]
    (_, heading, form), value = RUN_COLUMNS[rule.measure], metrics[rule.measure]
    limit = f", {'above' if rule.direction > 0 else 'below'} {shown(rule.limit, form)}"
    passed = limit if rule.direction * value > rule.direction * rule.limit else ""
    return f"{flag_in_words(flag)}: {heading[0].lower()}{heading[1:]} is {shown(value, form)}{passed}."
