"""The table of `--phenotypes`, with the levels by which `--group-by` splits a study and what `--save-edges` copies."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import permutations
from pathlib import Path

from bids_clustcorr._entities import LABEL_ALIASES, KnownLabels, label_as_written
from bids_clustcorr._errors import AppError, DataError, MissingInputError, UsageError
from bids_clustcorr._findings import INFORM, STOP, Cause
from bids_clustcorr._io.cells import NUMERAL, describe_bad_cell, is_empty, is_error_cell, number
from bids_clustcorr._io.rows import heading_key
from bids_clustcorr._io.tables import Entry, NamedColumns, read_named_columns
from bids_clustcorr._io.text import read_text
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._wording import counted, did_you_mean, joined, listing, natural_order

Levels = dict[str, dict[str, str]]  # by variable, and then by participant as sub-LABEL
Session = tuple[str, str]  # a participant and a label, as sub-01 and ses-1
Phenotypes = dict[str, dict[Session, str | float]]  # by heading. A session without a value is absent
DEFAULT_TABLE = "participants.tsv"
_GENOTYPE = re.compile(r"(?i)([a-z])\1")  # AA, Aa and aa, in which the case tells the alleles apart
_SITE = re.compile(r"(?:(?<![A-Za-z])|(?=[A-Z][a-z]))(?i:site|scanner|cent(?:er|re)|vendor)(?i:s|id|name)?(?![a-z])")
_GROUP = re.compile(r"(?i)group|diagnos|cohort|^dx$|^arm$")
_MOST_NUMBERED_LEVELS = 8
_MISSING = re.compile(r"(?i)-9{2,}|9{3,}|[.?]|--+|n\.a\.?|missing")
_MISSING_BESIDE_WORDS = re.compile(r"-\d+|99|777|888")
_THOUSANDS_OR_DECIMALS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_SESSION_HEADINGS = {heading_key(heading) for heading in ("session", "session_id", "session_label", "ses")}
_DASHES = str.maketrans("\u2212\u2013\u2014", "---")

PHENOTYPE_MAY_BE_MEASURED = Cause(
    "phenotype_may_be_measured",
    INFORM,
    "A column of --group-by holds many numbers, and each is taken for a group.",
    "If it is a measurement such as age, add a column with a few ranges.",
)
PHENOTYPE_LACKING = Cause(
    "phenotype_lacking", INFORM, "Some participants have no value in a column of --group-by, or no row of --phenotypes."
)
LEVELS_ALIKE = Cause(
    "levels_alike",
    STOP,
    "Two levels of a column of --group-by may be spellings of one, as F and female are.",
    "Spell each level in one way.",
)
ONE_LEVEL = Cause("one_level", INFORM, "Everyone has the same value in a column of --group-by.")


def read_levels(path: Path, variables: Sequence[str], participants: Collection[str], warn: Warn) -> Levels:
    """Each variable's level for the participants that count, with a warning of all that weakens a comparison."""
    table, rows = _read_rows(path, participants, warn)
    levels = {}
    for variable in variables:
        levels[variable] = _levels_of(path.name, table, rows, _heading_of(variable, path.name, table))
        _check_levels(f"column {variable} of {path.name}", levels[variable], participants, warn)
        for finding in read_text(path).check_encoding("".join(levels[variable].values())):
            warn(finding)
    return levels


def read_phenotypes(
    path: Path, variables: Sequence[str] | None, sessions: Collection[Session], warn: Warn
) -> Phenotypes:
    """The sessions' values in some columns, or in all if `variables` is None."""
    participants = {participant for participant, _ in sessions}
    table, rows = _read_rows(path, participants, warn)
    headings = [_heading_of(variable, path.name, table) for variable in variables or table.other_columns]
    names = {session: session[0] for session in sessions}  # of the rows that hold a session's values
    by_session = None if variables else _rows_by_session(table, rows, sessions)
    if by_session:
        session_heading, rows = by_session
        headings.remove(session_heading)
        names = {session: "_".join(session) for session in sessions}
    lacking = sorted(set(names.values()) - {name for name, _ in rows}, key=natural_order)
    if lacking and not variables:
        warn(PHENOTYPE_LACKING.found(f"{path.name} has no row for {listing(lacking)}, whose phenotypes are n/a."))

    phenotypes = {}
    for heading in headings:
        values = _values_of(path.name, table, rows, heading)
        phenotypes[heading] = {session: values[name] for session, name in names.items() if name in values}
    text = [str(value) for values in phenotypes.values() for value in values.values()]
    for finding in read_text(path).check_encoding("".join([*headings, *text])):
        warn(finding)
    return phenotypes


