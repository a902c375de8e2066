"""`Results`, the public face of an output folder, and `read_results`, which opens one."""

import math
import os
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bids_clustcorr._arrays import Floats
from bids_clustcorr._entities import Selection
from bids_clustcorr._errors import DataError, MissingInputError, SelectionError
from bids_clustcorr._findings import STOP, Finding, warn_caller
from bids_clustcorr._outputs.accepted import accepted_causes
from bids_clustcorr._outputs.group_call import Exclusions, check_outdated, group_root, read_call, reading_group
from bids_clustcorr._outputs.group_files import SAMPLE_KEYS
from bids_clustcorr._outputs.names import ANALYSIS, ResultPaths
from bids_clustcorr._outputs.records import Record, reason_json, record_of_note, record_of_result, to_json
from bids_clustcorr._pickles import public, upgraded_results_state
from bids_clustcorr._results.choices import KEYS, check_choice, check_estimator, label_of, matching_samples, only_sample
from bids_clustcorr._results.edges import read_edges
from bids_clustcorr._results.group_outputs import read_group_matrix, read_group_table, tables_in
from bids_clustcorr._results.participant_outputs import descs_of, read_matrices, read_timeseries
from bids_clustcorr._settings import Settings
from bids_clustcorr._study.homogeneity import homogeneity_by_run, homogeneity_of, region_table
from bids_clustcorr._study.reading import IN_THIS_PROCESS, common_settings, read_folder
from bids_clustcorr._study.run_table import run_table, with_text_columns
from bids_clustcorr._study.samples import ALL_TASKS, Sample, samples_of
from bids_clustcorr._study.selection import Criteria, RunChoice, choose_runs, reasons_in_words
from bids_clustcorr._study.variants import check_mixtures
from bids_clustcorr._wording import counted, listing


