"""Goe-MF II: frames of 256 single-precision numbers, with 208 voltages and then 16 currents."""

import re
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import binary, matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.measurement.protocol import Protocol

_ELECTRODES = 16
_FRAME = np.dtype(("<f4", 256))
_VOLTAGES, _CURRENTS = slice(208), slice(208, 224)
_AMPERES = 0.00512
_TITLE = b"---Draeger EIT-Software---"
_STEADY = 0.01
"""A current within this share of its median is taken as that. Its own reading is noisy too."""


def recognises(file: DataFile) -> bool:
    return file.suffix == ".get" and file.is_table


def read(file: DataFile) -> Measurements:
    file.count_electrodes(_ELECTRODES)
    notes: list[str] = []
    frames = binary.read_frames(file, _FRAME, "Goe-MF", notes, _header_size(file.start))
    binary.check_voltages(frames[:, _VOLTAGES], "Goe-MF")
    volts = file.to_volts(binary.widened(frames[:, _VOLTAGES]))
    unit = standard_protocol(_ELECTRODES, amplitude=1, driven=False, rotate=True)
    recorded = _steady(volts, _AMPERES * binary.widened(frames[:, _CURRENTS]), unit)
    protocol = replace(unit, currents=unit.currents * file.choose_amperes(recorded, notes))
    # One variant leaves zeros for the reciprocal twins of what it has measured.
    twins = protocol.channel < protocol.pattern
    is_halved = (~volts.any(axis=0)[twins]).mean() > 0.5
    numbers = np.arange(1, len(protocol) + 1)
    if is_halved:
        protocol, volts, numbers = protocol.select(~twins), volts[:, ~twins], numbers[~twins]
        notes.append("The file has 104 data a frame, without their reciprocal twins.")
    found = Measurements(
        protocol,
        volts,
        magnitudes=file.data.magnitudes is not False,
        datum_numbers=numbers,
        notes=tuple(notes),
    )
    return matching.with_own_protocol(file, found)


def _header_size(start: bytes) -> int:
    """Return the bytes of Dräger's header, which two empty lines end, or 0 if there is none."""
    if not start.startswith(_TITLE):
        return 0
    if not (end := re.search(rb"(\r?\n)\1\1", start)):
        raise InputError("the Dräger header does not end with two empty lines")
    return end.end()


def _steady(volts: Array, amperes: Array, protocol: Protocol) -> Array | None:
    """Scale the volts in place to each pattern's median current, and return those (patterns,)."""
    known = np.isfinite(amperes) & (amperes > 0)
    if not known.any():
        return None
    # The variant with 104 data records none for its last patterns.
    medians = np.full(_ELECTRODES, np.median(amperes[known]))
    for pattern in np.flatnonzero(known.any(axis=0)):
        medians[pattern] = np.median(amperes[known[:, pattern], pattern])
    ratios = np.where(known, amperes / medians, 1)
    ratios[np.abs(ratios - 1) <= _STEADY] = 1
    unsteady = (ratios != 1).any(axis=1)
    volts[unsteady] /= ratios[unsteady][:, protocol.pattern]
    return medians
