"""The group level: read the results, choose runs, form repeats, measure and write."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bids_clustcorr._arrays import matrix_of
from bids_clustcorr._command import ClosingMessage, Command, ProgressBar
from bids_clustcorr._entities import parse, without
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding, by_runs
from bids_clustcorr._group import messages
from bids_clustcorr._group.compare import ComparedFolder, cuts_of, open_folders, settings_of
from bids_clustcorr._group.messages import (
    warn_of_idle_durations,
    warn_of_idle_selectors,
    warn_of_idle_settings,
)
from bids_clustcorr._group.tables import Context, measure
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import json_text, matrix_lines, write_file
from bids_clustcorr._outputs.folder import stored_analysis
from bids_clustcorr._outputs.group_call import Exclusions, StoredCall, group_root, read_call, replacing_group, states_of
from bids_clustcorr._outputs.group_files import (
    MATRIX_MEANINGS,
    GroupCall,
    GroupResult,
    group_table,
    session_matrix,
    write_group,
)
from bids_clustcorr._outputs.group_methods import group_methods
from bids_clustcorr._outputs.methods import participant_methods, update_citation
from bids_clustcorr._outputs.names import sidecar_of
from bids_clustcorr._outputs.provenance import command_text, record_call
from bids_clustcorr._outputs.records import provenance, stored_warnings
from bids_clustcorr._reliability.identity import TILE
from bids_clustcorr._scheduling.resources import MB, Resources, report_bytes
from bids_clustcorr._study.duplicates import warn_of_mixtures
from bids_clustcorr._study.exclusions import read_exclusions
from bids_clustcorr._study.phenotypes import DEFAULT_TABLE, grouping_columns, read_levels, sites_among
from bids_clustcorr._study.reading import WarningLog, Workers, common_settings, read_folder
from bids_clustcorr._study.samples import Sample, StoredMatrix, form_repeats, mean_edges, samples_of
from bids_clustcorr._study.selection import (
    Criteria,
    RunChoice,
    choose_runs,
    selection_fields,
    selection_words,
    warn_of_returns,
    warn_of_wider_results,
)

_BYTES_A_RECORD, _BYTES_A_PAIR = 12_000, 2_000  # a pair of repeats has a row for each estimator
_BYTES_A_READ_EDGE = 150  # a matrix as text and as numbers


class _SessionFile(NamedTuple):
    path: Path
    runs: list[StoredMatrix]


def run_group_level(command: Command, progress: ProgressBar) -> ClosingMessage:
    bids_dir, root, selection = command.bids_dir, command.output_dir, command.selection
    if (analysis := stored_analysis(root)) and "--runs" in analysis.input_options:
        selection = replace(selection, **selection.in_bids_labels())
    command = replace(command, selection=selection)
    warn = WarningLog()
    resources = Resources.granted(command.nprocs, command.mem_mb)
    workers = Workers.within(resources, progress)
    earlier = Exclusions()
    with suppress(DataError):  # this call replaces them
        earlier = read_call(root).exclusions
    exclusions = Exclusions(
        read_exclusions(command.exclude, warn) if command.exclude else (), command.max_fd, earlier.met
    )
    criteria = Criteria(selection, exclusions, needs_halves=command.retest_by == "half")

    choice = choose_runs(read_folder(root, workers), criteria, workers, warn)
    samples = _form_samples(choice, command, warn)
    error = None if any(sample.repeats.pairs for sample in samples) else messages.no_repeats(choice.included, command)
    compared = (
        open_folders(root, samples, command.compare, criteria, workers, warn) if command.compare and not error else []
    )
    phenotypes, participants = command.phenotypes or bids_dir / DEFAULT_TABLE, {r.participant for r in choice.included}
    variables = list(dict.fromkeys(command.group_by))
    levels = read_levels(phenotypes, variables, participants, warn) if variables else {}
    if command.phenotypes and not variables:
        warn(Message("phenotypes_unused"))
    workers = workers_that_fit(samples, compared, len(choice.found), resources, progress, not command.no_reports)

    # A call that finds no repeats must not replace the results of one that did.
    keeps_earlier = bool(error) and group_table(group_root(root), "summary").exists()
    if not keeps_earlier:
        warn_of_wider_results(root, choice.found, choice.records, warn)
        warn_of_returns(earlier, exclusions, choice, warn)
    if keeps_earlier or command.dry_run:
        return ClosingMessage(f"{messages.census(samples)}\nNothing was written.", error)

    columns = grouping_columns(phenotypes, participants)
    context = Context(command.random_seed, workers, warn, compared, levels, sites_among([*variables, *columns]))
    results = [measure(sample, context) for sample in samples]
    stored = StoredCall(replace(exclusions, met=tuple(choice.met)), selection, states_of(choice.found))
    where = save(command, choice, stored, samples, results, context, with_report=not command.no_reports)
    lines = [messages.census(samples), *messages.headlines(results, command.retest_by)]
    if columns and not variables:
        lines.append(
            str(Message("could_group_by", file=phenotypes.name, columns=columns, first=shlex.quote(columns[0])))
        )
    lines.append(where)
    if error:
        lines.append("They give each run's quality and the mean connectomes, but no reliability.")
    return ClosingMessage("\n".join(lines), error)


def _form_samples(choice: RunChoice, command: Command, warn: WarningLog) -> list[Sample]:
    """The samples, with a warning for each thing in them, or in the command, that may surprise the user."""
    if not choice.included:
        raise messages.no_halves([r for r in choice.records if r.reason and r.reason.cause == "no_halves"], command)
    messages.warn_of_absent_participants(choice.found, command, warn)
    warn_of_idle_settings(common_settings(choice.included), command.settings, warn)
    warn_of_idle_selectors(choice.included, command.selection, command, warn)
    warn_of_idle_durations(choice.included, command.optional_outputs.durations, warn)
    samples = samples_of(choice.records, command.retest_by)
    for sample in samples:
        warn_of_mixtures(sample, warn)
        messages.warn_of_unsure_regions(sample, warn)
    return samples


def workers_that_fit(
    samples: list[Sample],
    compared: list[ComparedFolder],
    n_records: int,
    resources: Resources,
    progress: ProgressBar,
    with_report: bool,
) -> Workers:
    """Refuse what cannot fit even with one worker. Samples are measured one after the other."""
    everything = samples + [sample for folder in compared for sample in folder.samples.values()]
    kept = n_records * max(1, len(compared)) * _BYTES_A_RECORD + sum(map(_kept_to_the_end, everything))
    largest = max(everything, key=_while_measured)
    needed = kept + _while_measured(largest)
    drawn = max(report_bytes(len(sample.common.regions)) for sample in samples) if with_report else 0
    resources.require(max(needed, kept + drawn), largest.name)
    return Workers.within(resources, progress, needed, each=_BYTES_A_READ_EDGE * largest.common.n_edges)


def _kept_to_the_end(sample: Sample) -> int:
    """Each estimator's measures of each edge, and the rows of concordance.tsv."""
    return 300 * sample.common.n_edges + _BYTES_A_PAIR * sum(map(len, sample.repeats.pairs.values()))


