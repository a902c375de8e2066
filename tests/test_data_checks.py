"""Inputs that would give a wrong connectome, each beside a sound twin that gets no warning."""

import json
import re
import warnings

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import affine_transform, shift
from scipy.spatial.transform import Rotation

from bids_clustcorr import ClusteredConnectivity, read_results
from bids_clustcorr._reports.participant import flag_in_words
from tests import reference
from tests.group.helpers import retested, table
from tests.studies import AFFINE, LABELS, MOTION, bold, command, confounds, expected, only, save

BOLD, TABLE, MASK = "desc-preproc_bold.nii.gz", "desc-confounds_timeseries.tsv", "desc-brain_mask.nii.gz"
IN_DEGREES = [f"{name}_degrees" for name in MOTION[3:]]
DEGREES = [1] * 3 + [180 / np.pi] * 3


def calm():
    """A run whose signal varies by 0.4% of its mean, as a region's does."""
    return 1000 + (bold() - 1000) / 4


def scaled(where, factor):
    data = calm()
    data[where] *= factor
    return lambda study: study.add(data=data)


def in_beta(volumes, factor):
    return scaled((LABELS == 2, volumes), factor)


def ruling_voxel(study):
    data = calm()
    data[0, 0, 0] = 1000 + 500 * (data[0, 0, 0] - 1000)
    study.add(data=data)


def motion(change):
    return lambda study: study.add(data=calm(), table=change(confounds()[MOTION]))


def mirrored(study):
    image = nb.Nifti1Image(calm(), AFFINE)
    image.set_qform(AFFINE @ np.diag([-1, 1, 1, 1]), 1)
    image.header["pixdim"][4] = 2
    image.to_filename(study.path(BOLD))


def interpolated(study):
    labels = np.kron(20 * LABELS, np.ones((4, 4, 4)))
    save(study.atlas, shift(labels, (0.3, 0.4, 0.2), order=1).round().astype("i2"), AFFINE @ np.diag([0.25] * 3 + [1]))
    study.table.unlink()


def labelled(text):
    return lambda study: study.table.write_text(text)


def only_image(values):
    return lambda study: (save(study.atlas, values), study.table.unlink())


# What spoils the sound run, the cause that is then found, and a fact that its sentence holds.
DOUBTFUL = [
    (scaled(np.s_[..., :3], [1.3, 1.15, 1.08]), "volumes_rule", "dummy.scans.3\\b"),
    (scaled(np.s_[..., -2:], 0.7), "volumes_rule", "max.time.196"),
    (scaled(np.s_[..., 40], 1.2), "volumes_rule", "are 41[.]"),
    (scaled(np.s_[..., 50:], 1.05), "signal_steps", "volume 51, c"),
    (scaled(np.s_[..., 30:54], 1.05), "signal_steps", "volume 31, 55, c"),
    (scaled(np.s_[..., 5::10], 1.1), "volumes_rule", "6, 16, 26, 36, 46, 56, 66, 76 and 2 more"),
    (scaled(np.s_[..., :7], 1.05), "volumes_rule", "dummy.scans.7\\b"),
    (scaled(np.s_[..., -7:], 1.05), "volumes_rule", "max.time.186"),
    (scaled(np.s_[...], np.interp(np.arange(100), [44, 56], [1, 1.05])), "signal_steps", "whole brain"),
    (lambda s: s.add(data=calm()[..., np.arange(100).clip(max=96)]), "volumes_are_copies", "are 98, 99, 100[.]"),
    (in_beta(np.s_[60:], 0), "signal_steps", "1 region .beta.* volume 61, c"),
    (in_beta(np.s_[40:41], 0), "volumes_rule", "are 41[.]"),
    (in_beta(np.s_[50:], 1.1), "signal_steps", "volume 51, c"),
    (scaled(np.s_[..., [0, 17, 18]], 0), "empty_volumes", "are 1, 18, 19[.]"),
    (scaled(LABELS == 2, 0.02), "regions_dark", ": beta[.]"),
    (ruling_voxel, "voxels_rule", ": alpha[.]"),
    (lambda s: s.add(data=calm(), mask=LABELS != 2), "regions_lost", ": beta[.]"),
    (motion(lambda table: table * DEGREES), "rotations_dwarf", TABLE),
    (motion(lambda table: table.assign(rot_x=np.linspace(0, 1.5, 100))), "rotations_too_wide", "1[.]5"),
    (motion(lambda table: table * [1, 1, 1, 0, 0, 0]), "motion_incomplete", "tsv, rot_x, rot_y, and rot_z"),
    (motion(lambda table: table * 0), "motion_incomplete", "trans_x.*rot_z"),
    (motion(lambda table: table.set_axis([*MOTION[:3], *IN_DEGREES], axis=1)), "rotations_vanish", TABLE),
    (mirrored, "affines_mirrored", BOLD),
    (lambda s: save(s.path(MASK), np.linspace(0.01, 1, LABELS.size).reshape(LABELS.shape)), "mask_not_binary", MASK),
    (only_image((LABELS == 1).astype("u1")), "one_region", ""),
    (only_image(np.where(LABELS, 2**25 + 8.0 * LABELS, 0).astype("f4")), "labels_rounded", ""),
    (interpolated, "labels_interpolated", ""),
    (labelled("1\tL\tFrontal\n2\tR\tFrontal\n3\tL\tParietal\n4\tR\tParietal\n"), "names_repeat", ""),
    (labelled("".join(f"{i} V{i} left_{n} 255 0 0 0\n" for i, n in enumerate("abcd", 1))), "first_word_dropped", ""),
    (labelled("index\tnetwork\themisphere\n1\tA\tL\n2\tA\tR\n3\tB\tL\n4\tB\tR\n"), "names_from_column", ""),
]


