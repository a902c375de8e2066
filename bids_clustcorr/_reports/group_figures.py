"""The figures of one sample, each with the table of what it shows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Floats, matrix_of, means_by_region
from bids_clustcorr._entities import without
from bids_clustcorr._outputs.files import json_text, write_file
from bids_clustcorr._outputs.group_files import GROUP_COLUMNS, SAMPLE_KEYS, group_figure, group_matrix
from bids_clustcorr._outputs.group_results import GroupResult, as_table, edge_lengths, write_table
from bids_clustcorr._outputs.records import described
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import DASHED, FULL, THIRD, Axis, Chart, Figure, cloud, shades, svg_file
from bids_clustcorr._reports.matrices import Labels, connectomes, fitted, labels_of, matrix_figure
from bids_clustcorr._reports.page import Column, Link, PageTable, shown
from bids_clustcorr._reports.svg import COLOURS, GREY, INK, REDS, VERMILION, Scale
from bids_clustcorr._wording import counted, listing

SMALL_SAMPLE = 15  # with fewer participants than this, the report adds its cautions
REGION_NAMES = {"index": "The region's label value in the atlas.", "name": "The region's name."}

_MOST_MARKS = 400
_MOST_TICKS = 40
_MOST_TIPS = 300  # dots that name themselves under the pointer
_MOST_PAIRS = 15  # of repeats; more are in their table alone
_HEIGHT = 320
_ICC_SCALE = Scale(0, 1, n_levels=41)
_QUALITY_AXES = {
    "mean_fd": "mean framewise displacement (mm)",
    "coverage": "mean coverage",
    "neighbour_r": "neighbour r",
}
_LEVEL_COLUMNS = (
    Column("estimator", "Estimator"),
    Column("level", "Level"),
    Column("n_participants", "Retested", "d"),
    Column("ccc_mean", "CCC", ".3f"),
    Column("icc31_mean", "ICC(3,1)", ".3f"),
    Column("icc31_within", "ICC(3,1) within levels", ".3f"),
    Column("edge_mean", "Mean edge", ".3f"),
    Column("neighbour_r", "Neighbour r", ".2f"),
    Column("mean_fd", "Mean displacement (mm)", ".2f"),
)
_LENGTH_COLUMNS = (
    Column("estimator", "Estimator"),
    Column("minutes", "Minutes", ".1f"),
    Column("ccc_mean", "CCC", ".3f"),
    Column("ccc_ci_low", "95% from", ".3f"),
    Column("ccc_ci_high", "to", ".3f"),
    Column("icc21_mean", "ICC(2,1)", ".3f"),
    Column("identification_accuracy", "Identified", ".0%"),
)
_CCC = ["ccc_mean", "ccc_ci_low", "ccc_ci_high"]


@dataclass(frozen=True)
class GroupFigure:
    """A figure with its values: `table`, which is written beside it, or else the group's matrices of its name."""

    name: str  # its `desc` in file names
    figure: Figure
    table: pd.DataFrame | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # those of `table` to write, with their meanings
    beneath: PageTable | None = None  # a table that the page shows with it


Figures = Iterator[GroupFigure]  # none, if the sample lacks the values


def write_figure(root: Path, result: GroupResult, drawn: GroupFigure) -> list[Link]:
    """Write the figure, its sidecar and its own table, and give the addresses that the report links to."""
    image = group_figure(root, result.entities, drawn.name, ".svg")
    # pybids refuses a whole folder if a sidecar has a key that differs from the entity of that name.
    columns = {name: meaning for name, meaning in drawn.columns.items() if name not in SAMPLE_KEYS}
    files = {"SVG": image}
    if drawn.table is None:
        for estimator in result.estimators:
            files[f"{estimator} table"] = group_matrix(root, result.entities, estimator, drawn.name)
    else:
        files["table"] = image.with_suffix(".tsv")
        write_table(files["table"], as_table(drawn.table, result.entities, [*SAMPLE_KEYS, *columns]))
    addresses = [path.relative_to(root).as_posix() for path in files.values()]
    about = {"Description": f"{drawn.figure.title}. {drawn.figure.caption}", "Tables": addresses[1:]}
    write_file(image.with_suffix(".json"), json_text(about | described(columns)))
    write_file(image, svg_file(drawn.figure))
    return list(map(Link, files, map(as_url, addresses)))


