"""Which runs an atlas is applied to, and what is said of it. Only headers and names matter, so most runs are stubs."""

import json
from pathlib import PurePath

import nibabel as nb
import numpy as np
import pytest

from bids_clustcorr._atlases.arguments import parse_atlases
from bids_clustcorr._atlases.matching import pair_with_atlases
from bids_clustcorr._datasets.discovery import find_runs
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError, SelectionError
from tests.studies import AFFINE, LABELS, save

MNI, FSL, CHILD = "MNI152NLin2009cAsym", "MNI152NLin6Asym", "MNIPediatricAsym"
QUIET, WARNED, REFUSED = "quiet", "warned", "refused"
OWN = "sub-01/anat/sub-01_desc-aparcaseg_dseg"


class Tree:
    def __init__(self, root):
        self.root = root

    def image(self, name, code=2, sidecar=None, affine=AFFINE):
        path = self.root / (name if ".nii" in name else f"{name}.nii.gz")
        path.parent.mkdir(parents=True, exist_ok=True)
        image = nb.Nifti1Image(LABELS, affine)
        image.set_sform(affine, code)
        path.write_bytes(image.to_bytes())
        if sidecar:
            path.with_name(path.name.removesuffix(".nii.gz").removesuffix(".dlabel.nii") + ".json").write_text(
                json.dumps(sidecar)
            )
        return path

    def run(self, space="", scan="sub-01_task-rest", ending="desc-preproc_bold", **options):
        folders = [part for part in scan.split("_") if part.startswith(("sub-", "ses-"))]
        name = "_".join(filter(None, [scan, space and f"space-{space}", ending]))
        return self.image(str(PurePath(*folders, "func", name)), **options)

    def outcomes(self, atlas, asked=None):
        """For each run that is taken, whether it is refused, warned of or quietly used. `said` keeps the words."""
        pairs, self.said = pair_with_atlases(
            find_runs(self.root, Selection()), parse_atlases([str(atlas)], None), asked
        )
        found = {}
        for pair in pairs:
            try:
                words = pair.check_space(pair.atlases[0])
                found[pair.run.bold] = WARNED if words else QUIET
            except DataError as error:
                words, found[pair.run.bold] = [error.reason], REFUSED
            assert all("--space" in str(each) or each.cause == "space_approximate" for each in words) or asked
            self.said += words
        return found


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path / "a" / "b" / "c" / "data")


