"""What a file of voltages holds, found without a problem file."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.io.data.arrays import SeveralArrays
from eit_fenicsx.io.data.formats import format_of, read_file
from eit_fenicsx.io.data.matching import NoProtocol
from eit_fenicsx.io.data.members import members
from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection

_USUAL_ELECTRODES = (16, 32, 8, 64, 12, 24, 48, 128)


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
    """Read a file, folder or glob. One without a protocol is taken to be of adjacent pairs."""
    data: dict[str, Any] = {"variable": variable} if variable else {}
    section = DataSection(file=path, **data)
    file = DataFile(members(path)[0], variable, "variable", section, ProtocolSection(), electrodes)
    try:
        with naming(file.path):
            name = format_of(file)
        try:
            return Survey(read_recording(section, None, electrodes), name, data, {})
        except NoProtocol:
            count, protocol = _guess(file)
    except SeveralArrays as error:
        raise InputError(str(error).replace("[data] variable", "--variable")) from None
    recording = read_recording(section, ProtocolSection(**protocol), count)
    if np.isrealobj(recording.voltages) and not (recording.voltages < 0).any():
        data["magnitudes"] = True
    return Survey(recording, name, data, protocol)


def _guess(file: DataFile) -> tuple[int, dict[str, Any]]:
    """Return the electrodes that give the fewest frames, and the likelier order of channels."""
    counts = [file.electrodes] if file.electrodes else _USUAL_ELECTRODES
    fits, errors = [], []
    for count, rotate in product(counts, (False, True)):
        keys = {"drive": "adjacent", "measure": "adjacent", "rotate": rotate}
        try:
            found = read_file(file.assuming(ProtocolSection.model_validate(keys), count))
        except InputError as error:
            errors.append(error)
        else:
            fits.append((len(found.voltages), _asymmetry(found), count, keys))
    if not fits:
        raise errors[0]
    return min(fits, key=lambda fit: fit[:2])[2:]


def _asymmetry(found: Measurements) -> float:
    """Return how much data differ that are equal in a round and even tank."""
    protocol, sizes = found.protocol, np.nan_to_num(np.abs(found.voltages[0]))
    offset = (protocol.channel - protocol.pattern) % protocol.electrode_count
    means = np.bincount(offset, sizes) / np.maximum(np.bincount(offset), 1)
    return float(np.abs(sizes - means[offset]).sum())
