"""One output folder holds one analysis, and describes itself. Jobs that share it agree through logs/analysis.json."""

import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_clustcorr._datasets.run import SOURCE_DATASET
from bids_clustcorr._errors import AnalysisReplacedError, DataError, OutputError, UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import names_in, read_json
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.files import json_text, locked, read_own_json, remove, write_file, write_if_changed
from bids_clustcorr._outputs.group_call import keep_exclusions
from bids_clustcorr._outputs.group_files import group_files
from bids_clustcorr._outputs.provenance import generated_by
from bids_clustcorr._outputs.records import SOFTWARE, AtlasEntry, provenance, settings_in
from bids_clustcorr._pickles import public
from bids_clustcorr._settings import Settings, setting_differences, setting_words
from bids_clustcorr._version import __version__

DESCRIPTION = "dataset_description.json"
_NAME = "Clustering-based functional connectomes"
_README = f"""{_NAME}

This folder is a BIDS derivative that {SOFTWARE} made from preprocessed fMRI. It holds one analysis.

Each sub-* folder has the connectomes of one participant's runs, as tables of correlations between regions
(*_relmat.tsv). The group folder, once the group level has run, has their reliability. Every table has a JSON file
of the same name that describes it. The HTML files are reports that open in any browser.

{names.CITATION.as_posix()} has a methods text with its references, and {names.ANALYSIS.as_posix()} has the settings.
"""


@dataclass(frozen=True)
class Analysis:
    """The settings of a folder, and its atlases by label."""

    settings: Settings
    atlases: Mapping[str, AtlasEntry]
    input_options: tuple[str, ...] = ()  # the flags with which the latest participant level found its runs and atlases
    pipelines: tuple[str, ...] = ()  # that made the inputs, each with its version

    def argument(self, label: str) -> str | None:
        """What to give `--atlas` to ask for an atlas again."""
        atlas = self.atlases.get(label)
        if atlas is None:
            return None
        return atlas.argument or f"{label}={atlas.source}"


def read_analysis(root: Path) -> Analysis | None:
    path = root / names.ANALYSIS
    if not path.exists():
        return None
    content = read_own_json(path)
    atlases = {label: AtlasEntry.from_json(atlas) for label, atlas in content.get("Atlases", {}).items()}
    return Analysis(
        settings_in(content, path), atlases, tuple(content.get("InputOptions", ())), tuple(content.get("Pipelines", ()))
    )


def stored_analysis(root: Path) -> Analysis | None:
    """The folder's analysis, for those who can do without it if it is damaged."""
    with suppress(DataError):
        return read_analysis(root)
    return None


def check_destination(root: Path, source: Path) -> None:
    """Refuse a folder that is the input, belongs to something else, or cannot be written."""
    inside = root.resolve().is_relative_to(source.resolve()) and root.resolve().relative_to(source.resolve()).parts
    if inside == () or (inside and inside[0].startswith("sub-")):
        raise UsageError("output_is_input", folder=source)
    existing = next(folder for folder in (root, *root.parents) if os.path.lexists(folder))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise OutputError("output_not_writable", root=root, existing=existing)
    if is_other_dataset(root):
        raise OutputError("output_is_other_dataset", root=root)


def is_other_dataset(root: Path) -> bool:
    """Whether a folder describes itself as something else than this app's output."""
    if not (root / DESCRIPTION).exists() or (root / names.ANALYSIS).exists():
        return False
    return SOFTWARE not in (entry.get("Name") for entry in generated_by(root))


def holds(root: Path, wanted: Analysis) -> bool:
    """Whether the folder is already one of this analysis."""
    present = read_analysis(root)
    return present is not None and not _differences(present, wanted)


def require_analysis(root: Path, own: Analysis) -> None:
    """Stop a job whose folder has since been given to another analysis."""
    if not holds(root, own):
        raise AnalysisReplacedError("analysis_replaced", root=root)


def check_analysis(root: Path, wanted: Analysis) -> None:
    """Refuse settings or atlases that differ from those of the results in the folder."""
    present = read_analysis(root)
    if present and (differences := _differences(present, wanted)):
        joining = None
        if present.settings != wanted.settings:
            joining = Message("give_own_settings", words=shlex.join(setting_words(present.settings)) or "the defaults")
        n_lost = sum(paths.record.exists() for paths in contradicted(root, wanted))
        loss = Message("remove_results", n_results=n_lost) if n_lost else Message("replace_empty_analysis")
        raise UsageError("another_analysis", root=root, differences=differences, joining=joining, loss=loss)


def contradicted(root: Path, wanted: Analysis) -> list[names.ResultPaths]:
    """The results that `claim` would remove."""
    stale = _stale_atlases(read_analysis(root) or wanted, wanted)
    participants = names.participants_in(root) if stale else []
    return [
        paths for label in participants for paths in names.results_of(root, label) if paths.entities["atlas"] in stale
    ]


