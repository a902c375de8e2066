"""Tables of region names, as viewers and packages ship them."""

import numpy as np
import pytest

from bids_clustcorr._atlases.labels import name_regions, read_label_table, table_beside
from bids_clustcorr._errors import DataError
from tests.label_formats import FREE_TEXT, ONE_WORD, rows
from tests.studies import LABELS, save

WORDS = {12: "Front_L", 3: "3rd-Ventricle", 2001: "Précuneus_R", 7: "NA"}
TEXTS = {12: "17 Networks, A", 3: "#1 area", 2001: "=Broca's (44) & <45>", 7: "Area 4"}
FOUR = {1: "Front_L", 2: "Front_R", 3: "Back_L", 4: "Back_R"}
CODED = {2001: "Front_L", 2002: "Front_R", 2101: "Back_L", 2102: "Back_R"}
SPACED = {value: name.replace("_L", " left").replace("_R", " right") for value, name in FOUR.items()}
NO_VALUES = "which label value has which name"
COLOURS = bytes(range(256)) * 3


@pytest.fixture
def named(tmp_path):
    def name(content, values=FOUR, file="toy.txt"):
        (tmp_path / file).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name_regions(read_label_table(tmp_path / file), sorted(values), "toy.nii.gz")

    return name


def run_beside(study, files, values):
    study.add()
    image = save(study.atlas.with_name("toy.nii.gz"), np.array([0, *values], "i2")[LABELS])
    for name, content in files.items():
        image.with_name(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return study.run("--atlas", image)


@pytest.mark.parametrize(
    ("file", "write", "names"),
    [
        ("toy.txt", rows("F{n}\t{name}\t{v}"), CODED),
        ("toy.txt", rows("{name}"), SPACED),
        ("toy_label.txt", rows("{name}"), FOUR),
        ("toy.txt", FREE_TEXT["Workbench"], SPACED),
        ("toy.txt", FREE_TEXT["key values beside a row count"], FOUR),
        ("toy.nii.txt", rows("{v} {name} 200{v}"), FOUR),
    ],
)
def test_the_command_names_the_regions(study, file, write, names):
    assert "Warning" not in run_beside(study, {file: write(names)}, names).expect(0).text
    assert list(study.matrix()) == list(names.values())


def test_a_palette_is_no_table(study):
    run_beside(study, {"toy.nii.lut": COLOURS}, FOUR).expect(0)
    assert list(study.matrix()) == ["1", "2", "3", "4"]


def test_an_empty_name_column_gives_way_with_a_warning(study):
    table = rows("{v}\t\t{name}", "index\tname\tabbr\n")(FOUR)
    run_beside(study, {"toy.tsv": table}, FOUR).expect(0, "[name_column_empty]", "abbr")
    assert list(study.matrix()) == list(FOUR.values())


def test_lines_are_not_counted_for_labels_with_gaps(study):
    run_beside(study, {"toy.txt": rows("{name}")(FOUR)}, [1, 2, 3, 5]).expect(65, "4 names", "1 to 5")


@pytest.mark.parametrize("form", [*FREE_TEXT, *ONE_WORD])
def test_each_format(named, form):
    assert named((FREE_TEXT | ONE_WORD)[form](WORDS), WORDS) == (WORDS, [])


@pytest.mark.parametrize("form", FREE_TEXT)
def test_a_name_is_text_whatever_it_starts_with(named, form):
    assert named(FREE_TEXT[form](TEXTS), TEXTS) == (TEXTS, [])


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("{v} {name}", ["Area 1", "Area 2", "Area 3", "Area 4"]),
        ("{v} {name}", ["Visual 1", "Motor 1", "Default 2", "Limbic 3"]),
        ("{v} {name}", ["Gyrus, front", "Gyrus, back", "Pole, front", "Insula"]),
        ("{v} {name} {r} 0 9 0", ["Visual 1", "Motor 1", "Default 2", "Limbic 3"]),
        ("{v} {name} {r} 0 9 0", ["Frontal pole", "Insular cortex", "Angular gyrus", "Left Cerebellum-Cortex"]),
        ("{v} {name} {r} 9 1{r}", ["Area 1", "Area 2", "Area 3", "Area 4"]),
        ("{v} {name} {r} 0 9 0", ["17", "18", "44", "45"]),
        ("{v}\t{name}\t{r}\t0\t9\t0", ["17", "18", "44", "45"]),
        ("{v}\t{name}", ["17", "18", "44", "45"]),
        ("{v}\t{name}", ['"Broca" area', '"open', "nan", "-inf"]),
        ("{v} 0.1 0.2 0.3 {name}", ["17", "18", "44", "45"]),
        ("{v} 0.1 0.2 0.3 {name}", ["17 left", "17 right", "44 left", "44 right"]),
        ("{v} 0.1 0.2 0.3 {name}", ["Gyrus, front", "Gyrus, back", "Pole, front", "Insula"]),
        ("{v} 0.1 0.2 0.3 1.0 {name}", ["a", "b", "c", "4 d"]),
        ("{v}\t255 0 {r}\t{name}", ["a", "b", "c", "4 d"]),
        ('{v} 255 0 0 1 1 1 "{name}"', ["17", "18", "44 45", "1"]),
        ("{name}", ["FP r (Frontal Pole Right)", "IFG r (Gyrus, pars)", "DMN.MPFC (1,55,-3)", "Brain-Stem"]),
        ("{name}", ["Gyrus, front", "Gyrus, back", "Pole, front", "Insula"]),
        ("{name}", ["3rd ventricle", "7Networks_1", "V1", "44 left"]),
        ("{name}", ["46", "Front", "9 46d", "Back"]),
        ("{name}", ["Area 4", "Area 3", "Area 2", "Area 1"]),
        ("{name}", ["Region 1", "Region 2", "Region 3", "Region 4"]),
        ("{name}", ["Visual 17", "Motor 4", "Broca 44", "Pole 10"]),
        ('"{name}",', ["Gyrus, front", "b", "c", "d"]),
        ("{name}\n{v} 9 0 0 255", ["17", "18 19", "name", "index"]),
        ('{v} 255 0 0 1 1 1 "{name}"', ["a|b", "c|d", "e|f", "g"]),
        ('{v}|"{name}"|1', ["a;b", "c;d", "e;f", "g"]),
        ("{name}\t{v}", ["#1 area", "4 b", "c", "d"]),
    ],
)
def test_names_that_look_like_something_else(named, form, names):
    names = dict(enumerate(names, 1))
    assert named(rows(form)(names)) == (names, [])


