"""Which hemisphere a surface file holds, by its name, and where the other one is."""

import os
import re
from pathlib import Path

from bids_clustcorr._errors import DataError

_RIGHTS = {"L": "R", "l": "r", "lh": "rh", "LH": "RH", "left": "right", "Left": "Right"}  # by the left's spelling
_OPPOSITES = _RIGHTS | {right: left for left, right in _RIGHTS.items()}

# The surest first: BIDS, FreeSurfer, HCP, and then any word of the name. A bare letter may be something else.
_MARKS = (
    rf"(?<![^._])hemi-({'|'.join(_OPPOSITES)})(?=[._])",
    r"(?<![^.])([lr]h)(?=\.)",
    r"(?<=\.)([LR])(?=\.)",
    r"(?<![^._-])(?<!sub-)([lr]h|[LR]H|[Ll]eft|[Rr]ight)(?=[._-])",
    r"(?<![^._])([LR])(?=[._])",
)


def hemisphere_of(name: str) -> str | None:
    """L or R, if a file's name says so."""
    mark = _mark(name)
    if mark is None:
        return None
    return "L" if mark[1] in _RIGHTS else "R"


def without_hemisphere(name: str) -> str:
    """The name that both files of a pair share: `aparc.annot` for `lh.aparc.annot`."""
    mark = _mark(name)
    if mark is None:
        return name
    if mark.start() == 0:
        return name[mark.end() + 1 :]
    return name[: mark.start() - 1] + name[mark.end() :]


def both_hemispheres(path: Path) -> tuple[Path, Path]:
    """The left file and the right, given either."""
    name = path.name
    mark = _mark(name)
    if mark is None:
        raise DataError(
            f"{name} does not say which hemisphere it is, so the other cannot be found.",
            "Name the two files alike but for hemi-L and hemi-R, lh. and rh., or .L. and .R.",
        )
    other = path.with_name(name[: mark.start(1)] + _OPPOSITES[mark[1]] + name[mark.end(1) :])
    if not os.path.lexists(other):
        raise DataError(f"{name} is one hemisphere, and the other, {other.name}, is not beside it.", "Restore it.")
    if mark[1] in _RIGHTS:
        return path, other
    return other, path


def _mark(name: str) -> re.Match[str] | None:
    for pattern in _MARKS:
        mark = re.search(pattern, name)
        if mark:
            return mark
    return None
