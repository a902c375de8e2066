"""The group report on poor regions: the most heterogeneous, what they do to `regional`, and atlases side by side."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import means_by_region
from bids_clustcorr._outputs.group_files import GROUP_COLUMNS
from bids_clustcorr._outputs.group_results import GroupResult
from bids_clustcorr._reliability.edgewise import correlation_with
from bids_clustcorr._reports.charts import HALF, Axis, Chart, Figure
from bids_clustcorr._reports.figure_files import Figures, GroupFigure
from bids_clustcorr._reports.group_tables import page_table
from bids_clustcorr._reports.page import Column, PageTable, shown
from bids_clustcorr._reports.svg import GREY, ORANGE

_N_LISTED = 8
_GAP = "gap between regional and clustered"
REGION_MEANS = (
    Column("n_voxels", "Voxels", ",.0f"),
    Column("intra_region_r", "Intra-regional r", ".2f"),
    Column("heterogeneity", "Heterogeneity", ".3f"),
)


def homogeneity_figure(result: GroupResult) -> Figures:
    n_known = result.tables["homogeneity"].heterogeneity.count()
    if not n_known:
        return
    distances = np.abs(result.estimators["regional"].mean - result.estimators["clustered"].mean)
    table = result.tables["homogeneity"].assign(gap=means_by_region(distances, len(result.regions)))
    ranked = table.sort_values("heterogeneity", ascending=False, kind="stable")
    n_worst = min(_N_LISTED, max(n_known // 4, 1))
    panels = []
    for column, label in (("heterogeneity", "heterogeneity"), ("n_voxels", "voxels in the region")):
        r = correlation_with(table[column].to_numpy(), table[["gap"]].to_numpy())[0]
        title = "" if np.isnan(r) else f"r = {shown(r)}"
        chart = Chart(title, Axis.around(label, table[column]), Axis.around(_GAP, table.gap), (HALF, 280))
        for rows, colour in ((ranked[n_worst:], GREY), (ranked[:n_worst], ORANGE)):
            chart.dots(rows[column], rows.gap, colour, 3.5, list(rows["name"]), fill_opacity=0.85)
        chart.legend({"most heterogeneous": ORANGE})
        panels.append(chart.panel())
    caption = (
        "Heterogeneity is how much more alike a region's voxels are within its clusters than overall. It is high where "
        "a region straddles two networks, but also where noise is smooth in space. Each dot is a region, and its gap "
        "is the mean distance between the two estimates of its edges. The gap cannot tell which is nearer the truth."
    )
    columns = [Column("name", "Most heterogeneous regions"), *REGION_MEANS, Column("gap", "Gap", ".3f")]
    beneath = page_table("The most heterogeneous regions", columns, ranked[:n_worst])
    meanings = GROUP_COLUMNS["homogeneity"] | {
        "gap": "The mean, over the region's edges, of the absolute difference between regional and clustered."
    }
    yield GroupFigure("homogeneity", Figure("Regional homogeneity", caption, panels), table, meanings, beneath)


def atlases_side_by_side(results: Sequence[GroupResult]) -> PageTable | None:
    """A row for each sample whose task was measured with several atlases, all by one estimator."""
    measured = [result for result in results if result.estimators]
    leaders = {result.main_estimator for result in measured}
    estimator = leaders.pop() if len(leaders) == 1 else "regional"
    rows = []
    for result in measured:
        means = result.region_means.mean(numeric_only=True)
        measures = result.estimators[estimator].measures
        rows.append({"task": "", "space": "", **result.entities, "n_regions": len(result.regions), **means, **measures})
    if not rows:
        return None
    table = pd.DataFrame(rows).groupby("task").filter(lambda samples: samples.atlas.nunique() > 1)
    if table.empty:
        return None
    columns = [
        Column("atlas", "Atlas"),
        *(Column(key, key.capitalize()) for key in ("task", "space") if table[key].nunique() > 1),
        Column("n_regions", "Regions", ",d"),
        *REGION_MEANS,
        Column("edge_mean", f"Mean edge, {estimator}", ".3f"),
        Column("ccc_mean", f"CCC, {estimator}", ".3f"),
        Column("icc21_mean", f"ICC(2,1), {estimator}", ".3f"),
    ]
    return page_table("Atlases side by side", columns, table)
