"""The kinds of atlas that `--atlas` can name, and which of its files a run gets.

Each kind answers `files_for` in its own way, and no other package asks which kind it has.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from bids_clustcorr._atlases.atlas_datasets import (
    DatasetFile,
    credits_in_sidecars,
    inherited_table,
    is_there,
)
from bids_clustcorr._atlases.catalogue import (
    CATALOGUE,
    SCHAEFER_ADDRESS,
    SPHERE_SETS,
    AtlasCredits,
    catalogue_name,
    fetch_with_nilearn,
    templateflow_files,
)
from bids_clustcorr._atlases.labels import is_loosely_tied, table_beside
from bids_clustcorr._atlases.space_evidence import Evidence, file_evidence, label_evidence, run_evidence
from bids_clustcorr._atlases.space_names import (
    ADULT_MNI,
    DEFAULT_SPACES,
    entities_of,
    mesh_misfit,
    mesh_of,
    stated,
)
from bids_clustcorr._atlases.space_rule import Fit, judge, leading, participant_of
from bids_clustcorr._atlases.sphere_tables import read_sphere_set, read_sphere_table
from bids_clustcorr._atlases.spheres import Spheres
from bids_clustcorr._datasets.run import Format, Run, format_of
from bids_clustcorr._entities import Entities
from bids_clustcorr._errors import DataError, MissingInputError, UsageError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.grids import Voxels
from bids_clustcorr._io.hemispheres import both_hemispheres
from bids_clustcorr._io.images import load_image
from bids_clustcorr._wording import option

DRAWN_ON_ONE_BRAIN = Cause(
    "drawn_on_one_brain",
    INFORM,
    "An atlas that was drawn on one brain is used on another template, so its borders are approximate.",
)
COARSER_ATLAS_FILE = Cause(
    "coarser_atlas_file",
    INFORM,
    "nilearn's data folder has a named atlas only at 2 mm, and not at 1 mm.",
    "For finer borders, fetch the 1 mm file into that folder.",
)

T = TypeVar("T")
PLACEHOLDER = re.compile(r"\{(subject|session)\}")
TABLE_ENDING = re.compile(r"(?i)\.(tsv|csv|txt|xlsx?|1d|node)$")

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
    """What a source gives for one run. Other packages take its label, and pass it on to `load_atlas`."""

    source: "AtlasSource"
    image: Path  # of two hemispheres, the left
    table: Path | None = None
    evidence: Evidence = field(default_factory=Evidence, compare=False)  # of the atlas's space
    table_is_optional: bool = False  # it was not asked for, and its name ties it only loosely to the image
    dataset: Path | None = None
    names: tuple[tuple[int, str], ...] = ()  # of the regions, where a fetcher gives them
    left_out: tuple[int, ...] = ()  # label values that are no regions
    warnings: tuple[Finding, ...] = ()  # about the choice of these files
    problem: DataError | None = None  # why the run has no such atlas
    labels_image: Path | None = None  # of time series: the participant's atlas, whose labels their columns have
    parts: tuple["AtlasFiles", ...] = ()  # of a joined atlas, whose `image` is only the first part's

    @property
    def label(self) -> str:
        return self.source.label


@dataclass(frozen=True)
class AtlasSource(ABC):
    """One `--atlas`. It holds no arrays. A new kind answers the two abstract questions, and the rest is optional."""

    label: str
    table: Path | None  # of --atlas-labels
    # What has been read, since thousands of runs ask the same. It is not sent to workers.
    _known: dict[object, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    @abstractmethod
    def origin(self) -> str:
        """What the label stands for, whichever of its files a run is given."""

    @abstractmethod
    def files_for(self, target: Target) -> AtlasFiles:
        """The files that suit an image best. Whether they fit it is for `judge` to say."""

    @property
    def format(self) -> Format:
        """That of its files. Spheres count as a volume."""
        return format_of(Path(self.origin))

    @property
    def holds_spheres(self) -> bool:
        return False

    def read_spheres(self, files: AtlasFiles) -> Spheres:
        return read_sphere_table(files.image)

    def name_of(self, files: AtlasFiles) -> str:
        """What messages on spaces call its files."""
        return files.image.name

    def check_table(self, table: Path) -> None:
        """Refuse an --atlas-labels that cannot name its regions."""
        if self.holds_spheres:
            raise UsageError(
                f"{option('atlas_labels')} cannot name spheres.", "Add a column called name to their table."
            )
        if not (is_there(table) or (self.is_individual and PLACEHOLDER.search(str(table)))):
            raise MissingInputError(f"{option('atlas_labels')}: there is no file {table}.")

    def evidence_of_choice(self, target: Target) -> Evidence:
        """What is known of the space of `files_for`, before anything is downloaded."""
        return self.files_for(target).evidence

    def evidence_for(self, target: Target) -> Evidence:
        """What is known of the spaces of all the files that could serve an image."""
        return self.evidence_of_choice(target)

    @property
    def is_individual(self) -> bool:
        """Whether each participant has their own."""
        return False

    @property
    def has_several_files(self) -> bool:
        """Whether it has files for several formats, spaces or grids, among which the image picks."""
        return False

    @property
    def parts(self) -> tuple["AtlasSource", ...]:
        """The atlases that it is joined from, or itself."""
        return (self,)

    @property
    def argument(self) -> str:
        """What to give `--atlas` to ask for it again."""
        return self._labelled(self.origin)

    @property
    def participant(self) -> str | None:
        """The participant whose own file this is, if its name, folder or sidecar says so."""
        return None

    @property
    def spaces_to_pick(self) -> list[str]:
        """The spaces for which it has a file each, so that the image's space picks one."""
        return []

    @property
    def named_meshes(self) -> set[int | None]:
        """The meshes of its surfaces, if their names tell."""
        return set()

    def forms(self) -> list["AtlasSource"]:
        """The atlas in each format and from each place that has it, the preferred first."""
        return [self]

    def where_to_get_surfaces(self, space: str) -> str:
        """A sentence for a user who has only surfaces in this space."""
        return ""

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        return credits_in_sidecars(files.image, files.dataset)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}

    def _labelled(self, target: str) -> str:
        return target if target == self.label else f"{self.label}={target}"

    def _recall(self, find: Callable[..., T], *arguments: object) -> T:
        key = (find.__name__, *arguments)
        if key not in self._known:
            self._known[key] = find(*arguments)
        return self._known[key]

    def _with_table(self, image: Path, table: Path | None, inherits: bool, dataset: Path | None = None) -> AtlasFiles:
        """An image with the table that was given, or else the one that goes with it."""
        files = AtlasFiles(self, image, table, dataset=dataset)
        if self.format == "gifti":
            try:
                return replace(files, image=both_hemispheres(image)[0])
            except DataError as error:
                return replace(files, problem=error)
        if table or self.holds_spheres:
            return files
        table = table_beside(image)
        if inherits and not table:
            table = inherited_table(image, dataset)
        return replace(files, table=table, table_is_optional=is_loosely_tied(image, table))

    def _evidence(self, image: Path) -> Evidence:
        return self._recall(file_evidence, image, self.format != "nifti")


