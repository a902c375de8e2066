"""What an output folder says of each run and atlas: its result's record, or why it has no result.

A record is the result's regions.json. It is written last and removed first, so a result is finished exactly when it is
there. Two notes in logs/ may stand beside it, since a finished result's own files do not change: that the run is left
out, and that its source is gone.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import msgspec

from bids_clustcorr._arrays import Floats
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._denoising.design import CUT_SHORT, Design
from bids_clustcorr._denoising.plausibility import SIGNAL_STEPS
from bids_clustcorr._entities import Entities
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, Cause, Consequence, Finding
from bids_clustcorr._options import OUTPUT_KINDS, OptionalOutputs, Threshold
from bids_clustcorr._outputs import legacy
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import (
    has_text,
    json_text,
    read_matrix,
    read_own_json,
    read_table_bytes,
    reading,
    remove,
    write_file,
    write_if_changed,
)
from bids_clustcorr._outputs.meanings import REGION_COLUMNS, described
from bids_clustcorr._outputs.names import FORMAT_VERSION, HALVES, ResultPaths, Segment, desc_of, results_of
from bids_clustcorr._outputs.sharing import shareable_word, without_folders
from bids_clustcorr._reliability.qc import FLAGGED_CAUSES
from bids_clustcorr._settings import Settings
from bids_clustcorr._version import __version__
from bids_clustcorr._wording import natural_order

SOFTWARE = "bids-clustcorr"
T = TypeVar("T")
Count = int | float  # NaN if it is not known

NOT_FINISHED = Cause(
    "not_finished",
    INFORM,
    "The participant level began a result and did not finish it, so it does not count.",
    "Run the participant level again.",
)
SOURCE_GONE = Cause("source_gone", INFORM, "A result's run is no longer in the dataset.")


@dataclass(frozen=True)
class VolumeMetrics:
    """What denoising does to a run or a segment."""

    n_volumes: Count = math.nan
    volumes_kept: Count = math.nan
    degrees_of_freedom: Count = math.nan
    mean_fd: float = math.nan
    degrees_lost: Mapping[str, int] = field(default_factory=dict)
    tr: float | None = None
    motion_format: str | None = None
    n_marked: int | None = None  # censored by the source, or empty

    @classmethod
    def of(cls, design: Design) -> "VolumeMetrics":
        n_marked = 0
        if design.marked is not None:
            n_marked = int((design.marked & design.censored).sum())
        return cls(
            n_volumes=len(design.used),
            volumes_kept=int(design.kept.sum()),
            degrees_of_freedom=max(design.degrees_of_freedom, 0),
            mean_fd=design.mean_displacement,
            degrees_lost=design.losses,
            tr=design.tr,
            motion_format=design.confounds.motion_format,
            n_marked=n_marked or None,
        )

    @property
    def is_cut_short(self) -> bool:
        """Whether it is of a part of the run, as a segment is, or a result under --max-time."""
        return CUT_SHORT in self.degrees_lost

    @property
    def seconds_kept(self) -> float:
        """NaN if the TR is not known."""
        return self.volumes_kept * (self.tr or math.nan)


@dataclass(frozen=True)
class RegionMetrics:
    """The means over a result's regions."""

    coverage: float = math.nan
    n_regions_missing: Count = math.nan
    intra_region_r: float = math.nan
    intra_cluster_r: float = math.nan
    neighbour_r: float = math.nan


@dataclass(frozen=True)
class AtlasRecord:
    label: str = ""
    file: str = ""
    digest: str = ""
    groupings_digest: str | None = None  # None if it was not kept
    credits: AtlasCredits = field(default_factory=AtlasCredits)
    n_reassigned: int | None = None  # of a joined atlas: the voxels that more than one part claims


@dataclass(frozen=True)
class SegmentRecord:
    """A segment that was asked for. One with a reason has no matrices."""

    first_volume: int | None = None  # counted from 1
    last_volume: int | None = None
    volumes: VolumeMetrics = field(default_factory=VolumeMetrics)
    reason: Finding | None = None

    def to_json(self) -> dict[str, Any]:
        if self.reason:
            return reason_json(self.reason)
        return to_json(self) | to_json(self.volumes)


