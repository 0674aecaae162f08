"""Conjugate gradients on a block of right-hand sides, which share one Krylov space."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from scipy.linalg import blas

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import SolverError

type Operator = Callable[[Array, Array], object]
"""Applies a symmetric matrix to its first argument, and writes the result into its second."""

MOST_STEPS = 500
"""It only ends a solve that does not converge."""

_DEPENDENT = 1e-13
"""Combinations of the search directions with less than this share of energy are rounding."""


def solve(
    matrix: Operator, preconditioner: Operator, loads: Array, tolerance: float, comm: MPI.Intracomm
) -> tuple[Array, int]:
    """Return the solutions and the number of steps. `loads` is overwritten. Collective.

    A column has converged when rᴴ M r, its error's energy, has fallen by the factor `tolerance`.
    Each residual is orthogonal to all solutions, so the error of loadsᵀ solutions is of that size
    too. Complex matrices are symmetric, not Hermitian: products are not conjugated.
    """
    residuals, solutions = loads, np.zeros_like(loads)
    directions, applied, smoothed = (np.empty_like(loads) for _ in range(3))
    first = inverse = np.empty(0)
    for step in range(MOST_STEPS):
        preconditioner(residuals, smoothed)
        errors = np.abs(comm.allreduce(np.einsum("ij,ij->j", residuals.conj(), smoothed)))
        first = first if step else errors
        if (errors <= tolerance * first).all():
            return solutions, step
        if not np.isfinite(errors).all():
            break
        if step:
            _add(smoothed, directions, -inverse @ comm.allreduce(applied.T @ smoothed))
        directions, smoothed = smoothed, directions
        matrix(directions, applied)
        inverse = _inverse(comm.allreduce(directions.T @ applied))
        lengths = inverse @ comm.allreduce(directions.T @ residuals)
        _add(solutions, directions, lengths)
        _add(residuals, applied, -lengths)
    column = int(np.argmin(errors <= tolerance * first))
    raise SolverError(
        f"multigrid did not converge in {step + 1} steps: column {column + 1} is not solved. "
        "Very flat cells and strong anisotropy slow it. Try the solver mumps."
    )


def _inverse(gram: Array) -> Array:
    """Invert on the directions that are independent. Loads may be dependent, or zero."""
    scales = 1 / np.sqrt(np.maximum(np.abs(gram.diagonal()), 1e-300))
    scaled = scales[:, None] * (gram + gram.T) / 2 * scales
    return scales[:, None] * np.linalg.pinv(scaled, _DEPENDENT, np.isrealobj(gram)) * scales


def _add(target: Array, block: Array, weights: Array) -> None:
    """target += block @ weights, with no temporary block."""
    gemm = blas.get_blas_funcs("gemm", (target,))
    gemm(1.0, weights.T, block.T, 1.0, target.T, overwrite_c=True)
