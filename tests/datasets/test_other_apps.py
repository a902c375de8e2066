"""Other apps' folders, with the names, headings and sidecars that their code writes. The values are simulated."""

import json
import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr import read_results
from bids_clustcorr._entities import parse
from tests.datasets.test_timeseries import CENSORED, N, listed, regional, run, series, write, write_parcels, xcp_d
from tests.datasets.trees import found
from tests.studies import LABELS, MOTION, NAMES, bold, command, confounds, save

PARCELS = [f"Parcel_{number}" for number in range(1, 5)]
ATLAS_TABLE = {"index": [1, 2, 3, 4], "label": NAMES, "network_label": list("AABB"), "cifti_label": PARCELS}
FILTERS = {"Bandpass filter": {"Low-pass cutoff (Hz)": 0.08, "High-pass cutoff (Hz)": 0.01, "Filter order": 2}}
HASH = "_hash-0a1b2c3d"


def methods(study):
    return (study.out / "logs/CITATION.md").read_text("utf-8")


def fill(path, seed, suffix=""):
    """Write what XCP-D would under this name. `suffix` ends each heading."""
    path.parent.mkdir(parents=True, exist_ok=True)
    tables = {
        "timeseries.tsv": series(seed)[~CENSORED if any(path.parent.glob("*_outliers.tsv")) else slice(None)],
        "motion.tsv": confounds(seed, N)[MOTION].assign(framewise_displacement=0.125),
        "outliers.tsv": pd.DataFrame({"framewise_displacement": CENSORED.astype(int)}),
        "design.tsv": confounds(seed, N)[["trans_x", "global_signal"]].assign(signal__task=1.5),
    }
    entities, ending = parse(path.name)
    if ending in tables:
        write(path, tables[ending].add_suffix(suffix))
    elif ending == "timeseries.ptseries.nii":
        write_parcels(path, tables["timeseries.tsv"].set_axis(PARCELS, axis=1))
    elif ending == "dseg.tsv":
        write(path, ATLAS_TABLE)
    elif ending == "bold.nii.gz":
        save(path, bold(seed, N))
    elif ending == "bold.json" and entities.get("desc") == "denoised":
        path.write_text(json.dumps({"RepetitionTime": 2, "SoftwareFilters": FILTERS}))
    elif ending == "bold.json" and entities.get("desc") == "denoisedSmoothed":
        path.write_text(json.dumps({"SoftwareFilters": FILTERS, "FWHM": 6}))
    else:
        path.write_text("{}" if path.suffix == ".json" else "")


def assert_is_true_of_xcp_d(text):
    assert "global_signal" in text and "0.08" in text
    assert "smooth" not in text and "signal__task" not in text and "hash" not in text.partition("undergone")[2]


@pytest.mark.parametrize(
    ("tree", "atlas", "n_scans"),
    [
        ("ds001419-cifti", "4S156Parcels", 2),
        ("ds001419-nifti", None, 3),
        ("nibabies", "Gordon", 1),
        ("pnc-cifti", "Tian", 1),
        ("ukbiobank", "Glasser", 1),
    ],
)
def test_xcp_ds_real_trees(real_data, study, tree, atlas, n_scans):
    names = (real_data / f"trees/{tree}-xcpd26.txt").read_text().split()
    for name in sorted(names, key=lambda name: "_outliers" not in name):
        if "." in name.rpartition("/")[2] and "figures" not in name:
            entities = parse(name.rpartition("/")[2])[0]
            if entities.get("atlas", atlas) == atlas:
                fill(study.root / name, seed=int(entities.get("run", 0)))
            else:
                (study.root / name).parent.mkdir(parents=True, exist_ok=True)
                (study.root / name).touch()
    options = ["--atlas", atlas]
    if not atlas:
        (study.root / "filter.json").write_text('{"bold": {"desc": "denoised"}}')
        atlas_file = study.atlas.rename(study.atlas.with_name("space-MNI152NLin6Asym_atlas-test_dseg.nii.gz"))
        options = ["--atlas", atlas_file, "--denoise", "none", "--bids-filter-file", study.root / "filter.json"]

    assert "Warning" not in run(study, "participant", *options, "--retest-by", "half").expect(0).text
    assert "Warning" not in run(study, "group", "--retest-by", "half").expect(0).text
    results = read_results(study.out)
    assert len(results.runs) == n_scans and results.runs.included.all()
    assert_allclose(results.runs.mean_fd, 0.125)
    assert_is_true_of_xcp_d(methods(study))
    if atlas:
        assert results.regions().name.tolist() == NAMES and results.regions().network.tolist() == list("AABB")