@pytest.mark.parametrize(
    ("file", "text", "names"),
    [
        ("toy.nii.txt", rows("{v} {name} {v}\r", foot="\r\n")(FOUR), FOUR),
        ("toy.nii.txt", "1 Front_L 1\n2 Front_R 2\n3 Back_L \n4 Back_R 4\n", FOUR),
        ("toy.nii.txt", rows("{n}1 {name} {v}")(CODED), CODED),
        ("toy.nii.txt", rows("{v}\t{name}\t200{v}")(FOUR), FOUR),
        ("toy.nii.txt", "1 Area 1\n2 Area 2\n", {1: "Area 1", 2: "Area 2"}),
        ("aal.txt", rows("{v} {name} 200{v}")(FOUR), FOUR),
        ("toy.txt", rows("F{n} {name} {v}")(CODED), CODED),
        ("toy.txt", rows("{name}\tL\t{v}", "The toy atlas\n")(CODED), CODED),
        ("toy.txt", rows("{name}", "Background\n")(FOUR), FOUR),
        ("toy.txt", rows("{name}", "# Toy, 2020\n", "\n\n")(FOUR), FOUR),
        ("toy.txt", rows("{name}\r\n{v}\t1\t2\t3\t255\r\n", "# Toy\n")(SPACED), SPACED),
        (
            "toy.txt",
            "1  TH  Thal 0 9 1 255\n1  TH  Thal-Proper 0 9 1 255\n2  CA  Caud 1 2 3 255",
            {1: "Thal", 2: "Caud"},
        ),
        ("toy.txt", rows("{v} {name}", "index name\n")(SPACED), SPACED),
        ("toy.txt", rows("{v} L {name}", "index hemi name\n")(SPACED), SPACED),
        ("toy.tsv", rows("{n}\t{v}\t{name}", "index\tvalue\tname\n")(CODED), CODED),
        ("toy.tsv", rows("{v}\t200{v}\t{name}", "index\tkeyvalue\tname\n")(FOUR), FOUR),
        ("toy.tsv", rows("{name}\t{v}", "Structure\tGray level\n")(CODED), CODED),
        ("toy.tsv", rows("{v}\t#ff0000\tL\t-3.5\t{name}", "index\tcolor\themi\tx\tarea\n")(FOUR), FOUR),
        ("toy.csv", rows('{v},{name},"Two\nlines"', "index,name,notes\n")(FOUR), FOUR),
        ("toy.csv", rows("{v},{name},7,17", "Yeo's networks,,,\nLabel,region,Yeo_7,Yeo_17\n")(FOUR), FOUR),
        ("toy.tsv", "name\tindex\n#old\t9\na\t1\n", {1: "a"}),
        ("toy.xml", "<atlas xmlns='x:y'><label index='1'>a</label></atlas>", {1: "a"}),
        ("toy.xml", "<?xml version='1.0' encoding='ISO-8859-1'?><a><label index='1'>é</label></a>", {1: "é"}),
        ("toy.niml", FREE_TEXT["AFNI atlas points"](FOUR).replace("\n", "\r"), FOUR),
        ("toy.lut", rows("{v} 0.1 0.2 0.3 {name}")(FOUR).ljust(768), FOUR),
    ],
)
def test_what_else_the_formats_allow(named, file, text, names):
    assert named(text, names, file) == (names, [])


