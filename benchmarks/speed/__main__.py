"""Print the tables of docs/performance.md."""

import argparse
import os
import platform
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed import group
from benchmarks.speed.data import Recipe, make_dataset, region_sizes, with_participants
from benchmarks.speed.serial_part import serial_part
from benchmarks.speed.series import TR, XCP_D_ATLASES, one_session, simulated_series
from benchmarks.speed.timing import RIVALS, Cost, beside_release, compare, ours, python
from bids_clustcorr import read_results

# Region sizes follow those of AAL and of Schaefer200 at 2 mm.
HCP = Recipe((91, 109, 91), 1200, 0.72, region_sizes(116, 1615, 1210, 5000))
TYPICAL = Recipe((97, 115, 97), 300, 2.0, region_sizes(200, 700, 280, 1600))
UNMASKED = replace(TYPICAL, masked=False)
NETWORK = Recipe((60, 60, 60), 300, 2.0, (50_000, 500))
TINY = Recipe((12, 12, 12), 100, 2.0, (100,) * 4)
SMALL = Recipe((30, 30, 30), 300, 2.0, (40,) * 50)
LONG = Recipe((8, 8, 8), 12_000, 0.72, (72,) * 4)
BAND = ("--high-pass", 0.01, "--low-pass", 0.1)


def cohort(work: Path, repeats: int) -> None:
    run = make_dataset(work / "unmasked", UNMASKED)
    inputs = [run.bold, run.atlas, run.file("desc-confounds_timeseries.tsv", "sub-1_task-rest"), work / "peer.npy"]
    peer = partial(python, "-m", "benchmarks.speed.peers", "on_every_core")
    participant = partial(ours, with_participants(run, 8), work / "out", reports=True)
    cases = {"bids-clustcorr, with its reports": participant, **beside_release(work, participant)}
    if RIVALS.nilearn:
        cases["nilearn in a process a core, `regional` only"] = partial(peer, "nilearn", 8, *inputs)
    cases["decompression alone, on all cores"] = partial(peer, "decompress", 8, *inputs)
    compare("8 unmasked runs of 97×115×97×300", cases, repeats)


def extras(work: Path, repeats: int) -> None:
    run = partial(ours, make_dataset(work / "typical", TYPICAL), work / "out")
    flags = ("--retest-by half", "--save-uncertainty", "--threshold density=0.1")
    compare("Extras", {"none": run} | {f"`{flag}`": partial(run, *flag.split()) for flag in flags}, repeats)


def serial(work: Path, repeats: int) -> None:
    print(
        "\n| Runs | Work (s) | Serial (s) | Serial share | Projected speed-up on 32 cores |\n| ---: | ---: | ---: | "
        "---: | ---: |"
    )
    for n_runs in (8, 80):
        work_seconds, serial_seconds = serial_part(
            with_participants(make_dataset(work / "unmasked", UNMASKED), n_runs), work / "out"
        )
        share = serial_seconds / work_seconds
        print(
            f"| {n_runs} | {work_seconds:.0f} | {serial_seconds:.1f} | {share:.1%} | "
            f"{1 / (share + (1 - share) / 32):.0f} |"
        )


def beside_peers(name: str, recipe: Recipe, work: Path, repeats: int) -> None:
    dataset, out = make_dataset(work / name, recipe), work / "out"
    inputs = [dataset.bold, dataset.atlas, dataset.file("desc-confounds_timeseries.tsv", "sub-1_task-rest")]

    def peer(peer: str) -> Callable:
        return partial(python, "-m", "benchmarks.speed.peers", peer, *inputs, work / f"{peer}.npy")

    cases = {
        "bids-clustcorr": partial(ours, dataset, out),
        **beside_release(work, partial(ours, dataset, work / "other")),
        "with a band-pass": partial(ours, dataset, work / "other", *BAND),
        "with its report": partial(ours, dataset, work / "other", reports=True),
        "nilearn, `regional` only": peer("nilearn"),
        "the paper's algorithm, plainly": peer("plain"),
        "decompression alone": peer("decompress"),
    }
    compare(f"{'×'.join(map(str, (*recipe.shape, recipe.n_volumes)))}", cases, repeats)
    for estimator, other in (("regional", "nilearn"), ("clustered", "plain")):
        theirs = np.load(work / f"{other}.npy")
        path = next(out.rglob(f"*stat-{estimator}_relmat.tsv"))
        difference = np.abs(np.loadtxt(path, skiprows=1, usecols=range(1, len(theirs) + 1)) - theirs).max()
        print(f"Largest difference of {estimator} from {other}: {difference:.1e}")


def atlases(work: Path, repeats: int) -> None:
    participant = partial(_on_series, one_session(work / "atlases", 4, 300, XCP_D_ATLASES), work / "out")
    cases = {"bids-clustcorr, with its reports": participant, **beside_release(work, participant)}
    compare("4 runs of 300 volumes, as time series of XCP-D's 14 atlases", cases, repeats)


