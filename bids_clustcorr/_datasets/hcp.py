"""Finding resting-state runs in a tree of the HCP pipelines: Young Adult, Lifespan, and the disease studies."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_clustcorr._datasets.run import NO_MASK, Run
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.confounds import HCP_MOVEMENT
from bids_clustcorr._io.files import names_in
from bids_clustcorr._messages import Message

RESULTS = Path("MNINonLinear", "Results")

# 100307, HCA0000001_V1_MR, 1001_01_MR, BANDA001_MR, 100307_retest, sub-01_ses-2. Pilot_01 could be a participant
# or a visit, and 100307_old a copy, so neither is read.
_FOLDER = re.compile(
    r"(?:sub-)?(?P<sub>[^\W_]+)(?:_(?:ses-)?(?P<visit>(?<=ses-)[^\W_]+|V\d+|[Rr]etest|[^\W_]+(?=_MR)))?(?:_MR|_[37]T)?"
)
_WAY = "(?:LR|RL|AP|PA)"
_SCAN = re.compile(
    rf"rfMRI_REST(?P<number>\d+)?(?P<part>(?<=\d)[a-z])?(?:_(?P<acq>7T))?(?:_(?P<dir>{_WAY})|_{_WAY}_{_WAY})?"
)
_JOINED = Message("hcp_joined_runs")
_TWO_FIELDS = Message("hcp_two_fields")

# Each step adds to the name: the high-pass filter, ICA-FIX, its reclassification, and temporal ICA.
_STEPS = r"(?:_hp(?:pd)?\d+)?(?:_clean(?:_rclean)?(?:_tclean)?)?"
_USUAL = "_hp2000_clean."
_SURFACE = rf"(?:_MSMAll)?{_STEPS}\.dtseries\.nii"
_IMAGES = (
    (rf"{_STEPS}\.nii(?:\.gz)?", {"space": "MNI152NLin6Asym"}),
    (rf"_Atlas{_SURFACE}", {"space": "fsLR", "den": "91k"}),
    (rf"_Atlas_1\.60?mm{_SURFACE}", {"space": "fsLR", "den": "170k"}),
)
_MASKS = (r"brainmask_fs\.2", r"brainmask_fs\.1\.60", r"brainmask_fs\.[\d.]+", "{scan}_finalmask", "{scan}_brain_mask")

# Movement_Regressors_hp*_clean.txt is not among them: it is what ICA-FIX left of the parameters, not head motion.
_MOTION = {HCP_MOVEMENT: "", "Movement_Regressors_demean.txt": "demeaned", "Movement_Regressors_dt.txt": "detrended"}


@dataclass(frozen=True)
class Hcp:
    root: Path

    @staticmethod
    def roots(bids_dir: Path) -> Iterator[Path]:
        yield bids_dir

    def participant_in(self, name: str) -> str | None:
        folder = _FOLDER.fullmatch(name)
        return folder["sub"] if folder and os.path.isdir(self.root / name / RESULTS.parent) else None  # noqa: PTH112

    def participants(self) -> list[str]:
        return list(dict.fromkeys(filter(None, map(self.participant_in, names_in(self.root)))))

    def runs(self, participants: Sequence[str]) -> Iterator[Run]:
        wanted = set(participants)
        for folder in filter(None, map(_FOLDER.fullmatch, names_in(self.root))):
            if folder["sub"] in wanted:
                yield from self._visit(self.root / folder[0] / RESULTS, folder["sub"], folder["visit"] or "")

    def choose(self, runs: list[Run], space: str | None) -> list[Run]:
        best = max((run.bold.name for run in runs), key=cleaning)
        msmall = any("_MSMAll" in run.bold.name for run in runs)
        at_3t = {run.entities["sub"] for run in runs if "acq" not in run.entities}
        runs = [r.warned(_TWO_FIELDS) if "acq" in r.entities and r.entities["sub"] in at_3t else r for r in runs]
        return [run.warned(*_shortfalls(run, best, msmall)) for run in runs]

    def _visit(self, results: Path, participant: str, visit: str) -> Iterator[Run]:
        found = [
            (scan, run)
            for scan in filter(None, map(_SCAN.fullmatch, names_in(results)))
            for run in scan_runs(self.root, results / scan[0], _entities(participant, visit, scan))
        ]
        unread = _about_unread_scans(results)
        for scan, run in found:
            kind = run.format, run.is_further_processed
            alike = [(name, other) for name, other in found if (other.format, other.is_further_processed) == kind]
            if any(_joins(scan, name) for name, _ in alike):
                continue
            wholes = [other.bold.name for name, other in alike if _joins(name, scan)]
            cleaner = [name for name in wholes if cleaning(name) > cleaning(run.bold.name)]
            yield replace(run, spellings={"ses": (visit,)} if visit else {}).warned(
                *unread,
                *([] if scan["dir"] else [_JOINED]),
                *(Message("hcp_whole_is_cleaner", name=name) for name in cleaner[:1]),
            )


def _about_unread_scans(results: Path) -> list[Finding]:
    unread = [
        scan
        for scan in names_in(results)
        if scan.startswith("rfMRI_REST") and not _SCAN.fullmatch(scan) and any(scan_runs(results, results / scan, {}))
    ]
    return [Message("hcp_scans_unread", scans=unread)] if unread else []


def _entities(participant: str, visit: str, scan: re.Match[str]) -> dict[str, str]:
    """A scan's BIDS entities.

    REST1 and REST2 are scanned on separate occasions, in each visit. REST1a and REST1b are runs of one.
    """
    number = scan["number"] or ""
    session = f"{visit}REST{number}" if visit and number else visit or number
    run = scan["part"] and str(ord(scan["part"]) - ord("a") + 1)
    entities = {"sub": participant, "task": "rest", "ses": session, "acq": scan["acq"], "dir": scan["dir"], "run": run}
    return {key: value for key, value in entities.items() if value}


def _joins(whole: re.Match[str], part: re.Match[str]) -> bool:
    """Whether one scan's name stands for several, the other among them: rfMRI_REST and rfMRI_REST1_AP."""
    ours, theirs = ({pair for pair in scan.groupdict().items() if pair[1]} for scan in (whole, part))
    return not (whole["number"] and whole["dir"]) and whole["acq"] == part["acq"] and ours < theirs