def _while_measured(sample: Sample) -> int:
    """One estimator's edges, the participants' means, what tells missing edges, one tile, and a block's copies."""
    n_scans, n_participants, n_edges = len(sample.parts), len(sample.repeats.rows), sample.common.n_edges
    incomplete = sum(bool(r.regions.n_regions_missing or sample.common.places) for r in sample.included)
    edges = (4 * (n_scans + n_participants + 16) + min(incomplete, n_scans)) * n_edges
    return edges + 160 * min(n_scans, TILE) ** 2 + min(64 * n_scans * n_edges, 128 * MB)


def save(
    command: Command,
    choice: RunChoice,
    stored: StoredCall,
    samples: list[Sample],
    results: list[GroupResult],
    context: Context,
    with_report: bool,
) -> str:
    """Replace the folder's group results, and say where they are."""
    root, settings = command.output_dir, common_settings(choice.included)
    selection = selection_words(command.selection, command)
    paragraph = group_methods(results, command.retest_by, command.random_seed, selection)
    call = GroupCall(
        retest_by=command.retest_by,
        methods=[participant_methods(settings, choice.included), paragraph],
        selection=selection,
        warnings=context.warn.messages,
        run_warnings=by_runs(stored_warnings(choice.included, lambda record: record.paths.run_name)),
        counts={sample.name: choice.counts(sample) for sample in samples},
        compared={folder.name: folder.differences for folder in context.compared},
        cuts=cuts_of(context.compared),
        settings=settings_of(context.compared),
        sites=context.sites,
        command=command_text(command.words),
    )
    with replacing_group(root) as aside:
        write_group(
            aside, results, provenance(settings) | _sidecar_fields(call, command, results, context.warn.messages)
        )
        write_file(aside / names.GROUP_CALL, json_text(stored.to_json()))
        for sample in samples_of(choice.included, "session") if command.save_sessions else ():
            save_sessions(root, aside, sample, provenance(settings), context.workers)
        if with_report:
            from bids_clustcorr._reports.group import write_group_report

            write_group_report(root, aside, results, call)
        record_call(root, "group", command.words, command.bids_dir)
    update_citation(root, group_paragraph=paragraph)
    where = f"The results are in {root / names.GROUP}."
    return f"{where} Start with {root / names.GROUP_REPORT}." if with_report else where


def _sidecar_fields(
    call: GroupCall, command: Command, results: list[GroupResult], warnings: list[Finding]
) -> dict[str, Any]:
    return {
        "RetestBy": call.retest_by,
        **({"SplitHalf": str(Message("halves_overestimate"))} if call.retest_by == "half" else {}),
        "RandomSeed": command.random_seed,
        "Cautions": list(dict.fromkeys(str(caution) for result in results for caution in result.cautions)),
        "Methods": " ".join(call.methods),
        "Selection": selection_fields(command.selection, command),
        **({"Compared": {name: list(map(str, own)) for name, own in call.compared.items()}} if call.compared else {}),
        "Warnings": list(map(str, warnings)),
        "RunWarnings": list(map(str, call.run_warnings)),
    }


def save_sessions(root: Path, aside: Path, sample: Sample, provenance: Mapping[str, Any], workers: Workers) -> None:
    files = [
        _SessionFile(
            session_matrix(aside, without(parse(f"{participant}_{label}_")[0], "no") | sample.entities, estimator),
            [StoredMatrix.of(part, estimator, sample.common) for part in parts],
        )
        for (participant, label), parts in form_repeats(sample.included, "session").items()
        for estimator in sample.estimators
    ]
    names = [region.name for region in sample.common.regions]
    seconds = len(files) * (1e-3 + 2e-7 * len(names) ** 2)
    for _ in workers.in_processes(partial(_write, root, names, provenance), files, seconds, "Saving sessions"):
        pass


def _write(root: Path, names: list[str], provenance: Mapping[str, Any], file: _SessionFile) -> None:
    about = {
        "Description": MATRIX_MEANINGS["session"],
        "Sources": [f"bids::{run.path.relative_to(root).as_posix()}" for run in file.runs],
        "VolumesKept": sum(run.weight for run in file.runs),
    }
    matrix = matrix_of(mean_edges(len(names), file.runs), len(names))
    write_file(sidecar_of(file.path), json_text(about | dict(provenance)), sweep=False)
    write_file(file.path, matrix_lines(names, matrix), sweep=False)
