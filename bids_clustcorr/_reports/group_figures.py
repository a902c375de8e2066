"""The figures of one sample, each with the tables of what it shows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from bids_clustcorr._arrays import Floats, matrix_of, means_by_region
from bids_clustcorr._outputs.files import json_text, table_lines, write_file
from bids_clustcorr._outputs.group_files import (
    GROUP_COLUMNS,
    SAMPLE_KEYS,
    GroupResult,
    Row,
    edge_lengths,
    group_figure,
    group_matrix,
)
from bids_clustcorr._outputs.records import described
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import DASHED, FULL, THIRD, Axis, Chart, Figure, cloud, shades, svg_file
from bids_clustcorr._reports.matrices import Labels, connectomes, fitted, labels_of, matrix_figure, region_rows
from bids_clustcorr._reports.page import Column, Link, PageTable, shown
from bids_clustcorr._reports.svg import COLOURS, GREY, INK, REDS, VERMILION, Scale
from bids_clustcorr._wording import counted, listing

_MOST_MARKS, _MOST_NAMES = 400, 40
_HEIGHT = 320
_ICC_SCALE = Scale(0, 1, n_levels=41)
_ICC_READING = "Near 1, an edge tells participants apart. Near 0, or below it (coloured as 0), it does not."
_WITH_ENDS = ("", "_ci_low", "_ci_high")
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
_MOST_PAIRS = 15  # of repeats; more are in their table alone

_MOST_NAMED = 300
_MEASURES = {"mean_fd": "mean framewise displacement (mm)", "coverage": "mean coverage", "neighbour_r": "neighbour r"}
SMALL_SAMPLE = 15  # with fewer participants than this, the report adds its cautions


@dataclass(frozen=True)
class GroupFigure:
    """A figure with its values: the group's matrices, or else `rows`, which are written beside it."""

    name: str  # its `desc` in file names
    figure: Figure
    matrices: str | None = None  # their kind
    columns: Mapping[str, str] = field(default_factory=dict)  # of `rows`, with their meanings
    rows: Iterable[Row] = ()
    beneath: PageTable | None = None  # a table that the page shows with it

    @classmethod
    def of_table(
        cls, name: str, figure: Figure, result: GroupResult, table: str, beneath: PageTable | None = None
    ) -> "GroupFigure":
        """One that shows the sample's rows of one of the group's tables."""
        columns = {key: meaning for key, meaning in GROUP_COLUMNS[table].items() if key not in SAMPLE_KEYS}
        return cls(name, figure, columns=columns, rows=result.tables[table], beneath=beneath)


class Unit(NamedTuple):
    one: str
    several: str
    ccc: str  # on an axis, which a figure takes with it into a paper
    title: str  # of the report


UNITS = {
    "session": Unit("session", "sessions", "CCC between sessions", "Test-retest reliability"),
    "run": Unit("run", "runs", "CCC between runs", "Run-to-run reliability"),
    "task": Unit("task", "tasks", "CCC between tasks", "Reliability across tasks"),
    "half": Unit("half", "halves", "split-half CCC", "Split-half reliability"),
}


