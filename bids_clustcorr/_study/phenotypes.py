"""The table of `--phenotypes`, and the levels of its columns by which `--group-by` splits a study."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from bids_clustcorr._entities import LABEL_ALIASES, KnownLabels, label_as_written, without_decimal
from bids_clustcorr._errors import AppError, DataError, MissingInputError, UsageError
from bids_clustcorr._findings import INFORM, Cause
from bids_clustcorr._io.cells import number
from bids_clustcorr._io.tables import NamedColumns, read_named_columns
from bids_clustcorr._io.text import ENCODING_GUESSED
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._wording import counted, did_you_mean, listing, natural_order

Levels = dict[str, dict[str, str]]  # by variable, and then by participant as sub-LABEL
DEFAULT_TABLE = "participants.tsv"
_SITE = re.compile(r"(?:(?<![A-Za-z])|(?=[A-Z][a-z]))(?i:site|scanner|cent(?:er|re)|vendor)(?i:s|id|name)?(?![a-z])")
_GROUP = re.compile(r"(?i)group|diagnos|cohort|^dx$|^arm$")
_MOST_NUMBERED_LEVELS = 8

PHENOTYPE_MAY_BE_MEASURED = Cause(
    "phenotype_may_be_measured",
    INFORM,
    "A column of --group-by holds many numbers, and each is taken for a group.",
    "If it is a measurement such as age, add a column with a few ranges.",
)
PHENOTYPE_LACKING = Cause("phenotype_lacking", INFORM, "Some participants have no value in a column of --group-by.")
ONE_LEVEL = Cause("one_level", INFORM, "Everyone has the same value in a column of --group-by.")


def read_levels(path: Path, variables: Sequence[str], participants: Collection[str], warn: Warn) -> Levels:
    """Each variable's level for the participants that count, with a warning of all that weakens a comparison."""
    table = _read_table(path, variables)
    for finding in ENCODING_GUESSED.among(table.warnings):
        warn(finding)
    levels = {}
    for variable in variables:
        if variable not in table.columns:
            raise UsageError(
                f"{path.name} has no column {variable}.{did_you_mean(variable, table.other_columns)} "
                f"Its other columns are: {listing(table.other_columns, 20)}."
            )
        levels[variable] = _levels_of(path.name, table, variable, participants)
        _check_levels(f"column {variable} of {path.name}", levels[variable], participants, warn)
    return levels


def grouping_columns(path: Path, participants: Collection[str]) -> list[str]:
    """The columns that look like a site or a diagnosis, and split these participants. A bad table has none."""
    try:
        headings = _read_table(path, ()).other_columns
        candidates = [name for name in headings if _SITE.search(name) or _GROUP.search(name)]
        table = _read_table(path, candidates)
        levels = {name: _levels_of(path.name, table, name, participants).values() for name in candidates}
    except (AppError, OSError):
        return []
    return [name for name, values in levels.items() if 1 < len(set(values)) <= len(values) / 2]


def participants_listed(bids_dir: Path) -> list[str]:
    """The labels in a dataset's own table. A bad table has none."""
    try:
        entries = _read_table(bids_dir / DEFAULT_TABLE, ()).entries
    except (AppError, OSError):
        return []
    return [label_as_written("sub", entry.cells["participant_id"]) for entry in entries]


def sites_among(columns: list[str]) -> list[str]:
    return [column for column in dict.fromkeys(columns) if _SITE.search(column)]


def _read_table(path: Path, variables: Sequence[str]) -> NamedColumns:
    if not (path.is_file() or path.is_symlink()):
        raise MissingInputError(
            f"--group-by needs a table of participants, and there is no {path}.", "Give one with --phenotypes."
        )
    aliases = {alias: column for alias, column in LABEL_ALIASES.items() if column == "participant_id"}
    return read_named_columns(path, ["participant_id"], variables, aliases, none_is_a_value=True)


def _levels_of(file: str, table: NamedColumns, variable: str, participants: Collection[str]) -> dict[str, str]:
    labels = KnownLabels("sub", [participant.removeprefix("sub-") for participant in participants])
    levels: dict[str, str] = {}
    spellings: dict[str, str] = {}  # Control and control are one level, as it is first spelled
    for entry in table.entries:
        if variable not in entry.cells:
            continue
        cell = without_decimal(" ".join(entry.cells[variable].split()))
        level = spellings.setdefault(unicodedata.normalize("NFKC", cell).casefold(), cell)
        for label in labels.one_meant(entry.cells["participant_id"], file, entry.line):
            earlier = levels.setdefault(f"sub-{label}", level)
            if earlier != level:
                raise DataError(
                    f"{file} gives sub-{label} both {earlier} and {level} under {variable}.",
                    "--group-by needs one level for each participant.",
                )
    return levels


def _check_levels(column: str, levels: dict[str, str], participants: Collection[str], warn: Warn) -> None:
    if not levels:
        raise DataError(
            f"The {column} has no value for any participant with a result ({listing(sorted(participants), 4)}).",
            "Check that the table's participant_id has the same labels.",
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
    if are_many_numbers:
        warn(PHENOTYPE_MAY_BE_MEASURED.found(f"Each of the {len(sizes)} numbers in the {column} is taken for a group."))

    lacking = sorted(set(participants) - levels.keys(), key=natural_order)
    if lacking:
        fact = f"The {column} has no value for {counted(len(lacking), 'participant')}: {listing(lacking)}."
        warn(PHENOTYPE_LACKING.found(f"{fact} They are in none of its levels."))
    if len(sizes) == 1:
        warn(ONE_LEVEL.found(f"Everyone has {listing(sizes)} in the {column}, so there is nothing to compare it with."))
