"""Generated NIfTI, CIFTI and GIFTI files are read rightly, or refused with one of our errors."""

import gzip
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.grids import carry
from bids_clustcorr._io.images import load_image
from tests.cifti import save_dlabel, save_series
from tests.damage import damaged
from tests.gifti import ENCODINGS, LAYOUTS, save_pair
from tests.studies import AFFINE

dtypes = st.sampled_from(["<f4", ">f4", "<f8", "<i2", ">i2", "u1", ">i4"])
sizes = st.integers(1, 5)
kinds = st.sampled_from([nb.Nifti1Image, nb.Nifti2Image])
EXTREMES = [0, 1, -1, 2, 7, 8, 255, 3002, 2**15 - 1, 2**31 - 1, 2**62, 1e-30, 1e38, np.nan, np.inf]
FIELDS = ["dim", "datatype", "pixdim", "vox_offset", "scl_slope", "scl_inter", "intent_code", "xyzt_units"]
FIELDS += ["sform_code", "qform_code", "srow_x", "quatern_b", "qoffset_x"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def read(path):
    """All values (n_volumes, n_points), and the header."""
    header = load_image(path)
    with ThreadPoolExecutor(1) as pool:
        signals = header.read(np.arange(header.grid.size), np.ones(header.n_volumes, bool), pool)
    return signals.values.T, header


def assert_whole_or_refused(path, grid):
    with suppress(DataError):
        values, header = read(path)
        assert values.shape == (header.n_volumes, header.grid.size)
        assert header.tr is None or 0 < header.tr < np.inf
        if type(grid) is type(header.grid):
            assert len(carry(np.ones(grid.size, "i2"), grid, header.grid)[0]) == header.grid.size


def numbers(shape, dtype):
    return np.random.default_rng(0).integers(0, 200, shape).astype(dtype)


def nifti(kind, values):
    header = kind.header_class(endianness=">" if values.dtype.str[0] == ">" else "<")
    return kind(values, AFFINE, header, dtype=values.dtype).to_bytes()


@st.composite
def with_other_words(draw, content):
    """XML in which an attribute, a tag's name or a number has become another word of the same length."""
    spans = [match.span() for match in re.finditer(rb'(?<==")[^"]+|(?<=<)\w+|\w+(?==")|(?<=>)[-\d.]+', content)]
    for start, end in draw(st.lists(st.sampled_from(spans), min_size=1, max_size=2)):
        other = st.sampled_from([content[slice(*span)] for span in spans])
        word = draw(st.sampled_from([b"0", b"1", b"-1", b"9" * 30, b"nan", b"x", b""]) | other)
        content = content[:start] + word[: end - start].ljust(end - start) + content[end:]
    return content


@given(st.data(), kinds, st.tuples(sizes, sizes, sizes, st.integers(1, 70)), dtypes, st.booleans())
def test_a_nifti_run_is_read_whole_or_not_at_all(folder, data, kind, shape, dtype, is_compressed):
    values, path = numbers(shape, dtype), folder / "run.nii"
    truth, content = values.reshape(-1, shape[3], order="F").T, nifti(kind, values)
    path.write_bytes(content := gzip.compress(content, mtime=0) if is_compressed else content)
    assert_array_equal(read(path)[0], truth)
    cut = st.integers(0, len(content) - 1).map(lambda length: content[:length])
    path.write_bytes(data.draw(cut | damaged(content) if is_compressed else cut))  # only gzip has a checksum
    with suppress(DataError):
        assert_array_equal(read(path)[0], truth)


@given(kinds, st.lists(st.tuples(st.sampled_from(FIELDS), st.integers(0, 7), st.sampled_from(EXTREMES)), max_size=3))
def test_a_nifti_header_with_extreme_fields(folder, kind, changes):
    content, path = nifti(kind, numbers((3, 4, 2, 5), "f4")), folder / "run.nii"
    path.write_bytes(content)
    grid, header = load_image(path).grid, kind.header_class(content[: kind.header_class.sizeof_hdr])
    for field, place, value in changes:
        with np.errstate(all="ignore"):
            header[field].flat[place % header[field].size] = np.array(value).astype(header[field].dtype)
    path.write_bytes(header.binaryblock + content[header.sizeof_hdr :])
    assert_whole_or_refused(path, grid)


@pytest.fixture(scope="module")
def cifti(folder):
    save_series(folder / "run.dtseries.nii", n_volumes=2)
    return [(path.read_bytes(), load_image(path).grid) for path in (folder / "run.dtseries.nii", save_dlabel(folder))]


@given(st.data(), st.integers(0, 1))
def test_a_damaged_cifti_file(folder, cifti, data, which):
    content = cifti[which][0]
    (folder / "damaged.nii").write_bytes(data.draw(with_other_words(content) | damaged(content, keep_length=True)))
    assert_whole_or_refused(folder / "damaged.nii", cifti[1 - which][1])


@given(
    st.data(), st.tuples(sizes, st.integers(2, 30)), dtypes, st.sampled_from(ENCODINGS), st.sampled_from(LAYOUTS[:3])
)
def test_a_gifti_run_is_read_whole_or_not_at_all(folder, data, shape, dtype, encoding, layout):
    values = numbers(shape, dtype)
    left, right = save_pair(folder, values, data.draw(st.integers(1, shape[1] - 1)), encoding=encoding, layout=layout)
    found, header = read(left)
    assert_array_equal(found, values)
    content = right.read_bytes()
    if encoding == "GZipBase64Binary":  # which has a checksum
        start, end = re.search(rb"<Data>(.*?)<", content, re.DOTALL).span(1)
        right.write_bytes(content[:start] + data.draw(damaged(content[start:end])) + content[end:])
        with suppress(DataError):
            assert_array_equal(read(left)[0], values)
    right.write_bytes(data.draw(with_other_words(content) | damaged(content)))
    assert_whole_or_refused(left, header.grid)
