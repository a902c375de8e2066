"""From `BIDS_DIR` and the selection options to runs, or to the reason why there are none."""

import logging
import os
import re
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from bids_clustcorr._datasets.filters import Filter, read_filter
from bids_clustcorr._datasets.fmriprep import Fmriprep, versioned_folders
from bids_clustcorr._datasets.hcp import RESULTS, Hcp
from bids_clustcorr._datasets.run import Run
from bids_clustcorr._datasets.runs_table import listed_entities, listed_runs
from bids_clustcorr._datasets.timeseries import TimeSeries
from bids_clustcorr._entities import (
    Entities,
    Selection,
    acquisition_name,
    inventory,
    parse,
    preference,
    without,
)
from bids_clustcorr._errors import MissingInputError, SelectionError, UnavailableError, system_refused
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import names_in
from bids_clustcorr._messages import Message

logger = logging.getLogger(__name__)
_DEEPEST_INSIDE = 4  # a scan's folder in an HCP tree
_ARCHIVE = r"\.(?:zip|7z|tar|tgz|tar\.\w+)$"
_NIFTI = r"\.nii(?:\.gz)?$"
_RAW = rf"(?:^|/)sub-(?![^/]*_(?:space|desc|setting|reg|res|variant)-)[^/]*_bold{_NIFTI}"

# What a folder may hold, each with a pattern for the paths that show it. The first that any file
# matches is told, so what is nearest to a usable run comes first, and raw data after all that is made from it.
_CLUES = {
    "found_phase_images": (rf"_part-(?:phase|real|imag)_.*desc-preproc_bold{_NIFTI}"),
    "found_misplaced_runs": (
        rf"(?:^|/)sub-(?:[^/]*_desc-preproc_bold|[^/]*_bold_space-[^_]*_preproc|(?![^/]*_desc-)[^/]*dtseries){_NIFTI}"
        r"|(?:^|/)sub-(?![^/]*_desc-)[^/]*_hemi-[LR]_[^/]*bold\.func\.gii$"
    ),
    "found_further_processed": (rf"/func/sub-[^/]*_desc-\w+_bold(?:(?:\.dtseries)?{_NIFTI}|\.func\.gii$)"),
    "found_other_gifti": (r"_bold[^/]*\.func\.gii$|_bold[^/]*\.[LR]\.gii$"),
    "found_unmarked_runs": (rf"/func/sub-[^/]*_space-[^/]*_bold{_NIFTI}"),
    "found_references": (r"_space-[^/]*_boldref\.nii"),
    "found_minimal_level": (r"_desc-(?:hmc|coreg)_boldref\.|_desc-hmc_xfm\."),
    "found_companions": (
        r"_desc-confounds_(?:timeseries|regressors)\.tsv$|_bold_confounds\.tsv$|func/[^/]*_desc-brain_mask\.nii"
    ),
    "found_unread_hcp": (
        rf"(?:^|/)rfMRI_REST[^/]*/rfMRI_REST[^/]*_(?:clean|Atlas)[^/]*{_NIFTI}|Results/(rfMRI_REST[^/]*)/\1{_NIFTI}"
    ),
    "found_hcp_tasks": (r"MNINonLinear/Results/[^/]+/."),
    "found_fmriprep_archives": (rf"^(?=.*(?:sub-|derivatives/)).*(?i:fmriprep).*{_ARCHIVE}"),
    "found_empty_fmriprep": (r"(?i:fmriprep)[^/]*/(?:[\d.]+/output/)?(?:sub-[^/]*/)?$"),
    "found_anatomy": (r"(?:^|/)sub-[^/]*/(?:.*/)?sub-[^/]*_desc-preproc_T[12]w\.nii"),
    "found_other_pipeline": (
        r"\.(?:feat|ica)/filtered_func_data|(?:^|/)(?:errts|pb\d\d)\.[^/]*$|(?:^|/)rp_[^/]*\.txt$|bold_datasink/"
        rf"|(?:^|/)[adrsuw][adrsuw\d]*sub-[^/]*_bold{_NIFTI}|_setting-[^/]*_bold{_NIFTI}|_(?:func_preproc|bold_combined){_NIFTI}"
    ),
    "found_raw_bold": (_RAW),
    "found_connectomes": (r"_stat-\w+_relmat\.tsv$|^logs/analysis\.json$"),
    "found_time_series": (r"_(?:timeseries|correlations)\.(?:tsv|1D)$|\.ptseries\.nii$"),
    "found_mriqc": (r"(?:^|/)(?:group_(?:bold|T1w)\.tsv|sub-[^/]*_(?:bold|T1w)\.html)$"),
    "found_working_files": (r"(?:^|/)(?:fmriprep_\w*wf|single_subject_\w+_wf)/"),
    "found_empty_hcp": (r"MNINonLinear/$|MNINonLinear/Results/(?:[^/]+/)?$"),
    "found_hcp_anatomy": (r"MNINonLinear/."),
    "found_unprocessed_hcp": (r"(?:^|/)unprocessed/.*fMRI"),
    "found_freesurfer": (r"(?:^|/)(?:mri/\w+\.mgz|surf/[lr]h\.\w+)$"),
    "found_dicom": (r"(?i:\.(?:dcm|ima|par)$|(?:^|/)dicomdir$)|(?:^|/)(?:MR\.?|IM[-_]?)[\d.]{4,}$"),
    "found_archives": (_ARCHIVE),
    "found_empty_folders": (r"^(?:sub-[^/]+|\d+|\w+_MR)/(?:ses-[^/]+/)?(?:func/)?$"),
    "found_sidecars": (r"(?:^|/)sub-[^/]*_bold\.json$"),
    "found_structural": (r"(?:^|/)sub-[^/]*_(?:T[12]w|dwi)\.nii"),
    "found_other_images": (rf"{_NIFTI}|\.(?:HEAD|img|func\.gii)$"),
}
SUBDATASETS = ".gitmodules"  # where it is, an empty folder may be a DataLad subdataset that is not installed
_DEEPEST = 8
_MOST_FOLDERS = 3000
_MOST_ALIKE = 5  # of the folders side by side whose names differ only in digits, or in the participant


