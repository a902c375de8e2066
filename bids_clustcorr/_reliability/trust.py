"""Which measurements can be trusted: how many edges are reliable, and how reliable a network's mean is."""

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, defined_median, ratio
from bids_clustcorr._reliability.icc import EdgewiseIcc, edgewise_icc

BANDS = {"poor": -np.inf, "fair": 0.4, "good": 0.6, "excellent": 0.75}  # Cicchetti's, each with its lowest ICC


def edge_summary(icc: EdgewiseIcc) -> dict[str, float]:
    """The share of edges in each band, and the median smallest detectable change. The edges are those of the means."""
    iccs = icc.averaged("icc21")
    counts, _ = np.histogram(iccs[~np.isnan(iccs)], [*BANDS.values(), np.inf])
    shares = ratio(counts, counts.sum())
    summary = {f"icc21_share_{band}": float(share) for band, share in zip(BANDS, shares, strict=True)}
    return summary | {"sdc_median": defined_median(icc.sdc[icc.is_averaged])}


def network_means(connectomes: Floats, networks: Ints, n_networks: int, typical: Floats) -> Floats:
    """Each connectome's mean edge in each network, as (n, n_networks).

    `networks` numbers each edge's network, or pair of networks, from 0. An edge with -1 is in none.

    Someone who lacks a weak edge would seem to have a stronger network, at every visit. So what is averaged is the
    edges' deviations from `typical`, the group's connectome, and the network's mean in that is added back.
    """
    codes = networks + 1

    def means_of(edges: Floats) -> Floats:
        is_defined = ~np.isnan(edges)
        sums = np.bincount(codes, np.where(is_defined, edges, 0), n_networks + 1)
        return ratio(sums, np.bincount(codes, is_defined, n_networks + 1))[1:]

    deviations = np.array([means_of(connectome - typical) for connectome in connectomes])
    return deviations + means_of(typical)


def icc_of_means(means: Floats, table: Ints) -> dict[str, Floats]:
    """The ICC(2,1) of each column of `network_means`, with its limits. `table` aligns the rows."""
    icc = edgewise_icc(means, table)
    low, high = icc.limits
    return {"icc21_of_mean": icc.edges["icc21"], "icc21_of_mean_ci_low": low, "icc21_of_mean_ci_high": high}
