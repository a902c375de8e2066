"""The recipes of docs/case-control.md find the edges that were planted, and not those of site or motion."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

from tests.studies import MOTION, Study, confounds, only, read, save
from tests.test_docs import blocks, commands, run, text

PAGE = "docs/case-control.md"
REGIONS = np.arange(1, 10).repeat(12).reshape(9, 4, 3).astype(np.int16)
N_VOLUMES = 200
PLANTED = {"a ~ b", "c ~ d"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Patients are mostly from one site, which raises e ~ f, and move more, which raises g ~ h. Many lack region i."""
    folder = tmp_path_factory.mktemp("case-control")
    study = Study(folder)
    save(study.atlas, REGIONS)
    study.name_regions("abcdefghi")
    rng = np.random.default_rng(0)
    people = []
    for person in range(32):
        is_patient = person % 2
        site = is_patient if person >= 8 else 1 - is_patient
        motion = 1 + is_patient + rng.uniform(0, 2)
        covariance = np.eye(9)
        for first, r in zip((0, 2, 4, 6), (0.3 * is_patient, -0.3 * is_patient, 0.6 * site, 0.2 * motion), strict=True):
            covariance[first, first + 1] = covariance[first + 1, first] = r
        signals = np.linalg.cholesky(covariance) @ rng.standard_normal((9, N_VOLUMES))
        data = 1000 + 10 * (signals[REGIONS - 1] + rng.standard_normal((*REGIONS.shape, N_VOLUMES)))
        table = confounds(person, N_VOLUMES)
        table[MOTION] *= motion
        mask = (REGIONS < 9) | (person >= 12)
        mask[REGIONS == 1] = person != 20
        study.add(f"sub-{person:02}_task-rest", data.astype("f4"), table=table, mask=mask)
        people.append([f"sub-{person:02}", "patient" if is_patient else "control", site + 1])
    (folder / "rawdata").mkdir()
    people = pd.DataFrame(people, columns=["participant_id", "diagnosis", "site"])
    people.to_csv(folder / "rawdata/participants.tsv", sep="\t", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run([*words, "--atlas", study.atlas, "--nprocs", 1] for words in commands(text(PAGE)))
    return folder


@pytest.fixture(scope="module")
def in_python(folder):
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for block in blocks(PAGE, "python"):
            exec(block, names)
    names["plt"].close()
    return names


def test_python_finds_the_planted_edges(folder, in_python):
    tests, found = in_python["tests"], in_python["found"]
    assert set(found.index) == set(tests.index[tests.q_regional < 0.05]) == PLANTED
    assert found.difference["a ~ b"] > 0 > found.difference["c ~ d"]
    assert len(tests) == 28
    assert in_python["matrix"][3, 2] == tests.t["c ~ d"]
    assert (folder / "differences.png").stat().st_size

    table = read(only(folder, "*_stat-clustered_desc-values_edges.tsv"))
    groups = [group[["e ~ f", "g ~ h"]] for _, group in table.groupby("diagnosis")]
    assert (ttest_ind(*groups).pvalue < 0.01).all()  # without the covariates, these would have been found


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_agrees_with_python(folder, in_python):
    (folder / "recipe.R").write_text(blocks(PAGE, "r")[0] + 'write.csv(tests, "tests.csv")')
    subprocess.run(["Rscript", "recipe.R"], cwd=folder, check=True)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "tests.csv", index_col=0), in_python["tests"], rtol=1e-6)
