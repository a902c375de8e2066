"""The first promise: a program that follows the released manual keeps working."""

import inspect
from importlib.metadata import entry_points
from operator import attrgetter
from unittest.mock import Mock

import numpy as np
import pytest

import bids_clustcorr
from bids_clustcorr import ClusteredConnectivity, estimate
from tests.studies import LABELS, NAMES, bold, command, expected, save

STRATEGIES = "none motion simple simple+gsr scrubbing scrubbing+gsr compcor 24p 27p acompcor 36p"
# The flags of docs/usage.md, with the values that it shows. Those on one line can be given together.
FLAGS = [
    "--participant-label 01 sub-02 --session-label ses-1 2 --task-id rest task-motor --space native",
    "--bids-filter-file filter.json --extra-confounds tedana",
    "--runs runs.tsv",
    "--atlas Schaefer200 own=sub-{subject}_dseg.nii.gz --datasets first second",
    "--atlas atlas.nii.gz --atlas-labels names.tsv --min-coverage 0.8 --cut-height 1.5max",
    *(f"--denoise {name}" for name in STRATEGIES.split()),
    "--confounds csf trans_* --high-pass 0.01 --low-pass 0.1 --dummy-scans auto --cut-height max",
    "--wavelet-scale 2 --fd-threshold 0.3 --dvars-threshold inf --dummy-scans 4 --cut-height 0.8",
    "--head-radius 45 --motion-filter 12 20 --min-time 60 --max-time 300",
    "--durations 120 240 --save-uncertainty --save-distributions",
    *(f"--threshold {rule}" for rule in ("density=0.1", "fdr=0.05", "r=0.3")),
    *(f"--retest-by {unit}" for unit in ("session", "run", "half", "task")),
    "--max-fd 0.3 --exclude excluded.tsv --compare first second --save-sessions --random-seed 1",
    "--group-by site diagnosis --phenotypes participants.tsv",
    "--nprocs 2 --omp-nthreads 1 --mem-mb 8G --dry-run --no-reports --overwrite",
    "--accept volumes_rule scans_swapped --save-edges --atlas Seitzman300 both=Schaefer200+seeds.tsv",
    "--scheduler scheduler.json",
    "--verbose",
    "-v",
    # The spellings of other apps
    "--atlases Schaefer200 -d first -t rest --participant_label 01 --session-id 1 --min_coverage 0.8",
    "--nuisance-regressors 36P --fd-thresh 0 --nthreads 1 --mem 8000 --skip-bids-validation --work-dir work",
    "-p 24P -f 0.3 --n-cpus 1 --mem_mb 8000 --skip_bids_validator --notrack -w work",
    "--n_cpus 1 --mem-gb 8",
]
# The Python reference: the arguments that may be given by position, and then those that are given by name.
CALLS = {
    "ClusteredConnectivity": (
        "atlas",
        "atlas_labels datasets space mask_img kind cut_height min_coverage denoise t_r high_pass low_pass "
        "wavelet_scale fd_threshold dvars_threshold dummy_scans head_radius motion_filter max_time vectorize n_jobs "
        "accept",
    ),
    "ClusteredConnectivity.fit": ("self X y confounds", ""),
    "ClusteredConnectivity.transform": ("self X confounds sample_mask", ""),
    "ClusteredConnectivity.fit_transform": ("self X y confounds sample_mask", ""),
    "ClusteredConnectivity.get_feature_names_out": ("self input_features", ""),
    "estimate": ("signals labels cut_height", ""),
    "Estimate.cluster_correlations": ("self a b", ""),
    "Estimate.standard_errors": ("self estimator", ""),
    "Estimate.p_values": ("self estimator", ""),
    "read_results": ("output_dir", "keep_excluded"),
    "Results.regions": ("self atlas", "task space"),
    "Results.homogeneity": ("self by", "atlas task space"),
    "Results.matrices": ("self estimator by atlas task", "space desc"),
    "Results.timeseries": ("self atlas task", "space clusters"),
    "Results.edges": ("self estimator", "atlas task space"),
    "Results.group_table": ("self name", ""),
    "Results.group_matrix": ("self estimator desc", "atlas task space"),
    "concordance": ("first second", ""),
    "reliability": ("connectomes participants sessions", "accept"),
    "pybids_config": ("", ""),
}


