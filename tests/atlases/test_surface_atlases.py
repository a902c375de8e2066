"""Pairs of .label.gii and .annot files, which nibabel writes here."""

import struct

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_clustcorr import estimate
from bids_clustcorr._atlases.arguments import parse_atlases
from bids_clustcorr._atlases.loading import load_atlas
from bids_clustcorr._atlases.surfaces import parse_annot
from bids_clustcorr._errors import DataError
from tests.cifti import save_series, surface
from tests.gifti import save_pair

LEFT, RIGHT = np.repeat([0, 1, 2], [4, 16, 20]), np.repeat([2, 1, 0], [18, 16, 6])
JOINED = np.concatenate([LEFT, np.where(RIGHT, RIGHT + 2, 0)])
NAMES = ["unknown", "front", "back"]


def write(path, values, names=NAMES, **metadata):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".annot":
        colours = np.array([[25, 5 + 10 * i, 25, 0] for i in range(len(names))])
        nb.freesurfer.write_annot(path, values, colours, names)
        return path
    table = nb.gifti.GiftiLabelTable()
    for key, name in enumerate(names):
        table.labels.append(label := nb.gifti.GiftiLabel(key))
        label.label = name
    array = nb.gifti.GiftiDataArray(values.astype("i4"), intent="label")
    nb.GiftiImage(darrays=[array], labeltable=table, meta=nb.gifti.GiftiMetaData(metadata)).to_filename(path)
    return path


def pair(form, left=LEFT, right=RIGHT, names=NAMES, right_names=None):
    marks = ("lh", "rh") if form.suffix == ".annot" else "LR"
    paths = [form.with_name(form.name.replace("@", mark)) for mark in marks]
    return write(paths[0], left, names), write(paths[1], right, right_names or names)


def load(path, table=None):
    return load_atlas(parse_atlases([str(path)], table)[0].files)


def add(study, space="fsaverage5", size=40, run="sub-01_task-rest", seed=0):
    signals = np.random.default_rng(seed).standard_normal((50, 2 * size)).astype("f4")
    save_pair(study.path("", run).parent, signals, size, f"{run}_hemi-{{}}_space-{space}_bold.func.gii")
    return signals


@pytest.mark.parametrize("form", ["@.toy.annot", "toy.@.label.gii", "tpl-fsaverage_hemi-@_atlas-toy_dseg.label.gii"])
def test_either_file_gives_both_hemispheres_apart_and_left_first(study, tmp_path, form):
    signals, (left, right) = add(study), pair(tmp_path / form)
    study.run("--atlas", right).expect(0)
    study.assert_gives(estimate(signals, JOINED))
    regions = study.read("*_atlas-toy_regions.tsv")
    assert regions.name.tolist() == ["L_front", "L_back", "R_front", "R_back"]
    assert regions["index"].tolist() == [1, 2, 3, 4] and regions.hemisphere.tolist() == list("LLRR")
    study.run("--atlas", left).expect(0, "1 skipped")
    study.run("--atlas", left, right).expect(2, left.name, right.name, "hemisphere")


@pytest.mark.parametrize("form", ["@.toy.annot", "toy.@.label.gii"])
@pytest.mark.parametrize(
    "wall", ["Medial_wall", "Background+FreeSurfer_Defined_Medial_Wall", "???", "L_???", "corpuscallosum", "Unknown"]
)
def test_the_medial_wall_is_no_region_whatever_its_value(tmp_path, form, wall):
    left, _ = pair(tmp_path / form, np.where(LEFT, LEFT, 3), np.where(RIGHT, RIGHT, 3), [*NAMES, wall])
    assert load(left).labels.tolist() == JOINED.tolist() and load(left).warnings == []


def test_an_annotations_first_entry_may_be_a_region(tmp_path):
    atlas = load(pair(tmp_path / "@.toy.annot", LEFT - 1, RIGHT - 1, NAMES[1:])[0])
    assert atlas.labels.tolist() == JOINED.tolist() and atlas.names[1] == "L_front"


def test_values_that_already_differ_are_kept(tmp_path):
    atlas = load(pair(tmp_path / "toy.@.label.gii", LEFT, JOINED[40:], ["???", *"abcd"])[0])
    assert atlas.labels.tolist() == JOINED.tolist() and atlas.names == dict(enumerate("abcd", 1))


@pytest.mark.parametrize(
    ("rows", "names", "networks"),
    [("1,a,X\n2,b,Y", ["L_a", "L_b", "R_a", "R_b"], "XYXY"), ("1,a,X\n2,b,Y\n3,c,Z\n4,d,X", list("abcd"), "XYZX")],
)
def test_a_table_numbers_each_hemisphere_or_both(tmp_path, rows, names, networks):
    (table := tmp_path / "names.csv").write_text(f"index,name,network\n{rows}")
    atlas = load(pair(tmp_path / "@.toy.annot")[0], table)
    assert list(atlas.names.values()) == names
    assert "".join(region["network"] for region in atlas.region_facts.values()) == networks


