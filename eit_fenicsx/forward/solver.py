"""Factoring a matrix once and solving with it many times, by MUMPS or by PETSc's GAMG."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mpi4py import MPI  # isort: skip  # must load before PETSc

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward.matrix import GlobalMatrix
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.forward.options import PREFIX, SolverOptions
from eit_fenicsx.memory import GIB, available_per_rank

# MUMPS's controls, entries of its report INFOG, and error codes, as its manual numbers them.
_ORDERING = "mat_mumps_icntl_7"
_WORKSPACE_MARGIN = "mat_mumps_icntl_14"
_OUT_OF_CORE = "mat_mumps_icntl_22"
_MOST_MEGABYTES = "mat_mumps_icntl_23"
_ANALYSIS = "mat_mumps_icntl_28"
_PARALLEL_ORDERING = "mat_mumps_icntl_29"
_COMPRESSION = "mat_mumps_icntl_35"
_COMPRESSION_ERROR = "mat_mumps_cntl_7"
_AMF, _METIS = 2, 5
_IN_PARALLEL, _PT_SCOTCH = 2, 1
_KEEP_COMPRESSED = 2
_STATUS = 1
_FACTORS = "cholesky", "lu"
_MEGABYTES_ON_FULLEST_RANK = {"mumps": 16, "out-of-core": 26, "blr": 36}
_SHORT_OF_WORKSPACE = {-8, -9, -11, -14, -15, -17, -20}
_SHORT_OF_MEMORY = {-7, -13, -19} | _SHORT_OF_WORKSPACE

_WORKSPACE_MARGINS = 100, 400, 1600
"""In per cent, for the retries. A larger one takes memory, and a failed one a factorisation."""

_METIS_FROM = 10_000
"""Unknowns. Below this, METIS's slower analysis costs more than its sparser factor saves."""

_PARALLEL_FROM = 100_000
"""Unknowns. From here on, several ranks share the analysis."""

_LOW_RANK_ERROR = 1e-7
"""What compression may drop. More gives a smaller factor, and more steps of refinement."""

_REFINEMENT_STEPS = 20
"""Each costs a block solve. A compressed factor that needs more is too coarse to be of use."""

_ROUNDING = 1e-6
"""Corrections that stop shrinking below this are rounding, as perfect contacts cause it."""

_MOST_ITERATIONS = 2000
"""Of conjugate gradients. It only ends a solve that does not converge."""

_WEAKEST_COUPLING = 0.01
"""GAMG's threshold. A higher one coarsens more slowly: fewer iterations, but dearer ones."""

_BLOCKS_HELD = 6
"""Blocks of solutions and loads for which memory is set aside, beside the solver's own."""

_MULTIGRID_BYTES = 1000
"""For each unknown: the matrix with its hierarchy."""

_UNEVEN_SHARE = 2
"""Ranks do not share a factor evenly, so the quick test of memory gives the fullest this many
times the mean. A wider margin asks MUMPS for its estimate more often, at an analysis each."""

_LEANER_SOLVERS = {
    "mumps": "multigrid, cg, out-of-core or blr",
    "blr": "multigrid, cg or out-of-core",
    "out-of-core": "multigrid or cg",
}


class MemoryShortage(SolverError):
    """The solver would not fit in memory."""


def generous_bytes(order: int) -> float:
    """More than a factor of a 3D mesh takes: nested dissection fills in as order^(4/3)."""
    return 500 * order ** (4 / 3)


def _advice(kind: str) -> str:
    if leaner := _LEANER_SOLVERS.get(kind):
        return f"Use more nodes or a coarser mesh, or the solver {leaner}."
    return "Use more nodes or a coarser mesh."


def require_memory(needed: float, numbering: Numbering, kind: str) -> None:
    """Refuse a solver that needs more bytes on the fullest rank than are free. Collective."""
    if needed > (available := available_per_rank(numbering.comm)):
        raise MemoryShortage(
            f"solving for {numbering.free_count:,} unknowns needs about {needed / GIB:.2f} GiB on "
            f"the fullest rank, and {available / GIB:.2f} GiB are free. {_advice(kind)}"
        )


