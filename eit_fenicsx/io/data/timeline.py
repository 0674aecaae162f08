"""When, and at which frequency, the rows of a table were measured."""

import re
from dataclasses import dataclass
from string import ascii_letters

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import shorten
from eit_fenicsx.io import numerals, stamps
from eit_fenicsx.io.data import stated
from eit_fenicsx.io.data.column_units import column_factor
from eit_fenicsx.io.table_words import TIME_HEADINGS
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor

SAME_FREQUENCY = 0.005
"""Frequencies closer than this share are one: more than a reading's jitter, less than a step."""
_HOTTEST = 400.0
"""Above any body's temperature, in kelvins too."""
_EPOCHS = {"ns": 1e17, "us": 1e14, "ms": 1e11}
"""A clock that counts these from 1970 reads more than this, and one in a longer unit less."""
_SERIAL_DAYS, _SHORTEST_STEP = (36_526, 73_051), 1e-3
"""Spreadsheets' numbers for the years 2000 to 2099. They are days if, as seconds since midnight,
their steps would be shorter than any frame."""


@dataclass(frozen=True)
class Timeline:
    """What is known of each row, (rows,).

    Attributes:
        moments: Numbers that rise with time, and are equal for rows of the same time.
        seconds: The time, if it can be read. It is NaN for a row that has none of its own.
        frequencies: Hertz.
        time_columns: Where the time stands, unless a log has it before the values.
        frequency_columns: Where the frequency stands.
        notes: What was assumed of the times.
        doubts: What was not taken for a time or a frequency.
    """

    moments: Indices | None
    seconds: Array | None
    frequencies: Array | None
    time_columns: list[int]
    frequency_columns: list[int]
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()


def if_all_known(seconds: Array) -> Array | None:
    """Return the times of frames, unless one has none."""
    return None if np.isnan(seconds).any() else seconds


def read_timeline(table: Table) -> Timeline:
    """Return the times, from a column or a log's stamps, and the frequencies."""
    texts, seconds, moments, columns = table.stamps, None, None, []
    notes: tuple[str, ...] = ()
    name = next((name for name in TIME_HEADINGS if _holds_times(table, name)), "")
    filled = table.filled_down(name) if name else table
    cells = filled.cells(name) if name else []
    if cells and all(map(numerals.is_number, set(cells))):
        values = filled.column(name, missing=True)
        factor = _seconds_per_unit(table, name, values)
        texts, seconds, columns = [], values * factor if factor else None, table.places(name)
        moments = np.unique(values, return_inverse=True)[1]
        if factor == 1 and name not in (*table.units, "seconds"):
            notes = stated.doubt_of_seconds(f"Column '{name}'", f"head it '{name} (ms)'", values)
    elif cells and all(cells):
        texts, columns = stamps.with_midnights(cells), table.places(name)
        if name != "date" and table.has("date") and not table.is_empty("date"):
            texts = [" ".join(pair) for pair in zip(table.cells("date"), cells, strict=True)]
            columns += table.places("date")
    if texts:
        seconds = stamps.seconds(texts)
        if seconds is None and np.isfinite(spans := _with_units(texts, "s")).all():
            seconds = spans
        first_seen: dict[str, int] = {}  # Texts such as "before" and "after" keep their order.
        order = [first_seen.setdefault(text, len(first_seen)) for text in texts]
        moments = np.unique(order if seconds is None else seconds, return_inverse=True)[1]
    elif moments is None:
        seconds, notes = stated.seconds_of_rows(table)
        if seconds is not None:
            moments = np.unique(np.fmax.accumulate(seconds), return_inverse=True)[1]
    doubts: tuple[str, ...] = ()
    if seconds is None and name != "date" and cells and re.search(r"\d", cells[0]):
        doubts = (
            f"Column '{name}' cannot be read as times. Save seconds or stamps such as 14:03:00.5, "
            "or set [data] frame_rate.",
        )
    if heading := _frequency_heading(table):
        places = table.places(heading)
        return Timeline(moments, seconds, _hertz(table, heading), columns, places, notes, doubts)
    hertz, others = stated.stated_hertz(table)
    if hertz is not None and not np.ptp(hertz := _without_jitter(hertz)):
        hertz = None
    return Timeline(moments, seconds, hertz, columns, [], notes, doubts + others)


def _holds_times(table: Table, name: str) -> bool:
    """Say whether a column is of times. "T (°C)" is not, nor is a bare "T" that may be warmth."""
    if not table.has(name) or table.is_empty(name):
        return False
    if name != "t" or not all(map(numerals.is_number, set(filter(None, table.cells(name))))):
        return True
    if unit := table.units.get(name):
        return unit_factor(unit, "s") is not None
    is_capital = "T" in table.headings[table.places(name)[0]]
    return not is_capital or not 0 < np.nanmin(table.column(name, missing=True)) < _HOTTEST


def _frequency_heading(table: Table) -> str | None:
    names = ["frequency", "freq"]
    if unit_factor(table.units.get("f", ""), "Hz"):  # Alone, "f" could be anything.
        names.append("f")
    return next((name for name in names if table.has(name) and not table.is_empty(name)), None)


def _seconds_per_unit(table: Table, name: str, values: Array) -> float | None:
    steps = np.diff(np.unique(values))
    is_serial = _SERIAL_DAYS[0] < values.min() < _SERIAL_DAYS[1] and len(steps) > 0
    if is_serial and name not in table.units and np.median(steps) < _SHORTEST_STEP:
        return 86_400.0
    usual = next((unit for unit in _EPOCHS if values.min() > _EPOCHS[unit]), TIME_HEADINGS[name])
    return unit_factor(table.units.get(name, usual), "s") if abs(values).max() < 1e20 else None


def _hertz(table: Table, name: str) -> Array:
    filled = table.filled_down(name)
    cells = filled.cells(name)
    if all(map(numerals.is_number, set(cells))):
        factor = column_factor(table, table.places(name)[0], None, "Hz")
        values = filled.column(name, missing=True) * factor
    else:
        values = _with_units([re.sub("(?i)hz$", "", cell) + "Hz" for cell in cells], "Hz")
    if (wrong := ~((values >= 0) & (values < 1e18))).any():
        row = int(wrong.argmax())
        raise table.error(row, f"{shorten(cells[row])} in column '{name}' is not a frequency")
    return _without_jitter(values)


def _without_jitter(values: Array) -> Array:
    levels, which = np.unique(values, return_inverse=True)
    starts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > SAME_FREQUENCY * levels)
    ends = np.append(starts[1:], len(levels))
    # A fine sweep is no jitter, though each of its steps is as small.
    if (levels[ends - 1] > (1 + 4 * SAME_FREQUENCY) * levels[starts]).any():
        return values
    return np.asarray(np.repeat(levels[(starts + ends) // 2], ends - starts)[which])


def _with_units(cells: list[str], base: str) -> Array:
    """Return cells such as "10 kHz" or "50 ms" in their `base` unit, and others as NaN."""

    def value_of(cell: str) -> float:
        number = cell.rstrip(ascii_letters + "µμ ")
        factor = unit_factor(cell[len(number) :].strip(), base)
        value = numerals.parse(number, "," if "," in number else ".")
        return value * factor if isinstance(value, float) and factor else np.nan

    known = {cell: value_of(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])
