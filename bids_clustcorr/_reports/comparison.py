"""The group report on the folders of `--compare`: their settings side by side, or the curve over the cut height."""

from collections.abc import Iterator
from textwrap import wrap

import numpy as np
import pandas as pd

from bids_clustcorr._outputs.group_files import GROUP_COLUMNS
from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import THIRD, Axis, Chart, Figure
from bids_clustcorr._reports.group_figures import Figures, GroupFigure, bars_sentence, dot_plot, page_table
from bids_clustcorr._reports.matrices import fitted
from bids_clustcorr._reports.page import Column, is_known, shown
from bids_clustcorr._reports.svg import COLOURS, GREY, INK
from bids_clustcorr._settings import command_words
from bids_clustcorr._wording import counted, flag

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


def comparison_figure(result: GroupResult, call: GroupCall) -> Figures:
    table = result.tables["comparison"]
    if table.empty:
        return
    draw = _cut_curve if _is_of_cuts(table, call) else _side_by_side
    beneath = page_table("The comparison", _COLUMNS, table)
    yield GroupFigure("comparison", draw(table, call), table, GROUP_COLUMNS["comparison"], beneath)


def comparison_sentences(result: GroupResult, call: GroupCall) -> Iterator[str]:
    """A sentence for each other folder, on the first estimator that they all have, or one for all the cuts."""
    table = result.tables["comparison"]
    if table.empty:
        return
    rows = _first_estimator(table)
    if _is_of_cuts(table, call):
        yield (
            f"Over {len(rows)} cut heights, the mean clustered edge ranges from {_range(rows.edge_mean)}, and its CCC "
            f"from {_range(rows.ccc_mean)}."
        )
        return
    base, *others = rows.itertuples()
    for row in others:
        if not is_known(row.ccc_difference):
            continue
        sentence = f"In the folder “{row.analysis}”"
        settings = _distinguishing_settings(row.analysis, call)
        if settings:
            sentence += f" ({settings})"
        sentence += (
            f", the CCC of {row.estimator} changes by {shown(row.ccc_difference, '+.3f')} in "
            f"{counted(row.n_participants, 'participant')} ({interval_words(row.ci_low, row.ci_high, '+.3f')})"
        )
        before = base.motion_r_median_abs
        after = row.motion_r_median_abs
        if is_known(before + after):
            sentence += f", and its median |QC-FC| goes from {shown(before)} to {shown(after)}"
        yield f"{sentence}."


def interval_words(low: float, high: float, form: str) -> str:
    if not is_known(low):
        return "no interval"
    return f"95% interval {shown(low, form)} to {shown(high, form)}"


def _range(values: pd.Series) -> str:
    return f"{shown(values.min())} to {shown(values.max())}"


def _first_estimator(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop_duplicates("analysis")


def _is_of_cuts(table: pd.DataFrame, call: GroupCall) -> bool:
    """Whether the folders have voxels, and differ in their cut height alone."""
    cuts = {settings.cut_height for settings in call.settings.values()}
    differ_once = max(map(len, call.differences.values())) == 1
    return differ_once and len(cuts) == len(call.settings) and not table.voxels_per_cluster.hasnans


def _distinguishing_settings(folder: str, call: GroupCall) -> str:
    """A folder's values of the settings in which any two folders differ, in the command's words."""
    words = []
    for name, value in call.settings[folder].deciding.items():
        if all(getattr(settings, name) == value for settings in call.settings.values()):
            continue
        if value is True:
            words.append(flag(name))
        elif value is False or value in (None, ()):
            words.append(f"no {flag(name)}")
        else:
            words.append(" ".join(command_words({flag(name): value})))
    return ", ".join(words)


def _side_by_side(table: pd.DataFrame, call: GroupCall) -> Figure:
    folders = _first_estimator(table).assign(estimator="")
    base, *others = folders.analysis
    label = f"CCC, less that of “{fitted([base], 140, 12)[0]}”"
    panels = [dot_plot(table, "analysis", label, ["ccc_difference", "ci_low", "ci_high"])]
    caption = f"This folder is “{base}”."
    for name in others:
        caption += f" Compared with “{name}”: {'; '.join(call.differences[name]) or 'the settings are the same'}."
    caption += (
        f" All are measured on the {counted(table.n_participants[0], 'participant')} and the runs that they share. "
        f"{bars_sentence(table.ci_low)}Motion repeats too, so denoising that leaves it in can be the more reliable."
    )
    if table.motion_r_median_abs.count():
        panels.append(dot_plot(table, "analysis", "QC-FC, median |r|", ["motion_r_median_abs"]))
    else:
        caption += " Its effect on the edges could not be measured in this sample."
    panels.append(dot_plot(folders, "analysis", "degrees of freedom left", ["degrees_of_freedom_mean"]))
    panels.append(_key(folders.analysis, call))
    return Figure("Comparison of settings", caption, panels)


def _key(folders: pd.Series, call: GroupCall) -> svg.Panel:
    """Which folder has which settings, as part of the figure, so that it goes with it into a paper."""
    lines = []
    for name in folders:
        lines += wrap(f"{name}: {_distinguishing_settings(name, call) or 'the same settings'}", 54)
    parts = [svg.text(line, 4, 10 + 16 * row, font_size=11) for row, line in enumerate(lines)]
    return svg.Panel("; ".join(lines), THIRD, 16 * len(lines) + 4, parts)


def _cut_curve(table: pd.DataFrame, call: GroupCall) -> Figure:
    """`voxelwise` is the lowest cut and `regional` the highest, so they are the curve's ends."""
    cuts = {name: settings.cut_height for name, settings in call.settings.items()}
    rows = dict(list(table.groupby("estimator")))
    clustered = rows["clustered"].sort_values("voxels_per_cluster", kind="stable")
    points = pd.concat([rows["voxelwise"].head(1), clustered, rows["regional"].head(1)])
    sizes = np.log10(points.voxels_per_cluster)
    reach = Axis.around("", sizes, least_span=0.4)
    round_sizes = np.outer(10 ** np.arange(6), [1, 3]).ravel()
    ticks = {float(np.log10(n)): f"{n:,}" for n in round_sizes if n <= 10**reach.high}
    x = Axis("voxels in a cluster", reach.low, reach.high, ticks)
    panels = []
    for column, label in _CURVES.items():
        values = points[column]
        if values.hasnans:
            continue
        room = 0.1 * (values.max() - values.min())  # for the points' labels
        chart = Chart("", x, Axis.around(label, values - room, values + room, least_span=0.25))
        chart.curve(sizes, values, GREY)
        for row, size, value in zip(points.itertuples(), sizes, values, strict=True):
            colour = COLOURS[row.estimator]
            tips = [shown(value, ".3f")]
            if row.estimator != "clustered":
                chart.dots(size, value, colour, 4, tips)
            elif cuts[row.analysis] == "max":
                chart.dots(size, value, colour, 6, tips, stroke=INK, stroke_width=2.5)
                chart.note(size, value, "max (paper)")
            else:
                chart.dots(size, value, colour, 4, tips)
                chart.note(size, value, str(cuts[row.analysis]), is_below=True)
        chart.legend({name: COLOURS[name] for name in points.estimator})
        panels.append(chart.panel())
    ringed = "The ringed point is the paper's choice." if "max" in cuts.values() else "None has the paper's, max."
    caption = (
        f"The folders differ only in --cut-height, which labels each point. {ringed} The lowest cut gives voxelwise, "
        "and the highest regional. A finding that holds along the curve does not depend on the cut. Reliability "
        "cannot choose one: it is often highest at an end."
    )
    return Figure("Sensitivity to the cut height", caption, panels)
