"""Splitting edges of a simplex mesh, and with them every cell round them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.geometry.mesh import Mesh


def edge_keys(edges: Indices) -> Indices:
    """Return one number for each edge (..., 2), whichever way round it is given."""
    return edges.min(axis=-1).astype(np.int64) << 32 | edges.max(axis=-1)


def key_edges(keys: Indices) -> Indices:
    """Return the edges (n, 2) of these keys, lower node first."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def refine_where(mesh: Mesh, too_long: Callable[[Array, Array], Mask]) -> Mesh:
    """Halve cells' longest edges while `too_long(midpoints, lengths)` marks any.

    A cell is always cut at its longest edge first. Otherwise cells flatten without shrinking.
    """
    while True:
        keys, cell_edges = np.unique(_cell_keys(mesh.cells), return_inverse=True)
        edges, cell_edges = key_edges(keys), cell_edges.reshape(len(mesh.cells), -1)
        first, second = mesh.points[edges.T]
        lengths = np.linalg.norm(second - first, axis=1)
        longest = cell_edges[np.arange(len(cell_edges)), lengths[cell_edges].argmax(axis=1)]
        marked = np.zeros(len(edges), dtype=bool)
        marked[longest] = True
        marked[marked] = too_long((first + second)[marked] / 2, lengths[marked])
        if not marked.any():
            return mesh
        while not marked[needed := longest[marked[cell_edges].any(axis=1)]].all():
            marked[needed] = True
        mesh = split_at(mesh, edges[marked], np.full(marked.sum(), 0.5))
        limits.check_count(len(mesh.cells), limits.IMPORTED_CELLS, "cells")


def split_at(mesh: Mesh, edges: Indices, shares: Array) -> Mesh:
    """Split these distinct edges (n, 2), each this share of the way from its first node.

    Old nodes keep their numbers.
    """
    if not len(edges):
        return mesh
    order = np.argsort(edge_keys(edges))
    keys, (first, second) = edge_keys(edges)[order], mesh.points[edges[order].T]
    points = np.vstack([mesh.points, first + shares[order, None] * (second - first)])
    # All cells take their edges in one order, so that they cut a shared facet alike.
    rank = np.argsort(np.argsort(np.linalg.norm(second - first, axis=1)))
    cells, regions, pairs = mesh.cells, mesh.regions, _pairs(mesh.cells)
    finished = []
    while len(cells):
        wanted = _cell_keys(cells)
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        priority = np.where(keys[found] == wanted, rank[found], -1)
        busy = priority.max(axis=1) >= 0
        finished.append((cells[~busy], regions[~busy]))
        local = priority[busy].argmax(axis=1)
        halves = np.stack([cells[busy], cells[busy]]).astype(np.int64)
        for half, corners in zip(halves, pairs[local].T, strict=True):
            half[np.arange(len(half)), corners] = len(mesh.points) + found[busy, local]
        cells, regions = np.vstack(list(halves)), np.tile(regions[busy], 2)
    cells, regions = (np.concatenate(parts) for parts in zip(*finished, strict=True))
    return replace(mesh, points=points, cells=cells, regions=regions)


def _pairs(cells: Indices) -> Indices:
    return np.array(list(combinations(range(cells.shape[1]), 2)))


def _cell_keys(cells: Indices) -> Indices:
    return edge_keys(cells[:, _pairs(cells)])
