"""The one rule on spaces: how well an atlas fits a run, and what the user is told of it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path

import numpy as np

from bids_clustcorr._atlases.space_evidence import Evidence
from bids_clustcorr._atlases.space_names import Confidence, Space, SpaceHint
from bids_clustcorr._entities import Entities
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, WITHHOLD_RUN, Cause, Finding
from bids_clustcorr._io.files import open_file

_NO_RESULT = "The run gets no result with this atlas."
SPACE_MISMATCH = Cause(
    "space_mismatch",
    WITHHOLD_RUN,
    "The atlas is probably in another space than the run, so its regions would be misplaced.",
    "Use an atlas in the run's space. If the two are in one space, say so with --space.",
    _NO_RESULT,
)
SPACE_CONFLICT = Cause(
    "space_conflict",
    WITHHOLD_RUN,
    "The name and the sidecar of an atlas or a run give different spaces.",
    "Correct the one that is wrong. If the atlas and the run are in one space, say so with --space.",
    _NO_RESULT,
)
SPACE_APPROXIMATE = Cause(
    "space_approximate",
    INFORM,
    "The atlas and the run are in spaces that nearly coincide, so borders may be off by a few millimetres.",
    "For exact borders, use an atlas in the run's own space.",
)
SPACE_UNSURE = Cause(
    "space_unsure",
    INFORM,
    "Nothing shows that the atlas and the run are in one space, and little speaks against it.",
    "If they are in one space, say so with --space.",
)

_ENOUGH_TO_REFUSE = Confidence.HIGH + Confidence.MEDIUM
_NEGLIGIBLE_MM = 0.5
_VOXEL_MM = 2
_BRAIN_RADIUS_MM = 80


class Fit(IntEnum):
    FITS = 0  # nothing speaks against it
    UNSURE = 1  # the evidence runs out, and the user's word settles it
    NEAR = 2  # the spaces differ, but so little that one's atlases are commonly used in the other
    LIKELY_MISMATCH = 3  # the run fails, unless the user insists or accepts it
    MISMATCH = 4  # refused, unless the user insists


# Different templates that are near enough, unless the atlas's entities state its space: (atlas, run, fit).
_NEAR_TEMPLATES = (
    # McGill's 2009a, 2009b and 2009c show one anatomy on three grids, and the symmetric ones the same people.
    ("MNI152NLin2009[abc](Asym)?", "MNI152NLin2009[abc]Asym", Fit.FITS),
    ("MNI152NLin2009[abc](Sym)?", "MNI152NLin2009[abc]Sym", Fit.FITS),
    ("MNI152NLin2009.*", "MNI152NLin2009.*", Fit.NEAR),
    # Colin27 is one brain aligned to MNI space, and its atlases, such as AAL, are made for the other adult templates.
    ("MNIColin27", "MNI152.*|MNI305|IXI549Space|ICBM452.*", Fit.NEAR),
    # "MNI" is said of anything near it.
    ("MNI|MNI152", "MNI152.*|MNI305|MNIColin27|IXI549Space|ICBM452.*", Fit.NEAR),
    ("MNI|MNI152", "MNI.*", Fit.LIKELY_MISMATCH),
)


@dataclass(frozen=True, order=True)
class Judgement:
    """Judgements are ordered by their fit, the best first."""

    fit: Fit = Fit.FITS
    reason: str = field(default="", compare=False)  # follows the atlas's name, and never names the run
    conflicts: tuple[tuple[Cause, str], ...] = field(default=(), compare=False)  # in the evidence of either side

    def describe(self, atlas: str) -> str:
        """Why the atlas may not fit, in whole sentences."""
        return " ".join([f"{atlas} {self.reason}.", *(sentence for _, sentence in self.conflicts)])

    def findings(self, atlas: str, how: str, insists: bool, settled: bool) -> list[Finding]:
        """`how` is the way to say that the two are in one space. That `insists`, and mostly leaves doubts `settled`."""
        fact = f"{atlas} {self.reason}."
        say_so = "" if settled else f"If the atlas and the run are in one space, say so with {how}."
        findings = []
        if self.fit > Fit.NEAR:
            remedy = f"Use an atlas in the run's space. {say_so}"
            findings.append(SPACE_MISMATCH.found(f"{fact} Regions may be misplaced.", remedy, subject=atlas))
        elif self.fit == Fit.NEAR:
            findings.append(SPACE_APPROXIMATE.found(f"{fact} Its borders are approximate.", subject=atlas))
        if not settled:
            for cause, conflict in self.conflicts:
                findings.append(cause.found(f"{atlas} may not fit the run. {conflict}", say_so, subject=atlas))
            if self.fit == Fit.UNSURE:
                findings.append(SPACE_UNSURE.found(fact, say_so, subject=atlas))
        return [_insisted_on(finding, how) if insists and finding.acts else finding for finding in findings]


def _insisted_on(finding: Finding, how: str) -> Finding:
    """To insist is to accept, for this result alone. The value `insisted` keeps a later call from taking it back."""
    action = f"The atlas is used as it is, because of {how}."
    return replace(finding, is_accepted=True, action=action, remedy="", values=finding.values | {"insisted": True})


def judge(atlas: Evidence, run: Evidence) -> Judgement:
    """Weigh the strongest hints of each side against each other. Where they tie, the best pair counts."""
    atlas_hints = leading(atlas)
    if not run.hints:
        for hint in atlas_hints:
            if hint.confidence and not hint.space.is_individual:
                return Judgement(Fit.UNSURE, f"is in {hint.space}, and nothing says which space the run is in")
        return Judgement()

    judgements = [_weigh(hint, run_hint, run) for hint in atlas_hints for run_hint in leading(run)]
    judgement = min(judgements, default=Judgement())
    if run.has_other_participants and participant_of(atlas) is None:
        judgement = max(judgement, _judge_sharing(atlas, run))
    return replace(judgement, conflicts=_conflicts(atlas, "atlas") + _conflicts(run, "run"))


def leading(evidence: Evidence) -> list[SpaceHint]:
    """The strongest hints, each made as exact as the others that agree with it allow."""
    top = max((hint.confidence for hint in evidence.hints), default=Confidence.LOW)
    usable = [hint for hint in evidence.hints if hint.confidence >= min(top, Confidence.MEDIUM)]
    leaders = []
    for hint in usable:
        if hint.confidence == top:
            leaders += _made_exact(hint, usable)
    return leaders


def _made_exact(hint: SpaceHint, others: list[SpaceHint]) -> list[SpaceHint]:
    """The hint and, for a custom label, the spaces that its sidecar says it stands for."""
    space = hint.space
    equivalents = []
    for other in others:
        if other.source == "sidecar" and space.kind == "custom":
            space = replace(space, reference=other.space.reference or other.space.label)
            equivalents.append(other)
        elif other.source == "sidecar" and space.is_individual and other.space.kind == space.kind:
            space = replace(space, scan=other.space.scan or space.scan)
        elif space.covers(other.space) and not other.space.covers(space):
            space = other.space
    return [replace(hint, space=space), *equivalents]


def participant_of(atlas: Evidence) -> str | None:
    """The participant whose own space the atlas is in."""
    for hint in leading(atlas):
        if "sub" in hint.space.scan:
            return hint.space.scan["sub"]
    return atlas.participant


def _agree(first: Space, second: Space) -> bool:
    """Whether two descriptions can be of one space."""
    if first.is_individual and second.is_individual:
        return first.kind == second.kind or first.kind_is_guessed or second.kind_is_guessed
    return first.covers(second) or second.covers(first)


def _conflicts(evidence: Evidence, image: str) -> tuple[tuple[Cause, str], ...]:
    """A cause and a sentence for the first hint that contradicts the strongest one, if any does."""
    if not evidence.hints:
        return ()
    first = leading(evidence)[0]
    for other in evidence.hints:
        # Tools leave a template's code in an image that they move, and AFNI writes Talairach's for any template.
        is_stale = other.source == "header" and (image == "run" or not first.space.is_individual)
        is_alternative = other.confidence == Confidence.HIGH or "custom" in (first.space.kind, other.space.kind)
        if not (is_stale or is_alternative or _agree(first.space, other.space)):
            is_meant = other.source in ("name", "sidecar") and other.confidence  # a folder or a header may be left over
            return ((SPACE_CONFLICT if is_meant else SPACE_UNSURE, f"The {image} is in {first}, but in {other}."),)
    return ()


def _weigh(atlas: SpaceHint, run: SpaceHint, evidence: Evidence) -> Judgement:
    """Judge one hint of each side. `evidence` is the run's."""
    if atlas.space.is_individual and run.space.is_individual:
        judgement = _judge_individual(atlas.space, run.space, evidence)
    elif _agree(atlas.space, run.space):
        judgement = _judge_agreeing(atlas, run.space)
    else:
        judgement = Judgement(_nearness(atlas, run.space), f"is in {atlas}, but the run is in {run.space}")

    if atlas.confidence + run.confidence < _ENOUGH_TO_REFUSE:
        judgement = replace(judgement, fit=min(judgement.fit, Fit.LIKELY_MISMATCH))
    # A run that names no space may have the code of a template in its header, and that may be the atlas's.
    header_agrees = any(hint.source == "header" and _agree(atlas.space, hint.space) for hint in evidence.hints)
    grid_agrees = evidence.is_on_mni_grid and run.confidence < Confidence.HIGH and not atlas.space.is_individual
    if judgement.fit in (Fit.NEAR, Fit.LIKELY_MISMATCH) and (header_agrees or grid_agrees):
        judgement = replace(judgement, fit=Fit.UNSURE if atlas.confidence else Fit.FITS)
    return judgement