@pytest.mark.parametrize(
    ("atlas", "space"),
    [
        *((f"tpl-{FSL}_dseg", label) for label in ("MNI152NLin6ASym", "mni152nlin6asym", "FSLMNI152", "fsLR")),
        ("space-MNI152NLin6ASym_dseg", FSL),
        ("tpl-fsaverage_dseg", "MNI305"),
        ("tpl-OASIS30ANTs_dseg", "OASIS30AntsOASISAnts"),
        ("space-TLRC_dseg", "Talairach"),
        ("space-IXI549_dseg", "IXI549Space"),
        ("space-MNI2009cAsym_dseg", MNI),
        (f"tpl-{FSL}_space-{MNI}_dseg", MNI),
        (f"tpl-{FSL}/tpl-{FSL}_space-{MNI}_dseg", MNI),
        (f"tpl-{CHILD}_cohort-1_space-{MNI}_dseg", MNI),
        (f"tpl-{FSL}_space-{CHILD}_cohort-5_dseg", f"{CHILD}_cohort-5"),
        (f"tpl-{CHILD}_cohort-5_dseg", f"{CHILD}+5"),
        (f"space-{CHILD}+5_dseg", f"{CHILD}_cohort-5"),
        (f"tpl-{CHILD}_cohort-05_dseg", f"{CHILD}_cohort-5"),
        (f"tpl-{CHILD}/cohort-5/tpl-{CHILD}_dseg", f"{CHILD}_cohort-5"),
        (f"tpl-{CHILD}/cohort-5/toy", f"{CHILD}_cohort-5"),
        (f"toy_{CHILD}_cohort-5", f"{CHILD}_cohort-5"),
        ("space-MNIInfant2_dseg", "MNIInfant_cohort-2"),
        ("space-UNCInfant1V22_dseg", "UNCInfant_cohort-2"),
        ("space-study_dseg", "study"),
        ("Toy2020_4Parcels_order_FSLMNI152_1mm", FSL),
        (f"Tian_Subcortex_S1_{FSL}_2mm", FSL),
        (f"toy{FSL}2mm", FSL),
        (f"toy_{FSL}_to_{MNI}", MNI),
        (f"toy_from-{FSL}_to-{MNI}", MNI),
        ("toy_mni_icbm152_nlin_asym_09c", MNI),
        ("mni_icbm152_t1_tal_nlin_sym_09a_toy", "MNI152NLin2009aSym"),
        ("toy_ICBM2009b_NLIN_ASYM", "MNI152NLin2009bAsym"),
        ("toy_MNI_2009c_asym", MNI),
        ("toy_colin27", "MNIColin27"),
        ("Tian_Subcortex_S1_3T_2009cAsym", MNI),
        ("toy_NLin6Asym", FSL),
        ("toy_MNI152_2009C_NONL_ASYM", MNI),
        ("mni_icbm152_CerebrA_tal_nlin_sym_09c", "MNI152NLin2009cSym"),
        ("HCP-MMP1_on_MNI152_ICBM2009a_nlin", MNI),
        ("toy_MNI305", "MNI305"),
        ("TT_N27_toy", "Talairach"),
        (f"tpl-{FSL}/anat/toy", FSL),
        (f"{FSL}/toy", FSL),
        ("fsl/data/atlases/Toy/toy", FSL),
        ("100307/MNINonLinear/ROIs/wmparc.2", FSL),
        ("subjects/fsaverage/mri/aseg", "MNI305"),
        ("HarvardOxford-cort-maxprob-thr25-2mm", FSL),
        ("MNI-maxprob-thr25-2mm", FSL),
        (OWN, "T1w"),
        (f"sub-01/anat/sub-01_space-{FSL}_dseg", FSL),
        ("sub-01/anat/toy", "T1w"),
        ("sub-01_space-individual_dseg", "T1w"),
        ("sub-01/func/sub-01_task-rest_desc-aseg_dseg", ""),
        ("sub-01/func/sub-01_task-rest_space-boldref_dseg", ""),
        ("sub-01/func/sub-01_task-rest_space-T1w_dseg", "T1w"),
    ],
)
def test_the_matching_runs_are_taken_without_a_word(tree, atlas, space):
    for other in ("", "T1w", MNI, "MNI152NLin6Sym", f"{CHILD}_cohort-1", "MNIInfant_cohort-1", "UNCInfant_cohort-1"):
        tree.run(other)
    run = tree.run(space)
    assert tree.outcomes(tree.image(atlas)) == {run: QUIET}


