"""Filling in `{subject}` and `{session}`, and finding each file's companions in a folder that a cohort shares."""

import os
import pickle
import shlex

import pytest

from bids_clustcorr._atlases.arguments import parse_atlases
from bids_clustcorr._atlases.loading import load_atlas
from bids_clustcorr._atlases.matching import pair_with_atlases
from bids_clustcorr._datasets.discovery import find_runs
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import tally
from bids_clustcorr._io import folders
from tests.datasets.trees import plant
from tests.studies import LABELS, save

RUN = "sub-{0}/func/sub-{0}_task-rest_space-T1w_desc-preproc_bold.nii.gz"


def paired(root, pattern, **selection):
    """As a worker process is given them."""
    runs = find_runs(root, Selection(**selection))
    return pickle.loads(pickle.dumps(pair_with_atlases(runs, parse_atlases([f"own={pattern}"], None), None)[0]))


@pytest.mark.parametrize(
    ("cells", "pattern", "file"),
    [
        ("rat_1,day_1", "{subject}/{session}/parc.nii", "rat_1/day_1/parc.nii"),
        ("rat_1,day_1", "{subject}/{session}/parc.nii", "rat1/day1/parc.nii"),
        ("rat_1,day_1", "sub-{subject}_ses-{session}_dseg.nii", "sub-rat_1_ses-day_1_dseg.nii"),
        ("A-1,1", "sub-{subject}/anat/parc.nii", "sub-A-1/anat/parc.nii"),
        ("sub-01,ses-1", "{subject}/{session}/anat/parc.nii", "sub-01/ses-1/anat/parc.nii"),
        ("sub-01,ses-1", "sub-{subject}/parc.nii", "sub-01/parc.nii"),
    ],
)
def test_a_file_may_spell_a_label_as_the_table_of_runs_does(tmp_path, cells, pattern, file):
    plant(tmp_path, "bold.nii", file)
    (tmp_path / "runs.csv").write_text(f"bold,participant_id,session,space\nbold.nii,{cells},T1w\n")
    (pair,) = paired(tmp_path, tmp_path / pattern, runs_table=tmp_path / "runs.csv")
    (atlas,) = pair.atlases
    assert (atlas.image, atlas.problem, pair.check_space(atlas)) == (tmp_path / file, None, [])


def test_a_session_of_an_hcp_tree_is_its_visit(tmp_path):
    own = "HCA01_V1_MR/MNINonLinear/wmparc.nii.gz"
    plant(tmp_path, own, "HCA01_V1_MR/MNINonLinear/Results/rfMRI_REST1_AP/rfMRI_REST1_AP_hp0_clean.nii.gz")
    (pair,) = paired(tmp_path, tmp_path / "{subject}_{session}_MR/MNINonLinear/wmparc.nii.gz")
    assert (pair.atlases[0].image, pair.atlases[0].problem) == (tmp_path / own, None)


@pytest.mark.parametrize("pattern", ["data/sub-{subject}/anat/*.nii", "{subject}/anat/parc.nii"])
def test_a_mistaken_pattern_shows_the_path_that_it_gives(tmp_path, monkeypatch, pattern):
    monkeypatch.chdir(tmp_path)
    (pair,) = paired(plant(tmp_path / "data", RUN.format("01"), "sub-01/anat/parc.nii"), pattern)
    assert str(tmp_path / pattern.format(subject="01")) in pair.atlases[0].problem.fact


def test_a_folder_that_all_share_is_listed_once_until_it_changes(tmp_path, monkeypatch):
    plant(tmp_path, *map(RUN.format, "abc"))
    shared = plant(tmp_path / "parcels", *(f"sub-{label}_dseg.nii" for label in "abc"))
    os.utime(shared, (0, 0))
    listed, names_in = [], folders.names_in
    monkeypatch.setattr(folders, "names_in", lambda path: listed.append(path) or names_in(path))
    pattern = shared / "sub-{subject}_dseg.nii"
    assert [pair.atlases[0].table for pair in paired(tmp_path, pattern)] == [None] * 3
    assert listed.count(shared) == 1
    plant(shared, "sub-b_dseg.tsv")
    assert [pair.atlases[0].table for pair in paired(tmp_path, pattern)] == [None, shared / "sub-b_dseg.tsv", None]


def test_what_holds_for_everyones_atlas_is_told_once(tmp_path):
    plant(tmp_path, *map(RUN.format, "abcd"))
    for label in "abcd":
        save(tmp_path / f"sub-{label}_space-T2w_dseg.nii", LABELS)
        (tmp_path / f"sub-{label}_space-T2w_dseg.txt").write_text("".join(f"{i} n{i}\n" for i in range(50)))
    findings = [
        (pair.run.name, finding)
        for pair in paired(tmp_path, tmp_path / "sub-{subject}_space-T2w_dseg.nii")
        for finding in (*pair.check_space(pair.atlases[0]), *load_atlas(pair.atlases[0]).warnings)
    ]
    # Nothing is said of the labels that a cohort's colour table has to spare.
    told = [(finding.cause, len(runs)) for finding, runs in tally(findings)]
    assert told == [("space_unsure", 4), ("label_zero_named", 4)]


def test_a_suggested_command_quotes_the_space(tmp_path):
    plant(tmp_path, RUN.format("01").replace("T1w", "O'Neil 2"), "tpl-MNI305_dseg.nii")
    (pair,) = paired(tmp_path, tmp_path / "tpl-MNI305_dseg.nii")
    with pytest.raises(DataError) as caught:
        pair.check_space(pair.atlases[0])
    assert shlex.split(caught.value.remedy.partition("--space")[2].rstrip(".")) == ["O'Neil 2"]


def test_a_tables_vague_space_does_not_settle_which_of_a_datasets_files_is_meant(tmp_path):
    plant(tmp_path, "bold.nii", *(f"tpl-MNI152NLin{name}_atlas-Toy_dseg.nii" for name in ("6Asym", "2009cAsym")))
    (tmp_path / "runs.csv").write_text("bold,participant_id,space\nbold.nii,1,MNI\n")
    runs = find_runs(tmp_path, Selection(runs_table=tmp_path / "runs.csv"))
    (pair,), _ = pair_with_atlases(runs, parse_atlases(["Toy"], None, [str(tmp_path)]), None)
    assert "--space" not in str(pair.check_space(pair.atlases[0])[0])
