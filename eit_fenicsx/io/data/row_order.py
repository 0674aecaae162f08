"""Sorting the rows of an array into frames, by what stands beside its values."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from eit_fenicsx.arrays import Indices, Mask
from eit_fenicsx.io.data.columns import Values
from eit_fenicsx.io.data.list_frames import NEARLY_WHOLE, runs
from eit_fenicsx.io.data.row_names import Numbering, names_in_order, numberings
from eit_fenicsx.io.data.timeline import Timeline
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.patterns import occurrence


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
    found = numberings(table, others)
    channels = [own for own in found if own.names_channels or own.heading == "variable"]
    as_text = [own for own in found if own.counts_as_text and times.moments is None]
    hertz = np.zeros(len(rows)) if times.frequencies is None else times.frequencies[rows]
    bands = [np.flatnonzero(hertz == own) for own in np.unique(hertz)]
    if values.numbers.shape[1] > 1:
        orders = [_sorted(rows[band], np.zeros_like(band), channels + as_text) for band in bands]
    else:
        counters = [own for own in found if own.heading == "frame"]
        counters += [own for own in as_text if len(np.unique(own.numbers)) < len(rows) / 2]
        column = _Column(
            table, next(iter(counters), None), times.moments, channels, found, others, sizes
        )
        orders = [column.order(rows[band]) for band in bands]
    places = [band[order.places] for band, order in zip(bands, orders, strict=True)]
    gaps = np.concatenate([order.gaps for order in orders])
    return replace(orders[0], places=np.concatenate(places), gaps=gaps)


def _sorted(
    rows: Indices, frames: Indices, channels: list[Numbering], size: int | None = None
) -> RowOrder:
    """Sort by frame, and by the first numbers of channels that no frame has twice."""
    gaps = np.zeros(len(rows), dtype=bool)
    for own in channels:
        if not _repeated(frames, own.numbers[rows]).any():
            return RowOrder(np.lexsort([own.numbers[rows], frames]), gaps, own.columns, size)
    return RowOrder(np.argsort(frames, kind="stable"), gaps, [], size)


@dataclass(frozen=True)
class _Column:
    """A table with one value a row, and what is known of each row."""

    table: Table
    counter: Numbering | None
    moments: Indices | None
    channels: list[Numbering]
    numberings: list[Numbering]
    others: list[int]
    sizes: list[int]

    def order(self, rows: Indices) -> RowOrder:
        order = self._in_frames(rows)
        if order is None:
            return _sorted(rows, np.zeros_like(rows), self.channels)
        # Frames that keep the file's order against their numbers need the note on that column.
        if self.counter and (np.diff(self.counter.numbers[rows[order.places]]) >= 0).all():
            return replace(order, columns=order.columns + self.counter.columns)
        return order

    def _in_frames(self, rows: Indices) -> RowOrder | None:
        for own in self.numberings:
            if found := self._data(own, rows):
                return self._by_datum(rows, *found, own.columns)
        groups = [frames for frames, _ in self._counted(rows)]
        groups += [] if self.moments is None else [self.moments[rows]]
        for frames in groups:
            counts = np.unique(frames, return_counts=True)[1]
            if self._are_whole(counts):
                size = int(counts[0]) if counts[0] in self.sizes and not np.ptp(counts) else None
                return _sorted(rows, frames, self.channels, size)
        for data in names_in_order(self.table, rows, self.others):
            if self._names_each_datum(data):
                return self._by_datum(rows, data, int(data.max()) + 1, [])
        return next(filter(None, (self._between_cuts(rows, runs(own)) for own in groups)), None)

    def _are_whole(self, counts: Indices) -> bool:
        """Say whether each of these counts of rows makes whole frames of one size."""
        return any(not (counts % size).any() for size in self.sizes)

    def _names_each_datum(self, names: Indices) -> bool:
        """Say whether names (rows,), counted from 0, are those of a frame's data."""
        counts = np.bincount(names)
        if len(counts) not in self.sizes or np.ptp(counts) or self._are_whole(counts):
            return False
        return bool((np.diff(names) % len(counts) != 1).any())  # or they may count packets to 256

    def _data(self, own: Numbering, rows: Indices) -> tuple[Indices, int] | None:
        """Return each row's datum and the size of a frame, if these numbers count its data."""
        levels, data, counts = np.unique(own.numbers[rows], return_inverse=True, return_counts=True)
        span = int(np.ptp(levels)) + 1
        if not own.names_channels and (own.heading != "variable" or self._are_whole(counts)):
            is_count = span == len(levels) and own is not self.counter  # and no code of electrodes
            return (data, span) if is_count and self._names_each_datum(data) else None
        if len(levels) in self.sizes:
            return data, len(levels)
        has_both_ends = levels[0] <= 1 and span in self.sizes and 2 * len(levels) > span
        return (levels[data] - levels[0], span) if has_both_ends else None

    def _counted(self, rows: Indices) -> Iterator[tuple[Indices, bool]]:
        """Yield the frames that the counter may mean, and whether the table states them."""
        if self.counter:
            own = replace(self.counter, numbers=self.counter.numbers[rows])
            if own.may_restart:
                yield runs(own.numbers), False
            yield own.numbers, True

    def _guessed(self, rows: Indices, data: Indices) -> Iterator[tuple[Indices, bool]]:
        """Yield as `_counted` does, and then what the times and the order of the data may mean."""
        yield from self._counted(rows)
        order, counts = np.arange(len(rows)), np.unique(data, return_counts=True)[1]
        moments = None if self.moments is None else self.moments[rows]
        if moments is not None and not _repeated(moments, data).any():  # or the clock restarts
            order = np.argsort(moments, kind="stable")
            if np.bincount(moments).max() == len(counts):
                yield moments, False
        back = order.argsort()
        yield np.cumsum(np.diff(data[order], prepend=0) < 0)[back], False
        if not np.ptp(counts):
            yield occurrence(data[order])[back], False
        if moments is not None:
            yield moments, True

    def _by_datum(self, rows: Indices, data: Indices, size: int, columns: list[int]) -> RowOrder:
        """Put each row in its place, in the first frames that are mostly whole."""
        counts = np.bincount(data)
        for keys, is_stated in self._guessed(rows, data):
            _, first, frames = np.unique(keys, return_index=True, return_inverse=True)
            shares = np.bincount(frames) / np.count_nonzero(counts)
            is_whole = shares >= NEARLY_WHOLE
            # One stray row would split a guessed frame in two.
            if 3 * is_whole.sum() < len(first) or not (is_stated or (shares[1:-1] > 0.5).all()):
                continue
            if not (repeated := _repeated(frames, data)).any():
                places = np.full((len(first), size), -1)
                places[frames, data] = np.arange(len(rows))
                kept = slice(int(not is_whole[0]), len(first) - int(not is_whole[-1]))
                filled = np.where(places < 0, first[:, None], places)
                return RowOrder(filled[kept].ravel(), places[kept].ravel() < 0, columns, size)
            if np.ptp(counts[data]) and repeated.sum() < (1 - NEARLY_WHOLE) * size:
                cause = "this row's channel comes twice in its frame. Remove one of the two."
                raise self.table.error(rows[repeated.argmax()], cause)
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
            if self._are_whole(counts.sum(keepdims=True)):  # A slow clock may tick at any row.
                return None
            frame = is_short.argmax() + 1
            raise self.table.error(
                rows[np.argmax(frames == frame)],
                f"the frame that starts here has {counts[frame]} rows, but others have {size}. "
                "List missing data as NaN, or number a frame's data in a column 'channel'.",
            )
        kept = np.flatnonzero(is_whole[frames])
        order = _sorted(rows[kept], frames[kept], self.channels, size)
        return replace(order, places=kept[order.places])


def _repeated(frames: Indices, data: Indices) -> Mask:
    """Mark the rows whose datum an earlier row of their frame has."""
    order = np.lexsort([data, frames])
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:]] = (np.diff(frames[order]) == 0) & (np.diff(data[order]) == 0)
    return repeated
