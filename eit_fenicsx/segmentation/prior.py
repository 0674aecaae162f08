"""What the user expects of the objects."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

from eit_fenicsx.errors import InputError, described

_RANGES = {
    "size": (0.05, 2),
    "share": (0.001, 0.4),
    "clearance": (0, 0.5),
    "smallest": (0, 0.5),
    "resistive_contrast": (1.01, 1e4),
    "conductive_contrast": (1.01, 1e4),
}


@dataclass(frozen=True)
class ObjectPrior:
    """What the objects are like. Lengths are shares of the radius of a disk or ball as large as
    the body.

    Attributes:
        size: The correlation length, about the radius of a typical object.
        share: The part of the body that each of the two kinds is expected to fill.
        clearance: Objects are unlikely within this distance of the surface.
        smallest: An object that fills less than this part of the body is left unlabelled.
        resistive_contrast: The background's conductivity over that of a resistive object.
        conductive_contrast: A conductive object's conductivity over the background's.
    """

    size: float = 0.3
    share: float = 0.04
    clearance: float = 0.07
    smallest: float = 0.003
    resistive_contrast: float = 100.0
    conductive_contrast: float = 100.0

    def __post_init__(self) -> None:
        for name in _RANGES:
            if cause := objection(name, getattr(self, name)):
                raise InputError(f"prior: {name}: {cause}")

    @classmethod
    def of(cls, given: "ObjectPrior | Mapping[str, float] | None") -> "ObjectPrior":
        """Return the prior that a user's argument describes."""
        return described(cls, given, "prior")


def objection(name: str, value: object) -> str | None:
    """Say what is wrong with the value of one of the prior's keys, if anything."""
    low, high = _RANGES[name]
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high:
        return None
    return f"should be a number from {low} to {high:g}"
