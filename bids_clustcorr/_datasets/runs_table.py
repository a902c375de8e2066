"""Runs from any pipeline, as a `--runs` table lists them: its rows, their labels, and the checks between them."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath

from bids_clustcorr._datasets.fmriprep import warn_if_further_processed
from bids_clustcorr._datasets.listed_files import check_file, locate, sidecars_of
from bids_clustcorr._datasets.run import LONGEST_TR, TR_REMEDY, Run, warn_of_missing_masks
from bids_clustcorr._datasets.xcp_d import files_beside, with_xcp_d_tables, without_concatenations
from bids_clustcorr._entities import (
    LABEL_ALIASES,
    LABEL_COLUMNS,
    PROCESSING,
    SPATIAL,
    acquisition_name,
    as_label,
    as_listed_label,
    atlas_of,
    check_names,
    join,
    label_as_written,
    parse,
    without,
)
from bids_clustcorr._errors import DataError, MissingInputError, UnavailableError
from bids_clustcorr._findings import INFORM, STOP, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.cells import is_empty, number
from bids_clustcorr._io.tables import ROWS_LIKE_COMMENTS, Entry, read_named_columns
from bids_clustcorr._wording import counted, listing

logger = logging.getLogger(__name__)
_FILES = ("bold", "mask", "confounds", "extra_confounds")
_OPTIONAL = ("session", "task", "run", "space", "mask", "confounds", "repetition_time", "extra_confounds")
_ALIASES = LABEL_ALIASES | {
    "bold_file": "bold",
    "mask_file": "mask",
    "brain_mask": "mask",
    "confounds_file": "confounds",
    "motion": "confounds",
    "motion_file": "confounds",
    "tr": "repetition_time",
}
_DEFAULT_TASK = "rest"  # BIDS has no name for a run without a task
_VISIT = re.compile(
    r"(?i)^ses|session|visit|wave|time.?point|occasion|follow.?up|event|date|day|week|month|^(time|tp)$"
)
_SPACE_MODIFIER = re.compile(r"[_:](cohort|res|den)-([A-Za-z0-9]+)")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # by column, those that are not empty. A time series stands under `bold` too
    entities: dict[str, str]
    findings: list[Finding] = field(default_factory=list)  # from comparing it with the other rows

    @property
    def path(self) -> PureWindowsPath:
        """Of its signals, as written, with either kind of slash."""
        return PureWindowsPath(self.cells["bold"])


@dataclass(frozen=True)
class RunsTable:
    name: str
    rows: list[Row]
    doubts: list[Finding]  # warnings that bear on every result, and are stored with each
    notes: list[Finding]  # warnings that are only shown


def listed_entities(path: Path) -> list[dict[str, str]]:
    return [row.entities for row in _read_table(path).rows]


CONFOUNDS_SHARED = Cause(
    "confounds_shared",
    WITHHOLD_RUN,
    "A table of runs gives one file of confounds to several scans.",
    "Give each scan its own file. Regressors that scans do share, such as a task's, go in the column extra_confounds.",
)


def listed_runs(path: Path, root: Path) -> list[Run]:
    """The runs of a table.

    Every row is checked against the others, whichever are selected: jobs share the table and the output folder.
    """
    table = _read_table(path)
    for note in table.notes:
        logger.warning(note)
    try:
        runs = _distinct_runs(table, root)
    except DataError as error:  # a misspelt heading may be the cause
        raise error.reworded(error.fact, "\n".join([error.remedy, *map(str, table.doubts)])) from error

    scans_by_confounds = defaultdict(set)
    for run in runs:
        scans_by_confounds[run.confounds].add(acquisition_name(run.entities))
    needs_extra_confounds = any(run.extra_confounds for run in runs)
    checked = []
    for run in warn_of_missing_masks(runs):
        scans = scans_by_confounds[run.confounds]
        if run.confounds and len(scans) > 1:
            fact = (
                f"{table.name} gives {run.display_path(run.confounds)} to several scans, though each has its own "
                f"motion: {listing(sorted(scans), 4)}."
            )
            run = run.warned(CONFOUNDS_SHARED.found(fact))
        if needs_extra_confounds and not run.extra_confounds:
            run = replace(run, extra_confounds=())
        run = with_xcp_d_tables(run, files_beside(run.bold))
        checked.append(warn_if_further_processed(run).warned(*table.doubts))
    return _warn_of_concatenations(table.name, checked)


def _warn_of_concatenations(table: str, runs: list[Run]) -> list[Run]:
    """Warn each run that XCP-D has joined from other listed runs. The files' names tell, and not the table's labels."""
    by_folder = defaultdict(list)
    for run in runs:
        entities = parse(run.bold.name)[0]
        if "stat" in entities or entities.get("desc", "").startswith("denoised"):
            by_folder[run.bold.parent, entities.get("sub")].append(replace(run, entities=entities))
    joined = set()
    for named in by_folder.values():
        joined |= {run.bold for run in named} - {run.bold for run in without_concatenations(named)}

    checked = []
    for run in runs:
        if run.bold in joined:
            fact = f"{table} lists {run.bold.name} beside the runs that it was joined from."
            run = run.warned(ROWS_OF_ONE_SCAN.found(fact, "Remove its row, or those of its parts."))
        checked.append(run)
    return checked


def _distinct_runs(table: RunsTable, root: Path) -> list[Run]:
    """A run for each row, less a row that repeats another, as one for the second hemisphere does."""
    runs: dict[int, Run] = {}
    line_of_name: dict[str, int] = {}
    line_of_image: dict[str, int] = {}
    for row in table.rows:
        run = _run_of_row(row, root)
        name = re.sub("_run-0+", "_run-", run.name)
        first = line_of_name.setdefault(f"{name} {run.atlas}", row.line)
        if first != row.line:
            if runs[first] == run:
                continue
            raise DataError(
                f"{table.name}: lines {first} and {row.line} would both be named {run.name}.",
                "Tell them apart in a session, task, run or space column, or delete one.",
            )
        first = line_of_image.setdefault(os.path.realpath(run.bold), row.line)
        if first != row.line:
            raise DataError(
                f"{table.name}: lines {first} and {row.line} both list {run.display_path(run.bold)}, so one scan "
                "would count as two.",
                "Correct the path, or delete a row.",
            )
        runs[row.line] = run
    return list(runs.values())


MASK_UNUSED = Cause("mask_unused", INFORM, "A mask is given for a run that is not a volume.")


def _run_of_row(row: Row, root: Path) -> Run:
    files = {column: locate(row.cells[column], root) for column in _FILES if column in row.cells}
    run = Run(
        row.entities,
        root,
        files["bold"],
        confounds=files.get("confounds"),
        atlas=row.cells.get("atlas"),
        warnings=tuple(row.findings),
        from_table=True,
        confounds_are_listed="confounds" in files,
        spellings=_spellings(row),
    )
    if "extra_confounds" in files:
        run = replace(run, extra_confounds=(files["extra_confounds"],))

    stated = row.entities if "task" in row.cells else without(row.entities, "task")
    mask_name = files["mask"].name if "mask" in files else None
    table_names = [path.name for column, path in files.items() if column.endswith("confounds")]
    run = run.warned(*check_names(stated, run.bold.name, mask_name, table_names))
    if run.format == "nifti":
        run = replace(run, mask=files.get("mask"))
    elif files.pop("mask", None):
        run = run.warned(MASK_UNUSED.found(f"The mask {mask_name} is not used: only volumes are masked."))

    try:
        for column, path in files.items():
            check_file(column, path)
        run = replace(run, tr=_repetition_time(row))
    except UnavailableError as error:
        run = replace(run, problem=error)
    if run.format == "gifti":
        run = run.with_both_hemispheres()
    return replace(run, sidecars=tuple(sidecar for path in run.bold_files for sidecar in sidecars_of(path)))


def _spellings(row: Row) -> dict[str, tuple[str, ...]]:
    """Each label as it is written, without its key and with it."""
    return {
        key: (_written(column, row.cells[column]), row.cells[column])
        for column, key in LABEL_COLUMNS.items()
        if column in row.cells
    }


def _repetition_time(row: Row) -> float | None:
    cell = row.cells.get("repetition_time")
    if cell is None:
        return None
    seconds = number(re.sub(r"\s*m?s$", "", cell)) or 0
    if cell.endswith("ms"):
        seconds /= 1000
    if not 0 < seconds < LONGEST_TR:
        raise UnavailableError(f"The repetition_time on line {row.line} is {cell!r}.", TR_REMEDY)
    return seconds


VISIT_COLUMN_UNUSED = Cause(
    "visit_column_unused",
    STOP,
    "A table of runs has no session column, but has one that seems to tell visits apart.",
    "If it tells the visits apart, call it session.",
)
ROWS_SKIPPED = Cause(
    "rows_skipped",
    INFORM,
    "A line in a table of runs starts with # and a number, and is skipped as a comment.",
    "If it is a row, remove the #.",
)


def _read_table(path: Path) -> RunsTable:
    if not path.is_file():
        raise MissingInputError(f"--runs: there is no file {path}.")
    table = read_named_columns(path, ["participant_id"], ("bold", "timeseries", "atlas", *_OPTIONAL), _ALIASES)
    has_series = "timeseries" in table.columns
    if not has_series:
        table = read_named_columns(path, ["bold", "participant_id"], _OPTIONAL, _ALIASES)

    rows = []
    for entry in table.entries:
        try:
            rows.append(_read_row(entry, has_series))
        except DataError as error:
            raise error.reworded(f"{path.name}, line {entry.line}: {error.fact}") from error
    if not rows:
        raise DataError(f"{path.name} has a header, but no runs.", "Add a row for each run.")
    _take_tasks_from_names(rows)

    notes = list(_check_labels(path.name, rows))
    _check_empty_cells(path.name, rows)
    _check_file_names(path.name, rows)
    if "session" not in table.columns:
        for column in filter(_VISIT.search, table.other_columns):
            _check_visits(path.name, column, rows, table.entries)
    # A skipped row makes no result wrong, so it does not stop the call as it does in other tables.
    skipped = ROWS_LIKE_COMMENTS.among(table.warnings)
    notes += [ROWS_SKIPPED.found(finding.fact) for finding in skipped]
    doubts = [finding for finding in table.warnings if finding not in skipped]
    return RunsTable(path.name, rows, doubts, notes)


def _mark(rows: Iterable[Row], finding: Finding) -> None:
    for row in rows:
        row.findings.append(finding)


def _check_visits(table: str, column: str, rows: list[Row], entries: list[Entry]) -> None:
    """Mark the rows of each participant whose runs of one task differ in a column that is named like a visit."""
    visits = defaultdict(set)
    for row, entry in zip(rows, entries, strict=True):
        visits[row.entities["sub"], row.entities["task"]].add(entry.written[column])
    fact = f"{table} has no session column, so runs that differ in its column {column} would be one session."
    finding = VISIT_COLUMN_UNUSED.found(fact)
    _mark((row for row in rows if len(visits[row.entities["sub"], row.entities["task"]]) > 1), finding)


def _read_row(entry: Entry, has_series: bool) -> Row:
    cells = dict(entry.cells)
    if has_series and "bold" in cells:
        raise DataError(
            "the table lists both images and time series.", "Give each kind a table and an output folder of its own."
        )
    for column in ("timeseries" if has_series else "bold", "participant_id"):
        if is_empty(cells.get(column, "")):  # R writes NA for a participant or a file that it lacks
            raise DataError(f"there is no {column}.", "Fill it in, or remove the row.")
    if has_series:
        cells["bold"] = cells["timeseries"]
        atlas_in_name = atlas_of(parse(PureWindowsPath(cells["bold"]).name)[0])
        cells["atlas"] = as_label(label_as_written("atlas", cells.get("atlas", atlas_in_name))) or "custom"
    elif cells["bold"].lower().endswith(".ptseries.nii"):
        raise DataError("a .ptseries.nii holds regions' time series, and is no image.", "List it under timeseries.")

    entities = {"task": _DEFAULT_TASK}
    for column, key in LABEL_COLUMNS.items():
        if column in cells:
            entities[key] = _label(column, cells[column])
    entities.update(_SPACE_MODIFIER.findall(cells.get("space", "")))
    return Row(entry.line, cells, entities)


def _written(column: str, cell: str) -> str:
    if column == "space":
        cell = _SPACE_MODIFIER.sub("", cell)
    return label_as_written(LABEL_COLUMNS[column], cell)


def _label(column: str, cell: str) -> str:
    text = _written(column, cell)
    if re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
        raise DataError(
            f"{column} is {cell}: a spreadsheet has rounded it.", "Format the column as text, and retype it."
        )
    if column == "run" and not re.fullmatch("[0-9]+", text):
        raise DataError(f"run is {cell!r}, but BIDS counts runs in whole numbers.", "Number them 1, 2 and so on.")
    if not as_label(text):
        raise DataError(f"{column} is {cell!r}, which gives no BIDS label.", "Use the letters A to Z, and digits.")
    return as_listed_label(text)


def _take_tasks_from_names(rows: list[Row]) -> None:
    """If the table gives no task and its files' names give several, use those."""
    if any("task" in row.cells for row in rows):
        return
    tasks = [as_listed_label(parse(row.path.name)[0].get("task", "")) for row in rows]
    if len(set(tasks) - {""}) > 1:
        for row, task in zip(rows, tasks, strict=True):
            row.entities["task"] = task or _DEFAULT_TASK


