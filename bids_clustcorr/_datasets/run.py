"""A run's files and its timing, whatever layout they were found in."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal
from urllib.parse import quote, unquote

import numpy as np

from bids_clustcorr._entities import SPATIAL, join, without
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import INFORM, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.cells import number
from bids_clustcorr._io.hemispheres import both_hemispheres
from bids_clustcorr._io.text import lookup, read_json
from bids_clustcorr._settings import Settings

Format = Literal["nifti", "cifti", "gifti", "series"]
SOURCE_DATASET = "preprocessed"  # the name that BIDS URIs give to a run's dataset
LONGEST_TR = 50
_SHORTEST_TR = 0.01  # a header with less has seconds where it claims milliseconds
TR_REMEDY = f"It must be a number of seconds, above 0 and below {LONGEST_TR}."

NO_MASK = Cause("no_mask", INFORM, "A run has no brain mask, though masks are expected.")
UNMASKED = NO_MASK.found("No brain mask was found, so all voxels that vary are used, inside the brain or not.")


@dataclass(frozen=True)
class Run:
    entities: dict[str, str]
    root: Path  # of the dataset that holds it
    bold: Path  # an image, the left hemisphere of a GIFTI pair, or a table of regional time series
    mask: Path | None = None
    confounds: Path | None = None
    sidecars: tuple[Path, ...] | None = ()  # the most specific first; None in a layout that has none
    warnings: tuple[Finding, ...] = field(default=(), compare=False)  # about the choice of these files
    right_hemisphere: Path | None = None
    atlas: str | None = None  # of regional time series
    outliers: Path | None = None  # the table in which another app marks the volumes that it censored
    source_design: Path | None = None  # the table of what another app regressed out
    # The tables that match the run, of which it needs exactly one. None if no extra confounds were asked for.
    extra_confounds: tuple[Path, ...] | None = None
    # Why it cannot be read, if names alone tell. This fails the run when its turn comes, and no other run.
    problem: UnavailableError | None = field(default=None, compare=False)

    from_table: bool = False  # listed in --runs, where a name without a space says nothing of the space
    confounds_are_listed: bool = False  # in that table, and not found beside the signals
    tr: float | None = None  # as that table gives it
    # By entity, the label as a table or a folder spells it, which other files of the user's may do too.
    spellings: dict[str, tuple[str, ...]] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        return join(without(self.entities, "desc"))

    @property
    def format(self) -> Format:
        return "series" if self.atlas else format_of(self.bold)

    @property
    def bold_files(self) -> tuple[Path, ...]:
        """The files that hold the signals: one, or the two hemispheres, left first."""
        if self.right_hemisphere:
            return self.bold, self.right_hemisphere
        return (self.bold,)

    @property
    def space(self) -> str:
        return self.entities.get("space", "native")

    @property
    def is_further_processed(self) -> bool:
        """Whether it is a later product, such as ICA-AROMA's, which is used only when it is asked for."""
        return self.entities.get("desc", "preproc") != "preproc"

    def acquisition(self, *ignored: str) -> str:
        """The name that all variants of this run share. fMRIPrep leaves `part` out of a CIFTI file's name."""
        return join(without(self.entities, *SPATIAL, "part", *ignored))

    def warned(self, *warnings: Finding) -> "Run":
        return replace(self, warnings=self.warnings + warnings)

    def with_both_hemispheres(self) -> "Run":
        """The GIFTI run whose `bold` is the left file, whichever it had. A lone file is its problem."""
        try:
            left, right = both_hemispheres(self.bold)
        except DataError as error:
            return replace(self, problem=self.problem or UnavailableError(error.fact, error.remedy))
        return replace(self, bold=left, right_hemisphere=right)

    def require_files(self) -> None:
        """Fail this run, and no other, if one of its files is missing or of a kind that is not read."""
        if self.problem:
            raise self.problem

    def display_path(self, path: Path) -> str:
        """One of its files, from the dataset's folder if it is in there."""
        if path.is_relative_to(self.root):
            path = path.relative_to(self.root)
        return str(path)

    def source_uri(self, path: Path) -> str:
        """One of its files as a BIDS URI. These are never absolute, so one outside the dataset starts with `..`."""
        if path.is_relative_to(self.root):
            relative = path.relative_to(self.root)
        else:
            relative = Path(os.path.relpath(path.parent.resolve() / path.name, self.root.resolve()))
        return f"bids:{SOURCE_DATASET}:{quote(os.fsencode(relative.as_posix()), safe='/+')}"


def format_of(image: Path) -> Format:
    """The format of a run's or an atlas's file. FreeSurfer's volumes count as NIfTI, and its annotations as GIFTI."""
    name = image.name.lower()
    if name.endswith((".dtseries.nii", ".dlabel.nii")):
        return "cifti"
    if name.endswith((".gii", ".annot")):
        return "gifti"
    return "nifti"


