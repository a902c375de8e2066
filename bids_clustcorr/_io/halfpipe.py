"""HALFpipe's tables of time series, which have a column for every number up to the atlas's highest label."""

import math
from pathlib import Path

from bids_clustcorr._io.text import read_json

# A tiny region that resampling has lost looks like a skipped number, and should stay, as n/a. HALFpipe loses two of the
# 434 regions of its Schaefer atlas in this way.
_MOST_LOST = 0.01


def used_labels(table: Path) -> list[int]:
    """The labels that the atlas has, if it skips some numbers. The sidecar gives those numbers no coverage."""
    sidecar = table.with_suffix(".json")
    if "_feature-" not in table.name or not sidecar.exists():
        return []
    coverage = read_json(sidecar).get("Coverage")
    if not isinstance(coverage, list):
        return []
    labels = [
        label
        for label, share in enumerate(coverage, start=1)
        if isinstance(share, int | float) and not math.isnan(share)
    ]
    if len(labels) >= (1 - _MOST_LOST) * len(coverage):
        return []
    return labels
