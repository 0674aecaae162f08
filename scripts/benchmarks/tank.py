"""The problem of the accuracy benchmark, and its meshes: a tank with two rings of 8 electrodes.

Planes cut it into 64 regions: 8 sectors, inside and outside an octagon, in 4 layers. Every mesh
conforms to them, so the derivative by a region's conductivity means the same on all meshes.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eit_fenicsx.geometry.meshing import cached, gmsh_cells, gmsh_model

RADIUS, HEIGHT = 0.15, 0.3
RINGS, SECTORS, SIDE = (0.1, 0.2), 8, 0.03  # the electrodes are squares on the wall
LEVELS = 0, 0.05, 0.15, 0.25, HEIGHT
CONDUCTIVITY, IMPEDANCE = 0.2, 0.01  # S/m and Ohm m²
ROWS = [(k, k + 1, m, (m + 1) % 16) for k in range(16) for m in range(k + 2, 16 - (k == 0))]
"""The 104 independent four-point data between neighbours in the electrodes' numbering."""

PROBLEM = {
    "radius": RADIUS,
    "height": HEIGHT,
    "rings": RINGS,
    "sectors": SECTORS,
    "side": SIDE,
    "levels": LEVELS,
    "conductivity": CONDUCTIVITY,
    "impedance": IMPEDANCE,
}
_ANGLE = 2 * np.pi / SECTORS


class Sizes(NamedTuple):
    """Cell sizes in millimetres.

    Attributes:
        edge: At the electrodes' edges.
        growth: The increase per distance from there.
        wall: The largest on the wall, which straight cells must resolve.
        bulk: The largest of all.
    """

    edge: float
    growth: float
    wall: float
    bulk: float


def arrays(sizes: Sizes) -> dict[str, np.ndarray]:
    """Return the problem on a mesh of these sizes, as every program reads it."""
    mesh = cached("benchmark-tank", PROBLEM | sizes._asdict(), partial(_generate, sizes))
    return mesh | {name: np.array(value) for name, value in (PROBLEM | {"rows": ROWS}).items()}


def _draw(gmsh) -> list[int]:
    """Draw the regions, in millimetres, and return each electrode's face."""
    occ, radius = gmsh.model.occ, 1000 * RADIUS
    solids, patches = [], []
    for sector in range(SECTORS):
        angles = _ANGLE * np.array([sector, sector + 1])
        corners = [(0, 0), *(radius / 2 * np.column_stack([np.cos(angles), np.sin(angles)]))]
        for low, high in pairwise(1000 * np.array(LEVELS)):
            wedge = 3, occ.addCylinder(0, 0, low, 0, 0, high - low, radius, angle=_ANGLE)
            occ.rotate([wedge], 0, 0, 0, 0, 0, 1, angles[0])
            nodes = [occ.addPoint(x, y, low) for x, y in corners]
            sides = [occ.addLine(a, b) for a, b in pairwise([*nodes, nodes[0]])]
            base = occ.addPlaneSurface([occ.addCurveLoop(sides)])
            solids += [wedge, occ.extrude([(2, base)], 0, 0, high - low)[1]]
    for z in RINGS:
        for sector in range(SECTORS):
            start = _ANGLE * (sector + 0.5) - SIDE / RADIUS / 2
            x, y = radius * np.cos(start), radius * np.sin(start)
            line = occ.addLine(*(occ.addPoint(x, y, 1000 * z + 500 * s) for s in (-SIDE, SIDE)))
            patches.append(occ.revolve([(1, line)], 0, 0, 0, 0, 0, 1, SIDE / RADIUS)[1])
    pieces = occ.fragment(solids, patches)[1][len(solids) :]
    occ.synchronize()
    return [face for [(_, face)] in pieces]


def _grade(gmsh, faces: list[int], sizes: Sizes) -> None:
    field = gmsh.model.mesh.field
    edges = gmsh.model.getBoundary([(2, face) for face in faces], oriented=False)
    distance, size = field.add("Distance"), field.add("MathEval")
    field.setNumbers(distance, "CurvesList", [tag for _, tag in edges])
    field.setNumber(distance, "Sampling", int(3000 * SIDE / sizes.edge) + 5)
    by_edges = f"{sizes.edge} + {sizes.growth} * F{distance}"
    by_wall = f"{sizes.wall} + Abs({1000 * RADIUS} - Sqrt(x * x + y * y))"
    field.setString(size, "F", f"Min({by_edges}, {by_wall}, {sizes.bulk})")
    field.setAsBackgroundMesh(size)
    options = {
        "MeshSizeExtendFromBoundary": 0,
        "MeshSizeFromPoints": 0,
        "MinimumCirclePoints": 3,
        "MinimumCurvePoints": 2,
        "LcIntegrationPrecision": 1e-4,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _generate(sizes: Sizes) -> dict[str, np.ndarray]:
    with gmsh_model() as gmsh:
        faces = _draw(gmsh)
        _grade(gmsh, faces, sizes)
        gmsh.model.mesh.generate(3)
        points, cells, numbers = gmsh_cells(gmsh, 3)
        facets = [numbers[gmsh.model.mesh.getElementsByType(2, face)[1]] for face in faces]
    return {
        "points": points / 1000,
        "cells": cells,
        "facets": np.concatenate(facets).reshape(-1, 3),
        "facet_electrodes": np.repeat(np.arange(len(faces)), [len(f) // 3 for f in facets]),
        "clusters": _regions(points[cells].mean(axis=1) / 1000),
    }


def _regions(centres: np.ndarray) -> np.ndarray:
    x, y, z = centres.T
    sector = (np.arctan2(y, x) // _ANGLE).astype(int) % SECTORS
    middle = _ANGLE * (sector + 0.5)
    outside = x * np.cos(middle) + y * np.sin(middle) > RADIUS / 2 * np.cos(_ANGLE / 2)
    return (2 * (np.searchsorted(LEVELS, z) - 1) + outside) * SECTORS + sector
