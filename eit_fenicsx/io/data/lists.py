"""The columns of tables with one voltage a row, by pattern and channel or by four electrodes."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.files import replacing
from eit_fenicsx.io.data.column_units import column_factor
from eit_fenicsx.io.data.headings import names_values
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import faulty_row, occurrence
from eit_fenicsx.measurement.protocol import Protocol

_NO_CURRENT = 1e-30
_SHORTEST_COUNT = 4
_OF_THE_DRIVE = re.compile(
    r"i_?(?:n|in|inj|ab|exc|drive|src|rms)?|strom|(?:inj|driv|exc|stim|curr).*"
)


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
    numbers = table.numbers(range(count), missing=True)
    are_counts = numbers.min() > 1 and numbers.max() > limits.ELECTRODES  # of a converter
    return not are_counts and bool(np.isin(numbers, range(limits.PATTERNS)).all())


def four_point_rows(table: Table, electrodes: int | None) -> Array:
    """Return the electrodes a, b, m and n, (rows, 4), of a body that may not be known yet."""
    columns = "abmn" if table.header else range(4)
    rows = np.c_[table.filled_down(*columns[:2]).numbers(columns[:2]), table.numbers(columns[2:])]
    if fault := faulty_row(rows, electrodes or limits.ELECTRODES):
        raise table.error(*fault)
    return rows


def four_point_columns(table: Table) -> list[int]:
    """Return where a four-point list has its electrodes and currents."""
    return [*(table.places(*"abmn") or range(4)), *current_place(table)]


def current_column(table: Table, unit: str | None) -> Array | None:
    """Return the amperes (rows,) of a list, if it has them."""
    if not (places := current_place(table)):
        return None
    name = table.name(places[0])
    currents = table.filled_down(places[0]).column(name or places[0])
    currents *= column_factor(table, places[0], unit, "A")
    if (np.abs(currents) < _NO_CURRENT).any():
        raise table.error(int(np.abs(currents).argmin()), "the current is zero")
    return currents


def current_place(table: Table) -> list[int]:
    if table.header is None:
        return [5] if table.width == 6 else []
    bare = [column for column in table.places("i") if _is_current(table, column)]
    return (named_currents(table) or bare)[:1]


def named_currents(table: Table) -> list[int]:
    """Return the column "current", or else its likes in amperes, with "I" first."""
    columns = [c for c in range(table.width) if unit_factor(table.unit(c), "A")]
    others = [column for column in columns if _OF_THE_DRIVE.fullmatch(table.name(column))]
    return table.places("current") or sorted(others, key=lambda c: table.name(c) != "i")


def _is_current(table: Table, column: int) -> bool:
    """Say whether a column "i" is neither one part of the values, nor counts the rows."""
    top = table.rows.select(slice(_SHORTEST_COUNT)).cells([column])
    counts = any(top == [str(first + k) for k in range(_SHORTEST_COUNT)] for first in (0, 1))
    return not counts and not names_values(table, column)
