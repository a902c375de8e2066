import io

import numpy as np
import pytest

from bids_clustcorr._outputs.number_text import number_lines


@pytest.mark.parametrize("form", ["%.8f", "%.7g", "%.6g", "%.0f"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_text_is_that_of_savetxt(form, dtype):
    rng = np.random.default_rng(0)
    any_size = rng.standard_normal(6000) * 10.0 ** rng.integers(-10, 12, 6000)
    ties = np.r_[rng.integers(10**8, size=1000) + 0.5, 10 * rng.integers(10**6, 10**7, size=1000) + 5] / 1e8
    near_powers = np.outer(10.0 ** np.arange(-5, 6), 1 + np.array([-1e-7, -5e-8, -4e-9, -2e-16, 0, 2e-16, 5e-7]))
    special = [0, np.nan, np.inf, 12, 0.5, 2**-9, 9998.99999999999, 9999.99999999999]
    values = np.concatenate([any_size, ties, near_powers.ravel(), special]).astype(dtype)
    values = np.stack([values, -values]).T
    expected = io.StringIO()
    np.savetxt(expected, values, form, delimiter="\t")
    assert list(number_lines(values, form)) == expected.getvalue().replace("nan", "n/a").splitlines(keepends=True)
