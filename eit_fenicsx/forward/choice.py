"""Which solver a system gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from eit_fenicsx.forward.multigrid import Multigrid
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.forward.options import SolverKind, SolverOptions
from eit_fenicsx.forward.solver import Solver
from eit_fenicsx.geometry.distributed import Level

_MULTIGRID_FROM = {2: 2_000_000, 3: 40_000}
"""Unknowns, by dimension, from which multigrid is faster than a factor: see docs/performance.md."""

_COMPRESSION_FROM = 250_000
"""Unknowns in 3D, from which a compressed factor is faster than a plain one."""


def _kinds(dim: int, unknowns: int, has_levels: bool, is_complex: bool) -> list[SolverKind]:
    """Return the solvers to try: the fastest, and then leaner ones in case it does not fit."""
    if has_levels:
        return ["multigrid"] if unknowns >= _MULTIGRID_FROM[dim] else ["mumps", "multigrid"]
    fastest: SolverKind = "blr" if dim == 3 and unknowns >= _COMPRESSION_FROM else "mumps"
    return [fastest, "out-of-core" if is_complex else "cg"]


def solvers(
    numbering: Numbering,
    levels: Sequence[Level],
    dim: int,
    options: SolverOptions,
    is_complex: bool,
) -> Iterator[Solver | Multigrid]:
    """Yield the solver that is asked for, or for "auto" those to try in turn."""
    kinds = [options.kind]
    if options.kind == "auto":
        kinds = _kinds(dim, numbering.free_count, bool(levels), is_complex)
    for kind in kinds:
        if kind == "multigrid" and levels:
            yield Multigrid(numbering, levels, replace(options, kind=kind), is_complex)
        else:  # a hierarchy of one level is its factor
            kind = "mumps" if kind == "multigrid" else kind
            yield Solver(numbering, replace(options, kind=kind), is_complex)
