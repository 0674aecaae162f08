"""The body that a model is built on."""

from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import numpy as np
from dolfinx.mesh import exterior_facet_indices

from eit_fenicsx import limits
from eit_fenicsx.arrays import Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.anisotropy import Anisotropy, cluster_tensors
from eit_fenicsx.geometry.clustering import make_clusters
from eit_fenicsx.geometry.clusters import Clusters
from eit_fenicsx.geometry.contact_points import ContactPoints
from eit_fenicsx.geometry.distributed import DistributedMesh, distribute
from eit_fenicsx.geometry.mesh import Curving, Mesh, Surface
from eit_fenicsx.geometry.space import make_space
from eit_fenicsx.memory import GIB, available_per_rank
from eit_fenicsx.parallel import WORLD, on_root, require_all_ranks, root_only
from eit_fenicsx.team import enlist

_BYTES_PER_CELL = 900
"""The measured peak of a whole run on tetrahedra with the leanest solver, cg."""


class Body:
    """A mesh with electrodes and clusters, spread over the ranks. Creating one is collective.

    Args:
        mesh: The mesh. Only rank 0's is read, so the other ranks may pass None.
        clusters: The cells that share a conductivity: a number of clusters to make, a cluster
            number for each cell, or None for a cluster a cell.
        refine: How often to halve all edges, in parallel. No rank holds the whole refined mesh.
        degree: 1 for linear elements, or 2 for quadratic ones on curved cells. By default the
            mesh's own.
        anisotropy: Known symmetric tensors that multiply the conductivity: a table from region
            tags to principal values along the axes or to matrices, or a matrix for each cluster.
        comm: The ranks to use.
        distributed: The outcome of distribution and refinement, if a checkpoint holds it.

    Attributes:
        clusters: Centres, volumes and regions on all ranks; the cells' labels on rank 0 only.
        anisotropy: Each cluster's tensor (clusters, dim, dim), or None.
        node_count: The nodes that carry the potential: for degree 2, also the edges' midpoints.
    """

    def __init__(
        self,
        mesh: Mesh | None,
        clusters: int | Indices | Clusters | None = None,
        *,
        refine: int = 0,
        degree: int | None = None,
        anisotropy: Anisotropy = None,
        comm: MPI.Intracomm = WORLD,
        distributed: DistributedMesh | None = None,
    ) -> None:
        limits.check_refinement(refine)
        limits.check_degree(degree)
        require_all_ranks(comm)
        enlist(comm)
        self.comm, self.refine = comm, refine
        self._mesh = mesh if comm.rank == 0 else None
        own = root_only(lambda: _as_clusters(self.mesh, clusters), comm)
        shared = comm.bcast(own and replace(own, labels=own.labels[:0]))
        self.clusters: Clusters = own or shared
        self._facts = facts = on_root(lambda: _Facts.of(self.mesh), comm)
        self.dim, self.thickness = facts.dim, facts.thickness
        self.electrode_count, self.degree = facts.electrodes, degree or facts.degree
        self.anisotropy = on_root(lambda: cluster_tensors(anisotropy, self.clusters), comm)
        self._unrefined = None if refine else distributed
        if distributed is None:
            if refine or self.degree > 1:
                _check_memory(facts.cells * 2 ** (self.dim * refine), self.dim, self.degree, comm)
            distributed = self._unrefined = self._distribute()
            for _ in range(refine):
                distributed = distributed.refined(facts.surface)
        self.distributed = distributed
        curving = facts.curving if refine or self.degree > 1 else None
        self.space = make_space(distributed, self.degree, facts.surface, curving)
        self.node_count: int = self.space.nodes.size_global
        self.cell_count: int = distributed.domain.topology.index_map(self.dim).size_global
        self.contact_points, self.local_points = self._gather_contact_points()

    @property
    def mesh(self) -> Mesh:
        """The mesh before refinement, on which clusters are made and figures drawn. Rank 0."""
        if self._mesh is None:
            raise RuntimeError("only rank 0 holds the whole mesh")
        return self._mesh

    def rediscretised(self, refine: int, degree: int) -> "Body":
        """Return the same body and clusters with other elements. Collective."""
        return Body(
            self._mesh,
            self.clusters,
            refine=refine,
            degree=degree,
            anisotropy=self.anisotropy,
            comm=self.comm,
            distributed={0: self._unrefined, self.refine: self.distributed}.get(refine),
        )

    def _distribute(self) -> DistributedMesh:
        distributed = distribute(self._mesh, self.clusters.labels, self.comm)
        topology = distributed.domain.topology
        outside = np.isin(distributed.facet_tags.indices, exterior_facet_indices(topology))
        if self.comm.allreduce(outside.sum()) != self._facts.facets:
            raise InputError("mesh: facets: each must be on the boundary, and listed once")
        return distributed

    def _gather_contact_points(self) -> tuple[ContactPoints, slice]:
        local, (points, weights) = self.distributed, self.space.facet_quadrature()
        own = points, weights, local.facet_electrodes, local.facet_tags.values % 2
        parts = self.comm.allgather(own)
        points, weights, electrodes, outside = map(np.concatenate, zip(*parts, strict=True))
        ends = np.cumsum([0, *(part[1].size for part in parts)])
        return ContactPoints(
            points=points.reshape(-1, self.dim),
            weights=weights.ravel() * self.thickness,
            electrodes=np.repeat(electrodes, weights.shape[1]),
            in_contact=np.repeat(outside == 0, weights.shape[1]),
        ), slice(ends[self.comm.rank], ends[self.comm.rank + 1])


class _Facts(NamedTuple):
    """What all ranks need to know of rank 0's mesh."""

    dim: int
    thickness: float
    electrodes: int
    cells: int
    facets: int
    degree: int
    surface: Surface | None
    curving: Curving | None

    @classmethod
    def of(cls, mesh: Mesh) -> "_Facts":
        limits.check_degree(mesh.degree)
        counts = mesh.electrode_count, len(mesh.cells), len(mesh.facets)
        return cls(mesh.dim, mesh.thickness, *counts, mesh.degree, mesh.surface, mesh.curving)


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
    nodes = mesh.cells.astype(int, copy=False).ravel()
    ends = nodes.min(initial=0), nodes.max(initial=-1) + 1
    if ends != (0, len(mesh.points)) or not np.bincount(nodes).all():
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


def _check_memory(cells: int, dim: int, degree: int, comm: MPI.Intracomm) -> None:
    # A quadratic cell has the nodes of a linear one that is refined once.
    needed = cells * degree**dim * _BYTES_PER_CELL / comm.size
    if needed > (available := available_per_rank(comm)):
        kind = "cells" if degree == 1 else "quadratic cells"
        raise InputError(
            f"refine: {cells:,} {kind} need about {needed / GIB:.1f} GiB on each rank with the "
            f"leanest solver, and {available / GIB:.1f} GiB are free. Refine less, or add nodes."
        )
