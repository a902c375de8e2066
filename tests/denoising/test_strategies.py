import json
import shutil

import numpy as np
import pandas as pd
import pytest
from nilearn.interfaces.fmriprep import load_confounds_strategy
from numpy.testing import assert_allclose

from bids_clustcorr._denoising.design import make_design
from bids_clustcorr._io.confounds import read_confounds
from bids_clustcorr._settings import Settings
from tests import reference
from tests.studies import MOTION, bold, confounds, expected, only, read


def cleaned(data, regressors, kept=slice(None)):
    signals = data.reshape(-1, data.shape[-1]).T.astype(float)[kept]
    return reference.residuals(signals, np.asarray(regressors)[kept]).T.reshape(*data.shape[:3], -1)


def expanded(table):
    slopes = table.diff().bfill()
    return pd.concat([table, slopes, table**2, slopes**2], axis=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("strategy", ["simple", "scrubbing", "compcor"])
@pytest.mark.parametrize("name", ["v1_desc-confounds_regressors", "v21_desc-confounds_timeseries"])
def test_the_columns_and_volumes_are_nilearns(real_data, tmp_path, name, strategy):
    # Through the design and not the command, which rightly refuses 30 regressors for these 30 rows.
    stem = tmp_path / f"sub-01_task-rest_{name.partition('_')[2]}"
    for extension in (".tsv", ".json"):
        shutil.copy(real_data / "confounds" / (name + extension), stem.with_suffix(extension))
    image = tmp_path / "sub-01_task-rest_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"
    image.touch()
    theirs, kept = load_confounds_strategy(str(image), denoise_strategy=strategy, demean=False)
    design = make_design(read_confounds(stem.with_suffix(".tsv"), True), Settings(strategy), 2.0)
    assert sorted(design.regressors) == sorted(theirs.columns)
    assert_allclose(pd.DataFrame(design.regressors)[theirs.columns], theirs)
    assert np.flatnonzero(design.kept).tolist() == list(kept)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("spikes", [[3], [20, 25, 31], [96], [6, 50, 51, 94]])
def test_scrubbing_keeps_the_volumes_that_nilearn_keeps(study, spikes):
    table = confounds()
    terms = expanded(table[[*MOTION, "white_matter", "csf"]])
    endings = ("", "_derivative1", "_power2", "_derivative1_power2")
    terms.columns = [name + ending for ending in endings for name in terms.columns[:8]]
    table = terms.assign(cosine00=table.cosine00, std_dvars=1.0, framewise_displacement=0.1)
    table["non_steady_state_outlier00"] = np.eye(100)[0]
    table.loc[spikes[::2], "framewise_displacement"], table.loc[spikes[1::2], "std_dvars"] = 0.6, 1.6
    study.add(table=table)
    study.run("--denoise", "scrubbing").expect(0)
    _, kept = load_confounds_strategy(str(study.path("desc-preproc_bold.nii.gz")), denoise_strategy="scrubbing")
    assert np.flatnonzero(study.read("*design.tsv").kept).tolist() == list(kept)


@pytest.mark.parametrize(
    ("strategy", "full", "plain"),
    [
        ("none", [], []),
        ("motion", [], [*MOTION, "trend"]),
        ("simple", MOTION, ["white_matter", "csf", "cosine00"]),
        ("simple+gsr", MOTION, ["white_matter", "csf", "cosine00", "global_signal"]),
        ("scrubbing", [*MOTION, "white_matter", "csf"], ["cosine00"]),
        ("scrubbing+gsr", [*MOTION, "white_matter", "csf"], ["cosine00", "global_signal"]),
        ("compcor", MOTION, ["a_comp_cor_01", "cosine00"]),
        ("36p", [*MOTION, "white_matter", "csf", "global_signal"], ["cosine00"]),
    ],
)
def test_each_strategy_regresses_what_it_says(study, strategy, full, plain):
    table = confounds().assign(trend=np.arange(100), a_comp_cor_00=bold(1)[0, 0, 0], a_comp_cor_01=bold(2)[0, 0, 0])
    data = study.add(table=table)
    masks = {"a_comp_cor_00": {"Mask": "CSF"}, "a_comp_cor_01": {"Mask": "combined"}}
    study.path("desc-confounds_timeseries.json").write_text(json.dumps(masks))
    study.run("--denoise", strategy).expect(0)
    regressors = pd.concat([expanded(table[full]), table[plain]], axis=1)
    study.assert_gives(expected(cleaned(data, (regressors - regressors.mean()) / regressors.std())))
    assert study.sidecar()["DegreesOfFreedom"] == 100 - regressors.shape[1] - 1
    assert study.read("*design.tsv").shape == (100, regressors.shape[1] + 2)


def test_named_confounds_and_globs_replace_the_strategy(study):
    table = confounds()
    data = study.add(table=table)
    study.run("--denoise", "36p", "--confounds", "rot_*", "CSF", "csf_power2", "rot_x").expect(0)
    study.assert_gives(expected(cleaned(data, table[[*MOTION[3:], "csf"]].assign(square=(table.csf - 500) ** 2))))
    assert "rot_*, CSF" in (study.out / "logs/CITATION.md").read_text("utf-8")


def test_an_injected_confound_is_removed(study):
    table, rng = confounds(n_volumes=600), np.random.default_rng(0)
    clean = bold(n_volumes=600)
    artefact = rng.uniform(50, 150, (*clean.shape[:3], 1)) * (table.csf.to_numpy() - 500)
    study.add(data=(clean + artefact).astype(np.float32), table=table)
    study.run().expect(0)
    assert np.abs(study.matrix() - expected(clean).clustered).max(axis=None) > 0.4
    study.run("--denoise", "simple", "--overwrite").expect(0)
    study.assert_gives(expected(clean), atol=0.03)


@pytest.mark.parametrize(("options", "first"), [([], 2), (["--dummy-scans", 5], 5), (["--dummy-scans", 0], 0)])
def test_dummy_volumes(study, options, first):
    flags = {f"non_steady_state_outlier0{i}": np.eye(100)[i] for i in range(2)}
    data = study.add(table=confounds().assign(**flags))
    study.run(*options).expect(0)
    study.assert_gives(expected(data[..., first:]))
    assert len(study.read("*stat-mean_timeseries.tsv")) == study.sidecar()["VolumesKept"] == 100 - first


def test_displacement_is_computed_from_motion_with_a_radius_of_50_mm(study):
    table = confounds()
    table[MOTION] *= 1e-4
    table.loc[10:, "rot_x"], table.loc[20:, "rot_y"], table.loc[30:, "trans_z"] = 0.0101, 0.0099, -0.6
    study.add(table=table)
    study.run("--fd-threshold", 0.5).expect(0)
    assert np.flatnonzero(study.read("*design.tsv").kept == 0).tolist() == [10, 30]
    assert "above 0.5 mm were censored" in (study.out / "logs/CITATION.md").read_text("utf-8")


def test_thresholds_override_the_strategy(study):
    study.add(table=confounds().assign(framewise_displacement=0.6).drop(columns="std_dvars"))
    study.run("--denoise", "scrubbing").expect(65, "std_dvars", "--dvars-threshold inf")
    options = ["--denoise", "scrubbing", "--fd-threshold", 0.7, "--dvars-threshold", "inf"]
    study.run(*options).expect(0)
    assert study.sidecar()["VolumesKept"] == 100
    study.run(*options).expect(0, "1 skipped")


def test_too_few_degrees_of_freedom_are_itemised(study):
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((420, 464))).add_prefix("noise")
    study.add(data=bold(n_volumes=420), table=noise)
    study.run("--confounds", "noise*").expect(65, "420 volumes", "464 to regressors")
    study.add(table=confounds().assign(framewise_displacement=[0.1] * 4 + [2] * 96))
    study.run("--fd-threshold", 0.5).expect(65, "96 to censoring")
    study.run("--dummy-scans", 500).expect(65, "100 to dummy volumes")
    study.run("--high-pass", 0.05, "--low-pass", 0.055).expect(65, "98 to filtering")
    study.run("--wavelet-scale", 5).expect(65, "100 to wavelet boundaries")
    study.run("--dummy-scans", 80, "--min-time", 30).expect(0, "[few_degrees]", "19 degrees")


