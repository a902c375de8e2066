"""Finding runs, with their masks, confounds and sidecars, in a folder that is named as fMRIPrep's is.

In niworkflows' patterns a table has no `res` or `den`, and a CIFTI or GIFTI file no `part`. fMRIPrep drops `echo`
from all that is made of the combined echoes, and C-PAC gives `reg` to a run but not to its mask.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from bids_clustcorr._datasets.run import UNMASKED, Run, warn_of_missing_masks
from bids_clustcorr._datasets.xcp_d import with_xcp_d_tables, without_concatenations
from bids_clustcorr._entities import SPATIAL, parse, preference, without
from bids_clustcorr._findings import INFORM, WITHHOLD_RUN, Cause
from bids_clustcorr._io.folders import names_in

# Nipoppy's folder, and the fmriprep/ that fMRIPrep before 21 made in the folder that it was given.
_NESTED = ("fmriprep*/fmriprep/", "fmriprep/[0-9]*/output/", "fmriprep/[0-9]*/output/fmriprep/")
_VOLUMES = ("bold.nii.gz", "bold.nii")
_CIFTI = "bold.dtseries.nii"
_GIFTI = "bold.func.gii"
_MASKS = ("mask.nii.gz", "mask.nii")
_MASK_DESCS = ("brain", "bold")  # the second is C-PAC's
_SIDECARS = ("bold.json", "bold.dtseries.json", "bold.func.json")
_NATIVE = {None, "boldref", "bold"}

# The entities that a file of a scan may have or lack, and still be of that scan.
_WITHIN_SCAN = (*SPATIAL, "hemi", "echo", "part", "reg")
# How earlier releases named their files, and the name that each would have today.
_OLD_NAMES = {
    r"_bold((?:_space-[^_]+)?)_preproc\.": r"\1_desc-preproc_bold.",
    r"_bold((?:_space-[^_]+)?)_variant-([^_]+)_preproc\.": r"\1_desc-\2_bold.",
    r"_bold((?:_space-[^_]+)?)_brainmask\.": r"\1_desc-brain_mask.",
    r"_bold(_space-[^_.]+)\.([LR])\.func\.gii$": r"_hemi-\2\1_bold.func.gii",
    r"(_space-[^_]+_hemi-[LR])\.func\.gii$": r"\1_bold.func.gii",
    r"_(?:bold_confounds|desc-confounds_regressors)\.tsv$": "_desc-confounds_timeseries.tsv",
}

FURTHER_PROCESSED = Cause(
    "further_processed",
    WITHHOLD_RUN,
    "A --denoise strategy is to be applied to a later product, such as ICA-AROMA's, which is denoised already.",
    "Regressing confounds out again can put noise back, so give --denoise none, or name the few that you want "
    "with --confounds.",
)
RUN_INDEX_NAMESAKE = Cause(
    "run_index_namesake",
    WITHHOLD_RUN,
    "Two runs' indices differ only in their zeros, as run-1 and run-01 do.",
    "If they are one scan that was preprocessed twice, remove the older files and their results.",
)
SINGLE_ECHO = Cause(
    "single_echo",
    INFORM,
    "A run is one echo of a multi-echo scan, which is noisier than the combined echoes.",
    "To use the combined run, choose a --space in which there is one.",
)


@dataclass(frozen=True)
class BidsFile:
    path: Path
    entities: dict[str, str]
    ending: str

    @cached_property
    def scan(self) -> dict[str, str]:
        """The entities that name its scan. Some releases of fMRIPrep write run-01 as run-1."""
        scan = without(self.entities, *_WITHIN_SCAN)
        if "run" in scan:
            scan["run"] = scan["run"].lstrip("0")
        return scan

    @property
    def is_magnitude(self) -> bool:
        return self.entities.get("part", "mag") == "mag"

    @property
    def is_run(self) -> bool:
        """Whether it is a processed time series. A volume with no `desc` is raw, as far as its name tells."""
        if not self.is_magnitude:
            return False
        if self.ending == _GIFTI:
            return self.entities.get("hemi") in ("L", "R")
        if self.ending in _VOLUMES:
            return "desc" in self.entities
        return self.ending == _CIFTI

    def applies_to(self, other: "BidsFile") -> bool:
        """Whether the other file inherits from this one, as BIDS says of sidecars."""
        return self.entities.items() <= other.entities.items()

    def agrees_with(self, other: "BidsFile", *keys: str) -> bool:
        """Whether, of these entities, it has only those that the other file has."""
        return all(self.entities.get(key) in (None, other.entities.get(key)) for key in keys)


@dataclass(frozen=True)
class Fmriprep:
    root: Path

    @staticmethod
    def roots(bids_dir: Path) -> Iterator[Path]:
        """The usual places, and then a folder of one version. The user must choose between two versions."""
        yield bids_dir
        versions: list[Path] = []
        nested: list[Path] = []
        for parent in (bids_dir, bids_dir / "derivatives"):
            yield parent / "fmriprep"
            versions += parent.glob("fmriprep[-_]*/")
            for pattern in _NESTED:
                nested += parent.glob(pattern)
        if len(versions) > 1:
            return
        yield from versions
        outputs = [folder for folder in nested if Fmriprep(folder).participants()]
        if len(outputs) == 1:
            yield outputs[0]

    def participant_in(self, name: str) -> str | None:
        if name.startswith("sub-") and (self.root / name).is_dir():
            return name.removeprefix("sub-")
        return None

    def participants(self) -> list[str]:
        return [label for label in map(self.participant_in, names_in(self.root)) if label]

    def runs(self, participant: str) -> list[Run]:
        runs = []
        for func in self._functional_folders(participant):
            files = files_in(func)
            sidecars = most_specific_first(files)
            for folder in func.relative_to(self.root).parents[:-1]:
                sidecars += most_specific_first(files_in(self.root / folder, ".json"))
            sidecars += self._shared_sidecars

            later_products = []
            for file in files:
                if not file.is_run or file.entities.get("sub") != participant:
                    continue
                run = _with_companions(self.root, file, files, sidecars)
                if run.bold != file.path:  # a right hemisphere comes with its left
                    continue
                if run.is_further_processed:
                    later_products.append(run)
                else:
                    runs.append(run)
            runs += without_concatenations(later_products)
        return runs

    def choose(self, runs: list[Run], space: str | None) -> list[Run]:
        runs = _prefer_combined_echoes(runs, space)
        indices = defaultdict(set)
        for run in runs:
            indices[_name_without_zeros(run)].add(run.entities.get("run"))

        chosen = []
        for run in warn_of_missing_masks(runs):
            # Releases of fMRIPrep differ on the zeros, so a second one leaves the first one's files in place.
            if len(indices[_name_without_zeros(run)]) > 1:
                fact = "Another run has this index with more or fewer zeros, so one scan may count twice."
                run = run.warned(RUN_INDEX_NAMESAKE.found(fact))
            chosen.append(warn_if_further_processed(run))
        return chosen

    @cached_property
    def _shared_sidecars(self) -> list[BidsFile]:
        return most_specific_first(files_in(self.root, ".json"))

    def _functional_folders(self, participant: str) -> list[Path]:
        top = self.root / f"sub-{participant}"
        sessions = [top / name / "func" for name in names_in(top) if name.startswith("ses-")]
        return [top / "func", *sessions]


def warn_if_further_processed(run: Run) -> Run:
    """An image's own name tells whether it is a later product, whether it was found or listed."""
    entities = parse(_modern_name(run.bold.name))[0]
    is_later_product = entities.get("desc", "preproc") != "preproc" or "reg" in entities
    if is_later_product and run.format != "series":
        return run.warned(FURTHER_PROCESSED.found(f"{run.bold.name} is not the plain preprocessed run."))
    return run


