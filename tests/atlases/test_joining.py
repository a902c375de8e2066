"""Atlases that are joined with a +."""

import json
import pickle

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import ClusteredConnectivity, read_results
from bids_clustcorr._atlases.arguments import parse_atlases
from tests import reference
from tests.atlases import literal
from tests.studies import AFFINE, LABELS, NAMES, expected, only, save

MNI = "MNI152NLin2009cAsym"
FSL = "MNI152NLin6Asym"
SEED = (2, 4, 1, 5)
SCHAEFER = "Schaefer2018_100Parcels_7Networks_order_FSLMNI152_2mm.nii.gz"


@pytest.fixture
def seeds(tmp_path):
    (tmp_path / "seeds.csv").write_text("name,x,y,z\nseed,2,4,1\n")
    return tmp_path / "seeds.csv"


@pytest.fixture
def nuclei(tmp_path):
    """Two regions on a finer and flipped grid. One has a value and a name that the study's atlas has too."""
    values = np.zeros((12, 16, 6), dtype=np.int16)
    values[8:, :6, :2] = 2
    values[:4, 2:6, 2:] = 50
    (tmp_path / "nuclei.tsv").write_text("index\tname\n2\talpha\n50\tLeft Amygdala\n")
    affine = nb.affines.from_matvec(np.diag([-1.5, 1.5, 2]), [6.75, -12.75, -5])
    return save(tmp_path / "nuclei.nii.gz", values, affine)


def placed(*parts, shape=LABELS.shape, affine=AFFINE):
    regions = []
    for part in parts:
        if isinstance(part, list):
            regions += literal.spheres(part, shape, affine)
        else:
            regions += literal.parcels(nb.load(part), shape, affine)
    return regions


def test_parts_on_different_grids_make_one_connectome(study, nuclei, seeds):
    data = study.add(space=f"space-{MNI}")
    atlas = f"Whole={study.atlas}+{nuclei}+{seeds}"
    assert not study.run("--atlas", atlas).expect(0).tells("Warning")
    claims = placed(study.atlas, nuclei, [SEED])
    study.assert_gives(expected(data, literal.labels(claims, LABELS.shape)), "atlas-Whole")

    regions = read_results(study.out).regions()
    assert regions["index"].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert regions["name"].tolist() == [*NAMES, "nuclei_alpha", "Left Amygdala", "seed"]
    assert regions["network"].tolist() == ["test"] * 4 + ["nuclei"] * 2 + ["seeds"]
    assert regions["hemisphere"][5] == "L"
    assert regions.loc[6, ["x", "y", "z"]].tolist() == list(SEED[:3])
    assert (study.read("*_regions.tsv").coverage[:6] == 1).all()
    contested = [voxel for voxel in set().union(*claims) if sum(voxel in region for region in claims) > 1]
    assert study.sidecar()["Atlas"]["VoxelsReassigned"] == len(contested) > 0

    study.run("--atlas", atlas).expect(0, "1 skipped")
    seeds.write_text("name,x,y,z\nseed,-2,4,1\n")
    study.run("--atlas", atlas).expect(0, "1 done")


def test_the_order_changes_no_edge_even_where_regions_are_equally_large(study, tmp_path):
    shifted = save(tmp_path / "shifted.nii.gz", np.roll(LABELS == 1, 1, axis=2).astype("i2") * 70)
    image = nb.Nifti1Image(study.add(), AFFINE)
    forwards = ClusteredConnectivity(f"{study.atlas}+{shifted}")
    backwards = ClusteredConnectivity(f"{shifted}+{study.atlas}")
    order = np.ix_([1, 2, 3, 4, 0], [1, 2, 3, 4, 0])
    assert_allclose(forwards.fit_transform([image])[0], backwards.fit_transform([image])[0][order])
    assert (forwards.regions_.tolist(), forwards.region_names_) == ([1, 2, 3, 4, 5], [*NAMES, "shifted_70"])
    assert (backwards.regions_.tolist(), backwards.region_names_) == ([70, 71, 72, 73, 74], ["70", *NAMES])


