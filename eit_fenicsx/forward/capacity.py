"""Whether a solver fits in memory, and what to do if not."""

from eit_fenicsx.errors import SolverError
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.memory import GIB, available_per_rank

_LEANER_SOLVERS = {
    "mumps": "multigrid, cg, out-of-core or blr",
    "blr": "multigrid, cg or out-of-core",
    "out-of-core": "multigrid or cg",
}


class MemoryShortage(SolverError):
    """The solver would not fit in memory, or its factor on disk. The matrix is not at fault."""


def generous_bytes(order: int) -> float:
    """More than a factor of a 3D mesh takes: nested dissection fills in as order^(4/3)."""
    return 500 * order ** (4 / 3)


def advice(kind: str) -> str:
    if leaner := _LEANER_SOLVERS.get(kind):
        return f"Use more nodes or a coarser mesh, or the solver {leaner}."
    return "Use more nodes or a coarser mesh."


def require_memory(needed: float, numbering: Numbering, kind: str) -> None:
    """Refuse a solver that needs more bytes on the fullest rank than are free. Collective."""
    if needed > (available := available_per_rank(numbering.comm)):
        raise MemoryShortage(
            f"solving for {numbering.free_count:,} unknowns needs about {needed / GIB:.2f} GiB on "
            f"the fullest rank, and {available / GIB:.2f} GiB are free. {advice(kind)}"
        )
