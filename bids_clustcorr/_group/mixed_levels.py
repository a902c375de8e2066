"""The levels of --group-by that mix grids or noise as the whole sample does, so that their ICCs are as inflated."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from bids_clustcorr._findings import Finding
from bids_clustcorr._group.flags import check_voxel_sizes
from bids_clustcorr._reliability.group import EstimatorResult
from bids_clustcorr._reliability.withholding import NOISE_LEAD, RELIABILITY_OF_NOISE, VOXEL_SIZES_DIFFER
from bids_clustcorr._study.phenotypes import Levels
from bids_clustcorr._study.samples import Sample


def without_mixed_levels(
    estimators: Mapping[str, EstimatorResult], sample: Sample, levels: Levels, findings: list[Finding]
) -> dict[str, EstimatorResult]:
    """A column such as site may separate what the findings are about. One such as sex does not."""
    acting = [finding for finding in findings if finding.acts]
    results = dict(estimators)
    for variable, level_of in levels.items():
        mixed: set[str] = set()
        if VOXEL_SIZES_DIFFER.among(acting):
            mixed.update(_with_several_grids(sample, level_of))
        if RELIABILITY_OF_NOISE.among(acting):
            mixed.update(_with_reliable_noise(estimators, variable))
        for name in results.keys() - {"regional"}:
            results[name] = results[name].without_iccs_of(variable, mixed)
    return results


def _with_several_grids(sample: Sample, level_of: Mapping[str, str]) -> Iterator[str]:
    for level in set(level_of.values()):
        records = [record for record in sample.included if level_of.get(record.participant) == level]
        if records and VOXEL_SIZES_DIFFER.among(check_voxel_sizes(replace(sample, records=records))):
            yield level


def _with_reliable_noise(estimators: Mapping[str, EstimatorResult], variable: str) -> Iterator[str]:
    """The whole sample has shown that the lead is no chance. A level may be too small to show that again."""
    regional = estimators["regional"].level_iccs(variable)
    for result in estimators.values():
        for level, icc in result.level_iccs(variable).items():
            if icc - regional[level] > NOISE_LEAD:
                yield level
