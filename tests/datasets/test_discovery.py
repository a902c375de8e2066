import json
import re
import shutil

import pytest

from bids_clustcorr._atlases.matching import pair_with_atlases
from bids_clustcorr._atlases.sources import FileAtlas
from bids_clustcorr._datasets import fmriprep
from bids_clustcorr._datasets.discovery import find_runs
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import SelectionError
from tests.studies import LABELS, Study, command, expected, save

MNI, FSL = "MNI152NLin2009cAsym", "MNI152NLin6Asym"


def planned(study, *options):
    return re.findall(r"^sub-\S+$", study.run("--dry-run", "-v", *options).expect(0).text, flags=re.MULTILINE)


def runs_in_tree(real_data, folder, tree, atlas="atlas.nii.gz", space=None):
    names = (real_data / "trees" / tree).read_text().split()
    for name in (name for name in names if "." in name.rpartition("/")[2]):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    pairs, _ = pair_with_atlases(find_runs(folder, Selection()), [FileAtlas("A", None, folder / atlas)], space)
    return [pair.run for pair in pairs], names


@pytest.mark.parametrize(
    ("tree", "atlas", "space", "ending"),
    [
        ("ds000114*", "atlas.nii.gz", None, f"_space-{MNI}_res-2_desc-preproc_bold.nii.gz"),
        ("ds000114*", "atlas.nii.gz", "T1w", "_space-T1w_desc-preproc_bold.nii.gz"),
        ("ds000114*", "atlas.dlabel.nii", None, "_space-fsLR_den-91k_bold.dtseries.nii"),
        ("ds054*", "atlas.nii.gz", None, f"_space-{MNI}_res-2_desc-preproc_bold.nii.gz"),
        ("ds210*", "atlas.nii.gz", None, f"_space-{MNI}_desc-preproc_bold.nii.gz"),
    ],
)
def test_real_trees(real_data, tmp_path, tree, atlas, space, ending):
    runs, names = runs_in_tree(real_data, tmp_path, next((real_data / "trees").glob(tree)).name, atlas, space)
    assert runs and sorted(run.bold for run in runs) == sorted(tmp_path / n for n in names if n.endswith(ending))
    for run in runs:
        assert run.confounds.name == run.bold.name.replace(ending, "_desc-confounds_timeseries.tsv")
        assert (
            run.mask is None
            if run.format == "cifti"
            else run.mask.name == run.bold.name.replace("preproc_bold", "brain_mask")
        )
        assert run.sidecars[0].name.startswith(run.bold.name.partition(".")[0])


def test_a_real_tree_with_only_gifti(real_data, tmp_path):
    with pytest.raises(SelectionError, match="GIFTI"):
        runs_in_tree(real_data, tmp_path, "ds005-fmriprep-current.txt")


def test_selection_by_label(study):
    for run in ("01_ses-a_task-x", "01_ses-b_task-x", "01_ses-b_task-y", "02_ses-b_task-x", "1_ses-b_task-x"):
        study.add(f"sub-{run}")
    options = ["--participant_label", "sub-01", "02", "--session-id", "ses-b", "--task-id", "x"]
    assert planned(study, *options) == ["sub-01_ses-b_task-x", "sub-02_ses-b_task-x"]
    study.run("--participant-label", "03").expect(18, "01, 02, 1")
    study.run("--task-id", "z").expect(18, "tasks: x, y")
    study.run("--space", "T1w").expect(18, "native")
    study.run("--participant-label", "02", "03").expect(0, "sub-03")


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ({"acquisition": "fast", "suffix": "bold", "datatype": "func", "extension": ".nii.gz"}, [0, 1]),
        ({"acquisition": None}, [2]),
        ({"acq": "*", "run": 2}, [1]),
        ({"run": ["1", None]}, [0, 2]),
        ({"subject": "01", "direction": "<Query.NONE: 1>"}, [0, 1, 2]),
    ],
)
def test_selection_by_filter_file(study, tmp_path, query, wanted):
    runs = ["sub-01_task-x_acq-fast_run-01", "sub-01_task-x_acq-fast_run-02", "sub-01_task-y"]
    for run in runs:
        study.add(run)
    (tmp_path / "filter.json").write_text(json.dumps({"t1w": {"session": "none"}, "bold": query}))
    assert planned(study, "--bids-filter-file", tmp_path / "filter.json") == [runs[i] for i in wanted]


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        ('{"bold": {"sesion": "1"}}', 2, "session"),
        ('{"task": "x"}', 2, "keys are 'task'"),
        ("{", 2, "line 1"),
        (None, 66, "filter.json"),
        ('{"bold": {"task": "x"}}', 18, "rest"),
    ],
)
def test_a_filter_file_that_cannot_be_applied(study, tmp_path, text, code, message):
    study.add()
    if text:
        (tmp_path / "filter.json").write_text(text)
    study.run("--bids-filter-file", tmp_path / "filter.json").expect(code, message)


def test_the_default_space(study):
    for space, wanted in [
        ("T1w", "T1w"),
        ("other", None),
        (FSL, FSL),
        (f"{MNI}_res-1", f"{MNI}_res-1"),
        (f"{MNI}_res-2", f"{MNI}_res-2"),
    ]:
        study.add(space=f"space-{space}")
        if wanted:
            assert planned(study) == [f"sub-01_task-rest_space-{wanted}"]
        else:
            study.run().expect(18, "T1w, other", "--space")
    own = save(study.atlas.with_name("space-other_atlas-own_dseg.nii"), LABELS)
    assert planned(study, "--atlas", own) == ["sub-01_task-rest_space-other"]
    study.add("sub-02_task-rest", space="space-T1w")
    study.run().expect(0, f"no image in space {MNI}: sub-02_task-rest")


