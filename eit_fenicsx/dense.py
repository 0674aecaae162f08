"""Dense linear algebra that several parts share. All of it runs at the speed of a product."""

import numpy as np
from scipy import linalg

from eit_fenicsx.arrays import Array, Indices

_DEPENDENT = 1e-12
"""A column is dependent on others if less than this share of its square lies outside their span.
A Gram matrix resolves no less."""


def pivoted_cholesky(matrix: Array, least: float) -> tuple[Array, Indices]:
    """Return F (n, rank) with F Fᵀ = matrix up to a diagonal rest of `least`, and the pivots.

    The rows of F at the pivots form a lower triangle.
    """
    if not matrix.size or matrix.diagonal().max() <= least:
        return np.empty((len(matrix), 0)), np.empty(0, int)
    lower, pivots, rank, _ = linalg.lapack.dpstrf(matrix, tol=least, lower=1)
    return np.tril(lower[:, :rank])[np.argsort(pivots)], pivots[:rank] - 1


def root(covariance: Array) -> Array:
    """Return a factor (n, rank) of a covariance that may be singular."""
    return pivoted_cholesky(covariance, 1e-15 * covariance.diagonal().max(initial=0))[0]


def triangular_inverse(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix."""
    return linalg.lapack.dtrtri(lower, lower=1)[0] if lower.size else lower


def orthonormal(columns: Array, beside: Array | None = None) -> Array:
    """Return orthonormal columns that span what `columns` add to the orthonormal ones `beside`."""
    norms = np.linalg.norm(columns, axis=0)
    columns = columns[:, norms > 0] / norms[norms > 0]
    if beside is None and columns.shape[1] > len(columns):
        squares, directions = linalg.eigh(columns @ columns.T, driver="evd")
        return directions[:, squares > _DEPENDENT * squares[-1]]
    for _ in range(2):  # the second pass restores the digits that the Gram matrix lost
        if beside is not None:
            columns = columns - beside @ (beside.T @ columns)
        factor, pivots = pivoted_cholesky(columns.T @ columns, _DEPENDENT)
        columns = columns[:, pivots] @ triangular_inverse(factor[pivots]).T
    return columns
