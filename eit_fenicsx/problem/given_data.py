"""What `protocol=` does beside `Measurements`, which hold a protocol of their own."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eit_fenicsx.io.data.matching import with_own_protocol
from eit_fenicsx.io.data.protocols import build_protocol
from eit_fenicsx.io.data.source import DataFile
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.protocol import Protocol
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection


def with_protocol(data: Measurements, protocol: Protocol) -> Measurements:
    """Put a `Protocol` in the place of the data's own, if it has as many data."""
    if len(protocol) == len(data.protocol):
        return replace(data, protocol=protocol)
    note = (
        f"The given protocol has {len(protocol)} data and the measurements {len(data.protocol)}, "
        "so their own is used."
    )
    return replace(data, notes=(*data.notes, note))


def with_section(data: Measurements, section: ProtocolSection) -> Measurements:
    """Apply `sign` and `driven` as to a file with its own protocol."""
    count = data.protocol.electrode_count
    if section.has_patterns and _describes(build_protocol(section, count), data):
        return data  # as when they were simulated with this section, sign and all
    file = DataFile(Path(), None, "variable", DataSection.model_construct(), section, count)
    found = with_own_protocol(file, replace(data, reference=None))
    kept = np.isin(data.datum_numbers, found.datum_numbers)
    reference, frames = (
        None if values is None else values[..., kept]
        for values in (data.reference, data.reference_frames)
    )
    numbers = data.reference_frame_numbers
    return replace(
        found, reference=reference, reference_frames=frames, reference_frame_numbers=numbers
    )


def _describes(stated: Protocol, data: Measurements) -> bool:
    if data.datum_numbers.max() > len(stated):
        return False
    own, other = data.protocol.matrix, stated.select(data.datum_numbers - 1).matrix
    return bool(abs(own - other).max() <= 1e-9 * abs(own).max())