class Layout(Protocol):
    """A folder, read as one pipeline's output. The folder need not be one: then it has no runs."""

    def __init__(self, root: Path) -> None: ...

    @property
    def root(self) -> Path: ...

    @staticmethod
    def roots(bids_dir: Path) -> Iterator[Path]:
        """Where in `BIDS_DIR` the pipeline's output is read, the likeliest place first."""

    def participant_in(self, name: str) -> str | None:
        """The participant whose folder has this name in the root, if it is one."""

    def participants(self) -> list[str]: ...

    def runs(self, participants: Sequence[str]) -> Iterator[Run]:
        """Every image of some participants that could be used. No other participant's folder is opened."""

    def choose(self, runs: list[Run], space: str | None) -> list[Run]:
        """The runs to use, of those that are selected, with their warnings."""


@dataclass(frozen=True)
class FolderContents:
    folders: list[Path]  # the shallowest first
    paths: list[str]  # relative, of files and of empty folders, which end in a slash


LAYOUTS: tuple[type[Layout], ...] = (Fmriprep, Hcp, TimeSeries)  # images come first, since they have voxels


def find_runs(bids_dir: Path, selection: Selection, unreadable: list[Finding] | None = None) -> list[Run]:
    """The selected runs. A participant whose folder cannot be listed is added to `unreadable`, and costs no other."""
    unreadable = [] if unreadable is None else unreadable
    if not bids_dir.is_dir():
        raise MissingInputError("no_bids_dir", bids_dir=bids_dir)
    query = read_filter(selection.filter_file) if selection.filter_file else Filter()
    if selection.runs_table:
        runs = listed_runs(selection.runs_table, bids_dir)
        return _with_extra_confounds(_selected(runs, runs, selection, query), selection.extra_confounds)
    for layout in layouts_in(bids_dir):
        found = _readable_runs(layout, selection.participants or layout.participants(), unreadable)
        if runs := [run for run in found if not run.is_further_processed or query.names_desc_of(run)]:
            break
    else:
        if unreadable:
            raise UnavailableError(unreadable[0])
        raise SelectionError(why_no_runs(bids_dir, selection.participants))
    chosen = layout.choose(_selected(runs, found, selection, query), selection.space)
    if not (
        selection.participants or unreadable
    ):  # those who were asked for by name are reported with the other labels
        for warning in about_absent_participants(layout, {run.entities["sub"] for run in runs}):
            logger.warning(warning)
    return _with_extra_confounds(list(map(_named_apart, chosen)), selection.extra_confounds)


def _with_extra_confounds(runs: list[Run], folder: Path | None) -> list[Run]:
    """Give each run the tables under `folder` that name its acquisition, and nothing that the run is not."""
    if folder is None:
        return runs
    if not folder.is_dir():
        raise MissingInputError("no_folder_for_option", option="extra_confounds", path=folder)
    tables, wanted = defaultdict(list), {f"sub-{run.entities['sub']}" for run in runs}
    for top, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if name in wanted or not name.startswith((".", "sub-"))]
        for name in sorted(name for name in files if name.endswith(".tsv") and not name.startswith(".")):
            entities = without(parse(name)[0], "desc")
            tables[acquisition_name(entities)].append((entities, Path(top, name)))

    def own(run: Run) -> tuple[Path, ...]:
        found = tables[acquisition_name(run.entities)]
        return tuple(path for entities, path in found if entities.items() <= run.entities.items())

    return [replace(run, extra_confounds=run.extra_confounds or own(run)) for run in runs]


