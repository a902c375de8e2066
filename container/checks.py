"""What the image must do. Each check prints a line, or ends the program."""

import importlib.util
import json
import math
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from sandbox import SHM_MB, VERSION, Sandbox, output_of, require

TOLERANCE = 2e-6  # the last written decimal, which another BLAS may round the other way
SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
UNCLEANED = ("--denoise", "none")


def check_image(sandbox: Sandbox, may_lack_atlases: bool) -> None:
    check_confinement(sandbox)
    notice = sandbox.run(["/opt/templateflow/NOTICE"], program="cat")
    lacking = "\n".join(re.findall(".*LACKS.*", notice))
    require(may_lack_atlases or not lacking, lacking)
    sandbox.run(["/out/demo"], program="bids-clustcorr-demo")
    demo = sandbox.out / "demo"
    atlas = next((demo / "simulated-atlas").glob("*.nii.gz")).name
    analyse(sandbox, "simulated", demo, "simulated-fmriprep", f"--atlas /data/simulated-atlas/{atlas}")
    sandbox.script("simulate.py", "/out/noise")
    analyse(sandbox, "time-series", sandbox.out / "noise", "series", "--high-pass 0.01")
    check_atlases(sandbox, notice)
    check_own_caches(sandbox)
    check_workers_and_brains(sandbox)
    check_real_data(sandbox)
    if lacking:
        print(lacking)


def check_confinement(sandbox: Sandbox) -> None:
    tests = [
        'test "$(id -u)" != 0' if sandbox.engine == "podman" else '! getent passwd "$(id -u)"',  # Podman adds the user
        'test ! -e "$HOME"',
        '[ "$(LC_ALL=C touch /opt/x /data/x 2>&1 | grep -c Read-only)" = 2 ]',
        f'[ "$(df --block-size=1M --output=size /dev/shm | tail -1)" -eq {SHM_MB} ]',
    ]
    sandbox.run(["-xc", " && ".join(tests)], program="sh")
    require(sandbox.run(["--version"]).split() == ["bids-clustcorr", VERSION], f"the image is not version {VERSION}")
    sandbox.run(["/absent", "/out/absent", "participant"], code=66)
    passed(
        f"the version and an exit code, with an unknown user, no home, a read-only image and {SHM_MB} MB of /dev/shm"
    )


def check_atlases(sandbox: Sandbox, notice: str) -> None:
    require("Permission is hereby granted" in notice, "the atlases' licence is missing")
    for space in SPACES:
        names = re.findall(rf"holds (\w+) in {space}", notice)
        require(names, f"the image holds no atlas in {space}")
        check_one_participant(sandbox, space, names, ["--space", space])
        passed(f"{', '.join(names)} in {space}, offline")
    check_one_participant(sandbox, "whole-brain", ["Seitzman300"], ["--space", SPACES[0]])
    passed("the whole brain with Seitzman300, offline")


def check_own_caches(sandbox: Sandbox) -> None:
    variables = {"TEMPLATEFLOW_HOME": "/data/templateflow", "NILEARN_DATA": "/data/nilearn"}
    check_one_participant(sandbox, "caches", ["Schaefer300", "Schaefer100x17"], ["--space", SPACES[1]], **variables)
    passed("stand-in atlases from read-only TemplateFlow and nilearn folders of one's own")


def check_one_participant(
    sandbox: Sandbox, name: str, atlases: list[str], options: list[str], **variables: str
) -> None:
    options = [*options, *UNCLEANED, "--participant-label", "01", "--session-label", "1", "--atlas", *atlases]
    sandbox.run(["/data/volumes", f"/out/{name}", "participant", *options], sandbox.out / "noise", **variables)
    for atlas in atlases:
        found = (sandbox.out / name).rglob(f"*_atlas-{atlas}_stat-clustered_relmat.tsv")
        require(any(found), f"{name}: no matrix of {atlas}")


