"""The wall time and the peak memory of a command, with all its processes."""

import compileall
import io
import random
import shutil
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from benchmarks.speed.data import Dataset

LAST_RELEASE = "c2827e7"  # its commit
RIVALS = SimpleNamespace(release=False, nilearn=True)  # which are timed too, as the command line says

# A child's peak memory starts at its parent's, so a small parent of its own starts it and reports. The system knows the
# exact peak of the largest process. The sum over all processes has to be sampled.
_WATCHER = """
import contextlib, os, sys, threading, time, psutil
start, job, sums = time.perf_counter(), psutil.Popen(sys.argv[1:], stdout=sys.stderr), [0]
def sample():
    while True:
        with contextlib.suppress(psutil.Error):
            sums.append(sum(process.memory_info().rss for process in (job, *job.children(recursive=True))))
        time.sleep(0.2)
threading.Thread(target=sample, daemon=True).start()
_, status, usage = os.wait4(job.pid, 0)
print(time.perf_counter() - start, max(*sums, usage.ru_maxrss * (1 if sys.platform == "darwin" else 2**10)) / 2**20)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def then(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes))


def python(*arguments: object, checkout: Path | None = None) -> Cost:
    """`checkout` holds another version of the package, to run in place of this one."""
    command = [sys.executable, "-c", _WATCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=checkout)
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def ours(dataset: Dataset, out: Path, *options: object, reports: bool = False, checkout: Path | None = None) -> Cost:
    """The participant level with `--denoise simple`, into a new folder."""
    shutil.rmtree(out, ignore_errors=True)
    arguments = [dataset.root, out, "participant", "--atlas", dataset.atlas, *options]
    return python("-m", "bids_clustcorr", *arguments, *([] if reports else ["--no-reports"]), checkout=checkout)


def last_release(work: Path) -> Path:
    """The code of the last release, from the repository's history."""
    checkout = work / f"release-{LAST_RELEASE}"
    if not checkout.exists():
        archive = subprocess.check_output(["git", "archive", LAST_RELEASE, "bids_clustcorr"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(checkout, filter="data")
    for package in (checkout / "bids_clustcorr", "bids_clustcorr"):  # or one side might be compiled at every start
        compileall.compile_dir(package, quiet=1)
    return checkout


def beside_release(work: Path, case: Callable[..., Cost]) -> dict[str, Callable[[], Cost]]:
    """The same case with the last release as its `checkout`, if --beside-release asks for that."""
    if not RIVALS.release:
        return {}
    return {"the last release": partial(case, checkout=last_release(work))}


def compare(title: str, cases: Mapping[str, Callable[[], Cost]], repeats: int) -> list[Cost]:
    """Print and return each case's median cost, with its ratio to the first's.

    The cases take turns, so drift hits all alike. Their order changes, since each leaves the caches to the next.
    """
    measured, chance = {name: [] for name in cases}, random.Random(0)
    for _ in range(repeats):
        for name in chance.sample(list(cases), len(cases)):
            measured[name].append(cases[name]())
    print(f"\n| {title} | Seconds (range) | Ratio | Peak MB | Ratio |\n| --- | ---: | ---: | ---: | ---: |")
    medians = []
    for name, costs in measured.items():
        times = [cost.seconds for cost in costs]
        cost = Cost(statistics.median(times), max(cost.megabytes for cost in costs))
        medians.append(cost)
        first = medians[0]
        print(
            f"| {name} | {cost.seconds:.2f} ({min(times):.2f}–{max(times):.2f}) | {cost.seconds / first.seconds:.2f} "
            f"| {cost.megabytes:,.0f} | {cost.megabytes / first.megabytes:.2f} |",
            flush=True,
        )
    return medians
