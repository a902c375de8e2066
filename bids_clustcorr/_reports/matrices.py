"""Matrices side by side, with their regions' names and networks."""

import base64
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from os.path import commonprefix
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from bids_clustcorr._arrays import Floats, ratio
from bids_clustcorr._outputs.run_files import StoredRegion
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.charts import BAR_HEIGHT_WITH_HISTOGRAM, THIRD, Axis, Figure, histogram_bar
from bids_clustcorr._reports.page import Column, PageTable, shown
from bids_clustcorr._reports.svg import FAINT, GREY, INK, MISSING, SEQUENTIAL, Scale, heat_map, text_width

_MOST_PIXELS = 400
MOST_READABLE = 1100  # rows. The values of a larger matrix would take many megabytes of the page
_MOST_NUMBERED = 8  # rows
_NO_VALUE = -(2**15)
_MOST_NAMES = 24
_MOST_LETTERS = 20  # in the strip of hemispheres
_FONT = 10
_LINE = 10  # the height of a name
_WIDEST = 104  # of names
_TITLE = 24  # its height
_STRIP = 11  # the height of the strip of hemispheres
_SIDES = {"L": FAINT, "R": MISSING}
_SIDE = re.compile(r"(?<![A-Za-z])(left|right|lh|rh|l|r)(?![A-Za-z])|(?-i:Left|Right)|[左右]", re.IGNORECASE)
_COLUMNS = (
    Column("index", "Index", "d"),
    Column("name", "Region"),
    Column("network", "Network"),
    Column("hemisphere", "Side"),
)


class Block(NamedTuple):
    """Neighbouring rows that have one name. `end` is the first row after them."""

    name: str
    start: int
    end: int

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


@dataclass(frozen=True)
class Labels:
    """What a matrix's rows stand for. A network or a hemisphere that is not known is empty."""

    kind: str  # region, network or participant
    names: Sequence[str]
    networks: Sequence[str]
    hemispheres: Sequence[str]
    values: Sequence[int] = ()  # the regions' label values

    @classmethod
    def plain(cls, kind: str, names: Sequence[str]) -> "Labels":
        return cls(kind, names, [""] * len(names), [""] * len(names))

    @cached_property
    def order(self) -> list[int]:
        """The order of the rows: by network as the atlas first names them, then left before right."""
        places: dict[str, int] = {}
        for network in self.networks:
            if network:
                places.setdefault(network, len(places))

        def rank(i: int) -> tuple[int, str]:
            return places.get(self.networks[i], len(places)), self.hemispheres[i] or "unknown"

        return sorted(range(len(self.names)), key=rank)

    def blocks(self, by_hemisphere: bool = False) -> list[Block]:
        """The rows, in `order`, of each network, or of each hemisphere of each network."""
        names = self.hemispheres if by_hemisphere else self.networks
        blocks = []
        start = 0
        for (_, name), members in groupby(self.order, lambda i: (self.networks[i], names[i])):
            end = start + len(list(members))
            blocks.append(Block(name, start, end))
            start = end
        return blocks

    @property
    def strip_height(self) -> int:
        return _STRIP if any(self.hemispheres) else 0


def matrix_figure(
    title: str,
    caption: str,
    matrices: Mapping[str, Floats],
    labels: Labels,
    measure: str,
    scale: Scale | None = None,
    decimals: int = 3,
    limits: Mapping[str, tuple[Floats, Floats]] | None = None,
) -> Figure:
    """Matrices side by side.

    Without a `scale`, each matrix has its own colours, to show its pattern. Their histograms share an axis.
    `limits` are the ends of each value's 95% interval, which the readout gives beside it.
    """
    order = np.ix_(labels.order, labels.order)
    ordered = {name: matrix[order] for name, matrix in matrices.items()}
    if labels.kind == "region":  # a region with itself is no edge
        for matrix in ordered.values():
            np.fill_diagonal(matrix, np.nan)
    lowest = min(float(np.nanmin(matrix, initial=np.inf)) for matrix in ordered.values())
    if scale:
        axis = Axis(measure, max(min(lowest, scale.low), -1), scale.high)
    else:
        highest = max(np.nanmax(matrix, initial=0) for matrix in ordered.values())
        axis = Axis.around(measure, 0, lowest, highest)
    panels = []
    for name, matrix in ordered.items():
        panels.append(_panel(name, matrix, labels, scale or Scale.of_correlations(matrix), axis))
    if len(labels.names) > MOST_READABLE:
        return Figure(title, caption, panels)
    layers = {name: [matrix] for name, matrix in ordered.items()}
    for name, ends in (limits or {}).items():
        layers[name] += [end[order] for end in ends]
    if limits:
        measure += " [95% interval]"
    return Figure(title, caption, panels, {"measure": measure, **_cells(layers, labels, decimals)})


