"""Holding a stored result to today's rules, and to the causes that are accepted today."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._consequences import cause_of_run, would_act
from bids_clustcorr._denoising.design import check_amount
from bids_clustcorr._findings import WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._outputs import legacy
from bids_clustcorr._outputs.names import desc_of
from bids_clustcorr._outputs.records import Record, SegmentRecord, read_records, with_new_findings

DOUBTFUL_UNCERTAINTY = "uncertainty_after_denoising"  # it withholds an optional output, and no connectome
# These withhold only the displacement, unless volumes were censored by it.
_DOUBTFUL_MOTION = ("rotations_too_wide", "rotations_dwarf", "rotations_vanish", "motion_incomplete")


def judged_today(record: Record, accepted: Collection[str]) -> Record:
    """The record as it counts today. No file is changed.

    A result that a finding would repair or withhold, and did not when it was made, gets that as its reason. One whose
    p-values or segments would be withheld no longer lists their files, and a doubtful displacement is NaN.
    """
    if record.reason:
        return record
    warnings = []
    for finding in _findings_of(record):
        is_settled = finding.acts or finding.values.get("insisted")  # with --space, which need not be given again
        if is_settled or not would_act(finding.cause, ()) or legacy.was_harmless(finding, record):
            warnings.append(finding)
        elif finding.cause in accepted:
            warnings.append(replace(finding, is_accepted=True))
        elif finding.cause == DOUBTFUL_UNCERTAINTY:
            warnings.append(_as_found_today(finding))
            record = _without_uncertainty(record)
        elif finding.cause in _DOUBTFUL_MOTION and record.settings.fd_limit == math.inf:
            warnings.append(_as_found_today(finding))
            record = replace(record, volumes=replace(record.volumes, mean_fd=math.nan))
        else:
            return replace(record, reason=_reason(finding))
    return _without_thin_segments(replace(record, warnings=tuple(warnings)), accepted)


def read_judged(root: Path, participant: str, accepted: Collection[str]) -> list[Record]:
    return [judged_today(record, accepted) for record in read_records(root, [participant])]


def _as_found_today(finding: Finding) -> Finding:
    cause = _cause(finding.cause)
    return cause.found(cause.meaning)


def _reason(finding: Finding) -> Finding:
    cause = replace(_cause(finding.cause), consequence=WITHHOLD_RUN, action="")
    fact = f"{cause.meaning} The stored result was computed despite this, so it does not count."
    return cause.found(fact, "Run the participant level again, which repairs it or names the remedy.")


def _findings_of(record: Record) -> tuple[Finding, ...]:
    """Those that are stored, and those that its numbers show, which an earlier release did not look for."""
    volumes = record.volumes
    seconds = None
    if volumes.tr and not volumes.is_cut_short:
        seconds = round(volumes.seconds_kept, 6)
    causes = [finding.cause for finding in check_amount(volumes.degrees_of_freedom, seconds, record.settings)]
    if "p" in record.descs and legacy.was_denoised(record):
        causes.append(DOUBTFUL_UNCERTAINTY)
    return with_new_findings(record.warnings, [Finding(name, _cause(name).meaning) for name in causes])


def _cause(name: str) -> Cause:
    cause = cause_of_run(name)
    assert cause is not None
    return cause


def _without_uncertainty(record: Record) -> Record:
    if record.threshold and record.threshold.kind == "fdr":
        record = _without_files(record, "adjacency")
    return _without_files(record, "se", "p")


def _without_thin_segments(record: Record, accepted: Collection[str]) -> Record:
    for segment, facts in record.segments.items():
        for finding in check_amount(facts.volumes.degrees_of_freedom, None, record.settings):
            if finding.unless_accepted(accepted).acts:
                record = replace(record, segments={**record.segments, segment: SegmentRecord(reason=finding)})
                record = _without_files(record, segment.name)
    return record


def _without_files(record: Record, *descs: str) -> Record:
    return replace(record, files={name: size for name, size in record.files.items() if desc_of(name) not in descs})
