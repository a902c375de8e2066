"""The folders of `--compare`: the same runs under other settings. They are only ever read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bids_clustcorr._command import Command
from bids_clustcorr._entities import GRID, acquisition_name, join, variant_entities
from bids_clustcorr._errors import AppError, SelectionError, UsageError
from bids_clustcorr._findings import INFORM, WITHHOLD_PART, Cause, Finding
from bids_clustcorr._outputs.accepted import accepted_causes
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._settings import Settings, setting_differences
from bids_clustcorr._study.reading import Warn, WarningLog, Workers, common_settings, read_folder
from bids_clustcorr._study.samples import Sample, samples_of
from bids_clustcorr._study.selection import Criteria, choose_runs
from bids_clustcorr._wording import counted, listing

COMPARED_SAME_SETTINGS = Cause(
    "compared_same_settings", INFORM, "A folder of --compare has the settings of the output folder."
)
COMPARED_OTHER_FILES = Cause(
    "compared_other_files",
    WITHHOLD_PART,
    "In a folder of --compare, some runs were computed from other files of the same names.",
    "If a scan was replaced, run the participant level again in both folders.",
    "These runs are left out of the comparison.",
)
SAMPLE_NOT_IN_COMPARED = Cause(
    "sample_not_in_compared", INFORM, "A folder of --compare lacks a task, a space or an atlas."
)
SAMPLE_NOT_SHARED = Cause(
    "sample_not_shared", INFORM, "No participant has the same two repeats in all the compared folders."
)
COMPARED_ON_FEWER_RUNS = Cause(
    "compared_on_fewer_runs", INFORM, "Runs that some compared folder lacks are not compared."
)


@dataclass(frozen=True)
class ComparedFolder:
    name: str
    differences: list[str]  # from the output folder
    samples: dict[str, Sample]  # by name; only those that are compared, and in them only the runs that all folders have
    settings: Settings


def open_folders(
    command: Command, samples: list[Sample], criteria: Criteria, workers: Workers, warn: WarningLog
) -> list[ComparedFolder]:
    """The output folder and the others, each narrowed to the runs that they share."""
    root = command.output_dir
    others = {path.resolve(): path for path in command.compare}
    if root.resolve() in others:
        raise UsageError(f"--compare names OUTPUT_DIR itself, {root}.", "Give only the other folders.")
    paths = [root, *others.values()]

    retested = {sample.name: sample for sample in samples if sample.repeats.pairs}
    settings = common_settings([record for sample in samples for record in sample.included])
    folders = [ComparedFolder(_short_name(root, paths), [], retested, settings)]
    participants = {record.participant for sample in samples for record in sample.records}
    for path in others.values():
        name = _short_name(path, paths)
        try:
            records = _of_participants(participants, name, read_folder(path, workers), criteria, warn)
            folders.append(_open(name, path, records, folders[0], criteria, workers, warn))
        except AppError as error:
            raise error.reworded(f"In {path}, of --compare: {error.fact}") from error

    for name in list(retested):
        _narrow(name, folders, warn)
    if not folders[0].samples:
        raise SelectionError(
            f"No participant has the same two repeats in all of {listing(folder.name for folder in folders)}.",
            "--compare takes folders of the same runs.",
        )
    return folders


def _of_participants(
    participants: set[str], folder: str, records: list[Record], criteria: Criteria, warn: Warn
) -> list[Record]:
    """Anyone else may have withdrawn from the output folder, so no finding may name them."""
    known = [record for record in records if record.participant in participants]
    if not known:
        raise SelectionError("It has none of OUTPUT_DIR's participants.", "--compare takes folders of the same runs.")
    selected = {record.participant for record in records if criteria.selection.accepts(record.entities)}
    n_others = len(selected - participants)
    if n_others:
        fact = (
            f"The comparison leaves out {counted(n_others, 'participant')} whom only {folder} has, so its values may "
            "differ from that folder's own."
        )
        warn(COMPARED_ON_FEWER_RUNS.found(fact))
    return known


def _open(
    name: str,
    path: Path,
    records: list[Record],
    base: ComparedFolder,
    criteria: Criteria,
    workers: Workers,
    warn: WarningLog,
) -> ComparedFolder:
    def warn_if_new(finding: Finding) -> None:
        finding = finding.unless_accepted(criteria.accepted)
        if finding not in warn.messages:
            warn(finding.about(f"In {name}"))

    # The runs that the folders share are selected already, and a file may select just this folder's version of them.
    selection = replace(criteria.selection, filter_file=None, runs_table=None)
    criteria = replace(criteria, selection=selection, accepted=(*criteria.accepted, *accepted_causes(path)))
    choice = choose_runs(records, criteria, workers, warn_if_new)
    if not choice.included:
        raise SelectionError("No run has halves.", "Run its participant level again, with --retest-by half added.")
    found = samples_of(choice.included, next(iter(base.samples.values())).retest_by)
    samples = {sample.name: sample for sample in found if sample.name in base.samples}
    if not samples:
        raise SelectionError(
            f"It has {listing(each.name for each in found)}, and OUTPUT_DIR has repeats of {listing(base.samples)}.",
            "--compare takes folders of the same task, space and atlas.",
        )

    here = [record for key in samples for record in base.samples[key].included]
    there = [record for sample in samples.values() for record in sample.included]
    settings = common_settings(there)
    differences = [*setting_differences(settings, base.settings), *_input_differences(here, there)]
    changed = _runs_from_other_files(here, there)
    if changed:
        fact = (
            f"{name} was computed from other files than this folder for {counted(len(changed), 'run')}: "
            f"{listing(changed, 4)}."
        )
        finding = COMPARED_OTHER_FILES.found(fact).unless_accepted(warn.accepted)
        warn(finding)
        if finding.acts:
            for key, sample in samples.items():
                same = [record for record in sample.included if record.paths.run_name not in changed]
                samples[key] = replace(sample, records=same)
    if not differences:
        fact = f"{name} has the same settings as {base.name}, so any difference lies in their inputs."
        warn(COMPARED_SAME_SETTINGS.found(fact))
    return ComparedFolder(name, differences, samples, settings)


def _input_differences(here: list[Record], there: list[Record]) -> Iterator[str]:
    """The differences that no setting tells: an atlas under the same label, and the runs' version or grid."""
    digests = {(record.entities["atlas"], _scan(record)): record.atlas.digest for record in here}
    changed = set()
    for record in there:
        label = record.entities["atlas"]
        if digests.get((label, _scan(record)), record.atlas.digest) != record.atlas.digest:
            changed.add(label)
    for label in sorted(changed):
        yield f"the atlas {label} is another there than here"
    if _variants(there) != _variants(here):
        yield f"the runs are {listing(_variants(there))} there, and {listing(_variants(here))} here"


