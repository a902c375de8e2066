"""The settings that decide a result. The command line reads this module, so it imports nothing heavy."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal

from bids_clustcorr._errors import UsageError
from bids_clustcorr._wording import did_you_mean, flag, option

ESTIMATORS = ("clustered", "regional", "voxelwise")
CutHeight = float | str  # a height, "max", or a multiple such as "1.5max"

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_TISSUES = ("white_matter", "csf")
_GLOBAL = ("global_signal",)
MAX_WAVELET_SCALE = 12


def _expanded(columns: tuple[str, ...]) -> tuple[str, ...]:
    terms = ("", "_derivative1", "_power2", "_derivative1_power2")
    return tuple(column + term for column in columns for term in terms)


@dataclass(frozen=True)
class Strategy:
    """What a `--denoise` name stands for."""

    columns: tuple[str, ...] = ()
    cosines: bool = True
    compcor: Literal["combined", "tissues"] | None = None  # the masks whose components are taken
    fd_threshold: float = math.inf
    dvars_threshold: float = math.inf
    shortest_stretch: int = 1


def _scrubbing(extra: tuple[str, ...] = ()) -> Strategy:
    columns = _expanded(MOTION + _TISSUES) + extra
    return Strategy(columns, fd_threshold=0.5, dvars_threshold=1.5, shortest_stretch=5)


STRATEGIES = {
    "none": Strategy(cosines=False),
    "motion": Strategy((*MOTION, "linear_trend"), cosines=False),
    "simple": Strategy(_expanded(MOTION) + _TISSUES),
    "simple+gsr": Strategy(_expanded(MOTION) + _TISSUES + _GLOBAL),
    "scrubbing": _scrubbing(),
    "scrubbing+gsr": _scrubbing(_GLOBAL),
    "compcor": Strategy(_expanded(MOTION), compcor="combined"),
    "24p": Strategy(_expanded(MOTION)),
    "27p": Strategy(_expanded(MOTION) + _TISSUES + _GLOBAL),
    "acompcor": Strategy(tuple(name + term for name in MOTION for term in ("", "_derivative1")), compcor="tissues"),
    "36p": Strategy(_expanded(MOTION + _TISSUES + _GLOBAL)),
}


@dataclass(frozen=True)
class Settings:
    """One analysis. Each field is the command-line option of the same name."""

    denoise: str = "simple"
    confounds: tuple[str, ...] = ()
    high_pass: float | None = None
    low_pass: float | None = None
    wavelet_scale: int | None = None
    fd_threshold: float | None = None
    dvars_threshold: float | None = None
    dummy_scans: int | Literal["auto"] = "auto"
    min_time: float = 0.0
    min_coverage: float = 0.5
    cut_height: CutHeight = "max"
    head_radius: float | None = None
    motion_filter: tuple[float, ...] = ()  # the ends of a stop band, in breaths a minute
    max_time: float | None = None
    extra_confounds: bool = False  # not where they are: they count by their content
    # The causes whose findings are overruled. They change only the results that have such a finding, which say so
    # themselves, so they make no other analysis.
    accept: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if self.denoise == "27p":  # one analysis has one name
            object.__setattr__(self, "denoise", "simple+gsr")
        if self.denoise not in STRATEGIES:
            raise UsageError(
                f"{option('denoise')} has no strategy {self.denoise!r}.{did_you_mean(str(self.denoise), STRATEGIES)} "
                f"Choose from {', '.join(STRATEGIES)}."
            )
        object.__setattr__(self, "cut_height", checked_cut_height(self.cut_height))
        self._check_ranges()
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise UsageError(
                f"{option('high_pass')} ({self.high_pass:g} Hz) must be below {option('low_pass')} "
                f"({self.low_pass:g} Hz): the band between them is what is kept."
            )
        if self.wavelet_scale and (self.high_pass or self.low_pass):
            raise UsageError(
                f"{option('wavelet_scale')} is a band-pass of its own: omit {option('high_pass')} and "
                f"{option('low_pass')}."
            )

    def _check_ranges(self) -> None:
        for name, is_valid, expected in _RANGES:
            value = getattr(self, name)
            if value is not getattr(Settings, name):  # a default is valid, though it may be None
                require(name, value, is_valid(value), expected)

    @property
    def deciding(self) -> dict[str, Any]:
        """By name, the values that make it one analysis and not another."""
        return {setting.name: getattr(self, setting.name) for setting in fields(self) if setting.compare}

    @property
    def strategy(self) -> Strategy:
        return STRATEGIES[self.denoise]

    @property
    def fd_limit(self) -> float:
        """The framewise displacement above which a volume is censored."""
        return self.fd_threshold or self.strategy.fd_threshold

    @property
    def dvars_limit(self) -> float:
        """The standardised DVARS above which a volume is censored."""
        return self.dvars_threshold or self.strategy.dvars_threshold

    @property
    def filtered(self) -> bool:
        return bool(self.high_pass or self.low_pass or self.wavelet_scale)

    @property
    def needs_confounds(self) -> bool:
        censors = min(self.fd_limit, self.dvars_limit) < math.inf
        return bool(self.confounds or self.strategy.columns or censors)


def command_words(options: Mapping[str, object]) -> list[str]:
    """Each flag that has a value, followed by that value or those values."""
    words = []
    for name, value in options.items():
        if value in (None, ()):
            continue
        values = value if isinstance(value, tuple) else [value]
        words += [name, *map(str, values)]
    return words


def setting_words(settings: Settings) -> list[str]:
    """What a command must say to get these settings."""
    defaults = vars(Settings(extra_confounds=settings.extra_confounds))  # their folder is among the inputs
    return command_words({flag(name): value for name, value in settings.deciding.items() if value != defaults[name]})


def setting_differences(there: Settings, here: Settings) -> list[str]:
    """A clause for each setting that differs."""
    differences = []
    for name, value in here.deciding.items():
        other = getattr(there, name)
        if value != other:
            differences.append(f"{flag(name)} is {_shown(other)} there, and {_shown(value)} here")
    return differences


def _shown(value: object) -> str:
    match value:
        case True:
            return "given"
        case None | False | ():
            return "not set"
        case tuple():
            return " ".join(map(str, value))
    return str(value)


def require(name: str, value: object, holds: bool, expected: str) -> None:
    """Refuse an option's value unless it is what is `expected`."""
    if not holds:
        raise UsageError(f"{option(name)} must be {expected}, not {value!r:.80}.")


