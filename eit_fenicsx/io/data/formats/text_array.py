"""An array in a table, whose meaning [protocol] gives, or else its headings."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array, Indices, Mask
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io.data import columns, matching, shapes, sweeps
from eit_fenicsx.io.data.columns import Values
from eit_fenicsx.io.data.footers import count_summaries
from eit_fenicsx.io.data.headings import beside_voltages, part_and_stem
from eit_fenicsx.io.data.indices import index_columns
from eit_fenicsx.io.data.labelled_lines import join_parts
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.data.timeline import Timeline, column_frequencies, read_timeline
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import four_point_protocol
from eit_fenicsx.measurement.protocol import Protocol

_OTHER_QUANTITIES = {"current", "temperature", "temp", "gain", "status", "sample", "count"}
_SPREADS, _MEANS = ("std", "stdev", "sd", "min", "max"), ("mean", "average", "median")
_MOSTLY = 0.8
"""If this share of the headings are numbered alike, the others may be of something else."""


def recognises(file: DataFile) -> bool:
    return file.is_table


def read(file: DataFile) -> Measurements:
    table, skip = file.table, file.data.skip_values
    times, chosen = read_timeline(table), shapes.value_columns(table)
    labels = {
        *times.time_columns,
        *times.frequency_columns,
        *table.places(*_OTHER_QUANTITIES, *_SPREADS),
    }
    unmeasured = set(beside_voltages(table))
    unmeasured.update(index_columns(table, sorted(set(chosen) - labels - unmeasured)))
    # A mean alone, or beside a reference, is a frame.
    if len(set(chosen) - labels - unmeasured) > 2:
        labels.update(table.places(*_MEANS))
    # Of rows with several values, `skip_values` counts columns, whatever their headings.
    if len(set(chosen) - labels) > 1 and set(chosen[skip:]) - labels:
        chosen, skip = chosen[skip:], 0
    chosen = sorted(set(chosen) - labels - unmeasured) or chosen
    stems = [re.sub(r"\d+", "#", part_and_stem(table.name(c))[1]) for c in chosen]
    stem, count = Counter(stems).most_common(1)[0]
    try:
        return _read(file, times, chosen, skip)
    except InputError:
        if "#" not in stem or not _MOSTLY * len(stems) <= count < len(stems):
            raise
    return _read(file, times, [c for c, s in zip(chosen, stems, strict=True) if s == stem], skip)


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
    if times.moments is not None and _is_frame_by_time(times.moments[rows], numbers, protocols):
        order = np.argsort(times.moments[rows], kind="stable")
        rows, numbers = rows[order], numbers[order]

    def frames_of(
        which: Mask | slice, hertz: float | None = None, places: Mask | slice = slice(None)
    ) -> Measurements:
        part, seconds = matching.selected(file, numbers[which][:, places], protocols), None
        found = matching.as_frames(file, part, protocols, skip)
        if times.seconds is not None and len(part) == len(rows[which]):
            seconds = _of_frames(file, times.seconds[rows[which]], part, protocols, skip)
        frequencies = None if hertz is None else np.full(len(found.voltages), hertz)
        return replace(found, frame_times=seconds, frequencies=frequencies)

    doubts: tuple[str, ...] = ()
    of_columns = column_frequencies(table, values.columns)
    if of_columns is not None:
        bands = np.unique(of_columns)
        found = sweeps.interleaved([frames_of(slice(None), f, of_columns == f) for f in bands])
    elif times.frequencies is None:
        found = frames_of(slice(None))
        doubts = () if has_frames_in_rows else _unlike_frames(file, values, found)
    else:
        of_rows = times.frequencies[rows]
        found = sweeps.interleaved([frames_of(of_rows == f, f) for f in np.unique(of_rows)])
    used = values.columns + times.frequency_columns
    used += [] if found.frame_times is None else times.time_columns
    notes = (*columns.notes_on(table, used), *values.notes, *doubts, *found.notes)
    notes += () if found.frame_times is None else times.notes
    found = replace(values.in_volts(found), notes=notes)
    if own:
        return matching.with_own_protocol(
            file, found, () if values.in_ohms else file.amplitude_notes
        )
    return matching.with_described_protocol(file, found, protocols[0], values.in_ohms)


def _unlike_frames(file: DataFile, values: Values, found: Measurements) -> tuple[str, ...]:
    """Say so if columns with unlike headings have become frames. They may be other quantities."""
    names = [file.table.name(column) for column in values.columns[: values.numbers.shape[1]]]
    if len({re.sub(r"\d+", "#", name) for name in names}) == 1 or len(found.voltages) != len(names):
        return ()
    return (
        f"The columns {shorten(', '.join(names), 100)} are each taken as a frame. If they are the "
        "parts of one value, head them 'real' and 'imag', or 'magnitude' and 'phase'.",
    )


def _is_frame_by_time(moments: Indices, numbers: Array, protocols: list[Protocol]) -> bool:
    """Say whether a single column has whole frames at each time, whose rows may lie mixed."""
    sizes = np.bincount(moments)
    return numbers.shape[1] == 1 and any(not (sizes % len(each)).any() for each in protocols)


def _of_frames(
    file: DataFile, seconds: Array, numbers: Array, protocols: list[Protocol], skip: int
) -> Array | None:
    """Return when each frame began, from the time of each row; None if frames are columns."""
    cells = np.broadcast_to(seconds[:, None], numbers.shape)
    starts = matching.as_frames(file, cells, protocols, skip).voltages[:, 0].copy()
    return starts if len(starts) == 1 or np.ptp(starts) else None


def _protocol_of_headings(file: DataFile, values: Values) -> Protocol | None:
    """Return the protocol of headings with the electrodes a, b, m and n, as "E1_E2_E3_E4" has."""
    names = [file.table.name(column) for column in values.columns[: values.numbers.shape[1]]]
    rows = [[int(number) for number in re.findall(r"\d{1,9}", name)] for name in names]
    if any(len(row) != 4 for row in rows):
        return None
    return four_point_protocol(file.electrodes or max(map(max, rows)), rows, file.amplitude)