def in_python(study, **options):
    mask = study.path(MASK) if study.path(MASK).exists() else None
    transformer = ClusteredConnectivity(study.atlas, mask_img=mask, denoise="none", t_r=2, **options)
    return transformer.fit_transform([nb.load(study.path(BOLD))], confounds=[study.path(TABLE)])[0]


def listed(study, *rows):
    rows = rows or ["bold,subject,confounds,mask", f"{study.path(BOLD)},01,{study.path(TABLE)},{study.path(MASK)}"]
    (study.root / "runs.csv").write_text("\n".join(rows))
    return "--runs", study.root / "runs.csv"


@pytest.fixture
def sound(study):
    study.add(data=calm(), mask=LABELS >= 0)
    return study


def test_the_sound_twin_gets_no_warning_at_any_door(sound):
    for options in ((), (*listed(sound), "--overwrite"), ("--high-pass", 0.01, "--denoise", "simple", "--overwrite")):
        assert sound.run(*options).expect(0) and sound.sidecar()["Warnings"] == []
    with warnings.catch_warnings(action="error"):
        in_python(sound)


@pytest.mark.parametrize(("spoil", "cause", "fact"), DOUBTFUL)
def test_every_door_warns(sound, spoil, cause, fact):
    spoil(sound)
    pattern = rf"{fact}.*\[{cause}\]"
    for options in ((), (*listed(sound), "--overwrite")):
        assert re.search(pattern, " ".join(sound.run(*options).expect(0).text.split()))
    with pytest.warns(UserWarning, match=pattern):
        in_python(sound)


@pytest.mark.filterwarnings("error")
def test_a_step_is_named_unless_the_regressors_remove_it(sound):
    data, transformer = calm(), ClusteredConnectivity(sound.atlas).fit()
    data[..., 30:54] *= 1.05
    image, stretch = nb.Nifti1Image(data, AFFINE), np.isin(np.arange(100), range(30, 54))
    wandering = np.random.default_rng(0).standard_normal((100, 12)).cumsum(axis=0)
    with pytest.warns(UserWarning, match="volume 31, 55, c.*signal_steps"):
        transformer.transform([image], confounds=[wandering])
    with pytest.warns(UserWarning, match="volume 32, 56, c.*signal_steps"):
        transformer.transform([image], confounds=[wandering], sample_mask=[np.delete(np.arange(100), [30, 54])])
    transformer.transform([image], confounds=[np.column_stack([wandering, stretch])])


