"""A mesh spread over the ranks, and its refinement."""

from dataclasses import dataclass

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import basix.ufl
import dolfinx
import numpy as np
import ufl

from eit_fenicsx.arrays import Indices
from eit_fenicsx.geometry.mesh import Mesh, Surface

# Refinement splits longest edges first and breaks ties by node number, which depends on the ranks.
# Lengths measured in this slightly skewed metric have no ties.
_SKEW = np.eye(3) + 1e-5 * np.sqrt([[2, 3, 0], [5, 7, 0], [11, 13, 17]])


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """This rank's part of a mesh, without ghost cells.

    Attributes:
        domain: The DOLFINx mesh.
        facet_tags: On electrode facets, twice the electrode's number (from 1), plus 1 where the
            facet is outside the contact region.
        cell_clusters: The cluster of each local cell.
    """

    domain: dolfinx.mesh.Mesh
    facet_tags: dolfinx.mesh.MeshTags
    cell_clusters: Indices

    @property
    def facet_electrodes(self) -> Indices:
        """The electrode, from 0, of each tagged local facet."""
        return self.facet_tags.values // 2 - 1

    def cluster_tags(self) -> dolfinx.mesh.MeshTags:
        cells, dim = np.arange(len(self.cell_clusters), dtype=np.int32), self.domain.topology.dim
        return dolfinx.mesh.meshtags(self.domain, dim, cells, self.cell_clusters.astype(np.int32))

    def facet_nodes(self, facets: Indices) -> Indices:
        """Return the local nodes (facets, dim) of local facets."""
        dim = self.domain.topology.dim
        self.domain.topology.create_connectivity(dim - 1, dim)
        self.domain.topology.create_connectivity(dim, dim - 1)
        return dolfinx.mesh.entities_to_geometry(self.domain, dim - 1, facets)

    def refined(self, surface: Surface | None) -> "DistributedMesh":
        """Halve every edge, and move the new boundary nodes onto `surface`. Collective."""
        coarse, dim = self.domain, self.domain.topology.dim
        coarse.topology.create_entities(1)
        coarse.topology.create_connectivity(dim, dim - 1)
        original = coarse.geometry.x.copy()
        coarse.geometry.x[:] = original @ _SKEW
        option = dolfinx.mesh.RefinementOption.parent_cell_and_facet
        fine, parent_cell, parent_facet = dolfinx.mesh.refine(coarse, None, None, option)
        coarse.geometry.x[:] = original
        fine.geometry.x[:] = fine.geometry.x @ np.linalg.inv(_SKEW)
        fine.topology.create_connectivity(dim - 1, dim)
        tags = dolfinx.mesh.transfer_meshtag(self.facet_tags, fine, parent_cell, parent_facet)
        clusters = dolfinx.mesh.transfer_meshtag(self.cluster_tags(), fine, parent_cell)
        result = DistributedMesh(fine, tags, clusters.values.copy())
        if surface is not None:
            nodes = result._boundary_nodes()
            fine.geometry.x[nodes, :dim] = surface.project(fine.geometry.x[nodes, :dim])
        return result

    def _boundary_nodes(self) -> Indices:
        # A rank may hold a boundary node without any of the boundary facets around it.
        marks = dolfinx.la.vector(self.domain.geometry.index_map())
        facets = dolfinx.mesh.exterior_facet_indices(self.domain.topology)
        marks.array[self.facet_nodes(facets)] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        return np.flatnonzero(marks.array)


def distribute(mesh: Mesh | None, labels: Indices | None, comm: MPI.Intracomm) -> DistributedMesh:
    """Spread rank 0's mesh and cluster labels over the ranks. Collective."""
    dim = comm.bcast(mesh.dim if mesh else None)
    if mesh is not None and comm.rank == 0:
        points, cells, facets = mesh.points, mesh.cells, mesh.facets
        values = 2 * (mesh.facet_electrodes + 1) + (
            0 if mesh.in_contact is None else ~mesh.in_contact
        )
    else:
        points, cells, facets = (
            np.empty((0, dim)),
            np.empty((0, dim + 1), int),
            np.empty((0, dim), int),
        )
        values = np.empty(0, int)
    element = basix.ufl.element("Lagrange", {2: "triangle", 3: "tetrahedron"}[dim], 1, shape=(dim,))
    domain = dolfinx.mesh.create_mesh(
        comm, cells.astype(np.int64, order="C"), ufl.Mesh(element), points.astype(float)
    )
    domain.topology.create_connectivity(dim - 1, dim)
    entities, local_values = dolfinx.io.distribute_entity_data(
        domain, dim - 1, facets.astype(np.int64, order="C"), values.astype(np.int32)
    )
    adjacency = dolfinx.graph.adjacencylist(entities.astype(np.int32))
    tags = dolfinx.mesh.meshtags_from_entities(domain, dim - 1, adjacency, local_values)
    wanted = comm.gather(domain.topology.original_cell_index)
    parts = [labels[cells] for cells in wanted] if wanted and labels is not None else None
    return DistributedMesh(domain, tags, comm.scatter(parts))
