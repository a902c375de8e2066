import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from numpy.testing import assert_allclose
from scipy.ndimage import center_of_mass
from scipy.spatial.distance import pdist

from tests import reference
from tests.group.helpers import edges, fisher_mean, retested, table
from tests.studies import AFFINE, LABELS, as_if_written, bold, contents, only, read, save


def test_each_participants_own_atlas_is_compared_by_label_value(study, tmp_path):
    values = {0: [0, 10, 20, 30, 40], 1: [0, 0, 20, 30, 40], 2: [0, 10, 20, 25, 40]}
    retested(study, 3)
    for participant, own in values.items():
        save(tmp_path / f"own/sub-{participant}_dseg.nii.gz", np.array(own, dtype=np.int16)[LABELS])
    atlas = ["--atlas", f"own={tmp_path}/own/sub-{{subject}}_dseg.nii.gz"]
    study.run(*atlas, "--space", "native").expect(0)
    assert "Warning" not in study.group(*atlas, "--save-sessions").expect(0).text

    labels = ["10", "20", "25", "30", "40"]
    scans = np.array(
        [
            read(path, dtype={"Node": str}).set_index("Node").reindex(labels, columns=labels).to_numpy()
            for path in sorted(study.out.rglob("sub-*clustered_relmat.tsv"))
        ]
    )[:, *np.triu_indices(5, 1)]
    mean = read(only(study.out, "*clustered_desc-mean_relmat.tsv"), index_col=0)
    assert list(mean) == labels
    wanted = np.tanh(pd.DataFrame(np.arctanh(scans)).mean())
    assert_allclose(mean.to_numpy()[np.triu_indices(5, 1)], wanted, atol=1e-6)
    assert_allclose(edges(study.out, "sub-1_ses-b*clustered_desc-session_relmat.tsv"), scans[3], atol=1e-7)
    assert table(study, "concordance", "clustered").n_edges.tolist() == [6, 3, 6]
    pairs = [scans[[i, j]] for i in (0, 2, 4) for j in (1, 3, 5) if j != i + 1]
    between = [reference.lins_ccc(*pair[:, both]) for pair in pairs if (both := ~np.isnan(pair.sum(axis=0))).sum() > 1]
    assert table(study, "summary").ccc_between[0] == pytest.approx(np.mean(between), abs=1e-5)


def test_results_of_an_edited_atlas_are_not_mixed(study):
    retested(study, 2)
    study.run().expect(0)
    save(study.atlas, LABELS[::-1].copy())
    study.run("--participant-label", 0).expect(0)
    study.group().expect(65, "sub-0_ses-a", "sub-1_ses-a", "versions of the atlas")


def test_networks_and_motion_by_distance(study):
    study.table.write_text("index\tname\tnetwork\n1\ta\tVis\n2\tb\tDefault\n3\tc\tVis\n4\td\tn/a\n")
    retested(study, 5)
    study.run().expect(0)
    study.group().expect(0)
    networks = table(study, "networks", "regional")
    assert networks[["first", "second", "n_edges"]].to_numpy().tolist() == [
        ["Vis", "Vis", 1],
        ["Vis", "Default", 2],
        ["Default", "Default", 0],
    ]
    for column, kind in {"r_mean": "mean", "icc21_mean": "icc21", "icc31_mean": "icc31"}.items():
        ab, ac, _, bc, *_ = edges(study.out, f"*regional_desc-{kind}_relmat.tsv")
        assert_allclose(networks[column], [ac, (ab + bc) / 2, np.nan], atol=1e-7)
    lengths = pdist(apply_affine(AFFINE, center_of_mass(LABELS, LABELS, [1, 2, 3, 4])))
    wanted = np.corrcoef(lengths, edges(study.out, "*regional_desc-motion_relmat.tsv"))[0, 1]
    assert table(study, "summary", "regional").motion_distance_r[0] == pytest.approx(wanted, abs=1e-5)


def test_format_1_takes_its_networks_from_the_names(study):
    study.name_regions([f"7Networks_{side}_{network}_1" for side in ("LH", "RH") for network in ("Vis", "Cont")])
    retested(study, 1)
    study.run().expect(0)
    as_if_written(study.out)
    for path in study.out.rglob("*_regions.tsv"):
        read(path).iloc[:, :8].to_csv(path, sep="\t", index=False)
    study.group().expect(0)
    assert table(study, "networks", "clustered").n_edges.tolist() == [1, 4, 1]


def test_saved_sessions_are_the_means_of_their_included_runs(study, tmp_path):
    for run, n in enumerate([100, 40, 60]):
        study.add(f"sub-0_task-rest_run-{run}", bold(run, n))
    study.run().expect(0)
    (tmp_path / "out.csv").write_text("participant_id,run\n0,2\n")
    study.group("--save-sessions", "--exclude", tmp_path / "out.csv").expect(0)
    saved = edges(study.out / "group/sessions", "sub-0_task-rest_atlas-test_stat-voxelwise_desc-session_relmat.tsv")
    runs = [edges(study.out, f"*run-{run}*voxelwise_relmat.tsv") for run in (0, 1)]
    assert_allclose(saved, fisher_mean(runs, [100, 40]), atol=1e-7)
    (study.out / "group/sessions/mine.tsv").write_text("kept")
    study.group("--retest-by", "run").expect(0)
    assert contents(study.out / "group/sessions") == {"mine.tsv": b"kept"}