LABELS_CHANGED = Cause(
    "labels_changed", INFORM, "A label in a table of runs loses the characters that BIDS does not allow."
)
LABEL_LOST_ZEROS = Cause(
    "label_lost_zeros",
    STOP,
    "A table of runs has one label both with and without leading zeros.",
    "If a spreadsheet has dropped the zeros, restore them.",
)


def _check_labels(table: str, rows: list[Row]) -> Iterator[Finding]:
    """Tell of labels that were changed, and mark those that may have lost their zeros. Refuse two that become one."""
    changes = []
    for column, key in LABEL_COLUMNS.items():
        first_rows: dict[str, Row] = {}
        for row in rows:
            if column not in row.cells:
                continue
            text = _written(column, row.cells[column])
            label = row.entities[key]
            # Names that differ only in case are one file on Windows and macOS, and BIDS forbids them.
            first = first_rows.setdefault(label.lower(), row)
            first_text = _written(column, first.cells[column])
            if first_text != text:
                raise DataError(
                    f"{table}: the {column} {first_text!r} on line {first.line} and {text!r} on line {row.line} would "
                    f"both be named {key}-{label}.",
                    "If they are the same, spell them alike. If not, make them differ in their letters or digits, and "
                    "not just in case.",
                )
            if first is row and text != label:
                changes.append(f"{text} as {key}-{label}")
        for label in first_rows:
            bare = label.lstrip("0")
            if bare != label and bare in first_rows:
                fact = f"{table} has both {key}-{label} and {key}-{bare}, which would count as two."
                alike = [row for row in rows if row.entities.get(key, "").lower() in (label, bare)]
                _mark(alike, LABEL_LOST_ZEROS.found(fact))
    if changes:
        fact = f"BIDS labels hold only letters, digits and +, so the results give {listing(changes, 4)}."
        yield LABELS_CHANGED.found(fact)


