"""logs/provenance/: a record of each call, and of what made its inputs."""

import platform
import secrets
import shlex
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.text import read_json
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import json_text, read_own_json, write_file
from bids_clustcorr._outputs.records import SOFTWARE
from bids_clustcorr._outputs.sharing import shareable_word
from bids_clustcorr._version import __version__

_MOST_READ = 100
_LIBRARIES = ("numpy", "scipy", "nibabel", "fastcluster", "pywavelets", "nilearn", "templateflow")


def record_call(root: Path, level: str, command: Sequence[str], source: Path) -> None:
    """Each call has a file of its own, so the tasks of a job array never meet."""
    now = datetime.now(UTC)
    content = {
        "FormatVersion": names.FORMAT_VERSION,
        "Command": shlex.join([SOFTWARE, *command]),
        "Date": now.isoformat(timespec="seconds"),
        "Versions": versions(),
        "InputGeneratedBy": generated_by(source),
    }
    name = f"{now:%Y%m%dT%H%M%SZ}_{level}_{secrets.token_hex(4)}.json"
    write_file(root / names.PROVENANCE / name, json_text(content), sweep=False)


def participant_commands(root: Path) -> list[str]:
    """The participant level's latest commands, each once, and the earliest first."""
    commands = []
    for path in sorted((root / names.PROVENANCE).glob("*_participant_*.json"))[-_MOST_READ:]:
        with suppress(DataError, KeyError, ValueError):
            _, *words = shlex.split(str(read_own_json(path)["Command"]))
            commands.append(command_text(words))
    return list(dict.fromkeys(commands))


def command_text(command: Sequence[str]) -> str:
    """As a report shows it, with each absolute path cut down to its last name."""
    return shlex.join([SOFTWARE, *map(shareable_word, command)])


def versions() -> dict[str, str]:
    """Those of the app, of Python, and of the libraries on which a result can depend."""
    found = {SOFTWARE: __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def generated_by(source: Path) -> list[dict[str, Any]]:
    """What a dataset says of the programs that made it. Before BIDS 1.4, that was its PipelineDescription."""
    try:
        content = read_json(source / "dataset_description.json")
    except DataError:
        return []
    entries = content.get("GeneratedBy") or content.get("PipelineDescription")
    if not isinstance(entries, list):
        entries = [entries]
    return [entry for entry in entries if isinstance(entry, dict)]


def pipeline_of(source: Path) -> tuple[str, ...]:
    """The name and the version of the program that made a dataset, if it says. BIDS lists the latest first."""
    for entry in generated_by(source):
        if entry.get("Name"):
            return (f"{entry['Name']} {entry.get('Version') or ''}".strip(),)
    return ()
