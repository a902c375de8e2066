"""The file of `--exclude`, as a table, a bare list of participants or runs, or HALFpipe's exclude.json."""

import re
from pathlib import Path

import msgspec

from bids_clustcorr._entities import LABEL_ALIASES, parse
from bids_clustcorr._errors import DataError, MissingInputError
from bids_clustcorr._findings import INFORM, STOP, Cause
from bids_clustcorr._io.cells import is_comment, is_empty
from bids_clustcorr._io.tables import Entry, read_named_columns
from bids_clustcorr._io.text import Text, read_text
from bids_clustcorr._outputs.group_call import RULE_COLUMNS, ExclusionRule
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._wording import listing

_COLUMN_OF = {key: column for column, key in RULE_COLUMNS.items()}
_ALIASES = LABEL_ALIASES | {"acquisition": "acq", "direction": "dir", "reconstruction": "rec"}
_ALIASES |= {"acq_id": "acq", "rec_id": "rec", "bids_name": "run", "filename": "run"}  # MRIQC's, and a file's name
# Remarks, and those of MRIQC's measures that can be 0 or 1 throughout.
_NO_CRITERION = re.compile(r"(?i)(note|comment|remark)s?|dummy_trs|aor|fd_(num|perc)|(spacing|summary)_\w+")
_LABEL = re.compile(r"(?i)[^\s,;]*sub-[^\s,;]+|[\w-]*\d[\w-]*")  # a label has a digit or its prefix, unlike a heading
_ROW_IN_A_CELL = re.compile(r"\n(sub-\w+|[\w-]*\d[\w-]*)[,;\t]")  # a line that starts with a label and a delimiter
_RATINGS = ("good", "uncertain", "bad", "none")
_YES = re.compile(r"(?i)1([.,]0+)?|y|yes|true|x")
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
    if path.exists() and path.stat().st_size == 0:
        return ()
    text = read_text(path)
    if text.content.lstrip().startswith(("[", "{")):
        return _read_ratings(text)
    entries = _read_bare_list(text)
    if entries is None:
        entries = _read_table(path, warn)
    return tuple(_rule(path.name, entry) for entry in entries)


def tools_task(rule: ExclusionRule) -> str | None:
    """The rule's task, if a program wrote it, and so it cannot be mistyped."""
    if rule.file.lower().endswith(".json"):
        return rule.cells.get("task")
    entities, suffix = parse(rule.cells.get("run", ""))
    return entities.get("task") if suffix == "bold" else None


def _rule(file: str, entry: Entry) -> ExclusionRule:
    if any(map(_ROW_IN_A_CELL.search, entry.written.values())):
        raise DataError(
            f"{file}: a quotation mark on line {entry.line} is not closed there, so the next row would be lost.",
            "Close or remove the quotation mark, and write each cell on one line.",
        )
    cells = dict(entry.cells)
    reason = f"It is listed on line {entry.line} of {file} (--exclude)"
    if "reason" in cells:
        reason += f": {cells.pop('reason').rstrip('.')}"
    participant = entry.written.get("participant_id", "")
    if participant.isalpha():  # NA may be someone's initials
        cells["participant_id"] = participant
    cells = _with_names_read(cells)
    if "participant_id" not in cells:
        raise DataError(f"{file}: line {entry.line} has no participant_id.", "Fill it in, or remove the row.")
    return ExclusionRule(cells, f"{reason}.", file, entry.line)


def _with_names_read(cells: dict[str, str]) -> dict[str, str]:
    """A cell may hold the whole name of a session or a run, with a file's folder and ending."""
    for column in ("participant_id", "run"):
        name = re.split(r"[/\\]", cells.get(column, ""))[-1].partition(".")[0]
        entities, suffix = parse(f"{name}_")
        if "sub" not in entities or len(entities) == 1:
            continue
        if column == "participant_id" and not suffix and "task" not in entities:
            cells |= _cells_of(entities)
        elif column == "participant_id" or "participant_id" not in cells:
            cells |= {"participant_id": f"sub-{entities['sub']}", "run": name}
        else:
            cells["run"] = name
    return cells


def _cells_of(entities: dict[str, str]) -> dict[str, str]:
    cells = {}
    for key, label in entities.items():
        if key in _COLUMN_OF:
            cells[_COLUMN_OF[key]] = f"{key}-{label.removeprefix(f'{key}-')}"
    return cells


def _read_table(path: Path, warn: Warn) -> list[Entry]:
    table = read_named_columns(path, [], [*RULE_COLUMNS, "reason"], _ALIASES)
    if not {"participant_id", "run"} & set(table.columns):
        headings = listing(repr(heading[:60]) for heading in table.columns + table.other_columns)
        raise DataError(
            f"{path.name} has no column participant_id. Its header holds {headings}.",
            "The first row must name the columns, with participant_id among them.",
        )
    for warning in table.warnings:
        warn(warning)
    entries = [entry for entry in table.entries if entry.cells or entry.written.get("participant_id", "").isalpha()]

    unused = []
    answered = []
    for heading in table.other_columns:
        cells = [entry.written[heading] for entry in entries]
        excludes_all = heading.lower().startswith("exclu") and all(map(_YES.fullmatch, cells))
        if excludes_all or _NO_CRITERION.fullmatch(heading):
            continue
        unused.append(heading)
        filled = [cell for cell in cells if not is_empty(cell)]
        if filled and all(map(_ANSWER.fullmatch, filled)):
            answered.append(heading)
    if unused:
        cause = EXCLUSIONS_WITH_ANSWERS if answered else EXCLUSION_COLUMNS_UNUSED
        warn(cause.found(f"Every row of {path.name} is a rule, whatever it has under {listing(answered or unused)}."))
    return entries


def _read_bare_list(text: Text) -> list[Entry] | None:
    """The rows of a file that has a participant or a run on each line, and no header. None if it is not such a file."""
    entries = []
    for number, line in text.lines():
        if is_comment(line):
            continue
        label = line.strip().rstrip(",;").strip('"')
        if not _LABEL.fullmatch(label):
            return None
        entries.append(Entry(number, {"participant_id": label}))
    return entries


def _read_ratings(text: Text) -> tuple[ExclusionRule, ...]:
    """As in HALFpipe, one bad rating of any kind of image leaves out every run that has the entry's labels."""
    refusal = DataError(
        f"{text.source} is JSON, but not a list of ratings as in HALFpipe's exclude.json.",
        f"Each entry needs a sub, and a rating out of {listing(_RATINGS)}. Or give a table with participant_id.",
    )
    try:
        entries = msgspec.json.decode(text.content, type=list[dict[str, str | int | tuple[str]]])
    except msgspec.DecodeError as error:
        raise refusal from error
    rules = []
    for number, entry in enumerate(entries, 1):
        tags = {key: value[0] if isinstance(value, tuple) else str(value) for key, value in entry.items()}
        rating = tags.get("rating", "").lower()
        if "sub" not in tags or rating not in _RATINGS:
            raise refusal
        if rating == "bad":
            reason = f"Entry {number} of {text.source} (--exclude) rates its {tags.get('type', 'quality')} as bad."
            rules.append(ExclusionRule(_cells_of(tags), reason, text.source, number))
    return tuple(rules)
