"""Each electrode's slides along the surface, as displacements of the nodes around it.

A slide is the rigid motion that keeps closest to the surface there. It carries the electrode
whole, and fades to nothing at the other electrodes and wherever the surface turns away from it.
"""

import numpy as np
from scipy import linalg, sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.bends import rigid_motions
from eit_fenicsx.geometry.mesh import Mesh, facet_normals, simplex_sizes
from eit_fenicsx.geometry.nearest import nearest

_REACH = 0.7
"""How far beyond its rim a slide reaches, in distances to the next electrode. A longer one strains
the cells less, and takes more memory."""

_SAME_SIDE = np.cos(np.radians(30))
_LEAVING = 0.5  # the share of a motion across the surface from which it is no slide


class _Surface:
    def __init__(self, mesh: Mesh) -> None:
        self.facets = mesh.boundary[0]
        corners = mesh.points[self.facets]
        self.centres, self.normals = corners.mean(axis=1), facet_normals(corners)
        self.areas = simplex_sizes(corners)


def slides(mesh: Mesh) -> tuple[sparse.csr_array, Array]:
    """Return functions at the nodes (nodes, n), and each slide's coefficients (n, dim, slides).

    A weight of 1 moves an electrode by 1. An electrode at an edge cannot slide across it.
    """
    surface, centres = _Surface(mesh), mesh.electrode_centres
    spacings = nearest(centres, centres, 2)[0][:, 1]
    functions, blocks = [], []
    for electrode, centre in enumerate(centres):
        weights, motions = _slide(mesh, surface, electrode, _REACH * spacings[electrode])
        terms = np.column_stack([np.ones(weights.nnz), mesh.points[weights.coords[0]] - centre])
        rows = np.repeat(weights.coords[0], mesh.dim + 1)
        columns = np.tile(np.arange(mesh.dim + 1), weights.nnz)
        entries = (terms * weights.data[:, None]).ravel(), (rows, columns)
        functions.append(sparse.csc_array(entries, shape=(len(mesh.points), mesh.dim + 1)))
        at_corners = rigid_motions(np.eye(mesh.dim + 1, mesh.dim, -1)) @ motions
        at_corners[1:] -= at_corners[0]
        blocks.append(at_corners.reshape((mesh.dim + 1) * mesh.dim, -1))
    coefficients = linalg.block_diag(*blocks).reshape(len(centres) * (mesh.dim + 1), mesh.dim, -1)
    return sparse.hstack(functions, format="csr"), coefficients


def _slide(
    mesh: Mesh, surface: _Surface, electrode: int, reach: float
) -> tuple[sparse.coo_array, Array]:
    """Return how far each node follows an electrode, and its slides as (rigid motions, slides)."""
    is_own, centre = mesh.facet_electrodes == electrode, mesh.electrode_centres[electrode]
    own = np.unique(mesh.facets[is_own])
    bound = reach + np.linalg.norm(mesh.points[own] - centre, axis=1).max()
    nodes = np.flatnonzero(((mesh.points - centre) ** 2).sum(axis=1) < bound**2)
    distances = np.full(len(mesh.points), np.inf)
    distances[nodes] = nearest(mesh.points[own], mesh.points[nodes])[0][:, 0]
    nodes = nodes[distances[nodes] < reach]

    gaps = distances[surface.facets].min(axis=1)
    near = np.flatnonzero(gaps < reach)
    across = np.einsum(
        "fd,fdk->fk", surface.normals[near], rigid_motions(surface.centres[near] - centre)
    )
    corners = mesh.points[mesh.facets[is_own]]
    facing = facet_normals(corners)[nearest(corners.mean(axis=1), surface.centres[near])[1][:, 0]]
    is_touching = gaps[near] == 0
    counts = is_touching | (np.abs((facing * surface.normals[near]).sum(axis=1)) > _SAME_SIDE)
    motions = _closest_motions(across * np.sqrt(surface.areas[near] * counts)[:, None], mesh.dim)
    motions = motions[:, np.abs(across[is_touching] @ motions).max(axis=0, initial=0) < _LEAVING]

    turning = near[np.linalg.norm(across @ motions, axis=1) > _LEAVING]
    held: Indices = np.setdiff1d(np.union1d(mesh.facets, surface.facets[turning]), own)
    held = held[distances[held] < np.inf]
    weights = (1 - (distances[nodes] / reach) ** 2) ** 2
    if len(held):
        room = nearest(mesh.points[held], mesh.points[nodes])[0][:, 0]
        weights *= room / np.maximum(room + distances[nodes], 1e-300)
    return sparse.coo_array((weights, (nodes,)), shape=(len(mesh.points),)), motions


def _closest_motions(across: Array, dim: int) -> Array:
    """Return the dim - 1 unit shifts that leave the surface least, each with its best turn."""
    shifts, turns = across[:, :dim], across[:, dim:]
    # A turn about the normal moves nothing across the surface, so it is left out.
    best_turns = -linalg.lstsq(turns, shifts, cond=0.1)[0]
    rest = shifts + turns @ best_turns
    directions = np.linalg.eigh(rest.T @ rest)[1][:, : dim - 1]
    return np.vstack([directions, best_turns @ directions])