def _panel(name: str, matrix: Floats, labels: Labels, scale: Scale, axis: Axis) -> svg.Panel:
    left, top, side = layout(labels, THIRD)
    box = (left, top, side, side)
    ink = "white" if scale.stops == SEQUENTIAL else INK
    parts = [
        svg.heading(name, left),
        heat_map(_reduced(matrix), scale, box),
        *frame(labels, left, top, side, ink),
        *_numbers(matrix, scale, left, top, side),
        *histogram_bar(matrix.ravel(), scale, axis, left, top + side + 6, side),
        svg.rectangle(*box, "none", class_="cells many" if len(matrix) > _MOST_NUMBERED else "cells"),
    ]
    height = top + side + 6 + BAR_HEIGHT_WITH_HISTOGRAM
    label = f"{name}: {axis.label} of each pair of {labels.kind}s"
    return svg.Panel(label, THIRD, height, parts, matrix=name, estimator=name)


def _numbers(matrix: Floats, scale: Scale, left: float, top: float, side: float) -> list[Markup]:
    """The values in their cells, where there is room."""
    if len(matrix) > _MOST_NUMBERED:
        return []
    middles = (np.arange(len(matrix)) + 0.5) * side / len(matrix)
    brightness = scale.pixels(matrix) @ [0.3, 0.59, 0.11]
    inks = np.where(brightness < 125, "white", INK)
    return [
        svg.text(shown(matrix[i, j]), left + middles[j], top + middles[i], "middle", font_size=_FONT, fill=inks[i, j])
        for i, j in np.argwhere(~np.isnan(matrix))
    ]


def _reduced(matrix: Floats) -> Floats:
    """The means of blocks, if there are more cells than a screen or a page can show."""
    if len(matrix) <= _MOST_PIXELS:
        return matrix
    starts = np.linspace(0, len(matrix), _MOST_PIXELS, endpoint=False).round().astype(int)

    def block_sums(values: Floats) -> Floats:
        return np.add.reduceat(np.add.reduceat(values, starts, axis=0), starts, axis=1)

    is_defined = ~np.isnan(matrix)
    return ratio(block_sums(np.nan_to_num(matrix)), block_sums(is_defined.astype(float)))


def _cells(layers: Mapping[str, list[Floats]], labels: Labels, decimals: int) -> dict[str, Any]:
    """What the page's script needs to read out a cell. Of symmetric matrices, each row stops at the diagonal."""
    symmetric = all(np.array_equal(matrix, matrix.T, equal_nan=True) for matrix, *_ in layers.values())
    size = len(labels.names)
    kept = np.tri(size, dtype=bool) if symmetric else np.ones((size, size), dtype=bool)
    values = []
    for name, matrices in layers.items():
        values.append((name, [_packed(matrix[kept], decimals) for matrix in matrices]))
    rows = []
    for i in labels.order:
        rows.append([labels.names[i], labels.networks[i], labels.hemispheres[i], *labels.values[i : i + 1]])
    return {"kind": labels.kind, "rows": rows, "symmetric": symmetric, "decimals": decimals, "values": values}


