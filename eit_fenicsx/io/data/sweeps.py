"""Recordings at several frequencies. As they are read, the frames of a sweep share a number."""

from dataclasses import replace
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.timeline import SAME_FREQUENCY
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.gaps import frames_to_average, mean_frame
from eit_fenicsx.measurement.potentials import potential_groups, subtract_means

_MOST_NAMED = 12


def frequencies_of(found: Measurements) -> Array:
    """Return the different frequencies, lowest first; none if they are not known."""
    return np.unique([] if found.frequencies is None else found.frequencies)


def named(hertz: Array) -> str:
    """Return frequencies as text for a message."""
    names = [f"{value:.7g}" for value in hertz]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 : -1] = ["..."]
    return f"{', '.join(names)} Hz"


def stacked(parts: list[Measurements]) -> Measurements:
    """Return the frames of recordings with one protocol, one after the other."""
    if len(parts) == 1:
        return parts[0]
    joined: dict[str, Any] = {}
    for name in "voltages", "frame_numbers", "frame_times", "frequencies":
        arrays = [getattr(part, name) for part in parts]
        joined[name] = None if any(a is None for a in arrays) else np.concatenate(arrays)
    if joined["frequencies"] is None and any(len(frequencies_of(part)) > 1 for part in parts):
        raise InputError("some files hold several frequencies, and others name none")
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return replace(parts[0], notes=notes, **joined)


def interleaved(parts: list[Measurements]) -> Measurements:
    """Return the recordings of several frequencies as one, sweep by sweep."""
    if len({len(part.protocol) for part in parts}) > 1:
        raise InputError("the frequencies differ in their number of data a frame")
    whole = stacked(parts)
    return whole.take(np.argsort(whole.frame_numbers, kind="stable")) if parts[1:] else whole


def at_frequency(found: Measurements, hertz: float, key: str) -> Measurements:
    """Return the frames at the frequency that the setting `key` asks for."""
    if found.frequencies is None:
        raise InputError(f"[data] {key}: the data do not say at which frequency they were measured")
    distance = np.abs(found.frequencies - hertz)
    if distance.min() > SAME_FREQUENCY * hertz:
        raise InputError(
            f"[data] {key}: nothing was measured at {hertz:.7g} Hz, "
            f"only at {named(frequencies_of(found))}"
        )
    return found.take(np.flatnonzero(found.frequencies == found.frequencies[distance.argmin()]))


def one_frame_each(found: Measurements) -> Measurements:
    """Number the frames of several frequencies apart, and say which is which."""
    hertz, count = frequencies_of(found), len(found.voltages)
    if len(hertz) < 2 or len(np.unique(found.frame_numbers)) == count:
        return found
    note = f"Each frequency is a frame, in turn: {named(hertz)}. [data] frequency chooses one."
    if len(np.unique(found.frame_numbers)) > 1:
        note += " [data] frames counts whole sweeps."
    numbers, notes = np.arange(1, count + 1), (*found.notes, note)
    if found.times is not None:
        notes += (
            "Frames of several frequencies have no times. Set [data] frequency to keep them.",
        )
    return replace(found, frame_numbers=numbers, frame_times=None, frame_rate=None, notes=notes)


def on_one_reference(found: Measurements, references: list[Measurements]) -> Measurements:
    """Move frames that have a reference for each frequency onto that of the lowest.

    A frame v with the reference r becomes r₁ + (v − r) / α, where α r₁ is the best fit to r. If
    the background is even, α is the ratio of its two impedivities, and this is what the lowest
    frequency would measure of the same changes in per cent.
    """
    means = [mean_frame(each.voltages[frames_to_average(each.voltages)]) for each in references]
    volts = found.voltages.astype(np.result_type(found.voltages, *means))
    # The level of potentials is the instrument's choice, and says nothing of the body.
    known = ~np.isnan(means).any(axis=0)
    centred = np.where(known, means, 0)
    groups = [group[known[group]] for group in potential_groups(found.protocol)]
    subtract_means(centred, [group for group in groups if len(group)])
    overlaps = centred @ centred[0].conj()
    if not overlaps.all():
        raise InputError("the references at the frequencies have nothing in common")
    for hertz, own, ratio in zip(frequencies_of(found), means, overlaps / overlaps[0], strict=True):
        rows = found.frequencies == hertz
        volts[rows] = means[0] + (volts[rows] - own) / ratio
    note = (
        "Each frequency is compared with its own reference. Its change in per cent is shown on "
        f"the background at {named(frequencies_of(found)[:1])}."
    )
    volts = np.abs(volts) if found.magnitudes else volts
    return replace(found, voltages=volts, notes=(*found.notes, note))