def grouping_columns(path: Path, participants: Collection[str]) -> list[str]:
    """The columns that look like a site or a diagnosis, and split these participants. A bad table has none."""
    try:
        table = _read_table(path)
        rows = _rows_of(path.name, table, participants)
        candidates = [name for name in table.other_columns if _SITE.search(name) or _GROUP.search(name)]
        levels = {name: _levels_of(path.name, table, rows, name).values() for name in candidates}
    except (AppError, OSError):
        return []
    return [name for name, values in levels.items() if 1 < len(set(values)) <= len(values) / 2]


def participants_listed(bids_dir: Path) -> list[str]:
    """The labels in a dataset's own table. A bad table has none."""
    try:
        entries = _read_table(bids_dir / DEFAULT_TABLE).entries
    except (AppError, OSError):
        return []
    return [label_as_written("sub", entry.written["participant_id"]) for entry in entries]


def sites_among(columns: list[str]) -> list[str]:
    return [column for column in dict.fromkeys(columns) if _SITE.search(column)]


def _read_rows(path: Path, participants: Collection[str], warn: Warn) -> tuple[NamedColumns, list[tuple[str, Entry]]]:
    table = _read_table(path)
    for finding in table.warnings:
        warn(finding)
    rows = _rows_of(path.name, table, participants)
    if not rows:
        raise DataError(
            f"{path.name} has no row for any participant with a result ({listing(sorted(participants), 4)}).",
            "Check that the table's participant_id has the same labels.",
        )
    return table, rows


def _read_table(path: Path) -> NamedColumns:
    if not (path.is_file() or path.is_symlink()):
        raise MissingInputError(
            f"The phenotypes need a table of participants, and there is no {path}.", "Give one with --phenotypes."
        )
    aliases = {alias: column for alias, column in LABEL_ALIASES.items() if column == "participant_id"}
    table = read_named_columns(path, [], ["participant_id"], aliases)
    if not table.columns:  # ABIDE's heading serves only if there is no other, since its tables may have both
        table = read_named_columns(path, ["participant_id"], [], {"sub_id": "participant_id"})
    return table


def _rows_of(file: str, table: NamedColumns, participants: Collection[str]) -> list[tuple[str, Entry]]:
    """The rows of those who count, each after its participant. Nothing in any other row is a fault."""
    labels = KnownLabels("sub", [participant.removeprefix("sub-") for participant in participants])
    rows = []
    for entry in table.entries:
        for label in labels.one_meant(entry.written["participant_id"], file, entry.line):
            rows.append((f"sub-{label}", entry))
    return rows


def _rows_by_session(
    table: NamedColumns, rows: list[tuple[str, Entry]], sessions: Collection[Session]
) -> tuple[str, list[tuple[str, Entry]]] | None:
    """The column that names the study's sessions, if any does, and the rows, each after a name such as sub-01_ses-1.

    A row without a session holds for all of the participant's.
    """
    labels = list({label.removeprefix("ses-") for _, label in sessions})
    known = KnownLabels("ses", labels)
    for heading in table.other_columns:
        if heading_key(heading) in _SESSION_HEADINGS and any(known.meant(entry.written[heading]) for _, entry in rows):
            by_session = []
            for participant, entry in rows:
                cell = entry.written[heading]
                for label in labels if is_empty(cell) else known.meant(cell):
                    by_session.append((f"{participant}_ses-{label}", entry))
            return heading, by_session
    return None


def _values_of(file: str, table: NamedColumns, rows: list[tuple[str, Entry]], heading: str) -> dict[str, str | float]:
    """A column's levels, or its numbers if it holds nothing else. Digits stay as they are, since they may be a code."""
    levels = _levels_of(file, table, rows, heading)
    values: dict[str, str | float] = {}
    for name, level in levels.items():
        value = number(level)
        if value is None:
            return dict(levels)
        values[name] = level if level.isdecimal() else value
    with_commas = [entry.written[heading] for _, entry in rows if "," in entry.written[heading]]
    if with_commas and all(map(_THOUSANDS_OR_DECIMALS.fullmatch, with_commas)):
        raise DataError(
            f"{file}: in column {heading}, the comma of {with_commas[0]} may mark thousands or decimals.",
            "Save the numbers with a decimal point, and without separators of thousands.",
        )
    return values


def _heading_of(variable: str, file: str, table: NamedColumns) -> str:
    headings = [heading for heading in table.other_columns if heading == variable]
    if not headings:
        headings = [heading for heading in table.other_columns if heading_key(heading) == heading_key(variable)]
    if not headings:
        raise UsageError(
            f"{file} has no column {variable}.{did_you_mean(variable, table.other_columns)} "
            f"Its other columns are: {listing(table.other_columns, 20)}."
        )
    if len(headings) > 1:
        raise DataError(f"{file} has several columns for {variable}: {listing(headings)}.", "Keep one.")
    return headings[0]


