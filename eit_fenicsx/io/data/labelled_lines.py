"""Logs that give a frame in two lines, such as "magnitudes: ..." and then "phases: ..."."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.io.data.columns import Values, part_and_stem, phase_factors
from eit_fenicsx.io.table_layout import NEGATED_PART
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor

_MIXED = "Lines with different labels are all taken as voltages, in their order."


def join_parts(table: Table, values: Values, phase_unit: str | None) -> tuple[Indices, Values]:
    """Join each line of phases or imaginary parts to the line before it.

    Returns the rows that remain, and their values.
    """
    labels, rows = table.labels, np.arange(len(table))
    part_of = {label: part_and_stem(label)[0] for label in dict.fromkeys(labels)}
    if {label.split("_")[0] for label in part_of} == {"i", "q"}:
        part_of = {label: "imaginary" if label[0] == "q" else "real" for label in part_of}
    second = next((part for part in ("imaginary", "phase") if part in part_of.values()), None)
    if second is None or len(part_of) == 1:
        return rows, replace(values, notes=values.notes + (_MIXED,) * (len(part_of) > 1))
    is_second = np.array([part_of[label] == second for label in labels])
    firsts = np.flatnonzero(~is_second[:-1] & is_second[1:])
    is_single = ~np.isin(rows, [firsts, firsts + 1])
    # Only the ends of a log may have lost their other part.
    if is_single[1:-1].any() or not len(firsts):
        row = int(is_single[1:-1].argmax()) + 1 if len(firsts) else 0
        raise table.error(row, f"each line of {second} parts should follow one of the other parts")
    notes = table.without(is_single, "half of a pair").notes[-1:] if is_single.any() else ()
    signs = np.array([[-1 if NEGATED_PART.search(label) else 1] for label in labels])
    numbers = signs[firsts] * values.numbers[firsts]
    if second == "imaginary":
        numbers = numbers + 1j * signs[firsts + 1] * values.numbers[firsts + 1]
    else:
        phases = table.numbers(values.columns, missing=True)[firsts + 1]  # not scaled as volts are
        stated = labels[firsts[0] + 1].split("_")[-1]
        stated = stated if unit_factor(stated, "rad") else ""
        numbers = numbers * phase_factors(signs[firsts + 1] * phases, phase_unit, stated)
    return firsts, replace(values, numbers=numbers, notes=values.notes + notes)
