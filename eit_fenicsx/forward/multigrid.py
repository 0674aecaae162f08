"""Geometric multigrid on all currents at once, over the refinements and from degree 2 to 1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward import block_cg
from eit_fenicsx.forward.capacity import require_memory
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.forward.product import multiply
from eit_fenicsx.forward.smoother import Smoother
from eit_fenicsx.forward.solver import Solver
from eit_fenicsx.geometry.distributed import Level

_BLOCKS_HELD = 9  # by the iteration, the cycle and the caller
_BYTES_PER_ENTRY = 40  # of the finest matrix: its smoother, and the products for the coarser ones


class _Grid:
    """One level of the cycle."""

    def __init__(
        self, numbering: Numbering, matrix: sparse.csr_array, prolongation: sparse.csr_array
    ) -> None:
        self.matrix, self.smoother = matrix, Smoother(numbering, matrix)
        self.prolongation, self.restriction = prolongation, sparse.csr_array(prolongation.T)
        self.minus_one = np.full(numbering.size, -1.0)


class Multigrid:
    """Conjugate gradients with a V-cycle. All methods are collective.

    The coarser matrices are Galerkin's, Pᵀ A P, and the coarsest is factored. Like the finest they
    stay local matrices, so only a sweep exchanges anything between the ranks.

    Attributes:
        steps: How many the last solve took.
    """

    def __init__(
        self,
        numbering: Numbering,
        levels: Sequence[Level],
        options: SolverOptions,
        is_complex: bool,
    ) -> None:
        self.options, self._levels, self._is_complex = options, levels, is_complex
        self._numberings = [numbering, *(numbering.on(level.nodes) for level in levels)]
        self._grids: list[_Grid] = []
        self._coarsest: Solver | None = None
        self.steps = 0

    def factor(self, matrix: sparse.csr_array) -> None:
        """Take a new local matrix."""
        if self._coarsest is None:
            self._check_memory(matrix)
        self.close()
        for numbering, level in zip(self._numberings, self._levels, strict=False):
            grid = _Grid(numbering, matrix, numbering.with_electrodes(level.prolongation))
            matrix = grid.restriction @ (matrix @ grid.prolongation)
            self._grids.append(grid)
        direct = replace(self.options, kind="mumps")
        self._coarsest = Solver(self._numberings[-1], direct, self._is_complex)
        self._coarsest.factor(matrix)

    def _check_memory(self, matrix: sparse.csr_array) -> None:
        finest = self._numberings[0]
        blocks = _BLOCKS_HELD * finest.size * finest.electrodes * np.dtype(float).itemsize
        needed = (blocks + _BYTES_PER_ENTRY * matrix.nnz) * (1 + self._is_complex)
        require_memory(max(finest.comm.allgather(needed)), finest, "multigrid")

    def solve(self, loads: Array) -> Array:
        """Solve for all columns of the summed local loads (local unknowns, m)."""
        loads = np.array(loads, complex if self._is_complex else float, order="C")
        # Fresh memory is slow, so each level's blocks serve all steps.
        work = [
            np.empty((3 if k else 1, numbering.size, loads.shape[1]), loads.dtype)
            for k, numbering in enumerate(self._numberings)
        ]
        solutions, self.steps = block_cg.solve(
            lambda block, out: multiply(self._grids[0].matrix, block, out),
            lambda block, out: self._cycle(0, block, out, work),
            loads,
            self.options.tolerance,
            self._numberings[0].comm,
        )
        return solutions

    def _cycle(self, k: int, loads: Array, out: Array, work: list[Array]) -> None:
        """Set `out` to an approximate solution on level k: sweep, correct, and sweep again."""
        if k == len(self._grids):
            assert self._coarsest is not None
            out[:] = self._coarsest.solve(loads)
            return
        grid, scratch, (_, coarse_loads, excess) = self._grids[k], work[k][0], work[k + 1]
        grid.smoother.before(loads, out, scratch)
        multiply(grid.matrix, out, scratch, loads, grid.minus_one)
        multiply(grid.restriction, scratch, coarse_loads)
        self._cycle(k + 1, coarse_loads, excess, work)
        multiply(grid.prolongation, np.negative(excess, out=excess), out, out)
        grid.smoother.after(loads, out, scratch)

    def close(self) -> None:
        """Free the hierarchy."""
        self._grids = []
        if self._coarsest is not None:
            self._coarsest.close()
