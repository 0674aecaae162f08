"""Sheffield Mk 1: frames of 104 single-precision magnitudes, each over its channel's gain."""

import numpy as np

from eit_fenicsx.io.data import binary, matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.text import looks_like_text
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import standard_protocol

_ELECTRODES = 16
_FRAME = np.dtype(("<f4", 104))
_GAINS = np.array([849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849])
"""For the channels from 2 to 14 places after the pattern."""


def recognises(file: DataFile) -> bool:
    return file.suffix == ".raw" and file.is_table and not looks_like_text(file.start)


def read(file: DataFile) -> Measurements:
    file.count_electrodes(_ELECTRODES)
    notes = ["Sheffield Mk 1 files are uncalibrated: changes in per cent hold, but S/m do not."]
    frames = binary.widened(binary.read_frames(file, _FRAME, "Sheffield Mk 1", notes))
    binary.check_voltages(frames, "Sheffield Mk 1")
    protocol = standard_protocol(_ELECTRODES, amplitude=file.amplitude, driven=False)
    protocol = protocol.select(protocol.channel > protocol.pattern)
    frames *= _GAINS[protocol.channel - protocol.pattern - 2]
    magnitudes = file.data.magnitudes is not False
    found = Measurements(
        protocol, file.to_volts(frames), magnitudes=magnitudes, has_unit=False, notes=tuple(notes)
    )
    return matching.with_own_protocol(file, found)
