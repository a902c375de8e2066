"""What may be wrong with the samples, as far as that shows before any matrix is read."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

from bids_clustcorr._command import Command
from bids_clustcorr._datasets.discovery import runs_of_others
from bids_clustcorr._errors import AppError
from bids_clustcorr._findings import INFORM, STOP, Cause, Finding
from bids_clustcorr._group.flags import check_voxel_sizes
from bids_clustcorr._outputs.folder import Inputs
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._reliability.summary import check_labels
from bids_clustcorr._reliability.withholding import check_order
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._study.samples import Sample
from bids_clustcorr._study.variants import check_mixtures
from bids_clustcorr._wording import counted, joined, listing, natural_order

logger = logging.getLogger(__name__)

PARTICIPANTS_WITHOUT_RESULT = Cause(
    "participants_without_result",
    INFORM,
    "BIDS_DIR has participants whom the participant level never reached.",
    "If they belong to the study, run the participant level for them. A task of a job array may never have run.",
)
REGION_SPELLED_TWICE = Cause(
    "region_spelled_twice",
    INFORM,
    "The headers of the time series spell one region in two ways.",
    "Give all the time series the same header.",
)
REGIONS_NAMED_DIFFERENTLY = Cause(
    "regions_named_differently",
    INFORM,
    "The files of one atlas give different names to a label value.",
    "Check that a value means the same region in everyone.",
)
REGIONS_NUMBERED_DIFFERENTLY = Cause(
    "regions_numbered_differently",
    STOP,
    "The files of one atlas give a region different label values, so different regions would be compared.",
    "Give each region one value in everyone's atlas, and run the participant level again.",
)


def warn_of_absent_participants(command: Command, inputs: Inputs, found: list[Record], warn: Warn) -> None:
    """BIDS_DIR may be gone by now, which does not matter to the group level."""
    selection = command.selection
    known = {record.entities["sub"] for record in found}
    with suppress(AppError, OSError):
        runs = runs_of_others(command.bids_dir, selection.runs_table or inputs.runs, known)
        absent = sorted({f"sub-{run['sub']}" for run in runs if selection.accepts(run)}, key=natural_order)
        if absent:
            fact = f"BIDS_DIR has runs of {counted(len(absent), 'participant')} without any result."
            warn(PARTICIPANTS_WITHOUT_RESULT.found(fact))
            # A finding goes into the report, which must not name someone who has withdrawn.
            logger.info("Without any result: %s.", listing(absent, 30))


def check_sample(sample: Sample) -> list[Finding]:
    repeats = sample.repeats
    return [
        *check_order(repeats),
        *check_voxel_sizes(sample),
        *check_labels(repeats),
        *check_mixtures(sample),
        *_check_headers(sample),
        *_check_atlas_names(sample),
    ]


def _check_headers(sample: Sample) -> Iterator[Finding]:
    """The regions of time series are matched by their headings."""
    series = [record for record in sample.included if not record.has_voxels]
    if not series:
        return
    spellings = defaultdict(list)
    for name in sample.common.names:
        spellings[re.sub(r"[\W_]", "", name.casefold())].append(name)
    for names in spellings.values():
        if len(names) > 1 and not any(set(names) <= set(record.region_names) for record in series):
            yield REGION_SPELLED_TWICE.found(
                f"The runs spell some regions differently, such as {joined(names)}. These count as different regions, "
                "so their edges are not compared."
            )
            return


def _check_atlas_names(sample: Sample) -> Iterator[Finding]:
    examples = [f"{value} is {joined(names[:3], 'or')}" for value, names in sample.common.aliases.items()]
    if examples:
        n_values = Counter(name for names in sample.common.aliases.values() for name in set(names))
        cause = REGIONS_NUMBERED_DIFFERENTLY if max(n_values.values()) > 1 else REGIONS_NAMED_DIFFERENTLY
        yield cause.found(
            "Regions are matched by label value, but the atlas's files give different names to "
            f"{counted(len(examples), 'value')}: {listing(examples, 3)}."
        )
