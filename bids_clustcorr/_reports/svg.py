"""SVG elements, colours and small PNG images. Whatever is not already markup is escaped."""

import base64
import io
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from bids_clustcorr._arrays import Floats

FONT_SIZE = 12
INK = "#1c2430"
GREY = "#66707d"
MISSING = "#b4b9c0"
FAINT = "#e6e9ed"
TEXT_STYLE = {"font_family": "Helvetica, Arial, sans-serif", "font_size": FONT_SIZE, "fill": INK}
_HEAT_MAP_PIXELS = 390  # along a side. Some drawing programs blur any image that they enlarge
# Inkscape reads the attribute, and browsers the style.
_SHARP = {"image_rendering": "optimizeSpeed", "style": "image-rendering:pixelated"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

# Okabe and Ito's palette.
PALETTE = ("#E69F00", "#56B4E9", "#009E73", "#F0E442", "#0072B2", "#D55E00", "#CC79A7")
ORANGE, SKY, GREEN, _, BLUE, VERMILION, _ = PALETTE
COLOURS = {"clustered": BLUE, "regional": VERMILION, "voxelwise": GREEN}

# Evenly spaced stops: ColorBrewer's RdBu, and viridis.
DIVERGING = (
    *("#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7"),
    *("#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f"),
)
REDS = DIVERGING[len(DIVERGING) // 2 :]
SEQUENTIAL = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
GREYS = ("#000000", "#ffffff")
Box = tuple[float, float, float, float]  # left, top, width and height


@dataclass(frozen=True)
class Panel:
    """A part of a figure that stands alone, so that a narrow screen can stack the parts."""

    label: str  # what a screen reader says
    width: float
    height: float
    parts: list[Markup]
    matrix: str = ""  # the name of the matrix that it shows, if it answers to the pointer
    has_text: bool = True  # if so, a wide one scrolls on a narrow screen. Otherwise it shrinks to fit
    estimator: str = ""  # if it shows only one, so that the group's page can hide all but the leading one


@dataclass(frozen=True)
class Scale:
    """Values beyond its ends take the ends' colours, and NaN is grey."""

    low: float
    high: float
    stops: tuple[str, ...] = SEQUENTIAL
    n_levels: int = 65  # more could not be told apart, and would compress worse

    @classmethod
    def of_correlations(cls, values: Floats) -> "Scale":
        """A scale on which their pattern shows. It leaves out the strongest 1%, which would pale the rest."""
        defined = values[~np.isnan(values)]
        if not defined.size:
            return cls(-1, 1, DIVERGING)
        reach = max(float(np.quantile(np.abs(defined), 0.99, method="higher")), 1e-3)
        lowest = float(defined.min())
        if reach / 4 < lowest < reach:  # all are far above 0, so the reds are spread over them
            low = min(lowest - (reach - lowest) / 5, 0.6 * reach)
            return cls(low, reach, REDS)
        return cls(-reach, reach, DIVERGING)

    @classmethod
    def of_iccs(cls, values: ArrayLike) -> "Scale":
        """The tenths that hold them. Below 0 all ICCs mean the same, so the scale stops there."""
        low = max(float(np.floor(10 * np.nanmin(values))) / 10, 0)
        high = max(float(np.ceil(10 * np.nanmax(values))) / 10, 0.2)
        return cls(min(low, high - 0.2), high)

    @property
    def palette(self) -> NDArray[np.uint8]:
        """Red, green and blue (n_levels + 1, 3) of each level, and last of NaN."""
        stops = np.array([channels(stop) for stop in self.stops])
        places = np.linspace(0, len(stops) - 1, self.n_levels)
        ramp = np.column_stack([np.interp(places, np.arange(len(stops)), channel) for channel in stops.T])
        return np.vstack([ramp.round(), channels(MISSING)]).astype(np.uint8)

    def levels(self, values: ArrayLike) -> NDArray[np.uint8]:
        shares = np.clip((np.asarray(values, dtype=float) - self.low) / (self.high - self.low), 0, 1)
        return np.nan_to_num(np.rint(shares * (self.n_levels - 1)), nan=self.n_levels).astype(np.uint8)

    def pixels(self, values: ArrayLike) -> NDArray[np.uint8]:
        """Each value's red, green and blue, along a new last axis."""
        return self.palette[self.levels(values)]

    def colours(self, values: ArrayLike) -> list[str]:
        return [f"#{bytes(colour).hex()}" for colour in self.pixels(values)]


def element(tag: str, /, *children: str, **attributes: object) -> Markup:
    """An SVG element.

    `stroke_width=1` gives stroke-width="1", and `class_` gives class. An attribute that is None is left out.
    """
    written = ""
    for keyword, value in attributes.items():
        if value is None:
            continue
        name = keyword.rstrip("_").replace("_", "-")
        if isinstance(value, float):
            written += f' {name}="{value:.5g}"'
        else:
            written += f' {name}="{escape(value)}"'
    content = "".join(map(_as_markup, children))
    return Markup(f"<{tag}{written}>{content}</{tag}>")


def _as_markup(child: str) -> Markup:
    if isinstance(child, Markup):
        return child
    return escape(_NOT_IN_XML.sub("", child))


def moved(parts: Iterable[Markup], left: float, top: float) -> Markup:
    """The parts as one group, whose origin is at this place."""
    return element("g", *parts, transform=f"translate({left:g} {top:g})")


def text(words: str, x: float, y: float, anchor: str | None = None, upright: bool = False, **style: object) -> Markup:
    """A line of text whose middle is at the height `y`; if `upright`, it reads upwards."""
    turn = f"rotate(-90 {x:.1f} {y:.1f})" if upright else None
    return element("text", words, x=x, y=y, dy=".35em", text_anchor=anchor, transform=turn, **style)


def heading(words: str, x: float, y: float = 10) -> Markup:
    return text(words, x, y, font_weight="bold", font_size=FONT_SIZE + 1)


def rectangle(x: float, y: float, width: float, height: float, fill: str, **style: object) -> Markup:
    return element("rect", x=x, y=y, width=width, height=height, fill=fill, **style)


def lines(ends: Iterable[tuple[float, float, float, float]], colour: str, width: float = 1, **style: object) -> Markup:
    """Straight lines, each from (x0, y0) to (x1, y1)."""
    path = "".join(f"M{x0:.1f} {y0:.1f}L{x1:.1f} {y1:.1f}" for x0, y0, x1, y1 in ends)
    return stroke(path, colour, width, **style)


def stroke(path: str, colour: str, width: float = 1, **style: object) -> Markup:
    return element("path", d=path, fill="none", stroke=colour, stroke_width=width, **style)


def text_width(words: str, size: float = FONT_SIZE) -> float:
    """A generous estimate, since the reader's fonts are unknown."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in words)
    capitals = sum(map(str.isupper, words))
    return size * (0.54 * len(words) + 0.46 * wide + 0.16 * capitals)


def channels(colour: str) -> list[int]:
    return list(bytes.fromhex(colour[1:]))


def heat_map(values: Floats, scale: Scale, box: Box) -> Markup:
    """A cell for each of `values` (n_rows, n_columns), stretched over the box."""
    cell = max(1, _HEAT_MAP_PIXELS // max(values.shape))
    return indexed_picture(scale.levels(values).repeat(cell, axis=0).repeat(cell, axis=1), scale.palette, box)


def indexed_picture(levels: NDArray[np.uint8], palette: NDArray[np.uint8], box: Box) -> Markup:
    """An image whose pixels are rows of `palette`. It is smaller than a `picture`, and faster to compress."""
    image = Image.fromarray(levels)
    image.putpalette(palette.tobytes())
    return _embedded(image, box, sharp=True)


def picture(pixels: NDArray[np.uint8], box: Box, sharp: bool = True) -> Markup:
    """An image of `pixels` (n_rows, n_columns, 3), which are red, green and blue."""
    return _embedded(Image.fromarray(pixels), box, sharp)


def _embedded(image: Image.Image, box: Box, sharp: bool) -> Markup:
    buffer = io.BytesIO()
    image.save(buffer, format="png")
    address = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    left, top, width, height = box
    style = _SHARP if sharp else {}
    return element(
        "image", x=left, y=top, width=width, height=height, preserveAspectRatio="none", **style, href=address
    )
