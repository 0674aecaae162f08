"""The Taylor series of the solutions along a curve of admittivities."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward.product import product


class Curve:
    """This rank's part of the recursion A₀ uₖ = -Σⱼ Aⱼ uₖ₋ⱼ, where Aⱼ is the matrix of B at τⱼ.

    The Aⱼ are symmetric, so u₀ … uₙ fix the electrode matrix up to order 2n + 1 (Wigner's rule):

        Λₖ = -Σ uᵢᵀ wₖ₋ᵢ over i < k - n,   with wₗ = Σ Aₗ₋ⱼ uⱼ over j ≤ n.

    Order K thus takes K // 2 solves in place of K - 1.
    """

    def __init__(self, base: Array, solve: Callable[[Array], Array]) -> None:
        self.solutions, self._solve = [base], solve
        self._matrices: dict[int, sparse.csr_array] = {}
        self._loads: dict[int, Array] = {}
        self._provisional: sparse.csr_array | None = None

    def extend(self, matrix: sparse.csr_array, following: sparse.csr_array) -> Array:
        """Take Aₖ and a provisional Aₖ₊₁; return this rank's share of Λₖ₊₁. Collective."""
        u, a, w = self.solutions, self._matrices, self._loads
        order = len(a) + 2
        a[order - 1] = matrix
        if self._provisional is not None:  # its share is in wₖ already
            entries = matrix.data - self._provisional.data
            matrix = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        self._provisional = following
        w[order - 1] = product(matrix, u[0], w.get(order - 1))
        w[order] = product(following, u[0])
        for j in range(1, len(u)):
            w[order] = product(a[order - j], u[j], w[order])
        if (n := order // 2) == len(u):
            u.append(self._solve(-w.pop(n)))
            for level in range(n + 1, order + 1):
                w[level] = product(a[level - n], u[n], w[level])
        return -np.sum([u[i].T @ w[order - i] for i in range(order - n)], axis=0)

    def project(self, matrix: sparse.csr_array) -> Array:
        """Return this rank's share of a matrix in the basis of all solutions found so far."""
        width, count = self.solutions[0].shape[1], len(self.solutions)
        result = np.empty(
            (count, width, count, width), np.result_type(matrix.dtype, self.solutions[0])
        )
        for j, solution in enumerate(self.solutions):
            applied = product(matrix, solution)
            for i in range(j + 1):
                result[i, :, j] = self.solutions[i].T @ applied
                result[j, :, i] = result[i, :, j].T.copy()
        return result.reshape(count * width, -1)
