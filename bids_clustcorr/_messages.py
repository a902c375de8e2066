"""What the app tells its user, as data: a cause and its values.

The sentence for each cause is in `_messages.toml`, and is made last: with flags for the command, and with arguments
for Python. Code compares causes and values, and never a sentence, so any of them may be reworded.
"""

import difflib
import string
import textwrap
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bids_clustcorr._findings import Finding
from bids_clustcorr._wording import counted, flag, in_python, listing, of_runs

_JOINTS = {"or": " or ", "and": " and ", ";": "; ", "words": " ", "lines": "\n"}


class Catalogued(Finding):
    """A finding whose sentence is still in the catalogue."""

    def __init__(self, cause: str, /, **values: Any) -> None:
        values = {name: _plain(value) for name, value in sorted(values.items())}
        sentences, python = _catalogue()[cause], in_python()
        parts = [sentences.get(f"python_{p}" if python and f"python_{p}" in sentences else p, "") for p in _PARTS]
        fact, remedy = (_Wording(python).vformat(part, (), values).rstrip(" \n") for part in parts)
        super().__init__(cause, fact, remedy, values)

    def __str__(self) -> str:
        return self.sentences

    def about(self, subject: str) -> Finding:
        return self.plain().about(subject)

    def plain(self) -> Finding:
        return Finding(self.cause, self.fact, self.remedy, self.values)


_PARTS = ("fact", "remedy")


def Message(cause: str, /, **values: Any) -> Finding:
    return Catalogued(cause, **values)


def unfolded(finding: Finding) -> list[Finding]:
    items = [item for value in finding.values.values() for item in (value if isinstance(value, tuple) else [value])]
    return [finding, *(inner for item in items if isinstance(item, Finding) for inner in unfolded(item))]


class _Wording(string.Formatter):
    """Fills in a sentence. The top of `_messages.toml` lists the forms that a field may take."""

    def __init__(self, in_python: bool) -> None:
        self.in_python = in_python

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        if field_name.startswith("--"):
            return _Option(field_name[2:].replace("-", "_")), field_name
        if field_name.startswith(">"):
            return Message(field_name[1:], **kwargs), field_name
        return kwargs[field_name], field_name

    def format_field(self, value: Any, format_spec: str) -> str:
        form, _, argument = format_spec.partition(" ")
        if isinstance(value, _Option):
            return self._option(value, format_spec)
        if form == "option":
            return self._option(value, argument)
        if form == "#":
            return counted(len(value) if isinstance(value, tuple) else value, argument)
        if form == "suggest":
            return f" Did you mean {' or '.join(value)}?" if value else ""
        if form == "runs":
            return of_runs(value)
        if form in ("list", "quoted"):
            words = map(repr if form == "quoted" else self._words, value)
            return listing(words, int(argument or 8))
        if form in _JOINTS:
            return _JOINTS[form].join(map(self._words, value))
        if form == "indented":
            return textwrap.indent(self._words(value), "    ")
        if form == "also":
            return f" {self._words(value)}" if value else ""
        if isinstance(value, Finding):
            return value.sentences if form == "whole" else getattr(value, form or "fact")
        if form in ("whole", "remedy"):
            return value if form == "whole" else ""
        return "" if value is None else format(value, format_spec)

    def _words(self, value: Any) -> str:
        if isinstance(value, Finding):
            return f"{value.fact}\n{value.remedy}".strip()
        return f"{value:g}" if isinstance(value, float) else str(value)

    def _option(self, name: str, value: str) -> str:
        if not self.in_python:
            return f"{flag(name)} {value}".rstrip()
        if value == "inf":
            return f"{name}=float('inf')"
        if value[:1].isalpha():
            return f"{name}={value!r}"
        return f"{name}={value}" if value else name


class _Option(str):
    """The name of an option that both the command and the transformer have."""


def _plain(value: Any) -> Any:
    """A value in the form that can be compared and stored."""
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        value = value.tolist()
    if value is None or isinstance(value, Finding | str | int | float):
        return value
    if isinstance(described := getattr(value, "message", None), Finding):  # an error of ours, or a space
        return described
    return tuple(map(_plain, value)) if isinstance(value, Iterable) else str(value)


@cache
def _catalogue() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def close_matches(word: str, choices: Iterable[str]) -> list[str]:
    """The choices that a misspelt word may have meant."""
    return difflib.get_close_matches(word, list(choices), n=3)


def is_cause(text: str) -> bool:
    return text in _catalogue()
