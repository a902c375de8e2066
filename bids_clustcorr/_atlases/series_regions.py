"""The regions of a table of time series: which label value each column has, and what it is called."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from bids_clustcorr._atlases.label_rules import LabelTable
from bids_clustcorr._atlases.labels import read_label_table
from bids_clustcorr._atlases.sources import AtlasFiles
from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.images import load_image, read_map
from bids_clustcorr._io.limits import MAX_REGIONS
from bids_clustcorr._io.series import read_regional_series
from bids_clustcorr._wording import listing

SERIES_LABELS_UNUSED = Cause(
    "series_labels_unused",
    INFORM,
    "The table of names does not list the headings of the time series.",
    "Head the columns with its names, or with their label values alone.",
)
_PARCELS = re.compile(r"(?:2018)?(\d+)_?Parcels")  # a label may be Schaefer2018100Parcels


@dataclass(frozen=True)
class SeriesRegions:
    values: list[int]  # of each column
    table: LabelTable | None
    matched_by: str = "name"  # or "place", if nothing but a column's place tells which region it is
    warnings: list[Finding] = field(default_factory=list)


def series_regions(files: AtlasFiles) -> SeriesRegions:
    series = read_regional_series(files.image)
    try:
        table = read_label_table(files.table) if files.table else None
    except DataError:
        if not files.table_is_optional:
            raise
        table = None

    if series.names:
        regions = _by_headings(files, list(series.names), table)
    else:
        regions = _by_places(files, series.values.shape[1], table)
    size = _size_in(files.label, max(regions.values))
    if size and not regions.table:
        return replace(regions, table=LabelTable(files.image.name, dict.fromkeys(range(1, size + 1), "")))
    return regions


def _by_headings(files: AtlasFiles, headings: list[str], table: LabelTable | None) -> SeriesRegions:
    """A heading is a label value, or a name that the table lists, or else a name of its own."""
    source = files.image.name
    repeated = [repr(heading) for heading, count in Counter(headings).items() if count > 1 or not heading]
    if repeated:
        raise DataError(f"{source} must name each column once, but repeats or lacks: {listing(repeated)}.")
    listed = {}
    if table:
        # A .ptseries.nii has the names of the dlabel, such as Parcel_1, which XCP-D's tables give as cifti_label.
        in_dlabel = {name: value for value, name in table.columns.get("cifti_label", {}).items()}
        if files.image.suffix == ".nii" and in_dlabel.keys() >= set(headings):
            names = table.columns.get("label", table.names)
            headings = [names.get(in_dlabel[heading], heading) for heading in headings]
        listed = {name: value for value, name in (*table.names.items(), *table.columns.get("label", {}).items())}
    values = [int(heading) if re.fullmatch("[0-9]{1,9}", heading) else listed.get(heading, 0) for heading in headings]
    if len(set(values) - {0}) < len(values):
        values = list(range(1, len(values) + 1))
    if all(map(str.isdecimal, headings)):
        return SeriesRegions(values, table)

    named = LabelTable(source, dict(zip(values, headings, strict=True)))
    if table and listed.keys() >= set(headings):
        return SeriesRegions(values, replace(named, columns=table.columns))
    warnings = []
    if table and not files.table_is_optional:
        fact = f"{table.source} is not used, since it does not list the names in the header of {source}."
        warnings.append(SERIES_LABELS_UNUSED.found(fact))
    return SeriesRegions(values, named, warnings=warnings)


def _by_places(files: AtlasFiles, n_columns: int, table: LabelTable | None) -> SeriesRegions:
    places = list(range(1, n_columns + 1))
    if "_feature-" in files.image.name:  # HALFpipe's column j is label j
        return SeriesRegions(places, table)
    if files.labels_image:  # giga_connectome drops the regions that a participant lacks
        present = np.unique(read_map(load_image(files.labels_image), "an atlas"))
        values = [round(value) for value in present[present > 0].tolist()]
        if len(values) == len(set(values)) == n_columns:
            return SeriesRegions(values, table)

    listed = sorted(table.names.keys() - {0}) if table else []
    size = _size_in(files.label, n_columns) or len(listed)
    if size and size != n_columns:
        raise DataError(
            f"{files.image.name} has {n_columns} columns for an atlas of {size} regions, "
            "and nothing says which are missing.",
            "Give it a header of names or label values. "
            "For giga_connectome, keep the folder atlases beside the participants.",
        )
    return SeriesRegions(listed or places, table, "name" if size else "place")


def _size_in(label: str, highest_value: int) -> int | None:
    """The number of regions that an atlas's label states, if the label values can be among them."""
    for size in map(int, _PARCELS.findall(label)):
        if highest_value <= size <= MAX_REGIONS:
            return size
    return None
