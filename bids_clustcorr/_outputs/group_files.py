"""The group level's files: their names, their columns, what goes into them, and writing them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_clustcorr._arrays import Floats, edges_of, matrix_of
from bids_clustcorr._entities import Entities, join, parse
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import names_in
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.files import json_text, matrix_lines, table_lines, write_file
from bids_clustcorr._outputs.names import GROUP, GROUP_CALL, GROUP_REPORT, sidecar_of
from bids_clustcorr._outputs.records import ESTIMATOR_MEANINGS, REGION_COLUMNS, Record, described
from bids_clustcorr._outputs.run_files import StoredRegion
from bids_clustcorr._reliability.alignment import Repeats
from bids_clustcorr._reliability.group import EstimatorResult
from bids_clustcorr._reliability.summary import FEW_PARTICIPANTS, cautions, summary_row
from bids_clustcorr._settings import ESTIMATORS, CutHeight

_WITHOUT_REPEATS = ("runs", "networks", "subgroups", "homogeneity")
Row = dict[str, Any]
Tables = dict[str, list[Row]]  # by the names of GROUP_COLUMNS
GROUP_MATRICES = ("mean", "icc21", "icc31", "motion")
GROUP_FIGURES = GROUP / "figures"
GROUP_SESSIONS = GROUP / "sessions"
MATRIX_MEANINGS = {
    "mean": "The Fisher-z mean of each edge, over each participant's repeats and then over participants.",
    "icc21": "Each edge's ICC(2,1): absolute agreement between repeats.",
    "icc31": "Each edge's ICC(3,1): consistency between repeats, whatever their common offset.",
    "motion": "Each edge's Pearson correlation with mean framewise displacement, across participants.",
    "session": "The Fisher-z mean of the session's included runs, weighted by volumes kept.",
}
_ANALYSIS = {"task": "The task.", "space": "The space; n/a if native.", "atlas": "The atlas's label."}
SAMPLE_KEYS = tuple(_ANALYSIS)  # the entities that the results of one sample share
_ESTIMATOR = _ANALYSIS | {"estimator": "clustered, regional or voxelwise."}
_PARTICIPANT = {"participant_id": "The participant, as sub-LABEL."}
_INTERVAL = "end of its 95% interval."
_MOTION = "The median over edges of the absolute correlation with mean framewise displacement, across participants."
_BESIDE_CCC = {
    "icc21_mean": "The mean over edges of ICC(2,1).",
    "identification_accuracy": "How often a scan's best Pearson match in another repeat is its own participant.",
}
_VARIANCES = {
    "between_variance": "The mean over edges of the variance between participants.",
    "within_variance": "The mean over edges of the variance within participants, beside the repeats' offsets.",
    "edge_mean": "The plain mean of r over edges, then over a participant's repeats, then over participants.",
}


def _interval(name: str) -> dict[str, str]:
    return {
        f"{name}_ci_{end}": f"The {word} end of the 95% interval of {name}."
        for end, word in (("low", "lower"), ("high", "upper"))
    }


_CCC = {"n_participants": "Participants with a CCC.", "ccc_mean": "The mean of their CCCs.", **_interval("ccc")}

GROUP_COLUMNS = {
    "concordance": _ESTIMATOR
    | _PARTICIPANT
    | {
        "first": "The first repeat, such as ses-test, run-01 or half-1.",
        "second": "The second repeat.",
        "ccc": "Lin's concordance correlation coefficient between the two repeats' edges.",
        "pearson_r": "Its precision: the Pearson correlation between the edges.",
        "bias_factor": "Its bias factor: ccc divided by pearson_r. It is 1 if the means and the SDs are equal.",
        "n_edges": "The edges that are defined in both repeats.",
    },
    "summary": _ESTIMATOR
    | {
        "n_participants": "Participants with a CCC, which takes two repeats.",
        "ccc_mean": "The mean over participants of each one's mean CCC.",
        "ccc_variance": "Its sample variance over participants (divided by n − 1).",
        "ccc_ci_low": f"The lower {_INTERVAL}",
        "ccc_ci_high": f"The upper {_INTERVAL}",
        "pearson_r_mean": "The mean precision, averaged as the CCC is.",
        "bias_factor_mean": "The mean bias factor, averaged as the CCC is.",
        "ccc_between": "The baseline: the mean CCC between different repeats of different participants.",
        "identification_accuracy": _BESIDE_CCC["identification_accuracy"],
        "identification_chance": "What guessing would score.",
        "discriminability": "The probability that a scan is nearer to one of its own participant than to "
        "someone else's. Chance is 0.5.",
        "icc21_mean": _BESIDE_CCC["icc21_mean"],
        "icc31_mean": "The mean over edges of ICC(3,1).",
        "motion_r_median_abs": _MOTION,
        "motion_r_chance": "What that median would be if edges had nothing to do with motion.",
        "aligned_repeats": "The repeats that the ICCs, identification and the baseline use.",
        "notes": "Why each measure that is n/a could not be computed.",
        "motion_distance_r": "The Pearson correlation, over edges, between an edge's correlation with motion and "
        "the distance between its regions' centroids. n/a unless motion and centroids are known.",
        "icc11_mean": "The mean over edges of ICC(1,1), which needs no alignment of the repeats.",
        **_interval("icc21"),
        **_interval("icc31"),
        "i2c2": "The image intraclass correlation: the share of all edges' variance that lies between participants.",
        **_interval("i2c2"),
        **_VARIANCES,
        "neighbour_fc_r": "The correlation, across participants, of their mean neighbour_r with their mean edge.",
        "motion_r_chance_high": "The 95th percentile of motion_r_median_abs when motion is permuted.",
    },
    "differences": _ANALYSIS
    | {
        "first": "An estimator.",
        "second": "Another estimator.",
        "n_participants": "Participants with a CCC for both.",
        "n_first_higher": "Those whose CCC is higher with the first.",
        "ccc_difference": "The mean over participants of the first's CCC less the second's.",
        "ci_low": f"The lower {_INTERVAL}",
        "ci_high": f"The upper {_INTERVAL}",
    },
    "participants": _ANALYSIS
    | _PARTICIPANT
    | {
        "n_repeats": "The participant's repeats. With fewer than two there is no CCC.",
        **{f"ccc_{name}": f"The mean CCC of {name} over all pairs of repeats." for name in ESTIMATOR_MEANINGS},
        "flags": "Every flag that any of the participant's runs has in that column of runs.tsv.",
        "comparability_flags": "Likewise, for the column of this name.",
        **{
            f"{part}_{name}": f"The mean {words} of {name} over all pairs of repeats."
            for name in ESTIMATOR_MEANINGS
            for part, words in (("pearson_r", "Pearson correlation"), ("bias_factor", "bias factor"))
        },
        "best_match": "Someone else, if their connectome matches one of this participant's better than the own repeat.",
    },
    "runs": _ANALYSIS
    | _PARTICIPANT
    | {
        "session": "The session, as ses-LABEL.",
        "run": "The run's name: all its entities.",
        "included": "true if the run entered the group's measures, else false.",
        "reason": "Why it did not.",
        "n_volumes": "The volumes of the source run.",
        "volumes_kept": "Those left after denoising.",
        "degrees_of_freedom": "What this app's regressors, censoring and filtering leave.",
        "mean_fd": "Mean framewise displacement in mm, over all but the dummy volumes.",
        "coverage": "The mean over regions of their usable share. A region's time series counts whole, or not at all.",
        "n_regions_missing": "Regions that are n/a.",
        "intra_region_r": "Homogeneity: the mean over regions of the mean correlation between their voxels.",
        "intra_cluster_r": "The same within clusters.",
        "flags": "What is unusual: high_motion, low_coverage, low_intra_r, high_intra_r, "
        "low_heterogeneity, high_heterogeneity, other_length, "
        "other_tr, unusual_volumes, unusual_voxels, and low_ccc (of the participant). A flag leaves no run out.",
        "voxel_size": "The sides of a voxel in mm, as 2x2x2.5; n/a without a grid.",
        "neighbour_r": "The mean over regions of the mean correlation between voxels that share a face.",
        "comparability_flags": "Why clustered may not be comparable: other_voxel_size, unusual_neighbour_r, "
        "changing_neighbour_r (between the participant's repeats) and smoothed. A flag leaves no run out.",
        "cause": "Why the run is left out, in one word: failed, unfinished, min_time, excluded, max_fd, duplicate, "
        "other_variant or no_halves.",
        "heterogeneity": "intra_cluster_r less intra_region_r.",
    },
    "overlap": _ESTIMATOR
    | {
        "density": "The share of its defined edges, the highest, that each repeat's binary network keeps.",
        "dice_mean": "The mean over participants of Dice's coefficient between two of their repeats' networks.",
        "dice_ci_low": f"The lower {_INTERVAL}",
        "dice_ci_high": f"The upper {_INTERVAL}",
        "dice_between": "The baseline: the mean coefficient between different repeats of different participants.",
        "dice_chance": "That of two random networks, which is the density.",
    },
    "networks": _ESTIMATOR
    | {
        "first": "A network.",
        "second": "The same network, or a later one in the atlas.",
        "n_edges": "The edges between them that anyone has.",
        "r_mean": "The mean over these edges of the group's mean matrix.",
        "icc21_mean": "The mean over these edges of ICC(2,1).",
        "icc31_mean": "The mean over these edges of ICC(3,1).",
    },
    "durations": _ESTIMATOR
    | {
        "seconds": "How much of each run was used, from its start. Only kept volumes count.",
        "n_participants": "Participants with a CCC at every length.",
        "ccc_mean": "The mean of their CCCs.",
        "ccc_ci_low": f"The lower {_INTERVAL}",
        "ccc_ci_high": f"The upper {_INTERVAL}",
        **_BESIDE_CCC,
    },
    "comparison": _ESTIMATOR
    | {
        "analysis": "The name of an output folder. This folder's own comes first.",
        "n_participants": "Participants with a CCC in every folder, on the runs that they all have.",
        "ccc_mean": "The mean of their CCCs.",
        "ccc_difference": "The mean over participants of that analysis's CCC less this folder's.",
        "ci_low": f"The lower {_INTERVAL}",
        "ci_high": f"The upper {_INTERVAL}",
        **_BESIDE_CCC,
        "motion_r_median_abs": _MOTION,
        "degrees_of_freedom_mean": "What denoising leaves, on average over the runs (or their halves).",
        "icc21_difference": "That analysis's mean ICC(2,1) less this folder's.",
        **_interval("icc21_difference"),
        **_VARIANCES,
        "voxels_per_cluster": "The voxels of all regions, divided by their clusters. For regional a region is one "
        "cluster, and for voxelwise a voxel is.",
    },
    "homogeneity": _ANALYSIS
    | {column: REGION_COLUMNS[column] for column in ("index", "name", "network")}
    | {"n_runs": "The included runs in which the region could be estimated."}
    | {
        column: f"{REGION_COLUMNS[column]} This is the mean over the included runs."
        for column in ("n_voxels", "coverage", "n_clusters", "intra_region_r", "intra_cluster_r")
    }
    | {"heterogeneity": "The mean over runs of intra_cluster_r less intra_region_r. Noise alone does not raise it."},
    "repeat_pairs": _ESTIMATOR | {"first": "An aligned repeat.", "second": "Another.", **_CCC, **_BESIDE_CCC},
    "subgroups": _ESTIMATOR
    | {
        "variable": "A column of --group-by.",
        "level": "One of its values.",
        **_CCC,
        "icc21_mean": "The mean over edges of ICC(2,1), within the level.",
        "icc31_mean": "The mean over edges of ICC(3,1), within the level.",
        "icc31_within": "The mean ICC(3,1) of all levels together, without what sets the levels apart.",
        "edge_mean": _VARIANCES["edge_mean"],
        "neighbour_r": "The mean over participants of the correlation between voxels that share a face.",
        "mean_fd": "The mean over participants of framewise displacement, in mm.",
        "ccc_difference": "The level's mean CCC less that of all other levels' participants.",
        **_interval("ccc_difference"),
        "edge_difference": "The same for the mean edge.",
        **_interval("edge_difference"),
    },
}


@dataclass(frozen=True)
class GroupResult:
    """The measures of one task, space and atlas."""

    entities: dict[str, str]
    regions: list[StoredRegion]
    records: list[Record]  # one for each row of the table of runs
    repeats: Repeats
    estimators: dict[str, EstimatorResult]  # empty if no run has a result
    tables: Tables  # all of them, though some may have no row
    warnings: list[Finding]  # those that bear on how its measures are read
    region_means: dict[str, Floats]  # the columns of homogeneity.tsv. Of time series, only `coverage` is known

    @property
    def name(self) -> str:
        return join(self.entities)

    @property
    def region_names(self) -> list[str]:
        return [region.name for region in self.regions]

    @property
    def main_estimator(self) -> str:
        """The one that is shown where there is room for only one."""
        return next(iter(self.estimators))

    @property
    def main_icc(self) -> tuple[str, str]:
        """The ICC to report, by its key and its name. ICC(1,1) alone needs no order of the visits."""
        return ("icc21", "ICC(2,1)") if self.repeats.order_is_sure else ("icc11", "ICC(1,1)")

    @property
    def cautions(self) -> list[Finding]:
        """What limits the measures, though nothing is wrong with the input."""
        rows = [row for row in self.tables["subgroups"] if row["n_participants"] > 1]
        sizes = {
            row["variable"]: [r["n_participants"] for r in rows if r["variable"] == row["variable"]] for row in rows
        }
        uneven = [name for name, own in sizes.items() if min(own) < 2 * FEW_PARTICIPANTS and max(own) >= 2 * min(own)]
        return [*cautions(self.repeats), *(Message("levels_uneven", column=name) for name in uneven)]

    def rows(self, table: str) -> list[Row]:
        """Its part of one of the group's tables."""
        return [{key: self.entities.get(key) for key in SAMPLE_KEYS} | row for row in self.tables[table]]


