"""What versions 0.1 to 0.3 wrote otherwise than today's does. No other module knows of these differences.

Each function takes what an older folder holds, and gives it as today's format has it. Format 2 added three
settings, the regions' networks and centroids, and segments. Format 3 added the cause of each stored message, so
this is the one place where a sentence is searched. The phrases are those that were released, and never change.
"""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._atlases.networks import network_and_hemisphere
from bids_clustcorr._denoising.confounds import cosines_of_segment
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, REPAIR, WITHHOLD_PART, Cause, Consequence, Finding
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import is_true, read_array, read_own_json, read_rows
from bids_clustcorr._outputs.names import ResultPaths
from bids_clustcorr._settings import Settings

if TYPE_CHECKING:
    from bids_clustcorr._outputs.records import Record

EARLIER_REASON = Cause("earlier_reason", INFORM, "Version 0.1 or 0.2 left a run out, and stored only its sentence.")
EARLIER_WARNING = Cause("earlier_warning", INFORM, "Version 0.1 or 0.2 gave a warning, and stored only its sentence.")

_ESTIMATORS = ["clustered", "regional", "voxelwise"]  # of every result of formats 1 and 2, which did not list them
# Format 1 spelled these settings in every fingerprint, whatever their values.
ALWAYS_IN_FINGERPRINT = (
    "denoise",
    "confounds",
    "high_pass",
    "low_pass",
    "wavelet_scale",
    "fd_threshold",
    "dvars_threshold",
    "dummy_scans",
    "min_time",
    "min_coverage",
    "cut_height",
)
# By cause, a pattern that tells a stored warning. One that quotes another comes before it.
_WARNINGS = {
    "segment_left_out": "There is no result for the",
    "regions_numbered": "The regions are called by number",
    "confounds_unused": "It is not needed, but motion cannot be reported",
    "few_degrees": "degrees of freedom are left, so r is noisy",
    "few_degrees_in_segment": "of the run, so its r is noisy",
    "few_effective_degrees": "effective degrees of freedom",
    "shorter_than_max_time": "of usable data, less than",
    "no_motion_to_adjust": "has no effect: there are no motion parameters",
    "motion_filter_aliased": "removes that band",
    "motion_filter_in_hertz": "is slower than any breathing",
    "regions_lost": r"cannot be estimated \(n/a\)",
    "one_r_for_all": "One threshold on r does not suit",
    "tr_unknown": "Neither a sidecar nor the header gives the TR",
    "tr_from_header": "No sidecar gives RepetitionTime",
    "tr_disagrees": "s, disagrees with the",
    "no_mask": "No brain mask was found",
    "mask_unused": "only volumes are masked",
    "single_echo": "a single echo of a multi-echo scan",
    "confounds_shared": "though each has its own motion",
    "run_index_namesake": "this index with more or fewer zeros",
    "further_processed": "not the plain preprocessed run",
    "heading_misspelt": "which is not used. Did you mean",
    "hcp_joined_runs": "has no phase-encoding direction",
    "hcp_two_fields": "has 3T and 7T runs",
    "hcp_scans_unread": "Left out of this participant's scans",
    "hcp_uncleaned": "has no FIX-cleaned image",
    "hcp_less_cleaned": "which is less cleaned than",
    "hcp_not_msmall": "not registered with MSMAll",
    "hcp_cleaner_image": "though there is a more cleaned one",
    "hcp_altered_motion": "so the .* parameters of .* are used",
    "hcp_motion_unknown": "Head motion is unknown",
    "space_mismatch": "regions may be misplaced",
    "space_conflict": "and the run conflicts",
    "space_unsure": "If atlas and run are in one space",
    "space_guessed": "Nothing says exactly which space",
    "drawn_on_one_brain": "was drawn on one brain",
    "coarser_atlas_file": "which nilearn's data folder lacks",
    "labels_absent": r"\), which (have no row|are n/a) in the matrices",
    "label_zero_named": "but 0 is background",
    "labels_unnamed": "so each is called by its number",
    "names_are_errors": "in place of the name of",
    "name_column_empty": "has nothing in its column",
    "table_ambiguous": "which is used, but also by",
    "table_numbers_otherwise": "may be those of other regions",
    "hash_lines_counted": "which were counted as names",
    "encoding_guessed": "Windows-1252",
}
# Up to format 3, a finding was stored without its consequence. All but these were only told.
_ACTED = {"empty_volumes": REPAIR, "rotations_too_wide": WITHHOLD_PART}
_NEAR_SPACES = re.compile(
    r"is in space (MNIColin27|Talairach)|MNI152NLin2009.*run is in space MNI152NLin2009|transform puts up to"
)


