"""Factoring a matrix once and solving with it many times, by MUMPS or by PETSc's GAMG."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward import mumps, petsc_options
from eit_fenicsx.forward.capacity import MemoryShortage, advice, generous_bytes, require_memory
from eit_fenicsx.forward.defaults import defaults
from eit_fenicsx.forward.matrix import GlobalMatrix
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.forward.options import PREFIX, SolverOptions
from eit_fenicsx.forward.scratch import Scratch
from eit_fenicsx.memory import available_per_rank

_FACTORS = "cholesky", "lu"
_PETSC_OUT_OF_MEMORY = 55
_FLOAT_BYTES = 8

_MOST_ENTRIES = 2**31 - 1
"""Of a block of right-hand sides, on all ranks together. PETSc and MUMPS count them in 32 bits."""

_WORKSPACE_MARGINS = 100, 400, 1600
"""In per cent, for the retries. A larger one takes memory, and a failed one a factorisation."""

_REFINEMENT_STEPS = 20
"""Each costs a block solve. A compressed factor that needs more is too coarse to be of use."""

_ROUNDING = 1e-6
"""Corrections that stop shrinking below this are rounding, as perfect contacts cause it."""

_BLOCKS_HELD = 6
"""Blocks of solutions and loads for which memory is set aside, beside the solver's own."""

_MULTIGRID_BYTES = 1000
"""For each unknown: the matrix with its hierarchy."""

