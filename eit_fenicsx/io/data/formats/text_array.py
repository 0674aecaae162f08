"""An array in a text table, whose meaning [protocol] gives."""

from eit_fenicsx.io.data import lists, matching, shapes
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements


def recognises(file: DataFile) -> bool:
    return file.is_table


def read(file: DataFile) -> Measurements:
    table, protocols = file.table, matching.described_protocols(file)
    names = [table.header[c] if table.header else c for c in shapes.value_columns(table)]
    factors = [lists.column_factor(table, name, file.data.unit, "V") for name in names]
    volts = shapes.table_values(table, missing=True)
    volts *= factors
    found = matching.as_frames(file, volts, protocols)
    return matching.with_described_protocol(file, found, protocols[0])
