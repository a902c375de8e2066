"""Regional time series as runs. The files of XCP-D are simulated, and those of the other apps are real."""

import json
import re
import warnings

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import read_results, reliability
from bids_clustcorr._io.series import RegionalSeries, read_regional_series
from tests import reference
from tests.group.helpers import retested, table
from tests.reports.pages import words
from tests.studies import LABELS, NAMES, bold, command, confounds, expected, only, read, save

N = 120
CENSORED = np.isin(np.arange(N), [7, 8, 50])


def series(seed=0):
    rng = np.random.default_rng(seed)
    smooth = rng.standard_normal((N + 3, 6)).cumsum(axis=0)
    return pd.DataFrame(
        (smooth[3:] - smooth[:-3]) @ np.random.default_rng(seed // 10).standard_normal((6, 4)), columns=NAMES
    )


def write(path, values, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(values).to_csv(path, **{"sep": "\t", "index": False, "na_rep": "n/a"} | options)
    return path


def write_parcels(path, values):
    models = [nb.cifti2.BrainModelAxis.from_surface([i], 10, "CortexLeft") for i in range(values.shape[1])]
    axes = (
        nb.cifti2.SeriesAxis(0, 0.8, len(values)),
        nb.cifti2.ParcelsAxis.from_brain_models(list(zip(values, models, strict=True))),
    )
    image = nb.Cifti2Image(values.to_numpy(), axes)
    image.nifti_header.set_intent("ConnParcelSries")
    image.to_filename(path)


def run(study, level, *options):
    return command(study.root, study.out, level, *options, *([] if "-v" in options else ["--no-reports"]))


def regional(study, **options):
    return read_results(study.out).matrices("regional", **options)[0]


def xcp_d(study, name, values, naming="atlas-Toy_stat-mean", interpolates=False):
    kept = values.mask(np.tile(CENSORED[:, None], 4), 99) if interpolates else values[~CENSORED]
    path = write(study.path(f"space-fsLR_{naming}_timeseries.tsv", name), kept)
    path.with_suffix(".json").write_text(json.dumps({"SamplingFrequency": "TR"}))
    about = {
        "RepetitionTime": 0.8,
        "NuisanceParameters": "36P",
        "SoftwareFilters": {"Bandpass filter": {"Low-pass cutoff (Hz)": 0.08}},
    }
    study.path("space-fsLR_den-91k_desc-denoised_bold.json", name).write_text(json.dumps(about))
    study.path("space-fsLR_den-91k_desc-denoised_bold.dtseries.nii", name).touch()
    at_random = (np.arange(N) % 2) * ~CENSORED  # for its matrices of one length
    write(study.path("outliers.tsv", name), {"framewise_displacement": CENSORED.astype(int), "exact_58": at_random})
    motion = {"framewise_displacement": 0.4 + CENSORED, "framewise_displacement_filtered": 0.1 + CENSORED}
    write(study.path("motion.tsv", name), motion)
    return path, kept


@pytest.mark.parametrize("naming", ["atlas-Toy_stat-mean", "seg-Toy_stat-mean", "atlas-Toy"])
@pytest.mark.parametrize("mode", ["linc", "abcd"])
def test_xcp_d(study, mode, naming):
    parts = [series(seed).assign(gamma=np.nan) for seed in (1, 2)]
    for number, values in enumerate(parts, start=1):
        path, kept = xcp_d(study, f"sub-01_task-rest_dir-AP_run-{number}", values, naming, mode == "abcd")
        write_parcels(path.with_suffix(".ptseries.nii"), kept)
    if mode == "abcd":
        write(study.path(f"space-fsLR_{naming}_timeseries.tsv"), pd.concat(parts))
    folder = "sourcedata/atlases" if "atlas" in naming and "stat" in naming else "atlases"
    write(
        study.root / folder / "atlas-Toy/atlas-Toy_dseg.tsv",
        {"index": [1, 2, 3, 4], "label": NAMES, "network_label": list("AABB")},
    )
    run(study, "participant").expect(0, "2 runs: 2 done", "clustered")
    assert_allclose(regional(study), [values[~CENSORED].corr() for values in parts], atol=1e-6)
    results = read_results(study.out)
    assert results.regions().network.tolist() == list("AABB") and results.runs.mean_fd[0] == pytest.approx(0.125)
    assert results.timeseries()[0][0].index.tolist() == np.flatnonzero(~CENSORED).tolist()
    methods = (study.out / "logs/CITATION.md").read_text("utf-8")
    assert "36P" in methods and "0.08" in methods and "Ward" not in methods
    with pytest.raises(ValueError, match="regional"):
        results.matrices()


def test_xcp_ds_denoised_images_lose_their_interpolated_volumes_and_their_concatenation(study):
    (study.root / "filter.json").write_text('{"bold": {"desc": "denoised"}}')
    data = bold(0, N)
    for name in ("sub-01_task-rest_run-1", "sub-01_task-rest"):
        for desc in ("denoisedSmoothed", "denoised"):
            save(study.path(f"desc-{desc}_bold.nii.gz", name), data)
        write(study.path("outliers.tsv", name), {"framewise_displacement": CENSORED.astype(int)})
    study.run().expect(18, '"desc": "denoised"')
    study.run("--bids-filter-file", study.root / "filter.json").expect(0, "1 run: 1 done")
    study.assert_gives(expected(data[..., ~CENSORED]))


def test_xcp_ds_folder_in_other_roles(study, tmp_path):
    (study.root / "dataset_description.json").write_text('{"GeneratedBy": [{"Name": "xcp_d"}]}')
    command(study.root, study.root, "group").expect(18, "OUTPUT_DIR")
    save(tmp_path / "xcp_d/sourcedata/atlases/atlas-Toy/atlas-Toy_dseg.nii.gz", LABELS)
    study.add()
    study.run("--atlas", "Toy").expect(66, "--datasets")
    study.run("--atlas", "Toy", "--datasets", tmp_path / "xcp_d").expect(0)


def test_everything_that_needs_no_voxels_works(study, tmp_path):
    for person, visit in np.ndindex(6, 2):
        values = series(10 * person + visit)
        xcp_d(study, f"sub-{person}_ses-{visit}_task-rest", values[NAMES[::-1]] if visit else values)
    write(study.root / "participants.tsv", {"participant_id": range(6), "site": list("AAABBB")})
    options = ["--durations", 40, "--save-uncertainty", "--threshold", "fdr=0.05", "--retest-by", "half", "-v"]
    options += ["--accept", "uncertainty_after_denoising"]
    run(study, "participant", *options, "--save-distributions").expect(0, "--save-distributions")
    run(study, "participant", *options).expect(0, "12 skipped")
    command(study.root, tmp_path / "filtered", "participant", "--low-pass", 0.1, "--no-reports").expect(0)
    run(study, "group", "--group-by", "site", "--compare", tmp_path / "filtered", "-v").expect(0)
    first, second = (series(seed)[~CENSORED].corr().to_numpy()[np.triu_indices(4, 1)] for seed in (0, 1))
    assert table(study, "concordance").ccc[0] == pytest.approx(reference.lins_ccc(first, second), abs=1e-6)
    assert all(set(table(study, name).estimator) == {"regional"} for name in ("durations", "subgroups", "comparison"))
    for page in ("group.html", "sub-0.html"):
        assert len(re.findall("(?i)cluster|voxel", words(study.out / page))) == 1


def test_gigas_columns_are_matched_by_each_participants_atlas(study):
    name = "seg-Toy4Parcels_desc-denoise{}_timeseries.tsv"
    for session, strategy in np.ndindex(2, 2):
        write(
            study.path(name.format(["Simple", "Scrubbing"][strategy]), f"sub-1_ses-{session}_task-rest"),
            series(session).to_numpy()[:, [0, 2, 3]],
        )
        write(
            study.path(name.format(["Simple", "Scrubbing"][strategy]), f"sub-2_ses-{session}_task-rest"),
            series(10 + session).assign(delta=0).to_numpy(),
        )
    run(study, "participant").expect(65, "3 columns", "4 regions", "4 done")
    save(study.root / "atlases/sub-1/func/sub-1_seg-Toy4Parcels_dseg.nii.gz", np.where(LABELS == 2, 0, LABELS))
    run(study, "participant").expect(0), run(study, "group").expect(0, "[variants_left_out]")
    assert_allclose(
        regional(study)[[0, 2]],
        [series(0).assign(beta=np.nan).corr(), series(10).assign(delta=np.nan).corr()],
        atol=1e-6,
    )


SAVED = {
    "a.tsv": {},
    "b.csv": {"sep": ",", "index": True, "na_rep": ""},
    "c.csv": {"sep": ";", "decimal": ",", "encoding": "utf-16", "lineterminator": "\r\n"},
    "d.1D": {"sep": " ", "header": False, "na_rep": "nan"},
    "e.1D": {"header": [f"#{label}" for label in (2001, 2002, 2101, 2102)]},
    "f.csv": {"sep": ",", "header": list(range(4)), "index": True},
    "g.ptseries.nii": None,
}


def listed(study, *rows, header="subject,timeseries,atlas"):
    (study.root / "runs.csv").write_text("\n".join([header, *rows]))
    return "--runs", study.root / "runs.csv"


@pytest.mark.parametrize("name", SAVED)
def test_a_listed_table_however_it_was_saved(study, name):
    values = series().assign(beta=np.nan)
    write_parcels(study.root / name, values) if SAVED[name] is None else write(study.root / name, values, **SAVED[name])
    assert not run(study, "participant", *listed(study, f"1,{name},Toy")).expect(0).tells("[may_be_transposed]")
    assert_allclose(regional(study)[0], values.corr(), atol=1e-6)


def test_what_is_no_series_is_called_what_it_is(study):
    for values, options, code, fact in (
        (series().T, {"index": True}, 65, "alpha"),
        (series().corr(), {"index": True}, 65, "alpha"),
        (series().corr(), {}, 65, "symmetric"),
        (np.tile(series(), 5).T + np.arange(20)[:, None] % 7, {"header": False}, 65, "[may_be_transposed]"),
        (series().astype(object).mask(series() > 8, "#REF!"), {}, 65, "#REF!"),
    ):
        write(study.root / "a.tsv", values, **options)
        run(study, "participant", *listed(study, "1,a.tsv,Toy"), "--dry-run").expect(code, fact)


def test_confounds_and_filters_apply_and_an_unknown_tr_is_named(study):
    write(study.root / "a.tsv", series()), write(study.root / "motion.tsv", confounds(0, N))
    options = listed(study, "1,a.tsv,motion.tsv", header="subject,timeseries,confounds")
    run(study, "participant", *options, "--denoise", "none", "--low-pass", 0.1).expect(65, "RepetitionTime")
    run(study, "participant", *options, "--confounds", "csf").expect(0)
    assert_allclose(regional(study)[0], reference.residuals(series(), confounds(0, N).csf).corr(), atol=1e-6)
    run(study, "participant", *options, "--denoise", "simple", "--overwrite").expect(0)
    assert read_results(study.out).settings["denoise"] == "simple"


def test_regions_are_never_matched_by_place_alone(study):
    (
        write(study.root / "a.tsv", series(1), header=False),
        write(study.root / "b.tsv", series(2).iloc[:, 1:], header=False),
    )
    run(study, "participant", *listed(study, "1,a.tsv,1", "1,b.tsv,2", header="subject,timeseries,session")).expect(0)
    run(study, "group").expect(65, "3 regions", "4 regions")


@pytest.mark.parametrize(("word", "code", "fact"), [("Var", 65, "3 regions"), ("", 0, "[regions_only_counted]")])
def test_a_header_that_only_counts_is_not_trusted_to_match_regions(study, word, code, fact):
    for name, values in (("a", series(1)), ("b", series(2).iloc[:, 1:]), ("c", series(3))):
        write(study.root / f"{name}.tsv", values, header=[f"{word}{i + 1}" for i in range(values.shape[1])])
    rows = ["1,a.tsv,1", "1,b.tsv,2", "1,c.tsv,3"]
    run(study, "participant", *listed(study, *rows, header="subject,timeseries,session")).expect(0)
    run(study, "group").expect(code, fact)
    if not code:
        assert table(study, "runs").included.tolist() == [True, False, True]


def test_a_region_that_r_has_renamed_in_one_run_is_named(study):
    for session, name in ((1, "lh-insula"), (2, "lh.insula")):
        path = study.path("atlas-Toy_timeseries.tsv", f"sub-01_ses-{session}_task-rest")
        write(path, series(session), header=[name, *NAMES[1:]])
    run(study, "participant").expect(0)
    run(study, "group").expect(0, "[region_spelled_twice]", "lh-insula", "lh.insula")


def test_a_transposed_table_under_xcp_ds_name_is_withheld(study):
    values = np.tile(series(), 5).T + np.arange(20)[:, None] % 7
    write(study.path("atlas-Toy_stat-mean_timeseries.tsv"), values, header=False)
    run(study, "participant", "--dry-run").expect(65, "[may_be_transposed]")


def test_an_atlas_is_sized_by_its_label_without_schaefers_year(study):
    write(study.path("seg-Schaefer20184Parcels7Networks_desc-denoiseSimple_timeseries.tsv"), series().to_numpy())
    assert "Warning" not in run(study, "participant").expect(0).text
    assert_allclose(regional(study)[0], series().corr(), atol=1e-6)


@pytest.mark.parametrize("parts", [["run-2", "run-3"], ["dir-PA"], ["run-2"]])
@pytest.mark.parametrize("is_joined", [True, False])
def test_without_a_first_run_the_values_tell_a_concatenation(study, parts, is_joined):
    for seed, part in enumerate(parts, start=1):
        write(study.path("atlas-Toy_timeseries.tsv", f"sub-01_task-rest_{part}"), series(seed))
    unnumbered = pd.concat(map(series, range(1, len(parts) + 1))) if is_joined else series(0)
    write(study.path("atlas-Toy_timeseries.tsv"), unnumbered)
    run(study, "participant").expect(0)
    assert len(regional(study)) == len(parts) + (not is_joined)


@pytest.mark.parametrize(("ending", "n_kept"), [("desc-denoised_bold.nii", N - 3), ("bold.nii", N)])
def test_a_listed_image_is_censored_by_a_table_beside_it_only_if_it_is_xcp_ds(study, ending, n_kept):
    save(study.path(ending), bold(0, N))
    write(study.path("outliers.tsv"), {"framewise_displacement": CENSORED.astype(int)})
    study.run(*listed(study, f"01,{study.path(ending)}", header="subject,bold")).expect(0)
    assert read_results(study.out).runs.volumes_kept[0] == n_kept


def test_a_listed_table_loses_the_volumes_that_xcp_d_interpolated(study):
    path, _ = xcp_d(study, "sub-01_task-rest", series(), interpolates=True)
    run(study, "participant", *listed(study, f"01,{path}", header="subject,timeseries")).expect(0)
    assert_allclose(regional(study, atlas="Toy")[0], series()[~CENSORED].corr(), atol=1e-6)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (("ses-1_atlas-A", "ses-2_atlas-B"), "rows_name_several_atlases"),
        (("atlas-A_desc-simple", "atlas-A_desc-scrubbed"), "rows_of_one_scan"),
        (("ses-1_atlas-A", "ses-2_atlas-A"), None),
    ],
)
def test_listed_tables_are_held_against_their_names(study, names, cause):
    paths = [write(study.root / f"sub-1_{name}_timeseries.tsv", series(seed)) for seed, name in enumerate(names)]
    rows = [f"1,{path},Toy,{session}" for session, path in enumerate(paths, start=1)]
    ended = run(study, "participant", *listed(study, *rows, header="subject,timeseries,atlas,session"))
    ended.expect(65 if cause else 0)
    assert ended.tells(f"[{cause}]") if cause else "Warning" not in ended.text


