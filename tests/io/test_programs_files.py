"""Files as other programs write them, each beside its sound twin."""

import gzip
import re
import tracemalloc

import nibabel as nb
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import from_matvec
from nibabel.eulerangles import euler2mat
from numpy.testing import assert_allclose, assert_array_equal

from bids_clustcorr import read_results
from bids_clustcorr._atlases.labels import name_regions, read_label_table
from bids_clustcorr._denoising.confounds import Confounds
from bids_clustcorr._errors import DataError
from bids_clustcorr._io import cifti
from bids_clustcorr._io.confounds import read_confounds, with_extra
from bids_clustcorr._io.images import load_image
from bids_clustcorr._io.series import read_regional_series
from bids_clustcorr._io.text import read_text
from tests import reference
from tests.cifti import save_series
from tests.studies import AFFINE, LABELS, MOTION, NAMES, command, expected, save

N = 40
VALUES = 1000 + 10 * np.random.default_rng(0).standard_normal((N, 4))
TABLE = pd.DataFrame(VALUES, columns=NAMES)


@pytest.fixture
def file(tmp_path):
    def write(content, name="a.tsv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(sep="\t", index=False)
        (tmp_path / name).write_text(content, "utf-8")
        return tmp_path / name

    return write


def text(rows, form="{}", end=""):
    return "".join("\t".join(map(form.format, row)) + end + "\n" for row in rows)


def run_listed(study, path, *options):
    (study.root / "runs.csv").write_text(f"timeseries,sub\n{path},1\n")
    return command(study.root, study.out, "participant", "--no-reports", "--runs", study.root / "runs.csv", *options)


@pytest.mark.parametrize("labels", [None, tuple(str(3 * i + 2) for i in range(50))])
def test_a_netts_has_a_row_for_each_region(study, file, labels):
    values = np.random.default_rng(0).standard_normal((N, 50))
    lines = text(values.T, "{:.3e}").splitlines()
    if labels:
        lines = map("{}\t{}".format, labels, lines)
    path = file("\n".join(lines), "a_000.netts")
    assert read_regional_series(path).names == labels
    assert "Warning" not in run_listed(study, path).expect(0).text
    assert_allclose(study.matrix("regional"), np.corrcoef(values.T), atol=1e-3)


def test_headings_that_count_volumes_say_that_the_rows_are_regions(file):
    found = read_regional_series(file(TABLE.T.add_prefix("vol_").reset_index(names="region")))
    assert found.names == tuple(NAMES)
    assert_allclose(found.values, VALUES)


def test_neighbouring_regions_that_are_alike_do_not_pass_for_volumes(file):
    values = np.random.default_rng(0).standard_normal((91, 101))
    values = values[1:] + values[:-1]
    values = values[:, 1:] + 0.35 * values[:, :-1]
    assert not read_regional_series(file(text(values))).may_be_transposed
    assert read_regional_series(file(text(values.T))).may_be_transposed
    assert not read_regional_series(file(text(values.T), "a.netts")).may_be_transposed


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("seconds", (0.72 * np.arange(N)).round(1)),
        ("elapsed", 2 * np.arange(N)),
        ("original_volume", np.delete(np.arange(N + 3), [4, 5, 20])),
        ("Zeit", (0.735 * np.arange(N)).round(1)),
        ("censor", 1 * (np.arange(N) == 9)),
        ("condition", np.arange(N) // 5 % 4),
        ("FD", VALUES[:, 0] / 9000),
        ("white_matter_derivative1", VALUES[:, 0] / 9000),
        ("subj", 7),
        ("Subject ID", "s07"),
        ("TR", 2.0),
        ("framewise_displacement", VALUES[:, 0] / 9000),
    ],
)
def test_a_column_that_is_no_region_may_stand_anywhere(file, place, heading, cells):
    table = TABLE.copy()
    table.insert(place, heading, cells)
    found = read_regional_series(file(table))
    assert found.names == tuple(NAMES)
    assert_allclose(found.values, VALUES)


