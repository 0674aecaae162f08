"""The PETSc options that make each kind of solver."""

from mpi4py import MPI  # noqa: F401  # isort: skip  # must load before PETSc

from petsc4py import PETSc

from eit_fenicsx.forward import mumps
from eit_fenicsx.forward.options import SolverOptions

_METIS_FROM = 10_000
"""Unknowns. Below this, METIS's slower analysis costs more than its sparser factor saves."""

_PARALLEL_FROM = 100_000
"""Unknowns. From here on, several ranks share the analysis."""

_LOW_RANK_ERROR = 1e-7
"""What compression may drop. More gives a smaller factor, and more steps of refinement."""

_MOST_ITERATIONS = 2000
"""Of conjugate gradients. It only ends a solve that does not converge."""

_WEAKEST_COUPLING = 0.01
"""GAMG's threshold. A higher one coarsens more slowly: fewer iterations, but dearer ones."""


def defaults(options: SolverOptions, order: int, ranks: int) -> dict[str, object]:
    """Return the options, without their prefix, for a matrix of this order."""
    if options.kind == "cg":
        return {
            "ksp_type": "cg",
            "ksp_rtol": options.tolerance,
            "ksp_max_it": _MOST_ITERATIONS,
            "pc_type": "gamg",
            "pc_gamg_reuse_interpolation": True,
            "pc_gamg_threshold": _WEAKEST_COUPLING,
        }
    found: dict[str, object] = {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        mumps.ORDERING: mumps.AMF if order < _METIS_FROM else mumps.METIS,
    }
    if order >= _PARALLEL_FROM and ranks > 1 and PETSc.Sys.hasExternalPackage("ptscotch"):
        found |= {mumps.ANALYSIS: mumps.IN_PARALLEL, mumps.PARALLEL_ORDERING: mumps.PT_SCOTCH}
    if options.kind == "blr":
        found[mumps.COMPRESSION] = mumps.KEEP_COMPRESSED
        found[mumps.COMPRESSION_ERROR] = _LOW_RANK_ERROR
    if options.kind == "out-of-core":
        found[mumps.OUT_OF_CORE] = 1
    return found
