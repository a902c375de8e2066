"""The one rule on spaces: how well an atlas fits a run, and what the user is told of it."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Literal

import numpy as np

from bids_clustcorr._atlases.space_evidence import Evidence
from bids_clustcorr._atlases.space_names import ANY_TEMPLATE, FAMILIES, Confidence, Space, SpaceHint
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import names_in, open_file
from bids_clustcorr._messages import Message

_ENOUGH_TO_REFUSE = Confidence.HIGH + Confidence.MEDIUM
_NEGLIGIBLE_MM, _VOXEL_MM = 0.5, 2
_BRAIN_RADIUS = 80  # mm


class Fit(IntEnum):
    FITS = 0  # nothing speaks against it
    UNSURE = 1  # the evidence runs out, and the user's word settles it
    LIKELY_MISMATCH = 2  # warned of
    MISMATCH = 3  # refused, unless the user insists


@dataclass(frozen=True)
class Judgement:
    fit: Fit
    reason: Finding | None = None  # why it may not fit. It never names the run
    conflicts: tuple[Finding, ...] = ()  # within the evidence on either side

    def refusal(self, atlas: str, advice: Finding) -> Finding:
        conflicts = [Message("evidence_conflicts", conflict=conflict) for conflict in self.conflicts]
        return Message("space_refused", atlas=atlas, reason=self.reason, conflicts=conflicts, advice=advice)

    def warnings(self, atlas: str, how: Finding, settled: bool) -> list[Finding]:
        """What goes with a result. `how` is the way to say that the two are in one space."""
        warnings = []
        if self.fit > Fit.UNSURE:
            advice = None if settled else Message("use_atlas_or_say_so", how=how)
            warnings.append(Message("space_mismatch", atlas=atlas, reason=self.reason, advice=advice))
        if not settled:
            warnings += [Message("space_conflict", atlas=atlas, conflict=each, how=how) for each in self.conflicts]
            if self.fit == Fit.UNSURE:
                warnings.append(Message("space_unsure", atlas=atlas, reason=self.reason, how=how))
        return warnings


def judge(atlas: Evidence, run: Evidence) -> Judgement:
    """Weigh the strongest claims of each side against each other. Where they tie, the best pair counts."""
    ours = leading(run)
    if not ours:
        templates = [hint.space for hint in leading(atlas) if hint.confidence and not hint.space.is_individual]
        return (
            Judgement(Fit.UNSURE, Message("run_space_unknown", atlas=templates[0]))
            if templates
            else Judgement(Fit.FITS)
        )
    judgements = [_weigh(theirs, hint, run) for theirs in leading(atlas) for hint in ours]
    judgement = min(judgements, key=lambda v: v.fit, default=Judgement(Fit.FITS))
    if judgement.fit == Fit.LIKELY_MISMATCH and any(_fits_by_header(hint, run) for hint in leading(atlas)):
        judgement = replace(judgement, fit=Fit.UNSURE if leading(atlas)[0].confidence else Fit.FITS)
    if judgement.fit < Fit.LIKELY_MISMATCH and run.has_other_participants and participant_of(atlas) is None:
        judgement = max(judgement, _shared_by_participants(atlas, run), key=lambda v: v.fit)
    return replace(judgement, conflicts=(*_conflict(atlas, "atlas"), *_conflict(run, "run")))


def leading(evidence: Evidence) -> list[SpaceHint]:
    """The strongest claims, each made as exact as the weaker ones that agree with it allow."""
    top = max((hint.confidence for hint in evidence.hints), default=Confidence.LOW)
    others = [hint for hint in evidence.hints if hint.confidence >= min(top, Confidence.MEDIUM)]
    leaders = []
    for hint in (hint for hint in evidence.hints if hint.confidence == top):
        space, equivalents = hint.space, []
        for other in others:
            if space.kind == "custom" and other.source == "sidecar":  # it says what the label stands for
                space = replace(space, reference=other.space.reference or other.space.label)
                equivalents.append(other)
            elif _narrows(other.space, space):
                space = other.space
            elif other.source == "sidecar" and space.is_individual and other.space.kind == space.kind:
                space = replace(space, of=other.space.of or space.of)
        leaders += [replace(hint, space=space), *equivalents]
    return leaders


def participant_of(atlas: Evidence) -> str | None:
    """The participant whose own space the atlas is in."""
    return next((hint.space.of["sub"] for hint in leading(atlas) if "sub" in hint.space.of), atlas.participant)


def _fits_by_header(atlas: SpaceHint, run: Evidence) -> bool:
    """Whether a run that names no space has the code of a template, which may be the atlas's."""
    return any(hint.source == "header" and _agree(atlas.space, hint.space) for hint in run.hints)


def _narrows(exact: Space, vague: Space) -> bool:
    if exact.name == vague.name:
        return bool(exact.cohort and not vague.cohort)
    if vague.name == ANY_TEMPLATE:
        return not exact.is_individual
    return exact.name in FAMILIES.get(vague.name, ()) or (
        exact.name in FAMILIES and set(FAMILIES[exact.name]) < set(FAMILIES.get(vague.name, ()))
    )


