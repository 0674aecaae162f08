"""A whole mesh with its electrodes, as plain arrays on one rank."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask


class Surface(Protocol):
    """The true boundary of a generated shape, which refinement follows."""

    def project(self, points: Array) -> Array:
        """Move points (n, dim) that lie on the mesh's flat facets onto the surface."""


class Curving(Protocol):
    """The map from a straight mesh to the curved one that a file describes."""

    def displacements(self, points: Array) -> Array:
        """Return how far it moves points (n, dim) of the straight mesh."""


def simplex_sizes(corners: Array) -> Array:
    """Return the lengths, areas or volumes of simplices given as (n, corners, dim)."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])
    if edges.shape[1] == 1:
        return np.linalg.norm(edges[:, 0], axis=1)
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2


def group_means(labels: Indices, points: Array, weights: Array) -> Array:
    """Return the weighted mean (groups, dim) of the points that share each label."""
    sums = [np.bincount(labels, weights * column) for column in points.T]
    return np.column_stack(sums) / np.bincount(labels, weights)[:, None]


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles or tetrahedra in metres, with electrodes on the boundary.

    Attributes:
        points: Node coordinates (nodes, dim). Every node belongs to a cell.
        cells: Node numbers from 0, (cells, dim + 1).
        facets: Node numbers of the boundary facets under electrodes, (facets, dim).
        facet_electrodes: The electrode of each facet, from 0.
        regions: The tissue tag of each cell.
        region_names: Names of the tissue tags that have one.
        thickness: Depth of a 2D body, over which the electrodes extend. 1 in 3D.
        in_contact: The facets that carry a constant contact. None means all.
        surface: The true boundary, if known.
        curving: The true cells, if they are curved.
        degree: That of the elements which the cells' sizes were chosen for.
    """

    points: Array
    cells: Indices
    facets: Indices
    facet_electrodes: Indices
    regions: Indices
    region_names: dict[int, str] = field(default_factory=dict)
    thickness: float = 1.0
    in_contact: Mask | None = None
    surface: Surface | None = None
    curving: Curving | None = None
    degree: int = 1

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def electrode_count(self) -> int:
        return int(self.facet_electrodes.max(initial=-1)) + 1

    @cached_property
    def cell_volumes(self) -> Array:
        """Volumes in m³; in 2D, areas times the thickness."""
        return simplex_sizes(self.points[self.cells]) * self.thickness

    @cached_property
    def cell_centres(self) -> Array:
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def boundary(self) -> tuple[Indices, Indices]:
        """All boundary facets, and the cell of each."""
        return cell_facets(self.cells)[:2]

    @cached_property
    def facet_areas(self) -> Array:
        """Areas in m²; in 2D, lengths times the thickness."""
        return simplex_sizes(self.points[self.facets]) * self.thickness

    @cached_property
    def electrode_areas(self) -> Array:
        return np.bincount(self.facet_electrodes, self.facet_areas)

    @cached_property
    def electrode_centres(self) -> Array:
        centres = self.points[self.facets].mean(axis=1)
        return group_means(self.facet_electrodes, centres, self.facet_areas)


def cell_facets(cells: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the boundary facets, the cell of each, and the pairs of cells that share a facet."""
    corners = cells.shape[1]
    ordered = np.sort(cells, axis=1)
    facets = np.concatenate([np.delete(ordered, k, axis=1) for k in range(corners)])
    order = np.lexsort(facets.T)
    facets, owners = facets[order], order % len(cells)
    same = (facets[1:] == facets[:-1]).all(axis=1)
    alone = ~(np.append(same, False) | np.append(False, same))
    return facets[alone], owners[alone], np.column_stack([owners[:-1][same], owners[1:][same]])
