"""The manual's recipes for seeds and subcortex run as they are printed, on a small simulated brain."""

import re
import shlex
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.studies import bold, command, save

PAGE = (Path(__file__).parents[2] / "docs/seeds-and-subcortex.md").read_text("utf-8")
MNI = "MNI152NLin2009cAsym"
FSL = "MNI152NLin6Asym"
AFFINE = nb.affines.from_matvec(4 * np.eye(3), [-8, -60, -16])
CORTEX = np.repeat([1, 2, 3, 4], 8)[None, :, None] * np.ones((5, 1, 14), dtype=int)
CORTEX[:, 12:20, :5] = 0
NUCLEI = np.zeros_like(CORTEX)
NUCLEI[:2, 14:18, :4] = 1
NUCLEI[3:, 14:18, :4] = 2
NAMES = ["7Networks_LH_Default_1", "7Networks_LH_Vis_1", "7Networks_RH_Vis_1", "7Networks_RH_Cont_1"]


@pytest.fixture(autouse=True)
def workplace(study, tmp_path, monkeypatch):
    """The runs, and the named atlases in their caches. The left nucleus shares its signal with the first parcel."""
    sources = np.where(NUCLEI == 1, 1, CORTEX)
    for seed, scan in enumerate(["01_ses-1", "01_ses-2", "02_ses-1", "02_ses-2"]):
        data = bold(seed, labels=sources)
        for space in (MNI, FSL):
            study.add(f"sub-{scan}_task-rest", data, seed=seed, space=f"space-{space}", affine=AFFINE)
    study.name_regions(NAMES)
    ending = "atlas-Schaefer2018_desc-200Parcels7Networks_dseg"
    for space in (MNI, FSL):
        folder = tmp_path / f"templateflow/tpl-{space}"
        save(folder / f"tpl-{space}_res-01_{ending}.nii.gz", CORTEX.astype("i2"), AFFINE)
        (folder / f"tpl-{space}_{ending}.tsv").write_bytes(study.table.read_bytes())
    folder = tmp_path / "nilearn/fsl/data/atlases"
    save(folder / "HarvardOxford/HarvardOxford-sub-maxprob-thr25-1mm.nii.gz", NUCLEI.astype("i2"), AFFINE)
    labels = '<label index="0">Left Amygdala</label><label index="1">Right Amygdala</label>'
    (folder / "HarvardOxford-Subcortical.xml").write_text(f"<atlas><data>{labels}</data></atlas>")
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path / "nilearn"))
    monkeypatch.delenv("NILEARN_SHARED_DATA", raising=False)
    monkeypatch.chdir(tmp_path)


def follow(title):
    """Run a recipe's blocks in order, and return the variables of its Python."""
    variables = {}
    section = PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", section, re.M | re.S):
        if language == "text":
            Path("seeds.csv").write_text(block)
        elif language == "python":
            exec(block, variables)
        else:
            for line in block.splitlines():
                command(*shlex.split(line)[1:], "--no-reports").expect(0)
    return variables


def test_cortex_with_subcortex():
    found = follow("Cortex with subcortex")
    assert found["regions"].index.tolist() == [*NAMES, "Left Amygdala", "Right Amygdala"]
    assert set(found["results"].runs["space"]) == {FSL}
    assert set(found["by_network"].index) == {"Default", "Vis", "Cont", "HarvardOxfordSub"}
    assert found["by_network"].idxmax() == "Default"
    methods = Path("whole/logs/CITATION.md").read_text("utf-8")
    assert "Schaefer A" in methods and "Frazier JA" in methods


def test_a_few_seeds_against_the_cortex():
    found = follow("A few seeds against the cortex")
    assert found["regions"]["name"].tolist() == [*NAMES, "PCC", "mPFC"]
    assert np.argwhere(found["drawn"]).tolist() == [[4, 0]]  # the parcel that the seed lies in
    assert_allclose(found["centres"][4], [0, -52, 26])
    assert Path("pcc.png").read_bytes().startswith(b"\x89PNG")
