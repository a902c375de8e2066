"""What can pass for a difference between groups or visits: the voxels' noise, and another column of --group-by."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bids_clustcorr._arrays import Floats, defined_mean, ratio
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.intervals import FEWEST_FOR_INTERVAL, mean_interval, welch_interval

_FALSE_ALARMS = 0.05
_LEAST_GAP = 0.005  # in neighbour_r. In simulations that is about 3% more noise
_LEAST_ASSOCIATION = 0.2  # Cramér's V, which is that of two sites with 60% and 40% patients

NOISE_DIFFERS = Cause(
    "noise_differs",
    INFORM,
    "The voxels' noise or smoothness differs between the levels of --group-by, or between visits.",
    "Compare them with regional, which hardly depends on that.",
)
COLUMNS_ENTANGLED = Cause(
    "columns_entangled",
    INFORM,
    "Two columns of --group-by go together, as site and diagnosis often do.",
    "Fit one model with both columns to the table of --save-edges.",
)


class _Contrast(NamedTuple):
    """Two sets of values of neighbour_r, each with its name."""

    subject: str
    names: tuple[str, str]
    first: Floats
    second: Floats
    is_paired: bool = False

    def differs(self, alpha: float) -> bool:
        if self.is_paired:
            low, high = mean_interval(self.first - self.second, alpha=alpha)
        else:
            low, high = welch_interval(self.first, self.second, alpha)
        return low > 0 or high < 0

    @property
    def gap(self) -> float:
        return float(abs(defined_mean(self.first) - defined_mean(self.second)))


def check_neighbour_r(neighbour_r: Floats, repeats: Repeats, levels: Mapping[str, Mapping[str, str]]) -> list[Finding]:
    """`neighbour_r` has a value for each connectome. Bonferroni's rule divides the false alarms among all contrasts."""
    of_participants = np.array([defined_mean(neighbour_r[rows]) for rows in repeats.rows.values()])
    contrasts = list(_between_visits(neighbour_r, repeats))
    for variable, level_of in levels.items():
        labels = [level_of.get(participant, "") for participant in repeats.rows]
        contrasts += _between_levels(variable, labels, of_participants)

    findings = {}  # the largest difference of each subject
    for contrast in sorted(contrasts, key=lambda contrast: contrast.gap):
        if contrast.gap >= _LEAST_GAP and contrast.differs(_FALSE_ALARMS / len(contrasts)):
            first, second = contrast.names
            findings[contrast.subject] = NOISE_DIFFERS.found(
                f"The voxels' noise or smoothness differs {contrast.subject}: neighbour_r is "
                f"{defined_mean(contrast.first):.3f} for {first} and {defined_mean(contrast.second):.3f} for {second}. "
                "That alone can make clustered and voxelwise edges differ.",
                subject=contrast.subject,
            )
    return list(findings.values())


def _between_visits(neighbour_r: Floats, repeats: Repeats) -> Iterator[_Contrast]:
    if not repeats.order_is_sure:
        return
    labels = repeats.aligned_labels
    for (a, b), have_both in repeats.column_pairs.items():
        first, second = neighbour_r[repeats.aligned[have_both][:, [a, b]]].T
        if len(first) >= FEWEST_FOR_INTERVAL:
            yield _Contrast("between repeats", (labels[a], labels[b]), first, second, is_paired=True)


def _between_levels(variable: str, labels: list[str], values: Floats) -> Iterator[_Contrast]:
    """Each level against the others. Those that are too small to be told of take no part."""
    names = [name for name in sorted(set(labels) - {""}) if labels.count(name) >= FEWEST_FOR_INTERVAL]
    for name in names[1:] if len(names) <= 2 else names:
        others = [other for other in names if other != name]
        rest = others[0] if len(others) == 1 else "the others"
        yield _Contrast(f"by {variable}", (name, rest), values[np.isin(labels, name)], values[np.isin(labels, others)])


def check_entanglement(repeats: Repeats, levels: Mapping[str, Mapping[str, str]]) -> list[Finding]:
    findings = []
    for first, second in combinations(levels, 2):
        having = [name for name in repeats.rows if name in levels[first] and name in levels[second]]
        if _go_together([levels[first][name] for name in having], [levels[second][name] for name in having]):
            fact = (
                f"The columns {first} and {second} go together, so a difference by one may be due to the other. "
                "The differences in subgroups.tsv are not adjusted for that."
            )
            findings.append(COLUMNS_ENTANGLED.found(fact, columns=[first, second]))
    return findings


def _go_together(first: list[str], second: list[str]) -> bool:
    """Whether Pearson's chi-squared test finds an association, and one that is strong enough to matter."""
    from scipy.special import chdtrc  # slow to load, and the participant level does not need it

    counts = np.zeros((len(set(first)), len(set(second))))
    if min(counts.shape) < 2:
        return False
    rows = np.unique(first, return_inverse=True)[1]
    columns = np.unique(second, return_inverse=True)[1]
    np.add.at(counts, (rows, columns), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(first)
    chi_squared = ratio((counts - expected) ** 2, expected).sum()
    degrees = np.prod(np.subtract(counts.shape, 1))
    cramers_v = np.sqrt(chi_squared / len(first) / (min(counts.shape) - 1))
    return bool(cramers_v >= _LEAST_ASSOCIATION and chdtrc(degrees, chi_squared) < _FALSE_ALARMS)
