"""Holding a stored result to today's rules, and to the causes that are accepted today."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from bids_clustcorr._consequences import all_causes, would_act
from bids_clustcorr._findings import WITHHOLD_RUN, Finding
from bids_clustcorr._outputs import legacy
from bids_clustcorr._outputs.names import desc_of
from bids_clustcorr._outputs.records import Record, read_records

DOUBTFUL_UNCERTAINTY = "uncertainty_after_denoising"  # it withholds an optional output, and no connectome


def judged_today(record: Record, accepted: Collection[str]) -> Record:
    """The record as it counts today. No file is changed.

    A result that a finding would repair or withhold, and did not when it was made, gets that as its reason. One whose
    standard errors and p-values would be withheld no longer lists their files.
    """
    if record.reason:
        return record
    warnings = []
    for finding in (*record.warnings, *legacy.unstored_findings(record.settings, record.volumes, record.descs)):
        if finding.acts or not would_act(finding.cause, ()) or legacy.was_harmless(finding, record):
            warnings.append(finding)
        elif finding.cause in accepted:
            warnings.append(replace(finding, is_accepted=True))
        elif finding.cause == DOUBTFUL_UNCERTAINTY:
            cause = all_causes()[finding.cause]
            warnings.append(cause.found(cause.meaning))
            record = _without_uncertainty(record)
        else:
            return replace(record, reason=_reason(finding))
    return replace(record, warnings=tuple(warnings))


def read_judged(root: Path, participant: str, accepted: Collection[str]) -> list[Record]:
    return [judged_today(record, accepted) for record in read_records(root, [participant])]


def _reason(finding: Finding) -> Finding:
    cause = replace(all_causes()[finding.cause], consequence=WITHHOLD_RUN, action="")
    fact = f"{cause.meaning} The stored result was computed despite this, so it does not count."
    return cause.found(fact, "Run the participant level again, which repairs it or names the remedy.")


def _without_uncertainty(record: Record) -> Record:
    descs = {"se", "p"}
    if record.threshold and record.threshold.kind == "fdr":
        descs.add("adjacency")
    return replace(record, files={name: size for name, size in record.files.items() if desc_of(name) not in descs})
