import json
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from bids_clustcorr import __version__
from tests.cifti import DTSERIES, save_series
from tests.studies import LABELS, NAMES, expected, only


def test_the_tables_and_the_image_describe_the_same_clusters(study):
    data = study.add()
    study.run().expect(0)
    result, regions, table = expected(data), study.read("*regions.tsv"), study.read("*clusters_dseg.tsv")
    clusters = np.asarray(nb.load(only(study.out, "*clusters_dseg.nii.gz")).dataobj)
    assert len(set(zip(clusters.ravel(), result.clusters, strict=True))) == result.clusters.max() + 1 == len(table) + 1
    for row in table.itertuples():
        assert LABELS[clusters == row.index].tolist() == [row.region_index] * row.n_voxels

    def mean_r(voxels):
        return np.corrcoef(data[voxels])[np.triu_indices(voxels.sum(), 1)].mean()

    own = table.query("region_name == 'alpha' and n_voxels > 1")["index"]
    wanted = [1, "alpha", 24, 1, (table.region_index == 1).sum(), result.cut_heights[0], mean_r(LABELS == 1)]
    assert regions.iloc[0, :8].tolist() == pytest.approx([*wanted, np.mean([mean_r(clusters == c) for c in own])])
    assert (
        only(study.out, "*clustered_relmat.tsv")
        .read_text()
        .startswith("\t".join(["Node", *NAMES]) + "\nalpha\t1.000000")
    )


def test_every_result_has_a_sidecar(study):
    study.add(mask=LABELS > 0)
    study.run("--save-distributions", "--dummy-scans", 3).expect(0)
    results = [path for path in (study.out / "sub-01/func").iterdir() if path.suffix != ".json"]
    assert len(results) == 13
    for path in results:
        sidecar = json.loads(path.with_name(path.name.partition(".")[0] + ".json").read_text("utf-8"))
        assert (sidecar["FormatVersion"], sidecar["VolumesKept"], sidecar["DegreesOfFreedom"]) == (4, 97, 96)
        assert sidecar["GeneratedBy"][0]["Version"] == __version__ and sidecar["Settings"]["dummy_scans"] == 3
        assert [(study.root / source.split(":")[2]).exists() for source in sidecar["Sources"]] == [True] * 3


def test_the_bids_validator_passes_the_folder(study, dlabel):
    for seed, run in enumerate(["sub-01_ses-1_task-rest", "sub-01_ses-2_task-rest"]):
        study.add(run, seed=seed, space="space-MNI152NLin6Asym_res-2")
    save_series(study.path(DTSERIES, run))
    extras = ["--save-distributions", "--threshold", "fdr=0.05", "--retest-by", "half", "--durations", 100.5]
    study.run("--atlas", study.atlas, dlabel, *extras).expect(0)
    study.group("--save-sessions", "--max-fd", 9, "--accept", "motion_unknown", "--save-edges").expect(0)
    for report in ("sub-01.html", "group.html"):
        (study.out / report).write_text("<p>")

    def errors():
        validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent) or "bids-validator-deno"
        done = subprocess.run([validator, study.out, "--format", "json"], capture_output=True, text=True)
        return [issue for issue in json.loads(done.stdout)["issues"]["issues"] if issue["severity"] == "error"]

    assert errors() == []
    # BIDS does have a rule for cluster volumes in a standard space, and ours keep it.
    ignored = study.out / ".bidsignore"
    ignored.write_text(ignored.read_text().replace("*_dseg.*", "*_den-91k_desc-clusters_dseg.*"))
    assert errors() == []
    sidecar = only(study.out, "*ses-1*dseg.json")
    written = sidecar.read_bytes()
    assert set(study.read("*ses-1*dseg.tsv")) <= json.loads(written).keys()
    sidecar.write_text("{}")
    assert errors() != []
    sidecar.write_bytes(written)
    (study.out / "sub-01/ses-1/func/stray.txt").write_text("The validator does look here.")
    assert errors() != []


def test_the_methods_follow_the_settings(study):
    study.add()
    study.run("--denoise", "36p", "--high-pass", 0.01, "--cut-height", 1.2).expect(0)
    text = (study.out / "logs/CITATION.md").read_text("utf-8")
    assert all(
        words in text for words in ("test (4 regions)", "global", "high-pass at 0.01 Hz", "height of 1.2", "Lbath")
    )
    assert not any(words in text for words in ("low-pass", "censored", "wavelet", "CompCor"))
