"""The measured values of a table: volts or ohms, whole or in two parts."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io.data.column_units import NO_DECIBELS, column_factor, unit_columns, value_units
from eit_fenicsx.io.data.headings import names_ohms, part_of_column
from eit_fenicsx.io.data.row_parts import part_column
from eit_fenicsx.io.data.stated import ignored_in_labels
from eit_fenicsx.io.table_labels import labels_name_ohms, parts_of_labels
from eit_fenicsx.io.table_words import (
    DASHED_PART,
    OTHER_SUBJECT,
    PAIRS,
    QUANTITIES,
    VOLTAGE,
    is_unit_of_values,
    part_and_stem,
)
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.problem.sections.data import DataSection


@dataclass(frozen=True)
class Values:
    """Numbers (rows, values a row) in volts or ohms, and the columns that they come from.

    `factor` is that by which the first column's numbers were multiplied.
    """

    numbers: Array
    columns: list[int]
    in_ohms: bool = False
    magnitudes: bool = False
    notes: tuple[str, ...] = ()
    factor: float = 1.0

    def at_currents(self, ratios: Array) -> "Values":
        """Return these values for currents that are `ratios` (rows,) times the recorded ones."""
        return self if self.in_ohms else replace(self, numbers=self.numbers * ratios[:, None])

    def in_volts(self, found: Measurements) -> Measurements:
        """Return frames made of these numbers in volts, at the currents of their protocol."""
        if not self.in_ohms:
            return found
        amperes = np.abs(found.protocol.currents).max(axis=0)[found.protocol.pattern]
        return replace(found, voltages=found.voltages * amperes)


def listed_values(table: Table, position: int, data: DataSection) -> Values:
    """Return the one value of each row, which stands at `position` if there is no header."""
    if len(labelled := set(parts_of_labels(table.labels).values()) - {""}) > 1:
        raise InputError(
            f"{table.path}: the rows are labelled {' and '.join(sorted(labelled))}. A list needs "
            "the two parts of a value in one row, in columns such as 'real' and 'imag'."
        )
    if table.header is None:
        return read_values(table, [position], data)
    best: dict[str, int] = {}
    parts = [part_of_column(table, column) for column in range(len(table.header))]
    for quantity in QUANTITIES:
        for column, (part, stem) in enumerate(parts):
            kind = "value" if stem not in QUANTITIES and is_unit_of_values(stem) else stem
            if kind == quantity and (name := table.header[column]) and not table.is_empty(name):
                best.setdefault(part, column)
    if not best and len(others := _unknown_values(table)) == 1:
        best[""] = others[0]
    if not best.keys() & {"", "real", "magnitude"}:
        raise InputError(
            f"{table.path}: there is no column 'voltage', 'resistance', 'real' or 'magnitude' with "
            f"values; the header is {shorten(', '.join(table.header), 100)}. A list has one value "
            "a row, so several frames go one below the other, numbered in a column 'frame'."
        )
    names = {part: table.name(column) for part, column in best.items()}
    has_reactance = names.get("imaginary") in ("x", "reactance")
    if has_reactance and names.get("") in ("r", "resistance"):
        best = {part: best[part] for part in ("", "imaginary")}
    elif has_reactance and "real" not in best:
        del best["imaginary"]
    # A stray "z" or "value" beside the real voltages must not take their place.
    if "" in best and parts[best[""]][1] not in VOLTAGE and best.keys() & {"real", "magnitude"}:
        del best[""]
    values = read_values(table, list(best.values()), data)
    only_magnitudes = values.columns == [best.get("magnitude")] and data.magnitudes is not False
    return replace(values, magnitudes=only_magnitudes and not (values.numbers < 0).any())


def _unknown_values(table: Table) -> list[int]:
    """Return the columns in volts or ohms, or else the last value of a line of keys."""
    columns = [c for c in range(table.width) if is_unit_of_values(table.unit(c))]
    columns = [c for c in columns if not OTHER_SUBJECT.search(table.name(c))]
    return columns or [table.width - 1] * table.has_keys


def read_values(table: Table, columns: list[int], data: DataSection) -> Values:
    """Return the values in some columns. Columns of two parts are paired by their headings."""
    by_part = defaultdict(list)
    for column in columns:
        by_part[part_of_column(table, column)[0]].append(column)
    for first, second in [] if data.magnitudes or data.imaginary else PAIRS:
        if len(by_part[first]) == len(by_part[second]) > 0:
            firsts, seconds = (in_order(table, by_part[part]) for part in (first, second))
            return _paired(table, firsts, seconds, data)
    order = ("magnitude", "", "real") if data.magnitudes else ("", "real", "magnitude")
    chosen = max((by_part[part] for part in order), key=len) or columns
    return _scaled(table, in_order(table, chosen), data.unit)


def _paired(table: Table, firsts: list[int], seconds: list[int], data: DataSection) -> Values:
    values, name = _scaled(table, firsts, data.unit), table.name(seconds[0])
    numbers = table.numbers(seconds, missing=True)
    first, second = (table.headings[own[0]] if table.header else "" for own in (firsts, seconds))
    if DASHED_PART.search(second) and not DASHED_PART.search(first):
        raise InputError(
            f"{table.path}: the dash in the heading {shorten(second)} may be a minus. If it is, "
            "remove the space after it; if not, remove the dash."
        )
    if part_of_column(table, seconds[0])[0] == "imaginary":
        own = seconds if any(map(table.unit, seconds)) else firsts
        units = value_units(table, own, data.unit)[0]
        numbers = values.numbers + 1j * numbers * _factors(table, units, data.unit, values.in_ohms)
        return replace(values, numbers=numbers, columns=firsts + seconds)
    try:
        turns = phase_factors(numbers, data.phase_unit, table.unit(seconds[0]))
    except InputError as error:
        if part_and_stem(table.name(firsts[0]))[0]:
            raise InputError(f"{table.path}: column '{name}': {error}") from None
        # Voltages, unlike magnitudes, can be imaged without it.
        return replace(values, notes=(*values.notes, f"Column '{name}' is not used: {error}"))
    if table.name(firsts[0]) == "r" and not (table.unit(firsts[0]) or data.unit or values.notes):
        taken, other = ("ohms", "V") if values.in_ohms else ("volts", "Ohm")
        note = f"Column 'r' is taken as {taken}. If it is not, head it 'R ({other})'."
        values = replace(values, notes=(*values.notes, note))
    if (values.numbers.real < 0).any():  # The values have their signs already.
        turns *= np.where(turns.real < 0, -1, 1)
    return replace(values, numbers=values.numbers * turns, columns=firsts + seconds)


def phase_factors(phases: Array, chosen: str | None, stated: str | None = None) -> Array:
    """Return exp(iφ) for phases in the unit that the user chose or the heading states."""
    largest = np.nanmax(np.abs(phases), initial=0)
    factor = unit_factor(stated or "", "rad")
    if chosen and factor and factor != unit_factor(chosen, "rad"):
        raise InputError(f'the phases are in {stated}, but [data] has phase_unit = "{chosen}"')
    # Only degrees go beyond a turn in radians. Small phases could be either.
    are_degrees = not stated and (largest == 0 or 2 * np.pi < largest <= 360)
    factor = factor or unit_factor(chosen or ("deg" if are_degrees else ""), "rad")
    if factor is None:
        raise InputError(
            'the unit of the phases is unclear. Set [data] phase_unit = "deg" or "rad".'
        )
    return np.exp(1j * factor * phases)


def in_order(table: Table, columns: list[int]) -> list[int]:
    """Sort columns whose headings differ only in a number, as "ch2" and "ch1" do."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", part_and_stem(table.name(c))[1]) for c in columns]
    numbered = [(part[1], int(part[2])) for part in parts if part]
    if len(set(numbered)) == len(columns) and len({stem for stem, _ in numbered}) == 1:
        return [column for _, column in sorted(zip(numbered, columns, strict=True))]
    return columns


