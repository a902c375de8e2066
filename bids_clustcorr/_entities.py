"""BIDS file names as key-value entities, kept exactly as they are written, and selection by them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._wording import natural_order

Entities = Mapping[str, str]

# The order of BIDS 1.11, with the `stat` of connectivity derivatives. Unknown keys go at the "?".
_ORDER = (
    *("sub", "tpl", "ses", "cohort", "sample", "task", "tracksys", "acq", "nuc", "voi", "ce", "trc"),
    *("stain", "rec", "dir", "run", "mod", "echo", "flip", "inv", "mt", "part", "proc", "?", "hemi", "space"),
    *("split", "recording", "chunk", "atlas", "seg", "scale", "res", "den", "label", "stat", "desc"),
)
_ENTITY = re.compile(r"([A-Za-z0-9]+)-(.+)")
_FIELD = re.compile(r"\d+(?:p\d+)?T")


# A run's entities name its acquisition, or else one of that acquisition's variants.
# Runs that differ in one of these were measured at different times.
ACQUISITION = ("sub", "ses", "task", "acq", "ce", "trc", "dir", "run", "flip", "inv", "mt")
# Variants by what was made of it. Any entity that BIDS does not know is taken for one too.
PROCESSING = ("rec", "echo", "part", "proc", "reg")
# Variants by their grid within one space, and all that a result's name and sample keep apart by themselves.
GRID = ("cohort", "res", "den")
SPATIAL = ("space", *GRID, "desc")

# What tables call the columns of labels.
LABEL_COLUMNS = {"participant_id": "sub", "session": "ses", "task": "task", "run": "run", "space": "space"}
LABEL_ALIASES = {
    **dict.fromkeys(("participant", "participant_label", "subject", "subject_id", "sub"), "participant_id"),
    **dict.fromkeys(("session_id", "session_label", "ses"), "session"),
    "task_id": "task",
    "run_id": "run",
}


def parse(filename: str) -> tuple[dict[str, str], str]:
    """Split a name into its entities and the rest: 'sub-1_run-2_bold.nii' gives {sub, run} and 'bold.nii'."""
    *parts, last = filename.split("_")
    matches = [(part, _ENTITY.fullmatch(part)) for part in parts]
    entities = {match[1]: match[2] for _, match in matches if match}
    return entities, "_".join([*(part for part, match in matches if not match), last])


def join(entities: Entities) -> str:
    """The entities in BIDS order: 'sub-1_run-2'."""
    keys = sorted(entities, key=lambda key: _ORDER.index(key if key in _ORDER else "?"))
    return "_".join(f"{key}-{entities[key]}" for key in keys)


def without(entities: Entities, *keys: str) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key not in keys}


def as_label(text: str) -> str:
    """The letters and digits that BIDS allows in a label: 'Zoë_2' gives 'Zoe2'."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))


def label_as_written(key: str, cell: str) -> str:
    """A table's label without its key."""
    prefix = "run[-_ ]?" if key == "run" else f"{key}-"
    return without_decimal(re.sub(f"(?i)^{prefix}", "", unicodedata.normalize("NFC", cell)))


def without_decimal(cell: str) -> str:
    """A cell without the decimal that pandas gives to whole numbers in a column with gaps."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def acquisition_entities(entities: Entities) -> dict[str, str]:
    """Those that name the acquisition. Two runs can be repeats only if these differ."""
    return {key: value for key, value in entities.items() if key in ACQUISITION}


def acquisition_name(entities: Entities) -> str:
    return join(acquisition_entities(entities))


def atlas_of(entities: Entities) -> str:
    """The atlas that a time series is named after, if any. Some apps call it `seg`."""
    return entities.get("atlas") or entities.get("seg", "")


def variant_entities(entities: Entities) -> dict[str, str]:
    """Those that tell versions of one scan apart, in one space and with one atlas."""
    return {key: value for key, value in entities.items() if key in PROCESSING or key not in _ORDER}


def fields_apart(runs: Sequence[Entities]) -> list[dict[str, str]]:
    """The runs, with no session that spans two field strengths, as HCP's REST1 and REST1_7T would.

    If one session does, every run with a field strength for its `acq` gets a session of its own: ses-7T1.
    """
    fields = [field[0] if (field := _FIELD.fullmatch(run.get("acq", ""))) else "" for run in runs]
    sessions = [(run.get("sub"), run.get("ses", "")) for run in runs]
    is_mixed = len(set(zip(sessions, fields, strict=True))) > len(set(sessions))
    return [
        {**run, "ses": field + run.get("ses", "")} if is_mixed and field else dict(run)
        for run, field in zip(runs, fields, strict=True)
    ]


def preference(entities: Entities) -> tuple[bool, bool, str]:
    """A sort key for variants of one run in one space: 2 mm or 91k first, then fMRIPrep's default grid."""
    density = entities.get("res") or entities.get("den")
    return (density or "").lstrip("0") not in ("2", "91k"), density is not None, join(entities)


