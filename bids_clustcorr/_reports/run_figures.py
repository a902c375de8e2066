"""The figures of one run: its time course, its clusters, its regions' homogeneity, and its estimators."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_clustcorr._arrays import Floats, Ints, edges_of
from bids_clustcorr._outputs.run_files import CARPET_UNIT, NO_SAMPLE, ReportArrays, StoredRegion
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import (
    BAR_HEIGHT,
    FULL,
    HALF,
    THIRD,
    Axis,
    Chart,
    Figure,
    cloud,
    colour_bar,
    stacked,
)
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
    indexed_picture,
    picture,
)
from bids_clustcorr._wording import counted

_LEFT_OUT = {"dummies": ("dummy", MISSING), "censored": ("censored", ORANGE), "trimmed": ("after --max-time", SKY)}
_CARPETS = {"carpet_before": "before denoising", "carpet_after": "after denoising"}
_SHADES = Scale(-2, 2, GREYS, 33)
_TITLE = "Clusters and coverage"
_SLICE_WIDTH = 170
_MOST_SLICE_HEIGHT = 230
_SHARE_COLOURS = (BLUE, ORANGE, MISSING)  # in a cluster, in the atlas but left out, and not in the atlas
_HEIGHT = 350


def time_course(arrays: ReportArrays, fd_limit: float, unit: str) -> Figure | None:
    """The head's motion above the carpets of the signals. `unit` is what a carpet's row is: a voxel or a region."""
    displacement = arrays["displacement"]
    has_motion = np.isfinite(displacement).any()
    left_out = [kind for kind in _LEFT_OUT if arrays[kind].any()]
    carpets = [name for name in _CARPETS if name in arrays]

    # Only the lowest chart's axis has a label.
    volumes = Axis("volume", 0.5, len(displacement) + 0.5, whole=True)
    unlabelled = replace(volumes, label="")
    charts = []
    if has_motion or left_out:
        charts.append(_motion(unlabelled if carpets else volumes, arrays, left_out, fd_limit))
    for name in carpets:
        x = volumes if name == carpets[-1] else unlabelled
        charts.append(_carpet(x, _CARPETS[name], arrays[name], unit))
    if not charts:
        return None

    caption = "Motion is not known. "
    if has_motion:
        caption = "The trace shows how far the head moved from each volume to the next. "
    if left_out and carpets:
        caption += "Volumes that were left out are shaded, and cream in the carpets. "
    elif left_out:
        caption += "Volumes that were left out are shaded. "
    if carpets:
        caption += (
            f"Each row of a carpet is one {unit}'s standardised signal, sampled evenly through the atlas. Vertical "
            "bands that remain after denoising, above all where the head moved, raise every correlation."
        )
    else:
        caption += "This result was made before carpet plots were kept: --overwrite computes it again with one."
    title = "Motion and signals" if carpets else "Motion"
    return Figure(title, caption, [stacked(title, charts)])


def _motion(x: Axis, arrays: ReportArrays, left_out: list[str], fd_limit: float) -> Chart:
    displacement: Floats = arrays["displacement"]
    heights = np.append(displacement, fd_limit)
    top = 1.08 * heights[np.isfinite(heights)].max(initial=0)
    y = Axis("mm", 0, top) if top else Axis("", 0, 1, {})
    chart = Chart("framewise displacement", x, y, (FULL, 160))
    numbers = np.arange(len(displacement) + 1)
    legend = {}
    for kind in left_out:
        words, colour = _LEFT_OUT[kind]
        chart.bars(numbers + 0.5, y.high * arrays[kind], colour)
        legend[words] = colour
    chart.curve(numbers[1:], displacement, BLUE, 1.2)
    if fd_limit < np.inf:
        chart.level(fd_limit)
    chart.legend(legend)
    return chart


def _carpet(x: Axis, title: str, carpet: Floats, unit: str) -> Chart:
    chart = Chart(title, x, Axis(f"{unit}s", 0, 1, {}), (FULL, 218 if x.label else 200))
    levels = _SHADES.levels(np.where(carpet == NO_SAMPLE, np.nan, carpet * CARPET_UNIT))
    palette = _SHADES.palette.copy()
    palette[_SHADES.n_levels] = channels("#fcebc4")
    chart.marks.append(indexed_picture(levels, palette, chart.box))
    return chart


def anatomy(arrays: ReportArrays) -> Figure | None:
    if "brain" in arrays:
        return _slices(arrays)
    if "structures" in arrays:
        return _structures(arrays)
    return None


def _painted_slices(arrays: ReportArrays) -> tuple[Floats, Floats]:
    """The slices' pixels (n_slices, n_rows, n_columns, 3), coloured by cluster, and by whether a voxel was used."""
    brain = arrays["brain"]
    if (brain < 0).sum() > (brain > 0).sum() / 4:  # demeaned data has no anatomy, only an outline
        shades = (brain != 0) / 2
    else:
        shades = np.clip(brain / max(np.percentile(brain, 99.5), 1e-30), 0, 1)
    grey = 255 * shades[..., None].repeat(3, axis=-1)
    in_cluster = arrays["clusters"][..., None] > 0
    in_atlas = arrays["regions"][..., None] > 0
    # Clusters are numbered along the grid, so neighbours seldom share a colour.
    cluster_colours = np.array(list(map(channels, PALETTE)))[arrays["clusters"] % len(PALETTE)]
    use_colours = np.where(in_cluster, channels(BLUE), channels(ORANGE))
    by_cluster = np.where(in_cluster, cluster_colours, grey)
    by_use = np.where(in_atlas, 0.75 * use_colours + 0.25 * grey, grey)
    return by_cluster, by_use


