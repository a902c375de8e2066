"""How many faults the check of the volumes finds in real runs, and how well they are repaired.

python -m benchmarks.faults DATA

DATA is the folder of real test data. Faults are added to the regions' mean signals, which is all that the check sees.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from bids_clustcorr._arrays import edges_of
from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._denoising.design import Design, build_chain, make_design
from bids_clustcorr._denoising.plausibility import RegionMeans, check_volumes
from bids_clustcorr._denoising.repairs import repair
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.confounds import read_confounds
from bids_clustcorr._io.series import read_regional_series
from bids_clustcorr._settings import Settings

Run = tuple[np.ndarray, Design]  # the regions' means (n_volumes, n_regions), and their denoising

SIZES = (3, 6, 12, 25, 50)  # in SDs of a region's signal
MATTERS = 0.5  # of the difference between two sound runs of one person
# Each fault's course over the volumes `t`, from a random volume `at` in the middle half of the run.
COURSES: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "One spike": lambda t, at: t == at,
    "Five spikes": lambda t, at: np.isin(t, (at + len(t) // 6 * np.arange(5)) % len(t)),
    "Bright first volumes": lambda t, _: 0.5**t * (t < 4),
    "Step": lambda t, at: t >= at,
    "Step over 8 volumes": lambda t, at: np.clip((t - at) / 8, 0, 1),
    "Dip of 10 volumes": lambda t, at: -1.0 * ((t >= at) & (t < at + 10)),
    "Dip of a quarter of the run": lambda t, at: -1.0 * ((t >= at) & (t < at + len(t) // 4)),
    "Smooth dip of 12 volumes": lambda t, at: -(np.sin(np.pi * np.clip((t - at) / 13, 0, 1)) ** 2),
}


def plain_design(n_volumes: int) -> Design:
    return make_design(Confounds("The run", n_volumes), Settings(denoise="none"), None)


def series_runs(folder: Path) -> list[Run]:
    runs = []
    for path in sorted(folder.rglob("sub-*_timeseries.tsv")):
        values = read_regional_series(path).values
        values = values[:, np.ptp(values, axis=0) > 0]
        runs.append((values, plain_design(len(values))))
    return runs


def image_runs(folder: Path, atlas: Path, denoise: str = "none") -> list[Run]:
    from nilearn.image import resample_to_img

    runs = []
    for path in sorted(folder.rglob("*_bold.nii.gz")):
        image = nb.Nifti1Image.load(path)
        labels = resample_to_img(atlas, image.slicer[..., :1], "nearest").get_fdata()
        values = image.get_fdata(dtype=np.float32)
        labels[np.ptp(values, axis=-1) == 0] = 0
        means = np.array([values[labels == label].mean(axis=0, dtype=float) for label in np.unique(labels)[1:]]).T
        design = plain_design(len(means))
        if denoise != "none":
            table = path.with_name(path.name.replace("preproc_bold.nii.gz", "confounds_timeseries.tsv"))
            design = make_design(read_confounds(table, False), Settings(denoise=denoise), None)
        runs.append((means, design))
    return runs


def surface_runs(folder: Path, atlas: Path) -> list[Run]:
    (path,) = folder.rglob("*.dtseries.nii")
    (table,) = folder.rglob("*confounds_timeseries.tsv")
    image = nb.Cifti2Image.load(path)
    labelled = nb.Cifti2Image.load(atlas)
    label_of = dict(zip(vertices(labelled), labelled.get_fdata()[0], strict=True))
    labels = np.array([label_of.get(vertex, 0) for vertex in vertices(image)])
    means = np.array([image.get_fdata()[:, labels == label].mean(axis=1) for label in np.unique(labels[labels > 0])]).T
    return [(means, make_design(read_confounds(table, False), Settings(denoise="motion"), None))]


def vertices(image: nb.Cifti2Image) -> list[tuple[str, int]]:
    axis = image.header.get_axis(1)
    return list(zip(axis.name, axis.vertex, strict=True))


def noise_runs(rng: np.random.Generator) -> Iterator[Run]:
    """Gaussian signals with a shared part, of many lengths, numbers of regions and autocorrelations."""
    for _ in range(1000):
        n_volumes = rng.choice([30, 60, 100, 200, 400])
        white = rng.standard_normal((n_volumes + 50, rng.choice([2, 4, 12, 68])))
        white += rng.choice([0, 1, 2]) * rng.standard_normal((len(white), 1))
        yield lfilter([1], [1, -rng.choice([0, 0.5, 0.9])], white, axis=0)[50:], plain_design(n_volumes)


def regional(series: np.ndarray, design: Design) -> np.ndarray:
    return edges_of(np.corrcoef(build_chain(design).denoise(series[design.used].T)))


def error(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.sqrt(np.mean((first - second) ** 2)))


def check(series: np.ndarray, design: Design) -> list[Finding]:
    names = list(map(str, range(series.shape[1])))
    return check_volumes(RegionMeans(series[design.used], names, design.matrix, np.flatnonzero(design.used)))


def faults(series: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Each kind of fault, in the whole brain and in a quarter of the regions, at a random size."""
    n_volumes, n_regions = series.shape
    volumes = np.arange(n_volumes)
    for name, course in COURSES.items():
        for n_hit in (n_regions, n_regions // 4):
            heights = rng.choice(SIZES) * series.std(axis=0) * rng.uniform(0.5, 1.5, n_regions)
            heights[rng.permutation(n_regions)[n_hit:]] = 0
            at = int(rng.integers(n_volumes // 4, n_volumes * 3 // 4))
            yield name, series + np.outer(course(volumes, at), heights)
    yield "Copies at the end", series[volumes.clip(max=int(n_volumes * rng.uniform(0.75, 0.98)))]


def trials(runs: list[Run], rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for series, design in runs:
        sound = regional(series, design)
        for name, spoilt in faults(series, rng):
            before = error(regional(spoilt, design), sound)
            try:
                repaired, findings = repair(design, partial(check, spoilt))
            except DataError:
                rows.append((name, "withheld", before, np.nan))
                continue
            rows.append((name, "repaired" if findings else "missed", before, error(regional(spoilt, repaired), sound)))
    return pd.DataFrame(rows, columns=["fault", "outcome", "before", "after"])


def print_table(title: str, runs: list[Run], n_used: int, repeats: int = 1) -> None:
    """Runs follow one another in pairs of one person. Only the faults that matter are counted."""
    edges = [regional(*run) for run in runs]
    retest = np.median([error(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)])
    table = trials(runs[:n_used] * repeats, np.random.default_rng(0))
    slight = table[table.before <= MATTERS * retest]
    table = table[table.before > MATTERS * retest]
    print(f"\n{title}: two sound runs differ by {retest:.2f}, and {len(table)} faults matter.")
    n_large = ((table.outcome == "missed") & (table.before > retest)).sum()
    print(f"Of the {(table.before > retest).sum()} that exceed that difference, {n_large} were missed.")
    print(f"Of {len(slight)} others, {(slight.outcome == 'withheld').sum()} were withheld.", end=" ")
    print(f"The worst error of the rest is {slight.after.max():.2f}.\n")
    print("| Fault | Found | Repaired | Withheld | Missed | Error before | Error after |\n| --- |" + " ---: |" * 6)
    for name, rows in [*table.groupby("fault", sort=False), ("All", table)]:
        counts = [(rows.outcome == outcome).sum() for outcome in ("repaired", "withheld", "missed")]
        errors = [f"{values.median():.3f} ({values.max():.2f})" for values in (rows.before, rows.after)]
        print("|", " | ".join(map(str, [name, counts[0] + counts[1], *counts, *errors])), "|")


def main(data: Path) -> None:
    atlases = data / "atlases"
    hcp = series_runs(data / "hcp-dk68")
    haxby = image_runs(data / "haxby", atlases / "atlas-tiles_dseg.nii.gz", "motion")
    sound = {
        "hcp-dk68": hcp,
        "haxby, denoised": haxby,
        "haxby": [(series, plain_design(len(series))) for series, _ in haxby],
        "sherlock": image_runs(data / "sherlock", atlases / "atlas-pmctiles_dseg.nii.gz"),
        "lemon": image_runs(data / "lemon", atlases / "AAL.nii.gz"),
        "lemon-cifti": surface_runs(data / "lemon-cifti", next(atlases.glob("tpl-fsaverage5*.dlabel.nii"))),
        "phantom": image_runs(data / "phantom", atlases / "atlas-phantomtiles_dseg.nii.gz"),
        "giga": series_runs(data / "giga"),
        "halfpipe": series_runs(data / "halfpipe"),
        "simulated noise": list(noise_runs(np.random.default_rng(0))),
    }
    sound["pieces of 150 volumes"] = [
        (series[start : start + 150], plain_design(150))
        for series, _ in hcp + sound["sherlock"]
        for start in range(0, len(series) - 149, 150)
    ]
    for name, runs in sound.items():
        print(f"False alarms in {name}: {sum(bool(check(*run)) for run in runs)} of {len(runs)}")
    print_table("HCP", hcp, n_used=24)
    print_table("Haxby", haxby, n_used=12, repeats=4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("data", type=Path)
    with threadpool_limits(1):
        main(parser.parse_args().data)
