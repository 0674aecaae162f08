"""The examples of docs/data-formats.md, judged by physics alone."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from eit_fenicsx.io.data.reading import read_recording
from eit_fenicsx.io.settings import parse_settings
from eit_fenicsx.measurement.patterns import reads_driven
from eit_fenicsx.problem.sections.base import Section
from eit_fenicsx.problem.sections.data import DataSection, ProtocolSection


class Problem(Section):
    data: DataSection
    protocol: ProtocolSection | None = None


def example(title, folder, electrodes, **changes):
    page = (Path(__file__).parents[2] / "docs/data-formats.md").read_text(encoding="utf-8")
    settings = tomllib.loads(re.search(f"```toml\n(# {title}.*?)```", page, re.DOTALL)[1])
    settings["data"] |= changes
    problem = parse_settings(settings, Problem, folder, title)
    recording = read_recording(problem.data, problem.protocol, electrodes)
    return recording.usable(problem.data.dead_electrodes)


def reciprocal_misfit(protocol, voltages):
    """The share of the data that no symmetric electrode matrix explains."""
    matrix = protocol.matrix.toarray()
    residual = matrix @ np.linalg.lstsq(matrix, voltages)[0] - voltages
    return np.linalg.norm(residual) / np.linalg.norm(voltages)


def power(protocol, voltages):
    """Current times voltage where a channel is a pattern; positive in a passive body."""
    currents = protocol.currents[:, protocol.pattern]
    weights = protocol.measurements[:, protocol.channel]
    overlap = (currents * weights).sum(axis=0)
    return (overlap * voltages)[np.abs(overlap) > 0.99 * np.abs(overlap).max()]


def test_kit4(public_data):
    found = example("KIT4", public_data / "kit4", 16)
    assert found.voltages.shape == (1, 79 * 16)
    assert found.protocol.currents.max() == pytest.approx(1.4142e-3, rel=1e-4)
    for voltages in found.voltages[0], found.reference:
        assert reciprocal_misfit(found.protocol, voltages) < 0.02
        assert power(found.protocol, voltages).min() > 0


@pytest.mark.parametrize(("level", "count"), [(1, 2356), (2, 1624), (5, 1012), (7, 513)])
def test_ktc2023(public_data, tmp_path, level, count):
    stored = loadmat(public_data / "ktc2023/data1.mat")
    voltages, lost = stored["Uel"].reshape(76, 31).copy(), 2 * (level - 1)
    voltages[:, :lost] = voltages[stored["Inj"][:lost].any(axis=0)] = np.nan
    variables = {"Inj": stored["Inj"], "Mpat": stored["Mpat"], "Uel": voltages.reshape(-1, 1)}
    savemat(tmp_path / "level.mat", variables)
    found = example("KTC2023", public_data / "ktc2023", 32, file=tmp_path / "level.mat")
    dead = example("KTC2023", public_data / "ktc2023", 32, dead_electrodes=[*range(1, lost + 1)])
    assert len(found.protocol) == count
    np.testing.assert_array_equal(found.voltages, dead.voltages)
    assert power(found.protocol, found.reference).min() > 0


def test_pail(public_data):
    found = example("Pail", public_data / "eidors/pail_two_planes", 16)
    assert found.magnitudes
    assert found.voltages.shape == (1, 208)
    assert not reads_driven(found.protocol).any()
    assert reciprocal_misfit(found.protocol, found.reference) < 0.005


def test_chest_phantom(public_data):
    folder = public_data / "eidors/rpi_chest_phantom"
    found = example("Chest phantom", folder, 32)
    currents = 2e-4 * np.loadtxt(folder / "ssout1.dat").reshape(31, 32).T
    np.testing.assert_allclose(found.protocol.currents, currents, atol=1e-11)
    potentials = found.reference.reshape(31, 32)
    assert np.abs(potentials.mean(axis=1)).max() < 1e-15
    assert (np.diag(potentials @ currents).real > 0).all()
    assert reciprocal_misfit(found.protocol, found.voltages[0]) < 0.02


def test_neonate(public_data):
    found = example("Neonate", public_data / "eidors/neonate", 16)
    assert found.voltages.shape == (220, 208)
    assert reciprocal_misfit(found.protocol, found.reference) < 0.05
    curve = (found.voltages / found.reference).mean(axis=1) - 1
    peak = np.abs(np.fft.rfft(curve))[3:].argmax() + 3
    assert 30 < 60 * np.fft.rfftfreq(220, 1 / found.frame_rate)[peak] < 40
