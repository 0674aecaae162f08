"""Fast assembly and pairing on this rank's cells, from matrices stored once.

The local unknowns are the rank's nodes, ghosts included, followed by all electrodes. A local
matrix holds the integrals over the rank's own cells only, so sums over ranks complete it.
"""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.forward.cluster_matrices import ClusterMatrices
from eit_fenicsx.forward.contact_matrices import ContactMatrices
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.forward.patterns import entries_at, pattern
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.distributed import Level


class Kernels:
    """The form B as a linear map of its coefficients. Creating it is collective.

    Attributes:
        size: The number of local unknowns.
        indptr, indices: The pattern that all local matrices share.
    """

    def __init__(self, body: Body) -> None:
        self.numbering = Numbering(body.space.nodes, body.electrode_count, body.comm)
        self._cells, self._facets = ClusterMatrices.of(body), ContactMatrices(body)
        rows = self._facets.rows
        places = self._find_pattern(rows.ravel(), self._facets.columns.ravel())
        self._facet_entries = places.astype(np.intp).reshape(rows.shape)

    @property
    def size(self) -> int:
        return self.numbering.size

    def _find_pattern(self, rows: Indices, columns: Indices) -> Indices:
        """Join the cells' entries and these of the contacts. Return the places of the latter."""
        count = len(self._cells.columns)
        rows, columns = np.append(self._cells.rows, rows), np.append(self._cells.columns, columns)
        self.indptr, self.indices, places = pattern(rows, columns, (self.size, self.size))
        self._cluster_entries = self._cells.summing(places[:count], len(self.indices))
        return places[count:]

    def moved(self, cells: ClusterMatrices, stretches: Array) -> Self:
        """Return B with other matrices of the clusters, and with the contacts' areas multiplied."""
        other = copy.copy(self)
        other._cells, other._facets = cells, self._facets.stretched(stretches)
        other._cluster_entries = cells.summing(self._cluster_entries.indices, len(self.indices))
        return other

    def nodal(self, block: Array) -> Array:
        """Return a block's values at the mesh's local nodes."""
        return block

    def entries_of(self, matrix: sparse.csr_array) -> Array:
        """Return a local matrix's entries in the shared pattern."""
        return entries_at(matrix, self.indptr, self.indices)

    def matrix(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array((entries, self.indices, self.indptr), shape=(self.size,) * 2)

    def assemble(self, conductivity: Array, admittivity: Array) -> sparse.csr_array:
        """Return the local matrix of B, as `MixedForm.assemble` does."""
        entries = self._cluster_entries @ conductivity[self._cells.clusters]
        entries = entries.astype(np.result_type(entries, admittivity), copy=False)
        self._add_contacts(entries, *self._facets.entries(admittivity))
        return self.matrix(entries)

    def _add_contacts(self, entries: Array, facets: Indices, values: Array) -> None:
        np.add.at(entries, self._facet_entries.take(facets, axis=0).ravel(), values.ravel())

    def cluster_grams(self, block: Array) -> Iterator[tuple[Indices, Array]]:
        """Yield batches of clusters, with B for σ = 1 on each between the columns, (n, m, m)."""
        return self._cells.grams(block)

    def contact_grams(self, block: Array, admittivities: sparse.csc_array) -> Array:
        """Return the same for each column of admittivities at the local contact points."""
        return self._facets.grams(block, admittivities)

    def cluster_pairings(self, left: Array, right: Array) -> tuple[Indices, Array]:
        """Return the local clusters, and Σₖ B(leftₖ, rightₖ) for σ = 1 on each."""
        return self._cells.clusters, self._cells.pairings(left, right)

    def contact_pairings(self, left: Array, right: Array) -> Array:
        """Return the same for ζ = 1 at each local contact point."""
        return self._facets.pairings(left, right)


class SubspaceKernels(Kernels):
    """B on fewer functions, by Galerkin's method. It shares the work done for `whole`."""

    def __init__(self, whole: Kernels, subspace: Level) -> None:
        self.numbering = whole.numbering.on(subspace.nodes)
        self._cells, self._facets = whole._cells.restricted(subspace.prolongation), whole._facets
        self._prolongation = subspace.prolongation
        on_facets = np.zeros(whole.size)
        on_facets[self._facets.unknowns] = 1
        basis = whole.numbering.with_electrodes(subspace.prolongation)
        self._traces = sparse.csr_array(sparse.diags_array(on_facets) @ basis)
        self._ends = self._facets.rows, self._facets.columns
        everywhere = np.arange(len(self._facets.unknowns)), np.ones(self._ends[0].shape)
        touched = self._projected(abs(self._traces), *everywhere).tocoo()
        self._find_pattern(touched.row, touched.col)

    def moved(self, cells: ClusterMatrices, stretches: Array) -> Self:
        return super().moved(cells.restricted(self._prolongation).like(self._cells), stretches)

    def nodal(self, block: Array) -> Array:
        return self._prolongation @ block[: self._prolongation.shape[1]]

    def _projected(
        self, traces: sparse.csr_array, facets: Indices, values: Array
    ) -> sparse.csr_array:
        ends = tuple(end[facets].ravel() for end in self._ends)
        matrix = sparse.csr_array((values.ravel(), ends), shape=(traces.shape[0],) * 2)
        return traces.T.tocsr() @ (matrix @ traces)

    def _add_contacts(self, entries: Array, facets: Indices, values: Array) -> None:
        matrix = self._projected(self._traces, facets, values)
        matrix.sort_indices()
        entries += self.entries_of(matrix)

    def contact_grams(self, block: Array, admittivities: sparse.csc_array) -> Array:
        return self._facets.grams(self._traces @ block, admittivities)

    def contact_pairings(self, left: Array, right: Array) -> Array:
        return self._facets.pairings(self._traces @ left, self._traces @ right)
