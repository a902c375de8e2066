"""How large an input may be. docs/tables.md lists these limits."""

from dataclasses import dataclass

from bids_clustcorr._errors import DataError

MAX_POINTS = 2**28  # voxels in one volume: a grid of 645³
MAX_VERTICES = 1_000_000  # of one hemisphere
MAX_GRAYORDINATES = 2 * MAX_VERTICES
MAX_REGIONS = 5000
MAX_VOLUMES = 100_000

MAX_LINES = 2_000_000  # with empty ones, of which a spreadsheet may save a million
MAX_LINE_LENGTH = 2_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 50_000


@dataclass(frozen=True)
class SizeLimit:
    megabytes: int
    cells: int  # of a table; the values of JSON; the tags and attributes of XML


CONFOUNDS = SizeLimit(256, 20_000_000)  # time series too, since their cells are kept as numbers
OTHER_TEXT = SizeLimit(64, 2_000_000)  # cells that are kept as text take ten times the room


def check_limit(source: str, count: float, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(
            f"{source} is above the limit of {limit:,} {what}.",
            "No real file of its kind is so large, so check that it is the right one.",
        )
