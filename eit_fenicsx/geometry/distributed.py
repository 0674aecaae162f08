"""A mesh spread over the ranks, and its refinement."""

from dataclasses import dataclass, replace

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import dolfinx
import numpy as np
import ufl
from mpi4py.util import pkl5
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import EitError
from eit_fenicsx.geometry.element import lagrange
from eit_fenicsx.geometry.mesh import Mesh, Surface
from eit_fenicsx.geometry.nearest import nearest
from eit_fenicsx.sharing import slabs

# Refinement splits longest edges first and breaks ties by node number, which depends on the ranks.
# Lengths measured in this slightly skewed metric have no ties.
_SKEW = np.eye(3) + 1e-5 * np.sqrt([[2, 3, 0], [5, 7, 0], [11, 13, 17]])


@dataclass(frozen=True, eq=False)
class Level:
    """A space of functions within a finer one.

    Attributes:
        nodes: How the ranks share its nodes.
        prolongation: From its values at the local nodes to the finer space's, ghosts included.
    """

    nodes: dolfinx.common.IndexMap
    prolongation: sparse.csr_array

    @classmethod
    def of(cls, domain: dolfinx.mesh.Mesh, corners: Indices, weights: Array) -> "Level":
        """Describe a mesh's linear functions by the weights, 0, ½ or 1, of corners (nodes, n)."""
        starts = corners.shape[1] * np.arange(len(corners) + 1, dtype=np.int32)
        entries = np.round(2 * weights).ravel() / 2, corners.ravel(), starts
        prolongation = sparse.csr_array(entries, shape=(len(corners), len(domain.geometry.x)))
        prolongation.eliminate_zeros()
        return cls(domain.geometry.index_map(), prolongation)


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """This rank's part of a mesh, without ghost cells.

    Attributes:
        domain: The DOLFINx mesh.
        facet_tags: On electrode facets, twice the electrode's number (from 1), plus 1 where the
            facet is outside the contact region.
        cell_clusters: The cluster of each local cell.
        coarser: The meshes that this one was refined from, the finest first, if they are known.
        mesh_nodes: The number in the whole mesh of each local node of the coarsest, if known.
    """

    domain: dolfinx.mesh.Mesh
    facet_tags: dolfinx.mesh.MeshTags
    cell_clusters: Indices
    coarser: tuple[Level, ...] = ()
    mesh_nodes: Indices | None = None

    @property
    def facet_electrodes(self) -> Indices:
        """The electrode, from 0, of each tagged local facet."""
        return self.facet_tags.values // 2 - 1

    def cluster_tags(self) -> dolfinx.mesh.MeshTags:
        cells, dim = np.arange(len(self.cell_clusters), dtype=np.int32), self.domain.topology.dim
        return dolfinx.mesh.meshtags(self.domain, dim, cells, self.cell_clusters.astype(np.int32))

    def numbered_as(self, mesh: Mesh | None) -> "DistributedMesh":
        """Find the `mesh_nodes` in rank 0's mesh, which this one equals. Collective."""
        comm = self.domain.comm
        parts = comm.gather(self.domain.geometry.x[:, : self.domain.topology.dim])
        found = [nearest(mesh.points, own)[1][:, 0] for own in parts] if parts and mesh else None
        return replace(self, mesh_nodes=comm.scatter(found))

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
        parents = parent_cell[fine.topology.original_cell_index - _first_cell(fine)]
        level = _parent_level(coarse, fine, parents)
        if surface is not None:
            nodes = boundary_nodes(fine)
            fine.geometry.x[nodes, :dim] = surface.project(fine.geometry.x[nodes, :dim])
        clusters, coarser = self.cell_clusters[parents], (level, *self.coarser)
        return DistributedMesh(fine, tags, clusters, coarser, self.mesh_nodes)


def _first_cell(domain: dolfinx.mesh.Mesh) -> int:
    return domain.topology.index_map(domain.topology.dim).local_range[0]