def test_a_fitted_transformer_is_pickled_with_all_its_parts(study, nuclei, seeds):
    data = study.add()
    wanted = expected(data, literal.labels(placed(study.atlas, nuclei, [SEED]), LABELS.shape))
    pickled = pickle.dumps(ClusteredConnectivity(f"{study.atlas}+{nuclei}+{seeds}").fit())
    for path in (study.atlas, nuclei, seeds):
        path.unlink()
    assert b"_atlases" not in pickled
    assert_allclose(pickle.loads(pickled).transform([nb.Nifti1Image(data, AFFINE)])[0], wanted.clustered, atol=1e-6)


def test_runs_are_taken_in_the_space_that_fits_every_part(study, nuclei, tmp_path):
    study.add(space=f"space-{MNI}", seed=1)
    for space, labels in ((MNI, LABELS[::-1]), (FSL, LABELS)):
        save(tmp_path / f"sets/tpl-{space}_atlas-Toy_dseg.nii.gz", labels)
    (tmp_path / "sets/atlas-Toy_dseg.tsv").write_bytes(study.table.read_bytes())
    in_fsl = nuclei.rename(nuclei.with_name(f"tpl-{FSL}_atlas-Nuclei_dseg.nii.gz"))
    options = ("--atlas", f"Toy+{in_fsl}", "--datasets", tmp_path / "sets")
    study.run(*options).expect(65, in_fsl.name, MNI)
    with pytest.raises(ValueError, match=f"Nuclei.*{FSL}"):
        ClusteredConnectivity(options[1], datasets=options[3]).fit([only(study.root, "*_bold.nii.gz")])

    data = study.add(space=f"space-{FSL}")
    assert not study.run(*options).expect(0, "1 done").tells("Warning")
    labels = literal.labels(placed(study.atlas, in_fsl), LABELS.shape)
    study.assert_gives(expected(data, labels), f"{FSL}_atlas-ToyNuclei")


def test_every_part_is_credited(study, nuclei, seeds):
    study.add(space=f"space-{MNI}")
    study.atlas.with_name("atlas-test_dseg.json").write_text(json.dumps({"Name": "Toy cortex", "Citation": "Ash 2001"}))
    nuclei.with_name("nuclei.json").write_text(json.dumps({"Citation": "Birch 2002", "License": "CC0"}))
    study.run("--atlas", f"{study.atlas}+{nuclei}+{seeds}").expect(0)
    methods = (study.out / "logs/CITATION.md").read_text("utf-8")
    for fact in ("Toy cortex", "Ash 2001", "Birch 2002", "smaller region", "radius of 5 mm"):
        assert fact in methods
    assert study.sidecar()["Atlas"]["License"] == "nuclei: CC0"
    for path in study.out.rglob("*.json"):
        assert "logs" in path.parts or str(seeds.parent) not in path.read_text("utf-8"), path


def test_only_the_doubtful_part_loses_its_names(study, nuclei):
    nuclei.with_name("nuclei.tsv").write_text("index\tname\n0\tPutamen\n2\tCaudate\n50\tLeft Amygdala\n")
    with pytest.warns(UserWarning, match="label_zero_named"):
        names = ClusteredConnectivity(f"{study.atlas}+{nuclei}").fit().region_names_
    assert names == [*NAMES, "nuclei_2", "nuclei_50"]


def test_a_seed_outside_the_brain_is_withheld_under_its_joined_name(study, seeds):
    study.add(space=f"space-{MNI}", mask=LABELS > 0)
    seeds.write_text("name,x,y,z\nalpha,-4,9,0\n")
    study.run("--atlas", f"{study.atlas}+{seeds}", "--min-coverage", 0).expect(0, "[centre_outside_brain]")
    assert study.matrix().columns[study.matrix().isna().all()].tolist() == ["seeds_alpha"]


def test_a_region_has_one_value_for_everyone_whatever_their_own_atlas_lacks(study, seeds, tmp_path):
    for label, values in (("01", LABELS), ("02", LABELS % 4)):
        for session in (1, 2):
            study.add(f"sub-{label}_ses-{session}_task-rest", space=f"space-{MNI}", seed=int(label) + 2 * session)
        save(tmp_path / f"sub-{label}_space-{MNI}_aparc+aseg.nii.gz", values)
    study.run("--atlas", f"Own={tmp_path}/sub-{{subject}}_space-{MNI}_aparc+aseg.nii.gz+{seeds}").expect(0, "4 done")
    results = read_results(study.out)
    assert results.regions()["index"].tolist() == [1, 2, 3, 4, 100_001]
    assert np.isnan(results.matrices(by="participant")[0][:, 3, 4]).tolist() == [False, True]


