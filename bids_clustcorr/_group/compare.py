"""The folders of `--compare`: the same runs under other settings. They are only ever read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_clustcorr._entities import GRID, acquisition_name, join, variant_entities
from bids_clustcorr._errors import AppError, SelectionError, UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._settings import CutHeight, Settings, command_words, setting_differences
from bids_clustcorr._study.reading import WarningLog, Workers, common_settings, read_folder
from bids_clustcorr._study.samples import Sample, samples_of
from bids_clustcorr._study.selection import Criteria, choose_runs
from bids_clustcorr._wording import flag


@dataclass(frozen=True)
class ComparedFolder:
    name: str
    differences: list[Finding]  # from the output folder
    samples: dict[str, Sample]  # by name; only those that are compared, and in them only the runs that all folders have
    settings: Settings


def open_folders(
    root: Path, samples: list[Sample], others: Sequence[Path], criteria: Criteria, workers: Workers, warn: WarningLog
) -> list[ComparedFolder]:
    """The output folder and the others, each narrowed to the runs that they share."""
    paths = {path.resolve(): path for path in (root, *others)}
    if any(other.resolve() == root.resolve() for other in others):
        raise UsageError("compare_with_itself", root=root)
    own_name, *names = _names(root, list(paths.values())[1:])
    retested = {sample.name: sample for sample in samples if sample.repeats.pairs}
    own = ComparedFolder(own_name, [], retested, common_settings([r for s in samples for r in s.included]))
    folders = [own]
    for name, path in zip(names, list(paths.values())[1:], strict=True):
        try:
            folders.append(_open(name, path, own, criteria, workers, warn))
        except AppError as error:
            raise error.within("in_compared_folder", folder=path) from error
    shared = {name: _shared(name, folders, warn) for name in own.samples}
    if not any(shared.values()):
        raise SelectionError("nothing_to_compare", folders=(folder.name for folder in folders))
    return [replace(f, samples={name: by[f.name] for name, by in shared.items() if f.name in by}) for f in folders]


def _open(
    name: str, path: Path, own: ComparedFolder, criteria: Criteria, workers: Workers, warn: WarningLog
) -> ComparedFolder:
    def warn_if_new(message: Finding) -> None:
        if message not in warn.messages:
            warn(Message("in_folder", folder=name, message=message))

    choice = choose_runs(read_folder(path, workers), criteria, workers, warn_if_new)
    if not choice.included:
        raise SelectionError("compared_without_halves")
    retest_by = next(iter(own.samples.values())).retest_by
    found = {sample.name: sample for sample in samples_of(choice.included, retest_by)}
    samples = {key: sample for key, sample in found.items() if key in own.samples}
    if not samples:
        raise SelectionError("compared_other_samples", found=found, own=own.samples)
    ours, theirs = ([r for key in samples for r in side[key].included] for side in (own.samples, samples))
    settings = common_settings(theirs)
    differences = setting_differences(settings, own.settings) + _other_inputs(ours, theirs)
    if runs := _from_other_files(ours, theirs):
        warn(Message("compared_other_files", folder=name, runs=runs))
    if not differences:
        warn(Message("compared_same_settings", folder=name, own=own.name))
    return ComparedFolder(name, differences, samples, settings)


def settings_of(folders: list[ComparedFolder]) -> dict[str, str]:
    """Each folder's values of the settings in which any two differ, in the command's words."""
    values = {folder.name: vars(folder.settings) for folder in folders}
    differing = [key for key in vars(Settings()) if len({own[key] for own in values.values()}) > 1]

    def words(key: str, value: object) -> str:
        if isinstance(value, bool) or not (given := command_words({flag(key): value})):
            return flag(key) if value else f"no {flag(key)}"
        return " ".join(given)

    return {name: ", ".join(words(key, own[key]) for key in differing) for name, own in values.items()}


def cuts_of(folders: list[ComparedFolder]) -> dict[str, CutHeight]:
    """Each folder's cut height, if that is the one thing in which they differ."""
    cuts = {folder.name: folder.settings.cut_height for folder in folders}
    differ_once = all(len(folder.differences) == 1 for folder in folders[1:])
    return cuts if differ_once and len(set(cuts.values())) == len(folders) else {}


def _other_inputs(ours: list[Record], theirs: list[Record]) -> list[Finding]:
    """The differences that no setting tells: an atlas under the same label, and the runs' version or grid."""
    first, second = ({(r.entities["atlas"], _acquisition(r)): r.atlas.digest for r in side} for side in (ours, theirs))
    atlases = sorted({key[0] for key in first.keys() & second.keys() if first[key] != second[key]})
    here, there = (sorted({_variant(record) for record in side}) for side in (ours, theirs))
    variants = [Message("other_variants_there", there=there, here=here)] if here != there else []
    return [Message("other_atlas_there", label=label) for label in atlases] + variants


def _from_other_files(ours: list[Record], theirs: list[Record]) -> list[str]:
    """The runs whose file had the same name, but other content. If all did, two preprocessings are being compared."""
    first, second = ({(r.paths.name, *r.sources[:1]): r for r in side if r.source_digest} for side in (ours, theirs))
    pairs = [(record, second[key]) for key, record in first.items() if key in second]
    changed = [own.paths.run_name for own, other in pairs if own.source_digest != other.source_digest]
    return list(dict.fromkeys(changed)) if len(changed) < len(pairs) else []


def _variant(record: Record) -> str:
    grid = {key: value for key, value in record.entities.items() if key in GRID}
    return join(variant_entities(record.entities) | grid) or "unlabelled"


def _shared(name: str, folders: list[ComparedFolder], warn: WarningLog) -> dict[str, Sample]:
    """One sample in each folder that has it, with the runs that all of these have. Empty if that leaves no repeats."""
    samples = {folder.name: folder.samples[name] for folder in folders if name in folder.samples}
    if lacking := [folder.name for folder in folders if folder.name not in samples]:
        warn(Message("sample_not_in_compared", sample=name, folders=lacking))
    scans = [set(map(_acquisition, sample.included)) for sample in samples.values()]
    common, everything = set.intersection(*scans), set.union(*scans)
    narrowed = {
        key: replace(s, records=[r for r in s.included if _acquisition(r) in common]) for key, s in samples.items()
    }
    if len(narrowed) < 2:
        return {}
    if not narrowed[folders[0].name].repeats.pairs:
        warn(Message("sample_not_shared", sample=name))
        return {}
    if common != everything:
        warn(
            Message(
                "compared_on_fewer_runs",
                sample=name,
                n_shared=len(common),
                n_runs=len(everything),
                lacking=sorted(everything - common),
            )
        )
    return narrowed


def _acquisition(record: Record) -> str:
    return acquisition_name(record.entities)


def _names(root: Path, others: list[Path]) -> list[str]:
    """Each folder's name, with as many of its parents as tell it from the rest."""
    parts = [(path if path.name not in ("", "..") else path.resolve()).absolute().parts for path in (root, *others)]

    def shortest(own: tuple[str, ...]) -> str:
        depths = (n for n in range(1, len(own)) if sum(other[-n:] == own[-n:] for other in parts) == 1)
        return Path(*own[-next(depths, len(own)) :]).as_posix()

    return list(map(shortest, parts))
