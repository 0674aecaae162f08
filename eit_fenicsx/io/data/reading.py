"""From a [data] section to measurements: files joined, frames chosen, the reference found."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from eit_fenicsx import limits
from eit_fenicsx.arrays import row_blocks, take_rows
from eit_fenicsx.errors import InputError, naming
from eit_fenicsx.io.data import sweeps
from eit_fenicsx.io.data.alignment import aligned, in_order_of
from eit_fenicsx.io.data.clock import timed
from eit_fenicsx.io.data.formats import read_file
from eit_fenicsx.io.data.list_frames import NEARLY_WHOLE
from eit_fenicsx.io.data.members import members
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.io.data.timeline import SAME_FREQUENCY
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.gaps import frames_to_average, mean_frame
from eit_fenicsx.problem.sections.data import DataSection, Frames, ProtocolSection


@np.errstate(all="ignore")  # What overflows is infinite, and is refused with its place.
def read_recording(
    data: DataSection, protocol: ProtocolSection | None, electrode_count: int | None
) -> Measurements:
    """Return the chosen frames in the file's own order of data, gaps and dead electrodes too."""
    section = protocol or ProtocolSection()
    first = DataFile(data.files[0], data.variable, "variable", data, section, electrode_count)
    whole = _read_all(first, data.files, data.imaginary_files)
    with naming(first.path):
        found = _at_chosen_frequencies(whole, data)
        if len(np.unique(found.frame_numbers)) == 1:  # Then `frames` counts the frequencies.
            found = sweeps.one_frame_each(found)
        found = timed(found, data.frame_rate)
        chosen = _chosen(found, data.frames, "frames")
    if data.reference or data.reference_variable:
        chosen = _with_reference_of_its_own(first, chosen)
    elif data.reference_frames or data.reference_frequency:
        with naming(first.path):
            source = whole if data.reference_frequency else found
            # Beside another frequency, `frames` are by default their own reference.
            frames = data.reference_frames or data.frames
            chosen = _with_reference(chosen, _chosen(source, frames, "reference_frames"), data)
    return sweeps.one_frame_each(chosen)


def _at_chosen_frequencies(whole: Measurements, data: DataSection) -> Measurements:
    """Return the frames at [data] frequency, or else at all but that of the reference."""
    if data.frequency:
        return sweeps.at_frequency(whole, data.frequency, "frequency")
    if not data.reference_frequency or data.reference or data.reference_variable:
        return whole
    reference = sweeps.at_frequency(whole, data.reference_frequency, "reference_frequency")
    others = np.flatnonzero(whole.frequencies != sweeps.frequencies_of(reference)[0])
    if not len(others):
        raise InputError("[data] reference_frequency: the data have no other frequency")
    return whole.take(others)


def _read_all(first: DataFile, real: Sequence[Path], imaginary: Sequence[Path]) -> Measurements:
    """Return the frames of some files, folders or globs, one after the other."""
    notes: list[str] = []
    paths, others = (
        [f for path in each for f in members(path, notes)] for each in (real, imaginary)
    )
    if others and len(others) != len(paths):
        raise InputError(
            f"{imaginary[0]}: imaginary has {len(others)} files, but needs {len(paths)}"
        )
    parts: list[Measurements] = []
    frames = values = 0
    for path, other in zip_longest(paths, others):
        may_be_cut = bool(parts) and path not in real and _is_cut_short(path, paths)
        try:
            part = _read_parts(replace(first, path=path), other)
            if may_be_cut and len(part.protocol) < NEARLY_WHOLE * len(parts[0].protocol):
                raise InputError(f"{path}: has only {len(part.protocol)} data a frame.")
        except InputError as error:
            if not may_be_cut:
                raise
            cause = str(error).split(". ")[0].rstrip(".")  # Its advice would mislead.
            notes.append(f"The last file seems cut off, and is left out. {cause}.")
            break
        if parts:
            part = aligned(part, parts[0], path)
        if len(paths) > 1:
            places = np.unique(part.frame_numbers, return_inverse=True)[1]
            part = replace(part, frame_numbers=frames + 1 + places)
            frames += int(places.max()) + 1
        values += part.voltages.size
        limits.check_count(values, limits.VALUES, "voltages", path)
        parts.append(part)
    with naming(real[0]):
        whole = sweeps.stacked(parts)
    return replace(whole, notes=(*notes, *whole.notes)) if notes else whole


