"""Which runs each atlas is applied to: those of its format, its space and its participant."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_clustcorr._atlases.loading import meshes_of
from bids_clustcorr._atlases.sources import SERVED, AtlasFiles, AtlasSource, Target
from bids_clustcorr._atlases.space_evidence import Evidence, run_evidence
from bids_clustcorr._atlases.space_names import (
    DEFAULT_SPACES,
    MeshMisfit,
    in_asked_space,
    is_asked,
    label_of_run,
    mesh_misfit,
    mesh_of,
    read_label,
)
from bids_clustcorr._atlases.space_rule import Fit, judge, leading
from bids_clustcorr._datasets.discovery import one_variant_each
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._errors import DataError, SelectionError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._wording import listing, natural_order, option

NO_IMAGE_IN_SPACE = Cause(
    "no_image_in_space",
    INFORM,
    "A scan is left out, because it has no image in the chosen space.",
    "Preprocess it into that space, or choose another with --space.",
)
ATLAS_IS_OWN = Cause("atlas_is_own", INFORM, "An atlas is one participant's own, so it is applied to nobody else.")
SPACE_GUESSED = Cause(
    "space_guessed", INFORM, "The atlas could be in several of the runs' spaces.", "Choose with --space."
)
RUNS_MISFIT_ATLAS = Cause("runs_misfit_atlas", INFORM, "A run is left out, because it is not in the atlas's space.")

_FORMAT_NAMES = {"nifti": "NIfTI", "cifti": "CIFTI", "gifti": "GIFTI"}
_ATLAS_FILES = {
    "nifti": "a NIfTI label image",
    "cifti": "a .dlabel.nii",
    "gifti": "a pair of .label.gii or .annot files",
}

Candidate = tuple[AtlasSource, list[Run]]  # a form of an atlas, with the runs of a format that it serves


@dataclass(frozen=True)
class RunWithAtlases:
    """A run and its atlases, which one reading of the run serves."""

    run: Run
    atlases: list[AtlasFiles]
    space_was_asked_for: bool
    cohort_was_left_open: bool = False  # by --space
    guesses: dict[str, list[Finding]] = field(default_factory=dict)  # by atlas label: doubts about choosing this run

    def check_space(self, atlas: AtlasFiles, is_finished: bool = False) -> list[Finding]:
        """Refuse an atlas of another space than the run's, or return the findings on its fit.

        For a result that is finished, nobody need insist again.
        """
        if self.run.format == "series":
            return []
        findings = [finding for part in atlas.parts or [atlas] for finding in self._check_part(part, is_finished)]
        return findings + self.guesses[atlas.label]

    def _check_part(self, atlas: AtlasFiles, is_finished: bool) -> list[Finding]:
        run = self.run
        judgement = judge(atlas.evidence, run_evidence(run))
        name = atlas.source.name_of(atlas)
        how = option("space", label_of_run(run.entities))
        insists = self.space_was_asked_for or is_finished
        if judgement.fit == Fit.MISMATCH and not insists:
            raise DataError(judgement.describe(name), f"Use an atlas in the run's space, or insist with {how}.")
        if run.from_table and "space" not in run.entities:
            how = "a space column in the table of runs"
        elif run.from_table and atlas.source.spaces_to_pick and read_label(run.space).kind == "family":
            how = "the space's exact name in the table of runs"  # --space would keep whichever file was taken
        is_settled = self.space_was_asked_for and not self.cohort_was_left_open
        return judgement.findings(name, how, insists, is_settled)


@dataclass
class _Choice:
    """The runs of one space and format that an atlas gets."""

    form: AtlasSource
    runs: list[Run]
    fits: bool = False  # nothing speaks against the space and the mesh
    guesses: list[Finding] = field(default_factory=list)  # warnings that go with each result
    # The runs that are of another cohort, session or reference, by the reason.
    misfits: dict[str, list[Run]] = field(default_factory=lambda: defaultdict(list))

    @property
    def scans(self) -> set[str]:
        return _scans(self.runs).union(*map(_scans, self.misfits.values()))


@dataclass(frozen=True)
class _JudgedRun:
    run: Run
    space: str  # in lower case, whatever its spelling and cohort
    fit: Fit
    reason: str
    mesh_misfit: MeshMisfit


def pair_with_atlases(
    found: list[Run], atlases: Sequence[AtlasSource], asked_space: str | None
) -> tuple[list[RunWithAtlases], list[Finding]]:
    """The runs that each atlas is applied to, and warnings about those that are left out."""
    warnings: list[Finding] = []
    pairs: dict[Path, RunWithAtlases] = {}
    formats_in_space = {run.format for run in in_asked_space(found, asked_space)}
    served = {kind for atlas in atlases for form in atlas.forms() for kind in SERVED[form.format]}
    for atlas in atlases:
        runs = _runs_of_participant(atlas, found, warnings)
        candidates = _candidates(atlas, runs)
        in_space = [(form, some) for form, some in candidates if some[0].format in formats_in_space]
        # One --space cannot name both a volume's space and a surface's: it is meant for the atlases that can use it.
        asked = None if served & formats_in_space and not in_space else asked_space
        choices = _choose_forms(in_space or candidates, asked)
        for choice in choices:
            for run in one_variant_each(choice.runs, warnings):
                was_asked_for = is_asked(run.entities, asked_space)
                cohort_is_open = not is_asked(run.entities, asked_space, with_cohort=True)
                pair = pairs.setdefault(run.bold, RunWithAtlases(run, [], was_asked_for, cohort_is_open))
                pair.atlases.append(choice.form.files_for(Target.of(run)))
                pair.guesses[atlas.label] = choice.guesses
        warnings += _check_left_out(atlas.label, runs, choices)
    return _in_order(pairs.values()), list(dict.fromkeys(warnings))


def pair_series(
    found: list[Run], atlases: Sequence[AtlasSource], asked_space: str | None
) -> tuple[list[RunWithAtlases], list[Finding]]:
    """Each table of time series with its own atlas. No space need be judged, since the source has applied it."""
    _require_space(found, asked_space)
    warnings: list[Finding] = []
    pairs = []
    for atlas in atlases:
        runs = [run for run in found if run.atlas == atlas.label]
        by_space = defaultdict(list)
        for run in in_asked_space(runs, asked_space) or runs:
            by_space[label_of_run(run.entities)].append(run)
        for variants in by_space.values():
            for run in one_variant_each(variants, warnings):
                pairs.append(RunWithAtlases(run, [atlas.files_for(Target.of(run))], space_was_asked_for=True))
    return _in_order(pairs), list(dict.fromkeys(warnings))


def _runs_of_participant(atlas: AtlasSource, runs: list[Run], warnings: list[Finding]) -> list[Run]:
    """The runs that an atlas may serve. A participant's own atlas fits nobody else's brain."""
    participant = atlas.participant
    kept = [run for run in runs if participant in (None, run.entities["sub"])]
    fact = f"The atlas {atlas.label} is sub-{participant}'s own, so it is applied to nobody else."
    if not kept:
        raise SelectionError(
            fact,
            "To give each participant their own, write {subject} for the label in its path. "
            "If it is meant for all, take the participant out of its name, folder and sidecar.",
        )
    if len(kept) < len(runs):
        warnings.append(ATLAS_IS_OWN.found(fact))
    return kept


def _candidates(atlas: AtlasSource, runs: list[Run]) -> list[Candidate]:
    """Runs of a form's own format come before those that it can serve too."""
    of_own_format: list[Candidate] = []
    of_other_format: list[Candidate] = []
    for form in atlas.forms():
        for kind in SERVED[form.format]:
            of_kind = [run for run in runs if run.format == kind]
            if of_kind:
                candidates = of_own_format if kind == form.format else of_other_format
                candidates.append((form, of_kind))
    if not (of_own_format or of_other_format):
        raise _wrong_format(atlas, runs)
    return of_own_format + of_other_format


