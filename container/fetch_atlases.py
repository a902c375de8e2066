"""Run by the Dockerfile: put the image's atlases and their notice, and nothing else, into a new TemplateFlow folder.

With an empty TEMPLATEFLOW_HOME every atlas is downloaded, and a failed download fails the build. A filled one is for a
build without a network: only the default atlas is then required, and the build says which others it has left out.
"""

import os
import shutil
import sys
from pathlib import Path

from bids_clustcorr._atlases.catalogue import CATALOGUE, SPACES, kept_files, templateflow_files
from bids_clustcorr._command import DEFAULT_ATLAS
from bids_clustcorr._errors import MissingInputError

# All under one licence, which allows copies. AAL and Harvard-Oxford come on other terms, and are left to the user.
SIZES = (100, 200, 400)
LICENCE = Path(__file__).with_name("schaefer_licence.txt")


def fill(home: Path) -> None:
    is_given = any(Path(os.environ["TEMPLATEFLOW_HOME"]).glob("tpl-*"))
    held, lacking = [], []
    for parcels in SIZES:
        name = f"Schaefer{parcels}"
        for space in SPACES:
            if is_given and name != DEFAULT_ATLAS and not kept_files(parcels, space):
                lacking.append(f"The image LACKS {name} in {space}, which the given TemplateFlow folder did not hold.")
                continue
            folder = home / f"tpl-{space}"
            folder.mkdir(parents=True, exist_ok=True)
            for file in templateflow_files(name, space):
                shutil.copyfile(file, folder / file.name)
            held.append(f"The image holds {name} in {space}.")
    contents = "\n".join([*held, *lacking])
    credit = f"These atlases are TemplateFlow's copies, unchanged. If you use one, cite:\n{CATALOGUE[name].citation}"
    (home / "NOTICE").write_text(f"{contents}\n\n{credit}\n\n{LICENCE.read_text('utf-8')}", "utf-8")
    print(contents)


if __name__ == "__main__":
    try:
        fill(Path(sys.argv[1]))
    except MissingInputError as error:
        sys.exit(f"Error: {error}\nTo build without a network, give that folder as --build-context templateflow=DIR.")
