"""Variants of one scan, such as its resolutions, echoes or reconstructions. One of them counts."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from bids_clustcorr._entities import GRID, fields_apart, join, preference, variant_entities, without
from bids_clustcorr._findings import INFORM, STOP, Cause, Finding
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._study.samples import Sample, samples_of
from bids_clustcorr._wording import counted, listing, natural_order

_GRID_KEYS = (*GRID, "echo")
_PROCESS_ALIKE = "Process them alike, or leave some out with --exclude."

OTHER_GRID_INCLUDED = Cause(
    "other_grid_included", INFORM, "A run is left out because another resolution or echo of it counts."
)
OTHER_VARIANT_INCLUDED = Cause(
    "other_variant_included", INFORM, "A run is left out because another version of it counts."
)
VARIANTS_LEFT_OUT = Cause(
    "variants_left_out",
    INFORM,
    "Scans have several versions, of which only one counts.",
    "To use another version, leave this one out with --exclude, or give each its own OUTPUT_DIR with "
    "--bids-filter-file.",
)
SOME_WITHOUT_SESSION = Cause(
    "some_without_session",
    STOP,
    "Some of a participant's runs name no session, so it is not known whether they are a further one.",
    "Give them their session and run both levels again, or leave them out with --exclude.",
)
RUNS_PROCESSED_DIFFERENTLY = Cause(
    "runs_processed_differently", STOP, "One participant's runs were processed in different ways.", _PROCESS_ALIKE
)
PARTICIPANTS_PROCESSED_DIFFERENTLY = Cause(
    "participants_processed_differently", STOP, "Participants' runs were processed in different ways.", _PROCESS_ALIKE
)
RECONSTRUCTIONS_DIFFER = Cause(
    "reconstructions_differ",
    INFORM,
    "The runs that count have different labels of reconstruction, which may or may not matter.",
    "To keep one kind, give --exclude a table with a column rec.",
)
ACQUISITIONS_AVERAGED = Cause(
    "acquisitions_averaged",
    INFORM,
    "A repeat is the mean of runs that were acquired in different ways.",
    "To keep one kind, give --exclude a table with a column acq.",
)


def other_grids(records: list[Record]) -> dict[str, Finding]:
    """The reasons to leave out all but one of each run's resolutions and echoes."""
    chosen: dict[str, Record] = {}
    reasons = {}
    for record in sorted(records, key=lambda record: ("echo" in record.entities, preference(record.entities))):
        kept = chosen.setdefault(join(without(record.entities, *_GRID_KEYS)), record)
        if kept is not record:
            fact = f"The same run is included as {kept.paths.run_name}."
            reasons[record.paths.name] = OTHER_GRID_INCLUDED.found(fact)
    return reasons


def other_variants(records: list[Record], warn: Warn) -> dict[str, Finding]:
    """The reasons to leave out all but one version of each scan."""
    reasons = {}
    for sample in samples_of(records):
        used = []
        unused = set()
        for kept, *others in _ranked_versions(sample.records):
            if others:
                used.append(_variant_name(kept))
            for other in others:
                unused.add(_variant_name(other))
                fact = f"Another version of the same scan is included: {kept.paths.run_name}."
                reasons[other.paths.name] = OTHER_VARIANT_INCLUDED.found(fact)
        if used:
            fact = (
                f"Versions of one scan are neither repeats nor averaged. For {counted(len(used), 'scan')}, "
                f"{listing(sorted(set(used)))} is used and {listing(sorted(unused))} is left out."
            )
            warn(VARIANTS_LEFT_OUT.found(fact))
    return reasons


def _ranked_versions(records: list[Record]) -> list[list[Record]]:
    """The versions of each scan. First comes the one that still has its source, and that most scans have."""
    frequency = Counter(map(_variant, records))

    def rank(record: Record) -> tuple[bool, int, list[tuple[int, str]]]:
        return record.source_gone, -frequency[_variant(record)], natural_order(_variant(record))

    scans = defaultdict(list)
    for record in sorted(records, key=rank):
        scans[join(without(record.entities, *_GRID_KEYS, *variant_entities(record.entities)))].append(record)
    return list(scans.values())


def check_mixtures(sample: Sample) -> list[Finding]:
    """Find runs that are compared or averaged although they were labelled, processed or acquired differently."""
    return [*_check_sessions(sample), *_check_processing(sample), *_check_acquisitions(sample)]


def _check_sessions(sample: Sample) -> Iterator[Finding]:
    with_session = {record.participant for record in sample.included if "ses" in record.entities}
    mixed = [name for name, label in sample.parts if label == "no-session" and name in with_session]
    if mixed:
        yield SOME_WITHOUT_SESSION.found(
            f"Some runs of {listing(mixed)} have a session and some have none, which would count as a further session."
        )


def _check_processing(sample: Sample) -> Iterator[Finding]:
    of_participant = defaultdict(set)
    for record in sample.included:
        of_participant[record.participant].add(_variant_name(record, "rec"))
    variants = sorted(set().union(*of_participant.values()))
    mixed = [participant for participant, names in of_participant.items() if len(names) > 1]
    if mixed:
        yield RUNS_PROCESSED_DIFFERENTLY.found(
            f"The runs of {listing(mixed)} differ in their processing ({listing(variants)}), "
            "which counts against their reliability."
        )
    elif len(variants) > 1:
        yield PARTICIPANTS_PROCESSED_DIFFERENTLY.found(
            f"Participants differ in their processing ({listing(variants)}), which may make them easier to tell apart."
        )
    reconstructions = {record.entities.get("rec", "unlabelled") for record in sample.included}
    if len(reconstructions) > 1:
        yield RECONSTRUCTIONS_DIFFER.found(f"The runs differ in their rec ({listing(sorted(reconstructions))}).")


def _check_acquisitions(sample: Sample) -> Iterator[Finding]:
    if sample.retest_by == "run":  # no runs are averaged
        return
    of_session = defaultdict(set)
    for entities in fields_apart([record.entities for record in sample.included]):
        session = None if sample.retest_by == "half" else entities.get("ses")
        acquisition = f"acq-{entities['acq']}" if "acq" in entities else "no acq"
        of_session[f"sub-{entities['sub']}", session].add(acquisition)
    mixed = {session: names for session, names in of_session.items() if len(names) > 1}
    if not mixed:
        return
    acquisitions = sorted(set().union(*mixed.values()))
    participants = dict.fromkeys(participant for participant, _ in mixed)
    yield ACQUISITIONS_AVERAGED.found(
        f"A {sample.retest_by} averages runs of different acquisitions ({listing(acquisitions)}) "
        f"for {listing(participants)}."
    )


def _variant(record: Record, *ignored: str) -> str:
    return join(without(variant_entities(record.entities), *_GRID_KEYS, *ignored))


def _variant_name(record: Record, *ignored: str) -> str:
    return _variant(record, *ignored) or "the unlabelled version"
