"""Repairing a run's design: censoring faulty volumes, and regressing out steps, until its signals look sound."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from bids_clustcorr._consequences import enforce
from bids_clustcorr._denoising.design import Design
from bids_clustcorr._denoising.plausibility import SIGNAL_STEPS, VOLUMES_ARE_COPIES, VOLUMES_RULE
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import REPAIR, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._wording import counted, listing, option

_MOST_ROUNDS = 3
_MOST_LOST = 0.2  # of the volumes that would be used
_FAULTS = {cause.name: cause for cause in (VOLUMES_RULE, VOLUMES_ARE_COPIES, SIGNAL_STEPS)}

EMPTY_VOLUMES = Cause(
    "empty_volumes",
    REPAIR,
    "Some volumes hold nothing but zeros, as AFNI leaves for censored ones.",
    action="These volumes are censored.",
)


def repair(
    design: Design, check: Callable[[Design], list[Finding]], earlier: Sequence[Finding] = ()
) -> tuple[Design, list[Finding]]:
    """The design in which `check` finds nothing to repair, and the findings on the way to it.

    The last call of `check` is with that design. The repairs among the `earlier` findings are made first.
    """
    n_used = int(design.used.sum())
    repairs = _repairs_among(earlier)
    design = _repaired(design, repairs)
    n_rounds = 0
    while True:
        _require_enough(design, repairs)
        findings = [finding.unless_accepted(design.settings.accept) for finding in check(design)]
        faults = [finding for finding in findings if finding.acts]
        if not faults:
            return design, _one_for_each_cause(repairs) + _one_for_each_cause(findings)
        repairs += faults
        design = _repaired(design, faults)
        if EMPTY_VOLUMES.among(faults):  # another program has censored them, so they count against no limit
            continue

        n_rounds += 1
        n_lost = len(repairs_in(repairs))  # a step costs as much as a volume
        for fault in faults:
            if not fault.values["volumes"]:
                _withhold(fault, "No regressor can repair that.")
        if n_lost > _MOST_LOST * n_used:
            _withhold(faults[0], f"A repair would cost {n_lost} of {n_used} volumes, more than a fifth.")
        if n_rounds > _MOST_ROUNDS:
            _withhold(faults[0], f"That is what remains after {_MOST_ROUNDS} rounds of repair.")


def repairs_in(findings: Iterable[Finding]) -> frozenset[tuple[str, int]]:
    """Each cause and volume that was repaired. Empty volumes are left out, since every reading finds them again."""
    repairs = _repairs_among(findings)
    return frozenset((finding.cause, volume) for finding in repairs for volume in finding.values["volumes"])


def _repairs_among(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.acts and finding.cause in _FAULTS]


def _repaired(design: Design, faults: Sequence[Finding]) -> Design:
    for fault in faults:
        volumes = np.array(fault.values["volumes"], dtype=int) - 1
        mend = design.with_steps if fault.cause == SIGNAL_STEPS.name else design.without
        design = mend(volumes)
    return design


def _require_enough(design: Design, repairs: Sequence[Finding]) -> None:
    """Refuse a design that leaves too little, and name the faults that have led to it."""
    try:
        design.check()
    except DataError as error:
        facts = [finding.fact for finding in _one_for_each_cause(repairs)]
        raise error.reworded(" ".join([*facts, error.fact])) from None


def _withhold(fault: Finding, reason: str) -> None:
    remedy = (
        "Look at the run, and preprocess it again or leave it out. "
        f"To use the data as they are, give {option('accept', fault.cause)}."
    )
    enforce([replace(fault, fact=f"{fault.fact} {reason}", remedy=remedy, consequence=WITHHOLD_RUN)], ())


def _one_for_each_cause(findings: Sequence[Finding]) -> list[Finding]:
    """Join what several rounds or atlases have found."""
    joined: dict[str, Finding] = {}
    for finding in findings:
        first = joined.setdefault(finding.cause, finding)
        volumes = sorted({*first.values["volumes"], *finding.values["volumes"]})
        if volumes != first.values["volumes"]:
            meaning = _FAULTS.get(finding.cause, EMPTY_VOLUMES).meaning
            fact = f"{meaning} That concerns {counted(len(volumes), 'volume')}: {listing(volumes)}, counted from 1."
            joined[finding.cause] = replace(first, fact=fact, values={"volumes": volumes})
    return list(joined.values())
