"""Colour scales, and their bars."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array
from eit_fenicsx.report.canvas import Box, Canvas
from eit_fenicsx.report.style import MUTED, rgb
from eit_fenicsx.report.ticks import decade_ticks, even_ticks, tick_text

DIVERGING = (
    "#053061 #2166ac #4393c3 #92c5de #d1e5f0 #f7f7f7 #fddbc7 #f4a582 #d6604d #b2182b #67001f"
)
"""Cynthia Brewer's RdBu (ColorBrewer), reversed."""
SEQUENTIAL = (
    "#440154 #482475 #414487 #355f8d #2a788e #21918c #22a884 #44bf70 #7ad151 #bddf26 #fde725"
)
"""Viridis, by Nathaniel Smith and Stéfan van der Walt."""
NO_VALUE = "#8c8c8c"

_LEAST_REACH = 1e-3
"""A scale spans at least this relative change. With less, a blank image would fill it with colour;
with more, a real change of 0.01% could not be seen."""

_LARGEST_FACTOR = 1e6  # beyond it the colours stay the same, or one cell would blank all others
_NEARLY_LINEAR = 2.0  # up to this factor, evenly stepped ticks also suit a logarithmic scale
_TICK_GAP = 0.075  # the share of a bar that keeps two ticks' texts apart
_STEPS_A_SIDE = 5.1
_STEPS_FROM_ZERO = 8
_ROUNDEST_FIRST = (1,), (2, 5), (3,), (1.5, 4, 7), (1.2, 2.5)
_ALL_LOST = -100.0  # per cent


@dataclass(frozen=True)
class Scale:
    """Colours that run from `low` through `centre`, in their middle, to `high`.

    Attributes:
        colour_map: Evenly spaced colours, "#rrggbb", with blanks between them.
        origin: If given, each half is linear in log(value − origin), and else in the value.
    """

    low: float
    centre: float
    high: float
    colour_map: str = DIVERGING
    origin: float | None = None

    @classmethod
    def diverging(cls, values: Array, centre: float = 0.0, reach: float | None = None) -> "Scale":
        """Reach equally far to both sides, but not below zero for a positive quantity."""
        values = values[np.isfinite(values)]
        reach = reach or float(np.abs(values - centre).max(initial=0))
        reach = max(reach, _LEAST_REACH * abs(centre)) or 1.0
        positive = centre > 0 and (values >= 0).all()
        return cls(max(centre - reach, 0) if positive else centre - reach, centre, centre + reach)

    @classmethod
    def logarithmic(cls, values: Array, centre: float, origin: float = 0.0) -> "Scale":
        """Reach by equal factors to both sides. Values up to `origin` get the lowest colour."""
        if not origin < centre < np.inf:
            return cls.diverging(values, centre if np.isfinite(centre) else 0.0)
        ratios = (values[np.isfinite(values) & (values > origin)] - origin) / (centre - origin)
        reach = float(np.abs(np.log(ratios)).max(initial=0))
        factor = np.clip(np.exp(reach), 1 + _LEAST_REACH, _LARGEST_FACTOR)
        low, high = origin + (centre - origin) / factor, origin + (centre - origin) * factor
        return cls(float(low), centre, float(high), origin=origin)

    @classmethod
    def per_cent(cls, values: Array) -> "Scale":
        """For changes in per cent: −50 is as blue as +100 is red."""
        return cls.logarithmic(values, 0.0, _ALL_LOST)

    @classmethod
    def linear_per_cent(cls, values: Array) -> "Scale":
        """For changes in per cent of another quantity, which may lie below −100."""
        return cls.diverging(np.append(values, 100 * _LEAST_REACH))

    @classmethod
    def sequential(cls, values: Array) -> "Scale":
        """Run from zero to the largest value."""
        high = float(values[np.isfinite(values)].max(initial=0)) or 1.0
        return cls(0.0, high / 2, high, SEQUENTIAL)

    def shares(self, values: ArrayLike) -> Array:
        """Return the places of values on the bar, from 0 to 1."""
        ends, values = np.array([self.low, self.centre, self.high]), np.asarray(values)
        if self.origin is not None:
            values = np.log(np.maximum(values, self.low) - self.origin)
            ends = np.log(ends - self.origin)
        return np.interp(values, ends, [0, 0.5, 1])

    def colours(self, values: Array) -> Array:
        """Return red, green and blue (..., 3) from 0 to 255, with grey for NaN."""
        colours = self._colours_at(np.nan_to_num(self.shares(values)))
        return np.where(np.isnan(values)[..., None], rgb(NO_VALUE), colours)

    def _colours_at(self, shares: Array) -> Array:
        anchors = np.array([rgb(colour) for colour in self.colour_map.split()])
        places = np.linspace(0, 1, len(anchors))
        channels = [np.interp(shares, places, channel) for channel in anchors.T]
        return np.rint(np.stack(channels, axis=-1)).astype(np.uint8)

    def ticks(self) -> list[tuple[float, str]]:
        """Return round values as their place on the bar, from 0 to 1, and their text."""
        chosen: dict[float, float] = {}
        for value in self._round_values():
            share = float(self.shares(value))
            if all(abs(share - other) >= _TICK_GAP for other in chosen):
                chosen[share] = value
        ticks = []
        for share, value in sorted(chosen.items()):
            above_origin = np.inf if self.origin is None else value - self.origin
            spacing = min((self.high - self.low) / 20, above_origin)
            ticks.append((share, tick_text(value, spacing, sign=self.origin == _ALL_LOST)))
        return ticks

    def _round_values(self) -> Iterator[float]:
        """Yield the candidates for ticks, the most wanted first."""
        if self.colour_map != DIVERGING:
            yield from even_ticks(self.low, self.high, _STEPS_FROM_ZERO)
            return
        yield self.centre
        factor = 1.0
        if self.origin is not None:
            factor = (self.high - self.origin) / (self.centre - self.origin)
        if factor < _NEARLY_LINEAR:
            yield from even_ticks(self.low, self.centre, _STEPS_A_SIDE)
            yield from even_ticks(self.centre, self.high, _STEPS_A_SIDE)
            return
        for multiples in _ROUNDEST_FIRST:
            if self.origin != _ALL_LOST:
                yield from decade_ticks(self.low, self.high, multiples)
                continue
            for times in decade_ticks(1, factor, multiples):
                yield 100 * (times - 1)
                yield round(100 * (1 / times - 1), int(np.log10(times)))

    def draw(self, canvas: Canvas, box: Box, label: str) -> None:
        """Fill `box` with an upright colour bar, labelled on its left, with ticks on its right."""
        canvas.show(box, self._colours_at(np.linspace(0, 1, 256))[:, None])
        canvas.write_upwards(box.place((0, 0.5)) - (0.13, 0), label, 9.5)
        for share, text in self.ticks():
            x, y = box.place((1, share))
            canvas.rule((x, y), (x + 0.04, y), MUTED)
            canvas.write((x + 0.09, y), text, 8.5, MUTED, "lm")
