"""A file that only a viewer's ending ties to an atlas cannot make it fail."""

import nibabel as nb
import pytest

from bids_clustcorr._atlases.arguments import parse_atlases
from bids_clustcorr._atlases.loading import load_atlas
from tests.studies import AFFINE, LABELS, save


def test_a_table_that_was_not_asked_for_and_does_not_fit_gives_way_to_numbers(study):
    study.add()
    table = study.table.rename(study.table.with_name("atlas-test_dseg_label.txt"))
    table.write_text("a\nb\nc\n")
    study.run("--atlas-labels", table).expect(65, "3 names")
    study.run().expect(0, "[regions_numbered]", "3 names")
    assert list(study.matrix()) == ["1", "2", "3", "4"]


def test_nor_can_it_make_a_participants_own_fail(study):
    study.add(space="space-T1w")
    save(study.root / "parcels" / "01.nii.gz", LABELS).with_name("01_label.txt").write_text("a\nb\nc\n")
    study.run("--atlas", study.root / "parcels" / "{subject}.nii.gz").expect(0)
    (warning,) = study.sidecar()["Warnings"]
    assert "01_label.txt lists 3 names" in warning


@pytest.mark.parametrize(
    ("image", "table", "label"),
    [
        ("toy.nii.gz", "toy.TXT", "toy"),
        ("toy.mgz", "toy.txt", "toy"),
        ("toy.label.nii.gz", "toy.label.txt", "toylabel"),
        ("toy.func.nii", "toy.func.txt", "toyfunc"),
    ],
)
def test_the_table_and_the_label_follow_the_images_name(tmp_path, image, table, label):
    nb.save(nb.Nifti1Image(LABELS, AFFINE), tmp_path / image)
    (tmp_path / table).write_text("1 - Front left\n2 - Front right\n3 - 3b\n4 - V1 - upper\n")
    (spec,) = parse_atlases([str(tmp_path / image)], None)
    assert spec.label == label
    assert list(load_atlas(spec.files).names.values()) == ["Front left", "Front right", "3b", "V1 - upper"]
