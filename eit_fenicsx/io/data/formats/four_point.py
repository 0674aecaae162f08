"""A text table with a row for each voltage and its electrodes a, b, m and n."""

import numpy as np

from eit_fenicsx.io.data import lists, matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import (
    distinct_rows,
    four_point_protocol,
    occurrence,
)


def recognises(file: DataFile) -> bool:
    if not file.is_table or file.data.layout:
        return False
    table = file.table
    return table.has(*"abmn") or (table.width in (5, 6) and lists.starts_with_indices(table, 4))


def read(file: DataFile) -> Measurements:
    """Where the current of a pair varies, the voltages are scaled to its mean magnitude."""
    table = file.table
    rows = lists.four_point_rows(table, file.electrodes)
    values = lists.voltage_column(table, 4, file.data.unit)
    amperes, notes = np.full(len(rows), file.amplitude), file.amplitude_notes
    if (currents := lists.current_column(table, file.data.current_unit)) is not None:
        pair = distinct_rows(rows[:, :2])[1]
        amperes = (np.bincount(pair, np.abs(currents)) / np.bincount(pair))[pair]
        values, notes = values * (amperes / currents), ()
    frame, numbers = lists.frame_column(table)
    repeat = occurrence(distinct_rows(np.column_stack([frame, rows]))[1])
    data, datum = distinct_rows(np.column_stack([rows, repeat, amperes]))
    protocol = four_point_protocol(file.electrodes, data[:, :4], data[:, 5])
    volts = lists.scatter(values, frame, datum, len(data))
    found = Measurements(protocol, volts, frame_numbers=numbers, notes=notes)
    return matching.with_own_protocol(file, found)
