"""From rings and positions to the electrodes' centres on a given body."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Mask, as_numbers
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import (
    Layout,
    Patch,
    Positions,
    Ring,
    Spacing,
    length,
    overlap_error,
    point_text,
)
from eit_fenicsx.geometry.outlines import encloses, loop_through

SNAP_SHARE = 0.05
"""A position may lie this share of the body's largest extent off the surface."""

SMALLEST_SHARE = 1e-5
"""No electrode is narrower than this share of the body's largest extent."""

_CAVITIES = "Electrodes inside a 3D body need a mesh file with a cavity for each."


class Boundary(Protocol):
    """A surface that electrodes can be put on."""

    @property
    def bounds(self) -> Array:
        """The lowest and highest coordinates, (2, dim)."""

    def nearest(self, point: Array) -> Array:
        """Return the surface point closest to `point`."""

    def hit(self, axis: Array | None, direction: Array, z: float) -> Array | None:
        """Return where a level ray from the axis (x, y) last leaves the body, if it does."""

    def section(self, z: float) -> Array:
        """Return the boundary at this level, or all of a 2D one, as segments (n, 2, 2)."""


def find_patches(layout: Layout, boundary: Boundary, spacing: Spacing = "angle") -> list[Patch]:
    """Return the electrodes of `layout` with their centres on the boundary.

    `spacing` is that of the rings which state none.
    """
    groups = layout if isinstance(layout, Sequence) else [layout]
    if not groups or not all(isinstance(group, Ring | Positions) for group in groups):
        raise InputError("electrodes: expected a Ring, Positions, or a list of them.")
    extent = float(np.ptp(boundary.bounds, axis=0).max())
    patches: list[Patch] = []
    for group in groups:
        if boundary.bounds.shape[1] == 2 and group.height is not None:
            raise InputError("electrodes: height: 2D electrodes span the body's thickness.")
        if isinstance(group, Ring):
            centres, count = _ring_centres(group, boundary, len(patches), spacing), group.count
            is_inside = np.zeros(len(centres), dtype=bool)
        else:
            centres, is_inside = _positions(group, boundary, len(patches), extent)
            count = len(centres)
        widths = _each(group.width, count, "width", extent)
        heights = None if group.height is None else _each(group.height, count, "height", extent)
        patches += [
            Patch(
                centre,
                widths[k % count],
                heights[k % count] if heights else None,
                bool(is_inside[k]),
            )
            for k, centre in enumerate(centres)
        ]
    _refuse_overlaps_inside(patches)
    return patches


def _each(value: ArrayLike, count: int, name: str, extent: float) -> list[float]:
    values = np.atleast_1d(as_numbers(value, f"electrodes: {name}"))
    if values.shape not in ((1,), (count,)):
        raise InputError(f"electrodes: {name}: expected 1 or {count} numbers, not {values.size}.")
    if values.min() < SMALLEST_SHARE * extent:
        raise InputError(
            f"electrode {values.argmin() + 1}: is empty: a {name} of {values.min():g} m is too "
            f"small for a body {extent:.4g} m across. Check the units."
        )
    return np.broadcast_to(values, count).tolist()


