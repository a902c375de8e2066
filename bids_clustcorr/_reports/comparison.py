"""The group report on the folders of `--compare`: their settings side by side, or the curve over the cut height."""

from textwrap import wrap

import numpy as np

from bids_clustcorr._outputs.group_files import GroupCall, GroupResult, Row
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import THIRD, Axis, Chart, Figure
from bids_clustcorr._reports.group_figures import GroupFigure, about_bars, by_name, column
from bids_clustcorr._reports.matrices import fitted
from bids_clustcorr._reports.page import Column, PageTable, shown
from bids_clustcorr._reports.svg import COLOURS, GREY, INK
from bids_clustcorr._settings import CutHeight
from bids_clustcorr._wording import counted

_COLUMNS = (
    Column("analysis", "Folder"),
    Column("estimator", "Estimator"),
    Column("ccc_mean", "CCC", ".3f"),
    Column("ccc_difference", "Difference", "+.3f"),
    Column("ci_low", "95% from", "+.3f"),
    Column("ci_high", "to", "+.3f"),
    Column("icc21_mean", "ICC(2,1)", ".3f"),
    Column("icc21_difference", "Difference", "+.3f"),
    Column("icc21_difference_ci_low", "95% from", "+.3f"),
    Column("icc21_difference_ci_high", "to", "+.3f"),
    Column("edge_mean", "Mean edge", ".3f"),
    Column("voxels_per_cluster", "Voxels in a cluster", ",.1f"),
    Column("motion_r_median_abs", "QC-FC", ".3f"),
    Column("degrees_of_freedom_mean", "Degrees of freedom", ",.0f"),
)
_CURVES = {"edge_mean": "mean edge", "ccc_mean": "CCC", "icc21_mean": "ICC(2,1), mean over edges"}


def comparison_figure(result: GroupResult, call: GroupCall) -> GroupFigure | None:
    if not (rows := result.tables["comparison"]):
        return None
    figure = _cut_curve(rows, call.cuts) if _is_of_cuts(rows, call) else _side_by_side(rows, call)

    return GroupFigure.of_table(
        "comparison", figure, result, "comparison", PageTable.of("The comparison", _COLUMNS, rows)
    )


def _is_of_cuts(rows: list[Row], call: GroupCall) -> bool:
    return bool(call.cuts) and not np.isnan(column(rows, "voxels_per_cluster")).any()


def _side_by_side(rows: list[Row], call: GroupCall) -> Figure:
    own, *others = folders = list(dict.fromkeys(row["analysis"] for row in rows))
    label = f"CCC, less that of “{fitted([own], 140, 12)[0]}”"
    panels = [by_name(rows, folders, label, "ccc_difference", "ci_low", "ci_high")]
    if motion_known := not np.isnan(column(rows, "motion_r_median_abs")).all():
        panels.append(by_name(rows, folders, "QC-FC, median |r|", "motion_r_median_abs"))
    first = [row | {"estimator": None} for row in rows if row["estimator"] == rows[0]["estimator"]]
    panels.append(by_name(first, folders, "degrees of freedom left", "degrees_of_freedom_mean"))
    panels.append(_key({name: call.settings[name] for name in folders}))
    settings = " ".join(
        f"Compared with “{name}”: {'; '.join(map(str, call.compared[name])) or 'the settings are the same'}."
        for name in others
    )
    caption = (
        f"This folder is “{own}”. {settings} All are measured on the "
        f"{counted(rows[0]['n_participants'], 'participant')} and the runs that they share. "
        f"{about_bars(rows, 'ci_low')}Motion repeats too, so denoising that leaves it in can be the more reliable."
    )
    caption += "" if motion_known else " Its effect on the edges could not be measured in this sample."
    return Figure("Comparison of settings", caption, panels)