@dataclass(frozen=True)
class RunCounts:
    """The way from the runs in the folder to the participants analysed."""

    found: int
    left_out: dict[Finding, int]  # by the kind of reason
    included: int
    participants: int
    retested: int


@dataclass(frozen=True)
class GroupCall:
    """What holds for all the results of one call."""

    retest_by: str
    methods: list[str]  # paragraphs
    selection: str | None  # a sentence; None if nothing was selected or excluded
    warnings: list[Finding]
    run_warnings: list[Finding]  # those that the participant level stored. Alike ones come once, with their count
    counts: dict[str, RunCounts]  # by the name of the result
    compared: dict[str, list[Finding]]  # how each folder differs from the first, which is the output folder itself
    cuts: dict[str, CutHeight]  # of each folder, if they differ in nothing else
    settings: dict[str, str]  # each folder's, as far as the folders differ
    sites: list[str]  # the phenotypes' columns that tell sites or scanners apart
    command: str


def write_group(root: Path, results: Sequence[GroupResult], sidecar: Mapping[str, Any]) -> None:
    """Write the group's results. A table without rows is not written, nor one that needs absent repeats."""
    retested = any(result.repeats.pairs for result in results)
    for result in results:
        _write_matrices(root, result, GROUP_MATRICES if retested else ("mean",), sidecar)
    for table in GROUP_COLUMNS if retested else _WITHOUT_REPEATS:
        if rows := [row for result in results for row in result.rows(table)]:
            path, columns = group_table(root, table), GROUP_COLUMNS[table]
            write_file(sidecar_of(path), json_text(described(columns) | dict(sidecar)))
            write_file(path, table_lines(list(columns), rows))


