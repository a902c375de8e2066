"""Where each result lives. No other module spells the name of a run's file."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from bids_clustcorr._entities import Entities, join, parse, without
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._options import OUTPUT_KINDS
from bids_clustcorr._outputs.fetching import is_unavailable, require_installed
from bids_clustcorr._settings import ESTIMATORS

FORMAT_VERSION = 4  # `legacy.py` reads the earlier ones
ANALYSIS = Path("logs", "analysis.json")
ACCEPTED = Path("logs", "accepted.json")
LOCK = Path("logs", ".lock")
CITATION = Path("logs", "CITATION.md")
METHODS = Path("logs", "methods.json")
PROVENANCE = Path("logs", "provenance")
EXCLUSIONS = Path("logs", "exclusions.json")
GROUP = Path("group")
GROUP_CALL = GROUP / "call.json"
GROUP_REPORT = Path("group.html")
LEFT_OUT = Path("logs", "left-out")
_SOURCE_GONE = Path("logs", "source-gone")
_LATER_WARNINGS = Path("logs", "later-warnings")
NOTE_FOLDERS = (LEFT_OUT, _SOURCE_GONE, _LATER_WARNINGS)  # each has a folder for a participant
LOCKS = Path("logs", "locks")
_OPTIONAL_DESCS = {desc for kind in OUTPUT_KINDS.values() for desc in kind.descs}

# What BIDS has no rule for yet. The validator wants folder patterns without a trailing slash.
BIDSIGNORE = (
    *("*.html", "/logs", "/group", "figures"),
    *("*_relmat.*", "*_timeseries.*", "*_regions.*", "*_design.*", "*_dseg.*"),
    "/atlas-*_description.json",  # the files that it describes are ignored, so it would count as an orphan
)


@dataclass(frozen=True)
class ResultPaths:
    """The files of one run and one atlas."""

    root: Path
    entities: Entities  # the run's, without `desc`, and `atlas`

    @classmethod
    def of(cls, root: Path, run: Entities, atlas: str) -> "ResultPaths":
        return cls(root, without(run, "desc", "stat") | {"atlas": atlas})

    @cached_property
    def name(self) -> str:
        return join(self.entities)

    @property
    def participant(self) -> str:
        """The label, without sub-."""
        return self.entities["sub"]

    @property
    def run_name(self) -> str:
        return join(without(self.entities, "atlas"))

    @property
    def record(self) -> Path:
        """Written last and removed first: a result is finished exactly when this file exists."""
        return sidecar_of(self.regions)

    @property
    def left_out(self) -> Path:
        """Says why there is no result, and overrules the one that stood when it was written."""
        return self._status(LEFT_OUT)

    @property
    def source_gone(self) -> Path:
        """Says that the participant level no longer found the run's BOLD file."""
        return self._status(_SOURCE_GONE)

    @property
    def later_warnings(self) -> Path:
        """Where versions 0.2 and 0.3 kept the warnings that arose after the result was finished."""
        return self._status(_LATER_WARNINGS)

    @property
    def regions(self) -> Path:
        return self._functional("regions.tsv")

    @property
    def design(self) -> Path:
        return self.regions.with_name(f"{self.run_name}_design.tsv")

    @property
    def own_design(self) -> Path:
        """Only a result whose design differs from that of the run's other atlases has one."""
        return self._functional("design.tsv")

    @property
    def mean_series(self) -> Path:
        return self._functional("timeseries.tsv", stat="mean")

    @property
    def cluster_series(self) -> Path:
        return self._functional("timeseries.tsv", desc="clusters")

    @property
    def report(self) -> Path:
        """That of its participant."""
        return self.root / participant_report(self.participant)

    @property
    def report_arrays(self) -> Path:
        return self._in_figures("report.npz")

    @property
    def edge_copy(self) -> Path:
        """Private, and not listed in the record, since nothing is lost without it."""
        return self._in_figures("edges.bin")

    def matrix(self, estimator: str, desc: str | None = None) -> Path:
        """The connectome or, by `desc`, that of a segment of the run, or its edges' se, p or adjacency."""
        if desc:
            return self._functional("relmat.tsv", stat=estimator, desc=desc)
        return self._functional("relmat.tsv", stat=estimator)

    def listed(self, path: Path) -> str:
        """One of its files, as the record lists it."""
        return path.relative_to(self.root).as_posix()

    def clusters(self, extension: str) -> Path:
        return self._functional(f"dseg{extension}", desc="clusters")

    def further_matrices(self) -> dict[Path, str]:
        """The matrices of optional outputs that the app has begun to write, each with its `desc`.

        Users give such names to tables of their own, so the record or a sidecar of ours has to vouch for each.
        """
        descs = {desc_of(name) for name in names_in(self.regions.parent) if name.startswith(self.name)}
        tables = {}
        for desc, estimator in product(sorted(descs), ESTIMATORS):
            if desc in _OPTIONAL_DESCS or Segment.named(desc):
                table = self.matrix(estimator, desc)
                sidecar = sidecar_of(table)
                if (
                    _mentions(sidecar, '"FormatVersion"')
                    or _mentions(self.record, table.name)
                    or is_unavailable(sidecar)
                ):
                    tables[table] = desc
        return tables

    def own_files(self) -> list[Path]:
        """Every file that this result alone can have, in the order of removal: the record first, and sidecars last."""
        files = [
            self.regions,
            self.mean_series,
            self.cluster_series,
            self.own_design,
            *map(self.matrix, ESTIMATORS),
            *self.further_matrices(),
            *map(self.clusters, (".nii.gz", ".dlabel.nii", ".tsv")),
        ]
        notes = self.left_out, self.source_gone, self.later_warnings
        arrays = self.report_arrays, self.edge_copy
        return list(dict.fromkeys([self.record, *files, *map(sidecar_of, files), *arrays, *notes]))

    def shared_files(self) -> list[Path]:
        """The files that serve all the atlases of the run."""
        return [self.design, sidecar_of(self.design)]

    def _in_figures(self, ending: str) -> Path:
        return self.root.joinpath(f"sub-{self.participant}", "figures", f"{self.name}_{ending}")

    def _status(self, folder: Path) -> Path:
        return self.root.joinpath(folder, f"sub-{self.participant}", f"{self.name}_status.json")

    def _functional(self, ending: str, **entities: str) -> Path:
        return self._folder / f"{join({**self.entities, **entities})}_{ending}"

    @cached_property
    def _folder(self) -> Path:
        folders = [f"{key}-{self.entities[key]}" for key in ("sub", "ses") if key in self.entities]
        return self.root.joinpath(*folders, "func")


