"""The paper's body: a perturbed unit ball with 24 electrodes that the mesh ignores."""

from functools import cache

import numpy as np
from scipy.spatial import KDTree

from eit_fenicsx.arrays import Array
from eit_fenicsx.geometry.mesh import Mesh, Surface, cell_facets
from eit_fenicsx.geometry.meshing import cached, gmsh_cells, gmsh_model
from eit_fenicsx.geometry.surfaces import Sphere

ELECTRODES = 24
ELECTRODE_RADIUS = 0.3
CONTACT_RADIUS = 0.2


def _perturb(points: Array) -> Array:
    """Map the unit ball onto the body. The radius changes by up to about a tenth."""
    x, y, z = points.T
    bulge = (
        0.06 * (x * x - z * z) + 0.08 * x * y + 0.25 * x * y * z + 0.04 * y * (y * y - 3 * z * z)
    )
    return points * (1 + bulge)[:, None]


class PerturbedSphere:
    """The body's true surface."""

    def project(self, points: Array) -> Array:
        return _perturb(points / np.linalg.norm(points, axis=1, keepdims=True))


@cache
def electrode_midpoints() -> Array:
    """Return 24 points (24, 3) spread by mutual repulsion, numbered at random as in the paper."""
    points = np.random.default_rng(0).normal(size=(ELECTRODES, 3))
    for _ in range(300):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        apart = points[:, None] - points
        squares = (apart**2).sum(axis=2, keepdims=True)
        points += 0.02 * (apart / (squares + 0.05) ** 2).sum(axis=1)
    return PerturbedSphere().project(points)


def perturbed_ball(surface_size: float, interior_size: float) -> Mesh:
    """Mesh the body with these edge lengths at its surface and inside it."""
    ball = _cached_ball(surface_size, interior_size)
    return _with_electrodes(
        ball, _perturb(ball["points"]), electrode_midpoints(), PerturbedSphere()
    )


def round_ball(surface_size: float, interior_size: float, midpoints: Array) -> Mesh:
    """Return the unit ball with the same cells, and with electrodes at these points on it."""
    ball = _cached_ball(surface_size, interior_size)
    return _with_electrodes(ball, ball["points"], midpoints, Sphere(1.0))


def _cached_ball(surface_size: float, interior_size: float) -> dict[str, Array]:
    settings = {"surface": surface_size, "interior": interior_size}
    return cached("unit-ball", settings, lambda: _unit_ball(surface_size, interior_size))


def _with_electrodes(
    ball: dict[str, Array], points: Array, midpoints: Array, surface: Surface
) -> Mesh:
    distance, electrode = KDTree(midpoints).query(points[ball["facets"]].mean(axis=1))
    covered = distance < ELECTRODE_RADIUS
    return Mesh(
        points,
        ball["cells"],
        ball["facets"][covered],
        electrode[covered].astype(np.int32),
        regions=np.ones(len(ball["cells"]), dtype=np.int32),
        in_contact=distance[covered] < CONTACT_RADIUS,
        surface=surface,
    )


def _unit_ball(surface_size: float, interior_size: float) -> dict[str, Array]:
    with gmsh_model() as gmsh:
        gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.setSizeCallback(lambda dim, *_: interior_size if dim == 3 else surface_size)
        gmsh.model.mesh.generate(3)
        points, cells, _ = gmsh_cells(gmsh, 3)
    return {"points": points, "cells": cells, "facets": cell_facets(cells)[0]}
