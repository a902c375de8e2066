"""How many cores and how much memory this process may use."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from bids_clustcorr._errors import UnavailableError

MB = 2**20
BASELINE_BYTES = 200 * MB  # the interpreter, the libraries and the atlases
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Resources:
    threads: int
    memory: int  # bytes

    @classmethod
    def granted(cls, nprocs: int | None, mem_mb: int | None) -> "Resources":
        """What was asked for, or else what the machine, the affinity mask, the control groups and Slurm allow."""
        return cls(nprocs or _allowed_cores(), mem_mb * MB if mem_mb else _allowed_memory())

    def require(self, needed: int, what: str) -> None:
        """Refuse work whose arrays take `needed` bytes, if they do not fit."""
        if BASELINE_BYTES + needed > self.memory:
            raise UnavailableError(
                f"{what} needs about {megabytes(needed)} MB of memory, and the limit is {self.memory // MB} MB.",
                "Raise --mem-mb, on a machine that has that much.",
            )


def report_bytes(n_regions: int) -> int:
    """The most that drawing a report takes, which holds the matrices of one run or one sample at a time."""
    return 50 * MB + 85 * n_regions**2


def megabytes(needed: int) -> int:
    """The memory of a process whose arrays take `needed` bytes."""
    return math.ceil((BASELINE_BYTES + needed) / MB)


def _allowed_cores() -> int:
    limits = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    if _slurm_cores():
        limits.append(_slurm_cores())
    for quota, period in _cgroup_limits("cpu.max") + _cgroup_limits("cpu.cfs_quota_us", "cpu.cfs_period_us"):
        limits.append(math.ceil(quota / period))
    return min(limits)


def _allowed_memory() -> int:
    limits = [psutil.virtual_memory().total]
    granted_mb = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * (_slurm_cores() or 1)
    if granted_mb:
        limits.append(granted_mb * MB)
    for numbers in _cgroup_limits("memory.max") + _cgroup_limits("memory.limit_in_bytes"):
        limits += numbers
    return min(limits)


def _slurm_cores() -> int:
    return _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")


def _slurm(name: str) -> int:
    """A number in the job's grant, which only some clusters enforce. 0 stands for no limit, as it does in Slurm."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _cgroup_limits(*files: str) -> list[list[int]]:
    """The numbers in `files`, from each control group (version 1 or 2) above this process that sets them."""
    if not _OWN_CGROUPS.exists():
        return []
    limits = []
    for line in _OWN_CGROUPS.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        innermost = Path(path.lstrip("/"))
        for group in (innermost, *innermost.parents):
            folder = _CGROUPS / controllers / group
            with suppress(OSError, ValueError):  # absent, or "max"
                text = " ".join((folder / name).read_text() for name in files)
                numbers = list(map(int, text.split()))
                if min(numbers) > 0:
                    limits.append(numbers)
    return limits
