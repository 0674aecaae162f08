"""EIDORS's data, in a file that also holds their stimulation."""

from dataclasses import replace

from eit_fenicsx.io.data import eidors_structs, matching
from eit_fenicsx.io.data.formats import named_array
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements


def recognises(file: DataFile) -> bool:
    return bool(eidors_structs.stimulation_names(file.variables))


def read(file: DataFile) -> Measurements:
    if file.protocol.stimulation is not None:  # It takes the place of the file's own.
        return named_array.read(file)
    volts = named_array.volts(file)
    protocol = eidors_structs.read_stimulation(file.variables, None, file.electrodes)
    protocol = replace(protocol, currents=file.to_amperes(protocol.currents, "A"))
    volts = eidors_structs.apply_selection(file.variables, volts, [len(protocol)])
    return matching.with_own_protocol(file, matching.as_frames(file, volts, [protocol]))
