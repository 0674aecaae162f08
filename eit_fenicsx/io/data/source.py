"""A file of voltages, with all that the problem says about it."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.arrays import container, read_variables
from eit_fenicsx.io.data.footers import without_footer
from eit_fenicsx.io.data.frequency_columns import with_a_row_a_frequency
from eit_fenicsx.io.data.indices import with_usual_names
from eit_fenicsx.io.data.protocols import DEFAULT_AMPLITUDE
from eit_fenicsx.io.data.row_parts import with_part_labels
from eit_fenicsx.io.table_workbook import is_workbook
from eit_fenicsx.io.tables import Table, read_table
from eit_fenicsx.io.units import unit_factor
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection

CONTAINERS = ("table", "numpy", "matlab")
"""Values of [data] format that say only how to open a file, and not what it holds."""

_START = 65_536
_SAME_CURRENT = 0.01


@dataclass(frozen=True)
class DataFile:
    """What a format's reader is given. The content is loaded on first use, and only once.

    Attributes:
        path: The file.
        variable: The name of the voltages in it, if the user gave one.
        key: The key of [data] that holds `variable`, for messages.
        data: The section [data].
        protocol: The section [protocol], which may be empty.
        electrodes: How many the body has, or None while `init` looks at the file.
    """

    path: Path
    variable: str | None
    key: str
    data: DataSection
    protocol: ProtocolSection
    electrodes: int | None

    @property
    def suffix(self) -> str:
        """The ending of the name, in lower case."""
        return self.path.suffix.lower()

    @cached_property
    def start(self) -> bytes:
        """The first 64 KiB."""
        limits.check_file(self.path, limits.ARRAY_BYTES)
        with self.path.open("rb") as file:
            return file.read(_START)

    @cached_property
    def is_table(self) -> bool:
        """Whether it is taken for a table, and not for a NumPy or MATLAB file."""
        chosen = self.data.format
        return (chosen if chosen in CONTAINERS else container(self.path)) == "table"

    @cached_property
    def table(self) -> Table:
        """The file as a table of text, or the chosen sheet of a workbook."""
        if not is_workbook(self.path):
            self.refuse_variable()
        decimal, encoding = self.data.decimal, self.data.encoding
        table = read_table(
            self.path, decimal=decimal, encoding=encoding, sheet=self.variable, is_log=True
        )
        return with_a_row_a_frequency(with_part_labels(without_footer(with_usual_names(table))))

    @cached_property
    def variables(self) -> dict[str, Any]:
        """The arrays of a NumPy or MATLAB file, by name."""
        is_numpy = "numpy" in (self.data.format, container(self.path))
        return read_variables(self.path, "numpy" if is_numpy else "matlab")

    def assuming(self, protocol: ProtocolSection, electrodes: int) -> Self:
        """Return this file under another protocol. What has been loaded is shared."""
        other = copy(self)
        vars(other).update(protocol=protocol, electrodes=electrodes)
        return other

    @property
    def amplitude(self) -> float:
        """Amperes, for a file that holds no currents."""
        return self.protocol.amplitude or DEFAULT_AMPLITUDE

    @property
    def has_stated_currents(self) -> bool:
        """Whether [protocol] gives patterns that bring their own amperes."""
        section = self.protocol
        return bool(section.currents or section.stimulation or section.four_point)

    @property
    def amplitude_notes(self) -> tuple[str, ...]:
        """What to tell the user of a file that holds no currents."""
        if self.protocol.amplitude or self.has_stated_currents:
            return ()
        return ("The current is taken as 1 mA. Conductivities scale with [protocol] amplitude.",)

    def choose_amperes(self, recorded: Array | float | None, notes: list[str]) -> Array | float:
        """Return the currents that a device recorded, unless it has none or the user gives one."""
        if recorded is None:
            notes += self.amplitude_notes
            return self.amplitude
        if not (stated := self.protocol.amplitude):
            return recorded
        if abs((usual := np.median(recorded)) / stated - 1) > _SAME_CURRENT:
            notes.append(
                f"The file records a current of {1e3 * usual:.4g} mA, but [protocol] amplitude, "
                f"{1e3 * stated:.4g} mA, is used. Remove amplitude to use the file's."
            )
        return stated

    def keeps_driven(self, notes: list[str]) -> bool:
        """Say whether to use driven electrodes' readings from a device on which they saturate."""
        if self.protocol.driven is None:
            notes.append(
                "The readings of driven electrodes are left out, as this device often clips them. "
                "[protocol] driven = true keeps them."
            )
        return bool(self.protocol.driven)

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

    def count_electrodes(self, count: int) -> int:
        """Return the file's number of electrodes, unless the body has another."""
        if self.electrodes not in (count, None):
            raise InputError(
                f"holds data of {count} electrodes, but the body has {self.electrodes}"
            )
        return count
