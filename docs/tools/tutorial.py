"""Follow the tutorial in a folder of simulated data. `python -m docs.tools.tutorial` redraws its pictures."""

import io
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

from bids_clustcorr._cli.main import main
from bids_clustcorr._simulation import simulate_dataset

PAGE = Path(__file__).parents[1] / "tutorial.md"
# Each picture's report, and the title of the figure that it shows. The group's starts at the top of the page.
PICTURES = {
    "images/tutorial-connectomes.png": ("simple/sub-05.html", "The three connectomes", False),
    "images/group-report.png": ("simple/group.html", "Concordance (CCC) of each participant", True),
    "images/tutorial-comparison.png": ("simple/group.html", "Comparison of settings", False),
}
_STEP = re.compile(r"^```(\w+)\n(.*?)^```|^!\[[^]]*\]\((.+?)\)", re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^bids-clustcorr (.*)", re.MULTILINE)
_WIDTH = 1000


def follow(folder: Path, *options: str) -> Iterator[str]:
    """Run each block, check what the page says that it prints, and yield each picture's name when it is due.

    The app runs in this process, which saves starting it six times, and gets `options` at the end of each command.
    """
    simulate_dataset(folder)  # in place of the first block, which installs the app
    page = PAGE.read_text("utf-8")
    variables = dict(re.findall(r"^(\w+)=(\S+)$", page, re.MULTILINE))
    names, printed = {}, ""
    for language, code, picture in _STEP.findall(page)[1:]:
        if picture:
            yield picture
        elif language == "text":
            assert code in printed, f"The tutorial shows:\n{code}\nBut the step before prints:\n{printed}"
        else:
            with chdir(folder), redirect_stdout(io.StringIO()) as output:
                if language == "python":
                    exec(code, names)
                else:
                    _run_commands(Template(code).substitute(variables), options)
            printed = output.getvalue()


def _run_commands(code: str, options: tuple[str, ...]) -> None:
    subprocess.run(["bash", "-ec", _COMMAND.sub("", code)], check=True)
    for line in _COMMAND.findall(code):
        exit_code = main([*shlex.split(line), *options])
        assert exit_code == 0, line


def _screenshot(report: Path, title: str, from_top: bool) -> bytes:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": _WIDTH, "height": 800})
        page.goto(report.as_uri())
        box = page.locator("figure", has_text=title).first.bounding_box()
        top = 0 if from_top else box["y"] - 8
        clip = {"x": 0, "y": top, "width": _WIDTH, "height": box["y"] + box["height"] + 8 - top}
        return page.screenshot(full_page=True, clip=clip)


def redraw() -> None:
    from PIL import Image

    with TemporaryDirectory() as folder:
        for picture in follow(Path(folder)):
            report, title, from_top = PICTURES[picture]
            image = Image.open(io.BytesIO(_screenshot(Path(folder, report), title, from_top))).convert("RGB")
            image.quantize(method=Image.Quantize.MAXCOVERAGE).save(PAGE.parent / picture, optimize=True)


if __name__ == "__main__":
    redraw()
