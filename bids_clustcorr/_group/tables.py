"""Every measure of one sample, as the rows of the group's tables."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np

from bids_clustcorr._arrays import Bools, Floats, Ints, Mapper, defined_mean, defined_median, ratio
from bids_clustcorr._findings import Finding
from bids_clustcorr._group.compare import ComparedFolder
from bids_clustcorr._messages import Message
from bids_clustcorr._outputs.group_files import GroupResult, Row, Tables, edge_lengths
from bids_clustcorr._outputs.names import Segment
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._reliability.edgewise import correlation_with
from bids_clustcorr._reliability.group import (
    Covariates,
    EstimatorResult,
    about_noise,
    mean_and_qc_fc,
    measure_estimator,
)
from bids_clustcorr._reliability.identity import TILE
from bids_clustcorr._reliability.intervals import ends
from bids_clustcorr._reliability.qc import (
    MEANINGS,
    RULES,
    flags,
    other_length,
    other_tr,
    other_voxel_size,
    repeats_differ,
    unlike_the_rest,
)
from bids_clustcorr._reliability.summary import (
    PARTS,
    Assessment,
    assess,
    mean_ccc,
    paired_difference,
    shared_cccs,
    summary_row,
)
from bids_clustcorr._study.homogeneity import homogeneity_of, homogeneity_rows
from bids_clustcorr._study.phenotypes import Levels
from bids_clustcorr._study.reading import Warn, WarningLog, Workers
from bids_clustcorr._study.samples import Sample, form_repeats
from bids_clustcorr._study.selection import cause_of

_QUALITY = ("mean_fd", "coverage", "intra_region_r", "heterogeneity")  # what the column `flags` judges of a run
_DURATION_MEASURES = ("icc21_mean", "identification_accuracy")
_COMPARED_MEASURES = ("icc21_mean", "identification_accuracy", "between_variance", "within_variance", "edge_mean")
Estimators = dict[str, EstimatorResult]


@dataclass(frozen=True)
class Context:
    seed: int
    workers: Workers
    warn: WarningLog
    compared: list[ComparedFolder]  # the output folder itself and then those of --compare; empty without that option
    levels: Levels
    sites: list[str]  # the phenotypes' columns that tell sites or scanners apart

    def mapper(self, estimator: str, sample: Sample) -> Mapper:
        return partial(self.workers.in_threads, doing=f"Comparing {estimator}", are_small=len(sample.parts) <= TILE)


def measure(sample: Sample, context: Context) -> GroupResult:
    covariates = Covariates(
        sample.participant_means("mean_fd"), sample.participant_means("neighbour_r"), context.levels
    )
    estimators = {
        name: measure_estimator(
            sample.connectomes(name, context.workers),
            sample.repeats,
            covariates,
            context.seed,
            context.mapper(name, sample),
        )
        for name in sample.estimators
    }
    warnings = [
        warning for main in list(estimators.values())[:1] for warning in (*main.assessed.warnings, *main.about_retests)
    ]
    warnings += about_noise(estimators)
    for warning in warnings:
        context.warn(Message("in_sample", sample=sample.name, message=warning))
    tables = {name: rows for make in MEASURES for name, rows in make(sample, estimators, context).items()}
    regions, means = sample.common.regions, homogeneity_of(sample, context.workers, context.warn).means
    tables["homogeneity"] = homogeneity_rows(regions, means) if "clustered" in estimators else []
    return GroupResult(sample.entities, regions, sample.records, sample.repeats, estimators, tables, warnings, means)


def estimator_tables(sample: Sample, estimators: Estimators, context: Context) -> Tables:
    lengths = edge_lengths(sample.common.regions)
    tables = {
        table: [{"estimator": name} | row for name, result in estimators.items() for row in result.tables[table]]
        for table in ("concordance", "overlap", "repeat_pairs", "subgroups")
    }
    tables["differences"] = [
        {"first": first, "second": second} | paired_difference(*shared_cccs([a.assessed, b.assessed]))
        for (first, a), (second, b) in combinations(estimators.items(), 2)
    ]
    tables["summary"] = [
        {"estimator": name, **summary_row(sample.repeats, result.measures)}
        | {"motion_distance_r": float(correlation_with(lengths, result.qc_fc[:, None])[0])}
        for name, result in estimators.items()
    ]
    return tables


def quality_tables(sample: Sample, estimators: Estimators, context: Context) -> Tables:
    rows_of, assessed = sample.repeats.rows, {name: result.assessed for name, result in estimators.items()}
    # Judged on the mean of the estimators, so that none of them decides who is unusual.
    cccs = np.reshape([each.of_participants["ccc"] for each in assessed.values()], (len(assessed), len(rows_of)))
    of_participant = dict(zip(rows_of, flags({"ccc": defined_mean(cccs, axis=0)}), strict=True))
    comparability, timing = comparability_flags(sample, context.warn), timing_flags(sample, context.warn)
    runs = [_run_row(record, comparability.get(record.paths.name, [])) for record in sample.records]
    metrics = {column: np.array([row[column] for row in runs], dtype=float) for column in _QUALITY}
    _warn_of_groups(sample, context)
    peers = [[levels.get(record.participant, "") for record in sample.records] for levels in context.levels.values()]
    everything, incomparable = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for record, row, found in zip(sample.records, runs, flags(metrics, peers), strict=True):
        found += of_participant.get(record.participant, []) + timing.get(record.paths.name, []) + record.flags
        row["flags"] = ", ".join(found)
        everything[record.participant].update(found)
        incomparable[record.participant].update(comparability.get(record.paths.name, ()))
    best_match = next((each.identity.best_match for each in assessed.values()), {})
    participants = [
        {"participant_id": participant, "n_repeats": len(rows), "best_match": best_match.get(participant)}
        | {f"{part}_{name}": each.of_participants[part][i] for name, each in assessed.items() for part in PARTS}
        | {"flags": ", ".join(flag for flag in MEANINGS if flag in everything[participant])}
        | {"comparability_flags": ", ".join(sorted(incomparable[participant]))}
        for i, (participant, rows) in enumerate(rows_of.items())
    ]
    return {"runs": runs, "participants": participants}


def _warn_of_groups(sample: Sample, context: Context) -> None:
    """Warn of many runs that stand apart together. They get no flag, and the user may not know of them."""
    homogeneity = np.array([record.regions.intra_region_r for record in sample.included])
    for flag in () if context.levels else ("low_intra_r", "high_intra_r"):
        if (apart := RULES[flag].is_of_a_group(homogeneity)).any():
            runs = [sample.included[i].paths.run_name for i in np.flatnonzero(apart)]
            theirs, others = defined_median(homogeneity[apart]), defined_median(homogeneity[~apart])
            context.warn(Message("runs_in_groups", sample=sample.name, runs=runs, theirs=theirs, others=others))


def timing_flags(sample: Sample, warn: Warn) -> dict[str, list[str]]:
    """The flags for each included result's length and TR, by its name."""
    trs = np.array([record.volumes.tr for record in sample.included], dtype=float)
    volumes = np.array([record.volumes.volumes_kept for record in sample.included], dtype=float)
    hits = {"other_length": other_length(volumes if np.isnan(trs).any() else volumes * trs), "other_tr": other_tr(trs)}
    findings = {
        "other_length": Message(
            "lengths_differ", least=int(min(volumes, default=0)), most=int(max(volumes, default=0))
        ),
        "other_tr": Message("trs_differ", trs=np.unique(trs[~np.isnan(trs)])),
    }
    return _flagged(sample, hits, findings, "timing_differs", warn)


