"""A faulty run is repaired as one would by hand, or withheld. With its cause accepted, it is used as it is."""

import warnings

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import ClusteredConnectivity, read_results
from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._denoising.design import make_design
from bids_clustcorr._denoising.plausibility import VOLUMES_RULE
from bids_clustcorr._denoising.repairs import repair
from bids_clustcorr._settings import Settings
from tests import reference
from tests.studies import AFFINE, LABELS, NAMES, bold, command, confounds, expected, only, save

T = np.arange(100)
ALL = np.ones(LABELS.shape, dtype=bool)
BETA = LABELS == 2


def calm(seed=0, n_volumes=100):
    """A run whose signal varies by 0.4% of its mean, as a region's does."""
    return 1000 + (bold(seed, n_volumes) - 1000) / 4


def scaled(volumes, factor, where=ALL):
    data = calm()
    data[where, volumes] *= factor
    return data


def by_hand(data, censored=(), steps=(), labels=LABELS, within=T):
    kept = np.setdiff1d(within, censored)
    signals = data.reshape(-1, data.shape[-1]).T[kept].astype(float)
    regressors = pd.DataFrame({step: kept >= step for step in steps}, index=kept, dtype=float)
    return expected(reference.residuals(signals, regressors).T, labels)


def causes(study):
    return [warning["Cause"] for warning in study.sidecar()["WarningCauses"]]


def in_python(study, data, regressors=None, sample_mask=None, **options):
    transformer = ClusteredConnectivity(study.atlas, **options)
    return transformer.fit_transform([(nb.Nifti1Image(data, AFFINE), regressors, sample_mask)])[0]


def listed(study, name, column="bold"):
    (study.root / "runs.csv").write_text(f"{column},subject\n{name},01")
    return "--runs", study.root / "runs.csv", "--overwrite"


def series_of(data):
    return pd.DataFrame({name: data[n == LABELS].mean(axis=0, dtype=float) for n, name in enumerate(NAMES, 1)})


def run_series(study, table, *options):
    table.to_csv(study.root / "series.tsv", sep="\t", index=False)
    runs = listed(study, "series.tsv", "timeseries")
    return command(study.root, study.out, "participant", *runs, "--no-reports", *options)


# The run, the cause, the volumes that are censored by hand, and those at which a step is regressed out.
FAULTS = {
    "bright start": (scaled(np.s_[:3], [1.3, 1.15, 1.08]), "volumes_rule", [0, 1, 2], []),
    "dark end": (scaled(np.s_[-2:], 0.7), "volumes_rule", [98, 99], []),
    "spike": (scaled(40, 1.2), "volumes_rule", [40], []),
    "ten spikes": (scaled(np.s_[5::10], 1.1), "volumes_rule", T[5::10], []),
    "short dip": (scaled(np.s_[30:40], 0.95), "volumes_rule", T[30:40], []),
    "dropout in one region": (scaled(40, 0, BETA), "volumes_rule", [40], []),
    "step": (scaled(np.s_[50:], 1.05), "signal_steps", [], [50]),
    "step in one region": (scaled(np.s_[50:], 1.1, BETA), "signal_steps", [], [50]),
    "long dip": (scaled(np.s_[30:54], 0.95), "signal_steps", [], [30, 54]),
    "padding": (calm()[..., T.clip(max=84)], "volumes_are_copies", T[85:], []),
}


@pytest.mark.parametrize("name", FAULTS)
def test_every_door_repairs_as_by_hand(study, name):
    data, cause, censored, steps = FAULTS[name]
    wanted = by_hand(data, censored, steps)
    study.add(data=data)
    study.run().expect(0, f"[{cause}]")
    study.assert_gives(wanted, atol=1e-5)
    assert causes(study) == [cause]
    design = study.read("*design.tsv")
    assert list(np.flatnonzero(design.kept == 0)) == list(censored)
    assert list(design.filter(like="step").idxmax()) == steps

    with pytest.warns(UserWarning, match=cause):
        assert_allclose(in_python(study, data), wanted.clustered, atol=1e-5)
    with pytest.warns(UserWarning, match=f"accept='{cause}'"):
        assert_allclose(in_python(study, data, accept=cause), expected(data).clustered, atol=1e-5)

    study.out = study.out.with_name("series")
    run_series(study, series_of(data)).expect(0, f"[{cause}]")
    assert_allclose(study.matrix("regional"), wanted.regional, atol=1e-5)