def test_freesurfers_csf_is_a_region(file):
    assert read_regional_series(file(TABLE.rename(columns={"beta": "CSF"}))).names[1] == "CSF"


def test_a_volume_has_only_one_row(file):
    long = TABLE.set_axis([1, 2, 3, 4], axis=1).reset_index(names="time").melt("time", var_name="roi")
    joined = pd.concat([TABLE, TABLE[:30] + 1]).reset_index(names="Unnamed: 0")
    for table in (long, long.sort_values("time"), joined):
        with pytest.raises(DataError, match="several rows"):
            read_regional_series(file(table))


@pytest.mark.parametrize("word", ["column_", "x", "Var1_"])
def test_headings_that_only_count_do_not_vouch_for_the_orientation(file, word):
    values = np.random.default_rng(0).standard_normal((61, 80))
    values = values[1:] + values[:-1]
    assert not read_regional_series(file(pd.DataFrame(values).add_prefix(word))).may_be_transposed
    assert read_regional_series(file(pd.DataFrame(values.T).add_prefix(word))).may_be_transposed


@pytest.mark.parametrize("delimiter", "\t,")
def test_a_volume_that_pandas_leaves_empty_keeps_its_place(file, delimiter):
    table = TABLE.copy()
    table.loc[7] = np.nan
    path = file(table.to_csv(sep=delimiter, index=False))
    assert_allclose(read_regional_series(path).values, table)
    with pytest.raises(DataError, match="Line 9"):
        extra(path)


@pytest.mark.parametrize(
    ("name", "content", "has_names"),
    [
        ("r.tsv", TABLE.set_index(TABLE.index + 1).to_csv(sep="\t", index_label=False), True),
        ("printed.txt", TABLE.to_string(), True),
        ("design.mat", f"/NumWaves\t4\n/NumPoints\t{N}\n\n/Matrix\n" + text(VALUES, end="\t"), False),
    ],
    ids=["R", "pandas", "FSL"],
)
def test_the_lines_above_the_numbers_need_not_match_their_columns(file, name, content, has_names):
    found = read_regional_series(file(content, name))
    assert found.names == (tuple(NAMES) if has_names else None)
    assert_allclose(found.values, VALUES)
    assert_allclose(extra(file(content, name)), VALUES)


def test_a_header_that_lacks_a_regions_name_is_refused(file):
    with pytest.raises(DataError, match="3 columns"):
        read_regional_series(file(text([NAMES[1:]]) + text(VALUES.round().astype(int))))


def test_the_first_tab_of_quiet_3droistats_starts_no_region(file):
    content = "".join(f"\t{line}\n" for line in text(VALUES).splitlines())
    assert_allclose(read_regional_series(file(content, "a.1D")).values, VALUES)


