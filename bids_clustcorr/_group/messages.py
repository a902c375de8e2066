"""What the group level tells the user: its findings, the options that it ignores, and how to get repeats."""

import itertools
import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._atlases.sources import parse_atlases
from bids_clustcorr._command import Command
from bids_clustcorr._datasets.discovery import runs_of_others
from bids_clustcorr._datasets.filters import accepted_names
from bids_clustcorr._datasets.runs_table import listed_entities
from bids_clustcorr._entities import Selection, acquisition_entities, inventory, join, parse, variant_entities, without
from bids_clustcorr._errors import AppError, SelectionError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.series import counted_word
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.folder import Analysis, stored_analysis
from bids_clustcorr._outputs.group_files import GroupResult
from bids_clustcorr._outputs.group_methods import plural
from bids_clustcorr._outputs.records import SOFTWARE, Record
from bids_clustcorr._settings import Settings, command_words, setting_differences, setting_words
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._study.samples import Sample, samples_of
from bids_clustcorr._wording import counted, listing, natural_order

_SURFACES = (".dtseries.nii", ".func.gii")


def census(samples: list[Sample]) -> str:
    lines = []
    for sample in samples:
        repeats, unit = sample.repeats, sample.retest_by
        lines.append(
            f"{sample.name}: {counted(len(sample.included), 'run')} of {counted(len(repeats.rows), 'participant')}"
            + (", each run in two halves." if unit == "half" else f", {len(repeats.pairs):,} with two {unit}s or more.")
        )
        if single := [participant for participant in repeats.rows if participant not in repeats.pairs]:
            lines.append(f"  With one {unit}, and so no CCC: {listing(single, 20)}.")
        if left_out := [record.paths.run_name for record in sample.records if record.reason]:
            lines.append(f"  Left out (runs.tsv says why): {listing(left_out, 4)}.")
        if all(record.paths.left_out.exists() and not record.paths.record.exists() for record in sample.records):
            notes = sample.records[0].paths.left_out.parents[1]
            lines.append(f"  None has a result. If they were tried by mistake, delete their files in {notes}.")
    return "\n".join(lines)


def headlines(results: list[GroupResult], retest_by: str) -> list[str]:
    measure, caution = ("split-half CCC", [Message("halves_overestimate")]) if retest_by == "half" else ("CCC", [])
    lines = []
    for result in (result for result in results if result.repeats.pairs):
        lines.append(f"Mean {measure} of {result.name}: {_of_each(result, 'ccc_mean')}.")
        key, name = result.main_icc
        if len(result.repeats.pairs) > 1:
            lines.append(f"  Mean {name}: {_of_each(result, f'{key}_mean')}.")
        lines += _beside_the_mean(result)
        caution += result.cautions
    return lines + list(map(str, dict.fromkeys(caution)))


def _of_each(result: GroupResult, measure: str) -> str:
    return ", ".join(f"{name} {_number(each.measures[measure])}" for name, each in result.estimators.items())


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3f}"


def _beside_the_mean(result: GroupResult) -> Iterator[str]:
    """What a reader of the terminal alone would otherwise miss."""
    n_edges = math.comb(len(result.regions), 2)
    if (most := max(row["n_edges"] for row in result.tables["concordance"])) < max(n_edges / 2, 2):
        yield (
            f"  No two repeats share more than {most:,} of the atlas's {counted(n_edges, 'edge')}. "
            + ("A CCC needs two." if most == n_edges else "Check that the atlas fits the runs.")
        )
    flags = Counter(flag for run in result.tables["runs"] if not run["reason"] for flag in run["flags"].split(", "))
    if found := [f"{flag} ({counted(number, 'run')})" for flag, number in flags.most_common() if flag]:
        yield f"  Flagged in runs.tsv: {listing(found)}."
    levels = [row for row in result.tables["subgroups"] if row["estimator"] == result.main_estimator]
    for variable in dict.fromkeys(row["variable"] for row in levels):
        own = [
            f"{row['level']} {_number(row['ccc_mean'])} (mean edge {_number(row['edge_mean'])})"
            for row in levels
            if row["variable"] == variable
        ]
        yield f"  CCC of {result.main_estimator} by {variable}: {listing(own, 6)}. subgroups.tsv has more."
    yield from (f"  {message}" for message in result.estimators[result.main_estimator].about_levels)
    compared = [row for row in result.tables["comparison"] if row["estimator"] == result.main_estimator]
    if cccs := [f"{row['analysis']} {_number(row['ccc_mean'])}" for row in compared]:
        yield f"  CCC of {result.main_estimator} by folder: {listing(cccs, 6)}. comparison.tsv has more."
    if lengths := sorted({row["seconds"] for row in result.tables["durations"]}):
        yield f"  durations.tsv gives the reliability of the first {listing(f'{length:g}' for length in lengths)} s."


