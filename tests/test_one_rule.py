"""A rule has one home, so every door gives the same answer to the same input."""

import unicodedata

import nibabel as nb
import numpy as np
import pytest

from bids_clustcorr import ClusteredConnectivity, read_results
from bids_clustcorr._datasets import fmriprep
from tests.studies import AFFINE, LABELS, bold, confounds, only, read, save

BOLD, TABLE, MASK = "desc-preproc_bold.nii.gz", "desc-confounds_timeseries.tsv", "desc-brain_mask.nii.gz"


def elsewhere(mm):
    return AFFINE + np.pad([[mm], [0], [0]], ((0, 1), (3, 0)))


def barely_overlapping(study, dtype="f4"):
    """The brain fills a wide grid, and the atlas lies in the air but for one voxel."""
    data, labels = bold(labels=np.zeros((12, 8, 3))), np.pad(LABELS, ((0, 6), (0, 0), (0, 0)))
    data[1:6], data[0, 1:], data[0, 0, 1:] = 0, 0, 0
    data[-1, -1, -1] *= -0.3  # so that, among scaled integers, none stands for exactly 0
    study.add(data=data), save(study.atlas, labels)
    nb.Nifti1Image(data, AFFINE, dtype=dtype).to_filename(study.path(BOLD))
    assert (nb.load(study.path(BOLD)).dataobj.inter != 0) == (dtype == "i2")


# What spoils the input, the options, and a fact that the refusal holds.
BAD_INPUTS = {
    "one volume": (lambda s: save(s.path(BOLD), bold()[..., 0]), {}, "3D"),
    "truncated": (lambda s: s.path(BOLD).write_bytes(s.path(BOLD).read_bytes()[:9000]), {}, "truncated"),
    "short confounds": (lambda s: s.add(table=confounds(0, 90)), {"denoise": "motion"}, "90 rows"),
    "absent column": (lambda s: s.add(table=confounds().drop(columns="csf")), {"denoise": "simple"}, "column csf"),
    "short run": (lambda s: s.add(data=bold(0, 30)), {"denoise": "36p"}, "degrees of freedom"),
    "high cut-off": (lambda s: None, {"low_pass": 0.3}, "Nyquist"),
    "reversed band": (lambda s: None, {"low_pass": 0.01, "high_pass": 0.1}, "0.01 Hz"),
    "invalid value": (lambda s: None, {"min_coverage": 2}, "from 0 to 1"),
    "empty mask": (lambda s: s.add(mask=LABELS < 0), {}, "mask.nii.gz is empty"),
    "empty atlas": (lambda s: save(s.atlas, 0 * LABELS), {}, "no region"),
    "continuous atlas": (lambda s: save(s.atlas, LABELS / 2.7), {}, "whole numbers"),
    "short table of names": (lambda s: s.name_regions("ab"), {}, "3, 4"),
    "atlas off the grid": (lambda s: save(s.atlas, LABELS, elsewhere(500)), {}, "overlaps"),
    "atlas beside the brain": (barely_overlapping, {}, "overlaps"),
    "atlas beside a brain of scaled integers": (lambda s: barely_overlapping(s, "i2"), {}, "overlaps"),
    "constant run": (lambda s: s.add(data=np.ones_like(bold())), {}, "No region"),
}


@pytest.mark.parametrize("name", BAD_INPUTS)
def test_the_command_and_the_transformer_refuse_for_the_same_cause(study, name):
    spoil, options, fact = BAD_INPUTS[name]
    study.add()
    spoil(study)
    ended = study.run(*(word for key, value in options.items() for word in (f"--{key.replace('_', '-')}", value)))
    assert ended.code in (2, 65) and ended.tells(fact), ended.text
    mask = study.path(MASK) if study.path(MASK).exists() else None
    transformer = ClusteredConnectivity(study.atlas, mask_img=mask, t_r=2, **{"denoise": "none"} | options)
    images = [study.path(BOLD)]
    if name != "truncated":
        images += [nb.load(study.path(BOLD)), nb.load(study.path(BOLD))]
        images[-1].get_fdata(dtype=np.float32)  # nibabel keeps these values, and they are then used
    for image in images:
        with pytest.raises(ValueError, match=fact):
            transformer.fit_transform([image], confounds=[study.path(TABLE)])


