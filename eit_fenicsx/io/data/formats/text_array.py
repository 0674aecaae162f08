"""An array in a table, whose meaning [protocol] gives, or else its headings."""

import re
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io.data import columns, matching, sweeps
from eit_fenicsx.io.data.array_columns import choices
from eit_fenicsx.io.data.columns import Values
from eit_fenicsx.io.data.footers import count_summaries
from eit_fenicsx.io.data.indices import may_name_electrodes
from eit_fenicsx.io.data.labelled_lines import join_parts
from eit_fenicsx.io.data.row_order import order_of_rows
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.data.stated import seconds_in
from eit_fenicsx.io.data.timeline import Timeline, if_all_known, read_timeline
from eit_fenicsx.io.tables import Table
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import four_point_protocol
from eit_fenicsx.measurement.protocol import Protocol

_UNLIKE, _MANY, _COMPARED = 0.6, 0.3, 32
"""Frames are unlike if they differ by this share of the larger, as the parts of a value do but the
states of a body rarely. So many must be, of so many frames at each end, or they may be glitches."""
_PARTS_ADVICE = "name them 'real' and 'imag', or 'magnitude' and 'phase', in headings or titles."
_ELECTRODES_ADVICE = (
    "The rows are taken in the order of [protocol]. If other columns name their electrodes, head "
    "them a, b, m and n, with one number each."
)


def recognises(file: DataFile) -> bool:
    return file.is_table


def read(file: DataFile) -> Measurements:
    times, errors = read_timeline(file.table), []
    for chosen, skip in choices(file.table, times, file.data.skip_values):
        try:
            return _read(file, times, chosen, skip)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _read(file: DataFile, times: Timeline, chosen: list[int], skip: int) -> Measurements:
    table = file.table
    values = columns.read_values(table, chosen, file.data)
    own = None if file.protocol.has_patterns else _protocol_of_headings(file, values)
    protocols = [own] if own else matching.described_protocols(file)
    rows, values = join_parts(table, values, file.data.phase_unit)
    numbers = values.numbers
    has_frames_in_rows = numbers.shape[1] - skip in map(len, protocols)
    if has_frames_in_rows and (
        count := count_summaries(table, rows, numbers[:, skip:], values.factor)
    ):
        is_summary = np.isin(np.arange(len(table)), rows[-count:])
        table = table.without(is_summary, "a mean or another statistic of the rows above")
        rows, numbers = rows[:-count], numbers[:-count]
    order = order_of_rows(table, times, rows, values, [] if skip else [*map(len, protocols)])
    if not np.array_equal(order.places, np.arange(len(rows))):  # which saves a copy
        if len(cut := np.delete(rows, order.places)):
            table = table.without(np.isin(np.arange(len(table)), cut), "a frame that is cut off")
        rows, numbers = rows[order.places], numbers[order.places]
        numbers[order.gaps] = np.nan
    fitting = [each for each in protocols if order.size in (len(each), None)]
    cells, time_notes = _seconds_of_cells(table, times, rows, values)

    def frames_of(which: Mask | slice, hertz: float | None = None) -> Measurements:
        part, seconds = matching.selected(file, numbers[which], protocols), None
        found = matching.as_frames(file, part, fitting, skip)
        if cells is not None and len(part) == len(rows[which]):
            seconds = _of_frames(file, cells[which], part, [found.protocol], skip)
        frequencies = None if hertz is None else np.full(len(found.voltages), hertz)
        return replace(found, frame_times=seconds, frequencies=frequencies)

    doubts: tuple[str, ...] = ()
    if times.frequencies is None:
        found = frames_of(slice(None))
        doubts = _unlike_frames(found.voltages)
        doubts = doubts or (() if has_frames_in_rows else _unlike_headings(file, values, found))
    else:
        of_rows = times.frequencies[rows]
        found = sweeps.interleaved([frames_of(of_rows == f, f) for f in np.unique(of_rows)])
    used = values.columns + times.frequency_columns + order.columns
    used += [] if found.frame_times is None else times.time_columns
    notes = (*columns.notes_on(table, used), *values.notes, *times.doubts, *doubts, *found.notes)
    if numbers.shape[1] == 1 and may_name_electrodes(table, used):
        notes += (_ELECTRODES_ADVICE,)
    notes += () if found.frame_times is None else time_notes
    found = replace(values.in_volts(found), notes=notes)
    if own:
        return matching.with_own_protocol(
            file, found, () if values.in_ohms else file.amplitude_notes
        )
    return matching.with_described_protocol(file, found, protocols[0], values.in_ohms)


