"""How much disk the results will take, from the sizes that the checks know."""

from collections import Counter
from collections.abc import Iterable

from bids_clustcorr._options import OUTPUT_KINDS
from bids_clustcorr._participant.compute import Compute, Work
from bids_clustcorr._participant.planning import RunPlan
from bids_clustcorr._settings import ESTIMATORS

# In bytes, as measured on folders of real data.
_NUMBER = 11  # in a table
_SIDECAR = 2_000
_RESULT = 25_000  # its record, its design and its sidecars
_REGION = 150  # its row and its name
_CLUSTERS_OF_REGION = 800  # in their image and their table
_CARPETS = 170  # of one volume, in the stored arrays and again in the page
_MOST_IN_CARPETS = 1000  # volumes
_PAGE_OF_RESULT = 70_000
_PAGE_OF_REGION = 700
_LARGEST_PAGE = 9_000_000


def bytes_to_write(plans: Iterable[RunPlan], with_reports: bool) -> int:
    """Without the signals of --save-distributions, since the number of clusters is not known before the work."""
    total = 0
    pages = Counter[str]()
    for plan in plans:
        if not (plan.task and plan.volumes):
            continue
        has_voxels = plan.pair.run.format != "series"
        n_estimators = len(ESTIMATORS) if has_voxels else 1
        for work in plan.task.work:
            n_regions = plan.region_counts[work.atlas.label]
            total += _count_matrices(work, n_estimators) * (_NUMBER * n_regions**2 + _SIDECAR)
            if work.optional_outputs.threshold:  # a digit and a tab for each edge
                total += n_estimators * (2 * n_regions**2 + _SIDECAR)
            if isinstance(work, Compute):
                n_volumes = int(plan.volumes.volumes_kept)
                carpets = _CARPETS * min(n_volumes, _MOST_IN_CARPETS)
                of_region = _NUMBER * n_volumes + _REGION + _CLUSTERS_OF_REGION * has_voxels
                total += _RESULT + carpets + n_regions * of_region
                total += n_estimators * 2 * n_regions**2  # the binary copy of the edges
                page_of_region = _PAGE_OF_REGION + n_estimators * n_regions
                pages[work.paths.participant] += _PAGE_OF_RESULT + carpets + n_regions * page_of_region
    if with_reports:
        total += sum(min(page, _LARGEST_PAGE) for page in pages.values())
    return total


def _count_matrices(work: Work, n_estimators: int) -> int:
    wanted = work.optional_outputs
    of_estimator = isinstance(work, Compute) + 2 * wanted.halves + len(wanted.durations)
    if wanted.save_uncertainty:
        of_estimator += len(OUTPUT_KINDS["save_uncertainty"].descs)
    if wanted.save_distributions:
        return n_estimators * of_estimator + len(OUTPUT_KINDS["save_distributions"].descs)
    return n_estimators * of_estimator