@dataclass(frozen=True)
class Segment:
    half: int | None = None  # 1 or 2
    seconds: float | None = None

    @property
    def name(self) -> str:
        """Its `desc` in file names: half1, first120s, or first90p5s for 90.5 s."""
        if self.seconds is None:
            return f"half{self.half}"
        seconds = np.format_float_positional(float(self.seconds), trim="-")
        return f"first{seconds.replace('.', 'p')}s"

    @property
    def words(self) -> str:
        if self.seconds:
            return f"first {self.seconds:g} s"
        return "first half" if self.half == 1 else "second half"

    @classmethod
    def named(cls, name: str) -> "Segment | None":
        if name in ("half1", "half2"):
            return cls(half=int(name[-1]))
        match = re.fullmatch(r"first([0-9]+(?:p[0-9]+)?)s", name)
        if match:
            return cls(seconds=float(match[1].replace("p", ".")))
        return None


HALVES = (Segment(half=1), Segment(half=2))


def participant_report(participant: str) -> Path:
    return Path(f"sub-{participant}.html")


def participant_lock(participant: str) -> Path:
    return LOCKS / f"sub-{participant}" / LOCK.name


def atlas_description(label: str) -> Path:
    return Path(f"atlas-{label}_description.json")


def desc_of(name: str) -> str:
    """The `desc` entity in the name or the listed path of a file. Empty if it has none."""
    entities, _ = parse(name.rpartition("/")[2])
    return entities.get("desc", "")


def sidecar_of(path: Path) -> Path:
    stem, _, ending = path.name.rpartition("_")
    return path.with_name(f"{stem}_{ending.partition('.')[0]}.json".removeprefix("_"))


def participants_in(root: Path) -> list[str]:
    names = {*names_in(root), *names_in(root / LEFT_OUT)}
    return sorted(name[4:] for name in names if name.startswith("sub-") and not name.endswith(".html"))


def results_of(root: Path, participant: str) -> list[ResultPaths]:
    """Every result of a participant that has any file: finished, left out or interrupted."""
    top = root / f"sub-{participant}"
    folders = [top / name / "func" for name in names_in(top) if name.startswith("ses-")]
    found: dict[str, ResultPaths] = {}
    for folder in (top / "func", *folders, root / LEFT_OUT / top.name):
        names = set(names_in(folder))
        for entities, _ in map(parse, names):
            if entities.get("sub") == participant and "atlas" in entities:
                paths = ResultPaths.of(root, entities, entities["atlas"])
                if paths.name not in found and _has_a_file(paths, folder, names):
                    found[paths.name] = paths
    if not found:
        require_installed(top)
    return [found[name] for name in sorted(found)]


def _mentions(path: Path, words: str) -> bool:
    with suppress(OSError):
        return words.encode() in path.read_bytes()
    return False


def _has_a_file(paths: ResultPaths, folder: Path, names: set[str]) -> bool:
    if paths.record.name in names:  # the usual case, and much the quicker test
        return True
    return any(path.parent == folder and path.name in names for path in paths.own_files())