def _ring_centres(ring: Ring, boundary: Boundary, before: int, spacing: Spacing) -> list[Array]:
    bounds = boundary.bounds
    if not isinstance(ring.count, int | np.integer) or ring.count < 1:
        raise InputError(f"electrodes: count: expected a whole number from 1, not {ring.count}.")
    if bounds.shape[1] == 2 and ring.z is not None:
        raise InputError("electrodes: z: a 2D body has no levels.")
    levels = as_numbers(bounds[:, -1].mean() if ring.z is None else ring.z, "electrodes: z").ravel()
    if not len(levels):
        raise InputError("electrodes: z: expected at least one level.")
    if ring.zigzag and len(levels) < 2:
        raise InputError("electrodes: zigzag: needs at least two levels in z.")
    total = ring.count * (1 if ring.zigzag else len(levels))
    limits.check_count(before + total, limits.ELECTRODES, "electrodes")
    steps: Array = np.arange(ring.count) * 360 / ring.count
    if ring.angles is not None:
        steps = np.atleast_1d(as_numbers(ring.angles, "electrodes: angles"))
        if steps.shape != (ring.count,):
            raise InputError(f"electrodes: angles: expected {ring.count}, not {steps.size}.")
    axis = None if ring.centre is None else as_numbers(ring.centre, "electrodes: centre")
    if axis is not None and axis.shape != (2,):
        raise InputError("electrodes: centre: expected [x, y].")
    first = as_numbers(ring.first_angle, "electrodes: first_angle")
    if first.size != 1:
        raise InputError(f"electrodes: first_angle: expected one number, not {first.size}.")
    is_belt, steps = _is_belt(ring, spacing), -steps if ring.clockwise else steps
    belt = cache(lambda z, *start: loop_through(boundary.section(z), np.array(start)))
    centres = []
    for k in range(total):
        step = steps[k % ring.count]
        angle = (first.item() + (0 if is_belt else step)) % 360
        z = levels[k % len(levels) if ring.zigzag else k // ring.count]
        direction = np.array([math.cos(math.radians(angle)), math.sin(math.radians(angle))])
        inside = bounds.shape[1] == 2 or bounds[0, 2] < z < bounds[1, 2]
        centre = boundary.hit(axis, direction, z) if inside else None
        if centre is None:
            level = f" and z = {z:g} m" if bounds.shape[1] == 3 else ""
            raise InputError(
                f"electrode {before + k + 1}: there is no surface at {angle:g} degrees{level}. "
                f"The body reaches from {point_text(bounds[0])} to {point_text(bounds[1])} m."
            )
        if is_belt:
            place = belt(z, *centre[:2]).onwards(centre[:2], step / 360)
            centre = boundary.nearest(np.append(place, centre[2:]))
        centres.append(centre)
    return centres


def _is_belt(ring: Ring, usual: Spacing) -> bool:
    if ring.spacing not in (None, "angle", "outline"):
        raise InputError(f"electrodes: spacing: expected angle or outline, not {ring.spacing}.")
    if ring.spacing == "outline" and ring.angles is not None:
        raise InputError('electrodes: give either angles or spacing = "outline".')
    return ring.angles is None and (ring.spacing or usual) == "outline"


def _positions(
    group: Positions, boundary: Boundary, before: int, extent: float
) -> tuple[list[Array], Mask]:
    """Return the centres, and which of them are inside the body."""
    bounds = boundary.bounds
    dim = bounds.shape[1]
    points = as_numbers(group.points, "electrodes: positions")
    if not points.size:
        raise InputError("electrodes: positions: there are none.")
    has_needless_z = dim == 2 and points.shape[1:] == (3,)
    if has_needless_z and not np.ptp(points[:, 2]):
        points = points[:, :2]
    if points.ndim != 2 or points.shape[1] != dim:
        raise InputError(f"electrodes: positions: expected a row of {dim} coordinates for each.")
    limits.check_count(before + len(points), limits.ELECTRODES, "electrodes")
    allowed = SNAP_SHARE * extent
    if group.snap_distance is not None:
        allowed = length(group.snap_distance, "electrodes: snap_distance")
    feet = np.array([boundary.nearest(point) for point in points])
    depths = np.linalg.norm(feet - points, axis=1)
    is_inside = np.zeros(len(points), dtype=bool)
    if dim == 2 and group.inside is not False:
        walls, widths = boundary.section(0), _each(group.width, len(points), "width", extent)
        has_room = (2 * depths > widths) & [encloses(walls, point) for point in points]
        # Points at one depth, or a few strays, more likely come of a wrong size or a slip.
        if group.inside or (has_room.all() and np.ptp(depths) > allowed):
            is_inside = has_room
    elif group.inside:
        raise InputError(f"electrodes: inside: applies to 2D bodies only. {_CAVITIES}")
    if len(astray := np.flatnonzero(~is_inside & (depths > allowed))):
        k = astray[0]
        raise InputError(
            f"electrode {before + k + 1}: {point_text(points[k])} lies {depths[k]:.3g} m off the "
            f"surface, more than snap_distance = {allowed:.3g} m. The body reaches from "
            f"{point_text(bounds[0])} to {point_text(bounds[1])} m"
            + _advice(group, boundary, points[k])
        )
    return list(np.where(is_inside[:, None], points, feet)), is_inside


def _advice(group: Positions, boundary: Boundary, point: Array) -> str:
    if not encloses(boundary.section(point[-1]), point[:2]):
        return "; check the units."
    if len(point) == 3:
        return f", so the point is inside it. {_CAVITIES}"
    if group.inside:
        return ". An electrode inside it must be narrower than twice its distance from the wall."
    return ", so the point is inside it. If the electrode is meant to be, set inside = true."


def _refuse_overlaps_inside(patches: Sequence[Patch]) -> None:
    inner = [(k, patch) for k, patch in enumerate(patches) if patch.inside]
    for (first, one), (second, other) in combinations(inner, 2):
        if 2 * math.dist(one.centre, other.centre) <= one.width + other.width:
            raise overlap_error(first, second)
