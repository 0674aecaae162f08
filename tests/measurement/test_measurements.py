"""What `Measurements` remembers of a recording, and what it shares with it."""

from dataclasses import replace

import numpy as np
import pytest

from eit_fenicsx.errors import InputError
from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection

M = 8


def film(frames=30):
    return np.random.default_rng(0).normal(size=(frames, M * M))


def read(folder, voltages, protocol=None, **data):
    np.save(folder / "film.npy", voltages)
    section = ProtocolSection(drive="adjacent", **protocol or {})
    return read_recording(DataSection(file=folder / "film.npy", **data), section, M)


def test_datum_numbers_are_places_in_the_file(tmp_path):
    voltages = film()
    voltages[:, 2] = np.nan
    recording = read(tmp_path, voltages, {"driven": False})
    usable = recording.usable([6])
    assert list(recording.datum_numbers[:6]) == [3, 4, 5, 6, 7, 12]
    assert list(usable.datum_numbers[:3]) == [4, 7, 12]
    for data in recording, usable:
        np.testing.assert_array_equal(data.voltages, voltages[:, data.datum_numbers - 1])
    with pytest.raises(InputError, match="datum_numbers"):
        replace(usable, datum_numbers=np.ones_like(usable.datum_numbers))


@pytest.mark.parametrize("frames", ["all", "11-30"])
def test_reference_frames_follow_the_data(tmp_path, frames):
    voltages = film()
    voltages[2, :20] = np.nan
    recording = read(
        tmp_path, voltages, {"measure": "potentials"}, reference_frames="2-5", frames=frames
    )
    usable = recording.usable([8])
    assert list(usable.reference_frame_numbers) == [2, 4, 5]
    # Patterns 7 and 8 drive the dead electrode.
    potentials = voltages[[1, 3, 4]].reshape(3, M, M)[:, :6, :7]
    expected = (potentials - potentials.mean(axis=2, keepdims=True)).reshape(3, -1)
    np.testing.assert_allclose(usable.reference_frames, expected, atol=1e-14)
    np.testing.assert_allclose(usable.reference, expected.mean(axis=0), atol=1e-14)


@pytest.mark.parametrize("dead", [[], [3]])
def test_a_recordings_own_reference_frames_are_not_copied(tmp_path, dead):
    usable = read(tmp_path, film(), reference_frames="4-20:2").usable(dead)
    assert np.shares_memory(usable.reference_frames, usable.voltages)
    np.testing.assert_array_equal(usable.reference_frames, usable.voltages[3:20:2])


def test_frames_of_another_file_keep_its_numbers(tmp_path):
    np.save(tmp_path / "empty.npy", 2 * film(5))
    recording = read(tmp_path, film(), reference=tmp_path / "empty.npy", reference_frames="3-5")
    usable = recording.usable([3])
    assert list(usable.reference_frame_numbers) == [3, 4, 5]
    np.testing.assert_array_equal(
        usable.reference_frames, 2 * film(5)[2:, usable.datum_numbers - 1]
    )


def test_reference_frames_last_only_while_their_mean_is_the_reference(tmp_path):
    data = read(tmp_path, film(), reference_frames="1-4")
    other = standard_protocol(M, driven=False)
    for changed in (
        replace(data, reference=None),
        replace(data, reference=data.voltages[0]),
        replace(data, voltages=-data.voltages, reference=-data.reference),
        replace(data, voltages=abs(data.voltages), reference=abs(data.reference), magnitudes=True),
        replace(data, protocol=other, voltages=np.ones(40), reference=np.ones(40)),
        read(tmp_path, film(), reference_frames=2),
    ):
        assert changed.reference_frames is None
        assert not len(changed.reference_frame_numbers)
    kept = replace(data, voltages=data.voltages[-1]).reference_frames
    np.testing.assert_array_equal(kept, film()[:4])


def test_a_users_array_is_never_changed():
    voltages = film()
    usable = Measurements(standard_protocol(M, measure="potentials"), voltages).usable()
    np.testing.assert_allclose(usable.voltages.reshape(-1, M).sum(axis=1), 0, atol=1e-14)
    np.testing.assert_array_equal(voltages, film())