def test_a_plus_in_a_files_name_joins_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.nii", "b.nii", "a.nii+b.nii", "c++/aparc+aseg.nii", "left/a.nii"):
        save(tmp_path / name, LABELS)
    for argument, labels in {
        "a.nii+b.nii": ["aniib"],
        "b.nii+a.nii": ["b", "a"],
        "AAL+c++/aparc+aseg.nii+power264": ["AAL", "aparcaseg", "Power264"],
        "sub-{subject}/aparc+aseg.mgz": ["aparcaseg"],
        "a.nii+left/a.nii": ["a", "a2"],
    }.items():
        (source,) = parse_atlases([argument], None)
        assert [part.label for part in source.parts] == labels
        assert parse_atlases([source.argument], None) == [source]


def test_parts_that_cannot_go_together_are_refused(study, dlabel):
    study.add()
    study.run("--atlas", f"{study.atlas}+{dlabel}").expect(2, "mixed", "surface")
    study.run("--atlas", f"{study.atlas}+{study.atlas}").expect(2, "itself")
    study.run("--atlas", "AAL+", "Power264").expect(2, "A+B")
    study.run("--atlas", "AAL+Power264", "--atlas-labels", study.table).expect(2, "--atlas-labels")
    study.run("--atlas", "Schafer200+Power264").expect(66, "Did you mean Schaefer200")


@pytest.mark.parametrize(
    "view", [np.s_[:, :, :], np.s_[10::-1, :, 10::-1], np.s_[:, :, ::2]], ids=["as it is", "flipped", "anisotropic"]
)
def test_real_signals_give_the_literal_connectomes(study, real_data, tmp_path, view):
    whole = nb.load(only(real_data / "lemon", "*_bold.nii.gz"))
    i, j, k = nb.affines.apply_affine(np.linalg.inv(whole.affine), [-48, -22, 10]).round().astype(int)
    image = whole.slicer[i - 5 : i + 6, j - 5 : j + 6, k - 5 : k + 6, :150].slicer[view]
    data = image.get_fdata(dtype=np.float32)
    study.add(data=data, space=f"space-{FSL}", affine=image.affine)

    schaefer = nb.load(real_data / "atlases" / SCHAEFER)
    i, j, k = nb.affines.apply_affine(np.linalg.inv(schaefer.affine), [-48, -22, 10]).round().astype(int)
    schaefer.slicer[i - 5 : i + 6, j - 5 : j + 6, k - 5 : k + 6].to_filename(tmp_path / "parcels.nii")
    seeds = [(-48.3, -22.6, 9.1, 6), (-43, -27.2, 14.5, 7), (-58, -10.7, 0.4, 7)]
    (tmp_path / "seeds.csv").write_text("x,y,z,radius\n" + "".join("{},{},{},{}\n".format(*seed) for seed in seeds))

    for label, parts in {"Seeds": [seeds], "Joined": [tmp_path / "parcels.nii", seeds]}.items():
        atlas = "+".join(str(tmp_path / "seeds.csv" if part is seeds else part) for part in parts)
        # This run has signal in a thin ribbon of cortex only, and every usable voxel is to be compared.
        study.run("--atlas", f"{label}={atlas}", "--min-coverage", 0, "--accept", "centre_outside_brain").expect(0)
        labels = literal.labels(placed(*parts, shape=data.shape[:3], affine=image.affine), data.shape[:3])
        labels[data.std(axis=3) == 0] = 0
        kept = np.unique(labels[labels > 0]) - 1
        assert len(kept) >= 3
        for estimator, matrix in reference.connectomes(data.reshape(-1, 150).T.astype(float), labels.ravel()).items():
            assert_allclose(study.matrix(estimator, label).to_numpy()[np.ix_(kept, kept)], matrix, atol=1e-5)
