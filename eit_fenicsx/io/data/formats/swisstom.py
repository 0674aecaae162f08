"""Swisstom's .eit, version 3: a header, then frames of 32 patterns by 32 complex channels."""

import struct

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import binary, matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import reads_driven, standard_protocol

_VERSION_3, _VERSION_4 = struct.pack(">i", 3), struct.pack("<i", 4)
_ELECTRODES = 32
_HEADER = 2264
_SETTINGS = 2028
"""Where the header has the current in mA and then the frequency in kHz."""
_FRAME_HEADER, _BEFORE_VALUES = 12, 328
_VALUES = np.dtype(("<i4", (_ELECTRODES**2, 2)))
_VOLTS = 2.048 / (2**20 * 360_000)


def recognises(file: DataFile) -> bool:
    return file.suffix == ".eit" and file.start[:4] in (_VERSION_3, _VERSION_4)


def read(file: DataFile) -> Measurements:
    if file.start[:4] != _VERSION_3:
        kind = "is a Swisstom file of version 4" if file.start[:4] == _VERSION_4 else "is unknown"
        raise InputError(f"{kind}. Only Swisstom's version 3 is read; export the voltages as .mat.")
    file.count_electrodes(_ELECTRODES)
    notes = ["The scale of Swisstom's voltages is EIDORS's guess, so S/m may be off by a factor."]
    frames = _frames(file, notes)
    volts = file.to_volts(frames["values"].astype(float).view(complex)[..., 0])
    volts *= _VOLTS
    milliamperes, kilohertz = struct.unpack_from(">2f", file.start, _SETTINGS)
    recorded = 1e-3 * milliamperes if 1e-3 < milliamperes < 100 else None
    skip = _skip(volts.mean(axis=0).reshape(_ELECTRODES, _ELECTRODES))
    notes.append(f"By where the largest values lie, each pair skips {skip} electrodes.")
    amplitude = float(file.choose_amperes(recorded, notes))
    protocol = standard_protocol(_ELECTRODES, "skip", "skip", amplitude, skip=skip, sign=-1)
    keep = ~reads_driven(protocol) | file.keeps_driven(notes)
    found = Measurements(
        protocol.select(keep),
        volts[:, keep],
        datum_numbers=np.flatnonzero(keep) + 1,
        frame_times=frames["milliseconds"] / 1e3,
        frequencies=np.full(len(volts), 1e3 * kilohertz) if 0 < kilohertz < 1e5 else None,
        notes=tuple(notes),
    )
    return matching.with_own_protocol(file, found)


def _frames(file: DataFile, notes: list[str]) -> Array:
    """Return each frame's time and values. Other signals may follow those, alike in all frames."""
    if len(file.start) < _HEADER + _FRAME_HEADER:
        raise InputError("the Swisstom file ends before its first frame")
    (length,) = struct.unpack_from(">i", file.start, _HEADER + 8)
    if not _BEFORE_VALUES + _VALUES.itemsize <= length <= limits.MIB:
        raise InputError(f"frame 1 declares {length} bytes, which no Swisstom frame has")
    layout = np.dtype(
        {
            "names": ["milliseconds", "length", "values"],
            "formats": [">i8", ">i4", _VALUES],
            "offsets": [0, 8, _FRAME_HEADER + _BEFORE_VALUES],
            "itemsize": _FRAME_HEADER + length,
        }
    )
    frames = binary.read_frames(file, layout, "Swisstom", notes, _HEADER)
    limits.check_count(len(frames) * _ELECTRODES**2, limits.VALUES, "voltages")
    if (wrong := frames["length"] != length).any():
        other = frames["length"][wrong.argmax()]
        raise InputError(f"frame {wrong.argmax() + 1} declares {other} bytes, but frame 1 {length}")
    return frames


def _skip(frame: Array) -> int:
    """Return the electrodes between the two of a pair, from a frame (patterns, channels).

    The channel across the driven pair reads most. Next come, with the other sign, the two that
    share one electrode with it, and they lie a pair's width to either side.
    """
    steps = np.arange(1, _ELECTRODES // 2 + 1)
    sides = [np.diag(np.roll(frame, step, 1) + np.roll(frame, -step, 1)) for step in steps]
    return int(np.median(np.real(np.diag(frame).conj() * sides), axis=1).argmin())
