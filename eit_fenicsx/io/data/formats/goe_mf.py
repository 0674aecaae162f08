"""Goe-MF II: frames of 256 single-precision numbers, whose first 208 are the voltages."""

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import (
    standard_protocol,
)

_ELECTRODES = 16
_NUMBER = np.dtype("<f4")
_FRAME_NUMBERS = 256


def recognises(file: DataFile) -> bool:
    return not file.data.format and file.is_table and file.path.suffix.lower() == ".get"


def read(file: DataFile) -> Measurements:
    file.refuse_variable()
    size = limits.check_file(file.path, limits.ARRAY_BYTES)
    frame_bytes = _FRAME_NUMBERS * _NUMBER.itemsize
    if size % frame_bytes:
        raise InputError(f"{size} bytes are not whole Goe-MF frames of {frame_bytes} bytes")
    limits.check_count(size // _NUMBER.itemsize, limits.VALUES, "numbers")
    file.check_electrodes(_ELECTRODES)
    protocol = standard_protocol(_ELECTRODES, amplitude=file.amplitude, driven=False, rotate=True)
    frames = np.fromfile(file.path, _NUMBER).reshape(-1, _FRAME_NUMBERS)
    with np.errstate(invalid="ignore"):
        volts = file.to_volts(frames[:, : len(protocol)].astype(float))
    magnitudes = file.data.magnitudes is not False
    found = Measurements(protocol, volts, magnitudes=magnitudes, notes=file.amplitude_notes)
    return matching.with_own_protocol(file, found)
