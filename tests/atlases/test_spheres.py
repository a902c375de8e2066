"""Tables of coordinates, and the published sets of spheres."""

import pickle
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest
from nilearn import datasets
from nilearn.maskers import NiftiSpheresMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from bids_clustcorr import ClusteredConnectivity, read_results
from bids_clustcorr._atlases.sphere_tables import read_sphere_set, read_sphere_table
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.grids import Voxels
from tests import reference
from tests.atlases import literal
from tests.cifti import save_series
from tests.studies import AFFINE, LABELS, bold, expected, only, read

MNI = "space-MNI152NLin2009cAsym"
SEEDS = [(-5, -7.5, 0, 5), (0.5, -6, 1, 4.5), (2, 5, 0, 5)]  # the first two overlap
TABLE = "name\tx\ty\tz\tradius\nback\t-5\t-7.5\t0\t\nmiddle\t0.5\t-6\t1\t4.5\nfront\t2\t5\t0\t5\n"


@pytest.fixture
def seeds(tmp_path):
    (tmp_path / "seeds.tsv").write_text(TABLE)
    return tmp_path / "seeds.tsv"


def labels_of(seeds, shape=LABELS.shape, affine=AFFINE):
    return literal.labels(literal.spheres(seeds, shape, affine), shape)


def test_a_table_gives_the_literal_connectome_without_a_word(study, seeds):
    data = study.add(space=MNI)
    assert not study.run("--atlas", seeds).expect(0).tells("Warning")
    labels = labels_of(SEEDS)
    for estimator, matrix in reference.connectomes(data.reshape(-1, 100).T.astype(float), labels.ravel()).items():
        assert_allclose(study.matrix(estimator, "atlas-seeds"), matrix, atol=1e-5)
    regions = read_results(study.out).regions()
    assert regions["name"].tolist() == ["back", "middle", "front"]
    assert_array_equal(regions[["x", "y", "z"]], np.array(SEEDS)[:, :3])
    assert "radius of 4.5 to 5 mm" in (study.out / "logs/CITATION.md").read_text("utf-8")


def test_only_an_edit_that_matters_computes_the_result_again(study, seeds):
    data = study.add(space=MNI)
    study.run("--atlas", seeds).expect(0)
    seeds.write_text(TABLE.replace("\t", ";").replace("-", "−"), "utf-8")
    study.run("--atlas", seeds).expect(0, "1 skipped")
    seeds.write_text(TABLE.replace("front\t2", "front\t-2"))
    study.run("--atlas", seeds).expect(0, "1 done")
    study.assert_gives(expected(data, labels_of([*SEEDS[:2], (-2, 5, 0, 5)])))


@pytest.mark.parametrize(
    "matrix",
    [np.eye(3) * 2, np.diag([-2, 2, -2]), np.diag([1.5, 2, 4]), 2 * Rotation.from_rotvec([0.2, 0.3, 0.4]).as_matrix()],
    ids=["plain", "flipped", "anisotropic", "oblique"],
)
def test_spheres_hold_the_voxels_that_nilearn_takes(tmp_path, matrix):
    shape = (16, 12, 10)
    affine = nb.affines.from_matvec(matrix, -matrix @ [8, 6, 5])
    centres = [(-6, 0, 0), (5.3, 1.1, -0.7)]  # voxels lie at exactly 4 mm from the first
    (tmp_path / "two.csv").write_text("x,y,z,radius\n" + "".join(f"{x},{y},{z},4\n" for x, y, z in centres))
    values = np.random.default_rng(0).standard_normal((*shape, 3))
    theirs = NiftiSpheresMasker(centres, radius=4, standardize=None).fit_transform(nb.Nifti1Image(values, affine))
    regions = read_sphere_table(tmp_path / "two.csv").carry_to(Voxels(shape, affine)).regions
    assert_allclose([values.reshape(-1, 3, order="F")[points].mean(axis=0) for points in regions], theirs.T)


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\nAmy L,-24,-4.5,18\nPCC,0,-52,26\n",
        "Region\tX\tY\tZ\nAmy L\t−24\t−4.5\t+18\nPCC\t0\t−52\t26\n",
        "Table 2. Peaks\n\nSeed\tBA\tMNI x\tMNI y\tMNI z\tt\n"
        "Amy L\t\t\u201324\t\u2212 4.5\t18\t5\nPCC\t23\t-0\t\u201152\t26\t4\n",
        "ROI;Name;x (mm);y (mm);z (mm);Radius (mm)\r\n1;Amy L;-24;-4,5;18;5 mm\r\n2;PCC;0;-52;26;\r\n;;;;;\r\n",
        'z y x name\n18 -4.5 -24 "Amy L"\n26 -52 0 PCC\n',
        "Region x y z\nAmy L −24 −4.5 18\nPCC 0 −52 26\n",
        "Seeds (x, y, z) in mm\nname x y z\nAmy L -24, -4.5, 18\nPCC 0, -52, 26\n",
        "Brain region\tHem.\tx\ty\tz\tZ score\nAmy L\tL\t−24\t−4.5\t18\t4.1\nPCC\t\t0\t−52\t26\t3.9\n",
        "ROI,Area,Z,x,y,z\n1,Amy L,4.1,-24,-4.5,18\n2,PCC,3.9,0,-52,26\n",
        "Region\tMNI coordinates\n\tx\ty\tz\nAmy L\t-24\t-4.5\t18\nPCC\t0\t-52\t26\n",
        ",x_coord,y_coord,z_coord\nAmy L,-24,-4.5,18\nPCC,0,-52,26\n",
    ],
)
def test_a_table_is_read_as_people_type_or_paste_it(tmp_path, text):
    (tmp_path / "seeds.txt").write_bytes(text.encode())
    spheres = read_sphere_table(tmp_path / "seeds.txt")
    assert spheres.names == {1: "Amy L", 2: "PCC"}
    assert str(spheres.centres.tolist()) == "[[-24.0, -4.5, 18.0], [0.0, -52.0, 26.0]]"
    assert spheres.radii.tolist() == [5, 5]


