"""How many cores and how much memory this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from bids_clustcorr._errors import UnavailableError
from bids_clustcorr._findings import Finding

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

    def require(self, needed: int, what: str | Finding) -> None:
        """Refuse work whose arrays take `needed` bytes, if they do not fit."""
        if BASELINE_BYTES + needed > self.memory:
            raise UnavailableError("too_little_memory", what=what, needed=megabytes(needed), limit=self.memory // MB)


def report_bytes(n_regions: int) -> int:
    """The most that drawing a report takes, which holds the matrices of one run or one sample at a time."""
    return 50 * MB + 85 * n_regions**2


def megabytes(needed: int) -> int:
    """The memory of a process whose arrays take `needed` bytes."""
    return math.ceil((BASELINE_BYTES + needed) / MB)


def _allowed_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits("cpu.max"), *_limits("cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, _slurm_cores() or cores, *(math.ceil(quota / period) for quota, period in quotas)])


def _allowed_memory() -> int:
    limits = [*_limits("memory.max"), *_limits("memory.limit_in_bytes")]
    total = psutil.virtual_memory().total
    granted_mb = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * (_slurm_cores() or 1)
    return min([total, granted_mb * MB or total, *(limit for (limit,) in limits)])


def _slurm_cores() -> int:
    return _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")


def _slurm(name: str) -> int:
    """A number in the job's grant, which only some clusters enforce. 0 stands for no limit, as it does in Slurm."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _limits(*files: str) -> Iterator[list[int]]:
    """The numbers in `files`, from each control group (version 1 or 2) above this process that sets them."""
    lines = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        own = Path(path.lstrip("/"))
        for folder in (_CGROUPS / controllers / group for group in (own, *own.parents)):
            with suppress(OSError, ValueError):  # absent, or "max"
                numbers = [int(word) for name in files for word in (folder / name).read_text().split()]
                if min(numbers) > 0:
                    yield numbers
