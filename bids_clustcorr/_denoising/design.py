"""A run's denoising: its design, decided from its tables alone, and that design as one linear map in time."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, defined_mean
from bids_clustcorr._consequences import enforce
from bids_clustcorr._denoising.confounds import Confounds, censored_volumes, choose_regressors, dummy_volumes
from bids_clustcorr._denoising.filters import FILTER_BYTES, RunFilter, margins, padding, pass_band
from bids_clustcorr._denoising.motion import adjust_motion, checked_displacement
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._settings import Settings
from bids_clustcorr._wording import counted, in_python, listing, option

# With d degrees of freedom, unrelated signals correlate with an SD of 1/√d: 0.45 at 5, 0.26 at 15 and 0.18 at 30.
FEWEST_DEGREES = 5  # nothing is computed from fewer, whatever is accepted
NEEDED_DEGREES = 15
FEW_DEGREES = 30
NEEDED_SECONDS = 60
# Up to so many volumes, voxels are filtered faster by one matrix. The choice rests on the design alone, so that
# neither the memory budget nor a further atlas can touch a result, even in its rounding.
LONGEST_FOR_A_MATRIX = 1500

CUT_SHORT = "being cut short"  # among the losses. Records store these words, so they must not change

TOO_FEW_DEGREES = Cause(
    "too_few_degrees",
    WITHHOLD_RUN,
    "Denoising leaves fewer than 15 degrees of freedom, so the correlations are mostly noise.",
    "Use fewer regressors, looser censoring or a wider band.",
)
TOO_SHORT = Cause(
    "too_short",
    WITHHOLD_RUN,
    "A run keeps less than 60 seconds, so an edge's error is as large as the differences between edges.",
    "Check the repetition time, or use looser censoring. To set another limit, give --min-time.",
)
FEW_DEGREES_LEFT = Cause(
    "few_degrees", INFORM, "Denoising leaves fewer than 30 degrees of freedom, so correlations are noisy."
)
SHORTER_THAN_MAX_TIME = Cause(
    "shorter_than_max_time",
    INFORM,
    "A run has less usable data than --max-time asks for.",
    "Give --min-time to exclude such runs.",
)


@dataclass(frozen=True)
class Design:
    """How a run is denoised. Every array has one row for each volume of the run."""

    settings: Settings
    tr: float | None
    regressors: dict[str, Floats]  # without the constant
    dummies: Bools
    censored: Bools  # never a dummy volume
    trimmed: Bools  # outside the segment of the run that is used; never a dummy or a censored volume
    displacement: Floats  # NaN where it is unknown
    confounds: Confounds  # as they were read
    marked: Bools  # censored whatever the settings: by the source, by the caller, or by a repair
    warnings: tuple[Finding, ...] = ()
    seconds_available: float | None = None  # what the whole run would keep
    steps: tuple[int, ...] = ()  # the volumes at which the signal changes its level. Each has a regressor

    @property
    def used(self) -> Bools:
        """The volumes that are read. Nothing in the others can reach a result."""
        return ~(self.dummies | self.censored | self.trimmed)

    @cached_property
    def kept(self) -> Bools:
        """The volumes that have a sample after denoising: those used, less a wavelet's margins."""
        before, after = margins(self.settings)
        volumes = np.arange(len(self.used))
        first = self.used.argmax()
        last = volumes[-1] - self.used[::-1].argmax()
        return self.used & (volumes >= first + before) & (volumes <= last - after)

    @property
    def seconds_kept(self) -> float | None:
        if self.tr is None:
            return None
        return round(float(self.kept.sum() * self.tr), 6)

    @property
    def mean_displacement(self) -> float:
        mean = float(defined_mean(self.displacement[~(self.dummies | self.trimmed)]))
        if np.isnan(mean) and self.confounds.mean_fd is not None:
            return self.confounds.mean_fd
        return mean

    @cached_property
    def matrix(self) -> Floats:
        """The regressors (n_used, n_varying), centred and at unit length."""
        columns = [values[self.used] for values in self.regressors.values()]
        varying = [column - column.mean() for column in columns if column.size and np.ptp(column) > 0]
        matrix = np.array(varying).reshape(len(varying), int(self.used.sum())).T
        return matrix / np.linalg.norm(matrix, axis=0)

    @cached_property
    def losses(self) -> dict[str, int]:
        """The degrees of freedom that each step takes from the number of volumes."""
        n_kept = int(self.kept.sum())
        in_band = 1.0
        if self.tr and self.settings.filtered:
            low, high = pass_band(self.settings, self.tr)
            in_band = (high - low) * 2 * self.tr
        n_regressors = self.matrix.shape[1]
        if 0 < n_regressors < n_kept:  # repeated columns cost nothing
            n_regressors = orthonormal_basis(self.matrix).shape[1]
        losses = {"dummy volumes": int(self.dummies.sum()), "censoring": int(self.censored.sum())}
        if self.trimmed.any():
            losses[CUT_SHORT] = int(self.trimmed.sum())
        return losses | {
            "wavelet boundaries": int(self.used.sum()) - n_kept,
            "filtering": n_kept - round(in_band * n_kept),
            "regressors": n_regressors,
            "the constant": 1,
        }

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.used) - sum(self.losses.values())

    def check(self) -> list[Finding]:
        """Refuse a design that leaves no meaningful correlation, and return warnings about a thin one."""
        left = self.degrees_of_freedom
        losses = listing(f"{number} to {step}" for step, number in self.losses.items() if number)
        account = f"Of {counted(len(self.used), 'volume')}, the run loses {losses}."
        if left < FEWEST_DEGREES:
            raise DataError(
                f"Too few degrees of freedom are left: {max(left, 0)}, and {NEEDED_DEGREES} are needed. {account}",
                f"Use fewer regressors ({option('denoise')}), looser censoring or a wider band.",
            )
        span = np.ptp(np.flatnonzero(self.used)) + 1
        if span <= padding(self.settings):
            raise DataError(
                f"The Butterworth filter needs more than {padding(self.settings)} volumes, "
                f"and the run has {span} from the first kept to the last.",
                "Do without the filter.",
            )
        seconds = None if self.trimmed.any() else self.seconds_kept
        too_little = check_amount(left, seconds, self.settings, account)
        warnings = [*self.warnings, *enforce(too_little, self.settings.accept)]
        if NEEDED_DEGREES <= left < FEW_DEGREES:
            fact = f"Only {left} degrees of freedom are left, so r is noisy. {account}"
            warnings.append(FEW_DEGREES_LEFT.found(fact))
        return warnings

    def between(self, start: int, stop: int) -> "Design":
        """The design as if the files had been cut down to these volumes. Censoring stays as it was decided."""
        inside = np.zeros(len(self.used), dtype=bool)
        inside[start:stop] = True
        table, _ = adjust_motion(self.confounds.between(start, stop, self.tr), self.settings, self.tr)
        chosen = choose_regressors(table, self.settings, self.used[start:stop])
        regressors = {
            name: np.pad(values, (start, len(inside) - stop), constant_values=np.nan) for name, values in chosen.items()
        }
        for volume in self.steps:
            regressors[f"step_at_volume_{volume + 1}"] = (np.arange(len(inside)) >= volume).astype(float)
        return replace(
            self, regressors=regressors, dummies=self.dummies & inside, censored=self.censored & inside, trimmed=~inside
        )

    def without(self, volumes: Ints) -> "Design":
        """The whole run's design, with these volumes censored too."""
        marked = self.marked.copy()
        marked[volumes] = True
        return make_design(self.confounds, self.settings, self.tr, marked, self.steps)

    def with_steps(self, volumes: Ints) -> "Design":
        """The whole run's design, with a further regressor for the level from each of these volumes on."""
        steps = tuple(sorted({*self.steps, *volumes.tolist()}))
        return make_design(self.confounds, self.settings, self.tr, self.marked, steps)

    def volumes_in(self, seconds: float) -> int:
        """How many volumes fit into so many seconds."""
        if self.tr is None:
            raise _unknown_tr("a length of time")
        return int(round(min(seconds / self.tr, sys.maxsize), 4))

    def segment(self, first: int, stop: int) -> "Design":
        """The design of the used volumes from number `first` up to `stop`, counted from 0."""
        if stop - first <= FEWEST_DEGREES:
            raise DataError(f"Too few degrees of freedom are left in {counted(stop - first, 'volume')}.")
        volumes = np.flatnonzero(self.used)
        return self.between(volumes[first] if first else 0, volumes[stop - 1] + 1)


