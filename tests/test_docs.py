"""The manual's examples run, and it leaves no option or column out. `make docs` checks its links."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bids_clustcorr import read_results
from bids_clustcorr._cli.parser import build_parser
from docs.tools import tutorial
from tests.studies import LABELS, MOTION, Study, bold, command, confounds, contents, read, save

ROOT = Path(__file__).parents[1]
SPACE = "MNI152NLin2009cAsym"
SCANS = ["01_ses-1", "01_ses-2", "02_ses-1", "02_ses-2"]
AWKWARD_NAMES = ["NA", "007", "Broca's área #1", "lost"]
# Runs each job at once, in place of Slurm.
SBATCH = """#!/bin/bash
set -e
case $2 in
--array=*) for task in $(seq 0 "${2#*-*-*-}"); do SLURM_ARRAY_TASK_ID=$task bash "$3" >&2; done; echo 7 ;;
*) [ "$1" = --dependency=afterany:7 ]; bash -c "${@: -1}" ;;
esac
"""
needs_bash = pytest.mark.skipif(sys.platform == "win32", reason="needs bash")


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", text(page), re.M | re.S)
    assert found
    return found


def commands(markdown):
    lines = re.findall(r"^ *bids-clustcorr (\S+ \S+ (?:participant|group)\b.*)", markdown, re.M)
    assert lines
    return [shlex.split(line, comments=True) for line in lines]


def section(title):
    pages = text("docs/test-retest.md") + text("docs/sharing.md") + text("docs/recipes.md")
    return pages.split(f"\n## {title}\n")[1].split("\n## ")[0]


def recipe(title):
    return commands(section(title))


def run(examples):
    for arguments in examples:
        command(*arguments, "--no-reports").expect(0)


def compared(folder):
    """How many participants the group level could compare."""
    return read(Path(folder, "group/summary.tsv")).n_participants[0]


@pytest.fixture
def workplace(study, tmp_path, monkeypatch):
    """A working folder with what the examples assume: fmriprep/, atlas.nii.gz and the named atlases."""
    for seed, scan in enumerate(SCANS):
        study.add(f"sub-{scan}_task-rest", bold(seed, 200), seed=seed, space=f"space-{SPACE}")
    save(tmp_path / "atlas.nii.gz", LABELS)
    for size in (100, 200):
        ending, folder = f"atlas-Schaefer2018_desc-{size}Parcels7Networks_dseg", tmp_path / f"home/tpl-{SPACE}"
        save(folder / f"tpl-{SPACE}_res-01_{ending}.nii.gz", LABELS)
        (folder / f"tpl-{SPACE}_{ending}.tsv").write_bytes(study.table.read_bytes())
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@needs_bash
def test_the_tutorial_prints_what_it_shows(tmp_path):
    assert list(tutorial.follow(tmp_path, "--no-reports")) == list(tutorial.PICTURES)


def test_the_commands_run_and_every_column_is_described(workplace):
    run(commands(text("README.md") + text("docs/usage.md")))
    tables = [*workplace.glob("results/group/*.tsv"), *workplace.glob("results/sub-01/*/func/*.tsv")]
    columns = {c for path in tables if not re.search("relmat|timeseries|design", path.name) for c in read(path)}
    described = text("docs/outputs.md") + text("docs/group-outputs.md")
    assert {column for column in columns if f"`{column}`" not in described} == set()


def test_usage_has_every_option():
    options = {option for action in build_parser()._actions for option in action.option_strings} - {"-h"}
    shown = re.findall(r"`(--?[a-z][\w-]*)", text("docs/usage.md"))
    assert {option.replace("_", "-") for option in shown} == {option.replace("_", "-") for option in options}


@pytest.mark.parametrize("page", ["docs/reliability.md", "docs/validation.md"])
def test_commands_for_other_data_are_well_formed(page):
    levels = {build_parser().parse_args(arguments).analysis_level for arguments in commands(text(page))}
    assert levels == {"participant", "group"}


def test_every_picture_is_shown():
    shown = re.findall(r"images/([\w.-]+)\)", "".join(map(text, ROOT.glob("docs/*.md"))))
    assert set(shown) == {path.name for path in ROOT.glob("docs/images/*")}


def test_the_recipe_for_one_scan(workplace):
    run(recipe("One scan for each person"))
    assert compared("results") == 2


def test_the_recipes_for_visits_and_sites(workplace):
    (workplace / "rawdata").mkdir()
    (workplace / "rawdata/participants.tsv").write_text("participant_id\tsite\nsub-01\ta\nsub-02\ta\n")
    run(recipe("A longitudinal study"))
    assert compared("results") == 2
    run(recipe("Several sites"))
    assert set(read("results/group/subgroups.tsv").level) == {"a"}


@needs_bash
def test_the_recipes_for_withdrawing_and_sharing(workplace):
    def follow(title):
        for line in section(title).split("```")[1].splitlines()[1:]:
            if line.startswith("bids-clustcorr"):
                run(commands(line))
            else:
                subprocess.run(["bash", "-ec", line], check=True)

    def holding(folder, words):
        files = contents(workplace / folder)
        return {name for name in files if words in name or words.encode() in files[name]}

    (workplace / "excluded.txt").write_text("participant_id,reason\nsub-02,Epilepsy\n")
    run(recipe("Two sessions for each person"))
    assert compared("results") == 2
    follow("Withdrawing someone")
    assert holding("results", "sub-02") == {"group/call.json", "logs/exclusions.json"}
    (workplace / "people.csv").write_text("participant_id,diagnosis\nsub-01,Epilepsy\n")
    run([["fmriprep", "results", "group", "--save-edges", "--phenotypes", "people.csv", "--accept", "high_motion"]])
    (workplace / "results/group").rename(workplace / "elsewhere")
    (workplace / "results/group").symlink_to(workplace / "elsewhere")
    (workplace / "results/.git").mkdir()
    (workplace / "results/.git/history").write_text("Epilepsy")
    original = contents(workplace / "elsewhere")
    follow("Making a copy to share")
    assert contents(workplace / "elsewhere") == original
    assert holding("shared-results", "accepted.json")
    assert holding("shared-results", "CITATION.md")
    assert holding("shared-results", "Epilepsy") == holding("shared-results", str(workplace)) == set()
    assert list(read_results("shared-results").matrices()[1].participant_id) == ["sub-01"] * 2


def test_the_recipe_for_one_persons_change(study, tmp_path, monkeypatch):
    study.name_regions(["NA", "007", "c", "d"])
    for seed, scan in enumerate([*SCANS, "03_ses-1", "03_ses-2", "04_ses-1", "04_ses-2", "05_ses-1", "new_ses-1"]):
        study.add(f"sub-{scan}_task-rest", seed=seed)
    changed = bold(9)
    changed[LABELS == 1] = 2000 - changed[LABELS == 1]
    study.add("sub-new_ses-2_task-rest", changed)
    monkeypatch.chdir(tmp_path)
    for folder, labels in (("results", ["new"]), ("pilot", ["01", "02", "03", "04", "05"])):
        study.out = tmp_path / folder
        study.run("--participant-label", *labels).expect(0)
    study.group().expect(0)
    names = {}
    exec(blocks("docs/test-retest.md", "python")[0], names)
    changes = names["changes"].iloc[0]
    assert list(changes.index[changes < -1]) == ["NA ~ 007", "NA ~ c", "NA ~ d"]
    assert names["share"] == 0.5 > names["healthy"].max()
    results = read_results("pilot")
    np.testing.assert_allclose(results.group_table("edges").query("estimator == 'clustered'").sdc, names["sdc"])
    assert results.group_table().leads.sum() == 1
    assert list(names["healthy"].index) == ["sub-01", "sub-02", "sub-03", "sub-04"]


def test_the_recipe_for_the_cut(workplace):
    run([["fmriprep", "results", "participant"], *recipe("Does my finding depend on the cut?")])
    assert list(read("results/group/comparison.tsv").analysis[:3]) == ["results", "cut-low", "cut-high"]


def add_hcp_run(workplace, name, seed, n_volumes):
    folder = workplace / "HCP/100307/MNINonLinear/Results" / name
    save(folder / f"{name}_hp2000_clean.nii.gz", bold(seed, n_volumes), tr=0.72)
    np.savetxt(folder / "Movement_Regressors.txt", np.tile(confounds(seed, n_volumes)[MOTION], 2))


def test_the_recipe_for_hcp(workplace):
    home = workplace / "home"
    for path in list(home.glob(f"tpl-{SPACE}/*")):
        copy = Path(str(path).replace(SPACE, "MNI152NLin6Asym"))
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(path, copy)
    for seed, name in enumerate(["rfMRI_REST1_LR", "rfMRI_REST2_LR"]):
        add_hcp_run(workplace, name, seed, 200)
    run(recipe("HCP"))
    assert compared("hcp-results") == 1


def test_the_recipe_for_the_papers_analysis(workplace):
    for seed, name in enumerate(["rfMRI_REST1_LR", "rfMRI_REST1_RL", "rfMRI_REST2_LR", "rfMRI_REST2_RL"]):
        add_hcp_run(workplace, name, seed, 1200)
    save(workplace / "AAL_89_regions.nii.gz", LABELS)
    (workplace / "one-run.json").write_text(blocks("docs/recipes.md", "json")[0])
    run(recipe("The paper's analysis"))
    assert list(read("paper/group/runs.tsv").volumes_kept) == [1200 - 105] * 2  # less the wavelet's boundary
    assert read("paper/group/summary.tsv").ccc_mean.count() == 3


@pytest.mark.parametrize(("title", "folder"), [("FSL, SPM, AFNI and other pipelines", "study"), ("Rodents", "rat")])
def test_the_recipes_for_a_table_of_runs(workplace, title, folder):
    (workplace / "runs.csv").write_text(blocks("docs/recipes.md", "text")[0])
    for day in (1, 2):
        image = save(workplace / f"study/p1/day{day}/wrest.nii", bold(day, 200))
        np.savetxt(image.with_name("rp_rest.txt"), confounds(day, 200)[MOTION])
    run(recipe(title))
    assert compared(f"{folder}-results") == 1


def test_the_recipe_for_an_atlas_of_each_participant(study, tmp_path, monkeypatch):
    for seed, scan in enumerate(SCANS):
        study.add(f"sub-{scan}_task-rest", seed=seed, space="space-T1w")
        save(study.root / f"sub-{scan[:2]}/anat/sub-{scan[:2]}_desc-aparcaseg_dseg.nii.gz", LABELS)
    monkeypatch.chdir(tmp_path)
    run(recipe("An atlas for each participant"))
    assert compared("own-results") == 2


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A folder with the results that the loading recipes read, and the matrices that they should get."""
    folder = tmp_path_factory.mktemp("saved")
    study = Study(folder)
    study.name_regions(AWKWARD_NAMES)
    for seed, scan in enumerate(SCANS):
        study.add(f"sub-{scan}_task-rest", seed=seed, mask=LABELS < 4)
    sessions, networks = recipe("Loading the matrices")
    (edges,) = recipe("R, MATLAB and Octave")
    for _, _, *options in (networks, [*sessions, edges[-1]]):
        run([[study.root, folder / "results", *options, "--atlas", study.atlas, "--threshold", "density=0.7"]])
    files = sorted(folder.glob("results/sub-*/*/func/*_stat-clustered_relmat.tsv"))
    matrices = np.array([read(path).iloc[:, 1:] for path in files])
    assert np.isnan(matrices).sum() == 4 * 7
    return folder, matrices