def _unlike_frames(frames: Array) -> tuple[str, ...]:
    """Say so if many frames are unlike the first. They may be parts under unknown names."""
    places = np.unique(np.r_[:_COMPARED, -_COMPARED:0] % len(frames))
    sample = np.nan_to_num(frames[places])
    sample /= np.abs(sample).max() or 1
    sizes = np.linalg.norm(sample, axis=1)
    is_unlike = np.linalg.norm(sample - sample[0], axis=1) > _UNLIKE * np.maximum(sizes, sizes[0])
    if (
        np.iscomplexobj(frames)
        or not sizes[0]
        or (is_unlike := is_unlike & (sizes > 0)).mean() < _MANY
    ):
        return ()
    return (
        f"Frame {places[is_unlike.argmax()] + 1} differs from frame 1 by over {_UNLIKE:.0%}, so it "
        f"may hold another quantity. If they are the parts of one value, {_PARTS_ADVICE}",
    )


def _unlike_headings(file: DataFile, values: Values, found: Measurements) -> tuple[str, ...]:
    """Say so if columns with unlike headings have become frames. They may be other quantities."""
    names = [file.table.name(column) for column in values.columns[: values.numbers.shape[1]]]
    kinds = {re.sub(r"[\d.]+", "#", name) for name in names}
    if len(kinds) == 1 or len(found.voltages) != len(names):
        return ()
    return (
        f"The columns {shorten(', '.join(names), 100)} are each taken as a frame. If they are the "
        f"parts of one value, {_PARTS_ADVICE}",
    )


def _seconds_of_cells(
    table: Table, times: Timeline, rows: Indices, values: Values
) -> tuple[Array | None, tuple[str, ...]]:
    """Return the times (rows, 1) of the rows, or else (rows, columns) those of the headings."""
    if times.seconds is not None:
        return times.seconds[rows, None], times.notes
    columns = values.columns[: values.numbers.shape[1]] if table.headings else []
    seconds, notes = seconds_in([table.headings[column] for column in columns], "headings")
    return None if seconds is None else np.broadcast_to(seconds, (len(rows), len(seconds))), notes


def _of_frames(
    file: DataFile, seconds: Array, numbers: Array, protocols: list[Protocol], skip: int
) -> Array | None:
    """Return when each frame began, unless the times do not tell the frames apart."""
    if seconds.shape[1] not in (1, numbers.shape[1]):  # after `meas_select`
        return None
    cells = np.broadcast_to(seconds, numbers.shape)
    starts = matching.as_frames(file, cells, protocols, skip).voltages[:, 0].copy()
    return if_all_known(starts) if len(starts) == 1 or np.ptp(starts) else None


def _protocol_of_headings(file: DataFile, values: Values) -> Protocol | None:
    """Return the protocol of headings with the electrodes a, b, m and n, as "E1_E2_E3_E4" has."""
    names = [file.table.name(column) for column in values.columns[: values.numbers.shape[1]]]
    rows = [[int(number) for number in re.findall(r"\d{1,9}", name)] for name in names]
    if any(len(row) != 4 for row in rows):
        return None
    return four_point_protocol(file.electrodes or max(map(max, rows)), rows, file.amplitude)