@dataclass(frozen=True)
class Record:
    """One run with one atlas. Without a result, only its reason, its settings and its volumes may be known."""

    paths: ResultPaths
    reason: Finding | None = None  # why it has no result, or does not count
    settings: Settings = field(default_factory=Settings)
    volumes: VolumeMetrics = field(default_factory=VolumeMetrics)
    regions: RegionMetrics = field(default_factory=RegionMetrics)
    atlas: AtlasRecord = field(default_factory=AtlasRecord)
    sources: Sequence[str] = ()  # as BIDS URIs, the BOLD file first
    source_digest: str | None = None  # of the BOLD file's content. Older results have none
    has_mask: bool = False
    source_steps: Sequence[str] | None = None  # what another app did to its time series
    n_cosines: int = 0
    extra_confounds: Sequence[str] | None = None  # their names
    voxel_size: Sequence[float] | None = None
    estimators: Sequence[str] = ()
    region_names: Sequence[str] = ()
    region_columns: Sequence[str] = ()  # of its regions.tsv
    fingerprint: str = ""  # of all that the values depend on
    files: Mapping[str, int] = field(default_factory=dict)  # each with its size
    checksums: Mapping[str, str] = field(default_factory=dict)  # of its tables, by name. Older results have none
    revision: str | None = None  # a digest of the tables that the group level reads. Older results have none
    segments: Mapping[Segment, SegmentRecord] = field(default_factory=dict)
    segments_outdated: bool | None = None  # an earlier release denoised them, or the run's first seconds, wrongly
    threshold: Threshold | None = None
    warnings: tuple[Finding, ...] = ()
    source_gone: bool = False  # the participant level has seen that its BOLD file is no longer there

    @property
    def entities(self) -> Entities:
        return self.paths.entities

    @property
    def participant(self) -> str:
        return f"sub-{self.entities['sub']}"

    @property
    def space(self) -> str:
        return self.entities.get("space", "native")

    @property
    def state(self) -> str:
        """Words that change whenever anything that the group level takes from the result does.

        `group/call.json` keeps them, so those of a result that an earlier release wrote must stay as they are.
        """
        state = self.fingerprint[:16]
        if self.revision:
            state += f" {self.revision}"
        if self.source_gone:
            state += " gone"
        return state

    @property
    def metrics(self) -> dict[str, float]:
        """Its numbers, by their names in runs.tsv. NaN stands for one that is not known."""
        return {
            "n_volumes": self.volumes.n_volumes,
            "volumes_kept": self.volumes.volumes_kept,
            "degrees_of_freedom": self.volumes.degrees_of_freedom,
            "mean_fd": self.volumes.mean_fd,
            **vars(self.regions),
            "heterogeneity": self.regions.intra_cluster_r - self.regions.intra_region_r,
        }

    @property
    def has_voxels(self) -> bool:
        return "clustered" in self.estimators

    @property
    def flags(self) -> list[str]:
        """Those that its warnings about the data stand for."""
        flags = [FLAGGED_CAUSES[warning.cause] for warning in self.warnings if warning.cause in FLAGGED_CAUSES]
        return list(dict.fromkeys(flags))

    @property
    def voxel_sides(self) -> str | None:
        """The voxel size as 2x2x2.5."""
        return "x".join(f"{side:.4g}" for side in self.voxel_size or ()) or None

    @property
    def descs(self) -> set[str]:
        """The `desc` of each further matrix that it holds."""
        return {desc_of(name) for name in self.files if name.endswith("_relmat.tsv")} - {""}

    @property
    def optional_outputs(self) -> OptionalOutputs:
        """Those that it holds. A segment counts even if it could not be estimated, since it would fail again."""
        return optional_outputs_of(self.descs, self.segments, self.threshold)

    @property
    def design(self) -> Path:
        """The table of its regressors and its kept volumes."""
        return self.paths.own_design if self.has_file(self.paths.own_design) else self.paths.design

    def has_file(self, path: Path) -> bool:
        return self.paths.listed(path) in self.files

    def matrix(self, estimator: str, desc: str | None = None) -> Floats:
        path = self.paths.matrix(estimator, desc)
        return read_matrix(path, self.region_names, self.checksums.get(path.name))

    def verified(self, path: Path) -> Path:
        """One of its tables, once it is known to be as it was written."""
        if path.name in self.checksums:
            read_table_bytes(path, self.checksums[path.name])
        return path

    @property
    def repaired_volumes(self) -> set[int]:
        """Those that a repair censored, counted from 1."""
        return {volume for warning in self.warnings if warning.acts for volume in faulty_volumes(warning)}

    def has_segments(self, segments: Iterable[Segment]) -> bool:
        return all(segment in self.segments and not self.segments[segment].reason for segment in segments)

    def run_sidecar(self) -> dict[str, Any]:
        """What every sidecar of the run says, whichever the atlas."""
        return provenance(self.settings) | {"Sources": list(self.sources)} | to_json(self.volumes)

    def sidecar(self) -> dict[str, Any]:
        """What every sidecar of the result says."""
        atlas = to_json(self.atlas) | to_json(self.atlas.credits)
        for key in atlas.keys() & {"Dataset", "Source"}:
            atlas[key] = shareable_word(atlas[key])
        return self.run_sidecar() | {"Atlas": atlas}

    def to_json(self) -> dict[str, Any]:
        content: dict[str, Any] = described({column: REGION_COLUMNS[column] for column in self.region_columns})
        content |= self.sidecar() | to_json(self.regions)
        content["Warnings"] = [without_folders(warning.sentences) for warning in self.warnings]
        content["WarningCauses"] = list(map(_cause_json, self.warnings))
        if self.segments:
            content["Pieces"] = {segment.name: facts.to_json() for segment, facts in self.segments.items()}
        if self.threshold:
            content["Threshold"] = str(self.threshold)
        return content | to_json(self)