def _packed(values: Floats, decimals: int) -> str:
    """The values as 16-bit integers, deflated, in base 64."""
    rounded = np.rint(values * 10**decimals).clip(-32767, 32767)
    integers = np.nan_to_num(rounded, nan=_NO_VALUE).astype("<i2")
    low_then_high = integers.view(np.uint8).reshape(-1, 2).T.tobytes()  # like bytes together deflate better
    return base64.b64encode(zlib.compress(low_then_high, 1)).decode()


def layout(labels: Labels, width: float) -> tuple[float, float, float]:
    """The left, the top and the side of a matrix that fills a panel of this width with its frame."""
    left = _room_for(_named_rows(labels)) + 10
    side = width - left - 10
    columns = _named_columns(labels)
    above = _room_for(columns)
    if columns and _fit_side_by_side(columns, side / len(labels.names), side):
        above = _LINE + 4
    return left, _TITLE + above + labels.strip_height, side


def _room_for(blocks: list[Block]) -> float:
    return max((text_width(block.name, _FONT) + 4 for block in blocks), default=0)


def _fit_side_by_side(columns: list[Block], cell: float, side: float) -> bool:
    """Whether the columns' names can be written level without touching."""
    right: float = -_LINE
    for block in columns:
        reach = text_width(block.name, _FONT) / 2 + 1
        if cell * block.middle - reach < right:
            return False
        right = cell * block.middle + reach
    return right <= side + _LINE


def frame(labels: Labels, left: float, top: float, side: float, ink: str) -> list[Markup]:
    """The names beside and above a matrix, the strip of hemispheres, and the outlines of the networks."""
    cell = side / len(labels.names)
    parts = []

    rows = _named_rows(labels)
    wanted = [top + cell * block.middle for block in rows]
    for block, row_y, name_y in zip(rows, wanted, _spread(wanted, top + side), strict=True):
        parts.append(svg.text(block.name, left - 9, name_y, "end", font_size=_FONT))
        parts.append(svg.lines([(left - 7, name_y, left - 1, row_y)], GREY, 0.6))

    columns = _named_columns(labels)
    is_level = _fit_side_by_side(columns, cell, side)
    above = top - 4 - labels.strip_height
    for block in columns:
        x = left + cell * block.middle
        if is_level:
            parts.append(svg.text(block.name, x, above - 4, "middle", font_size=_FONT))
        else:
            parts.append(svg.text(block.name, x, above, upright=True, font_size=_FONT))

    halves = [block for block in labels.blocks(by_hemisphere=True) if block.name in _SIDES]
    for name, start, end in halves:
        x = left + cell * start
        width = cell * (end - start)
        parts.append(svg.rectangle(x, top - _STRIP, width, _STRIP - 1, _SIDES[name]))
        if width >= 5 and len(halves) <= _MOST_LETTERS:
            parts.append(svg.text(name, x + width / 2, top - 0.5 - _STRIP / 2, "middle", font_size=8))

    networks = [block for block in labels.blocks() if block.name]
    for blocks, weight in ((halves, 0.35), (networks, 1.0)):
        for _, start, end in blocks:
            size = cell * (end - start)
            box = (left + cell * start, top + cell * start, size, size)
            parts.append(svg.rectangle(*box, "none", stroke=ink, stroke_width=weight, class_="block"))
    return parts