def consequence_of(cause: str) -> Consequence:
    """What a finding did that was stored without its consequence."""
    return _ACTED.get(cause, INFORM)


def was_harmless(finding: Finding, record: "Record") -> bool:
    """Whether a finding that was only told is of a case that its cause, which has since been narrowed, lets pass."""
    if finding.consequence is not INFORM:
        return False
    settings = record.settings
    match finding.cause:
        case "tr_from_header":
            tr = record.volumes.tr or 1
            was_used = settings.filtered or settings.motion_filter or settings.min_time or settings.max_time
            return not (was_used and (tr == 1 or tr < 0.01))
        case "further_processed":
            return bool(settings.confounds) or not settings.strategy.columns
        case "space_mismatch":
            was_insisted_on = "say so with" not in finding.sentences
            return was_insisted_on or bool(_NEAR_SPACES.search(finding.fact))
        case "space_conflict":
            return "by its header" in finding.fact or "by its folder" in finding.fact
    return finding.cause in ("heading_misspelt", "rows_like_comments", "names_repeat")


def was_denoised(record: "Record") -> bool:
    """Whether a time series came denoised. Up to format 3, only a telling sidecar brought a finding about that."""
    settings = record.settings
    was_regressed = settings.confounds or settings.strategy.columns or settings.extra_confounds
    return not record.has_voxels and not was_regressed


def corrections_to(settings: Settings) -> str:
    """What ends a fingerprint, so that results which a release got wrong are made again.

    Version 0.1 wrote wavelet coefficients with the wrong sign.
    """
    return "+" if settings.wavelet_scale else ""


def upgraded_record(content: dict[str, Any], paths: ResultPaths) -> dict[str, Any]:
    """The content of a regions.json."""
    content = upgraded_note(content)
    if content["FormatVersion"] == 1:
        sources = content.get("Sources", [])
        content["BrainMask"] = any("mask" in source.rpartition("/")[2] for source in sources)
        content["CosineRegressors"] = _count_cosines(paths)
        content["Sources"] = [quote(os.fsencode(source), safe="/+:") for source in sources]  # it escaped no name
    if content["FormatVersion"] < 3:
        content["Estimators"] = _ESTIMATORS
        content["Pieces"] = {name: upgraded_note(facts) for name, facts in content.get("Pieces", {}).items()}
        is_cut = content["Pieces"] or "being cut short" in content.get("DegreesOfFreedomLost", ())
        if is_cut and content.get("CosineRegressors"):  # a segment was given all of the whole run's cosines
            content["SegmentsOutdated"] = True
    if content["FormatVersion"] == 3 and _has_other_cosines(content):
        content["SegmentsOutdated"] = True
    return content


def _has_other_cosines(content: dict[str, Any]) -> bool:
    """Whether version 0.3, which did not use the TR for it, gave a segment another number of cosines than fMRIPrep."""
    lost = content.get("DegreesOfFreedomLost", {})
    n_cosines = content.get("CosineRegressors", 0)
    if not n_cosines or "being cut short" in lost:  # then the whole run's number is unknown
        return False
    n_volumes = content["NumberOfVolumes"] - lost.get("dummy volumes", 0)
    for piece in content.get("Pieces", {}).values():
        if "LastVolume" in piece:
            length = piece["LastVolume"] - piece["FirstVolume"] + 1
            right = cosines_of_segment(length, n_volumes, n_cosines, content.get("RepetitionTime"))
            if right != cosines_of_segment(length, n_volumes, n_cosines, None):
                return True
    return False