def plant_scan(study, name="sub-01_task-rest", suffix=""):
    """One scan of XCP-D's CIFTI output. Returns its TSV and its .ptseries.nii."""
    fill(study.root / "sourcedata/atlases/tpl-fsLR/tpl-fsLR_atlas-Gordon_den-91k_dseg.tsv", 0)
    endings = ["outliers.tsv", "motion.tsv", "design.tsv"]
    endings += [f"space-fsLR_den-91k_desc-{desc}_bold.json" for desc in ("denoised", "denoisedSmoothed")]
    endings += ["space-fsLR_atlas-Gordon_stat-mean_timeseries.tsv"]
    endings += ["space-fsLR_atlas-Gordon_den-91k_stat-mean_timeseries.ptseries.nii"]
    paths = [study.path(ending, name + suffix) for ending in endings]
    for path in paths:
        fill(path, 0, suffix)
    return paths[-2:]


@pytest.mark.parametrize(("suffix", "unfetched"), [("", None), ("", 0), ("", 1), (HASH, None)])
def test_either_file_and_either_layout_gives_the_same_scan(study, suffix, unfetched):
    top = study.root
    study.root = top / ("xcp_d-0a1b2c3d" if suffix else "xcp_d")
    paths = plant_scan(study, suffix=suffix)
    if unfetched is not None:
        paths[unfetched].unlink()
        paths[unfetched].symlink_to("absent")
    study.root = top
    assert "Warning" not in run(study, "participant").expect(0, "1 done").text
    results = read_results(study.out)
    assert results.regions().name.tolist() == NAMES and results.regions().network.tolist() == list("AABB")
    assert results.runs.mean_fd[0] == pytest.approx(0.125)
    assert_allclose(regional(study)[0], series()[~CENSORED].corr(), atol=1e-6)
    assert_is_true_of_xcp_d(methods(study))


@pytest.mark.parametrize("kind", [0, 1], ids=["tsv", "ptseries"])
def test_a_listed_series_has_the_motion_and_the_design_of_its_folder(study, kind):
    path = plant_scan(study)[kind]
    write(study.path("motion.tsv", "sub-01_task-rest_acq-other"), {"framewise_displacement": np.ones(N)})
    options = listed(study, f"01,{path}", header="subject,timeseries")
    assert "Warning" not in run(study, "participant", *options).expect(0, "1 done").text
    assert read_results(study.out).runs.mean_fd[0] == pytest.approx(0.125)
    assert_allclose(regional(study)[0], series()[~CENSORED].corr(), atol=1e-6)
    assert_is_true_of_xcp_d(methods(study))


@pytest.mark.parametrize("parts", [["run-2", "run-3"], ["dir-AP", "dir-PA"], ["run-2"]])
@pytest.mark.parametrize("whole", ["z-scored", "rewritten", "with a deleted part", "unfetched", "a scan"])
def test_a_concatenation_is_no_scan_however_it_was_written(study, parts, whole):
    tables = [5 + series(seed).assign(beta=np.nan) for seed in range(1, len(parts) + 1)]
    for part, table in zip(parts, tables, strict=True):
        write(study.path("atlas-Toy_stat-mean_timeseries.tsv", f"sub-01_task-rest_{part}"), table)
    path = study.path("atlas-Toy_stat-mean_timeseries.tsv")
    if whole == "unfetched":
        path.symlink_to("absent")
    else:
        joined = {
            "z-scored": [(table - table.mean()) / table.std() for table in tables],
            "rewritten": tables,
            "with a deleted part": [series(0), *tables],
            "a scan": [series(0)],
        }
        write(path, pd.concat(joined[whole]), na_rep="")
    assert len(found(study.root)) == len(parts) + (whole == "a scan")


