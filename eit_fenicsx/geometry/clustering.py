"""Dividing a mesh into connected, roundish clusters of about equal volume."""

import heapq

import numpy as np
import scipy  # loads its parts on first use
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices, fingerprint
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.mesh import Mesh, group_means, simplex_sizes
from eit_fenicsx.geometry.meshing import cached
from eit_fenicsx.sharing import dealt, joined, slabs

_SWEEPS = 30
"""Of Lloyd's iteration. More give rounder clusters, in more time."""

_HANDICAP_MEMORY, _HANDICAP_GAIN = 0.9, 0.4
"""What a handicap keeps from sweep to sweep, and what it gains for a cluster of twice the mean
volume, in mean squared radii. Larger values even out the volumes sooner, but overshoot."""


def make_clusters(mesh: Mesh, count: int) -> Clusters:
    """Divide `mesh` into `count` clusters, none of which crosses a region's border.

    There are fewer if the mesh has fewer cells, and more if its regions fall into more pieces.
    Rank 0; the clusters are the same however many ranks share the work.
    """
    if count < 1:
        raise InputError(f"the number of clusters must be at least 1, not {count}")
    if count >= len(mesh.cells):
        return Clusters.from_labels(mesh, np.arange(len(mesh.cells)))
    settings = {"mesh": fingerprint(mesh.points, mesh.cells, mesh.regions), "count": count}
    stored = cached("clusters", settings, lambda: {"labels": _partition(mesh, count)})
    return Clusters.from_labels(mesh, stored["labels"])


def cluster_interfaces(mesh: Mesh, clusters: Clusters) -> tuple[Indices, Array]:
    """Return the pairs (n, 2) of touching clusters within a region, and their common areas."""
    pairs = mesh.neighbours
    labels, regions = clusters.labels[pairs], mesh.regions[pairs]
    between = (labels[:, 0] != labels[:, 1]) & (regions[:, 0] == regions[:, 1])
    first, second = mesh.cells[pairs[between].T]
    shared = first[(first[:, :, None] == second[:, None, :]).any(axis=2)].reshape(-1, mesh.dim)
    touching, which = np.unique(np.sort(labels[between], axis=1), axis=0, return_inverse=True)
    return touching, np.bincount(which, simplex_sizes(mesh.points[shared]) * mesh.thickness)


def _pieces(pairs: Indices, labels: Indices) -> Indices:
    """Number the connected sets of cells that share a label."""
    first, second = pairs[labels[pairs[:, 0]] == labels[pairs[:, 1]]].T
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(len(labels),) * 2)
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _partition(mesh: Mesh, count: int) -> Indices:
    pairs = mesh.neighbours
    pieces = _pieces(pairs, mesh.regions)
    shares = _share_out(count, np.bincount(pieces, mesh.cell_volumes), np.bincount(pieces))
    labels = np.empty(len(mesh.cells), dtype=np.int32)
    members = np.split(np.argsort(pieces, kind="stable"), np.cumsum(np.bincount(pieces))[:-1])
    for cells, share, first in zip(members, shares, np.cumsum(shares) - shares, strict=True):
        labels[cells] = first + _balanced_means(
            mesh.cell_centres[cells], mesh.cell_volumes[cells], share
        )
    return _connect(mesh, pairs[pieces[pairs[:, 0]] == pieces[pairs[:, 1]]], labels)


def _share_out(count: int, volumes: Array, cells: Indices) -> Indices:
    """Give each piece clusters by its volume: at least one, and at most one a cell."""
    shares = np.ones(len(volumes), dtype=np.int64)
    # The next cluster goes to the piece with most volume / (shares + 1/2): Sainte-Laguë's rule.
    queue = [(-volumes[piece] / 1.5, piece) for piece in np.flatnonzero(cells > 1)]
    heapq.heapify(queue)
    for _ in range(count - len(volumes)):
        _, piece = heapq.heappop(queue)
        shares[piece] += 1
        if shares[piece] < cells[piece]:
            heapq.heappush(queue, (-volumes[piece] / (shares[piece] + 0.5), piece))
    return shares