@pytest.mark.parametrize(
    ("atlas", "code", "space", "outcome"),
    [
        (f"tpl-{CHILD}_cohort-1_dseg", 2, f"{CHILD}+5", REFUSED),
        (f"space-{CHILD}+1_dseg", 2, f"{CHILD}_cohort-5", REFUSED),
        (f"tpl-{CHILD}/cohort-1/toy", 2, f"{CHILD}_cohort-5", REFUSED),
        ("tpl-MNIInfant_cohort-5_dseg", 2, f"{CHILD}_cohort-5", REFUSED),
        ("space-UNCInfant0V21_dseg", 2, "UNCInfant2V21", REFUSED),
        (f"tpl-{CHILD}_dseg", 2, f"{CHILD}_cohort-5", WARNED),
        (f"tpl-{CHILD}_cohort-5_dseg", 2, CHILD, WARNED),
        ("tpl-NIHPD_dseg", 2, f"{CHILD}_cohort-5", WARNED),
        ("toy_MNIInfant_100_parcels", 2, "MNIInfant_cohort-2", WARNED),
        (f"tpl-{FSL}_dseg", 2, "MNI152NLin6Sym", REFUSED),
        (f"tpl-{FSL}_dseg", 2, "", REFUSED),
        (f"tpl-{FSL}_dseg", 2, "MNI", WARNED),
        (f"tpl-{FSL}_dseg", 2, "template", WARNED),
        ("space-MNI152_dseg", 2, FSL, WARNED),
        ("toy_FSLMNI152_2mm", 2, MNI, REFUSED),
        ("toy_FSLMNI152_2mm", 2, "T1w", REFUSED),
        ("toy_FSLMNI152_2mm", 2, "", WARNED),
        ("toy_FSLMNI152_2mm", 2, "ourTemplate", WARNED),
        ("toy_FSLMNI152_2mm_in_T1w", 2, "T1w", QUIET),
        ("toy_FSLMNI152_2mm_warped", 2, "T1w", WARNED),
        ("toy_FSLMNI152_2mm_native", 2, "", WARNED),
        ("sub-01_toy_FSLMNI152_2mm", 2, "T1w", WARNED),
        (f"sub-01_toy_{FSL}", 2, FSL, WARNED),
        (f"tpl-{MNI}_toy_FSLMNI152", 2, MNI, WARNED),
        (f"tpl-{FSL}/tpl-{MNI}_dseg", 2, MNI, WARNED),
        (f"tpl-{FSL}/toy", 2, MNI, REFUSED),
        ("ROI_MNI_V4", 2, MNI, QUIET),
        ("ROI_MNI_V4", 2, "IXI549Space", QUIET),
        ("ROI_MNI_V4", 2, "T1w", REFUSED),
        ("ROI_MNI_V4", 2, "MNIInfant_cohort-2", WARNED),
        ("toy_MNI152_2009", 2, FSL, REFUSED),
        ("toy_MNI_6_networks", 2, MNI, QUIET),
        *((name, 2, MNI, QUIET) for name in ("toy_6_sym", "toy_sym_6", "toy_sym_2009", "toy_ICBM2009b_NLIN_ASYM")),
        ("Tian_Subcortex_S1_3T_2009cAsym", 2, FSL, REFUSED),
        ("mni_icbm152_CerebrA_tal_nlin_sym_09c", 2, MNI, WARNED),
        ("tpl-MNI152NLin2009aAsym_dseg", 2, MNI, REFUSED),
        ("toy_colin27", 2, MNI, WARNED),
        ("toy_colin27", 2, "T1w", REFUSED),
        *((f"mri/{name}", 2, MNI, QUIET) for name in ("parcellation", "Shen_parc", "aseg_MNI152")),
        *((f"bert/mri/{name}", 1, MNI, REFUSED) for name in ("aseg", "wmparc", "aparc.a2009s+aseg")),
        ("HarvardOxford-sub-maxprob-thr25-2mm", 4, MNI, WARNED),
        ("MNI/toy", 2, "T1w", WARNED),
        ("tpl-MNI/toy", 2, "T1w", REFUSED),
        ("toy_T1w", 2, MNI, WARNED),
        *(
            (name, 2, MNI, QUIET)
            for name in ("Talairach-labels-2mm", "atlas-SUIT_dseg", "toy_from_fsaverage", "func_toy")
        ),
        *((name, 2, "T1w", QUIET) for name in ("insomnia", "omni_toy", "templates/toy", "MNI_project/toy")),
        *(("toy", code, space, QUIET) for code in (1, 2) for space in (MNI, "T1w", "")),
        *(("toy", code, space, WARNED) for code in (3, 4, 5) for space in ("T1w", "")),
        ("toy", 3, MNI, WARNED),
        *(("toy", 4, space, QUIET) for space in (MNI, f"{CHILD}_cohort-5", "study")),
        *((f"tpl-{MNI}_dseg", code, MNI, QUIET) for code in (1, 3)),
        (OWN, 4, "T1w", WARNED),
        *((OWN, 1, space, QUIET) for space in ("anat", "individual", "T2w")),
        *((OWN, 1, space, REFUSED) for space in (MNI, "boldref", "func", "ACPC")),
        ("sub-01_desc-aseg_dseg", 1, "", WARNED),
        ("sub-01_space-T1w_dseg", 1, "", REFUSED),
        ("sub-01_space-T1w_dseg", 1, "T2w", WARNED),
        ("sub-01_space-native_dseg", 1, "", QUIET),
        ("sub-01_space-native_dseg", 1, "T1w", WARNED),
        ("sub-01/anat/sub-01_space-native_dseg", 1, "", WARNED),
        ("sub-01_task-rest_dseg", 1, "T1w", REFUSED),
        ("sub-01_task-other_dseg", 1, "", REFUSED),
        ("sub-01_space-session_dseg", 1, "", REFUSED),
        ("freesurfer/sub-01/mri/aparc+aseg", 1, "T1w", WARNED),
        ("freesurfer/sub-01/mri/aparc+aseg", 1, MNI, REFUSED),
        ("subjects/bert/mri/aparc+aseg", 1, MNI, REFUSED),
        ("HCA0000001_V1_MR/T1w/aparc+aseg", 1, FSL, REFUSED),
    ],
)
def test_runs_of_one_space(tree, atlas, code, space, outcome):
    run, atlas = tree.run(space), tree.image(atlas, code)
    assert tree.outcomes(atlas) == {run: outcome}
    if outcome == REFUSED:
        assert tree.outcomes(atlas, space.partition("_")[0] or "native") == {run: WARNED}


