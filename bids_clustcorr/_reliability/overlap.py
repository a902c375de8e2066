"""Binary networks: which edges they keep, and how well those repeat, by Dice's coefficient."""

from collections import Counter
from itertools import combinations

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, defined_mean, ratio
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.intervals import ends, mean_interval

DENSITIES = (0.02, 0.05, 0.1, 0.2)


class _Pool:
    """The networks of two aligned repeats, summed by repeat and size.

    Dice's coefficient is linear in either network once the two sizes are fixed. So these sums give its total over all
    pairs of participants, without a visit to each pair.
    """

    def __init__(self) -> None:
        self.sums: dict[tuple[int, int], Ints] = {}
        self.counts: Counter[tuple[int, int]] = Counter()
        self.within: list[float] = []  # of the pairs that are one participant's

    def add(self, first: Bools, second: Bools) -> None:
        dice = _dice(first, second)
        if not np.isnan(dice):
            self.within.append(dice)
        for repeat, network in enumerate((first, second)):
            size = int(np.count_nonzero(network))
            if size:
                if (repeat, size) not in self.sums:
                    self.sums[repeat, size] = np.zeros(len(network), dtype=np.int32)
                self.sums[repeat, size] += network
                self.counts[repeat, size] += 1

    def between(self) -> tuple[float, int]:
        """The total over pairs of different participants, and their number."""
        total = 0.0
        n_pairs = 0
        for first, second in combinations(self.sums, 2):
            first_repeat, first_size = first
            second_repeat, second_size = second
            if first_repeat != second_repeat:
                total += 2 * (self.sums[first].astype(float) @ self.sums[second]) / (first_size + second_size)
                n_pairs += self.counts[first] * self.counts[second]
        return round(total - sum(self.within), 10), n_pairs - len(self.within)


def strongest(edges: Floats, density: float) -> Bools:
    """The round(density × m) highest of the m defined edges. Of tied edges, the earlier ones are kept."""
    is_nan = np.isnan(edges)
    defined = edges[~is_nan] if is_nan.any() else edges
    n_kept = round(density * len(defined))
    lowest = np.partition(defined, -n_kept)[-n_kept] if n_kept else np.inf
    kept = edges >= lowest
    n_extra = np.count_nonzero(kept) - n_kept
    if n_extra:
        kept[np.flatnonzero(edges == lowest)[-n_extra:]] = False
    return kept


def discoveries(edges: Floats, p_values: Floats, rate: float) -> Bools:
    """The positive edges that Benjamini and Hochberg's procedure passes, on the two-sided p-values of all edges."""
    ordered = np.sort(p_values[~np.isnan(p_values)])
    passing = ordered[ordered * len(ordered) <= rate * np.arange(1, len(ordered) + 1)]
    return (p_values <= passing.max(initial=-1)) & (edges > 0)


def overlap(connectomes: Floats, repeats: Repeats, density: float) -> dict[str, float]:
    """The overlap of two repeats' networks, within participants and between them."""
    pools = {pair: _Pool() for pair, both in repeats.column_pairs.items() if both.sum() > 1}
    within = np.empty(len(repeats.pairs))
    for i, (participant, pairs) in enumerate(repeats.pairs.items()):
        networks = {row: strongest(connectomes[row], density) for row in repeats.rows[participant]}
        within[i] = defined_mean([_dice(networks[first], networks[second]) for first, second in pairs])
        for (a, b), pool in pools.items():
            if repeats.column_pairs[a, b][i]:
                pool.add(networks[repeats.aligned[i, a]], networks[repeats.aligned[i, b]])
    total, n_pairs = np.sum([(0, 0), *(pool.between() for pool in pools.values())], axis=0)
    return {
        "density": density,
        "dice_mean": float(defined_mean(within)),
        **ends("dice_ci", mean_interval(within, lowest=0)),
        "dice_between": float(ratio(total, n_pairs)) + 0.0,
        "dice_chance": density,
    }


def _dice(first: Bools, second: Bools) -> float:
    """Dice's coefficient, or NaN if a network has no edge."""
    sizes = np.count_nonzero(first), np.count_nonzero(second)
    return float(2 * np.count_nonzero(first & second) / sum(sizes)) if all(sizes) else np.nan