@pytest.mark.parametrize("denoise", ["none", "motion"])
@pytest.mark.parametrize(
    ("stretch", "cause"),
    [
        (np.s_[:6], "dummy_scans=6.*volumes_rule"),
        (np.s_[50:74], "are 51, 52, .* 58 and 16 more.*volumes_rule"),
        (np.s_[60:], "volume 61, c.*signal_steps"),
    ],
)
def test_a_bright_stretch_of_a_real_run_is_named(real_data, denoise, stretch, cause):
    image = nb.load(only(real_data / "haxby", "*run-07*preproc_bold.nii.gz"))
    image.get_fdata()[..., stretch] *= 1.05
    transformer = ClusteredConnectivity(real_data / "atlases/atlas-tiles_dseg.nii.gz", denoise=denoise)
    with pytest.warns(UserWarning, match=cause):
        transformer.fit_transform([image], confounds=[only(real_data / "haxby", "*run-07*confounds*.tsv")])


@pytest.mark.filterwarnings("error")
def test_interpolation_shows_among_consecutive_labels_too():
    rng = np.random.default_rng(0)
    labels = np.kron(rng.permutation(64).reshape(4, 4, 4) + 1, np.ones((6, 6, 6)))

    def fit(values):
        return ClusteredConnectivity(nb.Nifti1Image(values.round().astype("i2"), AFFINE)).fit()

    def moved(order):
        return affine_transform(labels, Rotation.from_rotvec([0.03, 0.04, 0.05]).as_matrix(), order=order)

    with pytest.warns(UserWarning, match="labels_scattered"):
        fit(moved(order=1))
    for sound in (labels, moved(order=0), rng.integers(1, 65, labels.shape), np.arange(64).reshape(4, 4, 4) + 1):
        assert len(fit(sound).regions_) == 64


def test_bright_volumes_are_a_flag_in_both_reports_until_they_are_dropped(sound):
    DOUBTFUL[0][0](sound)
    sound.run(reports=True).expect(0, "--dummy-scans 3"), sound.group(reports=True).expect(18)
    assert table(sound, "runs")["flags"][0] == "unusual_volumes"
    assert table(sound, "runs").comparability_flags[0] == "smoothed"  # a symptom, which no report gives as a reason
    for page in ((sound.out / name).read_text("utf-8") for name in ("sub-01.html", "group.html")):
        reasons = re.sub(r"<li>(?:(?!<li>).)*\[looks_smoothed\]", "", page)  # the list of the call's warnings has it
        assert flag_in_words("unusual_volumes") in reasons and flag_in_words("smoothed") not in reasons
    assert sound.run("--dummy-scans", 3, "--overwrite").expect(0) and sound.sidecar()["Warnings"] == []


@pytest.mark.filterwarnings("error")
def test_the_transformer_takes_a_sample_mask(sound):
    data = calm()
    data[..., :3] *= 1.3
    image, kept, transformer = nb.Nifti1Image(data, AFFINE), np.arange(3, 100), ClusteredConnectivity(sound.atlas).fit()
    for result in (
        transformer.transform([image], sample_mask=[kept]),
        transformer.fit_transform(image, sample_mask=np.arange(100) > 2),
        transformer.transform([(image, None, kept)]),
    ):
        assert_allclose(result[0], expected(data[..., 3:]).clustered, atol=1e-5)
    for mask in ([100], [5, 4], [True] * 99, [0, 1, 1], [0.5]):
        with pytest.raises(ValueError, match="sample_mask.*100 truths"):
            transformer.transform([image], sample_mask=[mask])


def test_empty_volumes_are_censored_and_count_against_the_time(study):
    data = bold() - 1000
    data[..., 10:20] = 0
    study.add(data=data)
    study.run("--max-time", 120).expect(0), study.run("--max-time", 120).expect(0, "1 skipped")
    study.assert_gives(expected(data[..., [*range(10), *range(20, 70)]]))
    assert study.sidecar()["DegreesOfFreedomLost"]["censoring"] == 10
    study.run("--min-time", 190, "--overwrite").expect(65, "1 excluded")


