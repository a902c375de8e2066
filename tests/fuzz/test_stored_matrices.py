"""Our tables' numbers are written and read as Python would. An edited table is read rightly, or refused."""

import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs.files import array_lines, matrix_lines, parse_matrix, read_upper_triangle

NAMES = ["a", "n/a", "-0.5é"]
MATRICES = arrays(float, (3, 3), elements=st.floats(-1, 1) | st.just(np.nan))


def by_python(text):
    rows = [line.split("\t")[1:] for line in text.rstrip("\n").split("\n")[1:]]
    return [[float(cell.replace("n/a", "nan")) for cell in row] for row in rows]


@given(MATRICES)
def test_what_was_written_is_read_to_the_last_bit(matrix):
    text = "".join(matrix_lines(NAMES, matrix))
    np.testing.assert_array_equal(parse_matrix(text.encode(), NAMES), by_python(text))


@pytest.mark.parametrize("n_regions", [1, 2, 400])
def test_the_edges_of_a_checked_table_are_its_upper_triangle(tmp_path, n_regions):
    matrix, names = np.random.default_rng(0).uniform(-1.1, 1.1, (n_regions, n_regions)), ["a"] * n_regions
    text = "".join(matrix_lines(names, np.where(np.abs(matrix) > 1, np.nan, matrix)))
    (path := tmp_path / "m.tsv").write_bytes(text.encode())
    checksum, edges = f"{zlib.crc32(text.encode()):08x}", np.array(by_python(text))[np.triu_indices(n_regions, 1)]
    np.testing.assert_array_equal(read_upper_triangle(path, names, checksum), edges)

    path.write_bytes(text.rpartition("\t")[0].encode() + b"\t5.00000000\n")  # no edge is in the last row
    for known in (checksum, None):
        with pytest.raises(DataError):
            read_upper_triangle(path, names, known)


def by_percent_g(values):
    return "".join("\t".join(f"{value:.7g}".replace("nan", "n/a") for value in row) + "\n" for row in values.tolist())


@given(arrays(st.sampled_from(["f4", "f8"]), (3, 4)))
def test_any_signal_is_written_as_python_writes_it(values):
    assert "".join(array_lines("abcd", values)) == "a\tb\tc\td\n" + by_percent_g(values)


@settings(max_examples=500)
@given(MATRICES, st.integers(0, 130), st.integers(0, 1), st.text("-+.,/09e \t\n!", max_size=2))
def test_an_edit_is_read_rightly_or_refused(matrix, place, n_removed, added):
    text = "".join(matrix_lines(NAMES, matrix))
    text = text[:place] + added + text[place + n_removed :]
    try:
        values = parse_matrix(text.encode(), NAMES)
    except ValueError:
        return
    np.testing.assert_array_equal(values, by_python(text))
    assert not (np.abs(values) > 1).any()