def warn_of_absent_participants(found: list[Record], command: Command, warn: Warn) -> None:
    """Name those in BIDS_DIR whom the participant level never reached. The inputs may be gone, which is no matter."""
    selection, known = command.selection, {record.entities["sub"] for record in found}
    with suppress(AppError, OSError):
        if selection.runs_table is None and (analysis := stored_analysis(command.output_dir)):
            given = dict(itertools.pairwise(analysis.input_options))
            selection = replace(selection, runs_table=Path(given["--runs"]) if "--runs" in given else None)
        runs = runs_of_others(command.bids_dir, selection.runs_table, known)
        if absent := sorted({f"sub-{run['sub']}" for run in runs if selection.accepts(run)}, key=natural_order):
            warn(Message("participants_without_result", participants=absent, bids_dir=command.bids_dir))


def warn_of_unsure_regions(sample: Sample, warn: Warn) -> None:
    """Warn of regions that may be matched wrongly between runs, or not at all."""
    short = [r for r in sample.included if not r.has_voxels and len(r.region_names) < len(sample.common.regions)]
    if runs := [record.paths.run_name for record in short if counted_word(record.region_names) is not None]:
        warn(Message("regions_only_counted", sample=sample.name, runs=runs))
    spellings = defaultdict(list)
    for region in sample.common.regions:
        spellings[re.sub(r"[\W_]", "", region.name.casefold())].append(region.name)
    for names in (names for names in spellings.values() if len(names) > 1):
        if not any(record.has_voxels or set(names) <= set(record.region_names) for record in sample.included):
            warn(Message("region_spelled_twice", sample=sample.name, names=names))
            break
    if aliases := sample.common.aliases:
        examples = [Message("value_is_named", value=value, names=names[:3]) for value, names in aliases.items()]
        warn(Message("regions_named_differently", sample=sample.name, aliases=len(aliases), examples=examples))


def no_repeats(included: list[Record], command: Command) -> SelectionError:
    def has_repeats(retest_by: str) -> bool:
        return any(sample.repeats.pairs for sample in samples_of(included, retest_by))

    others = {"session": Message("compare_sessions"), "run": Message("compare_runs"), "task": Message("compare_tasks")}
    return SelectionError(
        "no_repeats",
        units=plural(command.retest_by),
        inventory=inventory([record.entities for record in included]),
        advice=[advice for retest_by, advice in others.items() if has_repeats(retest_by)],
        commands=halves_commands(command, included),
    )


def no_halves(lacking: list[Record], command: Command) -> SelectionError:
    if never_asked := [record for record in lacking if not record.optional_outputs.halves]:
        return SelectionError("no_halves_yet", commands=halves_commands(command, never_asked))
    return SelectionError("no_run_halved", run=lacking[0].paths.run_name, reason=lacking[0].reason)


def halves_commands(command: Command, finished: list[Record]) -> Finding:
    """The commands that add halves and compare them.

    The participant level needs the folder's own settings and atlases again, or it would refuse the folder.
    """
    settings = finished[0].settings
    stored = stored_analysis(command.output_dir) or Analysis(settings, {})
    atlases = list(filter(None, map(stored.argument, atlas_files(finished)))) or command.atlases
    selection, options = command.selection, command
    labels = {"--participant-label": selection.participants, "--session-label": selection.sessions}
    chosen = command_words(labels | {"--task-id": selection.tasks})
    inputs = {"--space": selection.space, "--bids-filter-file": selection.filter_file, "--runs": selection.runs_table}
    inputs_words = stored.input_options or command_words(
        inputs | {"--datasets": command.datasets, "--atlas-labels": command.atlas_labels}
    )
    choices = {"--space": selection.space, "--max-fd": options.max_fd, "--exclude": options.exclude}
    levels = {
        "participant": [*chosen, "--atlas", *atlases, *inputs_words, *setting_words(settings)],
        "group": [*chosen, *command_words(choices | {"--random-seed": options.random_seed or None})],
    }
    lines = [
        "  "
        + shlex.join([SOFTWARE, str(command.bids_dir), str(command.output_dir), level, *words, "--retest-by", "half"])
        for level, words in levels.items()
    ]
    return Message("commands", lines=lines)


