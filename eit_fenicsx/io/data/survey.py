"""What a file of voltages holds, found without a problem file."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.io.data.arrays import SeveralArrays, numeric, walk
from eit_fenicsx.io.data.formats import format_of
from eit_fenicsx.io.data.guessing import guess_protocol
from eit_fenicsx.io.data.matching import NoProtocol
from eit_fenicsx.io.data.members import members
from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection

_RATES = {"fr", "fps", "frame_rate", "framerate"}


@dataclass(frozen=True)
class Survey:
    """A recording, its format, and the keys of [data] and [protocol] with which it was read.

    `protocol` is a guess, and is empty if the file has its own.
    """

    recording: Measurements
    format: str
    data: dict[str, Any]
    protocol: dict[str, Any]


def survey(path: Path, electrodes: int | None = None, variable: str | None = None) -> Survey:
    """Read a file, folder or glob. If it holds no protocol, that is guessed."""
    data: dict[str, Any] = {"variable": variable} if variable else {}
    section = DataSection(file=path, **data)
    file = DataFile(members(path)[0], variable, "variable", section, ProtocolSection(), electrodes)
    try:
        with naming(file.path):
            name = format_of(file)
        try:
            return Survey(read_recording(section, None, electrodes), name, data, {})
        except NoProtocol:
            guess = guess_protocol(file)
    except SeveralArrays as error:
        raise InputError(str(error).replace("[data] variable", "--variable")) from None
    if rate := _frame_rate(file):
        data["frame_rate"] = rate
    section = DataSection(file=path, **data)
    recording = read_recording(section, ProtocolSection(**guess.keys), guess.electrodes)
    if np.isrealobj(recording.voltages) and not (recording.voltages < 0).any():
        data["magnitudes"] = True
    return Survey(recording, name, data, guess.keys)


def _frame_rate(file: DataFile) -> float | None:
    """Return the rate that a NumPy or MATLAB file holds beside its voltages."""
    for name, value in walk({} if file.is_table else file.variables):
        if name.rpartition(".")[2].lower() in _RATES:
            with suppress(InputError):
                rate = numeric(value, name).ravel()
                if len(rate) == 1 and np.isrealobj(rate) and 0 < rate[0] < np.inf:
                    return float(f"{rate[0]:.7g}")
    return None
