"""Job scripts of XCP-D and fMRIPrep carry over, and --help stays a newcomer's."""

import pytest

from bids_clustcorr._cli.parser import build_parser
from tests.studies import command


@pytest.mark.parametrize(
    ("spelling", "meaning"),
    [
        ("--atlases A B", "--atlas A B"),
        ("--fd-thresh 0.3", "--fd-threshold 0.3"),
        ("--fd-thresh 0", "--fd-threshold inf"),
        ("-f -1", "--fd-threshold inf"),
        ("--nthreads 3", "--nprocs 3"),
        ("--denoise 36P", "--denoise 36p"),
        ("-p 36P -t rest -d a=b", "--denoise 36p --task-id rest --datasets a=b"),
        ("--mem 8G", "--mem-mb 8192"),
        ("--mem-gb 8", "--mem-mb 8192"),
        (
            "--fd_thresh=0.3 --min_time 9 --skip_bids_validation",
            "--fd-threshold 0.3 --min-time 9 --skip-bids-validation",
        ),
        ("--head_radius 35 --task_id a_b --omp_nthreads 2", "--head-radius 35 --task-id a_b --omp-nthreads 2"),
    ],
)
def test_another_apps_spelling_is_understood(spelling, meaning):
    first, second = (build_parser().parse_args(["in", "out", "group", *words.split()]) for words in (spelling, meaning))
    assert first == second


def test_a_flag_that_cannot_carry_over_names_what_to_give_instead():
    ended = command("in", "out", "participant", "--mode", "linc", "--lower_bpf=0.01")
    ended.expect(2, "--denoise 36p", "--high-pass")
    command("in", "out", "participant", "--tr", "1.5").expect(2, "repetition_time column")


def test_no_working_folder_is_made(study, tmp_path):
    study.add()
    study.run("-w", tmp_path / "work", "--notrack", "--omp-nthreads", 1).expect(0)
    assert not (tmp_path / "work").exists()


def test_help_starts_with_a_few_usual_options():
    usual = command("--help").text.split("usual options:")[1].split("\n\n")[0]
    assert "--atlas " in usual and "--atlases" not in usual and usual.count("\n  --") <= 6


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--head_radius auto", "35"),
        ("--fd-thresh=auto", "0.3"),
        ("-f auto", "0.3"),
        ("--min-time -1", "0 or more"),
        ("-m", "--save-sessions"),
    ],
)
def test_xcp_ds_values_that_mean_nothing_here_get_advice(study, words, advice):
    study.run(*words.split()).expect(2, advice)
