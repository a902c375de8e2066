"""fMRIPrep's `--bids-filter-file`, whose query is in pybids' words and has pybids' meaning."""

import json
import logging
import re
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from bids_clustcorr._datasets.run import Run
from bids_clustcorr._entities import join, parse
from bids_clustcorr._errors import DataError, MissingInputError, UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import lookup, read_json
from bids_clustcorr._messages import Message, close_matches
from bids_clustcorr._wording import natural_order

logger = logging.getLogger(__name__)
_ANY, _OPTIONAL = "*", "<Query.OPTIONAL: 3>"
_QUERIES = {"<Query.NONE: 1>": None, "<Query.ANY: 2>": _ANY, "<Query.REQUIRED: 2>": _ANY}
_LONG_NAMES = {"resolution": "res", "density": "den"}  # fMRIPrep's words, which pybids lacks
_SHORT_NAMES = ("ses", "acq", "dir", "rec", "ce", "cohort")
_OPTIONS = ("regex_search", "invalid_filters", "scope", "return_type", "absolute_paths")  # of pybids' get()
_OTHER_IMAGES = ("t1w", "t2w", "flair", "fmap", "sbref", "roi", "pet", "dwi", "asl")
_ADVICE = {"echo": Message("filter_echo"), "hemi": Message("filter_hemi"), "part": Message("filter_part")}
Value = str | float | None


@dataclass(frozen=True)
class Filter:
    """A query, which accepts a run that has one of its values for each entity. With no terms, it accepts all."""

    source: str = ""
    terms: tuple[tuple[str, tuple[Value, ...]], ...] = ()
    regex: bool = False
    drops_unknown: bool = False

    def checked(self, runs: list[Run]) -> "Filter":
        """Refuse a word that is no entity, of BIDS or of these runs."""
        if not self.terms:
            return self
        known = {name for config in _configs() for name in config.entities}
        known |= {*_SHORT_NAMES, *(key for run in runs for key in run.entities)}
        for key in (key for key, _ in self.terms if key not in known and not self.drops_unknown):
            raise UsageError("filter_not_an_entity", file=self.source, key=key, near=close_matches(key, known))
        return replace(self, terms=tuple(term for term in self.terms if term[0] in known))

    def accepts(self, run: Run) -> bool:
        entities = _entities_of(run) if self.terms else {}
        return all(self._allows(key, entities.get(key), values) for key, values in self.terms)

    def names_desc_of(self, run: Run) -> bool:
        """Whether the run's `desc` is asked for by name. A wildcard does not ask for AROMA's images."""
        named = [v for key, values in self.terms if key == "desc" for v in values if v not in (_ANY, _OPTIONAL)]
        return self._allows("desc", run.entities.get("desc"), tuple(named))

    def why_none(self, runs: list[Run]) -> list[Finding]:
        """The terms that no run meets."""
        described, lines = list(map(_entities_of, runs)) if self.terms else [], []
        for key, values in self.terms:
            if not any(self._allows(key, entities.get(key), values) for entities in described):
                present = sorted({str(entities[key]) for entities in described if key in entities}, key=natural_order)
                have = Message("runs_have", present=present) if present else Message("no_run_has_entity")
                asked, advice = map(json.dumps, values), _ADVICE.get(key)
                lines.append(Message("filter_unmet", file=self.source, key=key, asked=asked, have=have, advice=advice))
        return lines

    def _allows(self, key: str, value: object, values: tuple[Value, ...]) -> bool:
        return any(self._matches(key, value, wanted) for wanted in values)

    def _matches(self, key: str, value: object, wanted: Value) -> bool:
        if wanted is None or value is None:
            return wanted is value or wanted == _OPTIONAL
        if wanted in (_ANY, _OPTIONAL):
            return True
        if self.regex:
            return _pattern(wanted).search(str(value)) is not None
        ours, theirs = (str(text).strip().removeprefix(".") for text in (value, wanted))
        # Indices are numbers, and so is whatever the file gives as one. Other labels are text: 01 is not 1.
        if ours.isdecimal() and not isinstance(wanted, str):
            return int(ours) == wanted and not isinstance(wanted, bool)
        if ours.isdecimal() and theirs.isdecimal() and key in ("run", "echo", "res"):
            return ours.lstrip("0") == theirs.lstrip("0")
        return theirs in (ours, _ANY)


def read_filter(path: Path) -> Filter:
    """The file's `bold` query."""
    query = [(key.strip().lower(), value) for key, value in _bold_query(path).items()]
    options = {key: value for key, value in query if key in _OPTIONS}
    regex = options.get("regex_search")
    if regex not in (True, False, None):
        raise UsageError("filter_regex_option", file=path.name)
    terms = [
        (_LONG_NAMES.get(key, key), _values(path.name, key, value, bool(regex)))
        for key, value in query
        if key not in _OPTIONS and value != []  # pybids takes an empty list for no condition
    ]
    return Filter(path.name, tuple(terms), bool(regex), options.get("invalid_filters") == "drop")


def accepted_names(path: Path, names: list[str]) -> list[bool]:
    """Whether the file would select the runs that have these BIDS file names."""
    runs = [Run(parse(name)[0], Path(), Path(name)) for name in names]
    return list(map(read_filter(path).checked(runs).accepts, runs))


def _bold_query(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise MissingInputError("no_file_for_option", option="bids_filter_file", path=path)
    try:
        content = read_json(path)
    except DataError as error:
        raise UsageError("in_option", option="bids_filter_file", error=error) from error
    if not all(isinstance(query, dict | None) for query in content.values()):
        raise UsageError("filter_not_queries", file=path.name, keys=map(ascii, content))
    bold = lookup(content, "bold")
    if bold is None and (unknown := [key for key in content if key.lower() not in ("bold", *_OTHER_IMAGES)]):
        logger.warning(Message("filter_without_bold", file=path.name, key=ascii(unknown[0])))
    return bold or {}


def _values(source: str, key: str, given: object, regex: bool) -> tuple[Value, ...]:
    values: list[Value] = []
    for value in given if isinstance(given, list) else [given]:
        if not isinstance(value, str | int | float | None):
            raise UsageError("filter_value", file=source, key=key)
        values.append(_QUERIES.get(value, value) if isinstance(value, str) else value)
        if regex and values[-1] not in (None, _ANY, _OPTIONAL):
            try:
                _pattern(value)
            except (re.error, OverflowError, RecursionError, ValueError) as error:
                raise UsageError("filter_regex", file=source, key=key, value=value, detail=error) from error
    return tuple(values)


def _pattern(value: Value) -> re.Pattern[str]:
    with warnings.catch_warnings(action="ignore"):  # of what later Pythons may read otherwise
        return re.compile(str(value), re.IGNORECASE)


@cache
def _configs() -> list[Any]:
    from bids.layout import Config

    return [Config.load("bids"), Config.load("derivatives")]


def _entities_of(run: Run) -> dict[str, object]:
    """A run's entities, under the names that files use and under pybids' longer ones."""
    from bids.layout import parse_file_entities

    volume = ".nii.gz" if run.bold.suffix == ".gz" else run.bold.suffix
    extension = {"nifti": volume, "cifti": ".dtseries.nii", "gifti": ".func.gii", "series": ".tsv"}[run.format]
    return run.entities | parse_file_entities(f"/func/{join(run.entities)}_bold{extension}", config=_configs())