@pytest.mark.parametrize("ending", ["seg-Toy_desc-denoiseSimple", "feature-corr_atlas-Toy"])
def test_only_xcp_d_joins_runs(study, ending):
    for name in ("sub-01_task-rest", "sub-01_task-rest_run-1"):
        study.path(f"{ending}_timeseries.tsv", name).touch()
    assert len(found(study.root)) == 2


@pytest.mark.parametrize("heading", ["session_number", "ses_id", "scan_day"])
def test_sessions_under_another_heading_are_not_pooled(study, heading):
    options = listed(study, "01,a.tsv,1,1", "01,b.tsv,2,2", header=f"subject,timeseries,run,{heading}")
    run(study, "participant", *options).expect(65, "[visit_column_unused]")


def test_tasks_under_another_heading_are_not_pooled(study):
    table = listed(study, "01,a.tsv,1,rest", "01,b.tsv,2,nback", header="subject,timeseries,run,task_name")[1]
    assert [each.entities["task"] for each in found(study.root, runs_table=table)] == ["rest", "nback"]


@pytest.mark.parametrize(("seed", "n_scans"), [(2, 1), (0, 2)])
def test_an_images_motion_tells_whether_it_is_a_concatenation(study, seed, n_scans):
    for name, motion_seed in (("sub-01_task-rest_run-2", 2), ("sub-01_task-rest", seed)):
        study.path("desc-denoised_bold.nii.gz", name).touch()
        fill(study.path("motion.tsv", name), motion_seed)
    assert len(found(study.root, {"desc": "denoised"})) == n_scans


def test_a_concatenation_that_was_computed_alone_stops_counting_beside_its_parts(study):
    xcp_d(study, "sub-01_task-rest", series(1))
    run(study, "participant").expect(0, "1 done")
    xcp_d(study, "sub-01_task-rest_run-2", series(1))
    xcp_d(study, "sub-01_task-rest_run-3", series(2))
    run(study, "participant").expect(0, "2 done")
    assert read_results(study.out).runs.included.sum() == len(regional(study)) == 2


def test_a_listed_concatenation_beside_its_parts_stops_the_call(study):
    names = ["sub-01_task-rest_run-1", "sub-01_task-rest_run-2", "sub-01_task-rest"]
    rows = [f"01,{xcp_d(study, name, series(seed))[0]},{seed}" for seed, name in enumerate(names)]
    header = "subject,timeseries,run"
    run(study, "participant", *listed(study, *rows, header=header)).expect(65, "[rows_of_one_scan]")
    run(study, "participant", *listed(study, *rows[:2], header=header)).expect(0, "2 done")


@pytest.mark.parametrize("desc", ["preproc", "denoised", "smoothAROMAnonaggr"])
def test_a_listed_image_is_not_denoised_twice(study, desc):
    image = save(study.path(f"desc-{desc}_bold.nii.gz"), bold())
    table = write(study.path("desc-confounds_timeseries.tsv"), confounds())
    options = listed(study, f"01,{image},{table}", header="subject,bold,confounds")
    ended = study.run(*options, "--denoise", "simple", "--dry-run").expect(0 if desc == "preproc" else 65)
    assert ended.tells("[further_processed]") == (desc != "preproc")
    assert "Warning" not in study.run(*options, "--dry-run").expect(0).text


