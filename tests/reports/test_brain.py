"""Which outline results are drawn on, and that they land in the right place."""

import re
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest

from tests.gifti import save_pair
from tests.reports.pages import figure, images, words
from tests.studies import AFFINE, LABELS, save

YELLOW, PURPLE = (253, 231, 37), (68, 1, 84)  # a coverage of 1 and of 0


def coverage_figure(study, *options):
    study.run(*options).expect(0)
    study.group(*options, reports=True).expect(0)
    return figure(study.out / "group.html", "Coverage of each region")


def points(path):
    return np.array(re.findall(r"[ML](-?[\d.]+) (-?[\d.]+)", path), dtype=float)


def test_adult_mni_results_are_in_a_glass_brain_with_left_on_the_left(study):
    wide = np.diag([8, 3, 3, 1]) @ AFFINE  # regions 1 and 3 are at x = -48 mm
    save(study.atlas, LABELS, wide)
    study.add(space="space-MNI152NLin2009cAsym", affine=wide, mask=np.isin(LABELS, [2, 4]))
    behind, _, above, _ = coverage_figure(study).split("<svg")[1:]
    for view in (behind, above):
        lost, covered = (
            points(re.search(f'<g fill="#{bytes(colour).hex()}".*?</g>', view)[0])[:, 0] for colour in (PURPLE, YELLOW)
        )
        outline = points(max(re.findall(r' d="(.*?)"', view), key=len))[:, 0]
        shares = (np.r_[lost.mean(), covered.mean()] - outline.min()) / np.ptp(outline)
        np.testing.assert_allclose(shares, [(72 - 48) / 144, (72 + 24) / 144], atol=0.03)  # the brain is 144 mm wide


def test_the_outlines_lie_where_nilearn_draws_them():
    from matplotlib.figure import Figure
    from nilearn.plotting.glass_brain import plot_brain_schematics

    from bids_clustcorr._reports.human_brain import outline

    for axes, direction in {(1, 2): "x", (0, 2): "y", (0, 1): "z"}.items():
        bounds = np.reshape(plot_brain_schematics(Figure().add_subplot(), direction), (2, 2))
        ends = np.c_[np.nanmin(outline(axes), axis=1), np.nanmax(outline(axes), axis=1)]
        margins = np.ptp(ends, axis=1, keepdims=True) * [-0.025, 0.025]
        np.testing.assert_allclose(ends + margins, bounds, atol=4)


def test_drawing_imports_no_plotting_library():
    code = (
        "import sys; from bids_clustcorr._reports import group, human_brain as b; b.outline((0, 1));"
        "b.vertex_places('left'); sys.exit('matplotlib' in sys.modules or 'nilearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("space", "options"),
    [("", []), ("space-SIGMA", []), ("space-MNIInfant_cohort-1", []), ("space-MNI152NLin6Asym", ["--head-radius", 5])],
)
def test_other_results_get_no_human_outline(study, space, options):
    study.add(space=space)
    drawn = coverage_figure(study, *options)
    assert "no outline" in drawn and "x (mm)" in drawn and [image.shape[0] for image in images(drawn)] == [1]


def test_voxels_of_a_rodents_size_get_no_human_outline_whatever_their_space_is_called(study):
    fine = np.diag([0.05, 0.05, 0.05, 1]) @ AFFINE
    save(study.atlas, LABELS, fine)
    study.add(space="space-MNI152NLin6Asym", affine=fine)
    assert "no outline" in coverage_figure(study)


def surface_study(study, space, n_vertices):
    """Two regions in each hemisphere, of which the left one's hold no signal."""
    signals = np.zeros((40, 2 * n_vertices), dtype=np.float32)
    signals[:, n_vertices : n_vertices + 642] = np.random.default_rng(0).standard_normal((40, 642))
    name = f"sub-01_task-rest_hemi-{{}}_space-{space}_bold.func.gii"
    save_pair(study.path("").parent, signals, n_vertices, name)
    labels = np.where(np.arange(n_vertices) < 642, np.arange(n_vertices) % 2 + 1, 0)
    colours = np.array([[0, 0, 0, 0], [1, 2, 3, 0], [4, 5, 6, 0]])
    for side in "lr":
        nb.freesurfer.write_annot(study.atlas.with_name(f"{side}h.toy.annot"), labels, colours, ["unknown", "a", "b"])
    return "--atlas", study.atlas.with_name("lh.toy.annot")


def test_fsaverage_results_are_on_their_own_hemisphere(study):
    drawn = coverage_figure(study, *surface_study(study, "fsaverage6", 40_962))
    left, right = np.hsplit(images(drawn)[0], 2)
    assert "fsaverage5" in drawn
    for half, present, absent in ((left, PURPLE, YELLOW), (right, YELLOW, PURPLE)):
        assert (half == present).all(axis=2).any() and not (half == absent).all(axis=2).any()


def test_another_mesh_gets_a_sentence(study):
    options = surface_study(study, "onavg", 10_242)
    study.run(*options, reports=True).expect(0)
    study.group(*options, reports=True).expect(0)
    assert "only fsaverage can be drawn" in words(study.out / "group.html")
    assert "cortex right (10,242)" in words(study.out / "sub-01.html")
