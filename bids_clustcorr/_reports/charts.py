"""Charts: axes, panels with their marks, colour bars, and the figures that hold them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from bids_clustcorr._arrays import Floats
from bids_clustcorr._reports import svg
from bids_clustcorr._reports.svg import COLOURS, FAINT, GREY, INK, Box, Scale, channels, heat_map, picture

# The widths of panels that share a row.
THIRD = 360
HALF = 548
FULL = 1112
DASHED = {"stroke_dasharray": "4 3"}

# Each colour has its shape too, so that grey print loses nothing. The outlines start at a mark's centre.
_CIRCLE = "m-{r} 0a{r} {r} 0 1 0 {d} 0a{r} {r} 0 1 0 -{d} 0"
_SHAPES = {COLOURS["regional"]: "m-{r} -{r}h{d}v{d}h-{d}z", COLOURS["voxelwise"]: "m0 -{r}l{r} {d}h-{d}z"}
MOST_TIPS = 300  # dots that name themselves under the pointer
_MOST_DOTS = 1000
_CELLS = 80  # along each side of a shaded chart
_HISTOGRAM = 26  # the height of one above a colour bar
_TITLE = 26  # the height above a chart's box
_SMALL = 11  # the font size of ticks and keys
BAR_HEIGHT = 40
BAR_HEIGHT_WITH_HISTOGRAM = BAR_HEIGHT + _HISTOGRAM
_GAP = 16


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    names: dict[float, str] | None = None  # the ticks, if they are not to be round numbers
    whole: bool = False  # it counts something, so ticks fall on whole numbers

    @classmethod
    def around(cls, label: str, *values: ArrayLike, least_span: float = 0.02) -> "Axis":
        """An axis that holds all the finite values, with a margin."""
        joined = np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in values])
        finite = joined[np.isfinite(joined)]
        if not finite.size:
            finite = np.array([0, 1])
        low = float(finite.min())
        high = float(finite.max())
        margin = max(0.05 * (high - low), (least_span - (high - low)) / 2)
        return cls(label, low - margin, high + margin)

    @classmethod
    def of_names(cls, label: str, names: Sequence[str]) -> "Axis":
        """The names stand at 0, 1, 2 and so on."""
        return cls(label, -0.5, len(names) - 0.5, dict(enumerate(names)))

    def shares(self, values: ArrayLike) -> Floats:
        return (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)

    def ticks(self, most: float) -> dict[float, str]:
        """The places and names of about so many ticks, or fewer."""
        if self.names is not None:
            return self.names
        least_step = (self.high - self.low) / max(most, 2)
        if self.whole:
            least_step = max(least_step, 1)
        round_steps = 10 ** np.floor(np.log10(least_step)) * np.array([1, 2, 5, 10])
        step = round_steps[round_steps >= least_step * (1 - 1e-9)][0]
        first = math.ceil(self.low / step - 1e-9)
        last = math.floor(self.high / step + 1e-9)
        places = np.arange(first, last + 1) * step
        return {place: f"{place:,.6g}".replace("-", "−") for place in places.tolist()}


class Chart:
    """Two axes, and the marks that are drawn between them. `panel` finishes it."""

    def __init__(
        self, title: str, x: Axis, y: Axis, size: tuple[float, float] = (THIRD, 300), left: float = 54
    ) -> None:
        self.title = title
        self.x = x
        self.y = y
        self.size = size
        self.marks: list[Markup] = []

        width = size[0] - left - 18
        names = x.names or {}
        widest = max((svg.text_width(name, _SMALL) for name in names.values()), default=0)
        self.turned = (1.1 * widest + 8) * len(names) > width  # names that would collide stand upright
        if x.label and self.turned:
            below = widest + 30
        elif x.label:
            below = 42
        elif x.ticks(2):
            below = 24
        else:
            below = 4
        self.box: Box = (left, _TITLE, width, size[1] - _TITLE - below)

    def across(self, values: ArrayLike) -> Floats:
        """Where values of x lie in the panel."""
        left, _, width, _ = self.box
        return left + width * self.x.shares(values)

    def up(self, values: ArrayLike) -> Floats:
        """Where values of y lie in the panel."""
        _, top, _, height = self.box
        return top + height * (1 - self.y.shares(values))

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, radius: float = 3.5, tips: Sequence[str] = (), **style: object
    ) -> None:
        """Draw dots. With `tips`, each dot names itself under the pointer."""
        across, up = np.broadcast_arrays(np.atleast_1d(self.across(x)), self.up(y))
        defined = np.flatnonzero(np.isfinite(across + up)).tolist()
        paths = [_mark(across[i], up[i], colour, radius) for i in defined]
        if tips:
            marks = []
            for i, path in zip(defined, paths, strict=True):
                marks.append(svg.element("path", svg.element("title", tips[i]), d=path))
        else:
            marks = [svg.element("path", d="".join(paths))]
        self.marks.append(svg.element("g", *marks, fill=colour, **style))

    def curve(self, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1.5) -> None:
        """Draw a line through the points, with a gap at each that is not finite."""
        path = ""
        pen = "M"  # SVG's command to move to a point, where L draws a line to it
        for across, up in zip(self.across(x).tolist(), self.up(y).tolist(), strict=True):
            if math.isfinite(across + up):
                path += f"{pen}{across:.1f} {up:.1f}"
                pen = "L"
            else:
                pen = "M"
        self.marks.append(svg.stroke(path, colour, width, stroke_linejoin="round"))

    def segments(
        self, x: tuple[ArrayLike, ArrayLike], y: tuple[ArrayLike, ArrayLike], colour: str, width: float, **style: object
    ) -> None:
        """Draw straight lines. `x` and `y` each hold the starts and the ends."""
        places = np.broadcast_arrays(self.across(x[0]), self.up(y[0]), self.across(x[1]), self.up(y[1]))
        ends = np.column_stack([np.ravel(place) for place in places])
        defined = np.isfinite(ends).all(axis=1)
        self.marks.append(svg.lines(ends[defined].tolist(), colour, width, **style))

    def band(self, x: ArrayLike, first: ArrayLike, second: ArrayLike, colour: str) -> None:
        """Shade the range between two curves."""
        across = np.r_[self.across(x), self.across(x)[::-1]]
        up = np.r_[self.up(first), self.up(second)[::-1]]
        corners = " ".join(map("{:.1f},{:.1f}".format, across, up))
        self.marks.append(svg.element("polygon", points=corners, fill=colour, fill_opacity=0.25))

    def note(self, x: float, y: float, words: str, is_below: bool = False) -> None:
        """Write words beside a point, inside the chart."""
        left, _, width, _ = self.box
        reach = svg.text_width(words, _SMALL) / 2
        across = float(np.clip(self.across(x), left + reach, left + width + 14 - reach))
        offset = 14 if is_below else -13
        self.marks.append(svg.text(words, across, float(self.up(y)) + offset, "middle", font_size=_SMALL))

    def level(self, y: float, colour: str = INK) -> None:
        """Draw a dashed horizontal line."""
        self.segments((self.x.low, self.x.high), (y, y), colour, 1, **DASHED)

    def identity(self) -> None:
        """Draw the dashed line on which x equals y."""
        self.segments((self.x.low, self.x.high), (self.x.low, self.x.high), INK, 1, **DASHED)

    def bars(self, edges: ArrayLike, heights: ArrayLike, colour: str) -> None:
        """Bars from 0, between each two `edges`."""
        across = self.across(edges)
        floor = float(self.up(0))
        path = f"M{across[0]:.1f} {floor:.1f}"
        for top, right in zip(self.up(heights), across[1:], strict=True):
            path += f"V{top:.1f}H{right:.1f}"
        self.marks.append(svg.element("path", d=f"{path}V{floor:.1f}z", fill=colour))

    def legend(self, colours: Mapping[str, str]) -> None:
        """Keys at the top right, beside the title."""
        right = self.box[0] + self.box[2]
        for name, colour in reversed(list(colours.items())):
            right -= svg.text_width(name, _SMALL)
            key = svg.element("path", d=_mark(right - 8, 10, colour, 4), fill=colour)
            self.marks += [key, svg.text(name, right, 10, font_size=_SMALL)]
            right -= 22

    def panel(self, estimator: str = "") -> svg.Panel:
        left, top, width, height = self.box
        floor = top + height
        grid = []
        baseline = [(left, floor, left + width, floor)]
        tick_names = []
        for value, name in self.x.ticks(width / 45).items():
            x = float(self.across(value))
            baseline.append((x, floor, x, floor + 4))
            if self.turned:
                tick_names.append(svg.text(name, x, floor + 7, "end", upright=True, font_size=_SMALL))
            else:
                tick_names.append(svg.text(name, x, floor + 13, "middle", font_size=_SMALL))
        for value, name in self.y.ticks(height / 32).items():
            y = float(self.up(value))
            grid.append((left, y, left + width, y))
            tick_names.append(svg.text(name, left - 6, y, "end", font_size=_SMALL))
        parts = [
            svg.lines(grid, FAINT),
            *self.marks,
            svg.lines(baseline, GREY),
            *tick_names,
            svg.text(self.x.label, left + width / 2, self.size[1] - 10, "middle"),
            svg.text(self.y.label, 9, top + height / 2, "middle", upright=True),
            svg.heading(self.title, left),
        ]
        label = self.title or f"{self.y.label} against {self.x.label}"
        return svg.Panel(label, *self.size, parts, estimator=estimator)


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str  # how to read it
    panels: list[svg.Panel]
    cells: Mapping[str, Any] | None = None  # the names and values of its matrices, for the page's script


def _mark(x: float, y: float, colour: str, radius: float) -> str:
    return f"M{x:.1f} {y:.1f}" + _SHAPES.get(colour, _CIRCLE).format(r=radius, d=2 * radius)


def stacked(label: str, charts: Sequence[Chart]) -> svg.Panel:
    """One panel of charts of the same width, each below the last."""
    parts = []
    top = 0.0
    for chart in charts:
        width, height = chart.size
        parts.append(svg.moved(chart.panel().parts, 0, top))
        top += height
    return svg.Panel(label, width, top, parts)


def cloud(chart: Chart, x: Floats, y: Floats, colour: str) -> None:
    """Dots if they are few, or else shades."""
    defined = np.isfinite(x + y)
    if defined.sum() <= _MOST_DOTS:
        radius = 2.5 if defined.sum() < 200 else 1.5
        chart.dots(x, y, colour, radius, fill_opacity=0.8)
    else:
        limits = [(chart.x.low, chart.x.high), (chart.y.low, chart.y.high)]
        counts, _, _ = np.histogram2d(x[defined], y[defined], _CELLS, limits)
        shades(chart, counts, colour)


def shades(chart: Chart, counts: Floats, colour: str) -> None:
    """Shade the chart by `counts` (n_across, n_up), on a logarithmic scale on which a lone point still shows."""
    pale = "#" + bytes(round(0.4 * value + 0.6 * 255) for value in channels(colour)).hex()
    scale = Scale(0, float(np.log(max(counts.max(), 4))), (pale, colour, "#10141a"), 32)
    pixels = scale.pixels(np.log(np.maximum(counts, 1)))
    pixels[counts == 0] = 255
    chart.marks.append(picture(pixels.transpose(1, 0, 2)[::-1], chart.box))


def colour_bar(scale: Scale, axis: Axis, left: float, top: float, width: float) -> list[Markup]:
    """The scale's colours along `axis`, which may reach beyond the scale."""
    ticks = []
    names = []
    for value, name in axis.ticks(width / 42).items():
        x = left + width * float(axis.shares(value))
        ticks.append((x, top + 8, x, top + 11))
        names.append(svg.text(name, x, top + 18, "middle", font_size=_SMALL))
    ramp = heat_map(np.linspace(axis.low, axis.high, 256)[None], scale, (left, top, width, 8))
    label = svg.text(axis.label, left + width / 2, top + 32, "middle", font_size=_SMALL)
    return [ramp, svg.lines(ticks, GREY), *names, label]