def _scaled(table: Table, columns: list[int], unit: str | None) -> Values:
    units, notes = value_units(table, columns, unit)
    name, stated = table.name(columns[0]), units[columns[0]]
    if stated or unit:
        in_ohms = unit is None and unit_factor(stated, "Ohm") is not None
    else:
        in_ohms = all(names_ohms(table, column, len(columns) == 1) for column in columns)
        in_ohms = in_ohms or labels_name_ohms(set(table.labels))
        if not in_ohms and all(re.fullmatch(r"r_?\d+", table.name(c)) for c in columns):
            notes += (f"Columns such as '{name}' are taken as volts. For ohms, write 'R1 (Ohm)'.",)
    factors = _factors(table, units, unit, in_ohms)
    numbers = table.numbers(columns, missing=True, imaginary=True)
    if not (stated or unit) and part_and_stem(name)[0] == "magnitude" and _are_levels(numbers):
        raise InputError(
            f"{table.path}: column '{name}': the magnitudes are all negative, as decibels would "
            f"be. {NO_DECIBELS} If they are voltages with their signs, set [data] unit."
        )
    numbers *= factors
    return Values(numbers, columns, in_ohms, notes=notes, factor=factors[0])


def _are_levels(numbers: Array) -> bool:
    """Say whether numbers are all negative, and mostly larger than an instrument's volts."""
    return bool(not (numbers.real >= 0).any() and (numbers.real < -1).mean() > 0.5)


def _factors(table: Table, units: dict[int, str], unit: str | None, in_ohms: bool) -> list[float]:
    base = "Ohm" if in_ohms else "V"
    return [column_factor(table, column, unit, base, stated) for column, stated in units.items()]


def notes_on(table: Table, used: Iterable[int]) -> tuple[str, ...]:
    """Say which lines of a table were left out, and which columns are ignored."""
    labels = [*unit_columns(table), *(part_column(table) if table.labels else ())]
    unused = sorted(set(range(table.width)) - {*used, *labels})
    names = [shorten(table.name(c)) if table.name(c) else str(c + 1) for c in unused]
    names = [name for name, c in zip(names[:10], unused, strict=False) if not table.is_empty(c)]
    notes = *table.notes, *ignored_in_labels(table)
    if not names:
        return notes
    shown = ", ".join(names) + (f", ... ({len(unused)} in all)" if len(unused) > 10 else "")
    note = f"Columns {shown} are ignored." if len(names) > 1 else f"Column {shown} is ignored."
    return *notes, note
