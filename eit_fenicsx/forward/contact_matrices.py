"""The contacts' matrix at each quadrature point of a facet, stored once."""

import copy
from typing import Self

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.forward.integrals import contact_coupling
from eit_fenicsx.geometry.body import Body


class ContactMatrices:
    """The contacts' part of B on this rank's facets.

    Attributes:
        unknowns: Each facet's local nodes and then its electrode, (facets, n).
        rows, columns: The unknowns of the entries of all facets' matrices, (facets, n²).
    """

    def __init__(self, body: Body) -> None:
        basis, coupling = body.space.facet_basis, contact_coupling()
        electrodes = len(body.space.points) + body.distributed.facet_electrodes
        self.unknowns = np.column_stack([body.space.facet_nodes, electrodes]).astype(np.int32)
        self._points = body.local_points
        self._weights = body.contact_points.weights[self._points]

        traces = np.zeros((len(basis), 2, self.unknowns.shape[1]))  # (u, U) at each point
        traces[:, 0, :-1], traces[:, 1, -1] = basis, 1
        self._table = (traces.mT @ coupling @ traces).reshape(len(basis), -1)
        # The integrand as a sum of squares. The model's own is one, that of the jump U - u.
        factors, directions = np.linalg.eigh(coupling)
        self._squares = [
            (factor, direction @ traces)
            for factor, direction in zip(factors, directions.T, strict=True)
            if abs(factor) > 1e-14 * np.abs(factors).max()
        ]

    def stretched(self, stretches: Array) -> Self:
        """Return the matrices with the area of each local point multiplied."""
        other = copy.copy(self)
        other._weights = self._weights * stretches
        return other

    @property
    def rows(self) -> Indices:
        return np.repeat(self.unknowns, self.unknowns.shape[1], axis=1)

    @property
    def columns(self) -> Indices:
        return np.tile(self.unknowns, self.unknowns.shape[1])

    def entries(self, admittivity: Array) -> tuple[Indices, Array]:
        """Return the facets that are in contact, often a third, and their entries (facets, n²)."""
        weighted = (admittivity[self._points] * self._weights).reshape(-1, len(self._table))
        touching = np.flatnonzero(np.abs(weighted) @ np.ones(weighted.shape[1]))
        return touching, weighted.take(touching, axis=0) @ self._table

    def pairings(self, left: Array, right: Array) -> Array:
        """Return Σₖ B(leftₖ, rightₖ) for ζ = 1 at each local point."""
        products = left[self.unknowns] @ right[self.unknowns].mT
        flat = products.reshape(len(products), self._table.shape[1])
        return (flat @ self._table.T).ravel() * self._weights

    def grams(self, block: Array, local: sparse.csc_array) -> Array:
        """Return ∫ ζ (Uᵢ - uᵢ)(Uⱼ - uⱼ) over local facets for each column ζ, (n, m, m).

        The columns hold the local points only.
        """
        used = np.bincount(local.indices, minlength=local.shape[0]) > 0
        facets, points = np.divmod(np.flatnonzero(used), len(self._table))
        places = (np.cumsum(used) - 1)[local.indices]
        weights, width = local.data * self._weights[local.indices], block.shape[1]
        starts = self.unknowns.shape[1] * np.arange(len(facets) + 1)
        grams = np.zeros((local.shape[1], width, width), np.result_type(block, weights))
        for factor, combination in self._squares:
            rows = combination[points].ravel(), self.unknowns[facets].ravel(), starts
            jumps = sparse.csr_array(rows, shape=(len(facets), len(block))) @ block
            for gram, start, stop in zip(grams, local.indptr, local.indptr[1:], strict=False):
                own = jumps.take(places[start:stop], axis=0)
                gram += own.T @ (own * (factor * weights[start:stop, None]))
        return grams
