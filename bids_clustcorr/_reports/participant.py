"""A participant's report: what it says of each run, and what it shows."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from bids_clustcorr._findings import tally
from bids_clustcorr._options import OUTPUT_KINDS
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.accepted import accepted_causes
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import read_columns
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.methods import participant_methods
from bids_clustcorr._outputs.records import Record, stored_warnings
from bids_clustcorr._outputs.report_state import head_of, results_mark
from bids_clustcorr._outputs.run_files import read_regions, read_report_arrays
from bids_clustcorr._outputs.treatments import cases_in, treatments_of
from bids_clustcorr._outputs.verdicts import read_judged
from bids_clustcorr._reliability.qc import MEANINGS, RULES, flags_alone, without_symptoms
from bids_clustcorr._reports.charts import Figure
from bids_clustcorr._reports.matrices import MOST_READABLE, connectomes, labels_of, region_table
from bids_clustcorr._reports.page import Column, Link, PageTable, Verdict, credits, shown, write_page
from bids_clustcorr._reports.places import place_in_group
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
# How much is drawn of a run: every figure, only its motion, carpets and slices, or nothing.
Detail = Literal["full", "signals", "none"]


@dataclass(frozen=True)
class RunSection:
    connectomes: Figure | None  # None where the report has no room
    regions: PageTable | None
    figures: list[Figure | None]  # None for one that has nothing to show


def write_participant_report(root: Path, participant: str) -> None:
    """Draw the report unless it is up to date, and again if another job added results in the meantime."""
    path = root / names.participant_report(participant)
    drawn = None
    with locked(root, participant):  # whose file also tells the group level that there has been a report
        while True:  # on a file system without locks, another job may add results meanwhile
            records = read_judged(root, participant, accepted_causes(root))
            state = f"{results_mark(records)} {_digest(records)}"
            if state == drawn or state in head_of(path):
                return
            contents = _contents(records) | {"place": place_in_group(root, participant, records)}
            write_page(path, "participant.html", title=f"sub-{participant}", state=state, **contents)
            drawn = state


def _digest(records: list[Record]) -> str:
    """What a report is drawn from, wherever its folder lies."""
    unrooted = [replace(record, paths=replace(record.paths, root=Path())) for record in records]
    return hashlib.sha256(repr([__version__, *unrooted]).encode()).hexdigest()


def _contents(records: list[Record]) -> dict[str, Any]:
    finished = [record for record in records if record.reason is None]
    methods = []
    if finished:
        methods.append(participant_methods(finished[0].settings, records))
    links = _links(records)
    warnings = tally(stored_warnings(finished, lambda record: links[record.paths.name].text))
    metrics = [{"run": links[record.paths.name]} | record.metrics for record in finished]
    return {
        "agreements": list(agreements(finished)),
        "group": Link(names.GROUP_REPORT.name, names.GROUP_REPORT.name),
        "runs": [(record, links[record.paths.name], _verdict(record)) for record in records],
        "treatments": treatments_of(cases_in(records)),
        "warnings": [(of_runs(runs), finding) for finding, runs in warnings],
        "overview": PageTable.of("The runs' metrics", [Column("run", "Run"), *RUN_COLUMNS.values()], metrics),
        "degrees_note": _degrees_note,
        "outputs_note": _outputs_note,
        "details": _details_that_fit(finished),
        "section_of": _run_section,  # called as the page is written, so that only one run's figures are in memory
        "estimators": list(dict.fromkeys(name for record in finished for name in record.estimators)),
        "methods": methods,
        "credits": credits(finished, methods),
    }


def _details_that_fit(finished: list[Record]) -> dict[str, Detail]:
    """How much to draw of each result, so that the report can be mailed. The most doubtful results get the most."""
    details: dict[str, Detail] = {}
    n_bytes = 0
    n_with_signals = 0
    for record in sorted(finished, key=_count_doubts, reverse=True):
        n_regions = len(record.region_names)
        n_bytes += 300_000 + 700 * n_regions + 3 * min(n_regions, MOST_READABLE) ** 2
        if not details or n_bytes <= _BYTES_IN_FULL:
            details[record.paths.name] = "full"
        elif n_with_signals < _MOST_WITH_SIGNALS:
            details[record.paths.name] = "signals"
            n_with_signals += 1
        else:
            details[record.paths.name] = "none"
    return details


def _count_doubts(record: Record) -> int:
    return len(flags_alone(record.metrics)) + len(record.warnings)


def _links(records: list[Record]) -> dict[str, Link]:
    """A link to each result, named by its session, its task and the entities that tell it from the others."""
    entities = {record.paths.name: record.paths.name.split("_")[1:] for record in records}
    counts = Counter(chain.from_iterable(entities.values()))
    links = {}
    for name, words in entities.items():
        telling = [word for word in words if word.startswith(("ses-", "task-")) or counts[word] < len(entities)]
        links[name] = Link(" ".join(telling or words), "#" + quote(name, errors="surrogateescape"))
    return links


def _verdict(record: Record) -> Verdict:
    """The verdict on a run, by the group level's rules as far as they need no cohort."""
    if record.reason:
        return Verdict("none", "Withheld" if record.reason.acts else "No result", record.reason.fact)
    flags = without_symptoms(flags_alone(record.metrics) + record.flags)
    sentences = [flag_with_value(flag, record.metrics) for flag in flags]
    sentences += map(str, treatments_of(cases_in([record])))
    if record.source_gone:
        sentences.append("Its run is no longer in the dataset under this name.")
    if record.warnings:
        sentences.append(f"{counted(len(record.warnings), 'warning')} below.")
    if flags:
        return Verdict("flagged", "Flagged", " ".join(sentences))
    if sentences:
        return Verdict("warned", "Warning", " ".join(sentences))
    return Verdict("plain", "No flag")  # green is for the comparison with the group