@dataclass(frozen=True)
class FileAtlas(AtlasSource):
    """One label image or one pair of surfaces, for every run."""

    image: Path

    @property
    def origin(self) -> str:
        return str(self.image)

    @property
    def participant(self) -> str | None:
        return entities_of(self.image).get("sub") or participant_of(self._evidence(self.image))

    @property
    def files(self) -> AtlasFiles:
        files = self._recall(self._with_table, self.image, self.table, False)
        return replace(files, evidence=self._evidence(self.image))

    def files_for(self, target: Target) -> AtlasFiles:
        return self.files


@dataclass(frozen=True)
class SphereTable(FileAtlas):
    """A user's table of coordinates, such as a few seeds."""

    holds_spheres = True


@dataclass(frozen=True)
class NamedAtlas(AtlasSource):
    """An atlas of the catalogue, which TemplateFlow or nilearn fetches in the space that is nearest to the run's."""

    name: str

    @property
    def origin(self) -> str:
        return self.name

    @cached_property
    def spaces_to_pick(self) -> list[str]:
        return CATALOGUE[self.name].templateflow_spaces

    def evidence_of_choice(self, target: Target) -> Evidence:
        return self._recall(label_evidence, *CATALOGUE[self.name].spaces)

    def files_for(self, target: Target) -> AtlasFiles:
        spaces = [hint.space.label for hint in leading(target.evidence())]
        return self._recall(self._fetch, *spaces[-1:])  # the last is what a custom label stands for

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        entry = CATALOGUE[self.name]
        version = entry.version if files.names else "TemplateFlow's copy, whose region names predate CBIG v0.14.3"
        return AtlasCredits(None, entry.title, version, entry.citation, entry.licence, entry.space_note)

    def where_to_get_surfaces(self, space: str) -> str:
        entry = CATALOGUE[self.name]
        if not entry.parcels:
            return ""
        stem = f"Schaefer2018_{entry.parcels}Parcels_{entry.networks}Networks_order"
        file = f"HCP/fslr32k/cifti/{stem}.dlabel.nii, for fsLR at 32k or 91k,"
        if space in ("fsaverage", "fsaverage5", "fsaverage6"):
            file = f"FreeSurfer5.3/{space}/label/lh.{stem}.annot and its rh. partner"
        return f"The atlas's authors offer {file} at\n  {SCHAEFER_ADDRESS}"

    def _fetch(self, *run_space: str) -> AtlasFiles:
        """The files for runs in a space, or in none that is known."""
        entry = CATALOGUE[self.name]
        fits = {space: judge(label_evidence(space), label_evidence(*run_space)).fit for space in entry.spaces}
        nearest = min(fits, key=fits.__getitem__)
        if nearest in self.spaces_to_pick:
            image, table = templateflow_files(self.name, nearest)
            return AtlasFiles(self, image, self.table or table, self._evidence(image))

        image, names = fetch_with_nilearn(self.name)
        warnings = []
        finest = Path(entry.fetchers[0].image).name
        if "2mm" in image.name:
            warnings.append(COARSER_ATLAS_FILE.found(f"{image.name} is used, since nilearn's folder lacks {finest}."))
        if entry.space_note and fits[entry.space] != Fit.FITS:
            warnings.append(DRAWN_ON_ONE_BRAIN.found(entry.space_note))
        return AtlasFiles(
            self,
            image,
            self.table,
            label_evidence(entry.space, *entry.approximate_in),
            names=tuple(names.items()),
            left_out=tuple(value for value in names if entry.left_out and re.search(entry.left_out, names[value])),
            warnings=tuple(warnings),
        )


