"""A sample's results on the brain: each region's reliability, heterogeneity and coverage, and the strongest edges."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bids_clustcorr._arrays import Floats, Ints, defined_median
from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs.group_results import GroupResult, centroids_of
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.run_files import read_report_arrays
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import Axis, Chart, Figure, colour_bar
from bids_clustcorr._reports.group_figures import REGION_NAMES, Figures, GroupFigure, page_table
from bids_clustcorr._reports.page import Column, shown
from bids_clustcorr._reports.svg import BLUE, GREY, INK, Scale, picture
from bids_clustcorr._wording import counted

_WIDTH = 900
_KEY_WIDTH = 190
_MOST_EDGES = 100

# Adult templates only: those of infants and children are smaller than nilearn's outline.
_ADULT_MNI = re.compile(r"MNI(152.*|305|Colin27)?", re.IGNORECASE)
_MNI_LOWEST = (-80, -115, -75)
_MNI_HIGHEST = (80, 80, 90)
_LEAST_HUMAN_RADIUS = 30  # mm
_LEAST_HUMAN_VOXEL = 0.5  # mm


@dataclass(frozen=True)
class Brain:
    """Where a sample's regions lie, and their values."""

    regions: pd.DataFrame  # the means of each region, and its ICC(2,1) as `icc21_clustered` and so on
    centroids: Floats  # (n_regions, 3), in mm; NaN where unknown
    in_mni: bool
    meshes: dict[str, Ints]  # by hemisphere: the label value of each vertex of fsaverage5. Empty on other grids

    @property
    def can_be_drawn(self) -> bool:
        return bool(self.meshes) or not np.isnan(self.centroids).all()


def brain_of(result: GroupResult, regions: pd.DataFrame) -> Brain:
    included = [record for record in result.records if record.reason is None]
    record = max(included, key=lambda each: (len(each.region_columns), each.regions.coverage))
    centroids = centroids_of(result.regions)
    if not _may_be_human(record):
        return Brain(regions, centroids, False, {})
    space = result.entities.get("space", "")
    meshes = {}
    # A mesh's size alone does not make it fsaverage: other templates are subdivided icosahedra too.
    if space.startswith("fsaverage"):
        with suppress(DataError):  # the measures do not need this file, so its loss costs only the surface
            arrays = read_report_arrays(record.paths.report_arrays)
            meshes = {side: arrays[f"mesh_{side}"] for side in ("left", "right") if f"mesh_{side}" in arrays}
    is_outside = (centroids < _MNI_LOWEST) | (centroids > _MNI_HIGHEST)
    return Brain(regions, centroids, bool(_ADULT_MNI.fullmatch(space)) and not is_outside.any(), meshes)


def _may_be_human(record: Record) -> bool:
    """A space's name can be wrong, above all one that was typed into a table of runs."""
    radius = record.settings.head_radius or np.inf
    sides = record.voxel_size or [np.inf]
    return radius >= _LEAST_HUMAN_RADIUS and min(sides) >= _LEAST_HUMAN_VOXEL


def reliability_map(brain: Brain, estimator: str) -> Figures:
    column = f"icc21_{estimator}"
    if brain.regions[column].count():
        meaning = f"The mean ICC(2,1) of each region's {estimator} edges."
        scale = Scale.of_iccs(brain.regions[column])
        yield _region_map(brain, column, "regionIcc", "Reliability", "ICC(2,1)", meaning, scale)


def heterogeneity_map(brain: Brain) -> Figures:
    if brain.regions.heterogeneity.count():
        meaning = "How much more alike each region's voxels are within its clusters than overall."
        axis = Axis.around("", brain.regions.heterogeneity)
        scale = Scale(max(axis.low, 0), max(axis.high, 0.02))
        yield _region_map(
            brain, "heterogeneity", "regionHeterogeneity", "Heterogeneity", "heterogeneity", meaning, scale
        )


def coverage_map(brain: Brain) -> Figures:
    if brain.regions.coverage.count():
        meaning = "Each region's usable share, on average over the runs."
        yield _region_map(brain, "coverage", "regionCoverage", "Coverage", "usable share", meaning, Scale(0, 1))


