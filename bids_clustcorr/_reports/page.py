"""A report as a page: its templates, its tables and its credits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from bids_clustcorr._outputs.files import write_file
from bids_clustcorr._outputs.meanings import ESTIMATOR_MEANINGS
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.references import references_of
from bids_clustcorr._outputs.steps import steps_done
from bids_clustcorr._reports.svg import COLOURS
from bids_clustcorr._version import __version__
from bids_clustcorr._wording import counted


class Column(NamedTuple):
    key: str
    heading: str
    form: str = ""  # how its numbers are written; empty for text


class Link(NamedTuple):
    text: str
    address: str | None


class Verdict(NamedTuple):
    kind: str  # fine, plain, warned, flagged or none
    headline: str
    details: str = ""


@dataclass(frozen=True)
class PageTable:
    label: str
    columns: list[Column]
    rows: list[Mapping[str, Any]]  # a row's `words`, `name`, `side` and `index` are what a search knows of it
    is_sortable: bool = True

    @classmethod
    def of(
        cls, label: str, columns: Iterable[Column], rows: Iterable[Mapping[str, Any]], is_sortable: bool = True
    ) -> "PageTable":
        """A table without the columns that hold nothing."""
        rows = list(rows)
        filled = []
        for column in columns:
            if any(is_known(row.get(column.key)) for row in rows):
                filled.append(column)
        return cls(label, filled, rows, is_sortable)


def write_page(path: Path, template: str, **values: Any) -> None:
    write_file(path, _environment().get_template(template).generate(**values))


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("bids_clustcorr._reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": shown, "counted": counted}
    environment.tests |= {"known": is_known, "link": lambda value: isinstance(value, Link)}
    environment.globals |= {
        "version": __version__,
        "colours": COLOURS,
        "meanings": ESTIMATOR_MEANINGS,
    }
    return environment


def is_known(value: object) -> bool:
    """Whether a cell holds something other than None, NaN or empty text."""
    if isinstance(value, str):
        return bool(value)
    return value is not None and bool(value == value)


def shown(value: float | None, form: str = ".2f") -> str:
    """A number for reading, or n/a."""
    if value is None or math.isnan(value):
        return "n/a"
    written = format(value, form)
    if not written.strip("+-0.%"):  # it was rounded to zero, which has no sign
        return written.lstrip("+-")
    return written.replace("-", "−")


def credits(records: Sequence[Record], methods: Sequence[str]) -> dict[str, list[str]]:
    """The lines under each heading at the end of a page."""
    by_atlas = {record.entities["atlas"]: record for record in records if record.reason is None}
    return {
        "Atlases": list(map(_atlas_credit, by_atlas.values())),
        "References": references_of(" ".join(methods), steps_done(records)),
    }


def _atlas_credit(record: Record) -> str:
    label = record.entities["atlas"]
    about = record.atlas.credits
    if about.is_individual:
        facts = ["each participant's own"]
    elif about.matched_by:
        facts = ["the columns of the time series"]
    else:
        facts = [record.atlas.file]
    details = {"": about.name, "version ": about.version, "space ": about.space, "licence: ": about.licence}
    for prefix, detail in details.items():
        if detail not in (None, label):
            facts.append(f"{prefix}{detail}".rstrip("."))
    return f"{label}: {'; '.join(facts)}. {about.space_note or ''}".rstrip()