def test_the_sound_twin_is_computed_without_a_word(study):
    data = study.add(data=calm())
    study.run().expect(0)
    study.assert_gives(expected(data), atol=1e-5)
    assert causes(study) == []
    with warnings.catch_warnings(action="error"):
        in_python(study, data)


def test_a_listed_run_is_repaired_unless_its_fault_is_accepted(study):
    data = scaled(40, 1.2)
    save(study.root / "rest.nii", data)
    study.run(*listed(study, "rest.nii")).expect(0)
    study.assert_gives(by_hand(data, [40]), atol=1e-5)
    study.run(*listed(study, "rest.nii"), "--accept", "volumes_rule").expect(0)
    study.assert_gives(expected(data), atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_several_faults_under_a_filter_equal_the_repair_by_hand(study):
    data = scaled(np.s_[50:], 1.05)
    data[..., 20] *= 1.3
    options = {"t_r": 2, "high_pass": 0.01}
    wanted = in_python(study, data, (T >= 50).astype(float), T != 20, **options)
    with pytest.warns(UserWarning, match="volumes_rule|signal_steps"):
        assert_allclose(in_python(study, data, **options), wanted, atol=1e-5)


@pytest.mark.parametrize(
    "course", [np.interp(T, [44, 56], [0, 0.05]), -0.03 * np.sin(np.pi * np.clip((T - 40) / 13, 0, 1)) ** 2]
)
def test_a_smoothed_step_or_dip_is_repaired(study, course):
    data = calm() * (1 + course)
    sound = expected(calm()).regional
    assert np.abs(expected(data).regional - sound).max() > 0.3
    with pytest.warns(UserWarning, match="volumes_rule|signal_steps"):
        assert_allclose(in_python(study, data, kind="regional"), sound, atol=0.1)


def test_segments_and_max_time_have_the_repairs(study):
    data = scaled(np.s_[70:], 1.05)
    data[..., [10, 20]] *= 1.3
    study.add(data=data)
    study.run().expect(0)
    study.run("--retest-by", "half").expect(0)
    for half, within in (("half1", T[:51]), ("half2", T[51:])):
        wanted = by_hand(data, [10, 20], [70], within=within).clustered
        assert_allclose(read_results(study.out).matrices(desc=half)[0][0], wanted, atol=1e-5)
    study.run("--max-time", 180, "--overwrite").expect(0)
    study.assert_gives(by_hand(data, [10, 20], [70], within=T[:92]), atol=1e-5)


def test_atlases_share_the_union_of_their_repairs(study):
    data = scaled(40, 1.5, LABELS == 0)
    data[BETA, 60] *= 1.5
    study.add(data=data)
    outside = np.where(LABELS == 0, 1 + (np.indices(LABELS.shape)[0] > 2), 0).astype("i2")
    study.run("--atlas", study.atlas, save(study.atlas.with_name("atlas-rim_dseg.nii"), outside)).expect(0)
    study.assert_gives(by_hand(data, [40, 60]), "atlas-test", atol=1e-5)
    study.assert_gives(by_hand(data, [40, 60], labels=outside), "atlas-rim", atol=1e-5)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(calm()[..., T.clip(max=78)], "volumes_are_copies"), (scaled(np.s_[60:], 0, BETA), "signal_steps")],
    ids=["more than a fifth", "a region falls silent"],
)
def test_a_run_beyond_repair_is_withheld(study, data, cause):
    study.add(data=data)
    study.run().expect(65, f"[{cause}]", f"--accept {cause}")
    assert not list(study.out.rglob("*relmat.tsv"))
    with pytest.raises(ValueError, match=f"accept='{cause}'"):
        in_python(study, data)
    study.run("--accept", cause).expect(0)
    study.assert_gives(expected(data), atol=1e-5)


