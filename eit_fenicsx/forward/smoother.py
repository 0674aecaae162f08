"""Multigrid's sweeps z → z + D (r - A z), on one level."""

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.forward.product import can_sweep, multiply, sweep

_SWEEPS = 2
"""Before the coarse correction, and again after it. One takes 60% more steps."""

_RELAXATION = 1.25
"""Gauss-Seidel's step, over each row's diagonal entry."""

_DAMPING = 1.6
"""Jacobi's step, over each row's absolute sum. Below 2, either converges for every matrix."""


class Smoother:
    """Gauss-Seidel on the rows that this rank holds whole, and Jacobi on the others. Collective.

    `after` takes the rows in the reverse order of `before`, which keeps the cycle symmetric.
    Without the compiled kernel, as for complex matrices, all rows are Jacobi's.
    """

    def __init__(self, numbering: Numbering, matrix: sparse.csr_array) -> None:
        size, self._numbering = numbering.size, numbering
        shares = np.column_stack([abs(matrix) @ np.ones(size), matrix.diagonal(), np.ones(size)])
        sums, diagonal, holders = numbering.add_up(shares).T
        in_turn = (holders == 1) & can_sweep(matrix, numbering.electrodes - 1)
        in_turn[-numbering.electrodes :] = False
        steps = np.zeros(size, matrix.dtype)  # the ground's stays zero
        steps[:-1] = (
            1 / np.where(in_turn, diagonal / _RELAXATION, sums * np.sign(diagonal) / _DAMPING)[:-1]
        )

        self._rows = np.flatnonzero(~in_turn) if in_turn.any() else slice(None)
        self._steps, self._turns = steps[self._rows], steps * in_turn
        # The ranks that hold a row add up their results, so each keeps its share of z.
        kept = sparse.diags_array(1 / holders, format="csr")[self._rows]
        self._at_once = kept - _scaled(matrix[self._rows], self._steps)
        self._in_turn = None
        if in_turn.any():
            self._in_turn = sparse.eye_array(size, format="csr") - _scaled(matrix, self._turns)

    def before(self, loads: Array, values: Array, scratch: Array) -> None:
        """Set `values` to the result of the sweeps from zero."""
        values.fill(0)
        values[self._rows] = self._steps[:, None] * loads[self._rows]
        self._numbering.add_up(values)
        self._gauss_seidel(loads, values, backwards=False)
        for _ in range(_SWEEPS - 1):
            self._jacobi(loads, values, scratch)
            self._gauss_seidel(loads, values, backwards=False)

    def after(self, loads: Array, values: Array, scratch: Array) -> None:
        """Sweep `values` in place."""
        for _ in range(_SWEEPS):
            self._gauss_seidel(loads, values, backwards=True)
            self._jacobi(loads, values, scratch)

    def _gauss_seidel(self, loads: Array, values: Array, backwards: bool) -> None:
        if self._in_turn is not None:
            sweep(self._in_turn, values, loads, self._turns, backwards)

    def _jacobi(self, loads: Array, values: Array, scratch: Array) -> None:
        new = scratch[: len(self._steps)]
        values[self._rows] = multiply(self._at_once, values, new, loads[self._rows], self._steps)
        self._numbering.add_up(values)


def _scaled(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
