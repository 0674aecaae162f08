"""How the linear systems are solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from eit_fenicsx.errors import InputError, did_you_mean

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

    def __post_init__(self) -> None:
        for name, allowed in ("kind", SolverKind), ("assembly", Assembly):
            value, choices = getattr(self, name), get_args(allowed.__value__)
            if value not in choices:
                raise InputError(
                    f"solver: unknown {name} '{value}'. {did_you_mean(value, choices)}"
                )
        if not 0 < self.tolerance < 1:
            raise InputError(
                f"solver: the tolerance must lie between 0 and 1, not {self.tolerance}"
            )