def concordance_figure(result: GroupResult, unit: Unit) -> GroupFigure:
    labels, estimators = list(result.repeats.pairs), result.estimators.values()
    if by_pair := len(labels) == 1:  # one participant's pairs say more than their one mean
        values = np.array([[pair["ccc"] for pair in r.tables["concordance"]] for r in estimators])
        labels = [f"{pair['first']}, {pair['second']}" for pair in next(iter(estimators)).tables["concordance"]]
    else:
        is_retested = [len(rows) > 1 for rows in result.repeats.rows.values()]
        values = np.array([r.assessed.of_participants["ccc"][is_retested] for r in estimators])
    item = f"pair of {unit.several}" if by_pair else "participant"
    ranks = np.linspace(0, len(labels) - 1, min(len(labels), _MOST_MARKS)).round().astype(int)
    chosen = np.argsort(np.nan_to_num(values).mean(axis=0), kind="stable")[ranks]
    summaries = [[r.measures[key] for key in ("ccc_between", "ccc_ci_low", "ccc_ci_high")] for r in estimators]
    y = Axis.around(unit.ccc, values[:, chosen], summaries, least_span=0.1)
    radius = 4 if len(labels) <= 40 else 2.5 if len(labels) < 150 else 1.75
    order = f"{item}, from least to most reproducible"
    x = Axis(f"rank of the {order}", 0.5, len(labels) + 0.5, whole=True)
    if len(labels) <= _MOST_NAMES:
        x = Axis(order, x.low, x.high, dict(enumerate(fitted([labels[i] for i in chosen], 100, 11), start=1)))
    ranked = Chart(f"by {item}", x, y, (FULL - THIRD - 16, _HEIGHT))
    for name, own in zip(result.estimators, values, strict=True):
        ranked.dots(
            ranks + 1, own[chosen], COLOURS[name], radius, [f"{labels[i]}: {shown(own[i], '.3f')}" for i in chosen]
        )
    ranked.legend({name: COLOURS[name] for name in result.estimators})
    caption = f"One mark for each {item} and estimator; 1 would mean identical connectomes. Black dots are means"
    if not by_pair:
        caption += (
            ", with 95% intervals where the sample allows. Dashes are the CCC between different participants: only "
            "what lies above them is individual"
        )
    if len(ranks) < len(labels):
        caption += f". Of {len(labels):,} marks, {len(ranks)} are drawn, evenly from the lowest to the highest"
    panels = [
        _by_estimator(result, values[:, chosen], y, radius, ranked),
        *([ranked.panel()] if len(labels) > 1 else []),
    ]
    figure = Figure(f"Concordance (CCC) of each {item}", f"{caption}.", panels)
    return GroupFigure.of_table("concordance", figure, result, "concordance")


def _by_estimator(result: GroupResult, values: Floats, y: Axis, radius: float, beside_it: Chart) -> svg.Panel:
    chart = Chart("by estimator", Axis.of_names("estimator", list(result.estimators)), y, (THIRD, _HEIGHT))
    chart.box = (*chart.box[:3], beside_it.box[3])  # so that equal values are at equal heights
    places = np.arange(len(values))[:, None]
    faintness = min(0.5, max(8 / values.shape[1], 0.15))
    chart.segments((places[:-1], places[1:]), (values[:-1], values[1:]), GREY, 0.6, stroke_opacity=faintness)
    for place, (name, reliability) in enumerate(result.estimators.items()):
        measures, beside = reliability.measures, place + 0.2
        chart.dots(place, values[place], COLOURS[name], radius, fill_opacity=0.8)
        chart.segments((beside, beside), (measures["ccc_ci_low"], measures["ccc_ci_high"]), INK, 1.5)
        chart.dots(beside, measures["ccc_mean"], INK, 4)
        chart.segments((place - 0.3, place + 0.3), (measures["ccc_between"],) * 2, INK, 1.2, **DASHED)
    return chart.panel()


def repeat_scatter_figure(result: GroupResult, unit: Unit) -> GroupFigure:
    first, second = result.repeats.main_labels
    panels, rows = [], []
    for name, reliability in result.estimators.items():
        counts, borders = _cropped(reliability.density)
        x, y = (Axis(f"correlation in {label}", borders[0], borders[-1]) for label in (first, second))
        chart = Chart(name, x, y, (THIRD, THIRD))
        shades(chart, counts, COLOURS[name])
        chart.identity()
        panels.append(chart.panel())
        centres = ((borders[:-1] + borders[1:]) / 2).round(4)
        rows += [
            {"estimator": name, "first_r": centres[i], "second_r": centres[j], "n_edges": int(counts[i, j])}
            for i, j in np.argwhere(counts)
        ]
    most, having = len(result.repeats.column_pairs), result.repeats.with_main_pair
    whose = counted(len(having), "participant") if len(having) > 1 else having[0]
    others = f": one pair of {unit.several}, where the measures use all {most:,}" if most > 1 else ""
    caption = (
        f"The edges of {whose} in {first} against {second}{others}. Darker cells hold more edges, and each panel "
        "has its own range. Scatter about the dashed line lowers precision (Pearson r), and a shift or a tilt lowers "
        "the bias factor. CCC is their product."
    )
    columns = {
        "estimator": "The estimator.",
        "first_r": f"The middle of a cell: the correlation in {first}.",
        "second_r": f"The correlation in {second}.",
        "n_edges": "The edges in the cell, summed over participants.",
    }
    figure = Figure(f"{unit.one.capitalize()} against {unit.one}", caption, panels)
    return GroupFigure("repeats", figure, columns=columns, rows=rows)