def as_url(name: str) -> str:
    """A file's name need not be UTF-8."""
    return quote(name, errors="surrogateescape")


def page_table(label: str, columns: Iterable[Column], table: pd.DataFrame, is_sortable: bool = True) -> PageTable:
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return PageTable.of(label, columns, rows, is_sortable)


def concordance_figure(result: GroupResult) -> Figures:
    pairs = result.tables["concordance"]
    is_of_pairs = len(result.repeats.pairs) == 1  # one participant's pairs say more than their one mean
    if is_of_pairs:
        item = f"pair of {result.unit.several}"
        cccs = pairs.assign(pair=_pair_names(pairs)).pivot(index="pair", columns="estimator", values="ccc")
        cccs = cccs[list(result.estimators)]
    else:
        item = "participant"
        retested = result.tables["participants"].set_index("participant_id").loc[list(result.repeats.pairs)]
        cccs = retested[[f"ccc_{name}" for name in result.estimators]].set_axis(list(result.estimators), axis=1)
    n_marks = len(cccs)
    ranks = np.linspace(0, n_marks - 1, min(n_marks, _MOST_MARKS)).round().astype(int)
    order = np.argsort(cccs.fillna(0).mean(axis=1).to_numpy(), kind="stable")
    cccs = cccs.iloc[order[ranks]]

    y = Axis.around(result.unit.ccc, cccs, result.tables["summary"][["ccc_between", *_CCC]], least_span=0.1)
    label = f"{item}, from least to most reproducible"
    x = Axis(f"rank of the {label}", 0.5, n_marks + 0.5, whole=True)
    radius = 2.5 if n_marks < 150 else 1.75
    if n_marks <= _MOST_TICKS:
        x = Axis(label, x.low, x.high, dict(enumerate(fitted(list(cccs.index), 100, 11), start=1)))
        radius = 4
    ranked = Chart(f"by {item}", x, y, (FULL - THIRD - 16, _HEIGHT))
    for name, values in cccs.items():
        ranked.dots(
            ranks + 1, values, COLOURS[name], radius, [f"{who}: {shown(v, '.3f')}" for who, v in values.items()]
        )
    ranked.legend(_colours(result.estimators))
    panels = [_by_estimator(result, cccs.to_numpy().T, radius, ranked)]
    if n_marks > 1:
        panels.append(ranked.panel())

    caption = f"One mark for each {item} and estimator; 1 would mean identical connectomes. Black dots are means"
    if not is_of_pairs:
        caption += ", with 95% intervals where the sample allows"
    if result.tables["summary"].ccc_between.count():
        caption += ". Dashes are the CCC between different participants: only what lies above them is individual"
    if len(ranks) < n_marks:
        caption += f". Of {n_marks:,} marks, {len(ranks)} are drawn, evenly from the lowest to the highest"
    figure = Figure(f"Concordance (CCC) of each {item}", f"{caption}.", panels)
    yield GroupFigure("concordance", figure, pairs, GROUP_COLUMNS["concordance"])


def _by_estimator(result: GroupResult, cccs: Floats, radius: float, beside_it: Chart) -> svg.Panel:
    chart = Chart("by estimator", Axis.of_names("estimator", list(result.estimators)), beside_it.y, (THIRD, _HEIGHT))
    chart.box = (*chart.box[:3], beside_it.box[3])  # so that equal values are at equal heights
    places = np.arange(len(cccs))[:, None]
    faintness = min(0.5, max(8 / cccs.shape[1], 0.15))
    chart.segments((places[:-1], places[1:]), (cccs[:-1], cccs[1:]), GREY, 0.6, stroke_opacity=faintness)
    for place, row in enumerate(result.tables["summary"].itertuples()):
        beside = place + 0.2
        chart.dots(place, cccs[place], COLOURS[row.estimator], radius, fill_opacity=0.8)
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
        panels.append(chart.panel())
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


def edge_icc_figures(result: GroupResult) -> Figures:
    shift = f"shift between {result.unit.several}"
    agreement = (
        "Near 1, an edge tells participants apart. Near 0, or below it (coloured as 0), it does not. "
        f"A {shift} counts against it."
    )
    yield from _icc_figure(result, "icc21", "ICC(2,1)", "agreement", agreement)
    consistency = f"This ICC ignores a {shift}. Where it is well above ICC(2,1), there is such a shift."
    yield from _icc_figure(result, "icc31", "ICC(3,1)", "consistency", consistency)