def test_min_time_excludes_short_runs_and_records_them(study):
    for run, n_volumes in ((1, 100), (2, 100), (3, 60)):
        study.add(f"sub-01_task-rest_run-{run}", bold(run, n_volumes))
    study.run("--min-time", 200).expect(0, "2 done", "1 excluded", "run-3", "120 s")
    study.group("--retest-by", "run").expect(0)
    runs = read(only(study.out, "runs.tsv"))
    assert runs.included.tolist() == [True, True, False] and "--min-time" in runs.reason[2]
    study.run("--min-time", 201, "--overwrite").expect(65, "--min-time", "3 excluded")


@pytest.mark.parametrize(
    "pattern", ["motion_outlier*", "motion_outlier??", "*outlier*", "non_steady_state*", "cosine*"]
)
def test_a_calm_run_needs_none_of_the_columns_that_only_some_runs_have(study, pattern):
    study.add(table=confounds().drop(columns="cosine00"))
    study.run("--confounds", "csf", pattern).expect(0)
    assert list(study.read("*design.tsv")) == ["csf", "constant", "kept"]


@pytest.mark.parametrize("pattern", ["motion_outleir*", "motion*", "a_comp_cor_*", "cosnie*"])
def test_a_mistyped_glob_is_an_error(study, pattern):
    study.add()
    study.run("--confounds", "csf", pattern).expect(65, f"matches {pattern}")