@pytest.mark.parametrize("form", ["abcd", "unit in heading", "sidecar", "hcp"])
def test_degrees_are_converted_where_that_is_certain(sound, form):
    table, path = confounds()[MOTION] * DEGREES, sound.root / "motion.txt"
    if form == "abcd":
        table.iloc[:, [5, 3, 4, 2, 0, 1]].to_csv(path, sep="\t", index_label="t_indx")
    elif form == "unit in heading":
        table.to_csv(path, sep=" ", index=False, header=[name + ("_mm", "_degrees")["rot" in name] for name in MOTION])
    elif form == "sidecar":
        table.to_csv(path, sep="\t", index=False)
        path.with_suffix(".json").write_text(json.dumps({"rot_x": {"Units": "deg"}}))
    else:
        (sound.root / "MotionCorrection").mkdir()
        np.savetxt(path := sound.root / "MotionCorrection/rest_mc.par", table)
    sound.run(*listed(sound, "bold,subject,confounds", f"{sound.path(BOLD)},01,{path}"), "--denoise", "motion").expect(
        0
    )
    wanted = (confounds()[MOTION].diff().abs() @ ([1] * 3 + [50] * 3)).mean()
    assert sound.sidecar()["MeanFramewiseDisplacement"] == pytest.approx(wanted)
    assert sound.sidecar()["MotionFormat"] and not sound.sidecar()["Warnings"]


def test_impossible_rotations_censor_nothing(sound):
    motion(lambda table: table.assign(rot_x=np.linspace(0, 1.5, 100)))(sound)
    sound.run("--fd-threshold", 0.5).expect(65, "span 1.5", "rot_x_degrees")
    sound.run("--overwrite").expect(0)
    assert sound.sidecar()["MeanFramewiseDisplacement"] is None


def test_uneven_timing_is_named_where_a_filter_ignores_it(sound):
    sound.path("desc-preproc_bold.json").write_text(json.dumps({"VolumeTiming": np.cumsum([2, 8] * 50).tolist()}))
    sound.run("--high-pass", 0.01).expect(0, "[timing_uneven]")
    assert not sound.run("--overwrite").tells("[timing_uneven]")


def test_a_scanners_header_is_held_against_a_templates_atlas(sound, tmp_path):
    tilt = np.eye(4)
    tilt[:2, :2] = [[np.cos(0.1), -np.sin(0.1)], [np.sin(0.1), np.cos(0.1)]]
    save(sound.root / "filtered_func_data.nii.gz", calm(), tilt @ AFFINE)
    runs = listed(sound, "bold,subject,space", "filtered_func_data.nii.gz,01,MNI152NLin6Asym")
    sound.run(*runs, "--atlas", save(tmp_path / "tpl-MNI152NLin6Asym_dseg.nii", LABELS)).expect(0, "[run_oblique]")
    assert not sound.run(*runs).expect(0).tells("[run_oblique]")


@pytest.mark.parametrize("factor", [10, 0.1])
def test_a_scaled_header_is_named_in_the_refusal(sound, factor):
    affine = np.diag([factor] * 3 + [1]) @ (AFFINE + np.pad([[30.0], [0], [0]], ((0, 1), (3, 0))))
    sound.add(data=calm(), affine=np.diag([1 / factor] * 3 + [1]) @ affine, mask=LABELS >= 0)
    save(sound.atlas, LABELS, affine)
    sound.run().expect(65, "scaled", "mm")


def test_a_files_name_is_held_against_its_row_and_its_companions(sound):
    other = sound.path(TABLE).rename(sound.root / "sub-02_task-rest_motion.tsv")
    sound.run(*listed(sound, "bold,subject,confounds", f"{sound.path(BOLD)},1,{other}")).expect(
        0, "[name_disagrees]", other.name
    )
    with pytest.warns(UserWarning, match="sub-02.*sub-01.*name_disagrees"):
        ClusteredConnectivity(sound.atlas).fit_transform([sound.path(BOLD)], confounds=[other])


def test_two_tasks_are_not_averaged_for_lack_of_a_column(study):
    for seed, task in enumerate(["rest", "nback"]):
        save(study.root / f"task-{task}_bold.nii", bold(seed))
    study.run(*listed(study, "bold,subject,run", "task-rest_bold.nii,a,1", "task-nback_bold.nii,a,2")).expect(0)
    assert read_results(study.out).runs.task.tolist() == ["nback", "rest"]


