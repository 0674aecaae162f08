"""What a mesh file holds, in a form common to all formats, and its checks."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import sparse

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.curving import CurvedCells
from eit_fenicsx.geometry.electrodes import length, point_text
from eit_fenicsx.geometry.matching import match_nodes
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.sharing import by_rows

_STRAIGHT = 1e-9  # a bulge below this share of its cell's size is rounding


@dataclass(frozen=True)
class MeshFile:
    """What a format's reader is given.

    Attributes:
        tag_arrays: The cell arrays that hold the tags, if the file has several.
        variable: The MATLAB variable that holds the model, if the file has several.
        body_dim: For a file of facets, the dimension of the body, which is in another.
    """

    path: Path
    tag_arrays: tuple[str, ...]
    variable: str | None
    body_dim: int | None = None

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()


@dataclass(frozen=True, eq=False)
class Group:
    """A part of the boundary: facets (n, dim), or single nodes (n, 1).

    Attributes:
        array: The name of the cell array that holds its tag.
        impedance: That of its contact: ohms times its area, or in 2D length, in the file's unit.
    """

    members: Indices
    tag: int | None = None
    name: str | None = None
    array: str | None = None
    impedance: complex | None = None


@dataclass(frozen=True, eq=False)
class Content:
    """A file's simplices, unchecked and in its own unit, with node numbers from 0.

    Attributes:
        groups: The parts that a user can choose as electrodes.
        lists_electrodes: The groups are the model's own electrodes, in order.
        midpoints: Of a second-order file, the nodes on each cell's edges (cells, edges), in the
            order of `np.triu_indices`. -1 stands for an edge that has none.
        arrays: The names of the cell arrays that could hold tags.
    """

    points: Array
    cells: Indices
    regions: Indices
    region_names: dict[int, str] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    lists_electrodes: bool = False
    midpoints: Indices | None = None
    arrays: tuple[str, ...] = ()


def checked_body(content: Content, scale: float, thickness: float) -> tuple[Mesh, Indices]:
    """Return the body without electrodes, and each node's new number (-1 if unused). Rank 0."""
    limits.check_count(len(content.cells), limits.IMPORTED_CELLS, "cells")
    dim, points = content.cells.shape[1] - 1, np.asarray(content.points, dtype=float)
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise InputError(f"nodes: expected {dim} coordinates for each.")
    for members in (content.cells, *(group.members for group in content.groups)):
        if members.size and not 0 <= members.min() <= members.max() < len(points):
            raise InputError(f"cells: they refer to nodes other than the {len(points)} listed.")
    is_used = np.zeros(len(points), dtype=bool)
    is_used[content.cells] = True
    used = np.flatnonzero(is_used)
    numbers = np.full(len(points), -1)
    numbers[used] = np.arange(len(used))
    if len(wrong := used[~(np.abs(points[used]) < 1e30).all(axis=1)]):
        raise InputError(f"node {wrong[0] + 1}: its coordinates are not finite.")
    bulges = _bulges(points, content) * scale if content.midpoints is not None else None
    cells = content.cells if is_used.all() else numbers[content.cells]
    points, cells = points[used] * scale, cells.astype(int, copy=False)
    extents = np.ptp(points, axis=0)
    length(extents.max(), "nodes: extent")
    if points.shape[1] > dim:
        flat = np.flatnonzero(extents <= 1e-9 * extents.max())
        if not len(flat):
            raise InputError(
                "cells: there is only a surface, not in a coordinate plane. Mesh the volume; "
                "in Gmsh, also put it in a physical group. A file of facets is the facet_file."
            )
        points = np.delete(points, flat[-1], axis=1)
        bulges = None if bulges is None else np.delete(bulges, flat[-1], axis=2)
    if dim == 3 and thickness != 1:
        raise InputError("thickness: applies to 2D bodies only, and this one is 3D.")
    curving = None if bulges is None else _curved_cells(points[cells], bulges)
    kept = _without_repeats(cells, content.regions)
    regions = content.regions[kept]
    present = set(np.unique(regions).tolist())
    names = {tag: name for tag, name in content.region_names.items() if tag in present}
    none = np.zeros((0, dim), dtype=int)
    mesh = Mesh(points, cells[kept], none, none[:, 0], regions, names, thickness, curving=curving)
    if len(_flat_cells(mesh)):
        _check_sizes(mesh.changed(cells=cells))  # The message counts cells as the file does.
    _check_connections(mesh)
    return mesh, numbers


def _bulges(points: Array, content: Content) -> Array:
    """Return the step from each edge's straight midpoint to its node, (cells, edges, axes)."""
    assert content.midpoints is not None
    if content.midpoints.max() >= len(points):
        raise InputError(f"cells: they refer to nodes other than the {len(points)} listed.")
    first, second = np.triu_indices(content.cells.shape[1], 1)
    middles = (points[content.cells[:, first]] + points[content.cells[:, second]]) / 2
    bulges = np.where(content.midpoints[..., None] < 0, 0, points[content.midpoints] - middles)
    if len(wrong := content.midpoints[~(np.abs(bulges) < 1e30).all(axis=2)]):
        raise InputError(f"node {wrong[0] + 1}: its coordinates are not finite.")
    return bulges


def _curved_cells(corners: Array, bulges: Array) -> CurvedCells | None:
    spans = np.ptp(corners, axis=1).max(axis=1)
    is_curved = np.abs(bulges).max(axis=(1, 2)) > _STRAIGHT * spans
    return CurvedCells(corners[is_curved], bulges[is_curved]) if is_curved.any() else None


def _spans(cells: Indices, points: Array) -> Array:
    return np.ptp(points[cells.T], axis=0).max(axis=1)


def _flat_cells(mesh: Mesh) -> Indices:
    spans = by_rows(_spans, mesh.cells, mesh.points)
    return np.flatnonzero(mesh.cell_volumes <= 1e-13 * spans**mesh.dim * mesh.thickness)


def _check_sizes(mesh: Mesh) -> None:
    if len(flat := _flat_cells(mesh)):
        centre = mesh.points[mesh.cells[flat[0]]].mean(axis=0)
        raise InputError(
            f"cell {flat[0] + 1}: is degenerate, with no volume, at "
            f"{point_text(centre)} m ({len(flat)} such in all). Mesh the body again."
        )


def _without_repeats(cells: Indices, regions: Indices) -> Mask:
    """A cell is listed once for each region that holds it. The smallest region keeps it."""
    tags, labels, counts = np.unique(regions, return_inverse=True, return_counts=True)
    counts[tags == 0] = len(cells)  # Untagged cells yield even to a region that holds them all.
    order = np.argsort(counts[labels], kind="stable")
    pairs = match_nodes(cells[order], [range(cells.shape[1])])[1]
    kept = np.ones(len(cells), dtype=bool)
    kept[order[pairs[:, 1]]] = False
    return kept


def _check_connections(mesh: Mesh) -> None:
    points, cells, boundary, pairs = mesh.points, mesh.cells, mesh.boundary[0], mesh.neighbours
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(cells), len(cells)))
    count, parts = sparse.csgraph.connected_components(graph, directed=False)
    if count > 1:
        smallest = np.flatnonzero(parts == np.bincount(parts).argmin())
        raise InputError(
            f"cells: the body falls into {count} disconnected parts; the smallest is at "
            f"{point_text(points[cells[smallest[0]]].mean(axis=0))} m. Parts that touch must "
            "share their nodes: in Gmsh, use BooleanFragments or Coherence."
        )
    if len(boundary) + 2 * len(pairs) != cells.size:
        raise InputError(
            "cells: they overlap, as more than two share a facet. Mesh the body again."
        )
