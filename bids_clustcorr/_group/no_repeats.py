"""How a folder without repeats can get some: advice for an ordinary study, and errors where repeats were expected."""

import shlex
from contextlib import suppress

from bids_clustcorr._command import Command
from bids_clustcorr._datasets.discovery import runs_of_others
from bids_clustcorr._entities import inventory
from bids_clustcorr._errors import AppError, SelectionError
from bids_clustcorr._outputs.folder import Analysis, Inputs, stored_analysis
from bids_clustcorr._outputs.records import SOFTWARE, Record
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE, UNITS
from bids_clustcorr._settings import command_words, setting_words
from bids_clustcorr._study.samples import samples_of
from bids_clustcorr._study.selection import NO_HALVES, RunChoice
from bids_clustcorr._wording import natural_order

_LABEL_OPTIONS = {"task": "--task-id", "ses": "--session-label", "sub": "--participant-label"}
_OTHER_REPEATS = {
    "session": "--retest-by session to compare the sessions",
    "run": "--retest-by run to compare the runs",
    "task": "--retest-by task if the tasks are repeats of one another, as rest1 and rest2 would be",
}


def how_to_get_repeats(included: list[Record]) -> str:
    ways = []
    for retest_by, way in _OTHER_REPEATS.items():
        if any(sample.repeats.pairs for sample in samples_of(included, retest_by)):
            ways.append(way)
    ways.append("--retest-by half at both levels to compare the two halves of each run")
    return f"To measure reliability, give {', or '.join(ways)}."


def no_repeats(command: Command, choice: RunChoice, keeps_earlier: bool) -> SelectionError:
    included = choice.included
    alike = "space and atlas" if command.retest_by == "task" else "task, space and atlas"
    fact = (
        f"There are no repeats: no participant has two {UNITS[command.retest_by].several} of one {alike}. "
        f"{inventory([record.entities for record in included])}"
    )
    remedies = [how_to_get_repeats(included), halves_commands(command, choice.records), HALVES_OVERESTIMATE]
    if keeps_earlier:
        remedies.append("The folder's results on reliability are kept. To replace them, first move group/ elsewhere.")
    return SelectionError(fact, "\n".join(remedies))


def no_halves(command: Command, records: list[Record]) -> SelectionError:
    lacking = [record for record in records if record.reason and record.reason.cause == NO_HALVES.name]
    if not all(record.optional_outputs.halves for record in lacking):
        remedy = f"To compare the two halves of each run, run:\n{halves_commands(command, records)}"
        return SelectionError("There are no repeats: no run has halves yet.", f"{remedy}\n{HALVES_OVERESTIMATE}")
    example = lacking[0]
    why = example.reason and example.reason.fact
    return SelectionError(f"There are no repeats: no run could be halved. {example.paths.run_name}: {why}")


def halves_commands(command: Command, records: list[Record]) -> str:
    """The participant level needs the folder's own settings and atlases again, or it would refuse the folder."""
    finished = [record for record in records if record.estimators]
    settings = finished[0].settings
    stored = stored_analysis(command.output_dir) or Analysis(settings, {})
    arguments = dict.fromkeys(stored.argument(record.entities["atlas"]) for record in finished)
    atlases = [argument for argument in arguments if argument] or command.atlases
    inputs = stored.inputs if stored.inputs.words() else Inputs.of(command)
    labels = _labels_selecting(records, command, inputs)
    participant = [*labels, "--atlas", *atlases, *inputs.words(), *setting_words(settings)]
    commands = [
        _halves_command(command, "participant", participant),
        _halves_command(command, "group", _group_words(command)),
    ]
    return "\n".join(commands)


def _labels_selecting(records: list[Record], command: Command, inputs: Inputs) -> list[str]:
    """The options that keep the participant level from computing participants, sessions or tasks without a record."""
    runs = []
    with suppress(AppError, OSError):  # the inputs may be gone by now
        runs = runs_of_others(command.bids_dir, inputs.runs, ())
    words = []
    for key, option in _LABEL_OPTIONS.items():
        labels = {record.entities.get(key, "") for record in records}
        if all(labels) and any(run.get(key) not in labels for run in runs):
            words += [option, *sorted(labels, key=natural_order)]
            runs = [run for run in runs if run.get(key) in labels]
    return words


def _group_words(command: Command) -> list[str]:
    """The options of this call that still apply to halves, so that the next one loses none of its outputs."""
    selection = command.selection
    values = {
        "--participant-label": selection.participants,
        "--session-label": selection.sessions,
        "--task-id": selection.tasks,
        "--space": selection.space,
        "--bids-filter-file": selection.filter_file,
        "--runs": selection.runs_table,
        "--max-fd": command.max_fd,
        "--exclude": command.exclude,
        "--group-by": command.group_by,
        "--phenotypes": command.phenotypes,
        "--random-seed": command.random_seed or None,
    }
    switches = {"--save-edges": command.save_edges, "--save-sessions": command.save_sessions}
    return [*command_words(values), *(switch for switch, is_on in switches.items() if is_on)]


def _halves_command(command: Command, level: str, options: list[str]) -> str:
    folders = map(str, (command.bids_dir, command.output_dir))
    return "  " + shlex.join([SOFTWARE, *folders, level, *options, "--retest-by", "half"])
