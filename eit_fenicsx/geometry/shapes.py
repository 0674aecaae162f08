"""Simple bodies, meshed finer at their electrodes. All lengths are in metres.

`size` is the largest cell size and `electrode_size` that at the electrodes' edges. Both scale
with the body by default, and suit elements of the given `degree`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.geometry import solids
from eit_fenicsx.geometry.electrodes import Layout, length
from eit_fenicsx.geometry.grading import as_mesh, choose_grading, generate
from eit_fenicsx.geometry.layouts import SMALLEST_SHARE, find_patches
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.outlines import Circle, Outline, Wall
from eit_fenicsx.geometry.sheet_meshing import mesh_sheet
from eit_fenicsx.geometry.surfaces import TURN, Cylinder, Faceted, MeshedCylinder, Sphere, on_circle

MAX_OUTLINE_POINTS = 10_000
MAX_HOLES = 256


@dataclass(frozen=True, eq=False)
class Hole:
    """A hole in a 2D shape: a circle with a `centre` and a `radius`, or inside an `outline`."""

    centre: ArrayLike | None = None
    radius: float | None = None
    outline: ArrayLike | None = None


def disk(
    radius: float,
    electrodes: Layout,
    thickness: float = 1.0,
    size: float | None = None,
    electrode_size: float | None = None,
    centre_node: bool = True,
    degree: int = 1,
    holes: Sequence[Hole] = (),
) -> Mesh:
    """Return a disk round the origin. `centre_node` allows one there, if that saves time."""
    walls = _walls(Circle(np.zeros(2), length(radius, "radius")), holes)
    return mesh_sheet(
        "disk", walls, electrodes, thickness, size, electrode_size, degree, centre_node=centre_node
    )


def polygon(
    outline: ArrayLike,
    electrodes: Layout,
    thickness: float = 1.0,
    size: float | None = None,
    electrode_size: float | None = None,
    degree: int = 1,
    holes: Sequence[Hole] = (),
) -> Mesh:
    """Return the body inside `outline` (points, 2), given in order either way round."""
    walls = _walls(_checked_outline(outline), holes)
    return mesh_sheet("polygon", walls, electrodes, thickness, size, electrode_size, degree)


@dataclass(frozen=True, eq=False)
class _Stretched:
    """A 2D shape of which only the extents along x and y are chosen."""

    name: str
    outline: Outline

    def __call__(
        self,
        lengths: Sequence[float],
        electrodes: Layout,
        thickness: float = 1.0,
        size: float | None = None,
        electrode_size: float | None = None,
        degree: int = 1,
        holes: Sequence[Hole] = (),
    ) -> Mesh:
        """Return the shape with these extents, round the origin. Rings are spaced as on a belt."""
        low, high = self.outline.boundary.bounds
        corners = (self.outline.corners - (low + high) / 2) / (high - low) * _sides(lengths, 2)
        walls = _walls(Outline(corners, self.outline.is_curved), holes)
        return mesh_sheet(
            self.name, walls, electrodes, thickness, size, electrode_size, degree, spacing="outline"
        )


def _chest() -> Array:
    """Return a rounded outline that is broader at the back, -y, and has a groove at the spine."""
    squarer, broader = -0.035 * np.cos(4 * TURN), -0.03 * np.sin(3 * TURN)
    groove = -0.07 * np.exp(-16 * (1 + np.sin(TURN)))
    return (1 + squarer + broader + groove)[:, None] * on_circle(TURN)


ellipse = _Stretched("ellipse", Outline(on_circle(TURN), is_curved=True))
rectangle = _Stretched("rectangle", Outline(np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]], float)))
thorax = _Stretched("thorax", Outline(_chest(), is_curved=True))
BELTED = ellipse.name, rectangle.name, thorax.name
"""The shapes whose rings are spaced along the outline by default."""


def cylinder(
    radius: float,
    height: float,
    electrodes: Layout,
    size: float | None = None,
    electrode_size: float | None = None,
    degree: int = 1,
) -> Mesh:
    """Return a cylinder round the z axis, with its bottom at z = 0."""
    radius, height = length(radius, "radius"), length(height, "height")
    patches = find_patches(electrodes, Cylinder(radius, height))
    volume, area = math.pi * radius**2 * height, 2 * math.pi * radius * (radius + height)
    grading = choose_grading(volume, area, patches, size, electrode_size, degree)
    draw, formula = solids.cylinder_drawing(radius, height, patches, grading)
    settings = {"radius": radius, "height": height}
    arrays = generate("cylinder", settings, patches, grading, radius, draw, formula=formula)
    x, y, z = arrays["points"].T
    on_wall = np.hypot(x, y) > radius * (1 - 1e-7)
    bottom, top = (
        np.sort(np.arctan2(y, x)[on_wall & (np.abs(z - level) < 1e-9 * height)])
        for level in (0, height)
    )
    return as_mesh(arrays, MeshedCylinder(radius, height, (bottom, top)), degree)


def box(
    lengths: Sequence[float],
    electrodes: Layout,
    size: float | None = None,
    electrode_size: float | None = None,
    degree: int = 1,
) -> Mesh:
    """Return a box with these lengths along x, y and z, and the origin in its bottom's middle."""
    sides = _sides(lengths, 3)
    low = sides * [-0.5, -0.5, 0]
    corners = low + sides * np.array(list(np.ndindex(2, 2, 2)))
    faces = np.array(
        [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 4, 5], [2, 3, 6, 7], [0, 2, 4, 6], [1, 3, 5, 7]]
    )
    surface = Faceted(corners[np.vstack([faces[:, :3], faces[:, 1:]])])
    patches = find_patches(electrodes, surface)
    area = 2 * sides @ np.roll(sides, 1)
    grading = choose_grading(sides.prod(), area, patches, size, electrode_size, degree)
    draw = solids.box_drawing(low, sides, patches)
    return as_mesh(
        generate("box", {"sides": sides}, patches, grading, sides.max(), draw), surface, degree
    )


