"""Every reliability measure of one set of connectomes. The command and `reliability` both come here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Floats, Mapper, defined_mean, edges_of
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._reliability.alignment import GAP, Repeats
from bids_clustcorr._reliability.concordance import Agreement, Connectomes, agreement
from bids_clustcorr._reliability.edgewise import FEWEST_FOR_MOTION
from bids_clustcorr._reliability.icc import ICCS, EdgewiseIcc, edgewise_icc, icc31_within
from bids_clustcorr._reliability.identity import Identity, identity
from bids_clustcorr._reliability.intervals import FEWEST_FOR_INTERVAL, ends, mean_interval, welch_interval
from bids_clustcorr._wording import natural_order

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
    "icc21_mean": _TWO,
    "icc31_mean": _TWO,
    "motion_r_median_abs": f"{FEWEST_FOR_MOTION} participants whose motion is known and differs",
}
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Assessment:
    repeats: Repeats
    within: dict[str, Agreement]  # among each retested participant's connectomes
    of_participants: dict[str, Floats]  # the mean of each of `PARTS`, and `edge`, in the order of `repeats.rows`
    identity: Identity
    icc: EdgewiseIcc

    @property
    def measures(self) -> dict[str, float]:
        """By their names in summary.tsv."""
        ccc, means = self.of_participants["ccc"], self.icc.means
        variances = ("between_variance", "within_variance")
        return {
            **mean_ccc(ccc),
            **{f"{name}_mean": float(defined_mean(values)) for name, values in self.of_participants.items()},
            "ccc_variance": float(np.nanvar(ccc, ddof=1)) if (~np.isnan(ccc)).sum() > 1 else np.nan,
            "ccc_between": self.identity.between,
            "identification_accuracy": self.identity.identification,
            "identification_chance": self.identity.chance,
            "discriminability": self.identity.discriminability,
            **{f"{name}_mean": means[name].value for name in ICCS},
            "i2c2": means["i2c2"].value,
            **ends("icc21_ci", means["icc21"].interval()),
            **ends("icc31_ci", means["icc31"].interval()),
            **ends("i2c2_ci", means["i2c2"].interval()),
            **{name: float(defined_mean(self.icc.averaged(name))) for name in variances},
        }

    @property
    def pairs(self) -> Rows:
        """The agreement of every two repeats of each participant."""
        labels = self.repeats.labels
        return [
            {"participant_id": participant, "first": labels[first], "second": labels[second]}
            | {part: getattr(compared, part)[i, j] for part in PARTS}
            | {"n_edges": int(compared.n_edges[i, j])}
            for participant, compared in self.within.items()
            for (i, first), (j, second) in combinations(enumerate(self.repeats.rows[participant]), 2)
        ]

    @property
    def warnings(self) -> list[Finding]:
        """What may make the measures wrong."""
        swaps = [Message("scans_swapped", **swap._asdict()) for swap in self.identity.swaps]
        alike = [Message("labels_alike", labels=labels)] if (labels := self.repeats.labels_alike) else []
        return [*about_order(self.repeats), *alike, *swaps]


def assess(connectomes: Floats, repeats: Repeats, mapper: Mapper = map) -> Assessment:
    """Measure `connectomes` (n, n_edges)."""
    within = {}
    for participant in repeats.pairs:
        own = Connectomes.of(connectomes, repeats.rows[participant])
        within[participant] = agreement(own, own)
    means = {
        part: np.array(
            [defined_mean(edges_of(getattr(within[p], part))) if p in within else np.nan for p in repeats.rows]
        )
        for part in PARTS
    }
    strengths = np.array([defined_mean(edges) for edges in connectomes])
    means["edge"] = np.array([defined_mean(strengths[rows]) for rows in repeats.rows.values()])
    icc = edgewise_icc(connectomes, repeats.aligned, jackknife=True, mapper=mapper)
    return Assessment(repeats, within, means, identity(connectomes, repeats, within, mapper), icc)


def about_order(repeats: Repeats) -> list[Finding]:
    if repeats.order_is_sure:
        return []
    return [Message("order_unsure", labels=[repeats.labels[row] for row in repeats.aligned[0] if row != GAP])]


def cautions(repeats: Repeats) -> list[Finding]:
    """What a reader should know of a study's design. Nothing is wrong with its input, so these are no warnings."""
    found = [Message("few_participants", n=len(repeats.pairs))] if 1 < len(repeats.pairs) < FEW_PARTICIPANTS else []
    if not repeats.by_label and (n_short := int((repeats.aligned == GAP).any(axis=1).sum())):
        found.append(Message("missed_visits_unknown", n=n_short))
    return found


