"""Sorting the rows of a list, each with one value, into frames."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Indices
from eit_fenicsx.io.data.columns import Values, notes_on
from eit_fenicsx.io.data.timeline import Timeline, if_all_known, read_timeline
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import occurrence
from eit_fenicsx.measurement.protocol import Protocol

NEARLY_WHOLE = 0.9
"""A last frame with this share of the rows is kept, at the cost of the data that it lacks."""
_MOST_LOST = 8  # frames, where a counter overflows
_FEW_REPEATS = 0.1
"""Up to this share of rows, each with a time of its own, may repeat others within one frame."""


@dataclass(frozen=True)
class ListFrames:
    """The frames of a list: one for each frequency at each time.

    Attributes:
        table: The list.
        timeline: Its times and frequencies.
        frame: The frame of each row from 0, or -1 if it is left out, (rows,).
        numbers: The number of each row's frame from 1, the same for all its frequencies, (rows,).
        notes: What was assumed.
    """

    table: Table
    timeline: Timeline
    frame: Indices
    numbers: Indices
    notes: tuple[str, ...]

    def fill(
        self, protocol: Protocol, datum: Indices, values: Values, used: Iterable[int]
    ) -> Measurements:
        """Put each value in its place, and NaN elsewhere. `used` are the columns of places."""
        rows, count = np.flatnonzero(self.frame >= 0), int(self.frame.max()) + 1
        limits.check_count(count * len(protocol), limits.VALUES, "voltages")
        volts = np.full((count, len(protocol)), np.nan, dtype=values.numbers.dtype)
        volts[self.frame[rows], datum[rows]] = values.numbers[rows, 0]
        seconds, hertz = self.timeline.seconds, self.timeline.frequencies
        if seconds is not None:
            rows = rows[np.argsort(seconds[rows], kind="stable")]
        first = rows[np.unique(self.frame[rows], return_index=True)[1]]
        used = [
            *used,
            *values.columns,
            *self.timeline.time_columns,
            *self.timeline.frequency_columns,
            *self.table.places("frame"),
        ]
        found = Measurements(
            protocol,
            volts,
            magnitudes=values.magnitudes,
            frame_numbers=self.numbers[first],
            frame_times=None if seconds is None else if_all_known(seconds[first]),
            frequencies=None if hertz is None else hertz[first],
            notes=(*notes_on(self.table, used), *values.notes, *self.timeline.doubts, *self.notes),
        )
        return values.in_volts(found)


def sort_rows(table: Table, kind: Indices) -> ListFrames:
    """Find the frames of a list. Rows of one `kind` (rows,) measure the same electrodes."""
    timeline, notes = read_timeline(table), []
    band = np.zeros(len(table), dtype=int)
    if timeline.frequencies is not None:
        band = np.unique(timeline.frequencies, return_inverse=True)[1]
    measured = _labels(kind, band)
    if band.any() and measured.max() == len(np.unique(kind)) - 1:
        notes.append("Each datum has one frequency of its own, so all of them make up a frame.")
        timeline, band = replace(timeline, frequencies=None), np.zeros_like(band)
    numbers = np.ones(len(table), dtype=int)
    keep = np.ones(len(table), dtype=bool)
    if table.has("frame"):
        numbers = table.filled_down("frame").integers("frame")
        numbers += max(0, 1 - numbers.min())
        if overflows(numbers) or _restarts(numbers, measured):
            numbers = 1 + runs(numbers)
            notes.append("The frames' numbers restart, so they are counted in the file's order.")
        elif np.count_nonzero(np.diff(numbers) < 0) == 1 and not band.any():
            notes.append("The frames' numbers fall back once. They are sorted by those numbers.")
    elif timeline.moments is not None:
        numbers = 1 + _by_time(timeline.moments, measured)
    # A logger that is stopped leaves part of a frame, whose lack would cost all the others.
    sizes, is_last = np.unique(numbers, return_counts=True)[1], numbers == numbers.max()
    is_short = len(sizes) > 1 and sizes[-1] < NEARLY_WHOLE * sizes[:-1].min()
    # A numbered frame may lack data for other reasons, but then it is not the start of one.
    is_start = np.array_equal(measured[is_last], measured[: sizes[-1]])
    if is_short and (is_start or not table.has("frame")):
        notes.append(f"{table.path.name}: frame {numbers.max()} is cut off, and is left out.")
        keep = ~is_last
    notes += timeline.notes if numbers.max() > numbers.min() else ()
    frame = np.full(len(table), -1)
    frame[keep] = _labels(numbers[keep], band[keep])
    return ListFrames(table, timeline, frame, numbers, tuple(notes))


def runs(numbers: Indices) -> Indices:
    """Number the runs of equal numbers from 0."""
    return np.cumsum(np.diff(numbers, prepend=numbers[0]) != 0)


def overflows(numbers: Indices) -> bool:
    """Say whether a counter rises, but once falls back from the top of its 8 or 16 bits."""
    falls = np.flatnonzero(np.diff(numbers) < 0)
    if len(falls) != 1:
        return False
    drop = numbers[falls[0]] - numbers[falls[0] + 1]
    return any(0 < top - drop <= _MOST_LOST and np.ptp(numbers) < top for top in (2**8, 2**16))


def _restarts(numbers: Indices, measured: Indices) -> bool:
    """Say whether frames that are each about whole share a number."""
    sizes = np.bincount(runs(numbers))
    return len(sizes) > len(np.unique(numbers)) and bool(
        np.median(sizes) >= NEARLY_WHOLE * (measured.max() + 1) > 1
    )


def _labels(first: Indices, second: Indices) -> Indices:
    """Number the different pairs from 0, in rising order. `second` counts from 0."""
    ranks = np.unique(first, return_inverse=True)[1]
    return np.unique(ranks * (second.max() + 1) + second, return_inverse=True)[1]


def _by_time(moments: Indices, measured: Indices) -> Indices:
    """Return each row's frame from 0. A time may be that of a frame, of a pattern or of a row.

    So a frame ends only at a time that measures again what it already holds.
    """
    order = np.argsort(moments, kind="stable")
    frame, turn = np.zeros_like(moments), np.zeros_like(moments)
    turn[order] = occurrence(measured[order])
    if np.ptp(np.bincount(measured)) == 0:
        return turn
    if np.count_nonzero(turn) <= _FEW_REPEATS * len(turn) and moments.max() > len(turn) / 2:
        return frame
    groups = np.split(order, np.flatnonzero(np.diff(moments[order])) + 1)
    # A clock that is slower than the frames does not tell them apart.
    if np.mean(occurrence(_labels(moments, measured)) > 0) > 1 / 3:
        groups = list(order[:, None])
    last_in, current = np.full(measured.max() + 1, -1), 0
    for rows in groups:
        current += bool((last_in[measured[rows]] == current).any())
        frame[rows] = last_in[measured[rows]] = current
    return frame
