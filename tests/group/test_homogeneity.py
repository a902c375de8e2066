"""Which regions are poor, and how much a result depends on the cut."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from bids_clustcorr import ClusteredConnectivity, estimate, read_results
from bids_clustcorr._estimator import ward
from tests import reference
from tests.studies import LABELS, bold, command, contents, only, read, save

MEANS = ["n_voxels", "coverage", "n_clusters", "intra_region_r", "intra_cluster_r", "heterogeneity"]
REGIONS = np.repeat(np.arange(1, 13, dtype=np.int16), 24).reshape(12, 6, 4)
STRADDLING, NOISY = [3, 8], [5, 10]


def planted(seed, shuffled=False):
    """Three networks. Half of a straddling region is in another, and a noisy one has three times the noise."""
    rng = np.random.default_rng(seed)
    networks = REGIONS % 3
    networks[:, :3] += np.isin(REGIONS[:, :3], STRADDLING)
    if shuffled:
        networks = rng.integers(4, size=REGIONS.shape)
    noise = np.where(np.isin(REGIONS, NOISY), 3, 1)[..., None] * rng.standard_normal((*REGIONS.shape, 150))
    return (1000 + 10 * (1.3 * rng.standard_normal((4, 150))[networks] + noise)).astype("f4")


@pytest.fixture
def cohort(study):
    save(study.atlas, REGIONS)
    study.name_regions([f"region{i}" for i in range(1, 13)])
    for seed in range(8):
        study.add(f"sub-{seed // 2}_ses-{seed % 2}_task-rest", planted(seed))
    return study


def tables_of_runs(out):
    tables = pd.concat(map(read, sorted(out.glob("sub-*/**/*_regions.tsv"))))
    return tables.assign(heterogeneity=tables.intra_cluster_r - tables.intra_region_r)


def test_straddling_regions_rank_first_and_noisy_ones_do_not(cohort):
    cohort.run().expect(0)
    cohort.group(reports=True).expect(0)
    table = cohort.read("homogeneity.tsv").set_index("index")
    assert sorted(table.heterogeneity.nlargest(2).index) == STRADDLING
    assert sorted(table.intra_region_r.nsmallest(2).index) == NOISY
    assert table.heterogeneity[NOISY].max() < table.heterogeneity[STRADDLING].min() / 3
    gaps = cohort.read("*-homogeneity_figure.tsv").set_index("index").gap
    assert gaps[STRADDLING].min() > gaps.median()
    assert only(cohort.out, "*regionHeterogeneity_figure.svg")


def test_sherlocks_table_is_the_mean_of_its_runs_tables(real_data, tmp_path):
    options = ["--atlas", real_data / "atlases/atlas-pmctiles_dseg.nii.gz", "--denoise", "none", "--no-reports"]
    for level in ("participant", "group"):
        command(real_data / "sherlock", tmp_path, level, *options).expect(0)
    wanted = tables_of_runs(tmp_path).groupby("index")[MEANS].mean()
    assert_allclose(read(tmp_path / "group/homogeneity.tsv")[MEANS], wanted, atol=1e-6)


def test_only_included_runs_count_and_python_gives_each_runs_values(cohort):
    cohort.run().expect(0)
    everyone = read_results(cohort.out).homogeneity("run")
    assert_allclose(everyone[MEANS], tables_of_runs(cohort.out)[MEANS])
    (excluded := cohort.root / "excluded.tsv").write_text("participant_id\nsub-0\n")
    cohort.group("--exclude", excluded).expect(0)
    results, others = read_results(cohort.out), everyone[everyone.participant_id != "sub-0"]
    for table in (results.homogeneity(), results.group_table("homogeneity")):
        assert set(table.n_runs) == {6}
        assert_allclose(table[MEANS], others.groupby("index")[MEANS].mean(), atol=1e-6)


def test_one_run_with_a_missing_region_gives_the_table_though_it_has_no_repeat(study):
    study.add(mask=LABELS != 2)
    study.run().expect(0)
    study.group()
    table = study.read("homogeneity.tsv")
    assert list(table.n_runs) == [1, 0, 1, 1] and list(table.heterogeneity.isna()) == [False, True, False, False]


def test_a_run_whose_regions_fall_apart_is_flagged(cohort):
    cohort.add("sub-9_ses-0_task-rest", planted(9, shuffled=True))
    cohort.run().expect(0)
    cohort.group().expect(0)
    runs = cohort.read("runs.tsv").astype({"flags": object}).fillna({"flags": ""})
    assert list(runs.participant_id[runs["flags"].str.contains("heterogeneity")]) == ["sub-9"]
    assert_allclose(runs.heterogeneity, runs.intra_cluster_r - runs.intra_region_r, atol=1e-6)


@pytest.mark.parametrize("n_voxels", [60, 1100, ward.LARGEST_DENSE_REGION + 1])
def test_a_multiple_cuts_scipys_tree_at_that_multiple_of_the_largest_distance(n_voxels):
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((30, 6)) + rng.standard_normal((30, 1))
    regions = [sources[:, rng.integers(6, size=n)] + rng.standard_normal((30, n)) for n in (n_voxels, 20)]
    averages = []
    for signals in regions:
        distances = pdist(reference.u_scores(signals))
        clusters = fcluster(linkage(distances, "ward"), 1.5 * distances.max(), "distance")
        averages.append([signals[:, clusters == c].mean(axis=1) for c in np.unique(clusters)])
    wanted = np.mean([np.corrcoef(a, b)[0, 1] for a in averages[0] for b in averages[1]])
    result = estimate(np.hstack(regions), np.repeat([1, 2], [n_voxels, 20]), "1.5max")
    assert_allclose(result.clustered[0, 1], wanted, atol=1e-5)


def test_a_multiple_is_the_same_at_every_door(study):
    data = study.add()
    wanted = reference.connectomes(data.reshape(-1, 100).T.astype(float), LABELS.ravel(), "1.5max")["clustered"]
    study.run("--cut-height", "1.50max").expect(0)
    assert_allclose(study.matrix(), wanted, atol=1e-5)
    transformer = ClusteredConnectivity(study.atlas, cut_height="1.5max")
    assert_allclose(transformer.fit_transform([study.path("desc-preproc_bold.nii.gz")])[0], wanted, atol=1e-5)
    assert "1.5 times" in (study.out / "logs/CITATION.md").read_text("utf-8")


def test_1max_is_the_analysis_of_max(study):
    study.add()
    study.run().expect(0)
    before = contents(study.out)
    study.run("--cut-height", "1.0max").expect(0, "1 skipped")
    assert contents(study.out) == before


@pytest.mark.parametrize("cut", ["-1max", "infmax", "nanmax", "1,5max", "max2", "maxmax"])
def test_what_is_no_cut_is_refused(study, cut):
    study.run(f"--cut-height={cut}").expect(2, "--cut-height", cut)
    with pytest.raises(ValueError, match=f"cut_height.*{cut}"):
        estimate(bold()[0, 0].T, [1, 1, 2], cut)


def test_folders_that_differ_only_in_the_cut_are_drawn_as_a_curve(cohort, tmp_path):
    for cut, more in (("0", ()), ("3max", ()), ("2max", ("--denoise", "motion"))):
        cohort.run("--cut-height", cut, *more).expect(0)
        shutil.move(cohort.out, tmp_path / cut)
    cohort.run().expect(0)
    cohort.group("--compare", tmp_path / "0", tmp_path / "3max", reports=True).expect(0)
    table = cohort.read("comparison.tsv").set_index(["estimator", "analysis"])[["edge_mean", "voxels_per_cluster"]]
    assert_allclose(table.loc["clustered", "0"], table.loc["voxelwise", "out"], atol=1e-6)
    own = tables_of_runs(cohort.out)
    assert_allclose(table.voxels_per_cluster["clustered", "out"], own.n_voxels.sum() / own.n_clusters.sum())
    assert table.voxels_per_cluster["regional", "out"] == 24
    assert ">3max<" in only(cohort.out, "*comparison_figure.svg").read_text("utf-8")
    cohort.group("--compare", tmp_path / "2max", reports=True).expect(0)
    assert "voxels in a cluster" not in only(cohort.out, "*comparison_figure.svg").read_text("utf-8")
