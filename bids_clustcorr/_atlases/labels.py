"""The names of an atlas's regions: finding the table, reading it in whichever format, and matching it to the image."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

from bids_clustcorr._atlases.headed_tables import read_headed_table, read_two_sided_table
from bids_clustcorr._atlases.label_rules import BACKGROUND, LabelTable, doubt_about_names
from bids_clustcorr._atlases.label_xml import read_markup
from bids_clustcorr._atlases.lookup_tables import is_palette, read_lookup_table
from bids_clustcorr._atlases.name_lists import read_name_list, read_names_first, read_workbench_list
from bids_clustcorr._atlases.space_names import stem_of
from bids_clustcorr._entities import parse
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.cells import is_empty, is_error_cell
from bids_clustcorr._io.folders import read_folder
from bids_clustcorr._io.limits import MAX_REGIONS, check_limit
from bids_clustcorr._io.rows import WHITESPACE, Table, split_table
from bids_clustcorr._io.text import read_text
from bids_clustcorr._wording import counted, listing, option

LABELS_ABSENT = Cause(
    "labels_absent",
    INFORM,
    "An atlas's table lists labels that its image lacks.",
    "Check that the table is this atlas's own.",
)
LABELS_UNNAMED = Cause(
    "labels_unnamed",
    INFORM,
    "An atlas's table gives some labels no name, so they are called by number.",
    "Fill in their names.",
)
LABEL_ZERO_NAMED = doubt_about_names(
    "label_zero_named",
    "An atlas's table gives a region's name to label 0, which is background, so every name may be off by one.",
    "If the table counts its rows from 0, add 1 to each index. Otherwise remove the row of label 0.",
)
TABLE_AMBIGUOUS = doubt_about_names(
    "table_ambiguous",
    "An atlas's table fits its image in two ways that give different names.",
    "Give a table with only the columns index and name.",
)
TABLE_TOO_LONG = doubt_about_names(
    "table_too_long",
    "An atlas's labels count up without a gap, and its table counts further, as that of another version would.",
    "Give the atlas its own table. If this is its own, remove the rows that the image lacks.",
)
NAMES_REPEAT = doubt_about_names(
    "names_repeat",
    "A table without a header gives all regions the same few names, so the wrong column may have been read.",
    "Give the table a header with index and name.",
)
NAMES_ARE_ERRORS = Cause(
    "names_are_errors",
    INFORM,
    "A spreadsheet's error value stands in place of a region's name.",
    "Fix the formula, and save the table again.",
)

_EXTENSIONS = (".tsv", ".csv", ".txt", ".xml", ".lut")
_VIEWERS_ENDINGS = [".ctab", ".ctbl", ".label", ".niml.lt"]
_VIEWERS_ENDINGS += [mark + word + end for word, mark, end in product(("label", "labels", "lut"), "_.", _EXTENSIONS)]
_NO_REGION = re.compile(
    rf"(?i){BACKGROUND}|^\W*0?$|clear|medial.?wall|outside|exterior|^(air|bg|blank|empty|nothing|void|zero)$"
    r"|^(no|not|non)[\W_]*(a[\W_]*)?(assigned|brain|data|label|region|roi)"
)
_SIDE = re.compile("(?i)[lr]h?|left|right")


def table_beside(image: Path) -> Path | None:
    """The table of the same name; else of that name less a resolution; else the one that BIDS inherits.

    Last come the endings that viewers add, such as _label.txt. A surface atlas has its own names, and needs none.
    """
    folder = read_folder(image.parent)
    entities, suffix = parse(stem_of(image))
    names = [name for name in _same_names(image) if name in folder.names]
    names += folder.applying_to(entities, f"{suffix}.tsv", ("atlas",))
    if not image.name.lower().endswith((".dlabel.nii", ".label.gii", ".annot")):
        names += [folder.in_any_case[name] for name in _loose_names(image) if name in folder.in_any_case]
    for name in names:
        if not is_palette(image.parent / name):
            return image.parent / name
    return None


def is_loosely_tied(image: Path, table: Path | None) -> bool:
    """Whether only a viewer's ending, or a name in another case, ties a table to an image: it may be another's."""
    return table is not None and table.name not in _same_names(image) and table.name.lower() in _loose_names(image)


def _same_names(image: Path) -> list[str]:
    return [stem + extension for stem, extension in product(_stems(image), _EXTENSIONS)]


def _loose_names(image: Path) -> list[str]:
    return [stem.lower() + ending for stem, ending in product(_stems(image), (*_VIEWERS_ENDINGS, *_EXTENSIONS))]


def _stems(image: Path) -> tuple[str, ...]:
    stem = stem_of(image)
    return stem, image.name.removesuffix(".gz"), re.sub(r"(_(FSL)?MNI\d*)?_\d(\.\d)?mm$", "", stem)


def read_label_table(path: Path) -> LabelTable:
    """The likeliest reading of a file, with the others as its `alternatives`."""
    if is_palette(path):
        raise DataError(f"{path.name} holds colours, and no names.", "The names are often in a .txt file beside it.")
    text = read_text(path)
    markup = read_markup(text)
    if markup:
        return markup

    workbench_list = read_workbench_list(text)
    readings = []
    for reading in [workbench_list] if workbench_list else _read_rows(split_table(text)):
        garbled = text.check_encoding("".join(reading.names.values()))
        readings.append(replace(reading, warnings=(*reading.warnings, *garbled)))
    return replace(readings[0], alternatives=tuple(readings[1:]))


def _read_rows(table: Table) -> list[LabelTable]:
    readings = _readings(table)
    # A row may start with a # because its name or its colour does. Such rows count only if the image needs them.
    hashed_rows = [(line, text) for line, text in table.comments if _may_be_row(text, table.delimiter)]
    if hashed_rows and not any(reading.is_lookup for reading in readings):
        with suppress(DataError):
            readings += _readings(replace(table, lines=sorted(table.lines + hashed_rows)))
    if not readings:
        raise DataError(
            f"{table.source} does not say which label value has which name. "
            f"It starts with {table.lines[0][1][:100]!r}.",
            "Give it the columns index and name, and a row for each label value. "
            "Only a bare list with one name on each line is matched by position.",
        )
    return readings


def _may_be_row(comment: str, delimiter: str) -> bool:
    has_cells = delimiter != WHITESPACE and delimiter in comment.rstrip(delimiter)
    return has_cells or bool(re.match(r"#[^\s#]", comment))


def _readings(table: Table) -> list[LabelTable]:
    readings = read_two_sided_table(table) + read_headed_table(table)
    if readings:
        return readings
    # These formats have no mark of their own, and a file may pass for several. All read it, and the image decides.
    errors = []
    for read in (read_lookup_table, read_names_first, read_name_list):
        try:
            readings += [replace(reading, lacks_header=True) for reading in read(table)]
        except DataError as error:
            errors.append(error)
    if errors and not readings:
        raise errors[0]
    return readings


def name_regions(table: LabelTable, values: Sequence[int], image: str) -> tuple[dict[int, str], list[Finding]]:
    """Every region's unique name, by ascending value, and warnings. `values` are those in the image."""
    readings = table.fitting(values)
    if not readings:
        raise _misfit(table, values, image)
    reading, *rivals = readings
    names = {value: name for value, name in reading.names.items() if value}
    warnings = list(reading.warnings)

    absent = sorted(names.keys() - set(values))
    are_ignored = reading.is_lookup or len(absent) >= len(values)
    if are_ignored:
        names = {value: names[value] for value in values}
    check_limit(table.source, len(names), MAX_REGIONS, "regions")
    # Regions that an image has lost are scattered over the table. Those that another version adds shift all the rest.
    is_consecutive = [*values, *absent] == list(range(1, len(values) + len(absent) + 1))
    counts_further = is_consecutive and 1 < len(absent) < len(values)
    if counts_further and table.source != image and not table.serves_a_cohort:
        fact = f"{image} has the labels 1 to {values[-1]}, but {table.source} names 1 to {absent[-1]}."
        warnings.append(TABLE_TOO_LONG.found(f"{fact} It may be the table of another version of the atlas."))
    elif absent and not (are_ignored and table.serves_a_cohort):
        outcome = "have no row" if are_ignored else "are n/a"
        warnings.append(
            LABELS_ABSENT.found(
                f"{table.source} lists {counted(len(absent), 'label')} that {image} lacks ({listing(absent, 5)}), "
                f"which {outcome} in the matrices."
            )
        )

    for rival in rivals:
        if _disagree(reading, rival, values):
            fact = f"{table.source} fits {image} by {reading.basis}, but also by {rival.basis}"
            warnings.append(TABLE_AMBIGUOUS.found(f"{fact}, which gives other names."))
            break
    if table.source != image:  # an atlas without a table stands in for its own
        warnings += _check_names(reading, names)
    return unique_names(names), warnings