def checked_cut_height(cut_height: CutHeight) -> CutHeight:
    """A valid cut, in its one spelling: "1.0max" is "max"."""
    expected = "'max', a multiple such as '1.5max', or a number, 0 or more"
    if not isinstance(cut_height, str):
        require("cut_height", cut_height, _within(cut_height, 0), expected)
        return cut_height
    multiple = multiple_of_max(cut_height)
    require("cut_height", cut_height, multiple >= 0, expected)
    if multiple == 1:
        return "max"
    return f"{abs(multiple):.12g}max"


def multiple_of_max(cut_height: str) -> float:
    """1.5 for "1.5max", 1 for "max", and NaN for any other text."""
    try:
        multiple = float(cut_height.removesuffix("max") or 1)
    except ValueError:
        return math.nan
    return multiple if cut_height.endswith("max") and math.isfinite(multiple) else math.nan


def is_positive(value: object) -> bool:
    """Whether it is a finite number above 0."""
    return _within(value, sys.float_info.min, sys.float_info.max)


def _within(value: object, low: float, high: float = math.inf, kind: type[Real] | type[Integral] = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and low <= float(value) <= high


def _is_limit(value: object) -> bool:
    """Whether it is above 0. Infinity stands for no limit."""
    return _within(value, sys.float_info.min)


def _is_band(rates: tuple[float, ...]) -> bool:
    return not rates or (len(rates) == 2 and all(map(is_positive, rates)) and rates[0] < rates[1])


# Each setting, the test of its value, and that test in words.
_RANGES: list[tuple[str, Callable[[Any], bool], str]] = [
    ("high_pass", _is_limit, "above 0"),
    ("low_pass", _is_limit, "above 0"),
    ("fd_threshold", _is_limit, "above 0"),
    ("dvars_threshold", _is_limit, "above 0"),
    ("head_radius", is_positive, "a number above 0"),
    ("max_time", is_positive, "a number above 0"),
    ("motion_filter", _is_band, "two rates in breaths a minute, the lower one first"),
    (
        "wavelet_scale",
        lambda scale: _within(scale, 1, MAX_WAVELET_SCALE, Integral),
        f"a whole number from 1 to {MAX_WAVELET_SCALE}",
    ),
    ("dummy_scans", lambda n: n == "auto" or _within(n, 0, kind=Integral), "auto or a whole number, 0 or more"),
    ("min_time", lambda seconds: _within(seconds, 0), "0 or more"),
    ("min_coverage", lambda share: _within(share, 0, 1), "from 0 to 1"),
]
