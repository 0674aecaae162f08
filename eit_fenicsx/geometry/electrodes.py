"""Where electrodes are meant to be: in rings, or at given positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError

WHOLE = 0.005
"""An electrode within this share of a wall's length goes all round it: three digits will do."""

type Spacing = Literal["angle", "outline"]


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
        spacing: Even steps of the "angle", or of the length along the "outline", as on a belt.
            By default the outline on an ellipse, a rectangle and a thorax, and else the angle.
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
    spacing: Spacing | None = None


@dataclass(frozen=True, eq=False)
class Positions:
    """Electrodes centred on the surface points nearest to `points` (electrodes, dim).

    `width` and `height` are as in `Ring`. A point further than `snap_distance` from the
    surface (by default 5% of the body's largest extent) is an error.

    With `inside`, a point of a 2D body that has room for a circle of diameter `width` stays where
    it is, and that circle is its electrode. By default that holds if all have room and their
    depths differ by more than `snap_distance`, so that they cannot be meant for the wall.
    """

    points: ArrayLike
    width: float | Sequence[float]
    height: float | Sequence[float] | None = None
    snap_distance: float | None = None
    inside: bool | None = None


type Layout = Ring | Positions | Sequence[Ring | Positions]
"""Groups of electrodes, numbered one after the other."""


@dataclass(frozen=True, eq=False)
class Patch:
    """One electrode with its centre (dim,) on the surface. Without a height it is round.

    One that is `inside` a 2D body is the wall of a hole round its centre, `width` across.
    """

    centre: Array
    width: float
    height: float | None
    inside: bool = False


def length(value: float, name: str) -> float:
    """Return `value`, checked to be a length that a body can have."""
    array = as_numbers(value, name)
    if array.size != 1 or not 1e-12 <= array.item() <= 1e9:
        raise InputError(f"{name}: expected a length from 1e-12 to 1e9 m, not {value}.")
    return array.item()


def round_diameters(layout: Layout) -> Array:
    """Return the diameter of each electrode of a 3D layout, or NaN if it is not round."""
    diameters = []
    for group in layout if isinstance(layout, Sequence) else [layout]:
        if isinstance(group, Ring):
            count = group.count * (1 if group.zigzag or group.z is None else np.size(group.z))
        else:
            count = len(np.atleast_2d(group.points))
        diameters.append(np.resize(group.width if group.height is None else np.nan, count))
    return np.concatenate(diameters)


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
