"""Which solver a system gets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from eit_fenicsx.forward.multigrid import Multigrid
from eit_fenicsx.forward.numbering import Numbering
from eit_fenicsx.forward.options import SolverKind, SolverOptions
from eit_fenicsx.forward.solver import Solver
from eit_fenicsx.geometry.distributed import Level

_MULTIGRID_FROM = {2: 100_000, 3: 40_000}
"""Unknowns, by dimension, from which multigrid is faster than a factor that serves a few solves."""

_FEW_ELECTRODES, _ELECTRODE_POWER = 32, {2: 4, 3: 2}
"""With more, that number grows by this power of them: a step's cost grows with their square."""

_COMPRESSION_FROM = 250_000
"""Unknowns in 3D, from which a compressed factor is faster than a plain one."""


def _kinds(dim: int, numbering: Numbering, has_levels: bool, is_complex: bool) -> list[SolverKind]:
    """Return the solvers to try: the fastest, and then leaner ones in case it does not fit."""
    unknowns = numbering.free_count
    factor: SolverKind = "blr" if dim == 3 and unknowns >= _COMPRESSION_FROM else "mumps"
    if not has_levels:
        return [factor, "out-of-core" if is_complex else "cg"]
    handicap = max(numbering.electrodes / _FEW_ELECTRODES, 1) ** _ELECTRODE_POWER[dim]
    return ["multigrid"] if unknowns >= handicap * _MULTIGRID_FROM[dim] else [factor, "multigrid"]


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
        kinds = _kinds(dim, numbering, bool(levels), is_complex)
    for kind in kinds:
        if kind == "multigrid" and levels:
            yield Multigrid(numbering, levels, replace(options, kind=kind), is_complex)
        else:  # a hierarchy of one level is its factor
            kind = "mumps" if kind == "multigrid" else kind
            yield Solver(numbering, replace(options, kind=kind), is_complex)
