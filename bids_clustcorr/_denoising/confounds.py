"""A run's confounds: their columns and expansions, head motion, a strategy's regressors, and censoring."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from bids_clustcorr._arrays import Bools, Floats
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message, close_matches
from bids_clustcorr._settings import MOTION, Settings
from bids_clustcorr._wording import natural_order

_OLD_NAMES = {
    **{name.removeprefix("trans").replace("_", ""): name for name in MOTION},
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "framewisedisplacement": "framewise_displacement",
    "stddvars": "std_dvars",
    "non-stddvars": "dvars",
}
_OLD_PREFIXES = {
    "acompcor": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "nonsteadystateoutlier": "non_steady_state_outlier",
    "aromaaggrcomp": "aroma_motion_",
}

# fMRIPrep writes these only as a run needs them, so a short or calm run has none. Each word is the least
# that a glob must spell out: `motion*` is more likely a mistake for the motion parameters.
_OCCASIONAL = (
    ("cos", "cosine"),
    ("outl", "motion_outlier"),
    ("outl", "non_steady_state_outlier"),
    ("steady", "non_steady_state_outlier"),
)
_COMPONENTS_OF_A_TISSUE = 5

MOTION_FILTER_ORDER = 2
_SLOWEST_BREATHING = 4  # breaths a minute; a band below this was most likely given in Hz
_ADVICE = Message("choose_other_regressors")
_WITHOUT_MOTION = Message("do_without_motion")
DUMMY_COLUMNS = "non_steady_state_outlier*"


@dataclass(frozen=True)
class Confounds:
    """Columns of one value a volume, under their modern names. NaN stands for n/a."""

    source: str  # what to call the table in messages
    n_volumes: int
    columns: Mapping[str, Floats] = field(default_factory=dict)
    unreadable: Mapping[str, Finding] = field(default_factory=dict)  # why a column is an error if it is used
    unnamed: tuple[int, ...] = ()  # the numbers of columns with values but no heading, but for a first that counts rows
    compcor_masks: Mapping[str, str] | None = None
    motion_format: str | None = None  # whose column order and units were assumed, in a file without a header
    was_in_degrees: bool = False  # and so its rotations were converted
    head_radius: float = 50  # mm; for a displacement that the table lacks
    mean_fd: float | None = None  # as a sidecar states it, for a run without a table of motion
    extra: tuple[str, ...] = ()  # the columns of another table, which are regressed out with any strategy

    def find(self, name: str) -> Floats | None:
        """The column, or its computed stand-in, or None."""
        if name in self.columns:
            return self.columns[name]
        if name in self.unreadable:
            return None
        if name == "linear_trend":
            return np.linspace(-1, 1, self.n_volumes)
        if name == "framewise_displacement":
            return self._framewise_displacement()
        base, _, term = name.rpartition("_")
        if term in ("power2", "derivative1") and (values := self.find(base)) is not None:
            return values**2 if term == "power2" else np.diff(values, prepend=np.nan)
        return None

    def require(self, name: str, advice: Finding) -> Floats:
        """Like `find`, but a column that is absent or empty is an error."""
        values = self.find(name)
        if values is None:
            base = name if name in self.unreadable else re.sub("(_derivative1|_power2)+$", "", name)
            for column in (base, *MOTION) if base == "framewise_displacement" else (base,):
                if column in self.unreadable:
                    raise DataError("column_unreadable", file=self.source, column=column, why=self.unreadable[column])
            if self.motion_format:
                advice = advice if base == "std_dvars" else Message("use_motion_only")
                raise DataError("only_motion_columns", file=self.source, column=base, advice=advice)
            raise DataError("column_absent", file=self.source, column=base, hint=self._hint(base), advice=advice)
        if np.isnan(values).all():
            raise DataError("column_empty", file=self.source, column=name, advice=advice)
        return values

    def between(self, start: int, stop: int) -> "Confounds":
        """The table as if it had been cut down to these rows."""
        columns = {name: values[start:stop] for name, values in self.columns.items()}
        if stop - start < self.n_volumes:
            columns |= self._cosines_between(start, stop)
        return replace(self, n_volumes=stop - start, columns=columns)

    def matching(self, pattern: str) -> list[str]:
        return sorted(name for name in (*self.columns, *self.unreadable) if fnmatchcase(name, pattern))

    def expand(self, request: str) -> list[str]:
        """The columns that a name or a glob stands for."""
        name = modern_name(request)
        if name in self.columns or not re.search(r"[*?\[]", name):
            return [name]
        if not self.matching(name) and not self._may_lack(name):
            raise DataError("glob_unmatched", file=self.source, glob=request, hint=self._hint(name))
        return self.matching(name)

    def combined_compcor(self) -> list[str]:
        """The anatomical CompCor components of the combined white-matter and CSF mask."""
        if self.compcor_masks is None:
            raise DataError("compcor_no_sidecar", file=self.source)
        masks = self.compcor_masks
        names = sorted(name for name in masks if name.startswith("a_comp_cor_") and masks[name] == "combined")
        if not names:
            raise DataError("compcor_no_components", file=self.source)
        return names

    def tissue_compcor(self) -> list[str]:
        """The first CompCor components of white matter, and of CSF. Before fMRIPrep 21, only the sidecar tells them."""
        names = []
        for prefix, mask in (("w", "wm"), ("c", "csf")):
            told = [name for name, own in (self.compcor_masks or {}).items() if own == mask and name in self.columns]
            if not (found := self.matching(f"{prefix}_comp_cor_*") or told):
                raise DataError("compcor_no_tissue", file=self.source, tissue=mask.upper())
            names += sorted(found, key=natural_order)[:_COMPONENTS_OF_A_TISSUE]
        return names

    def _cosines_between(self, start: int, stop: int) -> dict[str, Floats]:
        """The cosines that fMRIPrep would have made for a run of this length. The whole run's would filter far harder.

        Like fMRIPrep's, they are 0 in the dummy volumes. Those that are too fast for the segment are 0 throughout.
        """
        names = sorted(filter(re.compile(r"cosine_?\d+").fullmatch, self.columns), key=natural_order)
        if not names:
            return {}
        n_dummies = int((self.columns[names[0]] != 0).argmax())
        length = max(stop - max(start, n_dummies), 1)
        n_cosines = int((len(names) + 1.5) * length / (self.n_volumes - n_dummies)) - 1
        phases = np.pi * (np.arange(length) + 0.5) / length
        cosines = np.zeros((len(names), stop - start))
        for order in range(1, min(n_cosines, len(names)) + 1):
            cosines[order - 1, -length:] = np.sqrt(2 / length) * np.cos(order * phases)
        return dict(zip(names, cosines, strict=True))

    def _may_lack(self, pattern: str) -> bool:
        """Whether a glob stands for columns that this run had no need of."""
        # A table of motion parameters alone, such as HCP's, flags no volume however much the head moved.
        if "cos" not in pattern and all(name.startswith(MOTION) for name in self.columns):
            return False
        return any(
            word in pattern and fnmatchcase(f"{family}{joint}{number:02d}", pattern)
            for word, family in _OCCASIONAL
            for joint in ("", "_")
            for number in range(100)
        )

    def _framewise_displacement(self) -> Floats | None:
        """Power's: the sum of absolute steps, with rotations as arcs on a sphere."""
        if not all(name in self.columns for name in MOTION):
            return None
        with np.errstate(invalid="ignore"):
            steps = np.abs(np.diff([self.columns[name] for name in MOTION], prepend=np.nan))
        return steps[:3].sum(axis=0) + self.head_radius * steps[3:].sum(axis=0)

    def _hint(self, name: str) -> Finding:
        near = close_matches(name, self.columns)
        return Message("did_you_mean", near=near) if near else Message("it_has", items=list(self.columns))