@pytest.mark.parametrize(("n_scrubbed", "column", "fails"), [(3, False, True), (0, True, True), (0, False, False)])
def test_a_filter_across_dropped_volumes_is_withheld(study, n_scrubbed, column, fails):
    values = series().assign(volume=np.arange(N))[~CENSORED]
    path = write(study.path("seg-Toy_timeseries.tsv"), values if column else values[NAMES])
    about = {"SamplingFrequency": 0.5, "NumberOfVolumesDiscardedByMotionScrubbing": n_scrubbed}
    path.with_suffix(".json").write_text(json.dumps(about))
    assert "Warning" not in run(study, "participant").expect(0).text
    assert_allclose(regional(study)[0], values[NAMES].corr(), atol=1e-6)
    ended = run(study, "participant", "--low-pass", 0.1, "--overwrite").expect(65 if fails else 0)
    assert ended.tells("[volumes_dropped]") == fails
    run(study, "participant", "--low-pass", 0.1, "--overwrite", "--accept", "volumes_dropped").expect(0, "1 done")


def test_a_table_of_names_that_cannot_be_used_gets_a_warning(study):
    write(study.root / "a.tsv", series(), header=[f"Parcel_{label}" for label in range(1, 5)])
    options = [*listed(study, "1,a.tsv,Toy"), "--atlas-labels", study.table]
    run(study, "participant", *options).expect(0, "[series_labels_unused]")


