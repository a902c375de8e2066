"""`read_results`: an output folder as arrays and DataFrames."""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats, defined_mean, matrix_of
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError, MissingInputError, SelectionError, UsageError
from bids_clustcorr._estimator.estimators import STATISTICS
from bids_clustcorr._findings import Finding, warn_caller
from bids_clustcorr._messages import Message
from bids_clustcorr._options import OUTPUT_KINDS
from bids_clustcorr._outputs.digits import MISSING
from bids_clustcorr._outputs.files import damaged, matrix_lines, read_array, read_columns, read_rows
from bids_clustcorr._outputs.group_call import Exclusions, about_outdated, group_root, read_call
from bids_clustcorr._outputs.group_files import (
    GROUP_COLUMNS,
    GROUP_MATRICES,
    SAMPLE_KEYS,
    Row,
    group_matrix,
    group_table,
)
from bids_clustcorr._outputs.names import ANALYSIS, ResultPaths, Segment
from bids_clustcorr._outputs.records import Record, reason_json, record_of_note, record_of_result, to_json
from bids_clustcorr._outputs.run_files import cluster_names
from bids_clustcorr._pickles import public, upgraded_results_state
from bids_clustcorr._reliability.edgewise import fisher_mean
from bids_clustcorr._settings import ESTIMATORS, Settings, require
from bids_clustcorr._study.homogeneity import homogeneity_of, homogeneity_rows, region_values
from bids_clustcorr._study.reading import IN_THIS_PROCESS, common_settings, read_folder
from bids_clustcorr._study.samples import (
    ALL_TASKS,
    CommonRegions,
    RunPart,
    Sample,
    StoredMatrix,
    form_repeats,
    mean_edges,
    samples_of,
)
from bids_clustcorr._study.selection import Criteria, RunChoice, cause_of, choose_runs, count_reasons
from bids_clustcorr._wording import counted, listing, natural_order, python_wording

_UNITS = ("run", "session", "participant")
_WRITTEN_BY = {
    **dict.fromkeys(("half1", "half2"), "--retest-by half"),
    **{desc: kind.option for kind in OUTPUT_KINDS.values() for desc in kind.descs},
}
_NEEDS = {
    "networks": "an atlas with networks",
    "durations": "repeats, and --durations at the participant level",
    "comparison": "repeats, and --compare",
    "repeat_pairs": "three repeats or more",
    "subgroups": "--group-by",
    "homogeneity": "runs with voxels",
    **dict.fromkeys(("runs", "mean"), "nothing more"),
}
_TEXT = (
    *("task", "space", "atlas", "participant_id", "session", "run", "estimator", "first", "second", "analysis"),
    *("name", "network", "hemisphere", "voxel_size", "variable", "level", "best_match", "cause"),
    *("reason", "notes", "aligned_repeats", "flags", "comparability_flags"),
)


