"""Runs from any pipeline, as a `--runs` table lists them: its rows, their labels and their files."""

import logging
import os
import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from bids_clustcorr._datasets.fmriprep import outliers_beside
from bids_clustcorr._datasets.run import LONGEST_TR, NO_MASK, Run
from bids_clustcorr._entities import (
    LABEL_ALIASES,
    LABEL_COLUMNS,
    PROCESSING,
    SPATIAL,
    about_names,
    acquisition_entities,
    acquisition_name,
    as_label,
    atlas_of,
    join,
    label_as_written,
    parse,
    without,
)
from bids_clustcorr._errors import DataError, MissingInputError, UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import names_in
from bids_clustcorr._io.images import other_image_format
from bids_clustcorr._io.tables import Entry, is_empty, number, read_named_columns
from bids_clustcorr._messages import Message

logger = logging.getLogger(__name__)
_FILES = ("bold", "mask", "confounds", "extra_confounds")
_NEEDED = ("bold", "participant_id")
_OF_SERIES = ("timeseries", "atlas")
_OPTIONAL = ("session", "task", "run", "space", "mask", "confounds", "repetition_time", "extra_confounds")
_ALIASES = {
    **LABEL_ALIASES,
    **dict.fromkeys(("mask_file", "brain_mask"), "mask"),
    **dict.fromkeys(("confounds_file", "motion", "motion_file"), "confounds"),
    "bold_file": "bold",
    "tr": "repetition_time",
}
_EMPTY_MEANS = {"session": Message("counts_as_session"), "task": Message("counts_as_rest")}
Cells = dict[str, str]  # a row's cells that are not empty, by column
_OF_VARIANT = (*SPATIAL, *PROCESSING, "feature")  # the last is HALFpipe's
_DEFAULT_TASK = "rest"  # BIDS has no name for a run without a task
_VISIT = re.compile(r"(?i)visit|wave|time.?point|occasion|follow.?up|event|date|^(time|day|week|tp)$")

_MODIFIER = re.compile(r"[_:](cohort|res|den)-([A-Za-z0-9]+)")
_IMAGE = re.compile(r"(?i)\.(?:nii(?:\.gz)?|gii)$")


@dataclass(frozen=True)
class ListedRun:
    line: int
    cells: Cells
    entities: dict[str, str]


@dataclass(frozen=True)
class RunsTable:
    source: str
    rows: list[ListedRun]
    doubts: list[Finding]  # warnings that bear on every result
    notes: list[Finding]  # warnings that do not


def listed_runs(path: Path, root: Path) -> list[Run]:
    """The runs of a table.

    Every row is checked against the others, whichever are selected: jobs share the table and the output folder.
    """
    table = read_runs_table(path)
    for note in table.notes:
        logger.warning(note)
    try:
        by_line = _once_each(table.source, {row.line: _run(row, root) for row in table.rows})
    except DataError as error:  # a misspelt heading may be the cause
        raise error.within("with_doubts", doubts=table.doubts) from error
    acquisitions_of = defaultdict(set)
    for run in by_line.values():
        acquisitions_of[run.confounds].add(acquisition_name(run.entities))
    masks_are_expected = any(run.mask for run in by_line.values())
    has_extra = any(run.extra_confounds for run in by_line.values())
    runs = []
    for run in by_line.values():
        warnings = list(table.doubts)
        if masks_are_expected and run.format == "nifti" and not run.mask:
            warnings.append(NO_MASK)
        if run.confounds and len(scans := acquisitions_of[run.confounds]) > 1:
            warnings.append(
                Message(
                    "confounds_shared",
                    file=table.source,
                    confounds=run.display_path(run.confounds),
                    scans=sorted(scans),
                )
            )
        if has_extra and not run.extra_confounds:
            run = replace(run, extra_confounds=())
        runs.append(run.warned(*warnings))
    return runs


