"""The group level's files: their names, and what their columns mean."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from bids_clustcorr._entities import Entities, join, parse, without
from bids_clustcorr._io.folders import names_in
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.meanings import ESTIMATOR_MEANINGS, REGION_COLUMNS, described
from bids_clustcorr._outputs.names import GROUP, GROUP_CALL, GROUP_REPORT, sidecar_of
from bids_clustcorr._settings import ESTIMATORS

GROUP_MATRICES = ("mean", "icc21", "icc31", "motion")
NETWORK_MEANS = "network_means"
GROUP_FIGURES = GROUP / "figures"
GROUP_SESSIONS = GROUP / "sessions"
MATRIX_MEANINGS = {
    "mean": "The Fisher-z mean of each edge, over each participant's repeats and then over participants.",
    "icc21": "Each edge's ICC(2,1): absolute agreement between repeats.",
    "icc31": "Each edge's ICC(3,1): consistency between repeats, whatever their common offset.",
    "motion": "Each edge's Pearson correlation with mean framewise displacement, across participants.",
    "session": "The Fisher-z mean of the session's included runs, weighted by volumes kept.",
}
_SAMPLE = {"task": "The task.", "space": "The space; n/a if native.", "atlas": "The atlas's label."}
SAMPLE_KEYS = tuple(_SAMPLE)  # the entities that the results of one sample share
_ESTIMATOR = _SAMPLE | {"estimator": "clustered, regional or voxelwise."}
_PARTICIPANT = {"participant_id": "The participant, as sub-LABEL."}
_SESSION = _PARTICIPANT | {"session": "The session, as ses-LABEL; n/a if the runs name none."}
_NETWORK_PAIR = {"first": "A network.", "second": "The same network, or a later one in the atlas."}
_NAME_PARTS = {*SAMPLE_KEYS, "stat", "desc", "suffix", "extension"}  # as pybids calls them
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


def _interval(prefix: str) -> dict[str, str]:
    return {
        f"{prefix}_low": "The lower end of the 95% interval of the measure before it.",
        f"{prefix}_high": "The upper end of that interval.",
    }


def _by_estimator(prefix: str, measure: str) -> dict[str, str]:
    return {
        f"{prefix}_{name}": f"The mean {measure} of {name} over all pairs of repeats." for name in ESTIMATOR_MEANINGS
    }


_CCC = {
    "n_participants": "Participants with two repeats that share an edge.",
    "ccc_mean": "The mean of their CCCs.",
    **_interval("ccc_ci"),
}

_SESSION_SECONDS = "The data in a whole repeat at that length: the median over repeats of the sum over their runs."
_BANDS = {"poor": "below 0.4", "fair": "0.4 to below 0.6", "good": "0.6 to below 0.75", "excellent": "0.75 or more"}
_POWER = "for 80% power at a two-sided 5%, with the ICC of longer runs"

EDGE_COLUMNS = {
    **_SAMPLE,
    "first": "A region.",
    "second": "A later region of the atlas.",
    "first_network": "The first region's network.",
    "second_network": "The second region's network.",
    "r_mean": MATRIX_MEANINGS["mean"],
    "icc21": MATRIX_MEANINGS["icc21"],
    **_interval("icc21_ci"),
    "sdc": "The smallest detectable change, in units of r: 1.96 times the root of twice the variance within "
    "participants, which includes that between the repeats' means.",
}

# The tables of --save-edges.
VALUE_COLUMNS = {
    **_SAMPLE,
    **_SESSION,
    "volumes_kept": "The volumes left after denoising, summed over the session's included runs.",
    "mean_fd": "Mean framewise displacement in mm, averaged over those runs.",
    "neighbour_r": "The correlation between voxels that share a face, averaged over those runs. Noise lowers it.",
}
NETWORK_MEAN_COLUMNS = {
    **_ESTIMATOR,
    **_SESSION,
    **_NETWORK_PAIR,
    "r_mean": "The plain mean of r over the edges between them that the session has.",
}

# Each table's columns, in their order.
GROUP_COLUMNS = {
    "concordance": {
        **_ESTIMATOR,
        **_PARTICIPANT,
        "first": "The first repeat, such as ses-test, run-01 or half-1.",
        "second": "The second repeat.",
        "ccc": "Lin's concordance correlation coefficient between the two repeats' edges.",
        "pearson_r": "Its precision: the Pearson correlation between the edges.",
        "bias_factor": "Its bias factor: ccc divided by pearson_r. It is 1 if the means and the SDs are equal.",
        "n_edges": "The edges that are defined in both repeats.",
    },
    "summary": {
        **_ESTIMATOR,
        "leads": "true for the estimator that the flags, the terminal and the report follow.",
        "n_participants": "Participants with two repeats that share an edge.",
        "ccc_mean": "The mean over participants of each one's mean CCC.",
        **_interval("ccc_ci"),
        "ccc_variance": "The CCC's sample variance over participants (divided by n − 1).",
        "pearson_r_mean": "The mean precision, averaged as the CCC is.",
        "bias_factor_mean": "The mean bias factor, averaged as the CCC is.",
        "ccc_between": "The baseline: the mean CCC between different repeats of different participants.",
        "icc11_mean": "The mean over edges of ICC(1,1), which needs no alignment of the repeats.",
        "icc21_mean": _BESIDE_CCC["icc21_mean"],
        **_interval("icc21_ci"),
        **{f"icc21_share_{band}": f"The share of edges whose ICC(2,1) is {span}." for band, span in _BANDS.items()},
        "sdc_median": "The median over edges of the smallest detectable change, in units of r.",
        "icc31_mean": "The mean over edges of ICC(3,1).",
        **_interval("icc31_ci"),
        "i2c2": "The image intraclass correlation: the share of all edges' variance that lies between participants.",
        **_interval("i2c2_ci"),
        **_VARIANCES,
        "identification_accuracy": _BESIDE_CCC["identification_accuracy"],
        "identification_chance": "What guessing would score.",
        "discriminability": "The probability that a scan is nearer to one of its own participant than to "
        "someone else's. Chance is 0.5.",
        "motion_r_median_abs": _MOTION,
        "motion_r_chance": "What that median would be if edges had nothing to do with motion.",
        "motion_r_chance_high": "The 95th percentile of motion_r_median_abs when motion is permuted.",
        "motion_distance_r": "The Pearson correlation, over edges, between an edge's correlation with motion and "
        "the distance between its regions' centroids. n/a unless motion and centroids are known.",
        "neighbour_fc_r": "The correlation, across participants, of their mean neighbour_r with their mean edge.",
        "aligned_repeats": "The repeats that the ICCs, identification and the baseline use.",
        "notes": "Why each measure that is n/a could not be computed, or is withheld.",
    },
    "differences": {
        **_SAMPLE,
        "first": "An estimator.",
        "second": "Another estimator.",
        "n_participants": "Participants with a CCC for both.",
        "n_first_higher": "Those whose CCC is higher with the first.",
        "ccc_difference": "The mean over participants of the first's CCC less the second's.",
        **_interval("ci"),
    },
    "participants": {
        **_SAMPLE,
        **_PARTICIPANT,
        "n_repeats": "The participant's repeats. With fewer than two there is no CCC.",
        "leading_estimator": "The estimator that best_match and the flag low_ccc follow.",
        **_by_estimator("ccc", "CCC"),
        **_by_estimator("pearson_r", "Pearson correlation"),
        **_by_estimator("bias_factor", "bias factor"),
        "best_match": "Someone else, if their connectome matches one of this participant's better than the own repeat.",
        "flags": "Every flag that any of the participant's runs has in that column of runs.tsv.",
        "comparability_flags": "Likewise, for the column of this name.",
    },
    "runs": {
        **_SAMPLE,
        **_PARTICIPANT,
        "session": "The session, as ses-LABEL.",
        "run": "The run's name: all its entities.",
        "included": "true if the run entered the group's measures, else false.",
        "cause": "Why the run is left out, in one word: failed, unfinished, min_time, excluded, max_fd, duplicate, "
        "other_variant, no_halves, outdated or regions.",
        "reason": "Why the run is left out, as a sentence.",
        "flags": "What is unusual: high_motion, low_coverage, low_intra_r, high_intra_r, "
        "low_heterogeneity, high_heterogeneity, other_length, "
        "other_tr, unusual_volumes, unusual_voxels, few_voxels, and low_ccc (of the participant). "
        "A flag leaves no run out.",
        "comparability_flags": "Why clustered may not be comparable: other_voxel_size, unusual_neighbour_r, "
        "changing_neighbour_r (between the participant's repeats) and smoothed. A flag leaves no run out.",
        "n_volumes": "The volumes of the source run.",
        "volumes_kept": "Those left after denoising.",
        "degrees_of_freedom": "What this app's regressors, censoring and filtering leave.",
        "mean_fd": "Mean framewise displacement in mm, over all but the dummy volumes.",
        "coverage": "The mean over regions of their usable share. A region's time series counts whole, or not at all.",
        "n_regions_missing": "Regions that are n/a.",
        "intra_region_r": "Homogeneity: the mean over regions of the mean correlation between their voxels.",
        "intra_cluster_r": "The same within clusters.",
        "heterogeneity": "intra_cluster_r less intra_region_r.",
        "neighbour_r": "The mean over regions of the mean correlation between voxels that share a face.",
        "voxel_size": "The sides of a voxel in mm, as 2x2x2.5; n/a without a grid.",
    },
    "overlap": {
        **_ESTIMATOR,
        "density": "The share of its defined edges, the highest, that each repeat's binary network keeps.",
        "dice_mean": "The mean over participants of Dice's coefficient between two of their repeats' networks.",
        **_interval("dice_ci"),
        "dice_between": "The baseline: the mean coefficient between different repeats of different participants.",
        "dice_chance": "That of two random networks, which is the density.",
    },
    "networks": {
        **_ESTIMATOR,
        **_NETWORK_PAIR,
        "n_edges": "The edges between them that anyone has.",
        "r_mean": "The mean over these edges of the group's mean matrix.",
        "icc21_mean": "The mean over these edges of ICC(2,1).",
        "icc31_mean": "The mean over these edges of ICC(3,1).",
        "icc21_of_mean": "The ICC(2,1) of each repeat's mean over these edges.",
        **_interval("icc21_of_mean_ci"),
    },
    "durations": {
        **_ESTIMATOR,
        "seconds": "How much of each run was used, from its start. Only kept volumes count.",
        "session_seconds": _SESSION_SECONDS,
        **_CCC,
        "n_participants": "Participants with a CCC at every length.",
        **_BESIDE_CCC,
    },
    "planning": {
        **_ESTIMATOR,
        "sessions": "How many sessions of a participant are averaged.",
        "multiple": "The data in each session, as a multiple of this study's.",
        "minutes": "The minutes that are kept in each session; n/a without a repetition time.",
        "icc21_longer_runs": "The projected mean ICC(2,1), if the length of the runs changes.",
        "icc21_more_runs": "The same if the number of runs changes. With one run in a session, it is a bound.",
        "n_correlation": f"The participants to find a true correlation of 0.2 of one edge with a trait, {_POWER}.",
        "n_per_group": f"Those in each of two groups to find a true difference of 0.5 SDs in one edge, {_POWER}.",
        "n_correlation_bonferroni": "n_correlation, with Bonferroni's correction for all edges.",
        "n_per_group_bonferroni": "n_per_group, with Bonferroni's correction for all edges.",
    },
    "comparison": {
        **_ESTIMATOR,
        "analysis": "The name of an output folder. This folder's own comes first.",
        "n_participants": "Participants with a CCC in every folder, on the runs that they all have.",
        "ccc_mean": "The mean of their CCCs.",
        "ccc_difference": "The mean over participants of that analysis's CCC less this folder's.",
        **_interval("ci"),
        "icc21_mean": _BESIDE_CCC["icc21_mean"],
        "icc21_difference": "That analysis's mean ICC(2,1) less this folder's.",
        **_interval("icc21_difference_ci"),
        **_VARIANCES,
        "identification_accuracy": _BESIDE_CCC["identification_accuracy"],
        "motion_r_median_abs": _MOTION,
        "degrees_of_freedom_mean": "What denoising leaves, on average over the runs (or their halves).",
        "voxels_per_cluster": "The voxels of all regions, divided by their clusters. For regional a region is one "
        "cluster, and for voxelwise a voxel is.",
    },
    "homogeneity": {
        **_SAMPLE,
        **{column: REGION_COLUMNS[column] for column in ("index", "name", "network")},
        "n_runs": "The included runs in which the region could be estimated.",
        **{
            column: f"{REGION_COLUMNS[column]} This is the mean over the included runs."
            for column in ("n_voxels", "coverage", "n_clusters", "intra_region_r", "intra_cluster_r")
        },
        "heterogeneity": "The mean over runs of intra_cluster_r less intra_region_r. Noise alone does not raise it.",
    },
    "repeat_pairs": {**_ESTIMATOR, "first": "An aligned repeat.", "second": "Another.", **_CCC, **_BESIDE_CCC},
    "subgroups": {
        **_ESTIMATOR,
        "variable": "A column of --group-by.",
        "level": "One of its values.",
        "n_included": "Everyone in the level who has an included run, retested or not.",
        **_CCC,
        "ccc_difference": "The level's mean CCC less that of all other levels' participants.",
        **_interval("ccc_difference_ci"),
        "icc21_mean": "The mean over edges of ICC(2,1), within the level.",
        "icc31_mean": "The mean over edges of ICC(3,1), within the level.",
        "icc31_within": "The mean ICC(3,1) of all levels together, without what sets the levels apart.",
        "edge_mean": _VARIANCES["edge_mean"],
        "edge_difference": "The level's mean edge less that of all other levels' participants.",
        **_interval("edge_difference_ci"),
        "neighbour_r": "The mean over participants of the correlation between voxels that share a face.",
        "mean_fd": "The mean over participants of framewise displacement, in mm.",
    },
}


@dataclass(frozen=True)
class RunCounts:
    """The way from the runs in the folder to the participants analysed."""

    found: int
    left_out: dict[str, int]  # by the kind of reason
    included: int
    participants: int
    retested: int


def group_table(root: Path, name: str) -> Path:
    return root / GROUP / f"{name}.tsv"


def group_matrix(root: Path, entities: Entities, estimator: str, kind: str) -> Path:
    return root / GROUP / f"{join({**entities, 'stat': estimator, 'desc': kind})}_relmat.tsv"


def edge_table(root: Path, entities: Entities, estimator: str, kind: str) -> Path:
    return root / GROUP / f"{join({**entities, 'stat': estimator, 'desc': kind})}_edges.tsv"


def edge_sidecar(columns: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Describe a table's columns. pybids refuses a folder if a sidecar has a key that is part of its file's name."""
    return described(without(columns, *_NAME_PARTS))


