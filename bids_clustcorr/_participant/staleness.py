"""Whether a stored result is still that of its inputs and settings."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bids_clustcorr._atlases.atlas import Atlas
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._options import OptionalOutputs, Threshold
from bids_clustcorr._outputs import legacy
from bids_clustcorr._outputs.fetching import is_unavailable
from bids_clustcorr._outputs.files import read_own_json
from bids_clustcorr._outputs.names import ResultPaths, Segment, sidecar_of
from bids_clustcorr._outputs.records import Record, optional_outputs_of, read_result
from bids_clustcorr._outputs.verdicts import judged_today
from bids_clustcorr._participant.checks import CheckedRun
from bids_clustcorr._settings import Settings


class Stored(NamedTuple):
    """What the output folder has of a result."""

    record: Record | None = None  # None unless the result is finished and up to date
    stale_outputs: OptionalOutputs = OptionalOutputs()  # it had these, and they must be made again
    is_all_here: bool = True  # False if some of its files are not fetched, or may not be read


def check_stored(
    paths: ResultPaths, fingerprint: str, groupings_digest: str | None, accepted: Collection[str]
) -> Stored:
    """The one test of staleness. The two digests are those that the result would have if it were computed today."""
    try:
        record = read_result(paths)
    except UnavailableError:  # it may be up to date
        raise
    except DataError:
        return Stored(None, _outputs_on_disk(paths))
    outputs = record.optional_outputs
    has_same_groupings = record.atlas.groupings_digest in (None, groupings_digest)
    if record.fingerprint != fingerprint or not has_same_groupings:
        return Stored(None, outputs)
    unverified = _unverified_files(record)
    if not record.files or not all(map(is_unavailable, unverified)):
        return Stored(None, outputs)
    findings = [*record.warnings, *(facts.reason for facts in record.segments.values() if facts.reason)]
    is_overruled = any(finding.acts and finding.cause in accepted for finding in findings)
    if is_overruled or judged_today(record, accepted).reason:
        return Stored(None, outputs)
    if not record.checksums and legacy.used_empty_volumes(paths):
        return Stored(None, outputs)
    if record.segments_outdated:
        return Stored(record, OptionalOutputs(halves=outputs.halves, durations=outputs.durations))
    return Stored(record, is_all_here=not unverified)


def fingerprint(checked: CheckedRun, atlas: Atlas) -> str:
    """A digest of all that a result depends on. Released folders hold it, so it must not change without cause."""
    design = checked.design
    run = f"{checked.run.bold.name} {checked.stamp} {design.tr} {list(design.regressors)}"
    digest = hashlib.sha256(run.encode(errors="surrogateescape"))  # a file's name need not be UTF-8
    for array in (design.used, design.displacement, *design.regressors.values(), checked.mask):
        if array is not None:
            digest.update(array.tobytes())
    if checked.run.format == "series":  # what another app's sidecars say goes into the record
        digest.update(f"{design.confounds.mean_fd} {checked.source_steps}".encode())
    digest.update(_spelled(design.settings).encode())
    return hashlib.sha256(f"{digest.hexdigest()} {atlas.digest}".encode()).hexdigest()


def _spelled(settings: Settings) -> str:
    """Every field that is not at its default, so that a new setting is covered, and changes no finished result."""
    words = []
    for name, value in settings.deciding.items():
        if repr(value) != repr(getattr(type(settings), name)) or name in legacy.ALWAYS_IN_FINGERPRINT:
            words.append(f"{name}={value!r}")
    return f"Settings({', '.join(words)}){legacy.corrections_to(settings)}"


def _unverified_files(record: Record) -> list[Path]:
    """Its files that cannot be shown to be as they were written."""
    paths = record.paths
    unverified = [path for path in paths.shared_files() if not path.exists()]
    for name, size in record.files.items():
        with suppress(DataError, OSError):
            if record.verified(paths.root / name).stat().st_size == size:
                continue
        unverified.append(paths.root / name)
    return unverified


def _outputs_on_disk(paths: ResultPaths) -> OptionalOutputs:
    """The optional outputs of a result whose record is lost, as far as its files tell them."""
    tables = paths.further_matrices()
    threshold = None
    for table, desc in tables.items():
        if desc == "adjacency":
            with suppress(DataError, KeyError):
                threshold = Threshold.parse(read_own_json(sidecar_of(table))["Threshold"])
    descs = set(tables.values())
    segments = [segment for segment in map(Segment.named, descs) if segment]
    return optional_outputs_of(descs, segments, threshold)
