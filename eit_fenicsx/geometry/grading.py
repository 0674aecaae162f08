"""Cell sizes that shrink towards the electrodes' edges, where the current density is singular."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import EitError, InputError
from eit_fenicsx.geometry.electrodes import Patch, length
from eit_fenicsx.geometry.mesh import Mesh, Surface
from eit_fenicsx.geometry.meshing import cached, gmsh_cells, gmsh_model


class _Defaults(NamedTuple):
    """Default sizes. More edges, and less growth, give more accurate voltages with more cells.

    Attributes:
        across_body: Edges across the body. These also bound the resolution of the image.
        across_electrode: Edges of the size at its rim, across an electrode.
        along_rims: In 3D all electrodes share these, so that many do not make a huge mesh.
        growth: The increase of the cell size per distance from an electrode's edge.
        round_bend: Edges round a hole in 2D, and at that rate along any tight bend.
    """

    across_body: float
    across_electrode: float
    along_rims: float
    growth: float
    round_bend: float = math.inf


_DEFAULTS = {  # by dimension and degree; docs/accuracy.md has their errors and times
    (2, 1): _Defaults(55, 180, math.inf, 0.25, 64),
    (2, 2): _Defaults(55, 180, math.inf, 0.8, 32),
    (3, 1): _Defaults(20, 32, 1200, 0.5),
    (3, 2): _Defaults(14, 16, 600, 1.0),
}
_SQUARES_ON_SURFACE = 12.5
"""In 3D a flat or long body gets no more on its surface than this times `across_body` squared."""
_FEWEST_ACROSS_ELECTRODE = 4
_FEWEST_ROUND_BEND = 16

type Drawing = Callable[[ModuleType], tuple[list[list[int]], list[int]]]
"""Draws a body in gmsh; returns each electrode's entities, and those of all their edges."""


@dataclass(frozen=True)
class Grading:
    """The largest cell size, and that at the electrodes' edges, in metres.

    In 2D, `turn` is the size on a hole or a bend over its radius.
    """

    dim: int
    size: float
    edge_size: float
    degree: int
    turn: float

    @property
    def growth(self) -> float:
        return _DEFAULTS[self.dim, self.degree].growth


def choose_grading(
    volume: float,
    area: float,
    patches: Sequence[Patch],
    size: float | None,
    electrode_size: float | None,
    degree: int,
) -> Grading:
    """Return the sizes for a body of this volume and surface area (in 2D: area and perimeter)."""
    limits.check_degree(degree)
    dim = len(patches[0].centre)
    defaults = _DEFAULTS[dim, degree]
    narrowest = min(min(patch.width, patch.height or patch.width) for patch in patches)
    rims = sum(2 * (p.width + p.height) if p.height else math.pi * p.width for p in patches)
    if dim == 2:
        usual = math.sqrt(volume) / defaults.across_body
        edge = narrowest / defaults.across_electrode
    else:
        usual = volume ** (1 / 3) / defaults.across_body
        usual = max(usual, math.sqrt(area / (_SQUARES_ON_SURFACE * defaults.across_body**2)))
        edge = max(rims / defaults.along_rims, narrowest / defaults.across_electrode)
        edge = min(edge, narrowest / _FEWEST_ACROSS_ELECTRODE)
    size = usual if size is None else length(size, "size")
    # One knob scales the whole mesh, but small electrodes stay resolved.
    edge = min(edge * size / usual, narrowest / _FEWEST_ACROSS_ELECTRODE, size / 2)
    if electrode_size is not None:
        edge = min(length(electrode_size, "electrode_size"), size)
    turn = 2 * math.pi / max(defaults.round_bend * usual / size, _FEWEST_ROUND_BEND)
    grading = Grading(dim, size, edge, degree, turn)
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
        near = 7.2 * electrodes * math.log(size / edge) / grading.growth**2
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
    spots: Array | None = None,
    formula: str | None = None,
) -> dict[str, Array]:
    """Return the arrays of a mesh. `draw` works in units of `scale`, to suit gmsh's tolerances.

    `spots` are further places of small cells in 2D: rows of x, y and the size, in those units.
    `formula` is a further bound on the size, in terms of x, y and z.
    """

    def make() -> dict[str, Array]:
        with gmsh_model() as gmsh:
            try:
                entities, edges = draw(gmsh)
                _mesh(gmsh, grading, scale, edges, spots, formula)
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

    key = {
        **settings,
        **asdict(grading),
        "growth": grading.growth,
        "spots": spots,
        "formula": formula,
    }
    return cached(name, key | {"electrodes": [asdict(patch) for patch in patches]}, make)


def as_mesh(
    arrays: Mapping[str, Array], surface: Surface, degree: int, thickness: float = 1.0
) -> Mesh:
    """Return the generated arrays as a body of one region, tagged 1."""
    cells = arrays["cells"]
    regions = np.ones(len(cells), dtype=int)
    facets, electrodes = arrays["facets"], arrays["facet_electrodes"]
    body = arrays["points"], cells, facets, electrodes, regions
    return Mesh(*body, thickness=thickness, surface=surface, degree=degree)


def _ramp(
    gmsh: ModuleType, grading: Grading, size: float, entities: list[int], least: float
) -> int:
    """Return a field of sizes that grow from `least` at points, or in 3D curves, up to `size`."""
    field = gmsh.model.mesh.field
    distance = field.add("Distance")
    field.setNumbers(distance, "PointsList" if grading.dim == 2 else "CurvesList", entities)
    if grading.dim == 3:
        longest = max(gmsh.model.occ.getMass(1, tag) for tag in entities)
        field.setNumber(distance, "Sampling", math.ceil(3 * longest / least) + 5)
    threshold: int = field.add("Threshold")
    reach = max(size - least, 1e-9) / grading.growth
    ramp = {"SizeMin": least, "SizeMax": size, "DistMin": 0, "DistMax": reach}
    for key, value in ({"InField": distance} | ramp).items():
        field.setNumber(threshold, key, value)
    return threshold


def _mesh(
    gmsh: ModuleType,
    grading: Grading,
    scale: float,
    edges: list[int],
    spots: Array | None,
    formula: str | None,
) -> None:
    size, field = grading.size / scale, gmsh.model.mesh.field
    ramps = [_ramp(gmsh, grading, size, edges, grading.edge_size / scale)]
    if spots is not None and len(spots):
        points = np.array([gmsh.model.geo.addPoint(x, y, 0) for x, y, _ in spots])
        gmsh.model.geo.synchronize()
        # Each size costs a field, so they are rounded down to powers of √2.
        sizes = size * 2 ** (np.floor(2 * np.log2(spots[:, 2] / size)) / 2)
        ramps += [
            _ramp(gmsh, grading, size, points[sizes == s].tolist(), s) for s in np.unique(sizes)
        ]
    if formula:
        ramps.append(field.add("MathEval"))
        field.setString(ramps[-1], "F", formula)
    smallest = field.add("Min")
    field.setNumbers(smallest, "FieldsList", ramps)
    field.setAsBackgroundMesh(smallest)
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