CELLS_FORGOTTEN = Cause(
    "cells_forgotten",
    STOP,
    "A row in a table of runs has no session or task, though the participant's other rows have one.",
    "Fill the cell in.",
)


def _check_empty_cells(table: str, rows: list[Row]) -> None:
    """Mark the rows whose cells look forgotten, or merged in a spreadsheet."""
    for column, meaning in (("session", "a further session"), ("task", f"the task {_DEFAULT_TASK}")):
        participants = {row.entities["sub"] for row in rows if column in row.cells}
        lacking = [row for row in rows if column not in row.cells and row.entities["sub"] in participants]
        fact = (
            f"{table} has no {column} on {counted(len(lacking), 'line')} ({listing(row.line for row in lacking)}), "
            f"though the participant's other rows have one. Such a row would count as {meaning}."
        )
        _mark(lacking, CELLS_FORGOTTEN.found(fact))


ROWS_OF_ONE_SCAN = Cause(
    "rows_of_one_scan",
    STOP,
    "A table of runs lists two versions of one scan as different scans.",
    "If they are one scan, keep only one of the rows, since its versions would count as repeats.",
)
ROWS_NAME_SEVERAL_ATLASES = Cause(
    "rows_name_several_atlases",
    STOP,
    "A table of runs gives one atlas label to time series whose names have different atlases.",
    "Give each atlas a label of its own.",
)


