"""Closed curves in the plane, on which an electrode is an interval of arc length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its parts on first use
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import WHOLE, overlap_error, point_text
from eit_fenicsx.geometry.surfaces import (
    FINE_SIDES,
    Faceted,
    Sphere,
    nearest_on_segments,
    on_circle,
    sides_of,
)


@dataclass(frozen=True, eq=False)
class Circle:
    """A circle, whose arc length starts on +x."""

    centre: Array
    radius: float

    is_curved = True

    @property
    def perimeter(self) -> float:
        return 2 * math.pi * self.radius

    @property
    def signed_area(self) -> float:
        return math.pi * self.radius**2

    @property
    def sides(self) -> Array:
        return self.centre + Sphere(self.radius, dim=2).section(0)

    def station(self, point: Array) -> float:
        x, y = point - self.centre
        return self.radius * math.atan2(y, x)

    def at(self, stations: Array) -> Array:
        return self.centre + self.radius * on_circle(stations / self.radius)

    def feet(self, points: Array) -> Array:
        return self.centre + Sphere(self.radius, dim=2).project(points - self.centre)


@dataclass(frozen=True, eq=False)
class Outline:
    """A closed polygon through `corners` (n, 2). If `is_curved`, they sample a smooth curve."""

    corners: Array
    is_curved: bool = False

    @cached_property
    def sides(self) -> Array:
        return sides_of(self.corners)

    @cached_property
    def boundary(self) -> Faceted:
        return Faceted(self.sides)

    @cached_property
    def stations(self) -> Array:
        """The arc length at each corner, and last the perimeter, (n + 1,)."""
        sides = np.linalg.norm(np.roll(self.corners, -1, axis=0) - self.corners, axis=1)
        return np.append(0, sides.cumsum())

    @property
    def perimeter(self) -> float:
        return float(self.stations[-1])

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

    def onwards(self, point: Array, share: float) -> Array:
        """Return the place that is this share of the perimeter anticlockwise from `point`."""
        step = share * math.copysign(self.perimeter, self.signed_area)
        return self.at(np.array([self.station(point) + step]))[0]

    def feet(self, points: Array) -> Array:
        """Return the outline's point nearest to each of many points (n, 2)."""
        marks, nearest = self._marks.data, self._marks.query(points)[1]
        before, after = (
            nearest_on_segments(points, marks[nearest], marks[(nearest + step) % len(marks)])
            for step in (-1, 1)
        )
        is_before = np.hypot(*(before - points).T) < np.hypot(*(after - points).T)
        return np.where(is_before[:, None], before, after)

    @cached_property
    def _marks(self) -> "scipy.spatial.KDTree":
        """The corners, and so many points between that the nearest is on the nearest side."""
        parts = np.ceil(np.diff(self.stations) * FINE_SIDES / self.perimeter).astype(int)
        stations = np.interp(np.arange(parts.sum()), np.append(0, parts.cumsum()), self.stations)
        return scipy.spatial.KDTree(self.at(stations))

    def check(self) -> None:
        """Refuse an outline that crosses or touches itself."""
        sides = self.sides @ np.array([1, 1j])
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


type Wall = Circle | Outline


def encloses(segments: Array, point: Array) -> bool:
    """Tell whether a point is in the region that these segments (n, 2, 2) bound."""
    offsets = segments - point
    (x0, y0), (x1, y1) = offsets[(offsets[:, 0, 1] > 0) != (offsets[:, 1, 1] > 0)].transpose(
        1, 2, 0
    )
    return bool(np.count_nonzero(x0 + (x1 - x0) * y0 / (y0 - y1) > 0) % 2)


def loop_nodes(edges: Indices, start: int) -> Indices:
    """Return in order the nodes of the loop, among these edges (n, 2), that `start` is on."""
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(edges.max() + 1,) * 2)
    return sparse.csgraph.depth_first_order(graph, start, directed=False)[0]


def loop_through(segments: Array, point: Array) -> Outline:
    """Return the loop, among loose segments (n, 2, 2), that passes through a point."""
    ends = segments.reshape(-1, 2)
    rounded = np.round((ends - point) / (1e-9 * np.ptp(ends, axis=0).max())).astype(np.int64)
    _, first, nodes = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    edges = nodes.reshape(-1, 2)
    edges, corners = edges[edges[:, 0] != edges[:, 1]], ends[first]
    start = edges[Faceted(corners[edges]).nearest_facet(point)[0], 0]
    return Outline(corners[loop_nodes(edges, start)])


def electrode_ends(
    centres: Array, widths: Array, perimeter: float, electrodes: Sequence[int]
) -> Array:
    """Return the arc lengths (n, 2) where the intervals of these electrodes start and end.

    Both are 0 for an electrode that goes all round.
    """
    if len(widths) == 1 and abs(widths[0] / perimeter - 1) < WHOLE:
        return np.zeros((1, 2))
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
        labels[(stations - start) % perimeter < ((end - start) % perimeter or perimeter)] = k
    return labels
