"""Text whose encoding nothing marks, and cells that a spreadsheet has spoiled."""

import pytest

from bids_clustcorr._atlases.labels import read_label_table
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.confounds import read_confounds
from bids_clustcorr._io.text import read_text

ERRORS = ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#WERT!", "#¡VALOR!", "#ЗНАЧ!", "#NV", "Err:502"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_the_encodings_that_editors_and_spreadsheets_save(tmp_path, encoding):
    content = "index;name\n1;Précuneus\n2;Größe\n3;Broca\u2019s area\n"
    (tmp_path / "t.csv").write_text(content, encoding, newline="\r\n")
    assert read_text(tmp_path / "t.csv").content == content


@pytest.mark.parametrize(
    "content",
    [
        "index\tname\n1\t海馬\n2\tHöhle\n".encode() + b"3\tBroca\x92s\n",
        "index\tname\n1\t37°C\n".encode() + b"2\tBroca\x92s\n",
        "index\tname\n1\tЛобная доля\n2\tМозжечок\n".encode("cp1251"),  # noqa: RUF001
        "index\tname\n1\t海馬、扁桃体\n".encode("cp932"),
        "index\tname\n1\tFront\n".encode("utf-16-le"),
    ],
    ids=["mixed", "mixed sign", "Russian", "Japanese", "no byte order mark"],
)
def test_other_encodings_are_refused_with_the_remedy(tmp_path, content):
    (tmp_path / "t.tsv").write_bytes(content)
    with pytest.raises(DataError, match=r"(?s)t\.tsv.*encoding.*UTF-8"):
        read_text(tmp_path / "t.tsv")


def test_names_in_a_code_page_that_passes_for_windows_1252_get_a_warning(tmp_path):
    (tmp_path / "t.tsv").write_text("index\tname\n1\tPřední lalok\n", "cp1250")
    assert [warning.cause for warning in read_label_table(tmp_path / "t.tsv").warnings] == ["encoding_guessed"]


@pytest.mark.parametrize("cell", ERRORS)
@pytest.mark.parametrize("rows", ["a\tb\n1\t2\n{}\t4\n5\t6\n", "b;a\n1;2\n3;{}\n5;6\n", "a\n1\n{}\n5\n"])
def test_an_error_cell_is_named_and_is_not_a_missing_row(tmp_path, rows, cell):
    (tmp_path / "t.tsv").write_text(rows.format(cell), "utf-8")
    with pytest.raises(DataError, match="on line 3, which is a spreadsheet's error value"):
        read_confounds(tmp_path / "t.tsv").require("a", "")
