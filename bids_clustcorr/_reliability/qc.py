"""Quality control: which runs and participants are worth a second look, and which cannot be compared."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import multimode
from typing import Any

import numpy as np

from bids_clustcorr._arrays import SD_PER_MAD, Bools, Floats, defined_mean, defined_median, ratio

_FEWEST_PEERS = 5
_OUTLIER_SDS = 3.5
# A value is no outlier if more than so many, and more than this share of all, lie at least half as far out.
_MOST_OUTLIERS = 2
_LARGEST_SHARE = 0.25
_NEAR = 0.5

_LENGTH_FACTOR = 2
_TR_TOLERANCE = 0.1
VOXEL_TOLERANCE = 0.02  # of a side's length

# On Fisher's z scale, where a change of smoothness moves rough and smooth data about alike.
NEIGHBOUR_GAP = 0.3
_FEWEST_RUNS = 3


@dataclass(frozen=True)
class Rule:
    """Flags values beyond a fixed limit, and outliers among their peers that also differ by enough to matter."""

    measure: str
    direction: int  # 1 flags high values, and -1 low ones
    limit: float
    least_difference: float
    meaning: str

    def applies(self, values: Floats, groupings: Sequence[Sequence[str]] = ()) -> Bools:
        """Each of the `groupings` gives every value's level. A value that most of its site share is no outlier."""
        deviations = self._deviations(values)
        is_outlier = self._is_far(deviations) & ~self.is_of_a_group(values)
        for levels in map(np.array, groupings):
            for place in np.flatnonzero(is_outlier & (levels != "")):
                peers = deviations[(levels == levels[place]) & ~np.isnan(values)]
                is_shared = np.mean(peers >= _NEAR * deviations[place]) >= 1 - _LARGEST_SHARE
                is_outlier[place] = len(peers) < _FEWEST_PEERS or not is_shared
        return is_outlier | (self.direction * values > self.direction * self.limit)

    def is_of_a_group(self, values: Floats) -> Bools:
        """The values that are far from the median, but in company, as those of a second site are."""
        deviations = self._deviations(values)
        known = np.sort(deviations[~np.isnan(deviations)])
        company = len(known) - np.searchsorted(known, _NEAR * deviations)
        return self._is_far(deviations) & (company > max(_MOST_OUTLIERS, _LARGEST_SHARE * len(known)))

    def _deviations(self, values: Floats) -> Floats:
        return self.direction * (values - defined_median(values))

    def _is_far(self, deviations: Floats) -> Bools:
        least = max(_OUTLIER_SDS * SD_PER_MAD * defined_median(np.abs(deviations)), self.least_difference)
        return (deviations > least) & ((~np.isnan(deviations)).sum() >= _FEWEST_PEERS)


RULES = {
    "high_motion": Rule("mean_fd", 1, 0.5, 0.1, "much head motion"),
    "low_coverage": Rule("coverage", -1, 0.7, 0.05, "much of the atlas is not covered"),
    "low_intra_r": Rule("intra_region_r", -1, 0.02, 0.05, "voxels of a region hardly correlate"),
    "high_intra_r": Rule("intra_region_r", 1, np.inf, 0.05, "voxels of a region correlate unusually well"),
    "low_heterogeneity": Rule("heterogeneity", -1, -np.inf, 0.05, "its regions are unusually uniform"),
    "high_heterogeneity": Rule("heterogeneity", 1, np.inf, 0.05, "its regions are unusually heterogeneous"),
    "low_ccc": Rule("ccc", -1, 0.2, 0.1, "the participant's CCC is low for this group, or below 0.2"),
    "smoothed": Rule("neighbour_r", 1, 0.75, np.inf, "the data look smoothed, or resampled to a finer grid"),
}
MEANINGS = {flag: rule.meaning for flag, rule in RULES.items()} | {
    "unusual_volumes": "a check found faulty volumes, and the warnings say what was done about them",
    "unusual_voxels": "a check found faulty voxels or regions, and the warnings say what was done about them",
    "few_voxels": "some regions have so few voxels that their three estimates are nearly the same, and all noisy",
    "other_length": "it keeps less than half as much time as most runs, or more than twice as much",
    "other_tr": "its repetition time differs from most runs'",
    "other_voxel_size": "its voxels have another size than most runs'",
    "unusual_neighbour_r": "neighbouring voxels correlate far more, or far less, than in the other runs",
    "changing_neighbour_r": "neighbouring voxels correlate far more in one of the participant's repeats",
}


_SYMPTOMS_OF_BAD_VOLUMES = (
    "high_intra_r",
    "low_heterogeneity",
    "smoothed",
    "unusual_neighbour_r",
    "changing_neighbour_r",
)
FLAGGED_CAUSES = {
    **dict.fromkeys(("volumes_rule", "signal_steps", "volumes_are_copies"), "unusual_volumes"),
    **dict.fromkeys(("regions_dark", "voxels_rule", "voxels_vanish"), "unusual_voxels"),
    "regions_small": "few_voxels",
}


def flags(measures: Mapping[str, Floats], groupings: Sequence[Sequence[str]] = ()) -> list[list[str]]:
    """Each item's flags, by the rules whose measure is given."""
    hits = {
        flag: rule.applies(measures[rule.measure], groupings)
        for flag, rule in RULES.items()
        if rule.measure in measures
    }
    return [[flag for flag, hit in zip(hits, item, strict=True) if hit] for item in zip(*hits.values(), strict=True)]


def flags_alone(measures: Mapping[str, float]) -> list[str]:
    """One run's flags by the fixed limits, which need no cohort."""
    return next(iter(flags({name: np.array([value], dtype=float) for name, value in measures.items()})), [])


def without_symptoms(found: Collection[str]) -> list[str]:
    """The flags to give a reader as reasons. Bad volumes make all voxels correlate, which raises others."""
    if "unusual_volumes" not in found:
        return list(found)
    return [flag for flag in found if flag not in _SYMPTOMS_OF_BAD_VOLUMES]


def other_voxel_size(sizes: Floats) -> Bools:
    """Which rows of `sizes` (n_runs, 3) differ from the commonest, in any order of the axes. NaN differs from none."""
    sides = np.sort(sizes, axis=1)
    known = sides[~np.isnan(sides).any(axis=1)].round(3)
    usual = _commonest(map(tuple, known))
    return np.asarray((np.abs(sides - usual) > VOXEL_TOLERANCE * sides).any(axis=1))


def other_length(lengths: Floats) -> Bools:
    return np.abs(np.log(ratio(lengths, defined_median(lengths)))) > np.log(_LENGTH_FACTOR)


def other_tr(trs: Floats) -> Bools:
    usual = _commonest(trs[~np.isnan(trs)].round(3))
    return np.asarray(np.abs(trs / usual - 1) > _TR_TOLERANCE)


def unlike_the_rest(neighbour_r: Floats) -> Bools:
    z = _fisher_z(neighbour_r)
    return (np.abs(z - defined_median(z)) > NEIGHBOUR_GAP) & ((~np.isnan(z)).sum() >= _FEWEST_RUNS)


def repeats_differ(neighbour_r: Sequence[Floats]) -> bool:
    """Whether any two of a participant's repeats differ. Each is given as the values of its runs."""
    means = np.array([defined_mean(_fisher_z(runs)) for runs in neighbour_r])
    return bool((np.subtract.outer(means, means) > NEIGHBOUR_GAP).any())


def _commonest(values: Iterable[Any]) -> Any:
    return next(iter(multimode(values)), np.nan)


def _fisher_z(r: Floats) -> Floats:
    return np.arctanh(np.clip(r, -0.9999, 0.9999))
