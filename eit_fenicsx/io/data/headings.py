"""What the headings of a table say of its values: their quantity, and their part."""

import math
import re

from eit_fenicsx.io import numerals
from eit_fenicsx.io.table_words import (
    LETTERS,
    QUANTITIES,
    RESISTANCE,
    VOLTAGE,
    is_quantity,
    is_unit_of_values,
    part_and_stem,
)
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor

_PARTNERS = LETTERS | {second: first for first, second in LETTERS.items()}
_LETTERS = re.compile(rf"(.*\d_|[vu]_?)?([{''.join(_PARTNERS)}])(_?\d*)")
_SAMPLED_ROWS = 12
_ROWS_AN_ANGLE = 12  # at least; a phase differs from row to row
_SINGLE_PRECISION = 1e-7
_NAMED = tuple(filter(None, (*QUANTITIES, "real", "re", "magnitude", "mag")))


def part_of_column(table: Table, column: int) -> tuple[str, str]:
    """Like `part_and_stem`, but degrees are phases, and letters such as X and Y go in pairs."""
    name = table.name(column)
    if found := _LETTERS.fullmatch(name):
        start, letter, end = found.groups("")
        unit, partner = table.unit(column), start + _PARTNERS[letter] + end
        others = set(_NAMED) - ({"r"} if table.has("theta") else set())  # also a lock-in's
        is_measured = is_unit_of_values(unit) if unit else not any(map(table.has, others))
        if is_measured and table.has(partner):
            return "real" if letter in LETTERS else "imaginary", (start + end).strip("_")
    if name in ("r", "i") and _are_counts_of_parts(table):
        return "real" if name == "r" else "imaginary", ""
    if name in ("rs", "xs") and table.has("rs", "xs"):
        return "real" if name == "rs" else "imaginary", "impedance"
    if re.fullmatch(r"x_?\d*", name) and (table.has(f"r{name[1:]}") or table.has("resistance")):
        unit = table.units.get(name, "")
        if unit_factor(unit, "Ohm") if unit else not table.has("y"):  # or it is a coordinate
            return "imaginary", "reactance"
    part, stem = part_and_stem(name)
    in_degrees = not part and unit_factor(table.unit(column), "rad")
    if (in_degrees or re.search("angle|theta", name)) and _is_a_place(table, column):
        return "", name
    return "phase" if in_degrees else part, stem


def _is_a_place(table: Table, column: int) -> bool:
    """Say whether angles beside voltages are a few round numbers, as those of an object are."""
    if not table.places(*filter(None, VOLTAGE)) or "phase" in table.name(column):
        return False
    cells = set(table.cells(column))
    if len(cells) * _ROWS_AN_ANGLE > len(table):
        return False
    angles = (numerals.parse(cell, "," if "," in cell else ".") for cell in cells)
    known = [angle for angle in angles if isinstance(angle, float) and math.isfinite(angle)]
    return all(math.isclose(angle, round(angle, 2), rel_tol=_SINGLE_PRECISION) for angle in known)


def _are_counts_of_parts(table: Table) -> bool:
    """Say whether keys R and I are an AD5933's two parts, and not a resistance and its current."""
    if not (table.has_keys and table.has("r", "i")) or table.places("a", "pattern", "q", *VOLTAGE):
        return False
    top = table.rows.select(slice(_SAMPLED_ROWS)).cells(table.places("i")[:1])
    return not unit_factor(table.units.get("i", ""), "A") and 2 * len(set(top)) > len(top)


def names_values(table: Table, column: int) -> bool:
    """Say whether a heading shows, by its name or its unit, that a column holds measured values."""
    part, stem = part_of_column(table, column)
    return bool(part or is_quantity(stem) or is_unit_of_values(table.unit(column)))


def beside_voltages(table: Table) -> list[int]:
    """Return the resistances, currents and coordinates that stand beside a column of voltages."""
    return table.places(*RESISTANCE, *_PARTNERS) if table.places(*filter(None, VOLTAGE)) else []


def names_ohms(table: Table, column: int, is_alone: bool) -> bool:
    """Say whether a heading without a unit names an impedance. "R1" needs an "X1" for that."""
    if table.name(column) == "r" and table.has("theta"):  # a lock-in's
        return False
    if is_alone:
        return part_of_column(table, column)[1] in RESISTANCE
    stem = part_and_stem(table.name(column))[1]
    words = set(re.findall(r"[a-z]+", stem))
    return bool(words.intersection(RESISTANCE) - {"r"}) or (
        words == {"r"} and table.has(stem.replace("r", "x"))
    )
