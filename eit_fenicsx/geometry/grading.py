"""Cell sizes that shrink towards the electrodes' edges, where the current density is singular."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from types import ModuleType
from typing import Any

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import EitError, InputError
from eit_fenicsx.geometry.electrodes import Patch, length
from eit_fenicsx.geometry.mesh import Mesh, Surface
from eit_fenicsx.geometry.meshing import cached, gmsh_cells, gmsh_model

GROWTH = {2: 0.25, 3: 0.5}
"""Increase of the cell size per distance from an electrode's edge."""

# The default sizes. Larger numbers give more accurate voltages, with more cells.
_EDGES_ACROSS_BODY = {2: 55, 3: 20}
_SQUARES_ON_SURFACE = 5000
"""In 3D a flat or long body is meshed no finer than to have this many on its surface."""
_EDGES_ACROSS_ELECTRODE = {2: 180, 3: 32}
"""Of the size at its rim."""
_EDGES_ALONG_RIMS = 1200
"""In 3D all electrodes share these, so that many electrodes do not make a huge mesh."""
_FEWEST_ACROSS_ELECTRODE = 4

type Drawing = Callable[[ModuleType], tuple[list[list[int]], list[int]]]
"""Draws a body in gmsh; returns each electrode's entities, and those of all their edges."""


@dataclass(frozen=True)
class Grading:
    """The largest cell size, and that at the electrodes' edges, in metres."""

    dim: int
    size: float
    edge_size: float


def choose_grading(
    volume: float,
    area: float,
    patches: Sequence[Patch],
    size: float | None,
    electrode_size: float | None,
) -> Grading:
    """Return the sizes for a body of this volume and surface area (in 2D: area and perimeter)."""
    dim = len(patches[0].centre)
    narrowest = min(min(patch.width, patch.height or patch.width) for patch in patches)
    rims = sum(2 * (p.width + p.height) if p.height else math.pi * p.width for p in patches)
    if dim == 2:
        usual = math.sqrt(volume) / _EDGES_ACROSS_BODY[dim]
        edge = narrowest / _EDGES_ACROSS_ELECTRODE[dim]
    else:
        usual = volume ** (1 / 3) / _EDGES_ACROSS_BODY[dim]
        usual = max(usual, math.sqrt(area / _SQUARES_ON_SURFACE))
        edge = max(rims / _EDGES_ALONG_RIMS, narrowest / _EDGES_ACROSS_ELECTRODE[dim])
        edge = min(edge, narrowest / _FEWEST_ACROSS_ELECTRODE)
    size = usual if size is None else length(size, "size")
    # One knob scales the whole mesh, but small electrodes stay resolved.
    edge = min(edge * size / usual, narrowest / _FEWEST_ACROSS_ELECTRODE, size / 2)
    if electrode_size is not None:
        edge = min(length(electrode_size, "electrode_size"), size)
    grading = Grading(dim, size, edge)
    _check_cell_count(grading, volume, area, len(patches), rims)
    if edge < 1e-8 * volume ** (1 / dim):
        raise InputError(f"electrode_size: {edge:.3g} m is too small for this body.")
    return grading


def _check_cell_count(
    grading: Grading, volume: float, area: float, electrodes: int, rims: float
) -> None:
    """Refuse too fine a mesh, from rough counts of its nodes in the bulk and near electrodes."""
    dim, size, edge = grading.dim, grading.size, grading.edge_size
    if dim == 2:
        bulk = 1.2 * volume / size**2 + area / size
        near = 7.2 * electrodes * math.log(size / edge) / GROWTH[dim] ** 2
    else:
        bulk = 0.75 * volume / size**3 + area / size**2
        near = 10 * rims / edge
    cells_per_node = 2 if dim == 2 else 5.5
    cells = (bulk + near) * cells_per_node
    if cells > limits.GENERATED_CELLS:
        name, value = ("size", size) if bulk > near else ("electrode_size", edge)
        raise InputError(
            f"{name}: {value:.3g} m would give about {cells:.2g} cells, more than the limit of "
            f"{limits.GENERATED_CELLS:,}. Raise it, and use refine for a denser mesh."
        )


def generate(
    name: str,
    settings: Mapping[str, Any],
    patches: Sequence[Patch],
    grading: Grading,
    scale: float,
    draw: Drawing,
) -> dict[str, Array]:
    """Return the arrays of a mesh. `draw` works in units of `scale`, to suit gmsh's tolerances."""

    def make() -> dict[str, Array]:
        with gmsh_model() as gmsh:
            try:
                entities, edges = draw(gmsh)
                _mesh(gmsh, grading, scale, edges)
            except Exception as error:
                if type(error) is not Exception:  # gmsh raises the base class
                    raise
                raise EitError(f"gmsh cannot mesh the {name}: {error}. Try another size.") from None
            points, cells, node_numbers = gmsh_cells(gmsh, grading.dim)
            facet_type = grading.dim - 1  # gmsh's number for lines or triangles
            nodes = [
                np.concatenate([gmsh.model.mesh.getElementsByType(facet_type, t)[1] for t in tags])
                for tags in entities
            ]
        if not len(cells):
            raise EitError(f"gmsh cannot mesh the {name}. Try another size.")
        counts = [len(part) // grading.dim for part in nodes]
        return {
            "points": points * scale,
            "cells": cells,
            "facets": node_numbers[np.concatenate(nodes)].reshape(-1, grading.dim),
            "facet_electrodes": np.repeat(np.arange(len(nodes)), counts),
        }

    key = {**settings, **asdict(grading), "growth": GROWTH[grading.dim]}
    return cached(name, key | {"electrodes": [asdict(patch) for patch in patches]}, make)


def as_mesh(arrays: Mapping[str, Array], surface: Surface, thickness: float = 1.0) -> Mesh:
    """Return the generated arrays as a body of one region, tagged 1."""
    cells = arrays["cells"]
    regions = np.ones(len(cells), dtype=int)
    facets, electrodes = arrays["facets"], arrays["facet_electrodes"]
    return Mesh(
        arrays["points"], cells, facets, electrodes, regions, thickness=thickness, surface=surface
    )


def _mesh(gmsh: ModuleType, grading: Grading, scale: float, edges: list[int]) -> None:
    size, edge_size = grading.size / scale, grading.edge_size / scale
    field = gmsh.model.mesh.field
    distance = field.add("Distance")
    field.setNumbers(distance, "PointsList" if grading.dim == 2 else "CurvesList", edges)
    if grading.dim == 3:
        longest = max(gmsh.model.occ.getMass(1, tag) for tag in edges)
        field.setNumber(distance, "Sampling", math.ceil(3 * longest / edge_size) + 5)
    threshold = field.add("Threshold")
    reach = max(size - edge_size, 1e-9) / GROWTH[grading.dim]
    ramp = {"SizeMin": edge_size, "SizeMax": size, "DistMin": 0, "DistMax": reach}
    for key, value in ({"InField": distance} | ramp).items():
        field.setNumber(threshold, key, value)
    field.setAsBackgroundMesh(threshold)
    options = {
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.LcIntegrationPrecision": 1e-4,
    }
    before = {key: gmsh.option.getNumber(key) for key in options}
    try:
        for key, value in options.items():
            gmsh.option.setNumber(key, value)
        gmsh.model.mesh.generate(grading.dim)
    finally:  # the caller may be using gmsh too
        for key, value in before.items():
            gmsh.option.setNumber(key, value)
