"""Plots of points and curves, laid out for the macro `picture`, which draws them as SVG."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.report.ticks import decade_ticks, even_ticks, tick_text

WIDTH = 560
"""Of a chart, in the page's pixels like all lengths here."""

_LEFT, _RIGHT, _ABOVE, _BELOW = 92, 12, 30, 46  # the room beside, over and under the panels
_HEIGHTS = 270, 160  # of a panel alone, and of one in a stack
_LEVEL_STEPS = 9  # the most steps between ticks on the level axis
_PADDING = 0.05  # of the values' range, at each end of an axis
_ROUNDING = 1e-12  # a smaller relative range is drawn as a constant
_TICK_ROOM = 22  # the least distance between ticks on an upright axis
_LETTER = 6.4  # the mean width of a letter in the legend

type Style = Literal["line", "dots", "specks", "discs", "chosen", "bars", "band", "faults"]


@dataclass(frozen=True, eq=False)
class Marks:
    """Points (x, y), and how they are drawn. A point with NaN is left out, and breaks a line.

    Attributes:
        style: "bars" and "band" take y as (2, points), the lower and the upper ends. "faults"
            are crosses that do not set the axes: one that lies outside is drawn at the edge.
        name: For the legend.
    """

    style: Style
    x: Array
    y: Array
    name: str = ""


@dataclass(frozen=True, eq=False)
class Panel:
    """Marks on one upright axis. `label` may have two lines."""

    label: str
    marks: list[Marks]
    kind: Literal["linear", "from zero", "logarithmic"] = "linear"


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels above each other. They share the level axis, whose ticks may be `whole` numbers."""

    label: str
    panels: list[Panel]
    whole: bool = True


@dataclass(frozen=True)
class _Axis:
    """Values from `low` to `high`, or their common logarithms, at pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float
    logarithmic: bool

    @classmethod
    def around(cls, values: Array, start: float, end: float, kind: str = "linear") -> "_Axis":
        values = values[np.isfinite(values)]
        if kind == "logarithmic":
            values = np.log10(values[values > 0])
        if kind == "from zero" or not len(values):
            values = np.append(values, 0.0)
        low, high = float(values.min()), float(values.max())
        room = _PADDING * (high - low)
        if high - low <= _ROUNDING * abs(high):
            room = _PADDING * abs(high) or 1.0
        low = 0.0 if kind == "from zero" else low - room
        return cls(low, high + room, start, end, kind == "logarithmic")

    def pixels(self, values: Array) -> Array:
        values = np.log10(values) if self.logarithmic else values
        return np.interp(values, [self.low, self.high], [self.start, self.end]).round(1)

    def ticks(self, steps: int, least: float = 0.0) -> list[tuple[float, str]]:
        if self.logarithmic:
            multiples = (1, 2, 5) if 3 * (self.high - self.low) <= steps else (1,)
            values = decade_ticks(10**self.low, 10**self.high, multiples)
            values = values[:: len(values) // (steps + 1) + 1]
            texts = [tick_text(value, value) for value in values]
        else:
            values = even_ticks(self.low, self.high, steps, least)
            texts = [tick_text(value, (self.high - self.low) / steps) for value in values]
        return list(zip(self.pixels(values).tolist(), texts, strict=True))


def thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Keep the lowest and the highest point in each column of pixels, which draw the same line.

    `x` rises, and `y` holds no NaN.
    """
    if len(x) <= 2 * WIDTH:
        return x, y
    columns = np.floor((x - x[0]) * (WIDTH / (x[-1] - x[0])))
    firsts = np.flatnonzero(np.diff(columns, prepend=-1))
    lasts = np.append(firsts[1:], len(x)) - 1
    by_height = np.lexsort((y, columns))
    kept = np.unique([0, *by_height[firsts], *by_height[lasts], len(x) - 1])
    return x[kept], y[kept]


def _path(style: Style, x: Array, y: Array) -> str:
    """Return SVG's path for marks at pixels. A step of no length shows as a dot."""
    if style == "band":
        return f"M{x[0]:g} {y[0, 0]:g}H{x[-1]:g}V{y[1, 0]:g}H{x[0]:g}z"
    known = np.isfinite(np.atleast_2d(y)).all(axis=0)
    points = list(zip(x[known].tolist(), y[..., known].T.tolist(), strict=True))
    if style == "bars":
        return "".join(f"M{a:g} {low:g}V{high:g}" for a, (low, high) in points)
    if style == "faults":
        return "".join(f"M{a - 3:g} {b - 3:g}l6 6m0-6l-6 6" for a, b in points)
    joined = np.append(False, known[:-1])[known] & (style == "line")
    steps = zip(points, joined, strict=True)
    return "".join(f"L{a:g} {b:g}" if join else f"M{a:g} {b:g}h0" for (a, b), join in steps)


def _legend(marks: list[Marks]) -> list[dict[str, Any]]:
    entries, right = [], float(WIDTH - _RIGHT)
    for name, style in reversed({item.name: item.style for item in marks if item.name}.items()):
        right -= _LETTER * len(name)
        x = right - (np.array([22, 6]) if style in ("line", "band") else np.array([10]))
        y = np.array([[10], [20]]) if style in ("bars", "band") else np.full(len(x), 15)
        entries.append({"name": name, "x": right, "style": style, "path": _path(style, x, y)})
        right -= 34
    return entries


def lay_out(chart: Chart) -> dict[str, Any]:
    """Return the places of all that the macro `picture` draws."""
    marks = [item for panel in chart.panels for item in panel.marks]
    across = _Axis.around(np.concatenate([item.x for item in marks]), _LEFT, WIDTH - _RIGHT)
    height, bottom, panels = _HEIGHTS[len(chart.panels) > 1], 0, []
    for panel in chart.panels:
        top = bottom + _ABOVE
        bottom = top + height
        trusted = [item.y.ravel() for item in panel.marks if item.style != "faults"]
        up = _Axis.around(np.concatenate(trusted), bottom, top, panel.kind)
        paths = [
            (item.style, _path(item.style, across.pixels(item.x), up.pixels(item.y)))
            for item in panel.marks
        ]
        ticks = up.ticks(height // _TICK_ROOM)
        panels.append(
            {"label": panel.label, "top": top, "bottom": bottom, "ticks": ticks, "paths": paths}
        )
    return {
        "width": WIDTH,
        "height": bottom + _BELOW,
        "left": across.start,
        "right": across.end,
        "label": chart.label,
        "ticks": across.ticks(_LEVEL_STEPS, least=float(chart.whole)),
        "panels": panels,
        "legend": _legend(marks),
    }