def _wrong_format(atlas: AtlasSource, runs: list[Run]) -> SelectionError:
    run = min(runs, key=lambda run: (run.format, run.space == "fsnative"))
    return SelectionError(
        f"The atlas {atlas.label} is for {_FORMAT_NAMES[atlas.format]} runs, but the selected runs are "
        f"{_FORMAT_NAMES[run.format]}, such as {run.bold.name}.",
        f"Give --atlas the path of {_ATLAS_FILES[run.format]} in space {run.space}, "
        f"or give --datasets a BIDS atlas dataset that has one. {atlas.where_to_get_surfaces(run.space)}",
    )


def _choose_forms(candidates: list[Candidate], asked: str | None) -> list[_Choice]:
    """The first form of the atlas that fits, with its runs.

    An atlas from --datasets may exist in several spaces. It then gets a further choice for the scans that remain.
    """
    has_several_spaces = any(form.has_several_files for form, _ in candidates)
    choices = []
    done: set[str] = set()
    for form, runs in candidates:
        while remaining := [run for run in runs if run.acquisition("echo") not in done]:
            try:
                choice = _runs_for_form(form, remaining, asked)
            except SelectionError:
                break
            if not choice.fits:
                break
            if not has_several_spaces:
                return [choice]
            choices.append(choice)
            done |= choice.scans
    return choices or [_runs_for_form(*candidates[0], asked)]


