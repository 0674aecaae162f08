"""From a [data] section to measurements: files joined, frames chosen, the reference found."""

from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import Array, Indices, take_rows
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.io.data.formats import Reader
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.gaps import frames_to_average, mean_frame
from eit_fenicsx.measurement.patterns import distinct_rows, occurrence
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.sections.data import DataSection, Frames, ProtocolSection


def read_recording(
    data: DataSection, protocol: ProtocolSection | None, electrode_count: int
) -> Measurements:
    """Return the chosen frames in the file's own order of data, gaps and dead electrodes too."""
    reader = Reader(data, protocol or ProtocolSection(), electrode_count)
    sources = list(zip_longest(data.files, data.imaginary_files))
    whole = _read_parts(reader, *sources[0], data.variable, "variable")
    magnitudes = whole.magnitudes or bool(data.magnitudes)
    if len(sources) > 1:
        frames = [whole.voltages]
        for real, imaginary in sources[1:]:
            more = _read_parts(reader, real, imaginary, data.variable, "variable")
            frames.append(_aligned(more, whole.protocol, real, magnitudes))
            limits.check_count(sum(part.size for part in frames), limits.VALUES, "voltages", real)
        whole = replace(whole, voltages=np.vstack(frames))
    reference: dict[str, Any] = {}
    if data.reference or data.reference_variable:
        path = data.reference or data.files[0]
        imaginary = data.reference_imaginary if data.reference else sources[0][1]
        variable = data.reference_variable or data.variable
        source = _read_parts(reader, path, imaginary, variable, "reference_variable")
        chosen = _positions(source, data.reference_frames or "all", path, "reference_frames")
        voltages = _aligned(source, whole.protocol, path, magnitudes)
        reference = _reference(voltages, source.frame_numbers, chosen)
    elif data.reference_frames:
        chosen = _positions(whole, data.reference_frames, data.files[0], "reference_frames")
        reference = _reference(whole.voltages, whole.frame_numbers, chosen)
    chosen = _positions(whole, data.frames, data.files[0], "frames")
    with naming(data.files[0]):
        return replace(
            whole,
            voltages=take_rows(whole.voltages, chosen),
            magnitudes=magnitudes,
            frame_rate=data.frame_rate,
            frame_numbers=whole.frame_numbers[chosen],
            **reference,
        )


def _read_parts(
    reader: Reader, real: Path, imaginary: Path | None, variable: str | None, key: str
) -> Measurements:
    found = reader.read(real, variable, key)
    voltages = found.voltages
    if not np.nan_to_num(voltages).any():
        raise InputError(f"{real}: every voltage is zero or missing")
    if imaginary is not None:
        part = _aligned(reader.read(imaginary, variable, key), found.protocol, imaginary, False)
        if part.shape != voltages.shape or np.iscomplexobj(part) or np.iscomplexobj(voltages):
            raise InputError(f"{imaginary}: should hold real numbers, in as many frames as {real}")
        voltages = voltages + 1j * part
    with naming(real):
        return replace(
            found,
            voltages=voltages.conj() if reader.data.conjugate else voltages,
            magnitudes=found.magnitudes or bool(reader.data.magnitudes),
        )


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


def _reference(voltages: Array, numbers: Indices, chosen: Indices) -> dict[str, Any]:
    """Return the fields of `Measurements` that describe the mean of the chosen frames."""
    chosen = chosen[frames_to_average(take_rows(voltages, chosen))]
    frames = take_rows(voltages, chosen)
    return {
        "reference": mean_frame(frames),
        "reference_frames": frames,
        "reference_frame_numbers": numbers[chosen],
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
    large = np.abs(columns) > 0.7 * np.abs(columns).max(axis=1, keepdims=True)
    factor = columns[np.arange(len(columns)), large.argmax(axis=1)]
    labels = distinct_rows(np.round(columns / factor[:, None], 6) + 0.0)[1]
    used = np.concatenate([first_used, second_used + first.shape[1]])
    return labels[used], factor[used]
