import numpy as np
from scipy.ndimage import gaussian_filter

from bids_clustcorr._reliability.qc import flags_alone, other_voxel_size
from tests.group.helpers import kept_warnings, retested, table
from tests.studies import AFFINE, bold


def test_a_finer_grid_and_a_smoothed_session_are_flagged(study):
    retested(study, 3)
    study.add("sub-0_ses-b_task-rest", gaussian_filter(bold(1), [0.85] * 3 + [0]))  # a FWHM of two voxels
    study.add("sub-2_ses-a_task-rest", affine=AFFINE @ np.diag([1, 1, 0.9, 1]), seed=20)
    study.run().expect(0)
    study.group().expect(0)
    runs = table(study, "runs").fillna({"comparability_flags": ""})
    assert runs.comparability_flags.tolist() == [
        "changing_neighbour_r",
        "unusual_neighbour_r, changing_neighbour_r, smoothed",
        *("", "", "other_voxel_size", ""),
    ]
    assert table(study, "participants").comparability_flags.fillna("").tolist() == [
        "changing_neighbour_r, smoothed, unusual_neighbour_r",
        "",
        "other_voxel_size",
    ]
    assert runs.voxel_size.tolist() == ["3x3x4"] * 4 + ["3x3x3.6", "3x3x4"]
    for words in ("[voxel_sizes_differ]", "3x3x4, 3x3x3.6", "[looks_smoothed]", "[neighbour_r_changes]"):
        assert words in kept_warnings(study)


def test_rounding_and_the_order_of_axes_make_no_other_voxel_size():
    sizes = np.array([[3, 3, 3.992], [3, 3, 3.99], [3.99, 3, 3], [np.nan] * 3, [2, 2, 2]])
    assert other_voxel_size(sizes).tolist() == [False] * 4 + [True]
    assert not other_voxel_size(np.full((2, 3), np.nan)).any()


def test_a_run_is_flagged_without_a_cohort():
    assert flags_alone({"mean_fd": 0.93, "coverage": np.nan, "neighbour_r": 0.9}) == ["high_motion", "smoothed"]
    assert flags_alone({"mean_fd": 0.2}) == flags_alone({}) == []
