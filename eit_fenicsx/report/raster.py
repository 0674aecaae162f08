"""Which cell or facet each pixel shows.

A mesh is cut and projected once; after that, a field is drawn by looking up its colours.
Hidden surfaces are removed pixel by pixel, which Matplotlib's 3D axes cannot do.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import wraps
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.geometry import slices
from eit_fenicsx.geometry.mesh import Mesh

PIXELS = 440
_OVERLAP = 1e-9  # pixels; so that rounding leaves no hole between two triangles
type Direction = tuple[float, float]
"""Where the viewer stands: azimuth and elevation in degrees."""
type Plane = tuple[int, float]
"""An axis, and the level on it in metres."""


def _remembered[Function: Callable[..., Any]](function: Function) -> Function:
    """Keep a function's last results for each mesh, for as long as that mesh lives."""
    kept: WeakKeyDictionary[Mesh, dict[Hashable, Any]] = WeakKeyDictionary()

    @wraps(function)
    def lookup(mesh: Mesh, *arguments: Hashable) -> Any:
        results = kept.setdefault(mesh, {})
        if arguments not in results:
            if len(results) >= 10:
                del results[next(iter(results))]
            results[arguments] = function(mesh, *arguments)
        return results[arguments]

    return cast(Function, lookup)


outer_surface = _remembered(slices.outer_surface)


def level(mesh: Mesh, axis: int, share: float) -> float:
    """Return the coordinate that lies a share of the way through the body."""
    return float(mesh.points[:, axis].min() + share * np.ptp(mesh.points[:, axis]))


@dataclass(frozen=True, eq=False)
class Cut:
    """A 2D body, or a plane through a 3D one, in the two remaining coordinates.

    Attributes:
        cells: The cell at each pixel or -1, (rows, columns), from the bottom left.
        extent: Left, right, bottom and top in metres.
        outline: The boundary as segments (segments, 2, 2).
        outline_facets: Each segment's row in `mesh.facets`, or -1.
    """

    cells: Indices
    extent: tuple[float, float, float, float]
    outline: Array
    outline_facets: Indices


def _runs(first: Array, last: Array, end: int) -> tuple[Indices, Indices]:
    """Return all (k, j) with first[k] ≤ j ≤ last[k] and 0 ≤ j < end, as two arrays."""
    starts = np.maximum(np.ceil(first - _OVERLAP), 0).astype(np.int64)
    stops = np.minimum(np.floor(last + _OVERLAP) + 1, end).astype(np.int64)
    counts = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + np.repeat(starts + counts - np.cumsum(counts), counts)


def _covered(corners: Array, rows: int, columns: int) -> tuple[Indices, Indices, Indices]:
    """Return the triangle, the row and the column wherever a triangle covers a pixel's centre.

    `corners` (triangles, 3, 2) holds x and y in pixels, whose centres are at whole numbers.
    """
    upwards = np.argsort(corners[..., 1], axis=1)
    x, y = np.take_along_axis(corners, upwards[..., None], axis=1).T
    triangle, row = _runs(y[0], y[2], rows)
    x, y = x[:, triangle], y[:, triangle]

    def crossing(low: int, high: int) -> Array:
        share = (row - y[low]) / np.maximum(y[high] - y[low], _OVERLAP)
        return x[low] + share.clip(0, 1) * (x[high] - x[low])

    # A row runs from the triangle's tallest edge to one of the other two.
    tall, short = crossing(0, 2), np.where(row < y[1], crossing(0, 1), crossing(1, 2))
    run, column = _runs(np.minimum(tall, short), np.maximum(tall, short), columns)
    return triangle[run], row[run], column