def _icc_figure(result: GroupResult, kind: str, name: str, meaning: str, caption: str) -> Figures:
    matrices = _matrices(result, kind)
    if not matrices:
        return
    if len(result.repeats.pairs) < SMALL_SAMPLE:
        caption += f" With only {len(result.repeats.pairs)} participants, it is very uncertain."
    labels = labels_of(result.regions)
    yield GroupFigure(
        kind, matrix_figure(f"Edgewise {name}: {meaning}", caption, matrices, labels, name, _ICC_SCALE, 2)
    )


def _matrices(result: GroupResult, kind: str) -> dict[str, Floats]:
    """The matrix of this kind, of each estimator that has a value in it."""
    edges = {name: each.edges[kind] for name, each in result.estimators.items()}
    return {
        name: matrix_of(values, len(result.regions)) for name, values in edges.items() if not np.isnan(values).all()
    }


def variance_figure(result: GroupResult) -> Figures:
    variances = pd.DataFrame()
    for name, each in result.estimators.items():
        for kind in ("within_variance", "between_variance"):
            variances[f"{kind}_{name}"] = means_by_region(each.assessed.icc.averaged(kind), len(result.regions))
    if variances.isna().all(axis=None):
        return
    tips = result.region_names if len(variances) <= _MOST_TIPS else []
    panels = []
    for name, each in result.estimators.items():
        within = variances[f"within_variance_{name}"]
        between = variances[f"between_variance_{name}"]
        if not within.count():
            continue
        x = Axis.around("variance within participants", 0, within, between, least_span=1e-4)
        y = Axis("variance between participants", x.low, x.high)
        chart = Chart(f"{name}: I2C2 = {shown(each.measures['i2c2'])}", x, y, (THIRD, THIRD), left=66)
        chart.dots(within, between, COLOURS[name], 3, tips)
        chart.identity()
        panels.append(chart.panel())
    caption = (
        "Each dot is the mean of a region's edges. Above the dashed line, people differ more from each other than from "
        "themselves. A low ICC can come from noise (to the right) or from a sample of similar people (low down). "
        "I2C2 is the share of all edges' variance that lies between participants."
    )
    columns = REGION_NAMES | {key: f"The mean of {key} over its edges." for key in variances}
    figure = Figure("Variance within and between participants (I2C2)", caption, panels)
    yield GroupFigure("variance", figure, result.region_means.join(variances), columns)


def network_strength_figure(result: GroupResult) -> Figures:
    values = result.tables["networks"].r_mean.dropna()
    if len(values):
        yield _network_figure(result, "r_mean", "Strength", "correlation", "The mean edge", _shared_if_high(values))


def network_reliability_figure(result: GroupResult) -> Figures:
    values = result.tables["networks"].icc21_mean.dropna()
    if len(values):
        scale = Scale.of_iccs(values)
        yield _network_figure(result, "icc21_mean", "Reliability", "ICC(2,1)", "The mean ICC of the edges", scale)


def _network_figure(
    result: GroupResult, column: str, title: str, measure: str, meaning: str, scale: Scale | None
) -> GroupFigure:
    table = result.tables["networks"]
    names = list(table["first"].unique())
    matrices = {}
    for estimator in result.estimators:
        upper = result.rows("networks", estimator).pivot(index="first", columns="second", values=column)
        if upper.notna().any(axis=None):
            matrices[estimator] = upper.fillna(upper.T).loc[names, names].to_numpy()
    scales = "The matrices share one colour scale." if scale else "Each matrix has its own colour scale."
    caption = f"{meaning} within each network (the diagonal) and between each two. {scales}"
    figure = matrix_figure(f"{title} by network", caption, matrices, Labels.plain("network", names), measure, scale)
    return GroupFigure(f"network{title}", figure, table, GROUP_COLUMNS["networks"])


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