def source_path(uri: str, root: Path) -> Path:
    """The file that `Run.source_uri` named, if the dataset is at `root`."""
    return root / unquote(uri.split(":", 2)[-1], errors="surrogateescape")


def warn_of_missing_masks(runs: list[Run]) -> list[Run]:
    """If some of the runs have a mask, warn each volume that has none."""
    if not any(run.mask for run in runs):
        return runs
    checked = []
    for run in runs:
        if run.format == "nifti" and not run.mask and UNMASKED not in run.warnings:
            run = run.warned(UNMASKED)
        checked.append(run)
    return checked


TR_FROM_HEADER = Cause(
    "tr_from_header",
    WITHHOLD_RUN,
    "A filter or a length of time needs the repetition time, and only the header gives one. It is a placeholder, "
    "such as exactly 1 s.",
    "Give the TR as RepetitionTime in the run's JSON sidecar, or in the column repetition_time of --runs.",
)
TR_CONTRADICTED = Cause(
    "tr_contradicted",
    WITHHOLD_RUN,
    "A filter or a length of time needs the repetition time, and the table of runs and the sidecar disagree on it.",
    "Correct the one that is wrong.",
)
TR_DISAGREES = Cause(
    "tr_disagrees",
    INFORM,
    "A header gives another repetition time than the sidecar or the table of runs. Headers are often wrong, so "
    "its value is not used.",
    "If the header is right, correct the sidecar or the table.",
)


def repetition_time(
    run: Run, header_tr: float | None, settings: Settings, durations: tuple[float, ...] = ()
) -> tuple[float | None, list[Finding]]:
    """The TR in seconds, with the doubts about it if anything uses it. A placeholder counts as no TR."""
    try:
        sidecar_tr = _sidecar_tr(run)
    except DataError:
        if run.tr is None:
            raise
        sidecar_tr = None
    is_used = settings.filtered or settings.motion_filter or settings.min_time or settings.max_time or durations
    tr = run.tr or sidecar_tr

    if not tr:
        if not header_tr or not _is_placeholder(header_tr) or _is_vouched_for(run):
            return header_tr, []
        if not is_used and TR_FROM_HEADER.name not in settings.accept:
            return None, []
        fact = f"Only the header gives the TR, and its {header_tr:g} s is probably a placeholder."
        return header_tr, [TR_FROM_HEADER.found(fact)]
    if is_used and sidecar_tr and not math.isclose(sidecar_tr, tr, rel_tol=0.01):
        return tr, [TR_CONTRADICTED.found(f"The TR is {tr:g} s by the table, but {sidecar_tr:g} s by the sidecar.")]
    if is_used and header_tr and not _is_placeholder(header_tr) and not math.isclose(header_tr, tr, rel_tol=0.01):
        source = "table" if run.tr else "sidecar"
        fact = f"The header's TR, {header_tr:g} s, disagrees with the {source}'s {tr:g} s, which is used."
        return tr, [TR_DISAGREES.found(fact)]
    return tr, []


def _is_placeholder(header_tr: float) -> bool:
    """Programs write 1 where they know no TR."""
    return header_tr == 1 or header_tr < _SHORTEST_TR


def _is_vouched_for(run: Run) -> bool:
    """Whether a TR of 1 s is real: as in HCP's 7T runs, which have no sidecars, or by a time series' frequency."""
    return run.sidecars is None or any("SamplingFrequency" in read_json(sidecar) for sidecar in run.sidecars)


def _sidecar_tr(run: Run) -> float | None:
    for sidecar in run.sidecars or ():
        stated = lookup(read_json(sidecar), "RepetitionTime")
        if stated is None:
            continue
        tr = number(str(stated).strip())
        if tr is None or not 0 < tr < LONGEST_TR:
            raise DataError(f"{sidecar.name} gives RepetitionTime as {stated!r}.", TR_REMEDY)
        return tr
    return None


TIMING_UNEVEN = Cause(
    "timing_uneven",
    WITHHOLD_RUN,
    "A filter is applied to volumes that are not evenly spaced in time.",
    "Do without the filter.",
)


def check_timing(run: Run) -> list[Finding]:
    """Whether a sidecar times the volumes unevenly, as in sparse sampling. Filters take them to be evenly spaced."""
    for sidecar in run.sidecars or ():
        with suppress(DataError, TypeError, ValueError):  # most sidecars have no list of times
            gaps = np.diff(lookup(read_json(sidecar), "VolumeTiming"))
            if gaps.max() > 1.05 * gaps.min():
                fact = (
                    f"By the VolumeTiming of {sidecar.name}, volumes are {gaps.min():g} to {gaps.max():g} s apart, "
                    "but a filter takes them to be evenly spaced."
                )
                return [TIMING_UNEVEN.found(fact)]
    return []
