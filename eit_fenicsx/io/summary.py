"""summary.json, which every run writes."""

import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from eit_fenicsx import __version__
from eit_fenicsx.files import write_json
from eit_fenicsx.geometry.body import Body
from eit_fenicsx.ledger import Tally
from eit_fenicsx.memory import peak_bytes
from eit_fenicsx.parallel import WORLD, on_root

FORMAT = 1


def versions() -> dict[str, str]:
    import dolfinx
    from petsc4py import PETSc

    found = {
        "eit_fenicsx": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
    }
    for name in "numpy", "scipy", "gmsh", "mpi4py":
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def describe_body(body: Body) -> dict[str, int]:
    return {
        "nodes": body.node_count,
        "cells": body.cell_count,
        "degree": body.degree,
        "clusters": len(body.clusters),
        "electrodes": body.electrode_count,
    }


def describe_cost(cost: Tally) -> dict[str, Any]:
    return {
        "seconds": cost.seconds,
        "factorizations": cost.factorizations,
        "block_solves": cost.block_solves,
        "jacobians": cost.counts["jacobian"],
        "stage_seconds": cost.stage_seconds,
    }


def describe_whole_cost(cost: Tally, finest: Tally | None = None) -> dict[str, Any]:
    """Describe all that a command did, of which `finest` was on the finest level."""
    return describe_cost(cost) | {"finest_factorizations": (finest or cost).factorizations}


def write_summary(
    path: Path,
    command: str,
    settings: dict[str, Any],
    timings: dict[str, float],
    **content: Any,
) -> None:
    """Write rank 0's `content` after the entries that all commands share. Collective."""
    summary = {
        "format": FORMAT,
        "command": command,
        "versions": versions(),
        "ranks": WORLD.size,
        "settings": settings,
        "seed": settings.get("seed"),
        "timings": timings,
        "peak_memory_mib": WORLD.gather(round(peak_bytes() / 2**20)),
    }
    on_root(lambda: write_json(path, summary | content))
