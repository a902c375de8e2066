"""Which estimator leads a sample's results, and why.

The data cannot tell which estimator is nearer the truth, and a bias repeats too, so reliability has no say. They can
tell whether the voxels, on which `clustered` depends, are fit for it and alike in all runs.
"""

import shlex
from collections.abc import Iterator, Mapping

import pandas as pd

from bids_clustcorr._findings import Finding
from bids_clustcorr._reliability.confounding import NOISE_DIFFERS
from bids_clustcorr._reliability.group import EstimatorResult
from bids_clustcorr._reliability.subgroups import edge_differs
from bids_clustcorr._reliability.withholding import RELIABILITY_OF_NOISE

_SMALL_REGION = 30  # voxels
_HOMOGENEOUS = 0.05  # heterogeneity
_SOME_RUNS = 0.1  # their share
_STRENGTHS = (
    "The data cannot tell which estimator is nearer the truth: clustered hardly depends on a region's size, and "
    "regional hardly depends on the voxels' noise. A finding is safest when both show it."
)


def leading_estimator(
    estimators: Mapping[str, EstimatorResult],
    runs: pd.DataFrame,
    region_means: pd.DataFrame,
    findings: list[Finding],
    sites: list[str],
) -> tuple[str, str]:
    """The estimator, and the advice that explains it. `runs` are the included ones."""
    if "clustered" not in estimators:
        return "regional", ""
    size = region_means.n_voxels.median()
    reasons = [*_runs_against_clustered(runs, findings), *_sites_against_clustered(estimators["clustered"], sites)]
    if size < _SMALL_REGION:
        reasons.append(f"the regions are small, with a median of {size:,.0f} voxels")
    if region_means.heterogeneity.mean() < _HOMOGENEOUS:
        reasons.append("the regions are homogeneous, which leaves clustering little to do")
    if not reasons and estimators["clustered"].assessed.withheld.keys() - estimators["regional"].assessed.withheld:
        reasons.append("some measures of clustered are withheld")
    if reasons:
        return "regional", f"Report regional, with clustered beside it, since {', and '.join(reasons)}. {_STRENGTHS}"

    smoothness = "The runs' smoothness is not known: if they were smoothed, report regional."
    if runs.neighbour_r.count():
        smoothness = "The runs look unsmoothed, and alike in their noise."
    return "clustered", (
        f"Report clustered, with regional beside it. The regions have a median of {size:,.0f} voxels, which is enough "
        f"to cluster. {smoothness} {_STRENGTHS}"
    )


def _runs_against_clustered(runs: pd.DataFrame, findings: list[Finding]) -> Iterator[str]:
    shares = runs.comparability_flags.explode().value_counts() / len(runs)
    common = set(shares.index[shares > _SOME_RUNS])
    if "smoothed" in common:
        yield "the data look smoothed"
    if "other_voxel_size" in shares:
        yield "the runs are on different grids"
    if common & {"unusual_neighbour_r", "changing_neighbour_r"} or RELIABILITY_OF_NOISE.among(findings):
        yield "the runs differ in their noise or smoothness"
    for finding in NOISE_DIFFERS.among(findings):
        yield f"the voxels' noise or smoothness differs {finding.values['subject']}"


def _sites_against_clustered(clustered: EstimatorResult, sites: list[str]) -> Iterator[str]:
    """Sites count against `clustered` unless they are seen to be alike."""
    for site in sites:
        levels = pd.DataFrame(row for row in clustered.tables["subgroups"] if row["variable"] == site)
        if levels.empty:
            yield f"sites are pooled (--group-by {shlex.quote(site)} tests whether they differ)"
        elif edge_differs(levels).any():
            yield f"clustered edges differ by {site}"
        elif len(levels) > 1 and levels.edge_difference_ci_low.hasnans:
            yield "sites are pooled that are too small to be compared"
