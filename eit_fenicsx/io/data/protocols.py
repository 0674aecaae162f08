"""From a [protocol] section to a protocol."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array, as_numbers
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.io.data import eidors_structs
from eit_fenicsx.io.data.arrays import choose_array, container, read_variables
from eit_fenicsx.io.data.lists import current_column, four_point_rows
from eit_fenicsx.io.data.shapes import table_values
from eit_fenicsx.io.tables import read_table
from eit_fenicsx.measurement import patterns
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.sections.data import ProtocolSection

DEFAULT_AMPLITUDE = 1e-3


def build_protocol(section: ProtocolSection, electrode_count: int) -> Protocol:
    """Return the protocol that a section describes."""
    if section.stimulation is not None:
        variables = read_variables(section.stimulation, "matlab")
        with naming(section.stimulation):
            name = section.stimulation_variable
            protocol = eidors_structs.read_stimulation(variables, name, electrode_count)
    elif section.four_point is not None:
        protocol = _four_point(section, electrode_count)
    else:
        return _standard(section, electrode_count)
    protocol = replace(protocol, measurements=section.sign * protocol.measurements)
    if section.driven is False:
        protocol = protocol.select(~patterns.reads_driven(protocol, section.driven_margin))
    if not len(protocol):
        raise InputError("[protocol] driven: every channel reads a driven electrode")
    return protocol


def _standard(section: ProtocolSection, electrodes: int) -> Protocol:
    drive = _side(section, "drive", "currents", electrodes)
    measure = _side(section, "measure", "measurements", electrodes)
    with naming("[protocol]"):
        return patterns.standard_protocol(
            electrodes,
            drive,
            measure,
            section.amplitude or (DEFAULT_AMPLITUDE if section.currents is None else 1.0),
            skip=section.skip,
            measure_skip=section.measure_skip,
            driven=section.driven is not False,
            driven_margin=section.driven_margin,
            rotate=section.rotate,
            sign=section.sign,
        )


def _side(section: ProtocolSection, key: str, matrix_key: str, electrodes: int) -> Any:
    """Return the driving or the reading side, as a name or as a matrix (electrodes, any)."""
    choice, matrix = getattr(section, key), getattr(section, matrix_key)
    name = "current pattern" if key == "drive" else "channel"
    if isinstance(choice, tuple):
        with naming(f"[protocol] {key}"):
            return patterns.pair_matrix(electrodes, choice)
    if matrix is None:
        return choice or "adjacent"
    if not isinstance(matrix, Path):
        with naming(f"[protocol] {matrix_key}"):
            values = as_numbers(matrix, f"the {name}s")
            values = _oriented(values, electrodes, section.electrodes_in or "columns")
            return patterns.balanced(values, electrodes, name)
    with naming(matrix):
        if (kind := container(matrix)) == "table":
            values = table_values(read_table(matrix, decimal=section.decimal))
        else:
            variable = f"{matrix_key}_variable"
            variables = read_variables(matrix, kind)
            values = choose_array(variables, getattr(section, variable), f"[protocol] {variable}")
        values = as_numbers(values, f"the {name}s").squeeze()
        values = _oriented(values, electrodes, section.electrodes_in)
        return patterns.balanced(values, electrodes, name)


def _oriented(values: Array, electrodes: int, electrodes_in: str | None) -> Array:
    if values.ndim == 1 and values.size % electrodes == 0:
        return values.reshape(-1, electrodes).T
    options = [
        matrix
        for matrix, axis in ((values, "rows"), (values.T, "columns"))
        if matrix.ndim == 2 and len(matrix) == electrodes and electrodes_in in (axis, None)
    ]
    if not options:
        raise InputError(
            f"the matrix has shape {values.shape}, but needs {electrodes} "
            f"{electrodes_in or 'rows or columns'}, one for each electrode"
        )
    closed = [
        matrix
        for matrix in options
        if (np.abs(matrix.sum(axis=0)) <= patterns.ROUNDING * np.abs(matrix).sum(axis=0)).all()
    ]
    if len(closed) == 2 and not np.array_equal(closed[0], closed[1]):
        raise InputError(
            "the matrix is square, and both its rows and its columns sum to zero. "
            'Set [protocol] electrodes_in = "rows" or "columns".'
        )
    return (closed or options)[0]


def _four_point(section: ProtocolSection, electrodes: int) -> Protocol:
    source = section.four_point
    amplitude: Any = section.amplitude or DEFAULT_AMPLITUDE
    with naming(source if isinstance(source, Path) else "[protocol] four_point"):
        rows: Any = source
        if isinstance(source, Path) and (kind := container(source)) != "table":
            rows = choose_array(read_variables(source, kind), None, "the file's only array")
        elif isinstance(source, Path):
            table = read_table(source, decimal=section.decimal)
            rows = four_point_rows(table, electrodes)
            if (currents := current_column(table, None)) is not None:
                if section.amplitude:
                    raise InputError("has a column of currents. Remove [protocol] amplitude.")
                amplitude = currents
        return patterns.four_point_protocol(electrodes, rows, amplitude)