@pytest.mark.parametrize(
    ("atlas", "its_sidecar", "space", "runs_sidecar", "outcome"),
    [
        ("toy", {"SpatialReference": f"https://example.org/tpl-{FSL}_res-02_T1w.nii.gz"}, MNI, None, REFUSED),
        ("toy", {"SpatialReference": f"bids:templates:tpl-{FSL}/tpl-{FSL}_T1w.nii.gz"}, FSL, None, QUIET),
        ("toy", {"SpatialReference": {"VolumeReference": f"tpl-{FSL}_T1w.nii.gz"}}, MNI, None, REFUSED),
        ("toy", {"SpatialReference": "/opt/fsl/data/standard/MNI152_T1_2mm.nii.gz"}, MNI, None, REFUSED),
        ("toy", {"SpatialReference": f"tpl-{CHILD}_cohort-1_T1w.nii.gz"}, f"{CHILD}_cohort-5", None, REFUSED),
        ("toy", {"SpatialReference": "bids::sub-01/anat/sub-01_desc-preproc_T1w.nii.gz"}, MNI, None, REFUSED),
        ("toy", {"SpatialReference": "ours.nii.gz"}, MNI, None, WARNED),
        ("toy", {"Space": FSL}, MNI, None, REFUSED),
        ("toy", {"SpatialReference": [1], "Space": 3}, MNI, None, QUIET),
        (f"tpl-{MNI}_dseg", {"Space": FSL}, MNI, None, WARNED),
        ("sub-01_dseg", {"SpatialReference": f"tpl-{MNI}_T1w.nii.gz"}, MNI, None, QUIET),
        (OWN, {"SpatialReference": "orig"}, "T1w", None, QUIET),
        (OWN, {"SpatialReference": "sub-01/func/sub-01_task-rest_boldref.nii.gz"}, "", None, QUIET),
        (OWN, None, "", {"SpatialReference": "sub-01/anat/sub-01_T1w.nii.gz"}, QUIET),
        (OWN, None, "", {"SpatialReference": "orig"}, REFUSED),
        (f"tpl-{FSL}_dseg", None, "", {"SpatialReference": f"tpl-{FSL}_T1w.nii.gz"}, QUIET),
        (f"tpl-{FSL}_dseg", None, "ours", {"SpatialReference": f"tpl-{FSL}_T1w.nii.gz"}, QUIET),
        (f"tpl-{FSL}_dseg", None, FSL, {"SpatialReference": f"tpl-{MNI}_T1w.nii.gz"}, WARNED),
        (f"tpl-{FSL}_dseg", None, "template", {"Template": "MNI152NLin6ASym"}, QUIET),
        (f"tpl-{MNI}_dseg", None, "template", {"Template": "MNI152NLin6ASym"}, REFUSED),
        ("space-study_dseg", {"SpatialReference": "a.nii"}, "study", {"SpatialReference": "x/a.nii"}, QUIET),
        ("space-study_dseg", {"SpatialReference": "a.nii"}, "study", {"SpatialReference": "b.nii"}, WARNED),
        ("sub-01_ses-1_space-T1w_dseg", None, "individual", {"SpatialReference": "sub-01_ses-2_T1w.nii"}, REFUSED),
    ],
)
def test_sidecars(tree, atlas, its_sidecar, space, runs_sidecar, outcome):
    run = tree.run(space, sidecar=runs_sidecar)
    assert tree.outcomes(tree.image(atlas, sidecar=its_sidecar)) == {run: outcome}


