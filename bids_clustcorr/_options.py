"""The optional outputs that a command asks for: they add files to a run's result, and change none."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bids_clustcorr._errors import UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._settings import is_positive, require


@dataclass(frozen=True)
class Threshold:
    """The rule that makes a binary network."""

    kind: str
    value: float

    def __str__(self) -> str:
        return f"{self.kind}={self.value:.12g}"

    @property
    def warnings(self) -> list[Finding]:
        return [Message("one_r_for_all")] if self.kind == "r" else []

    @classmethod
    def parse(cls, text: str) -> "Threshold":
        kind, _, number = text.lower().partition("=")
        with suppress(ValueError):
            value = float(number)
            if {"density": 0 < value <= 1, "fdr": 0 < value < 1, "r": -1 <= value < 1}.get(kind.strip()):
                return cls(kind.strip(), value)
        raise UsageError("threshold_invalid", text=text)


class OutputKind(NamedTuple):
    """What is known of an optional output without making it."""

    option: str  # that asks for it
    descs: tuple[str, ...]  # of its matrices
    title: str  # with a place for the option's value


# By their fields of `OptionalOutputs`. Halves and durations are segments, whose names tell their own `desc`.
OUTPUT_KINDS = {
    "save_uncertainty": OutputKind("--save-uncertainty", ("se", "p"), "standard errors and p-values"),
    "threshold": OutputKind("--threshold", ("adjacency",), "a binary network ({})"),
    "save_distributions": OutputKind(
        "--save-distributions", ("sd", "q1", "median", "q3"), "the clusters' signals and the spread of each edge"
    ),
}


@dataclass(frozen=True)
class OptionalOutputs:
    """Options that add files to a run's result, and change none."""

    save_distributions: bool = False
    save_uncertainty: bool = False
    halves: bool = False  # --retest-by half
    durations: tuple[float, ...] = ()
    threshold: Threshold | None = None

    def __post_init__(self) -> None:
        require("durations", self.durations, all(map(is_positive, self.durations)), "numbers of seconds above 0")

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __or__(self, other: "OptionalOutputs") -> "OptionalOutputs":
        """The optional outputs of both. There is room for one threshold, and the left one takes it."""
        either: dict[str, Any] = {name: own or getattr(other, name) for name, own in vars(self).items()}
        return replace(OptionalOutputs(**either), durations=tuple(sorted({*self.durations, *other.durations})))

    def __sub__(self, other: "OptionalOutputs") -> "OptionalOutputs":
        lacking: dict[str, Any] = {name: own for name, own in vars(self).items() if own != getattr(other, name)}
        return replace(OptionalOutputs(**lacking), durations=tuple(sorted({*self.durations} - {*other.durations})))
