"""Every measure of one sample, as its part of the group's tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats, Mapper, defined_mean, defined_median
from bids_clustcorr._findings import Finding
from bids_clustcorr._group.compare import ComparedFolder
from bids_clustcorr._group.durations import check_lengths, choose_lengths, having_lengths
from bids_clustcorr._group.flags import add_flags, check_voxel_sizes, flagged_runs, participants_table
from bids_clustcorr._group.leading import leading_estimator
from bids_clustcorr._group.mixed_levels import without_mixed_levels
from bids_clustcorr._group.pilot import plan_from, session_seconds
from bids_clustcorr._outputs.group_files import GROUP_COLUMNS
from bids_clustcorr._outputs.group_results import GroupResult, as_table, edge_lengths
from bids_clustcorr._outputs.names import Segment
from bids_clustcorr._outputs.repeat_words import UNITS
from bids_clustcorr._reliability.confounding import check_entanglement, check_neighbour_r
from bids_clustcorr._reliability.edgewise import correlation_with
from bids_clustcorr._reliability.group import (
    Covariates,
    EstimatorResult,
    mean_and_qc_fc,
    measure_estimator,
)
from bids_clustcorr._reliability.identity import TILE
from bids_clustcorr._reliability.intervals import ends
from bids_clustcorr._reliability.subgroups import check_level_sizes
from bids_clustcorr._reliability.summary import (
    Assessment,
    assess,
    cautions,
    check_edges,
    mean_ccc,
    paired_difference,
    shared_cccs,
    summary_row,
)
from bids_clustcorr._reliability.trust import icc_of_means, network_means
from bids_clustcorr._reliability.withholding import check_noise, check_order, check_size, check_swaps
from bids_clustcorr._study.homogeneity import homogeneity_of
from bids_clustcorr._study.phenotypes import Levels
from bids_clustcorr._study.reading import WarningLog, Workers
from bids_clustcorr._study.samples import Sample

Estimators = dict[str, EstimatorResult]
Rows = Iterator[dict[str, Any]]  # of one table. Keys that are not among its columns are dropped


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

    def judged(self, findings: Iterable[Finding]) -> list[Finding]:
        return [finding.unless_accepted(self.warn.accepted) for finding in findings]

    def assess(self, estimator: str, part: Sample, findings: list[Finding]) -> Assessment:
        """Measure a part of a sample. What the sample's `findings` withhold is withheld here too."""
        assessed = assess(part.connectomes(estimator, self.workers), part.repeats, self.mapper(estimator, part))
        return assessed.without([*findings, *self.judged(check_size(len(part.repeats.pairs)))], estimator)


def measure(sample: Sample, earlier_warnings: list[Finding], context: Context) -> GroupResult:
    estimators = {}
    network_iccs = {}
    for name in sample.estimators:
        estimators[name], network_iccs[name] = _measure_estimator(sample, name, context)
    warnings = context.judged([*_check_measures(sample, estimators, context.levels), *earlier_warnings])
    design = cautions(sample.repeats, context.warn.accepted)
    findings = [*warnings, *design]
    estimators = {name: result.without(findings, name) for name, result in estimators.items()}
    estimators = without_mixed_levels(estimators, sample, context.levels, findings)
    runs, flag_warnings = flagged_runs(sample, context.levels)
    lengths = choose_lengths(sample)

    warnings += [*flag_warnings, *check_lengths(sample, lengths)]
    for warning in warnings:
        context.warn(warning.about(sample.name))

    region_means = homogeneity_of(sample, context.workers, context.warn).table
    leading, advice = leading_estimator(estimators, runs[runs.included], region_means, warnings, context.sites)
    participants = participants_table(sample, estimators, leading)
    add_flags(participants, runs, leading)
    plans: list[dict[str, Any]] = []
    why_no_plan = ""
    if sample.repeats.pairs:
        design += check_edges(estimators[leading].assessed)
        plans, why_no_plan = plan_from(sample, estimators["regional"].assessed.icc)
    contents = {
        "planning": plans,
        "runs": runs,
        "participants": participants,
        "summary": _summary(sample, estimators, leading),
        "differences": _differences(estimators),
        "networks": _networks(sample, estimators, network_iccs),
        "durations": _durations(sample, lengths, findings, context),
        "comparison": _comparison(sample, estimators, context),
        "homogeneity": region_means if "clustered" in estimators else [],
    }
    for name in ("concordance", "overlap", "repeat_pairs", "subgroups"):
        contents[name] = _of_all_estimators(name, estimators)
    tables = {name: as_table(rows, sample.entities, GROUP_COLUMNS[name]) for name, rows in contents.items()}
    whole_runs = as_table(_whole_runs(sample, lengths, findings, context), sample.entities, GROUP_COLUMNS["durations"])
    return GroupResult(
        sample.entities,
        sample.common.regions,
        sample.records,
        sample.repeats,
        UNITS[sample.retest_by],
        estimators,
        tables,
        whole_runs,
        region_means,
        warnings,
        design,
        leading,
        advice,
        why_no_plan,
    )


