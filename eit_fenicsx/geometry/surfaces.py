"""The exact boundaries of the generated shapes, and boundaries made of flat facets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eit_fenicsx.arrays import Array

FINE_SIDES = 8192
"""A polygon of so many sides stands for a smooth curve, to about 1e-7 of its radius."""

TURN = np.linspace(0, 2 * np.pi, FINE_SIDES, endpoint=False)
"""The angles of its corners."""


def sides_of(corners: Array) -> Array:
    """Return the segments (n, 2, 2) of the closed polygon through these corners."""
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def on_circle(angles: Array) -> Array:
    """Return the points (n, 2) of the unit circle at these angles, in radians."""
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _scaled_to(radius: float, vectors: Array) -> Array:
    """Return the vectors (..., dim) with length `radius`; a zero vector points along +x."""
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    along_x = np.eye(vectors.shape[-1])[0]
    return radius * np.where(norms > 0, vectors / np.where(norms > 0, norms, 1), along_x)


def _leave_circle(radius: float, axis: Array | None, direction: Array) -> Array | None:
    start = np.zeros(2) if axis is None else axis
    along = start @ direction
    square = along**2 - start @ start + radius**2
    if square < 0 or np.sqrt(square) <= along:
        return None
    return start + (np.sqrt(square) - along) * direction


def _leave_segments(segments: Array, axis: Array | None, direction: Array) -> Array | None:
    """Return the last crossing of a ray with segments (n, 2, 2)."""
    if not len(segments):
        return None
    start = (segments.min(axis=(0, 1)) + segments.max(axis=(0, 1))) / 2 if axis is None else axis
    along = (segments - start) @ direction
    aside = (segments - start) @ np.array([-direction[1], direction[0]])
    crossed = (aside[:, 0] > 0) != (aside[:, 1] > 0)
    along, aside = along[crossed], aside[crossed]
    share = aside[:, 0] / (aside[:, 0] - aside[:, 1])
    reach = (along[:, 0] + share * (along[:, 1] - along[:, 0])).max(initial=0)
    return start + reach * direction if reach > 0 else None


def nearest_on_segments(point: Array, starts: Array, ends: Array) -> Array:
    """Return the point of each segment that is closest to `point`, (segments, dim)."""
    edges = ends - starts
    share = ((point - starts) * edges).sum(axis=1) / (edges**2).sum(axis=1)
    return starts + share.clip(0, 1)[:, None] * edges


@dataclass(frozen=True)
class Sphere:
    """A sphere, or with `dim=2` a circle, round the origin."""

    radius: float
    dim: int = 3

    @property
    def bounds(self) -> Array:
        return np.outer([-1, 1], np.full(self.dim, self.radius))

    def project(self, points: Array) -> Array:
        return _scaled_to(self.radius, points)

    def nearest(self, point: Array) -> Array:
        return self.project(point)

    def hit(self, axis: Array | None, direction: Array, z: float) -> Array | None:
        if self.dim == 2:
            return _leave_circle(self.radius, axis, direction)
        point = _leave_circle(np.sqrt(self.radius**2 - z**2), axis, direction)
        return None if point is None else np.append(point, z)

    def section(self, z: float) -> Array:
        square = self.radius**2 - (z**2 if self.dim == 3 else 0)
        return sides_of(np.sqrt(max(square, 0)) * on_circle(TURN))


@dataclass(frozen=True)
class Cylinder:
    """A closed cylinder round the z axis, from z = 0 up."""

    radius: float
    height: float

    @property
    def bounds(self) -> Array:
        return np.array([[-self.radius, -self.radius, 0], [self.radius, self.radius, self.height]])

    def nearest(self, point: Array) -> Array:
        outside = np.linalg.norm(point[:2]) - self.radius
        z = np.clip(point[2], 0, self.height)
        if -outside <= min(z, self.height - z):
            return np.append(_scaled_to(self.radius, point[:2]), z)
        return np.append(point[:2], 0 if z < self.height / 2 else self.height)

    def hit(self, axis: Array | None, direction: Array, z: float) -> Array | None:
        point = _leave_circle(self.radius, axis, direction)
        return None if point is None else np.append(point, z)

    def section(self, z: float) -> Array:
        return sides_of(self.radius * on_circle(TURN if 0 <= z <= self.height else TURN[:0]))


@dataclass(frozen=True, eq=False)
class MeshedCylinder:
    """Follows a cylinder under refinement: the wall and rims bulge, and the caps stay flat.

    Attributes:
        rims: Sorted angles of the mesh's nodes on the bottom rim and on the top rim.
    """

    radius: float
    height: float
    rims: tuple[Array, Array]

    def project(self, points: Array) -> Array:
        moves = np.ones(len(points), dtype=bool)
        for z, angles in zip((0, self.height), self.rims, strict=True):
            on_cap = np.abs(points[:, 2] - z) < 1e-9 * self.height
            moves[on_cap] = self._on_rim(points[on_cap, :2], angles)
        projected = points.copy()
        projected[moves, :2] = _scaled_to(self.radius, points[moves, :2])
        return projected

    def _on_rim(self, points: Array, angles: Array) -> Array:
        """Tell the midpoints of rim edges, at any level of refinement, from those of cap edges.

        A rim edge spans 1/2^k of the angle between two of the first mesh's rim nodes. Its
        midpoint lies at an odd multiple of half that span, at radius R cos(span / 2).
        """
        ends = np.concatenate([angles[-1:] - 2 * np.pi, angles, angles[:1] + 2 * np.pi])
        angle = np.arctan2(points[:, 1], points[:, 0])
        after = np.searchsorted(angles, angle) + 1
        span = ends[after] - ends[after - 1]
        share = (angle - ends[after - 1]) / span
        radii = np.linalg.norm(points, axis=1) / self.radius
        on_rim = np.zeros(len(points), dtype=bool)
        for parts in 2 ** np.arange(1, 13):
            odd = np.abs(share * parts % 2 - 1) < 1e-3
            on_rim |= odd & (np.abs(radii - np.cos(span / parts)) < 1e-9)
        return on_rim


@dataclass(frozen=True, eq=False)
class Faceted:
    """A boundary of segments (n, 2, 2) or triangles (n, 3, 3), which refinement leaves flat."""

    corners: Array

    @cached_property
    def bounds(self) -> Array:
        return np.array([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])

    def project(self, points: Array) -> Array:
        return points

    def nearest(self, point: Array) -> Array:
        return self.nearest_facet(point)[1]

    def nearest_facet(self, point: Array) -> tuple[int, Array]:
        """Return the facet closest to `point`, and the closest point on it."""
        low, high = self._boxes
        least = np.linalg.norm(point - point.clip(low, high), axis=1)
        reach = np.linalg.norm(self.corners[:, 0] - point, axis=1).min()
        near = np.flatnonzero(least <= reach * (1 + 1e-9))
        corners = self.corners[near]
        following = np.roll(corners, -1, axis=1)
        found = [
            nearest_on_segments(point, corners[:, k], following[:, k]) for k in range(len(point))
        ]
        if len(point) == 3:
            edges = following - corners
            normals = _scaled_to(1, np.cross(edges[:, 0], edges[:, 1]))
            feet = point - ((point - corners[:, 0]) * normals).sum(axis=1)[:, None] * normals
            sides = (np.cross(edges, feet[:, None] - corners) * normals[:, None]).sum(axis=2)
            found.append(np.where((sides >= 0).all(axis=1)[:, None], feet, found[0]))
        candidates = np.concatenate(found)
        best = np.linalg.norm(candidates - point, axis=1).argmin()
        return int(near[best % len(near)]), candidates[best]

    def hit(self, axis: Array | None, direction: Array, z: float) -> Array | None:
        point = _leave_segments(self.section(z), axis, direction)
        return point if point is None or self.corners.shape[2] == 2 else np.append(point, z)

    def section(self, z: float) -> Array:
        if self.corners.shape[2] == 2:
            return self.corners
        above = self.corners[:, :, 2] > z
        crossed = above != np.roll(above, -1, axis=1)  # two edges of each cut triangle
        starts, ends = self.corners[crossed], np.roll(self.corners, -1, axis=1)[crossed]
        share = (z - starts[:, 2:]) / (ends[:, 2:] - starts[:, 2:])
        return (starts + share * (ends - starts))[:, :2].reshape(-1, 2, 2)

    @cached_property
    def _boxes(self) -> tuple[Array, Array]:
        return self.corners.min(axis=1), self.corners.max(axis=1)
