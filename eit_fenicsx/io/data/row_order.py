"""Sorting the rows of an array into frames, by what stands beside its values."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from eit_fenicsx.arrays import Indices, Mask
from eit_fenicsx.io.data import row_names
from eit_fenicsx.io.data.columns import Values
from eit_fenicsx.io.data.list_frames import NEARLY_WHOLE, runs
from eit_fenicsx.io.data.timeline import Timeline
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.patterns import occurrence

type _Channels = list[tuple[Indices, list[int]]]
"""Numbers (rows,) that may count the data, each with its column."""


@dataclass(frozen=True)
class RowOrder:
    """Where the rows of an array belong.

    Attributes:
        places: For each row of the whole array, which of the given rows fills it.
        gaps: Those of `places` that the table lacks. They hold another row of their frame.
        columns: The columns that gave the order.
        size: The data of a frame, if the table shows that.
    """

    places: Indices
    gaps: Mask
    columns: list[int] = field(default_factory=list)
    size: int | None = None


def order_of_rows(
    table: Table, times: Timeline, rows: Indices, values: Values, sizes: list[int]
) -> RowOrder:
    """Sort some rows, those of each frequency apart. A frame has one of `sizes`."""
    taken = {*values.columns, *times.time_columns, *times.frequency_columns}
    others = sorted(set(range(table.width)) - taken)
    channels = list(row_names.channel_numbers(table))
    counter = row_names.numbers_under(table, "frame")
    hertz = np.zeros(len(rows)) if times.frequencies is None else times.frequencies[rows]
    bands = [np.flatnonzero(hertz == own) for own in np.unique(hertz)]
    if values.numbers.shape[1] > 1:
        channels += row_names.sorted_as_text(table, others) if times.moments is None else []
        orders = [_by_channel(rows[band], np.zeros_like(band), channels) for band in bands]
    else:
        column = _Column(table, counter, times.moments, channels, others, sizes)
        orders = [column.order(rows[band]) for band in bands]
    places = [band[order.places] for band, order in zip(bands, orders, strict=True)]
    columns = orders[0].columns
    if counter is not None and values.numbers.shape[1] == 1:
        # Frames that keep the file's order against their numbers need the note on that column.
        steps = np.diff(counter[rows[places[0]]])
        columns = columns + table.places("frame") * bool(orders[0].size and (steps >= 0).all())
    gaps = np.concatenate([order.gaps for order in orders])
    return RowOrder(np.concatenate(places), gaps, columns, orders[0].size)


def _by_channel(
    rows: Indices, frames: Indices, channels: _Channels, size: int | None = None
) -> RowOrder:
    """Sort by frame, and by the first numbers of channels that no frame has twice."""
    gaps = np.zeros(len(rows), dtype=bool)
    for numbers, column in channels:
        if not _repeats(frames, numbers[rows]):
            return RowOrder(np.lexsort([numbers[rows], frames]), gaps, column, size)
    return RowOrder(np.argsort(frames, kind="stable"), gaps, [], size)


@dataclass(frozen=True)
class _Column:
    """A table with one value a row, and what is known of each row."""

    table: Table
    counter: Indices | None
    moments: Indices | None
    channels: _Channels
    others: list[int]
    sizes: list[int]

    def order(self, rows: Indices) -> RowOrder:
        for numbers, column in self.channels:
            if found := self._data(numbers[rows], column):
                return self._by_datum(rows, *found, column)
        groups = list(self._counted(rows)) + ([] if self.moments is None else [self.moments[rows]])
        for frames in groups:
            counts = np.unique(frames, return_counts=True)[1]
            if row_names.are_whole_frames(counts, self.sizes):
                size = int(counts[0]) if counts[0] in self.sizes and not np.ptp(counts) else None
                return _by_channel(rows, frames, self.channels, size)
        if (data := row_names.named_data(self.table, rows, self.others, self.sizes)) is not None:
            return self._by_datum(rows, data, int(data.max()) + 1, [])
        if all(len(rows) % size for size in self.sizes):
            for frames in groups:
                if found_whole := self._between_cuts(rows, runs(frames)):
                    return found_whole
        return _by_channel(rows, np.zeros_like(rows), self.channels)

    def _data(self, numbers: Indices, column: list[int]) -> tuple[Indices, int] | None:
        """Return each row's datum and the size of a frame, if numbers count a frame's data."""
        levels, data, counts = np.unique(numbers, return_inverse=True, return_counts=True)
        is_melted = [*map(self.table.name, column)] == ["variable"]
        if is_melted and row_names.are_whole_frames(counts, self.sizes):
            return None
        if len(levels) in self.sizes:
            return data, len(levels)
        span = int(np.ptp(levels)) + 1
        has_both_ends = levels[0] <= 1 and span in self.sizes
        return (numbers - levels[0], span) if has_both_ends and 2 * len(levels) > span else None

    def _counted(self, rows: Indices) -> Iterator[Indices]:
        """Yield the frames that the counter may mean: in the file's order first if it restarts."""
        if self.counter is not None:
            numbers = self.counter[rows]
            if row_names.may_restart(numbers):
                yield runs(numbers)
            yield numbers

    def _uncounted(self, rows: Indices, data: Indices) -> Iterator[Indices]:
        """Yield the frames that the times and the order of the data may mean."""
        moments = None if self.moments is None else self.moments[rows]
        order = np.arange(len(rows))
        if moments is not None and not _repeats(moments, data):  # or the clock restarts
            order = np.argsort(moments, kind="stable")
        back, counts = order.argsort(), np.bincount(data)
        if not np.ptp(counts[counts > 0]):
            yield occurrence(data[order])[back]
        yield np.cumsum(np.diff(data[order], prepend=-1) <= 0)[back]
        if moments is not None:
            yield moments

    def _by_datum(self, rows: Indices, data: Indices, size: int, column: list[int]) -> RowOrder:
        """Put each row in its place, in the first frames that are mostly whole."""
        counts = np.bincount(data)
        for keys in chain(self._counted(rows), self._uncounted(rows, data)):
            _, first, frames = np.unique(keys, return_index=True, return_inverse=True)
            is_whole = np.bincount(frames) >= NEARLY_WHOLE * np.count_nonzero(counts)
            if 3 * is_whole.sum() >= len(first) and not _repeats(frames, data):
                places = np.full((len(first), size), -1)
                places[frames, data] = np.arange(len(rows))
                kept = slice(int(not is_whole[0]), len(first) - int(not is_whole[-1]))
                filled = np.where(places < 0, first[:, None], places)
                return RowOrder(filled[kept].ravel(), places[kept].ravel() < 0, column, size)
        rare = np.argmin(counts[data])
        raise self.table.error(
            rows[rare],
            f"this row's channel comes {counts[data[rare]]} times, but another {counts.max()} "
            "times, so the frames are unclear. Add a column 'frame' that numbers each frame once.",
        )

    def _between_cuts(self, rows: Indices, frames: Indices) -> RowOrder | None:
        """Leave out a first or last frame that lacks rows, and refuse any other."""
        counts = np.bincount(frames)
        size = int(counts.max())
        is_whole = counts == size
        if size not in self.sizes:
            return None
        if (is_short := ~is_whole[1:-1]).any():
            frame = is_short.argmax() + 1
            raise self.table.error(
                rows[np.argmax(frames == frame)],
                f"the frame that starts here has {counts[frame]} rows, but others have {size}. "
                "List missing data as NaN, or number a frame's data in a column 'channel'.",
            )
        kept = np.flatnonzero(is_whole[frames])
        order = _by_channel(rows[kept], frames[kept], self.channels, size)
        return RowOrder(kept[order.places], order.gaps, order.columns, size)


def _repeats(frames: Indices, data: Indices) -> bool:
    """Say whether a frame has a datum twice."""
    order = np.lexsort([data, frames])
    return bool(((np.diff(frames[order]) == 0) & (np.diff(data[order]) == 0)).any())
