"""A run's confounds: their columns and expansions, a strategy's regressors, and censoring."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from bids_clustcorr._arrays import Bools, Floats
from bids_clustcorr._errors import DataError
from bids_clustcorr._settings import MOTION, Settings
from bids_clustcorr._wording import did_you_mean, in_python, listing, natural_order, option

_OLD_NAMES = {
    "x": "trans_x",
    "y": "trans_y",
    "z": "trans_z",
    "rotx": "rot_x",
    "roty": "rot_y",
    "rotz": "rot_z",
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
_COSINE_PERIOD = 128  # seconds: fMRIPrep's cut-off
DUMMY_COLUMNS = "non_steady_state_outlier*"


@dataclass(frozen=True)
class Confounds:
    """Columns of one value a volume, under their modern names. NaN stands for n/a."""

    source: str  # what to call the table in messages
    n_volumes: int
    columns: Mapping[str, Floats] = field(default_factory=dict)
    unreadable: Mapping[str, str] = field(default_factory=dict)  # what is wrong with a column, as in "holds text."
    compcor_masks: Mapping[str, str] | None = None
    motion_format: str | None = None  # whose column order and units were assumed, in a file without a header
    was_in_degrees: bool = False  # and so its rotations were converted
    head_radius: float = 50  # mm; for a displacement that the table lacks
    mean_fd: float | None = None  # as a sidecar states it, for a run without a table of motion
    extra: tuple[str, ...] = ()  # the columns of another table, which are regressed out with any strategy

    @property
    def has_motion(self) -> bool:
        """Whether it has all six motion parameters."""
        return self.columns.keys() >= set(MOTION)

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
        values = self.find(base) if term in ("power2", "derivative1") else None
        if values is None:
            return None
        if term == "power2":
            return values**2
        return np.diff(values, prepend=np.nan)

    def require(self, name: str, advice: str) -> Floats:
        """Like `find`, but a column that is absent or empty is an error."""
        values = self.find(name)
        if values is None:
            raise self._why_absent(name, advice)
        if np.isnan(values).all():
            raise DataError(f"{self.source}: column {name} is n/a in every row.", advice)
        return values

    def between(self, start: int, stop: int, tr: float | None) -> "Confounds":
        """The table as if it had been cut down to these rows."""
        columns = {name: values[start:stop] for name, values in self.columns.items()}
        if stop - start < self.n_volumes:
            columns |= self._cosines_between(start, stop, tr)
        return replace(self, n_volumes=stop - start, columns=columns)

    def matching(self, pattern: str) -> list[str]:
        return sorted(name for name in (*self.columns, *self.unreadable) if fnmatchcase(name, pattern))

    def expand(self, request: str) -> list[str]:
        """The columns that a name or a glob stands for."""
        name = modern_name(request)
        if name in self.columns or not re.search(r"[*?\[]", name):
            return [name]
        if not self.matching(name) and not self._may_lack(name):
            raise DataError(f"{self.source} has no column that matches {request}.{self._hint(name)}")
        return self.matching(name)

    def combined_compcor(self) -> list[str]:
        """The anatomical CompCor components of the combined white-matter and CSF mask."""
        if self.compcor_masks is None:
            raise DataError(
                f"{self.source} has no JSON sidecar to tell which CompCor components are the combined mask's.",
                f"Restore it, or {_name_regressors()}.",
            )
        names = [name for name in self._components_of("combined") if name.startswith("a_comp_cor_")]
        if not names:
            raise DataError(f"{self.source} has no a_comp_cor_* components of the combined mask.", _other_regressors())
        return sorted(names)

    def tissue_compcor(self) -> list[str]:
        """The first CompCor components of white matter, and of CSF. Before fMRIPrep 21, only the sidecar tells them."""
        names = []
        for prefix, mask in (("w", "wm"), ("c", "csf")):
            found = self.matching(f"{prefix}_comp_cor_*") or self._components_of(mask) & self.columns.keys()
            if not found:
                raise DataError(
                    f"{self.source} has no CompCor components of the {mask.upper()} mask, or no sidecar to tell them.",
                    _other_regressors(),
                )
            names += sorted(found, key=natural_order)[:_COMPONENTS_OF_A_TISSUE]
        return names

    def _components_of(self, mask: str) -> set[str]:
        """The CompCor components that the sidecar gives to a mask."""
        return {name for name, its_mask in (self.compcor_masks or {}).items() if its_mask == mask}

    def _why_absent(self, name: str, advice: str) -> DataError:
        base = re.sub("(_derivative1|_power2)+$", "", name)
        origins = [name, base]
        if base == "framewise_displacement":
            origins += MOTION
        for column in origins:
            if column in self.unreadable:
                return DataError(f"{self.source}: column {column} {self.unreadable[column]}")
        if not self.motion_format:
            return DataError(f"{self.source} has no column {base}.{self._hint(base)}", advice)
        if base != "std_dvars":
            advice = f"Use {option('denoise', 'motion')}, or {_name_regressors()}."
        return DataError(f"{self.source} holds only motion parameters, and has no column {base}.", advice)

    def _cosines_between(self, start: int, stop: int, tr: float | None) -> dict[str, Floats]:
        """The cosines that fMRIPrep would have made for a run of this length. The whole run's would filter far harder.

        Like fMRIPrep's, they are 0 in the dummy volumes. Those that are too fast for the segment are 0 throughout.
        """
        names = sorted(filter(re.compile(r"cosine_?\d+").fullmatch, self.columns), key=natural_order)
        if not names:
            return {}
        n_dummies = int((self.columns[names[0]] != 0).argmax())
        length = max(stop - max(start, n_dummies), 1)
        n_cosines = cosines_of_segment(length, self.n_volumes - n_dummies, len(names), tr)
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
        for word, family in _OCCASIONAL:
            for number in range(100):
                names = [f"{family}{number:02d}", f"{family}_{number:02d}"]
                if word in pattern and any(fnmatchcase(name, pattern) for name in names):
                    return True
        return False

    def _framewise_displacement(self) -> Floats | None:
        """Power's: the sum of absolute steps, with rotations as arcs on a sphere."""
        if not self.has_motion:
            return None
        with np.errstate(invalid="ignore"):
            steps = np.abs(np.diff([self.columns[name] for name in MOTION], prepend=np.nan))
        return steps[:3].sum(axis=0) + self.head_radius * steps[3:].sum(axis=0)

    def _hint(self, name: str) -> str:
        return did_you_mean(name, self.columns) or f" It has {listing(self.columns)}."


