"""The names of an atlas's regions: finding the table, reading it in whichever format, and matching it to the image."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._atlases.headed_tables import read_headed_table
from bids_clustcorr._atlases.label_rules import BACKGROUND, LabelFile, LabelTable
from bids_clustcorr._atlases.lookup_tables import (
    is_palette,
    read_afni_table,
    read_atlas_xml,
    read_lookup_table,
    read_name_list,
    read_names_first,
    read_workbench_list,
    refuse_palette,
)
from bids_clustcorr._atlases.space_names import stem_of
from bids_clustcorr._entities import parse
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import open_text, read_folder
from bids_clustcorr._io.tables import is_empty, is_error_cell
from bids_clustcorr._messages import Message

# Each gives None for a file that is not its own. The first to know a file reads it.
FORMATS = (refuse_palette, read_afni_table, read_atlas_xml, read_workbench_list, read_headed_table)

# These have no mark of their own, and a file may pass for several. All read it, and the image decides.
PLAIN_FORMATS = (read_lookup_table, read_names_first, read_name_list)
_EXTENSIONS = (".tsv", ".csv", ".txt", ".xml", ".lut")
_VIEWERS_ENDINGS = (
    *(".ctab", ".ctbl", ".label", ".niml.lt"),
    *(f"{mark}{word}{extension}" for word in ("label", "labels", "lut") for mark in "_." for extension in _EXTENSIONS),
)


def table_beside(image: Path) -> Path | None:
    """The table of the same name; else of that name less a resolution; else the one that BIDS inherits.

    Last come the endings that viewers add, such as _label.txt. A surface atlas has its own names, and needs none.
    """
    folder, (entities, suffix) = read_folder(image.parent), parse(stem_of(image))
    names = [name for name in _same_names(image) if name in folder.names]
    names += folder.applying_to(entities, f"{suffix}.tsv", ("atlas",))
    if not image.name.lower().endswith((".dlabel.nii", ".label.gii", ".annot")):
        names += filter(None, map(folder.in_any_case.get, _loose_names(image)))
    return next((image.parent / name for name in names if not is_palette(image.parent / name)), None)


def is_loosely_tied(image: Path, table: Path | None) -> bool:
    """Whether only a viewer's ending, or a name in another case, ties a table to an image: it may be another's."""
    return table is not None and table.name not in _same_names(image) and table.name.lower() in _loose_names(image)


def _same_names(image: Path) -> list[str]:
    return [stem + extension for stem in _stems(image) for extension in _EXTENSIONS]


def _loose_names(image: Path) -> list[str]:
    return [stem.lower() + ending for stem in _stems(image) for ending in (*_VIEWERS_ENDINGS, *_EXTENSIONS)]


def _stems(image: Path) -> tuple[str, ...]:
    stem = stem_of(image)
    return stem, image.name.removesuffix(".gz"), re.sub(r"(_(FSL)?MNI\d*)?_\d(\.\d)?mm$", "", stem)


def read_label_table(path: Path) -> LabelTable:
    with open_text(path) as text:
        file = LabelFile(text)
        marked = next((table for read in FORMATS if (table := read(file))), None)
        tables = [marked] if marked else _plain_readings(file)
    first, *others = (
        replace(reading, guessed_encoding=text.encoding == "cp1252", alternatives=())
        for table in tables
        for reading in (table, *table.alternatives)
    )
    return replace(first, alternatives=tuple(others))


def _plain_readings(file: LabelFile) -> list[LabelTable]:
    tables: list[LabelTable] = []
    errors = []
    for read in PLAIN_FORMATS:
        try:
            tables += filter(None, [read(file)])
        except DataError as error:
            errors.append(error)
    if tables:
        return tables
    raise (
        errors[0]
        if errors
        else DataError("table_without_values", file=file.name, line=file.lines[0][1][:100] if file.lines else "")
    )


def name_regions(table: LabelTable, values: Sequence[int], image: str) -> tuple[dict[int, str], list[Finding]]:
    """Every region's unique name, by ascending value, and warnings. `values` are those in the image."""
    readings = table.fitting(values)
    if not readings:
        raise _misfit(table, values, image)
    table, serves_a_cohort = readings[0], table.serves_a_cohort
    names, warnings = {index: name for index, name in table.names.items() if index}, list(table.warnings)
    if absent := sorted(names.keys() - set(values)):
        ignored = table.is_lookup or len(absent) >= len(values)
        if ignored:
            names = {value: names[value] for value in values}
        if not (ignored and serves_a_cohort):
            outcome = Message("have_no_row") if ignored else Message("are_missing")
            warnings.append(Message("labels_absent", file=table.source, absent=absent, image=image, outcome=outcome))
    if rival := next((other for other in readings[1:] if _disagree(table, other, values)), None):
        warnings.append(
            Message("table_ambiguous", file=table.source, image=image, basis=table.basis, rival=rival.basis)
        )
    if table.source != image:  # an atlas without a table stands in for its own
        warnings += _doubts(table, names)
    tidy = {index: " ".join(names[index].split()) or str(index) for index in sorted(names)}
    while repeated := {name for name, count in Counter(["Node", *tidy.values()]).items() if count > 1}:
        tidy = {index: f"{name}_{index}" if name in repeated else name for index, name in tidy.items()}
    return tidy, warnings


def _disagree(first: LabelTable, second: LabelTable, values: Sequence[int]) -> bool:
    """A line that is counted holds its number too, so `Front 1` and `Front` are the same name."""
    if second.is_counted:
        return any(first.names[value] not in second.names[value] for value in values)
    return any(first.names[value] != second.names[value] for value in values)


def _doubts(table: LabelTable, names: dict[int, str]) -> Iterator[Finding]:
    zero = table.names.get(0, "")
    if not (is_empty(zero) or re.search(rf"{BACKGROUND}|^\W*0?$|clear|medial.?wall", zero, re.IGNORECASE)):
        yield Message("label_zero_named", file=table.source, name=table.names[0])
    if table.guessed_encoding and not all(name.isascii() for name in names.values()):
        yield Message("encoding_guessed", file=table.source)
    given = Counter(name for name in names.values() if name.strip())
    are_sides = len(names) > 2 and given and all(re.fullmatch("(?i)[lr]h?|left|right", name) for name in given)
    if are_sides or 0 < 3 * len(given) <= given.total():
        yield Message("names_repeat", file=table.source, names=list(given), n=given.total())
    if unnamed := sorted(index for index, name in names.items() if not name.strip()):
        yield Message("labels_unnamed", file=table.source, unnamed=unnamed)
    if failed := sorted(index for index, name in names.items() if is_error_cell(name)):
        yield Message("names_are_errors", file=table.source, cell=names[failed[0]], failed=failed)


def _misfit(table: LabelTable, values: Sequence[int], image: str) -> DataError:
    if table.is_counted:
        return DataError(
            "name_list_misfit",
            file=table.source,
            n_names=len(table.names.keys() - {0}),
            image=image,
            labels=values,
            lowest=values[0],
            highest=values[-1],
        )
    missing = [value for value in values if value not in table.names]
    return DataError(
        "table_misfit",
        file=table.source,
        image=image,
        indices=Message("range", low=min(table.names), high=max(table.names)) if table.names else "none",
        labels=Message("range", low=values[0], high=values[-1]),
        missing=missing,
        note=Message("encoding_note") if table.guessed_encoding else None,
    )
