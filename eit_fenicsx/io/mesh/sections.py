"""The sections [mesh] and [electrodes] of a problem file."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry import shapes
from eit_fenicsx.geometry.electrodes import Layout, Positions, Ring
from eit_fenicsx.geometry.mesh import Mesh
from eit_fenicsx.io.mesh.coordinates import read_coordinates
from eit_fenicsx.io.mesh.read import METRES, naming, read_mesh
from eit_fenicsx.io.settings import FilePath, Section

Length = Annotated[float, Field(gt=0)]
Unit = Literal["m", "cm", "mm", "um", "km", "in"]
Point = Annotated[list[float], Field(min_length=2, max_length=3)]

_BODY_KEYS = {  # required, optional
    "file": (["file"], ["unit", "thickness", "tag_array", "variable"]),
    "disk": (["radius"], ["size", "thickness"]),
    "polygon": (["outline"], ["size", "thickness", "unit", "decimal"]),
    "cylinder": (["radius", "height"], ["size"]),
    "box": (["lengths"], ["size"]),
    "ball": (["radius"], ["size"]),
}
_RING_KEYS = ["count", "angles", "height", "first_angle", "clockwise", "z", "zigzag", "centre"]


def _check_keys(section: Section, kind: str, required: list[str], optional: list[str]) -> None:
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        if key in required and value is None:
            raise ValueError(f"{key} is required for {kind}")
        if key not in required + optional and value != field.default:
            raise ValueError(f"{key} does not apply to {kind}")


class MeshSection(Section):
    """The body: a file or a shape."""

    file: FilePath | None = None
    shape: Literal["disk", "polygon", "cylinder", "box", "ball"] | None = None
    radius: Length | None = None
    height: Length | None = None
    lengths: Annotated[list[Length], Field(min_length=3, max_length=3)] | None = None
    outline: list[Point] | FilePath | None = None
    thickness: Length = 1.0
    unit: Unit | None = None
    decimal: Literal[".", ","] | None = None
    size: Length | None = None
    electrode_size: Length | None = None
    refine: int = Field(0, ge=0, le=6)
    tag_array: str | None = None
    variable: str | None = None

    @model_validator(mode="after")
    def _one_body(self) -> Self:
        if (self.file is None) == (self.shape is None):
            raise ValueError("give either file or shape")
        required, optional = _BODY_KEYS[self.shape or "file"]
        common = ["shape", "electrode_size", "refine"]
        _check_keys(self, f"a {self.shape or 'mesh file'}", required, optional + common)
        return self


class RingSection(Section):
    """A ring of electrodes; see `Ring`."""

    count: int | None = Field(None, ge=1, le=limits.ELECTRODES)
    width: Length | list[Length] | None = None
    height: Length | list[Length] | None = None
    first_angle: float = 0.0
    clockwise: bool = False
    angles: list[float] | None = None
    z: float | list[float] | None = None
    zigzag: bool = False
    centre: list[float] | None = None

    def ring(self) -> Ring:
        count = self.count or len(self.angles or [])
        if not count or self.width is None:
            raise InputError("a ring needs width, and count or angles")
        return Ring(count, self.width, **self.model_dump(include=set(_RING_KEYS[1:])))


class ElectrodeSection(RingSection):
    """The electrodes: tags, names, rings or positions; if empty, an EIDORS model's own."""

    tags: Annotated[list[int], Field(min_length=1)] | None = None
    names: Annotated[list[str], Field(min_length=1)] | None = None
    rings: Annotated[list[RingSection], Field(min_length=1)] | None = None
    positions: list[Point] | FilePath | None = None
    unit: Unit | None = None
    decimal: Literal[".", ","] | None = None
    snap_distance: Length | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.tags or self.names:
            key = "tags" if self.tags else "names"
            _check_keys(self, f"electrodes given by {key}", [key], ["width"])
        elif self.positions is not None:
            optional = ["height", "unit", "decimal", "snap_distance"]
            _check_keys(self, "electrodes given by positions", ["positions", "width"], optional)
        elif self.rings:
            _check_keys(self, "a list of rings", ["rings"], [])
            for ring in self.rings:
                ring.ring()
        elif self.count or self.angles:
            _check_keys(self, "a ring", ["width"], _RING_KEYS)
        else:
            _check_keys(self, "electrodes without count or positions", [], ["width"])
        return self


def build_mesh(mesh: MeshSection, electrodes: ElectrodeSection | None, source: str) -> Mesh:
    """Return the body before `refine` is applied. `source` names the problem file in messages."""
    electrodes = electrodes or ElectrodeSection.model_validate({})
    with naming(source):
        layout = _layout(electrodes)
        if mesh.file is None:
            if layout is None:
                raise InputError("[electrodes]: a shape needs count and width, or positions.")
            body = _shape(mesh, layout)
        else:
            body = read_mesh(
                mesh.file,
                layout or electrodes.tags or electrodes.names,
                mesh.unit or "m",
                mesh.thickness,
                electrode_size=mesh.electrode_size,
                point_width=electrodes.width,
                tag_array=mesh.tag_array,
                variable=mesh.variable,
            )
        if body.electrode_count < 2:
            raise InputError(
                f"[electrodes]: at least 2 are needed, not {body.electrode_count}. "
                "Give tags, names, count and width, or positions."
            )
    return body


def _layout(section: ElectrodeSection) -> Layout | None:
    if section.rings:
        return [ring.ring() for ring in section.rings]
    if section.positions is not None and section.width is not None:
        points = _points(section.positions, section.unit, section.decimal)
        return Positions(points, section.width, section.height, section.snap_distance)
    return section.ring() if section.count or section.angles else None


def _points(given: list[list[float]] | Path, unit: str | None, decimal: str | None) -> Array:
    if isinstance(given, Path):
        return read_coordinates(given, unit, decimal)
    if len({len(point) for point in given}) > 1:
        raise InputError("points: some have two coordinates and some have three.")
    return np.array(given) * METRES[unit or "m"]


def _shape(section: MeshSection, layout: Layout) -> Mesh:
    required, optional = _BODY_KEYS[str(section.shape)]
    keys = {*required, *optional, "electrode_size"} - {"unit", "decimal"}
    arguments = {key: getattr(section, key) for key in keys}
    if section.outline is not None:
        arguments["outline"] = _points(section.outline, section.unit, section.decimal)
    return getattr(shapes, str(section.shape))(electrodes=layout, **arguments)
