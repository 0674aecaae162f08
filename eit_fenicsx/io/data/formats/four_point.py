"""A table with a row for each voltage and its electrodes a, b, m and n."""

import numpy as np

from eit_fenicsx.io.data import columns, lists, matching
from eit_fenicsx.io.data.list_frames import sort_rows
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import distinct_rows, four_point_protocol, occurrence


def recognises(file: DataFile) -> bool:
    if not file.is_table or file.data.layout:
        return False
    table = file.table
    return table.has(*"abmn") or (table.width in (5, 6) and lists.starts_with_indices(table, 4))


def read(file: DataFile) -> Measurements:
    """Where the current of a pair varies, the voltages are scaled to its mean magnitude."""
    table = file.table
    rows = lists.four_point_rows(table, file.electrodes)
    values = columns.listed_values(table, 4, file.data)
    amperes = np.full(len(rows), file.amplitude)
    notes = () if values.in_ohms else file.amplitude_notes
    if (currents := lists.current_column(table, file.data.current_unit)) is not None:
        pair = distinct_rows(rows[:, :2])[1]
        amperes = (np.bincount(pair, np.abs(currents)) / np.bincount(pair))[pair]
        notes = ()
        values = values.at_currents(amperes / currents)
    frames = sort_rows(table, distinct_rows(rows)[1])
    repeat = occurrence(distinct_rows(np.column_stack([frames.frame, rows]))[1])
    repeat[frames.frame < 0] = 0
    if np.count_nonzero(repeat) >= len(rows) / 2:
        notes += (
            "The rows repeat within a frame. If they are several frames, add a column 'frame', "
            "'time' or 'frequency'.",
        )
    data, datum = distinct_rows(np.column_stack([rows, repeat, amperes]))
    protocol = four_point_protocol(file.electrodes or int(rows.max()), data[:, :4], data[:, 5])
    found = frames.fill(protocol, datum, values, lists.four_point_columns(table))
    return matching.with_own_protocol(file, found, notes)