def test_real_series_are_told_from_their_transposes(real_data, tmp_path):
    for app in ("halfpipe", "giga", "hcp-dk68"):
        values = read_regional_series(min((real_data / app).rglob("*_timeseries.tsv"))).values
        spiked = values + 50 * np.nanstd(values) * np.outer(np.arange(len(values)) == 9, np.arange(len(values.T)) < 5)
        for table_, is_transposed in ((values, False), (spiked, False), (values.T, True)):
            path = write(tmp_path / "a.tsv", table_, header=[f"V{i + 1}" for i in range(table_.shape[1])])
            assert read_regional_series(path).may_be_transposed == is_transposed


def test_real_series_that_were_centred_and_then_cut_are_told_from_their_transposes(real_data):
    paths = sorted((real_data / "giga").rglob("*_timeseries.tsv"))
    assert len(paths) == 10
    for path in paths:
        values = read_regional_series(path).values
        for kept in (values[5:], values[:120], values[:60], np.delete(values, np.s_[::7], axis=0)):
            assert not RegionalSeries(kept).may_be_transposed
            assert RegionalSeries(kept.T).may_be_transposed
        for kept, is_transposed in ((values[:120], False), (values[:120].T, True)):
            headings = tuple(f"col_{column}" for column in range(kept.shape[1]))
            assert RegionalSeries(kept, headings).may_be_transposed == is_transposed