@pytest.mark.parametrize("flags", FLAGS)
def test_the_flags_are_accepted_at_both_levels(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for level in ("participant", "group"):
        ended = command("absent", "out", level, *flags.split())
        assert ended.code == 66, ended.text  # and not 2: only the input is missing


@pytest.mark.parametrize("name", CALLS)
def test_the_python_calls_take_their_arguments(name):
    by_position, by_name = map(str.split, CALLS[name])
    signature = inspect.signature(attrgetter(name)(bids_clustcorr))
    bound = signature.bind(*by_position, **{argument: argument for argument in by_name})
    assert bound.arguments == {argument: argument for argument in by_position + by_name}


def test_both_commands_are_installed():
    assert {"bids-clustcorr", "bids-clustcorr-demo"} <= entry_points(group="console_scripts").names


def test_the_defaults(study, tmp_path, monkeypatch):
    space, ending = "MNI152NLin2009cAsym", "atlas-Schaefer2018_desc-200Parcels7Networks_dseg"
    image = save(tmp_path / f"home/tpl-{space}/tpl-{space}_res-01_{ending}.nii.gz", LABELS)
    image.with_name(f"tpl-{space}_{ending}.tsv").write_bytes(study.table.read_bytes())
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    for name in ("T1w", "MNI152NLin6Asym", space):
        study.add(space=f"space-{name}")
    command(study.root, study.out, "participant").expect(0)
    assert (study.out / f"sub-01/func/sub-01_task-rest_space-{space}_atlas-Schaefer200_regions.tsv").exists()
    assert (study.out / "sub-01.html").exists()
    unset = ("high_pass", "low_pass", "wavelet_scale", "fd_threshold", "dvars_threshold")
    released = {"denoise": "simple", "confounds": [], "dummy_scans": "auto", "min_time": 0, "min_coverage": 0.5}
    assert (released | dict.fromkeys(unset) | {"cut_height": "max"}).items() <= study.sidecar()["Settings"].items()


def test_the_exit_codes(study, tmp_path, monkeypatch):
    study.add()
    study.run("--no-such-flag").expect(2)
    study.run("--task-id", "other").expect(18)
    study.run("--confounds", "absent").expect(65)
    study.run("--atlas", tmp_path / "absent.nii").expect(66)
    command(study.root, study.atlas / "out", "participant", "--atlas", study.atlas).expect(73)
    study.run().expect(0)
    study.run("--denoise", "motion").expect(2)
    study.group("--retest-by", "session").expect(18)
    for error, code in ((KeyboardInterrupt, 130), (ZeroDivisionError, 1)):
        with monkeypatch.context() as patch:
            patch.setattr("os.listdir", Mock(side_effect=error))
            assert study.run().code == code


def test_the_attributes_of_a_reliability():
    values = np.random.default_rng(0).standard_normal((6, 5))
    result = bids_clustcorr.reliability(values, [1, 1, 2, 2, 3, 3])
    for name in ("icc11", "icc21", "icc31", "between_variance", "within_variance"):
        assert getattr(result, name).shape == (5,)
    assert {"ccc_mean", "icc21_mean", "icc21_ci_low", "i2c2", "discriminability"} <= result.summary.keys()
    assert [type(caution) for caution in result.cautions] == [str]


def test_the_attributes_of_an_estimate_and_of_the_transformer(study):
    data = bold()
    result = expected(data)
    shapes = {"regions": (4,), "cut_heights": (4,), "clusters": (LABELS.size,), "clustered": (4, 4)}
    assert {name: getattr(result, name).shape for name in shapes} == shapes
    assert result.cluster_correlations(1, 2).mean() == pytest.approx(result.clustered[0, 1])
    with pytest.raises(ValueError):
        estimate(np.ones((2, 2)), [1, 2])
    transformer = ClusteredConnectivity(study.atlas).fit()
    assert (transformer.regions_.tolist(), transformer.region_names_) == ([1, 2, 3, 4], NAMES)
    matrices = transformer.transform([save(study.root / "run.nii", data)])
    assert isinstance(matrices, np.ndarray) and np.allclose(matrices, [result.clustered], atol=1e-6)
    with pytest.raises(FileNotFoundError):
        transformer.transform([study.root / "absent.nii"])
