"""Inputs that would give a wrong connectome, each beside a sound twin that gets no warning."""

import json
import re
import warnings

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import ClusteredConnectivity, read_results
from bids_clustcorr._consequences import all_causes
from bids_clustcorr._findings import INFORM
from tests import reference
from tests.group.helpers import retested, table
from tests.studies import AFFINE, LABELS, MOTION, bold, command, confounds, expected, save

BOLD, TABLE, MASK = "desc-preproc_bold.nii.gz", "desc-confounds_timeseries.tsv", "desc-brain_mask.nii.gz"
IN_DEGREES = [f"{name}_degrees" for name in MOTION[3:]]
DEGREES = [1] * 3 + [180 / np.pi] * 3


def calm():
    """A run whose signal varies by 0.4% of its mean, as a region's does."""
    return 1000 + (bold() - 1000) / 4


def motion(change):
    return lambda study: study.add(data=calm(), table=change(confounds()[MOTION]))


def labelled(text):
    return lambda study: study.table.write_text(text)


# What spoils the sound run, the cause that is then found, and a fact that its sentence holds.
DOUBTFUL = [
    (lambda s: s.add(data=calm(), mask=LABELS != 2), "regions_lost", ": beta[.]"),
    (motion(lambda table: table * DEGREES), "rotations_dwarf", TABLE),
    (motion(lambda table: table.assign(rot_x=np.linspace(0, 1.5, 100))), "rotations_too_wide", "1[.]5"),
    (motion(lambda table: table * [1, 1, 1, 0, 0, 0]), "motion_incomplete", "tsv, rot_x, rot_y, and rot_z"),
    (motion(lambda table: table * 0), "motion_incomplete", "trans_x.*rot_z"),
    (motion(lambda table: table.set_axis([*MOTION[:3], *IN_DEGREES], axis=1)), "rotations_vanish", TABLE),
    (lambda s: (save(s.atlas, (LABELS == 1).astype("u1")), s.table.unlink()), "one_region", ""),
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


def test_two_tasks_are_not_averaged_for_lack_of_a_column(study):
    for seed, task in enumerate(["rest", "nback"]):
        save(study.root / f"task-{task}_bold.nii", bold(seed))
    study.run(*listed(study, "bold,subject,run", "task-rest_bold.nii,a,1", "task-nback_bold.nii,a,2")).expect(0)
    assert read_results(study.out).runs.task.tolist() == ["nback", "rest"]


@pytest.mark.parametrize(
    ("name", "fact"),
    [("atlas.hdr", "fslchfiletype"), ("atlas.dscalar.nii", ".dlabel.nii")],
)
def test_an_atlas_of_another_kind_is_called_what_it_is(sound, name, fact):
    (sound.root / name).write_text("x,y,z\n1,2,3\n")
    sound.run("--atlas", sound.root / name).expect(65, name, fact)


def test_a_table_of_names_gives_hemispheres(sound):
    sound.name_regions(["LH-Pu", "RH-Ventral_Anterior", "c", "d"])
    sound.run().expect(0)
    assert read_results(sound.out).regions().hemisphere[:2].tolist() == ["L", "R"]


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


@pytest.mark.parametrize("n_volumes", [195, 250])
def test_max_time_gives_runs_of_any_length_the_same_cosines(study, n_volumes):
    data = study.add(data=bold(0, n_volumes), table=fmriprep_cosines(n_volumes))
    study.run("--confounds", "cosine*", "--max-time", 300).expect(0)
    assert study.sidecar()["CosineRegressors"] == 3
    cut = data.reshape(-1, n_volumes).T[:150].astype(float)
    study.assert_gives(expected(reference.residuals(cut, fmriprep_cosines(150)).T), atol=1e-5)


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
    study.group("--retest-by", "half").expect(18, "[segments_outdated]")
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
def test_real_runs_are_neither_repaired_nor_withheld(real_data, tmp_path, dataset, atlas, options):
    ended = command(
        real_data / dataset, tmp_path, "participant", "--atlas", real_data / "atlases" / atlas, "--no-reports", *options
    )
    ended.expect(0)
    causes = [name for name, cause in all_causes().items() if cause.consequence is not INFORM]
    assert [cause for cause in causes if ended.tells(f"[{cause}]")] == []