_UNEVEN_SHARE = 2
"""Ranks do not share a factor evenly, so the quick test of memory gives the fullest this many
times the mean. A wider margin asks MUMPS for its estimate more often, at an analysis each."""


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
        self._scratch: Scratch | None = None
        self._fits = False

    @contextmanager
    def _configured(self, **extra: object) -> Iterator[PETSc.KSP]:
        usual = defaults(self.options, self.matrix.order, self.matrix.comm.size)
        try:
            with petsc_options.applied(usual, {**self.options.petsc, **self._overrides, **extra}):
                if self._ksp is None:
                    ksp = PETSc.KSP().create(self.matrix.comm)
                    ksp.setOptionsPrefix(PREFIX)
                    ksp.setOperators(self.matrix.petsc)
                    ksp.setFromOptions()
                    self._ksp = ksp
                    self.analyses += 1
                yield self._ksp
        except PETSc.Error as error:
            raise self._explained(error) from None

    def _explained(self, error: PETSc.Error) -> SolverError:
        if codes := re.search(r"INFOG\(1\)=(-\d+)(?:, INFO\(2\)=(-?\d+))?", str(error)):
            return self._mumps_error(int(codes[1]), int(codes[2] or 0))
        if error.ierr == _PETSC_OUT_OF_MEMORY:
            return MemoryShortage(f"PETSc ran out of memory. {advice(self.options.kind)}")
        reason = str(error).splitlines()[-1].partition("] ")[2] or str(error)
        return petsc_options.blamed(f"PETSc failed: {reason.strip()}", self.options.petsc)

    def _mumps_error(self, status: int, detail: int) -> SolverError:
        if status == mumps.DISK_FAILURE and self._scratch:
            return self._scratch.error()
        return mumps.error_of(status, detail, self.options)

    def mumps_report(self, index: int, of_this_rank: bool = False) -> int:
        """Return MUMPS's INFOG(index) or INFO(index), or 0 if another solver is in use."""
        pc = self._ksp and self._ksp.getPC()
        if not pc or pc.getType() not in _FACTORS or pc.getFactorSolverType() != "mumps":
            return 0
        factor = pc.getFactorMatrix()
        return factor.getMumpsInfo(index) if of_this_rank else factor.getMumpsInfog(index)

    def factor(self, matrix: sparse.csr_array) -> None:
        """Take a local matrix, with the pattern of the first. The analysis or hierarchy is kept."""
        self.matrix.fill(matrix)
        if not self._fits:
            self._open_scratch()
            self._check_room()
            self._fits, self.analyses = True, 0
        for margin in (*_WORKSPACE_MARGINS, None):
            with mumps.undisturbed(), self._configured() as ksp:
                ksp.setOperators(self.matrix.petsc)  # or the work would wait for the first solve
                (self._scratch.set_up if self._scratch else PETSc.KSP.setUp)(ksp)
            status, detail = map(self.mumps_report, (mumps.STATUS, mumps.DETAIL))
            reason = max(self.matrix.comm.allgather(abs(ksp.getPC().getFailedReason())))
            if status >= 0 and not reason:
                return
            self.discard()  # PETSc does not use a failed factor again
            if status not in mumps.SHORT_OF_WORKSPACE or margin is None:
                break
            self._overrides[mumps.WORKSPACE_MARGIN] = margin
        if status < 0:
            raise self._mumps_error(status, detail)
        if reason == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
            raise MemoryShortage(f"the factor ran out of memory. {advice(self.options.kind)}")
        raise SolverError(
            f"the system matrix could not be factored (PETSc's reason {reason}). "
            "Is the mesh in one piece, and every contact positive?"
        )

    def _open_scratch(self) -> None:
        chosen = self.options.petsc
        asked = petsc_options.users_value(mumps.OUT_OF_CORE, chosen) or "0"
        if self._scratch is None and (self.options.kind == "out-of-core" or asked != "0"):
            parent = petsc_options.users_value(mumps.SCRATCH, chosen)
            self._scratch = Scratch(parent, self.matrix.comm)
            self._overrides[mumps.SCRATCH] = str(self._scratch.path)

    def _estimates(self) -> tuple[float, float]:
        """Return the bytes of memory on the fullest rank, and of this rank's part of the factor.

        They are MUMPS's own estimates, which cost an analysis.
        """
        # With one megabyte allowed, MUMPS stops right after its analysis.
        with mumps.undisturbed(), self._configured(**{mumps.MOST_MEGABYTES: 1}) as ksp:
            ksp.setUp()
        reports = mumps.MEGABYTES_ON_FULLEST_RANK  # MUMPS may give none for this kind
        megabytes = self.mumps_report(reports[self.options.kind])
        megabytes = megabytes or self.mumps_report(reports["mumps"])
        entries = self.mumps_report(mumps.OWN_FACTOR_ENTRIES, of_this_rank=True)
        self.discard()
        return 1e6 * megabytes, _FLOAT_BYTES * (entries if entries >= 0 else -1e6 * entries)

    def _check_room(self) -> None:
        """Refuse a solver that does not fit in memory, or its factor on disk."""
        comm, order, kind = self.matrix.comm, self.matrix.order, self.options.kind
        own_unknowns, scratch = order / comm.size, self._scratch
        blocks = _BLOCKS_HELD * self.numbering.electrodes * own_unknowns * _FLOAT_BYTES
        if kind == "cg":
            return require_memory(blocks + _MULTIGRID_BYTES * own_unknowns, self.numbering, kind)
        at_most = min(_UNEVEN_SHARE / comm.size, 1) * generous_bytes(order)
        surely_fits = blocks + at_most < available_per_rank(comm)
        if surely_fits and not (scratch and scratch.shortage(at_most)):
            return
        in_memory, on_disk = self._estimates()
        require_memory(blocks + in_memory, self.numbering, kind)
        if scratch and (shortage := scratch.shortage(on_disk)):
            raise MemoryShortage(shortage)

    def solve(self, loads: Array) -> Array:
        """Solve for all columns of the summed local loads (local unknowns, m)."""
        assert self._ksp is not None
        # Of an iteration on a block, PETSc tells only whether the last column has converged.
        is_direct = self._ksp.getType() == "preonly"
        width = max(_MOST_ENTRIES // self.matrix.order, 1) if is_direct else 1
        if loads.shape[1] <= width:
            solutions = self._solve_batch(loads)
        else:
            solutions = np.empty(loads.shape, complex if self.matrix.parts == 2 else float)
            for k in range(0, loads.shape[1], width):
                solutions[:, k : k + width] = self._solve_batch(loads[:, k : k + width])
        petsc_options.note_solve(self.options.petsc)
        return solutions

    def _solve_batch(self, loads: Array) -> Array:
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
            raise petsc_options.blamed(
                "pc_type names no factor, so it does not solve the system by itself. "
                "Set ksp_type to an iterative method, such as cg.",
                self.options.petsc,
            )
        raise SolverError(
            "the block low-rank factor is too coarse. "
            f"Lower the PETSc option {mumps.COMPRESSION_ERROR}."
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
        if self._scratch:
            self._scratch.close()