def test_an_inherited_sidecar_counts_and_a_broken_one_does_not(tree):
    run, atlas = tree.run(MNI), tree.image("atlas-toy_res-2_dseg")
    (tree.root / "atlas-toy_dseg.json").write_text("{")
    (tree.root / "atlas-other_dseg.json").write_text(json.dumps({"Space": FSL}))
    assert tree.outcomes(atlas) == {run: QUIET}
    (tree.root / "atlas-other_dseg.json").replace(tree.root / "atlas-toy_dseg.json")
    assert tree.outcomes(atlas) == {run: REFUSED}


@pytest.mark.parametrize(
    ("anatomy", "atlas", "outcomes"),
    [
        (["ses-1", "ses-2"], "sub-01_ses-1_dseg", [QUIET, None]),
        (["ses-1", "ses-2"], "sub-01/ses-2/anat/toy", [None, QUIET]),
        (["ses-1", "ses-2"], "sub-01_ses-2_task-rest_space-T1w_dseg", [None, QUIET]),
        (["ses-1", "ses-2"], "sub-01_dseg", [WARNED, WARNED]),
        (["ses-1"], "sub-01_ses-1_dseg", [QUIET, QUIET]),
        (["ses-1"], "sub-01_dseg", [QUIET, QUIET]),
        (["ses-1"], "sub-01_ses-2_task-rest_space-T1w_dseg", [QUIET, QUIET]),
        ([""], "sub-01_dseg", [QUIET, QUIET]),
        ([""], "sub-01_ses-1_dseg", [QUIET, WARNED]),
        ([], "sub-01_ses-1_dseg", [QUIET, WARNED]),
        ([], "sub-01/ses-1/anat/sub-01_ses-1_dseg", [QUIET, QUIET]),
        (["run-1"], "sub-01_run-2_dseg", [WARNED, WARNED]),
    ],
)
def test_an_anatomical_image_may_be_a_sessions_own(tree, anatomy, atlas, outcomes):
    runs = [tree.run("T1w", f"sub-01_ses-{session}_task-rest") for session in (1, 2)]
    tree.image("sub-01/ses-2/anat/sub-01_ses-2_from-orig_to-T1w_xfm").rename(tree.root / "sub-01/ses-2/anat/xfm.txt")
    for part in anatomy:
        folder = part if part.startswith("ses") else ""
        tree.image(f"sub-01/{folder}/anat/sub-01_{part}_desc-preproc_T1w".replace("__", "_"))
    atlas = tree.image(atlas)
    assert list(map(tree.outcomes(atlas).get, runs)) == outcomes
    if None in outcomes:
        assert tree.said[0].cause == "runs_misfit_atlas"
        assert list(map(tree.outcomes(atlas, "T1w").get, runs)) == [outcome or WARNED for outcome in outcomes]


