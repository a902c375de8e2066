"""What an output folder says of each run and atlas: its result's record, or why it has no result.

A record is the result's regions.json. It is written last and removed first, so a result is finished exactly when it is
there. Three notes in logs/ may stand beside it, since a finished result's own files do not change: that the run is
left out, that its source is gone, and warnings that arose later.
"""

import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from bids_clustcorr._arrays import Floats
from bids_clustcorr._atlases.catalogue import AtlasCredits
from bids_clustcorr._denoising.design import Design
from bids_clustcorr._entities import Entities, parse
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._options import OUTPUT_KINDS, OptionalOutputs, Threshold
from bids_clustcorr._outputs import legacy
from bids_clustcorr._outputs.files import (
    damaged,
    json_text,
    read_matrix,
    read_own_json,
    read_table_bytes,
    remove,
    write_file,
)
from bids_clustcorr._outputs.names import FORMAT_VERSION, HALVES, ResultPaths, Segment, results_of
from bids_clustcorr._reliability.qc import FLAGGED_CAUSES
from bids_clustcorr._settings import Settings
from bids_clustcorr._version import __version__
from bids_clustcorr._wording import natural_order

SOFTWARE = "bids-clustcorr"
T = TypeVar("T")
ESTIMATOR_MEANINGS = {
    "clustered": "The mean correlation between the average signals of two regions' Ward clusters.",
    "regional": "The correlation between the average signals of two regions.",
    "voxelwise": "The mean correlation between the voxels of two regions.",
}
REGION_COLUMNS = {
    "index": "The region's label value in the atlas.",
    "name": "The region's name.",
    "n_voxels": "Its usable voxels (or grayordinates): in the mask, finite and not constant.",
    "coverage": "The share of the region that is usable. Parts outside the field of view count against it.",
    "n_clusters": "Its Ward clusters; 0 if the region is n/a.",
    "cut_height": "Where its tree was cut, on the scale of √(2 − 2r).",
    "intra_region_r": "The mean correlation between two different voxels of the region.",
    "intra_cluster_r": "The same within each cluster of two voxels or more, averaged over these clusters.",
    "network": "The network that it belongs to, from the atlas's table or from its name.",
    "hemisphere": "L or R; n/a if it is in both, or if that is not known.",
    **{axis: f"The {axis} coordinate of its centroid in the atlas, in mm." for axis in "xyz"},
    "neighbour_r": "The mean correlation between its voxels that share a face; n/a where there is no grid of voxels.",
}
SERIES_COLUMNS = ("index", "name", "coverage", "network", "hemisphere")  # those that need no voxels

CLUSTER_COLUMNS = {
    "index": "The cluster's value in the image.",
    "name": "Its region's name, and its number within the region.",
    "region_index": "Its region's label value in the atlas.",
    "region_name": "Its region's name.",
    "n_voxels": "Its voxels (or grayordinates).",
}


@dataclass(frozen=True)
class VolumeMetrics:
    """What denoising does to a run or a segment."""

    n_volumes: float = math.nan
    volumes_kept: float = math.nan
    degrees_of_freedom: float = math.nan
    mean_fd: float = math.nan
    degrees_lost: Mapping[str, int] = field(default_factory=dict)
    tr: float | None = None
    motion_format: str | None = None
    n_marked: int | None = None  # censored by the source, or empty

    @classmethod
    def of(cls, design: Design) -> "VolumeMetrics":
        counts = len(design.used), int(design.kept.sum()), max(design.degrees_of_freedom, 0)
        n_marked = None if design.marked is None else int((design.marked & design.censored).sum()) or None
        return cls(
            *counts, design.mean_displacement, design.losses, design.tr, design.confounds.motion_format, n_marked
        )


@dataclass(frozen=True)
class RegionMetrics:
    """The means over a result's regions."""

    coverage: float = math.nan
    n_regions_missing: float = math.nan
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