@public
class Results:
    """The results in an output folder, as `read_results` returns them. Call that, and not this class.

    Runs are chosen and averaged by the group level's own code, so a scan counts once, however many resolutions or
    versions of it there are. Atlases, tasks and spaces are never mixed: where the folder has several, a method needs
    `atlas`, `task` or `space`, and its ValueError lists the choices. They are labels as in the file names, such as
    ``task="rest"``; runs that name no space have ``space="native"``.
    """

    def __init__(self, root: Path, keep_excluded: bool = False) -> None:
        self._root, self._keep_excluded = root, keep_excluded
        self._found = find_records(root)
        self._settings = common_settings(self._found)

    def __getstate__(self) -> dict[str, Any]:
        return {"root": self._root, "keep_excluded": self._keep_excluded, "records": list(map(_state_of, self._found))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded_results_state(state)
        self._root, self._keep_excluded = state["root"], state["keep_excluded"]
        self._found = [_record_of_state(self._root, each) for each in state["records"]]
        self._settings = common_settings(self._found)

    def __repr__(self) -> str:
        return describe(self._root, self._settings, self._choice, self._samples)

    @property
    def runs(self) -> pd.DataFrame:
        """A DataFrame with a row for each run and atlas, including those that do not count.

        The columns are those of ``group/runs.tsv`` without its flags: ``participant_id`` (such as ``"sub-01"``),
        ``session`` (``"ses-1"``), ``run`` (the run's whole name), ``task``, ``space``, ``atlas``, ``included``, the
        ``reason`` if not, and metrics such as ``volumes_kept`` and ``mean_fd``.
        """
        return frame_of(list(map(run_row, self._choice.records)))

    @property
    def settings(self) -> dict[str, Any]:
        """A dict of the options that decided the results, such as ``denoise`` and ``high_pass``."""
        return asdict(self._settings)

    def regions(self, atlas: str | None = None, *, task: str | None = None, space: str | None = None) -> pd.DataFrame:
        """List an atlas's regions, in the order of the matrices.

        Parameters
        ----------
        atlas, task, space : str, optional
            Each is needed only if the regions depend on it.

        Returns
        -------
        DataFrame
            ``index`` (the label value), ``name``, ``network``, ``hemisphere``, and the centroid's ``x``, ``y`` and
            ``z`` in mm. What is not known is NaN, as are the centroids of surfaces and of version 0.1's results. If
            participants have their own atlases, it has every label value that any of them has.
        """
        samples = matching(self._samples, {"atlas": atlas, "task": task, "space": space})
        first, *others = (frame_of(list(map(asdict, sample.common.regions))) for sample in samples)
        if not all(map(first.equals, others)):
            only(samples)
        return first

    def homogeneity(
        self, by: str = "region", *, atlas: str | None = None, task: str | None = None, space: str | None = None
    ) -> pd.DataFrame:
        """Read how alike each region's voxels are, in the runs that count. The group level need not have run.

        Parameters
        ----------
        by : {"region", "run"}, default "region"
            A row for each region, with the means over the runs, or a row for each run and region.
        atlas, task, space : str, optional
            Each is needed only if the folder has several.

        Returns
        -------
        DataFrame
            The columns of ``group/homogeneity.tsv``. ``heterogeneity`` is ``intra_cluster_r`` less ``intra_region_r``,
            and is high in a region that straddles two networks. By run, ``participant_id``, ``session`` and ``run``
            take the place of ``n_runs``.
        """
        check_choice("by", by, ("region", "run"))
        return frame_of(read_homogeneity(self._sample(atlas, task, space), by))

    def matrices(
        self,
        estimator: str = "clustered",
        by: str = "run",
        atlas: str | None = None,
        task: str | None = None,
        *,
        space: str | None = None,
        desc: str | None = None,
    ) -> tuple[Floats, pd.DataFrame]:
        """Read the connectomes of the runs that count.

        Parameters
        ----------
        estimator : {"clustered", "regional", "voxelwise"}, default "clustered"
            The estimator.
        by : {"run", "session", "participant"}, default "run"
            A session's matrix is the Fisher-z mean of its runs, weighted by volumes kept. A participant's is the
            Fisher-z mean of their sessions, which weigh the same.
        atlas, task, space : str, optional
            Each is needed only if the folder has several.
        desc : str, optional
            Another matrix than the whole run's connectome: a segment ("half1", "half2", or "first120s" for 120
            seconds), uncertainty ("se", "p"), the binary network ("adjacency"), or the spread between clusters ("sd",
            "q1", "median", "q3"). Only segments can be averaged. Runs that lack it are left out, with a warning.

        Returns
        -------
        matrices : ndarray of shape (n, n_regions, n_regions)
            Correlations, not Fisher's z, in the order of `regions`. They are NaN for a region that is missing.
        rows : DataFrame
            A row for each matrix: ``participant_id``, ``session`` and ``run`` as far as `by` tells them apart, then
            ``task``, ``space``, ``atlas``, ``n_runs``, their sum of ``volumes_kept``, and the whole runs' ``mean_fd``.
        """
        stack, rows = read_stack(self._sample(atlas, task, space), estimator, by, desc)
        return stack, frame_of(rows)

    def timeseries(
        self, atlas: str | None = None, task: str | None = None, *, space: str | None = None, clusters: bool = False
    ) -> tuple[list[pd.DataFrame], pd.DataFrame]:
        """Read the mean denoised signal of each region, in the runs that count.

        Parameters
        ----------
        atlas, task, space : str, optional
            Each is needed only if the folder has several.
        clusters : bool, default False
            Read each cluster's signal instead, which ``--save-distributions`` writes. Clusters differ between runs.

        Returns
        -------
        series : list of DataFrame
            For each run, a column for each region or cluster, and a row for each kept volume. The index is the
            volume's number in the source run, counted from 0, so censoring shows as gaps.
        rows : DataFrame
            A row for each run, as from `matrices`.
        """
        sample = self._sample(atlas, task, space)
        records = sample.included
        if clusters:
            what, flag = "time series of clusters", OUTPUT_KINDS["save_distributions"].option
            records = having(sample, lambda record: record.has_file(record.paths.cluster_series), what, flag)
        series = [read_series(record, sample.common, clusters) for record in records]
        return series, frame_of([row_of([RunPart(record)], "run") for record in records])

    def group_table(self, name: str = "summary") -> pd.DataFrame:
        """Read one of the tables that the group level wrote.

        Parameters
        ----------
        name : str, default "summary"
            "summary", "differences", "concordance", "participants", "runs", "overlap", "networks", "homogeneity",
            "repeat_pairs", "subgroups", "durations" or "comparison".

        Returns
        -------
        DataFrame
            The rows of all tasks, spaces and atlases. Labels are text, even "01" and "NA".

        Raises
        ------
        FileNotFoundError
            If the group level has not written it.
        """
        return read_table(table_path(self._group_root(), name))

    def group_matrix(
        self,
        estimator: str = "clustered",
        desc: str = "mean",
        *,
        atlas: str | None = None,
        task: str | None = None,
        space: str | None = None,
    ) -> Floats:
        """Read one of the matrices that the group level wrote.

        Parameters
        ----------
        estimator : {"clustered", "regional", "voxelwise"}, default "clustered"
            The estimator.
        desc : {"mean", "icc21", "icc31", "motion"}, default "mean"
            Each edge's mean, its ICC(2,1) or ICC(3,1), or its correlation with head motion across participants.
        atlas, task, space : str, optional
            Each is needed only if the folder has several. After ``--retest-by task``, the task is "all".

        Returns
        -------
        ndarray of shape (n_regions, n_regions)
            In the order of `regions`.

        Raises
        ------
        FileNotFoundError
            If the group level has not written it.
        """
        samples = self._samples
        if task == ALL_TASKS and not any(sample.entities.get("task") == task for sample in samples):
            samples = samples_of(self._choice.included, "task")
        sample = only(matching(samples, {"atlas": atlas, "task": task, "space": space}))
        return read_group_matrix(self._group_root(), sample, estimator, desc)

    @cached_property
    def _choice(self) -> RunChoice:
        return choose(self._root, self._found, self._keep_excluded)

    @cached_property
    def _samples(self) -> list[Sample]:
        return samples_of(self._choice.included, "session")

    def _group_root(self) -> Path:
        """Where the group's results are read from, with a warning if they are out of date."""
        if outdated := about_outdated(self._root, self._found):
            warn_caller(outdated)
        return group_root(self._root)

    def _sample(self, atlas: str | None, task: str | None, space: str | None) -> Sample:
        return only(matching(self._samples, {"atlas": atlas, "task": task, "space": space}))


@public
def read_results(output_dir: str | os.PathLike[str], *, keep_excluded: bool = False) -> "Results":
    """Open an output folder of the command. Matrices are read only when they are asked for.

    Parameters
    ----------
    output_dir : path
        The command's ``OUTPUT_DIR``, of this or any earlier release. The group level need not have run.
    keep_excluded : bool, default False
        Also count the runs that the latest group level left out with ``--exclude`` or ``--max-fd``.

    Returns
    -------
    Results
        The runs that are in the folder now. Print it to see what it holds.

    Raises
    ------
    FileNotFoundError
        If there is no such folder.
    ValueError
        If it holds no finished result, results of different settings, or those of a later release's format.
    """
    return Results(Path(output_dir).expanduser().absolute(), keep_excluded)


def _state_of(record: Record) -> dict[str, Any]:
    """A record as plain data, for a pickle."""
    if record.reason:
        content = to_json(record.volumes) | reason_json(record.reason)
    else:
        content = replace(record, own_warnings=tuple(record.warnings)).to_json()
    return {"entities": dict(record.entities), "content": content, "source_gone": record.source_gone}


def _record_of_state(root: Path, state: dict[str, Any]) -> Record:
    read = record_of_note if "Reason" in state["content"] else record_of_result
    return replace(read(ResultPaths(root, state["entities"]), state["content"]), source_gone=state["source_gone"])


def find_records(root: Path) -> list[Record]:
    if not root.is_dir():
        raise MissingInputError("no_output_dir", root=root)
    try:
        return read_folder(root, IN_THIS_PROCESS)
    except SelectionError as error:
        if (root / ANALYSIS).exists():
            raise DataError(error.message) from None
        near = [folder for folder in (*root.parents, *sorted(root.glob("*/"))) if _is_output(folder)]
        advice = Message("did_you_mean", near=near[:4]) if near else Message("give_output_dir")
        raise DataError("not_an_output_folder", root=root, advice=advice) from None


def _is_output(folder: Path) -> bool:
    try:
        return (folder / ANALYSIS).is_file()
    except OSError:
        return False


def choose(root: Path, found: list[Record], keep_excluded: bool) -> RunChoice:
    """The runs that count, by the group level's rules and with the exclusions of its latest call."""
    exclusions = Exclusions() if keep_excluded else read_call(root).exclusions
    try:
        return choose_runs(found, Criteria(Selection(), exclusions, are_typed=False), IN_THIS_PROCESS, warn_caller)
    except SelectionError as error:
        raise DataError("all_excluded", error=error) from None


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    with python_wording():
        require(name, value, value in choices, f"one of {listing(map(repr, choices), 20)}")


def _check_estimator(sample: Sample, estimator: str) -> None:
    check_choice("estimator", estimator, ESTIMATORS)
    if estimator not in sample.estimators:
        raise UsageError("estimator_needs_voxels", estimator=estimator)


def label_of(sample: Sample, key: str) -> str:
    return sample.entities.get(key, "native" if key == "space" else "n/a")


def matching(samples: list[Sample], wanted: Mapping[str, str | None]) -> list[Sample]:
    """Those of an atlas, a task and a space, where None takes any."""
    so_far: list[str] = []
    for key, label in ((key, str(label)) for key, label in wanted.items() if label is not None):
        if label not in (labels := _labels(samples, key)):
            raise UsageError("no_such_sample", wanted=[f"{key}={label!r}", *so_far], labels=labels)
        samples = [sample for sample in samples if label_of(sample, key) == label]
        so_far.append(f"{key}={label!r}")
    return samples


def only(samples: list[Sample]) -> Sample:
    """Tasks, spaces and atlases are never mixed."""
    if len(samples) > 1:
        open_keys = {key: labels for key in ("atlas", "task", "space") if len(labels := _labels(samples, key)) > 1}
        choices = [Message("one_of", key=key, labels=labels) for key, labels in open_keys.items()]
        raise UsageError("several_samples", keys=list(open_keys), choices=choices)
    return samples[0]


def _labels(samples: list[Sample], key: str) -> list[str]:
    return sorted({label_of(sample, key) for sample in samples}, key=natural_order)


def read_stack(sample: Sample, estimator: str, by: str, desc: str | None) -> tuple[Floats, list[Row]]:
    _check_estimator(sample, estimator)
    check_choice("by", by, _UNITS)
    segment = Segment.named(desc) if isinstance(desc, str) else None
    records = sample.included if desc is None else with_desc(sample, estimator, by, desc, segment)
    n_regions, units = len(sample.common.regions), _units(records, by, segment)

    stack = np.empty((len(units), n_regions, n_regions))
    for matrix, (_, scans) in zip(stack, units, strict=True):
        if by == "run":
            matrix[:] = StoredMatrix.of(scans[0][0], estimator, sample.common, desc).read(n_regions)
        else:
            means = [mean_edges(n_regions, [StoredMatrix.of(p, estimator, sample.common) for p in s]) for s in scans]
            matrix[:] = matrix_of(fisher_mean(np.array(means)), n_regions)
    return stack, [row_of([part for scan in scans for part in scan], by, session) for session, scans in units]


def _units(records: list[Record], by: str, segment: Segment | None) -> list[tuple[str | None, list[list[RunPart]]]]:
    """What each matrix is the mean of: its session's label, if it is one's, and the parts of each session."""
    if by == "run":
        return [(None, [[RunPart(record, segment)]]) for record in records]
    sessions = form_repeats(records, "session", segment)
    if by == "session":
        return [(label if label.startswith("ses-") else None, [parts]) for (_, label), parts in sessions.items()]
    of_participant = defaultdict(list)
    for (participant, _), parts in sessions.items():
        of_participant[participant].append(parts)
    return [(None, scans) for scans in of_participant.values()]


def read_homogeneity(sample: Sample, by: str) -> list[Row]:
    _check_estimator(sample, "clustered")
    regions, labels, rows = sample.common.regions, _sample(sample.included[0]), []
    if by == "region":
        means = homogeneity_of(sample, IN_THIS_PROCESS, warn_caller).means
        return [labels | row for row in homogeneity_rows(regions, means)]
    for record in sample.included:
        places = sample.common.places_of(record)
        own = regions if places is None else [regions[place] for place in places]
        rows += [labels | _names(record) | row for row in homogeneity_rows(own, region_values(record))]
    return rows


def run_row(record: Record) -> Row:
    status = {"included": record.reason is None, "reason": record.reason and record.reason.fact}
    return (
        _names(record)
        | _sample(record)
        | status
        | record.metrics
        | {"voxel_size": record.voxel_sides, "cause": cause_of(record)}
    )


def row_of(parts: Sequence[RunPart], by: str, session: str | None = None) -> Row:
    """The row for the parts that make one run, session or participant."""
    record = parts[0].record
    names = _names(record) if by == "run" else {"participant_id": record.participant}
    metrics = {
        "n_runs": len(parts),
        "volumes_kept": int(sum(part.volumes.volumes_kept for part in parts)),
        "mean_fd": float(defined_mean([part.record.volumes.mean_fd for part in parts])),
    }
    return names | ({"session": session} if by == "session" else {}) | _sample(record) | metrics


def _names(record: Record) -> Row:
    session = record.entities.get("ses")
    return {"participant_id": record.participant, "session": session and f"ses-{session}", "run": record.paths.run_name}


def _sample(record: Record) -> Row:
    return {key: record.entities.get(key) for key in SAMPLE_KEYS}


def with_desc(sample: Sample, estimator: str, by: str, desc: str, segment: Segment | None) -> list[Record]:
    """The runs that have a further matrix."""
    present = Message("runs_have_descs", descs=descs_of(sample.included))
    if not segment and desc not in _WRITTEN_BY:
        raise UsageError("no_such_desc", descs=list(_WRITTEN_BY), present=present)
    if not segment and by != "run":
        raise UsageError("desc_not_averaged", desc=desc)
    if desc in STATISTICS and estimator != "clustered":
        raise UsageError("desc_only_clustered", desc=desc)

    def has_it(record: Record) -> bool:
        return record.has_segments([segment]) if segment else desc in record.descs

    return having(sample, has_it, f"desc={desc!r}", _WRITTEN_BY.get(desc, "--durations"), present)


def having(
    sample: Sample, has_it: Callable[[Record], bool], what: str, flag: str, present: Finding | None = None
) -> list[Record]:
    """The runs that have an optional output, with a warning of those that lack it."""
    records = [record for record in sample.included if has_it(record)]
    if not records:
        raise DataError("no_run_has_output", what=what, present=present, flag=flag)
    if lacking := [record.paths.run_name for record in sample.included if not has_it(record)]:
        warn_caller(Message("runs_lack_output", what=what, runs=lacking, flag=flag))
    return records


def descs_of(records: list[Record]) -> list[str]:
    """The values of `desc` that any of them has."""
    return sorted({desc for record in records for desc in record.descs}, key=natural_order)


def tables_in(root: Path) -> list[str]:
    return sorted(name for name in GROUP_COLUMNS if group_table(root, name).exists())


def table_path(root: Path, name: str) -> Path:
    check_choice("name", name, tuple(sorted(GROUP_COLUMNS)))
    return _written(root, group_table(root, name), name)


def read_group_matrix(root: Path, sample: Sample, estimator: str, kind: str) -> Floats:
    """A group matrix on the sample's regions. With participants' own atlases, it may have had fewer."""
    _check_estimator(sample, estimator)
    check_choice("desc", kind, GROUP_MATRICES)
    path, names = _written(root, group_matrix(root, sample.entities, estimator, kind), kind), sample.common.regions
    matrix = np.full((len(names), len(names)), np.nan)
    header = next(matrix_lines([region.name for region in names], matrix))  # the names as a file spells them
    place_of = {label: place for place, label in enumerate(header.rstrip("\n").split("\t")[1:])}
    try:
        columns, *rows = (line.split("\t") for line in path.read_text("utf-8").rstrip("\n").split("\n"))
        places = [place_of[label] for label in columns[1:]]
        if [row[0] for row in rows] != columns[1:]:
            raise ValueError("its rows are not its columns")
        # Not `read_matrix`, which takes only correlations: an earlier release's ICC may lie below −1.
        matrix[np.ix_(places, places)] = [[float(cell.replace(MISSING, "nan")) for cell in row[1:]] for row in rows]
    except (OSError, ValueError, KeyError) as error:
        raise DataError("group_matrix_misfit", path=path, detail=error) from error
    return matrix


def _written(root: Path, path: Path, name: str) -> Path:
    if path.exists():
        return path
    if not (present := tables_in(root)):
        raise MissingInputError("no_group_results", root=root)
    raise MissingInputError("group_file_absent", file=path.name, present=present, need=_NEEDS.get(name, "repeats"))


def frame_of(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Rows as a DataFrame.

    A column of text has the same type whether or not it is empty, or it could not be merged on.
    """
    frame = pd.DataFrame(rows)
    text = pd.Series(["text"]).dtype
    return frame.astype({column: text for column in frame if column in _TEXT})


def read_table(path: Path) -> pd.DataFrame:
    """One of the group's tables."""
    rows = [{column: _value(column, cell) for column, cell in row.items()} for row in read_rows(path)]
    frame = frame_of(rows)
    for column in (column for column in frame if column not in _TEXT):
        with suppress(ValueError, TypeError):  # a column of the user's own remarks
            frame[column] = pd.to_numeric(frame[column])
    return frame


def _value(column: str, cell: str | None) -> str | bool | None:
    if column == "included":
        return (cell or "").lower() == "true"
    return cell


def read_series(record: Record, common: CommonRegions, clusters: bool) -> pd.DataFrame:
    """A row for each kept volume, under its number in the source run."""
    paths, names = record.paths, [region.name for region in common.regions]
    path, places = paths.cluster_series if clusters else paths.mean_series, common.places_of(record)
    columns = names if places is None else [names[place] for place in places]
    if clusters:
        columns = cluster_names(columns, read_columns(paths.regions, "n_clusters")[0].astype(int).tolist())
    values, (volumes,) = read_array(record.verified(path)), read_columns(paths.design, "kept")[0].nonzero()
    if values.shape != (len(volumes), len(columns)):
        raise damaged(path, f"its shape is {values.shape}, and not {(len(volumes), len(columns))}")
    frame = pd.DataFrame(values, pd.Index(volumes, name="volume"), columns)
    return frame if clusters or places is None else frame.reindex(columns=names)


def describe(root: Path, settings: Settings, choice: RunChoice, samples: list[Sample]) -> str:
    shown = [f.name for f in fields(Settings) if f.name == "denoise" or getattr(settings, f.name) != f.default]
    causes = count_reasons(choice.records)
    left_out = listing(f"{number} {cause}" for cause, number in causes.items())
    lines = [
        *map(_census, samples),
        *([f"Left out: {left_out}. See .runs for the reasons"] if causes else []),
        f"Settings: {', '.join(f'{name}={getattr(settings, name)!r}' for name in shown)}",
        f"Optional outputs (desc): {listing(descs_of(choice.included), 20)}",
        f"Group tables: {listing(tables_in(group_root(root)), 20)}",
    ]
    return "\n  ".join([f"Results in {root}", *lines])


def _census(sample: Sample) -> str:
    labels = ", ".join(f"{key}={label_of(sample, key)!r}" for key in ("atlas", "task", "space"))
    numbers = {"participant": len(sample.repeats.rows), "session": len(sample.parts), "run": len(sample.included)}
    sizes = {len(record.region_names) for record in sample.included}
    regions = counted(max(sizes), "region") if len(sizes) == 1 else f"{min(sizes)} to {max(sizes)} regions"
    return f"{labels}: {', '.join(counted(number, noun) for noun, number in numbers.items())}, {regions}"