def test_our_own_series_give_our_own_regional(study, tmp_path):
    retested(study, 1)
    study.run("--denoise", "simple", "--save-distributions").expect(0)
    command(study.out, tmp_path / "again", "participant", "--no-reports").expect(0, "2 runs")
    assert_allclose(read_results(tmp_path / "again").matrices("regional")[0], regional(study), atol=1e-6)


def test_halfpipe_gives_its_own_matrix(real_data, tmp_path):
    command(real_data / "halfpipe", tmp_path, "participant", "--no-reports").expect(0, "3 done")
    results, theirs = read_results(tmp_path), np.loadtxt(only(real_data / "halfpipe", "*correlation_matrix.tsv"))
    assert_allclose(results.matrices("regional")[0][0], theirs, atol=1e-6)
    assert results.runs.mean_fd[0] == pytest.approx(0.162117, abs=1e-6)


def test_giga_gives_pearsons_r_of_its_series(real_data, tmp_path):
    command(real_data / "giga", tmp_path, "participant", "--no-reports", "--max-time", 9999).expect(0, "10 done")
    for path in (real_data / "giga").rglob("*_timeseries.tsv"):
        ours = read(only(tmp_path, path.name.partition("_seg")[0] + "*regional_relmat.tsv"), index_col=0)
        assert_allclose(ours, read(path).corr(), atol=1e-6)


