"""Tables whose values' two parts are in different rows, as "magnitudes: ..." and "phases: ..."."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Indices, Mask
from eit_fenicsx.io.data.columns import Values, phase_factors
from eit_fenicsx.io.data.row_parts import block_parts, pair_of, part_column
from eit_fenicsx.io.table_labels import parts_of_labels
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor

_MIXED = "Lines with different labels are all taken as voltages, in their order."


def join_parts(table: Table, values: Values, phase_unit: str | None) -> tuple[Indices, Values]:
    """Join each line, or block of lines, of phases or imaginary parts to that of the other part.

    Returns the rows that remain, and their values.
    """
    labels = table.labels
    part_of = dict.fromkeys(labels, "") | parts_of_labels(labels)
    if not (pair := pair_of(part_of)):
        notes = values.notes + (_MIXED,) * (len(part_of) > 1)
        return np.arange(len(table)), replace(values, notes=notes)
    is_first, is_second = (np.array([part_of[name] == own for name in labels]) for own in pair)
    firsts, seconds = _partners(table, np.flatnonzero(is_first | is_second), is_second, pair[1])
    notes = values.notes
    is_single = (is_first | is_second) & ~np.isin(np.arange(len(table)), [firsts, seconds])
    for rows, cause in (is_single, "half of a pair"), (~(is_first | is_second), "a third part"):
        notes += table.without(rows, cause).notes[-1:] if rows.any() else ()
    signs = np.array([[-1 if name.startswith("minus_") else 1] for name in labels])
    numbers = signs[firsts] * values.numbers[firsts]
    if pair[1] == "imaginary":
        numbers = numbers + 1j * signs[seconds] * values.numbers[seconds]
    else:
        phases = table.numbers(values.columns, missing=True)[seconds]  # not scaled as volts are
        units = (word for word in _words_of(table, seconds[0]) if unit_factor(word, "rad"))
        numbers = numbers * phase_factors(signs[seconds] * phases, phase_unit, next(units, ""))
    return firsts, replace(values, numbers=numbers, notes=notes)


def _words_of(table: Table, row: int) -> list[str]:
    """Return the words of a row's label, and its cells, one of which may be its unit."""
    return [*table.labels[row].split("_"), *table.rows[row]]


def _partners(table: Table, rows: Indices, is_second: Mask, part: str) -> tuple[Indices, Indices]:
    """Return those of some rows that hold the first part, and the second part's row of each."""
    is_later = is_second[rows]
    ends = np.flatnonzero(np.diff(is_later, prepend=False, append=False))
    block = int(np.bincount(ends[1::2] - ends[::2]).argmax())
    # A log may start in the midst of a pair. A table starts with the part that comes first.
    may_be_cut = block == 1 and len(rows) > 2 and not (part_column(table) or block_parts(table))
    if is_swapped := is_later[0] and not may_be_cut:
        is_later = ~is_later
    earlier = np.flatnonzero(~is_later[:-block] & is_later[block:])
    is_wrong = ~np.isin(np.arange(len(rows)), [earlier, earlier + block])
    if block == 1 and len(earlier):
        is_wrong[[0, -1]] = False
    if is_wrong.any():
        order = "precede" if is_swapped else "follow"
        cause = f"each line of {part} parts should {order} one of the other parts"
        raise table.error(rows[is_wrong.argmax()], cause)
    pair = rows[earlier], rows[earlier + block]
    return pair[::-1] if is_swapped else pair
