"""A region's network and hemisphere, from the columns of its atlas's table or from its name."""

import re
from collections.abc import Iterator, Mapping
from unicodedata import normalize

from bids_clustcorr._io.cells import is_empty, is_error_cell, number

Columns = Mapping[str, Mapping[int, str]]  # a table's cells, by heading and label value

# Headings in order of preference, in lower case and without punctuation.
_NETWORK_HEADINGS = (
    "network",
    "network(name|label)",
    "networks|net|rsn|community|(functional)?system|functionalnetwork",
    r"(community|network)?yeo\d*(networks?)?(name|label)?",
    r"\d+networks?|network(name|label)?\d+(networks?)?(name|label)?",
    "network(id|index|number)",
)
_HEMISPHERE_HEADINGS = ("hemisphere|hemi", "hemi(sphere)?(name|label)|hem|side|laterality|lr|leftright")
_SIDE_IN_A_CELL = re.compile(r"(?:ciftistructure)?(?:cortex)?(l|lh|left|r|rh|right)(?:hemi|hemisphere)?")

_YEO = "(?:Vis|VisCent|VisPeri|SomMot|DorsAttn|SalVentAttn|Limbic|Cont|Default|TempPar)[ABC]?"
_GORDON = (
    "Default|SMhand|SMmouth|Visual|FrontoParietal|Auditory|CinguloParietal|MedialParietal|RetrosplenialTemporal|"
    "ParietoOccip|CinguloOperc|VentralAttn|Salience|DorsalAttn"
)
_NETWORK_IN_A_NAME = (
    r"(?:.*[\W_])?\d+[Nn]etworks_[LR]H_([A-Za-z]+)(?:_.*)?",  # Schaefer, Kong and Yan: 7Networks_LH_Vis_1
    rf"[LR]H_({_YEO})_.*",  # XCP-D's 4S: LH_Vis_1
    rf"(?:\d+_)?[LR]_({_GORDON})(?:_\d+)?",  # Gordon: L_Default_1
    r"([A-Z][A-Za-z-]+[12]?)-\d+_(?:L|R|LR)-[A-Za-z]+",  # Cole-Anticevic: Visual1-04_L-Ctx
)
# The surest first. In lower case, a lone letter after a hyphen may stand for lateral or rostral.
_SIDE_IN_A_NAME = (
    r"(?<![A-Za-z])((?i:left|right))(?![a-z])",
    r"(?<![A-Za-z0-9])(lh|rh)(?![A-Za-z0-9])",
    r"(?:^|[Nn]etworks_)([LR])H[-_](?![LR]$)|_([LR])H$",
    r"^(?:\d+_)?([LR])[\W_]|[\W_]([LR])\)?(?:(?:_\d+)*|-[A-Z][a-z]+)$|^([lr])_|_([lr])$",
)
_BOTH_SIDES = re.compile(r"(?<![A-Za-z])(L ?[/+&] ?R|R ?[/+&] ?L)(?![A-Za-z])")


def networks_in(columns: Columns) -> dict[int, str]:
    """Each label value's network, from the likeliest column that names them, or else from one that numbers them."""
    candidates = list(_filled_columns(columns, _NETWORK_HEADINGS))
    named = [cells for cells in candidates if None in map(number, cells.values())]
    spellings: dict[str, str] = {}  # `Default` and `default` are one network, as it is first spelled
    networks = {}
    for value, name in next(iter(named + candidates), {}).items():
        networks[value] = spellings.setdefault(normalize("NFKC", name).casefold(), name)
    return networks


def hemispheres_in(columns: Columns) -> dict[int, str]:
    """L or R. A region in both or neither has no entry. Nor has one whose side is a number, which may be either."""
    sides = {}
    for cells in _filled_columns(columns, _HEMISPHERE_HEADINGS):
        for value, cell in cells.items():
            match = _SIDE_IN_A_CELL.fullmatch(_plain(cell))
            if match:
                sides[value] = match[1][0].upper()
        if sides:
            break
    return sides


def is_grouping(heading: str) -> bool:
    """Whether a column with this heading gives the regions' networks or hemispheres."""
    return any(re.fullmatch(pattern, _plain(heading)) for pattern in (*_NETWORK_HEADINGS, *_HEMISPHERE_HEADINGS))


def _filled_columns(columns: Columns, headings: tuple[str, ...]) -> Iterator[dict[int, str]]:
    """The cells that say something, of each column that has one of these headings."""
    for pattern in headings:
        for heading, cells in columns.items():
            if re.fullmatch(pattern, _plain(heading)):
                filled = {value: " ".join(cell.split()) for value, cell in cells.items() if value and _is_filled(cell)}
                if filled:
                    yield filled


def _is_filled(cell: str) -> bool:
    """Gordon's atlas has a network that is called None."""
    return cell.lower() == "none" or not (is_empty(cell) or is_error_cell(cell))


def _plain(text: str) -> str:
    return re.sub("[^a-z0-9]", "", text.lower())


def network_and_hemisphere(name: str) -> tuple[str | None, str | None]:
    """The network, and "L" or "R". Each is None where the name does not tell."""
    return _network_in(name), _hemisphere_in(name)


def _network_in(name: str) -> str | None:
    for scheme in _NETWORK_IN_A_NAME:
        match = re.fullmatch(scheme, name)
        if match:
            return match[1]
    return None


def _hemisphere_in(name: str) -> str | None:
    if _BOTH_SIDES.search(name):
        return None
    for scheme in _SIDE_IN_A_NAME:
        sides = {"".join(groups)[0].upper() for groups in re.findall(scheme, name)}
        if sides:
            return sides.pop() if len(sides) == 1 else None
    return None
