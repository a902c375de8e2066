"""Holding findings to their consequences, at every door, and the causes that `--accept` may name."""

import pkgutil
from collections.abc import Collection, Iterable
from functools import cache
from importlib import import_module

from bids_clustcorr._errors import DataError, UsageError
from bids_clustcorr._findings import DECLARED, INFORM, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._wording import did_you_mean, option

_WITHOUT_CHECKS = ("_cli", "_reports", "_results", "_transformer")  # and slow to import


class WithheldError(DataError):
    """A finding has left a run without a result."""

    finding: Finding

    def __str__(self) -> str:
        return f"{super().__str__()} [{self.finding.cause}]"

    @property
    def reason(self) -> Finding:
        finding = self.finding
        return Finding(finding.cause, self.fact, self.remedy, finding.values, consequence=finding.consequence)


def enforce(findings: Iterable[Finding], accepted: Collection[str]) -> list[Finding]:
    """A run's findings, of which the accepted ones are marked. Any other that withholds the run is raised."""
    judged = [finding.unless_accepted(accepted) for finding in findings]
    for finding in judged:
        if finding.acts and finding.consequence is WITHHOLD_RUN:
            error = WithheldError(finding.fact, finding.remedy)
            error.finding = finding
            raise error
    return judged


def would_act(name: str, accepted: Collection[str]) -> bool:
    """Whether a run's stored finding of this cause would repair or withhold if it were made today."""
    cause = cause_of_run(name)
    return cause is not None and cause.consequence is not INFORM and name not in accepted


def cause_of_run(name: str) -> Cause | None:
    """The cause of a finding that a result has stored. None if only an earlier release made such findings."""
    import_module("bids_clustcorr._participant.level")  # which imports every check of a run
    return DECLARED.get(name)


def check_accepted(names: Iterable[str]) -> None:
    """Refuse a name that is no cause."""
    for name in names:
        if name not in all_causes():
            raise UsageError(
                f"{option('accept')} knows no cause {name!r}.{did_you_mean(str(name), all_causes())}",
                "A finding's cause stands in brackets at the end of its message.",
            )


@cache
def all_causes() -> dict[str, Cause]:
    """Every cause by its name. Each is declared beside its check, so this imports all modules that have checks."""
    _import_modules("bids_clustcorr")
    return DECLARED


def _import_modules(name: str) -> None:
    folders = getattr(import_module(name), "__path__", [])
    for module in pkgutil.iter_modules(folders):
        if module.name not in _WITHOUT_CHECKS:
            _import_modules(f"{name}.{module.name}")
