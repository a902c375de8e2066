"""How a folder without repeats can get some: advice for an ordinary study, and errors where repeats were expected."""

import shlex

from bids_clustcorr._command import Command
from bids_clustcorr._entities import inventory
from bids_clustcorr._errors import SelectionError
from bids_clustcorr._outputs.folder import Analysis, Inputs, stored_analysis
from bids_clustcorr._outputs.records import SOFTWARE, Record
from bids_clustcorr._outputs.repeat_words import HALVES_OVERESTIMATE, UNITS
from bids_clustcorr._settings import command_words, setting_words
from bids_clustcorr._study.samples import samples_of
from bids_clustcorr._study.selection import NO_HALVES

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


def no_repeats(command: Command, included: list[Record], keeps_earlier: bool) -> SelectionError:
    fact = (
        f"There are no repeats: no participant has two {UNITS[command.retest_by].several} of one task, space and "
        f"atlas. {inventory([record.entities for record in included])}"
    )
    remedies = [how_to_get_repeats(included), halves_commands(command, included), HALVES_OVERESTIMATE]
    if keeps_earlier:
        remedies.append("The folder's results on reliability are kept. To replace them, first move group/ elsewhere.")
    return SelectionError(fact, "\n".join(remedies))


def no_halves(command: Command, records: list[Record]) -> SelectionError:
    lacking = [record for record in records if record.reason and record.reason.cause == NO_HALVES.name]
    never_asked = [record for record in lacking if not record.optional_outputs.halves]
    if never_asked:
        remedy = f"To compare the two halves of each run, run:\n{halves_commands(command, never_asked)}"
        return SelectionError("There are no repeats: no run has halves yet.", f"{remedy}\n{HALVES_OVERESTIMATE}")
    example = lacking[0]
    why = example.reason and example.reason.fact
    return SelectionError(f"There are no repeats: no run could be halved. {example.paths.run_name}: {why}")


def halves_commands(command: Command, finished: list[Record]) -> str:
    """The participant level needs the folder's own settings and atlases again, or it would refuse the folder."""
    settings = finished[0].settings
    stored = stored_analysis(command.output_dir) or Analysis(settings, {})
    arguments = dict.fromkeys(stored.argument(record.entities["atlas"]) for record in finished)
    atlases = [argument for argument in arguments if argument] or command.atlases
    inputs = stored.inputs.words() or Inputs.of(command).words()
    choices = {
        "--space": command.selection.space,
        "--max-fd": command.max_fd,
        "--exclude": command.exclude,
        "--random-seed": command.random_seed or None,
    }
    return (
        f"  {_halves_command(command, 'participant', ['--atlas', *atlases, *inputs, *setting_words(settings)])}\n"
        f"  {_halves_command(command, 'group', command_words(choices))}"
    )


def _halves_command(command: Command, level: str, options: list[str]) -> str:
    selection = command.selection
    labels = command_words(
        {
            "--participant-label": selection.participants,
            "--session-label": selection.sessions,
            "--task-id": selection.tasks,
        }
    )
    folders = map(str, (command.bids_dir, command.output_dir))
    return shlex.join([SOFTWARE, *folders, level, *labels, *options, "--retest-by", "half"])
