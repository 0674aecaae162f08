"""The nodes that carry the potential, on cells that are curved by the same element."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import dolfinx
import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.distributed import (
    DistributedMesh,
    Level,
    boundary_nodes,
    facet_nodes,
    marked_anywhere,
)
from eit_fenicsx.geometry.element import Element, lagrange
from eit_fenicsx.geometry.mesh import Curving, Surface

_LEAST_STRETCH = 0.1
"""No part of a curved cell may shrink below this share of its straight volume. More follows the
surface less closely; less leaves cells that are nearly folded, and stiff."""

_HALVINGS = 3  # of the bulges of such a cell, before it is left straight


@dataclass(frozen=True, eq=False)
class Space:
    """This rank's part of an isoparametric finite-element space.

    Attributes:
        domain: A DOLFINx mesh whose geometry has the element's nodes.
        facet_nodes: The nodes (facets, nodes) of each local facet under an electrode.
        coarser: The spaces nested in this one, the finest first.
    """

    domain: dolfinx.mesh.Mesh
    element: Element
    facet_nodes: Indices
    coarser: tuple[Level, ...]

    @property
    def nodes(self) -> dolfinx.common.IndexMap:
        return self.domain.geometry.index_map()

    @property
    def cell_nodes(self) -> Indices:
        return self.domain.geometry.dofmaps[0]

    @property
    def points(self) -> Array:
        """The local nodes' coordinates, ghosts included."""
        return self.domain.geometry.x[:, : self.element.dim]

    @cached_property
    def facet_basis(self) -> Array:
        """The facet's basis functions (points, nodes) at its quadrature points."""
        return self.element.facet.values(self.element.facet.quadrature[0])

    def facet_quadrature(self) -> tuple[Array, Array]:
        """Return the points (facets, n, dim) and weights (facets, n) on the electrodes."""
        facet, nodes = self.element.facet, self.points[self.facet_nodes]
        reference, weights = facet.quadrature
        tangents = facet.gradients(reference) @ nodes[:, None]
        first, last = tangents[..., 0, :], tangents[..., -1, :]
        stretch = np.linalg.norm(first if facet.dim == 1 else np.cross(first, last), axis=-1)
        return self.facet_basis @ nodes, stretch * weights


def make_space(
    mesh: DistributedMesh, degree: int, surface: Surface | None, curving: Curving | None
) -> Space:
    """Return the space of this degree, with its new nodes on the true body. Collective."""
    straight, dim = mesh.domain, mesh.domain.topology.dim
    element, domain, coarser = lagrange(dim, degree), straight, mesh.coarser
    if degree > 1 or curving:
        shape = dolfinx.fem.coordinate_element(element.scalar.basix_element)
        domain = dolfinx.fem.interpolate_geometry(straight, shape)
    if degree > 1:
        coarser = (_linear_level(straight, domain, element), *coarser)
    space = Space(domain, element, facet_nodes(domain, mesh.facet_tags.indices), coarser)
    if curving:
        _move(space, curving.displacements(space.points))
    elif degree > 1 and surface:
        midpoints = boundary_nodes(domain)
        midpoints[space.cell_nodes[:, : dim + 1]] = False
        moves = np.zeros_like(space.points)
        moves[midpoints] = surface.project(space.points[midpoints]) - space.points[midpoints]
        _move(space, moves)
    return space


def _linear_level(linear: dolfinx.mesh.Mesh, domain: dolfinx.mesh.Mesh, element: Element) -> Level:
    """Return the linear functions on the same cells."""
    cell_nodes, corners = domain.geometry.dofmaps[0], linear.geometry.dofmaps[0]
    places = np.empty(len(domain.geometry.x), np.int64)
    places[cell_nodes.ravel()] = np.arange(cell_nodes.size)
    cells, local = np.divmod(places, len(element.nodes))
    return Level.of(linear, corners[cells], lagrange(element.dim, 1).values(element.nodes)[local])


def _move(space: Space, moves: Array) -> None:
    """Move the nodes, but less where that would fold a cell. Collective."""
    points, element = space.points, space.element
    cells = space.cell_nodes[moves.any(axis=1)[space.cell_nodes].any(axis=1)]
    gradients = element.gradients(np.vstack([element.nodes, np.full(element.dim, 0.25)]))
    before = np.linalg.det(gradients[0] @ points[cells])
    for attempt in count():
        moved = (points + moves)[cells]
        stretch = np.min([np.linalg.det(at @ moved) / before for at in gradients], axis=0)
        is_folded = stretch < _LEAST_STRETCH
        if not space.domain.comm.allreduce(is_folded.any(), MPI.LOR):
            break
        moves[marked_anywhere(space.nodes, cells[is_folded])] *= 0.5 if attempt < _HALVINGS else 0
    points += moves
