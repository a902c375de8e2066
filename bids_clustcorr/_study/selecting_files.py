"""Which results the files of `--bids-filter-file` and `--runs` select."""

import re
from pathlib import Path

from bids_clustcorr._datasets.filters import accepted_names
from bids_clustcorr._datasets.runs_table import listed_entities
from bids_clustcorr._entities import Entities, acquisition_entities, join, parse, variant_entities, without
from bids_clustcorr._outputs.records import Record


def passing_filter(path: Path, records: list[Record]) -> list[Record]:
    accepted = accepted_names(path, list(map(_bold_name, records)))
    return [record for record, is_accepted in zip(records, accepted, strict=True) if is_accepted]


def listed_in(path: Path, records: list[Record]) -> list[Record]:
    listed = set(map(_version_name, listed_entities(path)))
    return [record for record in records if _version_name(record.entities) in listed]


def _bold_name(record: Record) -> str:
    """The source's name as BIDS would have it. HCP's, for one, is not a BIDS name."""
    source = next(iter(record.sources), "").rpartition("/")[2]
    entities = without(record.entities, "atlas")
    named, _ = parse(source)
    if "desc" in named:
        entities["desc"] = named["desc"]
    extension = re.search(r"\.(dtseries\.nii|func\.gii|nii)$", source)
    return f"{join(entities)}_bold{extension[0] if extension else '.nii.gz'}"


def _version_name(entities: Entities) -> str:
    return join(acquisition_entities(entities) | variant_entities(entities))
