"""Removing from logs/ the traces of participants whose folder and report the user has deleted."""

import re
import shlex
import shutil
from contextlib import suppress
from pathlib import Path

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.fetching import is_there, is_unavailable
from bids_clustcorr._outputs.files import (
    is_true,
    json_text,
    read_own_json,
    read_rows,
    remove,
    write_if_changed,
    writing,
)
from bids_clustcorr._outputs.group_files import group_table
from bids_clustcorr._outputs.group_swap import repair_group
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.methods import update_citation

_LABEL_FLAGS = ("--participant-label", "--participant_label")


def remove_traces(root: Path) -> None:
    """The group's own files are not touched, since the call that follows replaces them."""
    repair_group(root)  # whose runs.tsv tells who was there
    deleted = [participant for participant in _once_present(root) if _is_deleted(root, participant)]
    for participant in deleted:
        with locked(root, participant):  # a job that is writing their first result has made their folder after this
            if not _is_deleted(root, participant):
                continue
            for path in (root / names.PROVENANCE).glob("*.json"):
                with suppress(DataError, LookupError, ValueError):
                    _remove_from_call(path, participant)
            with locked(root):
                for path in (root / names.ANALYSIS, *root.glob(str(names.atlas_description("*")))):
                    if path.exists() and not is_unavailable(path):
                        write_if_changed(path, _without_name(path.read_text("utf-8"), participant))
            for folder in names.NOTE_FOLDERS:
                _remove_folder(root / folder / f"sub-{participant}")
        _remove_folder(root / names.participant_lock(participant).parent)
    if deleted:
        update_citation(root)


def _once_present(root: Path) -> set[str]:
    """Those who have had a result or a report, or whose notes are gone.

    Someone whose runs all failed may never have had a folder, and nor has someone whom a job has only just begun.
    """
    failed = set(names_in(root / names.LEFT_OUT))
    present = set(names_in(root / names.LOCKS))
    with suppress(DataError, KeyError):  # version 0.1 had no locks for participants
        for row in read_rows(group_table(root, "runs")):
            if is_true(row["included"]) or row["participant_id"] not in failed:
                present.add(str(row["participant_id"]))
    return {name.removeprefix("sub-") for name in present if re.fullmatch(r"sub-[^/]+", name)}


def _is_deleted(root: Path, participant: str) -> bool:
    paths = (root / f"sub-{participant}", root / names.participant_report(participant))
    return not any(map(is_there, paths))


def _remove_from_call(path: Path, participant: str) -> None:
    """Take the label out of a call's command. A call that was about nobody else is removed whole."""
    content = read_own_json(path)
    words = []
    labels = []
    flag = ""
    for word in shlex.split(content["Command"]):
        value = word
        if word.startswith("-"):
            flag, _, value = word.partition("=")
        if flag in _LABEL_FLAGS:
            labels += value.replace(",", " ").split()
        else:
            words.append(word)

    others = [label for label in labels if re.sub(r"^sub-|[\W_]", "", label) != participant]
    if labels and not others:
        remove([path])
        return
    if others != labels:
        content["Command"] = shlex.join([*words, _LABEL_FLAGS[0], *others])
    write_if_changed(path, _without_name(json_text(content), participant))


def _without_name(text: str, participant: str) -> str:
    """As in the name of a table of runs, or of an atlas. sub-01 is not the start of sub-010."""
    return re.sub(rf"sub-{re.escape(participant)}(?![A-Za-z0-9+])", "sub-removed", text)


def _remove_folder(folder: Path) -> None:
    with writing(folder), suppress(FileNotFoundError):
        shutil.rmtree(folder)