def _modern_name(name: str) -> str:
    for pattern, replacement in _OLD_NAMES.items():
        name = re.sub(pattern, replacement, name)
    return name


def files_in(folder: Path, extension: str = "") -> list[BidsFile]:
    """A folder's files. Those with old names come last, and are parsed as they would be named today."""
    current = []
    old = []
    for name in names_in(folder):
        if not name.endswith(extension):
            continue
        modern = _modern_name(name)
        file = BidsFile(folder / name, *parse(modern))
        if modern == name:
            current.append(file)
        else:
            old.append(file)
    return current + old


def most_specific_first(files: list[BidsFile]) -> list[BidsFile]:
    return sorted(files, key=lambda file: -len(file.entities))


def _name_without_zeros(run: Run) -> tuple[str, ...]:
    return run.acquisition("run"), run.entities.get("run", "n/a").lstrip("0"), run.format, run.space


def _prefer_combined_echoes(runs: list[Run], space: str | None) -> list[Run]:
    """Single echoes serve only where there is no combined run: in their format, or in the space asked for."""
    combined_spaces = defaultdict(set)
    for run in runs:
        if "echo" not in run.entities:
            combined_spaces[run.acquisition(), run.format].add(run.space)
    kept = []
    for run in runs:
        combined_in = combined_spaces[run.acquisition("echo"), run.format]
        is_asked_for = run.space == space and space not in combined_in
        if "echo" not in run.entities or not combined_in or is_asked_for:
            kept.append(run)
    return kept


