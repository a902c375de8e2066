"""The group level's time and memory, on simulated cohorts."""

import os
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.cohort import Cohort, cohort_in
from benchmarks.speed.timing import RIVALS, Cost, beside_release, compare, last_release, python

USUAL = Cohort(n_participants=60, n_sessions=2, n_regions=40, n_sites=2)
PROJECTED = 40_000


def group(n_participants: int, work: Path, repeats: int) -> None:
    cohort = Cohort(n_participants)
    root = cohort_in(work, cohort)
    cases = {
        "bids-clustcorr": partial(group_level, root),
        "without the copies of the edges": partial(group_level, _without_copies(root)),
    }
    if RIVALS.release:
        cases |= beside_release(work, partial(group_level, cohort_in(work, cohort, last_release(work))))
    compare(f"Group level, {n_participants:,} participants × 2 sessions × 200 regions, with the report", cases, repeats)


def large_group(work: Path, repeats: int) -> None:
    sizes = np.array([500, 5000])
    options = ("--group-by", "site", "--mem-mb", 4000)
    cases = {f"{n:,}": partial(group_level, cohort_in(work, Cohort(n, share_missed=0.1)), *options) for n in sizes}
    costs = compare("Participants, with a tenth of the sessions missed", cases, repeats)

    # Comparing the scans with each other grows with the square of the study, and all else in step with it.
    linear, square = np.linalg.solve(np.transpose([sizes, sizes**2]), [cost.seconds for cost in costs])
    memory = np.polynomial.Polynomial.fit(sizes, [cost.megabytes for cost in costs], 1)
    print(
        f"Projected for {PROJECTED:,}: {linear * PROJECTED / 60:.0f} minutes that grow in step with the study, "
        f"{square * PROJECTED**2 / 60:.0f} that grow with its square, and {memory(PROJECTED):,.0f} MB"
    )


def group_scaling(work: Path, repeats: int) -> None:
    cohorts = {"60 participants, 2 sessions, 2 sites and 40 regions": USUAL}
    for field in ("n_participants", "n_sessions", "n_sites", "n_regions"):
        number = 10 * getattr(USUAL, field)
        cohorts[f"{number} {field.removeprefix('n_')}"] = replace(USUAL, **{field: number})
    options = ("--group-by", "site", "--nprocs", 1)
    cases = {name: partial(group_level, cohort_in(work, cohort), *options) for name, cohort in cohorts.items()}
    compare("Group level, on one core", cases, repeats)


def edges(work: Path, repeats: int) -> None:
    for n in (100, 400):
        plain = partial(group_level, cohort_in(work, Cohort(n)), "--no-reports", "--mem-mb", 4000)
        cases = {"`group`": plain, "with `--save-edges`": partial(plain, "--save-edges")}
        compare(f"{n} participants × 2 sessions × 200 regions", cases, repeats)


def group_level(root: Path, *options: object, checkout: Path | None = None) -> Cost:
    """The results are read once beforehand, or the time would depend on which of them the system has cached."""
    for path in root.rglob("*.*"):
        path.read_bytes()
    return python("-m", "bids_clustcorr", root, root, "group", *options, checkout=checkout)


def _without_copies(root: Path) -> Path:
    """The same cohort as an older folder has it. Its files are hard links, which take no room."""
    other = root.with_name(f"{root.name}-without-copies")
    if not other.exists():
        shutil.copytree(root, other, ignore=shutil.ignore_patterns("*_edges.bin"), copy_function=os.link)
    return other


BENCHMARKS = {
    "group": partial(group, 1000),
    "small-group": partial(group, 200),
    "large-group": large_group,
    "group-scaling": group_scaling,
    "edges": edges,
}
