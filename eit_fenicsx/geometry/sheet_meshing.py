"""Meshing a 2D body in gmsh, with nodes at the electrodes' ends."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from types import ModuleType

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.electrodes import Layout, Patch, Spacing, length
from eit_fenicsx.geometry.grading import Grading, as_mesh, choose_grading, generate
from eit_fenicsx.geometry.layouts import find_patches
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.geometry.outlines import Circle, Outline, Wall, covering, electrode_ends
from eit_fenicsx.geometry.sheets import Sheet, even_stations
from eit_fenicsx.geometry.surfaces import on_circle

_FEW_ELECTRODES = 32
"""A disk with more electrodes gets a node at its centre.

Without one, every triangle between nodes of the rim has the rim as its circumcircle, so gmsh tests
them all for each node that it tries to add: minutes for 128 electrodes. Disks with few electrodes
do without, at a cost of seconds, because checkpoints hold their meshes' fingerprints.
"""


@dataclass(frozen=True, eq=False)
class _Loop:
    """A wall, the numbers of the electrodes on it, and the arc lengths (n, 2) of their ends."""

    wall: Wall
    electrodes: list[int]
    ends: Array

    @property
    def is_one_electrode(self) -> bool:
        return len(self.ends) == 1 and not self.ends.any()

    @property
    def edges(self) -> Array:
        """The arc lengths at which metal begins or ends."""
        return np.empty(0) if self.is_one_electrode else self.ends.ravel()


def mesh_sheet(
    name: str,
    walls: Sequence[Wall],
    electrodes: Layout,
    thickness: float,
    size: float | None,
    electrode_size: float | None,
    degree: int,
    *,
    spacing: Spacing = "angle",
    centre_node: bool = False,
) -> Mesh:
    """Return the body inside the first wall and outside the others."""
    thickness, outer = length(thickness, "thickness"), walls[0]
    names = ["the outer wall", *(f"hole {k}" for k in range(1, len(walls)))]
    sheet = Sheet(tuple(walls))
    gaps = sheet.gaps(names)
    patches = find_patches(electrodes, sheet, spacing)
    if inner := {k: patch for k, patch in enumerate(patches) if patch.inside}:
        sheet = Sheet((*walls, *(Circle(p.centre, p.width / 2) for p in inner.values())))
        gaps = sheet.gaps([*names, *(f"electrode {k + 1}" for k in inner)])
    loops = _loops(sheet, patches)
    perimeter = sum(wall.perimeter for wall in sheet.walls)
    grading = choose_grading(sheet.area, perimeter, patches, size, electrode_size, degree)
    if isinstance(outer, Circle):
        origin, scale = outer.centre, outer.radius
    else:
        origin, scale = outer.corners[0], float(np.ptp(outer.corners, axis=0).max())
    centre_node = centre_node and len(patches) > _FEW_ELECTRODES and len(loops) == 1

    def draw(gmsh: ModuleType) -> tuple[list[list[int]], list[int]]:
        geo, edges, outlines = gmsh.model.geo, [], []
        entities: dict[int, list[int]] = {}
        for loop in loops:
            stations, period = _nodes(loop), loop.wall.perimeter
            nodes, sides, centre = _draw_wall(gmsh, loop.wall, stations, origin, scale)
            outlines.append(geo.addCurveLoop(sides.tolist()))
            middles = stations + np.diff(stations, append=stations[0] + period) / 2
            labels = covering(middles, loop.ends, period)
            entities |= {k: sides[labels == j].tolist() for j, k in enumerate(loop.electrodes)}
            edges += nodes[np.isin(stations, loop.edges)].tolist()
        inside = geo.addPlaneSurface(outlines)
        geo.synchronize()
        if centre_node:
            gmsh.model.mesh.embed(0, [centre], 2, inside)
        return [entities[k] for k in range(len(patches))], edges

    spots = _spots(loops, gaps, grading, grading.edge_size if electrode_size else math.inf)
    spots = (spots - [*origin, 0]) / scale
    settings = {"walls": [asdict(wall) for wall in sheet.walls], "centre_node": centre_node}
    arrays = generate(name, settings, patches, grading, scale, draw, spots)
    return as_mesh(arrays | {"points": arrays["points"] + origin}, sheet, degree, thickness)


def _loops(sheet: Sheet, patches: Sequence[Patch]) -> list[_Loop]:
    owners, loops = sheet.nearest_walls(np.array([patch.centre for patch in patches])), []
    for number, wall in enumerate(sheet.walls):
        own, ends = np.flatnonzero(owners == number).tolist(), np.empty((0, 2))
        if own:
            centres = np.array([wall.station(patches[k].centre) for k in own])
            widths = [wall.perimeter if patches[k].inside else patches[k].width for k in own]
            ends = electrode_ends(centres, np.array(widths), wall.perimeter, own)
        loops.append(_Loop(wall, own, ends))
    return loops


def _nodes(loop: _Loop) -> Array:
    """Return the sorted arc lengths of the electrodes' ends and of the wall's corners."""
    wall, edges, perimeter = loop.wall, loop.edges, loop.wall.perimeter
    if isinstance(wall, Outline) and not wall.is_curved:
        corners = wall.stations[:-1]
    elif len(breaks := np.sort(edges)):
        # gmsh's arcs must be shorter than half a turn.
        spans = np.diff(breaks, append=breaks[0] + perimeter)
        thirds = breaks[:, None] + np.outer(spans, [1 / 3, 2 / 3])
        corners = thirds[spans > perimeter / 3].ravel() % perimeter
    else:
        corners = np.arange(4) * perimeter / 4
    apart = np.abs((corners[:, None] - edges + perimeter / 2) % perimeter - perimeter / 2)
    return np.sort(np.append(edges, corners[(apart > 1e-8 * perimeter).all(axis=1)]))


def _draw_wall(
    gmsh: ModuleType, wall: Wall, stations: Array, origin: Array, scale: float
) -> tuple[Indices, Indices, int | None]:
    """Return gmsh's points at these arc lengths, the side after each, and a circle's centre."""
    geo, centre = gmsh.model.geo, None

    def add(places: Array) -> list[int]:
        return [geo.addPoint(x, y, 0) for x, y in places]

    if isinstance(wall, Circle):
        middle = (wall.centre - origin) / scale
        nodes = add(middle + wall.radius / scale * on_circle(stations / wall.radius))
        centre = geo.addPoint(*middle, 0)
    else:
        nodes = add((wall.at(stations) - origin) / scale)
    sides, stops = [], np.append(stations[1:], stations[0] + wall.perimeter)
    for a, b, start, stop in zip(nodes, np.roll(nodes, -1), stations, stops, strict=True):
        if isinstance(wall, Circle):
            sides.append(geo.addCircleArc(a, centre, b))
        elif wall.is_curved:
            # Even steps, as gmsh's parameter runs evenly from point to point.
            count = math.ceil(len(wall.corners) * (stop - start) / wall.perimeter)
            between = wall.at(np.linspace(start, stop, count + 1)[1:-1])
            sides.append(geo.addPolyline([a, *add((between - origin) / scale), b]))
        else:
            sides.append(geo.addLine(a, b))
    return np.array(nodes), np.array(sides), centre


def _spots(loops: Sequence[_Loop], gaps: Array, grading: Grading, on_metal: float) -> Array:
    """Return rows of x, y and a size, where holes, tight bends and narrow gaps need small cells.

    `on_metal` is the largest size on a wall that is all one electrode.
    """
    spots = []
    for number, loop in enumerate(loops):
        wall = loop.wall
        stations = even_stations(wall)
        points, step = wall.at(stations), stations[1]
        sizes = np.full(len(points), on_metal if loop.is_one_electrode else math.inf)
        if number:
            radius = wall.perimeter / (2 * math.pi)
            sizes = np.minimum(sizes, np.minimum(grading.turn * radius, gaps[number - 1]))
        if isinstance(wall, Outline) and wall.is_curved:
            chords = (np.roll(points, -1, axis=0) - points) @ np.array([1, 1j])
            bends = np.abs(np.angle(chords / np.roll(chords, 1)))
            sizes = np.minimum(sizes, grading.turn * step / np.maximum(bends, 1e-9))
        # Two to a cell are enough.
        is_kept = np.diff(np.floor(np.cumsum(2 * step / sizes)), prepend=-1) > 0
        spots.append(np.column_stack([points, sizes])[is_kept & (sizes < grading.size)])
    return np.vstack(spots)