@pytest.mark.parametrize(
    ("text", "fact"),
    [
        ("1 2 3\n4 5 6\n", "x, y and z"),
        ("index\tname\n1\ta\n", "--atlas-labels"),
        ("x,y,z\n", "no row"),
        ("x,y,z\n1,2,\n", "line 2 has no z"),
        ("x,y,z\n±24,2,3\n", "'±24' on line 2"),
        ("x,y,z\n1,2,inf\n", "'inf' on line 2"),
        ("x,y,z,radius\n1,2,3,0\n", "radius on line 2"),
        ("x,y,z,diameter\n1,2,3,10\n", "diameter"),
        ("x,y,z,r\n1,2,3,10\n", "column r "),
        ("x,y,z,raduis\n1,2,3,10\n", "raduis"),
        ("x,y,z,MNI x,MNI y,MNI z\n1,2,3,2,3,4\n", "two columns for x"),
        ("name x y z\nPCC 0 -52 26 6\n", "line 2 has 5"),
        ("x,y,z\n24,2,3\n0,0,0\n24,2,3\n", "lines 2 and 4"),
    ],
)
def test_a_table_that_does_not_say_enough_is_refused(tmp_path, text, fact):
    (tmp_path / "seeds.csv").write_text(text, "utf-8")
    with pytest.raises(DataError, match=fact):
        read_sphere_table(tmp_path / "seeds.csv")


def test_networks_and_sides_are_no_names(tmp_path):
    (tmp_path / "seeds.csv").write_text("L/R,Network name,x,y,z,radius\nL,DMN,−9,1,1,4 mm\nR,DMN,9,1,1,5 mm\n", "utf-8")
    spheres = read_sphere_table(tmp_path / "seeds.csv")
    assert (spheres.names, spheres.warnings) == ({1: "1", 2: "2"}, [])
    assert (spheres.hemispheres, spheres.networks) == ({1: "L", 2: "R"}, {1: "DMN", 2: "DMN"})


@pytest.mark.parametrize("has_mask", [True, False])
def test_a_sphere_that_has_lost_its_minus_sign_gives_no_edges(study, seeds, has_mask):
    wide = np.diag([4, 1, 1, 1]) @ AFFINE
    study.add(mask=np.ones(LABELS.shape) if has_mask else None, space=MNI, affine=wide)
    seeds.write_text("name,x,y,z,radius\nAmy_L,12,-6,0,7\nAmy_R,12,6,0,7\nIns_L,-24,0,0,7\nPCC_L,2,0,0,7\n")
    ended = study.run("--atlas", seeds, "--min-coverage", 0).expect(0, "[centre_on_other_side]", "Amy_L")
    assert not ended.tells("[regions_lost]")
    assert study.matrix().notna().any().tolist() == [False, True, True, True]
    study.run("--atlas", seeds, "--min-coverage", 0, "--accept", "centre_on_other_side").expect(0, "1 done")
    assert study.matrix().notna().all(axis=None)


def test_a_mirrored_table_is_refused_for_its_sides(seeds):
    seeds.write_text("name,x,y,z\nAmy_L,12,-6,0\nAmy_R,-24,6,0\n")
    with pytest.raises(ValueError, match="centre_on_other_side"):
        ClusteredConnectivity(seeds).fit_transform([nb.Nifti1Image(bold(), np.diag([4, 1, 1, 1]) @ AFFINE)])


def test_a_brain_whose_midline_is_not_at_0_has_its_own_sides(study, seeds):
    study.add(space="space-Toy", affine=AFFINE + np.outer([60, 0, 0, 0], [0, 0, 0, 1]))
    seeds.write_text("name,x,y,z\nAmy_L,55,-6,0\nAmy_R,62,5,0\n")
    assert not study.run("--atlas", seeds).expect(0).tells("Warning")


