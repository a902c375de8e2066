"""Each region's network, hemisphere and centroid."""

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import center_of_mass

from bids_clustcorr._atlases.arguments import parse_atlases
from bids_clustcorr._atlases.loading import load_atlas
from bids_clustcorr._atlases.networks import network_and_hemisphere
from tests.studies import AFFINE, LABELS


def facts_of(path):
    return load_atlas(parse_atlases([str(path)], None)[0].files).region_facts


def centroids(values, affine):
    labels = np.unique(values)[1:]
    return nb.affines.apply_affine(affine, center_of_mass(values > 0, values, labels))


@pytest.mark.parametrize(
    ("name", "network", "side"),
    [
        ("7Networks_LH_Vis_1", "Vis", "L"),
        ("17Networks_RH_DefaultA_pCunPCC_1", "DefaultA", "R"),
        ("17networks_LH_Language_Temp_2", "Language", "L"),
        ("ctx-lh-7Networks_LH_Cont_Par_1", "Cont", "L"),
        ("RH_SalVentAttn_Med_1", "SalVentAttn", "R"),
        ("L_SMhand_12", "SMhand", "L"),
        ("R_None_3", None, "R"),
        ("Cingulo-Opercular-04_R-Ctx", "Cingulo-Opercular", "R"),
        ("Visual1-01_LR-Brainstem", "Visual1", None),
        *((name, None, "L") for name in ("Precentral_L", "ctx-lh-insula", "ctx_lh_G_cuneus", "Left-Putamen")),
        *((name, None, "L") for name in ("L_V1_ROI", "SFG_L_7_1", "THALAMUS_LEFT", "LH_L", "Hippocampus L", "PreCG.L")),
        *((name, None, "R") for name in ("Right Frontal Pole", "HIP-head-l-rh", "G_Frontal_Sup-1-R", "Insula (R)")),
        *((name, None, None) for name in ("Vermis_3", "LH", "Brain-Stem", "Bright spot", "HIP-head-l", "L2/3", "7")),
        *((name, None, None) for name in ("Left and right thalamus", "L/R PCC", "Thalamus (L+R)", "R & L insula")),
    ],
)
def test_naming_schemes(name, network, side):
    assert network_and_hemisphere(name) == (network, side)


def test_the_table_comes_before_the_names_and_centroids_are_in_mm(study):
    rows = [
        "1\t7Networks_LH_Vis_1\tMine\tright",
        "2\t7Networks_LH_Vis_2\tn/a\t",
        "3\tgamma\t\tbilateral",
        "4\tx_R\tB\t",
    ]
    study.table.write_text("\n".join(["index\tlabel\tnetwork_label\themi", *rows]))
    study.add()
    study.run().expect(0)
    table = study.read("*_regions.tsv").fillna("")
    assert table.network.tolist() == ["Mine", "Vis", "", "B"]
    assert table.hemisphere.tolist() == ["R", "L", "", "R"]
    assert_allclose(table[["x", "y", "z"]], centroids(LABELS, AFFINE), atol=1e-3)


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("Nr,Hem,Community,Region", "{0},L,Default,area{0}", "area1"),
        ("ID,Hem,System,Anatomy", "{0},L,Default,area{0}", "area1"),
        ("ParcelID,Hem,Centroid (MNI),Community", "{0},L,-1{0}.2 -52.4 36.5,Default", "L_1"),
    ],
)
def test_a_column_of_sides_or_networks_gives_names_only_if_no_other_does(study, header, row, name):
    study.table.write_text("\n".join([header, *map(row.format, range(1, 5))]))
    atlas = load_atlas(parse_atlases([str(study.atlas)], None)[0].files)
    assert (atlas.names[1], atlas.hemispheres[1], atlas.networks[1]) == (name, "L", "Default")
    assert [warning.cause for warning in atlas.warnings] == (["names_from_column"] if name == "L_1" else [])


def test_an_edited_network_reaches_a_finished_result(study):
    study.add()
    study.run().expect(0)
    study.table.write_text(study.table.read_text().replace("name", "name\tnetwork").replace("alpha", "alpha\tA"))
    study.run().expect(0, "1 done")
    assert study.read("*_regions.tsv").network[0] == "A"


def test_only_voxels_have_centroids_and_structures_have_sides(dlabel):
    facts = facts_of(dlabel)
    assert [region["hemisphere"] for region in facts.values()] == ["L", "L", "R", "L"]
    assert np.isnan([facts[index]["x"] for index in (1, 2, 3)]).all()
    assert_allclose([facts[7][axis] for axis in "xyz"], centroids(LABELS, AFFINE)[0], atol=1e-3)


def test_a_header_without_orientation_gives_no_centroids(tmp_path):
    nb.Nifti1Image(LABELS, None).to_filename(tmp_path / "toy.nii")
    assert np.isnan(facts_of(tmp_path / "toy.nii")[1]["x"])


@pytest.mark.parametrize(
    ("file", "n_sided", "n_networks"),
    [("AAL.nii.gz", 108, 0), ("Schaefer2018_100Parcels_7Networks_order_FSLMNI152_2mm.nii.gz", 100, 7)],
)
def test_real_names_agree_with_the_side_of_the_centroid(real_data, file, n_sided, n_networks):
    facts = facts_of(real_data / "atlases" / file).values()
    assert sum(region["hemisphere"] == ("L" if region["x"] < 0 else "R") for region in facts) == n_sided
    assert sum(bool(region["hemisphere"]) for region in facts) == n_sided
    assert len({region["network"] for region in facts} - {None}) == n_networks
