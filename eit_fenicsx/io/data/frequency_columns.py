"""Tables with columns for each frequency, under headings such as "10 kHz" or "Re 10 kHz (mV)"."""

from collections import defaultdict
from dataclasses import replace

from eit_fenicsx import limits
from eit_fenicsx.io import table_words as words
from eit_fenicsx.io.table_rows import Rows
from eit_fenicsx.io.tables import Table


def with_a_row_a_frequency(table: Table) -> Table:
    """Return such a table with each row once for each frequency, and a column that names it."""
    bands: dict[float, list[int]] = defaultdict(list)
    shared: list[int] = []
    for column, heading in enumerate(table.headings):
        hertz = words.hertz_in(heading)
        if hertz and not words.OTHER_SUBJECT.search(heading):
            bands[hertz].append(column)
        else:
            shared.append(column)
    rests = {
        tuple(words.heading_without(words.FREQUENCY, table.headings[column]) for column in own)
        for own in bands.values()
    }
    if len(rests) != 1 or table.places("frequency", "freq", *filter(None, words.VOLTAGE)):
        return table
    headings = (*(table.headings[column] for column in shared), *rests.pop(), "frequency")
    limits.check_count(len(table) * len(bands) * len(headings), limits.TABLE_CELLS, "cells")
    rows = Rows.pack(
        (line, [*(cells[column] for column in (*shared, *own)), f"{hertz!r} Hz"])
        for line, cells in zip(table.rows.lines.tolist(), table.rows, strict=True)
        for hertz, own in bands.items()
    )
    named = [words.name_and_unit(heading) for heading in headings]
    return replace(
        table,
        header=(*map(table.name, shared), *(name for name, _ in named[len(shared) :])),
        units={name: unit for name, unit in named if unit},
        headings=headings,
        rows=rows,
    )
