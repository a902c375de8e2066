"""One output folder holds one analysis. Jobs that share it agree through logs/analysis.json."""

import os
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bids_clustcorr._command import Command
from bids_clustcorr._errors import AnalysisReplacedError, DataError, OutputError, UnavailableError, UsageError
from bids_clustcorr._outputs import legacy, names
from bids_clustcorr._outputs.description import DESCRIPTION, describe_folder
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import (
    json_text,
    read_own_json,
    reading,
    remove,
    remove_if_empty,
    write_if_changed,
)
from bids_clustcorr._outputs.group_swap import remove_group
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.provenance import generated_by
from bids_clustcorr._outputs.records import SOFTWARE, AtlasEntry, provenance, settings_in, value_in
from bids_clustcorr._pickles import public
from bids_clustcorr._settings import Settings, command_words, setting_differences, setting_words
from bids_clustcorr._wording import counted, flag


@dataclass(frozen=True)
class Inputs:
    """The options with which the participant level found its runs and atlases. Each field is the option of its name."""

    atlas_labels: Path | None = None
    runs: Path | None = None
    bids_filter_file: Path | None = None
    space: str | None = None
    datasets: tuple[str, ...] = ()
    extra_confounds: Path | None = None

    @classmethod
    def of(cls, command: Command) -> "Inputs":
        selection = command.selection
        return cls(
            atlas_labels=command.atlas_labels,
            runs=selection.runs_table,
            bids_filter_file=selection.filter_file,
            space=selection.space or None,
            datasets=command.datasets,
            extra_confounds=selection.extra_confounds,
        )

    def words(self) -> list[str]:
        """What a later command must say to find the same runs and atlases. `shlex.join` quotes them for a shell."""
        return command_words({flag(name): value for name, value in vars(self).items()})


@dataclass(frozen=True)
class Analysis:
    """The settings of a folder, and its atlases by label."""

    settings: Settings
    atlases: Mapping[str, AtlasEntry]
    inputs: Inputs = Inputs()  # of the latest participant level
    pipelines: tuple[str, ...] = ()  # that made the inputs, each with its version

    def argument(self, label: str) -> str | None:
        """What to give `--atlas` to ask for an atlas again."""
        atlas = self.atlases.get(label)
        if atlas is None:
            return None
        return atlas.argument or f"{label}={atlas.source}"

    def to_json(self) -> dict[str, Any]:
        return provenance(self.settings) | {
            "Atlases": {label: self.atlases[label].to_json() for label in sorted(self.atlases)},
            "Inputs": asdict(self.inputs),
            "Pipelines": sorted(set(self.pipelines)),
        }


def read_analysis(root: Path) -> Analysis | None:
    path = root / names.ANALYSIS
    if not is_there(path):
        return None
    with reading(path):
        content = read_own_json(path)
        return Analysis(
            settings_in(content),
            {label: AtlasEntry.from_json(atlas) for label, atlas in content.get("Atlases", {}).items()},
            value_in(content, "Inputs", Inputs, default=legacy.inputs_of(content.get("InputOptions", []))),
            value_in(content, "Pipelines", tuple[str, ...], default=()),
        )


def stored_analysis(root: Path) -> Analysis | None:
    """The folder's analysis, for those who can do without it if it is damaged."""
    try:
        return read_analysis(root)
    except UnavailableError:
        raise
    except DataError:
        return None


def check_destination(root: Path, source: Path) -> None:
    """Refuse a folder that is the input, belongs to something else, or cannot be written."""
    if root.resolve().is_relative_to(source.resolve()):
        inside = root.resolve().relative_to(source.resolve())
        if not inside.parts or inside.parts[0].startswith("sub-"):
            raise UsageError(f"OUTPUT_DIR must not be the input data's own folder, {source}. Choose a new one.")
    existing = next(folder for folder in (root, *root.parents) if os.path.lexists(folder))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise OutputError(f"{root} cannot be written: {existing} is not a folder that you may write to.")
    if is_other_dataset(root):
        raise OutputError(f"{root} holds another dataset, whose files would be overwritten. Choose a new folder.")


def is_other_dataset(root: Path) -> bool:
    """Whether a folder describes itself as something else than this app's output."""
    if not is_there(root / DESCRIPTION) or is_there(root / names.ANALYSIS):
        return False
    return SOFTWARE not in (entry.get("Name") for entry in generated_by(root))


def holds(root: Path, wanted: Analysis) -> bool:
    """Whether the folder is already one of this analysis."""
    present = read_analysis(root)
    return present is not None and not _differences(present, wanted)


