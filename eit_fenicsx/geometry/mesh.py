"""A whole mesh with its electrodes, as plain arrays on one rank."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.geometry.matching import match_nodes
from eit_fenicsx.sharing import by_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plotting() -> ModuleType:
    """Return `report.plotting`. It is a later layer, so it is loaded only to draw."""
    return import_module("eit_fenicsx.report.plotting")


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


def facet_normals(corners: Array) -> Array:
    """Return unit normals, of either sign, of facets given as (n, dim, dim)."""
    edges = corners[:, 1:] - corners[:, :1]
    normals = (
        edges[:, 0, ::-1] * [1, -1] if edges.shape[1] == 1 else np.cross(*edges.swapaxes(0, 1))
    )
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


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
        contact_impedance: Each electrode's in Ohm m², if the mesh's file states them.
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
    contact_impedance: Array | None = None

    def __repr__(self) -> str:
        return f"<Mesh: {self.dim}D, {len(self.cells)} cells, {self.electrode_count} electrodes>"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the body with its numbered electrodes on Matplotlib's axes, by default new ones."""
        return plotting().plot_mesh(self, ax)

    def _repr_png_(self) -> bytes:
        return plotting().mesh_png(self)

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.points.shape[1]

    @property
    def electrode_count(self) -> int:
        """The number of electrodes."""
        return int(self.facet_electrodes.max(initial=-1)) + 1

    @cached_property
    def cell_volumes(self) -> Array:
        """Volumes in m³; in 2D, areas times the thickness."""
        return by_rows(_sizes, self.cells, self.points) * self.thickness

    @cached_property
    def cell_centres(self) -> Array:
        """Centroids in metres, (cells, dim)."""
        return by_rows(_centres, self.cells, self.points)

    @cached_property
    def _adjacency(self) -> tuple[Indices, Indices, Indices]:
        return cell_facets(self.cells)

    @property
    def boundary(self) -> tuple[Indices, Indices]:
        """All boundary facets, and the cell of each."""
        return self._adjacency[:2]

    @property
    def neighbours(self) -> Indices:
        """The pairs (n, 2) of cells that share a facet."""
        return self._adjacency[2]

    @cached_property
    def facet_areas(self) -> Array:
        """Areas in m²; in 2D, lengths times the thickness."""
        return simplex_sizes(self.points[self.facets]) * self.thickness

    @cached_property
    def electrode_areas(self) -> Array:
        """Areas in m², (electrodes,)."""
        return np.bincount(self.facet_electrodes, self.facet_areas)

    @cached_property
    def electrode_centres(self) -> Array:
        """Centroids in metres, (electrodes, dim)."""
        centres = self.points[self.facets].mean(axis=1)
        return group_means(self.facet_electrodes, centres, self.facet_areas)

    def oriented_cells(self) -> Indices:
        """Return the cells with their corners in the order that gives VTK a positive volume."""
        cells = self.cells.copy()
        is_inverted = np.linalg.det(self.points[cells[:, 1:]] - self.points[cells[:, :1]]) < 0
        cells[is_inverted, :2] = cells[is_inverted, 1::-1]
        return cells

    def changed(self, **changes: Any) -> Self:
        """Like `dataclasses.replace`, but keep what is known of the cells if they stay the same."""
        mesh = replace(self, **changes)
        if changes.keys().isdisjoint(("points", "cells", "thickness")):
            known = vars(self).keys() & {"cell_volumes", "cell_centres", "_adjacency"}
            vars(mesh).update({name: vars(self)[name] for name in known})
        return mesh


def _sizes(cells: Indices, points: Array) -> Array:
    return simplex_sizes(points[cells])


def _centres(cells: Indices, points: Array) -> Array:
    return points[cells].mean(axis=1)


def cell_facets(cells: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the boundary facets, the cell of each, and the pairs of cells that share a facet.

    A `Mesh` keeps them, as `boundary` and `neighbours`.
    """
    corners = range(cells.shape[1])
    sides = [[corner for corner in corners if corner != opposite] for opposite in corners]
    lone, pairs = match_nodes(cells, sides)
    side, owners = np.divmod(lone, len(cells))
    facets = np.take_along_axis(np.sort(cells[owners], axis=1), np.array(sides)[side], axis=1)
    return facets, owners, pairs
