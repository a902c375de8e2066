"""nilearn's own fetchers, on a data folder that the test fills."""

import gzip
import shutil

import numpy as np
import pytest
import requests
from numpy.testing import assert_allclose

from bids_clustcorr import ClusteredConnectivity
from bids_clustcorr._atlases.catalogue import CATALOGUE
from bids_clustcorr._transformer.atlases import as_atlas
from tests.cifti import DTSERIES, save_series
from tests.studies import LABELS, NAMES, contents, expected, save

MNI, FSL = "MNI152NLin2009cAsym", "MNI152NLin6Asym"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    def offline(*_, **__):
        raise requests.ConnectionError("no network")

    monkeypatch.setattr(requests.Session, "send", offline)
    monkeypatch.delenv("NILEARN_SHARED_DATA", raising=False)
    for name, folder in (("NILEARN_DATA", "nilearn"), ("TEMPLATEFLOW_HOME", "templateflow"), ("HOME", "home")):
        monkeypatch.setenv(name, str(tmp_path / folder))
    return tmp_path / "nilearn"


def keep_schaefer(cache, parcels, networks, mm=1, labels=LABELS):
    stem = f"schaefer_2018/Schaefer2018_{parcels}Parcels_{networks}Networks_order"
    save(cache / f"{stem}_FSLMNI152_{mm}mm.nii.gz", labels)
    rows = (f"{i}\t{networks}Networks_LH_Vis_{i}\t{i}\t0\t0\t0\n" for i in range(1, 5))
    (cache / f"{stem}.txt").write_text("".join(rows))


def keep_aal(cache):
    folder = save(cache / "aal_SPM12/aal/atlas/AAL.nii", np.where(LABELS, LABELS + 2000, 0)).parent
    labels = (f"<label><index>{i}</index><name>{name}</name></label>" for i, name in enumerate(NAMES, 2001))
    (folder / "AAL.xml").write_text(f"<atlas><data>{''.join(labels)}</data></atlas>")


def keep_harvard_oxford(cache, part, table, names, values=LABELS):
    save(cache / f"fsl/data/atlases/HarvardOxford/HarvardOxford-{part}-maxprob-thr25-1mm.nii.gz", values)
    labels = "".join(f'<label index="{i}">{name}</label>' for i, name in enumerate(names))
    (cache / f"fsl/data/atlases/HarvardOxford-{table}.xml").write_text(f"<atlas><data>{labels}</data></atlas>")


@pytest.mark.parametrize(
    ("name", "parcels", "networks"), [("Schaefer400x17", 400, 17), ("Schaefer700", 700, 7), ("schaefer900", 900, 7)]
)
def test_schaefer_takes_the_runs_in_its_own_space(study, cache, name, parcels, networks):
    keep_schaefer(cache, parcels, networks)
    keep_schaefer(cache, parcels, networks, mm=2, labels=LABELS[::-1])
    data, _ = study.add(space=f"space-{FSL}"), study.add(space=f"space-{MNI}", seed=1)
    before = contents(cache)
    study.run("--atlas", name).expect(0, "1 done")
    study.assert_gives(expected(data))
    about = study.sidecar()["Atlas"]
    assert (about["Space"], about["Version"], about["License"]) == (FSL, "CBIG v0.14.3", "MIT")
    assert "10.1093/cercor/bhx179" in about["Citation"] and about["Label"] == name.title().replace("X", "x")
    assert study.matrix().index[0] == f"{networks}Networks_LH_Vis_1"
    assert study.sidecar()["Warnings"] == [] and contents(cache) == before


def test_another_template_takes_insisting(study, cache):
    keep_schaefer(cache, 100, 7)
    data, path = study.add(space=f"space-{MNI}"), study.path(f"space-{MNI}_desc-preproc_bold.nii.gz")
    study.run("--atlas", "Schaefer100x7").expect(65, FSL, f"--space {MNI}")
    study.run("--atlas", "Schaefer100x7", "--space", MNI).expect(0)
    assert "misplaced" in study.sidecar()["Warnings"][0]
    with pytest.raises(ValueError, match="space='MNI152NLin2009cAsym'"):
        ClusteredConnectivity("Schaefer100x7").fit([path])
    with pytest.warns(UserWarning, match="misplaced"):
        (matrix,) = ClusteredConnectivity("Schaefer100x7", space=MNI).fit_transform([path])
    assert_allclose(matrix, expected(data).clustered, atol=1e-6)


