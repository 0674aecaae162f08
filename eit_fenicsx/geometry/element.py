"""Basix's Lagrange elements on simplices, which describe both a cell's shape and the potential."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from mpi4py import MPI  # noqa: F401  # isort: skip  # must load before Basix

import basix
import basix.ufl
import numpy as np

from eit_fenicsx.arrays import Array

_CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}


@dataclass(frozen=True, eq=False)
class Element:
    """A reference simplex with its nodes: the corners, and for degree 2 the edges' midpoints.

    Attributes:
        scalar, coordinates: The UFL elements of a function and of the cell's shape.
    """

    dim: int
    degree: int
    scalar: Any
    coordinates: Any

    @property
    def nodes(self) -> Array:
        """The nodes' reference coordinates (nodes, dim)."""
        return np.asarray(self.scalar.basix_element.points)

    @property
    def facet(self) -> "Element":
        return lagrange(self.dim - 1, self.degree)

    def values(self, points: Array) -> Array:
        """Return the basis functions (points, nodes) at reference points."""
        return self._tabulate(0, points)[0]

    def gradients(self, points: Array) -> Array:
        """Return their derivatives (points, dim, nodes) by the reference coordinates."""
        return self._tabulate(1, points)[1:].swapaxes(0, 1)

    def _tabulate(self, derivatives: int, points: Array) -> Array:
        table = self.scalar.basix_element.tabulate(derivatives, np.ascontiguousarray(points))
        return table[..., 0]

    @property
    def quadrature_degree(self) -> int:
        """Two more than a product of basis functions needs: a contact may be few facets wide."""
        return 2 * self.degree + 2

    @property
    def quadrature(self) -> tuple[Array, Array]:
        """Points and weights. The rule is symmetric, so the order of the corners is immaterial."""
        points, weights = basix.make_quadrature(self.scalar.cell_type, self.quadrature_degree)
        return np.asarray(points), np.asarray(weights)


@cache
def lagrange(dim: int, degree: int) -> Element:
    scalar = basix.ufl.element("Lagrange", _CELLS[dim], degree)
    return Element(dim, degree, scalar, basix.ufl.blocked_element(scalar, (dim,)))