@pytest.mark.parametrize(
    ("atlas", "space", "outcomes"),
    [
        ("sub-01_task-rest_run-01_dseg", "", [QUIET, None]),
        ("sub-01_task-rest_run-2_space-boldref_dseg", "", [None, QUIET]),
        ("sub-01_task-rest_dseg", "", [WARNED, WARNED]),
        ("sub-01_task-rest_run-1_space-T1w_dseg", "T1w", [QUIET, QUIET]),
        ("sub-01_task-rest_run-1_space-session_dseg", "session", [QUIET, QUIET]),
        ("toy", "", [QUIET, QUIET]),
    ],
)
def test_a_bold_reference_is_one_runs(tree, atlas, space, outcomes):
    runs = [tree.run(space, f"sub-01_task-rest_run-{number}") for number in (1, 2)]
    assert list(map(tree.outcomes(tree.image(atlas)).get, runs)) == outcomes


@pytest.mark.parametrize(
    ("atlas", "space", "moved", "outcomes"),
    [
        ("toy", "T1w", False, [WARNED, WARNED]),
        ("space-T1w_dseg", "T1w", False, [WARNED, WARNED]),
        ("toy", "", True, [QUIET, WARNED]),
        ("toy", "", False, [QUIET, QUIET]),
        ("sub-02/anat/toy", "T1w", False, [None, QUIET]),
    ],
)
def test_one_atlas_fits_one_brain(tree, atlas, space, moved, outcomes):
    other = AFFINE + moved * np.eye(4, k=3)
    runs = [tree.run(space), tree.run(space, "sub-02_task-rest", affine=other)]
    assert list(map(tree.outcomes(tree.image(atlas)).get, runs)) == outcomes
    assert len({finding for finding in tree.said if finding.cause != "runs_misfit_atlas"}) <= 1


def test_a_run_that_names_no_space_is_native_for_sure_only_in_a_pipelines_folder(tree):
    run, atlas = tree.run(code=4), tree.image("toy_FSLMNI152")
    assert tree.outcomes(tree.image("toy", 4)) == {run: QUIET}
    assert tree.outcomes(atlas) == {run: WARNED}
    assert tree.outcomes(atlas, "native") == {run: QUIET}
    tree.run(ending="desc-coreg_boldref")
    assert tree.outcomes(atlas) == {run: REFUSED}


@pytest.mark.parametrize(("atlas", "code"), [("toy", 2), ("toy", 4), ("toy_MNI152", 2)])
def test_a_guess_among_spaces_is_told_until_it_is_settled(tree, atlas, code):
    default, other, atlas = tree.run(MNI), tree.run(FSL), tree.image(atlas, code)
    assert tree.outcomes(atlas) == {default: WARNED}
    assert tree.outcomes(atlas, FSL) == {other: QUIET}


@pytest.mark.parametrize(
    ("shape", "size", "is_cohort", "outcome"),
    [
        ((61, 73, 61), 3, False, QUIET),
        ((182, 218, 182), 1, False, QUIET),
        ((64, 64, 36), 3, True, QUIET),
        ((64, 64, 36), 3, False, WARNED),
    ],
)
def test_a_participants_own_space_is_no_rival_for_a_cohorts_atlas_or_one_on_a_templates_grid(
    tree, shape, size, is_cohort, outcome
):
    tree.run("T1w"), tree.run("")
    runs = [tree.run(MNI, f"sub-0{number}_task-rest") for number in range(1, 2 + is_cohort)]
    atlas = save(tree.root / "toy.nii", np.zeros(shape, np.uint8), np.diag([-size, size, size, 1]))
    assert tree.outcomes(atlas) == dict.fromkeys(runs, outcome)


