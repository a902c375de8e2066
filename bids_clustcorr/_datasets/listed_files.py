"""From a path in a `--runs` table, as people on any system write it, to the file."""

import os
import re
import unicodedata
from pathlib import Path, PureWindowsPath

from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._io.images import check_image_format

# What a sidecar's name lacks of its file's. That of x.dtseries.nii may be x.json or x.dtseries.json.
_EXTENSIONS = (
    r"\.(?:[tc]sv|txt|1d|ptseries\.nii)$",
    r"(?:\.dtseries|\.func)?\.[ng]ii(?:\.gz)?$",
    r"\.(?:nii(?:\.gz)?|gii)$",
)


def locate(cell: str, root: Path) -> Path:
    """The file that is meant. If there is none, where it was looked for."""
    path = root / os.path.expanduser(cell)  # noqa: PTH111  (this one leaves an unknown user's name as it is)
    if os.path.lexists(path):
        return path
    windows = PureWindowsPath(cell)
    if windows.drive and not Path(cell).is_absolute():
        # Another machine's drive means nothing here, but its path may lead through this very folder.
        root_name = _folded(os.path.basename(os.path.abspath(root)))  # noqa: PTH100, PTH119  (a link keeps its name)
        parts = list(map(_folded, windows.parts))
        if parts.count(root_name) != 1:
            return Path(windows.as_posix())
        path = root.joinpath(*windows.parts[parts.index(root_name) + 1 :])
    elif "\\" in cell:
        path = root / cell.replace("\\", "/")
    # FSL's commands take an image's name without its extension.
    for extension in ("", ".nii.gz", ".nii"):
        if found := _in_any_case(Path(f"{path}{extension}")):
            return found
    return path


def check_file(column: str, path: Path) -> None:
    """Refuse a file that cannot be used, as far as that can be told without opening it."""
    if column in ("bold", "mask"):
        try:
            check_image_format(path.name)
        except DataError as error:  # as with a missing file, the run's earlier results still hold
            raise UnavailableError(error.fact, error.remedy) from error
    if os.path.isdir(path):  # noqa: PTH112  (it is false for a name that is too long)
        raise UnavailableError(f"The {column} file {path} is a folder.", "Name the file itself.")
    if not os.path.lexists(path):
        raise UnavailableError(
            f"The {column} file is missing: there is no {path}.",
            "A relative path starts at BIDS_DIR, and names one whole file, with no wildcard or volume numbers. "
            "In a container, other folders must be mounted too.",
        )


def sidecars_of(path: Path) -> list[Path]:
    sidecars = []
    for extension in _EXTENSIONS:
        stem = re.sub(extension, "", path.name, flags=re.IGNORECASE)
        sidecar = path.parent / f"{stem}.json"
        if sidecar not in sidecars and os.path.lexists(sidecar):
            sidecars.append(sidecar)
    return sidecars


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _in_any_case(path: Path) -> Path | None:
    """The one file that Windows or macOS would open for this path."""
    found = Path()
    for part in path.parts:
        if not os.path.lexists(found / part):
            try:
                (part,) = (name for name in names_in(found) if _folded(name) == _folded(part))
            except (UnavailableError, ValueError):  # there is no such name, or there are two
                return None
        found /= part
    return found