def test_short_real_scans_are_not_taken_for_swapped(real_data):
    paths = sorted((real_data / "hcp-dk68").rglob("sub-*_timeseries.tsv"))
    matrices = [read(path, nrows=166).corr() for path in paths]
    with warnings.catch_warnings(action="error"):
        result = reliability(matrices, [path.name.partition("_")[0] for path in paths])
    assert result.summary["identification_accuracy"] < 0.75


def test_the_hcp_cohort_gives_the_expected_values(real_data, tmp_path):
    ended = command(real_data / "hcp-dk68", tmp_path, "participant", "--no-reports", "--durations", 120, 480)
    assert "Warning" not in ended.expect(0, "70 done").text
    command(real_data / "hcp-dk68", tmp_path, "group", "--no-reports").expect(0)
    wanted = read(real_data / "expected/hcp-dk68_summary.tsv", index_col=0)
    summary, durations = read(tmp_path / "group/summary.tsv"), read(tmp_path / "group/durations.tsv")
    # The file has Student's plain lower limits. Ours allow for a 36th person, with the CCC between different people.
    plain_low = wanted.pop("ccc_ci_low").to_numpy()
    mean, variance = wanted[["ccc_mean", "ccc_variance"]].iloc[0]
    gap = mean - summary.ccc_between[0]
    error = np.sqrt((34 / 35 * variance + gap**2 / 36) / 36)
    assert_allclose(summary.ccc_ci_low, mean - gap / 36 - 2.0301 * error, atol=1e-4)
    assert (durations.ccc_ci_low < plain_low[1:] - 0.005).all()
    assert_allclose(summary[wanted.columns], wanted[:1], atol=1e-4)
    shared = wanted.columns.intersection(durations.columns)
    assert len(shared) == 4 and np.abs(durations[shared].to_numpy() - wanted[1:][shared].to_numpy()).max() < 1e-4


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("volume,a,b,c", [0, 1, 2, 5, 6, 9]),
        (",a,b,c", [0, 1, 2, 5, 6, 9]),
        ("time,a,b,c", [0, 0.7, 1.4, 2.2, 2.9, 3.6]),
        ("17,53,18", []),
    ],
)
def test_neither_a_column_of_times_nor_a_row_of_labels_is_signal(tmp_path, header, first):
    values = np.random.default_rng(0).standard_normal((6, 3))
    np.savetxt(
        path := tmp_path / "series.csv",
        np.column_stack([first, values]) if first else values,
        delimiter=",",
        header=header,
        comments="",
    )
    series = read_regional_series(path)
    np.testing.assert_allclose(series.values, values)
    assert series.names == tuple(header.split(",")[-3:])


