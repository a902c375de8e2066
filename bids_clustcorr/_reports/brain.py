"""A sample's results on the brain: each region's reliability, heterogeneity and coverage, and the strongest edges."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_clustcorr._arrays import Floats, Ints, defined_median
from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs.group_results import GroupResult, centroids_of
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.run_files import read_report_arrays
from bids_clustcorr._reports import human_brain, svg
from bids_clustcorr._reports.charts import MOST_TIPS, Axis, Chart, Figure, colour_bar
from bids_clustcorr._reports.figure_files import Figures, GroupFigure
from bids_clustcorr._reports.group_tables import page_table
from bids_clustcorr._reports.page import Column, shown
from bids_clustcorr._reports.svg import BLUE, GREY, INK, MISSING, Scale, picture
from bids_clustcorr._wording import counted

_WIDTH = 900
_KEY_WIDTH = 160
_MOST_EDGES = 100

# Adult templates only: those of infants and children are smaller than nilearn's outline.
_ADULT_MNI = re.compile(r"MNI(152.*|305|Colin27)?", re.IGNORECASE)
_MNI_BOX = np.array([(-80, -115, -75), (80, 80, 90)])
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
        return not np.isnan(self.centroids).all()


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
    if meshes:
        vertices = pd.concat(pd.DataFrame(human_brain.vertex_places(side), meshes[side]) for side in meshes)
        return Brain(regions, vertices.groupby(level=0).mean().reindex(regions["index"]).to_numpy(), True, meshes)
    is_outside = (centroids < _MNI_BOX[0]) | (centroids > _MNI_BOX[1])
    return Brain(regions, centroids, bool(_ADULT_MNI.fullmatch(space)) and not is_outside.any(), {})


def _may_be_human(record: Record) -> bool:
    """A space's name can be wrong, above all one that was typed into a table of runs."""
    radius = record.settings.head_radius or np.inf
    sides = record.voxel_size or [np.inf]
    return radius >= _LEAST_HUMAN_RADIUS and min(sides) >= _LEAST_HUMAN_VOXEL


def reliability_map(brain: Brain, estimator: str) -> Figures:
    values = brain.regions[f"icc21_{estimator}"]
    if values.count():
        meaning = f"The mean ICC(2,1) of each region's {estimator} edges."
        measure = f"ICC(2,1), {estimator}"
        yield _region_map(brain, values, "regionIcc", "Reliability", measure, meaning, Scale.of_iccs(values))


def heterogeneity_map(brain: Brain) -> Figures:
    values = brain.regions.heterogeneity
    if values.count():
        meaning = "How much more alike each region's voxels are within its clusters than overall."
        axis = Axis.around("", values)
        scale = Scale(max(axis.low, 0), max(axis.high, 0.02))
        yield _region_map(brain, values, "regionHeterogeneity", "Heterogeneity", "heterogeneity", meaning, scale)


def coverage_map(brain: Brain) -> Figures:
    values = brain.regions.coverage
    if values.count():
        meaning = "Each region's usable share, on average over the runs."
        yield _region_map(brain, values, "regionCoverage", "Coverage", "usable share", meaning, Scale(0, 1))


