"""MUMPS's controls, reports and error codes, as its manual numbers them."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward.capacity import MemoryShortage, advice
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.forward.petsc_options import blamed

ORDERING = "mat_mumps_icntl_7"
WORKSPACE_MARGIN = "mat_mumps_icntl_14"
OUT_OF_CORE = "mat_mumps_icntl_22"
MOST_MEGABYTES = "mat_mumps_icntl_23"
ANALYSIS = "mat_mumps_icntl_28"
PARALLEL_ORDERING = "mat_mumps_icntl_29"
COMPRESSION = "mat_mumps_icntl_35"
COMPRESSION_ERROR = "mat_mumps_cntl_7"
SCRATCH = "mat_mumps_ooc_tmpdir"
AMF, METIS = 2, 5
IN_PARALLEL, PT_SCOTCH = 2, 1
KEEP_COMPRESSED = 2

# Entries of the reports INFOG, and INFO for one rank.
STATUS, DETAIL = 1, 2
OWN_FACTOR_ENTRIES = 3
MEGABYTES_ON_FULLEST_RANK = {"mumps": 16, "out-of-core": 26, "blr": 36}

SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
DISK_FAILURE = -90
_NOT_ALLOCATED = {-5, -7, -13}
_OVER_ALLOWANCE = -19
_SINGULAR = {-6, -10, -40}
_OTHER_ORDERING = f"Choose another with the PETSc options {ORDERING} and {ANALYSIS}."
_TOO_LARGE = "Use a coarser mesh, or the solver multigrid or cg."
_OF_THE_PROBLEM = {
    -2: f"the matrix has more entries than it can count. {_TOO_LARGE}",
    -16: f"the matrix has more rows than it can count. {_TOO_LARGE}",
    -25: "its library BLACS could not start. Is it built with the MPI library in use?",
    -50: f"the ordering of the unknowns failed, perhaps for lack of memory. {_OTHER_ORDERING}",
    -51: f"the matrix is too large for the ordering's 32-bit integers. {_OTHER_ORDERING}",
    -52: f"the ordering's library was built with integers of another size. {_OTHER_ORDERING}",
}
_OF_THE_OPTIONS = {
    -4: f"{ORDERING} asks for an ordering of the user's, and there is none that is valid.",
    -18: "mat_mumps_icntl_27, the columns solved at once, is too large for its integers.",
    _OVER_ALLOWANCE: f"it needs more memory than {MOST_MEGABYTES} allows.",
    -38: f"{ANALYSIS} asks for a parallel analysis, but it has no library for one.",
    -44: "mat_mumps_icntl_31 has made it discard the factor.",
    **dict.fromkeys(
        [-22, *range(-37, -29), -39, -42, -43, *range(-49, -45), -54, -57, -800],
        "its controls do not suit each other, or this use of it.",
    ),
}


@contextmanager
def undisturbed() -> Iterator[None]:
    """Hold SIGTERM back for Python's handler, which could not run sooner anyway.

    While METIS orders, it takes that signal for an error of its own, and MUMPS then crashes.
    """
    held = [signal.SIGTERM] if callable(signal.getsignal(signal.SIGTERM)) else []
    before = signal.pthread_sigmask(signal.SIG_BLOCK, held)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def error_of(status: int, detail: int, options: SolverOptions) -> SolverError:
    """Return the error for INFOG(1) and INFOG(2), other than a `DISK_FAILURE`."""
    failed = f"MUMPS failed (error {status}, detail {detail})"
    if status in _NOT_ALLOCATED | SHORT_OF_WORKSPACE:
        what = "memory" if status in _NOT_ALLOCATED else "workspace"
        return MemoryShortage(f"MUMPS ran out of {what} (error {status}). {advice(options.kind)}")
    if status in _SINGULAR:
        return SolverError(
            f"the system matrix could not be factored (MUMPS status {status}): it is singular or "
            "not positive definite. Is the mesh in one piece, and every contact positive?"
        )
    if status in _OF_THE_OPTIONS:
        return blamed(f"{failed}: {_OF_THE_OPTIONS[status]}", options.petsc)
    cause = _OF_THE_PROBLEM.get(status, "see INFOG(1) in its manual, or try the solver cg.")
    return SolverError(f"{failed}: {cause}")
