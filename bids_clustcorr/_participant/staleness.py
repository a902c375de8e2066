"""Whether a stored result is still that of its inputs and settings."""

import hashlib
from contextlib import suppress
from dataclasses import fields

from bids_clustcorr._atlases.atlas import Atlas
from bids_clustcorr._errors import DataError
from bids_clustcorr._options import OptionalOutputs, Threshold
from bids_clustcorr._outputs import legacy
from bids_clustcorr._outputs.files import read_own_json
from bids_clustcorr._outputs.names import ResultPaths, Segment, sidecar_of
from bids_clustcorr._outputs.records import Record, optional_outputs_of, read_result
from bids_clustcorr._participant.checks import CheckedRun
from bids_clustcorr._settings import Settings


def fingerprint(checked: CheckedRun, atlas: Atlas) -> str:
    """A digest of all that a result depends on. Released folders hold it, so it must not change without cause."""
    bold, design, masks = checked.run.bold, checked.design, [] if checked.mask is None else [checked.mask]
    digest = hashlib.sha256(f"{bold.name} {checked.stamp} {design.tr} {list(design.regressors)}".encode())
    for array in (design.used, design.displacement, *design.regressors.values(), *masks):
        digest.update(array.tobytes())
    if checked.source_steps is not None:  # what another app's sidecars say goes into the record
        digest.update(f"{design.confounds.mean_fd} {checked.source_steps}".encode())
    digest.update(_spelled(design.settings).encode())
    return hashlib.sha256(f"{digest.hexdigest()} {atlas.digest}".encode()).hexdigest()


def _spelled(settings: Settings) -> str:
    """Every field that is not at its default, so that a new setting is covered, and changes no finished result."""
    words = [
        f"{setting.name}={value!r}"
        for setting in fields(settings)
        if repr(value := getattr(settings, setting.name)) != repr(setting.default)
        or setting.name in legacy.ALWAYS_IN_FINGERPRINT
    ]
    return f"Settings({', '.join(words)}){legacy.corrections_to(settings)}"


def finished_record(paths: ResultPaths, wanted: str, groupings_digest: str | None) -> Record | None:
    """The result's record, if it has the `wanted` fingerprint, and all its files are as they were written."""
    with suppress(DataError, OSError):
        record = read_result(paths)
        if (
            record.fingerprint == wanted
            and record.atlas.groupings_digest in (None, groupings_digest)
            and record.files
            and all((paths.root / name).stat().st_size == size for name, size in record.files.items())
            and all(record.verified(paths.regions.with_name(name)) for name in record.checksums)
            and all(path.exists() for path in paths.shared_files())
            and (record.checksums or not legacy.used_empty_volumes(paths))
        ):
            return record
    return None


def earlier_outputs(paths: ResultPaths) -> OptionalOutputs:
    """The optional outputs of a result that is to be made again. If its record is lost, its files tell them."""
    with suppress(DataError):
        return read_result(paths).optional_outputs
    tables, threshold = paths.further_matrices(), None
    for table in (table for table, desc in tables.items() if desc == "adjacency"):
        with suppress(DataError, KeyError):
            threshold = Threshold.parse(read_own_json(sidecar_of(table))["Threshold"])
    descs = set(tables.values())
    return optional_outputs_of(descs, list(filter(None, map(Segment.named, descs))), threshold)
