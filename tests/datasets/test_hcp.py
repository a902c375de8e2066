import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import estimate
from tests.cifti import GRID_LABELS, save_series
from tests.studies import LABELS, bold, expected, only, save


@pytest.mark.parametrize("cifti", [False, True])
def test_a_simulated_hcp_tree_goes_through_both_levels(study, dlabel, cifti):
    movement = np.zeros((90, 12))
    movement[1::2, :6] = 0.05, 0.03, 0.02, 0.05, 0.1, 0.05  # each step: 0.1 mm, and 0.2° on a sphere of 50 mm
    scans = [(who, f"rfMRI_REST{n}_{way}") for who in ("100307", "100408") for n in (1, 2) for way in ("LR", "RL")]
    for seed, (participant, scan) in enumerate(scans):
        folder = study.root / participant / "MNINonLinear/Results" / scan
        save(folder / f"{scan}_hp2000_clean.nii.gz", data := bold(seed, 90), tr=0.72)
        save(folder / "brainmask_fs.2.nii.gz", (LABELS > 0).astype("f4"))
        signals = save_series(folder / f"{scan}_Atlas_MSMAll_hp2000_clean.dtseries.nii", seed=seed, n_volumes=90)
        np.savetxt(folder / "Movement_Regressors.txt", movement, "%11.6f")
        for unused in (".nii.gz", "_Atlas.dtseries.nii", "_Atlas_MSMAll.dtseries.nii", "_SBRef.nii.gz"):
            (folder / f"{scan}{unused}").write_text("junk")
    atlas = ["--atlas", dlabel if cifti else study.atlas]
    study.run(*atlas, "--denoise", "simple").expect(65, "white_matter", "--denoise motion")
    assert "Warning" not in study.run(*atlas).expect(0, "8 done").text
    study.group(*atlas).expect(0)
    last = "100408_ses-2_task-rest_dir-RL_space-" + ("fsLR" if cifti else "MNI152NLin6Asym")
    study.assert_gives(estimate(signals, GRID_LABELS) if cifti else expected(data), last)
    sidecar = json.loads(only(study.out, f"*{last}*regions.json").read_text("utf-8"))
    assert "hp2000_clean" in sidecar["Sources"][0] and sidecar["RepetitionTime"] == 0.72
    assert_allclose(study.read("runs.tsv").mean_fd, 0.1 + 50 * np.radians(0.2))
    assert study.read("concordance.tsv")[["first", "second"]].to_numpy().tolist() == [["ses-1", "ses-2"]] * 6