def test_the_reports_anatomy_has_the_runs_scaled_values(study):
    data = study.add()
    nb.Nifti1Image(data, AFFINE, dtype="i2").to_filename(study.path(BOLD))
    study.run().expect(0)
    with np.load(only(study.out, "*.npz")) as arrays:
        np.testing.assert_allclose(np.sort(arrays["brain"], axis=None), np.sort(data[..., 0], axis=None), atol=0.01)


@pytest.mark.parametrize("space", ["MNIPediatricAsym+2", "mnipediatricasym", "MNIPediatricAsym:cohort-2"])
def test_both_levels_take_any_spelling_of_a_space(study, space):
    for seed in (1, 2):
        study.add(f"sub-01_ses-{seed}_task-rest", seed=seed, space="space-MNIPediatricAsym_cohort-2")
    study.run("--space", space).expect(0, "2 done")
    study.group("--space", space).expect(0, "2 runs of 1 participant")


def test_a_tables_labels_mean_the_same_in_every_option(study):
    rows = ["bold,participant_id,session"]
    for seed, (rat, form, day) in enumerate((r, f, d) for r, f in ((1, "NFC"), (2, "NFD")) for d in ("pré", "post")):
        save(study.root / f"{seed}.nii", bold(seed))
        rows.append(f"{seed}.nii,rat_{rat},{unicodedata.normalize(form, day)}")
    (study.root / "runs.csv").write_text("\n".join(rows), "utf-8")
    (study.root / "out.csv").write_text("participant_id\nrat_1\n")
    study.run("--runs", study.root / "runs.csv").expect(0, "4 done")
    for options in (["--exclude", study.root / "out.csv"], ["--participant-label", "rat_2"]):
        study.group(*options).expect(0)
        assert set(read(study.out / "group/concordance.tsv").participant_id) == {"sub-rat2"}


def test_an_image_gets_the_same_atlas_file_by_path_and_in_memory(tmp_path):
    for mm, shape in ((1, (18, 24, 9)), (3, (6, 8, 3))):
        halves = (np.indices(shape)[mm // 3] >= shape[mm // 3] // 2) + 1
        save(tmp_path / f"atlases/atlas-T/atlas-T_res-{mm}_dseg.nii", halves.astype("u1"), np.diag([mm, mm, mm, 1.0]))
    path = save(tmp_path / "bold.nii", bold(), np.diag([2.5, 2.5, 2.5, 1]))
    coarse = ClusteredConnectivity(tmp_path / "atlases/atlas-T/atlas-T_res-3_dseg.nii").fit_transform([path])
    for image in (path, nb.load(path)):
        by_name = ClusteredConnectivity("T", datasets=tmp_path / "atlases")
        np.testing.assert_allclose(by_name.fit_transform([image]), coarse)


def test_a_name_like_a_formula_reads_back_the_same_from_every_table(study):
    study.table.write_text("index\tname\tnetwork\n" + "".join(f"{i}\tr{i}\t=2+2\n" for i in range(1, 5)))
    study.add()
    study.run().expect(0), study.group().expect(0)
    results = read_results(study.out)
    assert {*results.regions().network, *results.group_table("networks")["first"]} == {"=2+2"}


def test_a_label_that_matches_nobody_does_not_list_the_dataset_once_for_each_participant(study, monkeypatch):
    for number in range(40):
        study.path(BOLD, f"sub-{number}_task-rest").touch()
    listed, names_in = [], fmriprep.names_in
    monkeypatch.setattr(fmriprep, "names_in", lambda folder: listed.append(folder) or names_in(folder))
    study.run("--participant-label", "nobody").expect(18, "nobody")
    assert listed.count(study.root) < 10
