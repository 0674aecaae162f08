"""A text table with a row for each pattern and channel, as `write_voltages` writes it."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import lists, matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import (
    occurrence,
)
from eit_fenicsx.measurement.protocol import Protocol


def recognises(file: DataFile) -> bool:
    if not file.is_table or file.data.layout:
        return False
    table = file.table
    return table.has("pattern", "channel") or (
        table.width == 3 and lists.starts_with_indices(table, 2)
    )


def read(file: DataFile) -> Measurements:
    protocols, errors = matching.described_protocols(file), []
    for protocol in protocols:
        try:
            volts, numbers = _frames(file.table, protocol, file.data.unit)
        except InputError as error:
            errors.append(error)
        else:
            found = Measurements(protocol, volts, frame_numbers=numbers)
            return matching.with_described_protocol(file, found, protocols[0])
    raise errors[0]


def _frames(table: Table, protocol: Protocol, unit: str | None) -> tuple[Array, Indices]:
    """Return volts (frames, data), NaN where a row is missing, and the frames' numbers."""
    pattern = table.integers("pattern" if table.header else 0) - 1
    channel = table.integers("channel" if table.header else 1) - 1
    if (first := np.minimum(pattern, channel)).min() < 0:
        raise table.error(int(first.argmin()), "patterns and channels are counted from 1")
    places = occurrence(protocol.pattern)
    datum = _find(protocol.pattern, places, pattern, channel)
    if datum.min() < 0:
        # Without the driven electrodes, channels may also keep the numbers they have with them.
        by_number = _find(protocol.pattern, protocol.channel, pattern, channel)
        if by_number.min() >= 0:
            datum, places = by_number, protocol.channel
    extent = f"{protocol.pattern.max() + 1} patterns of up to {places.max() + 1} channels"
    if datum.min() < 0:
        row = int(datum.argmin())
        cause = f"pattern {pattern[row] + 1}, channel {channel[row] + 1} is not in the protocol"
        raise table.error(row, f"{cause}, which has {extent}")
    if pattern.max() < protocol.pattern.max() or channel.max() < places.max():
        raise InputError(
            f"{table.path}: ends at pattern {pattern.max() + 1}, channel {channel.max() + 1}, "
            f"but the protocol has {extent}. Check [protocol], or list missing data as NaN."
        )
    frame, numbers = lists.frame_column(table)
    if (repeated := occurrence(frame * len(protocol) + datum) > 0).any():
        row = int(repeated.argmax())
        cause = f"pattern {pattern[row] + 1}, channel {channel[row] + 1} comes twice"
        raise table.error(row, f"{cause}. Several frames need a column 'frame'.")
    return lists.scatter(lists.voltage_column(table, 2, unit), frame, datum, len(protocol)), numbers


def _find(patterns: Indices, channels: Indices, pattern: Indices, channel: Indices) -> Indices:
    """Return the last datum with each pattern and channel, or -1."""
    width = channels.max() + 1
    known = patterns * width + channels
    order = np.argsort(known, kind="stable")
    datum = order[np.searchsorted(known[order], pattern * width + channel, side="right") - 1]
    return np.where((patterns[datum] == pattern) & (channels[datum] == channel), datum, -1)
