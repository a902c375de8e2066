"""The files in which an output folder describes itself as a BIDS derivative."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from bids_clustcorr._datasets.run import SOURCE_DATASET
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._io.text import read_json
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.fetching import is_unavailable
from bids_clustcorr._outputs.files import (
    json_text,
    write_file,
    write_if_changed,
)
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.records import SOFTWARE, AtlasEntry
from bids_clustcorr._outputs.sharing import link_to, page_without_folders, shareable_word
from bids_clustcorr._version import __version__

DESCRIPTION = "dataset_description.json"
_NAME = "Clustering-based functional connectomes"
_README = f"""{_NAME}

This folder is a BIDS derivative that {SOFTWARE} made from preprocessed fMRI. It holds one analysis.

Each sub-* folder has the connectomes of one participant's runs, as tables of correlations between regions
(*_relmat.tsv). The group folder, once the group level has run, has their reliability. Every table has a JSON file
of the same name that describes it. The HTML files are reports that open in any browser.

{names.CITATION.as_posix()} has a methods text with its references, and {names.ANALYSIS.as_posix()} has the settings.
The logs folder is not for sharing: it holds the paths of this machine, and the reasons for exclusions.
"""


def describe_folder(root: Path, source: Path, atlases: Mapping[str, AtlasEntry]) -> None:
    """What the user wrote is kept: a README, lines of .bidsignore, and what an atlas's description left open."""
    description = {
        "Name": _NAME,
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": SOFTWARE, "Version": __version__}],
        "FormatVersion": names.FORMAT_VERSION,
        "DatasetLinks": {SOURCE_DATASET: _link(source, root)},
        "HowToAcknowledge": f"See {names.CITATION.as_posix()}.",
    }
    write_if_changed(root / DESCRIPTION, json_text(description))
    if not any(name.partition(".")[0] == "README" for name in names_in(root)):
        write_file(root / "README", _README)
    for label, atlas in atlases.items():
        _describe_atlas(root / names.atlas_description(label), label, atlas)

    ignore = root / ".bidsignore"
    if is_unavailable(ignore):
        return
    patterns = []
    if ignore.is_file():
        patterns = ignore.read_text(encoding="utf-8", errors="replace").splitlines()
    write_if_changed(ignore, "\n".join(dict.fromkeys([*patterns, *names.BIDSIGNORE])) + "\n")


def remove_old_paths(root: Path) -> None:
    """Take the absolute paths that versions 0.1 to 0.3 wrote out of the descriptions and the reports."""
    try:
        description = read_json(root / DESCRIPTION)
        link = str(description["DatasetLinks"][SOURCE_DATASET])
    except (DataError, LookupError, TypeError):
        return
    if not link.startswith("file://") or not (root / names.ANALYSIS).exists():
        return
    with locked(root):
        for path in root.glob(str(names.atlas_description("*"))):
            with suppress(DataError, KeyError):
                content = read_json(path)
                content["Description"] = re.sub(r", from /.*/", ", from ", str(content["Description"]))
                write_if_changed(path, json_text(content))
        for report in (names.GROUP_REPORT, *map(names.participant_report, names.participants_in(root))):
            with suppress(FileNotFoundError):
                write_if_changed(root / report, page_without_folders((root / report).read_text("utf-8")))
        source = Path(unquote(link.removeprefix("file://"), errors="surrogateescape"))
        description["DatasetLinks"][SOURCE_DATASET] = _link(source, root)
        write_file(root / DESCRIPTION, json_text(description))  # last, since the old link marks the work as undone


def _link(source: Path, root: Path) -> str:
    return quote(os.fsencode(link_to(source, root)))


def _describe_atlas(path: Path, label: str, atlas: AtlasEntry) -> None:
    if is_unavailable(path):
        return
    content: dict[str, Any] = {"Name": label, "License": "Not known: see the atlas's source."}
    with suppress(DataError, OSError):
        content |= read_json(path)
    source = shareable_word(atlas.source)
    content["Description"] = f"The regions of the connectomes that are labelled atlas-{label}, from {source}."
    credits = atlas.credits
    if credits.name:
        content["Name"] = credits.name
    if credits.licence:
        content["License"] = credits.licence
    if credits.citation:
        content["ReferencesAndLinks"] = credits.citation.splitlines()
    write_if_changed(path, json_text(content))
