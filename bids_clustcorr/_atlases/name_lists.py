"""Label tables without a header whose lines start with a name.

FG  Front_L  2001      AAL for SPM: the value ends the line
Front left             Connectome Workbench: the value and a colour follow on the next line
1 9 0 0 255
Front left             CONN: there is no value, and the lines are counted
"""

import re
from itertools import dropwhile, zip_longest

from bids_clustcorr._atlases.headed_tables import NAME_HEADINGS, letters_of
from bids_clustcorr._atlases.label_rules import LabelTable, by_value, distinct, doubt_about_names, is_background
from bids_clustcorr._atlases.lookup_tables import are_short_and_long
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.cells import NUMERAL, is_comment, is_whole, unquoted
from bids_clustcorr._io.limits import MAX_ROWS, check_limit
from bids_clustcorr._io.rows import WHITESPACE, Table, most
from bids_clustcorr._io.text import Line, Text

HASH_LINES_COUNTED = doubt_about_names(
    "hash_lines_counted",
    "A list of names fits its atlas only if the lines that start with # are names too, and they may be comments.",
    "Give a table with the columns index and name.",
)

_ENDS_IN_NUMBERS = re.compile(r"[,;|]\s?[-\d.]+$|(\s[-\d.]+){3}$")
_HAS_NUMBER_AT_AN_END = re.compile(r"^-?\d[\d.]*\s|\s-?\d[\d.]*$")
_VALUE_AND_COLOUR = re.compile(r"(-?\d{1,15})(?:[\s,;]+\d[\d.]*){4}")


def read_workbench_list(text: Text) -> LabelTable | None:
    """None unless every other line is a value and a colour."""
    every_line = _without_padding(text.lines())
    check_limit(text.source, len(every_line), MAX_ROWS, "rows")
    lines = []
    for current, following in zip_longest(every_line, every_line[1:], fillvalue=(0, "")):
        if _VALUE_AND_COLOUR.fullmatch(following[1]) or not is_comment(current[1]):  # a name may start with a #
            lines.append(current)

    values = [_VALUE_AND_COLOUR.fullmatch(content) for _, content in lines]
    if not any(values[:2]):  # the first line may be a title
        del lines[:1], values[:1]
    if not most(values[1::2]) or most(values[::2]):
        return None
    entries = []
    for (line, name), value in zip_longest(lines[::2], values[1::2]):
        if value is None:
            raise DataError(
                f"{text.source}: the name on line {line} is not followed by a line of five numbers.",
                "A Workbench label list gives each name its value, red, green, blue and alpha on the next line.",
            )
        entries.append((value[1], unquoted(name), line))
    return LabelTable(text.source, by_value(text.source, entries), is_lookup=True)


def read_names_first(table: Table) -> list[LabelTable]:
    """A table whose last column holds the label values."""
    is_spaced = table.delimiter == WHITESPACE
    if is_spaced:  # all that stands before the last word is one cell
        rows = {row.line: row.text.strip().rsplit(None, 1) for row in table.rows()}
    else:
        rows = {row.line: row.cells for row in dropwhile(lambda row: len(row.cells) == 1, table.rows())}  # less a title
    if set(map(len, rows.values())) not in ({2}, {3}, {4}):
        return []
    *texts, values = zip(*rows.values(), strict=True)
    if not is_whole(values[0]) or not most(map(is_whole, values)):
        return []
    # With a second column of numbers, nothing says which holds the values.
    if most(map(is_whole, texts[0])) or any(all(map(is_whole, column)) for column in texts):
        return []

    names = max(texts, key=lambda column: (len(set(column)), sum(map(len, column))))
    if is_spaced:
        # In a mere list of names, such as `Area 1`, the words repeat.
        if not distinct(names) or most(_HAS_NUMBER_AT_AN_END.search(name) for name in names):
            return []
        if are_short_and_long(names):
            names = tuple(name.split()[1] for name in names)
    entries = zip(values, map(unquoted, names), rows, strict=True)
    return [LabelTable(table.source, by_value(table.source, entries), basis="its last column")]


def read_name_list(table: Table) -> list[LabelTable]:
    """A name on each line, for the labels from 1 on."""
    lines = [text for _, text in _without_padding(table.lines)]
    names = list(map(unquoted, lines))
    if not names or not _are_bare_names(names):
        return []
    warnings = []
    if any(map(is_comment, lines)):
        warnings.append(HASH_LINES_COUNTED.found(f"{table.source} fits only if its lines with a # are names."))
    numbered = dict(enumerate(names, start=0 if is_background(names[0]) else 1))
    return [
        LabelTable(table.source, numbered, basis="the order of its lines", is_counted=True, warnings=tuple(warnings))
    ]


def _are_bare_names(lines: list[str]) -> bool:
    """Whether there is no header, no second column and no column of numbers, any of which may say something else."""
    for cell in re.split("[,;|]", lines[0])[:100]:
        if letters_of(cell).removesuffix("s") in ("index", *NAME_HEADINGS) and not re.search(r"\d", cell):
            return False
    whole = "".join(lines)
    is_json = whole.startswith(("{", "[")) and whole.endswith(("}", "]")) and '"' in whole
    if is_json or "\t" in whole or most(_ENDS_IN_NUMBERS.search(line[-100:]) for line in lines):
        return False
    return not most(NUMERAL.fullmatch(re.split(r"[\s,;|:=]", line, maxsplit=1)[0]) for line in lines)


def _without_padding(lines: list[Line]) -> list[Line]:
    """A spreadsheet ends short lines, and fills empty ones, with its delimiter."""
    trimmed = []
    for line, text in lines:
        text = text.strip().rstrip(",;\t")
        if text:
            trimmed.append((line, text))
    return trimmed
