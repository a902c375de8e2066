"""Generated tables, look-up tables and sidecars are read rightly, or refused with one of our errors."""

import csv
import io
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bids_clustcorr._atlases.labels import name_regions, read_label_table
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.confounds import read_confounds
from bids_clustcorr._io.tables import read_named_columns
from bids_clustcorr._io.text import lookup, read_json
from tests.damage import TOKENS, damaged
from tests.label_formats import FREE_TEXT, ONE_WORD
from tests.savings import SAVINGS

FORMATS = FREE_TEXT | ONE_WORD
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])
soup = st.lists(st.sampled_from([*TOKENS, *[b"\n", b"1", b"2", b"a", b" "] * 5]), max_size=40).map(b"".join)
words = st.tuples(
    *map(st.sampled_from, (["", "3", "17"], ["Front", "V", "é", "NA", "label"], ["", "_L", "-1", ".2", "4"]))
)
words = words.map("".join)
texts = st.text("aZé脳019 ,;|.-_#=()<>&'/:", min_size=1, max_size=10).map(lambda text: " ".join(text.split()))
texts = texts.filter(lambda text: any(map(str.isalpha, text)) and text[-1] not in ",;")  # those are padding


def atlases(names):
    pairs = st.tuples(st.integers(1, 3000), names.filter(lambda name: name != "Node"))
    return st.lists(pairs, min_size=3, max_size=8, unique_by=(lambda p: p[0], lambda p: p[1])).map(dict)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")

    def save(content, name="table.txt"):
        (folder / name).write_bytes(content)
        return folder / name

    return save


@pytest.mark.parametrize(("formats", "names"), [(FREE_TEXT, texts), (ONE_WORD, words)], ids=["text", "words"])
@given(st.data(), encodings, line_ends)
def test_region_names_come_back_as_they_were_written(save, formats, names, data, encoding, end):
    atlas, form = data.draw(atlases(names)), data.draw(st.sampled_from(list(formats)))
    path = save(formats[form](atlas).replace("\n", end).encode(encoding))
    assert name_regions(read_label_table(path), sorted(atlas), "toy.nii")[0] == atlas


@given(st.data(), st.sampled_from(list(FORMATS)), st.sampled_from(["toy.txt", "toy.nii.txt", "toy.lut"]))
def test_a_damaged_table_names_every_region_or_is_refused(save, data, form, name):
    path = save(data.draw(damaged(FORMATS[form]({1: "a_L", 2: "b_R", 3: "c"}).encode()) | soup), name)
    with suppress(DataError):
        table = read_label_table(path)
        names, _ = name_regions(table, [1, 2], "toy.nii")
        assert {1, 2} <= names.keys()
        assert len(set(filter(None, names.values()))) == len(names)
        "".join([*names.values(), *table.networks.values()]).encode()  # they can be written


@given(st.data(), st.integers(1, 5), st.sampled_from(list(SAVINGS)))
def test_confounds_come_back_as_they_were_written(save, data, width, saving):
    row = st.lists(st.floats(allow_infinity=False), min_size=width, max_size=width)
    values = data.draw(st.lists(row, min_size=3, max_size=6))
    rows = [[f"c{j}" for j in range(width)], *([repr(v).replace("nan", "n/a") for v in row] for row in values)]
    table = read_confounds(save(SAVINGS[saving]("".join("\t".join(row) + "\n" for row in rows))))
    assert_array_equal(np.transpose([table.columns[name] for name in rows[0]]), values)


@given(st.data(), st.sampled_from(["t.tsv", "t.par", "rp_t.txt", "t.1D", "Movement_Regressors.txt"]), st.booleans())
def test_damaged_confounds_have_whole_columns_or_are_refused(save, data, name, with_compcor):
    header = data.draw(st.sampled_from([b"", b"roll pitch yaw dS dL dP\n", b"# X Y Z RotX RotY RotZ\n"]))
    path = save(data.draw(damaged(header + b"0.1 0.2 0.3 0.4 0.5 0.6\n" * 4) | soup), name)
    with suppress(DataError):
        table = read_confounds(path, with_compcor)
        assert table.n_volumes > 0
        assert all(column.shape == (table.n_volumes,) for column in table.columns.values())


@given(st.lists(st.tuples(words, texts | st.just('a "b" c')), max_size=5), st.sampled_from("\t,;|"), encodings)
def test_named_cells_come_back_as_they_were_written(save, rows, delimiter, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("Participant ID", "BOLD"), *rows])
    table = read_named_columns(save(text.getvalue().encode(encoding)), ["participant_id", "bold"])
    assert [tuple(entry.cells.values()) for entry in table.entries] == rows


@given(damaged(b"participant_id,session\n01,1\n02,\n") | soup)
def test_a_damaged_list_has_the_required_cells_or_is_refused(save, content):
    with suppress(DataError):
        assert all(
            entry.cells["participant_id"] for entry in read_named_columns(save(content), ["participant_id"]).entries
        )


@given(st.text('a"\\ é表ソ能功許ｱ한Я', max_size=6), st.floats(0.1, 9), encodings)
def test_a_sidecar_gives_its_tr_in_any_unicode_encoding(save, site, tr, encoding):
    content = json.dumps({"InstitutionName": site, "RepetitionTime": tr}, ensure_ascii=False).encode(encoding)
    assert lookup(read_json(save(content)), "RepetitionTime") == tr


@given(damaged(b'{"RepetitionTime": 2.0, "a": [1, {"b": "c"}]}') | soup)
def test_a_damaged_sidecar_is_an_object_or_is_refused(save, content):
    with suppress(DataError):
        assert isinstance(read_json(save(content)), dict)
