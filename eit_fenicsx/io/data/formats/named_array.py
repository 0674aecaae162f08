"""An array in a NumPy or MATLAB file, whose meaning [protocol] gives."""

from eit_fenicsx.arrays import Array
from eit_fenicsx.io.data import eidors_structs, matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements


def recognises(file: DataFile) -> bool:
    return not file.is_table


def read(file: DataFile) -> Measurements:
    values, protocols = volts(file), matching.described_protocols(file)
    values = eidors_structs.apply_selection(file.variables, values, [len(protocols[0])])
    found = matching.as_frames(file, matching.selected(file, values, protocols), protocols)
    return matching.with_described_protocol(file, found, protocols[0])


def volts(file: DataFile) -> Array:
    """Return the array that the user names, or else the only one that can be the voltages."""
    key = f"[data] {file.key}"
    return file.to_volts(eidors_structs.read_voltages(file.variables, file.variable, key))