def _variants(records: list[Record]) -> list[str]:
    variants = set()
    for record in records:
        grid = {key: value for key, value in record.entities.items() if key in GRID}
        variants.add(join(variant_entities(record.entities) | grid) or "unlabelled")
    return sorted(variants)


def _runs_from_other_files(here: list[Record], there: list[Record]) -> list[str]:
    """The runs whose file had the same name, but other content."""
    digests = {(record.paths.name, *record.sources[:1]): record.source_digest for record in there}
    changed = []
    any_is_same = False
    for record in here:
        digest = digests.get((record.paths.name, *record.sources[:1]))
        if not digest or not record.source_digest:
            continue
        if digest == record.source_digest:
            any_is_same = True
        else:
            changed.append(record.paths.run_name)
    if not any_is_same:  # two preprocessings are being compared
        return []
    return list(dict.fromkeys(changed))


def _narrow(name: str, folders: list[ComparedFolder], warn: Warn) -> None:
    """Keep of one sample the runs that all its folders have. Drop it if that leaves nothing to compare."""
    holders = [folder for folder in folders if name in folder.samples]
    lacking = [folder.name for folder in folders if name not in folder.samples]
    if lacking:
        warn(
            SAMPLE_NOT_IN_COMPARED.found(f"{name} is not compared with {listing(lacking)}, which has no result of it.")
        )
    scans = [set(map(_scan, folder.samples[name].included)) for folder in holders]
    shared = set.intersection(*scans)
    everything = set.union(*scans)
    for folder in holders:
        sample = folder.samples[name]
        folder.samples[name] = replace(sample, records=[each for each in sample.included if _scan(each) in shared])

    if len(holders) == 1:
        del holders[0].samples[name]
    elif not holders[0].samples[name].repeats.pairs:
        fact = f"{name} is not compared, since no participant has the same two repeats of it in all the folders."
        warn(SAMPLE_NOT_SHARED.found(fact))
        for folder in holders:
            del folder.samples[name]
    elif shared != everything:
        fact = (
            f"The comparison uses the {len(shared)} of {len(everything)} runs that all the folders have, so its "
            f"values may differ from each folder's own. It lacks {listing(sorted(everything - shared), 4)}."
        )
        warn(COMPARED_ON_FEWER_RUNS.found(fact).about(name))


def _scan(record: Record) -> str:
    return acquisition_name(record.entities)


def _short_name(path: Path, paths: list[Path]) -> str:
    """A folder's name, with as many of its parents as tell it from the rest of `paths`."""
    parts = _parts(path)
    others = [_parts(other) for other in paths if other != path]
    depth = 1
    while depth < len(parts) and any(other[-depth:] == parts[-depth:] for other in others):
        depth += 1
    return Path(*parts[-depth:]).as_posix()


def _parts(path: Path) -> tuple[str, ...]:
    if path.name in ("", ".."):
        return path.resolve().parts
    return path.absolute().parts