def _key(settings: dict[str, str]) -> svg.Panel:
    """Which folder has which settings, as part of the figure, so that it goes with it into a paper."""
    lines = [line for name, own in settings.items() for line in wrap(f"{name}: {own or 'the same settings'}", 54)]
    parts = [svg.text(line, 4, 10 + 16 * row, font_size=11) for row, line in enumerate(lines)]
    return svg.Panel("; ".join(lines), THIRD, 16 * len(lines) + 4, parts)


def _cut_curve(rows: list[Row], cuts: dict[str, CutHeight]) -> Figure:
    """`voxelwise` is the lowest cut and `regional` the highest, so they are the curve's ends."""
    lowest, highest = (next(row for row in rows if row["estimator"] == name) for name in ("voxelwise", "regional"))
    clustered = sorted((r for r in rows if r["estimator"] == "clustered"), key=lambda row: row["voxels_per_cluster"])
    points = [lowest, *clustered, highest]
    sizes = np.log10(column(points, "voxels_per_cluster"))
    reach = Axis.around("", sizes, least_span=0.4)
    round_sizes = [n * 10**power for power in range(6) for n in (1, 3)]
    ticks = {float(np.log10(n)): f"{n:,}" for n in round_sizes if n <= 10**reach.high}
    x, panels = Axis("voxels in a cluster", reach.low, reach.high, ticks), []
    for key, label in _CURVES.items():
        if np.isnan(values := column(points, key)).any():
            continue
        room = 0.1 * np.ptp(values)  # for the points' labels
        chart = Chart("", x, Axis.around(label, values - room, values + room, least_span=0.25))
        chart.curve(sizes, values, GREY)
        for row, size, value in zip(points, sizes, values, strict=True):
            cut = cuts[row["analysis"]] if row["estimator"] == "clustered" else None
            ring = {"stroke": INK, "stroke_width": 2.5} if cut == "max" else {}
            chart.dots(size, value, COLOURS[row["estimator"]], 6 if ring else 4, [shown(value, ".3f")], **ring)
            if cut is not None:
                chart.note(size, value, "max (paper)" if ring else str(cut), is_below=not ring)
        chart.legend({name: COLOURS[name] for name in ("voxelwise", "clustered", "regional")})
        panels.append(chart.panel())
    ringed = "The ringed point is the paper's choice." if "max" in cuts.values() else "None has the paper's, max."
    caption = (
        f"The folders differ only in --cut-height, which labels each point. {ringed} The lowest cut gives voxelwise, "
        "and the highest regional. A finding that holds along the curve does not depend on the cut. Reliability "
        "cannot choose one: it is often highest at an end."
    )
    return Figure("Sensitivity to the cut height", caption, panels)


def about_comparison(result: GroupResult, call: GroupCall) -> list[str]:
    """A sentence for each other folder, on the main estimator, or one for all the cuts."""
    everything = result.tables["comparison"]
    rows = [row for row in everything if row["estimator"] == everything[0]["estimator"]]
    if rows and _is_of_cuts(everything, call):
        edges, cccs = (
            f"{shown(min(v))} to {shown(max(v))}" for v in (column(rows, "edge_mean"), column(rows, "ccc_mean"))
        )
        return [f"Over {len(rows)} cut heights, the mean clustered edge ranges from {edges}, and its CCC from {cccs}."]
    sentences = []
    for row in (row for row in rows[1:] if not np.isnan(row["ccc_difference"])):
        interval = f"95% interval {shown(row['ci_low'], '+.3f')} to {shown(row['ci_high'], '+.3f')}"
        before, after = (each["motion_r_median_abs"] for each in (rows[0], row))
        motion = f", and its median |QC-FC| goes from {shown(before)} to {shown(after)}"
        settings = f" ({words})" if (words := call.settings[row["analysis"]]) else ""
        sentences.append(
            f"In the folder “{row['analysis']}”{settings}, the CCC of {row['estimator']} changes by "
            f"{shown(row['ccc_difference'], '+.3f')} in {counted(row['n_participants'], 'participant')} "
            f"({'no interval' if np.isnan(row['ci_low']) else interval})"
            f"{'' if np.isnan(before + after) else motion}."
        )
    return sentences