def claim(root: Path, wanted: Analysis, source: Path, overwrite: bool) -> None:
    """Make the folder one of this analysis. With `overwrite`, remove the results that it contradicts."""
    with locked(root):
        if not overwrite:
            check_analysis(root, wanted)
        present = read_analysis(root) or wanted
        if stale := _stale_atlases(present, wanted):
            _remove_results(root, stale)
        atlases = {label: atlas for label, atlas in present.atlases.items() if label not in stale}
        atlases = dict(sorted({**atlases, **wanted.atlases}.items()))
        entries = {label: atlas.to_json() for label, atlas in atlases.items()}
        content = provenance(wanted.settings) | {"Atlases": entries, "InputOptions": list(wanted.input_options)}
        earlier = () if present.settings != wanted.settings else present.pipelines
        content["Pipelines"] = sorted({*earlier, *wanted.pipelines})
        write_if_changed(root / names.ANALYSIS, json_text(content))
        if stale:  # again, for what an older job has written meanwhile. From now on, it sees that it must stop
            _remove_results(root, stale)
        describe_folder(root, source, atlases)


def _differences(present: Analysis, wanted: Analysis) -> list[Finding]:
    atlases = [
        Message("atlas_label_taken", label=label, source=present.atlases[label].source)
        for label in _clashing_atlases(present, wanted)
    ]
    return setting_differences(present.settings, wanted.settings) + atlases


def _stale_atlases(present: Analysis, wanted: Analysis) -> list[str]:
    return list(present.atlases) if present.settings != wanted.settings else _clashing_atlases(present, wanted)


def _clashing_atlases(present: Analysis, wanted: Analysis) -> list[str]:
    """Labels that would pass to another atlas. One that was only edited, or only moved, is still the same."""
    return [
        label
        for label, old in present.atlases.items()
        for other, new in wanted.atlases.items()
        if label.lower() == other.lower()
        and (label != other or (old.source != new.source and old.digest != new.digest))
    ]


def _remove_results(root: Path, atlases: list[str]) -> None:
    keep_exclusions(root)
    remove([*group_files(root), root / names.METHODS, root / names.CITATION])
    remove(root / names.atlas_description(label) for label in atlases)
    for participant in names.participants_in(root):
        results = names.results_of(root, participant)
        stale = [paths for paths in results if paths.entities["atlas"] in atlases]
        still_used = {paths.design for paths in results if paths not in stale}
        if stale:
            remove([root / names.participant_report(participant)])
        for paths in stale:
            remove(paths.own_files() + ([] if paths.design in still_used else paths.shared_files()))
            for folder in (*paths.regions.parents[:2], *paths.report_arrays.parents[:2], paths.left_out.parent):
                with suppress(OSError):
                    if not names_in(folder):
                        folder.rmdir()


def describe_folder(root: Path, source: Path, atlases: Mapping[str, AtlasEntry]) -> None:
    """What the user wrote is kept: a README, lines of .bidsignore, and what an atlas's description left open."""
    write_if_changed(root / DESCRIPTION, _dataset(source))
    if not any(name.partition(".")[0] == "README" for name in names_in(root)):
        write_file(root / "README", _README)
    for label, atlas in atlases.items():
        path = root / names.atlas_description(label)
        write_if_changed(path, _atlas(label, atlas, path))
    ignore = root / ".bidsignore"
    theirs = ignore.read_text(encoding="utf-8", errors="replace").splitlines() if ignore.is_file() else []
    write_if_changed(ignore, "".join(f"{line}\n" for line in dict.fromkeys([*theirs, *names.BIDSIGNORE])))


def _dataset(source: Path) -> str:
    return json_text(
        {
            "Name": _NAME,
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": SOFTWARE, "Version": __version__}],
            "FormatVersion": names.FORMAT_VERSION,
            "DatasetLinks": {SOURCE_DATASET: source.as_uri()},
            "HowToAcknowledge": f"See {names.CITATION.as_posix()}.",
        }
    )


def _atlas(label: str, atlas: AtlasEntry, path: Path) -> str:
    content: dict[str, Any] = {
        "Name": label,
        "Description": f"The regions of the connectomes that are labelled atlas-{label}, from {atlas.source}.",
        "License": "Not known: see the atlas's source.",
    }
    with suppress(DataError, OSError):
        content |= {key: value for key, value in read_json(path).items() if key != "Description"}
    credits = atlas.credits
    known = {
        "Name": credits.name,
        "License": credits.licence,
        "ReferencesAndLinks": credits.citation and credits.citation.splitlines(),
    }
    return json_text(content | {key: value for key, value in known.items() if value})


@public
def pybids_config() -> str:
    """Give the configuration with which pybids finds results by ``stat``, ``atlas`` and their other entities.

    Returns
    -------
    str
        The path of a JSON file, for the `config` of a ``BIDSLayout``. It takes the place of pybids's own "bids" and
        "derivatives", and cannot be combined with them. Entities are read from a file's name alone, so the folders
        above it may be called anything.

    Examples
    --------
    >>> from bids import BIDSLayout
    >>> layout = BIDSLayout("results", validate=False, config=pybids_config())
    >>> files = layout.get(stat="clustered", atlas="demo", desc=None, extension=".tsv")
    """
    return str(Path(__file__).with_name("pybids.json"))