def _flagged(
    sample: Sample, hits: dict[str, Bools], findings: dict[str, Finding], cause: str, warn: Warn
) -> dict[str, list[str]]:
    records = sample.included
    for flag, hit in hits.items():
        if runs := [records[i].paths.run_name for i in np.flatnonzero(hit)]:
            warn(Message(cause, sample=sample.name, finding=findings[flag], runs=runs, flag=flag))
    return {record.paths.name: [flag for flag, hit in hits.items() if hit[i]] for i, record in enumerate(records)}


def _run_row(record: Record, comparability: list[str]) -> Row:
    session = record.entities.get("ses")
    return {
        "participant_id": record.participant,
        "session": session and f"ses-{session}",
        "run": record.paths.run_name,
        "included": "false" if record.reason else "true",
        "reason": record.reason and record.reason.fact,
        "cause": cause_of(record),
        "voxel_size": record.voxel_sides,
        "comparability_flags": ", ".join(comparability),
        **record.metrics,
    }


def comparability_flags(sample: Sample, warn: Warn) -> dict[str, list[str]]:
    """The flags of each included result, by its name."""
    records = sample.included
    sizes = np.array([record.voxel_size or [np.nan] * 3 for record in records]).reshape(-1, 3)
    neighbour_r, changing = _neighbour_r(records), _changing_participants(sample)
    hits = {
        "other_voxel_size": other_voxel_size(sizes),
        "unusual_neighbour_r": unlike_the_rest(neighbour_r),
        "changing_neighbour_r": np.array([record.participant in changing for record in records]),
        "smoothed": RULES["smoothed"].applies(neighbour_r),
    }
    findings = {
        "other_voxel_size": Message(
            "voxel_sizes_differ", sizes=dict.fromkeys(r.voxel_sides for r in records if r.voxel_sides)
        ),
        "unusual_neighbour_r": Message("neighbour_r_unusual"),
        "changing_neighbour_r": Message("neighbour_r_changes"),
        "smoothed": Message("looks_smoothed", limit=RULES["smoothed"].limit),
    }
    return _flagged(sample, hits, findings, "not_comparable", warn)


