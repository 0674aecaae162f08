"""Solids in gmsh, with the electrodes' outlines stamped on them along the normal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import WHOLE, Patch, overlap_error
from eit_fenicsx.geometry.footprints import tangents
from eit_fenicsx.geometry.grading import Drawing, Grading

_MARGIN = 1e-7  # from an edge of the body, for an electrode that may not be flush with it
_WIDEST_PRISM = 1.5  # radians to each side, up to which a prism can stamp a cylinder's wall
_LARGEST_PLATE = 2  # diameters; a plate that overhangs further is more likely in a wrong unit

_ROUND_CORE = {1: 64, 2: 16}
"""The fewest edges round a cylinder with plates or rings, by degree. Its resistance goes with its
cross-section, of which flat facets then lack about 0.1%."""
_WALL_NODES = 20_000  # about the most that this may put on a slender one


@dataclass(frozen=True, eq=False)
class Stamp:
    """A prism along `normal` through `centre`, in the drawing's unit. Round without a height."""

    centre: Array
    normal: Array
    half_width: float
    half_height: float | None

    @property
    def half_extents(self) -> Array:
        """Its reach along x, y and z, if the normal is one of these axes."""
        across, up = np.abs(tangents(self.normal))
        return across * self.half_width + up * (self.half_height or self.half_width)

    @property
    def half_angle(self) -> float:
        """How far it reaches round the wall of a cylinder of radius 1."""
        return math.asin(self.half_width)

    def draw(self, gmsh: ModuleType, depth: float) -> int:
        """Return its solid, which reaches `depth` to each side of the surface."""
        occ, w, h = gmsh.model.occ, self.half_width, self.half_height
        if h is None:
            tool: int = occ.addCylinder(0, 0, -depth, 0, 0, 2 * depth, w)
        else:
            tool = occ.addBox(-w, -h, -depth, 2 * w, 2 * h, 2 * depth)
        frame = np.column_stack([*tangents(self.normal), self.normal])
        turn = scipy.spatial.transform.Rotation.from_matrix(frame).as_rotvec()
        if angle := np.linalg.norm(turn):
            occ.rotate([(3, tool)], 0, 0, 0, *turn / angle, angle)
        occ.translate([(3, tool)], *self.centre)
        return tool


class Band(Stamp):
    """A wedge round the z axis, up to a whole turn. Its half width is an angle."""

    @property
    def half_angle(self) -> float:
        return self.half_width

    def draw(self, gmsh: ModuleType, depth: float) -> int:
        occ, (x, y, z), h = gmsh.model.occ, self.centre, self.half_height or 0
        tool: int = occ.addCylinder(0, 0, z - h, 0, 0, 2 * h, 1 + depth, angle=2 * self.half_angle)
        occ.rotate([(3, tool)], 0, 0, 0, 0, 0, 1, math.atan2(y, x) - self.half_angle)
        return tool


class Plate(Stamp):
    """A stamp over a whole end of a cylinder."""


def cylinder_drawing(
    radius: float, height: float, patches: Sequence[Patch], grading: Grading
) -> tuple[Drawing, str | None]:
    """Return the drawing in units of the radius, and any formula that bounds the cells' size."""
    stamps, top = [], height / radius
    for k, patch in enumerate(patches):
        if np.hypot(*patch.centre[:2] / radius) > 1 - 1e-9:
            stamps.append(_on_wall(k, patch, radius, top))
        else:
            stamps.append(_on_cap(k, patch, radius))

    # The wall's seam must not graze an outline, which would leave slivers.
    angles, clearance = np.linspace(0, 2 * np.pi, 1441), np.ones(1441)
    for stamp in stamps:
        if stamp.normal[2] == 0 and stamp.half_angle < math.pi:
            apart = np.arccos(
                (np.c_[np.cos(angles), np.sin(angles)] @ stamp.normal[:2]).clip(-1, 1)
            )
            clearance = np.minimum(clearance, np.abs(apart - stamp.half_angle))

    def draw(gmsh: ModuleType) -> tuple[list[list[int]], list[int]]:
        body = gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, top, 1)
        gmsh.model.occ.rotate([(3, body)], 0, 0, 0, 0, 0, 1, angles[clearance.argmax()])
        return _imprint(gmsh, body, stamps, [1 if s.normal[2] == 0 else top / 2 for s in stamps])

    if not any(isinstance(stamp, Plate | Band) for stamp in stamps):
        return draw, None
    size = max(
        2 * math.pi / _ROUND_CORE[grading.degree], math.sqrt(2 * math.pi * top / _WALL_NODES)
    )
    return draw, f"{size:.9f} + {grading.growth} * Abs(1 - Sqrt(x^2 + y^2))"


def _on_wall(electrode: int, patch: Patch, radius: float, top: float) -> Stamp:
    centre, half, half_height = _scaled(patch, radius)
    normal = centre * [1, 1, 0]
    if half_height is None and half > _WIDEST_PRISM:
        raise InputError(
            f"electrode {electrode + 1}: a round one {patch.width:g} m across does not fit on the "
            "wall. A ring or a band needs a height; sizes are in metres."
        )
    _must_fit(electrode, min(centre[2], top - centre[2]) - (half_height or half), half_height)
    if half_height is None:
        _must_fit(electrode, 0.99 - half)
        return Stamp(centre, normal, half, None)
    if half <= _WIDEST_PRISM:
        return Stamp(centre, normal, math.sin(half), half_height)
    if half > math.pi * (1 + WHOLE):
        raise InputError(
            f"electrode {electrode + 1}: a width of {patch.width:g} m is more than the "
            f"circumference. For a whole ring, give width = {2 * math.pi * radius:.4g}."
        )
    return Band(centre, normal, math.pi if half > math.pi * (1 - WHOLE) else half, half_height)


