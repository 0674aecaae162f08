"""The local unknowns, and which of them the ranks share."""

from functools import cached_property

from mpi4py import MPI  # isort: skip  # must load before DOLFINx

import dolfinx
import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry.distributed import marked_anywhere


class Numbering:
    """This rank's own nodes, then its ghosts, then all electrodes, of which the last is grounded.

    A block of *loads* has a share of a row on each rank that holds it. A block of *values* has the
    whole row on each. A local matrix turns values into loads.
    """

    def __init__(
        self, nodes: dolfinx.common.IndexMap, electrodes: int, comm: MPI.Intracomm
    ) -> None:
        self.nodes, self.electrodes, self.comm = nodes, electrodes, comm
        self.size: int = nodes.size_local + nodes.num_ghosts + electrodes
        self.free_count: int = nodes.size_global + electrodes - 1

    def on(self, nodes: dolfinx.common.IndexMap) -> "Numbering":
        return Numbering(nodes, self.electrodes, self.comm)

    def with_electrodes(self, prolongation: sparse.csr_array) -> sparse.csr_array:
        """Extend a map between nodal values so that it keeps the electrodes' potentials."""
        rows, columns = prolongation.shape
        steps = np.arange(self.electrodes, dtype=np.int32)
        entries = (
            np.append(prolongation.data, np.ones(self.electrodes)),
            np.append(prolongation.indices, columns + steps).astype(np.int32),
            np.append(prolongation.indptr, prolongation.nnz + 1 + steps).astype(np.int32),
        )
        return sparse.csr_array(entries, (rows + self.electrodes, columns + self.electrodes))

    @cached_property
    def _shared(self) -> tuple[dolfinx.common.IndexMap, Indices]:
        """The nodes that several ranks hold, numbered among themselves, and their local rows."""
        ghosts = self.nodes.size_local + np.arange(self.nodes.num_ghosts)
        rows = np.flatnonzero(marked_anywhere(self.nodes, ghosts)).astype(np.int32)
        return dolfinx.cpp.common.create_sub_index_map(self.nodes, rows, False)

    def add_up(self, block: Array) -> Array:
        """Replace the ranks' shares of each row by their sum, in place. Collective."""
        if self.comm.size > 1:
            shared, rows = self._shared
            exchange = dolfinx.la.vector(shared, block.shape[1], block.dtype)
            exchange.array[:] = block[rows].ravel()
            exchange.scatter_reverse(dolfinx.la.InsertMode.add)
            exchange.scatter_forward()
            block[rows] = exchange.array.reshape(-1, block.shape[1])
            self.comm.Allreduce(MPI.IN_PLACE, block[-self.electrodes :])
        return block
