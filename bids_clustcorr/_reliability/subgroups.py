"""Reliability within the levels of a variable, such as the sites of a study, and the differences between them."""

from collections.abc import Mapping

import numpy as np

from bids_clustcorr._arrays import Floats, defined_mean
from bids_clustcorr._reliability.icc import edgewise_icc, icc31_within
from bids_clustcorr._reliability.intervals import ends, welch_interval
from bids_clustcorr._reliability.summary import Assessment, Rows, mean_ccc
from bids_clustcorr._wording import natural_order


def subgroups(
    connectomes: Floats, assessed: Assessment, levels: Mapping[str, str], covariates: Mapping[str, Floats]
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
    iccs = [edgewise_icc(connectomes, repeats.aligned[of_retested == level]) for level in names]
    within = icc31_within(iccs, assessed.icc.is_averaged)
    pooled = assessed.icc
    if not all(of_retested):  # what `within` is held against must be of the same people
        pooled = edgewise_icc(connectomes, repeats.aligned[of_retested != ""])

    rows = []
    for level, icc in zip(names, iccs, strict=True):
        members = of_everyone == level
        rest = ~members & (of_everyone != "")
        row = {
            "level": level,
            "n_all": int(members.sum()),
            **mean_ccc(assessed.of_participants["ccc"][members]),
            "icc21_mean": icc.means["icc21"].value,
            "icc31_mean": icc.means["icc31"].value,
            "icc31_within": within,
            "icc31_pooled": pooled.means["icc31"].value,
        }
        for name, values in {"edge_mean": assessed.of_participants["edge"], **covariates}.items():
            row[name] = float(defined_mean(values[members]))
        for name in ("ccc", "edge"):
            values = assessed.of_participants[name]
            row[f"{name}_difference"] = float(defined_mean(values[members]) - defined_mean(values[rest]))
            row |= ends(f"{name}_difference_ci", welch_interval(values[members], values[rest]))
        rows.append(row)
    return rows
