"""Fast assembly and pairing on this rank's cells, from matrices stored once.

The local unknowns are the rank's nodes, ghosts included, followed by all electrodes. A local
matrix holds the integrals over the rank's own cells only, so sums over ranks complete it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.forward.forms import broken_stiffness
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
        ).astype(np.int64)
        self._weights = body.contact_points.weights[body.local_points]
        self._map_to_entries()

    def _break_into_clusters(self) -> None:
        """Give each cluster its own rows, one for each of its nodes, smallest clusters first."""
        local = self.body.distributed
        keys: Indices = local.cell_clusters.astype(np.int64)[:, None] * self._nodes
        keys, cell_rows = _unique(
            keys + local.domain.geometry.dofmaps[0], len(self.body.clusters) * self._nodes
        )
        row_clusters, row_nodes = np.divmod(keys, max(self._nodes, 1))
        sizes = np.bincount(row_clusters, minlength=len(self.body.clusters))
        order = np.argsort(sizes[row_clusters], kind="stable")
        new_rows = np.empty(len(order), dtype=np.int32)
        new_rows[order] = np.arange(len(order))
        self._row_nodes = row_nodes[order]
        self._clusters = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]
        self._first_rows = np.append(0, np.cumsum(sizes[self._clusters]))
        self._stiffness = broken_stiffness(self.body, new_rows[cell_rows], len(order))

    def _map_to_entries(self) -> None:
        stiffness, facets = self._stiffness, self._facet_unknowns
        keys = np.concatenate(
            [
                np.repeat(self._row_nodes * self.size, np.diff(stiffness.indptr))
                + self._row_nodes[stiffness.indices],
                (facets[:, :, None] * self.size + facets[:, None, :]).ravel(),
            ]
        )
        keys, entries = _unique(keys, self.size**2)
        self.indptr = np.searchsorted(keys, np.arange(self.size + 1) * self.size).astype(np.int32)
        self.indices = (keys % self.size).astype(np.int32)
        self._cluster_entries = sparse.csc_array(
            (stiffness.data, entries[: stiffness.nnz], stiffness.indptr[self._first_rows]),
            shape=(len(keys), len(self._clusters)),
        )
        self._facet_entries = entries[stiffness.nnz :].astype(np.intp)

    def entries_of(self, matrix: sparse.csr_array) -> Array:
        """Return a local matrix's entries in the shared pattern."""
        if not len(self.indices):
            return np.empty(0, matrix.dtype)
        return matrix[np.repeat(np.arange(self.size), np.diff(self.indptr)), self.indices]

    def assemble(self, conductivity: Array, admittivity: Array) -> sparse.csr_array:
        """Return the local matrix of B, as `MixedForm.assemble` does."""
        weighted = admittivity[self.body.local_points] * self._weights
        on_facets = weighted.reshape(-1, len(self._facet_table)) @ self._facet_table
        entries = self._cluster_entries @ conductivity[self._clusters]
        entries = entries.astype(np.result_type(entries, on_facets), copy=False)
        np.add.at(entries, self._facet_entries, on_facets.ravel())
        return sparse.csr_array((entries, self.indices, self.indptr), shape=(self.size,) * 2)

    def cluster_grams(self, block: Array) -> Iterator[tuple[Indices, Array]]:
        """Yield batches of clusters, with ∫ ∇uᵢ·∇uⱼ over the local part of each, (n, m, m)."""
        width, stiffness = block.shape[1], self._stiffness
        on_nodes = self._row_nodes.astype(np.int32)[stiffness.indices]
        sizes = np.diff(self._first_rows)
        rows = np.append(0, np.cumsum(np.maximum(sizes, width)))
        cuts = np.flatnonzero(np.diff(rows[:-1] * width // _BATCH_ENTRIES) | np.diff(sizes)) + 1
        for start, stop in zip([0, *cuts], [*cuts, len(sizes)], strict=True):
            if start == stop:
                continue
            first, last = self._first_rows[[start, stop]]
            indptr = stiffness.indptr[first : last + 1]
            span = slice(indptr[0], indptr[-1])
            part = sparse.csr_array(
                (stiffness.data[span], on_nodes[span], indptr - indptr[0]),
                shape=(last - first, self.size),
            )
            shape = stop - start, sizes[start], width
            values = block.take(self._row_nodes[first:last], axis=0).reshape(shape)
            yield self._clusters[start:stop], values.mT @ (part @ block).reshape(shape)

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


def _unique(keys: Indices, bound: int) -> tuple[Indices, Indices]:
    """Return the distinct keys, all below `bound`, and the place of each key among them."""
    bits = keys.size.bit_length()
    if int(bound).bit_length() + bits > 63:
        distinct, places = np.unique(keys, return_inverse=True)
        return distinct, places.astype(np.int32)
    # Sorting keys with their index in the low bits is several times faster than argsort.
    tagged = (keys.ravel() << bits) | np.arange(keys.size)
    tagged.sort()
    ordered = tagged >> bits
    first = np.ones(keys.size, dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    places = np.empty(keys.size, dtype=np.int32)
    tagged &= (1 << bits) - 1
    places[tagged] = np.cumsum(first, dtype=np.int32) - 1
    return ordered[first], places.reshape(keys.shape)
