"""How often the group level tells that noise differs: `python -m benchmarks.noise_notice`.

A scan is one homogeneous region, with smooth noise whose SD varies by 10% between people and by 3% between visits.
Studies are drawn from one pool of simulated people.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.confounding import check_neighbour_r

N_PEOPLE = 600
N_STUDIES = 500
SHAPE = (6, 6, 6, 150)
FWHM = 1.5  # voxels
MORE_NOISE = 1.15
# The participants, the number of levels of each column, and the visits. The last column, or else a visit, is noisier.
DESIGNS = {
    "30 patients and 30 controls": (60, [2], 1),
    "15 patients and 15 controls": (30, [2], 1),
    "The 60, also by sex and by 4 sites": (60, [2, 4, 2], 1),
    "The same, with two visits": (60, [2, 4, 2], 2),
    "One of 4 sites of 20": (80, [4], 1),
    "The second visit of 20 people": (20, [], 2),
}


def neighbour_r(noise_sd: float, rng: np.random.Generator) -> float:
    noise = gaussian_filter(rng.standard_normal(SHAPE), FWHM / 2.355, mode="wrap", axes=(0, 1, 2))
    signal = rng.standard_normal(SHAPE[-1])
    voxels = signal / signal.std() + noise_sd * noise / noise.std()
    scores = (voxels - voxels.mean(axis=-1, keepdims=True)) / voxels.std(axis=-1, keepdims=True)
    return float(np.mean(scores[1:] * scores[:-1]))


def make_pool(rng: np.random.Generator) -> np.ndarray:
    """neighbour_r by person, by usual or more noise, and by visit."""
    of_people = np.sqrt(2) * rng.lognormal(0, 0.1, (N_PEOPLE, 1, 1))
    sds = of_people * np.array([[1], [MORE_NOISE]]) * rng.lognormal(0, 0.03, (N_PEOPLE, 1, 2))
    return np.reshape([neighbour_r(sd, rng) for sd in sds.ravel()], sds.shape)


def is_told(pool: np.ndarray, design: tuple[int, list[int], int], has_more: bool, rng: np.random.Generator) -> bool:
    n, level_counts, n_visits = design
    people = [f"sub-{person}" for person in range(n)]
    columns = [rng.permutation(n) % count for count in level_counts]
    is_noisier = columns[-1][:, None] == 0 if columns else np.arange(n_visits) == 1
    scans = pool[rng.choice(N_PEOPLE, n, replace=False), :, :n_visits]
    values = np.where(is_noisier & has_more, scans[:, 1], scans[:, 0])
    repeats = Repeats(np.repeat(people, n_visits).tolist(), [f"ses-{visit}" for visit in range(n_visits)] * n)
    levels = {str(place): dict(zip(people, map(str, column), strict=True)) for place, column in enumerate(columns)}
    return bool(check_neighbour_r(values.ravel(), repeats, levels))


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    simulated = make_pool(generator)
    print("| Study | With equal noise | With 15% more noise |")
    print("| --- | ---: | ---: |")
    for name, study in DESIGNS.items():
        cells = []
        for more in (False, True):
            share = np.mean([is_told(simulated, study, more, generator) for _ in range(N_STUDIES)])
            cells.append(f"{share:.1%}")
        print(f"| {name} | {' | '.join(cells)} |")
