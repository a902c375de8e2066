"""The file of `--exclude`, as a table or as a bare list of participants."""

import re
from pathlib import Path

from bids_clustcorr._entities import LABEL_ALIASES
from bids_clustcorr._errors import MissingInputError
from bids_clustcorr._findings import INFORM, STOP, Cause
from bids_clustcorr._io.cells import is_comment
from bids_clustcorr._io.tables import Entry, read_named_columns
from bids_clustcorr._io.text import read_text
from bids_clustcorr._outputs.group_call import RULE_COLUMNS, ExclusionRule
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._wording import listing

_ALIASES = LABEL_ALIASES | {"acquisition": "acq", "direction": "dir", "reconstruction": "rec"}
_REMARKS = re.compile(r"(?i)(note|comment|remark)s?")
_LABEL = re.compile(r"(?i)sub-\w+|[\w-]*\d[\w-]*")  # every label has a digit or its prefix, and no heading has
_ANSWER = re.compile(
    r"(?i)[01]([.,]0+)?|y|n|yes|no|t|f|true|false|x|ja|nein|wahr|falsch|oui|non|vrai|faux"
    r"|ok|good|bad|keep|drop|(pass|fail)(ed)?|(in|ex)cluded?"
)

EXCLUSION_COLUMNS_UNUSED = Cause(
    "exclusion_columns_unused", INFORM, "The table of --exclude has columns that are not used."
)
EXCLUSIONS_WITH_ANSWERS = Cause(
    "exclusions_with_answers",
    STOP,
    "The table of --exclude has a column of yes and no, or of 0 and 1, but every row would leave runs out.",
    "Keep only the rows of the runs to leave out, and delete that column.",
)


def read_exclusions(path: Path, warn: Warn) -> tuple[ExclusionRule, ...]:
    if not (path.is_file() or path.is_symlink()):
        raise MissingInputError(f"--exclude: there is no file {path}.")
    entries = _read_bare_list(path)
    if entries is None:
        entries = _read_table(path, warn)
    rules = []
    for entry in entries:
        labels = dict(entry.cells)
        reason = f"It is listed on line {entry.line} of {path.name} (--exclude)"
        if "reason" in labels:
            reason += f": {labels.pop('reason').rstrip('.')}"
        rules.append(ExclusionRule(labels, f"{reason}.", path.name, entry.line))
    return tuple(rules)


def _read_table(path: Path, warn: Warn) -> list[Entry]:
    required, *optional = RULE_COLUMNS
    table = read_named_columns(path, [required], [*optional, "reason"], _ALIASES)
    for warning in table.warnings:
        warn(warning)
    unused = [heading for heading in table.other_columns if not _REMARKS.fullmatch(heading)]
    others = read_named_columns(path, [required], unused, _ALIASES).entries
    answered = []
    for heading in unused:
        cells = [entry.cells[heading] for entry in others if heading in entry.cells]
        if cells and all(map(_ANSWER.fullmatch, cells)):
            answered.append(heading)
    if unused:
        cause = EXCLUSIONS_WITH_ANSWERS if answered else EXCLUSION_COLUMNS_UNUSED
        warn(cause.found(f"Every row of {path.name} is a rule, whatever it has under {listing(answered or unused)}."))
    return table.entries


def _read_bare_list(path: Path) -> list[Entry] | None:
    """The rows of a file that has a participant on each line and no header. None if it is not such a file."""
    if path.exists() and path.stat().st_size == 0:
        return []
    entries = []
    for number, line in read_text(path).lines():
        if is_comment(line):
            continue
        label = line.strip().rstrip(",;")
        if not _LABEL.fullmatch(label):
            return None
        entries.append(Entry(number, {"participant_id": label}))
    return entries
