import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import estimate

LABELS = np.array([1, 1, 1, 2, 2, 2])


@pytest.fixture
def signals():
    return np.random.default_rng(0).standard_normal((30, 6))


def test_two_voxels_always_form_one_cluster():
    signals = np.random.default_rng(0).standard_normal((11, 1000))
    result = estimate(signals, np.repeat(np.arange(1, 501), 2))
    assert (result.clusters[::2] == result.clusters[1::2]).all()


def test_identical_voxels_form_one_cluster(signals):
    result = estimate(np.repeat(signals[:, :2], 50, axis=1), np.repeat([1, 2], 50))
    assert result.clusters.max() == 2
    assert_allclose(result.clustered, np.corrcoef(signals[:, :2].T))


def test_constant_variables_are_left_out_and_a_constant_region_is_nan(signals):
    result = estimate(np.column_stack([signals, np.full((30, 2), 0.1)]), [*LABELS, 2, 3])
    assert_allclose(result.clustered[:2, :2], estimate(signals, LABELS).clustered)
    assert np.isnan(result.clustered[2]).all() and np.isnan(result.regional[:, 2]).all()
    assert result.clusters[-2:].tolist() == [0, 0]
    assert result.cluster_correlations(1, 3).size == 0


def test_voxels_that_cancel_have_no_average_to_correlate(signals):
    result = estimate(np.column_stack([signals[:, :3], signals[:, 3], 5 - signals[:, 3]]), [1, 1, 1, 2, 2])
    assert np.isnan(result.regional[0, 1]) and np.isnan(result.clustered[0, 1])
    assert result.voxelwise[0, 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_labels_may_be_strings(signals, kind):
    result = estimate(pd.DataFrame(signals), kind(["b", "b", 0, "a", "a", "a"]))
    assert result.regions.tolist() == ["a", "b"]
    assert_allclose(result.clustered, estimate(signals, [2, 2, 0, 1, 1, 1]).clustered)
    assert result.cluster_correlations("a", "b").mean() == pytest.approx(result.clustered[0, 1])


def test_the_input_is_not_changed(signals):
    before = signals.copy()
    estimate(signals, LABELS)
    assert (signals == before).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: estimate(x[0], LABELS), r"\(6,\)"),
        (lambda x: estimate(x.T, LABELS), "transposed"),
        (lambda x: estimate(x[:2], LABELS), "3 samples"),
        (lambda x: estimate(np.where(x > 2, np.nan, x), LABELS), "finite"),
        (lambda x: estimate(np.where(x > 1, np.inf, x), LABELS), "finite"),
        (lambda x: estimate(np.ma.masked_greater(x, 1), LABELS), "masked"),
        (lambda x: estimate(x * 1j, LABELS), "complex128"),
        (lambda x: estimate(x, [0] * 6), "background"),
        (lambda x: estimate(x, [1, 1, 2, 2, 2, np.nan]), "missing"),
        (lambda x: estimate(x, LABELS, -1), "cut_height"),
        (lambda x: estimate(x, LABELS, np.nan), "cut_height"),
        (lambda x: estimate(x, LABELS, "top"), "cut_height"),
        (lambda x: estimate(x, LABELS).cluster_correlations(1, 9), "region 9"),
    ],
)
def test_bad_input_is_explained(signals, call, message):
    with pytest.raises(ValueError, match=message):
        call(signals)


def test_the_library_imports_nothing_of_neuroimaging_or_plotting():
    code = "import sys; from bids_clustcorr import estimate, concordance; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "bids_clustcorr._estimator.ward" in modules
    assert not {"nilearn", "bids", "matplotlib", "nibabel", "sklearn"} & set(modules)


def test_numbers_among_string_labels_do_not_become_names():
    signals = np.random.default_rng(0).standard_normal((20, 3))
    assert estimate(signals, ["a", 0.0, "b"]).regions.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="missing"):
        estimate(signals, ["a", np.nan, "b"])


def test_pandas_own_number_types_are_read_as_numpys():
    signals = pd.DataFrame(np.random.default_rng(0).standard_normal((50, 6)))
    labels = [1, 1, 1, 2, 2, 2]
    nullable = signals.astype("Float64")
    np.testing.assert_array_equal(estimate(nullable, labels).clustered, estimate(signals, labels).clustered)
    nullable.iloc[3, 4] = pd.NA
    with pytest.raises(ValueError, match="column 4"):
        estimate(nullable, labels)
