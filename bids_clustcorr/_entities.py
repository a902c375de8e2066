"""BIDS file names as key-value entities, kept exactly as they are written, and selection by them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._wording import joined, listing, natural_order

Entities = Mapping[str, str]

# The order of BIDS 1.11, with the `stat` of connectivity derivatives. Unknown keys go at the "?".
_ORDER = (
    *("sub", "tpl", "ses", "cohort", "sample", "task", "tracksys", "acq", "nuc", "voi", "ce", "trc"),
    *("stain", "rec", "dir", "run", "mod", "echo", "flip", "inv", "mt", "part", "proc", "?", "hemi", "space"),
    *("split", "recording", "chunk", "atlas", "seg", "scale", "res", "den", "label", "stat", "desc"),
)
_ENTITY = re.compile(r"([A-Za-z0-9]+)-(.+)")
_FIELD_STRENGTH = re.compile(r"\d+(?:p\d+)?T")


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
    "participant": "participant_id",
    "participant_label": "participant_id",
    "subject": "participant_id",
    "subject_id": "participant_id",
    "sub": "participant_id",
    "session_id": "session",
    "session_label": "session",
    "ses": "session",
    "task_id": "task",
    "task_label": "task",
    "task_name": "task",
    "run_id": "run",
}


def parse(filename: str) -> tuple[dict[str, str], str]:
    """Split a name into its entities and the rest: 'sub-1_run-2_bold.nii' gives {sub, run} and 'bold.nii'."""
    *parts, last = filename.split("_")
    entities = {}
    rest = []
    for part in parts:
        if match := _ENTITY.fullmatch(part):
            entities[match[1]] = match[2]
        else:
            rest.append(part)
    return entities, "_".join([*rest, last])


def join(entities: Entities) -> str:
    """The entities in BIDS order: 'sub-1_run-2'."""
    return "_".join([f"{key}-{entities[key]}" for key in _in_order(*entities)])


@cache  # the group level names a hundred thousand files with the same few entities
def _in_order(*keys: str) -> list[str]:
    return sorted(keys, key=lambda key: _ORDER.index(key if key in _ORDER else "?"))


def without(entities: Entities, *keys: str) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key not in keys}


def as_label(text: str) -> str:
    """The letters and digits that BIDS allows in a label: 'Zoë_2' gives 'Zoe2'."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))


def as_listed_label(text: str) -> str:
    """As `as_label`, with the plus that BIDS allows between the parts of a label: 'rest+eo'."""
    return "+".join(filter(None, map(as_label, text.split("+"))))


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
    fields_of_session = defaultdict(set)
    for run in runs:
        fields_of_session[run.get("sub"), run.get("ses", "")].add(_field_strength(run))
    is_mixed = any(len(fields) > 1 for fields in fields_of_session.values())
    renamed = list(map(dict, runs))
    for entities in renamed:
        if is_mixed and _field_strength(entities):
            entities["ses"] = entities["acq"] + entities.get("ses", "")
    return renamed


def _field_strength(run: Entities) -> str:
    label = run.get("acq", "")
    return label if _FIELD_STRENGTH.fullmatch(label) else ""


def preference(entities: Entities) -> tuple[bool, bool, str]:
    """A sort key for variants of one run in one space: 2 mm or 91k first, then fMRIPrep's default grid."""
    density = entities.get("res") or entities.get("den")
    return (density or "").lstrip("0") not in ("2", "91k"), density is not None, join(entities)


NAME_DISAGREES = Cause(
    "name_disagrees",
    WITHHOLD_RUN,
    "The name of one of a run's files has another participant, session or scan than the run.",
    "Give the run its own file, or correct the label.",
)


def check_names(run: Entities, bold: str, mask: str | None, confounds: Sequence[str]) -> list[Finding]:
    """Find where a file's own name gives other labels than its run has, or than its BOLD file's name gives.

    A mask may serve all of a participant's runs. A table may relabel sessions and runs, as long as the files agree.
    """
    scan = {**run, **parse(bold)[0]}
    warnings = _check_name(bold, run, ("sub", "task"))
    for name in confounds:
        warnings += _check_name(name, scan, ACQUISITION)
    if mask:
        warnings += _check_name(mask, scan, ("sub",))
    return warnings


