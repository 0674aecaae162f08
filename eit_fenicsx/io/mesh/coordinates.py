"""Tables of coordinates."""

from pathlib import Path

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError, did_you_mean
from eit_fenicsx.io.tables import read_table
from eit_fenicsx.io.units import METRES


def read_coordinates(path: Path, unit: str | None = None, decimal: str | None = None) -> Array:
    """Return points (n, 2 or 3) in metres, from columns x, y and z or from bare numbers.

    A heading such as "x (mm)" or "x_mm" gives its own unit. A column "electrode" or "number" of
    whole numbers orders the rows.
    """
    table = read_table(path, decimal=decimal)
    if table.header is None:
        if table.width not in (2, 3):
            raise table.error(0, f"there are {table.width} columns. Add a header naming x, y, z.")
        return table.numbers() * METRES[unit or "m"]
    columns = []
    for axis in "xyz":
        names = [name for name in table.header if name.partition("_")[0] == axis]
        if not names and axis == "z":
            break
        if len(names) != 1:
            found = ", ".join(table.header)
            raise InputError(f"{path}: header: expected one column {axis}, but it has {found}.")
        stated = table.units.get(names[0]) or names[0].partition("_")[2] or unit or "m"
        stated = stated.lower().replace("µ", "u").replace("μ", "u")
        if stated not in METRES:
            advice = did_you_mean(stated, METRES)
            raise InputError(f"{path}: column {axis}: '{stated}' is not a length unit. {advice}")
        if unit not in (None, stated):
            raise InputError(f"{path}: column {axis}: is in {stated}, but unit says {unit}.")
        columns.append(table.column(names[0]) * METRES[stated])
    points = np.column_stack(columns)
    for name in ("electrode", "number"):
        if table.has(name) and all(cell.isdecimal() for cell in table.text(name)):
            numbers = table.integers(name)
            if numbers.min() > 1 or (np.diff(np.sort(numbers)) != 1).any():
                raise InputError(f"{path}: column {name}: should count 1, 2, 3, ... each once.")
            return points[np.argsort(numbers)]
    return points