@pytest.mark.parametrize("n_faults", [3, 4])
def test_there_are_three_rounds_of_repair(n_faults):
    design = make_design(Confounds("The run", 100), Settings(denoise="none"), 2)

    def one_at_a_time(design):
        n_censored = int(design.censored.sum())
        return [VOLUMES_RULE.found("A spike.", volumes=[n_censored + 1])] * (n_censored < n_faults)

    if n_faults == 3:
        assert repair(design, one_at_a_time)[1][0].values["volumes"] == [1, 2, 3]
    else:
        with pytest.raises(ValueError, match="volumes_rule"):
            repair(design, one_at_a_time)


def test_a_repair_that_leaves_too_little_fails_the_run(study):
    study.add(data=scaled(np.s_[:3], 1.3)[..., :31])
    study.run().expect(65, "[too_short]", "1, 2, 3", "56 s")


@pytest.mark.parametrize("voxels", [np.s_[0, 0, 0], np.s_[0, :2, 0]])
def test_ruling_voxels_are_left_out_of_the_run_and_of_its_halves(study, voxels):
    data = calm()
    data[voxels] = 1000 + 500 * (data[voxels] - 1000)
    data[0, 0, 0, 10] *= 100  # it must not cost a volume
    labels = LABELS.copy()
    labels[voxels] = 0
    study.add(data=data)
    study.run("--retest-by", "half").expect(0)
    assert causes(study) == ["voxels_rule"]
    study.assert_gives(expected(data, labels), atol=1e-5)
    second_half = read_results(study.out).matrices(desc="half2")[0][0]
    assert_allclose(second_half, expected(data[..., 50:], labels).clustered, atol=1e-5)
    with pytest.warns(UserWarning, match="voxels_rule"):
        assert_allclose(in_python(study, data, accept="voxels_rule"), expected(data).clustered, atol=1e-5)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
