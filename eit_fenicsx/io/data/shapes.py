"""Plain arrays of voltages, sorted into frames by their shape."""

import re

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.columns import in_order
from eit_fenicsx.io.numerals import is_missing, is_number
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.protocol import Protocol

_LABELS = {"frame", "time", "t", "timestamp", "date", "index", "pattern", "channel", "electrode"}
_LABELS |= {"x_value", "comment"}  # LabVIEW's
_REMARK_ROWS = 100
"""A column with words and no number in this many first rows is a remark."""
_AS_IN_ACCOUNTS = re.compile(r"\(\d*[.,]\d+\)|\d*[.,]\d+-")
"""Negative numbers in a form that is refused, and must not pass for a remark."""
_MOST_LEADING = 8
"""Up to this many values too many are likelier a preamble than a sign of a wrong protocol."""


def value_columns(table: Table) -> list[int]:
    """Return the columns that are not labels or remarks."""
    columns = list(range(table.width))
    top = table.rows.select(slice(_REMARK_ROWS)).cells(columns)
    # Without a header, a word in the only row is likelier a slip.
    remarks = table.header is not None or len(table) > 1
    return [
        c
        for c in columns
        if table.name(c) not in _LABELS and not (remarks and _is_remark(top[c :: table.width]))
    ] or columns


def _is_remark(cells: list[str]) -> bool:
    has_numbers = any(is_number(cell) or _AS_IN_ACCOUNTS.fullmatch(cell) for cell in cells)
    return not has_numbers and not all(map(is_missing, cells))


def table_values(table: Table) -> Array:
    """Return the numbers (rows, columns) of a table without its row labels, in order."""
    return table.numbers(in_order(table, value_columns(table)), imaginary=True)


def readings(values: Array, protocol: Protocol, layout: str | None) -> dict[str, Array]:
    """Return each way, by its layout, in which an array is frames (frames, data) of a protocol."""
    count = len(protocol)
    values = np.atleast_1d(values.squeeze())
    if values.ndim == 1:
        return {} if values.size % count else {"column": values.reshape(-1, count)}
    found = {}
    if values.ndim == 2:
        sides = ("frames-in-rows", values), ("frames-in-columns", values.T)
        found = {name: side for name, side in sides if side.shape[1] == count}
    patterns = len(np.unique(protocol.pattern))
    grid = (patterns, count // patterns)
    if count % patterns == 0 and np.ptp(protocol.pattern[: grid[1]]) == 0:
        stacks = []
        if values.ndim == 3:
            stacks = [values, np.moveaxis(values, 2, 0)]
        elif values.ndim == 2:
            # Frames may lie one below the other.
            heights = [height for height in dict.fromkeys(grid) if len(values) % height == 0]
            stacks = [values.reshape(-1, height, values.shape[1]) for height in heights]
        for stack in stacks:
            for name, side in ("patterns-in-rows", stack), ("patterns-in-columns", stack.mT):
                if side.shape[1:] == grid:
                    found.setdefault(name, side.reshape(-1, count))
    return {name: frames for name, frames in found.items() if layout in (name, None)}


def choose_reading(found: dict[str, Array], shape: tuple[int, ...], notes: list[str]) -> Array:
    """Return the only reading. Of a square frame, the rows are the patterns."""
    if set(found) == {"patterns-in-rows", "patterns-in-columns"}:
        notes.append(
            "Each row of the voltages is taken as one current pattern. If each column is, "
            'set [data] layout = "patterns-in-columns".'
        )
        return found["patterns-in-rows"]
    if len(found) > 1:
        options = " or ".join(f'"{name}"' for name in found)
        raise InputError(
            f"an array of shape {shape} can be read in several ways. Set [data] layout = {options}."
        )
    return next(iter(found.values()))


def nearly_fits(values: Array, protocol: Protocol) -> bool:
    """Say whether an array has a few rows or columns more than a frame has data."""
    return any(0 < size - len(protocol) <= _MOST_LEADING for size in values.shape)


def misfit(values: Array, protocol: Protocol, layout: str | None) -> str:
    """Say that no reading fits an array, and what may help."""
    count, patterns = len(protocol), len(np.unique(protocol.pattern))
    advice = "Check the number of electrodes and [protocol]."
    is_long_column = values.squeeze().ndim == 1 and values.size > count
    if layout and readings(values, protocol, None):
        advice = f'It would fit without layout = "{layout}".'
    elif is_long_column and (surplus := values.size % count) <= _MOST_LEADING:
        advice = f"If the first are not voltages, set [data] skip_values = {surplus}."
    elif values.ndim == 2 and 0 < (surplus := values.shape[1] - count) <= _MOST_LEADING:
        advice += f" If each row starts with other numbers, set [data] skip_values = {surplus}."
    elif values.ndim == 2 and nearly_fits(values, protocol):
        advice += " If the first rows are headings, start them with #."
    return (
        f"{values.size} values in shape {values.squeeze().shape} do not fit the protocol, which "
        f"has {count} data a frame from {patterns} current patterns on {protocol.electrode_count} "
        f"electrodes. {advice}"
    )
