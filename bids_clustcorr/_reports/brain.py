"""A sample's results on the brain: each region's reliability, heterogeneity and coverage, and the strongest edges."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bids_clustcorr._arrays import Floats, Ints, defined_median, means_by_region
from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs.group_files import GroupResult
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.run_files import ReportArrays, read_report_arrays
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import Axis, Chart, Figure, colour_bar
from bids_clustcorr._reports.group_figures import GroupFigure
from bids_clustcorr._reports.matrices import region_rows
from bids_clustcorr._reports.page import Column, PageTable, shown
from bids_clustcorr._reports.svg import BLUE, GREY, INK, Scale, picture
from bids_clustcorr._settings import ESTIMATORS
from bids_clustcorr._wording import counted

_WIDTH, _KEY_WIDTH = 900, 190
_MOST_EDGES = 100
_REGION_COLUMNS = {"index": "The region's label value in the atlas.", "name": "The region's name."}
_MAPS = {
    **{
        f"icc21_{name}": ("regionIcc", "Reliability", "ICC(2,1)", f"The mean ICC(2,1) of each region's {name} edges.")
        for name in ESTIMATORS
    },
    "coverage": ("regionCoverage", "Coverage", "usable share", "Each region's usable share, on average over the runs."),
    "heterogeneity": (
        "regionHeterogeneity",
        "Heterogeneity",
        "heterogeneity",
        "How much more alike each region's voxels are within its clusters than overall.",
    ),
}

# Adult templates only: those of infants and children are smaller than nilearn's outline.
_ADULT_MNI = re.compile(r"MNI(152.*|305|Colin27)?", re.IGNORECASE)
_MNI_BOUNDS = np.array([[-80, -115, -75], [80, 80, 90]])
_LEAST_HUMAN_RADIUS, _LEAST_HUMAN_VOXEL = 30, 0.5  # mm


@dataclass(frozen=True)
class Geometry:
    centroids: Floats  # (n_regions, 3), in mm; NaN where unknown
    in_mni: bool
    meshes: dict[str, Ints]  # by hemisphere: the label value of each vertex of fsaverage5. Empty on other grids


def on_the_brain(result: GroupResult, values: Mapping[str, Floats]) -> list[GroupFigure]:
    """None, if nothing tells where the regions lie."""
    geometry = geometry_of(result)
    if not geometry.meshes and np.isnan(geometry.centroids).all():
        return []
    keys = f"icc21_{result.main_estimator}", "heterogeneity", "coverage"
    maps = [_region_map(result, geometry, key, values[key]) for key in keys if not np.isnan(values[key]).all()]
    return [*maps, *filter(None, [_strongest_edges(result, geometry)])]


def _region_map(result: GroupResult, geometry: Geometry, key: str, values: Floats) -> GroupFigure:
    name, what, measure, meaning = _MAPS[key]
    scale = Scale(0, 1) if key == "coverage" else Scale.of_iccs(values)
    if key == "heterogeneity":
        axis = Axis.around(measure, values)
        scale = Scale(max(axis.low, 0), max(axis.high, 0.02))
    if geometry.meshes or geometry.in_mni:
        from bids_clustcorr._reports import human_brain

        if geometry.meshes:
            labels = np.array([region.index for region in result.regions])
            pixels = human_brain.surfaces(geometry.meshes, labels, values, scale)
            where = f"The surface is inflated fsaverage5: the {' and then the '.join(geometry.meshes)} hemisphere."
            where += " Grey is n/a, or outside the atlas."
        else:
            pixels = human_brain.markers(geometry.centroids, values, scale)
            where = "Each disc lies at a region's centroid, in a transparent MNI brain."
        panels = [_panel(pixels, what)]
    else:
        panels = projected_markers(geometry.centroids, values, scale, result.region_names)
        where = "Each disc lies at a region's centroid. There is no outline, as the space is not known to be human MNI."
    if not geometry.meshes and (n_unplaced := int(np.isnan(geometry.centroids).any(axis=1).sum())):
        where += f" Only the table has the {counted(n_unplaced, 'region')} whose place is not known."
    negative = " Values below 0 are coloured as 0." if np.nanmin(values) < 0 else ""
    bar = colour_bar(scale, Axis(measure, scale.low, scale.high), 12, 28, _KEY_WIDTH - 24)
    figure = Figure(
        f"{what} of each region", f"{meaning} {where}{negative}", [*panels, svg.Panel(measure, _KEY_WIDTH, 70, bar)]
    )
    return GroupFigure(
        name, figure, columns=_REGION_COLUMNS | {key: meaning}, rows=region_rows(result.regions, {key: values})
    )


def _strongest_edges(result: GroupResult, geometry: Geometry) -> GroupFigure | None:
    estimator = result.main_estimator
    edges, names, centroids = result.estimators[estimator].edges["mean"], result.region_names, geometry.centroids
    if not (n_edges := int((~np.isnan(edges)).sum())):
        return None
    strongest = np.argsort(-edges, kind="stable")[: min(max(n_edges // 10, 1), _MOST_EDGES)]
    pairs = np.transpose(np.triu_indices(len(names), 1))[strongest]
    if geometry.meshes or geometry.in_mni:
        from bids_clustcorr._reports import human_brain

        if geometry.meshes:
            centroids = human_brain.surface_centroids(geometry.meshes, np.array([r.index for r in result.regions]))
        panels = [_panel(human_brain.connections(centroids, pairs), "The strongest edges")]
    else:
        panels = projected_connections(centroids, pairs, names)
    rows = [
        {"first": names[i], "second": names[j], "r_mean": edges[k]} for (i, j), k in zip(pairs, strongest, strict=True)
    ]
    caption = f"The highest {len(pairs)} of the {counted(n_edges, 'edge')} of the mean {estimator} connectome."
    if n_unplaced := int(np.isnan(centroids[pairs]).any(axis=(1, 2)).sum()):
        caption += f" The table has {n_unplaced} that cannot be drawn, since a region's place is not known."
    columns = [Column("first", "Region"), Column("second", "With"), Column("r_mean", "Correlation", ".3f")]
    figure, table = Figure("The strongest edges", caption, panels), PageTable.of("The strongest edges", columns, rows)
    meanings = {"first": "A region.", "second": "Another region.", "r_mean": f"Their mean {estimator} correlation."}
    return GroupFigure("strongest", figure, columns=meanings, rows=rows, beneath=table)


def _panel(pixels: NDArray[np.uint8], label: str) -> svg.Panel:
    height = _WIDTH * pixels.shape[0] / pixels.shape[1]
    image = picture(pixels, (0, 0, _WIDTH, height), sharp=False)
    return svg.Panel(f"{label}, on the brain", _WIDTH, height, [image], has_text=False)


def geometry_of(result: GroupResult) -> Geometry:
    used = [record for record in result.records if record.reason is None]
    record = max(used, key=lambda each: (len(each.region_columns), each.regions.coverage))
    arrays: ReportArrays = {}
    with suppress(DataError):  # the measures do not need this file, so its loss costs only the surface
        arrays = read_report_arrays(record.paths.report_arrays)
    centroids = np.array([[region.x, region.y, region.z] for region in result.regions])
    space = result.entities.get("space", "")
    if not _may_be_human(record):
        return Geometry(centroids, False, {})
    # A mesh's size alone does not make it fsaverage: other templates are subdivided icosahedra too.
    sides = ("left", "right") if space.startswith("fsaverage") else ()
    meshes = {side: arrays[f"mesh_{side}"] for side in sides if f"mesh_{side}" in arrays}
    known = centroids[~np.isnan(centroids).any(axis=1)]
    fits = bool(known.size) and bool(((known >= _MNI_BOUNDS[0]) & (known <= _MNI_BOUNDS[1])).all())
    return Geometry(centroids, fits and bool(_ADULT_MNI.fullmatch(space)), meshes)


def _may_be_human(record: Record) -> bool:
    """A space's name can be wrong, above all one that was typed into a table of runs."""
    radius = record.settings.head_radius
    sides = record.voxel_size or [np.inf]
    return (radius or np.inf) >= _LEAST_HUMAN_RADIUS and min(sides) >= _LEAST_HUMAN_VOXEL


