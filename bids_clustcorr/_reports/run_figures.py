"""The figures of one run: its time course, its clusters, its regions' homogeneity, and its estimators."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_clustcorr._arrays import Floats, edges_of
from bids_clustcorr._outputs.run_files import CARPET_UNIT, NO_SAMPLE, ReportArrays, StoredRegion
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import BAR_HEIGHT, FULL, HALF, THIRD, Axis, Chart, Figure, cloud, colour_bar
from bids_clustcorr._reports.page import shown
from bids_clustcorr._reports.svg import (
    BLUE,
    COLOURS,
    DIVERGING,
    GREY,
    GREYS,
    INK,
    MISSING,
    ORANGE,
    PALETTE,
    SKY,
    Scale,
    channels,
    heat_map,
    picture,
)
from bids_clustcorr._wording import counted

_LEFT_OUT = {"dummies": ("dummy", MISSING), "censored": ("censored", ORANGE), "trimmed": ("after --max-time", SKY)}
_CARPETS = {"carpet_before": "before denoising", "carpet_after": "after denoising"}
_SHADES = Scale(-2, 2, GREYS, 33)
_TITLE = "Clusters and coverage"
_SLICE_WIDTH, _MOST_SLICE_HEIGHT = 170, 230
_KINDS = {"in a cluster": BLUE, "in the atlas, but left out": ORANGE, "not in the atlas": MISSING}
_HEIGHT = 350


def time_course(arrays: ReportArrays, fd_limit: float, unit: str) -> Figure | None:
    displacement = arrays["displacement"]
    known = bool(np.isfinite(displacement).any())
    left_out = [kind for kind in _LEFT_OUT if arrays[kind].any()]
    carpets = [name for name in _CARPETS if name in arrays]
    if not (known or left_out or carpets):
        return None
    n_rows = bool(known or left_out) + len(carpets)
    axes = [Axis(label, 0.5, len(displacement) + 0.5, whole=True) for label in [""] * (n_rows - 1) + ["volume"]]
    charts = [_motion(axes.pop(0), arrays, left_out, fd_limit)] if known or left_out else []
    charts += [_carpet(x, _CARPETS[name], arrays[name], unit) for x, name in zip(axes, carpets, strict=True)]
    tops = np.cumsum([0, *(chart.size[1] for chart in charts)]).tolist()
    rows = [
        svg.element("g", *c.panel().parts, transform=f"translate(0 {y})") for c, y in zip(charts, tops, strict=False)
    ]
    caption = (
        "The trace shows how far the head moved from each volume to the next. " if known else "Motion is not known. "
    )
    if left_out:
        caption += f"Volumes that were left out are shaded{', and cream in the carpets' if carpets else ''}. "
    if carpets:
        caption += (
            f"Each row of a carpet is one {unit}'s standardised signal, sampled evenly through the atlas. Vertical "
            "bands that remain after denoising, above all where the head moved, raise every correlation."
        )
    else:
        caption += "This result was made before carpet plots were kept: --overwrite computes it again with one."
    title = "Motion and signals" if carpets else "Motion"
    return Figure(title, caption, [svg.Panel(title, FULL, tops[-1], rows)])


def _motion(x: Axis, arrays: ReportArrays, left_out: list[str], fd_limit: float) -> Chart:
    displacement: Floats = arrays["displacement"]
    top = 1.08 * max(displacement[np.isfinite(displacement)].max(initial=0), fd_limit if fd_limit < np.inf else 0)
    y = Axis("mm", 0, top) if top else Axis("", 0, 1, {})
    chart = Chart("framewise displacement", x, y, (FULL, 160))
    for kind in left_out:
        chart.bars(np.arange(len(displacement) + 1) + 0.5, y.high * arrays[kind], _LEFT_OUT[kind][1])
    chart.curve(np.arange(1, len(displacement) + 1), displacement, BLUE, 1.2)
    if fd_limit < np.inf:
        chart.level(fd_limit)
    chart.legend(dict(_LEFT_OUT[kind] for kind in left_out))
    return chart


def _carpet(x: Axis, title: str, carpet: Floats, unit: str) -> Chart:
    chart = Chart(title, x, Axis(f"{unit}s", 0, 1, {}), (FULL, 218 if x.label else 200))
    pixels = _SHADES.palette[_SHADES.levels(carpet * CARPET_UNIT)]
    pixels[carpet == NO_SAMPLE] = channels("#fcebc4")
    chart.marks.append(picture(pixels, chart.box))
    return chart


def anatomy(arrays: ReportArrays) -> Figure | None:
    if "brain" in arrays:
        return _slices(arrays)
    return _structures(arrays) if "structures" in arrays else None


def _slices(arrays: ReportArrays) -> Figure:
    brain, clusters, labelled = arrays["brain"], arrays["clusters"], arrays["regions"] > 0
    if (brain < 0).sum() > (brain > 0).sum() / 4:  # demeaned data has no anatomy, only an outline
        shades = (brain != 0) / 2
    else:
        shades = np.clip(brain / max(np.percentile(brain, 99.5), 1e-30), 0, 1)
    grey = 255 * shades[..., None].repeat(3, axis=-1)
    # Clusters are numbered along the grid, so neighbours seldom share a colour.
    by_cluster = np.array([channels(colour) for colour in PALETTE])[clusters % len(PALETTE)]
    by_use = np.where(clusters[..., None] > 0, channels(BLUE), channels(ORANGE))
    above = np.where(clusters[..., None] > 0, by_cluster, grey)
    below = np.where(labelled[..., None], 0.75 * by_use + 0.25 * grey, grey)
    tall = float(arrays["aspect"]) * brain.shape[1] / brain.shape[2]
    width = min(_SLICE_WIDTH * (1 if len(brain) > 3 else 2), _MOST_SLICE_HEIGHT / tall)
    axis, height, panels = int(arrays["axis"]), width * tall, []
    for i, position in enumerate(arrays["positions"]):
        label = f"{'xyz'[axis]} = {shown(position, '.3g')} mm"
        parts = [svg.text(label, width / 2, 8, "middle")]
        for top, pixels in ((18, above[i]), (21 + height, below[i])):
            parts.append(picture(pixels[::-1].astype(np.uint8), (0, top, width, height)))
            parts.append(svg.text("L" if axis else "P", 4, top + height - 9, fill="white"))
        panels.append(svg.Panel(f"The slice at {label}", max(width, 80), 21 + 2 * height, parts))
    caption = (
        "Slices of the run's first volume (a silhouette, if it is demeaned); L is left and P posterior. Above: the "
        "clusters, in colours that repeat. Below: atlas voxels that were used (blue) and left out (orange). "
        "The atlas should follow the grey matter."
    )
    return Figure(_TITLE, caption, panels)


def _structures(arrays: ReportArrays) -> Figure:
    left, width, parts = 200, HALF - 250, []
    for row, (name, counts) in enumerate(zip(arrays["structures"].tolist(), arrays["structure_counts"], strict=True)):
        y, shares = 10 + 20 * row, counts / counts.sum()
        parts.append(svg.text(f"{name} ({counts.sum():,})", left - 8, y, "end"))
        for start, share, colour in zip(np.cumsum(shares) - shares, shares, _KINDS.values(), strict=True):
            parts.append(svg.rectangle(left + width * start, y - 7, width * share, 14, colour))
        parts.append(svg.text(f"{shares[0]:.0%}", left + width + 6, y))
    caption = (
        "The share of each structure that is in a cluster (blue), in the atlas but left out (orange), or not in the "
        "atlas (grey). To see the clusters on a surface, open the run's desc-clusters file in Connectome Workbench."
    )
    return Figure(_TITLE, caption, [svg.Panel(_TITLE, HALF, 20 * len(arrays["structures"]), parts)])


def coverage_and_homogeneity(
    regions: Sequence[StoredRegion], columns: Mapping[str, Floats], min_coverage: float
) -> Figure:
    places, names = np.arange(1, len(regions) + 1), [region.name for region in regions]
    x, radius = Axis("region, in the atlas's order", 0.5, len(regions) + 0.5, whole=True), 4 if len(names) < 60 else 2
    coverage = Chart("coverage", x, Axis("usable share", -0.03, 1.03), (HALF, 230))
    coverage.level(min_coverage)
    coverage.dots(places, columns["coverage"], GREY, radius, names)
    y = Axis.around("mean r between voxels", 0, 1, columns["intra_region_r"])
    homogeneity = Chart("homogeneity", x, y, (HALF, 230))
    homogeneity.dots(places, columns["intra_cluster_r"], COLOURS["clustered"], radius, names)
    homogeneity.dots(places, columns["intra_region_r"], COLOURS["regional"], radius, names)
    homogeneity.legend({"within clusters": COLOURS["clustered"], "within the region": COLOURS["regional"]})
    caption = (
        "A region whose coverage is below the dashed line is n/a. The wider the gap between a region's two marks of "
        "homogeneity, the less it acts as one. Values near 0 throughout suggest noise, or an atlas that does not fit."
    )
    return Figure("Regions", caption, [coverage.panel(), homogeneity.panel()])


def edge_by_edge(matrices: Mapping[str, Floats]) -> Figure | None:
    edges = {name: edges_of(matrix) for name, matrix in matrices.items()}
    clustered = edges.pop("clustered", None)
    if clustered is None or np.isnan(clustered).all():
        return None
    panels = []
    for name, values in edges.items():
        x, y = (Axis.around(f"{label} correlation", 0, clustered, values) for label in (name, "clustered"))
        chart = Chart(f"clustered against {name}", x, y, (THIRD, _HEIGHT))
        cloud(chart, values, clustered, COLOURS[name])
        chart.identity()
        panels.append(chart.panel())
    caption = (
        "Each mark is an edge, and darker cells hold more. On the dashed line, two estimators agree. Clustered values "
        "nearer to 0 than regional ones point to inhomogeneous regions. Those farther from 0 than voxelwise ones point "
        "to noise that clustering averaged out."
    )
    return Figure("Edge by edge", caption, panels)


def pair_of_regions(
    arrays: ReportArrays, matrices: Mapping[str, Floats], names: Sequence[str], columns: Mapping[str, Floats]
) -> Figure | None:
    if "pair" not in arrays:
        return None
    a, b = arrays["pair"]
    first, second = (
        _tree(side.upper(), arrays[f"linkage_{side}"], columns["cut_height"][i], int(columns["n_clusters"][i]))
        for side, i in (("a", a), ("b", b))
    )
    lower = svg.element("g", *second.parts, transform=f"translate(0 {first.height:g})")
    trees = svg.Panel("The two Ward trees", THIRD, 2 * first.height, [*first.parts, lower])
    histogram = _histogram(arrays, {name: matrix[a, b] for name, matrix in matrices.items()})
    caption = (
        f"A is {names[a]} and B is {names[b]}, a strongly connected pair. Each region's Ward tree is cut at the dashed "
        "line. The matrix holds correlations between a region's voxels (at most 120, in cluster order) and, off the "
        "diagonal, between the two regions' clusters. The mean of the latter is the clustered estimate. Their spread "
        "shows heterogeneity and noise, and is not a confidence interval."
    )
    return Figure("Inside one edge", caption, [trees, _blocks(arrays), histogram])


def _blocks(arrays: ReportArrays) -> svg.Panel:
    cross, scale = arrays["cross_r"], Scale(-1, 1, DIVERGING)
    matrix = np.block([[arrays["voxel_r_a"], cross], [cross.T, arrays["voxel_r_b"]]])
    left, top, side = 50, 26, _HEIGHT - 32 - BAR_HEIGHT
    border = side * len(cross) / len(matrix)
    parts = [
        svg.heading("within and between the regions", left),
        heat_map(matrix, scale, (left, top, side, side)),
        svg.lines(
            [(left, top + border, left + side, top + border), (left + border, top, left + border, top + side)], INK
        ),
        svg.text("A", left - 8, top + border / 2, "end"),
        svg.text("B", left - 8, top + (border + side) / 2, "end"),
        *colour_bar(scale, Axis("correlation", -1, 1), left, top + side + 6, side),
    ]
    return svg.Panel("Correlations within and between the two regions", THIRD, _HEIGHT, parts)


def _tree(name: str, linkage: Floats, cut: float, n_clusters: int) -> svg.Panel:
    n_leaves, children = len(linkage) + 1, linkage[:, :2].astype(int)
    places, pending, n_placed = np.zeros(2 * n_leaves - 1), [2 * n_leaves - 2], 0
    while pending:
        if (node := pending.pop()) < n_leaves:
            places[node], n_placed = n_placed, n_placed + 1
        else:
            pending += children[node - n_leaves].tolist()
    for merge, pair in enumerate(children):
        places[n_leaves + merge] = places[pair].mean()
    heights = np.concatenate([np.zeros(n_leaves), linkage[:, 2]])
    y = Axis("Ward height", 0, 1.05 * np.nanmax([heights.max(), cut, 1e-3]))
    chart = Chart(f"{name}: {counted(n_clusters, 'cluster')}", Axis("", -1, n_leaves, {}), y, (THIRD, _HEIGHT / 2))
    below = linkage[:, 2] <= cut * (1 + 1e-6)
    for chosen, colour in ((~below, GREY), (below, BLUE)):
        across, feet, tops = (
            chart.across(places[children[chosen]]),
            chart.up(heights[children[chosen]]),
            chart.up(linkage[chosen, 2]),
        )
        arches = zip(*across.T, *feet.T, tops, strict=True)
        chart.marks.append(
            svg.stroke("".join(f"M{a:.1f} {p:.1f}V{t:.1f}H{b:.1f}V{q:.1f}" for a, b, p, q, t in arches), colour, 0.7)
        )
    chart.level(cut)
    return chart.panel()


def _histogram(arrays: ReportArrays, estimates: Mapping[str, float]) -> svg.Panel:
    filled = np.flatnonzero(arrays["counts"])
    counts, edges = arrays["counts"][filled[0] : filled[-1] + 1], arrays["bin_edges"][filled[0] : filled[-1] + 2]
    x = Axis.around("correlation between cluster averages", 0, edges, list(estimates.values()))
    y = Axis("pairs of clusters", 0, 1.35 * counts.max(), whole=True)
    chart = Chart("the three estimates", x, y, (THIRD, _HEIGHT))
    chart.bars(edges, counts, MISSING)
    on_left = bool(x.shares(estimates["clustered"]) > 0.5)
    # The line that the names point away from is the tallest, so that no name crosses a line.
    for row, (name, value) in enumerate(sorted(estimates.items(), key=lambda item: item[1], reverse=on_left)):
        top = y.high * (0.97 - 0.07 * row)
        chart.segments((value, value), (0, top), COLOURS[name], 2)
        chart.dots(value, top, COLOURS[name], 4)
        place = float(chart.across(value)) + (-8 if on_left else 8), float(chart.up(top))
        chart.marks.append(svg.text(f"{name} {shown(value)}", *place, "end" if on_left else None))
    return chart.panel()
