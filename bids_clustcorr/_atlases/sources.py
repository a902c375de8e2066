"""What `--atlas` can name, and which of its files a run gets.

An argument is one of four kinds: a file, a name from the catalogue, a name in `--datasets`, or a pattern that gives
each participant their own. `parse_atlases` decides that once. Each kind then answers `files_for` in its own way.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from bids_clustcorr._atlases.catalogue import (
    CATALOGUE,
    AtlasCredits,
    CatalogueEntry,
    DatasetFile,
    catalogue_name,
    credits_in_sidecars,
    dataset_files,
    fetch_with_nilearn,
    files_named,
    format_of,
    inherited_table,
    is_there,
    names_of,
    templateflow_files,
)
from bids_clustcorr._atlases.labels import is_loosely_tied, table_beside
from bids_clustcorr._atlases.space_evidence import Evidence, file_evidence, label_evidence, run_evidence
from bids_clustcorr._atlases.space_names import entities_of, mesh_misfit, mesh_of, stem_of
from bids_clustcorr._atlases.space_rule import Fit, judge, leading, participant_of
from bids_clustcorr._datasets.run import Format, Run
from bids_clustcorr._entities import Entities, KnownLabels
from bids_clustcorr._errors import DataError, MissingInputError, SelectionError, UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.grids import Voxels, both_hemispheres, without_hemisphere
from bids_clustcorr._io.images import other_image_format, read_header
from bids_clustcorr._messages import Message, close_matches
from bids_clustcorr._wording import natural_order

T = TypeVar("T")
_PLACEHOLDER = re.compile(r"\{(subject|session)\}")
_PLACEHOLDER_KEYS = {"subject": "sub", "session": "ses"}

# The formats of runs that an atlas serves. Surfaces are matched vertex by vertex, whichever file holds them.
SERVED: dict[Format, tuple[Format, ...]] = {
    "nifti": ("nifti",),
    "cifti": ("cifti", "gifti"),
    "gifti": ("gifti", "cifti"),
    "series": ("series",),
}


@dataclass(frozen=True)
class Target:
    """The image that an atlas is wanted for: a run, or one that a Python caller gives."""

    format: Format
    entities: Entities
    evidence: Callable[[], Evidence]  # of its space. This and the next are called only if they decide anything
    voxel_size: Callable[[], float]
    run: Run | None = None

    @classmethod
    def of(cls, run: Run) -> "Target":
        return cls(run.format, run.entities, partial(run_evidence, run), partial(voxel_size_of, run.bold), run)


@dataclass(frozen=True)
class AtlasFiles:
    """The files of an atlas that serve one run. `load_atlas` reads them."""

    source: "AtlasSource"
    image: Path  # of two hemispheres, the left
    table: Path | None = None
    table_is_optional: bool = False  # it was not asked for, and its name ties it only loosely to the image
    evidence: Evidence = field(default_factory=Evidence, compare=False)  # of the atlas's space
    names: tuple[tuple[int, str], ...] = ()  # of the regions, where a fetcher gives them
    warnings: tuple[Finding, ...] = ()  # about the choice of these files
    problem: Finding | None = None  # why the run has no such atlas
    labels_image: Path | None = None  # of time series: the participant's atlas, whose labels their columns have

    @property
    def label(self) -> str:
        return self.source.label

    @property
    def format(self) -> Format:
        return "series" if self.source.format == "series" else format_of(self.image)

    @property
    def dataset(self) -> Path | None:
        return self.source.dataset_of(self.image)


@dataclass(frozen=True)
class AtlasSource(ABC):
    """One `--atlas`. It holds no arrays."""

    label: str
    table: Path | None  # of --atlas-labels
    # What has been read, since thousands of runs ask the same. It is not sent to workers.
    _known: dict[object, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    is_individual: ClassVar[bool] = False  # each participant has their own
    serves_other_spaces: ClassVar[bool] = False  # it goes on to the scans that exist only in its other spaces

    @property
    @abstractmethod
    def origin(self) -> str:
        """What the label stands for, whichever of its files a run is given."""

    @property
    @abstractmethod
    def format(self) -> Format:
        """That of its files."""

    @abstractmethod
    def files_for(self, target: Target) -> AtlasFiles:
        """The files that suit an image best. Whether they fit it is for `judge` to say."""

    def evidence_for(self, target: Target) -> Evidence:
        """What is known of the spaces of all the files that could serve an image."""
        return self.files_for(target).evidence

    @property
    def argument(self) -> str:
        """What to give `--atlas` to ask for it again."""
        return self._labelled(self.origin)

    @property
    def participant(self) -> str | None:
        """The participant whose own file this is, if its name, folder or sidecar says so."""
        return None

    @property
    def entry(self) -> CatalogueEntry | None:
        """What the catalogue says of it."""
        return None

    @property
    def named_meshes(self) -> set[int | None]:
        """The meshes of its surfaces, if their names tell."""
        return set()

    def forms(self) -> list["AtlasSource"]:
        """The atlas in each format and from each place that has it, the preferred first."""
        return [self]

    def dataset_of(self, image: Path) -> Path | None:
        return None

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        return credits_in_sidecars(files.image, files.dataset)

    def in_general(self, message: Finding, files: AtlasFiles) -> Finding:
        """A message about one run's files, as it holds for all who have this atlas."""
        return message

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}

    def _labelled(self, target: str) -> str:
        return target if target == self.label else f"{self.label}={target}"

    def _recall(self, key: object, find: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = find()
        return self._known[key]

    def _with_table(self, image: Path, table: Path | None, inherits: bool) -> AtlasFiles:
        """An image with the table that was given, or else the one that goes with it."""
        if format_of(image) == "gifti":
            try:
                return AtlasFiles(self, both_hemispheres(image)[0], table)
            except DataError as error:
                return AtlasFiles(self, image, table, problem=error.message)
        if table:
            return AtlasFiles(self, image, table)
        table = table_beside(image) or (inherited_table(image, self.dataset_of(image)) if inherits else None)
        return AtlasFiles(self, image, table, table_is_optional=is_loosely_tied(image, table))


@dataclass(frozen=True)
class FileAtlas(AtlasSource):
    """One label image, or one pair of surfaces, for every run."""

    image: Path

    @property
    def origin(self) -> str:
        return str(self.image)

    @property
    def format(self) -> Format:
        return format_of(self.image)

    @property
    def participant(self) -> str | None:
        return entities_of(self.image).get("sub") or participant_of(self.files.evidence)

    @property
    def files(self) -> AtlasFiles:
        def find() -> AtlasFiles:
            files = self._with_table(self.image, self.table, inherits=False)
            return replace(files, evidence=file_evidence(self.image, self.format != "nifti"))

        return self._recall("files", find)

    def files_for(self, target: Target) -> AtlasFiles:
        return self.files


@dataclass(frozen=True)
class NamedAtlas(AtlasSource):
    """An atlas of the catalogue, which TemplateFlow or nilearn fetches in the space that is nearest to the run's."""

    name: str

    @property
    def origin(self) -> str:
        return self.name

    @property
    def format(self) -> Format:
        return "nifti"

    @property
    def entry(self) -> CatalogueEntry:
        return CATALOGUE[self.name]

    def evidence_for(self, target: Target) -> Evidence:
        return self._recall("evidence", lambda: label_evidence(*self.entry.spaces))

    def files_for(self, target: Target) -> AtlasFiles:
        space = next((hint.space.label for hint in reversed(leading(target.evidence()))), None)
        return self._recall(("files", space), partial(self._fetch, space))

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        return self.entry.credits(from_templateflow=not files.names)

    def _fetch(self, space: str | None) -> AtlasFiles:
        entry, run = self.entry, label_evidence(space) if space else Evidence()
        nearest = min(entry.spaces, key=lambda offered: judge(label_evidence(offered), run).fit)
        if nearest in entry.templateflow_spaces:
            image, table = templateflow_files(self.name, nearest)
            return AtlasFiles(self, image, self.table or table, evidence=file_evidence(image, surface=False))
        image, names, warnings = fetch_with_nilearn(self.name, entry.fetchers)
        if entry.approximate_in and not (space and judge(label_evidence(entry.space), run).fit == Fit.FITS):
            warnings.append(entry.space_note)
        evidence = label_evidence(entry.space, *entry.approximate_in)
        return AtlasFiles(self, image, self.table, False, evidence, tuple(names.items()), tuple(warnings))


@dataclass(frozen=True)
class DatasetAtlas(AtlasSource):
    """An atlas of `--datasets`, which may have a file for each format, space and resolution."""

    name: str  # as the datasets spell it
    offered: tuple[DatasetFile, ...]

    serves_other_spaces = True

    @property
    def origin(self) -> str:
        return f"{self.offered[0].root}/atlas-{self.name}"

    @property
    def argument(self) -> str:
        return self._labelled(self.name)

    @property
    def format(self) -> Format:
        return format_of(self.offered[0].image)

    @property
    def named_meshes(self) -> set[int | None]:
        return {mesh_of(entities_of(file.image)) for file in self.offered if self.format != "nifti"}

    def forms(self) -> list[AtlasSource]:
        by_format = {kind: tuple(f for f in self.offered if format_of(f.image) == kind) for kind in SERVED}
        own: list[AtlasSource] = [replace(self, offered=files) for files in by_format.values() if files]
        # Two atlases must not share a label, so the catalogue's volume serves only if the datasets have none.
        name = catalogue_name(self.name)
        if name is None or by_format["nifti"]:
            return own
        named = NamedAtlas(self.label, self.table, name)
        is_so_called = entities_of(self.offered[0].image)["atlas"].lower() == name.lower()
        return [*own, named] if is_so_called else [named, *own]

    def evidence_for(self, target: Target) -> Evidence:
        return Evidence(tuple(hint for file in self.offered for hint in leading(self._evidence(file.image))))

    def files_for(self, target: Target) -> AtlasFiles:
        target = replace(target, evidence=cache(target.evidence), voxel_size=cache(target.voxel_size))
        image = min((file.image for file in self.offered), key=partial(self._distance, target))
        return self._recall(("files", image), partial(self._files_of, image))

    def dataset_of(self, image: Path) -> Path:
        # Of two hemispheres, the dataset may list only the other.
        return next(file.root for file in self.offered if file.image.parent == image.parent)

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        found = replace(super().credits(files), dataset=str(files.dataset), source=self.origin)
        if self.name in CATALOGUE and "atlas-Schaefer2018" in files.image.name:  # that atlas's surfaces
            entry = CATALOGUE[self.name]
            return replace(found, name=found.name or entry.title, citation=found.citation or entry.citation)
        return found

    def _evidence(self, image: Path) -> Evidence:
        return self._recall(("evidence", image), partial(file_evidence, image, self.format != "nifti"))

    def _distance(self, target: Target, image: Path) -> tuple[float, ...]:
        """The run's space first, then its mesh or the nearest voxel size, and of two as near the finer."""
        evidence = self._evidence(image)
        fit = judge(evidence, target.evidence()).fit, not evidence.hints
        if self.format != "nifti":
            return (*fit, mesh_misfit({mesh_of(entities_of(image))}, target.entities))
        if len(self.offered) == 1:
            return fit
        size = self._recall(("size", image), partial(voxel_size_of, image))
        return (*fit, round(abs(size - target.voxel_size()), 3), size)

    def _files_of(self, image: Path) -> AtlasFiles:
        files = self._with_table(image, self.table, inherits=True)
        if not files.table and self.format == "nifti":
            files = replace(files, warnings=(Message("dataset_without_table", file=image.name),))
        return replace(files, evidence=self._evidence(files.image))


@dataclass(frozen=True)
class PatternAtlas(AtlasSource):
    """A path with `{subject}` or `{session}` in it, which gives each participant their own atlas."""

    pattern: Path

    is_individual = True

    @property
    def origin(self) -> str:
        return str(self.pattern)

    @property
    def format(self) -> Format:
        return format_of(self.pattern)

    def files_for(self, target: Target) -> AtlasFiles:
        if target.run is None:
            raise DataError("pattern_in_python", file=self.pattern)
        return self._recall((target.entities["sub"], target.entities.get("ses")), partial(self._fill_in, target.run))

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        return replace(super().credits(files), is_individual=True, source=self.origin)

    def in_general(self, message: Finding, files: AtlasFiles) -> Finding:
        return Finding(
            message.cause, message.fact.replace(stem_of(files.image), stem_of(self.pattern)), message.remedy
        )  # CATALOGUE

    def _fill_in(self, run: Run) -> AtlasFiles:
        """The files may have a label as the run's table or folder spells it: rat_1, for sub-rat1."""
        labels = {key: run.entities[key] for key in _PLACEHOLDER_KEYS.values() if key in run.entities}
        spellings = product(*((*run.spellings.get(key, ()), label) for key, label in labels.items()))
        tries = [dict(zip(labels, words, strict=True)) for words in spellings]

        def spelling_of(pattern: Path) -> dict[str, str]:
            return next((words for words in tries if is_there(_filled(pattern, words))), tries[0])

        words, participant = spelling_of(self.pattern), f"sub-{labels['sub']}"
        image, table = _filled(self.pattern, words), self.table and _filled(self.table, spelling_of(self.table))
        if "{session}" in f"{image}{table}":
            return AtlasFiles(self, image, table, problem=Message("pattern_without_session", participant=participant))
        for pattern, path in ((self.pattern, image), (self.table, table)):
            if pattern and path and not is_there(path):
                advice = _advice_on_pattern(pattern, labels, run.root)
                problem = Message(
                    "own_atlas_missing", participant=participant, label=self.label, path=path, advice=advice
                )
                return AtlasFiles(self, image, table, problem=problem)
        files = self._with_table(image, table, inherits=True)
        # The path tells the space best when its labels are spelled as the run's entities are.
        in_bids = {
            key: f"{key}-{label}" if words[key].startswith(f"{key}-") else label for key, label in labels.items()
        }
        whose = labels["sub"] if "{subject}" in self.origin else None
        evidence = file_evidence(files.image, self.format != "nifti", whose, _filled(self.pattern, in_bids))
        return replace(files, evidence=evidence)


@dataclass(frozen=True)
class SeriesAtlas(AtlasSource):
    """The atlas by which another app has averaged regional time series. Each run's table has its own regions."""

    is_individual = True

    @property
    def origin(self) -> str:
        return f"the time series of atlas-{self.label}"

    @property
    def argument(self) -> str:
        return self.label

    @property
    def format(self) -> Format:
        return "series"

    def files_for(self, target: Target) -> AtlasFiles:
        assert target.run is not None
        root, participant = target.run.root, f"sub-{target.entities['sub']}"
        folders = (root / "sourcedata/atlases", root / "atlases")  # as XCP-D and giga_connectome have them
        tables = (
            path
            for top in folders
            for depth in ("*", "*/*")
            for path in sorted(top.glob(f"{depth}/*atlas-{self.label}_*dseg.tsv"))
        )
        table = self.table or self._recall("table", lambda: next(tables, None))
        images = (path for top in folders for path in sorted((top / participant).rglob("*_dseg.nii.gz")))
        # giga_connectome 0.5.0 gives the atlas's size as `desc`.
        own = re.compile(rf"(?:^|_)(?:atlas|seg)-{self.label}(?:_|$)")
        image = next(
            (path for path in images if own.search(path.name) or own.search(path.name.replace("_desc-", ""))), None
        )
        return AtlasFiles(self, target.run.bold, table, table_is_optional=not self.table, labels_image=image)


def series_atlases(runs: Sequence[Run], arguments: Sequence[str], table: Path | None) -> list[AtlasSource]:
    """The atlases of some time series: those that `--atlas` names, or else all."""
    labels = sorted({str(run.atlas) for run in runs}, key=natural_order)
    known = KnownLabels("atlas", labels)
    if absent := [argument for argument in arguments if not known.meant(argument)]:
        raise SelectionError("no_series_of_atlas", atlas=absent[0], labels=labels)
    labels = list(dict.fromkeys(label for argument in arguments for label in known.meant(argument))) or labels
    if table and len(labels) > 1:
        raise UsageError("labels_for_several_atlases")
    if table and not is_there(table):
        raise MissingInputError("no_file_for_option", option="atlas_labels", path=table)
    return [SeriesAtlas(label, table) for label in labels]


def parse_atlases(arguments: Sequence[str], table: Path | None, datasets: Sequence[str] = ()) -> list[AtlasSource]:
    """The atlases that the words after `--atlas` stand for. Each may start with `LABEL=`."""
    if table and len(arguments) > 1:
        raise UsageError("labels_for_several_atlases")
    offered = dataset_files(datasets)
    sources = [_parse_atlas(argument, table and table.absolute(), offered) for argument in arguments]
    if table and not (is_there(table) or (sources[0].is_individual and _PLACEHOLDER.search(str(table)))):
        raise MissingInputError("no_file_for_option", option="atlas_labels", path=table)
    # Some file systems ignore case, so labels that differ only in it would share their files.
    labels = [source.label.lower() for source in sources]
    for place, source in enumerate(sources):
        if (first := labels.index(labels[place])) < place:
            is_pair = source == sources[first] and source.format == "gifti"
            advice = Message("give_one_hemisphere") if is_pair else Message("give_own_labels")
            clashing = arguments[first], arguments[place]
            raise UsageError("atlases_share_label", arguments=clashing, label=source.label, advice=advice)
    return sources


def _parse_atlas(argument: str, table: Path | None, offered: list[DatasetFile]) -> AtlasSource:
    label, equals, target = argument.partition("=")
    if not equals or is_there(Path(argument)):
        label, target = "", argument
    elif not re.fullmatch("[A-Za-z0-9]+", label):
        raise UsageError("atlas_label_invalid", argument=argument)
    name = catalogue_name(target)
    found, spelled = files_named(name or target, offered)
    if found:
        return DatasetAtlas(label or re.sub("_[a-z]+-|[^A-Za-z0-9]", "", spelled), table, spelled, found)
    if name:
        return NamedAtlas(label or name, table, name)
    image = Path(target).expanduser().absolute()
    if is_there(image):
        _require_label_image(image.name)
        return FileAtlas(label or _label_of_file(image), table, _first_file(image))
    if unknown := re.search(r"\{[^{}]*\}", _PLACEHOLDER.sub("", target)):
        raise UsageError("unknown_placeholder", argument=argument, placeholder=unknown[0])
    if _PLACEHOLDER.search(target):
        shared = re.sub(r"(sub-|ses-)?" + _PLACEHOLDER.pattern, "", image.name)
        return PatternAtlas(label or _label_of_file(Path(shared)), table, image)
    in_datasets = Message("datasets_have", names=names_of(offered)) if offered else None
    near = close_matches(target, [*CATALOGUE, *names_of(offered)])
    raise MissingInputError("no_such_atlas", target=target, in_datasets=in_datasets, near=near)


def _require_label_image(name: str) -> None:
    """Call a file of another kind what it is, before its name decides which runs it is for."""
    if re.search(r"(?i)\.(tsv|csv|txt|xlsx?|1d|node)$", name):
        raise DataError("atlas_is_table", file=name)
    if re.search(r"(?i)\.[dp](scalar|tseries|conn)\.nii$", name):
        raise DataError("cifti_not_dlabel", file=name)
    if not name.lower().endswith((".mgz", ".mgh")) and (problem := other_image_format(name)):
        raise DataError(problem)


def _first_file(image: Path) -> Path:
    """The image itself or, of a pair of surfaces, the left one."""
    try:
        return both_hemispheres(image)[0] if format_of(image) == "gifti" else image
    except DataError as error:
        raise MissingInputError("in_option", option="atlas", error=error) from error


def _label_of_file(image: Path) -> str:
    stem = stem_of(Path(without_hemisphere(image.name)) if format_of(image) == "gifti" else image)
    return re.sub("[^A-Za-z0-9]", "", entities_of(image).get("atlas") or stem) or "custom"


def _filled(pattern: Path, words: Mapping[str, str]) -> Path:
    return Path(_PLACEHOLDER.sub(lambda match: words.get(_PLACEHOLDER_KEYS[match[1]], match[0]), str(pattern)))


def _advice_on_pattern(pattern: Path, labels: Mapping[str, str], bids_dir: Path) -> Finding:
    """What to do about a missing file. The pattern may be at fault, and not the participant."""
    if re.search(r"[*?]", str(pattern)):
        return Message("pattern_has_wildcard")
    if is_there(_filled(pattern, {key: f"{key}-{label}" for key, label in labels.items()})):
        return Message("pattern_needs_keys")
    path, here = _filled(pattern, labels), Path.cwd()
    if path.is_relative_to(here) and is_there(bids_dir / path.relative_to(here)):
        return Message("pattern_is_relative", bids_dir=bids_dir)
    return Message("make_own_atlas")


def voxel_size_of(image: Path) -> float:
    """A file's voxel size in mm. Its name stands in for an unreadable header, so that a later choice is the same."""
    with suppress(DataError):
        if isinstance(grid := read_header(image).grid, Voxels):
            return grid.voxel_size
    label = entities_of(image).get("res", "").removesuffix("mm")
    return float(label) if label.isdecimal() else 2.0