def _changing_participants(sample: Sample) -> set[str]:
    repeats = defaultdict(list)
    # Both halves of a run have the run's value, so there the sessions are compared.
    for (participant, _), parts in form_repeats(
        sample.included, "session" if sample.retest_by == "half" else sample.retest_by
    ).items():
        repeats[participant].append(_neighbour_r([part.record for part in parts]))
    return {participant for participant, own in repeats.items() if repeats_differ(own)}


def _neighbour_r(records: list[Record]) -> Floats:
    return np.array([record.regions.neighbour_r for record in records])


def network_table(sample: Sample, estimators: Estimators, context: Context) -> Tables:
    """Each pair of networks once. Regions that belong to none are in no row."""
    regions = sample.common.regions
    networks = list(dict.fromkeys(region.network for region in regions if region.network))
    n = len(networks) + 1
    numbers = np.array([networks.index(r.network) if r.network else n - 1 for r in regions], dtype=int)
    ends = numbers[np.array(np.triu_indices(len(regions), 1))]
    blocks = ends.min(axis=0) * n + ends.max(axis=0)
    rows = []
    for name, result in estimators.items():
        n_edges, icc = _totals(~np.isnan(result.mean), blocks, n), result.assessed.icc
        averaged = {"r_mean": result.mean, "icc21_mean": icc.averaged("icc21"), "icc31_mean": icc.averaged("icc31")}
        means = {
            column: ratio(_totals(np.nan_to_num(edges), blocks, n), _totals(~np.isnan(edges), blocks, n))
            for column, edges in averaged.items()
        }
        rows += [
            {"estimator": name, "first": networks[i], "second": networks[j], "n_edges": int(n_edges[i, j])}
            | {column: float(values[i, j]) for column, values in means.items()}
            for i, j in combinations_with_replacement(range(len(networks)), 2)
        ]
    return {"networks": rows}


def _totals(values: Floats | Bools, blocks: Ints, n: int) -> Floats:
    return np.bincount(blocks, values, n * n).astype(float).reshape(n, n)


def duration_table(sample: Sample, estimators: Estimators, context: Context) -> Tables:
    """`whole_runs` ends the report's curve, and is no table of its own."""
    lengths, shared = _lengths_and_runs(sample, context)
    rows: list[Row] = []
    wholes: list[Row] = []
    for name in estimators if lengths else ():
        *results, whole = (
            assess(cut.connectomes(name, context.workers), cut.repeats, context.mapper(name, cut))
            for cut in (*(replace(shared, segment=length) for length in lengths), shared)
        )
        rows += [
            {"estimator": name, "seconds": length.seconds, **mean_ccc(cccs)}
            | {measure: result.measures[measure] for measure in _DURATION_MEASURES}
            for length, result, cccs in zip(lengths, results, shared_cccs(results), strict=True)
        ]
        seconds = np.array([record.volumes.volumes_kept * (record.volumes.tr or np.nan) for record in shared.included])
        wholes.append({"estimator": name, "seconds": defined_median(seconds), **whole.measures})
    return {"durations": rows, "whole_runs": wholes}


