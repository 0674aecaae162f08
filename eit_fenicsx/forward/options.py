"""How the linear systems are solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from eit_fenicsx.errors import InputError, described, did_you_mean, shorten

type SolverKind = Literal["auto", "mumps", "multigrid", "blr", "out-of-core", "cg"]
type Assembly = Literal["stored", "ufl"]

PREFIX = "eit_"
"""The prefix of the solver's options in PETSc's database, as in `-eit_ksp_view`."""


@dataclass(frozen=True)
class SolverOptions:
    """The choice of solver.

    Attributes:
        kind: "mumps" is a Cholesky factor in memory, "blr" one compressed to block low rank and
            "out-of-core" one on disk. "multigrid" is conjugate gradients with geometric
            multigrid, and "cg" with algebraic. "auto" takes the fastest that fits in memory.
        tolerance: The relative residual at which "blr" and "cg" stop. For "multigrid" it is the
            relative error in energy, and so in the electrode matrix.
        assembly: "ufl" assembles the mixed form anew for every factor. "stored" gives the same
            matrix, faster, from the clusters' matrices.
        petsc: PETSc options without the prefix, such as {"mat_mumps_icntl_7": 5}.
    """

    kind: SolverKind = "mumps"
    tolerance: float = 1e-10
    assembly: Assembly = "stored"
    petsc: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def of(cls, given: "SolverOptions | Mapping[str, Any] | None") -> "SolverOptions":
        """Return the options that a user's argument describes."""
        return described(cls, given, "solver")

    def __post_init__(self) -> None:
        for name, allowed in ("kind", SolverKind), ("assembly", Assembly):
            value, choices = getattr(self, name), get_args(allowed.__value__)
            if value not in choices:
                raise InputError(
                    f"solver: unknown {name} '{value}'. {did_you_mean(str(value), choices)}"
                )
        if not isinstance(self.petsc, Mapping):
            raise InputError(f"solver: petsc should be a dictionary, not {shorten(self.petsc)}")
        if not (isinstance(self.tolerance, float) and 0 < self.tolerance < 1):
            raise InputError(
                f"solver: the tolerance must lie between 0 and 1, not {self.tolerance!r}"
            )
