"""Errors and warnings name the transformer's arguments, and never a flag of the command."""

import re
import traceback
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from bids_clustcorr import ClusteredConnectivity
from tests.studies import AFFINE, LABELS, MOTION, bold, confounds, save

IMAGE, TABLE = nb.Nifti1Image(bold(), AFFINE), confounds()
FAR = AFFINE + np.eye(4, k=3) * 500


@pytest.fixture
def transform(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(Path("atlas.nii"), LABELS)
    np.savetxt("mc.par", TABLE[MOTION[3:] + MOTION[:3]])
    Path("other.tsv").write_text("index\tname\n70\ta\n80\tb\n")
    Path("empty.xml").write_text("<atlas></atlas>")
    Path("lh.alone.annot").touch()

    def run(atlas="atlas.nii", X=(IMAGE,), table=TABLE, **options):
        return ClusteredConnectivity(atlas, **options).fit_transform(X, confounds=[table])

    return run


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"high_pass": 0.2, "low_pass": 0.1}, r"high_pass.*0.2.*low_pass"),
        ({"wavelet_scale": 2, "low_pass": 0.1}, "high_pass.*low_pass"),
        ({"low_pass": 0.4, "t_r": 2}, "low_pass=0.4 Hz is not below"),
        ({"low_pass": 0.1, "t_r": "2"}, "low_pass needs t_r"),
        ({"max_time": 60}, "max_time needs t_r"),
        ({"motion_filter": (6, 12)}, "motion_filter needs t_r"),
        ({"motion_filter": (20, 40), "t_r": 2}, "Omit motion_filter"),
        ({"head_radius": 30, "table": TABLE[["csf"]]}, "head_radius needs"),
        *(
            ({name: -1}, f"^{name} must be")
            for name in (
                *("high_pass", "low_pass", "wavelet_scale", "fd_threshold", "dvars_threshold", "dummy_scans", "kind"),
                *("head_radius", "motion_filter", "max_time", "min_coverage", "cut_height", "denoise", "space"),
                *("datasets", "atlas_labels"),
            )
        ),
        ({"n_jobs": "all"}, "^n_jobs must be"),
        ({"denoise": "simpel"}, "simpel"),
        ({"denoise": "simple", "table": "mc.par"}, "Use denoise='motion', or pass only the confounds"),
        ({"denoise": "simple", "table": TABLE[MOTION]}, "another denoise strategy .* with denoise=None"),
        ({"denoise": "motion", "table": TABLE[["csf"]]}, "use denoise='none'. Otherwise, pass only the confounds"),
        ({"denoise": "compcor"}, "with denoise=None"),
        ({"dvars_threshold": 1, "table": TABLE[MOTION]}, r"dvars_threshold=float\('inf'\)"),
        ({"dummy_scans": 95}, r"X\[0\]: Too few .*\n.*\(denoise\)"),
        ({"table": TABLE.assign(non_steady_state_outlier00=np.nan)}, "with dummy_scans"),
        (
            {"mask_img": nb.Nifti1Image(np.indices(LABELS.shape, "u1")[0] % 2, AFFINE), "min_coverage": 1},
            "min_coverage",
        ),
        ({"mask_img": np.ones(LABELS.shape)}, "mask_img must be.*ndarray"),
        ({"atlas": nb.Nifti1Image(LABELS, FAR)}, "overlaps"),
        ({"atlas": "Schaefer201"}, "Schaefer201"),
        ({"atlas": "a b=atlas.nii"}, "a b"),
        ({"atlas": "sub-{sub}.nii"}, r"sub-\{sub\}"),
        ({"atlas": "lh.alone.annot"}, "rh.alone.annot"),
        ({"atlas": "Toy", "datasets": "."}, "Toy"),
        ({"datasets": "absent"}, "absent"),
        ({"atlas_labels": "other.tsv"}, "atlas_labels"),
        ({"atlas_labels": "empty.xml"}, "empty.xml"),
        ({"X": ["atlas.nii"]}, "not a 4D time series"),
        ({"X": [nb.GiftiImage()]}, "one hemisphere's"),
        ({"X": [("left.func.gii", "right.func.gii")]}, "one hemisphere's"),
        ({"X": np.ones((100, 4))}, "use bids_clustcorr.estimate"),
    ],
)
def test_errors(transform, options, said):
    with pytest.raises((ValueError, FileNotFoundError), match=said) as caught:
        transform(**options)
    error = caught.value
    while error:
        assert "--" not in "".join(traceback.format_exception_only(error))
        error = error.__cause__ or error.__context__


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"max_time": 900, "t_r": 2}, r"less than max_time of 900 s\. \[shorter_than_max_time\]$"),
        ({"motion_filter": (12, 18), "t_r": 2}, "motion_filter removes that band"),
        ({"head_radius": 30, "table": None}, "head_radius has no effect"),
    ],
)
def test_warnings_point_at_the_callers_line(transform, options, said):
    with pytest.warns(UserWarning, match=said) as caught:
        transform(**options)
    assert [(warning.filename, "--" in str(warning.message)) for warning in caught] == [(__file__, False)]


@pytest.mark.parametrize("name", ["my--atlas.nii", "--atlas.nii", "runs/--high-pass/bold.nii"])
def test_a_files_name_is_left_as_it_is(transform, name):
    with pytest.raises(FileNotFoundError, match=re.escape(name)):
        transform(X=[name])
