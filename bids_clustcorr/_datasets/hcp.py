"""Finding resting-state runs in a tree of the HCP pipelines: Young Adult, Lifespan, and the disease studies."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from bids_clustcorr._datasets.run import UNMASKED, Run
from bids_clustcorr._findings import INFORM, WITHHOLD_RUN, Cause
from bids_clustcorr._io.confounds import HCP_MOVEMENT
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._wording import listing

RESULTS = Path("MNINonLinear", "Results")

# 100307, HCA0000001_V1_MR, 1001_01_MR, BANDA001_MR, 100307_retest, sub-01_ses-2. Pilot_01 could be a participant
# or a visit, and 100307_old a copy, so neither is read.
_FOLDER = re.compile(
    r"(?:sub-)?(?P<sub>[^\W_]+)(?:_(?:ses-)?(?P<visit>(?<=ses-)[^\W_]+|V\d+|[Rr]etest|[^\W_]+(?=_MR)))?(?:_MR|_[37]T)?"
)
# rfMRI_REST1_LR, rfMRI_REST1a_AP, rfMRI_REST1_7T_PA, and joined runs such as rfMRI_REST and rfMRI_REST1_LR_RL.
_SCAN = re.compile(
    r"rfMRI_REST(?P<number>\d+)?(?P<part>(?<=\d)[a-z])?(?:_(?P<acq>7T))?"
    r"(?:_(?P<dir>LR|RL|AP|PA)|(?:_(?:LR|RL|AP|PA)){2})?"
)
Scan = re.Match[str]

# Each step adds to the name: the high-pass filter, ICA-FIX, its reclassification, and temporal ICA.
_STEPS = r"(?:_hp(?:pd)?\d+)?(?:_clean(?:_rclean)?(?:_tclean)?)?"
_USUAL = "_hp2000_clean."
_NIFTI = r"\.nii(?:\.gz)?"
_CIFTI = rf"(?:_MSMAll)?{_STEPS}\.dtseries\.nii"
_IMAGES = {
    _STEPS + _NIFTI: {"space": "MNI152NLin6Asym"},
    "_Atlas" + _CIFTI: {"space": "fsLR", "den": "91k"},
    r"_Atlas_1\.60?mm" + _CIFTI: {"space": "fsLR", "den": "170k"},
}
_MASKS = (r"brainmask_fs\.2", r"brainmask_fs\.1\.60", r"brainmask_fs\.[\d.]+", "{scan}_finalmask", "{scan}_brain_mask")
# Movement_Regressors_hp*_clean.txt is not among them: it is what ICA-FIX left of the parameters, not head motion.
_ALTERED_MOTION = {"Movement_Regressors_demean.txt": "demeaned", "Movement_Regressors_dt.txt": "detrended"}

JOINED_RUNS = Cause(
    "hcp_joined_runs",
    WITHHOLD_RUN,
    "An HCP scan seems to be several runs joined end to end. Filters, trends and displacement would cross the joins.",
    "Unpack the package that holds the single runs, such as rfMRI_REST1_LR.",
)
SCANS_UNREAD = Cause(
    "hcp_scans_unread",
    INFORM,
    "A resting scan in an HCP tree has a name that is not recognised.",
    "To use such scans, list all the runs in a table for --runs.",
)
TWO_FIELDS = Cause(
    "hcp_two_fields",
    INFORM,
    "An HCP participant was scanned at 3T and at 7T.",
    'To study one field strength, give a --bids-filter-file with {"bold": {"acq": "7T"}} or {"bold": {"acq": null}}.',
)
UNCLEANED = Cause(
    "hcp_uncleaned",
    WITHHOLD_RUN,
    "An HCP run has no image that ICA-FIX cleaned, and HCP gives no tissue signals with which to denoise it.",
    "Unpack the run's ICA-FIX package into the same tree, or choose an atlas in the format of its cleaned image.",
)
LESS_CLEANED = Cause("hcp_less_cleaned", INFORM, "An HCP run has had fewer steps of cleaning than other runs.")
NOT_MSMALL = Cause("hcp_not_msmall", INFORM, "An HCP run is not registered with MSMAll, though other runs are.")
CLEANER_IMAGE = Cause("hcp_cleaner_image", INFORM, "An HCP run has a more cleaned image than the one that is used.")
ALTERED_MOTION = Cause("hcp_altered_motion", INFORM, "An HCP run has only demeaned or detrended motion parameters.")
MOTION_UNKNOWN = Cause("hcp_motion_unknown", INFORM, "An HCP run has only what ICA-FIX left of its motion parameters.")


@dataclass(frozen=True)
class Hcp:
    root: Path

    @staticmethod
    def roots(bids_dir: Path) -> Iterator[Path]:
        yield bids_dir

    def participant_in(self, name: str) -> str | None:
        folder = _FOLDER.fullmatch(name)
        if folder and os.path.isdir(self.root / name / RESULTS.parent):  # noqa: PTH112
            return folder["sub"]
        return None

    def participants(self) -> list[str]:
        return list(dict.fromkeys(label for label in map(self.participant_in, names_in(self.root)) if label))

    def runs(self, participant: str) -> list[Run]:
        runs: list[Run] = []
        for folder in self._folders[participant]:
            runs += self._runs_of_visit(self.root / folder.string / RESULTS, participant, folder["visit"] or "")
        return runs

    def choose(self, runs: list[Run], space: str | None) -> list[Run]:
        """All the runs, each with warnings of how it falls short of the others."""
        cleanest = max((run.bold.name for run in runs), key=_cleaning)
        some_have_msmall = any("_MSMAll" in run.bold.name for run in runs)
        scanned_at_3t = {run.entities["sub"] for run in runs if "acq" not in run.entities}
        chosen = []
        for run in runs:
            name = run.bold.name
            if "acq" in run.entities and run.entities["sub"] in scanned_at_3t:
                fact = "The participant has 3T and 7T runs, whose sessions the group level takes for repeats."
                run = run.warned(TWO_FIELDS.found(fact))
            if "_clean" not in name:
                fact = "The run has no FIX-cleaned image (*_clean*) in this format."
                run = run.warned(UNCLEANED.found(fact))
            elif _cleaning(name) < _cleaning(cleanest):
                run = run.warned(LESS_CLEANED.found(f"{name} is less cleaned than other runs, such as {cleanest}."))
            if some_have_msmall and run.format == "cifti" and "_MSMAll" not in name:
                run = run.warned(NOT_MSMALL.found("The image is not registered with MSMAll, as other runs' are."))
            chosen.append(run)
        return chosen

    @cached_property
    def _folders(self) -> defaultdict[str, list[re.Match[str]]]:
        """By participant, the folder of each visit."""
        folders = defaultdict(list)
        for name in names_in(self.root):
            if folder := _FOLDER.fullmatch(name):
                folders[folder["sub"]].append(folder)
        return folders

    def _runs_of_visit(self, results: Path, participant: str, visit: str) -> Iterator[Run]:
        """A visit's runs. A scan that joins others is used only if those have no image of its kind."""
        found = []
        unread = []
        for name in names_in(results):
            if scan := _SCAN.fullmatch(name):
                for run in _runs_of_scan(self.root, results / name, _entities(participant, visit, scan)):
                    found.append((scan, run))
            elif name.startswith("rfMRI_REST") and any(_runs_of_scan(self.root, results / name, {})):
                unread.append(name)

        for scan, run in found:
            if any(_joins(scan, other_scan) and _is_same_kind(run, other) for other_scan, other in found):
                continue
            if visit:
                run = replace(run, spellings={"ses": (visit,)})
            if unread:
                fact = f"The participant's scans {listing(unread, 4)} are not named like rfMRI_REST1_LR, and not used."
                run = run.warned(SCANS_UNREAD.found(fact))
            if not scan["dir"]:
                fact = "The scan's name has no phase-encoding direction, so it may be several runs joined end to end."
                run = run.warned(JOINED_RUNS.found(fact))
            yield run