def _slices(arrays: ReportArrays) -> Figure:
    by_cluster, by_use = _painted_slices(arrays)
    n_slices, n_rows, n_columns = arrays["brain"].shape
    height_per_width = float(arrays["aspect"]) * n_rows / n_columns
    widest = _SLICE_WIDTH if n_slices > 3 else 2 * _SLICE_WIDTH
    width = min(widest, _MOST_SLICE_HEIGHT / height_per_width)
    height = width * height_per_width
    axis = "xyz"[int(arrays["axis"])]
    at_left = "P" if axis == "x" else "L"
    panels = []
    for i, position in enumerate(arrays["positions"]):
        label = f"{axis} = {shown(position, '.3g')} mm"
        parts = [svg.text(label, width / 2, 8, "middle")]
        for top, pixels in ((18, by_cluster[i]), (21 + height, by_use[i])):
            parts.append(picture(pixels[::-1].astype(np.uint8), (0, top, width, height)))
            parts.append(svg.text(at_left, 4, top + height - 9, fill="white"))
        panels.append(svg.Panel(f"The slice at {label}", max(width, 80), 21 + 2 * height, parts))
    caption = (
        "Slices of the run's first volume (a silhouette, if it is demeaned); L is left and P posterior. Above: the "
        "clusters, in colours that repeat. Below: atlas voxels that were used (blue) and left out (orange). "
        "The atlas should follow the grey matter."
    )
    return Figure(_TITLE, caption, panels)


def _structures(arrays: ReportArrays) -> Figure:
    left = 200
    width = HALF - 250
    parts = []
    for row, name in enumerate(arrays["structures"].tolist()):
        counts = arrays["structure_counts"][row]
        shares = counts / counts.sum()
        y = 10 + 20 * row
        parts.append(svg.text(f"{name} ({counts.sum():,})", left - 8, y, "end"))
        for start, share, colour in zip(np.cumsum(shares) - shares, shares, _SHARE_COLOURS, strict=True):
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
    names = [region.name for region in regions]
    places = np.arange(1, len(names) + 1)
    radius = 4 if len(names) < 60 else 2
    x = Axis("region, in the atlas's order", 0.5, len(names) + 0.5, whole=True)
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
        x = Axis.around(f"{name} correlation", 0, clustered, values)
        y = replace(x, label="clustered correlation")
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
    first = _tree("A", arrays["linkage_a"], columns["cut_height"][a], int(columns["n_clusters"][a]))
    second = _tree("B", arrays["linkage_b"], columns["cut_height"][b], int(columns["n_clusters"][b]))
    trees = stacked("The two Ward trees", [first, second])
    histogram = _histogram(arrays, {name: matrix[a, b] for name, matrix in matrices.items()})
    caption = (
        f"A is {names[a]} and B is {names[b]}, a strongly connected pair. Each region's Ward tree is cut at the dashed "
        "line. The matrix holds correlations between a region's voxels (at most 120, in cluster order) and, off the "
        "diagonal, between the two regions' clusters. The mean of the latter is the clustered estimate. Their spread "
        "shows heterogeneity and noise, and is not a confidence interval."
    )
    return Figure("Inside one edge", caption, [trees, _blocks(arrays), histogram])