@_remembered
def section(mesh: Mesh, plane: Plane | None, pixels: int) -> Cut:
    """Return the section of a 3D body by `plane`, or with None a whole 2D body."""
    facets, _, rows = outer_surface(mesh)
    if plane is None:
        points, triangles, outline = mesh.points, mesh.points[mesh.cells], mesh.points[facets]
        owners: Indices = np.arange(len(mesh.cells))
    else:
        triangles, owners = slices.cut(mesh.points, mesh.cells, *plane)
        outline, crossed = slices.cut(mesh.points, facets, *plane)
        rows = rows[crossed]
        points, triangles, outline = (
            np.delete(array, plane[0], axis=-1) for array in (mesh.points, triangles, outline)
        )
    low, high = points.min(axis=0), points.max(axis=0)
    counts = np.maximum(np.rint(pixels * (high - low) / (high - low).max()), 1).astype(int)
    triangle, row, column = _covered((triangles - low) * counts / (high - low) - 0.5, *counts[::-1])
    cells = np.full(counts[::-1], -1)
    cells[row, column] = owners[triangle]
    return Cut(cells, (low[0], high[0], low[1], high[1]), outline, rows)


def electrode_normals(mesh: Mesh) -> Array:
    """Return the mean outward normal of each electrode, (electrodes, dim), not normalised."""
    _, normals, rows = outer_surface(mesh)
    sums, rows, normals = np.zeros_like(mesh.electrode_centres), rows[rows >= 0], normals[rows >= 0]
    np.add.at(sums, mesh.facet_electrodes[rows], normals * mesh.facet_areas[rows, None])
    return sums / mesh.electrode_areas[:, None]


def camera(direction: Direction) -> Array:
    """Return as rows the unit vectors to the right, upwards and towards the viewer."""
    azimuth, elevation = np.radians(direction)
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    towards = np.append(np.cos(elevation) * np.array([right[1], -right[0]]), np.sin(elevation))
    return np.array([right, np.cross(towards, right), towards])


def nearest_triangles(mesh: Mesh, triangles: Array, direction: Direction) -> Indices:
    """Return for each pixel of a view of `mesh` the nearest of triangles (n, 3, 3), or -1."""
    turn = camera(direction).T
    seen, body = triangles @ turn, mesh.points @ turn[:, :2]
    middle, half = (body.min(axis=0) + body.max(axis=0)) / 2, 0.51 * np.ptp(body, axis=0).max()
    corners = (seen[..., :2] - middle + half) * PIXELS / (2 * half) - 0.5
    edges = corners[:, 1:] - corners[:, :1]
    facing = np.flatnonzero(np.abs(np.linalg.det(edges)) > _OVERLAP)  # not seen edge-on
    corners, heights = corners[facing], seen[facing, :, 2]
    slopes = np.linalg.solve(edges[facing], (heights[:, 1:] - heights[:, :1])[..., None])[..., 0]
    triangle, row, column = _covered(corners, PIXELS, PIXELS)
    offsets = np.column_stack([column, row]) - corners[triangle, 0]
    close = heights[triangle, 0] + np.einsum("pi,pi->p", offsets, slopes[triangle])
    pixel = row * PIXELS + column
    nearest, closeness = np.full(PIXELS**2, -1), np.full(PIXELS**2, -np.inf)
    np.maximum.at(closeness, pixel, close)
    wins = close == closeness[pixel]
    nearest[pixel[wins]] = facing[triangle[wins]]
    return nearest.reshape(PIXELS, PIXELS)


@_remembered
def surface_view(mesh: Mesh, direction: Direction) -> Indices:
    """Return for each pixel the facet of `outer_surface` that is seen, or -1."""
    facets, normals, _ = outer_surface(mesh)
    facing = np.flatnonzero(normals @ camera(direction)[2] > 0)
    return np.append(facing, -1)[nearest_triangles(mesh, mesh.points[facets[facing]], direction)]


@_remembered
def slice_view(
    mesh: Mesh, planes: tuple[Plane, ...], direction: Direction
) -> tuple[Indices, Indices]:
    """Return for each pixel the cell that is seen and the number of its plane, or -1."""
    triangles, owners = zip(*(slices.cut(mesh.points, mesh.cells, *p) for p in planes), strict=True)
    numbers = np.repeat(np.arange(len(planes)), [len(cells) for cells in owners])
    nearest = nearest_triangles(mesh, np.concatenate(triangles), direction)
    return np.append(np.concatenate(owners), -1)[nearest], np.append(numbers, -1)[nearest]
