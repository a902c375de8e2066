"""fMRIPrep's `--bids-filter-file`, whose query is in pybids' words and has pybids' meaning."""

import json
import re
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from bids_clustcorr._datasets.run import Run
from bids_clustcorr._entities import join, parse
from bids_clustcorr._errors import DataError, MissingInputError, UsageError
from bids_clustcorr._io.text import lookup, read_json
from bids_clustcorr._wording import did_you_mean, listing, natural_order

_ANY = "*"
_OPTIONAL = "<Query.OPTIONAL: 3>"
_QUERIES: dict[object, str | None] = {"<Query.NONE: 1>": None, "<Query.ANY: 2>": _ANY, "<Query.REQUIRED: 2>": _ANY}
_LONG_NAMES = {"resolution": "res", "density": "den"}  # fMRIPrep's words, which pybids lacks
_SHORT_NAMES = ("ses", "acq", "dir", "rec", "ce", "cohort")
_OPTIONS = ("regex_search", "invalid_filters", "scope", "return_type", "absolute_paths")  # of pybids' get()
_KINDS_OF_IMAGE = ("bold", "t1w", "t2w", "flair", "fmap", "sbref", "roi", "pet", "dwi", "asl")
_EXTENSIONS = {"cifti": ".dtseries.nii", "gifti": ".func.gii", "series": ".tsv"}
_ADVICE = {
    "echo": "fMRIPrep combines the echoes, and keeps single ones only with --me-output-echos.",
    "hemi": "The two hemispheres are one run, so take hemi out of the filter.",
    "part": 'Only magnitude images are used. To include those whose names have no part, write ["mag", null].',
}
Value = str | float | None


@dataclass(frozen=True)
class Term:
    """A condition on one entity, which must have one of these values. None stands for its absence."""

    key: str
    values: tuple[Value, ...]
    is_regex: bool

    def allows(self, label: object) -> bool:
        if _OPTIONAL in self.values:
            return True
        if label is None:
            return None in self.values
        return any(self._matches(str(label), value) for value in self.values if value is not None)

    def _matches(self, label: str, value: str | float) -> bool:
        if value == _ANY:
            return True
        if self.is_regex:
            return bool(_pattern(value).search(label))
        # Indices are numbers, and so is whatever the file gives as one. Other labels are text: 01 is not 1.
        if label.isdecimal() and not isinstance(value, str):
            return int(label) == value and not isinstance(value, bool)
        text = str(value).strip().removeprefix(".")
        if label.isdecimal() and text.isdecimal() and self.key in ("run", "echo", "res"):
            return label.lstrip("0") == text.lstrip("0")
        return text in (label.removeprefix("."), _ANY)


@dataclass(frozen=True)
class Filter:
    """A query, which accepts a run that meets all its terms."""

    source: str = ""
    terms: tuple[Term, ...] = ()
    drops_unknown: bool = False

    def checked(self, runs: list[Run]) -> "Filter":
        """Refuse a word that is no entity, of BIDS or of these runs."""
        if not self.terms:
            return self
        known = set(_SHORT_NAMES)
        for source in (*_configs(), *runs):
            known.update(source.entities)
        for term in self.terms:
            if term.key not in known and not self.drops_unknown:
                raise UsageError(
                    f"{self.source}: {term.key!r} is not a BIDS entity.{did_you_mean(term.key, known)}",
                    "Runs are selected by the entities in their names, and not by the fields of their sidecars.",
                )
        return replace(self, terms=tuple(term for term in self.terms if term.key in known))

    def accepts(self, run: Run) -> bool:
        if not self.terms:
            return True
        entities = _entities_of(run)
        return all(term.allows(entities.get(term.key)) for term in self.terms)

    def names_desc_of(self, run: Run) -> bool:
        """Whether the run's `desc` is asked for by name. A wildcard does not ask for AROMA's images."""
        for term in self.terms:
            if term.key == "desc":
                names = tuple(value for value in term.values if value not in (_ANY, _OPTIONAL))
                return replace(term, values=names).allows(run.entities["desc"])
        return False

    def unmet_terms(self, runs: list[Run]) -> list[str]:
        """A sentence for each term that no run meets."""
        sentences = []
        for term in self.terms:
            labels = {_entities_of(run).get(term.key) for run in runs}
            if not any(map(term.allows, labels)):
                asked = listing(map(json.dumps, term.values))
                present = sorted((str(label) for label in labels - {None}), key=natural_order)
                fact = f"{self.source} asks for {term.key} {asked}, but the runs have {listing(present)}."
                sentences.append(f"{fact} {_ADVICE.get(term.key, '')}".strip())
        return sentences


def read_filter(path: Path) -> Filter:
    """The file's `bold` query."""
    query = {key.strip().lower(): value for key, value in _bold_query(path).items()}
    if query.get("regex_search") not in (True, False, None):
        raise UsageError(f"{path.name}: regex_search must be true or false, without quotes.")
    terms = []
    for key, given in query.items():
        if key not in _OPTIONS and given != []:  # pybids takes an empty list for no condition
            terms.append(_read_term(path.name, key, given, bool(query.get("regex_search"))))
    return Filter(path.name, tuple(terms), query.get("invalid_filters") == "drop")


def accepted_names(path: Path, names: list[str]) -> list[bool]:
    """Whether the file would select the runs that have these BIDS file names."""
    runs = [Run(parse(name)[0], Path(), Path(name)) for name in names]
    query = read_filter(path).checked(runs)
    return list(map(query.accepts, runs))


def _bold_query(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise MissingInputError(f"--bids-filter-file: there is no file {path}.")
    try:
        content = read_json(path)
    except DataError as error:
        raise UsageError(f"--bids-filter-file: {error.fact}", error.remedy) from error
    keys = listing(map(ascii, content))
    if not all(isinstance(query, dict | None) for query in content.values()):
        example = '{"bold": {"task": "rest"}}'
        raise UsageError(f"{path.name} must hold queries by kind of image, such as {example}. Its keys are {keys}.")
    query = lookup(content, "bold")
    if query is None and any(key.lower() not in _KINDS_OF_IMAGE for key in content):
        raise UsageError(
            f'{path.name} has no "bold" query, so it would leave no run out. Its keys are {keys}.',
            'Put the query for the runs under "bold".',
        )
    return query or {}


def _read_term(source: str, key: str, given: object, is_regex: bool) -> Term:
    values = []
    for value in given if isinstance(given, list) else [given]:
        if not isinstance(value, str | int | float | None):
            raise UsageError(f'{source}: {key!r} must be a label, a number, null, "*", or a list of those.')
        value = _QUERIES.get(value, value)
        if is_regex and value != _ANY:
            try:
                _pattern(value)
            except (re.error, OverflowError, RecursionError, ValueError) as error:
                raise UsageError(f"{source}: {key!r} is {value!r}, which is no regular expression: {error}.") from error
        values.append(value)
    return Term(_LONG_NAMES.get(key, key), tuple(values), is_regex)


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

    extension = _EXTENSIONS.get(run.format, run.bold.suffix.replace(".gz", ".nii.gz"))
    return run.entities | parse_file_entities(f"/func/{join(run.entities)}_bold{extension}", config=_configs())
