"""A few thousand functions that stand in for those of a dense mesh which has no coarser level.

Some of the mesh's nodes are kept, and the others take the value of a plane fitted to the nearest
of them (moving least squares). So linear functions are exact, and the mesh's grading is followed.
A node on an electrode, or between two regions, is fitted to nodes that lie there too. A thin layer
can then carry a jump, and an electrode a constant, however few nodes are kept.
"""

from typing import TYPE_CHECKING

from mpi4py import MPI  # noqa: F401  # isort: skip  # must load before DOLFINx

import dolfinx
import numpy as np
import scipy  # loads its parts on first use
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.distributed import Level
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.parallel import root_only

if TYPE_CHECKING:
    from eit_fenicsx.geometry.body import Body

_INNER_NODES = 3000
"""Kept within the regions. More give a closer model, and dearer factors."""

_SURFACE_NODES = 2000
"""The most that are kept on the electrodes, and likewise between the regions."""

_NEIGHBOURS = {2: 5, 3: 8}
_MOST_REGIONS = 64  # beyond this they are too small to be told apart by so few nodes
_BATCH = 20_000
_RIDGE = 1e-3  # on the plane's slope, which nodes on a flat interface leave open across it


def coarse_subspace(body: "Body") -> Level:
    """Return the functions, of an unrefined body of degree 1. Each rank has all. Collective."""
    comm, inputs = body.comm, body.distributed.mesh_nodes
    assert inputs is not None
    found = root_only(lambda: _choose(body.mesh), comm)
    kept_points, kept_sides = comm.bcast(found and (body.mesh.points[found[1]], found[0][found[1]]))
    wanted = comm.gather(inputs)
    sides = comm.scatter([found[0][nodes] for nodes in wanted] if found and wanted else None)

    rows, columns, weights = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for low, high in np.unique(kept_sides, axis=0):
        nodes = np.flatnonzero((sides[:, 0] == low) & (sides[:, 1] == high))
        is_alike = kept_sides == (low, high)
        sources = np.flatnonzero(is_alike.any(axis=1) if low == high else is_alike.all(axis=1))
        tree = scipy.spatial.KDTree(kept_points[sources])
        for batch in np.array_split(nodes, 1 + len(nodes) // _BATCH):
            nearest, shares = _fit(tree, body.space.points[batch])
            rows.append(np.repeat(batch, nearest.shape[1]))
            columns.append(sources[nearest].ravel())
            weights.append(shares.ravel())
    places = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
    count = len(kept_points)
    basis = sparse.csr_array((np.concatenate(weights), places), shape=(len(inputs), count))
    ghosts = np.arange(count if comm.rank else 0)
    owners = np.zeros(len(ghosts), np.int32)
    return Level(dolfinx.common.IndexMap(comm, count - len(ghosts), ghosts, owners, 0), basis)


def _sides(mesh: Mesh) -> tuple[Indices, int]:
    """Return the lowest and highest part that each node touches, and the number of regions.

    The parts are the regions, and then the electrodes.
    """
    tags, regions = np.unique(mesh.regions, return_inverse=True)
    regions = regions * (len(tags) <= _MOST_REGIONS)
    low, high = np.empty((2, len(mesh.points)), np.int32)
    for region in range(regions.max() + 1):
        high[mesh.cells[regions == region]] = region
    for region in range(regions.max(), -1, -1):
        low[mesh.cells[regions == region]] = region
    high[mesh.facets] = len(tags) + mesh.facet_electrodes[:, None]
    return np.column_stack([low, high]), len(tags)


def _choose(mesh: Mesh) -> tuple[Indices, Indices]:
    """Return each node's sides, and the nodes to keep."""
    sides, regions = _sides(mesh)
    kinds = (sides[:, 0] != sides[:, 1]).astype(int) + (sides[:, 1] >= regions)
    strides = np.bincount(kinds, minlength=3) / [_INNER_NODES, _SURFACE_NODES, _SURFACE_NODES]
    # A k-d tree's order runs through space, so even steps in it give evenly spread nodes.
    order = scipy.spatial.KDTree(mesh.points, leafsize=2).indices
    keys = sides[order] @ [sides.max() + 1, 1]
    kept = []
    for key in np.unique(keys):
        nodes = order[keys == key]
        count = int(np.ceil(len(nodes) / max(strides[kinds[nodes[0]]], 1)))
        kept.append(nodes[((np.arange(count) + 0.5) * len(nodes) / count).astype(int)])
    return sides, np.concatenate(kept)


def _fit(tree: "scipy.spatial.KDTree", points: Array) -> tuple[Indices, Array]:
    """Return each point's nearest sources, and the shares of their values in its own."""
    dim = points.shape[1]
    count = min(_NEIGHBOURS[dim], tree.n)
    distances, nearest = tree.query(points, np.arange(1, count + 2))
    # The next source bounds the reach, so that a weight is zero when its source drops out.
    reach = 1.001 * distances[:, -1:] if tree.n > count else 2 * distances[:, -2:-1] + 1e-300
    weights = 1 / ((distances[:, :-1] / reach) ** 2 + 1e-8) - 1 / (1 + 1e-8)
    offsets = (tree.data[nearest[:, :-1]] - points[:, None]) / reach[..., None]
    terms = np.concatenate([np.ones((*weights.shape, 1)), offsets], axis=2)
    weighted = weights[..., None] * terms
    normal = weighted.mT @ terms + _RIDGE * np.diag([0, *[1] * dim])
    value = np.linalg.solve(normal, np.eye(dim + 1)[None, :, :1])
    return nearest[:, :-1], (weighted @ value)[..., 0]