@dataclass(frozen=True)
class AtlasEntry:
    """An atlas in logs/analysis.json. A label has one entry, however many files it stands for."""

    source: str = ""
    argument: str | None = None  # what to give --atlas to ask for it again
    digest: str = ""
    n_regions: int | None = None
    credits: AtlasCredits = field(default_factory=AtlasCredits)

    def to_json(self) -> dict[str, Any]:
        return to_json(self.credits) | {key: value for key, value in to_json(self).items() if value}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "AtlasEntry":
        return from_json(cls, content, credits=from_json(AtlasCredits, content))


_REQUIRED_KEYS = ("Atlas", "Estimators", "Fingerprint", "RegionNames", "VolumesKept")
# The key under which each plain field is stored.
_KEYS: dict[type, dict[str, str]] = {
    VolumeMetrics: {
        "tr": "RepetitionTime",
        "n_volumes": "NumberOfVolumes",
        "volumes_kept": "VolumesKept",
        "degrees_of_freedom": "DegreesOfFreedom",
        "degrees_lost": "DegreesOfFreedomLost",
        "mean_fd": "MeanFramewiseDisplacement",
        "motion_format": "MotionFormat",
        "n_marked": "VolumesCensoredBySource",
    },
    RegionMetrics: {
        "coverage": "MeanCoverage",
        "intra_region_r": "MeanIntraRegionR",
        "intra_cluster_r": "MeanIntraClusterR",
        "neighbour_r": "MeanNeighbourR",
        "n_regions_missing": "RegionsMissing",
    },
    AtlasRecord: {
        "label": "Label",
        "file": "File",
        "digest": "Digest",
        "groupings_digest": "GroupingsDigest",
        "n_reassigned": "VoxelsReassigned",
    },
    AtlasEntry: {"source": "Source", "argument": "Argument", "digest": "Digest", "n_regions": "NumberOfRegions"},
    AtlasCredits: {
        "space": "Space",
        "name": "Name",
        "version": "Version",
        "citation": "Citation",
        "licence": "License",
        "space_note": "SpaceNote",
        "is_individual": "Individual",
        "matched_by": "RegionsMatchedBy",
        "dataset": "Dataset",
        "construction": "Construction",
        "source": "Source",
    },
    SegmentRecord: {"first_volume": "FirstVolume", "last_volume": "LastVolume"},
    Record: {
        "sources": "Sources",
        "source_digest": "SourceDigest",
        "has_mask": "BrainMask",
        "source_steps": "SourceSteps",
        "n_cosines": "CosineRegressors",
        "extra_confounds": "ExtraConfounds",
        "voxel_size": "VoxelSize",
        "estimators": "Estimators",
        "fingerprint": "Fingerprint",
        "region_names": "RegionNames",
        "files": "Files",
        "segments_outdated": "SegmentsOutdated",
        "checksums": "Checksums",
        "revision": "Revision",
    },
}