def _run(row: ListedRun, root: Path) -> Run:
    files = {column: locate(row.cells[column], root) for column in _FILES if column in row.cells}
    run = Run(
        row.entities,
        root,
        files["bold"],
        confounds=files.get("confounds"),
        from_table=True,
        atlas=row.cells.get("atlas"),
        outliers=outliers_beside(files["bold"]),
        spellings=spellings_of(row.cells),
    )
    stated = row.entities if "task" in row.cells else without(row.entities, "task")
    tables = [files[column].name for column in ("confounds", "extra_confounds") if column in files]
    run = run.warned(*about_names(stated, run.bold.name, files["mask"].name if "mask" in files else None, tables))
    if run.format != "nifti" and (mask := files.pop("mask", None)):
        run = run.warned(Message("mask_unused", file=mask.name))
    problems = [why_unusable(column, row.cells[column], path) for column, path in files.items()]
    tr = _seconds(row.cells.get("repetition_time", ""))
    if tr is None and "repetition_time" in row.cells:
        problems.append(
            Message("listed_tr_invalid", line=row.line, cell=row.cells["repetition_time"], limit=LONGEST_TR)
        )
    extra = (files["extra_confounds"],) if "extra_confounds" in files else None
    run = replace(run, mask=files.get("mask"), extra_confounds=extra, tr=tr, problem=next(filter(None, problems), None))
    run = run.with_both_hemispheres() if run.format == "gifti" else run
    return replace(run, sidecars=tuple(sidecar for path in run.bold_files for sidecar in sidecars_of(path)))


def _seconds(cell: str) -> float | None:
    value = number(re.sub(r"\s*m?s$", "", cell)) or 0
    seconds = value / 1000 if cell.endswith("ms") else value
    return seconds if 0 < seconds < LONGEST_TR else None


def _once_each(source: str, runs: dict[int, Run]) -> dict[int, Run]:
    """Drop a row that repeats another, as one for the second hemisphere does. Refuse those that clash."""
    kept: dict[int, Run] = {}
    names: dict[str, int] = {}
    images: dict[str, int] = {}
    for line, run in runs.items():
        index = {"run": run.entities["run"].lstrip("0")} if "run" in run.entities else {}
        namesake = names.setdefault(f"{join(run.entities | index)} {run.atlas}", line)
        twin = images.setdefault(os.path.realpath(run.bold), line)
        if namesake == twin == line:
            kept[line] = run
        elif namesake != line and runs[namesake] != run:
            raise DataError("rows_share_name", file=source, first=namesake, line=line, name=run.name)
        elif namesake == line:
            raise DataError("rows_share_image", file=source, first=twin, line=line, bold=run.display_path(run.bold))
    return kept


def read_runs_table(path: Path) -> RunsTable:
    if not path.is_file():
        raise MissingInputError("no_file_for_option", option="runs", path=path)
    table = read_named_columns(path, _NEEDED[1:], ("bold", *_OF_SERIES, *_OPTIONAL), _ALIASES)
    if "timeseries" not in table.columns:
        table = read_named_columns(path, _NEEDED, _OPTIONAL, _ALIASES)
    elif any("bold" in entry.cells for entry in table.entries):
        raise DataError("images_and_series", file=path.name)
    rows = []
    for entry in table.entries:
        try:
            cells = _cells(entry, "timeseries" if "timeseries" in table.columns else "bold")
            rows.append(ListedRun(entry.line, cells, entities_of_row(cells)))
        except DataError as error:
            raise error.within("on_line", file=path.name, line=entry.line) from error
    if not rows:
        raise DataError("runs_table_empty", file=path.name)
    rows = _with_named_tasks(rows)
    notes = about_labels(path.name, [(row.line, row.cells) for row in rows]) + _gaps(path.name, rows)
    visits = [heading for heading in table.other_columns if _VISIT.search(heading)]
    if visits and "session" not in table.columns and len({row.entities["sub"] for row in rows}) < len(rows):
        notes.append(Message("visit_column_unused", file=path.name, heading=visits[0]))
    return RunsTable(path.name, rows, table.warnings, notes + _about_file_names(path.name, rows))


def listed_entities(path: Path) -> list[dict[str, str]]:
    return [row.entities for row in read_runs_table(path).rows]


