"""The stimulation and data structs of EIDORS."""

from typing import Any

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.arrays import choose_array, lookup, numeric, walk
from eit_fenicsx.measurement.patterns import balanced, distinct_rows
from eit_fenicsx.measurement.protocol import Protocol


def stimulation_names(variables: dict[str, Any]) -> list[str]:
    """Return the names of the stimulation structs, also those inside a model or an image."""
    return [name for name, value in walk(variables) if _has(value, "stim_pattern", "meas_pattern")]


def read_stimulation(
    variables: dict[str, Any], name: str | None, electrodes: int | None
) -> Protocol:
    """Return the protocol of the stimulation at or inside `name`, or else of the only one."""
    names = stimulation_names(variables)
    if name is not None:
        lookup(variables, name)
        names = [found for found in names if f"{found}.".startswith(f"{name}.")]
    if not names:
        raise InputError("there is no EIDORS stimulation, with stim_pattern and meas_pattern")
    first, *others = (_protocol(lookup(variables, found), electrodes) for found in names)
    if any(len(other) != len(first) or (other.matrix != first.matrix).nnz for other in others):
        raise InputError(
            "the stimulations differ. Name the file in [protocol] stimulation, and set "
            f"stimulation_variable to one of: {', '.join(names)}"
        )
    return first


def read_voltages(variables: dict[str, Any], name: str | None, key: str) -> Array:
    """Return the `meas` of a data struct (data, frames), or else a plain array."""
    if name is None:
        structs = [found for found, value in walk(variables) if _has(value, "meas")]
        if len(structs) > 1:
            raise InputError(f"set {key} to one of: {', '.join(structs)}")
        name = structs[0] if structs else None
    if name is not None and _has(struct := lookup(variables, name), "meas"):
        values = numeric(struct["meas"], f"{name}.meas")
        return values.T if isinstance(struct["meas"], list) else values
    if name is None and (models := stimulation_names(variables)):
        roots = {model.partition(".")[0] for model in models} | {"meas_select", "meas_sel"}
        variables = {found: value for found, value in variables.items() if found not in roots}
    return choose_array(variables, name, key)


def apply_selection(variables: dict[str, Any], values: Array, counts: list[int]) -> Array:
    """Drop the data of full frames that a `meas_select` leaves out, if one of `counts` remain."""
    for name, value in walk(variables):
        if name.rpartition(".")[2] in ("meas_select", "meas_sel") and isinstance(value, np.ndarray):
            chosen = value.ravel() != 0
            if chosen.size in values.shape and chosen.sum() in counts:
                return values.compress(chosen, axis=values.shape.index(chosen.size))
    return values


def _has(value: Any, *fields: str) -> bool:
    return isinstance(value, dict) and set(fields) <= set(value)


def _protocol(struct: dict[str, Any], electrodes: int | None) -> Protocol:
    drives, readings = struct["stim_pattern"], struct["meas_pattern"]
    if not (isinstance(drives, list) and isinstance(readings, list)):
        drives, readings = [drives], [readings]
    if not drives or len(drives) != len(readings):
        raise InputError("each stimulation needs one stim_pattern and one meas_pattern")
    electrodes = electrodes or numeric(drives[0], "stim_pattern").size
    limits.check_count(electrodes, limits.ELECTRODES, "electrodes")
    currents, weights, pattern = [], [], []
    for index, (drive, reading) in enumerate(zip(drives, readings, strict=True)):
        current = numeric(drive, "stim_pattern").ravel()
        rows = np.atleast_2d(numeric(reading, "meas_pattern"))
        if current.shape != (electrodes,) or rows.shape[1:] != (electrodes,):
            raise InputError(
                f"stimulation {index + 1} drives {len(current)} electrodes and reads "
                f"{rows.shape[-1]}, but the body has {electrodes}"
            )
        currents.append(current)
        weights.append(rows)
        pattern += [index] * len(rows)
        limits.check_count(len(pattern), limits.DATA_PER_FRAME, "data in a frame")
    channels, channel = distinct_rows(np.vstack(weights))
    return Protocol(
        balanced(np.transpose(currents), electrodes, "current pattern"),
        balanced(channels.T, electrodes, "channel"),
        np.array(pattern),
        channel,
    )