def _levels_of(file: str, table: NamedColumns, rows: list[tuple[str, Entry]], heading: str) -> dict[str, str]:
    cells = {_tidied(entry.written[heading]) for entry in table.entries}
    missing = _missing_among(cells)
    are_genotypes = all(map(_GENOTYPE.fullmatch, cells - missing)) and any(map(str.istitle, cells - missing))
    levels: dict[str, str] = {}
    spellings: dict[str, str] = {}  # each level, as it is first spelled
    for participant, entry in rows:
        cell = _tidied(entry.written[heading])
        if cell in missing:
            continue
        if is_error_cell(cell):
            raise DataError(f"{file}: column {heading} {describe_bad_cell(cell, f'on line {entry.line}')}")
        level = spellings.setdefault("".join(sorted(cell)) if are_genotypes else _level_key(cell), cell)
        earlier = levels.setdefault(participant, level)
        if earlier != level:
            raise DataError(
                f"{file} gives {participant} both {earlier} and {level} under {heading}.",
                "Give each participant one value. Only a column that is not in --group-by may differ between sessions, "
                "and the table then needs a column session.",
            )
    return levels


def _tidied(cell: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(cell.translate(_DASHES).split()))


def _missing_among(cells: set[str]) -> set[str]:
    """Those of a column's cells that stand for no value. None is a level, as of a diagnosis, and so is - beside +."""
    missing = {cell for cell in cells if is_empty(cell) or cell.upper() == "#N/A" or _MISSING.fullmatch(cell)}
    missing -= {cell for cell in cells if cell.lower() == "none"}
    if "+" in cells:
        missing.discard("-")
    # A code lies beyond the real values. Among reaction times of 850 and 1200, 999 is one of them.
    values = [value for value in map(number, cells - missing) if value is not None]
    if values:
        missing -= {cell for cell in missing if NUMERAL.fullmatch(cell) and min(values) < float(cell) < max(values)}
    codes = set(filter(_MISSING_BESIDE_WORDS.fullmatch, cells))
    others = cells - missing - codes
    if others and not any(map(NUMERAL.fullmatch, others)):
        missing |= codes
    return missing


def _level_key(cell: str) -> str:
    """What the spellings of a level share: Site A, site_a and SITE-A are one, but A+ and A- are two."""
    if NUMERAL.fullmatch(cell):
        return str(number(cell))
    folded = unicodedata.normalize("NFKC", cell).casefold()
    return re.sub(r"(?<=[^\W\d_])([ _.-]+(?=\w)|\.$)| (?=\D)", "", folded)


def _may_be_one(short: str, long: str) -> bool:
    """Whether a level is another's initial or singular, or has two of its letters the other way round."""
    if not (short.isalpha() and long.isalpha() and len(long) > 2):
        return False
    swapped = [long[:i] + long[i + 1] + long[i] + long[i + 2 :] for i in range(1, len(long) - 2)]
    return short == long[0] or f"{short}s" == long or short in swapped


def _check_levels(column: str, levels: dict[str, str], participants: Collection[str], warn: Warn) -> None:
    if not levels:
        raise DataError(
            f"The {column} is empty for every participant with a result.",
            "Fill it in, or give --group-by another column.",
        )
    sizes = Counter(levels.values())
    numbers = list(map(number, sizes))
    are_many_numbers = None not in numbers and len(sizes) > _MOST_NUMBERED_LEVELS
    is_measurement = are_many_numbers and any(value and value % 1 for value in numbers)
    are_mostly_unique = len(sizes) > 2 and 2 * len(sizes) > len(levels) + 1
    if is_measurement or are_mostly_unique:
        raise UsageError(
            f"The {column} has {len(sizes)} values among {len(levels)} participants, "
            "so it does not split them into groups.",
            "For a measurement such as age, add a column with a few ranges, and give that to --group-by.",
        )
    for short, long in permutations(sizes, 2):
        if _may_be_one(_level_key(short), _level_key(long)):
            warn(LEVELS_ALIKE.found(f"The {column} has both {joined(sorted([short, long]))}."))
    if are_many_numbers:
        warn(PHENOTYPE_MAY_BE_MEASURED.found(f"Each of the {len(sizes)} numbers in the {column} is taken for a group."))

    lacking = sorted(set(participants) - levels.keys(), key=natural_order)
    if lacking:
        fact = f"The {column} has no value for {counted(len(lacking), 'participant')}: {listing(lacking)}."
        warn(PHENOTYPE_LACKING.found(f"{fact} They are in none of its levels."))
    if len(sizes) == 1:
        warn(ONE_LEVEL.found(f"Everyone has {listing(sizes)} in the {column}, so there is nothing to compare it with."))
