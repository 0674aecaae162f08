"""The conduction's matrix on each cluster, stored once."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.forward.integrals import cell_matrices
from eit_fenicsx.forward.patterns import entries_at, pattern
from eit_fenicsx.forward.product import product
from eit_fenicsx.geometry.body import Body

_BATCH_ENTRIES = 2**16
"""Numbers in a batch of Gram matrices: few enough to stay in the processor's cache."""


class _Rows:
    """Gives each cluster its own rows, one for each of its nodes, smallest clusters first.

    Attributes:
        nodes: The node of each row.
        clusters: Those that have rows, in their order.
        starts: The first row of each, and the end of the last.
    """

    @classmethod
    def of(cls, clusters: Indices, nodes: Indices, shape: tuple[int, int]) -> tuple[Self, Indices]:
        """Return the rows of these pairs of a cluster and a node, and the row of each pair."""
        starts, row_nodes, places = pattern(clusters, nodes, shape)
        sizes = np.diff(starts)
        order = np.argsort(np.repeat(sizes, sizes), kind="stable")
        new_rows = np.empty(len(order), dtype=np.int32)
        new_rows[order] = np.arange(len(order))
        present = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]
        rows = cls(row_nodes[order], present, np.append(0, np.cumsum(sizes[present])))
        return rows, new_rows[places]

    def __init__(self, nodes: Indices, clusters: Indices, starts: Indices) -> None:
        self.nodes, self.clusters, self.starts = nodes, clusters, starts


class ClusterMatrices:
    """The matrices for σ = 1 on this rank's part of each cluster, along one block diagonal.

    Attributes:
        columns: The local node of each entry's column.
    """

    def __init__(self, rows: _Rows, matrix: sparse.csr_array) -> None:
        self._rows, self._matrix, self.columns = rows, matrix, rows.nodes[matrix.indices]

    @staticmethod
    def of(body: Body) -> "ClusterMatrices":
        """Collective."""
        tensors = body.anisotropy
        return CellAssembly(body)(
            None if tensors is None else tensors[body.distributed.cell_clusters, None]
        )

    def like(self, other: Self) -> Self:
        """Return these matrices in the pattern of others with the same rows."""
        model = other._matrix
        self._matrix.sort_indices()
        values = entries_at(self._matrix, model.indptr, model.indices)
        return type(self)(
            self._rows, sparse.csr_array((values, model.indices, model.indptr), model.shape)
        )

    def restricted(self, basis: sparse.csr_array) -> Self:
        """Return the matrices between the functions whose nodal values are `basis`'s columns."""
        old, spread = self._rows, basis[self._rows.nodes]
        clusters = np.repeat(old.clusters, np.diff(spread.indptr[old.starts]))
        shape = old.clusters.max(initial=0) + 1, basis.shape[1]
        rows, places = _Rows.of(clusters, spread.indices, shape)
        shape = len(old.nodes), len(rows.nodes)
        broken = sparse.csr_array((spread.data, places, spread.indptr), shape)
        return type(self)(rows, broken.T.tocsr() @ (self._matrix @ broken))

    @property
    def clusters(self) -> Indices:
        """Those that have cells on this rank."""
        return self._rows.clusters

    @property
    def rows(self) -> Indices:
        """The local node of each entry's row."""
        return np.repeat(self._rows.nodes, np.diff(self._matrix.indptr))

    def summing(self, places: Indices, count: int) -> sparse.csc_array:
        """Return the map from the conductivities of `clusters` to `count` sums of the entries."""
        columns = self._matrix.data, places, self._matrix.indptr[self._rows.starts]
        return sparse.csc_array(columns, shape=(count, len(self.clusters)))

    def pairings(self, left: Array, right: Array) -> Array:
        """Return Σₖ ∫ ∇leftₖ·∇rightₖ over the local part of each of `clusters`."""
        nodes = self._rows.nodes
        sums = np.einsum("nk,nk->n", left[nodes], product(self._matrix, right[nodes]))
        return np.add.reduceat(sums, self._rows.starts[:-1])

    def grams(self, block: Array) -> Iterator[tuple[Indices, Array]]:
        """Yield batches of clusters, with ∫ ∇uᵢ·∇uⱼ over the local part of each, (n, m, m)."""
        width, matrix, starts = block.shape[1], self._matrix, self._rows.starts
        sizes = np.diff(starts)
        rows = np.append(0, np.cumsum(np.maximum(sizes, width)))
        for start, stop in _runs(rows[:-1] * width // _BATCH_ENTRIES):
            first, last = starts[[start, stop]]
            indptr = matrix.indptr[first : last + 1]
            span = slice(indptr[0], indptr[-1])
            part = sparse.csr_array(
                (matrix.data[span], self.columns[span], indptr - indptr[0]),
                shape=(last - first, len(block)),
            )
            values, applied = block.take(self._rows.nodes[first:last], axis=0), product(part, block)
            grams = np.empty((stop - start, width, width), block.dtype)
            for low, high in _runs(sizes[start:stop]):
                own = slice(*starts[[start + low, start + high]] - first)
                shape = high - low, -1, width
                np.matmul(
                    values[own].reshape(shape).mT, applied[own].reshape(shape), grams[low:high]
                )
            yield self.clusters[start:stop], grams


class CellAssembly:
    """Adds the cells' symmetric matrices up to `ClusterMatrices`, always in the same pattern."""

    def __init__(self, body: Body) -> None:
        nodes, shape = body.space.cell_nodes, (len(body.clusters), len(body.space.points))
        clusters = np.repeat(body.distributed.cell_clusters, nodes.shape[1])
        self._body, (self._rows, places) = body, _Rows.of(clusters, nodes.ravel(), shape)
        self._cell_rows, size = places.reshape(nodes.shape), len(self._rows.nodes)
        # Only the entries above the diagonal need sorting.
        i, j = np.triu_indices(nodes.shape[1], 1)
        first, second = (self._cell_rows.take(k, axis=1).ravel() for k in (i, j))
        indptr, indices, self._places = pattern(
            np.minimum(first, second), np.maximum(first, second), (size, size)
        )
        self._upper, self._count = i * nodes.shape[1] + j, len(indices)
        numbers = np.arange(1, self._count + size + 1, dtype=np.int32)  # as zeros would be dropped
        upper = sparse.csr_array((numbers[: self._count], indices, indptr), (size, size))
        diagonal = sparse.diags_array(numbers[self._count :], format="csr", dtype=np.int32)
        self._sources = upper + upper.T + diagonal

    def __call__(self, tensors: Array | None) -> ClusterMatrices:
        """Take the coefficient that `cell_matrices` does. Collective."""
        matrices, sources = cell_matrices(self._body, tensors), self._sources
        diagonal = np.einsum("cii->ci", matrices).ravel()
        diagonal = np.bincount(self._cell_rows.ravel(), diagonal, sources.shape[0])
        values = matrices.reshape(-1, matrices.shape[1] ** 2).take(self._upper, axis=1).ravel()
        del matrices
        sums = np.concatenate([[0], np.bincount(self._places, values, self._count), diagonal])
        entries = sums[sources.data] * self._body.thickness, sources.indices, sources.indptr
        return ClusterMatrices(self._rows, sparse.csr_array(entries, sources.shape))


def _runs(values: Indices) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each run of equal values."""
    return pairwise([*np.flatnonzero(np.diff(values, prepend=-1)), len(values)])
