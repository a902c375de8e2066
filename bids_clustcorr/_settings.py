"""The settings that decide a result. The command line reads this module, so it imports nothing heavy."""

import math
import sys
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from bids_clustcorr._errors import UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message, close_matches
from bids_clustcorr._wording import flag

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

    def __post_init__(self) -> None:
        if self.denoise == "27p":  # one analysis has one name
            object.__setattr__(self, "denoise", "simple+gsr")
        if self.denoise not in STRATEGIES:
            raise UsageError(
                "no_such_strategy",
                denoise=self.denoise,
                near=close_matches(str(self.denoise), STRATEGIES),
                strategies=STRATEGIES,
            )
        object.__setattr__(self, "cut_height", checked_cut_height(self.cut_height))
        self._check_ranges()
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise UsageError("band_reversed", high_pass=self.high_pass, low_pass=self.low_pass)
        if self.wavelet_scale and (self.high_pass or self.low_pass):
            raise UsageError("wavelet_with_filter")

    def _check_ranges(self) -> None:
        for name in ("high_pass", "low_pass", "fd_threshold", "dvars_threshold"):
            value = getattr(self, name)
            require(name, value, value is None or (_within(value, 0, math.inf) and value > 0), "above 0")
        for name in ("head_radius", "max_time"):
            value = getattr(self, name)
            require(name, value, value is None or is_positive(value), "a number above 0")
        band, scale, dummies = self.motion_filter, self.wavelet_scale, self.dummy_scans
        is_band = len(band) == 2 and all(map(is_positive, band)) and band[0] < band[1]
        require("motion_filter", band, not band or is_band, "two rates in breaths a minute, the lower one first")
        is_scale = scale is None or _within(scale, 1, MAX_WAVELET_SCALE, Integral)
        require("wavelet_scale", scale, is_scale, f"a whole number from 1 to {MAX_WAVELET_SCALE}")
        is_count = dummies == "auto" or _within(dummies, 0, math.inf, Integral)
        require("dummy_scans", dummies, is_count, "auto or a whole number, 0 or more")
        require("min_time", self.min_time, _within(self.min_time, 0, math.inf), "0 or more")
        require("min_coverage", self.min_coverage, _within(self.min_coverage, 0, 1), "from 0 to 1")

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


def command_words(options: dict[str, object]) -> list[str]:
    """Each flag that has a value, followed by that value."""
    values = {name: value if isinstance(value, tuple) else (value,) for name, value in options.items()}
    return [str(word) for name, own in values.items() if own not in ((), (None,)) for word in (name, *own)]


def setting_words(settings: Settings) -> list[str]:
    """What a command must say to get these settings."""
    defaults = vars(Settings(extra_confounds=settings.extra_confounds))  # their folder is among the inputs
    return command_words({flag(name): value for name, value in vars(settings).items() if value != defaults[name]})


def setting_differences(there: Settings, here: Settings) -> list[Finding]:
    def shown(value: object) -> str | Finding:
        if value is None or value == () or isinstance(value, bool):
            return Message("is_set" if value else "not_set")
        return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)

    return [
        Message("setting_differs", flag=flag(name), there=shown(getattr(there, name)), here=shown(value))
        for name, value in vars(here).items()
        if value != getattr(there, name)
    ]


def require(option: str, value: object, holds: bool, expected: str) -> None:
    """Refuse an option's value unless it is what is `expected`."""
    if not holds:
        raise UsageError("value_invalid", option=option, expected=expected, given=f"{value!r:.80}")


def checked_cut_height(cut_height: CutHeight) -> CutHeight:
    """A valid cut, in its one spelling: "1.0max" is "max"."""
    value = multiple_of_max(cut_height) if isinstance(cut_height, str) else cut_height
    expected = "'max', a multiple such as '1.5max', or a number, 0 or more"
    require("cut_height", cut_height, _within(value, 0, math.inf), expected)
    if not isinstance(cut_height, str):
        return cut_height
    return "max" if value == 1 else f"{abs(value):.12g}max"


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


def _within(value: object, low: float, high: float, kind: type[Real] | type[Integral] = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and low <= float(value) <= high
