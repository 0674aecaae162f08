"""Options that several commands share."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError
from eit_fenicsx.forward.options import PREFIX, SolverOptions

if TYPE_CHECKING:
    from eit_fenicsx.io.checkpoint import Checkpoint

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")]
Seed = Annotated[int, typer.Option(min=0, help="The seed of all random numbers.")]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        help="An order (3), steps (1,1,1), resummed, map or tv. May be repeated.",
    ),
]
Cases = Annotated[list[str] | None, typer.Option("--case", help="C1 to C6. May be repeated.")]
Refine = Annotated[
    int,
    typer.Option(min=0, max=limits.REFINEMENTS, help="Halve all edges so many times, in parallel."),
]
Solver = Annotated[
    str | None,
    typer.Option(
        help="auto (the default for a problem file), mumps (that for the paper's cases), "
        "multigrid, blr, out-of-core or cg."
    ),
]
Degree = Annotated[int, typer.Option(min=1, max=2, help="Linear (1) or quadratic (2) elements.")]
Petsc = Annotated[
    str, typer.Option(metavar="OPTIONS", help="For PETSc's solver, as in '-mat_mumps_icntl_7 3'.")
]
UseCheckpoint = Annotated[
    bool,
    typer.Option(
        "--checkpoint", help="Keep checkpoints in the output folder, and resume from them."
    ),
]


def solver_options(
    kind: str | None, petsc: str, base: SolverOptions | None = None
) -> SolverOptions:
    """Return `base` with the command line's choices."""
    base = base or SolverOptions()
    options, key = dict(base.petsc), None
    try:
        words = shlex.split(petsc)
    except ValueError as error:
        raise InputError(f"--petsc: {error}") from None
    for word in words:
        if word[:1] == "-" and word[1:2].isalpha():
            key = word[1:].removeprefix(PREFIX)
            options[key] = None
        elif key is None:
            raise InputError(f"--petsc: '{word}' does not follow an option such as -ksp_view")
        else:
            options[key], key = word, None
    chosen: Any = kind.lower() if kind else base.kind
    return SolverOptions(chosen, base.tolerance, base.assembly, options)


def open_checkpoint(wanted: bool, out: Path, settings: dict[str, Any]) -> "Checkpoint | None":
    """Return the output folder's checkpoint if one is wanted. Collective."""
    from eit_fenicsx.io.checkpoint import Checkpoint

    return Checkpoint(out / "checkpoint", settings) if wanted else None