@dataclass(frozen=True)
class NamedSpheres(AtlasSource):
    """A published set of spheres. Its coordinates serve every adult MNI template."""

    name: str

    holds_spheres = True

    @property
    def origin(self) -> str:
        return self.name

    def files_for(self, target: Target) -> AtlasFiles:
        evidence = self._recall(label_evidence, *DEFAULT_SPACES, *ADULT_MNI)
        return AtlasFiles(self, SPHERE_SETS[self.name].path, evidence=evidence)

    def read_spheres(self, files: AtlasFiles) -> Spheres:
        return read_sphere_set(self.name)

    def name_of(self, files: AtlasFiles) -> str:
        return self.name

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        entry = SPHERE_SETS[self.name]
        return AtlasCredits(space="MNI", name=entry.title, citation=entry.citation)


@dataclass(frozen=True)
class DatasetAtlas(AtlasSource):
    """An atlas of `--datasets`, which may have a file for each format, space and resolution."""

    name: str  # as the datasets spell it
    offered: tuple[DatasetFile, ...]

    has_several_files = True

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
    def spaces_to_pick(self) -> list[str]:
        spaces = [stated(entities_of(file.image)) for file in self.offered]
        return sorted({space.label for space in spaces if space})

    @property
    def named_meshes(self) -> set[int | None]:
        return {mesh_of(entities_of(file.image)) for file in self.offered if self.format != "nifti"}

    def forms(self) -> list[AtlasSource]:
        forms: list[AtlasSource] = []
        for kind in SERVED:
            files = tuple(file for file in self.offered if format_of(file.image) == kind)
            if files:
                forms.append(replace(self, offered=files))
        # Two atlases must not share a label, so the catalogue's volume serves only if the datasets have none.
        name = catalogue_name(self.name)
        if name is None or forms[0].format == "nifti":
            return forms
        named = named_source(self.label, self.table, name)
        if catalogue_name(self.offered[0].atlas):
            return [*forms, named]
        return [named, *forms]

    def evidence_for(self, target: Target) -> Evidence:
        return Evidence(tuple(hint for file in self.offered for hint in leading(self._evidence(file.image))))

    def files_for(self, target: Target) -> AtlasFiles:
        target = replace(target, evidence=cache(target.evidence), voxel_size=cache(target.voxel_size))
        file = min(self.offered, key=lambda file: self._distance(target, file.image))
        files = self._recall(self._with_table, file.image, self.table, True, file.root)
        return replace(files, evidence=self._evidence(files.image))

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        found = replace(super().credits(files), dataset=str(files.dataset), source=self.origin)
        if self.name in CATALOGUE and "atlas-Schaefer2018" in files.image.name:  # that atlas's surfaces
            entry = CATALOGUE[self.name]
            return replace(found, name=found.name or entry.title, citation=found.citation or entry.citation)
        return found

    def _distance(self, target: Target, image: Path) -> tuple[float, ...]:
        """The run's space first, then its mesh or the nearest voxel size, and of two as near the finer."""
        if len(self.offered) == 1:
            return ()
        evidence = self._evidence(image)
        fit = judge(evidence, target.evidence()).fit, not evidence.hints
        if self.format != "nifti":
            return (*fit, mesh_misfit({mesh_of(entities_of(image))}, target.entities))
        size = self._recall(voxel_size_of, image)
        return (*fit, round(abs(size - target.voxel_size()), 3), size)