def _balanced_means(points: Array, volumes: Array, count: int) -> Indices:
    """Lloyd's iteration, with a handicap for each cluster that evens out the volumes."""
    if count == 1:
        return np.zeros(len(points), dtype=np.int32)
    seeds = np.random.default_rng(0).choice(len(points), count, False, volumes / volumes.sum())
    centres, handicap = points[seeds], np.zeros(count)
    # Searches for neighbours, one after the other, find their part of the tree still in the cache.
    order = scipy.spatial.KDTree(points).indices
    flat, labels = np.pad(points[order], ((0, 0), (0, 1))), np.empty(len(points), dtype=np.int64)
    columns = np.asfortranarray(points)
    with dealt([flat[slab] for slab in slabs(len(flat))]) as workers:
        for _ in range(_SWEEPS):
            # Lifted by √handicap, the nearest centre minimises squared distance plus handicap.
            lifted = np.column_stack([centres, np.sqrt(handicap - handicap.min())])
            labels[order] = joined(workers.map(_nearest_centres, lifted))
            # The sums stay on rank 0: in parts they would round differently, and change labels.
            _fill_empty(labels, volumes, count)
            sizes = np.bincount(labels, volumes)
            centres = group_means(labels, columns, volumes)
            spread = np.average(_squared_distances(columns, centres, labels), weights=volumes)
            excess = np.clip(sizes / sizes.mean() - 1, -1, 1)
            handicap = _HANDICAP_MEMORY * handicap + _HANDICAP_GAIN * spread * excess
    return labels


def _nearest_centres(points: Array, centres: Array) -> Indices:
    return scipy.spatial.KDTree(centres).query(points)[1].astype(np.int32)


def _squared_distances(points: Array, centres: Array, labels: Indices) -> Array:
    squares = np.zeros(len(points))
    for own, other in zip(points.T, centres.T, strict=True):
        squares += (own - other.take(labels)) ** 2
    return squares


def _fill_empty(labels: Indices, volumes: Array, count: int) -> None:
    """Restart each empty cluster from a cell of the largest one with some to spare, in place."""
    members = np.bincount(labels, minlength=count)
    if members.all():
        return
    sizes, cells = np.bincount(labels, volumes, count), np.argsort(labels, kind="stable")
    next_cell = np.cumsum(members) - members  # where each cluster's cells start among `cells`
    spare = np.flatnonzero(members > 1)
    donors = list(zip((-sizes[spare]).tolist(), spare.tolist(), strict=True))
    heapq.heapify(donors)
    for empty in np.flatnonzero(members == 0):
        rank, donor = heapq.heappop(donors)
        labels[cells[next_cell[donor]]] = empty
        next_cell[donor] += 1
        members[donor] -= 1
        if members[donor] > 1:
            heapq.heappush(donors, (rank / 2, donor))  # It is expected to lose half its volume.


def _connect(mesh: Mesh, pairs: Indices, labels: Indices) -> Indices:
    """Keep each cluster's largest piece, and hand stray cells to the nearest adjacent cluster."""
    centres = group_means(labels, mesh.cell_centres, mesh.cell_volumes)
    pieces = _pieces(pairs, labels)
    by_size = np.argsort(-np.bincount(pieces, mesh.cell_volumes)[pieces], kind="stable")
    largest = pieces[by_size[np.unique(labels[by_size], return_index=True)[1]]]
    settled = pieces == largest[labels]
    pairs = pairs[~(settled[pairs[:, 0]] & settled[pairs[:, 1]])]
    both_ways = np.concatenate([pairs, pairs[:, ::-1]])
    while not settled.all():
        stray, host = both_ways[~settled[both_ways[:, 0]] & settled[both_ways[:, 1]]].T
        distance = np.linalg.norm(mesh.cell_centres[stray] - centres[labels[host]], axis=1)
        by_distance = np.argsort(distance, kind="stable")
        best = by_distance[np.unique(stray[by_distance], return_index=True)[1]]
        labels[stray[best]] = labels[host[best]]
        settled[stray] = True
    return labels
