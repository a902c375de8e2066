"""The figures of one sample, each with the table of what it shows."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats, matrix_of
from bids_clustcorr._entities import without
from bids_clustcorr._outputs.group_files import GROUP_COLUMNS, SAMPLE_KEYS
from bids_clustcorr._outputs.group_results import GroupResult, edge_lengths
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import (
    DASHED,
    FULL,
    HALF,
    MOST_TIPS,
    THIRD,
    Axis,
    Chart,
    Figure,
    cloud,
    shades,
)
from bids_clustcorr._reports.concerns import all_flags
from bids_clustcorr._reports.figure_files import Figures, GroupFigure
from bids_clustcorr._reports.group_tables import limits_of, page_table, table_with_intervals
from bids_clustcorr._reports.matrices import Labels, connectomes, fitted, labels_of, matrix_figure
from bids_clustcorr._reports.page import Column, shown
from bids_clustcorr._reports.svg import BLUE, COLOURS, GREY, INK, ORANGE, REDS, VERMILION, Scale
from bids_clustcorr._wording import counted

_MOST_MARKS = 400
_MOST_TICKS = 40
_MOST_PAIRS = 15  # of repeats; more are in their table alone
_HEIGHT = 300
_ICC_SCALE = Scale(0, 1, n_levels=41)
_ICC_AXIS = "ICC(2,1), mean over edges"
_QUALITY_AXES = {
    "mean_fd": "mean framewise displacement (mm)",
    "coverage": "mean coverage",
    "neighbour_r": "neighbour r",
}
_LEVEL_COLUMNS = (
    Column("estimator", "Estimator"),
    Column("level", "Level"),
    Column("n_included", "Participants", "d"),
    Column("ccc_mean", "CCC", ".3f"),
    Column("icc31_mean", "ICC(3,1)", ".3f"),
    Column("icc31_within", "ICC(3,1) within levels", ".3f"),
    Column("edge_mean", "Mean edge", ".3f"),
    Column("neighbour_r", "Neighbour r", ".2f"),
    Column("mean_fd", "Mean displacement (mm)", ".2f"),
)
_PLAN_COLUMNS = (
    Column("sessions", "Sessions", "d"),
    Column("multiple", "Times the present data in each", "g"),
    Column("minutes", "Minutes in each", ".1f"),
    Column("icc21_longer_runs", "ICC(2,1), regional, by longer runs", ".2f"),
    Column("icc21_more_runs", "By more runs", ".2f"),
    Column("n_correlation", "People, for a correlation of 0.2", ",.0f"),
    Column("n_per_group", "People in each group, for a d of 0.5", ",.0f"),
)


def concordance_figure(result: GroupResult) -> Figures:
    pairs = result.tables["concordance"]
    item = "participant"
    marks = pairs.participant_id
    if len(result.repeats.pairs) == 1:  # one participant's pairs say more than their one mean
        item = f"pair of {result.unit.several}"
        marks = _pair_names(pairs)
    cccs = pairs.groupby([marks, "estimator"]).ccc.mean().unstack()[list(result.estimators)]
    n_marks = len(cccs)
    ranks = np.linspace(1, n_marks, min(n_marks, _MOST_MARKS)).round().astype(int)
    cccs = cccs.sort_values(result.main_estimator, kind="stable").iloc[ranks - 1]

    summary = result.tables["summary"].set_index("estimator")
    y = Axis.around(result.unit.ccc, cccs, summary[["ccc_between", *limits_of("ccc")]], least_span=0.1)
    x = Axis(f"{item}, from the lowest {result.main_estimator} CCC to the highest", 0.5, n_marks + 0.5, whole=True)
    radius = 2.0
    if n_marks <= _MOST_TICKS:
        x = Axis(x.label, x.low, x.high, dict(enumerate(fitted(list(cccs.index), 100, 11), start=1)))
        radius = 4
    width = FULL - THIRD - 16
    panels = []
    for name, values in cccs.items():
        chart = Chart(name, x, y, (width, _HEIGHT))
        chart.dots(
            ranks, values, COLOURS[name], radius, [f"{who}: {shown(value, '.3f')}" for who, value in values.items()]
        )
        chart.level(summary.ccc_between[name])
        panels.append(chart.panel(name))
    panels.insert(0, _by_estimator(summary, cccs.to_numpy().T, radius, chart))

    caption = f"One mark for each {item}; 1 would mean identical connectomes. Black dots are means. "
    caption += bars_sentence(summary.ccc_ci_low)
    if summary.ccc_between.count():
        caption += "Dashes are the CCC between different participants: only what lies above them is individual. "
    if len(ranks) < n_marks:
        caption += f"Of {n_marks:,} marks, {len(ranks)} are drawn, evenly from the lowest to the highest."
    figure = Figure(f"Concordance (CCC) of each {item}", caption.strip(), panels)
    yield GroupFigure("concordance", figure, pairs, GROUP_COLUMNS["concordance"])


def _by_estimator(summary: pd.DataFrame, cccs: Floats, radius: float, beside_it: Chart) -> svg.Panel:
    chart = Chart("by estimator", Axis.of_names("estimator", list(summary.index)), beside_it.y, (THIRD, _HEIGHT))
    chart.box = (*chart.box[:3], beside_it.box[3])  # so that equal values are at equal heights
    places = np.arange(len(cccs))[:, None]
    faintness = min(0.5, max(8 / cccs.shape[1], 0.15))
    chart.segments((places[:-1], places[1:]), (cccs[:-1], cccs[1:]), GREY, 0.6, stroke_opacity=faintness)
    for place, row in enumerate(summary.itertuples()):
        beside = place + 0.2
        chart.dots(place, cccs[place], COLOURS[row.Index], radius, fill_opacity=0.8)
        chart.segments((beside, beside), (row.ccc_ci_low, row.ccc_ci_high), INK, 1.5)
        chart.dots(beside, row.ccc_mean, INK, 4)
        chart.segments((place - 0.3, place + 0.3), (row.ccc_between, row.ccc_between), INK, 1.2, **DASHED)
    return chart.panel()


def repeat_scatter_figure(result: GroupResult) -> Figures:
    first, second = result.repeats.main_labels
    panels = []
    cells = []
    for name, reliability in result.estimators.items():
        counts, borders = _cropped(reliability.density)
        x, y = (Axis(f"correlation in {label}", borders[0], borders[-1]) for label in (first, second))
        chart = Chart(name, x, y, (THIRD, THIRD))
        shades(chart, counts, COLOURS[name])
        chart.identity()
        panels.append(chart.panel(name))
        centres = ((borders[:-1] + borders[1:]) / 2).round(4)
        i, j = counts.nonzero()
        filled = {"estimator": name, "first_r": centres[i], "second_r": centres[j], "n_edges": counts[i, j].astype(int)}
        cells.append(pd.DataFrame(filled))

    having = result.repeats.with_main_pair
    whose = counted(len(having), "participant") if len(having) > 1 else having[0]
    caption = f"The edges of {whose} in {first} against {second}"
    n_pairs = len(result.repeats.column_pairs)
    if n_pairs > 1:
        caption += f": one pair of {result.unit.several}, where the measures use all {n_pairs:,}"
    caption += (
        ". Darker cells hold more edges, and each panel has its own range. Scatter about the dashed line lowers "
        "precision (Pearson r), and a shift or a tilt lowers the bias factor. CCC is their product."
    )
    columns = {
        "estimator": "The estimator.",
        "first_r": f"The middle of a cell: the correlation in {first}.",
        "second_r": f"The correlation in {second}.",
        "n_edges": "The edges in the cell, summed over participants.",
    }
    figure = Figure(f"{result.unit.one.capitalize()} against {result.unit.one}", caption, panels)
    yield GroupFigure("repeats", figure, pd.concat(cells), columns)


def _cropped(density: Floats) -> tuple[Floats, Floats]:
    """The filled part of a histogram from -1 to 1, and its cells' borders. Few edges need coarse cells to be seen."""
    filled = np.flatnonzero(density.any(axis=0) | density.any(axis=1))
    if not filled.size:
        return density, np.linspace(-1, 1, len(density) + 1)
    step = 1
    if np.ptp(filled) > 120 and density.sum() < 3000:
        step = 4
    elif np.ptp(filled) > 60 and density.sum() < 30_000:
        step = 2
    n = len(density) // step
    start = max(filled[0] // step - 2, 0)
    end = min(filled[-1] // step + 3, n)
    counts = density.reshape(n, step, n, step).sum(axis=(1, 3))
    return counts[start:end, start:end], np.linspace(-1, 1, n + 1)[start : end + 1]


def fingerprinting_figure(result: GroupResult) -> Figures:
    similarities = {}
    for name, each in result.estimators.items():
        if each.similarity and "identification_accuracy" not in each.assessed.withheld:
            similarities[name] = each.similarity
    matrices = {name: similarity.pearson_r for name, similarity in similarities.items()}
    retested = result.repeats.with_main_pair
    participants = retested[: max(map(len, matrices.values()), default=0)]
    if len(participants) < 2:
        return
    first, second = result.repeats.main_labels
    caption = (
        f"Each participant's {first} (rows) against everyone's {second} (columns), by Pearson's r, as in "
        "identification."
    )
    if len(participants) < len(retested):
        caption += f" The first {len(participants)} of {len(retested):,} are shown."
    caption += (
        " A scan is identified if the diagonal has the highest value of its row or column. Unlike the CCC, r ignores a "
        "change of strength. A dark row or column is a scan that resembles nobody."
    )
    axis = Axis.around("Pearson r", *matrices.values())
    labels = Labels.plain("participant", participants)
    figure = matrix_figure(
        "Fingerprinting (identification)", caption, matrices, labels, "Pearson r", Scale(axis.low, axis.high)
    )

    columns = {"first": f"The participant whose {first} is taken.", "second": f"The one whose {second} is taken."}
    table = pd.MultiIndex.from_product([participants, participants], names=list(columns)).to_frame(index=False)
    for name, similarity in similarities.items():
        table[f"ccc_{name}"] = similarity.ccc.ravel()
        columns[f"ccc_{name}"] = f"The CCC between the two, with {name}."
        table[f"pearson_r_{name}"] = similarity.pearson_r.ravel()
        columns[f"pearson_r_{name}"] = f"The Pearson correlation between the two, with {name}."
    yield GroupFigure("similarity", figure, table, columns)


def mean_connectome_figure(result: GroupResult) -> Figures:
    matrices = _matrices(result, "mean")
    if matrices:
        opening = f"The Fisher-z mean over each participant's {result.unit.several}, and then over participants."
        yield GroupFigure("mean", connectomes("The mean connectome", opening, matrices, labels_of(result.regions)))


def estimators_figure(result: GroupResult) -> Figures:
    means = _edges(result, "mean")
    if "clustered" not in means:
        return
    clustered = means.pop("clustered")
    x = Axis.around("mean r, clustered", 0, clustered, *means.values())
    panels = []
    for name, values in means.items():
        chart = Chart(f"{name} against clustered", x, Axis(f"mean r, {name}", x.low, x.high), (THIRD, THIRD))
        cloud(chart, clustered, values, COLOURS[name])
        chart.identity()
        panels.append(chart.panel())
    caption = (
        "Each point is an edge of the group's mean connectome. On the dashed line, two estimators agree. The distance "
        "from it grows with a region's heterogeneity and with the voxels' noise, so it cannot tell which one is right."
    )
    yield GroupFigure("estimators", Figure("The estimators against each other", caption, panels))


def agreement_figure(result: GroupResult) -> Figures:
    matrices = _matrices(result, "icc21")
    if not matrices:
        return
    caption = (
        "Near 1, an edge tells participants apart. Near 0, or below it (coloured as 0), it does not. A shift between "
        f"{result.unit.several} counts against it. Reading an edge also gives its 95% limits."
    )
    lows = _matrices(result, "icc21_ci_low")
    highs = _matrices(result, "icc21_ci_high")
    limits = {name: (lows[name], highs[name]) for name in lows}
    labels = labels_of(result.regions)
    figure = matrix_figure("Edgewise ICC(2,1): agreement", caption, matrices, labels, "ICC(2,1)", _ICC_SCALE, 2, limits)
    yield GroupFigure("icc21", figure, kind="icc21")


def consistency_figure(result: GroupResult) -> Figures:
    matrices = _matrices(result, "icc31")
    if matrices:
        caption = f"This ICC ignores a shift between {result.unit.several}. Well above ICC(2,1), it shows such a shift."
        labels = labels_of(result.regions)
        figure = matrix_figure("Edgewise ICC(3,1): consistency", caption, matrices, labels, "ICC(3,1)", _ICC_SCALE, 2)
        yield GroupFigure("icc31", figure, kind="icc31")


def _edges(result: GroupResult, kind: str) -> dict[str, Floats]:
    """The edges' values of this kind, of each estimator that has any."""
    edges = {name: each.edges[kind] for name, each in result.estimators.items()}
    return {name: values for name, values in edges.items() if not np.isnan(values).all()}


def _matrices(result: GroupResult, kind: str) -> dict[str, Floats]:
    return {name: matrix_of(values, len(result.regions)) for name, values in _edges(result, kind).items()}


def network_figures(result: GroupResult) -> Figures:
    table = result.tables["networks"]
    names = list(table["first"].unique())
    labels = Labels.plain("network", names)
    kinds = (
        ("networkStrength", "r_mean", "Strength by network", "correlation", "The mean edge"),
        ("networkMeanIcc", "icc21_of_mean", "Reliability of networks' means", "ICC(2,1)", "The ICC of the mean edge"),
        ("networkReliability", "icc21_mean", "Reliability by network", "ICC(2,1)", "The mean ICC of the single edges"),
    )
    for name, column, title, measure, meaning in kinds:
        values = table[column].dropna()
        if values.empty:
            continue
        matrices = {}
        for estimator, rows in table.groupby("estimator", sort=False):
            upper = rows.pivot(index="first", columns="second", values=column)
            if rows[column].count():
                matrices[estimator] = upper.fillna(upper.T).loc[names, names].to_numpy()
        scale = _shared_if_high(values) if column == "r_mean" else Scale.of_iccs(values)
        caption = f"{meaning} within each network (the diagonal) and between each two."
        figure = matrix_figure(title, caption, matrices, labels, measure, scale)
        yield GroupFigure(name, figure, table, GROUP_COLUMNS["networks"])


def _shared_if_high(values: Floats) -> Scale | None:
    """Means that are all high and alike would each be at the dark end of a scale of their own."""
    low = float(np.nanmin(values))
    high = float(np.nanmax(values))
    if low > high / 2 > 0:
        return Scale(low - 0.05, min(high + 0.05, 1), REDS)
    return None


def bars_sentence(lower_ends: pd.Series) -> str:
    """What a caption says of its bars: nothing, if the participants are too few for an interval."""
    return "Bars are 95% intervals. " if lower_ends.count() else ""


def planning_figure(result: GroupResult) -> Figures:
    table = result.tables["planning"]
    if not table.icc21_longer_runs.count():
        return
    amount = "minutes"
    label = "minutes of data in each session"
    if table.minutes.hasnans:
        amount = "multiple"
        label = "data in each session, as a multiple of this study's"
    x = Axis(label, 0, 1.08 * table[amount].max())
    y = Axis.around(_ICC_AXIS, table.icc21_longer_runs, table.icc21_more_runs, least_span=0.2)
    chart = Chart("regional, projected", x, y, (HALF, _HEIGHT))
    legend = {}
    for n_sessions, colour in ((1, ORANGE), (2, BLUE), (4, GREY)):
        rows = table[table.sessions == n_sessions]
        chart.band(rows[amount], rows.icc21_longer_runs, rows.icc21_more_runs, colour)
        chart.curve(rows[amount], rows.icc21_longer_runs, colour)
        legend[counted(n_sessions, "session")] = colour
    measured = table.query("sessions == 1 and multiple == 1").iloc[0]
    chart.dots(measured[amount], measured.icc21_longer_runs, INK, 5)
    chart.note(1.3 * measured[amount], measured.icc21_longer_runs, "measured", is_below=True)
    chart.legend(legend)
    caption = (
        "Only the black dot was measured. The rest is a projection, for the average of one, two or four sessions. Each "
        "line assumes longer runs, and its band reaches to what more runs might give. The table adds the people "
        "needed for 80% power at one edge that was chosen beforehand, by the line's ICC."
    )
    beneath = page_table("Projections", _PLAN_COLUMNS, table.drop(columns="estimator"))
    figure = Figure("Planning the next study", caption, [chart.panel()])
    yield GroupFigure("planning", figure, table, GROUP_COLUMNS["planning"], beneath)


def scan_lengths(result: GroupResult) -> pd.DataFrame:
    """The table of durations, then the whole runs if they are longer, with the `minutes` in a whole session."""
    table = result.tables["durations"]
    if result.whole_runs.seconds.max() > table.seconds.max():
        table = pd.concat([table, result.whole_runs])
    return table.assign(minutes=table.session_seconds / 60)


def durations_figure(result: GroupResult) -> Figures:
    table = result.tables["durations"]
    if not table.ccc_mean.count():
        return
    points = scan_lengths(result)
    x = Axis(f"minutes of data in each {result.unit.one}", 0, 1.08 * points.minutes.max())
    panels = []
    for name, rows, column, y in _each_panel(points, _main_measures(result)):
        chart = Chart(name, x, y, (THIRD, 240))
        _curve(chart, rows.minutes, rows, column, COLOURS[name])
        panels.append(chart.panel(name))
    caption = (
        f"The start of each run was analysed alone, for the same {counted(table.n_participants[0], 'participant')} at "
        f"each length. {bars_sentence(points.ccc_ci_low)}A length is that of all the runs of a {result.unit.one}."
    )
    if len(points) > len(table):
        caption += " The last point is the whole runs, at their median length."
    wholes = result.whole_runs.set_index("estimator").drop(columns=list(SAMPLE_KEYS))
    meanings = GROUP_COLUMNS["durations"] | {f"whole_{key}": f"The {key} of the whole runs." for key in wholes}
    figure = Figure("Reliability by scan length", caption, panels)
    yield GroupFigure("durations", figure, table.join(wholes.add_prefix("whole_"), on="estimator"), meanings)


def overlap_figure(result: GroupResult) -> Figures:
    table = result.tables["overlap"]
    if not table.dice_mean.count():
        return
    x = Axis("strongest edges kept (%)", 0, 108 * table.density.max())
    panels = []
    for name, rows in table.groupby("estimator", sort=False):
        chart = Chart(name, x, Axis("Dice overlap", -0.02, 1.04), (THIRD, 270))
        chart.segments((0, x.high), (0, x.high / 100), INK, 1, **DASHED)
        _curve(chart, 100 * rows.density, rows, "dice_between", GREY)
        _curve(chart, 100 * rows.density, rows, "dice_mean", COLOURS[name])
        panels.append(chart.panel(name))
    caption = (
        f"The share of the strongest edges that two {result.unit.several} of a person have in common (Dice's "
        f"coefficient). {bars_sentence(table.dice_ci_low)}The dashed line is chance."
    )
    if table.dice_between.count():
        caption += " The grey curve is for different people."
    figure = Figure("Overlap of binary networks (Dice)", caption, panels)
    yield GroupFigure("overlap", figure, table, GROUP_COLUMNS["overlap"])


def _curve(chart: Chart, x: pd.Series, rows: pd.DataFrame, column: str, colour: str) -> None:
    chart.segments((x, x), _limits(rows, column), colour, 1.2)
    chart.curve(x, rows[column], colour)
    chart.dots(x, rows[column], colour, tips=[shown(value, ".3f") for value in rows[column]])


def subgroup_figures(result: GroupResult) -> Figures:
    measures = {
        "edge_difference": "mean edge, less the other levels'",
        "ccc_mean": result.unit.ccc,
        "icc31_mean": "ICC(3,1), mean over edges",
    }
    for number, (variable, table) in enumerate(result.tables["subgroups"].groupby("variable", sort=False), start=1):
        caption = (
            f"Each level of {variable}, measured alone. {bars_sentence(table.edge_difference_ci_low)}Levels can differ "
            "in their edges through their noise as well as their brains."
        )
        if variable in result.entangled:
            caption += f" Here {variable} is entangled with another column, which may be the cause of any difference."
        panels = dot_plots(table, "level", measures)
        if panels:
            beneath = table_with_intervals(f"By {variable}", _LEVEL_COLUMNS, table)
            figure = Figure(f"Results by {variable}", caption, panels)
            yield GroupFigure(f"subgroups{number}", figure, table, GROUP_COLUMNS["subgroups"], beneath)


def repeat_pairs_figure(result: GroupResult) -> Figures:
    table = result.tables["repeat_pairs"]
    if not table.ccc_mean.count() or len(table) > _MOST_PAIRS * len(result.estimators):
        return
    panels = dot_plots(table.assign(pair=_pair_names(table)), "pair", _main_measures(result))
    caption = (
        f"Each two {result.unit.several}, with the participants who have both. {bars_sentence(table.ccc_ci_low)}Values "
        "that fall as the pair lies further apart show drift over time."
    )
    figure = Figure(f"Each pair of {result.unit.several}", caption, panels)
    yield GroupFigure("repeatPairs", figure, table, GROUP_COLUMNS["repeat_pairs"])


def _main_measures(result: GroupResult) -> dict[str, str]:
    """The axes' labels, by their columns."""
    return {"ccc_mean": result.unit.ccc, "icc21_mean": _ICC_AXIS, "identification_accuracy": "identification"}


def dot_plots(table: pd.DataFrame, by: str, measures: Mapping[str, str]) -> list[svg.Panel]:
    """Measures with any intervals, on a line for each value of `by`."""
    names = fitted(list(table[by].unique()), 110, 11)
    heights = np.arange(len(names))
    y = Axis("", len(names) - 0.5, -0.5, dict(enumerate(names)))
    widest = max(svg.text_width(name, 11) for name in names)
    panels = []
    for name, rows, column, x in _each_panel(table, measures):
        chart = Chart(name, x, y, (THIRD, 76 + 24 * len(names)), left=12 + widest)
        chart.segments((0, 0), (y.low, y.high), INK, 1)
        chart.segments(_limits(rows, column), (heights, heights), COLOURS[name], 1.5)
        chart.dots(rows[column], heights, COLOURS[name], 4, [shown(value, ".3g") for value in rows[column]])
        panels.append(chart.panel(name))
    return panels


def _each_panel(table: pd.DataFrame, measures: Mapping[str, str]) -> Iterator[tuple[str, pd.DataFrame, str, Axis]]:
    """Each estimator with its rows, and each measure that it has, with an axis that holds all the estimators.

    `measures` gives the axes' labels by their columns.
    """
    for name, rows in table.groupby("estimator", sort=False):
        for column, label in measures.items():
            if rows[column].count():
                yield name, rows, column, Axis.around(label, 0, table[column], *_limits(table, column))


def _limits(table: pd.DataFrame, column: str) -> tuple[Floats, Floats]:
    """The ends of a measure's intervals, which are NaN if the table has none."""
    low, high = table.reindex(columns=limits_of(column)).to_numpy(float).T
    return low, high


def _pair_names(table: pd.DataFrame) -> pd.Series:
    return table["first"] + ", " + table["second"]


def quality_figure(result: GroupResult) -> Figures:
    runs = result.runs
    is_flagged = all_flags(runs).astype(bool)
    y = Axis.around("intra-regional correlation", runs.intra_region_r)
    panels = []
    for column, label in _QUALITY_AXES.items():
        if len(runs.dropna(subset=[column, "intra_region_r"])) < 2:
            continue
        always_shown = [0.9, 1] if column == "coverage" else []
        chart = Chart("", Axis.around(label, runs[column], always_shown), y, (THIRD, 250))
        legend = {}
        for name, rows, colour in (("run", runs[~is_flagged], GREY), ("flagged run", runs[is_flagged], VERMILION)):
            if len(rows) > MOST_TIPS:
                chart.dots(rows[column], rows.intra_region_r, colour, 1.5, fill_opacity=0.75)
            else:
                chart.dots(rows[column], rows.intra_region_r, colour, 3.5, list(rows.run), fill_opacity=0.75)
            if len(rows) and is_flagged.any():
                legend[name] = colour
        chart.legend(legend)
        panels.append(chart.panel())
    caption = (
        "A run whose voxels hardly correlate within regions holds mostly noise. One where they correlate far more than "
        "in the others often has motion or another global artefact."
    )
    if runs.neighbour_r.count():
        caption += (
            " Neighbour r, between voxels that touch, shows smoothness: clustered moves with it, so runs should agree."
        )
    if panels:
        columns = without(GROUP_COLUMNS["runs"], "reason")  # which may be medical
        yield GroupFigure("quality", Figure("Quality of the runs", caption, panels), runs, columns)


def qc_fc_figure(result: GroupResult) -> Figures:
    trends = result.tables["summary"].set_index("estimator").motion_distance_r
    if not trends.count():
        return
    lengths = edge_lengths(result.regions)
    x = Axis.around("distance between the regions (mm)", lengths)
    y = Axis.around("r with motion", 0, *(each.qc_fc for each in result.estimators.values()))
    panels = []
    for name, each in result.estimators.items():
        chart = Chart(f"{name}: r = {shown(trends[name])}", x, y)
        cloud(chart, lengths, each.qc_fc, COLOURS[name])
        chart.level(0)
        panels.append(chart.panel(name))
    caption = (
        "Each edge's correlation with head motion across participants, against the distance between its regions' "
        "centroids (x, y and z in regions.tsv). Motion that denoising has left tends to raise short edges most, which "
        "tilts the cloud down to the right."
    )
    yield GroupFigure("motion", Figure("QC-FC and its distance dependence", caption, panels), kind="motion")
