"""The group level: read the results, choose runs, form repeats, measure and write."""

import logging
import shlex
from dataclasses import replace
from typing import Any

from bids_clustcorr._command import ClosingMessage, Command, ProgressBar
from bids_clustcorr._findings import by_runs
from bids_clustcorr._group.checks import check_sample, warn_of_absent_participants
from bids_clustcorr._group.compare import open_folders
from bids_clustcorr._group.edges import EDGES_METHODS, phenotypes_to_copy, save_edges
from bids_clustcorr._group.idle_options import warn_of_idle_options
from bids_clustcorr._group.memory import workers_that_fit
from bids_clustcorr._group.no_repeats import halves_commands, how_to_get_repeats, no_halves, no_repeats
from bids_clustcorr._group.sessions import save_sessions
from bids_clustcorr._group.tables import Context, measure
from bids_clustcorr._group.terminal import census, headlines
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.accepted import accepted_causes, keep_accepted
from bids_clustcorr._outputs.description import remove_old_paths
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.folder import Inputs, stored_analysis
from bids_clustcorr._outputs.group_call import StoredCall, group_root, keep_exclusions, states_of, write_call
from bids_clustcorr._outputs.group_files import group_table
from bids_clustcorr._outputs.group_methods import group_interventions, group_methods
from bids_clustcorr._outputs.group_results import GroupCall, GroupResult, cautions_of, write_group
from bids_clustcorr._outputs.group_swap import replacing_group
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.methods import participant_methods, update_citation
from bids_clustcorr._outputs.provenance import command_text, record_call
from bids_clustcorr._outputs.records import provenance, stored_warnings
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE, UNITS
from bids_clustcorr._outputs.report_state import remove_outdated_reports
from bids_clustcorr._outputs.sharing import without_folders
from bids_clustcorr._outputs.treatments import cases_in, treatments_of
from bids_clustcorr._outputs.withdrawal import remove_traces
from bids_clustcorr._reliability.summary import cautions
from bids_clustcorr._reports.places import update_places
from bids_clustcorr._scheduling.resources import Resources
from bids_clustcorr._study.phenotypes import DEFAULT_TABLE, Phenotypes, grouping_columns, read_levels, sites_among
from bids_clustcorr._study.reading import WarningLog, Workers, common_settings
from bids_clustcorr._study.request import choose_as_asked, exclusions_line, selection_methods, selection_sidecar
from bids_clustcorr._study.samples import Sample, samples_of
from bids_clustcorr._study.selection import RunChoice, warn_of_wider_results
from bids_clustcorr._study.sources import warn_of_deleted_sources
from bids_clustcorr._wording import joined

logger = logging.getLogger(__name__)


def run_group_level(command: Command, progress: ProgressBar) -> ClosingMessage:
    root = command.output_dir
    command = command.accepting(accepted_causes(root, command.accept))
    analysis = stored_analysis(root)
    if not command.dry_run:
        remove_traces(root)
        remove_old_paths(root)
    inputs = analysis.inputs if analysis else Inputs()
    if inputs.runs:
        command = replace(command, selection=replace(command.selection, **command.selection.in_bids_labels()))
    warn = WarningLog(command.settings.accept)
    workers = Workers.within(Resources.granted(command.nprocs, command.mem_mb), progress)

    # Choose the runs.
    choice = choose_as_asked(command, inputs, workers, warn)
    if not choice.included:
        raise no_halves(command, choice.records)
    warn_of_absent_participants(command, inputs, choice.found, warn)
    warn_of_deleted_sources(command.bids_dir, choice.included, warn)
    warn_of_idle_options(command, choice.included)

    # Form the samples, and refuse whatever cannot be done before any matrix is read.
    samples = samples_of(choice.records, command.retest_by)
    findings = {sample.name: check_sample(sample) for sample in samples}
    for name, of_sample in findings.items():
        for finding in of_sample:
            warn(finding.about(name))
    has_repeats = any(sample.repeats.pairs for sample in samples)
    # A call that finds no repeats must not replace the results of one that did.
    keeps_earlier = not has_repeats and is_there(group_table(group_root(root), "concordance"))
    error = None
    if keeps_earlier or (command.expects_repeats and not has_repeats):
        error = no_repeats(command, choice, keeps_earlier)
    compared = []
    if command.compare and not has_repeats:
        logger.warning("--compare has no effect without repeats, since it compares reliability.")
    elif command.compare:
        compared = open_folders(command, samples, choice.criteria, workers, warn)
    phenotypes = command.phenotypes or command.bids_dir / DEFAULT_TABLE
    participants = {record.participant for record in choice.included}
    variables = list(dict.fromkeys(command.group_by))
    levels = read_levels(phenotypes, variables, participants, warn) if variables else {}
    copied = phenotypes_to_copy(command, choice.included, warn)
    workers = workers_that_fit(command, samples, compared, len(choice.found), progress)

    if not keeps_earlier:
        warn_of_wider_results(root, choice.found, choice.records, warn)
    warn.stop_if_needed()
    writes_nothing = keeps_earlier or command.dry_run
    gives_exclusions = bool(command.exclude or command.max_fd)
    lines = [*census(samples), *exclusions_line(choice, will_last=not (gives_exclusions and writes_nothing))]
    if command.dry_run and has_repeats:
        for sample in samples:
            lines += [caution.sentences for caution in cautions(sample.repeats, warn.accepted)]
        lines.append("A dry run reads no matrix, so it cannot tell whether scans look swapped or noise raises an ICC.")
    if writes_nothing:
        return ClosingMessage("\n".join([*lines, "Nothing was written."]), error)

    columns = grouping_columns(phenotypes, participants)
    context = Context(command.random_seed, workers, warn, compared, levels, sites_among([*variables, *columns]))
    results = [measure(sample, findings[sample.name], context) for sample in samples]
    warn.stop_if_needed()
    call = _describe_call(command, choice, samples, results, context)
    _save(command, choice, results, call, copied, workers)

    lines += headlines(results, call)
    if columns and not variables:
        lines.append(
            f"{phenotypes.name} has {joined(columns)}. To see whether the results differ by level, add "
            f"--group-by {shlex.quote(columns[0])}."
        )
    if not has_repeats and not error:
        lines += [*call.on_repeats, halves_commands(command, choice.records)]
    lines.append(f"The results are in {root / names.GROUP}.")
    if not command.no_reports:
        lines[-1] += f" Start with {root / names.GROUP_REPORT}."
    return ClosingMessage("\n".join(lines), error)


