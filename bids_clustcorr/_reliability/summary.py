"""Every reliability measure of one set of connectomes. The command and `reliability` both come here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, compress
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Mapper, defined_mean, edges_of
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._reliability.alignment import GAP, Repeats
from bids_clustcorr._reliability.concordance import Agreement, Connectomes, agreement
from bids_clustcorr._reliability.edgewise import FEWEST_FOR_MOTION
from bids_clustcorr._reliability.icc import ICCS, EdgewiseIcc, edgewise_icc
from bids_clustcorr._reliability.identity import Identity, identity
from bids_clustcorr._reliability.intervals import FEW_EDGES, FEWEST_FOR_INTERVAL, ccc_interval, ends, mean_interval
from bids_clustcorr._reliability.trust import edge_summary
from bids_clustcorr._reliability.withholding import check_size, icc_without, identity_without, withheld_by
from bids_clustcorr._wording import counted, joined

FEW_PARTICIPANTS = 10  # with fewer, the mean ICC is too low by 0.03 or more
PARTS = ("ccc", "pearson_r", "bias_factor")
_TWO = "2 participants with repeats"
_NEEDS = {
    "ccc_mean": "a participant with two repeats that share two edges",
    "ccc_variance": _TWO,
    "ccc_ci_low": f"{FEWEST_FOR_INTERVAL} participants with repeats",
    "ccc_ci_high": f"{FEWEST_FOR_INTERVAL} participants with repeats",
    "ccc_between": _TWO,
    "identification_accuracy": _TWO,
    "discriminability": "a participant with repeats, and another participant",
    "icc21_mean": "3 participants with repeats",
    "icc31_mean": "3 participants with repeats",
    "motion_r_median_abs": f"{FEWEST_FOR_MOTION} participants whose motion is known and differs",
}
Rows = list[dict[str, Any]]

LABELS_ALIKE = Cause(
    "labels_alike",
    INFORM,
    "Labels of visits differ only in case or in leading zeros.",
    "If they are one visit, spell them the same.",
)
FEW_RETESTED = Cause(
    "few_participants", INFORM, "With fewer than ten retested participants, a mean ICC tends to be too low."
)
CCC_OF_FEW_EDGES = Cause(
    "few_edges", INFORM, "A CCC compares patterns of edges, and says little if they are few.", "Report the edges' ICCs."
)
MISSED_VISITS_UNKNOWN = Cause(
    "missed_visits_unknown",
    INFORM,
    "Repeats are aligned by their order, which cannot tell which visit someone missed.",
    "If earlier ones were missed, label the visits alike for everyone.",
)


@dataclass(frozen=True)
class Assessment:
    repeats: Repeats
    within: dict[str, Agreement]  # among each retested participant's connectomes
    of_participants: dict[str, Floats]  # the mean of each of `PARTS`, and `edge`, in the order of `repeats.rows`
    identity: Identity
    icc: EdgewiseIcc
    baseline: float  # the CCC between participants, which lower limits need even where it is withheld
    shared_edges: Floats  # the most that two repeats of each participant have in common
    withheld: dict[str, Finding] = field(default_factory=dict)  # why, by the names in `measures`

    def without(self, findings: Iterable[Finding], estimator: str = "") -> "Assessment":
        """The same, with NaN for all that the findings withhold. Every table and figure is made from this."""
        assessed = self
        for finding in findings:
            names = withheld_by(finding, estimator)
            if not names:
                continue
            blanked = replace(
                assessed,
                of_participants=assessed.of_participants
                | {part: self.of_participants[part] * np.nan for part in PARTS if part in names},
                identity=identity_without(assessed.identity, names),
                icc=icc_without(assessed.icc, names),
            )
            lost = _unknown(blanked.measures) - _unknown(assessed.measures)
            assessed = replace(blanked, withheld=assessed.withheld | dict.fromkeys(sorted(lost), finding))
        return assessed

    @property
    def measures(self) -> dict[str, float]:
        """By their names in summary.tsv."""
        ccc = self.of_participants["ccc"]
        means = self.icc.means
        return {
            **mean_ccc(ccc, self.baseline),
            "n_participants": int(self.is_retested.sum()),
            **{f"{name}_mean": float(defined_mean(values)) for name, values in self.of_participants.items()},
            "ccc_variance": float(np.nanvar(ccc, ddof=1)) if (~np.isnan(ccc)).sum() > 1 else np.nan,
            "ccc_between": self.identity.between,
            "identification_accuracy": self.identity.identification,
            "identification_chance": self.identity.chance,
            "discriminability": self.identity.discriminability,
            **{f"{name}_mean": means[name].value for name in ICCS},
            "i2c2": means["i2c2"].value,
            **ends("icc21_ci", means["icc21"].limits()),
            **ends("icc31_ci", means["icc31"].limits()),
            **ends("i2c2_ci", means["i2c2"].limits()),
            **{name: float(defined_mean(self.icc.averaged(name))) for name in ("between_variance", "within_variance")},
            **edge_summary(self.icc),
        }

    @property
    def is_retested(self) -> Bools:
        """Who has an edge twice, in the order of `repeats.rows`."""
        return self.shared_edges > 0

    @property
    def pairs(self) -> Rows:
        """The agreement of every two repeats of each participant."""
        labels = self.repeats.labels
        rows = []
        for participant, compared in self.within.items():
            for (i, first), (j, second) in combinations(enumerate(self.repeats.rows[participant]), 2):
                row: dict[str, Any] = {part: getattr(compared, part)[i, j] for part in PARTS}
                row["n_edges"] = int(compared.n_edges[i, j])
                rows.append({"participant_id": participant, "first": labels[first], "second": labels[second], **row})
        return rows


def assess(connectomes: Floats, repeats: Repeats, mapper: Mapper = map) -> Assessment:
    """Measure `connectomes` (n, n_edges)."""
    within = {}
    shared_edges = np.zeros(len(repeats.rows))
    means = {name: np.full(len(repeats.rows), np.nan) for name in (*PARTS, "edge")}
    for place, (participant, rows) in enumerate(repeats.rows.items()):
        means["edge"][place] = defined_mean([defined_mean(connectomes[row]) for row in rows])
        if len(rows) > 1:
            scans = Connectomes.of(connectomes, rows)
            within[participant] = agreement(scans, scans)
            shared_edges[place] = edges_of(within[participant].n_edges).max()
            for part in PARTS:
                means[part][place] = defined_mean(edges_of(getattr(within[participant], part)))
    icc = edgewise_icc(connectomes, repeats.aligned, jackknife=True, mapper=mapper)
    matches = identity(connectomes, repeats, within, mapper)
    return Assessment(repeats, within, means, matches, icc, matches.between, shared_edges)


def _unknown(measures: Mapping[str, float]) -> set[str]:
    return {name for name, value in measures.items() if np.isnan(value)}


def check_labels(repeats: Repeats) -> list[Finding]:
    alike = repeats.labels_alike
    if not alike:
        return []
    return [LABELS_ALIKE.found(f"The labels {joined(alike)} look alike, but count as different visits.")]


def cautions(repeats: Repeats, accepted: Collection[str]) -> list[Finding]:
    """What a reader should know of a study's design. Nothing is wrong with its input, so these are no warnings."""
    findings = [finding.unless_accepted(accepted) for finding in check_size(len(repeats.pairs))]
    if 2 < len(repeats.pairs) < FEW_PARTICIPANTS:
        fact = (
            f"With only {len(repeats.pairs)} retested participants, a mean ICC is uncertain and tends to be too low: "
            "by about 0.14 with three, and 0.05 with six."
        )
        findings.append(FEW_RETESTED.found(fact))
    n_incomplete = int((repeats.aligned == GAP).any(axis=1).sum())
    if n_incomplete and not repeats.by_label:
        fact = (
            "Repeats are aligned by their order, "
            f"so the missing ones of {counted(n_incomplete, 'participant')} are taken to be the last."
        )
        findings.append(MISSED_VISITS_UNKNOWN.found(fact))
    return findings


