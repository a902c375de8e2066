"""`bids-clustcorr-demo`: simulate a dataset, run both levels, and compare the estimators with the truth."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from bids_clustcorr._cli import main as app
from bids_clustcorr._cli.parser import parse_command
from bids_clustcorr._version import __version__

if TYPE_CHECKING:
    from bids_clustcorr._results import Results
    from bids_clustcorr._simulation import Dataset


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
    # These are imported only now, so that --help comes at once.
    from bids_clustcorr._outputs.names import GROUP_REPORT
    from bids_clustcorr._results import read_results
    from bids_clustcorr._simulation import N_PARTICIPANTS, simulate_dataset

    print(f"Simulating {N_PARTICIPANTS} participants at two sites, of whom one misses the second of two visits.")
    print("None of it is real data.")
    dataset = simulate_dataset(folder)
    source = dataset.preprocessed
    output = folder / "results"
    undenoised = folder / "undenoised"
    _show_and_run(source, output, "participant", "--atlas", dataset.atlas, "--durations", 180, 270, 360)
    _show_and_run(source, undenoised, "participant", "--atlas", dataset.atlas, "--denoise", "none", "--no-reports")
    _show_and_run(source, output, "group", "--group-by", "site", "--compare", undenoised)

    results = read_results(output)
    _print_errors(results, dataset)
    print()
    print(f"CCC of clustered by seconds of data: {_concordances(results, 'durations', 'seconds')}.")
    print(f"CCC of clustered by analysis: {_concordances(results, 'comparison', 'analysis')}.")
    worst = results.homogeneity().set_index("name").heterogeneity.idxmax()
    print(f"The most heterogeneous region is {worst}. The one that straddles two networks is {dataset.straddling}.")
    print(f"\nOpen {output / GROUP_REPORT}")


def _show_and_run(*arguments: object) -> None:
    words = list(map(str, arguments))
    print(f"\n$ bids-clustcorr {shlex.join(words)}", flush=True)
    app.run_level(parse_command(words))


def _print_errors(results: "Results", dataset: "Dataset") -> None:
    """A table of each estimator's errors against the truth, beside its CCC."""
    import numpy as np

    from bids_clustcorr._arrays import edges_of

    print("\nSIMULATED data, against its known truth:")
    print(f"{'estimator':<12}{'bias':>8}{'RMSE':>8}{'CCC':>8}")
    summary = results.group_table("summary")
    for estimator, ccc in zip(summary.estimator, summary.ccc_mean, strict=True):
        matrices, runs = results.matrices(estimator)
        truths = [dataset.truths[participant] for participant in runs.participant_id]
        errors = np.array([edges_of(error) for error in matrices - truths])
        print(f"{estimator:<12}{errors.mean():>+8.3f}{np.sqrt(np.mean(errors**2)):>8.3f}{ccc:>8.3f}")


def _concordances(results: "Results", table: str, column: str) -> str:
    """The clustered estimator's CCC for each value of a column."""
    rows = results.group_table(table).query("estimator == 'clustered'").convert_dtypes()
    return ", ".join(f"{ccc:.3f} ({value})" for ccc, value in zip(rows.ccc_mean, rows[column], strict=True))