def _lengths_and_runs(sample: Sample, context: Context) -> tuple[list[Segment], Sample]:
    """The lengths to measure, and the runs that have them all. So every point of the curve is of the same runs."""
    asked = {segment for record in sample.included for segment in record.segments if segment.seconds}
    if not (asked and sample.repeats.pairs):
        return [], sample
    if sample.retest_by == "half":
        context.warn(Message("durations_not_for_halves"))
        return [], sample
    reach = {length: len(_having(sample, [length]).repeats.pairs) for length in sorted(asked, key=_seconds)}
    lengths = sorted(reach, key=lambda length: -reach[length])
    while lengths and not _having(sample, lengths).repeats.pairs:
        lengths.pop()
    if dropped := [f"{length.seconds:g} s" for length in reach if length not in lengths]:
        context.warn(Message("durations_dropped", sample=sample.name, lengths=dropped, retest_by=sample.retest_by))
    shared = _having(sample, lengths)
    kept = {record.paths.name for record in shared.included}
    retested = [record for record in sample.included if record.participant in sample.repeats.pairs]
    if lost := [record.paths.run_name for record in retested if record.paths.name not in kept]:
        context.warn(
            Message(
                "durations_on_fewer_runs",
                sample=sample.name,
                n_used=len(shared.repeats.pairs),
                n_retested=len(sample.repeats.pairs),
                runs=lost,
            )
        )
    return sorted(lengths, key=_seconds), shared


def _having(sample: Sample, lengths: list[Segment]) -> Sample:
    """The runs that have all these lengths, of the participants who then still have repeats."""
    long_enough = replace(sample, records=[record for record in sample.included if record.has_segments(lengths)])
    return replace(sample, records=[r for r in long_enough.records if r.participant in long_enough.repeats.pairs])


def _seconds(length: Segment) -> float:
    return length.seconds or 0


def comparison_table(sample: Sample, estimators: Estimators, context: Context) -> Tables:
    analyses = {f.name: f.samples[sample.name] for f in context.compared if sample.name in f.samples}
    sizes = {name: homogeneity_of(own, context.workers, context.warn).voxels_averaged for name, own in analyses.items()}
    rows = []
    for estimator, whole in estimators.items():
        if not analyses or any(estimator not in analysis.estimators for analysis in analyses.values()):
            continue
        own, *others = analyses.values()
        is_whole = len(own.included) == len(sample.included)
        first = (whole.assessed, whole.measures) if is_whole else _with_qc_fc(own, estimator, context)
        results, of_motion = zip(first, *(_with_qc_fc(other, estimator, context) for other in others), strict=True)
        cccs = shared_cccs(results)
        for (name, analysis), result, motion, ccc in zip(analyses.items(), results, of_motion, cccs, strict=True):
            gain = result.icc.means["icc21"] - results[0].icc.means["icc21"]
            rows.append(
                {"estimator": estimator, "analysis": name, "ccc_mean": float(defined_mean(ccc))}
                | paired_difference(ccc, cccs[0])
                | {measure: result.measures[measure] for measure in _COMPARED_MEASURES}
                | {"icc21_difference": gain.value, **ends("icc21_difference_ci", gain.interval(2))}
                | {"motion_r_median_abs": motion["motion_r_median_abs"]}
                | {
                    "degrees_of_freedom_mean": _degrees_of_freedom(analysis),
                    "voxels_per_cluster": sizes[name][estimator],
                }
            )
    return {"comparison": rows}


def _with_qc_fc(sample: Sample, estimator: str, context: Context) -> tuple[Assessment, dict[str, float]]:
    connectomes = sample.connectomes(estimator, context.workers)
    _, _, of_motion = mean_and_qc_fc(connectomes, sample.repeats, sample.participant_means("mean_fd"))
    return assess(connectomes, sample.repeats, context.mapper(estimator, sample)), of_motion


def _degrees_of_freedom(sample: Sample) -> float:
    parts = [part for own in sample.parts.values() for part in own]
    return float(defined_mean(np.array([part.volumes.degrees_of_freedom for part in parts])))


# Each takes the sample, its estimators' reliability and the context, and gives rows by the name of their table.
MEASURES = (quality_tables, estimator_tables, network_table, duration_table, comparison_table)
