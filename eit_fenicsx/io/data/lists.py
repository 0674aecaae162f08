"""The columns of tables with one voltage a row, by pattern and channel or by four electrodes."""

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
    faulty_row,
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
    several, is_complex = len(frames) > 1, np.iscomplexobj(frames)
    header = "frame,pattern,channel,voltage" if several else "pattern,channel,voltage"
    if is_complex:
        header += ",voltage_imag"
    places = zip(protocol.pattern + 1, occurrence(protocol.pattern) + 1, strict=True)
    labels = [f"{pattern},{channel}" for pattern, channel in places]
    with replacing(Path(path)) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(f"{header}\n")
        for number, frame in enumerate(frames, 1):
            start = f"{number}," if several else ""
            for label, value in zip(labels, frame.tolist(), strict=True):
                parts = f"{value.real!r},{value.imag!r}" if is_complex else repr(value)
                file.write(f"{start}{label},{parts}\n")


def starts_with_indices(table: Table, count: int) -> bool:
    """Say whether a table without a header starts with `count` columns of small whole numbers."""
    if table.header:
        return False
    return bool(np.isin(table.numbers(range(count), missing=True), range(limits.PATTERNS)).all())


def four_point_rows(table: Table, electrodes: int) -> Array:
    """Return the electrodes a, b, m and n, (rows, 4)."""
    rows = table.numbers("abmn" if table.header else range(4))
    if fault := faulty_row(rows, electrodes):
        raise table.error(*fault)
    return rows


def current_column(table: Table, unit: str | None) -> Array | None:
    """Return the amperes (rows,) of a four-point list, if it has them."""
    has_currents = any(map(table.has, _CURRENT)) if table.header else table.width == 6
    if not has_currents:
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


def voltage_column(table: Table, position: int, unit: str | None) -> Array:
    """Return the volts (rows,), which stand at `position` if there is no header."""
    column = next(filter(table.has, _VOLTAGE), "voltage") if table.header else position
    factor = column_factor(table, column, unit, "V")
    values: Array = factor * table.column(column, missing=True, imaginary=True)
    name = next(filter(table.has, _IMAGINARY), None)
    if name and not table.is_empty(name):
        factor = column_factor(table, name, unit, "V") if name in table.units else factor
        values = values + 1j * factor * table.column(name, missing=True)
    return values


def frame_column(table: Table) -> tuple[Indices, Indices]:
    """Return the frame of each row from 0, and the number of each frame from 1."""
    labels = table.integers("frame") if table.has("frame") else np.ones(len(table), dtype=int)
    numbers, frame = np.unique(labels, return_inverse=True)
    return frame, numbers + max(0, 1 - numbers[0])


def scatter(values: Array, frame: Indices, datum: Indices, count: int) -> Array:
    """Return frames of `count` data with each value in its place, and NaN elsewhere."""
    limits.check_count((int(frame.max()) + 1) * count, limits.VALUES, "voltages")
    frames = np.full((frame.max() + 1, count), np.nan, dtype=values.dtype)
    frames[frame, datum] = values
    return frames