@dataclass(frozen=True)
class SegmentRecord:
    """A segment that was asked for. One with a reason has no matrices."""

    first_volume: int | None = None  # counted from 1
    last_volume: int | None = None
    volumes: VolumeMetrics = field(default_factory=VolumeMetrics)
    reason: Finding | None = None

    def to_json(self) -> dict[str, Any]:
        return reason_json(self.reason) if self.reason else to_json(self) | to_json(self.volumes)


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
    segments: Mapping[Segment, SegmentRecord] = field(default_factory=dict)
    segments_outdated: bool | None = None  # an earlier release denoised them, or the run's first seconds, wrongly
    threshold: Threshold | None = None
    own_warnings: tuple[Finding, ...] = ()
    later_warnings: tuple[Finding, ...] = ()
    source_gone: bool = False  # the participant level has seen that its BOLD file is no longer there

    @property
    def entities(self) -> Entities:
        return self.paths.entities

    @property
    def participant(self) -> str:
        return f"sub-{self.paths.entities['sub']}"

    @property
    def space(self) -> str:
        return self.paths.entities.get("space", "native")

    @property
    def warnings(self) -> list[Finding]:
        return [*self.own_warnings, *with_new_causes(self.later_warnings, self.own_warnings)]

    @property
    def metrics(self) -> dict[str, float]:
        """Its numbers, by their names in runs.tsv. NaN stands for one that is not known."""
        counts = ("n_volumes", "volumes_kept", "degrees_of_freedom", "mean_fd")
        heterogeneity = self.regions.intra_cluster_r - self.regions.intra_region_r
        return (
            {name: getattr(self.volumes, name) for name in counts}
            | vars(self.regions)
            | {"heterogeneity": heterogeneity}
        )

    @property
    def has_voxels(self) -> bool:
        return "clustered" in self.estimators

    @property
    def flags(self) -> list[str]:
        """Those that its warnings about the data stand for."""
        return list(dict.fromkeys(FLAGGED_CAUSES[w.cause] for w in self.warnings if w.cause in FLAGGED_CAUSES))

    @property
    def voxel_sides(self) -> str | None:
        """The voxel size as 2x2x2.5."""
        return "x".join(f"{side:.4g}" for side in self.voxel_size or ()) or None

    @property
    def descs(self) -> set[str]:
        """The `desc` of each further matrix that it holds."""
        matrices = (name.rpartition("/")[2] for name in self.files if name.endswith("_relmat.tsv"))
        return {desc for name in matrices if (desc := parse(name)[0].get("desc"))}

    @property
    def optional_outputs(self) -> OptionalOutputs:
        """Those that it holds. A segment counts even if it could not be estimated, since it would fail again."""
        return optional_outputs_of(self.descs, self.segments, self.threshold)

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

    def has_segments(self, segments: Iterable[Segment]) -> bool:
        return all(segment in self.segments and not self.segments[segment].reason for segment in segments)

    def run_sidecar(self) -> dict[str, Any]:
        """What every sidecar of the run says, whichever the atlas."""
        return provenance(self.settings) | {"Sources": list(self.sources)} | to_json(self.volumes)

    def sidecar(self) -> dict[str, Any]:
        """What every sidecar of the result says."""
        return self.run_sidecar() | {"Atlas": to_json(self.atlas) | to_json(self.atlas.credits)}

    def to_json(self) -> dict[str, Any]:
        content: dict[str, Any] = described({column: REGION_COLUMNS[column] for column in self.region_columns})
        content |= self.sidecar() | to_json(self.regions) | _warnings_json(self.own_warnings)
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
    AtlasRecord: {"label": "Label", "file": "File", "digest": "Digest", "groupings_digest": "GroupingsDigest"},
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
    },
}


def to_json(part: object) -> dict[str, Any]:
    """The plain fields of a record or of one of its parts, less those that are None."""
    values = {key: getattr(part, name) for name, key in _KEYS[type(part)].items()}
    return {key: value for key, value in values.items() if value is not None}


def from_json(kind: type[T], content: Mapping[str, Any], **others: Any) -> T:
    return kind(**{name: content[key] for name, key in _KEYS[kind].items() if content.get(key) is not None}, **others)


def provenance(settings: Settings) -> dict[str, Any]:
    """What every sidecar starts with."""
    generated_by = [{"Name": SOFTWARE, "Version": __version__}]
    return {"FormatVersion": FORMAT_VERSION, "GeneratedBy": generated_by, "Settings": asdict(settings)}


def settings_in(content: Mapping[str, Any], source: Path) -> Settings:
    """The settings of a sidecar. One that the writing release did not have takes its default."""
    try:
        stored = {f.name: content["Settings"].get(f.name, f.default) for f in fields(Settings)}
        values: dict[str, Any] = {name: float(v) if v == "inf" else v for name, v in stored.items()}
        values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
        return Settings(**values)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise damaged(source, error) from error


def optional_outputs_of(
    descs: Collection[str], segments: Collection[Segment], threshold: Threshold | None
) -> OptionalOutputs:
    """The optional outputs that matrices with these `descs` belong to."""
    held: dict[str, Any] = {name: any(desc in descs for desc in kind.descs) for name, kind in OUTPUT_KINDS.items()}
    held["threshold"] = threshold if held["threshold"] else None
    durations = tuple(sorted(segment.seconds for segment in segments if segment.seconds))
    return OptionalOutputs(**held, halves=HALVES[0] in segments, durations=durations)


def with_new_causes(found: Iterable[Finding], known: Iterable[Finding]) -> tuple[Finding, ...]:
    """The warnings that tell something new. One cause is told once, though its values or its words may have changed."""
    causes = {message.cause for message in known}
    return tuple(message for message in dict.fromkeys(found) if message.cause not in causes)


def stored_warnings(records: Sequence[Record], name_of: Callable[[Record], str]) -> list[tuple[str, Finding]]:
    """Each warning of some results, after its run's name."""
    return [(name_of(record), warning) for record in records for warning in record.warnings]


