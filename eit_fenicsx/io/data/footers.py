"""Last rows that sum up a table of measurements, although no word such as "mean" says so."""

import numpy as np

from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import shorten
from eit_fenicsx.io import numerals, stamps
from eit_fenicsx.io.table_words import TIME_HEADINGS
from eit_fenicsx.io.tables import Table

_NEAR_MEAN, _NEAR_OTHERS, _NEAR_SPREAD = 0.2, 0.01, 0.05
"""In standard deviations, or as a share of a spread. Rounding moves a printed mean more, and a
frame is about 1 away."""
_ROUNDED = 0.4  # of the last printed digit; the middle error of rounding is 0.25
_SPREADS = {"deviation", "plain deviation", "error", "plain error", "variance", "plain variance"}
_MOST_ROWS = 8
_FEWEST_COLUMNS, _SAMPLED_COLUMNS, _SAMPLED_VALUES = 8, 64, 20_000


def without_footer(table: Table) -> Table:
    """Leave out last rows that have text, or nothing, where the others have a time or a number."""
    for name in filter(table.has, (*TIME_HEADINGS, "frame", "index")):
        cells = stamps.with_midnights(table.cells(name))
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


def count_summaries(table: Table, rows: Indices, frames: Array, factor: float) -> int:
    """Count the last rows that hold statistics of the frames above them.

    A frame may happen to be the mean, or the largest. So the rows must hold a spread, or two
    extremes that no frame has, or be set apart. The file's numbers were multiplied by `factor`.
    """
    columns = np.clip(_SAMPLED_VALUES // len(frames), _FEWEST_COLUMNS, _SAMPLED_COLUMNS)
    values = frames[:, :: max(frames.shape[1] // columns, 1)].real / factor
    counts = range(min(_MOST_ROWS, len(values) - 2), 0, -1)
    apart = [count for count in counts if _is_apart(table, rows[-count])]
    for count in dict.fromkeys([*apart, *counts]):
        above, below = values[:-count], values[-count:]
        kinds = _statistics(below, above)
        known = set(kinds) - {None}
        extremes = {
            kind
            for kind, row in zip(kinds, below, strict=True)
            if kind in ("least", "largest") and not np.isclose(above, row, atol=0).all(axis=1).any()
        }
        is_telling = bool(known & _SPREADS) or len(extremes) == 2
        if len(known) == count and (is_telling or count in apart):
            return count
        if is_telling and count in apart and kinds[0] and 2 * len(known) > count:
            return count  # with some statistics that are not known here
    return 0


def _statistics(rows: Array, frames: Array) -> list[str | None]:
    """Name the statistic of the frames that each row holds, if any."""
    varies = frames.std(axis=0) > 1e-9 * np.abs(frames[0])
    if 2 * varies.sum() <= len(varies):
        return [None] * len(rows)
    rows, frames = rows[:, varies], frames[:, varies]
    deviations = frames.std(axis=0, ddof=1)
    places = {
        "median": np.median(frames, axis=0),
        "least": frames.min(axis=0),
        "largest": frames.max(axis=0),
        "range": np.ptp(frames, axis=0),
        "sum": frames.sum(axis=0),
    }
    candidates = {"mean": (frames.mean(axis=0), _NEAR_MEAN * deviations)}
    candidates |= {name: (own, _NEAR_OTHERS * deviations) for name, own in places.items()}
    for way, own in ("", deviations), ("plain ", frames.std(axis=0)):
        spreads = {"deviation": own, "error": own / np.sqrt(len(frames)), "variance": own**2}
        candidates |= {
            way + name: (spread, _NEAR_SPREAD * spread) for name, spread in spreads.items()
        }
    steps = np.diff(np.unique(np.r_[rows, frames]))
    rounding = _ROUNDED * steps[steps > 1e-9 * np.abs(frames).max()].min(initial=deviations.max())
    kinds: list[str | None] = []
    for row in rows:
        misses = {
            name: np.median(np.nan_to_num(np.abs(row - expected) / (near + rounding), nan=np.inf))
            for name, (expected, near) in candidates.items()
            if name not in kinds
        }
        best = min(misses, key=misses.__getitem__)
        kinds.append(best if misses[best] < 1 else None)
    return kinds


def _is_apart(table: Table, row: int) -> bool:
    """Say whether a row follows more empty lines than the one above, or lacks its first cell."""
    before, above, own = table.rows.lines[row - 2 : row + 1]
    whole = table.rows.trim(0, None)
    first = next(column for column, cell in enumerate(whole[row - 1]) if cell)
    return bool(own - above > above - before or not whole[row][first])