def _write_matrices(root: Path, result: GroupResult, kinds: Sequence[str], sidecar: Mapping[str, Any]) -> None:
    for estimator, reliability in result.estimators.items():
        for kind in kinds:
            path, edges = group_matrix(root, result.entities, estimator, kind), reliability.edges[kind]
            about = {"Description": MATRIX_MEANINGS[kind]}
            if np.isnan(edges).all():
                about["Notes"] = summary_row(result.repeats, reliability.measures)["notes"]
            write_file(sidecar_of(path), json_text(about | dict(sidecar)))
            write_file(path, matrix_lines(result.region_names, matrix_of(edges, len(result.regions))))


def edge_lengths(regions: Sequence[StoredRegion]) -> Floats:
    """The distance in mm between each edge's two centroids; NaN where one is not known."""
    axes = np.array([[region.x, region.y, region.z] for region in regions]).reshape(-1, 3).T
    return np.sqrt(np.sum([edges_of(np.subtract.outer(axis, axis)) ** 2 for axis in axes], axis=0))


def group_table(root: Path, name: str) -> Path:
    return root / GROUP / f"{name}.tsv"


def group_matrix(root: Path, entities: Entities, estimator: str, kind: str) -> Path:
    return root / GROUP / f"{join({**entities, 'stat': estimator, 'desc': kind})}_relmat.tsv"