def about_names(run: Entities, bold: str, mask: str | None, confounds: Sequence[str]) -> list[Finding]:
    """Warnings where a file's own name gives other labels than its run has, or than its BOLD file's name gives.

    A mask may serve all of a participant's runs. A table may relabel sessions and runs, as long as the files agree.
    """
    own = parse(bold)[0]
    expected = {key: label for key, label in {**run, **own}.items() if key in ACQUISITION}
    stated = [(bold, {key: run[key] for key in ("sub", "task") if key in run})]
    stated += [(name, expected) for name in confounds]
    stated += [(mask, {"sub": expected["sub"]})] if mask and "sub" in expected else []
    return [
        Message("name_disagrees", file=name, found=f"{key}-{label}", expected=f"{key}-{labels[key]}")
        for name, labels in stated
        for key, label in parse(name)[0].items()
        if key in labels and not _is_same_label(label, labels[key], name)
    ]


def _is_same_label(found: str, label: str, name: str) -> bool:
    """Whether a name has a label, whatever its case and its zeros, and though it goes on past an
    underscore: sub-rat_1.
    """
    words = name.partition(f"-{found}")[2].split("_")[:2]
    spellings = (found, found + "".join(words))
    return label.lower().lstrip("0") in (as_label(spelling).lower().lstrip("0") for spelling in spellings)


class KnownLabels:
    """The labels that one entity has in a study, and which of them a table's cell stands for."""

    def __init__(self, key: str, labels: Iterable[str]) -> None:
        self.key, self._alike = key, defaultdict[str, list[str]](list)
        for label in dict.fromkeys(labels):
            self._alike[label.lower().lstrip("0")].append(label)

    def meant(self, cell: str) -> list[str]:
        """The label itself, or else itself as BIDS allows it, in another case, or as a spreadsheet's number."""
        text = label_as_written(self.key, cell)
        # A spreadsheet strips the zeros only from a bare number. Runs and echoes are numbers however they are written.
        is_bare = cell[:1].isdecimal() and not text.startswith("0")
        if text.isdecimal() and (self.key in ("run", "echo") or is_bare or text == "0"):
            return self._alike.get(text.lstrip("0"), [])
        is_list = re.search(r"\d\s*[,;&]\s*\d", text)  # sessions 1 and 2 are not session 12
        for spelling in (text,) if is_list else (text, as_label(text)):
            alike = [
                label for label in self._alike.get(spelling.lower().lstrip("0"), ()) if len(label) == len(spelling)
            ]
            if alike:
                return [spelling] if spelling in alike else alike
        return []

    def one_meant(self, cell: str, source: str, line: int) -> list[str]:
        """As `meant`, but a cell that could be either of two participants is an error."""
        if len(meant := self.meant(cell)) > 1:
            candidates = [f"{self.key}-{label}" for label in meant]
            raise DataError("participant_ambiguous", file=source, cell=cell, line=line, candidates=candidates)
        return meant


@dataclass(frozen=True)
class Selection:
    """The options that choose runs. An empty one chooses all."""

    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    space: str | None = None
    filter_file: Path | None = None
    runs_table: Path | None = None  # lists the runs, in place of discovery
    extra_confounds: Path | None = None

    def __post_init__(self) -> None:
        if self.runs_table:
            vars(self).update(self.in_bids_labels())

    def in_bids_labels(self) -> dict[str, Any]:
        """Its labels as a table's runs have them. A job script gives them as they stand in the table."""
        names = ("participants", "sessions", "tasks")
        return {name: tuple(as_label(text) or text for text in getattr(self, name)) for name in names}

    @property
    def _labels(self) -> dict[str, tuple[str, ...]]:
        return {"sub": self.participants, "ses": self.sessions, "task": self.tasks}

    def accepts(self, entities: Entities) -> bool:
        """Whether the participant, the session and the task are selected."""
        return all(not labels or entities.get(key) in labels for key, labels in self._labels.items())

    def unmatched(self, runs: Sequence[Entities]) -> list[str]:
        """The labels that were asked for and that no run has."""
        present = {pair for entities in runs for pair in entities.items()}
        asked = [(key, label) for key, labels in self._labels.items() for label in labels]
        return [f"{key}-{label}" for key, label in asked if (key, label) not in present]


def inventory(runs: Sequence[Entities]) -> Finding:
    """What there is to select from."""
    words = {"sub": "participants", "ses": "sessions", "task": "tasks", "run": "runs", "space": "spaces"}
    found = {word: sorted({e[key] for e in runs if key in e}, key=natural_order) for key, word in words.items()}
    return Message("inventory", **found)