def _shortfalls(run: Run, best: str, msmall: bool) -> Iterator[Finding]:
    """How a run falls short of a cleaned one, and of the other runs."""
    name = run.bold.name
    if not any(cleaning(name)):
        yield Message("hcp_uncleaned")
    elif cleaning(name) < cleaning(best):
        ours, theirs = (text[text.index("_clean") :].partition(".")[0] for text in (name, best))
        yield Message("hcp_less_cleaned", ours=ours, theirs=theirs)
    if msmall and run.format == "cifti" and "_MSMAll" not in name:
        yield Message("hcp_not_msmall")


def cleaning(name: str) -> tuple[bool, bool, bool]:
    """A sort key for images: the most cleaned is the greatest."""
    return "_tclean" in name, "_rclean" in name, "_clean" in name


def scan_runs(root: Path, folder: Path, entities: dict[str, str]) -> Iterator[Run]:
    """The best image of each kind that a scan has."""
    names, scan = names_in(folder), re.escape(folder.name)

    def matching(pattern: str) -> list[str]:
        return [name for name in names if re.fullmatch(pattern, name)]

    masks = [name for mask in _MASKS for name in matching(mask.format(scan=scan) + r"\.nii(?:\.gz)?")[::-1]]
    motion = next((name for name in _MOTION if name in names), None)
    for pattern, grid in _IMAGES:
        if not (images := matching(scan + pattern)):
            continue
        is_volume = "den" not in grid
        mask = folder / masks[0] if masks and is_volume else None
        warnings = [*([NO_MASK] if is_volume and not mask else []), *_about_motion(motion, names)]
        confounds = folder / motion if motion else None
        best = Run(entities | grid, root, folder / max(images, key=_merit), mask, confounds, None, tuple(warnings))
        yield from _variants(best, [name for name in images if _USUAL in name])


def _variants(best: Run, usual: list[str]) -> Iterator[Run]:
    """The run, and under a `desc` the image that was cleaned beyond ICA-FIX.

    Plain ICA-FIX stays the default where it is there, so that results do not change when a later release is
    unpacked into the same tree.
    """
    step = re.search(r"_([rt]clean)\.", best.bold.name)
    if step:
        yield replace(best, entities=best.entities | {"desc": step[1]})
    if step and usual:
        yield replace(best, bold=best.bold.with_name(max(usual, key=_merit))).warned(
            Message("hcp_cleaner_image", usual=_USUAL, ending=step[0], desc=step[1])
        )
    else:
        yield best


def _merit(name: str) -> tuple[object, ...]:
    """Cleaned first, and then the better registration. A file that is only filtered is a step on the way."""
    is_cleaned = any(cleaning(name))
    usual_filter = "_hp2000_" in name if is_cleaned else "_hp" not in name
    return cleaning(name), usual_filter, "_MSMAll" in name, name.endswith(".gz")


def _about_motion(motion: str | None, names: list[str]) -> list[Finding]:
    if motion and _MOTION[motion]:
        return [Message("hcp_altered_motion", usual=HCP_MOVEMENT, kind=_MOTION[motion], file=motion)]
    if not motion and (cleaned := [name for name in names if name.startswith("Movement_Regressors_hp")]):
        return [Message("hcp_motion_unknown", usual=HCP_MOVEMENT, file=cleaned[0])]
    return []
