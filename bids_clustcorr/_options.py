"""The optional outputs that a command asks for: they add files to a run's result, and change none."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from bids_clustcorr._errors import UsageError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._settings import is_positive, require

ONE_R_FOR_ALL = Cause(
    "one_r_for_all",
    INFORM,
    "The binary networks of all estimators were made with the same threshold on r.",
    "To compare them, use --threshold density=X or fdr=Q.",
)


@dataclass(frozen=True)
class Threshold:
    """The rule that makes a binary network."""

    kind: str
    value: float

    def __str__(self) -> str:
        return f"{self.kind}={self.value:.12g}"

    @property
    def warnings(self) -> list[Finding]:
        if self.kind != "r":
            return []
        fact = "One threshold on r does not suit all three estimators. Their scales differ, and so will the densities."
        return [ONE_R_FOR_ALL.found(fact)]

    @classmethod
    def parse(cls, text: str) -> "Threshold":
        kind, _, number = text.lower().partition("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        match kind.strip():
            case "density" if 0 < value <= 1:
                return cls("density", value)
            case "fdr" if 0 < value < 1:
                return cls("fdr", value)
            case "r" if -1 <= value < 1:
                return cls("r", value)
        raise UsageError(
            f"--threshold must be density=X, fdr=Q or r=R, not {text!r}. X and Q are shares, not percentages: "
            "density=0.1 keeps a tenth of the edges. R is a correlation below 1."
        )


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
        either = {name: value or getattr(other, name) for name, value in vars(self).items()}
        either["durations"] = tuple(sorted({*self.durations, *other.durations}))
        return OptionalOutputs(**either)

    def __sub__(self, other: "OptionalOutputs") -> "OptionalOutputs":
        """Those that the other lacks."""
        lacking = {name: value for name, value in vars(self).items() if value != getattr(other, name)}
        lacking["durations"] = tuple(sorted({*self.durations} - {*other.durations}))
        return OptionalOutputs(**lacking)
