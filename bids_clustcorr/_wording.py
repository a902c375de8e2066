"""Words that messages share: lists, counts, and an option's name at the door that the user came through."""

import difflib
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_IN_PYTHON = ContextVar("in_python", default=False)


@contextmanager
def python_wording() -> Iterator[None]:
    """Have messages name arguments, and not flags. The public functions and methods are decorated with this."""
    token = _IN_PYTHON.set(True)
    try:
        yield
    finally:
        _IN_PYTHON.reset(token)


def in_python() -> bool:
    """Whether the user called a Python function, and not the command."""
    return _IN_PYTHON.get()


def option(name: str, value: object = None) -> str:
    """An option as the user would write it: `--fd-threshold 0.5`, or `fd_threshold=0.5` in Python."""
    if value is None:
        return name if in_python() else flag(name)
    if not in_python():
        return f"{flag(name)} {shlex.quote(str(value))}"
    if value == float("inf"):
        return f"{name}=float('inf')"
    return f"{name}={value!r}"


def flag(name: str) -> str:
    """The command-line option that sets a field."""
    return "--" + name.replace("_", "-")


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those beyond `most`."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return ", ".join(words) or "none"


def joined(items: Iterable[object], conjunction: str = "and") -> str:
    """All the items as a phrase: 'a and b', or 'a, b, and c'. Semicolons part items that hold commas."""
    words = [str(item) for item in items]
    if len(words) <= 2:
        return f" {conjunction} ".join(words)
    separator = "; " if "," in "".join(words) else ", "
    return separator.join([*words[:-1], f"{conjunction} {words[-1]}"])


def counted(number: int, noun: str) -> str:
    """A number and its noun: '1 run', '2 runs'."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def which_volumes(numbers: Sequence[int]) -> str:
    """A sentence that names some volumes."""
    if len(numbers) == 1:
        return f"Counted from 1, that concerns volume {numbers[0]}."
    return f"Counted from 1, they are {listing(numbers)}."


def of_runs(runs: Sequence[str]) -> str:
    """The first of some runs, and how many more there are."""
    if len(runs) == 1:
        return runs[0]
    return f"{runs[0]} and {counted(len(runs) - 1, 'other run')}"


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A space and a question that offers the nearest choices to a misspelt word. Empty if none is near."""
    near = difflib.get_close_matches(word, list(choices), n=3)
    return f" Did you mean {' or '.join(near)}?" if near else ""


def natural_order(text: str) -> list[tuple[int, str]]:
    """A sort key that puts run-2 before run-10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", text)]
