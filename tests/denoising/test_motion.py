"""--head-radius and --motion-filter, against SciPy and Power's formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt

from tests.studies import MOTION, bold, confounds


def displacement(motion, radius):
    steps = np.abs(np.diff(motion, axis=0))
    return steps[:, :3].sum(axis=1) + radius * steps[:, 3:].sum(axis=1)


def test_the_head_radius_overrules_the_table_s_displacement(study):
    table = confounds().assign(framewise_displacement=9.0)
    study.add(table=table)
    study.run("--head-radius", 5, "--fd-threshold", 0.04).expect(0)
    wanted = displacement(table[MOTION].to_numpy(), 5)
    assert study.sidecar()["MeanFramewiseDisplacement"] == pytest.approx(wanted.mean())
    assert 0 < study.sidecar()["DegreesOfFreedomLost"]["censoring"] == (wanted > 0.04).sum()
    assert "head radius of 5 mm" in (study.out / "logs/CITATION.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("tr", "band", "kind", "removed"),
    [
        (0.8, (12, 20), "bandstop", (12, 20)),
        (2.0, (18, 24), "bandstop", (6, 12)),  # mirrored at the Nyquist frequency, 15 a minute
        (2.0, (12, 20), "lowpass", 10),  # it straddles that frequency
        (3.0, (23, 27), "bandstop", (3, 7)),  # above the sampling rate
    ],
)
def test_the_filter_is_scipy_s_and_comes_before_all_that_is_derived(study, tr, band, kind, removed):
    table = confounds(n_volumes=300).assign(framewise_displacement=9.0, trans_y_derivative1=9.0, trans_y_power2=9.0)
    calm = table.trans_y.copy()
    table["trans_y"] += np.sin(2 * np.pi * np.mean(band) / 60 * tr * np.arange(300))
    study.add(data=bold(n_volumes=300), table=table, tr=tr)
    said = study.run("--denoise", "simple", "--motion-filter", *band).expect(0).text
    wanted = sosfiltfilt(butter(2, np.divide(removed, 60), kind, fs=1 / tr, output="sos"), table[MOTION], axis=0)
    design = study.read("*design.tsv")
    assert_allclose(design[MOTION], wanted, atol=1e-9)
    assert_allclose(design.trans_y_derivative1_power2[1:], np.diff(wanted[:, 1]) ** 2, atol=1e-9)
    assert_allclose(design.trans_y_power2, wanted[:, 1] ** 2, atol=1e-9)
    assert study.sidecar()["MeanFramewiseDisplacement"] == pytest.approx(displacement(wanted, 50).mean())
    assert np.abs(design.trans_y - calm)[30:-30].max() < 0.05
    assert ("aliases to" in said) == ("aliases to" in " ".join(study.sidecar()["Warnings"])) == (tr > 1)


def test_what_cannot_be_filtered_is_refused(study):
    study.add(tr=3.0)
    study.run("--denoise", "motion", "--motion-filter", 18, 24).expect(
        65,
        "0 to 4 a minute",
        "--motion-filter",
    )
    study.run("--motion-filter", 20, 12).expect(2, "the lower one first")
    study.run("--head-radius", 0).expect(2, "above 0")
    study.add(table=confounds().drop(columns="rot_z").assign(framewise_displacement=0.1))
    study.run("--head-radius", 5, "--fd-threshold", 1).expect(65, "--head-radius", "column rot_z")
    study.run("--head-radius", 5).expect(0, "[no_motion_to_adjust]")
    assert study.sidecar()["MeanFramewiseDisplacement"] is None


def test_a_glob_matches_the_same_columns_under_the_motion_options(study):
    study.add(table=confounds().assign(trans_x_power2=9.0, framewise_displacement=9.0))
    study.run("--confounds", "trans_x*", "frame*", "--motion-filter", 6, 9).expect(0)
    design = study.read("*design.tsv")
    assert list(design) == ["trans_x", "trans_x_power2", "framewise_displacement", "constant", "kept"]
    assert_allclose(design.trans_x_power2, design.trans_x**2)