@pytest.mark.parametrize(
    ("text", "names", "warning"),
    [
        ("INDEX\tKEYVALUE\tLABEL\n1\t2\ta\n2\t1\tb\n", ["b", "a"], "KEYVALUE, but also by"),
        ("index\tvalue\tname\n1\t2\ta\n2\t1\tb\n", ["a", "b"], "also by its column value"),
        ("Visual 2\nMotor 1\n", ["Motor", "Visual"], "also by the order of its lines"),
        ("index\tname\n1\t\n2\t\n", ["1", "2"], "no name to 2 labels"),
        ("index\tname\n1\ta\n2\t\n", ["a", "2"], "no name to 1 label (2)"),
        ("index\tname\themi\n1\tn/a\tL\n2\tn/a\tR\n", ["1", "2"], "no name to 2 labels"),
        ("index\tname\tlabel\n1\tn/a\ta\n2\tn/a\tb\n", ["a", "b"], "label gives the names"),
        ("#1 area\nb\n", ["#1 area", "b"], "[hash_lines_counted]"),
        ("index\tname\n1\ta\n2\t#N/A\n", ["a", "#N/A"], "[names_are_errors]"),
    ],
)
def test_a_doubtful_reading_is_said_to_be_so(named, text, names, warning):
    found, (said,) = named(text, [1, 2])
    assert list(found.values()) == names
    assert warning in str(said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\nb\nc\n", "3 names"),
        ("a\nb\nc\nd\ne\n", "5 names"),
        ("Unknown\na\nb\nc\n", "3 names"),
        ("names\na\nb\nc\n", NO_VALUES),
        ("region,network\na,x\nb,x\nc,y\n", NO_VALUES),
        ("a\tx\nb\tx\nc\ty\nd\ty\n", NO_VALUES),
        ("4\n3\n2\n1\n", NO_VALUES),
        ("a\t1\t4\nb\t2\t3\nc\t3\t2\nd\t4\t1\n", NO_VALUES),
        ("a,0\nb,1\nc,2\nd,3\n", "0 to 3"),
        ('{\n"1": "a",\n"2": "b"\n}', "not a whole number"),
        ("1 a\n2 b\n3 c\nfour d\n", "'four' on line 4"),
        ("1 a 0 0 0 0\n2 b 0 0 0 0\n3 c 0 0 0 0\n4 d 0 0 0 0\n4 e 0 0 0 0\n", "'d' and 'e'"),
        ("a\n1 0 0 0 9\nb\n2 0 0 0 9\nc\n3 0 0 0 9\nd\n", "(?s)line 7.*Workbench"),
        ("index\tname\n1\ta\n2\tb\n#REF!\tc\n4\td\n", "'#REF!' on line 4.* spreadsheet's error"),
        ("#WERT!;a\n2;b\n3;c\n4;d\n", "'#WERT!' on line 1.* spreadsheet's error"),
        ("a\t1\nb\t#VALUE!\nc\t3\nd\t4\n", "'#VALUE!' on line 2.* spreadsheet's error"),
        ("<html><body>Not found</body></html>", "no <label>"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "entities"),
        ("{\\rtf1\na\nb\nc}", "rich text"),
    ],
)
def test_tables_that_do_not_say_enough_are_refused(named, text, message):
    with pytest.raises(DataError, match=message):
        named(text)


