"""Regions that have too few voxels for clustering to tell the three estimators apart."""

from collections.abc import Sequence

from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._wording import counted, listing

FEWEST_VOXELS = 5
REGIONS_SMALL = Cause(
    "regions_small",
    INFORM,
    f"Some regions have fewer than {FEWEST_VOXELS} usable voxels, so their three estimates are nearly the same, "
    "and all are noisy.",
    "Use larger regions or spheres if their edges matter to you.",
)


def check_region_sizes(label: str, names: Sequence[str], sizes: Sequence[int]) -> list[Finding]:
    """`names` and `sizes` are those of the regions that could be estimated."""
    small = [name for name, size in zip(names, sizes, strict=True) if size < FEWEST_VOXELS]
    if not small:
        return []
    fact = (
        f"In {counted(len(small), 'region')} of {label}, fewer than {FEWEST_VOXELS} voxels are usable, "
        f"so the three estimates are nearly the same, and all are noisy: {listing(small)}."
    )
    return [REGIONS_SMALL.found(fact, subject=label, regions=small)]