def _check_file_names(table: str, rows: list[Row]) -> None:
    """Mark the rows that are compared with each other, though their files name one scan, or two atlases."""
    first_rows: dict[object, Row] = {}
    for row in rows:
        entities, ending = parse(row.path.name)
        scan = join(without(entities, *SPATIAL, *PROCESSING, "feature"))  # the last is HALFpipe's
        first = first_rows.setdefault((row.path.parent, scan, ending), row)
        if "sub" in entities and acquisition_name(first.entities) != acquisition_name(row.entities):
            fact = (
                f"{table} lists {first.cells['bold']} and {row.cells['bold']} as two scans, but by their names they "
                "are versions of one."
            )
            _mark([first, row], ROWS_OF_ONE_SCAN.found(fact))

    atlases_by_label = defaultdict(set)
    for row in rows:
        atlas_in_name = atlas_of(parse(row.path.name)[0])
        if "atlas" in row.cells and atlas_in_name:
            atlases_by_label[row.cells["atlas"]].add(atlas_in_name)
    for label, atlases in atlases_by_label.items():
        if len(atlases) > 1:
            fact = f"{table} gives the atlas {label} to files whose names have the atlases {listing(sorted(atlases))}."
            _mark((row for row in rows if row.cells["atlas"] == label), ROWS_NAME_SEVERAL_ATLASES.found(fact))