def _runs_for_form(form: AtlasSource, runs: list[Run], asked: str | None) -> _Choice:
    """The runs that one form of an atlas gets.

    Only participants who have the atlas decide the space. The others' runs in that space are added, and fail later.
    """
    runs = _require_space(runs, asked)
    served = runs
    if form.is_individual:
        served = [run for run in runs if not form.files_for(Target.of(run)).problem]
    if not served:
        return _Choice(form, list({run.acquisition(): run for run in runs}.values()))
    choice = _runs_in_best_space(form, served, insists=bool(asked))
    spaces = {run.space for run in choice.runs}
    judged = {run.bold for run in served}
    choice.runs += [run for run in runs if run.space in spaces and run.bold not in judged]
    return choice


def _runs_in_best_space(form: AtlasSource, runs: list[Run], insists: bool) -> _Choice:
    """The runs of the best space. If none fits, those of the default space are taken, and each is refused later."""
    meshes = form.named_meshes
    if not meshes and form.format != "nifti" and len({mesh_of(run.entities) for run in runs}) > 1:
        meshes = meshes_of(form.files_for(Target.of(runs[0])))  # the atlas is opened only if there is a choice
    judged = []
    for run in runs:
        judgement = judge(form.evidence_for(Target.of(run)), run_evidence(run))
        space = read_label(run.space).name.lower()
        judged.append(_JudgedRun(run, space, judgement.fit, judgement.reason, mesh_misfit(meshes, run.entities)))

    atlas = form.evidence_for(Target.of(runs[0]))
    best, is_guess = _best_space(form.label, atlas, judged)
    choice = _Choice(form, [], fits=best.fit <= Fit.UNSURE and best.mesh_misfit != MeshMisfit.CERTAIN)
    if is_guess:
        fact = f"Nothing says exactly which space the atlas {form.label} is in, so {best.run.space} was taken."
        choice.guesses.append(SPACE_GUESSED.found(fact, subject=form.label))
    for variant in _best_of_each_scan(atlas, [variant for variant in judged if variant.space == best.space]):
        if variant.fit == Fit.MISMATCH and best.fit != Fit.MISMATCH and not insists:
            choice.misfits[variant.reason].append(variant.run)
        else:
            choice.runs.append(variant.run)
    return choice


