"""Which runs each atlas is applied to: those of its format, its space and its participant."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bids_clustcorr._atlases.atlas import meshes_of
from bids_clustcorr._atlases.sources import SERVED, AtlasFiles, AtlasSource, Target
from bids_clustcorr._atlases.space_evidence import Evidence, run_evidence
from bids_clustcorr._atlases.space_names import (
    FSL,
    in_asked_space,
    is_asked,
    label_of_run,
    mesh_misfit,
    mesh_of,
    read_label,
    space_key,
)
from bids_clustcorr._atlases.space_rule import Fit, Judgement, judge, leading
from bids_clustcorr._datasets.discovery import one_variant_each
from bids_clustcorr._datasets.run import Format, Run
from bids_clustcorr._errors import DataError, SelectionError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._wording import natural_order

Candidates = list[tuple[AtlasSource, list[Run]]]  # each form of an atlas, with the runs of a format that it serves
_FILES = {"nifti": "a NIfTI label image", "cifti": "a .dlabel.nii", "gifti": "a pair of .label.gii or .annot files"}
FORMAT_NAMES = {"nifti": "NIfTI", "cifti": "CIFTI", "gifti": "GIFTI"}
_DEFAULTS = ("MNI152NLin2009cAsym", FSL)


@dataclass(frozen=True)
class RunWithAtlases:
    """A run and its atlases, which one reading of the run serves."""

    run: Run
    atlases: tuple[AtlasFiles, ...]
    space_was_asked_for: bool
    cohort_was_left_open: bool = False  # by --space
    guesses: dict[str, list[Finding]] = field(default_factory=dict)  # by atlas label: doubts about choosing this run

    def check_space(self, atlas: AtlasFiles) -> list[Finding]:
        """Refuse an atlas of another space than the run's, or return the warnings that go with the result."""
        run, source = self.run, atlas.source
        if run.format == "series":
            return []
        judgement, space = judge(atlas.evidence, run_evidence(run)), label_of_run(run.entities)
        if judgement.fit == Fit.MISMATCH and not self.space_was_asked_for:
            refusal = judgement.refusal(atlas.image.name, Message("insist_on_space", space=space))
            raise DataError(source.in_general(refusal, atlas))
        how = Message("with_space", space=space)
        if run.from_table and "space" not in run.entities:
            how = Message("with_space_column")
        elif run.from_table and (atlas.dataset or source.entry) and read_label(run.space).kind == "family":
            how = Message("with_exact_space")  # --space would keep whichever file was taken
        warnings = judgement.warnings(atlas.image.name, how, self.space_was_asked_for and not self.cohort_was_left_open)
        return [*(source.in_general(warning, atlas) for warning in warnings), *self.guesses.get(atlas.label, [])]


@dataclass(frozen=True)
class SpaceChoice:
    runs: list[Run]
    guesses: list[Finding]  # warnings that go with each result
    misfits: list[Run]  # of the chosen label, but of another cohort, session or reference
    left_out: list[Finding]  # warnings about those
    fits: bool = False  # whether nothing speaks against the space and the mesh


def pair_with_atlases(
    found: list[Run], atlases: Sequence[AtlasSource], asked_space: str | None
) -> tuple[list[RunWithAtlases], list[Finding]]:
    """The runs that each atlas is applied to, and warnings about those that are left out."""
    warnings: list[Finding] = []
    pairs: dict[Path, RunWithAtlases] = {}
    owned = [_runs_of_participant(atlas, found, warnings) for atlas in atlases]
    candidates = [_candidates(atlas, own) for atlas, own in zip(atlases, owned, strict=True)]
    as_asked = [[(form, runs) for form, runs in some if in_asked_space(runs, asked_space)] for some in candidates]
    for atlas, own, some, wanted in zip(atlases, owned, candidates, as_asked, strict=True):
        # One --space cannot name both a volume's space and a surface's: it is meant for the atlases that can use it.
        asked = None if any(as_asked) and not wanted else asked_space
        seen, spaces = set(), []
        for form, choice in _choices(wanted or some, asked):
            runs = one_variant_each(choice.runs, warnings)
            warnings += choice.left_out
            seen |= {run.acquisition("echo") for run in (*runs, *choice.misfits)}
            spaces.append(asked or runs[0].space)
            for run in runs:
                pair = pairs.get(run.bold) or _without_atlases(run, asked_space)
                guesses = pair.guesses | {atlas.label: choice.guesses}
                pairs[run.bold] = replace(
                    pair, atlases=(*pair.atlases, form.files_for(Target.of(run))), guesses=guesses
                )
        if lacking := sorted({run.acquisition("echo") for run in own} - seen):
            warnings.append(Message("no_image_in_space", space=spaces[0], runs=lacking))
    return sorted(pairs.values(), key=lambda pair: natural_order(pair.run.name)), list(dict.fromkeys(warnings))


