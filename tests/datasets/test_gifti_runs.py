"""Finding pairs of GIFTI files."""

import pytest

from bids_clustcorr._errors import DataError, SelectionError
from tests.datasets.trees import assert_warns, found, plant
from tests.studies import RUN, expected

PAIR = "hemi-{}_space-fsaverage5_bold.func.gii"
TABLE = "part-mag_desc-confounds_timeseries.tsv"


def pair(root, pattern=PAIR, sides="LR"):
    names = [f"{RUN}_{pattern.format(side)}" for side in sides]
    return tuple(plant(root / "sub-01/func", name) / name for name in names)


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        (PAIR, "space-fsaverage5"),
        ("hemi-{}_space-fsLR_den-32k_bold.func.gii", "space-fsLR_den-32k"),
        ("space-fsnative_hemi-{}_bold.func.gii", "space-fsnative"),
        ("space-fsaverage5_hemi-{}.func.gii", "space-fsaverage5"),
        ("bold_space-fsaverage5.{}.func.gii", "space-fsaverage5"),
    ],
)
def test_a_pair_is_one_run_in_every_generation(tmp_path, pattern, name):
    files = pair(tmp_path, pattern)
    plant(tmp_path / "sub-01/func", f"{RUN}_{TABLE}", f"{RUN}_desc-brain_mask.nii.gz")
    (run,) = found(tmp_path, {"extension": ".func.gii"})
    assert (run.name, run.format, run.bold_files, run.mask) == (f"{RUN}_{name}", "gifti", files, None)
    assert run.confounds.name.endswith(TABLE)
    assert_warns(run, None)


@pytest.mark.parametrize("ending", ["json", "func.json"])
def test_the_hemispheres_sidecars(tmp_path, ending):
    pair(tmp_path)
    sidecars = pair(tmp_path, PAIR.replace("func.gii", ending))
    assert found(tmp_path)[0].sidecars == sidecars


@pytest.mark.parametrize(("side", "other"), ["LR", "RL"])
def test_a_lone_hemisphere_is_that_runs_problem(tmp_path, side, other):
    pair(tmp_path, f"run-1_{PAIR}", side)
    pair(tmp_path, f"run-2_{PAIR}")
    lone, whole = found(tmp_path)
    whole.require_files()
    with pytest.raises(DataError, match=f"the other, {RUN}_run-1_hemi-{other}"):
        lone.require_files()


def test_a_filter_cannot_take_one_hemisphere(tmp_path):
    pair(tmp_path)
    with pytest.raises(SelectionError, match="hemispheres"):
        found(tmp_path, {"hemi": "L"})


def test_gifti_files_change_nothing_for_a_volume_atlas(study):
    data = study.add(space="space-T1w")
    pair(study.root)
    pair(study.root, "hemi-{}_space-fsnative_bold.func.gii", "L")
    assert "Warning" not in study.run().expect(0, "1 run: 1 done").text
    study.assert_gives(expected(data))