def read_records(root: Path, participants: Sequence[str]) -> list[Record]:
    records = [read_record(paths) for participant in participants for paths in results_of(root, participant)]
    return sorted(records, key=lambda record: natural_order(record.paths.name))


def read_record(paths: ResultPaths) -> Record:
    """A result as the group level and the reports see it. A note that it is left out overrules its files."""
    if paths.left_out.exists():
        return record_of_note(paths, read_own_json(paths.left_out))
    if paths.record.exists():
        record = read_result(paths)
        if all(path.exists() for path in (paths.regions, *map(paths.matrix, record.estimators))):
            return replace(record, later_warnings=_later_warnings(paths), source_gone=paths.source_gone.exists())
    return Record(paths, Message("not_finished"))


def read_result(paths: ResultPaths) -> Record:
    """A result's own record, without the notes beside it."""
    return record_of_result(paths, read_own_json(paths.record))


def record_of_result(paths: ResultPaths, content: dict[str, Any]) -> Record:
    """The record in the content of a regions.json, of any format."""
    settings = settings_in(content, paths.record)
    try:
        content = legacy.upgraded_record(content, paths)
        if missing := {"RegionNames", "Atlas", "VolumesKept", "Fingerprint", "Estimators"} - content.keys():
            raise ValueError(f"it lacks {min(missing)}")
        segments = {Segment.named(name): _segment(facts) for name, facts in content.get("Pieces", {}).items()}
        return from_json(
            Record,
            content,
            paths=paths,
            settings=settings,
            volumes=from_json(VolumeMetrics, content),
            regions=from_json(RegionMetrics, content),
            atlas=from_json(AtlasRecord, content["Atlas"], credits=from_json(AtlasCredits, content["Atlas"])),
            region_columns=[column for column in REGION_COLUMNS if column in content],
            segments={segment: facts for segment, facts in segments.items() if segment},
            threshold=Threshold.parse(content["Threshold"]) if "Threshold" in content else None,
            own_warnings=_warnings_in(content),
        )
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise damaged(paths.record, error) from error


def record_of_note(paths: ResultPaths, content: dict[str, Any]) -> Record:
    """The record in the content of a note that says why a run has no result."""
    try:
        return Record(paths, reason_in(legacy.upgraded_note(content)), volumes=from_json(VolumeMetrics, content))
    except (LookupError, TypeError, AttributeError) as error:
        raise damaged(paths.left_out, error) from error


def mark_left_out(paths: ResultPaths, settings: Settings, reason: Finding, volumes: VolumeMetrics | None) -> None:
    content = provenance(settings) | reason_json(reason) | (to_json(volumes) if volumes else {})
    _write_note(paths.left_out, content)


def mark_source(paths: ResultPaths, is_gone: bool) -> None:
    _write_note(paths.source_gone, reason_json(Message("source_gone")) if is_gone else None)


def finding_json(finding: Finding) -> dict[str, Any]:
    values = json.loads(json.dumps(finding.values, default=lambda inner: inner.cause))  # CATALOGUE
    return {"Cause": finding.cause, "Values": values}


def finding_in(content: Mapping[str, Any], sentences: str) -> Finding:
    return Finding(content["Cause"], sentences, values=content["Values"])


def reason_json(reason: Finding) -> dict[str, Any]:
    return {"Reason": reason.fact, "ReasonCause": finding_json(reason)}


def reason_in(content: Mapping[str, Any]) -> Finding:
    return finding_in(content["ReasonCause"], content["Reason"])


def _segment(facts: Mapping[str, Any]) -> SegmentRecord:
    reason = reason_in(facts) if "Reason" in facts else None
    return from_json(SegmentRecord, facts, volumes=from_json(VolumeMetrics, facts), reason=reason)


def _warnings_json(warnings: Sequence[Finding]) -> dict[str, Any]:
    return {"Warnings": [w.sentences for w in warnings], "WarningCauses": list(map(finding_json, warnings))}


def _warnings_in(content: Mapping[str, Any]) -> tuple[Finding, ...]:
    return tuple(map(finding_in, content.get("WarningCauses", ()), content.get("Warnings", ())))


def _later_warnings(paths: ResultPaths) -> tuple[Finding, ...]:
    if not paths.later_warnings.exists():
        return ()
    return _warnings_in(legacy.upgraded_note(read_own_json(paths.later_warnings)))


def _write_note(path: Path, content: Mapping[str, Any] | None) -> None:
    """Write or remove a note. One whose sentences alone would change is left as it is."""
    if content is None:
        if path.exists():
            remove([path])
        return
    text = json_text({"FormatVersion": FORMAT_VERSION, **content})
    sentences = dict.fromkeys(("Reason", "Warnings"))
    with suppress(DataError):
        if read_own_json(path) | sentences == json.loads(text) | sentences:
            return
    write_file(path, text)


def described(columns: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Columns as a BIDS sidecar describes them."""
    return {column: {"Description": meaning} for column, meaning in columns.items()}
