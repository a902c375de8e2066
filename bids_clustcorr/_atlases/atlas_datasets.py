"""BIDS atlas datasets: the atlases that `--datasets` offers, and the tables and credits that an atlas inherits."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_clustcorr._atlases.catalogue import CATALOGUE, AtlasCredits
from bids_clustcorr._atlases.space_evidence import sidecars_beside
from bids_clustcorr._atlases.space_names import entities_of, stated, stem_of
from bids_clustcorr._datasets.run import format_of
from bids_clustcorr._entities import without
from bids_clustcorr._errors import DataError, MissingInputError, UsageError
from bids_clustcorr._io.folders import names_in, read_folder
from bids_clustcorr._io.text import lookup, read_json
from bids_clustcorr._wording import listing, natural_order, option

_IMAGE = re.compile(r"(?!(.*_)?sub-)(.*_)?atlas-[^_]+_(.*_)?(dseg|probseg)\.(nii(\.gz)?|dlabel\.nii|label\.gii)")
_PASSED_OVER = re.compile("sub-.*|sourcedata|derivatives|code")
_RENDERING = ("tpl", "space", "cohort", "res", "den", "hemi")  # all other entities tell atlases apart
_DEEPEST = 4  # tpl-X/cohort-Y/anat, or sub-X/ses-Y/anat, and the dataset's own folder
_CREDIT_KEYS = {
    "name": ("Name", "AtlasName"),
    "version": ("Version", "AtlasVersion"),
    "citation": ("Citation", "HowToAcknowledge", "ReferencesAndLinks"),
    "licence": ("License", "Licence"),
}
_LONGEST_CREDIT = 2000


@dataclass(frozen=True)
class DatasetFile:
    root: Path
    image: Path
    atlas: str
    version: tuple[str, ...]  # the entities that tell it from other atlases of that name, such as scale-200

    @property
    def is_labels(self) -> bool:
        return "_dseg." in self.image.name


def dataset_files(arguments: Sequence[str]) -> list[DatasetFile]:
    """The atlas images in each DIR or NAME=DIR."""
    roots = []
    for argument in arguments:
        folder = argument if Path(argument).is_dir() else argument.split("=", 1)[-1]
        root = Path(folder).expanduser().absolute()
        if not (folder and root.is_dir()):
            raise MissingInputError(f"{option('datasets')}: there is no folder {folder or argument}.")
        roots.append(root)
    roots += [root / "sourcedata/atlases" for root in roots]  # XCP-D's, from 26.0
    return _without_placeholders([file for root in dict.fromkeys(roots) for file in _files_in(root, root, _DEEPEST)])


def _without_placeholders(files: list[DatasetFile]) -> list[DatasetFile]:
    """TemplateFlow has an empty file for each that it has not fetched. One gives way to any other resolution."""
    resolutions = defaultdict(list)
    for file in files:
        resolutions[re.sub("_res-[^_]+", "", file.image.name)].append(file)
    kept = []
    for alike in resolutions.values():
        fetched = [file for file in alike if not file.image.is_file() or file.image.stat().st_size]
        kept += fetched or alike
    return kept


def _files_in(root: Path, folder: Path, depth: int) -> Iterator[DatasetFile]:
    if not (depth and folder.is_dir()):
        return
    for name in names_in(folder):
        if _IMAGE.fullmatch(name):
            entities = without(entities_of(folder / name), *_RENDERING)
            atlas = entities.pop("atlas")
            yield DatasetFile(root, folder / name, atlas, tuple(map("-".join, entities.items())))
        elif not _PASSED_OVER.fullmatch(name):
            yield from _files_in(root, folder / name, depth - 1)


def files_named(target: str, files: Sequence[DatasetFile]) -> tuple[list[DatasetFile], str]:
    """The files of an atlas such as Gordon or Schaefer2018_seg-7n_scale-200, and that name as they spell it."""
    name, *parts = target.removeprefix("atlas-").split("_")
    named = [file for file in files if file.atlas == name]
    named = named or [file for file in files if file.atlas.lower() == name.lower()]
    named = [file for file in named if set(parts) <= set(file.version)]
    if not named:
        return _schaefer_surfaces(target, files), target

    by_version = defaultdict(list)
    for file in named:
        if file.is_labels:
            by_version["_".join([file.atlas, *file.version])].append(file)
    if not by_version:
        if target in CATALOGUE:
            return [], target
        raise UsageError(f"The datasets have {target} only as probabilities (probseg), and not as labels (dseg).")
    found = min(by_version.values(), key=lambda some: len(some[0].version))
    if len(by_version) > 1 and len(found[0].version) > len(parts):
        choices = listing(map(shlex.quote, sorted(by_version, key=natural_order)), 12)
        raise UsageError(f"The datasets have several atlases called {target}.", f"Ask for one of {choices}.")
    _require_one_dataset_each(target, found)
    return found, "_".join([found[0].atlas, *parts])


def _schaefer_surfaces(target: str, files: Sequence[DatasetFile]) -> list[DatasetFile]:
    """The surfaces of a named Schaefer atlas, as XCP-D and TemplateFlow call them."""
    entry = CATALOGUE.get(target)
    if entry is None:
        return []
    versions = (
        {f"desc-{entry.parcels}Parcels{entry.networks}Networks"},
        {f"seg-{entry.networks}n", f"scale-{entry.parcels}"},
    )
    surfaces = [file for file in files if file.is_labels and format_of(file.image) != "nifti"]
    return [file for file in surfaces if file.atlas.startswith("Schaefer2018") and set(file.version) in versions]


def _require_one_dataset_each(target: str, files: list[DatasetFile]) -> None:
    first: dict[tuple[str, str], DatasetFile] = {}
    for file in files:
        other = first.setdefault((format_of(file.image), repr(stated(entities_of(file.image)))), file)
        if other.root != file.root and other.image.resolve() != file.image.resolve():
            raise UsageError(
                f"Both {other.root} and {file.root} have the atlas {target}, in one space.",
                f"Give {option('datasets')} only one of them, or give {option('atlas')} the path of the file.",
            )


def is_there(path: Path) -> bool:
    """A link counts even if its content is not fetched: reading it will say so."""
    return path.is_file() or path.is_symlink()


def _inherited(image: Path, ending: str, dataset: Path | None) -> list[Path]:
    """The files with an ending such as dseg.tsv that apply to the image, the most specific first.

    One whose name does not say which atlas it is for is passed over: a bare dseg.tsv usually names tissues.
    """
    entities = entities_of(image)
    keys = ("atlas",) if "atlas" in entities else ("seg", "desc")
    found: list[Path] = []
    for folder in image.parents[:_DEEPEST]:
        with suppress(DataError):
            found += [folder / name for name in read_folder(folder).applying_to(entities, ending, keys)]
        if folder == dataset or (folder / "dataset_description.json").exists():
            return found
    return [path for path in found if path.parent == image.parent]  # outside a dataset, nothing is inherited


def inherited_table(image: Path, dataset: Path | None) -> Path | None:
    candidates = [image.with_name(f"{stem_of(image)}.tsv"), *_inherited(image, "dseg.tsv", dataset)]
    return next(filter(is_there, candidates), None)


def credits_in_sidecars(image: Path, dataset: Path | None) -> AtlasCredits:
    sidecars = _inherited(image, "description.json", dataset)
    sidecars += sidecars_beside(image)
    sidecars += _inherited(image, "dseg.json", dataset)
    found: dict[str, Any] = {}
    for credit, keys in _CREDIT_KEYS.items():
        found[credit] = _first_text(sidecars, keys)
    if dataset and not found["licence"]:  # its name and references are those of the collection
        found["licence"] = _first_text([dataset / "dataset_description.json"], _CREDIT_KEYS["licence"])
    return AtlasCredits(**found)


def _first_text(sidecars: list[Path], keys: Sequence[str]) -> str | None:
    """The first value that the sidecars give for any of the keys, on one line."""
    for sidecar in sidecars:
        with suppress(DataError):  # an atlas needs no sidecar
            content = read_json(sidecar)
            for key in keys:
                value = lookup(content, key)
                items = value if isinstance(value, list) else [value]
                text = "; ".join(" ".join(str(item).split()) for item in items if isinstance(item, str | int | float))
                if text:
                    return text[:_LONGEST_CREDIT]
    return None
