"""The group report on the folders of `--compare`: their settings side by side, or the curve over the cut height."""

from collections.abc import Iterator
from textwrap import wrap

import numpy as np
import pandas as pd

from bids_clustcorr._outputs.group_files import GROUP_COLUMNS
from bids_clustcorr._outputs.group_results import GroupCall, GroupResult
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import THIRD, Axis, Chart, Figure
from bids_clustcorr._reports.figure_files import Figures, GroupFigure
from bids_clustcorr._reports.group_figures import bars_sentence, dot_plots
from bids_clustcorr._reports.group_tables import table_with_intervals, with_interval
from bids_clustcorr._reports.page import Column, is_known, shown
from bids_clustcorr._reports.svg import COLOURS, GREY, INK
from bids_clustcorr._settings import command_words
from bids_clustcorr._wording import counted, flag

_COLUMNS = (
    Column("analysis", "Folder"),
    Column("estimator", "Estimator"),
    Column("ccc_mean", "CCC", ".3f"),
    Column("ccc_difference", "Difference in CCC", "+.3f"),
    Column("icc21_mean", "ICC(2,1)", ".3f"),
    Column("icc21_difference", "Difference in ICC", "+.3f"),
    Column("edge_mean", "Mean edge", ".3f"),
    Column("voxels_per_cluster", "Voxels in a cluster", ",.1f"),
    Column("motion_r_median_abs", "QC-FC", ".3f"),
    Column("degrees_of_freedom_mean", "Degrees of freedom", ",.0f"),
)
_CURVES = {"edge_mean": "mean edge", "ccc_mean": "CCC", "icc21_mean": "ICC(2,1), mean over edges"}
_CCC_LIMITS = {"ci_low": "ccc_difference_ci_low", "ci_high": "ccc_difference_ci_high"}


def comparison_figure(result: GroupResult, call: GroupCall) -> Figures:
    table = result.tables["comparison"]
    if table.empty:
        return
    draw = _cut_curve if _is_of_cuts(table, call) else _side_by_side
    renamed = table.rename(columns=_CCC_LIMITS)
    beneath = table_with_intervals("The comparison", _COLUMNS, renamed)
    yield GroupFigure("comparison", draw(renamed, call), table, GROUP_COLUMNS["comparison"], beneath)


def comparison_sentences(result: GroupResult, call: GroupCall) -> Iterator[str]:
    """Sentences for each other folder, or one for all the cuts. A folder of time series has only `regional`."""
    table = result.tables["comparison"].rename(columns=_CCC_LIMITS)
    if table.empty:
        return
    if _is_of_cuts(table, call):
        rows = table[table.estimator == "clustered"]
        yield (
            f"Over {len(rows)} cut heights, the mean clustered edge ranges from {_range(rows.edge_mean)}, and its CCC "
            f"from {_range(rows.ccc_mean)}."
        )
        return
    estimator = result.main_estimator if result.main_estimator in set(table.estimator) else "regional"
    chance = result.estimators[estimator].measures["motion_r_chance_high"]
    base, *others = table[table.estimator == estimator].dropna(subset="ccc_difference").to_dict("records") or [{}]
    for other in others:
        verdict = "repeats no better or worse than chance allows"
        if other["ccc_difference_ci_low"] > 0:
            verdict = "repeats better"
        elif other["ccc_difference_ci_high"] < 0:
            verdict = "repeats worse"
        elif not is_known(other["ccc_difference_ci_low"]):
            verdict = "has too few participants to tell whether it repeats better"
        difference = with_interval(other, "ccc_difference", "+.3f", "95% interval ")
        yield (
            f"Compared with this folder, “{other['analysis']}” ({_distinguishing_settings(other['analysis'], call)}) "
            f"{verdict}: the {estimator} CCC changes by {difference} in "
            f"{counted(other['n_participants'], 'participant')}."
        )
        here = base["motion_r_median_abs"]
        there = other["motion_r_median_abs"]
        if is_known(here + there + chance):
            verdict = "both are within chance" if max(here, there) <= chance else f"chance gives up to {shown(chance)}"
            yield f"Its median |QC-FC| is {shown(there)} against {shown(here)} here, and {verdict}."


def _range(values: pd.Series) -> str:
    return f"{shown(values.min())} to {shown(values.max())}"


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
    return ", ".join(words) or "the same settings"


def _side_by_side(table: pd.DataFrame, call: GroupCall) -> Figure:
    folders = table.analysis.drop_duplicates()
    base, *others = folders
    measures = {
        "ccc_difference": "CCC, less that of the first folder",
        "motion_r_median_abs": "QC-FC, median |r|",
        "degrees_of_freedom_mean": "degrees of freedom left",
    }
    caption = f"This folder is “{base}”."
    for name in others:
        caption += f" Compared with “{name}”: {'; '.join(call.differences[name]) or 'the settings are the same'}."
    caption += (
        f" All are measured on the {counted(table.n_participants[0], 'participant')} and the runs that they share. "
        f"{bars_sentence(table.ccc_difference_ci_low)}Motion repeats too, so denoising that leaves it in can be the "
        "more reliable."
    )
    return Figure("Comparison of settings", caption, [*dot_plots(table, "analysis", measures), _key(folders, call)])


def _key(folders: pd.Series, call: GroupCall) -> svg.Panel:
    """Which folder has which settings, as part of the figure, so that it goes with it into a paper."""
    lines = []
    for name in folders:
        lines += wrap(f"{name}: {_distinguishing_settings(name, call)}", 54)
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