def _entities(participant: str, visit: str, scan: Scan) -> dict[str, str]:
    """A scan's BIDS entities.

    REST1 and REST2 are scanned on separate occasions, in each visit. REST1a and REST1b are runs of one.
    """
    session = visit or scan["number"]
    if visit and scan["number"]:
        session = f"{visit}REST{scan['number']}"
    entities = {"sub": participant, "task": "rest", "ses": session, "acq": scan["acq"], "dir": scan["dir"]}
    if scan["part"]:
        entities["run"] = str(ord(scan["part"]) - ord("a") + 1)
    return {key: label for key, label in entities.items() if label}


def _is_same_kind(run: Run, other: Run) -> bool:
    return run.format == other.format and run.is_further_processed == other.is_further_processed


def _joins(whole: Scan, part: Scan) -> bool:
    """Whether one scan's name stands for several, the other among them: rfMRI_REST and rfMRI_REST1_AP."""
    is_single = whole["number"] and whole["dir"]
    if is_single or whole["acq"] != part["acq"] or whole.groups() == part.groups():
        return False
    return all(whole[group] in (None, part[group]) for group in ("number", "part", "dir"))


def _runs_of_scan(root: Path, folder: Path, entities: dict[str, str]) -> Iterator[Run]:
    """The best image of each kind that a scan has and, under a `desc`, any that was cleaned beyond ICA-FIX."""
    names = names_in(folder)
    for pattern, grid in _IMAGES.items():
        images = _matching(re.escape(folder.name) + pattern, names)
        if not images:
            continue
        best = max(images, key=_merit)
        run = Run(entities | grid, root, folder / best, sidecars=None)
        if run.format == "nifti":
            run = _with_mask(run, names)
        run = _with_motion(run, names)

        if further_step := re.search(r"_([rt]clean)\.", best):
            desc = further_step[1]
            yield replace(run, entities=run.entities | {"desc": desc})
            # Plain ICA-FIX stays the default, so that results do not change when a later release is unpacked here.
            if usual := [name for name in images if _USUAL in name]:
                warning = CLEANER_IMAGE.found(
                    f"The *{_USUAL}* image is used, though there is a more cleaned one, *_{desc}.*.",
                    f'To use that, give a --bids-filter-file with {{"bold": {{"desc": "{desc}"}}}}.',
                )
                run = replace(run, bold=folder / max(usual, key=_merit)).warned(warning)
        yield run