def check_edges(assessed: Assessment) -> list[Finding]:
    n_edges = int(assessed.shared_edges.max())
    if not 1 < n_edges < FEW_EDGES:
        return []
    fact = f"A CCC rests on at most {n_edges} edges here, so it is unsteady, and so are identification and overlap."
    return [CCC_OF_FEW_EDGES.found(fact)]


def missing(measures: Mapping[str, Any]) -> dict[str, str]:
    """The measures that are n/a, each with what it needs."""
    return {name: need for name, need in _NEEDS.items() if name in measures and np.isnan(measures[name])}


def summary_row(assessed: Assessment, measures: Mapping[str, float]) -> dict[str, Any]:
    """The measures, with the repeats that were aligned and the reason for each n/a."""
    repeats = assessed.repeats
    reasons = {measure: f"n/a without {need}." for measure, need in missing(measures).items()}
    reasons |= {measure: f"withheld. {finding}" for measure, finding in assessed.withheld.items()}
    by_reason: dict[str, list[str]] = {}
    for measure, reason in reasons.items():
        by_reason.setdefault(reason, []).append(measure)
    notes = [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    return {**measures, "aligned_repeats": ", ".join(repeats.aligned_labels) or None, "notes": " ".join(notes)}


def repeat_pairs(connectomes: Floats, assessed: Assessment, accepted: Collection[str]) -> Rows:
    """Each two aligned repeats, with the participants who have both. With only two, that is the summary."""
    repeats = assessed.repeats
    labels = repeats.aligned_labels
    if len(labels) <= 2:
        return []
    rows = []
    for (a, b), have_both in repeats.column_pairs.items():
        table = repeats.aligned[have_both][:, [a, b]]
        cccs = []
        n_retested = 0
        for participant, pair in zip(compress(repeats.pairs, have_both), table, strict=True):
            i, j = np.searchsorted(repeats.rows[participant], pair)
            cccs.append(assessed.within[participant].ccc[i, j])
            n_retested += int(assessed.within[participant].n_edges[i, j] > 0)
        has_icc = not any(finding.unless_accepted(accepted).acts for finding in check_size(len(table)))
        row = {
            "first": labels[a],
            "second": labels[b],
            **mean_ccc(np.array(cccs), assessed.baseline),
            "n_participants": n_retested,
            "icc21_mean": edgewise_icc(connectomes, table).means["icc21"].value if has_icc else np.nan,
            "identification_accuracy": assessed.identity.by_pair.get((a, b), np.nan),
        }
        rows.append(row)
    return rows


def shared_cccs(results: Sequence[Assessment]) -> Floats:
    """The CCCs (n_results, n_participants) of the participants who have one in every result."""
    rows = []
    for result in results:
        by_participant = dict(zip(result.repeats.rows, result.of_participants["ccc"], strict=True))
        rows.append([by_participant[participant] for participant in results[0].repeats.rows])
    cccs = np.array(rows)
    return cccs[:, ~np.isnan(cccs).any(axis=0)]


def mean_ccc(cccs: Floats, baseline: float) -> dict[str, float]:
    n = int((~np.isnan(cccs)).sum())
    return {"n_participants": n, "ccc_mean": float(defined_mean(cccs)), **ends("ccc_ci", ccc_interval(cccs, baseline))}


def paired_difference(first: Floats, second: Floats) -> dict[str, float]:
    gaps = first - second
    return {
        "n_participants": len(gaps),
        "n_first_higher": int((gaps > 0).sum()),
        "ccc_difference": float(defined_mean(gaps)),
        **ends("ci", mean_interval(gaps, -2, 2)),
    }
