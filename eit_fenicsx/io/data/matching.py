"""Matching a file's numbers to a protocol: that of [protocol], or the file's own."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Array
from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data import eidors_structs, shapes
from eit_fenicsx.io.data.arrays import read_variables
from eit_fenicsx.io.data.protocols import build_protocol
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import near_current, reads_driven
from eit_fenicsx.measurement.potentials import potential_groups
from eit_fenicsx.measurement.protocol import Protocol

_AMPLITUDE_TOLERANCE = 0.1
"""The share by which a file's currents may differ from [protocol] amplitude: enough for a
measured current, and too little for a wrong unit."""
_COMPARED, _MORE_EVEN = 32, 0.5
"""Over so many frames, a second protocol must leave under this share of the first one's steps."""


class NoProtocol(InputError):
    """Neither the file nor [protocol] says how the data were measured."""


def described_protocols(file: DataFile, has_currents: bool = False) -> list[Protocol]:
    """Return the protocol of [protocol], then its twins with more or fewer channels."""
    section = file.protocol
    if not section.has_patterns or file.electrodes is None:
        raise NoProtocol(
            "the file does not say how it was measured. Add a [protocol] section, as in "
            'drive = "adjacent", measure = "adjacent", amplitude = 1e-3.'
        )
    if file.data.current_unit and not has_currents:
        raise InputError(
            "the file holds no currents for [data] current_unit. "
            "Set [protocol] amplitude, in amperes."
        )
    protocols = [build_protocol(section, file.electrodes)]
    twins = {None: [False], False: [False, True] if section.driven_margin else [True], True: []}
    for driven in twins[section.driven]:
        twin = section.model_copy(update={"driven": driven, "driven_margin": 0})
        with suppress(InputError):  # Some drives leave no electrode idle.
            protocols.append(build_protocol(twin, file.electrodes))
    return protocols


def selected(file: DataFile, volts: Array, protocols: list[Protocol]) -> Array:
    """Apply the `meas_select` that lies beside the stimulation of [protocol], if any."""
    if file.protocol.stimulation is None:
        return volts
    variables = read_variables(file.protocol.stimulation, "matlab")
    return eidors_structs.apply_selection(variables, volts, [len(each) for each in protocols])


def as_frames(
    file: DataFile, volts: Array, protocols: list[Protocol], skip: int | None = None
) -> Measurements:
    """Return an array as frames of the protocol that its shape fits, by default of the first.

    `skip` takes the place of [data] skip_values.
    """
    skip, layout = file.data.skip_values if skip is None else skip, file.data.layout
    volts = np.atleast_1d(volts.squeeze())[..., skip:]
    tried = protocols if volts.size else []
    fits = [(own, found) for own in tried if (found := shapes.readings(volts, own, layout))]
    if fits:
        protocol, found = fits[0]
        # 16 frames of 208 data also make 13 of 256, but those are unlike each other.
        for other in fits[1:]:
            if _unevenness(other[1]) < _MORE_EVEN * _unevenness(found):
                protocol, found = other
        notes: list[str] = []
        frames = shapes.choose_reading(found, volts.shape, notes)
        return Measurements(protocol, frames, notes=tuple(notes))
    left_out = file.table.notes if file.is_table else ()  # which may be why
    nearest = next((own for own in protocols if shapes.nearly_fits(volts, own)), protocols[0])
    for twin in protocols:
        if len(twin) != len(nearest):
            word = "With" if len(twin) > len(nearest) else "Without"
            left_out += (f"{word} the driven electrodes, a frame has {len(twin)}.",)
    if skip := file.data.skip_values:
        left_out += (f"They are what [data] skip_values = {skip} leaves.",)
    raise InputError(" ".join([shapes.misfit(volts, nearest, layout), *left_out]))


def _unevenness(readings: dict[str, Array]) -> float:
    """Return the usual step from one frame to the next, in the reading that has the least."""
    # In quarters, so that neither differences nor their mean can overflow.
    starts = (np.nan_to_num(frames[:_COMPARED]) / 4 for frames in readings.values())
    steps = [np.median(np.abs(np.diff(own, axis=0))) for own in starts if len(own) > 1]
    return float(min(steps, default=np.nan))


def with_described_protocol(
    file: DataFile, found: Measurements, asked: Protocol, knows_current: bool = False
) -> Measurements:
    """Settle the driven electrodes of data that [protocol] describes.

    No current is assumed if the file `knows_current`: it records it, or is in ohms.
    """
    notes = found.notes + (() if knows_current else file.amplitude_notes)
    if len(found.protocol) < len(asked):
        notes += ("By their number, the data leave out the driven electrodes.",)
    elif len(found.protocol) > len(asked):
        found = _without_driven(found, file.protocol.driven_margin)
    elif file.protocol.driven is None and _driven_are_zero(found):
        notes += ("The data of the driven electrodes are all zero, and are left out.",)
        found = _without_driven(found)
    return replace(found, notes=notes)


def with_own_protocol(
    file: DataFile, found: Measurements, notes: tuple[str, ...] = ()
) -> Measurements:
    """Apply [protocol] to a file that holds its own, and refuse what contradicts it."""
    section, protocol, notes = file.protocol, found.protocol, found.notes + notes
    peak = np.abs(protocol.currents).max()
    stated = None if section.currents else section.amplitude
    if stated and abs(peak / stated - 1) > _AMPLITUDE_TOLERANCE:
        raise InputError(
            f"holds currents of {peak:.4g} A, but [protocol] amplitude is {stated}. "
            "Remove amplitude, or set [data] current_unit."
        )
    if section.has_patterns:
        notes += (
            "The data file holds its own protocol, so the patterns of [protocol] are unused.",
        )
    protocol = replace(protocol, measurements=section.sign * protocol.measurements)
    found = replace(found, protocol=protocol, notes=notes)
    return _without_driven(found, section.driven_margin) if section.driven is False else found


def _driven_are_zero(found: Measurements) -> bool:
    driven = reads_driven(found.protocol)
    if driven.all() or not driven.any():
        return False
    return not found.voltages.any(axis=0)[driven].any()


def _without_driven(found: Measurements, margin: int = 0) -> Measurements:
    """Drop the data of driven electrodes. Potentials are only marked, to be re-referenced."""
    protocol = found.protocol
    driven, near = reads_driven(protocol, margin), near_current(protocol, margin)
    own = np.abs(protocol.measurements).argmax(axis=0)[protocol.channel]
    for group in potential_groups(protocol):
        driven[group] = near[own[group], protocol.pattern[group]]
    if driven.all():
        raise InputError("driven = false leaves no data: every channel reads a driven electrode")
    if potential_groups(protocol):
        return replace(found, voltages=np.where(driven, np.nan, found.voltages))
    return replace(
        found,
        protocol=protocol.select(~driven),
        voltages=found.voltages[:, ~driven],
        datum_numbers=found.datum_numbers[~driven],
    )