@pytest.mark.parametrize(
    "content",
    [
        COLOURS,
        bytes(768),
        bytes(range(128, 256)) * 6,
        b"ICOL" + bytes(28) + COLOURS,
        b"* s=byte\tindex\tred\tgreen\tblue\nS\t0\t0\t0\t0\nS\t1\t9\t0\t0\n",
        b"Index\tRed\tGreen\tBlue\n0\t0\t0\t0\n1\t9\t0\t0\n",
    ],
    ids=["ramps", "black", "bright", "ImageJ", "MRIcron text", "ImageJ text"],
)
def test_palettes_are_passed_over(tmp_path, named, content):
    with pytest.raises(DataError):
        named(content, file="toy.lut")
    assert table_beside(tmp_path / "toy.nii.gz") is None
    (tmp_path / "toy.nii.txt").write_text("1 a")
    assert table_beside(tmp_path / "toy.nii.gz").name == "toy.nii.txt"


@pytest.mark.parametrize(
    ("image", "table"),
    [
        ("BN_Atlas_246_2mm.nii.gz", "BN_Atlas_246_LUT.txt"),
        ("toy.nii", "toy_labels.csv"),
        ("toy.nii", "toy.ctab"),
        ("toy.nii", "toy.ctbl"),
        ("toy.nii", "toy.label"),
        ("toy.nii", "toy.niml.lt"),
    ],
)
def test_viewers_endings_are_looked_for_last(tmp_path, image, table):
    (tmp_path / table).write_text("1 a")
    assert table_beside(tmp_path / image).name == table
    same = tmp_path / (image.partition(".")[0] + ".xml")
    same.write_text("<atlas/>")
    assert table_beside(tmp_path / image) == same


def test_a_dlabel_keeps_its_own_names(tmp_path):
    (tmp_path / "toy_label.txt").write_text("a")
    assert table_beside(tmp_path / "toy.dlabel.nii") is None


def test_the_other_columns_are_kept_by_label_value(tmp_path):
    (tmp_path / "t.tsv").write_text("index\tvalue\tname\tnetwork\n0\t7\ta\tVis\n1\t5\tb\tDMN\n")
    assert read_label_table(tmp_path / "t.tsv").fitted([5, 7]).columns["network"] == {7: "Vis", 5: "DMN"}


@pytest.mark.parametrize(
    ("headings", "first", "second", "networks", "hemispheres"),
    [
        ("network\themisphere", "Vis\tleft", "Default A\tright", ["Vis", "Default A"], ["L", "R"]),
        ("label_7network\tnetwork_label_17network\tnetwork_label", "x\tVisA\tVis", "y\tn/a\tn/a", ["Vis"], []),
        ("Hemi\tCommunity", "RH\tNone", "bilateral\t#N/A", ["None"], ["R"]),
        ("community_mesulam\tcommunity_yeo\tLR", "x\tVisual\tL", "y\tLimbic\tR", ["Visual", "Limbic"], ["L", "R"]),
        ("network\tnetwork_name", "1\tVis", "7\tDefault", ["Vis", "Default"], []),
        ("Yeo_7network\tYeo_17network\themi", "6\t17\t0", "4\t8\t1", ["6", "4"], []),
        ("network", "Préfrontal", "PRE\u0301FRONTAL", ["Préfrontal", "Préfrontal"], []),
        ("network_color\tlabel_7network", "red\tx", "blue\ty", [], []),
    ],
)
def test_networks_and_hemispheres(tmp_path, headings, first, second, networks, hemispheres):
    (tmp_path / "t.tsv").write_text(f"index\tname\t{headings}\n5\ta\t{first}\n3\tb\t{second}\n")
    table = read_label_table(tmp_path / "t.tsv")
    assert table.networks == dict(zip([5, 3], networks, strict=False))
    assert table.hemispheres == dict(zip([5, 3], hemispheres, strict=False))
