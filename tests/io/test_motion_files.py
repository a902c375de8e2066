"""The same motion, as each program writes it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bids_clustcorr._errors import DataError
from bids_clustcorr._io.confounds import read_confounds
from tests.savings import SAVINGS
from tests.studies import MOTION, confounds

TRUTH = confounds(n_volumes=20)[MOTION].to_numpy()
X, Y, Z, RX, RY, RZ = TRUTH.T
DX, DY, DZ = np.degrees([RX, RY, RZ])
COUNT, ONES = np.arange(20), np.ones(20)
# By 3dvolreg's help: roll is about the I-S axis, pitch about R-L, yaw about A-P; then superior, left and posterior.
VOLREG = [DZ, DX, DY, Z, X, Y]
HCP = [X, Y, Z, DX, DY, DZ, *np.diff([X, Y, Z, DX, DY, DZ], prepend=0)]
ALLINEATE = "# 3dAllineate parameters:\n#  x-shift  y-shift  z-shift$ z-angle  x-angle$ y-angle$"
RABIES = ",mov1,mov2,mov3,rot1,rot2,rot3"


def text(columns, delimiter="  ", above=""):
    return above + "".join(delimiter.join(f"{value:.10e}" for value in row) + "\n" for row in np.transpose(columns))


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_confounds(tmp_path / name)

    return read


def assert_true_motion(table):
    assert_allclose(np.transpose([table.require(name, "") for name in MOTION]), TRUTH, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "content", "program"),
    [
        ("prefiltered_func_data_mcf.par", text([RX, RY, RZ, X, Y, Z]).replace("\n", "  \n"), "FSL"),
        ("REST.NII.GZ.PAR", text([RX, RY, RZ, X, Y, Z]).replace(".", ","), "FSL"),
        ("rp_arest.txt", text(TRUTH.T, above="   "), "SPM"),
        ("rp_rest.txt", text(TRUTH.T).replace("e-02  ", "e-02\t"), "SPM"),
        ("dfile.r01.1D", text(VOLREG), "AFNI"),
        ("motion_demean.1D", text(VOLREG, above="# made by 1d_tool.py\n"), "AFNI"),
        ("volreg.1D", text([COUNT, *VOLREG, ONES, ONES]), "AFNI"),
        ("volreg.1D", text([COUNT + 1, *VOLREG]), "AFNI"),
        ("volreg.txt", text(VOLREG, above="roll pitch yaw dS dL dP\n"), "AFNI"),
        ("rest.param.1D", text([X, Y, Z, DZ, DX, DY], above=ALLINEATE + "\n"), "AFNI"),
        (
            "rest.1D",
            text([X, Y, Z, DZ, DX, DY, ONES, ONES, ONES], above=ALLINEATE + " x-scale y-scale z-scale\n"),
            "AFNI",
        ),
        ("Movement_Regressors.txt", text(HCP), "HCP"),
        ("Movement_Regressors_dt.txt", text(HCP), "HCP"),
        ("100307_Movement_Regressors_demean.txt", text(HCP[:6]), "HCP"),
        ("rat_motion_params.csv", text([COUNT, *TRUTH.T], ",", RABIES + "\n"), "RABIES"),
        ("own.par", text(TRUTH.T, above=" ".join(MOTION) + "\n"), None),
        ("own.1D", text(TRUTH.T, above="# " + " ".join(MOTION) + "\n"), None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_each_program_gives_the_same_motion(read, name, content, program):
    table = read(name, content)
    assert_true_motion(table)
    assert table.motion_format == program
    steps = np.abs(np.diff(TRUTH, axis=0))
    assert_allclose(table.find("framewise_displacement")[1:], steps @ [1, 1, 1, 50, 50, 50], rtol=1e-6)


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_motion_file_that_a_spreadsheet_saved(read, saving):
    assert_true_motion(read("rp_rest.txt", SAVINGS[saving](text(TRUTH.T, "\t"))))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("motion.txt", text(TRUTH.T), r"(?s)motion.txt.*\*\.par"),
        ("rp_rest.1D", text(TRUTH.T), r"\*\.par"),
        ("rp_rest.par", text(TRUTH.T), r"\*\.par"),
        ("rest.par", text([*TRUTH.T, ONES]), "7 columns.*FSL.*6"),
        ("rp_rest.txt", text(TRUTH), "20 columns.*SPM"),
        ("rest.1D", text(HCP), "12 columns.*AFNI.*6.*7.*9"),
        ("rest.1D", text([*VOLREG, ONES]), "3dvolreg -dfile"),
        ("rest.1D", text([*VOLREG, ONES, ONES, ONES]), "3dvolreg -dfile"),
        ("mat.r01.vr.aff12.1D", text(HCP), "matrices"),
        ("motion_deriv.1D", text(VOLREG), "derivatives"),
        ("rest.param.1D", text(VOLREG), "3dAllineate"),
        ("rp_rest.txt", text([X, Y, Z, COUNT / 10, DY, DZ]), "1.9 radians"),
        ("rest.par", text(TRUTH.T) + "0 0 0\n", "line 21 has 3"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_file_that_cannot_be_told_is_refused(read, name, content, message):
    with pytest.raises(DataError, match=message):
        read(name, content)


def test_older_rabies_tables_are_not_taken_at_their_word(read):
    table = read("rat_confounds.csv", text([COUNT, RX, RY, RZ, X, Y, Z, ONES], ",", RABIES + ",WM_signal\n"))
    assert table.find("trans_x") is None
    assert_allclose(table.find("mov1"), RX)
