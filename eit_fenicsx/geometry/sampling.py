"""Finding the cell that holds a point, for scattered points and for pixel or voxel grids."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array, Indices, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.mesh import Mesh

MAX_GRID_POINTS = 256**3
TOLERANCE = 1e-9
"""How far outside a simplex a point may lie, relative to the simplex's size."""

_BATCH = 200_000


def _batches(counts: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Yield all pairs (k, j) with j < counts[k], in batches that bound the memory."""
    ends = np.cumsum(counts)
    for start in range(0, int(counts.sum()), _BATCH):
        stop = min(start + _BATCH, int(ends[-1]))
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        taken = np.diff(np.minimum(ends[first : last + 1], stop), prepend=start)
        owners = np.repeat(np.arange(first, last + 1), taken)
        yield owners, np.arange(start, stop) - ends[owners] + counts[owners]


def _bin_ranges(points: Array) -> list[tuple[Array, Array]]:
    """Return each axis's bins as lowest and highest coordinates. A grid gets one bin a point."""
    levels = [np.unique(column) for column in points.T]
    crowded = math.prod(map(len, levels)) > 4 * len(points)
    most = math.ceil(len(points) ** (1 / len(levels)))
    ranges = []
    for level in levels:
        starts = np.arange(0, len(level), math.ceil(len(level) / most) if crowded else 1)
        ranges.append((level[starts], np.maximum.reduceat(level, starts)))
    return ranges


def containing_pairs(corners: Array, points: Array) -> Iterator[tuple[Indices, Indices, Array]]:
    """Yield, in batches, every simplex (n, dim + 1, dim) with every point (m, dim) in it.

    A batch holds the simplex numbers, the point numbers and the weights (pairs, dim) of the
    corners after the first. Simplices may overlap; flat ones hold no point.
    """
    if not len(points):
        return
    ranges = _bin_ranges(points)
    shape = [len(lows) for lows, _ in ranges]
    places = [np.searchsorted(highs, points[:, k]) for k, (_, highs) in enumerate(ranges)]
    bins = np.ravel_multi_index(places, shape)
    order, sizes = np.argsort(bins, kind="stable"), np.bincount(bins, minlength=math.prod(shape))
    starts = np.cumsum(sizes) - sizes

    low, high = corners.min(axis=1), corners.max(axis=1)
    margin = TOLERANCE * (high - low)
    low, high = low - margin, high + margin
    first = np.array([np.searchsorted(r[1], low[:, k]) for k, r in enumerate(ranges)])
    spans = np.array([np.searchsorted(r[0], high[:, k], "right") for k, r in enumerate(ranges)])
    spans -= first
    near = np.flatnonzero(spans.all(axis=0))
    edges = corners[near, 1:] - corners[near, :1]
    solid = np.abs(np.linalg.det(edges)) > 1e-14 * (high - low)[near].prod(axis=1)
    near, inverses = near[solid], np.linalg.inv(edges[solid])
    first, spans, origins = first[:, near], spans[:, near], corners[near, 0]

    for boxes, rest in _batches(spans.prod(axis=0)):
        covered = np.zeros(len(boxes), dtype=np.int64)
        for k, count in enumerate(shape):
            rest, step = np.divmod(rest, spans[k, boxes])
            covered = covered * count + first[k, boxes] + step
        for pairs, member in _batches(sizes[covered]):
            simplex, point = boxes[pairs], order[starts[covered[pairs]] + member]
            offsets = points.take(point, axis=0) - origins.take(simplex, axis=0)
            weights = np.einsum("pi,pij->jp", offsets, inverses.take(simplex, axis=0), order="C")
            inside = (weights.min(axis=0) >= -TOLERANCE) & (weights.sum(axis=0) <= 1 + TOLERANCE)
            yield near[simplex[inside]], point[inside], weights[:, inside].T


def locate_in(corners: Array, points: Array) -> Indices:
    """Return for each point (m, dim) a simplex (n, dim + 1, dim) that holds it, or -1."""
    found = np.full(len(points), -1)
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    for simplex, point, _ in containing_pairs(corners, points[finite]):
        found[finite[point]] = simplex
    return found


def locate(mesh: Mesh, points: ArrayLike) -> Indices:
    """Return the cells (...) that hold the points (..., dim), with -1 outside the body."""
    points = as_numbers(points, "points", finite=False)
    if points.shape[-1:] != (mesh.dim,):
        raise InputError(f"points: expected the shape (..., {mesh.dim}), not {points.shape}")
    cells = locate_in(mesh.points[mesh.cells], points.reshape(-1, mesh.dim))
    return cells.reshape(points.shape[:-1])


def values_at(values: Array, cells: Indices) -> Array:
    """Return `values[cells]`, with NaN where the cell is -1."""
    blank = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
    return np.where(cells >= 0, values[cells], blank)


def grid_axes(
    mesh: Mesh, shape: int | Sequence[int], bounds: ArrayLike | None = None
) -> tuple[Array, ...]:
    """Return the rising x, y (and z) of the centres of pixels or voxels that tile `bounds`.

    `shape` holds the counts along x, y (and z), or one count for all. `bounds` (dim, 2) holds
    the lowest and highest coordinate on each axis; by default those of the body.
    """
    counts = list(shape) if np.iterable(shape) else [shape] * mesh.dim
    whole = all(isinstance(count, int | np.integer) and count > 0 for count in counts)
    if len(counts) != mesh.dim or not whole:
        raise InputError(f"grid: expected one or {mesh.dim} whole numbers above 0, not {shape}")
    if (size := math.prod(map(int, counts))) > MAX_GRID_POINTS:
        raise InputError(f"grid: {size:,} points are too many. The limit is {MAX_GRID_POINTS:,}.")
    if bounds is None:
        bounds = np.column_stack([mesh.points.min(axis=0), mesh.points.max(axis=0)])
    box = as_numbers(bounds, "grid: bounds")
    if box.shape != (mesh.dim, 2) or not (np.diff(box) > 0).all():
        raise InputError(f"grid: bounds: expected {mesh.dim} finite pairs (lowest, highest)")
    return tuple(
        low + (high - low) * (np.arange(count) + 0.5) / count
        for (low, high), count in zip(box, counts, strict=True)
    )


def grid_points(axes: Sequence[Array]) -> Array:
    """Return the points (nx, ny, ..., dim) of a grid."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