def _agree(first: Space, second: Space) -> bool:
    """Whether two descriptions can be of one space."""
    if first.is_individual or second.is_individual:
        guessed = first.kind_is_guessed or second.kind_is_guessed
        return first.kind == second.kind or (guessed and first.is_individual and second.is_individual)
    if first.cohort and second.cohort and first.cohort != second.cohort:
        return False
    return first.name.lower() == second.name.lower() or _narrows(first, second) or _narrows(second, first)


def _conflict(evidence: Evidence, whose: Literal["atlas", "run"]) -> list[Finding]:
    if not evidence.hints:
        return []
    first = leading(evidence)[0]
    for other in evidence.hints:
        # Tools leave a template's code in an image that they move, and AFNI writes Talairach's for any template.
        stale = other.source == "header" and (not first.space.is_individual or whose == "run")
        alternative = other.confidence == Confidence.HIGH or "custom" in (first.space.kind, other.space.kind)
        if not (stale or alternative or _agree(first.space, other.space)):
            hints = [Message("space_by_source", space=each.space, source=each.source) for each in (first, other)]
            return [Message("two_spaces", whose=whose, first=hints[0], second=hints[1])]
    return []


def _weigh(atlas: SpaceHint, run: SpaceHint, evidence: Evidence) -> Judgement:
    theirs, ours = atlas.space, run.space
    clash = Message("other_space", atlas=theirs, source=atlas.source, run=ours)
    if theirs.is_individual and ours.is_individual:
        judgement = judge_individual(theirs, ours, evidence, clash)
    elif atlas.confidence < Confidence.HIGH and _differ_only_in_sampling(theirs, ours):
        judgement = Judgement(Fit.FITS)
    elif not _agree(theirs, ours):
        judgement = Judgement(Fit.MISMATCH, clash)
        if atlas.confidence < Confidence.HIGH and _loosely_the_same(theirs, ours):
            judgement = Judgement(Fit.LIKELY_MISMATCH, clash)
    elif theirs.reference and ours.reference and theirs.reference != ours.reference:
        judgement = Judgement(
            Fit.LIKELY_MISMATCH, Message("other_reference_file", atlas=theirs.reference, run=ours.reference)
        )
    elif theirs.label.lower() == ours.label.lower() or (theirs.kind == "family" and atlas.confidence < Confidence.HIGH):
        judgement = Judgement(Fit.FITS)
    else:
        judgement = Judgement(Fit.UNSURE, Message("need_not_be_same_space", atlas=theirs, run=ours))
    if judgement.fit == Fit.MISMATCH and atlas.confidence + run.confidence < _ENOUGH_TO_REFUSE:
        return replace(judgement, fit=Fit.LIKELY_MISMATCH)
    return judgement


def _differ_only_in_sampling(atlas: Space, run: Space) -> bool:
    """McGill's 2009a, 2009b and 2009c show one anatomy, on three grids."""
    theirs, ours = (re.fullmatch("MNI152NLin2009([abc])(Asym|Sym)?", space.name) for space in (atlas, run))
    return bool(theirs and ours and theirs[1] != ours[1] and theirs[2] in (None, ours[2]))


def _loosely_the_same(atlas: Space, run: Space) -> bool:
    """Whether two spaces of different names may be one.

    A custom label may be a study's word for the same template, and "MNI" is said of anything near it.

    Colin27 is one brain aligned to MNI space, and its atlases, such as AAL, are made for use on the other templates.
    McGill's symmetric and asymmetric templates of 2009 are averages of the same people.
    """
    if "custom" in (atlas.kind, run.kind):
        return not atlas.is_individual
    if {atlas.name, run.name} <= set(FAMILIES["MNI152NLin2009"]):
        return True
    if atlas.name == "MNIColin27":
        return run.name in FAMILIES["MNI"]
    return atlas.name in ("MNI", "MNI152") and run.name in (*FAMILIES["MNI"], *FAMILIES["NIHPD"])


def _shared_by_participants(atlas: Evidence, run: Evidence) -> Judgement:
    """Judge one atlas for several participants' own spaces.

    One atlas fits one brain. Runs that name no space may share one, which their grid or header then shows.
    """
    reason = Message("one_atlas_for_own_spaces")
    if leading(run)[0].confidence == Confidence.HIGH:
        return Judgement(Fit.LIKELY_MISMATCH, reason)
    if atlas.grid == run.grid or any(hint.source == "header" for hint in run.hints):
        return Judgement(Fit.FITS)
    return Judgement(Fit.UNSURE, Message("one_atlas_for_unnamed_spaces"))


