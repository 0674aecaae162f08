"""The units of a table's columns: from their headings, a row of units, a title or the user."""

import re

from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import DECIBELS, unit_factor

NO_DECIBELS = "Decibels are not read. Save linear values: x dBV are 10^(x/20) V."


def value_units(
    table: Table, columns: list[int], unit: str | None
) -> tuple[dict[int, str], tuple[str, ...]]:
    """Return the unit that the file states for each column of values, or "", and notes on it.

    Where some have none, that of the first column holds, or else a title's, or the user's `unit`.
    """
    units = {column: table.unit(column) for column in columns}
    lacking = [column for column in columns if not units[column]]
    others = [column for column in columns if units[column]]
    if not lacking:
        return units, ()
    if others == [min(columns)]:
        common, source = units[others[0]], _named(table, others[0])
    elif len(table.title_units) == 1:
        common, source = table.title_units[0], "the title"
    elif unit or not (table.title_units or any(unit_factor(units[c], "V") != 1 for c in others)):
        return units, ()
    else:
        cause = f"the titles name the units {' and '.join(table.title_units[:5])}"
        if others:
            cause = f"{_named(table, others[0])} is in {shorten(units[others[0]])}"
        raise InputError(
            f"{table.path}: {cause}, but {_named(table, lacking[0])} has no unit. Give every "
            "column its unit, or set [data] unit."
        )
    note = f"Values without a unit are taken in {common}, as {source} has it."
    return units | dict.fromkeys(lacking, common), (note,)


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