def runs_of_others(bids_dir: Path, runs_table: Path | None, known: Collection[str]) -> list[Entities]:
    """The entities of the runs of all but some participants. No folder of those is opened."""
    if runs_table:
        return [entities for entities in listed_entities(runs_table) if entities["sub"] not in known]
    for layout in layouts_in(bids_dir):
        if participants := layout.participants():
            runs = _readable_runs(layout, [label for label in participants if label not in known], [])
            if others := [run.entities for run in runs if not run.is_further_processed]:
                return list(others)
    return []


def _readable_runs(layout: Layout, participants: Sequence[str], unreadable: list[Finding]) -> list[Run]:
    """Where a folder cannot be listed, each half of the participants is tried, until only its own are left."""
    try:
        return list(layout.runs(participants))
    except (UnavailableError, OSError) as error:
        if len(participants) < 2:
            unreadable.append(error.message if isinstance(error, UnavailableError) else system_refused(error).reason)
            return []
    half = len(participants) // 2
    return [
        run for some in (participants[:half], participants[half:]) for run in _readable_runs(layout, some, unreadable)
    ]


def _selected(runs: list[Run], found: list[Run], selection: Selection, query: Filter) -> list[Run]:
    """The runs that the options select. `found` also has the images that are used only when a filter names them."""
    query = query.checked(runs)
    if selected := [run for run in runs if selection.accepts(run.entities) and query.accepts(run)]:
        return selected
    there = inventory([run.entities for run in runs])
    later = [run.entities["desc"] for run in found if selection.accepts(run.entities) and query.accepts(run)]
    advice = [Message("only_other_desc_matches", desc=desc) for desc in later[:1]]
    raise SelectionError("no_run_selected", inventory=there, advice=[*query.why_none(found), *advice])


def _named_apart(run: Run) -> Run:
    """Results use `desc` for their own ends, so a later product's goes into `proc`."""
    if not run.is_further_processed:
        return run
    return replace(run, entities=run.entities | {"proc": run.entities.get("proc", "") + run.entities["desc"]})


def one_variant_each(runs: list[Run], warnings: list[Finding]) -> list[Run]:
    """One variant of each run that has several resolutions, or is both compressed and not."""
    variants = defaultdict(list)
    for run in sorted(runs, key=lambda run: (preference(run.entities), run.bold.suffix != ".gz")):
        variants[run.acquisition("atlas", "stat"), run.entities.get("part")].append(run)
    if apart := [found for found in variants.values() if len({run.bold.parent for run in found}) > 1]:
        first, *others = apart[0]
        other = next(run for run in others if run.bold.parent != first.bold.parent)
        warnings.append(
            Message(
                "images_in_several_folders",
                runs=apart,
                used=first.display_path(first.bold),
                other=other.display_path(other.bold),
            )
        )
    if several := [found for found in variants.values() if len(found) > len({run.bold.parent for run in found})]:
        warnings.append(Message("several_images_in_space", runs=several, example=several[0][0].bold.name))
    return [found[0] for found in variants.values()]


def layouts_in(bids_dir: Path) -> Iterator[Layout]:
    return (kind(root) for kind in LAYOUTS for root in kind.roots(bids_dir))


def why_no_runs(bids_dir: Path, participants: Sequence[str]) -> Finding:
    for layout in layouts_in(bids_dir) if participants else ():
        if usable := _participants_with_runs(layout):
            theirs = [
                name
                for name in names_in(layout.root)
                if (layout.participant_in(name) or _label_in(name)) in participants
            ]
            contents = [_describe_entry(layout.root, name) for name in theirs[:1]]
            return Message(
                "participant_without_runs",
                root=layout.root,
                participants=participants,
                usable=usable,
                contents=contents,
            )
    if above := _dataset_above(bids_dir):
        return above
    found = survey(bids_dir)
    datasets = [folder for folder in found.folders[1:] if any(_is_dataset(kind(folder)) for kind in LAYOUTS)]
    if datasets:  # a version without runs may be the one that is meant, and not be fetched
        versions = versioned_folders(bids_dir)
        datasets += [folder for folder in versions if not any(path.is_relative_to(folder) for path in datasets)]
    if len(datasets) == 1:
        return Message("runs_further_down", bids_dir=bids_dir, folder=datasets[0])
    if datasets:
        return Message("several_outputs", bids_dir=bids_dir, datasets=datasets)
    return describe(bids_dir, found.paths)


