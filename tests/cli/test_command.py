import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from bids_clustcorr import __version__
from tests.studies import COMMAND, process


@pytest.mark.parametrize(("flag", "answer"), [("--help", "--participant-label"), ("--version", __version__)])
def test_help_and_version_wait_for_no_library(flag, answer):
    ended = process(flag, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).expect(0, answer, "argparse")
    assert not re.search(r"\| +(numpy|scipy|nibabel|rich|bids)\b", ended.text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--denoize", "none"], "Did you mean --denoise"),
        (["--denoise", "best"], "simple"),
        (["--min-coverage", "50"], "from 0 to 1"),
        (["--cut-height", "-1"], "0 or more"),
        (["--cut-height", "top"], "1.5max"),
        (["--high-pass", "nan"], "above 0"),
        (["--fd-threshold", "0"], "above 0"),
        (["--dummy-scans", "-2"], "0 or more"),
        (["--wavelet-scale", "0"], "from 1"),
        (["--nprocs", "0"], "1 or more"),
    ],
)
def test_wrong_usage(study, options, message):
    study.run(*options).expect(2, message)


def test_one_launchers_command_line_serves_both_levels(study):
    for session in "12":
        study.add(f"sub-01_ses-{session}_task-rest", seed=int(session))
    options = ["--participant_label", "01", "--n_cpus", 1, "--mem_mb", 1000, "--skip_bids_validator", "-v"]
    study.run(*options, "--retest-by", "session", "--random-seed", 3).expect(0, "[2/2]", str(study.out))
    study.group(*options, "--denoise", "36p", "--atlas", "absent.nii").expect(0, "Mean CCC")


def test_a_terminal_gets_a_bar_and_a_log_plain_lines(study):
    study.add()
    log = process(*study.arguments()).expect(0, "1 done").text
    assert "\x1b" not in log and "[1/1]" not in log
    ours, theirs = pty.openpty()
    environment = {"TERM": "xterm", "PYTHONUTF8": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([*COMMAND, *study.arguments("--overwrite")], stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError), open(ours, "rb", buffering=0) as terminal:  # noqa: PTH123
            while chunk := terminal.read(4096):
                shown += chunk
    assert "Computing" in shown.decode() and "━" in shown.decode() and "[1/1]" not in shown.decode()
