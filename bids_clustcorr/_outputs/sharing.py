"""Keeping this machine's folders, which may name its user, out of the files that are meant for sharing."""

import os
import re
from pathlib import Path

# Before a path comes a space, a quotation mark (in HTML, its code), a bracket, or the = or + of LABEL=PATH+PATH.
_START_OF_PATH = re.compile(r"""(?<![^\s'"(\[=+;])(?=/[^\s/][^/]*/)""")
_FOLDERS = re.compile(r"^\S*/(?=[^\s/])")
_MARKUP = re.compile(r"(<script.*?</script>|<style.*?</style>|<[^>]*>)", re.DOTALL)


def without_folders(text: str) -> str:
    """The text with each absolute path cut down to its last name."""
    before, *from_paths = _START_OF_PATH.split(text)
    return before + "".join(map(_from_last_name, from_paths))


def _from_last_name(text: str) -> str:
    """A space usually ends the path that the text starts with, but not within the name of a folder that exists."""
    slashes = [slash.end() for slash in re.finditer(r"/(?=\S)", text)]
    end = max(end for end in slashes if os.path.isdir(text[:end]))  # noqa: PTH112 (pathlib raises on a long name)
    return _FOLDERS.sub("", text[end:])


def shareable_word(word: str) -> str:
    """A word of a command that may be a path, LABEL=PATH or PATH+PATH. Any space in it is part of a name."""
    return re.sub(r"(^|[=+])/(?:(?!\+/).)*/(?=[^/])", r"\1", word)


def page_without_folders(html: str) -> str:
    parts = _MARKUP.split(html)
    parts[::2] = map(without_folders, parts[::2])
    return "".join(parts)


def link_to(source: Path, root: Path) -> Path:
    """The way from an output folder to its input. Where that would name other folders, it is the input's name alone."""
    way = Path(os.path.relpath(source.resolve(), root.resolve()))
    if set(way.parts[:-1]) <= {".."}:
        return way
    return Path(source.name)
