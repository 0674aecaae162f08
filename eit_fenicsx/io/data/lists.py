"""Tables with one voltage a row: by pattern and channel, or by electrodes a, b, m and n."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.files import replacing
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import (
    distinct_rows,
    faulty_row,
    four_point_protocol,
    occurrence,
)
from eit_fenicsx.measurement.protocol import Protocol

_VOLTAGE = ("voltage", "voltages", "voltage_real", "real", "v", "u")
_IMAGINARY = ("voltage_imag", "voltage_imaginary", "imag", "imaginary")
_CURRENT = ("current", "i")


def write_voltages(path: Path, protocol: Protocol, voltages: ArrayLike) -> None:
    """Write volts (data,) or (frames, data) as CSV with the header pattern,channel,voltage.

    Both count from 1; the channel is the place of a datum among those of its pattern. Several
    frames add the column `frame`, and complex voltages `voltage_imag`. To read the file back with
    the same [protocol], write the whole protocol, with NaN for what is missing.
    """
    frames = Measurements(protocol, np.asarray(voltages)).voltages
    several, imaginary = len(frames) > 1, np.iscomplexobj(frames)
    places = zip(protocol.pattern + 1, occurrence(protocol.pattern) + 1, strict=True)
    labels = [f"{pattern},{channel}" for pattern, channel in places]
    with replacing(Path(path)) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(f"{'frame,' * several}pattern,channel,voltage{',voltage_imag' * imaginary}\n")
        for number, frame in enumerate(frames, 1):
            start = f"{number}," * several
            for label, value in zip(labels, frame.tolist(), strict=True):
                file.write(f"{start}{label},{value.real!r}{f',{value.imag!r}' * imaginary}\n")


def is_channel_list(table: Table) -> bool:
    if table.has("pattern", "channel"):
        return True
    return table.width == 3 and _starts_with_indices(table, 2)


def is_four_point_list(table: Table) -> bool:
    if table.has(*"abmn"):
        return True
    return table.width in (5, 6) and _starts_with_indices(table, 4)


def _starts_with_indices(table: Table, count: int) -> bool:
    if table.header:
        return False
    return bool(np.isin(table.numbers(range(count), missing=True), range(limits.PATTERNS)).all())


def read_channel_list(table: Table, protocol: Protocol, unit: str | None) -> tuple[Array, Indices]:
    """Return volts (frames, data), NaN where a row is missing, and the frames' numbers."""
    pattern = table.integers("pattern" if table.header else 0) - 1
    channel = table.integers("channel" if table.header else 1) - 1
    if (first := np.minimum(pattern, channel)).min() < 0:
        raise table.error(int(first.argmin()), "patterns and channels are counted from 1")
    places = occurrence(protocol.pattern)
    datum = _find(protocol.pattern, places, pattern, channel)
    # Without the driven electrodes, channels may also keep the numbers they have with them.
    if (
        datum.min()
        < 0
        <= (fixed := _find(protocol.pattern, protocol.channel, pattern, channel)).min()
    ):
        datum, places = fixed, protocol.channel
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
    frame, numbers = _frames(table)
    if (repeated := occurrence(frame * len(protocol) + datum) > 0).any():
        row = int(repeated.argmax())
        cause = f"pattern {pattern[row] + 1}, channel {channel[row] + 1} comes twice"
        raise table.error(row, f"{cause}. Several frames need a column 'frame'.")
    return _scatter(_voltages(table, 2, unit), frame, datum, len(protocol)), numbers


def read_four_point_list(
    table: Table, electrodes: int, amplitude: float, unit: str | None, current_unit: str | None
) -> tuple[Protocol, Array, Indices]:
    """Return the protocol, the volts (frames, data) and the frames' numbers.

    Where the current of a pair varies, the voltages are scaled to its mean magnitude.
    """
    rows, values = four_point_rows(table, electrodes), _voltages(table, 4, unit)
    amperes = np.full(len(rows), amplitude)
    if (currents := current_column(table, current_unit)) is not None:
        pair = distinct_rows(rows[:, :2])[1]
        amperes = (np.bincount(pair, np.abs(currents)) / np.bincount(pair))[pair]
        values = values * (amperes / currents)
    frame, numbers = _frames(table)
    repeat = occurrence(distinct_rows(np.column_stack([frame, rows]))[1])
    data, datum = distinct_rows(np.column_stack([rows, repeat, amperes]))
    protocol = four_point_protocol(electrodes, data[:, :4], data[:, 5])
    return protocol, _scatter(values, frame, datum, len(data)), numbers


def four_point_rows(table: Table, electrodes: int) -> Array:
    """Return the electrodes a, b, m and n, (rows, 4)."""
    rows = table.numbers("abmn" if table.header else range(4))
    if fault := faulty_row(rows, electrodes):
        raise table.error(*fault)
    return rows


def has_currents(table: Table) -> bool:
    return any(map(table.has, _CURRENT)) if table.header else table.width == 6


def current_column(table: Table, unit: str | None) -> Array | None:
    """Return the amperes (rows,) of a four-point list, if it has them."""
    if not has_currents(table):
        return None
    column: str | int = next(filter(table.has, _CURRENT), 5)
    currents = table.column(column) * column_factor(table, column, unit, "A")
    if not currents.all():
        raise table.error(int(np.abs(currents).argmin()), "the current is zero")
    return currents


def column_factor(table: Table, column: str | int, unit: str | None, base: str) -> float:
    """Return the factor to volts or amperes, from the column's heading or the user's `unit`."""
    chosen = unit_factor(unit or base, base) or 1.0
    if (heading := table.units.get(str(column))) is None:
        return chosen
    key = "unit" if base == "V" else "current_unit"
    stated = unit_factor(heading, base)
    place = f"{table.path}: column '{column}' is in {shorten(heading)}"
    if stated is None and unit is None:
        raise InputError(f"{place}, which is not a known unit. Set [data] {key} or encoding.")
    if stated and unit and stated != chosen:
        raise InputError(f'{place}, but [data] has {key} = "{unit}"')
    return stated or chosen


def _voltages(table: Table, position: int, unit: str | None) -> Array:
    column = next(filter(table.has, _VOLTAGE), "voltage") if table.header else position
    factor = column_factor(table, column, unit, "V")
    values: Array = factor * table.column(column, missing=True, imaginary=True)
    name = next(filter(table.has, _IMAGINARY), None)
    if name and any(table.text(name)):
        factor = column_factor(table, name, unit, "V") if name in table.units else factor
        values = values + 1j * factor * table.column(name, missing=True)
    return values


def _frames(table: Table) -> tuple[Indices, Indices]:
    """Return the frame of each row from 0, and the number of each frame from 1."""
    labels = table.integers("frame") if table.has("frame") else np.ones(len(table), dtype=int)
    numbers, frame = np.unique(labels, return_inverse=True)
    return frame, numbers + max(0, 1 - numbers[0])


def _find(patterns: Indices, channels: Indices, pattern: Indices, channel: Indices) -> Indices:
    """Return the datum with each pattern and channel, or -1."""
    pairs = zip(patterns.tolist(), channels.tolist(), strict=True)
    known = {pair: datum for datum, pair in enumerate(pairs)}
    return np.array(
        [known.get(p, -1) for p in zip(pattern.tolist(), channel.tolist(), strict=True)]
    )


def _scatter(values: Array, frame: Indices, datum: Indices, count: int) -> Array:
    limits.check_count((int(frame.max()) + 1) * count, limits.VALUES, "voltages")
    frames = np.full((frame.max() + 1, count), np.nan, dtype=values.dtype)
    frames[frame, datum] = values
    return frames
