"""The ranks' local matrices and blocks, as PETSc's global ones.

The global unknowns are the nodes and then the electrodes, less the last, which is grounded.
A complex system (P + iQ)(x + iy) = f + ig becomes the real symmetric one
[[P, Q], [Q, -P]] (x, -y) = (f, g), with the two parts of an unknown next to each other.
"""

from mpi4py import MPI  # noqa: F401  # isort: skip  # must load before PETSc

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward.numbering import Numbering


class GlobalMatrix:
    """One PETSc matrix of fixed pattern. All methods are collective."""

    def __init__(self, numbering: Numbering, is_complex: bool) -> None:
        self.comm, self.parts = numbering.comm, 2 if is_complex else 1
        self._numbering = numbering
        self._nodes, self._electrodes = numbering.nodes.size_local, numbering.electrodes
        self._is_last = self.comm.rank == self.comm.size - 1
        self.order = self.parts * numbering.free_count
        self._rows = self.parts * (self._nodes + self._is_last * (self._electrodes - 1))
        self.petsc = PETSc.Mat()

    def _allocate(self, pattern: sparse.csr_array) -> None:
        nodes = self._numbering.nodes
        owned = np.arange(*nodes.local_range)
        free = nodes.size_global + np.arange(self._electrodes - 1)
        numbers = np.concatenate([owned, nodes.ghosts, free, [-1]]).astype(PETSc.IntType)
        rows, columns = np.repeat(numbers, np.diff(pattern.indptr)), numbers[pattern.indices]
        if self.parts == 2:  # the grounded number stays negative, which PETSc skips
            rows = np.concatenate([2 * rows + k for k in (0, 0, 1, 1)])
            columns = np.concatenate([2 * columns + k for k in (0, 1, 0, 1)])
        self.petsc.create(self.comm)
        self.petsc.setSizes(((self._rows, self.order),) * 2)
        self.petsc.setType("aij")
        self.petsc.setPreallocationCOO(rows, columns)

    def fill(self, matrix: sparse.csr_array) -> None:
        """Set the matrix to the sum of the ranks' local ones. The first fix the pattern."""
        if not self.petsc:
            self._allocate(matrix)
        entries = matrix.data
        if self.parts == 2:
            entries = np.concatenate([entries.real, entries.imag, entries.imag, -entries.real])
        self.petsc.setValuesCOO(entries)
        self.petsc.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.petsc.setOption(PETSc.Mat.Option.SPD, self.parts == 1)

    def sum_loads(self, block: Array) -> PETSc.Mat:
        """Add up the ranks' local right-hand sides (local unknowns, m)."""
        block = block.astype(complex if self.parts == 2 else float, copy=False)
        if self.comm.size == 1:
            owned = block[:-1]
        else:
            block = self._numbering.add_up(block.copy())
            owned = block[: self._nodes]
            owned = (
                np.concatenate([owned, block[-self._electrodes : -1]]) if self._is_last else owned
            )
        dense = PETSc.Mat().createDense(
            ((self._rows, self.order), (None, block.shape[1])), comm=self.comm
        )
        values = dense.getDenseArray()
        for part, numbers in enumerate((owned.real, owned.imag) if self.parts == 2 else (owned,)):
            _copy(numbers, values[part :: self.parts])
        dense.assemble()
        return dense

    def spread_solutions(self, dense: PETSc.Mat) -> Array:
        """Return the solutions' values (local unknowns, m) on this rank, ghosts included."""
        owned = dense.getDenseArray(readonly=True)
        owned = owned[::2] - 1j * owned[1::2] if self.parts == 2 else owned
        block = np.zeros((self._numbering.size, owned.shape[1]), owned.dtype)
        _copy(owned[: self._nodes], block[: self._nodes])
        if self._is_last:
            block[-self._electrodes : -1] = owned[self._nodes :]
        return self._numbering.add_up(block)


def _copy(source: Array, target: Array) -> None:
    """Copy between our rows and PETSc's columns, in pieces that fit the processor's cache."""
    for first in range(0, len(source), 512):
        target[first : first + 512] = source[first : first + 512]