def _judge_agreeing(atlas: SpaceHint, run: Space) -> Judgement:
    """Judge two names of which one covers the other."""
    space = atlas.space
    if space.reference and run.reference and space.reference != run.reference:
        return Judgement(Fit.LIKELY_MISMATCH, f"is aligned to {space.reference}, but the run to {run.reference}")
    if space.label.lower() == run.label.lower() or (space.kind == "family" and atlas.confidence < Confidence.HIGH):
        return Judgement()
    return Judgement(Fit.UNSURE, f"is in {space} and the run in {run}, which need not be the same")


def _nearness(atlas: SpaceHint, run: Space) -> Fit:
    """How well two spaces of different names fit."""
    space = atlas.space
    if atlas.confidence == Confidence.HIGH or space.is_individual:
        return Fit.MISMATCH
    if atlas.source == "header" and not run.is_individual:  # AFNI writes Talairach's code for any template
        return Fit.UNSURE
    if "custom" in (space.kind, run.kind):  # it may be a study's word for the same template
        return Fit.LIKELY_MISMATCH
    for atlas_names, run_names, fit in _NEAR_TEMPLATES:
        if re.fullmatch(atlas_names, space.name) and re.fullmatch(run_names, run.name):
            return fit
    return Fit.MISMATCH


def _judge_sharing(atlas: Evidence, run: Evidence) -> Judgement:
    """One atlas fits one brain. Runs that name no space may share one, which their grid or header then shows."""
    if leading(run)[0].confidence == Confidence.HIGH:
        return Judgement(Fit.LIKELY_MISMATCH, "can fit only one brain, but each participant is in their own space")
    if atlas.grid == run.grid or any(hint.source == "header" for hint in run.hints):
        return Judgement()
    return Judgement(Fit.UNSURE, "names no participant, and the runs name no space, so each may be in its own")