def warn_of_idle_settings(stored: Settings, given: Settings, warn: Warn) -> None:
    defaults = setting_differences(stored, Settings())
    for ignored in (clash for clash in setting_differences(stored, given) if clash not in defaults):
        warn(Message("idle_setting", difference=ignored))


def warn_of_idle_selectors(included: list[Record], selection: Selection, atlases: Command, warn: Warn) -> None:
    """Say which of the included results these options would have left out at the participant level."""
    if selection.filter_file:
        _warn_of_file("--bids-filter-file", selection.filter_file, _filtered, included, warn)
    if selection.runs_table:
        _warn_of_file("--runs", selection.runs_table, _listed, included, warn)
    stored = atlas_files(included)
    if atlases.atlas and (others := sorted(stored.keys() - arguments_by_label(atlases.atlas, stored))):
        warn(Message("idle_atlas", others=others, example=others[0]))


def warn_of_idle_durations(included: list[Record], given: tuple[float, ...], warn: Warn) -> None:
    stored = (
        {segment.seconds for record in included for segment in record.segments if segment.seconds} if given else set()
    )
    if lacking := sorted(set(given) - stored):
        warn(Message("durations_not_computed", lengths=lacking))
    if others := [f"{seconds:g} s" for seconds in sorted(stored - set(given))]:
        warn(Message("idle_durations", others=others))


def _warn_of_file(
    flag: str, path: Path, accepts: Callable[[Path, list[Record]], list[bool]], records: list[Record], warn: Warn
) -> None:
    try:
        accepted = accepts(path, records)
    except AppError as error:
        warn(
            Message(
                "idle_file_unchecked",
                flag=flag,
                error=error,
            )
        )
        return
    if runs := list(dict.fromkeys(r.paths.run_name for r, kept in zip(records, accepted, strict=True) if not kept)):
        warn(Message("idle_file", flag=flag, runs=runs, file=path.name))


def _filtered(path: Path, records: list[Record]) -> list[bool]:
    return accepted_names(path, list(map(_bold_name, records)))


def _bold_name(record: Record) -> str:
    """The source's name as BIDS would have it. HCP's, for one, is not a BIDS name."""
    source = next(iter(record.sources), "").rpartition("/")[2]
    desc = {key: value for key, value in parse(source)[0].items() if key == "desc"}
    extension = next((ending for ending in (*_SURFACES, ".nii") if source.endswith(ending)), ".nii.gz")
    return f"{join(without(record.entities, 'atlas') | desc)}_bold{extension}"


def _listed(path: Path, records: list[Record]) -> list[bool]:
    listed = {join(acquisition_entities(entities) | variant_entities(entities)) for entities in listed_entities(path)}
    return [join(acquisition_entities(r.entities) | variant_entities(r.entities)) in listed for r in records]


def atlas_files(records: Iterable[Record]) -> dict[str, str]:
    """The name of each atlas's file, by its label."""
    return {record.entities["atlas"]: record.atlas.file for record in records}


def arguments_by_label(arguments: Iterable[str], files: dict[str, str]) -> dict[str, str]:
    """The argument that names each atlas in `files`, where one does."""
    return {label: argument for argument in arguments for label, file in files.items() if _names(argument, label, file)}


def _names(argument: str, label: str, file: str) -> bool:
    with suppress(AppError):
        return parse_atlases([argument], None)[0].label.lower() == label.lower()
    given, equals, _ = argument.partition("=")
    if equals:
        return given.lower() == label.lower()
    return Path(argument).name == file or re.sub("^atlas-|[^a-z0-9]", "", argument.lower()) == label.lower()