def to_json(part: object) -> dict[str, Any]:
    """The plain fields of a record or of one of its parts, less those that are None."""
    values = {key: getattr(part, name) for name, key in _KEYS[type(part)].items()}
    return {key: value for key, value in values.items() if value is not None}


def from_json(kind: type[T], content: Mapping[str, Any], **others: Any) -> T:
    """A record or one of its parts, from its plain fields in `content` and from its `others`."""
    types = _field_types(kind)
    for name, key in _KEYS[kind].items():
        if content.get(key) is not None:
            others[name] = value_in(content, key, types[name])
    return kind(**others)


_field_types: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def value_in(content: Mapping[str, Any], key: str, kind: Any, default: Any = None) -> Any:
    """A stored value as a `kind`, such as `list[str]`. One of another type is a ValueError that names its key."""
    try:
        return msgspec.convert(content.get(key, default), kind, dec_hook=lambda custom, text: custom(text))
    except msgspec.ValidationError as error:
        raise ValueError(f"{key}: {error}") from error


def provenance(settings: Settings) -> dict[str, Any]:
    """What every sidecar starts with."""
    generated_by = [{"Name": SOFTWARE, "Version": __version__}]
    return {"FormatVersion": FORMAT_VERSION, "GeneratedBy": generated_by, "Settings": settings.deciding}


def settings_in(content: Mapping[str, Any]) -> Settings:
    """The settings of a sidecar. One that the writing release did not have takes its default."""
    values = {name: math.inf if value == "inf" else value for name, value in content["Settings"].items()}
    return msgspec.convert(values, Settings)


def optional_outputs_of(descs: set[str], segments: Collection[Segment], threshold: Threshold | None) -> OptionalOutputs:
    """The optional outputs that matrices with these `descs` belong to."""
    held = {name for name, kind in OUTPUT_KINDS.items() if descs.intersection(kind.descs)}
    return OptionalOutputs(
        save_distributions="save_distributions" in held,
        save_uncertainty="save_uncertainty" in held,
        halves=HALVES[0] in segments,
        durations=tuple(sorted(segment.seconds for segment in segments if segment.seconds)),
        threshold=threshold if "threshold" in held else None,
    )


def with_new_findings(known: Sequence[Finding], found: Iterable[Finding]) -> tuple[Finding, ...]:
    """The `known` warnings, and those `found` that have another cause or segment. Other words make none new."""
    told = {(warning.cause, warning.values.get("segment")) for warning in known}
    return (*known, *(warning for warning in found if (warning.cause, warning.values.get("segment")) not in told))


def faulty_volumes(finding: Finding) -> tuple[int, ...]:
    """Those that a finding would have censored, counted from 1. The volume at which a step lies is sound."""
    if finding.cause == SIGNAL_STEPS.name:
        return ()
    return tuple(finding.values.get("volumes", ()))


def stored_warnings(records: Sequence[Record], name_of: Callable[[Record], str]) -> list[tuple[str, Finding]]:
    """Each warning of some results, after its run's name."""
    return [(name_of(record), warning) for record in records for warning in record.warnings]


def read_records(root: Path, participants: Sequence[str]) -> list[Record]:
    records = [read_record(paths) for participant in participants for paths in results_of(root, participant)]
    return sorted(records, key=lambda record: natural_order(record.paths.name))


def read_record(paths: ResultPaths) -> Record:
    """A result as the group level and the reports see it."""
    if is_there(paths.left_out):
        note = read_own_json(paths.left_out)
        if not _is_outranked(note, paths):
            return record_of_note(paths, note)
    if is_there(paths.record):
        record = read_result(paths)
        tables = [paths.regions, *map(paths.matrix, record.estimators)]
        if all(map(is_there, tables)):
            return replace(record, source_gone=is_there(paths.source_gone))
    return Record(paths, NOT_FINISHED.found("Not finished: run the participant level again.", ""))