@pytest.mark.parametrize("volumes", [np.s_[40:46], np.s_[:6], np.s_[60:]])
def test_voxels_that_leave_the_field_of_view_are_left_out(study, dtype, volumes):
    data = (10 * calm()).astype(dtype)
    data[:, 0, 0, volumes] = 0
    labels = LABELS.copy()
    labels[:, 0, 0] = 0
    study.add(data=data)
    study.run().expect(0, "6 voxels")
    assert causes(study) == ["voxels_vanish"]
    study.assert_gives(expected(data, labels), atol=1e-5)
    for accept, wanted in ((None, expected(data, labels)), ("voxels_vanish", expected(data))):
        with pytest.warns(UserWarning, match="voxels_vanish"):
            assert_allclose(in_python(study, data, accept=accept), wanted.clustered, atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_voxels_whose_signal_passes_through_zero_are_sound(study):
    data = (calm() - 1000).round().astype("i2")
    assert_allclose(in_python(study, data), expected(data).clustered, atol=1e-5)


def test_a_dark_region_is_not_available(study):
    data = scaled(np.s_[:], 0.02, BETA)
    wanted = expected(data).regional.copy()
    with pytest.warns(UserWarning, match="regions_dark"):
        assert_allclose(in_python(study, data, kind="regional", accept="regions_dark"), wanted, atol=1e-5)
    wanted[1] = wanted[:, 1] = np.nan
    study.add(data=data)
    study.run("--retest-by", "half").expect(0)
    assert causes(study) == ["regions_dark"]
    assert_allclose(study.matrix("regional"), wanted, atol=1e-5)
    assert np.isnan(read_results(study.out).matrices(desc="half1")[0][0][1]).all()
    study.out = study.out.with_name("series")
    run_series(study, series_of(data)).expect(0, "[regions_dark]")
    assert_allclose(study.matrix("regional"), wanted, atol=1e-5)


@pytest.mark.parametrize(("n_volumes", "tr", "cause"), [(29, 2, "too_short"), (15, 5, "too_few_degrees")])
def test_a_very_short_run_is_withheld(study, n_volumes, tr, cause):
    study.add(data=calm(0, n_volumes + 1), tr=tr)
    study.run().expect(0)
    data = study.add(data=calm(0, n_volumes), tr=tr)
    study.run("--dry-run").expect(65, f"[{cause}]")
    with pytest.raises(ValueError, match=cause):
        in_python(study, data, t_r=tr)
    study.run("--accept", cause).expect(0)
    study.assert_gives(expected(data), atol=1e-5)


def test_a_length_that_was_asked_for_may_be_under_a_minute_but_needs_its_degrees(study):
    data = study.add(data=calm(0, 25))
    study.run("--min-time", 30, "--durations", 40, 20).expect(0, "[segment_left_out]")
    assert [path.name.count("first40s") for path in study.out.rglob("*regional*first*.tsv")] == [1]
    study.run("--max-time", 40, "--overwrite").expect(0)
    study.assert_gives(expected(data[..., :20]), atol=1e-5)


def test_a_scanners_grid_with_a_templates_atlas_is_withheld(study, tmp_path):
    tilt = np.eye(4)
    tilt[:2, :2] = [[np.cos(0.05), -np.sin(0.05)], [np.sin(0.05), np.cos(0.05)]]
    data = calm()
    save(study.root / "filtered_func_data.nii.gz", data, tilt @ AFFINE)
    (study.root / "runs.csv").write_text("bold,subject,space\nfiltered_func_data.nii.gz,01,MNI152NLin6Asym")
    template = save(tmp_path / "tpl-MNI152NLin6Asym_dseg.nii", LABELS)
    options = ["--runs", study.root / "runs.csv", "--atlas", template]
    study.run(*options).expect(65, "[run_oblique]")
    with pytest.raises(ValueError, match="run_oblique"), warnings.catch_warnings(action="ignore"):
        ClusteredConnectivity(template).fit_transform([study.root / "filtered_func_data.nii.gz"])
    assert not study.run(*options[:2], "--dry-run").expect(0).tells("[run_oblique]")
    study.run(*options, "--accept", "run_oblique").expect(0)
    study.assert_gives(expected(data), atol=1e-5)


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_scaled_header_is_withheld(study, factor):
    data = study.add(data=calm())
    save(study.atlas, LABELS, np.diag([factor] * 3 + [1]) @ AFFINE)
    study.run().expect(65, "[scales_differ]")
    with pytest.raises(ValueError, match="scales_differ"):
        in_python(study, data)


def test_a_time_series_that_is_not_denoised_here_gets_no_p_values(study):
    table = series_of(calm())
    options = ["--save-uncertainty", "--threshold", "fdr=0.05"]

    def written():
        return {path.name.split("desc-")[1].split("_")[0] for path in study.out.rglob("*desc-*relmat.tsv")}

    run_series(study, table, *options).expect(0, "[uncertainty_after_denoising]")
    assert_allclose(study.matrix("regional"), table.corr(), atol=1e-6)
    assert written() == set()
    run_series(study, table, *options, "--accept", "uncertainty_after_denoising").expect(0)
    assert written() == {"se", "p", "adjacency"}

    study.out = study.out.with_name("regressed")
    confounds().to_csv(study.root / "confounds.tsv", sep="\t", index=False)
    (study.root / "runs.csv").write_text("timeseries,subject,confounds\nseries.tsv,01,confounds.tsv")
    arguments = ["--runs", study.root / "runs.csv", "--denoise", "motion", "--no-reports", *options]
    command(study.root, study.out, "participant", *arguments).expect(0)
    assert written() == {"se", "p", "adjacency"}
    assert "uncertainty_after_denoising" not in causes(study)


@pytest.mark.parametrize("denoise", ["none", "motion"])
@pytest.mark.parametrize("stretch", [np.s_[:6], np.s_[50:74], np.s_[60:]])
def test_a_bright_stretch_of_a_real_run_is_repaired(real_data, denoise, stretch):
    image = nb.load(only(real_data / "haxby", "*run-07*preproc_bold.nii.gz"))
    tables = [only(real_data / "haxby", "*run-07*confounds*.tsv")]
    transformer = ClusteredConnectivity(real_data / "atlases/atlas-tiles_dseg.nii.gz", denoise=denoise, kind="regional")
    sound = transformer.fit_transform([image], confounds=tables)
    image.get_fdata()[..., stretch] *= 1.05
    with pytest.warns(UserWarning, match="volumes_rule|signal_steps"):
        repaired = transformer.transform([image], confounds=tables)
    assert np.sqrt(np.mean((repaired - sound) ** 2)) < 0.14  # two sound runs differ by as much
