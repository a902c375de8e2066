"""How often the group level's 95% intervals hold the truth: `python -m benchmarks.intervals [OUTPUT_DIR ...]`.

A study draws its participants, with replacement, from a cohort, and the truth is the value in an endless such study.
The cohorts are the people of the given output folders, who need two sessions each, and two simulated ones. In those,
edges are correlated through a participant's and a session's effects on each region, and on the whole brain.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bids_clustcorr import read_results
from bids_clustcorr._arrays import edges_of
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.icc import EdgewiseIcc, edgewise_icc
from bids_clustcorr._reliability.summary import assess

N_REGIONS = 20
N_SESSIONS = 3
N_SIMULATED = 4000
ADDED_NOISE = 0.05  # by the analysis that a difference in ICC is taken against
COLUMNS = {"ccc": "CCC", "icc21": "ICC(2,1)", "icc31": "ICC(3,1)", "i2c2": "I2C2", "difference": "Difference in ICC"}


def simulated_cohort(is_uneven: bool, n: int = N_SIMULATED) -> np.ndarray:
    """Connectomes (n, n_sessions, n_edges). With uneven noise, one participant in ten is three times as noisy."""
    rng = np.random.default_rng(0)
    first, second = np.triu_indices(N_REGIONS, 1)

    def effects(*shape: int) -> np.ndarray:
        brain = rng.standard_normal((*shape, 1))
        regions = rng.standard_normal((*shape, N_REGIONS))
        edges = rng.standard_normal((*shape, len(first)))
        return 0.4 * brain + 0.4 * (regions[..., first] + regions[..., second]) + 0.72 * edges

    shared = rng.normal(0.3, 0.15, len(first))
    drift = 0.015 * np.arange(N_SESSIONS)[:, None]
    noise = 0.09 * effects(n, N_SESSIONS)
    if is_uneven:
        noise[::10] *= 3
    return shared + drift + 0.1 * effects(n, 1) + noise


def real_cohort(folder: Path) -> tuple[str, np.ndarray]:
    """The folder's main estimator, and its connectomes (n, 2, n_edges)."""
    results = read_results(folder)
    estimator = results.group_table().estimator[0]
    matrices, rows = results.matrices(estimator, by="session")
    order = rows.reset_index().sort_values(["participant_id", "session"]).index
    edges = np.array([edges_of(matrix) for matrix in matrices[order]], dtype=float)
    return estimator, edges.reshape(rows.participant_id.nunique(), 2, -1)


def true_iccs(cohort: np.ndarray) -> EdgewiseIcc:
    """Copies of a small cohort stand for the endless study."""
    n, k, _ = cohort.shape
    table = np.arange(n * k).reshape(n, k)
    return edgewise_icc(np.concatenate(cohort), np.tile(table, (max(1, N_SIMULATED // n), 1)))


def true_ccc(cohort: np.ndarray) -> float:
    first, second = np.triu_indices(cohort.shape[1], 1)
    x = cohort[:, first]
    y = cohort[:, second]
    by_chance = x.var(axis=2) + y.var(axis=2) + (x - y).mean(axis=2) ** 2
    return float(np.mean(1 - ((x - y) ** 2).mean(axis=2) / by_chance))


def studies(cohort: np.ndarray, n: int, missing: float, n_studies: int) -> Iterator[tuple[tuple, Repeats]]:
    """Each study's index into the cohort, and its repeats. Studies too small for an interval are drawn again."""
    rng = np.random.default_rng([n, int(100 * missing)])
    while n_studies:
        drawn = rng.integers(len(cohort), size=n)
        people, sessions = np.nonzero(rng.random((n, cohort.shape[1])) >= missing)
        repeats = Repeats(list(map(str, people)), list(map(str, sessions)))
        if len(repeats.pairs) >= 3:
            n_studies -= 1
            yield (drawn[people], sessions), repeats


def coverage_of_means(cohort: np.ndarray, sizes: tuple[int, ...], missing: float, n_studies: int) -> pd.DataFrame:
    """A row for each number of participants."""
    noisier = cohort + np.random.default_rng(1).normal(0, ADDED_NOISE, cohort.shape)
    truth = {name: mean.value for name, mean in true_iccs(cohort).means.items()}
    truth["ccc"] = true_ccc(cohort)
    truth["difference"] = truth["icc21"] - true_iccs(noisier).means["icc21"].value
    rows = []
    for n in sizes:
        for scans, repeats in studies(cohort, n, missing, n_studies):
            assessed = assess(cohort[scans], repeats)
            ends = assessed.measures
            other = edgewise_icc(noisier[scans], repeats.aligned, jackknife=True)
            gain = assessed.icc.means["icc21"] - other.means["icc21"]
            ends["difference_ci_low"], ends["difference_ci_high"] = gain.interval(2)
            row = {"Participants": n}
            for name, heading in COLUMNS.items():
                row[heading] = ends[f"{name}_ci_low"] <= truth[name] <= ends[f"{name}_ci_high"]
            rows.append(row)
    return pd.DataFrame(rows).groupby("Participants").mean()


def coverage_of_edges(cohort: np.ndarray, sizes: tuple[int, ...], missing: float, n_studies: int) -> pd.DataFrame:
    """That of each edge's ICC(2,1), and of the mean over five edges that each study draws."""
    truth = true_iccs(cohort).edges["icc21"]
    rng = np.random.default_rng(2)
    rows = []
    for n in sizes:
        for scans, repeats in studies(cohort, n, missing, n_studies):
            edges = rng.choice(len(truth), 50, replace=False)
            values = cohort[scans][:, edges]
            low, high = edgewise_icc(values, repeats.aligned).anova.limits()
            of_five = edgewise_icc(values[:, :5], repeats.aligned, jackknife=True).means["icc21"].limits()
            row = {
                "Participants": n,
                "One edge": np.mean((low <= truth[edges]) & (truth[edges] <= high)),
                "Mean width": np.nanmean(high - low),
                "Mean of five edges": of_five[0] <= truth[edges[:5]].mean() <= of_five[1],
            }
            rows.append(row)
    return pd.DataFrame(rows).groupby("Participants").mean()


def print_table(parts: dict[str, pd.DataFrame]) -> None:
    table = pd.concat(parts)
    print("\n| Cohort | Participants |", " | ".join(table.columns), "|")
    print("| --- | ---: |" + " ---: |" * len(table.columns))
    for (cohort, n), row in table.iterrows():
        print(f"| {cohort} | {n} |", " | ".join(f"{value:.2f}" for value in row), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.intervals", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--samples", type=int, default=500, help="studies in each row")
    arguments = parser.parse_args()
    real = {}
    for folder in arguments.folders:
        estimator, cohort = real_cohort(folder)
        real[f"{folder.name}, `{estimator}`"] = cohort
    simulated = {"Even noise": simulated_cohort(False), "Uneven noise": simulated_cohort(True)}
    for coverage in (coverage_of_means, coverage_of_edges):
        parts = {name: coverage(cohort, (6, 10, 20), 0, arguments.samples) for name, cohort in real.items()}
        parts |= {name: coverage(cohort, (6, 10, 20), 0.25, arguments.samples) for name, cohort in simulated.items()}
        print_table(parts)