def _matching(pattern: str, names: list[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name)]


def _with_mask(run: Run, names: list[str]) -> Run:
    folder = run.bold.parent
    for pattern in _MASKS:
        if masks := _matching(pattern.format(scan=re.escape(folder.name)) + _NIFTI, names):
            return replace(run, mask=folder / masks[-1])
    return run.warned(UNMASKED)


def _with_motion(run: Run, names: list[str]) -> Run:
    folder = run.bold.parent
    if HCP_MOVEMENT in names:
        return replace(run, confounds=folder / HCP_MOVEMENT)
    for name, change in _ALTERED_MOTION.items():
        if name in names:
            fact = f"There is no {HCP_MOVEMENT}, so the {change} parameters of {name} are used."
            return replace(run, confounds=folder / name).warned(ALTERED_MOTION.found(fact))
    if cleaned := _matching("Movement_Regressors_hp.*", names):
        fact = f"Head motion is unknown: there is no {HCP_MOVEMENT}, and {cleaned[0]} is only what ICA-FIX left of it."
        return run.warned(MOTION_UNKNOWN.found(fact))
    return run


def _cleaning(name: str) -> tuple[bool, bool, bool]:
    """A sort key for images: the most cleaned is the greatest."""
    return "_tclean" in name, "_rclean" in name, "_clean" in name


def _merit(name: str) -> tuple[object, ...]:
    """Cleaned first, and then the better registration. A file that is only filtered is a step on the way."""
    has_usual_filter = "_hp2000_" in name if "_clean" in name else "_hp" not in name
    return _cleaning(name), has_usual_filter, "_MSMAll" in name, name.endswith(".gz")