@dataclass(frozen=True)
class Chain:
    """The map from the volumes that are used to denoised samples. Signals are rows."""

    nuisance: Floats  # (n_kept, rank): an orthonormal basis of the constant and the filtered regressors
    filter: RunFilter | None = None
    factor: Floats | None = None  # (rank, n_used): the whole chain, up to a rotation of its result

    def denoise(self, signals: Floats) -> Floats:
        """Denoised time series (n_signals, n_kept), in the precision of `signals` (n_signals, n_used)."""
        if self.filter is not None:
            signals = self.filter.apply(signals)
        return self._regressed(signals)

    def coordinates(self, signals: Floats) -> Floats:
        """The denoised signals in orthonormal coordinates: the same correlations, from fewer numbers."""
        if self.factor is None:
            return self.denoise(signals)
        return signals @ self.factor.T.astype(signals.dtype, copy=False)

    def transposed(self, coordinates: Floats) -> Floats:
        """For the `coordinates` of a denoised signal, the raw signal whose dot product with any other is the same as
        that of the two denoised ones."""
        if self.factor is not None:
            return coordinates @ self.factor
        if self.filter is not None:
            return self.filter.transposed(coordinates)
        return coordinates

    def _regressed(self, samples: Floats) -> Floats:
        basis = self.nuisance.astype(samples.dtype, copy=False)
        fitted = (samples @ basis) @ basis.T
        return np.subtract(samples, fitted, out=fitted)


