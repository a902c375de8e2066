"""Which outline results are drawn on, and that they land in the right place."""

import nibabel as nb
import numpy as np
import pytest

from tests.gifti import save_pair
from tests.reports.pages import figure, images, words
from tests.studies import AFFINE, LABELS, save

YELLOW, PURPLE = (253, 231, 37), (68, 1, 84)  # a coverage of 1 and of 0


def coverage_figure(study, *options):
    study.run(*options).expect(0)
    study.group(*options, reports=True).expect(18)
    return figure(study.out / "group.html", "Coverage of each region")


def columns_of(picture, colour):
    """Where a colour is, as shares of the picture's width."""
    return np.nonzero(abs(picture - colour).max(axis=2) < 12)[1] / picture.shape[1]


def test_adult_mni_results_are_in_a_glass_brain_with_left_on_the_left(study):
    wide = np.diag([8, 3, 3, 1]) @ AFFINE  # regions 1 and 3 are at x = -48 mm
    save(study.atlas, LABELS, wide)
    study.add(space="space-MNI152NLin2009cAsym", affine=wide, mask=np.isin(LABELS, [2, 4]))
    brain, _ = images(coverage_figure(study))
    lost, covered = columns_of(brain, PURPLE), columns_of(brain, YELLOW)
    for view in (lambda x: x[(x > 0.4) & (x < 0.7)], lambda x: x[x > 0.7]):  # from behind, and from above
        assert view(lost).max() < view(covered).min()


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


def test_fsaverage_results_are_on_their_own_hemisphere(study, monkeypatch):
    painted = {}  # of 65 levels and grey, each also in shade
    monkeypatch.setattr(
        "nilearn.plotting.plot_surf",
        lambda _, levels, hemi, axes, **__: [painted.update({hemi: levels % 66}), axes.scatter(0, 0)],
    )
    assert "fsaverage5" in coverage_figure(study, *surface_study(study, "fsaverage6", 40_962))
    assert (painted["left"][:642] == 0).all() and (painted["right"][:642] == 64).all()
    assert all(len(levels) == 10_242 and (levels[642:] == 65).all() for levels in painted.values())


def test_another_mesh_gets_a_sentence(study):
    options = surface_study(study, "onavg", 10_242)
    study.run(*options, reports=True).expect(0)
    study.group(*options, reports=True).expect(18)
    assert "only fsaverage can be drawn" in words(study.out / "group.html")
    assert "cortex right (10,242)" in words(study.out / "sub-01.html")