def _check_name(name: str, expected: Entities, keys: Sequence[str]) -> list[Finding]:
    return [
        NAME_DISAGREES.found(f"{name} is named {key}-{label}, but its run is {key}-{expected[key]}.")
        for key, label in parse(name)[0].items()
        if key in keys and key in expected and not _is_same_label(label, expected[key], name)
    ]


def _is_same_label(label: str, expected: str, name: str) -> bool:
    """Whether a name's label is the expected one, in any case and with any zeros."""
    # It may go on past an underscore, as in sub-rat_1.
    continuation = "".join(name.partition(f"-{label}")[2].split("_")[:2])
    return _loosely(as_label(expected)) in (_loosely(as_label(label)), _loosely(as_label(label + continuation)))


def _loosely(label: str) -> str:
    return label.lower().lstrip("0")


class KnownLabels:
    """The labels that one entity has in a study, and which of them a table's cell stands for."""

    def __init__(self, key: str, labels: Iterable[str]) -> None:
        self.key = key
        self._alike: dict[str, list[str]] = {}
        for label in dict.fromkeys(labels):
            self._alike.setdefault(_loosely(label), []).append(label)

    def meant(self, cell: str) -> list[str]:
        """The label itself, or else itself as BIDS allows it, in another case, or as a spreadsheet's number."""
        text = label_as_written(self.key, cell)
        # A spreadsheet strips the zeros only from a bare number. Runs and echoes are numbers however they are written.
        is_bare = cell[:1].isdecimal() and not text.startswith("0")
        if text.isdecimal() and (self.key in ("run", "echo") or is_bare or text == "0"):
            return self._alike.get(_loosely(text), [])
        is_list = re.search(r"\d\s*[,;&]\s*\d", text)  # sessions 1 and 2 are not session 12
        if is_list:
            return self._in_any_case(text)
        return self._in_any_case(text) or self._in_any_case(as_listed_label(text)) or self._in_any_case(as_label(text))

    def one_meant(self, cell: str, source: str, line: int) -> list[str]:
        """As `meant`, but a cell that could be either of two participants is an error."""
        labels = self.meant(cell)
        if len(labels) > 1:
            candidates = joined((f"{self.key}-{label}" for label in labels), "or")
            raise DataError(f"{source}: {cell} on line {line} could be {candidates}.", "Write it in full, with sub-.")
        return labels

    def _in_any_case(self, text: str) -> list[str]:
        alike = self._alike.get(_loosely(text), [])
        if text in alike:
            return [text]
        return [label for label in alike if len(label) == len(text)]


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
        return {name: tuple(as_listed_label(text) or text for text in getattr(self, name)) for name in names}

    @property
    def _labels(self) -> dict[str, tuple[str, ...]]:
        return {"sub": self.participants, "ses": self.sessions, "task": self.tasks}

    def accepts(self, entities: Entities) -> bool:
        """Whether the participant, the session and the task are selected."""
        return all(not labels or entities.get(key) in labels for key, labels in self._labels.items())

    def unmatched(self, runs: Sequence[Entities]) -> list[str]:
        """The labels that were asked for and that no run has."""
        unmatched = []
        for key, labels in self._labels.items():
            present = _labels_of(key, runs)
            unmatched += [f"{key}-{label}" for label in labels if label not in present]
        return unmatched


def inventory(runs: Sequence[Entities]) -> str:
    """A sentence on what there is to select from."""
    nouns = {"sub": "participants", "ses": "sessions", "task": "tasks", "run": "runs", "space": "spaces"}
    parts = [f"{noun}: {listing(sorted(_labels_of(key, runs), key=natural_order), 20)}" for key, noun in nouns.items()]
    return f"There are {'; '.join(parts)}."


def _labels_of(key: str, runs: Sequence[Entities]) -> set[str]:
    return {run[key] for run in runs if key in run}
