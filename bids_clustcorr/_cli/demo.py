"""`bids-clustcorr-demo`: simulate a dataset, run both levels, and compare the estimators with the truth."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from bids_clustcorr._cli import main as app
from bids_clustcorr._cli.parser import parse_command
from bids_clustcorr._outputs.group_files import group_table
from bids_clustcorr._settings import ESTIMATORS
from bids_clustcorr._version import __version__

_DURATIONS = ("180", "270", "360")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="bids-clustcorr-demo",
        description="Simulate a small test-retest dataset with a known truth, and run both levels on it.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="where the data and the results go")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    folder = parser.parse_args(argv).folder.absolute()
    return app.exit_code_of(lambda: _demonstrate(folder))


def run() -> NoReturn:
    app.run(main)


def _demonstrate(folder: Path) -> None:
    import numpy as np

    from bids_clustcorr._arrays import edges_of
    from bids_clustcorr._outputs import names
    from bids_clustcorr._outputs.files import read_columns, read_matrix
    from bids_clustcorr._outputs.records import read_records
    from bids_clustcorr._simulation import N_PARTICIPANTS, simulate_dataset

    print(f"Simulating {N_PARTICIPANTS} participants at two sites, of whom one misses the second of two visits.")
    print("None of it is real data.")
    dataset, results, undenoised = simulate_dataset(folder), folder / "results", folder / "undenoised"
    for output, *words in (
        (results, "participant", "--atlas", dataset.atlas, "--durations", *_DURATIONS),
        (undenoised, "participant", "--atlas", dataset.atlas, "--denoise", "none", "--no-reports"),
        (results, "group", "--group-by", "site", "--compare", undenoised),
    ):
        argv = list(map(str, (dataset.preprocessed, output, *words)))
        print(f"\n$ bids-clustcorr {shlex.join(argv)}", flush=True)
        app.run_level(parse_command(argv))

    records = read_records(results, names.participants_in(results))
    truths = np.array([edges_of(dataset.truths[record.participant]) for record in records])
    (concordances,) = read_columns(group_table(results, "summary"), "ccc_mean")
    print(f"\nSIMULATED data, against its known truth:\n{'estimator':<12}{'bias':>8}{'RMSE':>8}{'CCC':>8}")
    for estimator, ccc in zip(ESTIMATORS, concordances, strict=True):
        errors = [edges_of(read_matrix(r.paths.matrix(estimator), r.region_names)) for r in records] - truths
        print(f"{estimator:<12}{errors.mean():>+8.3f}{np.sqrt(np.mean(errors**2)):>8.3f}{ccc:>8.3f}")
    print()
    _print_lengths_and_strategies(results)
    (heterogeneity,) = read_columns(group_table(results, "homogeneity"), "heterogeneity")
    worst = records[0].region_names[int(heterogeneity.argmax())]
    print(f"The most heterogeneous region is {worst}. The one that straddles two networks is {dataset.straddling}.")
    print(f"\nOpen {results / names.GROUP_REPORT}")


def _print_lengths_and_strategies(results: Path) -> None:
    from bids_clustcorr._outputs.files import read_rows

    for table, column, title in (("durations", "seconds", "seconds of data"), ("comparison", "analysis", "analysis")):
        rows = [row for row in read_rows(group_table(results, table)) if row["estimator"] == ESTIMATORS[0]]
        values = ", ".join(f"{float(row['ccc_mean'] or 'nan'):.3f} ({row[column]})" for row in rows)
        print(f"CCC of {ESTIMATORS[0]} by {title}: {values}.")