def _blocks(arrays: ReportArrays) -> svg.Panel:
    cross = arrays["cross_r"]
    matrix = np.block([[arrays["voxel_r_a"], cross], [cross.T, arrays["voxel_r_b"]]])
    scale = Scale(-1, 1, DIVERGING)
    left = 50
    top = 26
    side = _HEIGHT - 32 - BAR_HEIGHT
    border = side * len(cross) / len(matrix)
    horizontal = (left, top + border, left + side, top + border)
    vertical = (left + border, top, left + border, top + side)
    parts = [
        svg.heading("within and between the regions", left),
        heat_map(matrix, scale, (left, top, side, side)),
        svg.lines([horizontal, vertical], INK),
        svg.text("A", left - 8, top + border / 2, "end"),
        svg.text("B", left - 8, top + (border + side) / 2, "end"),
        *colour_bar(scale, Axis("correlation", -1, 1), left, top + side + 6, side),
    ]
    return svg.Panel("Correlations within and between the two regions", THIRD, _HEIGHT, parts)


def _node_places(children: Ints) -> Floats:
    """Where each node of a tree stands: the leaves side by side, and each merge between its two `children`."""
    n_leaves = len(children) + 1
    places = np.zeros(2 * n_leaves - 1)
    leaves = []
    pending = [len(places) - 1]  # the root
    while pending:
        node = pending.pop()
        if node < n_leaves:
            leaves.append(node)
        else:
            pending += children[node - n_leaves].tolist()
    places[leaves] = np.arange(n_leaves)
    for node, pair in enumerate(children, start=n_leaves):
        places[node] = places[pair].mean()
    return places


def _tree(name: str, linkage: Floats, cut: float, n_clusters: int) -> Chart:
    n_leaves = len(linkage) + 1
    children = linkage[:, :2].astype(int)
    heights = np.concatenate([np.zeros(n_leaves), linkage[:, 2]])
    y = Axis("Ward height", 0, 1.05 * np.nanmax([heights.max(), cut, 1e-3]))
    chart = Chart(f"{name}: {counted(n_clusters, 'cluster')}", Axis("", -1, n_leaves, {}), y, (THIRD, _HEIGHT / 2))
    across = chart.across(_node_places(children))
    up = chart.up(heights)
    is_in_cluster = linkage[:, 2] <= cut * (1 + 1e-6)
    arches = {GREY: "", BLUE: ""}
    for merge, (a, b) in enumerate(children):
        colour = BLUE if is_in_cluster[merge] else GREY
        arches[colour] += f"M{across[a]:.1f} {up[a]:.1f}V{up[n_leaves + merge]:.1f}H{across[b]:.1f}V{up[b]:.1f}"
    for colour, path in arches.items():
        chart.marks.append(svg.stroke(path, colour, 0.7))
    chart.level(cut)
    return chart


def _histogram(arrays: ReportArrays, estimates: Mapping[str, float]) -> svg.Panel:
    first, last = np.flatnonzero(arrays["counts"])[[0, -1]]
    counts = arrays["counts"][first : last + 1]
    edges = arrays["bin_edges"][first : last + 2]
    x = Axis.around("correlation between cluster averages", 0, edges, list(estimates.values()))
    y = Axis("pairs of clusters", 0, 1.35 * counts.max(), whole=True)
    chart = Chart("the three estimates", x, y, (THIRD, _HEIGHT))
    chart.bars(edges, counts, MISSING)
    on_left = bool(x.shares(estimates["clustered"]) > 0.5)
    offset = -8 if on_left else 8
    anchor = "end" if on_left else None
    # The line that the names point away from is the tallest, so that no name crosses a line.
    for row, name in enumerate(sorted(estimates, key=estimates.__getitem__, reverse=on_left)):
        value = estimates[name]
        top = y.high * (0.97 - 0.07 * row)
        chart.segments((value, value), (0, top), COLOURS[name], 2)
        chart.dots(value, top, COLOURS[name], 4)
        across = float(chart.across(value)) + offset
        chart.marks.append(svg.text(f"{name} {shown(value)}", across, float(chart.up(top)), anchor))
    return chart.panel()