def _cropped(density: Floats) -> tuple[Floats, Floats]:
    """The filled part of a histogram from -1 to 1, and its cells' borders. Few edges need coarse cells to be seen."""
    filled = np.flatnonzero(density.any(axis=0) | density.any(axis=1))
    span = np.ptp(filled) if filled.size else 0
    step = 4 if span > 120 and density.sum() < 3000 else 2 if span > 60 and density.sum() < 30_000 else 1
    n = len(density) // step
    start, end = (max(filled[0] // step - 2, 0), min(filled[-1] // step + 3, n)) if filled.size else (0, n)
    counts = density.reshape(n, step, n, step).sum(axis=(1, 3))
    return counts[start:end, start:end], np.linspace(-1, 1, n + 1)[start : end + 1]


def fingerprinting_figure(result: GroupResult) -> GroupFigure | None:
    compared = {name: each.similarity for name, each in result.estimators.items() if each.similarity}
    matrices = {name: each.pearson_r for name, each in compared.items()}
    participants = result.repeats.with_main_pair[: min(map(len, matrices.values()))]
    if len(participants) < 2:
        return None
    first, second = result.repeats.main_labels
    axis = Axis.around("Pearson r", *matrices.values())
    n_retested = len(result.repeats.with_main_pair)
    cut = f" The first {len(participants)} of {n_retested:,} are shown." if len(participants) < n_retested else ""
    caption = (
        f"Each participant's {first} (rows) against everyone's {second} (columns), by Pearson's r, as in "
        f"identification.{cut} A scan is identified if the diagonal has the highest value of its row or column. "
        "Unlike the CCC, r ignores a change of strength. A dark row or column is a scan that resembles nobody."
    )
    labels, scale = Labels.plain("participant", participants), Scale(axis.low, axis.high)
    columns = {"first": f"The participant whose {first} is taken.", "second": f"The one whose {second} is taken."}
    columns |= {f"ccc_{name}": f"The CCC between the two, with {name}." for name in matrices}
    columns |= {f"pearson_r_{name}": f"The Pearson correlation between the two, with {name}." for name in matrices}
    values = [matrix.ravel().tolist() for matrix in (*(each.ccc for each in compared.values()), *matrices.values())]
    pairs = zip(*product(participants, repeat=2), strict=True)
    rows = (dict(zip(columns, cells, strict=True)) for cells in zip(*pairs, *values, strict=True))
    figure = matrix_figure("Fingerprinting (identification)", caption, matrices, labels, "Pearson r", scale)
    return GroupFigure("similarity", figure, columns=columns, rows=rows)


def mean_connectome_figure(result: GroupResult, unit: Unit) -> GroupFigure | None:
    if not (matrices := _matrices(result, "mean")):
        return None
    opening = f"The Fisher-z mean over each participant's {unit.several}, and then over participants."
    figure = connectomes("The mean connectome", opening, matrices, labels_of(result.regions))
    return GroupFigure("mean", figure, matrices="mean")


def edge_icc_figures(result: GroupResult, unit: Unit) -> list[GroupFigure]:
    kinds = {
        "icc21": ("Agreement", "ICC(2,1)", f"{_ICC_READING} A shift between {unit.several} counts against it."),
        "icc31": (
            "Consistency",
            "ICC(3,1)",
            f"This ICC ignores a shift between {unit.several}. Where it is well above ICC(2,1), there is such a shift.",
        ),
    }
    labels, n = labels_of(result.regions), len(result.repeats.pairs)
    caution = f" With only {n} participants, it is very uncertain." if n < SMALL_SAMPLE else ""
    return [
        GroupFigure(
            kind,
            matrix_figure(f"Edgewise {name}: {what.lower()}", caption + caution, matrices, labels, name, _ICC_SCALE, 2),
            matrices=kind,
        )
        for kind, (what, name, caption) in kinds.items()
        if (matrices := _matrices(result, kind))
    ]


def variance_figure(result: GroupResult) -> GroupFigure | None:
    values = {
        f"{kind}_{name}": means_by_region(each.assessed.icc.averaged(kind), len(result.regions))
        for name, each in result.estimators.items()
        for kind in ("within_variance", "between_variance")
    }
    if np.isnan(list(values.values())).all():
        return None
    panels = []
    for name, each in result.estimators.items():
        within, between = values[f"within_variance_{name}"], values[f"between_variance_{name}"]
        x, y = (
            Axis.around(f"variance {where} participants", 0, within, between, least_span=1e-4)
            for where in ("within", "between")
        )
        chart = Chart(f"{name}: I2C2 = {shown(each.measures['i2c2'])}", x, y, (THIRD, THIRD), left=66)
        chart.dots(within, between, COLOURS[name], 3, result.region_names if len(within) <= _MOST_NAMED else ())
        chart.identity()
        panels.append(chart.panel())
    caption = (
        "Each dot is the mean of a region's edges. Above the dashed line, people differ more from each other than from "
        "themselves. A low ICC can come from noise (to the right) or from a sample of similar people (low down). "
        "I2C2 is the share of all edges' variance that lies between participants."
    )
    columns = {"index": "The region's label value.", "name": "Its name."}
    columns |= {key: f"The mean of {key} over its edges." for key in values}
    figure = Figure("Variance within and between participants (I2C2)", caption, panels)
    return GroupFigure("variance", figure, columns=columns, rows=region_rows(result.regions, values))


def network_figures(result: GroupResult) -> list[GroupFigure]:
    rows = result.tables["networks"]
    names = list(dict.fromkeys(row["first"] for row in rows))
    places, labels, figures = {name: i for i, name in enumerate(names)}, Labels.plain("network", names), []
    within = "within each network (the diagonal) and between each two"
    kinds = {
        "r_mean": ("Strength", "correlation", f"The mean edge {within}."),
        "icc21_mean": ("Reliability", "ICC(2,1)", f"The mean ICC of the edges {within}."),
    }
    for key, (what, measure, caption) in kinds.items():
        matrices = {estimator: np.full((len(names), len(names)), np.nan) for estimator in result.estimators}
        for row in rows:
            i, j = places[row["first"]], places[row["second"]]
            matrices[row["estimator"]][[i, j], [j, i]] = row[key]
        if not np.isnan(values := list(matrices.values())).all():
            scale = _shared_if_high(np.array(values)) if key == "r_mean" else Scale.of_iccs(values)
            caption += " The matrices share one colour scale." if scale else " Each matrix has its own colour scale."
            figure = matrix_figure(f"{what} by network", caption, matrices, labels, measure, scale)
            figures.append(GroupFigure.of_table(f"network{what}", figure, result, "networks"))
    return figures


def _shared_if_high(values: Floats) -> Scale | None:
    """Means that are all high and alike would each be at the dark end of a scale of their own."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return Scale(low - 0.05, min(high + 0.05, 1), REDS) if low > high / 2 > 0 else None


def _matrices(result: GroupResult, kind: str) -> dict[str, Floats]:
    """Each estimator's matrix of this kind. Empty if no edge has a value."""
    edges = {name: reliability.edges[kind] for name, reliability in result.estimators.items()}
    if all(np.isnan(values).all() for values in edges.values()):
        return {}
    return {name: matrix_of(values, len(result.regions)) for name, values in edges.items()}


def column(rows: Sequence[Row], key: str, estimator: str | None = None) -> Floats:
    return np.array([row[key] for row in rows if estimator in (None, row.get("estimator"))], dtype=float)


def about_bars(rows: Sequence[Row], key: str) -> str:
    """What a caption says of its bars: nothing, if the participants are too few for an interval."""
    return "" if np.isnan(column(rows, key)).all() else "Bars are 95% intervals. "


def durations_figure(result: GroupResult, unit: Unit) -> GroupFigure | None:
    if np.isnan(column(cut := result.tables["durations"], "ccc_mean")).all():
        return None
    wholes = {row["estimator"]: row for row in result.tables["whole_runs"]}
    longer = [row for row in wholes.values() if row["seconds"] > column(cut, "seconds").max()]
    rows = [row | {"minutes": row["seconds"] / 60} for row in (*cut, *longer)]
    x = Axis("minutes of data in each run", 0, 1.08 * column(rows, "seconds").max() / 60)
    measures = {
        unit.ccc: ("ccc_mean", "ccc_ci_low", "ccc_ci_high"),
        "ICC(2,1), mean over edges": ("icc21_mean",),
        "identification accuracy": ("identification_accuracy",),
    }
    charts = []
    for label, keys in measures.items():
        if not np.isnan(column(rows, keys[0])).all():
            charts.append(chart := Chart("", x, Axis.around(label, 0, *(column(rows, key) for key in keys))))
            for place, name in enumerate(result.estimators):
                apart = 0.012 * x.high * (place - (len(result.estimators) - 1) / 2)  # so that intervals show
                minutes = column(rows, "minutes", name) + apart
                _curve(chart, minutes, [column(rows, key, name) for key in keys], COLOURS[name])
            chart.legend({name: COLOURS[name] for name in result.estimators})
    own = [row for row in rows if row["estimator"] == result.main_estimator]
    steps = listing((f"{shown(row['ccc_mean'])} at {round(row['minutes'], 1):g} min" for row in own), 12)
    ending = " The last point is the whole run, at its median length." if longer else ""
    caption = (
        f"The CCC of {result.main_estimator} is {steps}. The start of each run was analysed alone, for the same "
        f"{counted(rows[0]['n_participants'], 'participant')} at each length.{ending} "
        f"{about_bars(rows, 'ccc_ci_low')}The curve does not tell what a longer scan would give."
    )
    figure = Figure("Reliability by scan length", caption, [chart.panel() for chart in charts])
    table = PageTable.of("Scan lengths", _LENGTH_COLUMNS, sorted(rows, key=lambda row: row["estimator"]))
    drawn = GroupFigure.of_table("durations", figure, result, "durations", table)
    added = [key for key in drawn.columns if key != "estimator"]
    columns = {**drawn.columns, **{f"whole_{key}": f"The {key} of the whole runs." for key in added}}
    rows = [row | {f"whole_{key}": wholes[row["estimator"]][key] for key in added} for row in cut]
    return replace(drawn, columns=columns, rows=rows)


def overlap_figure(result: GroupResult, unit: Unit) -> GroupFigure | None:
    if np.isnan(column(rows := result.tables["overlap"], "dice_mean")).all():
        return None
    x, panels = Axis("strongest edges kept (%)", 0, 108 * column(rows, "density").max()), []
    several = len(result.repeats.pairs) > 1
    for name in result.estimators:
        chart = Chart(name, x, Axis("Dice overlap", -0.02, 1.04), (THIRD, 270))
        kept = 100 * column(rows, "density", name)
        chart.segments((0, x.high), (0, x.high / 100), INK, 1, **DASHED)
        _curve(chart, kept, [column(rows, "dice_between", name)], GREY)
        own = [column(rows, key, name) for key in ("dice_mean", "dice_ci_low", "dice_ci_high")]
        _curve(chart, kept, own, COLOURS[name])
        chart.legend({"within": COLOURS[name]} | ({"between people": GREY} if several else {}))
        panels.append(chart.panel())
    caption = (
        f"The share of the strongest edges that two {unit.several} have in common (Dice's coefficient), within a "
        f"person{' and between people' if several else ''}. {about_bars(rows, 'dice_ci_low')}The dashed line is chance."
    )
    return GroupFigure.of_table(
        "overlap", Figure("Overlap of binary networks (Dice)", caption, panels), result, "overlap"
    )


def _curve(chart: Chart, x: Floats, values: list[Floats], colour: str) -> None:
    """Draw a curve. `values` are the means and, if there is an interval, its two ends."""
    means, *ends = values
    if ends:
        chart.segments((x, x), (ends[0], ends[1]), colour, 1.2)
    chart.curve(x, means, colour)
    chart.dots(x, means, colour, tips=[shown(mean, ".3f") for mean in means])


def subgroup_figures(result: GroupResult, unit: Unit) -> list[GroupFigure]:
    figures = []
    for number, variable in enumerate(dict.fromkeys(row["variable"] for row in result.tables["subgroups"]), start=1):
        rows = [row for row in result.tables["subgroups"] if row["variable"] == variable]
        levels = list(dict.fromkeys(row["level"] for row in rows))
        panels = [
            by_name(rows, levels, unit.ccc, "ccc_mean", "ccc_ci_low", "ccc_ci_high"),
            by_name(rows, levels, "ICC(3,1), mean over edges", "icc31_mean"),
            by_name(rows, levels, "mean edge, less the others'", *(f"edge_difference{end}" for end in _WITH_ENDS)),
        ]
        caption = (
            f"Each level of {variable}, measured alone. {about_bars(rows, 'ccc_ci_low')}Levels can reproduce equally "
            "well and still differ in their edges, through their noise as well as their brains. Such a "
            "difference raises the ICC of the whole sample, and not the ICC within levels, which the table gives."
        )
        figure, table = (
            Figure(f"Reliability by {variable}", caption, panels),
            PageTable.of(f"By {variable}", _LEVEL_COLUMNS, rows),
        )
        figures.append(
            replace(GroupFigure.of_table(f"subgroups{number}", figure, result, "subgroups", table), rows=rows)
        )
    return figures


def repeat_pairs_figure(result: GroupResult, unit: Unit) -> GroupFigure | None:
    rows = [row | {"pair": f"{row['first']}, {row['second']}"} for row in result.tables["repeat_pairs"]]
    pairs = list(dict.fromkeys(row["pair"] for row in rows))
    if not 0 < len(pairs) <= _MOST_PAIRS:
        return None
    panels = [
        by_name(rows, pairs, unit.ccc, "ccc_mean", "ccc_ci_low", "ccc_ci_high"),
        by_name(rows, pairs, "ICC(2,1), mean over edges", "icc21_mean"),
        by_name(rows, pairs, "identification accuracy", "identification_accuracy"),
    ]
    caption = (
        f"Each two {unit.several}, with the participants who have both. {about_bars(rows, 'ccc_ci_low')}Values that "
        "fall as the pair lies further apart show drift over time."
    )
    return GroupFigure.of_table(
        "repeatPairs", Figure(f"Each pair of {unit.several}", caption, panels), result, "repeat_pairs"
    )


def by_name(rows: list[Row], folders: list[str], label: str, key: str, *ends: str) -> svg.Panel:
    """A measure of each estimator, on a line for each folder, level or pair."""
    names = fitted(folders, 110, 11)
    y = Axis("", len(folders) - 0.5, -0.5, dict(enumerate(names)))
    x = Axis.around(label, 0, *(column(rows, name) for name in (key, *ends)))
    chart = Chart("", x, y, (THIRD, 80 + 52 * len(folders)), left=12 + max(svg.text_width(name, 11) for name in names))
    chart.segments((0, 0), (y.low, y.high), INK, 1)
    estimators = list(dict.fromkeys(row["estimator"] for row in rows))
    for place, name in enumerate(estimators):
        colour, values = COLOURS.get(name, GREY), column(rows, key, name)
        heights = np.arange(len(folders)) + 0.24 * (place - (len(estimators) - 1) / 2)
        if ends:
            chart.segments((column(rows, ends[0], name), column(rows, ends[1], name)), (heights, heights), colour, 1.5)
        chart.dots(values, heights, colour, 4, [shown(value, ".3g") for value in values])
    chart.legend({name: COLOURS[name] for name in estimators if name})
    return chart.panel()


def flags_of(run: Row) -> list[str]:
    return [flag for key in ("flags", "comparability_flags") for flag in (run[key] or "").split(", ") if flag]


def quality_figure(result: GroupResult) -> GroupFigure | None:
    runs = result.tables["runs"]
    homogeneity, flagged = column(runs, "intra_region_r"), np.array([bool(flags_of(run)) for run in runs])
    kinds = {"run": (~flagged, GREY), "flagged run": (flagged, VERMILION)}
    y, panels = Axis.around("intra-regional correlation", homogeneity), []
    for key, label in _MEASURES.items():
        if np.isfinite((values := column(runs, key)) + homogeneity).sum() > 1:
            chart = Chart("", Axis.around(label, values, *([0.9, 1] if key == "coverage" else [])), y, (THIRD, 280))
            for chosen, colour in kinds.values():
                names = [runs[i]["run"] for i in np.flatnonzero(chosen)] if chosen.sum() <= _MOST_NAMED else []
                chart.dots(values[chosen], homogeneity[chosen], colour, 3.5 if names else 1.5, names, fill_opacity=0.75)
            chart.legend({name: colour for name, (chosen, colour) in kinds.items() if chosen.any() and flagged.any()})
            panels.append(chart.panel())
    caption = (
        "A run whose voxels hardly correlate within regions holds mostly noise. One where they correlate far more than "
        "in the others often has motion or another global artefact."
    )
    if not np.isnan(column(runs, "neighbour_r")).all():
        caption += (
            " Neighbour r, between voxels that touch, shows smoothness: clustered moves with it, so runs should agree."
        )
    figure = Figure("Quality of the runs", caption, panels)
    return GroupFigure.of_table("quality", figure, result, "runs") if panels else None


def qc_fc_figure(result: GroupResult) -> GroupFigure | None:
    trends = {row["estimator"]: row["motion_distance_r"] for row in result.tables["summary"]}
    if not result.repeats.pairs or np.isnan(list(trends.values())).all():
        return None
    lengths, effects = edge_lengths(result.regions), {name: r.edges["motion"] for name, r in result.estimators.items()}
    x, y = Axis.around("distance between the regions (mm)", lengths), Axis.around("r with motion", 0, *effects.values())
    panels = []
    for name, effect in effects.items():
        chart = Chart(f"{name}: r = {shown(trends[name])}", x, y)
        cloud(chart, lengths, effect, COLOURS[name])
        chart.level(0)
        panels.append(chart.panel())
    caption = (
        "Each edge's correlation with head motion across participants, against the distance between its regions' "
        "centroids (x, y and z in regions.tsv). Motion that denoising has left tends to raise short edges most, which "
        "tilts the cloud down to the right."
    )
    return GroupFigure("motion", Figure("QC-FC and its distance dependence", caption, panels), matrices="motion")


def write_figure(root: Path, result: GroupResult, shown: GroupFigure) -> list[Link]:
    """Write the figure, its sidecar and its own table, and give the addresses that the report links to."""
    image, own, sidecar = (group_figure(root, result.entities, shown.name, end) for end in (".svg", ".tsv", ".json"))
    if shown.matrices:
        tables = {f"{e} table": group_matrix(root, result.entities, e, shown.matrices) for e in result.estimators}
    else:
        tables, columns = {"table": own}, [*SAMPLE_KEYS, *shown.columns]
        sample = {key: result.entities.get(key) for key in SAMPLE_KEYS}
        write_file(own, table_lines(columns, (sample | row for row in shown.rows)))
    addresses = {words: path.relative_to(root).as_posix() for words, path in ({"SVG": image} | tables).items()}
    about = {"Description": f"{shown.figure.title}. {shown.figure.caption}", "Tables": list(addresses.values())[1:]}
    # Not task, space and atlas: pybids refuses a whole folder if a sidecar's key differs from its name's entity.
    write_file(sidecar, json_text(about | described(shown.columns)))
    write_file(image, svg_file(shown.figure))
    return [Link(words, quote(address)) for words, address in addresses.items()]
