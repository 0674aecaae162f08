"""The ranks' local matrices and blocks, as PETSc's global ones.

The global unknowns are the nodes and then the electrodes, less the last, which is grounded.
A complex system (P + iQ)(x + iy) = f + ig becomes the real symmetric one
[[P, Q], [Q, -P]] (x, -y) = (f, g), with the two parts of an unknown next to each other.
"""

from mpi4py import MPI  # isort: skip  # must load before PETSc

import dolfinx
import numpy as np
from petsc4py import PETSc

from eit_fenicsx.arrays import Array
from eit_fenicsx.forward.kernels import Kernels


class GlobalMatrix:
    """One PETSc matrix of fixed pattern. All methods are collective."""

    def __init__(self, kernels: Kernels, is_complex: bool) -> None:
        body = kernels.body
        self.comm, self.parts = body.comm, 2 if is_complex else 1
        self._map = body.distributed.domain.geometry.index_map()
        self._electrodes = body.electrode_count
        self._is_last = self.comm.rank == self.comm.size - 1
        self.order = self.parts * (self._map.size_global + self._electrodes - 1)
        self._rows = self.parts * (self._map.size_local + self._is_last * (self._electrodes - 1))

        owned = np.arange(*self._map.local_range)
        free = self._map.size_global + np.arange(self._electrodes - 1)
        numbers = np.concatenate([owned, self._map.ghosts, free, [-1]]).astype(PETSc.IntType)
        rows, columns = np.repeat(numbers, np.diff(kernels.indptr)), numbers[kernels.indices]
        if is_complex:  # the grounded number stays negative, which PETSc skips
            rows = np.concatenate([2 * rows + k for k in (0, 0, 1, 1)])
            columns = np.concatenate([2 * columns + k for k in (0, 1, 0, 1)])
        self.petsc = PETSc.Mat().create(self.comm)
        self.petsc.setSizes(((self._rows, self.order),) * 2)
        self.petsc.setType("aij")
        self.petsc.setPreallocationCOO(rows, columns)

    def fill(self, entries: Array) -> None:
        """Set the matrix to the sum of the local matrices with these entries."""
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
            shared = self._node_vector(block)
            shared.array[:] = block[: -self._electrodes].ravel()
            shared.scatter_reverse(dolfinx.la.InsertMode.add)
            electrodes = self.comm.allreduce(block[-self._electrodes : -1], MPI.SUM)
            owned = shared.array.reshape(-1, block.shape[1])[: self._map.size_local]
            owned = np.concatenate([owned, electrodes]) if self._is_last else owned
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
        nodes = self._map.size_local
        block = np.empty(
            (nodes + self._map.num_ghosts + self._electrodes, owned.shape[1]), owned.dtype
        )
        _copy(owned[:nodes], block[:nodes])
        block[-1] = 0
        block[-self._electrodes : -1] = self.comm.bcast(owned[nodes:], self.comm.size - 1)
        if self.comm.size > 1:
            shared = self._node_vector(block)
            shared.array[:] = block[: -self._electrodes].ravel()
            shared.scatter_forward()
            block[: -self._electrodes] = shared.array.reshape(-1, block.shape[1])
        return block

    def _node_vector(self, like: Array) -> dolfinx.la.Vector:
        return dolfinx.la.vector(self._map, like.shape[1], like.dtype)


def _copy(source: Array, target: Array) -> None:
    """Copy between our rows and PETSc's columns, in pieces that fit the processor's cache."""
    for first in range(0, len(source), 512):
        target[first : first + 512] = source[first : first + 512]