def _with_named_tasks(rows: list[ListedRun]) -> list[ListedRun]:
    """The rows with the tasks that their files name, if the table gives none and the files name several."""
    named = [as_label(parse(PureWindowsPath(row.cells["bold"]).name)[0].get("task", "")) for row in rows]
    if any("task" in row.cells for row in rows) or len(set(named) - {""}) < 2:
        return rows
    return [
        replace(row, entities=row.entities | {"task": task or _DEFAULT_TASK})
        for row, task in zip(rows, named, strict=True)
    ]


def _about_file_names(source: str, rows: list[ListedRun]) -> list[Finding]:
    """Warnings about rows that are compared with each other, though their files name two atlases, or one scan."""
    atlases, firsts, twins = defaultdict[str, set[str]](set), dict[object, ListedRun](), []
    for row in rows:
        path = PureWindowsPath(row.cells["bold"])
        entities, ending = parse(path.name)
        if "atlas" in row.cells and (named := atlas_of(entities)):
            atlases[row.cells["atlas"]].add(named)
        first = firsts.setdefault((path.parent, join(without(entities, *_OF_VARIANT)), ending), row)
        if "sub" in entities and acquisition_entities(first.entities) != acquisition_entities(row.entities):
            twins.append(Message("rows_of_one_scan", file=source, first=first.cells["bold"], second=row.cells["bold"]))
    mixed = {label: sorted(named) for label, named in atlases.items() if len(named) > 1}
    return twins[:1] + [Message("rows_name_several_atlases", file=source, label=k, atlases=v) for k, v in mixed.items()]


def _gaps(source: str, rows: list[ListedRun]) -> list[Finding]:
    """Warnings about cells that look forgotten, or merged in a spreadsheet: the participant's other rows have them."""
    warnings = []
    for column, meaning in _EMPTY_MEANS.items():
        participants = {row.entities["sub"] for row in rows if column in row.cells}
        if lines := [row.line for row in rows if column not in row.cells and row.entities["sub"] in participants]:
            warnings.append(Message("cells_forgotten", file=source, column=column, lines=lines, meaning=meaning))
    return warnings


def _cells(entry: Entry, signals: str) -> Cells:
    """A row's cells, with its signals under `bold`. R writes NA for a participant or a file that it lacks."""
    if lacking := [column for column in (signals, "participant_id") if is_empty(entry.cells.get(column, ""))]:
        raise DataError("cell_lacking", column=lacking[0])
    if signals == "bold":
        return entry.cells
    named = atlas_of(parse(PureWindowsPath(entry.cells[signals]).name)[0])
    label = as_label(label_as_written("atlas", entry.cells.get("atlas", named)))
    return entry.cells | {"bold": entry.cells[signals], "atlas": label or "custom"}


def entities_of_row(cells: Cells) -> dict[str, str]:
    labels = {key: _label(column, cells[column]) for column, key in LABEL_COLUMNS.items() if column in cells}
    return {"task": _DEFAULT_TASK} | labels | dict(_MODIFIER.findall(cells.get("space", "")))


def spellings_of(cells: Cells) -> dict[str, tuple[str, ...]]:
    """Each label as it is written, without its key and with it."""
    return {
        key: (_written(column, cells[column]), cells[column])
        for column, key in LABEL_COLUMNS.items()
        if column in cells
    }


def about_labels(source: str, rows: list[tuple[int, Cells]]) -> list[Finding]:
    """Warnings about labels that were changed, or may have lost their zeros. Two that would merge are refused."""
    warnings, changed = [], []
    for column, key in LABEL_COLUMNS.items():
        first: dict[str, tuple[int, str, str]] = {}
        for line, cells in (row for row in rows if column in row[1]):
            text, label = _written(column, cells[column]), _label(column, cells[column])
            # Names that differ only in case are one file on Windows and macOS, and BIDS forbids them.
            other_line, other, _ = first.setdefault(label.lower(), (line, text, label))
            if other != text:
                raise DataError(
                    "labels_collide",
                    file=source,
                    column=column,
                    other=other,
                    other_line=other_line,
                    text=text,
                    line=line,
                    key=key,
                    label=label,
                )
        changed += [
            Message("written_as", text=text, key=key, label=label) for _, text, label in first.values() if text != label
        ]
        padded = [label for label in first if label.startswith("0") and label.lstrip("0") in first]
        warnings += [
            Message("label_lost_zeros", file=source, key=key, label=label, bare=label.lstrip("0"))
            for label in padded[:1]
        ]
    if changed:
        warnings.append(Message("labels_changed", changed=changed))
    return warnings