def _describe_call(
    command: Command,
    choice: RunChoice,
    samples: list[Sample],
    results: list[GroupResult],
    context: Context,
) -> GroupCall:
    selection = selection_methods(choice)
    interventions = group_interventions(results, context.warn.messages)
    treatments = treatments_of(cases_in(choice.records))
    has_repeats = any(sample.repeats.pairs for sample in samples)
    tabulated = [EDGES_METHODS] if command.save_edges else []
    return GroupCall(
        unit=UNITS[command.retest_by],
        methods=[
            participant_methods(common_settings(choice.included), choice.records),
            group_methods(results, command.random_seed, selection, [*tabulated, *interventions]),
        ],
        selection=selection,
        cautions=cautions_of(results),
        warnings=context.warn.messages,
        run_warnings=by_runs(stored_warnings(choice.included, lambda record: record.paths.run_name)),
        counts={sample.name: choice.counts(sample) for sample in samples},
        differences={folder.name: folder.differences for folder in context.compared},
        settings={folder.name: folder.settings for folder in context.compared},
        sites=context.sites,
        command=command_text(command.words),
        interventions=[*(treatment.explained for treatment in treatments), *interventions],
        on_repeats=[] if has_repeats else [how_to_get_repeats(choice.included)],
    )


def _save(
    command: Command,
    choice: RunChoice,
    results: list[GroupResult],
    call: GroupCall,
    phenotypes: Phenotypes,
    workers: Workers,
) -> None:
    """Replace the folder's group results."""
    root = command.output_dir
    origin = provenance(common_settings(choice.included))
    sidecar = origin | _sidecar_fields(command, choice, call)
    remove_outdated_reports(root, choice.found, command.settings.accept)
    with replacing_group(root) as aside:
        write_group(aside, results, sidecar)
        write_call(aside, StoredCall(choice.exclusions, command.selection, states_of(choice.found)))
        if command.save_sessions:
            for sample in samples_of(choice.included, "session"):
                save_sessions(root, aside, sample, origin, workers)
        if command.save_edges:
            save_edges(aside, choice.included, phenotypes, sidecar, workers.progress)
        if not command.no_reports:
            from bids_clustcorr._reports.group import write_group_report

            write_group_report(root, aside, results, call)
        record_call(root, "group", command.words, command.bids_dir)
    with locked(root):
        keep_exclusions(root, choice.exclusions.rules)
    keep_accepted(root, command.accept)
    update_citation(root, group_paragraph=call.methods[-1])
    update_places(root)  # with --no-reports too, or a page could keep the label of someone who has withdrawn


def _sidecar_fields(command: Command, choice: RunChoice, call: GroupCall) -> dict[str, Any]:
    fields = {
        "RetestBy": command.retest_by,
        "RandomSeed": command.random_seed,
        "Selection": selection_sidecar(choice),
        "Methods": " ".join(call.methods),
        "Cautions": call.cautions,
        "Warnings": [without_folders(str(warning)) for warning in call.warnings],
        "RunWarnings": [without_folders(str(warning)) for warning in call.run_warnings],
    }
    if command.retest_by == "half":
        fields["SplitHalf"] = HALVES_OVERESTIMATE
    if call.differences:
        fields["Compared"] = call.differences
    return fields
