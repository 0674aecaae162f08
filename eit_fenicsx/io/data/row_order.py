"""Sorting the rows of an array by the columns beside its values."""

import re

import numpy as np

from eit_fenicsx.arrays import Indices
from eit_fenicsx.io.data.columns import Values
from eit_fenicsx.io.data.timeline import Timeline
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.patterns import distinct_rows, occurrence

_MOST_COLUMNS = 12
_NUMBERED = re.compile(r"(\D*)([0-9]{1,9})(?:[.,]0+)?")


def order_of_rows(
    table: Table, times: Timeline, rows: Indices, values: Values, sizes: list[int]
) -> tuple[Indices, list[int]]:
    """Return the order of some rows, and the columns that gave it. A frame has one of `sizes`."""
    if values.numbers.shape[1] > 1:
        return _by_channel(table, rows, np.zeros(len(rows), dtype=int))
    numbers = _numbers_in(table, "frame")
    frames = None if numbers is None else _whole_frames(_unwound(numbers[rows], sizes), sizes)
    used = []
    # Frames that keep the file's order against their numbers need the note on an ignored column.
    if frames is not None and numbers is not None:
        used = table.places("frame") * bool((np.diff(numbers[rows][frames.argsort()]) >= 0).all())
    if frames is None and times.moments is not None:
        frames = _whole_frames(times.moments[rows], sizes)
    if frames is None:
        taken = {*values.columns, *times.time_columns, *times.frequency_columns}
        frames = _by_turns(table, rows, sorted(set(range(table.width)) - taken), sizes)
    order, channel = _by_channel(table, rows, frames)
    return order, used + channel


def _by_channel(table: Table, rows: Indices, frames: Indices) -> tuple[Indices, list[int]]:
    """Sort by frame, and by the column of channels if no frame has one twice."""
    for name in "channel", "variable":
        if (channels := _numbers_in(table, name)) is not None:
            places = np.c_[frames, channels[rows]]
            if len(distinct_rows(places)[0]) == len(rows):
                return np.lexsort(places.T[::-1]), table.places(name)
    return np.argsort(frames, kind="stable"), []


def _numbers_in(table: Table, name: str) -> Indices | None:
    """Return the numbers of a column whose cells differ only in them, as "ch1" and "ch10" do."""
    if len(table.places(name)) != 1:
        return None
    cells = table.cells(name)
    distinct = set(cells)
    found = {cell: parts for cell in distinct if (parts := _NUMBERED.fullmatch(cell))}
    if len(found) < len(distinct) or len({parts[1] for parts in found.values()}) > 1:
        return None
    return np.array([int(found[cell][2]) for cell in cells])


def _unwound(numbers: Indices, sizes: list[int]) -> Indices:
    """Keep frames that are whole in the file in its order, since their counter may restart."""
    runs = np.cumsum(np.diff(numbers, prepend=numbers[0]) != 0)
    return numbers if _whole_frames(runs, sizes) is None else runs


def _whole_frames(keys: Indices, sizes: list[int]) -> Indices | None:
    """Return the keys of the rows, if each has whole frames."""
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
