"""Simple bodies, meshed finer at their electrodes. All lengths are in metres.

`size` is the largest cell size and `electrode_size` that at the electrodes' edges. Both scale
with the body by default.
"""

import math
from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import Layout, Patch, length, locate, numbers
from eit_fenicsx.geometry.grading import Drawing, as_mesh, choose_grading, generate
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.outlines import Outline, covering, electrode_ends
from eit_fenicsx.geometry.surfaces import Sphere

MAX_OUTLINE_POINTS = 10_000


def disk(
    radius: float,
    electrodes: Layout,
    thickness: float = 1.0,
    size: float | None = None,
    electrode_size: float | None = None,
) -> Mesh:
    """Return a disk round the origin."""
    radius, thickness = length(radius, "radius"), length(thickness, "thickness")
    surface, perimeter = Sphere(radius, dim=2), 2 * math.pi * radius
    patches = locate(electrodes, surface)
    centres = np.array([radius * math.atan2(p.centre[1], p.centre[0]) for p in patches])
    ends = _ends(patches, centres, perimeter)
    grading = choose_grading(math.pi * radius**2, perimeter, patches, size, electrode_size)

    def at(stations: Array) -> Array:
        return np.column_stack([np.cos(stations / radius), np.sin(stations / radius)])

    # gmsh's arcs must be shorter than half a turn.
    breaks = np.sort(ends.ravel())
    spans = np.diff(breaks, append=breaks[0] + perimeter)
    corners = (breaks[:, None] + np.outer(spans, [1 / 3, 2 / 3]))[spans > perimeter / 3].ravel()
    draw = _loop(at, corners % perimeter, ends, perimeter, curved=True)
    arrays = generate("disk", {"radius": radius}, patches, grading, radius, draw)
    return as_mesh(arrays, surface, thickness)


def polygon(
    outline: ArrayLike,
    electrodes: Layout,
    thickness: float = 1.0,
    size: float | None = None,
    electrode_size: float | None = None,
) -> Mesh:
    """Return the body inside `outline` (points, 2), given in order either way round."""
    thickness = length(thickness, "thickness")
    points = numbers(outline, "outline")
    if points.ndim != 2 or points.shape[1] != 2 or not 3 <= len(points) <= MAX_OUTLINE_POINTS:
        raise InputError(f"outline: expected 3 to {MAX_OUTLINE_POINTS:,} rows of x and y.")
    scale = length(np.ptp(points, axis=0).max(), "outline: extent")
    repeated = np.linalg.norm(points - np.roll(points, -1, axis=0), axis=1) < 1e-7 * scale
    curve = Outline(points[~repeated])
    curve.check()
    area = abs(curve.signed_area)
    if area < 1e-9 * scale**2:
        raise InputError("outline: it encloses no area. List the points in order round the body.")
    perimeter, origin = curve.stations[-1], curve.corners[0]
    patches = locate(electrodes, curve.boundary)
    ends = _ends(patches, np.array([curve.station(p.centre) for p in patches]), perimeter)
    grading = choose_grading(area, perimeter, patches, size, electrode_size)
    draw = _loop(
        lambda stations: (curve.at(stations) - origin) / scale, curve.stations[:-1], ends, perimeter
    )
    arrays = generate("polygon", {"outline": curve.corners}, patches, grading, scale, draw)
    return as_mesh(arrays | {"points": arrays["points"] + origin}, curve.boundary, thickness)


def _ends(patches: Sequence[Patch], centres: Array, perimeter: float) -> Array:
    widths = np.array([patch.width for patch in patches])
    return electrode_ends(centres, widths, perimeter, range(len(patches)))


def _loop(
    at: Callable[[Array], Array],
    corners: Array,
    ends: Array,
    perimeter: float,
    curved: bool = False,
) -> Drawing:
    """Return the drawing of a closed curve with nodes at these arc lengths."""

    def draw(gmsh: ModuleType) -> tuple[list[list[int]], list[int]]:
        apart = np.abs(
            (corners[:, None] - ends.ravel() + perimeter / 2) % perimeter - perimeter / 2
        )
        stations = np.sort(np.append(ends, corners[apart.min(axis=1) > 1e-8 * perimeter]))
        geo = gmsh.model.geo
        nodes = np.array([geo.addPoint(x, y, 0) for x, y in at(stations)])
        pairs = zip(nodes, np.roll(nodes, -1), strict=True)
        if curved:
            centre = geo.addPoint(0, 0, 0)
            sides = np.array([geo.addCircleArc(a, centre, b) for a, b in pairs])
        else:
            sides = np.array([geo.addLine(a, b) for a, b in pairs])
        geo.addPlaneSurface([geo.addCurveLoop(sides.tolist())])
        geo.synchronize()
        middles = stations + np.diff(stations, append=stations[0] + perimeter) / 2
        labels = covering(middles, ends, perimeter)
        entities = [sides[labels == k].tolist() for k in range(len(ends))]
        return entities, nodes[np.isin(stations, ends)].tolist()

    return draw
