"""Last rows that sum up a table of measurements, although no word such as "mean" says so."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import shorten
from eit_fenicsx.io import numerals, stamps
from eit_fenicsx.io.data.timeline import TIME_HEADINGS
from eit_fenicsx.io.tables import Table

_NEAR_MEAN, _NEAR_DEVIATION = 0.2, 0.05
"""In standard deviations. Rounding moves a printed mean more, and a frame is about 1 away."""
_SAMPLED_COLUMNS = 64


def without_footer(table: Table) -> Table:
    """Leave out last rows that have text, or nothing, where the others have a time or a number."""
    for name in filter(table.has, (*TIME_HEADINGS, "frame", "index")):
        cells = table.cells(name)
        odd = {c for c in set(cells) if not (numerals.is_number(c) or stamps.STAMP.search(c))}
        fits = np.array([cell not in odd for cell in cells])
        if not fits[0] or fits.all() or fits.mean() < 0.5:
            continue
        end = np.flatnonzero(fits)[-1] + 1
        words = [int(row) for row in np.flatnonzero(~fits) if not numerals.is_missing(cells[row])]
        if words and words[0] < end:
            cause = f"{shorten(cells[words[0]])} in column '{name}' is no number or time"
            raise table.error(words[0], cause)
        # A list may give a time only in its first row.
        if table.has(*"abmn") or table.has("pattern"):
            end = words[0] if words else len(table)
        if end < len(table):
            cause = f"a footer, with no number in column '{name}'"
            return table.without(np.arange(len(table)) >= end, cause)
    return table


def count_summaries(table: Table, rows: Indices, frames: Array) -> int:
    """Count the last rows that hold the mean or the standard deviation of the frames above them.

    A frame may happen to be the mean. So a mean alone must also be set apart in the table.
    """
    values = frames[:, :: max(frames.shape[1] // _SAMPLED_COLUMNS, 1)].real
    for count in 2, 1:
        kinds = {_statistic(row, values[:-count]) for row in values[-count:]}
        if len(kinds - {None}) == count and ("deviation" in kinds or _is_apart(table, rows[-1])):
            return count
    return 0


def _statistic(row: Array, frames: Array) -> str | None:
    if len(frames) < 2:
        return None
    deviations = frames.std(axis=0, ddof=1)
    varies = (deviations > 1e-9 * np.abs(frames[0])) & np.isfinite(row)
    candidates = [
        ("deviation", deviations, _NEAR_DEVIATION),
        ("deviation", frames.std(axis=0), _NEAR_DEVIATION),
        ("mean", frames.mean(axis=0), _NEAR_MEAN),
    ]
    for name, expected, near in candidates if 2 * varies.sum() > len(row) else ():
        if np.median(np.abs(row - expected)[varies] / deviations[varies]) < near:
            return name
    return None


def _is_apart(table: Table, row: int) -> bool:
    """Say whether a row follows more empty lines than the one above, or lacks its first cell."""
    before, above, own = table.rows.lines[row - 2 : row + 1]
    whole = table.rows.trim(0, None)
    first = next(column for column, cell in enumerate(whole[row - 1]) if cell)
    return bool(own - above > above - before or not whole[row][first])