def projected_markers(centroids: Floats, values: Floats, scale: Scale, names: Sequence[str]) -> list[svg.Panel]:
    panels, colours = [], scale.colours(values)
    for chart, (across, up) in _views(centroids):
        radius = round(float(np.clip(45 / np.sqrt(len(values)), 3, 9)), 1)
        for i in np.argsort(np.abs(values - defined_median(values))):  # so that no usual region hides an unusual one
            chart.dots(
                across[i], up[i], colours[i], radius, [f"{names[i]}: {shown(values[i])}"], stroke=INK, stroke_width=0.5
            )
        panels.append(chart.panel())
    return panels


def projected_connections(centroids: Floats, pairs: Ints, names: Sequence[str]) -> list[svg.Panel]:
    panels, (first, second) = [], pairs.T
    for chart, (across, up) in _views(centroids):
        chart.segments((across[first], across[second]), (up[first], up[second]), BLUE, 1.3, stroke_opacity=0.75)
        chart.dots(across, up, GREY, 3, names)
        panels.append(chart.panel())
    return panels


def _views(centroids: Floats) -> Iterator[tuple[Chart, Floats]]:
    """Charts on one scale, with the places (2, n_regions) across and up. One slice gets one view."""
    low, high = np.nanmin(centroids, axis=0), np.nanmax(centroids, axis=0)
    middle, reach = (low + high) / 2, 0.58 * float((high - low).max()) or 1
    views = [(0, 2), (1, 2), (0, 1)]
    for view in [view for view in views if (high - low)[list(view)].min() > 0.01 * reach] or views:
        x, y = (Axis(f"{'xyz'[i]} (mm)", middle[i] - reach, middle[i] + reach) for i in view)
        yield Chart("", x, y, (290, 290)), centroids.T[list(view)]


def mean_iccs(result: GroupResult) -> dict[str, Floats]:
    """Each estimator's ICC(2,1), as `icc21_clustered`."""
    return {
        f"icc21_{name}": means_by_region(reliability.assessed.icc.averaged("icc21"), len(result.regions))
        for name, reliability in result.estimators.items()
    }