def _region_map(
    brain: Brain, column: str, name: str, title: str, measure: str, meaning: str, scale: Scale
) -> GroupFigure:
    values = brain.regions[column].to_numpy()
    if brain.meshes:
        from bids_clustcorr._reports import human_brain

        panels = [_panel(human_brain.surfaces(brain.meshes, brain.regions["index"].to_numpy(), values, scale), title)]
        where = (
            f"The surface is inflated fsaverage5: the {' and then the '.join(brain.meshes)} hemisphere. Grey is n/a, "
            "or outside the atlas."
        )
    elif brain.in_mni:
        from bids_clustcorr._reports import human_brain

        panels = [_panel(human_brain.markers(brain.centroids, values, scale), title)]
        where = "Each disc lies at a region's centroid, in a transparent MNI brain."
    else:
        panels = projected_markers(brain.centroids, values, scale, list(brain.regions["name"]))
        where = "Each disc lies at a region's centroid. There is no outline, as the space is not known to be human MNI."
    caption = f"{meaning} {where}"
    n_unplaced = np.isnan(brain.centroids).any(axis=1).sum()
    if n_unplaced and not brain.meshes:
        caption += f" Only the table has the {counted(n_unplaced, 'region')} whose place is not known."
    if np.nanmin(values) < 0:
        caption += " Values below 0 are coloured as 0."
    bar = colour_bar(scale, Axis(measure, scale.low, scale.high), 12, 28, _KEY_WIDTH - 24)
    panels.append(svg.Panel(measure, _KEY_WIDTH, 70, bar))
    figure = Figure(f"{title} of each region", caption, panels)
    return GroupFigure(name, figure, brain.regions, REGION_NAMES | {column: meaning})


def strongest_edges_figure(result: GroupResult, brain: Brain) -> Figures:
    estimator = result.main_estimator
    edges = result.estimators[estimator].mean
    n_edges = int(np.count_nonzero(~np.isnan(edges)))
    if not n_edges:
        return
    strongest = np.argsort(-edges, kind="stable")[: min(max(n_edges // 10, 1), _MOST_EDGES)]
    pairs = np.transpose(np.triu_indices(len(result.regions), 1))[strongest]
    title = "The strongest edges"
    centroids = brain.centroids
    if brain.meshes or brain.in_mni:
        from bids_clustcorr._reports import human_brain

        if brain.meshes:
            centroids = human_brain.surface_centroids(brain.meshes, brain.regions["index"].to_numpy())
        panels = [_panel(human_brain.connections(centroids, pairs), title)]
    else:
        panels = projected_connections(centroids, pairs, result.region_names)
    caption = f"The highest {len(pairs)} of the {counted(n_edges, 'edge')} of the mean {estimator} connectome."
    n_unplaced = np.isnan(centroids[pairs]).any(axis=(1, 2)).sum()
    if n_unplaced:
        caption += f" The table has {n_unplaced} that cannot be drawn, since a region's place is not known."
    table = pd.DataFrame(np.array(result.region_names)[pairs], columns=["first", "second"])
    table["r_mean"] = edges[strongest]
    meanings = {"first": "A region.", "second": "Another region.", "r_mean": f"Their mean {estimator} correlation."}
    columns = [Column("first", "Region"), Column("second", "With"), Column("r_mean", "Correlation", ".3f")]
    yield GroupFigure("strongest", Figure(title, caption, panels), table, meanings, page_table(title, columns, table))


def _panel(pixels: NDArray[np.uint8], label: str) -> svg.Panel:
    height = _WIDTH * pixels.shape[0] / pixels.shape[1]
    image = picture(pixels, (0, 0, _WIDTH, height), sharp=False)
    return svg.Panel(f"{label}, on the brain", _WIDTH, height, [image], has_text=False)


def projected_markers(centroids: Floats, values: Floats, scale: Scale, names: Sequence[str]) -> list[svg.Panel]:
    colours = scale.colours(values)
    radius = round(float(np.clip(45 / np.sqrt(len(values)), 3, 9)), 1)
    order = np.argsort(np.abs(values - defined_median(values)))  # so that no usual region hides an unusual one
    panels = []
    for chart, (across, up) in _views(centroids):
        for i in order:
            tips = [f"{names[i]}: {shown(values[i])}"]
            chart.dots(across[i], up[i], colours[i], radius, tips, stroke=INK, stroke_width=0.5)
        panels.append(chart.panel())
    return panels


def projected_connections(centroids: Floats, pairs: Ints, names: Sequence[str]) -> list[svg.Panel]:
    first, second = pairs.T
    panels = []
    for chart, (across, up) in _views(centroids):
        chart.segments((across[first], across[second]), (up[first], up[second]), BLUE, 1.3, stroke_opacity=0.75)
        chart.dots(across, up, GREY, 3, names)
        panels.append(chart.panel())
    return panels


def _views(centroids: Floats) -> Iterator[tuple[Chart, Floats]]:
    """Charts on one scale, with the places (2, n_regions) across and up. One slice gets one view."""
    low = np.nanmin(centroids, axis=0)
    extent = np.nanmax(centroids, axis=0) - low
    middle = low + extent / 2
    reach = 0.58 * extent.max() or 1
    views = [[0, 2], [1, 2], [0, 1]]
    wide_views = [view for view in views if extent[view].min() > 0.01 * reach]
    for view in wide_views or views:
        x, y = (Axis(f"{'xyz'[i]} (mm)", middle[i] - reach, middle[i] + reach) for i in view)
        yield Chart("", x, y, (290, 290)), centroids.T[view]