def ball(
    radius: float,
    electrodes: Layout,
    size: float | None = None,
    electrode_size: float | None = None,
    degree: int = 1,
) -> Mesh:
    """Return a ball round the origin."""
    radius = length(radius, "radius")
    surface, area = Sphere(radius), 4 * math.pi * radius**2
    patches = find_patches(electrodes, surface)
    grading = choose_grading(area * radius / 3, area, patches, size, electrode_size, degree)
    draw = solids.ball_drawing(radius, patches)
    return as_mesh(
        generate("ball", {"radius": radius}, patches, grading, radius, draw), surface, degree
    )


def _sides(lengths: Sequence[float], dim: int) -> Array:
    if as_numbers(lengths, "lengths").shape != (dim,):
        expected = "two, along x and y" if dim == 2 else "three, along x, y and z"
        raise InputError(f"lengths: expected {expected}.")
    return np.array([length(value, "lengths") for value in lengths])


def _checked_outline(outline: ArrayLike) -> Outline:
    points = as_numbers(outline, "outline")
    if points.ndim != 2 or points.shape[1] != 2 or not 3 <= len(points) <= MAX_OUTLINE_POINTS:
        raise InputError(f"outline: expected 3 to {MAX_OUTLINE_POINTS:,} rows of x and y.")
    scale = length(np.ptp(points, axis=0).max(), "outline: extent")
    repeated = np.linalg.norm(points - np.roll(points, -1, axis=0), axis=1) < 1e-7 * scale
    curve = Outline(points[~repeated])
    curve.check()
    if abs(curve.signed_area) < 1e-9 * scale**2:
        raise InputError("outline: it encloses no area. List the points in order round the body.")
    return curve


def _walls(outer: Wall, holes: Sequence[Hole]) -> list[Wall]:
    limits.check_count(len(holes), MAX_HOLES, "holes")
    walls = [outer]
    for number, hole in enumerate(holes, 1):
        with naming(f"hole {number}"):
            walls.append(_wall_of(hole))
            if walls[-1].perimeter < SMALLEST_SHARE * outer.perimeter:
                raise InputError("is too small for this body. Check the units.")
    return walls


def _wall_of(hole: Hole) -> Wall:
    if hole.outline is not None and hole.centre is None and hole.radius is None:
        return _checked_outline(hole.outline)
    if hole.outline is not None or hole.centre is None or hole.radius is None:
        raise InputError("give either centre and radius, or outline.")
    if (centre := as_numbers(hole.centre, "centre")).shape != (2,):
        raise InputError("centre: expected [x, y].")
    return Circle(centre, length(hole.radius, "radius"))