def durations_figure(result: GroupResult) -> Figures:
    table = result.tables["durations"]
    if not table.ccc_mean.count():
        return
    wholes = result.whole_runs
    points = table
    ending = ""
    if wholes.seconds.max() > table.seconds.max():
        points = pd.concat([table, wholes])
        ending = " The last point is the whole run, at its median length."
    points = points.assign(minutes=points.seconds / 60)

    x = Axis("minutes of data in each run", 0, 1.08 * points.minutes.max())
    measures = {
        result.unit.ccc: _CCC,
        "ICC(2,1), mean over edges": ["icc21_mean"],
        "identification accuracy": ["identification_accuracy"],
    }
    panels = []
    for label, columns in measures.items():
        if not points[columns[0]].count():
            continue
        chart = Chart("", x, Axis.around(label, 0, points[columns]))
        for name, offset, rows in _each_estimator(points):
            _curve(chart, rows.minutes + 0.012 * x.high * offset, rows[columns], COLOURS[name])
        chart.legend(_colours(result.estimators))
        panels.append(chart.panel())

    main = points[points.estimator == result.main_estimator]
    steps = [f"{shown(row.ccc_mean)} at {round(row.minutes, 1):g} min" for row in main.itertuples()]
    caption = (
        f"The CCC of {result.main_estimator} is {listing(steps, 12)}. The start of each run was analysed alone, for "
        f"the same {counted(table.n_participants[0], 'participant')} at each length.{ending} "
        f"{bars_sentence(points.ccc_ci_low)}The curve does not tell what a longer scan would give."
    )
    figure = Figure("Reliability by scan length", caption, panels)
    beneath = page_table("Scan lengths", _LENGTH_COLUMNS, points.sort_values("estimator", kind="stable"))
    wholes = wholes.set_index("estimator").drop(columns=list(SAMPLE_KEYS))
    meanings = GROUP_COLUMNS["durations"] | {f"whole_{key}": f"The {key} of the whole runs." for key in wholes}
    yield GroupFigure("durations", figure, table.join(wholes.add_prefix("whole_"), on="estimator"), meanings, beneath)


def overlap_figure(result: GroupResult) -> Figures:
    table = result.tables["overlap"]
    if not table.dice_mean.count():
        return
    x = Axis("strongest edges kept (%)", 0, 108 * table.density.max())
    baseline = {}
    whose = "within a person"
    if table.dice_between.count():
        baseline = {"between people": GREY}
        whose += " and between people"
    panels = []
    for name, _, rows in _each_estimator(table):
        chart = Chart(name, x, Axis("Dice overlap", -0.02, 1.04), (THIRD, 270))
        chart.segments((0, x.high), (0, x.high / 100), INK, 1, **DASHED)
        _curve(chart, 100 * rows.density, rows[["dice_between"]], GREY)
        _curve(chart, 100 * rows.density, rows[["dice_mean", "dice_ci_low", "dice_ci_high"]], COLOURS[name])
        chart.legend({"within": COLOURS[name], **baseline})
        panels.append(chart.panel())
    caption = (
        f"The share of the strongest edges that two {result.unit.several} have in common (Dice's coefficient), "
        f"{whose}. {bars_sentence(table.dice_ci_low)}The dashed line is chance."
    )
    figure = Figure("Overlap of binary networks (Dice)", caption, panels)
    yield GroupFigure("overlap", figure, table, GROUP_COLUMNS["overlap"])


def _curve(chart: Chart, x: ArrayLike, values: pd.DataFrame, colour: str) -> None:
    """Draw a curve. The columns of `values` are the means and, if there is an interval, its two ends."""
    means, *ends = values.to_numpy().T
    if ends:
        chart.segments((x, x), (ends[0], ends[1]), colour, 1.2)
    chart.curve(x, means, colour)
    chart.dots(x, means, colour, tips=[shown(mean, ".3f") for mean in means])


def subgroup_figures(result: GroupResult) -> Figures:
    for number, (variable, table) in enumerate(result.tables["subgroups"].groupby("variable", sort=False), start=1):
        edges = ["edge_difference", "edge_difference_ci_low", "edge_difference_ci_high"]
        panels = [
            dot_plot(table, "level", result.unit.ccc, _CCC),
            dot_plot(table, "level", "ICC(3,1), mean over edges", ["icc31_mean"]),
            dot_plot(table, "level", "mean edge, less the others'", edges),
        ]
        caption = (
            f"Each level of {variable}, measured alone. {bars_sentence(table.ccc_ci_low)}Levels can reproduce equally "
            "well and still differ in their edges, through their noise as well as their brains. Such a "
            "difference raises the ICC of the whole sample, and not the ICC within levels, which the table gives."
        )
        figure = Figure(f"Reliability by {variable}", caption, panels)
        beneath = page_table(f"By {variable}", _LEVEL_COLUMNS, table)
        yield GroupFigure(f"subgroups{number}", figure, table, GROUP_COLUMNS["subgroups"], beneath)