def about_absent_participants(layout: Layout, present: set[str]) -> Iterator[Finding]:
    """A warning about the folders and archives that look like a participant's, and gave no run."""
    if absent := [name for name in names_in(layout.root) if _is_passed_over(layout, name, present)]:
        why = _describe_entry(layout.root, absent[0])
        yield Message("participants_passed_over", absent=absent, contents=why)


def _label_in(name: str) -> str | None:
    """Whose a folder or an archive seems to be: sub-01_fmriprep.zip, 100307_3T_rfMRI_REST_fix.zip, HCA01_V1_MR."""
    label = re.fullmatch(r"(?:sub-|(?=\d{6}|\w+_MR))([^\W_]+)(?:[\w.-]*\.(?:zip|7z|tar|tgz|tar\.gz)|\w*_MR)?", name)
    return label[1] if label else None


def _is_passed_over(layout: Layout, name: str, present: set[str]) -> bool:
    if label := layout.participant_in(name) or _label_in(name):
        return label not in present and (os.path.isdir(layout.root / name) or "." in name)  # noqa: PTH112
    return os.path.isdir(layout.root / name / RESULTS)  # noqa: PTH112


def _describe_entry(root: Path, name: str) -> Finding:
    if not (root / name).is_dir():
        return describe(root, [name])
    return describe(root / name, [f"{name}/{path}" for path in survey(root / name).paths or [""]])


def _dataset_above(bids_dir: Path) -> Finding | None:
    absolute = Path(os.path.abspath(bids_dir))  # noqa: PTH100  (a link keeps its own name)
    for folder in (absolute, *absolute.parents)[:_DEEPEST_INSIDE]:
        for layout in (kind(folder.parent) for kind in LAYOUTS):
            if (participant := layout.participant_in(folder.name)) and _has_runs(layout, [participant]):
                if folder == absolute:
                    return Message(
                        "is_participant_folder", bids_dir=bids_dir, root=layout.root, participant=participant
                    )
                return Message(
                    "inside_participant_folder", bids_dir=bids_dir, root=layout.root, participant=participant
                )
    return None


def _participants_with_runs(layout: Layout) -> list[str]:
    with suppress(UnavailableError):
        runs = _readable_runs(layout, layout.participants(), [])
        return list(dict.fromkeys(run.entities["sub"] for run in runs if not run.is_further_processed))
    return []


def _is_dataset(layout: Layout) -> bool:
    with suppress(UnavailableError):
        return _has_runs(layout, layout.participants())
    return False


def _has_runs(layout: Layout, participants: Sequence[str]) -> bool:
    with suppress(UnavailableError):
        return bool(participants) and any(not run.is_further_processed for run in layout.runs(participants))
    return False


def describe(folder: Path, paths: list[str]) -> Finding:
    """What the folder holds, with an example, and what to do."""
    names = list(dict.fromkeys(path.partition("/")[0] for path in paths))
    if not any(path.endswith(SUBDATASETS) for path in paths) and any(map(re.compile(_RAW).search, paths)):
        paths = [path for path in paths if not path.endswith("/")]  # they wait for fMRIPrep, not for a download
    for clue, pattern in _CLUES.items():
        if example := next(
            filter(re.compile(pattern).search, sorted(paths, key=lambda path: "Smoothed" in path)), None
        ):
            desc = parse(example.rpartition("/")[2])[0].get("desc")
            return Message("folder_holds", folder=folder, found=Message(clue, desc=desc), example=example)
    if names:
        return Message("folder_without_bold", folder=folder, names=names)
    return Message("folder_empty", folder=folder)


def survey(top: Path) -> FolderContents:
    found, waiting = FolderContents([], []), deque([(top, "")])
    while waiting and len(found.folders) < _MOST_FOLDERS:
        folder, prefix = waiting.popleft()
        with suppress(OSError), os.scandir(folder) as listed:
            visible = (entry for entry in listed if not entry.name.startswith(".") or entry.name == SUBDATASETS)
            entries = sorted(visible, key=lambda entry: entry.name)
            found.folders.append(folder)
            found.paths.extend([prefix] if prefix and not entries else [])
            alike: Counter[str] = Counter()
            for entry in entries:
                if not os.path.isdir(entry):  # noqa: PTH112  (it is false where a link cannot be followed)
                    found.paths.append(prefix + entry.name)
                    continue
                kind = "sub-" if entry.name.startswith("sub-") else "".join(c for c in entry.name if not c.isdigit())
                alike[kind] += 1
                if alike[kind] <= _MOST_ALIKE and prefix.count("/") < _DEEPEST:
                    waiting.append((folder / entry.name, f"{prefix}{entry.name}/"))
    return found
