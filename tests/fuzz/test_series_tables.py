"""Any file gives a table of time series or one of our errors, and a saved table gives its values."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.series import read_regional_series
from tests.datasets.test_timeseries import series, write_parcels

WORDS = ["1", "0", "2.5", "1,5", "-1e400", "n/a", "nan", "inf", "a", "#", "#REF!", '"', "é", "time", *"\t\t\n\n\n,; \r"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")

    def read(content, name="a.tsv"):
        (folder / name).write_bytes(content)
        return read_regional_series(folder / name)

    return read


@given(st.lists(st.sampled_from(WORDS), max_size=60).map("".join).map(str.encode) | st.binary(max_size=200))
def test_any_text(read, content):
    with suppress(DataError):
        found = read(content)
        assert found.names is None or len(found.names) == found.values.shape[1]
        assert found.may_be_transposed in (True, False)


@given(
    st.integers(0, 999),
    st.integers(2, 6),
    st.sampled_from("\t,; "),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["n/a", "NaN", "NA"]),
)
def test_a_saved_table_gives_its_values(read, seed, width, delimiter, has_header, has_index, missing):
    rng = np.random.default_rng(seed)
    values = pd.DataFrame(rng.standard_normal((12, width))).add_prefix("region")
    values.iloc[rng.integers(1, 12)] = np.nan
    text = values.to_csv(sep=delimiter, header=has_header, index=has_index, index_label="volume", na_rep=missing)
    np.testing.assert_allclose(read(text.encode()).values, values)


@given(st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=4), st.integers(0, 9000))
def test_any_damage_to_a_ptseries(read, tmp_path_factory, changes, length):
    write_parcels(path := tmp_path_factory.getbasetemp() / "sound.ptseries.nii", series())
    content = bytearray(path.read_bytes())
    for place, byte in changes:
        content[place] = byte
    with suppress(DataError):
        assert len((found := read(bytes(content[:length]), "a.ptseries.nii")).names) == found.values.shape[1]


def test_titles_and_units_are_no_volumes_and_two_possible_headers_are_refused(read):
    rows = b"1.5\t2.5\t0.5\n0.5\t3.5\t1.5\n"
    found = read(b"Our study\nExported\t2020\na\tb\tc\na.u.\ta.u.\ta.u.\n" + rows)
    assert found.names == ("a", "b", "c")
    assert found.values.tolist() == [[1.5, 2.5, 0.5], [0.5, 3.5, 1.5]]
    with pytest.raises(DataError, match="line 1 or line 2"):
        read(b"a\tb\tc\nd\te\tf\n" + rows)


def test_the_limits(read):
    with pytest.raises(DataError, match="5,000 regions"):
        read(b"\n".join([b"\t".join([b"0.5"] * 5001)] * 3))
    with pytest.raises(DataError, match="100,000 volumes"):
        read(b"0.5\t0.7\n" * 100_001)


def test_a_first_volume_without_values_is_not_taken_for_a_row_of_units(read):
    found = read(b"subject,a,b\nsub-01,,\nsub-01,0.5,1.5\nsub-01,2.5,0.5\n")
    np.testing.assert_array_equal(found.values, [[np.nan, np.nan], [0.5, 1.5], [2.5, 0.5]])


def test_the_comma_after_a_volumes_number_groups_no_thousands(read):
    found = read(b"0,\n1,477.5\n2,494.5\n3,533.5\n")
    np.testing.assert_array_equal(found.values[:, 0], [np.nan, 477.5, 494.5, 533.5])
