"""Closed curves in the plane, on which an electrode is an interval of arc length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import overlap_error, point_text
from eit_fenicsx.geometry.surfaces import Faceted


@dataclass(frozen=True, eq=False)
class Outline:
    """A closed polygon through `corners` (n, 2)."""

    corners: Array

    @cached_property
    def boundary(self) -> Faceted:
        return Faceted(np.stack([self.corners, np.roll(self.corners, -1, axis=0)], axis=1))

    @cached_property
    def stations(self) -> Array:
        """The arc length at each corner, and last the perimeter, (n + 1,)."""
        sides = np.linalg.norm(np.roll(self.corners, -1, axis=0) - self.corners, axis=1)
        return np.append(0, sides.cumsum())

    @property
    def signed_area(self) -> float:
        """The area inside, negative if the corners run clockwise."""
        x, y = (self.corners - self.corners[0]).T
        return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2

    def station(self, point: Array) -> float:
        """Return the arc length at the outline's point nearest to `point`."""
        side, foot = self.boundary.nearest_facet(point)
        return float(self.stations[side] + np.linalg.norm(foot - self.corners[side]))

    def at(self, stations: Array) -> Array:
        """Return the points (n, 2) at these arc lengths."""
        closed = np.vstack([self.corners, self.corners[:1]])
        wrapped = stations % self.stations[-1]
        return np.column_stack([np.interp(wrapped, self.stations, axis) for axis in closed.T])

    def check(self) -> None:
        """Refuse an outline that crosses or touches itself."""
        sides = self.boundary.corners @ np.array([1, 1j])
        for k, (start, end) in enumerate(sides):
            # In this frame side k is the interval [0, 1] of the real axis.
            a, b = ((np.roll(sides, -k, axis=0)[1:] - start) / (end - start)).T
            touches = (np.abs(b.imag) < 1e-9) & (np.abs(b.real - 0.5) <= 0.5 + 1e-9)
            crosses = a.imag * b.imag < 0
            crosses[0] = crosses[-1] = touches[-1] = False
            a, b = a[crosses], b[crosses]
            where = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
            if touches.any() or (np.abs(where - 0.5) <= 0.5).any():
                raise InputError(
                    f"outline: it crosses or touches itself after {point_text(self.corners[k])}. "
                    "List the points in order round the body."
                )


def electrode_ends(
    centres: Array, widths: Array, perimeter: float, electrodes: Sequence[int]
) -> Array:
    """Return the arc lengths (n, 2) where the intervals of these electrodes start and end."""
    order = np.argsort(centres % perimeter)
    middles, halves = centres[order] % perimeter, widths[order] / 2
    if widths.max() >= perimeter:
        widest = electrodes[int(widths.argmax())]
        raise InputError(
            f"electrode {widest + 1}: a width of {widths.max():g} m is more "
            f"than the whole boundary of {perimeter:.4g} m, so it overlaps itself and the others."
        )
    gaps = np.diff(middles, append=middles[0] + perimeter) - halves - np.roll(halves, -1)
    pairs = np.sort(np.column_stack([order, np.roll(order, -1)])[gaps < 1e-7 * perimeter])
    if len(pairs):
        first, second = min(pairs.tolist())
        raise overlap_error(electrodes[first], electrodes[second])
    return (centres[:, None] + np.outer(widths, [-0.5, 0.5])) % perimeter


def covering(stations: Array, ends: Array, perimeter: float) -> Indices:
    """Return the interval of `ends` (n, 2) that holds each arc length, or -1."""
    labels = np.full(len(stations), -1)
    for k, (start, end) in enumerate(ends):
        labels[(stations - start) % perimeter < (end - start) % perimeter] = k
    return labels