def _judge_individual(atlas: Space, run: Space, evidence: Evidence) -> Judgement:
    if _differ(atlas.scan, run.scan, ["sub"]):
        return Judgement(Fit.MISMATCH, f"is in the own space of sub-{atlas.scan['sub']}, but the run is someone else's")

    names = {atlas.name, run.name}
    if len(names) > 1 and ("bold" in (atlas.kind, run.kind) or "ACPC" in names):
        is_guess = atlas.kind_is_guessed and atlas.kind != run.kind
        return Judgement(Fit.LIKELY_MISMATCH if is_guess else Fit.MISMATCH, f"is in {atlas}, but the run is in {run}")
    if atlas.kind == "bold":
        return _judge_bold_reference(atlas, run, evidence)

    judgement = _judge_session(atlas, run, evidence)
    if judgement:
        return judgement
    is_other_scan = all(_differ(atlas.scan, scan, ["acq", "run"]) for scan in evidence.references)
    if evidence.references and is_other_scan and "task" not in atlas.scan:  # with a task, its entities are a BOLD run's
        return Judgement(Fit.LIKELY_MISMATCH, "is named for another anatomical scan than the dataset's")
    if len(names) > 1 and ("anat" not in names or "fsnative" in names):  # anat stands for a T1w or a T2w
        return _judge_rigid_move(atlas, run, evidence)
    return Judgement()