def histogram_bar(values: Floats, scale: Scale, axis: Axis, left: float, top: float, width: float) -> list[Markup]:
    """A colour bar under the histogram of `values`."""
    n_bins = 80 if len(values) > 500 else 40
    defined = values[~np.isnan(values)].clip(axis.low, axis.high)
    counts, _ = np.histogram(defined, n_bins, (axis.low, axis.high))
    heights = (_HISTOGRAM - 2) * counts / max(counts.max(), 1)
    floor = top + _HISTOGRAM - 1
    steps = "".join(f"V{floor - height:.1f}h{width / n_bins:.3f}" for height in heights)
    outline = svg.element("path", d=f"M{left:.1f} {floor:.1f}{steps}V{floor:.1f}z", fill=GREY)
    return [outline, *colour_bar(scale, axis, left, top + _HISTOGRAM, width)]


def svg_file(figure: Figure) -> str:
    """The figure as a file of its own, with its panels in rows."""
    placed = []
    left = top = width = height = 0.0
    for panel in figure.panels:
        if left and left + panel.width > FULL:
            left = 0
            top = height + _GAP
        placed.append(svg.moved(panel.parts, left, top))
        width = max(width, left + panel.width)
        height = max(height, top + panel.height)
        left += panel.width + _GAP
    root = svg.element(
        "svg",
        svg.element("title", figure.title),
        svg.element("desc", figure.caption),
        svg.rectangle(0, 0, width, height, "white"),
        *placed,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width:g} {height:g}",
        width=width,
        height=height,
        **svg.TEXT_STYLE,
    )
    return f'<?xml version="1.0" encoding="utf-8"?>\n{root}\n'
