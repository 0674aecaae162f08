"""The [protocol] and [data] sections of a problem file."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from eit_fenicsx import limits
from eit_fenicsx.measurement.patterns import Drive, Measure
from eit_fenicsx.problem.sections.base import FilePath, Section

ArrayLayout = Literal[
    "frames-in-rows", "frames-in-columns", "patterns-in-rows", "patterns-in-columns"
]


def _known_format(name: str, info: ValidationInfo) -> str:
    """Check a name against the table of readers, which the reader of problem files lends."""
    name = name.strip().lower()
    if (check := (info.context or {}).get("check_format")) is not None:
        check(name)
    return name


Format = Annotated[str, AfterValidator(_known_format)]


def _frame_list(value: Any) -> Any:
    """Expand ranges such as "10-50" or "1-200:5" among frame numbers."""
    if isinstance(value, str) and value == "all":
        return value
    numbers: list[Any] = []
    items = value if isinstance(value, list | tuple | range) else [value]
    for item in items:
        if isinstance(item, bool):
            raise ValueError("should be a frame number, not true or false")
        for part in item.split(",") if isinstance(item, str) else [item]:
            if not isinstance(part, str):
                numbers.append(part)
                continue
            found = re.fullmatch(r"(\d{1,9})(?:[-–](\d{1,9})(?::([1-9]\d{0,8}))?)?", _bare(part))
            if not found or int(found[1]) > int(found[2] or found[1]):
                raise ValueError('should be "all", frame numbers, or a range such as "10-50"')
            span = range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1))
            limits.check_count(len(numbers) + len(span), limits.FRAMES, "frames")
            numbers.extend(span)
    return numbers


def _bare(text: str) -> str:
    return re.sub(r" ?([-–:]) ?", r"\1", text.strip())


Frames = Annotated[
    Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | Literal["all"],
    BeforeValidator(_frame_list),
]
Files = FilePath | Annotated[tuple[FilePath, ...], Field(min_length=1)]
Matrix = FilePath | tuple[tuple[float, ...], ...]
Pairs = tuple[tuple[PositiveInt, PositiveInt], ...]


class ProtocolSection(Section):
    """Which currents are driven and which voltages are read. See docs/data-formats.md."""

    drive: Drive | Pairs | None = None
    measure: Measure | Pairs | None = None
    amplitude: PositiveFloat | None = None
    skip: Annotated[int, Field(ge=0)] | None = None
    measure_skip: Annotated[int, Field(ge=0)] | None = None
    driven: bool | None = None
    driven_margin: Annotated[int, Field(ge=0, le=limits.ELECTRODES)] = 0
    rotate: bool = False
    sign: Literal[1, -1] = 1
    currents: Matrix | None = None
    currents_variable: str | None = None
    measurements: Matrix | None = None
    measurements_variable: str | None = None
    electrodes_in: Literal["rows", "columns"] | None = None
    four_point: Matrix | None = None
    stimulation: FilePath | None = None
    stimulation_variable: str | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def has_patterns(self) -> bool:
        """Whether the section says what is measured, beyond amplitude, sign and `driven`."""
        return bool(self._set(*_PATTERN_KEYS, "four_point", "stimulation"))

    def _set(self, *keys: str) -> list[str]:
        return [key for key in keys if (v := getattr(self, key)) is not None and v is not False]

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        rivals = [("drive", "currents"), ("measure", "measurements")]
        rivals += [("four_point", "stimulation"), ("stimulation", "amplitude")]
        rivals += [(whole, key) for whole in ("four_point", "stimulation") for key in _PATTERN_KEYS]
        for first, second in rivals:
            if len(self._set(first, second)) == 2:
                raise ValueError(f"give either {first} or {second}, not both")
        for key in "currents", "measurements", "stimulation":
            if self._set(f"{key}_variable") and not self._set(key):
                raise ValueError(f"{key}_variable needs {key}, the name of the file")
        if self.driven_margin and self.driven is not False:
            raise ValueError("driven_margin needs driven = false")
        return self


_PATTERN_KEYS = ("drive", "measure", "currents", "measurements", "skip", "measure_skip", "rotate")


class DataSection(Section):
    """Where the voltages are and how to read them. See docs/data-formats.md."""

    file: Files
    format: Format | None = None
    variable: str | None = None
    imaginary: Files | None = None
    reference: FilePath | None = None
    reference_variable: str | None = None
    reference_imaginary: FilePath | None = None
    reference_frames: Frames | None = None
    unit: Literal["V", "mV", "uV", "µV", "nV"] | None = None
    current_unit: Literal["A", "mA", "uA", "µA", "nA"] | None = None
    phase_unit: Literal["deg", "rad", "mrad"] | None = None
    magnitudes: bool | None = None
    conjugate: bool = False
    frames: Frames = "all"
    frame_rate: PositiveFloat | None = None
    frequency: PositiveFloat | None = None
    reference_frequency: PositiveFloat | None = None
    dead_electrodes: tuple[PositiveInt, ...] = ()
    layout: ArrayLayout | None = None
    skip_values: Annotated[int, Field(ge=0)] = 0
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @property
    def files(self) -> tuple[FilePath, ...]:
        """The files, folders or globs of `file`, whose frames follow one another."""
        return self.file if isinstance(self.file, tuple) else (self.file,)

    @property
    def imaginary_files(self) -> tuple[FilePath, ...]:
        if self.imaginary is None:
            return ()
        return self.imaginary if isinstance(self.imaginary, tuple) else (self.imaginary,)

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.reference_imaginary and not self.reference:
            raise ValueError("reference_imaginary needs reference, the file of the real part")
        if self.reference and bool(self.imaginary) != bool(self.reference_imaginary):
            raise ValueError("give both imaginary and reference_imaginary, or neither")
        return self
