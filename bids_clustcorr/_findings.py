"""Findings: what a check has noticed in the data, or why a run has no result.

Each kind of finding is a `Cause`, which is declared beside its check. Code compares causes and never a sentence, so
any sentence may be reworded. Output folders store a cause's name, so a name that was released stays.
"""

import inspect
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from bids_clustcorr._wording import of_runs

_MOST_VARIANTS = 3  # of one kind of finding, before the first stands for them all
_NOT_THE_CALLER = ("bids_clustcorr", "sklearn", "joblib", "functools", "contextlib")


@dataclass(frozen=True)
class Finding:
    cause: str
    fact: str  # what is the matter
    remedy: str = ""  # what the user can do about it
    values: dict[str, Any] = field(default_factory=dict, compare=False)  # as JSON, for code that needs the numbers
    origin: str = field(default="", compare=False)  # of an error: the line that raised it

    @property
    def sentences(self) -> str:
        return f"{self.fact} {self.remedy}".strip()

    def __str__(self) -> str:
        """As the user is told of it. The manual lists findings by the name in brackets."""
        return f"{self.sentences} [{self.cause}]"

    def about(self, subject: str) -> "Finding":
        """The same finding, after the name of the run or the sample that it concerns."""
        return replace(self, fact=f"{subject}: {self.fact}")


@dataclass(frozen=True)
class Cause:
    name: str
    meaning: str  # for the manual, without the names or numbers of any one case
    remedy: str = ""

    def found(self, fact: str, remedy: str | None = None, **values: Any) -> Finding:
        """One case of it. A `remedy` that is particular to the case takes the place of the general one."""
        return Finding(self.name, fact, self.remedy if remedy is None else remedy, values)

    def among(self, findings: Iterable[Finding]) -> list[Finding]:
        """Those that have this cause."""
        return [finding for finding in findings if finding.cause == self.name]


def tally(findings: Iterable[tuple[str, Finding]]) -> list[tuple[Finding, list[str]]]:
    """Gather (run, finding) pairs into each finding and its runs.

    Of many of one kind, the first stands for all. A value called `subject`, such as an atlas, keeps findings apart.
    """
    kinds: dict[tuple[str, ...], dict[Finding, list[str]]] = defaultdict(dict)
    for run, finding in dict.fromkeys(findings):
        variants = kinds[finding.cause, finding.origin, finding.values.get("subject", "")]
        variants.setdefault(finding, []).append(run)

    gathered: list[tuple[Finding, list[str]]] = []
    for variants in kinds.values():
        all_runs = list(dict.fromkeys(run for runs in variants.values() for run in runs))
        if min(len(variants), len(all_runs)) <= _MOST_VARIANTS:
            gathered += variants.items()
        else:
            first = next(iter(variants))
            fact = f"{first.fact} (These details are the first run's. The others have their own.)"
            gathered.append((replace(first, fact=fact), all_runs))
    return gathered


def by_runs(findings: Iterable[tuple[str, Finding]]) -> list[Finding]:
    """Each finding of `tally` once, after the runs that it is about."""
    return [finding.about(of_runs(runs)) for finding, runs in tally(findings)]


def warn_caller(warning: Finding | str) -> None:
    """Warn a Python caller at their own line, however deep in this package or in a pipeline the cause was found."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame = frame.f_back
        level += 1
    warnings.warn(str(warning), stacklevel=level)
