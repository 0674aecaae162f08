"""EIDORS's potentials of one body, the files in which devices would save them, and their check."""

import json
import struct

import numpy as np
from running import DATA

from eit_fenicsx.errors import naming
from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.measurement.protocol import pack
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection

# EIDORS's potentials [pattern, electrode] under adjacent currents of 1 mA.
CASE = json.loads((DATA / "eidors_cem/disk16.json").read_text())
U, CURRENTS = np.array(CASE["potentials"]), np.array(CASE["currents"])
PACKED = pack((U[:-1, :-1] - U[:-1, -1:]).T @ np.linalg.inv(CURRENTS[:-1, :-1].T))
ADJACENT = U - np.roll(U, -1, axis=1)
ROTATED = np.array([np.roll(row, -k)[2:-1] for k, row in enumerate(ADJACENT)])


def read(file, protocol=None, electrodes=16, **data):
    section = None if protocol is None else ProtocolSection(**protocol)
    data = DataSection(file=file, **data)
    recording = read_recording(data, section, electrodes)
    with naming(data.files[0]):
        return recording.usable(data.dead_electrodes)


def assert_means_the_body(found, count, gains=(1,), rtol=1e-7, magnitudes=False):
    expected = np.outer(gains, found.protocol.voltages(PACKED))
    assert (found.voltages.shape, found.magnitudes) == ((len(gains), count), magnitudes)
    expected = abs(expected) if magnitudes else expected
    np.testing.assert_allclose(found.voltages, expected, rtol, atol=1e-12)


def sciospec(gains, seconds=0.0, header=18):
    """One gain for each frequency from 1 to 100 kHz. Half of the 32 channels are unused."""
    lines = [header, 2, "run", f"2025.02.12. 13:19:{seconds:06.3f}", 1e3, 1e5, 1, len(gains), 1e-3]
    lines += [20.0, 0.0, 1.0, 1, 1, 1, 1]
    for name, count in ("", 16), ("IndependentFromInjectionPattern", 32):
        lines.append(f"MeasurementChannels{name}: {','.join(map(str, range(1, count + 1)))}")
    lines = lines[:1] + lines[2:10] if header == 9 else lines[:header]
    for k, row in enumerate(U):
        lines.append(f"{k + 1} {(k + 1) % 16 + 1}")
        for gain in gains:
            values = np.pad(gain * row + 0.3 + 0j, (0, 16))
            lines.append("\t".join(map(str, values.view(float))))
    return "".join(f"{line}\n" for line in lines)


def swisstom(volts, frames):
    """Equal frames (patterns, channels) at 5 mA and 100 kHz, 20 ms apart."""
    header = struct.pack(">i2024x2f228x", 3, 5, 100)
    counts = np.round(volts.ravel().view(float) * 2**20 * 360_000 / 2.048).astype("<i4")
    payload = bytes(328) + counts.tobytes() + bytes(32)
    starts = (struct.pack(">qi", 10**12 + 20 * k, len(payload)) for k in range(frames))
    return header + b"".join(start + payload for start in starts)


def goe_mf(amperes, halved=False):
    """Frames at some currents (frames, patterns)."""
    volts = abs(ROTATED) * amperes[..., None] / 1e-3
    if halved:
        volts[:, np.add.outer(np.arange(16), np.arange(2, 15)) > 15] = 0
        amperes = amperes * (np.arange(16) < 13)
    rest = np.zeros((len(volts), 32))
    return np.hstack([volts.reshape(-1, 208), amperes / 0.00512, rest]).astype("<f4").tobytes()
