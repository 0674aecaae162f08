"""The body that a model is built on."""

from dataclasses import replace
from functools import cached_property

from mpi4py import MPI  # isort: skip  # must load before Basix

import basix
import numpy as np
from dolfinx.mesh import exterior_facet_indices

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.clustering import make_clusters
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.contact_points import QUADRATURE_DEGREE, ContactPoints
from eit_fenicsx.geometry.distributed import DistributedMesh, distribute
from eit_fenicsx.geometry.mesh import Mesh, simplex_sizes
from eit_fenicsx.memory import GIB, available_per_rank
from eit_fenicsx.parallel import WORLD, on_root, require_all_ranks, root_only

_BYTES_PER_CELL = 900
"""The measured peak of a whole run on tetrahedra with the leanest solver, cg."""


class Body:
    """A mesh with electrodes and clusters, spread over the ranks. Creating one is collective.

    Args:
        mesh: The mesh. Only rank 0's is read, so the other ranks may pass None.
        clusters: The cells that share a conductivity: a number of clusters to make, a cluster
            number for each cell, or None for a cluster a cell.
        refine: How often to halve all edges, in parallel. No rank holds the whole refined mesh.
        comm: The ranks to use.
        distributed: The outcome of distribution and refinement, if a checkpoint holds it.

    Attributes:
        clusters: Centres, volumes and regions on all ranks; the cells' labels on rank 0 only.
    """

    def __init__(
        self,
        mesh: Mesh | None,
        clusters: int | Indices | Clusters | None = None,
        *,
        refine: int = 0,
        comm: MPI.Intracomm = WORLD,
        distributed: DistributedMesh | None = None,
    ) -> None:
        limits.check_refinement(refine)
        require_all_ranks(comm)
        self.comm = comm
        self._mesh = mesh if comm.rank == 0 else None
        own = root_only(lambda: _as_clusters(self.mesh, clusters), comm)
        shared = comm.bcast(own and replace(own, labels=own.labels[:0]))
        self.clusters: Clusters = own or shared
        self.dim, self.thickness, self.electrode_count, cells, facets, surface = on_root(
            lambda: (
                self.mesh.dim,
                self.mesh.thickness,
                self.mesh.electrode_count,
                len(self.mesh.cells),
                len(self.mesh.facets),
                self.mesh.surface,
            ),
            comm,
        )
        if distributed is None:
            if refine:
                _check_memory(cells * 2 ** (self.dim * refine), comm)
            distributed = distribute(self._mesh, self.clusters.labels, comm)
            topology = distributed.domain.topology
            outside = np.isin(distributed.facet_tags.indices, exterior_facet_indices(topology))
            if comm.allreduce(outside.sum()) != facets:
                raise InputError("mesh: facets: each must be on the boundary, and listed once")
            for _ in range(refine):
                distributed = distributed.refined(surface)
        self.distributed = distributed
        self.node_count: int = distributed.domain.geometry.index_map().size_global
        self.cell_count: int = distributed.domain.topology.index_map(self.dim).size_global
        self.facet_nodes = distributed.facet_nodes(distributed.facet_tags.indices)
        self.contact_points, self.local_points = self._gather_contact_points()

    @property
    def mesh(self) -> Mesh:
        """The mesh before refinement, on which clusters are made and figures drawn. Rank 0."""
        if self._mesh is None:
            raise RuntimeError("only rank 0 holds the whole mesh")
        return self._mesh

    @cached_property
    def facet_rule(self) -> tuple[Array, Array]:
        """Barycentric coordinates (points, dim) and weights, summing to 1, on one facet."""
        cell = basix.CellType.interval if self.dim == 2 else basix.CellType.triangle
        points, weights = map(np.asarray, basix.make_quadrature(cell, QUADRATURE_DEGREE))
        return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()

    def _gather_contact_points(self) -> tuple[ContactPoints, slice]:
        local = self.distributed
        corners = local.domain.geometry.x[self.facet_nodes][..., : self.dim]
        parts = self.comm.allgather((corners, local.facet_electrodes, local.facet_tags.values % 2))
        corners, electrodes, outside = map(np.concatenate, zip(*parts, strict=True))
        barycentric, weights = self.facet_rule
        ends = len(weights) * np.cumsum([0, *(len(part[0]) for part in parts)])
        return ContactPoints(
            points=(barycentric @ corners).reshape(-1, self.dim),
            weights=np.outer(simplex_sizes(corners) * self.thickness, weights).ravel(),
            electrodes=np.repeat(electrodes, len(weights)),
            in_contact=np.repeat(outside == 0, len(weights)),
        ), slice(ends[self.comm.rank], ends[self.comm.rank + 1])


def _check(mesh: Mesh) -> None:
    """Refuse a hand-made mesh that DOLFINx or the solver would fail on obscurely."""
    dim = np.shape(mesh.points)[-1]
    shapes = {
        "points": (len(mesh.points), dim if dim in (2, 3) else 3),
        "cells": (len(mesh.cells), dim + 1),
        "facets": (len(mesh.facets), dim),
        "facet_electrodes": (len(mesh.facets),),
        "regions": (len(mesh.cells),),
    }
    for name, shape in shapes.items():
        array = getattr(mesh, name)
        kinds = "fiu" if name == "points" else "iu"
        if (
            not isinstance(array, np.ndarray)
            or array.shape != shape
            or array.dtype.kind not in kinds
        ):
            what = "numbers" if name == "points" else "whole numbers"
            raise InputError(f"mesh: {name}: expected a NumPy array {shape} of {what}")
    if not np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points))):
        raise InputError("mesh: cells: must use every point, numbered from 0")
    if not (mesh.cell_volumes > 0).all():
        raise InputError(f"mesh: cells: cell {np.argmin(mesh.cell_volumes > 0)} has no volume")
    numbers = np.unique(mesh.facet_electrodes)
    if len(numbers) < 2 or not np.array_equal(numbers, np.arange(len(numbers))):
        raise InputError("mesh: facet_electrodes: expected 2 or more electrodes, numbered from 0")


def _as_clusters(mesh: Mesh, clusters: int | Indices | Clusters | None) -> Clusters:
    _check(mesh)
    if isinstance(clusters, Clusters):
        return clusters
    if clusters is None:
        return make_clusters(mesh, len(mesh.cells))
    if isinstance(clusters, int | np.integer):
        return make_clusters(mesh, int(clusters))
    if np.shape(clusters) != (len(mesh.cells),):
        raise InputError(f"{np.size(clusters)} cluster numbers for {len(mesh.cells)} cells")
    return Clusters.from_labels(mesh, np.unique(clusters, return_inverse=True)[1])


def _check_memory(cells: int, comm: MPI.Intracomm) -> None:
    needed, available = cells * _BYTES_PER_CELL / comm.size, available_per_rank(comm)
    if needed > available:
        raise InputError(
            f"refine: {cells:,} cells need about {needed / GIB:.1f} GiB on each rank with the "
            f"leanest solver, and {available / GIB:.1f} GiB are free. Refine less, or add nodes."
        )