@pytest.mark.parametrize(("space", "is_approximate"), [(MNI, True), ("MNI152Lin", True), ("MNIColin27", False)])
def test_aal_is_approximate_off_its_own_brain(study, cache, space, is_approximate):
    keep_aal(cache)
    data, _ = study.add(space=f"space-{space}"), study.add(space="space-T1w", seed=1)
    study.run("--atlas", "AAL").expect(0, "1 done")
    study.assert_gives(expected(data))
    sidecar = study.sidecar()
    assert sidecar["Atlas"]["Space"] == "MNIColin27" and "approximately" in sidecar["Atlas"]["SpaceNote"]
    assert [sidecar["Atlas"]["SpaceNote"] in text for text in sidecar["Warnings"]] == [True] * is_approximate
    assert study.read("*_regions.tsv")["index"].tolist() == [2001, 2002, 2003, 2004]


def test_aal_is_refused_in_a_participants_own_space(study, cache):
    keep_aal(cache)
    study.add(space="space-T1w")
    study.run("--atlas", "AAL").expect(65, "MNIColin27", "T1w")


def test_harvard_oxford_keeps_left_and_right_apart(study, cache):
    names = [f"{side} {part}" for part in ("Frontal Pole", "Insular Cortex") for side in ("Left", "Right")]
    keep_harvard_oxford(cache, "cortl", "Cortical-Lateralized", names)
    data = study.add(space=f"space-{FSL}")
    study.run("--atlas", "HarvardOxford").expect(0)
    study.assert_gives(expected(data))
    assert study.matrix().index.tolist() == names and study.sidecar()["Warnings"] == []


def test_the_subcortical_atlas_is_grey_matter_only(cache):
    others = ["Cerebral White Matter", "Cerebral Cortex ", "Lateral Ventrical"]
    grey = ["Thalamus", "Caudate", "Putamen", "Pallidum", "Hippocampus", "Amygdala", "Accumbens"]
    names = [f"{side} {part}" for side in ("Left", "Right") for part in others + grey]
    names.insert(7, "Brain-Stem")
    values = (np.arange(LABELS.size, dtype="i2") % 22).reshape(LABELS.shape)
    keep_harvard_oxford(cache, "sub", "Subcortical", names, values)
    atlas = as_atlas("HarvardOxfordSub", None, FSL, insist=False)
    assert list(atlas.names.values()) == [f"{side} {part}" for side in ("Left", "Right") for part in grey]
    assert list(atlas.names) == [4, 5, 6, 7, 9, 10, 11, *range(15, 22)] and atlas.warnings == []
    assert np.count_nonzero(atlas.labels) == np.isin(values, list(atlas.names)).sum()


@pytest.mark.parametrize("name", ["AAL", "HarvardOxfordSub", "Schaefer700"])
def test_offline_the_message_gives_the_call_that_fills_the_cache(study, name):
    study.add(space=f"space-{FSL}")
    study.run("--atlas", name).expect(66, "offline", "NILEARN_DATA=DIR", f"datasets.{CATALOGUE[name].fetchers[0]}")
    assert not study.out.exists()


def test_an_empty_folder_does_not_hide_a_filled_one(cache, tmp_path):
    (cache / "schaefer_2018").mkdir(parents=True)
    keep_schaefer(tmp_path / "home" / "nilearn_data", 100, 7)
    assert len(as_atlas("Schaefer100x7", None, FSL, insist=False).names) == 4


def test_the_real_files(real_data, cache):
    (aal := cache / "aal_SPM12/aal/atlas").mkdir(parents=True)
    (aal / "AAL.nii").write_bytes(gzip.decompress((real_data / "atlases/AAL.nii.gz").read_bytes()))
    shutil.copy(real_data / "atlases/AAL.xml", aal)
    (cache / "schaefer_2018").mkdir()
    for file in (real_data / "atlases").glob("Schaefer2018_*"):
        shutil.copy(file, cache / "schaefer_2018")
    for name, file in (("AAL", "AAL.nii.gz"), ("Schaefer100x7", "Schaefer2018_*2mm.nii.gz")):
        by_name, by_path = (as_atlas(given, None, None, False) for given in (name, *real_data.glob(f"atlases/{file}")))
        assert by_name.digest == by_path.digest
    assert by_name.warnings[0].cause == "coarser_atlas_file"


def test_on_cifti_alone_the_default_says_which_file_to_get(study):
    save_series(study.path(DTSERIES))
    file = "Schaefer2018_200Parcels_7Networks_order.dlabel.nii"
    study.run("--atlas", "Schaefer200").expect(18, "a .dlabel.nii in space fsLR", file, "ThomasYeoLab", "--datasets")
