"""One file of voltages, in any format."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.io.data import eidors, lists, shapes
from eit_fenicsx.io.data.arrays import container, lookup, numeric, read_variables
from eit_fenicsx.io.data.protocols import DEFAULT_AMPLITUDE, build_protocol
from eit_fenicsx.io.tables import read_table
from eit_fenicsx.io.units import unit_factor
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import balanced, reads_driven, standard_protocol
from eit_fenicsx.measurement.potentials import potential_groups
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection

# The names of the currents, the channels and the voltages.
_KUOPIO = (
    ("kit4", "CurrentPattern", "MeasPattern", "Uel"),
    ("ktc2023", "Inj", "Mpat", "Uel"),
    ("ktc2023", "Injref", "Mpat", "Uelref"),
)
_GOE_MF_FRAME = 256


@dataclass(frozen=True)
class Reader:
    """Reads the files that [data] names."""

    data: DataSection
    section: ProtocolSection
    electrodes: int

    def read(self, path: Path, variable: str | None, key: str = "variable") -> Measurements:
        """Return all frames of a file. `key` is the setting that holds `variable`."""
        kind = self.data.format or container(path)
        with naming(path):
            if variable and kind in ("table", "four-point", "goe-mf"):
                raise InputError(f"this format has no variables. Remove [data] {key}.")
            if kind in ("table", "four-point"):
                return self._table(path)
            if kind == "goe-mf":
                return self._goe_mf(path)
            variables = read_variables(path, "numpy" if "numpy" in (kind, container(path)) else "")
            for name, *names in _KUOPIO:
                if kind in (name, "matlab", "numpy") and set(names) <= set(variables):
                    return self._kuopio(variables, names[0], names[1], variable or names[2])
            if kind in ("kit4", "ktc2023"):
                needed = next(", ".join(names) for name, *names in _KUOPIO if name == kind)
                raise InputError(f"the format {kind} needs the variables {needed}")
            values = eidors.read_voltages(variables, variable, f"[data] {key}") * self._volts
            if self.section.stimulation is None and (
                kind == "eidors" or eidors.stimulation_names(variables)
            ):
                protocol = eidors.read_stimulation(variables, None, self.electrodes)
                protocol = replace(protocol, currents=protocol.currents * self._amperes("A"))
                values = eidors.apply_selection(variables, values, len(protocol))
                return self._own(self._frames(values, [protocol]))
            protocols = self._protocols()
            return self._array(
                eidors.apply_selection(variables, values, len(protocols[0])), protocols
            )

    @property
    def _volts(self) -> float:
        return unit_factor(self.data.unit or "V", "V") or 1.0

    def _amperes(self, default: str) -> float:
        return unit_factor(self.data.current_unit or default, "A") or 1.0

    def _table(self, path: Path) -> Measurements:
        data = self.data
        table = read_table(path, decimal=data.decimal, encoding=data.encoding)
        if data.format == "four-point" or (not data.layout and lists.is_four_point_list(table)):
            amplitude = self.section.amplitude or DEFAULT_AMPLITUDE
            protocol, frames, numbers = lists.read_four_point_list(
                table, self.electrodes, amplitude, data.unit, data.current_unit
            )
            notes = () if lists.has_currents(table) else self._assumed_amplitude()
            return self._own(Measurements(protocol, frames, frame_numbers=numbers, notes=notes))
        protocols = self._protocols()
        if not data.layout and lists.is_channel_list(table):
            errors = []
            for protocol in protocols:
                try:
                    frames, numbers = lists.read_channel_list(table, protocol, data.unit)
                except InputError as error:
                    errors.append(error)
                    continue
                found = Measurements(protocol, frames, frame_numbers=numbers)
                return self._described(found, protocols[0])
            raise errors[0]
        names = [table.header[c] if table.header else c for c in shapes.value_columns(table)]
        factors = [lists.column_factor(table, name, data.unit, "V") for name in names]
        return self._array(shapes.table_values(table, missing=True) * factors, protocols)

    def _goe_mf(self, path: Path) -> Measurements:
        size = limits.check_file(path, limits.ARRAY_BYTES)
        if size % (4 * _GOE_MF_FRAME):
            raise InputError(f"{size} bytes are not whole Goe-MF frames of 1024 bytes")
        limits.check_count(size // 4, limits.VALUES, "numbers")
        self._check_electrodes(16)
        amplitude = self.section.amplitude or DEFAULT_AMPLITUDE
        protocol = standard_protocol(16, amplitude=amplitude, driven=False, rotate=True)
        with np.errstate(invalid="ignore"):
            frames = np.fromfile(path, "<f4").reshape(-1, _GOE_MF_FRAME).astype(float)
        voltages = frames[:, : len(protocol)] * self._volts
        magnitudes = self.data.magnitudes is not False
        notes = self._assumed_amplitude()
        return self._own(Measurements(protocol, voltages, magnitudes=magnitudes, notes=notes))

    def _kuopio(self, variables: dict[str, Any], *names: str) -> Measurements:
        currents, weights, values = (numeric(lookup(variables, name), name) for name in names)
        currents, weights = (m.reshape(len(np.atleast_1d(m)), -1) for m in (currents, weights))
        self._check_electrodes(len(currents))
        count = currents.shape[1] * weights.shape[1]
        limits.check_count(count, limits.DATA_PER_FRAME, "data in a frame")
        protocol = Protocol.from_matrices(
            balanced(currents, self.electrodes, "current pattern") * self._amperes("mA"),
            balanced(weights, self.electrodes, "channel"),
        )
        if values.shape == (weights.shape[1], currents.shape[1]):
            values = values.T.ravel()
        return self._own(self._frames(values * self._volts, [protocol]))

    def _check_electrodes(self, count: int) -> None:
        if count != self.electrodes:
            raise InputError(
                f"holds data of {count} electrodes, but the body has {self.electrodes}"
            )

    def _assumed_amplitude(self) -> tuple[str, ...]:
        section = self.section
        if section.amplitude or section.currents or section.stimulation or section.four_point:
            return ()
        return ("The current is taken as 1 mA. Conductivities scale with [protocol] amplitude.",)

    def _protocols(self) -> list[Protocol]:
        """Return the protocol of [protocol], then its twin with or without driven electrodes."""
        section = self.section
        if not section.has_patterns:
            raise InputError(
                "the file does not say how it was measured. Add a [protocol] section, as in "
                'drive = "adjacent", measure = "adjacent", amplitude = 1e-3.'
            )
        if self.data.current_unit:
            raise InputError(
                "the file holds no currents for [data] current_unit. "
                "Set [protocol] amplitude, in amperes."
            )
        protocols = [build_protocol(section, self.electrodes)]
        if section.driven is not True:
            twin = section.model_copy(update={"driven": section.driven is False})
            with suppress(InputError):  # Some drives leave no electrode idle.
                protocols.append(build_protocol(twin, self.electrodes))
        return protocols

    def _array(self, values: Array, protocols: list[Protocol]) -> Measurements:
        return self._described(self._frames(values, protocols), protocols[0])

    def _frames(self, values: Array, protocols: list[Protocol]) -> Measurements:
        skip, layout = self.data.skip_values, self.data.layout
        values = np.atleast_1d(values.squeeze())[..., skip:]
        for protocol in protocols:
            if values.size and (found := shapes.readings(values, protocol, layout)):
                notes: list[str] = []
                frames = shapes.choose_reading(found, values.shape, notes)
                return Measurements(protocol, frames, notes=tuple(notes))
        raise shapes.misfit(values, protocols[0], layout)

    def _described(self, found: Measurements, asked: Protocol) -> Measurements:
        """Settle the driven electrodes of data that [protocol] describes."""
        notes = found.notes + self._assumed_amplitude()
        if len(found.protocol) < len(asked):
            notes += ("By their number, the data leave out the driven electrodes.",)
        elif len(found.protocol) > len(asked):
            return replace(_without_driven(found), notes=notes)
        elif self.section.driven is None:
            driven = reads_driven(found.protocol)
            if 0 < driven.sum() < len(driven) and not found.voltages[:, driven].any():
                notes += ("The data of the driven electrodes are all zero, and are left out.",)
                return replace(_without_driven(found), notes=notes)
        return replace(found, notes=notes)

    def _own(self, found: Measurements) -> Measurements:
        """Apply [protocol] to a file that holds its own, and refuse what contradicts it."""
        section, protocol = self.section, found.protocol
        protocol = replace(protocol, measurements=section.sign * protocol.measurements)
        peak = np.abs(protocol.currents).max()
        if section.amplitude and not section.currents and abs(peak / section.amplitude - 1) > 0.1:
            raise InputError(
                f"holds currents of {peak:.4g} A, but [protocol] amplitude is {section.amplitude}. "
                "Remove amplitude, or set [data] current_unit."
            )
        found = replace(found, protocol=protocol)
        if section.has_patterns:
            note = "The data file holds its own protocol, so the patterns of [protocol] are unused."
            found = replace(found, notes=(*found.notes, note))
        return _without_driven(found) if section.driven is False else found


def _without_driven(found: Measurements) -> Measurements:
    """Drop the data of driven electrodes. Potentials are only marked, to be re-referenced."""
    protocol = found.protocol
    driven = reads_driven(protocol)
    own = np.abs(protocol.measurements).argmax(axis=0)[protocol.channel]
    for group in potential_groups(protocol):
        driven[group] = protocol.currents[own[group], protocol.pattern[group]] != 0
    if driven.all():
        raise InputError("driven = false leaves no data: every channel reads a driven electrode")
    if potential_groups(protocol):
        return replace(found, voltages=np.where(driven, np.nan, found.voltages))
    return replace(
        found,
        protocol=protocol.select(~driven),
        voltages=found.voltages[:, ~driven],
        datum_numbers=found.datum_numbers[~driven],
    )
