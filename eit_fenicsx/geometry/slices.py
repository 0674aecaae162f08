"""Plane cuts through a mesh, and its outer surface."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.mesh import Mesh, facet_normals

# With the corners sorted upwards: for each count of corners below the plane, the pieces of the
# cut, each as the edges that its corners lie on. A quadrilateral makes two triangles.
_PIECES = {
    3: {1: [[(0, 1), (0, 2)]], 2: [[(0, 2), (1, 2)]]},
    4: {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    },
}


def cut(points: Array, simplices: Indices, axis: int, level: float) -> tuple[Array, Indices]:
    """Cut tetrahedra into triangles, or triangles into segments, where `x[axis] == level`.

    Returns the pieces (pieces, corners, dim) and the simplex of each. A face that lies in the
    plane counts once, for the simplex above it.
    """
    heights = points[:, axis] - level
    below = (heights <= 0)[simplices].sum(axis=1)
    pieces, owners = [], []
    for count, shapes in _PIECES[simplices.shape[1]].items():
        which = np.flatnonzero(below == count)
        nodes = simplices[which]
        nodes = np.take_along_axis(nodes, np.argsort(heights[nodes], axis=1), axis=1)
        for edges in shapes:
            low, high = (nodes[:, ends] for ends in np.transpose(edges))
            share = heights[low] / (heights[low] - heights[high])
            pieces.append(points[low] + share[..., None] * (points[high] - points[low]))
            owners.append(which)
    return np.concatenate(pieces), np.concatenate(owners)


def outer_surface(mesh: Mesh) -> tuple[Indices, Array, Indices]:
    """Return the boundary facets, their outward unit normals, and each one's row in
    `mesh.facets`, which is -1 away from the electrodes."""
    facets, owners = mesh.boundary
    corners = mesh.points[facets]
    normals = facet_normals(corners)
    outwards = corners[:, 0] - mesh.points[mesh.cells[owners]].mean(axis=1)
    normals = normals * np.where((normals * outwards).sum(axis=1) < 0, -1, 1)[:, None]

    both = np.concatenate([facets, np.sort(mesh.facets, axis=1)])
    names = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    rows = np.full(len(both), -1)
    rows[names[len(facets) :]] = np.arange(len(mesh.facets))
    return facets, normals, rows[names[: len(facets)]]
