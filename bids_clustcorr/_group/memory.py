"""How much memory the group level needs. Samples are measured one after the other."""

from bids_clustcorr._command import Command, ProgressBar
from bids_clustcorr._group.compare import ComparedFolder
from bids_clustcorr._reliability.identity import TILE
from bids_clustcorr._scheduling.resources import MB, Resources, report_bytes
from bids_clustcorr._study.reading import Workers
from bids_clustcorr._study.samples import Sample

_BYTES_A_RECORD = 12_000
_BYTES_A_PAIR = 2_000  # a pair of repeats has a row of concordance.tsv for each estimator
_BYTES_A_MEASURED_EDGE = 170  # one estimator's measures of it
_BYTES_A_WORKED_EDGE = 260  # while it is measured in a subgroup, or written to a table
_BYTES_A_READ_EDGE = 150  # a matrix as text and as numbers


def workers_that_fit(
    command: Command, samples: list[Sample], compared: list[ComparedFolder], n_records: int, progress: ProgressBar
) -> Workers:
    """Refuse what cannot fit even with one worker."""
    everything = samples + [sample for folder in compared for sample in folder.samples.values()]
    kept = n_records * max(1, len(compared)) * _BYTES_A_RECORD + sum(map(_kept_to_the_end, everything))
    largest = max(everything, key=_while_measured)
    needed = kept + _while_measured(largest)
    drawn = 0
    if not command.no_reports:
        drawn = max(report_bytes(len(sample.common.regions)) for sample in samples)
    resources = Resources.granted(command.nprocs, command.mem_mb)
    resources.require(max(needed, kept + drawn), largest.name)
    of_networks = len(largest.parts) // 2  # a bit for each scan's edge, a few times over
    return Workers.within(resources, progress, needed, each=(_BYTES_A_READ_EDGE + of_networks) * largest.common.n_edges)


def _kept_to_the_end(sample: Sample) -> int:
    n_pairs = sum(map(len, sample.repeats.pairs.values()))
    return _BYTES_A_MEASURED_EDGE * len(sample.estimators) * sample.common.n_edges + _BYTES_A_PAIR * n_pairs


def _while_measured(sample: Sample) -> int:
    n_scans = len(sample.parts)
    n_edges = sample.common.n_edges
    n_incomplete = sum(bool(record.regions.n_regions_missing or sample.common.places) for record in sample.included)
    edges_and_means = (4 * (n_scans + len(sample.repeats.rows)) + _BYTES_A_WORKED_EDGE) * n_edges
    masks_of_missing_edges = min(n_incomplete, n_scans) * n_edges
    tile = 300 * min(n_scans, TILE) ** 2
    copies_of_a_block = min(64 * n_scans * n_edges, 128 * MB)
    return edges_and_means + masks_of_missing_edges + tile + copies_of_a_block
