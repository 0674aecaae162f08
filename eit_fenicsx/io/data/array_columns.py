"""Choosing the columns of a table that hold an array of measured values."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import shapes
from eit_fenicsx.io.data.headings import beside_voltages, names_values, part_of_column
from eit_fenicsx.io.data.indices import index_columns
from eit_fenicsx.io.data.timeline import Timeline
from eit_fenicsx.io.table_words import OTHER_SUBJECT, QUANTITIES, is_quantity, part_and_stem
from eit_fenicsx.io.tables import Table

_OTHER_QUANTITIES = {"current", "temperature", "temp", "gain", "status", "sample", "count"}
_SPREADS = "std", "stdev", "sd", "sem", "snr", "min", "max"
_DERIVED = "mean", "average", "median", "difference", "diff", "delta"
_MOSTLY = 0.8
"""If this share of the headings are numbered alike, the others may be of something else."""
_STEADY, _FEWEST_ROWS, _MOST_COLUMNS = 0.1, 32, 12
"""In a tall and narrow table, a column that varies by less than this share holds no frame."""


def choices(table: Table, times: Timeline, skip: int) -> Iterator[tuple[list[int], int]]:
    """Yield the columns to try, the likeliest first, each with the values that are left to skip."""
    every = shapes.value_columns(table)
    labels = {
        *times.time_columns,
        *times.frequency_columns,
        *table.places(*_OTHER_QUANTITIES, *_SPREADS),
    }
    unmeasured = set(_settings(table, sorted(set(every) - labels)))
    if not unmeasured.intersection(table.places("v", "u", "voltage")):
        unmeasured.update(beside_voltages(table))
    unmeasured.update(index_columns(table, sorted(set(every) - labels - unmeasured)))
    # A mean or a difference alone, or beside a reference, is a frame.
    if len(set(every) - labels - unmeasured) > 2:
        labels.update(table.places(*_DERIVED))
    # Of rows with several values, `skip_values` counts columns, whatever their headings.
    is_wide = len(set(every) - labels) > 1 and set(every[skip:]) - labels
    ways = [(every[skip:], 0) if is_wide else (every, skip)]
    if every[:skip] != list(range(skip)) or (skip and not is_wide and table.width > 1):
        ways.append(([c for c in every if c >= skip], 0))  # The user has counted the labels too.
    for columns, rest in ways:
        if chosen := sorted(set(columns) - labels - unmeasured) or columns:
            numbered = _numbered_alike(table, chosen)
            yield _named(table, chosen) if table.has_keys and not numbered else chosen, rest
            if _MOSTLY * len(chosen) <= len(numbered) < len(chosen):
                yield numbered, rest
            named = [c for c in table.places(*filter(None, QUANTITIES)) if c in chosen]
            if len(named) == 1 < len(chosen) <= _MOST_COLUMNS:
                yield named, rest


def _numbered_alike(table: Table, columns: list[int]) -> list[int]:
    """Return the columns with the commonest heading, if that is numbered as "ch1" and "ch2" are."""
    stems = [re.sub(r"\d+", "#", part_and_stem(table.name(c))[1]) for c in columns]
    stem, count = Counter(stems).most_common(1)[0]
    is_series = "#" in stem and count > 1
    return [c for c, own in zip(columns, stems, strict=True) if is_series and own == stem]


def _named(table: Table, columns: list[int]) -> list[int]:
    """Return the values among a line's keys: by their names, by their units, or else the last."""
    columns = [c for c in columns if not OTHER_SUBJECT.search(table.name(c))] or columns
    parts = {column: part_of_column(table, column) for column in columns}
    by_name = [column for column, (part, stem) in parts.items() if part or is_quantity(stem)]
    by_unit = [column for column in columns if names_values(table, column)]
    firsts = [c for c in by_name if parts[c][0] not in ("imaginary", "phase")]
    others = [c for c in by_unit if c not in by_name] or [c for c in columns if c not in by_name]
    return by_name if firsts else sorted(others[-1:] + by_name)


def _settings(table: Table, columns: list[int]) -> list[int]:
    """Return those of some columns that hardly vary, as a supply's volts, or that count evenly."""
    if len(table) < _FEWEST_ROWS or not 1 < len(columns) <= _MOST_COLUMNS:
        return []
    plain = [c for c in columns if re.fullmatch(r"\D+", table.name(c))]
    steady = [c for c in plain if not part_of_column(table, c)[0] and _is_steady(table, c)]
    if _is_even(table, columns[0]) and not _is_even(table, columns[-1]):
        steady.append(columns[0])
    rest = [column for column in columns if column not in steady]
    return steady if set(rest) - set(index_columns(table, columns)) else []


def _is_steady(table: Table, column: int) -> bool:
    halves = _halves(table, column)
    return halves is not None and bool(np.ptp(halves) <= _STEADY * np.abs(halves).max())


def _is_even(table: Table, column: int) -> bool:
    """Say whether a column rises in about equal steps, as a count or a clock does."""
    if (halves := _halves(table, column)) is None:
        return False
    steps = np.diff(halves / 2)
    return bool(steps.min() > 0 and np.ptp(steps) <= np.median(steps))


def _halves(table: Table, column: int) -> Array | None:
    """Return half of each number, so that their differences cannot overflow."""
    try:
        return table.column(column) / 2
    except InputError:  # If the column is used, that says what is wrong.
        return None