def _region_map(
    brain: Brain, values: pd.Series, name: str, title: str, measure: str, meaning: str, scale: Scale
) -> GroupFigure:
    if brain.meshes:
        pixels = human_brain.surfaces(brain.meshes, dict(values.set_axis(brain.regions["index"])), scale)
        height = _WIDTH * pixels.shape[0] / pixels.shape[1]
        image = picture(pixels, (0, 0, _WIDTH, height), sharp=False)
        panels = [svg.Panel(f"{title}, on the brain", _WIDTH, height, [image], has_text=False)]
        where = (
            f"The surface is inflated fsaverage5: the {' and then the '.join(brain.meshes)} hemisphere. Grey is n/a, "
            "or outside the atlas."
        )
    else:
        panels = list(_discs(brain, values, scale))
        where = "Each disc lies at a region's centroid. There is no outline, as the space is not known to be human MNI."
        if brain.in_mni:
            where = "Each disc lies at a region's centroid, in a transparent MNI brain whose left is at negative x."
    caption = f"{meaning} {where}"
    n_unplaced = np.isnan(brain.centroids).any(axis=1).sum()
    if n_unplaced:
        caption += f" Only the table has the {counted(n_unplaced, 'region')} whose place is not known."
    if values.min() < 0:
        caption += " Values below 0 are coloured as 0."
    bar = colour_bar(scale, Axis(measure, scale.low, scale.high), 12, 28, _KEY_WIDTH - 24)
    panels.append(svg.Panel(measure, _KEY_WIDTH, 70, bar))
    columns = {"index": "The region's label value in the atlas.", "name": "The region's name.", values.name: meaning}
    return GroupFigure(name, Figure(f"{title} of each region", caption, panels), brain.regions, columns)


def _discs(brain: Brain, values: pd.Series, scale: Scale) -> Iterator[svg.Panel]:
    radius = round(float(np.clip(45 / np.sqrt(len(values)), 3, 9)), 1)
    discs = pd.DataFrame({"colour": scale.colours(values), "tip": brain.regions["name"] + ": " + values.map(shown)})
    discs = discs.iloc[np.argsort(np.abs(values.to_numpy() - defined_median(values)))]  # the unusual ones on top
    for chart, (across, up) in _views(brain):
        for colour, alike in discs.groupby("colour", sort=False):
            tips = list(alike.tip) if len(discs) <= MOST_TIPS else []
            chart.dots(across[alike.index], up[alike.index], colour, radius, tips, stroke=INK, stroke_width=0.5)
        yield chart.panel()


def strongest_edges_figure(result: GroupResult, brain: Brain) -> Figures:
    estimator = result.main_estimator
    edges = result.edge_table(estimator).dropna(subset="r_mean")
    if edges.empty:
        return
    strongest = edges.nlargest(np.clip(len(edges) // 10, 1, _MOST_EDGES), "r_mean")
    first, second = np.array(np.triu_indices(len(result.regions), 1))[:, strongest.index]
    panels = []
    for chart, (across, up) in _views(brain):
        chart.segments((across[first], across[second]), (up[first], up[second]), BLUE, 1.3, stroke_opacity=0.75)
        chart.dots(across, up, GREY, 2)
        panels.append(chart.panel())
    title = "The strongest edges"
    caption = f"The highest {len(strongest)} of the {counted(len(edges), 'edge')} of the mean {estimator} connectome."
    if np.isnan(brain.centroids).any():
        caption += " Only the table has those of a region whose place is not known."
    meanings = {"first": "A region.", "second": "Another region.", "r_mean": f"Their mean {estimator} correlation."}
    columns = [Column("first", "Region"), Column("second", "With"), Column("r_mean", f"Mean r, {estimator}", ".3f")]
    beneath = page_table(title, columns, strongest)
    yield GroupFigure("strongest", Figure(title, caption, panels), strongest, meanings, beneath)


def _views(brain: Brain) -> Iterator[tuple[Chart, Floats]]:
    """Charts on one scale, with the places (2, n_regions) across and up. One slice gets one view."""
    to_hold = _MNI_BOX if brain.in_mni else brain.centroids
    low = np.nanmin(to_hold, axis=0)
    extent = np.nanmax(to_hold, axis=0) - low
    middle = low + extent / 2
    reach = (0.5 if brain.in_mni else 0.58) * extent.max() or 1
    views = [(0, 2), (1, 2), (0, 1)]
    wide_views = [view for view in views if extent.take(view).min() > 0.01 * reach]
    for view in wide_views or views:
        x, y = (Axis(f"{'xyz'[i]} (mm)", middle[i] - reach, middle[i] + reach) for i in view)
        chart = Chart("", x, y, (300, 296))
        if brain.in_mni:
            across, up = human_brain.outline(view)
            chart.curve(across, up, MISSING, 1)
        yield chart, brain.centroids.take(view, axis=1).T
