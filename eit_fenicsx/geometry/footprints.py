"""Cutting a mesh along electrodes' outlines: on a 3D surface, or inside a 2D body."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.geometry.electrodes import Patch
from eit_fenicsx.geometry.mesh import Mesh, simplex_sizes
from eit_fenicsx.geometry.outlines import Circle
from eit_fenicsx.geometry.splitting import edge_keys, key_edges, refine_where, split_at

GROWTH = {2: 0.5, 3: 1.0}
"""Increase of the longest edge per distance from an electrode's outline."""

CLOSE = 0.03
"""An outline passes through a node that is within this share of an edge from it."""

_FEWEST_ACROSS_HOLE = 6  # edges, with which it is still round
_LEEWAY = 0.3  # the share of its cells' least height by which a node may move; 0.5 can fold them


@dataclass(frozen=True, eq=False)
class Footprint:
    """The part of space that a 3D electrode claims, or one inside a 2D body."""

    patch: Patch
    normal: Array

    @property
    def reach(self) -> float:
        return float(np.hypot(self.patch.width, self.patch.height or 0) / 2)

    def level(self, points: Array) -> Array:
        """Return about the distance of surface points from the outline; negative inside."""
        offsets = points - self.patch.centre
        if self.patch.height is None:
            return np.linalg.norm(offsets, axis=-1) - self.patch.width / 2
        across, up = tangents(self.normal)
        aside = np.hypot(offsets @ across, offsets @ self.normal)
        return np.maximum(
            aside - self.patch.width / 2, np.abs(offsets @ up) - self.patch.height / 2
        )

    def distance(self, points: Array) -> Array:
        """Return about the distance of any points from the outline."""
        depth = np.abs((points - self.patch.centre) @ self.normal)
        level = self.level(points)
        return np.where(level > 0, level, np.maximum(-level, depth))

    def covered(self, corners: Array, centres: Array, size: float) -> Indices:
        """Return the triangles inside the outline, once edges of this size are cut along it."""
        under = np.flatnonzero(self.level(centres) < 0)
        # A sliver between a chord and the outline lies inside, but its far corner does not.
        return under[self.level(corners[under]).max(axis=1) < 2 * CLOSE * size]


def tangents(normal: Array) -> tuple[Array, Array]:
    """Return the directions of an electrode's width and height: level and upwards, or x and y."""
    across = np.cross([0, 0, 1], normal)
    if np.linalg.norm(across) < 1e-3:
        across = np.eye(3)[0] - normal[0] * normal
    across = across / np.linalg.norm(across)
    return across, np.cross(normal, across)


def refined_near(mesh: Mesh, footprints: Sequence[Footprint], sizes: Array) -> Mesh:
    """Return the mesh with edges no longer than each outline's size there."""
    tree = scipy.spatial.KDTree([footprint.patch.centre for footprint in footprints])
    reach = max(footprint.reach for footprint in footprints)

    def too_long(middles: Array, lengths: Array) -> Mask:
        near = lengths > sizes.min() + GROWTH[mesh.dim] * (tree.query(middles)[0] - reach)
        allowed = np.full(near.sum(), np.inf)
        for footprint, size in zip(footprints, sizes, strict=True):
            allowed = np.minimum(
                allowed, size + GROWTH[mesh.dim] * footprint.distance(middles[near])
            )
        near[near] = lengths[near] > allowed
        return near

    return refine_where(mesh, too_long)


def cut_along(mesh: Mesh, footprints: Sequence[Footprint]) -> Mesh:
    """Return the mesh with edges along the outlines."""
    triangles = mesh.boundary[0] if mesh.dim == 3 else mesh.cells
    edges = key_edges(np.unique(edge_keys(triangles[:, [[0, 1], [0, 2], [1, 2]]])))
    ends = mesh.points[edges]
    cuts = np.full(len(edges), np.nan)
    for footprint in footprints:
        inside = footprint.level(ends) < 0
        crossed = np.flatnonzero(inside[:, 0] != inside[:, 1])
        cuts[crossed] = _crossings(footprint, ends[crossed], inside[crossed, 0])
    inner = np.abs(cuts - 0.5) < 0.5 - CLOSE
    return split_at(mesh, edges[inner], cuts[inner])


def punched(mesh: Mesh, patches: Sequence[Patch], sizes: Array) -> Mesh:
    """Return a 2D mesh with a round hole for each patch."""
    footprints = [Footprint(patch, np.zeros(2)) for patch in patches]
    sizes = np.minimum(sizes, [patch.width / _FEWEST_ACROSS_HOLE for patch in patches])
    mesh = cut_along(_drawn_to(refined_near(mesh, footprints, sizes), patches), footprints)
    corners, kept = mesh.points[mesh.cells], np.ones(len(mesh.cells), dtype=bool)
    for footprint, size in zip(footprints, sizes, strict=True):
        kept[footprint.covered(corners, mesh.cell_centres, size)] = False
    nodes, cells = np.unique(mesh.cells[kept], return_inverse=True)
    return replace(
        mesh, points=mesh.points[nodes], cells=cells.reshape(-1, 3), regions=mesh.regions[kept]
    )


def _drawn_to(mesh: Mesh, patches: Sequence[Patch]) -> Mesh:
    """Move inner nodes onto a circle that they all but touch, where a cut would leave slivers."""
    corners = mesh.points[mesh.cells]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    leeway = np.full(len(mesh.points), np.inf)
    np.minimum.at(leeway, mesh.cells, (_LEEWAY * 2 * simplex_sizes(corners) / longest)[:, None])
    leeway[mesh.boundary[0]] = 0
    points = mesh.points.copy()
    for patch in patches:
        # Just outside, so that rounding does not decide the side.
        feet = Circle(patch.centre, patch.width / 2 * (1 + 1e-6)).feet(mesh.points)
        is_near = np.linalg.norm(feet - mesh.points, axis=1) < leeway
        points[is_near] = feet[is_near]
    return replace(mesh, points=points)


def _crossings(footprint: Footprint, ends: Array, starts_inside: Mask) -> Array:
    """Return how far along each edge (n, 2, dim) the outline crosses it."""
    shares = np.full(len(ends), 0.5)
    for step in 0.5 ** np.arange(2, 32):
        inside = footprint.level(ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0])) < 0
        shares += np.where(inside == starts_inside, step, -step)
    return shares