def session_matrix(root: Path, entities: Entities, estimator: str) -> Path:
    return root / GROUP_SESSIONS / group_matrix(root, entities, estimator, "session").name


def group_figure(root: Path, entities: Entities, name: str, extension: str) -> Path:
    """One of the report's figures (.svg), its values (.tsv) or their sidecar (.json)."""
    return root / GROUP_FIGURES / f"{join({**entities, 'desc': name})}_figure{extension}"


def group_files(root: Path) -> list[Path]:
    """The files that the group level has written. The user's own files in `group/` are not among them."""
    tables = [group_table(root, name) for name in (*GROUP_COLUMNS, NETWORK_MEANS)]
    candidates = [root / GROUP_REPORT, root / GROUP_CALL, *tables, *map(sidecar_of, tables)]
    files = [path for path in candidates if is_there(path)]
    for folder in (root / GROUP, root / GROUP_SESSIONS):
        files += [folder / name for name in names_in(folder) if _is_matrix(name) or is_edge_table(name)]
    folder = root / GROUP_FIGURES
    files += [folder / name for name in names_in(folder) if _is_figure(name)]
    return files


def is_edge_table(name: str) -> bool:
    """Whether a file in `group/` is a table of edges or its sidecar, and not the user's own."""
    return _is_of_an_estimator(name, "edges", ("values", "reliability"), _NAME_PARTS)


def _is_matrix(name: str) -> bool:
    return _is_of_an_estimator(name, "relmat", MATRIX_MEANINGS, {"sub", "ses", *SAMPLE_KEYS, "stat", "desc"})


def _is_of_an_estimator(name: str, suffix: str, descs: Collection[str], keys: set[str]) -> bool:
    entities, ending = parse(name)
    return (
        ending in (f"{suffix}.tsv", f"{suffix}.json")
        and entities.get("stat") in ESTIMATORS
        and entities.get("desc") in descs
        and entities.keys() <= keys
    )


def _is_figure(name: str) -> bool:
    entities, ending = parse(name)
    return ending in ("figure.svg", "figure.tsv", "figure.json") and entities.keys() - SAMPLE_KEYS == {"desc"}