def _measure_estimator(sample: Sample, estimator: str, context: Context) -> tuple[EstimatorResult, dict[str, Floats]]:
    """An estimator's measures, and the ICCs of its means in each pair of networks."""
    connectomes = sample.connectomes(estimator, context.workers)
    covariates = Covariates(
        sample.participant_means("mean_fd"), sample.participant_means("neighbour_r"), context.levels
    )
    result = measure_estimator(
        connectomes, sample.repeats, covariates, context.seed, context.warn.accepted, context.mapper(estimator, sample)
    )
    pair_of_edge, pairs = sample.network_pairs()
    if not (pairs and sample.repeats.pairs):
        return result, {}
    means = network_means(connectomes, pair_of_edge, len(pairs), result.mean)
    return result, icc_of_means(means, sample.repeats.aligned)


def _check_measures(sample: Sample, estimators: Estimators, levels: Levels) -> list[Finding]:
    if not estimators:
        return []
    findings = check_swaps(estimators[sample.estimators[0]].assessed.identity)
    findings += check_noise({name: result.assessed.icc for name, result in estimators.items()}, sample.repeats)
    for variable, of_participants in levels.items():
        findings += check_level_sizes(sample.repeats, variable, of_participants)
    neighbour_r = [
        defined_mean([part.record.metrics["neighbour_r"] for part in parts]) for parts in sample.parts.values()
    ]
    findings += check_neighbour_r(np.array(neighbour_r), sample.repeats, levels)
    return findings + check_entanglement(sample.repeats, levels)


def _of_all_estimators(table: str, estimators: Estimators) -> Rows:
    for name, result in estimators.items():
        for row in result.tables[table]:
            yield {"estimator": name, **row}


def _summary(sample: Sample, estimators: Estimators, leading: str) -> Rows:
    lengths = edge_lengths(sample.common.regions)
    for name, result in estimators.items():
        distance_r = correlation_with(lengths, result.qc_fc[:, None])[0]
        row = summary_row(result.assessed, result.measures)
        yield {"estimator": name, "leads": name == leading, "motion_distance_r": distance_r, **row}


def _differences(estimators: Estimators) -> Rows:
    for first, second in combinations(estimators, 2):
        cccs = shared_cccs([estimators[first].assessed, estimators[second].assessed])
        yield {"first": first, "second": second, **paired_difference(*cccs)}


def _networks(sample: Sample, estimators: Estimators, network_iccs: dict[str, dict[str, Floats]]) -> Rows:
    pair_of_edge, pairs = sample.network_pairs()
    if not pairs:
        return
    for name, result in estimators.items():
        icc = result.assessed.icc
        edges = {"r_mean": result.mean, "icc21_mean": icc.averaged("icc21"), "icc31_mean": icc.averaged("icc31")}
        blocks = pd.DataFrame(edges, dtype=float).groupby(
            pd.Categorical.from_codes(pair_of_edge, range(len(pairs))), observed=False
        )
        means = blocks.mean().assign(estimator=name, n_edges=blocks.r_mean.count())
        means[["first", "second"]] = pairs
        for column, values in network_iccs[name].items():
            means[column] = np.where(means.icc21_mean.isna(), np.nan, values)  # what is withheld of its edges is of it
        yield from means.to_dict("records")


