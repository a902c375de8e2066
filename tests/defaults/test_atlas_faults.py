"""An atlas that is probably misplaced or spoilt fails the run, and doubtful names give way to numbers."""

import json
import warnings

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import affine_transform, shift
from scipy.spatial.transform import Rotation

from bids_clustcorr import ClusteredConnectivity, read_results
from tests.cifti import save_dlabel
from tests.studies import AFFINE, LABELS, expected, save

MNI = "MNI152NLin2009cAsym"
FSL = "MNI152NLin6Asym"
NUMBERS = ["1", "2", "3", "4"]
YEO = ["7Networks_LH_Vis_1", "7Networks_RH_Vis_1", "7Networks_LH_Cont_1", "7Networks_RH_Cont_1"]
YEO_ROWS = "".join(f"{value}\t{name}\n" for value, name in enumerate(YEO, 1))


def two_people_in_their_own_spaces(study):
    return [study.add(f"sub-0{number}_task-rest", space="space-T1w", seed=number) for number in (1, 2)]


def test_one_atlas_cannot_fit_two_peoples_own_spaces(study):
    first, _ = two_people_in_their_own_spaces(study)
    assert study.run("--dry-run").tells("only one brain")
    study.run().expect(65, "2 failed", "--space T1w", "--accept space_mismatch")
    assert not list(study.out.rglob("*relmat.tsv"))
    study.run("--accept", "space_mismatch").expect(0, "2 done")
    study.assert_gives(expected(first), "01")

    paths = sorted(study.root.rglob("*_bold.nii.gz"))
    with pytest.raises(ValueError, match="space_mismatch"):
        ClusteredConnectivity(study.atlas).fit_transform(paths)
    with pytest.warns(UserWarning, match="space_mismatch"):
        matrices = ClusteredConnectivity(study.atlas, accept="space_mismatch").fit_transform(paths)
    assert_allclose(matrices[0], expected(first).clustered, atol=1e-6)


def test_a_result_that_was_insisted_on_stays_and_counts(study):
    first, _ = two_people_in_their_own_spaces(study)
    study.run("--space", "T1w").expect(0, "2 done", "[space_mismatch]")
    study.run().expect(0, "2 skipped")
    study.assert_gives(expected(first), "01")
    assert len(read_results(study.out).matrices()[0]) == 2
    study.add("sub-03_task-rest", space="space-T1w")
    study.run().expect(65, "2 skipped", "1 failed")


def test_each_persons_own_atlas_is_used_without_a_word(study):
    two_people_in_their_own_spaces(study)
    for number in (1, 2):
        save(study.atlas.with_name(f"sub-0{number}_space-T1w_dseg.nii.gz"), LABELS)
    ended = study.run("--atlas", study.atlas.with_name("sub-{subject}_space-T1w_dseg.nii.gz"))
    assert not ended.expect(0, "2 done").tells("Warning")


def test_a_name_and_a_sidecar_that_disagree_fail_the_run(study):
    data = study.add(space=f"space-{MNI}")
    atlas = save(study.atlas.with_name(f"tpl-{MNI}_atlas-toy_dseg.nii.gz"), LABELS)
    sidecar = atlas.with_name(f"tpl-{MNI}_atlas-toy_dseg.json")
    sidecar.write_text(json.dumps({"SpatialReference": FSL}))
    study.run("--atlas", atlas).expect(65, "--accept space_conflict")
    study.run("--atlas", atlas, "--accept", "space_conflict").expect(0)
    study.assert_gives(expected(data))
    sidecar.write_text(json.dumps({"SpatialReference": MNI}))
    assert not study.run("--atlas", atlas, "--accept", "none", "--overwrite").expect(0, "1 done").tells("Warning")


@pytest.mark.parametrize(
    ("name", "space", "code", "cause"),
    [
        ("toy_colin27", MNI, 0, "[space_approximate]"),
        ("toy_MNI152", "IXI549Space", 0, "[space_approximate]"),
        ("toy_MNI152", "MNIInfant", 65, "space_mismatch"),
    ],
)
def test_templates_that_nearly_coincide_do_not_fail_the_run(study, name, space, code, cause):
    study.add(space=f"space-{space}")
    study.run("--atlas", save(study.atlas.with_name(f"{name}.nii.gz"), LABELS)).expect(code, cause)


