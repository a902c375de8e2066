"""The methods text of logs/CITATION.md and the reports, made from the settings and from what was really done."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.accepted import accepted_causes
from bids_clustcorr._outputs.files import json_text, read_own_json, remove, write_if_changed
from bids_clustcorr._outputs.folder import read_analysis, stored_analysis
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.participant_methods import participant_paragraph
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.references import references_of
from bids_clustcorr._outputs.steps import Steps, steps_done
from bids_clustcorr._outputs.verdicts import read_judged
from bids_clustcorr._settings import Settings

logger = logging.getLogger(__name__)

# What could start markup in CommonMark, or on GitHub. The rest is left alone, so that trans_x can be copied as it is.
_MARKUP = re.compile(
    r"""
    [\\`]
    | (?<=\])[(\[:]         # a link, or its definition
    | (?<!\w)_+             # an underscore within a word starts no emphasis
    | ([*~$])(?=.*\1)       # nor does the last of these in a paragraph
    | &(?=\#?\w+;)          # a character's code
    | ^[-+*>\#]             # a list, a quotation or a heading
    """,
    re.VERBOSE,
)


def participant_methods(settings: Settings, records: Sequence[Record]) -> str:
    """The participant level's paragraph for these results, as plain text."""
    analysis = stored_analysis(records[0].paths.root) if records else None
    return participant_paragraph(settings, steps_done(records), analysis.pipelines if analysis else ())


def update_citation(root: Path, participants: Sequence[str] = (), group_paragraph: str | None = None) -> None:
    """Take in what these participants' results now say, and the group level's paragraph if one is given.

    Each participant's steps are kept in logs/methods.json, so that a job need not read the results of all the others.
    """
    with locked(root):
        analysis = read_analysis(root)
        if analysis is None:
            return
        stored = {}
        with suppress(DataError):
            stored = read_own_json(root / names.METHODS)
        are_checked = group_paragraph is not None
        if group_paragraph is None:
            group_paragraph = stored.get("Group", "") if (root / names.GROUP).exists() else ""

        accepted = list(accepted_causes(root))
        if stored.get("Accepted") != accepted:  # other results may count now
            stored = {}
        try:
            participants_by_steps = _current_steps(root, stored, participants, accepted, are_checked)
        except UnavailableError as error:
            logger.warning(f"{names.CITATION} is left as it was, since it must describe every result. {error}")
            return
        content = {
            "Participants": msgspec.to_builtins(list(participants_by_steps.items()), order="deterministic"),
            "Group": group_paragraph,
            "Accepted": accepted,
            "FormatVersion": names.FORMAT_VERSION,
        }
        write_if_changed(root / names.METHODS, json_text(content))

        steps = Steps()
        for some_steps in participants_by_steps:
            steps |= some_steps
        if steps.atlases:
            paragraph = participant_paragraph(analysis.settings, steps, analysis.pipelines)
            write_if_changed(root / names.CITATION, _page([paragraph, group_paragraph], steps))
        else:
            remove([root / names.CITATION])


def _current_steps(
    root: Path, stored: dict[str, Any], changed: Sequence[str], accepted: Sequence[str], are_checked: bool
) -> dict[Steps, list[str]]:
    """The folder's participants, grouped by their steps. Only new or `changed` ones have their records read.

    If they `are_checked`, so have those with results of an atlas that their steps lack, as after folders were merged.
    """
    known = {}
    with suppress(msgspec.ValidationError):  # the file is absent, or in an earlier release's form
        for steps, labels in msgspec.convert(stored.get("Participants"), list[tuple[Steps, list[str]]]):
            known.update(dict.fromkeys(labels, steps))
    for participant in changed:
        known.pop(participant, None)

    participants_by_steps = defaultdict(list)
    for participant in sorted(names.participants_in(root)):
        if are_checked and participant in known:
            atlases = {paths.entities["atlas"] for paths in names.results_of(root, participant)}
            if atlases - {atlas.label for atlas in known[participant].atlases}:
                del known[participant]
        try:
            steps = known.get(participant) or steps_done(read_judged(root, participant, accepted))
            participants_by_steps[steps].append(participant)
        except UnavailableError:
            raise
        except DataError:  # the group level names a damaged result
            continue
    return participants_by_steps


def _page(paragraphs: list[str], steps: Steps) -> str:
    """The Markdown of CITATION.md, from plain text."""
    to_cite = "the preprocessing"
    uncited = sorted({atlas.label for atlas in steps.atlases if not atlas.citation})
    if uncited:
        to_cite += f" and the source of {', '.join(uncited)}"
    note = (
        "This text is generated from what was done in this folder, and may be reused freely. "
        f"Please also cite {to_cite}."
    )
    methods = [_as_markdown(paragraph) for paragraph in (*paragraphs, note) if paragraph]
    references = map(_as_markdown, references_of(" ".join(paragraphs), steps))
    return "\n\n".join(["# Methods", *methods, "# References", *references]) + "\n"


def _as_markdown(text: str) -> str:
    """One paragraph that shows this text as it is, though it holds users' names for columns and atlases."""
    line = " ".join(text.split())
    escaped = _MARKUP.sub(lambda match: "\\" + "\\".join(match[0]), line)
    return escaped.replace("<", "&lt;")
