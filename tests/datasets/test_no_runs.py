"""What is said of a folder that gives no runs."""

import shlex

import pytest

from bids_clustcorr._errors import SelectionError
from tests.datasets.trees import found, plant

FUNC = "sub-01/func/sub-01_task-rest_"
RAW, PREPROC = f"{FUNC}bold.nii.gz", f"{FUNC}space-S_desc-preproc_bold.nii.gz"
ACQUISITION = "MNINonLinear/Results/rfMRI_REST1_LR"
HCP = f"100307/{ACQUISITION}/rfMRI_REST1_LR_hp2000_clean.nii.gz"
MINIMAL = [
    *(f"{FUNC}desc-{name}.nii.gz" for name in ("hmc_boldref", "coreg_boldref", "brain_mask")),
    f"{FUNC}from-orig_to-boldref_mode-image_desc-hmc_xfm.txt",
    "sub-01/anat/sub-01_desc-preproc_T1w.nii.gz",
]
FIRST = "Run fMRIPrep first"


def refusal(root, *query, **selection):
    with pytest.raises(SelectionError) as error:
        found(root, *query, **selection)
    return str(error.value).replace(str(root), "TOP")


@pytest.mark.parametrize(
    ("paths", "phrase"),
    [
        (MINIMAL, "--level minimal"),
        ([RAW, *(f"derivatives/fmriprep/{path}" for path in MINIMAL)], "--level minimal"),
        ([f"sourcedata/raw/{RAW}", *MINIMAL], "--level resampling"),
        ([f"{FUNC}space-S_desc-denoised_bold.nii.gz"], '{"bold": {"desc": "denoised"}}'),
        ([f"{FUNC}space-fsLR_den-91k_desc-denoised_bold.dtseries.nii"], '{"bold": {"desc": "denoised"}}'),
        (["sub-01_ses-A_fmriprep-23-1-3.zip", "sub-02_ses-A_fmriprep-23-1-3.zip"], "Unpack"),
        ([RAW, "derivatives/babs/sub-01_fmriprep-20.2.3.zip"], "Unpack"),
        (["100307_3T_rfMRI_REST_fix.zip"], "Unpack"),
        (["sub-01.tar.gz"], "Unpack"),
        (["sub-01/", "sub-02/"], "datalad get -r"),
        ([RAW, "derivatives/fmriprep/"], "datalad get -r"),
        (["100307/MNINonLinear/"], "datalad get -r"),
        (["HCA0000001_V1_MR/"], "datalad get -r"),
        ([f"fmriresults01/{HCP}"], "in TOP/fmriresults01."),
        ([f"HCP_1200/{HCP}", f"HCP_Retest/{HCP}"], "TOP/HCP_1200, TOP/HCP_Retest"),
        ([RAW, f"derivatives/nibabies/{PREPROC}"], "in TOP/derivatives/nibabies."),
        ([f"sub-0{n}/fmriprep/{PREPROC}".replace("sub-01", f"sub-0{n}") for n in (1, 2)], "TOP/sub-02/fmriprep"),
        ([f"derivatives/fmriprep/{v}/output/{PREPROC}" for v in ("23.1.3", "24.1.1")], "24.1.1/output"),
        ([], "mounted"),
    ],
)
def test_a_common_mistake_gets_its_remedy(tmp_path, paths, phrase):
    assert phrase in refusal(plant(tmp_path, *paths))


@pytest.mark.parametrize(
    "path",
    [
        RAW,
        f"{FUNC}space-S_bold.nii.gz",
        "sub-01/func/swausub-01_task-rest_bold.nii",
        "patient/series3/0001",
        PREPROC.removeprefix("sub-01/"),
        HCP.replace("100307", "Pilot_01"),
    ],
)
def test_what_was_sought_and_what_is_there_are_told_and_only_raw_data_is_sent_to_fmriprep(tmp_path, path):
    message = refusal(plant(tmp_path, path))
    assert all(fact in message for fact in (path, "desc-preproc_bold", "MNINonLinear/Results", "--runs"))
    assert (FIRST in message) == (path == RAW)


@pytest.mark.parametrize(
    ("path", "given"),
    [(PREPROC, "sub-01"), (PREPROC, "sub-01/func"), (HCP, "100307"), (HCP, f"100307/{ACQUISITION}")],
)
def test_one_participants_folder(tmp_path, path, given):
    message = refusal(plant(tmp_path, path) / given)
    assert f"Give {tmp_path} as BIDS_DIR" in message
    assert f"--participant-label {path.partition('/')[0].removeprefix('sub-')}." in message


def test_a_suggested_command_can_be_pasted_into_a_shell(tmp_path):
    root = plant(tmp_path / "my study", PREPROC.replace("01", "O'Neil 2"))
    with pytest.raises(SelectionError) as error:
        found(root / "sub-O'Neil 2")
    words = shlex.split(error.value.remedy.removesuffix("."))
    assert str(root) in words and words[-2:] == ["--participant-label", "O'Neil 2"]


@pytest.mark.parametrize(
    "inside",
    ["derivatives/fmriprep/24.1.1/output", "derivatives/fmriprep/20.2.7/output/fmriprep", "fmriprep-20.2.7/fmriprep"],
)
def test_a_wrappers_only_output_is_read(tmp_path, inside):
    (run,) = found(plant(tmp_path, f"bids/{RAW}", f"{inside}/{PREPROC}"))
    assert (run.root, run.bold) == (tmp_path / inside, tmp_path / inside / PREPROC)


@pytest.mark.parametrize(
    ("usable", "other", "label", "phrase"),
    [
        (PREPROC, "sub-02/", "02", "datalad get"),
        (PREPROC, "sub-02_fmriprep-23.zip", "02", "Unpack"),
        (PREPROC, MINIMAL[0].replace("01", "02"), "02", "--level minimal"),
        (HCP, "100408/", "100408", "datalad get"),
    ],
)
def test_a_participant_without_runs_among_others(tmp_path, caplog, usable, other, label, phrase):
    assert len(found(plant(tmp_path, usable, other, "sub-03.html", "logs/"))) == 1
    assert f"No run was found in {other.partition('/')[0]}, which" in caplog.text and phrase in caplog.text
    assert phrase in refusal(tmp_path, participants=(label,))


def test_links_in_a_circle_end_the_search(tmp_path):
    for name in "abcd":
        (tmp_path / name).symlink_to(tmp_path, target_is_directory=True)
    assert "No preprocessed run" in refusal(tmp_path)
