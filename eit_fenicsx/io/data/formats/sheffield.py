"""Sheffield Mk 1: frames of 104 single-precision magnitudes, each over its channel's gain."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices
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


def _unlike_first(sizes: Array, first: Array) -> Indices:
    """Count odd values by the first frame, as there are no reciprocal twins."""
    return np.asarray(np.count_nonzero(~binary.agree(sizes, first) & (first > 0), axis=-1))


def read(file: DataFile) -> Measurements:
    file.count_electrodes(_ELECTRODES)
    notes = ["Sheffield Mk 1 files are uncalibrated: changes in per cent hold, but S/m do not."]
    frames = binary.read_frames(file, _FRAME, "Sheffield Mk 1", notes, count_odd=_unlike_first)
    if file.path.stat().st_size % _FRAME.itemsize:
        notes.append("If bytes were lost at the file's start, all its values are out of place.")
    frames = binary.widened(frames)
    binary.check_voltages(frames, "Sheffield Mk 1")
    protocol = standard_protocol(_ELECTRODES, amplitude=file.amplitude, driven=False)
    protocol = protocol.select(protocol.channel > protocol.pattern)
    frames *= _GAINS[protocol.channel - protocol.pattern - 2]
    magnitudes = file.data.magnitudes is not False
    found = Measurements(
        protocol, file.to_volts(frames), magnitudes=magnitudes, has_unit=False, notes=tuple(notes)
    )
    return matching.with_own_protocol(file, found)
