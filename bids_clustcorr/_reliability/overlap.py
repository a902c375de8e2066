"""Binary networks: which edges they keep, and how well those repeat, by Dice's coefficient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Bools, Floats, Ints, defined_mean, ratio
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.intervals import ends, mean_interval

DENSITIES = (0.02, 0.05, 0.1, 0.2)
Bits = NDArray[np.uint8]  # (..., n_edges / 8): the edges that each network keeps, eight to a byte


class _Pool(NamedTuple):
    """Networks, summed by their size.

    Dice's coefficient is linear in either network once the two sizes are fixed. So these sums give its total over all
    pairs of participants, without a visit to each pair.
    """

    sizes: Ints
    sums: Ints  # (n_sizes, n_edges)
    n_networks: int  # that have an edge

    @classmethod
    def of(cls, networks: Bits) -> "_Pool":
        sizes, places = np.unique(_sizes(networks), return_inverse=True)
        sums = np.zeros((len(sizes), 8 * networks.shape[1]), dtype=np.min_scalar_type(len(networks)))
        for place, network in zip(places, networks, strict=True):
            sums[place] += np.unpackbits(network)
        return cls(sizes, sums, int(np.count_nonzero(sizes[places])))

    def total_dice(self, other: "_Pool") -> float:
        shared = np.einsum("ae,be->ab", self.sums, other.sums, dtype=float)
        return float(np.nansum(ratio(2 * shared, self.sizes[:, None] + other.sizes)))


def strongest(edges: Floats, densities: Sequence[float]) -> Bools:
    """For each density, the round(density × m) highest of the m defined edges. Of tied edges, the earlier are kept."""
    ordered = np.sort(edges)  # NaN sorts last
    n_defined = int(ordered.searchsorted(ordered.dtype.type(np.nan)))
    networks = np.zeros((len(densities), len(edges)), dtype=bool)
    for kept, density in zip(networks, densities, strict=True):
        n_kept = round(density * n_defined)
        if not n_kept:
            continue
        lowest = ordered[n_defined - n_kept]
        np.greater_equal(edges, lowest, out=kept)
        n_extra = np.count_nonzero(kept) - n_kept
        if n_extra:
            kept[np.flatnonzero(edges == lowest)[-n_extra:]] = False
    return networks


def discoveries(edges: Floats, p_values: Floats, rate: float) -> Bools:
    """The positive edges that Benjamini and Hochberg's procedure passes, on the two-sided p-values of all edges."""
    ordered = np.sort(p_values[~np.isnan(p_values)])
    passing = ordered[ordered * len(ordered) <= rate * np.arange(1, len(ordered) + 1)]
    return (p_values <= passing.max(initial=-1)) & (edges > 0)


def overlaps(connectomes: Floats, repeats: Repeats) -> list[dict[str, float]]:
    """At each density, the overlap of two repeats' networks, within participants and between them."""
    if not repeats.pairs:
        return []
    networks = np.array([np.packbits(strongest(edges, DENSITIES), axis=1) for edges in connectomes])
    within = np.array([defined_mean(_dice(networks, *np.transpose(pairs)), axis=0) for pairs in repeats.pairs.values()])
    rows = []
    for place, density in enumerate(DENSITIES):
        row = {
            "density": density,
            "dice_mean": float(defined_mean(within[:, place])),
            **ends("dice_ci", mean_interval(within[:, place], lowest=0)),
            "dice_between": _dice_between(networks[:, place], repeats),
            "dice_chance": density,
        }
        rows.append(row)
    return rows


def _dice_between(networks: Bits, repeats: Repeats) -> float:
    """The mean overlap of different repeats of different participants."""
    total = 0.0
    n_pairs = 0
    for pair, have_both in repeats.column_pairs.items():
        if have_both.sum() < 2:
            continue
        table = repeats.aligned[have_both][:, pair].T
        first, second = (_Pool.of(networks[rows]) for rows in table)
        of_own = _dice(networks, *table)
        total += round(first.total_dice(second) - float(np.nansum(of_own)), 10)
        n_pairs += first.n_networks * second.n_networks - int((~np.isnan(of_own)).sum())
    return float(ratio(total, n_pairs)) + 0.0


def _dice(networks: Bits, first: Ints, second: Ints) -> Floats:
    """Dice's coefficient of each two rows, or NaN if one has no edge."""
    a = networks[first]
    b = networks[second]
    sizes = np.array([_sizes(a), _sizes(b)])
    return ratio(2 * _sizes(a & b), sizes.sum(axis=0) * sizes.all(axis=0))


def _sizes(networks: Bits) -> Ints:
    return np.asarray(np.bitwise_count(networks).sum(axis=-1, dtype=int))
