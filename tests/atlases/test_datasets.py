"""Atlases that are looked up in --datasets."""

import json
import shutil
from itertools import product

import numpy as np
import pytest

from bids_clustcorr import estimate
from tests.cifti import DTSERIES, GRID_LABELS, save_series
from tests.studies import AFFINE, LABELS, NAMES, bold, expected, save

MNI, FSL = "MNI152NLin2009cAsym", "MNI152NLin6Asym"
FINE = AFFINE @ np.diag([0.5, 0.5, 0.5, 1])
LAYOUTS = {
    "bids": ("tpl-{0}/anat/tpl-{0}_atlas-Toy{1}_dseg", "atlas-Toy_dseg.tsv", "atlas-Toy_description.json"),
    "flat": ("tpl-{0}_atlas-Toy{1}_dseg", "atlas-Toy_dseg.tsv", "atlas-Toy_dseg.json"),
    "xcp-d": (
        "atlas-Toy/atlas-Toy_space-{0}{1}_dseg",
        "atlas-Toy/atlas-Toy_dseg.tsv",
        "atlas-Toy/atlas-Toy_dseg.json",
    ),
}


class Dataset:
    def __init__(self, root, study, layout="bids"):
        self.root, (self.form, table, sidecar) = root, LAYOUTS[layout]
        (root / table).parent.mkdir(parents=True)
        (root / table).write_text(study.table.read_text())
        (root / sidecar).write_text(json.dumps({"Name": "A toy", "ReferencesAndLinks": ["Toy (2020).", "doi:1"]}))
        (root / "dataset_description.json").write_text(json.dumps({"Name": "Toys", "License": "CC0"}))

    def volume(self, space, entities="", labels=LABELS, affine=AFFINE):
        return save(self.root / f"{self.form.format(space, entities)}.nii.gz", labels, affine)

    def put(self, file, name):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, self.root / name)


@pytest.fixture
def dataset(study, tmp_path):
    return Dataset(tmp_path / "toys", study)


def files_used(study):
    return [json.loads(path.read_text())["Atlas"]["File"] for path in sorted(study.out.rglob("sub-*_regions.json"))]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_file_of_the_runs_space_and_nearest_resolution(study, tmp_path, layout):
    dataset = Dataset(tmp_path / "toys", study, layout)
    dataset.volume(MNI, "_res-1", LABELS[::-1])
    dataset.volume(FSL, "_res-3", LABELS[::-1], FINE)  # res- is a label, and the header gives the size
    right = dataset.volume(FSL, "_res-coarse")
    data = study.add(space=f"space-{FSL}")
    study.run("--atlas", "Toy", "--datasets", f"toys={dataset.root}").expect(0)
    study.assert_gives(expected(data))
    about = study.sidecar()["Atlas"]
    assert study.matrix().index.tolist() == NAMES and study.sidecar()["Warnings"] == []
    assert (about["File"], about["Space"], about["Name"], about["License"]) == (right.name, FSL, "A toy", "CC0")
    assert about["Citation"] == "Toy (2020).; doi:1"


def test_one_label_serves_several_spaces_and_resolutions_in_separate_jobs(study, dataset):
    fine = np.kron(LABELS, np.ones((2, 2, 2), dtype="i2"))
    files = [dataset.volume(MNI, "_res-2"), dataset.volume(MNI, "_res-1", fine, FINE), dataset.volume(FSL)]
    grids = {"01": (MNI, LABELS, AFFINE), "02": (MNI, fine, FINE), "03": (FSL, LABELS, AFFINE)}
    for (subject, (space, labels, affine)), session in product(grids.items(), "12"):
        data = bold(int(subject + session), 40, labels)
        study.add(f"sub-{subject}_ses-{session}_task-rest", data, space=f"space-{space}", affine=affine)
    options = ["--atlas", "Toy", "--datasets", dataset.root]
    for subject in grids:
        study.run(*options, "--participant-label", subject).expect(0, "2 done")
    study.run(*options).expect(0, "6 skipped")
    assert files_used(study)[::2] == [file.name for file in files]
    study.group(*options).expect(0, "4 runs of 2 participants")


def test_a_scan_in_two_formats_is_done_once(study, dataset, dlabel):
    volume = dataset.volume(MNI)
    dataset.put(dlabel, "tpl-fsLR/tpl-fsLR_atlas-Toy_den-32k_dseg.dlabel.nii")
    dataset.put(volume, "tpl-fsLR/tpl-fsLR_atlas-Toy_den-164k_dseg.dlabel.nii")
    (dataset.root / "tpl-fsLR/atlas-Toy_dseg.tsv").write_text("index\tname\n1\ta\n2\tb\n3\tc\n7\td\n")
    study.add(space=f"space-{MNI}")
    for run in ("sub-01_task-rest", "sub-02_task-rest"):
        save_series(study.path(DTSERIES, run), n_volumes=100)
    study.run("--atlas", "Toy", "--datasets", dataset.root).expect(0, "2 done")
    assert files_used(study) == [volume.name, "tpl-fsLR_atlas-Toy_den-32k_dseg.dlabel.nii"]
    study.run("--atlas", "Toy", "--datasets", dataset.root, "--space", "fsLR").expect(0, "1 done", "1 skipped")