def require_analysis(root: Path, analysis: Analysis) -> None:
    """Stop a job whose folder has since been given to another analysis."""
    if not holds(root, analysis):
        raise AnalysisReplacedError(
            f"Another job has replaced the analysis in {root} with one of other settings or atlases, "
            "so this one stops.",
            "Give each analysis a folder of its own.",
        )


def check_analysis(root: Path, wanted: Analysis) -> None:
    """Refuse settings or atlases that differ from those of the results in the folder."""
    present = read_analysis(root) or wanted
    differences = _differences(present, wanted)
    if not differences:
        return
    n_lost = sum(is_there(paths.record) for paths in contradicted(root, wanted))
    loss = (
        f"remove its {counted(n_lost, 'result')} and compute them again"
        if n_lost
        else "replace it, since it has no result yet"
    )
    remedy = f"For a new analysis, choose another OUTPUT_DIR, or give --overwrite to {loss}."
    if present.settings != wanted.settings:
        words = shlex.join(setting_words(present.settings)) or "the defaults"
        remedy = f"To add to it, give its own settings: {words}.\n{remedy}"
    raise UsageError(f"{root} holds another analysis: {'; '.join(differences)}.", remedy)


def contradicted(root: Path, wanted: Analysis) -> list[names.ResultPaths]:
    """The results that `claim` would remove."""
    labels = _contradicted_atlases(read_analysis(root) or wanted, wanted)
    if not labels:
        return []
    results = []
    for participant in names.participants_in(root):
        results += [paths for paths in names.results_of(root, participant) if paths.entities["atlas"] in labels]
    return results


def claim(root: Path, wanted: Analysis, source: Path, overwrite: bool) -> None:
    """Make the folder one of this analysis. With `overwrite`, remove the results that it contradicts."""
    with locked(root):
        if not overwrite:
            check_analysis(root, wanted)
        present = read_analysis(root) or wanted
        labels = _contradicted_atlases(present, wanted)
        _remove_results(root, labels)

        atlases = {label: atlas for label, atlas in present.atlases.items() if label not in labels}
        atlases.update(wanted.atlases)
        pipelines = wanted.pipelines
        if present.settings == wanted.settings:
            pipelines += present.pipelines
        analysis = Analysis(wanted.settings, atlases, wanted.inputs, pipelines)
        write_if_changed(root / names.ANALYSIS, json_text(analysis.to_json()))

        # An older job may have written meanwhile. From here on it sees that it must stop.
        _remove_results(root, labels)
        describe_folder(root, source, atlases)


def _differences(present: Analysis, wanted: Analysis) -> list[str]:
    differences = setting_differences(present.settings, wanted.settings)
    for label in _clashing_atlases(present, wanted):
        source = present.atlases[label].source
        differences.append(f"the label {label} belongs to the atlas {source} (give yours another, as LABEL=PATH)")
    return differences


def _contradicted_atlases(present: Analysis, wanted: Analysis) -> list[str]:
    """The labels whose results cannot stay."""
    if present.settings != wanted.settings:
        return list(present.atlases)
    return _clashing_atlases(present, wanted)


def _clashing_atlases(present: Analysis, wanted: Analysis) -> list[str]:
    """Labels that would pass to another atlas. One that was only edited, or only moved, is still the same."""
    clashing = []
    for label, old in present.atlases.items():
        new = wanted.atlases.get(label)
        if new:
            clashes = old.source != new.source and old.digest != new.digest
        else:
            clashes = label.lower() in map(str.lower, wanted.atlases)  # some file systems ignore case
        if clashes:
            clashing.append(label)
    return clashing


def _remove_results(root: Path, atlases: list[str]) -> None:
    """Remove the results of these atlases, and all that was made from them."""
    if not atlases:
        return
    remove_group(root)
    remove([root / names.METHODS, root / names.CITATION])
    remove(root / names.atlas_description(label) for label in atlases)
    for participant in names.participants_in(root):
        results = names.results_of(root, participant)
        leaving = [paths for paths in results if paths.entities["atlas"] in atlases]
        staying_runs = {paths.run_name for paths in results if paths not in leaving}
        for paths in leaving:
            remove([root / names.participant_report(participant), *paths.own_files()])
            if paths.run_name not in staying_runs:
                remove(paths.shared_files())
            for folder in (*paths.regions.parents[:2], *paths.report_arrays.parents[:2], paths.left_out.parent):
                remove_if_empty(folder)
        if not (root / f"sub-{participant}").exists():  # a lock without a folder tells that the user deleted it
            shutil.rmtree(root / names.participant_lock(participant).parent, ignore_errors=True)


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
