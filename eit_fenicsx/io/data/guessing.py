"""Guessing the protocol of a file that holds none."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.formats import read_file
from eit_fenicsx.io.data.protocols import build_protocol
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.patterns import reads_driven
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.sections.data import ProtocolSection

_USUAL_ELECTRODES = (16, 32, 8, 64, 12, 24, 48, 128)
_WITH_ANY_PAIRS = _USUAL_ELECTRODES[:3]
_LEFT_OUT: tuple[dict[str, Any], ...] = (
    {"driven": True},
    {"driven": False},
    {"driven": False, "driven_margin": 1},
    {"driven": False, "driven_margin": 2},
)
_SPOT = 0.5  # an electrode's radius on the unit disk, times their number
_COMPARED = 4096  # values; several frames, so that pieces of one do not pass for frames
_LIKE_A_DISK, _SURE = 0.8, 0.98
"""The likeness from which a guess is believed, and that from which no other is tried."""
_BAD_DRIVEN = 0.9
"""The factor on a likeness without the driven channels, which tell most but are often wrong."""
_CLOSER = 0.5
"""Other pairs than adjacent ones must leave at most this share of what those lack in likeness."""


@dataclass(frozen=True)
class Guess:
    """Keys of [protocol], and the cosine between the data and an even disk's under them."""

    electrodes: int
    keys: dict[str, Any]
    likeness: float


def guess_protocol(file: DataFile) -> Guess:
    """Return adjacent pairs, unless others make the data much more like those of a disk."""
    try:
        adjacent = _adjacent(file)
    except InputError:
        if (other := _any_pairs(file, _LIKE_A_DISK)) is None:
            raise
        return other
    if adjacent.likeness > _SURE:
        return adjacent
    return _any_pairs(file, max(_LIKE_A_DISK, 1 - _CLOSER * (1 - adjacent.likeness))) or adjacent


def _adjacent(file: DataFile) -> Guess:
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
            fits.append((len(found.voltages), _compared(keys, found.protocol, found.voltages)))
    if not fits:
        raise errors[0]
    return min(fits, key=lambda fit: (fit[0], -fit[1].likeness))[1]


def _any_pairs(file: DataFile, least: float) -> Guess | None:
    """Return the best guess of any skip, if its likeness is above `least`."""
    guesses = []
    for count in [file.electrodes] if file.electrodes else _WITH_ANY_PAIRS:
        by_size = defaultdict(list)
        for keys in _pairs(count):
            with suppress(InputError):  # A margin may leave no data.
                protocol = build_protocol(ProtocolSection.model_validate(keys), count)
                by_size[len(protocol)].append((keys, protocol))
        for size, alike in by_size.items():  # The file is read once for each size of a frame.
            with suppress(InputError):
                found = read_file(file.assuming(ProtocolSection.model_validate(alike[0][0]), count))
                if np.array_equal(found.datum_numbers, np.arange(size) + 1):
                    guesses += [_compared(*each, found.voltages) for each in alike]
    believed = [guess for guess in guesses if guess.likeness > least]
    return max(believed, key=lambda guess: guess.likeness, default=None)


def _pairs(count: int) -> Iterator[dict[str, Any]]:
    """Yield the keys of pairs with any skip, read by the same pairs or by adjacent ones."""
    sides: list[dict[str, Any]] = [{"drive": "adjacent", "measure": "adjacent"}]
    for skip, measure in product(range(1, count // 2), ("skip", "adjacent")):
        sides.append({"drive": "skip", "measure": measure, "skip": skip})
    for pairs, left_out, rotate in product(sides, _LEFT_OUT, (False, True)):
        yield pairs | left_out | {"rotate": rotate}


def _compared(keys: dict[str, Any], protocol: Protocol, frames: Array) -> Guess:
    """Compare frames with a disk with small electrodes, whose potentials are logarithms."""
    count = protocol.electrode_count
    places = np.exp(2j * np.pi * np.arange(count) / count)
    potentials = -np.log(np.maximum(np.abs(places[:, None] - places), _SPOT / count))
    matrix = protocol.currents.T @ potentials @ protocol.measurements
    frames = np.nan_to_num(frames[: _COMPARED // len(protocol) + 1])
    disk = np.broadcast_to(matrix[protocol.pattern, protocol.channel], frames.shape)
    known = frames != 0
    idle = known & ~reads_driven(protocol)
    cosines = _cosine(disk[known], frames[known]), _BAD_DRIVEN * _cosine(disk[idle], frames[idle])
    cosine = max(cosines, key=abs)
    return Guess(count, keys | {"sign": -1} if cosine.real < -_LIKE_A_DISK else keys, abs(cosine))


def _cosine(disk: Array, values: Array) -> complex:
    # Roots give the many small values a say.
    disk, values = (np.sign(each) * np.sqrt(np.abs(each)) for each in (disk, values))
    lacks_signs = values.size and np.isrealobj(values) and values.min() > 0
    if lacks_signs:  # Any magnitudes look alike, but for their variation.
        disk, values = np.abs(disk) - np.abs(disk).mean(), values - values.mean()
    cosine = np.vdot(disk, values) / (np.linalg.norm(disk) * np.linalg.norm(values) or 1)
    return complex(max(cosine, 0) if lacks_signs else cosine)
