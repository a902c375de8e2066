"""The findings that make measures of reliability wrong, and which measures each one withholds."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from bids_clustcorr._findings import STOP, WITHHOLD_PART, Cause, Finding
from bids_clustcorr._reliability.alignment import GAP, Repeats
from bids_clustcorr._reliability.icc import EdgewiseIcc
from bids_clustcorr._reliability.identity import Identity
from bids_clustcorr._wording import in_python, joined, listing

NOISE_LEAD = 0.2  # in simulations, only noise that repeats gave an estimator such a lead in ICC over `regional`
_POOLED_ARE_WITHHELD = (
    "The whole sample's ICCs, I2C2, identification and discriminability are n/a for clustered and voxelwise. "
    "So are the ICCs of any level of --group-by within which the same is found."
)

SCANS_SWAPPED = Cause(
    "scans_swapped",
    STOP,
    "Two participants' connectomes match each other better than their own repeats.",
    "Check these scans. If they were swapped, correct the files and run the participant level again, or leave the "
    "scans out with --exclude.",
)
ORDER_UNSURE = Cause(
    "order_unsure",
    WITHHOLD_PART,
    "The labels of a participant's visits do not tell their order in time.",
    "Report ICC(1,1), which needs no order, or label the visits alike for everyone, or by dates as YYYYMMDD.",
    "The measures that need the order of the visits are n/a.",
)
TWO_PARTICIPANTS = Cause(
    "two_participants",
    WITHHOLD_PART,
    "Only two participants have repeats, so a mean ICC would be about 0.3 too low.",
    "Report the CCC, or add participants.",
    "The intraclass correlations are n/a.",
)
RELIABILITY_OF_NOISE = Cause(
    "reliability_of_noise",
    WITHHOLD_PART,
    "An estimator's ICC leads that of regional so far that it must come from the noise of voxels.",
    "Report the reliability of regional. If the study has several sites, --group-by gives the ICC within them.",
    _POOLED_ARE_WITHHELD,
)
VOXEL_SIZES_DIFFER = Cause(
    "voxel_sizes_differ",
    WITHHOLD_PART,
    "The runs of the participants with repeats differ in voxel size, which passes for a difference between people.",
    "Report the reliability of regional, or preprocess all runs to one grid. If each site has its own grid, "
    "--group-by gives the ICC within them.",
    _POOLED_ARE_WITHHELD,
)

# Measures go by their names in `EdgewiseIcc`, `Identity` and `Agreement`. `by_visit` is all that is told of visits
# within a part of the sample.
_TWO_WAY = {"icc21", "icc31", "i2c2", "between_variance", "within_variance"}
_INDIVIDUALITY = {"icc11", *_TWO_WAY, "identification", "discriminability"}
_WITHHELD = {
    SCANS_SWAPPED.name: {*_INDIVIDUALITY, "between", "ccc", "pearson_r", "bias_factor"},
    ORDER_UNSURE.name: {*_TWO_WAY, "identification", "between", "by_visit"},
    TWO_PARTICIPANTS.name: {"icc11", *_TWO_WAY},
    RELIABILITY_OF_NOISE.name: _INDIVIDUALITY,
    VOXEL_SIZES_DIFFER.name: _INDIVIDUALITY,
}
_OF_VOXELS = (RELIABILITY_OF_NOISE.name, VOXEL_SIZES_DIFFER.name)


def withheld_by(finding: Finding, estimator: str = "") -> set[str]:
    """The measures of an estimator that a finding withholds. Most findings withhold none."""
    if not finding.acts or (estimator == "regional" and finding.cause in _OF_VOXELS):
        return set()
    return _WITHHELD.get(finding.cause, set())


def icc_without(icc: EdgewiseIcc, measures: Iterable[str]) -> EdgewiseIcc:
    edges = dict(icc.edges)
    means = dict(icc.means)
    for name in measures:
        if name in edges:
            edges[name] = edges[name] * np.nan
        if name in means:
            means[name] = replace(
                means[name], value=np.nan, without_each=means[name].without_each * np.nan, of_only_edge=None
            )
    return replace(icc, edges=edges, means=means)


def identity_without(identity: Identity, measures: set[str]) -> Identity:
    if "identification" in measures:
        identity = replace(identity, identification=np.nan, by_pair={}, best_match={})
    if "discriminability" in measures:
        identity = replace(identity, discriminability=np.nan)
    if "between" in measures:
        identity = replace(identity, between=np.nan)
    return identity


def check_order(repeats: Repeats) -> list[Finding]:
    if repeats.order_is_sure:
        return []
    examples = listing((repeats.labels[row] for row in repeats.aligned[0] if row != GAP), 3)
    fact = (
        f"Participants have labels of their own, such as {examples}, whose order in time is not sure. "
        "ICC(2,1), ICC(3,1), I2C2, identification and the baselines between participants depend on it."
    )
    return [ORDER_UNSURE.found(fact)]


def check_size(n_retested: int) -> list[Finding]:
    if n_retested != 2:
        return []
    return [TWO_PARTICIPANTS.found("With only 2 retested participants, a mean ICC is about 0.3 too low.")]


def check_swaps(identity: Identity) -> list[Finding]:
    remedy = None
    if in_python():
        remedy = "Check these rows. If they were swapped, correct their labels or leave them out."
    findings = []
    for first, second, labels in identity.swaps:
        fact = f"{first} and {second} match each other better than themselves in {joined(labels, 'or')}"
        findings.append(SCANS_SWAPPED.found(f"{fact}, although the others are identified well.", remedy))
    return findings


def check_noise(iccs: Mapping[str, EdgewiseIcc], repeats: Repeats) -> list[Finding]:
    """Whether an estimator's ICC leads that of `regional` by much, and by more than chance would give."""
    if "regional" not in iccs:
        return []
    kind, name = ("icc31", "ICC(3,1)") if repeats.order_is_sure else ("icc11", "ICC(1,1)")
    leading = []
    for estimator, icc in iccs.items():
        lead = icc.means[kind] - iccs["regional"].means[kind]
        if lead.value > NOISE_LEAD and lead.interval(limit=2)[0] > 0:
            leading.append(estimator)
    if not leading:
        return []
    fact = (
        f"The mean {name} of {joined(leading)} exceeds that of regional by more than {NOISE_LEAD}. Such a lead comes "
        "from voxel noise that differs between people or sites and repeats, and not from their connectivity."
    )
    return [RELIABILITY_OF_NOISE.found(fact)]
