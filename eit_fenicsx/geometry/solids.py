"""Solids in gmsh, with the electrodes' outlines stamped on them along the normal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import scipy  # loads its parts on first use

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import Patch, overlap_error
from eit_fenicsx.geometry.grading import Drawing
from eit_fenicsx.geometry.placement import tangents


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


def cylinder_drawing(radius: float, height: float, patches: Sequence[Patch]) -> Drawing:
    """Return the drawing in units of the radius."""
    stamps, top = [], height / radius
    for k, patch in enumerate(patches):
        centre, half, half_height = _scaled(patch, radius)
        if np.hypot(*centre[:2]) > 1 - 1e-9:
            reach = half_height or half
            _must_fit(k, min(centre[2], top - centre[2]) - reach, half_height)
            _must_fit(k, (1.5 if half_height else 0.99) - half)
            half = math.sin(half) if half_height else half
            stamps.append(Stamp(centre, centre * [1, 1, 0], half, half_height))
        else:
            stamps.append(Stamp(centre, np.eye(3)[2], half, half_height))
            corner = np.hypot(*(np.abs(centre) + stamps[-1].half_extents)[:2])
            _must_fit(k, 1 - (corner if half_height else np.hypot(*centre[:2]) + half))

    # The wall's seam must not graze an outline, which would leave slivers.
    angles, clearance = np.linspace(0, 2 * np.pi, 1441), np.ones(1441)
    for stamp in stamps:
        if stamp.normal[2] == 0:
            apart = np.arccos(
                (np.c_[np.cos(angles), np.sin(angles)] @ stamp.normal[:2]).clip(-1, 1)
            )
            clearance = np.minimum(clearance, np.abs(apart - math.asin(stamp.half_width)))

    def draw(gmsh: ModuleType) -> tuple[list[list[int]], list[int]]:
        body = gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, top, 1)
        gmsh.model.occ.rotate([(3, body)], 0, 0, 0, 0, 0, 1, angles[clearance.argmax()])
        return _imprint(gmsh, body, stamps, [1 if s.normal[2] == 0 else top / 2 for s in stamps])

    return draw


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
    if margin < (-1e-9 if may_be_flush else 1e-7):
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
        w, h = stamp.half_width, stamp.half_height
        if h is None:
            tool = occ.addCylinder(0, 0, -depth, 0, 0, 2 * depth, w)
        else:
            tool = occ.addBox(-w, -h, -depth, 2 * w, 2 * h, 2 * depth)
        frame = np.column_stack([*tangents(stamp.normal), stamp.normal])
        turn = scipy.spatial.transform.Rotation.from_matrix(frame).as_rotvec()
        if angle := np.linalg.norm(turn):
            occ.rotate([(3, tool)], 0, 0, 0, *turn / angle, angle)
        occ.translate([(3, tool)], *stamp.centre)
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