def flag_in_words(flag: str) -> str:
    meaning = MEANINGS[flag]
    return meaning[0].upper() + meaning[1:]


def flag_with_value(flag: str, metrics: Mapping[str, float]) -> str:
    """A sentence on a run's flag, with the metric that raised it and any fixed limit that this passed."""
    if flag not in RULES:
        return f"{flag_in_words(flag)}."
    rule = RULES[flag]
    _, heading, form = RUN_COLUMNS[rule.measure]
    value = metrics[rule.measure]
    sentence = f"{flag_in_words(flag)}: {heading[0].lower()}{heading[1:]} is {shown(value, form)}"
    if rule.direction * value > rule.direction * rule.limit:
        side = "above" if rule.direction > 0 else "below"
        sentence += f", {side} {shown(rule.limit, form)}"
    return sentence + "."


def _degrees_note(record: Record) -> str:
    """Where the degrees of freedom went."""
    volumes = record.volumes
    lost = [f"{number:,} to {step}" for step, number in volumes.degrees_lost.items() if number]
    note = (
        f"Of {counted(int(volumes.n_volumes), 'volume')}, {volumes.degrees_of_freedom:,} degrees of freedom are left. "
        f"The run lost {listing(lost)}."
    )
    if not record.has_voxels:
        note += " What the source's own denoising took is not counted."
    return note


def _outputs_note(record: Record) -> str:
    """The segments and the other optional outputs that the result holds."""
    estimated = []
    sentences = []
    for segment, facts in record.segments.items():
        if facts.reason:
            sentences.append(f"The {segment.words} is left out. {facts.reason.fact}")
        else:
            estimated.append(f"the {segment.words} ({facts.volumes.volumes_kept:,} volumes)")
    if estimated:
        sentences.insert(0, f"Also estimated alone: {listing(estimated, 20)}.")
    held = vars(record.optional_outputs)
    saved = [kind.title.format(held[name]) for name, kind in OUTPUT_KINDS.items() if held[name]]
    if saved:
        sentences.append(f"Also saved: {'; '.join(saved)}.")
    return " ".join(sentences)


def _run_section(record: Record, detail: Detail) -> RunSection:
    figures = []
    arrays = None
    if detail != "none" and is_there(record.paths.report_arrays):
        arrays = read_report_arrays(record.paths.report_arrays)
        unit = "voxel" if record.has_voxels else "region"
        figures += [time_course(arrays, record.settings.fd_limit, unit), anatomy(arrays)]
    if detail != "full":
        return RunSection(None, None, figures)

    regions = read_regions(record)
    matrices = {estimator: record.matrix(estimator) for estimator in record.estimators}
    keys = [column.key for column in _COLUMNS if column.key in record.region_columns]
    values = dict(zip(keys, read_columns(record.paths.regions, *keys), strict=True))
    table = region_table(regions, {column: values[column.key] for column in _COLUMNS if column.key in values})
    if not record.has_voxels:
        return RunSection(connectomes("The connectome", "", matrices, labels_of(regions)), table, figures)

    figures += [coverage_and_homogeneity(regions, values, record.settings.min_coverage), edge_by_edge(matrices)]
    if arrays is not None:
        figures.append(pair_of_regions(arrays, matrices, record.region_names, values))
    opening = "Expect a similar pattern in all three, usually strongest in regional and weakest in voxelwise."
    return RunSection(connectomes("The three connectomes", opening, matrices, labels_of(regions)), table, figures)
