"""What a displacement x ↦ x + h(x) of the body does to B's coefficients.

Pulled back to the stated body, with F = I + Dh and the anisotropy A, B keeps its form with

    σ A → σ det F · F⁻¹ A F⁻ᵀ,        ζ → ζ · (the surface's stretch).

On isoparametric cells that is exactly the B of a mesh whose nodes have moved.
"""

from collections.abc import Iterator
from functools import cached_property

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward.cluster_matrices import CellAssembly
from eit_fenicsx.forward.integrals import cell_quadrature
from eit_fenicsx.forward.kernels import Kernels
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.series import Series

_BATCH_ENTRIES = 2**20
"""Numbers in a batch's largest array. Fewer stay in the cache, and take more of Python's time."""

_SCRAMBLE = 1e5 * np.pi  # per metre


class Motion:
    """A displacement's scalar functions on this rank's cells. Creating it is collective.

    A *shape* is an array (functions, dim) of their weights.

    Args:
        body: The body.
        functions: Their values at the nodes of `body.mesh`, on rank 0.
    """

    def __init__(self, body: Body, functions: sparse.csr_array | None) -> None:
        self._body, self._space = body, body.space
        wanted = body.comm.gather(body.distributed.mesh_nodes)
        parts = [functions[nodes] for nodes in wanted] if wanted and functions is not None else None
        self._functions: sparse.csr_array = body.comm.scatter(parts)
        self._spread = sparse.eye_array(self._functions.shape[0], format="csr")
        for level in reversed(self._space.coarser):
            self._spread = level.prolongation @ self._spread
        points, self._weights = cell_quadrature(self._space.element)
        self._gradients = self._space.element.gradients(points)
        facet = self._space.element.facet
        self._facet_gradients = facet.gradients(facet.quadrature[0])

    @cached_property
    def _assembly(self) -> CellAssembly:
        return CellAssembly(self._body)

    def displacements(self, shape: Array) -> Array:
        """Return how far the local nodes move, (nodes, dim)."""
        return self._spread @ (self._functions @ shape)

    def kernels(self, stated: Kernels, curve: Array, count: int = 1) -> list[Kernels]:
        """Return B's last `count` Taylor coefficients along a curve of shapes. Collective."""
        moves = Series(np.array([self.displacements(shape) for shape in curve]))
        tensors, stretches = self._tensors(moves, count), self._stretches(moves)[-count:]
        return [
            stated.moved(self._assembly(own), stretch.ravel())
            for own, stretch in zip(tensors, stretches, strict=True)
        ]

    def _batches(self, width: int, cells: Indices | None = None) -> Iterator[Indices]:
        """Cut these cells, or all, into runs, given how many numbers a quadrature point needs."""
        cells = np.arange(len(self._space.cell_nodes)) if cells is None else cells
        step = max(_BATCH_ENTRIES // (width * len(self._weights)), 1)
        return (cells[k : k + step] for k in range(0, len(cells), step))

    def _sample(self, stride: int) -> Indices:
        """Choose one cell in `stride` by its place, which is the same on any number of ranks."""
        corners = self._space.cell_nodes[:, : self._body.dim + 1]
        places = self._space.points.sum(axis=1)[corners].sum(axis=1)
        return np.flatnonzero(places * _SCRAMBLE % 1 < 1 / stride)

    def _basis_gradients(self, places: Array, cells: Indices) -> tuple[Array, Array]:
        """Return the gradients (cells, points, dim, nodes), and the volume of each point."""
        jacobians = self._gradients @ places[self._space.cell_nodes[cells]][:, None]
        cofactors, determinants = _cofactors(Series(np.moveaxis(jacobians, (2, 3), (0, 1))[None]))
        inverses = np.moveaxis(cofactors.value / determinants.value, (0, 1), (3, 2))
        return inverses @ self._gradients, np.abs(determinants.value) * self._weights

    def _anisotropy(self, cells: Indices) -> Array:
        body = self._body
        if body.anisotropy is None:
            return np.eye(body.dim)[None]
        return body.anisotropy[body.distributed.cell_clusters[cells]]

    def _tensors(self, moves: Series, count: int) -> Array:
        """Return the last coefficients (count, cells, points, dim, dim) of det F · F⁻¹ A F⁻ᵀ."""
        dim, nodes, is_folded = self._body.dim, self._space.cell_nodes, False
        tensors = np.empty((count, len(nodes), len(self._weights), dim, dim))
        for cells in self._batches(dim**3 * (moves.order + 1)):
            gradients = self._basis_gradients(self._space.points, cells)[0]
            slopes = gradients @ moves.coefficients[:, nodes[cells][:, None]]
            deformation = np.ascontiguousarray(slopes.transpose(0, 4, 3, 1, 2))
            cofactors, determinants = _cofactors(Series(deformation) + np.eye(dim)[..., None, None])
            is_folded |= bool((determinants.value <= 0).any())
            weighted = (cofactors / determinants).coefficients
            if self._body.anisotropy is not None:
                weighted = np.einsum("cij,tjkcq->tikcq", self._anisotropy(cells), weighted)
            for tensor, order in zip(tensors[::-1], range(moves.order, -1, -1), strict=False):
                left, right = cofactors.coefficients[: order + 1], weighted[order::-1]
                tensor[cells] = np.einsum("tikcq,tilcq->klcq", left, right).transpose(2, 3, 0, 1)
        if self._body.comm.allreduce(is_folded, MPI.LOR):
            raise SolverError("this displacement folds a cell of the mesh")
        return tensors

    def _tangents(self, places: Array) -> Array:
        """Return those (facets, points, dim - 1, dim) of the facets under the electrodes."""
        return self._facet_gradients @ places[self._space.facet_nodes][:, None]

    def _stretches(self, moves: Series) -> Array:
        """Return the coefficients (terms, facets, points) of the contacts' area over the stated."""

        def squared_areas(places: Series) -> Series:
            tangents = places.map(self._tangents)
            metric = (tangents[:, :, :, None] * tangents[:, :, None]).map(lambda own: own.sum(-1))
            if self._body.dim == 2:
                return metric[..., 0, 0]
            return metric[..., 0, 0] * metric[..., 1, 1] - metric[..., 0, 1] * metric[..., 1, 0]

        stated = squared_areas(Series(self._space.points[None])).value
        return ((squared_areas(moves + self._space.points) / stated) ** 0.5).coefficients

    def _values(self, nodes: Indices) -> sparse.csr_array:
        return self._spread[nodes] @ self._functions

    def _fields(self, nodes: Indices, directions: Array) -> tuple[Indices, Array]:
        """Return the fields that move some of these nodes, and their values (..., dim, fields)."""
        distinct, places = np.unique(nodes, return_inverse=True)
        values = self._values(distinct)
        used = np.flatnonzero(np.bincount(values.indices, minlength=values.shape[1]))
        fields = np.flatnonzero(directions[used].any(axis=(0, 1)))
        dense = np.tensordot(values.toarray()[:, used], directions[used][..., fields], 1)
        return fields, dense[places]

    def cell_slopes(
        self, block: Array, conductivity: Array, shape: Array, directions: Array, stride: int
    ) -> Array:
        """Return ∫ σ ∇uᵢ · (div h A - Dh A - A Dhᵀ) ∇uⱼ over the moved local cells.

        The result has a row for each field h of `directions` (functions, dim, fields), and a
        column for each pair i ≤ j of the block's columns. One cell in `stride` stands for all.
        """
        body, dim, nodes = self._body, self._body.dim, self._space.cell_nodes
        places = self._space.points + self.displacements(shape)
        first, second = np.triu_indices(block.shape[1])
        result = np.zeros((directions.shape[2], len(first)), block.dtype)
        sample = self._sample(stride) if stride > 1 else None
        for cells in self._batches(dim * max(len(first), directions.shape[2]), sample):
            gradients, volumes = self._basis_gradients(places, cells)
            volumes = volumes * conductivity[body.distributed.cell_clusters[cells], None]
            fields, values = self._fields(nodes[cells], directions)
            slopes = gradients @ values.reshape(*values.shape[:2], -1)[:, None]
            slopes = slopes.reshape(*volumes.shape, dim, dim, -1)  # [..., i, j, :] is ∂ᵢ hⱼ
            divergences, tensors = np.einsum("cqiik->cqk", slopes), self._anisotropy(cells)
            if body.anisotropy is not None:
                slopes = np.einsum("cil,cqljk->cqijk", tensors, slopes)
            fluxes = (gradients @ block[nodes[cells]][:, None]).reshape(volumes.size, dim, -1)
            fluxes = np.ascontiguousarray(fluxes.transpose(1, 2, 0))
            left, right = fluxes[:, first], fluxes[:, second]
            for i, j in zip(*np.triu_indices(dim), strict=True):
                change = divergences * tensors[:, i, j, None, None]
                change = (change - slopes[:, :, i, j] - slopes[:, :, j, i]) * volumes[..., None]
                pairs = left[i] * right[j]
                if i != j:
                    pairs += left[j] * right[i]
                result[fields] += (pairs @ change.reshape(volumes.size, -1)).T
        return result * (stride * body.thickness)

    def cell_forces(self, left: Array, right: Array, conductivity: Array, shape: Array) -> Array:
        """Return the derivative (functions, dim) of Σₖ ∫ σ ∇leftₖ · A ∇rightₖ by the shape.

        With S = Σₖ ∇leftₖ ∇rightₖᵀ, which must be symmetric, that along a field h is
        ∫ σ ((A : S) I - 2 A S) : ∇h over the moved local cells.
        """
        body, dim, nodes = self._body, self._body.dim, self._space.cell_nodes
        places = self._space.points + self.displacements(shape)
        forces = np.zeros(places.shape, np.result_type(left, right, conductivity))
        for cells in self._batches(dim * max(left.shape[1], nodes.shape[1])):
            gradients, volumes = self._basis_gradients(places, cells)
            volumes = volumes * conductivity[body.distributed.cell_clusters[cells], None]
            first, second = (gradients @ block[nodes[cells]][:, None] for block in (left, right))
            products = self._anisotropy(cells)[:, None] @ first @ second.mT
            stresses = np.einsum("cqii->cq", products)[..., None, None] * np.eye(dim) - 2 * products
            at_nodes = np.einsum("cq,cqnj->cnj", volumes, gradients.mT @ stresses)
            np.add.at(forces, nodes[cells], at_nodes)
        return self._functions.T @ (self._spread.T @ forces) * body.thickness

    def facet_slopes(self, shape: Array, directions: Array) -> sparse.csc_array:
        """Return each field's divergence along the moved surface, (contact points, fields)."""
        tangents = self._tangents(self._space.points + self.displacements(shape))
        # The gradients (facets, points, dim, nodes) of the facets' basis functions along them.
        gradients = tangents.mT @ np.linalg.solve(tangents @ tangents.mT, self._facet_gradients)
        facets, points, dim, corners = gradients.shape
        distinct, places = np.unique(self._space.facet_nodes, return_inverse=True)
        nodes = np.repeat(places, points, axis=0).ravel()
        starts, values = corners * np.arange(facets * points + 1), self._values(distinct)
        slopes = [
            sparse.csr_array(
                (gradients[:, :, axis].ravel(), nodes, starts), (facets * points, len(distinct))
            )
            for axis in range(dim)
        ]
        fields = [values @ sparse.csr_array(directions[:, axis]) for axis in range(dim)]
        return sparse.csc_array(sparse.hstack(slopes, "csr") @ sparse.vstack(fields, "csr"))


def _cofactors(matrices: Series) -> tuple[Series, Series]:
    """Return the cofactors and the determinants of matrices (dim, dim, ...)."""
    if len(matrices.value) == 2:
        signs = np.array([[1, -1], [-1, 1]]).reshape(2, 2, *[1] * (matrices.value.ndim - 2))
        cofactors = matrices[::-1, ::-1] * signs
    else:
        a, b = np.array([1, 2, 0]), np.array([2, 0, 1])
        cofactors = matrices[a[:, None], a] * matrices[b[:, None], b]
        cofactors -= matrices[a[:, None], b] * matrices[b[:, None], a]
    return cofactors, (matrices[0] * cofactors[0]).map(lambda row: row.sum(axis=0))
