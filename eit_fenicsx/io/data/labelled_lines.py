"""Tables whose values' two parts are in different rows, as "magnitudes: ..." and "phases: ..."."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.io.data.columns import Values, phase_factors
from eit_fenicsx.io.data.headings import is_title_of_values, part_column, parts_of_labels
from eit_fenicsx.io.table_layout import NEGATED_PART
from eit_fenicsx.io.table_logs import label_name
from eit_fenicsx.io.tables import Table
from eit_fenicsx.io.units import unit_factor

_MIXED = "Lines with different labels are all taken as voltages, in their order."
_SECONDS = "imaginary", "phase"


def with_part_labels(table: Table) -> Table:
    """Label each row with the part that a column, or the title of its block, names."""
    lines = table.rows.lines
    known = set(filter(is_title_of_values, set(table.remarks.values())))
    titles = {line: text for line, text in table.remarks.items() if text in known}
    if columns := part_column(table):
        texts = table.cells(columns[0])
    elif titles and min(titles) < lines[0]:
        starts = np.array([*titles])
        texts = [titles[line] for line in starts[np.searchsorted(starts, lines) - 1].tolist()]
    else:
        return table
    labels = {text: label_name(text) for text in set(texts)}
    if not any(part in _SECONDS for part in parts_of_labels(labels.values()).values()):
        return table
    prefixes = {
        line: (table.prefixes.get(line, ("", ""))[0], labels[text])
        for line, text in zip(lines.tolist(), texts, strict=True)
    }
    return replace(table, prefixes=prefixes)


def join_parts(table: Table, values: Values, phase_unit: str | None) -> tuple[Indices, Values]:
    """Join each line, or block of lines, of phases or imaginary parts to the one before it.

    Returns the rows that remain, and their values.
    """
    labels, rows = table.labels, np.arange(len(table))
    part_of = parts_of_labels(labels)
    second = next((part for part in _SECONDS if part in part_of.values()), None)
    if second is None or len(part_of) == 1:
        return rows, replace(values, notes=values.notes + (_MIXED,) * (len(part_of) > 1))
    is_second = np.array([part_of[label] == second for label in labels])
    ends = np.flatnonzero(np.diff(is_second, prepend=False, append=False))
    block = int(np.bincount(ends[1::2] - ends[::2]).argmax())
    firsts = np.flatnonzero(~is_second[:-block] & is_second[block:])
    seconds = firsts + block
    is_single = ~np.isin(rows, [firsts, seconds])
    # Only the end lines of a log may have lost their other part.
    is_wrong = is_single & ((block > 1) | ~np.isin(rows, rows[[0, -1]]))
    if is_wrong.any() or not len(firsts):
        row = int(is_wrong.argmax())
        raise table.error(row, f"each line of {second} parts should follow one of the other parts")
    notes = table.without(is_single, "half of a pair").notes[-1:] if is_single.any() else ()
    signs = np.array([[-1 if NEGATED_PART.search(label) else 1] for label in labels])
    numbers = signs[firsts] * values.numbers[firsts]
    if second == "imaginary":
        numbers = numbers + 1j * signs[seconds] * values.numbers[seconds]
    else:
        phases = table.numbers(values.columns, missing=True)[seconds]  # not scaled as volts are
        stated = labels[seconds[0]].split("_")[-1]
        stated = stated if unit_factor(stated, "rad") else ""
        numbers = numbers * phase_factors(signs[seconds] * phases, phase_unit, stated)
    return firsts, replace(values, numbers=numbers, notes=values.notes + notes)
