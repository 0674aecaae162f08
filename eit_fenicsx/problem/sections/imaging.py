"""The sections of a problem file that steer the model and the imaging."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from eit_fenicsx import limits
from eit_fenicsx.forward.options import SolverOptions
from eit_fenicsx.inverse.methods import method_name
from eit_fenicsx.problem.sections.base import FilePath, Section


def _number(value: Any, zero: bool) -> complex | float:
    try:
        if isinstance(value, bool):
            raise TypeError
        number = complex(
            value.replace(" ", "").replace("i", "j") if isinstance(value, str) else value
        )
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            'should be a number, or a complex one in quotes such as "0.3+0.01j"'
        ) from None
    if not (abs(number) < 1e30 and (number.real > 1e-30 or (zero and abs(number) <= 1e-30))):
        raise ValueError(f"should be finite and {'not negative' if zero else 'positive'}")
    return number if number.imag else number.real


def _by_region(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(region): _number(item, zero=False) for region, item in value.items()}
    return _number(value, zero=False)


def _by_electrode(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "file":
        return "file"
    if isinstance(value, list | tuple):
        return [_number(item, zero=True) for item in value]
    return _number(value, zero=True)


def _methods(value: Any) -> list[str]:
    given = value if isinstance(value, list | tuple) else [value]
    return list(dict.fromkeys(map(method_name, given)))


Conductivity = Annotated[Any, BeforeValidator(_by_region)]
"""S/m: a number, or a table from region tags or names to numbers."""

Impedance = Annotated[Any, BeforeValidator(_by_electrode)]
"""Ohm m²: a number, one for each electrode, or "file" for those of the mesh's file."""


type Tensor = list[float] | list[list[float]]
"""Principal values along the axes, or a symmetric matrix."""

Region = Annotated[str, BeforeValidator(str)]
"""A name or a tag. Python can give a tag as a number."""


class ModelSection(Section):
    """The body's background and contacts. What is left out is estimated from the data."""

    conductivity: Conductivity = None
    contact_impedance: Impedance = None
    anisotropy: Tensor | dict[Region, Tensor] | None = None
    contacts: Literal["constant", "smooth"] = "constant"
    calibrate: bool = False
    grounded_sink: bool = False
    clusters: int | None = Field(None, ge=1, le=limits.CLUSTERS)


class PriorSection(Section):
    """How far the unknowns may stray from the background."""

    deviation: NonNegativeFloat | dict[Region, NonNegativeFloat] | None = None
    correlation_length: PositiveFloat | dict[Region, PositiveFloat] | None = None
    margin: NonNegativeFloat | None = None
    phase_deviation: NonNegativeFloat | None = None
    contact_deviation: NonNegativeFloat | None = None
    position_deviation: NonNegativeFloat = 0.05
    shape_deviation: NonNegativeFloat | None = None
    electrode_deviation: NonNegativeFloat | None = None
    shape_modes: FilePath | None = None
    tails: Literal["gaussian", "heavy"] | None = None
    tv_strength: PositiveFloat = 1.0

    @property
    def holds_geometry(self) -> bool:
        return self.shape_deviation == self.electrode_deviation == 0


class NoiseSection(Section):
    """Independent noise, whose parts add in squares."""

    volts: NonNegativeFloat = 0.0
    of_largest: NonNegativeFloat = 0.0
    of_each: NonNegativeFloat = 0.0

    @property
    def is_set(self) -> bool:
        return bool(self.volts or self.of_largest or self.of_each)


class Inclusion(Section):
    """A ball or a box of another conductivity."""

    centre: Annotated[list[float], Field(min_length=2, max_length=3)]
    radius: PositiveFloat | None = None
    lengths: Annotated[list[PositiveFloat], Field(min_length=2, max_length=3)] | None = None
    conductivity: Annotated[Any, BeforeValidator(lambda value: _number(value, zero=False))]

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.radius is None) == (self.lengths is None):
            raise ValueError("give either radius or lengths")
        return self


class SimulationSection(Section):
    """The body that `simulate` measures."""

    conductivity: Conductivity = None
    contact_impedance: Impedance = None
    anisotropy: Tensor | dict[Region, Tensor] | None = None
    inclusions: list[Inclusion] = Field(default_factory=list)
    noise: NoiseSection = NoiseSection(of_largest=5e-5, of_each=5e-4)
    refine: int = Field(0, ge=0, le=limits.REFINEMENTS)
    seed: int = Field(0, ge=0)


class ReconstructionSection(Section):
    """What to compute and write."""

    methods: Annotated[list[str], BeforeValidator(_methods)] = Field(default_factory=list)
    grid: int | None = Field(None, ge=1)


class SolverSection(Section):
    """See `SolverOptions`."""

    kind: Literal["auto", "mumps", "multigrid", "blr", "out-of-core", "cg"] = "auto"
    tolerance: float = Field(SolverOptions.tolerance, gt=0, lt=1)
    assembly: Literal["stored", "ufl"] = "stored"
    petsc: dict[str, Any] = Field(default_factory=dict)

    def options(self) -> SolverOptions:
        return SolverOptions(self.kind, self.tolerance, self.assembly, self.petsc)


class Settings(Section):
    """Everything in a problem file but the body and the data."""

    model: ModelSection = ModelSection.model_validate({})
    prior: PriorSection = PriorSection()
    noise: NoiseSection = NoiseSection()
    simulation: SimulationSection = SimulationSection.model_validate({})
    reconstruction: ReconstructionSection = ReconstructionSection.model_validate({})
    solver: SolverSection = SolverSection.model_validate({})