def unique_names(names: dict[int, str]) -> dict[int, str]:
    """A name that is repeated gets its label value appended. So does Node, which heads a matrix's first column."""
    unique = {value: " ".join(names[value].split()) or str(value) for value in sorted(names)}
    while True:
        counts = Counter(["Node", *unique.values()])
        repeated = [value for value, name in unique.items() if counts[name] > 1]
        if not repeated:
            return unique
        for value in repeated:
            unique[value] += f"_{value}"


def _disagree(first: LabelTable, second: LabelTable, values: Sequence[int]) -> bool:
    """A line that is counted holds its number too, so `Front 1` and `Front` are the same name."""
    if second.is_counted:
        return any(first.names[value] not in second.names[value] for value in values)
    return any(first.names[value] != second.names[value] for value in values)


def _check_names(table: LabelTable, names: dict[int, str]) -> Iterator[Finding]:
    zero = table.names.get(0, "")
    if not is_empty(zero) and not _NO_REGION.search(zero):
        yield LABEL_ZERO_NAMED.found(f"{table.source} calls label 0 {zero!r}, but 0 is background.")

    given = Counter(name for name in names.values() if name.strip())
    are_sides = len(names) > 2 and all(map(_SIDE.fullmatch, given))
    had_choice = table.lacks_header and not table.is_counted
    are_few = 3 * len(given) <= given.total()
    if had_choice and given and (are_sides or are_few):
        yield NAMES_REPEAT.found(
            f"{table.source} gives its {given.total()} regions only the names {listing(given)}, so the wrong column "
            "may have been read."
        )

    unnamed = sorted(value for value, name in names.items() if not name.strip())
    if unnamed:
        yield LABELS_UNNAMED.found(
            f"{table.source} gives no name to {counted(len(unnamed), 'label')} ({listing(unnamed, 5)}), so each is "
            "called by its number."
        )

    spoilt = sorted(value for value, name in names.items() if is_error_cell(name))
    if spoilt:
        yield NAMES_ARE_ERRORS.found(
            f"{table.source} has a spreadsheet's error value, {names[spoilt[0]]!r}, in place of the name of label "
            f"{listing(spoilt, 5)}."
        )


def _misfit(table: LabelTable, values: Sequence[int], image: str) -> DataError:
    labels = f"{values[0]} to {values[-1]}"
    remedy = (
        f"Give {option('atlas_labels')} a table with the columns index and name, whose index holds the image's values."
    )
    if table.is_counted:
        return DataError(
            f"{table.source} lists {counted(len(table.names.keys() - {0}), 'name')} without label values, and {image} "
            f"has {counted(len(values), 'label')}, from {labels}.",
            f"N names are matched by position only if the labels are exactly 1 to N. {remedy}",
        )
    indices = f"{min(table.names)} to {max(table.names)}" if table.names else "none"
    missing = [value for value in values if value not in table.names]
    return DataError(
        f"{table.source} does not fit {image}: the table's indices are {indices}, and the image's labels {labels}. "
        f"The table lacks {listing(missing, 5)}.",
        remedy,
    )
