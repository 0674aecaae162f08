"""What the headings and labels of a table say of its values: their quantity, and their part."""

import re
from collections.abc import Iterable

from eit_fenicsx.io.numerals import is_number
from eit_fenicsx.io.table_layout import is_unit_of_values, name_and_unit
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor

_WORDS = {
    "real": "realteil|real|re|in_?phase",
    "imaginary": "imaginärteil|imaginary|imag|im|reactance|quadrature",
    "magnitude": "magnitudes?|magn|mag|abs|modulus|betrag",
    "phase": "phases?|phi|ph(?=_?\\d)|arg|angle|theta|φ|θ",
}
_PARTS = {
    part: re.compile(rf"(?:(?<![a-z])|(?<=^[vuz]))(?:{words})(?:_part)?(?![a-z])")
    for part, words in _WORDS.items()
}
_LETTERS = re.compile(r"(.*\d_|[vu]_?)?([xyiq])(_?\d*)")
_PARTNERS = {"x": "y", "y": "x", "i": "q", "q": "i"}
"""A lock-in's names for the two parts. Alone they may be a coordinate, or a current."""

VOLTAGE = ("voltage", "voltages", "", "v", "u", "volts", "potential")
_RESISTANCE = ("resistance", "r", "impedance", "z", "transfer_resistance", "transfer_impedance")
QUANTITIES = (*VOLTAGE, *_RESISTANCE, "amplitude", "value", "reactance")
"""What a list may call its values, the surest first."""
_NAMED = tuple(filter(None, (*QUANTITIES, "real", "re", "magnitude", "mag")))


def part_and_stem(name: str) -> tuple[str, str]:
    """Return the part of a complex number that a heading names, or "", and the rest of it."""
    for part, pattern in _PARTS.items():
        if found := pattern.search(name):
            return part, "_".join(filter(None, name.replace(found[0], "_", 1).split("_")))
    return "", name


def part_of_column(table: Table, column: int) -> tuple[str, str]:
    """Like `part_and_stem`, but degrees are phases, and letters such as X and Y go in pairs."""
    name = table.name(column)
    if found := _LETTERS.fullmatch(name):
        start, letter, end = found.groups("")
        unit, partner = table.unit(column), start + _PARTNERS[letter] + end
        is_measured = is_unit_of_values(unit) if unit else not any(map(table.has, _NAMED))
        if is_measured and table.has(partner):
            return "real" if letter in "xi" else "imaginary", (start + end).strip("_")
    if name in ("rs", "xs") and table.has("rs", "xs"):
        return "real" if name == "rs" else "imaginary", "impedance"
    if re.fullmatch(r"x_?\d*", name) and (table.has(f"r{name[1:]}") or table.has("resistance")):
        unit = table.units.get(name, "")
        if unit_factor(unit, "Ohm") if unit else not table.has("y"):  # or it is a coordinate
            return "imaginary", "reactance"
    part, stem = part_and_stem(name)
    return "phase" if not part and unit_factor(table.unit(column), "rad") else part, stem


def is_quantity(text: str) -> bool:
    """Tell "Phase (deg)" or "Voltage" from other words, such as the message "phase locked"."""
    name = name_and_unit(text.rstrip(".:"))[0]
    return bool(name) and part_and_stem(name)[1] in QUANTITIES


def is_title_of_values(text: str) -> bool:
    """Like `is_quantity`, but a lock-in's letters count too."""
    return is_quantity(text) or name_and_unit(text)[0] in _PARTNERS


def parts_of_labels(labels: Iterable[str]) -> dict[str, str]:
    """Return the part that each different label of rows names, or ""."""
    words = {label: label.split("_")[0] for label in dict.fromkeys(labels)}
    if set(words.values()) in ({"i", "q"}, {"x", "y"}):
        return {label: "real" if word in "xi" else "imaginary" for label, word in words.items()}
    return {label: part_and_stem(label)[0] for label in words}


def part_column(table: Table) -> list[int]:
    """Return the column, if any, that says which part of the values each row holds."""
    top = [pair for row in table.rows.select(slice(2)) for pair in enumerate(row)]
    words = ((column, cell) for column, cell in top if not is_number(cell) and is_quantity(cell))
    return [column for column, cell in words if part_and_stem(cell.casefold())[0]][:1]


def names_values(table: Table, column: int) -> bool:
    """Say whether a heading shows, by its name or its unit, that a column holds measured values."""
    part, stem = part_of_column(table, column)
    return bool(part or is_quantity(stem) or is_unit_of_values(table.unit(column)))


def beside_voltages(table: Table) -> list[int]:
    """Return the resistances, currents and coordinates that stand beside a column of voltages."""
    return table.places(*_RESISTANCE, *_PARTNERS) if table.places(*filter(None, VOLTAGE)) else []


def names_ohms(table: Table, column: int, is_alone: bool) -> bool:
    """Say whether a heading without a unit names an impedance. "R1" needs an "X1" for that."""
    if is_alone:
        return part_of_column(table, column)[1] in _RESISTANCE
    stem = part_and_stem(table.name(column))[1]
    words = set(re.findall(r"[a-z]+", stem))
    return bool(words.intersection(_RESISTANCE) - {"r"}) or (
        words == {"r"} and table.has(stem.replace("r", "x"))
    )