def _written(column: str, cell: str) -> str:
    return label_as_written(LABEL_COLUMNS[column], _MODIFIER.sub("", cell) if column == "space" else cell)


def _label(column: str, cell: str) -> str:
    text = _written(column, cell)
    # In a space, a plus joins a template and its cohort.
    label = "+".join(map(as_label, text.split("+"))) if column == "space" else as_label(text)
    if re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
        raise DataError("label_rounded", column=column, cell=cell)
    if column == "run" and not re.fullmatch("[0-9]+", text):
        raise DataError("run_not_a_number", cell=cell)
    if not label.strip("+"):
        raise DataError("label_unusable", column=column, cell=cell)
    return label


def locate(cell: str, root: Path) -> Path:
    """The file that is meant. If there is none, where it was looked for."""
    written = root / os.path.expanduser(cell)  # noqa: PTH111  (this one leaves an unknown user's name as it is)
    if os.path.lexists(written):
        return written
    path = root / cell.replace("\\", "/") if "\\" in cell else written
    if (windows := PureWindowsPath(cell)).drive and not Path(cell).is_absolute():
        # Another machine's drive means nothing here, but its path may lead through this very folder.
        top = _folded(Path(os.path.abspath(root)).name)  # noqa: PTH100  (a link keeps its own name)
        inside = [windows.parts[i + 1 :] for i, part in enumerate(windows.parts) if _folded(part) == top]
        if len(inside) != 1:
            return Path(windows.as_posix())
        path = root.joinpath(*inside[0])
    # FSL's commands take an image's name without its extension.
    names = (Path(f"{path}{extension}") for extension in ("", ".nii.gz", ".nii"))
    return next(filter(None, map(_in_any_case, names)), path)


def why_unusable(column: str, cell: str, path: Path) -> Finding | None:
    """What can be told against a file without opening it."""
    if column in ("bold", "mask") and (problem := other_image_format(path.name)):
        return problem
    if os.path.isdir(path):  # noqa: PTH112  (it is false for a name that is too long)
        example = {"bold": "filtered_func_data.nii.gz", "mask": "mask.nii.gz"}.get(
            column, "mc/prefiltered_func_data_mcf.par"
        )
        return Message("listed_file_is_folder", column=column, cell=cell, example=example)
    if os.path.lexists(path):
        return None
    if PureWindowsPath(cell).drive and not path.is_absolute():
        advice = Message("no_such_drive")
    elif re.search(r"[*?]|\]'?$|,\d+$", cell):
        advice = Message("one_file_in_a_cell")
    elif os.path.lexists(cell):  # without the path, so that it is said once for all the rows
        return Message("path_from_working_folder", column=column)
    else:
        advice = Message("path_from_bids_dir")
    return Message("listed_file_missing", column=column, path=path, advice=advice)


def sidecars_of(image: Path) -> tuple[Path, ...]:
    stems = (
        re.sub(r"(?i)\.(?:[tc]sv|txt|1d|ptseries\.nii)$", "", image.name),
        re.sub(r"(?i)(?:\.dtseries|\.func)?\.[ng]ii(?:\.gz)?$", "", image.name),
        _IMAGE.sub("", image.name),
    )
    return tuple(filter(os.path.lexists, (image.parent / f"{stem}.json" for stem in dict.fromkeys(stems))))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _in_any_case(path: Path) -> Path | None:
    """The one file that Windows or macOS would open for this path."""
    found = Path()
    for part in path.parts:
        if not os.path.lexists(found / part):
            alike = []
            with suppress(UnavailableError, ValueError):
                alike = [name for name in names_in(found) if _folded(name) == _folded(part)]
            if len(alike) != 1:
                return None
            found /= alike[0]
        else:
            found /= part
    return found
