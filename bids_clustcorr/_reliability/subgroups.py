"""Reliability within the levels of a variable, such as the sites of a study, and the differences between them."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Floats, defined_mean
from bids_clustcorr._findings import WITHHOLD_PART, Cause, Finding
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.icc import Anova, edgewise_icc, icc31_within
from bids_clustcorr._reliability.intervals import ends, welch_interval
from bids_clustcorr._reliability.summary import Assessment, Rows, mean_ccc
from bids_clustcorr._wording import counted, listing, natural_order

_FEWEST = 3  # in a level

SMALL_LEVELS = Cause(
    "small_levels",
    WITHHOLD_PART,
    "A level of --group-by has only one or two participants, whom its values would identify.",
    "Merge small levels in the table of participants.",
    "The values of such a level are n/a, and it enters no difference between levels.",
)
LEVEL_FEW_RETESTED = Cause(
    "level_few_retested",
    WITHHOLD_PART,
    "Fewer than three participants of a level of --group-by have repeats.",
    "Merge that level with another in the table of participants.",
    "Its CCC and ICCs are n/a, and it enters no difference in CCC.",
)


def check_level_sizes(repeats: Repeats, variable: str, levels: Mapping[str, str]) -> list[Finding]:
    sizes = Counter(levels[participant] for participant in repeats.rows if participant in levels)
    n_retested = Counter(levels.get(participant) for participant in repeats.pairs)
    findings = []
    small = sorted(level for level, size in sizes.items() if size < _FEWEST)  # the order must not tell who has which
    if small:
        fact = f"By {variable}, these levels have fewer than {_FEWEST} participants: {listing(small)}."
        findings.append(SMALL_LEVELS.found(fact, levels=small))
    for level, size in sorted(sizes.items()):
        if repeats.pairs and n_retested[level] < _FEWEST <= size:
            fact = f"By {variable}, the level {level} has {counted(n_retested[level], 'participant')} with repeats."
            findings.append(LEVEL_FEW_RETESTED.found(fact, levels=[level]))
    return findings


def edge_differs(levels: Any) -> Any:
    """For a table of `subgroups`, whether each level's mean edge differs from the others' by more than chance."""
    return (levels["edge_difference_ci_low"] > 0) | (levels["edge_difference_ci_high"] < 0)


def subgroups(
    connectomes: Floats,
    assessed: Assessment,
    variable: str,
    levels: Mapping[str, str],
    covariates: Mapping[str, Floats],
    accepted: Collection[str],
) -> Rows:
    """Each level's measures, and how it differs from the other levels together.

    `levels` is by participant, and may lack some. `covariates` are in the order of the participants, to be averaged.
    """
    repeats = assessed.repeats
    of_everyone = np.array([levels.get(participant, "") for participant in repeats.rows])
    of_retested = np.array([levels.get(participant, "") for participant in repeats.pairs])
    names = sorted(set(of_everyone.tolist()) - {""}, key=natural_order)
    if not names:
        return []
    mean_iccs = {}
    summed = np.zeros_like(assessed.icc.anova)
    for level in names:  # only one level's edges are ever in memory
        icc = edgewise_icc(connectomes, repeats.aligned[of_retested == level])
        mean_iccs[level] = {f"{name}_mean": icc.means[name].value for name in ("icc21", "icc31")}
        summed += np.nan_to_num(icc.anova)
    within = icc31_within(Anova(*summed), assessed.icc.is_averaged)
    pooled = assessed.icc
    if not all(of_retested):  # what `within` is held against must be of the same people
        pooled = edgewise_icc(connectomes, repeats.aligned[of_retested != ""])

    # What is withheld of a level is taken from its members, so that no mean and no difference can hold it.
    values = {name: assessed.of_participants[name].copy() for name in ("ccc", "edge")}
    values |= {name: covariate.copy() for name, covariate in covariates.items()}
    without_icc = []
    for finding in check_level_sizes(repeats, variable, levels):
        if finding.unless_accepted(accepted).acts:
            without_icc += finding.values["levels"]
            for name in list(values) if finding.cause == SMALL_LEVELS.name else ["ccc"]:
                values[name][np.isin(of_everyone, finding.values["levels"])] = np.nan
    if set(names) == set(without_icc):
        within = np.nan

    rows = []
    for level in names:
        members = of_everyone == level
        rest = ~members & (of_everyone != "")
        row = {
            "variable": variable,
            "level": level,
            **mean_ccc(values["ccc"][members], assessed.baseline),
            "n_included": int(members.sum()),
            "n_participants": int(assessed.is_retested[members].sum()),
            "icc31_within": within,
            "icc31_pooled": pooled.means["icc31"].value,
            "edge_mean": float(defined_mean(values["edge"][members])),
        }
        if level not in without_icc:
            row |= mean_iccs[level]
        for name in covariates:
            row[name] = float(defined_mean(values[name][members]))
        for name in ("ccc", "edge"):
            inside = values[name][members]
            outside = values[name][rest]
            row[f"{name}_difference"] = float(defined_mean(inside) - defined_mean(outside))
            row |= ends(f"{name}_difference_ci", welch_interval(inside, outside))
        rows.append(row)
    return rows