@pytest.mark.parametrize(
    ("name", "fact"),
    [("atlas.hdr", "fslchfiletype"), ("centres.csv", "table"), ("atlas.dscalar.nii", ".dlabel.nii")],
)
def test_an_atlas_of_another_kind_is_called_what_it_is(sound, name, fact):
    (sound.root / name).write_text("x,y,z\n1,2,3\n")
    sound.run("--atlas", sound.root / name).expect(65, name, fact)


def test_an_atlas_is_held_against_its_name_and_its_table(sound, tmp_path):
    sound.name_regions(["LH-Pu", "RH-Ventral_Anterior", "c", "d"])
    image, names = save(tmp_path / "Toy_7Networks.nii", LABELS), sound.table.rename(tmp_path / "Toy_17Networks.tsv")
    sound.run("--atlas", image, "--atlas-labels", names).expect(0, "[atlas_name_disagrees]")
    assert read_results(sound.out).regions().hemisphere[:2].tolist() == ["L", "R"]
    sound.table.write_text("name,right label,left label\nfront,1,2\nback,3,4\n")
    sound.run().expect(65, "right label")


def test_arguments_as_scripts_and_word_processors_deliver_them(study):
    retested(study, 3)
    study.run("--participant-label", "0 sub-1,2\r").expect(0, "6 done")
    study.run("--participant-label", "0", "\u2013overwrite").expect(2, "--overwrite")
    for text, n_left in ((b"", 6), (b"sub-0\r\n2\r\n", 2)):
        (study.root / "out.txt").write_bytes(text)
        study.group("--exclude", study.root / "out.txt").expect(0)
        assert table(study, "runs").included.sum() == n_left
    (study.root / "out.xlsx").write_bytes(b"PK\3\4" + bytes(100))
    study.group("--exclude", study.root / "out.xlsx").expect(65, "CSV")
    rows = ["subject,bold", "#1,a.nii", f"0,{study.path(BOLD, 'sub-0_ses-a_task-rest')}"]
    study.run(*listed(study, *rows), "--dry-run").expect(0, "runs.csv", "#")


def test_an_image_that_is_denoised_already_is_warned_of_only_if_it_is_denoised_again(study):
    study.add("sub-01_task-rest_reg-36Parameter", mask=LABELS >= 0)
    assert study.run("--denoise", "motion", "--dry-run").tells("[further_processed]")
    assert "Warning" not in study.run().expect(0).text


def test_extra_confounds_count_by_content_and_must_be_unambiguous(sound, tmp_path):
    extra = pd.DataFrame(np.random.default_rng(0).standard_normal((100, 2)), columns=["cardiac", "breath"])
    (tmp_path / "physio/sub-01").mkdir(parents=True)
    path = tmp_path / "physio/sub-01/sub-01_task-rest_desc-physio_timeseries.tsv"
    options = ["--confounds", "csf", "--extra-confounds", tmp_path / "physio"]
    sound.run(*options).expect(65, "no table of extra confounds")
    for wrong, fact in (
        (extra[1:], "99 rows"),
        (extra.assign(csf=extra.breath), "csf"),
        (extra.assign(pulse=1.0).rename(columns={"breath": ""}), "heading"),
    ):
        wrong.to_csv(path, sep="\t", index=False)
        sound.run(*options).expect(65, path.name, fact)
    for each in (path, second := path.with_name("sub-01_task-rest_events.tsv")):
        extra.to_csv(each, sep="\t", index=False)
    sound.run(*options).expect(65, path.name, second.name)
    second.unlink()
    sound.run(*options).expect(0)
    residuals = reference.residuals(calm().reshape(-1, 100).T.astype(float), extra.assign(csf=confounds().csf))
    sound.assert_gives(expected(residuals.T), atol=1e-5)
    assert "breath, cardiac" in (sound.out / "logs/CITATION.md").read_text("utf-8")
    sound.run(*options[:3], (tmp_path / "physio").rename(tmp_path / "moved")).expect(0, "1 skipped")
    sound.run(*options[:2]).expect(2, "--extra-confounds")
    rows = [
        "bold,subject,confounds,extra_confounds",
        f"{sound.path(BOLD)},01,{sound.path(TABLE)},{tmp_path}/moved/sub-01/{path.name}",
    ]
    sound.run(*options[:2], *listed(sound, *rows), "--overwrite").expect(0)
    sound.assert_gives(expected(residuals.T), atol=1e-5)


