"""A text table with a row for each pattern and channel, as `write_voltages` writes it."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import columns, lists, matching
from eit_fenicsx.io.data.list_frames import ListFrames, sort_rows
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import occurrence
from eit_fenicsx.measurement.protocol import Protocol

_HEADER_ADVICE = (
    ". Without a header, the columns are taken as pattern, channel and voltage. If they are "
    "others, name them, as in 'frame,channel,voltage'."
)


def recognises(file: DataFile) -> bool:
    if not file.is_table or file.data.layout:
        return False
    table = file.table
    return table.has("pattern", "channel") or (
        table.width == 3 and lists.starts_with_indices(table, 2)
    )


def read(file: DataFile) -> Measurements:
    table, currents, errors = file.table, _currents(file), []
    protocols = matching.described_protocols(file, currents is not None)
    for protocol in protocols:
        try:
            datum = _data(table, protocol)
        except InputError as error:
            errors.append(error)
        else:
            values = columns.listed_values(table, 2, file.data)
            used = table.places("pattern", "channel") or range(2)
            if currents is not None:
                protocol, values = _at_currents(file, protocol, datum, values, currents)
                used = [*used, *lists.current_place(table)]
            found = _frames(table, datum).fill(protocol, datum, values, used)
            knows_current = values.in_ohms or currents is not None
            return matching.with_described_protocol(file, found, protocols[0], knows_current)
    raise errors[0]


def _currents(file: DataFile) -> Array | None:
    """Return the amperes (rows,) of each row's pattern, if a column has them.

    One with zeros or both signs has the currents of single electrodes, which [protocol] gives.
    """
    table, places = file.table, lists.current_place(file.table)
    if not places or file.has_stated_currents:
        return None
    try:
        is_amplitude = (table.filled_down(places[0]).column(places[0]) > 0).all()
    except InputError:  # Words or gaps. The column is then named as ignored.
        return None
    # A bare "i" may well count the rows.
    is_named = bool(lists.named_currents(table))
    return (
        lists.current_column(table, file.data.current_unit) if is_amplitude and is_named else None
    )


def _at_currents(
    file: DataFile, protocol: Protocol, datum: Indices, values: columns.Values, currents: Array
) -> tuple[Protocol, columns.Values]:
    """Give each pattern its mean current, and scale the voltages to that."""
    pattern, usual = protocol.pattern[datum], float(np.median(currents))
    amperes = np.full(protocol.currents.shape[1], usual)
    listed, which = np.unique(pattern, return_inverse=True)
    amperes[listed] = np.bincount(which, currents) / np.bincount(which)
    values = values.at_currents(amperes[pattern] / currents)
    notes = list(values.notes)
    factors = amperes / usual * file.choose_amperes(usual, notes) / file.amplitude
    protocol = replace(protocol, currents=protocol.currents * factors)
    return protocol, replace(values, notes=tuple(notes))


def _pattern_and_channel(table: Table) -> tuple[Indices, Indices]:
    """Return both of each row, from 0."""
    pattern, channel = ("pattern", "channel") if table.header else (0, 1)
    return table.filled_down(pattern).integers(pattern) - 1, table.integers(channel) - 1


def _data(table: Table, protocol: Protocol) -> Indices:
    """Return the datum of each row."""
    pattern, channel = _pattern_and_channel(table)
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
        advice = "" if table.header else _HEADER_ADVICE
        raise table.error(row, f"{cause}, which has {extent}{advice}")
    if pattern.max() < protocol.pattern.max() or channel.max() < places.max():
        raise InputError(
            f"{table.path}: ends at pattern {pattern.max() + 1}, channel {channel.max() + 1}, "
            f"but the protocol has {extent}. Check [protocol], or list missing data as NaN."
        )
    return datum


def _frames(table: Table, datum: Indices) -> ListFrames:
    frames = sort_rows(table, datum)
    repeated = (occurrence(frames.frame * (datum.max() + 1) + datum) > 0) & (frames.frame >= 0)
    if repeated.any():
        row = int(repeated.argmax())
        pattern, channel = _pattern_and_channel(table)
        cause = f"pattern {pattern[row] + 1}, channel {channel[row] + 1} comes twice"
        raise table.error(row, f"{cause}. Several frames need a column 'frame' or 'time'.")
    return frames


def _find(patterns: Indices, channels: Indices, pattern: Indices, channel: Indices) -> Indices:
    """Return the last datum with each pattern and channel, or -1."""
    width = channels.max() + 1
    known = patterns * width + channels
    order = np.argsort(known, kind="stable")
    datum = order[np.searchsorted(known[order], pattern * width + channel, side="right") - 1]
    return np.where((patterns[datum] == pattern) & (channels[datum] == channel), datum, -1)