@public
class Results:
    """The results in an output folder, as `read_results` returns them. Call that, and not this class.

    Runs are chosen and averaged by the group level's own code, so a scan counts once, however many resolutions or
    versions of it there are. Atlases, tasks and spaces are never mixed: where the folder has several, a method needs
    `atlas`, `task` or `space`, and its ValueError lists the choices. They are labels as in the file names, such as
    ``task="rest"``; runs that name no space have ``space="native"``.
    """

    def __init__(self, root: Path, keep_excluded: bool = False) -> None:
        self._root = root
        self._keep_excluded = keep_excluded
        self._found = _find_records(root)
        self._settings = common_settings(self._found)

    def __getstate__(self) -> dict[str, Any]:
        return {"root": self._root, "keep_excluded": self._keep_excluded, "records": list(map(_state_of, self._found))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded_results_state(state)
        self._root = state["root"]
        self._keep_excluded = state["keep_excluded"]
        self._found = [_record_of_state(self._root, each) for each in state["records"]]
        self._settings = common_settings(self._found)

    def __repr__(self) -> str:
        lines = [f"Results in {self._root}", *map(_census, self._samples)]
        if len(self._choice.included) < len(self._found):
            lines.append(f"Left out: {reasons_in_words(self._choice.records)}. See .runs for the reasons")
        defaults = asdict(Settings()) | {"denoise": None}  # the denoising is always worth telling
        settings = [f"{name}={value!r}" for name, value in self.settings.items() if value != defaults[name]]
        lines.append(f"Settings: {', '.join(settings)}")
        lines.append(f"Optional outputs (desc): {listing(descs_of(self._choice.included), 20)}")
        lines.append(f"Group tables: {listing(tables_in(group_root(self._root)), 20)}")
        return "\n  ".join(lines)

    @property
    def runs(self) -> pd.DataFrame:
        """A DataFrame with a row for each run and atlas, including those that do not count.

        The columns are those of ``group/runs.tsv`` without its flags: ``participant_id`` (such as ``"sub-01"``),
        ``session`` (``"ses-1"``), ``run`` (the run's whole name), ``task``, ``space``, ``atlas``, ``included``, the
        ``reason`` if not, and metrics such as ``volumes_kept`` and ``mean_fd``.
        """
        return run_table(self._choice.records)

    @property
    def settings(self) -> dict[str, Any]:
        """A dict of the options that decided the results, such as ``denoise`` and ``high_pass``."""
        return self._settings.deciding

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
        samples = matching_samples(self._samples, atlas, task, space)
        first, *others = map(region_table, samples)
        if not all(map(first.equals, others)):
            only_sample(samples)  # which asks the user to choose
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
        sample = self._sample(atlas, task, space)
        check_estimator(sample, "clustered")
        if by == "run":
            return homogeneity_by_run(sample)
        table = homogeneity_of(sample, IN_THIS_PROCESS, warn_caller).table
        for place, key in enumerate(SAMPLE_KEYS):
            table.insert(place, key, sample.entities.get(key))
        return with_text_columns(table, SAMPLE_KEYS)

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
        return read_matrices(self._sample(atlas, task, space), estimator, by, desc)

    def edges(
        self,
        estimator: str = "clustered",
        *,
        atlas: str | None = None,
        task: str | None = None,
        space: str | None = None,
    ) -> pd.DataFrame:
        """Read every edge of the runs that count, as one table for statistics. The group level need not have run.

        Parameters
        ----------
        estimator : {"clustered", "regional", "voxelwise"}, default "clustered"
            The estimator.
        atlas, task, space : str, optional
            Each is needed only if the folder has several.

        Returns
        -------
        DataFrame
            The table that ``--save-edges`` writes, with a row for each participant and session: ``task``, ``space``,
            ``atlas``, ``participant_id``, ``session``, ``volumes_kept``, ``mean_fd``, ``neighbour_r``, and each edge's
            r under a heading such as ``"A ~ B"``. It has phenotypes only if the latest ``group`` call saved them with
            ``--save-edges``, since no table outside the folder is read.
        """
        with reading_group(self._root) as holder:
            return read_edges(holder, self._sample(atlas, task, space), estimator)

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
        return read_timeseries(self._sample(atlas, task, space), clusters)

    def group_table(self, name: str = "summary") -> pd.DataFrame:
        """Read one of the tables that the group level wrote.

        Parameters
        ----------
        name : str, default "summary"
            "summary", "differences", "concordance", "participants", "runs", "overlap", "networks", "homogeneity",
            "repeat_pairs", "subgroups", "durations", "comparison", "planning" or "network_means". "edges" gives the
            rows of all the ``desc-reliability_edges.tsv`` files, with a column ``estimator``.

        Returns
        -------
        DataFrame
            The rows of all tasks, spaces and atlases. Labels are text, even "01" and "NA".

        Raises
        ------
        FileNotFoundError
            If the group level has not written it.
        """
        with reading_group(self._root) as holder:
            self._warn_if_outdated()
            return read_group_table(holder, name)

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
        sample = only_sample(matching_samples(samples, atlas, task, space))
        with reading_group(self._root) as holder:
            self._warn_if_outdated()
            return read_group_matrix(holder, sample, estimator, desc)

    @cached_property
    def _choice(self) -> RunChoice:
        """The runs that count, by the group level's rules and with the folder's exclusions."""
        exclusions = Exclusions(max_fd=math.inf) if self._keep_excluded else read_call(self._root).exclusions
        accepted = accepted_causes(self._root)

        def warn(finding: Finding) -> None:
            warn_caller(finding.unless_accepted(accepted))

        try:
            choice = choose_runs(
                self._found, Criteria(Selection(), exclusions, accepted=accepted), IN_THIS_PROCESS, warn
            )
        except SelectionError as error:
            raise DataError(
                error.fact, f"{error.remedy} To read runs that are only excluded, give keep_excluded=True."
            ) from None
        for sample in samples_of(choice.included):
            for finding in check_mixtures(sample):
                if finding.consequence is STOP:
                    warn(finding)
        return choice

    @cached_property
    def _samples(self) -> list[Sample]:
        return samples_of(self._choice.included)

    def _warn_if_outdated(self) -> None:
        outdated = check_outdated(self._root, self._found)
        if outdated:
            warn_caller(outdated)

    def _sample(self, atlas: str | None, task: str | None, space: str | None) -> Sample:
        return only_sample(matching_samples(self._samples, atlas, task, space))


@public
def read_results(output_dir: str | os.PathLike[str], *, keep_excluded: bool = False) -> "Results":
    """Open an output folder of the command. Matrices are read only when they are asked for.

    Parameters
    ----------
    output_dir : path
        The command's ``OUTPUT_DIR``, of this or any earlier release. The group level need not have run.
    keep_excluded : bool, default False
        Also count the runs that the folder's rules of ``--exclude``, or ``--max-fd`` and its default, leave out.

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
    content = to_json(record.volumes) | reason_json(record.reason) if record.reason else record.to_json()
    return {"entities": dict(record.entities), "content": content, "source_gone": record.source_gone}


def _record_of_state(root: Path, state: dict[str, Any]) -> Record:
    read = record_of_note if "Reason" in state["content"] else record_of_result
    return replace(read(ResultPaths(root, state["entities"]), state["content"]), source_gone=state["source_gone"])


def _find_records(root: Path) -> list[Record]:
    if not root.is_dir():
        raise MissingInputError(f"There is no folder {root}.", "Give the OUTPUT_DIR of bids-clustcorr.")
    try:
        return read_folder(root, IN_THIS_PROCESS)
    except SelectionError as error:
        if (root / ANALYSIS).exists():
            raise DataError(error.fact, error.remedy) from None
        raise DataError(
            f"{root} is not an output folder of bids-clustcorr.",
            f"Give the command's OUTPUT_DIR itself, which holds {ANALYSIS}.",
        ) from None


def _census(sample: Sample) -> str:
    labels = ", ".join(f"{key}={label_of(sample, key)!r}" for key in KEYS)
    sizes = {len(record.region_names) for record in sample.included}
    counts = [
        counted(len(sample.repeats.rows), "participant"),
        counted(len(sample.parts), "session"),
        counted(len(sample.included), "run"),
        counted(max(sizes), "region") if len(sizes) == 1 else f"{min(sizes)} to {max(sizes)} regions",
    ]
    return f"{labels}: {', '.join(counts)}"
