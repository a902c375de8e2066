"""Which results have lost their run from BIDS_DIR, as far as the group level can see."""

from contextlib import suppress
from pathlib import Path

from bids_clustcorr._datasets.layouts import layouts_in
from bids_clustcorr._datasets.run import source_path
from bids_clustcorr._errors import AppError
from bids_clustcorr._io.files import is_absent
from bids_clustcorr._outputs.records import Record
from bids_clustcorr._study.reading import Warn
from bids_clustcorr._study.selection import SOURCES_GONE
from bids_clustcorr._wording import counted, listing


def warn_of_deleted_sources(bids_dir: Path, included: list[Record], warn: Warn) -> None:
    """Name the results whose run was deleted after the participant level last saw it.

    A BIDS_DIR that holds none of their runs says nothing about any one of them, since the group level needs no input.
    """
    records = [record for record in included if record.sources and not record.source_gone]
    roots = [bids_dir]
    with suppress(AppError, OSError):
        roots += [layout.root for layout in layouts_in(bids_dir)]
    gone = []
    for record in records:
        if all(is_absent(source_path(record.sources[0], root)) for root in roots):
            gone.append(record.paths.name)
    if 0 < len(gone) < len(records):
        fact = f"BIDS_DIR no longer has the run of {counted(len(gone), 'result')}: {listing(gone, 4)}."
        warn(SOURCES_GONE.found(f"{fact} Such results still count."))