@dataclass(frozen=True)
class PatternAtlas(AtlasSource):
    """A path with `{subject}` or `{session}` in it, which gives each participant their own atlas."""

    pattern: Path

    is_individual = True

    @property
    def origin(self) -> str:
        return str(self.pattern)

    @property
    def holds_spheres(self) -> bool:
        return bool(TABLE_ENDING.search(self.origin))

    def name_of(self, files: AtlasFiles) -> str:
        """The pattern stands for everyone's files, since one remedy serves them all."""
        return self.pattern.name

    def files_for(self, target: Target) -> AtlasFiles:
        run = target.run
        if run is None:
            raise DataError(f"{self.pattern} is a pattern, which only the command fills in.", "Give one file's path.")
        # The files may have a label as the run's table or folder spells it: rat_1, for sub-rat1.
        spellings = [(*run.spellings.get(key, ()), run.entities.get(key, "{session}")) for key in ("sub", "ses")]
        return self._recall(self._fill_in, *spellings)

    def credits(self, files: AtlasFiles) -> AtlasCredits:
        return replace(super().credits(files), is_individual=True, source=self.origin)

    def _fill_in(self, subjects: Sequence[str], sessions: Sequence[str]) -> AtlasFiles:
        """The last spelling of each label is that of the run's entities."""
        try:
            image, subject, session = self._find(self.pattern, subjects, sessions)
            table = self.table and self._find(self.table, subjects, sessions)[0]
        except DataError as error:
            return AtlasFiles(self, self.pattern, problem=error)
        files = self._with_table(image, table, inherits=True)
        # The path tells the space best when its labels are spelled as the run's entities are.
        subject = f"sub-{subjects[-1]}" if subject.startswith("sub-") else subjects[-1]
        session = f"ses-{sessions[-1]}" if session.startswith("ses-") else sessions[-1]
        participant = subjects[-1] if "{subject}" in self.origin else None
        bids_path = _filled(self.pattern, subject, session)
        return replace(files, evidence=file_evidence(files.image, self.format != "nifti", participant, bids_path))

    def _find(self, pattern: Path, subjects: Sequence[str], sessions: Sequence[str]) -> tuple[Path, str, str]:
        """The participant's file, and how it spells their label and the session's."""
        for subject, session in product(subjects, sessions):
            path = _filled(pattern, subject, session)
            if is_there(path):
                return path, subject, session
        if "{session}" in str(path):
            raise DataError(f"sub-{subject} has a run without a session, so {{session}} cannot be filled in.")
        raise DataError(
            f"sub-{subject} has no atlas {self.label}: there is no file {path}.",
            "Make it, or leave this participant out with --participant-label. If the path is wrong, note that "
            "{subject} stands for the label without sub-, and that wildcards are not filled in.",
        )


