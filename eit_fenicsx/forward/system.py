"""The finite-element layer: factor B, apply it along a curve, and pair solutions."""

from mpi4py import MPI  # isort: skip  # must load before PETSc

import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.choice import solvers
from eit_fenicsx.forward.curve import Curve
from eit_fenicsx.forward.kernels import Kernels, SubspaceKernels
from eit_fenicsx.forward.mixed_form import MixedForm
from eit_fenicsx.forward.multigrid import Multigrid
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.forward.solver import MemoryShortage, Solver
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.subspace import coarse_subspace
from eit_fenicsx.ledger import Ledger
from eit_fenicsx.measurement.protocol import pack
from eit_fenicsx.parallel import Service, collective

type Admittivity = tuple[Array, Array]
"""The conductivity of each cluster, and the contact admittivity at each contact point."""


class System(Service):
    """The discrete model of a body, for given admittivities.

    Each *slot* holds a factor, and the block of solutions for a unit current from each electrode
    to the last. Electrode matrices are packed.

    With `within`, a system of the same body, this one has only a few thousand of its functions.
    """

    def __init__(
        self, body: Body, options: SolverOptions, is_complex: bool, within: "System | None" = None
    ) -> None:
        super().__init__(body.comm)
        if is_complex and options.kind == "cg":
            raise InputError(
                "solver: cg needs a real conductivity. Use mumps, multigrid, blr or out-of-core."
            )
        self.body, self.options, self.is_complex = body, options, is_complex
        self.width = body.electrode_count - 1
        self.ledger = Ledger()
        with self.ledger.account() as setup, self.ledger.stage("assemble"):
            self.kernels: Kernels = (
                SubspaceKernels(within.kernels, coarse_subspace(body)) if within else Kernels(body)
            )
            self._form = MixedForm(body) if options.assembly == "ufl" and not within else None
        self.setup_cost = setup.cost
        self.solvers: dict[int, Solver | Multigrid] = {}
        self._blocks: dict[int, Array] = {}
        self._curve: Curve | None = None

    @collective
    def factor(self, slot: int, admittivity: Admittivity) -> Array:
        """Factor B, solve for all currents, and return the electrode matrix."""
        if self._curve and self._curve.solutions[0] is self._blocks.get(slot):
            self._curve = None
        self._blocks.pop(slot, None)
        with self.ledger.stage("assemble"):
            matrix = (self._form or self.kernels).assemble(*admittivity)
            if self._form:
                matrix = self.kernels.matrix(self.kernels.entries_of(matrix))
        with self.ledger.stage("factor"):
            if slot in self.solvers:
                self.solvers[slot].factor(matrix)
            else:
                self._factor_first(slot, matrix)
        loads = np.zeros((self.kernels.size, self.width))
        if self.comm.rank == 0:
            loads[-self.width - 1 : -1] = np.eye(self.width)
        self._blocks[slot] = self._solve(slot, loads)
        return _packed(self._blocks[slot][-self.width - 1 : -1])

    def _factor_first(self, slot: int, matrix: sparse.csr_array) -> None:
        """Give the slot the first solver that fits in memory."""
        numbering, levels = self.kernels.numbering, self.body.space.coarser
        for solver in solvers(numbering, levels, self.body.dim, self.options, self.is_complex):
            self.solvers[slot] = solver
            try:
                return solver.factor(matrix)
            except MemoryShortage as error:
                self.solvers.pop(slot).close()
                shortage = error
        raise shortage

    @property
    def solver_kind(self) -> str:
        """The solver in use, which for "auto" is known once there is a factor."""
        return next(iter(self.solvers.values()), self).options.kind

    def _solve(self, slot: int, loads: Array) -> Array:
        with self.ledger.stage("solve"):
            return self.solvers[slot].solve(loads)

    @collective
    def sensitivities(
        self, slot: int, admittivities: sparse.csc_array, protocol: sparse.csr_array | None
    ) -> Array:
        """Return -uᵀ B u for σ = 1 on each cluster, then for each column of contact admittivities.

        The result has a row for each of these, and a column for each entry of the electrode
        matrix, or each row of the `protocol` matrix. It is complete on rank 0 only.
        """
        block, clusters = self._blocks[slot], len(self.body.clusters)
        upper = pack(np.arange(self.width**2).reshape(self.width, -1))
        width = len(upper) if protocol is None else protocol.shape[0]
        result = np.zeros((clusters + admittivities.shape[1], width), block.dtype)

        def entries(grams: Array) -> Array:
            flat = grams.reshape(len(grams), self.width**2)
            return -(flat.take(upper, axis=1) if protocol is None else (protocol @ flat.T[upper]).T)

        for batch, grams in self.kernels.cluster_grams(block):
            result[batch] = entries(grams)
        result[clusters:] = entries(self.kernels.contact_grams(block, admittivities))
        if self.comm.size > 1:
            for part in np.array_split(result, 1 + result.nbytes // 2**25):  # bounds MPI's buffers
                self.comm.Reduce(*((MPI.IN_PLACE, part) if self.comm.rank == 0 else (part, None)))
        return result

    @collective
    def extend(self, slot: int, restart: bool, term: Admittivity, following: Admittivity) -> Array:
        """Append a coefficient to the curve of admittivities through the slot's point.

        Return the electrode matrix's next coefficient, given the curve's `following` one.
        """
        if restart or self._curve is None:
            self._curve = Curve(self._blocks[slot], lambda loads: self._solve(slot, loads))
        share = self._curve.extend(self.kernels.assemble(*term), self.kernels.assemble(*following))
        return _packed(self.comm.allreduce(share))

    @collective
    def estimate(self, admittivity: Admittivity) -> Array:
        """Return the electrode matrix by Galerkin's method in the span of the curve's solutions,
        and the same without the last of them, (2, pairs)."""
        assert self._curve is not None
        matrix = self.comm.allreduce(self._curve.project(self.kernels.assemble(*admittivity)))
        loads = np.hstack([u[-self.width - 1 : -1] for u in self._curve.solutions]).T
        # The solutions may be nearly dependent, or zero.
        scale = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))[:, None]
        scaled = scale * matrix * scale.T + 1e-12 * np.eye(len(matrix))
        loads = scale * loads
        sizes = len(matrix), len(matrix) - self.width
        return np.array(
            [_packed(loads[:n].T @ np.linalg.solve(scaled[:n, :n], loads[:n])) for n in sizes]
        )

    @collective
    def close(self) -> None:
        """Free the factors and solutions."""
        for solver in self.solvers.values():
            solver.close()
        self.solvers, self._blocks, self._curve = {}, {}, None


def _packed(matrix: Array) -> Array:
    return pack(matrix + matrix.T) / 2
