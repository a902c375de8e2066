"""boutiques.json says what the parser does, and Boutiques can run the app from it."""

import argparse
import json
import os
import shlex
import subprocess
import sysconfig
from functools import partial
from pathlib import Path

import pytest

from bids_clustcorr import __version__, _errors
from bids_clustcorr._cli.parser import build_parser, parse_command
from bids_clustcorr._simulation import simulate_dataset

PATH = Path(__file__).parents[1] / "boutiques.json"
DESCRIPTOR = json.loads(PATH.read_text(encoding="utf-8"))
INPUTS = {entry["id"]: entry for entry in DESCRIPTOR["inputs"]}
# A flag without help is another app's spelling.
ACTIONS = {a.dest: a for a in build_parser()._actions if a.help and a.dest not in ("help", "version")}
NUMBERS = [name for name, entry in INPUTS.items() if entry["type"] == "Number"]
REQUIRED = {"bids_dir": "in", "output_dir": "out", "analysis_level": "participant"}


@pytest.fixture
def bosh(tmp_path):
    """Run this environment's `bosh`, with a home of its own for its cache."""
    scripts = sysconfig.get_path("scripts")
    environment = os.environ | {"HOME": str(tmp_path), "PATH": scripts + os.pathsep + os.environ["PATH"]}

    def run(*command, invocation=None):
        if invocation:
            (tmp_path / "invocation.json").write_text(json.dumps(invocation))
            command += ("invocation.json",)
        done = subprocess.run(["bosh", *command], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def converted(action, text):
    try:
        return (action.type or str)(text)
    except (ValueError, argparse.ArgumentTypeError):
        return None


def kind_of(action):
    """The Boutiques type, from what the parser makes of some values."""
    if action.nargs == 0:
        return "Flag"
    if isinstance(converted(action, "x"), Path):
        return "String" if action.dest == "output_dir" else "File"  # a File must exist beforehand
    takes_words = converted(action, "x") or isinstance(action.default, str)
    return "String" if takes_words else "Number"


def accepts(name, value):
    flag = ACTIONS[name].option_strings[0]
    given = [flag, f"{value:f}", "1e10"] if ACTIONS[name].nargs == 2 else [f"{flag}={value}"]
    try:
        parse_command([*REQUIRED.values(), *given])
    except (SystemExit, _errors.UsageError):
        return False
    return True


def test_bosh_validates_the_descriptor(bosh):
    assert "OK" in bosh("validate", str(PATH))


def test_the_version_is_the_package_s():
    assert DESCRIPTOR["tool-version"] == __version__
    assert DESCRIPTOR["container-image"]["image"] == f"bids-clustcorr:{__version__}"


def test_every_argument_is_on_the_command_line_once_and_in_order():
    assert [entry["id"] for entry in DESCRIPTOR["inputs"]] == list(ACTIONS)
    assert DESCRIPTOR["command-line"].split() == [build_parser().prog, *(INPUTS[name]["value-key"] for name in ACTIONS)]


@pytest.mark.parametrize("name", ACTIONS)
def test_an_input_is_as_the_parser_has_it(name):
    action, kind = ACTIONS[name], kind_of(ACTIONS[name])
    expected = {
        "type": kind,
        "command-line-flag": next((flag for flag in action.option_strings if flag.startswith("--")), None),
        "optional": not action.required or None,
        "list": action.nargs not in (None, 0, "?") or None,
        "min-list-entries": {"+": 1, 2: 2}.get(action.nargs),
        "value-choices": list(action.choices) if action.choices else None,
        "default-value": (action.default or None) if kind == "Flag" else action.default,
        "integer": (kind == "Number" and converted(action, "1.5") is None) or None,
    }
    if name == "denoise":  # its default depends on the input, so bosh must not write one out
        expected["default-value"] = None
    assert {key: INPUTS[name].get(key) for key in expected} == expected


@pytest.mark.parametrize("name", NUMBERS)
def test_a_number_has_the_app_s_range(name):
    entry = INPUTS[name]
    step = 1 if entry.get("integer") else 1e-6
    for bound, outwards in (("minimum", -1), ("maximum", 1)):
        if bound in entry:
            assert accepts(name, entry[bound] - outwards * step)
            assert accepts(name, entry[bound]) != entry.get(f"exclusive-{bound}", False)
            assert not accepts(name, entry[bound] + outwards * step)
        else:
            assert accepts(name, outwards * 10**9)


def test_the_error_codes_are_the_app_s():
    errors = [item for item in vars(_errors).values() if isinstance(item, type) and issubclass(item, _errors.AppError)]
    assert {entry["code"] for entry in DESCRIPTOR["error-codes"]} == {error.exit_code for error in errors}


def parsed_from(bosh, invocation):
    line = bosh("exec", "simulate", str(PATH), "--input", invocation=invocation).strip().splitlines()[-1]
    return build_parser().parse_args(shlex.split(line)[1:])


def test_the_defaults_that_bosh_writes_out_change_nothing(bosh):
    assert parsed_from(bosh, REQUIRED) == build_parser().parse_args(list(REQUIRED.values()))


@pytest.mark.parametrize("left_out", [{"wavelet_scale"}, {"high_pass", "low_pass"}], ids=["butterworth", "wavelet"])
def test_every_value_reaches_the_parser(bosh, left_out):
    def example(name, entry):
        if "value-choices" in entry:
            return entry["value-choices"][-1]
        if entry["type"] == "Number":
            return [12, 18.5] if entry.get("list") else 3 if entry.get("integer") else 0.25
        if entry["type"] == "Flag":
            return True
        text = "4" if "default-value" in entry else f"{name} with a space"
        return [text, "trans_*"] if entry.get("list") else text

    invocation = {name: example(name, entry) for name, entry in INPUTS.items() if name not in left_out}
    arguments = vars(parsed_from(bosh, invocation))
    for name, value in invocation.items():
        convert = partial(converted, ACTIONS[name])
        expected = (
            list(map(convert, value))
            if isinstance(value, list)
            else convert(value)
            if isinstance(value, str)
            else value
        )
        assert arguments[name] == expected, name


def test_bosh_runs_both_levels(bosh, tmp_path):
    dataset, results = simulate_dataset(tmp_path), tmp_path / "results"
    invocation = {
        "bids_dir": str(dataset.preprocessed),
        "output_dir": str(results),
        "atlas": [str(dataset.atlas)],
        "participant_label": ["01", "02"],
        "denoise": "motion",
        "no_reports": True,
    }
    launch = ("exec", "launch", "--no-container", "--skip-data-collection", str(PATH))
    bosh(*launch, invocation=invocation | {"analysis_level": "participant"})
    assert len(list(results.glob("sub-*/*/func/*_stat-clustered_relmat.tsv"))) == 4
    said = bosh(*launch, invocation=invocation | {"analysis_level": "group"})
    assert (results / "group" / "summary.tsv").is_file()
    assert "summary.tsv (group_summary" in said