def repeat_pairs_figure(result: GroupResult) -> Figures:
    table = result.tables["repeat_pairs"]
    if not table.ccc_mean.count() or len(table) > _MOST_PAIRS * len(result.estimators):
        return
    table = table.assign(pair=_pair_names(table))
    panels = [
        dot_plot(table, "pair", result.unit.ccc, _CCC),
        dot_plot(table, "pair", "ICC(2,1), mean over edges", ["icc21_mean"]),
        dot_plot(table, "pair", "identification accuracy", ["identification_accuracy"]),
    ]
    caption = (
        f"Each two {result.unit.several}, with the participants who have both. {bars_sentence(table.ccc_ci_low)}Values "
        "that fall as the pair lies further apart show drift over time."
    )
    figure = Figure(f"Each pair of {result.unit.several}", caption, panels)
    yield GroupFigure("repeatPairs", figure, table, GROUP_COLUMNS["repeat_pairs"])


def dot_plot(table: pd.DataFrame, by: str, label: str, columns: list[str]) -> svg.Panel:
    """A measure of each estimator, on a line for each value of `by`. `columns` are the measure and any interval."""
    names = fitted(list(table[by].unique()), 110, 11)
    x = Axis.around(label, 0, table[columns])
    y = Axis("", len(names) - 0.5, -0.5, dict(enumerate(names)))
    widest = max(svg.text_width(name, 11) for name in names)
    chart = Chart("", x, y, (THIRD, 80 + 52 * len(names)), left=12 + widest)
    chart.segments((0, 0), (y.low, y.high), INK, 1)
    for name, offset, rows in _each_estimator(table):
        colour = COLOURS.get(name, GREY)
        values, *ends = rows[columns].to_numpy().T
        heights = np.arange(len(names)) + 0.24 * offset
        if ends:
            chart.segments((ends[0], ends[1]), (heights, heights), colour, 1.5)
        chart.dots(values, heights, colour, 4, [shown(value, ".3g") for value in values])
    chart.legend(_colours(table.estimator))
    return chart.panel()


def _each_estimator(table: pd.DataFrame) -> Iterator[tuple[str, float, pd.DataFrame]]:
    """Each one's name, an offset about 0 that keeps its marks clear of the others', and its rows."""
    groups = table.groupby("estimator", sort=False)
    for place, (name, rows) in enumerate(groups):
        yield name, place - (len(groups) - 1) / 2, rows


def _colours(estimators: Iterable[str]) -> dict[str, str]:
    return {name: COLOURS[name] for name in estimators if name}


def _pair_names(table: pd.DataFrame) -> pd.Series:
    return table["first"] + ", " + table["second"]


def all_flags(runs: pd.DataFrame) -> pd.Series:
    """Each run's flags of both kinds, as one list."""
    return runs["flags"] + runs.comparability_flags


def quality_figure(result: GroupResult) -> Figures:
    runs = result.runs
    is_flagged = all_flags(runs).astype(bool)
    y = Axis.around("intra-regional correlation", runs.intra_region_r)
    panels = []
    for column, label in _QUALITY_AXES.items():
        if len(runs.dropna(subset=[column, "intra_region_r"])) < 2:
            continue
        always_shown = [0.9, 1] if column == "coverage" else []
        chart = Chart("", Axis.around(label, runs[column], always_shown), y, (THIRD, 280))
        legend = {}
        for name, rows, colour in (("run", runs[~is_flagged], GREY), ("flagged run", runs[is_flagged], VERMILION)):
            if len(rows) > _MOST_TIPS:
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
    if not result.repeats.pairs or not trends.count():
        return
    lengths = edge_lengths(result.regions)
    x = Axis.around("distance between the regions (mm)", lengths)
    y = Axis.around("r with motion", 0, *(each.qc_fc for each in result.estimators.values()))
    panels = []
    for name, each in result.estimators.items():
        chart = Chart(f"{name}: r = {shown(trends[name])}", x, y)
        cloud(chart, lengths, each.qc_fc, COLOURS[name])
        chart.level(0)
        panels.append(chart.panel())
    caption = (
        "Each edge's correlation with head motion across participants, against the distance between its regions' "
        "centroids (x, y and z in regions.tsv). Motion that denoising has left tends to raise short edges most, which "
        "tilts the cloud down to the right."
    )
    yield GroupFigure("motion", Figure("QC-FC and its distance dependence", caption, panels))