def test_a_listed_run_whose_file_is_named_for_another_space_fails(study):
    study.add()
    study.path("desc-preproc_bold.nii.gz").rename(study.root / "rest_in_T1w.nii.gz")
    table = study.root / "runs.csv"
    table.write_text("bold,participant_id,repetition_time\nrest_in_T1w.nii.gz,01,2\n")
    atlas = save(study.root / "Toy_FSLMNI152_2mm.nii.gz", LABELS)
    study.run("--atlas", atlas, "--runs", table).expect(65, "a space column", "space_mismatch")


# The cause, the table's name and text, and the names that it gives if the cause is accepted.
DOUBTFUL_NAMES = [
    ("label_zero_named", "names.tsv", "index\tname\n0\tPrecentral_L\n" + YEO_ROWS, YEO),
    (
        "table_ambiguous",
        "names.tsv",
        "index\tvalue\tname\tnetwork\themi\n1\t2\ta\tA\tL\n2\t1\tb\tA\tR\n3\t3\tc\tB\tL\n4\t4\td\tB\tR\n",
        list("abcd"),
    ),
    ("atlas_name_disagrees", "Toy_17Networks.tsv", "index\tname\n" + YEO_ROWS, YEO),
    ("names_repeat", "names.tsv", "1\tL\tFront\n2\tR\tFront\n3\tL\tBack\n4\tR\tBack\n", ["L_1", "R_2", "L_3", "R_4"]),
    ("hash_lines_counted", "names.txt", "#left\nb\nc\nd\n", ["#left", "b", "c", "d"]),
    (
        "first_word_dropped",
        "names.txt",
        "".join(f"{value} V{value} left_{letter} 255 0 0 0\n" for value, letter in enumerate("abcd", 1)),
        ["left_a", "left_b", "left_c", "left_d"],
    ),
]


@pytest.mark.parametrize(("cause", "file", "text", "names"), DOUBTFUL_NAMES, ids=[row[0] for row in DOUBTFUL_NAMES])
def test_doubtful_names_are_withheld_with_their_networks_and_hemispheres(study, cause, file, text, names):
    data = study.add()
    atlas = save(study.atlas.with_name("Toy_7Networks.nii"), LABELS)
    table = atlas.with_name(file)
    table.write_text(text)
    options = ("--atlas", atlas, "--atlas-labels", table)

    study.run(*options).expect(0, f"[{cause}]")
    assert list(study.matrix()) == NUMBERS
    assert study.read("*_regions.tsv")[["network", "hemisphere"]].isna().all(axis=None)
    study.assert_gives(expected(data))
    study.run(*options, "--accept", cause).expect(0, "1 done")
    assert list(study.matrix()) == names

    for accept, wanted in ((None, NUMBERS), (cause, names), (None, NUMBERS)):
        with pytest.warns(UserWarning, match=cause):
            assert ClusteredConnectivity(atlas, atlas_labels=table, accept=accept).fit().region_names_ == wanted


def test_a_table_that_numbers_a_dlabel_otherwise_gives_no_names(tmp_path):
    table = tmp_path / "names.tsv"
    table.write_text("index\tname\n1\tparcel2\n2\tparcel1\n3\tparcel3\n7\tparcel7\n")
    transformer = ClusteredConnectivity(save_dlabel(tmp_path), atlas_labels=table)
    with pytest.warns(UserWarning, match="table_numbers_otherwise"):
        assert transformer.fit().region_names_ == ["1", "2", "3", "7"]
    with pytest.warns(UserWarning, match="table_numbers_otherwise"):
        assert transformer.set_params(accept="table_numbers_otherwise").fit().region_names_[0] == "parcel2"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("zero", ["Background", "Unknown", "???", "None", "air", "Outside brain", "no_label", "n/a"])
def test_a_sound_table_keeps_its_names(study, zero):
    atlas = save(study.atlas.with_name("Yeo20117Networks.nii"), LABELS)
    study.table.write_text(f"index\tname\n0\t{zero}\n{YEO_ROWS}")
    assert ClusteredConnectivity(atlas, atlas_labels=study.table).fit().region_names_ == YEO


