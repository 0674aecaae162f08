"""The finite-element layer: factor B, apply it along a curve, and pair solutions."""

from mpi4py import MPI  # isort: skip  # must load before PETSc


import numpy as np
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.capacity import MemoryShortage
from eit_fenicsx.forward.choice import solvers
from eit_fenicsx.forward.curve import Curve
from eit_fenicsx.forward.kernels import Kernels, SubspaceKernels
from eit_fenicsx.forward.mixed_form import MixedForm
from eit_fenicsx.forward.motion import Motion
from eit_fenicsx.forward.multigrid import Multigrid
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.forward.product import product
from eit_fenicsx.forward.solved import Admittivity, MatrixSeries, Solved, convolved
from eit_fenicsx.forward.solver import Solver
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.geometry.subspace import coarse_subspace
from eit_fenicsx.ledger import Ledger
from eit_fenicsx.measurement.protocol import pack, unpack
from eit_fenicsx.parallel import Service, collective


class System(Service):
    """The discrete model of a body, for given admittivities.

    Each *slot* holds a factor, and the block of solutions for a unit current from each electrode
    to the last. Electrode matrices are packed. A *shape* holds the weights (functions, dim) of the
    functions that the body was last told to `move_by`.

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
        self._solved: dict[int, Solved] = {}
        self._held: dict[int, Solved] = {}
        self._curve: Curve | None = None
        self._matrices: MatrixSeries | None = None
        self._functions: sparse.csr_array | None = None
        self._motion: Motion | None = None

    def move_by(self, functions: sparse.csr_array) -> None:
        """Take a displacement's functions at the nodes of `body.mesh`. Rank 0."""
        if functions is not self._functions:
            self._functions = functions
            self._share_functions()

    @collective
    def _share_functions(self) -> None:
        self._motion = Motion(self.body, self._functions)

    def _kernels(self, motion: Motion | None, shape: Array | None) -> Kernels:
        if motion is None or shape is None or not shape.any():
            return self.kernels
        return motion.kernels(self.kernels, shape[None])[0]

    @collective
    def factor(self, slot: int, admittivity: Admittivity, shape: Array | None = None) -> Array:
        """Factor B, solve for all currents, and return the electrode matrix."""
        if self._matrices and self._matrices.start is self._solved.get(slot):
            self._curve = self._matrices = None
        self._solved.pop(slot, None)
        with self.ledger.stage("assemble"):
            kernels = self._kernels(self._motion, shape)
            if self._form:
                moves = (
                    0 if shape is None or not self._motion else self._motion.displacements(shape)
                )
                whole = self._form.assemble_moved(*admittivity, moves)
                matrix = kernels.matrix(kernels.entries_of(whole))
            else:
                matrix = kernels.assemble(*admittivity)
        with self.ledger.stage("factor"):
            if slot in self.solvers:
                self.solvers[slot].factor(matrix)
            else:
                self._factor_first(slot, matrix)
        loads = np.zeros((self.kernels.size, self.width))
        if self.comm.rank == 0:
            loads[-self.width - 1 : -1] = np.eye(self.width)
        block = self._solve(slot, loads)
        self._solved[slot] = Solved(kernels, admittivity, self._motion, shape, block)
        return _packed(block[-self.width - 1 : -1])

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
        solved, clusters = self._solved[slot], len(self.body.clusters)
        block, kernels = solved.block, solved.kernels
        upper = pack(np.arange(self.width**2).reshape(self.width, -1))
        width = len(upper) if protocol is None else protocol.shape[0]
        result = np.zeros((clusters + admittivities.shape[1], width), block.dtype)

        def entries(grams: Array) -> Array:
            flat = grams.reshape(len(grams), self.width**2)
            return -(flat.take(upper, axis=1) if protocol is None else (protocol @ flat.T[upper]).T)

        for batch, grams in kernels.cluster_grams(block):
            result[batch] = entries(grams)
        local = sparse.csc_array(admittivities[self.body.local_points])
        result[clusters:] = entries(kernels.contact_grams(block, local))
        return self._summed_on_root(result)

    @collective
    def shape_sensitivities(self, slot: int, directions: Array, stride: int = 1) -> Array:
        """Return the same, packed, for B's derivative along shapes (functions, dim, n).

        With a `stride`, only one cell in so many is integrated over.
        """
        solved, motion = self._solved[slot], self._motion
        assert motion is not None
        shape = np.zeros(directions.shape[:2]) if solved.shape is None else solved.shape
        (conductivity, contacts), kernels = solved.admittivity, solved.kernels
        swelling = motion.facet_slopes(shape, directions) * contacts[self.body.local_points, None]
        result = motion.cell_slopes(
            kernels.nodal(solved.block), conductivity, shape, directions, stride
        )
        result += pack(kernels.contact_grams(solved.block, sparse.csc_array(swelling)))
        return self._summed_on_root(-result)

    @collective
    def hold(self, slot: int, key: int, in_use: set[int]) -> None:
        """Keep a slot's solutions, without the factor, under `key`. Free those not `in_use`."""
        self._held = {old: solved for old, solved in self._held.items() if old in in_use}
        self._held[key] = self._solved[slot]

    @collective
    def slope(self, key: int, change: Admittivity, move: Array | None) -> Array:
        """Return -uᵀ B' u, packed, for held solutions and a change of admittivity and shape."""
        solved = self._held[key]
        kernels, terms = [solved.kernels], [change]
        if move is not None:
            assert solved.motion and solved.shape is not None
            kernels += solved.motion.kernels(self.kernels, np.stack([solved.shape, move]))
            terms.insert(0, solved.admittivity)
        applied = product(convolved(kernels, terms), solved.block)
        return -_packed(self.comm.allreduce(solved.block.T @ applied))

    @collective
    def gradient(self, key: int, weights: Array, directions: Array | None) -> list[Array]:
        """Apply the transpose of `slope` to packed weights. It is complete on rank 0 only.

        The parts are for each cluster, each contact point, and each shape of `directions`.
        """
        solved, points = self._held[key], self.body.local_points
        (conductivity, contacts), kernels = solved.admittivity, solved.kernels
        # A weight above the diagonal is shared with its mirror image.
        left = solved.block
        right = left @ (-unpack(weights) * (1 + np.eye(self.width)) / 2)
        inside, outside = (np.zeros(len(part), right.dtype) for part in solved.admittivity)
        clusters, pairings = kernels.cluster_pairings(left, right)
        inside[clusters], outside[points] = pairings, kernels.contact_pairings(left, right)
        moves = np.zeros(0)
        if directions is not None:
            motion, shape = solved.motion, solved.shape
            assert motion and shape is not None
            nodal = kernels.nodal(left), kernels.nodal(right)
            moves = np.tensordot(motion.cell_forces(*nodal, conductivity, shape), directions)
            moves += motion.facet_slopes(shape, directions).T @ (contacts * outside)[points]
        return [self._summed_on_root(part) for part in (inside, outside, moves)]

    def _summed_on_root(self, rows: Array) -> Array:
        if self.comm.size > 1:
            for part in np.array_split(rows, 1 + rows.nbytes // 2**25):  # bounds MPI's buffers
                self.comm.Reduce(*((MPI.IN_PLACE, part) if self.comm.rank == 0 else (part, None)))
        return rows

    @collective
    def extend(
        self,
        slot: int,
        restart: bool,
        term: Admittivity,
        following: Admittivity,
        shapes: Array | None = None,
    ) -> Array:
        """Append a coefficient to the curve of admittivities through the slot's point.

        Return the electrode matrix's next coefficient, given the curve's `following` one.
        If the body moves along the curve, `shapes` holds all its coefficients up to that one.
        """
        if restart or self._curve is None or self._matrices is None:
            start = self._solved[slot]
            self._curve = Curve(start.block, lambda loads: self._solve(slot, loads))
            self._matrices = MatrixSeries(start, self.kernels)
        share = self._curve.extend(*self._matrices.extend(term, following, shapes))
        return _packed(self.comm.allreduce(share))

    @collective
    def estimate(self, admittivity: Admittivity, shape: Array | None = None) -> Array:
        """Return the electrode matrix by Galerkin's method in the span of the curve's solutions,
        and the same without the last of them, (2, pairs)."""
        assert self._curve and self._matrices
        start = self._matrices.start
        kernels = start.kernels if shape is None else self._kernels(start.motion, shape)
        matrix = self.comm.allreduce(self._curve.project(kernels.assemble(*admittivity)))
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
        self.solvers, self._solved = {}, {}
        self._curve = self._matrices = None


def _packed(matrix: Array) -> Array:
    return pack(matrix + matrix.T) / 2
