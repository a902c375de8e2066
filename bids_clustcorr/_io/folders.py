"""Listing a folder, and finding the files in it that apply to an image."""

import os
import time
from collections import defaultdict
from functools import lru_cache
from pathlib import Path

from bids_clustcorr._entities import Entities, parse
from bids_clustcorr._errors import UnavailableError

_SETTLED_NS = 3 * 10**9  # file systems count time in ticks of up to 2 s, and a change within one does not show


class FolderIndex:
    def __init__(self, path: Path) -> None:
        names = names_in(path)
        self.names = frozenset(names)
        self.in_any_case = {name.lower(): name for name in names}
        self._by_ending: dict[tuple[str, str | None], list[tuple[str, Entities]]] = defaultdict(list)
        for name in names:
            entities, ending = parse(name)
            self._by_ending[ending, entities.get("sub")].append((name, entities))

    def applying_to(self, entities: Entities, ending: str, one_of: tuple[str, ...] = ()) -> list[str]:
        """The names that BIDS lets an image inherit, the most specific first. Each must have `one_of` some entities."""
        found = []
        for participant in {None, entities.get("sub")}:
            for name, in_name in self._by_ending.get((ending, participant), ()):
                if in_name.items() <= entities.items() and (not one_of or in_name.keys() & one_of):
                    found.append((len(in_name), name))
        return [name for _, name in sorted(found, reverse=True)]


def names_in(folder: Path) -> list[str]:
    """The sorted, visible names in a folder; none if it is not one. Links are not followed."""
    try:
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise UnavailableError(f"{folder} cannot be listed: {error.strerror}.") from error


def read_folder(path: Path) -> FolderIndex:
    """A folder's index. Many runs may share a large folder, so it is listed again only when it has changed."""
    try:
        changed = path.stat().st_mtime_ns
    except OSError:
        return FolderIndex(path)
    if abs(time.time_ns() - changed) <= _SETTLED_NS:
        return FolderIndex(path)
    return _cached_index(path.absolute(), changed)


@lru_cache(maxsize=16)
def _cached_index(path: Path, _version: int) -> FolderIndex:
    return FolderIndex(path)
