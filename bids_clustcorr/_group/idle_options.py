"""The participant level's options do nothing at the group level. Each that disagrees with the results is told."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bids_clustcorr._atlases.arguments import parse_atlases
from bids_clustcorr._command import Command
from bids_clustcorr._errors import AppError
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._settings import Settings, command_words, setting_differences
from bids_clustcorr._study.reading import common_settings
from bids_clustcorr._wording import flag

logger = logging.getLogger(__name__)


def warn_of_idle_options(command: Command, included: list[Record]) -> None:
    for remark in _disagreements(command, included):
        logger.warning("The group level takes the results as they are: %s.", remark)
    if command.phenotypes and not (command.group_by or command.save_edges):
        logger.warning("--phenotypes has no effect without --group-by or --save-edges.")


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