def test_echoes_phase_and_stray_files_are_passed_over(study):
    data = study.add("sub-01_task-rest_part-mag")
    for name in (
        "echo-1_part-mag_desc-preproc_bold.nii.gz",
        "part-phase_desc-preproc_bold.nii.gz",
        "desc-smoothAROMAnonaggr_bold.nii.gz",
        "desc-preproc_bold (copy).nii.gz",
        "hemi-L_bold.func.gii",
        "run-9_bold.json",
    ):
        study.path(name).write_text("junk")
    for name in ("dataset_description.json", "sub-01.html", "sub-02", "sub-01/func/._sub-01_desc-preproc_bold.nii"):
        (study.root / name).write_text("junk")
    study.out = study.root / "derivatives" / "clustcorr"
    study.run("--denoise", "motion", "--dry-run").expect(0, "Of 1 run")
    study.run().expect(0, "1 done")
    study.run().expect(0, "1 skipped")
    study.assert_gives(expected(data))


def test_entities_are_kept_as_written_and_in_order(study):
    for seed, run in enumerate(["acq-a+b_dir-AP_run-001", "acq-a+b_dir-PA_run-001", "run-1_rec-x_foo-Bar"]):
        study.add(f"sub-01_task-rest_{run}", seed=seed, space="space-X_res-02")
    study.run().expect(0)
    assert sorted(path.name for path in study.out.rglob("*regions.tsv")) == [
        f"sub-01_task-rest_{run}_space-X_atlas-test_res-02_regions.tsv"
        for run in ["acq-a+b_dir-AP_run-001", "acq-a+b_dir-PA_run-001", "rec-x_run-1_foo-Bar"]
    ]


def test_names_from_before_fmriprep_1_2(study):
    data = study.add(mask=LABELS != 4)
    study.path("desc-preproc_bold.json").unlink()
    for new, old in [
        ("preproc_bold.nii.gz", f"space-{MNI}_preproc.nii.gz"),
        ("brain_mask.nii.gz", f"space-{MNI}_brainmask.nii.gz"),
        ("confounds_timeseries.tsv", "confounds.tsv"),
    ]:
        study.path(f"desc-{new}").rename(study.path(f"bold_{old}"))
    study.path(f"bold_space-{MNI}_variant-smoothAROMAnonaggr_preproc.nii.gz").write_text("junk")
    study.run("--fd-threshold", 5, "-v").expect(0, f"sub-01_task-rest_space-{MNI}_atlas-test")
    study.assert_gives(expected(data * (LABELS != 4)[..., None]))


def test_datalad_links_give_the_names_and_may_be_unfetched(study, tmp_path):
    data = study.add()
    (annex := tmp_path / "annex").mkdir()
    for number, path in enumerate(sorted(study.path("").parent.iterdir())):
        path.symlink_to(path.rename(annex / f"MD5E-{number}"))
    study.run().expect(0)
    shutil.rmtree(annex)
    study.run().expect(65, "desc-preproc_bold", "datalad get")
    study.assert_gives(expected(data))
    assert not list(study.out.rglob("*status.json"))


@pytest.mark.parametrize("inside", ["fmriprep", "derivatives/fmriprep"])
def test_a_raw_dataset_needs_fmriprep_and_may_hold_it(tmp_path, inside):
    study = Study(tmp_path / "my study [1] 脳")
    raw = tmp_path / "my study [1] 脳" / "raw*"
    save(raw / "sub-01/func/sub-01_task-rest_bold.nii.gz", LABELS)
    data, preprocessed, study.root = study.add(), study.root, raw
    study.run().expect(18, "raw BOLD")
    shutil.copytree(preprocessed, raw / inside)
    study.run().expect(0)
    study.assert_gives(expected(data))
    command(raw / "absent", study.out, "participant").expect(66, "absent")


def test_other_participants_folders_are_not_opened(study, monkeypatch):
    study.add()
    study.add("sub-02_task-rest")
    listed, original = [], fmriprep.names_in
    monkeypatch.setattr(fmriprep, "names_in", lambda folder: listed.append(folder) or original(folder))
    study.run("--participant-label", "01").expect(0, "1 done")
    assert listed and not any("sub-02" in folder.parts for folder in listed)


def test_a_dry_run_lists_files_and_problems_and_writes_nothing(study):
    study.add(mask=LABELS > 0)
    study.add("sub-02_task-rest")
    study.path("desc-confounds_timeseries.tsv", "sub-02_task-rest").unlink()
    facts = ["desc-brain_mask.nii.gz", "desc-confounds_timeseries.tsv", "2 s", "atlas-test_dseg.tsv", " MB"]
    study.run("--dry-run", "--denoise", "simple").expect(65, *facts, "no confounds", "1 would be computed")
    assert not study.out.exists()


def test_a_folder_named_with_fmripreps_version(study, tmp_path):
    study.add()
    study.root = study.root / "sub-01"
    study.run().expect(18, "--participant-label 01")
    study.root.parent.rename(tmp_path / "fmriprep-25.1.0")
    study.root = tmp_path
    study.run().expect(0, "1 done")
    (tmp_path / "derivatives/fmriprep-20.2.7").mkdir(parents=True)
    study.run().expect(18, "further down", "fmriprep-25.1.0")


@pytest.mark.parametrize("key", ["res", "resolution"])
def test_a_filter_file_picks_a_resolution(study, tmp_path, key):
    data = study.add(space="space-T1w_res-1", seed=1)
    study.add(space="space-T1w_res-2")
    (tmp_path / "filter.json").write_text(f'{{"bold": {{"{key}": "1"}}}}')
    study.run("--bids-filter-file", tmp_path / "filter.json").expect(0, "1 done")
    study.assert_gives(expected(data))