@pytest.mark.parametrize("entities", ["Schaefer200", "Schaefer2018v0143_desc-200Parcels7Networks"])
def test_on_cifti_alone_the_default_is_a_dlabel_of_its_name(study, dataset, dlabel, entities):
    dataset.put(dlabel, f"tpl-fsLR/tpl-fsLR_atlas-{entities}_dseg.dlabel.nii")
    signals = save_series(study.path(DTSERIES), n_volumes=100)
    study.run("--atlas", "Schaefer200", "--datasets", dataset.root).expect(0)
    study.assert_gives(estimate(signals, GRID_LABELS))
    assert study.sidecar()["Atlas"]["Label"] == "Schaefer200"
    assert ("Citation" in study.sidecar()["Atlas"]) == ("2018" in entities)


def test_datasets_come_before_the_named_atlases(study, dataset):
    save(dataset.root / f"tpl-{MNI}_atlas-AAL_dseg.nii.gz", LABELS)
    study.add(space=f"space-{MNI}")
    study.run("--atlas", "aal", "--datasets", dataset.root).expect(0)
    assert "Citation" not in study.sidecar()["Atlas"]


def test_an_atlas_of_several_scales_takes_a_choice(study, dataset):
    dataset.volume(MNI, "_seg-a_scale-1", LABELS[::-1])
    dataset.volume(MNI, "_seg-a_scale-2")
    data = study.add(space=f"space-{MNI}")
    study.run("--atlas", "Toy", "--datasets", dataset.root).expect(2, "Toy_seg-a_scale-1, Toy_seg-a_scale-2")
    study.run("--atlas", "Toy_scale-2", "--datasets", dataset.root).expect(0)
    study.assert_gives(expected(data))
    assert study.sidecar()["Atlas"]["Label"] == "Toy2"


def test_the_cohort_is_part_of_the_space(study, dataset):
    for cohort, labels in ((1, LABELS[::-1]), (2, LABELS)):
        save(
            dataset.root / f"tpl-MNIInfant/cohort-{cohort}/anat/tpl-MNIInfant_cohort-{cohort}_atlas-Toy_dseg.nii",
            labels,
        )
    data = study.add(space="space-MNIInfant_cohort-2")
    study.run("--atlas", "Toy", "--datasets", dataset.root).expect(0)
    study.assert_gives(expected(data))
    assert study.matrix().index.tolist() == NAMES


def test_what_cannot_be_found_or_told_apart(study, dataset, tmp_path):
    volume = dataset.volume(FSL)
    dataset.put(volume, f"tpl-{MNI}_atlas-Soft_probseg.nii.gz")
    other = shutil.copytree(dataset.root, tmp_path / "other")
    study.add(space=f"space-{MNI}")
    for name, folders, code, phrase in [
        ("Toy", [dataset.root], 65, f"is in space {FSL}"),
        ("Toi", [dataset.root], 66, "Did you mean Toy"),
        ("Soft", [dataset.root], 2, "probseg"),
        ("Toy", [dataset.root, other], 2, "only one of them"),
        ("Toy", ["toys=nowhere"], 66, "there is no folder"),
    ]:
        study.run("--atlas", name, "--datasets", *folders).expect(code, phrase)


def test_a_table_may_number_the_regions_otherwise_than_the_dlabel(study, dataset, dlabel):
    dataset.put(dlabel, "tpl-fsLR/tpl-fsLR_atlas-Toy_dseg.dlabel.nii")
    save_series(study.path(DTSERIES), n_volumes=100)
    rows = "1\td\tparcel7\n2\ta\tparcel1\n3\tb\tparcel2\n4\tc\tparcel3\n"
    (dataset.root / "atlas-Toy_dseg.tsv").write_text(f"index\tlabel\tcifti_label\n{rows}")
    study.run("--atlas", "Toy", "--datasets", dataset.root).expect(0)
    assert study.matrix().index.tolist() == list("abcd") and "index" not in str(study.sidecar()["Warnings"])
    (dataset.root / "atlas-Toy_dseg.tsv").write_text("index\tname\n1\tparcel2\n2\tparcel1\n3\tc\n7\td\n")
    study.run("--atlas", "Toy", "--datasets", dataset.root).expect(0)
    assert "gives parcel2 the index 1" in study.sidecar()["Warnings"][-1]