def modern_name(column: str) -> str:
    """A column's name, or a glob, as current fMRIPrep spells it."""
    name = "_".join(column.lower().split())
    for old, new in _OLD_PREFIXES.items():
        name = re.sub(f"^{old}", new, name)
    return _OLD_NAMES.get(name, name)


def adjust_motion(confounds: Confounds, settings: Settings, tr: float | None) -> tuple[Confounds, list[Finding]]:
    """The table under --head-radius and --motion-filter, and warnings. What derives from motion is derived afresh."""
    asked = [name for name in ("head_radius", "motion_filter") if getattr(settings, name)]
    if not asked:
        return confounds, []
    if not settings.needs_confounds and not all(name in confounds.columns for name in MOTION):
        # Nothing in the matrices depends on motion, but a displacement of another kind must not be reported.
        columns = {name: values for name, values in confounds.columns.items() if name != "framewise_displacement"}
        return replace(confounds, columns=columns), [Message("no_motion_to_adjust", option=asked[0])]
    motion = np.column_stack([confounds.require(name, Message("needs_motion", option=asked[0])) for name in MOTION])
    derived, warnings = ["framewise_displacement"], list[Finding]()
    if settings.motion_filter:
        if tr is None:
            raise DataError("motion_filter_needs_tr")
        if not np.isfinite(motion).all():
            raise DataError("motion_filter_gap", file=confounds.source)
        motion, warnings = _without_breathing(motion, settings.motion_filter, tr)
        derived += [
            name
            for base in MOTION
            for term in ("derivative1", "power2")
            for name in confounds.matching(f"{base}_{term}*")
        ]
    columns = {name: values for name, values in confounds.columns.items() if name not in derived}
    adjusted = replace(
        confounds,
        columns=columns | dict(zip(MOTION, motion.T, strict=True)),
        unreadable={name: why for name, why in confounds.unreadable.items() if name not in derived},
        head_radius=settings.head_radius or confounds.head_radius,
    )
    # The derived columns that the table had are put back, so that globs match what they did before.
    afresh = {
        name: values for name in derived if confounds.matching(name) and (values := adjusted.find(name)) is not None
    }
    return replace(adjusted, columns={**adjusted.columns, **afresh}), warnings