def test_sub_may_be_a_region_and_two_scans_are_not_one(file):
    assert read_regional_series(file(TABLE.rename(columns={"beta": "Sub"}))).names[1] == "Sub"
    with pytest.raises(DataError, match="several scans"):
        read_regional_series(file(TABLE.assign(run=np.arange(N) // 20)))


@pytest.mark.parametrize(
    ("corner", "start"),
    [("File\tSub-brick", "r.nii\t{}[?]"), ("#File\tSub-brick\n\t\t#", "#r.nii\t{}[?]\n\t\t"), ("name\t\t", "r_{}\t\t")],
)
@pytest.mark.parametrize("statistics", [["Mean"], ["Mean", "NZMean", "NZcount", "Sigma"], ["NZMean", "Sigma"]])
def test_3droistats_gives_each_regions_mean(file, corner, start, statistics):
    lines = [corner + "".join(f"\t{name}_{label}  " for label in (2, 3, 17, 53) for name in statistics)]
    for volume, row in enumerate(VALUES):
        cells = [f"\t{value / (1 + i):f}" for value in row for i in range(len(statistics))]
        lines.append(start.format(volume) + "".join(cells))
    found = read_regional_series(file("\n".join(lines), "a.1D"))
    assert found.names == ("2", "3", "17", "53")
    assert_allclose(found.values, VALUES)


def test_a_lone_empty_cell_is_named(study, file):
    table = TABLE.copy()
    table.loc[7, "beta"] = np.nan
    run_listed(study, file(table)).expect(65, "[cells_missing]", "line 9", "beta")
    table.loc[7] = np.nan
    run_listed(study, file(table)).expect(0)
    assert_allclose(study.matrix("regional"), table.corr(), atol=1e-6)


@pytest.mark.parametrize(("mark", "delimiter"), [(",", ","), (",", "\t"), (".", ";"), ("'", ";"), ("\xa0", ";")])
@pytest.mark.parametrize("header", [True, False])
def test_whole_numbers_with_grouped_thousands(file, mark, delimiter, header):
    whole = (TABLE + np.array([0, 0, 0, 50])).round()
    whole.loc[0] = [990, 993, 998, 999]
    cells = whole.map(lambda value: f"{value:,.0f}".replace(",", mark))
    found = read_regional_series(file(cells.to_csv(sep=delimiter, index=False, header=header)))
    assert_array_equal(found.values, whole)
    assert bool(found.correction) == (mark in ".,")  # version 0.3 took these for decimals, and refused the others


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_are_no_thousands(file, mark):
    values = (TABLE - [0, 950, 950, 950]).round(3)
    found = read_regional_series(file(values.to_csv(sep=";", decimal=mark, float_format="%.3f")))
    assert_allclose(found.values, values)


def test_valid_utf_8_is_never_taken_for_another_encoding(file):
    content = "id\tgroup\n0\t+\n1\t+\n2\t+\n3\t+\n4\t-\n5\t-\n6\t\u2212\n7\t-"
    assert read_text(file(content)).content == content


def test_a_ptseries_is_known_by_its_content(study, tmp_path):
    models = [nb.cifti2.BrainModelAxis.from_surface([i], 10, "CortexLeft") for i in range(4)]
    parcels = nb.cifti2.ParcelsAxis.from_brain_models(list(zip(NAMES, models, strict=True)))
    nb.Cifti2Image(VALUES, (nb.cifti2.SeriesAxis(0, 2, N), parcels)).to_filename(tmp_path / "a.ptseries.nii")
    assert_allclose(read_regional_series(tmp_path / "a.ptseries.nii").values, VALUES)
    with pytest.raises(DataError, match="neither a dense time series"):
        load_image(tmp_path / "a.ptseries.nii")
    (study.root / "runs.csv").write_text(f"bold,sub\n{tmp_path / 'a.ptseries.nii'},1\n")
    ended = study.run("--runs", study.root / "runs.csv")
    assert ended.code and ended.tells("under timeseries"), ended.text
    save_series(tmp_path / "a.dtseries.nii")
    with pytest.raises(DataError, match="under bold"):
        read_regional_series(tmp_path / "a.dtseries.nii")


def test_too_many_regions_are_refused_before_they_are_parsed(file, monkeypatch):
    assert read_regional_series(file(text([[0.5] * 5000] * 3))).values.shape == (3, 5000)
    monkeypatch.delattr(np, "loadtxt")
    with pytest.raises(DataError, match="5,000 regions"):
        read_regional_series(file(text([[0.5] * 5001] * 3)))


def test_a_cifti_that_lists_too_much_is_refused_before_it_is_parsed(tmp_path):
    path = tmp_path / "a.dtseries.nii"
    save_series(path)
    assert isinstance(load_image(path), cifti.CiftiFile)
    header = nb.load(path).nifti_header.copy()
    xml = re.sub(b"<VertexIndices>", b"<VertexIndices>" + b"11 " * 10**5, nb.load(path).header.to_xml())
    header.extensions[:] = [nb.nifti1.Nifti1Extension(32, xml)]
    header["vox_offset"] = 0
    with path.open("wb") as stream:
        header.write_to(stream)
        stream.write(bytes(10**5))
    tracemalloc.start()
    with pytest.raises(DataError, match="lists more"):
        load_image(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(xml)


def extra(path):
    confounds = with_extra(Confounds("The run", N), path)
    return pd.DataFrame({name: confounds.columns[name] for name in confounds.extra})


def test_signal_columns_are_kept_in_the_data(file):
    found = extra(file(TABLE.rename(columns={"alpha": "signal__ICA_00"})))
    assert list(found) == NAMES[1:]
    assert_allclose(found, reference.residuals(TABLE[NAMES[1:]], TABLE.alpha), atol=1e-8)


def test_signal_columns_may_be_named_in_numpys_header(file):
    found = extra(file("# signal__task\tbeta\n" + text(VALUES[:, :2])))
    assert_allclose(found, reference.residuals(TABLE[["beta"]], TABLE.alpha), atol=1e-8)
    with pytest.raises(DataError, match="signal__"):
        extra(file("# signal__task,beta\n" + text(VALUES[:, :2])))


@pytest.mark.parametrize("name", ["desc-MELODIC_mixing.tsv", "bold_MELODICmix.tsv", "desc-mixing_timeseries.tsv"])
@pytest.mark.parametrize("header", [False, True, ["ICA_01", "ICA_02", "ICA_03", "ICA_04"]])
def test_a_mixing_matrix_is_known_by_its_name_unless_components_are_left_out(file, name, header):
    table = pd.DataFrame(VALUES)
    with pytest.raises(DataError, match="mixing matrix"):
        extra(file(table.to_csv(sep="\t", index=False, header=header), name))
    assert_allclose(extra(file(table.drop(columns=1), name)), VALUES[:, [0, 2, 3]])


def test_a_design_that_starts_with_0_1_has_no_header(file):
    design = np.column_stack([np.arange(N) // 5 % 2, np.ones(N, int)])
    assert_array_equal(extra(file(text(design))), design)
    with pytest.raises(DataError, match=f"{N - 1} rows"):
        extra(file(pd.DataFrame(VALUES[1:, :2])))


def test_six_regressors_in_a_1d_file_may_join_the_motion(file):
    values = np.random.default_rng(0).standard_normal((N, 6)) / 10
    found = with_extra(Confounds("The run", N, dict.fromkeys(MOTION, np.zeros(N))), file(text(values), "pcs.1D"))
    assert_allclose(np.transpose([found.columns[name] for name in found.extra]), values)


def test_times_are_no_regressor_wherever_they_stand(file):
    table = TABLE.assign(frame_times=0.8 * np.arange(N), slope=np.linspace(0, 1, N))
    assert list(extra(file(table))) == [*NAMES, "slope"]


def test_a_whole_mixing_matrix_is_refused_and_its_rejected_components_are_not(file):
    mixing = TABLE.set_axis([f"ICA_0{i}" for i in range(4)], axis=1)
    for path in (file(mixing, "desc-ICA_mixing.tsv"), file(text(VALUES), "melodic_mix")):
        with pytest.raises(DataError, match="mixing matrix"):
            extra(path)
    assert_allclose(extra(file(mixing.drop(columns="ICA_01"))), VALUES[:, [0, 2, 3]])


def test_physios_regressors_need_no_header(file):
    values = np.random.default_rng(0).standard_normal((N, 18))
    path = file(text(values, "{:24.16e}", "\t"), "multiple_regressors.txt")
    assert_allclose(extra(path), values)
    with pytest.raises(DataError, match="extra_confounds"):
        read_confounds(path)


@pytest.mark.parametrize("heading", ["Unnamed: 0", "", "index", "X", "Time (s)"])
def test_an_index_is_no_regressor_and_a_trend_is(file, heading):
    assert list(extra(file(TABLE.reset_index(names=heading)))) == NAMES
    assert list(extra(file(TABLE.reset_index(names="trend")))) == ["trend", *NAMES]


@pytest.mark.parametrize("columns", [1, 2, 4])
@pytest.mark.parametrize(("cell", "fact"), [("oops", r"(?i)line 2.*oops|oops.*line 2"), ("inf", "infinite.*line 2")])
def test_a_bad_first_cell_is_named(file, columns, cell, fact):
    table = TABLE.iloc[:, :columns].astype(object)
    table.iloc[0, 0] = cell
    with pytest.raises(DataError, match=fact):
        extra(file(table))


def test_a_mask_with_the_scanners_header_withholds_the_run(study):
    data = study.add(mask=np.ones(LABELS.shape))
    mask = study.path("desc-brain_mask.nii.gz")
    save(mask, np.ones(LABELS.shape, "u1"), AFFINE @ from_matvec(euler2mat(x=0.2)))
    study.run().expect(65, "[mask_oblique]")
    save(mask, np.ones((20, 20, 20), "u1"), AFFINE @ from_matvec(np.eye(3), [-3, -3, -3]))
    study.run().expect(0)
    study.assert_gives(expected(data))


@pytest.mark.parametrize("stray", [b"\n", b"stray bytes" * 9])
def test_bytes_after_a_complete_gzip_do_no_harm(study, stray):
    data = study.add()
    run = study.path("desc-preproc_bold.nii.gz")
    content = run.read_bytes()
    for path in (run, study.atlas):
        path.write_bytes(path.read_bytes() + stray)
    study.run().expect(0)
    study.assert_gives(expected(data))

    whole = gzip.decompress(content)
    for packed in (content, gzip.compress(whole[:9000]) + gzip.compress(whole[9000:])):
        run.write_bytes(packed[:-8] + b"\1\2\3\4" + packed[-4:] + stray)  # a wrong checksum
        study.run().expect(65, "corrupt")


def test_a_table_with_a_label_for_each_side(study):
    study.add()
    study.table.write_text("Structure,right label,left label\namygdala,1,3\nfourth ventricle,2,2\nfornix,,4\n")
    study.run().expect(0)
    regions = read_results(study.out).regions()
    assert list(study.matrix()) == ["amygdala_R", "fourth ventricle", "amygdala_L", "fornix_L"]
    assert regions.hemisphere.fillna("").tolist() == ["R", "", "L", "L"]


def test_the_table_of_a_longer_version_gives_no_names(study):
    study.add()
    study.name_regions([*NAMES, "epsilon", "zeta"])
    study.run().expect(0, "[table_too_long]")
    assert not set(study.matrix()) & set(NAMES)
    names, findings = name_regions(read_label_table(study.table), [1, 2, 4, 6], "an image that has lost two")
    assert names[4] == "delta"
    assert [finding.cause for finding in findings] == ["labels_absent"]


def test_rows_without_voxels_count_towards_the_limit_of_regions(file):
    rows = [("index", "name"), *((value, f"r{value}") for value in range(1, 9001))]
    values = range(1, 4901)
    assert len(name_regions(read_label_table(file(text(rows[:4901]))), values, "a.nii")[0]) == 4900
    with pytest.raises(DataError, match="5,000 regions"):
        name_regions(read_label_table(file(text(rows))), values, "a.nii")


def test_the_regions_levels_tell_the_orientation_where_their_neighbours_cannot(file):
    noise = np.random.default_rng(0).standard_normal((60, 51))
    alike = noise[:, 1:] + noise[:, :-1]
    for values in (alike - alike.mean(axis=0), alike + 100 * noise[0, 1:]):
        assert not read_regional_series(file(text(values))).may_be_transposed
        assert read_regional_series(file(text(values.T))).may_be_transposed


def test_extra_confounds_are_found_whatever_the_case_of_their_ending(study, tmp_path):
    study.add()
    values = np.random.default_rng(0).standard_normal(100)
    (tmp_path / "extra").mkdir()
    pd.DataFrame({"pulse": values}).to_csv(tmp_path / "extra" / "sub-01_task-rest_desc-physio_timeseries.TSV", sep="\t")
    study.run("--confounds", "csf", "--extra-confounds", tmp_path / "extra").expect(0)
    assert_allclose(study.read("*design.tsv").pulse, values, atol=1e-5)
