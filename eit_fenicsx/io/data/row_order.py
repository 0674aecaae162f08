"""Sorting a single column of values into frames, by the columns beside it."""

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.io.data.indices import numbering_columns
from eit_fenicsx.io.data.timeline import Timeline
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.patterns import occurrence

_MOST_COLUMNS = 12


def order_of_rows(
    table: Table, times: Timeline, rows: Indices, values: list[int], sizes: list[int]
) -> tuple[Indices, list[int]]:
    """Return the order of some rows, and the columns that gave it. A frame has one of `sizes`."""
    numbering = {table.name(column): column for column in numbering_columns(table)}
    numbers = table.integers("frame")[rows] if "frame" in numbering else None
    frames = _whole_frames(numbers, sizes)
    used = [] if frames is None else [numbering["frame"]]
    if frames is None and times.moments is not None:
        frames = _whole_frames(times.moments[rows], sizes)
    if frames is None:
        taken = {*values, *times.time_columns, *times.frequency_columns}
        frames = _by_turns(table, rows, sorted(set(range(table.width)) - taken), sizes)
    if "channel" in numbering:
        places = np.c_[frames, table.integers("channel")[rows]]
        if len(np.unique(places, axis=0)) == len(rows):
            return np.lexsort(places.T[::-1]), [*used, numbering["channel"]]
    return np.argsort(frames, kind="stable"), used


def _whole_frames(keys: Indices | None, sizes: list[int]) -> Indices | None:
    """Return the keys of the rows, if each has whole frames."""
    if keys is None:
        return None
    counts = np.unique(keys, return_counts=True)[1]
    return keys if any(not (counts % size).any() for size in sizes) else None


def _by_turns(table: Table, rows: Indices, columns: list[int], sizes: list[int]) -> Indices:
    """Return how often each row's datum came before, if a column names every datum of a frame."""
    for column in columns[:_MOST_COLUMNS]:
        names = np.array(table.cells(column), dtype=object)[rows]
        _, data, counts = np.unique(names, return_inverse=True, return_counts=True)
        may_be_frames = any(counts[0] % size == 0 for size in sizes)
        if len(counts) in sizes and not np.ptp(counts) and not may_be_frames:
            return occurrence(data)
    return np.zeros(len(rows), dtype=int)
