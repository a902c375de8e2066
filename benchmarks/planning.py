"""The ICC that a part of each run projects for the whole run: `python -m benchmarks.planning OUTPUT_DIR ...`.

Each output folder needs two sessions of one run for every participant.
"""

import argparse
from pathlib import Path

import numpy as np

from bids_clustcorr import read_results
from bids_clustcorr._reliability.icc import EdgewiseIcc, edgewise_icc
from bids_clustcorr._reliability.planning import correlations, difference_of_halves, projected_icc, share_from_halves


def read_runs(folder: Path) -> list[np.ndarray]:
    """The time series, in order of participant and session."""
    series, rows = read_results(folder).timeseries()
    order = rows.reset_index().sort_values(["participant_id", "session"]).index
    return [series[row].to_numpy(float) for row in order]


def icc_of(runs: list[np.ndarray]) -> EdgewiseIcc:
    return edgewise_icc(np.array(list(map(correlations, runs))), np.arange(len(runs)).reshape(-1, 2))


def projection(runs: list[np.ndarray], multiple: int) -> dict[str, float]:
    """From a pilot that has only the start of each run, which is `multiple` times as long."""
    pilot = [run[: len(run) // multiple] for run in runs]
    icc = icc_of(pilot)
    share = share_from_halves(icc, np.array(list(map(difference_of_halves, pilot))))
    return {
        "pilot": icc.means["icc21"].value,
        "longer_runs": projected_icc(icc, share, 1, multiple),
        "more_runs": projected_icc(icc, 1, 1, multiple),
        "measured": icc_of(runs).means["icc21"].value,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.planning", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    folders = parser.parse_args().folders
    print("| Cohort | Pilot | Its ICC | Projected for longer runs | For more runs | Measured on whole runs |")
    print("| --- | --- |" + " ---: |" * 4)
    for folder in folders:
        runs = read_runs(folder)
        projections = {
            "The first half": projection(runs, 2),
            "The second half": projection([run[::-1] for run in runs], 2),
            "The first quarter": projection(runs, 4),
        }
        for pilot, iccs in projections.items():
            print(f"| {folder.name} | {pilot} |", " | ".join(f"{icc:.3f}" for icc in iccs.values()), "|")