def _parent_level(coarse: dolfinx.mesh.Mesh, fine: dolfinx.mesh.Mesh, parents: Indices) -> Level:
    """Find each fine node as a corner of a coarse cell, or as the midpoint of one of its edges."""
    dim, cells = fine.topology.dim, np.empty(len(fine.geometry.x), np.int32)
    cells[fine.geometry.dofmaps[0]] = parents[:, None]
    corners = coarse.geometry.dofmaps[0][cells]
    places = coarse.geometry.x[corners, :dim]
    edges, offsets = places[:, 1:] - places[:, :1], fine.geometry.x[:, :dim] - places[:, 0]
    reference = np.linalg.solve(edges.mT, offsets[..., None])[..., 0]
    return Level.of(coarse, corners, np.column_stack([1 - reference.sum(axis=1), reference]))


def facet_nodes(domain: dolfinx.mesh.Mesh, facets: Indices) -> Indices:
    """Return the local nodes (facets, nodes) of local facets, in the order of a facet's element."""
    dim = domain.topology.dim
    domain.topology.create_connectivity(dim - 1, dim)
    domain.topology.create_connectivity(dim, dim - 1)
    return dolfinx.mesh.entities_to_geometry(domain, dim - 1, facets)


def marked_anywhere(nodes: dolfinx.common.IndexMap, marked: Indices) -> Mask:
    """Tell which local nodes are among the `marked` ones of any rank. Collective."""
    marks = dolfinx.la.vector(nodes)
    marks.array[marked] = 1
    marks.scatter_reverse(dolfinx.la.InsertMode.add)
    marks.scatter_forward()
    return marks.array > 0


def boundary_nodes(domain: dolfinx.mesh.Mesh) -> Mask:
    """Tell which local nodes lie on the boundary. Collective."""
    # A rank may hold a boundary node without any of the boundary facets around it.
    facets = dolfinx.mesh.exterior_facet_indices(domain.topology)
    return marked_anywhere(domain.geometry.index_map(), facet_nodes(domain, facets))


def _refuse_old_dolfinx() -> None:
    """pip does not see a DOLFINx from conda or a site, so no requirement guards its version."""
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise EitError(
            f"{dolfinx.__path__[0]} is DOLFINx {dolfinx.__version__}, and 0.11 is needed. "
            "See docs/install.md."
        )


def distribute(mesh: Mesh | None, labels: Indices | None, comm: MPI.Intracomm) -> DistributedMesh:
    """Spread rank 0's mesh and cluster labels over the ranks. Collective."""
    _refuse_old_dolfinx()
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

    def own_slab(rows: Array, kind: type) -> Array:
        """DOLFINx numbers its input rank after rank, so the rows keep their numbers."""
        rows = np.ascontiguousarray(rows, kind)
        parts = [rows[slab] for slab in slabs(len(rows), comm.size)]
        parts += [rows[:0]] * (comm.size - len(parts))
        received = pkl5.Intracomm(comm).scatter([None, *parts[1:]])
        return np.require(received if comm.rank else parts[0], requirements="W")

    element = ufl.Mesh(lagrange(dim, 1).coordinates)
    domain = dolfinx.mesh.create_mesh(
        comm, own_slab(cells, np.int64), element, own_slab(points, float)
    )
    domain.topology.create_connectivity(dim - 1, dim)
    entities, local_values = dolfinx.io.distribute_entity_data(
        domain, dim - 1, facets.astype(np.int64, order="C"), values.astype(np.int32)
    )
    adjacency = dolfinx.graph.adjacencylist(entities.astype(np.int32))
    tags = dolfinx.mesh.meshtags_from_entities(domain, dim - 1, adjacency, local_values)
    wanted = comm.gather(domain.topology.original_cell_index)
    parts = [labels[cells] for cells in wanted] if wanted and labels is not None else None
    nodes = domain.geometry.input_global_indices
    return DistributedMesh(domain, tags, comm.scatter(parts), mesh_nodes=nodes)
