"""The instrument's calibration on a reference, and its noise in a change."""

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.estimation.given import Given, GivenNoise
from eit_fenicsx.estimation.preparing import prepare
from eit_fenicsx.estimation.readings import grade_noise, independent_readings
from eit_fenicsx.estimation.unknowns import Background, Unknowns
from eit_fenicsx.geometry.electrodes import Ring
from eit_fenicsx.geometry.shapes import disk
from eit_fenicsx.measurement.patterns import standard_protocol
from eit_fenicsx.measurement.protocol import unpack

PROTOCOL = standard_protocol(16, "skip", skip=2)
IMPEDANCE = np.full(16, 1e-3)


@pytest.fixture(scope="module")
def tank():
    """A model, its unknowns, and its electrode matrices without and with an object."""
    body = eit.Body(disk(1.0, Ring(16, 0.1), size=0.12, electrode_size=0.04))
    unknowns = Unknowns(body, Background(np.ones(len(body.clusters)), IMPEDANCE), False, False)
    model = eit.ForwardModel(body, *unknowns.fields)
    inside = np.linalg.norm(body.clusters.centres - [0.4, 0.1], axis=1) < 0.3
    return model, unknowns, model.at().values, model.at(np.pad(-5.0 * inside, (0, 16))).values


def prepared_with(tank, frame, reference, **known):
    data, given = eit.Measurements(PROTOCOL, frame, reference), Given(True, IMPEDANCE, **known)
    return prepare(*tank[:2], data, data.usable(), given)


def test_calibration_predicts_the_difference_that_a_faulty_circuit_measures(tank):
    rng = np.random.default_rng(2)
    gains, drives = 1 + rng.normal(0, 0.02, (2, 16))
    leaks = rng.uniform(0, 1e-3, 16)

    def measure(packed):
        ohms, rows = np.pad(unpack(packed), (0, 1)), []
        for current in (PROTOCOL.currents * drives).T:
            sink = current.argmin()
            grounded = ohms - ohms[sink] - ohms[:, [sink]] + ohms[sink, sink]
            volts = np.linalg.solve(np.eye(16) + grounded * leaks, grounded @ current)
            rows.append(gains * volts @ PROTOCOL.measurements)
        return np.array(rows)[PROTOCOL.pattern, PROTOCOL.channel]

    before, after = tank[2:]
    instrument = prepared_with(
        tank, measure(after), measure(before), grounded_sink=True, true_shape=True
    ).instrument
    change = measure(after) - measure(before)
    predicted = instrument.protocol.voltages(after - before) / instrument.scales
    uncalibrated = np.linalg.norm(PROTOCOL.voltages(after - before) - change)
    assert np.linalg.norm(predicted - change) < 0.1 * uncalibrated


@pytest.mark.parametrize("is_given", [False, True])
def test_readings_have_standard_noise_in_spite_of_a_spike(tank, is_given):
    before, after = tank[2:]
    reference = PROTOCOL.voltages(before)
    volts = 1e-3 * reference.std()
    frame = PROTOCOL.voltages(after) + np.random.default_rng(4).normal(0, volts, len(reference))
    frame[77] += 1e4 * volts
    noise = GivenNoise(volts) if is_given else None
    prepared = prepared_with(tank, frame, reference, true_shape=True, noise=noise)
    readings = independent_readings(prepared, 0)
    assert readings.values.std() > 5
    errors = readings.values - readings.operator @ (after - before)
    assert errors.std() == pytest.approx(1, abs=0.35)


def test_graded_noise_is_white_in_any_order_of_the_data():
    rng = np.random.default_rng(3)
    protocol = standard_protocol(32)
    protocol = protocol.select(rng.permutation(len(protocol)))
    readings = rng.normal(size=(32, 32)) * np.where(np.arange(32) == 7, 20, 0.7)
    noise = (readings @ protocol.measurements)[protocol.pattern, protocol.channel]
    noise = 1e-3 * (noise + rng.normal(size=1024)) * np.where(protocol.pattern == 3, 15, 1)
    causes = rng.normal(size=(1024, 100)) * 0.01
    white = grade_noise(protocol, causes @ rng.normal(size=100) + noise, causes, 1e-9) @ noise
    assert white.std() == pytest.approx(1, abs=0.15)
    assert abs(white).max() < 5