@dataclass(frozen=True)
class JoinedAtlas(AtlasSource):
    """Volumes and spheres that make one atlas. Each part finds its own files for a run."""

    members: tuple[AtlasSource, ...]

    @property
    def parts(self) -> tuple[AtlasSource, ...]:
        return self.members

    @property
    def origin(self) -> str:
        return "+".join(part.origin for part in self.parts)

    @property
    def argument(self) -> str:
        return self._labelled("+".join(part.argument.removeprefix(f"{part.label}=") for part in self.parts))

    @property
    def is_individual(self) -> bool:
        return any(part.is_individual for part in self.parts)

    @property
    def has_several_files(self) -> bool:
        return any(part.has_several_files for part in self.parts)

    @property
    def participant(self) -> str | None:
        return next((part.participant for part in self.parts if part.participant), None)

    def check_table(self, table: Path) -> None:
        raise UsageError(f"{option('atlas_labels')} cannot serve a joined atlas.", "Put each table beside its image.")

    def files_for(self, target: Target) -> AtlasFiles:
        parts = tuple(part.files_for(target) for part in self.parts)
        problem = next((part.problem for part in parts if part.problem), None)
        return AtlasFiles(self, parts[0].image, problem=problem, parts=parts)

    def evidence_for(self, target: Target) -> Evidence:
        """That of the part which fits worst, so that runs are chosen in a space that suits all the parts."""
        of_run = target.evidence()
        of_parts = [part.evidence_for(target) for part in self.parts]
        return max(of_parts, key=lambda evidence: (judge(evidence, of_run).fit, bool(evidence.hints)))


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
        run = target.run
        assert run is not None
        folders = (run.root / "sourcedata/atlases", run.root / "atlases")  # as XCP-D and giga_connectome have them
        return AtlasFiles(
            self,
            run.bold,
            self.table or self._recall(self._find_table, folders),
            table_is_optional=not self.table,
            labels_image=self._find_image(folders, run.entities["sub"]),
        )

    def _find_table(self, folders: Sequence[Path]) -> Path | None:
        for folder, depth in product(folders, ("*", "*/*")):
            tables = sorted(folder.glob(f"{depth}/*atlas-{self.label}_*dseg.tsv"))
            if tables:
                return tables[0]
        return None

    def _find_image(self, folders: Sequence[Path], participant: str) -> Path | None:
        entity = re.compile(rf"(?:^|_)(?:atlas|seg)-{self.label}_")
        for folder in folders:
            for path in sorted(folder.glob(f"sub-{participant}/**/*_dseg.nii.gz")):
                # giga_connectome 0.5.0 gives the atlas's size as `desc`.
                if entity.search(path.name) or entity.search(path.name.replace("_desc-", "")):
                    return path
        return None


def not_a_dlabel(name: str) -> DataError:
    return DataError(f"{name} is CIFTI, but a CIFTI atlas must be a dense label file, *.dlabel.nii.")


def _filled(pattern: Path, subject: str, session: str) -> Path:
    return Path(str(pattern).replace("{subject}", subject).replace("{session}", session))


def voxel_size_of(image: Path) -> float:
    """A file's voxel size in mm. Its name stands in for an unreadable header, so that a later choice is the same."""
    with suppress(DataError):
        grid = None if format_of(image) == "gifti" else load_image(image).grid
        if isinstance(grid, Voxels):
            return grid.voxel_size
    label = entities_of(image).get("res", "").removesuffix("mm")
    return float(label) if label.isdecimal() else 2.0


def named_source(label: str, table: Path | None, name: str) -> AtlasSource:
    return NamedSpheres(label, table, name) if name in SPHERE_SETS else NamedAtlas(label, table, name)