@pytest.mark.parametrize(("own", "first"), [(NAMES, "L_front"), ([], "L_a")])
def test_a_table_that_is_only_found_does_not_overrule_the_files(tmp_path, own, first):
    (tmp_path / "atlas-toy_dseg.tsv").write_text("index\tname\n1\ta\n2\tb\n")
    assert load(pair(tmp_path / "hemi-@_atlas-toy_dseg.label.gii", names=own)[0]).names[1] == first


def test_a_participants_right_regions_do_not_move_when_a_left_one_is_lacking(study, tmp_path):
    for subject, left, names in (("01", LEFT, NAMES), ("02", LEFT % 2, NAMES[:2])):
        add(study, "fsnative", run=f"sub-{subject}_task-rest")
        add(study, run=f"sub-{subject}_task-rest")
        pair(tmp_path / f"sub-{subject}/label/@.aparc.annot", left, RIGHT, names, NAMES)
    study.run("--atlas", tmp_path / "sub-{subject}/label/rh.aparc.annot").expect(0, "2 done")
    assert study.read("sub-01*fsnative*_regions.tsv")["index"].tolist() == [1, 2, 1001, 1002]
    assert study.read("sub-02*fsnative*_regions.tsv")["index"].tolist() == [1, 1001, 1002]


def test_the_mesh_picks_the_runs_and_another_is_refused(study, tmp_path):
    labels = np.arange(642) % 3
    left, _ = pair(tmp_path / "@.toy.annot", labels, labels)
    add(study), add(study, "fsnative")
    study.run("--atlas", left, "--space", "fsaverage5").expect(65, left.name, "642", "40")
    signals = add(study, "fsaverage3", 642)
    study.run("--atlas", left).expect(0, "1 done")
    study.assert_gives(estimate(signals, np.concatenate([labels, np.where(labels, labels + 2, 0)])))


def test_a_dataset_offers_the_runs_density(study, tmp_path):
    for density, size in (("41k", 80), ("10k", 40)):
        name = f"toys/tpl-fsaverage/tpl-fsaverage_hemi-@_den-{density}_atlas-toy_dseg.label.gii"
        pair(tmp_path / name, np.resize(LEFT, size), np.resize(RIGHT, size))
    signals, _ = add(study), add(study, "fsaverage4", 20)
    study.run("--atlas", "toy", "--datasets", tmp_path / "toys").expect(0, "1 done")
    study.assert_gives(estimate(signals, JOINED))


def test_the_pair_serves_cifti_on_the_same_mesh(study, tmp_path):
    grid = surface("left", range(4, 40)) + surface("right", range(34))
    signals = save_series(study.path("space-fsaverage5_bold.dtseries.nii"), grid, n_volumes=100)
    study.run("--atlas", pair(tmp_path / "@.toy.annot")[0]).expect(0)
    study.assert_gives(estimate(signals, JOINED[JOINED > 0]))


def test_files_that_make_no_pair(study, tmp_path):
    add(study)
    left, right = pair(tmp_path / "toy.@.label.gii")
    write(left, LEFT, AnatomicalStructurePrimary="CortexRight")
    study.run("--atlas", left).expect(65, left.name, "CortexRight")
    left.write_bytes(right.read_bytes()[:-40])
    study.run("--atlas", left).expect(65, left.name, "GIFTI")
    right.unlink()
    study.run("--atlas", left).expect(66, "toy.R.label.gii")
    study.run().expect(18, ".label.gii or .annot files in space fsaverage5")


def annotation(vertices, entries):
    """FreeSurfer's second version, by its definition. nibabel writes neither gaps nor another order of vertices."""
    head = [len(vertices), *np.ravel(vertices), 1, -2, 100, 0, len(entries)]
    rows = (struct.pack(">2i", key, 2) + name + struct.pack(">x4i", red, 0, 0, 0) for key, name, red in entries)
    return struct.pack(f">{len(head)}i", *head) + b"".join(rows)


def test_an_annotation_with_gaps_and_stray_colours():
    values, names = parse_annot(annotation([(2, 7), (0, 9), (1, 8), (3, 0)], [(5, b"a", 7), (40, b"b", 9)]), "x")
    assert values.tolist() == [40, -1, 5, -1] and names == {5: "a", 40: "b"}
    with pytest.raises(DataError, match="a and b the same colour"):
        parse_annot(annotation([(0, 7)], [(1, b"a", 7), (2, b"b", 7)]), "x")


@given(st.integers(0, 90), st.binary(min_size=4, max_size=4), st.integers(0, 120))
def test_a_damaged_annotation_is_refused_or_still_one_label_a_vertex(start, noise, length):
    sound = annotation([(0, 7), (1, 9)], [(1, b"a", 7), (2, b"b", 9)])
    try:
        values, names = parse_annot((sound[:start] + noise + sound[start + 4 :])[:length], "x")
    except DataError:
        return
    assert len(values) == 2 and set(values.tolist()) <= {-1, *names}
