import nibabel as nb
import numpy as np
import pandas as pd
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from nilearn.signal import clean
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt

from bids_clustcorr import ClusteredConnectivity, estimate
from bids_clustcorr._denoising import design
from bids_clustcorr._denoising.filters import RunFilter
from bids_clustcorr._settings import Settings
from tests import reference
from tests.studies import AFFINE, ESTIMATORS, LABELS, MOTION, bold, confounds

FILTERS = [{}, {"high_pass": 0.02}, {"low_pass": 0.1}, {"high_pass": 0.02, "low_pass": 0.1}, {"wavelet_scale": 2}]
SIGNALS = bold(n_volumes=200).reshape(-1, 200).T.astype(float)


def flags(options):
    return [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)]


def assert_cleaned_as(study, signals):
    means = np.column_stack([signals[:, LABELS.ravel() == label].mean(axis=1) for label in range(1, 5)])
    assert_allclose(
        study.read("*stat-mean_timeseries.tsv"), means - means.mean(axis=0), atol=1e-4 * means.std(axis=0).min()
    )
    study.assert_gives(estimate(signals, LABELS.ravel()), atol=1e-5)


@pytest.mark.parametrize(("options", "censored"), [*((options, []) for options in FILTERS[:4]), ({}, [0, 50, 149])])
def test_cleaned_signals_are_nilearns(study, options, censored):
    table = confounds(n_volumes=200).assign(framewise_displacement=0.0)
    table.loc[censored, "framewise_displacement"] = 1
    study.add(data=bold(n_volumes=200), table=table)
    columns = [*MOTION, "csf", "cosine00"]
    study.run("--confounds", *columns, "--fd-threshold", 0.5, *flags(options)).expect(0)
    kept = np.setdiff1d(range(200), censored) if censored else None
    theirs = clean(
        SIGNALS, confounds=table[columns], sample_mask=kept, detrend=False, standardize=None, t_r=2, **options
    )
    assert_cleaned_as(study, theirs)


def test_censored_volumes_are_trimmed_or_interpolated_before_the_filter(study):
    table = confounds(n_volumes=200).assign(framewise_displacement=0.0)
    table.loc[[0, 1, 50, 51, 52, 149, 199], "framewise_displacement"] = 1
    study.add(data=bold(n_volumes=200), table=table)
    study.run("--confounds", *MOTION, "--fd-threshold", 0.5, "--low-pass", 0.1).expect(0)
    kept = table.framewise_displacement == 0
    filled = pd.DataFrame(np.hstack([table[MOTION], SIGNALS])).where(kept, axis=0).interpolate()[2:199]
    filtered = sosfiltfilt(butter(5, 0.1, fs=0.5, output="sos"), filled, axis=0)[kept[2:199]]
    assert_cleaned_as(study, reference.residuals(filtered[:, 6:], filtered[:, :6]))


def test_wavelet_coefficients_are_those_of_pywavelets_away_from_the_boundary(study):
    study.add(data=bold(n_volumes=200))
    study.run("--wavelet-scale", 3).expect(0)
    circular = pywt.swt(SIGNALS, "sym4", level=3, axis=0, norm=True, trim_approx=True)[1]
    # Those that the boundary touches change when the signal is padded.
    padded = pywt.swt(np.pad(SIGNALS, [(64, 64), (0, 0)]), "sym4", level=3, axis=0, norm=True, trim_approx=True)[1]
    interior = np.abs(circular - padded[64:-64]).max(axis=1) < 1e-9
    assert interior.sum() == study.sidecar()["VolumesKept"] == 200 - 49
    assert_cleaned_as(study, -circular[interior])  # PyWavelets' high-pass has the opposite of the published sign


def test_the_wavelet_filter_is_percival_and_walden_s(study):
    published = np.array([0.0322, 0.0126, -0.0992, -0.2979, 0.8037, -0.4976, -0.0296, 0.0758])  # LA(8)
    data = study.add()
    study.run("--wavelet-scale", 1).expect(0)
    coefficients = np.convolve(data[LABELS == 1].mean(axis=0) - 1000, published / np.sqrt(2), "valid")
    assert_allclose(study.read("*stat-mean_timeseries.tsv").alpha, coefficients - coefficients.mean(), atol=0.01)