def aliased_band(low: float, high: float, tr: float) -> tuple[float, float]:
    """Where the frequencies from `low` to `high` (Hz) appear in samples that are `tr` seconds apart."""
    nyquist = 0.5 / tr
    # Folding is a zigzag that turns at each multiple of the Nyquist frequency: at 0 for even ones, else at the top.
    turns = range(int(np.ceil(low / nyquist)), int(high / nyquist) + 1)[:2]
    points = [abs(hz - round(hz * tr) / tr) for hz in (low, high)] + [nyquist * (turn % 2) for turn in turns]
    return min(points), max(points)


def is_low_pass(stop_band: tuple[float, float], tr: float) -> bool:
    """Whether a stop band reaches the Nyquist frequency, so that nothing above it passes."""
    return stop_band[1] > (1 - 1e-6) * 0.5 / tr


def _without_breathing(motion: Floats, band: tuple[float, ...], tr: float) -> tuple[Floats, list[Finding]]:
    from scipy.signal import butter, sosfiltfilt

    nyquist, (low, high) = 0.5 / tr, aliased_band(band[0] / 60, band[1] / 60, tr)
    folding = Message(
        "breathing_aliases", tr=tr, low=band[0], high=band[1], aliased_low=60 * low, aliased_high=60 * high
    )
    if low < 1e-6 * nyquist:
        raise DataError("motion_filter_removes_motion", aliasing=folding)
    kind, cut_offs = ("lowpass", [low]) if is_low_pass((low, high), tr) else ("bandstop", [low, high])
    if len(motion) <= (least := 3 * (len(cut_offs) * MOTION_FILTER_ORDER + 1)):
        raise DataError("too_short_for_motion_filter", least=least, n_volumes=len(motion))
    sections = butter(MOTION_FILTER_ORDER, np.squeeze(cut_offs), kind, fs=1 / tr, output="sos")
    warnings = [Message("motion_filter_aliased", aliasing=folding)] if band[1] / 60 > nyquist else []
    if band[1] < _SLOWEST_BREATHING:
        warnings.append(Message("motion_filter_in_hertz", low=band[0], high=band[1]))
    return sosfiltfilt(sections, motion, axis=0), warnings


def choose_regressors(confounds: Confounds, settings: Settings, used: Bools) -> dict[str, Floats]:
    """The regressors that the settings ask for, each finite in the volumes that are used."""
    return {name: _regressor(confounds, name, used) for name in (*_names(confounds, settings), *confounds.extra)}


def _names(confounds: Confounds, settings: Settings) -> list[str]:
    if settings.confounds:
        return [name for request in settings.confounds for name in confounds.expand(request)]
    strategy = settings.strategy
    return [
        *strategy.columns,
        *(confounds.combined_compcor() if strategy.compcor == "combined" else ()),
        *(confounds.tissue_compcor() if strategy.compcor == "tissues" else ()),
        *(confounds.matching("cosine*") if strategy.cosines else ()),
    ]


def _regressor(confounds: Confounds, name: str, used: Bools) -> Floats:
    advice = _WITHOUT_MOTION if name in MOTION else _ADVICE
    values = confounds.require(name, advice).copy()
    if np.isnan(values[0]):  # a difference has no first value; the second stands in for it, as in nilearn
        values[0] = values[1]
    if (gaps := np.flatnonzero(used & ~np.isfinite(values))).size:
        volume = gaps[gaps > 0].min(initial=gaps[-1]) + 1
        raise DataError("regressor_gap", file=confounds.source, column=name, volume=volume, advice=advice)
    return values


def dummy_volumes(confounds: Confounds, settings: Settings) -> Bools:
    if settings.dummy_scans != "auto":
        return np.arange(confounds.n_volumes) < settings.dummy_scans
    dummies = np.zeros(confounds.n_volumes, dtype=bool)
    for name in confounds.matching(DUMMY_COLUMNS):
        dummies |= confounds.require(name, Message("give_dummy_scans")) > 0
    return dummies


def censored_volumes(confounds: Confounds, settings: Settings) -> Bools:
    """Volumes above a threshold, and the stretches between them that are too short to keep.

    As in nilearn, stretches are measured over the whole run, dummy volumes included.
    """
    censored = np.zeros(confounds.n_volumes, dtype=bool)
    for name, option, limit in (
        ("framewise_displacement", "fd_threshold", settings.fd_limit),
        ("std_dvars", "dvars_threshold", settings.dvars_limit),
    ):
        if limit < np.inf:
            advice = Message("do_without_threshold", option=option)
            values = confounds.require(name, advice)
            if (gaps := np.flatnonzero(np.isnan(values[1:]))).size:
                raise DataError("censoring_gap", file=confounds.source, column=name, volume=gaps[0] + 2, advice=advice)
            censored |= values > limit
    if censored.any():
        stretches = np.cumsum(censored)
        lengths = np.bincount(stretches, weights=~censored)
        censored |= lengths[stretches] < settings.strategy.shortest_stretch
    return censored
