"""A file of voltages, with all that the problem says about it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.arrays import container, read_variables
from eit_fenicsx.io.data.protocols import DEFAULT_AMPLITUDE
from eit_fenicsx.io.tables import Table, read_table
from eit_fenicsx.io.units import unit_factor
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection


@dataclass(frozen=True)
class DataFile:
    """What a format's reader is given. The content is loaded on first use, and only once.

    Attributes:
        path: The file.
        variable: The name of the voltages in it, if the user gave one.
        key: The key of [data] that holds `variable`, for messages.
        data: The section [data].
        protocol: The section [protocol], which may be empty.
        electrodes: How many the body has.
    """

    path: Path
    variable: str | None
    key: str
    data: DataSection
    protocol: ProtocolSection
    electrodes: int

    @cached_property
    def is_table(self) -> bool:
        """Whether it is taken for text, and not for a NumPy or MATLAB file."""
        return (self.data.format or container(self.path)) == "table"

    @cached_property
    def table(self) -> Table:
        self.refuse_variable()
        return read_table(self.path, decimal=self.data.decimal, encoding=self.data.encoding)

    @cached_property
    def variables(self) -> dict[str, Any]:
        is_numpy = "numpy" in (self.data.format, container(self.path))
        return read_variables(self.path, "numpy" if is_numpy else "matlab")

    @property
    def amplitude(self) -> float:
        """Amperes, for a file that holds no currents."""
        return self.protocol.amplitude or DEFAULT_AMPLITUDE

    @property
    def amplitude_notes(self) -> tuple[str, ...]:
        """What to tell the user of a file that holds no currents."""
        section = self.protocol
        if section.amplitude or section.currents or section.stimulation or section.four_point:
            return ()
        return ("The current is taken as 1 mA. Conductivities scale with [protocol] amplitude.",)

    def to_volts(self, values: Array) -> Array:
        """Convert the file's own array, in place where it can be written to."""
        values = np.require(values, requirements="W")
        values *= unit_factor(self.data.unit or "V", "V") or 1.0
        return values

    def to_amperes(self, currents: Array, usual_unit: str) -> Array:
        return currents * (unit_factor(self.data.current_unit or usual_unit, "A") or 1.0)

    def refuse_variable(self) -> None:
        if self.variable:
            raise InputError(f"this format has no variables. Remove [data] {self.key}.")

    def check_electrodes(self, count: int) -> None:
        if count != self.electrodes:
            raise InputError(
                f"holds data of {count} electrodes, but the body has {self.electrodes}"
            )
