"""Findings: what a check has noticed, and what the app does about it.

Each kind of finding is a `Cause`, which is declared beside its check, with its one consequence. A check that repairs
or withholds asks `finding.acts` before it does so, since the user may have accepted the cause. Code compares causes
and never a sentence, so any sentence may be reworded. Output folders store a cause's name, so a released name stays.
"""

import inspect
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from bids_clustcorr._wording import of_runs, option

_MOST_VARIANTS = 3  # of one kind of finding, before the first stands for them all
_NOT_THE_CALLER = ("bids_clustcorr", "sklearn", "joblib", "functools", "contextlib")


class Consequence(StrEnum):
    REPAIR = "repair"  # the right action is certain, and is taken
    WITHHOLD_RUN = "withhold run"  # its values are probably wrong, so the run gets no result
    WITHHOLD_PART = "withhold part"  # only a region, a name, a measure or an optional output is not given
    STOP = "stop"  # only the user can decide, so the call writes nothing
    INFORM = "inform"  # the values are right, or the check is too unsure to act on


REPAIR, WITHHOLD_RUN, WITHHOLD_PART, STOP, INFORM = Consequence
DECLARED: dict[str, "Cause"] = {}  # by name, those of the modules that have been imported


@dataclass(frozen=True)
class Finding:
    cause: str
    fact: str  # what is the matter
    remedy: str = ""  # what the user can do about it
    values: dict[str, Any] = field(default_factory=dict, compare=False)  # as JSON, for code that needs the numbers
    origin: str = field(default="", compare=False)  # of an error: the line that raised it
    consequence: Consequence = INFORM  # a stored finding keeps the one that it had when it was made
    action: str = ""  # what the app did about it
    is_accepted: bool = False

    @property
    def acts(self) -> bool:
        """Whether it repairs, withholds or stops."""
        return self.consequence is not INFORM and not self.is_accepted

    @property
    def sentences(self) -> str:
        return " ".join(part for part in (self.fact, self.action, self.remedy) if part)

    def __str__(self) -> str:
        """As the user is told of it. The manual lists findings by the name in brackets."""
        return f"{self.sentences} [{self.cause}]"

    def about(self, subject: str) -> "Finding":
        """The same finding, after the name of the run or the sample that it concerns."""
        return replace(self, fact=f"{subject}: {self.fact}")

    def unless_accepted(self, accepted: Collection[str]) -> "Finding":
        """The same finding, without its consequence if its cause is among the `accepted`."""
        if not self.acts or self.cause not in accepted:
            return self
        action = f"The data are used as they are, because of {option('accept', self.cause)}."
        return replace(self, is_accepted=True, action=action, remedy="")


@dataclass(frozen=True)
class Cause:
    """A kind of finding. Its sentences are general, and make the manual's page of findings."""

    name: str
    consequence: Consequence
    meaning: str
    remedy: str = ""
    action: str = ""  # what the app does, where the consequence alone does not say it

    def __post_init__(self) -> None:
        DECLARED.setdefault(self.name, self)  # a copy that `replace` makes is no declaration

    def found(self, fact: str, remedy: str | None = None, **values: Any) -> Finding:
        """One case of it. A `remedy` that is particular to the case takes the place of the general one."""
        if remedy is None:
            remedy = self.remedy
        if self.consequence in (WITHHOLD_RUN, WITHHOLD_PART, STOP):
            remedy = f"{remedy} To use the data as they are, give {option('accept', self.name)}.".lstrip()
        return Finding(self.name, fact, remedy, values, consequence=self.consequence, action=self.action)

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