def _on_cap(electrode: int, patch: Patch, radius: float) -> Stamp:
    centre, half, half_height = _scaled(patch, radius)
    stamp, aside = Stamp(centre, np.eye(3)[2], half, half_height), np.hypot(*centre[:2])
    corner = np.hypot(*(np.abs(centre) + stamp.half_extents)[:2])
    margin = 1 - (corner if half_height else aside + half)
    # The radius of the largest circle round the axis that the electrode covers.
    covered = (stamp.half_extents - np.abs(centre))[:2].min() if half_height else half - aside
    if margin < _MARGIN and 1 - WHOLE < covered <= _LARGEST_PLATE:
        return Plate(centre * [0, 0, 1], stamp.normal, _LARGEST_PLATE, None)
    _must_fit(electrode, margin)
    return stamp


def box_drawing(low: Array, sides: Array, patches: Sequence[Patch]) -> Drawing:
    """Return the drawing in units of the longest side."""
    scale, stamps = sides.max(), []
    for k, patch in enumerate(patches):
        room = np.minimum(patch.centre - low, low + sides - patch.centre) / scale
        centre, half, half_height = _scaled(patch, scale)
        stamps.append(Stamp(centre, np.eye(3)[room.argmin()], half, half_height))
        _must_fit(k, np.delete(room - stamps[-1].half_extents, room.argmin()).min(), half_height)

    def draw(gmsh: ModuleType) -> tuple[list[list[int]], list[int]]:
        body = gmsh.model.occ.addBox(*low / scale, *sides / scale)
        return _imprint(gmsh, body, stamps, [sides.min() / scale / 2] * len(stamps))

    return draw


def ball_drawing(radius: float, patches: Sequence[Patch]) -> Drawing:
    """Return the drawing in units of the radius."""
    stamps = []
    for k, patch in enumerate(patches):
        centre, half, half_height = _scaled(patch, radius)
        _must_fit(k, 1.5 - math.hypot(half, half_height or 0))
        stamps.append(Stamp(centre, centre, math.sin(half), half_height and math.sin(half_height)))

    # Turn the poles away from the electrodes, and the seam away from grazing an outline.
    turns = scipy.spatial.transform.Rotation.from_quat(
        np.random.default_rng(0).normal(size=(500, 4))
    )
    local = np.einsum("tji,sj->tsi", turns.as_matrix(), [stamp.centre for stamp in stamps])
    reach = np.array([math.hypot(s.half_width, s.half_height or 0) for s in stamps])
    from_poles = np.hypot(local[..., 0], local[..., 1])
    from_seam = np.where(local[..., 0] > 0, np.abs(local[..., 1]), from_poles)
    clearance = np.minimum(from_poles - reach, np.abs(from_seam - reach)).min(axis=1)
    turn = turns.as_rotvec()[clearance.argmax()]

    def draw(gmsh: ModuleType) -> tuple[list[list[int]], list[int]]:
        body = gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.rotate([(3, body)], 0, 0, 0, *turn, np.linalg.norm(turn))
        return _imprint(gmsh, body, stamps, [1.0] * len(stamps))

    return draw


def _scaled(patch: Patch, scale: float) -> tuple[Array, float, float | None]:
    return patch.centre / scale, patch.width / scale / 2, patch.height and patch.height / scale / 2


def _must_fit(electrode: int, margin: float, may_be_flush: object = False) -> None:
    if margin < (-1e-9 if may_be_flush else _MARGIN):
        raise InputError(
            f"electrode {electrode + 1}: reaches over an edge of the body, or half-way round it. "
            "Move it or make it smaller; sizes are in metres."
        )


def _imprint(
    gmsh: ModuleType, body: int, stamps: Sequence[Stamp], depths: Sequence[float]
) -> tuple[list[list[int]], list[int]]:
    """Cut the body's faces along the stamps; return each stamp's faces, and all their edges."""
    occ = gmsh.model.occ
    occ.synchronize()
    faces = gmsh.model.getBoundary([(3, body)], oriented=False)

    def distance(face: tuple[int, int], point: Array) -> float:
        return float(np.linalg.norm(gmsh.model.getClosestPoint(*face, point)[0] - point))

    homes = [min(faces, key=lambda face: distance(face, stamp.centre)) for stamp in stamps]
    pieces = []
    for k, (stamp, depth, home) in enumerate(zip(stamps, depths, homes, strict=True)):
        tool = stamp.draw(gmsh, depth)
        found = occ.intersect(occ.copy([home]), [(3, tool)])[0]
        if not found:
            raise InputError(f"electrode {k + 1}: is empty: no part of the surface lies under it.")
        pieces.append(found)
    children = iter(occ.fragment([(3, body)], [face for found in pieces for face in found])[1][1:])
    occ.synchronize()
    entities = [[tag for _ in found for _, tag in next(children)] for found in pieces]
    owners: dict[int, int] = {}
    edges = []
    for k, tags in enumerate(entities):
        parts = [(2, tag) for tag in tags]
        for _, corner in gmsh.model.getBoundary(parts, combined=False, recursive=True):
            if owners.setdefault(corner, k) != k:
                raise overlap_error(owners[corner], k)
        edges += [tag for _, tag in gmsh.model.getBoundary(parts, oriented=False)]
    return entities, edges
