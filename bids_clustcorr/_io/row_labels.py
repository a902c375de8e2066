"""Columns that say when a volume was taken, or whose it is. They are neither regions nor regressors."""

import re
from functools import lru_cache

import numpy as np

from bids_clustcorr._arrays import Floats
from bids_clustcorr._io.limits import MAX_REGIONS
from bids_clustcorr._io.number_tables import NumberTable
from bids_clustcorr._io.rows import heading_key

# As `heading_key` gives them.
NAMES_A_SCAN = re.compile(r"(sub(j|ject)?|participant|ses(s|sion)?|visit|run)(id)?")
_SAYS_WHOSE = re.compile(rf"{NAMES_A_SCAN.pattern}|id|file(name)?|name|task|condition|group|site|age|sex")
_SAYS_WHEN = re.compile(
    r"|(unnamed|level)\d+|(time(point|stamp)?|vol(ume)?|frame|scan|row|tr?)(s|sec|ms|index|idx|number|no)?"
    r"|sec(ond)?s?|onset|index|idx|subbrick|repetitiontime"
)


@lru_cache(maxsize=MAX_REGIONS)  # a study's tables share their headings
def is_label_heading(heading: str) -> bool:
    key = heading_key(heading)
    return bool(_SAYS_WHEN.fullmatch(key) or _SAYS_WHOSE.fullmatch(key))


def labels_rows(numbers: NumberTable, column: int, heading: str) -> bool:
    """Whether a column's heading and its values both say so. The heading alone does not: Sub may be the subiculum."""
    if not is_label_heading(heading):
        return False
    values = numbers.values[:, column]
    if not heading:
        return ascends(values) or bool(np.isnan(values).all() and column not in numbers.faults)
    is_text = column in numbers.faults and bool(np.isnan(values).all())
    values = values[~np.isnan(numbers.values).all(axis=1)]
    is_constant = bool(np.isfinite(values).all()) and len(set(values)) == 1
    return is_text or is_constant or ascends(values)


def counts_twice(values: Floats, heading: str) -> bool:
    """Whether times go in even steps but recur, as in joined scans, or with a row for each region and volume."""
    if not _SAYS_WHEN.fullmatch(heading_key(heading)) or not 3 < len(set(values)) < len(values):
        return False
    steps = np.diff(values)
    return bool(np.isclose(steps, np.median(steps), rtol=0.2, atol=0).mean() > 0.5)


def rises_evenly(values: Floats) -> bool:
    return ascends(values) and np.allclose(np.diff(values), values[1] - values[0], rtol=0.02, atol=0)


def ascends(values: Floats) -> bool:
    """Whether they may be times, with gaps or rounded."""
    return len(values) > 3 and bool((values[1:] > values[:-1]).all() and np.isfinite(values).all())
