"""The causes that an output folder has accepted, so that `--accept` need not be typed again."""

from collections.abc import Sequence
from pathlib import Path

from bids_clustcorr._consequences import check_accepted
from bids_clustcorr._outputs import names
from bids_clustcorr._outputs.fetching import is_there
from bids_clustcorr._outputs.files import json_text, read_own_json, reading, remove, write_if_changed
from bids_clustcorr._outputs.locks import locked
from bids_clustcorr._outputs.records import value_in

_NONE = "none"  # `--accept none` takes back what the folder has accepted
# These judge the rows that one call is given. If they were remembered, no later typing error would stop a call.
_FOR_ONE_CALL = ("exclusions_unmatched", "exclusions_with_answers")


def accepted_causes(root: Path, typed: Sequence[str] = ()) -> tuple[str, ...]:
    """Those that hold for a call: the folder's, and those that were typed."""
    causes = set(typed) - {_NONE}
    check_accepted(causes)
    path = root / names.ACCEPTED
    if _NONE not in typed and is_there(path):
        with reading(path):
            causes |= value_in(read_own_json(path), "Accepted", set[str])
    return tuple(sorted(causes))


def keep_accepted(root: Path, typed: Sequence[str]) -> None:
    """Store what a call has changed."""
    if not typed:
        return
    with locked(root):
        causes = [cause for cause in accepted_causes(root, typed) if cause not in _FOR_ONE_CALL]
        if causes:
            content = {"FormatVersion": names.FORMAT_VERSION, "Accepted": causes}
            write_if_changed(root / names.ACCEPTED, json_text(content))
        else:
            remove([root / names.ACCEPTED])
