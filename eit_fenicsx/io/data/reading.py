"""From a [data] section to measurements: files joined, frames chosen, the reference found."""

from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, row_blocks, take_rows
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.io.data.formats import read_file
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.gaps import frames_to_average, mean_frame
from eit_fenicsx.measurement.patterns import distinct_rows, occurrence
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.sections.data import DataSection, Frames, ProtocolSection

_LARGE = 0.7
"""A column is scaled by its first entry above this share of its largest. The largest itself would
not do: rounding decides between equal ones."""
_DIGITS = 6
"""Scaled columns that agree to this many decimals are the same pattern, or the same channel."""


def read_recording(
    data: DataSection, protocol: ProtocolSection | None, electrode_count: int
) -> Measurements:
    """Return the chosen frames in the file's own order of data, gaps and dead electrodes too."""
    section = protocol or ProtocolSection()
    first = DataFile(data.files[0], data.variable, "variable", data, section, electrode_count)
    whole = _read_all(first)
    reference: dict[str, Any] = {}
    if data.reference or data.reference_variable:
        reference = _reference_of_its_own(first, whole)
    elif data.reference_frames:
        chosen = _positions(whole, data.reference_frames, first.path, "reference_frames")
        reference = _reference(take_rows(whole.voltages, chosen), whole.frame_numbers[chosen])
    chosen = _positions(whole, data.frames, data.files[0], "frames")
    with naming(data.files[0]):
        return replace(
            whole,
            voltages=take_rows(whole.voltages, chosen),
            frame_rate=data.frame_rate,
            frame_numbers=whole.frame_numbers[chosen],
            **reference,
        )


def _read_all(first: DataFile) -> Measurements:
    """Return the frames of all files of [data] file, one after the other."""
    (_, imaginary), *others = zip_longest(first.data.files, first.data.imaginary_files)
    whole = _read_parts(first, imaginary)
    if not others:
        return whole
    frames = [whole.voltages]
    for real, imaginary in others:
        more = _read_parts(replace(first, path=real), imaginary)
        frames.append(_aligned(more, whole.protocol, real, whole.magnitudes))
        limits.check_count(sum(part.size for part in frames), limits.VALUES, "voltages", real)
    return replace(whole, voltages=np.vstack(frames))


def _read_parts(file: DataFile, imaginary: Path | None) -> Measurements:
    """Return the frames of a file, with their imaginary parts if another file holds those."""
    found = read_file(replace(file))  # A copy, so that the file's content is not kept.
    volts = found.voltages
    if not any(np.nan_to_num(volts[rows]).any() for rows in row_blocks(volts)):
        raise InputError(f"{file.path}: every voltage is zero or missing")
    if imaginary is not None:
        part = _aligned(read_file(replace(file, path=imaginary)), found.protocol, imaginary, False)
        if part.shape != volts.shape or np.iscomplexobj(part) or np.iscomplexobj(volts):
            raise InputError(
                f"{imaginary}: should hold real numbers, in as many frames as {file.path}"
            )
        volts = volts + 1j * part
    if file.data.conjugate:
        np.conjugate(volts, out=volts)
    with naming(file.path):
        magnitudes = found.magnitudes or bool(file.data.magnitudes)
        return replace(found, voltages=volts, magnitudes=magnitudes)


def _positions(found: Measurements, frames: Frames, path: Path, key: str) -> Indices:
    numbers = found.frame_numbers
    if isinstance(frames, str):
        return np.arange(len(numbers))
    places = {number: place for place, number in enumerate(numbers.tolist())}
    if absent := [number for number in frames if number not in places]:
        raise InputError(
            f"{path}: [data] {key}: there is no frame {absent[0]}; "
            f"the frames are {numbers[0]} to {numbers[-1]}"
        )
    limits.check_count(len(frames) * len(found.protocol), limits.VALUES, "voltages", path)
    return np.array([places[number] for number in frames])


def _reference_of_its_own(first: DataFile, whole: Measurements) -> dict[str, Any]:
    """Read a reference that lies in another file, or in another variable of the first."""
    data = first.data
    path = data.reference or first.path
    variable = data.reference_variable or data.variable
    imaginary = next(iter(data.imaginary_files), None)
    source = _read_parts(
        replace(first, path=path, variable=variable, key="reference_variable"),
        data.reference_imaginary if data.reference else imaginary,
    )
    chosen = _positions(source, data.reference_frames or "all", path, "reference_frames")
    volts = _aligned(source, whole.protocol, path, whole.magnitudes)
    if data.reference_frames not in (None, "all"):
        volts = volts[chosen]  # A view would keep the other frames in memory.
    return _reference(volts, source.frame_numbers[chosen])


def _reference(frames: Array, numbers: Indices) -> dict[str, Any]:
    """Return the fields of `Measurements` that describe the mean of these frames."""
    averaged = frames_to_average(frames)
    frames = take_rows(frames, averaged)
    return {
        "reference": mean_frame(frames),
        "reference_frames": frames,
        "reference_frame_numbers": numbers[averaged],
    }


def _aligned(found: Measurements, target: Protocol, path: Path, magnitudes: bool) -> Array:
    """Return voltages (frames, data) in the order, and at the currents, of another protocol."""
    source = found.protocol
    names = "currents", "measurements", "pattern", "channel"
    if all(np.array_equal(getattr(source, name), getattr(target, name)) for name in names):
        return found.voltages
    drive, amperes = _directions(source.currents, source.pattern, target.currents, target.pattern)
    reading, gain = _directions(
        source.measurements, source.channel, target.measurements, target.channel
    )
    kind = distinct_rows(np.column_stack([drive, reading]))[1]
    count, scale = len(source), amperes * gain
    labels = [zip(part, occurrence(part), strict=True) for part in (kind[:count], kind[count:])]
    places = {label: place for place, label in enumerate(labels[0])}
    match = np.array([places.get(label, -1) for label in labels[1]])
    if (match < 0).all():
        raise InputError(f"{path}: shares no measurement with [data] file; the protocols differ")
    factor = np.where(match < 0, np.nan, scale[count:] / scale[match])
    return found.voltages[:, match] * (np.abs(factor) if magnitudes else factor)


def _directions(
    first: Array, first_used: Indices, second: Array, second_used: Indices
) -> tuple[Indices, Array]:
    """Label the data of two protocols by their columns up to a factor, and give that factor."""
    columns = np.hstack([first, second]).T
    large = np.abs(columns) > _LARGE * np.abs(columns).max(axis=1, keepdims=True)
    factor = columns[np.arange(len(columns)), large.argmax(axis=1)]
    labels = distinct_rows(np.round(columns / factor[:, None], _DIGITS) + 0.0)[1]  # No -0.
    used = np.concatenate([first_used, second_used + first.shape[1]])
    return labels[used], factor[used]
