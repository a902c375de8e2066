"""Tables and sidecars as people save them."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.savings import SAVINGS
from tests.studies import MOTION, NAMES, bold, confounds, only


@pytest.mark.parametrize("saving", SAVINGS)
def test_tables_saved_in_other_ways_give_the_same_result(study, saving):
    names = ["Précentral", "NA", "gamma", "007"]
    study.name_regions(names)
    study.add()
    study.run("--denoise", "simple").expect(0)
    before = only(study.out, "*clustered_relmat.tsv").read_text("utf-8")
    for path in (study.table, study.path("desc-confounds_timeseries.tsv")):
        path.write_bytes(SAVINGS[saving](path.read_text("utf-8")))
    study.run("--denoise", "simple", "--overwrite").expect(0)
    assert only(study.out, "*clustered_relmat.tsv").read_text("utf-8") == before
    assert list(study.matrix()) == names


@pytest.mark.parametrize(("thousands", "point"), [",.", ".,", "\xa0,", "'."])
def test_confounds_as_a_spreadsheet_shows_them(study, thousands, point):
    table = confounds().round(6)
    table["csf"] = (table.csf * 2).round(4)  # on both sides of 1,000
    study.add(table=table)
    study.run("--denoise", "simple").expect(0)
    before = study.read("*design.tsv")
    table["csf"] = [f"{value:,.4f}".translate({ord(","): thousands, ord("."): point}) for value in table.csf]
    study.add(table=table.rename(columns=lambda name: name.replace("_", " ").title()))
    study.run("--denoise", "simple", "--overwrite").expect(0)
    assert study.read("*design.tsv").equals(before)


@pytest.mark.parametrize("names", [["x", "y"], ["RotX", "rot_y_degrees"], ["roll", "pitch", "yaw", "dS", "dL", "dP"]])
def test_extra_confounds_are_not_taken_for_head_motion(study, tmp_path, names):
    study.add()
    values = np.random.default_rng(0).standard_normal((100, len(names)))
    (tmp_path / "extra").mkdir()
    path = tmp_path / "extra" / study.path("desc-gaze_timeseries.tsv").name
    np.savetxt(path, values, delimiter="\t", header="\t".join(names), comments="")
    study.run("--confounds", *MOTION, "--extra-confounds", path.parent).expect(0)
    design = study.read("*design.tsv")
    assert_allclose(design[[name.lower() for name in names]], values, atol=1e-5)
    assert_allclose(design[MOTION], confounds()[MOTION], atol=1e-5)


def test_a_row_that_has_lost_a_cell_is_refused(study):
    study.add()
    table = study.path("desc-confounds_timeseries.tsv")
    rows = table.read_text().splitlines()
    rows[40] = rows[40].partition("\t")[2]
    table.write_text("\n".join(rows))
    study.run("--denoise", "simple").expect(65, "line 41 has 10", "11 columns")


def test_a_run_too_short_for_cosines_needs_none(study):
    study.add(table=confounds().drop(columns="cosine00"))
    study.run("--confounds", "csf", "aroma*").expect(65, "aroma*")
    study.run("--confounds", "csf", "cosine*").expect(0)
    assert list(study.read("*design.tsv")) == ["csf", "constant", "kept"]


def test_censoring_names_the_cell_that_keeps_displacement_from_being_computed(study):
    table = confounds()
    study.add(table=table.assign(rot_x=table.rot_x.astype(object).mask(table.index == 7, "oops")))
    study.run("--fd-threshold", 0.5).expect(65, "rot_x holds 'oops' on line 9")


def test_an_infinite_displacement_is_censored_and_spoils_no_mean(study):
    for session in (1, 2):
        displacement = np.where(np.arange(100) == 7, np.inf, 0.25)
        table = confounds().assign(framewise_displacement=displacement)
        study.add(f"sub-01_ses-{session}_task-rest", seed=session, table=table)
    study.run("--fd-threshold", 0.5, reports=True).expect(0)
    study.group(reports=True).expect(0)
    assert study.read("runs.tsv")[["volumes_kept", "mean_fd"]].to_numpy().tolist() == [[99, 0.25]] * 2


@pytest.mark.parametrize("saving", ["bom", "utf-16", "old mac", "windows"])
def test_json_saved_in_other_ways(study, tmp_path, saving):
    study.add()
    study.add("sub-01_task-other")
    study.path("desc-preproc_bold.json").write_bytes(SAVINGS[saving]('{"Lab": "Genève",\n"RepetitionTime": "1.5"}'))
    (tmp_path / "filter.json").write_bytes(SAVINGS[saving]('{"bold":\n{"task": "rest"}}'))
    study.run("--bids-filter-file", tmp_path / "filter.json").expect(0, "1 done")
    assert study.sidecar()["RepetitionTime"] == 1.5


def lines(form, order=(3, 1, 4, 2)):
    return "".join(form.format(i=i, name=NAMES[i - 1]) + "\n" for i in order)


@pytest.mark.parametrize(
    "text",
    [
        "index\tlabel\tcolor\n" + lines("{i}\t{name}\t#ff0000"),
        "name,index\nbackground,0\n" + lines("{name},{i}.0"),
        ",label,name\n" + lines("7{i},{i},{name}"),
        lines("{i}\t{name}\t120\t18\t131\t0"),
        lines("{i} {name}"),
        "#No. Label Name: R G B A\n\n0   Unknown  0 0 0 0\n" + lines("{i}   {name}   1 2 3 0") + "77  other  1 1 1 0\n",
        "<?xml version='1.0'?><atlas><data>"
        + lines("<label><index>{i}</index><name>{name}</name></label>")
        + "</data></atlas>",
        "<atlas><header><type>Probabilistic</type></header><data>"
        + "".join(f"<label index='{i}'>{name}</label>" for i, name in enumerate(NAMES))
        + "</data></atlas>",
        '"index" "name"\n"1" 4 "delta"\n"2" 1 "alpha"\n"3" 2 "beta"\n"4" 3 "gamma"\n',
        '0 0 0 0 0 0 0 "Clear Label"\n' + lines('{i}  255 0 0  1 1 1  "{name}"'),
        lines("{i} 0.47 0.07 0.52 {name}"),
        "<atlas><data>" + lines("<label index='{i}' x='1'>{name}</label>") + "</data></atlas>",
    ],
)
def test_label_tables_are_matched_by_value(study, text):
    study.add()
    study.table.write_text(text)
    study.run().expect(0)
    assert list(study.matrix()) == NAMES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index\tname\n0\ta\n1\tb\n2\tc\n3\td\n", "0 to 3, and the image's labels 1 to 4"),
        ("name\na\nb\nc\nd\n", "starts with 'name'"),
        ("index\tname\n1\ta\n2\tb\n3\tc\n4\td\n4\te\n", "'d' and 'e'"),
        ("index\tname\n1\ta\n2\tb\n3\tc\nfour\td\n", "'four' on line 5"),
        ("<?xml version='1.0'?><atlas>", "not valid XML"),
        ("PK\3\4\0", "workbook"),
        ("", "is empty"),
    ],
)
def test_label_tables_that_do_not_fit_are_refused(study, text, message):
    study.add()
    study.table.write_text(text)
    study.run().expect(65, study.table.name, message)


def test_a_region_that_only_the_table_has_is_na(study):
    study.add()
    study.name_regions([*NAMES, "epsilon"])
    study.run().expect(0, "[labels_absent]", "(5)")
    assert study.matrix().epsilon.isna().all()


def test_names_stay_distinct_and_stay_text(study):
    study.add()
    study.name_regions(["same", "same", "=1+1", 'a "b"/../c'])
    study.run().expect(0)
    names = ["same_1", "same_2", "'=1+1", 'a "b"/../c']
    assert list(study.matrix()) == list(study.matrix().index) == study.read("*regions.tsv").name.tolist() == names


def test_the_oldest_generation_of_confounds(study, real_data):
    source = real_data / "confounds/v1.0_bold_confounds.tsv"
    study.add(data=bold(n_volumes=34))
    study.path("desc-confounds_timeseries.tsv").unlink()
    shutil.copy(source, study.path("bold_confounds.tsv"))
    study.run("--denoise", "simple").expect(65, "column csf")
    study.run("--confounds", "X", "rot_z", "WhiteMatter", "aCompCor0[01]", "--dvars-threshold", 9).expect(0)
    design, table = study.read("*design.tsv"), np.genfromtxt(source, names=True, delimiter="\t")
    assert list(design)[:5] == ["trans_x", "rot_z", "white_matter", "a_comp_cor_00", "a_comp_cor_01"]
    assert_allclose(design.rot_z, table["RotZ"])
    assert study.sidecar()["MeanFramewiseDisplacement"] == pytest.approx(np.nanmean(table["FramewiseDisplacement"]))


def test_a_table_without_cosines_is_normal(study):
    study.add(table=confounds().drop(columns="cosine00"))
    study.path("desc-confounds_timeseries.tsv").rename(study.path("desc-confounds_regressors.tsv"))
    study.run("--denoise", "simple").expect(0)
    assert study.sidecar()["DegreesOfFreedom"] == 100 - 27


@pytest.mark.parametrize(
    ("change", "phrases"),
    [
        (
            lambda t: t.rename(columns={"white_matter": "white_mater"}),
            ["white_matter", "white_mater"],
        ),
        (lambda t: t.assign(csf=np.nan), ["csf is n/a in every row"]),
        (lambda t: t.assign(csf=t.csf.mask(t.index == 7)), ["csf", "volume 8"]),
        (
            lambda t: t.assign(rot_x=t.rot_x.astype(object).mask(t.index == 7, "oops")),
            ["'oops' on line 9"],
        ),
        (lambda t: t.rename(columns={"global_signal": "csf"}), ["csf stands 2 times"]),
        (lambda t: t[5:], ["95 rows", "100 volumes"]),
        (lambda t: t[:0], ["no rows of numbers"]),
    ],
)
def test_a_regressor_is_never_silently_missing(study, change, phrases):
    study.add(table=change(confounds()))
    study.run("--denoise", "simple").expect(65, "desc-confounds_timeseries.tsv", *phrases)


def test_other_requests_that_the_table_cannot_meet(study):
    study.add(table=confounds().assign(note="text", a_comp_cor_00=1.0, csf_derivative1=0.0))
    study.run("--confounds", "aroma*").expect(65, "aroma*")
    study.run("--denoise", "compcor").expect(65, "CompCor", "sidecar")
    study.run("--confounds", *MOTION).expect(0)


def test_another_runs_table_is_never_borrowed(study):
    for direction in ("AP", "PA"):
        study.add(f"sub-01_task-rest_dir-{direction}")
    study.path("desc-confounds_timeseries.tsv", "sub-01_task-rest_dir-PA").rename(
        study.path("desc-confounds_timeseries.tsv")
    )
    study.run("--denoise", "motion").expect(65, "1 done", "dir-PA", "--denoise none")
    study.run("--overwrite").expect(0, "2 done")


def test_a_table_that_is_not_needed_only_warns(study):
    study.add(table=confounds()[5:])
    study.run().expect(0, "95 rows")
    study.add(table=confounds()[5:].assign(non_steady_state_outlier00=0))
    study.run().expect(65, "95 rows", "--dummy-scans")


@pytest.mark.parametrize(
    ("header", "sidecar", "used", "warning"),
    [
        (2, 2.5, 2.5, "[tr_disagrees]"),
        (1, 2.5, 2.5, None),
        (0, 2.5, 2.5, None),
        (2500, 2.5, 2.5, None),
        (2500, None, 2.5, None),
        (0.72, None, 0.72, None),
    ],
)
def test_the_tr_is_the_sidecars_and_else_the_headers(study, header, sidecar, used, warning):
    study.add(tr=header)
    study.path("desc-preproc_bold.json").write_text("{}")
    (study.root / "task-other_bold.json").write_text('{"RepetitionTime": 9}')
    if sidecar:
        (study.root / "task-rest_bold.json").write_text('{"RepetitionTime": 7}')
        (study.root / "sub-01/sub-01_bold.json").write_text(json.dumps({"RepetitionTime": sidecar}))
    ended = study.run("--high-pass", 0.01).expect(0)
    assert study.sidecar()["RepetitionTime"] == used
    assert warning in ended.text if warning else "Warning" not in ended.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{}", "RepetitionTime"),
        ('{"RepetitionTime": 2000}', "2000"),
        ("{,", "not valid JSON"),
        ("[]", "JSON object"),
    ],
)
def test_a_tr_that_cannot_be_known(study, text, message):
    study.add(tr=0)
    study.path("desc-preproc_bold.json").write_text(text)
    study.run("--high-pass", 0.01).expect(65, message)