def _best_space(label: str, atlas: Evidence, judged: list[_JudgedRun]) -> tuple[_JudgedRun, bool]:
    """The best run of the space that the atlas is meant for, and whether another space would do as well."""
    spaces = [hint.space for hint in leading(atlas)]
    judged = sorted(judged, key=lambda variant: variant.fit)
    best_fit = judged[0].fit
    tied = judged
    # A space is not chosen for being the least wrong, unless it is the participant's own, as the atlas is.
    if spaces and (best_fit <= Fit.UNSURE or spaces[0].is_individual):
        tied = [variant for variant in tied if variant.fit == best_fit]
    best_mesh = min(variant.mesh_misfit for variant in tied)
    by_space = {variant.space: variant for variant in reversed(tied) if variant.mesh_misfit == best_mesh}

    named = [space.name.lower() for space in spaces]
    if "anat" in named:  # fMRIPrep's name for the participant's anatomical space is T1w
        named.insert(0, "t1w")
    for name in named:
        if name in by_space:
            return by_space[name], False
    for name in map(str.lower, DEFAULT_SPACES):
        if name in by_space:
            best = by_space.pop(name)
            return best, best_fit <= Fit.UNSURE and any(_is_rival(atlas, other, best) for other in by_space.values())
    if len(by_space) == 1:
        return by_space.popitem()[1], False

    fact = f"It is unclear which space the atlas {label} is for."
    if best_fit == Fit.MISMATCH:
        fact = f"The atlas {label} is in {spaces[0]}, and no run is."
    raise _space_needed(fact, [variant.run for variant in judged])


def _is_rival(atlas: Evidence, other: _JudgedRun, best: _JudgedRun) -> bool:
    """An atlas that a cohort shares, or one on a template's grid, is hardly meant for a participant's own space."""
    return not (read_label(other.space).is_individual and (atlas.is_on_mni_grid or other.fit > best.fit))


def _best_of_each_scan(atlas: Evidence, judged: list[_JudgedRun]) -> list[_JudgedRun]:
    """The best variants of each scan: those of the atlas's cohort, then of its mesh, then of its spelling."""
    spellings = {hint.space.written for hint in atlas.hints}
    by_scan: dict[str, dict[tuple[int, ...], list[_JudgedRun]]] = defaultdict(dict)
    for variant in judged:
        rank = (variant.fit, variant.mesh_misfit, variant.run.space not in spellings)
        by_scan[variant.run.acquisition()].setdefault(rank, []).append(variant)
    return [variant for by_rank in by_scan.values() for variant in by_rank[min(by_rank)]]


def _check_left_out(label: str, runs: list[Run], choices: list[_Choice]) -> list[Finding]:
    warnings = []
    lacking = _scans(runs)
    for choice in choices:
        lacking -= choice.scans
        for reason, misfits in choice.misfits.items():
            fact = f"The atlas {label} {reason}. These runs are left out: {listing(sorted(_scans(misfits)), 4)}."
            warnings.append(RUNS_MISFIT_ATLAS.found(fact, f"To insist, give {option('space', misfits[0].space)}."))
    if lacking:
        space = choices[0].runs[0].space
        fact = f"These scans are left out, because they have no image in space {space}: {listing(sorted(lacking), 4)}."
        warnings.append(NO_IMAGE_IN_SPACE.found(fact))
    return warnings


def _require_space(runs: list[Run], asked: str | None) -> list[Run]:
    """The runs in the space of --space, if it is given."""
    if not asked:
        return runs
    in_space = in_asked_space(runs, asked)
    if not in_space:
        raise _space_needed(f"No run is in space {asked}.", runs)
    return in_space


def _space_needed(fact: str, runs: list[Run]) -> SelectionError:
    labels = sorted({label_of_run(run.entities) for run in runs})
    kind = _FORMAT_NAMES.get(runs[0].format, "time series")
    return SelectionError(f"{fact} The {kind} runs are in {listing(labels)}.", "Choose with --space.")


def _scans(runs: list[Run]) -> set[str]:
    return {run.acquisition("echo") for run in runs}


def _in_order(pairs: Iterable[RunWithAtlases]) -> list[RunWithAtlases]:
    return sorted(pairs, key=lambda pair: natural_order(pair.run.name))