def test_xcp_ds_strategies(sound):
    names = [f"{tissue}_comp_cor_{i:02d}" for tissue, n in (("w", 7), ("c", 3), ("a", 6)) for i in range(n)]
    sound.add(table=confounds().join(pd.DataFrame(np.random.default_rng(0).standard_normal((100, 16)), columns=names)))
    terms = ["", "_derivative1", "_power2", "_derivative1_power2"]
    for strategy, n_terms, others in (
        ("24P", 4, []),
        ("acompcor", 2, names[:5] + names[7:10]),
        ("27p", 4, ["white_matter", "csf", "global_signal"]),
    ):
        sound.run("--denoise", strategy, "--overwrite").expect(0)
        wanted = {name + term for name in MOTION for term in terms[:n_terms]} | {
            *others,
            "cosine00",
            "constant",
            "kept",
        }
        assert set(sound.read("*design.tsv")) == wanted
    sound.run("--denoise", "simple+gsr").expect(0, "1 skipped")


def fmriprep_cosines(n_volumes, tr=2):
    orders = np.arange(1, max(int(2 * n_volumes * tr / 128), 1))
    return pd.DataFrame(np.cos(np.pi * np.outer(np.arange(n_volumes) + 0.5, orders) / n_volumes)).add_prefix("cosine0")


def test_a_segment_has_the_cosines_of_a_scan_of_its_own_length(study):
    data = bold(0, 304) + 30 * np.sin(np.arange(304) / 15).astype("f4")
    study.add(data=data, table=fmriprep_cosines(304))
    options = ["--confounds", "cosine*", "--retest-by", "half", "--durations", 120, 220]

    def check():
        for desc, volumes in (("half2", np.s_[152:]), ("first120s", np.s_[:60]), ("first220s", np.s_[:110])):
            cut = data.reshape(-1, 304).T[volumes].astype(float)
            wanted = expected(reference.residuals(cut, fmriprep_cosines(len(cut))).T).clustered
            assert_allclose(read_results(study.out).matrices(desc=desc)[0][0], wanted, atol=1e-5)

    study.run(*options).expect(0), check()
    record = next(study.out.rglob("*regions.json"))  # as version 0.2 left it
    record.write_text(json.dumps(json.loads(record.read_text("utf-8")) | {"FormatVersion": 2, "Checksums": {}}))
    study.group("--retest-by", "half").expect(0, "[segments_outdated]")
    study.run(*options[:2]).expect(0, "1 done"), check()
    study.run(*options).expect(0, "1 skipped")


@pytest.mark.parametrize(
    ("dataset", "atlas", "options"),
    [
        ("haxby", "atlas-tiles_dseg.nii.gz", ["--denoise", "none"]),
        ("haxby", "atlas-tiles_dseg.nii.gz", ["--denoise", "motion"]),
        ("sherlock", "atlas-pmctiles_dseg.nii.gz", ["--denoise", "none"]),
        ("lemon", "AAL.nii.gz", ["--denoise", "none", "--space", "MNI152NLin6Asym", "--min-coverage", 0]),
        (
            "lemon-cifti",
            "tpl-fsaverage5_atlas-Schaefer2018_desc-100Parcels7Networks_dseg.dlabel.nii",
            ["--denoise", "none"],
        ),
    ],
)
def test_real_runs_get_none_of_these_warnings(real_data, tmp_path, dataset, atlas, options):
    ended = command(
        real_data / dataset, tmp_path, "participant", "--atlas", real_data / "atlases" / atlas, "--no-reports", *options
    )
    causes = {cause for _, cause, _ in DOUBTFUL if cause != "regions_lost"} | {"run_oblique", "scales_differ"}
    ended.expect(0)
    assert [cause for cause in causes if ended.tells(f"[{cause}]")] == []
