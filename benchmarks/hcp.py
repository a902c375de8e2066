"""Reliability, the coverage of an edge's interval, and change in healthy people, on real time series of two days.

python -m benchmarks.hcp TIME_SERIES_DIR
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bids_clustcorr import estimate, read_results, reliability

_COLUMNS = ("ccc_mean", "ccc_ci_low", "ccc_ci_high", "icc21_mean", "identification_accuracy")
_ANALYSES = {
    "Whole runs": ("--durations", 120, 240, 480),
    "Wavelet scale 4": ("--wavelet-scale", 4),
    "Band-pass, 0.01 to 0.1 Hz": ("--high-pass", 0.01, "--low-pass", 0.1),
}


def analyse(source: Path, out: Path, *options: object) -> None:
    for level in ("participant", "group"):
        words = [sys.executable, "-m", "bids_clustcorr", source, out, level, "--no-reports", *options]
        subprocess.run(list(map(str, words)), check=True, capture_output=True)


def print_row(name: str, row: pd.Series) -> None:
    print("| {} | {:.3f} ({:.3f} to {:.3f}) | {:.2f} | {:.0%} |".format(name, *row[list(_COLUMNS)]))


def covered(first: np.ndarray, second: np.ndarray) -> float:
    """The share of edges whose difference between two series lies within its 95% interval."""
    a, b = (estimate(signals, np.arange(signals.shape[1]) + 1) for signals in (first, second))
    error = np.hypot(a.standard_errors("regional"), b.standard_errors("regional"))
    return float((np.abs(a.regional - b.regional) <= 1.96 * error)[np.triu_indices(len(error), 1)].mean())


def shares_changed(folder: Path) -> pd.Series:
    """For each person, the share of edges that change by more than the others' smallest detectable change."""
    table = read_results(folder).edges("regional")
    edges = table.filter(like=" ~ ").to_numpy()
    shares = {}
    for person in table.participant_id.unique():
        others = table.participant_id != person
        sdc = reliability(edges[others], table.participant_id[others], table.session[others]).sdc
        first, second = edges[~others]
        shares[person] = np.mean(np.abs(second - first) > sdc)
    return pd.Series(shares)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hcp", description=__doc__)
    parser.add_argument("source", type=Path)
    source = parser.parse_args().source
    print("| Analysis | CCC (95% interval) | ICC(2,1) | Identified |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, options) in enumerate(_ANALYSES.items()):
            analyse(source, Path(folder, str(number)), *options)
            results = read_results(Path(folder, str(number)))
            for _, row in results.group_table("durations").iterrows() if "--durations" in options else ():
                print_row(f"The first {row.seconds:g} s", row)
            print_row(name, results.group_table().iloc[0])
        series = [frame.to_numpy() for frame in read_results(Path(folder, "0")).timeseries()[0]]
        shares = shares_changed(Path(folder, "0"))
    print(f"\nEdges beyond the sdc: {shares.min():.1%} to {shares.max():.1%}, median {shares.median():.1%}.")
    halves = np.mean([covered(*np.array_split(run, 2)) for run in series])
    days = np.mean([covered(*pair) for pair in zip(series[::2], series[1::2], strict=True)])
    print(f"\nAn edge's interval covers the other half in {halves:.2f} of cases, and the other day in {days:.2f}.")
