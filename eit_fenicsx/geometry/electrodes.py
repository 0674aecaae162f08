"""Where electrodes are meant to be: in rings, or at given positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError

SNAP_SHARE = 0.05
"""A position may lie this share of the body's largest extent off the surface."""

SMALLEST_SHARE = 1e-5
"""No electrode is narrower than this share of the body's largest extent."""


@dataclass(frozen=True, eq=False)
class Ring:
    """Electrodes round a vertical axis. Lengths are in metres and angles in degrees.

    Attributes:
        count: Electrodes in the ring.
        width: Length along the boundary, or the diameter of a round electrode in 3D.
            One number, or one for each electrode.
        first_angle: Direction of electrode 1, from +x towards +y.
        clockwise: Number the electrodes clockwise, seen from +z.
        height: Makes 3D electrodes rectangular. One number, or one for each electrode.
        z: Level of the centres in 3D, by default half-way up. With several levels the
            whole ring is repeated at each.
        zigzag: Make one ring only, whose electrodes cycle through the levels.
        angles: Uneven spacing: each electrode's angle from `first_angle`, in the direction
            of the numbering.
        centre: The axis (x, y), by default the middle of the body's extent at that level.
    """

    count: int
    width: float | Sequence[float]
    first_angle: float = 0.0
    clockwise: bool = False
    height: float | Sequence[float] | None = None
    z: float | Sequence[float] | None = None
    zigzag: bool = False
    angles: Sequence[float] | None = None
    centre: Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class Positions:
    """Electrodes centred on the surface points nearest to `points` (electrodes, dim).

    `width` and `height` are as in `Ring`. A point further than `snap_distance` from the
    surface (by default 5% of the body's largest extent) is an error.
    """

    points: ArrayLike
    width: float | Sequence[float]
    height: float | Sequence[float] | None = None
    snap_distance: float | None = None


type Layout = Ring | Positions | Sequence[Ring | Positions]
"""Groups of electrodes, numbered one after the other."""


@dataclass(frozen=True, eq=False)
class Patch:
    """One electrode with its centre (dim,) on the surface. Without a height it is round."""

    centre: Array
    width: float
    height: float | None


class Boundary(Protocol):
    """A surface that electrodes can be put on."""

    @property
    def bounds(self) -> Array:
        """The lowest and highest coordinates, (2, dim)."""

    def nearest(self, point: Array) -> Array:
        """Return the surface point closest to `point`."""

    def hit(self, axis: Array | None, direction: Array, z: float) -> Array | None:
        """Return where a level ray from the axis (x, y) last leaves the body, if it does."""


def length(value: float, name: str) -> float:
    """Return `value`, checked to be a length that a body can have."""
    array = as_numbers(value, name)
    if array.size != 1 or not 1e-12 <= array.item() <= 1e9:
        raise InputError(f"{name}: expected a length from 1e-12 to 1e9 m, not {value}.")
    return array.item()


def find_patches(layout: Layout, boundary: Boundary) -> list[Patch]:
    """Return the electrodes of `layout` with their centres on the boundary."""
    groups = layout if isinstance(layout, Sequence) else [layout]
    if not groups or not all(isinstance(group, Ring | Positions) for group in groups):
        raise InputError("electrodes: expected a Ring, Positions, or a list of them.")
    extent = float(np.ptp(boundary.bounds, axis=0).max())
    patches: list[Patch] = []
    for group in groups:
        if boundary.bounds.shape[1] == 2 and group.height is not None:
            raise InputError("electrodes: height: 2D electrodes span the body's thickness.")
        if isinstance(group, Ring):
            centres, count = _ring_centres(group, boundary, len(patches)), group.count
        else:
            centres = _snapped(group, boundary, len(patches), extent)
            count = len(centres)
        widths = _each(group.width, count, "width", extent)
        heights = None if group.height is None else _each(group.height, count, "height", extent)
        patches += [
            Patch(centre, widths[k % count], heights[k % count] if heights else None)
            for k, centre in enumerate(centres)
        ]
    return patches


def round_area(layout: Layout) -> float | None:
    """Return the area that all electrodes of a 3D layout should have, if they are round."""
    area = 0.0
    for group in layout if isinstance(layout, Sequence) else [layout]:
        if group.height is not None:
            return None
        if isinstance(group, Ring):
            count = group.count * (1 if group.zigzag or group.z is None else np.size(group.z))
        else:
            count = len(np.atleast_2d(group.points))
        area += count * np.pi * float(np.mean(np.square(group.width))) / 4
    return area


def overlap_error(
    first: int, second: int, advice: str = "Check their places and widths (in metres)."
) -> InputError:
    """Return the error for two electrodes (from 0) that share some of the surface."""
    first, second = sorted((first, second))
    return InputError(
        f"electrode {second + 1}: overlaps or touches electrode {first + 1}. {advice}"
    )


def point_text(point: Array) -> str:
    """Return a point for a message."""
    return "(" + ", ".join(f"{value:.4g}" for value in point) + ")"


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


def _ring_centres(ring: Ring, boundary: Boundary, before: int) -> list[Array]:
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
    degrees = (first.item() + (-steps if ring.clockwise else steps)) % 360
    centres = []
    for k in range(total):
        angle = degrees[k % ring.count]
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
        centres.append(centre)
    return centres


def _snapped(group: Positions, boundary: Boundary, before: int, extent: float) -> list[Array]:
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
    centres = []
    for number, point in enumerate(points, before + 1):
        centres.append(boundary.nearest(point))
        if (distance := np.linalg.norm(centres[-1] - point)) > allowed:
            raise InputError(
                f"electrode {number}: {point_text(point)} lies {distance:.3g} m off the surface, "
                f"more than snap_distance = {allowed:.3g} m. The body reaches from "
                f"{point_text(bounds[0])} to {point_text(bounds[1])} m; check the units."
            )
    return centres
