"""The words after `--atlas`.

Each is a file, a table of spheres, a name from the catalogue, a name in `--datasets`, a pattern that gives each
participant their own, or several of these joined.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._atlases.atlas_datasets import (
    DatasetFile,
    dataset_files,
    files_named,
    is_there,
)
from bids_clustcorr._atlases.catalogue import (
    CATALOGUE,
    SPHERE_SETS,
    catalogue_name,
)
from bids_clustcorr._atlases.sources import (
    PLACEHOLDER,
    TABLE_ENDING,
    AtlasSource,
    DatasetAtlas,
    FileAtlas,
    JoinedAtlas,
    PatternAtlas,
    SeriesAtlas,
    SphereTable,
    named_source,
    not_a_dlabel,
)
from bids_clustcorr._atlases.space_names import (
    entities_of,
    stem_of,
)
from bids_clustcorr._datasets.run import Run, format_of
from bids_clustcorr._entities import KnownLabels
from bids_clustcorr._errors import DataError, MissingInputError, SelectionError, UsageError
from bids_clustcorr._io.hemispheres import both_hemispheres, without_hemisphere
from bids_clustcorr._io.images import check_image_format
from bids_clustcorr._wording import did_you_mean, listing, natural_order, option

_IMAGE = re.compile(r"(?i)\.(nii|gz|mg[hz]|gii|annot)$")


def series_atlases(runs: Sequence[Run], arguments: Sequence[str], table: Path | None) -> list[AtlasSource]:
    """The atlases of some time series: those that `--atlas` names, or else all."""
    present = sorted({str(run.atlas) for run in runs}, key=natural_order)
    labels = []
    for argument in arguments:
        meant = KnownLabels("atlas", present).meant(argument)
        if not meant:
            raise SelectionError(f"There are no time series of the atlas {argument}, only of {listing(present, 20)}.")
        labels += meant
    sources: list[AtlasSource] = [SeriesAtlas(label, table) for label in dict.fromkeys(labels or present)]
    _check_table(table, sources)
    return sources


def parse_atlases(arguments: Sequence[str], table: Path | None, datasets: Sequence[str] = ()) -> list[AtlasSource]:
    """The atlases that the words after `--atlas` stand for. Each may start with `LABEL=`."""
    offered = dataset_files(datasets)
    sources = [_parse_argument(argument, table and table.absolute(), offered) for argument in arguments]
    _check_table(table, sources)
    labelled: dict[str, str] = {}
    for argument, source in zip(arguments, sources, strict=True):
        label = source.label.lower()  # some file systems ignore case
        if label in labelled:
            raise UsageError(
                f"{labelled[label]} and {argument} would share the label {source.label}.",
                "Give each its own, as LABEL=PATH. Of a pair of hemispheres, give only one file.",
            )
        labelled[label] = argument
    return sources


def _check_table(table: Path | None, sources: list[AtlasSource]) -> None:
    if table is None:
        return
    if len(sources) > 1:
        raise UsageError("--atlas-labels serves a single atlas.", "For several, put each table beside its image.")
    sources[0].check_table(table)


def _parse_argument(argument: str, table: Path | None, offered: list[DatasetFile]) -> AtlasSource:
    label = ""
    target = argument
    if "=" in argument and not is_there(Path(argument)):
        label, target = argument.split("=", 1)
        if not re.fullmatch("[A-Za-z0-9]+", label):
            raise UsageError(f"The label in {argument} may hold only the letters A to Z and digits.")
    targets = _split_at_plus(target, offered)
    if len(targets) == 1:
        return _parse_atlas(label, target, table, offered)
    if not all(targets):
        raise UsageError(f"In {argument}, an atlas is missing beside a +.", "Write no space around it, as in A+B.")
    parts = _as_parts([_parse_atlas("", each, None, offered) for each in targets])
    return JoinedAtlas(label or "".join(part.label for part in parts), None, parts)


def _split_at_plus(target: str, offered: list[DatasetFile]) -> list[str]:
    """The parts of A+B. A + in the name of a file or an atlas, as in aparc+aseg.mgz, joins nothing."""

    def names_an_atlas(text: str) -> bool:
        is_pattern = PLACEHOLDER.search(text) and (_IMAGE.search(text) or TABLE_ENDING.search(text))
        is_offered = any(file.atlas.lower() == text.removeprefix("atlas-").split("_")[0].lower() for file in offered)
        return bool(is_pattern or is_offered or catalogue_name(text) or is_there(Path(text).expanduser()))

    pieces = target.split("+")
    if len(pieces) == 1 or is_there(Path(target).expanduser()):
        return [target]
    targets = []
    pending: list[str] = []
    for piece in pieces:
        pending.append(piece)
        if names_an_atlas("+".join(pending)):
            targets.append("+".join(pending))
            pending = []
    if any(map(names_an_atlas, pending)):  # beside one that is misspelt, and that the error should name alone
        return targets + pending
    return [*targets, "+".join(pending)] if pending else targets


def _as_parts(sources: list[AtlasSource]) -> tuple[AtlasSource, ...]:
    """Each atlas as a volume, with a label of its own."""
    parts: list[AtlasSource] = []
    for source in sources:
        part = next((form for form in source.forms() if form.format == "nifti"), None)
        if part is None:
            raise UsageError(
                f"{source.label} is a surface atlas, and only volumes and spheres can be joined.",
                "Take its version as a volume. For CIFTI runs, use one dlabel file that has all the regions.",
            )
        if any(part.origin == earlier.origin for earlier in parts):
            raise UsageError(f"{part.label} would be joined with itself.")
        while any(part.label == earlier.label for earlier in parts):
            part = replace(part, label=f"{part.label}{len(parts) + 1}")
        parts.append(part)
    return tuple(parts)


def _parse_atlas(label: str, target: str, table: Path | None, offered: list[DatasetFile]) -> AtlasSource:
    name = catalogue_name(target)
    found, spelled = files_named(name or target, offered)
    if found:
        return DatasetAtlas(label or re.sub("_[a-z]+-|[^A-Za-z0-9]", "", spelled), table, spelled, tuple(found))
    if name:
        return named_source(label or name, table, name)
    image = Path(target).expanduser().absolute()
    if is_there(image):
        if TABLE_ENDING.search(image.name):
            return SphereTable(label or _label_of_file(image), table, image)
        _require_label_image(image.name)
        return FileAtlas(label or _label_of_file(image), table, _first_file(image))
    if re.search(r"\{[^{}]*\}", PLACEHOLDER.sub("", target)):
        raise UsageError(f"In {target}, only {{subject}} and {{session}} can be filled in.")
    if PLACEHOLDER.search(target):
        shared = re.sub(r"(sub-|ses-)?" + PLACEHOLDER.pattern, "", image.name)
        return PatternAtlas(label or _label_of_file(Path(shared)), table, image)

    if re.search(r"(^|\s)\+", target):
        raise UsageError(f"In {target!r}, the + does not touch two atlases.", "Write no space around it, as in A+B.")

    in_datasets = sorted({file.atlas for file in offered}, key=natural_order)
    remedy = f"An atlas of another app's output is found with {option('datasets')}."
    if offered:
        remedy = f"The datasets have {listing(in_datasets, 20)}."
    raise MissingInputError(
        f"The atlas {target} is neither a file nor one of Schaefer100 to Schaefer1000 (also with x7 or x17), AAL, "
        "HarvardOxford, HarvardOxfordSub, Seitzman300 and Power264."
        + did_you_mean(target, [*CATALOGUE, *SPHERE_SETS, *in_datasets]),
        remedy,
    )


def _require_label_image(name: str) -> None:
    """Call a file of another kind what it is, before its name decides which runs it is for."""
    if re.search(r"(?i)\.[dp](scalar|tseries|conn)\.nii$", name):
        raise not_a_dlabel(name)
    if not name.lower().endswith((".mgz", ".mgh")):
        check_image_format(name)


def _first_file(image: Path) -> Path:
    """The image itself or, of a pair of surfaces, the left one."""
    if format_of(image) != "gifti":
        return image
    try:
        return both_hemispheres(image)[0]
    except DataError as error:
        raise MissingInputError(error.fact, error.remedy) from error


def _label_of_file(image: Path) -> str:
    if format_of(image) == "gifti":
        image = Path(without_hemisphere(image.name))
    return (
        re.sub("[^A-Za-z0-9]", "", entities_of(image).get("atlas") or TABLE_ENDING.sub("", stem_of(image))) or "custom"
    )