def test_an_atlas_that_names_no_space_is_not_given_to_a_studys_own_template_by_guess(tree):
    for scan in ("sub-01_task-rest", "sub-02_task-rest"):
        tree.run("T1w", scan), tree.run("study", scan)
    with pytest.raises(SelectionError, match="T1w, study"):
        tree.outcomes(tree.image("toy"))


def test_a_header_code_picks_the_only_template(tree):
    tree.run("T1w")
    run = tree.run("MNI152NLin6Sym")
    assert tree.outcomes(tree.image("toy", 4)) == {run: QUIET}


def test_a_conflict_names_both_sides_until_it_is_settled(tree):
    run, atlas = tree.run(MNI), tree.image(f"tpl-{MNI}_dseg", sidecar={"Space": FSL})
    tree.outcomes(atlas)
    assert f"{MNI} by its name, but in space {FSL} by its sidecar" in str(tree.said[0])
    assert tree.outcomes(atlas, MNI) == {run: QUIET}


@pytest.mark.parametrize("asked", [f"{CHILD}+5", f"{CHILD}:cohort-5", f"{CHILD}_cohort-5", f"{CHILD}:cohort-5:res-2"])
def test_space_can_name_a_cohort(tree, asked):
    first, fifth = (tree.run(f"{CHILD}_cohort-{cohort}") for cohort in (1, 5))
    atlas = tree.image(f"tpl-{CHILD}_dseg")
    assert tree.outcomes(atlas, CHILD) == {first: WARNED}
    assert tree.outcomes(atlas, asked) == {fifth: QUIET}


def test_participants_of_another_cohort_are_left_out(tree):
    young, old = tree.run(f"{CHILD}_cohort-1"), tree.run(f"{CHILD}_cohort-5", "sub-02_task-rest")
    atlas = tree.image(f"tpl-{CHILD}_cohort-5_dseg")
    assert tree.outcomes(atlas) == {old: QUIET}
    assert tree.said[0].cause == "runs_misfit_atlas" and "sub-01_task-rest" in tree.said[0].fact
    assert tree.outcomes(atlas, CHILD) == {young: WARNED, old: QUIET}


@pytest.mark.parametrize(("space", "asked"), [("MNI152NLin6ASym", FSL), ("", "func")])
def test_space_takes_any_spelling(tree, space, asked):
    tree.run(MNI)
    run = tree.run(space)
    assert tree.outcomes(tree.image("toy"), asked) == {run: QUIET}


def test_when_no_run_fits_the_message_gives_both_sides(tree):
    tree.run("T1w"), tree.run()
    with pytest.raises(SelectionError, match=f"is in space {FSL}, and no run is.*T1w, native"):
        tree.outcomes(tree.image(f"tpl-{FSL}_dseg"))


@pytest.mark.parametrize(
    ("atlas", "spaces", "outcome"),
    [
        ("toy.32k_fs_LR", ["fsLR", "fsaverage5"], QUIET),
        ("fsaverage_LR32k/toy_fsaverage_LR32k", ["fsLR", "fsaverage"], QUIET),
        (f"toy_{FSL}", ["fsLR"], QUIET),
        (f"tpl-{FSL}_dseg", ["fsLR"], QUIET),
        ("MNINonLinear/toy", ["fsaverage5"], QUIET),
        ("sub-01/anat/sub-01_dseg", ["fsLR"], QUIET),
        ("tpl-fsaverage6_dseg", ["fsaverage6", "fsaverage5"], QUIET),
        ("tpl-fsaverage_den-10k_dseg", ["fsaverage5", "fsLR"], QUIET),
        ("toy.32k_fs_LR", ["dhcpAsym"], REFUSED),
        ("tpl-fsaverageSym_dseg", ["fsaverage"], REFUSED),
        ("tpl-fsLR_dseg", [""], WARNED),
    ],
)
def test_surfaces(tree, atlas, spaces, outcome):
    runs = [tree.run(space, ending="bold.dtseries.nii") for space in spaces]
    assert tree.outcomes(tree.image(f"{atlas}.dlabel.nii")) == {runs[0]: outcome}
