"""Telling the user why a folder, or one participant's, has no runs."""

import os
import re
import shlex
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bids_clustcorr._datasets.hcp import RESULTS
from bids_clustcorr._datasets.layouts import LAYOUTS, Layout, layouts_in, preprocessed_runs
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._errors import SelectionError, UnavailableError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._wording import listing

_ARCHIVE = r"\.(?:zip|7z|tar|tgz|tar\.\w+)"
# sub-01, 100307 or HCA01_V1_MR, or an archive whose name starts so.
_PARTICIPANT = re.compile(rf"(?:sub-|(?=\d{{6}}|\w+_MR))([^\W_]+)(?:[\w.-]*{_ARCHIVE}|\w*_MR)?")

_SOUGHT = (
    "The app looks for fMRIPrep's sub-<label>/[ses-<label>/]func/*_desc-preproc_bold.nii.gz (or its CIFTI or GIFTI), "
    "for HCP's <id>/MNINonLinear/Results/rfMRI_REST*/, and for the time series of XCP-D, giga_connectome or HALFpipe. "
    "If your runs are preprocessed but named otherwise, list them in a table for --runs."
)
# A pattern for a path, and what to say if a folder has such a path. `\g<0>` is the path.
_CLUES = {
    r"(?:.*/)?sub-(?![^/]*_(?:space|desc)-)[^/]*_bold\.nii(?:\.gz)?": (
        r"\g<0> is raw BOLD. Run fMRIPrep first, and give its output folder as BIDS_DIR."
    ),
    r".*_desc-(?:hmc|coreg)_boldref\..*": (
        r"\g<0> is only a reference image. If fMRIPrep ran with --level minimal or --level resampling, run it again "
        "with --level full."
    ),
    r".*_desc-(?!preproc)([^\W_]+)_bold\.(?!json).*": (
        r"\g<0> was processed further, as by XCP-D or ICA-AROMA. To use such images, give --denoise none and a "
        r'--bids-filter-file that holds {"bold": {"desc": "\1"}}.'
    ),
    rf".*(?:sub-|\d{{6}}|_MR).*{_ARCHIVE}": (
        r"\g<0> is an archive. Unpack all such archives into one folder, after `datalad get` if they are links."
    ),
    r".*(?:sub-|\d{6}|_MR|fmriprep).*/": r"\g<0> is empty. If it is a DataLad dataset, fetch it with `datalad get -r`.",
}
_DEEPEST_INSIDE = 4  # a scan's folder in an HCP tree
_MOST_FOLDERS = 3000
_MOST_ALIKE = 5  # of the folders side by side whose names differ only in digits, or in the participant


def why_no_runs(bids_dir: Path, participants: Sequence[str]) -> SelectionError:
    """The error for a folder that has no runs of these participants or, if none is given, of anyone."""
    for layout in layouts_in(bids_dir):
        if participants and (usable := _participants_with_runs(layout)):
            fact = f"{layout.root} has no preprocessed run of participant {listing(participants)}."
            names = [name for name in names_in(layout.root) if _participant_of(layout, name) in participants]
            contents = _describe(layout.root, names[0]) if names else ""
            return SelectionError(f"{fact} It has runs of {listing(usable, 20)}.", contents)

    absolute = Path(os.path.abspath(bids_dir))  # noqa: PTH100  (a link keeps its own name)
    for folder in (absolute, *absolute.parents)[:_DEEPEST_INSIDE]:
        for kind in LAYOUTS:
            layout = kind(folder.parent)
            participant = layout.participant_in(folder.name)
            if participant and any(preprocessed_runs(layout, [participant])):
                return SelectionError(
                    f"{bids_dir} is one participant's folder, or is inside it.",
                    f"Give {_quoted(layout.root)} as BIDS_DIR, with --participant-label {_quoted(participant)}.",
                )

    datasets = list(filter(_is_dataset, _survey(bids_dir)))
    if datasets:
        return SelectionError(
            f"{bids_dir} has its preprocessed runs further down, in {listing(map(_quoted, datasets))}.",
            "Give one such folder as BIDS_DIR. If several have different participants, gather links to the "
            "participants' folders in one folder, and give that.",
        )
    return SelectionError(f"No preprocessed run was found in {bids_dir}.", f"{_describe(bids_dir)}\n{_SOUGHT}")


PARTICIPANTS_PASSED_OVER = Cause(
    "participants_passed_over", INFORM, "A folder or an archive looks like a participant's, but no run was found in it."
)


def check_absent_participants(layout: Layout, runs: list[Run]) -> list[Finding]:
    """Warn of the folders and archives that look like a participant's, and gave none of these runs."""
    present = {run.entities["sub"] for run in runs}
    absent = []
    for name in names_in(layout.root):
        participant = _participant_of(layout, name)
        if participant and participant not in present:
            absent.append(name)
    if not absent:
        return []
    fact = f"No run was found in {listing(absent)}, which the results will lack."
    return [PARTICIPANTS_PASSED_OVER.found(fact, _describe(layout.root, absent[0]))]


def _participant_of(layout: Layout, name: str) -> str | None:
    """Whose a folder or an archive seems to be."""
    if participant := layout.participant_in(name):
        return participant
    match = _PARTICIPANT.fullmatch(name)
    if match and ("." in name or os.path.isdir(layout.root / name)):  # noqa: PTH112
        return match[1]
    if os.path.isdir(layout.root / name / RESULTS):  # noqa: PTH112
        return name  # an HCP folder under a name that is not read
    return None


def _participants_with_runs(layout: Layout) -> list[str]:
    runs = preprocessed_runs(layout, layout.participants())
    return sorted({run.entities["sub"] for run in runs})


def _is_dataset(folder: Path) -> bool:
    for kind in LAYOUTS:
        layout = kind(folder)
        with suppress(UnavailableError, OSError):
            if any(preprocessed_runs(layout, layout.participants())):
                return True
    return False


def _quoted(word: Path | str) -> str:
    return shlex.quote(str(word))


def _describe(root: Path, name: str = "") -> str:
    """What a folder, or one entry of it, holds, with advice on all that is recognised there."""
    paths = []
    for folder, names in _survey(root / name).items():
        if not names and folder != root:
            paths.append(folder.relative_to(root).as_posix() + ("/" if folder.is_dir() else ""))
        files = [folder / entry for entry in names if not os.path.isdir(folder / entry)]  # noqa: PTH112
        paths += [file.relative_to(root).as_posix() for file in files]
    if not paths:
        return "It holds no files. In a container, check that it is mounted."

    lines = [f"It holds {listing(paths, 3)}."]
    for pattern, advice in _CLUES.items():
        # In reverse, a denoised image comes before its smoothed version.
        for path in sorted(paths, reverse=True):
            if match := re.fullmatch(pattern, path):
                lines.append(match.expand(advice))
                break
    return "\n".join(lines)


def _survey(top: Path) -> dict[Path, list[str]]:
    """The names in a sample of the folders under `top`, the shallowest first."""
    found: dict[Path, list[str]] = {}
    waiting = deque([top])
    while waiting and len(found) < _MOST_FOLDERS:
        folder = waiting.popleft()
        try:
            found[folder] = names_in(folder)
        except UnavailableError:
            continue
        alike: Counter[str] = Counter()
        for name in found[folder]:
            if os.path.isdir(folder / name):  # noqa: PTH112  (it is false where a link cannot be followed)
                stem = re.sub(r"^sub-.*|\d", "", name)
                alike[stem] += 1
                if alike[stem] <= _MOST_ALIKE:
                    waiting.append(folder / name)
    return found
