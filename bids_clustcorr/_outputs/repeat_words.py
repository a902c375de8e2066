"""What the repeats are called, for each value of `--retest-by`."""

from typing import NamedTuple

HALVES_OVERESTIMATE = (
    "Split-half reliability overestimates: the halves of a run share a day and a head position, so it is not "
    "test-retest reliability."
)


class Unit(NamedTuple):
    one: str
    several: str
    ccc: str  # on an axis, which a figure takes with it into a paper
    title: str  # of the report


UNITS = {
    "session": Unit("session", "sessions", "CCC between sessions", "Test-retest reliability"),
    "run": Unit("run", "runs", "CCC between runs", "Run-to-run reliability"),
    "task": Unit("task", "tasks", "CCC between tasks", "Reliability across tasks"),
    "half": Unit("half", "halves", "split-half CCC", "Split-half reliability"),
}