def judge_individual(atlas: Space, run: Space, evidence: Evidence, clash: Finding) -> Judgement:
    if atlas.of.get("sub", run.of.get("sub")) != run.of.get("sub", atlas.of.get("sub")):
        return Judgement(Fit.MISMATCH, Message("other_participants_space", participant=atlas.of["sub"]))
    if atlas.kind != run.kind:
        if atlas.kind_is_guessed:
            return Judgement(Fit.LIKELY_MISMATCH, Message("probably_other_space", atlas=atlas, run=run))
        return Judgement(Fit.MISMATCH, clash)
    names = {atlas.name, run.name}
    if len(names) > 1 and (atlas.kind == "bold" or "ACPC" in names):
        return Judgement(Fit.MISMATCH, Message("other_named_space", atlas=atlas.name, run=run.name))
    judgement = (_bold_reference if atlas.kind == "bold" else _anatomy)(atlas, run, evidence)
    if len(names) > 1 and ("anat" not in names or "fsnative" in names) and judgement.fit == Fit.FITS:
        return _rigid_move(atlas, run, evidence)
    return judgement


def _rigid_move(atlas: Space, run: Space, evidence: Evidence) -> Judgement:
    """FreeSurfer's volume and fMRIPrep's T1w coincide if they were made from one image, and else need not."""
    is_freesurfers = {atlas.name, run.name} == {"fsnative", "T1w"}
    shift = fsnative_shift(evidence.folder, run.of.get("ses")) if is_freesurfers and evidence.folder else None
    if shift is None:
        return Judgement(Fit.UNSURE, Message("may_differ_rigidly", atlas=atlas, run=run))
    if shift <= _NEGLIGIBLE_MM:
        return Judgement(Fit.FITS)
    return Judgement(
        Fit.MISMATCH if shift > _VOXEL_MM else Fit.LIKELY_MISMATCH,
        Message("fsnative_shifted", atlas=atlas, shift=shift, run=run),
    )


def _bold_reference(atlas: Space, run: Space, evidence: Evidence) -> Judgement:
    """Judge an atlas in the space of a BOLD reference.

    Each run has its own, unless the space is the session's or the participant's.
    """
    keys = {"session": ["ses"], "subject": []}.get(run.name, [key for key in run.of if key != "sub"])
    if any(atlas.of.get(key, run.of.get(key)) != run.of.get(key) for key in keys):
        return Judgement(Fit.MISMATCH, Message("other_runs_reference"))
    meant = [scan for scan in evidence.references if all(scan.get(k, v) == v for k, v in atlas.of.items())]
    if len({tuple(scan.get(key) for key in keys) for scan in meant}) > 1:
        return Judgement(Fit.UNSURE, Message("reference_unnamed"))
    return Judgement(Fit.FITS)


def _anatomy(atlas: Space, run: Space, evidence: Evidence) -> Judgement:
    """Judge an atlas in the space of an anatomical image.

    A participant has one anatomical image for all sessions, or one for each.
    """
    theirs, ours = atlas.of.get("ses"), run.of.get("ses")
    held = {scan.get("ses") for scan in evidence.references}
    from_a_run = "task" in atlas.of  # its entities are then that run's, and not the anatomy's
    scans = [{key: scan[key] for key in ("acq", "run") if key in scan} for scan in evidence.references]
    if scans and not from_a_run and all(any(atlas.of.get(k, v) != v for k, v in scan.items()) for scan in scans):
        other_scan = Judgement(Fit.LIKELY_MISMATCH, Message("other_anatomical_scan"))
    else:
        other_scan = Judgement(Fit.FITS)
    if ours in (theirs, None) or (len(held) == 1 and (theirs in held or theirs is None or from_a_run)):
        return other_scan
    if theirs is None:
        if not held or (None in held and ours not in held):
            return other_scan
        return Judgement(Fit.LIKELY_MISMATCH, Message("anatomy_session_unnamed"))
    if ours in held and (None not in held or theirs in held):
        return Judgement(Fit.MISMATCH, Message("other_sessions_anatomy", session=theirs))
    return Judgement(Fit.UNSURE, Message("anatomy_session_unsure", session=theirs))


def fsnative_shift(participant: Path, session: str | None) -> float | None:
    """About the most that a point of the brain moves, in mm; None if no transform tells."""
    try:
        sessions = [name for name in names_in(participant) if name.startswith("ses-")]
        for tops in ([f"ses-{session}"], [""], sessions):
            folders = [participant / top / "anat" for top in tops]
            paths = [f / name for f in folders for name in names_in(f) if re.search("from-fsnative_to-T1w.*txt$", name)]
            if paths:
                return max(map(_shift, paths))
    except (DataError, ValueError):
        pass
    return None


def _shift(path: Path) -> float:
    """ITK's text format: a 3 × 3 matrix by rows, and then a translation."""
    with open_file(path) as file:
        line = re.search(rb"^Parameters:(.*)", file.read(4096), re.MULTILINE)
    values = np.array(line[1].split() if line else [], dtype=float).reshape(4, 3)
    if not np.isfinite(values).all():
        raise ValueError(path)
    return float(np.linalg.norm(values[3]) + _BRAIN_RADIUS * np.linalg.norm(values[:3] - np.eye(3), 2))