def check_amount(degrees: float, seconds: float | None, settings: Settings, account: str = "") -> list[Finding]:
    """Whether so much data is too little for a connectome. `account` says where the rest went.

    `seconds` is None if the TR is unknown, or if the user asked for a part of the run.
    """
    findings = []
    if degrees < NEEDED_DEGREES:
        fact = f"Only {degrees:g} degrees of freedom are left, and {NEEDED_DEGREES} are needed. {account}"
        findings.append(TOO_FEW_DEGREES.found(fact.strip()))
    if seconds is not None and seconds < NEEDED_SECONDS and not settings.min_time:
        fact = f"Only {seconds:g} s are kept, and {NEEDED_SECONDS} s are needed. {account}"
        remedy = "Check t_r, or use looser censoring." if in_python() else None
        findings.append(TOO_SHORT.found(fact.strip(), remedy))
    return findings


def make_design(
    confounds: Confounds, settings: Settings, tr: float | None, marked: Bools | None = None, steps: tuple[int, ...] = ()
) -> Design:
    if tr is None:
        for name in ("high_pass", "low_pass", "wavelet_scale", "min_time", "max_time"):
            if getattr(settings, name):
                raise _unknown_tr(option(name))
        if settings.motion_filter and confounds.has_motion:
            raise _unknown_tr(option("motion_filter"))
    no_volumes = np.zeros(confounds.n_volumes, dtype=bool)
    if marked is None:
        marked = no_volumes
    table, warnings = adjust_motion(confounds, settings, tr)
    dummies = dummy_volumes(table, settings)

    displacement, motion_findings = checked_displacement(confounds, table, settings)
    warnings += motion_findings

    whole = Design(
        settings,
        tr,
        regressors={},
        dummies=dummies,
        censored=(censored_volumes(table, settings) | marked) & ~dummies,
        trimmed=no_volumes,
        displacement=displacement,
        confounds=confounds,
        marked=marked,
        warnings=tuple(warnings),
        steps=steps,
    )
    return replace(_within_max_time(whole), seconds_available=whole.seconds_kept)


def _within_max_time(whole: Design) -> Design:
    max_time = whole.settings.max_time
    n_used = whole.used.sum()
    if max_time and whole.volumes_in(max_time) <= n_used:
        return whole.segment(0, whole.volumes_in(max_time))
    design = whole.between(0, len(whole.used))
    if not (max_time and whole.tr):
        return design
    fact = f"The run has only {n_used * whole.tr:g} s of usable data, less than {option('max_time')} of {max_time:g} s."
    short = SHORTER_THAN_MAX_TIME.found(fact, "" if in_python() else None)
    return replace(design, warnings=(*design.warnings, short))


def _unknown_tr(needed_by: str) -> DataError:
    """The transformer insists on `t_r` by itself, so only the command comes here."""
    return DataError(
        f"The repetition time is unknown, and {needed_by} needs it.",
        "Give RepetitionTime, in seconds, in the run's JSON sidecar.",
    )


def orthonormal_basis(columns: Floats) -> Floats:
    """A basis (n_samples, rank) of the span of unit-length columns."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > 1e-10]


def build_chain(design: Design, has_voxels: bool = True) -> Chain:
    """The factor pays for itself only over many signals, so regional time series get none."""
    if not design.settings.filtered:
        return Chain(_with_constant(design.matrix))
    assert design.tr is not None
    run_filter = RunFilter(design.used, design.kept, design.settings, design.tr)
    chain = Chain(_with_constant(run_filter.apply(design.matrix.T).T), run_filter)
    if not has_voxels or design.used.sum() > LONGEST_FOR_A_MATRIX:
        return chain
    return replace(chain, factor=_low_rank_factor(chain.denoise(np.eye(design.used.sum())).T))


def chain_bytes(design: Design) -> int:
    """The most memory that `build_chain` needs, for the run or for any segment of it."""
    n_bytes = 8 * 6 * len(design.used) * (len(design.regressors) + 1)
    if design.settings.filtered:
        n_bytes += FILTER_BYTES + 8 * 5 * min(len(design.used), LONGEST_FOR_A_MATRIX) ** 2
    return n_bytes


def _with_constant(regressors: Floats) -> Floats:
    centred = regressors - regressors.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    left = lengths > 1e-10  # what a filter has removed is rounding noise, not a regressor
    constant = np.full((len(regressors), 1), len(regressors) ** -0.5)
    return orthonormal_basis(np.hstack([constant, centred[:, left] / lengths[left]]))


def _low_rank_factor(matrix: Floats) -> Floats:
    """Pivoted Cholesky, which stops where the gain in amplitude falls below 1e-6."""
    from scipy.linalg.lapack import dpstrf

    triangle, pivots, rank, _ = dpstrf(matrix.T @ matrix, tol=1e-12, overwrite_a=True)
    return np.triu(triangle[:rank])[:, np.argsort(pivots)]
