"""The table of `--phenotypes`, and the levels of its columns by which `--group-by` splits a study."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from bids_clustcorr._entities import LABEL_ALIASES, KnownLabels, without_decimal
from bids_clustcorr._errors import AppError, DataError, MissingInputError, UsageError
from bids_clustcorr._io.tables import NamedColumns, number, read_named_columns
from bids_clustcorr._messages import Message, close_matches
from bids_clustcorr._reliability.intervals import FEWEST_FOR_INTERVAL
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._wording import natural_order

Levels = dict[str, dict[str, str]]  # by variable, and then by participant as sub-LABEL
DEFAULT_TABLE = "participants.tsv"
_SITE = re.compile(r"(?:(?<![A-Za-z])|(?=[A-Z][a-z]))(?i:site|scanner|cent(?:er|re)|vendor)(?i:s|id|name)?(?![a-z])")
_GROUP = re.compile(r"(?i)group|diagnos|cohort|^dx$|^arm$")
_MOST_NUMBERED_LEVELS = 8


def read_levels(path: Path, variables: Sequence[str], participants: Collection[str], warn: Warn) -> Levels:
    """Each variable's level for the participants that count, with a warning of all that weakens a comparison."""
    table = _read(path, variables)
    if absent := [variable for variable in variables if variable not in table.columns]:
        near = close_matches(absent[0], table.other_columns)
        raise UsageError("no_such_phenotype", file=path.name, column=absent[0], near=near, columns=table.other_columns)
    levels = {variable: _levels(path.name, table, variable, participants) for variable in variables}
    for variable, of_participant in levels.items():
        _check(path.name, variable, of_participant, participants, warn)
    if guessed := [warning for warning in table.warnings if warning.cause == "encoding_guessed"]:
        warn(guessed[0])
    return levels


def grouping_columns(path: Path, participants: Collection[str]) -> list[str]:
    """The columns that look like a site or a diagnosis, and split these participants. A bad table has none."""
    with suppress(AppError, OSError):
        named = [name for name in _read(path, ()).other_columns if _SITE.search(name) or _GROUP.search(name)]
        table = _read(path, named)
        sizes = {name: Counter(_levels(path.name, table, name, participants).values()) for name in named}
        return [name for name, counts in sizes.items() if 1 < len(counts) <= counts.total() / 2]
    return []


def _read(path: Path, variables: Sequence[str]) -> NamedColumns:
    if not (path.is_file() or path.is_symlink()):
        raise MissingInputError("no_phenotypes", path=path)
    aliases = {alias: column for alias, column in LABEL_ALIASES.items() if column == "participant_id"}
    return read_named_columns(path, ["participant_id"], variables, aliases, none_is_a_value=True)


def _levels(source: str, table: NamedColumns, variable: str, participants: Collection[str]) -> dict[str, str]:
    labels = KnownLabels("sub", [participant.removeprefix("sub-") for participant in participants])
    levels: dict[str, str] = {}
    spellings: dict[str, str] = {}  # Control and control are one level, as it is first spelled
    for entry in (entry for entry in table.entries if variable in entry.cells):
        cell = without_decimal(" ".join(entry.cells[variable].split()))
        level = spellings.setdefault(unicodedata.normalize("NFKC", cell).casefold(), cell)
        for label in labels.one_meant(entry.cells["participant_id"], source, entry.line):
            if (earlier := levels.setdefault(f"sub-{label}", level)) != level:
                raise DataError(
                    "two_levels", file=source, participant=f"sub-{label}", column=variable, levels=(earlier, level)
                )
    return levels


def _check(source: str, variable: str, levels: dict[str, str], participants: Collection[str], warn: Warn) -> None:
    sizes, about = Counter(levels.values()), {"file": source, "column": variable}
    if not levels:
        raise DataError("phenotype_of_nobody", participants=sorted(participants), **about)
    numbers = [number(level) for level in sizes]
    are_numbers = None not in numbers
    is_measured = are_numbers and any(value and value % 1 for value in numbers)
    if len(sizes) > 2 and (2 * len(sizes) > len(levels) + 1 or (is_measured and len(sizes) > _MOST_NUMBERED_LEVELS)):
        raise UsageError("phenotype_not_levels", n_levels=len(sizes), n=len(levels), **about)
    if are_numbers and len(sizes) > _MOST_NUMBERED_LEVELS:
        warn(Message("phenotype_may_be_measured", n_levels=len(sizes), **about))
    if lacking := sorted(set(participants) - levels.keys(), key=natural_order):
        warn(Message("phenotype_lacking", participants=lacking, **about))
    if len(sizes) == 1:
        warn(Message("one_level", level=next(iter(sizes)), **about))
    elif small := [level for level, size in sizes.items() if size < FEWEST_FOR_INTERVAL]:
        warn(Message("small_levels", levels=small, fewest=FEWEST_FOR_INTERVAL, **about))


def sites_among(columns: list[str]) -> list[str]:
    return [column for column in dict.fromkeys(columns) if _SITE.search(column)]
