"""Goe-MF II: frames of 256 single-precision numbers, with 208 voltages and then 16 currents."""

import re
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array, Indices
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
_HEADER_ENDS = 32


def recognises(file: DataFile) -> bool:
    return file.suffix == ".get" and file.is_table


def read(file: DataFile) -> Measurements:
    file.count_electrodes(_ELECTRODES)
    notes: list[str] = []
    unit = standard_protocol(_ELECTRODES, amplitude=1, driven=False, rotate=True)
    start = _header_size(file.start, unit)
    frames = binary.read_frames(
        file, _FRAME, "Goe-MF", notes, start, lambda sizes, _: _odd_pairs(sizes, unit)
    )
    try:
        binary.check_voltages(frames[:, _VOLTAGES], "Goe-MF")
        _check_alignment(frames, unit)
    except InputError as error:
        if not start:
            raise
        raise InputError(
            f"{error} Its Dräger header seems to end after {start} bytes, with two empty lines."
        ) from None
    volts = file.to_volts(binary.widened(frames[:, _VOLTAGES]))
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


def _header_size(start: bytes, protocol: Protocol) -> int:
    """Return the bytes of Dräger's header, or 0 if there is none.

    Two empty lines end it, but there may be more, also within it. So the data choose.
    """
    if not start.startswith(_TITLE):
        return 0
    ends = [found.end(1) for found in re.finditer(rb"(?=(\n\r?\n\r?\n))", start)][:_HEADER_ENDS]
    if not ends:
        raise InputError("the Dräger header does not end with two empty lines")

    def odd_pairs(end: int) -> float:
        count = (len(start) - end) // _FRAME.itemsize
        frames = np.frombuffer(start, _FRAME, count, end)
        return float(_odd_pairs(_usual(frames), protocol)) if count else np.inf

    return min(reversed(ends), key=odd_pairs)


def _usual(frames: Array) -> Array:
    return np.median(binary.sizes_of(binary.sampled(frames)), axis=0)


def _odd_pairs(sizes: Array, protocol: Protocol) -> Indices:
    """Count the data in each frame (..., 256) that their reciprocal twins belie.

    A twin is about as large, or else zero throughout the variant with 104 data.
    """
    places = np.zeros((_ELECTRODES, _ELECTRODES), int)
    places[protocol.pattern, protocol.channel] = np.arange(len(protocol))
    firsts = np.flatnonzero(protocol.channel > protocol.pattern)
    twins = places[protocol.channel[firsts], protocol.pattern[firsts]]
    own, other = sizes[..., firsts], sizes[..., twins]
    whole = binary.agree(own, other)
    halved = (own > 0) & (other == 0)
    return np.asarray(len(firsts) - np.maximum(whole.sum(axis=-1), halved.sum(axis=-1)))


def _check_alignment(frames: Array, protocol: Protocol) -> None:
    usual = _usual(frames)
    odd = _odd_pairs(np.array([np.roll(usual, -shift) for shift in range(len(usual))]), protocol)
    if odd[0] >= binary.clearly_worse(odd):
        late = 4 * int(odd.argmin())
        raise InputError(
            "its values are out of place: they match their reciprocal twins only if the first "
            f"whole frame starts {late} bytes later. Bytes were added or lost at the start, as in "
            "a header."
        )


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