def check_workers_and_brains(sandbox: Sandbox) -> None:
    noise, options = sandbox.out / "noise", ["--space", SPACES[0], *UNCLEANED, "--nprocs", "2"]
    command = [*sandbox.entrypoint, "/data/volumes", "/out/mni", "participant", *options]
    for action, code in (("terminate", 143), ("wait", 0)):
        seen = json.loads(sandbox.script("watch_workers.py", action, *command, data=noise, code=code))
        require(seen == {"started": 2, "left": 0}, f"expected two workers, and none left over: {seen}")
    passed("two worker processes; SIGTERM ends them with the code 143, and the same command then finishes")

    surfaces = [*UNCLEANED, "--atlas", "/data/atlas-bands_hemi-L_dseg.label.gii"]
    sandbox.run(["/data/surfaces", "/out/fsaverage", "participant", *surfaces], noise)
    for dataset, name, caption in (("volumes", "mni", "MNI brain"), ("surfaces", "fsaverage", "inflated fsaverage5")):
        sandbox.run([f"/data/{dataset}", f"/out/{name}", "group"], noise)
        figures = re.findall("<figure.*?</figure>", (sandbox.out / name / "group.html").read_text("utf-8"), re.DOTALL)
        require(any(caption in each and "<svg" in each for each in figures), f"{name}: no picture of a brain")
        passed(f"the group report draws the {caption}")


def check_real_data(sandbox: Sandbox) -> None:
    if not (real := os.environ.get("BIDS_CLUSTCORR_TEST_DATA")):
        print("skipped: real data, since BIDS_CLUSTCORR_TEST_DATA is not set")
        return
    data = Path(real).resolve()
    tiles = "--atlas /data/atlases/atlas-tiles_dseg.nii.gz --denoise none --retest-by run"
    analyse(sandbox, "haxby", data, "haxby", tiles)
    analyse(sandbox, "lemon", data, "lemon", "--denoise motion --min-coverage 0", levels=["participant"])


def analyse(
    sandbox: Sandbox,
    name: str,
    data: Path,
    dataset: str,
    options: str,
    levels: Sequence[str] = ("participant", "group"),
) -> None:
    """Run `data`/`dataset` in the image and in the checkout. In `options`, /data stands for `data`."""
    results, expected = sandbox.out / name, sandbox.scratch / "checkout" / name
    for level in levels:
        sandbox.run([f"/data/{dataset}", f"/out/{name}", level, *options.split()], data)
        report = "group.html" if level == "group" else "sub-*.html"
        require(any(b"<figure" in page.read_bytes() for page in results.glob(report)), f"{name}: no {report}")
    require(matrices_in(results), f"{name}: no matrices")
    done = f"{name}, {' and '.join(levels)} level, with reports"
    if not importlib.util.find_spec("isal"):
        passed(f"{done}; NOT compared with the checkout, whose dependencies this Python lacks")
        return

    local = [word.replace("/data", str(data), 1) for word in options.split()]
    command = [sys.executable, "-m", "bids_clustcorr", str(data / dataset), str(expected)]
    for level in levels:
        environment = os.environ | {"TEMPLATEFLOW_HOME": str(data / "templateflow")}
        output_of(*command, level, *local, "--no-reports", environment=environment)
    files = matrices_in(expected)
    require(matrices_in(results) == files, f"{name}: the image and the checkout wrote different files")
    for file in files:
        require(agree(results / file, expected / file), f"{name}: {file} differs from the checkout's")
    identical = sum((results / file).read_bytes() == (expected / file).read_bytes() for file in files)
    passed(f"{done}; {len(files)} matrices agree with the checkout's, {identical} byte for byte")


def matrices_in(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*_relmat.tsv"))


def agree(first: Path, second: Path) -> bool:
    ours, theirs = first.read_bytes().split(), second.read_bytes().split()
    try:
        pairs = zip(ours, theirs, strict=True)
        return all(a == b or math.isclose(float(a), float(b), abs_tol=TOLERANCE) for a, b in pairs)
    except ValueError:  # another shape, another name, or a number against n/a
        return False


def passed(what: str) -> None:
    print(f"ok: {what}", flush=True)