def pair_series(
    found: list[Run], atlases: Sequence[AtlasSource], asked_space: str | None
) -> tuple[list[RunWithAtlases], list[Finding]]:
    """Each table of time series with its own atlas. No space need be judged, since the source has applied it."""
    if asked_space and not in_asked_space(found, asked_space):
        present = Message("runs_in_spaces", format="time series", spaces=_labels(found))
        raise SelectionError("no_run_in_space", space=asked_space, choice=present)
    pairs, warnings = [], list[Finding]()
    for atlas in atlases:
        own = [run for run in found if run.atlas == atlas.label]
        for space in _labels(own := in_asked_space(own, asked_space) or own):
            runs = one_variant_each([run for run in own if label_of_run(run.entities) == space], warnings)
            pairs += [RunWithAtlases(run, (atlas.files_for(Target.of(run)),), True) for run in runs]
    return sorted(pairs, key=lambda pair: natural_order(pair.run.name)), list(dict.fromkeys(warnings))


def _without_atlases(run: Run, asked: str | None) -> RunWithAtlases:
    return RunWithAtlases(run, (), is_asked(run.entities, asked), not is_asked(run.entities, asked, with_cohort=True))


def _runs_of_participant(atlas: AtlasSource, runs: list[Run], warnings: list[Finding]) -> list[Run]:
    """The runs that an atlas may serve. A participant's own atlas fits nobody else's brain."""
    participant = atlas.participant
    own = [run for run in runs if participant in (None, run.entities["sub"])]
    if len(own) < len(runs):
        message = Message("atlas_is_own", label=atlas.label, participant=participant)
        if not own:
            raise SelectionError("atlas_of_absent_participant", message=message, participant=participant)
        warnings.append(message)
    return own


def _candidates(atlas: AtlasSource, runs: list[Run]) -> Candidates:
    formats = [(form, kind) for form in atlas.forms() for kind in SERVED[form.format]]
    formats.sort(key=lambda pair: pair[1] != pair[0].format)
    found = [(form, some) for form, kind in formats if (some := [run for run in runs if run.format == kind])]
    if not found:
        raise no_such_runs(atlas, runs)
    return found


def _choices(candidates: Candidates, asked: str | None) -> Iterator[tuple[AtlasSource, SpaceChoice]]:
    """The runs of one space. An atlas from --datasets goes on to scans that exist only in its other spaces."""
    first = _first_that_fits(candidates, asked) or (candidates[0][0], _choose(*candidates[0], asked))
    chosen: tuple[AtlasSource, SpaceChoice] | None = first
    while chosen:
        yield chosen
        if not any(form.serves_other_spaces for form, _ in candidates):
            return
        seen = {run.acquisition("echo") for run in (*chosen[1].runs, *chosen[1].misfits)}
        rest = [(form, [run for run in runs if run.acquisition("echo") not in seen]) for form, runs in candidates]
        candidates = [(form, runs) for form, runs in rest if runs]
        chosen = _first_that_fits(candidates, asked)


def _first_that_fits(candidates: Candidates, asked: str | None) -> tuple[AtlasSource, SpaceChoice] | None:
    for form, runs in candidates:
        with suppress(SelectionError):
            if (choice := _choose(form, runs, asked)).fits:
                return form, choice
    return None


def _choose(form: AtlasSource, runs: list[Run], asked: str | None) -> SpaceChoice:
    """A participant who has no atlas has no say in the choice, and is given runs like the others', to fail on."""
    lacking = {run.bold for run in runs if form.is_individual and form.files_for(Target.of(run)).problem}
    if served := [run for run in runs if run.bold not in lacking]:
        choice = choose_space(form, served, asked, _meshes(form, served))
        spaces = {run.space for run in choice.runs}
        return replace(choice, runs=choice.runs + [run for run in runs if run.bold in lacking and run.space in spaces])
    return SpaceChoice(
        list({run.acquisition(): run for run in in_asked_space(runs, asked) or runs}.values()), [], [], []
    )


def _meshes(form: AtlasSource, runs: list[Run]) -> set[int | None]:
    """The atlas is opened only if there is a choice of meshes."""
    if form.format == "nifti" or form.named_meshes or len({mesh_of(run.entities) for run in runs}) == 1:
        return form.named_meshes
    return meshes_of(form.files_for(Target.of(runs[0])))


def no_such_runs(atlas: AtlasSource, runs: list[Run]) -> SelectionError:
    forms = atlas.forms()
    run = min(runs, key=lambda run: (run.format, not run.space.startswith(("fsLR", "fsaverage"))))
    space = Message("in_space", space=run.space) if "space" in run.entities else None
    return SelectionError(
        "no_runs_of_format",
        label=atlas.label,
        served=_format_names([form.format for form in forms]),
        present=_format_names([run.format for run in runs]),
        wanted=_FILES[run.format],
        space=space,
        density=f"(den-{run.entities['den']})" if "den" in run.entities else None,
        where=_where_to_get(forms, run),
    )