@contextmanager
def _petsc_options(defaults: Mapping[str, object], chosen: Mapping[str, object]) -> Iterator[None]:
    """Put options in PETSc's database for a while. Those already there beat the defaults."""
    database = PETSc.Options(PREFIX)
    wanted = {key: value for key, value in defaults.items() if not database.hasName(key)}
    wanted.update(chosen)
    before = {key: database.getString(key, "") for key in wanted if database.hasName(key)}
    for key, value in wanted.items():
        database[key] = value
    try:
        yield
    except PETSc.Error as error:
        reason = " ".join(line.partition("] ")[2] for line in str(error).splitlines()[-2:])
        raise SolverError(f"PETSc failed; check its options: {reason.strip()}") from None
    finally:
        for key in wanted:
            del database[key]
        for key, value in before.items():
            database[key] = value or None


class Solver:
    """A matrix with its factor or preconditioner. All methods are collective.

    Attributes:
        analyses: How often the pattern was analysed: once, unless a factorisation failed.
    """

    def __init__(self, numbering: Numbering, options: SolverOptions, is_complex: bool) -> None:
        self.numbering, self.options = numbering, options
        self.matrix = GlobalMatrix(numbering, is_complex)
        self.analyses = 0
        self._ksp: PETSc.KSP | None = None
        self._overrides: dict[str, object] = {}

    def _defaults(self) -> dict[str, object]:
        kind, order = self.options.kind, self.matrix.order
        if kind == "cg":
            return {
                "ksp_type": "cg",
                "ksp_rtol": self.options.tolerance,
                "ksp_max_it": _MOST_ITERATIONS,
                "pc_type": "gamg",
                "pc_gamg_reuse_interpolation": True,
                "pc_gamg_threshold": _WEAKEST_COUPLING,
            }
        defaults: dict[str, object] = {
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            _ORDERING: _AMF if order < _METIS_FROM else _METIS,
        }
        if (
            order >= _PARALLEL_FROM
            and self.matrix.comm.size > 1
            and PETSc.Sys.hasExternalPackage("ptscotch")
        ):
            defaults |= {_ANALYSIS: _IN_PARALLEL, _PARALLEL_ORDERING: _PT_SCOTCH}
        if kind == "blr":
            defaults |= {_COMPRESSION: _KEEP_COMPRESSED, _COMPRESSION_ERROR: _LOW_RANK_ERROR}
        if kind == "out-of-core":
            defaults |= {_OUT_OF_CORE: 1, "mat_mumps_ooc_tmpdir": tempfile.gettempdir()}
        return defaults

    @contextmanager
    def _configured(self, **extra: object) -> Iterator[PETSc.KSP]:
        with _petsc_options(self._defaults(), {**self.options.petsc, **self._overrides, **extra}):
            if self._ksp is None:
                self._ksp = PETSc.KSP().create(self.matrix.comm)
                self._ksp.setOptionsPrefix(PREFIX)
                self._ksp.setOperators(self.matrix.petsc)
                self._ksp.setFromOptions()
                self.analyses += 1
            yield self._ksp

    def mumps_report(self, index: int) -> int:
        """Return MUMPS's INFOG(index), or 0 if another solver is in use."""
        pc = self._ksp and self._ksp.getPC()
        if not pc or pc.getType() not in _FACTORS or pc.getFactorSolverType() != "mumps":
            return 0
        return pc.getFactorMatrix().getMumpsInfog(index)

    def factor(self, matrix: sparse.csr_array) -> None:
        """Take a local matrix, with the pattern of the first. The analysis or hierarchy is kept."""
        self.matrix.fill(matrix)
        if self.analyses == 0:
            self._check_memory()
        for margin in (*_WORKSPACE_MARGINS, None):
            with self._configured() as ksp:
                ksp.setOperators(self.matrix.petsc)  # or the work would wait for the first solve
                ksp.setUp()
            status = self.mumps_report(_STATUS)
            if status >= 0 and not self._failed_on_some_rank(ksp):
                return
            self.discard()  # PETSc does not use a failed factor again
            if status not in _SHORT_OF_WORKSPACE or margin is None:
                break
            self._overrides = {_WORKSPACE_MARGIN: margin}
        if status in _SHORT_OF_MEMORY:
            advice = _advice(self.options.kind)
            raise MemoryShortage(f"MUMPS ran out of memory (error {status}). {advice}")
        raise SolverError(
            f"the system matrix could not be factored (MUMPS status {status}): it is singular or "
            "not positive definite. Is the mesh in one piece, and every contact positive?"
        )

    def _failed_on_some_rank(self, ksp: PETSc.KSP) -> bool:
        return self.matrix.comm.allreduce(bool(ksp.getPC().getFailedReason()), MPI.LOR)

    def _estimated_factor_bytes(self) -> float:
        """Return MUMPS's own estimate for the fullest rank, which costs an analysis."""
        # With one megabyte allowed, MUMPS stops right after its analysis.
        with self._configured(**{_MOST_MEGABYTES: 1}) as ksp:
            ksp.setUp()
        megabytes = self.mumps_report(_MEGABYTES_ON_FULLEST_RANK[self.options.kind])
        if not megabytes:  # MUMPS gave no estimate for this kind
            megabytes = self.mumps_report(_MEGABYTES_ON_FULLEST_RANK["mumps"])
        self.discard()
        return 1e6 * megabytes

    def _check_memory(self) -> None:
        comm, order = self.matrix.comm, self.matrix.order
        available = available_per_rank(comm)
        own_unknowns = order / comm.size
        blocks = _BLOCKS_HELD * self.numbering.electrodes * own_unknowns * np.dtype(float).itemsize
        if self.options.kind == "cg":
            needed = blocks + _MULTIGRID_BYTES * own_unknowns
        else:
            fullest_share = min(_UNEVEN_SHARE / comm.size, 1)
            surely_fits = blocks + fullest_share * generous_bytes(order) < available
            if surely_fits:
                return
            needed = blocks + self._estimated_factor_bytes()
            self.analyses = 0
        require_memory(needed, self.numbering, self.options.kind)

    def solve(self, loads: Array) -> Array:
        """Solve for all columns of the summed local loads (local unknowns, m)."""
        right = self.matrix.sum_loads(loads)
        solutions = right.duplicate()
        try:
            self._solve(right, solutions)
            if self.options.kind == "blr" or self._is_bare_preconditioner():
                self._refine(right, solutions)
            return self.matrix.spread_solutions(solutions)
        finally:
            right.destroy()
            solutions.destroy()

    def _solve(self, right: PETSc.Mat, solutions: PETSc.Mat) -> None:
        with self._configured() as ksp:
            ksp.matSolve(right, solutions)
        if (reason := ksp.getConvergedReason()) < 0:
            raise SolverError(
                f"the solver did not converge in {ksp.getIterationNumber()} iterations "
                f"(PETSc's reason {reason}). Try the solver mumps."
            )

    def _is_bare_preconditioner(self) -> bool:
        """Whether options have replaced the factor, and left nothing that judges the solutions."""
        assert self._ksp is not None
        return self._ksp.getType() == "preonly" and self._ksp.getPC().getType() not in _FACTORS

    def _refine(self, right: PETSc.Mat, solutions: PETSc.Mat) -> None:
        """Remove the error of an inexact factor by iterative refinement."""
        correction, last = right.duplicate(), np.inf
        for _ in range(_REFINEMENT_STEPS):
            residual = self.matrix.petsc.matMult(solutions)
            residual.axpy(-1, right)
            converged = residual.norm() <= self.options.tolerance * right.norm()
            if not converged:
                self._solve(residual, correction)
                solutions.axpy(-1, correction)
            residual.destroy()
            size = correction.norm() / max(solutions.norm(), 1e-300)
            if converged or size <= self.options.tolerance or last / 2 < size < _ROUNDING:
                correction.destroy()
                return
            last = size
        if self._is_bare_preconditioner():
            raise SolverError(
                "the PETSc option pc_type names no factor, so it does not solve the system by "
                "itself. Set ksp_type too, or use the solver cg."
            )
        raise SolverError(
            f"the block low-rank factor is too coarse. Lower the PETSc option {_COMPRESSION_ERROR}."
        )

    def discard(self) -> None:
        """Free the factor and its analysis."""
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None

    def close(self) -> None:
        """Free the matrix too."""
        self.discard()
        self.matrix.petsc.destroy()
