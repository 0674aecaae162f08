"""The sections [mesh] and [electrodes] of a problem file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.problem.sections.base import FilePath, Section

Length = Annotated[float, Field(gt=0)]
Unit = Literal["m", "cm", "mm", "um", "km", "in"]
Point = Annotated[list[float], Field(min_length=2, max_length=3)]

_SHEET_KEYS = ["size", "thickness", "holes", "decimal"]
_BODY_KEYS = {  # required, optional
    "file": (["file"], ["unit", "thickness", "tag_array", "variable", "facet_file"]),
    "disk": (["radius"], _SHEET_KEYS),
    "ellipse": (["lengths"], _SHEET_KEYS),
    "rectangle": (["lengths"], _SHEET_KEYS),
    "thorax": (["lengths"], _SHEET_KEYS),
    "polygon": (["outline"], [*_SHEET_KEYS, "unit"]),
    "cylinder": (["radius", "height"], ["size"]),
    "box": (["lengths"], ["size"]),
    "ball": (["radius"], ["size"]),
}
_RING_KEYS = [
    "count",
    "angles",
    "height",
    "first_angle",
    "clockwise",
    "z",
    "zigzag",
    "centre",
    "spacing",
]


def _check_keys(section: Section, kind: str, required: list[str], optional: list[str]) -> None:
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        if key in required and value is None:
            raise ValueError(f"{key} is required for {kind}")
        if key not in required + optional and value != field.default:
            raise ValueError(f"{key} does not apply to {kind}")


class HoleSection(Section):
    """A hole in a 2D shape; see `Hole`."""

    centre: list[float] | None = None
    radius: Length | None = None
    outline: list[Point] | FilePath | None = None


class MeshSection(Section):
    """The body: a file or a shape."""

    file: FilePath | None = None
    facet_file: FilePath | None = None
    shape: (
        Literal["disk", "ellipse", "rectangle", "thorax", "polygon", "cylinder", "box", "ball"]
        | None
    ) = None
    radius: Length | None = None
    height: Length | None = None
    lengths: list[Length] | None = None
    outline: list[Point] | FilePath | None = None
    holes: list[HoleSection] | None = None
    thickness: Length = 1.0
    unit: Unit | None = None
    decimal: Literal[".", ","] | None = None
    size: Length | None = None
    electrode_size: Length | None = None
    refine: int = Field(0, ge=0, le=limits.REFINEMENTS)
    degree: int | None = Field(None, ge=1, le=2)
    tag_array: str | list[str] | None = None
    variable: str | None = None

    @model_validator(mode="after")
    def _one_body(self) -> Self:
        if (self.file is None) == (self.shape is None):
            raise ValueError("give either file or shape")
        required, optional = _BODY_KEYS[self.shape or "file"]
        common = ["shape", "electrode_size", "refine", "degree"]
        _check_keys(self, f"a {self.shape or 'mesh file'}", required, optional + common)
        return self

    def shape_arguments(self) -> dict[str, Any]:
        """Return the keys that the shape's function in `geometry.shapes` takes, but for holes."""
        required, optional = _BODY_KEYS[str(self.shape)]
        keys = {*required, *optional, "electrode_size"} - {"unit", "decimal", "holes"}
        return {key: getattr(self, key) for key in keys} | {"degree": self.chosen_degree}

    @property
    def chosen_degree(self) -> int:
        """The degree, which by default is 2 for a shape whose sizes are left to us."""
        is_ours = self.shape and not (self.size or self.electrode_size)
        return self.degree or (2 if is_ours else 1)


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
    spacing: Literal["angle", "outline"] | None = None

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
    inside: bool | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.tags or self.names:
            key = "tags" if self.tags else "names"
            _check_keys(self, f"electrodes given by {key}", [key], ["width"])
        elif self.positions is not None:
            optional = ["height", "unit", "decimal", "snap_distance", "inside"]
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
