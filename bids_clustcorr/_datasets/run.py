"""A run's files, whatever layout they were found in."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Literal
from urllib.parse import quote, unquote

from bids_clustcorr._entities import SPATIAL, join, without
from bids_clustcorr._errors import DataError, UnavailableError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import lookup, read_json
from bids_clustcorr._io.grids import both_hemispheres
from bids_clustcorr._io.tables import number
from bids_clustcorr._messages import Message

Format = Literal["nifti", "cifti", "gifti", "series"]
SOURCE_DATASET = "preprocessed"  # the name that BIDS URIs give to a run's dataset
LONGEST_TR = 50
NO_MASK = Message("no_mask")


@dataclass(frozen=True)
class Run:
    entities: dict[str, str]
    root: Path  # of the dataset that holds it
    bold: Path  # of GIFTI, the left hemisphere
    mask: Path | None = None
    confounds: Path | None = None
    sidecars: tuple[Path, ...] | None = ()  # the most specific first; None in a layout that has none
    warnings: tuple[Finding, ...] = ()  # about the choice of these files; they are kept with the results
    right_hemisphere: Path | None = None
    from_table: bool = False  # then a name without a space says nothing of the space
    tr: float | None = None  # the table's
    problem: Finding | None = None  # why it cannot be read, if names alone tell
    extra_confounds: tuple[Path, ...] | None = (
        None  # the tables that match it, of which it needs one. None if not asked
    )
    atlas: str | None = None  # of a table of regional time series, which then stands in `bold`
    outliers: Path | None = None  # the table in which another app marks the volumes that it censored
    # By entity, the label as a table or a folder has it, which other files of the user's may have too.
    spellings: dict[str, tuple[str, ...]] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        return join(without(self.entities, "desc"))

    @property
    def format(self) -> Format:
        return "series" if self.atlas else format_of_run(self.bold)

    @property
    def bold_files(self) -> tuple[Path, ...]:
        """The files that hold the signals: one, or the two hemispheres, left first."""
        return (self.bold, self.right_hemisphere) if self.right_hemisphere else (self.bold,)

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
        return replace(self, warnings=(*self.warnings, *warnings))

    def with_both_hemispheres(self) -> "Run":
        """The GIFTI run whose `bold` is the left file, whichever it had. A lone file is its problem."""
        try:
            left, right = both_hemispheres(self.bold)
        except DataError as error:
            return replace(self, problem=self.problem or error.message)
        return replace(self, bold=left, right_hemisphere=right)

    def require_files(self) -> None:
        """Fail this run, and no other, if one of its files is missing or of a kind that is not read."""
        if self.problem:
            raise UnavailableError(self.problem)

    def display_path(self, path: Path) -> str:
        """One of its files, from the dataset's folder if it is in there."""
        return str(path.relative_to(self.root) if path.is_relative_to(self.root) else path)

    def source_uri(self, path: Path) -> str:
        """One of its files as a BIDS URI. These are never absolute, so one outside the dataset starts with `..`."""
        if path.is_relative_to(self.root):
            relative = path.relative_to(self.root)
        else:
            relative = Path(os.path.relpath(path.parent.resolve() / path.name, self.root.resolve()))
        return f"bids:{SOURCE_DATASET}:{quote(os.fsencode(relative.as_posix()), safe='/+')}"


def format_of_run(bold: Path) -> Format:
    name = bold.name.lower()
    return "cifti" if name.endswith(".dtseries.nii") else "gifti" if name.endswith(".gii") else "nifti"


def source_path(uri: str, root: Path) -> Path:
    """The file that `Run.source_uri` named, if the dataset is at `root`."""
    return root / unquote(uri.split(":", 2)[-1], errors="surrogateescape")


def repetition_time(run: Run, header_tr: float | None) -> tuple[float | None, list[Finding]]:
    """The TR in seconds, and warnings. A table overrules a sidecar, and both a header, which is often wrong."""
    stated = {"table": run.tr, "sidecar": None, "header": header_tr}
    try:
        stated["sidecar"] = _sidecar_tr(run)
    except DataError:
        if run.tr is None:
            raise
    known = [(source, tr) for source, tr in stated.items() if tr]
    advice = Message("give_tr_in_table") if run.from_table else None
    if run.format == "series" and len(known) < 2:  # an option that needs the TR says so
        return next((tr for _, tr in known), None), []
    if not known:
        return None, [Message("tr_unknown", advice=advice)]
    (source, tr), *others = known
    if source == "header" and run.sidecars is not None:
        return tr, [Message("tr_from_header", tr=tr, advice=advice)]
    return tr, [
        Message("tr_disagrees", other=other, value=value, source=source, tr=tr)
        for other, value in others
        if abs(value - tr) > 1e-3 * tr
    ]


def about_timing(run: Run) -> list[Finding]:
    """A warning if a sidecar times the volumes unevenly, as in sparse sampling.

    Filters take them to be evenly spaced.
    """
    for sidecar in run.sidecars or ():
        with suppress(DataError, TypeError, ValueError):
            gaps = [later - earlier for earlier, later in pairwise(lookup(read_json(sidecar), "VolumeTiming") or ())]
            if max(gaps) > 1.05 * min(gaps):
                return [Message("timing_uneven", file=sidecar.name, shortest=min(gaps), longest=max(gaps))]
    return []


def _sidecar_tr(run: Run) -> float | None:
    for sidecar in run.sidecars or ():
        stated = lookup(read_json(sidecar), "RepetitionTime")
        if stated is None:
            continue
        tr = number(str(stated).strip())
        if tr is None or not 0 < tr < LONGEST_TR:
            raise DataError("sidecar_tr_invalid", file=sidecar.name, stated=repr(stated), limit=LONGEST_TR)
        return tr
    return None
