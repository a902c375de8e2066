"""A report as a page: its templates, its tables and its credits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.files import write_file
from bids_clustcorr._outputs.methods import references_of, steps_done
from bids_clustcorr._outputs.records import ESTIMATOR_MEANINGS, Record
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


@dataclass(frozen=True)
class PageTable:
    label: str
    columns: list[Column]
    rows: list[Mapping[str, Any]]  # a row's `words`, `side` and `index` are what a search knows of it
    is_sortable: bool = True

    @classmethod
    def of(
        cls, label: str, columns: Iterable[Column], rows: Iterable[Mapping[str, Any]], is_sortable: bool = True
    ) -> "PageTable":
        """A table without the columns that hold nothing."""
        rows = list(rows)
        return cls(label, [c for c in columns if any(is_known(row.get(c.key)) for row in rows)], rows, is_sortable)


def write_page(path: Path, template: str, **values: Any) -> None:
    write_file(path, _environment().get_template(template).generate(**values))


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
        "only_regional": Message("only_regional"),
    }
    return environment


def is_known(value: object) -> bool:
    return not (value is None or (isinstance(value, str) and not value) or value != value)


def shown(value: float | None, form: str = ".2f") -> str:
    """A number for reading, or n/a."""
    if value is None or math.isnan(value):
        return "n/a"
    written = format(value, form)
    return written.replace("-", "−") if written.strip("+-0.%") else written.lstrip("+-")


def credits(records: Sequence[Record], methods: Sequence[str]) -> dict[str, list[str]]:
    atlases = {record.entities["atlas"]: record.atlas for record in records if record.reason is None}
    described = []
    for label, atlas in atlases.items():
        about = atlas.credits
        known = {"": about.name, "version ": about.version, "space ": about.space, "licence: ": about.licence}
        facts = [f"{words}{fact}".rstrip(".") for words, fact in known.items() if fact not in (None, label)]
        source = (
            "each participant's own"
            if about.is_individual
            else "the columns of the time series"
            if about.matched_by
            else atlas.file
        )
        described.append(f"{label}: {'; '.join([source, *facts])}. {about.space_note or ''}".rstrip())
    return {"Atlases": described, "References": references_of(" ".join(methods), steps_done(records))}
