"""Other cell types as first-order triangles and tetrahedra."""

import re

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.errors import InputError

_CORNERS = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}

_FACES = {
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}

_LAGRANGE = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


_MIDPOINTS = {("triangle", 6): [3, 5, 4], ("tetra", 10): [4, 6, 7, 5, 8, 9]}
"""The node of each edge in meshio's order, for the edges in the order of `np.triu_indices`."""


def _kind(cell_type: str) -> str:
    """Return a meshio type without its order."""
    kind = re.sub(r"^vtk_lagrange_|\d+$", "", cell_type.lower())
    return _LAGRANGE.get(kind, kind)


def edge_nodes(cell_type: str, cells: Indices, simplices: Indices) -> Indices:
    """Return the node on each edge of the simplices of these cells, or -1 where there is none."""
    if columns := _MIDPOINTS.get((_kind(cell_type), np.shape(cells)[1])):
        return np.asarray(cells)[:, columns].astype(np.int64)
    corners = simplices.shape[1]
    return np.broadcast_to(-1, (len(simplices), corners * (corners - 1) // 2))


def as_simplices(cell_type: str, cells: Indices) -> tuple[Indices, Indices]:
    """Return the simplices that fill cells of a meshio type, and the cell of each.

    Every face and cell is cut from its lowest node number, so that neighbours agree.
    """
    kind = _kind(cell_type)
    if kind not in _CORNERS:
        raise InputError(f"cells: the type '{cell_type}' is not read. Use triangles or tetrahedra.")
    cells = np.asarray(cells)
    if cells.ndim != 2 or cells.shape[1] < _CORNERS[kind]:
        raise InputError(f"cells: some of the type '{cell_type}' lack nodes; the file is damaged.")
    cells = cells[:, : _CORNERS[kind]].astype(np.int64, copy=False)
    rows = np.arange(len(cells))
    if kind == "quad":
        turned = cells[rows[:, None], (cells.argmin(axis=1)[:, None] + np.arange(4)) % 4]
        return np.vstack([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]), np.tile(rows, 2)
    if kind not in _FACES:
        return cells, rows
    apex = cells.min(axis=1)
    pieces, parents = [], []
    for face in _FACES[kind]:
        away = np.flatnonzero(cells[:, face].min(axis=1) != apex)
        bases, of = as_simplices("quad" if len(face) == 4 else "triangle", cells[away][:, face])
        pieces.append(np.column_stack([bases, apex[away[of]]]))
        parents.append(away[of])
    return np.vstack(pieces), np.concatenate(parents)
