"""The participant level's options do nothing at the group level. Each that disagrees with the results is told."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bids_clustcorr._atlases.sources import parse_atlases
from bids_clustcorr._command import Command
from bids_clustcorr._datasets.filters import accepted_names
from bids_clustcorr._datasets.runs_table import listed_entities
from bids_clustcorr._entities import Entities, acquisition_entities, join, parse, variant_entities, without
from bids_clustcorr._errors import AppError
from bids_clustcorr._findings import INFORM, Cause
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._settings import Settings, command_words, setting_differences
from bids_clustcorr._study.reading import Warn, common_settings, run_names
from bids_clustcorr._wording import counted, flag, listing

IDLE_FILE = Cause(
    "idle_file",
    INFORM,
    "The group level counts runs that the file of --bids-filter-file or --runs would leave out.",
    "To leave runs out, list them in a table for --exclude, or select the others with --participant-label, "
    "--session-label or --task-id.",
)

logger = logging.getLogger(__name__)


def warn_of_idle_options(command: Command, included: list[Record], warn: Warn) -> None:
    for remark in _disagreements(command, included):
        logger.warning("The group level takes the results as they are: %s.", remark)
    if command.phenotypes and not command.group_by:
        logger.warning("--phenotypes has no effect without --group-by.")

    selection = command.selection
    for option, path, rejected in (
        ("--bids-filter-file", selection.filter_file, _filtered_out),
        ("--runs", selection.runs_table, _unlisted),
    ):
        if not path:
            continue
        start = f"{option} selects nothing at the group level"
        try:
            runs = run_names(rejected(path, included))
        except AppError as error:
            warn(IDLE_FILE.found(f"{start}, and its file could not be checked: {error.fact}"))
            continue
        if runs:
            counts = f"{counted(len(runs), 'run')} that {path.name} would leave out: {listing(runs, 4)}"
            warn(IDLE_FILE.found(f"{start}, which counts {counts}."))


def _disagreements(command: Command, included: list[Record]) -> Iterator[str]:
    stored = common_settings(included)
    not_typed = setting_differences(stored, Settings())
    for difference in setting_differences(stored, command.settings):
        if difference not in not_typed:
            yield difference

    lacking = command.optional_outputs
    for record in included:
        if lacking:
            lacking -= record.optional_outputs
    for name, value in vars(lacking).items():
        if value:
            words = [flag(name)] if value is True else command_words({flag(name): value})
            yield f"no run has the outputs of {' '.join(words)}, so give that option to the participant level first"

    atlas_files = {record.entities["atlas"]: record.atlas.file for record in included}
    for label, file in atlas_files.items():
        if command.atlas and not any(_names_atlas(argument, label.lower(), file) for argument in command.atlas):
            yield (
                f"it measures {label} too, whatever --atlas says. To leave it out, give --exclude a table with the "
                f"columns participant_id and atlas, and a row with * and {label}"
            )


def _names_atlas(argument: str, label: str, file: str) -> bool:
    """The atlas's file may be gone by now."""
    with suppress(AppError):
        return parse_atlases([argument], None)[0].label.lower() == label
    return re.sub("^atlas-|=.*|[^a-z0-9]", "", argument.lower()) == label or Path(argument).name == file


def _filtered_out(path: Path, records: list[Record]) -> list[Record]:
    accepted = accepted_names(path, list(map(_bold_name, records)))
    return [record for record, is_accepted in zip(records, accepted, strict=True) if not is_accepted]


def _bold_name(record: Record) -> str:
    """The source's name as BIDS would have it. HCP's, for one, is not a BIDS name."""
    source = next(iter(record.sources), "").rpartition("/")[2]
    entities = without(record.entities, "atlas")
    named, _ = parse(source)
    if "desc" in named:
        entities["desc"] = named["desc"]
    extension = re.search(r"\.(dtseries\.nii|func\.gii|nii)$", source)
    return f"{join(entities)}_bold{extension[0] if extension else '.nii.gz'}"


def _unlisted(path: Path, records: list[Record]) -> list[Record]:
    listed = set(map(_version_name, listed_entities(path)))
    return [record for record in records if _version_name(record.entities) not in listed]


def _version_name(entities: Entities) -> str:
    return join(acquisition_entities(entities) | variant_entities(entities))
