"""Sciospec's .eit: one frame as text, with every channel's potential at each frequency."""

import re
from dataclasses import dataclass

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices
from eit_fenicsx.errors import InputError, shorten
from eit_fenicsx.io import stamps
from eit_fenicsx.io.data import matching
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.text import read_text
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import pair_matrix, standard_protocol

_START = re.compile(rb"\W{0,4}\d\d? *[\r\n]+(?:[^\r\n]+[\r\n]+){1,2}\d{4}\.\d\d\.\d\d\.? \d")
"""The number of header lines, perhaps a version, a name, and the date."""
_OLDEST_HEADER, _VERSIONED_HEADER = 9, 11
_MODE_LINE = 14

type _Line = tuple[int, str]


@dataclass(frozen=True)
class _Header:
    """Its lines, the time in seconds, hertz, amperes, frames a second, and lists of channels."""

    size: int
    time: float | None
    frequencies: Array
    amperes: float
    frame_rate: float | None
    electrodes: list[int]
    columns: list[int]


def recognises(file: DataFile) -> bool:
    return bool(_START.match(file.start.replace(b"\0", b"")))  # UTF-16 has zeros between.


def read(file: DataFile) -> Measurements:
    file.refuse_variable()
    text = read_text(file.path, limits.TABLE_BYTES, file.data.encoding)
    limits.check_count(text.count("\n"), limits.TABLE_LINES, "lines")
    lines = list(enumerate(text.split("\n"), 1))
    header = _header(lines)
    body = [line for line in lines[header.size :] if line[1].strip()]
    step = 1 + len(header.frequencies)
    if not body or len(body) % step:
        raise InputError(
            f"line {(body or lines)[-1][0]}: the file is cut off. Each pattern needs a line of two "
            f"electrodes, and one of values for each of {step - 1} frequencies."
        )
    if body[-1] == lines[-1] and _ends_within_a_number(body[-1][1].split()):
        raise InputError(f"line {len(lines)}: the file is cut off within its last number.")
    pairs = np.array([_numbers(line, 2) for line in body[::step]])
    width = len(body[1][1].split()) // 2
    rows = [_numbers(line, 2 * width) for place, line in enumerate(body) if place % step]
    channels = _electrode_channels(file, header, pairs, body[::step])
    notes = []
    if (unused := len(header.electrodes) - len(channels)) > 0:
        notes.append(f"The last {unused} measured channels have no electrode, and are ignored.")
    potentials = np.array(rows).view(complex)[:, _columns(header, channels, width)]
    frames = potentials.reshape(len(pairs), step - 1, -1).swapaxes(0, 1).reshape(step - 1, -1)
    drive = pair_matrix(len(channels), (pairs[..., None] == channels).argmax(axis=-1) + 1)
    driven = file.keeps_driven(notes)
    keep = np.flatnonzero((drive.T == 0) | driven)
    found = Measurements(
        standard_protocol(len(channels), drive, "potentials", header.amperes, driven=driven),
        file.to_volts(frames[:, keep]),
        datum_numbers=keep + 1,
        frame_rate=header.frame_rate,
        frame_numbers=np.ones(len(frames), dtype=int),
        frame_times=None if header.time is None else np.full(len(frames), header.time),
        frequencies=header.frequencies,
        notes=tuple(notes),
    )
    return matching.with_own_protocol(file, found)


def _ends_within_a_number(words: list[str]) -> bool:
    """Say whether a line with no end stops short of the exponent that all its others have."""
    *others, last = (len(word.lower().partition("e")[2].lstrip("+-")) for word in words)
    return last < min(others, default=0)


def _header(lines: list[_Line]) -> _Header:
    size = _numbers(lines[0], 1)[0]
    if size != _OLDEST_HEADER and size not in range(_VERSIONED_HEADER, len(lines)):
        raise InputError(f"line 1: a Sciospec header of {size:g} lines does not fit this file")
    header = lines[: int(size)]
    if len(header) < size:
        raise InputError(f"line {len(lines)}: the file ends within its header")
    (_, stamp), *settings = header[2 if size == _OLDEST_HEADER else 3 :][:7]
    lowest, highest, is_log, count, amperes, rate = (_numbers(line, 1)[0] for line in settings)
    for place, fits, what in (
        (0, 0 < lowest < 1e12, "a frequency"),
        (1, 0 < highest < 1e12, "a frequency"),
        (3, count in range(1, len(lines)), "the number of frequencies"),
        (4, 0 < amperes < 100, "a current in amperes"),
    ):
        if not fits:
            raise InputError(
                f"line {settings[place][0]}: {shorten(settings[place][1])} is not {what}"
            )
    if size >= _MODE_LINE and (mode := _numbers(header[_MODE_LINE - 1], 1)[0]) != 1:
        raise InputError(
            f"line {_MODE_LINE}: the measuring mode is {mode:g}, but only mode 1, "
            "with potentials against ground, is read"
        )
    lists = {key.strip(): text for key, _, text in (line.partition(":") for _, line in header[9:])}
    electrodes, columns = (
        [int(number) for number in re.findall(r"\d{1,9}", lists.get(key, ""))]
        for key in ("MeasurementChannels", "MeasurementChannelsIndependentFromInjectionPattern")
    )
    times = stamps.seconds([stamp])
    return _Header(
        len(header),
        None if times is None else times[0],
        (np.geomspace if is_log else np.linspace)(lowest, highest, int(count)),
        amperes,
        rate if 0 < rate < np.inf else None,
        electrodes,
        columns,
    )


def _numbers(line: _Line, count: int) -> list[float]:
    number, text = line
    try:
        values = [float(word) for word in text.replace(",", ".").split()]
    except ValueError as error:
        word = str(error).partition(": ")[2].strip("'")
        raise InputError(f"line {number}: {shorten(word)} is not a number") from None
    if len(values) != count or not count:
        raise InputError(f"line {number}: has {len(values)} numbers, but should have {count or 2}")
    return values


def _electrode_channels(
    file: DataFile, header: _Header, pairs: Array, lines: list[_Line]
) -> Indices:
    """Return the channel of each electrode. The instrument may have more than the body uses."""
    listed = header.electrodes or list(range(1, limits.ELECTRODES + 1))
    wrong = ~np.isin(pairs, listed).all(axis=1) | (pairs[:, 0] == pairs[:, 1])
    if wrong.any():
        number, text = lines[wrong.argmax()]
        raise InputError(f"line {number}: {shorten(text)} is not a pair of the measured channels")
    needed = 1 + max(listed.index(channel) for channel in np.unique(pairs))
    count = len(header.electrodes) or needed
    if file.electrodes and needed <= file.electrodes <= len(listed):
        count = file.electrodes
    return np.array(listed[: file.count_electrodes(count)])


def _columns(header: _Header, channels: Indices, width: int) -> list[int]:
    """Return where in a line of `width` values each of the channels stands."""
    lists = header.columns, header.electrodes
    held = next((each for each in lists if len(each) == width), range(1, width + 1))
    if absent := [channel for channel in channels.tolist() if channel not in held]:
        raise InputError(f"the lines hold {width} channels, and channel {absent[0]} is not one")
    return [held.index(channel) for channel in channels.tolist()]