@pytest.mark.parametrize(
    ("options", "inside", "outside"),
    [
        (FILTERS[1], 0.1, 0.005),
        (FILTERS[2], 0.03, 0.22),
        (FILTERS[3], 0.05, 0.22),
        (FILTERS[3], 0.05, 0.004),
        (FILTERS[4], 0.09, 0.01),
        (FILTERS[4], 0.09, 0.24),
    ],
)
def test_a_sinusoid_passes_only_inside_the_band(study, options, inside, outside):
    waves = np.sin(2 * np.pi * np.outer([inside, outside], 2.0 * np.arange(600)))
    study.add(data=(100 + waves[LABELS % 2]).astype(np.float32))
    study.run(*flags(options)).expect(0)
    gain = study.read("*stat-mean_timeseries.tsv")[100:-100].std() / waves[0].std()
    assert gain.beta > 0.85 and gain.fillna(0).alpha < 0.02  # n/a if nothing at all is left


@pytest.mark.filterwarnings("ignore:.*degrees of freedom")
@pytest.mark.parametrize("options", FILTERS, ids=str)
@given(
    st.sets(st.integers(0, 119), max_size=8),
    st.booleans(),
    st.sampled_from([1e9, -1e30, np.nan]),
    st.sampled_from(ESTIMATORS),
)
def test_nothing_in_a_censored_volume_reaches_a_result(options, some, ends, spike, kind):
    censored = sorted({30, *some, *(119 - volume for volume in (30, *some)), *([0, 119] if ends else [])})
    table = confounds(n_volumes=120).assign(framewise_displacement=0.0)
    table.loc[censored, "framewise_displacement"] = 1
    data, spoilt, spoilt_table = bold(n_volumes=120), bold(n_volumes=120), table.copy()
    spoilt[..., censored] = spoilt_table.loc[censored, MOTION] = spike
    atlas = nb.Nifti1Image(LABELS, AFFINE)
    options = options | {"fd_threshold": 0.5, "accept": "too_few_degrees"}
    measure = ClusteredConnectivity(atlas, kind=kind, denoise="motion", t_r=2, **options)
    first, second = measure.fit_transform(
        [nb.Nifti1Image(d, AFFINE) for d in (data, spoilt)], confounds=[table, spoilt_table]
    )
    assert np.isfinite(first).all() and (first == second).all()


def test_impossible_filters_are_refused(study):
    study.add()
    study.run("--low-pass", 0.3).expect(65, "--low-pass 0.3", "0.25 Hz")
    study.run("--high-pass", 0.1, "--low-pass", 0.01).expect(2, "--high-pass", "--low-pass", "0.01")
    study.run("--wavelet-scale", 2, "--low-pass", 0.1).expect(2, "--wavelet-scale")
    study.run("--high-pass", 0.01, "--low-pass", 0.2, "--dummy-scans", 70).expect(65, "33 volumes")


@pytest.mark.parametrize("options", FILTERS[1:])
def test_a_run_too_long_for_a_matrix_gets_the_same_results_and_uncertainty(study, monkeypatch, options):
    table = confounds(n_volumes=200).assign(framewise_displacement=0.0)
    table.loc[[0, 3, 50, 51, 52, 149, 197], "framewise_displacement"] = 1
    study.add(data=bold(n_volumes=200), table=table)
    results = []
    for longest in (200, 100):
        monkeypatch.setattr(design, "LONGEST_FOR_A_MATRIX", longest)
        study.run("--confounds", *MOTION, "--fd-threshold", 0.5, "--save-uncertainty", "--overwrite", *flags(options))
        names = ("relmat", "desc-se_relmat", "desc-p_relmat")
        results.append([study.read(f"*stat-clustered_{name}.tsv").set_index("Node") for name in names])
    assert_allclose(*results, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("options", FILTERS[1:])
def test_the_transposed_filter_is_the_transpose(options):
    settings = Settings(**options)
    used = ~np.isin(np.arange(100), [0, 2, 40, 41, 98])
    kept = used.copy()
    if settings.wavelet_scale:
        kept[:11] = kept[-11:] = False
    run_filter = RunFilter(used, kept, settings, tr=2)
    assert_allclose(run_filter.transposed(np.eye(kept.sum())), run_filter.apply(np.eye(used.sum())).T, atol=1e-10)