def upgraded_note(content: dict[str, Any]) -> dict[str, Any]:
    """A copy of anything that holds a `Reason` or `Warnings`, with their causes."""
    content = dict(content)
    if "Reason" in content:
        cause = "below_min_time" if "--min-time" in content["Reason"] else EARLIER_REASON.name
        content.setdefault("ReasonCause", _without_values(cause))
    warnings = content.get("Warnings", ())
    if len(warnings) != len(content.get("WarningCauses", ())):
        content["WarningCauses"] = [_without_values(_cause_of(str(warning))) for warning in warnings]
    return content


def later_warnings(paths: ResultPaths) -> dict[str, Any]:
    """The note in which versions 0.2 and 0.3 kept the warnings that arose after a result was finished."""
    if not is_there(paths.later_warnings):
        return {}
    return upgraded_note(read_own_json(paths.later_warnings))


def inputs_of(words: Sequence[str]) -> dict[str, Any]:
    """The `Inputs` of analysis.json, from the words of a command that it had as `InputOptions`."""
    inputs: dict[str, Any] = {}
    name = ""
    for word in words:
        if word.startswith("--"):
            name = word.removeprefix("--").replace("-", "_")
        elif name == "datasets":
            inputs.setdefault(name, []).append(word)
        else:
            inputs[name] = word
    return inputs


def call_of(sidecar: dict[str, Any], runs_table: Path) -> dict[str, Any]:
    """The content of call.json, from runs.tsv and its sidecar. Only a run's reason told that a table listed it.

    Where all of a participant's runs that could count were listed, the rule was about the participant.
    """
    rows = read_rows(runs_table)
    counted = [row for row in rows if is_true(row["included"])]
    participants = {row["participant_id"] for row in counted}
    runs = {row["run"] for row in counted}
    rules = []
    for row in rows:
        if "(--exclude)" not in str(row["reason"]):
            continue
        cells = {"participant_id": row["participant_id"]}
        if row["participant_id"] in participants:
            cells["run"] = row["run"]
        if row["run"] in runs:
            cells["atlas"] = row["atlas"]
        rules.append({"Cells": cells, "Reason": row["reason"], "ReasonCause": _without_values("excluded")})
    return {"Rules": rules, "MaxFD": sidecar.get("Selection", {}).get("MaxFD"), "Met": []}


def used_empty_volumes(paths: ResultPaths) -> bool:
    """Whether a result seems to hold volumes that are all zero, which formats 1 and 2 kept.

    Such a volume is far from all others where the signals have their means, and at their very centre where not.
    """
    try:
        series = read_array(paths.mean_series)
    except DataError:
        return False
    series = series[:, ~np.isnan(series).any(axis=0)]
    if series.shape[1] <= 2:
        return False
    distance = np.abs(series - np.median(series, axis=0))
    typical = np.median(distance, axis=0)
    is_central = (np.abs(series) < 1e-3 * typical).all(axis=1)
    is_far_below = ((distance > 40 * typical) & (series < 0)).all(axis=1)
    has_copies = len(np.unique(series, axis=0)) < len(series)
    return bool(is_central.any() or is_far_below.any() or has_copies)


def upgraded_region(row: dict[str, str | None], name: str) -> dict[str, str | None]:
    """A row of regions.tsv. Format 1 has no networks and hemispheres, so they come from the region's name."""
    if "network" in row:
        return row
    network, hemisphere = network_and_hemisphere(name)
    return row | {"network": network, "hemisphere": hemisphere}


def upgraded_report_arrays(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Format 1 never cut a run short. Its carpets and meshes cannot be made up for."""
    return {"trimmed": np.zeros_like(arrays["dummies"])} | arrays


def _cause_of(warning: str) -> str:
    for cause, pattern in _WARNINGS.items():
        if re.search(pattern, warning):
            return cause
    return EARLIER_WARNING.name


def _without_values(cause: str) -> dict[str, Any]:
    return {"Cause": cause, "Values": {}}


def _count_cosines(paths: ResultPaths) -> int:
    with suppress(OSError), paths.design.open("rb") as file:
        return file.readline().count(b"cosine")
    return 0