@pytest.mark.filterwarnings("error")
def test_a_column_that_is_headed_name_may_repeat_its_names(study):
    study.name_regions(["Default"] * 4)
    assert ClusteredConnectivity(study.atlas).fit().region_names_ == [f"Default_{value}" for value in NUMBERS]


def interpolated(study):
    labels = np.kron(20 * LABELS, np.ones((4, 4, 4)))
    save(study.atlas, shift(labels, (0.3, 0.4, 0.2), order=1).round().astype("i2"), AFFINE @ np.diag([0.25] * 3 + [1]))


def in_single_precision(study):
    save(study.atlas, np.where(LABELS, 2**25 + 8.0 * LABELS, 0).astype("f4"))


@pytest.mark.parametrize(
    ("spoil", "cause"), [(interpolated, "labels_interpolated"), (in_single_precision, "labels_rounded")]
)
def test_spoilt_labels_give_no_result(study, spoil, cause):
    study.add()
    study.table.unlink()
    spoil(study)
    study.run("--dry-run").expect(65, f"--accept {cause}")
    study.run().expect(65, f"[{cause}]")
    assert not list(study.out.rglob("*relmat.tsv"))
    with pytest.raises(ValueError, match=cause):
        ClusteredConnectivity(study.atlas).fit()
    study.run("--accept", cause).expect(0, "1 done")
    assert list(map(int, study.matrix())) == np.unique(nb.load(study.atlas).get_fdata())[1:].tolist()


def test_a_table_shows_whether_rounding_has_merged_regions(study):
    in_single_precision(study)
    rows = "index\tname\n" + "".join(f"{2**25 + 8 * value}\t{name}\n" for value, name in enumerate("abcd", 1))
    study.table.write_text(rows)
    with warnings.catch_warnings(action="error"):
        assert ClusteredConnectivity(study.atlas).fit().region_names_ == list("abcd")
    study.table.write_text(f"{rows}{2**25 + 9}\tmerged\n")
    with pytest.raises(ValueError, match="labels_rounded"):
        ClusteredConnectivity(study.atlas).fit()


@pytest.mark.filterwarnings("error")
def test_interpolation_shows_among_consecutive_labels_too():
    rng = np.random.default_rng(0)
    labels = np.kron(rng.permutation(64).reshape(4, 4, 4) + 1, np.ones((6, 6, 6)))

    def fit(values, **options):
        return ClusteredConnectivity(nb.Nifti1Image(values.round().astype("i2"), AFFINE), **options).fit()

    def moved(order):
        return affine_transform(labels, Rotation.from_rotvec([0.03, 0.04, 0.05]).as_matrix(), order=order)

    with pytest.raises(ValueError, match="labels_scattered"):
        fit(moved(order=1))
    with pytest.warns(UserWarning, match="labels_scattered"):
        assert len(fit(moved(order=1), accept="labels_scattered").regions_) == 64
    for sound in (labels, moved(order=0), rng.integers(1, 65, labels.shape), np.arange(64).reshape(4, 4, 4) + 1):
        assert len(fit(sound).regions_) == 64


def test_an_atlas_whose_left_regions_lie_on_the_right_gives_no_result(study):
    data = study.add(space=f"space-{MNI}")
    atlas = study.atlas.rename(study.atlas.with_name(f"tpl-{MNI}_atlas-test_dseg.nii.gz"))
    study.name_regions(["Front_R", "Front_L", "Back_R", "Back_L"])
    study.run("--atlas", atlas).expect(65, "Front_R", "x = -6", "[sides_swapped]")
    in_memory = nb.Nifti1Image(LABELS, AFFINE)
    in_memory.set_sform(AFFINE, "mni")
    with pytest.raises(ValueError, match="sides_swapped"):
        ClusteredConnectivity(in_memory, atlas_labels=study.table).fit()
    study.run("--atlas", atlas, "--accept", "sides_swapped").expect(0, "1 done")
    study.assert_gives(expected(data))
    study.name_regions(["Front_L", "Front_R", "Back_L", "Back_R"])
    assert not study.run("--atlas", atlas).expect(0, "1 done").tells("Warning")