def _format_names(formats: Sequence[Format]) -> list[str]:
    return [word for kind, word in FORMAT_NAMES.items() if kind in formats]


def _where_to_get(forms: Sequence[AtlasSource], run: Run) -> Finding | None:
    """Where Schaefer's authors offer the surface that the run needs."""
    size = next((form.entry.schaefer for form in forms if form.entry), None)
    if size is None:
        return None
    stem = "Schaefer2018_{}Parcels_{}Networks_order".format(*size)
    if run.space in ("fsaverage", "fsaverage5", "fsaverage6"):
        return Message("schaefer_annot", space=run.space, stem=stem)
    return Message("schaefer_dlabel", stem=stem)


def choose_space(
    source: AtlasSource, runs: list[Run], asked: str | None, meshes: Collection[int | None] = ()
) -> SpaceChoice:
    """The runs for the atlas. If none fits, those of the default space are returned, and each is refused later."""
    present = Message("runs_in_spaces", format=FORMAT_NAMES[runs[0].format], spaces=_labels(runs))
    if asked and not (runs := in_asked_space(runs, asked)):
        raise SelectionError("no_run_in_space", space=asked, choice=present)
    label, atlas = source.label, source.evidence_for(Target.of(runs[0]))
    judgements = {run.bold: judge(source.evidence_for(Target.of(run)), run_evidence(run)) for run in runs}
    misfit = {run.bold: mesh_misfit(meshes, run.entities) for run in runs}
    by_space = defaultdict(list)
    for run in runs:
        by_space[space_key(read_label(run.space))].append(run)
    fits = {key: min(judgements[run.bold].fit for run in found) for key, found in by_space.items()}
    best = min(fits.values())
    # A space is not chosen for being the least wrong, unless it is the participant's own, as the atlas is.
    ranked = atlas.hints and (best <= Fit.UNSURE or leading(atlas)[0].space.is_individual)
    tied = [key for key in fits if fits[key] == best or not ranked]
    nearest = {key: min(misfit[run.bold] for run in by_space[key]) for key in tied}
    tied = [key for key in tied if nearest[key] == min(nearest.values())]
    own = [space_key(hint.space) for hint in leading(atlas)]
    if own[:1] == ["anat"]:
        own.insert(0, "t1w")
    chosen = next(
        (key for key in (*own, *map(str.lower, _DEFAULTS)) if key in tied), tied[0] if len(tied) == 1 else None
    )
    if chosen is None and best == Fit.MISMATCH:
        raise SelectionError("no_run_in_atlas_space", label=label, space=leading(atlas)[0].space, choice=present)
    if chosen is None:
        raise SelectionError("atlas_space_unclear", label=label, choice=present)
    guesses = []
    # An atlas that a cohort shares, or one on a template's grid, is hardly meant for a participant's own space.
    rivals = [
        key
        for key in tied
        if key != chosen and not (read_label(key).is_individual and (atlas.is_on_mni_grid or fits[key] > fits[chosen]))
    ]
    if rivals and chosen not in own and best <= Fit.UNSURE:
        guesses.append(Message("space_guessed", label=label, space=by_space[chosen][0].space))
    runs = _best_of_each(by_space[chosen], judgements, misfit, atlas)
    is_sound = fits[chosen] <= Fit.UNSURE and nearest[chosen] < 2
    if asked or fits[chosen] == Fit.MISMATCH:
        return SpaceChoice(runs, guesses, [], [], is_sound)
    misfits = [run for run in runs if judgements[run.bold].fit == Fit.MISMATCH]
    left_out = [
        Message(
            "runs_misfit_atlas",
            label=label,
            reason=reason,
            runs=sorted({run.acquisition() for run in misfits if judgements[run.bold].reason == reason}),
            space=misfits[0].space,
        )
        for reason in dict.fromkeys(judgements[run.bold].reason for run in misfits)
    ]
    return SpaceChoice(
        [run for run in runs if judgements[run.bold].fit < Fit.MISMATCH], guesses, misfits, left_out, is_sound
    )


def _best_of_each(
    runs: list[Run], judgements: dict[Path, Judgement], misfit: dict[Path, int], atlas: Evidence
) -> list[Run]:
    """The best variant of each run: that of the atlas's cohort, and of its mesh or its name."""
    spelled = {hint.space.written for hint in atlas.hints}
    ranks = {run.bold: (judgements[run.bold].fit, misfit[run.bold], run.space not in spelled) for run in runs}
    best = {run.acquisition(): ranks[run.bold] for run in sorted(runs, key=lambda run: ranks[run.bold], reverse=True)}
    return [run for run in runs if ranks[run.bold] == best[run.acquisition()]]


def _labels(runs: list[Run]) -> list[str]:
    return sorted({label_of_run(run.entities) for run in runs})
