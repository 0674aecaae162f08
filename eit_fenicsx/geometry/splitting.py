"""Splitting edges of a simplex mesh, and with them every cell round them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.mesh import Mesh

type Rule = Callable[[Array, Indices], Array]
"""Given the points and edges (n, 2): the share of the way along each to split at, or NaN."""


def edge_keys(edges: Indices) -> Indices:
    """Return one number for each edge (..., 2), whichever way round it is given."""
    return edges.min(axis=-1).astype(np.int64) << 32 | edges.max(axis=-1)


def key_edges(keys: Indices) -> Indices:
    """Return the edges (n, 2) of these keys, lower node first."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def split_edges(mesh: Mesh, rule: Rule) -> Mesh:
    """Split edges, longest first, until `rule` marks none. Old nodes keep their numbers."""
    pairs = np.array(list(combinations(range(mesh.dim + 1), 2)))
    points, cells, regions = mesh.points, mesh.cells, mesh.regions
    finished_cells, finished_regions = [], []
    while len(cells):
        keys, cell_edges = np.unique(edge_keys(cells[:, pairs]), return_inverse=True)
        edges, cell_edges = key_edges(keys), cell_edges.reshape(len(cells), -1)
        shares = rule(points, edges)
        marked = ~np.isnan(shares)
        busy = marked[cell_edges].any(axis=1)
        finished_cells.append(cells[~busy])
        finished_regions.append(regions[~busy])
        cells, regions, cell_edges = cells[busy], regions[busy], cell_edges[busy]

        # An edge is split once it is the first choice of all its cells.
        vectors = points[edges[:, 1]] - points[edges[:, 0]]
        priority = np.where(marked, np.linalg.norm(vectors, axis=1), -1)
        rank = np.argsort(np.argsort(priority, kind="stable"))
        local = rank[cell_edges].argmax(axis=1)
        choice = cell_edges[np.arange(len(cells)), local]
        votes = np.bincount(choice, minlength=len(edges))
        ready = marked & (votes == np.bincount(cell_edges.ravel(), minlength=len(edges)))
        new_nodes = len(points) - 1 + ready.cumsum()
        new_points = points[edges[ready, 0]] + shares[ready, None] * vectors[ready]
        points = np.vstack([points, new_points])

        rows = np.flatnonzero(ready[choice])
        halves = cells[rows]
        cells[rows, pairs[local[rows], 0]] = new_nodes[choice[rows]]
        halves[np.arange(len(rows)), pairs[local[rows], 1]] = new_nodes[choice[rows]]
        cells, regions = np.vstack([cells, halves]), np.append(regions, regions[rows])
        limits.check_count(len(cells), limits.GENERATED_CELLS, "cells at the electrodes")
    cells, regions = np.vstack(finished_cells), np.concatenate(finished_regions)
    return replace(mesh, points=points, cells=cells, regions=regions)


def split_at(mesh: Mesh, edges: Indices, shares: Array) -> Mesh:
    """Split each of these distinct edges (n, 2) once, this share of the way from its first node."""
    if not len(edges):
        return mesh
    order = np.argsort(edge_keys(edges))
    keys = edge_keys(edges)[order]
    from_lower = np.where(edges[:, 0] < edges[:, 1], shares, 1 - shares)[order]

    def rule(points: Array, candidates: Indices) -> Array:
        wanted = edge_keys(candidates)
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[found] == wanted, from_lower[found], np.nan)

    return split_edges(mesh, rule)
