"""The units of a table's columns: from their headings, the rows, a title or the user."""

import re

from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io.numerals import is_number
from eit_fenicsx.io.table_words import is_unit_of_values, name_and_unit
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import DECIBELS, unit_factor

NO_DECIBELS = "Decibels are not read. Save linear values: x dBV are 10^(x/20) V."


def value_units(
    table: Table, columns: list[int], unit: str | None
) -> tuple[dict[int, str], tuple[str, ...]]:
    """Return the unit that the file states for each column of values, or "", and notes on it.

    Where some have none, that of the first column holds, or else the rows', a title's, or `unit`.
    """
    units = {column: table.unit(column) for column in columns}
    lacking = [column for column in columns if not units[column]]
    others = [column for column in columns if units[column]]
    if not lacking:
        return units, ()
    if others == [min(columns)]:
        common, source = units[others[0]], _named(table, others[0])
    elif common := _unit_of_rows(table):
        source = "each row or its title"
    elif len(table.title_units) == 1:
        common, source = table.title_units[0], "a title or a footer"
    elif unit or not (table.title_units or any(unit_factor(units[c], "V") != 1 for c in others)):
        heading = table.headings[lacking[0]] if lacking[0] in table.settings else ""
        if unit or not _unit_in(heading):
            return units, ()
        return units, (
            f"The heading {shorten(heading)} is taken for a setting, and the values as volts. "
            "If that is their unit, put it in brackets.",
        )
    else:
        cause = f"the titles name the units {' and '.join(table.title_units[:5])}"
        if others:
            cause = f"{_named(table, others[0])} is in {shorten(units[others[0]])}"
        raise InputError(
            f"{table.path}: {cause}, but {_named(table, lacking[0])} has no unit. Give every "
            "column its unit, or set [data] unit."
        )
    which = "Values without a unit" if others else "The values"
    note = f"{which} are taken in {common}, as {source} has it."
    return units | dict.fromkeys(lacking, common), (note,)


def unit_columns(table: Table) -> list[int]:
    """Return the columns that give each row's unit, alone or in a label such as "ch1 (mV)"."""
    top = table.rows[0]
    return [
        column
        for column in range(table.width)
        if (
            not column or re.search("^$|^(?:voltage_|value_)?units?$|^einheit$", table.name(column))
        )
        and not is_number(top[column])
        and _unit_in(top[column])
    ]


def _unit_in(cell: str) -> str:
    return next(filter(is_unit_of_values, (cell, name_and_unit(cell)[1])), "")


def _unit_of_rows(table: Table) -> str:
    """Return the unit in the rows' labels or beside their values, unless it is plain volts."""
    if columns := unit_columns(table):
        texts = table.cells(columns[0])
        stated = {text: _unit_in(text) for text in dict.fromkeys(texts)}
    else:
        texts = table.labels
        stated = {
            label: next(filter(is_unit_of_values, reversed(label.split("_"))), "")
            for label in dict.fromkeys(texts)
        }
    # Labels are in lower case.
    named = [(text, re.sub("v$", "V", unit)) for text, unit in stated.items() if unit]
    for text, unit in named:
        if re.match(DECIBELS, unit, re.IGNORECASE):
            raise table.error(texts.index(text), NO_DECIBELS)
        if any(unit_factor(unit, base) != unit_factor(named[0][1], base) for base in ("V", "Ohm")):
            cause = f"the unit is {unit}, but above it is {named[0][1]}. Save all rows in one unit."
            raise table.error(texts.index(text), cause)
    return named[0][1] if named and unit_factor(named[0][1], "V") != 1 else ""


def column_factor(
    table: Table, column: int, unit: str | None, base: str, heading: str = ""
) -> float:
    """Return the factor to the `base` unit, from the file's unit `heading` or the user's `unit`.

    By default, the file's is that above the column.
    """
    chosen = unit_factor(unit or base, base) or 1.0
    if not (heading := heading or table.unit(column)):
        return chosen
    key = {"V": "unit", "A": "current_unit"}.get(base)
    stated = unit_factor(heading, base)
    place = f"{table.path}: {_named(table, column)} is in {shorten(heading)}"
    if re.match(DECIBELS, heading, re.IGNORECASE):
        raise InputError(f"{place}. {NO_DECIBELS}")
    if stated is None and unit is None:
        keys = f"{key} or encoding" if key else "encoding"
        raise InputError(f"{place}, which is not a known unit like {base}. Set [data] {keys}.")
    if stated and unit and stated != chosen:
        raise InputError(f'{place}, but [data] has {key} = "{unit}"')
    return stated or chosen


def _named(table: Table, column: int) -> str:
    return f"column '{name}'" if (name := table.name(column)) else f"column {column + 1}"