def test_the_pandas_recipe_keeps_a_region_named_na(saved, monkeypatch):
    folder, expected = saved
    monkeypatch.chdir(folder)
    names = {}
    for block in blocks("docs/recipes.md", "python"):
        exec(block, names)
    assert list(names["matrices"][0].index) == list(names["matrices"][0]) == AWKWARD_NAMES
    np.testing.assert_allclose(names["matrices"], expected, atol=1e-7)
    assert list(names["graph"]) == AWKWARD_NAMES[:3]
    assert names["graph"].number_of_edges() == 2


@pytest.mark.parametrize(
    ("language", "program", "printing"),
    [
        ("r", "Rscript", r'cat(rownames(matrices), colnames(matrices), sprintf("%f", matrices), sep = "\n")'),
        ("matlab", "octave", r"fprintf('%s\n', names{:}, names{:}); fprintf('%f\n', matrices);"),
    ],
)
def test_the_recipes_for_other_languages(saved, language, program, printing):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    folder, expected = saved
    (folder / "recipe.txt").write_text(blocks("docs/recipes.md", language)[0] + printing)
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    lines = subprocess.check_output([program, "recipe.txt"], cwd=folder, env=environment, text=True).splitlines()
    assert lines[:8] == AWKWARD_NAMES * 2
    values = [np.nan if line == "NA" else float(line) for line in lines[8:]]
    np.testing.assert_allclose(values, np.where(np.eye(4), np.nan, expected).ravel(), atol=1e-6)


@needs_bash
def test_the_slurm_recipe(workplace, monkeypatch):
    script, submission = blocks("docs/slurm-and-dask.md", "bash")
    (workplace / "participant.sh").write_text(script)
    (workplace / "sbatch").write_text(SBATCH)
    (workplace / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", os.pathsep.join([str(workplace), str(Path(sys.executable).parent), os.defpath]))
    subprocess.run(["bash", "-ec", submission], check=True)
    assert compared("results") == 2


def test_the_architecture_names_every_layer_and_only_what_exists():
    package, page = ROOT / "bids_clustcorr", (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = set(re.findall(r"`(_[\w/.]+)`", page))
    assert {path for path in paths if not (package / path).exists()} == set()
    assert {path.name for path in package.glob("_[a-z]*")} <= paths
    source = "".join(path.read_text("utf-8") for path in package.rglob("*.py"))
    assert {name for name in re.findall(r"`([A-Za-z_]+)`", page) if name not in source} <= paths