def _with_companions(root: Path, bold: BidsFile, files: list[BidsFile], inherited: list[BidsFile]) -> Run:
    """A run with its mask, confounds and sidecars.

    `files` are those of the run's folder, and `inherited` the sidecars that may apply, the nearest first.
    """
    of_scan = [file for file in files if file.scan == bold.scan and file.is_magnitude]
    # A file that spells the scan's name as another volume does, and not as this run does, belongs to that volume.
    other_spellings = {_spelling(file, bold) for file in of_scan if file.is_run and file.ending in _VOLUMES}
    other_spellings.discard(_spelling(bold, bold))
    companions = [file for file in of_scan if _spelling(file, bold) not in other_spellings]

    # All images of a scan have its TR, and older releases leave it out of a CIFTI file's sidecar.
    applying = [file for file in inherited if file.applies_to(bold)]
    sidecars = dict.fromkeys(file.path for file in applying + companions if file.ending in _SIDECARS)
    run = Run(bold.entities, root, bold.path, sidecars=tuple(sidecars))

    # A lone echo may be the combined run, which old releases of fMRIPrep named after the first.
    if "echo" in bold.entities and any(_is_other_echo(file, bold) for file in of_scan):
        run = run.warned(SINGLE_ECHO.found("This is a single echo of a multi-echo scan, and not their combination."))

    table = _nearest(bold, [file for file in companions if _is_table_for(file, bold)])
    if table:
        run = replace(run, confounds=table.path)

    if bold.ending in _VOLUMES:
        mask = _nearest(bold, [file for file in companions if _is_mask_for(file, bold)])
        if mask:
            run = replace(run, mask=mask.path)
        elif any(file.ending in _MASKS for file in files):
            run = run.warned(UNMASKED)

    if run.is_further_processed:
        run = with_xcp_d_tables(run, [file.path for file in companions])
    if bold.ending == _GIFTI:
        run = replace(run, entities=without(run.entities, "hemi")).with_both_hemispheres()
    return run


def _spelling(file: BidsFile, bold: BidsFile) -> tuple[str | None, ...]:
    """What can differ between the names of one scan's files: the zeros of `run` and, for volumes, `part-mag`."""
    if bold.ending in _VOLUMES:
        return file.entities.get("run"), file.entities.get("part")
    return (file.entities.get("run"),)


def _is_other_echo(file: BidsFile, bold: BidsFile) -> bool:
    in_same_space = file.entities.get("space") == bold.entities.get("space")
    return file.is_run and in_same_space and not file.agrees_with(bold, "echo")


def _is_table_for(file: BidsFile, bold: BidsFile) -> bool:
    if file.ending != "timeseries.tsv" or file.entities.get("desc") != "confounds":
        return False
    # One echo never takes another's table. The combined run may, since it can be named after the first.
    if "echo" in bold.entities and not file.agrees_with(bold, "echo"):
        return False
    return file.agrees_with(bold, "space", "cohort", "reg")


def _is_mask_for(file: BidsFile, bold: BidsFile) -> bool:
    if file.ending not in _MASKS or file.entities.get("desc") not in _MASK_DESCS:
        return False
    # A preprocessed run's mask has the run's `res`. ICA-AROMA's image has none, and no mask of its own.
    if bold.entities["desc"] == "preproc" and file.entities.get("res") != bold.entities.get("res"):
        return False
    spaces = {file.entities.get("space"), bold.entities.get("space")}
    in_same_space = len(spaces) == 1 or spaces <= _NATIVE
    return in_same_space and file.agrees_with(bold, "cohort")


def _nearest(bold: BidsFile, files: list[BidsFile]) -> BidsFile | None:
    """The file whose name differs least from the run's. Of equals, the first."""

    def distance(file: BidsFile) -> tuple[object, ...]:
        differing = {key for key, _ in without(file.entities, "desc").items() ^ bold.entities.items()}
        grid = SPATIAL if file.ending in _MASKS else ()
        return (
            len(differing.intersection(grid)),
            len(differing.difference(SPATIAL)),
            "space" in file.entities,
            file.entities.get("desc") == "bold",
            preference(file.entities)[:2],
        )

    return min(files, key=distance, default=None)
