"""What was really done to a folder's runs, as far as the settings alone do not tell it.

To have the methods text mention something new, give `Steps` a field, fill it in `_steps_of`, and write its sentence in
`participant_methods.py`.
"""

import math
import operator
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import astuple

from bids_clustcorr._denoising.filters import aliased_band, is_low_pass
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._outputs.treatments import Case, cases_in


class AtlasUsed(Struct, frozen=True, order=True):
    label: str
    n_regions: int  # 0 if each participant has their own
    citation: str
    construction: str = ""  # sentences on how spheres or a joined atlas were made


class FurtherResults(Struct, frozen=True, order=True):
    """What one result holds besides the connectomes of the whole run."""

    halves: bool
    durations: tuple[float, ...]
    uncertainty: bool
    threshold: tuple[str, float]  # the kind is empty if there is none


class Steps(Struct, frozen=True):
    """A flag is set if it holds for any of the runs, and a set has the values of all."""

    atlases: frozenset[AtlasUsed] = frozenset()
    masked_images: bool = False
    unmasked_images: bool = False
    series: bool = False
    source_steps: frozenset[str] = frozenset()  # what another app did to its time series
    censored_by_source: bool = False

    motion_formats: frozenset[str] = frozenset()
    displacement: bool = False
    motion_band_folded: bool = False
    motion_low_pass: bool = False
    motion_filtered: bool = False

    dummies: bool = False
    censored: bool = False
    cut_short: bool = False
    cosines: bool = False
    extra_confounds: frozenset[str] = frozenset()
    further_results: frozenset[FurtherResults] = frozenset()
    cases: frozenset[Case] = frozenset()  # of what was repaired, withheld or accepted

    @property
    def images(self) -> bool:
        return self.masked_images or self.unmasked_images

    def __or__(self, other: "Steps") -> "Steps":
        return Steps(*map(operator.or_, astuple(self), astuple(other)))


def steps_done(records: Sequence[Record]) -> Steps:
    """The steps of those that have a result, and why others were withheld."""
    steps = Steps(cases=cases_in(records))
    for record in records:
        if record.reason is None:
            steps |= _steps_of(record) | _motion_steps_of(record)
    return steps


def _steps_of(record: Record) -> Steps:
    lost = record.volumes.degrees_lost
    credits = record.atlas.credits
    n_regions = 0 if credits.is_individual else len(record.region_names)
    n_repaired = len(record.repaired_volumes)
    return Steps(
        atlases=frozenset(
            [AtlasUsed(record.entities["atlas"], n_regions, credits.citation or "", credits.construction or "")]
        ),
        masked_images=record.has_mask,
        unmasked_images=record.has_voxels and not record.has_mask,
        series=not record.has_voxels,
        source_steps=frozenset(record.source_steps or ()),
        censored_by_source=(record.volumes.n_marked or 0) > n_repaired,
        dummies=bool(lost.get("dummy volumes")),
        censored=lost.get("censoring", 0) > n_repaired,
        cut_short=record.volumes.is_cut_short,
        cosines=record.n_cosines > 0,
        extra_confounds=frozenset(record.extra_confounds or ()),
        further_results=frozenset([_further_results_of(record)]),
    )


def _motion_steps_of(record: Record) -> Steps:
    volumes = record.volumes
    steps = Steps(displacement=not math.isnan(volumes.mean_fd))
    if volumes.motion_format:
        steps |= Steps(motion_formats=frozenset([volumes.motion_format]))
    if record.settings.motion_filter and steps.displacement and volumes.tr:
        low_hz, high_hz = (per_minute / 60 for per_minute in record.settings.motion_filter)
        steps |= Steps(
            motion_filtered=True,
            motion_band_folded=high_hz > 0.5 / volumes.tr,
            motion_low_pass=bool(is_low_pass(aliased_band(low_hz, high_hz, volumes.tr), volumes.tr)),
        )
    return steps


def _further_results_of(record: Record) -> FurtherResults:
    segments = [segment for segment in record.segments if record.has_segments([segment])]
    threshold = record.threshold
    return FurtherResults(
        halves=any(segment.half for segment in segments),
        durations=tuple(sorted(segment.seconds for segment in segments if segment.seconds)),
        uncertainty=record.optional_outputs.save_uncertainty,
        threshold=(threshold.kind, threshold.value) if threshold else ("", 0.0),
    )