def _differ(first: Entities, second: Entities, keys: Iterable[str]) -> bool:
    """Whether two scans have different labels for one of these entities. One that either lacks does not count."""
    return any(first[key] != second[key] for key in keys if key in first and key in second)


def _judge_bold_reference(atlas: Space, run: Space, evidence: Evidence) -> Judgement:
    """Each run has its own BOLD reference, unless the space is the session's or the participant's."""
    keys = {"session": ["ses"], "subject": []}.get(run.name, list(run.scan))
    if _differ(atlas.scan, run.scan, keys):
        return Judgement(Fit.MISMATCH, "is in the space of another run's BOLD reference")
    meant = [scan for scan in evidence.references if not _differ(atlas.scan, scan, scan)]
    if len({tuple(map(scan.get, keys)) for scan in meant}) > 1:
        return Judgement(Fit.UNSURE, "does not say which run's BOLD reference it is aligned to, and each has its own")
    return Judgement()


def _judge_session(atlas: Space, run: Space, evidence: Evidence) -> Judgement | None:
    """A doubt about the session. A participant has one anatomical image for all sessions, or one for each."""
    atlas_session = atlas.scan.get("ses")
    run_session = run.scan.get("ses")
    imaged = {scan.get("ses") for scan in evidence.references}  # None stands for an image of all sessions
    if run_session in (atlas_session, None):
        return None
    if len(imaged) == 1 and (atlas_session in (*imaged, None) or "task" in atlas.scan):
        return None
    if atlas_session is None:
        if not imaged or (None in imaged and run_session not in imaged):
            return None
        return Judgement(Fit.LIKELY_MISMATCH, "names no session, but each session has its own anatomical image")
    if run_session in imaged and (None not in imaged or atlas_session in imaged):
        return Judgement(Fit.MISMATCH, f"fits the anatomy of ses-{atlas_session}, but the run's session has its own")
    return Judgement(Fit.UNSURE, f"is of ses-{atlas_session}, and the run may not be aligned to that session's anatomy")


def _judge_rigid_move(atlas: Space, run: Space, evidence: Evidence) -> Judgement:
    """FreeSurfer's volume and fMRIPrep's T1w coincide if they were made from one image, and else need not."""
    shift = None
    if evidence.folder and {atlas.name, run.name} == {"fsnative", "T1w"}:
        shift = _fsnative_shift(evidence.folder, run.scan.get("ses"))
    if shift is None:
        return Judgement(Fit.UNSURE, f"is in {atlas} and the run in {run}, which may differ by a rigid move")
    if shift <= _NEGLIGIBLE_MM:
        return Judgement()
    return Judgement(
        Fit.MISMATCH if shift > _VOXEL_MM else Fit.NEAR,
        f"is in {atlas}, which fMRIPrep's transform puts up to {shift:.1f} mm from the run's {run}. "
        "fMRIPrep's desc-aparcaseg_dseg.nii.gz has been moved to T1w",
    )


def _fsnative_shift(participant: Path, session: str | None) -> float | None:
    """About the most that a point of the brain moves, in mm; None if no transform tells."""
    for folder in (f"ses-{session}/anat", "anat", "ses-*/anat"):
        try:
            shifts = [_largest_shift(path) for path in participant.glob(f"{folder}/[!.]*from-fsnative_to-T1w*txt")]
        except (DataError, ValueError):
            return None
        if shifts:
            return max(shifts)
    return None


def _largest_shift(transform: Path) -> float:
    """ITK's text format has a line of parameters: a 3 × 3 matrix by rows, and then a translation."""
    with open_file(transform) as file:
        words = file.read(4096).partition(b"\nParameters:")[2].split()
    values = np.asarray_chkfinite(words[:12], dtype=float).reshape(4, 3)
    return float(np.linalg.norm(values[3]) + _BRAIN_RADIUS_MM * np.linalg.norm(values[:3] - np.eye(3), 2))