def missing(measures: Mapping[str, Any]) -> dict[str, str]:
    """The measures that are n/a, each with what it needs."""
    return {name: need for name, need in _NEEDS.items() if name in measures and np.isnan(measures[name])}


def summary_row(repeats: Repeats, measures: Mapping[str, float]) -> dict[str, Any]:
    """The measures, with the repeats that were aligned and the reason for each n/a."""
    by_need: dict[str, list[str]] = {}
    for measure, need in missing(measures).items():
        by_need.setdefault(need, []).append(measure)
    notes = [f"{', '.join(names)}: n/a without {need}." for need, names in by_need.items()]
    notes += [message.fact for message in about_order(repeats)]
    return {**measures, "aligned_repeats": ", ".join(repeats.aligned_labels) or None, "notes": " ".join(notes)}


def repeat_pairs(connectomes: Floats, assessed: Assessment) -> Rows:
    """Each two aligned repeats, with the participants who have both. With only two, that is the summary."""
    repeats, rows = assessed.repeats, []
    labels, within = repeats.aligned_labels, list(assessed.within.items())
    for (a, b), both in repeats.column_pairs.items() if len(labels) > 2 else ():
        table = repeats.aligned[both][:, [a, b]]
        cccs = [
            within[i][1].ccc[tuple(np.searchsorted(repeats.rows[within[i][0]], pair))]
            for i, pair in zip(np.flatnonzero(both), table, strict=True)
        ]
        rows.append(
            {"first": labels[a], "second": labels[b], **mean_ccc(np.array(cccs))}
            | {"icc21_mean": edgewise_icc(connectomes, table).means["icc21"].value if len(table) > 1 else np.nan}
            | {"identification_accuracy": assessed.identity.by_pair.get((a, b), np.nan)}
        )
    return rows


def subgroups(
    connectomes: Floats, assessed: Assessment, levels: Mapping[str, str], covariates: Mapping[str, Floats]
) -> Rows:
    """Each level's measures, and how it differs from the other levels together.

    `levels` is by participant, and may lack some. `covariates` are in the order of the participants, to be averaged.
    """
    repeats, cccs, edges = assessed.repeats, assessed.of_participants["ccc"], assessed.of_participants["edge"]
    of_all, of_retested = (np.array([levels.get(p, "") for p in who]) for who in (repeats.rows, repeats.pairs))
    names = sorted(set(of_all.tolist()) - {""}, key=natural_order)
    iccs = [edgewise_icc(connectomes, repeats.aligned[of_retested == level]) for level in names]
    within, rows = icc31_within(iccs, assessed.icc.is_averaged) if iccs else np.nan, []
    # What `icc31_within` is held against must be of the same people.
    pooled = assessed.icc if all(of_retested) else edgewise_icc(connectomes, repeats.aligned[of_retested != ""])
    for level, icc in zip(names, iccs, strict=True):
        own, rest = of_all == level, (of_all != level) & (of_all != "")
        row = {"level": level, **mean_ccc(cccs[own]), "icc31_within": within}
        row |= {"icc31_pooled": pooled.means["icc31"].value, "n_all": int(own.sum())}
        row |= {f"{name}_mean": icc.means[name].value for name in ("icc21", "icc31")}
        row |= {name: float(defined_mean(values[own])) for name, values in {"edge_mean": edges, **covariates}.items()}
        for name, values in (("ccc_difference", cccs), ("edge_difference", edges)):
            row[name] = float(defined_mean(values[own]) - defined_mean(values[rest]))
            row |= ends(f"{name}_ci", welch_interval(values[own], values[rest]))
        rows.append(row)
    return rows


def shared_cccs(results: Sequence[Assessment]) -> Floats:
    """The CCCs (n_results, n_participants) of the participants who have one in every result."""
    by_name = [dict(zip(result.repeats.rows, result.of_participants["ccc"], strict=True)) for result in results]
    cccs = np.array([[own[participant] for participant in by_name[0]] for own in by_name])
    return cccs[:, ~np.isnan(cccs).any(axis=0)]


def mean_ccc(cccs: Floats) -> dict[str, float]:
    n = int((~np.isnan(cccs)).sum())
    return {"n_participants": n, "ccc_mean": float(defined_mean(cccs)), **ends("ccc_ci", mean_interval(cccs))}


def paired_difference(first: Floats, second: Floats) -> dict[str, float]:
    gaps = first - second
    return {
        "n_participants": len(gaps),
        "n_first_higher": int((gaps > 0).sum()),
        "ccc_difference": float(defined_mean(gaps)),
        **ends("ci", mean_interval(gaps, -2, 2)),
    }