def long(work: Path, repeats: int) -> None:
    """The last release is given a shorter run, since it would take minutes and 5 GB."""
    images = {n: make_dataset(work / f"long-{n}", replace(LONG, n_volumes=n)) for n in (1200, 4800, 12_000)}
    tables = {n: one_session(work / f"long-series-{n}", 1, n, {"sim": 100}) for n in (1200, 12_000)}
    on_image = {n: partial(ours, image, work / "out", *BAND, reports=True) for n, image in images.items()}
    on_series = {n: partial(_on_series, table, work / "out", *BAND) for n, table in tables.items()}
    for kind, cases in (("288 voxels", on_image), ("100 time series", on_series)):
        compare(f"Volumes of {kind}, with a band-pass", {f"{n:,}": cases[n] for n in (1200, 12_000)}, repeats)
    uncertainty = {f"{n:,}": partial(on_image[n], "--save-uncertainty") for n in (1200, 12_000)}
    compare("Volumes of 288 voxels, with a band-pass and uncertainty", uncertainty, repeats)
    if RIVALS.release:
        cases = {"bids-clustcorr": on_image[4800], **beside_release(work, on_image[4800])}
        compare("4,800 volumes of 288 voxels, with a band-pass", cases, repeats)


def _on_series(tables: Path, out: Path, *options: object, checkout: Path | None = None) -> Cost:
    shutil.rmtree(out, ignore_errors=True)
    return python("-m", "bids_clustcorr", tables, out, "participant", *options, checkout=checkout)


def scaling(work: Path, repeats: int) -> None:
    """Ten times the volumes, and ten times the regions."""
    volumes = {n: make_dataset(work / f"volumes-{n}", replace(SMALL, n_volumes=n)) for n in (300, 3000)}
    for words, options in (("", ()), (", with a band-pass", BAND), (", with uncertainty", ("--save-uncertainty",))):
        cases = {f"{n:,}": partial(ours, dataset, work / "out", *options) for n, dataset in volumes.items()}
        compare(f"Volumes of 2,000 voxels{words}", cases, repeats)
    regions = {n: make_dataset(work / f"regions-{n}", replace(SMALL, region_sizes=(20,) * n)) for n in (100, 1000)}
    cases = {f"{n:,}": partial(ours, dataset, work / "out", reports=True) for n, dataset in regions.items()}
    compare("Regions of 20 voxels, with the report", cases, repeats)


def runs(work: Path, repeats: int) -> None:
    run, typical = partial(ours, out=work / "out"), make_dataset(work / "typical", TYPICAL)
    compare("Runs", {str(n): partial(run, with_participants(typical, n)) for n in (1, 2, 10, 20)}, repeats)
    tiny = make_dataset(work / "tiny", TINY)
    among = {f"{n:,}": with_participants(tiny, n) for n in (10, 1000)}
    cases = {name: partial(ours, d, work / "out", "--participant-label", 7) for name, d in among.items()}
    compare("One participant among", cases, repeats)


def limits(work: Path, repeats: int) -> None:
    network, typical = make_dataset(work / "network", NETWORK), make_dataset(work / "typical", TYPICAL)
    several, out = with_participants(typical, 2), work / "out"
    cases = {
        "a region of 50,000 voxels, `--mem-mb 2000`": partial(ours, network, out, "--mem-mb", 2000),
        "two runs and their reports, `--mem-mb 500`": partial(ours, several, out, "--mem-mb", 500, reports=True),
        "`--save-distributions --mem-mb 1100`": partial(ours, typical, out, "--save-distributions", "--mem-mb", 1100),
        "`--help`": partial(python, "-m", "bids_clustcorr", "--help"),
    }
    compare("Limits", cases, repeats)


def series(work: Path, repeats: int) -> None:
    """Real series are taken if `work` has a folder, or a link, named `series`."""
    tables, out, one_core = simulated_series(work / "series"), work / "out", (*BAND, "--nprocs", 1, "--no-reports")
    participant = partial(_on_series, tables, out, *one_core)
    cases = {
        "`participant`": participant,
        **beside_release(work, participant),
        "both levels": lambda: participant().then(group.group_level(out, "--nprocs", 1, "--no-reports")),
        "pingouin": partial(python, "-m", "benchmarks.speed.peers", "pingouin_iccs", tables, TR, work / "iccs.npy"),
    }
    compare("70 time series with a band-pass, on one core", cases, repeats)
    cases["both levels"]()
    iccs = read_results(out).group_matrix("regional", "icc21")
    difference = np.abs(iccs[np.triu_indices(len(iccs), 1)] - np.load(work / "iccs.npy")).max()
    print(f"Largest difference of ICC(2,1) from pingouin: {difference:.1e}")


BENCHMARKS = {
    "cohort": cohort,
    "serial": serial,
    "extras": extras,
    "hcp": partial(beside_peers, "hcp", HCP),
    "typical": partial(beside_peers, "typical", TYPICAL),
    "atlases": atlases,
    "long": long,
    "scaling": scaling,
    "runs": runs,
    "limits": limits,
    "series": series,
    **group.BENCHMARKS,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("work", nargs="?", type=Path, default=Path("build/speed"), help="for about 25 GB of data")
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--beside-release", action="store_true", help="time the last release too")
    parser.add_argument("--no-nilearn", action="store_true", help="time the cohort without nilearn, which needs 5 GB")
    arguments = parser.parse_args()
    RIVALS.release, RIVALS.nilearn = arguments.beside_release, not arguments.no_nilearn
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.only:
        BENCHMARKS[name](arguments.work.absolute(), arguments.repeats)