def session_matrix(root: Path, entities: Entities, estimator: str) -> Path:
    return root / GROUP_SESSIONS / group_matrix(root, entities, estimator, "session").name


def group_figure(root: Path, entities: Entities, name: str, extension: str) -> Path:
    """One of the report's figures (.svg), its values (.tsv) or their sidecar (.json)."""
    return root / GROUP_FIGURES / f"{join({**entities, 'desc': name})}_figure{extension}"


def group_files(root: Path) -> list[Path]:
    """The group-level files that exist and are ours."""
    tables = [group_table(root, name) for name in GROUP_COLUMNS]
    named = [
        path for path in (root / GROUP_REPORT, root / GROUP_CALL, *tables, *map(sidecar_of, tables)) if path.exists()
    ]
    figures = [
        root / GROUP_FIGURES / name
        for name in names_in(root / GROUP_FIGURES)
        for entities, ending in [parse(name)]
        if entities.keys() - SAMPLE_KEYS == {"desc"} and ending in ("figure.svg", "figure.tsv", "figure.json")
    ]
    return named + _matrices(root / GROUP, GROUP_MATRICES) + _matrices(root / GROUP_SESSIONS, ("session",)) + figures


def _matrices(folder: Path, kinds: tuple[str, ...]) -> list[Path]:
    """A folder's matrices of these kinds, and after them their sidecars."""
    return [
        folder / name
        for name in sorted(names_in(folder), key=lambda name: name.endswith(".json"))
        for entities, ending in [parse(name)]
        if ending in ("relmat.tsv", "relmat.json") and entities.get("stat") in ESTIMATORS
        if entities.get("desc") in kinds and entities.keys() <= {"sub", "ses", *SAMPLE_KEYS, "stat", "desc"}
    ]
