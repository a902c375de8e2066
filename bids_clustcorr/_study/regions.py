"""The regions that a sample's results have in common, and where each result's regions lie among them."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import mode

import numpy as np

from bids_clustcorr._arrays import Ints, defined_mean
from bids_clustcorr._errors import DataError
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.run_files import StoredRegion, read_regions
from bids_clustcorr._wording import counted, listing


@dataclass(frozen=True)
class CommonRegions:
    regions: list[StoredRegion]  # by ascending label value
    # These two are empty unless the results differ in their regions, as when each participant has an atlas.
    places: dict[str, Ints] = field(default_factory=dict)  # by result: where its regions are in `regions`
    aliases: dict[int, list[str]] = field(default_factory=dict)  # the names of a label value that has several

    @property
    def names(self) -> list[str]:
        return [region.name for region in self.regions]

    @property
    def n_edges(self) -> int:
        return len(self.regions) * (len(self.regions) - 1) // 2

    def places_of(self, record: Record) -> Ints:
        return self.places.get(record.paths.name, np.arange(len(self.regions)))


def common_regions(records: Sequence[Record]) -> CommonRegions:
    """One atlas file's regions or, where the label stands for several files, every label value that any has."""
    if not records:
        return CommonRegions([])
    if records[0].atlas.credits.matched_by:
        return _matched_by_name(records)
    _check_atlas_versions(records)
    by_digest = defaultdict(list)
    for record in records:
        by_digest[record.atlas.digest].append(record)
    if len(by_digest) == 1:
        return CommonRegions(_read_shared_regions(records))
    return _matched_by_label(list(by_digest.values()))


def _matched_by_label(by_atlas_file: list[list[Record]]) -> CommonRegions:
    """The regions of several atlas files. Each gets its commonest name and its mean centroid."""
    tables = [_read_shared_regions(records) for records in by_atlas_file]
    versions = defaultdict(list)
    for table in tables:
        for region in table:
            versions[region.index].append(region)
    labels = sorted(versions)

    common = CommonRegions([])
    for label in labels:
        descriptions = [(region.name, region.network, region.hemisphere) for region in versions[label]]
        centroid = defined_mean([(region.x, region.y, region.z) for region in versions[label]], axis=0)
        common.regions.append(StoredRegion(label, *mode(descriptions), *centroid.tolist()))
        names = {region.name for region in versions[label]}
        if len(names) > 1:
            common.aliases[label] = sorted(names)
    for records, table in zip(by_atlas_file, tables, strict=True):
        places = np.searchsorted(labels, [region.index for region in table])
        for record in records:
            common.places[record.paths.name] = places
    return common


def _matched_by_name(records: Sequence[Record]) -> CommonRegions:
    """The regions of time series, whose tables may lack some, or have them in another order."""
    by_header = defaultdict(list)
    for record in sorted(records, key=lambda record: -len(record.region_names)):
        by_header[tuple(record.region_names)].append(record)
    fullest, *others = by_header.values()

    by_name = {region.name: region for region in _read_shared_regions(fullest)}
    for alike in others:
        _check_headers_match(fullest, alike)
        for region in _read_shared_regions(alike):
            if region.name in by_name:
                continue
            labels = [known.index for known in by_name.values()]
            if region.index in labels:
                region = replace(region, index=max(labels) + 1)
            by_name[region.name] = region

    common = CommonRegions(sorted(by_name.values(), key=lambda region: region.index))
    if others:
        place_of = {name: place for place, name in enumerate(common.names)}
        for record in records:
            common.places[record.paths.name] = np.array([place_of[name] for name in record.region_names])
    return common


def _check_headers_match(fullest: list[Record], others: list[Record]) -> None:
    """Tables with different headers can be matched if both name their regions, and half of the names agree."""
    names = others[0].region_names
    are_unnamed = any(record.atlas.credits.matched_by == "place" for record in fullest + others)
    n_shared = len(set(names) & set(fullest[0].region_names))
    if are_unnamed or 2 * n_shared < len(names):
        raise DataError(
            f"The time series of {_with_header(fullest[0])} cannot be matched with those of {_with_header(others[0])}.",
            "Give each table a header with its regions' names. If the atlases differ, give them different labels.",
        )


def _with_header(record: Record) -> str:
    names = record.region_names
    return f"{record.paths.run_name} ({counted(len(names), 'region')}: {listing(names, 3)})"


def _read_shared_regions(records: Sequence[Record]) -> list[StoredRegion]:
    """Results of one atlas file have the same regions, so read only the sound table that has most columns."""
    *preferred, last = sorted(records, key=lambda record: -len(record.region_columns))
    for record in preferred:
        with suppress(DataError):
            return read_regions(record)
    return read_regions(last)


def _check_atlas_versions(records: Sequence[Record]) -> None:
    first_of_file: dict[str, Record] = {}
    for record in records:
        for other in (records[0], first_of_file.setdefault(record.atlas.file, record)):
            if _atlases_go_together(other, record):
                continue
            remedy = "Run the participant level again for everyone, which recomputes what is out of date."
            for each in (other, record):
                if each.source_gone:
                    remedy += f" The BOLD file of {each.paths.run_name} is gone, so leave it out with --exclude."
            raise DataError(
                f"{other.paths.name} and {record.paths.name} were made with different versions of the atlas.", remedy
            )


def _atlases_go_together(first: Record, second: Record) -> bool:
    """Atlases may differ if they are participants' own, or different files of an atlas dataset."""
    if first.atlas.digest == second.atlas.digest:
        return True
    if first.atlas.credits.is_individual and second.atlas.credits.is_individual:
        return True
    are_of_datasets = bool(first.atlas.credits.dataset and second.atlas.credits.dataset)
    return are_of_datasets and first.atlas.file != second.atlas.file