def _is_cut_short(path: Path, paths: list[Path]) -> bool:
    """Say whether a file is the last and shorter than the one before, as after a sudden stop."""
    is_last = path == paths[-1] and path.is_file()
    return is_last and path.stat().st_size < paths[-2].stat().st_size


def _read_parts(file: DataFile, imaginary: Path | None) -> Measurements:
    """Return the frames of a file, with their imaginary parts if another file holds those."""
    found = read_file(replace(file))  # A copy, so that the file's content is not kept.
    volts = found.voltages
    if not any(np.nan_to_num(volts[rows]).any() for rows in row_blocks(volts)):
        raise InputError(f"{file.path}: every voltage is zero or missing")
    if imaginary is not None:
        part = in_order_of(read_file(replace(file, path=imaginary)), found.protocol, imaginary)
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


def _chosen(found: Measurements, frames: Frames, key: str) -> Measurements:
    """Return the frames with some numbers, at all their frequencies."""
    if isinstance(frames, str):
        return found
    places = defaultdict(list)
    for place, number in enumerate(found.frame_numbers.tolist()):
        places[number].append(place)
    if absent := [number for number in frames if number not in places]:
        raise InputError(
            f"[data] {key}: there is no frame {absent[0]}; "
            f"the frames are {min(places)} to {max(places)}"
        )
    count = sum(len(places[number]) for number in frames)
    limits.check_count(count * len(found.protocol), limits.VALUES, "voltages")
    return found.take(np.concatenate([places[number] for number in frames]))


def _with_reference_of_its_own(first: DataFile, found: Measurements) -> Measurements:
    """Read a reference that lies in other files, or in another variable of the first."""
    data = first.data
    path = data.reference or first.path
    imaginary = [data.reference_imaginary] if data.reference_imaginary else data.imaginary_files[:1]
    file = replace(
        first, variable=data.reference_variable or data.variable, key="reference_variable"
    )
    source = aligned(_read_all(file, [path], imaginary), found, path)
    found = replace(found, notes=tuple(dict.fromkeys(found.notes + source.notes)))
    with naming(path):
        chosen = _chosen(source, data.reference_frames or "all", "reference_frames")
        if chosen is not source:  # A view would keep the other frames in memory.
            chosen = replace(chosen, voltages=chosen.voltages.copy())
        return _with_reference(found, chosen, data)


def _with_reference(found: Measurements, source: Measurements, data: DataSection) -> Measurements:
    """Make the mean of some frames the reference. No mean is taken over frequencies."""
    wanted, held = sweeps.frequencies_of(found), sweeps.frequencies_of(source)
    if data.reference_frequency:
        source = sweeps.at_frequency(source, data.reference_frequency, "reference_frequency")
        # As a view they would pass for the frames of the same numbers.
        source = replace(source, voltages=source.voltages.copy())
    elif len(held) > 1:
        if not len(wanted):
            raise InputError(f"holds {sweeps.named(held)}. Set [data] reference_frequency.")
        source, *others = (sweeps.at_frequency(source, hertz, "reference") for hertz in wanted)
        found = sweeps.on_one_reference(found, [source, *others]) if others else found
        wanted = wanted[:1]
    held = sweeps.frequencies_of(source)
    if len(held) and not np.allclose(wanted, held, rtol=SAME_FREQUENCY):
        note = (
            f"The reference is at {sweeps.named(held)}, and the frames at {sweeps.named(wanted)}."
        )
        found = replace(found, notes=(*found.notes, note))
    averaged = frames_to_average(source.voltages)
    frames = take_rows(source.voltages, averaged)
    return replace(
        found,
        reference=mean_frame(frames),
        reference_frames=frames,
        reference_frame_numbers=source.frame_numbers[averaged],
    )
