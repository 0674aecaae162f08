"""2D bodies: the region inside one wall, less holes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import point_text
from eit_fenicsx.geometry.outlines import Circle, Wall, encloses
from eit_fenicsx.geometry.surfaces import Faceted, Sphere

_MARKS = 1024
"""Points round a hole at which its distance from the other walls is measured. Their spacing is
the least distance allowed, so that no crossing is missed."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """The walls of a 2D body, the outer one first. If that is a circle, it is round the origin."""

    walls: tuple[Wall, ...]

    @property
    def area(self) -> float:
        outer, *holes = (abs(wall.signed_area) for wall in self.walls)
        return outer - sum(holes)

    @property
    def bounds(self) -> Array:
        return self._outside.bounds

    @property
    def _outside(self) -> Sphere | Faceted:
        outer = self.walls[0]
        return Sphere(outer.radius, dim=2) if isinstance(outer, Circle) else outer.boundary

    def hit(self, axis: Array | None, direction: Array, z: float) -> Array | None:
        return self._outside.hit(axis, direction, z)

    def section(self, z: float) -> Array:
        return np.concatenate([wall.sides for wall in self.walls])

    def nearest(self, point: Array) -> Array:
        wall = self.walls[self.nearest_walls(point[None])[0]]
        return wall.feet(point) if isinstance(wall, Circle) else wall.boundary.nearest(point)

    def nearest_walls(self, points: Array) -> Indices:
        """Return the number of the wall that is nearest to each point (n, 2)."""
        if len(self.walls) == 1:
            return np.zeros(len(points), dtype=int)
        return np.argmin([_distances(wall, points) for wall in self.walls], axis=0)

    def project(self, points: Array) -> Array:
        owners, projected = self.nearest_walls(points), points.copy()
        for k, wall in enumerate(self.walls):
            if wall.is_curved:
                projected[owners == k] = wall.feet(points[owners == k])
        return projected

    def gaps(self, names: Sequence[str]) -> Array:
        """Return the distances (holes, marks) from even marks on each hole to walls near it.

        A hole that is not clear of them inside the body is an error, which uses the walls' `names`.
        """
        holes = self.walls[1:]
        marks = np.array([hole.at(even_stations(hole)) for hole in holes]).reshape(-1, _MARKS, 2)
        gaps, lows, highs = np.full(marks.shape[:2], np.inf), marks.min(axis=1), marks.max(axis=1)
        margins = (highs - lows).max(axis=1, keepdims=True) / 2
        for k, wall in enumerate(self.walls):
            sides = wall.sides
            low, high = sides.min(axis=(0, 1)), sides.max(axis=(0, 1))
            is_near = ((low < highs + margins) & (lows - margins < high)).all(axis=1) | (k == 0)
            for j in set(np.flatnonzero(is_near).tolist()) - {k - 1}:
                distances = _distances(wall, marks[j])
                place = f"at {point_text(marks[j, distances.argmin()])} m"
                if distances.min() < holes[j].perimeter / _MARKS:
                    raise InputError(
                        f"{names[j + 1]}: crosses or all but touches {names[k]} {place}."
                    )
                if encloses(sides, marks[j, 0]) != (k == 0):
                    raise InputError(
                        f"{names[j + 1]}: lies {'inside' if k else 'outside'} {names[k]}, {place}. "
                        "Check its place, size and unit."
                    )
                gaps[j] = np.minimum(gaps[j], distances)
        return gaps


def even_stations(wall: Wall) -> Array:
    """Return the arc lengths of a wall's marks."""
    return np.arange(_MARKS) * wall.perimeter / _MARKS


def _distances(wall: Wall, points: Array) -> Array:
    return np.linalg.norm(wall.feet(points) - points, axis=1)
