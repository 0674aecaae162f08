"""Simple bodies, meshed finer at their electrodes. All lengths are in metres.

`size` is the largest cell size and `electrode_size` that at the electrodes' edges. Both scale
with the body by default, and suit elements of the given `degree`.
"""

import math
from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry import solids
from eit_fenicsx.geometry.electrodes import Layout, Patch, find_patches, length
from eit_fenicsx.geometry.grading import Drawing, as_mesh, choose_grading, generate
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.outlines import Outline, covering, electrode_ends
from eit_fenicsx.geometry.surfaces import Cylinder, Faceted, MeshedCylinder, Sphere

MAX_OUTLINE_POINTS = 10_000

_FEW_ELECTRODES = 32
"""A disk with more electrodes gets a node at its centre.

Without one, every triangle between nodes of the rim has the rim as its circumcircle, so gmsh tests
them all for each node that it tries to add: minutes for 128 electrodes. Disks with few electrodes
do without, at a cost of seconds, because checkpoints hold their meshes' fingerprints.
"""


def disk(
    radius: float,
    electrodes: Layout,
    thickness: float = 1.0,
    size: float | None = None,
    electrode_size: float | None = None,
    centre_node: bool = True,
    degree: int = 1,
) -> Mesh:
    """Return a disk round the origin. `centre_node` allows one there, if that saves time."""
    radius, thickness = length(radius, "radius"), length(thickness, "thickness")
    surface, perimeter = Sphere(radius, dim=2), 2 * math.pi * radius
    patches = find_patches(electrodes, surface)
    centres = np.array([radius * math.atan2(p.centre[1], p.centre[0]) for p in patches])
    ends = _ends(patches, centres, perimeter)
    grading = choose_grading(math.pi * radius**2, perimeter, patches, size, electrode_size, degree)

    def at(stations: Array) -> Array:
        return np.column_stack([np.cos(stations / radius), np.sin(stations / radius)])

    # gmsh's arcs must be shorter than half a turn.
    breaks = np.sort(ends.ravel())
    spans = np.diff(breaks, append=breaks[0] + perimeter)
    corners = (breaks[:, None] + np.outer(spans, [1 / 3, 2 / 3]))[spans > perimeter / 3].ravel()
    centre_node = centre_node and len(patches) > _FEW_ELECTRODES
    draw = _loop(at, corners % perimeter, ends, perimeter, curved=True, centre_node=centre_node)
    settings = {"radius": radius, "centre_node": centre_node}
    arrays = generate("disk", settings, patches, grading, radius, draw)
    return as_mesh(arrays, surface, degree, thickness)


def polygon(
    outline: ArrayLike,
    electrodes: Layout,
    thickness: float = 1.0,
    size: float | None = None,
    electrode_size: float | None = None,
    degree: int = 1,
) -> Mesh:
    """Return the body inside `outline` (points, 2), given in order either way round."""
    thickness = length(thickness, "thickness")
    points = as_numbers(outline, "outline")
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
    patches = find_patches(electrodes, curve.boundary)
    ends = _ends(patches, np.array([curve.station(p.centre) for p in patches]), perimeter)
    grading = choose_grading(area, perimeter, patches, size, electrode_size, degree)
    draw = _loop(
        lambda stations: (curve.at(stations) - origin) / scale, curve.stations[:-1], ends, perimeter
    )
    arrays = generate("polygon", {"outline": curve.corners}, patches, grading, scale, draw)
    return as_mesh(
        arrays | {"points": arrays["points"] + origin}, curve.boundary, degree, thickness
    )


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
    draw = solids.cylinder_drawing(radius, height, patches)
    settings = {"radius": radius, "height": height}
    arrays = generate("cylinder", settings, patches, grading, radius, draw)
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
    if as_numbers(lengths, "lengths").shape != (3,):
        raise InputError("lengths: expected three, along x, y and z.")
    sides = np.array([length(value, "lengths") for value in lengths])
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


def _ends(patches: Sequence[Patch], centres: Array, perimeter: float) -> Array:
    widths = np.array([patch.width for patch in patches])
    return electrode_ends(centres, widths, perimeter, range(len(patches)))


def _loop(
    at: Callable[[Array], Array],
    corners: Array,
    ends: Array,
    perimeter: float,
    *,
    curved: bool = False,
    centre_node: bool = False,
) -> Drawing:
    """Return the drawing of a closed curve with nodes at these arc lengths.

    If `curved`, its sides are arcs round the origin, which `centre_node` makes a node of the mesh.
    """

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
        inside = geo.addPlaneSurface([geo.addCurveLoop(sides.tolist())])
        geo.synchronize()
        if centre_node:
            gmsh.model.mesh.embed(0, [centre], 2, inside)
        middles = stations + np.diff(stations, append=stations[0] + perimeter) / 2
        labels = covering(middles, ends, perimeter)
        entities = [sides[labels == k].tolist() for k in range(len(ends))]
        return entities, nodes[np.isin(stations, ends)].tolist()

    return draw