def _durations(sample: Sample, lengths: list[Segment], findings: list[Finding], context: Context) -> Rows:
    if not lengths:
        return
    shared = having_lengths(sample, lengths)
    runs_in_session = np.median(list(map(len, shared.parts.values())))
    for name in sample.estimators:
        results = [context.assess(name, replace(shared, segment=length), findings) for length in lengths]
        for length, result, cccs in zip(lengths, results, shared_cccs(results), strict=True):
            yield {
                **result.measures,
                **(mean_ccc(cccs, result.baseline) if len(cccs) else {}),
                "estimator": name,
                "seconds": length.seconds,
                "session_seconds": (length.seconds or np.nan) * runs_in_session,
            }


def _whole_runs(sample: Sample, lengths: list[Segment], findings: list[Finding], context: Context) -> Rows:
    """The last point of the report's curve over the lengths."""
    if not lengths:
        return
    shared = having_lengths(sample, lengths)
    seconds = np.array([record.volumes.volumes_kept * (record.volumes.tr or np.nan) for record in shared.included])
    times = {"seconds": defined_median(seconds), "session_seconds": session_seconds(shared)}
    for name in sample.estimators:
        yield {"estimator": name, **times, **context.assess(name, shared, findings).measures}


def _comparison(sample: Sample, estimators: Estimators, context: Context) -> Rows:
    analyses = {
        folder.name: folder.samples[sample.name] for folder in context.compared if sample.name in folder.samples
    }
    if not analyses:
        return
    homogeneities = {name: homogeneity_of(each, context.workers, context.warn) for name, each in analyses.items()}
    measured = []
    for name, analysis in analyses.items():
        if analysis.included == sample.included:  # it has been measured already
            measured.append(
                {key: (each.assessed, each.measures["motion_r_median_abs"]) for key, each in estimators.items()}
            )
        else:
            measured.append(_assess_compared(name, analysis, context))
    for estimator in estimators:
        if any(estimator not in analysis for analysis in measured):
            continue
        results, motions = zip(*(analysis[estimator] for analysis in measured), strict=True)
        cccs = shared_cccs(results)
        for name, result, motion, ccc in zip(analyses, results, motions, cccs, strict=True):
            gain = result.icc.means["icc21"] - results[0].icc.means["icc21"]
            yield {
                **result.measures,
                "estimator": estimator,
                "analysis": name,
                "ccc_mean": float(defined_mean(ccc)),
                **paired_difference(ccc, cccs[0]),
                "icc21_difference": gain.value,
                **ends("icc21_difference_ci", gain.interval(2)),
                "motion_r_median_abs": motion,
                "degrees_of_freedom_mean": _degrees_of_freedom(analyses[name]),
                "voxels_per_cluster": homogeneities[name].voxels_averaged[estimator],
            }


def _assess_compared(folder: str, sample: Sample, context: Context) -> dict[str, tuple[Assessment, float]]:
    """Each estimator's reliability and median QC-FC. The folder's own findings decide what is withheld."""
    repeats = sample.repeats
    assessed = {}
    motion = {}
    for name in sample.estimators:
        connectomes = sample.connectomes(name, context.workers)
        assessed[name] = assess(connectomes, repeats, context.mapper(name, sample))
        motion[name] = mean_and_qc_fc(connectomes, repeats, sample.participant_means("mean_fd"))[2]
    iccs = {name: each.icc for name, each in assessed.items()}
    findings = context.judged(
        [
            *check_swaps(assessed[sample.estimators[0]].identity),
            *check_order(repeats),
            *check_size(len(repeats.pairs)),
            *check_voxel_sizes(sample),
            *check_noise(iccs, repeats),
        ]
    )
    for finding in findings:
        if finding.acts and finding.about(sample.name) not in context.warn.messages:
            context.warn(finding.about(f"{sample.name}, as compared in {folder}"))
    return {
        name: (each.without(findings, name), motion[name]["motion_r_median_abs"]) for name, each in assessed.items()
    }


def _degrees_of_freedom(sample: Sample) -> float:
    return float(defined_mean([part.volumes.degrees_of_freedom for parts in sample.parts.values() for part in parts]))
