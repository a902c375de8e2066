"""Which lengths of `--durations` are measured, and on which runs. Every length has the same runs."""

from collections.abc import Iterator
from dataclasses import replace

from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._outputs.names import Segment
from bids_clustcorr._study.samples import Sample
from bids_clustcorr._wording import counted, listing

DURATIONS_NOT_FOR_HALVES = Cause(
    "durations_not_for_halves",
    INFORM,
    "Reliability by scan length cannot be measured between halves.",
    "If participants have two sessions or two runs, run the group level with --retest-by session or run.",
)
DURATIONS_DROPPED = Cause(
    "durations_dropped",
    INFORM,
    "No participant has two repeats with one of the lengths of --durations.",
    "The Pieces in each regions.json say why a run lacks a length. To forget a length, run the participant level with "
    "--overwrite and the optional outputs that you want.",
)
DURATIONS_ON_FEWER_RUNS = Cause(
    "durations_on_fewer_runs", INFORM, "Runs that lack a length are left out at every length."
)


def choose_lengths(sample: Sample) -> list[Segment]:
    """The lengths to measure, shortest first. The rarest are dropped until some participant has all of them twice."""
    if sample.retest_by == "half":
        return []
    stored = _stored_lengths(sample)
    lengths = sorted(stored, key=lambda length: -len(having_lengths(sample, [length]).repeats.pairs))
    while lengths and not having_lengths(sample, lengths).included:
        lengths.pop()
    return sorted(lengths, key=stored.index)


def having_lengths(sample: Sample, lengths: list[Segment]) -> Sample:
    """The runs that have all these lengths, of the participants who then still have repeats."""
    records = [record for record in sample.included if record.has_segments(lengths)]
    retested = replace(sample, records=records).repeats.pairs
    return replace(sample, records=[record for record in records if record.participant in retested])


def check_lengths(sample: Sample, lengths: list[Segment]) -> Iterator[Finding]:
    """What durations.tsv lacks, with these lengths chosen."""
    stored = _stored_lengths(sample)
    retested = sample.repeats.pairs
    if not stored or not retested:
        return
    if sample.retest_by == "half":
        yield DURATIONS_NOT_FOR_HALVES.found("durations.tsv is not written for halves.")
        return
    dropped = [f"{length.seconds:g} s" for length in stored if length not in lengths]
    if dropped:
        yield DURATIONS_DROPPED.found(
            f"durations.tsv lacks {listing(dropped)}, since no participant has two {sample.retest_by}s with that "
            "length and all the others."
        )
    shared = having_lengths(sample, lengths)
    kept = {record.paths.name for record in shared.included}
    lost = [r.paths.run_name for r in sample.included if r.participant in retested and r.paths.name not in kept]
    if lost:
        yield DURATIONS_ON_FEWER_RUNS.found(
            f"durations.tsv uses the same runs at every length, which are those of {len(shared.repeats.pairs)} of the "
            f"{counted(len(retested), 'participant')} with repeats. These runs lack a length, or a repeat that has "
            f"them all: {listing(lost, 4)}."
        )


def _stored_lengths(sample: Sample) -> list[Segment]:
    lengths = {segment for record in sample.included for segment in record.segments if segment.seconds}
    return sorted(lengths, key=lambda length: length.seconds or 0)