def _is_outranked(note: Mapping[str, Any], paths: ResultPaths) -> bool:
    """A note overrules only the result that stood when it was written, and not one that another job has finished.

    A note that does not say which that was, as those of versions up to 0.3 do not, overrules any.
    """
    return "Overrules" in note and is_there(paths.record) and note["Overrules"] != read_result(paths).fingerprint


def read_result(paths: ResultPaths) -> Record:
    """A result's own record, without the notes on whether it counts."""
    record = record_of_result(paths, read_own_json(paths.record))
    return replace(record, warnings=with_new_findings(record.warnings, _warnings_in(legacy.later_warnings(paths))))


def record_of_result(paths: ResultPaths, content: dict[str, Any]) -> Record:
    """The record in the content of a regions.json, of any format."""
    with reading(paths.record):
        content = legacy.upgraded_record(content, paths)
        for key in _REQUIRED_KEYS:
            if key not in content:
                raise ValueError(f"it lacks {key}")
        credits = from_json(AtlasCredits, content["Atlas"])
        return from_json(
            Record,
            content,
            paths=paths,
            settings=settings_in(content),
            volumes=from_json(VolumeMetrics, content),
            regions=from_json(RegionMetrics, content),
            atlas=from_json(AtlasRecord, content["Atlas"], credits=credits),
            region_columns=[column for column in REGION_COLUMNS if column in content],
            segments=_segments_in(content),
            threshold=Threshold.parse(content["Threshold"]) if "Threshold" in content else None,
            warnings=_warnings_in(content),
        )


def record_of_note(paths: ResultPaths, content: dict[str, Any]) -> Record:
    """The record in the content of a note that says why a run has no result."""
    with reading(paths.left_out):
        return Record(paths, _reason_in(legacy.upgraded_note(content)), volumes=from_json(VolumeMetrics, content))


def mark_left_out(paths: ResultPaths, settings: Settings, reason: Finding, volumes: VolumeMetrics | None) -> None:
    content = provenance(settings) | reason_json(reason)
    if volumes:
        content |= to_json(volumes)
    with suppress(DataError):
        content["Overrules"] = read_result(paths).fingerprint if is_there(paths.record) else None
    text = json_text(content)
    if not has_text(paths.left_out, text):
        remove([paths.report])
        write_file(paths.left_out, text)


def mark_source_gone(paths: ResultPaths) -> None:
    reason = SOURCE_GONE.found("The participant level no longer found the run that this result was made from.")
    write_if_changed(paths.source_gone, json_text({"FormatVersion": FORMAT_VERSION} | reason_json(reason)))


def reason_json(reason: Finding) -> dict[str, Any]:
    """A withheld run keeps its remedy too, since the reports are where most users learn of it."""
    text = reason.sentences if reason.acts else reason.fact
    return {"Reason": without_folders(text), "ReasonCause": _cause_json(reason)}


def _reason_in(content: Mapping[str, Any]) -> Finding:
    return _finding(value_in(content, "Reason", str), content["ReasonCause"])


def _cause_json(finding: Finding) -> dict[str, Any]:
    return {
        "Cause": finding.cause,
        "Consequence": finding.consequence.value,
        "Accepted": finding.is_accepted,
        "Values": finding.values,
    }


def _finding(sentences: str, cause: Mapping[str, Any]) -> Finding:
    name = value_in(cause, "Cause", str)
    return Finding(
        name,
        without_folders(sentences),
        values=value_in(cause, "Values", dict),
        consequence=value_in(cause, "Consequence", Consequence, legacy.consequence_of(name)),
        is_accepted=value_in(cause, "Accepted", bool, False),
    )


def _warnings_in(content: Mapping[str, Any]) -> tuple[Finding, ...]:
    return tuple(map(_finding, value_in(content, "Warnings", list[str], []), content.get("WarningCauses", [])))


def _segments_in(content: Mapping[str, Any]) -> dict[Segment, SegmentRecord]:
    segments = {}
    for name, facts in content.get("Pieces", {}).items():
        segment = Segment.named(name)
        if segment and "Reason" in facts:
            segments[segment] = SegmentRecord(reason=_reason_in(facts))
        elif segment:
            segments[segment] = from_json(SegmentRecord, facts, volumes=from_json(VolumeMetrics, facts))
    return segments