@pytest.mark.parametrize("has_mask", [True, False])
def test_a_centre_outside_the_brain_gives_no_edges(study, seeds, has_mask):
    brain = np.ones(LABELS.shape, dtype=bool)
    brain[:, 6:] = False  # the front sphere keeps voxels, but its centre is beyond the edge
    study.add(data=bold() * brain[..., None], mask=brain if has_mask else None, space=MNI)
    seeds.write_text(TABLE + "far\t-90\t0\t0\t5\n")
    ended = study.run("--atlas", seeds, "--min-coverage", 0).expect(0, "[centre_outside_brain]", "front", "far")
    assert not ended.tells("[regions_lost]")
    assert study.matrix().notna().any().tolist() == [True, True, False, False]
    study.run("--atlas", seeds, "--min-coverage", 0, "--accept", "centre_outside_brain").expect(0, "1 done")
    assert study.matrix().notna().any().tolist() == [True, True, True, False]


def test_a_hole_in_the_mask_is_not_outside_the_brain(study, seeds):
    mask = np.ones(LABELS.shape, dtype=bool)
    mask[4, 6, 1] = False  # at the front sphere's centre
    study.add(mask=mask, space=MNI)
    assert not study.run("--atlas", seeds).expect(0).tells("Warning")
    assert study.matrix().notna().all(axis=None)


@pytest.mark.parametrize("rows", ["45,63,36\n30,40,50\n", "1,1,1\n5,7,2\n"], ids=["of another grid", "of this grid"])
def test_voxel_indices_are_refused(study, seeds, rows):
    brain = np.ones(LABELS.shape, dtype=bool)
    study.add(mask=brain, space=MNI, affine=AFFINE - 3 * np.outer([0, 1, 0, 0], [0, 0, 0, 1.5]))
    seeds.write_text("x,y,z\n" + rows)
    study.run("--atlas", seeds).expect(65, "voxel indices", "centres_like_indices")


def test_spheres_of_few_voxels_are_flagged_in_both_reports(study, seeds):
    for number, scan in enumerate(["01_ses-1", "01_ses-2", "02_ses-1", "02_ses-2"]):
        study.add(f"sub-{scan}_task-rest", seed=number, space="space-Toy")
    seeds.write_text(TABLE + "tiny\t-6\t6\t0\t2\n")
    study.run("--atlas", seeds, reports=True).expect(0, "[regions_small]", "tiny")
    study.group("--atlas", seeds, reports=True).expect(0)
    assert read(study.out / "group/runs.tsv")["flags"].str.contains("few_voxels").all()
    for page in ("sub-01.html", "group.html"):
        assert "so few voxels" in only(study.out, page).read_text("utf-8")


def test_each_participant_may_have_their_own_coordinates(study, tmp_path):
    data = study.add(space="space-T1w")
    study.add("sub-02_task-rest", space="space-T1w")
    (tmp_path / "sub-01_seeds.tsv").write_text(TABLE)
    (tmp_path / "sub-02_seeds.tsv").write_text(TABLE.replace("front\t2", "front\t-2"))
    study.run("--atlas", tmp_path / "sub-{subject}_seeds.tsv").expect(0, "2 done")
    study.assert_gives(expected(data, labels_of(SEEDS)), "01")
    study.assert_gives(expected(data, labels_of([*SEEDS[:2], (-2, 5, 0, 5)])), "02")


def test_spheres_need_a_volume_with_an_orientation_and_no_table_of_names(study, seeds):
    transformer = pickle.loads(pickle.dumps(ClusteredConnectivity(seeds).fit()))
    save_series(study.root / "rest.dtseries.nii")
    with pytest.raises(ValueError, match="NIfTI"):
        transformer.transform([study.root / "rest.dtseries.nii"])
    nb.Nifti1Image(bold(), None).to_filename(study.root / "rest.nii")
    with pytest.raises(ValueError, match="orientation"):
        transformer.transform([study.root / "rest.nii"])
    with pytest.raises(ValueError, match="atlas_labels"):
        ClusteredConnectivity(seeds, atlas_labels=study.table).fit()


def test_the_published_sets_are_nilearns():
    theirs = datasets.fetch_coords_seitzman_2018(ordered_regions=False)
    ours = read_sphere_set("Seitzman300")
    assert_array_equal(ours.centres, theirs.rois)
    assert_array_equal(ours.radii, theirs.radius)
    assert list(ours.networks.values()) == list(theirs.networks)
    assert [name.split("_")[1] for name in ours.names.values()] == list(theirs.regions)
    assert {ours.hemispheres[value] for value, name in ours.names.items() if "cortexL" in name} == {"L"}

    theirs = datasets.fetch_coords_power_2011().rois
    ours = read_sphere_set("Power264")
    assert_array_equal(ours.centres, theirs[["x", "y", "z"]])
    assert list(ours.names) == theirs.roi.tolist()


def test_a_published_set_is_read_without_importing_nilearn():
    code = (
        "import sys; from bids_clustcorr._atlases.sphere_tables import read_sphere_set; "
        "read_sphere_set('Power264'); sys.exit('nilearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("space", ["T1w", "MNIInfant"])
def test_a_published_set_is_refused_outside_adult_mni_space(study, space):
    study.add(space=f"space-{space}")
    study.run("--atlas", "seitzman300").expect(65, "Seitzman300", space, "--space")