def cosines_of_segment(length: int, whole_length: int, n_cosines: int, tr: float | None) -> int:
    """How many cosines a segment gets, of a run that has `n_cosines`. Lengths are in volumes, without dummy ones.

    That is as many as fMRIPrep makes. If the run's do not fit its cut-off, or the TR is unknown, it is in proportion.
    """
    if tr and n_cosines == int(2 * whole_length * tr / _COSINE_PERIOD) - 1:
        return max(int(2 * length * tr / _COSINE_PERIOD) - 1, 0)
    return max(int((n_cosines + 1.5) * length / whole_length) - 1, 0)


def modern_name(column: str) -> str:
    """A column's name, or a glob, as current fMRIPrep spells it."""
    name = "_".join(column.lower().split())
    for old, new in _OLD_PREFIXES.items():
        name = re.sub(f"^{old}", new, name)
    return _OLD_NAMES.get(name, name)


def choose_regressors(confounds: Confounds, settings: Settings, used: Bools) -> dict[str, Floats]:
    """The regressors that the settings ask for, each finite in the volumes that are used."""
    return {name: _regressor(confounds, name, used) for name in (*_names(confounds, settings), *confounds.extra)}


def _names(confounds: Confounds, settings: Settings) -> list[str]:
    names = []
    if settings.confounds:
        for request in settings.confounds:
            names += confounds.expand(request)
        return names
    strategy = settings.strategy
    names += strategy.columns
    if strategy.compcor == "combined":
        names += confounds.combined_compcor()
    if strategy.compcor == "tissues":
        names += confounds.tissue_compcor()
    if strategy.cosines:
        names += confounds.matching("cosine*")
    return names


def _regressor(confounds: Confounds, name: str, used: Bools) -> Floats:
    advice = _other_regressors()
    if name in MOTION:
        advice = f"If the run is already denoised, use {option('denoise', 'none')}. Otherwise, {_name_regressors()}."
    values = confounds.require(name, advice).copy()
    if np.isnan(values[0]):  # a difference has no first value; the second stands in for it, as in nilearn
        values[0] = values[1]
    gaps = np.flatnonzero(used & ~np.isfinite(values))
    if gaps.size:
        volume = gaps[gaps > 0].min(initial=gaps[-1]) + 1  # not the first, if that only stands in for the second
        raise DataError(f"{confounds.source}: column {name} is n/a or infinite at volume {volume}.", advice)
    return values


def _name_regressors() -> str:
    if in_python():
        return "pass only the confounds to regress out, with denoise=None"
    return "name the columns with --confounds"


def _other_regressors() -> str:
    return f"Choose another {option('denoise')} strategy (motion needs only six parameters), or {_name_regressors()}."


def dummy_volumes(confounds: Confounds, settings: Settings) -> Bools:
    if settings.dummy_scans != "auto":
        return np.arange(confounds.n_volumes) < settings.dummy_scans
    dummies = np.zeros(confounds.n_volumes, dtype=bool)
    for name in confounds.matching(DUMMY_COLUMNS):
        dummies |= confounds.require(name, f"Give their number with {option('dummy_scans')}.") > 0
    return dummies


def censored_volumes(confounds: Confounds, settings: Settings) -> Bools:
    """Volumes above a threshold, and the stretches between them that are too short to keep.

    As in nilearn, stretches are measured over the whole run, dummy volumes included.
    """
    censored = _above(confounds, "framewise_displacement", settings.fd_limit, "fd_threshold")
    censored |= _above(confounds, "std_dvars", settings.dvars_limit, "dvars_threshold")
    if censored.any():
        stretches = np.cumsum(censored)
        lengths = np.bincount(stretches, weights=~censored)
        censored |= lengths[stretches] < settings.strategy.shortest_stretch
    return censored


def _above(confounds: Confounds, column: str, limit: float, setting: str) -> Bools:
    if limit == np.inf:
        return np.zeros(confounds.n_volumes, dtype=bool)
    advice = f"To do without it, give {option(setting, np.inf)}."
    values = confounds.require(column, advice)
    gaps = np.flatnonzero(np.isnan(values[1:]))
    if gaps.size:
        raise DataError(f"{confounds.source}: {column} is n/a at volume {gaps[0] + 2}.", advice)
    return values > limit
