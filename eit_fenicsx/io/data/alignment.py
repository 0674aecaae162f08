"""Matching the data of two files by their electrodes, whatever their order and currents."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import distinct_rows, occurrence
from eit_fenicsx.measurement.protocol import Protocol

_LARGE = 0.7
"""A column is scaled by its first entry above this share of its largest. The largest itself would
not do: rounding decides between equal ones."""
_DIGITS = 6
"""Scaled columns that agree to this many decimals are the same pattern, or the same channel."""


def aligned(found: Measurements, target: Measurements, path: Path) -> Measurements:
    """Return a recording with the protocol of another."""
    volts = in_order_of(found, target.protocol, path, target.magnitudes)
    with naming(path):
        return replace(found, protocol=target.protocol, voltages=volts, magnitudes=False)


def in_order_of(
    found: Measurements, target: Protocol, path: Path, magnitudes: bool = False
) -> Array:
    """Return voltages (frames, data) in the order, and at the currents, of another protocol."""
    source = found.protocol
    names = "currents", "measurements", "pattern", "channel"
    if all(np.array_equal(getattr(source, name), getattr(target, name)) for name in names):
        return found.voltages
    drive, amperes = _directions(source.currents, source.pattern, target.currents, target.pattern)
    reading, gain = _directions(
        source.measurements, source.channel, target.measurements, target.channel
    )
    kind = distinct_rows(np.column_stack([drive, reading]))[1]
    count, scale = len(source), amperes * gain
    labels = [zip(part, occurrence(part), strict=True) for part in (kind[:count], kind[count:])]
    places = {label: place for place, label in enumerate(labels[0])}
    match = np.array([places.get(label, -1) for label in labels[1]])
    if (match < 0).all():
        raise InputError(f"{path}: shares no measurement with [data] file; the protocols differ")
    factor = np.where(match < 0, np.nan, scale[count:] / scale[match])
    return found.voltages[:, match] * (np.abs(factor) if magnitudes else factor)


def _directions(
    first: Array, first_used: Indices, second: Array, second_used: Indices
) -> tuple[Indices, Array]:
    """Label the data of two protocols by their columns up to a factor, and give that factor."""
    columns = np.hstack([first, second]).T
    large = np.abs(columns) > _LARGE * np.abs(columns).max(axis=1, keepdims=True)
    factor = columns[np.arange(len(columns)), large.argmax(axis=1)]
    labels = distinct_rows(np.round(columns / factor[:, None], _DIGITS) + 0.0)[1]  # No -0.
    used = np.concatenate([first_used, second_used + first.shape[1]])
    return labels[used], factor[used]
