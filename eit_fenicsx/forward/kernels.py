"""Fast assembly and pairing on this rank's cells, from matrices stored once.

The local unknowns are the rank's nodes, ghosts included, followed by all electrodes. A local
matrix holds the integrals over the rank's own cells only, so sums over ranks complete it.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.forward.forms import edge_conductances
from eit_fenicsx.forward.product import product
from eit_fenicsx.geometry.body import Body

_BATCH_ENTRIES = 2**16
"""Numbers in a batch of Gram matrices: few enough to stay in the processor's cache."""


class Kernels:
    """The form B as a linear map of its coefficients. Creating it is collective.

    Attributes:
        size: The number of local unknowns.
        indptr, indices: The pattern that all local matrices share.
    """

    def __init__(self, body: Body) -> None:
        self.body = body
        self._nodes = len(body.distributed.domain.geometry.x)
        self.size = self._nodes + body.electrode_count
        self._break_into_clusters()

        barycentric = body.facet_rule[0]
        self._jump_weights = np.column_stack([-barycentric, np.ones(len(barycentric))])
        self._facet_table = np.einsum("qi,qj->qij", *[self._jump_weights] * 2).reshape(
            len(barycentric), -1
        )
        self._facet_unknowns = np.column_stack(
            [body.facet_nodes, self._nodes + body.distributed.facet_electrodes]
        ).astype(np.int32)
        self._weights = body.contact_points.weights[body.local_points]
        self._map_to_entries()

    def _break_into_clusters(self) -> None:
        """Give each cluster its own rows, one for each of its nodes, smallest clusters first."""
        local = self.body.distributed
        corners = local.domain.geometry.dofmaps[0]
        shape = len(self.body.clusters), self._nodes
        starts, row_nodes, cell_rows = _pattern(
            np.repeat(local.cell_clusters, corners.shape[1]), corners.ravel(), shape
        )
        sizes = np.diff(starts)
        order = np.argsort(np.repeat(sizes, sizes), kind="stable")
        new_rows = np.empty(len(order), dtype=np.int32)
        new_rows[order] = np.arange(len(order))
        self._row_nodes = row_nodes[order]
        self._clusters = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]
        self._first_rows = np.append(0, np.cumsum(sizes[self._clusters]))

        ends = new_rows[cell_rows].reshape(corners.shape)
        first, second = (ends.take(k, axis=1).ravel() for k in np.triu_indices(ends.shape[1], 1))
        shape, values = (len(order),) * 2, edge_conductances(self.body).ravel()
        indptr, indices, places = _pattern(
            np.minimum(first, second), np.maximum(first, second), shape
        )
        upper = sparse.csr_array((np.bincount(places, values), indices, indptr), shape, float)
        both = upper + upper.T
        self._stiffness = sparse.csr_array(
            both - sparse.diags_array(both.sum(axis=1), format="csr")
        )

    def _map_to_entries(self) -> None:
        stiffness, facets = self._stiffness, self._facet_unknowns
        corners = facets.shape[1]
        rows = np.repeat(self._row_nodes, np.diff(stiffness.indptr)), np.repeat(facets, corners)
        self._column_nodes = self._row_nodes[stiffness.indices]
        columns = self._column_nodes, np.tile(facets, corners).ravel()
        self.indptr, self.indices, entries = _pattern(
            np.concatenate(rows), np.concatenate(columns), (self.size, self.size)
        )
        self._cluster_entries = sparse.csc_array(
            (stiffness.data, entries[: stiffness.nnz], stiffness.indptr[self._first_rows]),
            shape=(len(self.indices), len(self._clusters)),
        )
        self._facet_entries = entries[stiffness.nnz :].astype(np.intp).reshape(-1, corners**2)

    def entries_of(self, matrix: sparse.csr_array) -> Array:
        """Return a local matrix's entries in the shared pattern."""
        if not len(self.indices):
            return np.empty(0, matrix.dtype)
        return matrix[np.repeat(np.arange(self.size), np.diff(self.indptr)), self.indices]

    def assemble(self, conductivity: Array, admittivity: Array) -> sparse.csr_array:
        """Return the local matrix of B, as `MixedForm.assemble` does."""
        weighted = admittivity[self.body.local_points] * self._weights
        weighted = weighted.reshape(-1, len(self._facet_table))
        touching = np.flatnonzero(np.abs(weighted) @ np.ones(weighted.shape[1]))  # often a third
        on_facets = weighted.take(touching, axis=0) @ self._facet_table
        entries = self._cluster_entries @ conductivity[self._clusters]
        entries = entries.astype(np.result_type(entries, on_facets), copy=False)
        np.add.at(entries, self._facet_entries.take(touching, axis=0).ravel(), on_facets.ravel())
        return sparse.csr_array((entries, self.indices, self.indptr), shape=(self.size,) * 2)

    def cluster_grams(self, block: Array) -> Iterator[tuple[Indices, Array]]:
        """Yield batches of clusters, with ∫ ∇uᵢ·∇uⱼ over the local part of each, (n, m, m)."""
        width, stiffness = block.shape[1], self._stiffness
        sizes = np.diff(self._first_rows)
        rows = np.append(0, np.cumsum(np.maximum(sizes, width)))
        for start, stop in _runs(rows[:-1] * width // _BATCH_ENTRIES):
            first, last = self._first_rows[[start, stop]]
            indptr = stiffness.indptr[first : last + 1]
            span = slice(indptr[0], indptr[-1])
            part = sparse.csr_array(
                (stiffness.data[span], self._column_nodes[span], indptr - indptr[0]),
                shape=(last - first, self.size),
            )
            values, applied = block.take(self._row_nodes[first:last], axis=0), product(part, block)
            grams = np.empty((stop - start, width, width), block.dtype)
            for low, high in _runs(sizes[start:stop]):
                own = slice(*self._first_rows[[start + low, start + high]] - first)
                shape = high - low, -1, width
                np.matmul(
                    values[own].reshape(shape).mT, applied[own].reshape(shape), grams[low:high]
                )
            yield self._clusters[start:stop], grams

    def contact_grams(self, block: Array, admittivities: sparse.csc_array) -> Array:
        """Return ∫ ζ (Uᵢ - uᵢ)(Uⱼ - uⱼ) over local facets for each column ζ, (n, m, m)."""
        local = sparse.csc_array(admittivities[self.body.local_points])
        width, corners = block.shape[1], self._facet_unknowns.shape[1]
        used = np.bincount(local.indices, minlength=local.shape[0]) > 0
        facets, points = np.divmod(np.flatnonzero(used), len(self._jump_weights))
        rows = self._jump_weights[points].ravel(), self._facet_unknowns[facets].ravel()
        starts = corners * np.arange(len(facets) + 1)
        jumps = sparse.csr_array((*rows, starts), shape=(len(facets), self.size)) @ block
        places, weights = (
            (np.cumsum(used) - 1)[local.indices],
            local.data * self._weights[local.indices],
        )
        grams = np.empty((local.shape[1], width, width), np.result_type(block, weights))
        for gram, start, stop in zip(grams, local.indptr, local.indptr[1:], strict=False):
            own = jumps.take(places[start:stop], axis=0)
            gram[:] = own.T @ (own * weights[start:stop, None])
        return grams


def _runs(values: Indices) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each run of equal values."""
    return pairwise([*np.flatnonzero(np.diff(values, prepend=-1)), len(values)])


def _pattern(
    rows: Indices, columns: Indices, shape: tuple[int, int]
) -> tuple[Indices, Indices, Indices]:
    """Return the CSR pattern (indptr, indices) of these entries, and the place of each in it."""
    count = len(rows)
    numbers = np.arange(count + 1, dtype=np.int32)
    # Two transpositions are a radix sort, by column and then by row, that keeps repeated entries.
    by_column = sparse.csr_array((rows, columns, numbers), shape=(count, shape[1])).tocsc()
    regrouped = by_column.indices, by_column.data, by_column.indptr
    by_row = sparse.csc_array(regrouped, shape=shape).tocsr()
    first = np.ones(count + 1, dtype=bool)
    np.not_equal(by_row.indices[1:], by_row.indices[:-1], out=first[1:count])
    first[by_row.indptr] = True
    ranks = np.cumsum(first, dtype=np.int32) - 1
    places = np.empty(count, dtype=np.int32)
    places[by_row.data] = ranks[:-1]
    return ranks[by_row.indptr], by_row.indices.compress(first[:-1]), places