def _named_rows(labels: Labels) -> list[Block]:
    """Each row if they are few. Otherwise the networks, or the hemispheres, or else a dozen of the rows."""
    rows = [Block(labels.names[i], row, row + 1) for row, i in enumerate(labels.order)]
    if len(rows) <= _MOST_NAMES:
        return _with_fitted_names(rows)
    networks = labels.blocks()
    if any(labels.networks) and len(networks) <= _MOST_NAMES:
        blocks = [block._replace(name=block.name or "other") for block in networks]
    elif any(labels.hemispheres) and not any(labels.networks):
        words = {"L": "left", "R": "right"}
        blocks = [block._replace(name=words.get(block.name, "other")) for block in labels.blocks(by_hemisphere=True)]
    else:
        blocks = rows[:: 1 + len(rows) // 12]
    return _with_fitted_names(blocks)


def _named_columns(labels: Labels) -> list[Block]:
    """Where the rows are named one by one, the columns name the networks, or else repeat the rows."""
    if len(labels.names) > _MOST_NAMES:
        return []
    if any(labels.networks):
        return _with_fitted_names(labels.blocks())
    return _named_rows(labels)


def _with_fitted_names(blocks: list[Block]) -> list[Block]:
    names = fitted([block.name for block in blocks], _WIDEST, _FONT)
    return [block._replace(name=name) for block, name in zip(blocks, names, strict=True)]


def _spread(places: list[float], last: float) -> list[float]:
    """Move names apart where they would overlap: first downwards, and then up again from the `last` place."""
    places = list(places)
    for i in range(1, len(places)):
        places[i] = max(places[i], places[i - 1] + _LINE)
    for i in reversed(range(len(places))):
        places[i] = min(places[i], last)
        last = places[i] - _LINE
    return places


def fitted(names: Sequence[str], width: float, size: float) -> list[str]:
    """Names that fit the width. Words that all of them start with give way first, and a side never does."""
    if all(text_width(name, size) <= width for name in names):
        return list(names)
    shared = re.sub(r"[^\W_]*$", "", commonprefix(list(names)))  # noqa: RUF071 (then cut back to whole words)
    if len(set(names)) == 1 or _SIDE.search(shared):
        shared = ""
    return [_shortened(name.removeprefix(shared), width, size) for name in names]


def _shortened(name: str, width: float, size: float) -> str:
    """The name with as many letters cut from its middle as must be. Those that tell its side stay."""
    spare = set(range(len(name)))
    for side in _SIDE.finditer(name):
        spare -= set(range(side.start(), side.end()))
    from_middle = sorted(spare, key=lambda place: abs(place - 0.55 * len(name)))
    fewest_cut = max(2, len(spare) - int(2 * width / size))
    short = name
    for n_cut in range(fewest_cut, len(spare)):
        if text_width(short, size) <= width:
            break
        letters = list(name)
        for place in from_middle[:n_cut]:
            letters[place] = "…"
        short = re.sub("…+", "…", "".join(letters))
    return short


def labels_of(regions: Sequence[StoredRegion]) -> Labels:
    return Labels(
        "region",
        names=[region.name for region in regions],
        networks=[region.network or "" for region in regions],
        hemispheres=[region.hemisphere or "" for region in regions],
        values=[region.index for region in regions],
    )


def _order_in_words(labels: Labels) -> str:
    keys = []
    if any(labels.networks):
        keys.append("network")
    if any(labels.hemispheres):
        keys.append("hemisphere (in the strip above, left is the paler)")
    if not keys:
        return "Regions are in the atlas's order."
    return f"Regions are ordered by {' and '.join(keys)}."


def region_table(regions: Sequence[StoredRegion], values: Mapping[Column, Floats]) -> PageTable:
    """A searchable table, with a row for each region."""
    rows: list[dict[str, Any]] = []
    for place, region in enumerate(regions):
        row = {column.key: getattr(region, column.key) for column in _COLUMNS}
        for column, numbers in values.items():
            row[column.key] = float(numbers[place])
        row["words"] = f"{region.name} {region.network or ''}"
        row["side"] = region.hemisphere
        rows.append(row)
    return PageTable.of("Regions", [*_COLUMNS, *values], rows)


def connectomes(title: str, opening: str, matrices: Mapping[str, Floats], labels: Labels) -> Figure:
    """Correlation matrices side by side, under a caption that starts with `opening`."""
    if len(matrices) > 1:
        opening += (
            " Each matrix has its own colour scale, so compare patterns by colour, and sizes by the histograms, "
            "which share one axis."
        )
    caption = f"{opening} {_order_in_words(labels)} The diagonal and n/a are grey."
    return matrix_figure(title, caption.strip(), matrices, labels, "correlation")
