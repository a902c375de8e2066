"""Tables that users type, such as those of --runs and --exclude."""

import pandas as pd
import pytest

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.tables import read_named_columns
from tests.savings import SAVINGS


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        optional = ["session", "bold", "repetition_time"]
        return read_named_columns(tmp_path / "t.csv", ["participant_id"], optional, {"subject": "participant_id"})

    return read


@pytest.mark.parametrize("saving", SAVINGS)
def test_each_way_of_saving(read, saving):
    table = read(SAVINGS[saving]("participant_id\tage\tbold\n007\t9\tC:\\new\\Zoë\nNA\t8\tn/a\n"))
    assert [e.cells for e in table.entries] == [
        {"participant_id": "007", "bold": r"C:\new\Zoë"},
        {"participant_id": "NA"},
    ]
    assert table.columns == ["participant_id", "bold"]
    assert bool(table.warnings) == (saving == "windows")


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("participant_id\n01\n02\n", [["01"], ["02"]]),
        ("Participant ID\nrat 1\nrat 2\n", [["rat 1"], ["rat 2"]]),
        ("participant_id\n", []),
        ("participant_id\tsession notes\n01\tslept\n", [["01"]]),
        ("participant_id\tsession bold\n01\t2 a.nii\n", [["01", "2", "a.nii"]]),
        ("Subject,session\n01,\n02,\n03\n04,2\n", [["01"], ["02"], ["03"], ["04", "2"]]),
        ("participant_id;reason\n01;moved, a lot\n02;asleep, twice\n", [["01"], ["02"]]),
        ("participant_id,bold\n01,a;b\n02,c;d\n", [["01", "a;b"], ["02", "c;d"]]),
        ("participant_id to leave out\nparticipant_id\n01\n", [["01"]]),
        ("participant_id;Repetition time (s);\n01;0,8;a note\n", [["01", "0,8"]]),
        (",participant_id\n0,01\n,participant_id\n0,02\n", [["01"], ["02"]]),
        ('participant_id\tbold\n01\t"\n02\t"\n', [["01", '"'], ["02", '"']]),
        ('"participant_id" "bold"\n"1" "01" "a b"\n', [["01", "a b"]]),
    ],
)
def test_the_header_tells_the_cells_apart(read, text, rows):
    assert [list(entry.cells.values()) for entry in read(text).entries] == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sub-01\nsub-02\n", "no column participant_id: line 1 holds 'sub-01'"),
        ("participant_id,Participant ID\n1,2\n", "participant_id and Participant ID"),
        ("participant_id,repetition_time\n01,0,8\n", "2 columns.*line 2 has 3"),
        ("participant_id session bold\n01 a.nii\n", "3 columns.*line 2 has 2"),
        ("participant_id,session\n01,1\n,2\n", "line 3 has no participant_id"),
        ("participant_id,session\n01,#N/A\n", "session.*'#N/A' on line 2"),
        ("participant_id\n01\n#REF!\n", "'#REF!' on line 3"),
        ("participant_id\n01\n#BEZUG!\n", "'#BEZUG!' on line 3"),
    ],
)
def test_what_cannot_be_told_is_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_an_exact_heading_wins_over_an_alias(read):
    (entry,) = read("Subject,participant_id\n1,2\n").entries
    assert entry.cells == {"participant_id": "2"}
    assert entry.written == {"Subject": "1", "participant_id": "2"}


def test_a_mistyped_heading_is_found(read):
    table = read("participant_id,Sesion,reason\n01,2,moved\n")
    assert table.other_columns == ["Sesion", "reason"]
    (warning,) = table.warnings
    assert warning.cause == "heading_misspelt"
    assert "Sesion" in warning.fact
    assert "session" in warning.fact


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("cell", ['a\t"b" c', '\t"', "a\t", '"a",\t"b"', 'two\n"lines"'])
def test_a_quoted_cell_as_pandas_writes_it(read, cell, delimiter):
    rows = pd.DataFrame({"participant_id": ["01", "02"], "bold": [f"x{cell}", "b"], "session": ["1", "2"]})
    entries = read(rows.to_csv(sep=delimiter, index=False)).entries
    assert [list(entry.cells.values()) for entry in entries] == [["01", f"x{cell}".strip(), "1"], ["02", "b", "2"]]


@pytest.mark.parametrize("content", ["# a comment\n", '""\n', "sep=;\n"])
def test_a_table_without_rows_is_refused(read, content):
    with pytest.raises(DataError, match="no rows"):
        read(content)