def test_columns_that_say_whose_and_when_are_no_regions(tmp_path):
    values = series().assign(time=0.8 * np.arange(N))
    values.insert(0, "subject", 7), values.insert(1, "volume", np.arange(N))
    assert read_regional_series(write(tmp_path / "a.tsv", values)).names == tuple(NAMES)


def test_a_column_of_background_is_refused(tmp_path):
    np.savetxt(
        path := tmp_path / "series.tsv",
        np.random.default_rng(0).random((6, 3)),
        delimiter="\t",
        header="0\t17\t53",
        comments="",
    )
    with pytest.raises(ValueError, match="background"):
        read_regional_series(path)


def test_a_strategys_number_is_no_atlas_size_and_a_corrected_sidecar_counts(study):
    def write(name, mean_fd):
        np.savetxt(study.path(f"{name}_timeseries.tsv"), np.random.default_rng(0).random((50, 4)), delimiter="\t")
        study.path(f"{name}_timeseries.json").write_text(json.dumps({"FDMean": mean_fd}))

    for name in ("atlas-Gordon_desc-36P", "atlas-MIST_desc-12Simple"):
        write(name, 0.1)
    command(study.root, study.out, "participant", "--no-reports").expect(0)
    assert set(read_results(study.out).runs.atlas) == {"Gordon", "MIST12"}
    study.path("atlas-Gordon_desc-36P_timeseries.json").write_text('{"FDMean": 0.4}')
    command(study.root, study.out, "participant", "--no-reports").expect(0)
    assert read_results(study.out).runs.set_index("atlas").mean_fd.to_dict() == {"Gordon": 0.4, "MIST12": 0.1}
