"""Finding the other file of a pair."""

from pathlib import Path

import pytest

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.hemispheres import both_hemispheres, hemisphere_of, without_hemisphere


@pytest.mark.parametrize(
    ("form", "left", "right", "shared"),
    [
        ("sub-L_hemi-{}_space-fsLR_bold.func.gii", "L", "R", "sub-L_space-fsLR_bold.func.gii"),
        ("sub-rh_task-left_space-S_hemi-{}.func.gii", "L", "R", "sub-rh_task-left_space-S.func.gii"),
        ("sub-01_bold_space-fsaverage5.{}.func.gii", "L", "R", "sub-01_bold_space-fsaverage5.func.gii"),
        ("hemi-{}_dseg.label.gii", "left", "right", "dseg.label.gii"),
        ("{}.aparc.a2009s.annot", "lh", "rh", "aparc.a2009s.annot"),
        ("fmcpr.sm5.fsaverage.{}.gii", "lh", "rh", "fmcpr.sm5.fsaverage.gii"),
        ("100307.{}.aparc.32k_fs_LR.label.gii", "L", "R", "100307.aparc.32k_fs_LR.label.gii"),
        ("rfMRI_REST1_LR.{}.native.func.gii", "L", "R", "rfMRI_REST1_LR.native.func.gii"),
        ("sub-RH_rest_{}.func.gii", "lh", "rh", "sub-RH_rest.func.gii"),
        ("{}.destrieux.annot", "left", "right", "destrieux.annot"),
        ("rest_{}.func.gii", "L", "R", "rest.func.gii"),
    ],
)
def test_either_file_gives_the_pair(tmp_path, form, left, right, shared):
    pair = tuple(tmp_path / form.format(side) for side in (left, right))
    pair[0].touch()
    with pytest.raises(DataError, match=f"the other, {pair[1].name}, is not beside it"):
        both_hemispheres(pair[0])
    pair[1].touch()
    for path, side in zip(pair, "LR", strict=True):
        assert both_hemispheres(path) == pair
        assert (hemisphere_of(path.name), without_hemisphere(path.name)) == (side, shared)


@pytest.mark.parametrize("name", ["rest_LR.func.gii", "sub-L_dir-R_bold.func.gii", "bright.annot", "sub-lh_bold.gii"])
def test_a_name_without_a_mark(name):
    assert (hemisphere_of(name), without_hemisphere(name)) == (None, name)
    with pytest.raises(DataError, match="hemi-L and hemi-R"):
        both_hemispheres(Path(name))