def test_the_manuals_commands_run_as_they_are_printed(study, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/time-series.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    Path("runs.csv").write_text(page.split("```text\n")[1].split("```")[0])
    study.root = tmp_path / "xcp_d"
    for seed, (person, day) in enumerate(product((1, 2), repeat=2)):
        write(tmp_path / f"study/p{person}/day{day}.tsv", series(seed))
        xcp_d(study, f"sub-{person}_ses-{day}_task-rest", series(seed))
    for line in re.findall("^bids-clustcorr (.*)", page, re.M):
        assert "Warning" not in command(*line.split(), "--no-reports").expect(0).text
    for folder, kept in (("series-results", ~CENSORED), ("study-results", slice(None))):
        results = read_results(folder)
        assert results.runs.included.sum() == 4
        assert_allclose(results.matrices("regional")[0][0], series(0)[kept].corr(), atol=1e-6)


def test_a_listed_label_keeps_its_plus(study):
    image = save(study.path("bold.nii.gz", "sub-01_task-rest+eo"), bold())
    options = listed(study, f"01,{image},rest+eo", header="subject,bold,task")
    assert "Warning" not in study.run(*options, "--task-id", "rest+eo").expect(0).text
    assert read_results(study.out).runs.task.tolist() == ["rest+eo"]


@pytest.mark.parametrize("labels", [[1, 2, 3, 4], [17, 53, 1035, 9170]])
def test_halfpipes_columns_for_unused_numbers_are_no_regions(study, labels):
    values = series().assign(beta=np.nan)[:40]
    numbers = range(1, labels[-1] + 1)
    path = study.root / "sub-01/func/task-rest/sub-01_task-rest_feature-corr_atlas-Toy_timeseries.tsv"
    path.parent.mkdir(parents=True)
    np.savetxt(path, values.set_axis(labels, axis=1).reindex(columns=numbers), fmt="%.10f", delimiter="\t")
    coverage = pd.Series([1, 0.2, 1, 1], labels).reindex(numbers).tolist()
    path.with_suffix(".json").write_text(json.dumps({"RepetitionTime": 2, "Coverage": coverage}))
    run(study, "participant").expect(0)
    assert read_results(study.out).regions().index.size == 4
    assert_allclose(regional(study)[0], values.corr(), atol=1e-6)


@pytest.mark.parametrize(("width", "told"), [(None, "5 mm"), ("8.0", "8 mm"), ("0.0", None)])
def test_gigas_versions_of_an_atlas_and_its_smoothing(study, width, told):
    (study.root / "dataset_description.json").write_text('{"GeneratedBy": [{"Name": "giga_connectome"}]}')
    if width:
        (study.root / "logs").mkdir()
        (study.root / "logs/CITATION.md").write_text(f"smoothing (FWHM: {width} mm)")
    for name in ("HarvardOxfordCortical_desc-th25", "HarvardOxfordCortical_desc-th50", "Own_desc-fine"):
        write(study.path(f"atlas-{name}Simple_timeseries.tsv"), series().to_numpy())
    run(study, "participant").expect(0)
    runs = read_results(study.out).runs
    assert set(runs.atlas[runs.included]) == {"HarvardOxfordCorticalth25", "HarvardOxfordCorticalth50", "Ownfine"}
    assert told in methods(study) if told else "smooth" not in methods(study)


def test_templateflows_placeholder_gives_way_to_a_fetched_resolution(study, tmp_path):
    study.add(space="space-MNI152NLin2009cAsym")
    folder = tmp_path / "templateflow/tpl-MNI152NLin2009cAsym"
    fetched = save(folder / "tpl-MNI152NLin2009cAsym_res-01_atlas-Toy_dseg.nii.gz", LABELS)
    for resolution in ("02", "03"):
        (folder / fetched.name.replace("res-01", f"res-{resolution}")).touch()
    options = ["--atlas", "Toy", "--datasets", folder.parent, "--dry-run"]
    study.run(*options).expect(0)
    fetched.write_bytes(b"")
    study.run(*options).expect(65, "empty")
